//! Integers, exact Numbers and doubles as kernels read, add up and return them.

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::array::{ArrayRef, Decimal128Array, Float64Array, Int64Array};
use arrow::datatypes::{ArrowNativeType, DataType};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use vtl_model::{Decimal, pow10};

use crate::call::{ArrayOperand, NativeValues};
use crate::fault::ValueError;

/// The digits after the point of an exact type; `None` for a double.
pub fn scale_of(arrow_type: &DataType) -> Option<u8> {
    match arrow_type {
        DataType::Decimal128(_, scale) => Some(*scale as u8),
        DataType::Float64 => None,
        _ => Some(0),
    }
}

/// The digits before the point of an exact type.
pub fn whole_digits(exact: &DataType) -> u8 {
    if let DataType::Decimal128(precision, scale) = exact {
        precision - *scale as u8
    } else {
        i64::MAX.ilog10() as u8 + 1
    }
}

/// The range of units that an exact type holds.
pub fn range_of(arrow_type: &DataType) -> RangeInclusive<i128> {
    match arrow_type {
        DataType::Decimal128(precision, _) => 1 - pow10(*precision)..=pow10(*precision) - 1,
        _ => i64::MIN.into()..=i64::MAX.into(),
    }
}

/// Rejects NaN and infinities, and turns `-0.0` into `0.0`.
#[inline(always)]
pub fn finite(double: f64) -> Result<f64, ValueError> {
    if double.is_finite() {
        Ok(double + 0.0)
    } else {
        Err(ValueError::Overflow)
    }
}

/// Converts units to a double. This is much faster than `as` for all but huge values.
#[inline(always)]
pub fn units_to_f64(units: i128) -> f64 {
    #[cold]
    #[inline(never)]
    fn wide(units: i128) -> f64 {
        units as f64
    }
    i64::try_from(units).map_or_else(|_| wide(units), |narrow| narrow as f64)
}

impl ArrayOperand {
    pub fn scale(&self) -> Option<u8> {
        scale_of(self.array.data_type())
    }

    /// An exact operand's units at a scale that is no smaller than its own, and that the planner
    /// knows to fit.
    pub fn units(&self, scale: u8) -> NativeValues<i128> {
        let factor = pow10(scale - self.scale().unwrap_or(0));
        match self.array.data_type() {
            DataType::Int64 => self
                .natives::<i64>()
                .map(|integer| i128::from(integer).wrapping_mul(factor)),
            _ if factor == 1 => self.natives(),
            _ => self
                .natives::<i128>()
                .map(|units| units.wrapping_mul(factor)),
        }
    }

    /// As [`Self::units`], if all are small: their own fit 64 bits, and the scale adds at most 18 digits.
    pub fn small_units(&self, scale: u8) -> Option<NativeValues<i128>> {
        let is_small = match self.array.data_type() {
            DataType::Int64 => true,
            _ => {
                let excess = |units: &i128| (units >> 64) as i64 ^ (*units as i64 >> 63);
                let units = self.natives::<i128>();
                units
                    .as_slice()
                    .iter()
                    .fold(0, |all, own| all | excess(own))
                    == 0
            }
        };
        (is_small && scale - self.scale().unwrap_or(0) <= 18).then(|| self.units(scale))
    }

    /// As [`Self::units`], by row, where they may not fit.
    #[inline(always)]
    pub fn checked_units(&self, scale: u8) -> impl Fn(usize) -> Result<i128, ValueError> + use<> {
        let own_scale = self.scale().unwrap_or(0);
        let units = self.units(own_scale);
        let factor = pow10(scale - own_scale);
        let limit = (i128::MAX / factor).unsigned_abs();
        move |row| match units.get(row) {
            units if units.unsigned_abs() <= limit => Ok(units * factor),
            _ => Err(ValueError::TooManyDigits),
        }
    }

    pub fn doubles(&self) -> NativeValues<f64> {
        match *self.array.data_type() {
            DataType::Int64 => self.natives::<i64>().map(|integer| integer as f64),
            DataType::Decimal128(_, scale) => self.natives::<i128>().map(|units| {
                Decimal {
                    units,
                    scale: scale as u8,
                }
                .to_f64()
            }),
            _ => self.natives(),
        }
    }
}

/// The units of an exact number, or a double.
pub trait Number:
    ArrowNativeType + PartialOrd + std::ops::Neg<Output = Self> + Serialize + DeserializeOwned
{
    type Total: Total<Self>;

    /// An operand's values, exact ones at their own scale.
    fn read(operand: &ArrayOperand) -> NativeValues<Self>;
    fn to_f64(self, scale: u8) -> f64;
    /// Bits that are equal exactly if the numbers are.
    fn bits(self) -> i128;
    fn from_bits(bits: i128) -> Self;
    fn saturating_add(self, other: Self) -> Self;
    /// The number, if the type holds it.
    fn fit(self, arrow_type: &DataType) -> Result<Self, ValueError>;
    fn array(values: Vec<Option<Self>>, arrow_type: &DataType) -> ArrayRef;
    /// The size that rounding noise is relative to. It is 0 for an exact number.
    fn magnitude(self) -> f64;
    /// Whether a difference is no more than rounding noise beside a magnitude.
    fn is_noise(self, magnitude: f64) -> bool;
}

