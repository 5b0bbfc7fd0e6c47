//! Keeping rows in their stated order on the way to a write, where the last row's value stays.
//!
//! A join or an optional match gives its rows in an order that depends on the size of a batch.

use pergola_exec::SortKey;
use pergola_types::{LogicalType, Result};

use super::Lowering;
use super::demand::Demand;
use super::flow::Flow;
use crate::logical::Step;

/// Whether `step` may reorder rows whose order one of the `later` steps writes in.
pub(super) fn is_at_stake(step: &Step, later: &[Step]) -> bool {
    let heeds_order = |step: &Step| match step {
        Step::Create(_) | Step::Set(_) | Step::Merge(_) => Some(true),
        Step::Group { .. } | Step::Sort(_) => Some(false),
        _ => None,
    };
    matches!(
        step,
        Step::Match(_) | Step::Subquery(_) | Step::Source { .. }
    ) && later.iter().find_map(heeds_order) == Some(true)
}

impl Lowering<'_> {
    /// Lowers `step`. If its operators turn out to reorder the rows, sorts them back.
    pub(super) fn step_in_order(
        &mut self,
        flow: Flow,
        step: &Step,
        [before, after]: [&Demand; 2],
    ) -> Result<Flow> {
        let plain = self.step(flow.clone(), step, None, [before, after])?;
        if plain.is_ordered {
            return Ok(plain);
        }
        // The second number keeps the rows that stem from one row as they are.
        let numbers = ["row", "match"].map(|name| self.namer.variable(name, LogicalType::UInt64));
        let mut demand = after.clone();
        demand.needed.insert(numbers[0].clone());
        let numbered = flow.map(|pipeline| pipeline.numbered(&numbers[0]))?;
        let joined = self.step(numbered, step, None, [before, &demand])?;
        let keys = numbers.clone().map(|variable| SortKey {
            variable,
            descending: false,
        });
        let sorted = (joined.shuffled())
            .map(|pipeline| pipeline.numbered(&numbers[1])?.sort(&keys, None))?;
        Ok(sorted.narrowed(&after.needed)?.ordered_if(true))
    }
}
