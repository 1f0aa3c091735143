//! Decoding a table, one part at a time.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::new_null_array;
use arrow::datatypes::DataType;
use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use vtl_io::text::TextSource;
use vtl_io::{BadCells, Chunk, FilePart, LenientChunk, MOST_BAD_CELLS, PartLines, PreparedFile};
use vtl_model::{Component, ScalarType, setting, setting_to};

use super::builder::{CellFault, ColumnBuilder, Spelling};
use super::lenient::part_lines;
use super::profile::ProfiledPart;
use super::rows::RowLayout;
use super::settle::DecimalEvidence;
use super::tokenizer::{Cursor, Record, RecordWindow, Tokenizer};
use crate::Result;

/// A wanted column.
#[derive(Debug)]
pub(super) struct WantedField {
    pub field: usize,
    pub component: Component,
    pub spelling: Spelling,
}

/// A table of which every value has been looked at.
#[derive(Debug)]
pub(crate) struct PreparedTable {
    pub source: Arc<TextSource>,
    layout: RowLayout,
    columns: Vec<WantedField>,
    types: Vec<DataType>,
    /// A part with an empty range stands for a single point of nulls.
    parts: Vec<ProfiledPart>,
    summaries: Vec<FilePart>,
    pub evidence: DecimalEvidence,
    /// The columns that may have bad cells.
    pub suspects: Vec<usize>,
    pub has_misfits: bool,
}

impl PreparedTable {
    pub(super) fn new(
        source: Arc<TextSource>,
        layout: RowLayout,
        columns: Vec<WantedField>,
        types: Vec<DataType>,
        mut parts: Vec<ProfiledPart>,
        evidence: DecimalEvidence,
    ) -> Self {
        let summary = |part: &mut ProfiledPart| {
            let mut known: foldhash::HashMap<_, _> =
                std::mem::take(&mut part.bounds).into_iter().collect();
            FilePart {
                rows: part.rows,
                bounds: columns
                    .iter()
                    .map(|column| known.remove(&column.field))
                    .collect(),
            }
        };
        let summaries = parts.iter_mut().map(summary).collect();
        Self {
            source,
            layout,
            columns,
            types,
            parts,
            summaries,
            evidence,
            suspects: Vec::new(),
            has_misfits: false,
        }
    }

    fn builder(&self, column: usize, arrow_type: DataType) -> ColumnBuilder {
        let own = &self.columns[column];
        ColumnBuilder::new(own.component.data_type, arrow_type, own.spelling.clone())
    }

    /// A part's chunks from the cells that the first pass has kept, if it has and none of them is bad.
    fn decode_kept(&self, part: usize, columns: &[(usize, DataType)]) -> Option<Vec<Chunk>> {
        let ProfiledPart { kept, rows, .. } = &self.parts[part];
        let kept = kept.lock().take_if(|_| !columns.is_empty())?;
        let decode = |(column, arrow_type): &(usize, DataType)| {
            kept[*column].decode(self.builder(*column, arrow_type.clone()))
        };
        let arrays: Vec<_> = columns.iter().map(decode).collect::<Option<_>>()?;
        let batch_rows = self.source.context.options.batch_rows;
        let chunk = |start: usize| {
            let rows = batch_rows.min(rows - start);
            let columns = arrays.iter().map(|own| own.slice(start, rows)).collect();
            Chunk { rows, columns }
        };
        Some((0..*rows).step_by(batch_rows).map(chunk).collect())
    }

    fn decode_text(
        self: Arc<Self>,
        part: usize,
        columns: Vec<(usize, DataType)>,
    ) -> BoxStream<'static, Result<Chunk>> {
        let chunks = |decoder: PartDecoder| {
            stream::try_unfold(decoder, |mut decoder| async move {
                let mut bad_cells = BadCells::default();
                let chunk = decoder.decode_strictly(&mut bad_cells)?;
                bad_cells
                    .finish()
                    .map(|()| chunk.map(|chunk| (chunk, decoder)))
            })
        };
        stream::once(PartDecoder::new(self, part, columns))
            .map_ok(chunks)
            .try_flatten()
            .boxed()
    }

    /// An error with the first bad cells of these columns, wherever in the file they are.
    pub async fn check_cells(self: &Arc<Self>, columns: &[(usize, DataType)]) -> Result<()> {
        let mut bad_cells = BadCells::default();
        for part in 0..self.parts.len() {
            let mut decoder = PartDecoder::new(self.clone(), part, columns.to_vec()).await?;
            while !bad_cells.is_full() && decoder.decode_strictly(&mut bad_cells)?.is_some() {}
            if bad_cells.is_full() {
                break;
            }
            tokio::task::yield_now().await;
        }
        bad_cells.finish()
    }
}

#[async_trait]
impl PreparedFile for PreparedTable {
    fn types(&self) -> &[DataType] {
        &self.types
    }

    fn parts(&self) -> &[FilePart] {
        &self.summaries
    }

