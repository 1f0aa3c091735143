//! The keys of a host's plan on disk, once the memory pool has no room for their digests.

use std::path::PathBuf;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use datafusion::error::Result;
use foldhash::HashSet;
use vtl_common::SpillRange;
use vtl_common::fingerprints::{
    BUCKETS, FingerprintStore, FingerprintWriter, find_repeats, fingerprint_of,
};
use vtl_exec::{decode_ipc, encode_ipc};
use vtl_udf::external;

pub(super) struct SpilledKeys {
    store: Arc<FingerprintStore>,
    fingerprints: FingerprintWriter,
    batches: Vec<SpilledBatch>,
}

#[derive(Clone, Copy)]
struct SpilledBatch {
    /// The digests confirm a suspect, since the plan cannot be read again.
    digests: SpillRange,
    /// The keys themselves are kept only so that an error can name one.
    keys: Option<SpillRange>,
}

/// The identifiers' columns in a batch, and the row whose key has occurred before.
type RepeatedRow = (Vec<ArrayRef>, usize);

impl SpilledKeys {
    pub fn new(temp_dir: PathBuf) -> Self {
        let store = FingerprintStore::new(0, temp_dir);
        Self {
            fingerprints: FingerprintWriter::new(&store, 0),
            store,
            batches: Vec::new(),
        }
    }

    /// Adds a batch. Its `key` columns may be left out if none of its rows repeats an earlier one.
    pub fn push(&mut self, digests: &[u128], key: &[ArrayRef]) -> Result<()> {
        let hashes = Vec::from_iter(digests.iter().map(|digest| *digest as u64));
        self.fingerprints.push(&hashes).map_err(external)?;
        let digests = Vec::from_iter(digests.iter().flat_map(|digest| digest.to_ne_bytes()));
        let mut batch = SpilledBatch {
            digests: self.write(&digests)?,
            keys: None,
        };
        if !key.is_empty() {
            let keys = RecordBatch::try_from_iter(key.iter().map(|column| ("", column.clone())))?;
            batch.keys = Some(self.write(&encode_ipc(&keys)?)?);
        }
        self.batches.push(batch);
        Ok(())
    }

    fn write(&self, bytes: &[u8]) -> Result<SpillRange> {
        let written = self.store.file().append(bytes);
        written.map_err(|error| external(self.store.file_error(&error)))
    }

    /// Searches the rows so far. More can be added while the search runs.
    pub fn find_repeat(&mut self) -> impl Future<Output = Result<Option<RepeatedRow>>> + use<> {
        let runs = self.fingerprints.flush();
        let store = self.store.clone();
        let batches = self.batches.clone();
        async move {
            let runs = runs.map_err(external)?;
            let mut buckets = 0..BUCKETS;
            while !buckets.is_empty() {
                let suspects = find_repeats(&runs, &mut buckets).await.map_err(external)?;
                if !suspects.is_empty()
                    && let Some(repeat) = confirm(&store, &batches, &suspects).await?
                {
                    return Ok(Some(repeat));
                }
            }
            Ok(None)
        }
    }
}

/// The first row that has a suspect's fingerprint and the digest of an earlier row.
async fn confirm(
    store: &FingerprintStore,
    batches: &[SpilledBatch],
    suspects: &HashSet<u64>,
) -> Result<Option<RepeatedRow>> {
    let read = |range| {
        let bytes = store.file().read(range);
        bytes.map_err(|error| external(store.file_error(&error)))
    };
    let mut seen = HashSet::default();
    for batch in batches {
        let digests = read(batch.digests)?;
        for (row, bytes) in digests.as_chunks().0.iter().enumerate() {
            let digest = u128::from_ne_bytes(*bytes);
            if suspects.contains(&fingerprint_of(digest as u64)) && !seen.insert(digest) {
                let key = match batch.keys {
                    Some(keys) => decode_ipc(&read(keys)?)?.columns().to_vec(),
                    None => Vec::new(),
                };
                return Ok(Some((key, row)));
            }
        }
        tokio::task::coop::consume_budget().await;
    }
    Ok(None)
}
