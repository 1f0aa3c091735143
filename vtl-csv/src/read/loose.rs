//! Typing for values that come one by one, as those of SDMX do, and not in the records of a table.

use std::sync::Arc;

use arrow::datatypes::DataType;
use vtl_io::text::{TextOptions, TextSource};
use vtl_model::{Component, ScalarType};

use super::builder::Spelling;
use super::numbers::Numeral;
use super::reading::Reading::{self, CommaOrMonth, PointOrDay};
use super::settle::{self, CANDIDATES, Untyped};
use super::tally::ColumnTally;

/// What the values of one column show.
pub struct ValueProfile {
    tallies: Vec<ColumnTally>,
    nulls: Arc<[String]>,
}

/// How to read a column.
pub struct ColumnReading {
    pub arrow_type: DataType,
    pub spelling: Spelling,
    pub has_values: bool,
    /// Some value may be bad.
    pub is_suspect: bool,
    /// Some number has its thousands grouped, and nobody named the decimal mark.
    refuses_grouping: bool,
}

impl ColumnReading {
    /// Whether a text is bad, though a builder takes it.
    #[inline]
    pub fn refuses(&self, text: &str) -> bool {
        self.refuses_grouping
            && Numeral::parse(text.trim(), self.spelling.decimal)
                .is_some_and(|number| number.grouped)
    }
}

impl ValueProfile {
    /// Starts a profile. Without a type, it finds the one that the values spell.
    pub fn new(data_type: Option<ScalarType>, options: &TextOptions) -> Self {
        let types = if data_type.is_some() {
            data_type.as_slice()
        } else {
            &CANDIDATES
        };
        let types = types.iter().filter(|own| **own != ScalarType::String);
        let tallies = types
            .map(|own| ColumnTally::new(*own, data_type.is_none(), options))
            .collect();
        Self {
            tallies,
            nulls: options.nulls.as_slice().into(),
        }
    }

    #[inline]
    pub fn add(&mut self, text: &str) {
        self.tallies
            .iter_mut()
            .for_each(|tally| tally.add_loose(text, &self.nulls));
    }

    pub fn inferred(&self, column: &str) -> ScalarType {
        let column = Untyped {
            name: column,
            tallies: &self.tallies,
            na_is_null: false,
        };
        settle::infer(&[column]).pop().unwrap_or(ScalarType::String)
    }

    /// Thousands are not grouped in such formats, so a comma is a decimal mark if it `is_localised`, and else bad.
    pub fn settle(
        &self,
        component: &Component,
        is_localised: bool,
        source: &TextSource,
    ) -> ColumnReading {
        let spelling = Spelling {
            nulls: self.nulls.clone(),
            ..Spelling::default()
        };
        let arrow_type = DataType::Utf8View;
        let plain = ColumnReading {
            arrow_type,
            spelling,
            has_values: true,
            is_suspect: false,
            refuses_grouping: false,
        };
        let Some(tally) = self.tallies.first() else {
            return plain;
        };
        let is_numeric = tally.data_type.is_numeric();
        let has_commas = tally.proves(CommaOrMonth) || tally.doubt[CommaOrMonth].is_some();
        let chosen = tally.chosen.or(
            match (tally.proves(PointOrDay), tally.proves(CommaOrMonth)) {
                _ if is_numeric && is_localised && has_commas => Some(CommaOrMonth),
                _ if is_numeric => Some(PointOrDay),
                (true, false) => Some(PointOrDay),
                (false, true) => Some(CommaOrMonth),
                _ => None,
            },
        );
        let reading = chosen.unwrap_or(PointOrDay);
        let needs = tally.needs[reading];
        let arrow_type = settle::arrow_type(component, needs);
        if arrow_type == DataType::Float64 && component.storage.is_none() {
            source.context.warn(super::table::too_many_digits(
                source.name(),
                &component.name,
            ));
        }
        if needs.has_local_midnights() {
            source.context.note_local_midnights(&component.name);
        }
        let refuses_grouping = is_numeric && needs.respelt && tally.chosen.is_none();
        let is_torn =
            tally.proves(reading.other()) || chosen.is_none() && tally.doubt[PointOrDay].is_some();
        let decimal = reading.decimal_mark();
        let date_order = chosen.map(Reading::date_order);
        ColumnReading {
            arrow_type,
            spelling: Spelling {
                decimal,
                date_order,
                may_round: component.storage.is_some(),
                has_local_midnights: needs.has_local_midnights(),
                ..plain.spelling
            },
            has_values: tally.has_values,
            is_suspect: tally.has_bad_cells
                || is_torn
                || refuses_grouping
                || settle::overflows(component, needs),
            refuses_grouping,
        }
    }
}
