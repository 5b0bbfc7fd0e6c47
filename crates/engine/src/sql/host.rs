//! A connection as SQL sees it.

use std::sync::Arc;

use pergola_catalog::{Column, Need};
use pergola_cypher::{ParseOptions, ast};
use pergola_plan::{Access, Run, Standalone};
use pergola_sql::{
    Batches, CypherQuery, DefaultValues, Details, Host, Runner, Session, TempTables,
};
use pergola_storage::{Snapshot, Transaction};
use pergola_types::{LogicalType, Result, bail};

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
        parameter_types: &[Option<LogicalType>],
    ) -> Result<CypherQuery> {
        let script = self.connection.database.scripts.parse(
            text,
            ParseOptions {
                standard_conforming_strings,
            },
        )?;
        let [statement] = &script.statements[..] else {
            bail!(InvalidParameterValue, "the text must be exactly one query");
        };
        let ast::Statement::Query(query) = statement.tree() else {
            bail!(
                InvalidParameterValue,
                "the text must be a Cypher query, such as a MATCH"
            );
        };
        let planned = self
            .connection
            .plan(statement, query, parameter_types, &self.snapshot)?;
        let (snapshot, interrupt) = (self.snapshot.clone(), self.connection.interrupt.clone());
        let now_micros = self.connection.transaction_micros();
        Ok(CypherQuery {
            columns: planned.plan.columns().to_vec(),
            parameter_types: planned.plan.parameter_types().to_vec(),
            writes: planned.plan.writes(),
            needs: planned.plan.needs().clone(),
            run: Arc::new(move |parameters, transaction: Option<&mut Transaction>| {
                let access =
                    transaction.map_or_else(|| Access::Read(snapshot.clone()), Access::Write);
                let output = planned.plan.run(Run {
                    parameters,
                    access,
                    interrupt: interrupt.clone(),
                    now_micros,
                })?;
                Ok(Box::new(output) as Batches)
            }),
        })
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
