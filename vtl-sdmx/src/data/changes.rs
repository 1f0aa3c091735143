//! The rows that bear on other rows, by their keys: groups and partial keys give attributes, and actions merge, replace
//! and delete.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};

use foldhash::HashMap;
use vtl_model::{Diagnostic, codes};

use super::attachments::AttachedValues;
use super::deletions::UnknownColumns;
use super::rows::{MessageRow, MessageRows};
use super::store::{Action, RowKind, RowLabel};
use crate::Result;

/// Each observation is looked up once for each set of dimensions that partial keys have.
const MOST_SHAPES: usize = 1000;

/// What a row does to the observations that have a key.
pub(super) struct RowChange {
    pub effect: Effect,
    pub label: RowLabel,
    pub turn: usize,
    pub offset: u64,
    /// Measures and attributes, by their position.
    pub values: Vec<(usize, Box<str>)>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Effect {
    /// The row is one of several for an observation.
    Observe,
    /// It is a group or a partial key, which is only there to give its values.
    Give,
    /// It has its values for itself, and they hold for the rest of their attachment too.
    Share,
    DeleteValues,
    /// It deletes the attributes at its key that vary with none of these dimensions, which it switches off.
    DeleteAttached(Box<[usize]>),
    DeleteObservations,
}

impl Effect {
    pub fn sets_values(&self) -> bool {
        matches!(self, Self::Give | Self::Share)
    }
}

/// The changes whose keys have the same dimensions.
pub(super) struct KeyShape {
    pub dimensions: Vec<usize>,
    pub by_key: HashMap<Box<[u8]>, History>,
}

/// The changes at one key, in order.
#[derive(Default)]
pub(super) struct History {
    pub changes: Vec<RowChange>,
    has_observations: AtomicBool,
}

impl History {
    /// Whether [`RowChanges::find`] has found it for any observation.
    pub fn has_observations(&self) -> bool {
        self.has_observations.load(Ordering::Relaxed)
    }
}

/// The changes at a key that an observation has.
#[derive(Clone, Copy)]
pub(super) struct FoundChanges<'a> {
    pub dimensions: &'a [usize],
    pub changes: &'a [RowChange],
}

pub(super) struct RowChanges<'a> {
    rows: &'a MessageRows<'a>,
    attachments: &'a [AttachedValues],
    unknown: &'a UnknownColumns<'a>,
    file: &'a str,
    pub shapes: Vec<KeyShape>,
    pub deletions: usize,
    /// How often a later action gave an attribute another value.
    pub updates: usize,
    /// The attributes that one data set gives several values for one key.
    pub inconsistent: BTreeSet<usize>,
    key: Vec<u8>,
}

impl<'a> RowChanges<'a> {
    pub fn new(
        rows: &'a MessageRows<'a>,
        attachments: &'a [AttachedValues],
        unknown: &'a UnknownColumns<'a>,
        file: &'a str,
    ) -> Self {
        let (shapes, inconsistent, key) = Default::default();
        Self {
            rows,
            attachments,
            unknown,
            file,
            shapes,
            deletions: 0,
            updates: 0,
            inconsistent,
            key,
        }
    }

    pub fn add(&mut self, row: &MessageRow<'_>) -> Result<()> {
        let rows = self.rows;
        let attachments = self.attachments;
        let is_given = |at: &usize| !row.cells[*at].is_empty();
        // A row that has all the dimensions of an attachment speaks for all observations that share those.
        let covered = attachments
            .iter()
            .filter(|attachment| attachment.dimensions.iter().all(is_given));
        if rows.is_observation(row) {
            if row.may_repeat {
                self.push(row, Effect::Observe, &rows.identifiers, &rows.others)?;
            }
            for AttachedValues {
                dimensions,
                attributes,
            } in covered
            {
                self.push(row, Effect::Share, dimensions, attributes)?;
            }
            return Ok(());
        }
        let dimensions: Vec<usize> = rows.identifiers.iter().copied().filter(is_given).collect();
        let is_deletion = row.label.action == Action::Delete;
        let effect = if is_deletion {
            Effect::DeleteValues
        } else {
            Effect::Give
        };
        let mut others = rows.others.clone();
        for attachment in covered.filter(|attachment| attachment.dimensions != dimensions) {
            self.push(
                row,
                effect.clone(),
                &attachment.dimensions,
                &attachment.attributes,
            )?;
            others.retain(|at| !attachment.attributes.contains(at));
            if !is_deletion {
                // If the message gives them different values for finer keys, each key keeps its own.
                self.push(row, Effect::Share, &dimensions, &attachment.attributes)?;
            }
        }
        self.push(row, effect, &dimensions, &others)?;
        if is_deletion {
            self.add_deletion(row, &dimensions)
        } else {
            Ok(())
        }
    }

