//! Calls. An operator has a rule of its own only if its arguments are more than a list of
//! expressions.

use chumsky::prelude::*;

use super::expression::{node, set};
use super::reader::{Parse, Syntax, described, token, token_class, token_if, token_of};
use super::terms::{after, name, or_empty, parenthesized, separated};
use super::{aggregate, clause, types, validation};
use crate::ast::{DistanceMethod, Eval, Expr, ExprKind, TimeAgg};
use crate::explain::AN_EXPRESSION;
use crate::token::{TokenCursor, TokenKind};

pub(super) fn call<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, ExprKind> {
    choice([
        aggregate::aggregate(expr),
        aggregate::analytic(expr),
        clause::join(expr),
        validation::check(expr),
        validation::check_datapoint(expr),
        validation::hierarchy(expr),
        cast(expr),
        string_distance(expr),
        exists_in(expr),
        fill_time_series(expr),
        time_agg(expr),
        eval(expr),
        name()
            .then(arguments(expr))
            .map(|(name, arguments)| ExprKind::Call { name, arguments })
            .boxed(),
    ])
    .boxed()
}

pub(super) fn built_in<'a, T: 'a>(
    name: &'static str,
    arguments: impl Parse<'a, T>,
) -> Syntax<'a, T> {
    token(name).ignore_then(parenthesized(arguments)).boxed()
}

pub(super) fn argument<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Expr> {
    described(
        AN_EXPRESSION,
        choice([
            expr.clone(),
            node(token("_").to(ExprKind::Omitted)),
            set(expr),
        ])
        .boxed(),
    )
}

fn arguments<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Vec<Expr>> {
    parenthesized(or_empty(separated(argument(expr), token(","))))
}

/// An expression, or `None` for `_`.
fn omissible<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Option<Expr>> {
    described(
        AN_EXPRESSION,
        expr.clone().map(Some).or(token("_").to(None)).boxed(),
    )
}

fn two<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, (Box<Expr>, Box<Expr>)> {
    let operand = expr.clone().map(Box::new);
    operand
        .clone()
        .then_ignore(token(","))
        .then(operand)
        .boxed()
}

fn cast<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, ExprKind> {
    let target = token(",").ignore_then(types::type_name());
    built_in(
        "cast",
        group((expr.clone(), target, after(",", omissible(expr)))),
    )
    .map(|(operand, target, mask)| ExprKind::Cast {
        operand: operand.into(),
        target,
        mask: mask.flatten().map(Box::new),
    })
    .boxed()
}

fn string_distance<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, ExprKind> {
    let method = token_of(&[
        ("levenshtein", DistanceMethod::Levenshtein),
        ("damerau_levenshtein", DistanceMethod::DamerauLevenshtein),
        ("hamming", DistanceMethod::Hamming),
        ("jaro_winkler", DistanceMethod::JaroWinkler),
    ]);
    built_in(
        "string_distance",
        method.then_ignore(token(",")).then(two(expr)),
    )
    .map(|(method, (left, right))| ExprKind::StringDistance {
        method,
        left,
        right,
    })
    .boxed()
}

fn exists_in<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, ExprKind> {
    let retain = token_of(&[("true", Some(true)), ("false", Some(false)), ("all", None)]);
    built_in("exists_in", two(expr).then(after(",", retain)))
        .map(|((left, right), retain)| ExprKind::ExistsIn {
            left,
            right,
            retain: retain.flatten(),
        })
        .boxed()
}

fn fill_time_series<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, ExprKind> {
    built_in(
        "fill_time_series",
        expr.clone()
            .then(after(",", token_of(&[("single", true), ("all", false)]))),
    )
    .map(|(operand, single)| ExprKind::FillTimeSeries {
        operand: operand.into(),
        single: single == Some(true),
    })
    .boxed()
}

pub(super) fn time_agg<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, ExprKind> {
    fn frequency_follows(place: TokenCursor) -> bool {
        let is_letter = place.kind(1) == TokenKind::String
            && matches!(place.token(1).unquoted().as_bytes(), [letter] if letter.is_ascii_alphabetic());
        (is_letter || place.text(1) == "_") && matches!(place.text(2), "," | ")")
    }
    let operand_follows =
        |place: TokenCursor| !(matches!(place.text(1), "first" | "last") && place.text(2) == ")");
    let from = or_empty(token_if(",", frequency_follows).ignore_then(omissible(expr)));
    let operand = or_empty(token_if(",", operand_follows).ignore_then(omissible(expr)));
    let first = after(",", token_of(&[("first", true), ("last", false)]));
    built_in("time_agg", group((expr.clone(), from, operand, first)))
        .map(|(to, from, operand, first)| {
            ExprKind::TimeAgg(
                TimeAgg {
                    to,
                    from,
                    operand,
                    first,
                }
                .into(),
            )
        })
        .boxed()
}

fn eval<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, ExprKind> {
    let string = token_class("a string", |place| place.kind(0) == TokenKind::String);
    let language = token_if(",", |place| place.text(1) == "language")
        .or_not()
        .ignore_then(after(
            "language",
            string.map(|(token, _)| token.unquoted().to_owned()),
        ));
    let returns = token_if(",", |place| place.text(1) == "returns")
        .or_not()
        .ignore_then(after("returns", types::data_type(expr)));
    built_in("eval", group((name(), arguments(expr), language, returns)))
        .map(|(routine, arguments, language, returns)| {
            ExprKind::Eval(
                Eval {
                    routine,
                    arguments,
                    language,
                    returns,
                }
                .into(),
            )
        })
        .boxed()
}
