//! `Share`: hands rows to whichever partition is free.
//!
//! A scan is split by nodes. That leaves the other cores idle when nearly all the work comes from
//! one key, or from the few nodes that pass a filter.

use std::collections::VecDeque;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use pergola_types::Result;
use tokio::sync::Notify;

use super::adapter::{Operator, OperatorExec};
use super::partition::{Partition, make_way};
use crate::{Frame, Frames, Pipeline};

struct Share {
    piece_rows: usize,
}

struct Pool {
    queue: Mutex<Queue>,
    changed: Notify,
}

struct Queue {
    /// At most one batch from each partition, since a partition reads on only when this is empty.
    pieces: VecDeque<Frame>,
    open_inputs: usize,
}

struct Taker {
    pool: Arc<Pool>,
    /// `None` once it has ended.
    input: Option<Frames>,
    piece_rows: usize,
}

impl Taker {
    async fn next(mut self) -> Result<Option<(Frame, Self)>> {
        let pool = self.pool.clone();
        loop {
            let changed = pool.changed.notified();
            let (piece, open_inputs) = {
                let mut queue = pool.queue.lock();
                (queue.pieces.pop_front(), queue.open_inputs)
            };
            match (piece, &mut self.input) {
                (Some(piece), _) => return Ok(Some((piece, self))),
                (None, None) if open_inputs == 0 => return Ok(None),
                (None, None) => changed.await,
                (None, Some(input)) => {
                    let frame = input.try_next().await?;
                    self.offer(frame);
                    make_way().await;
                }
            }
        }
    }

    fn offer(&mut self, frame: Option<Frame>) {
        let mut queue = self.pool.queue.lock();
        if let Some(frame) = frame {
            let piece = |start| frame.slice(start, self.piece_rows.min(frame.rows() - start));
            (queue.pieces).extend((0..frame.rows()).step_by(self.piece_rows).map(piece));
        } else {
            queue.open_inputs -= 1;
            self.input = None;
        }
        drop(queue);
        self.pool.changed.notify_waiters();
    }
}

impl Operator for Share {
    fn start(self: Arc<Self>, partition: Partition) -> Result<Frames> {
        let pool = partition.shared(|| Pool {
            queue: Mutex::new(Queue {
                pieces: VecDeque::new(),
                open_inputs: partition.partitions,
            }),
            changed: Notify::new(),
        })?;
        let taker = Taker {
            pool,
            input: Some(partition.input),
            piece_rows: self.piece_rows,
        };
        Ok(stream::try_unfold(taker, Taker::next).boxed())
    }
}

impl Pipeline {
    /// Spreads the rows over at least `partitions`, `piece_rows` at a time.
    pub fn shared(self, partitions: usize, piece_rows: usize) -> Result<Self> {
        let (partitions, layout) = (partitions.max(self.partitions()), self.layout.clone());
        let share = Share {
            piece_rows: piece_rows.max(1),
        };
        let exec = OperatorExec::above(&self, share, layout.clone(), partitions);
        self.then(exec, layout)?
            .labelled(format!("Share partitions={partitions}"))
    }
}
