//! How data finds its structure.

use std::collections::{BTreeMap, BTreeSet};

use vtl_io::text::unpacked_head;
use vtl_io::{Declarations, InputFile, ReadContext, StructureOrigin};
use vtl_model::{
    Catalog, Component, ComponentDetails, Dataflow, Diagnostic, Role, ScalarType, Structure, codes,
    names,
};

use super::{DataMessage, MessageSyntax, csv, prepared, xml};
use crate::reference::Reference;
use crate::{PRIMARY_MEASURE, Result, TIME_DIMENSION, find_dataflow};

/// The structure of the dataflow that a data set is named after.
pub(crate) fn named_structure(context: &ReadContext) -> Option<Structure> {
    find_dataflow(&context.options.catalog, &context.name)
        .map(|(_, dataflow)| dataflow.structure.clone())
}

/// What SDMX says of a structure's components, if it is a dataflow's.
pub(crate) fn details_of<'a>(
    catalog: &'a Catalog,
    structure: &Structure,
) -> Option<&'a ComponentDetails> {
    let mut dataflows = catalog.dataflows.values();
    let dataflow = dataflows.find(|dataflow| dataflow.structure == *structure)?;
    Some(&dataflow.details)
}

/// Warns of a message that is read as the dataflow that it is given for, though it says that it is another's.
pub(super) fn review_reference(message: &DataMessage) {
    let context = &message.source.context;
    let outline = &message.outline;
    let Some((key, dataflow)) = find_dataflow(&context.options.catalog, &context.name) else {
        return;
    };
    let texts = outline.references.iter().chain(&outline.other_references);
    let stated: Vec<_> = texts
        .filter_map(|text| Reference::parse(text))
        .filter(|own| own.agency.is_some())
        .collect();
    let meant: Vec<_> = [key, &dataflow.definition]
        .into_iter()
        .filter_map(Reference::parse)
        .collect();
    // Data that is given for a definition may be of any of its dataflows.
    let is_meant =
        |own: &Reference| key == dataflow.definition || meant.iter().any(|meant| own.covers(meant));
    if let Some(first) = stated.first().filter(|_| !stated.iter().any(is_meant)) {
        let text = format!(
            "{} refers to {first}, but is read as {key}",
            message.source.name()
        );
        message.warn(codes::OTHER_STRUCTURE, text);
    }
}

/// What the start of a data message tells, so that a structure can be found without reading a row.
pub(crate) struct MessageHead {
    references: Vec<String>,
}

impl MessageHead {
    /// Reads the start of a file, and gives `None` if it is no data message.
    pub async fn of(file: &InputFile, expected: &[String]) -> Result<Option<Self>> {
        let head = unpacked_head(file, expected).await?;
        Ok(MessageSyntax::of(&head, expected).map(|format| Self {
            references: match format {
                MessageSyntax::Xml => xml::references(&head),
                MessageSyntax::Csv => csv::references(&head),
                MessageSyntax::Json => Vec::new(),
            },
        }))
    }

    pub fn referred_structure(&self, catalog: &Catalog) -> Option<Structure> {
        referred(&self.references, catalog).map(|dataflow| dataflow.structure.clone())
    }
}

fn referred<'a, 'c>(
    references: impl IntoIterator<Item = &'a String>,
    catalog: &'c Catalog,
) -> Option<&'c Dataflow> {
    let find = |text: &String| Reference::parse(text)?.find_in(&catalog.dataflows);
    references
        .into_iter()
        .find_map(find)
        .map(|(_, dataflow)| dataflow)
}

/// The dataflow that a message is read as: the one that it is given for, that it refers to, or that has these components.
pub(super) fn dataflow<'a, 'c>(
    message: &'a DataMessage,
    components: impl Iterator<Item = &'c Component> + Clone,
) -> Option<&'a Dataflow> {
    let context = &message.source.context;
    let outline = &message.outline;
    let catalog = &context.options.catalog;
    if let Some((_, named)) = find_dataflow(catalog, &context.name) {
        return Some(named);
    }
    let has_components = |dataflow: &&Dataflow| {
        let all = &dataflow.structure.components;
        let is_there = |wanted: &Component| {
            all.iter()
                .any(|own| own.name == wanted.name && own.is_identifier() == wanted.is_identifier())
        };
        let identifiers = components
            .clone()
            .filter(|wanted| wanted.is_identifier())
            .count();
        components.clone().all(is_there)
            && identifiers == all.iter().filter(|own| own.is_identifier()).count()
    };
    referred(
        outline.references.iter().chain(&outline.other_references),
        catalog,
    )
    .or_else(|| catalog.dataflows.values().find(has_components))
}

