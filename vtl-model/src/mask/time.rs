//! Masks for dates, periods, intervals and durations.

use chrono::Datelike;
use serde::{Deserialize, Serialize};

use super::tokens::{MaskToken, UNITS, Unit, Vocabulary, tokens};
use crate::time::{Date, Day, Duration, Frequency, Period, digits};

const CALENDAR: [(Unit, Frequency); 6] = [
    (Unit::Year, Frequency::Year),
    (Unit::Semester, Frequency::Semester),
    (Unit::Quarter, Frequency::Quarter),
    (Unit::Month, Frequency::Month),
    (Unit::Week, Frequency::Week),
    (Unit::Day, Frequency::Day),
];
const CLOCK: [(Unit, i64, i64); 3] = [
    (Unit::Hour, 3_600_000_000, 24),
    (Unit::Minute, 60_000_000, 60),
    (Unit::Second, 1_000_000, 60),
];
const MICRO_DIGITS: usize = 6;

/// A mask for one date, period or duration. Each unit counts within the next coarser one that the
/// mask has.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct TimeMask(Vec<MaskToken>);

/// The numbers and words of a text. A word is held as its position in its vocabulary.
#[derive(Default)]
struct TimeFields {
    numbers: [Option<i64>; UNITS],
    words: [Option<usize>; 4],
}

impl TimeFields {
    fn number(&self, unit: Unit) -> Option<i64> {
        self.numbers[unit as usize]
    }

    fn word(&self, vocabulary: Vocabulary) -> Option<usize> {
        self.words[vocabulary as usize]
    }
}

