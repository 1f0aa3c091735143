//! Finding inputs, settling their structures, and reading them with their keys checked.
#![allow(dead_code, unused_imports)]

mod bad_cells;
mod condition;
mod context;
mod csv;
mod file;
mod format;
mod options;

pub use condition::Condition;
pub use csv::{CsvOptions, DateOrder, DecimalMark, Delimiter, Encoding, read_csv_bytes};
pub use options::ReadOptions;

use bad_cells::{BadCells, MOST_BAD_CELLS};
use context::Context;
use file::{InputFile, Place};
use format::{Chunk, FileColumn, FilePart, OpenFile, OwnType, PreparedFile, Wanted};

type Result<T> = std::result::Result<T, vtl_model::Diagnostic>;
