//! CSV: UTF-8 with commas and line feeds. A null is an empty field, and the empty string is `""`.

mod cells;

use std::io::{self, Write};

use arrow::array::{Array, RecordBatch};
use cells::Quoting;
pub use cells::{CellWriter, Cells};
use vtl_io::text::Delimiter;
use vtl_io::{
    BlockEncoder, ColumnKind, FormatWriter, NewEncoder, OutputFormat, ResultRows, RowColumns,
    WriteOptions, row_count,
};
use vtl_model::time::PeriodStyle;
use vtl_model::{Diagnostic, ScalarType, Structure, codes};

/// Adds a text as a field, in quotes only if it would otherwise be split. An empty one is null.
pub fn push_field(out: &mut Vec<u8>, text: &str, delimiter: Delimiter) {
    let is_special = |byte: u8| byte == delimiter.byte() || matches!(byte, b'"' | b'\n' | b'\r');
    if text.bytes().any(is_special) {
        push_quoted_field(out, text);
    } else {
        out.extend_from_slice(text.as_bytes());
    }
}

/// Adds a text as a field that is read back exactly.
pub fn push_quoted_field(out: &mut Vec<u8>, text: &str) {
    cells::write_quoted("", text, out);
}

/// How the cells of a file are written.
#[derive(Clone, Copy, Debug)]
pub struct CsvStyle {
    pub periods: PeriodStyle,
    pub spreadsheet: bool,
}

impl CsvStyle {
    pub fn of(options: &WriteOptions) -> Self {
        Self {
            periods: options.periods,
            spreadsheet: options.spreadsheet,
        }
    }

    fn quoting(self) -> Quoting {
        if self.spreadsheet {
            Quoting::ForSpreadsheets
        } else {
            Quoting::WhereNeeded
        }
    }

    pub fn byte_order_mark(self) -> &'static str {
        if self.spreadsheet { "\u{feff}" } else { "" }
    }

    pub fn header<'a>(self, names: impl IntoIterator<Item = &'a str>) -> Vec<u8> {
        let mut out = Vec::from(self.byte_order_mark());
        for (index, name) in names.into_iter().enumerate() {
            if index > 0 {
                out.push(b',');
            }
            // Readers detect the delimiter from the header.
            if name.contains([';', '\t', '|', '\u{feff}'])
                && !(self.spreadsheet && cells::is_formula(name))
            {
                cells::write_quoted("", name, &mut out);
            } else {
                cells::write_text(name, self.quoting(), &mut out);
            }
        }
        out.push(b'\n');
        out
    }

    pub fn encode(self, row_start: &str, kinds: &[ColumnKind], block: &[RowColumns]) -> Vec<u8> {
        let rows = row_count(block);
        let mut writer = CellWriter::new(self.quoting(), self.periods, rows);
        let mut out = Vec::with_capacity(rows * (row_start.len() + kinds.len() * 10));
        for piece in block {
            let columns: Vec<Cells> = piece
                .columns
                .iter()
                .zip(kinds)
                .map(|(a, &kind)| Cells::new(a, kind))
                .collect();
            for row in 0..piece.len {
                if !row_start.is_empty() {
                    out.extend_from_slice(row_start.as_bytes());
                }
                for cells in &columns {
                    writer.write(cells, row, &mut out);
                    out.push(b',');
                }
                if !columns.is_empty() {
                    out.pop();
                }
                out.push(b'\n');
            }
        }
        out
    }
}

impl FormatWriter for crate::Csv {
    fn format(&self) -> OutputFormat {
        crate::OUTPUT
    }

    fn start(
        &self,
        _name: &str,
        result: ResultRows,
        options: &WriteOptions,
    ) -> Result<(ResultRows, NewEncoder), Diagnostic> {
        let style = CsvStyle::of(options);
        let new_encoder = NewEncoder::Blocks(Box::new(move |columns| {
            Box::new(CsvEncoder {
                style,
                header: style.header(columns.iter().map(|column| column.name.as_str())),
                kinds: columns.iter().map(|column| column.kind).collect(),
            })
        }));
        Ok((result, new_encoder))
    }
}

