//! What is known of the order of keys, and so of the span of keys that each part has.

use std::cmp::Ordering;
use std::sync::{Arc, OnceLock};

use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
use vtl_model::Value;

use crate::{PartSource, PartitionStats};

/// How some consecutive parts are sorted.
#[derive(Clone, Debug)]
pub struct KeyOrder {
    /// The sort columns, each by its position in the plan's rows if those have it.
    columns: Vec<Option<usize>>,
    /// Whether the rows are still in the order that they were found in. If not, they only keep its bounds.
    is_kept: bool,
    parts: Parts,
}

#[derive(Clone, Debug)]
enum Parts {
    Known(Arc<[Option<PartOrder>]>),
    Surveyed(Arc<Survey>),
}

/// The question how a table's parts are sorted. The answer takes reading, so it waits until a plan asks.
#[derive(Debug)]
pub struct Survey {
    pub table: Arc<dyn PartSource>,
    parts: usize,
    answer: OnceLock<Vec<Option<PartOrder>>>,
}

impl Survey {
    /// A part that is not sorted has `None`, or no entry at all.
    pub fn answer(&self, mut parts: Vec<Option<PartOrder>>) {
        parts.resize_with(self.parts, || None);
        _ = self.answer.set(parts);
    }
}

/// Where one part lies in the order of the sort columns.
#[derive(Debug)]
pub struct PartOrder {
    /// Its least key, any evenly spaced ones, and its greatest.
    keys: Vec<Vec<Value>>,
    /// Which sort columns have one value in it.
    is_constant: Vec<bool>,
    /// Whether its rows are sorted. If not, it is a range of keys, whose ends may be prefixes.
    ascends: bool,
    excludes_last: bool,
}

/// The values that one part has in some columns, which are compared in turn. An end may have only the first of them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Span {
    pub low: Vec<Value>,
    pub high: Vec<Value>,
    /// Whether all keys lie below `high`. If not, some may start with it.
    pub excludes_high: bool,
    /// Keys that each stand for an equal share of the rows.
    pub samples: Vec<Vec<Value>>,
    pub ascends: bool,
    pub rows: usize,
}

impl PartOrder {
    /// A sorted part, by its first key, any evenly spaced ones, and its last.
    pub fn sorted(keys: Vec<Vec<Value>>, is_constant: Vec<bool>) -> Self {
        Self {
            keys,
            is_constant,
            ascends: true,
            excludes_last: false,
        }
    }

    pub(crate) fn within(span: Span) -> Self {
        Self {
            keys: vec![span.low, span.high],
            is_constant: vec![],
            ascends: false,
            excludes_last: span.excludes_high,
        }
    }

    fn is_constant(&self, place: usize) -> bool {
        self.is_constant.get(place).is_some_and(|own| *own)
    }

    /// The part's span in as many of these sort columns as it is sorted by.
    fn span(&self, places: &[usize]) -> Option<Span> {
        let mut varying = (0..).filter(|place| !self.is_constant(*place));
        let is_next = |place: &&usize| self.is_constant(**place) || varying.next() == Some(**place);
        let usable = &places[..places.iter().take_while(is_next).count()];
        let pick = |key: &Vec<Value>| -> Vec<Value> {
            usable
                .iter()
                .map_while(|place| key.get(*place).cloned())
                .collect()
        };
        let [first, samples @ .., last] = &self.keys[..] else {
            return None;
        };
        (!usable.is_empty()).then(|| Span {
            low: pick(first),
            high: pick(last),
            excludes_high: self.excludes_last && usable.len() >= last.len(),
            samples: samples.iter().map(pick).collect(),
            ascends: self.ascends && usable.len() == places.len(),
            rows: 0,
        })
    }
}

impl KeyOrder {
    /// The order of a table with this many parts, which a survey would find.
    pub fn unread(columns: Vec<Option<usize>>, table: Arc<dyn PartSource>, parts: usize) -> Self {
        let survey = Survey {
            table,
            parts,
            answer: OnceLock::new(),
        };
        Self {
            columns,
            is_kept: true,
            parts: Parts::Surveyed(Arc::new(survey)),
        }
    }

    /// `parts` has an entry for each part, which is `None` if that is not sorted.
    pub(crate) fn known(columns: Vec<Option<usize>>, parts: Arc<[Option<PartOrder>]>) -> Self {
        Self {
            columns,
            is_kept: true,
            parts: Parts::Known(parts),
        }
    }

    /// Its survey, if that has no answer yet.
    pub(crate) fn open_survey(&self) -> Option<Arc<Survey>> {
        match &self.parts {
            Parts::Surveyed(survey) if survey.answer.get().is_none() => Some(survey.clone()),
            _ => None,
        }
    }

