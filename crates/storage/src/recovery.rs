//! Opening a directory: the manifest, then the log on top of it. No data file is read.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashSet;
use pergola_types::Result;

use crate::StoreOptions;
use crate::directory::{Directory, UNFINISHED, damaged};
use crate::file::{DataFile, Files};
use crate::log::{self, Log, LogFile, LogPosition, Tail};
use crate::manifest::Manifest;
use crate::op::Op;
use crate::segments::Layout;
use crate::state::State;

pub(crate) const START: LogPosition = LogPosition { file: 1, frame: 1 };

/// What the manifest and the log say.
pub(crate) struct Found {
    pub files: Arc<Files>,
    pub state: State,
    /// The log file that the manifest names.
    pub first_log: u64,
    pub replayed_bytes: u64,
    pub named: Vec<Arc<DataFile>>,
}

/// Makes an empty store, unless the directory holds one.
pub(crate) fn create_if_absent(root: &Directory, options: &StoreOptions) -> Result<()> {
    let names = root.list()?;
    if names.iter().any(|name| name == Manifest::NAME) {
        return Ok(());
    }
    let data = Directory::create(&root.fs, &root.path_of(Files::DIRECTORY))?;
    check_is_new(root, &names, &data.list()?)?;
    LogFile::create(root, START.file)?;
    Manifest::empty(Layout::new(options.segment_rows), START).write(root)
}

/// Changes nothing in the directory.
pub(crate) fn read(root: &Directory, options: &StoreOptions) -> Result<(Found, Tail)> {
    let manifest = Manifest::read(root)?;
    let files = Arc::new(Files {
        directory: Directory::existing(&root.fs, &root.path_of(Files::DIRECTORY)),
        cache: options.cache.clone(),
        layout: Layout::new(manifest.segment_rows),
        column_bytes: options.column_bytes,
        parallel: options.parallel,
        next_number: manifest.next_file.into(),
        is_discarded: false.into(),
    });
    let start = manifest.log;
    let mut state = manifest.into_state(&files, &root.path_of(Manifest::NAME))?;
    let mut named: Vec<_> = state.files().cloned().collect();
    let names = root.list()?;
    let last = names.iter().filter_map(|name| log::file_number(name)).max();
    let mut replayed_bytes = 0;
    let tail = log::replay(root, start, last.unwrap_or(0), |records, path| {
        replayed_bytes += records.len() as u64;
        let ops = log::decode(records, state.schema.clone(), &files, path)?;
        state.replay(files.layout, &ops);
        named.extend(ops.iter().flat_map(Op::files));
        Ok(())
    })?;
    state.reset_counters();
    let found = Found {
        files,
        state,
        first_log: start.file,
        replayed_bytes,
        named,
    };
    Ok((found, tail))
}

/// Reads the store, and only if all of that goes well clears away what a crash left.
pub(crate) fn recover(root: &Directory, options: &StoreOptions) -> Result<(Found, Log)> {
    let (found, tail) = read(root, options)?;
    // The process may have died between renaming a file and syncing the directory.
    root.sync()?;
    let log = tail.resume(root)?;
    for name in root.list()? {
        let is_old_log = log::file_number(&name).is_some_and(|number| number < found.first_log);
        let unfinished = name.strip_suffix(UNFINISHED);
        if is_old_log || unfinished.is_some_and(is_store_file) {
            root.discard(&name);
        }
    }
    // A tool that copied the store may have left out an empty directory.
    let data = Directory::create(&root.fs, &found.files.directory.path)?;
    let needed: HashSet<&String> = found.named.iter().map(|file| &file.info.name).collect();
    for name in data.list()?.iter().chain(needed.iter().copied()) {
        if let Some(number) = Files::number_of(name) {
            (found.files.next_number).fetch_max(number.saturating_add(1), Relaxed);
            if !needed.contains(name) {
                data.discard(name);
            }
        }
    }
    Ok((found, log))
}

fn is_store_file(name: &str) -> bool {
    name == Manifest::NAME || log::file_number(name).is_some()
}

/// A crash while a store was being made leaves at most an empty first log. Anything more means that
/// the manifest was lost, and starting afresh would hide that.
fn check_is_new(root: &Directory, names: &[String], data_names: &[String]) -> Result<()> {
    let mut has_contents = (data_names.iter()).any(|name| Files::number_of(name).is_some());
    for name in names {
        if let Some(number) = log::file_number(name) {
            has_contents |= number != START.file || !log::is_blank(&root.read(name)?);
        }
    }
    match has_contents {
        true => Err(damaged(&root.path_of(Manifest::NAME), "it is missing")),
        false => Ok(()),
    }
}
