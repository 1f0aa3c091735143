//! The client's side of a stage: a job for each cut and one for its end, and then the check of its inputs' keys.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::common::human_readable_size;
use datafusion::error::Result;
use datafusion::logical_expr::LogicalPlan;
use parking_lot::Mutex;
use vtl_analyzer::ir::{NodeId, Op, TypedProgram};
use vtl_exec::{Cut, Cuts, Operator, Runtime};
use vtl_io::Piece;
use vtl_model::{Condition, Diagnostic};
use vtl_planner::Demand;
use vtl_udf::external;

use super::Remote;
use super::client::JobFolder;
use super::job::{Goal, Input, Job, Setup, Shares, Sink, StagePlan, TaskResult, schema_of};
use super::shuffle_files::{Index, ShuffleFiles};
use crate::context::{Prepared, PreparedFiles};
use crate::files::Files;
use crate::scheduler::Stage;
use crate::tables::{Kept, Tables};
use crate::{Backend, RunContext};

/// One run on a cluster.
pub(crate) struct RemoteRun {
    shared: Arc<Shared>,
    kept: HashMap<NodeId, ShuffleFiles>,
}

struct Shared {
    remote: Arc<Remote>,
    context: Arc<RunContext>,
    runtime: Arc<Runtime>,
    /// The files of the setup and of the program.
    setup: String,
    program: String,
}

pub(crate) struct RemoteStage(Arc<Jobs>);

/// Runs the jobs of one plan.
struct Jobs {
    shared: Arc<Shared>,
    plan: StagePlan,
    files: PreparedFiles,
    /// How many of the session's scans had been opened before this plan's.
    earlier_scans: usize,
    cuts: Mutex<Vec<Arc<Index>>>,
}

impl RemoteRun {
    pub async fn new(
        remote: &Arc<Remote>,
        context: &Arc<RunContext>,
        program: &TypedProgram,
        backend: &Backend,
    ) -> Result<Self, Diagnostic> {
        let (options, routines) = (&context.options, context.inputs.catalog.routines.clone());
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
        let shared = Shared {
            remote: remote.clone(),
            context: context.clone(),
            runtime: backend.runtime.clone(),
            setup,
            program,
        };
        Ok(Self {
            shared: Arc::new(shared),
            kept: HashMap::new(),
        })
    }

    pub fn keep(&mut self, node: NodeId, shuffled: ShuffleFiles) {
        self.kept.insert(node, shuffled);
    }

    pub fn forget(&mut self, node: NodeId) {
        self.kept.remove(&node);
    }

