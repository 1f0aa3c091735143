//! The rows of the statements, definitions and operators on whole data sets.

use super::OperatorSpec;

pub(super) fn general() -> Vec<OperatorSpec> {
    vec![
        OperatorSpec::new("<-", "R <- x", "Assigns a result that is written out."),
        OperatorSpec::new(":=", "R := x", "Assigns a result for the script's own use."),
        OperatorSpec::new(
            "#",
            "ds#c",
            "One component as the only measure; a scalar if `ds` has no identifiers.",
        ),
        OperatorSpec::new(
            "cast",
            "cast(x, type, mask?)",
            "Converts to another type or value domain. Bad input is an error, never null.",
        ),
        OperatorSpec::new(
            "eval",
            "eval(routine(x, …) language \"SQL\" returns type)",
            "Calls an SQL routine of a structure file, or a function of the host.",
        ),
    ]
}

pub(super) fn definitions() -> Vec<OperatorSpec> {
    vec![
        OperatorSpec::new(
            "define operator",
            "define operator f (x type default v, …) returns type is … end operator",
            "An operator of your own, checked at each call.",
        ),
        OperatorSpec::new(
            "define datapoint ruleset",
            "define datapoint ruleset r (variable a, b) is when … then … errorcode … end \
             datapoint ruleset",
            "Rules on single points.",
        ),
        OperatorSpec::new(
            "define hierarchical ruleset",
            "define hierarchical ruleset h (variable rule c) is A = B + C end hierarchical \
             ruleset",
            "Relations between the codes of an identifier.",
        ),
        OperatorSpec::new(
            "define viral propagation",
            "define viral propagation p (variable c) is when \"C\" then \"C\"; else \"F\" end \
             viral propagation",
            "How the set of a viral attribute's values becomes one value.",
        ),
    ]
}

pub(super) fn joins() -> Vec<OperatorSpec> {
    vec![
        OperatorSpec::new(
            "inner_join",
            "inner_join(a as x, b as y, … using c, … clauses)",
            "The points that match in every operand.",
        ),
        OperatorSpec::new(
            "left_join",
            "left_join(a, b, … using c, nvl(id, v) clauses)",
            "Every point of the first operand, with its matches.",
        ),
        OperatorSpec::new(
            "full_join",
            "full_join(a, b, … clauses)",
            "Every point of any operand.",
        ),
        OperatorSpec::new(
            "cross_join",
            "cross_join(a, b, … clauses)",
            "Every combination of points.",
        ),
    ]
}

pub(super) fn sets() -> Vec<OperatorSpec> {
    vec![
        OperatorSpec::new(
            "union",
            "union(a, b, …)",
            "The points of any operand; the leftmost wins.",
        ),
        OperatorSpec::new(
            "intersect",
            "intersect(a, b, …)",
            "The first operand's points whose key is in all.",
        ),
        OperatorSpec::new(
            "setdiff",
            "setdiff(a, b)",
            "The points of `a` whose key is not in `b`.",
        ),
        OperatorSpec::new(
            "symdiff",
            "symdiff(a, b)",
            "The points whose key is in just one.",
        ),
    ]
}

pub(super) fn aggregates() -> Vec<OperatorSpec> {
    vec![
        OperatorSpec::new(
            "count",
            "count(x?)",
            "The points, or a component's values that are not null.",
        ),
        OperatorSpec::new("min", "min(x)", "The least value."),
        OperatorSpec::new("max", "max(x)", "The greatest value."),
        OperatorSpec::new(
            "median",
            "median(x)",
            "The middle value, or the mean of the middle two.",
        ),
        OperatorSpec::new("sum", "sum(x)", "The sum; null if there is no value."),
        OperatorSpec::new("avg", "avg(x)", "The mean."),
        OperatorSpec::new(
            "stddev_pop",
            "stddev_pop(x)",
            "The population's standard deviation.",
        ),
        OperatorSpec::new(
            "stddev_samp",
            "stddev_samp(x)",
            "The sample's standard deviation.",
        ),
        OperatorSpec::new("var_pop", "var_pop(x)", "The population's variance."),
        OperatorSpec::new("var_samp", "var_samp(x)", "The sample's variance."),
    ]
}

pub(super) fn analytics() -> Vec<OperatorSpec> {
    vec![
        OperatorSpec::new(
            "first_value",
            "first_value(x over (…))",
            "The value of the window's first point, even if null.",
        ),
        OperatorSpec::new(
            "last_value",
            "last_value(x over (…))",
            "The value of the window's last point, even if null.",
        ),
        OperatorSpec::new(
            "lag",
            "lag(x, offset?, default? over (…))",
            "The value of an earlier point.",
        ),
        OperatorSpec::new(
            "lead",
            "lead(x, offset?, default? over (…))",
            "The value of a later point.",
        ),
        OperatorSpec::new(
            "rank",
            "rank(over (…))",
            "The position in the order; ties share one and leave a gap.",
        ),
        OperatorSpec::new(
            "ratio_to_report",
            "ratio_to_report(x over (…))",
            "The share of the partition's sum.",
        ),
    ]
}

pub(super) fn validation() -> Vec<OperatorSpec> {
    vec![
        OperatorSpec::new(
            "hierarchy",
            "hierarchy(ds, h condition … rule c mode input computed | all)",
            "Calculates the left item of each `=` rule.",
        ),
        OperatorSpec::new(
            "check",
            "check(c errorcode … errorlevel … imbalance … all | invalid)",
            "Turns a Boolean data set into a validation result.",
        ),
        OperatorSpec::new(
            "check_datapoint",
            "check_datapoint(ds, r components … invalid | all | all_measures)",
            "Applies each rule to each point.",
        ),
        OperatorSpec::new(
            "check_hierarchy",
            "check_hierarchy(ds, h condition … rule c mode input invalid | all | all_measures)",
            "Checks each relation in each group.",
        ),
    ]
}

pub(super) fn clauses() -> Vec<OperatorSpec> {
    vec![
        OperatorSpec::new(
            "filter",
            "ds[filter c]",
            "The points where the condition is true.",
        ),
        OperatorSpec::new(
            "calc",
            "ds[calc role? c := x, …]",
            "Adds or replaces components.",
        ),
        OperatorSpec::new(
            "aggr",
            "ds[aggr role? c := sum(x), … group by … having …]",
            "One point for each group.",
        ),
        OperatorSpec::new(
            "keep",
            "ds[keep c, …]",
            "The identifiers and these components.",
        ),
        OperatorSpec::new("drop", "ds[drop c, …]", "All but these components."),
        OperatorSpec::new(
            "rename",
            "ds[rename a to b, …]",
            "Renames components, all at once.",
        ),
        OperatorSpec::new(
            "pivot",
            "ds[pivot id, m]",
            "A measure for each value of an identifier.",
        ),
        OperatorSpec::new(
            "unpivot",
            "ds[unpivot id, m]",
            "A point for each measure that is not null.",
        ),
        OperatorSpec::new(
            "sub",
            "ds[sub id = v, …]",
            "The points with these identifier values, without those identifiers.",
        ),
    ]
}
