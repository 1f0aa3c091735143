//! Converts single values between types, as `cast` does.

use crate::time::{Date, Duration, Frequency, Interval, Period};
use crate::{Decimal, Mask, ScalarType, Value};

/// Whether `cast` converts between these types at all.
pub fn can_cast(from: ScalarType, to: ScalarType) -> bool {
    let countable =
        |data_type: ScalarType| data_type.is_numeric() || data_type == ScalarType::Boolean;
    from == to
        || from == ScalarType::Null
        || from == ScalarType::String
        || to == ScalarType::String
        || (countable(from) && countable(to))
        || (from.is_time() && to.is_time())
}

/// Converts a value. Returns `None` if it has no counterpart in the type. A null stays null.
pub fn cast(value: &Value, to: ScalarType, mask: Option<&Mask>) -> Option<Value> {
    use ScalarType as T;
    Some(match (value, to, mask) {
        (Value::Null, ..) => Value::Null,
        _ if value.data_type() == to => value.clone(),
        (Value::String(text), _, Some(mask)) => mask.read(text.trim(), to)?,
        (Value::String(text), _, None) => from_text(text.trim(), to)?,
        (_, T::String, Some(mask)) => Value::String(mask.write(value)?),
        (Value::Period(period), T::String, None) => {
            Value::String(Interval::from(*period).to_string())
        }
        (Value::Duration(text), T::String, None) => Value::String(iso_duration(text)?),
        (_, T::String, None) => Value::String(value.to_string()),

        (Value::Boolean(truth), ..) => cast(&Value::Integer((*truth).into()), to, None)?,
        (_, T::Boolean, _) => Value::Boolean(value.as_f64()? != 0.0),
        (_, T::Number, _) => Value::Decimal(value.as_decimal()?),
        (Value::Decimal(number), T::Integer, _) => Value::Integer(whole_part(*number)?),
        (Value::Double(number), T::Integer, _) => {
            Value::Integer(i64::try_from(*number as i128).ok()?)
        }

        (Value::Date(date), T::Time, _) => Value::Time(date.day().into()),
        (Value::Date(date), T::TimePeriod, _) => {
            Value::Period(Period::containing(Frequency::Day, date.day())?)
        }
        (Value::Period(period), ..) => cast(&Value::Time((*period).into()), to, None)?,
        (Value::Time(interval), T::TimePeriod, _) => Value::Period(interval.as_period()?),
        (Value::Time(interval), T::Date, _) if interval.days() == 1 => {
            Value::Date(Date::from(interval.start()))
        }
        _ => return None,
    })
}

fn whole_part(number: Decimal) -> Option<i64> {
    number.rounded(0, true)?.units_at(0)?.try_into().ok()
}

fn iso_duration(text: &str) -> Option<String> {
    if text.starts_with('P') {
        Some(text.to_owned())
    } else {
        Some(Duration::parse(text)?.to_string())
    }
}

fn from_text(text: &str, to: ScalarType) -> Option<Value> {
    match to {
        ScalarType::Boolean => Some(Value::Boolean(text.eq_ignore_ascii_case("true"))),
        ScalarType::Integer => text.parse().ok().map(Value::Integer),
        ScalarType::TimePeriod if text.contains('/') => {
            Interval::parse(text)?.as_period().map(Value::Period)
        }
        _ => Value::parse(text, to),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ScalarType as T;

    fn converted(text: &str, from: T, to: T) -> Option<String> {
        cast(&Value::parse(text, from).unwrap(), to, None).map(|value| value.to_string())
    }

    #[test]
    fn follows_the_table_of_conversions() {
        let table = [
            ("-3.9", T::Number, T::Integer, Some("-3")),
            ("1e30", T::Number, T::Integer, None),
            ("0.0", T::Number, T::Boolean, Some("false")),
            ("true", T::Boolean, T::Number, Some("1")),
            (" TRUE ", T::String, T::Boolean, Some("true")),
            ("1", T::String, T::Boolean, Some("false")),
            ("+007", T::String, T::Integer, Some("7")),
            ("7.5", T::String, T::Integer, None),
            ("", T::String, T::Number, None),
            (
                "2020Q1",
                T::TimePeriod,
                T::String,
                Some("2020-01-01/2020-03-31"),
            ),
            ("2020Q1", T::TimePeriod, T::Date, None),
            ("2020D32", T::TimePeriod, T::Date, Some("2020-02-01")),
            ("2020-02-01", T::Date, T::TimePeriod, Some("2020D32")),
            (
                "2020-07-01/2020-12-31",
                T::Time,
                T::TimePeriod,
                Some("2020S2"),
            ),
            ("2020-07-02/2020-12-31", T::Time, T::TimePeriod, None),
            ("Q", T::Duration, T::String, Some("P3M")),
        ];
        for (text, from, to, expected) in table {
            assert_eq!(
                converted(text, from, to).as_deref(),
                expected,
                "{text} to {to}"
            );
        }
    }
}