    pub async fn stage(
        &self,
        stage: &Stage,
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
            let kept = tables.earlier.kept.get(node).zip(self.kept.get(node));
            jobs.plan.kept.extend(
                kept.map(|(kept, shuffled)| (*node, kept.columns.clone(), shuffled.index.clone())),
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
        prepared: &Prepared,
        conditions: &[Condition],
    ) -> Result<()> {
        self.shared.check_keys(name, prepared, conditions).await
    }
}

impl Shared {
    async fn jobs(self: &Arc<Self>, goal: Goal, files: PreparedFiles) -> Result<Jobs> {
        let mut inputs = Vec::new();
        for (
            name,
            Prepared {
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
            inputs.push(Input {
                name: name.clone(),
                recipe,
                conditions: conditions.clone(),
                digest: table.digest(),
                must_agree_with_freq: table.must_agree_with_freq(),
            });
        }
        let (setup, program) = (self.setup.clone(), self.program.clone());
        let plan = StagePlan {
            setup,
            program,
            goal,
            inputs,
            kept: vec![],
            fetched: vec![],
        };
        let earlier_scans = self.context.progress.watched().len();
        Ok(Jobs {
            shared: self.clone(),
            plan,
            files,
            earlier_scans,
            cuts: Mutex::default(),
        })
    }

    async fn check_keys(
        self: &Arc<Self>,
        name: &str,
        prepared: &Prepared,
        conditions: &[Condition],
    ) -> Result<()> {
        let goal = Goal::RepeatedKeys(name.to_owned(), conditions.to_vec());
        let jobs = Arc::new(
            self.jobs(goal, [(name.to_owned(), prepared.clone())].into())
                .await?,
        );
        let Some(files) = Files::new(
            &self.context,
            &jobs.files,
            name,
            conditions,
            &self.context.progress,
        ) else {
            return Ok(());
        };
        let repeats = files
            .repeated_keys(&self.runtime.with_cuts(jobs.clone()))
            .await?;
        let scan = prepared.table.scan(&[], conditions);
        if jobs
            .write_shuffle(Cut::plain(repeats), "repeated keys")
            .await?
            .shape()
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
            .write_shuffle(self.last_cut(plan).await?, "stored")
            .await?;
        self.check_keys().await.map(|()| shuffled)
    }

    pub async fn routine(&self) -> Result<(Kept, ShuffleFiles)> {
        let Jobs { shared, plan, .. } = &*self.0;
        let (mut receipts, folder) = shared
            .remote
            .run(
                &Job::Routine {
                    stage: plan.clone(),
                },
                1,
            )
            .await
            .map_err(external)?;
        let columns = std::mem::take(&mut receipts[0].columns);
        let index = Arc::new(Index::new(receipts, None, &shared.runtime));
        let mut shuffled = ShuffleFiles::new(
            index,
            schema_of(columns.iter().map(|(_, repr)| repr)),
            &shared.remote.folder,
        );
        shuffled.job = Some(Arc::new(folder));
        Ok((
            Kept {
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
        sink: Sink,
    ) -> Result<(Vec<Piece>, JobFolder)> {
        let (receipts, folder) = self.0.run(&self.last_cut(plan).await?, sink).await?;
        self.check_keys().await?;
        Ok((
            receipts
                .into_iter()
                .filter_map(|receipt| receipt.piece)
                .collect(),
            folder,
        ))
    }

    /// Runs the jobs of the other cuts.
    async fn last_cut(&self, plan: &LogicalPlan) -> Result<Cut> {
        Ok(Cut::plain(
            vtl_exec::plan(plan, &self.0.shared.runtime.with_cuts(self.0.clone())).await?,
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
    async fn run(&self, cut: &Cut, sink: Sink) -> Result<(Vec<TaskResult>, JobFolder)> {
        let (shares, cuts) = (
            Shares::of(cut.input.shape().rows.len()),
            self.cuts.lock().clone(),
        );
        let job = Job::Parts {
            stage: self.plan.clone(),
            cuts,
            digest: cut.digest(),
            sink,
        };
        let (mut receipts, folder) = self
            .shared
            .remote
            .run(&job, shares.tasks)
            .await
            .map_err(external)?;
        let scans = self.shared.context.progress.watched();
        for receipt in &mut receipts {
            let findings = scans
                .iter()
                .skip(self.earlier_scans)
                .zip(receipt.scans.drain(..));
            findings.for_each(|((_, scan), findings)| scan.absorb(findings));
        }
        Ok((receipts, folder))
    }

    async fn write_shuffle(&self, cut: Cut, what: &str) -> Result<ShuffleFiles> {
        let ((receipts, folder), runtime) =
            (self.run(&cut, Sink::Shuffle).await?, &self.shared.runtime);
        let (tasks, index) = (
            receipts.len(),
            Arc::new(Index::new(receipts, Some(&cut), runtime)),
        );
        if index.bytes() > 0 {
            let size = human_readable_size(index.bytes() as usize);
            runtime.note_strategy(format!(
                "{size} {what} through the shared folder; tasks: {tasks}"
            ));
        }
        let mut shuffled = ShuffleFiles::new(
            index,
            cut.input.shape().schema.clone(),
            &self.shared.remote.folder,
        );
        shuffled.job = Some(Arc::new(folder));
        Ok(shuffled)
    }
}

#[async_trait]
impl Cuts for Jobs {
    async fn carry(&self, cut: Cut) -> Result<Arc<dyn Operator>> {
        let what = if cut.hash.is_some() {
            "shuffled"
        } else {
            "gathered"
        };
        let shuffled = self.write_shuffle(cut, what).await?;
        self.cuts.lock().push(shuffled.index.clone());
        Ok(Arc::new(shuffled))
    }
}

impl fmt::Debug for Jobs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Jobs").finish_non_exhaustive()
    }
}
