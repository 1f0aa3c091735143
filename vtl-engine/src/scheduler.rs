//! The scheduler. It skips what no result needs, computes shared nodes once, and frees them after their last reader.

mod early;

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use arrow::array::RecordBatch;
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::LogicalPlan;
use futures::{StreamExt, TryStreamExt, stream};
use vtl_analyzer::ir::{NodeId, Op, TypedProgram};
use vtl_exec::{PartSource, StoredRows};
use vtl_model::{Diagnostic, codes, setting_to};
use vtl_planner::{Demand, Lowerer, Rewritten};

use super::context::PreparedFiles;
use super::planned::RunMode;
use super::report::Statements;
use super::tables::{EarlierResults, StoredNode, Tables};
use super::{
    Backend, PlannedResult, RunContext, StageReport, ambiguity, routine, values, with_stack,
};
use crate::Executable;
use early::{EarlyRows, EarlyStage};

/// How many inputs are prepared at once.
const PREPARED_AT_ONCE: usize = 4;

/// The deepest expression that a thread with the usual 2 MiB of stack evaluates with room to spare.
const DEEPEST_IN_A_HOST: usize = 200;

pub(super) struct ScheduledStage {
    pub node: NodeId,
    /// The position of the result that the stage gives. `None` if its rows are stored for later stages.
    pub root: Option<usize>,
    pub computes: BTreeSet<NodeId>,
    pub reads: BTreeSet<NodeId>,
    /// How many threads it can keep busy, once that is known.
    load: Option<usize>,
    early: Option<EarlyStage>,
}

pub struct Scheduler {
    context: Arc<RunContext>,
    backend: Backend,
    program: TypedProgram,
    files: PreparedFiles,
    demands: HashMap<NodeId, Demand>,
    stages: VecDeque<ScheduledStage>,
    /// How many stages have yet to read each stored node.
    readers: HashMap<NodeId, usize>,
    to_fetch: BTreeSet<NodeId>,
    earlier: EarlierResults,
    lowerer: Lowerer,
    statements: Statements,
    /// Whether the run only plans. It then never waits, unless an input is a file.
    is_dry: bool,
    /// Whether stages may start before their turn. Their reports then do not tell them apart.
    runs_side_by_side: bool,
    /// How many other results may be read while the latest is.
    pub(crate) room_for_others: usize,
    /// The latest stage, when it started, and its rows so far.
    current: Option<(StageReport, Instant, Arc<AtomicU64>)>,
    /// The reports of the stages that have ended.
    pub reports: Vec<StageReport>,
}

impl Scheduler {
    pub async fn new(
        executable: &Executable,
        roots: Vec<(NodeId, Demand)>,
        backend: Backend,
        is_dry: bool,
    ) -> Result<Self> {
        let context = executable.context.clone();
        let mut program = executable.analyzed.program.clone();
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
        ambiguity::check(
            &context,
            &files,
            executable.program(),
            &roots,
            executable.is_validation(),
        )
        .await
        .map_err(vtl_udf::external)?;
        let stages = stages(&context, &program, &files, &rewritten.roots);
        let mut readers = HashMap::new();
        for node in stages.iter().flat_map(|stage| &stage.reads) {
            *readers.entry(*node).or_default() += 1;
        }
        let mut lowerer = Lowerer::new(context.options.doubles);
        lowerer.depth_limit = backend.is_hosted.then_some(DEEPEST_IN_A_HOST);
        Ok(Self {
            to_fetch: stages
                .iter()
                .flat_map(|stage| &stage.computes)
                .flat_map(|node| program.fetches(*node))
                .collect(),
            statements: Statements::new(executable.analyzed.clone(), &roots, rewritten),
            runs_side_by_side: !is_dry
                && !backend.is_hosted
                && !context.options.portable
                && !backend.runner.is_distributed(),
            context,
            backend,
            program,
            files,
            demands,
            stages,
            readers,
            earlier: EarlierResults::default(),
            lowerer,
            is_dry,
            room_for_others: 0,
            current: None,
            reports: vec![],
        })
    }

    pub(crate) fn explain(&mut self) {
        self.runs_side_by_side = false;
        self.backend.explain(self.is_dry);
    }

    /// Whether only one stage is left.
    pub fn is_one_plan(&self) -> bool {
        self.stages.len() == 1
    }

    /// Runs stages up to the next result, and plans that.
    pub async fn next(&mut self) -> Result<Option<PlannedResult>> {
        loop {
            self.close_stage();
            let Some(mut stage) = self.stages.pop_front() else {
                return Ok(None);
            };
            self.start_early_stages(&mut stage);
            let planned = self.run_stage(&mut stage).await?;
            for &node in &stage.reads {
                self.release(node);
            }
            if planned.is_some() {
                return Ok(planned);
            }
        }
    }

    /// Notes that a stage has read a stored node, and frees the node if no other stage will.
    fn release(&mut self, node: NodeId) {
        let readers = self.readers.entry(node).and_modify(|readers| *readers -= 1);
        if *readers.or_default() == 0 {
            self.earlier.stored.remove(&node);
        }
    }

