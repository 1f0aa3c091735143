//! The structures that the header of an SDMX-ML data message names.

use crate::TIME_DIMENSION;
use crate::reference::Reference;
use crate::tree::Element;

/// What the header says of one structure.
#[derive(Clone, Default)]
pub(super) struct StructureUsage {
    pub id: String,
    pub reference: String,
    /// The dimension at the level of observations.
    pub dimension: String,
    /// An observation's `type` is its value of that dimension.
    pub has_explicit_measures: bool,
}

impl StructureUsage {
    pub fn read(node: &Element) -> Self {
        let named = [
            "StructureUsage",
            "Structure",
            "ProvisionAgreement",
            "ProvisionAgrement",
        ];
        let reference = named
            .into_iter()
            .find_map(|name| node.child(name)?.reference());
        let reference = reference.or_else(|| Reference::parse(node.get("namespace")?));
        Self {
            id: node.get("structureID").unwrap_or_default().to_owned(),
            reference: reference
                .as_ref()
                .map(Reference::to_string)
                .unwrap_or_default(),
            dimension: node
                .get("dimensionAtObservation")
                .unwrap_or(TIME_DIMENSION)
                .to_owned(),
            has_explicit_measures: node.flag("explicitMeasures"),
        }
    }
}
