//! Reading the log back, and telling a torn tail from damage.

use std::path::Path;

use pergola_types::Result;

use super::frame::{FileHeader, FrameHeader, Kind};
use super::{Log, LogFile, LogPosition, file_name};
use crate::directory::{Directory, damaged, failed};

/// Where the whole frames of each log file end.
pub(crate) struct Tail {
    files: Vec<FileEnd>,
    pub next_frame: u64,
}

struct FileEnd {
    header: FileHeader,
    end: u64,
    last_frame: Vec<u8>,
}

/// Gives `apply` the records of each frame from `start` to the end of file `last`. Changes no file.
pub(crate) fn replay(
    directory: &Directory,
    start: LogPosition,
    last: u64,
    mut apply: impl FnMut(&[u8], &Path) -> Result<()>,
) -> Result<Tail> {
    let mut next_frame = start.frame;
    let mut files = Vec::new();
    for number in start.file..=last.max(start.file) {
        let path = directory.path_of(&file_name(number));
        let bytes = directory.read(&file_name(number))?;
        let header = FileHeader::decode(&bytes, &path)?;
        if header.number != number {
            return Err(damaged(&path, "it is a copy of another log file"));
        }
        let frame_at = |offset| FrameHeader::decode(&bytes, header.salt, offset);
        let mut offset = FileHeader::BYTES;
        if number > start.file && frame_at(offset).is_some_and(|first| first.number > next_frame) {
            let previous = directory.path_of(&file_name(number - 1));
            return Err(damaged(&previous, "commits are missing from its end"));
        }
        let mut last_frame = offset;
        while let Some(frame) = frame_at(offset)
            && (frame.kind, frame.number) == (Kind::Commits, next_frame)
            && let Some(records) = frame.payload(&bytes, offset)
        {
            apply(records, &path)?;
            last_frame = offset;
            offset += FrameHeader::BYTES + records.len();
            next_frame += 1;
        }

        for found in memchr::memmem::find_iter(&bytes[offset..], FrameHeader::MAGIC) {
            match frame_at(offset + found) {
                Some(frame) if frame.number != next_frame => {
                    let how = format!("the commits at byte {offset} cannot be read");
                    return Err(damaged(&path, how));
                }
                Some(frame) if frame.kind == Kind::Continued && number >= last => {
                    let next = directory.path_of(&file_name(number + 1));
                    return Err(damaged(&next, "it is missing"));
                }
                _ => {}
            }
        }
        files.push(FileEnd {
            header,
            end: offset as u64,
            last_frame: bytes[last_frame..offset].to_vec(),
        });
    }
    Ok(Tail { files, next_frame })
}

impl Tail {
    /// Cuts off what a crash tore, and returns the log, ready to append to.
    pub fn resume(self, directory: &Directory) -> Result<Log> {
        let mut current = None;
        for found in self.files {
            // The last frame may be whole in memory only: the process died before syncing it, or the
            // sync failed and the kernel will not try again. It is about to be visible, so it is
            // written again.
            let mut file = LogFile::open(directory, found.header, found.end)?;
            let start = found.end - found.last_frame.len() as u64;
            let written = file.file.write(start, &found.last_frame);
            written.map_err(failed("write", &file.path))?;
            file.cut_tail()?;
            current = Some(file);
        }
        let current = current.ok_or_else(|| damaged(&directory.path, "it has no log"))?;
        current.mark(Kind::End, self.next_frame);
        Ok(Log::new(current, self.next_frame))
    }
}
