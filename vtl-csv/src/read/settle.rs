//! Decides, from all of a file's values, how each column is written and which type holds it.

use std::collections::BTreeSet;

use arrow::datatypes::DataType;
use vtl_arrow::TIMESTAMP;
use vtl_model::time::Period;
use vtl_model::{
    Component, Diagnostic, MAX_DIGITS, NumberStorage, ScalarType, codes, names, setting_to,
};

use super::tally::{Needs, Sample, Tally};
use crate::Result;

/// The types that a column without a declared one may have besides String, the first that fits winning.
pub(super) const CANDIDATES: [ScalarType; 4] = [
    ScalarType::Number,
    ScalarType::Boolean,
    ScalarType::Date,
    ScalarType::TimePeriod,
];

fn say_the_decimal_mark() -> String {
    format!(
        "say which is the decimal mark, with `{}` or `{}`",
        setting_to("decimal", "."),
        setting_to("decimal", ",")
    )
}

/// The readings that some column of a file proves, for numbers and for dates.
#[derive(Debug, Default)]
pub(super) struct Habits {
    numbers: [bool; 2],
    dates: [bool; 2],
    /// Semicolons are what spreadsheets write where the comma is the decimal mark.
    has_semicolons: bool,
}

impl Habits {
    pub fn of<'a>(tallies: impl IntoIterator<Item = &'a Tally>, has_semicolons: bool) -> Self {
        let mut habits = Self {
            has_semicolons,
            ..Self::default()
        };
        for tally in tallies {
            let proven = if tally.data_type.is_numeric() {
                &mut habits.numbers
            } else {
                &mut habits.dates
            };
            proven
                .iter_mut()
                .zip(&tally.proof)
                .for_each(|(proven, proof)| *proven |= proof.is_some());
        }
        habits
    }

    /// How to read a column: as the user says, as its own cells prove, or as the file's other columns do.
    pub fn reading(&self, tally: &Tally, file: &str, column: &str) -> Result<usize> {
        let numeric = tally.data_type.is_numeric();
        let ambiguous = |sample: &Sample, cause: &str| {
            let message = format!(
                "{file}, line {}, column {column}: {:?} {cause}",
                sample.line + 1,
                sample.text
            );
            Diagnostic::new(codes::AMBIGUOUS_TEXT, message).with_help(if numeric {
                say_the_decimal_mark()
            } else {
                format!(
                    "say which comes first, with `{}` or `{}`",
                    setting_to("date-order", "dmy"),
                    setting_to("date-order", "mdy")
                )
            })
        };
        let proven = if numeric { self.numbers } else { self.dates };
        match (tally.chosen, &tally.proof, proven) {
            (Some(chosen), ..) => Ok(chosen),
            (_, [Some(first), Some(second)], _) => {
                let [one, other] = if numeric {
                    ["needs a decimal point", "needs a decimal comma"]
                } else {
                    ["has the day first", "has the month first"]
                };
                Err(ambiguous(
                    first,
                    &format!(
                        "{one}, but {:?} on line {} {other}",
                        second.text,
                        second.line + 1
                    ),
                ))
            }
            (_, [Some(_), None], _) => Ok(0),
            // The other columns' points may be those of codes, such as `10.1`.
            (_, _, [true, false])
                if !(numeric && self.has_semicolons && tally.doubt[1].is_some()) =>
            {
                Ok(0)
            }
            (_, [None, Some(_)], _) | (_, _, [false, true]) => Ok(1),
            _ => match &tally.doubt {
                [Some(date), _] if !numeric => {
                    Err(ambiguous(date, "may have the day or the month first"))
                }
                [_, Some(number)] => Err(ambiguous(
                    number,
                    "may have a decimal comma or a comma for thousands",
                )),
                [Some(number), _] if proven[1] || self.has_semicolons => Err(ambiguous(
                    number,
                    "may have a decimal point or a point for thousands",
                )),
                _ => Ok(0),
            },
        }
    }
}

