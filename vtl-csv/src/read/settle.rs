//! Decides, from all of a file's values, how each column is written and which type holds it.

use std::collections::BTreeSet;

use arrow::datatypes::DataType;
use vtl_arrow::TIMESTAMP;
use vtl_io::text::{Places, TextSource};
use vtl_model::time::Period;
use vtl_model::{
    Component, Diagnostic, MAX_DIGITS, NumberStorage, ScalarType, codes, names, setting_to,
};

use super::reading::Reading::{CommaOrMonth, PointOrDay};
use super::reading::{PerReading, Reading};
use super::tally::{ColumnTally, ExampleCell, Needs};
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
    numbers: PerReading<bool>,
    dates: PerReading<bool>,
    /// Semicolons are what spreadsheets write where the comma is the decimal mark.
    has_semicolons: bool,
}

impl Habits {
    pub fn of<'a>(
        tallies: impl IntoIterator<Item = &'a ColumnTally>,
        has_semicolons: bool,
    ) -> Self {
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
            for reading in Reading::BOTH {
                proven[reading] |= tally.proves(reading);
            }
        }
        habits
    }

    /// How to read a column: as the user says, as its own cells prove, or as the file's other columns do.
    pub fn reading(
        &self,
        tally: &ColumnTally,
        source: &TextSource,
        column: &str,
    ) -> Result<Reading> {
        self.reading_in(tally, source.name(), &source.places, column)
    }

    fn reading_in(
        &self,
        tally: &ColumnTally,
        file: &str,
        places: &Places,
        column: &str,
    ) -> Result<Reading> {
        let numeric = tally.data_type.is_numeric();
        let ambiguous = |sample: &ExampleCell, cause: &str| {
            let message = format!(
                "{file}, {}, column {column}: {:?} {cause}",
                places.line(sample.line),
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
        if let Some(chosen) = tally.chosen {
            return Ok(chosen);
        }
        if let (Some(first), Some(second)) = (&tally.proof[PointOrDay], &tally.proof[CommaOrMonth])
        {
            let (one, other) = if numeric {
                ("needs a decimal point", "needs a decimal comma")
            } else {
                ("has the day first", "has the month first")
            };
            let cause = format!(
                "{one}, but {:?} on {} {other}",
                second.text,
                places.line(second.line)
            );
            return Err(ambiguous(first, &cause));
        }
        if tally.proves(PointOrDay) {
            return Ok(PointOrDay);
        }

        let in_file = if numeric { self.numbers } else { self.dates };
        let file_proves_only = |reading: Reading| in_file[reading] && !in_file[reading.other()];
        // The other columns' points may be those of codes, such as `10.1`.
        let commas_are_likely =
            numeric && self.has_semicolons && tally.doubt[CommaOrMonth].is_some();
        if file_proves_only(PointOrDay) && !commas_are_likely {
            return Ok(PointOrDay);
        }
        if tally.proves(CommaOrMonth) || file_proves_only(CommaOrMonth) {
            return Ok(CommaOrMonth);
        }

        match (&tally.doubt[PointOrDay], &tally.doubt[CommaOrMonth]) {
            (Some(date), _) if !numeric => {
                Err(ambiguous(date, "may have the day or the month first"))
            }
            (_, Some(number)) => Err(ambiguous(
                number,
                "may have a decimal comma or a comma for thousands",
            )),
            (Some(number), _) if in_file[CommaOrMonth] || self.has_semicolons => Err(ambiguous(
                number,
                "may have a decimal point or a point for thousands",
            )),
            _ => Ok(PointOrDay),
        }
    }
}

/// What one file of a data set shows of the decimal mark. Each piece of evidence is a cell, with its place.
#[derive(Debug, Default)]
pub(crate) struct DecimalEvidence {
    /// A cell that needs a decimal comma.
    comma: Option<String>,
    /// A cell such as `1.234`, whose point is a decimal point only because the file shows nothing else.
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

    pub(super) fn add(
        &mut self,
        habits: &Habits,
        tally: &ColumnTally,
        source: &TextSource,
        column: &str,
    ) {
        if !tally.data_type.is_numeric() || tally.chosen.is_some() {
            return;
        }
        let cell = |sample: &ExampleCell| {
            format!(
                "{}, {}, column {column}: {:?}",
                source.name(),
                source.places.line(sample.line),
                sample.text
            )
        };
        if self.comma.is_none() {
            self.comma = tally.proof[CommaOrMonth].as_ref().map(cell);
        }
        let is_proven = habits.numbers[PointOrDay] || habits.numbers[CommaOrMonth];
        if self.presumed_point.is_none() && !is_proven {
            self.presumed_point = tally.doubt[PointOrDay].as_ref().map(cell);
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
    /// One tally for each of the [`CANDIDATES`].
    pub tallies: &'a [ColumnTally],
    /// The column's quotes show that each `NA` in it is a missing value.
    pub na_is_null: bool,
}

impl Untyped<'_> {
    fn fitting(&self) -> Option<&ColumnTally> {
        self.tallies.iter().find(|tally| !tally.has_bad_cells)
    }

    /// Whether it is called as observations are: `OBS_VALUE`, or a period in a table with the periods across.
    fn is_named_for_numbers(&self) -> bool {
        self.name.eq_ignore_ascii_case("OBS_VALUE") || Period::parse(self.name).is_some()
    }

    fn type_without_values(&self, tally: &ColumnTally) -> ScalarType {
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
            |tally: &&ColumnTally| tally.census.values > tally.census.texts && !numbers.has_codes;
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
                .reading_in(tally, "", &Places::default(), "")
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
    pub fn add(
        &mut self,
        column: &'a str,
        tally: &ColumnTally,
        reading: Reading,
        expects_commas: bool,
    ) {
        self.missing_marks.extend(&tally.missing_marks);
        let needs = tally.needs[reading];
        let is_proven = tally.proof[reading].is_some();
        let was_in_question = tally.chosen.is_none()
            && (is_proven || Reading::BOTH.iter().any(|own| tally.doubt[*own].is_some()));
        let found: &[(bool, &'static str)] = if tally.data_type.is_numeric() {
            &[
                (
                    was_in_question && reading == CommaOrMonth && needs.fractional,
                    "decimal commas",
                ),
                (
                    was_in_question
                        && reading == PointOrDay
                        && needs.fractional
                        && !is_proven
                        && expects_commas,
                    "decimal points",
                ),
                (needs.respelt, "thousands separators"),
            ]
        } else {
            &[
                (
                    was_in_question && reading == PointOrDay,
                    "dates with the day first",
                ),
                (
                    was_in_question && reading == CommaOrMonth,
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
