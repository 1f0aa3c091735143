//! Flushes a file while it is still being written, so that the flush before publishing has little
//! left to wait for. Without this, a job that writes 120 MB of CSV takes a quarter longer.

use std::fs::File;
use std::io;
use std::thread::{self, JoinHandle};

use super::publish::flush::if_supported;

const STEP_BYTES: usize = 2 << 20;

#[derive(Default)]
pub(super) struct EarlyFlush {
    unflushed: usize,
    running: Option<JoinHandle<io::Result<()>>>,
}

impl EarlyFlush {
    /// Notes a write, and starts a flush if enough is waiting and the last one has ended.
    pub fn wrote(&mut self, file: &File, bytes: usize) -> io::Result<()> {
        self.unflushed += bytes;
        let is_busy = self.running.as_ref().is_some_and(|own| !own.is_finished());
        // Elsewhere a staged file is copied to its place, so flushing it would gain nothing.
        if !cfg!(target_os = "linux") || self.unflushed < STEP_BYTES || is_busy {
            return Ok(());
        }
        self.wait()?;
        self.unflushed = 0;
        // With no handle or thread to spare, the last flush does all the work.
        if let Ok(file) = file.try_clone() {
            let flush = move || if_supported(file.sync_data());
            self.running = thread::Builder::new().spawn(flush).ok();
        }
        Ok(())
    }

    /// Gives the running flush's outcome. The system reports a failed write only once, so the last
    /// flush would not see it again.
    pub fn wait(&mut self) -> io::Result<()> {
        match self.running.take() {
            Some(flush) => flush
                .join()
                .map_err(|_| io::Error::other("a flush failed"))?,
            None => Ok(()),
        }
    }
}
