//! Immutable Parquet files: writing them, reading them under checksums, and deleting them once
//! nothing names them.

mod codec;
mod pieces;
mod portable;

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};

use arrow::array::ArrayRef;
use bytes::Bytes;
use pergola_types::{ColumnId, Error, Interrupt, LogicalType, Result, TableId, error};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub(crate) use self::pieces::{Piece, is_joined};
use crate::cache::{Cache, Keep, Slots};
use crate::directory::{Directory, damaged, failed, unreadable};
use crate::manifest::HIGHEST_NUMBER;
use crate::segments::Layout;

/// Each block has its own checksum, so that reading one column need not read the others.
const BLOCK_BYTES: usize = 64 << 10;
const ENDING: &str = ".parquet";

/// A column of a data file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Part {
    Row,
    Offset,
    Neighbour,
    Id,
    Property(ColumnId),
}

impl Part {
    fn name(self) -> String {
        match self {
            Self::Row => "_row".into(),
            Self::Offset => "_offset".into(),
            Self::Neighbour => "_neighbour".into(),
            Self::Id => "_id".into(),
            Self::Property(column) => format!("p{column}"),
        }
    }
}

/// What all the data files of one store share.
#[derive(Debug)]
pub(crate) struct Files {
    pub directory: Directory,
    pub cache: Arc<Cache>,
    pub layout: Layout,
    pub column_bytes: usize,
    pub parallel: bool,
    pub next_number: AtomicU64,
    /// The store's directory goes with its last reader.
    pub is_discarded: AtomicBool,
}

impl Drop for Files {
    fn drop(&mut self) {
        if *self.is_discarded.get_mut()
            && let Err(error) = Directory::existing(&self.directory.fs, self.root()).remove()
        {
            tracing::warn!(%error, "the files of a dropped graph stay until the next start");
        }
    }
}

impl Files {
    pub const DIRECTORY: &str = "data";

    /// The store's own directory.
    pub fn root(&self) -> &Path {
        self.directory.path.parent().unwrap_or(&self.directory.path)
    }

    /// Why a store that has been closed takes no commit or checkpoint.
    pub fn closed(&self) -> Error {
        match self.is_discarded.load(SeqCst) {
            true => error!(InvalidCatalogName, "the graph has been dropped"),
            false => error!(AdminShutdown, "the graph has been closed"),
        }
    }

    /// The number that makes a data file's name unique, if `name` is one.
    pub fn number_of(name: &str) -> Option<u64> {
        name.strip_suffix(ENDING)?.rsplit_once('-')?.1.parse().ok()
    }

    /// The file's name is durable only once the directory is synced.
    pub fn write(self: &Arc<Self>, label: Label, parts: &[(Part, ArrayRef)]) -> Result<DataFile> {
        let (file, bytes) = self.encode(label, parts)?;
        self.directory.write(&file.info.name, &bytes)?;
        Ok(file)
    }

    /// Writes a file that need not survive a crash.
    pub fn spill(self: &Arc<Self>, label: Label, parts: &[(Part, ArrayRef)]) -> Result<DataFile> {
        let (file, bytes) = self.encode(label, parts)?;
        let path = file.path();
        let created = self.directory.fs.create(&path);
        let written = created.and_then(|created| created.write(0, &bytes));
        written.map_err(failed("write", &path))?;
        Ok(file)
    }

    fn encode(
        self: &Arc<Self>,
        Label(table, kind, segment): Label,
        parts: &[(Part, ArrayRef)],
    ) -> Result<(DataFile, Vec<u8>)> {
        let bytes = codec::encode(parts)?;
        let number = self.next_number.fetch_add(1, Relaxed);
        let info = FileInfo {
            name: format!("t{table}-{kind}-s{segment}-{number}{ENDING}"),
            bytes: bytes.len() as u64,
            crc32c: bytes.chunks(BLOCK_BYTES).map(checksum).collect(),
        };
        Ok((self.handle(info, false), bytes))
    }

    /// A file that the manifest or log at `named_in` describes.
    pub fn existing(self: &Arc<Self>, info: FileInfo, named_in: &Path) -> Result<Arc<DataFile>> {
        // The file will be read and one day deleted, so its name must not lead out of the directory.
        let has_own_name = !info.name.contains(['/', '\0'])
            && Self::number_of(&info.name).is_some_and(|number| number <= HIGHEST_NUMBER);
        if !has_own_name {
            let how = format!("{:?} is not the name of a data file", info.name);
            return Err(damaged(named_in, how));
        }
        if info.crc32c.len() as u64 != info.bytes.div_ceil(BLOCK_BYTES as u64) * 8 {
            let how = format!("the checksums of {} do not cover it", info.name);
            return Err(damaged(named_in, how));
        }
        Ok(Arc::new(self.handle(info, true)))
    }

    fn handle(self: &Arc<Self>, info: FileInfo, is_named: bool) -> DataFile {
        DataFile {
            info,
            files: self.clone(),
            is_named: is_named.into(),
            decoded: Slots::default(),
        }
    }

