//! The catalog: the inputs, value domains, routines and SDMX artefacts that a script can refer to.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::constraint::{Constraint, Days};
use crate::{ScalarType, Structure, Value};

/// Everything that a script can refer to besides its own results.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Catalog {
    pub datasets: BTreeMap<String, Structure>,
    pub scalars: BTreeMap<String, DeclaredScalar>,
    pub domains: BTreeMap<String, ValueDomain>,
    pub routines: BTreeMap<String, Routine>,
    /// The attributes that the user made viral. Combining their values without a rule is an error.
    pub needs_propagation_rule: BTreeSet<String>,
    /// SDMX dataflows and data structure definitions, by `AGENCY:ID(VERSION)`.
    pub dataflows: BTreeMap<String, Dataflow>,
    /// SDMX codelists, by `AGENCY:ID(VERSION)`.
    pub codelists: BTreeMap<String, Codelist>,
    /// The SDMX constraints that say what is allowed, by `AGENCY:ID(VERSION)`.
    pub constraints: BTreeMap<String, Constraint>,
    /// SDMX hierarchies, by `AGENCY:ID(VERSION)`. In SDMX 2.1 one artefact may have several.
    pub hierarchies: BTreeMap<String, Vec<CodeTree>>,
    /// The results in which `unpivot` stands for SDMX's mapping method Unpivot, which keeps
    /// attributes and nulls.
    pub unpivot_mappings: BTreeSet<String>,
}

impl Catalog {
    /// Adds another catalog's definitions, which win over those of the same names.
    pub fn extend(&mut self, other: Self) {
        let Self {
            datasets,
            scalars,
            domains,
            routines,
            needs_propagation_rule,
            dataflows,
            codelists,
            constraints,
            hierarchies,
            unpivot_mappings,
        } = other;
        self.datasets.extend(datasets);
        self.scalars.extend(scalars);
        self.domains.extend(domains);
        self.routines.extend(routines);
        self.needs_propagation_rule.extend(needs_propagation_rule);
        self.dataflows.extend(dataflows);
        self.codelists.extend(codelists);
        self.constraints.extend(constraints);
        self.hierarchies.extend(hierarchies);
        self.unpivot_mappings.extend(unpivot_mappings);
    }
}

/// An SDMX dataflow, or a data structure definition that stands for one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dataflow {
    /// The id of its data structure definition, as `AGENCY:ID(VERSION)`.
    pub definition: String,
    pub structure: Structure,
    pub details: ComponentDetails,
    /// The attributes that every observation must have.
    pub mandatory: Vec<String>,
    /// The dimension whose codes name measures, and the attributes that vary with it.
    pub measure_dimension: Option<(String, Vec<String>)>,
    /// Whether this is a bare data structure definition rather than a dataflow.
    pub is_definition: bool,
    /// What each component's values must look like in a message.
    pub formats: BTreeMap<String, ValueFormat>,
}

/// What SDMX says of a dataflow's components that a VTL structure cannot hold, and that reading its
/// data needs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ComponentDetails {
    /// For each attribute above the level of observations, the dimensions that it varies with.
    pub attachments: BTreeMap<String, Vec<String>>,
    /// For each attribute that is reported for a group, the id and the dimensions of that group.
    pub groups: BTreeMap<String, (String, Vec<String>)>,
    /// For each component, the values that stand for something else, such as -1 for "Not
    /// applicable".
    pub sentinels: BTreeMap<String, Vec<Sentinel>>,
    /// The components whose value is a list of codes.
    pub multi_coded: Vec<String>,
    /// The Date components whose values may also be years or months.
    pub loose_dates: Vec<String>,
    /// The measures that have no type, and are Numbers unless their values are text.
    pub untyped_measures: Vec<String>,
    /// The attributes of reference metadata that data may carry. They are not components.
    pub metadata_attributes: Vec<String>,
    /// The dimensions of the definition that the dataflow does not use.
    pub unused_dimensions: Vec<String>,
    /// The attribute that has the role of `REPORTING_YEAR_START_DAY`.
    pub year_start_day: Option<String>,
}

/// A reserved value of an SDMX component.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sentinel {
    pub value: String,
    pub meaning: Option<String>,
}

/// What a data structure definition asks of one component's values, beyond their VTL type.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ValueFormat {
    /// The SDMX text type, such as `ReportingTimePeriod`.
    pub text_type: Option<String>,
    pub is_multi_valued: bool,
    /// The name of the value domain that holds the component's codelist.
    pub codelist: Option<String>,
    pub min_length: Option<usize>,
    pub max_length: Option<usize>,
    pub min_value: Option<String>,
    pub max_value: Option<String>,
    pub decimals: Option<u8>,
    pub pattern: Option<String>,
    /// For a time, its `startTime` and `endTime`.
    pub times: Days,
}

/// What an SDMX codelist has besides its codes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Codelist {
    /// The name of the value domain that holds the codes.
    pub domain: String,
    /// Whether the message had only some of the codes.
    pub is_partial: bool,
    /// Each code that has a parent, and then that parent, in the list's order.
    pub parents: Vec<(String, String)>,
}

/// An SDMX hierarchy of codes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CodeTree {
    pub id: String,
    /// The reference to the codelist of its first code.
    pub codelist: Option<String>,
    /// Each code that has others below it, with those. A code may stand in several places.
    pub totals: Vec<(String, Vec<String>)>,
}

/// A scalar that a script reads. Analysis needs only its type; a run needs its value too.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DeclaredScalar {
    pub data_type: ScalarType,
    pub value: Option<Value>,
}

/// The values that a component may take, such as a codelist.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ValueDomain {
    pub data_type: ScalarType,
    /// The allowed values, or `None` if the domain is not enumerated.
    pub values: Option<Vec<Value>>,
    /// The display name of each code.
    pub labels: BTreeMap<String, String>,
}

/// A routine that `eval` may call.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Routine {
    pub language: String,
    pub body: String,
}
