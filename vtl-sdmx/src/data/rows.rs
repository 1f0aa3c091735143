//! A message's store, seen row by row and by key.

use std::borrow::Cow;
use std::hash::BuildHasher;

use foldhash::HashSet;
use foldhash::quality::FixedState;

use super::column::MessageColumn;
use super::store::{
    Action, FIRST_COMPONENT, LABEL, REFERENCE, RowKind, RowLabel, Runs, SWITCHED_OFF, Store,
    StoredPart, is_gap,
};
use crate::Result;

/// The keys whose hashes are sorted at once, in the search for repeats.
const KEYS_AT_ONCE: usize = 4 << 20;

/// The wanted columns of a store. A component is known by its position among them.
pub(super) struct MessageRows<'a> {
    pub store: &'a Store,
    pub columns: &'a [MessageColumn],
    pub identifiers: Vec<usize>,
    /// The measures and attributes.
    pub others: Vec<usize>,
    /// Further columns of the store, which are no components.
    pub extra: Vec<usize>,
    /// If the message has several structures, the one whose rows are wanted.
    pub chosen: Option<&'a str>,
}

pub(super) struct MessageRow<'a> {
    /// A dimension that is open or switched off is empty.
    pub cells: &'a [&'a str],
    pub extra: &'a [&'a str],
    pub switched_off: &'a [usize],
    pub label: RowLabel,
    /// The row's number in the message, from 1.
    pub turn: usize,
    pub offset: u64,
    /// Another row may have its key.
    pub may_repeat: bool,
}

/// A key's hash is the wrapping sum of these, so it is the same in any file and in any order of the columns.
pub(super) fn hash_of(component: &str, value: &str) -> u64 {
    FixedState::default().hash_one((component, value))
}

impl<'a> MessageRows<'a> {
    pub fn new(store: &'a Store, columns: &'a [MessageColumn]) -> Self {
        let (identifiers, others) =
            (0..columns.len()).partition(|at| columns[*at].component.is_identifier());
        Self {
            store,
            columns,
            identifiers,
            others,
            extra: Vec::new(),
            chosen: None,
        }
    }

    pub fn name(&self, at: usize) -> &'a str {
        &self.columns[at].component.name
    }

    pub fn position(&self, name: &str) -> Option<usize> {
        self.columns
            .iter()
            .position(|column| column.component.name == name)
    }

    pub fn has_gaps(&self, at: usize) -> bool {
        self.store
            .parts
            .iter()
            .any(|part| part.has_gaps(self.columns[at].stored))
    }

    pub async fn runs(&self, part: &StoredPart, at: usize) -> Result<Runs> {
        self.store.runs(part, self.columns[at].stored).await
    }

    /// A row that has a measure is one, even if it lacks a dimension: the check of keys then refuses it.
    pub fn is_observation(&self, row: &MessageRow<'_>) -> bool {
        let is_whole = || !self.identifiers.iter().any(|at| row.cells[*at].is_empty());
        let has_measure = || {
            self.others
                .iter()
                .any(|at| self.columns[*at].is_measure() && !row.cells[*at].is_empty())
        };
        match row.label.kind {
            _ if row.label.action == Action::Delete => false,
            RowKind::Observation | RowKind::BareObservation => true,
            RowKind::Partial => false,
            RowKind::Unknown => is_whole() || has_measure(),
        }
    }

    pub fn write_key(&self, row: &MessageRow<'_>, dimensions: &[usize], key: &mut Vec<u8>) {
        key.clear();
        for &at in dimensions {
            key.extend_from_slice(self.columns[at].standard(row.cells[at]).as_bytes());
            // No text has this byte.
            key.push(0xff);
        }
    }

    /// The values in a key that [`Self::write_key`] wrote.
    pub fn split_key(key: &[u8]) -> impl Iterator<Item = Cow<'_, str>> {
        key.split(|byte| *byte == 0xff).map(String::from_utf8_lossy)
    }

    pub async fn for_each(
        &self,
        repeated: &HashSet<u64>,
        mut take: impl FnMut(MessageRow<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut stored = vec![LABEL, REFERENCE];
        stored.extend(self.columns.iter().map(|column| column.stored));
        stored.extend(&self.extra);
        let mut turn = 0;
        let mut switched_off = Vec::new();
        for part in &self.store.parts {
            let hashes = if repeated.is_empty() {
                Vec::new()
            } else {
                self.hashes(part, &self.identifiers).await?
            };
            let mut columns: Vec<Runs> = Vec::new();
            for &column in &stored {
                columns.push(self.store.runs(part, column).await?);
            }
            let offsets = self.store.offsets(part).await?;
            let mut columns: Vec<_> = columns.iter().map(Runs::cells).collect();
            let mut cells = vec![""; columns.len()];
            for (row, offset) in offsets.into_iter().enumerate() {
                cells
                    .iter_mut()
                    .zip(&mut columns)
                    .for_each(|(cell, column)| *cell = column.next().unwrap_or_default());
                switched_off.clear();
                for &at in &self.identifiers {
                    let cell = &mut cells[FIRST_COMPONENT + at];
                    if is_gap(cell.as_bytes()) {
                        if *cell == SWITCHED_OFF {
                            switched_off.push(at);
                        }
                        *cell = "";
                    }
                }
                turn += 1;
                if self.chosen.is_none_or(|chosen| chosen == cells[REFERENCE]) {
                    let may_repeat = hashes.get(row).is_some_and(|hash| repeated.contains(hash));
                    let label = RowLabel::decode(cells[LABEL]);
                    let (cells, extra) = cells[FIRST_COMPONENT..].split_at(self.columns.len());
                    take(MessageRow {
                        cells,
                        extra,
                        switched_off: &switched_off,
                        label,
                        turn,
                        offset,
                        may_repeat,
                    })?;
                }
            }
            drop(columns);
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    /// For each row of a part, the hash of its values of these components.
    pub async fn hashes(&self, part: &StoredPart, components: &[usize]) -> Result<Vec<u64>> {
        // A run adds its hash where it starts and takes it off where it ends, so a long run costs no more than a short.
        let mut steps = vec![0u64; part.rows + 1];
        for &at in components {
            let column = &self.columns[at];
            for (rows, text) in self.runs(part, at).await?.iter() {
                let value = if column.component.is_identifier() {
                    column.standard(text)
                } else {
                    text.into()
                };
                let hash = hash_of(self.name(at), &value);
                steps[rows.start] = steps[rows.start].wrapping_add(hash);
                steps[rows.end] = steps[rows.end].wrapping_sub(hash);
            }
        }
        steps.pop();
        let mut sum = 0u64;
        for step in &mut steps {
            sum = sum.wrapping_add(*step);
            *step = sum;
        }
        Ok(steps)
    }

    /// The hashes of the keys that several rows have.
    pub async fn repeated_hashes(&self) -> Result<HashSet<u64>> {
        let passes = self
            .store
            .parts
            .iter()
            .map(|part| part.rows)
            .sum::<usize>()
            .div_ceil(KEYS_AT_ONCE) as u64;
        let mut repeated = HashSet::default();
        for pass in 0..passes {
            let mut hashes = Vec::new();
            for part in &self.store.parts {
                let all = self.hashes(part, &self.identifiers).await?;
                hashes.extend(all.into_iter().filter(|hash| hash % passes == pass));
                tokio::task::yield_now().await;
            }
            hashes.sort_unstable();
            repeated.extend(
                hashes
                    .windows(2)
                    .filter(|pair| pair[0] == pair[1])
                    .map(|pair| pair[0]),
            );
        }
        Ok(repeated)
    }
}
