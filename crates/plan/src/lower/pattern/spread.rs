//! When a pattern's work is spread over the cores.

use pergola_types::Result;

use super::Matcher;
use crate::lower::flow::Flow;

/// Work is split once it comes to this many batches' worth of rows. Below that, handing it to other
/// threads costs more than it saves.
const BATCHES_WORTH_SPLITTING: usize = 12;
/// So that small tables keep their order of insertion, however small the batches are.
const ROWS_WORTH_SPLITTING: usize = 10_000;
/// With fewer pieces for each partition, one large piece leaves the others idle.
const PIECES_PER_PARTITION: usize = 32;

impl Matcher<'_, '_> {
    /// How many partitions work of this cost is worth.
    pub(super) fn partitions_for(&self, cost: f64) -> usize {
        let least = (BATCHES_WORTH_SPLITTING * self.lowering.batch_rows).max(ROWS_WORTH_SPLITTING);
        match cost >= least as f64 && !self.lowering.is_correlated {
            true => self.lowering.partitions,
            false => 1,
        }
    }

    /// Deals the rows out again, if much work is left and they all stem from a few nodes.
    pub(super) fn spread(&mut self, flow: Flow, cost_left: f64) -> Result<Flow> {
        self.units_of_work = match flow.pipeline.partitions() {
            1 => 1.0,
            _ => self.units_of_work.min(flow.rows),
        };
        let partitions = self.partitions_for(cost_left);
        let pieces = (PIECES_PER_PARTITION * partitions) as f64;
        if partitions == 1 || self.units_of_work >= pieces || flow.rows < 4.0 * self.units_of_work {
            return Ok(flow);
        }
        self.units_of_work = flow.rows;
        let piece_rows = (flow.rows / pieces) as usize;
        flow.shuffled()
            .map(|pipeline| pipeline.shared(partitions, piece_rows))
    }
}
