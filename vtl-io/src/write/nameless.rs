//! Files that get their name only when they are published, so that a killed run leaves nothing behind.
//!
//! `tempfile` cannot stand in for this. It cannot name a nameless file, so every result would be written twice. A named
//! one would outlive a kill, perhaps above an output folder that does not exist yet, where no later run would look.

use std::fs::File;
use std::io;
use std::path::Path;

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
