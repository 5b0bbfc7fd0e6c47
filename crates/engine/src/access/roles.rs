//! `CREATE`, `ALTER` and `DROP ROLE`, and membership of roles.

use std::sync::Arc;

use pergola_catalog::{Applied, RoleId, Roles};
use pergola_cypher::ast::{AccessControl, Membership, Name, Password, RoleOptions};
use pergola_types::{Error, Notice, Result, SqlState, bail, error};

use super::grants::Change;
use super::password::stored_form;
use crate::graphs::Registry;
use crate::{Connection, Outcome};

fn command(statement: &AccessControl) -> &'static str {
    match statement {
        AccessControl::CreateRole { .. } => "CREATE ROLE",
        AccessControl::AlterRole { .. } | AccessControl::RenameRole { .. } => "ALTER ROLE",
        AccessControl::DropRole { .. } => "DROP ROLE",
        AccessControl::Grant(_) => "GRANT",
        AccessControl::Revoke(_) => "REVOKE",
        AccessControl::GrantRoles(_) => "GRANT ROLE",
        AccessControl::RevokeRoles(_) => "REVOKE ROLE",
    }
}

impl Connection {
    pub(crate) fn run_access_control(&mut self, statement: &AccessControl) -> Result<Outcome> {
        self.check_writable(command(statement))?;
        let mut registry = Registry::clone(&self.registry());
        self.require_role(&*self.roles()?)?;
        let roles = registry.roles_mut();
        match statement {
            AccessControl::CreateRole {
                name,
                if_not_exists,
                options,
            } => self.create_role(roles, name, *if_not_exists, options),
            AccessControl::AlterRole { name, options } => self.alter_role(roles, name, options),
            AccessControl::RenameRole { name, to } => self.rename_role(roles, name, to),
            AccessControl::DropRole { names, if_exists } => names
                .iter()
                .try_for_each(|name| self.drop_role(roles, name, *if_exists)),
            AccessControl::Grant(grant) => self.change_grants(roles, grant, Change::Grant),
            AccessControl::Revoke(grant) => self.change_grants(roles, grant, Change::Revoke),
            AccessControl::GrantRoles(membership) => {
                self.change_members(roles, membership, Roles::join)
            }
            AccessControl::RevokeRoles(membership) => {
                self.change_members(roles, membership, Roles::leave)
            }
        }?;
        self.session.registry = Some(Arc::new(registry));
        Outcome::done(command(statement))
    }

    pub(super) fn role_named(&self, roles: &Roles, name: &Name) -> Result<RoleId> {
        match name.text.as_str() {
            "current_user" | "current_role" => self.require_role(roles),
            "session_user" => Ok(self.activity.role),
            text if text.starts_with("pg_") => {
                Err(Error::unsupported(format!("the predefined role {text}"))
                    .with_hint("GRANT SELECT ON GRAPH g lets a role read all of a graph."))
            }
            text => roles.require(text).map(|role| role.id),
        }
        .map_err(|error| error.at(name.span.start))
    }

    fn is_own_role(&self, role: RoleId) -> bool {
        let identity = self.identity();
        role == identity.login || Some(role) == identity.chosen
    }

    fn skip_if(&mut self, tolerated: bool, error: Error) -> Result<()> {
        let skipped = Applied::skip_if(tolerated, error)?;
        self.notices
            .push(Notice::new(format!("{}, skipping", skipped.message)));
        Ok(())
    }

    fn create_role(
        &mut self,
        roles: &mut Roles,
        name: &Name,
        if_not_exists: bool,
        options: &RoleOptions,
    ) -> Result<()> {
        self.require_admin("create a role")?;
        let role = match roles.create(&name.text) {
            Ok(role) => role,
            Err(error) => {
                let is_tolerated = if_not_exists && error.state() == SqlState::DuplicateObject;
                return self.skip_if(is_tolerated, error.at(name.span.start));
            }
        };
        for group in &options.member_of {
            roles.join(role, self.role_named(roles, group)?)?;
        }
        self.set_options(roles, role, options)
    }

    /// Any role may change its own password.
    fn alter_role(&mut self, roles: &mut Roles, name: &Name, options: &RoleOptions) -> Result<()> {
        let role = self.role_named(roles, name);
        let is_own = role == self.require_role(roles);
        if !is_own || options.login.is_some() || options.superuser.is_some() {
            self.require_admin(&format!("alter role \"{name}\""))?;
        }
        self.set_options(roles, role?, options)
    }

    fn set_options(
        &mut self,
        roles: &mut Roles,
        role: RoleId,
        options: &RoleOptions,
    ) -> Result<()> {
        let verifier = match &options.password {
            None => None,
            Some(None) => Some(None),
            Some(Some(Password(text))) if text.is_empty() => {
                self.notices.push(Notice::new(
                    "empty string is not a valid password, clearing password",
                ));
                Some(None)
            }
            Some(Some(Password(text))) => Some(Some(stored_form(text)?)),
        };
        roles.alter(role, |role| {
            role.can_login = options.login.unwrap_or(role.can_login);
            role.is_admin = options.superuser.unwrap_or(role.is_admin);
            role.verifier = verifier.unwrap_or(role.verifier.take());
        })
    }

    fn rename_role(&self, roles: &mut Roles, name: &Name, to: &Name) -> Result<()> {
        self.require_admin(&format!("rename role \"{name}\""))?;
        let role = self.role_named(roles, name)?;
        if self.is_own_role(role) {
            return Err(Error::unsupported("renaming the session's own role"));
        }
        let renamed = roles.alter(role, |role| role.name.clone_from(&to.text));
        renamed.map_err(|error| error.at(to.span.start))
    }

    fn drop_role(&mut self, roles: &mut Roles, name: &Name, if_exists: bool) -> Result<()> {
        self.require_admin(&format!("drop role \"{name}\""))?;
        match self.role_named(roles, name) {
            Ok(role) if self.is_own_role(role) => {
                Err(error!(ObjectInUse, "current user cannot be dropped").at(name.span.start))
            }
            Ok(role) => roles.remove(role),
            Err(unknown) => self.skip_if(if_exists, unknown),
        }
    }

    fn change_members(
        &self,
        roles: &mut Roles,
        membership: &Membership,
        change: fn(&mut Roles, RoleId, RoleId) -> Result<()>,
    ) -> Result<()> {
        self.require_admin("grant or revoke a role")?;
        for group in &membership.groups {
            for member in &membership.members {
                self.interrupt.check()?;
                if member.text == "public" {
                    bail!(InvalidGrantOperation, "PUBLIC cannot be a member of a role");
                }
                let (member, group) = (
                    self.role_named(roles, member)?,
                    self.role_named(roles, group)?,
                );
                change(roles, member, group)?;
            }
        }
        Ok(())
    }
}
