//! Grouping in two steps, at a node that cuts the pattern between what is added up and the keys.
//!
//! In `MATCH (a)-->(b)-->(c) RETURN a.age, avg(c.age)`, the sum and the count of `c.age` are found
//! once for each `b`, and no path is listed. If the keys read the cut node alone, the gain is that
//! they are fetched and hashed once a node and not once a row.

use std::collections::BTreeMap;

use pergola_exec::{Expr, Op, Variable, Variables};
use pergola_types::{LogicalType, Result};

use super::Lowering;
use super::demand::{Demand, demands};
use super::flow::Flow;
use super::order::{Estimate, Graph, SCATTERED_COST};
use crate::build;
use crate::logical::{Aggregation, Pattern, Step};

/// Each cut is ordered twice over.
const MOST_NODES: usize = 6;
/// The estimates are rough, so two steps have to come to less than this share of the one.
const WORTHWHILE_COST: f64 = 0.8;
/// Costs for each row, in the units of the pattern's order.
const HASH_COST: f64 = 3.0;
const WIDE_KEY_COST: f64 = 6.0;
const PARTIAL_RESULT_COST: f64 = 4.0;

/// A pattern whose rows are grouped, with nothing but computed values in between.
struct Grouped<'a> {
    pattern: &'a Pattern,
    computes: Vec<&'a [(Variable, Expr)]>,
    keys: &'a [Variable],
    aggregations: &'a [Aggregation],
}

impl<'a> Grouped<'a> {
    fn starting(steps: &'a [Step]) -> Option<Self> {
        let [Step::Match(pattern), rest @ ..] = steps else {
            return None;
        };
        let computes = rest.iter().map_while(|step| match step {
            Step::Compute(definitions) => Some(&definitions[..]),
            _ => None,
        });
        let computes: Vec<_> = computes.collect();
        let Step::Group { keys, aggregates } = rest.get(computes.len())? else {
            return None;
        };
        let has_parts = |aggregation: &Aggregation| match aggregation.name.as_str() {
            _ if aggregation.distinct => false,
            "avg" => aggregation.takes_weights(),
            name => matches!(name, "count" | "sum" | "min" | "max"),
        };
        let is_volatile = (computes.iter().copied().flatten()).any(|(_, expr)| expr.is_volatile());
        let suits = !keys.is_empty() && aggregates.iter().all(has_parts) && !is_volatile;
        (suits && pattern.nodes.len() <= MOST_NODES).then_some(Self {
            pattern,
            computes,
            keys,
            aggregations: aggregates,
        })
    }

    /// The matched or earlier variables behind `values`, and whether computing them can fail.
    fn sources(&self, values: impl Iterator<Item = &'a Variable>) -> (Variables, bool) {
        let (mut read, mut can_fail): (Variables, _) = (values.cloned().collect(), false);
        for (variable, expr) in self.computes.iter().rev().copied().flatten() {
            if read.remove(variable) {
                expr.add_variables(&mut read);
                can_fail |= expr.any(&may_fail);
            }
        }
        (read, can_fail)
    }

    /// The pattern's parts before and after the first grouping, if `cut` separates them.
    fn halves(&self, cut: usize) -> Option<[Pattern; 2]> {
        let pattern = self.pattern;
        let parts = Parts::without(pattern, cut);
        let (key_reads, _) = self.sources(self.keys.iter());
        let (added_reads, can_fail) =
            self.sources(self.aggregations.iter().flat_map(Aggregation::reads));
        let late: Vec<usize> = parts.of(&key_reads).collect();
        let early: Vec<usize> = parts.of(&added_reads).chain([parts.outside()]).collect();
        // Rows that the late half would have dropped must not raise an error.
        if early.iter().any(|part| late.contains(part)) || (can_fail && !late.is_empty()) {
            return None;
        }
        let is_late = |part: usize| late.contains(&part);
        let mut halves = [false, true].map(|side| {
            pattern.part(
                |node| node == cut || is_late(parts.labels[node]) == side,
                |rel| (rel.ends.iter()).any(|&end| is_late(parts.labels[end])) == side,
                |condition| parts.of(&condition.variables()).any(is_late) == side,
            )
        });
        let bound = halves[1].position(&pattern.nodes[cut].variable)?;
        halves[1].nodes[bound].is_bound = true;
        Some(halves)
    }

