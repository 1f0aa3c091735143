//! The types that the planner chooses for random formulas hold the results that `rust_decimal` calculates.
//!
//! Below 38 digits the kernels trust the planner's type and check no value, so a type that is too narrow would pass in
//! silence.

use arrow::datatypes::DataType;
use fastrand::Rng;
use rust_decimal::{Decimal, RoundingStrategy};
use vtl_model::{Function, ScalarType, Value};
use vtl_planner::Repr;

/// A literal or a column's value. Six digits keep even a product of four within the 28 digits of `rust_decimal`.
fn random_operand(random: &mut Rng) -> (Repr, Decimal) {
    // These lie where a result gains a digit.
    let edge = random.choice([1, 5, 9, 10, 95, 500, 999, 999_999]).unwrap();
    let magnitude: i64 = if random.bool() {
        edge
    } else {
        random.i64(1..1_000_000)
    };
    let units = if random.bool() { magnitude } else { -magnitude };
    let scale = random.u8(0..=4);
    let repr = if random.bool() {
        let literal = Value::Decimal(vtl_model::Decimal {
            units: units.into(),
            scale,
        });
        Repr::of_values(&[literal], ScalarType::Number, false)
    } else {
        let precision = scale.max(magnitude.ilog10() as u8 + 1);
        Repr::new(
            ScalarType::Number,
            DataType::Decimal128(precision, scale as i8),
        )
    };
    (repr, Decimal::new(units, scale.into()))
}

/// Makes a formula, and checks the type of each of its steps.
fn checked_formula(random: &mut Rng, depth: u8) -> (Repr, Decimal) {
    if depth == 0 {
        return random_operand(random);
    }
    let (left, a) = checked_formula(random, depth - 1);
    let (right, b) = checked_formula(random, depth - 1);
    let digits = random.u32(0..4);
    let (function, value) = match random.u8(0..6) {
        0 => (Function::Add, a + b),
        1 => (Function::Subtract, a - b),
        2 => (Function::Multiply, a * b),
        3 => (Function::Mod, if b.is_zero() { a } else { (a % b + b) % b }),
        4 => (
            Function::Round,
            a.round_dp_with_strategy(digits, RoundingStrategy::MidpointAwayFromZero),
        ),
        _ => (Function::Trunc, a.trunc_with_scale(digits)),
    };
    let repr = if matches!(function, Function::Round | Function::Trunc) {
        let operands = [&left, &Repr::widest(ScalarType::Integer)];
        Repr::of_call(
            &function,
            &operands,
            Some(&Value::Integer(digits.into())),
            ScalarType::Number,
            false,
        )
    } else {
        Repr::of_call(&function, &[&left, &right], None, ScalarType::Number, false)
    };
    let step =
        || format!("{function:?} of {a} and {b} (or {digits} digits) is {value}, held as {repr:?}");
    let DataType::Decimal128(precision, scale) = repr.arrow else {
        panic!("{}", step());
    };
    let limit = Decimal::from(10i128.pow(u32::from(precision) - scale as u32));
    assert!(value.abs() < limit, "{}", step());
    assert!(value.normalize().scale() <= scale as u32, "{}", step());
    (repr, value)
}

#[test]
fn an_exact_result_fits_its_type() {
    let mut random = Rng::with_seed(1);
    for _ in 0..20_000 {
        checked_formula(&mut random, 2);
    }
}
