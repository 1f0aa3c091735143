//! Enumerated viral rules. A group's state has a bit for each literal that it contains. States
//! merge by OR, and the rule is applied once at the end.

use std::collections::BTreeSet;
use std::marker::PhantomData;

use arrow::array::{Array, ArrayRef, UInt32Array};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use serde::Serialize;
use serde::de::DeserializeOwned;
use vtl_arrow::exact_array_of;
use vtl_model::Value;
use vtl_model::rules::Enumeration;

use super::fold::{Fold, Method};
use crate::call::{ArrayOperand, KernelResult};
use crate::fault::ValueError;
use crate::scalar::ValueIndex;

/// Up to this many literals, the rule's result for every set is worked out in advance.
const MOST_TABULATED: usize = 10;

pub fn method(
    rule: &Enumeration,
    operand: &DataType,
    result: &DataType,
) -> Result<Method, ArrowError> {
    Ok(if rule.literals.len() <= u64::BITS as usize {
        Method::new(Flags::<u64>::new(rule, operand, result)?)
    } else {
        Method::new(Flags::<BTreeSet<u32>>::new(rule, operand, result)?)
    })
}

/// A set of positions among a rule's literals.
trait Literals: Clone + Default + Send + Sync + Serialize + DeserializeOwned + 'static {
    /// Adds a position. One beyond the literals may be ignored.
    fn add(&mut self, position: u32);
    fn merge(&mut self, other: &Self);
    fn has(&self, position: usize) -> bool;
    fn as_bits(&self) -> usize;
}

impl Literals for u64 {
    #[inline(always)]
    fn add(&mut self, position: u32) {
        *self |= 1u64.checked_shl(position).unwrap_or(0);
    }

    fn merge(&mut self, other: &Self) {
        *self |= other;
    }

    fn has(&self, position: usize) -> bool {
        self >> position & 1 == 1
    }

    fn as_bits(&self) -> usize {
        *self as usize
    }
}

impl Literals for BTreeSet<u32> {
    fn add(&mut self, position: u32) {
        self.insert(position);
    }

    fn merge(&mut self, other: &Self) {
        self.extend(other);
    }

    fn has(&self, position: usize) -> bool {
        self.contains(&(position as u32))
    }

    fn as_bits(&self) -> usize {
        usize::MAX
    }
}

struct Flags<S> {
    rule: Enumeration,
    index: ValueIndex,
    null: Option<usize>,
    results: ArrayRef,
    decided: Vec<u32>,
    sets: PhantomData<fn() -> S>,
}

impl<S> Flags<S> {
    fn new(rule: &Enumeration, operand: &DataType, result: &DataType) -> Result<Self, ArrowError> {
        let sets = if rule.literals.len() <= MOST_TABULATED {
            1u64 << rule.literals.len()
        } else {
            0
        };
        Ok(Self {
            rule: rule.clone(),
            index: ValueIndex::new(&rule.literals, operand)?,
            null: rule.literals.iter().position(Value::is_null),
            results: exact_array_of(&rule.results, result)?,
            decided: (0..sets)
                .map(|set| rule.decide(|literal| set.has(literal)) as u32)
                .collect(),
            sets: PhantomData,
        })
    }
}

impl<S: Literals> Fold for Flags<S> {
    type State = S;
    type Output = u32;

    fn adder<'a>(
        &'a self,
        values: &'a ArrayOperand,
    ) -> Result<impl Fn(&mut S, usize) + 'a, ArrowError> {
        let mut positions = self.index.positions(&values.array)?;
        if let (Some(null), Some(nulls)) = (self.null, values.array.logical_nulls()) {
            (!nulls.inner())
                .set_indices()
                .for_each(|row| positions[row] = null as u32);
        }
        let mask = if values.is_constant { 0 } else { usize::MAX };
        Ok(move |set: &mut S, row: usize| set.add(positions[row & mask]))
    }

    fn merge(&self, set: &mut S, other: &S) {
        set.merge(other);
    }

    #[inline(always)]
    fn result(&self, set: &mut S) -> Result<Option<u32>, ValueError> {
        Ok(Some(
            self.decided
                .get(set.as_bits())
                .copied()
                .unwrap_or_else(|| self.rule.decide(|literal| set.has(literal)) as u32),
        ))
    }

    fn array(&self, clauses: Vec<Option<u32>>) -> KernelResult {
        Ok(arrow::compute::take(
            &self.results,
            &UInt32Array::from(clauses),
            None,
        )?)
    }

    fn sees_nulls(&self) -> bool {
        true
    }
}
