//! Groupings. Where groups are spread over the parts, each part is reduced first, if that makes it much smaller.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use futures::{StreamExt, TryStreamExt};
use vtl_arrow::{KeyIndex, concat};
use vtl_udf::Method;

use crate::operator::{batch, deferred, from_fn, runs, stream_of};
use crate::plan::{Expression, Grouping};
use crate::spill_buffer::bytes_of;
use crate::{BatchStream, Operator, Runtime};

/// Marks the schema of batches that hold states in place of values.
const STATES: &str = "states";

/// Reducing a part first pays if it leaves at most one row in this many.
const WORTHWHILE_REDUCTION: usize = 4;

struct AggregateCall {
    function: vtl_udf::Aggregate,
    arguments: Vec<Arc<dyn PhysicalExpr>>,
}

struct Aggregation {
    /// The keys are the first columns of the input, as of the result.
    keys: usize,
    calls: Vec<(AggregateCall, Method)>,
    results: SchemaRef,
    states: SchemaRef,
    runtime: Arc<Runtime>,
}

/// Reduces the rows of each part to states, before they are partitioned.
pub(crate) fn partial_aggregate(
    input: Operator,
    schema: &Schema,
    grouping: &Grouping,
    runtime: Arc<Runtime>,
) -> Result<Operator> {
    let grouping = Aggregation::new(grouping, schema, runtime)?;
    // It is set once a part has not become much smaller. Later rows are then passed on as they are.
    let is_futile = Arc::new(AtomicBool::new(false));
    Ok(from_fn(input.parts(), move |part| {
        let (grouping, is_futile) = (grouping.clone(), is_futile.clone());
        let part_rows = grouping.runtime.part_rows;
        let reduce = move |run: Vec<RecordBatch>| -> Result<BatchStream> {
            if !is_futile.load(Relaxed) {
                let rows: usize = run.iter().map(RecordBatch::num_rows).sum();
                let most_groups = (rows / WORTHWHILE_REDUCTION).max(1);
                if let Some(states) = grouping.reduce(&run, false, most_groups)? {
                    return Ok(stream_of([states]));
                }
                is_futile.fetch_or(rows >= part_rows / 2, Relaxed);
            }
            Ok(stream_of(run))
        };
        let runs = runs(input.clone().read(part), part_rows);
        runs.map(move |run| reduce(run?)).try_flatten().boxed()
    }))
}

/// Reduces parts that have whole groups, from rows or states, to results.
pub(crate) fn final_aggregate(
    input: Operator,
    schema: &Schema,
    grouping: &Grouping,
    runtime: Arc<Runtime>,
) -> Result<Operator> {
    let grouping = Aggregation::new(grouping, schema, runtime)?;
    Ok(from_fn(input.parts(), move |part| {
        let (input, grouping) = (input.clone(), grouping.clone());
        deferred(async move {
            let rows = grouping.clone().condensed(input.read(part));
            let (batches, _charge) = grouping.runtime.collect(rows, "a group").await?;
            Ok(stream_of(grouping.reduce(&batches, true, usize::MAX)?))
        })
    }))
}

impl Aggregation {
    fn new(grouping: &Grouping, input: &Schema, runtime: Arc<Runtime>) -> Result<Arc<Self>> {
        let (keys, results) = (grouping.keys, &grouping.results);
        let state =
            |field: &Arc<Field>| Arc::new(Field::new(field.name(), DataType::LargeBinary, true));
        let fields: Vec<_> = results.fields()[..keys]
            .iter()
            .cloned()
            .chain(results.fields()[keys..].iter().map(state))
            .collect();
        let mark = HashMap::from([(STATES.to_owned(), String::new())]);
        let call = |(function, arguments): &(vtl_udf::Aggregate, Vec<Expression>)| {
            let arguments = arguments.iter().map(|own| own.compile(input, true));
            let call = AggregateCall {
                function: function.clone(),
                arguments: arguments.collect::<Result<_>>()?,
            };
            Ok((call, function.method()?))
        };
        Ok(Arc::new(Self {
            keys,
            calls: grouping.calls.iter().map(call).collect::<Result<_>>()?,
            results: results.clone(),
            states: Arc::new(Schema::new_with_metadata(fields, mark)),
            runtime,
        }))
    }

