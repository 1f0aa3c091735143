//! The share of the key check that a cluster's executors do: finding out whether any key may repeat.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch};
use arrow::datatypes::{Int64Type, SchemaRef};
use datafusion::error::Result;
use futures::{StreamExt, TryStreamExt};
use vtl_common::fingerprints::{BUCKETS, FingerprintStore, FingerprintWriter, find_repeats};
use vtl_udf::external;

use crate::Runtime;
use crate::operator::{Operator, batch, deferred, from_fn, stream_of};
use crate::route::hashes;

/// Replaces each row with as many independent hashes of it as the schema has columns.
pub(crate) fn fingerprints(keys: Operator, schema: SchemaRef) -> Operator {
    from_fn(keys.parts(), move |part| {
        let schema = schema.clone();
        let hashed = move |rows: Result<RecordBatch>| {
            let rows = rows?;
            // Each position of a column has a hash function of its own.
            let column = |repeats: usize| -> Result<ArrayRef> {
                let columns = std::iter::repeat_n(rows.columns(), repeats).flatten();
                let hashes = hashes(columns, rows.num_rows())?;
                let signed: Vec<i64> = hashes.into_iter().map(u64::cast_signed).collect();
                Ok(Arc::new(Int64Array::from(signed)))
            };
            let columns = (1..=schema.fields().len()).map(column);
            batch(&schema, columns.collect::<Result<_>>()?, rows.num_rows())
        };
        keys.clone().read(part).map(hashed).boxed()
    })
}

/// Gives a row for each part in which a value of the last column repeats.
pub(crate) fn repeats(fingerprints: Operator, runtime: &Runtime) -> Operator {
    let store = FingerprintStore::new(runtime.memory_per_thread(), runtime.temp_dir.clone());
    from_fn(fingerprints.parts(), move |part| {
        let mut writer = FingerprintWriter::new(&store, usize::MAX);
        let mut batches = fingerprints.clone().read(part);
        deferred(async move {
            let mut any_row = None;
            while let Some(rows) = batches.try_next().await? {
                let last = rows.column(rows.num_columns() - 1);
                let values = last.as_primitive::<Int64Type>().values().inner();
                writer.push(values.typed_data()).map_err(external)?;
                if any_row.is_none() && rows.num_rows() > 0 {
                    any_row = Some(rows.slice(0, 1));
                }
            }
            let runs = writer.flush().map_err(external)?;
            let repeats = find_repeats(&runs, &mut (0..BUCKETS)).await;
            let has_repeats = !repeats.map_err(external)?.is_empty();
            Ok(stream_of(any_row.filter(|_| has_repeats)))
        })
    })
}
