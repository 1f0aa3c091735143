//! Giving scalars the values that are set.

use std::collections::BTreeMap;

use vtl_model::names::{self, Lookup};
use vtl_model::{Catalog, DeclaredScalar, Diagnostic, ScalarType, Value, setting, setting_to};

use super::{Named, ScalarInput};
use crate::error::usage;

/// Of two values for one name, the later counts.
pub(super) fn set(catalog: &mut Catalog, scalars: &[Named<ScalarInput>]) -> Result<(), Diagnostic> {
    let declared: BTreeMap<String, ScalarType> = catalog
        .scalars
        .iter()
        .map(|(name, scalar)| (name.clone(), scalar.data_type))
        .collect();
    for Named { name, value } in scalars {
        let (name, scalar) = match names::lookup(
            name,
            false,
            declared.iter().map(|entry| (entry.0.as_str(), entry)),
        ) {
            Lookup::Found((name, &data_type)) => {
                let Some(value) = of_type(value, data_type) else {
                    let given = setting_to("set", format_args!("{name}={value}"));
                    return Err(usage(format!(
                        "{given}: {name} is of type {data_type}, and this is not"
                    )));
                };
                (
                    name,
                    DeclaredScalar {
                        data_type,
                        value: Some(value),
                    },
                )
            }
            _ => {
                let value = match value {
                    ScalarInput::Text(text) => spelt(text),
                    ScalarInput::Value(scalar) => scalar.value.clone(),
                };
                (
                    name,
                    DeclaredScalar {
                        data_type: value.data_type(),
                        value: Some(value),
                    },
                )
            }
        };
        if catalog.datasets.contains_key(name) {
            return Err(usage(format!(
                "{} names {name}, which is a data set",
                setting("set")
            )));
        }
        catalog.scalars.insert(name.clone(), scalar);
    }
    Ok(())
}

fn of_type(input: &ScalarInput, data_type: ScalarType) -> Option<Value> {
    match input {
        ScalarInput::Value(scalar) if scalar.is_null() || scalar.data_type() == data_type => {
            Some(scalar.value.clone())
        }
        _ => Value::parse(&input.to_string(), data_type),
    }
}

/// The number or Boolean that a text spells. With a leading zero or blanks around it, it is a code, and so a String.
fn spelt(text: &str) -> Value {
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text).as_bytes();
    let typed = if text != text.trim() || matches!(unsigned, [b'0', b'0'..=b'9', ..]) {
        None
    } else if text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false") {
        Value::parse(text, ScalarType::Boolean)
    } else if let Ok(integer) = text.parse() {
        Some(Value::Integer(integer))
    } else {
        Value::parse(text, ScalarType::Number)
    };
    typed.unwrap_or_else(|| Value::String(text.to_owned()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_undeclared_value_is_what_it_spells() {
        use ScalarType::{Boolean, Integer, Number, String};
        let types = ["12", "-0.5", "0", "TRUE", "01", "2020Q1", "NaN", ""]
            .map(|text| spelt(text).data_type());
        assert_eq!(
            types,
            [
                Integer, Number, Integer, Boolean, String, String, String, String
            ]
        );
    }
}
