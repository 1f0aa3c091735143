//! Small tables as the sheets of one workbook, for people to read and filter.

use rust_xlsxwriter::{Workbook, Worksheet, XlsxError};
use vtl_model::time::PeriodStyle;
use vtl_model::{Diagnostic, Value, codes};

use crate::write::CellWriter;

/// In characters.
const WIDEST_COLUMN: usize = 100;
/// The characters that a cell holds, even if each takes two units of UTF-16.
const LONGEST_TEXT: usize = 16_000;

/// The bytes of a workbook with a sheet for each name, headings and rows. They end in `comment`.
pub fn workbook_of_tables<'a>(
    tables: impl IntoIterator<Item = (&'a str, &'a [String], &'a [Vec<Value>])>,
    comment: &str,
) -> Result<Vec<u8>, Diagnostic> {
    let mut workbook = Workbook::new();
    let mut bytes = tables
        .into_iter()
        .try_for_each(|(name, headings, rows)| {
            fill(workbook.add_worksheet().set_name(name)?, headings, rows)
        })
        .and_then(|()| workbook.save_to_buffer())
        .map_err(|cause| {
            Diagnostic::new(
                codes::OUTPUT_UNWRITABLE,
                format!("cannot make the workbook: {cause}"),
            )
        })?;
    // A ZIP archive ends with the length of its comment, and then that comment.
    if let (Ok(length), Some(end @ [0, 0])) = (u16::try_from(comment.len()), bytes.last_chunk_mut())
    {
        *end = length.to_le_bytes();
        bytes.extend(comment.as_bytes());
    }
    Ok(bytes)
}

fn fill(sheet: &mut Worksheet, headings: &[String], rows: &[Vec<Value>]) -> Result<(), XlsxError> {
    let cells = CellWriter::new(PeriodStyle::default());
    for (column, heading) in (0..=u16::MAX).zip(headings) {
        cells.heading(sheet, 0, column, heading)?;
        // The button of the filter takes room too.
        let mut width = heading.chars().count() + 2;
        for (row, values) in (1..).zip(rows) {
            let value = match values.get(usize::from(column)) {
                None | Some(Value::Null) => continue,
                Some(Value::String(text)) => Value::String(format!("{text:.LONGEST_TEXT$}")),
                Some(other) => other.clone(),
            };
            width = width.max(value.to_string().chars().count());
            cells.write(sheet, row, column, &value)?;
        }
        sheet.set_column_width(column, (width.min(WIDEST_COLUMN) + 2) as f64)?;
    }
    sheet.set_freeze_panes(1, 0)?;
    sheet.autofilter(
        0,
        0,
        rows.len() as u32,
        headings.len().saturating_sub(1) as u16,
    )?;
    sheet.set_landscape().set_print_fit_to_pages(1, 0);
    Ok(())
}
