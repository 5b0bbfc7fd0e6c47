//! Which code runs each kind of statement.

use pergola_cypher::ast::{self, Discard, NamedOption};
use pergola_types::{Error, Result, bail};

use crate::prepared::Arguments;
use crate::{Client, Connection, Outcome, Statement};

/// `USE g …` puts the session's graph back afterwards, which would undo such a statement.
fn may_change_current_graph(statement: &Statement) -> bool {
    use ast::Statement::*;
    matches!(
        statement.tree(),
        Transaction(_)
            | Discard(_)
            | Use {
                statement: None,
                ..
            }
    )
}

/// As in PostgreSQL, a COPY's `ENCODING` takes the place of `client_encoding`.
fn announce_encoding(options: &[NamedOption], client: &mut dyn Client) {
    if options.iter().any(|option| option.name.is("encoding")) {
        client.copy_names_encoding();
    }
}

impl Connection {
    /// Runs a statement inside whatever transaction is open, opening one if it writes. Rows that
    /// come from a write are all computed before this returns.
    pub(crate) fn dispatch(
        &mut self,
        statement: &Statement,
        arguments: Arguments<'_>,
        client: &mut dyn Client,
    ) -> Result<Outcome> {
        use ast::Statement::*;
        match statement.tree() {
            Query(query) => self.run_query(statement, query, arguments),
            Sql(span) => self.run_sql(statement, *span, arguments),
            Ddl(ddl) => self.run_ddl(statement, ddl, arguments, client),
            Graph(ddl) => self.run_graph_ddl(ddl),
            CopyFrom(copy) => {
                announce_encoding(&copy.options, client);
                self.copy_from(statement, copy, arguments, client)
            }
            CopyTo(copy) => {
                announce_encoding(&copy.options, client);
                self.copy_to(statement, copy, arguments, client)
            }
            ExportDatabase { path, options } => self.export_database(path, options, client),
            ImportDatabase { path } => self.import_database(path, client),
            Checkpoint => {
                self.require_admin("run CHECKPOINT")?;
                self.session.graph.store().checkpoint()?;
                Outcome::done("CHECKPOINT")
            }
            Explain { analyze, .. } => {
                self.explain(statement.require_inner()?, *analyze, arguments, client)
            }
            Use { graph, .. } => match statement.inner() {
                Some(inner) if may_change_current_graph(inner) => {
                    Err(Error::unsupported("USE before this kind of statement")
                        .with_hint("Put a semicolon after the graph's name."))
                }
                Some(inner) => self.in_graph(graph, |this| this.dispatch(inner, arguments, client)),
                None => self.use_graph(graph),
            },
            Transaction(control) => self.control_transaction(control),
            Set {
                name,
                values,
                local,
            } => self.run_set(name, values, *local),
            CallSetting { name, value } => self.call_setting(name, value),
            Reset(name) => self.run_reset(name.as_ref()),
            Show(show) => self.show(show).map(Outcome::Rows),
            Cursor(command) => self.run_cursor_command(statement, command, arguments, client),
            Prepare {
                name,
                parameter_types,
                ..
            } => self.run_prepare(name, parameter_types, statement.require_inner()?, client),
            Execute { name, arguments } => {
                let (prepared, values) =
                    self.bind_execute(name, arguments, statement.script(), client)?;
                let arguments = Arguments::of(&prepared, &values);
                self.dispatch(prepared.statement(), arguments, client)
            }
            Deallocate(name) => self.deallocate(name.as_ref(), client),
            Discard(what) => self.discard(*what, client),
            Backup { path } => self.back_up(path),
            Access(control) => self.run_access_control(control),
            Unsupported(what) => Err(Error::unsupported(what)),
        }
    }

    /// Also makes sure that the rows have the columns that the client was told of.
    pub(crate) fn dispatch_checked(
        &mut self,
        statement: &Statement,
        arguments: Arguments<'_>,
        client: &mut dyn Client,
    ) -> Result<Outcome> {
        let mut outcome = self.dispatch(statement, arguments, client)?;
        if let (Some(prepared), Outcome::Rows(rows)) = (arguments.prepared, &mut outcome)
            && prepared.columns() != Some(rows.columns())
        {
            if let Some(told) = prepared.columns().filter(|_| prepared.converts_rows())
                && (told.iter().map(|one| &one.name)).eq(rows.columns().iter().map(|one| &one.name))
            {
                rows.convert_to(told, self.style().clone())?;
                return Ok(outcome);
            }
            // Drivers know these words, and prepare the statement again.
            bail!(
                FeatureNotSupported,
                "cached plan must not change result type"
            );
        }
        Ok(outcome)
    }

    fn discard(&mut self, what: Discard, client: &mut dyn Client) -> Result<Outcome> {
        match what {
            Discard::All => {
                if self.is_in_explicit_block() {
                    bail!(
                        ActiveTransaction,
                        "DISCARD ALL cannot run inside a transaction block"
                    );
                }
                // A pool hands the connection to its next user as a connection to this graph.
                self.session.graph = self.registry().require(&self.initial_graph)?.clone();
                self.cursors.close_declared_after(0);
                self.deallocate(None, client)?;
                self.set_setting("role", None, false)?;
                self.run_reset(None)?;
                self.reports.clear_warnings();
                self.drop_temporary_tables();
                Outcome::done("DISCARD ALL")
            }
            Discard::Temporary => {
                self.drop_temporary_tables();
                Outcome::done("DISCARD TEMP")
            }
            // Plans and sequences belong to the server, so a session has none to forget.
            Discard::Plans => Outcome::done("DISCARD PLANS"),
            Discard::Sequences => Outcome::done("DISCARD SEQUENCES"),
        }
    }
}