/// What one file of a data set shows of the decimal mark. Each is a cell, with its place.
#[derive(Debug, Default)]
pub(crate) struct DecimalEvidence {
    /// One that needs a decimal comma.
    comma: Option<String>,
    /// One such as `1.234`, whose point is a decimal point only because the file shows nothing else.
    presumed_point: Option<String>,
    /// The file's delimiter is a comma, as it seldom is where numbers have decimal commas.
    is_comma_separated: bool,
}

impl DecimalEvidence {
    pub(super) fn new(is_comma_separated: bool) -> Self {
        Self {
            is_comma_separated,
            ..Self::default()
        }
    }

    /// Whether the data set's other files should be asked about the decimal mark, even those that are pruned.
    pub fn needs_other_files(&self) -> bool {
        self.presumed_point.is_some() && !self.is_comma_separated
    }

    pub(super) fn add(&mut self, habits: &Habits, tally: &Tally, file: &str, column: &str) {
        if !tally.data_type.is_numeric() || tally.chosen.is_some() {
            return;
        }
        let cell = |sample: &Sample| {
            format!(
                "{file}, line {}, column {column}: {:?}",
                sample.line + 1,
                sample.text
            )
        };
        self.comma = self
            .comma
            .take()
            .or_else(|| tally.proof[1].as_ref().map(cell));
        if habits.numbers == [false; 2] {
            self.presumed_point = self
                .presumed_point
                .take()
                .or_else(|| tally.doubt[0].as_ref().map(cell));
        }
    }

    /// Refuses to presume a decimal point in one file while another has decimal commas.
    pub fn reconcile<'a>(mut files: impl Iterator<Item = &'a Self> + Clone) -> Result<()> {
        let comma = files.clone().find_map(|file| file.comma.as_ref());
        let Some((comma, point)) = comma.zip(files.find_map(|file| file.presumed_point.as_ref()))
        else {
            return Ok(());
        };
        Err(Diagnostic::new(
            codes::AMBIGUOUS_TEXT,
            format!("{point} may have a decimal point or a point for thousands"),
        )
        .with_note(format!("{comma} has a decimal comma"))
        .with_help(say_the_decimal_mark()))
    }
}

/// A column whose type is to be inferred.
pub(super) struct Untyped<'a> {
    pub name: &'a str,
    /// One for each of the [`CANDIDATES`].
    pub tallies: &'a [Tally],
    /// Its quotes show that each `NA` in it is a missing value.
    pub na_is_null: bool,
}

impl Untyped<'_> {
    fn fitting(&self) -> Option<&Tally> {
        self.tallies.iter().find(|tally| !tally.has_bad_cells)
    }

    /// Whether it is called as observations are: `OBS_VALUE`, or a period in a table with the periods across.
    fn is_named_for_numbers(&self) -> bool {
        self.name.eq_ignore_ascii_case("OBS_VALUE") || Period::parse(self.name).is_some()
    }

    fn type_without_values(&self, tally: &Tally) -> ScalarType {
        let may_be_namibia =
            tally.missing_marks.contains("NA") && !self.na_is_null && !self.is_named_for_numbers();
        if may_be_namibia {
            ScalarType::String
        } else {
            ScalarType::Null
        }
    }

    /// The type that most cells have, when none fits all. The others are then reported as bad cells, because as Strings
    /// the values would be compared wrongly, with 9 above 10.
    fn type_of_most(&self) -> ScalarType {
        let Some(numbers) = self.tallies.first().map(|tally| &tally.census) else {
            return ScalarType::String;
        };
        // The first of equals wins.
        let likeliest = self
            .tallies
            .iter()
            .rev()
            .max_by_key(|tally| tally.census.values);
        let has_majority =
            |tally: &&Tally| tally.census.values > tally.census.texts && !numbers.has_codes;
        match likeliest.filter(has_majority) {
            Some(tally) if tally.data_type != ScalarType::Boolean => tally.data_type,
            _ if self.is_named_for_numbers() && (numbers.values > 0 || numbers.texts == 0) => {
                ScalarType::Number
            }
            _ => ScalarType::String,
        }
    }
}

