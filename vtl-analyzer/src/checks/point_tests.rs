//! The tests of a structure's requirements, as expressions.

use vtl_model::operators::Comparison;
use vtl_model::requirement::PointTest;
use vtl_model::{Function, ScalarType, Value};

use crate::analyzer::Analyzer;
use crate::ir::ExprId;
use crate::table::LazyTable;

impl Analyzer<'_> {
    pub(super) fn point_test(&mut self, table: &LazyTable, test: &PointTest) -> ExprId {
        let span = self.program.span(table.node);
        let value = |column: &usize| table.fields[*column].value;
        match test {
            PointTest::HasValue(column) => self.is_not_null(value(column)),
            // This is false, and unknown for a null.
            PointTest::Among(column, values) if values.is_empty() => {
                self.compare(Comparison::NotEqual, value(column), value(column))
            }
            PointTest::Among(column, values) => {
                self.test(Function::In(values.clone()), &[value(column)])
            }
            PointTest::KeyAmong(columns, keys) => {
                let separator = self
                    .program
                    .literal(Value::String(PointTest::KEY_SEPARATOR.into()));
                let parts = columns
                    .iter()
                    .flat_map(|column| [separator, value(column)])
                    .skip(1);
                let concat = |a, b| {
                    self.program
                        .call(Function::Concat, &[a, b], ScalarType::String, span)
                };
                let key = parts.reduce(concat).unwrap_or(separator);
                self.test(Function::In(keys.clone()), &[key])
            }
            PointTest::Compare(column, comparison, limit) => {
                let limit = self.program.literal(limit.clone());
                self.compare(*comparison, value(column), limit)
            }
            PointTest::Length(column, comparison, limit) => {
                let text = self.convert(value(column), ScalarType::String, span);
                let length =
                    self.program
                        .call(Function::Length, &[text], ScalarType::Integer, span);
                let limit = self.integer(i64::try_from(*limit).unwrap_or(i64::MAX));
                self.compare(*comparison, length, limit)
            }
            PointTest::Matches(column, pattern) => {
                let text = self.convert(value(column), ScalarType::String, span);
                let pattern = self.program.literal(Value::String(pattern.clone()));
                self.test(Function::Matches, &[text, pattern])
            }
            PointTest::MostDecimals(column, most) => {
                let operands = [value(column), self.integer((*most).into())];
                let cut = self
                    .program
                    .call(Function::Trunc, &operands, ScalarType::Number, span);
                self.compare(Comparison::Equal, cut, value(column))
            }
            PointTest::Frequency(column, frequencies) => {
                // Its letter is taken as a String, which is far quicker to compare than a Duration.
                let letter = self.program.call(
                    Function::PeriodIndicator,
                    &[value(column)],
                    ScalarType::String,
                    span,
                );
                let letters = frequencies
                    .iter()
                    .map(|own| Value::String(own.letter().into()));
                self.test(Function::In(letters.collect()), &[letter])
            }
            PointTest::Before(column, day) | PointTest::After(column, day) => {
                let comparison = match test {
                    PointTest::Before(..) => Comparison::Less,
                    _ => Comparison::Greater,
                };
                let time = self.convert(value(column), ScalarType::Time, span);
                let day = self.program.literal(Value::Time((*day).into()));
                self.compare(comparison, time, day)
            }
            PointTest::Not(test) => {
                let outcome = self.point_test(table, test);
                self.test(Function::Not, &[outcome])
            }
            PointTest::All(tests) => self.connect(table, tests, true),
            PointTest::Any(tests) => self.connect(table, tests, false),
        }
    }

    /// Joins tests with `and` or with `or`, as a balanced tree, since there may be thousands.
    fn connect(&mut self, table: &LazyTable, tests: &[PointTest], needs_all: bool) -> ExprId {
        match tests {
            [] => self.boolean(needs_all),
            [only] => self.point_test(table, only),
            _ => {
                let (first, second) = tests.split_at(tests.len() / 2);
                let halves = [first, second].map(|half| self.connect(table, half, needs_all));
                self.test(
                    if needs_all {
                        Function::And
                    } else {
                        Function::Or
                    },
                    &halves,
                )
            }
        }
    }
}
