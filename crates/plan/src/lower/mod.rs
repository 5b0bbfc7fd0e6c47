//! From logical steps to pipelines.
//!
//! A pass from the last step to the first finds each step's [`Demand`]. A pass from the first to the
//! last then builds operators that produce that and no more.

mod conditions;
mod demand;
mod early_group;
mod flow;
mod group;
mod order;
mod pattern;
mod row_order;
mod statistics;
mod subquery;
mod unroll;

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use pergola_exec::{
    Environment, Executor, Explained, Pipeline, Site, SortKey, Unwind, Variable, Variables, Write,
};
use pergola_storage::Snapshot;
use pergola_types::{LogicalType, Result, TableId};

use self::demand::{Demand, demands};
use self::flow::Flow;
use self::statistics::{Sizes, Statistics};
use crate::build::Namer;
use crate::logical::{BoundQuery, Command, Step};

/// What is assumed of a list or a file.
const GUESSED_ROWS: f64 = 100.0;

/// A pipeline that is run to its end before the next one starts.
pub(crate) struct Stage {
    pub pipeline: Pipeline,
    /// Takes the rows, and gives those that the next pipeline starts with. Without it there is one
    /// row, which is captured.
    pub write: Option<Write>,
}

pub(crate) struct PhysicalPlan {
    pub site: Site,
    pub stages: Vec<Stage>,
    /// `None` without RETURN.
    pub result: Option<Pipeline>,
    pub explained: Arc<Explained>,
    row_counts: Vec<usize>,
    sizes: Sizes,
}

impl PhysicalPlan {
    /// Whether it was made for these limits, and for tables of about this size.
    pub fn suits(&self, row_counts: &[usize], snapshot: &Snapshot) -> bool {
        self.row_counts == row_counts && self.sizes.are_like(snapshot)
    }
}

pub(crate) struct Lowering<'a> {
    site: Site,
    namer: Namer,
    statistics: Rc<Statistics<'a>>,
    row_counts: Vec<usize>,
    partitions: usize,
    /// Within a subquery, whose input is spread over the partitions already.
    is_correlated: bool,
    batch_rows: usize,
    /// What an operator that cannot spill may plan to hold, where one that can would do as well.
    spare_bytes: usize,
    /// The tables of the matched nodes that are never null.
    node_tables: BTreeMap<Variable, Vec<TableId>>,
    stages: Vec<Stage>,
    /// The EXPLAIN trees of the captures.
    captures: Vec<Arc<Explained>>,
}

impl<'a> Lowering<'a> {
    pub fn new(
        query: &BoundQuery,
        site: Site,
        row_counts: Vec<usize>,
        environment: &'a Environment,
        partitions: usize,
        executor: &Executor,
    ) -> Self {
        let (namer, statistics) = (
            query.namer.clone(),
            Rc::new(Statistics::new(environment, executor.batch_rows())),
        );
        Self {
            site,
            namer,
            statistics,
            row_counts,
            partitions,
            is_correlated: false,
            batch_rows: executor.batch_rows(),
            spare_bytes: executor.memory_limit() / 4,
            node_tables: BTreeMap::new(),
            stages: Vec::new(),
            captures: Vec::new(),
        }
    }

    pub fn query(mut self, query: &BoundQuery) -> Result<PhysicalPlan> {
        let demand = Demand::each(query.outputs.iter().cloned().collect());
        let pipeline = self
            .steps(Flow::unit(&self.site), &query.steps, &demand)?
            .pipeline
            .gathered()?;
        let names: Vec<_> = query
            .columns
            .iter()
            .map(|column| column.name.as_str())
            .collect();
        let explained = match &[pipeline.explained(), &self.captures].concat()[..] {
            [last_write] if names.is_empty() => last_write.clone(),
            inputs => Arc::new(Explained::new(
                format!("Result {}", names.join(", ")),
                inputs.to_vec(),
            )),
        };
        Ok(PhysicalPlan {
            result: (!names.is_empty() || query.command == Command::Select).then_some(pipeline),
            site: self.site,
            stages: self.stages,
            explained,
            row_counts: self.row_counts,
            sizes: self.statistics.take_sizes(),
        })
    }

    fn steps(&mut self, mut flow: Flow, steps: &[Step], last: &Demand) -> Result<Flow> {
        let demands = demands(steps, last);
        let mut index = 0;
        while let Some(step) = steps.get(index) {
            if let Some((cheaper, replaced)) = self.grouped_early(&flow, &steps[index..])? {
                index += replaced;
                flow = self.steps(flow, &cheaper, &demands[index])?;
                continue;
            }
            let (later, around) = (&steps[index + 1..], [&demands[index], &demands[index + 1]]);
            flow = match flow.is_ordered && row_order::is_at_stake(step, later) {
                true => self.step_in_order(flow, step, around)?,
                false => self.step(flow, step, later.first(), around)?,
            };
            index += 1;
        }
        Ok(flow)
    }

    /// A variable for how many matches a row stands for.
    fn counter(&mut self) -> Variable {
        self.namer.variable("matches", LogicalType::Int64)
    }

