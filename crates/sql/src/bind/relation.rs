//! Tables and views by name.

use std::collections::HashMap;
use std::sync::Arc;

use pergola_catalog::{Entry, Need, Privileges, RelTable, View, ViewLanguage};
use pergola_types::{Error, Result, bail, error};
use sqlparser::ast::{self, ObjectName, TableAlias};

use super::from::Tables;
use super::{Binder, Bound, Column, Purpose, Scope, Typed, folded, unqualified};
use crate::SearchPath;
use crate::context::Context;
use crate::join;
use crate::parse::Text;
use crate::run::Memory;
use crate::system::{self, SystemTable};
use crate::tables::{Attribute, Table, group_attributes};
use crate::types::cast::Coercion;
use crate::types::{NO_MODIFIER, Type};

fn declared(attributes: &[Attribute]) -> Vec<Column> {
    attributes
        .iter()
        .map(|attribute| {
            Column::declared(&attribute.name, attribute.ty.clone(), attribute.modifier)
        })
        .collect()
}

/// The table's attributes and identity, for a scan that is yet to be made.
pub fn declared_row(table: &Table) -> Vec<Column> {
    let identity = Column::declared("", Type::Int8, NO_MODIFIER);
    [
        declared(table.attributes()),
        vec![identity; table.identity_width()],
    ]
    .concat()
}

