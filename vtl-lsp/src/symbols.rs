//! The names that statements define.

use vtl_model::Span;
use vtl_model::names::{self, Lookup};
use vtl_parser::ast::{Name, Script, SignatureItem, Statement, StatementKind};

use crate::text::DocumentText;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DefinitionKind {
    Result,
    Operator,
    Ruleset,
    Propagation,
}

#[derive(Clone, Copy)]
pub struct Symbol<'a> {
    pub name: &'a Name,
    /// The kind is `None` for a definition with a syntax error.
    pub kind: Option<DefinitionKind>,
    pub statement: &'a Statement,
}

/// A parameter of an operator, or a variable of a ruleset.
pub struct Local<'a> {
    pub name: &'a Name,
    pub declaration: Span,
}

impl<'a> Symbol<'a> {
    pub fn of(statement: &'a Statement) -> Option<Self> {
        let (name, kind) = match &statement.kind {
            StatementKind::Assignment { target, .. } => (target, Some(DefinitionKind::Result)),
            StatementKind::Operator(operator) => (&operator.name, Some(DefinitionKind::Operator)),
            StatementKind::DatapointRuleset(ruleset) => {
                (&ruleset.name, Some(DefinitionKind::Ruleset))
            }
            StatementKind::HierarchicalRuleset(ruleset) => {
                (&ruleset.name, Some(DefinitionKind::Ruleset))
            }
            StatementKind::ViralPropagation(rule) => {
                (&rule.name, Some(DefinitionKind::Propagation))
            }
            StatementKind::Invalid { name } => {
                let name = name.as_ref()?;
                (
                    name,
                    (name.span.start == statement.span.start).then_some(DefinitionKind::Result),
                )
            }
        };
        Some(Self {
            name,
            kind,
            statement,
        })
    }

    pub fn may_be(&self, kind: DefinitionKind) -> bool {
        self.kind
            .map_or(kind != DefinitionKind::Result, |own| own == kind)
    }

    /// A definition as it is written, up to its body. `text` is that of its script.
    pub fn header<'t>(&self, text: &'t DocumentText) -> &'t str {
        let body = match &self.statement.kind {
            StatementKind::Operator(operator) => Some(operator.body.span),
            StatementKind::DatapointRuleset(ruleset) => ruleset.rules.first().map(|rule| rule.span),
            StatementKind::HierarchicalRuleset(ruleset) => {
                ruleset.rules.first().map(|rule| rule.span)
            }
            StatementKind::ViralPropagation(rule) => rule.clauses.first().map(|(_, span)| *span),
            StatementKind::Assignment { .. } | StatementKind::Invalid { .. } => None,
        };
        let Some(body) = body else {
            return text.slice(Span {
                end: self.name.span.end,
                ..self.statement.span
            });
        };
        let header = text
            .slice(Span {
                end: body.start,
                ..self.statement.span
            })
            .trim_end();
        header.strip_suffix("is").unwrap_or(header).trim_end()
    }
}

pub fn all(trees: &[Script]) -> impl Iterator<Item = Symbol<'_>> {
    trees
        .iter()
        .flat_map(|tree| &tree.statements)
        .filter_map(Symbol::of)
}

/// What a name means among some candidates. Of several, the first will do to show.
pub fn find<'n, T>(name: &Name, candidates: impl IntoIterator<Item = (&'n str, T)>) -> Option<T> {
    match names::lookup(&name.text, name.quoted, candidates) {
        Lookup::Found(only) => Some(only),
        Lookup::Ambiguous(several) => several.into_iter().next(),
        Lookup::Missing => None,
    }
}

pub fn statement_at(tree: &Script, offset: u32) -> Option<&Statement> {
    tree.statements
        .iter()
        .find(|statement| (statement.span.start..statement.span.end).contains(&offset))
}

pub fn locals(statement: &Statement) -> Vec<Local<'_>> {
    fn variables(items: &[SignatureItem]) -> impl Iterator<Item = Local<'_>> {
        items.iter().map(|item| {
            let name = item.alias.as_ref().unwrap_or(&item.name);
            Local {
                name,
                declaration: item.name.span.to(name.span),
            }
        })
    }
    match &statement.kind {
        StatementKind::Operator(operator) => {
            Vec::from_iter(operator.parameters.iter().map(|parameter| {
                let last = parameter
                    .default
                    .as_ref()
                    .map_or(parameter.data_type.span, |default| default.span);
                Local {
                    name: &parameter.name,
                    declaration: parameter.name.span.to(last),
                }
            }))
        }
        StatementKind::DatapointRuleset(ruleset) => variables(&ruleset.signature).collect(),
        StatementKind::HierarchicalRuleset(ruleset) => variables(&ruleset.conditions).collect(),
        _ => vec![],
    }
}