    fn close_stage(&mut self) {
        if let Some((report, started, rows)) = self.current.take() {
            let scans = self.context.progress.scans();
            let usage = self.backend.runtime.take_usage();
            let statements: Vec<&String> = report.statements.iter().map(|(name, _)| name).collect();
            // A result that is still being read has no count yet.
            let count = (Arc::strong_count(&rows) == 1).then(|| rows.load(Relaxed));
            tracing::info!(?statements, rows = count, time = ?started.elapsed(), "stage ended");
            self.reports.push(StageReport {
                rows: rows.load(Relaxed),
                time: started.elapsed(),
                scans,
                usage,
                plans: self.backend.take_plans(),
                ..report
            });
        }
    }

    /// Plans a stage that gives a result. Any other stage is run, and its rows are stored.
    async fn run_stage(&mut self, stage: &mut ScheduledStage) -> Result<Option<PlannedResult>> {
        let early = stage.early.take();
        let node = stage.node;
        let demand = &self.demands[&node];
        let report = self.statements.report(stage);
        let started = Instant::now();
        let counted = Arc::new(AtomicU64::new(0));
        let name = report.statements.last().map(|(name, _)| name.clone());
        self.context.progress.begin(name.unwrap_or_default());
        let mut tables = Tables {
            context: &self.context,
            program: &self.program,
            files: &self.files,
            earlier: &self.earlier,
            progress: &self.context.progress,
            is_dry: self.is_dry,
            count: 0,
        };
        let is_routine = stage.root.is_none() && matches!(self.program[node].op, Op::Eval { .. });
        let stored = if is_routine {
            routine::run(&mut tables, &mut self.lowerer, &self.backend, node).await?
        } else {
            let (plan, reprs, early) = match early {
                Some(early) => {
                    self.context.progress.watch_all(&early.progress);
                    (early.plan, early.reprs, Some(early.rows))
                }
                None => {
                    let (plan, reprs) = with_stack(|| {
                        self.lowerer.lower(&self.program, &mut tables, node, demand)
                    })?;
                    (plan, reprs, None)
                }
            };
            if self.backend.is_portable || is_hosted(&self.context, &self.program, node) {
                self.backend.note_plan(|| plan.display_indent().to_string());
            }
            if let Some(root) = stage.root {
                let mode = match early {
                    Some(EarlyRows::Streamed(batches)) => RunMode::Started {
                        batches,
                        is_buffered: false,
                    },
                    _ if self.is_dry && !self.backend.rehearses() => RunMode::Dry,
                    _ => RunMode::Streamed,
                };
                self.current = Some((report, started, counted.clone()));
                let backend = self.backend.clone();
                return Ok(Some(PlannedResult {
                    root,
                    plan,
                    reprs,
                    mode,
                    backend,
                    counted,
                }));
            }
            let columns = demand.columns.iter().copied().zip(reprs).collect();
            let rows = self.store(node, &plan, early).await?;
            StoredNode { rows, columns }
        };
        counted.store(stored.rows.stats(&[])?.total_rows() as u64, Relaxed);
        self.remember(node, stored).await?;
        self.current = Some((report, started, counted));
        Ok(None)
    }

    /// Runs a node's plan and stores its rows.
    async fn store(
        &self,
        node: NodeId,
        plan: &LogicalPlan,
        early: Option<EarlyRows>,
    ) -> Result<Arc<dyn PartSource>> {
        let is_hosted = is_hosted(&self.context, &self.program, node);
        if let Some(EarlyRows::Stored(task)) = early {
            let joined = task.join().await;
            joined.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
        } else if self.is_dry && (is_hosted || !self.backend.rehearses()) {
            let schema = plan.schema().inner().clone();
            Ok(Arc::new(StoredRows::empty(schema, &self.backend.runtime)))
        } else if is_hosted {
            self.backend.store_from_datafusion(plan).await
        } else {
            self.backend.store(plan).await
        }
    }

    /// Makes a node's rows available to later stages, and reads its values if their plans need those as constants.
    async fn remember(&mut self, node: NodeId, stored: StoredNode) -> Result<()> {
        if self.to_fetch.contains(&node) {
            let batches = vtl_exec::ordered(stored.rows.open(&[0])?, &self.backend.runtime);
            let batches: Vec<RecordBatch> = batches.try_collect().await?;
            let data_type = self.program.components(node)[0].data_type;
            self.earlier
                .fetched
                .insert(node, values(&batches, data_type));
        }
        self.earlier.stored.insert(node, stored);
        Ok(())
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
) -> VecDeque<ScheduledStage> {
    // A host's plan might give other rows a second time.
    let can_repeat = |node: NodeId| match &program[node].op {
        Op::Scan(name) => files
            .get(name)
            .is_some_and(|prepared| prepared.table.rescan_is_cheap()),
        _ => false,
    };
    let mut stored = vtl_planner::stored_nodes(program, roots, can_repeat);
    if !context.options.portable {
        // Our operators choose their strategies by the sizes of their inputs, which a host's plan does not tell.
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
        ScheduledStage {
            node,
            root,
            computes,
            reads,
            load: None,
            early: None,
        }
    };
    jobs.into_iter().map(stage).collect()
}

/// Reads the footers of the files that the run needs, and makes the first pass over text files.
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
            let mut missing = missing.at(program.span(node));
            if let Some(hint) = &context.inputs.hint {
                missing = missing.with_note(hint);
            }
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
