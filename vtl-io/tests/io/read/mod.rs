//! Reading files that the tests write, from end to end.

mod changing_files;
mod folders;
mod keys;
mod lakes;
mod parquet_files;
mod parquet_writers;
mod stores;
mod structures;

use std::path::PathBuf;
use std::sync::Arc;

use arrow::array::{ArrayRef, Decimal128Array, Int64Array, RecordBatch, StringArray};
use futures::TryStreamExt;
use parquet::arrow::ArrowWriter;
use parquet::file::properties::{WriterProperties, WriterPropertiesBuilder};
use tempfile::TempDir;
use vtl_arrow::value_at;
use vtl_io::{Condition, Declarations, ReadOptions, Scan, Source, Stores, Table, parse_type};
use vtl_model::{Code, Component, Role, ScalarType, Structure, Value};

type Result<T> = std::result::Result<T, vtl_model::Diagnostic>;

/// A folder of inputs.
struct Lake {
    folder: TempDir,
    options: ReadOptions,
    writing: WriterPropertiesBuilder,
}

impl Lake {
    fn new() -> Self {
        Self {
            folder: TempDir::new().unwrap(),
            options: crate::read_options(),
            writing: WriterProperties::builder(),
        }
    }

    fn with_groups_of(mut self, rows: usize) -> Self {
        self.writing = self.writing.set_max_row_group_row_count(Some(rows));
        self
    }

    fn path(&self, relative: &str) -> String {
        self.folder.path().join(relative).display().to_string()
    }

    fn file(&self, relative: &str, content: impl AsRef<[u8]>) {
        let path = PathBuf::from(self.path(relative));
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }

    fn encode<'a>(&self, columns: impl IntoIterator<Item = (&'a str, ArrayRef)>) -> Vec<u8> {
        let columns = columns.into_iter().map(|(name, array)| (name, array, true));
        self.encode_batch(&RecordBatch::try_from_iter_with_nullable(columns).unwrap())
    }

    fn encode_batch(&self, batch: &RecordBatch) -> Vec<u8> {
        let mut writer = ArrowWriter::try_new(
            Vec::new(),
            batch.schema(),
            Some(self.writing.clone().build()),
        )
        .unwrap();
        writer.write(batch).unwrap();
        writer.into_inner().unwrap()
    }

    fn parquet<'a>(&self, relative: &str, columns: impl IntoIterator<Item = (&'a str, ArrayRef)>) {
        self.file(relative, self.encode(columns));
    }

    async fn open(
        &self,
        relative: &str,
        declared: Option<&str>,
        declarations: &Declarations,
    ) -> Result<Source> {
        let declared = declared.map(structure);
        Source::open(
            &Stores::default(),
            "D",
            &self.path(relative),
            declared,
            declarations,
            &self.options,
        )
        .await
    }

    async fn table(&self, relative: &str, components: &str) -> Result<Arc<Table>> {
        self.open(relative, Some(components), &Declarations::default())
            .await?
            .prepare()
            .await
    }

    async fn rows(&self, relative: &str, components: &str) -> Result<Vec<String>> {
        all_rows(&self.table(relative, components).await?).await
    }

    /// The error of reading everything, which must have this code, with paths from the folder.
    async fn error(&self, relative: &str, components: &str, code: Code) -> String {
        let error = self.rows(relative, components).await.unwrap_err();
        assert_eq!(error.code(), code, "{error}");
        self.shorten(&error)
    }

    fn shorten(&self, message: &impl ToString) -> String {
        message.to_string().replace(&self.path(""), "")
    }
}

/// Components such as `K!String M:Number A@String`: an identifier, a measure and an attribute.
fn structure(components: &str) -> Structure {
    Structure::new(components.split_whitespace().map(|text| {
        let roles = [
            ('!', Role::Identifier),
            (':', Role::Measure),
            ('@', Role::Attribute),
        ];
        let ((name, type_name), role) = roles
            .iter()
            .find_map(|(mark, role)| Some((text.split_once(*mark)?, *role)))
            .unwrap();
        let (data_type, storage) = parse_type(type_name).unwrap();
        let mut component = Component::new(name, role, data_type);
        component.storage = storage;
        component
    }))
}

fn strings(values: impl IntoIterator<Item = impl AsRef<str>>) -> ArrayRef {
    Arc::new(values.into_iter().map(Some).collect::<StringArray>())
}

fn integers(values: impl IntoIterator<Item = i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(values))
}

fn decimals(units: impl IntoIterator<Item = i128>, precision: u8, scale: i8) -> ArrayRef {
    Arc::new(
        Decimal128Array::from_iter_values(units)
            .with_precision_and_scale(precision, scale)
            .unwrap(),
    )
}

async fn batches(scan: &Arc<Scan>) -> Result<Vec<RecordBatch>> {
    let mut batches = Vec::new();
    for part in 0..scan.parts().len() {
        batches.extend(scan.read(part).try_collect::<Vec<_>>().await?);
    }
    Ok(batches)
}

/// Each row's values, with blanks between them.
async fn all_rows(table: &Arc<Table>) -> Result<Vec<String>> {
    let components = &table.structure().components;
    let batches = batches(&table.scan(&(0..components.len()).collect::<Vec<_>>(), &[])).await?;
    let line = |batch: &RecordBatch, row| {
        let values = batch
            .columns()
            .iter()
            .zip(components)
            .map(|(array, component)| value_at(array, row, component.data_type));
        values
            .map(|value| value.to_string())
            .collect::<Vec<_>>()
            .join(" ")
    };
    Ok(batches
        .iter()
        .flat_map(|batch| (0..batch.num_rows()).map(move |row| line(batch, row)))
        .collect())
}

fn between(column: usize, data_type: ScalarType, min: &str, max: &str) -> Condition {
    Condition::Range {
        column,
        min: Value::parse(min, data_type),
        max: Value::parse(max, data_type),
    }
}

fn with_identifiers(names: &[&str]) -> Declarations {
    Declarations {
        identifiers: Some(names.iter().map(|name| name.to_string()).collect()),
        ..Declarations::default()
    }
}

fn warnings(table: &Table) -> Vec<Code> {
    table
        .take_warnings()
        .iter()
        .map(|warning| warning.code())
        .collect()
}
