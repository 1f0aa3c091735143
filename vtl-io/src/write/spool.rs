//! Files without a name, which vanish with the process however it ends.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

use parking_lot::Mutex;

/// A stretch of a [`Spool`].
#[derive(Clone, Copy, Debug)]
pub(super) struct Extent {
    start: u64,
    pub len: usize,
}

/// One file that holds pieces of many, so that thousands of partitions need one handle.
#[derive(Debug)]
pub(super) struct Spool(Mutex<File>);

impl Spool {
    pub fn new(folder: &Path) -> io::Result<Self> {
        tempfile::tempfile_in(folder).map(|file| Self(Mutex::new(file)))
    }

    pub fn append(&self, bytes: &[u8]) -> io::Result<Extent> {
        let mut file = self.0.lock();
        let start = file.seek(SeekFrom::End(0))?;
        file.write_all(bytes)?;
        Ok(Extent {
            start,
            len: bytes.len(),
        })
    }

    pub fn read(&self, extent: Extent) -> io::Result<Vec<u8>> {
        let (mut file, mut bytes) = (self.0.lock(), vec![0; extent.len]);
        file.seek(SeekFrom::Start(extent.start))?;
        file.read_exact(&mut bytes)?;
        Ok(bytes)
    }
}

/// A file in `folder` that [`give_name`] can later name without copying it. Network file systems have none.
#[cfg(target_os = "linux")]
pub(super) fn nameless_file(folder: &Path) -> io::Result<File> {
    use rustix::fs::{Mode, OFlags};
    let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
    Ok(rustix::fs::open(folder, flags, Mode::from_raw_mode(0o666))?.into())
}

#[cfg(target_os = "linux")]
pub(super) fn give_name(file: &File, path: &Path) -> io::Result<()> {
    use rustix::fs::{AtFlags, CWD};
    let handle = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(file));
    Ok(rustix::fs::linkat(
        CWD,
        handle,
        CWD,
        path,
        AtFlags::SYMLINK_FOLLOW,
    )?)
}

#[cfg(not(target_os = "linux"))]
pub(super) fn nameless_file(_: &Path) -> io::Result<File> {
    Err(io::ErrorKind::Unsupported.into())
}

#[cfg(not(target_os = "linux"))]
pub(super) fn give_name(_: &File, _: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
