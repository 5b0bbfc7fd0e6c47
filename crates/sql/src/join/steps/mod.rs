//! A route's moves, ready to run. Each step keeps only the registers that later ones read.

mod expand;
mod filter;
mod lookup;
mod probe;
mod scan;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use pergola_types::Result;

use super::frame::{Frame, Registers};
use super::route::{Homes, Move};
use crate::context::Context;

/// What the steps of one partition of one run have to go by.
pub struct Share {
    pub context: Arc<Context>,
    pub partitions: usize,
    /// The next piece of a scan that no partition has taken.
    pub next_morsel: Arc<AtomicUsize>,
}

trait Step: Send + Sync {
    fn label(&self) -> String;

    fn start(self: Arc<Self>, share: &Arc<Share>) -> Result<Box<dyn Stage>>;

    fn inner(&self) -> Option<&Steps> {
        None
    }
}

/// A step at work. It lasts from one frame of input to the next, and so do its readers.
pub trait Stage: Send {
    /// The frame has rows, and the one before it has been used up.
    fn feed(&mut self, frame: Frame) -> Result<()>;

    /// A stage that works for long gives an empty frame now and then, which is when the statement
    /// can be stopped. `None` when it needs more input.
    fn next(&mut self) -> Result<Option<Frame>>;
}

pub struct Steps(Arc<[Counted]>);

struct Counted {
    step: Arc<dyn Step>,
    rows: AtomicU64,
}

/// What those who read a walk's rows need of them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Repeats {
    Matter,
    /// One match for each row of input is as good as many.
    DoNotMatter,
}

impl Steps {
    /// `live` has the registers that are read afterwards, and is left with those that the steps
    /// need to be given.
    pub fn new(
        moves: &[Move],
        homes: &Homes,
        live: &mut Registers,
        repeats: Repeats,
    ) -> Result<Self> {
        let mut steps = Vec::new();
        for one in moves.iter().rev() {
            let step: Arc<dyn Step> = match one {
                Move::Scan(node, bounds) => Arc::new(scan::Scan::new(node, bounds, live)?),
                Move::Seed(node, keys) => Arc::new(lookup::Seed::new(node, keys, live)?),
                Move::Lookup(node, keys) => Arc::new(lookup::Lookup::new(node, keys, homes, live)?),
                Move::Expand(rel, direction) | Move::Connect(rel, direction) => {
                    let connects = matches!(one, Move::Connect(..));
                    Arc::new(expand::Expand::new(
                        rel, *direction, connects, homes, live, repeats,
                    ))
                }
                Move::Filter(test) => Arc::new(filter::Filter::new(test, None, homes, live)?),
                Move::NodeFilter(test, node) => {
                    Arc::new(filter::Filter::new(test, Some(node), homes, live)?)
                }
                Move::Same(nodes) => Arc::new(filter::Same::new(nodes, homes, live)),
                Move::Probe(probe, moves) => {
                    Arc::new(probe::Probe::new(probe, moves, homes, live)?)
                }
            };
            steps.push(Counted {
                step,
                rows: AtomicU64::new(0),
            });
        }
        Ok(Self(steps.into_iter().rev().collect()))
    }

    pub fn start(&self, share: &Arc<Share>) -> Result<Chain> {
        let stages = self
            .0
            .iter()
            .map(|counted| counted.step.clone().start(share));
        Ok(Chain {
            stages: stages.collect::<Result<_>>()?,
            steps: self.0.clone(),
            given: None,
            fed: 0,
        })
    }

    /// One line for each step in the order in which they run, with its rows if `is_measured`.
    pub fn explain(&self, is_measured: bool) -> Vec<String> {
        let mut lines = Vec::new();
        for Counted { step, rows } in self.0.iter() {
            lines.push(match is_measured {
                true => format!("{} (rows={})", step.label(), rows.load(Relaxed)),
                false => step.label(),
            });
            let inner = step
                .inner()
                .into_iter()
                .flat_map(|inner| inner.explain(is_measured));
            lines.extend(inner.map(|line| format!("  {line}")));
        }
        lines
    }
}

/// Stages in a row. It is a loop, so a long row takes no stack.
pub struct Chain {
    steps: Arc<[Counted]>,
    stages: Vec<Box<dyn Stage>>,
    given: Option<Frame>,
    /// This many of the first stages may have more to give.
    fed: usize,
}

impl Stage for Chain {
    fn feed(&mut self, frame: Frame) -> Result<()> {
        self.given = Some(frame);
        Ok(())
    }

    fn next(&mut self) -> Result<Option<Frame>> {
        loop {
            let frame = match self.fed.checked_sub(1) {
                None if self.given.is_none() => return Ok(None),
                None => self.given.take(),
                Some(last) => self.stages[last].next()?.inspect(|frame| {
                    self.steps[last].rows.fetch_add(frame.rows as u64, Relaxed);
                }),
            };
            match (frame, self.stages.get_mut(self.fed)) {
                (None, _) => self.fed -= 1,
                (Some(frame), Some(next)) if frame.rows > 0 => {
                    next.feed(frame)?;
                    self.fed += 1;
                }
                (frame, _) => return Ok(frame),
            }
        }
    }
}

/// The stage of a step that makes one frame of each.
struct Mapping<F> {
    map: F,
    output: Option<Frame>,
}

fn mapping(map: impl FnMut(Frame) -> Result<Frame> + Send + 'static) -> Result<Box<dyn Stage>> {
    Ok(Box::new(Mapping { map, output: None }))
}

impl<F: FnMut(Frame) -> Result<Frame> + Send> Stage for Mapping<F> {
    fn feed(&mut self, frame: Frame) -> Result<()> {
        self.output = Some((self.map)(frame)?);
        Ok(())
    }

    fn next(&mut self) -> Result<Option<Frame>> {
        Ok(self.output.take())
    }
}

type Frames = Box<dyn Iterator<Item = Frame> + Send>;

/// The stage of a step that comes first, and so is fed one blank row at most.
struct Opening<F> {
    open: F,
    frames: Frames,
}

fn opening(open: impl FnMut() -> Result<Frames> + Send + 'static) -> Result<Box<dyn Stage>> {
    let frames = Box::new(std::iter::empty());
    Ok(Box::new(Opening { open, frames }))
}

impl<F: FnMut() -> Result<Frames> + Send> Stage for Opening<F> {
    fn feed(&mut self, _: Frame) -> Result<()> {
        self.frames = (self.open)()?;
        Ok(())
    }

    fn next(&mut self) -> Result<Option<Frame>> {
        Ok(self.frames.next())
    }
}

/// An expression for EXPLAIN, cut short if it is a long list.
pub fn shown(expr: &datafusion::logical_expr::Expr) -> String {
    const LONGEST: usize = 200;
    let mut text = expr.to_string();
    if let Some((end, _)) = text.char_indices().nth(LONGEST) {
        text.replace_range(end.., " …");
    }
    text
}
