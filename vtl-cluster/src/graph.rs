//! A job as a DataFusion plan: a node for each fragment, with a hash repartition below each of its inputs.

use std::sync::Arc;

use arrow::array::{RecordBatch, UInt32Array};
use arrow::datatypes::{DataType, Field, Schema};
use ballista_core::error::BallistaError;
use datafusion::common::{exec_datafusion_err, internal_datafusion_err};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use futures::{StreamExt, TryStreamExt};
use vtl_exec::{BatchStream, Opaque, Work};

use crate::job::Shape;
use crate::packets;
use crate::worker::Executor;

/// A client asks for far fewer.
const MOST_TASKS: usize = 1 << 16;

/// The work of a fragment's node. Its first input has each task's number, and the others have packets.
///
/// The numbers come from a source in memory, since Ballista hands each task just its own partition of that, and numbers
/// every task's partition 0.
pub(crate) struct FragmentTasks {
    pub order: Arc<[u8]>,
    pub number: usize,
    /// The scheduler has none.
    pub executor: Option<Arc<Executor>>,
}

/// The plan of a job whose fragments each come after their inputs.
pub(crate) fn graph(order: &Arc<[u8]>, shapes: &[Shape]) -> Result<Arc<dyn ExecutionPlan>> {
    let malformed = || exec_datafusion_err!("the job's fragments do not form a plan");
    let mut nodes: Vec<Option<Arc<dyn ExecutionPlan>>> = Vec::new();
    for (number, shape) in shapes.iter().enumerate() {
        if !(1..=MOST_TASKS).contains(&shape.tasks) {
            return Err(malformed());
        }
        let mut inputs = vec![numbers(shape.tasks)?];
        for input in &shape.inputs {
            let sender = nodes.get_mut(*input).and_then(Option::take);
            let partitioning = packets::partitioning(shape.tasks);
            let exchange = RepartitionExec::try_new(sender.ok_or_else(malformed)?, partitioning)?;
            inputs.push(Arc::new(exchange));
        }
        let tasks = FragmentTasks {
            order: order.clone(),
            number,
            executor: None,
        };
        nodes.push(Some(tasks.over(inputs)));
    }
    nodes.pop().flatten().ok_or_else(malformed)
}

fn numbers(tasks: usize) -> Result<Arc<dyn ExecutionPlan>> {
    let field = Field::new("task", DataType::UInt32, false);
    let schema = Arc::new(Schema::new(vec![field]));
    let partition = |task| {
        let column = Arc::new(UInt32Array::from(vec![task]));
        Ok(vec![RecordBatch::try_new(schema.clone(), vec![column])?])
    };
    let partitions: Vec<_> = (0..tasks as u32).map(partition).collect::<Result<_>>()?;
    Ok(MemorySourceConfig::try_new_exec(&partitions, schema, None)?)
}

impl FragmentTasks {
    pub fn over(self, inputs: Vec<Arc<dyn ExecutionPlan>>) -> Arc<dyn ExecutionPlan> {
        Opaque::over_all("VtlFragment", packets::schema(), inputs, Arc::new(self))
    }
}

impl Work for FragmentTasks {
    fn run(
        &self,
        inputs: Vec<BatchStream>,
        _: (usize, usize),
        _: Arc<TaskContext>,
    ) -> Result<BatchStream> {
        const PACKETS_AHEAD: usize = 16;
        let no_executor = || internal_datafusion_err!("only an executor runs tasks");
        let executor = self.executor.clone().ok_or_else(no_executor)?;
        let mut packets = RecordBatchReceiverStreamBuilder::new(packets::schema(), PACKETS_AHEAD);
        let (order, fragment, outbox) = (self.order.clone(), self.number, packets.tx());
        let threads = executor.threads.clone();
        let inputs = inputs.into_iter().map(|own| own.map_err(retryable).boxed());
        let inputs = inputs.collect();
        let task = async move { executor.run(&order, fragment, inputs, outbox).await };
        packets.spawn_on(task, &threads);
        Ok(packets.build().boxed())
    }

    fn takes_any_partitions(&self) -> bool {
        false
    }
}

/// If an executor dies before the first message of its answer, Ballista reports an error of Arrow's, and ends the job.
/// After an I/O error it runs the task again, whose next fetch then finds the executor gone.
fn retryable(error: DataFusionError) -> DataFusionError {
    let is_of_transport = match error.find_root() {
        DataFusionError::External(cause) => {
            matches!(cause.downcast_ref(), Some(BallistaError::ArrowError(_)))
        }
        root => matches!(root, DataFusionError::ArrowError(..)),
    };
    match is_of_transport {
        true => std::io::Error::other(error.to_string()).into(),
        false => error,
    }
}

#[cfg(test)]
mod tests {
    use arrow::error::ArrowError;
    use ballista_core::serde::protobuf::FailedTask;
    use ballista_core::serde::protobuf::failed_task::FailedReason;

    use super::*;

    /// What the scheduler hears when a task's input fails.
    fn reported(cause: BallistaError) -> FailedTask {
        let error = retryable(DataFusionError::External(Box::new(cause)));
        BallistaError::from(DataFusionError::Shared(Arc::new(error))).into()
    }

    #[test]
    fn an_answer_that_breaks_off_is_fetched_again() {
        assert!(reported(ArrowError::IpcError("broken pipe".into()).into()).retryable);
        let lost = reported(BallistaError::FetchFailed(
            "a".into(),
            1,
            2,
            "refused".into(),
        ));
        assert!(matches!(
            lost.failed_reason,
            Some(FailedReason::FetchPartitionError(_))
        ));
    }
}
