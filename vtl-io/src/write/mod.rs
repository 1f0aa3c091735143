//! Writes results: encodes them on all cores, stages them unseen, and publishes them together.
//!
//! `output` takes batches, which `gather` and `pipeline` turn into blocks for the `parquet` encoder, or that of another `format`.
//! A `file`, or one for each `partition`, waits on the `stage`. `existing` says what is in the way, and `publish`
//! replaces it, once the partitions are `uniform`. On a cluster, each executor writes a `piece` of a result, and the pieces are spliced.

mod authorship;
mod column;
mod early_flush;
mod existing;
mod file;
mod format;
mod gather;
mod interner;
mod nameless;
mod options;
mod output;
mod parquet;
mod partition;
mod partition_name;
mod peek;
mod piece;
mod pipeline;
mod publish;
mod read_files;
mod stage;

mod uniform;
mod upload;

use std::fmt::Display;

use vtl_model::{Diagnostic, codes};

use crate::Location;
pub use column::{ColumnKind, OutputColumn};
pub use format::{BlockEncoder, FormatWriter, NewEncoder, OutputFormat, ResultRows};
pub use gather::{RowColumns, row_count};
pub use interner::Interner;
pub use options::WriteOptions;
pub use output::OutputFolder;
pub use piece::Piece;
pub use read_files::ReadFiles;

fn unwritable(location: &Location, why: impl Display) -> Diagnostic {
    Diagnostic::new(
        codes::OUTPUT_UNWRITABLE,
        format!("cannot write {location}: {why}"),
    )
}
