//! A file system in memory, so that trying an input costs no disk.

use std::collections::BTreeMap;
use std::io::{ErrorKind, Result};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use pergola_storage::{File, FileSystem};

#[derive(Debug, Default)]
pub struct MemoryFs(Mutex<BTreeMap<PathBuf, MemoryFile>>);

#[derive(Debug, Clone, Default)]
struct MemoryFile(Arc<Mutex<Vec<u8>>>);

impl MemoryFs {
    pub fn put(&self, path: PathBuf, contents: Vec<u8>) {
        let file = MemoryFile(Arc::new(contents.into()));
        self.0.lock().unwrap().insert(path, file);
    }

    fn take(&self, path: &Path) -> Result<MemoryFile> {
        Ok((self.0.lock().unwrap().remove(path)).ok_or(ErrorKind::NotFound)?)
    }
}

impl FileSystem for MemoryFs {
    fn create_directory(&self, _: &Path) -> Result<()> {
        Ok(())
    }

    fn sync_directory(&self, _: &Path) -> Result<()> {
        Ok(())
    }

    fn list(&self, directory: &Path) -> Result<Vec<String>> {
        let files = self.0.lock().unwrap();
        let inside = files.keys().filter(|path| path.parent() == Some(directory));
        let names = inside.filter_map(|path| Some(path.file_name()?.to_str()?.to_owned()));
        Ok(names.collect())
    }

    fn create(&self, path: &Path) -> Result<Box<dyn File>> {
        self.put(path.to_owned(), Vec::new());
        self.open_to_write(path)
    }

    fn open_to_read(&self, path: &Path) -> Result<Box<dyn File>> {
        let file = self.0.lock().unwrap().get(path).cloned();
        Ok(Box::new(file.ok_or(ErrorKind::NotFound)?))
    }

    fn open_to_write(&self, path: &Path) -> Result<Box<dyn File>> {
        self.open_to_read(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        let file = self.take(from)?;
        self.0.lock().unwrap().insert(to.to_owned(), file);
        Ok(())
    }

    fn remove(&self, path: &Path) -> Result<()> {
        self.take(path).map(drop)
    }

    fn remove_directory(&self, directory: &Path) -> Result<()> {
        (self.0.lock().unwrap()).retain(|path, _| !path.starts_with(directory));
        Ok(())
    }

    fn lock(&self, _: &Path) -> Result<Box<dyn File>> {
        Ok(Box::new(MemoryFile::default()))
    }
}

impl File for MemoryFile {
    fn size(&self) -> Result<u64> {
        Ok(self.0.lock().unwrap().len() as u64)
    }

    fn read(&self, offset: u64, into: &mut [u8]) -> Result<()> {
        let (contents, start) = (self.0.lock().unwrap(), offset as usize);
        let part = contents.get(start..start + into.len());
        into.copy_from_slice(part.ok_or(ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let (mut contents, start) = (self.0.lock().unwrap(), offset as usize);
        let size = contents.len().max(start + bytes.len());
        contents.resize(size, 0);
        contents[start..start + bytes.len()].copy_from_slice(bytes);
        Ok(())
    }

    fn truncate(&self, size: u64) -> Result<()> {
        self.0.lock().unwrap().resize(size as usize, 0);
        Ok(())
    }

    fn sync(&self) -> Result<()> {
        Ok(())
    }
}
