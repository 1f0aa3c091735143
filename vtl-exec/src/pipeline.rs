//! The operators that take one batch at a time.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::task::coop::consume_budget;

use crate::step::{Action, Step};
use crate::{BatchStream, PartitionStats, PhysicalOperator};

pub(crate) struct StepPipeline {
    input: Arc<dyn PhysicalOperator>,
    pub steps: Vec<Step>,
    pub stats: PartitionStats,
    /// The most rows in a batch of a step that multiplies rows.
    most_rows: usize,
}

impl StepPipeline {
    pub fn after(input: Arc<dyn PhysicalOperator>, most_rows: usize) -> Self {
        Self {
            stats: input.stats().clone(),
            input,
            steps: vec![],
            most_rows,
        }
    }

    /// Adds a step. `copies` names the column, if any, that each column of its result repeats.
    pub fn push(&mut self, action: Action, schema: SchemaRef, copies: &[Option<usize>]) {
        self.stats = self.stats.in_same_order(schema.clone(), copies);
        self.steps.push(Step::new(action, schema, self.most_rows));
    }

    pub fn finish(self) -> Arc<dyn PhysicalOperator> {
        if self.steps.is_empty() {
            self.input
        } else {
            Arc::new(self)
        }
    }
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
    fn stats(&self) -> &PartitionStats {
        &self.stats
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

/// A union, which has the parts of one input after those of another.
pub(crate) struct Concat {
    inputs: Vec<Arc<dyn PhysicalOperator>>,
    /// For each part of the union, the input and the part of that input.
    parts: Vec<(usize, usize)>,
    stats: PartitionStats,
}

impl Concat {
    pub fn new(inputs: Vec<Arc<dyn PhysicalOperator>>, schema: SchemaRef) -> Self {
        let all_stats = || inputs.iter().map(|input| input.stats());
        let mut stats = PartitionStats::new(
            schema,
            all_stats()
                .flat_map(|stats| stats.rows.iter().copied())
                .collect(),
        );
        for (column, bounds) in stats.bounds.iter_mut().enumerate() {
            *bounds = all_stats()
                .map(|stats| stats.bounds[column].as_deref())
                .collect::<Option<Vec<_>>>()
                .map(|bounds| bounds.concat().into());
        }
        stats.order = all_stats()
            .flat_map(PartitionStats::order_of_all_parts)
            .collect();
        stats.rows_are_upper_bound = all_stats().any(|stats| stats.rows_are_upper_bound);
        let parts = all_stats()
            .enumerate()
            .flat_map(|(input, stats)| (0..stats.rows.len()).map(move |part| (input, part)))
            .collect();
        Self {
            inputs,
            parts,
            stats,
        }
    }
}

impl PhysicalOperator for Concat {
    fn stats(&self) -> &PartitionStats {
        &self.stats
    }

    fn read(self: Arc<Self>, part: usize) -> BatchStream {
        let (input, part) = self.parts[part];
        self.inputs[input].clone().read(part)
    }
}
