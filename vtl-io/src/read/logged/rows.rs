//! The rows of a table's file, without those that are deleted and with nulls for the columns that came later.

use std::sync::Arc;

use arrow::array::{BooleanArray, new_null_array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::FilterBuilder;
use arrow::datatypes::DataType;
use async_trait::async_trait;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use vtl_model::{Diagnostic, codes};

use crate::read::{BadCells, Chunk, FilePart, LenientChunk, MOST_BAD_CELLS, PreparedFile, Result};

/// The wanted columns that a file does have.
pub(super) struct PreparedColumns {
    /// The file's name.
    pub name: String,
    pub prepared: Arc<dyn PreparedFile>,
    /// The names that the columns are read under.
    pub components: Vec<String>,
}

pub(super) struct TableRows {
    /// For each wanted column, its position among those that are wanted of the file.
    places: Vec<Option<usize>>,
    types: Vec<DataType>,
    parts: Vec<FilePart>,
    origins: Vec<PartOrigin>,
}

/// Where the rows of a part are.
struct PartOrigin {
    file: Arc<PreparedColumns>,
    part: usize,
    /// Which rows of the file's part are kept, unless all are.
    kept: Option<BooleanBuffer>,
}

impl TableRows {
    pub fn none(columns: usize) -> Self {
        Self {
            places: vec![None; columns],
            types: vec![DataType::Null; columns],
            parts: Vec::new(),
            origins: Vec::new(),
        }
    }

    /// `kept` has a bit for each row of the file, whose parts must state their rows exactly.
    pub fn new(
        file: PreparedColumns,
        places: Vec<Option<usize>>,
        kept: Option<BooleanBuffer>,
    ) -> Self {
        let file = Arc::new(file);
        let (mut parts, mut origins, mut start) = (Vec::new(), Vec::new(), 0);
        for (part, whole) in file.prepared.parts().iter().enumerate() {
            let kept = kept.as_ref().map(|kept| kept.slice(start, whole.rows));
            start += whole.rows;
            let rows = kept
                .as_ref()
                .map_or(whole.rows, BooleanBuffer::count_set_bits);
            if rows > 0 {
                let bounds = places
                    .iter()
                    .map(|place| whole.bounds.get((*place)?)?.clone());
                parts.push(FilePart {
                    rows,
                    bounds: bounds.collect(),
                });
                origins.push(PartOrigin {
                    file: file.clone(),
                    part,
                    kept: kept.filter(|_| rows < whole.rows),
                });
            }
        }
        let arrow_type = |place: &Option<usize>| {
            place.map_or(DataType::Null, |place| file.prepared.types()[place].clone())
        };
        Self {
            types: places.iter().map(arrow_type).collect(),
            places,
            parts,
            origins,
        }
    }

    fn in_file(&self, columns: &[usize]) -> Vec<usize> {
        columns
            .iter()
            .filter_map(|column| self.places[*column])
            .collect()
    }

    /// `start` is the chunk's first row in its part.
    async fn refuse_bad_cells(
        self: Arc<Self>,
        part: usize,
        start: usize,
        read: LenientChunk,
    ) -> Result<Chunk> {
        let LenientChunk {
            chunk,
            mut bad_cells,
        } = read;
        if bad_cells.is_empty() {
            return Ok(chunk);
        }
        bad_cells.sort();
        bad_cells.truncate(MOST_BAD_CELLS);
        let rows: Vec<usize> = bad_cells.iter().map(|cell| start + cell.row).collect();
        let (file, mut all) = (&self.origins[part].file, BadCells::default());
        for (place, cell) in self.locate(part, &rows).await?.into_iter().zip(bad_cells) {
            let component = &file.components[self.places[cell.column].unwrap_or_default()];
            all.push(&file.name, place, component, &cell.value, cell.fault);
        }
        all.finish().map(|()| chunk)
    }
}

#[async_trait]
impl PreparedFile for TableRows {
    fn types(&self) -> &[DataType] {
        &self.types
    }

    fn parts(&self) -> &[FilePart] {
        &self.parts
    }

    fn bytes(&self, part: usize, columns: &[usize]) -> u64 {
        let PartOrigin { file, part, .. } = &self.origins[part];
        file.prepared.bytes(*part, &self.in_file(columns))
    }

    fn text_bytes(&self, part: usize, columns: &[usize]) -> u64 {
        let PartOrigin { file, part, .. } = &self.origins[part];
        file.prepared.text_bytes(*part, &self.in_file(columns))
    }

    fn rescan_is_cheap(&self) -> bool {
        true
    }

    /// A bad cell is a fault only in a row that is kept, so the file itself is always read leniently.
    fn read(
        self: Arc<Self>,
        part: usize,
        columns: Vec<(usize, DataType)>,
    ) -> BoxStream<'static, Result<Chunk>> {
        let mut rows_done = 0;
        let chunks = self
            .clone()
            .read_leniently(part, columns)
            .and_then(move |read| {
                let start = rows_done;
                rows_done += read.chunk.rows;
                self.clone().refuse_bad_cells(part, start, read)
            });
        chunks.boxed()
    }

    fn read_leniently(
        self: Arc<Self>,
        part: usize,
        columns: Vec<(usize, DataType)>,
    ) -> BoxStream<'static, Result<LenientChunk>> {
        let (mut present, mut absent) = (Vec::new(), Vec::new());
        for (position, (column, arrow_type)) in columns.into_iter().enumerate() {
            match self.places[column] {
                Some(place) => present.push((place, arrow_type)),
                None => absent.push((position, arrow_type)),
            }
        }
        let origin = &self.origins[part];
        let chunks = origin
            .file
            .prepared
            .clone()
            .read_leniently(origin.part, present);
        let mut rows_done = 0;
        let complete = move |read: Result<LenientChunk>| {
            let mut read = read?;
            if let Some(kept) = &self.origins[part].kept {
                let own = kept.slice(rows_done, read.chunk.rows);
                rows_done += read.chunk.rows;
                read = select(read, own)?;
            }
            for (position, arrow_type) in &absent {
                read.chunk
                    .columns
                    .insert(*position, new_null_array(arrow_type, read.chunk.rows));
            }
            for cell in &mut read.bad_cells {
                let column = self
                    .places
                    .iter()
                    .position(|place| *place == Some(cell.column));
                cell.column = column.unwrap_or_default();
            }
            Ok(read)
        };
        chunks.map(complete).boxed()
    }

    async fn locate(&self, part: usize, rows: &[usize]) -> Result<Vec<String>> {
        let PartOrigin { file, part, kept } = &self.origins[part];
        let kept: Vec<usize> = kept.iter().flat_map(BooleanBuffer::set_indices).collect();
        let in_file: Vec<usize> = rows
            .iter()
            .map(|row| *kept.get(*row).unwrap_or(row))
            .collect();
        file.prepared.locate(*part, &in_file).await
    }
}

fn select(
    LenientChunk {
        chunk,
        mut bad_cells,
    }: LenientChunk,
    kept: BooleanBuffer,
) -> Result<LenientChunk> {
    bad_cells.retain(|cell| kept.value(cell.row));
    for cell in &mut bad_cells {
        cell.row = kept.slice(0, cell.row).count_set_bits();
    }
    let filter = FilterBuilder::new(&BooleanArray::new(kept, None))
        .optimize()
        .build();
    let columns = chunk.columns.iter().map(|column| filter.filter(column));
    let columns = columns.collect::<std::result::Result<_, _>>();
    let chunk = Chunk {
        rows: filter.count(),
        columns: columns
            .map_err(|error| Diagnostic::new(codes::ENGINE_FAULT, error.to_string()))?,
    };
    Ok(LenientChunk { chunk, bad_cells })
}
