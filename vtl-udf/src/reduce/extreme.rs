//! The aggregates `min` and `max`, and the viral rule that applies where none is defined.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::marker::PhantomData;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, PrimitiveArray, StringViewArray, new_null_array};
use arrow::datatypes::{ArrowPrimitiveType, DataType};
use arrow::error::ArrowError;
use serde::Serialize;
use serde::de::DeserializeOwned;
use vtl_model::Value;
use vtl_model::time::Duration;

use super::fold::Fold;
use crate::call::{ArrayOperand, KernelResult};
use crate::fault::ValueError;

/// A type whose values have an order.
pub trait Ordered: Send + Sync + 'static {
    type Value: ?Sized + ToOwned<Owned: Clone + Send + Sync + Serialize + DeserializeOwned>;

    /// A function that reads a row.
    fn reader<'a>(&self, values: &'a ArrayOperand) -> impl Fn(usize) -> Lent<'a, Self::Value> + 'a;
    fn order(&self, a: &Self::Value, b: &Self::Value) -> Option<Ordering>;
    fn array(&self, values: Vec<Option<Owned<Self>>>) -> ArrayRef;
}

type Lent<'a, T> = std::borrow::Cow<'a, T>;
type Owned<K> = <<K as Ordered>::Value as ToOwned>::Owned;

pub struct Native<T>(DataType, PhantomData<fn() -> T>);

impl<T> Native<T> {
    pub fn new(arrow_type: DataType) -> Self {
        Self(arrow_type, PhantomData)
    }
}

impl<T: ArrowPrimitiveType<Native: Serialize + DeserializeOwned>> Ordered for Native<T> {
    type Value = T::Native;

    fn reader<'a>(&self, values: &'a ArrayOperand) -> impl Fn(usize) -> Lent<'a, T::Native> + 'a {
        let values = values.natives();
        move |row| Lent::Owned(values.get(row))
    }

    #[inline(always)]
    fn order(&self, a: &T::Native, b: &T::Native) -> Option<Ordering> {
        a.partial_cmp(b)
    }

    fn array(&self, values: Vec<Option<T::Native>>) -> ArrayRef {
        Arc::new(
            values
                .into_iter()
                .collect::<PrimitiveArray<T>>()
                .with_data_type(self.0.clone()),
        )
    }
}

pub struct StringOrder {
    pub by_days: bool,
}

impl Ordered for StringOrder {
    type Value = str;

    fn reader<'a>(&self, values: &'a ArrayOperand) -> impl Fn(usize) -> Lent<'a, str> + 'a {
        let texts = values.texts();
        move |row| Lent::Borrowed(texts.get(row))
    }

    fn order(&self, a: &str, b: &str) -> Option<Ordering> {
        let days = |text| {
            if self.by_days {
                Duration::parse(text).map(Duration::days)
            } else {
                None
            }
        };
        Some((days(a), a).cmp(&(days(b), b)))
    }

    fn array(&self, values: Vec<Option<String>>) -> ArrayRef {
        Arc::new(StringViewArray::from(values))
    }
}

/// Booleans, or a column that is all nulls.
pub struct BooleanOrder(pub DataType);

impl Ordered for BooleanOrder {
    type Value = bool;

    fn reader<'a>(&self, values: &'a ArrayOperand) -> impl Fn(usize) -> Lent<'a, bool> + 'a {
        move |row| Lent::Owned(values.value(row) == Value::Boolean(true))
    }

    fn order(&self, a: &bool, b: &bool) -> Option<Ordering> {
        Some(a.cmp(b))
    }

    fn array(&self, values: Vec<Option<bool>>) -> ArrayRef {
        if self.0 == DataType::Boolean {
            Arc::new(BooleanArray::from(values))
        } else {
            new_null_array(&self.0, values.len())
        }
    }
}

pub struct Extreme<K> {
    pub kind: K,
    pub greatest: bool,
    pub null_wins: bool,
}

impl<K: Ordered> Extreme<K> {
    #[inline(always)]
    fn offer(&self, best: &mut Option<Owned<K>>, candidate: &K::Value) {
        let better = Some(if self.greatest {
            Ordering::Greater
        } else {
            Ordering::Less
        });
        if best
            .as_ref()
            .is_none_or(|best| self.kind.order(candidate, best.borrow()) == better)
        {
            *best = Some(candidate.to_owned());
        }
    }
}

impl<K: Ordered> Fold for Extreme<K> {
    /// The best value, and whether a null was seen.
    type State = (Option<Owned<K>>, bool);
    type Output = Owned<K>;

    fn adder<'a>(
        &'a self,
        values: &'a ArrayOperand,
    ) -> Result<impl Fn(&mut Self::State, usize) + 'a, ArrowError> {
        let read = self.kind.reader(values);
        Ok(
            #[inline(always)]
            move |(best, saw_null): &mut Self::State, row: usize| {
                if self.null_wins && values.is_null(row) {
                    *saw_null = true
                } else {
                    self.offer(best, &read(row))
                }
            },
        )
    }

    fn merge(&self, (best, saw_null): &mut Self::State, other: &Self::State) {
        if let Some(candidate) = &other.0 {
            self.offer(best, candidate.borrow());
        }
        *saw_null |= other.1;
    }

    fn result(&self, (best, saw_null): &mut Self::State) -> Result<Option<Owned<K>>, ValueError> {
        Ok(best.take().filter(|_| !*saw_null))
    }

    fn array(&self, results: Vec<Option<Owned<K>>>) -> KernelResult {
        Ok(self.kind.array(results))
    }

    fn sees_nulls(&self) -> bool {
        self.null_wins
    }
}
