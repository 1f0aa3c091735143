//! The aggregates that calculate. None depends on the order of its rows beyond a double's last
//! digit.

use std::collections::BTreeSet;
use std::marker::PhantomData;
use std::num::Wrapping;
use std::sync::Arc;

use arrow::array::Int64Array;
use arrow::datatypes::DataType;
use arrow::error::ArrowError;

use super::fold::{Fold, Frames};
use crate::call::{ArrayOperand, KernelResult};
use crate::fault::ValueError;
use crate::numbers::{DoubleTotal, Number, Total, finite, units_to_f64};

pub struct Count;

impl Fold for Count {
    type State = i64;
    type Output = i64;

    fn adder<'a>(
        &'a self,
        _: &'a ArrayOperand,
    ) -> Result<impl Fn(&mut i64, usize) + 'a, ArrowError> {
        Ok(|count: &mut i64, _: usize| *count += 1)
    }

    fn merge(&self, count: &mut i64, other: &i64) {
        *count += other;
    }

    fn result(&self, count: &mut i64) -> Result<Option<i64>, ValueError> {
        Ok(Some(*count))
    }

    fn array(&self, counts: Vec<Option<i64>>) -> KernelResult {
        Ok(Arc::new(Int64Array::from(counts)))
    }
}

/// A result that is made from a total and a count, as those of `sum` and `avg` are.
pub trait OfTotal: Send + Sync + 'static {
    type Term: Number;
    type Output: Number;

    fn of(
        &self,
        total: <Self::Term as Number>::Total,
        count: u64,
    ) -> Result<Self::Output, ValueError>;
    fn arrow_type(&self) -> &DataType;
}

pub struct Sum<N>(DataType, PhantomData<N>);

impl<N> Sum<N> {
    pub fn new(result: DataType) -> Self {
        Self(result, PhantomData)
    }
}

impl<N: Number> OfTotal for Sum<N> {
    type Term = N;
    type Output = N;

    #[inline]
    fn of(&self, total: N::Total, _: u64) -> Result<N, ValueError> {
        total.value()?.fit(&self.0)
    }

    fn arrow_type(&self) -> &DataType {
        &self.0
    }
}

pub struct Mean<N>(u8, PhantomData<N>);

impl<N> Mean<N> {
    pub fn new(scale: u8) -> Self {
        Self(scale, PhantomData)
    }
}

impl<N: Number> OfTotal for Mean<N> {
    type Term = N;
    type Output = f64;

    #[inline]
    fn of(&self, total: N::Total, count: u64) -> Result<f64, ValueError> {
        total.mean(count, self.0)
    }

    fn arrow_type(&self) -> &DataType {
        &DataType::Float64
    }
}

impl<T: OfTotal> Fold for T {
    type State = (<T::Term as Number>::Total, u64);
    type Output = T::Output;

    fn adder<'a>(
        &'a self,
        values: &'a ArrayOperand,
    ) -> Result<impl Fn(&mut Self::State, usize) + 'a, ArrowError> {
        let terms = T::Term::read(values);
        Ok(move |(total, count): &mut Self::State, row: usize| {
            total.add(terms.get(row));
            *count += 1;
        })
    }

    #[inline]
    fn merge(&self, (total, count): &mut Self::State, other: &Self::State) {
        total.merge(other.0);
        *count += other.1;
    }

    #[inline]
    fn result(
        &self,
        &mut (total, count): &mut Self::State,
    ) -> Result<Option<T::Output>, ValueError> {
        (count > 0).then(|| self.of(total, count)).transpose()
    }

    fn array(&self, results: Vec<Option<T::Output>>) -> KernelResult {
        Ok(Number::array(results, self.arrow_type()))
    }
}

/// A sum or mean of the distinct values, as a viral rule takes them.
pub struct Distinct<T>(pub T);

impl<T: OfTotal> Fold for Distinct<T> {
    type State = BTreeSet<i128>;
    type Output = T::Output;

    fn adder<'a>(
        &'a self,
        values: &'a ArrayOperand,
    ) -> Result<impl Fn(&mut Self::State, usize) + 'a, ArrowError> {
        let terms = T::Term::read(values);
        Ok(move |seen: &mut Self::State, row: usize| seen.extend([terms.get(row).bits()]))
    }

    fn merge(&self, seen: &mut Self::State, other: &Self::State) {
        seen.extend(other);
    }

    fn result(&self, seen: &mut Self::State) -> Result<Option<T::Output>, ValueError> {
        let mut total = <T::Term as Number>::Total::default();
        seen.iter()
            .for_each(|bits| total.add(T::Term::from_bits(*bits)));
        self.0.result(&mut (total, seen.len() as u64))
    }

    fn array(&self, results: Vec<Option<T::Output>>) -> KernelResult {
        self.0.array(results)
    }
}

pub struct Median<N>(u8, PhantomData<N>);

impl<N: Number> Median<N> {
    pub fn new(scale: u8) -> Self {
        Self(scale, PhantomData)
    }

    fn between(&self, lower: N, upper: N) -> Result<f64, ValueError> {
        let mut total = N::Total::default();
        total.add(lower);
        total.add(upper);
        if lower == upper {
            Ok(lower.to_f64(self.0))
        } else {
            total.mean(2, self.0)
        }
    }
}

fn order<N: PartialOrd>(a: &N, b: &N) -> std::cmp::Ordering {
    a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal)
}

impl<N: Number> Fold for Median<N> {
    type State = Vec<N>;
    type Output = f64;

