//! The scheduler. It skips what no result needs, computes shared nodes once, and frees them after their last reader.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use arrow::array::RecordBatch;
use datafusion::error::Result;
use futures::{StreamExt, TryStreamExt, stream};
use vtl_analyzer::ir::{NodeId, Op, TypedProgram};
use vtl_exec::{PartSource, Stored};
use vtl_model::{Diagnostic, codes, setting_to};
use vtl_planner::{Demand, Lowerer, Rewritten};

use super::context::PreparedFiles;
use super::planned::RunMode;
use super::remote::RemoteRun;
use super::report::Statements;
use super::tables::{Earlier, Kept, Tables};
use super::{
    Backend, PlannedResult, RunContext, StageReport, ambiguity, routine, values, with_stack,
};
use crate::Executable;

/// How many inputs are prepared at once.
const PREPARED_AT_ONCE: usize = 4;

/// The deepest expression that a thread with the usual 2 MiB of stack evaluates with room to spare.
const DEEPEST_IN_A_HOST: usize = 200;

pub(super) struct Stage {
    pub node: NodeId,
    /// The result that it gives; `None` if it is stored.
    pub root: Option<usize>,
    pub computes: BTreeSet<NodeId>,
    pub reads: BTreeSet<NodeId>,
}

pub struct Scheduler {
    context: Arc<RunContext>,
    backend: Backend,
    remote: Option<RemoteRun>,
    program: TypedProgram,
    files: PreparedFiles,
    demands: HashMap<NodeId, Demand>,
    stages: VecDeque<Stage>,
    /// How many stages have yet to read each stored node.
    readers: HashMap<NodeId, usize>,
    to_fetch: BTreeSet<NodeId>,
    earlier: Earlier,
    lowerer: Lowerer,
    statements: Statements,
    /// Whether it only plans, which takes no waiting unless an input is a file.
    is_dry: bool,
    /// The latest stage, when it started, and its rows so far.
    current: Option<(StageReport, Instant, Arc<AtomicU64>)>,
    /// What the stages that have ended did.
    pub reports: Vec<StageReport>,
}

impl Scheduler {
    pub async fn new(
        executable: &Executable,
        roots: Vec<(NodeId, Demand)>,
        backend: Backend,
        is_dry: bool,
    ) -> Result<Self> {
        let (context, mut program) = (
            executable.context.clone(),
            executable.analyzed.program.clone(),
        );
        let (roots, demands): (Vec<NodeId>, Vec<Demand>) = roots.into_iter().unzip();
        let rewritten = match context.options.rewrites {
            true => with_stack(|| vtl_planner::fuse(&mut program, &roots)),
            false => Rewritten {
                roots: roots.clone(),
                ..Rewritten::default()
            },
        };
        let demands = vtl_planner::demands(
            &program,
            rewritten.roots.iter().copied().zip(demands).collect(),
        );
        let files = prepare_inputs(&context, &program, &demands)
            .await
            .map_err(vtl_udf::external)?;
        ambiguity::check(&context, &files, executable.program(), &roots)
            .await
            .map_err(vtl_udf::external)?;
        let stages = stages(&context, &program, &files, &rewritten.roots);
        let mut readers = HashMap::new();
        stages
            .iter()
            .flat_map(|stage| &stage.reads)
            .for_each(|node| *readers.entry(*node).or_default() += 1);
        let remote = match context.options.remote.as_ref().filter(|_| !is_dry) {
            Some(remote) => Some(
                RemoteRun::new(remote, &context, &program, &backend)
                    .await
                    .map_err(vtl_udf::external)?,
            ),
            None => None,
        };
        let mut lowerer = Lowerer::new(context.options.doubles);
        lowerer.depth_limit = backend.is_hosted.then_some(DEEPEST_IN_A_HOST);
        Ok(Self {
            to_fetch: stages
                .iter()
                .flat_map(|stage| &stage.computes)
                .flat_map(|node| program.fetches(*node))
                .collect(),
            statements: Statements::new(executable.analyzed.clone(), &roots, rewritten),
            context,
            backend,
            remote,
            program,
            files,
            demands,
            stages,
            readers,
            earlier: Earlier::default(),
            lowerer,
            is_dry,
            current: None,
            reports: vec![],
        })
    }

