//! Which files a statement may touch: those under a file root once symlinks are resolved, and none
//! in the data directory.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Component, Path, PathBuf};

use pergola_types::{Error, Interrupt, Result, SqlState, bail, error};
use tempfile::NamedTempFile;

#[derive(Debug, Clone)]
pub struct FileRoots {
    roots: Vec<PathBuf>,
    data: PathBuf,
}

/// A regular file that a statement may read.
#[derive(Debug, Clone)]
pub struct SourceFile {
    path: PathBuf,
    name: String,
    size: u64,
    /// How many components of the name come before the first wildcard.
    literal_depth: usize,
}

/// A file being written. It takes its name only in [`keep`](Self::keep), so that a statement that
/// fails leaves the earlier file of that name as it was.
#[derive(Debug)]
pub struct NewFile {
    draft: NamedTempFile,
    path: PathBuf,
    name: String,
}

impl FileRoots {
    /// Relative paths start at the first of `roots`. With no roots, every path is refused.
    pub fn new(roots: &[PathBuf], data: &Path) -> Result<Self> {
        let canonical = |root: &PathBuf| {
            let name = root.display().to_string();
            fs::canonicalize(root).map_err(|cause| file_error("use the file root", &name, &cause))
        };
        let data = std::path::absolute(data).unwrap_or_else(|_| data.to_owned());
        Ok(Self {
            roots: roots.iter().map(canonical).collect::<Result<_>>()?,
            data: resolve(&data).unwrap_or(data),
        })
    }

    /// The files that `patterns` name, in their order; those of one glob sorted by name.
    pub fn find(&self, patterns: &[String]) -> Result<Vec<SourceFile>> {
        let mut files = Vec::new();
        for pattern in patterns {
            let is_literal =
                !has_wildcard(pattern) || self.permitted(pattern).is_ok_and(|path| path.is_file());
            if is_literal {
                files.push(self.file(Path::new(pattern))?);
            } else {
                files.extend(self.expand(pattern)?);
            }
        }
        Ok(files)
    }

    pub fn create(&self, name: &str) -> Result<NewFile> {
        let path = self.permitted(name)?;
        let Some(folder) = path.parent().filter(|_| path.is_file() || !path.exists()) else {
            bail!(WrongObjectType, "\"{name}\" is not a regular file");
        };
        if !folder.is_dir() {
            bail!(UndefinedFile, "the directory of \"{name}\" does not exist");
        }
        let draft = tempfile::Builder::new()
            .prefix(".pergola-")
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(folder)
            .map_err(|cause| file_error("create file", name, &cause))?;
        if let Ok(earlier) = fs::metadata(&path) {
            fs::set_permissions(draft.path(), earlier.permissions())
                .map_err(|cause| file_error("create file", name, &cause))?;
        }
        let name = name.to_owned();
        Ok(NewFile { draft, path, name })
    }

    /// Where `name` leads, if a statement may go there. It need not exist, and the answer does not
    /// tell whether something outside the roots does.
    pub fn permitted(&self, name: impl AsRef<Path>) -> Result<PathBuf> {
        let name = name.as_ref();
        let outside = || {
            let name = name.display();
            error!(
                InsufficientPrivilege,
                "\"{name}\" is outside the server's file roots"
            )
            .with_hint("Start the server with --file-root, or use psql's \\copy.")
        };
        let first = self.roots.first().ok_or_else(outside)?;
        let path = resolve(&first.join(name)).ok_or_else(outside)?;
        if !self.roots.iter().any(|root| path.starts_with(root)) {
            return Err(outside());
        }
        if path.starts_with(&self.data) {
            bail!(
                InsufficientPrivilege,
                "\"{}\" is inside the data directory",
                name.display()
            );
        }
        Ok(path)
    }

    /// One file, whose name is no pattern.
    pub fn file(&self, name: &Path) -> Result<SourceFile> {
        let path = self.permitted(name)?;
        let name = name.display().to_string();
        let metadata = fs::metadata(&path).map_err(|cause| {
            let error = file_error("open file", &name, &cause);
            match self.roots.first() {
                Some(root) if Path::new(&name).is_relative() => error.with_hint(format!(
                    "The server reads the file, and relative paths start at {}. \
                     psql's \\copy reads a file of the client.",
                    root.display()
                )),
                _ => error,
            }
        })?;
        if metadata.is_dir() {
            let error = error!(
                WrongObjectType,
                "\"{name}\" is a directory, not a regular file"
            );
            return Err(error.with_hint("A pattern such as 'folder/**/*.parquet' reads its files."));
        }
        // Opening a pipe or a device could block for ever.
        if !metadata.is_file() {
            bail!(WrongObjectType, "\"{name}\" is not a regular file");
        }
        let size = metadata.len();
        Ok(SourceFile {
            path,
            name,
            size,
            literal_depth: usize::MAX,
        })
    }

