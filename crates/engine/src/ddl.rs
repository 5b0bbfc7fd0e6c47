//! Running DDL: the checks that need a planner or rows, around the catalog's own rules.

use arrow::array::RecordBatch;
use pergola_catalog::{Catalog, Column, Derived, Entry, View};
use pergola_cypher::ParseOptions;
use pergola_cypher::ast::{AlterAction, ColumnDefinition, Ddl, Name, ObjectKind, Span, TableBody};
use pergola_plan::{Standalone, is_built_in};
use pergola_storage::{RelRef, Snapshot};
use pergola_types::{Direction, Error, LogicalType, Notice, Result, Value, bail, error};

use crate::outcome::Batches;
use crate::prepared::{Arguments, Declared};
use crate::{Client, Connection, Outcome, Statement};

const FILL_BATCH_ROWS: u32 = 8192;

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
        let Some(ddl) = &self.without_temporary_tables(ddl) else {
            return Outcome::done(command(ddl));
        };
        let snapshot = self.writer(command(ddl))?.snapshot();
        self.authorize_ddl(ddl, &snapshot)?;
        let mut derived = Derived {
            creator: self.creator()?,
            ..Derived::default()
        };
        match (&**ddl, created_table(ddl)) {
            (_, Some((name, _, true))) if snapshot.catalog().find(&name.text).is_some() => {}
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
        let sound_views = self.views_at_risk(ddl, snapshot.catalog());
        if self.apply(ddl, &derived)? {
            let cascade = matches!(&**ddl, Ddl::Drop { cascade: true, .. });
            self.check_views_still_work(sound_views, cascade)?;
        }
        Outcome::done(command(ddl))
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

    /// Gives existing rows their values of the table's last property, where those differ by row.
    fn fill_new_column(&mut self, table: &Name) -> Result<()> {
        let interrupt = self.interrupt.clone();
        let writer = self.writer("ALTER TABLE")?;
        let snapshot = writer.snapshot();
        let entry = snapshot.catalog().require(&table.text)?;
        let column = entry.columns().last();
        let column = column.ok_or_else(|| Error::internal("the new property is missing"))?;
        let default = Standalone::default_of(column, &snapshot)?;
        if !default.is_volatile() && column.ty != LogicalType::Serial {
            return check_fill(entry, column, &snapshot);
        }
        let values = |count| {
            interrupt
                .check()
                .and_then(|()| default.evaluate(count, &snapshot))
        };
        match entry {
            Entry::Node(nodes) => for_live_rows(&snapshot.nodes(nodes.id)?, |rows| {
                writer.update_nodes(nodes.id, column.id, rows, &values(rows.len())?)
            }),
            Entry::Rel(rels) | Entry::Child(rels, _) => {
                rels.children.iter().try_for_each(|child| {
                    let mut lists = snapshot.rels(child.id)?.adjacency(Direction::Forward, true);
                    for_live_rows(&snapshot.nodes(child.from)?, |rows| {
                        let mut rels = Vec::new();
                        for &from in rows {
                            let list = lists.list(from)?;
                            let ends = list.rows.iter().zip(list.ids);
                            rels.extend(ends.map(|(&to, &id)| RelRef { from, to, id }));
                        }
                        writer.update_rels(child.id, column.id, &rels, &values(rels.len())?)
                    })
                })
            }
        }
    }

    fn check_view(&mut self, query: &Statement, named_columns: usize) -> Result<()> {
        // A view outlives the connection, so it cannot read its temporary tables.
        let temp_tables = std::mem::take(&mut self.session.temp_tables);
        let shape = self.shape(query, &Declared::default(), &());
        self.session.temp_tables = temp_tables;
        let shape = shape?;
        let mut names = std::collections::HashSet::new();
        let mut unnamed = shape
            .columns
            .iter()
            .flat_map(|all| all.iter().skip(named_columns));
        if let Some(crate::Column { name, .. }) = unnamed.find(|column| !names.insert(&column.name))
        {
            return Err(error!(
                DuplicateColumn,
                "A view cannot have two columns named {name}."
            ));
        }
        let invalid = |problem: &str| Err(error!(InvalidTableDefinition, "A view {problem}."));
        match &shape.columns {
            _ if self.may_write(query)? => invalid("cannot write"),
            _ if !shape.parameters.is_empty() => invalid("cannot have parameters"),
            None => invalid("needs a query that returns columns"),
            Some(columns) if columns.len() < named_columns => {
                invalid("cannot name more columns than its query returns")
            }
            Some(_) => Ok(()),
        }
    }

    fn may_write(&mut self, query: &Statement) -> Result<bool> {
        use pergola_cypher::ast::Statement::{Query, Sql};
        match query.tree() {
            Query(tree) => {
                let snapshot = self.snapshot()?;
                Ok(self.plan(query, tree, &[], &snapshot)?.plan.writes())
            }
            Sql(span) => self.sql_writes(query, *span),
            _ => Ok(true),
        }
    }

    fn check_stored_view(&mut self, view: &View) -> Result<()> {
        let statements = Statement::parse_uncached(&view.query, ParseOptions::default())?;
        let check = |query| self.check_view(query, view.column_names.len());
        statements.iter().try_for_each(check)
    }

    /// Views are stored as text, so what depends on what is found by planning them before a change
    /// and after it. These are the names of those that work before.
    fn views_at_risk(&mut self, ddl: &Ddl, catalog: &Catalog) -> Vec<String> {
        let may_break_views = match ddl {
            Ddl::Alter { .. } | Ddl::Drop { .. } => true,
            Ddl::CreateView(create) => create.or_replace,
            _ => false,
        };
        let views = catalog.views().take_while(|_| may_break_views);
        let sound = views.filter(|view| self.check_stored_view(view).is_ok());
        sound.map(|view| view.name.clone()).collect()
    }

    fn check_views_still_work(&mut self, names: Vec<String>, cascade: bool) -> Result<()> {
        let catalog = self.snapshot()?.catalog().clone();
        let mut broken = Vec::new();
        // A view that failed to plan because the statement was stopped is not a broken one.
        self.interrupt.check()?;
        for view in names.iter().filter_map(|name| catalog.view(name)) {
            let outcome = self.check_stored_view(view);
            self.interrupt.check()?;
            match outcome {
                Ok(()) => {}
                Err(_) if cascade => broken.push(Name::new(&view.name, Span::default())),
                Err(cause) => {
                    let error = error!(
                        DependentObjectsStillExist,
                        "View {} depends on what this statement changes: {cause}", view.name
                    );
                    return Err(error.with_hint("Drop the view first, or use DROP … CASCADE."));
                }
            }
        }
        if !broken.is_empty() {
            let drop = Ddl::Drop {
                kind: ObjectKind::View,
                names: broken,
                if_exists: false,
                cascade: false,
            };
            self.apply(&drop, &Derived::default())?;
        }
        Ok(())
    }
}

