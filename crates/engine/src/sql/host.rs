//! A connection as SQL sees it.

use std::sync::Arc;

use pergola_catalog::{Column, Need};
use pergola_cypher::ParseOptions;
use pergola_plan::Standalone;
use pergola_sql::{CypherQuery, DefaultValues, Details, Host, Runner, Session, TempTables};
use pergola_storage::{Snapshot, Transaction};
use pergola_types::{ParameterType, Result, bail};

use super::loan::Loan;
use crate::Connection;

pub(super) struct SqlHost<'a> {
    connection: &'a mut Connection,
    snapshot: Snapshot,
}

impl<'a> SqlHost<'a> {
    pub fn new(connection: &'a mut Connection) -> Result<Self> {
        Ok(Self {
            snapshot: connection.snapshot()?,
            connection,
        })
    }

    fn runner(&self) -> Arc<Runner> {
        let database = &self.connection.database;
        let runner = database.sql_runner.get_or_init(|| {
            let executor = database.executor.clone();
            let (resources, threads, batch_rows) = (
                executor.runtime_env(),
                executor.threads(),
                executor.batch_rows(),
            );
            Arc::new(Runner::new(
                Box::new(move |future| executor.block_on(future)),
                resources,
                threads,
                batch_rows,
            ))
        });
        runner.clone()
    }
}

impl Host for SqlHost<'_> {
    fn session(&self) -> Session {
        let (connection, settings) = (&*self.connection, &self.connection.session.settings);
        Session {
            runner: self.runner(),
            snapshot: self.snapshot.clone(),
            temp_tables: connection.session.temp_tables.clone(),
            user: connection.role_name().to_owned(),
            graph: connection.session.graph.name.clone(),
            process_id: connection.process_id(),
            style: settings.style.clone(),
            options: settings.sql.clone(),
            standard_conforming_strings: settings.standard_conforming_strings,
            transaction_start_micros: connection.transaction_micros(),
            interrupt: connection.interrupt.clone(),
        }
    }

    fn details(&self) -> Result<Details> {
        self.connection.details()
    }

    fn authorize(&mut self, needs: &[Need]) -> Result<()> {
        self.connection.authorize(&self.snapshot, needs)
    }

    fn plan_cypher(
        &self,
        text: &str,
        standard_conforming_strings: bool,
        parameter_types: &[ParameterType],
    ) -> Result<CypherQuery> {
        let options = ParseOptions {
            standard_conforming_strings,
        };
        let script = self.connection.database.scripts.parse(text, options)?;
        let [statement] = &script.statements[..] else {
            bail!(InvalidParameterValue, "the text must be exactly one query");
        };
        let loan = Loan::new(self.connection, statement, &self.snapshot);
        let planned =
            (self.connection).plan(statement, loan.query()?, parameter_types, &self.snapshot)?;
        Ok(Arc::new(loan).lend(planned, parameter_types))
    }

    fn default_values(&self, column: &Column) -> Result<DefaultValues> {
        let (default, snapshot) = (
            Standalone::default_of(column, &self.snapshot)?,
            self.snapshot.clone(),
        );
        Ok(Arc::new(move |rows| default.evaluate(rows, &snapshot)))
    }

    fn transaction(&mut self) -> Result<&mut Transaction> {
        self.connection.writer("a write")
    }

    fn set_temp_tables(&mut self, tables: TempTables) {
        self.connection.open_block();
        self.connection.session.temp_tables = tables;
    }
}
