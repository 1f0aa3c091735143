//! A structure file as it was written, in any of the shapes that we read. Unknown keys are ignored, unless
//! they are misspelt known ones.

use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;
use vtl_model::{Diagnostic, codes};

use super::malformed_structure;
use super::stored::FORMAT_VERSION;
use crate::limits::{Excess, MAX_NESTING, MAX_VALUE_BYTES, check_json};

/// A value as its text, so that a number keeps every digit.
pub(super) type Literal = Box<RawValue>;

#[derive(Debug, Default, Deserialize)]
#[serde(expecting = "an object")]
pub(super) struct StructureDocument {
    pub vtl_format: Option<u64>,
    pub datasets: Option<Vec<DataEntry>>,
    pub data: Option<Vec<DataEntry>>,
    pub scalars: Option<Vec<DataEntry>>,
    pub structures: Option<Vec<StructureEntry>>,
    pub variables: Option<Vec<Variable>>,
    pub domains: Option<Vec<Domain>>,
    pub routines: Option<Vec<RoutineEntry>>,
    /// The file may itself be one data set or scalar.
    #[serde(skip)]
    pub itself: Option<DataEntry>,
}

/// A data set or a scalar.
#[derive(Debug, Deserialize)]
#[serde(expecting = "an object with a `name`")]
pub(super) struct DataEntry {
    pub name: String,
    pub structure: Option<String>,
    #[serde(alias = "DataStructure")]
    pub components: Option<Vec<ComponentEntry>>,
    #[serde(alias = "type")]
    pub data_type: Option<String>,
    #[serde(default)]
    pub held_as_double: bool,
    #[serde(alias = "subset")]
    pub valuedomain: Option<String>,
    #[serde(default, deserialize_with = "null_is_a_value")]
    pub value: Option<Literal>,
}

#[derive(Debug, Deserialize)]
#[serde(expecting = "an object with a `name` and `components`")]
pub(super) struct StructureEntry {
    pub name: String,
    pub components: Vec<ComponentEntry>,
}

#[derive(Debug, Deserialize)]
#[serde(expecting = "an object with a `name`, a `role` and a `data_type`")]
pub(super) struct ComponentEntry {
    pub name: String,
    pub role: String,
    #[serde(alias = "type")]
    pub data_type: Option<String>,
    #[serde(default)]
    pub held_as_double: bool,
    pub nullable: Option<bool>,
    pub subset: Option<String>,
}

#[derive(Debug, Deserialize)]
#[serde(expecting = "an object with a `name` and a `domain`")]
pub(super) struct Variable {
    pub name: String,
    pub domain: String,
}

#[derive(Debug, Deserialize)]
#[serde(expecting = "an object with a `name` and a `parent`")]
pub(super) struct Domain {
    pub name: String,
    pub parent: Option<String>,
    #[serde(alias = "restriction")]
    pub enumerated: Option<Vec<Literal>>,
}

#[derive(Debug, Deserialize)]
#[serde(expecting = "an object with a `name` and a `body`")]
pub(super) struct RoutineEntry {
    pub name: String,
    pub language: Option<String>,
    pub body: Option<String>,
    /// The file that holds the body, by its path from the structure file.
    pub file: Option<String>,
}

fn null_is_a_value<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Literal>, D::Error> {
    Literal::deserialize(deserializer).map(Some)
}

/// The keys of a structure file that decide how the rest of it is read.
#[derive(Deserialize)]
struct DocumentHead {
    vtl_format: Option<u64>,
    name: Option<serde::de::IgnoredAny>,
}

impl StructureDocument {
    pub fn parse(source: &str, content: &[u8]) -> Result<Self, Diagnostic> {
        let (text, _, is_garbled) = encoding_rs::UTF_8.decode(content);
        if is_garbled {
            return Err(malformed_structure(source, "it is not UTF-8 text"));
        }
        if !text.trim_start().starts_with('{') {
            return Err(malformed_structure(source, "it is not a JSON object").with_help(SHAPE));
        }
        check_limits(source, text.as_bytes())?;
        let fail = |error| malformed_structure(source, error);
        let head: DocumentHead = serde_json::from_str(&text).map_err(fail)?;
        if let Some(version) = head.vtl_format.filter(|version| *version > FORMAT_VERSION) {
            let message = format!(
                "{source} has format version {version}; this release reads up to {FORMAT_VERSION}"
            );
            return Err(Diagnostic::new(codes::LATER_FORMAT, message)
                .with_help("use a later release of vtl"));
        }
        super::misspelt_keys::refuse(source, &text)?;
        let has_lists = |document: &Self| {
            [&document.datasets, &document.data, &document.scalars]
                .iter()
                .any(|list| list.is_some())
                || document.structures.is_some()
                || document.variables.is_some()
                || document.domains.is_some()
                || document.routines.is_some()
        };
        let mut document: Self = serde_json::from_str(&text).map_err(fail)?;
        if !has_lists(&document) {
            if head.name.is_none() {
                return Err(malformed_structure(
                    source,
                    "it defines no data set, scalar, domain or routine",
                )
                .with_help(SHAPE));
            }
            document.itself = Some(serde_json::from_str(&text).map_err(fail)?);
        }
        Ok(document)
    }

    pub fn all_data(&self) -> impl Iterator<Item = &DataEntry> {
        [&self.datasets, &self.data, &self.scalars]
            .into_iter()
            .flatten()
            .flatten()
            .chain(&self.itself)
    }
}

const SHAPE: &str = r#"one data set is {"name": "A", "components": [{"name": "ID", "role": "Identifier", "data_type": "String"}, …]}"#;

fn check_limits(source: &str, json: &[u8]) -> Result<(), Diagnostic> {
    check_json(json).map_err(|excess| {
        let what = match excess {
            Excess::Nesting(_) => {
                format!("is nested deeper than the limit of {MAX_NESTING} levels")
            }
            Excess::ValueBytes(_) => format!(
                "has a value longer than the limit of {} MiB",
                MAX_VALUE_BYTES >> 20
            ),
        };
        Diagnostic::new(codes::STRUCTURE_LIMIT, format!("{source} {what}"))
    })
}
