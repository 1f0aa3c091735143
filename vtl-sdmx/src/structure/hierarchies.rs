//! Reads hierarchies: the hierarchical codelists of SDMX 2.1, and the hierarchies of SDMX 3.

use vtl_model::CodeTree;

use crate::reference::Reference;
use crate::tree::Element;

/// The last is JSON's `hierarchies` without its `s`.
pub(super) const CLASSES: [&str; 3] = ["HierarchicalCodelist", "Hierarchy", "hierarchie"];

pub(super) fn read(artefact: &Element) -> Vec<CodeTree> {
    let inner = CLASSES.into_iter().flat_map(|class| artefact.all(class));
    let with_codes = inner
        .chain([artefact])
        .filter(|node| node.child("HierarchicalCode").is_some());
    let tree = |node: &Element| {
        let mut tree = CodeTree {
            id: node.get("id").unwrap_or_default().to_owned(),
            ..CodeTree::default()
        };
        for top in node.all("HierarchicalCode") {
            add_totals(top, &mut tree);
        }
        tree
    };
    with_codes.map(tree).collect()
}

/// The limit on the nesting of a message bounds this recursion.
fn add_totals(node: &Element, tree: &mut CodeTree) {
    let below = || node.all("HierarchicalCode");
    if let Some((total, codelist)) = code(node) {
        if tree.codelist.is_none() {
            tree.codelist = codelist.map(|list| list.to_string());
        }
        let items: Vec<String> = below().filter_map(|item| Some(code(item)?.0)).collect();
        if !items.is_empty() {
            tree.totals.push((total, items));
        }
    }
    below().for_each(|item| add_totals(item, tree));
}

/// The code that a place in a hierarchy stands for, and its codelist if that is named there.
fn code(node: &Element) -> Option<(String, Option<Reference>)> {
    let named = node.child("Code").or_else(|| node.child("CodeID"));
    let mut reference = named?.reference()?;
    Some(match reference.item.take() {
        Some(code) => (code, Some(reference)),
        None => (reference.id, None),
    })
}
