//! Choosing ranges of keys, in which sorted rows stream.

use std::ops::Range;
use std::sync::Arc;

use datafusion::error::Result;
use vtl_model::Value;

use super::arrange::{Choice, Keyed};
use crate::KeyOrder;
use crate::order::{
    Span, compare_keys, compare_prefixes, count_before, sort_by_key, spans_by_bounds,
    spans_by_order,
};

/// A range may hold this many times the rows that are aimed at. With up to `GOOD_RANGE`, no better way is looked for.
const LARGEST_RANGE: usize = 16;
const GOOD_RANGE: usize = 2;

/// On average an unsorted part may reach this many ranges; with more, most rows would wait for their reader.
const WIDEST_REACH: usize = 4;

/// On average a range may merge this many sorted parts; with more, it would get only crumbs of each.
const MOST_MERGED: usize = 512;

/// Lakes have no more levels of folders than this.
const MOST_SKIPPED: usize = 4;

pub(super) struct Ranges {
    /// The key columns that are compared, by their positions among the keys.
    pub keys: Vec<usize>,
    /// The keys at which one range ends and the next starts.
    pub split_points: Arc<[Vec<Value>]>,
    /// For each operand, the span of each part.
    pub spans: Vec<Vec<Span>>,
    /// The row count of the largest range.
    largest: usize,
}

/// Ranges of about `target` rows of all operands together. `None` if their parts overlap too much.
///
/// It asks for the order of their keys if the bounds do not tell enough.
pub(super) fn choose(operands: &[Keyed], target: usize) -> Result<Choice<Option<Ranges>>> {
    let columns = |own: &[usize], keys: &[usize]| Vec::from_iter(keys.iter().map(|key| own[*key]));
    let is_good = |best: &Option<Ranges>| {
        best.as_ref()
            .is_some_and(|best| best.largest <= GOOD_RANGE * target)
    };
    let mut best = None;
    let keep_better = |best: &mut Option<Ranges>, found: Option<Ranges>| {
        *best = best
            .take()
            .into_iter()
            .chain(found)
            .min_by_key(|ranges| ranges.largest);
    };
    for key in 0..operands[0].1.len() {
        let spans = operands
            .iter()
            .map(|(own, keys)| spans_by_bounds(own, &[keys[key]]));
        if let Some(spans) = spans.collect() {
            keep_better(&mut best, Ranges::of(vec![key], spans, target)?);
        }
    }
    let sorted_keys = operands
        .iter()
        .filter_map(|(stats, keys)| Some(stats.order.first()?.sorted_keys(keys)));
    let mut orders: Vec<Vec<usize>> = sorted_keys.filter(|own| !own.is_empty()).collect();
    orders.dedup();
    let mut all_orders = operands.iter().flat_map(|(stats, _)| &stats.order);
    if !orders.is_empty()
        && !is_good(&best)
        && let Some(survey) = all_orders.find_map(KeyOrder::open_survey)
    {
        return Ok(Choice::Awaits(survey));
    }
    for sorted in orders {
        // A leading column that is constant in each part, as a folder's is, may be of no use to another operand.
        for start in 0..sorted.len().min(MOST_SKIPPED + 1) {
            for end in start + 1..=sorted.len() {
                if is_good(&best) {
                    return Ok(Choice::Made(best));
                }
                let keys = &sorted[start..end];
                let spans = operands
                    .iter()
                    .map(|(stats, own)| spans_by_order(stats, &columns(own, keys)));
                let Some(spans) = spans.collect() else {
                    break;
                };
                keep_better(&mut best, Ranges::of(keys.to_vec(), spans, target)?);
            }
        }
    }
    Ok(Choice::Made(best))
}

impl Ranges {
    fn of(keys: Vec<usize>, spans: Vec<Vec<Span>>, target: usize) -> Result<Option<Self>> {
        let split_points = split_points(spans.iter().flatten(), target)?;
        let mut sizes = vec![0usize; split_points.len() + 1];
        let mut sorted_reach = 0;
        let mut unsorted_reach = 0;
        for span in spans.iter().flatten() {
            let reach = reach(&split_points, span)?;
            match span.ascends {
                true => sorted_reach += reach.len(),
                false => unsorted_reach += reach.len(),
            }
            let mut add = |range: usize, shares: usize| {
                sizes[range] = sizes[range].saturating_add(span.rows / shares);
            };
            for sample in span.samples.iter().filter(|_| span.ascends) {
                add(range_of(&split_points, sample)?, span.samples.len());
            }
            if !span.ascends || span.samples.is_empty() {
                reach.clone().for_each(|range| add(range, reach.len()));
            }
        }
        let parts = spans.iter().map(Vec::len).sum::<usize>();
        let largest = sizes.iter().copied().fold(0, usize::max);
        let total = sizes.iter().copied().fold(0, usize::saturating_add);
        let is_usable = largest <= (total / 2).clamp(GOOD_RANGE * target, LARGEST_RANGE * target)
            && unsorted_reach <= WIDEST_REACH * parts
            && sorted_reach <= parts + MOST_MERGED * sizes.len();
        Ok(is_usable.then(|| Self {
            keys,
            split_points: split_points.into(),
            spans,
            largest,
        }))
    }
}

