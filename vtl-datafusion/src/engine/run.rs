//! The scheduler. It skips what no result needs, computes shared nodes once, and frees them after their last reader.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use vtl_analyzer::ir::{NodeId, Op};
use vtl_exec::{Operator, Stored};
use vtl_model::{Diagnostic, Structure, Value, codes};
use vtl_planner::{Demand, Lowerer, Rewritten};
use vtl_udf::as_diagnostic;

use super::compiled::{Compiled, node_of};
use super::session::{Kept, Tables, values};
use super::{StageReport, routine};

/// How many inputs are prepared at once.
const PREPARED_AT_ONCE: usize = 4;

pub struct Rows {
    /// One field for each component, in order. The fields' names mean nothing.
    pub schema: SchemaRef,
    pub batches: BoxStream<'static, std::result::Result<RecordBatch, Diagnostic>>,
}

/// One of the results that were asked for. Read it to its end before asking for the next: only then is it known to be sound.
pub struct Computed {
    /// Its position among those that were asked for.
    pub root: usize,
    pub structure: Arc<Structure>,
    pub rows: Rows,
}

struct Stage {
    node: NodeId,
    /// The result that it gives; `None` if it is stored.
    root: Option<usize>,
    computes: BTreeSet<NodeId>,
    reads: BTreeSet<NodeId>,
}

pub struct Run<'a> {
    compiled: &'a Compiled,
    rewritten: Rewritten,
    structures: Vec<Arc<Structure>>,
    demands: HashMap<NodeId, Demand>,
    stages: VecDeque<Stage>,
    /// How many stages have yet to read each stored node.
    readers: HashMap<NodeId, usize>,
    /// The assignments whose points each node yields.
    statements: HashMap<NodeId, Vec<usize>>,
    to_fetch: BTreeSet<NodeId>,
    kept: HashMap<NodeId, Kept>,
    fetched: HashMap<NodeId, Vec<Value>>,
    lowerer: Lowerer,
    is_dry: bool,
    /// Whether a result is computed whole before its first row is given out.
    pub is_buffered: bool,
    /// The stage whose rows are being read, when it started, and its rows so far.
    current: Option<(StageReport, Instant, Arc<AtomicU64>)>,
    reports: Vec<StageReport>,
}

impl<'a> Run<'a> {
    pub(super) async fn new(
        compiled: &'a mut Compiled,
        roots: &[NodeId],
        is_dry: bool,
    ) -> std::result::Result<Self, Diagnostic> {
        let structures = roots.iter().map(|root| compiled.program[*root].structure.clone()).collect();
        let rewritten = match compiled.session.settings.rewrites {
            true => vtl_planner::fuse(&mut compiled.program, roots),
            false => Rewritten { roots: roots.to_vec(), ..Rewritten::default() },
        };
        let demands = vtl_planner::demands(&compiled.program, &rewritten.roots);
        prepare_inputs(compiled, &demands).await?;
        let (compiled, program) = (&*compiled, &compiled.program);

        let can_repeat = |node: NodeId| matches!(&program[node].op, Op::Scan(name) if compiled.session.tables[name].1.rescan_is_cheap());
        let stored = vtl_planner::stored_nodes(program, &rewritten.roots, can_repeat);
        let mut jobs: Vec<(NodeId, Option<usize>)> = stored
            .iter()
            .map(|node| (*node, None))
            .chain(rewritten.roots.iter().zip(0..).map(|(node, root)| (*node, Some(root))))
            .collect();
        jobs.sort_unstable();
        let stage = |(node, root): (NodeId, Option<usize>)| {
            let (computes, reads) = vtl_planner::stage_members(program, node, |other| {
                stored.contains(&other) && (other != node || root.is_some())
            });
            Stage { node, root, computes, reads }
        };
        let stages: VecDeque<Stage> = jobs.into_iter().map(stage).collect();
        let (mut readers, mut statements): (HashMap<NodeId, usize>, HashMap<NodeId, Vec<usize>>) = Default::default();
        stages.iter().flat_map(|stage| &stage.reads).for_each(|node| *readers.entry(*node).or_default() += 1);
        for (position, node) in
            compiled.results().iter().enumerate().filter_map(|(position, result)| Some((position, node_of(result)?)))
        {
            let own = roots.iter().position(|root| *root == node).map(|root| rewritten.roots[root]);
            for node in BTreeSet::from_iter([*rewritten.bases.get(&node).unwrap_or(&node)].into_iter().chain(own)) {
                statements.entry(node).or_default().push(position);
            }
        }
        Ok(Self {
            compiled,
            to_fetch: stages.iter().flat_map(|stage| &stage.computes).flat_map(|node| program.fetches(*node)).collect(),
            rewritten,
            structures,
            demands,
            stages,
            readers,
            statements,
            kept: HashMap::new(),
            fetched: HashMap::new(),
            lowerer: Lowerer::new(compiled.session.settings.doubles),
            is_dry,
            is_buffered: false,
            current: None,
            reports: vec![],
        })
    }

    /// Runs stages up to the next result. Results come in the order of their dependencies.
    pub async fn next(&mut self) -> std::result::Result<Option<Computed>, Diagnostic> {
        loop {
            self.close_stage();
            let Some(stage) = self.stages.pop_front() else { return Ok(None) };
            let computed = self.run_stage(&stage).await.map_err(|error| as_diagnostic(&error))?;
            for node in &stage.reads {
                if self.readers.get_mut(node).is_some_and(|readers| {
                    *readers -= 1;
                    *readers == 0
                }) {
                    self.kept.remove(node);
                }
            }
            if computed.is_some() {
                return Ok(computed);
            }
        }
    }

