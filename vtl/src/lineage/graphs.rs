//! Lineage as a drawing: a box for each data set, a node for each component, and an arrow from each source.
//!
//! Nodes have numbers for ids, so a user's name stands only in a label, where it is escaped.

use std::collections::{BTreeMap, BTreeSet};

use vtl_model::escape_controls;

use super::TracedResult;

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
    fn of(results: &'a [TracedResult]) -> Self {
        let components = results.iter().flat_map(|result| &result.components);
        let sources = Vec::from_iter(
            components
                .flat_map(|component| &component.sources)
                .collect::<BTreeSet<_>>(),
        );
        let ids: BTreeMap<&(String, String), usize> = sources.iter().copied().zip(0..).collect();
        let mut groups = Vec::new();
        for of_one_input in sources.chunk_by(|a, b| a.0 == b.0) {
            let nodes = of_one_input
                .iter()
                .map(|source| (ids[source], source.1.as_str()))
                .collect();
            groups.push(Group {
                title: Some(&of_one_input[0].0),
                nodes,
            });
        }
        let mut free_ids = sources.len()..;
        let mut arrows = Vec::new();
        for result in results {
            let mut nodes = Vec::new();
            for (component, id) in result.components.iter().zip(&mut free_ids) {
                nodes.push((id, component.name.as_str()));
                arrows.extend(component.sources.iter().map(|source| (ids[source], id)));
            }
            groups.push(Group {
                title: if result.is_scalar {
                    None
                } else {
                    Some(&result.name)
                },
                nodes,
            });
        }
        Self { groups, arrows }
    }
}

pub(super) fn dot(results: &[TracedResult]) -> String {
    let Drawing { groups, arrows } = Drawing::of(results);
    let mut lines = [
        "digraph lineage {",
        "  rankdir=LR;",
        "  ranksep=2;",
        "  node [shape=box];",
    ]
    .map(String::from)
    .to_vec();
    for (number, Group { title, nodes }) in groups.iter().enumerate() {
        let indent = if title.is_some() { "    " } else { "  " };
        lines.extend(title.map(|title| {
            format!(
                "  subgraph cluster_{number} {{\n    label={};",
                dot_label(title)
            )
        }));
        lines.extend(
            nodes
                .iter()
                .map(|(id, name)| format!("{indent}n{id} [label={}];", dot_label(name))),
        );
        lines.extend(title.map(|_| "  }".to_owned()));
    }
    lines.extend(
        arrows
            .iter()
            .map(|(from, to)| format!("  n{from} -> n{to};")),
    );
    lines.join("\n") + "\n}\n"
}

/// Graphviz reads escapes such as `\N`, and HTML entities, also within quotes.
fn dot_label(name: &str) -> String {
    format!(
        "\"{}\"",
        escape_controls(name)
            .replace('\\', "\\\\")
            .replace('"', "\\\"")
            .replace('&', "&amp;")
    )
}

pub(super) fn mermaid(results: &[TracedResult]) -> String {
    let Drawing { groups, arrows } = Drawing::of(results);
    let mut lines = vec!["flowchart LR".to_owned()];
    for (number, Group { title, nodes }) in groups.iter().enumerate() {
        let indent = if title.is_some() { "    " } else { "  " };
        lines.extend(title.map(|title| format!("  subgraph g{number} [{}]", mermaid_label(title))));
        lines.extend(
            nodes
                .iter()
                .map(|(id, name)| format!("{indent}n{id}[{}]", mermaid_label(name))),
        );
        lines.extend(title.map(|_| "  end".to_owned()));
    }
    lines.extend(
        arrows
            .iter()
            .map(|(from, to)| format!("  n{from} --> n{to}")),
    );
    lines.join("\n") + "\n"
}

/// Mermaid reads HTML, Markdown, formulas and some of its keywords, also within quotes. So only letters, digits and an
/// underscore between them stand for themselves, and the rest is written by its number.
fn mermaid_label(name: &str) -> String {
    let characters: Vec<char> = if name.is_empty() {
        vec![' ']
    } else {
        escape_controls(name).chars().collect()
    };
    let is_plain = |at: usize| {
        characters
            .get(at)
            .is_some_and(|character| character.is_alphanumeric())
    };
    let spelt = |(at, &character): (usize, &char)| {
        let joins_words = character == '_' && at > 0 && is_plain(at - 1) && is_plain(at + 1);
        if is_plain(at) || joins_words {
            character.to_string()
        } else {
            format!("#{};", u32::from(character))
        }
    };
    format!(
        "\"{}\"",
        characters.iter().enumerate().map(spelt).collect::<String>()
    )
}
