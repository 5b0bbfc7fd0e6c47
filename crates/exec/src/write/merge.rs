//! MERGE, a batch at a time.

use std::sync::Arc;

use arrow::row::{RowConverter, SortField};
use futures::TryStreamExt;
use hashbrown::HashSet;
use pergola_types::Result;

use super::{Assignment, Create, Writer};
use crate::{Apply, Expr, Frame};

#[derive(Debug, Clone)]
pub struct Merge {
    /// Matches the pattern, and gives all of `create`'s variables.
    pub matching: Arc<Apply>,
    /// What the pattern takes from a row: rows that agree on these merge the same thing.
    pub keys: Vec<Expr>,
    pub create: Create,
    pub on_create: Vec<Assignment>,
    pub on_match: Vec<Assignment>,
}

/// Output rows, and the input row that each came from.
type Part = (Vec<u32>, Frame);

impl Writer<'_> {
    /// Rows that find nothing create the pattern, except those that would create the same as an
    /// earlier row: they wait for the next round, in which they find it.
    pub(super) fn merge(&mut self, merge: &Merge, input: &Frame) -> Result<Frame> {
        let mut parts: Vec<Part> = Vec::new();
        let mut waiting: Vec<u32> = (0..input.rows() as u32).collect();
        while !waiting.is_empty() {
            let frame = input.subset(&waiting)?;
            let matches: Vec<_> = self.run.executor.block_on(async {
                merge
                    .matching
                    .joined(&frame, &self.run)?
                    .try_collect()
                    .await
            })?;
            let mut is_matched = vec![false; waiting.len()];
            for (parents, matched) in matches {
                parents
                    .values()
                    .iter()
                    .for_each(|&parent| is_matched[parent as usize] = true);
                self.set(&merge.on_match, &matched)?;
                parts.push((
                    parents
                        .values()
                        .iter()
                        .map(|&parent| waiting[parent as usize])
                        .collect(),
                    matched,
                ));
            }
            let mut is_matched = is_matched.into_iter();
            waiting.retain(|_| is_matched.next() == Some(false));
            if waiting.is_empty() {
                break;
            }
            let mut is_first = self
                .firsts(&merge.keys, &input.subset(&waiting)?)?
                .into_iter();
            let creating: Vec<u32> = waiting
                .extract_if(.., |_| is_first.next() == Some(true))
                .collect();
            let mut created = input.subset(&creating)?;
            self.create(&merge.create, &mut created)?;
            let affected = self.affected;
            self.set(&merge.on_create, &created)?;
            self.affected = affected;
            parts.push((creating, created));
        }
        in_input_order(parts)
    }

    /// For each row, whether no row before it has the same keys. Null equals nothing.
    fn firsts(&self, keys: &[Expr], frame: &Frame) -> Result<Vec<bool>> {
        if keys.is_empty() || frame.rows() == 1 {
            return Ok((0..frame.rows()).map(|row| row == 0).collect());
        }
        let keys = keys
            .iter()
            .map(|key| key.evaluate(frame, &self.run))
            .collect::<Result<Vec<_>>>()?;
        let fields = keys
            .iter()
            .map(|key| SortField::new(key.data_type().clone()));
        let rows = RowConverter::new(fields.collect())?.convert_columns(&keys)?;
        let mut seen = HashSet::new();
        let has_null = |row| keys.iter().any(|key| key.is_null(row));
        Ok(rows
            .iter()
            .enumerate()
            .map(|(index, row)| has_null(index) || seen.insert(row))
            .collect())
    }
}

fn in_input_order(mut parts: Vec<Part>) -> Result<Frame> {
    if parts.len() == 1 {
        return Ok(parts.swap_remove(0).1);
    }
    let (parents, frames): (Vec<Vec<u32>>, Vec<Frame>) = parts.into_iter().unzip();
    let mut picks: Vec<(usize, usize)> = (0..frames.len())
        .flat_map(|part| (0..frames[part].rows()).map(move |row| (part, row)))
        .collect();
    picks.sort_by_key(|&(part, row)| parents[part][row]);
    Frame::interleave(&frames, &picks)
}
