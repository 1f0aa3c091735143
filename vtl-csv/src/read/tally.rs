//! What the cells of one column show about its type and its spelling.

use std::collections::BTreeSet;

use vtl_io::text::{TextOptions, parse_respelt, parse_standard, without_offset};
use vtl_model::time::Date;
use vtl_model::{Decimal, ScalarType};

use super::builder::is_named_null;
use super::cell::{CellCache, CellContent, CsvCell};
use super::census::{Census, Evidence};
use super::numbers::{Numeral, POWERS, Plain};
use super::reading::Reading::{CommaOrMonth, PointOrDay};
use super::reading::{PerReading, Reading};
use super::tokenizer::RecordWindow;

/// A cell to show in a message.
#[derive(Clone, Debug)]
pub(super) struct ExampleCell {
    /// The lines before it.
    pub line: u64,
    pub text: String,
}

/// What a column's values need, under one way of reading them.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Needs {
    pub whole_digits: u8,
    pub scale: u8,
    /// A value has over 38 digits.
    pub double: bool,
    /// A value is no 64-bit integer.
    pub more_than_integer: bool,
    /// A value is written with a decimal mark or an exponent.
    pub fractional: bool,
    /// A date is not at midnight in UTC.
    pub time_of_day: bool,
    /// A date is not at midnight in its own time zone.
    pub local_time_of_day: bool,
    /// A number is grouped, or a date is not in the ISO form.
    pub respelt: bool,
}

impl Needs {
    fn merge(&mut self, other: Self) {
        self.whole_digits = self.whole_digits.max(other.whole_digits);
        self.scale = self.scale.max(other.scale);
        self.double |= other.double;
        self.more_than_integer |= other.more_than_integer;
        self.fractional |= other.fractional;
        self.time_of_day |= other.time_of_day;
        self.local_time_of_day |= other.local_time_of_day;
        self.respelt |= other.respelt;
    }

    /// Whether the dates are days that only their offsets would turn into times.
    pub fn has_local_midnights(&self) -> bool {
        self.time_of_day && !self.local_time_of_day
    }

    /// What a number needs, or `None` if not even a double holds it.
    fn of_numeral(numeral: &Numeral<'_>) -> Option<Self> {
        let written = Self {
            fractional: numeral.fractional,
            respelt: numeral.grouped,
            ..Self::default()
        };
        let Some(number @ Decimal { units, scale }) = numeral.exact() else {
            return numeral.double().map(|_| Self {
                double: true,
                more_than_integer: true,
                ..written
            });
        };
        let whole_digits = if units == 0 {
            0
        } else {
            number.precision() - scale
        };
        Some(Self {
            whole_digits,
            scale,
            more_than_integer: scale > 0 || i64::try_from(units).is_err(),
            ..written
        })
    }

    /// Whether a number needs nothing more.
    #[inline]
    fn cover(&self, plain: Plain) -> bool {
        let trimmed = plain.trimmed_to(self.scale);
        let limit = POWERS.get(usize::from(self.whole_digits + trimmed.scale));
        trimmed.scale <= self.scale
            && limit.is_none_or(|limit| trimmed.units < *limit)
            && (plain.scale == 0 || self.fractional)
    }
}

/// A column's cells, taken as one type other than String.
///
/// Numbers and dates can each be read in two ways. The tally follows both.
#[derive(Debug)]
pub(super) struct ColumnTally {
    pub data_type: ScalarType,
    /// The type is a guess.
    guessing: bool,
    pub census: Census,
    has_good_cells: bool,
    /// The reading that the user chose.
    pub chosen: Option<Reading>,
    pub needs: PerReading<Needs>,
    /// The first cell that only this reading accepts.
    pub proof: PerReading<Option<ExampleCell>>,
    /// The first cell that both accept but read differently. A number is filed under the mark that it has, and a
    /// date under [`PointOrDay`].
    pub doubt: PerReading<Option<ExampleCell>>,
    pub has_values: bool,
    pub has_bad_cells: bool,
    pub missing_marks: BTreeSet<&'static str>,
    /// The least and the greatest date or period, under either reading.
    pub range: Option<(i64, i64)>,
    seen: CellCache<Evidence>,
}

