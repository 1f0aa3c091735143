//! The store in which every check for repeated keys keeps its fingerprints, which are 64-bit hashes of keys.
//!
//! A [`FingerprintWriter`] sorts them into buckets, in runs that stay in memory while the [`FingerprintStore`] has room
//! and otherwise go to its file. [`find_repeats`] then searches one bucket at a time, which fits in a core's cache.
//! Two keys can share a fingerprint, so a repeat is only a suspect, which the caller must confirm.

use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use arrow::buffer::MutableBuffer;
use arrow::datatypes::ToByteSlice;
use foldhash::HashSet;
use vtl_model::{Diagnostic, codes, setting};

use crate::SpillFile;

type Result<T> = std::result::Result<T, Diagnostic>;

pub const BUCKETS: usize = 256;
/// A run ends once it has this many fingerprints.
const RUN_LENGTH: usize = 262_144;
/// A search returns once it has this many suspects, which bounds the memory for confirming them.
const ENOUGH_SUSPECTS: usize = 10_000;
const WIDTH: usize = size_of::<u64>();

/// The fingerprint of a key with this hash. It is never 0, which marks an empty slot in the search.
#[inline]
pub fn fingerprint_of(hash: u64) -> u64 {
    hash | 1
}

fn bucket_of(fingerprint: u64) -> usize {
    (fingerprint >> (u64::BITS - BUCKETS.ilog2())) as usize
}

/// The memory that fingerprints may take, and the file for the rest.
pub struct FingerprintStore {
    free_bytes: AtomicUsize,
    file: SpillFile,
}

impl FingerprintStore {
    pub fn new(memory: usize, temp_dir: PathBuf) -> Arc<Self> {
        Arc::new(Self {
            free_bytes: memory.into(),
            file: SpillFile::new(temp_dir),
        })
    }

    fn reserve(&self, bytes: usize) -> bool {
        let take = |free: usize| free.checked_sub(bytes);
        self.free_bytes
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, take)
            .is_ok()
    }

    /// The store's file, in which a check may also keep what it needs to confirm a suspect.
    pub fn file(&self) -> &SpillFile {
        &self.file
    }

    pub fn file_error(&self, error: &io::Error) -> Diagnostic {
        let folder = self.file.folder().display();
        let message = format!("the check of keys cannot use a temporary file in {folder}: {error}");
        Diagnostic::new(codes::CANNOT_SPILL, message).with_help(format!(
            "give another {}, or a higher {}",
            setting("temp-dir"),
            setting("memory-limit")
        ))
    }
}

/// Some fingerprints, in the order of their buckets.
pub struct FingerprintRun {
    store: Arc<FingerprintStore>,
    /// Where each bucket starts, and where the last one ends.
    starts: Box<[u32; BUCKETS + 1]>,
    storage: RunStorage,
}

enum RunStorage {
    InMemory(Vec<u64>),
    InFile { offset: u64 },
}

impl FingerprintRun {
    fn new(fingerprints: &[u64], store: &Arc<FingerprintStore>) -> Result<Self> {
        let mut starts = Box::new([0u32; BUCKETS + 1]);
        for &fingerprint in fingerprints {
            starts[bucket_of(fingerprint) + 1] += 1;
        }
        for bucket in 0..BUCKETS {
            starts[bucket + 1] += starts[bucket];
        }
        let mut sorted = vec![0; fingerprints.len()];
        let mut ends = *starts;
        for &fingerprint in fingerprints {
            let end = &mut ends[bucket_of(fingerprint)];
            sorted[*end as usize] = fingerprint;
            *end += 1;
        }
        let storage = if store.reserve(sorted.len() * WIDTH) {
            RunStorage::InMemory(sorted)
        } else {
            let written = store.file.append(sorted.to_byte_slice());
            let offset = written.map_err(|error| store.file_error(&error))?.start;
            RunStorage::InFile { offset }
        };
        Ok(Self {
            store: store.clone(),
            starts,
            storage,
        })
    }

    pub fn rows(&self) -> usize {
        self.starts[BUCKETS] as usize
    }

    fn range(&self, bucket: usize) -> Range<usize> {
        self.starts[bucket] as usize..self.starts[bucket + 1] as usize
    }

    fn visit(&self, bucket: usize, visit: impl FnOnce(&[u64])) -> Result<()> {
        let range = self.range(bucket);
        match &self.storage {
            RunStorage::InMemory(sorted) => visit(&sorted[range]),
            RunStorage::InFile { offset } => {
                let mut buffer = MutableBuffer::from_len_zeroed(range.len() * WIDTH);
                let start = offset + (range.start * WIDTH) as u64;
                let read = self.store.file.read_into(start, buffer.as_slice_mut());
                read.map_err(|error| self.store.file_error(&error))?;
                visit(buffer.typed_data());
            }
        }
        Ok(())
    }
}