/// The structure that a message refers to, else the only one that fits it, else what it says of itself.
pub(super) async fn implied_structure(
    message: &DataMessage,
    declarations: &Declarations,
) -> Result<Option<(Structure, StructureOrigin)>> {
    let outline = &message.outline;
    let catalog = &message.source.context.options.catalog;
    let given = match referred(
        outline.references.iter().chain(&outline.other_references),
        catalog,
    ) {
        Some(dataflow) => Some(dataflow.structure.clone()),
        None => fitting(message, catalog, declarations)?,
    };
    if let Some(structure) = given {
        return Ok(Some((structure, StructureOrigin::Declared)));
    }
    let Some((dimensions, measures)) = outline
        .roles
        .as_ref()
        .filter(|_| declarations.identifiers.is_none())
    else {
        return Ok(None);
    };
    let type_of = |name: &str| {
        if name == TIME_DIMENSION {
            ScalarType::TimePeriod
        } else {
            ScalarType::String
        }
    };
    let mut components: Vec<_> = dimensions
        .iter()
        .map(|name| Component::new(name, Role::Identifier, type_of(name)))
        .collect();
    for name in measures {
        let column = outline
            .names
            .iter()
            .position(|own| own == name)
            .filter(|_| name != PRIMARY_MEASURE);
        let own = prepared::infer_types(message, column.as_slice())
            .await?
            .pop();
        let data_type = own
            .filter(|own| !own.is_numeric() && *own != ScalarType::Null)
            .unwrap_or(ScalarType::Number);
        components.push(Component::new(name, Role::Measure, data_type));
    }
    let attributes = outline
        .names
        .iter()
        .filter(|name| !dimensions.contains(name) && !measures.contains(name));
    components
        .extend(attributes.map(|name| Component::new(name, Role::Attribute, ScalarType::String)));
    let mut seen = BTreeSet::new();
    components.retain(|component| seen.insert(component.name.clone()));
    Ok(Some((Structure::new(components), StructureOrigin::Stored)))
}

fn fitting(
    message: &DataMessage,
    catalog: &Catalog,
    declarations: &Declarations,
) -> Result<Option<Structure>> {
    fn folded<'a>(names: impl IntoIterator<Item = &'a String>) -> BTreeSet<String> {
        names.into_iter().map(|name| name.to_lowercase()).collect()
    }
    let outline = &message.outline;
    let columns = folded(&outline.names);
    let stated = declarations
        .identifiers
        .as_ref()
        .or(outline.roles.as_ref().map(|(dimensions, _)| dimensions));
    let stated = stated.map(folded);
    // The fewer columns a structure would leave unread, the better it fits.
    let surplus = |dataflow: &Dataflow| {
        let components = &dataflow.structure.components;
        let key = folded(
            components
                .iter()
                .filter(|component| component.is_identifier())
                .map(|component| &component.name),
        );
        let has_key = stated
            .as_ref()
            .map_or(key.is_subset(&columns) || columns.is_empty(), |stated| {
                *stated == key
            });
        let surplus = columns
            .difference(&folded(components.iter().map(|component| &component.name)))
            .count();
        (has_key && 2 * surplus <= columns.len()).then_some(surplus)
    };
    let by_definition = catalog
        .dataflows
        .values()
        .map(|flow| ((&flow.definition, &flow.details.unused_dimensions), flow));
    let definitions: BTreeMap<_, _> = by_definition.collect();
    let mut fits: Vec<_> = definitions
        .into_values()
        .filter_map(|dataflow| Some((surplus(dataflow)?, dataflow)))
        .collect();
    let least = fits.iter().map(|(surplus, _)| *surplus).min();
    fits.retain(|(surplus, _)| Some(*surplus) == least);
    let file = message.source.name();
    let name = &message.source.context.name;
    let Some((_, first)) = fits.first() else {
        return Ok(None);
    };
    if fits
        .iter()
        .any(|(_, other)| other.structure != first.structure || other.details != first.details)
    {
        let listed = names::list(fits.iter().map(|(_, dataflow)| &dataflow.definition));
        return Err(Diagnostic::new(
            codes::AMBIGUOUS_STRUCTURE,
            format!("{file} fits several structures: {listed}"),
        )
        .with_help(format!(
            "give only the right one, or call the data set by its id in place of {name}"
        )));
    }
    let named = outline
        .references
        .first()
        .filter(|reference| !reference.is_empty());
    let cause = named.map_or("names no structure".into(), |named| {
        format!("refers to {named:.80}, which was not given")
    });
    message.warn(
        codes::STRUCTURE_FITTED,
        format!(
            "{file} {cause}; it is read as {}, which fits",
            first.definition
        ),
    );
    Ok(Some(first.structure.clone()))
}

/// Of several structures in one message, the one that the data set is named after.
pub(super) fn chosen_reference(message: &DataMessage) -> Result<Option<&str>> {
    let all = &message.outline.references;
    let name = &message.source.context.name;
    if all.len() < 2 {
        return Ok(None);
    }
    let candidates = all
        .iter()
        .filter_map(|text| Some((Reference::parse(text)?, text.as_str())));
    let wanted = Reference::parse(name).unwrap_or_default();
    if let Some(odd) = all.iter().find(|text| Reference::parse(text).is_none()) {
        let text = format!(
            "{} has rows whose structure, {:?}, is no AGENCY:ID(VERSION)",
            message.source.name(),
            format!("{odd:.80}")
        );
        return Err(Diagnostic::new(codes::AMBIGUOUS_STRUCTURE, text));
    }
    let mut meant = candidates.filter(|(reference, _)| wanted.covers(reference));
    if let (Some((_, only)), None) = (meant.next(), meant.next()) {
        let others = names::list(
            all.iter()
                .filter(|other| *other != only)
                .map(|other| format!("{other:.80}")),
        );
        let text = format!(
            "{} also has data of {others}, which is left out of {name}",
            message.source.name()
        );
        message.warn(codes::OTHER_STRUCTURE, text);
        return Ok(Some(only));
    }
    let listed = names::list(
        all.iter()
            .map(|text| format!("{:?}", format!("{text:.80}"))),
    );
    let text = format!(
        "{} has data of several structures: {listed}",
        message.source.name()
    );
    Err(Diagnostic::new(codes::AMBIGUOUS_STRUCTURE, text).with_help(format!(
        "to read one of them, call the data set by its id or AGENCY:ID(VERSION) in place of {name}"
    )))
}
