//! What the client and the executors tell each other.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use vtl_exec::Fragment;
use vtl_io::{Address, Piece, ReadFindings, SharedFolder, SourceSpec, WriteOptions};
use vtl_model::{Condition, Diagnostic, Structure, setting};

use crate::failure;
use crate::shared_rows::{RowIndex, WrittenRows};

/// In a job's folder, the file that describes it. The client removes it when it no longer wants the job.
pub(crate) const JOB_FILE: &str = "job";

/// The message that Ballista passes to each task.
#[derive(Serialize, Deserialize)]
pub(crate) struct Order {
    /// The client's build. It comes first, so that any release can read it.
    pub build: String,
    /// The client's folder, and the job's within it.
    pub folder: Address,
    pub job: String,
}

/// Names this build. Processes of different builds may hash differently.
pub(crate) fn build() -> String {
    format!(
        "vtl {} ({:08x})",
        env!("CARGO_PKG_VERSION"),
        vtl_exec::hash_mark() as u32
    )
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Job {
    pub part_rows: usize,
    /// By their numbers in the plan.
    pub tables: BTreeMap<usize, TableSpec>,
    pub goal: Goal,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Goal {
    Plan(Vec<Fragment>, Sink),
    /// Each task reads the order of these parts of the job's one table.
    Survey(Vec<Vec<usize>>),
}

/// Where the rows of the last fragment go.
#[derive(Serialize, Deserialize)]
pub(crate) enum Sink {
    /// To the shared folder, for later jobs or the client to read.
    Rows,
    /// Into a piece of a result's files.
    Piece {
        name: String,
        structure: Structure,
        options: Box<WriteOptions>,
    },
}

#[derive(Serialize, Deserialize)]
pub(crate) enum TableSpec {
    Files {
        files: Box<FileSpec>,
        conditions: Vec<Condition>,
        must_agree_with_freq: bool,
        known_keys: ReadFindings,
    },
    Rows(RowIndex),
}

/// All that it takes to prepare an input as the client has.
#[derive(Serialize, Deserialize)]
pub(crate) struct FileSpec {
    pub name: String,
    pub source: SourceSpec,
    pub prepared_for: Vec<Condition>,
    /// It shows whether an executor finds the same versions of the same files.
    pub digest: u64,
}

/// All that Ballista is told of a fragment.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Shape {
    pub tasks: usize,
    pub inputs: Vec<usize>,
}

impl Goal {
    pub fn shapes(&self) -> Vec<Shape> {
        let shape = |tasks, inputs: &[usize]| Shape {
            tasks,
            inputs: inputs.to_vec(),
        };
        match self {
            Self::Plan(all, _) => all
                .iter()
                .map(|own| shape(own.tasks, &own.inputs))
                .collect(),
            Self::Survey(shares) => vec![shape(shares.len(), &[])],
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct TaskId {
    pub fragment: usize,
    pub number: usize,
}

impl TaskId {
    /// In a job's folder, the file with this task's [`Receipt`] or its error.
    pub fn receipt_file(self) -> String {
        format!("receipt-{}-{}", self.fragment, self.number)
    }
}

/// What a task has done.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Receipt {
    /// What it has found out about each table that it has read.
    pub scans: Vec<(usize, ReadFindings)>,
    /// How many rows it has received from each input, and sent to each task of the next fragment.
    pub received: Vec<u64>,
    pub sent: Vec<u64>,
    pub sent_bytes: u64,
    pub rows: WrittenRows,
    pub piece: Option<Piece>,
    pub warnings: Vec<Diagnostic>,
}

pub(crate) fn encode(message: &impl Serialize) -> Result<Vec<u8>, Diagnostic> {
    postcard::to_allocvec(message)
        .map_err(|error| failure(format!("cannot describe the work to the cluster: {error}")))
}

/// `None` if there is no such file.
pub(crate) async fn load<T: DeserializeOwned>(
    folder: &SharedFolder,
    name: &str,
) -> Result<Option<T>, Diagnostic> {
    let decode = |bytes: &[u8]| {
        postcard::from_bytes(bytes).map_err(|error| {
            failure(format!("cannot read {}/{name}: {error}", folder.0))
                .with_help("run one build of vtl on every machine")
        })
    };
    folder.get(name).await?.as_deref().map(decode).transpose()
}

pub(crate) fn not_shared(folder: &SharedFolder, name: &str) -> Diagnostic {
    let folder = &folder.0;
    let message = format!("{folder}/{name} is not there for every process of the cluster");
    failure(message).with_help(format!(
        "give `{}` a folder that the client and all executors reach",
        setting("cluster-dir")
    ))
}
