//! What an editor needs besides the tree: the words around the cursor, and a completed form of a
//! half-written statement.

use vtl_model::Span;

use crate::ast::{Name, Script, Statement, StatementKind};
use crate::explain::{
    A_COMPONENT, A_DOMAIN, A_RULESET, A_STATEMENT, AN_EXPRESSION, AN_OPERATOR, Expected,
};
use crate::grammar::{self, to_name};
use crate::token::{Token, TokenKind, TokenizedScript};
use crate::{check_size, lexer};

/// A statement that lacks more tokens than this is left unfinished.
const MOST_ADDED: usize = 100;

/// Stands for a name that is not written yet. No script can spell it without quotes.
const BLANK: &str = "…";

/// A name, keyword or symbol, and what stands around it.
#[derive(Clone, Debug)]
pub struct Word<'a> {
    pub name: Name,
    /// False for a symbol or a reserved word.
    pub may_be_name: bool,
    /// The tokens beside it, as they are written.
    pub before: &'a str,
    pub after: &'a str,
    /// Where the statement has declared this name with `as`, if it has done so by this point.
    pub alias: Option<Span>,
    /// The name before `#`.
    pub qualifier: Option<Name>,
}

/// What may stand at a place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wanted {
    Keyword(&'static str),
    Statement,
    Expression,
    /// An operator that follows an operand.
    Infix,
    Component,
    Ruleset,
    Domain,
    /// Some other name, a type or a literal.
    Other,
}

/// A script in which one statement ends at the cursor, and is finished as briefly as the grammar
/// allows.
#[derive(Clone, Debug)]
pub struct Draft {
    pub script: Script,
    /// What has been typed of the word at the cursor. It may be empty.
    pub typed: Span,
    /// Where a name stands for that word in the tree.
    pub blank: Span,
    /// What the grammar allows at the cursor. It is empty if an error comes earlier in the
    /// statement.
    pub wanted: Vec<Wanted>,
    /// The name before `#`.
    pub qualifier: Option<Name>,
}

fn tokens(text: &str) -> Vec<Token<'_>> {
    check_size(text)
        .map(|()| lexer::lex(text).tokens)
        .unwrap_or_default()
}

fn name_of(token: Token, script: u32) -> Name {
    to_name((token, token.span(script)))
}

fn qualifier(before: &[Token], script: u32) -> Option<Name> {
    match before {
        [.., name, mark] if mark.text == "#" && name.is_name() => Some(name_of(*name, script)),
        _ => None,
    }
}

/// Every word that could be a name, without its quotes.
pub fn names(text: &str) -> impl Iterator<Item = String> {
    tokens(text)
        .into_iter()
        .filter(|token| token.is_name())
        .map(|token| name_of(token, 0).text)
}

/// The word that holds a byte, or else the name that ends just before it.
pub fn word_at(text: &str, script: u32, offset: u32) -> Option<Word<'_>> {
    let tokens = tokens(text);
    let source = TokenizedScript {
        text,
        script,
        tokens: &tokens,
    };
    let next = tokens.partition_point(|token| token.end() <= offset);
    let here = source.at(next).token(0);
    let previous = source.at(next).token(-1);
    let mut index = match here.kind {
        TokenKind::Word | TokenKind::Quoted | TokenKind::Reserved | TokenKind::Symbol
            if here.start <= offset && !matches!(here.text, ";" | "," | ":") =>
        {
            next
        }
        _ if previous.is_name() && previous.end() == offset => next - 1,
        _ => return None,
    };
    index -= usize::from(source.at(index).is_arrow(-1));
    let place = source.at(index);
    // `<-` assigns only at the start of a statement. Anywhere else it compares with a negative
    // number.
    let assigns = place.is_arrow(0) && matches!(place.text(-2), ";" | "");
    let token = if assigns {
        Token {
            text: "<-",
            ..place.token(0)
        }
    } else {
        place.token(0)
    };
    let mut earlier = tokens[..=index]
        .windows(2)
        .rev()
        .take_while(|pair| pair[1].text != ";");
    let alias =
        earlier.find(|pair| pair[0].text == "as" && pair[1].text.eq_ignore_ascii_case(token.text));
    let written = |offset| &text[place.token(offset).span(script).range()];
    Some(Word {
        name: name_of(token, script),
        may_be_name: token.is_name(),
        before: written(-1),
        after: written(1),
        alias: alias.map(|pair| pair[1].span(script)),
        qualifier: qualifier(&tokens[..index], script),
    })
}