    fn bytes(&self, part: usize, _columns: &[usize]) -> u64 {
        self.parts[part].range.end - self.parts[part].range.start
    }

    fn text_bytes(&self, part: usize, _columns: &[usize]) -> u64 {
        self.parts[part].string_bytes as u64
    }

    fn needs_other_files(&self) -> bool {
        self.evidence.needs_other_files()
    }

    fn rescan_is_cheap(&self) -> bool {
        false
    }

    fn read(
        self: Arc<Self>,
        part: usize,
        columns: Vec<(usize, DataType)>,
    ) -> BoxStream<'static, Result<Chunk>> {
        let chunks = self.read_coded(part, columns);
        chunks.map(|chunk| chunk?.flat()).boxed()
    }

    fn read_coded(
        self: Arc<Self>,
        part: usize,
        columns: Vec<(usize, DataType)>,
    ) -> BoxStream<'static, Result<Chunk>> {
        if self.parts[part].range.is_empty() {
            let columns = columns
                .iter()
                .map(|(_, arrow_type)| new_null_array(arrow_type, 1))
                .collect();
            return stream::iter([Ok(Chunk { rows: 1, columns })]).boxed();
        }
        let chunks = async move {
            match self.decode_kept(part, &columns) {
                Some(chunks) => stream::iter(chunks).map(Ok).boxed(),
                None => self.decode_text(part, columns),
            }
        };
        stream::once(chunks).flatten().boxed()
    }

    fn read_leniently(
        self: Arc<Self>,
        part: usize,
        columns: Vec<(usize, DataType)>,
    ) -> BoxStream<'static, Result<LenientChunk>> {
        if self.parts[part].range.is_empty() {
            return self.read(part, columns).map_ok(LenientChunk::from).boxed();
        }
        let chunks = |decoder: PartDecoder| {
            stream::try_unfold(decoder, |mut decoder| async move {
                Ok(decoder.decode_leniently()?.map(|chunk| (chunk, decoder)))
            })
        };
        let decoder = stream::once(PartDecoder::new(self, part, columns));
        decoder.map_ok(chunks).try_flatten().boxed()
    }

    fn may_have_bad_cells(&self, column: usize) -> bool {
        self.suspects.contains(&column)
    }

    fn has_misfits(&self) -> bool {
        self.has_misfits
    }

    async fn lines(&self, part: usize) -> Result<PartLines> {
        let part = &self.parts[part];
        let text = self.source.read(part.range.clone()).await?;
        let fields: Vec<usize> = self.columns.iter().map(|own| own.field).collect();
        Ok(part_lines(
            &self.source,
            &self.layout,
            (part, &text),
            &fields,
        ))
    }

    async fn locate(&self, part: usize, rows: &[usize]) -> Result<Vec<String>> {
        let part = &self.parts[part];
        let text = self.source.read(part.range.clone()).await?;
        let mut tokenizer = self.layout.tokenizer();
        let mut cursor = Cursor::default();
        let mut lines = Vec::with_capacity(part.rows);
        while let Ok(Some(mut window)) = tokenizer.next(&text, &mut cursor, usize::MAX) {
            self.layout.keep_rows(&mut window);
            lines.extend(window.records.iter().map(|record| window.line(*record)));
        }
        Ok(rows
            .iter()
            .map(|row| {
                let line = part.lines_before + lines.get(*row).unwrap_or(&0);
                self.source.places.line(line)
            })
            .collect())
    }
}

/// Works through one part, a chunk at a time.
struct PartDecoder {
    table: Arc<PreparedTable>,
    text: Bytes,
    tokenizer: Tokenizer,
    cursor: Cursor,
    rows_left: usize,
    builders: Vec<(usize, ColumnBuilder)>,
}

impl PartDecoder {
    async fn new(
        table: Arc<PreparedTable>,
        part: usize,
        columns: Vec<(usize, DataType)>,
    ) -> Result<Self> {
        let ProfiledPart {
            range,
            lines_before,
            rows,
            ..
        } = &table.parts[part];
        let cursor = Cursor {
            offset: 0,
            line: *lines_before,
        };
        let rows_left = *rows;
        let text = if columns.is_empty() {
            Bytes::new()
        } else {
            table.source.read(range.clone()).await?
        };
        let builder = |(column, arrow_type)| (column, table.builder(column, arrow_type));
        let builders = columns.into_iter().map(builder).collect();
        Ok(Self {
            text,
            tokenizer: table.layout.tokenizer(),
            cursor,
            rows_left,
            builders,
            table,
        })
    }

    /// The next chunk, with nulls for the cells that it adds to `bad_cells`.
    fn decode_strictly(&mut self, bad_cells: &mut BadCells) -> Result<Option<Chunk>> {
        let source = self.table.source.clone();
        self.decode(MOST_BAD_CELLS, |cell| cell.report(&source, bad_cells))
    }

