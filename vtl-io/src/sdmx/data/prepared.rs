//! Settles the types of a message's columns, and decodes its parts.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{ArrayRef, UInt32Array};
use arrow::datatypes::DataType;
use async_trait::async_trait;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use vtl_model::{Component, Diagnostic, ScalarType, codes};

use super::csv::without_label;
use super::store::{FIRST_COMPONENT, Store};
use super::{Message, changes, places};
use crate::read::csv::builder::{ColumnBuilder, Fault};
use crate::read::csv::loose::{Reading, Survey};
use crate::read::{BadCells, Chunk, FilePart, MOST_BAD_CELLS, PreparedFile, Wanted};
use crate::sdmx::Result;
use crate::sdmx::reference::is_id;

/// What is taken off a column's cells.
#[derive(Clone, Copy, Default)]
struct Trim {
    has_labels: bool,
    separator: Option<char>,
}

impl Trim {
    /// With labels, only coded cells have one. Without a word on that, those are the columns where every cell looks so.
    async fn of(message: &Message, store: &Store, column: usize, is_coded: Option<bool>) -> Result<Self> {
        let dialect = &message.outline.dialect;
        let mut has_labels = dialect.has_labels && is_coded != Some(false);
        if has_labels && is_coded.is_none() {
            let is_labelled = |text: &str| text.split_once(": ").is_some_and(|(code, _)| code.split('.').all(is_id));
            for part in &store.parts {
                let runs = store.runs(part, column).await?;
                has_labels &= runs.iter().all(|(_, text)| matches!(text, "" | "#N/A") || is_labelled(text));
            }
        }
        // A name may hold the separator, so a cell that has one code is never split.
        Ok(Self { has_labels, separator: dialect.separator.filter(|_| is_coded.is_none()) })
    }

    #[inline]
    fn apply(self, text: &str) -> Option<Cow<'_, str>> {
        Some(match self.separator {
            _ if matches!(text, "" | "#N/A") => return None,
            _ if !self.has_labels => text.into(),
            Some(separator) if text.contains(separator) => {
                let codes = text.split(separator).filter_map(|value| value.split_once(": ")).map(|(code, _)| code);
                codes.collect::<Vec<_>>().join(separator.encode_utf8(&mut [0; 4])).into()
            }
            _ => without_label(text).into(),
        })
    }
}

async fn survey(
    message: &Message,
    store: &Store,
    column: usize,
    trim: Trim,
    data_type: Option<ScalarType>,
) -> Result<Survey> {
    let mut survey = Survey::new(data_type, &message.source.context.options.csv);
    for part in store.parts.iter().filter(|_| data_type != Some(ScalarType::String)) {
        let runs = store.runs(part, column).await?;
        runs.iter().filter_map(|(_, text)| trim.apply(text)).for_each(|text| survey.add(&text));
        tokio::task::yield_now().await;
    }
    Ok(survey)
}

pub(super) async fn infer_types(message: &Message, columns: &[usize]) -> Result<Vec<ScalarType>> {
    let mut types = Vec::new();
    for column in columns.iter().map(|column| FIRST_COMPONENT + column) {
        let trim = Trim::of(message, &message.store, column, None).await?;
        let name = &message.outline.names[column - FIRST_COMPONENT];
        let inferred = survey(message, &message.store, column, trim, None).await?.inferred(name, &message.source);
        // Whether observations happen to be whole should not change their type.
        let is_primary = name == crate::sdmx::PRIMARY_MEASURE;
        let is_number = is_primary && (inferred == ScalarType::Integer || !message.outline.has_observations);
        types.push(if is_number { ScalarType::Number } else { inferred });
    }
    Ok(types)
}

struct Column {
    /// Its position in the store.
    stored: usize,
    component: Component,
    trim: Trim,
    reading: Reading,
}

struct Prepared {
    message: Arc<Message>,
    store: Arc<Store>,
    columns: Vec<Column>,
    types: Vec<DataType>,
    parts: Vec<FilePart>,
}

