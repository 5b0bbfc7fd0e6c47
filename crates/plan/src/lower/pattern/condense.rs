//! Where there are more rows than there are of the node just found, the work that depends on that
//! node alone is done once for each node, and not once for each row.

use pergola_exec::{NodeFilter, Tally, Variables};
use pergola_types::Result;

use super::Matcher;
use crate::lower::demand::Duplicates;
use crate::lower::flow::Flow;

impl Matcher<'_, '_> {
    pub(super) fn condense(&mut self, mut flow: Flow, node: usize) -> Result<Flow> {
        let pattern = self.graph.pattern;
        let (tables, node) = (pattern.nodes[node].tables.clone(), self.node(node));
        let size = self.lowering.statistics.nodes(&tables);
        let repeats = flow.rows > size && flow.unique.as_ref() != Some(&node);
        if !repeats || !flow.has(&node) || self.lowering.is_correlated {
            return Ok(flow);
        }
        let only_node = Variables::from([node.clone()]);
        if self.demand.duplicates != Duplicates::Each
            && &flow.variables() & &self.needed() == only_node
        {
            let count =
                (self.demand.duplicates == Duplicates::Counted).then(|| self.lowering.counter());
            let weights = std::mem::replace(&mut flow.weights, count.iter().cloned().collect());
            let tally = Tally {
                node: node.clone(),
                tables,
                weights,
                count,
            };
            self.units_of_work = size;
            return Ok(Flow {
                rows: size,
                unique: Some(node),
                ..flow.shuffled().map(|pipeline| pipeline.tally(tally))?
            });
        }
        let Some((condition, share)) = self.take_conditions(|read| *read == only_node) else {
            return Ok(flow);
        };
        let keep = flow.keeping(&self.needed());
        let filter = NodeFilter {
            node,
            tables,
            condition,
        };
        flow.scaled(share)
            .map(|pipeline| pipeline.filter_nodes(filter, &keep))
    }
}
