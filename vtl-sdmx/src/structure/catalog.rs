//! Follows the references between artefacts, and gives them the names that scripts use.

use vtl_io::limits::MAX_COMPONENTS_IN_ALL;
use vtl_model::{
    Catalog, Codelist, Component, Dataflow, Diagnostic, ScalarType, Structure, Value, ValueDomain,
    ValueFormat, codes,
};

use super::codelists::{Codes, Extender};
use super::definition::{ComponentKind, DataStructure, DsdComponent, Representation};
use super::{Artefacts, Library};
use crate::Result;
use crate::reference::Reference;

impl Library {
    /// Adds codelists as value domains, and dataflows as data sets. What the catalog has under a name already stays, and
    /// its dataflows and codelists may be referred to.
    pub fn add_to(&self, catalog: &mut Catalog) -> Result<()> {
        self.add_codelists(catalog)?;
        catalog.constraints.extend(self.constraints.clone());
        catalog.hierarchies.extend(self.hierarchies.clone());
        let mut all: Artefacts<Dataflow> = Artefacts::default();
        let definitions = self.definitions.iter();
        let definitions: Vec<_> = definitions
            .map(|(id, definition)| (id, self.dataflow(id, definition, catalog)))
            .collect();
        let by_key = definitions
            .iter()
            .map(|(identity, dataflow)| (identity.to_string(), dataflow));
        let known = catalog
            .dataflows
            .values()
            .filter(|dataflow| dataflow.details.unused_dimensions.is_empty());
        let known = known.map(|dataflow| (dataflow.definition.clone(), dataflow));
        let by_key = known.chain(by_key).collect();
        let mut components = 0;
        for (identity, definition) in self.dataflows.iter() {
            if let Some((_, &dataflow)) = definition.find_in(&by_key) {
                components += dataflow.structure.components.len();
                if components > MAX_COMPONENTS_IN_ALL {
                    let message = format!(
                        "the dataflows are past the limit of {MAX_COMPONENTS_IN_ALL} components in all"
                    );
                    return Err(Diagnostic::new(codes::STRUCTURE_LIMIT, message));
                }
                all.insert(
                    identity.clone(),
                    self.constrained(
                        identity,
                        Dataflow {
                            is_definition: false,
                            ..dataflow.clone()
                        },
                    )?,
                );
            }
        }
        // A definition stands for a data set too, but a dataflow has the first claim to an id.
        let mut names: Vec<_> = all
            .iter()
            .map(|(identity, _)| (identity.clone(), all.name_of(identity)))
            .collect();
        for (identity, dataflow) in definitions {
            if all.insert(identity.clone(), dataflow).is_none() {
                let is_taken = self.dataflows.0.contains_key(&identity.id);
                names.push((
                    identity.clone(),
                    if is_taken {
                        identity.to_string()
                    } else {
                        self.definitions.name_of(identity)
                    },
                ));
            }
        }
        for (identity, name) in names {
            if let Some((_, dataflow)) = all.find(&identity) {
                catalog
                    .datasets
                    .entry(name)
                    .or_insert_with(|| dataflow.structure.clone());
                catalog
                    .dataflows
                    .entry(identity.to_string())
                    .or_insert_with(|| dataflow.clone());
            }
        }
        Ok(())
    }

    fn add_codelists(&self, catalog: &mut Catalog) -> Result<()> {
        let mut extender = Extender::new(&self.codelists);
        for entry @ (identity, _) in self.codelists.iter() {
            let codes = extender.codes(entry, 0).ok_or_else(|| {
                let limit = format!(
                    "{} inherited codes, or that on nesting",
                    Extender::MOST_INHERITED
                );
                Diagnostic::new(
                    codes::STRUCTURE_LIMIT,
                    format!("the codelist {identity} is past the limit of {limit}"),
                )
            })?;
            add_domain(catalog, identity, self.codelists.name_of(identity), &codes);
        }
        // The measure dimension of SDMX 2.1 takes its codes from a concept scheme.
        let members = self
            .definitions
            .iter()
            .flat_map(|(_, definition)| &definition.members);
        let enumerations = members.filter_map(|member| member.representation.codelist.as_ref());
        for reference in enumerations.filter(|reference| self.codelists.find(reference).is_none()) {
            if let Some((identity, (codes, _))) = self.concepts.find(reference) {
                add_domain(catalog, identity, self.codelists.name_of(identity), codes);
            }
        }
        Ok(())
    }

