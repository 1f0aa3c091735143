//! What the client and the executors tell each other.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::{Field, Schema, SchemaRef};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use vtl_analyzer::ir::NodeId;
use vtl_io::{Address, Piece, ReadFindings, SharedFolder, WriteOptions};
use vtl_model::{Condition, Diagnostic, Routine, ScalarType, Structure, Value, codes, setting};
use vtl_planner::{Demand, Repr};

use super::shuffle_files::{ShuffleBlock, ShuffleIndex};

/// In a job's folder, the file that describes it.
pub(super) const JOB_FILE: &str = "job";

/// In a job's folder, the file with the number and the error of a failed task. Later tasks then need not run.
pub(super) const FAILURE_FILE: &str = "failure";

pub(super) fn task_result_file(task: usize) -> String {
    format!("receipt-{task}")
}

/// The message that the cluster's scheduler passes to each task.
#[derive(Serialize, Deserialize)]
pub(super) struct TaskOrder {
    /// The client's build. It comes first, so that any release can read it.
    pub build: String,
    /// The client's folder, and the job's within it.
    pub folder: Address,
    pub job: String,
}

/// Names this build. Processes of different builds may plan or hash differently.
pub(super) fn build() -> String {
    format!(
        "vtl {} ({:08x})",
        env!("CARGO_PKG_VERSION"),
        vtl_exec::hash_mark() as u32
    )
}

/// What all jobs of some compiled scripts share.
#[derive(Serialize, Deserialize)]
pub(super) struct Setup {
    pub doubles: bool,
    pub part_rows: usize,
    pub routines: BTreeMap<String, Routine>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum ClusterJob {
    /// Runs a stage up to its first boundary that has no index yet, or to its end. `digest` is that boundary's.
    Parts {
        stage: StagePlan,
        boundaries: Vec<Arc<ShuffleIndex>>,
        digest: u64,
        sink: TaskSink,
    },
    /// Runs an SQL routine, in one task.
    Routine { stage: StagePlan },
    /// Splices the pieces of every result and publishes them, in one task.
    Publish {
        folder: Address,
        options: WriteOptions,
        results: Vec<(String, Delivery)>,
    },
}

/// The position and the representation of each stored column of a node.
type StoredColumns = Vec<(usize, Repr)>;

/// All that it takes to plan a stage.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct StagePlan {
    /// The files of the [`Setup`] and of the program.
    pub setup: String,
    pub program: String,
    pub goal: Goal,
    pub inputs: Vec<StageInput>,
    pub stored: Vec<(NodeId, StoredColumns, Arc<ShuffleIndex>)>,
    pub fetched: Vec<(NodeId, Vec<Value>)>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Goal {
    Node(NodeId, Demand),
    /// Gives rows only if a key may repeat in those parts of an input that may meet the conditions.
    RepeatedKeys(String, Vec<Condition>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct StageInput {
    pub name: String,
    /// The name of the shared file with the input's `SourceRecipe`.
    pub recipe: String,
    pub conditions: Vec<Condition>,
    pub digest: u64,
    pub must_agree_with_freq: bool,
}

/// How a job's parts are shared among its tasks.
#[derive(Clone, Copy)]
pub(super) struct TaskRanges {
    parts: usize,
    pub tasks: usize,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum TaskSink {
    /// The rows go to shuffle files, for other tasks or the client to read.
    Shuffle,
    /// The rows become a piece of a result's files.
    Piece {
        name: String,
        structure: Structure,
        options: Box<WriteOptions>,
    },
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Delivery {
    Dataset(Structure, Vec<Repr>, Vec<Piece>),
    Scalar(ScalarType, Value),
}

/// What a task has done.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct TaskResult {
    /// The shuffle files, and the blocks in them of each part.
    pub files: Vec<String>,
    pub parts: Vec<Vec<ShuffleBlock>>,
    pub piece: Option<Piece>,
    /// The columns of a routine's result.
    pub columns: StoredColumns,
    /// What each scan that planning has opened found out about its input.
    pub scans: Vec<ReadFindings>,
}

impl TaskRanges {
    pub fn of(parts: usize) -> Self {
        /// At each end of its range, a task reads a part that its neighbour reads too, so ranges should not be short.
        const PARTS_OF_A_TASK: usize = 16;
        const FEWEST_TASKS: usize = 4;
        /// The index of a shuffle grows with tasks times buckets.
        const MOST_TASKS: usize = 256;
        Self {
            parts,
            tasks: parts
                .div_ceil(PARTS_OF_A_TASK)
                .clamp(FEWEST_TASKS, MOST_TASKS)
                .min(parts),
        }
    }

    pub fn of_task(self, task: usize) -> Range<usize> {
        self.parts * task / self.tasks..self.parts * (task + 1) / self.tasks
    }
}

pub(super) fn schema_of<'a>(reprs: impl IntoIterator<Item = &'a Repr>) -> SchemaRef {
    let field = |(position, repr): (usize, &Repr)| {
        Field::new(format!("c{position}"), repr.arrow.clone(), true)
    };
    Arc::new(Schema::new(
        reprs.into_iter().enumerate().map(field).collect::<Vec<_>>(),
    ))
}

pub(super) fn failure(message: impl Into<String>) -> Diagnostic {
    Diagnostic::new(codes::CLUSTER_FAILED, message)
}

pub(super) fn encode(message: &impl Serialize) -> Result<Vec<u8>, Diagnostic> {
    postcard::to_allocvec(message)
        .map_err(|error| failure(format!("cannot describe the work to the cluster: {error}")))
}

pub(super) async fn load<T: DeserializeOwned>(
    folder: &SharedFolder,
    name: &str,
) -> Result<T, Diagnostic> {
    let Some(bytes) = folder.get(name).await? else {
        let missing = failure(format!(
            "{}/{name} is not there for every process of the cluster",
            folder.0
        ));
        return Err(missing.with_help(format!(
            "give `{}` a folder that the client and all executors reach",
            setting("cluster-dir")
        )));
    };
    postcard::from_bytes(&bytes).map_err(|error| {
        failure(format!("cannot read {}/{name}: {error}", folder.0))
            .with_help("run one build of vtl on every machine")
    })
}

#[cfg(test)]
mod tests {
    use super::TaskRanges;

    #[test]
    fn every_part_is_in_one_task_and_no_task_is_empty() {
        for parts in [1, 2, 5, 64, 65, 1000, 100_000] {
            let shares = TaskRanges::of(parts);
            assert!(
                (0..shares.tasks)
                    .flat_map(|task| shares.of_task(task))
                    .eq(0..parts)
            );
            assert!((0..shares.tasks).all(|task| !shares.of_task(task).is_empty()));
        }
    }
}
