//! The check that no key repeats in a host's plan, which may not be read twice.
//!
//! Each key leaves a 128-bit digest, which no other key shares by chance. While the memory pool has room, the digests
//! are in hash sets, so a repeat fails the very batch that has it, even if the host then stops reading. After that they
//! go to disk, and are searched whenever a partition ends.

use std::hash::BuildHasher;
use std::path::PathBuf;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::row::{RowConverter, SortField};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use foldhash::HashSet;
use foldhash::quality::FixedState;
use parking_lot::{Mutex, RwLock};
use vtl_arrow::value_at;
use vtl_model::{Component, Diagnostic, ScalarType, codes};
use vtl_udf::external;

use super::spilled_keys::SpilledKeys;

/// The digests are spread over this many sets, so that partitions rarely wait for the same lock.
const SHARDS: usize = 64;

/// The size of a digest in a hash set that is about half full.
const BYTES_PER_ROW: usize = 32;

pub(super) struct KeyCheck {
    dataset: String,
    identifiers: Vec<Component>,
    /// The keys of the execution whose partitions are starting, and which of those have started.
    starting: Mutex<Option<(Arc<SeenKeys>, Vec<bool>)>>,
}

/// The keys that the partitions of one execution have given.
pub(super) struct SeenKeys {
    dataset: String,
    identifiers: Vec<Component>,
    /// Empty once the digests have moved to disk.
    shards: RwLock<Vec<Mutex<HashSet<u128>>>>,
    reservation: MemoryReservation,
    /// `None` if the host forbids temporary files.
    temp_dir: Option<PathBuf>,
    spilled: Mutex<Option<SpilledKeys>>,
}

impl KeyCheck {
    pub fn new(dataset: &str, identifiers: Vec<Component>) -> Self {
        Self {
            dataset: dataset.to_owned(),
            identifiers,
            starting: Mutex::default(),
        }
    }

    /// The set of keys that a partition shares with the others of its execution. It is freed when all have ended.
    pub fn join(
        &self,
        (partition, partitions): (usize, usize),
        context: &TaskContext,
    ) -> Arc<SeenKeys> {
        let mut starting = self.starting.lock();
        let same_execution = starting
            .take()
            .filter(|(_, started)| started.len() == partitions && !started[partition]);
        let (seen, mut started) = same_execution.unwrap_or_else(|| {
            let seen = SeenKeys {
                dataset: self.dataset.clone(),
                identifiers: self.identifiers.clone(),
                shards: RwLock::new((0..SHARDS).map(|_| Mutex::default()).collect()),
                temp_dir: temp_dir(context),
                spilled: Mutex::default(),
                reservation: MemoryConsumer::new(format!("vtl keys of {}", self.dataset))
                    .register(context.memory_pool()),
            };
            (Arc::new(seen), vec![false; partitions])
        });
        started[partition] = true;
        if started.contains(&false) {
            *starting = Some((seen.clone(), started));
        }
        seen
    }
}

fn temp_dir(context: &TaskContext) -> Option<PathBuf> {
    let disk = &context.runtime_env().disk_manager;
    disk.tmp_files_enabled().then(|| {
        disk.temp_dir_paths()
            .pop()
            .unwrap_or_else(std::env::temp_dir)
    })
}

impl SeenKeys {
    pub fn add(&self, key: &[ArrayRef], rows: usize) -> Result<()> {
        let comparable = |(identifier, array): (&Component, &ArrayRef)| match identifier.data_type {
            ScalarType::Duration => vtl_arrow::duration_days(array),
            _ => array.clone(),
        };
        let comparable = Vec::from_iter(self.identifiers.iter().zip(key).map(comparable));
        let digests = digests(&comparable, rows)?;
        let shards = self.shards.read();
        if shards.is_empty() || self.reservation.try_grow(rows * BYTES_PER_ROW).is_err() {
            drop(shards);
            return self.spill(&digests, key);
        }
        match insert_all(&shards, digests) {
            Some(row) => Err(self.repeat(key, row)),
            None => Ok(()),
        }
    }

    /// Writes a batch to disk, after any digests that are still in memory.
    fn spill(&self, digests: &[u128], key: &[ArrayRef]) -> Result<()> {
        let Some(temp_dir) = &self.temp_dir else {
            let message = format!(
                "the memory pool has no room to check the keys of {}",
                self.dataset
            );
            let error = Diagnostic::new(codes::OUT_OF_MEMORY, message);
            return Err(external(
                error.with_help("enlarge it, or have the keys trusted"),
            ));
        };
        let mut spilled = self.spilled.lock();
        let spilled = spilled.get_or_insert_with(|| SpilledKeys::new(temp_dir.clone()));
        let shards = std::mem::take(&mut *self.shards.write());
        for shard in shards {
            spilled.push(&Vec::from_iter(shard.into_inner()), &[])?;
        }
        self.reservation.free();
        spilled.push(digests, key)
    }

    /// Fails if a key repeats among those on disk. Each partition calls it after its last row.
    pub async fn check_spilled(&self) -> Result<()> {
        let search = self.spilled.lock().as_mut().map(SpilledKeys::find_repeat);
        if let Some(search) = search
            && let Some((key, row)) = search.await?
        {
            return Err(self.repeat(&key, row));
        }
        Ok(())
    }

    fn repeat(&self, key: &[ArrayRef], row: usize) -> DataFusionError {
        let key = self.identifiers.iter().zip(key).map(|(identifier, array)| {
            (
                identifier.name.as_str(),
                value_at(array, row, identifier.data_type),
            )
        });
        external(vtl_common::repeated_key(&self.dataset, key.collect(), &[]))
    }
}

/// Adds the digests to the sets, and gives the row of one that is there already.
fn insert_all(shards: &[Mutex<HashSet<u128>>], digests: Vec<u128>) -> Option<usize> {
    let capacity = 2 * digests.len() / SHARDS;
    let mut by_shard = Vec::from_iter((0..SHARDS).map(|_| Vec::with_capacity(capacity)));
    for (row, digest) in digests.into_iter().enumerate() {
        by_shard[digest as usize % SHARDS].push((row, digest));
    }
    for (shard, digests) in shards.iter().zip(by_shard) {
        let mut shard = shard.lock();
        for (row, digest) in digests {
            if !shard.insert(digest) {
                return Some(row);
            }
        }
    }
    None
}

fn digests(key: &[ArrayRef], rows: usize) -> Result<Vec<u128>> {
    if key.is_empty() {
        return Ok(vec![0; rows]);
    }
    let fields = key
        .iter()
        .map(|array| SortField::new(array.data_type().clone()))
        .collect();
    let [high, low] = [1, 2].map(FixedState::with_seed);
    let digest = |key: &[u8]| u128::from(high.hash_one(key)) << 64 | u128::from(low.hash_one(key));
    Ok(RowConverter::new(fields)?
        .convert_columns(key)?
        .iter()
        .map(|key| digest(key.data()))
        .collect())
}
