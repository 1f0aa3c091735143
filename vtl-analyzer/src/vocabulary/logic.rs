//! The rows of the comparisons, the Boolean operators and the conditionals.

use vtl_model::operators::Comparison;
use vtl_model::{Function, ScalarType};

use super::{Accepts, Lifting, Measures, OperatorSpec, Returns, Signature};

pub(super) fn comparisons() -> Vec<OperatorSpec> {
    vec![
        OperatorSpec::new(
            "=",
            "a = b",
            "Equal. With a double, within a relative 5e-15.",
        )
        .with_signature(Signature {
            function: Function::Compare(Comparison::Equal),
            parameters: vec![Accepts::Alike, Accepts::Alike],
            required: 2,
            returns: Returns::Always(ScalarType::Boolean),
            lifting: Lifting::both_operands(Measures::Renamed),
        }),
        OperatorSpec::new("<>", "a <> b", "Not equal.").with_signature(Signature {
            function: Function::Compare(Comparison::NotEqual),
            parameters: vec![Accepts::Alike, Accepts::Alike],
            required: 2,
            returns: Returns::Always(ScalarType::Boolean),
            lifting: Lifting::both_operands(Measures::Renamed),
        }),
        OperatorSpec::new("<", "a < b", "Less. A period ends before the other starts.")
            .with_signature(Signature {
                function: Function::Compare(Comparison::Less),
                parameters: vec![Accepts::Alike, Accepts::Alike],
                required: 2,
                returns: Returns::Always(ScalarType::Boolean),
                lifting: Lifting::both_operands(Measures::Renamed),
            }),
        OperatorSpec::new(
            "<=",
            "a <= b",
            "Less or equal. A period ends no later than the other.",
        )
        .with_signature(Signature {
            function: Function::Compare(Comparison::LessOrEqual),
            parameters: vec![Accepts::Alike, Accepts::Alike],
            required: 2,
            returns: Returns::Always(ScalarType::Boolean),
            lifting: Lifting::both_operands(Measures::Renamed),
        }),
        OperatorSpec::new(
            ">",
            "a > b",
            "Greater. A period starts after the other ends.",
        )
        .with_signature(Signature {
            function: Function::Compare(Comparison::Greater),
            parameters: vec![Accepts::Alike, Accepts::Alike],
            required: 2,
            returns: Returns::Always(ScalarType::Boolean),
            lifting: Lifting::both_operands(Measures::Renamed),
        }),
        OperatorSpec::new(
            ">=",
            "a >= b",
            "Greater or equal. A period starts no earlier than the other.",
        )
        .with_signature(Signature {
            function: Function::Compare(Comparison::GreaterOrEqual),
            parameters: vec![Accepts::Alike, Accepts::Alike],
            required: 2,
            returns: Returns::Always(ScalarType::Boolean),
            lifting: Lifting::both_operands(Measures::Renamed),
        }),
        OperatorSpec::new(
            "between",
            "between(x, from, to)",
            "`x >= from and x <= to`, and null if any operand is.",
        ),
        OperatorSpec::new(
            "in",
            "x in {a, b} or x in domain",
            "Whether `x` is in a set or a value domain.",
        ),
        OperatorSpec::new("not_in", "x not_in {a, b}", "Whether it is not."),
        OperatorSpec::new(
            "match_characters",
            "match_characters(s, pattern)",
            "Whether all of `s` matches a regular expression.",
        )
        .with_signature(Signature {
            function: Function::Matches,
            parameters: vec![Accepts::String, Accepts::String],
            required: 2,
            returns: Returns::Always(ScalarType::Boolean),
            lifting: Lifting::first_operand(Measures::Renamed),
        }),
        OperatorSpec::new("isnull", "isnull(x)", "Whether `x` is null.").with_signature(
            Signature {
                function: Function::IsNull,
                parameters: vec![Accepts::Alike],
                required: 1,
                returns: Returns::Always(ScalarType::Boolean),
                lifting: Lifting::first_operand(Measures::Renamed),
            },
        ),
        OperatorSpec::new(
            "exists_in",
            "exists_in(a, b, all | true | false)",
            "For each point of `a`, whether `b` has one with the same common identifiers.",
        ),
    ]
}

pub(super) fn booleans() -> Vec<OperatorSpec> {
    vec![
        OperatorSpec::new("and", "a and b", "False if either is, even with a null.")
            .with_signature(Signature {
                function: Function::And,
                parameters: vec![Accepts::Boolean, Accepts::Boolean],
                required: 2,
                returns: Returns::Always(ScalarType::Boolean),
                lifting: Lifting::both_operands(Measures::One),
            }),
        OperatorSpec::new("or", "a or b", "True if either is, even with a null.").with_signature(
            Signature {
                function: Function::Or,
                parameters: vec![Accepts::Boolean, Accepts::Boolean],
                required: 2,
                returns: Returns::Always(ScalarType::Boolean),
                lifting: Lifting::both_operands(Measures::One),
            },
        ),
        OperatorSpec::new("xor", "a xor b", "True if exactly one is.").with_signature(Signature {
            function: Function::Xor,
            parameters: vec![Accepts::Boolean, Accepts::Boolean],
            required: 2,
            returns: Returns::Always(ScalarType::Boolean),
            lifting: Lifting::both_operands(Measures::One),
        }),
        OperatorSpec::new(
            "not",
            "not x",
            "The opposite. It binds tighter than a comparison.",
        )
        .with_signature(Signature {
            function: Function::Not,
            parameters: vec![Accepts::Boolean],
            required: 1,
            returns: Returns::Always(ScalarType::Boolean),
            lifting: Lifting::first_operand(Measures::One),
        }),
    ]
}

pub(super) fn conditionals() -> Vec<OperatorSpec> {
    vec![
        OperatorSpec::new(
            "if",
            "if c then a else b",
            "A null condition takes `else`. The branch not taken cannot fail.",
        ),
        OperatorSpec::new(
            "case",
            "case when c then a … else b",
            "The first true condition wins.",
        ),
        OperatorSpec::new("nvl", "nvl(a, b)", "`a`, or `b` where `a` is null.").with_signature(
            Signature {
                function: Function::Coalesce,
                parameters: vec![Accepts::Alike, Accepts::Alike],
                required: 2,
                returns: Returns::Common,
                lifting: Lifting::both_operands(Measures::Each),
            },
        ),
    ]
}
