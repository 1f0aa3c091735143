//! Settles the types of a message's columns.

mod decoding;

use std::sync::Arc;

use arrow::datatypes::DataType;
use vtl_csv::{ColumnReading, ValueProfile};
use vtl_io::{BadCells, FilePart, PreparedFile, WantedColumn};
use vtl_model::{Component, ComponentDetails, Diagnostic, Role, ScalarType, codes};

use super::column::MessageColumn;
use super::labels::Coding;
use super::lines::LineIndex;
use super::observations::{Observations, observations};
use super::revisions::Revision;
use super::rows::MessageRows;
use super::store::{FIRST_COMPONENT, Store, is_gap};
use super::{DataMessage, pairing, times};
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
