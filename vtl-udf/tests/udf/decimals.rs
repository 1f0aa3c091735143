//! Exact arithmetic against `rust_decimal`. The operands are sized so that its 28 digits hold each result exactly.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Decimal128Array, Int64Array};
use arrow::datatypes::{DataType, Decimal128Type, Int64Type, i256};
use fastrand::Rng;
use rust_decimal::{Decimal, RoundingStrategy};
use vtl_model::operators::{AggregateFunction, Comparison};
use vtl_model::{Function, Reduction, ScalarType, codes};
use vtl_udf::{Aggregate, ArrayOperand, Site, Typed, as_diagnostic};

use crate::call;

const ROWS: usize = 64;
const ROUNDS: usize = 300;

/// The same values for both libraries.
struct Column {
    values: Vec<Option<Decimal>>,
    /// The most digits before the point.
    whole: u8,
    scale: u8,
    is_integer: bool,
}

impl Column {
    /// Some values use few different digits, so that zeros, ties and long carries are common.
    fn random(random: &mut Rng, rows: usize, most_whole: u8, most_scale: u8) -> Self {
        let whole = random.u8(1..=most_whole);
        let is_integer = whole <= 18 && random.u8(0..5) == 0;
        let scale = if is_integer {
            0
        } else {
            random.u8(0..=most_scale)
        };
        let mut value = || {
            let alphabet: &[u8] = random
                .choice([&b"0123456789"[..], b"05", b"49", b"9"])
                .unwrap();
            let mut units = 0;
            for _ in 0..random.u8(0..=whole + scale) {
                units = units * 10 + i128::from(random.choice(alphabet).unwrap() - b'0');
            }
            let sign = if random.bool() { 1 } else { -1 };
            let is_null = random.u8(0..10) == 0;
            (!is_null).then(|| Decimal::from_i128_with_scale(sign * units, scale.into()))
        };
        Self {
            values: (0..rows).map(|_| value()).collect(),
            whole,
            scale,
            is_integer,
        }
    }

    /// A column or, one time in four, a constant.
    fn random_second(random: &mut Rng, most_whole: u8, most_scale: u8) -> Self {
        let rows = if random.u8(0..4) == 0 { 1 } else { ROWS };
        Self::random(random, rows, most_whole, most_scale)
    }

    fn get(&self, row: usize) -> Option<Decimal> {
        self.values[row % self.values.len()]
    }

    fn operand(&self) -> (ScalarType, ArrayRef) {
        let units = self
            .values
            .iter()
            .map(|value| value.map(|value| value.mantissa()));
        if self.is_integer {
            let integers: Int64Array = units.map(|units| units.map(|units| units as i64)).collect();
            return (ScalarType::Integer, Arc::new(integers));
        }
        let data_type = DataType::Decimal128(self.whole + self.scale, self.scale as i8);
        (
            ScalarType::Number,
            Arc::new(units.collect::<Decimal128Array>().with_data_type(data_type)),
        )
    }
}

fn number(precision: u8, scale: u8) -> Typed {
    Typed {
        vtl: ScalarType::Number,
        arrow: DataType::Decimal128(precision, scale as i8),
    }
}

fn integer() -> Typed {
    Typed {
        vtl: ScalarType::Integer,
        arrow: DataType::Int64,
    }
}

fn values_of(array: &ArrayRef) -> Vec<Option<Decimal>> {
    match array.data_type() {
        DataType::Decimal128(_, scale) => {
            let decimal = |units| Decimal::from_i128_with_scale(units, *scale as u32);
            array
                .as_primitive::<Decimal128Type>()
                .iter()
                .map(|units| units.map(decimal))
                .collect()
        }
        _ => array
            .as_primitive::<Int64Type>()
            .iter()
            .map(|value| value.map(Decimal::from))
            .collect(),
    }
}

/// Checks both loops of a kernel: the one for a type that holds any result, and the one that checks each for 38 digits.
fn check_binary(
    function: Function,
    most_whole: u8,
    most_scale: u8,
    reference: fn(Decimal, Decimal) -> Decimal,
) {
    let mut random = Rng::with_seed(1);
    for _ in 0..ROUNDS {
        let a = Column::random(&mut random, ROWS, most_whole, most_scale);
        let b = Column::random_second(&mut random, most_whole, most_scale);
        let (whole, scale) = match function {
            Function::Multiply => (a.whole + b.whole, a.scale + b.scale),
            _ => (a.whole.max(b.whole) + 1, a.scale.max(b.scale)),
        };
        let mut results = vec![number(whole + scale, scale), number(38, scale)];
        if a.is_integer && b.is_integer && whole <= 18 {
            results.push(integer());
        }
        for result in results {
            let found = call(function.clone(), &[a.operand(), b.operand()], result).unwrap();
            for (row, found) in values_of(&found).into_iter().enumerate() {
                let operands = a.get(row).zip(b.get(row));
                assert_eq!(
                    found,
                    operands.map(|(a, b)| reference(a, b)),
                    "{operands:?}"
                );
            }
        }
    }
}

