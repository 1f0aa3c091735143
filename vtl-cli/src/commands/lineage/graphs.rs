//! Lineage as a drawing: a box for each data set, a node for each component, and an arrow from each source.
//!
//! Nodes have numbers for ids, so a user's name stands only in a label, where it is escaped.

use std::collections::{BTreeMap, BTreeSet};

use vtl_analyzer::lineage::Source;

use super::Traced;
use crate::messages::harmless;

struct Drawing<'a> {
    /// The inputs, and then the results.
    groups: Vec<Group<'a>>,
    arrows: Vec<(usize, usize)>,
}

struct Group<'a> {
    /// A scalar has no box.
    title: Option<&'a str>,
    /// Each node's id and label.
    nodes: Vec<(usize, &'a str)>,
}

impl<'a> Drawing<'a> {
    fn of(results: &[Traced<'a>]) -> Self {
        let components = results.iter().flat_map(|result| &result.components);
        let sources = Vec::from_iter(components.flat_map(|(_, sources)| sources).collect::<BTreeSet<_>>());
        let ids: BTreeMap<&Source, usize> = sources.iter().copied().zip(0..).collect();
        let input = |own: &[&Source<'a>]| Group {
            title: Some(own[0].dataset),
            nodes: own.iter().map(|source| (ids[source], source.name)).collect(),
        };
        let mut groups: Vec<Group> = sources.chunk_by(|a, b| a.dataset == b.dataset).map(input).collect();
        let (mut free_ids, mut arrows) = (sources.len().., Vec::new());
        for result in results {
            let mut nodes = Vec::new();
            for ((name, sources), id) in result.components.iter().zip(&mut free_ids) {
                nodes.push((id, *name));
                arrows.extend(sources.iter().map(|source| (ids[source], id)));
            }
            groups.push(Group { title: Some(result.name).filter(|_| !result.is_scalar), nodes });
        }
        Self { groups, arrows }
    }
}

pub(super) fn dot(results: &[Traced]) -> String {
    let Drawing { groups, arrows } = Drawing::of(results);
    let mut lines =
        ["digraph lineage {", "  rankdir=LR;", "  ranksep=2;", "  node [shape=box];"].map(String::from).to_vec();
    for (number, Group { title, nodes }) in groups.iter().enumerate() {
        let indent = if title.is_some() { "    " } else { "  " };
        lines.extend(title.map(|title| format!("  subgraph cluster_{number} {{\n    label={};", dot_label(title))));
        lines.extend(nodes.iter().map(|(id, name)| format!("{indent}n{id} [label={}];", dot_label(name))));
        lines.extend(title.map(|_| "  }".to_owned()));
    }
    lines.extend(arrows.iter().map(|(from, to)| format!("  n{from} -> n{to};")));
    lines.join("\n") + "\n}\n"
}

/// Graphviz reads escapes such as `\N`, and HTML entities, also within quotes.
fn dot_label(name: &str) -> String {
    format!("\"{}\"", harmless(name).replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;"))
}

pub(super) fn mermaid(results: &[Traced]) -> String {
    let Drawing { groups, arrows } = Drawing::of(results);
    let mut lines = vec!["flowchart LR".to_owned()];
    for (number, Group { title, nodes }) in groups.iter().enumerate() {
        let indent = if title.is_some() { "    " } else { "  " };
        lines.extend(title.map(|title| format!("  subgraph g{number} [{}]", mermaid_label(title))));
        lines.extend(nodes.iter().map(|(id, name)| format!("{indent}n{id}[{}]", mermaid_label(name))));
        lines.extend(title.map(|_| "  end".to_owned()));
    }
    lines.extend(arrows.iter().map(|(from, to)| format!("  n{from} --> n{to}")));
    lines.join("\n") + "\n"
}

/// Mermaid reads HTML, Markdown, formulas and some of its keywords, also within quotes. So only letters, digits and an
/// underscore between them stand for themselves, and the rest is written by its number.
fn mermaid_label(name: &str) -> String {
    let characters: Vec<char> = if name.is_empty() { vec![' '] } else { harmless(name).chars().collect() };
    let is_plain = |at: usize| characters.get(at).is_some_and(|character| character.is_alphanumeric());
    let spelt = |(at, &character): (usize, &char)| {
        let joins_words = character == '_' && at > 0 && is_plain(at - 1) && is_plain(at + 1);
        if is_plain(at) || joins_words { character.to_string() } else { format!("#{};", u32::from(character)) }
    };
    format!("\"{}\"", characters.iter().enumerate().map(spelt).collect::<String>())
}
