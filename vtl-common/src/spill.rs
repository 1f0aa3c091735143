//! A temporary file for bytes that do not fit in memory.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

/// A file that any number of threads append to and read at once.
///
/// It is created when it is first needed. It has no name, so it goes away however the process ends.
#[derive(Debug)]
pub struct SpillFile {
    folder: PathBuf,
    file: OnceLock<File>,
    /// The offset of the next append.
    end: AtomicU64,
}

/// Where some bytes lie in a [`SpillFile`].
#[derive(Clone, Copy, Debug)]
pub struct SpillRange {
    pub start: u64,
    pub len: usize,
}

impl SpillFile {
    pub fn new(folder: PathBuf) -> Self {
        Self {
            folder,
            file: OnceLock::new(),
            end: AtomicU64::new(0),
        }
    }

    /// Creates the file at once, so that a folder which cannot be written is found before any work is done.
    pub fn create(folder: PathBuf) -> io::Result<Self> {
        let spill = Self::new(folder);
        spill.file()?;
        Ok(spill)
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn append(&self, bytes: &[u8]) -> io::Result<SpillRange> {
        let len = bytes.len();
        let start = self.end.fetch_add(len as u64, Ordering::Relaxed);
        self.file()?.write_all_at(bytes, start)?;
        Ok(SpillRange { start, len })
    }

    pub fn read(&self, range: SpillRange) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; range.len];
        self.read_into(range.start, &mut bytes)?;
        Ok(bytes)
    }

    /// Fills the buffer with the bytes from `start` on.
    pub fn read_into(&self, start: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.file()?.read_exact_at(buffer, start)
    }

    fn file(&self) -> io::Result<&File> {
        if let Some(file) = self.file.get() {
            return Ok(file);
        }
        // If two threads get here at once, one of their files is dropped unused.
        let created = tempfile::tempfile_in(&self.folder)?;
        Ok(self.file.get_or_init(|| created))
    }
}

#[cfg(unix)]
use std::os::unix::fs::FileExt;

/// Windows has positioned reads and writes, but none that repeat until all bytes are done.
#[cfg(windows)]
trait FileExt: std::os::windows::fs::FileExt {
    fn read_exact_at(&self, buffer: &mut [u8], start: u64) -> io::Result<()> {
        let mut done = 0;
        while done < buffer.len() {
            match self.seek_read(&mut buffer[done..], start + done as u64)? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                count => done += count,
            }
        }
        Ok(())
    }

    fn write_all_at(&self, bytes: &[u8], start: u64) -> io::Result<()> {
        let mut done = 0;
        while done < bytes.len() {
            match self.seek_write(&bytes[done..], start + done as u64)? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                count => done += count,
            }
        }
        Ok(())
    }
}

#[cfg(windows)]
impl FileExt for File {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn threads_read_back_what_they_append_and_the_folder_stays_empty() {
        let folder = tempfile::tempdir().unwrap();
        let spill = &SpillFile::new(folder.path().to_owned());
        std::thread::scope(|scope| {
            for byte in 0..4u8 {
                scope.spawn(move || {
                    let append = |len| spill.append(&vec![byte; len]).unwrap();
                    for range in Vec::from_iter((0..200).map(append)) {
                        assert_eq!(spill.read(range).unwrap(), vec![byte; range.len]);
                    }
                });
            }
        });
        #[cfg(unix)]
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }

    #[test]
    fn a_missing_folder_is_an_error() {
        let folder = tempfile::tempdir().unwrap().path().join("missing");
        assert!(SpillFile::new(folder.clone()).append(b"a").is_err());
        assert!(SpillFile::create(folder).is_err());
    }
}
