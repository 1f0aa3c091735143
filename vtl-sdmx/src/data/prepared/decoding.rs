//! Decodes the parts of a prepared message.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, UInt32Array};
use arrow::datatypes::DataType;
use async_trait::async_trait;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use vtl_csv::{CellFault, ColumnBuilder};
use vtl_io::{
    BadCell, BadCells, Change, Chunk, FilePart, LenientChunk, MOST_BAD_CELLS, Misfit, PartLines,
    PreparedFile,
};
use vtl_model::{Diagnostic, codes, setting_to};

use super::PreparedMessage;
use crate::Result;
use crate::data::column::MessageColumn;
use crate::data::places;
use crate::data::revisions::Revision;
use crate::data::store::Store;

/// The first cell of a run of bad ones, and the row after the run.
type BadRun = (BadCell, usize);

/// One column of a part, with a value for each run.
pub(super) struct Decoded {
    values: ArrayRef,
    /// Where each run ends.
    ends: Vec<usize>,
}

impl Decoded {
    fn rows(&self, start: usize, count: usize) -> Result<ArrayRef> {
        let first = self.ends.partition_point(|end| *end <= start);
        if self.ends.last() == Some(&self.ends.len()) {
            return Ok(self.values.slice(start, count));
        }
        let mut indices = Vec::with_capacity(count);
        for (run, end) in self.ends.iter().enumerate().skip(first) {
            indices.resize((end - start).min(count), run as u32);
            if indices.len() == count {
                break;
            }
        }
        arrow::compute::take(&self.values, &UInt32Array::from(indices), None).map_err(|error| {
            Diagnostic::new(
                codes::ENGINE_FAULT,
                format!("a reader made a wrong batch: {error}"),
            )
        })
    }
}

impl PreparedMessage {
    fn store(&self) -> &Store {
        &self.observations.store
    }

    /// Some columns of a part, and the first `most` runs of bad cells in each.
    async fn decode_up_to(
        &self,
        part: usize,
        columns: &[(usize, DataType)],
        most: usize,
    ) -> Result<(Vec<Decoded>, Vec<BadRun>)> {
        let mut decoded = Vec::new();
        let mut faults = Vec::new();
        for (column, arrow_type) in columns {
            let (
                own @ MessageColumn {
                    stored, component, ..
                },
                reading,
            ) = (&self.columns[*column], &self.readings[*column]);
            let runs = self
                .store()
                .runs(&self.store().parts[part], *stored)
                .await?;
            let mut builder = ColumnBuilder::new(
                component.data_type,
                arrow_type.clone(),
                reading.spelling.clone(),
            );
            let mut ends = Vec::new();
            let most_faults = faults.len().saturating_add(most);
            for (rows, text) in runs.iter() {
                let text = own.value(text);
                let outcome = builder.push_loose(text.as_deref());
                let is_refused = text.as_deref().is_some_and(|text| reading.refuses(text));
                if let Some(fault) = outcome.err().or(is_refused.then_some(CellFault::NotOfType))
                    && faults.len() < most_faults
                {
                    let cell = BadCell {
                        row: rows.start,
                        column: *column,
                        value: text.unwrap_or_default().into_owned(),
                        fault: builder.describe(fault),
                    };
                    faults.push((cell, rows.end));
                }
                ends.push(rows.end);
            }
            decoded.push(Decoded {
                values: builder.finish(),
                ends,
            });
        }
        faults.sort();
        Ok((decoded, faults))
    }

    pub(super) async fn decode(
        &self,
        part: usize,
        columns: &[(usize, DataType)],
        bad_cells: &mut BadCells,
    ) -> Result<Vec<Decoded>> {
        let (decoded, mut faults) = self.decode_up_to(part, columns, MOST_BAD_CELLS).await?;
        faults.truncate(MOST_BAD_CELLS);
        if !faults.is_empty() {
            let places = self
                .locate(
                    part,
                    &faults.iter().map(|(cell, _)| cell.row).collect::<Vec<_>>(),
                )
                .await?;
            for ((cell, _), place) in faults.into_iter().zip(places) {
                let source = &self.message.source;
                let name = &self.columns[cell.column].component.name;
                bad_cells.push(source.name(), place, name, &cell.value, cell.fault);
                bad_cells.suggest(format!(
                    "to read it as another type, use {}",
                    setting_to("type", format_args!("{}={name}:TYPE", source.context.name))
                ));
            }
        }
        Ok(decoded)
    }

