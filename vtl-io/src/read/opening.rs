//! Telling a file's format by its content.

use std::sync::Arc;

use vtl_model::{Diagnostic, codes, names, setting};

use super::{FileOrigin, InputFile, OpenFile, ReadContext, Result, parquet};
use crate::Archive;
use crate::text::{TextFile, TextSource};

const HEAD: u64 = 256;

/// A workbook or a Parquet file in an archive is unpacked into memory, and so may have no more bytes than this.
const LARGEST_PACKED_BINARY: u64 = 1 << 30;

/// Formats that are known by their first bytes, only to be refused by name.
const REFUSED: [(&[u8], &str); 4] = [
    (b"ARROW1\0\0", "an Arrow or Feather file"),
    (
        b"\xd0\xcf\x11\xe0",
        "an old Excel workbook, one with a password, or another Office file",
    ),
    (b"Obj\x01", "an Avro file"),
    (b"SQLite format 3\0", "an SQLite database"),
];

/// Opens a file if it is in a format that needs no hints, and may state its own structure.
pub(super) async fn open_binary(
    file: &InputFile,
    context: &Arc<ReadContext>,
) -> Result<Option<Arc<dyn OpenFile>>> {
    if let FileOrigin::Batches(batches) = &file.place {
        return Ok(Some(parquet::in_memory::open(batches, context)));
    }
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
                .with_help("save the table as CSV, as Parquet or as an .xlsx workbook"))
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
    let source = TextSource::new(file.clone(), context).await?;
    if Archive::is_announced_by(&source.read(0..HEAD).await?) {
        return open_archive(&Archive::open(&source.file).await?, expected, context).await;
    }
    open_text(source, expected).await
}

async fn open_text(source: TextSource, expected: &[String]) -> Result<Arc<dyn OpenFile>> {
    let text = TextFile::of_source(source).await?;
    let source = &text.text.source;
    if source.context.options.sheet.is_some() {
        let message = format!(
            "{} has no effect on {}, which is no workbook",
            setting("sheet"),
            source.name()
        );
        source
            .context
            .warn(Diagnostic::new(codes::IGNORED_DECLARATION, message));
    }
    for format in source.context.options.formats.all() {
        if let Some(open) = format.open_text(&text, expected).await? {
            return Ok(open);
        }
    }
    Err(no_format(source.name()))
}

fn no_format(file: &str) -> Diagnostic {
    let message = format!("{file} is in no format that can be read");
    Diagnostic::new(codes::UNSUPPORTED_FORMAT, message)
}

async fn open_document(
    archive: &Archive,
    expected: &[String],
    context: &Arc<ReadContext>,
) -> Result<Option<Arc<dyn OpenFile>>> {
    for format in context.options.formats.all() {
        if let Some(open) = format.open_archive(archive, expected, context).await? {
            return Ok(Some(open));
        }
    }
    Ok(None)
}

/// Opens an archive as a document, or else opens the data file in it.
async fn open_archive(
    archive: &Archive,
    expected: &[String],
    context: &Arc<ReadContext>,
) -> Result<Arc<dyn OpenFile>> {
    if let Some(open) = open_document(archive, expected, context).await? {
        return Ok(open);
    }
    let name = &archive.file.name;
    let (member, others) = archive.data_file(expected).await?;
    let mut notice = format!("{name} is an archive, of which {} is read", member.path);
    if !others.is_empty() {
        notice += &format!(", and not {}", names::list(others));
    }
    context.warn(Diagnostic::new(codes::DETECTED, notice));

    let head = archive.read(member, HEAD).await?;
    let is_archive = Archive::is_announced_by(&head);
    let is_refused = REFUSED.iter().any(|(magic, _)| head.starts_with(magic));
    if !(is_archive || is_refused || head.starts_with(b"PAR1")) {
        return open_text(archive.unpack(member, context).await?, expected).await;
    }
    if member.size > LARGEST_PACKED_BINARY {
        let message = format!(
            "{} in {name} is over the limit of {} GiB for a packed file that is not text",
            member.path,
            LARGEST_PACKED_BINARY >> 30
        );
        return Err(Diagnostic::new(codes::INPUT_LIMIT, message).with_help("unpack it"));
    }
    let bytes = archive.read(member, u64::MAX).await?;
    let inner = InputFile {
        name: name.clone(),
        size: bytes.len() as u64,
        place: FileOrigin::Memory(bytes.into()),
    };
    let open = if is_archive {
        open_document(&Archive::open(&inner).await?, expected, context).await?
    } else {
        open_binary(&inner, context).await?
    };
    open.ok_or_else(|| no_format(&format!("{} in {name}", member.path)))
}
