//! A Cypher query that an SQL statement runs, on threads that cannot reach the connection.

use std::sync::Arc;

use pergola_catalog::GraphId;
use pergola_cypher::ast;
use pergola_plan::{Access, PlanContext, RowSource, Run, Sources};
use pergola_sql::{Batches, CypherQuery};
use pergola_storage::{Snapshot, Transaction};
use pergola_types::{Error, Interrupt, LogicalType, ParameterType, Result, Value, bail};

use crate::database::Shared;
use crate::query::{Planned, plan_in};
use crate::settings::Settings;
use crate::{Connection, Statement};

pub(super) struct Loan {
    statement: Statement,
    database: Arc<Shared>,
    graph: GraphId,
    settings: Arc<Settings>,
    snapshot: Snapshot,
    interrupt: Interrupt,
    now_micros: i64,
}

impl Loan {
    pub fn new(connection: &Connection, statement: &Statement, snapshot: &Snapshot) -> Self {
        Self {
            statement: statement.clone(),
            database: connection.database.clone(),
            graph: connection.session.graph.id,
            settings: connection.session.settings.clone(),
            snapshot: snapshot.clone(),
            interrupt: connection.interrupt.clone(),
            now_micros: connection.transaction_micros(),
        }
    }

    pub fn query(&self) -> Result<&ast::Query> {
        match self.statement.tree() {
            ast::Statement::Query(query) => Ok(query),
            _ => bail!(
                InvalidParameterValue,
                "the text must be a Cypher query, such as a MATCH"
            ),
        }
    }

    pub fn lend(self: Arc<Self>, planned: Arc<Planned>, declared: &[ParameterType]) -> CypherQuery {
        let (plan, planner) = (planned.plan.clone(), self.clone());
        CypherQuery {
            columns: plan.columns().to_vec(),
            declared: declared.to_vec(),
            parameter_types: plan.parameter_types().to_vec(),
            needs_values: plan.refusal().is_some(),
            writes: plan.writes(),
            needs: plan.needs().clone(),
            plan_again: Arc::new(move |types: &[ParameterType]| {
                Ok(planner.clone().lend(planner.plan(types)?, types))
            }),
            run: Arc::new(move |parameters, transaction: Option<&mut Transaction>| {
                let read = || Access::Read(self.snapshot.clone());
                let output = plan.run(Run {
                    parameters,
                    access: transaction.map_or_else(read, Access::Write),
                    interrupt: self.interrupt.clone(),
                    now_micros: self.now_micros,
                })?;
                Ok(Box::new(output) as Batches)
            }),
        }
    }

    fn plan(&self, parameter_types: &[ParameterType]) -> Result<Arc<Planned>> {
        let context = PlanContext {
            text: self.statement.script(),
            snapshot: &self.snapshot,
            parameter_types,
            style: &self.settings.style,
            executor: &self.database.executor,
            sources: &NoSources,
            settings: &self.settings.plan,
        };
        plan_in(&self.statement, self.query()?, self.graph, &context)
    }
}

/// Files and table functions are opened through the connection.
struct NoSources;

fn no_sources() -> Error {
    Error::unsupported("a file or table function in a cypher() query that takes JSON from a column")
}

impl Sources for NoSources {
    fn call(&self, _: &str, _: &[(Value, LogicalType)]) -> Result<Arc<dyn RowSource>> {
        Err(no_sources())
    }

    fn load(&self, _: &ast::LoadFrom) -> Result<Arc<dyn RowSource>> {
        Err(no_sources())
    }
}
