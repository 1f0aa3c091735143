//! Rows on their way in and out, through Arrow's C stream interface.

use std::fmt::Display;
use std::time::Instant;

use arrow::array::{RecordBatch, RecordBatchIterator, RecordBatchReader, new_null_array};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use arrow::error::ArrowError;
use arrow::ffi_stream::{ArrowArrayStreamReader, FFI_ArrowArrayStream};
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use arrow_pyarrow::FromPyArrow;
use pyo3::exceptions::{PyException, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyCapsule};
use vtl::{Diagnostic, Input, catch_panic, codes};

use crate::messages::OrRaise;
use crate::request::parse;
use crate::values::components;
use crate::waiting::PATIENCE;

/// An input that is given by itself.
#[derive(FromPyObject)]
pub enum Source {
    Rows(Py<Rows>),
    Table(Py<Table>),
    Location(String),
}

impl From<Source> for Input {
    fn from(source: Source) -> Self {
        match source {
            Source::Rows(rows) => rows.get().input.clone(),
            Source::Table(table) => table.get().0.clone().into(),
            Source::Location(location) => Self::path(location),
        }
    }
}

/// All the batches of another program's stream.
#[pyclass(frozen, module = "vtl._vtl")]
pub struct Rows {
    input: Input,
    /// How many batches the stream had, also empty ones.
    #[pyo3(get)]
    batches: usize,
}

#[pymethods]
impl Rows {
    /// `name` is for errors, and `index` names the columns that are the identifiers by default. The columns at the
    /// positions in `untyped` have only nulls, and a type that means nothing. `meanwhile` is called now and then,
    /// and can stop the reading with an exception.
    #[new]
    fn new(
        name: &str,
        source: &Bound<'_, PyAny>,
        index: Vec<String>,
        untyped: Vec<usize>,
        meanwhile: &Bound<'_, PyAny>,
    ) -> PyResult<Self> {
        const BROKEN: &str = "its stream breaks the rules of Arrow";
        let py = source.py();
        let refuse = |cause: &dyn Display| -> vtl::Error {
            let message = format!("cannot read {name}: {cause}");
            Diagnostic::new(codes::UNSUPPORTED_FORMAT, message).into()
        };
        let mut reader = match catch_panic(|| ArrowArrayStreamReader::from_pyarrow_bound(source)) {
            Some(Ok(reader)) => reader,
            Some(Err(error)) if !error.is_instance_of::<PyException>(py) => return Err(error),
            Some(Err(error)) => return Err(refuse(error.value(py))).or_raise(),
            None => return Err(refuse(&BROKEN)).or_raise(),
        };
        let schema = reader.schema();
        let mut batches = Vec::new();
        loop {
            // The stream may be a query, which runs as it is read.
            let read = py.detach(|| catch_panic(|| read_a_while(&mut reader, &mut batches)));
            py.check_signals()?;
            match read {
                Some(Ok(true)) => break,
                Some(Ok(false)) => drop(meanwhile.call0()?),
                Some(Err(ArrowError::CDataInterface(cause))) => {
                    return Err(refuse(&cause)).or_raise();
                }
                Some(Err(error)) => return Err(refuse(&error)).or_raise(),
                None => return Err(refuse(&BROKEN)).or_raise(),
            }
        }
        let (schema, batches) = without_types(schema, batches, &untyped)
            .map_err(|own| refuse(&own))
            .or_raise()?;
        Ok(Self {
            batches: batches.len(),
            input: Input::arrow(schema, batches).index(index),
        })
    }
}

fn without_types(
    schema: SchemaRef,
    batches: Vec<RecordBatch>,
    untyped: &[usize],
) -> Result<(SchemaRef, Vec<RecordBatch>), ArrowError> {
    if untyped.is_empty() {
        return Ok((schema, batches));
    }
    let field = |(position, own): (usize, &FieldRef)| match untyped.contains(&position) {
        true => Field::new(own.name(), DataType::Null, true),
        false => Field::clone(own),
    };
    let fields = Vec::from_iter(schema.fields().iter().enumerate().map(field));
    let schema = SchemaRef::new(Schema::new(fields));
    let retype = |batch: &RecordBatch| {
        let mut columns = batch.columns().to_vec();
        for (_, column) in columns
            .iter_mut()
            .enumerate()
            .filter(|(at, _)| untyped.contains(at))
        {
            *column = new_null_array(&DataType::Null, batch.num_rows());
        }
        RecordBatch::try_new(schema.clone(), columns)
    };
    let batches = batches.iter().map(retype).collect::<Result<_, _>>()?;
    Ok((schema, batches))
}

/// Says whether the stream has ended.
fn read_a_while(
    reader: &mut ArrowArrayStreamReader,
    batches: &mut Vec<RecordBatch>,
) -> Result<bool, ArrowError> {
    let started = Instant::now();
    for batch in reader {
        batches.push(batch?);
        if started.elapsed() > PATIENCE {
            return Ok(false);
        }
    }
    Ok(true)
}

/// A data set that the engine has made.
#[pyclass(frozen, module = "vtl._vtl")]
pub struct Table(pub vtl::Table);

fn unfit(cause: impl Display) -> PyErr {
    PyValueError::new_err(cause.to_string())
}

#[pymethods]
impl Table {
    /// A table from what `dump` gave.
    #[new]
    fn new(structure: &str, stream: &[u8]) -> PyResult<Self> {
        let reader = StreamReader::try_new(stream, None).map_err(unfit)?;
        let schema: SchemaRef = reader.schema();
        Ok(Self(vtl::Table {
            structure: parse(structure).or_raise()?,
            schema,
            batches: reader.collect::<Result<_, _>>().map_err(unfit)?,
        }))
    }

    /// Its structure as JSON, and its rows in Arrow's IPC format.
    fn dump<'py>(&self, py: Python<'py>) -> PyResult<(String, Bound<'py, PyBytes>)> {
        let table = &self.0;
        let write = || {
            let mut writer = StreamWriter::try_new(Vec::new(), &table.schema)?;
            table.batches.iter().try_for_each(|own| writer.write(own))?;
            writer.into_inner()
        };
        let stream = py.detach(write).map_err(unfit)?;
        let structure = serde_json::to_string(&table.structure).map_err(unfit)?;
        Ok((structure, PyBytes::new(py, &stream)))
    }

    fn points(&self) -> u64 {
        self.0.points()
    }

    fn components(&self) -> String {
        components(&self.0.structure).to_string()
    }

    /// Whether each column holds doubles.
    fn doubles(&self) -> Vec<bool> {
        let fields = self.0.schema.fields().iter();
        fields
            .map(|own| *own.data_type() == DataType::Float64)
            .collect()
    }

    /// The first rows, as text.
    fn cells(&self, py: Python<'_>, most: usize) -> PyResult<Vec<Vec<Option<String>>>> {
        Ok(py.detach(|| self.0.preview(most)).or_raise()?.rows)
    }

    /// A new stream of its rows, which shares their memory.
    fn stream<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        let vtl::Table {
            schema, batches, ..
        } = &self.0;
        let batches = RecordBatchIterator::new(batches.clone().into_iter().map(Ok), schema.clone());
        let stream = FFI_ArrowArrayStream::new(Box::new(batches));
        PyCapsule::new_with_value(py, stream, c"arrow_array_stream")
    }
}
