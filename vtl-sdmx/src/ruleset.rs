//! The hierarchical ruleset that a codelist or a hierarchy implies: each code is the sum of those directly below it.

use std::collections::{BTreeSet, HashMap, HashSet};

use vtl_model::{Catalog, CodeTree, Codelist, Diagnostic, codes, names, setting};

use crate::Result;
use crate::names::written;
use crate::reference::Reference;

/// The ruleset of the codelist or hierarchy that `id` names, as VTL. It is called as that is, or else `name`,
/// which is as a script has it.
pub fn ruleset(catalog: &Catalog, id: &str, name: Option<&str>) -> Result<String> {
    let (own_name, trees) = find(catalog, id)?;
    let mut seen = HashSet::new();
    let totals = trees.iter().flat_map(|tree| &tree.totals);
    let totals: Vec<_> = totals.filter(|total| seen.insert(*total)).collect();
    if totals.is_empty() {
        let message = format!("no code of {id} is below another, so it implies no rule");
        return Err(Diagnostic::new(codes::NO_TREE, message));
    }
    if let Some(code) = in_a_circle(&totals) {
        let message = format!("the codes of {id} run in a circle, at or above {code}");
        return Err(Diagnostic::new(codes::NO_TREE, message));
    }

    let codelist = trees
        .iter()
        .find_map(|tree| Reference::parse(tree.codelist.as_ref()?));
    let domain = codelist.map(|list| match list.find_in(&catalog.codelists) {
        Some((_, found)) => found.domain.clone(),
        None => list.id,
    });
    let labels = domain.as_ref().and_then(|name| catalog.domains.get(name));
    let mut taken = HashSet::new();
    let rule = |(total, items): &(String, Vec<String>)| {
        let numbered = (2..).map(|number| format!("{total}_{number}"));
        let mut candidates = std::iter::once(total.clone()).chain(numbered);
        let rule = candidates.find(|name| taken.insert(name.to_lowercase()));
        let label = labels.and_then(|domain| domain.labels.get(total));
        // A string of VTL cannot hold a double quote.
        let label = label.unwrap_or(total).replace('"', "'");
        format!(
            "    {}: {} = {} errorcode \"{}: its parts must add up\"",
            written(&rule.unwrap_or_default()),
            written(total),
            Vec::from_iter(items.iter().map(|item| written(item))).join(" + "),
            Vec::from_iter(label.split_whitespace()).join(" "),
        )
    };
    Ok(format!(
        "define hierarchical ruleset {} (valuedomain rule {}) is\n{}\nend hierarchical ruleset;\n",
        name.map_or_else(|| written(&own_name), str::to_owned),
        written(domain.as_ref().unwrap_or(&own_name)),
        Vec::from_iter(totals.into_iter().map(rule)).join(";\n"),
    ))
}

/// The id and the trees of a hierarchy, a codelist, or one of the hierarchies in a hierarchical codelist.
fn find(catalog: &Catalog, id: &str) -> Result<(String, Vec<CodeTree>)> {
    let (outer, inner) = match Reference::parse(id) {
        Some(mut reference) => {
            let inner = reference.item.take();
            (Some(reference), inner)
        }
        None => match id.split_once('.') {
            Some((outer, inner)) => (Reference::parse(outer), Some(inner.to_owned())),
            None => (None, None),
        },
    };
    let all_trees = || catalog.hierarchies.values().flatten();
    if let Some(outer) = outer {
        let may_be_hierarchy = outer.class.is_none() || !outer.may_be("Codelist");
        if let Some((_, trees)) = outer
            .find_in(&catalog.hierarchies)
            .filter(|_| may_be_hierarchy)
        {
            let is_meant = |tree: &&CodeTree| inner.as_ref().is_none_or(|inner| tree.id == *inner);
            let meant: Vec<CodeTree> = trees.iter().filter(is_meant).cloned().collect();
            if inner.is_none() || !meant.is_empty() {
                return Ok((inner.unwrap_or(outer.id), meant));
            }
        } else if let Some((key, codelist)) = outer.find_in(&catalog.codelists) {
            return Ok((outer.id, vec![by_parents(catalog, key, codelist)]));
        } else if let [only] = all_trees().filter(|tree| tree.id == id).collect::<Vec<_>>()[..] {
            return Ok((outer.id, vec![only.clone()]));
        }
    }
    let with_parents = catalog
        .codelists
        .iter()
        .filter(|(_, list)| !list.parents.is_empty());
    let keys: Vec<&String> = catalog
        .hierarchies
        .keys()
        .chain(with_parents.map(|(key, _)| key))
        .collect();
    let ids: BTreeSet<String> = keys
        .iter()
        .filter_map(|key| Some(Reference::parse(key)?.id))
        .collect();
    let note = match keys.is_empty() {
        true => format!("no file under {} has a tree of codes", setting("structure")),
        false => format!("those with a tree of codes are {}", names::list(keys)),
    };
    Err(Diagnostic::new(
        codes::USAGE,
        format!("{id} does not name one codelist or hierarchy"),
    )
    .with_note(note)
    .with_suggestion(id, ids.iter().map(String::as_str)))
}

/// The totals come in the order of the list.
fn by_parents(catalog: &Catalog, key: &str, codelist: &Codelist) -> CodeTree {
    let mut below: HashMap<&str, Vec<String>> = HashMap::new();
    for (child, parent) in &codelist.parents {
        below.entry(parent).or_default().push(child.clone());
    }
    let listed = catalog
        .domains
        .get(&codelist.domain)
        .and_then(|domain| domain.values.as_ref());
    let listed = listed.into_iter().flatten().map(ToString::to_string);
    let parents = codelist.parents.iter().map(|(_, parent)| parent.clone());
    let total = |code: String| {
        let items = below.remove(code.as_str())?;
        Some((code, items))
    };
    CodeTree {
        id: String::new(),
        codelist: Some(key.to_owned()),
        totals: listed.chain(parents).filter_map(total).collect(),
    }
}

/// A total that is left once the codes have been taken away from the top down.
fn in_a_circle<'t>(totals: &[&'t (String, Vec<String>)]) -> Option<&'t String> {
    let mut below: HashMap<&String, Vec<&String>> = HashMap::new();
    let mut parents: HashMap<&String, usize> = HashMap::new();
    for (total, items) in totals.iter().copied() {
        below.entry(total).or_default().extend(items);
        items
            .iter()
            .for_each(|item| *parents.entry(item).or_default() += 1);
    }
    let mut tops: Vec<&String> = below
        .keys()
        .copied()
        .filter(|code| !parents.contains_key(code))
        .collect();
    while let Some(top) = tops.pop() {
        for item in below.remove(top).unwrap_or_default() {
            let left = parents.entry(item).or_insert(1);
            *left -= 1;
            if *left == 0 {
                tops.push(item);
            }
        }
    }
    below.into_keys().min()
}
