//! `Unwind`: a row for each item of a list.

use std::sync::Arc;

use arrow::array::{Array, AsArray, UInt32Array};
use arrow::compute::take;
use pergola_types::Result;

use super::extend::{Extend, Extension, Extensions, extensions};
use crate::{Expr, Frame, Run, Variable};

pub struct Unwind {
    pub list: Expr,
    pub item: Variable,
}

impl Extend for Unwind {
    fn label(&self) -> String {
        format!("Unwind {} AS {}", self.list, self.item)
    }

    fn adds(&self) -> Vec<Variable> {
        vec![self.item.clone()]
    }

    fn extend(self: Arc<Self>, input: &Frame, run: &Arc<Run>) -> Result<Extensions> {
        // A list that is the same for all rows is evaluated, and held, once.
        let is_shared = self.list.variables().is_empty() && !self.list.is_volatile();
        let lists = match is_shared {
            true => self.list.evaluate(&Frame::blank(1), run)?,
            false => self.list.evaluate(input, run)?,
        };
        let lists = lists.as_list::<i32>().clone();
        let (items, batch_rows) = (lists.values().clone(), run.batch_rows());
        let mut pairs = (0..input.rows()).flat_map(move |row| {
            let list = if is_shared { 0 } else { row };
            let (start, end) = (lists.value_offsets()[list], lists.value_offsets()[list + 1]);
            let end = if lists.is_valid(list) { end } else { start };
            (start..end).map(move |item| (row as u32, item as u32))
        });
        Ok(extensions(move || {
            let (parents, picks): (Vec<u32>, Vec<u32>) = pairs.by_ref().take(batch_rows).unzip();
            if parents.is_empty() {
                return Ok(None);
            }
            let picked = || Ok(take(&items, &UInt32Array::from(picks), None)?);
            Extension::of(parents)
                .with(Some(&self.item), picked)
                .map(Some)
        }))
    }
}
