//! `NodeScan`: the rows of a node table, less the segments that statistics rule out.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use pergola_storage::NodeReader;
use pergola_types::{Result, Value};

use super::{Frames, Share, Stage, Step, opening};
use crate::context::Context;
use crate::join::block::Node;
use crate::join::condition::{Bound, Side};
use crate::join::formulas::Formulas;
use crate::join::frame::{Frame, Registers};
use crate::join::route::Homes;

/// Enough pieces that a partition which meets a hub does not finish long after the others.
const MORSELS_PER_PARTITION: usize = 64;

pub struct Scan {
    node: Arc<Node>,
    bounds: Vec<(Bound, Formulas)>,
}

impl Scan {
    pub fn new(node: &Arc<Node>, bounds: &[Bound], live: &mut Registers) -> Result<Self> {
        live.remove(&node.register);
        let compiled = |bound: &Bound| {
            let value = Formulas::new([&bound.value], &Homes::default(), live)?;
            Ok((bound.clone(), value))
        };
        Ok(Self {
            node: node.clone(),
            bounds: bounds.iter().map(compiled).collect::<Result<_>>()?,
        })
    }

    fn ranges(&self, nodes: &NodeReader, context: &Context) -> Vec<Range<u32>> {
        let mut ranges = Vec::from_iter(std::iter::once(0..nodes.row_limit()));
        for (Bound { property, side, .. }, value) in &self.bounds {
            // A bound that fails is no bound: the filter reports the error, if a row gets that far.
            let value = value.evaluate_one(&Frame::blank(1), context).ok();
            let value = value
                .and_then(|value| arrow::compute::cast(&value, &property.ty.to_arrow()).ok())
                .map(|value| Value::from_array(&value, 0, &property.ty))
                .filter(|value| !value.is_null());
            let (low, high) = match side {
                Side::Low => (value.as_ref(), None),
                Side::High => (None, value.as_ref()),
            };
            ranges = overlap(&ranges, &nodes.ranges_that_may_hold(property.id, low, high));
        }
        ranges
    }

    fn open(&self, share: Arc<Share>) -> Result<Frames> {
        let session = &share.context.session;
        let nodes = session.snapshot.nodes(self.node.table)?;
        let pieces = match share.partitions {
            1 => 1,
            partitions => partitions * MORSELS_PER_PARTITION,
        };
        let size = (nodes.row_limit() as usize / pieces).clamp(1, session.runner.batch_rows());
        let mut morsels = Vec::new();
        for range in self.ranges(&nodes, &share.context) {
            let morsel = |start: u32| start..range.end.min(start.saturating_add(size as u32));
            morsels.extend(range.clone().step_by(size).map(morsel));
        }
        let register = self.node.register;
        Ok(Box::new(std::iter::from_fn(move || {
            let morsel = morsels.get(share.next_morsel.fetch_add(1, Relaxed))?;
            let mut rows = Vec::new();
            nodes.live_rows(morsel.clone(), &mut rows);
            let mut frame = Frame::blank(rows.len());
            frame.set_rows(register, rows);
            Some(frame)
        })))
    }
}

impl Step for Scan {
    fn label(&self) -> String {
        format!("NodeScan {}", self.node.table_name)
    }

    fn start(self: Arc<Self>, share: &Arc<Share>) -> Result<Box<dyn Stage>> {
        let share = share.clone();
        opening(move || self.open(share.clone()))
    }
}

/// What two ascending lists of ranges have in common.
fn overlap(mut a: &[Range<u32>], mut b: &[Range<u32>]) -> Vec<Range<u32>> {
    let mut common = Vec::new();
    while let ([first, rest @ ..], [second, others @ ..]) = (a, b) {
        let both = first.start.max(second.start)..first.end.min(second.end);
        common.extend(Some(both).filter(|both| !both.is_empty()));
        match first.end < second.end {
            true => a = rest,
            false => b = others,
        }
    }
    common
}
