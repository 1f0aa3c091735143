//! Text tables.
//!
//! Opening a file makes its text UTF-8 and finds the header. A first pass (`profile`) then cuts the rows into parts and
//! looks at every value, which settles spellings and types and finds any bad cell. Parts are then decoded (`prepared`)
//! from the cells that the first pass has `kept`, or else from the text. `tokenizer`, `cut` and `builder` detect nothing, so that other text formats can use them.

mod across;
mod bounds;
pub(crate) mod builder;
pub(crate) mod cell;
mod census;
pub(crate) mod cut;
mod header;
mod in_memory;
mod kept;
mod lenient;
pub(crate) mod loose;
pub(crate) mod notes;
mod numbers;
pub(crate) mod padding;
mod prepared;
mod profile;
mod quoting;
mod reading;
mod rows;
mod settle;
pub(crate) mod sheet;
mod strings;
mod table;
mod tally;
#[cfg(test)]
mod tests;
pub(crate) mod tokenizer;

use std::sync::Arc;

use bytes::Bytes;
use vtl_io::text::{
    DecodedText, Delimiter, HEAD_BYTES, TextFile, TextOptions, TextSource, count_line_ends,
};
use vtl_model::{Diagnostic, codes, names, setting_to};

pub use self::in_memory::read_csv_bytes;
pub use self::rows::flaw_error;

use self::across::Across;
use self::header::{CsvHeader, NoHeader};
pub(crate) use self::prepared::PreparedTable;
pub(crate) use self::settle::DecimalEvidence;
use self::table::CsvFile;
use self::tokenizer::{LONGEST_RECORD, is_line_end};
use crate::Result;

/// Finds the header of a text that is in no other format. `expected` has the names that the user declared, if any.
pub(crate) async fn open(
    file: TextFile,
    expected: &[String],
    part_bytes: usize,
) -> Result<Arc<CsvFile>> {
    let TextFile {
        text,
        head,
        compression,
    } = file;
    let (text, header, announced) = find_header(text, head, expected).await?;

    let options = &text.source.context.options.text;
    let places = &text.source.places;
    let mut found: Vec<String> = compression
        .iter()
        .map(|kind| format!("{} compression", kind.name()))
        .collect();
    if !places.is_sheet()
        && text.encoding != options.encoding.map_or(encoding_rs::UTF_8, |named| named.0)
    {
        found.push(format!("the encoding {}", text.encoding.name()));
    }
    if options.delimiter.is_none() && header.delimiter != Delimiter::COMMA {
        found.push(format!("the delimiter `{}`", header.delimiter));
    }
    if options.skip_rows.is_none() && header.line > u64::from(announced) {
        found.push(format!("the header on {}", places.line(header.line)));
    }
    if header.is_spaced {
        found.push("a blank after each delimiter".into());
    }
    let unnamed = (0..header.filled()).filter(|field| header.names[*field].is_empty());
    let unnamed: Vec<String> = unnamed.map(|field| (field + 1).to_string()).collect();
    if !unnamed.is_empty() {
        found.push(format!(
            "no name for column {}, which is ignored",
            names::list(unnamed)
        ));
    }
    let across = Across::of(&header, expected);
    found.extend(across.as_ref().map(Across::phrase));
    notify(&text.source, found);
    let file = match across {
        None => CsvFile::new(text, compression, header, part_bytes)?,
        Some(across) => {
            let rows = across.rewrite(text, &header).await?;
            CsvFile::new(rows.text, compression, rows.header, part_bytes)?
                .with_origins(rows.origins)
        }
    };
    Ok(Arc::new(file))
}

/// The options by which the header is found. A sheet was written out with commas, and a row of it may take several lines.
fn layout_options(source: &TextSource) -> TextOptions {
    let mut options = source.context.options.text.clone();
    if source.places.is_sheet() {
        options.delimiter = Some(Delimiter::COMMA);
        let lines = |rows| source.places.lines_of_first(rows as u64) as usize;
        options.skip_rows = options.skip_rows.map(lines);
    }
    options
}

