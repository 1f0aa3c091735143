//! Single values in and out of arrays, for literals and messages.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Date32Array, Decimal128Array, Float64Array, Int32Array,
    Int64Array, StringViewArray, TimestampMicrosecondArray, new_null_array,
};
use arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Float64Type, Int32Type, Int64Type, TimeUnit,
    TimestampMicrosecondType, UInt16Type,
};
use arrow::error::ArrowError;
use vtl_model::time::{Date, Day, Duration, Interval, Period};
use vtl_model::{Decimal, ScalarType, Value};

/// The type of a Date that may have a time of day.
pub const TIMESTAMP: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);

/// Refuses a type that holds no VTL values. Kernels read an array's buffers directly, so they would misread it.
pub fn check_type(arrow_type: &DataType) -> Result<(), ArrowError> {
    use DataType as T;
    match arrow_type {
        T::Null
        | T::Boolean
        | T::Utf8View
        | T::Int32
        | T::Int64
        | T::Float64
        | T::Date32
        | &TIMESTAMP => Ok(()),
        T::Decimal128(_, 0..) => Ok(()),
        other => Err(foreign_type(other)),
    }
}

pub(crate) fn foreign_type(arrow_type: &DataType) -> ArrowError {
    ArrowError::InvalidArgumentError(format!("an array of type {arrow_type} holds no VTL values"))
}

/// The narrowest Arrow type that holds these values of one VTL type.
pub fn type_of<'a>(values: impl IntoIterator<Item = &'a Value>, data_type: ScalarType) -> DataType {
    let mut values = values.into_iter().filter(|value| !value.is_null());
    match data_type {
        ScalarType::String | ScalarType::Duration => DataType::Utf8View,
        ScalarType::Integer | ScalarType::Time => DataType::Int64,
        ScalarType::Boolean => DataType::Boolean,
        ScalarType::TimePeriod => DataType::Int32,
        ScalarType::Date
            if values
                .any(|value| matches!(value, Value::Date(date) if date.time_of_day() != 0)) =>
        {
            TIMESTAMP
        }
        ScalarType::Date => DataType::Date32,
        ScalarType::Number => values
            .try_fold((0, 0), |(whole, scale), value| {
                let number = value.as_decimal()?;
                Some((
                    whole.max(number.precision() - number.scale),
                    scale.max(number.scale),
                ))
            })
            .filter(|(whole, scale)| whole + scale <= vtl_model::MAX_DIGITS)
            .map_or(DataType::Float64, |(whole, scale)| {
                DataType::Decimal128((whole + scale).max(1), scale as i8)
            }),
        _ => DataType::Null,
    }
}

/// An array of the values. One that the type cannot hold exactly becomes null.
pub fn array_of<'a>(
    values: impl IntoIterator<Item = &'a Value>,
    arrow_type: &DataType,
) -> ArrayRef {
    let values = values.into_iter();
    macro_rules! collect {
        ($array:ty, $($pattern:pat => $native:expr),+) => {
            Arc::new(values.map(|value| match value { $($pattern => $native,)+ _ => None }).collect::<$array>())
        };
    }
    match arrow_type {
        DataType::Utf8View => {
            collect!(StringViewArray, Value::String(text) | Value::Duration(text) => Some(text))
        }
        DataType::Boolean => collect!(BooleanArray, Value::Boolean(boolean) => Some(*boolean)),
        DataType::Int32 => collect!(Int32Array, Value::Period(period) => Some(period.0)),
        DataType::Int64 => collect!(
            Int64Array,
            Value::Integer(integer) => Some(*integer),
            Value::Time(interval) => Some(interval.0),
            Value::Decimal(number) => number.units_at(0).and_then(|units| i64::try_from(units).ok())
        ),
        DataType::Date32 => {
            collect!(Date32Array, Value::Date(date) => (date.time_of_day() == 0).then(|| date.day().0))
        }
        DataType::Timestamp(..) => {
            collect!(TimestampMicrosecondArray, Value::Date(date) => Some(date.0))
        }
        DataType::Float64 => Arc::new(values.map(Value::as_f64).collect::<Float64Array>()),
        DataType::Decimal128(_, scale) => {
            let units = values.map(|value| value.as_decimal()?.units_at(*scale as u8));
            Arc::new(
                units
                    .collect::<Decimal128Array>()
                    .with_data_type(arrow_type.clone()),
            )
        }
        _ => new_null_array(arrow_type, values.count()),
    }
}

