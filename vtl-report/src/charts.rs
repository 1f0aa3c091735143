//! The bar charts that show where failures cluster.

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;
use vtl_model::Value;
use vtl_model::time::{Frequency, Period};

use crate::sample::order;
use crate::{ReportData, Style};
use vtl_model::counted;

/// Past this many bars, the remaining values of an identifier share one.
const MOST_BARS: usize = 6;
/// Past this many periods, failures are shown by year.
const MOST_COLUMNS: usize = 24;
const MOST_CHARTS: usize = 8;

#[derive(Serialize)]
pub(crate) struct Chart {
    title: String,
    is_time: bool,
    /// The number of characters that the labels take side by side.
    width: usize,
    bars: Vec<Bar>,
}

#[derive(Serialize)]
struct Bar {
    text: String,
    label: Option<String>,
    count: u64,
    percent: u64,
}

impl Bar {
    fn new(text: String, label: Option<&str>, count: u64) -> Self {
        Self {
            text,
            label: label.map(str::to_owned),
            count,
            percent: 0,
        }
    }
}

impl Chart {
    fn new(title: String, is_time: bool, mut bars: Vec<Bar>) -> Self {
        let longest = bars.iter().map(|bar| bar.count).max().unwrap_or(0);
        bars.iter_mut()
            .for_each(|bar| bar.percent = percent(bar.count, longest));
        let width = bars.len() * bars.iter().map(|bar| bar.text.len() + 1).max().unwrap_or(0);
        Self {
            title,
            is_time,
            width,
            bars,
        }
    }
}

/// A bar's length as a percentage of the longest. It is rounded up, so that no bar vanishes.
pub(crate) fn percent(count: u64, longest: u64) -> u64 {
    count.saturating_mul(100).div_ceil(longest.max(1))
}

/// How many failures each value of an identifier has.
type FailureCounts<'a> = HashMap<&'a Value, u64>;

/// The charts of a report: by time, by level, and then by the identifiers in which failures cluster
/// most.
pub(crate) fn charts(report: &ReportData, style: Style) -> Vec<Chart> {
    let mut identifiers: BTreeMap<&str, (Option<&str>, Option<FailureCounts>)> = BTreeMap::new();
    for (column, cluster) in report
        .checks
        .iter()
        .flat_map(|check| check.text.identifiers.iter().zip(&check.clusters))
    {
        let (domain, sums) = identifiers
            .entry(&column.name)
            .or_insert((None, Some(HashMap::new())));
        *domain = domain.or(column.domain.as_deref());
        match (sums, cluster) {
            (Some(sums), Some(counts)) => counts
                .iter()
                .for_each(|(value, count)| *sums.entry(value).or_default() += count),
            (sums, _) => *sums = None,
        }
    }
    let mut times = Vec::new();
    let mut others = Vec::new();
    for (name, (domain, sums)) in identifiers {
        let mut counts: Vec<(&Value, u64)> = sums.into_iter().flatten().collect();
        counts.sort_by(|a, b| order(a.0, b.0));
        if !counts.is_empty()
            && counts
                .iter()
                .all(|(value, _)| matches!(value, Value::Period(_) | Value::Date(_)))
        {
            times.push(by_time(name, &counts, style));
        } else if counts.len() > 1 {
            others.push((
                concentration(&counts),
                by_value(name, domain, counts, style),
            ));
        }
    }
    others.sort_by(|a, b| b.0.total_cmp(&a.0));
    let others = others.into_iter().map(|(_, chart)| chart).take(MOST_CHARTS);
    times
        .into_iter()
        .chain(by_level(report))
        .chain(others)
        .collect()
}

/// How far the commonest value's share is above an even one.
fn concentration(counts: &[(&Value, u64)]) -> f64 {
    let (most, all) = counts.iter().fold((0, 0), |(most, all), (_, count)| {
        (most.max(*count), all + count)
    });
    most as f64 / all as f64 - 1.0 / counts.len() as f64
}

pub(crate) fn level_name(level: &Value) -> String {
    if level.is_null() {
        "none".to_owned()
    } else {
        level.to_string()
    }
}

fn by_level(report: &ReportData) -> Option<Chart> {
    let mut levels: Vec<(&Value, &u64)> =
        report.rules().flat_map(|(_, rule)| &rule.levels).collect();
    levels.sort_by(|a, b| a.0.is_null().cmp(&b.0.is_null()).then(order(b.0, a.0)));
    let bar = |same: &[(&Value, &u64)]| {
        Bar::new(
            level_name(same[0].0),
            None,
            same.iter().map(|level| level.1).sum(),
        )
    };
    let bars: Vec<Bar> = levels
        .chunk_by(|a, b| order(a.0, b.0).is_eq())
        .map(bar)
        .collect();
    (!bars.is_empty())
        .then(|| Chart::new("By level".to_owned(), false, with_rest(bars, 2 * MOST_BARS)))
}

fn by_value(
    name: &str,
    domain: Option<&str>,
    mut counts: Vec<(&Value, u64)>,
    style: Style,
) -> Chart {
    counts.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    let bars = counts
        .into_iter()
        .map(|(value, count)| Bar::new(style.text(value), style.label(domain, value), count));
    Chart::new(
        format!("By {name}"),
        false,
        with_rest(bars.collect(), MOST_BARS),
    )
}

fn with_rest(mut bars: Vec<Bar>, most: usize) -> Vec<Bar> {
    if bars.len() > most + 1 {
        let rest = bars.split_off(most);
        bars.push(Bar::new(
            counted(rest.len() as u64, "other"),
            None,
            rest.iter().map(|bar| bar.count).sum(),
        ));
    }
    bars
}

fn by_time(name: &str, counts: &[(&Value, u64)], style: Style) -> Chart {
    if counts.len() <= MOST_COLUMNS {
        let bars = counts
            .iter()
            .map(|(value, count)| Bar::new(style.text(value), None, *count));
        return Chart::new(format!("By {name}"), true, bars.collect());
    }
    let mut years: BTreeMap<i32, u64> = BTreeMap::new();
    for (value, count) in counts {
        let day = match value {
            Value::Period(period) => period.start(),
            Value::Date(date) => date.day(),
            _ => continue,
        };
        let year =
            Period::containing(Frequency::Year, day).map_or(0, |year| year.year_and_number().0);
        *years.entry(year).or_default() += count;
    }
    let bars = years
        .into_iter()
        .map(|(year, count)| Bar::new(year.to_string(), None, count));
    Chart::new(format!("By {name}, in years"), true, bars.collect())
}
