//! Applies a message's changes to its observations.
//!
//! Only the changes are held in memory. Most messages have none, and their store is used as it is.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashSet;
use vtl_model::{ComponentDetails, codes, names};

use super::attachments::{AttachedValues, are_repeated_on_every_row, attachments};
use super::changes::{Effect, FoundChanges, RowChange, RowChanges};
use super::column::MessageColumn;
use super::deletions::UnknownColumns;
use super::folder::FileClaims;
use super::pairing::chosen_reference;
use super::rows::{MessageRow, MessageRows};
use super::store::{Action, PartWriter, RowLabel, Store, StoreWriter};
use super::{DataMessage, places};
use crate::Result;

pub(super) struct Observations {
    /// This store has the final observations, and no other rows.
    pub store: Arc<Store>,
    pub attachments: Vec<AttachedValues>,
    /// What the other rows said, which may bear on the other files of a folder.
    pub statements: Vec<FileClaims>,
}

/// If the result has a store of its own, the columns are pointed at that.
pub(super) async fn observations(
    message: &DataMessage,
    columns: &mut [MessageColumn],
    details: &ComponentDetails,
) -> Result<Observations> {
    let mut rows = MessageRows {
        chosen: chosen_reference(message)?,
        ..MessageRows::new(&message.store, columns)
    };
    let attachments = attachments(&rows, details, &message.outline);
    let repeated = if message.outline.has_updates {
        rows.repeated_hashes().await?
    } else {
        HashSet::default()
    };
    let is_plain =
        !message.outline.has_other_rows && !rows.identifiers.iter().any(|at| rows.has_gaps(*at));
    if is_plain
        && repeated.is_empty()
        && rows.chosen.is_none()
        && are_repeated_on_every_row(&rows, &attachments).await?
    {
        return Ok(Observations {
            store: message.store.clone(),
            attachments,
            statements: Vec::new(),
        });
    }

    let unknown = UnknownColumns::of(message, &rows, details);
    rows.extra.clone_from(&unknown.stored);
    let mut changes = RowChanges::new(&rows, &attachments, &unknown, message.source.name());
    rows.for_each(&repeated, |row| changes.add(&row)).await?;
    let mut output = ObservationWriter {
        store: StoreWriter::new(&message.source),
        part: PartWriter::new(rows.columns.len()),
        updated: changes.updates,
        deleted: 0,
    };
    let mut key = Vec::new();
    let mut found = Vec::new();
    let mut inherited = vec![None; rows.columns.len()];
    rows.for_each(&repeated, |row| {
        if !rows.is_observation(&row) {
            return Ok(());
        }
        changes.find(&row, &mut key, &mut found);
        if !found
            .iter()
            .flat_map(|found| found.changes)
            .all(|change| only_fills(change, &row))
        {
            return settle(&rows, &row, &found, &mut output);
        }
        // The usual case, of groups, needs no allocation.
        inherited.fill(None);
        for FoundChanges {
            dimensions,
            changes,
        } in &found
        {
            for change in *changes {
                for (at, value) in &change.values {
                    Inherited {
                        value,
                        dimensions,
                        change,
                    }
                    .offer_to(&mut inherited[*at]);
                }
            }
        }
        output.push(row.cells, &inherited, row.offset)
    })
    .await?;
    output.store.push(output.part.take(), 0)?;
    // A revision is meant for data that it does not have itself.
    let is_revision = message.source.context.options.revisions;
    if changes.deletions + output.updated > 0 && !is_revision {
        let text = format!(
            "{} was applied in order, to no earlier data; later rows for a key: {}, rows that delete: {}, \
             observations deleted: {}",
            message.source.name(),
            output.updated,
            changes.deletions,
            output.deleted
        );
        message.warn(codes::CHANGES_APPLIED, text);
    }
    report_stray_attributes(message, &rows, &changes).await?;
    let statements = FileClaims::all(&rows, &changes);
    columns
        .iter_mut()
        .enumerate()
        .for_each(|(at, column)| column.stored = at);
    Ok(Observations {
        store: Arc::new(output.store.finish()?),
        attachments,
        statements,
    })
}

