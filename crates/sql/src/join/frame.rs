//! The rows that pass between a walk's steps.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::UInt32Type;
use pergola_types::{Error, Result};

/// Names a column of a frame: a node's row, a rel's id, or a value from outside the graph.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Register(pub usize);

pub type Registers = BTreeSet<Register>;

/// One without rows may lack its columns.
#[derive(Clone, Default)]
pub struct Frame {
    pub rows: usize,
    columns: Vec<(Register, ArrayRef)>,
}

impl Frame {
    pub fn blank(rows: usize) -> Self {
        Self {
            rows,
            columns: Vec::new(),
        }
    }

    pub fn set(&mut self, register: Register, values: ArrayRef) {
        self.columns.push((register, values));
    }

    pub fn set_rows(&mut self, register: Register, rows: Vec<u32>) {
        self.set(register, Arc::new(UInt32Array::from(rows)));
    }

    pub fn column(&self, register: Register) -> Result<&ArrayRef> {
        let found = self.columns.iter().find(|column| column.0 == register);
        found
            .map(|column| &column.1)
            .ok_or_else(|| Error::internal("a walk reads a register that it has not kept"))
    }

    pub fn node_rows(&self, register: Register) -> Result<&[u32]> {
        Ok(self.column(register)?.as_primitive::<UInt32Type>().values())
    }

    pub fn has_any(&self, registers: &Registers) -> bool {
        self.columns
            .iter()
            .any(|column| registers.contains(&column.0))
    }

    /// The rows at `positions`, with the columns in `keep`.
    pub fn picked(&self, positions: Vec<u32>, keep: &Registers) -> Result<Self> {
        let mut picked = Self::blank(positions.len());
        let positions = UInt32Array::from(positions);
        for (register, values) in self.columns.iter().filter(|one| keep.contains(&one.0)) {
            picked.set(*register, take(values, &positions, None)?);
        }
        Ok(picked)
    }

    /// The rows for which `passes` is true, with the columns in `keep`.
    pub fn filtered(mut self, passes: &BooleanArray, keep: &Registers) -> Result<Self> {
        self.columns.retain(|column| keep.contains(&column.0));
        let rows = passes.true_count();
        if rows == self.rows {
            return Ok(self);
        }
        for (_, values) in &mut self.columns {
            *values = arrow::compute::filter(values, passes)?;
        }
        Ok(Self { rows, ..self })
    }
}
