//! Has the engine find the rows of a node that match some patterns.
//!
//! One execution serves all patterns of a node. It also reads ahead the rows that the nodes upstream are likely to be
//! asked for, so that most traces read their inputs once.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{RecordBatch, UInt32Array};
use arrow::compute::take_record_batch;
use futures::TryStreamExt;
use vtl_analyzer::ir::{ExprId, NodeId, Op, TypedProgram};
use vtl_engine::Executable;
use vtl_model::time::Duration;
use vtl_model::{Component, Role, ScalarType, Stage, Structure, Value};

use super::region::{self, Region};
use super::shapes::{Edge, Shapes};
use crate::Result;
use crate::error::arrow_fault;

/// The most rows of one node that are followed, unless more are to be listed.
const MOST_FOLLOWED: usize = 20_000;
/// The cells that may wait to be asked for, of one edge and of all.
const CELLS_AHEAD: (usize, usize) = (1 << 20, 1 << 23);
/// Reading ahead is given up after this many executions, since it has then not been of much use.
const ROUNDS_AHEAD: usize = 8;

/// The rows at which each expression has its value. Here a null matches a null.
pub(super) type Pattern = Vec<(ExprId, Value)>;

/// Where a batch has each expression.
struct Layout {
    exprs: HashMap<ExprId, usize>,
    columns: HashMap<usize, usize>,
    types: Vec<ScalarType>,
}

struct Chunk {
    layout: Arc<Layout>,
    batch: RecordBatch,
}

#[derive(Clone)]
pub(super) struct Row(Arc<Chunk>, usize);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Want {
    /// Any one row that matches.
    One,
    /// All of them or, if they are too many, some and their count.
    All,
}

#[derive(Clone, Default)]
pub(super) struct Found {
    pub rows: Vec<Row>,
    pub count: u64,
}

/// All rows of an edge within a region.
struct KnownRows {
    region: Region,
    chunks: Vec<Arc<Chunk>>,
    cells: usize,
}

pub(super) struct Finder {
    pub executable: Executable,
    /// The most rows that are kept for all patterns together.
    pub budget: usize,
    /// The most that are kept for one pattern, once they are too many.
    listed: usize,
    known: HashMap<Edge, KnownRows>,
    rounds: usize,
}

/// Sorts rows by the patterns that they match.
struct Matcher<'a> {
    keys: &'a [ExprId],
    slots: HashMap<Vec<Value>, usize>,
    /// The slot of each pattern.
    asked: Vec<usize>,
    found: Vec<Found>,
    budget: u64,
    /// What a pattern keeps once the budget is spent.
    share: usize,
    matched: u64,
}

/// The form in which values that are the same key are equal.
pub(super) fn comparable(value: &Value) -> Value {
    match value {
        Value::Duration(text) => {
            Duration::parse(text).map_or(Value::Null, |own| Value::Integer(own.days()))
        }
        _ => value.canonical(),
    }
}

impl Chunk {
    fn cell(&self, position: Option<&usize>, row: usize) -> Option<Value> {
        let position = *position?;
        let data_type = self.layout.types[position];
        Some(vtl_arrow::value_at(
            self.batch.column(position),
            row,
            data_type,
        ))
    }
}

impl Row {
    /// The value of an expression that its probe has.
    pub fn value(&self, expr: ExprId) -> Value {
        let cell = self.0.cell(self.0.layout.exprs.get(&expr), self.1);
        cell.unwrap_or(Value::Null)
    }

    pub fn position(&self, expr: ExprId) -> Option<usize> {
        match self.value(expr) {
            Value::Integer(position) => position.try_into().ok(),
            _ => None,
        }
    }

    /// The value of a column, if that was read.
    pub fn column(&self, column: usize) -> Option<Value> {
        self.0.cell(self.0.layout.columns.get(&column), self.1)
    }

    /// The pattern in which the `keys` have the values that `own` have here.
    pub fn pattern(&self, keys: &[ExprId], own: &[ExprId]) -> Pattern {
        let values = own.iter().map(|expr| self.value(*expr));
        keys.iter().copied().zip(values).collect()
    }

    pub fn identity(&self, keys: &[ExprId]) -> Vec<Value> {
        let value = |key: &ExprId| match self.value(*key) {
            text @ Value::String(_) => text,
            other => comparable(&other),
        };
        keys.iter().map(value).collect()
    }
}

impl Found {
    pub fn left_out(&self) -> u64 {
        self.count.saturating_sub(self.rows.len() as u64)
    }
}

