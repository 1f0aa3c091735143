use std::collections::{BTreeMap, BTreeSet};

use crate::{ScalarType, Structure, Value};

/// Everything that a script can refer to besides its own results.
#[derive(Clone, Debug, Default)]
pub struct Catalog {
    pub datasets: BTreeMap<String, Structure>,
    pub scalars: BTreeMap<String, ScalarInput>,
    pub domains: BTreeMap<String, ValueDomain>,
    pub routines: BTreeMap<String, Routine>,
    /// Attributes that the user made viral, for which combining without a rule is an error.
    pub needs_propagation_rule: BTreeSet<String>,
}

/// A scalar that a script reads. A check needs only its type, a run its value too.
#[derive(Clone, Debug, PartialEq)]
pub struct ScalarInput {
    pub data_type: ScalarType,
    pub value: Option<Value>,
}

/// The values that a component may take, such as a codelist.
#[derive(Clone, Debug, PartialEq)]
pub struct ValueDomain {
    pub data_type: ScalarType,
    /// `None` if the domain is not enumerated.
    pub values: Option<Vec<Value>>,
    /// The names that people know the codes by.
    pub labels: BTreeMap<String, String>,
}

/// A routine that `eval` may call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Routine {
    pub language: String,
    pub body: String,
}
