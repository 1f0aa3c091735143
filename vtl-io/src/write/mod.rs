//! Writes results: encodes them on all cores, stages them unseen, and publishes them together.
//!
//! `output` takes batches, which it may `sort`, and which `gather` and `pipeline` turn into blocks for the `parquet` encoder, or that of another `format`.
//! A `serial` encoder takes the batches as they are.
//! A `file`, or one for each `partition`, waits on the `stage`. `existing` says what is in the way, and `publish`
//! replaces it, once the partitions are `uniform`. On a cluster, each executor writes a `piece` of a result, and the pieces are spliced.
//!
//! To `merge` a result, its rows wait until the folder is locked. The `scope` says which partitions a run stands for, and
//! `changes` what publishing has done.

mod accept;
mod authorship;
mod changes;
mod column;
mod early_flush;
mod existing;
mod file;
mod format;
mod gather;
mod merge;
mod nameless;
mod options;
mod ordering;
mod output;
mod parquet;
mod partition;
mod partition_name;
mod peek;
mod piece;
mod pipeline;
mod publish;
mod read_files;
mod scope;
mod serial;
mod sort;
mod stage;
mod uniform;
mod upload;

use std::fmt::Display;
use std::path::Path;

use vtl_model::{Diagnostic, codes, setting};

use crate::Location;
pub use changes::{
    Contents, RECORDS_FOLDER, RecordFile, Recorder, Replacement, Replacements, ResultChanges,
    WrittenFile,
};
pub use column::{ColumnKind, OutputColumn};
pub use format::{
    BlockEncoder, FileEncoder, FormatWriter, NewEncoder, OutputFormat, ResultRows, point_at,
};
pub use gather::{RowColumns, row_count};
pub use options::{WriteOptions, WriteWarnings};
pub use ordering::{SortKey, compacted, ordered};
pub use output::OutputFolder;
pub use piece::{Piece, Pieces};
pub use publish::flush::flush_file;
pub use read_files::ReadFiles;

fn unwritable(location: &Location, why: impl Display) -> Diagnostic {
    Diagnostic::new(
        codes::OUTPUT_UNWRITABLE,
        format!("cannot write {location}: {why}"),
    )
}

/// The error for a temporary file in this folder that has failed while a result was being written.
pub fn temporary_file_error(result: impl Display, folder: &Path, why: impl Display) -> Diagnostic {
    let folder = folder.display();
    let message =
        format!("cannot write {result}, since a temporary file in {folder} failed: {why}");
    Diagnostic::new(codes::OUTPUT_UNWRITABLE, message).with_help(format!(
        "name another folder with `{}`",
        setting("temp-dir")
    ))
}