    /// The same order for rows in which `place` finds each column.
    pub(crate) fn with_columns(&self, place: impl Fn(&usize) -> Option<usize>) -> Self {
        Self {
            columns: self
                .columns
                .iter()
                .map(|own| place(own.as_ref()?))
                .collect(),
            ..self.clone()
        }
    }

    pub(crate) fn reorder(&mut self) {
        self.is_kept = false;
    }

    /// Which of the keys are sort columns, in the order of those.
    pub(crate) fn sorted_keys(&self, keys: &[usize]) -> Vec<usize> {
        let key = |column: &usize| keys.iter().position(|key| key == column);
        self.columns.iter().flatten().filter_map(key).collect()
    }

    fn parts(&self) -> Option<&[Option<PartOrder>]> {
        match &self.parts {
            Parts::Known(parts) => Some(parts),
            Parts::Surveyed(survey) => survey.answer.get().map(Vec::as_slice),
        }
    }
}

/// Each part's span by the bounds of each column alone. `None` if the first column has none.
pub(crate) fn spans_by_bounds(stats: &PartitionStats, columns: &[usize]) -> Option<Vec<Span>> {
    (0..stats.rows.len())
        .map(|part| span_by_bounds(stats, columns, part))
        .collect()
}

fn span_by_bounds(stats: &PartitionStats, columns: &[usize], part: usize) -> Option<Span> {
    let known = columns
        .iter()
        .map_while(|column| Some(&stats.bounds[*column].as_ref()?[part]));
    let known: Vec<_> = known.collect();
    let excludes_high = known.first()?.excludes_max;
    let high = known
        .iter()
        .take(if excludes_high { 1 } else { usize::MAX });
    Some(Span {
        low: known.iter().map(|bounds| bounds.min.clone()).collect(),
        high: high.map(|bounds| bounds.max.clone()).collect(),
        excludes_high,
        rows: stats.rows[part],
        ..Span::default()
    })
}

/// Each part's span by its order, or else by its bounds. `None` if a part has neither.
pub(crate) fn spans_by_order(stats: &PartitionStats, columns: &[usize]) -> Option<Vec<Span>> {
    let mut spans = Vec::new();
    for order in stats.order_of_all_parts() {
        let place = |column: &usize| order.columns.iter().position(|own| *own == Some(*column));
        let places: Vec<usize> = columns.iter().map_while(place).collect();
        for sorted in order.parts()? {
            let part = spans.len();
            let span = sorted.as_ref().and_then(|sorted| sorted.span(&places));
            let span = span.or_else(|| span_by_bounds(stats, columns, part))?;
            spans.push(Span {
                rows: stats.rows[part],
                ascends: span.ascends && order.is_kept && places.len() == columns.len(),
                ..span
            });
        }
    }
    Some(spans)
}

/// The order of two keys in the columns that both have.
pub(crate) fn compare_prefixes(a: &[Value], b: &[Value]) -> Result<Ordering> {
    for (a, b) in a.iter().zip(b) {
        match a.compare(b) {
            Some(Ordering::Equal) => {}
            Some(order) => return Ok(order),
            None => {
                return Err(internal_datafusion_err!(
                    "the keys {a:?} and {b:?} do not compare"
                ));
            }
        }
    }
    Ok(Ordering::Equal)
}

/// The order of two keys. A prefix comes before all keys that start with it.
pub(crate) fn compare_keys(a: &[Value], b: &[Value]) -> Result<Ordering> {
    Ok(compare_prefixes(a, b)?.then(a.len().cmp(&b.len())))
}

/// Counts the positions below `count` that satisfy `is_before`, which must be the leading ones.
pub(crate) fn count_before(
    count: usize,
    is_before: impl Fn(usize) -> Result<bool>,
) -> Result<usize> {
    let mut unknown = 0..count;
    while !unknown.is_empty() {
        let middle = unknown.start.midpoint(unknown.end);
        if is_before(middle)? {
            unknown.start = middle + 1;
        } else {
            unknown.end = middle;
        }
    }
    Ok(unknown.start)
}

/// Sorts items by a key of each.
pub(crate) fn sort_by_key<T>(items: &mut [T], key: impl Fn(&T) -> &[Value]) -> Result<()> {
    // Values that compare with those of the longest key have one type in each column, so the sort meets no other pair.
    let longest = items.iter().map(&key).max_by_key(|own| own.len());
    for own in items.iter().map(&key) {
        for (a, b) in own.chunks(1).zip(longest.unwrap_or_default().chunks(1)) {
            compare_prefixes(a, b)?;
        }
    }
    items.sort_by(|a, b| compare_keys(key(a), key(b)).unwrap_or(Ordering::Equal));
    Ok(())
}