impl TimeMask {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        tokens(text).map(Self)
    }

    /// Splits the mask at its middle `/` into the masks of an interval's two ends. Returns it whole
    /// unless each half has a year.
    pub(super) fn halves(self) -> Result<(Self, Self), Self> {
        let slashes: Vec<usize> = (0..self.0.len())
            .filter(|&at| self.0[at] == MaskToken::Literal('/'))
            .collect();
        let halves = slashes
            .get(slashes.len() / 2)
            .map(|&at| (Self(self.0[..at].to_vec()), Self(self.0[at + 1..].to_vec())));
        halves
            .filter(|(start, end)| start.has(Unit::Year) && end.has(Unit::Year))
            .ok_or(self)
    }

    fn has(&self, wanted: Unit) -> bool {
        let has_digits = self
            .0
            .iter()
            .any(|token| matches!(token, MaskToken::Digits { unit, .. } if *unit == wanted));
        has_digits || (wanted == Unit::Month && self.has_word(Vocabulary::Month))
    }

    pub(super) fn has_clock(&self) -> bool {
        [Unit::Hour, Unit::Minute, Unit::Second, Unit::Fraction]
            .into_iter()
            .any(|unit| self.has(unit))
    }

    fn has_word(&self, wanted: Vocabulary) -> bool {
        self.0.iter().any(
            |token| matches!(token, MaskToken::Word { vocabulary, .. } if *vocabulary == wanted),
        )
    }

    fn has_short_year(&self) -> bool {
        self.0.contains(&MaskToken::Digits {
            unit: Unit::Year,
            width: 2,
            optional: 0,
        })
    }

    /// Whether weeks count within the year, and the year is therefore that of ISO 8601 weeks.
    fn has_iso_weeks(&self) -> bool {
        self.has(Unit::Week)
            && ![Unit::Semester, Unit::Quarter, Unit::Month]
                .into_iter()
                .any(|unit| self.has(unit))
    }

    fn scan(&self, rest: &mut &str) -> Option<TimeFields> {
        let mut fields = TimeFields::default();
        for (position, token) in self.0.iter().enumerate() {
            let length = match *token {
                MaskToken::Literal(literal) => {
                    rest.starts_with(literal).then(|| literal.len_utf8())?
                }
                MaskToken::Digits {
                    unit,
                    width,
                    optional,
                } => {
                    let least = |token: &MaskToken| {
                        if let MaskToken::Digits { width, .. } = token {
                            Some(*width)
                        } else {
                            None
                        }
                    };
                    let owed: usize = self.0[position + 1..].iter().map_while(least).sum();
                    let most = if width == 1 && owed == 0 {
                        9
                    } else {
                        width + optional
                    };
                    let found = rest
                        .bytes()
                        .take(most + owed)
                        .take_while(u8::is_ascii_digit)
                        .count();
                    let length = found.saturating_sub(owed);
                    let mut number =
                        i64::from(digits(&rest[..length]).filter(|_| length >= width)?);
                    if unit == Unit::Fraction {
                        number = number * 10i64.pow(MICRO_DIGITS as u32) / 10i64.pow(length as u32);
                    }
                    fields.numbers[unit as usize] = Some(number);
                    length
                }
                MaskToken::Word {
                    vocabulary,
                    case,
                    length,
                } => {
                    let starts_with = |word: &str| {
                        rest.get(..word.len())
                            .is_some_and(|start| start.eq_ignore_ascii_case(word))
                    };
                    let mut words = (0..)
                        .map_while(|position| vocabulary.word(position, case, length))
                        .enumerate();
                    let (position, word) = words.find(|(_, word)| starts_with(word))?;
                    fields.words[vocabulary as usize] = Some(position);
                    word.len()
                }
            };
            *rest = &rest[length..];
        }
        if let Some(month) = fields.word(Vocabulary::Month) {
            fields.numbers[Unit::Month as usize].get_or_insert(month as i64 + 1);
        }
        Some(fields)
    }

    /// The first moment that the text names, and the period of the mask's finest unit.
    pub(super) fn read(&self, rest: &mut &str) -> Option<(Date, Period)> {
        let fields = self.scan(rest)?;
        let year = match (fields.number(Unit::Century), fields.number(Unit::Year)?) {
            (Some(century), year) => century * 100 + year,
            (None, year) if self.has_short_year() => year + if year < 69 { 2000 } else { 1900 },
            (None, year) => year,
        };
        let year = i32::try_from(year).ok()?;
        let period = match fields.word(Vocabulary::Frequency) {
            Some(frequency) => Period::new(
                Frequency::ALL[frequency],
                year,
                fields.number(Unit::PeriodNumber).unwrap_or(1) as u32,
            )?,
            None => self.calendar_period(year, &fields)?,
        };
        let mut micros = fields.number(Unit::Fraction).unwrap_or(0);
        for (unit, length, limit) in CLOCK {
            let mut number = fields.number(unit).unwrap_or(0);
            if number >= limit {
                return None;
            }
            if let (Unit::Hour, Some(afternoon)) = (unit, fields.word(Vocabulary::Meridiem)) {
                if !(1..=12).contains(&number) {
                    return None;
                }
                number = number % 12 + afternoon as i64 * 12;
            }
            micros += number * length;
        }
        let weekday = period.start().naive().weekday().num_days_from_monday() as usize;
        let weekday_fits = fields
            .word(Vocabulary::Weekday)
            .is_none_or(|named| named == weekday);
        weekday_fits.then(|| (Date(Date::from(period.start()).0 + micros), period))
    }

    fn calendar_period(&self, year: i32, fields: &TimeFields) -> Option<Period> {
        let mut day = Day::from_ymd(year, 1, 1)?;
        let mut finest = Frequency::Year;
        for (unit, frequency) in &CALENDAR[1..] {
            let Some(number) = fields.number(*unit) else {
                continue;
            };
            finest = *frequency;
            day = match frequency.months() {
                _ if *unit == Unit::Month && self.has_word(Vocabulary::Month) => {
                    Day::from_ymd(year, number as u32, 1)?
                }
                Some(months) => day.add_months((number - 1) * i64::from(months))?,
                None if *unit == Unit::Week && self.has_iso_weeks() => {
                    Period::new(finest, year, number as u32)?.start()
                }
                None => day.add_days((number - 1) * frequency.days())?,
            };
        }
        // A number that is too large for its unit has overflowed into the next unit, and so reads
        // back differently.
        let written = self.calendar_fields(day)?;
        let agrees = |(unit, _): &(Unit, Frequency)| {
            fields
                .number(*unit)
                .is_none_or(|number| written.number(*unit) == Some(number))
        };
        if !CALENDAR[1..].iter().all(agrees) || written.number(Unit::Year) != Some(year.into()) {
            return None;
        }
        Period::containing(finest, day)
    }

    fn calendar_fields(&self, day: Day) -> Option<TimeFields> {
        let mut fields = TimeFields::default();
        let date = day.naive();
        let year = if self.has_iso_weeks() {
            date.iso_week().year()
        } else {
            date.year()
        };
        fields.numbers[Unit::Year as usize] = Some(year.into());
        let mut start = Day::from_ymd(year, 1, 1)?;
        for (unit, frequency) in CALENDAR[1..].iter().filter(|(unit, _)| self.has(*unit)) {
            let own_start = Period::containing(*frequency, day)?.start();
            let (before, next_start) = match frequency.months() {
                _ if *unit == Unit::Month && self.has_word(Vocabulary::Month) => {
                    (date.month0().into(), own_start)
                }
                Some(months) => (
                    (day.month_index() - start.month_index()) / i64::from(months),
                    own_start,
                ),
                None if *unit == Unit::Week && self.has_iso_weeks() => {
                    (date.iso_week().week0().into(), own_start)
                }
                None => {
                    let before = i64::from(day.0 - start.0) / frequency.days();
                    (before, start.add_days(before * frequency.days())?)
                }
            };
            fields.numbers[*unit as usize] = Some(before + 1);
            start = next_start;
        }
        fields.words[Vocabulary::Month as usize] = Some(date.month0() as usize);
        fields.words[Vocabulary::Weekday as usize] =
            Some(date.weekday().num_days_from_monday() as usize);
        Some(fields)
    }

    pub(super) fn write(&self, date: Date, period: Option<Period>) -> Option<String> {
        let mut fields = self.calendar_fields(date.day())?;
        let period = period.or_else(|| Period::containing(Frequency::Day, date.day()))?;
        let (period_year, number) = period.year_and_number();
        let year = if self.has_word(Vocabulary::Frequency) {
            period_year.into()
        } else {
            fields.number(Unit::Year)?
        };
        fields.words[Vocabulary::Frequency as usize] = Some(period.frequency() as usize);
        fields.numbers[Unit::PeriodNumber as usize] = Some(number.into());
        fields.numbers[Unit::Century as usize] = Some(year / 100);
        fields.numbers[Unit::Year as usize] = Some(if self.has_short_year() {
            year % 100
        } else {
            year
        });
        for (unit, length, limit) in CLOCK {
            fields.numbers[unit as usize] = Some(date.time_of_day() / length % limit);
        }
        fields.numbers[Unit::Fraction as usize] = Some(date.time_of_day() % 1_000_000);
        if self.has_word(Vocabulary::Meridiem) {
            let hour = fields.number(Unit::Hour)?;
            fields.words[Vocabulary::Meridiem as usize] = Some(hour as usize / 12);
            fields.numbers[Unit::Hour as usize] = Some((hour + 11) % 12 + 1);
        }
        self.print(&fields)
    }

    fn print(&self, fields: &TimeFields) -> Option<String> {
        let print = |token: &MaskToken| match *token {
            MaskToken::Literal(literal) => Some(literal.to_string()),
            MaskToken::Word {
                vocabulary,
                case,
                length,
            } => vocabulary.word(fields.word(vocabulary)?, case, length),
            MaskToken::Digits { unit, width, .. } => {
                let number = fields.number(unit)?.to_string();
                let zeros = |width: usize| "0".repeat(width.saturating_sub(number.len()));
                Some(match unit {
                    Unit::Fraction => {
                        (zeros(MICRO_DIGITS) + &number + &"0".repeat(width))[..width].to_owned()
                    }
                    _ => zeros(width) + &number,
                })
            }
        };
        self.0.iter().map(print).collect()
    }

    /// The units of a duration that the mask has, each with its conventional length in days.
    fn duration_units(&self) -> impl Iterator<Item = (Unit, Frequency)> {
        CALENDAR.into_iter().filter(|(unit, _)| self.has(*unit))
    }

    pub(super) fn read_duration(&self, rest: &mut &str) -> Option<String> {
        let fields = self.scan(rest)?;
        let count = |unit| fields.number(unit).unwrap_or(0);
        if let Some(frequency) = fields.word(Vocabulary::Frequency) {
            return Some(Frequency::ALL[frequency].letter().to_owned());
        }
        let months = count(Unit::Semester) * 6 + count(Unit::Quarter) * 3 + count(Unit::Month);
        Some(
            Duration {
                years: count(Unit::Year),
                months,
                weeks: count(Unit::Week),
                days: count(Unit::Day),
            }
            .to_string(),
        )
    }

    pub(super) fn write_duration(&self, text: &str) -> Option<String> {
        let duration = Duration::parse(text)?;
        let mut fields = TimeFields::default();
        let mut days = duration.days();
        fields.words[Vocabulary::Frequency as usize] =
            duration.frequency().map(|frequency| frequency as usize);
        for (unit, frequency) in self.duration_units() {
            fields.numbers[unit as usize] = Some(days / frequency.days());
            days %= frequency.days();
        }
        if days != 0 && !self.has_word(Vocabulary::Frequency) {
            return None;
        }
        self.print(&fields)
    }
}