    fn adder<'a>(
        &'a self,
        values: &'a ArrayOperand,
    ) -> Result<impl Fn(&mut Vec<N>, usize) + 'a, ArrowError> {
        let values = N::read(values);
        Ok(move |seen: &mut Vec<N>, row: usize| seen.push(values.get(row)))
    }

    fn merge(&self, seen: &mut Vec<N>, other: &Vec<N>) {
        seen.extend(other);
    }

    fn result(&self, seen: &mut Vec<N>) -> Result<Option<f64>, ValueError> {
        let count = seen.len();
        if count == 0 {
            return Ok(None);
        }
        let (below, &mut upper, _) = seen.select_nth_unstable_by(count / 2, order);
        let lower = below
            .iter()
            .copied()
            .max_by(order)
            .filter(|_| count.is_multiple_of(2));
        self.between(lower.unwrap_or(upper), upper).map(Some)
    }

    fn array(&self, results: Vec<Option<f64>>) -> KernelResult {
        Ok(Number::array(results, &DataType::Float64))
    }

    /// Slides by keeping the frame's values sorted.
    fn slide(&self, operand: &ArrayOperand, frames: &Frames) -> KernelResult {
        let values = N::read(operand);
        let known = |rows: std::ops::Range<u32>| {
            rows.map(|row| row as usize)
                .filter(|row| !operand.is_null(*row))
                .map(|row| values.get(row))
        };
        let mut sorted: Vec<N> = Vec::new();
        let mut held = (0, 0);
        let mut results = Vec::with_capacity(frames.len());
        for (row, &(start, end)) in frames.iter().enumerate() {
            if start >= held.1 {
                sorted = known(start..end).collect();
                sorted.sort_unstable_by(order);
            } else {
                for old in known(held.0..start) {
                    sorted.remove(sorted.partition_point(|value| *value < old));
                }
                known(held.1..end).for_each(|new| {
                    sorted.insert(sorted.partition_point(|value| *value < new), new)
                });
            }
            held = (start, end);
            let middle = sorted
                .get(sorted.len() / 2)
                .map(|upper| self.between(sorted[(sorted.len() - 1) / 2], *upper));
            results.push(middle.transpose().map_err(|problem| problem.at(row))?);
        }
        self.array(results)
    }
}

/// A variance or a standard deviation. It is made from the sums of values and of squares, which are
/// kept to twice a double's digits so that their difference has enough.
pub struct Variance {
    pub of_sample: bool,
    pub root: bool,
    /// Exact values are taken in their units, which a double holds without rounding their
    /// fractions.
    pub scale: u8,
}

#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub struct VarianceState {
    count: u64,
    sum: DoubleTotal,
    squares: DoubleTotal,
    /// Whether the values are exact. If so, `wrapped` has both sums again, modulo 2^128. They give
    /// a spread that is too small for the doubles to show.
    is_exact: bool,
    wrapped: [Wrapping<i128>; 2],
}

impl Fold for Variance {
    type State = VarianceState;
    type Output = f64;

    fn adder<'a>(
        &'a self,
        values: &'a ArrayOperand,
    ) -> Result<impl Fn(&mut Self::State, usize) + 'a, ArrowError> {
        let units = values.scale().map(|scale| values.units(scale));
        let values = values.scale().map_or_else(
            || values.doubles(),
            |scale| values.units(scale).map(units_to_f64),
        );
        Ok(move |state: &mut Self::State, row: usize| {
            state.count += 1;
            state.sum.add(values.get(row));
            state.squares.add_product(values.get(row), values.get(row));
            if let Some(units) = units.as_ref().map(|units| Wrapping(units.get(row))) {
                state.is_exact = true;
                state.wrapped = [state.wrapped[0] + units, state.wrapped[1] + units * units];
            }
        })
    }

    fn merge(&self, state: &mut Self::State, other: &Self::State) {
        state.count += other.count;
        state.sum.merge(other.sum);
        state.squares.merge(other.squares);
        state.is_exact |= other.is_exact;
        state.wrapped = [0, 1].map(|power| state.wrapped[power] + other.wrapped[power]);
    }

    fn result(&self, state: &mut Self::State) -> Result<Option<f64>, ValueError> {
        const NOISE: f64 = 1e-29;
        /// A spread below this is well within an `i128`, so the wrapped sums give it exactly.
        const UNWRAPPED: f64 = 1e37;
        let VarianceState {
            count,
            sum,
            squares,
            is_exact,
            wrapped,
        } = *state;
        if count <= u64::from(self.of_sample) {
            return Ok(None);
        }
        let n = count as f64;
        let mut spread = DoubleTotal::default();
        for (a, b) in [
            (n, squares.sum),
            (-sum.sum, sum.sum),
            (n, squares.error),
            (-2.0 * sum.sum, sum.error),
            (-sum.error, sum.error),
        ] {
            spread.add_product(a, b);
        }
        let spread = match (spread.value()?, NOISE * n * squares.sum) {
            (spread, noise) if is_exact && spread.max(noise) < UNWRAPPED => {
                (Wrapping(i128::from(count)) * wrapped[1] - wrapped[0] * wrapped[0]).0 as f64
            }
            (spread, noise) if spread > noise => spread,
            _ => 0.0,
        };
        let variance =
            spread / (n * (n - f64::from(self.of_sample)) * 100f64.powi(self.scale.into()));
        finite(if self.root { variance.sqrt() } else { variance }).map(Some)
    }

    fn array(&self, results: Vec<Option<f64>>) -> KernelResult {
        Ok(Number::array(results, &DataType::Float64))
    }
}
