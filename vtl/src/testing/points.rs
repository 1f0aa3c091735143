//! A whole data set in memory, as values.

use std::path::Path;

use arrow::array::RecordBatch;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use vtl_io::{Declarations, ReadOptions, Source, StoreOptions, Stores};
use vtl_model::{Component, Diagnostic, ScalarType, Structure, Value, codes};

pub struct Points {
    pub structure: Structure,
    pub rows: Vec<Vec<Value>>,
}

impl Points {
    pub async fn collect(
        structure: Structure,
        batches: impl Stream<Item = Result<RecordBatch, Diagnostic>>,
    ) -> Result<Self, Diagnostic> {
        let mut rows = Vec::new();
        for batch in batches.try_collect::<Vec<_>>().await? {
            rows.extend((0..batch.num_rows()).map(|row| {
                let columns = batch.columns().iter().zip(&structure.components);
                columns
                    .map(|(column, component)| {
                        vtl_arrow::value_at(column, row, component.data_type)
                    })
                    .collect()
            }));
        }
        Ok(Self { structure, rows })
    }

    /// Reads these components as Strings, which keep the digits that a number was printed with.
    pub async fn read_as_text(
        name: &str,
        file: &Path,
        structure: &Structure,
    ) -> Result<Self, Diagnostic> {
        let as_text = |component: &Component| {
            Component::new(&component.name, component.role, ScalarType::String)
        };
        let structure = Structure::new(structure.components.iter().map(as_text));
        let (stores, path) = (Stores::new(StoreOptions::default()), file.to_string_lossy());
        let declarations = Declarations::default();
        let options = ReadOptions {
            formats: crate::FORMATS,
            ..ReadOptions::default()
        };
        let source = Source::open(
            &stores,
            name,
            &path,
            Some(structure.clone()),
            &declarations,
            &options,
        )
        .await?;
        let scan = source
            .prepare()
            .await?
            .scan(&Vec::from_iter(0..structure.components.len()), &[]);
        if let Some(ignored) = source
            .take_warnings()
            .iter()
            .find(|warning| warning.code() == codes::IGNORED_COLUMN)
        {
            let message = format!(
                "the expected points have more components than {name}: {}",
                ignored.message()
            );
            return Err(Diagnostic::new(codes::BAD_HEADER, message));
        }
        Self::collect(
            structure,
            stream::iter(0..scan.parts().len()).flat_map(move |part| scan.read(part)),
        )
        .await
    }
}
