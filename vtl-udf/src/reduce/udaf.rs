//! A reduction as DataFusion's aggregate function.

use std::fmt;
use std::sync::{Arc, LazyLock};

use arrow::array::{ArrayRef, BooleanArray};
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDFImpl, ColumnarValue, EmitTo, GroupsAccumulator, Signature, Volatility,
};
use serde::{Deserialize, Serialize};
use vtl_arrow::flat;
use vtl_model::rules::Propagation;
use vtl_model::{Reduction, ScalarType};

use super::{Method, Reducer, method, update};
use crate::Typed;
use crate::call::ArrayOperand;
use crate::fault::{KernelError, Site};

/// One aggregate call in a script. The site's identifiers are the grouping keys.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Aggregate {
    name: String,
    reduction: Reduction,
    operand: Typed,
    #[serde(with = "crate::type_by_name")]
    result: DataType,
    site: Site,
}

impl Aggregate {
    pub fn new(reduction: Reduction, operand: Typed, result: DataType, site: Site) -> Self {
        let name = if let Reduction::Aggregate(function) = &reduction {
            function.name()
        } else {
            "propagate"
        };
        Self {
            name: crate::unique_name(name, &(&reduction, &operand, &result)),
            reduction,
            operand,
            result,
            site,
        }
    }

    /// What people call the function.
    pub fn label(&self) -> &str {
        crate::label_of(&self.name)
    }

    pub fn method(&self) -> Result<Method> {
        Ok(method(&self.reduction, &self.operand, &self.result)?)
    }

    /// An argument as the reducer needs it. Its value may be coded.
    pub fn operand(&self, position: usize, value: ColumnarValue) -> Result<ArrayOperand> {
        let data_type = self.operand_type(position);
        let takes_codes = match &self.reduction {
            Reduction::Propagate(rule) => matches!(**rule, Propagation::Enumerated(_)),
            Reduction::Aggregate(_) => false,
        };
        match value {
            ColumnarValue::Array(array) if takes_codes => Ok(ArrayOperand {
                array,
                is_constant: false,
                data_type,
            }),
            ColumnarValue::Array(array) => ArrayOperand::new(flat(&array)?.into(), data_type),
            constant => ArrayOperand::new(constant, data_type),
        }
    }

    /// The VTL type of an argument.
    fn operand_type(&self, position: usize) -> ScalarType {
        if position.is_multiple_of(2) {
            self.operand.vtl
        } else {
            ScalarType::Boolean
        }
    }

    /// Adds rows of the call's arguments to their groups.
    pub fn update(
        reducer: &mut dyn Reducer,
        operands: &[ArrayOperand],
        groups: &[u32],
        count: usize,
    ) -> Result<()> {
        Ok(update(reducer, operands, None, groups, count)?)
    }

    pub fn site(&self) -> &Site {
        &self.site
    }

    fn states(&self) -> Result<ReductionAccumulator> {
        let method = self.method()?;
        Ok(ReductionAccumulator {
            call: self.clone(),
            reducer: method.start(),
            method,
            count: 0,
        })
    }
}

impl AggregateUDFImpl for Aggregate {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        static PURE: LazyLock<Signature> =
            LazyLock::new(|| Signature::variadic_any(Volatility::Immutable));
        &PURE
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.result.clone())
    }

    fn state_fields(&self, arguments: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        Ok(vec![Arc::new(Field::new(
            format!("{}[state]", arguments.name),
            DataType::LargeBinary,
            true,
        ))])
    }

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(self.states()?))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(self.states()?))
    }
}

struct ReductionAccumulator {
    call: Aggregate,
    method: Method,
    reducer: Box<dyn Reducer>,
    count: usize,
}

impl ReductionAccumulator {
    fn explain(&self, fault: KernelError) -> datafusion::error::DataFusionError {
        self.call.site.explain(fault, &[])
    }

    fn operands(&self, arrays: &[ArrayRef]) -> Result<Vec<ArrayOperand>> {
        let operand = |(position, array): (usize, &ArrayRef)| {
            ArrayOperand::new(array.clone().into(), self.call.operand_type(position))
        };
        arrays.iter().enumerate().map(operand).collect()
    }

    fn emitted(&mut self, emit_to: EmitTo) -> usize {
        let emitted = if let EmitTo::First(first) = emit_to {
            first
        } else {
            self.count
        };
        self.count = self.count.saturating_sub(emitted);
        emitted
    }
}

impl fmt::Debug for ReductionAccumulator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.call.name)
    }
}

fn narrow(groups: &[usize]) -> Vec<u32> {
    groups.iter().map(|group| *group as u32).collect()
}

fn passed(filter: Option<&BooleanArray>) -> Option<arrow::buffer::BooleanBuffer> {
    filter.map(|filter| {
        ArrayOperand {
            array: Arc::new(filter.clone()),
            is_constant: false,
            data_type: ScalarType::Boolean,
        }
        .truths(filter.len())
    })
}

impl GroupsAccumulator for ReductionAccumulator {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        count: usize,
    ) -> Result<()> {
        let operands = self.operands(values)?;
        update(
            &mut *self.reducer,
            &operands,
            passed(filter).as_ref(),
            &narrow(groups),
            count,
        )?;
        self.count = count;
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        self.count = count;
        self.reducer
            .merge(&states[0], &narrow(groups), count)
            .map_err(|fault| self.explain(fault))
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let count = self.emitted(emit_to);
        self.reducer
            .take_results(count)
            .map_err(|fault| self.explain(fault))
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        let count = self.emitted(emit_to);
        Ok(vec![
            self.reducer
                .take_states(count)
                .map_err(|fault| self.explain(fault))?,
        ])
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let rows = values[0].len();
        let mut reducer = self.method.start();
        update(
            &mut *reducer,
            &self.operands(values)?,
            passed(filter).as_ref(),
            &(0..rows as u32).collect::<Vec<_>>(),
            rows,
        )?;
        Ok(vec![
            reducer
                .take_states(rows)
                .map_err(|fault| self.explain(fault))?,
        ])
    }

    fn size(&self) -> usize {
        self.reducer.bytes()
    }
}

impl Accumulator for ReductionAccumulator {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        GroupsAccumulator::update_batch(self, values, &vec![0; values[0].len()], None, 1)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        GroupsAccumulator::merge_batch(self, states, &vec![0; states[0].len()], 1)
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        ScalarValue::try_from_array(&GroupsAccumulator::evaluate(self, EmitTo::First(1))?, 0)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        GroupsAccumulator::state(self, EmitTo::First(1))?
            .iter()
            .map(|state| ScalarValue::try_from_array(state, 0))
            .collect()
    }

    fn size(&self) -> usize {
        self.reducer.bytes()
    }
}
