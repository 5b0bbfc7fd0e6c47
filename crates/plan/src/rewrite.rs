//! Rewrites of the logical steps that need to see two steps at once.

use pergola_exec::{Expr, Variables};
use pergola_types::{LogicalType, Result};

use crate::build::{self, Namer};
use crate::logical::{PatternNode, Step, SubqueryKind};

/// As in Kùzu, the items that directly follow a MERGE see each row's node or rel as that row left
/// it, and not as a later row did.
pub(crate) fn observe_merged_rows(steps: &mut [Step], namer: &mut Namer) {
    for next in 1..steps.len() {
        let ([.., Step::Merge(merge)], later) = steps.split_at_mut(next) else {
            continue;
        };
        let is_projection = |step: &&mut Step| {
            matches!(step, Step::Compute(_) | Step::Sort(_) | Step::Limit { .. })
        };
        for step in later.iter_mut().take_while(is_projection) {
            step.replace(&mut |part| {
                (merge.sets_own(part))
                    .then(|| Expr::from(&namer.variable_for(part.clone(), &mut merge.observed)))
            });
        }
    }
}

/// Makes `WHERE (a)-[:R]->(b)` a part of the pattern that finds `a` and `b`, so that it can close a
/// cycle by an intersection.
pub(crate) fn absorb_tested_rels(steps: &mut Vec<Step>) {
    steps.dedup_by(|next, step| {
        let (Step::Match(pattern), Step::Subquery(test)) = (step, next) else {
            return false;
        };
        let (SubqueryKind::Semi, [Step::Match(tested)]) = (&test.kind, &mut test.steps[..]) else {
            return false;
        };
        let is_found = |node: &PatternNode| {
            (pattern.position(&node.variable)).is_some_and(|at| !pattern.nodes[at].is_bound)
        };
        let is_one_rel = matches!(&tested.rels[..], [rel] if rel.recursion.is_none());
        if !is_one_rel || !tested.conditions.is_empty() || !tested.nodes.iter().all(is_found) {
            return false;
        }
        tested.rels[0].is_only_tested = true;
        pattern.absorb(std::mem::take(tested));
        true
    });
}

/// Where the matches of an OPTIONAL MATCH are only counted, asks the subquery for their number in
/// place of a row for each.
pub(crate) fn count_optional_matches(steps: &mut Vec<Step>, namer: &mut Namer) -> Result<()> {
    for group in (0..steps.len()).rev() {
        let (before, [Step::Group { keys, aggregates }, ..]) = steps.split_at_mut(group) else {
            continue;
        };
        let mut read: Variables = keys.iter().cloned().collect();
        let mut earlier = before.iter_mut().rev().skip_while(|step| {
            let Step::Compute(definitions) = step else {
                return false;
            };
            definitions
                .iter()
                .for_each(|(_, expr)| expr.add_variables(&mut read));
            definitions.iter().all(|(_, expr)| !expr.is_volatile())
        });
        let Some(Step::Subquery(optional)) = earlier.next() else {
            continue;
        };
        let (SubqueryKind::Optional, [Step::Match(pattern)]) =
            (&optional.kind, &optional.steps[..])
        else {
            continue;
        };
        let nodes = pattern
            .nodes
            .iter()
            .filter(|node| !node.is_bound)
            .map(|node| &node.variable);
        let matched: Variables = nodes
            .chain(pattern.rels.iter().flat_map(|rel| rel.variables()))
            .cloned()
            .collect();
        let reads_match = |argument: &Option<_>| {
            argument
                .as_ref()
                .is_some_and(|argument| matched.contains(argument))
        };
        let can_do_without_rows =
            aggregates
                .iter()
                .all(|aggregate| match reads_match(&aggregate.argument) {
                    true => aggregate.name == "count" && !aggregate.distinct,
                    false => aggregate.takes_weights(),
                });
        if !can_do_without_rows || !read.is_disjoint(&matched) {
            continue;
        }
        let matches = namer.variable("matches", LogicalType::Int64);
        let rows = namer.variable("rows", LogicalType::Int64);
        for aggregate in aggregates {
            aggregate.times = Some(if reads_match(&aggregate.argument) {
                matches.clone()
            } else {
                rows.clone()
            });
            aggregate
                .argument
                .take_if(|argument| matched.contains(argument));
        }
        optional.kind = SubqueryKind::Count(matches.clone());
        let is_unmatched = build::call("=", [Expr::from(&matches), build::integer(0)?])?;
        let at_least_one = build::choose(is_unmatched, build::integer(1)?, Expr::from(&matches));
        steps.insert(group, Step::Compute(vec![(rows, at_least_one)]));
    }
    Ok(())
}