#[test]
fn adds() {
    check_binary(Function::Add, 15, 12, |a, b| a + b);
}

#[test]
fn subtracts() {
    check_binary(Function::Subtract, 15, 12, |a, b| a - b);
}

#[test]
fn multiplies() {
    check_binary(Function::Multiply, 8, 6, |a, b| a * b);
}

/// In VTL the remainder has the divisor's sign, and `mod(a, 0)` is `a`.
#[test]
fn takes_remainders() {
    check_binary(Function::Mod, 15, 12, |a, b| {
        if b.is_zero() { a } else { (a % b + b) % b }
    });
}

/// Operands of up to 64 bits skip the check for 38 digits. Arrow's integers of 256 bits are the reference here.
#[test]
fn around_64_bits_a_result_is_exact_or_an_error() {
    let edges = [
        (1 << 63) - 1,
        1 << 63,
        (1 << 63) + 1,
        10i128.pow(19),
        1 << 64,
    ];
    let edges = Vec::from_iter(edges.into_iter().flat_map(|own| [own, -own]));
    let operand = |units: i128, scale: i8| {
        let array = Decimal128Array::from(vec![units]).with_precision_and_scale(38, scale);
        (ScalarType::Number, Arc::new(array.unwrap()) as ArrayRef)
    };
    let wide = i256::from_i128;
    for (&a, &b) in edges.iter().flat_map(|a| edges.iter().map(move |b| (a, b))) {
        for scale in [0, 18, 19, 20] {
            let sum = wide(a) * wide(10i128.pow(scale as u32)) + wide(b);
            for (function, exact) in [
                (Function::Add, sum),
                (Function::Multiply, wide(a) * wide(b)),
            ] {
                let operands = [operand(a, 0), operand(b, scale)];
                let found = call(function, &operands, number(38, scale as u8)).ok();
                let found = found.map(|own| wide(own.as_primitive::<Decimal128Type>().value(0)));
                let fits = exact.wrapping_abs() < wide(10i128.pow(38));
                assert_eq!(found, fits.then_some(exact), "{a} and {b} at scale {scale}");
            }
        }
    }
}

#[test]
fn a_product_of_integers_is_exact_or_an_error() {
    let mut random = Rng::with_seed(2);
    for _ in 0..2_000 {
        // The product has 60 to 68 bits, so it falls on either side of the limit.
        let bits = random.u32(8..56);
        let factors =
            [bits, random.u32(60..=68) - bits].map(|bits| random.i64(-(1 << bits)..=1 << bits));
        let operands = factors.map(|factor| {
            (
                ScalarType::Integer,
                Arc::new(Int64Array::from(vec![factor])) as ArrayRef,
            )
        });
        let product = Decimal::from(factors[0]) * Decimal::from(factors[1]);
        let expected = match i64::try_from(product) {
            Ok(_) => Ok(vec![Some(product)]),
            Err(_) => Err(codes::OVERFLOW),
        };
        let found = call(Function::Multiply, &operands, integer());
        let found = found
            .map(|array| values_of(&array))
            .map_err(|error| as_diagnostic(&error).code());
        assert_eq!(found, expected, "{factors:?}");
    }
}

#[test]
fn compares_across_scales() {
    use Comparison::*;
    type Holds = fn(&Decimal, &Decimal) -> bool;
    let comparisons: [(Comparison, Holds); 6] = [
        (Equal, Decimal::eq),
        (NotEqual, Decimal::ne),
        (Less, Decimal::lt),
        (LessOrEqual, Decimal::le),
        (Greater, Decimal::gt),
        (GreaterOrEqual, Decimal::ge),
    ];
    let mut random = Rng::with_seed(3);
    for _ in 0..ROUNDS {
        // Short numbers are often equal, and long ones need over 38 digits at a common scale.
        let [left, right] = random
            .choice([[(1, 1), (1, 2)], [(14, 14), (14, 14)], [(27, 1), (1, 27)]])
            .unwrap();
        let a = Column::random(&mut random, ROWS, left.0, left.1);
        let b = Column::random_second(&mut random, right.0, right.1);
        for (comparison, holds) in comparisons {
            let result = Typed {
                vtl: ScalarType::Boolean,
                arrow: DataType::Boolean,
            };
            let found = call(
                Function::Compare(comparison),
                &[a.operand(), b.operand()],
                result,
            )
            .unwrap();
            for (row, found) in found.as_boolean().iter().enumerate() {
                let operands = a.get(row).zip(b.get(row));
                assert_eq!(
                    found,
                    operands.map(|(a, b)| holds(&a, &b)),
                    "{comparison:?} of {operands:?}"
                );
            }
        }
    }
}

