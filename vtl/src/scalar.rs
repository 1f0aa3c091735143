//! Single values, and their conversion to and from Rust's types.

use std::fmt;

use chrono::{DateTime, NaiveDate, NaiveDateTime};
use vtl_model::time::{Date, Day, PeriodStyle};
use vtl_model::{Decimal, Diagnostic, ScalarType, Value, codes};

use crate::{Error, Result};

/// One value of VTL. It converts from and to Rust's numbers and strings, `rust_decimal::Decimal` and `chrono`'s dates.
///
/// A conversion that would change the value fails.
///
/// ```
/// use rust_decimal::Decimal;
/// use vtl::Scalar;
///
/// let amount = Scalar::from(Decimal::new(1250, 2));
/// assert_eq!(Decimal::try_from(amount.clone())?, Decimal::new(125, 1));
/// assert!(i64::try_from(amount).is_err());
/// # Ok::<(), vtl::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Scalar {
    pub(crate) value: Value,
    periods: PeriodStyle,
}

impl Scalar {
    /// The null value, which fits every type.
    pub const NULL: Self = Self::new(Value::Null);

    const fn new(value: Value) -> Self {
        Self {
            value,
            periods: PeriodStyle::Vtl,
        }
    }

    pub(crate) fn of_result(value: Value, periods: PeriodStyle) -> Self {
        Self { value, periods }
    }

    /// A number has all its digits.
    pub(crate) fn to_json(&self) -> String {
        vtl_io::value_json(&self.value, self.periods)
    }

    /// Reads the standard spellings of a type. This is how to make a period, an interval or a duration.
    pub fn parse(text: &str, data_type: ScalarType) -> Result<Self> {
        let value = Value::parse(text, data_type)
            .ok_or_else(|| unfit(format_args!("{text:?}"), data_type))?;
        Ok(Self::new(value))
    }

    /// Its type. That of a null is [`ScalarType::Null`].
    pub fn data_type(&self) -> ScalarType {
        self.value.data_type()
    }

    /// Whether it is a Number that is held as a double, and so is not exact.
    pub fn is_double(&self) -> bool {
        matches!(self.value, Value::Double(_))
    }

    /// Whether it is null.
    pub fn is_null(&self) -> bool {
        self.value.is_null()
    }
}

fn unfit(value: impl fmt::Display, target: impl fmt::Display) -> Error {
    Diagnostic::new(
        codes::BAD_CAST,
        format!("{value} cannot be converted to {target}"),
    )
    .into()
}

/// A period in a result is spelt as [`Config::periods`](crate::Config::periods) says.
impl fmt::Display for Scalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.value {
            Value::Period(period) => f.write_str(&period.format(self.periods)),
            value => value.fmt(f),
        }
    }
}

/// By value, so 1 equals 1.0. Null equals null.
impl PartialEq for Scalar {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
            || self
                .value
                .compare(&other.value)
                .is_some_and(|order| order.is_eq())
    }
}

impl From<bool> for Scalar {
    fn from(value: bool) -> Self {
        Self::new(Value::Boolean(value))
    }
}

impl From<i64> for Scalar {
    fn from(value: i64) -> Self {
        Self::new(Value::Integer(value))
    }
}

impl From<i32> for Scalar {
    fn from(value: i32) -> Self {
        i64::from(value).into()
    }
}

impl From<String> for Scalar {
    fn from(value: String) -> Self {
        Self::new(Value::String(value))
    }
}

impl From<&str> for Scalar {
    fn from(value: &str) -> Self {
        value.to_owned().into()
    }
}

impl From<rust_decimal::Decimal> for Scalar {
    fn from(value: rust_decimal::Decimal) -> Self {
        // Its 28 or 29 digits always fit our 38.
        let value = value.normalize();
        Self::new(Value::Decimal(Decimal {
            units: value.mantissa(),
            scale: value.scale() as u8,
        }))
    }
}

/// `None` is null.
impl<T: Into<Scalar>> From<Option<T>> for Scalar {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::NULL, Into::into)
    }
}

/// Fails for NaN and the infinities.
impl TryFrom<f64> for Scalar {
    type Error = Error;

    fn try_from(value: f64) -> Result<Self> {
        if !value.is_finite() {
            return Err(unfit(value, ScalarType::Number));
        }
        // Adding zero turns -0.0 into 0.0.
        Ok(Self::new(Value::Double(value + 0.0)))
    }
}

/// Fails outside the years 0 to 9999.
impl TryFrom<NaiveDate> for Scalar {
    type Error = Error;

    fn try_from(value: NaiveDate) -> Result<Self> {
        let day = Day::from_naive(value).ok_or_else(|| unfit(value, ScalarType::Date))?;
        Ok(Self::new(Value::Date(day.into())))
    }
}

