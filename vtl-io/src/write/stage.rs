//! Where a file's bytes wait, unseen, until they are published.

use std::fs::File;
use std::io::{self, Seek, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use parking_lot::Mutex;
use vtl_common::{SpillFile, SpillRange};
use vtl_model::Diagnostic;

use super::early_flush::EarlyFlush;
use super::nameless::nameless_file;
use super::upload::{Discards, Upload};
use super::{WriteOptions, unwritable};
use crate::{Access, Checksum, Location};

/// A file up to this size stays in memory.
const SMALL_BYTES: usize = 128 << 10;
/// Further files share the spool, which keeps us well under the usual limit of open files.
const MOST_OPEN_FILES: usize = 100;

/// The whole of one file.
pub(super) enum Content {
    Memory(Vec<Bytes>),
    /// A nameless file on the output's own disk.
    File(File),
    Spooled(Arc<SpillFile>, Vec<SpillRange>),
    Upload(Upload),
}

impl Content {
    pub fn text(text: String) -> Self {
        Self::Memory(vec![text.into()])
    }

    pub fn copy_to(self, to: &mut File) -> io::Result<()> {
        match self {
            Self::Memory(pieces) => to.write_all(&pieces.concat()),
            Self::Spooled(spool, extents) => extents
                .into_iter()
                .try_for_each(|e| to.write_all(&spool.read(e)?)),
            Self::File(mut file) => file
                .rewind()
                .and_then(|()| io::copy(&mut file, to))
                .map(drop),
            Self::Upload(_) => Err(io::Error::other("it was staged for an object store")),
        }
    }
}

/// The output folder, and the temporary files in which its new content waits.
pub(super) struct StagingArea {
    pub folder: Location,
    /// For output on disk, the nearest folder that exists.
    scratch: PathBuf,
    is_local: bool,
    /// Whether each file gets a hash, for a record.
    pub hashes: bool,
    spool: Mutex<Option<Arc<SpillFile>>>,
    open_files: AtomicUsize,
    pub discards: Discards,
    is_temporary: bool,
}

impl StagingArea {
    pub fn new(folder: Location, options: &WriteOptions) -> Result<Self, Diagnostic> {
        let local = folder.local_path();
        let scratch = match &local {
            Some(path) => path
                .ancestors()
                .find(|path| path.exists())
                .unwrap_or(path)
                .to_owned(),
            None => options.temporary_folder(),
        };

        let stage = Self {
            folder,
            scratch,
            is_local: local.is_some(),
            hashes: options.recorder.is_some(),
            spool: Mutex::default(),
            open_files: AtomicUsize::new(0),
            discards: Discards::default(),
            is_temporary: options.is_temporary,
        };
        if stage.is_local {
            if !stage.scratch.is_dir() {
                return Err(unwritable(
                    &stage.folder,
                    format!("{} is not a folder", stage.scratch.display()),
                ));
            }
            // Finds a folder that cannot be written before any work is done.
            stage
                .shared_spool()
                .map_err(|error| stage.folder.error(Access::Write, &error))?;
        }
        Ok(stage)
    }

    pub fn new_spool(&self) -> io::Result<SpillFile> {
        SpillFile::create(self.scratch.clone())
    }

    pub fn temporary_file(&self) -> io::Result<File> {
        tempfile::tempfile_in(&self.scratch)
    }

    fn shared_spool(&self) -> io::Result<Arc<SpillFile>> {
        let mut shared = self.spool.lock();
        match &*shared {
            Some(spool) => Ok(Arc::clone(spool)),
            None => Ok(Arc::clone(shared.insert(Arc::new(self.new_spool()?)))),
        }
    }

    /// An error of the spool, which for a store is not where the result goes.
    pub fn spool_error(&self, location: &Location, error: &io::Error) -> Diagnostic {
        let diagnostic = location.error(Access::Write, error);
        if self.is_local {
            return diagnostic;
        }
        diagnostic.with_note(format!(
            "it was waiting in the temporary folder {}",
            self.scratch.display()
        ))
    }
}

/// Takes one file's bytes in order.
pub(super) struct Sink {
    stage: Arc<StagingArea>,
    pub location: Location,
    content: Content,
    pub size: u64,
    early_flush: EarlyFlush,
    checksum: Option<Checksum>,
}

impl Sink {
    /// A sink for a file that is published at `location`.
    pub fn new(stage: Arc<StagingArea>, location: Location) -> Self {
        Self {
            checksum: stage.hashes.then(Checksum::default),
            stage,
            location,
            content: Content::Memory(Vec::new()),
            size: 0,
            early_flush: EarlyFlush::default(),
        }
    }

    /// A sink for one of very many files, which share the spool. `location` only names it in messages.
    pub fn spooled(stage: Arc<StagingArea>, location: Location) -> Result<Self, Diagnostic> {
        let spool = stage
            .shared_spool()
            .map_err(|error| stage.spool_error(&location, &error))?;
        Ok(Self {
            checksum: stage.hashes.then(Checksum::default),
            stage,
            location,
            content: Content::Spooled(spool, Vec::new()),
            size: 0,
            early_flush: EarlyFlush::default(),
        })
    }

    pub async fn append(&mut self, bytes: Bytes) -> Result<(), Diagnostic> {
        self.size += bytes.len() as u64;
        if let Some(checksum) = &mut self.checksum {
            checksum.add(&bytes);
        }
        if self.size > SMALL_BYTES as u64
            && let Content::Memory(pieces) = &mut self.content
        {
            let pieces = std::mem::take(pieces);
            self.content = self.larger_content().await?;
            for piece in pieces {
                self.put(piece).await?;
            }
        }
        self.put(bytes).await
    }

    async fn larger_content(&mut self) -> Result<Content, Diagnostic> {
        let stage = &self.stage;
        let location = &self.location;
        if !stage.is_local {
            let upload = Upload::start(location, stage.discards.clone()).await;
            return upload
                .map(Content::Upload)
                .map_err(|error| location.error(Access::Write, &error));
        }
        let content = if stage.open_files.fetch_add(1, Ordering::Relaxed) < MOST_OPEN_FILES {
            nameless_file(&stage.scratch)
                .or_else(|_| tempfile::tempfile_in(&stage.scratch))
                .map(Content::File)
        } else {
            stage
                .shared_spool()
                .map(|spool| Content::Spooled(spool, Vec::new()))
        };
        content.map_err(|error| location.error(Access::Write, &error))
    }

    /// Writes to disk block the task. They only reach the page cache, and take less time than encoding does.
    async fn put(&mut self, bytes: Bytes) -> Result<(), Diagnostic> {
        let location = &self.location;
        match &mut self.content {
            Content::Memory(pieces) => pieces.push(Bytes::copy_from_slice(&bytes)),
            Content::File(file) => file
                .write_all(&bytes)
                .and_then(|()| match self.stage.is_temporary {
                    true => Ok(()),
                    false => self.early_flush.wrote(file, bytes.len()),
                })
                .map_err(|error| location.error(Access::Write, &error))?,
            Content::Spooled(spool, extents) => {
                extents.push(
                    spool
                        .append(&bytes)
                        .map_err(|error| self.stage.spool_error(location, &error))?,
                );
            }
            Content::Upload(upload) => upload
                .append(bytes)
                .await
                .map_err(|e| location.error(Access::Write, &e))?,
        }
        Ok(())
    }

    /// The file, with its SHA-256 if that is wanted.
    pub async fn finish(mut self) -> Result<(Content, Option<String>), Diagnostic> {
        self.early_flush
            .wait()
            .map_err(|error| self.location.error(Access::Write, &error))?;
        if let Content::Upload(upload) = &mut self.content {
            upload
                .flush()
                .await
                .map_err(|error| self.location.error(Access::Write, &error))?;
        }
        Ok((self.content, self.checksum.map(Checksum::finish)))
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_full_disk_is_named() {
        let folder = tempfile::tempdir().unwrap();
        let location = crate::Stores::default()
            .locate_on_disk(folder.path())
            .unwrap();
        let stage = Arc::new(StagingArea::new(location.clone(), &WriteOptions::default()).unwrap());
        let mut sink = Sink::new(stage, location.child("R.csv").unwrap());
        sink.content = Content::File(File::options().write(true).open("/dev/full").unwrap());
        let error = sink.append("rows".into()).await.unwrap_err();
        assert_eq!(error.code().stage, vtl_model::Stage::Resource);
        assert_eq!(
            error.message(),
            format!("cannot write {location}/R.csv: the disk is full")
        );
    }
}
