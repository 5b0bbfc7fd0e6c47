//! The write-ahead log: numbered files of checksummed frames, each the commits of one sync.
//!
//! Only the last frame can be torn by a crash, because none is written until the one before is
//! synced. After each sync a mark is put where the next frame will go. So if anything valid follows
//! a bad frame, that frame was once whole and has been damaged.

mod frame;
mod reader;
mod record;

use std::path::PathBuf;

use pergola_types::Result;
use serde::{Deserialize, Serialize};

use self::frame::{FileHeader, FrameHeader, Kind};
pub(crate) use self::reader::{Tail, replay};
pub(crate) use self::record::{decode, encode};
use crate::File;
use crate::directory::{Directory, IN_DOUBT, failed};

/// Where the commits after a checkpoint begin.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct LogPosition {
    pub file: u64,
    /// Frames are numbered through all files.
    pub frame: u64,
}

pub(crate) fn file_name(number: u64) -> String {
    format!("wal-{number:08}.log")
}

pub(crate) fn file_number(name: &str) -> Option<u64> {
    name.strip_prefix("wal-")?
        .strip_suffix(".log")?
        .parse()
        .ok()
}

/// Whether a log file has nothing but its header.
pub(crate) fn is_blank(contents: &[u8]) -> bool {
    contents.len() <= FileHeader::BYTES
}

pub(crate) struct LogFile {
    file: Box<dyn File>,
    path: PathBuf,
    header: FileHeader,
    /// Where the next frame goes.
    end: u64,
    /// How far the file is filled with zeros.
    allocated: u64,
}

impl LogFile {
    pub fn create(directory: &Directory, number: u64) -> Result<Self> {
        let header = FileHeader {
            number,
            salt: rand::random(),
        };
        directory.replace(&file_name(number), &header.encode())?;
        Self::open(directory, header, FileHeader::BYTES as u64)
    }

    fn open(directory: &Directory, header: FileHeader, end: u64) -> Result<Self> {
        let path = directory.path_of(&file_name(header.number));
        Ok(Self {
            file: (directory.fs.open_to_write(&path)).map_err(failed("open", &path))?,
            path,
            header,
            end,
            allocated: end,
        })
    }

    /// Durably removes whatever follows the last whole frame.
    fn cut_tail(&mut self) -> Result<()> {
        self.allocated = self.end;
        let cut = self.file.truncate(self.end).and_then(|()| self.file.sync());
        cut.map_err(failed("write", &self.path))
    }

    /// A mark only helps to notice damage, so it is not synced and may fail.
    fn mark(&self, kind: Kind, frame: u64) {
        let header = FrameHeader::new(kind, frame, &[]).encode(self.header.salt, self.end);
        let _ = self.file.write(self.end, &header);
    }

    fn append(&mut self, frame: u64, records: &[u8]) -> Result<()> {
        const GROWTH: std::ops::RangeInclusive<u64> = 16 << 10..=1 << 20;
        let header = FrameHeader::new(Kind::Commits, frame, records);
        let mut bytes = [&header.encode(self.header.salt, self.end)[..], records].concat();
        let end = self.end + bytes.len() as u64;
        // A sync that changes neither the file's size nor its blocks needs no journal commit.
        if end + FrameHeader::BYTES as u64 > self.allocated {
            self.allocated = end + end.clamp(*GROWTH.start(), *GROWTH.end());
            bytes.resize((self.allocated - self.end) as usize, 0);
        }
        let written = self.file.write(self.end, &bytes);
        (written.and_then(|()| self.file.sync())).map_err(failed("write", &self.path))?;
        self.end = end;
        Ok(())
    }
}

pub(crate) struct Log {
    current: LogFile,
    next_frame: u64,
    /// A write failed, and what it left has not been cut off yet.
    has_bad_tail: bool,
}

impl Log {
    pub fn new(current: LogFile, next_frame: u64) -> Self {
        Self {
            current,
            next_frame,
            has_bad_tail: false,
        }
    }

    pub fn file_number(&self) -> u64 {
        self.current.header.number
    }

    /// After an error the log is as it was before, and may be appended to again.
    pub fn append(&mut self, records: &[u8]) -> Result<()> {
        self.repair()?;
        if let Err(error) = self.current.append(self.next_frame, records) {
            self.has_bad_tail = true;
            return Err(match self.repair() {
                Ok(()) => error,
                Err(_) => error.with_hint(IN_DOUBT),
            });
        }
        self.next_frame += 1;
        self.current.mark(Kind::End, self.next_frame);
        Ok(())
    }

    pub fn repair(&mut self) -> Result<()> {
        if self.has_bad_tail {
            self.current.cut_tail()?;
            self.current.mark(Kind::End, self.next_frame);
            self.has_bad_tail = false;
        }
        Ok(())
    }

    pub fn continue_in(&mut self, next: LogFile) -> Result<LogPosition> {
        self.repair()?;
        self.current.mark(Kind::Continued, self.next_frame);
        self.current = next;
        self.current.mark(Kind::End, self.next_frame);
        Ok(LogPosition {
            file: self.file_number(),
            frame: self.next_frame,
        })
    }
}
