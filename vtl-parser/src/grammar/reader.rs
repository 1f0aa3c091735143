//! The state of a parse, and the primitive parsers that the grammar is made of.
//!
//! Each token is read at most once. Where chumsky backtracks over a token that was read, every
//! primitive fails until recovery moves on. So time is linear at any nesting, and an error lies at
//! the first unread token. A rule that must look further than one token says so, with [`ahead`] or
//! [`token_if`].

use std::ops::Range;

use chumsky::extra::{Full, SimpleState};
use chumsky::input::InputRef;
use chumsky::prelude::*;
use vtl_model::{Diagnostic, Span, codes};

use crate::explain::{Expected, ParseFailure};
use crate::token::{Token, TokenCursor, TokenKind, TokenizedScript};

/// How deep brackets may nest; and, counted apart, `if` and `case`.
const MAX_DEPTH: usize = 500;

type Tokens<'a> = &'a [Token<'a>];
type ParserExtra<'a> = Full<EmptyErr, SimpleState<ParseState<'a>>, ()>;
pub(super) type ParserInput<'a, 'parse> = InputRef<'a, 'parse, Tokens<'a>, ParserExtra<'a>>;
/// A rule of the grammar. Rules are boxed, to keep their types small and the build quick.
pub(super) type Syntax<'a, T> = Boxed<'a, 'a, Tokens<'a>, T, ParserExtra<'a>>;

pub(super) trait Parse<'a, T>:
    Parser<'a, Tokens<'a>, T, ParserExtra<'a>> + Clone + 'a
{
}
impl<'a, T, P: Parser<'a, Tokens<'a>, T, ParserExtra<'a>> + Clone + 'a> Parse<'a, T> for P {}

/// What the formatter and an editor cannot tell from the tokens alone.
pub(crate) struct ParseOutline {
    /// For each token, whether it was read as a name or a literal rather than as a keyword or a
    /// symbol.
    pub is_operand: Vec<bool>,
    /// The tokens of each `if` and `case`.
    pub conditionals: Vec<Range<usize>>,
    /// Each token at which reading failed, and what would have fitted there.
    pub misses: Vec<(usize, Vec<Expected>)>,
}

pub(super) struct ParseState<'a> {
    pub source: TokenizedScript<'a>,
    /// The first unread token.
    pub next: usize,
    /// Where the body of the definition being read ends.
    pub body_end: usize,
    pub errors: Vec<Diagnostic>,
    pub outline: ParseOutline,
    /// What would have fitted at `next`.
    expected: Vec<Expected>,
    /// A specific error, which is reported in place of the list of expected tokens.
    refusal: Option<Diagnostic>,
    /// Where the statement or rule being read starts.
    start: usize,
    open_brackets: Vec<usize>,
    conditional_depth: usize,
}

impl<'a> ParseState<'a> {
    pub fn new(source: TokenizedScript<'a>) -> Self {
        Self {
            source,
            next: 0,
            body_end: 0,
            errors: Vec::new(),
            outline: ParseOutline {
                is_operand: vec![false; source.tokens.len()],
                conditionals: Vec::new(),
                misses: Vec::new(),
            },
            expected: Vec::new(),
            refusal: None,
            start: 0,
            open_brackets: Vec::new(),
            conditional_depth: 0,
        }
    }

    pub fn place(&self) -> TokenCursor<'a> {
        self.source.at(self.next)
    }

    /// Marks the start of a statement or a rule.
    pub fn begin(&mut self) {
        self.start = self.next;
    }

    /// Records why reading stopped, and goes on at `resume`.
    pub fn report(&mut self, resume: usize) {
        let error = self.refusal.take().unwrap_or_else(|| {
            let open_bracket = self.open_brackets.last().copied();
            ParseFailure {
                source: self.source,
                start: self.start,
                at: self.next,
                expected: &self.expected,
                open_bracket,
            }
            .explain()
        });
        // A definition that is cut short fails twice at one token: in its rule, then for want of
        // its `end`.
        if self
            .errors
            .last()
            .is_none_or(|last| last.span() != error.span())
        {
            self.errors.push(error);
        }
        self.outline
            .misses
            .push((self.next, std::mem::take(&mut self.expected)));
        self.open_brackets.clear();
        self.next = resume;
    }

    fn advance(&mut self) -> Token<'a> {
        let token = self.place().token(0);
        match token.kind {
            TokenKind::Open => self.open_brackets.push(self.next),
            TokenKind::Close => _ = self.open_brackets.pop(),
            _ => {}
        }
        if self.open_brackets.len() > MAX_DEPTH {
            self.refuse_depth("brackets and calls");
        }
        self.expected.clear();
        self.next += 1;
        token
    }

    fn refuse_depth(&mut self, what: &str) {
        let error = Diagnostic::new(
            codes::SCRIPT_LIMIT,
            format!("{what} nest deeper than the limit of {MAX_DEPTH}"),
        )
        .at(self.source.span(self.next, self.next))
        .with_help("assign an inner part to a name of its own");
        self.refusal = Some(error);
    }
}

pub(super) fn position(input: &ParserInput<'_, '_>) -> usize {
    *input.cursor().inner()
}

/// The current token. Fails if the statement has already failed, or if chumsky has backtracked.
fn live<'a>(input: &mut ParserInput<'a, '_>) -> Result<TokenCursor<'a>, EmptyErr> {
    let at = position(input);
    let reader = input.state();
    if reader.next == at && reader.refusal.is_none() {
        Ok(reader.place())
    } else {
        Err(EmptyErr::default())
    }
}

