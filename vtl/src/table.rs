//! Results that are held whole, in the Arrow types that other programs take most readily.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, StringArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt16Type};
use arrow::error::ArrowError;
use futures::{StreamExt, TryStreamExt};
use vtl_arrow::{Coded, MOST_ENTRIES, flat, take_texts};
use vtl_csv::cell_texts;
use vtl_engine::PlanRows;
use vtl_model::time::PeriodStyle;
use vtl_model::{Component, Diagnostic, ScalarType, Structure, codes};

use crate::{Preview, Result};

/// A data set in memory.
#[derive(Clone, Debug)]
pub struct Table {
    /// Its components.
    pub structure: Structure,
    /// A field for each component. Strings, periods, intervals and durations are `Utf8`.
    pub schema: SchemaRef,
    /// Its rows.
    pub batches: Vec<RecordBatch>,
}

fn is_text(data_type: ScalarType) -> bool {
    use ScalarType::{Duration, String, Time, TimePeriod};
    matches!(data_type, String | Duration | TimePeriod | Time)
}

fn fault(cause: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::new(codes::ENGINE_FAULT, format!("cannot make a table: {cause}"))
}

impl Table {
    /// A table without rows, for columns that a plan holds in these types.
    pub(crate) fn empty<'t>(
        structure: Structure,
        types: impl IntoIterator<Item = &'t DataType>,
    ) -> Self {
        let field = |(component, held): (&Component, &DataType)| {
            let arrow_type = match is_text(component.data_type) {
                true => DataType::Utf8,
                false => held.clone(),
            };
            Field::new(&component.name, arrow_type, true)
        };
        let fields = Vec::from_iter(structure.components.iter().zip(types).map(field));
        Self {
            structure,
            schema: Arc::new(Schema::new(fields)),
            batches: Vec::new(),
        }
    }

    /// Gathers the rows of a plan, whose batches are converted on several threads.
    pub(crate) async fn collect(
        structure: Structure,
        rows: PlanRows,
        periods: PeriodStyle,
        threads: usize,
    ) -> Result<Self> {
        let types = rows.schema.fields().iter().map(|field| field.data_type());
        let empty = Arc::new(Self::empty(structure, types));
        let template = empty.clone();
        let convert = move |batch: RecordBatch| {
            let template = template.clone();
            let job = async move { template.batch_of(batch.columns(), batch.num_rows(), periods) };
            async move { tokio::spawn(job).await.map_err(fault)? }
        };
        let converted = rows.batches.map_ok(convert).try_buffered(2 * threads);
        let mut batches: Vec<RecordBatch> = converted.boxed().try_collect().await?;
        batches.retain(|batch| batch.num_rows() > 0);
        Ok(Self {
            batches,
            ..Arc::unwrap_or_clone(empty)
        })
    }

    /// A batch for this table, from the columns of a plan. Those may be coded.
    pub(crate) fn batch_of(
        &self,
        columns: &[ArrayRef],
        rows: usize,
        periods: PeriodStyle,
    ) -> Result<RecordBatch, Diagnostic> {
        let convert = |(array, component): (&ArrayRef, &Component)| match component.data_type {
            data_type if is_text(data_type) => as_text(array, data_type, periods),
            _ => flat(array).map_err(fault),
        };
        let columns = columns.iter().zip(&self.structure.components).map(convert);
        vtl_arrow::batch(&self.schema, columns.collect::<Result<_, _>>()?, rows).map_err(fault)
    }

    /// How many points it has.
    pub fn points(&self) -> u64 {
        self.batches.iter().map(|own| own.num_rows() as u64).sum()
    }

    /// Its first rows, as text.
    pub fn preview(&self, most: usize) -> Result<Preview> {
        let mut structure = self.structure.clone();
        for component in &mut structure.components {
            if is_text(component.data_type) {
                component.data_type = ScalarType::String;
            }
        }
        let mut rows = Vec::new();
        for batch in &self.batches {
            let batch = batch.slice(0, batch.num_rows().min(most - rows.len()));
            let as_in_a_plan = |array: &ArrayRef| match array.data_type() {
                DataType::Utf8 => cast(array, &DataType::Utf8View),
                _ => Ok(array.clone()),
            };
            let columns: Result<Vec<_>, ArrowError> =
                batch.columns().iter().map(as_in_a_plan).collect();
            let columns = columns.map_err(fault)?;
            rows.extend(cells(
                &structure,
                &columns,
                batch.num_rows(),
                PeriodStyle::Vtl,
            )?);
        }
        let points = self.points();
        Ok(Preview { rows, points })
    }
}

/// A column as `Utf8`. Each distinct period is spelt once.
fn as_text(
    array: &ArrayRef,
    data_type: ScalarType,
    periods: PeriodStyle,
) -> Result<ArrayRef, Diagnostic> {
    let spell = |values: &ArrayRef| match values.data_type() {
        DataType::Utf8View | DataType::Null => cast(values, &DataType::Utf8).map_err(fault),
        _ => Ok(Arc::new(StringArray::from(cell_texts(values, data_type, periods)?)) as ArrayRef),
    };
    let coded = match array.as_dictionary_opt::<UInt16Type>() {
        Some(coded) if coded.values().len() <= array.len() => Coded::of(array),
        Some(_) => return spell(&flat(array).map_err(fault)?),
        None if array.data_type().is_integer() => Coded::encode(array, MOST_ENTRIES),
        None => Ok(None),
    };
    match coded.map_err(fault)? {
        Some(Coded { codes, values }) => {
            take_texts(spell(&values)?.as_string(), codes).map_err(fault)
        }
        None => spell(array),
    }
}

/// The cells of a plan's columns, row by row.
pub(crate) fn cells(
    structure: &Structure,
    columns: &[ArrayRef],
    count: usize,
    periods: PeriodStyle,
) -> Result<Vec<Vec<Option<String>>>, Diagnostic> {
    let mut rows = vec![Vec::with_capacity(columns.len()); count];
    for (column, component) in columns.iter().zip(&structure.components) {
        let texts = cell_texts(column, component.data_type, periods)?;
        for (row, text) in rows.iter_mut().zip(texts) {
            row.push(text);
        }
    }
    Ok(rows)
}
