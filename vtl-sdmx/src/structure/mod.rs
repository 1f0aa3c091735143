//! Structure messages: dataflows, data structure definitions, concepts, codelists, constraints and hierarchies.

mod catalog;
mod codelists;
mod constraints;
mod definition;
mod hierarchies;
mod key_families;

use std::collections::{BTreeMap, HashMap};

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use vtl_io::{StructureReader, malformed_structure};
use vtl_model::constraint::Constraint;
use vtl_model::{Catalog, CodeTree, Dataflow, Diagnostic, codes, setting_to};

use self::codelists::Codes;
pub(crate) use self::codelists::matches;
use self::definition::{DataStructure, Representation};
use super::Result;
use super::reference::Reference;
use super::tree::{Element, MessageTree, service_error};

/// The artefacts of some messages, whose references to each other have not been followed yet.
#[derive(Debug, Default)]
pub(crate) struct Library {
    /// For each dataflow, the reference to its definition.
    dataflows: Artefacts<Reference>,
    /// The dimensions of each dataflow that uses only some of its definition's.
    dimension_constraints: HashMap<Reference, Vec<String>>,
    definitions: Artefacts<DataStructure>,
    codelists: Artefacts<Codes>,
    /// The concepts as codes, and the representation of each.
    concepts: Artefacts<(Codes, HashMap<String, Representation>)>,
    constraints: BTreeMap<String, Constraint>,
    hierarchies: BTreeMap<String, Vec<CodeTree>>,
}

impl StructureReader for Library {
    fn add(&mut self, source: &str, content: &[u8]) -> Result<bool> {
        if !may_be_sdmx(content) {
            return Ok(false);
        }
        let Some(MessageTree { root, .. }) = MessageTree::parse(source, content)? else {
            return Ok(false);
        };
        refuse_other_kinds(source, &root, "structures")?;
        let root = key_families::restated(&root).unwrap_or(root);
        let classes = [
            "Dataflow",
            "DataStructure",
            "Codelist",
            "ValueList",
            "ConceptScheme",
        ];
        if classes
            .iter()
            .chain(&constraints::CLASSES)
            .chain(&hierarchies::CLASSES)
            .all(|class| root.artefacts(class).next().is_none())
        {
            let error = malformed_structure(
                source,
                "it has no dataflow, data structure, codelist or concept scheme",
            );
            return Err(error.with_note("SDMX-ML 2.0, 2.1 and 3.x, and SDMX-JSON, can be read"));
        }
        self.add_tree(source, &root).map(|()| true)
    }

    fn finish(self: Box<Self>, catalog: &mut Catalog) -> Result<()> {
        self.add_to(catalog)
    }
}

impl Library {
    pub(super) fn add_tree(&mut self, source: &str, root: &Element) -> Result<()> {
        let identified = |class| {
            root.artefacts(class)
                .filter_map(|node| Some((node.identity()?, node)))
        };
        for (identity, node) in identified("Dataflow") {
            // XML lists the dimensions inside the constraint. In JSON the constraint is the list.
            let listed = node
                .all("DimensionConstraint")
                .flat_map(|list| list.all("Dimension").chain([list]));
            let used: Vec<String> = listed
                .map(Element::text)
                .filter(|id| !id.is_empty())
                .map(str::to_owned)
                .collect();
            if !used.is_empty() {
                self.dimension_constraints
                    .entry(identity.clone())
                    .or_insert(used);
            }
            if let Some(definition) = node.child("Structure").and_then(Element::reference) {
                self.dataflows.insert(identity, definition);
            }
        }
        for (identity, node) in identified("DataStructure") {
            let fail =
                |why| malformed_structure(source, format!("the data structure {identity} {why}"));
            let Some(components) = node.child("DataStructureComponents") else {
                continue;
            };
            let definition = DataStructure::read(source, components).map_err(fail)?;
            if let Some((first, again)) = self.definitions.insert(identity.clone(), definition)
                && !first.has_components_of(&again)
            {
                let message = format!(
                    "{identity} has two different definitions, in {} and {source}",
                    first.source
                );
                return Err(Diagnostic::new(codes::CONFLICTING_STRUCTURES, message));
            }
        }
        let lists = [
            "Codelist",
            "ValueList",
            "GeographicCodelist",
            "GeoGridCodelist",
        ];
        for (identity, node) in lists.into_iter().flat_map(identified) {
            if let Some((first, again)) = self.codelists.insert(identity, Codes::read(node)) {
                first.merge(again);
            }
        }
        for (identity, node) in identified("ConceptScheme") {
            let concept = |concept: &Element| {
                Some((
                    concept.get("id")?.to_owned(),
                    Representation::read(concept.child("CoreRepresentation")?),
                ))
            };
            let scheme = (
                Codes::read(node),
                node.all("Concept").filter_map(concept).collect(),
            );
            if let Some((first, again)) = self.concepts.insert(identity, scheme) {
                first.0.merge(again.0);
                first.1.extend(again.1);
            }
        }
        for (identity, node) in constraints::CLASSES.into_iter().flat_map(identified) {
            let constraint = constraints::read(node).map(|own| (identity.to_string(), own));
            self.constraints.extend(constraint);
        }
        for (identity, node) in hierarchies::CLASSES.into_iter().flat_map(identified) {
            self.hierarchies
                .insert(identity.to_string(), hierarchies::read(node));
        }
        Ok(())
    }

