//! The rows of the string operators.

use vtl_model::operators::DistanceMethod;
use vtl_model::{Function, ScalarType};

use super::{Accepts, Lifting, Measures, OperatorSpec, Returns, Signature};

pub(super) fn strings() -> Vec<OperatorSpec> {
    vec![
        OperatorSpec::new("||", "a || b", "Joins two strings.").with_signature(Signature {
            function: Function::Concat,
            parameters: vec![Accepts::String, Accepts::String],
            required: 2,
            returns: Returns::Always(ScalarType::String),
            lifting: Lifting::both_operands(Measures::Each),
        }),
        OperatorSpec::new("trim", "trim(s)", "Without white space at either end.").with_signature(
            Signature {
                function: Function::Trim,
                parameters: vec![Accepts::String],
                required: 1,
                returns: Returns::Always(ScalarType::String),
                lifting: Lifting::first_operand(Measures::Each),
            },
        ),
        OperatorSpec::new("ltrim", "ltrim(s)", "Without white space at the start.").with_signature(
            Signature {
                function: Function::Ltrim,
                parameters: vec![Accepts::String],
                required: 1,
                returns: Returns::Always(ScalarType::String),
                lifting: Lifting::first_operand(Measures::Each),
            },
        ),
        OperatorSpec::new("rtrim", "rtrim(s)", "Without white space at the end.").with_signature(
            Signature {
                function: Function::Rtrim,
                parameters: vec![Accepts::String],
                required: 1,
                returns: Returns::Always(ScalarType::String),
                lifting: Lifting::first_operand(Measures::Each),
            },
        ),
        OperatorSpec::new("upper", "upper(s)", "In upper case.").with_signature(Signature {
            function: Function::Upper,
            parameters: vec![Accepts::String],
            required: 1,
            returns: Returns::Always(ScalarType::String),
            lifting: Lifting::first_operand(Measures::Each),
        }),
        OperatorSpec::new("lower", "lower(s)", "In lower case.").with_signature(Signature {
            function: Function::Lower,
            parameters: vec![Accepts::String],
            required: 1,
            returns: Returns::Always(ScalarType::String),
            lifting: Lifting::first_operand(Measures::Each),
        }),
        OperatorSpec::new(
            "substr",
            "substr(s, start?, length?)",
            "Part of a string, counted in code points from 1.",
        )
        .with_signature(Signature {
            function: Function::Substr,
            parameters: vec![Accepts::String, Accepts::Integer, Accepts::Integer],
            required: 1,
            returns: Returns::Always(ScalarType::String),
            lifting: Lifting::first_operand(Measures::Each),
        }),
        OperatorSpec::new(
            "replace",
            "replace(s, old, new?)",
            "Replaces each occurrence of a literal text.",
        )
        .with_signature(Signature {
            function: Function::Replace,
            parameters: vec![Accepts::String, Accepts::String, Accepts::String],
            required: 2,
            returns: Returns::Always(ScalarType::String),
            lifting: Lifting::first_operand(Measures::Each),
        }),
        OperatorSpec::new(
            "instr",
            "instr(s, text, start?, occurrence?)",
            "The position of a literal text, or 0.",
        )
        .with_signature(Signature {
            function: Function::Instr,
            parameters: vec![
                Accepts::String,
                Accepts::String,
                Accepts::Integer,
                Accepts::Integer,
            ],
            required: 2,
            returns: Returns::Always(ScalarType::Integer),
            lifting: Lifting::first_operand(Measures::Renamed),
        }),
        OperatorSpec::new("length", "length(s)", "The number of code points.").with_signature(
            Signature {
                function: Function::Length,
                parameters: vec![Accepts::String],
                required: 1,
                returns: Returns::Always(ScalarType::Integer),
                lifting: Lifting::first_operand(Measures::Renamed),
            },
        ),
        OperatorSpec::new(
            "string_distance",
            "string_distance(method, a, b)",
            "0 for equal strings. The methods are `levenshtein`, `damerau_levenshtein`, \
             `hamming` and `jaro_winkler`.",
        )
        .with_signature(Signature {
            function: Function::Distance(DistanceMethod::Levenshtein),
            parameters: vec![Accepts::String, Accepts::String],
            required: 2,
            returns: Returns::Always(ScalarType::Number),
            lifting: Lifting::both_operands(Measures::Renamed),
        }),
    ]
}
