//! The texts of scripts, and their syntax trees.

use std::sync::Arc;

use vtl_model::Diagnostic;
use vtl_parser::ast;

/// The name of a query's result, if it is a bare expression.
const QUERY_RESULT: &str = "result";

/// A text that messages point into.
#[derive(Clone, Debug)]
pub struct SourceText {
    /// The name that messages give the text.
    pub name: String,
    /// The whole text.
    pub text: String,
    /// Whether the text may end in a bare expression.
    pub is_query: bool,
}

impl SourceText {
    /// The line and the column of a byte, counted from 1.
    pub fn position(&self, byte: u32) -> (usize, usize) {
        let before = &self.text[..self.text.floor_char_boundary(byte as usize)];
        let line = before.rsplit('\n').next().unwrap_or_default();
        let lines = memchr::memchr_iter(b'\n', before.as_bytes()).count();
        (lines + 1, line.chars().count() + 1)
    }
}

/// Texts of VTL that form one program. It is cheap to clone.
#[derive(Clone)]
pub struct ParsedScripts {
    texts: Arc<[SourceText]>,
    trees: Arc<[ast::Script]>,
    errors: Arc<[Diagnostic]>,
}

/// What the result of a bare expression is called. It must hide neither a result of the scripts before it, nor a name
/// that the query has.
fn query_result(earlier: &[ast::Script], query: &str) -> &'static str {
    let is_namesake = |statement: &ast::Statement| {
        matches!(&statement.kind, ast::StatementKind::Assignment { target, .. }
            if target.text.eq_ignore_ascii_case(QUERY_RESULT))
    };
    let mut statements = earlier.iter().flat_map(|script| &script.statements);
    let mut names = vtl_parser::assist::names(query);
    match statements.any(is_namesake) || names.any(|name| name.eq_ignore_ascii_case(QUERY_RESULT)) {
        true => "result of the query",
        false => QUERY_RESULT,
    }
}

impl ParsedScripts {
    pub fn new(texts: impl Into<Arc<[SourceText]>>) -> Self {
        let texts = texts.into();
        let mut trees = Vec::new();
        let mut errors = Vec::new();
        for (source, position) in texts.iter().zip(0..) {
            let parsed = match source.is_query {
                true => vtl_parser::parse_query(
                    &source.text,
                    position,
                    query_result(&trees, &source.text),
                ),
                false => vtl_parser::parse(&source.text, position),
            };
            trees.push(parsed.script);
            errors.extend(parsed.errors);
        }
        Self {
            texts,
            trees: trees.into(),
            errors: errors.into(),
        }
    }

    pub fn texts(&self) -> &[SourceText] {
        &self.texts
    }

    pub fn trees(&self) -> &[ast::Script] {
        &self.trees
    }

    pub fn syntax_errors(&self) -> &[Diagnostic] {
        &self.errors
    }
}