    fn dataflow(
        &self,
        identity: &Reference,
        definition: &DataStructure,
        catalog: &Catalog,
    ) -> Dataflow {
        let members = &definition.members;
        let component = |member: &DsdComponent| {
            let representation = self.representation(member);
            let mut component =
                Component::new(&member.id, member.role(), member.data_type(&representation));
            component.mandatory = member.is_mandatory;
            let is_one_code =
                component.data_type == ScalarType::String && !representation.is_multi_valued;
            component.domain = representation
                .codelist
                .filter(|_| is_one_code)
                .map(|list| domain_name(&list, catalog));
            component
        };
        let ids = |test: &dyn Fn(&DsdComponent) -> bool| -> Vec<String> {
            members
                .iter()
                .filter(|member| test(member))
                .map(|member| member.id.clone())
                .collect()
        };
        let with_attributes = |dimension: &DsdComponent| {
            let varies = |member: &DsdComponent| {
                member
                    .attachment
                    .as_ref()
                    .is_none_or(|all| all.contains(&dimension.id))
            };
            (
                dimension.id.clone(),
                ids(&|member| member.kind == ComponentKind::Attribute && varies(member)),
            )
        };
        let format = |member: &DsdComponent| {
            let representation = self.representation(member);
            let format = ValueFormat {
                is_multi_valued: representation.is_multi_valued,
                codelist: representation
                    .codelist
                    .map(|list| domain_name(&list, catalog)),
                ..representation.format
            };
            (member.id.clone(), format)
        };
        Dataflow {
            definition: identity.to_string(),
            is_definition: true,
            formats: members.iter().map(format).collect(),
            structure: Structure::new(members.iter().map(component)),
            details: definition.details(|member| self.representation(member)),
            mandatory: ids(&|member| member.is_mandatory),
            measure_dimension: members
                .iter()
                .find(|member| member.kind == ComponentKind::MeasureDimension)
                .map(with_attributes),
        }
    }

    /// A component's own, or else its concept's.
    fn representation(&self, member: &DsdComponent) -> Representation {
        let own = &member.representation;
        let of_concept = || {
            let concept = member
                .concept
                .as_ref()
                .filter(|_| own.codelist.is_none() && own.data_type.is_none())?;
            let (_, (_, all)) = self.concepts.find(concept)?;
            all.get(concept.item.as_ref()?)
        };
        let found = of_concept().unwrap_or(own);
        Representation {
            is_multi_valued: own.is_multi_valued || found.is_multi_valued,
            ..found.clone()
        }
    }
}

fn add_domain(catalog: &mut Catalog, identity: &Reference, name: String, codes: &Codes) {
    let key = identity.to_string();
    if catalog.codelists.contains_key(&key) {
        return;
    }
    let name = if catalog.domains.contains_key(&name) {
        key.clone()
    } else {
        name
    };
    let values = codes
        .items
        .iter()
        .map(|code| Value::String(code.id.clone()));
    let domain = ValueDomain {
        data_type: ScalarType::String,
        values: (!codes.items.is_empty()).then(|| values.collect()),
        labels: codes
            .items
            .iter()
            .filter_map(|code| Some((code.id.clone(), code.label.clone()?)))
            .collect(),
    };
    catalog.domains.insert(name.clone(), domain);
    catalog.codelists.insert(
        key,
        Codelist {
            domain: name,
            is_partial: codes.is_partial,
            parents: codes
                .items
                .iter()
                .filter_map(|code| Some((code.id.clone(), code.parent.clone()?)))
                .collect(),
        },
    );
}

/// A codelist that is absent still has a name, which a viral rule can use. It is never that of another list.
fn domain_name(codelist: &Reference, catalog: &Catalog) -> String {
    match codelist.find_in(&catalog.codelists) {
        Some((_, found)) => found.domain.clone(),
        None if catalog.domains.contains_key(&codelist.id) => codelist.to_string(),
        None => codelist.id.clone(),
    }
}