    fn steps(
        &self,
        pattern: Pattern,
        keys: Vec<Variable>,
        aggregates: Vec<Aggregation>,
    ) -> Vec<Step> {
        // Each half gets all definitions, and lowering leaves out those that it does not need.
        let computes = self.computes.iter().map(|all| Step::Compute(all.to_vec()));
        let steps = std::iter::once(Step::Match(pattern)).chain(computes);
        steps.chain([Step::Group { keys, aggregates }]).collect()
    }
}

fn may_fail(expr: &Expr) -> bool {
    match &expr.op {
        Op::Literal(_) | Op::Parameter(_) | Op::Captured(_) | Op::Variable(_) | Op::Property(_) => {
            false
        }
        Op::Cast => {
            let from = &expr.arguments[0].ty;
            let is_narrow = from.to_arrow().is_signed_integer() || *from == LogicalType::Float;
            !(is_narrow
                && (expr.ty == LogicalType::Double
                    || from.is_integer() && expr.ty == LogicalType::Int64))
        }
        Op::Call(callee) => {
            !(expr.ty == LogicalType::Double && matches!(&*callee.name, "+" | "-" | "*"))
        }
        _ => true,
    }
}

/// What falls apart when one node is taken out of a pattern.
struct Parts {
    /// For each node its part, and last the part of the rows that came before the pattern.
    labels: Vec<usize>,
    /// The node that each variable goes with. `None` for the node that was taken out.
    owners: BTreeMap<Variable, Option<usize>>,
}

impl Parts {
    fn without(pattern: &Pattern, cut: usize) -> Self {
        let kept = |node: usize| (node != cut).then_some(node);
        let nodes = pattern.nodes.iter().enumerate();
        let mut parts = Self {
            labels: (0..=pattern.nodes.len()).collect(),
            owners: nodes
                .clone()
                .map(|(at, node)| (node.variable.clone(), kept(at)))
                .collect(),
        };
        let bound = nodes.filter(|(_, node)| node.is_bound).map(|(at, _)| at);
        parts.join(bound.chain([pattern.nodes.len()]).collect());
        for rel in &pattern.rels {
            // A loop at the cut node is matched in the early half, as the earlier rows are.
            let owner = rel
                .ends
                .into_iter()
                .find_map(kept)
                .or(Some(pattern.nodes.len()));
            (parts.owners).extend(rel.variables().into_iter().map(|v| (v.clone(), owner)));
            let ends = rel.ends.into_iter().filter_map(kept);
            parts.join(ends.map(|end| parts.labels[end]).collect());
        }
        for condition in &pattern.conditions {
            parts.join(parts.of(&condition.variables()).collect());
        }
        parts
    }

    fn join(&mut self, parts: Vec<usize>) {
        for label in self.labels.iter_mut().filter(|label| parts.contains(label)) {
            *label = parts[0];
        }
    }

    fn outside(&self) -> usize {
        self.labels[self.labels.len() - 1]
    }

    fn of(&self, variables: &Variables) -> impl Iterator<Item = usize> {
        variables
            .iter()
            .filter_map(|variable| match self.owners.get(variable) {
                Some(owner) => owner.map(|node| self.labels[node]),
                None => Some(self.outside()),
            })
    }
}

