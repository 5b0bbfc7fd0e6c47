//! What the steps after a point need of the rows at that point.

use pergola_exec::{Assignment, Variable, Variables};

use crate::logical::{Aggregation, Step, Subquery, SubqueryKind};

#[derive(Clone)]
pub(super) struct Demand {
    /// May also hold variables that get their value later.
    pub needed: Variables,
    pub duplicates: Duplicates,
    pub grouping: Option<Grouping>,
}

/// A grouping by one variable that the rows are on their way to. It is cheaper if each group's
/// rows come together.
#[derive(Clone)]
pub(super) struct Grouping {
    pub key: Variable,
    /// Whether an aggregate holds on to each value that it is given.
    pub keeps_values: bool,
}

/// What is needed of rows that agree on all needed variables.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Duplicates {
    /// One of them is enough.
    Ignored,
    /// Their number: one row may stand for them all, with a weight.
    Counted,
    Each,
}

impl Demand {
    pub fn each(needed: Variables) -> Self {
        Self {
            needed,
            duplicates: Duplicates::Each,
            grouping: None,
        }
    }
}

/// The demand before each step, and `last` after them all.
pub(super) fn demands(steps: &[Step], last: &Demand) -> Vec<Demand> {
    let mut demands = vec![last.clone()];
    for step in steps.iter().rev() {
        demands.push(before(step, demands[demands.len() - 1].clone()));
    }
    demands.reverse();
    demands
}

fn before_all(steps: &[Step], last: Demand) -> Demand {
    steps
        .iter()
        .rev()
        .fold(last, |demand, step| before(step, demand))
}

fn before(step: &Step, mut demand: Demand) -> Demand {
    let after = demand.clone();
    let mut reads = |expr: &pergola_exec::Expr| {
        expr.add_variables(&mut demand.needed);
        if expr.is_volatile() {
            demand.duplicates = Duplicates::Each;
        }
    };
    match step {
        Step::Match(pattern) => {
            pattern.conditions.iter().for_each(reads);
            demand.needed.extend(
                pattern
                    .nodes
                    .iter()
                    .filter(|node| node.is_bound)
                    .map(|node| node.variable.clone()),
            );
            let given = pattern.rels.iter().flat_map(|rel| rel.reads());
            demand.needed.extend(given.cloned());
        }
        Step::Filter(expr) | Step::Unwind { list: expr, .. } => reads(expr),
        Step::Compute(definitions) => {
            let wanted = definitions
                .iter()
                .filter(|(variable, expr)| after.needed.contains(variable) || expr.is_volatile());
            wanted.for_each(|(_, expr)| reads(expr));
            for (variable, _) in definitions {
                demand.needed.remove(variable);
            }
        }
        Step::Source { .. } => {}
        Step::Capture(variables) => demand = Demand::each(variables.iter().cloned().collect()),
        Step::Subquery(subquery) => {
            let inner = before_all(&subquery.steps, subquery.demand(&after));
            demand.needed.extend(inner.needed);
            if step.is_volatile() {
                demand.duplicates = Duplicates::Each;
            }
        }
        Step::Group { keys, aggregates } => {
            let arguments = aggregates.iter().flat_map(Aggregation::reads);
            demand.needed = keys.iter().chain(arguments).cloned().collect();
            demand.duplicates = aggregates
                .iter()
                .map(Aggregation::duplicates)
                .max()
                .unwrap_or(Duplicates::Ignored);
            demand.grouping = keys
                .first()
                .filter(|_| keys.len() == 1)
                .map(|key| Grouping {
                    key: key.clone(),
                    keeps_values: aggregates.iter().any(Aggregation::keeps_values),
                });
        }
        Step::Sort(keys) => {
            demand
                .needed
                .extend(keys.iter().map(|key| key.variable.clone()));
            demand.duplicates = Duplicates::Each;
        }
        Step::Limit { .. } => demand.duplicates = Duplicates::Each,
        Step::Union { branches, columns } => {
            let last = Demand::each(columns.iter().cloned().collect());
            demand = Demand::each(
                branches
                    .iter()
                    .flat_map(|branch| before_all(branch, last.clone()).needed)
                    .collect(),
            );
        }
        Step::Create(_) | Step::Set(_) | Step::Delete(_) | Step::Merge(_) => {
            add_write_reads(step, &mut demand.needed);
            demand.duplicates = Duplicates::Each;
        }
    }
    demand
}

fn add_write_reads(step: &Step, needed: &mut Variables) {
    match step {
        Step::Create(create) => {
            create.add_reads(needed);
            for variable in create.variables() {
                needed.remove(variable);
            }
        }
        Step::Set(assignments) => assignments
            .iter()
            .flat_map(Assignment::expressions)
            .for_each(|expr| expr.add_variables(needed)),
        Step::Delete(delete) => delete
            .targets
            .iter()
            .for_each(|target| target.add_variables(needed)),
        Step::Merge(merge) => merge.add_reads(needed),
        _ => {}
    }
}

impl Aggregation {
    fn duplicates(&self) -> Duplicates {
        match (self.ignores_duplicates(), self.takes_weights()) {
            (true, _) => Duplicates::Ignored,
            (false, true) => Duplicates::Counted,
            (false, false) => Duplicates::Each,
        }
    }
}

impl Subquery {
    /// The demand on the subquery's results, given that on the rows after it.
    pub(super) fn demand(&self, after: &Demand) -> Demand {
        let none = Variables::new();
        match &self.kind {
            SubqueryKind::Inner | SubqueryKind::Optional
                if after.duplicates == Duplicates::Ignored =>
            {
                after.clone()
            }
            SubqueryKind::Inner | SubqueryKind::Optional | SubqueryKind::Shortest(_) => {
                Demand::each(after.needed.clone())
            }
            SubqueryKind::Semi | SubqueryKind::Anti | SubqueryKind::Any(_) => Demand {
                duplicates: Duplicates::Ignored,
                ..Demand::each(none)
            },
            SubqueryKind::Count(_) => Demand {
                duplicates: Duplicates::Counted,
                ..Demand::each(none)
            },
            SubqueryKind::Collect { item, .. } => Demand::each(Variables::from([item.clone()])),
        }
    }
}
