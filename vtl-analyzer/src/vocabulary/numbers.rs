//! The rows of the numeric operators.

use vtl_model::{Function, ScalarType};

use super::{Accepts, Lifting, Measures, OperatorSpec, Returns, Signature};

pub(super) fn numbers() -> Vec<OperatorSpec> {
    vec![
        OperatorSpec::new("+", "a + b", "The sum.").with_signature(Signature {
            function: Function::Add,
            parameters: vec![Accepts::Number, Accepts::Number],
            required: 2,
            returns: Returns::Common,
            lifting: Lifting::both_operands(Measures::Each),
        }),
        OperatorSpec::new("-", "a - b", "The difference.").with_signature(Signature {
            function: Function::Subtract,
            parameters: vec![Accepts::Number, Accepts::Number],
            required: 2,
            returns: Returns::Common,
            lifting: Lifting::both_operands(Measures::Each),
        }),
        OperatorSpec::new("-", "-x", "The opposite.").with_signature(Signature {
            function: Function::Negate,
            parameters: vec![Accepts::Number],
            required: 1,
            returns: Returns::Common,
            lifting: Lifting::first_operand(Measures::Each),
        }),
        OperatorSpec::new("*", "a * b", "The product.").with_signature(Signature {
            function: Function::Multiply,
            parameters: vec![Accepts::Number, Accepts::Number],
            required: 2,
            returns: Returns::Common,
            lifting: Lifting::both_operands(Measures::Each),
        }),
        OperatorSpec::new(
            "/",
            "a / b",
            "The quotient, as a double. Dividing by zero is an error.",
        )
        .with_signature(Signature {
            function: Function::Divide,
            parameters: vec![Accepts::Number, Accepts::Number],
            required: 2,
            returns: Returns::Always(ScalarType::Number),
            lifting: Lifting::both_operands(Measures::Each),
        }),
        OperatorSpec::new(
            "mod",
            "mod(a, b)",
            "The remainder, with the sign of `b`; `a` if `b` is 0.",
        )
        .with_signature(Signature {
            function: Function::Mod,
            parameters: vec![Accepts::Number, Accepts::Number],
            required: 2,
            returns: Returns::Common,
            lifting: Lifting::both_operands(Measures::Each),
        }),
        OperatorSpec::new("round", "round(x, digits?)", "Rounds half away from zero.")
            .with_signature(Signature {
                function: Function::Round,
                parameters: vec![Accepts::Number, Accepts::Integer],
                required: 1,
                returns: Returns::Rounded,
                lifting: Lifting::first_operand(Measures::Each),
            }),
        OperatorSpec::new("trunc", "trunc(x, digits?)", "Cuts towards zero.").with_signature(
            Signature {
                function: Function::Trunc,
                parameters: vec![Accepts::Number, Accepts::Integer],
                required: 1,
                returns: Returns::Rounded,
                lifting: Lifting::first_operand(Measures::Each),
            },
        ),
        OperatorSpec::new("ceil", "ceil(x)", "The least Integer that is not smaller.")
            .with_signature(Signature {
                function: Function::Ceil,
                parameters: vec![Accepts::Number],
                required: 1,
                returns: Returns::Always(ScalarType::Integer),
                lifting: Lifting::first_operand(Measures::Each),
            }),
        OperatorSpec::new(
            "floor",
            "floor(x)",
            "The greatest Integer that is not larger.",
        )
        .with_signature(Signature {
            function: Function::Floor,
            parameters: vec![Accepts::Number],
            required: 1,
            returns: Returns::Always(ScalarType::Integer),
            lifting: Lifting::first_operand(Measures::Each),
        }),
        OperatorSpec::new("abs", "abs(x)", "The magnitude.").with_signature(Signature {
            function: Function::Abs,
            parameters: vec![Accepts::Number],
            required: 1,
            returns: Returns::Common,
            lifting: Lifting::first_operand(Measures::Each),
        }),
        OperatorSpec::new("exp", "exp(x)", "e to the power `x`.").with_signature(Signature {
            function: Function::Exp,
            parameters: vec![Accepts::Number],
            required: 1,
            returns: Returns::Always(ScalarType::Number),
            lifting: Lifting::first_operand(Measures::Each),
        }),
        OperatorSpec::new("ln", "ln(x)", "The natural logarithm.").with_signature(Signature {
            function: Function::Ln,
            parameters: vec![Accepts::Number],
            required: 1,
            returns: Returns::Always(ScalarType::Number),
            lifting: Lifting::first_operand(Measures::Each),
        }),
        OperatorSpec::new("log", "log(x, base)", "The logarithm to a base.").with_signature(
            Signature {
                function: Function::Log,
                parameters: vec![Accepts::Number, Accepts::Number],
                required: 2,
                returns: Returns::Always(ScalarType::Number),
                lifting: Lifting::first_operand(Measures::Each),
            },
        ),
        OperatorSpec::new("power", "power(x, exponent)", "`x` raised to a power.").with_signature(
            Signature {
                function: Function::Power,
                parameters: vec![Accepts::Number, Accepts::Number],
                required: 2,
                returns: Returns::Always(ScalarType::Number),
                lifting: Lifting::first_operand(Measures::Each),
            },
        ),
        OperatorSpec::new("sqrt", "sqrt(x)", "The square root.").with_signature(Signature {
            function: Function::Sqrt,
            parameters: vec![Accepts::Number],
            required: 1,
            returns: Returns::Always(ScalarType::Number),
            lifting: Lifting::first_operand(Measures::Each),
        }),
        OperatorSpec::new(
            "random",
            "random(seed, index)",
            "A number in [0, 1), the same for the same operands on every run.",
        )
        .with_signature(Signature {
            function: Function::Random,
            parameters: vec![Accepts::Number, Accepts::Integer],
            required: 2,
            returns: Returns::Always(ScalarType::Number),
            lifting: Lifting::first_operand(Measures::Each),
        }),
    ]
}
