//! What the names in a scheme stand for.

use std::collections::{BTreeMap, HashMap};

use vtl_model::Catalog;

use super::SchemeMessage;
use crate::Result;
use crate::names::find_domain;
use crate::reference::Reference;
use crate::tree::Element;

/// The components that validation adds, which a scheme may call otherwise.
const CHECK_COMPONENTS: [&str; 5] = ["ruleid", "bool_var", "imbalance", "errorcode", "errorlevel"];

/// How a dataflow becomes a data set, or the reverse.
#[derive(Clone, Debug, Default)]
pub(super) struct Direction {
    method: Option<String>,
    /// The dimensions that the name of a part gives values for.
    pub keys: Vec<String>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Mapping {
    /// What the script calls the dataflow.
    pub name: String,
    pub to_vtl: Direction,
    pub from_vtl: Direction,
    pub origin: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum AliasTarget {
    /// A dataflow, by its `AGENCY:ID(VERSION)`.
    Dataflow(String),
    /// A component or a value domain, by its name in the catalog.
    Other(String),
}

#[derive(Default)]
pub(super) struct Mappings {
    aliases: HashMap<String, AliasTarget>,
    dataflows: BTreeMap<String, Mapping>,
    /// What holds for a dataflow that has no method of its own.
    generic: Mapping,
    /// The scheme's names for components that validation adds.
    pub personalised: BTreeMap<&'static str, String>,
}

impl Mapping {
    fn agrees_with(&self, other: &Self) -> bool {
        self.to_vtl.agrees_with(&other.to_vtl) && self.from_vtl.agrees_with(&other.from_vtl)
    }
}

impl Direction {
    /// The method's name as the scheme spells it.
    pub fn method(&self) -> &str {
        self.method.as_deref().unwrap_or("Basic")
    }

    fn agrees_with(&self, other: &Self) -> bool {
        self.method().eq_ignore_ascii_case(other.method()) && self.keys == other.keys
    }

    fn read(node: Option<&Element>, space: &str) -> Self {
        let keys = node
            .and_then(|node| node.child(space))
            .into_iter()
            .flat_map(|space| space.all("Key"));
        let method = node.and_then(|node| node.get("method")).map(str::to_owned);
        Self {
            method,
            keys: keys.map(|key| key.text().to_owned()).collect(),
        }
    }
}

impl Mappings {
    pub fn read(
        message: &mut SchemeMessage,
        schemes: &[&Element],
        personalisations: &[&Element],
        catalog: &Catalog,
    ) -> Result<Self> {
        let mut all = Self::default();
        for scheme in schemes {
            for node in scheme.all("VtlMapping") {
                all.add(
                    message,
                    node,
                    message.origin("mapping", node, scheme),
                    catalog,
                )?;
            }
        }
        for scheme in personalisations {
            for node in scheme.all("NamePersonalisation") {
                let default = node.get("VtlDefaultName").unwrap_or_default();
                match (
                    CHECK_COMPONENTS
                        .into_iter()
                        .find(|name| name.eq_ignore_ascii_case(default)),
                    node.get("PersonalisedName"),
                ) {
                    (Some(name), Some(own)) => _ = all.personalised.insert(name, own.to_owned()),
                    _ => {
                        let cause = format!(
                            "{default:?} keeps its name; only the components that checks add are renamed"
                        );
                        message.warn(
                            &message.origin("name personalisation", node, scheme),
                            &cause,
                        );
                    }
                }
            }
        }
        Ok(all)
    }

    fn add(
        &mut self,
        message: &mut SchemeMessage,
        node: &Element,
        origin: String,
        catalog: &Catalog,
    ) -> Result<()> {
        let alias = node.get("alias").unwrap_or_default().trim_matches('\'');
        let to_vtl = Direction::read(node.child("ToVtlMapping"), "ToVtlSubSpace");
        let from_vtl = Direction::read(node.child("FromVtlMapping"), "FromVtlSuperSpace");
        let mapping = Mapping {
            name: alias.to_owned(),
            to_vtl,
            from_vtl,
            origin: origin.clone(),
        };
        if node.child("GenericDataflow").is_some() || alias == "generic_dataflow" {
            if !self.generic.origin.is_empty() && !self.generic.agrees_with(&mapping) {
                message.refuse(
                    &origin,
                    &format!("it sets other default methods than {}", self.generic.origin),
                );
            }
            self.generic = mapping;
            return Ok(());
        }
        let target = |class| node.child(class).and_then(Element::reference);
        let meaning = if alias.is_empty() {
            return Err(message.fault(&origin, "it has no alias"));
        } else if let Some(reference) = target("Dataflow") {
            let by_alias = || {
                Reference {
                    id: alias.to_owned(),
                    ..reference.clone()
                }
                .find_in(&catalog.dataflows)
            };
            let key = match (reference.find_in(&catalog.dataflows), by_alias()) {
                (Some((key, _)), _) => key.to_owned(),
                (None, Some((key, _))) => {
                    message.warn(
                        &origin,
                        &format!(
                            "there is no dataflow {reference}, so {alias} is taken to be {key}"
                        ),
                    );
                    key.to_owned()
                }
                (None, None) => reference.to_string(),
            };
            let first = self
                .dataflows
                .entry(key.clone())
                .or_insert_with(|| mapping.clone());
            if !first.agrees_with(&mapping) {
                message.refuse(
                    &origin,
                    &format!("it maps {key} in another way than {}", first.origin),
                );
            }
            AliasTarget::Dataflow(key)
        } else if let Some(list) = target("Codelist").or_else(|| target("ConceptScheme")) {
            AliasTarget::Other(
                list.find_in(&catalog.codelists)
                    .map_or(list.id.clone(), |(_, found)| found.domain.clone()),
            )
        } else if let Some(concept) = target("Concept") {
            AliasTarget::Other(concept.item.unwrap_or(concept.id))
        } else {
            return Err(message.fault(&origin, "it names no dataflow, codelist or concept"));
        };
        match self.aliases.insert(alias.to_owned(), meaning.clone()) {
            Some(other) if other != meaning => {
                Err(message.fault(&origin, &format!("{alias} is an alias of two things")))
            }
            _ => Ok(()),
        }
    }

    /// What a name means in a scheme of this agency, unless it is just what it says.
    pub fn meaning(
        &self,
        name: &str,
        agency: Option<&str>,
        catalog: &Catalog,
    ) -> Option<AliasTarget> {
        if let Some(meaning) = self.aliases.get(name) {
            return Some(meaning.clone());
        }
        let written = Reference::parse(name)?;
        if let Some(concept) = &written.item {
            return written
                .may_be("Concept")
                .then(|| AliasTarget::Other(concept.clone()));
        }
        let own = Reference {
            agency: written.agency.clone().or(agency.map(str::to_owned)),
            ..written.clone()
        };
        let dataflow = |reference: &Reference| {
            // A mapping settles which agency is meant, but not which version.
            let mapped = reference
                .find_in(&self.dataflows)
                .and_then(|(key, _)| Reference::parse(key));
            let agency = mapped
                .and_then(|mapped| mapped.agency)
                .or_else(|| reference.agency.clone());
            let keys = self
                .dataflows
                .keys()
                .chain(catalog.dataflows.keys())
                .filter(|key| key.contains(&reference.id));
            let candidates = keys.filter_map(|key| Some((Reference::parse(key)?, key)));
            Reference {
                agency,
                ..reference.clone()
            }
            .choose(candidates)
            .filter(|_| reference.may_be("Dataflow"))
        };
        if let Some(key) = dataflow(&own).or_else(|| dataflow(&written)) {
            return Some(AliasTarget::Dataflow(key.to_owned()));
        }
        if let Some(domain) = find_domain(catalog, &own).or_else(|| find_domain(catalog, &written))
        {
            return (domain != name).then(|| AliasTarget::Other(domain.to_owned()));
        }
        // Without a version or a class, `a:b` may as well be a rule's label and a component.
        match &written.class {
            Some(_) if !written.may_be("Dataflow") => Some(AliasTarget::Other(written.id)),
            None if written.version.is_none() => None,
            _ => Some(AliasTarget::Dataflow(
                Reference {
                    version: own.version.or(Some("1.0".into())),
                    ..own
                }
                .to_string(),
            )),
        }
    }

    /// The mapping of a dataflow. Without an alias, the script calls it by its id, unless that is another's.
    pub fn of(&mut self, key: &str, catalog: &Catalog) -> Mapping {
        if !self.dataflows.contains_key(key) {
            let id = Reference::parse(key).unwrap_or_default().id;
            let is_taken = self.aliases.contains_key(&id)
                || self.dataflows.values().any(|other| other.name == id)
                || catalog.datasets.contains_key(&id)
                    && crate::find_dataflow(catalog, &id).is_some_and(|found| found.0 != key);
            let name = if is_taken { key.to_owned() } else { id };
            self.dataflows.insert(
                key.to_owned(),
                Mapping {
                    name,
                    ..self.generic.clone()
                },
            );
        }
        let mut mapping = self.dataflows.get(key).cloned().unwrap_or_default();
        mapping.to_vtl.method = mapping
            .to_vtl
            .method
            .or_else(|| self.generic.to_vtl.method.clone());
        mapping.from_vtl.method = mapping
            .from_vtl
            .method
            .or_else(|| self.generic.from_vtl.method.clone());
        mapping
    }
}