fn advance<'a>(input: &mut ParserInput<'a, '_>) -> Token<'a> {
    input.skip();
    input.state().advance()
}

fn miss<T>(
    input: &mut ParserInput<'_, '_>,
    expected: impl IntoIterator<Item = Expected>,
) -> Result<T, EmptyErr> {
    input.state().expected.extend(expected);
    Err(EmptyErr::default())
}

/// A keyword or a symbol.
pub(super) fn token<'a>(text: &'static str) -> impl Parse<'a, ()> + Copy {
    token_if(text, |_| true)
}

/// A keyword or a symbol, if the tokens around it fit.
pub(super) fn token_if<'a>(
    text: &'static str,
    fits: fn(TokenCursor) -> bool,
) -> impl Parse<'a, ()> + Copy {
    custom(move |input: &mut ParserInput<'a, '_>| match live(input)? {
        place if place.text(0) != text => miss(input, [Expected::Token(text)]),
        place if !fits(place) => miss(input, []),
        _ => Ok(_ = advance(input)),
    })
}

/// One of several keywords or symbols, and what it stands for.
pub(super) fn token_of<'a, T: Copy>(
    table: &'static [(&'static str, T)],
) -> impl Parse<'a, T> + Copy {
    custom(move |input: &mut ParserInput<'a, '_>| {
        let found = live(input)?.text(0);
        let Some(&(_, meaning)) = table.iter().find(|(text, _)| *text == found) else {
            return miss(input, table.iter().map(|&(text, _)| Expected::Token(text)));
        };
        advance(input);
        Ok(meaning)
    })
}

/// Any token of a class, such as "a name".
pub(super) fn token_class<'a>(
    class: &'static str,
    fits: fn(TokenCursor) -> bool,
) -> impl Parse<'a, (Token<'a>, Span)> + Copy {
    custom(move |input: &mut ParserInput<'a, '_>| {
        if !fits(live(input)?) {
            return miss(input, [Expected::Class(class)]);
        }
        let index = position(input);
        input.state().outline.is_operand[index] = true;
        let token = advance(input);
        Ok((token, token.span(input.state().source.script)))
    })
}

/// Succeeds, reading nothing, if the tokens ahead fit.
pub(super) fn ahead<'a>(fits: fn(TokenCursor) -> bool) -> impl Parse<'a, ()> + Copy {
    custom(move |input: &mut ParserInput<'a, '_>| {
        if fits(live(input)?) {
            Ok(())
        } else {
            miss(input, [])
        }
    })
}

/// Succeeds, reading nothing, at the `end` that closes the definition.
pub(super) fn at_body_end<'a>() -> impl Parse<'a, ()> {
    custom(
        |input: &mut ParserInput<'a, '_>| match live(input)?.text(0) {
            "end" if position(input) == input.state().body_end => Ok(()),
            "end" => miss(input, []),
            _ => miss(input, [Expected::Token("end")]),
        },
    )
}

/// Names a rule for messages. If it fails at its first token, the message expects `class` rather
/// than each token that could start it.
pub(super) fn described<'a, T: 'a>(class: &'static str, rule: Syntax<'a, T>) -> Syntax<'a, T> {
    custom(move |input: &mut ParserInput<'a, '_>| {
        live(input)?;
        let start = input.state().next;
        let known = input.state().expected.len();
        input.parse(&rule).inspect_err(|_| {
            let reader = input.state();
            if reader.next == start {
                // An editor inserts a stray token to learn all that could stand here, so the list
                // is kept. The message for a stray token does not show it.
                if reader.place().kind(0) != TokenKind::Stray {
                    reader.expected.truncate(known);
                }
                reader.expected.push(Expected::Class(class));
            }
        })
    })
    .boxed()
}

/// Converts what `rule` read, or refuses it.
pub(super) fn checked<'a, T: 'a, U: 'a>(
    rule: impl Parse<'a, T>,
    check: fn(T, &ParseState<'a>) -> Result<U, Diagnostic>,
) -> Syntax<'a, U> {
    custom(move |input: &mut ParserInput<'a, '_>| {
        let read = input.parse(&rule)?;
        live(input)?;
        check(read, input.state()).map_err(|error| {
            input.state().refusal = Some(error);
            EmptyErr::default()
        })
    })
    .boxed()
}

/// Counts the depth of `if` and `case`, which nest without brackets.
pub(super) fn depth_limited<'a, T: 'a>(conditional: Syntax<'a, T>) -> impl Parse<'a, T> {
    custom(move |input: &mut ParserInput<'a, '_>| {
        live(input)?;
        if input.state().conditional_depth == MAX_DEPTH {
            input.state().refuse_depth("`if` and `case`");
            return miss(input, []);
        }
        let start = position(input);
        input.state().conditional_depth += 1;
        let read = input.parse(&conditional);
        let reader = input.state();
        reader.conditional_depth -= 1;
        let end = reader.next;
        reader.outline.conditionals.push(start..end);
        read
    })
}

pub(super) fn spanned<'a, T: 'a>(rule: impl Parse<'a, T>) -> impl Parse<'a, (T, Span)> {
    rule.map_with(|read, extra| {
        let tokens = extra.span();
        (read, extra.state().source.span(tokens.start, tokens.end))
    })
}

pub(super) fn refusal(span: Span, message: impl Into<String>) -> Diagnostic {
    Diagnostic::new(codes::UNEXPECTED_TOKEN, message).at(span)
}
