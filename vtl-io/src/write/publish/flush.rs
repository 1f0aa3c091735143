//! Makes files and folder entries survive a power cut.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::thread;

/// Flushes that run at once share one commit of the file system's journal, which matters with many partitions.
const THREADS: usize = 8;

pub(super) fn files(files: &[File]) -> io::Result<()> {
    in_parallel(files, flush_file)
}

pub(super) fn folders(folders: &[&Path]) -> io::Result<()> {
    in_parallel(folders, |folder| match File::open(folder) {
        Ok(folder) => flush_file(&folder),
        // A folder may have been removed with its last partition, and Windows cannot open one.
        Err(error)
            if matches!(
                error.kind(),
                ErrorKind::NotFound | ErrorKind::PermissionDenied
            ) =>
        {
            Ok(())
        }
        Err(error) => Err(error),
    })
}

/// Writes a file through to its disk, if the file system can.
pub fn flush_file(file: &File) -> io::Result<()> {
    if_supported(file.sync_all())
}

/// Some file systems have no way to flush, which is no fault of the run.
pub(in crate::write) fn if_supported(outcome: io::Result<()>) -> io::Result<()> {
    match outcome {
        Err(error)
            if matches!(
                error.kind(),
                ErrorKind::InvalidInput | ErrorKind::Unsupported
            ) =>
        {
            Ok(())
        }
        outcome => outcome,
    }
}

fn in_parallel<T: Sync>(
    items: &[T],
    flush: impl Fn(&T) -> io::Result<()> + Sync,
) -> io::Result<()> {
    let flush_all = |share: &[T]| share.iter().try_for_each(&flush);
    if items.len() <= 2 {
        return flush_all(items);
    }
    thread::scope(|scope| {
        let mut running = Vec::new();
        for share in items.chunks(items.len().div_ceil(THREADS)) {
            match thread::Builder::new().spawn_scoped(scope, move || flush_all(share)) {
                Ok(thread) => running.push(thread),
                Err(_) => flush_all(share)?,
            }
        }
        running.into_iter().try_for_each(|thread| {
            thread
                .join()
                .map_err(|_| io::Error::other("a flush failed"))?
        })
    })
}
