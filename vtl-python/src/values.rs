//! Single values and structures, as JSON.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use vtl::{Result, Scalar, ScalarType, Structure};

use crate::request::usage;

const DOUBLE: &str = "double";

/// A value as the name of its type and its text. A Number that is not exact has the type `double`.
#[derive(Deserialize, Serialize)]
pub struct Typed(String, String);

impl Typed {
    pub fn of(scalar: &Scalar) -> Self {
        let type_name = match scalar.is_double() {
            true => DOUBLE.to_owned(),
            false => scalar.data_type().to_string(),
        };
        Self(type_name, scalar.to_string())
    }

    /// `name` is for the error.
    pub fn to_scalar(&self, name: &str) -> Result<Scalar> {
        let Self(type_name, text) = self;
        let scalar = match ScalarType::from_name(type_name) {
            Some(ScalarType::Null) => Some(Scalar::NULL),
            Some(data_type) => Scalar::parse(text, data_type).ok(),
            None => text.parse::<f64>().ok().and_then(|own| own.try_into().ok()),
        };
        scalar.ok_or_else(|| {
            usage(format!(
                "the scalar {name} is {text:.80}, which VTL cannot hold as a value of type {type_name}"
            ))
        })
    }
}

/// The name, the role, the type and the nullability of each component.
pub fn components(structure: &Structure) -> Value {
    let component = |own: &vtl::Component| {
        json!([
            own.name,
            own.role.to_string(),
            own.data_type.to_string(),
            own.nullable
        ])
    };
    structure.components.iter().map(component).collect()
}
