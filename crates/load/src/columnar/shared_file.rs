//! A file that several threads read at positions of their own.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};
use pergola_types::Result;

use crate::input::Input;
use crate::{SourceFile, file_error};

/// A footer comes last, so a stream is put in a nameless file first.
fn spool(mut input: Input<'_>, directory: &Path) -> Result<SharedFile> {
    let name = input.name.clone();
    let failed = |cause| file_error("make a temporary copy of", &name, &cause);
    let (mut file, mut length) = (tempfile::tempfile_in(directory).map_err(failed)?, 0);
    loop {
        let mut block = Vec::new();
        let has_more = input.append(&mut block, 1 << 20)?;
        file.write_all(&block).map_err(failed)?;
        length += block.len() as u64;
        if !has_more {
            return Ok(SharedFile::new(file, length));
        }
    }
}

/// Reads by position. Clones of a `File` share one offset, which threads would move under each other.
#[derive(Clone)]
pub(super) struct SharedFile {
    file: Arc<File>,
    length: u64,
    position: u64,
}

impl SharedFile {
    /// Also says whether the file is read in place, and so has not been counted as read yet.
    pub fn open(
        input: Input<'_>,
        source: Option<&SourceFile>,
        spill_directory: &Path,
    ) -> Result<(Self, bool)> {
        match source.filter(|_| input.compression.is_none()) {
            Some(source) => Ok((Self::new(source.open()?, source.size()), true)),
            None => Ok((spool(input, spill_directory)?, false)),
        }
    }

    fn new(file: File, length: u64) -> Self {
        Self {
            file: Arc::new(file),
            length,
            position: 0,
        }
    }
}

impl Read for SharedFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read_at(buffer, self.position)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Length for SharedFile {
    fn len(&self) -> u64 {
        self.length
    }
}

impl ChunkReader for SharedFile {
    type T = BufReader<Self>;

    fn get_read(&self, position: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::new(Self {
            position,
            ..self.clone()
        }))
    }

    fn get_bytes(&self, position: u64, length: usize) -> Result<Bytes, ParquetError> {
        if position.saturating_add(length as u64) > self.length {
            return Err(ParquetError::EOF(
                "a page lies past the end of the file".to_owned(),
            ));
        }
        let mut bytes = vec![0; length];
        self.file.read_exact_at(&mut bytes, position)?;
        Ok(bytes.into())
    }
}
