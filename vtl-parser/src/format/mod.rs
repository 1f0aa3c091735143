//! The formatter. It writes the script's own tokens and comments in order, and chooses only the
//! blanks between them.

mod comments;
mod layout;
mod roles;
mod writer;

use vtl_model::{Diagnostic, codes};

use crate::lexer::{self, Lexed};
use crate::token::{Token, TokenKind, TokenizedScript};
use crate::{check_size, grammar};

/// Formats a script in the standard layout, and keeps its comments. A script with a syntax error is
/// refused.
///
/// A missing last `;` is added. A byte-order mark and the kind of line ending stay.
pub fn format(text: &str) -> Result<String, Vec<Diagnostic>> {
    check_size(text).map_err(|error| vec![error])?;
    let mut lexed = lexer::lex(text);
    // The script is parsed before the `;` is added, so that the errors are those of `parse`.
    let mut reading = grammar::read(
        TokenizedScript {
            text,
            script: 0,
            tokens: &lexed.tokens,
        },
        None,
    );
    if !reading.errors.is_empty() {
        return Err(reading.errors);
    }
    if let [.., last, end] = lexed.tokens[..]
        && last.text != ";"
    {
        lexed.tokens.insert(
            lexed.tokens.len() - 1,
            Token {
                kind: TokenKind::Symbol,
                text: ";",
                ..end
            },
        );
        reading.outline.is_operand.push(false);
    }
    let source = TokenizedScript {
        text,
        script: 0,
        tokens: &lexed.tokens,
    };
    let formatted = layout::script(source, &reading.outline, &lexed.comments);
    verify(&lexed, &formatted).map_err(|error| vec![error])?;
    Ok(formatted)
}

/// Checks that formatting has kept the meaning. The tree depends only on the tokens, so it is
/// enough that they are the same and still parse.
fn verify(original: &Lexed, formatted: &str) -> Result<(), Diagnostic> {
    check_size(formatted).map_err(|error| error.with_note("that is its size once formatted"))?;
    let same = |a: &[Token], b: &[Token]| {
        a.iter()
            .map(|a| a.text.trim_end())
            .eq(b.iter().map(|b| b.text.trim_end()))
    };
    let lexed = lexer::lex(formatted);
    let source = TokenizedScript {
        text: formatted,
        script: 0,
        tokens: &lexed.tokens,
    };
    if same(&original.tokens, &lexed.tokens)
        && same(&original.comments, &lexed.comments)
        && grammar::read(source, None).errors.is_empty()
    {
        return Ok(());
    }
    Err(Diagnostic::new(
        codes::NOT_FORMATTED,
        "formatting would change this script's meaning",
    )
    .with_help("this is a fault of the formatter; please report it with the script"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_layout_that_changes_the_meaning_is_refused() {
        let original = lexer::lex("r <- ECB:EXR (1) + 1E - 2; // note");
        assert_eq!(
            verify(&original, "r<-ECB:EXR (1)+1E - 2;\n// note\n"),
            Ok(())
        );
        for changed in [
            "r <- ECB:EXR(1) + 1E - 2; // note",
            "r <- ECB:EXR (1) + 1E-2; // note",
            "r < - ECB:EXR (1) + 1E - 2; // note",
            "r <- ECB:EXR (1) + 1E - 2;",
            "r <- ECB:EXR (1) // note + 1E - 2;",
        ] {
            assert_eq!(
                verify(&original, changed).unwrap_err().code(),
                codes::NOT_FORMATTED,
                "{changed}"
            );
        }
    }
}
