//! `Expand`: each row once for each rel of one of its nodes. `Connect` keeps to the rels that lead
//! to another of its nodes.

use std::iter::repeat_n;
use std::sync::Arc;

use arrow::array::UInt64Array;
use pergola_storage::{Adjacency, Neighbours};
use pergola_types::{Direction, Result};

use super::{Repeats, Share, Stage, Step};
use crate::join::block::Rel;
use crate::join::frame::{Frame, Register, Registers};
use crate::join::route::Homes;

pub struct Expand {
    rel: Arc<Rel>,
    direction: Direction,
    source: Register,
    target: Register,
    connects: bool,
    gives_targets: bool,
    gives_ids: bool,
    /// For one row of input.
    most_matches: usize,
    keep: Registers,
}

impl Expand {
    pub fn new(
        rel: &Arc<Rel>,
        direction: Direction,
        connects: bool,
        homes: &Homes,
        live: &mut Registers,
        repeats: Repeats,
    ) -> Self {
        let [source, target] = rel.ends_along(direction).map(|end| homes.of(end.register));
        let gives_targets = !connects && live.remove(&target);
        let gives_ids = live.remove(&rel.register);
        let is_one_enough = repeats == Repeats::DoNotMatter && !gives_targets && !gives_ids;
        let keep = live.clone();
        live.insert(source);
        live.extend(connects.then_some(target));
        Self {
            rel: rel.clone(),
            direction,
            source,
            target,
            connects,
            gives_targets,
            gives_ids,
            most_matches: if is_one_enough { 1 } else { usize::MAX },
            keep,
        }
    }
}

impl Step for Expand {
    fn label(&self) -> String {
        let verb = if self.connects { "Connect" } else { "Expand" };
        let way = match self.direction {
            Direction::Forward => "_from to _to",
            Direction::Backward => "_to to _from",
        };
        format!("{verb} {} {way}", self.rel.name)
    }

    fn start(self: Arc<Self>, share: &Arc<Share>) -> Result<Box<dyn Stage>> {
        let session = &share.context.session;
        let rels = session.snapshot.rels(self.rel.child)?;
        Ok(Box::new(Expanding {
            adjacency: rels.adjacency(self.direction, self.gives_ids),
            step: self,
            batch_rows: session.runner.batch_rows(),
            input: Frame::default(),
            position: 0,
            given: 0,
        }))
    }
}

struct Expanding {
    step: Arc<Expand>,
    adjacency: Adjacency,
    batch_rows: usize,
    input: Frame,
    /// The row of the input that is next.
    position: usize,
    /// How many of that row's rels have been given: a hub fills several frames.
    given: usize,
}

impl Stage for Expanding {
    fn feed(&mut self, frame: Frame) -> Result<()> {
        (self.input, self.position) = (frame, 0);
        Ok(())
    }

    fn next(&mut self) -> Result<Option<Frame>> {
        let (step, input) = (&*self.step, &self.input);
        if self.position == input.rows {
            return Ok(None);
        }
        let sources = input.node_rows(step.source)?;
        let wanted = step
            .connects
            .then(|| input.node_rows(step.target))
            .transpose()?;
        let keeps_input = input.has_any(&step.keep);
        let (mut positions, mut targets, mut ids) = (Vec::new(), Vec::new(), Vec::new());
        let mut rows = 0;
        while rows < self.batch_rows
            && let Some(&source) = sources.get(self.position)
        {
            let (list, matches) = match wanted {
                Some(wanted) => {
                    let (list, target) = (self.adjacency.list(source)?, wanted[self.position]);
                    let first = list.rows.partition_point(|&row| row < target);
                    let equal = list.rows[first..].iter().take_while(|&&row| row == target);
                    (list, first..first + equal.count())
                }
                None if step.gives_targets || step.gives_ids => {
                    let list = self.adjacency.list(source)?;
                    (list, 0..list.rows.len())
                }
                None => (
                    Neighbours::default(),
                    0..self.adjacency.degree(source)? as usize,
                ),
            };
            let left = matches.len().min(step.most_matches) - self.given;
            let (first, count) = (matches.start + self.given, left.min(self.batch_rows - rows));
            if keeps_input {
                positions.extend(repeat_n(self.position as u32, count));
            }
            if step.gives_targets {
                targets.extend_from_slice(&list.rows[first..first + count]);
            }
            if step.gives_ids {
                ids.extend_from_slice(&list.ids[first..first + count]);
            }
            rows += count;
            (self.position, self.given) = match count == left {
                true => (self.position + 1, 0),
                false => (self.position, self.given + count),
            };
        }
        let mut frame = match keeps_input {
            true => input.picked(positions, &step.keep)?,
            false => Frame::blank(rows),
        };
        if step.gives_targets {
            frame.set_rows(step.target, targets);
        }
        if step.gives_ids {
            frame.set(step.rel.register, Arc::new(UInt64Array::from(ids)));
        }
        Ok(Some(frame))
    }
}
