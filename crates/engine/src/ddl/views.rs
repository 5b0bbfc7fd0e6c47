//! Whether a view is valid, and whether it still is after a change to the schema.

use pergola_catalog::{Catalog, Derived, View};
use pergola_cypher::ParseOptions;
use pergola_cypher::ast::{Ddl, Name, ObjectKind, Span};
use pergola_types::{Result, error};

use crate::prepared::Declared;
use crate::{Connection, Statement};

impl Connection {
    pub(super) fn check_view(&mut self, query: &Statement, named_columns: usize) -> Result<()> {
        // A view outlives the connection, so it cannot read its temporary tables.
        let temp_tables = std::mem::take(&mut self.session.temp_tables);
        let for_view = self.session.settings.for_view();
        let settings = std::mem::replace(&mut self.session.settings, for_view);
        let shape = self.shape(query, &Declared::default(), &());
        let shape = shape.and_then(|shape| Ok((shape, self.may_write(query)?)));
        self.session.settings = settings;
        self.session.temp_tables = temp_tables;
        let (shape, may_write) = shape?;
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
            _ if may_write => invalid("cannot write"),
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
    pub(super) fn views_at_risk(&mut self, ddl: &Ddl, catalog: &Catalog) -> Vec<String> {
        let may_break_views = match ddl {
            Ddl::Alter { .. } | Ddl::Drop { .. } => true,
            Ddl::CreateView(create) => create.or_replace,
            _ => false,
        };
        let views = catalog.views().take_while(|_| may_break_views);
        let sound = views.filter(|view| self.check_stored_view(view).is_ok());
        sound.map(|view| view.name.clone()).collect()
    }

    pub(super) fn check_views_still_work(
        &mut self,
        names: Vec<String>,
        cascade: bool,
    ) -> Result<()> {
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
