//! Functions of a group of points: the ten aggregates and the viral rules.

mod extreme;
mod flags;
mod fold;
mod statistics;
mod udaf;

use std::sync::{Arc, OnceLock};

use arrow::array::{ArrayRef, AsArray};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Float64Type, Int32Type, Int64Type,
    TimestampMicrosecondType,
};
use arrow::error::ArrowError;
use vtl_model::Reduction;
use vtl_model::operators::AggregateFunction;
use vtl_model::rules::Propagation;

pub use fold::Method;
pub use udaf::Aggregate;

use crate::Typed;
use crate::call::{ArrayOperand, KernelCall, KernelResult, prepare};
use crate::fault::KernelError;
use crate::numbers::{Number, scale_of};
use extreme::{BooleanOrder, Extreme, Native, StringOrder};
use statistics::{Count, Distinct, Median, Sum, Variance};

/// The states of many groups.
pub trait Reducer: Send + Sync {
    /// Adds the present rows of an operand to their groups, of which there are now `count`.
    fn update(
        &mut self,
        values: &ArrayOperand,
        present: Option<&BooleanBuffer>,
        groups: &[u32],
        count: usize,
    ) -> Result<(), ArrowError>;
    /// Adds states that [`Self::take_states`] gave.
    fn merge(&mut self, states: &ArrayRef, groups: &[u32], count: usize)
    -> Result<(), KernelError>;
    /// Removes the first `count` groups, and returns their states as a `LargeBinary` array.
    fn take_states(&mut self, count: usize) -> KernelResult;
    /// Removes the first `count` groups, and returns their results. The row of an error is its
    /// group.
    fn take_results(&mut self, count: usize) -> KernelResult;
    fn bytes(&self) -> usize;
}

/// Chooses the fold for a reduction on operands of one type.
pub fn method(
    reduction: &Reduction,
    operand: &Typed,
    result: &DataType,
) -> Result<Method, ArrowError> {
    use AggregateFunction::{Max, Min};
    vtl_arrow::check_type(&operand.arrow)?;
    let function = match reduction {
        Reduction::Aggregate(function) => *function,
        Reduction::Propagate(rule) => match &**rule {
            Propagation::Enumerated(rule) => return flags::method(rule, &operand.arrow, result),
            Propagation::Smallest => return Ok(extreme(operand, false, true)),
            Propagation::Aggregate(function) => *function,
        },
    };
    let distinct = matches!(reduction, Reduction::Propagate(_));
    Ok(match (function, scale_of(&operand.arrow)) {
        (AggregateFunction::Count, _) => Method::new(Count),
        (Min | Max, _) => extreme(operand, function == Max, false),
        (_, Some(scale)) => calculation::<i128>(function, distinct, scale, result),
        (_, None) => calculation::<f64>(function, distinct, 0, result),
    })
}

fn calculation<N: Number>(
    function: AggregateFunction,
    distinct: bool,
    scale: u8,
    result: &DataType,
) -> Method {
    use AggregateFunction::{Avg, StddevPop, StddevSamp, VarSamp};
    let result = result.clone();
    match function {
        AggregateFunction::Sum if distinct => Method::new(Distinct(Sum::<N>::new(result))),
        AggregateFunction::Sum => Method::new(Sum::<N>::new(result)),
        Avg if distinct => Method::new(Distinct(statistics::Mean::<N>::new(scale))),
        Avg => Method::new(statistics::Mean::<N>::new(scale)),
        AggregateFunction::Median => Method::new(Median::<N>::new(scale)),
        _ => Method::new(Variance {
            of_sample: matches!(function, StddevSamp | VarSamp),
            root: matches!(function, StddevPop | StddevSamp),
            scale,
        }),
    }
}

fn extreme(operand: &Typed, greatest: bool, null_wins: bool) -> Method {
    macro_rules! of {
        ($kind:expr) => {
            Method::new(Extreme {
                kind: $kind,
                greatest,
                null_wins,
            })
        };
    }
    let arrow = operand.arrow.clone();
    match arrow {
        DataType::Int32 => of!(Native::<Int32Type>::new(arrow)),
        DataType::Date32 => of!(Native::<Date32Type>::new(arrow)),
        DataType::Int64 => of!(Native::<Int64Type>::new(arrow)),
        DataType::Timestamp(..) => of!(Native::<TimestampMicrosecondType>::new(arrow)),
        DataType::Float64 => of!(Native::<Float64Type>::new(arrow)),
        DataType::Decimal128(..) => of!(Native::<Decimal128Type>::new(arrow)),
        DataType::Utf8View => of!(StringOrder {
            by_days: operand.vtl == vtl_model::ScalarType::Duration
        }),
        _ => of!(BooleanOrder(arrow)),
    }
}

/// Adds a reduction's operands: one value, or for a viral rule pairs of a value and whether it is
/// present.
pub fn update(
    reducer: &mut dyn Reducer,
    operands: &[ArrayOperand],
    filter: Option<&BooleanBuffer>,
    groups: &[u32],
    count: usize,
) -> Result<(), ArrowError> {
    for pair in operands.chunks(2) {
        let always = |present: &&ArrayOperand| {
            present.is_constant && present.array.as_boolean().true_count() == 1
        };
        let present = match (
            pair.get(1)
                .filter(|present| !always(present))
                .map(|present| present.truths(groups.len())),
            filter,
        ) {
            (Some(present), Some(filter)) => Some(&present & filter),
            (present, filter) => present.or(filter.cloned()),
        };
        reducer.update(&pair[0], present.as_ref(), groups, count)?;
    }
    Ok(())
}

/// Applies a viral rule to the values that meet in each point. Every row is a group of its own.
pub fn propagate(
    call: &KernelCall,
    rule: &Arc<Propagation>,
    prepared: &OnceLock<Method>,
) -> KernelResult {
    let operand = Typed {
        vtl: call.operands[0].data_type,
        arrow: call.operands[0].array.data_type().clone(),
    };
    let mut reducer = prepare(prepared, || {
        method(
            &Reduction::Propagate(rule.clone()),
            &operand,
            &call.result.arrow,
        )
    })?
    .start();
    update(
        &mut *reducer,
        &call.operands,
        None,
        &(0..call.rows as u32).collect::<Vec<_>>(),
        call.rows,
    )?;
    reducer.take_results(call.rows)
}
