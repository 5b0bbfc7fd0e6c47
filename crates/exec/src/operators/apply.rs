//! `Apply`: runs a subquery for the rows of its input, many rows at a time.
//!
//! The subquery starts from those rows, numbered, and carries the numbers to its end. That is how
//! OPTIONAL MATCH, EXISTS, COUNT, pattern comprehensions and `CALL { … }` find out which row each
//! of its results belongs to.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Int64Array, UInt32Array, new_empty_array, new_null_array,
};
use arrow::buffer::OffsetBuffer;
use arrow::compute::interleave;
use arrow::datatypes::{Int64Type, UInt32Type};
use futures::{StreamExt, TryStreamExt, stream};
use pergola_types::{Result, bail, error, list_array};

use super::ByLength;
use super::adapter::Operator;
use super::partition::Partition;
use super::window::Window;
use crate::variable::Layout;
use crate::{Frame, Frames, Pipeline, Run, Variable, Variables};

#[derive(Debug)]
pub struct Apply {
    pub kind: ApplyKind,
    /// Of one partition.
    pub subquery: Pipeline,
    /// A UINT32 that numbers the input rows. Without it the subquery is run for one row at a time,
    /// as it must be if it groups, sorts or limits.
    pub row_number: Option<Variable>,
    /// The subquery's variables that the output has.
    pub results: Vec<Variable>,
    /// A UINT64 that the subquery's input has, by which `Semi` and `Anti` narrow its first `Expand`.
    pub window: Option<Variable>,
    /// Whether they do, which is only right if that `Expand` heeds it and all results come from it.
    pub in_rounds: bool,
}

#[derive(Debug, Clone)]
pub enum ApplyKind {
    /// A row for each result.
    Inner,
    /// As `Inner`, with nulls for a row without results.
    Optional,
    Semi,
    Anti,
    /// Each row with the number of its results, each of which stands for the product of `weights`.
    Count {
        count: Variable,
        weights: Vec<Variable>,
    },
    /// Each row with the list of `item` over its results.
    Collect {
        item: Variable,
        list: Variable,
    },
    /// As `Inner`, with the results for the first length that has any.
    Shortest(ByLength),
}

impl Apply {
    fn parents(&self, results: &Frame) -> Result<UInt32Array> {
        Ok(match &self.row_number {
            Some(number) => results.column(number)?.as_primitive::<UInt32Type>().clone(),
            None => vec![0; results.rows()].into(),
        })
    }

    fn subquery_of(&self, input: &Frame, run: &Run) -> Result<Frames> {
        let mut numbered = input.clone();
        if let Some(number) = &self.row_number {
            numbered.set(
                number,
                Arc::new(UInt32Array::from_iter_values(0..input.rows() as u32)),
            );
        }
        self.subquery.start(vec![numbered], run)
    }

    /// The subquery's results, each joined to its input row, with the number of that row.
    pub(crate) fn joined(
        self: &Arc<Self>,
        input: &Frame,
        run: &Run,
    ) -> Result<impl stream::Stream<Item = Result<(UInt32Array, Frame)>> + Send + use<>> {
        let (this, outer) = (self.clone(), input.clone());
        Ok(self.subquery_of(input, run)?.map(move |results| {
            let results = results?;
            let parents = this.parents(&results)?;
            let mut frame = outer.take(&parents, |_| true)?;
            for variable in &this.results {
                frame.set(variable, results.column(variable)?.clone());
            }
            Ok((parents, frame))
        }))
    }

    fn optional(self: Arc<Self>, input: Frame, run: &Run) -> Result<Frames> {
        let state = (self.joined(&input, run)?, vec![false; input.rows()]);
        let frames = stream::try_unfold(Some(state), move |state| {
            let (this, input) = (self.clone(), input.clone());
            async move {
                let Some((mut results, mut matched)) = state else {
                    return Ok(None);
                };
                if let Some((parents, frame)) = results.try_next().await? {
                    parents
                        .values()
                        .iter()
                        .for_each(|&parent| matched[parent as usize] = true);
                    return Ok(Some((frame, Some((results, matched)))));
                }
                let mut frame = input.subset(&rows_where(&matched, |matched| !matched))?;
                for variable in &this.results {
                    frame.set(
                        variable,
                        new_null_array(&variable.ty().to_arrow(), frame.rows()),
                    );
                }
                Ok(Some((frame, None)))
            }
        });
        Ok(frames.boxed())
    }

    async fn matched(&self, input: &Frame, run: &Run) -> Result<Vec<bool>> {
        let mut results = self.subquery_of(input, run)?;
        let (mut matched, mut open) = (vec![false; input.rows()], input.rows());
        while open > 0
            && let Some(results) = results.try_next().await?
        {
            for &parent in self.parents(&results)?.values() {
                open -= usize::from(!std::mem::replace(&mut matched[parent as usize], true));
            }
        }
        Ok(matched)
    }