impl Drop for FingerprintRun {
    fn drop(&mut self) {
        if let RunStorage::InMemory(sorted) = &self.storage {
            let bytes = sorted.len() * WIDTH;
            self.store.free_bytes.fetch_add(bytes, Ordering::Relaxed);
        }
    }
}

/// Turns the hashes of a stream of keys into runs.
pub struct FingerprintWriter {
    store: Arc<FingerprintStore>,
    pending: Vec<u64>,
    runs: Vec<Arc<FingerprintRun>>,
}

impl FingerprintWriter {
    pub fn new(store: &Arc<FingerprintStore>, expected_rows: usize) -> Self {
        Self {
            store: store.clone(),
            pending: Vec::with_capacity(expected_rows.min(RUN_LENGTH)),
            runs: Vec::new(),
        }
    }

    /// Adds some rows by the hashes of their keys.
    pub fn push(&mut self, hashes: &[u64]) -> Result<()> {
        if self.pending.len() + hashes.len() > RUN_LENGTH {
            self.end_run()?;
        }
        self.pending
            .extend(hashes.iter().copied().map(fingerprint_of));
        Ok(())
    }

    /// The runs of all rows so far.
    pub fn flush(&mut self) -> Result<Vec<Arc<FingerprintRun>>> {
        self.end_run()?;
        Ok(self.runs.clone())
    }

    fn end_run(&mut self) -> Result<()> {
        if !self.pending.is_empty() {
            let run = FingerprintRun::new(&self.pending, &self.store)?;
            self.runs.push(Arc::new(run));
            self.pending.clear();
        }
        Ok(())
    }
}

/// The fingerprints that occur twice in these buckets. If there are many, it leaves the later buckets in the range.
pub async fn find_repeats(
    runs: &[Arc<FingerprintRun>],
    buckets: &mut Range<usize>,
) -> Result<HashSet<u64>> {
    let mut search = RepeatSearch::default();
    while search.repeats.len() < ENOUGH_SUSPECTS
        && let Some(bucket) = buckets.next()
    {
        search.search_bucket(runs, bucket)?;
        tokio::task::coop::consume_budget().await;
    }
    Ok(search.repeats)
}

#[derive(Default)]
struct RepeatSearch {
    /// An open-addressed set, in which 0 is an empty slot.
    slots: Vec<u64>,
    repeats: HashSet<u64>,
}

impl RepeatSearch {
    fn search_bucket(&mut self, runs: &[Arc<FingerprintRun>], bucket: usize) -> Result<()> {
        const FIRST_SIZE_LIMIT: usize = 1 << 20;
        // The set is kept mostly empty, since a taken slot costs a mispredicted branch.
        let count: usize = runs.iter().map(|run| run.range(bucket).len()).sum();
        self.slots.clear();
        self.slots
            .resize((count * 4).next_power_of_two().min(FIRST_SIZE_LIMIT), 0);
        let mut taken = 0;
        for run in runs {
            // The set grows by the distinct fingerprints only: when a key repeats without end, all are in one bucket.
            self.make_room(taken + run.range(bucket).len());
            run.visit(bucket, |fingerprints| {
                for &fingerprint in fingerprints {
                    if insert(&mut self.slots, fingerprint) {
                        taken += 1;
                    } else {
                        self.repeats.insert(fingerprint);
                    }
                }
            })?;
        }
        Ok(())
    }

    fn make_room(&mut self, count: usize) {
        if count * 2 > self.slots.len() {
            let old = std::mem::replace(&mut self.slots, vec![0; (count * 2).next_power_of_two()]);
            for fingerprint in old.into_iter().filter(|slot| *slot != 0) {
                insert(&mut self.slots, fingerprint);
            }
        }
    }
}

/// Adds a fingerprint to the set, and says whether it is new.
#[inline]
fn insert(slots: &mut [u64], fingerprint: u64) -> bool {
    let mask = slots.len() - 1;
    let mut slot = (fingerprint >> 16) as usize & mask;
    while slots[slot] != 0 {
        if slots[slot] == fingerprint {
            return false;
        }
        slot = (slot + 1) & mask;
    }
    slots[slot] = fingerprint;
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn repeats_are_found_across_runs_in_memory_and_on_disk() {
        let hash = |key: u64| key.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        for memory in [0, 1000 * WIDTH, usize::MAX] {
            let store = FingerprintStore::new(memory, std::env::temp_dir());
            let mut writer = FingerprintWriter::new(&store, 0);
            let mut runs = Vec::new();
            for keys in [Vec::from_iter(0..1000), vec![1000, 0, 17]] {
                let hashes = Vec::from_iter(keys.into_iter().map(hash));
                writer.push(&hashes).unwrap();
                runs = writer.flush().unwrap();
            }
            let repeats = find_repeats(&runs, &mut (0..BUCKETS)).await.unwrap();
            let expected = [0, 17].map(|key| fingerprint_of(hash(key)));
            assert_eq!(repeats, HashSet::from_iter(expected));
        }
    }
}
