//! How our plans and our errors travel through Ballista.

use std::fmt;
use std::sync::Arc;

use ballista_core::serde::BallistaPhysicalExtensionCodec;
use datafusion::common::exec_datafusion_err;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::physical_plan::{
    AsExecutionPlan, PhysicalExtensionCodec, PhysicalProtoConverterExtension,
};
use datafusion_proto::protobuf::physical_plan_node::PhysicalPlanType;
use datafusion_proto::protobuf::{PhysicalExtensionNode, PhysicalPlanNode};
use serde::{Deserialize, Serialize};
use vtl_exec::Opaque;
use vtl_model::Diagnostic;
use vtl_udf::external;

use crate::failure;
use crate::graph::{FragmentTasks, graph};
use crate::job::{Shape, encode};
use crate::worker::Executor;

/// The prefix of our encoded nodes. No message of Ballista's own starts with a zero.
const OURS: &[u8] = b"\0vtl";

/// What a scheduler without executors answers.
pub(crate) const NO_EXECUTOR: &str = "no executor has joined";

const ERROR_MARK: &str = "vtl-error:";

#[derive(Serialize, Deserialize)]
enum Node {
    /// A whole job, as one node. Protobuf could not nest the fragments of a long one, so the scheduler does that.
    Job {
        order: Vec<u8>,
        shapes: Vec<Shape>,
    },
    Fragment {
        order: Arc<[u8]>,
        number: usize,
    },
}

/// The plan that a client submits.
pub(crate) fn encode_job(order: Vec<u8>, shapes: Vec<Shape>) -> Result<Vec<u8>, Diagnostic> {
    let node = PhysicalExtensionNode {
        node: [OURS, &encode(&Node::Job { order, shapes })?].concat(),
        inputs: vec![],
    };
    let plan = PhysicalPlanNode {
        physical_plan_type: Some(PhysicalPlanType::Extension(node)),
    };
    let mut bytes = Vec::new();
    plan.try_encode(&mut bytes)
        .map_err(|cause| failure(format!("cannot make a job: {cause}")))?;
    Ok(bytes)
}

pub(crate) enum CodecRole {
    /// The function tells whether an executor has joined. Without one, Ballista would keep a job waiting for ever.
    Scheduler(Box<dyn Fn() -> bool + Send + Sync>),
    Executor(Arc<Executor>),
}

pub(crate) struct Codec {
    role: CodecRole,
    ballista: BallistaPhysicalExtensionCodec,
}

impl Codec {
    pub fn new(role: CodecRole) -> Self {
        Self {
            role,
            ballista: BallistaPhysicalExtensionCodec::default(),
        }
    }
}

impl PhysicalExtensionCodec for Codec {
    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Some(ours) = bytes.strip_prefix(OURS) else {
            return self.ballista.try_decode(bytes, inputs, context, converter);
        };
        match (postcard::from_bytes(ours), &self.role) {
            (Ok(Node::Job { order, shapes }), CodecRole::Scheduler(has_executor)) => {
                match has_executor() {
                    true => graph(&order.into(), &shapes),
                    false => Err(exec_datafusion_err!("{NO_EXECUTOR}")),
                }
            }
            (Ok(Node::Fragment { order, number }), CodecRole::Executor(executor)) => {
                let tasks = FragmentTasks {
                    order,
                    number,
                    executor: Some(executor.clone()),
                };
                Ok(tasks.over(inputs.to_vec()))
            }
            _ => Err(exec_datafusion_err!("the job is of another release")),
        }
    }

    fn try_encode(
        &self,
        node: Arc<dyn ExecutionPlan>,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let Some(tasks) = Opaque::work_of::<FragmentTasks>(&node) else {
            return self.ballista.try_encode(node, bytes, converter);
        };
        let node = Node::Fragment {
            order: tasks.order.clone(),
            number: tasks.number,
        };
        bytes.extend([OURS, &encode(&node).map_err(external)?].concat());
        Ok(())
    }
}

impl fmt::Debug for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Codec").finish_non_exhaustive()
    }
}

/// The error of a task that cannot leave a receipt. Ballista passes on only an error's text, quoted and escaped, so the
/// diagnostic travels in it as hexadecimal digits.
pub(crate) fn carrying(error: &Diagnostic) -> DataFusionError {
    let bytes = postcard::to_allocvec(error).unwrap_or_default();
    exec_datafusion_err!(
        "{ERROR_MARK}{}.",
        bytes
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect::<String>()
    )
}

/// The diagnostic that a failed job's text carries, if it has one.
pub(crate) fn carried(text: &str) -> Option<Diagnostic> {
    let (digits, _) = text.split_once(ERROR_MARK)?.1.split_once('.')?;
    let byte = |start: usize| u8::from_str_radix(digits.get(start..start + 2)?, 16).ok();
    postcard::from_bytes(
        &(0..digits.len())
            .step_by(2)
            .map(byte)
            .collect::<Option<Vec<u8>>>()?,
    )
    .ok()
}
