//! The check that no key repeats in a host's plan. The plan may not be read twice, so every key leaves a fingerprint.

use std::hash::BuildHasher;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::row::{RowConverter, SortField};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use foldhash::HashSet;
use foldhash::quality::FixedState;
use parking_lot::Mutex;
use vtl_arrow::{describe_point, value_at};
use vtl_model::{Component, Diagnostic, ScalarType, codes};
use vtl_udf::external;

/// Partitions rarely want the same one at once.
const SHARDS: usize = 64;

/// A fingerprint, in a table that is about half full.
const BYTES_PER_ROW: usize = 32;

pub(super) struct KeyCheck {
    dataset: String,
    identifiers: Vec<Component>,
    /// The execution whose partitions are starting, and which of them have.
    starting: Mutex<Option<(Arc<Seen>, Vec<bool>)>>,
}

/// The keys that the partitions of one execution have given.
pub(super) struct Seen {
    dataset: String,
    identifiers: Vec<Component>,
    /// At 128 bits, no two keys share a fingerprint by chance.
    shards: Vec<Mutex<HashSet<u128>>>,
    reservation: MemoryReservation,
}

impl KeyCheck {
    pub fn new(dataset: &str, identifiers: Vec<Component>) -> Self {
        Self {
            dataset: dataset.to_owned(),
            identifiers,
            starting: Mutex::default(),
        }
    }

    /// What a partition shares with the others of its execution. It is freed when they have all ended.
    pub fn join(
        &self,
        (partition, partitions): (usize, usize),
        context: &TaskContext,
    ) -> Arc<Seen> {
        let mut starting = self.starting.lock();
        let same_execution = starting
            .take()
            .filter(|(_, started)| started.len() == partitions && !started[partition]);
        let (seen, mut started) = same_execution.unwrap_or_else(|| {
            let seen = Seen {
                dataset: self.dataset.clone(),
                identifiers: self.identifiers.clone(),
                shards: (0..SHARDS).map(|_| Mutex::default()).collect(),
                reservation: MemoryConsumer::new(format!("vtl keys of {}", self.dataset))
                    .register(context.memory_pool()),
            };
            (Arc::new(seen), vec![false; partitions])
        });
        started[partition] = true;
        *starting = started.contains(&false).then(|| (seen.clone(), started));
        seen
    }
}

impl Seen {
    pub fn add(&self, key: &[ArrayRef], rows: usize) -> Result<()> {
        self.reservation
            .try_grow(rows * BYTES_PER_ROW)
            .map_err(|_| {
                let message = format!(
                    "the memory pool has no room to check the keys of {}",
                    self.dataset
                );
                external(
                    Diagnostic::new(codes::OUT_OF_MEMORY, message)
                        .with_help("enlarge it, or have the keys trusted"),
                )
            })?;
        let mut shares = Vec::from_iter((0..SHARDS).map(|_| Vec::with_capacity(2 * rows / SHARDS)));
        let compared = |(own, array): (&Component, &ArrayRef)| match own.data_type {
            ScalarType::Duration => vtl_arrow::duration_days(array),
            _ => array.clone(),
        };
        let compared = Vec::from_iter(self.identifiers.iter().zip(key).map(compared));
        for (row, fingerprint) in fingerprints(&compared, rows)?.into_iter().enumerate() {
            shares[fingerprint as usize % SHARDS].push((row, fingerprint));
        }
        for (shard, share) in self.shards.iter().zip(shares) {
            let mut shard = shard.lock();
            if let Some((row, _)) = share
                .into_iter()
                .find(|(_, fingerprint)| !shard.insert(*fingerprint))
            {
                return Err(external(self.repeat(key, row)));
            }
        }
        Ok(())
    }

    fn repeat(&self, key: &[ArrayRef], row: usize) -> Diagnostic {
        let value = |(own, array): (&'_ Component, &ArrayRef)| value_at(array, row, own.data_type);
        let values = self.identifiers.iter().zip(key).map(value);
        let point = describe_point(
            self.identifiers
                .iter()
                .map(|own| own.name.as_str())
                .zip(values),
        );
        let message = match key {
            [] => format!(
                "{} has no identifiers, so it may have only one row",
                self.dataset
            ),
            _ => format!("{} has a repeated key: {point}", self.dataset),
        };
        Diagnostic::new(codes::BAD_KEY, message)
            .with_help("remove one of the rows, or add the identifier that tells them apart")
    }
}

fn fingerprints(key: &[ArrayRef], rows: usize) -> Result<Vec<u128>> {
    if key.is_empty() {
        return Ok(vec![0; rows]);
    }
    let fields = key
        .iter()
        .map(|array| SortField::new(array.data_type().clone()))
        .collect();
    let [high, low] = [1, 2].map(FixedState::with_seed);
    let fingerprint =
        |key: &[u8]| u128::from(high.hash_one(key)) << 64 | u128::from(low.hash_one(key));
    Ok(RowConverter::new(fields)?
        .convert_columns(key)?
        .iter()
        .map(|key| fingerprint(key.data()))
        .collect())
}
