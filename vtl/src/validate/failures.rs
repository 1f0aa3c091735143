//! Every failing point of a validation, as one table.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, Int64Array, RecordBatch, new_null_array};
use arrow::compute::filter_record_batch;
use arrow::datatypes::DataType;
use vtl_analyzer::checks::CheckPlan;
use vtl_arrow::{array_of, type_of, value_at};
use vtl_model::time::PeriodStyle;
use vtl_model::{Component, Diagnostic, Role, ScalarType, Structure, Value, codes};

use crate::{Scalar, Table};

/// The columns that are no identifier of a check: those before the identifiers, and those after them.
const LEADING: [&str; 3] = ["failure", "result", "rule"];
const TRAILING: [&str; 3] = ["errorcode", "errorlevel", "imbalance"];

/// The failing points of all checks, in the order in which they were found.
#[derive(Default)]
pub(super) struct Failures(Vec<Piece>);

/// Some failing points of one check.
struct Piece {
    /// The check's position.
    check: usize,
    result: String,
    rows: usize,
    /// Each column but the first, by its name.
    columns: Vec<(String, ScalarType, ArrayRef)>,
}

impl Piece {
    fn column(&self, name: &str) -> Option<(ScalarType, &ArrayRef)> {
        let (_, data_type, array) = self.columns.iter().find(|(own, ..)| own == name)?;
        Some((*data_type, array)).filter(|_| array.logical_null_count() < self.rows)
    }

    /// A column's values as a type that they share with those of other checks.
    fn values(&self, name: &str, wanted: ScalarType, periods: PeriodStyle) -> Vec<Value> {
        let Some((data_type, array)) = self.column(name) else {
            return vec![Value::Null; self.rows];
        };
        let value = |row| match value_at(array, row, data_type) {
            own if wanted == ScalarType::String && !own.is_null() => {
                Value::String(Scalar::of_result(own, periods).to_string())
            }
            own => own,
        };
        (0..self.rows).map(value).collect()
    }
}

impl Failures {
    /// Keeps those rows of a check's node of failures that count as failed.
    pub fn add(
        &mut self,
        (position, check): (usize, &CheckPlan),
        structure: &Structure,
        batch: &RecordBatch,
        is_failed: Vec<bool>,
    ) -> Result<(), Diagnostic> {
        let batch = filter_record_batch(batch, &BooleanArray::from(is_failed))
            .map_err(|cause| Diagnostic::new(codes::ENGINE_FAULT, cause.to_string()))?;
        let (rows, layout) = (batch.num_rows(), check.failures);
        let rule = |row| match value_at(batch.column(layout.rule), row, ScalarType::Integer) {
            Value::Integer(rule) => check
                .rules
                .get(rule as usize)?
                .id
                .clone()
                .map(Value::String),
            _ => None,
        };
        let rules = Vec::from_iter((0..rows).map(|row| rule(row).unwrap_or(Value::Null)));
        let result = Value::String(check.result.clone());
        let texts = [
            array_of(std::iter::repeat_n(&result, rows), &DataType::Utf8View),
            array_of(&rules, &DataType::Utf8View),
        ];
        let text = |(name, array): (&&str, _)| ((*name).to_owned(), ScalarType::String, array);
        let mut columns = Vec::from_iter(LEADING[1..].iter().zip(texts).map(text));
        let mut add = |name: String, at: usize| {
            let data_type = structure.components[at].data_type;
            columns.push((name, data_type, batch.column(at).clone()));
        };
        for (at, identifier) in structure.components[..layout.identifiers]
            .iter()
            .enumerate()
        {
            let name = &identifier.name;
            let is_taken = LEADING.iter().chain(&TRAILING).any(|own| own == name);
            add(format!("{name}{}", if is_taken { "_" } else { "" }), at);
        }
        let trailing = [layout.errorcode, layout.errorlevel, layout.imbalance];
        for (name, at) in TRAILING.into_iter().zip(trailing) {
            add(name.to_owned(), at);
        }
        self.0.extend((rows > 0).then(|| Piece {
            check: position,
            result: check.result.clone(),
            rows,
            columns,
        }));
        Ok(())
    }

    /// The failures of the checks in one statement, or of all.
    pub fn table(&self, result: Option<&str>, periods: PeriodStyle) -> Result<Table, Diagnostic> {
        let is_wanted = |piece: &&Piece| result.is_none_or(|name| name == piece.result);
        let mut pieces = Vec::from_iter(self.0.iter().filter(is_wanted));
        pieces.sort_by_key(|piece| piece.check);
        let mut seen = BTreeSet::from_iter(LEADING.into_iter().chain(TRAILING));
        let all = pieces.iter().flat_map(|piece| &piece.columns);
        let identifiers = all.map(|(name, ..)| name.as_str());
        let identifiers = identifiers.filter(|name| seen.insert(name));
        let names = LEADING[1..]
            .iter()
            .copied()
            .chain(identifiers)
            .chain(TRAILING);

        let mut components = vec![Component::new(
            LEADING[0],
            Role::Identifier,
            ScalarType::Integer,
        )];
        let mut types = vec![DataType::Int64];
        for name in names {
            let (data_type, arrow_type) = common_type(&pieces, name, periods);
            components.push(Component::new(name, Role::Measure, data_type));
            types.push(arrow_type);
        }
        let mut table = Table::empty(Structure::new(components.clone()), &types);
        let mut next = 1;
        for piece in pieces {
            let numbers = Int64Array::from_iter_values(next..next + piece.rows as i64);
            next += piece.rows as i64;
            let mut columns: Vec<ArrayRef> = vec![Arc::new(numbers)];
            for (
                Component {
                    name, data_type, ..
                },
                held,
            ) in components.iter().zip(&types).skip(1)
            {
                columns.push(match piece.column(name) {
                    None => new_null_array(held, piece.rows),
                    Some((own, array)) if own == *data_type && array.data_type() == held => {
                        array.clone()
                    }
                    Some(_) => array_of(&piece.values(name, *data_type, periods), held),
                });
            }
            let batch = table.batch_of(&columns, piece.rows, periods)?;
            table.batches.push(batch);
        }
        Ok(table)
    }
}

/// The types that hold a column of all pieces. Values of unlike types become text.
fn common_type(pieces: &[&Piece], name: &str, periods: PeriodStyle) -> (ScalarType, DataType) {
    let columns = Vec::from_iter(pieces.iter().filter_map(|piece| piece.column(name)));
    let data_type = match columns.first() {
        None if name == "imbalance" => return (ScalarType::Number, DataType::Float64),
        Some((first, _)) if columns.iter().all(|(own, _)| own == first) => *first,
        Some(_) if columns.iter().all(|(own, _)| own.is_numeric()) => ScalarType::Number,
        _ => return (ScalarType::String, DataType::Utf8View),
    };
    let held = columns[0].1.data_type();
    if columns.iter().all(|(_, array)| array.data_type() == held) {
        return (data_type, held.clone());
    }
    let values = pieces
        .iter()
        .flat_map(|piece| piece.values(name, data_type, periods));
    (data_type, type_of(&Vec::from_iter(values), data_type))
}