/// Warns of values that reach no observation, and of attributes that vary where they should not.
async fn report_stray_attributes(
    message: &DataMessage,
    rows: &MessageRows<'_>,
    changes: &RowChanges<'_>,
) -> Result<()> {
    let file = message.source.name();
    if !changes.inconsistent.is_empty() {
        let listed = names::list(changes.inconsistent.iter().map(|at| rows.name(*at)));
        let text = format!(
            "{file} gives several values of {listed} for one series or group; an observation without its own gets the last"
        );
        message.warn(codes::STRAY_ATTRIBUTE, text);
    }
    let mut attributes = BTreeSet::new();
    let mut count = 0;
    let mut first = None;
    for shape in &changes.shapes {
        for (key, history) in shape
            .by_key
            .iter()
            .filter(|(_, history)| !history.has_observations())
        {
            for change in history
                .changes
                .iter()
                .filter(|change| change.effect == Effect::Give)
            {
                attributes.extend(change.values.iter().map(|(at, _)| *at));
                count += change.values.len();
                if first.is_none_or(|(offset, _, _)| change.offset < offset) {
                    first = Some((change.offset, shape, key));
                }
            }
        }
    }
    let Some((offset, shape, key)) = first.filter(|_| !message.source.context.options.revisions)
    else {
        return Ok(());
    };
    let place = places(&message.source, &[offset]).await?[0];
    let values = shape.dimensions.iter().zip(MessageRows::split_key(key));
    let key = match &shape.dimensions[..] {
        [] => "the data set".to_owned(),
        _ => names::list(values.map(|(at, value)| format!("{} = {value:?}", rows.name(*at)))),
    };
    let listed = names::list(attributes.into_iter().map(|at| rows.name(at)));
    let text = format!(
        "{file} has values of {listed} that reach none of its observations: {count}; the first, on {place}, is for {key}"
    );
    message.warn(codes::STRAY_ATTRIBUTE, text);
    Ok(())
}

/// Whether all that a change does to an observation is give it values that it lacks.
fn only_fills(change: &RowChange, row: &MessageRow<'_>) -> bool {
    let agrees = || {
        change
            .values
            .iter()
            .all(|(at, value)| row.cells[*at].is_empty() || *row.cells[*at] == **value)
    };
    change.effect.sets_values()
        && (change.turn < row.turn || change.label.is_in_batch_of(row.label) || agrees())
}

/// A value that an observation has from a partial key.
#[derive(Clone, Copy)]
struct Inherited<'a> {
    value: &'a str,
    dimensions: &'a [usize],
    change: &'a RowChange,
}

impl Inherited<'_> {
    /// Within a batch the finer key wins, wherever it stands. Otherwise the later row does.
    fn offer_to(self, slot: &mut Option<Self>) {
        let wins = slot.is_none_or(|other| {
            if self.change.label.is_in_batch_of(other.change.label) {
                (self.dimensions.len(), self.change.turn)
                    >= (other.dimensions.len(), other.change.turn)
            } else {
                self.change.turn >= other.change.turn
            }
        });
        if wins {
            *slot = Some(self);
        }
    }
}

struct ObservationWriter {
    store: StoreWriter,
    part: PartWriter,
    updated: usize,
    deleted: usize,
}

