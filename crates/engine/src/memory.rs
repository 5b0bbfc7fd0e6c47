//! The memory limit: its default, how it is shared out, and where queries spill to.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use pergola_types::{Result, error};

const LARGEST_DEFAULT_CACHE: usize = 4 << 30;

/// In bytes.
pub(crate) struct Shares {
    pub limit: usize,
    /// Decoded segments, and the writes of open transactions.
    pub cache: usize,
    pub queries: usize,
}

impl Shares {
    pub fn of(configured: Option<usize>) -> Self {
        // The rest is for what the allocator keeps, and for the system's cache of the files.
        let default = || available_bytes().map_or(usize::MAX, |bytes| bytes / 5 * 3);
        let limit = configured.unwrap_or_else(default);
        let cache = match configured {
            Some(_) => limit / 2,
            None => LARGEST_DEFAULT_CACHE.min(limit / 2),
        };
        Self {
            limit,
            cache,
            queries: limit - cache,
        }
    }
}

/// The machine's memory, or less if a control group says so. Only Linux tells.
fn available_bytes() -> Option<usize> {
    let meminfo = fs::read_to_string("/proc/meminfo").ok()?;
    let total = meminfo.split("MemTotal:").nth(1)?.split_whitespace().next();
    let machine = total?.parse::<usize>().ok()?.saturating_mul(1024);

    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let own = groups.lines().find_map(|line| line.strip_prefix("0::/"));
    let root = Path::new("/sys/fs/cgroup");
    let version_2 = Path::new(own.unwrap_or_default()).ancestors();
    let version_2 = version_2.map(|group| root.join(group).join("memory.max"));
    let files = version_2.chain([root.join("memory/memory.limit_in_bytes")]);
    let limits = files.filter_map(|file| fs::read_to_string(file).ok()?.trim().parse().ok());
    Some(limits.fold(machine, usize::min))
}

pub(crate) fn spill_directory(data: &Path) -> PathBuf {
    data.join("spill")
}

/// Makes the spill directory, without what a crash left in it. `data` must be locked.
pub(crate) fn empty_spill_directory(data: &Path) -> Result<PathBuf> {
    let path = spill_directory(data);
    match fs::remove_dir_all(&path) {
        Err(cause) if cause.kind() != ErrorKind::NotFound => Err(cause),
        _ => fs::DirBuilder::new().mode(0o700).create(&path),
    }
    .map_err(|cause| error!(IoError, "could not empty {}: {cause}", path.display()))?;
    Ok(path)
}
