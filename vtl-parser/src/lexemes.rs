//! A text cut as the lexer cuts it, for a tool that replaces some names and leaves all else as it is.

use crate::lexer::lex;
use crate::token::TokenKind;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LexemeKind {
    /// A keyword, a plain name, or `AGENCY:ID(VERSION)`.
    Word,
    /// A name in quotes.
    Quoted,
    /// White space and comments.
    Blank,
    /// A string, a quoted name or a comment that runs to the end of the text.
    Unclosed,
    Other,
}

/// A token, or what stands between two.
#[derive(Clone, Copy, Debug)]
pub struct Lexeme<'a> {
    pub kind: LexemeKind,
    pub text: &'a str,
}

impl<'a> Lexeme<'a> {
    /// The name that it may be, without quotes.
    pub fn name(self) -> Option<&'a str> {
        match self.kind {
            LexemeKind::Word => Some(self.text),
            LexemeKind::Quoted => {
                let mut inner = self.text.chars();
                inner.next();
                inner.next_back();
                Some(inner.as_str())
            }
            _ => None,
        }
    }
}

/// Cuts a text into lexemes, which joined give the text again.
pub fn lexemes(text: &str) -> Vec<Lexeme<'_>> {
    let blank = |text| Lexeme {
        kind: LexemeKind::Blank,
        text,
    };
    let mut all = Vec::new();
    let mut end = 0;
    for token in lex(text).tokens {
        let kind = match token.kind {
            TokenKind::End => break,
            TokenKind::Word | TokenKind::Reserved => LexemeKind::Word,
            TokenKind::Quoted => LexemeKind::Quoted,
            TokenKind::Unclosed => LexemeKind::Unclosed,
            _ if token.text.trim().is_empty() => LexemeKind::Blank,
            _ => LexemeKind::Other,
        };
        all.push(blank(&text[end..token.start as usize]));
        all.push(Lexeme {
            kind,
            text: token.text,
        });
        end = token.end() as usize;
    }
    all.push(blank(&text[end..]));
    all.retain(|lexeme| !lexeme.text.is_empty());
    all
}
