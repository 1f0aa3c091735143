//! The files that a run reads, so that it can refuse to write over them.

use std::collections::BTreeSet;
use std::path::Path;

use serde::{Deserialize, Serialize};
use vtl_model::Diagnostic;

use crate::{Location, Source};

/// A set of files, each known by where its path really leads.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ReadFiles(BTreeSet<String>);

impl ReadFiles {
    /// Adds a script, a structure file or any other single file.
    pub fn add(&mut self, file: &Location) {
        self.0.extend(identity(file));
    }

    /// As [`Self::add`], for a file on disk.
    pub fn add_path(&mut self, file: &Path) {
        self.0.extend(identity_on_disk(file));
    }

    /// Adds an input's data files, and the structure files beside them. An input in a store is listed only if `out` is
    /// in its bucket.
    pub async fn add_source(
        &mut self,
        source: &Source,
        out: Option<&Location>,
    ) -> Result<(), Diagnostic> {
        let location = source.location();
        let is_local = location.local_path().is_some();
        let shares_bucket =
            out.is_some_and(|out| out.local_path().is_none() && bucket(out) == bucket(location));
        if location.is_on_web() || !(is_local || shares_bucket) {
            return Ok(());
        }
        self.add(location);
        match source.locations().await {
            Ok(files) => files.iter().for_each(|file| self.add(file)),
            // If the input is needed, reading it reports the fault before anything is written.
            Err(_) if is_local => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// Whether this is one of the files, under any name that links give it.
    pub fn contains(&self, file: &Location) -> bool {
        !self.0.is_empty() && identity(file).is_some_and(|identity| self.0.contains(&identity))
    }

    /// As [`Self::contains`], for a file on disk.
    pub fn contains_path(&self, file: &Path) -> bool {
        identity_on_disk(file).is_some_and(|identity| self.0.contains(&identity))
    }
}

fn identity(file: &Location) -> Option<String> {
    match file.local_path() {
        Some(path) => identity_on_disk(&path),
        None => Some(format!("{}:{}", bucket(file), file.path())),
    }
}

/// `None` if there is no such file.
fn identity_on_disk(file: &Path) -> Option<String> {
    file.canonicalize()
        .ok()
        .map(|path| path.to_string_lossy().into_owned())
}

/// The bucket or container of a URL. One bucket has several schemes, such as `s3` and `s3a`.
fn bucket(location: &Location) -> String {
    location
        .to_string()
        .split(['/', '@'])
        .nth(2)
        .unwrap_or_default()
        .to_owned()
}
