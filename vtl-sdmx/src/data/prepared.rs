//! Settles the types of a message's columns, and decodes its parts.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, UInt32Array};
use arrow::datatypes::DataType;
use async_trait::async_trait;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use vtl_csv::{CellFault, ColumnBuilder, ColumnReading, ValueProfile};
use vtl_io::{
    BadCell, BadCells, Change, Chunk, FilePart, LenientChunk, MOST_BAD_CELLS, Misfit, PartLines,
    PreparedFile, WantedColumn,
};
use vtl_model::{Component, ComponentDetails, Diagnostic, Role, ScalarType, codes, setting_to};

use super::column::MessageColumn;
use super::labels::Coding;
use super::lines::LineIndex;
use super::observations::{Observations, observations};
use super::revisions::Revision;
use super::rows::MessageRows;
use super::store::{FIRST_COMPONENT, Store, is_gap};
use super::{DataMessage, pairing, places, times};
use crate::Result;

async fn profile(
    message: &DataMessage,
    store: &Store,
    column: &MessageColumn,
    data_type: Option<ScalarType>,
) -> Result<ValueProfile> {
    let mut profile = ValueProfile::new(data_type, &message.source.context.options.text);
    // Types are inferred before changes are applied, when a dash may still mark a value to delete.
    let has_dashes = data_type.is_none() && message.outline.has_deletions;
    for part in store
        .parts
        .iter()
        .filter(|_| data_type != Some(ScalarType::String))
    {
        let runs = store.runs(part, column.stored).await?;
        let cells = runs
            .iter()
            .map(|(_, cell)| cell)
            .filter(|cell| !has_dashes || !matches!(*cell, "-" | "~"));
        cells
            .filter_map(|cell| column.value(cell))
            .for_each(|text| profile.add(&text));
        tokio::task::yield_now().await;
    }
    Ok(profile)
}

pub(super) async fn infer_types(
    message: &DataMessage,
    columns: &[usize],
) -> Result<Vec<ScalarType>> {
    let mut types = Vec::new();
    for &at in columns {
        let name = &message.outline.names[at];
        // Any cell that looks labelled is cut here, which only tells the type. A String is judged again when it is read.
        let component = Component::new(name, Role::Attribute, ScalarType::String);
        let details = ComponentDetails::default();
        let is_text = super::labels::is_called_as_text(name);
        let coding = if is_text {
            Coding::Uncoded
        } else {
            Coding::Identifier
        };
        let column =
            MessageColumn::new(message, FIRST_COMPONENT + at, component, coding, &details).await?;
        let inferred = profile(message, &message.store, &column, None)
            .await?
            .inferred(name);
        // Whether observations happen to be whole should not change their type.
        let is_primary = name == crate::PRIMARY_MEASURE;
        let is_number =
            is_primary && (inferred == ScalarType::Integer || !message.outline.has_observations);
        types.push(if is_number {
            ScalarType::Number
        } else {
            inferred
        });
    }
    Ok(types)
}

pub(crate) struct PreparedMessage {
    pub(super) message: Arc<DataMessage>,
    pub(super) observations: Observations,
    pub(super) columns: Vec<MessageColumn>,
    /// How to read each column.
    readings: Vec<ColumnReading>,
    types: Vec<DataType>,
    parts: Vec<FilePart>,
    /// What it does to earlier files, if the input has revisions.
    pub(super) revision: Option<Revision>,
    /// Each column's position among the message's own.
    positions: Vec<usize>,
    line_index: LineIndex,
}

async fn columns(
    message: &DataMessage,
    wanted: Vec<WantedColumn>,
    details: &ComponentDetails,
) -> Result<Vec<MessageColumn>> {
    let knows_codelists = wanted
        .iter()
        .any(|wanted| wanted.component.domain.is_some());
    let mut columns = Vec::new();
    for WantedColumn { column, component } in wanted {
        let coding = match component.data_type {
            ScalarType::String
                if component.domain.is_some() || details.multi_coded.contains(&component.name) =>
            {
                Coding::Coded
            }
            ScalarType::String if component.is_identifier() => Coding::Identifier,
            ScalarType::String
                if knows_codelists && !message.outline.dialect.multi_valued.contains(&column) =>
            {
                Coding::Uncoded
            }
            ScalarType::String => Coding::Unknown,
            _ => Coding::Coded,
        };
        columns.push(
            MessageColumn::new(
                message,
                FIRST_COMPONENT + column,
                component,
                coding,
                details,
            )
            .await?,
        );
    }
    Ok(columns)
}