    fn decode_leniently(&mut self) -> Result<Option<LenientChunk>> {
        let mut bad_cells = Vec::new();
        let chunk = self.decode(usize::MAX, |cell| {
            bad_cells.push(vtl_io::BadCell {
                row: cell.row,
                column: cell.position,
                value: cell.value().into_owned(),
                fault: cell.builder.describe(cell.fault),
            })
        })?;
        Ok(chunk.map(|chunk| LenientChunk { chunk, bad_cells }))
    }

    /// The next chunk. `refuse` hears of the first `most` bad cells in each window.
    fn decode(
        &mut self,
        most: usize,
        mut refuse: impl FnMut(BadCell<'_>),
    ) -> Result<Option<Chunk>> {
        let table = &*self.table;
        let rows = self.rows_left.min(table.source.context.options.batch_rows);
        self.builders
            .iter_mut()
            .for_each(|(_, builder)| builder.reserve(rows));
        let mut missing = if self.builders.is_empty() { 0 } else { rows };
        while missing > 0 {
            let Ok(Some(mut window)) = self.tokenizer.next(&self.text, &mut self.cursor, missing)
            else {
                return Err(vtl_io::text::changed(&table.source));
            };
            table.layout.keep_rows(&mut window);
            let rows_before = rows - missing;
            missing -= window.records.len();
            let mut faults = Vec::new();
            for (index, (column, builder)) in self.builders.iter_mut().enumerate() {
                builder.extend(
                    &self.text,
                    &window,
                    table.columns[*column].field,
                    |row, fault| faults.push((row, index, fault)),
                );
            }
            faults.sort_by_key(|(row, index, _)| (*row, *index));
            for (row, index, fault) in faults.into_iter().take(most) {
                let (column, builder) = &self.builders[index];
                refuse(BadCell {
                    window: &window,
                    record: window.records[row],
                    row: rows_before + row,
                    position: *column,
                    column: &table.columns[*column],
                    builder,
                    fault,
                });
            }
        }
        self.rows_left -= rows;
        Ok((rows > 0).then(|| Chunk {
            rows,
            columns: self
                .builders
                .iter_mut()
                .map(|(_, builder)| builder.finish())
                .collect(),
        }))
    }
}

struct BadCell<'a> {
    window: &'a RecordWindow<'a>,
    record: Record,
    /// Its row in the chunk.
    row: usize,
    /// Its position among the wanted columns.
    position: usize,
    column: &'a WantedField,
    builder: &'a ColumnBuilder,
    fault: CellFault,
}

impl BadCell<'_> {
    fn value(&self) -> Cow<'_, str> {
        let cell = self.window.cell(self.record, self.column.field);
        cell.value().unwrap_or_default()
    }

    fn report(&self, source: &TextSource, bad_cells: &mut BadCells) {
        let WantedField {
            field, component, ..
        } = self.column;
        let value = self.value();
        let line = self.window.line_of_field(self.record, *field);
        bad_cells.push(
            source.name(),
            source.places.cell(line, *field),
            &component.name,
            &value,
            self.builder.describe(self.fault),
        );
        if self.fault == CellFault::DoesNotFit {
            return;
        }
        bad_cells.suggest(advice(self.fault, component, &value));
    }
}

/// What to do about a cell whose `value` is not of its component's type.
fn advice(fault: CellFault, component: &Component, value: &str) -> String {
    let retype = format!("`{}` gives a column another type", setting("type"));
    match component.data_type {
        _ if fault == CellFault::LosesDigits => format!(
            "round the values with the most decimals, or accept the loss with `{}`",
            setting_to("type", "NAME=COMP:double")
        ),
        _ if (value.starts_with('#') || !value.contains(char::is_numeric))
            && component.nullable =>
        {
            format!(
                "if that stands for a missing value, name it with `{}`; {retype}",
                setting("null")
            )
        }
        ScalarType::Integer | ScalarType::Number
            if value.contains(['(', '%', '$', '€', '£']) || value.trim_end().ends_with('-') =>
        {
            format!("a number has no brackets and no unit, and its minus comes first; {retype}")
        }
        ScalarType::Integer | ScalarType::Number => format!(
            "`{}` names the decimal mark, and {retype}",
            setting("decimal")
        ),
        ScalarType::Date => {
            format!("a date has a year of four digits, as in 2024-03-28 or 28/03/2024; {retype}")
        }
        ScalarType::TimePeriod => format!(
            "a period is written like 2024, 2024-S1, 2024-Q1, 2024-03, 2024-W13 or 2024-03-28; {retype}"
        ),
        ScalarType::Time => {
            "a Time is whole days from a start to an end, as in 2024-01-01/2024-03-31 or 2024M1/2024M3".into()
        }
        ScalarType::Duration => {
            "a Duration is one of A, S, Q, M, W and D, or written like P1Y20D".into()
        }
        _ => "a Boolean is true, false, 1 or 0".into(),
    }
}
