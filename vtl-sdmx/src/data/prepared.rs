//! Settles the types of a message's columns, and decodes its parts.

use std::sync::Arc;

use arrow::array::{ArrayRef, UInt32Array};
use arrow::datatypes::DataType;
use async_trait::async_trait;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use vtl_csv::{CellFault, ColumnBuilder, ColumnReading, ValueProfile};
use vtl_io::{BadCells, Chunk, FilePart, MOST_BAD_CELLS, PreparedFile, WantedColumn};
use vtl_model::{Component, ComponentDetails, Diagnostic, Role, ScalarType, codes, setting_to};

use super::column::MessageColumn;
use super::labels::Coding;
use super::observations::{Observations, observations};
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
    let mut columns = columns(&message, wanted, details).await?;
    let observations = observations(&message, &mut columns, details).await?;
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
    };

    let suspects = prepared
        .readings
        .iter()
        .enumerate()
        .filter(|(_, reading)| reading.is_suspect);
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

    async fn decode(
        &self,
        part: usize,
        columns: &[(usize, DataType)],
        bad_cells: &mut BadCells,
    ) -> Result<Vec<Decoded>> {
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
            let most_faults = faults.len() + MOST_BAD_CELLS;
            for (rows, text) in runs.iter() {
                let text = own.value(text);
                let outcome = builder.push_loose(text.as_deref());
                let is_refused = text.as_deref().is_some_and(|text| reading.refuses(text));
                if let Some(fault) = outcome.err().or(is_refused.then_some(CellFault::NotOfType))
                    && faults.len() < most_faults
                {
                    faults.push((
                        rows.start,
                        *column,
                        text.unwrap_or_default().into_owned(),
                        builder.describe(fault),
                    ));
                }
                ends.push(rows.end);
            }
            decoded.push(Decoded {
                values: builder.finish(),
                ends,
            });
        }
        faults.sort();
        faults.truncate(MOST_BAD_CELLS);
        if !faults.is_empty() {
            let places = self
                .locate(
                    part,
                    &faults.iter().map(|(row, ..)| *row).collect::<Vec<_>>(),
                )
                .await?;
            for ((_, column, text, fault), place) in faults.into_iter().zip(places) {
                let source = &self.message.source;
                let name = &self.columns[column].component.name;
                bad_cells.push(source.name(), place, name, &text, fault);
                bad_cells.suggest(format!(
                    "to read it as another type, use {}",
                    setting_to("type", format_args!("{}={name}:TYPE", source.context.name))
                ));
            }
        }
        Ok(decoded)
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
            let all = self.parts[part].rows;
            let batch_rows = self.message.source.context.options.batch_rows;
            let mut bad_cells = BadCells::default();
            let decoded = self.decode(part, &columns, &mut bad_cells).await?;
            let chunk = move |start: usize| {
                let rows = batch_rows.min(all - start);
                Ok(Chunk {
                    rows,
                    columns: decoded
                        .iter()
                        .map(|column| column.rows(start, rows))
                        .collect::<Result<_>>()?,
                })
            };
            bad_cells
                .finish()
                .map(|()| stream::iter((0..all).step_by(batch_rows).map(chunk)))
        };
        stream::once(chunks).try_flatten().boxed()
    }

    async fn locate(&self, part: usize, rows: &[usize]) -> Result<Vec<String>> {
        let offsets = self.store().offsets(&self.store().parts[part]).await?;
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
