//! Excel workbooks.
//!
//! Internal to the `vtl` engine.

mod read;
mod tables;
mod write;

use std::sync::Arc;

use async_trait::async_trait;
pub use tables::workbook_of_tables;
use vtl_io::{Archive, Format, FormatWriter, OpenFile, ReadContext};
pub use write::{CellOutcome, CellWriter, MOST_ROWS, sheet_name};

type Result<T> = std::result::Result<T, vtl_model::Diagnostic>;

/// The author that the workbooks of results name. The blanks around their texts are meant, and are kept.
pub const AUTHOR: &str = "vtl";

/// The format: workbooks in Office Open XML.
pub struct Excel;

#[async_trait]
impl Format for Excel {
    fn endings(&self) -> &'static [&'static str] {
        &["xlsx", "xlsm"]
    }

    async fn open_archive(
        &self,
        archive: &Archive,
        expected: &[String],
        context: &Arc<ReadContext>,
    ) -> Result<Option<Arc<dyn OpenFile>>> {
        read::open(archive, expected, context).await
    }

    fn writers(&self) -> &'static [&'static dyn FormatWriter] {
        &[&write::WorkbookWriter]
    }
}
