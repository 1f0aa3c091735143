//! What the cells of one column show about its type and its spelling.

use std::collections::BTreeSet;

use vtl_model::time::Date;
use vtl_model::{Decimal, ScalarType};

use super::builder::is_named_null;
use super::cell::{Cell, Content, Memo};
use super::census::{Census, Evidence};
use super::numbers::{Numeral, POWERS, Plain};
use super::tokenizer::Window;
use vtl_io::text::{DateOrder, DecimalMark, TextOptions};
use vtl_io::text::{parse_respelt, parse_standard, without_offset};

/// A cell to show in a message.
#[derive(Clone, Debug)]
pub(super) struct Sample {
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

    /// `None` if not even a double holds it.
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
/// Numbers and dates can each be read in two ways. The arrays here have a place for each, in the order of
/// [`DecimalMark::BOTH`] or [`DateOrder::BOTH`].
#[derive(Debug)]
pub(super) struct Tally {
    pub data_type: ScalarType,
    /// The type is a guess.
    guessing: bool,
    pub census: Census,
    has_good_cells: bool,
    /// The reading that the user chose.
    pub chosen: Option<usize>,
    pub needs: [Needs; 2],
    /// The first cell that only this reading accepts.
    pub proof: [Option<Sample>; 2],
    /// The first cell that the two read differently. For numbers, by the mark in it.
    pub doubt: [Option<Sample>; 2],
    pub has_values: bool,
    pub has_bad_cells: bool,
    pub missing_marks: BTreeSet<&'static str>,
    /// The least and the greatest date or period, under either reading.
    pub range: Option<(i64, i64)>,
    seen: Memo<Evidence>,
}

impl Tally {
    pub fn new(data_type: ScalarType, guessing: bool, options: &TextOptions) -> Self {
        let chosen = if data_type.is_numeric() {
            options.decimal.map(|mark| mark as usize)
        } else {
            options.date_order.map(|order| order as usize)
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
            seen: Memo::default(),
        }
    }

    /// Takes in a column of a window. Most cells show nothing new, and that is found out quickly.
    pub fn add(&mut self, window: &Window<'_>, field: usize, nulls: &[String]) {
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
        let cell = Cell::new(text, 0..text.len());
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

    /// `None` if the cell may show something new.
    #[inline(always)]
    fn known_evidence(&self, cell: Cell<'_>, numeric: bool, nulls: &[String]) -> Option<Evidence> {
        let known = if numeric {
            Plain::parse(cell.unwrapped().bytes())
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
    fn is_ruled_out(&self, reading: usize) -> bool {
        self.chosen
            .map_or(self.proof[1 - reading].is_some(), |chosen| {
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
            return (0..2)
                .all(|reading| self.is_ruled_out(reading) || self.needs[reading].cover(plain));
        };
        let (own, other) = (mark as usize, 1 - mark as usize);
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
    fn add_cell(&mut self, cell: Cell<'_>, nulls: &[String], line: &dyn Fn() -> u64) {
        let evidence = match Content::of(cell.value().as_deref(), nulls) {
            Content::Null => Evidence::Neither,
            Content::Missing(mark) => {
                self.missing_marks.insert(mark);
                Evidence::Neither
            }
            Content::Text(text) => self.add_text(text, line),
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
        let first = match needs {
            [None, None] => {
                self.has_bad_cells = true;
                return self.census.judge(text, self.data_type.is_numeric());
            }
            [Some(_), None] => Some(&mut self.proof[0]),
            [None, Some(_)] => Some(&mut self.proof[1]),
            [Some(_), Some(_)] => doubt.map(|kind| &mut self.doubt[kind]),
        };
        self.has_good_cells = true;
        if let Some(first) = first {
            first.get_or_insert_with(|| Sample {
                line: line(),
                text: text.chars().take(LONGEST_SHOWN).collect(),
            });
        }
        self.needs
            .iter_mut()
            .zip(needs)
            .for_each(|(all, one)| all.merge(one.unwrap_or_default()));
        Evidence::Value
    }

    /// What a number needs under each reading that accepts it, and its place in `doubt` should both do so.
    fn read_number(&self, text: &str) -> ([Option<Needs>; 2], Option<usize>) {
        let needs = DecimalMark::BOTH.map(|mark| {
            let numeral = Numeral::parse(text, mark)
                .filter(|_| self.chosen.is_none_or(|chosen| chosen == mark as usize))?;
            Needs::of_numeral(&numeral).filter(|_| !(self.guessing && numeral.padded))
        });
        (
            needs,
            ['.', ','].into_iter().position(|mark| text.contains(mark)),
        )
    }

    /// As [`Self::read_number`], for the other types.
    fn read_other(&mut self, text: &str) -> ([Option<Needs>; 2], Option<usize>) {
        let data_type = self.data_type;
        let is_digit_for_boolean =
            self.guessing && data_type == ScalarType::Boolean && text.len() == 1;
        let standard = parse_standard(text, data_type).filter(|_| !is_digit_for_boolean);
        let values = DateOrder::BOTH.map(|order| {
            self.chosen
                .is_none_or(|chosen| chosen == order as usize)
                .then_some(())?;
            standard.or_else(|| parse_respelt(text, data_type, Some(order)))
        });
        for value in values.into_iter().flatten() {
            self.widen((value, value));
        }
        let is_timed = |value: i64| data_type == ScalarType::Date && Date(value).time_of_day() != 0;
        let local = without_offset(text);
        let needs = DateOrder::BOTH.map(|order| {
            let value = values[order as usize]?;
            let local_value = if local.len() == text.len() {
                value
            } else {
                parse_standard(local, data_type)
                    .or_else(|| parse_respelt(local, data_type, Some(order)))
                    .unwrap_or(value)
            };
            Some(Needs {
                time_of_day: is_timed(value),
                local_time_of_day: is_timed(local_value),
                respelt: standard.is_none(),
                ..Needs::default()
            })
        });
        (needs, (values[0] != values[1]).then_some(0))
    }

    fn widen(&mut self, (least, greatest): (i64, i64)) {
        let (low, high) = self.range.unwrap_or((least, greatest));
        self.range = Some((low.min(least), high.max(greatest)));
    }

    /// Takes in the tally of a later part, which has `lines` before it.
    pub fn merge(&mut self, later: Self, lines: u64) {
        let firsts = self.proof.iter_mut().chain(&mut self.doubt);
        for (first, sample) in firsts.zip(later.proof.into_iter().chain(later.doubt)) {
            *first = first.take().or(sample.map(|sample| Sample {
                line: sample.line + lines,
                ..sample
            }));
        }
        self.needs
            .iter_mut()
            .zip(later.needs)
            .for_each(|(all, one)| all.merge(one));
        self.has_values |= later.has_values;
        self.has_bad_cells |= later.has_bad_cells;
        self.has_good_cells |= later.has_good_cells;
        self.census.merge(&later.census);
        self.missing_marks.extend(later.missing_marks);
    }
}
