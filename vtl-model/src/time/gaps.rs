//! Finds the frequency of Dates that have no stated one. It follows from the gaps within each
//! series, and is never guessed.

use chrono::Datelike;

use super::spacing::on_day;
use super::{Day, Frequency};
use crate::{Diagnostic, Value, codes, setting_to};

/// What the dates of one series say of its frequency.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Gaps {
    /// The number of distinct days, counted up to three.
    days: u8,
    /// A bit for each frequency whose periods divide every gap.
    fitting: u8,
    has_consecutive_days: bool,
    /// What the series' `FREQ` identifier says.
    labelled: Option<Frequency>,
}

impl Gaps {
    /// Measures the gaps between days, which must be distinct and ascending.
    pub fn of(days: &[Day], labelled: Option<Frequency>) -> Self {
        let keeps_to =
            |day_of_month: u32| days.iter().all(|day| *day == on_day(*day, day_of_month));
        let keeps_its_day = keeps_to(31)
            || days
                .iter()
                .map(|day| day.naive().day())
                .max()
                .is_some_and(keeps_to);
        let divides = |frequency: Frequency, pair: &[Day]| match frequency.months() {
            Some(months) => {
                keeps_its_day
                    && (pair[1].month_index() - pair[0].month_index()) % i64::from(months) == 0
            }
            None => i64::from(pair[1].0 - pair[0].0) % frequency.days() == 0,
        };
        let fitting = Frequency::ALL
            .into_iter()
            .filter(|own| days.windows(2).all(|pair| divides(*own, pair)));
        Self {
            days: days.len().min(3) as u8,
            fitting: fitting.map(|frequency| 1u8 << frequency as u8).sum(),
            has_consecutive_days: days.windows(2).any(|pair| pair[1].0 - pair[0].0 == 1),
            labelled,
        }
    }

    fn fits(self, frequency: Frequency) -> bool {
        self.fitting & (1 << frequency as u8) != 0
    }

    /// The frequency that the series shows, if it has at least `enough` days. Every gap is a whole
    /// number of days, so only consecutive days show a daily series.
    fn shown(self, enough: u8) -> Option<Frequency> {
        if self.has_consecutive_days {
            return Some(Frequency::Day);
        }
        let coarsest = Frequency::ALL
            .into_iter()
            .find(|frequency| self.fits(*frequency))?;
        (self.days >= enough && coarsest != Frequency::Day).then_some(coarsest)
    }

    /// Encodes the gaps and the series' identifiers as one text, which a plan can carry to
    /// [`common_frequency`].
    pub fn encode(self, series: &str) -> String {
        let labelled = self.labelled.map_or("", Frequency::letter);
        format!(
            "{},{},{},{labelled},{series}",
            self.days, self.fitting, self.has_consecutive_days
        )
    }

    fn decode(value: &Value) -> Option<(Self, &str)> {
        let Value::String(text) = value else {
            return None;
        };
        let mut parts = text.splitn(5, ',');
        let gaps = Self {
            days: parts.next()?.parse().ok()?,
            fitting: parts.next()?.parse().ok()?,
            has_consecutive_days: parts.next()?.parse().ok()?,
            labelled: Frequency::parse(parts.next()?),
        };
        Some((gaps, parts.next()?))
    }
}

