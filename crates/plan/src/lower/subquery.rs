//! Subqueries: one `Expand` where that is all there is to them, and otherwise an `Apply`.

use pergola_exec::{Apply, ApplyKind, Expand, ExpandMode, Target, Variable, Variables};
use pergola_types::{LogicalType, Result};

use super::Lowering;
use super::demand::{Demand, demands};
use super::flow::{Flow, Windowing};
use crate::logical::{Step, Subquery, SubqueryKind};

impl Lowering<'_> {
    pub(super) fn subquery(
        &mut self,
        flow: Flow,
        subquery: &Subquery,
        after: &Demand,
    ) -> Result<Flow> {
        if let Some(expand) = self.single_hop(&flow, subquery, &after.needed) {
            return flow.extend(expand, &after.needed);
        }
        let mut demand = subquery.demand(after);
        demand.needed.retain(|variable| !flow.has(variable));
        let reads = demands(&subquery.steps, &demand).swap_remove(0).needed;
        if matches!(subquery.kind, SubqueryKind::Inner)
            && !reads.iter().any(|variable| flow.has(variable))
            && self.stands_alone()
            && !subquery.steps.iter().any(Step::is_volatile)
        {
            let results = self.steps(Flow::unit(&self.site), &subquery.steps, &demand)?;
            return flow.join(results.narrowed(&demand.needed)?, &[]);
        }
        let window = matches!(subquery.kind, SubqueryKind::Semi | SubqueryKind::Anti)
            .then(|| self.namer.variable("window", LogicalType::UInt64));
        let (results, row_number) =
            self.correlated(&flow, subquery, demand.clone(), window.as_ref())?;
        let in_rounds = results.windowing == Windowing::Taken;
        let kind = match &subquery.kind {
            SubqueryKind::Inner => ApplyKind::Inner,
            SubqueryKind::Optional => ApplyKind::Optional,
            SubqueryKind::Shortest(search) => ApplyKind::Shortest(search.clone()),
            SubqueryKind::Semi => ApplyKind::Semi,
            SubqueryKind::Anti => ApplyKind::Anti,
            SubqueryKind::Count(count) | SubqueryKind::Any(count) => ApplyKind::Count {
                count: count.clone(),
                weights: results.weights.clone(),
            },
            SubqueryKind::Collect { item, list } => ApplyKind::Collect {
                item: item.clone(),
                list: list.clone(),
            },
        };
        let joins = matches!(
            kind,
            ApplyKind::Inner | ApplyKind::Optional | ApplyKind::Shortest(_)
        );
        let (variables, rows) = match joins {
            true => (
                results
                    .variables()
                    .intersection(&demand.needed)
                    .cloned()
                    .collect(),
                results.rows.max(flow.rows),
            ),
            false => (Vec::new(), flow.rows),
        };
        let unique = flow.unique.clone().filter(|_| !joins);
        let apply = Apply {
            kind,
            subquery: results.pipeline.gathered()?,
            row_number,
            results: variables,
            window,
            in_rounds,
        };
        let keep = flow.keeping(&after.needed);
        Ok(Flow {
            rows,
            unique,
            is_single: false,
            is_ordered: flow.is_ordered && !joins,
            ..flow
                .shuffled()
                .map(|pipeline| pipeline.apply(apply, &keep))?
        })
    }

    /// Whether the pipeline being built is started with the query's one empty row.
    fn stands_alone(&self) -> bool {
        self.stages.last().is_none_or(|stage| stage.write.is_none()) && !self.is_correlated
    }

    /// Lowers a subquery to start from the rows of `outer`. Also returns the variable that numbers
    /// those, unless the steps have to be run for one row at a time.
    fn correlated(
        &mut self,
        outer: &Flow,
        Subquery { kind, steps }: &Subquery,
        mut demand: Demand,
        window: Option<&Variable>,
    ) -> Result<(Flow, Option<Variable>)> {
        let mixes_rows = |step: &Step| {
            matches!(
                step,
                Step::Group { .. } | Step::Sort(_) | Step::Limit { .. } | Step::Union { .. }
            )
        };
        let row_number = (!steps.iter().any(mixes_rows))
            .then(|| self.namer.variable("row", LogicalType::UInt32));
        demand.needed.extend(row_number.clone());
        let reads = demands(steps, &demand).swap_remove(0).needed;
        let given = outer
            .pipeline
            .variables()
            .iter()
            .filter(|variable| reads.contains(variable));
        let window = window.filter(|_| row_number.is_some());
        let length = match kind {
            SubqueryKind::Shortest(search) => Some(&search.length),
            _ => None,
        };
        let added = row_number.iter().chain(window).chain(length);
        let input = self.site.input(given.chain(added).cloned());
        let rows = if row_number.is_some() {
            outer.rows.min(self.batch_rows as f64)
        } else {
            1.0
        };
        let was_correlated = std::mem::replace(&mut self.is_correlated, true);
        let input = Flow {
            windowing: window.cloned().map_or(Windowing::No, Windowing::Offered),
            ..Flow::new(input, rows)
        };
        let results = self.steps(input, steps, &demand);
        self.is_correlated = was_correlated;
        Ok((results?.scaled(outer.rows / rows.max(1.0)), row_number))
    }

    fn single_hop(&self, flow: &Flow, subquery: &Subquery, needed: &Variables) -> Option<Expand> {
        let [Step::Match(pattern)] = &subquery.steps[..] else {
            return None;
        };
        let [rel] = &pattern.rels[..] else {
            return None;
        };
        let is_plain = rel.recursion.is_none() && pattern.conditions.is_empty();
        if !is_plain || (0..pattern.nodes.len()).any(|node| !rel.ends.contains(&node)) {
            return None;
        }
        // Of two ends that are there, the earlier changes less often, so its list stays in the cache.
        let column = |end: &usize| {
            flow.pipeline
                .variables()
                .iter()
                .position(|v| *v == pattern.nodes[rel.ends[*end]].variable)
        };
        let start = (0..2)
            .filter(|&end| pattern.nodes[rel.ends[end]].is_bound)
            .min_by_key(column)?;
        let mode = match &subquery.kind {
            SubqueryKind::Optional => ExpandMode::Optional,
            SubqueryKind::Semi => ExpandMode::Semi,
            SubqueryKind::Anti => ExpandMode::Anti,
            SubqueryKind::Count(count) | SubqueryKind::Any(count) => {
                ExpandMode::Degree(count.clone())
            }
            SubqueryKind::Inner | SubqueryKind::Collect { .. } | SubqueryKind::Shortest(_) => {
                return None;
            }
        };
        let far = &pattern.nodes[rel.ends[1 - start]];
        let to = match far.variable.clone() {
            variable if far.is_bound => Target::Bound(variable),
            variable if needed.contains(&variable) => Target::New(variable),
            _ => Target::Unused,
        };
        Some(Expand {
            from: pattern.nodes[rel.ends[start]].variable.clone(),
            hop: self.hop(rel, start),
            to,
            rel: Some(rel.variable.clone()).filter(|rel| needed.contains(rel)),
            mode,
            window: None,
        })
    }
}
