//! Running DDL: the checks that need a planner or rows, around the catalog's own rules.

mod fill;
mod views;

use arrow::array::RecordBatch;
use pergola_catalog::Derived;
use pergola_cypher::ast::{AlterAction, ColumnDefinition, Ddl, Name, ObjectKind, TableBody};
use pergola_plan::{Standalone, is_built_in};
use pergola_storage::Snapshot;
use pergola_types::{Notice, Result, SqlState, Value, bail, error};

use crate::outcome::Batches;
use crate::prepared::Arguments;
use crate::{Client, Connection, Outcome, Statement};

fn command(ddl: &Ddl) -> &'static str {
    match ddl {
        Ddl::CreateNodeTable(_) | Ddl::CreateRelTable(_) => "CREATE TABLE",
        Ddl::CreateSequence(_) => "CREATE SEQUENCE",
        Ddl::CreateType { .. } => "CREATE TYPE",
        Ddl::CreateMacro(_) => "CREATE MACRO",
        Ddl::CreateView(_) => "CREATE VIEW",
        Ddl::Alter { .. } => "ALTER TABLE",
        Ddl::Comment { .. } => "COMMENT",
        Ddl::Drop { kind, .. } => match kind {
            ObjectKind::Table => "DROP TABLE",
            ObjectKind::Sequence => "DROP SEQUENCE",
            ObjectKind::Macro => "DROP MACRO",
            ObjectKind::Type => "DROP TYPE",
            ObjectKind::View => "DROP VIEW",
        },
    }
}

/// The table that the statement creates: its name, body and `IF NOT EXISTS`.
fn created_table(ddl: &Ddl) -> Option<(&Name, &TableBody, bool)> {
    match ddl {
        Ddl::CreateNodeTable(create) => Some((&create.name, &create.body, create.if_not_exists)),
        Ddl::CreateRelTable(create) => Some((&create.name, &create.body, create.if_not_exists)),
        _ => None,
    }
}

/// Binds a property's DEFAULT to its type, which is the check that it is valid.
pub(crate) fn bind_default(
    column: &ColumnDefinition,
    snapshot: &Snapshot,
) -> Result<Option<Standalone>> {
    let Some(default) = &column.default else {
        return Ok(None);
    };
    let ty = snapshot.catalog().resolve_type(&column.ty)?;
    Standalone::of_expression(&default.expr, Some(&ty), snapshot).map(Some)
}

impl Connection {
    pub(crate) fn run_ddl(
        &mut self,
        statement: &Statement,
        ddl: &Ddl,
        arguments: Arguments<'_>,
        client: &mut dyn Client,
    ) -> Result<Outcome> {
        self.check_ddl_is_for_graph(command(ddl), ddl)?;
        let Some(ddl) = &self.without_temporary_tables(ddl)? else {
            return Outcome::done(command(ddl));
        };
        let snapshot = self.writer(command(ddl))?.snapshot();
        self.authorize_ddl(ddl, &snapshot)?;
        let mut derived = Derived {
            creator: self.creator()?,
            ..Derived::default()
        };
        let catalog = snapshot.catalog();
        match (&**ddl, created_table(ddl)) {
            (_, Some((name, _, true))) if catalog.is_name_taken(&name.text, derived.creator) => {}
            (_, Some((name, TableBody::Query(_), _))) => {
                return self.create_table_as(statement, ddl, name, arguments, client);
            }
            (_, Some((_, TableBody::Columns { columns, .. }, _))) => {
                for column in columns {
                    bind_default(column, &snapshot)?;
                }
            }
            (
                Ddl::Alter {
                    table,
                    action: AlterAction::AddColumn { column, .. },
                    ..
                },
                _,
            ) => {
                let default = bind_default(column, &snapshot)?;
                if let Some(constant) = default.filter(|default| !default.is_volatile()) {
                    let array = constant.evaluate(1, &snapshot)?;
                    derived.fill = Value::from_array(&array, 0, constant.ty());
                }
                if self.apply(ddl, &derived)? {
                    self.fill_new_column(table)?;
                }
                return Outcome::done(command(ddl));
            }
            (Ddl::CreateMacro(create), _) => {
                let name = &create.name;
                if is_built_in(&name.text) {
                    let error = error!(DuplicateFunction, "Function {name} already exists.");
                    return Err(error.at(name.span.start));
                }
            }
            (Ddl::CreateView(create), _) => {
                self.check_view(statement.require_inner()?, create.columns.len())?;
            }
            _ => {}
        }
        let sound_views = self.views_at_risk(ddl, catalog);
        if self.apply(ddl, &derived)? {
            let cascade = matches!(&**ddl, Ddl::Drop { cascade: true, .. });
            self.check_views_still_work(sound_views, cascade)?;
            self.warn_of_rel_keys(ddl);
        }
        Outcome::done(command(ddl))
    }

    fn warn_of_rel_keys(&mut self, ddl: &Ddl) {
        let Ddl::CreateRelTable(create) = ddl else {
            return;
        };
        for property in &create.ignored_keys {
            let message = format!(
                "Rels have no primary key, so {property} is an ordinary property of {}: its values \
                 may repeat or be null.",
                create.name
            );
            self.warn(SqlState::Warning, &message);
        }
    }

    /// Returns whether anything changed.
    fn apply(&mut self, ddl: &Ddl, derived: &Derived) -> Result<bool> {
        let writer = self.writer(command(ddl))?;
        let applied = writer.change_catalog(|catalog| catalog.apply(ddl, derived))?;
        self.notices.push(Notice::new(applied.message));
        Ok(applied.changed)
    }

    fn create_table_as(
        &mut self,
        statement: &Statement,
        ddl: &Ddl,
        name: &Name,
        arguments: Arguments<'_>,
        client: &mut dyn Client,
    ) -> Result<Outcome> {
        let query = statement.require_inner()?;
        let Outcome::Rows(rows) = self.dispatch(query, arguments, client)? else {
            bail!(
                InvalidTableDefinition,
                "The query that fills {name} has to end in RETURN."
            );
        };
        let derived = Derived {
            columns: rows.columns().iter().map(crate::Column::field).collect(),
            creator: self.creator()?,
            ..Derived::default()
        };
        self.apply(ddl, &derived)?;
        // The keys of a rel's two nodes are its first two properties as well.
        let keys = if matches!(ddl, Ddl::CreateRelTable(_)) {
            2
        } else {
            0
        };
        let order: Vec<_> = (0..keys).chain(0..derived.columns.len()).collect();
        let fields = order.iter().map(|&i| derived.columns[i].clone()).collect();
        let reorder = move |batch: Result<RecordBatch>| Ok(batch?.project(&order)?);
        let batches: Batches = Box::new(rows.map(reorder));
        let count = self.load_rows(name, fields, batches, client)?;
        Ok(Outcome::Done(format!("SELECT {count}")))
    }
}
