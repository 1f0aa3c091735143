//! Definitions: `define ... end`.

use chumsky::prelude::*;

use super::call::argument;
use super::expression::{COMPARISONS, node};
use super::reader::{Parse, Syntax, ahead, spanned, token, token_if, token_of};
use super::recovery::body;
use super::terms::{
    after, between, constant, is_code, list, name, name_if, or_empty, parenthesized, separated,
};
use super::types::data_type;
use super::validation::error_fields;
use crate::ast::{
    AggregateFunction, DatapointRuleset, Expr, ExprKind, HierarchicalRuleset, Name,
    OperatorDefinition, Parameter, PropagationClause, Relation, Rule, SignatureItem, SignatureKind,
    StatementKind, Term, ViralPropagation,
};
use crate::token::TokenCursor;

/// A definition. It yields `None` if an error inside it was reported.
pub(super) fn definition<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Option<StatementKind>> {
    let kinds = choice([
        operator(expr),
        datapoint_ruleset(expr),
        hierarchical_ruleset(expr),
        viral_propagation(),
    ]);
    token("define").ignore_then(kinds).boxed()
}

fn operator<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Option<StatementKind>> {
    let data_type = data_type(expr);
    let parameter = group((name(), data_type.clone(), after("default", argument(expr)))).map(
        |(name, data_type, default)| Parameter {
            name,
            data_type,
            default,
        },
    );
    let parameters = parenthesized(or_empty(list(parameter.boxed())));
    let end = group((
        token_if(";", |place| place.text(1) == "end").or_not(),
        token("end"),
        token_if("define", |place| place.text(1) == "operator").or_not(),
        token("operator"),
    ));
    token("operator")
        .ignore_then(group((
            name(),
            parameters,
            after("returns", data_type),
            token("is").ignore_then(expr.clone()),
        )))
        .then_ignore(end)
        .map(|(name, parameters, returns, body)| {
            Some(StatementKind::Operator(OperatorDefinition {
                name,
                parameters,
                returns,
                body,
            }))
        })
        .boxed()
}

/// `first second NAME (SIGNATURE) is ITEM; ... end first second`.
fn block<'a, Signature: 'a, Item: 'a>(
    [first, second]: [&'static str; 2],
    signature: Syntax<'a, Signature>,
    item: Syntax<'a, Item>,
    build: fn(Name, SignatureKind, Signature, Vec<Item>) -> StatementKind,
) -> Syntax<'a, Option<StatementKind>> {
    let on = token_of(&[
        ("valuedomain", SignatureKind::ValueDomain),
        ("variable", SignatureKind::Variable),
    ]);
    let header = token(second)
        .ignore_then(name())
        .then(parenthesized(on.then(signature)))
        .then_ignore(token("is"));
    token(first)
        .ignore_then(body(header.boxed(), item))
        .then_ignore(group((token("end"), token(first), token(second))))
        .map(move |parts| {
            parts.map(|((name, (on, signature)), items)| build(name, on, signature, items))
        })
        .boxed()
}

/// A ruleset's signature. `bare_alias` tells whether a word is an alias that has no `as` before it.
fn signature<'a>(bare_alias: fn(TokenCursor) -> bool) -> Syntax<'a, Vec<SignatureItem>> {
    let alias = token("as")
        .or(ahead(bare_alias))
        .ignore_then(name())
        .or_not();
    list(
        name()
            .then(alias)
            .map(|(name, alias)| SignatureItem { name, alias })
            .boxed(),
    )
}

fn label<'a>() -> impl Parse<'a, Option<Name>> {
    ahead(|place| place.text(1) == ":")
        .ignore_then(name_if("a rule's name", is_code))
        .then_ignore(token(":"))
        .or_not()
}

fn rule<'a, Body: 'a>(expr: &Syntax<'a, Expr>, body: Syntax<'a, Body>) -> Syntax<'a, Rule<Body>> {
    let when = after("when", expr.clone().then_ignore(token("then")));
    let error = error_fields(node(constant().map(|(value, _)| ExprKind::Literal(value))));
    spanned(group((label(), when, body, error)))
        .map(|((name, when, body, error), span)| Rule {
            name,
            when,
            body,
            error,
            span,
        })
        .boxed()
}

fn datapoint_ruleset<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Option<StatementKind>> {
    let signature = or_empty(signature(|place| place.is_name(0)));
    block(
        ["datapoint", "ruleset"],
        signature,
        rule(expr, expr.clone()),
        |name, on, signature, rules| {
            StatementKind::DatapointRuleset(DatapointRuleset {
                name,
                on,
                signature,
                rules,
            })
        },
    )
}

fn hierarchical_ruleset<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Option<StatementKind>> {
    let conditions = token("condition").ignore_then(signature(|place| {
        place.is_name(0) && place.text(0) != "rule"
    }));
    let signature = or_empty(conditions)
        .then_ignore(token("rule"))
        .then(name())
        .boxed();
    block(
        ["hierarchical", "ruleset"],
        signature,
        rule(expr, relation(expr)),
        |name, on, (conditions, rule), rules| {
            StatementKind::HierarchicalRuleset(HierarchicalRuleset {
                name,
                on,
                conditions,
                rule,
                rules,
            })
        },
    )
}

fn relation<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Relation> {
    /// The sign may be left out. But an item that a comparison or a colon follows starts a rule
    /// whose `;` is missing.
    fn is_unsigned_item(place: TokenCursor) -> bool {
        is_code(place)
            && !matches!(place.text(0), "errorcode" | "errorlevel")
            && place.text(1) != ":"
            && COMPARISONS
                .iter()
                .all(|(symbol, _)| *symbol != place.text(1))
    }
    let item = name_if("a code item", is_code);
    let sign = token_of(&[("+", false), ("-", true)]);
    let term = item
        .then(between("[", expr.clone(), "]").or_not())
        .map(|(item, condition)| Term {
            negative: false,
            item,
            condition,
        })
        .boxed();
    let signed = sign
        .then(term.clone())
        .map(|(negative, term)| Term { negative, ..term })
        .boxed();
    let first = signed.clone().or(term.clone()).map(|term| vec![term]);
    let right = first.foldl(
        signed
            .or(ahead(is_unsigned_item).ignore_then(term))
            .repeated(),
        |mut terms, term| {
            terms.push(term);
            terms
        },
    );
    group((item, token_of(COMPARISONS), right))
        .map(|(left, comparison, right)| Relation {
            left,
            comparison,
            right,
        })
        .boxed()
}

fn viral_propagation<'a>() -> Syntax<'a, Option<StatementKind>> {
    use AggregateFunction::{Avg, Max, Min, Sum};
    let condition = separated(separated(constant(), token("and")), token("or"));
    let when = group((
        label(),
        token("when").ignore_then(condition),
        token("then").ignore_then(constant()),
    ))
    .map(|(name, condition, result)| PropagationClause::When {
        name,
        condition,
        result,
    });
    let function = token_of(&[("min", Min), ("max", Max), ("sum", Sum), ("avg", Avg)]);
    let clause = choice((
        when,
        token("else")
            .ignore_then(constant())
            .map(PropagationClause::Else),
        token("aggregate")
            .ignore_then(function)
            .map(PropagationClause::Aggregate),
    ));
    block(
        ["viral", "propagation"],
        name().boxed(),
        spanned(clause).boxed(),
        |name, on, target, clauses| {
            StatementKind::ViralPropagation(ViralPropagation {
                name,
                on,
                target,
                clauses,
            })
        },
    )
}
