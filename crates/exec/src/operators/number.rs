//! Numbering rows, so that a sort can put them back in their order.

use std::sync::Arc;

use arrow::array::UInt64Array;
use futures::{StreamExt, TryStreamExt};
use pergola_types::Result;

use super::adapter::Operator;
use super::partition::Partition;
use crate::variable::Layout;
use crate::{Frames, Pipeline, Variable};

struct Number(Variable);

impl Operator for Number {
    fn start(self: Arc<Self>, Partition { input, .. }: Partition) -> Result<Frames> {
        let mut next = 0;
        let numbered = input.map_ok(move |mut frame| {
            let numbers = next..next + frame.rows() as u64;
            next = numbers.end;
            frame.add(&self.0, Arc::new(UInt64Array::from_iter_values(numbers)));
            frame
        });
        Ok(numbered.boxed())
    }
}

impl Pipeline {
    /// Gives each row its position as `number`, a UINT64.
    pub fn numbered(self, number: &Variable) -> Result<Self> {
        let layout = Layout::new(self.variables().iter().chain([number]).cloned());
        self.gathered()?
            .then_operator(Number(number.clone()), layout)
    }
}
