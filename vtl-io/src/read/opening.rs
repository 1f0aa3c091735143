//! Telling a file's format by its content.

use std::sync::Arc;

use vtl_model::{Diagnostic, codes};

use super::csv::cut;
use super::{Context, InputFile, OpenFile, Result, csv, parquet};
use crate::sdmx;

const HEAD: u64 = 256;

/// Formats that are known by their first bytes, only to be refused by name.
const REFUSED: [(&[u8], &str); 5] = [
    (b"ARROW1\0\0", "an Arrow or Feather file"),
    (b"PK\x03\x04", "an Excel workbook or another ZIP archive"),
    (
        b"\xd0\xcf\x11\xe0",
        "an old Excel workbook or another Office file",
    ),
    (b"Obj\x01", "an Avro file"),
    (b"SQLite format 3\0", "an SQLite database"),
];

/// Opens a file if it is in a format that needs no hints, and may state its own structure.
pub(super) async fn open_typed(
    file: &InputFile,
    context: &Arc<Context>,
) -> Result<Option<Arc<dyn OpenFile>>> {
    let head = async || file.read(0..file.size.min(HEAD)).await;
    // Believing the name first saves a request for each file of a lake.
    if file.name.ends_with(".parquet") {
        return match parquet::open(file.clone(), context).await {
            Err(error) if error.code() == codes::CORRUPT_FILE && is_plain_text(&head().await?) => {
                Ok(None)
            }
            outcome => outcome.map(Some),
        };
    }
    let head = head().await?;
    if parquet::has_magic(file, &head).await? {
        return parquet::open(file.clone(), context).await.map(Some);
    }
    match REFUSED.iter().find(|(magic, _)| head.starts_with(magic)) {
        Some((_, format)) => {
            let message = format!("{} is {format}, which cannot be read", file.name);
            Err(Diagnostic::new(codes::UNSUPPORTED_FORMAT, message)
                .with_help("save the table as CSV or Parquet"))
        }
        None => Ok(None),
    }
}

/// Opens a file in any format. `expected` has the names that were declared.
pub(super) async fn open(
    file: &InputFile,
    expected: &[String],
    context: &Arc<Context>,
) -> Result<Arc<dyn OpenFile>> {
    if let Some(open) = open_typed(file, context).await? {
        return Ok(open);
    }
    let text = csv::Unpacked::new(file.clone(), context).await?;
    match sdmx::data::Format::of(&text.head, expected) {
        Some(format) => sdmx::data::open(format, text, expected).await,
        None => csv::open(text, expected, cut::PART_BYTES).await,
    }
}

fn is_plain_text(head: &[u8]) -> bool {
    head.contains(&b'\n')
        && !head
            .iter()
            .any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace())
}
