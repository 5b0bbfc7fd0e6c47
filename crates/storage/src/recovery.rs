//! Opening a directory: the manifest, then the log on top of it. No data file is read.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashSet;
use pergola_types::Result;

use crate::StoreOptions;
use crate::directory::{Directory, UNFINISHED, damaged};
use crate::file::{DataFile, Files};
use crate::log::{self, Log, LogFile, LogPosition};
use crate::manifest::Manifest;
use crate::segments::Layout;
use crate::state::State;

pub(crate) const START: LogPosition = LogPosition { file: 1, frame: 1 };

pub(crate) struct Recovered {
    pub files: Arc<Files>,
    pub state: State,
    pub log: Log,
    /// The log file that the manifest names.
    pub first_log: u64,
    pub replayed_bytes: u64,
    pub named: Vec<Arc<DataFile>>,
}

pub(crate) fn recover(root: &Directory, options: &StoreOptions) -> Result<Recovered> {
    let names = root.list()?;
    let data = Directory::create(&root.fs, &root.path_of(Files::DIRECTORY))?;
    let data_names = data.list()?;
    let new_files = |layout, next_number: u64| {
        Arc::new(Files {
            directory: data.clone(),
            cache: options.cache.clone(),
            layout,
            column_bytes: options.column_bytes,
            parallel: options.parallel,
            next_number: next_number.into(),
        })
    };
    if !names.iter().any(|name| name == Manifest::NAME) {
        check_is_new(root, &names, &data_names)?;
        let layout = Layout::new(options.segment_rows);
        let log = Log::new(LogFile::create(root, START.file)?, START.frame);
        let manifest = Manifest::empty(layout, START);
        manifest.write(root)?;
        return Ok(Recovered {
            files: new_files(layout, manifest.next_file),
            state: State::new(Arc::default()),
            log,
            first_log: START.file,
            replayed_bytes: 0,
            named: Vec::new(),
        });
    }

    let manifest = Manifest::read(root)?;
    // The process may have died between renaming a file and syncing the directory.
    root.sync()?;
    let files = new_files(Layout::new(manifest.segment_rows), manifest.next_file);
    let start = manifest.log;
    let mut state = manifest.into_state(&files, &root.path_of(Manifest::NAME))?;
    let mut named: Vec<_> = state.files().cloned().collect();
    let last = names.iter().filter_map(|name| log::file_number(name)).max();
    let mut replayed_bytes = 0;
    let log = log::replay(root, start, last.unwrap_or(0), |records, path| {
        replayed_bytes += records.len() as u64;
        for op in log::decode(records, &files, path)? {
            state.apply(files.layout, &op);
            named.extend(op.files());
        }
        Ok(())
    })?;
    state.reset_counters();

    for name in &names {
        let is_old_log = log::file_number(name).is_some_and(|number| number < start.file);
        let unfinished = name.strip_suffix(UNFINISHED);
        if is_old_log || unfinished.is_some_and(is_store_file) {
            root.discard(name);
        }
    }
    let needed: HashSet<&String> = named.iter().map(|file| &file.info.name).collect();
    for name in data_names.iter().chain(needed.iter().copied()) {
        if let Some(number) = Files::number_of(name) {
            (files.next_number).fetch_max(number.saturating_add(1), Relaxed);
            if !needed.contains(name) {
                data.discard(name);
            }
        }
    }
    Ok(Recovered {
        files,
        state,
        log,
        first_log: start.file,
        replayed_bytes,
        named,
    })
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
