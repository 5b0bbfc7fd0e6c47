//! Carries the current statement into the tasks that DataFusion spawns for it.

use std::any::Any;
use std::future::poll_fn;

use datafusion::common::runtime::{JoinSetTracer, set_join_set_tracer};
use futures::future::BoxFuture;
use pergola_types::Interrupt;

type Output = Box<dyn Any + Send>;

struct InStatement;

impl JoinSetTracer for InStatement {
    fn trace_future(&self, mut task: BoxFuture<'static, Output>) -> BoxFuture<'static, Output> {
        let statement = Interrupt::current();
        Box::pin(poll_fn(move |context| {
            let _entered = statement.enter();
            task.as_mut().poll(context)
        }))
    }

    fn trace_block(
        &self,
        task: Box<dyn FnOnce() -> Output + Send>,
    ) -> Box<dyn FnOnce() -> Output + Send> {
        let statement = Interrupt::current();
        Box::new(move || {
            let _entered = statement.enter();
            task()
        })
    }
}

pub(crate) fn follow_statements() {
    // A process has one tracer, so this fails for each executor after its first.
    let _ = set_join_set_tracer(&InStatement);
}
