//! Structures and data in and out: stores, listings, the scan, the key check, Parquet, JSON structure files and
//! publishing. Any other file format is a crate of its own that implements [`Format`].
//!
//! Internal to the `vtl` engine.

mod archive;
mod checksum;
mod format;
pub mod limits;
mod read;
mod store;
mod structure_file;
pub mod text;
mod write;

pub use archive::{Archive, BlockingFile, Member};
pub use checksum::{Checksum, sha256};
pub use format::{ChunkFilter, DatasetFile, Format, Formats, StructureHint, StructureReader};
pub use read::Batches;
pub use read::{
    BadCell, Change, ChangeEffect, InputFault, InputFaults, LenientChunk, Misfit, PartLines,
};
pub use read::{
    BadCells, Chunk, CodeSet, Condition, DataFolder, Declarations, FileColumn, FileOrigin,
    FilePart, Importer, InputFile, MOST_BAD_CELLS, OpenFile, OwnType, Part, PreparedFile,
    ReadContext, ReadFindings, ReadOptions, Scan, ScanMetrics, SortedPart, Source, SourceFiles,
    SourceSpec, StructureOrigin, Table, TimesAsText, UnknownCodes, WantedColumn, catch_panic,
    default_name, job_failure, panic_is_handled,
};
pub use read::{
    Deletions, LogReader, LoggedColumn, LoggedFile, LoggedSchema, LoggedTable, StoredAs,
};
pub use read::{Inventory, values_in_path};
pub use store::{
    Access, Address, Download, Leftover, Location, SharedFolder, StoreOptions, Stores,
};
pub use structure_file::{
    StructureFiles, dataset_json, malformed_structure, parse_structure_file, parse_type,
    structure_from_parquet, value_json,
};
pub use write::flush_file;
pub use write::{
    BlockEncoder, ColumnKind, FileEncoder, FormatWriter, NewEncoder, OutputColumn, OutputFolder,
    OutputFormat, Piece, Pieces, ReadFiles, ResultRows, RowColumns, WriteOptions, WriteWarnings,
    point_at, row_count, temporary_file_error,
};
pub use write::{
    Contents, RECORDS_FOLDER, RecordFile, Recorder, Replacement, Replacements, ResultChanges,
    WrittenFile,
};
pub use write::{SortKey, compacted, ordered};

type Result<T> = std::result::Result<T, vtl_model::Diagnostic>;
