//! Telling a file's format by its content.

use std::sync::Arc;

use vtl_model::{Diagnostic, codes};

use super::{InputFile, OpenFile, ReadContext, Result, parquet};
use crate::text::TextFile;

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
pub(super) async fn open_binary(
    file: &InputFile,
    context: &Arc<ReadContext>,
) -> Result<Option<Arc<dyn OpenFile>>> {
    // Believing the name first saves a request for each file of a lake.
    if file.name.ends_with(".parquet") {
        return parquet::open(file.clone(), context).await.map(Some);
    }
    let head = file.read(0..file.size.min(HEAD)).await?;
    if parquet::has_magic(file, &head).await? {
        return parquet::open(file.clone(), context).await.map(Some);
    }
    for format in context.options.formats.all() {
        if let Some(open) = format.open_binary(file, &head, context).await? {
            return Ok(Some(open));
        }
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
    context: &Arc<ReadContext>,
) -> Result<Arc<dyn OpenFile>> {
    if let Some(open) = open_binary(file, context).await? {
        return Ok(open);
    }
    let text = TextFile::new(file.clone(), context).await?;
    for format in context.options.formats.all() {
        if let Some(open) = format.open_text(&text, expected).await? {
            return Ok(open);
        }
    }
    let message = format!("{} is in no format that can be read", file.name);
    Err(Diagnostic::new(codes::UNSUPPORTED_FORMAT, message))
}