/// The one frequency of a data set, from the encoded gaps of its series. `None` if no series has a
/// gap.
pub fn common_frequency(encoded: &[Value]) -> Result<Option<Frequency>, Diagnostic> {
    let mut all = encoded
        .iter()
        .filter(|value| !value.is_null())
        .map(Gaps::decode)
        .collect::<Option<Vec<_>>>()
        .ok_or_else(|| {
            Diagnostic::new(
                codes::ENGINE_FAULT,
                "the gaps of a series cannot be decoded",
            )
        })?;
    all.sort_by_key(|(_, series)| *series);

    let first_shown = |enough: u8| {
        all.iter()
            .find_map(|(gaps, series)| Some((gaps.shown(enough)?, *series, enough)))
    };
    let Some((frequency, witness, enough)) = first_shown(3).or_else(|| first_shown(2)) else {
        let irregular = all.iter().filter(|(gaps, _)| gaps.days > 1).take(2);
        let notes: Vec<String> = irregular
            .map(|(_, series)| format!("{} has irregular gaps", name(series)))
            .collect();
        return if notes.is_empty() {
            Ok(None)
        } else {
            Err(ambiguous(notes))
        };
    };
    let evidence = format!(
        "{} has gaps of frequency {}",
        name(witness),
        frequency.letter()
    );
    for (gaps, series) in &all {
        let objection = match (gaps.shown(enough), gaps.labelled) {
            (Some(own), _) if own != frequency => format!("has gaps of frequency {}", own.letter()),
            _ if !gaps.fits(frequency) => "has gaps that do not fit that".to_owned(),
            (_, Some(own)) if own != frequency => format!("has the FREQ {}", own.letter()),
            _ => continue,
        };
        return Err(ambiguous(vec![
            evidence,
            format!("{} {objection}", name(series)),
        ]));
    }
    Ok(Some(frequency))
}

fn name(series: &str) -> String {
    if series.is_empty() {
        "the series".to_owned()
    } else {
        format!("the series {series}")
    }
}

fn ambiguous(notes: Vec<String>) -> Diagnostic {
    let help = format!(
        "give it in a Duration component, with `{}` or `[calc attribute F := cast(\"M\", duration)]`; \
         `time_agg` moves dates to the ends of their periods",
        setting_to("type", "NAME=FREQ:Duration")
    );
    let message = "the frequency of these dates is ambiguous";
    let error = Diagnostic::new(codes::OUT_OF_DOMAIN, message).with_help(help);
    notes.into_iter().fold(error, Diagnostic::with_note)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each series is its days, with blanks between them.
    fn frequency(series: &[&str]) -> Result<Option<&'static str>, Diagnostic> {
        let encode = |(days, number): (&&str, u8)| {
            let days: Vec<Day> = days
                .split(' ')
                .map(|day| Day::parse(day).unwrap())
                .collect();
            Value::String(Gaps::of(&days, None).encode(&format!("K = {number}")))
        };
        let encoded: Vec<Value> = series.iter().zip(1..).map(encode).collect();
        Ok(common_frequency(&encoded)?.map(Frequency::letter))
    }

    const QUARTERS: &str = "2020-03-31 2020-06-30 2020-12-31";
    const IRREGULAR: &str = "2020-01-06 2020-02-07 2020-03-09";

    #[test]
    fn a_series_shows_the_coarsest_frequency_that_fits() {
        assert_eq!(frequency(&[QUARTERS]), Ok(Some("Q")));
        assert_eq!(
            frequency(&["2021-01-30 2021-02-28 2021-03-30"]),
            Ok(Some("M"))
        );
        assert_eq!(
            frequency(&["2020-01-06 2020-01-20 2020-01-27"]),
            Ok(Some("W"))
        );
        assert_eq!(
            frequency(&["2020-01-06 2020-01-07", IRREGULAR]),
            Ok(Some("D"))
        );
        assert_eq!(frequency(&["2020-01-06", "2020-01-07"]), Ok(None));
    }

    #[test]
    fn two_points_count_only_where_no_series_has_more() {
        let years = "2010-12-31 2013-12-31";
        assert_eq!(frequency(&[years, "2011-05-05"]), Ok(Some("A")));
        assert_eq!(frequency(&[years, QUARTERS]), Ok(Some("Q")));
        assert!(frequency(&[years, "2020-03-31 2020-06-30"]).is_err());
    }

    #[test]
    fn series_that_disagree_are_named() {
        let notes = |series: &[&str]| frequency(series).unwrap_err().notes().join("; ");
        assert_eq!(
            notes(&[QUARTERS, "2018-12-31 2019-12-31 2020-12-31"]),
            "the series K = 1 has gaps of frequency Q; the series K = 2 has gaps of frequency A"
        );
        assert!(
            notes(&[QUARTERS, "2020-01-31 2020-02-29"])
                .ends_with("K = 2 has gaps that do not fit that")
        );
        assert_eq!(notes(&[IRREGULAR]), "the series K = 1 has irregular gaps");
    }
}
