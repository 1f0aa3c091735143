//! `check`, `check_datapoint`, `check_hierarchy` and `hierarchy`.

use chumsky::prelude::*;

use super::call::built_in;
use super::reader::{Parse, Syntax, ahead, described, token, token_if, token_of};
use super::terms::{after, component, components, name_if, or_empty};
use crate::ast::{
    Check, CheckDatapoint, ErrorFields, Expr, ExprKind, Hierarchy, HierarchyInput, HierarchyMode,
    Name, Output,
};
use crate::explain::{A_COMPONENT, A_RULESET};

const RULESET_OUTPUTS: &[(&str, Output)] = &[
    ("invalid", Output::Invalid),
    ("all", Output::All),
    ("all_measures", Output::AllMeasures),
];

const MODES: &[(&str, HierarchyMode)] = &[
    ("non_null", HierarchyMode::NonNull),
    ("non_zero", HierarchyMode::NonZero),
    ("partial_null", HierarchyMode::PartialNull),
    ("partial_zero", HierarchyMode::PartialZero),
    ("always_null", HierarchyMode::AlwaysNull),
    ("always_zero", HierarchyMode::AlwaysZero),
];

pub(super) fn error_fields<'a>(value: Syntax<'a, Expr>) -> Syntax<'a, ErrorFields> {
    after("errorcode", value.clone())
        .then(after("errorlevel", value))
        .map(|(code, level)| ErrorFields { code, level })
        .boxed()
}

pub(super) fn check<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, ExprKind> {
    let output = token_of(&[("invalid", Output::Invalid), ("all", Output::All)]).or_not();
    built_in(
        "check",
        group((
            expr.clone(),
            error_fields(expr.clone()),
            after("imbalance", expr.clone()),
            output,
        )),
    )
    .map(|(operand, error, imbalance, output)| {
        ExprKind::Check(
            Check {
                operand,
                error,
                imbalance,
                output,
            }
            .into(),
        )
    })
    .boxed()
}

fn ruleset<'a>() -> impl Parse<'a, Name> {
    token(",").ignore_then(name_if(A_RULESET, |place| place.is_name(0)))
}

pub(super) fn check_datapoint<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, ExprKind> {
    let components = or_empty(token("components").ignore_then(components()));
    built_in(
        "check_datapoint",
        group((
            expr.clone(),
            ruleset(),
            components,
            token_of(RULESET_OUTPUTS).or_not(),
        )),
    )
    .map(|(operand, ruleset, components, output)| {
        ExprKind::CheckDatapoint(
            CheckDatapoint {
                operand,
                ruleset,
                components,
                output,
            }
            .into(),
        )
    })
    .boxed()
}

pub(super) fn hierarchy<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, ExprKind> {
    use HierarchyInput::{Dataset, DatasetPriority, Rule, RulePriority};
    let inputs = &[
        ("dataset", Dataset),
        ("rule", Rule),
        ("rule_priority", RulePriority),
    ];
    let outputs = &[("computed", Output::Computed), ("all", Output::All)];
    let check_inputs = &[("dataset", Dataset), ("dataset_priority", DatasetPriority)];
    hierarchy_call(expr, false, inputs, outputs)
        .or(hierarchy_call(expr, true, check_inputs, RULESET_OUTPUTS))
        .boxed()
}

fn hierarchy_call<'a>(
    expr: &Syntax<'a, Expr>,
    is_check: bool,
    inputs: &'static [(&str, HierarchyInput)],
    outputs: &'static [(&str, Output)],
) -> Syntax<'a, ExprKind> {
    let conditions = or_empty(token("condition").ignore_then(components()));
    // Before an output or the bracket, the `rule` of `hierarchy` is its input mode.
    let keyword = token_if(
        "rule",
        if is_check {
            |_| true
        } else {
            |place| !matches!(place.text(1), "computed" | "all" | ")")
        },
    );
    let rule_component = ahead(|place| MODES.iter().all(|(mode, _)| *mode != place.text(0)))
        .ignore_then(component());
    let rule = keyword
        .ignore_then(described(A_COMPONENT, rule_component.boxed()))
        .or_not();
    let options = group((
        token_of(MODES).or_not(),
        token_of(inputs).or_not(),
        token_of(outputs).or_not(),
    ));
    let name = if is_check {
        "check_hierarchy"
    } else {
        "hierarchy"
    };
    built_in(
        name,
        group((expr.clone(), ruleset(), conditions, rule, options)),
    )
    .map(
        move |(operand, ruleset, conditions, rule, (mode, input, output))| {
            ExprKind::Hierarchy(
                Hierarchy {
                    is_check,
                    operand,
                    ruleset,
                    conditions,
                    rule,
                    mode,
                    input,
                    output,
                }
                .into(),
            )
        },
    )
    .boxed()
}