/// Each column's type; `Null` for one without values.
pub(super) fn infer(columns: &[Untyped<'_>]) -> Vec<ScalarType> {
    let habits = Habits::of(columns.iter().filter_map(|column| column.fitting()), false);
    let type_of = |column: &Untyped<'_>| match column.fitting() {
        None => column.type_of_most(),
        Some(tally) if !tally.has_values => column.type_without_values(tally),
        // A doubt is reported when the column is read.
        Some(tally) if tally.data_type == ScalarType::Number => {
            match habits
                .reading(tally, "", "")
                .map(|reading| tally.needs[reading])
            {
                Ok(needs) if !needs.fractional && !needs.more_than_integer => ScalarType::Integer,
                _ => ScalarType::Number,
            }
        }
        Some(tally) => tally.data_type,
    };
    columns.iter().map(type_of).collect()
}

/// The narrowest Arrow type that holds a component's values, unless it has a storage of its own.
pub(super) fn arrow_type(component: &Component, needs: Needs) -> DataType {
    let precision = needs.whole_digits + needs.scale;
    match (component.data_type, component.storage) {
        (ScalarType::Number, Some(NumberStorage::Decimal { precision, scale })) => {
            DataType::Decimal128(precision, scale as i8)
        }
        (ScalarType::Number, None) if !needs.double && precision <= MAX_DIGITS => {
            DataType::Decimal128(precision.max(1), needs.scale as i8)
        }
        (ScalarType::Number, _) => DataType::Float64,
        (ScalarType::Date, _) if needs.time_of_day && !needs.has_local_midnights() => TIMESTAMP,
        (other, _) => vtl_arrow::type_of([], other),
    }
}

/// Whether some value is one that the type cannot hold.
pub(super) fn overflows(component: &Component, needs: Needs) -> bool {
    match (component.data_type, component.storage) {
        (ScalarType::Integer, _) => needs.more_than_integer,
        (ScalarType::Number, Some(NumberStorage::Decimal { precision, scale })) => {
            needs.double
                || needs.scale > scale
                || needs.whole_digits > precision.saturating_sub(scale)
        }
        _ => false,
    }
}

/// What was found in a file's values that a plain file does not have, with the columns that have it.
#[derive(Debug, Default)]
pub(super) struct Peculiarities<'a> {
    columns: Vec<(&'static str, Vec<&'a str>)>,
    missing_marks: BTreeSet<&'static str>,
}

impl<'a> Peculiarities<'a> {
    /// `expects_commas` is for files in which a decimal comma would be no surprise.
    pub fn add(&mut self, column: &'a str, tally: &Tally, reading: usize, expects_commas: bool) {
        self.missing_marks.extend(&tally.missing_marks);
        let (needs, is_proven) = (tally.needs[reading], tally.proof[reading].is_some());
        let was_in_question =
            tally.chosen.is_none() && (is_proven || tally.doubt.iter().any(Option::is_some));
        let found: &[(bool, &'static str)] = if tally.data_type.is_numeric() {
            &[
                (
                    was_in_question && reading == 1 && needs.fractional,
                    "decimal commas",
                ),
                (
                    was_in_question
                        && reading == 0
                        && needs.fractional
                        && !is_proven
                        && expects_commas,
                    "decimal points",
                ),
                (needs.respelt, "thousands separators"),
            ]
        } else {
            &[
                (was_in_question && reading == 0, "dates with the day first"),
                (
                    was_in_question && reading == 1,
                    "dates with the month first",
                ),
                (
                    needs.respelt && !was_in_question && tally.chosen.is_none(),
                    "dates in another spelling",
                ),
            ]
        };
        for (_, what) in found.iter().filter(|(is_found, _)| *is_found) {
            match self.columns.iter_mut().find(|(other, _)| other == what) {
                Some((_, columns)) => columns.push(column),
                None => self.columns.push((what, vec![column])),
            }
        }
    }

    pub fn phrases(self) -> Vec<String> {
        let marks = self.missing_marks.iter().map(|mark| format!("`{mark}`"));
        let marks = (!self.missing_marks.is_empty())
            .then(|| format!("{} for missing values", names::list(marks)));
        self.columns
            .into_iter()
            .map(|(what, columns)| format!("{what} in {}", names::list(columns)))
            .chain(marks)
            .collect()
    }
}