/// Completes the statement at the cursor. `tree` is the parse of `text`. Returns `None` in a
/// comment, a string or a number.
pub fn draft(text: &str, script: u32, tree: &Script, offset: u32) -> Option<Draft> {
    let in_comment = |comment: &Span| {
        let runs_to_line_end = text
            .get(comment.range())
            .is_some_and(|comment| comment.starts_with("//"));
        comment.start < offset && offset < comment.end + u32::from(runs_to_line_end)
    };
    if tree.comments.iter().any(in_comment) {
        return None;
    }
    let all = tokens(text);
    let (before, typed) = typed_word(text, script, &all, offset)?;
    let from = tree
        .statements
        .iter()
        .map(|statement| statement.span.start)
        .rfind(|start| *start < typed.start);
    let begun = &before[before.partition_point(|token| token.start < from.unwrap_or(0))..];
    let mut completer = StatementCompleter {
        text,
        script,
        tokens: begun.to_vec(),
    };

    // The grammar refuses a stray token wherever it stands, and its error lists what it would
    // accept there. A name follows the stray token, since some words are keywords only before a
    // name.
    let blank = Token {
        kind: TokenKind::Word,
        text: BLANK,
        start: typed.start,
    };
    completer.tokens.extend([
        Token {
            kind: TokenKind::Stray,
            ..blank
        },
        Token {
            start: blank.end() + 1,
            ..blank
        },
    ]);
    let wanted = completer.read().1[0]
        .iter()
        .map(|expected| wanted(*expected))
        .collect();
    completer.tokens.splice(begun.len().., [blank]);
    let blank = blank.span(script);

    let finished = completer.finish();
    let first = finished
        .first()
        .map_or(typed.start, |statement| statement.span.start);
    let earlier = tree
        .statements
        .iter()
        .filter(|statement| statement.span.start < first)
        .cloned();
    let later = tree
        .statements
        .iter()
        .filter(|statement| statement.span.start > blank.start)
        .cloned();
    let unfinished = tree
        .statements
        .iter()
        .rfind(|statement| statement.span.start < offset);
    let end = unfinished
        .filter(|own| matches!(own.kind, StatementKind::Invalid { .. }))
        .map_or(0, |own| own.span.end);
    let rest = all[before.len()..]
        .iter()
        .filter(|token| token.start > offset && token.start < end)
        .copied();
    let swallowed = StatementCompleter {
        text,
        script,
        tokens: rest.collect(),
    }
    .swallowed();
    let script = Script {
        statements: earlier
            .chain(finished)
            .chain(swallowed)
            .chain(later)
            .collect(),
        comments: vec![],
    };
    Some(Draft {
        script,
        typed,
        blank,
        wanted,
        qualifier: qualifier(before, typed.script),
    })
}

fn wanted(expected: Expected) -> Wanted {
    match expected {
        Expected::Token(text) => Wanted::Keyword(text),
        Expected::Class(A_STATEMENT) => Wanted::Statement,
        Expected::Class(AN_EXPRESSION) => Wanted::Expression,
        Expected::Class(AN_OPERATOR) => Wanted::Infix,
        Expected::Class(A_COMPONENT) => Wanted::Component,
        Expected::Class(A_RULESET) => Wanted::Ruleset,
        Expected::Class(A_DOMAIN) => Wanted::Domain,
        Expected::Class(_) => Wanted::Other,
    }
}

struct StatementCompleter<'a> {
    text: &'a str,
    script: u32,
    tokens: Vec<Token<'a>>,
}

impl StatementCompleter<'_> {
    fn end(&self) -> u32 {
        self.tokens.last().map_or(0, |last| last.end())
    }

    /// Parses the tokens. Returns the statements, and what was expected at each of the last two
    /// tokens and after them.
    fn read(&self) -> (Vec<Statement>, [Vec<Expected>; 3]) {
        let tokens = [
            &self.tokens[..],
            &[Token {
                start: self.end(),
                ..Token::END
            }],
        ]
        .concat();
        let reading = grammar::read(
            TokenizedScript {
                text: self.text,
                script: self.script,
                tokens: &tokens,
            },
            None,
        );
        let expected = [2, 1, 0].map(|back| {
            let miss = reading
                .outline
                .misses
                .iter()
                .find(|(at, _)| at + back == self.tokens.len());
            miss.map(|(_, expected)| expected.clone())
                .unwrap_or_default()
        });
        (reading.statements, expected)
    }

    /// Recovers the assignments after the cursor that the parser took for the rest of the
    /// unfinished statement.
    fn swallowed(mut self) -> Vec<Statement> {
        let source = TokenizedScript {
            text: self.text,
            script: self.script,
            tokens: &self.tokens,
        };
        let starts_anew =
            |index: &usize| source.at(*index).starts_assignment() && source.starts_line(*index);
        let Some(start) = (0..self.tokens.len()).find(starts_anew) else {
            return vec![];
        };
        self.tokens.drain(..start);
        self.read()
            .0
            .into_iter()
            .filter(|own| !matches!(own.kind, StatementKind::Invalid { .. }))
            .collect()
    }

    /// Appends tokens until the statement parses. The grammar asks for optional parts first, so the
    /// last expected token is the one to add.
    fn finish(mut self) -> Vec<Statement> {
        for _ in 0..MOST_ADDED {
            let (statements, [_, instead, next]) = self.read();
            let (kind, text) = match next.last().filter(|_| instead.is_empty()) {
                Some(Expected::Token(text)) => (
                    lexer::scan(text, false).map_or(TokenKind::Stray, |(kind, _)| kind),
                    *text,
                ),
                Some(Expected::Class(_)) => (TokenKind::Word, BLANK),
                None => return statements,
            };
            self.tokens.push(Token {
                kind,
                text,
                start: self.end() + 1,
            });
        }
        self.read().0
    }
}

/// The tokens before the word at the cursor, and what has been typed of that word. Returns `None`
/// in a string or a number.
fn typed_word<'t, 'a>(
    text: &str,
    script: u32,
    all: &'t [Token<'a>],
    offset: u32,
) -> Option<(&'t [Token<'a>], Span)> {
    let mut before =
        &all[..all.partition_point(|token| token.start < offset && token.kind != TokenKind::End)];
    let mut typed = Span {
        script,
        start: offset,
        end: offset,
    };
    if let Some((last, rest)) = before.split_last().filter(|(last, _)| last.end() >= offset) {
        match last.kind {
            TokenKind::Word | TokenKind::Reserved | TokenKind::Quoted => {
                before = rest;
                typed.start = last.start;
            }
            TokenKind::Unclosed if last.text.starts_with('\'') => {
                before = rest;
                typed.start = last.start;
            }
            TokenKind::Open | TokenKind::Close | TokenKind::Symbol if last.end() == offset => {}
            _ => return None,
        }
        if text.get(typed.range())?.contains(['\n', '\r']) {
            return None;
        }
    }
    Some((before, typed))
}
