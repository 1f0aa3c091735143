//! The share of the key check that a cluster's executors do: finding out whether any key may repeat.

use std::sync::Arc;

use datafusion::error::Result;
use futures::TryStreamExt;
use vtl_common::fingerprints::{BUCKETS, FingerprintStore, FingerprintWriter, find_repeats};
use vtl_udf::external;

use crate::arrange::together;
use crate::operator::{deferred, of};
use crate::route::hashes;
use crate::{Batches, Operator, Runtime, Shape};

struct Repeats {
    keys: Arc<dyn Operator>,
    shape: Shape,
    store: Arc<FingerprintStore>,
}

/// An operator that gives a row for each part in which two rows of `keys` have the same fingerprint.
///
/// If it gives none, no key repeats. Otherwise the readers must confirm the repeat. Fingerprints may take `memory` bytes.
pub async fn parts_with_repeats(
    keys: Arc<dyn Operator>,
    memory: usize,
    runtime: &Arc<Runtime>,
) -> Result<Arc<dyn Operator>> {
    let columns: Vec<usize> = (0..keys.shape().schema.fields().len()).collect();
    let keys = together((&keys, &columns), "key check", runtime).await?;
    let shape = Shape::new(keys.shape().schema.clone(), keys.shape().rows.clone());
    Ok(Arc::new(Repeats {
        keys,
        shape,
        store: FingerprintStore::new(memory, runtime.temp_dir.clone()),
    }))
}

impl Operator for Repeats {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn read(self: Arc<Self>, part: usize) -> Batches {
        deferred(async move {
            let mut writer = FingerprintWriter::new(&self.store, self.shape.rows[part]);
            let mut batches = self.keys.clone().read(part);
            let mut any_row = None;
            while let Some(keys) = batches.try_next().await? {
                let hashes = hashes(keys.columns(), keys.num_rows())?;
                writer
                    .push(hashes.len(), |added| added.copy_from_slice(&hashes))
                    .map_err(external)?;
                if any_row.is_none() && keys.num_rows() > 0 {
                    any_row = Some(keys.slice(0, 1));
                }
            }
            let runs = writer.flush().map_err(external)?;
            let repeats = find_repeats(&runs, &mut (0..BUCKETS))
                .await
                .map_err(external)?;
            Ok(of(any_row.filter(|_| !repeats.is_empty())))
        })
    }
}
