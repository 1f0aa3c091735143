mod errors;
mod format;
mod grammar;
mod limits;
mod mutation;
mod tokens;

use vtl_parser::ast::{Expr, Script, StatementKind};
use vtl_parser::parse;

/// Uses every construct, and is in the formatter's layout.
const TOUR: &str = include_str!("tour.vtl");

#[track_caller]
fn script(text: &str) -> Script {
    let parsed = parse(text, 0);
    assert_eq!(parsed.errors, [], "{text}");
    parsed.script
}

#[track_caller]
fn statement(text: &str) -> StatementKind {
    script(text).statements.remove(0).kind
}

#[track_caller]
fn expr(text: &str) -> Expr {
    match statement(&format!("r := {text};")) {
        StatementKind::Assignment { value, .. } => value,
        other => panic!("{other:?}"),
    }
}

/// The tree as text, for comparing trees from different places.
fn without_spans(tree: &impl std::fmt::Debug) -> String {
    let text = format!("{tree:?}");
    let mut pieces = text.split("Span { script: ");
    let first = pieces.next().into_iter();
    first
        .chain(pieces.map(|piece| piece.split_once('}').unwrap().1))
        .collect()
}