    fn step(
        &mut self,
        flow: Flow,
        step: &Step,
        next: Option<&Step>,
        [before, demand]: [&Demand; 2],
    ) -> Result<Flow> {
        let needed = &demand.needed;
        match step {
            Step::Match(pattern) => {
                let found = pattern
                    .nodes
                    .iter()
                    .filter(|node| !node.is_bound && !self.is_correlated);
                self.node_tables
                    .extend(found.map(|node| (node.variable.clone(), node.tables.clone())));
                match self.unrolled(&flow, pattern, demand)? {
                    Some(matched) => Ok(matched),
                    None => self.pattern(flow, pattern, demand),
                }
            }
            Step::Filter(condition) => self.filter(flow, condition.clone(), needed),
            Step::Compute(definitions) => {
                let wanted = definitions
                    .iter()
                    .filter(|(variable, expr)| needed.contains(variable) || expr.is_volatile());
                self.compute(flow, wanted.cloned().collect(), needed)
            }
            Step::Unwind { list, item } => {
                let mut list = [list.clone()];
                let flow = self.fetch(flow, &mut list, needed)?;
                let [list] = list;
                Ok(flow
                    .extend(
                        Unwind {
                            list,
                            item: item.clone(),
                        },
                        needed,
                    )?
                    .scaled(GUESSED_ROWS)
                    .ordered_if(true))
            }
            Step::Source {
                name,
                rows,
                columns,
            } => {
                let source = Flow::new(
                    self.site.source(name, rows.clone(), columns)?,
                    GUESSED_ROWS.max(flow.rows),
                );
                // The join would mix the source's order with one that the rows have.
                let is_only_order = !flow.is_ordered;
                let joined = flow.join(source.narrowed(needed)?, &[])?;
                Ok(joined.ordered_if(is_only_order))
            }
            Step::Subquery(subquery) => self.subquery(flow, subquery, demand),
            Step::Group { keys, aggregates } => self.group(flow, keys, aggregates),
            Step::Sort(keys) => {
                let sorted = self.sort(flow.narrowed(&before.needed)?, keys, next)?;
                Ok(sorted.ordered_if(true))
            }
            Step::Limit { skip, limit } => {
                let (skip, limit) = (
                    skip.map_or(0, |at| self.row_counts[at]),
                    limit.map(|at| self.row_counts[at]),
                );
                let rows = flow.rows.min(limit.map_or(f64::MAX, |limit| limit as f64));
                Ok(Flow::new(flow.pipeline.limit(skip, limit)?, rows).ordered_if(flow.is_ordered))
            }
            Step::Union { branches, columns } => {
                let demand = Demand::each(columns.iter().cloned().collect());
                let branches = branches.iter().map(|branch| {
                    let columns = columns.iter().map(|c| (c.clone(), c.into())).collect();
                    (self.steps(flow.clone(), branch, &demand)?)
                        .map(|pipeline| pipeline.project(columns))
                });
                Flow::union(branches.collect::<Result<_>>()?)
            }
            Step::Capture(_) => {
                let pipeline = flow.narrowed(&before.needed)?.pipeline.gathered()?;
                self.captures.push(Arc::new(Explained::new(
                    "Capture".to_owned(),
                    pipeline.explained().to_vec(),
                )));
                self.stages.push(Stage {
                    pipeline,
                    write: None,
                });
                Ok(Flow::unit(&self.site))
            }
            Step::Create(create) => self.write(flow, Write::Create(create.clone()), needed),
            Step::Set(assignments) => self.write(flow, Write::Set(assignments.clone()), needed),
            Step::Delete(delete) => self.write(flow, Write::Delete(delete.clone()), needed),
            Step::Merge(merge) => self.write(flow, Write::Merge(merge.clone()), needed),
        }
    }

    fn sort(&mut self, flow: Flow, keys: &[SortKey], next: Option<&Step>) -> Result<Flow> {
        let wanted = match next {
            Some(Step::Limit {
                skip,
                limit: Some(limit),
            }) => Some(
                self.row_counts[*limit]
                    .saturating_add(skip.map_or(0, |skip| self.row_counts[skip])),
            ),
            _ => None,
        };
        let mut definitions = Vec::new();
        let keys: Vec<_> = keys
            .iter()
            .map(|key| SortKey {
                variable: self.comparable((&key.variable).into(), &mut definitions),
                ..key.clone()
            })
            .collect();
        let all = flow.variables();
        self.compute(flow, definitions, &all)?
            .shuffled()
            .map(|pipeline| pipeline.sort(&keys, wanted))
    }

    /// Ends the pipeline, and starts the one that takes the written rows.
    fn write(&mut self, flow: Flow, write: Write, needed: &Variables) -> Result<Flow> {
        let added: Vec<_> = match &write {
            Write::Create(create) => create.variables().collect(),
            Write::Merge(merge) => {
                let observed = merge.observed.iter().map(|(variable, _)| variable);
                merge.create.variables().chain(observed).collect()
            }
            Write::Set(_) | Write::Delete(_) => Vec::new(),
        };
        let pipeline = flow.pipeline.gathered()?;
        let variables = pipeline.variables().iter().chain(added);
        let inputs = pipeline.explained().to_vec();
        let next = self.site.input(
            variables
                .filter(|variable| needed.contains(variable))
                .cloned(),
        );
        let next = next.fed_by(Arc::new(Explained::new(write.label(), inputs)));
        self.stages.push(Stage {
            pipeline,
            write: Some(write),
        });
        Ok(Flow::new(next, flow.rows).ordered_if(flow.is_ordered))
    }
}
