//! Single values of any scalar type.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

use serde::{Deserialize, Serialize};

use crate::time::{Date, Duration, Interval, Period};
use crate::{Decimal, ScalarType};

/// One value of any scalar type. Equality is by representation, so `1` and `1.0` differ; see
/// [`Value::compare`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Value {
    Null,
    Boolean(bool),
    Integer(i64),
    /// An exact Number.
    Decimal(Decimal),
    /// A finite Number.
    Double(f64),
    String(String),
    Date(Date),
    Period(Period),
    Time(Interval),
    /// The text as it was written, which [`Duration::parse`] accepts.
    Duration(String),
}

impl Value {
    /// Reads the standard spellings of a type. Only a String keeps blanks around it, and no number
    /// loses a digit.
    pub fn parse(text: &str, data_type: ScalarType) -> Option<Self> {
        let trimmed = text.trim();
        Some(match data_type {
            ScalarType::String => Self::String(text.to_owned()),
            ScalarType::Integer => Self::Integer(parse_integer(trimmed)?),
            ScalarType::Number => match Decimal::parse(trimmed) {
                Some(exact) => Self::Decimal(exact),
                None => Self::Double(parse_double(trimmed)?),
            },
            ScalarType::Boolean => Self::Boolean(parse_boolean(trimmed)?),
            ScalarType::Date => Self::Date(Date::parse(trimmed)?),
            ScalarType::TimePeriod => Self::Period(Period::parse(trimmed)?),
            ScalarType::Time => Self::Time(Interval::parse(trimmed)?),
            ScalarType::Duration => {
                Duration::parse(trimmed).map(|_| Self::Duration(trimmed.to_owned()))?
            }
            ScalarType::Null => return None,
        })
    }

    pub fn data_type(&self) -> ScalarType {
        match self {
            Self::Null => ScalarType::Null,
            Self::Boolean(_) => ScalarType::Boolean,
            Self::Integer(_) => ScalarType::Integer,
            Self::Decimal(_) | Self::Double(_) => ScalarType::Number,
            Self::String(_) => ScalarType::String,
            Self::Date(_) => ScalarType::Date,
            Self::Period(_) => ScalarType::TimePeriod,
            Self::Time(_) => ScalarType::Time,
            Self::Duration(_) => ScalarType::Duration,
        }
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// An Integer or an exact Number as a decimal.
    pub fn as_decimal(&self) -> Option<Decimal> {
        match *self {
            Self::Integer(integer) => Some(Decimal {
                units: integer.into(),
                scale: 0,
            }),
            Self::Decimal(decimal) => Some(decimal),
            _ => None,
        }
    }

    /// Any Integer or Number as the nearest double.
    pub fn as_f64(&self) -> Option<f64> {
        match *self {
            Self::Double(double) => Some(double),
            _ => self.as_decimal().map(Decimal::to_f64),
        }
    }

    /// A number in the one form that all numbers of its value have, so that it can be hashed as a key. A double counts
    /// as the shortest decimal that spells it. Other values stay as they are.
    #[must_use]
    pub fn canonical(&self) -> Self {
        let number = match *self {
            Self::Decimal(number) => Some(number),
            Self::Double(number) => Decimal::from_f64(number),
            _ => None,
        };
        let Some(number) = number.map(Decimal::normalized) else {
            return self.clone();
        };
        match i64::try_from(number.units) {
            Ok(whole) if number.scale == 0 => Self::Integer(whole),
            _ => Self::Decimal(number),
        }
    }

    /// The sorting order of two values of one type, or of two numbers. `None` for nulls and other
    /// pairs.
    pub fn compare(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Boolean(a), Self::Boolean(b)) => Some(a.cmp(b)),
            (Self::String(a), Self::String(b)) => Some(a.cmp(b)),
            (Self::Date(a), Self::Date(b)) => Some(a.cmp(b)),
            (Self::Period(a), Self::Period(b)) => Some(a.cmp(b)),
            (Self::Time(a), Self::Time(b)) => Some(a.cmp(b)),
            (Self::Duration(a), Self::Duration(b)) => {
                Some(Duration::parse(a)?.days().cmp(&Duration::parse(b)?.days()))
            }
            _ => match (self.as_decimal(), other.as_decimal()) {
                (Some(a), Some(b)) => Some(a.compare(b)),
                _ => self.as_f64()?.partial_cmp(&other.as_f64()?),
            },
        }
    }
}

/// Reads `12`, and also `12.0` and `1E3`, which spreadsheets write for whole numbers.
fn parse_integer(text: &str) -> Option<i64> {
    text.parse()
        .ok()
        .or_else(|| Decimal::parse(text)?.units_at(0)?.try_into().ok())
}

/// Reads a number that 38 digits cannot hold, such as `1.5E300`, if a double keeps all its digits.
fn parse_double(text: &str) -> Option<f64> {
    let significant_digits = |text: &str| {
        let mantissa = text
            .chars()
            .take_while(|letter| !matches!(letter, 'e' | 'E'));
        mantissa
            .filter(char::is_ascii_digit)
            .collect::<String>()
            .trim_matches('0')
            .to_owned()
    };
    let double = text
        .parse::<f64>()
        .ok()
        .filter(|number| number.is_finite())?;
    (significant_digits(text) == significant_digits(&format!("{double:e}"))).then_some(double + 0.0)
}

/// Reads `true` and `false` in any case, and `1` and `0`.
pub fn parse_boolean(text: &str) -> Option<bool> {
    if text == "1" || text.eq_ignore_ascii_case("true") {
        Some(true)
    } else {
        (text == "0" || text.eq_ignore_ascii_case("false")).then_some(false)
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Null, Self::Null) => true,
            (Self::Integer(a), Self::Integer(b)) => a == b,
            (Self::Decimal(a), Self::Decimal(b)) => a == b,
            (Self::Double(a), Self::Double(b)) => a.to_bits() == b.to_bits(),
            (Self::Duration(a), Self::Duration(b)) => a == b,
            _ => !self.data_type().is_numeric() && self.compare(other) == Some(Ordering::Equal),
        }
    }
}

impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Self::Null => {}
            Self::Boolean(value) => value.hash(state),
            Self::Integer(value) => value.hash(state),
            Self::Decimal(value) => value.hash(state),
            Self::Double(value) => value.to_bits().hash(state),
            Self::String(value) | Self::Duration(value) => value.hash(state),
            Self::Date(value) => value.hash(state),
            Self::Period(value) => value.hash(state),
            Self::Time(value) => value.hash(state),
        }
    }
}

/// Writes the standard spelling, without quotes.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("null"),
            Self::Boolean(value) => value.fmt(f),
            Self::Integer(value) => value.fmt(f),
            Self::Decimal(value) => value.fmt(f),
            Self::Double(value) => value.fmt(f),
            Self::String(value) | Self::Duration(value) => f.write_str(value),
            Self::Date(value) => value.fmt(f),
            Self::Period(value) => value.fmt(f),
            Self::Time(value) => value.fmt(f),
        }
    }
}