/// An array of values that the type must hold exactly.
pub fn exact_array_of(values: &[Value], arrow_type: &DataType) -> Result<ArrayRef, ArrowError> {
    let array = array_of(values, arrow_type);
    if array.logical_null_count() > values.iter().filter(|value| value.is_null()).count() {
        return Err(ArrowError::InvalidArgumentError(format!(
            "a value does not fit an array of type {arrow_type}"
        )));
    }
    Ok(array)
}

/// The value in one row. The VTL type tells an Integer from a Time, and a String from a Duration.
pub fn value_at(array: &dyn Array, row: usize, data_type: ScalarType) -> Value {
    if array.is_null(row) {
        return Value::Null;
    }
    if let Some(coded) = array.as_dictionary_opt::<UInt16Type>() {
        return value_at(coded.values(), coded.keys().value(row).into(), data_type);
    }
    match (array.data_type(), data_type) {
        (DataType::Utf8View, ScalarType::Duration) => {
            Value::Duration(array.as_string_view().value(row).to_owned())
        }
        (DataType::Utf8View, _) => Value::String(array.as_string_view().value(row).to_owned()),
        (DataType::Boolean, _) => Value::Boolean(array.as_boolean().value(row)),
        (DataType::Int32, _) => Value::Period(Period(array.as_primitive::<Int32Type>().value(row))),
        (DataType::Int64, ScalarType::Time) => {
            Value::Time(Interval(array.as_primitive::<Int64Type>().value(row)))
        }
        (DataType::Int64, _) => Value::Integer(array.as_primitive::<Int64Type>().value(row)),
        (DataType::Float64, _) => Value::Double(array.as_primitive::<Float64Type>().value(row)),
        (DataType::Decimal128(_, scale), _) => Value::Decimal(Decimal {
            units: array.as_primitive::<Decimal128Type>().value(row),
            scale: *scale as u8,
        }),
        (DataType::Date32, _) => {
            Value::Date(Day(array.as_primitive::<Date32Type>().value(row)).into())
        }
        (&TIMESTAMP, _) => Value::Date(Date(
            array.as_primitive::<TimestampMicrosecondType>().value(row),
        )),
        _ => Value::Null,
    }
}

/// The days of each Duration, by which those that are spelt differently match.
pub fn duration_days(durations: &dyn Array) -> ArrayRef {
    if let Some(coded) = durations.as_dictionary_opt::<UInt16Type>() {
        return Arc::new(coded.with_values(duration_days(coded.values())));
    }
    let days = |text: Option<&str>| Duration::parse(text?).map(Duration::days);
    Arc::new(
        durations
            .as_string_view()
            .iter()
            .map(days)
            .collect::<Int64Array>(),
    )
}

/// A point's key for a message, such as `REF_AREA = "DE", TIME_PERIOD = 2020Q1`.
pub fn describe_point<'a>(key: impl IntoIterator<Item = (&'a str, Value)>) -> String {
    let part = |(name, value)| match value {
        Value::String(text) => format!("{name} = {text:?}"),
        other => format!("{name} = {other}"),
    };
    key.into_iter().map(part).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_survive_an_array() {
        let samples = [
            (ScalarType::String, "a rather long piece of text"),
            (ScalarType::Integer, "-7"),
            (ScalarType::Number, "12.25"),
            (ScalarType::Number, "1e300"),
            (ScalarType::Boolean, "true"),
            (ScalarType::Date, "2020-01-31"),
            (ScalarType::Date, "2020-01-31T10:00:00"),
            (ScalarType::TimePeriod, "2020Q3"),
            (ScalarType::Time, "2020M1/2020M5"),
            (ScalarType::Duration, "P1Y2D"),
        ];
        for (data_type, text) in samples {
            let values = [Value::parse(text, data_type).unwrap(), Value::Null];
            let array = array_of(&values, &type_of(&values, data_type));
            assert_eq!([0, 1].map(|row| value_at(&array, row, data_type)), values);
        }
    }
}
