//! What the files of an input with revisions do to each other's points, besides replacing them.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use foldhash::HashMap;
use vtl_arrow::{array_of, value_at};
use vtl_model::{Diagnostic, ScalarType, Value, codes, counted};

use super::Unsifted;
use crate::read::matching::ComponentNames;
use crate::read::table::TableFile;
use crate::read::{Change, ChangeEffect, ReadContext};

fn changes_of(file: &TableFile) -> &[Change] {
    file.prepared.changes().unwrap_or_default()
}

/// The values that changes give to a component. Its type must hold them too.
pub(in crate::read) fn values_given<'a>(
    files: &'a [TableFile],
    component: &'a str,
) -> impl Iterator<Item = &'a Value> {
    let changes = files.iter().flat_map(changes_of);
    let values = changes.flat_map(|change| match &change.effect {
        ChangeEffect::SetValues(values) => &values[..],
        ChangeEffect::DeletePoints => &[],
    });
    let own = values.filter(move |(name, value)| name == component && !value.is_null());
    own.map(|(_, value)| value)
}

/// A change, with its components by position.
struct Step {
    file: usize,
    /// Its place among all changes.
    turn: usize,
    /// `None` if it deletes points.
    values: Option<Vec<(usize, Value)>>,
}

/// The changes at each value of some identifiers.
type StepsByKey = HashMap<Vec<Value>, Vec<Step>>;

pub(super) struct ChangeIndex {
    shapes: BTreeMap<Vec<usize>, StepsByKey>,
    identifiers: usize,
    /// Whether each file is in a format that has actions. Only such a file's rows inherit from a series.
    inherits: Vec<bool>,
    deleted: AtomicU64,
}

impl ChangeIndex {
    pub fn of(input: &Unsifted) -> Self {
        let components = &input.structure.components;
        let names = ComponentNames::of(&input.structure);
        // A Number is compared at the scale of its column.
        let as_stored = |column: usize, value: &Value| match components[column].data_type {
            ScalarType::Number => value_at(
                &array_of([value], &input.types[column]),
                0,
                ScalarType::Number,
            ),
            _ => value.clone(),
        };
        let by_position = |values: &[(String, Value)]| -> Vec<(usize, Value)> {
            let known = values
                .iter()
                .filter_map(|(name, value)| Some((names.find(name)?, value)));
            known
                .map(|(column, value)| (column, as_stored(column, value)))
                .collect()
        };
        let mut shapes: BTreeMap<Vec<usize>, StepsByKey> = BTreeMap::new();
        let files = input.files.iter().enumerate();
        let all =
            files.flat_map(|(at, file)| changes_of(file).iter().map(move |change| (at, change)));
        for (turn, (file, Change { key, effect })) in all.enumerate() {
            // A file in a partition's folder speaks of that partition alone.
            let of_folder = input.files[file]
                .partition
                .iter()
                .filter(|own| components[own.0].is_identifier());
            let of_folder = of_folder.map(|(column, value)| (*column, as_stored(*column, value)));
            let key: BTreeMap<usize, Value> = of_folder.chain(by_position(key)).collect();
            let values = match effect {
                ChangeEffect::DeletePoints => None,
                ChangeEffect::SetValues(values) => Some(by_position(values)),
            };
            let (columns, key) = key.into_iter().unzip();
            let steps = shapes.entry(columns).or_default().entry(key).or_default();
            steps.push(Step { file, turn, values });
        }
        let inherits = |file: &TableFile| file.prepared.changes().is_some();
        Self {
            shapes,
            identifiers: components.iter().filter(|own| own.is_identifier()).count(),
            inherits: input.files.iter().map(inherits).collect(),
            deleted: AtomicU64::new(0),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.shapes.is_empty()
    }

    pub fn report_deletions(&self, context: &ReadContext) {
        if let deleted @ 1.. = self.deleted.load(Relaxed) {
            let points = counted(deleted, "point");
            let message = format!(
                "later files of {} delete {points} of earlier ones",
                context.name
            );
            context.warn(Diagnostic::new(codes::CHANGES_APPLIED, message));
        }
    }

    /// The values that the other files change in a row of `file`, or `None` if they delete the row.
    pub fn outcome(
        &self,
        file: usize,
        own: impl Fn(usize) -> Value,
    ) -> Option<Vec<(usize, Value)>> {
        let mut steps = Vec::new();
        for (columns, by_key) in &self.shapes {
            let key: Vec<Value> = columns.iter().map(|column| own(*column)).collect();
            steps.extend(
                by_key
                    .get(&key)
                    .into_iter()
                    .flatten()
                    .map(|step| (step, columns)),
            );
        }
        steps.sort_unstable_by_key(|(step, _)| step.turn);
        // A new point gets the attributes that earlier files gave to its series, with the identifiers of that series.
        let mut inherited: BTreeMap<usize, (&Value, &[usize])> = BTreeMap::new();
        let mut given = BTreeMap::new();
        for (step, columns) in steps {
            let values = step.values.iter().flatten();
            if step.file > file {
                if step.values.is_none() {
                    self.deleted.fetch_add(1, Relaxed);
                    return None;
                }
                given.extend(values.map(|(column, value)| (*column, value)));
            } else if step.values.is_none() {
                inherited
                    .retain(|_, (_, series)| !columns.iter().all(|column| series.contains(column)));
            } else if self.inherits[file] && columns.len() < self.identifiers {
                inherited.extend(values.map(|(column, value)| (*column, (value, &columns[..]))));
            }
        }
        for (column, (value, _)) in inherited {
            if own(column).is_null() {
                given.entry(column).or_insert(value);
            }
        }
        let changed = given
            .into_iter()
            .filter(|(column, value)| own(*column) != **value);
        Some(
            changed
                .map(|(column, value)| (column, value.clone()))
                .collect(),
        )
    }
}
