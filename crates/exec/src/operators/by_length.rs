//! The shortest paths that pass a condition: `Apply` asks a subquery for the paths of each length
//! in turn, and goes on with only the rows that have none yet.

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::array::{Int64Array, UInt32Array};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use pergola_types::Result;

use super::Apply;
use crate::{Frame, Frames, Run, Variable};

/// Its subquery has to give its results in the order of the rows that it starts from.
#[derive(Debug, Clone)]
pub struct ByLength {
    /// An INT64 that the subquery's input has.
    pub length: Variable,
    pub lengths: RangeInclusive<u32>,
    /// Whether a row gets all its results of the first length that has any, or one.
    pub all: bool,
}

struct Rounds {
    apply: Arc<Apply>,
    /// With the lengths that have yet to be tried.
    search: ByLength,
    input: Frame,
    run: Arc<Run>,
    is_settled: Vec<bool>,
    /// The rows that `results` are for.
    asked: Vec<u32>,
    results: Option<BoxStream<'static, Result<(UInt32Array, Frame)>>>,
}

impl ByLength {
    pub(super) fn results(&self, apply: &Arc<Apply>, input: Frame, run: Arc<Run>) -> Frames {
        let rounds = Rounds {
            apply: apply.clone(),
            search: self.clone(),
            is_settled: vec![false; input.rows()],
            input,
            run,
            asked: Vec::new(),
            results: None,
        };
        stream::try_unfold(rounds, Rounds::next).boxed()
    }
}

impl Rounds {
    async fn next(mut self) -> Result<Option<(Frame, Self)>> {
        loop {
            let Some(results) = &mut self.results else {
                match self.start_round()? {
                    true => continue,
                    false => return Ok(None),
                }
            };
            match results.try_next().await? {
                Some((parents, frame)) => return Ok(Some((self.settle(&parents, frame)?, self))),
                None => self.results = None,
            }
        }
    }

    /// False if no row or no length is left.
    fn start_round(&mut self) -> Result<bool> {
        self.run.interrupt.check()?;
        let mut open = Vec::from_iter(0..self.input.rows() as u32);
        open.retain(|row| !self.is_settled[*row as usize]);
        let Some(length) = self.search.lengths.next().filter(|_| !open.is_empty()) else {
            return Ok(false);
        };
        let lengths = Int64Array::from_value(length.into(), self.input.rows());
        self.input.set(&self.search.length, Arc::new(lengths));
        self.ask(open)?;
        Ok(true)
    }

    fn ask(&mut self, rows: Vec<u32>) -> Result<()> {
        self.results = None;
        if !rows.is_empty() {
            let results = self.apply.joined(&self.input.subset(&rows)?, &self.run)?;
            self.results = Some(results.boxed());
        }
        self.asked = rows;
        Ok(())
    }

    /// Notes the rows that have results, and returns the results that are wanted.
    fn settle(&mut self, parents: &UInt32Array, results: Frame) -> Result<Frame> {
        let mut firsts = Vec::new();
        for (at, &parent) in (0..).zip(parents.values()) {
            let row = self.asked[parent as usize] as usize;
            if !std::mem::replace(&mut self.is_settled[row], true) {
                firsts.push(at);
            }
        }
        let Some(&last) = parents.values().last().filter(|_| !self.search.all) else {
            return Ok(results);
        };
        // The last row may have any number of further paths, so the subquery starts again after it.
        let rest = self.asked.split_off(last as usize + 1);
        self.ask(rest)?;
        results.subset(&firsts)
    }
}
