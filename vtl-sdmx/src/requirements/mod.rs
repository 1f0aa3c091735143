//! What a dataflow demands of its data, as the tests that a validation runs.

mod constraints;
mod facets;

use vtl_io::{Source, StructureOrigin};
use vtl_model::requirement::{Demand, Requirement};
use vtl_model::{Catalog, Dataflow, Diagnostic, Structure, names};

pub(crate) use self::facets::{bounds, compile_pattern};
use crate::data::DataMessage;
use crate::find_dataflow;

/// The `AGENCY:ID(VERSION)` of the dataflow that files are read as, though they are given under another name.
///
/// If several dataflows have their components and they refer to none, it is the definition that those share.
pub async fn dataflow_of<'c>(catalog: &'c Catalog, source: &Source) -> Option<&'c str> {
    let has_components = |dataflow: &Dataflow| {
        let [own, read] = [&dataflow.structure, source.structure()]
            .map(|structure| structure.components.iter().map(|own| &own.name));
        source.origin() == StructureOrigin::Declared && own.eq(read)
    };
    let fitting = catalog
        .dataflows
        .iter()
        .filter(|(_, own)| has_components(own));
    let (definitions, dataflows): (Vec<_>, Vec<_>) =
        fitting.partition(|(_, own)| own.is_definition);
    if definitions.is_empty() && dataflows.is_empty() {
        return None;
    }
    // A file that cannot be opened is reported when it is read.
    if let Ok(file) = source.first_file().await
        && let Some(message) = file.downcast::<DataMessage>()
        && let Some((key, _)) = message
            .references()
            .find_map(|own| find_dataflow(catalog, own))
    {
        return Some(key);
    }
    match (&dataflows[..], &definitions[..]) {
        ([(only, _)], _) | (_, [(only, _)]) => Some(only),
        _ => None,
    }
}

/// What the dataflow of a name demands of data that is read with a structure, but for codelists and mandatory attributes,
/// which the structure itself has. It comes with a warning for each demand that cannot be checked.
pub fn requirements(
    catalog: &Catalog,
    dataflow: &str,
    structure: &Structure,
    reporter: Option<usize>,
) -> (Vec<Requirement>, Vec<Diagnostic>) {
    let mut found = Found::default();
    if let Some((key, dataflow)) = find_dataflow(catalog, dataflow) {
        constraints::add(&mut found, catalog, (key, dataflow), structure);
        facets::add(&mut found, catalog, dataflow, structure);
        let one_value = |column| one_value(dataflow, structure, column, reporter);
        let all = (0..structure.components.len()).filter_map(one_value);
        found.requirements.extend(all);
    }
    (found.requirements, found.warnings)
}

#[derive(Default)]
struct Found {
    requirements: Vec<Requirement>,
    warnings: Vec<Diagnostic>,
}

/// An attribute of a series, a group or a data set has one value there. Each reporter answers only for its own points.
fn one_value(
    dataflow: &Dataflow,
    structure: &Structure,
    column: usize,
    reporter: Option<usize>,
) -> Option<Requirement> {
    let components = &structure.components;
    let name = &components[column].name;
    let attachment = dataflow.details.attachments.get(name)?;
    let identifiers = || (0..components.len()).filter(|at| components[*at].is_identifier());
    let is_attached = |at: &usize| attachment.contains(&components[*at].name);
    let within: Vec<usize> = identifiers()
        .filter(|at| is_attached(at) || Some(*at) == reporter)
        .collect();
    if within.len() == identifiers().count() {
        return None;
    }
    let dimensions = identifiers().filter(is_attached);
    let scope = match dimensions
        .map(|at| &components[at].name)
        .collect::<Vec<_>>()
    {
        all if all.is_empty() => "the whole data set".to_owned(),
        all => format!("all points with the same {}", names::list(all)),
    };
    Some(Requirement {
        rule: format!("{name} has one value"),
        listing: format!("{name}_varies"),
        explanation: format!("{name} must have one value for {scope}."),
        applies_with: Some(column),
        demand: Demand::OneValue { of: column, within },
    })
}
