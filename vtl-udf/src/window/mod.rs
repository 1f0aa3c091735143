//! Functions of a point and its partition. A kernel takes any number of whole partitions at once.

mod analytic;
mod fill;
mod gaps;
mod hierarchy;
mod hierarchy_virals;
mod order;

use std::sync::{Arc, LazyLock};

use arrow::array::{ArrayRef, LargeListArray, StructArray, UInt32Array};
use arrow::buffer::OffsetBuffer;
use arrow::compute::take;
use arrow::datatypes::{DataType, Field, FieldRef, Fields};
use datafusion::error::Result;
use datafusion::logical_expr::function::{PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::{PartitionEvaluator, Signature, Volatility, WindowUDFImpl};
use serde::{Deserialize, Serialize};
use vtl_arrow::{Groups, MISSING};
use vtl_model::{ScalarType, Value, WindowFunction};

use crate::Typed;
use crate::call::{ArrayOperand, KernelCall, KernelResult};
use crate::fault::Site;
use crate::scalar::ValueIndex;

/// One call in a script. Its arguments are the operands, then the site's identifiers.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct WindowCall {
    name: String,
    function: WindowFunction,
    operands: Vec<ScalarType>,
    results: Vec<Typed>,
    site: Site,
}

impl WindowCall {
    pub fn new(
        function: WindowFunction,
        operands: Vec<ScalarType>,
        results: Vec<Typed>,
        site: Site,
    ) -> Self {
        let name = match function {
            WindowFunction::Analytic { .. } | WindowFunction::Several(_) => "analytic",
            WindowFunction::Fill => "fill",
            WindowFunction::Gaps(_) => "gaps",
            WindowFunction::Hierarchy(_) => "hierarchy",
            WindowFunction::Pivot(_) => "pivot",
        };
        Self {
            name: crate::unique_name(name, &(&function, &operands, &results)),
            function,
            operands,
            results,
            site,
        }
    }

    /// What people call the function.
    pub fn label(&self) -> &str {
        crate::label_of(&self.name)
    }

    pub fn operand_types(&self) -> &[ScalarType] {
        &self.operands
    }

    /// The type of a row's result: one value or, if the function expands, a list of points.
    pub fn result_type(&self) -> DataType {
        if self.function.expands() {
            list_of(self.results.iter().map(|result| &result.arrow))
        } else {
            self.results[0].arrow.clone()
        }
    }

    /// How many points each partition may give at most, if the function expands.
    pub fn most_points(&self, operands: &[ArrayOperand], groups: &Groups) -> Option<Vec<usize>> {
        match &self.function {
            WindowFunction::Fill => Some(fill::most_points(operands, groups)),
            WindowFunction::Hierarchy(hierarchy) => Some(vec![hierarchy.rules.len(); groups.count]),
            WindowFunction::Pivot(_) => Some(vec![1; groups.count]),
            _ => None,
        }
    }

    /// The types of the values of one point of the result.
    pub fn point_types(&self) -> impl Iterator<Item = &DataType> {
        self.results.iter().map(|result| &result.arrow)
    }

    /// Evaluates whole partitions. `key` gives the site's identifiers, and is called only if a row
    /// fails.
    pub fn evaluate(
        &self,
        operands: Vec<ArrayOperand>,
        groups: &Groups,
        key: impl FnOnce() -> Result<Vec<ArrayRef>>,
    ) -> Result<ArrayRef> {
        if groups.ids.is_empty() {
            return Ok(arrow::array::new_empty_array(&self.result_type()));
        }
        let call = KernelCall {
            operands,
            rows: groups.ids.len(),
            result: &self.results[0],
        };
        let outcome = match &self.function {
            WindowFunction::Analytic {
                function,
                extent,
                descending,
                ..
            } => analytic::evaluate(&call, groups, function, *extent, descending),
            WindowFunction::Fill => fill::evaluate(&call, groups),
            WindowFunction::Gaps(names) => gaps::evaluate(&call, groups, names),
            WindowFunction::Hierarchy(rules) => {
                hierarchy::evaluate(&call, groups, rules, &self.results)
            }
            WindowFunction::Pivot(headings) => pivot(&call, groups, headings),
            WindowFunction::Several(_) => {
                return datafusion::common::internal_err!(
                    "each window function is a call of its own"
                );
            }
        };
        outcome.or_else(|fault| Err(self.site.explain(fault, &key()?)))
    }
}

