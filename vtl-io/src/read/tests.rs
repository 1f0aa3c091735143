//! A small table for the tests of the reader's insides. Those from end to end are in the crate's `tests` folder.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use parquet::arrow::ArrowWriter;
use tempfile::TempDir;

use crate::{Declarations, ReadOptions, Source, Stores, Table};

pub(super) fn strings(values: impl IntoIterator<Item = impl AsRef<str>>) -> ArrayRef {
    Arc::new(values.into_iter().map(Some).collect::<StringArray>())
}

/// A table whose one column is the identifier `K`, and the folder that keeps its file.
pub(super) async fn table_of_keys(keys: ArrayRef) -> (Arc<Table>, TempDir) {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("D.parquet");
    let batch = RecordBatch::try_from_iter([("K", keys)]).unwrap();
    let file = std::fs::File::create(&path).unwrap();
    let mut writer = ArrowWriter::try_new(file, batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    writer.close().unwrap();
    let declarations = Declarations {
        identifiers: Some(vec!["K".into()]),
        ..Declarations::default()
    };
    let location = Stores::default().locate_on_disk(&path).unwrap();
    let source = Source::open_at(location, "D", None, &declarations, &ReadOptions::default()).await;
    (source.unwrap().prepare().await.unwrap(), folder)
}
