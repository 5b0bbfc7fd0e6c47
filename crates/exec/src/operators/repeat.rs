//! `Repeat`: turns a row that stands for several into as many rows.

use std::sync::Arc;

use arrow::array::AsArray;
use arrow::datatypes::Int64Type;
use pergola_types::Result;

use super::extend::{Extend, Extension, Extensions, extensions};
use crate::{Frame, Run, Variable};

pub struct Repeat {
    pub times: Variable,
}

impl Extend for Repeat {
    fn label(&self) -> String {
        format!("Repeat by {}", self.times)
    }

    fn adds(&self) -> Vec<Variable> {
        Vec::new()
    }

    fn extend(self: Arc<Self>, input: &Frame, run: &Arc<Run>) -> Result<Extensions> {
        let times = input
            .column(&self.times)?
            .as_primitive::<Int64Type>()
            .values()
            .clone();
        if times.iter().all(|&times| times == 1) {
            return Ok(Extension::one_for_one().alone());
        }
        let batch_rows = run.batch_rows();
        let mut rows = (0..times.len())
            .flat_map(move |row| std::iter::repeat_n(row as u32, times[row] as usize));
        Ok(extensions(move || {
            let parents: Vec<u32> = rows.by_ref().take(batch_rows).collect();
            Ok((!parents.is_empty()).then(|| Extension::of(parents)))
        }))
    }
}
