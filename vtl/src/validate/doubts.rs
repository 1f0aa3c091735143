//! Which failures may come from a row that was set aside.
//!
//! A total may fail because one of its parts is gone. The analyzer tells which rows of an input can change a check's
//! point by their absence. Those that were set aside are indexed by the identifiers that this takes.

use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};

use vtl_analyzer::checks::{CheckPlan, Influence, Pin, influences};
use vtl_analyzer::ir::TypedProgram;
use vtl_io::InputFault;
use vtl_model::Value;

use super::listings::PlannedCheck;

/// Past this many keys in an index, any failure that it is asked about may come from a fault.
const MOST_KEYS: usize = 1 << 21;

#[derive(Default)]
pub struct Doubts {
    /// For each check, what its points depend on, with the position of the index for that.
    checks: Vec<Vec<(Influence, usize)>>,
    indexes: Vec<(Subject, KeyHashes)>,
}

/// What an index is of.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Subject {
    input: String,
    /// Positions among the input's identifiers.
    identifiers: Vec<usize>,
    /// The place of the reporter in `identifiers`.
    reporter: Option<usize>,
    /// Whether the check's points are each made from one sender's rows, so that a stranger's file is nothing to them.
    is_per_sender: bool,
}

/// The hashes of the values of some identifiers, by which of those are known.
type KeyHashes = HashMap<Vec<bool>, HashSet<u64>>;

fn hash_of<'a>(values: impl Iterator<Item = &'a Value>, known: &[bool]) -> u64 {
    let mut hasher = DefaultHasher::new();
    for (value, _) in values.zip(known).filter(|(_, is_known)| **is_known) {
        value.canonical().hash(&mut hasher);
    }
    hasher.finish()
}

impl Doubts {
    pub(super) fn new(
        program: &TypedProgram,
        planned: &[PlannedCheck],
        reporter: Option<&str>,
    ) -> Self {
        let mut subjects = HashMap::new();
        let mut of_check = |PlannedCheck { check, .. }: &PlannedCheck| {
            let with_index = |influence: Influence| {
                let identifiers = program
                    .components(influence.scan)
                    .iter()
                    .filter(|own| own.is_identifier());
                let is_reporter =
                    |name: &str| reporter.is_some_and(|own| own.eq_ignore_ascii_case(name));
                let position = identifiers
                    .map(|own| own.name.as_str())
                    .position(is_reporter);
                let place = influence
                    .pins
                    .iter()
                    .position(|(own, _)| Some(*own) == position);
                let subject = Subject {
                    input: influence.input.clone(),
                    identifiers: influence.pins.iter().map(|(own, _)| *own).collect(),
                    reporter: place,
                    is_per_sender: place.is_some() || (position.is_none() && check.items.is_some()),
                };
                let next = subjects.len();
                (influence, *subjects.entry(subject).or_insert(next))
            };
            influences(program, check)
                .into_iter()
                .map(with_index)
                .collect()
        };
        let checks = planned.iter().map(&mut of_check).collect();
        let mut subjects = Vec::from_iter(subjects);
        subjects.sort_by_key(|(_, position)| *position);
        let indexes = subjects
            .into_iter()
            .map(|(subject, _)| (subject, KeyHashes::new()));
        Self {
            checks,
            indexes: indexes.collect(),
        }
    }

    pub(super) fn add(&mut self, input: &str, fault: &InputFault) {
        let is_a_strangers = fault.reporters.is_empty() && fault.key.iter().all(Value::is_null);
        for (subject, hashes) in &mut self.indexes {
            if subject.input != input || (is_a_strangers && subject.is_per_sender) {
                continue;
            }
            let value = |at: &usize| fault.key.get(*at).unwrap_or(&Value::Null);
            let mut key: Vec<&Value> = subject.identifiers.iter().map(value).collect();
            match subject.reporter.filter(|_| !fault.reporters.is_empty()) {
                Some(place) => fault.reporters.iter().for_each(|reporter| {
                    key[place] = reporter;
                    insert(hashes, &key);
                }),
                None => insert(hashes, &key),
            }
        }
    }

    /// Whether the failure of a rule at this key may come from a fault. `at` is the position of its check.
    pub(super) fn cover(
        &self,
        (at, check): (usize, &CheckPlan),
        rule: usize,
        key: &[Value],
    ) -> bool {
        let mut all = self.checks.get(at).into_iter().flatten();
        all.any(|(influence, index)| {
            let is_set_aside = |item: &Value| {
                let values = influence.pins.iter().map(|(_, pin)| match pin {
                    Pin::Identifier(position) => &key[*position],
                    Pin::Item => item,
                    Pin::Constant(value) => value,
                });
                let mut hashes = self.indexes[*index].1.iter();
                hashes.any(|(known, hashes)| hashes.contains(&hash_of(values.clone(), known)))
            };
            match &check.items {
                Some(items) => {
                    let rule = &items.rules[rule];
                    let mut named = rule.right.iter().map(|term| term.item).chain([rule.left]);
                    named.any(|item| is_set_aside(&items.codes[item]))
                }
                None => is_set_aside(&Value::Null),
            }
        })
    }
}

fn insert(hashes: &mut KeyHashes, key: &[&Value]) {
    let is_full = hashes.values().map(HashSet::len).sum::<usize>() >= MOST_KEYS;
    let known: Vec<bool> = key.iter().map(|own| !own.is_null() && !is_full).collect();
    let hash = hash_of(key.iter().copied(), &known);
    hashes.entry(known).or_default().insert(hash);
}
