//! What the operators that extend rows have in common: carrying the input's columns along.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, UInt32Array};
use futures::{StreamExt, TryStreamExt, stream};
use pergola_types::{Result, bail};

use super::adapter::Operator;
use super::partition::Partition;
use crate::frame::COPY_BYTES;
use crate::variable::Layout;
use crate::{Frame, Frames, Pipeline, Run, Variable, Variables};

/// Makes any number of rows, with new columns, from each row of its input.
pub trait Extend: Send + Sync + 'static {
    /// The operator's line in EXPLAIN.
    fn label(&self) -> String;

    fn adds(&self) -> Vec<Variable>;

    /// Whether an input row can give more than one.
    fn multiplies_rows(&self) -> bool {
        true
    }

    /// The rows made from one batch, in the order of the input, about a batch at a time.
    fn extend(self: Arc<Self>, input: &Frame, run: &Arc<Run>) -> Result<Extensions>;
}

pub type Extensions = Box<dyn Iterator<Item = Result<Extension>> + Send>;

pub struct Extension {
    /// The input row behind each output row. `None` if there is one for one.
    pub(super) parents: Option<Vec<u32>>,
    pub(super) added: Vec<(Variable, ArrayRef)>,
}

impl Extension {
    pub(super) fn of(parents: Vec<u32>) -> Self {
        Self {
            parents: Some(parents),
            added: Vec::new(),
        }
    }

    pub(super) fn one_for_one() -> Self {
        Self {
            parents: None,
            added: Vec::new(),
        }
    }

    /// Adds a column, if the plan has a variable for it.
    pub(super) fn with(
        mut self,
        variable: Option<&Variable>,
        values: impl FnOnce() -> Result<ArrayRef>,
    ) -> Result<Self> {
        if let Some(variable) = variable {
            self.added.push((variable.clone(), values()?));
        }
        Ok(self)
    }

    pub(super) fn alone(self) -> Extensions {
        Box::new(std::iter::once(Ok(self)))
    }

    /// The rows that this makes of `input`, in pieces if the columns to be copied are wide.
    fn onto(self, input: Frame, layout: Layout) -> impl Iterator<Item = Result<Frame>> {
        let copied_bytes = match self.parents {
            Some(_) => input.variable_row_bytes(|v| layout.variables.contains(v)),
            None => 0,
        };
        let most_rows = (COPY_BYTES / copied_bytes.max(1)).max(1);
        let parents = self.parents.map(UInt32Array::from);
        let rows = parents.as_ref().map_or(input.rows(), UInt32Array::len);
        (0..rows.max(1)).step_by(most_rows).map(move |start| {
            let length = most_rows.min(rows - start);
            let mut frame = match &parents {
                Some(parents) => input.take(&parents.slice(start, length), |v| {
                    layout.variables.contains(v)
                })?,
                None => input.slice(start, length),
            };
            for (variable, values) in &self.added {
                frame.set(variable, values.slice(start, length));
            }
            Ok(frame)
        })
    }
}

/// An iterator from a function that can fail.
pub(super) fn extensions(
    mut next: impl FnMut() -> Result<Option<Extension>> + Send + 'static,
) -> Extensions {
    Box::new(std::iter::from_fn(move || next().transpose()))
}

/// A column of counts that were computed with saturating arithmetic.
pub(super) fn count_array(counts: Vec<i64>) -> Result<ArrayRef> {
    if counts.contains(&i64::MAX) {
        bail!(
            NumericValueOutOfRange,
            "the pattern has more matches than INT64 can count"
        );
    }
    Ok(Arc::new(Int64Array::from(counts)))
}

struct Extending {
    operator: Arc<dyn Extend>,
    gives: Layout,
}

impl Operator for Extending {
    fn start(self: Arc<Self>, Partition { run, input, .. }: Partition) -> Result<Frames> {
        let extended = input.map(move |input| -> Result<_> {
            let (input, layout) = (input?, self.gives.clone());
            let extensions = stream::iter(self.operator.clone().extend(&input, &run)?);
            Ok(extensions
                .map_ok(move |extension| {
                    stream::iter(extension.onto(input.clone(), layout.clone()))
                })
                .try_flatten())
        });
        Ok(extended.try_flatten().boxed())
    }
}

impl Pipeline {
    /// Keeps, of the columns that there are and that `operator` adds, those in `keep`.
    pub fn extend(self, operator: Arc<dyn Extend>, keep: &Variables) -> Result<Self> {
        let added = operator
            .adds()
            .into_iter()
            .filter(|variable| keep.contains(variable));
        let gives = Layout::new(self.kept(keep).chain(added));
        let label = operator.label();
        self.then_operator(
            Extending {
                operator,
                gives: gives.clone(),
            },
            gives,
        )?
        .labelled(label)
    }
}
