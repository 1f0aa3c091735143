//! Finds the values of a column that are not in its enumerated domain.

use std::collections::BTreeMap;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::take;
use arrow::datatypes::UInt16Type;
use foldhash::HashSet;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use vtl_arrow::{INLINE_BYTES, value_at};
use vtl_model::{Catalog, Component, Diagnostic, ScalarType, Structure, Value, codes, names};

/// Further codes of a component are counted, but not listed.
const MOST_LISTED: usize = 1000;

/// The values of one component that are not in its value domain.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UnknownCodes {
    pub dataset: String,
    pub component: String,
    pub domain: String,
    /// The codelist came with only some of its codes, so these may be among the others.
    pub is_partial: bool,
    /// How many data points have such a code.
    pub points: u64,
    /// The points of each code, for up to 1,000 codes.
    pub codes: BTreeMap<String, u64>,
}

impl UnknownCodes {
    /// The warning that a run gives about these codes.
    pub fn warning(&self) -> Diagnostic {
        let Self {
            dataset,
            component,
            domain,
            points,
            ..
        } = self;
        let mut counts: Vec<_> = self.codes.iter().collect();
        counts.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
        let counts = names::list(
            counts
                .iter()
                .map(|(code, count)| format!("{:?} ({count})", format!("{code:.80}"))),
        );
        let have = if *points == 1 {
            "point has"
        } else {
            "points have"
        };
        let message = format!(
            "in {dataset}, {points} {have} a code in {component} that is not in {domain}: {counts}"
        );
        let diagnostic = Diagnostic::new(codes::UNKNOWN_CODE, message);
        if self.is_partial {
            diagnostic.with_note(format!("the structure message has only a part of {domain}"))
        } else {
            diagnostic
        }
    }

    fn add(&mut self, code: &str, points: u64) {
        let has_room = self.codes.len() < MOST_LISTED;
        match self.codes.get_mut(code) {
            Some(count) => *count += points,
            None if has_room => _ = self.codes.insert(code.to_owned(), points),
            None => {}
        }
    }
}

/// A component's enumerated domain, ready for quick tests.
pub struct CodeSet {
    data_type: ScalarType,
    views: HashSet<u128>,
    texts: HashSet<String>,
    others: HashSet<Value>,
    /// A report in which nothing has been counted yet.
    blank: UnknownCodes,
}

impl CodeSet {
    /// The codes of a component, or `None` unless it has an enumerated domain.
    pub fn of(dataset: &str, component: &Component, catalog: &Catalog) -> Option<Self> {
        let domain = component.domain.clone()?;
        let data_type = component.data_type;
        let texts: HashSet<String> = catalog
            .domains
            .get(&domain)?
            .values
            .as_ref()?
            .iter()
            .map(Value::to_string)
            .collect();
        let is_partial = catalog
            .codelists
            .values()
            .any(|codelist| codelist.is_partial && codelist.domain == domain);
        let short = texts
            .iter()
            .filter(|text| text.len() <= INLINE_BYTES as usize);
        let views = short
            .map(|text| arrow::array::builder::make_view(text.as_bytes(), 0, 0))
            .collect();
        let typed = texts.iter().filter(|_| data_type != ScalarType::String);
        let others = typed
            .filter_map(|text| Value::parse(text, data_type))
            // A column of doubles has rounded its codes.
            .flat_map(|code| [Some(code.canonical()), code.as_f64().map(Value::Double)])
            .flatten()
            .collect();
        let dataset = dataset.to_owned();
        let component = component.name.clone();
        let blank = UnknownCodes {
            dataset,
            component,
            domain,
            is_partial,
            points: 0,
            codes: BTreeMap::new(),
        };
        Some(Self {
            data_type,
            views,
            texts,
            others,
            blank,
        })
    }

    pub fn blank(&self) -> UnknownCodes {
        self.blank.clone()
    }