    /// Walks one component at a time, so that no directory outside the roots is ever listed.
    fn expand(&self, pattern: &str) -> Result<Vec<SourceFile>> {
        let mut found = vec![PathBuf::new()];
        for component in Path::new(pattern).components() {
            let text = component.as_os_str().to_string_lossy();
            if !has_wildcard(&text) {
                found.iter_mut().for_each(|path| path.push(component));
            } else if text == "**" {
                let mut visited = 0;
                while let Some(folder) = found.get(visited).cloned() {
                    let entries = self.entries(&folder)?.into_iter();
                    let folders =
                        entries.filter(|(name, kind)| kind.is_dir() && !name.starts_with('.'));
                    found.extend(folders.map(|(name, _)| folder.join(name)));
                    visited += 1;
                }
            } else {
                let wanted = glob::Pattern::new(&text).map_err(|cause| {
                    error!(
                        InvalidParameterValue,
                        "invalid pattern \"{pattern}\": {}", cause.msg
                    )
                })?;
                let visible = glob::MatchOptions {
                    require_literal_leading_dot: true,
                    ..glob::MatchOptions::new()
                };
                for folder in std::mem::take(&mut found) {
                    let names = self.entries(&folder)?.into_iter().map(|(name, _)| name);
                    let matching = names.filter(|name| wanted.matches_with(name, visible));
                    found.extend(matching.map(|name| folder.join(name)));
                }
            }
            found.sort();
            found.dedup();
            if found.len() > MOST_MATCHES {
                bail!(
                    ProgramLimitExceeded,
                    "\"{pattern}\" matches more than {MOST_MATCHES} files"
                );
            }
        }
        let literal_depth = (Path::new(pattern).components())
            .take_while(|component| !has_wildcard(&component.as_os_str().to_string_lossy()))
            .count();
        let mut files = Vec::new();
        for name in found {
            let is_marker = SPARK_MARKERS.iter().any(|marker| name.ends_with(marker));
            if !is_marker && self.permitted(&name)?.is_file() {
                files.push(SourceFile {
                    literal_depth,
                    ..self.file(&name)?
                });
            }
        }
        if files.is_empty() {
            bail!(UndefinedFile, "no file matches \"{pattern}\"");
        }
        Ok(files)
    }

    /// What is in `folder`, less the data directory. Nothing, if it is not a folder.
    fn entries(&self, folder: &Path) -> Result<Vec<(String, fs::FileType)>> {
        Interrupt::check_current()?;
        let path = self.permitted(folder)?;
        if !path.is_dir() {
            return Ok(Vec::new());
        }
        let failed = |cause| file_error("list directory", &folder.display().to_string(), &cause);
        let mut entries = Vec::new();
        for entry in fs::read_dir(path).map_err(failed)? {
            let entry = entry.map_err(failed)?;
            if entry.path() != self.data {
                let name = entry.file_name().to_string_lossy().into_owned();
                entries.push((name, entry.file_type().map_err(failed)?));
            }
        }
        Ok(entries)
    }
}

const MOST_MATCHES: usize = 1_000_000;

/// Spark and Hive leave these beside the data, and they hold none.
const SPARK_MARKERS: [&str; 3] = ["_SUCCESS", "_metadata", "_common_metadata"];

fn has_wildcard(text: &str) -> bool {
    text.contains(['*', '?', '['])
}

/// `path` without symlinks and dots, though its last components may not exist. `None` if a symlink
/// leads nowhere or `..` follows a missing component: where those would lead is unknown.
fn resolve(path: &Path) -> Option<PathBuf> {
    for ancestor in path.ancestors() {
        if let Ok(mut resolved) = fs::canonicalize(ancestor) {
            for component in path.strip_prefix(ancestor).ok()?.components() {
                match component {
                    Component::Normal(name) => resolved.push(name),
                    Component::CurDir => {}
                    _ => return None,
                }
            }
            return Some(resolved);
        }
        if ancestor.is_symlink() {
            return None;
        }
    }
    None
}

impl SourceFile {
    /// As the statement spelt it.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub(crate) fn literal_depth(&self) -> usize {
        self.literal_depth
    }

    pub fn open(&self) -> Result<File> {
        File::open(&self.path).map_err(|cause| file_error("open file", &self.name, &cause))
    }
}

impl NewFile {
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn file(&self) -> &File {
        self.draft.as_file()
    }

    pub fn keep(self) -> Result<()> {
        let failed = |cause| file_error("write file", &self.name, &cause);
        self.draft.as_file().sync_all().map_err(failed)?;
        self.draft
            .persist(&self.path)
            .map_err(|refusal| failed(refusal.error))?;
        Ok(())
    }
}

/// `action` completes "could not …".
pub fn file_error(action: &str, name: &str, cause: &io::Error) -> Error {
    // A client's stream reports its own failures, such as a cancelled COPY, through `io::Error`.
    if let Some(ours) = cause
        .get_ref()
        .and_then(|inner| inner.downcast_ref::<Error>())
    {
        return ours.clone();
    }
    let state = match cause.kind() {
        io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => SqlState::UndefinedFile,
        io::ErrorKind::PermissionDenied => SqlState::InsufficientPrivilege,
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => SqlState::DiskFull,
        io::ErrorKind::AlreadyExists => SqlState::DuplicateObject,
        // Decompressors fail without a code from the operating system.
        _ if cause.raw_os_error().is_none() => SqlState::BadCopyFileFormat,
        _ => SqlState::IoError,
    };
    Error::new(state, format!("could not {action} \"{name}\": {cause}"))
}
