//! What stands between each operator and the next: a place to stop at, and to let others run.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use futures::{Stream, StreamExt};
use pergola_types::{Interrupt, Result};

use crate::variable::Layout;
use crate::{Frame, Frames};

/// How long one query's partition keeps a shared thread before others get their turn.
const TURN: Duration = Duration::from_millis(4);

/// An operator's frames without the empty ones, and with only the columns of its layout.
pub(super) struct Paced {
    frames: Frames,
    gives: Layout,
    interrupt: Interrupt,
    turn_end: Instant,
    /// The first frame comes after whatever the partitions waited for together, such as a join's
    /// table. The last to arrive has woken the others, and has to make way for them.
    may_have_woken_others: bool,
    /// Kept back while making way.
    held: Option<Frame>,
}

impl Paced {
    pub fn new(frames: Frames, gives: Layout, interrupt: Interrupt, partitions: usize) -> Self {
        Self {
            frames,
            gives,
            interrupt,
            turn_end: Instant::now() + TURN,
            may_have_woken_others: partitions > 1,
            held: None,
        }
    }
}

impl Stream for Paced {
    type Item = Result<Frame>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        loop {
            if let Some(frame) = self.held.take().filter(|frame| frame.rows() > 0) {
                return Poll::Ready(Some(Ok(frame.narrowed(&self.gives))));
            }
            let Some(frame) = ready!(self.frames.poll_next_unpin(context)) else {
                return Poll::Ready(None);
            };
            self.interrupt.check()?;
            self.held = Some(frame?);
            let now = Instant::now();
            if std::mem::take(&mut self.may_have_woken_others) || now >= self.turn_end {
                self.turn_end = now + TURN;
                context.waker().wake_by_ref();
                return Poll::Pending;
            }
        }
    }
}
