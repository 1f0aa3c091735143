//! CSV and other delimited text, in and out.
//!
//! [`Csv`] is the format. The tokenizer, the column builder and the cell writer are public as well, for formats that
//! are a dialect of CSV or hold their values as text.
//!
//! Internal to the `vtl` engine.

mod read;
mod write;

use std::sync::Arc;

use async_trait::async_trait;
use vtl_io::text::TextFile;
use vtl_io::{DatasetFile, Format, FormatWriter, OpenFile, OutputFormat};
use vtl_model::Structure;

pub use read::builder::{CellFault, ColumnBuilder, Spelling};
pub use read::cell::CsvCell;
pub use read::cut::{Cutter, PART_BYTES};
pub use read::loose::{ColumnReading, ValueProfile};
pub use read::notes::TableBody;
pub use read::padding::Padding;
pub use read::sheet::SheetTable;
pub use read::tokenizer::{Cursor, Flaw, LONGEST_RECORD, Record, RecordWindow, Tokenizer};
use read::{DecimalEvidence, PreparedTable};
pub use read::{flaw_error, read_csv_bytes};
pub use write::{
    CellWriter, Cells, CsvStyle, CsvWriter, cell_texts, push_field, push_quoted_field,
};

type Result<T> = std::result::Result<T, vtl_model::Diagnostic>;

/// CSV in UTF-8, as a format for results.
pub const OUTPUT: OutputFormat = OutputFormat::new("csv", "csv");

/// The format. It takes any text, so it must come last in a list of formats.
pub struct Csv;

#[async_trait]
impl Format for Csv {
    fn endings(&self) -> &'static [&'static str] {
        &["csv", "tsv", "csv.gz", "tsv.gz", "csv.zst", "tsv.zst"]
    }

    async fn open_text(
        &self,
        file: &TextFile,
        expected: &[String],
    ) -> Result<Option<Arc<dyn OpenFile>>> {
        Ok(Some(read::open(file.clone(), expected, PART_BYTES).await?))
    }

    fn data_media_types(&self) -> &'static [&'static str] {
        &["text/csv"]
    }

    fn column_names(&self, head: &[u8]) -> Option<Vec<String>> {
        Some(write::header_names(head))
    }

    async fn check_files(&self, _structure: &Structure, files: &[DatasetFile<'_>]) -> Result<()> {
        let tables = files
            .iter()
            .filter_map(|file| file.prepared.downcast::<PreparedTable>());
        // Where faults are set aside, each file is read as it would be alone.
        let tables = tables.filter(|table| !table.source.context.options.sets_aside);
        DecimalEvidence::reconcile(tables.map(|table| &table.evidence))
    }

    fn writers(&self) -> &'static [&'static dyn FormatWriter] {
        &[&Self]
    }
}