/// Fails outside the years 0 to 9999, and for a time finer than a microsecond.
impl TryFrom<NaiveDateTime> for Scalar {
    type Error = Error;

    fn try_from(value: NaiveDateTime) -> Result<Self> {
        let moment = value.and_utc();
        match Date::checked(moment.timestamp_micros()) {
            Some(date) if moment.timestamp_subsec_nanos().is_multiple_of(1000) => {
                Ok(Self::new(Value::Date(date)))
            }
            _ => Err(unfit(value, ScalarType::Date)),
        }
    }
}

/// Implements `TryFrom<Scalar>` by a function from the value that gives `None` if it does not fit.
macro_rules! convert_to {
    ($(#[$about:meta])* $target:ty, $convert:expr) => {
        $(#[$about])*
        impl TryFrom<Scalar> for $target {
            type Error = Error;

            fn try_from(scalar: Scalar) -> Result<Self> {
                let convert: fn(&Value) -> Option<$target> = $convert;
                convert(&scalar.value).ok_or_else(|| unfit(&scalar, stringify!($target)))
            }
        }
    };
}

convert_to!(bool, |value| match value {
    Value::Boolean(value) => Some(*value),
    _ => None,
});

convert_to!(String, |value| match value {
    Value::String(text) => Some(text.clone()),
    _ => None,
});

convert_to!(i64, |value| decimal(value)?.units_at(0)?.try_into().ok());

convert_to!(
    /// An exact Number gives the nearest double.
    f64,
    Value::as_f64
);

convert_to!(
    /// A double gives its shortest decimal form. Fails for a Number with more digits than the type holds.
    rust_decimal::Decimal,
    |value| {
        let exact = decimal(value)?;
        let (scale, units) = (0..=exact.scale).find_map(|scale| Some((scale, exact.units_at(scale)?)))?;
        rust_decimal::Decimal::try_from_i128_with_scale(units, scale.into()).ok()
    }
);

convert_to!(
    /// Fails for a Date that has a time of day.
    NaiveDate,
    |value| match value {
        Value::Date(date) if date.time_of_day() == 0 => Some(date.day().naive()),
        _ => None,
    }
);

convert_to!(NaiveDateTime, |value| match value {
    Value::Date(date) => Some(DateTime::from_timestamp_micros(date.0)?.naive_utc()),
    _ => None,
});

fn decimal(value: &Value) -> Option<Decimal> {
    match value {
        Value::Double(double) => Decimal::from_f64(*double),
        other => other.as_decimal(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn number(text: &str) -> Scalar {
        Scalar::parse(text, ScalarType::Number).unwrap()
    }

    #[test]
    fn a_decimal_keeps_every_digit_or_fails() {
        for text in [
            "0",
            "-12.5",
            "79228162514264337593543950335",
            "0.0000000000000000000000000001",
        ] {
            let theirs = rust_decimal::Decimal::from_str_exact(text).unwrap();
            assert_eq!(Scalar::from(theirs).to_string(), text);
            assert_eq!(
                rust_decimal::Decimal::try_from(number(text)).unwrap(),
                theirs
            );
        }
        for text in [
            "79228162514264337593543950336",
            "0.00000000000000000000000000001",
        ] {
            assert_eq!(
                rust_decimal::Decimal::try_from(number(text))
                    .unwrap_err()
                    .code(),
                codes::BAD_CAST
            );
        }
        assert_eq!(i64::try_from(number("12.0")).unwrap(), 12);
        assert!(i64::try_from(number("12.5")).is_err() && i64::try_from(Scalar::NULL).is_err());
        assert!(Scalar::try_from(f64::NAN).is_err());
    }

    #[test]
    fn a_date_keeps_its_time_or_fails() {
        let day = NaiveDate::from_ymd_opt(2024, 2, 29).unwrap();
        let noon = day.and_hms_micro_opt(12, 0, 0, 5).unwrap();
        assert_eq!(Scalar::try_from(day).unwrap().to_string(), "2024-02-29");
        assert_eq!(
            NaiveDate::try_from(Scalar::parse("2024-02-29", ScalarType::Date).unwrap()).unwrap(),
            day
        );
        assert_eq!(
            NaiveDateTime::try_from(Scalar::try_from(noon).unwrap()).unwrap(),
            noon
        );
        assert!(NaiveDate::try_from(Scalar::try_from(noon).unwrap()).is_err());
        assert!(Scalar::try_from(day.and_hms_nano_opt(0, 0, 0, 1).unwrap()).is_err());
        assert!(Scalar::try_from(NaiveDate::from_ymd_opt(10_000, 1, 1).unwrap()).is_err());
    }
}
