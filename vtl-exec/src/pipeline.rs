//! The operator that takes one batch at a time.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use datafusion::error::Result;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::task::coop::consume_budget;

use crate::plan::PlannedStep;
use crate::step::Step;
use crate::{BatchStream, Operator, PhysicalOperator};

struct StepPipeline {
    input: Operator,
    steps: Vec<Step>,
}

/// `schema` is that of the input. There is at least one step.
pub(crate) fn pipeline<'a>(
    input: Operator,
    mut schema: &'a Schema,
    planned: &'a [PlannedStep],
    part_rows: usize,
) -> Result<Operator> {
    let mut steps = Vec::new();
    for step in planned {
        let action = step.action.compile(schema)?;
        steps.push(Step::new(
            action,
            step.schema.clone(),
            part_rows.div_ceil(4),
        ));
        schema = &step.schema;
    }
    Ok(Arc::new(StepPipeline { input, steps }))
}

/// One batch on its way through a pipeline. A step whose result would be too large takes it a piece at a time.
struct Passage {
    pipeline: Arc<StepPipeline>,
    /// The position of a step, a batch for it, and what is left to do of that. The latest step is last.
    unfinished: Vec<(usize, RecordBatch, Range<usize>)>,
}

impl Passage {
    fn new(pipeline: Arc<StepPipeline>, rows: RecordBatch) -> Self {
        let all = 0..pipeline.steps[0].length(&rows);
        Self {
            pipeline,
            unfinished: vec![(0, rows, all)],
        }
    }

    fn next(&mut self) -> Result<Option<RecordBatch>> {
        while let Some((position, rows, left)) = self.unfinished.pop() {
            if left.is_empty() {
                continue;
            }
            let step = &self.pipeline.steps[position];
            let end = step.piece_end(&rows, left.clone());
            let result = step.apply(&rows, left.start..end)?;
            if end < left.end {
                self.unfinished.push((position, rows, end..left.end));
            }
            match self.pipeline.steps.get(position + 1) {
                Some(next) => {
                    let all = 0..next.length(&result);
                    self.unfinished.push((position + 1, result, all));
                }
                None if result.num_rows() > 0 => return Ok(Some(result)),
                None => {}
            }
        }
        Ok(None)
    }
}

impl PhysicalOperator for StepPipeline {
    fn parts(&self) -> usize {
        self.input.parts()
    }

    fn read(self: Arc<Self>, part: usize) -> BatchStream {
        let next = |mut passage: Passage| async move {
            // One batch may give any number of others, and a task can be stopped only where it pauses.
            consume_budget().await;
            Ok(passage.next()?.map(|rows| (rows, passage)))
        };
        self.input
            .clone()
            .read(part)
            .map_ok(move |rows| stream::try_unfold(Passage::new(self.clone(), rows), next))
            .try_flatten()
            .boxed()
    }
}