impl ColumnTally {
    pub fn new(data_type: ScalarType, guessing: bool, options: &TextOptions) -> Self {
        let chosen = if data_type.is_numeric() {
            options.decimal.map(Reading::from)
        } else {
            options.date_order.map(Reading::from)
        };
        Self {
            data_type,
            guessing,
            census: Census::default(),
            has_good_cells: false,
            chosen,
            needs: Default::default(),
            proof: Default::default(),
            doubt: Default::default(),
            has_values: false,
            has_bad_cells: false,
            missing_marks: BTreeSet::new(),
            range: None,
            seen: CellCache::default(),
        }
    }

    /// Whether some cell is accepted only under this reading.
    pub fn proves(&self, reading: Reading) -> bool {
        self.proof[reading].is_some()
    }

    /// Takes in a column of a window. Most cells show nothing new, and that is found out quickly.
    pub fn add(&mut self, window: &RecordWindow<'_>, field: usize, nulls: &[String]) {
        let numeric = self.data_type.is_numeric();
        if self.is_refuted() {
            self.census.texts += window.records.len() as u64;
            return;
        }
        for (row, cell) in window.column(field).enumerate() {
            if let Some(evidence) = self.known_evidence(cell, numeric, nulls) {
                self.census.count(evidence);
            } else if self.is_refuted() {
                self.census.texts += (window.records.len() - row) as u64;
                return;
            } else {
                self.add_cell(cell, nulls, &|| {
                    window.line_of_field(window.records[row], field)
                });
            }
        }
    }

    /// Takes in a value that is on no line.
    #[inline]
    pub fn add_loose(&mut self, text: &str, nulls: &[String]) {
        let cell = CsvCell::new(text, 0..text.len());
        if self.is_refuted() {
            self.census.count(Evidence::Text);
        } else if let Some(evidence) = self.known_evidence(cell, self.data_type.is_numeric(), nulls)
        {
            self.census.count(evidence);
        } else {
            self.add_cell(cell, nulls, &|| 0);
        }
    }

    /// Whether texts so outnumber the values of a guessed type that the rest of a part is not worth parsing.
    #[inline]
    fn is_refuted(&self) -> bool {
        let margin = match self.data_type {
            ScalarType::Number => 1000,
            ScalarType::Boolean => 0,
            _ => 8,
        };
        self.guessing && self.census.texts > self.census.values + margin
    }

    /// What a cell counts as, or `None` if it may show something new and must be parsed in full.
    #[inline(always)]
    fn known_evidence(
        &self,
        cell: CsvCell<'_>,
        numeric: bool,
        nulls: &[String],
    ) -> Option<Evidence> {
        let known = if numeric {
            Plain::parse(cell.unwrapped())
                .is_some_and(|plain| self.knows(plain))
                .then_some(Evidence::Value)
        } else {
            self.seen.get(cell)
        };
        if known.is_none() && (cell.bytes().is_empty() || is_named_null(cell, nulls)) {
            return Some(Evidence::Neither);
        }
        known
    }

    #[inline]
    fn is_ruled_out(&self, reading: Reading) -> bool {
        self.chosen
            .map_or(self.proof[reading.other()].is_some(), |chosen| {
                chosen != reading
            })
    }

    #[inline(always)]
    fn knows(&self, plain: Plain) -> bool {
        if !self.has_good_cells
            || self.guessing && plain.whole > 1 && plain.starts_without_a_figure()
        {
            return false;
        }
        let Some(mark) = plain.mark else {
            return Reading::BOTH
                .into_iter()
                .all(|reading| self.is_ruled_out(reading) || self.needs[reading].cover(plain));
        };
        let own = Reading::from(mark);
        let other = own.other();
        // Like `1.234`, which the other reading takes for thousands.
        let is_known_doubt = || {
            plain.scale == 3
                && plain.whole <= 3
                && !plain.starts_without_a_figure()
                && self.doubt[own].is_some()
                && self.needs[other].whole_digits >= plain.whole + 3
        };
        self.needs[own].cover(plain) && (self.is_ruled_out(other) || is_known_doubt())
    }

    #[inline(never)]
    fn add_cell(&mut self, cell: CsvCell<'_>, nulls: &[String], line: &dyn Fn() -> u64) {
        let evidence = match CellContent::of(cell.value().as_deref(), nulls) {
            CellContent::Null => Evidence::Neither,
            CellContent::Missing(mark) => {
                self.missing_marks.insert(mark);
                Evidence::Neither
            }
            CellContent::Text(text) => self.add_text(text, line),
        };
        self.census.count(evidence);
        if !self.data_type.is_numeric() {
            self.seen.insert(cell, evidence);
        }
    }