    /// Leaves a dataflow only the dimensions that its constraint lists, and time.
    fn constrained(&self, identity: &Reference, mut dataflow: Dataflow) -> Result<Dataflow> {
        let Some(used) = self.dimension_constraints.get(identity) else {
            return Ok(dataflow);
        };
        let components = &mut dataflow.structure.components;
        let is_dimension = |id: &String| {
            components
                .iter()
                .any(|own| own.is_identifier() && own.name == *id)
        };
        if let Some(unknown) = used.iter().find(|id| !is_dimension(id)) {
            let definition = &dataflow.definition;
            let message = format!(
                "the dataflow {identity} uses the dimension {unknown}, which {definition} lacks"
            );
            return Err(Diagnostic::new(codes::BAD_STRUCTURE_FILE, message));
        }
        components.retain(|component| {
            let is_time = component.name == super::TIME_DIMENSION;
            let is_unused =
                component.is_identifier() && !is_time && !used.contains(&component.name);
            if is_unused {
                dataflow
                    .details
                    .unused_dimensions
                    .push(component.name.clone());
            }
            !is_unused
        });
        dataflow
            .measure_dimension
            .take_if(|(id, _)| dataflow.details.unused_dimensions.contains(id));
        Ok(dataflow)
    }
}

/// Refuses a service's error, data, and XML that is not SDMX, where `what` is needed.
pub(super) fn refuse_other_kinds(source: &str, root: &Element, what: &str) -> Result<()> {
    let body = root.child("Structures").or_else(|| root.child("data"));
    let remarks = root.child("Footer").unwrap_or(root).remarks();
    let has_data = |node: &Element| node.child("dataSet").is_some();
    if !remarks.is_empty() && body.is_none_or(|body| body.children.is_empty()) {
        Err(service_error(source, what, &remarks))
    } else if root.name.ends_with("Data") || has_data(root) || body.is_some_and(has_data) {
        Err(Diagnostic::new(
            codes::BAD_MESSAGE,
            format!("{source} holds SDMX data, not {what}"),
        )
        .with_help(format!(
            "give data with {}",
            setting_to("data", "NAME=FILE")
        )))
    } else if root.offset.is_some() && !root.is("Structure") {
        let message = format!(
            "{source} is XML with the root <{:.80}>, not an SDMX structure message",
            root.name
        );
        Err(Diagnostic::new(codes::BAD_MESSAGE, message))
    } else {
        Ok(())
    }
}

/// Whether a file may be SDMX. Any XML may be. In JSON, `data` is an object where the structure files of VTL have a
/// list.
pub(super) fn may_be_sdmx(content: &[u8]) -> bool {
    let (text, ..) = encoding_rs::UTF_8.decode(content);
    let is_sdmx = |outline: JsonOutline| outline.body().is_some() || outline.is_data_or_error();
    text.trim_start().starts_with('<') || serde_json::from_str(&text).is_ok_and(is_sdmx)
}

/// Whether a file has data in SDMX-JSON, or a service's error in place of it.
pub(crate) fn is_json_data(content: &[u8]) -> bool {
    let (text, ..) = encoding_rs::UTF_8.decode(content);
    let is_data = |outline: JsonOutline| {
        outline.is_data_or_error() || outline.body().is_some_and(|body| body.is_data_or_error())
    };
    serde_json::from_str(&text).is_ok_and(is_data)
}

/// The members of a JSON message that tell its kind.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct JsonOutline<'a> {
    #[serde(borrow)]
    data: Option<&'a RawValue>,
    errors: Option<Vec<IgnoredAny>>,
    data_sets: Option<IgnoredAny>,
}

impl JsonOutline<'_> {
    fn body(&self) -> Option<Self> {
        serde_json::from_str(Some(self.data?.get()).filter(|data| data.starts_with('{'))?).ok()
    }

    fn is_data_or_error(&self) -> bool {
        self.data_sets.is_some()
            || self
                .errors
                .as_ref()
                .is_some_and(|errors| !errors.is_empty())
    }
}

/// Artefacts of one class, by id.
#[derive(Debug)]
struct Artefacts<T>(BTreeMap<String, Vec<(Reference, T)>>);

impl<T> Default for Artefacts<T> {
    fn default() -> Self {
        Self(Default::default())
    }
}

impl<T> Artefacts<T> {
    /// If the artefact is there already, that stays, and both are given back.
    fn insert(&mut self, identity: Reference, artefact: T) -> Option<(&mut T, T)> {
        let namesakes = self.0.entry(identity.id.clone()).or_default();
        let Some(known) = namesakes.iter().position(|(other, _)| *other == identity) else {
            namesakes.push((identity, artefact));
            return None;
        };
        Some((&mut namesakes[known].1, artefact))
    }

    fn find(&self, reference: &Reference) -> Option<&(Reference, T)> {
        reference.choose(
            self.0
                .get(&reference.id)?
                .iter()
                .map(|entry| (entry.0.clone(), entry)),
        )
    }

    fn iter(&self) -> impl Iterator<Item = &(Reference, T)> {
        self.0.values().flatten()
    }

    /// Its id if that is enough to find it, or else `AGENCY:ID(VERSION)`.
    fn name_of(&self, identity: &Reference) -> String {
        let by_id = self.find(&Reference {
            id: identity.id.clone(),
            ..Reference::default()
        });
        let is_enough = by_id.map_or(!self.0.contains_key(&identity.id), |(found, _)| {
            found == identity
        });
        if is_enough {
            identity.id.clone()
        } else {
            identity.to_string()
        }
    }
}