struct CsvEncoder {
    style: CsvStyle,
    header: Vec<u8>,
    kinds: Vec<ColumnKind>,
}

impl BlockEncoder for CsvEncoder {
    fn header(&self) -> Vec<u8> {
        self.header.clone()
    }

    fn encode(&self, block: &[RowColumns]) -> Result<Vec<u8>, String> {
        Ok(self.style.encode("", &self.kinds, block))
    }
}

/// The names in the first line of CSV.
pub(crate) fn header_names(start: &[u8]) -> Vec<String> {
    let start = String::from_utf8_lossy(start);
    let header = start
        .trim_start_matches('\u{feff}')
        .lines()
        .next()
        .unwrap_or_default();
    header
        .split(',')
        .map(|name| name.trim_matches('"').to_owned())
        .collect()
}

/// Writes one data set as CSV to a stream, such as standard output.
#[derive(Debug)]
pub struct CsvWriter<W> {
    out: W,
    types: Vec<ScalarType>,
    style: CsvStyle,
}

impl<W: Write> CsvWriter<W> {
    /// Writes the header. `spreadsheet` adds a byte-order mark, and disarms text that could run as a formula.
    pub fn new(
        mut out: W,
        structure: &Structure,
        periods: PeriodStyle,
        spreadsheet: bool,
    ) -> io::Result<Self> {
        let style = CsvStyle {
            periods,
            spreadsheet,
        };
        out.write_all(
            &style.header(
                structure
                    .components
                    .iter()
                    .map(|component| component.name.as_str()),
            ),
        )?;
        Ok(Self {
            out,
            types: structure
                .components
                .iter()
                .map(|component| component.data_type)
                .collect(),
            style,
        })
    }

    /// Writes a batch that has one column for each component.
    pub fn write(&mut self, batch: &RecordBatch) -> io::Result<()> {
        if batch.num_columns() != self.types.len() {
            return Err(io::Error::other("the columns do not match the components"));
        }
        let kinds = self
            .types
            .iter()
            .zip(batch.columns())
            .map(|(&vtl, array)| ColumnKind::of(vtl, array.data_type()));
        let kinds = kinds
            .collect::<Result<Vec<_>, _>>()
            .map_err(io::Error::other)?;
        let rows = RowColumns {
            columns: batch.columns().to_vec(),
            len: batch.num_rows(),
        };
        self.out.write_all(&self.style.encode("", &kinds, &[rows]))
    }

    /// The stream. Whatever has been written so far is in it.
    pub fn get_mut(&mut self) -> &mut W {
        &mut self.out
    }

    /// Flushes the stream and gives it back.
    pub fn finish(mut self) -> io::Result<W> {
        self.out.flush()?;
        Ok(self.out)
    }
}

/// The text of each cell as CSV has it, but without quotes. A null is `None`. A number's text is also valid JSON.
pub fn cell_texts(
    array: &dyn Array,
    data_type: ScalarType,
    periods: PeriodStyle,
) -> Result<Vec<Option<String>>, Diagnostic> {
    let kind = ColumnKind::of(data_type, array.data_type())
        .map_err(|why| Diagnostic::new(codes::OUTPUT_UNWRITABLE, why))?;
    let cells = Cells::new(array, kind);
    let mut writer = CellWriter::unquoted(periods, array.len());
    let mut buffer = Vec::new();
    let text = |row| {
        (kind != ColumnKind::Null && array.is_valid(row)).then(|| {
            buffer.clear();
            writer.write(&cells, row, &mut buffer);
            String::from_utf8_lossy(&buffer).into_owned()
        })
    };
    Ok((0..array.len()).map(text).collect())
}
