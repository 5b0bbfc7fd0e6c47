//! Whether a name means a temporary table, in the statements that SQL's binder does not see.

use std::borrow::Cow;

use pergola_cypher::ast::{Ddl, Name, ObjectKind, Schema};
use pergola_types::{Error, Result, error};

use crate::Connection;

impl Connection {
    pub(crate) fn is_temporary(&self, name: &Name) -> Result<bool> {
        let exists = self.session.temp_tables.contains(&name.text);
        match name.schema {
            Some(Schema::Public) => Ok(false),
            Some(Schema::Temporary) if !exists => {
                let error = error!(UndefinedTable, "relation \"pg_temp.{name}\" does not exist");
                Err(error.at(name.span.start))
            }
            _ => Ok(exists),
        }
    }

    /// Keeps a statement that is meant for a temporary table away from the graph's of that name.
    pub(crate) fn refuse_temporary(&self, command: &str, name: &Name) -> Result<()> {
        match self.is_temporary(name)? {
            true => Err(
                Error::unsupported(format!("{command} for a temporary table"))
                    .at(name.span.start)
                    .with_hint(format!("public.{name} means the graph's table.")),
            ),
            false => Ok(()),
        }
    }

    /// `DROP TABLE` is the only DDL that works on temporary tables.
    pub(crate) fn check_ddl_is_for_graph(&self, command: &str, ddl: &Ddl) -> Result<()> {
        let names = match ddl {
            Ddl::Alter { table, .. } | Ddl::Comment { table, .. } => {
                return self.refuse_temporary(command, table);
            }
            Ddl::CreateNodeTable(create) => std::slice::from_ref(&create.name),
            Ddl::CreateRelTable(create) => std::slice::from_ref(&create.name),
            Ddl::CreateSequence(create) => std::slice::from_ref(&create.name),
            Ddl::CreateView(create) => std::slice::from_ref(&create.name),
            Ddl::Drop { kind, names, .. } if *kind != ObjectKind::Table => names,
            _ => &[],
        };
        let is_in_pg_temp = |name: &&Name| name.schema == Some(Schema::Temporary);
        names.iter().find(is_in_pg_temp).map_or(Ok(()), |name| {
            let error = Error::unsupported(format!("this {command} in the schema pg_temp"));
            Err(error.at(name.span.start))
        })
    }

    /// Drops the temporary tables that a `DROP TABLE` names, and returns what is left of it to run.
    pub(crate) fn without_temporary_tables<'a>(
        &mut self,
        ddl: &'a Ddl,
    ) -> Result<Option<Cow<'a, Ddl>>> {
        let &Ddl::Drop {
            kind: kind @ ObjectKind::Table,
            ref names,
            if_exists,
            cascade,
        } = ddl
        else {
            return Ok(Some(Cow::Borrowed(ddl)));
        };
        let (mut temporary, mut others) = (Vec::new(), Vec::new());
        for name in names {
            match self.is_temporary(name) {
                Ok(true) => temporary.push(name),
                Ok(false) => others.push(name.clone()),
                Err(_) if if_exists => {}
                Err(missing) => return Err(missing),
            }
        }
        self.open_block();
        for name in temporary {
            self.session.temp_tables.remove(&name.text);
        }
        Ok((!others.is_empty()).then_some(Cow::Owned(Ddl::Drop {
            kind,
            names: others,
            if_exists,
            cascade,
        })))
    }
}
