//! Fingerprints of keys, dealt into buckets so that each bucket can be searched for repeats within the cache.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use arrow::buffer::MutableBuffer;
use arrow::datatypes::ToByteSlice;
use parking_lot::Mutex;
use vtl_model::{Diagnostic, codes};

use super::column::{KeyColumn, append_fingerprints};
use crate::read::{ReadOptions, Result};

pub(super) const BUCKETS: usize = 256;
/// Fingerprints are dealt once there are this many, however long a part is.
const RUN_LENGTH: usize = 262_144;
const WIDTH: usize = size_of::<u64>();

fn bucket_of(fingerprint: u64) -> usize {
    (fingerprint >> (u64::BITS - BUCKETS.ilog2())) as usize
}

/// The memory that fingerprints may take, and the file for the rest.
pub(super) struct Room {
    free_bytes: AtomicUsize,
    folder: PathBuf,
    /// Has no name, so that it goes however the process ends.
    file: Mutex<Option<File>>,
}

impl Room {
    pub fn new(options: &ReadOptions) -> Self {
        let folder = options.temp_dir.clone().unwrap_or_else(std::env::temp_dir);
        Self {
            free_bytes: options.key_check_memory.into(),
            folder,
            file: Mutex::default(),
        }
    }

    fn reserve(&self, bytes: usize) -> bool {
        self.free_bytes
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, |free| {
                free.checked_sub(bytes)
            })
            .is_ok()
    }

    fn with_file<T>(&self, work: impl FnOnce(&mut File) -> io::Result<T>) -> Result<T> {
        let outcome = match &mut *self.file.lock() {
            Some(file) => work(file),
            none => tempfile::tempfile_in(&self.folder).and_then(|file| work(none.insert(file))),
        };
        outcome.map_err(|error| {
            let message = format!(
                "the check of keys cannot use a temporary file in {}: {error}",
                self.folder.display()
            );
            Diagnostic::new(codes::CANNOT_SPILL, message)
                .with_help("give another --temp-dir, or a higher --memory-limit")
        })
    }
}

/// Some fingerprints, in the order of their buckets.
pub(super) struct Run {
    room: Arc<Room>,
    starts: Box<[u32; BUCKETS + 1]>,
    kept: Kept,
}

enum Kept {
    InMemory(Vec<u64>),
    InFile { offset: u64 },
}

impl Run {
    fn deal(fingerprints: &[u64], room: &Arc<Room>) -> Result<Self> {
        let mut starts = Box::new([0u32; BUCKETS + 1]);
        fingerprints
            .iter()
            .for_each(|fingerprint| starts[bucket_of(*fingerprint) + 1] += 1);
        (0..BUCKETS).for_each(|bucket| starts[bucket + 1] += starts[bucket]);
        let (mut dealt, mut ends) = (vec![0; fingerprints.len()], *starts);
        for &fingerprint in fingerprints {
            let end = &mut ends[bucket_of(fingerprint)];
            dealt[*end as usize] = fingerprint;
            *end += 1;
        }
        let kept = if room.reserve(dealt.len() * WIDTH) {
            Kept::InMemory(dealt)
        } else {
            room.with_file(|file| {
                let offset = file.seek(SeekFrom::End(0))?;
                file.write_all(dealt.to_byte_slice())
                    .map(|()| Kept::InFile { offset })
            })?
        };
        Ok(Self {
            room: room.clone(),
            starts,
            kept,
        })
    }

    pub fn rows(&self) -> usize {
        self.starts[BUCKETS] as usize
    }

    fn range(&self, bucket: usize) -> std::ops::Range<usize> {
        self.starts[bucket] as usize..self.starts[bucket + 1] as usize
    }

    fn visit(&self, bucket: usize, visit: impl FnOnce(&[u64])) -> Result<()> {
        let range = self.range(bucket);
        match &self.kept {
            Kept::InMemory(dealt) => visit(&dealt[range]),
            Kept::InFile { offset } => {
                let mut buffer = MutableBuffer::from_len_zeroed(range.len() * WIDTH);
                self.room.with_file(|file| {
                    file.seek(SeekFrom::Start(offset + (range.start * WIDTH) as u64))?;
                    file.read_exact(buffer.as_slice_mut())
                })?;
                visit(buffer.typed_data());
            }
        }
        Ok(())
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        if let Kept::InMemory(dealt) = &self.kept {
            self.room
                .free_bytes
                .fetch_add(dealt.len() * WIDTH, Ordering::Relaxed);
        }
    }
}

/// Gathers the fingerprints of one part.
pub(super) struct Gatherer {
    room: Arc<Room>,
    pending: Vec<u64>,
    runs: Vec<Arc<Run>>,
}

impl Gatherer {
    pub fn new(room: &Arc<Room>, expected_rows: usize) -> Self {
        Self {
            room: room.clone(),
            pending: Vec::with_capacity(expected_rows.min(RUN_LENGTH)),
            runs: Vec::new(),
        }
    }

    pub fn push(&mut self, columns: &[KeyColumn], rows: usize) -> Result<()> {
        if self.pending.len() + rows > RUN_LENGTH {
            self.deal()?;
        }
        append_fingerprints(columns, rows, &mut self.pending);
        Ok(())
    }

    pub fn finish(mut self) -> Result<Vec<Arc<Run>>> {
        self.deal().map(|()| self.runs)
    }

    fn deal(&mut self) -> Result<()> {
        self.runs
            .push(Arc::new(Run::deal(&self.pending, &self.room)?));
        self.pending.clear();
        Ok(())
    }
}

/// Finds the fingerprints that occur twice, a bucket at a time.
#[derive(Default)]
pub(super) struct Search {
    /// An open-addressed set, in which 0 is an empty slot.
    slots: Vec<u64>,
    pub repeats: foldhash::HashSet<u64>,
}

impl Search {
    pub fn bucket(&mut self, runs: &[Arc<Run>], bucket: usize) -> Result<()> {
        const FIRST_SIZE_LIMIT: usize = 1 << 20;
        // Mostly empty, since a taken slot costs a mispredicted branch.
        let count: usize = runs.iter().map(|run| run.range(bucket).len()).sum();
        self.slots.clear();
        self.slots
            .resize((count * 4).next_power_of_two().min(FIRST_SIZE_LIMIT), 0);
        let mut taken = 0;
        for run in runs {
            // Grows by the distinct fingerprints only: when a key repeats without end, all are in one bucket.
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
            old.into_iter()
                .filter(|slot| *slot != 0)
                .for_each(|fingerprint| _ = insert(&mut self.slots, fingerprint));
        }
    }
}

/// Whether it is new.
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
