//! Clauses, in brackets and in joins.

use chumsky::prelude::*;
use vtl_model::{Diagnostic, Span};

use super::call;
use super::expression::node;
use super::reader::{Syntax, ahead, checked, refusal, spanned, token, token_if, token_of};
use super::terms::{
    after, component, components, list, name, or_empty, parenthesized, role, separated,
};
use crate::ast::{
    Calculation, Clause, ComponentName, Expr, ExprKind, GroupKeys, Grouping, Join, JoinKind,
};
use crate::token::TokenCursor;
use crate::words;

pub(super) fn bracketed<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Clause> {
    let pair = component()
        .then_ignore(token(","))
        .then(component())
        .boxed();
    choice((
        shared(expr),
        token("sub")
            .ignore_then(list(
                component()
                    .then_ignore(token("="))
                    .then(expr.clone())
                    .boxed(),
            ))
            .map(Clause::Sub),
        token("pivot")
            .ignore_then(pair.clone())
            .map(|(identifier, measure)| Clause::Pivot {
                identifier,
                measure,
            }),
        token("unpivot")
            .ignore_then(pair)
            .map(|(identifier, measure)| Clause::Unpivot {
                identifier,
                measure,
            }),
    ))
    .boxed()
}

/// The clauses that both brackets and joins take.
fn shared<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Clause> {
    // In `calc measure := 1`, the word is the component's name.
    let role = ahead(|place| place.is_name(1)).ignore_then(role());
    let calculation = group((
        role.or_not(),
        component(),
        token(":=").ignore_then(expr.clone()),
    ));
    let calculations = list(
        calculation
            .map(|(role, target, value)| Calculation {
                role,
                target,
                value,
            })
            .boxed(),
    );
    let renaming = component()
        .then_ignore(token("to"))
        .then(component())
        .boxed();
    choice((
        token("filter")
            .ignore_then(expr.clone())
            .map(Clause::Filter),
        token("calc")
            .ignore_then(calculations.clone())
            .map(Clause::Calc),
        token("aggr")
            .ignore_then(calculations)
            .then(grouping(expr))
            .map(|(items, by)| Clause::Aggr(items, by)),
        token("keep").ignore_then(components()).map(Clause::Keep),
        token("drop").ignore_then(components()).map(Clause::Drop),
        token("rename")
            .ignore_then(list(renaming))
            .map(Clause::Rename),
    ))
    .boxed()
}

/// The `group` and `having` of an aggregate. Both may be absent.
pub(super) fn grouping<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Grouping> {
    let listed = token("by").ignore_then(components()).map(GroupKeys::By);
    let excepted = token("except")
        .ignore_then(components())
        .map(GroupKeys::Except);
    let keys = choice((
        listed
            .or(excepted)
            .then(node(call::time_agg(expr)).or_not())
            .boxed(),
        token("all")
            .to(GroupKeys::All)
            .then(expr.clone().or_not())
            .boxed(),
    ));
    or_empty(token("group").ignore_then(keys))
        .then(after("having", expr.clone()))
        .map(|((keys, conversion), having)| Grouping {
            keys,
            conversion,
            having,
        })
        .boxed()
}

pub(super) fn join<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, ExprKind> {
    let kind = token_of(&[
        ("inner_join", JoinKind::Inner),
        ("left_join", JoinKind::Left),
        ("full_join", JoinKind::Full),
        ("cross_join", JoinKind::Cross),
    ]);
    let operands = separated(expr.clone().then(after("as", name())).boxed(), token(","));
    let clause = shared(expr).or(token("apply").ignore_then(expr.clone()).map(Clause::Apply));
    let comma = token_if(",", |place| words::starts_join_clause(place.text(1)));
    let clauses = comma
        .or_not()
        .ignore_then(spanned(clause))
        .boxed()
        .repeated()
        .collect();
    let body = parenthesized(group((operands, or_empty(using(expr)), clauses)));
    checked(
        kind.then(body),
        |(kind, (operands, (using, defaults), clauses)), _| {
            let join = Join {
                kind,
                operands,
                using,
                defaults,
                clauses,
            };
            check_using(&join)?;
            check_order(&join.clauses)?;
            Ok(ExprKind::Join(join.into()))
        },
    )
}

type Using = (Vec<ComponentName>, Vec<(ComponentName, Expr)>);

fn using<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Using> {
    fn default_follows(place: TokenCursor) -> bool {
        place.text(1) == "nvl" && place.text(2) == "("
    }
    let comma = token_if(",", |place| {
        !default_follows(place) && !words::starts_join_clause(place.text(1))
    });
    let default = parenthesized(component().then_ignore(token(",")).then(expr.clone()));
    let defaults = token_if(",", default_follows)
        .then(token("nvl"))
        .ignore_then(default)
        .repeated()
        .collect();
    token("using")
        .ignore_then(separated(component(), comma))
        .then(defaults)
        .boxed()
}

fn check_using(join: &Join) -> Result<(), Diagnostic> {
    match (join.kind, join.using.first(), join.defaults.first()) {
        (JoinKind::Cross, Some(key), _) => {
            Err(refusal(key.span(), "`cross_join` takes no `using`")
                .with_help("to match data points on these components, use `inner_join`"))
        }
        (JoinKind::Inner, _, Some((identifier, _))) => Err(refusal(
            identifier.span(),
            "only `left_join` and `full_join` take `nvl` after `using`",
        )),
        _ => Ok(()),
    }
}

fn check_order(clauses: &[(Clause, Span)]) -> Result<(), Diagnostic> {
    let slot = |clause: &Clause| match clause {
        Clause::Filter(_) => (0, "`filter`"),
        Clause::Apply(_) | Clause::Calc(_) | Clause::Aggr(..) => (1, "`apply`, `calc` or `aggr`"),
        Clause::Keep(_) | Clause::Drop(_) => (2, "`keep` or `drop`"),
        _ => (3, "`rename`"),
    };
    for ((earlier, earlier_span), (later, span)) in clauses.iter().zip(clauses.iter().skip(1)) {
        let (earlier_slot, earlier) = slot(earlier);
        let (later_slot, later) = slot(later);
        if later_slot <= earlier_slot {
            let message = if later_slot == earlier_slot {
                format!("a join takes only one {later} clause")
            } else {
                format!("in a join, {later} must come before {earlier}")
            };
            return Err(refusal(*span, message)
                .with_label(*earlier_span, "the clause before it")
                .with_help("more clauses can follow the join, each in its own brackets"));
        }
    }
    Ok(())
}
