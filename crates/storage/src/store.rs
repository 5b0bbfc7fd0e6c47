//! One graph's directory, open.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use pergola_types::{Interrupt, Result, error};

use crate::checkpoint::{Checkpoints, Compactor};
use crate::commit::Committer;
use crate::directory::{Directory, failed};
use crate::file::Files;
use crate::recovery::{create_if_absent, recover};
use crate::{Cache, File, FileSystem, LocalFileSystem, Snapshot, Transaction};

#[derive(Debug, Clone)]
pub struct StoreOptions {
    pub cache: Arc<Cache>,
    /// Rounded up to a power of two. A store keeps the size that it was made with.
    pub segment_rows: u32,
    /// A segment whose rows have more than this in one column is cut into several files.
    pub column_bytes: usize,
    /// How much may be logged before a checkpoint starts in the background.
    pub checkpoint_bytes: u64,
    /// Without it storage starts no thread and uses no pool, so that a test repeats exactly, and
    /// checkpoints run only when asked for.
    pub parallel: bool,
    pub file_system: Arc<dyn FileSystem>,
}

impl Default for StoreOptions {
    fn default() -> Self {
        Self {
            cache: Cache::new(1 << 30),
            segment_rows: 1 << 14,
            column_bytes: 64 << 20,
            checkpoint_bytes: 16 << 20,
            parallel: true,
            file_system: Arc::new(LocalFileSystem),
        }
    }
}

/// Dropping it closes it without a checkpoint, which loses nothing.
pub struct Store {
    shared: Arc<Shared>,
    lock: Mutex<Option<Box<dyn File>>>,
}

/// What transactions and the background checkpoint share with the store.
pub(crate) struct Shared {
    pub files: Arc<Files>,
    pub committer: Committer,
    /// Held while a checkpoint runs. `None` once the store is closed.
    checkpoints: Mutex<Option<Checkpoints>>,
    background: Mutex<Background>,
    background_changed: Condvar,
}

#[derive(Default)]
struct Background {
    thread: Option<JoinHandle<()>>,
    is_running: bool,
    is_wanted: bool,
    is_stopped: bool,
}

impl Store {
    /// Makes an empty graph if the directory is missing or holds none.
    pub fn open(directory: impl AsRef<Path>, options: StoreOptions) -> Result<Self> {
        let root = Directory::create(&options.file_system, directory.as_ref())?;
        let lock = lock(&root)?;
        create_if_absent(&root, &options)?;
        Self::recover(root, lock, &options)
    }

    /// For a graph that is known to have been made, so that losing its files is never mistaken for
    /// a fresh start.
    pub fn open_existing(directory: impl AsRef<Path>, options: StoreOptions) -> Result<Self> {
        let root = Directory::existing(&options.file_system, directory.as_ref());
        let lock = lock(&root)?;
        Self::recover(root, lock, &options)
    }

    fn recover(root: Directory, lock: Box<dyn File>, options: &StoreOptions) -> Result<Self> {
        let (found, log) = recover(&root, options)?;
        let logs = found.first_log..=log.file_number();
        let is_saved = found.replayed_bytes == 0 && logs.start() == logs.end();
        let checkpoints = Checkpoints {
            root,
            logs,
            saved_version: is_saved.then_some(found.state.version),
        };
        let files = found.files.clone();
        // The last run ended between dropping a table and the checkpoint that frees its files.
        let has_unused_files = found.named.len() > found.state.files().count();
        let store = Self {
            shared: Arc::new(Shared {
                files,
                committer: Committer::new(found, log, options.checkpoint_bytes),
                checkpoints: Mutex::new(Some(checkpoints)),
                background: Mutex::default(),
                background_changed: Condvar::new(),
            }),
            lock: Mutex::new(Some(lock)),
        };
        if has_unused_files {
            store.shared.call_for_checkpoint();
        }
        Ok(store)
    }

    /// Everything committed so far.
    pub fn snapshot(&self) -> Snapshot {
        let state = self.shared.committer.published.load_full();
        Snapshot::new(&self.shared.files, state)
    }

    /// A snapshot of each store, all of the same moment. Calls that overlap must give the stores in
    /// the same order.
    pub fn snapshots(stores: &[&Self]) -> Vec<Snapshot> {
        let committers = stores.iter().map(|store| &store.shared.committer);
        let _held = Vec::from_iter(committers.map(Committer::hold_published));
        stores.iter().map(|store| store.snapshot()).collect()
    }

    pub fn begin(&self) -> Transaction {
        Transaction::new(&self.shared, self.shared.committer.begin())
    }

    /// Begins a transaction that wins every conflict if it commits within `patience`, because other
    /// commits wait for it that long. It is for running a statement again after 40001.
    ///
    /// It also sees commits that are not yet durable, which lets many writers of one row share a
    /// sync. So show nobody what it read until it has committed.
    pub fn begin_retry(&self, patience: Duration) -> Transaction {
        Transaction::new(&self.shared, self.shared.committer.begin_retry(patience))
    }

    /// Moves everything committed so far into Parquet files, and drops the log of it. Stopping the
    /// thread's statement stops it, which loses nothing.
    pub fn checkpoint(&self) -> Result<()> {
        self.checkpoint_while(|| ())
    }

