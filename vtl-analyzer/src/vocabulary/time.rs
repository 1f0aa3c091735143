//! The rows of the time operators.

use vtl_model::{Function, ScalarType};

use super::{Accepts, Lifting, Measures, OperatorSpec, Returns, Signature};

pub(super) fn time() -> Vec<OperatorSpec> {
    vec![
        OperatorSpec::new(
            "period_indicator",
            "period_indicator(p?)",
            "The frequency of a period, or of the time identifier.",
        )
        .with_signature(Signature {
            function: Function::PeriodIndicator,
            parameters: vec![Accepts::Period],
            required: 1,
            returns: Returns::Always(ScalarType::Duration),
            lifting: Lifting::first_operand(Measures::Renamed),
        }),
        OperatorSpec::new(
            "fill_time_series",
            "fill_time_series(ds, all | single)",
            "Adds each series' missing points, with nulls.",
        ),
        OperatorSpec::new(
            "flow_to_stock",
            "flow_to_stock(ds)",
            "The running sum of each series.",
        ),
        OperatorSpec::new(
            "stock_to_flow",
            "stock_to_flow(ds)",
            "The change from each series' previous point.",
        ),
        OperatorSpec::new(
            "timeshift",
            "timeshift(ds, n)",
            "Moves each series by `n` of its periods.",
        ),
        OperatorSpec::new(
            "time_agg",
            "time_agg(to, from?, x?, first | last)",
            "Converts to a coarser frequency; in a grouping, the time identifier.",
        ),
        OperatorSpec::new(
            "current_date",
            "current_date()",
            "The day on which the run started.",
        ),
        OperatorSpec::new(
            "datediff",
            "datediff(a, b)",
            "The days from `a` to `b`, signed. A period stands for its last day.",
        )
        .with_signature(Signature {
            function: Function::DateDiff,
            parameters: vec![Accepts::Time, Accepts::Time],
            required: 2,
            returns: Returns::Always(ScalarType::Integer),
            lifting: Lifting::both_operands(Measures::Renamed),
        }),
        OperatorSpec::new(
            "dateadd",
            "dateadd(t, n, unit)",
            "The date `n` units later, at most the month's end.",
        )
        .with_signature(Signature {
            function: Function::DateAdd,
            parameters: vec![Accepts::Time, Accepts::Integer, Accepts::Duration],
            required: 3,
            returns: Returns::Always(ScalarType::Date),
            lifting: Lifting::first_operand(Measures::Each),
        }),
        OperatorSpec::new("getyear", "getyear(t)", "The year.").with_signature(Signature {
            function: Function::GetYear,
            parameters: vec![Accepts::Time],
            required: 1,
            returns: Returns::Always(ScalarType::Integer),
            lifting: Lifting::first_operand(Measures::Renamed),
        }),
        OperatorSpec::new(
            "getmonth",
            "getmonth(t)",
            "The month, or a period's first month.",
        )
        .with_signature(Signature {
            function: Function::GetMonth,
            parameters: vec![Accepts::Time],
            required: 1,
            returns: Returns::Always(ScalarType::Integer),
            lifting: Lifting::first_operand(Measures::Renamed),
        }),
        OperatorSpec::new(
            "dayofmonth",
            "dayofmonth(t)",
            "The day of the month, of a period's last day.",
        )
        .with_signature(Signature {
            function: Function::DayOfMonth,
            parameters: vec![Accepts::Time],
            required: 1,
            returns: Returns::Always(ScalarType::Integer),
            lifting: Lifting::first_operand(Measures::Renamed),
        }),
        OperatorSpec::new(
            "dayofyear",
            "dayofyear(t)",
            "The day of the year, of a period's last day.",
        )
        .with_signature(Signature {
            function: Function::DayOfYear,
            parameters: vec![Accepts::Time],
            required: 1,
            returns: Returns::Always(ScalarType::Integer),
            lifting: Lifting::first_operand(Measures::Renamed),
        }),
        OperatorSpec::new(
            "daytoyear",
            "daytoyear(days)",
            "A duration in years of 365 days, and days.",
        )
        .with_signature(Signature {
            function: Function::DayToYear,
            parameters: vec![Accepts::Integer],
            required: 1,
            returns: Returns::Always(ScalarType::Duration),
            lifting: Lifting::first_operand(Measures::Renamed),
        }),
        OperatorSpec::new(
            "daytomonth",
            "daytomonth(days)",
            "A duration in months of 30 days, and days.",
        )
        .with_signature(Signature {
            function: Function::DayToMonth,
            parameters: vec![Accepts::Integer],
            required: 1,
            returns: Returns::Always(ScalarType::Duration),
            lifting: Lifting::first_operand(Measures::Renamed),
        }),
        OperatorSpec::new("yeartoday", "yeartoday(d)", "A duration in days.").with_signature(
            Signature {
                function: Function::Days,
                parameters: vec![Accepts::Duration],
                required: 1,
                returns: Returns::Always(ScalarType::Integer),
                lifting: Lifting::first_operand(Measures::Renamed),
            },
        ),
        OperatorSpec::new("monthtoday", "monthtoday(d)", "A duration in days.").with_signature(
            Signature {
                function: Function::Days,
                parameters: vec![Accepts::Duration],
                required: 1,
                returns: Returns::Always(ScalarType::Integer),
                lifting: Lifting::first_operand(Measures::Renamed),
            },
        ),
    ]
}
