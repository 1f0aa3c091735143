//! The names by which a script may call a dataflow or a codelist.

use vtl_model::{Catalog, Dataflow};

use super::reference::Reference;

/// The dataflow that a name stands for, with its `AGENCY:ID(VERSION)`. The name is a URN or any shorter form, down to
/// the id. Two names are the same input if they find the same dataflow.
pub fn find_dataflow<'a>(catalog: &'a Catalog, name: &str) -> Option<(&'a str, &'a Dataflow)> {
    let reference = Reference::parse(name).filter(|reference| reference.item.is_none())?;
    // A definition may have its dataflow's id with another version, and the dataflow has the first claim to that.
    let dataflows = catalog
        .dataflows
        .iter()
        .filter(|(key, own)| !own.is_definition && key.contains(&reference.id));
    let dataflows =
        dataflows.filter_map(|(key, own)| Some((Reference::parse(key)?, (key.as_str(), own))));
    reference
        .choose(dataflows)
        .filter(|_| reference.may_be("Dataflow"))
        .or_else(|| reference.find_in(&catalog.dataflows))
        .filter(|_| reference.may_be("Dataflow") || reference.may_be("DataStructure"))
}

/// Puts a dataflow or a codelist in the catalog under a longer name that a script has for it, such as `ECB:EXR(1.0)`
/// or a URN. If that is a dataflow's name, gives its `AGENCY:ID(VERSION)`.
pub fn add_sdmx_names(catalog: &mut Catalog, name: &str) -> Option<String> {
    if !name.contains([':', '(', '=']) {
        return None;
    }
    let domain = Reference::parse(name)
        .and_then(|reference| catalog.domains.get(find_domain(catalog, &reference)?));
    if let Some(domain) = domain.cloned() {
        catalog.domains.entry(name.to_owned()).or_insert(domain);
    }
    let (key, dataflow) = find_dataflow(catalog, name)?;
    let key = key.to_owned();
    let structure = dataflow.structure.clone();
    catalog.datasets.entry(name.to_owned()).or_insert(structure);
    Some(key)
}

/// The name of a codelist's value domain.
pub(super) fn find_domain<'a>(catalog: &'a Catalog, reference: &Reference) -> Option<&'a str> {
    let is_list =
        reference.item.is_none() && (reference.may_be("Codelist") || reference.may_be("ValueList"));
    reference
        .find_in(&catalog.codelists)
        .filter(|_| is_list)
        .map(|(_, codelist)| codelist.domain.as_str())
}

/// A name as a script has it, in quotes unless it is plainly no keyword.
pub fn written(name: &str) -> String {
    let is_plain = name.starts_with(|c: char| c.is_ascii_uppercase())
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    if is_plain {
        name.to_owned()
    } else {
        format!("'{}'", name.replace('\\', "").replace('\'', "\\'"))
    }
}
