//! Chooses the Arrow type that holds each column. Exact operands give an exact Number, unless its
//! decimals could crowd out its whole digits.

use arrow::datatypes::DataType;
use vtl_arrow::TIMESTAMP;
use vtl_model::operators::AggregateFunction;
use vtl_model::rules::Propagation;
use vtl_model::{Function, MAX_DIGITS, Reduction, ScalarType, Value};
use vtl_udf::Typed;

/// The digits that a sum may gain, which is enough for 10¹² terms.
const SUM_DIGITS: u8 = 12;

/// With up to this many decimals, 38 digits leave room for any Integer, so a result stays exact
/// whatever its bound.
const MOST_CHECKED_DECIMALS: u8 = 18;

const INTEGER_DIGITS: u8 = 19;

/// A representation: a VTL type, and the Arrow type that holds its values.
#[derive(Clone, Debug, PartialEq)]
pub struct Repr {
    pub vtl: ScalarType,
    pub arrow: DataType,
    /// A bound on the size of the exact values. It keeps a long sum from gaining a digit at each
    /// step.
    magnitude: f64,
}

fn digits(magnitude: f64) -> u8 {
    // The margin covers the rounding in the bound itself.
    ((magnitude * (1.0 + 1e-9)).log10().floor() + 1.0).clamp(0.0, 99.0) as u8
}

impl Repr {
    /// The representation of any values of an Arrow type.
    pub fn new(vtl: ScalarType, arrow: DataType) -> Self {
        let magnitude = match arrow {
            DataType::Decimal128(precision, scale) => {
                10f64.powi(i32::from(precision) - i32::from(scale))
            }
            _ => i64::MAX as f64,
        };
        Self {
            vtl,
            arrow,
            magnitude,
        }
    }

    /// The representation of a VTL type with the widest range. For a Number that is a double, which
    /// is not exact.
    pub fn widest(vtl: ScalarType) -> Self {
        match vtl {
            ScalarType::Number => Self::new(vtl, DataType::Float64),
            ScalarType::Date => Self::new(vtl, TIMESTAMP),
            _ => Self::new(vtl, vtl_arrow::type_of([], vtl)),
        }
    }

    /// The narrowest representation that holds some values. With `doubles`, no Number is exact.
    pub fn of_values(values: &[Value], vtl: ScalarType, doubles: bool) -> Self {
        if doubles && vtl == ScalarType::Number {
            return Self::widest(vtl);
        }
        let magnitude = values
            .iter()
            .filter_map(Value::as_f64)
            .fold(0.0, |largest, value| value.abs().max(largest));
        Self {
            vtl,
            arrow: vtl_arrow::type_of(values, vtl),
            magnitude,
        }
    }

    pub fn typed(&self) -> Typed {
        Typed {
            vtl: self.vtl,
            arrow: self.arrow.clone(),
        }
    }

    /// The digits before and after the point, unless it is a double.
    pub fn exact_digits(&self) -> Option<(u8, u8)> {
        match self.arrow {
            DataType::Decimal128(precision, scale) => Some((
                (precision - scale as u8).min(digits(self.magnitude)),
                scale as u8,
            )),
            DataType::Int64 if self.vtl == ScalarType::Integer => {
                Some((INTEGER_DIGITS.min(digits(self.magnitude)), 0))
            }
            _ => None,
        }
    }

    /// The representation of a numeric result. `digits_of` has the operands' whole digits and
    /// scale, or `None` for doubles, and the result may gain `carry` more digits.
    ///
    /// Where the bound passes 38 digits, the type has 38 and the kernel checks each value.
    fn number(vtl: ScalarType, digits_of: Option<(u8, u8)>, carry: u8, magnitude: f64) -> Self {
        match digits_of {
            _ if vtl == ScalarType::Integer => Self {
                magnitude: magnitude.min(i64::MAX as f64),
                ..Self::widest(vtl)
            },
            Some((whole, scale))
                if whole + scale <= MAX_DIGITS || scale <= MOST_CHECKED_DECIMALS =>
            {
                let precision =
                    ((whole + carry).min(digits(magnitude)) + scale).clamp(1, MAX_DIGITS);
                let widest = Self::new(vtl, DataType::Decimal128(precision, scale as i8));
                Self {
                    magnitude: magnitude.min(widest.magnitude),
                    ..widest
                }
            }
            _ => Self::widest(vtl),
        }
    }

    /// The digits that hold each of some exact numbers at one scale.
    fn aligned(reprs: &[&Self]) -> Option<(u8, u8)> {
        reprs.iter().try_fold((0, 0), |(whole, scale), repr| {
            repr.exact_digits()
                .map(|own| (own.0.max(whole), own.1.max(scale)))
        })
    }

