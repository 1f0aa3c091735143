//! The files of an input, with their versions and hashes, for a record of what a run has read.

use std::fs;

use percent_encoding::percent_decode_str;

use super::listing::{FileListing, list};
use super::{FileOrigin, InputFile, ReadContext, ReadOptions, Result, Source, Stamp};
use crate::{Checksum, Location};

/// The files at a path, a folder or a glob. None of them has been opened.
#[derive(Clone, Default)]
pub struct Inventory {
    pub files: Vec<InputFile>,
    /// The places beside them where a structure file is looked for.
    pub structure_places: Vec<Location>,
    /// The version of a table that has a log.
    pub table_version: Option<u64>,
}

impl Inventory {
    /// Lists the files that a run would find for the data set `name`.
    pub async fn at(location: &Location, name: &str, options: &ReadOptions) -> Result<Self> {
        let context = ReadContext::new(name, options);
        Ok(Self::of(&list(location, &context).await?, &context))
    }

    fn of(listing: &FileListing, context: &ReadContext) -> Self {
        let files = listing.files.iter();
        // A table without rows has an entry that is no file.
        let files = files.filter(|own| own.logged.is_none() || own.file.size > 0);
        Self {
            files: files.map(|own| own.file.clone().with_stamp()).collect(),
            structure_places: match listing.root.is_on_web() {
                true => Vec::new(),
                false => listing.structure_places(context),
            },
            table_version: listing.logged().map(|entry| entry.schema.version),
        }
    }
}

impl Source {
    /// Its files, as they were when it first listed them.
    pub async fn inventory(&self) -> Result<Inventory> {
        let listing = self.files.listing().await?;
        Ok(Inventory::of(listing, &self.files.context))
    }
}

impl InputFile {
    /// A table's log tells no times, so the disk is asked for them.
    fn with_stamp(mut self) -> Self {
        if let FileOrigin::Disk(path, stamp) = &mut self.place
            && !stamp.is_known()
            && let Ok(about) = fs::metadata(path)
        {
            *stamp = Stamp::on_disk(&about);
        }
        self
    }

    /// A text that stays the same only while the file does. A web server's word is not taken for that.
    pub fn version(&self) -> Option<String> {
        match &self.place {
            FileOrigin::Disk(_, stamp) | FileOrigin::Store(_, stamp) => stamp.version(),
            _ => None,
        }
    }

    /// Whether it may yet change without getting another [`Self::version`].
    pub fn is_fresh(&self) -> bool {
        self.stamp().is_fresh()
    }

    /// Reads all its bytes. It fails if the file is no longer the one that was listed.
    pub async fn sha256(&self) -> Result<String> {
        if let FileOrigin::Batches(rows) = &self.place {
            return rows.sha256().map_err(|error| self.unreachable(error));
        }
        let mut checksum = Checksum::default();
        for range in self.steps(0..self.size) {
            checksum.add(&self.read(range).await?);
            tokio::task::consume_budget().await;
        }
        self.check_version()?;
        Ok(checksum.finish())
    }

    /// Fails if a file on disk has changed since it was listed, even if it has kept its size and time.
    pub fn check_version(&self) -> Result<()> {
        let FileOrigin::Disk(path, stamp) = &self.place else {
            return Ok(());
        };
        let about = fs::metadata(path).map_err(|error| self.unreachable(error))?;
        match Stamp::on_disk(&about).version() == stamp.version() {
            true => Ok(()),
            false => Err(self.changed()),
        }
    }
}

/// The names and values that folders such as `REF_AREA=DE` give, outermost first.
pub fn values_in_path(folders: &str) -> Vec<(String, String)> {
    let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let levels = folders.split('/').filter_map(|level| level.split_once('='));
    levels
        .map(|(name, value)| (decoded(name), decoded(value)))
        .collect()
}
