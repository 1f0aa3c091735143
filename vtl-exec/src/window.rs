//! Windows, series and hierarchies: one kernel call for all the partitions in a part, or for as many as fit.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::{concat, take_record_batch};
use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_expr::PhysicalExpr;
use futures::{StreamExt, TryStreamExt, stream};
use vtl_arrow::{Groups, KeyIndex};
use vtl_common::RowSize;
use vtl_udf::ArrayOperand;

use crate::operator::{batch, columns, deferred, joined, stream_of};
use crate::plan::{Expression, Window};
use crate::spill_buffer::bytes_of;
use crate::{BatchStream, BoundPlan, Operator, PhysicalOperator, Plan, Runtime, StoredRows};

/// One kernel call may give the points of this many parts.
const LARGEST_EXPANSION: usize = 4;

/// A call that adds a column.
struct WindowColumn {
    function: vtl_udf::WindowCall,
    /// Each argument is a column or a literal.
    arguments: Vec<Arc<dyn PhysicalExpr>>,
}

struct WindowOperator {
    input: Operator,
    input_schema: SchemaRef,
    partition: Vec<usize>,
    calls: Vec<WindowColumn>,
    schema: SchemaRef,
    runtime: Arc<Runtime>,
}

pub(crate) fn window(
    node: &Plan,
    window: &Window,
    input: Operator,
    runtime: Arc<Runtime>,
) -> Result<Operator> {
    let input_schema = node.inputs[0].schema.clone();
    let call = |(function, arguments): &(vtl_udf::WindowCall, Vec<Expression>)| {
        let arguments = arguments
            .iter()
            .map(|own| own.compile(&input_schema, false));
        Ok(WindowColumn {
            function: function.clone(),
            arguments: arguments.collect::<Result<_>>()?,
        })
    };
    Ok(Arc::new(WindowOperator {
        calls: window.calls.iter().map(call).collect::<Result<_>>()?,
        input,
        input_schema,
        partition: window.partition.clone(),
        schema: node.schema.clone(),
        runtime,
    }))
}

/// An argument's values in all the batches, of which there is at least one.
fn gathered(argument: &Arc<dyn PhysicalExpr>, batches: &[RecordBatch]) -> Result<ColumnarValue> {
    if let constant @ ColumnarValue::Scalar(_) = argument.evaluate(&batches[0])? {
        return Ok(constant);
    }
    let pieces = batches
        .iter()
        .map(|batch| argument.evaluate(batch)?.into_array(batch.num_rows()))
        .collect::<Result<Vec<_>>>()?;
    Ok(ColumnarValue::Array(concat(
        &pieces
            .iter()
            .map(AsRef::as_ref)
            .collect::<Vec<&dyn Array>>(),
    )?))
}

impl WindowColumn {
    fn operands(&self, batches: &[RecordBatch]) -> Result<Vec<ArrayOperand>> {
        let operand = |(argument, data_type): (_, &_)| {
            ArrayOperand::new(gathered(argument, batches)?, *data_type)
        };
        let types = self.function.operand_types();
        self.arguments.iter().zip(types).map(operand).collect()
    }

    fn evaluate(
        &self,
        operands: Vec<ArrayOperand>,
        batches: &[RecordBatch],
        groups: &Groups,
    ) -> Result<ArrayRef> {
        let key = &self.arguments[operands.len()..];
        self.function.evaluate(operands, groups, || {
            key.iter()
                .map(|identifier| gathered(identifier, batches)?.into_array(groups.ids.len()))
                .collect()
        })
    }
}

impl WindowOperator {
    /// The result for batches that have whole partitions.
    fn evaluate(self: Arc<Self>, batches: Vec<RecordBatch>) -> Result<BatchStream> {
        if batches.is_empty() {
            return Ok(stream_of(batches));
        }
        let keys: Vec<_> = batches
            .iter()
            .map(|batch| columns(batch, &self.partition))
            .collect();
        let (_, groups) = KeyIndex::build(&keys, batches.iter().map(RecordBatch::num_rows).sum())?;
        let mut values = Vec::new();
        for call in &self.calls {
            let operands = call.operands(&batches)?;
            if let Some(points) = call.function.most_points(&operands, &groups) {
                let most = RowSize::of(call.function.point_types())
                    .part_rows(LARGEST_EXPANSION * self.runtime.part_rows);
                if let ends @ [_, _, ..] = &run_ends(&points, most)[..] {
                    return Ok(self
                        .clone()
                        .in_runs(joined(batches)?, &groups, ends.to_vec()));
                }
            }
            values.push(call.evaluate(operands, &batches, &groups)?);
        }
        Ok(stream_of(self.extended(&batches, &values)?))
    }