    /// A representation for the values of all, which must have one VTL type or all be numbers. See
    /// [`Self::may_overflow_with`].
    pub fn common(reprs: &[&Self]) -> Self {
        let vtl = reprs
            .iter()
            .map(|repr| repr.vtl)
            .find(|vtl| *vtl == ScalarType::Number)
            .unwrap_or(reprs[0].vtl);
        let magnitude = reprs
            .iter()
            .fold(0.0, |largest, repr| repr.magnitude.max(largest));
        if reprs.iter().all(|repr| repr.arrow == reprs[0].arrow) {
            Self {
                magnitude,
                ..reprs[0].clone()
            }
        } else if vtl.is_numeric() {
            Self::number(vtl, Self::aligned(reprs), 0, magnitude)
        } else {
            Self::widest(vtl)
        }
    }

    /// Whether some of the other's exact values may have too many whole digits for it.
    pub fn may_overflow_with(&self, other: &Self) -> bool {
        match (&self.arrow, other.exact_digits()) {
            (&DataType::Decimal128(precision, scale), Some((whole, _))) => {
                whole + scale as u8 > precision
            }
            _ => false,
        }
    }

    /// Whether it is a double, and some of the other's exact values may have more digits than a
    /// double keeps.
    pub fn may_round(&self, other: &Self) -> bool {
        self.arrow == DataType::Float64
            && other
                .exact_digits()
                .is_some_and(|(whole, scale)| u32::from(whole + scale) > f64::DIGITS)
    }

    /// Whether the other's values can be converted to it without losing what its type promises.
    pub fn holds(&self, other: &Self) -> bool {
        match (&self.arrow, other.exact_digits()) {
            _ if self.arrow == other.arrow || other.arrow == DataType::Null => true,
            (&DataType::Decimal128(precision, scale), Some((_, own_scale))) => {
                own_scale <= scale as u8
                    && (precision == MAX_DIGITS || !self.may_overflow_with(other))
            }
            _ => self.arrow == Self::widest(self.vtl).arrow,
        }
    }

    pub fn summed(&self) -> Self {
        Self::number(
            self.vtl,
            self.exact_digits(),
            SUM_DIGITS,
            self.magnitude * 10f64.powi(SUM_DIGITS.into()),
        )
    }

    /// The representation of a scalar function's result. The lowering handles the functions that
    /// pick among several operands.
    ///
    /// `second` is the value of the second operand, if it is a constant.
    pub fn of_call(
        function: &Function,
        operands: &[&Self],
        second: Option<&Value>,
        vtl: ScalarType,
        doubles: bool,
    ) -> Self {
        let Some(&first) = operands.first() else {
            return Self::widest(vtl);
        };
        let magnitudes = operands.iter().map(|operand| operand.magnitude);
        match function {
            _ if doubles && vtl == ScalarType::Number => Self::widest(vtl),
            Function::Negate
            | Function::Abs
            | Function::TimeShift
            | Function::KeepIf
            | Function::Require(..) => first.clone(),
            Function::Add | Function::Subtract => {
                Self::number(vtl, Self::aligned(operands), 1, magnitudes.sum())
            }
            Function::Mod => Self::number(
                vtl,
                Self::aligned(operands),
                0,
                magnitudes.fold(0.0, f64::max),
            ),
            Function::Multiply => {
                let magnitude = magnitudes.product();
                let both = first.exact_digits().zip(operands[1].exact_digits());
                Self::number(
                    vtl,
                    both.map(|(a, b)| ((a.0 + b.0).min(digits(magnitude)), a.1 + b.1)),
                    0,
                    magnitude,
                )
            }
            Function::Round | Function::Trunc if vtl == ScalarType::Number => {
                let kept = |scale: u8| {
                    if let Some(Value::Integer(digits)) = second {
                        (*digits).clamp(0, scale.into()) as u8
                    } else {
                        scale
                    }
                };
                // Rounding at most doubles a value, as it does 0.5.
                Self::number(
                    vtl,
                    first
                        .exact_digits()
                        .map(|(whole, scale)| (whole, kept(scale))),
                    1,
                    first.magnitude * 2.0,
                )
            }
            Function::Cast(_) if vtl == ScalarType::Number && first.vtl == ScalarType::Boolean => {
                Self::new(vtl, DataType::Decimal128(1, 0))
            }
            Function::Cast(_) if vtl == ScalarType::Number => {
                Self::number(vtl, first.exact_digits(), 0, first.magnitude)
            }
            Function::Cast(mask)
                if vtl == ScalarType::Date
                    && first.vtl == ScalarType::String
                    && mask.as_ref().is_none_or(|mask| mask.has_clock()) =>
            {
                Self::widest(vtl)
            }
            Function::DateAdd if first.arrow == TIMESTAMP => first.clone(),
            _ if vtl == ScalarType::Date => Self::new(vtl, DataType::Date32),
            // These take the widest representation, which for a Number is a double. There is no
            // default arm, so that a new function cannot lose exactness by being overlooked.
            Function::Divide
            | Function::Round
            | Function::Trunc
            | Function::Ceil
            | Function::Floor
            | Function::Exp
            | Function::Ln
            | Function::Log
            | Function::Power
            | Function::Sqrt
            | Function::Random
            | Function::Concat
            | Function::Trim
            | Function::Ltrim
            | Function::Rtrim
            | Function::Upper
            | Function::Lower
            | Function::Substr
            | Function::Replace
            | Function::Instr
            | Function::Length
            | Function::Distance(_)
            | Function::Matches
            | Function::Compare(_)
            | Function::In(_)
            | Function::IsNull
            | Function::And
            | Function::Or
            | Function::Xor
            | Function::Not
            | Function::Implies
            | Function::Coalesce
            | Function::Lookup(_)
            | Function::Cast(_)
            | Function::Propagate(_)
            | Function::External(_)
            | Function::PeriodIndicator
            | Function::TimeAgg { .. }
            | Function::SeriesStep
            | Function::Ordinal
            | Function::DateDiff
            | Function::DateAdd
            | Function::GetYear
            | Function::GetMonth
            | Function::DayOfMonth
            | Function::DayOfYear
            | Function::DayToYear
            | Function::DayToMonth
            | Function::Days => Self::widest(vtl),
        }
    }

