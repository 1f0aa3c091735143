//! Names, literals, lists and brackets.

use chumsky::prelude::*;
use vtl_model::{Diagnostic, MAX_DIGITS, Role, ScalarType, Span, Value, codes};

use super::reader::{
    Parse, Syntax, ahead, checked, spanned, token, token_class, token_if, token_of,
};
use crate::ast::{ComponentName, Name};
use crate::explain::A_COMPONENT;
use crate::token::{Token, TokenCursor, TokenKind};
use crate::words;

pub(crate) fn to_name((token, span): (Token, Span)) -> Name {
    let quoted = token.kind == TokenKind::Quoted;
    let text = if quoted {
        token.unquoted().replace("\\'", "'")
    } else {
        token.text.to_owned()
    };
    Name { text, quoted, span }
}

pub(super) fn name<'a>() -> impl Parse<'a, Name> + Copy {
    name_if("a name", |place| place.is_name(0))
}

pub(super) fn name_if<'a>(
    class: &'static str,
    fits: fn(TokenCursor) -> bool,
) -> impl Parse<'a, Name> + Copy {
    token_class(class, fits).map(to_name)
}

pub(super) fn component<'a>() -> Syntax<'a, ComponentName> {
    let part = name_if(A_COMPONENT, |place| place.is_name(0));
    let alias = ahead(|place| place.text(1) == "#")
        .ignore_then(part)
        .then_ignore(token("#"));
    alias
        .or_not()
        .then(part)
        .map(|(alias, name)| ComponentName { alias, name })
        .boxed()
}

pub(super) fn components<'a>() -> Syntax<'a, Vec<ComponentName>> {
    list(component())
}

pub(super) fn role<'a>() -> Syntax<'a, Role> {
    let simple = token_of(&[
        ("identifier", Role::Identifier),
        ("measure", Role::Measure),
        ("attribute", Role::Attribute),
    ]);
    simple
        .or(token("viral")
            .then(token("attribute"))
            .to(Role::ViralAttribute))
        .boxed()
}

/// One or more items with commas between them. A comma before a join's next clause is left unread.
pub(super) fn list<'a, T: 'a>(item: Syntax<'a, T>) -> Syntax<'a, Vec<T>> {
    separated(
        item,
        token_if(",", |place| !words::starts_join_clause(place.text(1))),
    )
}

pub(super) fn separated<'a, T: 'a>(
    item: Syntax<'a, T>,
    separator: impl Parse<'a, ()>,
) -> Syntax<'a, Vec<T>> {
    item.separated_by(separator).at_least(1).collect().boxed()
}

/// Makes a rule optional, and yields the default value where it is absent.
pub(super) fn or_empty<'a, T: Default + 'a>(rule: impl Parse<'a, T>) -> Syntax<'a, T> {
    rule.or_not().map(Option::unwrap_or_default).boxed()
}

/// An optional part that a keyword or a symbol introduces.
pub(super) fn after<'a, T: 'a>(
    text: &'static str,
    rule: impl Parse<'a, T>,
) -> Syntax<'a, Option<T>> {
    token(text).ignore_then(rule).or_not().boxed()
}

pub(super) fn between<'a, T: 'a>(
    open: &'static str,
    rule: impl Parse<'a, T>,
    close: &'static str,
) -> Syntax<'a, T> {
    rule.delimited_by(token(open), token(close)).boxed()
}

pub(super) fn parenthesized<'a, T: 'a>(rule: impl Parse<'a, T>) -> Syntax<'a, T> {
    between("(", rule, ")")
}

fn is_numeral(token: Token) -> bool {
    matches!(token.kind, TokenKind::Integer | TokenKind::Number)
}

/// A name, or a number taken as its text: a code item or a rule's label.
pub(super) fn is_code(place: TokenCursor) -> bool {
    place.is_name(0) || is_numeral(place.token(0))
}

/// Whether the tokens spell the least Integer, whose digits do not fit without their sign.
pub(super) fn is_least_integer(place: TokenCursor) -> bool {
    place.text(0) == "-" && place.text(1) == "9223372036854775808"
}

fn is_literal(place: TokenCursor) -> bool {
    is_numeral(place.token(0))
        || place.kind(0) == TokenKind::String
        || matches!(place.text(0), "true" | "false" | "null")
}

/// A literal in an expression, where a sign is an operator.
pub(super) fn literal<'a>() -> Syntax<'a, Value> {
    ahead(|place| is_literal(place) || is_least_integer(place))
        .ignore_then(constant())
        .map(|(value, _)| value)
        .boxed()
}

/// A literal in a place that allows no expression. It may have a sign, and may be `TRUE`, `FALSE`
/// or `NULL`.
pub(super) fn constant<'a>() -> Syntax<'a, (Value, Span)> {
    let sign = ahead(|place| is_numeral(place.token(1)))
        .ignore_then(token_of(&[("+", false), ("-", true)]));
    let body = token_class("a literal value", |place| {
        is_literal(place) || matches!(place.text(0), "TRUE" | "FALSE" | "NULL")
    });
    checked(
        spanned(sign.or_not().then(body)),
        |((negative, (token, _)), span), _| {
            Ok((
                to_value(token, negative == Some(true)).map_err(|error| error.at(span))?,
                span,
            ))
        },
    )
}

fn to_value(token: Token, negative: bool) -> Result<Value, Diagnostic> {
    let number = |data_type| {
        if negative {
            Value::parse(&format!("-{}", token.text), data_type)
        } else {
            Value::parse(token.text, data_type)
        }
    };
    match (token.kind, token.text) {
        (TokenKind::Integer, _) => number(ScalarType::Integer).ok_or_else(|| {
            Diagnostic::new(codes::NUMBER_RANGE, "this Integer does not fit in 64 bits").with_help(format!(
                "write it with a decimal point to make it a Number, which is exact up to {MAX_DIGITS} digits"
            ))
        }),
        (TokenKind::Number, _) => number(ScalarType::Number).ok_or_else(|| {
            if token.text.parse::<f64>().is_ok_and(f64::is_finite) {
                let message =
                    format!("this Number would lose digits: it needs over {MAX_DIGITS}, and no double has them");
                Diagnostic::new(codes::NUMBER_RANGE, message).with_help("write it with fewer digits")
            } else {
                Diagnostic::new(codes::NUMBER_RANGE, "this Number is too large; the limit is about 1.8E308")
            }
        }),
        (TokenKind::String, _) => Ok(Value::String(token.unquoted().to_owned())),
        (_, "true" | "TRUE") => Ok(Value::Boolean(true)),
        (_, "false" | "FALSE") => Ok(Value::Boolean(false)),
        _ => Ok(Value::Null),
    }
}
