//! Reading the log back, and telling a torn tail from damage.

use std::path::Path;

use pergola_types::Result;

use super::frame::{FileHeader, FrameHeader, Kind};
use super::{Log, LogFile, LogPosition, file_name};
use crate::directory::{Directory, damaged, failed};

/// Gives `apply` the records of each frame from `start` to the end of file `last`, and returns the
/// log, ready to append to. No file is changed unless all of them read well.
pub(crate) fn replay(
    directory: &Directory,
    start: LogPosition,
    last: u64,
    mut apply: impl FnMut(&[u8], &Path) -> Result<()>,
) -> Result<Log> {
    let mut next_frame = start.frame;
    let mut ends = Vec::new();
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
        ends.push((header, offset as u64, bytes[last_frame..offset].to_vec()));
    }

    // The last frame may be whole in memory only: the process died before syncing it, or the sync
    // failed and the kernel will not try again. It is about to be visible, so it is written again.
    let mut current: Option<LogFile> = None;
    for (header, end, last_frame) in ends {
        let mut file = LogFile::open(directory, header, end)?;
        let written = file.file.write(end - last_frame.len() as u64, &last_frame);
        written.map_err(failed("write", &file.path))?;
        file.cut_tail()?;
        current = Some(file);
    }
    let current = current.ok_or_else(|| damaged(&directory.path, "it has no log"))?;
    current.mark(Kind::End, next_frame);
    Ok(Log::new(current, next_frame))
}
