//! Which error levels fail a validation.

use std::fmt;
use std::str::FromStr;

use vtl_model::{ScalarType, Value};

#[derive(Clone, Debug)]
pub enum FailLevel {
    /// This number and above.
    From(Value),
    Listed(Vec<String>),
}

fn number(text: &str) -> Option<Value> {
    Value::parse(text, ScalarType::Number)
}

impl FailLevel {
    /// Whether a failure of this level fails the validation. One without a level always does, and
    /// so does one whose level cannot be compared with a number.
    pub fn counts(&self, level: &Value) -> bool {
        let text = level.to_string();
        let against = |other: &Value| number(&text)?.compare(other);
        level.is_null()
            || match self {
                Self::From(least) => against(least).is_none_or(|order| order.is_ge()),
                Self::Listed(levels) => levels.iter().any(|own| {
                    own.eq_ignore_ascii_case(&text)
                        || number(own)
                            .and_then(|own| against(&own))
                            .is_some_and(|order| order.is_eq())
                }),
            }
    }
}

impl FromStr for FailLevel {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let levels: Vec<String> = text
            .split(',')
            .map(str::trim)
            .filter(|level| !level.is_empty())
            .map(str::to_owned)
            .collect();
        match number(text) {
            Some(least) => Ok(Self::From(least)),
            None if levels.is_empty() => {
                Err("write a number, or levels with commas between them".into())
            }
            None => Ok(Self::Listed(levels)),
        }
    }
}

impl fmt::Display for FailLevel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::From(least) => write!(f, "{least} and above"),
            Self::Listed(levels) => f.write_str(&levels.join(", ")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_a_threshold_and_a_list_is_not() {
        let text = |text: &str| Value::String(text.into());
        let levels = [
            Value::Integer(2),
            Value::Integer(3),
            text("10"),
            text("Warning"),
            Value::Null,
        ];
        let counted = |flag: &str| {
            levels
                .each_ref()
                .map(|level| flag.parse::<FailLevel>().unwrap().counts(level))
        };
        assert_eq!(counted("3"), [false, true, true, true, true]);
        assert_eq!(counted("3,"), [false, true, false, false, true]);
        assert_eq!(counted("2.0, warning"), [true, false, false, true, true]);
    }
}
