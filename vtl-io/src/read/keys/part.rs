//! The check of one part's keys, as its batches go by.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use serde::{Deserialize, Serialize};
use vtl_common::fingerprints::FingerprintWriter;

use super::column::{KeyCell, KeyColumn, KeyExtent, hash_keys};
use super::{KeyValues, PartStatus, key_at};
use crate::read::{Result, Table};

/// What is remembered of a part that has rows.
#[derive(Serialize, Deserialize)]
pub(super) struct PartKeys {
    /// Whether each key is greater than the one before, so that none repeats within the part.
    pub ascending: bool,
    /// No key lies outside these two.
    pub range: (KeyValues, KeyValues),
    /// The least and the greatest value of each identifier.
    pub extents: Vec<KeyExtent>,
}

/// Follows a part's keys. Dropped before its end, it leaves the part to be checked by another reader.
pub(crate) struct PartCheck {
    table: Arc<Table>,
    part: usize,
    rows: usize,
    /// The first and the latest key, while they ascend.
    ends: Option<(KeyValues, KeyValues)>,
    extents: Vec<KeyExtent>,
    /// It is present only if the fingerprint of every row so far has been taken.
    fingerprints: Option<FingerprintWriter>,
}

/// What the check has found in a batch.
pub(crate) enum Finding {
    /// The extent of each identifier in it.
    Extents(Vec<KeyExtent>),
    /// This row of the part has the key of the row before.
    RepeatAt(usize),
}

enum KeyOrder {
    Ascending,
    RepeatAt(usize),
    Other,
}

impl PartCheck {
    pub fn new(table: &Arc<Table>, part: usize) -> Self {
        Self {
            table: table.clone(),
            part,
            rows: 0,
            ends: None,
            extents: Vec::new(),
            fingerprints: None,
        }
    }

    /// Takes the identifiers of the next rows, in the key's order.
    pub fn push(&mut self, columns: &[KeyColumn], rows: usize) -> Result<Finding> {
        let is_first = self.rows == 0;
        if is_first || self.ends.is_some() {
            let first = key_at(columns, 0);
            let last = key_at(columns, rows - 1);
            let ends = self.ends.take();
            match order(
                ends.as_ref().map(|(_, latest)| latest),
                &first,
                columns,
                rows,
            ) {
                KeyOrder::Ascending => {
                    self.ends = Some((ends.map_or(first, |(first, _)| first), last))
                }
                KeyOrder::RepeatAt(row) => return Ok(Finding::RepeatAt(self.rows + row)),
                KeyOrder::Other => {}
            }
        }
        let keys = &self.table.keys;
        if is_first
            && keys.keeps_fingerprints.load(Ordering::Relaxed)
            && (self.ends.is_none() || keys.expect_disorder.load(Ordering::Relaxed))
        {
            self.fingerprints = Some(FingerprintWriter::new(
                &keys.store,
                self.table.parts[self.part].rows,
            ));
        }
        if let Some(writer) = &mut self.fingerprints {
            writer.push(&hash_keys(columns, rows)?)?;
        }
        self.rows += rows;
        Ok(Finding::Extents(self.widen_extents(columns, rows)))
    }

    fn widen_extents(&mut self, columns: &[KeyColumn], rows: usize) -> Vec<KeyExtent> {
        // In ascending rows, the first identifier that varies is itself in order.
        let mut in_order = self.ends.is_some();
        let extent = |column: &KeyColumn| {
            let extent = if in_order {
                (column.cell(0), column.cell(rows - 1))
            } else {
                column.extent()
            };
            in_order &= extent.0 == extent.1;
            extent
        };
        let extents: Vec<KeyExtent> = columns.iter().map(extent).collect();
        if self.extents.is_empty() {
            self.extents.clone_from(&extents);
        }
        for ((least, greatest), (low, high)) in self.extents.iter_mut().zip(&extents) {
            *least = KeyCell::clone(low.min(least));
            *greatest = KeyCell::clone(high.max(greatest));
        }
        extents
    }

    /// Records the part as checked.
    pub fn finish(mut self) -> Result<()> {
        let ascending = self.ends.is_some();
        let extents = std::mem::take(&mut self.extents);
        let range = self
            .ends
            .take()
            .unwrap_or_else(|| extents.iter().cloned().unzip());
        let runs = match self.fingerprints.take() {
            Some(mut writer) if !ascending => Some(writer.flush()?),
            _ => None,
        };
        let keys = (self.rows > 0).then(|| {
            Arc::new(PartKeys {
                ascending,
                range,
                extents,
            })
        });
        self.table
            .keys
            .expect_disorder
            .store(!ascending && self.rows > 0, Ordering::Relaxed);
        let progress = &mut self.table.keys.progress.lock()[self.part];
        if !matches!(progress, PartStatus::Checked { .. }) {
            *progress = PartStatus::Checked { keys, runs };
        }
        Ok(())
    }
}

impl Drop for PartCheck {
    fn drop(&mut self) {
        if let progress @ PartStatus::Claimed = &mut self.table.keys.progress.lock()[self.part] {
            *progress = PartStatus::Unchecked;
        }
    }
}

fn order(
    latest: Option<&KeyValues>,
    first: &KeyValues,
    columns: &[KeyColumn],
    rows: usize,
) -> KeyOrder {
    match latest {
        Some(latest) if latest == first => return KeyOrder::RepeatAt(0),
        Some(latest) if latest > first => return KeyOrder::Other,
        _ => {}
    }
    let mut tied = vec![1; rows - 1];
    if columns.iter().any(|column| column.descends(&mut tied)) {
        return KeyOrder::Other;
    }
    memchr::memchr(1, &tied).map_or(KeyOrder::Ascending, |pair| KeyOrder::RepeatAt(pair + 1))
}
