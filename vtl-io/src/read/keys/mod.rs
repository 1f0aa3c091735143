//! The check that no key repeats.
//!
//! A part whose keys ascend has no repeat, and leaves only its first and last key. Any other leaves a fingerprint of
//! each key. When a scan has read all its parts, those that could share a key are searched for a repeated fingerprint,
//! and a suspect is confirmed by reading the keys again.

mod across;
mod column;
mod overlap;
mod part;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use futures::FutureExt;
use futures::future::{BoxFuture, WeakShared};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use vtl_common::fingerprints::{FingerprintRun, FingerprintStore};

pub(super) use across::repeated_key;
pub(super) use column::KeyColumn;
pub(super) use part::{Finding, PartCheck};

use self::column::KeyCell;
use self::overlap::doubtful_groups;
use self::part::PartKeys;
use super::{ReadOptions, Result, Table};

type KeyValues = Vec<KeyCell>;

fn key_at(columns: &[KeyColumn], row: usize) -> KeyValues {
    columns.iter().map(|column| column.cell(row)).collect()
}

/// What is known of a table's keys. All scans share it.
pub(super) struct Keys {
    /// The identifiers, in the order in which rows are hoped to be sorted.
    pub columns: Vec<usize>,
    trusted: bool,
    progress: Mutex<Vec<PartStatus>>,
    /// The latest part did not ascend, so the next takes fingerprints from its start, which saves reading it twice.
    expect_disorder: AtomicBool,
    keeps_fingerprints: AtomicBool,
    store: Arc<FingerprintStore>,
    passes: Mutex<Vec<Pass>>,
}

#[derive(Clone)]
enum PartStatus {
    Unchecked,
    /// Some reader is checking it.
    Claimed,
    Checked {
        /// The part's keys, or `None` if it has no rows.
        keys: Option<Arc<PartKeys>>,
        runs: Option<Vec<Arc<FingerprintRun>>>,
    },
}

/// What another process needs to know of some parts, and the sets of parts in which no key repeats.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct KeyFindings {
    parts: Vec<(usize, Option<Arc<PartKeys>>)>,
    passed: Vec<Arc<[usize]>>,
}

/// A check across some parts.
struct Pass {
    parts: Arc<[usize]>,
    /// The running check, or `None` once it has passed.
    running: Option<WeakShared<BoxFuture<'static, Result<()>>>>,
}

impl Keys {
    pub fn new(columns: Vec<usize>, parts: usize, options: &ReadOptions) -> Self {
        Self {
            // Counting the rows of a data set without identifiers costs nothing.
            trusted: options.trust_keys && !columns.is_empty(),
            columns,
            progress: Mutex::new(vec![PartStatus::Unchecked; parts]),
            expect_disorder: false.into(),
            keeps_fingerprints: true.into(),
            store: FingerprintStore::new(options.key_check_memory, options.spill_folder()),
            passes: Mutex::default(),
        }
    }

    pub fn are_trusted(&self) -> bool {
        self.trusted
    }

    pub fn keep_no_fingerprints(&self) {
        self.keeps_fingerprints.store(false, Ordering::Relaxed);
    }

    pub fn is_checked(&self, part: usize) -> bool {
        matches!(self.progress.lock()[part], PartStatus::Checked { .. })
    }

    /// For a checked part with rows: whether its keys ascend, and which identifiers have one value in it.
    pub fn shape(&self, part: usize) -> Option<(bool, Vec<bool>)> {
        let (_, keys) = self.checked(&[part]).pop()?;
        let keys = keys?;
        let constant = keys
            .extents
            .iter()
            .map(|(least, greatest)| least == greatest);
        Some((keys.ascending, constant.collect()))
    }

    pub fn findings(&self, parts: &[usize]) -> KeyFindings {
        let passed = self
            .passes
            .lock()
            .iter()
            .filter(|pass| pass.running.is_none())
            .map(|pass| pass.parts.clone())
            .collect();
        KeyFindings {
            parts: self.checked(parts),
            passed,
        }
    }

    pub fn absorb(&self, findings: KeyFindings) {
        for (part, keys) in findings.parts {
            if let Some(progress @ PartStatus::Unchecked) = self.progress.lock().get_mut(part) {
                *progress = PartStatus::Checked { keys, runs: None };
            }
        }
        findings
            .passed
            .into_iter()
            .for_each(|parts| self.vouch_for(parts));
    }

    pub fn vouch_for(&self, parts: Arc<[usize]>) {
        if !self.have_passed(&parts) {
            self.passes.lock().push(Pass {
                parts,
                running: None,
            });
        }
    }

    /// Whether it would take reading to rule out that a key repeats in these parts.
    pub fn are_in_doubt(&self, parts: &[usize]) -> bool {
        let checked = self.checked(parts);
        let are_all_checked = checked.len() == parts.len();
        let with_rows = checked
            .into_iter()
            .filter_map(|(part, keys)| Some((part, keys?)));
        !(self.have_passed(parts)
            || (are_all_checked && doubtful_groups(with_rows.collect()).is_empty()))
    }

    /// Those of the parts that have been checked, each with its keys if it has rows.
    fn checked(&self, parts: &[usize]) -> Vec<(usize, Option<Arc<PartKeys>>)> {
        let progress = self.progress.lock();
        let keys = |&part: &usize| match &progress[part] {
            PartStatus::Checked { keys, .. } => Some((part, keys.clone())),
            _ => None,
        };
        parts.iter().filter_map(keys).collect()
    }

    fn have_passed(&self, parts: &[usize]) -> bool {
        let covers = |pass: &Pass| {
            parts
                .iter()
                .all(|part| pass.parts.binary_search(part).is_ok())
        };
        self.trusted
            || self
                .passes
                .lock()
                .iter()
                .any(|pass| pass.running.is_none() && covers(pass))
    }
}

/// The check of a part, unless none is needed or another reader has it in hand.
pub(super) fn claim(table: &Arc<Table>, part: usize) -> Option<PartCheck> {
    match &mut table.keys.progress.lock()[part] {
        progress @ PartStatus::Unchecked if !table.keys.trusted => *progress = PartStatus::Claimed,
        _ => return None,
    }
    Some(PartCheck::new(table, part))
}

/// Makes sure that no key repeats in these parts, which ascend. Scans that ask at once share the work, and whichever is
/// polled drives it, so that none waits for a scan that has stalled.
pub(super) async fn check(table: &Arc<Table>, parts: &Arc<[usize]>) -> Result<()> {
    let keys = &table.keys;
    if keys.have_passed(parts) {
        return Ok(());
    }
    let running = {
        let mut passes = keys.passes.lock();
        let same = passes
            .iter()
            .filter(|pass| pass.parts == *parts)
            .find_map(|pass| pass.running.as_ref()?.upgrade());
        same.unwrap_or_else(|| {
            let running = run_pass(table.clone(), parts.clone()).boxed().shared();
            if let Some(weak) = running.downgrade() {
                passes.push(Pass {
                    parts: parts.clone(),
                    running: Some(weak),
                });
            }
            running
        })
    };
    running.await
}

async fn run_pass(table: Arc<Table>, parts: Arc<[usize]>) -> Result<()> {
    across::check(&table, &parts).await?;
    if parts.len() == table.parts.len() {
        for progress in table.keys.progress.lock().iter_mut() {
            if let PartStatus::Checked { runs, .. } = progress {
                *runs = None;
            }
        }
    }
    table.keys.passes.lock().push(Pass {
        parts,
        running: None,
    });
    Ok(())
}
