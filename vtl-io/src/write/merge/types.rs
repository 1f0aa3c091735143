//! Gives stored and new rows one type for each column, without changing a value.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Decimal128Array, Float64Array, new_null_array};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Schema, TimestampMicrosecondType};
use futures::StreamExt;
use vtl_arrow::{flat, value_at};
use vtl_model::time::Date;
use vtl_model::{Decimal, Diagnostic, ScalarType, Value, codes, pow10, setting, setting_to};

use super::{NewRows, Result};
use crate::Location;
use crate::write::gather::RowColumns;
use crate::write::pipeline::RowStream;
use crate::write::uniform::{type_name, wider};
use crate::write::{WriteOptions, unwritable};

/// A column keeps its stored type if the new values fit that, so that the other partitions need not be rewritten.
pub(super) fn common(
    new: &NewRows,
    stored: &Schema,
    options: &WriteOptions,
) -> Result<Vec<DataType>> {
    let mut types: Vec<DataType> = stored
        .fields()
        .iter()
        .map(|own| own.data_type().clone())
        .collect();
    let mut doubtful = Vec::from_iter((0..types.len()).filter(|at| types[*at] != new.types[*at]));
    for rows in new.rows() {
        if doubtful.is_empty() {
            break;
        }
        let rows = rows?;
        let is_unfit = |at: &mut usize| exactly(&rows.columns[*at], &types[*at]).is_none();
        for at in Vec::from_iter(doubtful.extract_if(.., is_unfit)) {
            let own = &new.types[at];
            // Text has no types, so a stored number stays the same if a double keeps its digits.
            let takes_doubles = *own == DataType::Float64 && !options.format.is_parquet();
            types[at] = match wider(&types[at], own) {
                Some(common) => common,
                None if takes_doubles || types[at] == DataType::Null => own.clone(),
                None => {
                    let name = &new.structure.components[at].name;
                    return Err(clash(&new.location, name, own, &types[at]));
                }
            };
        }
    }
    Ok(types)
}

/// Rows of the result's structure in these types. A value that would change is an error.
pub(super) fn converted(new: &NewRows, rows: RowStream, types: &[DataType]) -> RowStream {
    let (types, location) = (types.to_vec(), new.location.clone());
    let components = new.structure.components.clone();
    let convert = move |mut rows: RowColumns| {
        for ((column, wanted), component) in rows.columns.iter_mut().zip(&types).zip(&components) {
            *column = exactly(column, wanted)
                .ok_or_else(|| clash(&location, &component.name, column.data_type(), wanted))?;
        }
        Ok(rows)
    };
    rows.map(move |rows| convert(rows?)).boxed()
}

/// The stored rows, or an error if a column has times of day where the new rows have days that were local midnights.
/// The stored midnights were then converted to UTC, so the same text would be another key.
pub(super) fn without_mixed_days(
    new: &NewRows,
    stored: RowStream,
    options: &WriteOptions,
) -> RowStream {
    let names = options.local_days.get().into_iter().flatten();
    let columns = names.filter_map(|name| Some((name.clone(), new.structure.position(name)?)));
    let (columns, location) = (Vec::from_iter(columns), new.location.clone());
    let check = move |rows: RowColumns| {
        for (name, at) in &columns {
            let column = flat(&rows.columns[*at]).map_err(|why| unwritable(&location, why))?;
            let instants = column.as_primitive_opt::<TimestampMicrosecondType>();
            if instants
                .into_iter()
                .flatten()
                .flatten()
                .any(|own| Date(own).time_of_day() != 0)
            {
                let message = format!(
                    "cannot merge into {location}: its {name} has times of day, but the input has only local \
                     midnights, which may mean days or moments"
                );
                let help =
                    "write them in UTC if they are moments, or without a time if they are days";
                return Err(Diagnostic::new(codes::OUTPUT_CONFLICT, message).with_help(help));
            }
        }
        Ok(rows)
    };
    stored.map(move |rows| check(rows?)).boxed()
}

/// The same values in another type, if that holds them all.
fn exactly(array: &ArrayRef, to: &DataType) -> Option<ArrayRef> {
    let numbers = || (0..array.len()).map(|row| value_at(array, row, ScalarType::Number));
    match (array.data_type(), to) {
        (from, _) if from == to => Some(Arc::clone(array)),
        _ if array.logical_null_count() == array.len() => Some(new_null_array(to, array.len())),
        (_, DataType::Null) => None,
        (_, DataType::Float64) => {
            let double = |number: Value| match number {
                Value::Null => Some(None),
                exact => exact.as_decimal()?.to_f64_without_loss().map(Some),
            };
            let doubles: Option<Float64Array> = numbers().map(double).collect();
            Some(Arc::new(doubles?))
        }
        (DataType::Float64, &DataType::Decimal128(precision, scale)) => {
            let units = |number: Value| match number.as_f64() {
                None => Some(None),
                Some(double) => {
                    let units = Decimal::from_f64(double)?.units_at(scale as u8)?;
                    (units.abs() < pow10(precision)).then_some(Some(units))
                }
            };
            let decimals: Option<Decimal128Array> = numbers().map(units).collect();
            Some(Arc::new(decimals?.with_data_type(to.clone())))
        }
        (from, _) => {
            let strict = CastOptions {
                safe: false,
                ..CastOptions::default()
            };
            // A cast may round, which shows when it is undone.
            let cast = cast_with_options(array, to, &strict).ok()?;
            let undone = cast_with_options(&cast, from, &strict).ok()?;
            (undone.as_ref() == array.as_ref()).then_some(cast)
        }
    }
}

fn clash(location: &Location, component: &str, own: &DataType, other: &DataType) -> Diagnostic {
    let (own, other) = (type_name(own), type_name(other));
    let message = format!(
        "cannot merge into {location}: {component} has a value of type {own} that would change as {other}"
    );
    Diagnostic::new(codes::OUTPUT_CONFLICT, message)
        .with_note("the stored points and the new ones need one type")
        .with_help(format!(
            "give this run the stored type, with `round`, `{}` or {}",
            setting_to("type", "NAME=COMP:decimal(p,s)"),
            setting("doubles")
        ))
}