impl Binder<'_> {
    pub(super) fn relation(
        &mut self,
        name: &ObjectName,
        alias: Option<&TableAlias>,
    ) -> Result<Tables> {
        let (schema, last) = unqualified(name)?;
        let with_query = if schema.is_none() {
            self.with_query_named(last)?
        } else {
            None
        };
        let schema = schema.or_else(|| self.schema_of(&last.value).map(str::to_owned));
        if with_query.is_none() {
            if let Some(table) = self.table_named(name)? {
                self.require(&table, Privileges::SELECT);
                let (plan, scope, _) = self.scan_table(&table, alias)?;
                return Ok(Tables { plan, scope });
            }
            if let Some(table) = system::table_named(schema.as_deref(), &last.value) {
                return self.system_table(table, alias);
            }
        }
        let catalog = self.context.session.snapshot.catalog().clone();
        let is_public = schema.is_some_and(|schema| schema == "public");
        let Bound { plan, columns } = match (
            with_query,
            catalog.find(&last.value),
            catalog.view(&last.value),
        ) {
            (Some(bound), ..) => bound,
            (_, Some(Entry::Rel(group)), _) if is_public => self.group(group)?,
            (_, _, Some(view)) if is_public => self.view(view)?,
            _ => return Err(self.unknown_relation(name)),
        };
        Ok(Tables {
            plan,
            scope: Scope::of(&folded(last), columns, alias)?,
        })
    }

    /// The first schema on the search path that has such a table. A view's path is the default.
    fn schema_of(&self, name: &str) -> Option<&'static str> {
        let (session, usual) = (&self.context.session, SearchPath::default());
        let (catalog, is_in_view) = (session.snapshot.catalog(), !self.open_views.is_empty());
        let path = if is_in_view {
            &usual
        } else {
            &session.options.search_path
        };
        let mut schemas = path.searched();
        schemas.find(|&schema| match schema {
            "pg_temp" => !is_in_view && session.temp_tables.contains(name),
            "public" => catalog.find(name).is_some() || catalog.view(name).is_some(),
            _ => system::table_named(Some(schema), name).is_some(),
        })
    }

    /// A temporary table, a node table, or a rel table of one pair.
    pub fn table_named(&mut self, name: &ObjectName) -> Result<Option<Table>> {
        let ((schema, last), session) = (unqualified(name)?, &self.context.session);
        if let [graph, _, _] = &name.0[..]
            && graph.as_ident().is_some_and(|graph| {
                !graph
                    .value
                    .eq_ignore_ascii_case(&self.context.this_run().graph)
            })
        {
            bail!(
                FeatureNotSupported,
                "cross-database references are not implemented: {name}"
            );
        }
        let schema = schema.as_deref().or(self.schema_of(&last.value));
        let is_in = |wanted: &str| schema == Some(wanted);
        let temporary = session
            .temp_tables
            .get(&last.value)
            .filter(|_| is_in("pg_temp") && self.open_views.is_empty())
            .cloned()
            .map(Table::Temporary);
        match temporary {
            Some(_) => self.context.observe(),
            None => self.findings.reliance.names.push(last.value.clone()),
        }

        let catalog = session.snapshot.catalog();
        Ok(temporary.or_else(|| {
            Table::of(
                catalog,
                catalog.find(&last.value).filter(|_| is_in("public"))?,
            )
        }))
    }

    pub fn unknown_relation(&self, name: &ObjectName) -> Error {
        let Ok((schema, last)) = unqualified(name) else {
            return error!(UndefinedTable, "relation {name} does not exist");
        };
        if system::is_missing(schema.as_deref(), &folded(last)) {
            return self.at(
                Error::unsupported(format!("the system catalog {name}")),
                last,
            );
        }
        let shown = schema
            .into_iter()
            .chain([folded(last)])
            .collect::<Vec<_>>()
            .join(".");
        if self
            .context
            .session
            .options
            .search_path
            .listed()
            .all(|schema| schema != "public")
            && !shown.contains('.')
        {
            let error = error!(UndefinedTable, "relation \"{shown}\" does not exist");
            return self.at(
                error.with_hint(
                    "The graph's tables are in the schema public, which is not in search_path.",
                ),
                last,
            );
        }
        let known = self
            .context
            .objects()
            .classes
            .iter()
            .map(|class| &class.name);
        self.at(
            error!(UndefinedTable, "relation \"{shown}\" does not exist")
                .suggesting(&last.value, known),
            last,
        )
    }

    pub fn require(&mut self, table: &Table, privileges: Privileges) {
        let need = table
            .stored()
            .map(|table| Need::new(table.id(), privileges));
        self.findings.needs.extend(need);
    }

    /// For what runs while the statement is still being bound.
    pub(super) fn authorize_so_far(&mut self) -> Result<()> {
        self.context.authorize(&self.findings.needs, self.host)
    }

    /// The plan, the scope, and the columns that identify a row. The caller sees to privileges.
    pub fn scan_table(
        &mut self,
        table: &Table,
        alias: Option<&TableAlias>,
    ) -> Result<(datafusion::logical_expr::LogicalPlan, Scope, Vec<Column>)> {
        let (attributes, name) = (table.attributes(), table.name());
        let columns = declared_row(table);
        let Bound { plan, mut columns } = match table {
            Table::Temporary(rows) => self.scan(name, Arc::new(rows.clone()), columns)?,
            _ => {
                let rows = table.rows(&self.context.session.snapshot)?;
                self.findings
                    .reliance
                    .sizes
                    .extend(table.stored().map(|table| (table, rows)));
                let types: Vec<_> = columns
                    .iter()
                    .map(|column| column.value.ty.clone())
                    .collect();
                self.scanned(join::scan(table, &types)?, columns)?
            }
        };
        let identity = columns.split_off(attributes.len());
        let mut scope = Scope::of(name, columns, alias)?;
        if let [key] = table.key()[..] {
            scope.relations[0].key = Some(scope.columns[key].value.expr.clone());
        }
        Ok((plan, scope, identity))
    }

    /// The union of a group's children.
    fn group(&mut self, group: &RelTable) -> Result<Bound> {
        let catalog = self.context.session.snapshot.catalog().clone();
        let attributes = group_attributes(&catalog, group);
        let mut terms = Vec::new();
        for table in group
            .children
            .iter()
            .filter_map(|child| Table::of(&catalog, Entry::Child(group, child)))
        {
            self.require(&table, Privileges::SELECT);
            let (plan, Scope { mut columns, .. }, _) = self.scan_table(&table, None)?;
            for (column, attribute) in columns.iter_mut().zip(&attributes) {
                column.value =
                    self.coerce(column.value.clone(), &attribute.ty, Coercion::Assignment)?;
            }
            for (end, attribute) in table.endpoints().iter().zip(&attributes[columns.len()..]) {
                columns.push(Column {
                    name: attribute.name.clone(),
                    value: Typed::literal(&end.name, Type::Text)?,
                });
            }
            terms.push(Bound { plan, columns });
        }
        match terms.is_empty() {
            true => self.scan(&group.name, Memory::new(Vec::new()), declared(&attributes)),
            false => self.union_all(terms, "UNION"),
        }
    }

    fn view(&mut self, view: &View) -> Result<Bound> {
        if self.open_views.contains(&view.name) {
            bail!(
                InvalidRecursion,
                "infinite recursion detected in view \"{}\"",
                view.name
            );
        }
        let text = Arc::new(Text {
            sql: view.query.clone(),
            start: None,
        });
        self.findings
            .needs
            .push(Need::new(view.id, Privileges::SELECT));
        self.open_views.push(view.name.clone());
        // A view sees nothing of the statement that reads it.
        let outer = (
            std::mem::replace(&mut self.text, text.clone()),
            std::mem::take(&mut self.with_queries),
        );
        let scopes: Vec<_> = self
            .levels
            .iter_mut()
            .map(|level| std::mem::take(&mut level.scope))
            .collect();
        let bound = match view.language {
            ViewLanguage::Cypher => self.cypher_view(&view.query),
            ViewLanguage::Sql => text.parse(true).and_then(|statement| match &statement {
                ast::Statement::Query(query) => self.inner_query(query),
                _ => Err(Error::internal("the text of a view is not a query")),
            }),
        };
        self.levels
            .iter_mut()
            .zip(scopes)
            .for_each(|(level, scope)| level.scope = scope);
        (self.text, self.with_queries) = outer;
        self.open_views.pop();
        let mut bound = bound.map_err(|error| {
            error
                .without_position()
                .within(format!("view {}", view.name))
        })?;
        bound
            .columns
            .iter_mut()
            .zip(&view.column_names)
            .for_each(|(column, name)| column.name = name.clone());
        Ok(bound)
    }

    pub(super) fn system_table(
        &mut self,
        table: &'static SystemTable,
        alias: Option<&TableAlias>,
    ) -> Result<Tables> {
        let mut rows = Vec::new();
        if self.will_run() {
            self.fetch_details()?;
            if table.lists_columns() {
                self.find_view_columns();
            }
            rows = table.rows(&self.context)?;
        }
        let Bound { plan, columns } =
            self.scan(table.name, Memory::new(rows), declared(&table.attributes))?;
        let mut scope = Scope::of(table.name, columns, alias)?;
        scope.relations[0].hidden.push(Column {
            name: "tableoid".to_owned(),
            value: Typed::literal(table.oid, Type::Oid)?,
        });
        scope.relations[0].key = scope
            .columns
            .first()
            .filter(|column| column.name == "oid")
            .map(|column| column.value.expr.clone());
        Ok(Tables { plan, scope })
    }

    pub(super) fn fetch_details(&mut self) -> Result<()> {
        self.context.observe();
        if self.context.details.get().is_none() {
            let details = self.host.details()?;
            self.context.details.get_or_init(|| details);
        }
        Ok(())
    }

    /// A view that cannot be bound has no columns.
    fn find_view_columns(&mut self) {
        if self.context.view_columns.get().is_some() {
            return;
        }
        let (catalog, mut found) = (
            self.context.session.snapshot.catalog().clone(),
            HashMap::new(),
        );
        for view in catalog.views() {
            let context = Arc::new(Context::new(self.host.session()));
            let columns = Binder::new(
                self.host,
                context,
                self.text.clone(),
                Vec::new(),
                Purpose::Describe,
            )
            .view(view)
            .map_or(Vec::new(), |bound| bound.columns);
            let attributes = columns
                .into_iter()
                .map(|column| Attribute::new(column.name, column.value.ty, column.value.modifier));
            found.insert(system::table_oid(view.id), attributes.collect());
        }
        self.context.view_columns.get_or_init(|| found);
    }
}
