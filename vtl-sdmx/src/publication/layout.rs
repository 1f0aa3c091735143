//! Where each component stands in a message of SDMX-ML or SDMX-JSON.

use std::collections::BTreeMap;

use vtl_model::{Catalog, Dataflow, Role, Structure};

use super::DataflowTarget;
use crate::reference::{Reference, is_id, is_xml_id};
use crate::{PRIMARY_MEASURE, Result, TIME_DIMENSION};

/// Columns are positions in `structure`.
pub(super) struct MessageLayout {
    /// The result's name.
    pub name: String,
    pub dataflow: Reference,
    pub structure: Structure,
    /// The dimensions of a series. Without any, the observations stand directly in the data set.
    pub series_key: Vec<usize>,
    pub observation_key: Vec<usize>,
    pub measures: Vec<usize>,
    pub of_data_set: Vec<usize>,
    pub groups: Vec<AttributeGroup>,
    pub of_series: Vec<usize>,
    pub of_observation: Vec<usize>,
    /// For each column, the dimensions that its attribute varies with, if the definition lists them.
    pub attachments: Vec<Option<Vec<String>>>,
    /// For each column of several values, what stands between them.
    pub separators: Vec<Option<char>>,
    /// For each dimension, the names of its codes.
    pub labels: Vec<BTreeMap<String, String>>,
    /// Whether it has what SDMX 2.1 lacks.
    pub needs_version_3: bool,
}

/// A group of the definition, with the attributes that are reported for it.
pub(super) struct AttributeGroup {
    pub id: String,
    pub key: Vec<usize>,
    pub attributes: Vec<usize>,
}

impl DataflowTarget {
    /// The dimensions of a series, and those of an observation in it.
    pub(super) fn series_and_observation_keys(&self) -> (Vec<usize>, Vec<usize>) {
        let dimensions = self.structure.positions(Role::Identifier);
        let is_time = |at: &usize| self.structure.components[*at].name == TIME_DIMENSION;
        match dimensions.iter().copied().find(is_time) {
            Some(time) => (
                dimensions.into_iter().filter(|at| *at != time).collect(),
                vec![time],
            ),
            None => (Vec::new(), dimensions),
        }
    }

    /// Without `has_groups`, a group's attributes are repeated for each series or observation.
    pub(super) fn layout(
        &self,
        definition: Option<&Dataflow>,
        catalog: &Catalog,
        has_groups: bool,
    ) -> Result<MessageLayout> {
        let components = &self.structure.components;
        let is_unfit = |name: &&String| !is_xml_id(name) || *name == "xmlns";
        if let Some(name) = components.iter().map(|own| &own.name).find(is_unfit) {
            let error = self.unfit(format!("{name:?} cannot be the id of an SDMX component"));
            return Err(error.with_help(
                "rename it; an id starts with a letter, and has only letters, digits, `_` and `-`",
            ));
        }
        let separators: Vec<_> = components
            .iter()
            .map(|own| {
                let format = self.formats.get(&own.name)?;
                format.is_multi_valued.then_some(self.separator)
            })
            .collect();
        let attachments = components
            .iter()
            .map(|own| definition?.details.attachments.get(&own.name).cloned());
        let labels = components.iter().map(|own| {
            let domain = own.domain.as_ref().filter(|_| own.is_identifier());
            let domain = domain.and_then(|name| catalog.domains.get(name));
            domain.map_or_else(BTreeMap::new, |domain| domain.labels.clone())
        });
        let declared = definition.map_or(&self.structure, |definition| &definition.structure);
        let declared_measures = declared
            .components
            .iter()
            .filter(|own| own.role == Role::Measure);
        let version = self.dataflow.version.as_deref().unwrap_or_default();
        let (series_key, observation_key) = self.series_and_observation_keys();
        let mut layout = MessageLayout {
            name: self.name.clone(),
            dataflow: self.dataflow.clone(),
            structure: self.structure.clone(),
            series_key,
            observation_key,
            measures: Vec::new(),
            of_data_set: Vec::new(),
            groups: Vec::new(),
            of_series: Vec::new(),
            of_observation: Vec::new(),
            attachments: attachments.collect(),
            needs_version_3: separators.iter().any(Option::is_some)
                || !declared_measures.map(|own| &own.name).eq([PRIMARY_MEASURE])
                || version.contains('-'),
            separators,
            labels: labels.collect(),
        };
        for (column, component) in components.iter().enumerate() {
            // The definition's role counts, since a script may hold an attribute as a measure.
            let position = declared.position(&component.name);
            match position.map_or(component.role, |at| declared.components[at].role) {
                Role::Identifier => {}
                Role::Measure => layout.measures.push(column),
                _ => {
                    let groups = definition.filter(|_| has_groups);
                    let group = groups.and_then(|own| own.details.groups.get(&component.name));
                    layout.place_attribute(column, group);
                }
            }
        }
        Ok(layout)
    }
}

impl MessageLayout {
    /// `group` has the id and the dimensions of the group for which the attribute is to be reported.
    fn place_attribute(&mut self, column: usize, group: Option<&(String, Vec<String>)>) {
        let columns_of = |names: &[String]| -> Vec<usize> {
            let dimensions = self.structure.positions(Role::Identifier).into_iter();
            dimensions
                .filter(|at| names.iter().any(|name| name == self.id(*at)))
                .collect()
        };
        let Some(attachment) = &self.attachments[column] else {
            return self.of_observation.push(column);
        };
        let varies_with = columns_of(attachment);
        // SDMX ignores a group that lacks a dimension which the attribute varies with.
        let group = group.filter(|(id, dimensions)| {
            is_id(id) && attachment.iter().all(|name| dimensions.contains(name))
        });
        if attachment.is_empty() {
            self.of_data_set.push(column);
        } else if let Some((id, dimensions)) = group {
            let key = columns_of(dimensions);
            match self.groups.iter_mut().find(|known| known.id == *id) {
                Some(known) => known.attributes.push(column),
                None => self.groups.push(AttributeGroup {
                    id: id.clone(),
                    key,
                    attributes: vec![column],
                }),
            }
        } else if !self.series_key.is_empty()
            && varies_with.iter().all(|at| self.series_key.contains(at))
        {
            self.of_series.push(column);
        } else {
            self.of_observation.push(column);
        }
    }

    pub fn id(&self, column: usize) -> &str {
        &self.structure.components[column].name
    }
}
