//! The bytes of one input file.

use std::fmt::Display;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::PathBuf;

use bytes::Bytes;
use vtl_model::{Diagnostic, codes};

use super::Result;
use crate::{Access, Location};

/// A file of known size that is read in ranges.
#[derive(Clone, Debug)]
pub(crate) struct InputFile {
    /// What messages call it; free of credentials.
    pub name: String,
    pub size: u64,
    pub place: Place,
}

/// Where a file's bytes are.
#[derive(Clone, Debug)]
pub(crate) enum Place {
    /// Read on the calling thread, so that the bytes are in the cache of the core that decodes them.
    Disk(PathBuf),
    Store(Location),
    /// What a pipe gave, or a server that sends no ranges.
    Memory(Bytes),
}

impl InputFile {
    /// Exactly these bytes.
    pub async fn read(&self, range: Range<u64>) -> Result<Bytes> {
        Ok(self.read_ranges(&[range]).await?.pop().unwrap_or_default())
    }

    /// Exactly these ranges. A store fetches neighbours in one request.
    pub async fn read_ranges(&self, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        if ranges.iter().any(|range| range.start > range.end || range.end > self.size) {
            return Err(self.corrupt("it refers to bytes past its end"));
        }
        if ranges.iter().all(Range::is_empty) {
            return Ok(vec![Bytes::new(); ranges.len()]);
        }
        let pieces = match &self.place {
            Place::Disk(path) => read_from_disk(path, ranges).map_err(|error| self.unreachable(error))?,
            Place::Store(location) => {
                let pieces = location.store().get_ranges(location.path(), ranges).await;
                pieces.map_err(|error| location.error(Access::Read, &error))?
            }
            Place::Memory(all) => {
                ranges.iter().map(|range| all.slice(range.start as usize..range.end as usize)).collect()
            }
        };
        if pieces.iter().zip(ranges).any(|(piece, range)| piece.len() as u64 != range.end - range.start) {
            return Err(self.unreachable("it became shorter while it was read"));
        }
        Ok(pieces)
    }

    /// The error for a file whose bytes make no sense.
    pub fn corrupt(&self, cause: impl Display) -> Diagnostic {
        Diagnostic::new(codes::CORRUPT_FILE, format!("{} is damaged: {cause}", self.name))
    }

    pub fn unreachable(&self, cause: impl Display) -> Diagnostic {
        Diagnostic::new(codes::INPUT_UNREACHABLE, format!("cannot read {}: {cause}", self.name))
    }
}

fn read_from_disk(path: &std::path::Path, ranges: &[Range<u64>]) -> std::io::Result<Vec<Bytes>> {
    let mut file = File::open(path)?;
    let read = |range: &Range<u64>| {
        let length = range.end - range.start;
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(length as usize)?;
        file.seek(SeekFrom::Start(range.start))?;
        (&mut file).take(length).read_to_end(&mut bytes)?;
        Ok(bytes.into())
    };
    ranges.iter().map(read).collect()
}