    /// The chunks of a part, each with the rows that it has.
    fn chunks(
        &self,
        part: usize,
        decoded: Vec<Decoded>,
    ) -> impl Iterator<Item = (Range<usize>, Result<Chunk>)> + use<> {
        let all = self.parts[part].rows;
        let batch_rows = self.message.source.context.options.batch_rows;
        (0..all).step_by(batch_rows).map(move |start| {
            let rows = batch_rows.min(all - start);
            let columns: Result<_> = decoded
                .iter()
                .map(|column| column.rows(start, rows))
                .collect();
            (
                start..start + rows,
                columns.map(|columns| Chunk { rows, columns }),
            )
        })
    }

    async fn offsets(&self, part: usize) -> Result<Vec<u64>> {
        self.store().offsets(&self.store().parts[part]).await
    }
}

#[async_trait]
impl PreparedFile for PreparedMessage {
    fn types(&self) -> &[DataType] {
        &self.types
    }

    fn parts(&self) -> &[FilePart] {
        &self.parts
    }

    fn bytes(&self, part: usize, columns: &[usize]) -> u64 {
        columns
            .iter()
            .map(|column| self.store().parts[part].bytes(self.columns[*column].stored))
            .sum()
    }

    fn rescan_is_cheap(&self) -> bool {
        true
    }

    fn read(
        self: Arc<Self>,
        part: usize,
        columns: Vec<(usize, DataType)>,
    ) -> BoxStream<'static, Result<Chunk>> {
        let chunks = async move {
            let mut bad_cells = BadCells::default();
            let decoded = self.decode(part, &columns, &mut bad_cells).await?;
            let chunks = self.chunks(part, decoded).map(|(_, chunk)| chunk);
            bad_cells.finish().map(|()| stream::iter(chunks))
        };
        stream::once(chunks).try_flatten().boxed()
    }

    fn read_leniently(
        self: Arc<Self>,
        part: usize,
        columns: Vec<(usize, DataType)>,
    ) -> BoxStream<'static, Result<LenientChunk>> {
        let chunks = async move {
            let (decoded, runs) = self.decode_up_to(part, &columns, usize::MAX).await?;
            let with_cells = move |(rows, chunk): (Range<usize>, Result<Chunk>)| {
                let mut bad_cells = Vec::new();
                for (cell, end) in &runs {
                    let within = cell.row.max(rows.start)..rows.end.min(*end);
                    bad_cells.extend(within.map(|row| BadCell {
                        row: row - rows.start,
                        ..cell.clone()
                    }));
                }
                chunk.map(|chunk| LenientChunk { chunk, bad_cells })
            };
            Result::Ok(stream::iter(self.chunks(part, decoded).map(with_cells)))
        };
        stream::once(chunks).try_flatten().boxed()
    }

    fn may_have_bad_cells(&self, column: usize) -> bool {
        self.readings[column].is_suspect || self.types[column] == DataType::Float64
    }

    fn has_misfits(&self) -> bool {
        !self.message.outline.misfits.is_empty()
    }

    async fn lines(&self, part: usize) -> Result<PartLines> {
        let source = &self.message.source;
        let as_wanted = |misfit: &Misfit| Misfit {
            line: misfit.line,
            cause: misfit.cause.clone(),
            cells: self
                .positions
                .iter()
                .map(|at| misfit.cells[*at].clone())
                .collect(),
        };
        let numbers = self
            .line_index
            .lines(source, &self.offsets(part).await?)
            .await?;
        let misfits = self.message.outline.misfits.iter().filter(|_| part == 0);
        Ok(PartLines {
            numbers,
            are_rows: source.places.is_sheet(),
            misfits: misfits.map(as_wanted).collect(),
        })
    }

    fn changes(&self) -> Option<&[Change]> {
        Some(&self.revision.as_ref()?.changes)
    }

    fn merges(&self) -> bool {
        self.revision.as_ref().is_some_and(Revision::merges)
    }

    async fn merging_rows(&self, part: usize) -> Result<Vec<bool>> {
        let Some(revision) = self.revision.as_ref().filter(|own| own.merges()) else {
            return Ok(Vec::new());
        };
        let offsets = self.offsets(part).await?.into_iter();
        Ok(offsets.map(|offset| revision.merges_at(offset)).collect())
    }

    async fn locate(&self, part: usize, rows: &[usize]) -> Result<Vec<String>> {
        let offsets = self.offsets(part).await?;
        let offsets: Vec<u64> = rows
            .iter()
            .map(|row| offsets.get(*row).copied().unwrap_or(0))
            .collect();
        Ok(places(&self.message.source, &offsets)
            .await?
            .iter()
            .map(ToString::to_string)
            .collect())
    }
}
