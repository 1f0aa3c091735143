//! The whole reader in one call, for fuzzing and for tests.

use std::num::NonZeroUsize;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use bytes::Bytes;
use futures::TryStreamExt;
use vtl_io::{
    FileOrigin, InputFile, OpenFile, PreparedFile, ReadContext, ReadOptions, WantedColumn,
};
use vtl_model::{Component, Role, ScalarType};

use crate::Result;

/// Reads a text table in parts of about `part_bytes`, and gives the columns of each batch. Components are matched by
/// name, in any case; if there are none, every column is read with the type that its values spell.
pub fn read_csv_bytes(
    bytes: &[u8],
    components: &[Component],
    options: &ReadOptions,
    part_bytes: NonZeroUsize,
) -> Result<Vec<Vec<ArrayRef>>> {
    let context = Arc::new(ReadContext::new("input", options));
    futures::executor::block_on(async {
        let (_, prepared) = prepare(bytes, components, &context, part_bytes.get()).await?;
        decode(&prepared).await
    })
}

pub(super) async fn prepare(
    bytes: &[u8],
    components: &[Component],
    context: &Arc<ReadContext>,
    part_bytes: usize,
) -> Result<(Vec<Component>, Arc<dyn PreparedFile>)> {
    let place = FileOrigin::Memory(Bytes::copy_from_slice(bytes));
    let file = InputFile {
        name: "input.csv".into(),
        size: bytes.len() as u64,
        place,
    };
    let expected: Vec<String> = components
        .iter()
        .map(|component| component.name.clone())
        .collect();
    let table = super::open(
        super::TextFile::new(file, context).await?,
        &expected,
        part_bytes,
    )
    .await?;
    let columns = table.columns();
    let wanted: Vec<WantedColumn> = if components.is_empty() {
        let types = table.infer_types(&Vec::from_iter(0..columns.len())).await?;
        let inferred = |(column, data_type): (usize, ScalarType)| {
            let data_type = if data_type == ScalarType::Null {
                ScalarType::String
            } else {
                data_type
            };
            WantedColumn {
                column,
                component: Component::new(&columns[column].name, Role::Measure, data_type),
            }
        };
        types.into_iter().enumerate().map(inferred).collect()
    } else {
        let matched = |component: &Component| {
            let column = columns
                .iter()
                .position(|column| column.name.eq_ignore_ascii_case(&component.name))?;
            Some(WantedColumn {
                column,
                component: component.clone(),
            })
        };
        components.iter().filter_map(matched).collect()
    };
    let components = wanted
        .iter()
        .map(|wanted| wanted.component.clone())
        .collect();
    Ok((components, table.prepare(wanted).await?))
}

pub(super) async fn decode(prepared: &Arc<dyn PreparedFile>) -> Result<Vec<Vec<ArrayRef>>> {
    let columns: Vec<(usize, DataType)> = prepared.types().iter().cloned().enumerate().collect();
    let mut batches = Vec::new();
    for part in 0..prepared.parts().len() {
        let chunks = prepared
            .clone()
            .read(part, columns.clone())
            .map_ok(|chunk| chunk.columns);
        batches.extend(chunks.try_collect::<Vec<_>>().await?);
    }
    Ok(batches)
}