fn split_points<'a>(
    spans: impl Iterator<Item = &'a Span>,
    target: usize,
) -> Result<Vec<Vec<Value>>> {
    let mut starts: Vec<(&Vec<Value>, usize)> = Vec::new();
    for span in spans {
        match span.samples.len() {
            count @ 1.. if span.ascends => {
                starts.extend(span.samples.iter().map(|key| (key, span.rows / count)));
            }
            _ => starts.push((&span.low, span.rows)),
        }
    }
    sort_by_key(&mut starts, |(key, _)| key)?;
    let mut split_points = Vec::new();
    let mut gathered = 0usize;
    for same in starts.chunk_by(|a, b| a.0 == b.0) {
        if gathered >= (target * 3 / 4).max(1) {
            split_points.push(same[0].0.clone());
            gathered = 0;
        }
        gathered = same
            .iter()
            .fold(gathered, |sum, (_, rows)| sum.saturating_add(*rows));
    }
    Ok(split_points)
}

/// The number of split points that a key is not below.
fn range_of(split_points: &[Vec<Value>], key: &[Value]) -> Result<usize> {
    count_before(split_points.len(), |at| {
        Ok(compare_keys(&split_points[at], key)?.is_le())
    })
}

/// The ranges that the keys of a span can fall in.
pub(super) fn reach(split_points: &[Vec<Value>], span: &Span) -> Result<Range<usize>> {
    let first = range_of(split_points, &span.low)?;
    let last = count_before(split_points.len(), |at| match span.excludes_high {
        true => Ok(compare_keys(&split_points[at], &span.high)?.is_lt()),
        false => Ok(compare_prefixes(&split_points[at], &span.high)?.is_le()),
    })?;
    Ok(first..last.max(first) + 1)
}

/// The span of each range, given those of the parts that are cut.
pub(super) fn spans_of_ranges(split_points: &[Vec<Value>], parts: &[Span]) -> Result<Vec<Span>> {
    // The outer ends keep only their first column, which bounds them whatever follows.
    let ends = parts
        .iter()
        .flat_map(|part| [&part.low, &part.high])
        .chain(split_points);
    let mut ends: Vec<&[Value]> = ends.filter_map(|key| key.get(..1)).collect();
    sort_by_key(&mut ends, |end| end)?;
    let (Some(least), Some(greatest)) = (ends.first(), ends.last()) else {
        return Ok(vec![]);
    };
    let lows = std::iter::once(least.to_vec()).chain(split_points.iter().cloned());
    let highs = split_points.iter().cloned().chain([greatest.to_vec()]);
    let span = |(range, (low, high))| Span {
        low,
        high,
        excludes_high: range < split_points.len(),
        ..Span::default()
    };
    Ok(lows.zip(highs).enumerate().map(span).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(values: &[i64]) -> Vec<Value> {
        values.iter().copied().map(Value::Integer).collect()
    }

    fn span(low: &[i64], high: &[i64]) -> Span {
        Span {
            low: key(low),
            high: key(high),
            rows: 100,
            ..Span::default()
        }
    }

    fn cuts(spans: impl IntoIterator<Item = Span>) -> Option<Vec<Vec<Value>>> {
        let ranges = Ranges::of(vec![], vec![spans.into_iter().collect()], 100).unwrap();
        ranges.map(|ranges| ranges.split_points.to_vec())
    }

    #[test]
    fn bounds_that_do_not_compare_are_an_error() {
        let mut text = span(&[1], &[1]);
        text.low = vec![Value::String("a".into())];
        assert!(Ranges::of(vec![], vec![vec![span(&[1], &[1]), text]], 100).is_err());
    }

    #[test]
    fn sorted_parts_are_cut_where_they_start() {
        let parts = [(0, 3), (3, 3), (3, 7), (7, 9), (9, 12), (12, 13)];
        assert_eq!(
            cuts(parts.map(|(low, high)| span(&[low], &[high]))),
            Some([3, 7, 9, 12].map(|own| key(&[own])).to_vec())
        );
    }

    #[test]
    fn one_stray_row_is_no_obstacle_but_shuffled_parts_are() {
        let stray = (0..20).map(|part| span(&[part % 19], &[part + 1]));
        assert!(cuts(stray).is_some());
        assert_eq!(cuts((0..20).map(|_| span(&[0], &[20]))), None);
        assert_eq!(cuts((0..20).map(|part| span(&[part], &[1000]))), None);
    }

    #[test]
    fn sorted_parts_that_overlap_are_merged() {
        let file = |part: i64| Span {
            samples: (0..4).map(|step| key(&[step * 20 + part])).collect(),
            ascends: true,
            ..span(&[0], &[80])
        };
        assert!(cuts((0..20).map(file)).is_some_and(|cuts| cuts.len() >= 19));
    }

    #[test]
    fn a_prefix_reaches_every_range_that_starts_with_it() {
        let split_points = [key(&[1, 5]), key(&[2]), key(&[2, 5]), key(&[3, 5])];
        let reached = |span: Span| reach(&split_points, &span).unwrap();
        assert_eq!(reached(span(&[2], &[2])), 2..4);
        assert_eq!(reached(span(&[1, 5], &[2, 4])), 1..3);
        let below = Span {
            excludes_high: true,
            ..span(&[1], &[2])
        };
        assert_eq!(reached(below), 0..2);
    }
}
