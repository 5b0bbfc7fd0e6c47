//! `KeyLookup`: the nodes with a key, or with any of a list of keys, through the key index.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, UInt64Array};
use pergola_types::{InternalId, LogicalType, Result, RowId, TableId};

use super::extend::{Extend, Extension, Extensions};
use crate::explain::listed;
use crate::{Expr, Frame, Run, Variable};

#[derive(Clone)]
pub struct KeyLookup {
    pub node: Variable,
    /// Each table with its name and the type of its key.
    pub tables: Vec<(TableId, String, LogicalType)>,
    /// Of the keys' type, or any integer for integer keys; or a list of such.
    pub key: Expr,
}

impl KeyLookup {
    /// Adds `(input row, node)` for each key that is found. `key_rows` gives each key's input row.
    fn find(
        &self,
        keys: &ArrayRef,
        key_rows: &[Option<u32>],
        run: &Run,
        found: &mut Vec<(u32, u64)>,
    ) -> Result<()> {
        for (table, _, ty) in &self.tables {
            // An integer that the key's type cannot hold becomes null, and so finds nothing.
            let keys = arrow::compute::cast(keys, &ty.to_arrow())?;
            let rows = run.snapshot.nodes(*table)?.lookup(&keys)?;
            found.extend(key_rows.iter().zip(&rows).filter_map(|(input_row, row)| {
                Some(((*input_row)?, InternalId::node(*table, RowId(row?)).0))
            }));
        }
        Ok(())
    }
}

impl Extend for KeyLookup {
    fn label(&self) -> String {
        let tables = listed(self.tables.iter().map(|(_, name, _)| name));
        let relation = if self.key.ty.item().is_some() {
            "IN"
        } else {
            "="
        };
        format!(
            "KeyLookup ({}: {tables}) key {relation} {}",
            self.node, self.key
        )
    }

    fn adds(&self) -> Vec<Variable> {
        vec![self.node.clone()]
    }

    fn multiplies_rows(&self) -> bool {
        self.tables.len() > 1 || self.key.ty.item().is_some()
    }

    fn extend(self: Arc<Self>, input: &Frame, run: &Arc<Run>) -> Result<Extensions> {
        let keys = self.key.evaluate(input, run)?;
        let mut found = Vec::new();
        if let Some(lists) = keys.as_list_opt::<i32>() {
            let mut key_rows = vec![None; lists.values().len()];
            for (row, ends) in lists.value_offsets().windows(2).enumerate() {
                key_rows[ends[0] as usize..ends[1] as usize]
                    .fill(lists.is_valid(row).then_some(row as u32));
            }
            self.find(lists.values(), &key_rows, run, &mut found)?;
        } else {
            let key_rows: Vec<_> = (0..input.rows() as u32).map(Some).collect();
            self.find(&keys, &key_rows, run, &mut found)?;
        }
        found.sort_unstable();
        found.dedup();
        let batches = found.chunks(run.batch_rows()).map(|found| {
            let (parents, nodes): (Vec<u32>, Vec<u64>) = found.iter().copied().unzip();
            Extension::of(parents).with(Some(&self.node), || Ok(Arc::new(UInt64Array::from(nodes))))
        });
        Ok(Box::new(batches.collect::<Vec<_>>().into_iter()))
    }
}