impl<'a> Matcher<'a> {
    fn new(finder: &Finder, keys: &'a [ExprId], patterns: &[Vec<Value>], want: Want) -> Self {
        let mut slots = HashMap::new();
        let slot = |pattern: &Vec<Value>| {
            let next = slots.len();
            *slots
                .entry(pattern.iter().map(comparable).collect())
                .or_insert(next)
        };
        let asked: Vec<usize> = patterns.iter().map(slot).collect();
        let (budget, share) = match want {
            Want::One => (0, 1),
            Want::All => (finder.budget as u64, finder.share(slots.len())),
        };
        Self {
            keys,
            found: vec![Found::default(); slots.len()],
            slots,
            asked,
            budget,
            share,
            matched: 0,
        }
    }

    fn offer(&mut self, chunk: &Arc<Chunk>) {
        let rows = chunk.batch.num_rows();
        for position in 0..rows {
            let row = Row(chunk.clone(), position);
            let Some(&slot) = self.slots.get(&row.identity(self.keys)) else {
                continue;
            };
            let found = &mut self.found[slot];
            let is_kept = self.matched < self.budget || found.rows.len() < self.share;
            // Without keys, all the other rows match as well.
            let is_last = !is_kept && self.keys.is_empty();
            let count = if is_last { rows - position } else { 1 } as u64;
            found.count += count;
            self.matched += count;
            found.rows.extend(is_kept.then_some(row));
            if is_last {
                return;
            }
        }
    }

    /// As [`Self::offer`], but it does not hold on to the rest of a batch for the sake of a few rows.
    fn offer_passing(&mut self, chunk: Chunk) -> Result<()> {
        let chunk = Arc::new(chunk);
        self.offer(&chunk);
        if Arc::strong_count(&chunk) == 1 {
            return Ok(());
        }
        let latest = self.found.iter_mut().flat_map(|found| {
            let rows = found.rows.iter_mut().rev();
            rows.take_while(|row| Arc::ptr_eq(&row.0, &chunk))
        });
        let latest: Vec<&mut Row> = latest.collect();
        let positions = UInt32Array::from_iter_values(latest.iter().map(|row| row.1 as u32));
        let small = Arc::new(Chunk {
            layout: chunk.layout.clone(),
            batch: take_record_batch(&chunk.batch, &positions).map_err(arrow_fault)?,
        });
        for (position, row) in latest.into_iter().enumerate() {
            *row = Row(small.clone(), position);
        }
        Ok(())
    }

    /// What each pattern has found. Only the first of equal patterns gets the rows of a group.
    fn finish(mut self, want: Want) -> Vec<Found> {
        if self.matched > self.budget {
            let all = self.found.iter_mut();
            all.for_each(|found| found.rows.truncate(self.share));
        }
        let own = |slot: &usize| match (want, &mut self.found[*slot]) {
            (Want::One, found) => found.clone(),
            (Want::All, found) => Found {
                rows: std::mem::take(&mut found.rows),
                count: found.count,
            },
        };
        self.asked.iter().map(own).collect()
    }
}

impl Finder {
    pub fn new(executable: Executable, listed: usize) -> Self {
        Self {
            executable,
            budget: listed.max(MOST_FOLLOWED),
            listed,
            known: HashMap::new(),
            rounds: 0,
        }
    }

    /// How many rows each of so many groups keeps, if they have too many in all.
    pub fn share(&self, groups: usize) -> usize {
        (self.budget / groups.max(1)).min(self.listed).max(1)
    }

    /// Frees what was read for a node.
    pub fn forget(&mut self, user: NodeId) {
        let is_its = |edge: &Edge| matches!(edge, Edge::Input(own, _) if *own == user);
        self.known.retain(|edge, _| !is_its(edge));
    }

    /// The rows of patterns that all have these keys. With [`Want::All`], no two may be equal.
    pub async fn find(
        &mut self,
        shapes: &mut Shapes,
        edge: Edge,
        (keys, patterns): (&[ExprId], &[Vec<Value>]),
        want: Want,
    ) -> Result<Vec<Found>> {
        let probe = shapes.probe(edge);
        for key in keys {
            if !probe.exprs.contains(key) {
                probe.exprs.push(*key);
                self.known.remove(&edge);
            }
        }
        let region = Region::around(&shapes.program, keys, patterns);
        if let Some(known) = self.known.get(&edge) {
            let mut matcher = Matcher::new(self, keys, patterns, want);
            known.chunks.iter().for_each(|chunk| matcher.offer(chunk));
            let has_each = want == Want::One && matcher.found.iter().all(|own| own.count > 0);
            if has_each || known.region.covers(&region) {
                return Ok(matcher.finish(want));
            }
        }
        let mut matcher = Matcher::new(self, keys, patterns, want);
        match self.run(shapes, edge, &region, None, &mut matcher).await {
            // A region has other points too. The script may fail at one that a run never computes.
            Err(error) if error.code().stage == Stage::Runtime => {
                let rows: Vec<&[Value]> = patterns.iter().map(Vec::as_slice).collect();
                let exact = Some(region::is_one_of(&mut shapes.program, keys, &rows));
                matcher = Matcher::new(self, keys, patterns, want);
                self.run(shapes, edge, &region, exact, &mut matcher).await?;
            }
            outcome => outcome?,
        }
        Ok(matcher.finish(want))
    }

