//! The table of one rule's points on a page, with every value already formatted.

use serde::Serialize;
use vtl_model::Value;

use crate::charts::level_name;
use crate::{CheckKind, CheckReport, Point, ReadValue, ReportColumn, RuleReport, Standing, Style};

pub(crate) const FEWEST_LISTED: usize = 5;
pub(crate) const MOST_FORGIVEN_LISTED: usize = 10;
/// A rule that reads more values than this has them all in one cell.
const MOST_VALUE_COLUMNS: usize = 9;
/// A term that is longer than this is headed by a letter, which a legend explains.
const LONGEST_HEADING: usize = 36;
/// About how many characters fit across a printed page.
const PAPER_WIDTH: usize = 90;

#[derive(Clone, Default, Serialize)]
pub(crate) struct HtmlCell {
    text: String,
    label: Option<String>,
    is_number: bool,
    /// Whether this is a null or a missing item, rather than a String that spells one.
    is_absent: bool,
    /// The key to sort by, if the text does not sort correctly.
    order: Option<String>,
}

#[derive(Serialize)]
pub(crate) struct PointListing {
    /// The identifiers that have one value at all listed points.
    common: Vec<(String, HtmlCell)>,
    /// Each letter, with the term that it stands for.
    legend: Vec<(String, String)>,
    key_headings: Vec<String>,
    value_headings: Vec<HtmlCell>,
    is_wide: bool,
    /// Whether its columns do not fit on paper, where each point is then a paragraph.
    overflows_paper: bool,
    extra_headings: Vec<&'static str>,
    pub rows: Vec<HtmlRow>,
    failed_listed: usize,
    accepted_listed: usize,
    forgiven_listed: usize,
    has_imbalance: bool,
    /// For the failed and accepted points, the commands that explain them.
    commands: Vec<String>,
}

#[derive(Serialize)]
pub(crate) struct HtmlRow {
    status: &'static str,
    is_new: bool,
    remark: Option<String>,
    pub level: String,
    key: Vec<HtmlCell>,
    values: Vec<HtmlCell>,
    extras: Vec<HtmlCell>,
}

pub(crate) fn cell(value: &Value, column: &ReportColumn, style: Style) -> HtmlCell {
    HtmlCell {
        text: style.text(value),
        label: style.gloss(column.domain.as_deref(), value),
        is_number: value.data_type().is_numeric(),
        is_absent: value.is_null(),
        order: if let Value::Period(period) = value {
            Some(period.start().to_string())
        } else {
            None
        },
    }
}

/// `A` to `Z`, then `A2` and so on.
fn letter(position: usize) -> String {
    let round = if position < 26 {
        String::new()
    } else {
        (position / 26 + 1).to_string()
    };
    format!("{}{round}", char::from(b'A' + (position % 26) as u8))
}

