//! The names by which a script may call a dataflow or a codelist.

use std::collections::{BTreeMap, BTreeSet};

use vtl_model::{Catalog, Dataflow};

use super::reference::Reference;
use super::tokens::tokens;

/// The dataflow that a name stands for, with its `AGENCY:ID(VERSION)`. The name is a URN or any shorter form, down to
/// the id. Two names are the same input if they find the same dataflow.
pub fn find_dataflow<'a>(catalog: &'a Catalog, name: &str) -> Option<(&'a str, &'a Dataflow)> {
    let reference = Reference::parse(name).filter(|reference| reference.item.is_none())?;
    reference
        .find_in(&catalog.dataflows)
        .filter(|_| reference.may_be("Dataflow") || reference.may_be("DataStructure"))
}

/// Puts each dataflow and codelist in the catalog under the longer names that a script has for it, such as
/// `'ECB:EXR(1.0)'` or a URN. Gives each such name of a dataflow with its `AGENCY:ID(VERSION)`.
pub fn add_sdmx_names(catalog: &mut Catalog, script: &str) -> BTreeMap<String, String> {
    let mut found = BTreeMap::new();
    if catalog.dataflows.is_empty() && catalog.codelists.is_empty() {
        return found;
    }
    let names = tokens(script)
        .filter_map(|token| token.name())
        .filter(|name| name.contains([':', '(', '=']));
    for name in names.collect::<BTreeSet<_>>() {
        if let Some((key, dataflow)) = find_dataflow(catalog, name) {
            let structure = dataflow.structure.clone();
            found.insert(name.to_owned(), key.to_owned());
            catalog.datasets.entry(name.to_owned()).or_insert(structure);
        }
        let domain = Reference::parse(name)
            .and_then(|reference| catalog.domains.get(find_domain(catalog, &reference)?));
        if let Some(domain) = domain.cloned() {
            catalog.domains.entry(name.to_owned()).or_insert(domain);
        }
    }
    found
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
