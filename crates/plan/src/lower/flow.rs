//! A pipeline with what is known of its rows, and the operators that evaluate expressions.

use std::sync::Arc;

use pergola_exec::{Expr, Extend, Fetch, Op, Pipeline, Site, Variable, Variables};
use pergola_types::{Error, Result};

use super::Lowering;
use crate::build::{self, Namer};

#[derive(Clone)]
pub(super) struct Flow {
    pub pipeline: Pipeline,
    /// An estimate.
    pub rows: f64,
    /// Each row stands for as many rows as the product of these. They are always carried along.
    pub weights: Vec<Variable>,
    /// A node that no two rows share.
    pub unique: Option<Variable>,
    /// A node each of whose rows come one after the other, in one partition.
    pub clustered: Option<Variable>,
    /// Whether the rows are in an order that the query states: that of a list, a file or a sort.
    pub is_ordered: bool,
    /// Whether there is certainly no more than one row.
    pub is_single: bool,
    /// Whether this is just the one empty row that a query starts from.
    pub is_unit: bool,
    pub windowing: Windowing,
}

/// Whether a subquery can be run in rounds, each over a part of the lists of its first hop.
#[derive(Clone, PartialEq)]
pub(super) enum Windowing {
    No,
    /// This is the subquery's input, and has the window.
    Offered(Variable),
    Taken,
}

impl Flow {
    pub fn new(pipeline: Pipeline, rows: f64) -> Self {
        Self {
            pipeline,
            rows,
            weights: Vec::new(),
            unique: None,
            clustered: None,
            is_ordered: false,
            is_single: false,
            is_unit: false,
            windowing: Windowing::No,
        }
    }

    /// The window, for an `Expand` that comes next and lists its rels.
    pub fn take_window(&mut self) -> Option<Variable> {
        let Windowing::Offered(window) = self.windowing.clone() else {
            return None;
        };
        self.windowing = Windowing::Taken;
        Some(window)
    }

    pub fn unit(site: &Site) -> Self {
        Self {
            is_unit: true,
            is_single: true,
            ..Self::new(site.input([]), 1.0)
        }
    }

    pub fn variables(&self) -> Variables {
        self.pipeline.variables().iter().cloned().collect()
    }

    pub fn has(&self, variable: &Variable) -> bool {
        self.pipeline.variables().contains(variable)
    }

    pub fn keeping(&self, needed: &Variables) -> Variables {
        needed.iter().chain(&self.weights).cloned().collect()
    }

    pub fn map(self, build: impl FnOnce(Pipeline) -> Result<Pipeline>) -> Result<Self> {
        Ok(Self {
            pipeline: build(self.pipeline)?,
            is_unit: false,
            // What came before the hop would be done again in each round.
            windowing: match self.windowing {
                Windowing::Taken => Windowing::Taken,
                _ => Windowing::No,
            },
            ..self
        })
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self {
            rows: self.rows * factor,
            ..self
        }
    }

    /// Notes that the next operator does not keep the rows in their order.
    pub fn shuffled(self) -> Self {
        Self {
            clustered: None,
            is_ordered: false,
            ..self
        }
    }

    pub fn ordered_if(self, is_ordered: bool) -> Self {
        Self { is_ordered, ..self }
    }

    /// The rows of all `branches`, which have the same variables.
    pub fn union(branches: Vec<Self>) -> Result<Self> {
        let rows = branches.iter().map(|branch| branch.rows).sum();
        let pipelines: Vec<_> = branches.into_iter().map(|branch| branch.pipeline).collect();
        match &pipelines[..] {
            [] => Err(Error::internal("an empty union")),
            [only] => Ok(Self::new(only.clone(), rows)),
            [first, others @ ..] => Ok(Self::new(first.clone().union(others)?, rows)),
        }
    }

    pub fn extend(self, operator: impl Extend, needed: &Variables) -> Result<Self> {
        let keep = self.keeping(needed);
        let unique = self.unique.clone().filter(|_| !operator.multiplies_rows());
        let is_single = self.is_single && !operator.multiplies_rows();
        Self {
            clustered: self.clustered.clone().or(self.unique.clone()),
            unique,
            is_single,
            ..self
        }
        .map(|pipeline| pipeline.extend(Arc::new(operator), &keep))
    }

    pub fn narrowed(self, needed: &Variables) -> Result<Self> {
        let keep = self.keeping(needed);
        self.map(|pipeline| pipeline.narrowed(&keep))
    }