    /// One row for each group of the batches, with results or with states. `None` if there are no groups, or over
    /// `most_groups`.
    fn reduce(
        &self,
        batches: &[RecordBatch],
        is_final: bool,
        most_groups: usize,
    ) -> Result<Option<RecordBatch>> {
        let rows = batches.iter().map(RecordBatch::num_rows).sum();
        let (_, groups) = KeyIndex::build(
            &batches
                .iter()
                .map(|batch| batch.columns()[..self.keys].to_vec())
                .collect::<Vec<_>>(),
            rows,
        )?;
        let count = if self.keys == 0 { 1 } else { groups.count };
        if count == 0 || count > most_groups {
            return Ok(None);
        }
        let mut columns = match self.keys {
            0 => vec![],
            keys => rows_at(batches, keys, &groups.first_rows())?,
        };

        for (position, (call, method)) in self.calls.iter().enumerate() {
            let AggregateCall {
                function,
                arguments,
            } = call;
            let mut reducer = method.start();
            let mut ids = &groups.ids[..];
            for batch in batches {
                let own;
                (own, ids) = ids.split_at(batch.num_rows());
                if batch.schema_ref().metadata().contains_key(STATES) {
                    reducer
                        .merge(batch.column(self.keys + position), own, count)
                        .map_err(|fault| function.site().explain(fault, &[]))?;
                } else {
                    let operand = |(position, argument): (usize, &Arc<dyn PhysicalExpr>)| {
                        function.operand(position, argument.evaluate(batch)?)
                    };
                    vtl_udf::Aggregate::update(
                        &mut *reducer,
                        &arguments
                            .iter()
                            .enumerate()
                            .map(operand)
                            .collect::<Result<Vec<_>>>()?,
                        own,
                        count,
                    )?;
                }
            }
            let column = if is_final {
                reducer.take_results(count)
            } else {
                reducer.take_states(count)
            };
            columns.push(
                column.map_err(|fault| function.site().explain(fault, &columns[..self.keys]))?,
            );
        }
        batch(
            if is_final {
                &self.results
            } else {
                &self.states
            },
            columns,
            count,
        )
        .map(Some)
    }

    /// A part's rows. Where they turn out far more than was estimated, as after a fill, the rest is reduced as it comes.
    fn condensed(self: Arc<Self>, rows: BatchStream) -> BatchStream {
        let (mut all_rows, mut all_bytes) = (0, 0);
        let runs = runs(rows, self.runtime.part_rows);
        let mut condense = move |run: Vec<RecordBatch>| -> Result<BatchStream> {
            let rows: usize = run.iter().map(RecordBatch::num_rows).sum();
            all_rows += rows;
            all_bytes += run.iter().map(bytes_of).sum::<usize>();
            if self.runtime.is_overfull(all_rows, all_bytes)
                && let Some(states) = self.reduce(&run, false, rows / WORTHWHILE_REDUCTION)?
            {
                return Ok(stream_of([states]));
            }
            Ok(stream_of(run))
        };
        runs.map(move |run| condense(run?)).try_flatten().boxed()
    }
}

/// The first columns of some rows, whose numbers ascend and count through all the batches.
fn rows_at(batches: &[RecordBatch], width: usize, mut rows: &[u32]) -> Result<Vec<ArrayRef>> {
    let mut pieces = vec![Vec::new(); width];
    let mut start = 0;
    for batch in batches {
        let end = start + batch.num_rows() as u32;
        let own;
        (own, rows) = rows.split_at(rows.partition_point(|row| *row < end));
        let own = UInt32Array::from_iter_values(own.iter().map(|row| row - start));
        for (pieces, column) in pieces
            .iter_mut()
            .zip(batch.columns())
            .filter(|_| !own.is_empty())
        {
            pieces.push(take(column, &own, None)?);
        }
        start = end;
    }
    pieces
        .iter()
        .map(|own| Ok(concat(&Vec::from_iter(own))?))
        .collect()
}
