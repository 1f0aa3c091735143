//! Aggregate and analytic calls.

use chumsky::prelude::*;
use vtl_model::Diagnostic;

use super::call::{argument, built_in};
use super::clause::grouping;
use super::reader::{
    ParseState, Syntax, ahead, checked, refusal, spanned, token, token_if, token_of,
};
use super::terms::{after, component, components, list, or_empty, parenthesized};
use crate::ast::{
    AggregateFunction, Analytic, AnalyticFunction, BinaryOperator, ComponentName, Expr, ExprKind,
    Grouping, Limit, Partition, Window,
};

const FUNCTIONS: &[(&str, AggregateFunction)] = &[
    ("count", AggregateFunction::Count),
    ("min", AggregateFunction::Min),
    ("max", AggregateFunction::Max),
    ("median", AggregateFunction::Median),
    ("sum", AggregateFunction::Sum),
    ("avg", AggregateFunction::Avg),
    ("stddev_pop", AggregateFunction::StddevPop),
    ("stddev_samp", AggregateFunction::StddevSamp),
    ("var_pop", AggregateFunction::VarPop),
    ("var_samp", AggregateFunction::VarSamp),
];

type Over = (Partition, Vec<(ComponentName, bool)>, Option<Window>);

/// What follows the operand of an aggregate such as `sum`.
enum OverOrGroup {
    Over(Over),
    Group(Grouping),
}

fn to_analytic(
    function: AnalyticFunction,
    arguments: Vec<Expr>,
    (partition, order, window): Over,
) -> ExprKind {
    ExprKind::Analytic(
        Analytic {
            function,
            arguments,
            partition,
            order,
            window,
        }
        .into(),
    )
}

pub(super) fn aggregate<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, ExprKind> {
    let bare_count =
        ahead(|place| place.text(-2) == "count" && matches!(place.text(0), ")" | "over"));
    let operand = bare_count.map(|()| None).or(expr.clone().map(Some));
    let scope = over(expr)
        .map(OverOrGroup::Over)
        .or(grouping(expr).map(OverOrGroup::Group));
    token_of(FUNCTIONS)
        .then(parenthesized(operand.then(scope)))
        .map(|(function, (operand, scope))| match scope {
            OverOrGroup::Over(over) => to_analytic(
                AnalyticFunction::Aggregate(function),
                Vec::from_iter(operand),
                over,
            ),
            OverOrGroup::Group(grouping) => ExprKind::Aggregate {
                function,
                operand: operand.map(Box::new),
                grouping: grouping.into(),
            },
        })
        .boxed()
}

/// The functions that are only analytic.
pub(super) fn analytic<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, ExprKind> {
    let over = over(expr);
    let unary = token_of(&[
        ("first_value", AnalyticFunction::FirstValue),
        ("last_value", AnalyticFunction::LastValue),
        ("ratio_to_report", AnalyticFunction::RatioToReport),
    ])
    .then(parenthesized(expr.clone().then(over.clone())))
    .map(|(function, (operand, over))| to_analytic(function, vec![operand], over));

    // VTL 2.1 has no comma before the default.
    let default = token(",").or_not().ignore_then(argument(expr)).or_not();
    let offset = after(
        ",",
        checked(argument(expr).then(default), refuse_ambiguous_offset),
    );
    let shifted = token_of(&[
        ("lag", AnalyticFunction::Lag),
        ("lead", AnalyticFunction::Lead),
    ])
    .then(parenthesized(group((expr.clone(), offset, over.clone()))))
    .map(|(function, (operand, offset, over))| {
        let mut arguments = vec![operand];
        if let Some((offset, default)) = offset {
            arguments.push(offset);
            arguments.extend(default);
        }
        to_analytic(function, arguments, over)
    });

    let rank =
        built_in("rank", over).map(|over| to_analytic(AnalyticFunction::Rank, Vec::new(), over));
    choice((unary, shifted, rank)).boxed()
}

/// Refuses `1 -2`, which is an offset and a default in VTL 2.1, but could as well be a subtraction.
fn refuse_ambiguous_offset(
    read: (Expr, Option<Expr>),
    _: &ParseState,
) -> Result<(Expr, Option<Expr>), Diagnostic> {
    let is_literal = |expr: &Expr| matches!(expr.kind, ExprKind::Literal(_));
    if let (
        Expr {
            kind: ExprKind::Binary { first, rest },
            span,
        },
        None,
    ) = &read
        && let [(BinaryOperator::Add | BinaryOperator::Subtract, second)] = &rest[..]
        && is_literal(first)
        && is_literal(second)
    {
        return Err(refusal(
            *span,
            "this could be one offset, or an offset and a default",
        )
        .with_help("put a comma before the default, or parentheses around the offset"));
    }
    Ok(read)
}

fn over<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Over> {
    let all = token_if("all", |place| !matches!(place.text(1), "," | "#")).to(Partition::ExceptAll);
    let except = token("except").ignore_then(all.or(components().map(Partition::Except)));
    let partition = after(
        "partition",
        token("by")
            .ignore_then(components())
            .map(Partition::By)
            .or(except),
    )
    .map(|partition| partition.unwrap_or(Partition::Omitted));
    let key = component()
        .then(or_empty(token_of(&[("asc", false), ("desc", true)])))
        .boxed();
    let order = or_empty(token("order").then(token("by")).ignore_then(list(key)));
    token("over")
        .ignore_then(parenthesized(group((
            partition,
            order,
            window(expr).or_not(),
        ))))
        .boxed()
}

fn window<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Window> {
    let precedes = token_of(&[("preceding", true), ("following", false)]);
    let limit = choice((
        token_if("current", |place| {
            !matches!(place.text(1), "preceding" | "following") && place.is_name(1)
        })
        .then(token("data"))
        .then(token("point"))
        .to(Limit::Current),
        token_if("unbounded", |place| place.is_name(1))
            .ignore_then(precedes)
            .map(|precedes| {
                if precedes {
                    Limit::UnboundedPreceding
                } else {
                    Limit::UnboundedFollowing
                }
            }),
        expr.clone().then(precedes).map(|(offset, precedes)| {
            if precedes {
                Limit::Preceding(offset)
            } else {
                Limit::Following(offset)
            }
        }),
    ))
    .boxed();
    let range = token("data")
        .then(token("points"))
        .to(false)
        .or(token("range").to(true));
    spanned(group((
        range,
        token("between").ignore_then(limit.clone()),
        token("and").ignore_then(limit),
    )))
    .map(|((range, from, to), span)| Window {
        range,
        from,
        to,
        span,
    })
    .boxed()
}
