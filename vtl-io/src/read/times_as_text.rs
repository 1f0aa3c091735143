//! Dates, periods and whole numbers in a column that is a String only because nothing gives it a type.
//!
//! As text, `2025M10` comes before `2025M2`, and `10` before `2`. A script may order by such a column only where both orders are the same.

use arrow::array::AsArray;
use futures::TryStreamExt;
use vtl_model::operators::Comparison;
use vtl_model::time::{Date, Interval, Period};
use vtl_model::{Diagnostic, ScalarType, Structure, Value, codes, setting_to};

use super::matching::ComponentNames;
use super::source::SourceFiles;
use super::{Declarations, Result, Source, StructureOrigin, Table};
use crate::text::{DateOrder, month_named, parse_respelt};

pub(super) fn untyped_strings(
    structure: &Structure,
    origin: StructureOrigin,
    declarations: &Declarations,
) -> Vec<usize> {
    if !matches!(origin, StructureOrigin::Inferred | StructureOrigin::Drafted) {
        return Vec::new();
    }
    let names = ComponentNames::of(structure);
    let typed: Vec<usize> = declarations
        .types
        .iter()
        .filter_map(|(name, ..)| names.find(name))
        .collect();
    let is_string = |column: &usize| structure.components[*column].data_type == ScalarType::String;
    (0..structure.components.len())
        .filter(|column| is_string(column) && !typed.contains(column))
        .collect()
}

/// A column whose every value is a date or a period.
#[derive(Clone, Debug)]
pub struct TimesAsText {
    input: String,
    component: String,
    /// The first value, if there is any.
    example: Option<String>,
    /// Whether all values are laid out as the first is, with the year in front. Then text sorts as time does.
    is_sortable: bool,
    /// The type that all values can be read as, if there is one.
    data_type: Option<ScalarType>,
    /// Whether `data_type` is checked also against the values that are laid out as the first is.
    is_thorough: bool,
}

impl Source {
    /// The positions of the components that are Strings only because nothing gives them a type.
    pub fn untyped_strings(&self) -> &[usize] {
        &self.untyped
    }

    /// Reads a String column up to its first value that is no date or period, and gives `None` if it has one.
    pub async fn times_as_text(&self, table: &Table, column: usize) -> Result<Option<TimesAsText>> {
        self.read_times(table, column, false).await
    }

    /// The type that every value of a String column can be read as, if they are dates, periods or numbers.
    pub async fn evident_type(&self, table: &Table, column: usize) -> Result<Option<ScalarType>> {
        let found = self.read_times(table, column, true).await?;
        Ok(found.and_then(|found| found.data_type))
    }

    async fn read_times(
        &self,
        table: &Table,
        column: usize,
        is_thorough: bool,
    ) -> Result<Option<TimesAsText>> {
        let component = &self.structure().components[column];
        let mut found = TimesAsText {
            input: self.files.context.name.clone(),
            component: component.name.clone(),
            example: None,
            is_sortable: true,
            data_type: None,
            is_thorough,
        };
        // The table lacks the partitions that were pruned, perhaps by the very comparison that is in doubt.
        let listing = self.files.listing().await?;
        let outer = SourceFiles::outer_partition(listing);
        let names = ComponentNames::of(self.structure());
        let mut is_in_every_path = true;
        for listed in &listing.files {
            match outer
                .iter()
                .chain(&listed.partition)
                .find(|segment| names.find(&segment.name) == Some(column))
            {
                Some(segment) => match segment.value(component, &listed.file.name)? {
                    Value::String(text) if !found.add(&text) => return Ok(None),
                    _ => {}
                },
                None => is_in_every_path = false,
            }
        }
        if is_in_every_path {
            return Ok(Some(found));
        }
        for part in 0..table.parts.len() {
            let mut chunks = table.chunks(part, &[column]);
            while let Some(chunk) = chunks.try_next().await? {
                let texts = chunk.columns[0].as_string_view_opt().ok_or_else(|| {
                    Diagnostic::new(codes::ENGINE_FAULT, "a String was not read as text")
                })?;
                if !texts.iter().flatten().all(|text| found.add(text)) {
                    return Ok(None);
                }
            }
        }
        Ok(Some(found))
    }
}