    /// Does `work` for each item, on all cores if the store may use them.
    pub fn map<T: Send, R: Send>(
        &self,
        items: Vec<T>,
        work: impl Fn(T) -> Result<R> + Send + Sync,
    ) -> Result<Vec<R>> {
        if self.parallel && items.len() > 1 {
            let statement = Interrupt::current();
            let work = |item| {
                let _entered = statement.enter();
                work(item)
            };
            items.into_par_iter().with_max_len(1).map(work).collect()
        } else {
            items.into_iter().map(work).collect()
        }
    }
}

/// The table, kind and segment that a file's name shows to people. Nothing reads them back.
#[derive(Clone, Copy)]
pub(crate) struct Label(pub TableId, pub &'static str, pub u32);

fn checksum(block: &[u8]) -> String {
    format!("{:08x}", crc32c::crc32c(block))
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct FileInfo {
    pub name: String,
    pub bytes: u64,
    /// Eight hexadecimal digits for each block.
    crc32c: String,
}

/// Dropping it deletes the file, unless the manifest or the log may name it.
pub(crate) struct DataFile {
    pub info: FileInfo,
    pub files: Arc<Files>,
    is_named: AtomicBool,
    decoded: Slots<Part, ArrayRef>,
}

impl DataFile {
    pub fn path(&self) -> PathBuf {
        self.files.directory.path_of(&self.info.name)
    }

    pub fn set_named(&self, is_named: bool) {
        self.is_named.store(is_named, SeqCst);
    }

    pub fn column(&self, part: Part, ty: &LogicalType, keep: Keep) -> Result<ArrayRef> {
        self.computed(part, keep, || self.decode(part, ty))
    }

    /// A column that the caller can produce without reading it.
    pub fn computed(
        &self,
        part: Part,
        keep: Keep,
        compute: impl FnOnce() -> Result<ArrayRef>,
    ) -> Result<ArrayRef> {
        (self.decoded).get_or_load(part, &self.files.cache, keep, compute)
    }

    /// Reads from the disk, whatever is cached.
    pub fn decode(&self, part: Part, ty: &LogicalType) -> Result<ArrayRef> {
        codec::decode(self, part, ty)
    }

    pub fn is_cached(&self, part: Part) -> bool {
        self.decoded.get(part).is_some()
    }

    /// Caches those of the arrays just written that are `wanted`, to save decoding them.
    pub fn remember(&self, parts: Vec<(Part, ArrayRef)>, wanted: impl Fn(Part) -> bool) {
        for (part, array) in parts.into_iter().filter(|(part, _)| wanted(*part)) {
            self.decoded.put(part, &self.files.cache, array);
        }
    }

    /// All of the file, checked, a little at a time.
    pub fn chunks(&self) -> impl Iterator<Item = Result<Bytes>> {
        const CHUNK_BYTES: usize = 64 * BLOCK_BYTES;
        let size = self.info.bytes;
        let starts = (0..size.max(1)).step_by(CHUNK_BYTES);
        starts.map(move |start| self.read(start..size.min(start + CHUNK_BYTES as u64)))
    }

    /// The copy's name is durable only once `directory` is synced.
    pub fn copy_to(&self, directory: &Directory, interrupt: &Interrupt) -> Result<()> {
        let path = directory.path_of(&self.info.name);
        let copy = directory.fs.create(&path).map_err(failed("write", &path))?;
        let mut offset = 0;
        for chunk in self.chunks() {
            interrupt.check()?;
            let chunk = chunk?;
            (copy.write(offset, &chunk)).map_err(failed("write", &path))?;
            offset += chunk.len() as u64;
        }
        copy.sync().map_err(failed("write", &path))
    }

    fn read(&self, range: Range<u64>) -> Result<Bytes> {
        let (path, size, block) = (self.path(), self.info.bytes, BLOCK_BYTES as u64);
        let file = self.files.directory.fs.open_to_read(&path);
        let file = file.map_err(unreadable(&path))?;
        let found = file.size().map_err(unreadable(&path))?;
        if found != size {
            return Err(damaged(&path, format!("it has {found} bytes, not {size}")));
        }
        if range.start > range.end || range.end > size {
            return Err(damaged(&path, "it points beyond its own end"));
        }
        let start = range.start / block * block;
        let mut bytes = vec![0; (range.end.next_multiple_of(block).min(size) - start) as usize];
        file.read(start, &mut bytes).map_err(unreadable(&path))?;
        for (index, block) in (start as usize / BLOCK_BYTES..).zip(bytes.chunks(BLOCK_BYTES)) {
            if self.info.crc32c.get(index * 8..index * 8 + 8) != Some(&checksum(block)) {
                let at = index * BLOCK_BYTES;
                let how = format!("the block at byte {at} does not match its checksum");
                return Err(damaged(&path, how));
            }
        }
        Ok(Bytes::from(bytes).slice((range.start - start) as usize..(range.end - start) as usize))
    }
}

impl Drop for DataFile {
    fn drop(&mut self) {
        if !*self.is_named.get_mut() {
            self.files.directory.discard(&self.info.name);
        }
    }
}