    /// What the stages that have ended did.
    pub fn reports(&self) -> &[StageReport] {
        &self.reports
    }

    fn close_stage(&mut self) {
        if let Some((report, started, rows)) = self.current.take() {
            let session = &self.compiled.session;
            let (scans, usage) = (session.progress.scans(), session.runtime.take_usage());
            self.reports.push(StageReport {
                rows: rows.load(Relaxed),
                time: started.elapsed(),
                scans,
                usage,
                ..report
            });
        }
    }

    fn open_stage(&self, stage: &Stage) -> StageReport {
        let results = self.compiled.results();
        let nodes = stage.computes.iter().chain([&stage.node]);
        let positions: BTreeSet<usize> =
            nodes.filter_map(|node| self.statements.get(node)).flatten().copied().collect();
        let statement = |position: usize| {
            let (name, span) = (results[position].name.clone(), results[position].span);
            let first = self
                .rewritten
                .applied
                .partition_point(|(_, place)| (place.script, place.start) < (span.script, span.start));
            let within = self.rewritten.applied[first..]
                .iter()
                .take_while(|(_, place)| place.script == span.script && place.start < span.end);
            (name, within.map(|(rewrite, _)| *rewrite).collect())
        };
        let statements: Vec<_> = positions.into_iter().map(statement).collect();
        self.compiled.session.progress.begin(statements.last().map(|(name, _)| name.clone()).unwrap_or_default());
        StageReport {
            statements,
            is_stored: stage.root.is_none(),
            plan: None,
            rows: 0,
            time: Default::default(),
            scans: vec![],
            usage: Default::default(),
        }
    }

    async fn run_stage(&mut self, stage: &Stage) -> Result<Option<Computed>> {
        let (mut report, started, counted) = (self.open_stage(stage), Instant::now(), Arc::new(AtomicU64::new(0)));
        let (program, session, node) = (&self.compiled.program, &self.compiled.session, stage.node);
        let mut tables = Tables { session, program, kept: &self.kept, fetched: &self.fetched, count: 0 };
        let kept = if stage.root.is_none() && matches!(program[node].op, Op::Eval { .. }) {
            routine::run(&mut tables, &mut self.lowerer, node).await?
        } else {
            let demand = &self.demands[&node];
            let (plan, reprs) = self.lowerer.lower(program, &mut tables, node, demand)?;
            let schema = plan.schema().inner().clone();
            let plan = &*report.plan.insert(plan);
            let store = async || {
                if self.is_dry {
                    Stored::from_batches(stream::empty().boxed(), schema.clone(), &session.runtime).await
                } else {
                    session.store(plan).await
                }
            };
            if let Some(root) = stage.root {
                let batches = if self.is_dry || self.is_buffered {
                    vtl_exec::ordered(store().await?.whole(), &session.runtime)
                } else {
                    session.stream(plan).await?
                };
                let rows = counted.clone();
                let batches = batches
                    .inspect_ok(move |batch| _ = rows.fetch_add(batch.num_rows() as u64, Relaxed))
                    .map_err(|error| as_diagnostic(&error));
                self.current = Some((report, started, counted));
                return Ok(Some(Computed {
                    root,
                    structure: self.structures[root].clone(),
                    rows: Rows { schema, batches: batches.boxed() },
                }));
            }
            Kept { rows: store().await?, columns: demand.columns.iter().copied().zip(reprs).collect() }
        };
        counted.store(kept.rows.shape().total_rows() as u64, Relaxed);
        if self.to_fetch.contains(&node) {
            let batches: Vec<RecordBatch> =
                vtl_exec::ordered(kept.rows.whole(), &session.runtime).try_collect().await?;
            self.fetched.insert(node, values(&batches, program.components(node)[0].data_type));
        }
        self.kept.insert(node, kept);
        self.current = Some((report, started, counted));
        Ok(None)
    }
}

/// Reads the footers of the inputs that the run needs, and pre-scans their text files.
async fn prepare_inputs(
    compiled: &mut Compiled,
    demands: &HashMap<NodeId, Demand>,
) -> std::result::Result<(), Diagnostic> {
    let (program, session) = (&compiled.program, &compiled.session);
    let mut preparing = Vec::new();
    for (&node, demand) in demands.iter().collect::<std::collections::BTreeMap<_, _>>() {
        let Op::Scan(name) = &program[node].op else { continue };
        if session
            .tables
            .get(name)
            .is_some_and(|(conditions, _)| conditions.is_empty() || *conditions == demand.conditions)
        {
            continue;
        }
        let Some(source) = session.inputs.sources.get(name) else {
            let missing = Diagnostic::new(codes::INPUT_NOT_FOUND, format!("`{name}` has a structure, but no data"))
                .at(program.span(node));
            return Err(session
                .inputs
                .hint
                .iter()
                .fold(missing, Diagnostic::with_note)
                .with_help(format!("give it with `--data {name}=PATH`")));
        };
        preparing.push(async move {
            session.progress.begin(name.clone());
            Ok((name.clone(), (demand.conditions.clone(), source.prepare_where(&demand.conditions).await?)))
        });
    }
    let tables: Vec<_> = stream::iter(preparing).buffered(PREPARED_AT_ONCE).try_collect::<Vec<_>>().await?;
    compiled.session.tables.extend(tables);
    Ok(())
}
