//! `Tally`: one row for each node, with how many rows there were for it.
//!
//! When one node is all that the rest of a query reads, the rows that lead to it can be added up
//! before going on, in an array with a place for each node. A count over k hops then takes k passes
//! over the rels, however many paths there are.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow::array::{AsArray, UInt64Array};
use arrow::datatypes::Int64Type;

use futures::{StreamExt, TryStreamExt, stream};

use pergola_types::{Interrupt, Result, TableId};

use super::adapter::Operator;
use super::dense::DenseNodes;
use super::extend::count_array;
use super::partition::Partition;
use crate::variable::Layout;
use crate::{Frame, Frames, Pipeline, Variable, from_datafusion};

pub struct Tally {
    /// Never null.
    pub node: Variable,
    pub tables: Vec<TableId>,
    /// An input row stands for as many rows as the product of these.
    pub weights: Vec<Variable>,
    pub count: Option<Variable>,
}

impl Tally {
    fn add(&self, frame: &Frame, nodes: &DenseNodes, totals: &mut [i64]) -> Result<()> {
        let ids = frame.node_ids(&self.node)?;
        let weights = self.weights.iter().map(|weight| {
            Ok(frame
                .column(weight)?
                .as_primitive::<Int64Type>()
                .values()
                .clone())
        });
        let weights = weights.collect::<Result<Vec<_>>>()?.into_iter();
        let weights = weights.reduce(|a, b| {
            a.iter()
                .zip(&b)
                .map(|(a, b)| a.saturating_mul(*b))
                .collect()
        });
        let places = nodes.places(ids.values()).into_iter();
        match weights {
            None => places.for_each(|place| totals[place] += 1),
            Some(weights) => places
                .zip(&weights)
                .for_each(|(place, weight)| totals[place] = totals[place].saturating_add(*weight)),
        }
        Ok(())
    }

    async fn tally(self: Arc<Self>, mut partition: Partition) -> Result<Frames> {
        let nodes = DenseNodes::new(&self.tables, &partition.run)?;
        let memory = partition.run.executor.reservation("Tally");
        memory
            .try_grow(nodes.len() * size_of::<i64>())
            .map_err(from_datafusion)?;
        Interrupt::make_room(nodes.len() * size_of::<i64>())?;
        let mut own = vec![0; nodes.len()];
        while let Some(frame) = partition.input.try_next().await? {
            self.add(&frame, &nodes, &mut own)?;
        }
        let partials = partition.exchange((own, memory)).await?;

        let morsel = partition.morsel_rows(nodes.len());
        let next_morsel = partition.next_morsel;
        let frames = std::iter::from_fn(move || {
            let start = next_morsel.fetch_add(1, Relaxed) * morsel;
            let places = Some(start..nodes.len().min(start + morsel)).filter(|p| !p.is_empty())?;
            let mut totals = vec![0_i64; places.len()];
            for partial in &partials {
                let added = totals.iter_mut().zip(&partial.0[places.clone()]);
                added.for_each(|(total, more)| *total = total.saturating_add(*more));
            }
            let counted = places.zip(totals).filter(|(_, total)| *total > 0);
            let (ids, counts): (Vec<u64>, Vec<i64>) = counted
                .map(|(place, total)| (nodes.id(place), total))
                .unzip();
            Some(self.frame(ids, counts))
        });
        Ok(stream::iter(frames).boxed())
    }

    fn frame(&self, ids: Vec<u64>, counts: Vec<i64>) -> Result<Frame> {
        let mut frame = Frame::blank(ids.len());
        frame.set(&self.node, Arc::new(UInt64Array::from(ids)));
        if let Some(count) = &self.count {
            frame.set(count, count_array(counts)?);
        }
        Ok(frame)
    }
}

impl Operator for Tally {
    fn start(self: Arc<Self>, partition: Partition) -> Result<Frames> {
        Ok(stream::once(self.tally(partition)).try_flatten().boxed())
    }
}

impl Pipeline {
    pub fn tally(self, tally: Tally) -> Result<Self> {
        let layout = Layout::new(std::iter::once(&tally.node).chain(&tally.count).cloned());
        let label = format!("Tally {}", tally.node);
        self.then_operator(tally, layout)?.labelled(label)
    }
}