/// Without its value of such a dimension, an observation would be taken for another.
async fn check_unused_dimensions(message: &DataMessage, details: &ComponentDetails) -> Result<()> {
    let names = (FIRST_COMPONENT..).zip(&message.outline.names);
    let unused: Vec<_> = names
        .filter(|(_, name)| details.unused_dimensions.contains(name))
        .collect();
    // With several structures, the column may be there for another of them.
    for (stored, name) in unused
        .into_iter()
        .filter(|_| message.outline.references.len() < 2)
    {
        for part in &message.store.parts {
            let runs = message.store.runs(part, stored).await?;
            if let Some((_, value)) = runs.iter().find(|(_, value)| !is_gap(value.as_bytes())) {
                let file = message.source.name();
                let text = format!(
                    "{file} has {name} = {value:?}, but its dataflow does not use that dimension"
                );
                return Err(Diagnostic::new(codes::BAD_MESSAGE, text));
            }
        }
    }
    Ok(())
}

pub(super) async fn prepare(
    message: Arc<DataMessage>,
    wanted: Vec<WantedColumn>,
) -> Result<Arc<dyn PreparedFile>> {
    let dataflow = pairing::dataflow(&message, wanted.iter().map(|wanted| &wanted.component));
    let details = dataflow.map_or(&message.outline.details, |dataflow| &dataflow.details);
    check_unused_dimensions(&message, details).await?;
    let positions = wanted.iter().map(|wanted| wanted.column).collect();
    let mut columns = columns(&message, wanted, details).await?;
    let options = &message.source.context.options;
    let is_lenient = options.is_lenient();
    let revision = match options.revisions {
        true => Some(Revision::of(&message, &columns, details).await?),
        false => None,
    };
    let observations = observations(&message, &mut columns, details).await?;
    // Misfits are listed with the first part.
    if let (Some(first), []) = (
        message.outline.misfits.first(),
        &observations.store.parts[..],
    ) {
        let text = format!(
            "{}, line {}: {}",
            message.source.name(),
            first.line,
            first.cause
        );
        return Err(Diagnostic::new(codes::BAD_RECORD, text));
    }
    let rows = MessageRows::new(&observations.store, &columns);
    times::check_reporting_years(&message, &rows, details).await?;
    let mut readings = Vec::new();
    for (at, column) in columns.iter().enumerate() {
        let component = &column.component;
        if component.data_type == ScalarType::Time {
            times::review_times_of_day(&message, &rows, at).await?;
        }
        column.report_sentinels(&message, rows.store).await?;
        let profile = profile(&message, rows.store, column, Some(component.data_type)).await?;
        readings.push(profile.settle(
            component,
            message.outline.dialect.is_localised,
            &message.source,
        ));
    }
    let own_type = |reading: &ColumnReading| {
        if reading.has_values {
            reading.arrow_type.clone()
        } else {
            DataType::Null
        }
    };
    let types = readings.iter().map(own_type).collect();
    let parts = rows
        .store
        .parts
        .iter()
        .map(|part| FilePart {
            rows: part.rows,
            bounds: Vec::new(),
        })
        .collect();
    let prepared = PreparedMessage {
        message,
        observations,
        columns,
        readings,
        types,
        parts,
        revision,
        positions,
        line_index: LineIndex::default(),
    };

    let suspects = prepared
        .readings
        .iter()
        .enumerate()
        .filter(|(_, reading)| reading.is_suspect && !is_lenient);
    let suspects: Vec<_> = suspects
        .map(|(at, reading)| (at, reading.arrow_type.clone()))
        .collect();
    let mut bad_cells = BadCells::default();
    for part in (0..prepared.parts.len()).filter(|_| !suspects.is_empty()) {
        if !bad_cells.is_full() {
            prepared.decode(part, &suspects, &mut bad_cells).await?;
        }
    }
    bad_cells.finish().map(|()| Arc::new(prepared) as _)
}

/// The first cell of a run of bad ones, and the row after the run.
type BadRun = (BadCell, usize);

/// One column of a part, with a value for each run.
struct Decoded {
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

    async fn decode(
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
