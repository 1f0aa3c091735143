//! Groupings. Where groups are spread over the parts, each part is reduced first, if that makes it much smaller.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use futures::StreamExt;
use vtl_arrow::{KeyIndex, concat};
use vtl_udf::Method;

use crate::arrange::{colocate_by_hash, colocate_in_place};
use crate::operator::{batch, deferred, runs, stream_of};
use crate::spill_buffer::bytes_of;
use crate::{BatchStream, PartitionStats, PhysicalOperator, Runtime};

/// Marks the schema of batches that hold states in place of values.
const STATES: &str = "states";

/// Reducing a part first pays if it leaves at most one row in this many.
const WORTHWHILE_REDUCTION: usize = 4;

pub(crate) struct AggregateCall {
    pub function: vtl_udf::Aggregate,
    pub arguments: Vec<Arc<dyn PhysicalExpr>>,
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
struct PartialAggregate {
    grouping: Arc<Aggregation>,
    input: Arc<dyn PhysicalOperator>,
    stats: PartitionStats,
    /// Set once a part has not become much smaller. Later rows are then passed on as they are.
    is_futile: AtomicBool,
}

/// Reduces parts that have whole groups, from rows or states, to results.
struct FinalAggregate {
    grouping: Arc<Aggregation>,
    input: Arc<dyn PhysicalOperator>,
    stats: PartitionStats,
}

pub(crate) async fn aggregate(
    input: Arc<dyn PhysicalOperator>,
    keys: usize,
    calls: Vec<AggregateCall>,
    results: SchemaRef,
    runtime: &Arc<Runtime>,
) -> Result<Arc<dyn PhysicalOperator>> {
    let state =
        |field: &Arc<Field>| Arc::new(Field::new(field.name(), DataType::LargeBinary, true));
    let fields: Vec<_> = results.fields()[..keys]
        .iter()
        .cloned()
        .chain(results.fields()[keys..].iter().map(state))
        .collect();
    let states = Arc::new(Schema::new_with_metadata(
        fields,
        HashMap::from([(STATES.to_owned(), String::new())]),
    ));
    let calls = calls
        .into_iter()
        .map(|call| call.function.method().map(|method| (call, method)))
        .collect::<Result<_>>()?;
    let grouping = Arc::new(Aggregation {
        keys,
        calls,
        results: results.clone(),
        states,
        runtime: runtime.clone(),
    });

    let columns: Vec<usize> = (0..keys).collect();
    let [input] = match colocate_in_place([(&input, &columns[..])], "grouping", runtime).await? {
        Some(arranged) => arranged,
        None => {
            let stats =
                PartitionStats::new(input.stats().schema.clone(), input.stats().rows.clone());
            let partial: Arc<dyn PhysicalOperator> = Arc::new(PartialAggregate {
                grouping: grouping.clone(),
                input,
                stats,
                is_futile: AtomicBool::new(false),
            });
            colocate_by_hash([(&partial, &columns[..])], "grouping", runtime).await?
        }
    };
    let copies: Vec<Option<usize>> = (0..results.fields().len())
        .map(|column| (column < keys).then_some(column))
        .collect();
    let stats = if keys == 0 {
        PartitionStats::new(results, vec![1])
    } else {
        PartitionStats {
            rows_are_upper_bound: true,
            ..input.stats().in_same_order(results, &copies)
        }
    };
    Ok(Arc::new(FinalAggregate {
        grouping,
        input,
        stats,
    }))
}

impl Aggregation {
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
}

impl Aggregation {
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
        futures::TryStreamExt::try_flatten(runs.map(move |run| condense(run?))).boxed()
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

impl PhysicalOperator for PartialAggregate {
    fn stats(&self) -> &PartitionStats {
        &self.stats
    }

    fn read(self: Arc<Self>, part: usize) -> BatchStream {
        let input = runs(
            self.input.clone().read(part),
            self.grouping.runtime.part_rows,
        );
        let reduce = move |run: Vec<RecordBatch>| -> Result<BatchStream> {
            if !self.is_futile.load(Relaxed) {
                let rows: usize = run.iter().map(RecordBatch::num_rows).sum();
                if let Some(states) =
                    self.grouping
                        .reduce(&run, false, (rows / WORTHWHILE_REDUCTION).max(1))?
                {
                    return Ok(stream_of([states]));
                }
                self.is_futile
                    .fetch_or(rows >= self.grouping.runtime.part_rows / 2, Relaxed);
            }
            Ok(stream_of(run))
        };
        futures::TryStreamExt::try_flatten(input.map(move |run| reduce(run?))).boxed()
    }
}

impl PhysicalOperator for FinalAggregate {
    fn stats(&self) -> &PartitionStats {
        &self.stats
    }

    fn read(self: Arc<Self>, part: usize) -> BatchStream {
        deferred(async move {
            let rows = self
                .grouping
                .clone()
                .condensed(self.input.clone().read(part));
            let (batches, _charge) = self.grouping.runtime.collect(rows, "a group").await?;
            Ok(stream_of(self.grouping.reduce(
                &batches,
                true,
                usize::MAX,
            )?))
        })
    }
}
