//! Structures and data in and out: Parquet, CSV, SDMX and object stores.
//!
//! Internal to the `vtl` engine.

mod limits;
mod read;

pub use read::{
    Condition, CsvOptions, DataFolder, Declarations, Part, ReadOptions, Scan, ScanMetrics, Source,
    StructureOrigin, Table, default_name, panic_is_handled,
};
pub use read::{DateOrder, DecimalMark, Delimiter, Encoding, read_csv_bytes};
pub use read::{Findings, Importer, SourceRecipe, TimesAsText};

mod sdmx;
mod store;
mod structure_file;
mod write;

pub use sdmx::{Scheme, UnknownCodes, add_sdmx_names, find_dataflow, read_scheme};
pub use store::{Access, Address, Location, SharedFolder, StoreOptions, Stores};
pub use structure_file::{
    StructureFiles, dataset_json, load_structure_files, parse_structure_file, parse_type,
    structure_from_parquet, value_json,
};
pub use write::{CsvWriter, Output, OutputFormat, Piece, ReadFiles, WriteOptions, cell_texts};