impl TimesAsText {
    /// Takes in a value, and returns whether the column may still be one of times.
    fn add(&mut self, text: &str) -> bool {
        match &self.example {
            _ if text.trim().is_empty() => return true,
            Some(example) if example == text => return true,
            Some(example)
                if !self.is_thorough
                    && has_sortable_layout(example)
                    && same_layout(example, text) =>
            {
                return true;
            }
            Some(_) => {
                self.is_sortable = false;
                self.data_type = self
                    .data_type
                    .and_then(|own| common_type(own, ordered_type(text)?));
            }
            None => {
                self.is_sortable = has_sortable_layout(text);
                self.example = Some(text.to_owned());
                self.data_type = ordered_type(text);
            }
        }
        has_an_order(text)
    }

    /// Fails unless text order is time order for the values of all these columns together, and for the text that they
    /// may be compared with.
    pub fn check_order(columns: &[&Self], limit: Option<(Comparison, &str)>) -> Result<()> {
        let mut examples = columns
            .iter()
            .filter_map(|column| Some((*column, column.example.as_deref()?)))
            .peekable();
        let Some(&(_, first)) = examples.peek() else {
            return Ok(());
        };
        let limit_fits = limit.is_none_or(|(comparison, text)| {
            // From the start of `2025` or `2025-03` on, every date is at least that text.
            let is_start = matches!(comparison, Comparison::GreaterOrEqual | Comparison::Less)
                && first
                    .split_at_checked(text.len())
                    .is_some_and(|(start, rest)| {
                        same_layout(start, text)
                            && !rest.starts_with(|next: char| next.is_ascii_digit())
                    });
            !has_an_order(text) || same_layout(first, text) || is_start
        });
        match examples.find(|(column, example)| {
            !column.is_sortable || !same_layout(first, example) || !limit_fits
        }) {
            Some((column, example)) => Err(column.refusal(example)),
            None => Ok(()),
        }
    }

    fn refusal(&self, example: &str) -> Diagnostic {
        let Self {
            input, component, ..
        } = self;
        let (order, kind) = match is_plain_number(example) {
            true => ("value", "a number"),
            false => ("time", "a date or a period"),
        };
        let message = format!(
            "{component} of {input} has no declared type, and could be ordered as text or by {order}"
        );
        let declare =
            |data_type| setting_to("type", format_args!("{input}={component}:{data_type}"));
        let as_text = format!("{} to order as text", declare(ScalarType::String));
        let help = match self.data_type {
            Some(data_type) => format!(
                "use {} to order by {order}, or {as_text}",
                declare(data_type)
            ),
            None => format!("`cast` it with a mask to order by time, or use {as_text}"),
        };
        Diagnostic::new(codes::AMBIGUOUS_TEXT, message)
            .with_note(format!("each of its values is {kind}, such as {example:?}"))
            .with_help(help)
    }
}

/// Whether texts that are all laid out as this one sort as their values do.
fn has_sortable_layout(text: &str) -> bool {
    starts_with_year(text) || is_whole_number(text)
}

/// With a leading zero it is a code, whose order is that of its text.
fn is_whole_number(text: &str) -> bool {
    matches!(text.as_bytes(), [b'0'] | [b'1'..=b'9', ..])
        && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// A whole number, perhaps with a minus or a fraction.
fn is_plain_number(text: &str) -> bool {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, "0"));
    is_whole_number(whole)
        && !fraction.is_empty()
        && fraction.bytes().all(|byte| byte.is_ascii_digit())
}

fn has_an_order(text: &str) -> bool {
    is_plain_number(text) || is_time(text)
}

fn ordered_type(text: &str) -> Option<ScalarType> {
    match is_plain_number(text) {
        true if text.contains('.') => Some(ScalarType::Number),
        true => Some(ScalarType::Integer),
        false => readable_type(text),
    }
}

/// A year reads as an Integer and a day as a Date, but among periods both are periods.
fn common_type(a: ScalarType, b: ScalarType) -> Option<ScalarType> {
    use ScalarType::{Date, Integer, Number, TimePeriod};
    match (a.min(b), a.max(b)) {
        _ if a == b => Some(a),
        (Integer, Number) => Some(Number),
        (Integer | Date, TimePeriod) => Some(TimePeriod),
        _ => None,
    }
}

fn starts_with_year(text: &str) -> bool {
    text.as_bytes()
        .get(..4)
        .is_some_and(|year| year.iter().all(u8::is_ascii_digit))
}

/// Whether two texts differ only in their digits, and not in those of a time zone.
fn same_layout(a: &str, b: &str) -> bool {
    fn zone(text: &str) -> Option<&str> {
        let clock = &text[text.find(':')?..];
        Some(&clock[clock.find(['+', '-'])?..])
    }
    a.len() == b.len()
        && a.bytes()
            .zip(b.bytes())
            .all(|(a, b)| a == b || (a.is_ascii_digit() && b.is_ascii_digit()))
        && zone(a) == zone(b)
}

