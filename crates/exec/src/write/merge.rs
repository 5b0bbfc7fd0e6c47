//! MERGE, a batch at a time.

use std::sync::Arc;

use arrow::array::UInt32Array;
use arrow::compute::take;
use arrow::row::{RowConverter, SortField};
use futures::TryStreamExt;
use hashbrown::HashMap;
use pergola_types::Result;

use super::{Assignment, Create, Writer};
use crate::entity::Entities;
use crate::{Apply, Expr, Frame, Variable};

#[derive(Debug, Clone)]
pub struct Merge {
    /// Matches the pattern, and gives all of `create`'s variables.
    pub matching: Arc<Apply>,
    /// What the pattern takes from a row: rows that agree on these merge the same thing.
    pub keys: Vec<Expr>,
    pub create: Create,
    pub on_create: Vec<Assignment>,
    pub on_match: Vec<Assignment>,
    /// Properties that each row takes along as they were right after its own write.
    pub observed: Vec<(Variable, Expr)>,
}

/// Output rows, and the input row that each came from.
type Part = (Vec<u32>, Frame);

impl Writer<'_> {
    /// Of the rows that find nothing and ask for the same thing, the first creates it, and the
    /// others count as having matched that.
    pub(super) fn merge(&mut self, merge: &Merge, input: &Frame) -> Result<Frame> {
        let matches: Vec<_> = self
            .run
            .executor
            .block_on(async { merge.matching.joined(input, &self.run)?.try_collect().await })?;
        let mut parts: Vec<Part> = Vec::new();
        let mut is_matched = vec![false; input.rows()];
        for (parents, matched) in matches {
            parents
                .values()
                .iter()
                .for_each(|&parent| is_matched[parent as usize] = true);
            parts.extend(self.finish(&merge.on_match, merge, &matched, parents.values())?);
        }
        let unmatched: Vec<u32> = (0..input.rows() as u32)
            .filter(|&row| !is_matched[row as usize])
            .collect();
        if unmatched.is_empty() {
            return in_input_order(parts);
        }
        let (mut creating, mut following, mut followed) = (Vec::new(), Vec::new(), Vec::new());
        for (row, group) in unmatched
            .iter()
            .zip(self.groups(&merge.keys, &input.subset(&unmatched)?)?)
        {
            if group as usize == creating.len() {
                creating.push(*row);
            } else {
                following.push(*row);
                followed.push(group);
            }
        }
        let mut created = input.subset(&creating)?;
        self.create(&merge.create, &mut created)?;
        for variable in merge.create.variables() {
            let entities = Entities::new(created.column(variable)?);
            self.counted
                .extend((0..entities.len()).filter_map(|row| entities.id(row)));
        }
        parts.extend(self.finish(&merge.on_create, merge, &created, &creating)?);

        if !following.is_empty() {
            let (mut matched, followed) = (input.subset(&following)?, UInt32Array::from(followed));
            for variable in merge.create.variables() {
                matched.set(variable, take(created.column(variable)?, &followed, None)?);
            }
            parts.extend(self.finish(&merge.on_match, merge, &matched, &following)?);
        }

        in_input_order(parts)
    }

    /// Applies ON CREATE or ON MATCH to rows that came from the input rows `parents`.
    fn finish(
        &mut self,
        assignments: &[Assignment],
        merge: &Merge,
        frame: &Frame,
        parents: &[u32],
    ) -> Result<Vec<Part>> {
        let waves = self
            .set_observing(assignments, frame, &merge.observed)?
            .into_iter();
        Ok(waves
            .map(|(rows, wave)| {
                (
                    rows.iter().map(|&row| parents[row as usize]).collect(),
                    wave,
                )
            })
            .collect())
    }

    /// Numbers the rows' keys in order of first appearance. Null equals nothing.
    fn groups(&self, keys: &[Expr], frame: &Frame) -> Result<Vec<u32>> {
        if keys.is_empty() || frame.rows() == 1 {
            return Ok(vec![0; frame.rows()]);
        }
        let keys = keys
            .iter()
            .map(|key| key.evaluate(frame, &self.run))
            .collect::<Result<Vec<_>>>()?;
        let fields = keys
            .iter()
            .map(|key| SortField::new(key.data_type().clone()));
        let rows = RowConverter::new(fields.collect())?.convert_columns(&keys)?;
        let mut groups = HashMap::new();
        let numbered = rows.iter().enumerate().map(|(index, row)| {
            let (next, has_null) = (
                groups.len() as u32,
                keys.iter().any(|key| key.is_null(index)),
            );
            *groups
                .entry((row, has_null.then_some(index)))
                .or_insert(next)
        });
        Ok(numbered.collect())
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