    pub fn count(&self, array: &dyn Array, found: &mut UnknownCodes) {
        // A dictionary of known codes spares looking at the rows.
        if let Some(coded) = array.as_dictionary_opt::<UInt16Type>() {
            let mut among_entries = self.blank();
            self.count(coded.values(), &mut among_entries);
            if among_entries.points == 0 {
                return;
            }
            if let Ok(rows) = take(coded.values(), coded.keys(), None) {
                return self.count(&rows, found);
            }
        }
        let mut add = |code: &str| {
            found.points += 1;
            found.add(code, 1);
        };
        let Some(strings) = array
            .as_string_view_opt()
            .filter(|_| self.data_type == ScalarType::String)
        else {
            let values = (0..array.len()).map(|row| value_at(array, row, self.data_type));
            let unknown = values.filter(|value| match value {
                Value::Null => false,
                Value::Double(_) => !self.others.contains(value),
                _ => !self.others.contains(&value.canonical()),
            });
            return unknown.for_each(|value| add(&value.to_string()));
        };
        let mut last_known = None;
        for (row, &view) in strings.views().iter().enumerate() {
            if last_known == Some(view) || strings.is_null(row) {
                continue;
            }
            if view as u32 <= INLINE_BYTES && self.views.contains(&view)
                || self.texts.contains(strings.value(row))
            {
                last_known = Some(view);
            } else {
                add(strings.value(row));
            }
        }
    }
}

/// The unknown codes of a table. Each part counts once, however often it is read.
pub(crate) struct CodeCheck {
    /// The components that have an enumerated domain.
    pub columns: Vec<usize>,
    sets: Vec<CodeSet>,
    /// For each part that has been counted, its counts of each column; none if they are all zero.
    parts: Mutex<Vec<Option<Vec<UnknownCodes>>>>,
}

impl CodeCheck {
    pub fn new(dataset: &str, structure: &Structure, catalog: &Catalog, parts: usize) -> Self {
        let components = structure.components.iter().enumerate();
        let (columns, sets): (Vec<_>, Vec<_>) = components
            .filter_map(|(at, component)| Some((at, CodeSet::of(dataset, component, catalog)?)))
            .unzip();
        Self {
            columns,
            sets,
            parts: Mutex::new(vec![None; parts]),
        }
    }

    /// Empty counts for a part, or `None` if it has been counted or has nothing to count.
    pub fn start(&self, part: usize) -> Option<Vec<UnknownCodes>> {
        (!self.sets.is_empty() && self.parts.lock()[part].is_none())
            .then(|| self.sets.iter().map(CodeSet::blank).collect())
    }

    /// Adds the unknown codes of a chunk to `counts`. `arrays` are those of [`Self::columns`].
    pub fn count<'a>(
        &self,
        arrays: impl Iterator<Item = &'a ArrayRef>,
        counts: &mut [UnknownCodes],
    ) {
        self.sets
            .iter()
            .zip(arrays)
            .zip(counts)
            .for_each(|((set, array), found)| set.count(array, found));
    }

    pub fn finish(&self, part: usize, counts: Vec<UnknownCodes>) {
        if let Some(slot @ None) = self.parts.lock().get_mut(part) {
            *slot = Some(if counts.iter().any(|found| found.points > 0) {
                counts
            } else {
                vec![]
            });
        }
    }

    /// The counts that [`Self::finish`] was given for a part.
    pub fn of_part(&self, part: usize) -> Option<Vec<UnknownCodes>> {
        self.parts.lock()[part].clone()
    }

    pub fn found(&self) -> Vec<UnknownCodes> {
        let mut sums: Vec<UnknownCodes> = self.sets.iter().map(CodeSet::blank).collect();
        for counts in self.parts.lock().iter().flatten() {
            for (sum, found) in sums.iter_mut().zip(counts) {
                sum.points += found.points;
                found
                    .codes
                    .iter()
                    .for_each(|(code, points)| sum.add(code, *points));
            }
        }
        sums.retain(|sum| sum.points > 0);
        sums
    }
}