/// A sum whose value does not depend on the order of its terms.
pub trait Total<N>: Copy + Default + Send + Sync + Serialize + DeserializeOwned {
    fn add(&mut self, term: N);
    fn merge(&mut self, other: Self);
    fn value(self) -> Result<N, ValueError>;
    fn mean(self, count: u64, scale: u8) -> Result<f64, ValueError>;
}

/// Within this relative distance, a double equals another number.
pub const TOLERANCE: f64 = 5e-15;

impl Number for i128 {
    type Total = ExactTotal;

    fn read(operand: &ArrayOperand) -> NativeValues<Self> {
        operand.units(operand.scale().unwrap_or(0))
    }

    #[inline(always)]
    fn to_f64(self, scale: u8) -> f64 {
        Decimal { units: self, scale }.to_f64()
    }

    fn bits(self) -> i128 {
        self
    }

    fn from_bits(bits: i128) -> Self {
        bits
    }

    fn saturating_add(self, other: Self) -> Self {
        self.saturating_add(other)
    }

    #[inline]
    fn fit(self, arrow_type: &DataType) -> Result<Self, ValueError> {
        if range_of(arrow_type).contains(&self) {
            Ok(self)
        } else {
            Err(ValueError::Overflow)
        }
    }

    fn array(values: Vec<Option<Self>>, arrow_type: &DataType) -> ArrayRef {
        match arrow_type {
            DataType::Int64 => Arc::new(
                values
                    .into_iter()
                    .map(|units| units.map(|units| units as i64))
                    .collect::<Int64Array>(),
            ),
            _ => Arc::new(Decimal128Array::from(values).with_data_type(arrow_type.clone())),
        }
    }

    fn magnitude(self) -> f64 {
        0.0
    }

    fn is_noise(self, _: f64) -> bool {
        self == 0
    }
}

impl Number for f64 {
    type Total = DoubleTotal;

    fn read(operand: &ArrayOperand) -> NativeValues<Self> {
        operand.doubles()
    }

    fn to_f64(self, _: u8) -> f64 {
        self
    }

    fn bits(self) -> i128 {
        self.to_bits().into()
    }

    fn from_bits(bits: i128) -> Self {
        Self::from_bits(bits as u64)
    }

    fn saturating_add(self, other: Self) -> Self {
        self + other
    }

    fn fit(self, _: &DataType) -> Result<Self, ValueError> {
        finite(self)
    }

    fn array(values: Vec<Option<Self>>, _: &DataType) -> ArrayRef {
        Arc::new(Float64Array::from(values))
    }

    fn magnitude(self) -> f64 {
        self.abs()
    }

    fn is_noise(self, magnitude: f64) -> bool {
        self.abs() <= TOLERANCE * magnitude
    }
}

/// An exact sum. It counts its carries, so that it may overflow on its way to a value that fits.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct ExactTotal {
    // The sum is held in halves. That keeps the state at 8-byte alignment, and so a quarter
    // smaller.
    low: u64,
    high: i64,
    carries: i64,
}

impl ExactTotal {
    #[inline(always)]
    fn units(self) -> i128 {
        i128::from(self.high) << 64 | i128::from(self.low)
    }
}

impl Total<i128> for ExactTotal {
    #[inline(always)]
    fn add(&mut self, term: i128) {
        let (sum, carried) = self.units().overflowing_add(term);
        self.low = sum as u64;
        self.high = (sum >> 64) as i64;
        if carried {
            self.carries += term.signum() as i64;
        }
    }

    #[inline(always)]
    fn merge(&mut self, other: Self) {
        self.add(other.units());
        self.carries += other.carries;
    }

    #[inline]
    fn value(self) -> Result<i128, ValueError> {
        if self.carries == 0 {
            Ok(self.units())
        } else {
            Err(ValueError::Overflow)
        }
    }

    #[inline]
    fn mean(self, count: u64, scale: u8) -> Result<f64, ValueError> {
        const CARRY: f64 = 2.0 * i128::MAX as f64;
        Ok((units_to_f64(self.units()) + self.carries as f64 * CARRY)
            / (count as f64 * units_to_f64(pow10(scale)))
            + 0.0)
    }
}

/// A sum and the rounding error that it has lost, which together hold about 32 digits.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct DoubleTotal {
    pub sum: f64,
    pub error: f64,
}

impl DoubleTotal {
    /// Adds a product without rounding it.
    #[inline]
    pub fn add_product(&mut self, a: f64, b: f64) {
        let product = a * b;
        self.add(product);
        self.error += a.mul_add(b, -product);
    }
}

impl Total<f64> for DoubleTotal {
    #[inline(always)]
    fn add(&mut self, term: f64) {
        let sum = self.sum + term;
        let absorbed = sum - self.sum;
        self.error += (self.sum - (sum - absorbed)) + (term - absorbed);
        self.sum = sum;
    }

    #[inline(always)]
    fn merge(&mut self, other: Self) {
        self.add(other.sum);
        self.error += other.error;
    }

    #[inline]
    fn value(self) -> Result<f64, ValueError> {
        finite(self.sum + self.error)
    }

    #[inline]
    fn mean(self, count: u64, _: u8) -> Result<f64, ValueError> {
        finite(self.value()? / count as f64)
    }
}