    /// The smaller side is the one that is held in memory. `keys` are `(own, other's)`.
    pub fn join(self, other: Self, keys: &[(Variable, Variable)]) -> Result<Self> {
        if self.is_unit {
            return Ok(other);
        }
        let rows = if keys.is_empty() {
            self.rows * other.rows
        } else {
            self.rows.max(other.rows)
        };
        let weights = [&self.weights[..], &other.weights].concat();
        let pipeline = match self.rows <= other.rows {
            true => {
                let swapped: Vec<_> = keys
                    .iter()
                    .map(|(own, other)| (other.clone(), own.clone()))
                    .collect();
                other.pipeline.join(self.pipeline, &swapped)?
            }
            false => self.pipeline.join(other.pipeline, keys)?,
        };
        Ok(Self {
            weights,
            ..Self::new(pipeline, rows)
        })
    }
}

impl Lowering<'_> {
    /// Adds a `Fetch` of the properties that `exprs` read for every row, and has them read those.
    /// A property that only some rows need is left in its expression, to be read for just those.
    pub(super) fn fetch(
        &mut self,
        flow: Flow,
        exprs: &mut [Expr],
        needed: &Variables,
    ) -> Result<Flow> {
        let mut properties = Vec::new();
        exprs
            .iter_mut()
            .for_each(|expr| hoist(expr, &mut properties, &mut self.namer));
        if properties.is_empty() {
            return Ok(flow);
        }
        let mut needed = needed.clone();
        for expr in exprs {
            expr.replace(&mut |part| {
                properties
                    .iter()
                    .find(|(_, known)| known == part)
                    .map(|(variable, _)| variable.into())
            });
            expr.add_variables(&mut needed);
        }
        flow.extend(Fetch { properties }, &needed)
    }

    pub(super) fn filter(
        &mut self,
        flow: Flow,
        condition: Expr,
        needed: &Variables,
    ) -> Result<Flow> {
        let mut condition = [condition];
        let flow = self.fetch(flow, &mut condition, needed)?;
        let ([condition], keep) = (condition, flow.keeping(needed));
        flow.map(|pipeline| pipeline.filter(condition, &keep, self.batch_rows))
    }

    pub(super) fn compute(
        &mut self,
        flow: Flow,
        definitions: Vec<(Variable, Expr)>,
        needed: &Variables,
    ) -> Result<Flow> {
        if definitions.is_empty() {
            return Ok(flow);
        }
        if definitions.iter().all(|(_, expr)| is_property(expr)) {
            let needed = needed
                .iter()
                .chain(definitions.iter().map(|(variable, _)| variable))
                .cloned()
                .collect();
            return flow.extend(
                Fetch {
                    properties: definitions,
                },
                &needed,
            );
        }
        let (variables, mut exprs): (Vec<_>, Vec<_>) = definitions.into_iter().unzip();
        let flow = self.fetch(flow, &mut exprs, needed)?;
        let keep = flow.keeping(needed);
        let kept = flow
            .pipeline
            .variables()
            .iter()
            .filter(|variable| keep.contains(variable));
        let columns = kept
            .map(|variable| (variable.clone(), variable.into()))
            .chain(variables.into_iter().zip(exprs));
        let columns = columns.collect();
        flow.map(|pipeline| pipeline.project(columns))
    }

    /// A variable whose Arrow order and equality are those of `expr` in Cypher.
    pub(super) fn comparable(
        &mut self,
        expr: Expr,
        definitions: &mut Vec<(Variable, Expr)>,
    ) -> Variable {
        let key = match pergola_functions::comparison_key(&expr.ty) {
            Some(key) => build::invoke("comparable", key, [expr]),
            None => expr,
        };
        self.namer.variable_for(key, definitions)
    }
}

fn is_property(expr: &Expr) -> bool {
    matches!(expr.op, Op::Property(_)) && expr.arguments[0].as_variable().is_some()
}

fn hoist(expr: &mut Expr, properties: &mut Vec<(Variable, Expr)>, namer: &mut Namer) {
    if !is_property(expr) {
        return expr
            .unconditional_arguments()
            .iter_mut()
            .for_each(|argument| hoist(argument, properties, namer));
    }
    if !properties.iter().any(|(_, known)| known == expr) {
        namer.variable_for(expr.clone(), properties);
    }
}