    async fn tested(&self, input: &Frame, wanted: bool, run: &Run) -> Result<Frame> {
        let mut open = Vec::from_iter(0..input.rows() as u32);
        let mut next = Some(match self.in_rounds {
            true => Window::first(open.len()),
            false => Window::WHOLE,
        });
        while let Some(window) = next {
            let mut asked = input.subset(&open)?;
            if let Some(variable) = &self.window {
                asked.set(variable, window.column(open.len()));
            }
            let mut matched = self.matched(&asked, run).await?.into_iter();
            open.retain(|_| matched.next() == Some(false));
            next = window.next(asked.rows(), open.len());
        }
        let mut is_open = vec![false; input.rows()];
        open.iter().for_each(|&row| is_open[row as usize] = true);
        input.subset(&rows_where(&is_open, |is_open| is_open != wanted))
    }

    async fn counts(&self, input: &Frame, weights: &[Variable], run: &Run) -> Result<ArrayRef> {
        let mut results = self.subquery_of(input, run)?;
        let mut counts = vec![0_i64; input.rows()];
        while let Some(results) = results.try_next().await? {
            let weights = weights
                .iter()
                .map(|w| Ok(results.column(w)?.as_primitive::<Int64Type>()));
            let weights = weights.collect::<Result<Vec<_>>>()?;
            for (row, &parent) in self.parents(&results)?.values().iter().enumerate() {
                let count = &mut counts[parent as usize];
                *count = weights
                    .iter()
                    .try_fold(1_i64, |product, weight| {
                        product.checked_mul(weight.value(row))
                    })
                    .and_then(|weight| count.checked_add(weight))
                    .ok_or_else(|| {
                        error!(
                            NumericValueOutOfRange,
                            "the count is not within INT64 range"
                        )
                    })?;
            }
        }
        Ok(Arc::new(Int64Array::from(counts)))
    }

    async fn lists(&self, input: &Frame, item: &Variable, run: &Run) -> Result<ArrayRef> {
        let mut results = self.subquery_of(input, run)?;
        let memory = run.executor.reservation("Apply");
        let mut parts = vec![new_empty_array(&item.ty().to_arrow())];
        let mut picks: Vec<Vec<(usize, usize)>> = vec![Vec::new(); input.rows()];
        while let Some(results) = results.try_next().await? {
            memory
                .try_grow(results.bytes())
                .map_err(crate::from_datafusion)?;
            for (row, &parent) in self.parents(&results)?.values().iter().enumerate() {
                picks[parent as usize].push((parts.len(), row));
            }
            parts.push(results.column(item)?.clone());
        }
        if i32::try_from(picks.iter().map(Vec::len).sum::<usize>()).is_err() {
            bail!(
                ProgramLimitExceeded,
                "the lists of one batch have more than 2^31 items"
            );
        }
        let parts: Vec<&dyn Array> = parts.iter().map(AsRef::as_ref).collect();
        let offsets = OffsetBuffer::from_lengths(picks.iter().map(Vec::len));
        list_array(offsets, interleave(&parts, &picks.concat())?, None)
    }

    async fn apply(self: Arc<Self>, mut input: Frame, run: Arc<Run>) -> Result<Frames> {
        match &self.kind {
            ApplyKind::Inner => {
                return Ok(self
                    .joined(&input, &run)?
                    .map_ok(|(_, frame)| frame)
                    .boxed());
            }
            ApplyKind::Optional => return self.optional(input, &run),
            ApplyKind::Shortest(search) => return Ok(search.results(&self, input, run)),
            ApplyKind::Semi => input = self.tested(&input, true, &run).await?,
            ApplyKind::Anti => input = self.tested(&input, false, &run).await?,
            ApplyKind::Count { count, weights } => {
                input.set(count, self.counts(&input, weights, &run).await?)
            }
            ApplyKind::Collect { item, list } => {
                input.set(list, self.lists(&input, item, &run).await?)
            }
        }
        Ok(stream::iter([Ok(input)]).boxed())
    }
}

fn rows_where(flags: &[bool], test: impl Fn(bool) -> bool) -> Vec<u32> {
    (0..)
        .zip(flags)
        .filter(|(_, flag)| test(**flag))
        .map(|(row, _)| row)
        .collect()
}

impl Operator for Apply {
    fn start(self: Arc<Self>, Partition { run, input, .. }: Partition) -> Result<Frames> {
        let input = match self.row_number {
            Some(_) => input,
            None => {
                let rows = |frame: Frame| {
                    stream::iter((0..frame.rows()).map(move |row| Ok(frame.slice(row, 1))))
                };
                input.map_ok(rows).try_flatten().boxed()
            }
        };
        Ok(input
            .and_then(move |frame| self.clone().apply(frame, run.clone()))
            .try_flatten()
            .boxed())
    }
}

impl Pipeline {
    pub fn apply(self, apply: Apply, keep: &Variables) -> Result<Self> {
        let (kind, own) = match &apply.kind {
            ApplyKind::Inner => ("", None),
            ApplyKind::Optional => (" optional", None),
            ApplyKind::Shortest(_) => (" shortest", None),
            ApplyKind::Semi => (" semi", None),
            ApplyKind::Anti => (" anti", None),
            ApplyKind::Count { count, .. } => (" count", Some(count)),
            ApplyKind::Collect { list, .. } => (" collect", Some(list)),
        };
        let rounds = if apply.in_rounds { " in rounds" } else { "" };
        let layout = Layout::new(
            self.kept(keep)
                .chain(apply.results.iter().chain(own).cloned()),
        );
        self.beside(&apply.subquery)
            .then_operator(apply, layout)?
            .labelled(format!("Apply{kind}{rounds}"))
    }
}
