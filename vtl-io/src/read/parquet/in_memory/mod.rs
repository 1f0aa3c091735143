//! Arrow batches, read by the same rules as the columns of a Parquet file.
//!
//! They differ in one rule: text may be declared a Number, an Integer or a Boolean, since a table in memory has often
//! been read from a text file without its types.

mod column;
mod texts;

use std::ops::Range;
use std::sync::Arc;

use arrow::array::timezone::Tz;
use arrow::datatypes::{DataType, Field};
use async_trait::async_trait;
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use vtl_arrow::Coded;
use vtl_common::RowSize;
use vtl_model::{ScalarType, Structure};

use self::column::{ColumnReader, MemoryColumn};
use super::stored::StoredType;
use super::zones::{self, is_utc};
use super::{hints, import, type_conflict};
use crate::read::{
    BadCells, Batches, Chunk, FileColumn, FilePart, LenientChunk, MOST_BAD_CELLS, OpenFile,
    OwnType, PreparedFile, ReadContext, Result, WantedColumn, tasks,
};

const PART_BATCHES: usize = 8;

/// In a table of fewer rows, coding takes longer than it saves.
const FEWEST_CODED_ROWS: usize = 64;

/// The key in a field's metadata that gives the VTL type of its texts.
const TYPE_KEY: &str = "vtl.type";

pub(in crate::read) fn open(
    batches: &Arc<Batches>,
    context: &Arc<ReadContext>,
) -> Arc<dyn OpenFile> {
    let fields = batches.schema().fields().iter().enumerate();
    // pyarrow keeps an index of pandas that has no name in such a column.
    let fields = fields.filter(|(_, field)| !field.name().starts_with("__index_level_"));
    let (positions, columns) = fields
        .map(|(position, field)| {
            let (name, own_type) = (field.name().clone(), own_type(field));
            (position, FileColumn { name, own_type })
        })
        .unzip();
    Arc::new(OpenBatches {
        batches: batches.clone(),
        context: context.clone(),
        columns,
        positions,
    })
}

fn own_type(field: &Field) -> OwnType {
    let (stored, _) = meaning(field);
    let stated = field.metadata().get(TYPE_KEY);
    let stated = stated.filter(|_| stored == StoredType::Text);
    let own = stated.and_then(|name| ScalarType::from_name(name));
    own.or(stored.scalar_type())
        .map_or_else(|| OwnType::Foreign(stored.to_string()), OwnType::Typed)
}

/// What a column holds and, for timestamps, their zone unless that is UTC.
fn meaning(field: &Field) -> (StoredType, Option<Tz>) {
    let values = match field.data_type() {
        DataType::Dictionary(_, values) => values,
        other => other,
    };
    let stored = match (field.extension_type_name(), values) {
        (Some("pandas.period"), DataType::Int64) => {
            hints::periods(field.extension_type_metadata().unwrap_or_default())
        }
        (Some("arrow.uuid"), DataType::FixedSizeBinary(16)) => StoredType::Uuid,
        (_, DataType::Dictionary(..)) => StoredType::Foreign("nested dictionaries".into()),
        _ => import::stored(values),
    };
    match values {
        DataType::Timestamp(_, Some(name)) if !is_utc(name) => match name.parse() {
            Ok(zone) => (stored, Some(zone)),
            Err(_) => (
                StoredType::Foreign(format!("timestamps in the unknown zone {name:.80}")),
                None,
            ),
        },
        _ => (stored, None),
    }
}

struct OpenBatches {
    batches: Arc<Batches>,
    context: Arc<ReadContext>,
    columns: Vec<FileColumn>,
    /// The position of each column in the batches.
    positions: Vec<usize>,
}

#[async_trait]
impl OpenFile for OpenBatches {
    fn columns(&self) -> &[FileColumn] {
        &self.columns
    }

    fn stored_structure(&self) -> Result<Option<Structure>> {
        Ok(self.batches.structure.clone())
    }