pub(super) async fn prepare(message: Arc<Message>, wanted: Vec<Wanted>) -> Result<Arc<dyn PreparedFile>> {
    let (store, stored) = changes::observations(&message, &wanted).await?;
    let (dialect, mut columns) = (&message.outline.dialect, Vec::new());
    let knows_codelists = wanted.iter().any(|wanted| wanted.component.domain.is_some());
    for (Wanted { column, component }, stored) in wanted.into_iter().zip(stored) {
        let is_coded = match component.data_type {
            ScalarType::String if component.is_identifier() || component.domain.is_some() => Some(true),
            ScalarType::String if knows_codelists && !dialect.multi_valued.contains(&column) => Some(false),
            ScalarType::String => None,
            _ => Some(true),
        };
        let trim = Trim::of(&message, &store, stored, is_coded).await?;
        let survey = survey(&message, &store, stored, trim, Some(component.data_type)).await?;
        let reading = survey.settle(&component, dialect.is_localised, &message.source);
        columns.push(Column { stored, component, trim, reading });
    }
    let own_type =
        |Column { reading, .. }: &Column| if reading.has_values { reading.arrow_type.clone() } else { DataType::Null };
    let (types, parts) = (columns.iter().map(own_type).collect(), store.parts.iter());
    let parts = parts.map(|part| FilePart { rows: part.rows, bounds: Vec::new() }).collect();
    let prepared = Prepared { message, store, columns, types, parts };

    let suspects = prepared.columns.iter().enumerate().filter(|(_, column)| column.reading.is_suspect);
    let suspects: Vec<_> = suspects.map(|(at, column)| (at, column.reading.arrow_type.clone())).collect();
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
        arrow::compute::take(&self.values, &UInt32Array::from(indices), None)
            .map_err(|error| Diagnostic::new(codes::ENGINE_FAULT, format!("a reader made a wrong batch: {error}")))
    }
}

impl Prepared {
    async fn decode(
        &self,
        part: usize,
        columns: &[(usize, DataType)],
        bad_cells: &mut BadCells,
    ) -> Result<Vec<Decoded>> {
        let (mut decoded, mut faults) = (Vec::new(), Vec::new());
        for (column, arrow_type) in columns {
            let Column { stored, component, trim, reading } = &self.columns[*column];
            let runs = self.store.runs(&self.store.parts[part], *stored).await?;
            let mut builder = ColumnBuilder::new(component.data_type, arrow_type.clone(), reading.spelling.clone());
            let (mut ends, most_faults) = (Vec::new(), faults.len() + MOST_BAD_CELLS);
            for (rows, text) in runs.iter() {
                let text = trim.apply(text);
                let outcome = builder.push_loose(text.as_deref());
                let is_refused = text.as_deref().is_some_and(|text| reading.refuses(text));
                if let Some(fault) = outcome.err().or(is_refused.then_some(Fault::NotOfType))
                    && faults.len() < most_faults
                {
                    faults.push((rows.start, *column, text.unwrap_or_default().into_owned(), builder.describe(fault)));
                }
                ends.push(rows.end);
            }
            decoded.push(Decoded { values: builder.finish(), ends });
        }
        faults.sort();
        faults.truncate(MOST_BAD_CELLS);
        if !faults.is_empty() {
            let places = self.locate(part, &faults.iter().map(|(row, ..)| *row).collect::<Vec<_>>()).await?;
            for ((_, column, text, fault), place) in faults.into_iter().zip(places) {
                let (source, name) = (&self.message.source, &self.columns[column].component.name);
                bad_cells.push(source.name(), place, name, &text, fault);
                bad_cells
                    .suggest(format!("to read it as another type, use --type {}={name}:TYPE", source.context.name));
            }
        }
        Ok(decoded)
    }
}

#[async_trait]
impl PreparedFile for Prepared {
    fn types(&self) -> &[DataType] {
        &self.types
    }

    fn parts(&self) -> &[FilePart] {
        &self.parts
    }

    fn bytes(&self, part: usize, columns: &[usize]) -> u64 {
        columns.iter().map(|column| self.store.parts[part].bytes(self.columns[*column].stored)).sum()
    }

    fn rescan_is_cheap(&self) -> bool {
        true
    }

    fn read(self: Arc<Self>, part: usize, columns: Vec<(usize, DataType)>) -> BoxStream<'static, Result<Chunk>> {
        let chunks = async move {
            let (all, batch_rows) = (self.parts[part].rows, self.message.source.context.options.batch_rows);
            let mut bad_cells = BadCells::default();
            let decoded = self.decode(part, &columns, &mut bad_cells).await?;
            let chunk = move |start: usize| {
                let rows = batch_rows.min(all - start);
                Ok(Chunk {
                    rows,
                    columns: decoded.iter().map(|column| column.rows(start, rows)).collect::<Result<_>>()?,
                })
            };
            bad_cells.finish().map(|()| stream::iter((0..all).step_by(batch_rows).map(chunk)))
        };
        stream::once(chunks).try_flatten().boxed()
    }

    async fn locate(&self, part: usize, rows: &[usize]) -> Result<Vec<String>> {
        let offsets = self.store.offsets(&self.store.parts[part]).await?;
        let offsets: Vec<u64> = rows.iter().map(|row| offsets.get(*row).copied().unwrap_or(0)).collect();
        Ok(places(&self.message.source, &offsets).await?.iter().map(ToString::to_string).collect())
    }
}
