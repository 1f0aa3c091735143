//! The client's side of a stage: a job for each boundary and one for its end, and then the check of its inputs' keys.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::common::human_readable_size;
use datafusion::error::Result;
use datafusion::logical_expr::LogicalPlan;
use parking_lot::Mutex;
use vtl_analyzer::ir::{NodeId, Op, TypedProgram};
use vtl_exec::{Materializer, PhysicalOperator, Runtime, StageBoundary};
use vtl_io::Piece;
use vtl_model::{Condition, Diagnostic};
use vtl_planner::Demand;
use vtl_udf::external;

use super::Remote;
use super::client::JobFolder;
use super::job::{
    ClusterJob, Goal, Setup, StageInput, StagePlan, TaskRanges, TaskResult, TaskSink, schema_of,
};
use super::shuffle_files::{ShuffleFiles, ShuffleIndex};
use crate::context::{PreparedFiles, PreparedInput};
use crate::files::FileInput;
use crate::scheduler::ScheduledStage;
use crate::tables::{StoredNode, Tables};
use crate::{Backend, RunContext};

/// One run on a cluster.
pub(crate) struct RemoteRun {
    shared: Arc<SharedRunState>,
    stored: HashMap<NodeId, ShuffleFiles>,
}

struct SharedRunState {
    remote: Arc<Remote>,
    context: Arc<RunContext>,
    runtime: Arc<Runtime>,
    /// The names of the shared files with the setup and the program.
    setup: String,
    program: String,
}

pub(crate) struct RemoteStage(Arc<Jobs>);

/// Runs the jobs of one plan.
struct Jobs {
    shared: Arc<SharedRunState>,
    plan: StagePlan,
    files: PreparedFiles,
    /// How many of the run's scans had been opened before this plan's.
    earlier_scans: usize,
    boundaries: Mutex<Vec<Arc<ShuffleIndex>>>,
}

impl RemoteRun {
    pub async fn new(
        remote: &Arc<Remote>,
        context: &Arc<RunContext>,
        program: &TypedProgram,
        backend: &Backend,
    ) -> Result<Self, Diagnostic> {
        let options = &context.options;
        let routines = context.inputs.catalog.routines.clone();
        let setup = Setup {
            doubles: options.doubles,
            part_rows: options.part_rows,
            routines,
        };
        let setup = context
            .setup
            .get_or_try_init(|| remote.share("setup", &setup))
            .await?
            .clone();
        let program = remote.share("program", program).await?;
        let shared = SharedRunState {
            remote: remote.clone(),
            context: context.clone(),
            runtime: backend.runtime.clone(),
            setup,
            program,
        };
        Ok(Self {
            shared: Arc::new(shared),
            stored: HashMap::new(),
        })
    }

    pub fn keep(&mut self, node: NodeId, shuffled: ShuffleFiles) {
        self.stored.insert(node, shuffled);
    }

    pub fn forget(&mut self, node: NodeId) {
        self.stored.remove(&node);
    }

    pub async fn stage(
        &self,
        stage: &ScheduledStage,
        demand: &Demand,
        tables: &Tables<'_>,
    ) -> Result<RemoteStage> {
        let file = |node: &NodeId| match &tables.program[*node].op {
            Op::Scan(name) => Some((name.clone(), tables.files.get(name)?.clone())),
            _ => None,
        };
        let files = stage.computes.iter().filter_map(file).collect();
        let mut jobs = self
            .shared
            .jobs(Goal::Node(stage.node, demand.clone()), files)
            .await?;
        for node in &stage.reads {
            let stored = tables.earlier.stored.get(node).zip(self.stored.get(node));
            jobs.plan.stored.extend(
                stored.map(|(stored, shuffled)| {
                    (*node, stored.columns.clone(), shuffled.index.clone())
                }),
            );
            jobs.plan.fetched.extend(
                tables
                    .earlier
                    .fetched
                    .get(node)
                    .map(|values| (*node, values.clone())),
            );
        }
        Ok(RemoteStage(Arc::new(jobs)))
    }

    /// Has the cluster read the parts of an input that may meet the conditions, and look for a repeated key.
    pub async fn check_keys(
        &self,
        name: &str,
        prepared: &PreparedInput,
        conditions: &[Condition],
    ) -> Result<()> {
        self.shared.check_keys(name, prepared, conditions).await
    }
}

impl SharedRunState {
    async fn jobs(self: &Arc<Self>, goal: Goal, files: PreparedFiles) -> Result<Jobs> {
        let mut inputs = Vec::new();
        for (
            name,
            PreparedInput {
                table,
                conditions,
                recipe,
            },
        ) in &files
        {
            let share = async || {
                self.remote
                    .share("input", &self.context.inputs.sources[name].spec()?)
                    .await
            };
            let recipe = recipe
                .get_or_try_init(share)
                .await
                .map_err(external)?
                .clone();
            inputs.push(StageInput {
                name: name.clone(),
                recipe,
                conditions: conditions.clone(),
                digest: table.digest(),
                must_agree_with_freq: table.must_agree_with_freq(),
            });
        }
        let setup = self.setup.clone();
        let program = self.program.clone();
        let plan = StagePlan {
            setup,
            program,
            goal,
            inputs,
            stored: vec![],
            fetched: vec![],
        };
        let earlier_scans = self.context.progress.watched().len();
        Ok(Jobs {
            shared: self.clone(),
            plan,
            files,
            earlier_scans,
            boundaries: Mutex::default(),
        })
    }

