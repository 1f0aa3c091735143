//! Finding inputs, settling their structures, and reading them with their keys checked.
//!
//! A [`Source`] has a structure, its [`Table`] has Arrow types and parts, and each [`Scan`] reads some of those.

mod bad_cells;
mod batches;
mod context;

mod declarations;
mod differences;
mod file;
mod findings;
mod folder;
mod format;
mod frequency;
mod inference;
mod inventory;
mod keys;
mod lenient;
mod listing;
mod locations;
mod logged;
mod matching;
mod opening;
mod options;
mod order;
mod parquet;
mod part_reader;
mod partitions;
mod preparing;
mod row_key;
mod scan;
mod spec;
mod unknown_codes;

mod sidecars;
mod sifting;
mod source;
mod stamp;
mod table;
mod table_formats;
mod tasks;

#[cfg(test)]
mod tests;
mod times_as_text;
mod widening;

pub use batches::Batches;
pub use declarations::Declarations;
pub use findings::ReadFindings;
pub use folder::DataFolder;
pub use inventory::{Inventory, values_in_path};
pub use lenient::{BadCell, Change, ChangeEffect, LenientChunk, Misfit, PartLines};
pub use logged::{
    Deletions, LogReader, LoggedColumn, LoggedFile, LoggedSchema, LoggedTable, StoredAs,
};
pub use options::ReadOptions;
pub use order::SortedPart;
pub use parquet::{Importer, catch_panic, panic_is_handled};
pub use scan::{Part, Scan, ScanMetrics};
pub use sifting::{InputFault, InputFaults};
pub use source::{Source, SourceFiles, StructureOrigin, default_name};
pub use spec::SourceSpec;
pub use table::Table;
pub use times_as_text::TimesAsText;
pub use unknown_codes::{CodeSet, UnknownCodes};
pub use vtl_model::Condition;

pub(crate) use self::parquet::read_footer;
pub use bad_cells::{BadCells, MOST_BAD_CELLS};
pub use context::ReadContext;
pub use file::{FileOrigin, InputFile};
pub use format::{Chunk, FileColumn, FilePart, OpenFile, OwnType, PreparedFile, WantedColumn};
pub(crate) use stamp::Stamp;
pub use tasks::job_failure;

use crate::Result;