    fn add_text(&mut self, text: &str, line: &dyn Fn() -> u64) -> Evidence {
        const LONGEST_SHOWN: usize = 80;
        self.has_values = true;
        let (needs, doubt) = if self.data_type.is_numeric() {
            self.read_number(text)
        } else {
            self.read_other(text)
        };
        let first = match (needs[PointOrDay], needs[CommaOrMonth]) {
            (None, None) => {
                self.has_bad_cells = true;
                return self.census.judge(text, self.data_type.is_numeric());
            }
            (Some(_), None) => Some(&mut self.proof[PointOrDay]),
            (None, Some(_)) => Some(&mut self.proof[CommaOrMonth]),
            (Some(_), Some(_)) => doubt.map(|kind| &mut self.doubt[kind]),
        };
        self.has_good_cells = true;
        if let Some(first) = first {
            first.get_or_insert_with(|| ExampleCell {
                line: line(),
                text: text.chars().take(LONGEST_SHOWN).collect(),
            });
        }
        for reading in Reading::BOTH {
            self.needs[reading].merge(needs[reading].unwrap_or_default());
        }
        Evidence::Value
    }

    /// What a number needs under each reading that accepts it, and its place in `doubt` should both do so.
    fn read_number(&self, text: &str) -> (PerReading<Option<Needs>>, Option<Reading>) {
        let needs = PerReading::from_fn(|reading| {
            let numeral = Numeral::parse(text, reading.decimal_mark())
                .filter(|_| self.chosen.is_none_or(|chosen| chosen == reading))?;
            Needs::of_numeral(&numeral).filter(|_| !(self.guessing && numeral.padded))
        });
        let mark = if text.contains('.') {
            Some(PointOrDay)
        } else {
            text.contains(',').then_some(CommaOrMonth)
        };
        (needs, mark)
    }

    /// As [`Self::read_number`], for the other types.
    fn read_other(&mut self, text: &str) -> (PerReading<Option<Needs>>, Option<Reading>) {
        let data_type = self.data_type;
        let is_digit_for_boolean =
            self.guessing && data_type == ScalarType::Boolean && text.len() == 1;
        let standard = parse_standard(text, data_type).filter(|_| !is_digit_for_boolean);
        let values = PerReading::from_fn(|reading| {
            if self.chosen == Some(reading.other()) {
                return None;
            }
            standard.or_else(|| parse_respelt(text, data_type, Some(reading.date_order())))
        });
        for value in Reading::BOTH
            .into_iter()
            .filter_map(|reading| values[reading])
        {
            self.widen((value, value));
        }
        let is_timed = |value: i64| data_type == ScalarType::Date && Date(value).time_of_day() != 0;
        let local = without_offset(text);
        let needs = PerReading::from_fn(|reading| {
            let value = values[reading]?;
            let local_value = if local.len() == text.len() {
                value
            } else {
                parse_standard(local, data_type)
                    .or_else(|| parse_respelt(local, data_type, Some(reading.date_order())))
                    .unwrap_or(value)
            };
            Some(Needs {
                time_of_day: is_timed(value),
                local_time_of_day: is_timed(local_value),
                respelt: standard.is_none(),
                ..Needs::default()
            })
        });
        (
            needs,
            (values[PointOrDay] != values[CommaOrMonth]).then_some(PointOrDay),
        )
    }

    fn widen(&mut self, (least, greatest): (i64, i64)) {
        let (low, high) = self.range.unwrap_or((least, greatest));
        self.range = Some((low.min(least), high.max(greatest)));
    }

    /// Takes in the tally of a later part, which has `lines` before it.
    pub fn merge(&mut self, mut later: Self, lines: u64) {
        let keep_first = |first: &mut Option<ExampleCell>, later: Option<ExampleCell>| {
            if first.is_none() {
                *first = later.map(|cell| ExampleCell {
                    line: cell.line + lines,
                    ..cell
                });
            }
        };
        for reading in Reading::BOTH {
            keep_first(&mut self.proof[reading], later.proof[reading].take());
            keep_first(&mut self.doubt[reading], later.doubt[reading].take());
            self.needs[reading].merge(later.needs[reading]);
        }
        self.has_values |= later.has_values;
        self.has_bad_cells |= later.has_bad_cells;
        self.has_good_cells |= later.has_good_cells;
        self.census.merge(&later.census);
        self.missing_marks.extend(later.missing_marks);
    }
}
