//! The structure of a data set: its components, with their roles and types.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The most components that one data set may have.
pub const MAX_COMPONENTS: usize = 10_000;

/// The type of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ScalarType {
    /// Unicode text.
    String,
    /// A 64-bit whole number.
    Integer,
    /// An exact decimal or a double.
    Number,
    /// True or false.
    Boolean,
    /// A day, perhaps with a time of day.
    Date,
    /// A year, half-year, quarter, month, week or day.
    TimePeriod,
    /// An interval of days.
    Time,
    /// A length of time.
    Duration,
    /// The type of the literal `null`, which fits every other type.
    Null,
}

impl ScalarType {
    /// Reads a type's name without regard to case, blanks and underscores.
    pub fn from_name(name: &str) -> Option<Self> {
        Some(match squeeze(name).as_str() {
            "string" => Self::String,
            "integer" => Self::Integer,
            "number" => Self::Number,
            "boolean" => Self::Boolean,
            "date" => Self::Date,
            "timeperiod" => Self::TimePeriod,
            "time" | "timeinterval" => Self::Time,
            "duration" => Self::Duration,
            "null" => Self::Null,
            _ => return None,
        })
    }

    /// Integer or Number.
    pub fn is_numeric(self) -> bool {
        matches!(self, Self::Integer | Self::Number)
    }

    /// Date, TimePeriod or Time.
    pub fn is_time(self) -> bool {
        matches!(self, Self::Date | Self::TimePeriod | Self::Time)
    }
}

/// Writes the name that structure files use.
impl fmt::Display for ScalarType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// What a component is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Role {
    /// Part of the key; never null.
    Identifier,
    /// What operators calculate on.
    Measure,
    /// A remark on the point, which calculations drop.
    Attribute,
    /// A remark on the point, which calculations carry along.
    ViralAttribute,
}

impl Role {
    /// Reads a role's name without regard to case, blanks and underscores.
    pub fn from_name(name: &str) -> Option<Self> {
        Some(match squeeze(name).as_str() {
            "identifier" => Self::Identifier,
            "measure" => Self::Measure,
            "attribute" => Self::Attribute,
            "viralattribute" => Self::ViralAttribute,
            _ => return None,
        })
    }
}

/// Writes the name that structure files use.
impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

fn squeeze(name: &str) -> String {
    name.chars()
        .filter(|c| !c.is_whitespace() && *c != '_')
        .map(|c| c.to_ascii_lowercase())
        .collect()
}

/// A fixed representation for a Number, so that it does not vary with the data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum NumberStorage {
    /// Exact.
    Decimal {
        /// All digits, up to 38.
        precision: u8,
        /// Digits after the point.
        scale: u8,
    },
    /// A 64-bit float.
    Double,
}

/// One column of a data set.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Component {
    /// Its name.
    pub name: String,
    /// Its role.
    pub role: Role,
    /// The type of its values.
    pub data_type: ScalarType,
    /// Whether it may hold nulls. An identifier never does.
    pub nullable: bool,
    /// For an attribute of an input, whether its DSD demands a value at every point. A validation
    /// checks that.
    pub mandatory: bool,
    /// The name of its value domain.
    pub domain: Option<String>,
    /// For a Number in an input, the representation to read it into.
    pub storage: Option<NumberStorage>,
}

impl Component {
    /// A component that is nullable unless it is an identifier.
    pub fn new(name: impl Into<String>, role: Role, data_type: ScalarType) -> Self {
        let nullable = role != Role::Identifier;
        Self {
            name: name.into(),
            role,
            data_type,
            nullable,
            mandatory: false,
            domain: None,
            storage: None,
        }
    }

    /// Whether it is part of the key.
    pub fn is_identifier(&self) -> bool {
        self.role == Role::Identifier
    }
}

/// The components of a data set, in column order.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Structure {
    /// The components.
    pub components: Vec<Component>,
}

impl Structure {
    /// A structure of these components.
    pub fn new(components: impl IntoIterator<Item = Component>) -> Self {
        Self {
            components: components.into_iter().collect(),
        }
    }

    /// The position of the component with exactly this name.
    pub fn position(&self, name: &str) -> Option<usize> {
        self.components
            .iter()
            .position(|component| component.name == name)
    }

    /// The positions of the components that have this role.
    pub fn positions(&self, role: Role) -> Vec<usize> {
        (0..self.components.len())
            .filter(|&index| self.components[index].role == role)
            .collect()
    }
}