/// Reads more and more of the text until it shows a header. Also says whether a `sep=` line is above that.
async fn find_header(
    mut text: DecodedText,
    first_bytes: Bytes,
    expected: &[String],
) -> Result<(DecodedText, CsvHeader, bool)> {
    const LINES_WANTED: usize = 8;
    let mut length = HEAD_BYTES;
    loop {
        let source = &text.source.clone();
        let options = &layout_options(source);
        let is_at_hand = length == HEAD_BYTES && text.encoding == encoding_rs::UTF_8;
        let bytes = if is_at_hand {
            first_bytes.clone()
        } else {
            source.read(0..length).await?
        };
        let is_whole = length >= source.size();
        let mut head = &bytes[text.start as usize..];
        let is_last_try = is_whole || length > LONGEST_RECORD as u64;
        // A value may hold a zero byte, but a title or a header does not.
        if head
            .trim_ascii_start()
            .iter()
            .take_while(|byte| !is_line_end(**byte))
            .any(|byte| *byte == 0)
        {
            let message = format!(
                "{} is neither text nor in another format that can be read",
                source.name()
            );
            return Err(
                Diagnostic::new(codes::UNSUPPORTED_FORMAT, message).with_help(format!(
                    "UTF-16 without a byte-order mark needs `{}` or `{}`",
                    setting_to("encoding", "utf-16le"),
                    setting_to("encoding", "utf-16be")
                )),
            );
        }
        if !is_whole {
            // Whole lines only, and never half of a CRLF.
            head = whole_lines(head.strip_suffix(b"\r").unwrap_or(head));
        }
        if let Err(error) = simdutf8::compat::from_utf8(head) {
            text.mark_as_read(whole_lines(&head[..error.valid_up_to()]));
            text = text.fall_back().await?;
            continue;
        }
        text.mark_as_read(head);
        if is_last_try
            || count_line_ends(head) >= LINES_WANTED.saturating_add(options.skip_rows.unwrap_or(0))
        {
            match header::find(head, expected, options) {
                Ok(header) => {
                    return Ok((text, header, header::announced_delimiter(head).is_some()));
                }
                Err(_) if !is_last_try => {}
                Err(NoHeader::Flawed(line, flaw)) => {
                    return Err(rows::flaw_error(source.name(), line, flaw));
                }
                Err(NoHeader::Empty) if bytes.len() - head.len() > LONGEST_RECORD => {
                    return Err(rows::flaw_error(
                        source.name(),
                        count_line_ends(head) as u64,
                        tokenizer::Flaw::TooLong,
                    ));
                }
                Err(NoHeader::Empty) => return Err(no_header(source)),
            }
        }
        length = (length * 16).min(LONGEST_RECORD as u64 + HEAD_BYTES);
    }
}

fn whole_lines(text: &[u8]) -> &[u8] {
    &text[..text
        .iter()
        .rposition(|byte| is_line_end(*byte))
        .map_or(0, |end| end + 1)]
}

fn no_header(source: &TextSource) -> Diagnostic {
    let message = match source.context.options.text.skip_rows {
        Some(lines @ 1..) => {
            let place = source
                .places
                .line(source.places.lines_of_first(lines as u64 - 1));
            format!("{} has no header after {place}", source.name())
        }
        _ => format!("{} has no header", source.name()),
    };
    Diagnostic::new(codes::BAD_HEADER, message)
        .with_help("a table without rows still has a line of column names")
}

/// Tells the user what was detected, if anything.
fn notify(source: &TextSource, found: Vec<String>) {
    if !found.is_empty() {
        source.context.warn(Diagnostic::new(
            codes::DETECTED,
            format!("{} has {}", source.name(), found.join("; ")),
        ));
    }
}