impl ObservationWriter {
    fn push(
        &mut self,
        own: &[&str],
        inherited: &[Option<Inherited<'_>>],
        offset: u64,
    ) -> Result<()> {
        for (column, (own, inherited)) in own.iter().zip(inherited).enumerate() {
            let value = inherited
                .filter(|_| own.is_empty())
                .map_or(*own, |inherited| inherited.value);
            self.part.set(column, value.as_bytes());
        }
        self.part.end_row(offset);
        if self.part.is_full() {
            self.store.push(self.part.take(), 0)
        } else {
            Ok(())
        }
    }
}

/// Plays the changes to an observation in order, and writes what is left of it, if anything.
fn settle(
    rows: &MessageRows<'_>,
    row: &MessageRow<'_>,
    found: &[FoundChanges<'_>],
    output: &mut ObservationWriter,
) -> Result<()> {
    // All rows of one key are settled with the first.
    let first = found
        .iter()
        .flat_map(|found| found.changes)
        .find(|change| change.effect == Effect::Observe);
    if first.is_some_and(|first| first.turn != row.turn) {
        return Ok(());
    }
    // `None` is the row itself, unless it is among the changes.
    let mut steps: Vec<_> = first.is_none().then_some(None).into_iter().collect();
    for FoundChanges {
        dimensions,
        changes,
    } in found
    {
        steps.extend(changes.iter().map(|change| Some((*dimensions, change))));
    }
    steps.sort_by_key(|step| step.map_or(row.turn, |(_, change)| change.turn));

    let mut own = row.cells.to_vec();
    let mut inherited: Vec<Option<Inherited<'_>>> = vec![None; own.len()];
    // The label of the row that gave the observation each of its own values.
    let mut given_by = vec![row.label; own.len()];
    // The label and the place of its latest row, unless it has had none or has been deleted.
    let mut latest: Option<(RowLabel, u64)> = None;
    for step in steps {
        let Some((dimensions, change)) = step else {
            own.copy_from_slice(row.cells);
            latest = Some((row.label, row.offset));
            continue;
        };
        let values = change.values.iter().map(|(at, value)| (*at, &**value));
        let is_within = |inherited: &Inherited<'_>| {
            dimensions
                .iter()
                .all(|at| inherited.dimensions.contains(at))
        };
        match &change.effect {
            Effect::Observe => {
                // Both rows of a key that repeats in a batch are written, and the check of keys refuses them.
                let repeated = latest.filter(|(label, _)| label.is_in_batch_of(change.label));
                if let Some((_, offset)) = repeated {
                    output.push(&own, &inherited, offset)?;
                }
                output.updated += usize::from(latest.is_some() && repeated.is_none());
                if latest.is_none() || repeated.is_some() || change.label.action == Action::Replace
                {
                    rows.others.iter().for_each(|at| own[*at] = "");
                }
                values.for_each(|(at, value)| (own[at], given_by[at]) = (value, change.label));
                latest = Some((change.label, change.offset));
            }
            Effect::Give | Effect::Share => {
                for (at, value) in values {
                    Inherited {
                        value,
                        dimensions,
                        change,
                    }
                    .offer_to(&mut inherited[at]);
                    // What a later data set or action says replaces what the observation had. But the data sets in a
                    // reply to a query may each have their own value of an attribute that has no dimensions.
                    let is_of_its_data_set =
                        dimensions.is_empty() && change.label.action == Action::Information;
                    if !given_by[at].is_in_batch_of(change.label) && !is_of_its_data_set {
                        own[at] = "";
                    }
                }
            }
            Effect::DeleteValues => {
                values.for_each(|(at, _)| (own[at], inherited[at]) = ("", None))
            }
            Effect::DeleteAttached(switched_off) => {
                let is_meant = |inherited: &mut Inherited<'_>| {
                    is_within(inherited)
                        && !switched_off
                            .iter()
                            .any(|at| inherited.dimensions.contains(at))
                };
                for (own, inherited) in own.iter_mut().zip(&mut inherited) {
                    if inherited.take_if(is_meant).is_some() {
                        *own = "";
                    }
                }
            }
            Effect::DeleteObservations => {
                output.deleted += usize::from(latest.take().is_some());
                // Deleting an observation leaves the attributes of its series.
                for inherited in &mut inherited {
                    inherited.take_if(|inherited| is_within(inherited));
                }
            }
        }
    }
    latest.map_or(Ok(()), |(_, offset)| output.push(&own, &inherited, offset))
}
