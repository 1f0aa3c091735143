//! A script's results and definitions, and the named rules in those.

use lsp_types::{
    DocumentSymbol, DocumentSymbolResponse, Location, SymbolInformation, SymbolKind, Uri,
};
use vtl_model::Span;
use vtl_parser::ast::{Name, Rule, StatementKind};

use crate::program::ScriptView;
use crate::symbols::{DefinitionKind, Symbol};
use crate::text::DocumentText;

pub fn of(view: ScriptView, uri: &Uri, is_nested: bool) -> DocumentSymbolResponse {
    let symbols = view
        .tree()
        .statements
        .iter()
        .filter_map(Symbol::of)
        .map(|symbol| statement(view.text(), symbol));
    if is_nested {
        return DocumentSymbolResponse::Nested(symbols.collect());
    }
    let mut flat = Vec::new();
    for symbol in symbols {
        flat.push(flattened(&symbol, None, uri));
        flat.extend(
            symbol
                .children
                .iter()
                .flatten()
                .map(|rule| flattened(rule, Some(&symbol), uri)),
        );
    }
    DocumentSymbolResponse::Flat(flat)
}

fn statement(text: &DocumentText, symbol: Symbol) -> DocumentSymbol {
    let (detail, children) = match &symbol.statement.kind {
        StatementKind::Assignment { persistent, .. } => {
            (Some(if *persistent { "<-" } else { ":=" }), None)
        }
        StatementKind::Operator(_) => (Some("operator"), None),
        StatementKind::DatapointRuleset(own) => {
            (Some("datapoint ruleset"), Some(rules(text, &own.rules)))
        }
        StatementKind::HierarchicalRuleset(own) => {
            (Some("hierarchical ruleset"), Some(rules(text, &own.rules)))
        }
        StatementKind::ViralPropagation(_) => (Some("viral propagation"), None),
        StatementKind::Invalid { .. } => (None, None),
    };
    let kind = match symbol.kind {
        Some(DefinitionKind::Result) => SymbolKind::VARIABLE,
        Some(DefinitionKind::Operator) => SymbolKind::FUNCTION,
        Some(DefinitionKind::Ruleset | DefinitionKind::Propagation) | None => SymbolKind::CLASS,
    };
    DocumentSymbol {
        detail: detail.map(str::to_owned),
        children,
        ..entry(text, symbol.name, kind, symbol.statement.span)
    }
}

fn rules<Body>(text: &DocumentText, rules: &[Rule<Body>]) -> Vec<DocumentSymbol> {
    rules
        .iter()
        .filter_map(|rule| {
            Some(entry(
                text,
                rule.name.as_ref()?,
                SymbolKind::PROPERTY,
                rule.span,
            ))
        })
        .collect()
}

#[expect(deprecated, reason = "the field cannot be left out")]
fn entry(text: &DocumentText, name: &Name, kind: SymbolKind, whole: Span) -> DocumentSymbol {
    DocumentSymbol {
        // The protocol allows no blank name.
        name: if name.text.trim().is_empty() {
            text.slice(name.span)
        } else {
            &name.text
        }
        .to_owned(),
        detail: None,
        kind,
        tags: None,
        deprecated: None,
        range: text.range(whole.to(name.span)),
        selection_range: text.range(name.span),
        children: None,
    }
}

#[expect(deprecated, reason = "the field cannot be left out")]
fn flattened(
    symbol: &DocumentSymbol,
    container: Option<&DocumentSymbol>,
    uri: &Uri,
) -> SymbolInformation {
    SymbolInformation {
        name: symbol.name.clone(),
        kind: symbol.kind,
        tags: None,
        deprecated: None,
        location: Location::new(uri.clone(), symbol.range),
        container_name: container.map(|container| container.name.clone()),
    }
}
