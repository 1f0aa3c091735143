//! SDMX's spellings of time that VTL lacks: zones, ranges that are periods, trimesters and reporting years.

use std::borrow::Cow;

use vtl_model::time::{Date, Frequency, Interval, Period};
use vtl_model::{ComponentDetails, Diagnostic, ScalarType, codes, setting_to};

use super::rows::MessageRows;
use super::store::{Action, FIRST_COMPONENT, LABEL, RowLabel};
use super::{DataMessage, places};
use crate::{Result, YEAR_START_DAY};

/// A quick test that rules out the usual spellings, such as `2020-Q1` and `2020-01-15`.
#[inline]
pub(super) fn may_need_respelling(text: &str) -> bool {
    text.len() > 10
        || matches!(
            text.as_bytes(),
            [.., b'Z'] | [.., b':', _, _] | [.., b'T', _]
        )
}

pub(super) fn without_zone(text: &str) -> &str {
    match text.as_bytes() {
        [.., b'0'..=b'9', b'Z'] => &text[..text.len() - 1],
        [
            ..,
            b'+' | b'-',
            b'0' | b'1',
            b'0'..=b'9',
            b':',
            b'0'..=b'5',
            b'0'..=b'9',
        ] => &text[..text.len() - 6],
        _ => text,
    }
}

/// Whether it is an instant other than midnight, by its own clock.
pub(super) fn has_time_of_day(text: &str) -> bool {
    Date::parse(without_zone(text.trim())).is_some_and(|date| date.time_of_day() != 0)
}

/// A period or an instant on its own calendar. A zone says when a day begins, not which day it is.
fn local(text: &str) -> &str {
    let text = without_zone(text);
    match text.split_once('T') {
        Some((day, _)) if Date::parse(text).is_some_and(|date| date.time_of_day() == 0) => day,
        _ => text,
    }
}

/// A value of a time type as VTL spells it. Instants stay as they are, and so become UTC, unless they are among
/// `local_midnights`.
pub(super) fn respell(text: &str, data_type: ScalarType, local_midnights: bool) -> Cow<'_, str> {
    let text = text.trim();
    if data_type == ScalarType::Date {
        let is_instant = without_zone(text).contains(':');
        return if is_instant && !local_midnights {
            text
        } else {
            local(text)
        }
        .into();
    }
    let Some((start, end)) = text.split_once('/') else {
        if data_type != ScalarType::Time {
            return local(text).into();
        }
        let day = || Some(Date::parse(local(text))?.day().to_string());
        let days = trimester(local(text)).or_else(day);
        return days.map_or(local(text).into(), Cow::from);
    };
    let range = format!("{}/{}", local(start), local(end));
    if data_type == ScalarType::Time {
        return range.into();
    }
    let period = Interval::parse(&range)
        .filter(|_| !has_time_of_day(start))
        .and_then(|interval| {
            let periods = Frequency::ALL.into_iter();
            let mut periods =
                periods.filter_map(|frequency| Period::containing(frequency, interval.start()));
            periods.find(|period| Interval::from(*period) == interval)
        });
    period.map_or(text.into(), |period| period.to_string().into())
}

fn trimester(text: &str) -> Option<String> {
    let (year, number) = text.split_once("-T")?;
    let (_, month) = [("1", 1), ("2", 5), ("3", 9)]
        .into_iter()
        .find(|(own, _)| *own == number)?;
    Some(format!("{year}-{month:02}-01/P4M"))
}

