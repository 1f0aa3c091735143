//! The share of the key check that a cluster's executors do: finding out whether any key may repeat.

use std::sync::Arc;

use datafusion::error::Result;
use futures::TryStreamExt;
use vtl_common::fingerprints::{BUCKETS, FingerprintStore, FingerprintWriter, find_repeats};
use vtl_udf::external;

use crate::arrange::colocate;
use crate::operator::{deferred, stream_of};
use crate::route::hashes;
use crate::{BatchStream, PartitionStats, PhysicalOperator, Runtime};

struct RepeatSearchOperator {
    keys: Arc<dyn PhysicalOperator>,
    stats: PartitionStats,
    store: Arc<FingerprintStore>,
}

/// An operator that gives a row for each part in which two rows of `keys` have the same fingerprint.
///
/// If it gives none, no key repeats. Otherwise the readers must confirm the repeat. Fingerprints may take `memory`
/// bytes.
pub async fn parts_with_repeats(
    keys: Arc<dyn PhysicalOperator>,
    memory: usize,
    runtime: &Arc<Runtime>,
) -> Result<Arc<dyn PhysicalOperator>> {
    let columns: Vec<usize> = (0..keys.stats().schema.fields().len()).collect();
    let keys = colocate((&keys, &columns), "key check", runtime).await?;
    let stats = PartitionStats::new(keys.stats().schema.clone(), keys.stats().rows.clone());
    Ok(Arc::new(RepeatSearchOperator {
        keys,
        stats,
        store: FingerprintStore::new(memory, runtime.temp_dir.clone()),
    }))
}

impl PhysicalOperator for RepeatSearchOperator {
    fn stats(&self) -> &PartitionStats {
        &self.stats
    }

    fn read(self: Arc<Self>, part: usize) -> BatchStream {
        deferred(async move {
            let mut writer = FingerprintWriter::new(&self.store, self.stats.rows[part]);
            let mut batches = self.keys.clone().read(part);
            let mut any_row = None;
            while let Some(keys) = batches.try_next().await? {
                let hashes = hashes(keys.columns(), keys.num_rows())?;
                writer.push(&hashes).map_err(external)?;
                if any_row.is_none() && keys.num_rows() > 0 {
                    any_row = Some(keys.slice(0, 1));
                }
            }
            let runs = writer.flush().map_err(external)?;
            let repeats = find_repeats(&runs, &mut (0..BUCKETS))
                .await
                .map_err(external)?;
            Ok(stream_of(any_row.filter(|_| !repeats.is_empty())))
        })
    }
}
