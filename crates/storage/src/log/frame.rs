//! The headers of log files and of their frames. Numbers are little-endian.

use std::path::Path;

use crc32c::{crc32c, crc32c_append};
use pergola_types::Result;

use crate::directory::damaged;
use crate::manifest::{FORMAT_VERSION, check_version};

fn u32_at(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

fn u64_at(bytes: &[u8], at: usize) -> Option<u64> {
    Some(u64::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

#[derive(Debug, Clone, Copy)]
pub(super) struct FileHeader {
    pub number: u64,
    /// Goes into each frame's checksum, so that no stored value can pass for a frame.
    pub salt: u64,
}

impl FileHeader {
    pub const BYTES: usize = 32;
    const MAGIC: &[u8; 8] = b"PERGWAL\n";

    pub fn encode(self) -> Vec<u8> {
        let mut bytes = Self::MAGIC.to_vec();
        bytes.extend(FORMAT_VERSION.to_le_bytes());
        bytes.extend(self.number.to_le_bytes());
        bytes.extend(self.salt.to_le_bytes());
        bytes.extend(crc32c(&bytes).to_le_bytes());
        bytes
    }

    pub fn decode(bytes: &[u8], path: &Path) -> Result<Self> {
        let read = || {
            let is_whole =
                bytes.starts_with(Self::MAGIC) && u32_at(bytes, 28)? == crc32c(bytes.get(..28)?);
            let header = Self {
                number: u64_at(bytes, 12)?,
                salt: u64_at(bytes, 20)?,
            };
            is_whole.then_some((u32_at(bytes, 8)?, header))
        };
        let (version, header) = read().ok_or_else(|| damaged(path, "its header is not valid"))?;
        check_version(version.into(), path)?;
        Ok(header)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Kind {
    Commits = b'C',
    /// Everything before it was synced. The next frame overwrites it.
    End = b'E',
    /// As `End`, and the next frame is in the next file.
    Continued = b'N',
}

#[derive(Debug, Clone, Copy)]
pub(super) struct FrameHeader {
    pub kind: Kind,
    pub number: u64,
    length: u64,
    checksum: u32,
}

impl FrameHeader {
    pub const BYTES: usize = 28;
    pub const MAGIC: &[u8; 3] = b"FRM";

    pub fn new(kind: Kind, number: u64, payload: &[u8]) -> Self {
        Self {
            kind,
            number,
            length: payload.len() as u64,
            checksum: crc32c(payload),
        }
    }

    pub fn encode(self, salt: u64, offset: u64) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(Self::BYTES);
        bytes.extend(Self::MAGIC);
        bytes.push(self.kind as u8);
        bytes.extend(self.number.to_le_bytes());
        bytes.extend(self.length.to_le_bytes());
        bytes.extend(self.checksum.to_le_bytes());
        let place = crc32c_append(crc32c(&salt.to_le_bytes()), &offset.to_le_bytes());
        bytes.extend(crc32c_append(place, &bytes).to_le_bytes());
        bytes
    }

    /// The header at `offset` in `file`, if a valid one is there.
    pub fn decode(file: &[u8], salt: u64, offset: usize) -> Option<Self> {
        let bytes = file.get(offset..)?.get(..Self::BYTES)?;
        let kinds = [Kind::Commits, Kind::End, Kind::Continued];
        let header = Self {
            kind: kinds.into_iter().find(|kind| *kind as u8 == bytes[3])?,
            number: u64_at(bytes, 4)?,
            length: u64_at(bytes, 12)?,
            checksum: u32_at(bytes, 20)?,
        };
        (header.encode(salt, offset as u64) == bytes).then_some(header)
    }

    /// What follows this header, which is at `offset`, if that is whole.
    pub fn payload(self, file: &[u8], offset: usize) -> Option<&[u8]> {
        let rest = file.get(offset + Self::BYTES..)?;
        let payload = rest.get(..usize::try_from(self.length).ok()?)?;
        (crc32c(payload) == self.checksum).then_some(payload)
    }
}
