//! Rows from outside the graph: a file, or a table function.

use std::sync::Arc;

use arrow::array::RecordBatch;
use futures::{StreamExt, stream};
use pergola_types::{Field, Result};

use super::adapter::Operator;
use super::partition::Partition;
use crate::variable::Layout;
use crate::{Frame, Frames, Pipeline, Site, Variable};

pub trait RowSource: Send + Sync {
    fn columns(&self) -> &[Field];

    /// Reads from the start. The batches have the Arrow types of `columns`.
    fn open(&self) -> Result<Box<dyn Iterator<Item = Result<RecordBatch>> + Send>>;
}

struct Source {
    rows: Arc<dyn RowSource>,
    layout: Layout,
}

impl Operator for Source {
    fn start(self: Arc<Self>, _: Partition) -> Result<Frames> {
        let frames = self
            .rows
            .open()?
            .map(move |batch| Ok(Frame::from_batch(&self.layout, &batch?)));
        Ok(stream::iter(frames).boxed())
    }
}

impl Site {
    /// `variables` has one for each of the source's columns.
    pub fn source(
        &self,
        name: &str,
        rows: Arc<dyn RowSource>,
        variables: &[Variable],
    ) -> Result<Pipeline> {
        let layout = Layout::new(variables.iter().cloned());
        let source = Source {
            rows,
            layout: layout.clone(),
        };
        self.leaf(source, layout, 1)
            .labelled(format!("Source {name}"))
    }
}
