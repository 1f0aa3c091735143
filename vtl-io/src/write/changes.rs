//! What publishing does to an output folder, for those who report it or record it.

use std::fmt::Debug;
use std::sync::Arc;

use futures::future::BoxFuture;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use vtl_model::Diagnostic;

/// The folder of the records, in an output folder.
pub const RECORDS_FOLDER: &str = "_vtl";

/// A stored file or partition that a run has replaced or removed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Replacement {
    /// The partition's folder, such as `TIME_PERIOD=2025M1`. `None` for a result that is one file.
    pub partition: Option<String>,
    /// The points that were stored. `None` if they could not be counted.
    pub before: Option<u64>,
    /// The points that are stored now. A partition that has none is removed.
    pub after: u64,
}

/// What has been replaced, with the names of the results. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct Replacements(Arc<Mutex<Vec<(String, Replacement)>>>);

impl Replacements {
    pub fn extend(&self, more: Vec<(String, Replacement)>) {
        self.0.lock().extend(more);
    }

    pub fn take(&self) -> Vec<(String, Replacement)> {
        std::mem::take(&mut self.0.lock())
    }
}

/// The files of one result that are about to change. Paths start at the output folder.
#[derive(Default)]
pub struct ResultChanges {
    pub name: String,
    pub written: Vec<WrittenFile>,
    pub removed: Vec<String>,
}

pub struct WrittenFile {
    pub path: String,
    pub size: u64,
    /// Present if there is a [`Recorder`].
    pub sha256: Option<String>,
    pub contents: Contents,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Contents {
    /// So many points, all of this run.
    Points(u64),
    /// So many points, of this run and of the files that it replaces.
    Merged(u64),
    /// The points that it had, in wider types.
    Unchanged,
    /// A `NAME.json`.
    Description,
}

/// A file under [`RECORDS_FOLDER`]. Without a text, it is to be removed.
pub struct RecordFile {
    pub name: String,
    pub text: Option<String>,
}

/// Keeps the records of an output folder. It is called while the folder is locked.
pub trait Recorder: Debug + Send + Sync {
    /// Gives the file to publish before a result's own files change.
    fn announce<'a>(
        &'a self,
        changes: &'a ResultChanges,
    ) -> BoxFuture<'a, Result<RecordFile, Diagnostic>>;

    /// Gives the files to publish, in order, once all results are in place.
    fn conclude(&self) -> BoxFuture<'_, Result<Vec<RecordFile>, Diagnostic>>;
}