pub(crate) fn listing(
    check: &CheckReport,
    rule: &RuleReport,
    cap: usize,
    style: Style,
    command: impl Fn(&Point) -> Option<String>,
) -> PointListing {
    let identifiers = &check.text.identifiers;
    let reads = &rule.text.reads;
    let cap = (cap * 2 * MOST_VALUE_COLUMNS / reads.len().max(1)).clamp(FEWEST_LISTED, cap);
    let failed = rule.failed_points.first(cap);
    let forgiven = rule.forgiven_points.first(cap.min(MOST_FORGIVEN_LISTED));
    let accepted = rule.accepted_points.first(cap);
    let points = || failed.iter().chain(accepted).chain(forgiven);
    let first_key = points().next().map_or(&[][..], |point| &point.key);
    let is_common = |at: &usize| {
        let is_const = points().all(|point| point.key[*at] == first_key[*at]);
        is_const && identifiers.len() > 4 && !first_key[*at].data_type().is_time()
    };
    let (common, mut varying): (Vec<usize>, Vec<usize>) = (0..first_key.len()).partition(is_common);
    varying.sort_by_key(|at| first_key[*at].data_type().is_time());

    let has_legend = check.text.kind == CheckKind::Condition
        && reads.iter().any(|read| read.name.len() > LONGEST_HEADING);
    let legend: Vec<(String, String)> = reads
        .iter()
        .filter(|_| has_legend)
        .enumerate()
        .map(|(at, read)| (letter(at), read.name.clone()))
        .collect();
    let heading = |(at, read): (usize, &ReportColumn)| {
        HtmlCell {
        text: legend.get(at).map_or(&read.name, |(letter, _)| letter).clone(),
        label: read.label.clone(),
        is_number: points()
            .any(|point| matches!(point.values.get(at), Some(ReadValue::Value(value)) if value.data_type().is_numeric())),
        ..HtmlCell::default()
    }
    };
    let has_imbalance = points().any(|point| !point.imbalance.is_null());
    let extras = extra_columns(rule, points, has_imbalance);
    let reading = |(reading, column): (&ReadValue, &ReportColumn)| match reading {
        ReadValue::Value(value) => cell(value, column, style),
        _ => HtmlCell {
            text: style.reading(reading),
            is_number: true,
            is_absent: true,
            ..HtmlCell::default()
        },
    };
    let row = |point: &Point| HtmlRow {
        status: point.standing.word(),
        is_new: point.standing == Standing::New,
        remark: point.remark().map(str::to_owned),
        level: level_name(&point.errorlevel),
        key: varying
            .iter()
            .map(|&at| cell(&point.key[at], &identifiers[at], style))
            .collect(),
        values: point.values.iter().zip(reads).map(reading).collect(),
        extras: extras
            .iter()
            .map(|(_, value, _)| cell(value(point), &ReportColumn::default(), style))
            .collect(),
    };
    let mut listing = PointListing {
        overflows_paper: false,
        common: common
            .iter()
            .map(|&at| {
                (
                    identifiers[at].name.clone(),
                    cell(&first_key[at], &identifiers[at], style),
                )
            })
            .collect(),
        key_headings: varying
            .iter()
            .map(|&at| identifiers[at].name.clone())
            .collect(),
        value_headings: reads.iter().enumerate().map(heading).collect(),
        is_wide: reads.len() > MOST_VALUE_COLUMNS,
        extra_headings: extras.iter().map(|(heading, ..)| *heading).collect(),
        rows: points().map(row).collect(),
        failed_listed: failed.len(),
        accepted_listed: accepted.len(),
        forgiven_listed: forgiven.len(),
        commands: failed.iter().chain(accepted).filter_map(command).collect(),
        has_imbalance,
        legend,
    };
    listing.overflows_paper = listing.least_width() > PAPER_WIDTH;
    listing
}

impl PointListing {
    /// The characters that the table needs if its cells break at every blank.
    fn least_width(&self) -> usize {
        const OUTCOME: usize = 12;
        const PADDING: usize = 2;
        let longest_word = |text: &str| {
            text.split(' ')
                .map(|word| word.chars().count())
                .max()
                .unwrap_or(0)
        };
        let headings = self.key_headings.iter().map(String::as_str);
        let headings = headings.chain(self.extra_headings.iter().copied());
        let values = self.value_headings.iter().filter(|_| !self.is_wide);
        let mut widths: Vec<usize> = headings
            .chain(values.map(|own| own.text.as_str()))
            .map(longest_word)
            .collect();
        for row in &self.rows {
            let cells = row.key.iter().chain(&row.extras).chain(&row.values);
            for (width, cell) in widths.iter_mut().zip(cells) {
                let label = cell.label.as_deref().unwrap_or_default();
                *width = longest_word(&cell.text)
                    .max(longest_word(label))
                    .max(*width);
            }
        }
        widths.iter().map(|width| width + PADDING).sum::<usize>() + OUTCOME
    }
}

/// A column after a point's values: its heading, how to read it, and whether it is shown.
type ExtraColumn = (&'static str, fn(&Point) -> &Value, bool);

/// The imbalance if any point has one, and the code and the level where they differ from the
/// rule's.
fn extra_columns<'p, P: Iterator<Item = &'p Point>>(
    rule: &RuleReport,
    points: impl Fn() -> P,
    has_imbalance: bool,
) -> Vec<ExtraColumn> {
    let extras: [ExtraColumn; 3] = [
        ("Imbalance", |point| &point.imbalance, has_imbalance),
        (
            "Code",
            |point| &point.errorcode,
            points().any(|point| point.errorcode != rule.text.errorcode),
        ),
        (
            "Level",
            |point| &point.errorlevel,
            points().any(|point| point.errorlevel != *rule.level()),
        ),
    ];
    extras
        .into_iter()
        .filter(|(.., is_shown)| *is_shown)
        .collect()
}