    async fn check_keys(
        self: &Arc<Self>,
        name: &str,
        prepared: &PreparedInput,
        conditions: &[Condition],
    ) -> Result<()> {
        let goal = Goal::RepeatedKeys(name.to_owned(), conditions.to_vec());
        let jobs = Arc::new(
            self.jobs(goal, [(name.to_owned(), prepared.clone())].into())
                .await?,
        );
        let Some(files) = FileInput::new(
            &self.context,
            &jobs.files,
            name,
            conditions,
            &self.context.progress,
        ) else {
            return Ok(());
        };
        let repeats = files
            .repeated_keys(&self.runtime.with_materializer(jobs.clone()))
            .await?;
        let scan = prepared.table.scan(&[], conditions);
        if jobs
            .write_shuffle(StageBoundary::plain(repeats), "repeated keys")
            .await?
            .stats()
            .total_rows()
            == 0
            && files.spells_each_key_one_way()
        {
            scan.vouch_for_keys();
        }
        // Only the readers can name the files and lines of a repeated key.
        scan.check_keys().await.map_err(external)
    }
}

impl RemoteStage {
    pub async fn store(&self, plan: &LogicalPlan) -> Result<ShuffleFiles> {
        let shuffled = self
            .0
            .write_shuffle(self.last_boundary(plan).await?, "stored")
            .await?;
        self.check_keys().await.map(|()| shuffled)
    }

    pub async fn routine(&self) -> Result<(StoredNode, ShuffleFiles)> {
        let Jobs { shared, plan, .. } = &*self.0;
        let (mut task_results, folder) = shared
            .remote
            .run(
                &ClusterJob::Routine {
                    stage: plan.clone(),
                },
                1,
            )
            .await
            .map_err(external)?;
        let columns = std::mem::take(&mut task_results[0].columns);
        let index = Arc::new(ShuffleIndex::new(task_results, None, &shared.runtime));
        let mut shuffled = ShuffleFiles::new(
            index,
            schema_of(columns.iter().map(|(_, repr)| repr)),
            &shared.remote.folder,
        );
        shuffled.job = Some(Arc::new(folder));
        Ok((
            StoredNode {
                rows: Arc::new(shuffled.clone()),
                columns,
            },
            shuffled,
        ))
    }

    /// The pieces of a result's files, and the folder that they are in.
    pub(super) async fn encode(
        &self,
        plan: &LogicalPlan,
        sink: TaskSink,
    ) -> Result<(Vec<Piece>, JobFolder)> {
        let (task_results, folder) = self.0.run(&self.last_boundary(plan).await?, sink).await?;
        self.check_keys().await?;
        Ok((
            task_results
                .into_iter()
                .filter_map(|task_result| task_result.piece)
                .collect(),
            folder,
        ))
    }

    /// Plans the stage, which runs the jobs of all its boundaries but the last.
    async fn last_boundary(&self, plan: &LogicalPlan) -> Result<StageBoundary> {
        Ok(StageBoundary::plain(
            vtl_exec::plan(
                plan,
                &self.0.shared.runtime.with_materializer(self.0.clone()),
            )
            .await?,
        ))
    }

    /// Each task has checked its own parts. If those are in order and do not overlap, nothing is left to do.
    async fn check_keys(&self) -> Result<()> {
        let Jobs {
            shared,
            files,
            earlier_scans,
            ..
        } = &*self.0;
        for (name, scan) in shared
            .context
            .progress
            .watched()
            .into_iter()
            .skip(*earlier_scans)
        {
            if scan.keys_are_in_doubt() {
                shared
                    .check_keys(&name, &files[&name], scan.conditions())
                    .await?;
            }
        }
        Ok(())
    }
}

impl Jobs {
    async fn run(
        &self,
        boundary: &StageBoundary,
        sink: TaskSink,
    ) -> Result<(Vec<TaskResult>, JobFolder)> {
        let shares = TaskRanges::of(boundary.input.stats().rows.len());
        let boundaries = self.boundaries.lock().clone();
        let job = ClusterJob::Parts {
            stage: self.plan.clone(),
            boundaries,
            digest: boundary.digest(),
            sink,
        };
        let (mut task_results, folder) = self
            .shared
            .remote
            .run(&job, shares.tasks)
            .await
            .map_err(external)?;
        let scans = self.shared.context.progress.watched();
        for task_result in &mut task_results {
            let findings = scans
                .iter()
                .skip(self.earlier_scans)
                .zip(task_result.scans.drain(..));
            findings.for_each(|((_, scan), findings)| scan.absorb(findings));
        }
        Ok((task_results, folder))
    }

    async fn write_shuffle(&self, boundary: StageBoundary, what: &str) -> Result<ShuffleFiles> {
        let (task_results, folder) = self.run(&boundary, TaskSink::Shuffle).await?;
        let runtime = &self.shared.runtime;
        let tasks = task_results.len();
        let index = Arc::new(ShuffleIndex::new(task_results, Some(&boundary), runtime));
        if index.bytes() > 0 {
            let size = human_readable_size(index.bytes() as usize);
            runtime.note_strategy(format!(
                "{size} {what} through the shared folder; tasks: {tasks}"
            ));
        }
        let mut shuffled = ShuffleFiles::new(
            index,
            boundary.input.stats().schema.clone(),
            &self.shared.remote.folder,
        );
        shuffled.job = Some(Arc::new(folder));
        Ok(shuffled)
    }
}

#[async_trait]
impl Materializer for Jobs {
    async fn materialize(&self, boundary: StageBoundary) -> Result<Arc<dyn PhysicalOperator>> {
        let what = if boundary.hash.is_some() {
            "shuffled"
        } else {
            "gathered"
        };
        let shuffled = self.write_shuffle(boundary, what).await?;
        self.boundaries.lock().push(shuffled.index.clone());
        Ok(Arc::new(shuffled))
    }
}

impl fmt::Debug for Jobs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Jobs").finish_non_exhaustive()
    }
}
