//! A result that several plans read.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use futures::{StreamExt, TryStreamExt, stream};

use crate::drive::each_part;
use crate::operator::gathered;
use crate::stash::{Held, Stash};
use crate::{Batches, Operator, PartSource, Runtime, Shape};

/// Rows in memory or on disk, in the parts that they came in. They go when the last clone does.
#[derive(Clone, Debug)]
pub struct Stored {
    parts: Arc<[Vec<Held>]>,
    stash: Arc<Stash>,
    shape: Shape,
    /// The stored columns that it gives.
    columns: Vec<usize>,
}

async fn keep(
    batches: Batches,
    stash: Arc<Stash>,
    batch_rows: usize,
) -> Result<Vec<(Vec<Held>, usize)>> {
    let keep = |rows: RecordBatch| Ok((stash.keep_whole(&rows)?, rows.num_rows()));
    gathered(batches, batch_rows)
        .map(|rows| keep(rows?))
        .try_collect()
        .await
}

fn merged(batches: impl IntoIterator<Item = (Vec<Held>, usize)>) -> (Vec<Held>, usize) {
    batches
        .into_iter()
        .fold((vec![], 0), |(mut all, total), (held, rows)| {
            all.extend(held);
            (all, total + rows)
        })
}

impl Stored {
    pub async fn collect(operator: Arc<dyn Operator>, runtime: &Arc<Runtime>) -> Result<Self> {
        let (stash, batch_rows) = (Arc::new(Stash::new(runtime)), runtime.part_rows / 32 + 1);
        let parts = each_part(&operator, runtime, |batches| {
            keep(batches, stash.clone(), batch_rows)
        })
        .await?;
        let rows = |part: &Vec<(Vec<Held>, usize)>| part.iter().map(|batch| batch.1).sum::<usize>();
        let (total, largest) = (
            parts.iter().map(rows).sum::<usize>(),
            parts.iter().map(rows).max().unwrap_or(0),
        );
        if !runtime.keeps_parts(total, largest) {
            return Ok(Self::regrouped(
                parts.into_iter().flatten(),
                stash,
                operator.shape().schema.clone(),
                runtime,
            ));
        }
        let (parts, rows): (Vec<_>, _) = parts.into_iter().map(merged).unzip();
        Ok(Self::new(
            parts,
            stash,
            Shape {
                rows,
                is_loose: false,
                ..operator.shape().clone()
            },
        ))
    }

    pub async fn from_batches(
        batches: Batches,
        schema: SchemaRef,
        runtime: &Arc<Runtime>,
    ) -> Result<Self> {
        let stash = Arc::new(Stash::new(runtime));
        Ok(Self::regrouped(
            keep(batches, stash.clone(), runtime.part_rows / 32 + 1).await?,
            stash,
            schema,
            runtime,
        ))
    }

    pub fn empty(schema: SchemaRef, runtime: &Arc<Runtime>) -> Self {
        Self::regrouped([], Arc::new(Stash::new(runtime)), schema, runtime)
    }

    fn regrouped(
        batches: impl IntoIterator<Item = (Vec<Held>, usize)>,
        stash: Arc<Stash>,
        schema: SchemaRef,
        runtime: &Runtime,
    ) -> Self {
        let (mut parts, mut rows): (Vec<Vec<Held>>, Vec<usize>) = (vec![vec![]], vec![0]);
        for (held, count) in batches {
            if rows[rows.len() - 1] >= runtime.part_rows {
                parts.push(vec![]);
                rows.push(0);
            }
            let last = rows.len() - 1;
            parts[last].extend(held);
            rows[last] += count;
        }
        Self::new(parts, stash, Shape::new(schema, rows))
    }

    fn new(parts: Vec<Vec<Held>>, stash: Arc<Stash>, shape: Shape) -> Self {
        Self {
            parts: parts.into(),
            stash,
            columns: (0..shape.schema.fields().len()).collect(),
            shape,
        }
    }

    pub fn whole(&self) -> Arc<dyn Operator> {
        Arc::new(self.clone())
    }
}

impl PartSource for Stored {
    fn schema(&self) -> SchemaRef {
        self.shape.schema.clone()
    }

    fn open(&self, columns: &[usize]) -> Result<Arc<dyn Operator>> {
        Ok(Arc::new(Self {
            shape: self.shape.projected(columns)?,
            columns: columns.iter().map(|column| self.columns[*column]).collect(),
            parts: self.parts.clone(),
            stash: self.stash.clone(),
        }))
    }
}

impl Operator for Stored {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn read(self: Arc<Self>, part: usize) -> Batches {
        let load = |stored: &Self, held: &Held| {
            let rows = stored.stash.load(held)?;
            crate::operator::batch(
                &stored.shape.schema,
                crate::operator::columns(&rows, &stored.columns),
                rows.num_rows(),
            )
        };
        stream::iter(
            (0..self.parts[part].len()).map(move |batch| load(&self, &self.parts[part][batch])),
        )
        .boxed()
    }
}
