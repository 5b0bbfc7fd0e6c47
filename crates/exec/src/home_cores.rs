//! Has each idle query thread wait on a core of its own.
//!
//! In a virtual machine Linux tends to wake a thread beside the one that woke it, and takes
//! milliseconds to move it, by when a short scan is over. A running thread may go anywhere.

#![expect(
    unsafe_code,
    reason = "the standard library cannot set a thread's cores"
)]

use std::cell::Cell;
use std::sync::Arc;

use libc::{CPU_ISSET, CPU_SET, CPU_SETSIZE, cpu_set_t};
use parking_lot::Mutex;
use tokio::runtime::Builder;

thread_local! {
    static HOME: Cell<Option<usize>> = const { Cell::new(None) };
}

/// Does nothing unless there is a thread for each core that the process may use. With fewer, several
/// servers on one machine would crowd the same cores.
pub(crate) fn assign(runtime: &mut Builder, threads: usize) {
    let Some(all) = allowed_cores().filter(|all| all.len() == threads && threads > 1) else {
        return;
    };
    let vacant = Arc::new(Mutex::new(all.clone()));
    let returned = vacant.clone();
    runtime.on_thread_park(move || {
        // SAFETY: it takes no argument and only reads the number of the thread's core.
        let current = usize::try_from(unsafe { libc::sched_getcpu() }).ok();
        let mut vacant = vacant.lock();
        let nearest = vacant.iter().position(|&core| Some(core) == current);
        let home = (!vacant.is_empty()).then(|| vacant.swap_remove(nearest.unwrap_or(0)));
        drop(vacant);
        HOME.set(home.inspect(|&home| confine_to(&[home])));
    });
    runtime.on_thread_unpark(move || {
        if let Some(home) = HOME.take() {
            confine_to(&all);
            returned.lock().push(home);
        }
    });
}

fn no_cores() -> cpu_set_t {
    // SAFETY: the set is an array of integers, and all zeros is the empty one.
    unsafe { std::mem::zeroed() }
}

fn allowed_cores() -> Option<Vec<usize>> {
    let mut set = no_cores();
    // SAFETY: the set has the size that is given, and each core asked about is within it.
    unsafe {
        let is_known = libc::sched_getaffinity(0, size_of_val(&set), &mut set) == 0;
        let cores = (0..CPU_SETSIZE as usize).filter(|&core| CPU_ISSET(core, &set));
        is_known.then(|| cores.collect())
    }
}

/// A refusal is harmless: the thread then runs where it could before.
fn confine_to(cores: &[usize]) {
    let mut set = no_cores();
    // SAFETY: the cores came out of such a set, which has the size that is given.
    unsafe {
        cores.iter().for_each(|&core| CPU_SET(core, &mut set));
        libc::sched_setaffinity(0, size_of_val(&set), &set);
    }
}
