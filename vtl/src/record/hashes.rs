//! Compares files with their records, and reads each at most once for that.

use std::collections::{BTreeSet, HashMap};

use parking_lot::Mutex;
use tokio::task::JoinSet;
use vtl_io::{FileOrigin, InputFile, job_failure};

use super::Result;
use super::format::FileRecord;

const HASHED_AT_ONCE: usize = 16;

/// A file as it is now.
#[derive(Clone)]
pub(super) struct FoundFile {
    /// As a record has it.
    pub path: String,
    pub version: Option<String>,
    pub file: InputFile,
}

/// The hashes that are known, by path and version.
#[derive(Default)]
pub(super) struct Hashes(Mutex<HashMap<(String, String), String>>);

impl Hashes {
    /// Takes a record's word for the files that still have its versions.
    pub fn learn<'r>(&self, files: impl Iterator<Item = &'r FileRecord>) {
        let known = files.filter_map(|own| {
            Some((
                (own.path.clone(), own.version.clone()?),
                own.sha256.clone()?,
            ))
        });
        self.0.lock().extend(known);
    }

    /// The hash of each file, in order.
    async fn of(&self, files: &[&FoundFile]) -> Result<Vec<String>> {
        let key = |found: &FoundFile| Some((found.path.clone(), found.version.clone()?));
        let known = |found: &&FoundFile| self.0.lock().get(&key(found)?).cloned();
        let mut hashes: Vec<Option<String>> = files.iter().map(known).collect();
        let mut unknown = Vec::from_iter((0..files.len()).filter(|at| hashes[*at].is_none()));
        let mut running = JoinSet::new();
        loop {
            while running.len() < HASHED_AT_ONCE
                && let Some(at) = unknown.pop()
            {
                let file = files[at].file.clone();
                running.spawn(async move { (at, file.sha256().await) });
            }
            let Some(joined) = running.join_next().await else {
                return Ok(hashes.into_iter().flatten().collect());
            };
            let (at, hash) = joined.map_err(job_failure)?;
            let hash = hashes[at].insert(hash?);
            self.0
                .lock()
                .extend(key(files[at]).map(|key| (key, hash.clone())));
        }
    }

    /// The records of files that a run has read. It fails if one has changed since it was listed.
    pub async fn records(&self, files: &[&FoundFile]) -> Result<Vec<FileRecord>> {
        // A store would have to send the whole file again.
        let needs_hash = |found: &FoundFile| {
            !matches!(found.file.place, FileOrigin::Store(..)) || found.version.is_none()
        };
        // This is asked first, since a file that changes during hashing is then known by its version.
        let is_fresh = Vec::from_iter(files.iter().map(|found| found.file.is_fresh()));
        let to_hash = Vec::from_iter(files.iter().copied().filter(|found| needs_hash(found)));
        let mut hashes = self.of(&to_hash).await?.into_iter();
        let mut records = Vec::new();
        for (found, is_fresh) in files.iter().zip(is_fresh) {
            found.file.check_version()?;
            records.push(FileRecord {
                path: found.path.clone(),
                bytes: found.file.size,
                sha256: needs_hash(found).then(|| hashes.next()).flatten(),
                version: found.version.clone().filter(|_| !is_fresh),
                transient: false,
            });
        }
        Ok(records)
    }

    /// The paths of the files that are not as their records say.
    pub async fn differing(&self, pairs: &[(&FileRecord, &FoundFile)]) -> Result<BTreeSet<String>> {
        let mut differing = BTreeSet::new();
        let (mut doubtful, mut expected) = (Vec::new(), Vec::new());
        for &(record, found) in pairs {
            let has_size = record.bytes == found.file.size;
            match &record.sha256 {
                _ if has_size && record.version.is_some() && record.version == found.version => {}
                Some(hash) if has_size => {
                    doubtful.push(found);
                    expected.push((hash, &record.path));
                }
                _ => _ = differing.insert(record.path.clone()),
            }
        }
        for (hash, (recorded, path)) in self.of(&doubtful).await?.iter().zip(expected) {
            differing.extend((hash != recorded).then(|| path.clone()));
        }
        Ok(differing)
    }
}
