//! Lets a library that wants `Read` and `Seek` work on a file that may be in a store.

use std::io::{self, Read, Seek, SeekFrom};
use std::sync::{Arc, OnceLock, Weak};

use bytes::Bytes;
use tokio::runtime::Handle;
use vtl_model::Diagnostic;

use crate::{InputFile, Result, job_failure};

const BLOCK_BYTES: u64 = 1 << 20;

/// A file whose reads block. They fail once nobody waits for the work any more.
#[derive(Clone)]
pub struct BlockingFile {
    file: InputFile,
    runtime: Handle,
    position: u64,
    /// The block that was fetched last, and where it starts.
    block: (u64, Bytes),
    /// Why the file could not be fetched. The caller that waits owns it.
    failure: Weak<OnceLock<Diagnostic>>,
}

impl InputFile {
    /// Runs `work` on a thread that may block. If the file cannot be fetched, that is the error, whatever `work` says.
    pub async fn work_blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(BlockingFile) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let failure = Arc::new(OnceLock::new());
        let file = BlockingFile {
            file: self.clone(),
            runtime: Handle::current(),
            position: 0,
            block: (0, Bytes::new()),
            failure: Arc::downgrade(&failure),
        };
        let outcome = tokio::task::spawn_blocking(|| work(file)).await;
        match failure.get() {
            Some(failure) => Err(failure.clone()),
            None => outcome.map_err(job_failure)?,
        }
    }
}

impl Read for BlockingFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let failure = self.failure.upgrade().ok_or(io::ErrorKind::BrokenPipe)?;
        if self.position >= self.file.size {
            return Ok(0);
        }
        let start = self.position - self.position % BLOCK_BYTES;
        if self.block.0 != start || self.block.1.is_empty() {
            let range = start..self.file.size.min(start + BLOCK_BYTES);
            let bytes = self.runtime.block_on(self.file.read(range));
            let keep = |error| io::Error::other(failure.get_or_init(|| error).to_string());
            self.block = (start, bytes.map_err(keep)?);
        }
        let length = (&self.block.1[(self.position - start) as usize..]).read(buffer)?;
        self.position += length as u64;
        Ok(length)
    }
}

impl Seek for BlockingFile {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        let position = match target {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(step) => self.file.size.checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
