//! Typing for values that come one by one, as those of SDMX do, and not in the records of a table.

use std::sync::Arc;

use arrow::datatypes::DataType;
use vtl_model::{Component, ScalarType};

use super::builder::Spelling;
use super::numbers::Numeral;
use super::settle::{self, CANDIDATES, Untyped};
use super::tally::Tally;
use vtl_io::text::TextSource;
use vtl_io::text::{DateOrder, DecimalMark, TextOptions};

/// What the values of one column show.
pub struct ValueProfile {
    tallies: Vec<Tally>,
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
    /// Without a type, it finds the one that the values spell.
    pub fn new(data_type: Option<ScalarType>, options: &TextOptions) -> Self {
        let types = if data_type.is_some() {
            data_type.as_slice()
        } else {
            &CANDIDATES
        };
        let types = types.iter().filter(|own| **own != ScalarType::String);
        let tallies = types
            .map(|own| Tally::new(*own, data_type.is_none(), options))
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
        let (spelling, arrow_type) = (
            Spelling {
                nulls: self.nulls.clone(),
                ..Spelling::default()
            },
            DataType::Utf8View,
        );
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
        let (is_numeric, proofs) = (
            tally.data_type.is_numeric(),
            [0, 1].map(|at| tally.proof[at].is_some()),
        );
        let chosen = tally.chosen.or(match proofs {
            _ if is_numeric => Some(usize::from(
                is_localised && (proofs[1] || tally.doubt[1].is_some()),
            )),
            [true, false] => Some(0),
            [false, true] => Some(1),
            _ => None,
        });
        let reading = chosen.unwrap_or(0);
        let needs = tally.needs[reading];
        let arrow_type = settle::arrow_type(component, needs);
        if arrow_type == DataType::Float64 && component.storage.is_none() {
            source.context.warn(super::table::too_many_digits(
                source.name(),
                &component.name,
            ));
        }
        let refuses_grouping = is_numeric && needs.respelt && tally.chosen.is_none();
        let is_torn = proofs[1 - reading] || chosen.is_none() && tally.doubt[0].is_some();
        let (decimal, date_order) = (
            DecimalMark::BOTH[reading],
            chosen.map(|chosen| DateOrder::BOTH[chosen]),
        );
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