    fn facts(&self) -> Vec<(&'static str, String)> {
        vec![
            ("format", "Arrow".to_owned()),
            ("rows", self.batches.rows().to_string()),
        ]
    }

    async fn prepare(self: Arc<Self>, wanted: Vec<WantedColumn>) -> Result<Arc<dyn PreparedFile>> {
        let mut columns = Vec::new();
        for wanted in wanted {
            columns.push(self.plan_column(wanted).await?);
        }
        let mut prepared = self.cut(columns);
        if self.batches.rows() >= FEWEST_CODED_ROWS {
            prepared.survey_identifiers().await?;
        }
        Ok(Arc::new(prepared))
    }
}

impl OpenBatches {
    async fn plan_column(&self, wanted: WantedColumn) -> Result<MemoryColumn> {
        let WantedColumn { column, component } = wanted;
        let position = self.positions[column];
        let (mut stored, named_zone) = meaning(self.batches.schema().field(position));
        let mut arrow_type = match (&stored, component.data_type) {
            (StoredType::Text, ScalarType::Integer) => Some(DataType::Int64),
            (StoredType::Text, ScalarType::Boolean) => Some(DataType::Boolean),
            (StoredType::Text, ScalarType::Number) => Some(DataType::Null),
            (stored, data_type) => stored.arrow_type(data_type),
        };
        // A column without values may have any type at all.
        if arrow_type.is_none() && self.batches.is_all_null(position) {
            (stored, arrow_type) = (StoredType::Null, Some(DataType::Null));
        }
        let name = &self.context.name;
        let arrow_type =
            arrow_type.ok_or_else(|| type_conflict(&self.context, name, &component, &stored))?;
        let mut column = MemoryColumn {
            batches: self.batches.clone(),
            context: self.context.clone(),
            position,
            stored,
            component,
            arrow_type,
            midnights: None,
        };
        if column.has_numbers_as_text() && column.component.storage.is_none() {
            column.arrow_type = column.type_of_numbers().await?;
        }
        if let Some(search) = zones::Search::of(&column.stored, &column.component, named_zone) {
            let plain = MemoryColumn {
                component: search.component.clone(),
                arrow_type: search.arrow_type.clone(),
                ..column.clone()
            };
            let prepared = Arc::new(self.cut(vec![plain]));
            column.midnights = search.run(prepared, &self.context).await?;
        }
        Ok(column)
    }

    /// Cuts the rows into parts of one size, however they are spread over batches.
    fn cut(&self, columns: Vec<MemoryColumn>) -> PreparedBatches {
        let types = Vec::from_iter(columns.iter().map(|own| own.arrow_type.clone()));
        let widths = Vec::from_iter(columns.iter().map(MemoryColumn::width));
        let size = RowSize::of([]).with_text(widths.iter().sum());
        let most = self.context.options.batch_rows;
        let rows = self.batches.rows();
        let count = rows.div_ceil(size.part_rows(PART_BATCHES * most)).max(1);
        let part_rows = rows.div_ceil(count).max(1);
        let part = |start: usize| FilePart {
            rows: part_rows.min(rows - start),
            bounds: Vec::new(),
        };
        PreparedBatches {
            context: self.context.clone(),
            parts: (0..rows).step_by(part_rows).map(part).collect(),
            columns: columns.into(),
            types,
            widths,
            part_rows,
            batch_rows: size.batch_rows(most),
            coded: Vec::new(),
        }
    }
}

struct PreparedBatches {
    context: Arc<ReadContext>,
    columns: Arc<[MemoryColumn]>,
    types: Vec<DataType>,
    /// About how many bytes a cell of each column has.
    widths: Vec<usize>,
    parts: Vec<FilePart>,
    part_rows: usize,
    batch_rows: usize,
    /// For each part, the identifiers that are coded. It is empty for a small table.
    coded: Vec<Vec<Option<Coded>>>,
}

impl PreparedBatches {
    fn rows_of(&self, part: usize) -> Range<usize> {
        let start = part * self.part_rows;
        start..start + self.parts[part].rows
    }

