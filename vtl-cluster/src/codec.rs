//! How our plan node and our errors travel through Ballista.

use std::fmt;
use std::sync::Arc;

use ballista_core::serde::BallistaPhysicalExtensionCodec;
use datafusion::common::exec_datafusion_err;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use vtl_model::Diagnostic;

use crate::tasks::{Runner, TasksExec};

/// The prefix of our encoded nodes. No message of Ballista's own starts with a zero.
const OURS: &[u8] = b"\0vtl";

/// What a scheduler without executors answers.
pub(crate) const NO_EXECUTOR: &str = "no executor has joined";

const ERROR_MARK: &str = "vtl-error:";

pub(crate) enum CodecRole {
    Client,
    /// The function tells whether an executor has joined. Without one, Ballista would keep a job waiting for ever.
    Scheduler(Box<dyn Fn() -> bool + Send + Sync>),
    Executor(Arc<Runner>),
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
        let (Some(order), [numbers]) = (bytes.strip_prefix(OURS), inputs) else {
            return self.ballista.try_decode(bytes, inputs, context, converter);
        };
        let runner = match &self.role {
            CodecRole::Scheduler(has_executor) if !has_executor() => {
                return Err(exec_datafusion_err!("{NO_EXECUTOR}"));
            }
            CodecRole::Executor(runner) => Some(runner.clone()),
            _ => None,
        };
        Ok(Arc::new(TasksExec {
            order: order.into(),
            numbers: numbers.clone(),
            runner,
        }))
    }

    fn try_encode(
        &self,
        node: Arc<dyn ExecutionPlan>,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let Some(tasks) = node.downcast_ref::<TasksExec>() else {
            return self.ballista.try_encode(node, bytes, converter);
        };
        bytes.extend(OURS.iter().chain(&*tasks.order));
        Ok(())
    }
}

impl fmt::Debug for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Codec").finish_non_exhaustive()
    }
}

/// Ballista passes on only an error's text, quoted and escaped, so the diagnostic travels in it as hexadecimal digits.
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