    /// Evaluates one run of partitions at a time, and each only when the result of the last has been taken.
    fn in_runs(
        self: Arc<Self>,
        rows: RecordBatch,
        groups: &Groups,
        ends: Vec<usize>,
    ) -> BatchStream {
        let (members, starts) = groups.members();
        let mut first = 0;
        let evaluate = move |end: usize| -> Result<BatchStream> {
            let starts = &starts[std::mem::replace(&mut first, end)..=end];
            let own = &members[starts[0] as usize..starts[starts.len() - 1] as usize];
            let ids = starts
                .windows(2)
                .zip(0..)
                .flat_map(|(bounds, id)| (bounds[0]..bounds[1]).map(move |_| id));
            let groups = Groups {
                ids: ids.collect(),
                count: starts.len() - 1,
            };
            let run = [take_record_batch(&rows, &UInt32Array::from(own.to_vec()))?];
            let values = |call: &WindowColumn| call.evaluate(call.operands(&run)?, &run, &groups);
            let values = self.calls.iter().map(values).collect::<Result<Vec<_>>>()?;
            Ok(stream_of(self.extended(&run, &values)?))
        };
        stream::iter(ends).map(evaluate).try_flatten().boxed()
    }

    /// The batches with their share of each call's values.
    fn extended(&self, batches: &[RecordBatch], values: &[ArrayRef]) -> Result<Vec<RecordBatch>> {
        let mut end = 0;
        let extend = |rows: &RecordBatch| {
            let count = rows.num_rows();
            end += count;
            let own = values.iter().map(|values| values.slice(end - count, count));
            let columns = rows.columns().iter().cloned().chain(own).collect();
            batch(&self.schema, columns, count)
        };
        batches.iter().map(extend).collect()
    }

    /// Evaluates a part. One that turns out far larger than was estimated, as after a fill, is partitioned again.
    async fn open(self: Arc<Self>, part: usize) -> Result<BatchStream> {
        let mut input = self.input.clone().read(part);
        let mut batches = Vec::new();
        let (mut rows, mut bytes) = (0, 0);
        while let Some(batch) = input.try_next().await? {
            rows += batch.num_rows();
            bytes += bytes_of(&batch);
            batches.push(batch);
            if self.runtime.is_overfull(rows, bytes) && !self.partition.is_empty() {
                return self
                    .in_buckets(stream_of(batches).chain(input).boxed())
                    .await;
            }
        }
        self.in_memory(stream_of(batches)).await
    }

    async fn in_memory(self: Arc<Self>, rows: BatchStream) -> Result<BatchStream> {
        let what = "one partition of a window";
        let (batches, _charge) = self.runtime.collect(rows, what).await?;
        self.evaluate(batches)
    }

    async fn in_buckets(self: Arc<Self>, rows: BatchStream) -> Result<BatchStream> {
        let runtime = &self.runtime;
        let stored = StoredRows::from_batches(rows, self.input_schema.clone(), runtime).await?;
        // The rows may be those of one bucket of these keys. With a key repeated, their hashes differ again.
        let keys = [&self.partition[..], &self.partition[..1]].concat();
        let plan = BoundPlan::in_buckets(Arc::new(stored), &keys, runtime.limits())?;
        let buckets = plan.open(runtime)?;
        let count = buckets.parts();
        runtime.note(format!(
            "a large part of a window hashed into {count} buckets"
        ));
        Ok(stream::iter(0..count)
            .then(move |bucket| self.clone().in_memory(buckets.clone().read(bucket)))
            .try_flatten()
            .boxed())
    }
}

/// Cuts partitions into runs that give at most `most` points, unless one alone gives more. Returns where each run ends.
fn run_ends(points: &[usize], most: usize) -> Vec<usize> {
    let mut ends = Vec::new();
    let mut total = 0;
    for (partition, points) in points.iter().enumerate() {
        if total > 0 && total + points > most {
            ends.push(partition);
            total = 0;
        }
        total += points;
    }
    ends.push(points.len());
    ends
}

impl PhysicalOperator for WindowOperator {
    fn parts(&self) -> usize {
        self.input.parts()
    }

    fn read(self: Arc<Self>, part: usize) -> BatchStream {
        deferred(self.open(part))
    }
}
