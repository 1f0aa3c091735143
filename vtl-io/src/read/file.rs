//! The bytes of one input file.

use std::fmt::Display;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use object_store::{GetOptions, OBJECT_STORE_COALESCE_DEFAULT, coalesce_ranges};
use vtl_model::{Diagnostic, codes};

use super::{Batches, Result, Stamp};
use crate::{Access, Download, Location};

/// A file of known size that is read in ranges. A read fails if the file is no longer the one that was listed.
#[derive(Clone, Debug)]
pub struct InputFile {
    /// The file's name in messages. It holds no credentials.
    pub name: String,
    pub size: u64,
    pub place: FileOrigin,
}

/// Where a file's bytes are.
#[derive(Clone, Debug)]
pub enum FileOrigin {
    /// Read on the calling thread, so that the bytes are in the cache of the core that decodes them.
    Disk(PathBuf, Stamp),
    Store(Location, Stamp),
    /// A web server's answer, which is kept since another request might get another.
    Downloaded(Arc<Download>),
    /// The whole content, as from a pipe.
    Memory(Bytes),
    /// Rows that were never a file, and have no bytes.
    Batches(Arc<Batches>),
}

impl FileOrigin {
    pub(crate) fn at(location: &Location, stamp: Stamp) -> Self {
        match location.local_path() {
            Some(path) => Self::Disk(path, stamp),
            None => Self::Store(location.clone(), stamp),
        }
    }

    /// For a file that is never changed in place, and so needs no stamp.
    pub(crate) fn unstamped(location: &Location) -> Self {
        Self::at(location, Stamp::default())
    }
}

impl InputFile {
    /// The ranges in which to pass over these bytes once.
    pub(crate) fn steps(&self, bytes: Range<u64>) -> impl Iterator<Item = Range<u64>> + use<> {
        /// So few bytes stay in the processor's cache between being read and being used.
        const BYTES_FROM_DISK: u64 = 256 << 10;
        const BYTES_FROM_AFAR: u64 = 8 << 20;
        let step = match self.place {
            FileOrigin::Disk(..) => BYTES_FROM_DISK,
            _ => BYTES_FROM_AFAR,
        };
        let end = bytes.end;
        (bytes.step_by(step as usize)).map(move |start| start..end.min(start + step))
    }

    /// Reads exactly these bytes.
    pub async fn read(&self, range: Range<u64>) -> Result<Bytes> {
        Ok(self.read_ranges(&[range]).await?.pop().unwrap_or_default())
    }

    /// Reads exactly these ranges. A store fetches neighbours in one request.
    pub async fn read_ranges(&self, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        if ranges
            .iter()
            .any(|range| range.start > range.end || range.end > self.size)
        {
            return Err(self.corrupt("it refers to bytes past its end"));
        }
        if ranges.iter().all(Range::is_empty) {
            return Ok(vec![Bytes::new(); ranges.len()]);
        }
        let pieces = match &self.place {
            FileOrigin::Disk(path, _) => self.read_from_disk(path, ranges)?,
            FileOrigin::Store(location, stamp) => {
                let fetch = |range| self.fetch(location, stamp, range);
                coalesce_ranges(ranges, fetch, OBJECT_STORE_COALESCE_DEFAULT).await?
            }
            FileOrigin::Downloaded(download) => {
                let pieces = ranges.iter().map(|range| download.read(range));
                pieces
                    .collect::<std::io::Result<_>>()
                    .map_err(|error| self.unreachable(error))?
            }
            FileOrigin::Memory(all) => ranges
                .iter()
                .map(|range| all.slice(range.start as usize..range.end as usize))
                .collect(),
            FileOrigin::Batches(_) => Vec::new(),
        };
        if pieces
            .iter()
            .zip(ranges)
            .any(|(piece, range)| piece.len() as u64 != range.end - range.start)
        {
            return Err(self.unreachable("it became shorter while it was read"));
        }
        Ok(pieces)
    }

    /// Which version of the file is read.
    pub fn stamp(&self) -> Stamp {
        match &self.place {
            FileOrigin::Disk(_, stamp) | FileOrigin::Store(_, stamp) => stamp.clone(),
            FileOrigin::Downloaded(download) => download.stamp.clone(),
            FileOrigin::Memory(_) | FileOrigin::Batches(_) => Stamp::default(),
        }
    }

    /// Fails if the file has changed. Call it after reading from the handle, so that a write during the read shows too.
    pub fn check_unchanged(&self, handle: &File) -> Result<()> {
        let about = handle.metadata().map_err(|error| self.unreachable(error))?;
        if about.len() != self.size || self.stamp().contradicts(&Stamp::on_disk(&about)) {
            return Err(self.changed());
        }
        Ok(())
    }

    fn read_from_disk(&self, path: &Path, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        let mut handle = File::open(path).map_err(|error| self.unreachable(error))?;
        let pieces: std::io::Result<Vec<Bytes>> = ranges
            .iter()
            .map(|range| read_range(&mut handle, range))
            .collect();
        self.check_unchanged(&handle)?;
        pieces.map_err(|error| self.unreachable(error))
    }

    async fn fetch(&self, location: &Location, stamp: &Stamp, range: Range<u64>) -> Result<Bytes> {
        let fail = |error| match error {
            object_store::Error::Precondition { .. } => self.changed(),
            error => location.error(Access::Read, &error),
        };
        let options = GetOptions::new()
            .with_range(Some(range))
            .with_if_match(stamp.strong_tag());
        let answer = location
            .store()
            .get_opts(location.path(), options)
            .await
            .map_err(fail)?;
        // Not every server heeds `If-Match`.
        if answer.meta.size != self.size || stamp.contradicts(&Stamp::in_store(&answer.meta)) {
            return Err(self.changed());
        }
        answer.bytes().await.map_err(fail)
    }

    pub(super) fn changed(&self) -> Diagnostic {
        self.unreachable("it changed while it was read")
            .with_help("run again when nothing writes to it")
    }

    /// The error for a file whose bytes make no sense.
    pub fn corrupt(&self, cause: impl Display) -> Diagnostic {
        Diagnostic::new(
            codes::CORRUPT_FILE,
            format!("{} is damaged: {cause}", self.name),
        )
    }

    pub fn unreachable(&self, cause: impl Display) -> Diagnostic {
        Diagnostic::new(
            codes::INPUT_UNREACHABLE,
            format!("cannot read {}: {cause}", self.name),
        )
    }
}

fn read_range(handle: &mut File, range: &Range<u64>) -> std::io::Result<Bytes> {
    let length = range.end - range.start;
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(length as usize)?;
    handle.seek(SeekFrom::Start(range.start))?;
    handle.take(length).read_to_end(&mut bytes)?;
    Ok(bytes.into())
}
