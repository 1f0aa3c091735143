//! Windows, series and hierarchies: one kernel call for all the partitions in a part.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch};
use arrow::compute::concat;
use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_expr::PhysicalExpr;
use vtl_arrow::KeyIndex;
use vtl_udf::ArrayOperand;

use crate::arrange::colocate;
use crate::operator::{batch, columns, deferred, stream_of};
use crate::{BatchStream, PartitionStats, PhysicalOperator, Runtime};

struct WindowOperator {
    input: Arc<dyn PhysicalOperator>,
    partition: Vec<usize>,
    function: vtl_udf::WindowCall,
    /// Each argument is a column or a literal.
    arguments: Vec<Arc<dyn PhysicalExpr>>,
    stats: PartitionStats,
    runtime: Arc<Runtime>,
}

pub(crate) async fn window(
    input: &Arc<dyn PhysicalOperator>,
    partition: Vec<usize>,
    function: vtl_udf::WindowCall,
    arguments: Vec<Arc<dyn PhysicalExpr>>,
    schema: SchemaRef,
    runtime: &Arc<Runtime>,
) -> Result<Arc<dyn PhysicalOperator>> {
    let input = colocate((input, &partition), "window", runtime).await?;
    let copies: Vec<Option<usize>> = (0..input.stats().schema.fields().len())
        .map(Some)
        .chain([None])
        .collect();
    let stats = input.stats().with_columns(schema, &copies);
    Ok(Arc::new(WindowOperator {
        input,
        partition,
        function,
        arguments,
        stats,
        runtime: runtime.clone(),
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

impl WindowOperator {
    fn evaluate(&self, batches: Vec<RecordBatch>) -> Result<Vec<RecordBatch>> {
        if batches.is_empty() {
            return Ok(batches);
        }
        let rows = batches.iter().map(RecordBatch::num_rows).sum();
        let (_, groups) = KeyIndex::build(
            &batches
                .iter()
                .map(|batch| columns(batch, &self.partition))
                .collect::<Vec<_>>(),
            rows,
        )?;
        let (operands, key) = self.arguments.split_at(self.function.operand_types().len());
        let operands =
            operands
                .iter()
                .zip(self.function.operand_types())
                .map(|(argument, data_type)| {
                    ArrayOperand::new(gathered(argument, &batches)?, *data_type)
                });
        let key = || {
            key.iter()
                .map(|identifier| gathered(identifier, &batches)?.into_array(rows))
                .collect()
        };
        let values = self
            .function
            .evaluate(operands.collect::<Result<_>>()?, &groups, key)?;
        let mut start = 0;
        let extend = |rows: RecordBatch| {
            let own: ArrayRef = values.slice(start, rows.num_rows());
            start += rows.num_rows();
            batch(
                &self.stats.schema,
                rows.columns().iter().cloned().chain([own]).collect(),
                rows.num_rows(),
            )
        };
        batches.into_iter().map(extend).collect()
    }
}

impl PhysicalOperator for WindowOperator {
    fn stats(&self) -> &PartitionStats {
        &self.stats
    }

    fn read(self: Arc<Self>, part: usize) -> BatchStream {
        deferred(async move {
            let (batches, _charge) = self
                .runtime
                .collect(self.input.clone().read(part), "one partition of a window")
                .await?;
            self.evaluate(batches).map(stream_of)
        })
    }
}