    /// Adds what a deletion removes besides the values that it names.
    fn add_deletion(&mut self, row: &MessageRow<'_>, dimensions: &[usize]) -> Result<()> {
        self.deletions += 1;
        let names_unknown = self
            .unknown
            .are_named_by(row, dimensions == self.rows.identifiers)?;
        let names_values = self.rows.others.iter().any(|at| !row.cells[*at].is_empty());
        // The values of a bare observation are those of its series.
        if (names_values || names_unknown || row.label.has_metadata)
            && row.label.kind != RowKind::BareObservation
        {
            return Ok(());
        }
        let effect = match row.switched_off {
            [] => Effect::DeleteObservations,
            switched_off => Effect::DeleteAttached(switched_off.into()),
        };
        self.push(row, effect, dimensions, &[])
    }

    /// Records a change at the row's values of `dimensions`, with those of `components` that the row has.
    fn push(
        &mut self,
        row: &MessageRow<'_>,
        effect: Effect,
        dimensions: &[usize],
        components: &[usize],
    ) -> Result<()> {
        let values = || {
            components
                .iter()
                .map(|&at| (at, row.cells[at]))
                .filter(|(_, value)| !value.is_empty())
        };
        let is_of_values = effect.sets_values() || effect == Effect::DeleteValues;
        if is_of_values && values().next().is_none() {
            return Ok(());
        }
        self.rows.write_key(row, dimensions, &mut self.key);
        let shape = self.shape(dimensions)?;
        let by_key = &mut self.shapes[shape].by_key;
        // The observations of a series mostly repeat its attributes, and that needs no allocation.
        if effect.sets_values()
            && let Some(last) = by_key
                .get_mut(&self.key[..])
                .and_then(|history| history.changes.last_mut())
            && (&last.effect, last.label) == (&effect, row.label)
            && last.values.len() == values().count()
            && last
                .values
                .iter()
                .zip(values())
                .all(|(known, (at, value))| known.0 == at && *known.1 == *value)
        {
            last.turn = row.turn;
            return Ok(());
        }
        let changes = &mut by_key.entry(self.key[..].into()).or_default().changes;
        // Values that this row overrides are forgotten, so that a history stays short.
        if is_of_values {
            changes.retain_mut(|earlier| {
                if !earlier.effect.sets_values() && earlier.effect != effect {
                    return true;
                }
                let is_same_batch = earlier.label.is_in_batch_of(row.label);
                earlier.values.retain(|(at, value)| {
                    let is_overridden = components.contains(at) && !row.cells[*at].is_empty();
                    if is_overridden && effect.sets_values() && **value != *row.cells[*at] {
                        self.updates += usize::from(!is_same_batch);
                        if is_same_batch {
                            self.inconsistent.insert(*at);
                        }
                    }
                    !is_overridden
                });
                !earlier.values.is_empty()
            });
        }
        let values = values().map(|(at, value)| (at, value.into())).collect();
        changes.reserve_exact(usize::from(changes.is_empty()));
        changes.push(RowChange {
            effect,
            label: row.label,
            turn: row.turn,
            offset: row.offset,
            values,
        });
        Ok(())
    }

    fn shape(&mut self, dimensions: &[usize]) -> Result<usize> {
        if let Some(known) = self
            .shapes
            .iter()
            .position(|shape| shape.dimensions == dimensions)
        {
            return Ok(known);
        }
        if self.shapes.len() >= MOST_SHAPES {
            let text = format!(
                "{} is past the limit of {MOST_SHAPES} kinds of partial key",
                self.file
            );
            return Err(Diagnostic::new(codes::INPUT_LIMIT, text));
        }
        self.shapes.push(KeyShape {
            dimensions: dimensions.to_vec(),
            by_key: HashMap::default(),
        });
        Ok(self.shapes.len() - 1)
    }

    /// Puts in `found` the changes that bear on an observation. `key` is only a buffer.
    pub fn find<'s>(
        &'s self,
        row: &MessageRow<'_>,
        key: &mut Vec<u8>,
        found: &mut Vec<FoundChanges<'s>>,
    ) {
        found.clear();
        for KeyShape { dimensions, by_key } in &self.shapes {
            self.rows.write_key(row, dimensions, key);
            if let Some(history) = by_key.get(&key[..]) {
                history.has_observations.store(true, Ordering::Relaxed);
                found.push(FoundChanges {
                    dimensions,
                    changes: &history.changes,
                });
            }
        }
    }
}