    /// Whether all that is left is one plan.
    pub fn is_one_plan(&self) -> bool {
        self.stages.len() == 1
    }

    /// Runs stages up to the next result, and plans that.
    pub async fn next(&mut self) -> Result<Option<PlannedResult>> {
        loop {
            self.close_stage();
            let Some(stage) = self.stages.pop_front() else {
                return Ok(None);
            };
            let outcome = self.run_stage(&stage).await?;
            for node in &stage.reads {
                if *self
                    .readers
                    .entry(*node)
                    .and_modify(|readers| *readers -= 1)
                    .or_default()
                    == 0
                {
                    self.earlier.kept.remove(node);
                    self.remote
                        .iter_mut()
                        .for_each(|remote| remote.forget(*node));
                }
            }
            if outcome.is_some() {
                return Ok(outcome);
            }
        }
    }

    fn close_stage(&mut self) {
        if let Some((report, started, rows)) = self.current.take() {
            let (scans, usage) = (
                self.context.progress.scans(),
                self.backend.runtime.take_usage(),
            );
            let statements: Vec<&String> = report.statements.iter().map(|(name, _)| name).collect();
            tracing::info!(?statements, rows = rows.load(Relaxed), time = ?started.elapsed(), "stage ended");
            self.reports.push(StageReport {
                rows: rows.load(Relaxed),
                time: started.elapsed(),
                scans,
                usage,
                ..report
            });
        }
    }

    async fn run_stage(&mut self, stage: &Stage) -> Result<Option<PlannedResult>> {
        let (context, program, files, earlier, backend) = (
            &self.context,
            &self.program,
            &self.files,
            &self.earlier,
            &self.backend,
        );
        let (node, is_dry, demand) = (stage.node, self.is_dry, &self.demands[&stage.node]);
        let (mut report, started, counted) = (
            self.statements.report(stage),
            Instant::now(),
            Arc::new(AtomicU64::new(0)),
        );
        context.progress.begin(
            report
                .statements
                .last()
                .map(|(name, _)| name.clone())
                .unwrap_or_default(),
        );
        let mut tables = Tables {
            context,
            program,
            files,
            earlier,
            progress: &context.progress,
            is_dry,
            count: 0,
        };
        let remote = match &self.remote {
            Some(remote) => Some(remote.stage(stage, demand, &tables).await?),
            None => None,
        };

        let (kept, shuffled) =
            if stage.root.is_none() && matches!(program[node].op, Op::Eval { .. }) {
                match remote {
                    Some(remote) => remote
                        .routine()
                        .await
                        .map(|(kept, shuffled)| (kept, Some(shuffled)))?,
                    None => (
                        routine::run(&mut tables, &mut self.lowerer, backend, node).await?,
                        None,
                    ),
                }
            } else {
                let (plan, reprs) =
                    with_stack(|| self.lowerer.lower(program, &mut tables, node, demand))?;
                report.plan = Some(plan.clone()).filter(|_| !backend.is_hosted);
                if let Some(root) = stage.root {
                    let mode = match remote {
                        Some(remote) => RunMode::Remote(remote),
                        None if is_dry => RunMode::Dry,
                        None => RunMode::Streamed,
                    };
                    let outcome = PlannedResult {
                        root,
                        plan,
                        reprs,
                        mode,
                        backend: backend.clone(),
                        counted: counted.clone(),
                    };
                    self.current = Some((report, started, counted));
                    return Ok(Some(outcome));
                }
                let (rows, shuffled): (Arc<dyn PartSource>, _) = match remote {
                    Some(remote) => remote
                        .store(&plan)
                        .await
                        .map(|shuffled| (Arc::new(shuffled.clone()) as _, Some(shuffled)))?,
                    None if is_dry => (
                        Arc::new(Stored::empty(
                            plan.schema().inner().clone(),
                            &backend.runtime,
                        )),
                        None,
                    ),
                    None if is_hosted(context, program, node) => {
                        (Arc::new(backend.store_from_datafusion(&plan).await?), None)
                    }
                    None => (Arc::new(backend.store(&plan).await?), None),
                };
                (
                    Kept {
                        rows,
                        columns: demand.columns.iter().copied().zip(reprs).collect(),
                    },
                    shuffled,
                )
            };
        counted.store(kept.rows.open(&[])?.shape().total_rows() as u64, Relaxed);
        if self.to_fetch.contains(&node) {
            let batches: Vec<RecordBatch> =
                vtl_exec::ordered(kept.rows.open(&[0])?, &backend.runtime)
                    .try_collect()
                    .await?;
            self.earlier.fetched.insert(
                node,
                values(&batches, program.components(node)[0].data_type),
            );
        }
        if let (Some(remote), Some(shuffled)) = (&mut self.remote, shuffled) {
            remote.keep(node, shuffled);
        }
        self.earlier.kept.insert(node, kept);
        self.current = Some((report, started, counted));
        Ok(None)
    }
}

