//! Dates as people write them, and the other types whose values are held as one integer.

use vtl_model::time::{Date, Day, Duration, Frequency, Interval, Period};
use vtl_model::{ScalarType, parse_boolean};

use super::options::DateOrder;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// A Boolean, a Date in microseconds, a TimePeriod, a Time or a Duration in days, from its standard spelling.
pub fn parse_standard(text: &str, data_type: ScalarType) -> Option<i64> {
    match data_type {
        ScalarType::Boolean => parse_boolean(text).map(i64::from),
        ScalarType::Date => Date::parse(text).map(|date| date.0),
        ScalarType::TimePeriod => Period::parse(text).map(|period| period.0.into()),
        ScalarType::Time => Interval::parse(text).map(|interval| interval.0),
        ScalarType::Duration => Duration::parse(text).map(Duration::days),
        _ => None,
    }
}

/// A Date, or a TimePeriod of one day, from a date in any spelling. A year needs four digits: the century is not guessed.
pub fn parse_respelt(text: &str, data_type: ScalarType, order: Option<DateOrder>) -> Option<i64> {
    let date = match text.find(':') {
        Some(colon) => {
            let day_end = text[..colon].rfind([' ', 'T'])?;
            at_time(
                parse_day(text[..day_end].trim_end_matches([' ', ',']), order)?,
                &text[day_end + 1..],
            )?
        }
        None => parse_day(text, order)?.into(),
    };
    match data_type {
        ScalarType::Date => Some(date.0),
        ScalarType::TimePeriod if date.time_of_day() == 0 => {
            Period::containing(Frequency::Day, date.day()).map(|period| period.0.into())
        }
        _ => None,
    }
}

/// A date and time as its own time zone has it: `2024-03-28T00:00` for `2024-03-28T00:00+01:00`.
pub fn without_offset(text: &str) -> &str {
    match (text.find(':'), text.rfind(['+', '-'])) {
        (Some(clock), Some(sign)) if sign > clock => text[..sign].trim_end(),
        _ => text,
    }
}

fn parse_day(text: &str, order: Option<DateOrder>) -> Option<Day> {
    let (first, second, third) =
        if text.len() == 8 && text.bytes().all(|byte| byte.is_ascii_digit()) {
            (&text[..4], &text[4..6], &text[6..])
        } else {
            split_in_three(text)?
        };
    let number = |text: &str| text.parse::<u32>().ok().filter(|_| text.len() <= 2);
    let (year, month, day) = match (month_named(first), month_named(second)) {
        (Some(month), _) => (third, month, second),
        (_, named) if first.len() == 4 => (first, named.or(number(second))?, third),
        (_, Some(month)) => (third, month, first),
        _ => match order? {
            DateOrder::DayFirst => (third, number(second)?, first),
            DateOrder::MonthFirst => (third, number(first)?, second),
        },
    };
    Day::from_ymd(
        year.parse()
            .ok()
            .filter(|number| year.len() == 4 && *number >= 1000)?,
        month,
        number(day)?,
    )
}

/// Three runs of digits or of letters. Two numbers need the same `/`, `.` or `-` between them as the other two.
fn split_in_three(text: &str) -> Option<(&str, &str, &str)> {
    fn run(text: &str) -> Option<(&str, &str, &str)> {
        let digits = text
            .chars()
            .next()
            .filter(char::is_ascii_alphanumeric)?
            .is_ascii_digit();
        let after = text.trim_start_matches(|c: char| {
            c.is_ascii_alphanumeric() && c.is_ascii_digit() == digits
        });
        let rest = after.trim_start_matches(['/', '.', '-', ' ', ',']);
        Some((
            &text[..text.len() - after.len()],
            after[..after.len() - rest.len()].trim_end(),
            rest,
        ))
    }
    let (first, gap, rest) = run(text)?;
    let (second, second_gap, rest) = run(rest)?;
    let (third, last_gap, rest) = run(rest)?;
    let has_name = text.bytes().any(|byte| byte.is_ascii_alphabetic());
    let regular = has_name || gap == second_gap && matches!(gap, "/" | "." | "-");
    (regular && rest.is_empty() && matches!(last_gap, "" | ".")).then_some((first, second, third))
}

/// An English month, in full or by three letters or more.
pub fn month_named(text: &str) -> Option<u32> {
    let starts = |month: &&str| {
        month
            .get(..text.len())
            .is_some_and(|start| start.eq_ignore_ascii_case(text))
    };
    MONTHS
        .iter()
        .position(starts)
        .filter(|_| text.len() >= 3)
        .map(|index| index as u32 + 1)
}

/// The hour may have one digit, and `AM` or `PM` may follow.
fn at_time(day: Day, clock: &str) -> Option<Date> {
    let clock = clock.to_ascii_uppercase();
    let (hour, rest) = clock
        .split_once(':')
        .filter(|(hour, _)| hour.bytes().all(|byte| byte.is_ascii_digit()))?;
    let hour: u8 = hour.parse().ok()?;
    let (hour, rest) = match (rest.strip_suffix("AM"), rest.strip_suffix("PM")) {
        (None, None) => (hour, rest),
        _ if !(1..=12).contains(&hour) => return None,
        (Some(rest), _) => (hour % 12, rest),
        (_, Some(rest)) => (hour % 12 + 12, rest),
    };
    Date::parse(&format!("{day}T{hour:02}:{}", rest.trim_end()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, order: Option<DateOrder>) -> Option<String> {
        parse_respelt(text, ScalarType::Date, order).map(|micros| Date(micros).to_string())
    }

    #[test]
    fn some_spellings_need_no_order() {
        let spellings = [
            "2024/3/4",
            "2024. 03. 04.",
            "20240304",
            "4 Mar 2024",
            "04-MAR-2024",
            "04MAR2024",
            "March 4, 2024",
        ];
        for text in spellings {
            assert_eq!(read(text, None).as_deref(), Some("2024-03-04"), "{text}");
        }
        assert_eq!(read("04/03/2024", None), None);
    }

    #[test]
    fn the_order_decides_and_times_follow() {
        let both = |text| DateOrder::BOTH.map(|order| read(text, Some(order)).unwrap_or_default());
        assert_eq!(
            both("4.3.2024 9:05"),
            ["2024-03-04T09:05:00", "2024-04-03T09:05:00"]
        );
        assert_eq!(both("3/28/2024 12:30:15 AM"), ["", "2024-03-28T00:30:15"]);
        assert_eq!(both("28-03-2024 1:00 pm"), ["2024-03-28T13:00:00", ""]);
        for text in [
            "04/03/24",
            "04-Mar-24",
            "30/02/2024",
            "4/3.2024",
            "4 3 2024",
            "04032024",
            "4/3/2024 x",
            "é:",
        ] {
            assert_eq!(both(text), ["", ""], "{text}");
        }
    }
}