/// `rust_decimal` takes no negative digits, so for those the point is moved to the left and back.
fn rounded(value: Decimal, digits: i64, strategy: RoundingStrategy) -> Decimal {
    let factor = Decimal::from(10i64.pow((-digits).max(0) as u32));
    (value / factor).round_dp_with_strategy(digits.max(0) as u32, strategy) * factor
}

#[test]
fn rounds_and_truncates_at_any_digit() {
    let mut random = Rng::with_seed(4);
    for _ in 0..ROUNDS {
        let a = Column::random(&mut random, ROWS, 11, 12);
        let constant = random.i64(-4..14);
        let by_row: Vec<i64> = (0..ROWS).map(|_| random.i64(-4..14)).collect();
        // With constant digits, the result's type keeps no more decimals than those.
        let shortened = constant.clamp(0, a.scale.into()) as u8;
        for (digits, scale) in [(vec![constant], shortened), (by_row, a.scale)] {
            let functions = [
                (Function::Round, RoundingStrategy::MidpointAwayFromZero),
                (Function::Trunc, RoundingStrategy::ToZero),
            ];
            for (function, strategy) in functions {
                let second: ArrayRef = Arc::new(Int64Array::from(digits.clone()));
                let operands = [a.operand(), (ScalarType::Integer, second)];
                let found = call(function, &operands, number(a.whole + 1 + scale, scale)).unwrap();
                for (row, found) in values_of(&found).into_iter().enumerate() {
                    let digits = digits[row % digits.len()];
                    let expected = a.get(row).map(|value| rounded(value, digits, strategy));
                    assert_eq!(
                        found,
                        expected,
                        "{:?} at {digits} by {strategy:?}",
                        a.get(row)
                    );
                }
            }
        }
    }
}

#[test]
fn takes_ceilings_and_floors() {
    let mut random = Rng::with_seed(5);
    for _ in 0..ROUNDS {
        let a = Column::random(&mut random, ROWS, 15, 13);
        let ceilings = call(Function::Ceil, &[a.operand()], integer()).unwrap();
        let floors = call(Function::Floor, &[a.operand()], integer()).unwrap();
        let each = |reference: fn(&Decimal) -> Decimal| -> Vec<_> {
            a.values
                .iter()
                .map(|value| value.as_ref().map(reference))
                .collect()
        };
        assert_eq!(values_of(&ceilings), each(Decimal::ceil));
        assert_eq!(values_of(&floors), each(Decimal::floor));
    }
}

/// Two partial sums are merged, as those of two threads are. A group without a value has a null sum.
#[test]
fn sums_groups_in_parts() {
    const GROUPS: usize = 20;
    let mut random = Rng::with_seed(6);
    for _ in 0..ROUNDS {
        let a = Column::random(&mut random, ROWS, 14, 12);
        let groups: Vec<u32> = (0..ROWS).map(|_| random.u32(0..GROUPS as u32)).collect();
        let mut expected = vec![None; GROUPS];
        for (value, group) in a.values.iter().zip(&groups) {
            if let Some(value) = value {
                *expected[*group as usize].get_or_insert(Decimal::ZERO) += value;
            }
        }

        let (data_type, array) = a.operand();
        let operand = Typed {
            vtl: data_type,
            arrow: array.data_type().clone(),
        };
        let result = if a.is_integer {
            integer()
        } else {
            number(38, a.scale)
        };
        let sum = Reduction::Aggregate(AggregateFunction::Sum);
        let method = Aggregate::new(sum, operand, result.arrow, Site::default())
            .method()
            .unwrap();
        let mut total = method.start();
        let every_group: Vec<u32> = (0..GROUPS as u32).collect();
        let split = random.usize(1..ROWS);
        for rows in [0..split, split..ROWS] {
            let values = ArrayOperand {
                array: array.slice(rows.start, rows.len()),
                is_constant: false,
                data_type,
            };
            let mut part = method.start();
            part.update(&values, None, &groups[rows], GROUPS).unwrap();
            total
                .merge(&part.take_states(GROUPS).unwrap(), &every_group, GROUPS)
                .unwrap();
        }
        assert_eq!(values_of(&total.take_results(GROUPS).unwrap()), expected);
    }
}
