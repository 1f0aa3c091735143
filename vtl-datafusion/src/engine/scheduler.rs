//! The scheduler. It skips what no result needs, computes shared nodes once, and frees them after their last reader.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use arrow::array::RecordBatch;
use datafusion::error::Result;
use futures::{StreamExt, TryStreamExt, stream};
use vtl_analyzer::ir::{NodeId, Op, Program};
use vtl_exec::{PartSource, Stored};
use vtl_model::{Diagnostic, codes};
use vtl_planner::{Demand, Lowerer, Rewritten};

use super::outcome::Way;
use super::remote::RemoteRun;
use super::report::Statements;
use super::session::PreparedFiles;
use super::tables::{Earlier, Kept, Tables};
use super::{Outcome, Session, StageReport, Venue, ambiguity, routine, values, with_room};
use crate::Compiled;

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

pub(crate) struct Scheduler {
    session: Arc<Session>,
    venue: Venue,
    remote: Option<RemoteRun>,
    program: Program,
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
    pub is_buffered: bool,
    /// The latest stage, when it started, and its rows so far.
    current: Option<(StageReport, Instant, Arc<AtomicU64>)>,
    /// What the stages that have ended did.
    pub reports: Vec<StageReport>,
}

impl Scheduler {
    pub async fn new(compiled: &Compiled, roots: Vec<(NodeId, Demand)>, venue: Venue, is_dry: bool) -> Result<Self> {
        let (session, mut program) = (compiled.session.clone(), compiled.analyzed.program.clone());
        let (roots, demands): (Vec<NodeId>, Vec<Demand>) = roots.into_iter().unzip();
        let rewritten = match session.settings.rewrites {
            true => with_room(|| vtl_planner::fuse(&mut program, &roots)),
            false => Rewritten { roots: roots.clone(), ..Rewritten::default() },
        };
        let demands = vtl_planner::demands(&program, rewritten.roots.iter().copied().zip(demands).collect());
        let files = prepare_inputs(&session, &program, &demands).await.map_err(vtl_udf::external)?;
        ambiguity::check(&session, &files, &compiled.analyzed.program, &roots).await.map_err(vtl_udf::external)?;
        let stages = stages(&session, &program, &files, &rewritten.roots);
        let mut readers = HashMap::new();
        stages.iter().flat_map(|stage| &stage.reads).for_each(|node| *readers.entry(*node).or_default() += 1);
        let remote = match session.settings.remote.as_ref().filter(|_| !is_dry) {
            Some(remote) => Some(RemoteRun::new(remote, &session, &program, &venue).await.map_err(vtl_udf::external)?),
            None => None,
        };
        let mut lowerer = Lowerer::new(session.settings.doubles);
        lowerer.depth_limit = venue.is_hosted.then_some(DEEPEST_IN_A_HOST);
        Ok(Self {
            to_fetch: stages.iter().flat_map(|stage| &stage.computes).flat_map(|node| program.fetches(*node)).collect(),
            statements: Statements::new(compiled.analyzed.clone(), &roots, rewritten),
            session,
            venue,
            remote,
            program,
            files,
            demands,
            stages,
            readers,
            earlier: Earlier::default(),
            lowerer,
            is_dry,
            is_buffered: false,
            current: None,
            reports: vec![],
        })
    }

    /// Whether all that is left is one plan.
    pub fn is_one_plan(&self) -> bool {
        self.stages.len() == 1
    }

    /// Runs stages up to the next result, and plans that.
    pub async fn next(&mut self) -> Result<Option<Outcome>> {
        loop {
            self.close_stage();
            let Some(stage) = self.stages.pop_front() else { return Ok(None) };
            let outcome = self.run_stage(&stage).await?;
            for node in &stage.reads {
                if *self.readers.entry(*node).and_modify(|readers| *readers -= 1).or_default() == 0 {
                    self.earlier.kept.remove(node);
                    self.remote.iter_mut().for_each(|remote| remote.forget(*node));
                }
            }
            if outcome.is_some() {
                return Ok(outcome);
            }
        }
    }

    fn close_stage(&mut self) {
        if let Some((report, started, rows)) = self.current.take() {
            let (scans, usage) = (self.session.progress.scans(), self.venue.runtime.take_usage());
            self.reports.push(StageReport {
                rows: rows.load(Relaxed),
                time: started.elapsed(),
                scans,
                usage,
                ..report
            });
        }
    }