fn is_hosted(context: &RunContext, program: &TypedProgram, node: NodeId) -> bool {
    matches!(&program[node].op, Op::Scan(name) if context.inputs.plans.contains_key(name))
}

fn stages(
    context: &RunContext,
    program: &TypedProgram,
    files: &PreparedFiles,
    roots: &[NodeId],
) -> VecDeque<Stage> {
    // A host's plan might give other rows a second time.
    let can_repeat = |node: NodeId| match &program[node].op {
        Op::Scan(name) => files
            .get(name)
            .is_some_and(|prepared| prepared.table.rescan_is_cheap()),
        _ => false,
    };
    let mut stored = vtl_planner::stored_nodes(program, roots, can_repeat);
    if !context.options.portable {
        // Our operators choose their ways by the sizes of their inputs, which a host's plan does not tell.
        stored.extend(
            program
                .upstream(roots)
                .into_iter()
                .filter(|node| is_hosted(context, program, *node)),
        );
    }
    let results = roots
        .iter()
        .zip(0..)
        .map(|(node, root)| (*node, Some(root)));
    let jobs: BTreeSet<(NodeId, Option<usize>)> = stored
        .iter()
        .map(|node| (*node, None))
        .chain(results)
        .collect();
    let stage = |(node, root): (NodeId, Option<usize>)| {
        let is_stored = |other| stored.contains(&other) && (other != node || root.is_some());
        let (computes, reads) = vtl_planner::stage_members(program, node, is_stored);
        Stage {
            node,
            root,
            computes,
            reads,
        }
    };
    jobs.into_iter().map(stage).collect()
}

/// Reads the footers of the files that the run needs, and surveys those of text.
async fn prepare_inputs(
    context: &RunContext,
    program: &TypedProgram,
    demands: &HashMap<NodeId, Demand>,
) -> std::result::Result<PreparedFiles, Diagnostic> {
    let mut preparing = Vec::new();
    for (&node, demand) in BTreeMap::from_iter(demands) {
        let Op::Scan(name) = &program[node].op else {
            continue;
        };
        if let Some(source) = context.inputs.sources.get(name) {
            preparing.push(async move {
                Ok((
                    name.clone(),
                    context.prepare(name, source, &demand.conditions).await?,
                ))
            });
        } else if !context.inputs.plans.contains_key(name) {
            let missing = Diagnostic::new(
                codes::INPUT_NOT_FOUND,
                format!("`{name}` has a structure, but no data"),
            );
            let missing = context
                .inputs
                .hint
                .iter()
                .fold(missing.at(program.span(node)), Diagnostic::with_note);
            return Err(missing.with_help(format!(
                "give it with `{}`",
                setting_to("data", format_args!("{name}=PATH"))
            )));
        }
    }
    stream::iter(preparing)
        .buffered(PREPARED_AT_ONCE)
        .try_collect()
        .await
}
