//! The operators that take one batch at a time.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array};
use arrow::compute::{FilterBuilder, take};
use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use futures::{StreamExt, TryStreamExt, stream};

use crate::operator::batch;
use crate::{Batches, Operator, Shape};

pub(crate) enum Step {
    Project(Vec<Arc<dyn PhysicalExpr>>),
    /// The rows for which it is true, with these columns.
    Filter(Arc<dyn PhysicalExpr>, Vec<usize>),
    /// A row for each entry of this column's lists.
    Unnest(usize),
}

pub(crate) struct Pipeline {
    pub input: Arc<dyn Operator>,
    /// Each with the schema of its result.
    pub steps: Vec<(Step, SchemaRef)>,
    pub shape: Shape,
    /// Larger batches are cut, where a step multiplies rows.
    pub most_rows: usize,
}

impl Step {
    fn apply(&self, rows: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
        let count = rows.num_rows();
        match self {
            Self::Project(exprs) => batch(
                schema,
                exprs
                    .iter()
                    .map(|expr| expr.evaluate(rows)?.into_array(count))
                    .collect::<Result<_>>()?,
                count,
            ),
            Self::Filter(predicate, columns) => {
                let filter =
                    FilterBuilder::new(predicate.evaluate(rows)?.into_array(count)?.as_boolean());
                let filter = if columns.len() > 1 {
                    filter.optimize()
                } else {
                    filter
                }
                .build();
                let columns = columns
                    .iter()
                    .map(|column| filter.filter(rows.column(*column)))
                    .collect::<std::result::Result<_, _>>()?;
                batch(schema, columns, filter.count())
            }
            Self::Unnest(unnested) => {
                let lists = rows.column(*unnested).as_list::<i64>();
                let (start, end) = (lists.offsets()[0] as usize, lists.offsets()[count] as usize);
                let mut sources = Vec::with_capacity(end - start);
                lists
                    .offsets()
                    .lengths()
                    .zip(0u32..)
                    .for_each(|(length, row)| sources.extend(std::iter::repeat_n(row, length)));
                let sources = UInt32Array::from(sources);
                let column = |(position, column): (usize, &ArrayRef)| {
                    if position == *unnested {
                        Ok(lists.values().slice(start, end - start))
                    } else {
                        take(column, &sources, None)
                    }
                };
                batch(
                    schema,
                    rows.columns()
                        .iter()
                        .enumerate()
                        .map(column)
                        .collect::<std::result::Result<_, _>>()?,
                    end - start,
                )
            }
        }
    }
}

impl Pipeline {
    pub fn after(input: Arc<dyn Operator>) -> Self {
        Self {
            shape: input.shape().clone(),
            input,
            steps: vec![],
            most_rows: usize::MAX,
        }
    }

    pub fn finish(self) -> Arc<dyn Operator> {
        if self.steps.is_empty() {
            self.input
        } else {
            Arc::new(self)
        }
    }

    fn apply(&self, mut rows: RecordBatch) -> Result<Option<RecordBatch>> {
        for (step, schema) in &self.steps {
            rows = step.apply(&rows, schema)?;
            if rows.num_rows() == 0 {
                return Ok(None);
            }
        }
        Ok(Some(rows))
    }
}

impl Operator for Pipeline {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn read(self: Arc<Self>, part: usize) -> Batches {
        let apply = |pipeline: Arc<Self>, rows: RecordBatch| {
            let (count, most) = (rows.num_rows(), pipeline.most_rows);
            stream::iter((0..count).step_by(most).filter_map(move |start| {
                pipeline
                    .apply(rows.slice(start, most.min(count - start)))
                    .transpose()
            }))
        };
        self.input
            .clone()
            .read(part)
            .map_ok(move |rows| apply(self.clone(), rows))
            .try_flatten()
            .boxed()
    }
}

/// The parts of one operator after those of another.
pub(crate) struct Concat {
    inputs: Vec<Arc<dyn Operator>>,
    /// The input and part of each of its parts.
    parts: Vec<(usize, usize)>,
    shape: Shape,
}

impl Concat {
    pub fn new(inputs: Vec<Arc<dyn Operator>>, schema: SchemaRef) -> Self {
        let shapes = || inputs.iter().map(|input| input.shape());
        let mut shape = Shape::new(
            schema,
            shapes()
                .flat_map(|shape| shape.rows.iter().copied())
                .collect(),
        );
        for (column, bounds) in shape.bounds.iter_mut().enumerate() {
            *bounds = shapes()
                .map(|shape| shape.bounds[column].as_deref())
                .collect::<Option<Vec<_>>>()
                .map(|bounds| bounds.concat().into());
        }
        shape.is_loose = shapes().any(|shape| shape.is_loose);
        let parts = shapes()
            .enumerate()
            .flat_map(|(input, shape)| (0..shape.rows.len()).map(move |part| (input, part)))
            .collect();
        Self {
            inputs,
            parts,
            shape,
        }
    }
}

impl Operator for Concat {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn read(self: Arc<Self>, part: usize) -> Batches {
        let (input, part) = self.parts[part];
        self.inputs[input].clone().read(part)
    }
}