    async fn run_stage(&mut self, stage: &Stage) -> Result<Option<Outcome>> {
        let (session, program, files, earlier, venue) =
            (&self.session, &self.program, &self.files, &self.earlier, &self.venue);
        let (node, is_dry, demand) = (stage.node, self.is_dry, &self.demands[&stage.node]);
        let (mut report, started, counted) =
            (self.statements.report(stage), Instant::now(), Arc::new(AtomicU64::new(0)));
        session.progress.begin(report.statements.last().map(|(name, _)| name.clone()).unwrap_or_default());
        let mut tables = Tables { session, program, files, earlier, progress: &session.progress, is_dry, count: 0 };
        let remote = match &self.remote {
            Some(remote) => Some(remote.stage(stage, demand, &tables).await?),
            None => None,
        };

        let (kept, shelved) = if stage.root.is_none() && matches!(program[node].op, Op::Eval { .. }) {
            match remote {
                Some(remote) => remote.routine().await.map(|(kept, shelved)| (kept, Some(shelved)))?,
                None => (routine::run(&mut tables, &mut self.lowerer, venue, node).await?, None),
            }
        } else {
            let (plan, reprs) = with_room(|| self.lowerer.lower(program, &mut tables, node, demand))?;
            report.plan = Some(plan.clone()).filter(|_| !venue.is_hosted);
            if let Some(root) = stage.root {
                let way = match remote {
                    Some(remote) => Way::Remote(remote),
                    None if is_dry => Way::Dry,
                    None if self.is_buffered => Way::Buffered,
                    None => Way::Streamed,
                };
                let outcome = Outcome { root, plan, reprs, way, venue: venue.clone(), counted: counted.clone() };
                self.current = Some((report, started, counted));
                return Ok(Some(outcome));
            }
            let (rows, shelved): (Arc<dyn PartSource>, _) = match remote {
                Some(remote) => {
                    remote.store(&plan).await.map(|shelved| (Arc::new(shelved.clone()) as _, Some(shelved)))?
                }
                None if is_dry => (Arc::new(Stored::empty(plan.schema().inner().clone(), &venue.runtime)), None),
                None if is_hosted(session, program, node) => {
                    (Arc::new(venue.store_from_datafusion(&plan).await?), None)
                }
                None => (Arc::new(venue.store(&plan).await?), None),
            };
            (Kept { rows, columns: demand.columns.iter().copied().zip(reprs).collect() }, shelved)
        };
        counted.store(kept.rows.open(&[])?.shape().total_rows() as u64, Relaxed);
        if self.to_fetch.contains(&node) {
            let batches: Vec<RecordBatch> =
                vtl_exec::ordered(kept.rows.open(&[0])?, &venue.runtime).try_collect().await?;
            self.earlier.fetched.insert(node, values(&batches, program.components(node)[0].data_type));
        }
        if let (Some(remote), Some(shelved)) = (&mut self.remote, shelved) {
            remote.keep(node, shelved);
        }
        self.earlier.kept.insert(node, kept);
        self.current = Some((report, started, counted));
        Ok(None)
    }
}

fn is_hosted(session: &Session, program: &Program, node: NodeId) -> bool {
    matches!(&program[node].op, Op::Scan(name) if session.inputs.hosted.contains_key(name))
}

fn stages(session: &Session, program: &Program, files: &PreparedFiles, roots: &[NodeId]) -> VecDeque<Stage> {
    // A host's plan might give other rows a second time.
    let can_repeat = |node: NodeId| match &program[node].op {
        Op::Scan(name) => files.get(name).is_some_and(|prepared| prepared.table.rescan_is_cheap()),
        _ => false,
    };
    let mut stored = vtl_planner::stored_nodes(program, roots, can_repeat);
    if !session.settings.portable {
        // Our operators choose their ways by the sizes of their inputs, which a host's plan does not tell.
        stored.extend(program.upstream(roots).into_iter().filter(|node| is_hosted(session, program, *node)));
    }
    let results = roots.iter().zip(0..).map(|(node, root)| (*node, Some(root)));
    let jobs: BTreeSet<(NodeId, Option<usize>)> = stored.iter().map(|node| (*node, None)).chain(results).collect();
    let stage = |(node, root): (NodeId, Option<usize>)| {
        let is_stored = |other| stored.contains(&other) && (other != node || root.is_some());
        let (computes, reads) = vtl_planner::stage_members(program, node, is_stored);
        Stage { node, root, computes, reads }
    };
    jobs.into_iter().map(stage).collect()
}

/// Reads the footers of the files that the run needs, and surveys those of text.
async fn prepare_inputs(
    session: &Session,
    program: &Program,
    demands: &HashMap<NodeId, Demand>,
) -> std::result::Result<PreparedFiles, Diagnostic> {
    let mut preparing = Vec::new();
    for (&node, demand) in BTreeMap::from_iter(demands) {
        let Op::Scan(name) = &program[node].op else { continue };
        if let Some(source) = session.inputs.sources.get(name) {
            preparing.push(async move { Ok((name.clone(), session.prepare(name, source, &demand.conditions).await?)) });
        } else if !session.inputs.hosted.contains_key(name) {
            let missing = Diagnostic::new(codes::INPUT_NOT_FOUND, format!("`{name}` has a structure, but no data"));
            let missing = session.inputs.hint.iter().fold(missing.at(program.span(node)), Diagnostic::with_note);
            return Err(missing.with_help(format!("give it with `--data {name}=PATH`")));
        }
    }
    stream::iter(preparing).buffered(PREPARED_AT_ONCE).try_collect().await
}