    pub(crate) fn checkpoint_while(&self, meanwhile: impl FnOnce()) -> Result<()> {
        let result = (self.shared).checkpoint(true, &Interrupt::current(), meanwhile);
        // It may have taken the place of one in the background.
        result.inspect_err(|_| self.shared.call_for_checkpoint())
    }

    /// Makes sure that no commit which failed turns up after a crash.
    pub fn settle(&self) -> Result<()> {
        self.shared.committer.repair_log()
    }

    #[cfg(test)]
    pub(crate) fn verify(&self) -> Result<crate::Verified> {
        let mut verified = self.snapshot().verify();
        verified.damage.pop().map_or(Ok(verified), Err)
    }

    /// Makes later commits fail, takes a checkpoint, and lets another process open the directory.
    /// If the checkpoint fails the log still has every commit.
    pub fn close(&self) -> Result<()> {
        self.shared.committer.close();
        let is_open = self.lock.lock().is_some();
        let result = match is_open {
            true => self.shared.checkpoint(true, &Interrupt::default(), || ()),
            false => Ok(()),
        };
        self.release();
        result
    }

    /// Closes it for good. Its directory is removed once it and all its snapshots are dropped.
    pub fn discard(&self) {
        self.shared.files.is_discarded.store(true, SeqCst);
        self.shared.committer.close();
        self.release();
    }

    fn release(&self) {
        self.shared.background.lock().is_stopped = true;
        self.shared.background_changed.notify_one();
        *self.shared.checkpoints.lock() = None;
        let thread = self.shared.background.lock().thread.take();
        drop(thread.map(JoinHandle::join));
        *self.lock.lock() = None;
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.shared.committer.close();
        self.release();
    }
}

fn lock(root: &Directory) -> Result<Box<dyn File>> {
    let path = root.path_of("lock");
    root.fs.lock(&path).map_err(|error| match error.kind() {
        ErrorKind::WouldBlock => {
            let (directory, path) = (root.path.display(), path.display());
            error!(
                ObjectInUse,
                "\"{directory}\" is in use by another Pergola process, which holds the lock file \
                 \"{path}\""
            )
        }
        _ => failed("lock", &path)(error),
    })
}

impl Shared {
    fn checkpoint(
        &self,
        parallel: bool,
        interrupt: &Interrupt,
        meanwhile: impl FnOnce(),
    ) -> Result<()> {
        const BETWEEN_CHECKS: Duration = Duration::from_millis(20);
        let mut turn = loop {
            match self.checkpoints.try_lock_for(BETWEEN_CHECKS) {
                Some(turn) => break turn,
                None => interrupt.check()?,
            }
        };
        let Some(checkpoints) = &mut *turn else {
            return Err(self.files.closed());
        };
        let compactor = Compactor {
            files: &self.files,
            parallel,
            interrupt,
        };
        checkpoints.run(&self.committer, compactor, meanwhile)
    }

    fn call_for_checkpoint(self: &Arc<Self>) {
        self.committer.call_for_checkpoint();
        self.checkpoint_in_background();
    }

    pub fn checkpoint_in_background(self: &Arc<Self>) {
        const STACK_BYTES: usize = 16 << 20;
        let mut background = self.background.lock();
        background.is_wanted = true;
        self.background_changed.notify_one();
        let has_died = (background.thread.as_ref()).is_some_and(JoinHandle::is_finished);
        if !self.files.parallel || background.is_stopped || (background.is_running && !has_died) {
            return;
        }
        let shared = self.clone();
        let builder = thread::Builder::new().name("checkpoint".into());
        let spawned = (builder.stack_size(STACK_BYTES)).spawn(move || shared.work_in_background());
        background.is_running = spawned.is_ok();
        background.thread = spawned
            .inspect_err(|error| tracing::warn!(%error, "could not start a checkpoint"))
            .ok();
    }

    /// A checkpoint that fails is tried again after longer and longer pauses, or as soon as a commit
    /// calls for one.
    fn work_in_background(&self) {
        const FIRST_PAUSE: Duration = Duration::from_millis(250);
        const LONGEST_PAUSE: Duration = Duration::from_secs(300);
        let mut pause: Option<Duration> = None;
        loop {
            let mut background = self.background.lock();
            if let Some(pause) = pause {
                let is_quiet = |now: &mut Background| !now.is_wanted && !now.is_stopped;
                (self.background_changed).wait_while_for(&mut background, is_quiet, pause);
            }
            let has_work = std::mem::take(&mut background.is_wanted) || pause.is_some();
            background.is_running = has_work && !background.is_stopped;
            if !background.is_running {
                return;
            }
            drop(background);
            if pause.is_none() && !self.committer.wants_checkpoint() {
                continue;
            }
            let failure = self.checkpoint(false, &Interrupt::default(), || ()).err();
            pause = failure.map(|error| {
                self.committer.postpone_checkpoint();
                tracing::warn!(%error, "a checkpoint failed; the log keeps every commit");
                pause.map_or(FIRST_PAUSE, |last| LONGEST_PAUSE.min(last * 2))
            });
        }
    }
}
