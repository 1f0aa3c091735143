//! The reader's header and type logic, for a format that writes its cells out as comma-separated text.

use std::sync::Arc;

use vtl_io::OpenFile;
use vtl_io::text::{DecodedText, HEAD_BYTES, TextFile, TextSource};

use super::cut::PART_BYTES;
use super::header::is_number;
use super::table::CsvFile;
use crate::Result;

/// The table in a worksheet.
pub struct SheetTable(Arc<CsvFile>);

impl SheetTable {
    /// Finds the table in a text whose [places](TextSource::places) are a sheet's. `expected` has the declared names.
    pub async fn open(text: TextSource, expected: &[String]) -> Result<Self> {
        let file = TextFile {
            head: text.read(0..HEAD_BYTES).await?,
            text: DecodedText::of_utf8(text),
            compression: None,
        };
        super::open(file, expected, PART_BYTES).await.map(Self)
    }

    pub fn file(&self) -> Arc<dyn OpenFile> {
        self.0.clone()
    }

    /// The number of the sheet's rows above the header.
    pub fn header_row(&self) -> u64 {
        self.0.header_origin()
    }

    /// The fields of the text that hold a column's values.
    pub fn fields_of(&self, column: usize) -> Vec<usize> {
        self.0.origins_of(column)
    }

    /// Whether a text is a number with a comma in it, which bears on how the points in other numbers are read.
    pub fn is_number_with_comma(text: &str) -> bool {
        text.contains(',') && is_number(text)
    }
}
