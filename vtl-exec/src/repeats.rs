//! Finding out whether a key repeats, part by part.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::error::Result;
use vtl_arrow::KeyIndex;

use crate::arrange::together;
use crate::operator::{deferred, of};
use crate::{Batches, Operator, Runtime, Shape};

struct Repeats {
    keys: Arc<dyn Operator>,
    shape: Shape,
    runtime: Arc<Runtime>,
}

/// An operator that gives no row unless two rows of `keys` are equal.
pub async fn parts_with_repeats(
    keys: Arc<dyn Operator>,
    runtime: &Arc<Runtime>,
) -> Result<Arc<dyn Operator>> {
    let columns: Vec<usize> = (0..keys.shape().schema.fields().len()).collect();
    let keys = together((&keys, &columns), "key check", runtime).await?;
    let shape = Shape::new(keys.shape().schema.clone(), keys.shape().rows.clone());
    Ok(Arc::new(Repeats {
        keys,
        shape,
        runtime: runtime.clone(),
    }))
}

impl Operator for Repeats {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn read(self: Arc<Self>, part: usize) -> Batches {
        deferred(async move {
            let (batches, _charge) = self
                .runtime
                .collect(self.keys.clone().read(part), "a range of keys")
                .await?;
            let rows = batches.iter().map(RecordBatch::num_rows).sum();
            let (_, groups) = KeyIndex::build(
                &Vec::from_iter(batches.iter().map(|rows| rows.columns().to_vec())),
                rows,
            )?;
            Ok(of(batches
                .first()
                .filter(|_| groups.count < rows)
                .map(|rows| rows.slice(0, 1))))
        })
    }
}