    /// The representations of a reduction's operand and of its result.
    pub fn of_reduction(
        reduction: &Reduction,
        values: &[&Self],
        vtl: ScalarType,
        doubles: bool,
    ) -> (Self, Self) {
        let mut operand = Self::common(values);
        let function = match reduction {
            Reduction::Aggregate(function) => *function,
            Reduction::Propagate(rule) => match &**rule {
                Propagation::Aggregate(function) => *function,
                Propagation::Smallest => AggregateFunction::Min,
                Propagation::Enumerated(rule) => {
                    operand =
                        Self::common(&[&operand, &Self::of_values(&rule.results, vtl, doubles)]);
                    AggregateFunction::Min
                }
            },
        };
        let result = match function {
            AggregateFunction::Min | AggregateFunction::Max => operand.clone(),
            AggregateFunction::Sum => operand.summed(),
            _ => Self::widest(vtl),
        };
        (operand, result)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decimal(precision: u8, scale: i8) -> Repr {
        Repr::new(ScalarType::Number, DataType::Decimal128(precision, scale))
    }

    fn call(function: Function, a: &Repr, b: &Repr) -> Repr {
        Repr::of_call(&function, &[a, b], None, ScalarType::Number, false)
    }

    #[test]
    fn is_a_double_only_with_over_38_digits_and_over_18_decimals() {
        assert_eq!(
            call(Function::Add, &decimal(18, 2), &decimal(5, 4)).arrow,
            DataType::Decimal128(21, 4)
        );
        assert_eq!(
            call(Function::Add, &decimal(38, 2), &decimal(38, 2)).arrow,
            DataType::Decimal128(38, 2)
        );
        assert_eq!(
            call(Function::Add, &decimal(38, 2), &decimal(5, 4)).arrow,
            DataType::Decimal128(38, 4)
        );
        assert_eq!(
            call(Function::Multiply, &decimal(19, 2), &decimal(19, 2)).arrow,
            DataType::Decimal128(38, 4)
        );
        assert_eq!(
            call(Function::Multiply, &decimal(20, 2), &decimal(19, 2)).arrow,
            DataType::Decimal128(38, 4)
        );
        assert_eq!(
            call(Function::Multiply, &decimal(38, 18), &decimal(3, 0)).arrow,
            DataType::Decimal128(38, 18)
        );
        assert_eq!(
            call(Function::Multiply, &decimal(12, 10), &decimal(12, 10)).arrow,
            DataType::Decimal128(24, 20)
        );
        assert_eq!(
            call(Function::Multiply, &decimal(38, 18), &decimal(3, 1)).arrow,
            DataType::Float64
        );
    }

    #[test]
    fn a_long_sum_gains_digits_slowly() {
        let sum = (0..5000).fold(decimal(10, 2), |sum, _| {
            call(Function::Add, &sum, &decimal(10, 2))
        });
        assert_eq!(sum.arrow, DataType::Decimal128(14, 2));
    }
}