    /// Finds for the identifiers what a Parquet file stores: their codes and their bounds.
    async fn survey_identifiers(&mut self) -> Result<()> {
        let job = |part: usize| {
            let (columns, rows) = (self.columns.clone(), self.rows_of(part));
            async move {
                let survey = |column: &MemoryColumn| match column.component.is_identifier() {
                    true => column.survey(rows.clone()),
                    false => (None, None),
                };
                Ok(columns.iter().map(survey).unzip())
            }
        };
        let jobs = (0..self.parts.len()).map(job).collect();
        let surveys = tasks::all(jobs, self.context.options.threads.saturating_mul(2)).await?;
        for (part, (coded, bounds)) in self.parts.iter_mut().zip(surveys) {
            self.coded.push(coded);
            part.bounds = bounds;
        }
        Ok(())
    }

    /// The chunks of a part, each with its first row and the first `most` bad cells of each column.
    fn chunks(
        self: Arc<Self>,
        part: usize,
        columns: Vec<(usize, DataType)>,
        most: usize,
    ) -> impl Iterator<Item = Result<(usize, LenientChunk)>> + Send {
        let all = self.rows_of(part);
        let mut readers = None;
        all.clone().step_by(self.batch_rows).map(move |start| {
            let reader = |(column, target): &(usize, DataType)| {
                let own = &self.columns[*column];
                let coded = match self.coded.get(part) {
                    Some(coded) if own.component.is_identifier() => coded[*column].clone(),
                    Some(_) => own.coded(all.clone()),
                    None => None,
                };
                ColumnReader::new(own, *column, target, coded, all.start)
            };
            let readers = readers.get_or_insert_with(|| Vec::from_iter(columns.iter().map(reader)));
            let rows = start..all.end.min(start + self.batch_rows);
            let mut bad_cells = Vec::new();
            let read = |reader: &mut ColumnReader| reader.read(rows.clone(), most, &mut bad_cells);
            let chunk = Chunk {
                rows: rows.len(),
                columns: readers.iter_mut().map(read).collect::<Result<_>>()?,
            };
            bad_cells.sort();
            Ok((start, LenientChunk { chunk, bad_cells }))
        })
    }
}

#[async_trait]
impl PreparedFile for PreparedBatches {
    fn types(&self) -> &[DataType] {
        &self.types
    }

    fn parts(&self) -> &[FilePart] {
        &self.parts
    }

    fn bytes(&self, part: usize, columns: &[usize]) -> u64 {
        let width: usize = columns.iter().map(|column| self.widths[*column]).sum();
        (width * self.parts[part].rows) as u64
    }

    fn rescan_is_cheap(&self) -> bool {
        true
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
        let chunks = self.clone().chunks(part, columns, MOST_BAD_CELLS);
        stream::iter(chunks.map(move |read| {
            let (start, LenientChunk { chunk, bad_cells }) = read?;
            let mut found = BadCells::default();
            for cell in bad_cells {
                let name = &self.columns[cell.column].component.name;
                let place = place(start + cell.row);
                found.push(&self.context.name, place, name, &cell.value, cell.fault);
            }
            found.finish().map(|()| chunk)
        }))
        .boxed()
    }

    fn read_leniently(
        self: Arc<Self>,
        part: usize,
        columns: Vec<(usize, DataType)>,
    ) -> BoxStream<'static, Result<LenientChunk>> {
        stream::iter(self.chunks(part, columns, usize::MAX).map(|read| {
            let (_, mut lenient) = read?;
            lenient.chunk = lenient.chunk.flat()?;
            Ok(lenient)
        }))
        .boxed()
    }

    async fn locate(&self, part: usize, rows: &[usize]) -> Result<Vec<String>> {
        let start = self.rows_of(part).start;
        Ok(rows.iter().map(|row| place(start + row)).collect())
    }
}

fn place(row: usize) -> String {
    format!("row {}", row + 1)
}