fn pivot(call: &KernelCall, groups: &Groups, headings: &[Value]) -> KernelResult {
    let codes = call.operands[0].expand(call.rows)?;
    let values = call.operands[1].expand(call.rows)?;
    let mut rows = vec![vec![None; groups.count]; headings.len()];
    for (row, (heading, &group)) in ValueIndex::new(headings, codes.data_type())?
        .positions(&codes)?
        .into_iter()
        .zip(&groups.ids)
        .enumerate()
    {
        if heading != MISSING {
            rows[heading as usize][group as usize] = Some(row as u32);
        }
    }
    let columns = rows
        .into_iter()
        .map(|rows| take(&values, &UInt32Array::from(rows), None))
        .collect::<std::result::Result<_, _>>()?;
    list_array(groups.first_rows(), columns, call.rows)
}

fn point_fields<'a>(types: impl IntoIterator<Item = &'a DataType>) -> Fields {
    types
        .into_iter()
        .enumerate()
        .map(|(position, data_type)| Field::new(position.to_string(), data_type.clone(), true))
        .collect()
}

/// The type of a list of points whose values have these types. A value's field is named by its
/// position.
pub fn list_of<'a>(types: impl IntoIterator<Item = &'a DataType>) -> DataType {
    DataType::LargeList(Arc::new(Field::new_list_field(
        DataType::Struct(point_fields(types)),
        true,
    )))
}

/// Builds an array of `rows` lists, in which each point goes to the row that is its source.
pub(crate) fn list_array(
    sources: Vec<u32>,
    mut columns: Vec<ArrayRef>,
    rows: usize,
) -> KernelResult {
    let count = sources.len();
    let in_order = sources.is_sorted();
    let (order, starts) = Groups {
        ids: sources,
        count: rows,
    }
    .members();
    if !in_order {
        let order = UInt32Array::from(order);
        columns = columns
            .iter()
            .map(|column| take(column, &order, None))
            .collect::<std::result::Result<_, _>>()?;
    }
    let fields = point_fields(columns.iter().map(|column| column.data_type()));
    let item = Arc::new(Field::new_list_field(
        DataType::Struct(fields.clone()),
        true,
    ));
    let points = StructArray::try_new_with_length(fields, columns, None, count)?;
    let offsets = OffsetBuffer::new(starts.into_iter().map(i64::from).collect());
    Ok(Arc::new(LargeListArray::try_new(
        item,
        offsets,
        Arc::new(points),
        None,
    )?))
}

impl WindowUDFImpl for WindowCall {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        static PURE: LazyLock<Signature> =
            LazyLock::new(|| Signature::variadic_any(Volatility::Immutable));
        &PURE
    }

    fn partition_evaluator(
        &self,
        _: PartitionEvaluatorArgs,
    ) -> Result<Box<dyn PartitionEvaluator>> {
        Ok(Box::new(self.clone()))
    }

    fn field(&self, arguments: WindowUDFFieldArgs) -> Result<FieldRef> {
        Ok(Arc::new(Field::new(
            arguments.name(),
            self.result_type(),
            true,
        )))
    }
}

impl PartitionEvaluator for WindowCall {
    fn evaluate_all(&mut self, arguments: &[ArrayRef], rows: usize) -> Result<ArrayRef> {
        let operand = |(data_type, array): (&ScalarType, &ArrayRef)| {
            ArrayOperand::new(array.clone().into(), *data_type)
        };
        let operands = self
            .operands
            .iter()
            .zip(arguments)
            .map(operand)
            .collect::<Result<_>>()?;
        WindowCall::evaluate(self, operands, &Groups::single(rows), || {
            Ok(arguments[self.operands.len()..].to_vec())
        })
    }
}
