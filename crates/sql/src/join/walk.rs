//! The operator that runs a route.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::SchemaRef;
use futures::{StreamExt, TryStreamExt, stream};
use pergola_types::Result;

use super::block::Term;
use super::formulas::Formulas;
use super::frame::{Frame, Register, Registers};
use super::route::Route;
use super::steps::{Chain, Repeats, Share, Stage, Steps};
use crate::run::{BatchStream, Operator, Partition};

pub struct Walk {
    /// One for each column of the operator below, if there is one.
    inputs: Vec<Register>,
    steps: Steps,
    outputs: Formulas,
    schema: SchemaRef,
    estimated_rows: usize,
}

impl Walk {
    pub(super) fn new(
        route: &Route,
        inputs: Vec<Register>,
        outputs: &[Arc<Term>],
        schema: SchemaRef,
    ) -> Result<Self> {
        let mut live = Registers::new();
        Ok(Self {
            outputs: Formulas::new(outputs, &route.homes, &mut live)?,
            steps: Steps::new(&route.moves, &route.homes, &mut live, Repeats::Matter)?,
            estimated_rows: route.estimate.rows.min(1e12) as usize,
            inputs,
            schema,
        })
    }

    fn walking(self: Arc<Self>, share: Share) -> Result<Walking> {
        let share = Arc::new(share);
        Ok(Walking {
            chain: self.steps.start(&share)?,
            walk: self,
            share,
        })
    }
}

struct Walking {
    walk: Arc<Walk>,
    chain: Chain,
    share: Arc<Share>,
}

impl Walking {
    fn feed(&mut self, batch: &RecordBatch) -> Result<()> {
        let mut frame = Frame::blank(batch.num_rows());
        for (register, values) in self.walk.inputs.iter().zip(batch.columns()) {
            frame.set(*register, values.clone());
        }
        self.chain.feed(frame)
    }

    /// `None` when the input so far is used up.
    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let context = &self.share.context;
        let Some(frame) = self.chain.next()? else {
            return Ok(None);
        };
        let schema = self.walk.schema.clone();
        if frame.rows == 0 {
            return Ok(Some(RecordBatch::new_empty(schema)));
        }
        Ok(Some(RecordBatch::try_new_with_options(
            schema,
            self.walk.outputs.evaluate(&frame, context)?,
            &RecordBatchOptions::new().with_row_count(Some(frame.rows)),
        )?))
    }
}

impl Operator for Walk {
    fn explain(&self, is_measured: bool) -> Vec<String> {
        let steps = self.steps.explain(is_measured).into_iter();
        let steps = steps.map(|line| format!("| {line}"));
        std::iter::once("Walk".to_owned()).chain(steps).collect()
    }

    fn estimated_rows(&self) -> usize {
        self.estimated_rows
    }

    fn start(self: Arc<Self>, partition: Partition) -> Result<BatchStream> {
        let Partition {
            context,
            input,
            partitions,
            next_morsel,
        } = partition;
        let mut walking = self.walking(Share {
            context,
            partitions,
            next_morsel,
        })?;
        let Some(input) = input else {
            walking.chain.feed(Frame::blank(1))?;
            let batches = std::iter::from_fn(move || walking.next_batch().transpose());
            return Ok(stream::iter(batches).boxed());
        };
        let batches = stream::try_unfold((walking, input), |(mut walking, mut input)| async {
            loop {
                if let Some(batch) = walking.next_batch()? {
                    return Ok(Some((batch, (walking, input))));
                }
                match input.try_next().await? {
                    Some(batch) => walking.feed(&batch)?,
                    None => return Ok(None),
                }
            }
        });
        Ok(batches.boxed())
    }
}
