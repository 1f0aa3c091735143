//! Helpers that the writers' tests share.

mod encoding;
mod faults;
mod folders;
mod inputs;
mod locks;
mod partitions;
mod reading_back;
mod sorting;
mod uniform;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::{Field, Schema};
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::memory::InMemory;
use object_store::{ObjectStore, ObjectStoreExt};
use vtl_io::{OutputFolder, OutputFormat, Stores, WriteOptions};
use vtl_model::{Component, Diagnostic, Role, ScalarType, Stage, Structure, Value};

const CSV: &OutputFormat = &vtl_csv::OUTPUT;
const PARQUET: &OutputFormat = &OutputFormat::PARQUET;

/// A data set in memory.
#[derive(Clone)]
struct Table {
    structure: Structure,
    batch: RecordBatch,
}

impl Table {
    fn new(columns: Vec<(Component, ArrayRef)>) -> Self {
        let (components, arrays): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
        let fields: Vec<_> = arrays
            .iter()
            .map(|array| Field::new("c", array.data_type().clone(), true))
            .collect();
        let batch = RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays).unwrap();
        Self {
            structure: Structure::new(components),
            batch,
        }
    }

    /// Writes it in slices of these sizes, in turn.
    async fn write(
        &self,
        output: &OutputFolder,
        name: &str,
        sizes: &[usize],
    ) -> Result<u64, Diagnostic> {
        let mut batches = Vec::new();
        let mut start = 0;
        let mut sizes = sizes.iter().cycle();
        while start < self.batch.num_rows() {
            let len = (*sizes.next().unwrap()).min(self.batch.num_rows() - start);
            batches.push(Ok(self.batch.slice(start, len)));
            start += len;
        }
        output
            .write_dataset(
                name,
                &self.structure,
                self.batch.schema(),
                stream::iter(batches).boxed(),
            )
            .await
    }
}

/// A column from the text of its cells, in which `?` is null.
fn column<S: AsRef<str>>(
    name: &str,
    role: Role,
    data_type: ScalarType,
    cells: &[S],
) -> (Component, ArrayRef) {
    let parse = |cell: &S| {
        if cell.as_ref() == "?" {
            Value::Null
        } else {
            Value::parse(cell.as_ref(), data_type).unwrap()
        }
    };
    let values: Vec<Value> = cells.iter().map(parse).collect();
    (
        Component::new(name, role, data_type),
        vtl_arrow::array_of(&values, &vtl_arrow::type_of(&values, data_type)),
    )
}

const ANY_SIZE: &[usize] = &[8192];

/// Rows such as `DE 2020Q1 5`: an area, a period and a value.
fn trade<S: AsRef<str>>(rows: &[S]) -> Table {
    let cells = |at: usize| {
        Vec::from_iter(
            rows.iter()
                .map(|row| row.as_ref().split(' ').nth(at).unwrap()),
        )
    };
    Table::new(vec![
        column("AREA", Role::Identifier, ScalarType::String, &cells(0)),
        column("TIME", Role::Identifier, ScalarType::TimePeriod, &cells(1)),
        column("V", Role::Measure, ScalarType::Integer, &cells(2)),
    ])
}

/// Too large to wait in memory.
fn large_trade() -> Table {
    trade(&Vec::from_iter(
        (0..10_000).map(|row| format!("A{row} 2020Q1 {row}")),
    ))
}

fn options(format: &OutputFormat, partition_by: &[&str]) -> WriteOptions {
    let partition_by = partition_by.iter().map(|name| name.to_string()).collect();
    WriteOptions {
        formats: crate::FORMATS,
        format: format.clone(),
        partition_by,
        threads: 2,
        ..WriteOptions::default()
    }
}

/// An output folder that does not exist yet, on disk or in a store.
struct Place {
    stores: Stores,
    url: String,
    memory: Option<Arc<InMemory>>,
    parent: tempfile::TempDir,
}

impl Place {
    fn on_disk() -> Self {
        let parent = tempfile::tempdir().unwrap();
        Self {
            stores: Stores::default(),
            url: format!("{}/out", parent.path().display()),
            memory: None,
            parent,
        }
    }

    fn both() -> [Self; 2] {
        [Self::on_disk(), Self::in_store()]
    }

    fn in_store() -> Self {
        let place = Self::on_disk();
        let memory = Arc::new(InMemory::new());
        place.stores.register("memory://bucket", memory.clone());
        Self {
            url: "memory://bucket/out".into(),
            memory: Some(memory),
            ..place
        }
    }

    async fn open(&self, options: &WriteOptions) -> OutputFolder {
        OutputFolder::open(&self.stores, &self.url, options.clone())
            .await
            .unwrap()
    }

    /// Writes the table as the result `R`.
    async fn run(
        &self,
        table: &Table,
        options: &WriteOptions,
        sizes: &[usize],
    ) -> Result<(), Diagnostic> {
        let output = self.open(options).await;
        assert_eq!(
            table.write(&output, "R", sizes).await?,
            table.batch.num_rows() as u64
        );
        output.publish().await
    }

    /// Puts a file there, as another program would.
    async fn put(&self, path: &str, content: impl Into<Bytes>) {
        let file = self.stores.locate(&self.url).unwrap().child(path).unwrap();
        file.store()
            .put(file.path(), content.into().into())
            .await
            .unwrap();
    }

    async fn names(&self) -> Vec<String> {
        self.files().await.into_keys().collect()
    }

    async fn text(&self, path: &str) -> String {
        String::from_utf8(self.files().await[path].to_vec()).unwrap()
    }

    /// Expects a run to be refused with these words, and to change nothing.
    async fn refuses(&self, table: &Table, options: &WriteOptions, words: &str) {
        let before = self.files().await;
        let error = self.run(table, options, ANY_SIZE).await.unwrap_err();
        assert!(
            error.code().stage == Stage::Usage && error.to_string().contains(words),
            "{error}"
        );
        assert_eq!(self.files().await, before);
    }

    /// Every file in the store or around the folder, by its path from the folder. An empty folder counts as a file.
    async fn files(&self) -> BTreeMap<String, Bytes> {
        let mut files = BTreeMap::new();
        match &self.memory {
            Some(memory) => {
                for file in memory.list(None).try_collect::<Vec<_>>().await.unwrap() {
                    let bytes = memory
                        .get(&file.location)
                        .await
                        .unwrap()
                        .bytes()
                        .await
                        .unwrap();
                    files.insert(file.location.to_string(), bytes);
                }
            }
            None => walk(self.parent.path(), "", &mut files),
        }
        let relative = |path: String| {
            path.strip_prefix("out/")
                .map_or(format!("../{path}"), str::to_owned)
        };
        files
            .into_iter()
            .map(|(path, bytes)| (relative(path), bytes))
            .collect()
    }
}

fn walk(folder: &Path, prefix: &str, files: &mut BTreeMap<String, Bytes>) {
    for entry in std::fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = format!("{prefix}{}", entry.file_name().display());
        let before = files.len();
        if entry.path().is_dir() {
            walk(&entry.path(), &format!("{name}/"), files);
        }
        if files.len() == before {
            files.insert(name, std::fs::read(entry.path()).unwrap_or_default().into());
        }
    }
}
