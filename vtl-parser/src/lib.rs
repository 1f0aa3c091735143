//! The VTL 2.2 parser and formatter. They know no data structure.
//!
//! Internal to the `vtl` engine.

pub mod assist;
pub mod ast;
mod explain;
mod format;
mod grammar;
mod lexemes;
mod lexer;
mod stack;
mod token;
mod words;

use vtl_model::{Diagnostic, Span, codes};

pub use format::format;
pub use lexemes::{Lexeme, LexemeKind, lexemes};
pub use words::quote_name;

/// The size of the largest script.
pub const MAX_SCRIPT_BYTES: usize = 16 << 20;

/// A script's tree and its syntax errors, in the order of the text.
#[derive(Clone, Debug, Default)]
pub struct Parsed {
    /// A statement with an error is [`ast::StatementKind::Invalid`].
    pub script: ast::Script,
    pub errors: Vec<Diagnostic>,
}

/// Parses a script. `script` is its position among those compiled together, and goes into each
/// span.
pub fn parse(text: &str, script: u32) -> Parsed {
    parse_text(text, script, None)
}

/// An expression, or statements that may end in a bare expression. That expression becomes a
/// non-persistent assignment to `result_name`.
pub fn parse_query(text: &str, script: u32, result_name: &str) -> Parsed {
    let mut parsed = parse_text(text, script, Some(result_name));
    if parsed.script.statements.is_empty() && parsed.errors.is_empty() {
        let error = Diagnostic::new(
            codes::UNEXPECTED_TOKEN,
            "expected an expression, but the query is empty",
        );
        parsed.errors.push(error.at(Span {
            script,
            start: 0,
            end: 0,
        }));
    }
    parsed
}

fn parse_text(text: &str, script: u32, result_name: Option<&str>) -> Parsed {
    if let Err(error) = check_size(text) {
        return Parsed {
            script: ast::Script::default(),
            errors: vec![error],
        };
    }
    let lexed = lexer::lex(text);
    let source = token::TokenizedScript {
        text,
        script,
        tokens: &lexed.tokens,
    };
    let grammar::ParseOutput {
        statements, errors, ..
    } = grammar::read(source, result_name);
    let comments = lexed
        .comments
        .iter()
        .map(|comment| comment.span(script))
        .collect();
    Parsed {
        script: ast::Script {
            statements,
            comments,
        },
        errors,
    }
}

fn check_size(text: &str) -> Result<(), Diagnostic> {
    if text.len() <= MAX_SCRIPT_BYTES {
        return Ok(());
    }
    let message = format!(
        "the script has {} bytes, and the limit is {} MiB",
        text.len(),
        MAX_SCRIPT_BYTES >> 20
    );
    Err(Diagnostic::new(codes::SCRIPT_LIMIT, message))
}