impl Lowering<'_> {
    /// Cheaper steps to take the place of the first few of `steps`, and how many those are.
    pub(super) fn grouped_early(
        &mut self,
        flow: &Flow,
        steps: &[Step],
    ) -> Result<Option<(Vec<Step>, usize)>> {
        let Some(grouped) = Grouped::starting(steps).filter(|_| !self.is_correlated) else {
            return Ok(None);
        };
        let replaced = grouped.computes.len() + 2;
        let whole = self.estimate(&steps[..replaced], flow.rows);
        if !self.statistics.are_many(whole.rows) {
            return Ok(None);
        }
        let (mut least_cost, mut best) = (whole.cost * WORTHWHILE_COST, None);
        for (cut, node) in grouped.pattern.nodes.iter().enumerate() {
            let is_new = !node.is_bound && grouped.keys != [node.variable.clone()];
            let Some([early, late]) = is_new.then(|| grouped.halves(cut)).flatten() else {
                continue;
            };
            if early.rels.is_empty() && flow.is_unit {
                continue;
            }
            let Halved {
                partials,
                finals,
                means,
            } = self.halved(grouped.aggregations)?;
            let mut steps = grouped.steps(early, vec![node.variable.clone()], partials);
            let first = self.estimate(&steps, flow.rows);
            let groups = first.rows.min(self.statistics.nodes(&node.tables));
            let rest = grouped.steps(late, grouped.keys.to_vec(), finals);
            let cost =
                first.cost + groups * PARTIAL_RESULT_COST + self.estimate(&rest, groups).cost;
            if cost < least_cost {
                steps.extend(rest.into_iter().chain([Step::Compute(means)]));
                (least_cost, best) = (cost, Some((steps, replaced)));
            }
        }
        Ok(best)
    }

    /// The rows that `steps` match before they group them, and the cost of both.
    fn estimate(&self, steps: &[Step], rows: f64) -> Estimate {
        let [Step::Match(pattern), .., Step::Group { keys, .. }] = steps else {
            return Estimate::default();
        };
        let demand = demands(steps, &Demand::each(Variables::new())).swap_remove(1);
        let is_matched = |variable: &Variable| {
            pattern.position(variable).is_some()
                || (pattern.rels.iter()).any(|rel| rel.variables().contains(&variable))
        };
        let mut graph = Graph::new(pattern, &demand, &self.statistics);
        graph.carries_values = !demand.needed.iter().all(is_matched);
        let matched = graph.estimate(rows);
        let key_cost = |key: &Variable| {
            if key.ty().to_arrow().is_primitive() {
                1.0
            } else {
                WIDE_KEY_COST
            }
        };
        let row_cost = match keys
            .first()
            .filter(|_| keys.len() == 1)
            .and_then(|key| pattern.position(key))
        {
            Some(node) if matched.scanned == Some(node) => 1.0,
            Some(_) => 1.0 + SCATTERED_COST,
            None => HASH_COST + keys.iter().map(key_cost).sum::<f64>(),
        };
        Estimate {
            cost: matched.cost + matched.rows * row_cost,
            ..matched
        }
    }

    fn halved(&mut self, aggregations: &[Aggregation]) -> Result<Halved> {
        let mut halved = Halved::default();
        for whole in aggregations {
            if whole.name != "avg" {
                let partial = self
                    .namer
                    .variable(whole.output.to_string(), whole.output.ty().clone());
                halved.add(whole, &whole.name, partial, whole.output.clone());
                continue;
            }
            let is_exact = whole
                .argument
                .as_ref()
                .is_some_and(|value| value.ty().is_integer());
            let sum_type = if is_exact {
                LogicalType::Int128
            } else {
                LogicalType::Double
            };
            let quotient = [("sum", sum_type), ("count", LogicalType::Int64)].map(|(name, ty)| {
                let [partial, total] = [(); 2].map(|()| self.namer.variable(name, ty.clone()));
                halved.add(whole, name, partial, total.clone());
                build::cast(Expr::from(&total), &LogicalType::Double)
            });
            (halved.means).push((whole.output.clone(), build::call("/", quotient)?));
        }
        Ok(halved)
    }
}

/// Aggregates as two in a row, and the quotients that finish those that are means.
#[derive(Default)]
struct Halved {
    partials: Vec<Aggregation>,
    finals: Vec<Aggregation>,
    means: Vec<(Variable, Expr)>,
}

impl Halved {
    /// Has `output` be the aggregate `name` over the argument of `whole`.
    fn add(&mut self, whole: &Aggregation, name: &str, partial: Variable, output: Variable) {
        let aggregation = |argument, times, output| Aggregation {
            name: name.to_owned(),
            distinct: false,
            argument,
            times,
            output,
        };
        let (argument, times) = (whole.argument.clone(), whole.times.clone());
        (self.partials).push(aggregation(argument, times, partial.clone()));
        self.finals.push(match name {
            "count" => aggregation(None, Some(partial), output),
            _ => aggregation(Some(partial), None, output),
        });
    }
}