fn is_time(text: &str) -> bool {
    readable_type(text).is_some() || is_informal_time(text.trim())
}

/// The time type that `type` could read a text as.
fn readable_type(text: &str) -> Option<ScalarType> {
    let text = text.trim();
    let is_respelt = |order| parse_respelt(text, ScalarType::Date, Some(order)).is_some();
    if Date::parse(text).is_some()
        || [DateOrder::DayFirst, DateOrder::MonthFirst]
            .into_iter()
            .any(is_respelt)
    {
        Some(ScalarType::Date)
    } else if Period::parse(text).is_some() {
        Some(ScalarType::TimePeriod)
    } else if Interval::parse(text).is_some() {
        Some(ScalarType::Time)
    } else {
        None
    }
}

/// Spellings that no reader takes but that people write, such as `Jan-25`, `Q1 2025`, `01/2025` and `31/01/25`.
fn is_informal_time(text: &str) -> bool {
    let is_within = |part: &str, most: u32| {
        part.len() <= 2 && part.parse().is_ok_and(|own| (1..=most).contains(&own))
    };
    let has_digits = |part: &str, count: usize| {
        part.len() == count && part.bytes().all(|byte| byte.is_ascii_digit())
    };
    let is_year =
        |part: &str| has_digits(part, 4) && (part.starts_with("19") || part.starts_with("20"));
    let is_month = |part: &str| is_within(part, 12) || month_named(part).is_some();
    let is_part_of_year = |part: &str| {
        is_month(part) || Period::parse(&format!("2020{}", part.to_ascii_uppercase())).is_some()
    };

    let parts: Vec<&str> = text
        .split(['/', '-', '.', ' ', '_'])
        .filter(|part| !part.is_empty())
        .collect();
    match parts[..] {
        [only] => {
            only.get(..4).is_some_and(is_year)
                && Period::parse(&only.to_ascii_uppercase()).is_some()
        }
        [year, part] | [part, year] if is_year(year) => is_part_of_year(part),
        [month, year] => month_named(month).is_some() && has_digits(year, 2),
        // With points between them, three small numbers are more often the code of a classification.
        [first, second, year] if has_digits(year, 2) && !text.contains('.') => {
            (is_within(first, 31) && is_month(second)) || (is_month(first) && is_within(second, 31))
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn column(values: &[&str]) -> Option<TimesAsText> {
        let mut found = TimesAsText {
            input: "D".into(),
            component: "T".into(),
            example: None,
            is_sortable: true,
            data_type: None,
            is_thorough: false,
        };
        values.iter().all(|value| found.add(value)).then_some(found)
    }

    fn may_order(values: &[&str], limit: Option<(Comparison, &str)>) -> bool {
        column(values).is_none_or(|column| TimesAsText::check_order(&[&column], limit).is_ok())
    }

    #[test]
    fn times_that_sort_otherwise_as_text_are_refused() {
        let refused = [
            ["30.11.2023", "01.12.2023"],
            ["2023M9", "2023M10"],
            ["9", "10"],
            ["-2", "-1"],
            ["2.5", "10"],
            ["2023-9-1", "2023-10-1"],
            ["2023-Q4", "2023-01"],
            ["Nov-23", "Dec-23"],
            ["Q4 2023", "Q1 2024"],
            ["12/2023", "01/2024"],
            ["12/31/23", "1/1/24"],
            ["2023-01-01T01:00+02:00", "2023-01-01T00:30+00:00"],
        ];
        for values in refused {
            assert!(!may_order(&values, None), "{values:?}");
        }
    }

    #[test]
    fn sortable_times_and_codes_are_not() {
        let allowed = [
            ["2023-11-30", "2023-12-01"],
            ["2023Q4", "2024Q1"],
            ["1011", "01"],
            ["12", "11"],
            ["01.1.10", "01.2.11"],
            ["MAR", "DEU"],
        ];
        for values in allowed {
            assert!(may_order(&values, None), "{values:?}");
        }
    }

    #[test]
    fn a_limit_must_be_laid_out_as_the_values_are() {
        let allows = |comparison, text| may_order(&["2023-11-30"], Some((comparison, text)));
        assert!(
            allows(Comparison::LessOrEqual, "2023-12-31")
                && allows(Comparison::GreaterOrEqual, "2023")
        );
        assert!(
            !allows(Comparison::LessOrEqual, "2023") && !allows(Comparison::Greater, "2023-9-1")
        );
    }
}