    /// All rows of a scan within a region that its own filter can test.
    pub async fn within(
        &mut self,
        shapes: &mut Shapes,
        scan: NodeId,
        region: &Region,
    ) -> Result<Found> {
        let mut matcher = Matcher::new(self, &[], &[vec![]], Want::All);
        self.run(shapes, Edge::Whole(scan), region, None, &mut matcher)
            .await?;
        Ok(matcher.finish(Want::All).pop().unwrap_or_default())
    }

    /// Offers the matcher the rows of a region. With an `exact` condition it computes no others.
    async fn run(
        &mut self,
        shapes: &mut Shapes,
        edge: Edge,
        region: &Region,
        exact: Option<ExprId>,
        matcher: &mut Matcher<'_>,
    ) -> Result<()> {
        let reads_ahead = exact.is_none() && self.rounds < ROUNDS_AHEAD;
        let source = shapes.probe(edge).source;
        let none = HashMap::new();
        let stand_ins = if reads_ahead {
            &shapes.stand_ins
        } else {
            &none
        };
        let confined = region.spread(&mut shapes.program, source, stand_ins);
        let rebuilt = region::rebuild(&mut shapes.program, &confined);
        let mut jobs = vec![(edge, region.clone())];
        for (&user, confinement) in confined.iter().filter(|_| reads_ahead) {
            for (input, region) in confinement.inputs.iter().enumerate() {
                let edge = Edge::Input(user, input);
                let is_known = self
                    .known
                    .get(&edge)
                    .is_some_and(|own| own.region.covers(region));
                if shapes.is_traced(user) && !region.is_everything() && !is_known {
                    jobs.push((edge, region.clone()));
                }
            }
        }
        self.rounds += usize::from(jobs.len() > 1);

        let (mut nodes, mut layouts) = (Vec::new(), Vec::new());
        for (edge, region) in &jobs {
            let probe = shapes.probe(*edge);
            let (source, exprs) = (probe.source, probe.exprs.clone());
            let program = &mut shapes.program;
            let source = rebuilt.get(&source).copied().unwrap_or(source);
            let mut node = region.harmless(program).filter(program, source);
            if let Some(exact) = exact {
                node = program.filter(node, exact, program.span(node));
            }
            let (node, layout) = projection(program, node, exprs);
            nodes.push(node);
            layouts.push(Arc::new(layout));
        }
        let executable = self.executable.with_program(shapes.program.clone());
        let mut execution = executable.execute_nodes(&nodes).await?;
        while let Some(result) = execution.next().await? {
            let job = result.position();
            let (edge, region) = jobs[job].clone();
            self.known.remove(&edge);
            let waiting: usize = self.known.values().map(|known| known.cells).sum();
            let room = CELLS_AHEAD.0.min(CELLS_AHEAD.1.saturating_sub(waiting));
            let (mut chunks, mut cells) = (Vec::new(), 0);
            let mut batches = result.into_rows().batches;
            while (job == 0 || cells <= room)
                && let Some(batch) = batches.try_next().await?
            {
                cells += batch.num_rows() * batch.num_columns();
                let layout = layouts[job].clone();
                let chunk = Chunk { layout, batch };
                if cells <= room {
                    let chunk = Arc::new(chunk);
                    if job == 0 {
                        matcher.offer(&chunk);
                    }
                    chunks.push(chunk);
                } else if job == 0 {
                    matcher.offer_passing(chunk)?;
                }
            }
            if cells <= room && exact.is_none() {
                let known = KnownRows {
                    region,
                    chunks,
                    cells,
                };
                self.known.insert(edge, known);
            }
        }
        Ok(())
    }
}

/// A node with a column for each expression.
fn projection(
    program: &mut TypedProgram,
    input: NodeId,
    mut exprs: Vec<ExprId>,
) -> (NodeId, Layout) {
    if exprs.is_empty() {
        exprs.push(program.literal(Value::Boolean(true)));
    }
    let numbered = || exprs.iter().copied().zip(0..);
    let layout = Layout {
        exprs: numbered().collect(),
        columns: numbered()
            .filter_map(|(expr, at)| Some((program.as_column(expr)?, at)))
            .collect(),
        types: exprs.iter().map(|expr| program[*expr].data_type).collect(),
    };
    let components = layout.types.iter();
    let structure = Structure::new(components.map(|own| Component::new("", Role::Measure, *own)));
    let op = Op::Map {
        input,
        columns: exprs,
    };
    (program.node(op, structure, program.span(input)), layout)
}