fn for_live_rows(
    nodes: &pergola_storage::NodeReader,
    mut visit: impl FnMut(&[u32]) -> Result<()>,
) -> Result<()> {
    let (mut rows, limit) = (Vec::new(), nodes.row_limit());
    for start in (0..limit).step_by(FILL_BATCH_ROWS as usize) {
        rows.clear();
        let end = start.saturating_add(FILL_BATCH_ROWS).min(limit);
        nodes.live_rows(start..end, &mut rows);
        visit(&rows)?;
    }
    Ok(())
}

fn check_fill(table: Entry<'_>, column: &Column, snapshot: &Snapshot) -> Result<()> {
    if !column.not_null || !column.fill.is_null() {
        return Ok(());
    }
    let rows = match table {
        Entry::Node(nodes) => snapshot.nodes(nodes.id)?.count(),
        Entry::Rel(rels) | Entry::Child(rels, _) => {
            let counts = rels
                .children
                .iter()
                .map(|c| Ok(snapshot.rels(c.id)?.count()));
            counts.sum::<Result<u64>>()?
        }
    };
    if rows > 0 {
        bail!(
            NotNullViolation,
            "{} has rows, so its new NOT NULL property {} needs a DEFAULT that is not null.",
            snapshot.catalog().name_of(table),
            column.name
        );
    }
    Ok(())
}