/// A Time holds whole days. An instant is read as its day, but a range from an instant has no such days.
pub(super) async fn review_times_of_day(
    message: &DataMessage,
    rows: &MessageRows<'_>,
    at: usize,
) -> Result<()> {
    let file = message.source.name();
    let name = rows.name(at);
    let help = format!(
        "to keep it whole, use {}",
        setting_to(
            "type",
            format_args!("{}={name}:String", message.source.context.name)
        )
    );
    let mut first_instant = None;
    for part in &rows.store.parts {
        for (_, text) in rows
            .runs(part, at)
            .await?
            .iter()
            .filter(|(_, text)| text.contains(':'))
        {
            let text = rows.columns[at].without_labels(text);
            match text.split_once('/') {
                Some((start, _)) if has_time_of_day(start) => {
                    let fact = format!(
                        "{name} of {file} has the range {text:?}, which does not start at midnight"
                    );
                    return Err(Diagnostic::new(codes::UNFIT_TIME, fact).with_help(help));
                }
                None if first_instant.is_none() && has_time_of_day(&text) => {
                    first_instant = Some(text.into_owned())
                }
                _ => {}
            }
        }
    }
    if let Some(text) = first_instant {
        let fact =
            format!("{name} of {file} has instants such as {text:?}, which are read as their days");
        message
            .source
            .context
            .warn(Diagnostic::new(codes::VALUE_REDUCED, fact).with_help(help));
    }
    Ok(())
}

/// Whether it counts from the start of the reporting year, as `2020-Q1` and `2020-M01` do and `2020-01` does not.
fn is_reporting_period(text: &str) -> bool {
    let rest = text.trim().get(4..).unwrap_or_default();
    rest.strip_prefix('-')
        .unwrap_or(rest)
        .starts_with(['A', 'S', 'T', 'Q', 'M', 'W', 'D'])
}

/// Refuses periods of a reporting year that does not start on 1 January, since VTL's periods are the calendar's.
pub(super) async fn check_reporting_years(
    message: &DataMessage,
    rows: &MessageRows<'_>,
    details: &ComponentDetails,
) -> Result<()> {
    let attribute = details.year_start_day.as_deref().unwrap_or(YEAR_START_DAY);
    let is_shifted = |day: &str| {
        !matches!(day, "" | "#N/A") && !day.trim().trim_start_matches('-').starts_with("01-01")
    };
    let wanted = rows.position(attribute);
    // If the structure leaves the attribute out, it is not applied to rows, and any shifted year counts for all.
    let mut for_all = None;
    if wanted.is_none() {
        let Some(column) = message
            .outline
            .names
            .iter()
            .position(|name| name.eq_ignore_ascii_case(attribute))
        else {
            return Ok(());
        };
        for part in &message.store.parts {
            let labels = message.store.runs(part, LABEL).await?;
            let days = message.store.runs(part, FIRST_COMPONENT + column).await?;
            let mut cells = days.cells().zip(labels.cells());
            let found = cells.find(|(day, label)| {
                is_shifted(day) && RowLabel::decode(label).action != Action::Delete
            });
            for_all = for_all.or(found.map(|(day, _)| day.to_owned()));
        }
    }
    for part in &rows.store.parts {
        let runs = match wanted {
            Some(at) => Some(rows.runs(part, at).await?),
            None => None,
        };
        let days: Vec<&str> = match &runs {
            Some(runs) => runs.cells().collect(),
            None => vec![for_all.as_deref().unwrap_or_default(); part.rows],
        };
        if !days.iter().any(|day| is_shifted(day)) {
            continue;
        }
        for (at, column) in rows.columns.iter().enumerate() {
            if !matches!(
                column.component.data_type,
                ScalarType::TimePeriod | ScalarType::Time
            ) {
                continue;
            }
            let periods = rows.runs(part, at).await?;
            let periods: Vec<&str> = periods.cells().collect();
            let Some(row) = (0..part.rows)
                .find(|row| is_shifted(days[*row]) && is_reporting_period(periods[*row]))
            else {
                continue;
            };
            let offset = rows.store.offsets(part).await?[row];
            let place = places(&message.source, &[offset]).await?[0];
            let file = message.source.name();
            let name = rows.name(at);
            let fact = format!(
                "{file}, {place}: {name} {:?} is in a reporting year that starts on {:?} ({attribute}), but VTL's periods \
                 are those of the calendar",
                periods[row], days[row]
            );
            let help = format!(
                "to keep them as they are written, use {}",
                setting_to(
                    "type",
                    format_args!("{}={name}:String", message.source.context.name)
                )
            );
            return Err(Diagnostic::new(codes::UNFIT_TIME, fact).with_help(help));
        }
    }
    Ok(())
}
