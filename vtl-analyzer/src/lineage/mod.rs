//! Works out which components of the inputs each component of a result is computed from.
//!
//! A component is a source if it gives a value, or chooses between values. It is not one if it only
//! selects, matches, groups or orders points.

mod graph;
mod tracer;

use std::collections::{HashMap, HashSet};

use crate::analyzer::Analyzer;
use crate::ir::{ExprId, ExprKind, NodeId, TypedProgram};
use tracer::LineageTracer;

/// A component of an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SourceComponent<'p> {
    pub dataset: &'p str,
    /// Its place in the data set's structure.
    pub position: usize,
    pub name: &'p str,
}

/// Something that a column of an SQL routine is computed from. Operands and parameters count from
/// 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum RoutineSource {
    Component {
        operand: usize,
        position: usize,
    },
    /// The rows of an operand are counted.
    Points {
        operand: usize,
    },
    Parameter(usize),
}

/// The sources of each component that a routine returns, by its node. A routine that is absent may
/// read anything.
pub type RoutineSources = HashMap<NodeId, Vec<Vec<RoutineSource>>>;

/// For each result, the sorted sources of each of its components.
///
/// The program must have been analyzed with [`Options::lineage`](crate::Options::lineage).
pub fn trace<'p>(
    program: &'p TypedProgram,
    results: &[NodeId],
    routines: &RoutineSources,
) -> Vec<Vec<Vec<SourceComponent<'p>>>> {
    let mut tracer = LineageTracer::new(program, routines);
    nodes(program, results)
        .into_iter()
        .for_each(|node| tracer.add(node));
    tracer.sources(results)
}

/// The results and every node that they depend on, operands first.
///
/// This visits each expression once, whereas [`TypedProgram::upstream`] visits a chain of scalars
/// once for each link.
pub fn nodes(program: &TypedProgram, results: &[NodeId]) -> Vec<NodeId> {
    let mut nodes = HashSet::new();
    let mut seen = HashSet::new();
    let mut pending = results.to_vec();
    while let Some(node) = pending.pop() {
        if !nodes.insert(node) {
            continue;
        }
        pending.extend(program[node].op.inputs());
        let mut exprs = program[node].op.expressions();
        while let Some(expr) = exprs.pop() {
            match &program[expr].kind {
                _ if !seen.insert(expr) => {}
                ExprKind::Fetch(fetched, _) => pending.push(*fetched),
                kind => exprs.extend(kind.operands()),
            }
        }
    }
    let mut nodes = Vec::from_iter(nodes);
    nodes.sort_unstable();
    nodes
}

impl Analyzer<'_> {
    /// The value of a key on which two operands have been matched. A run takes it from one operand,
    /// but lineage must see both.
    pub(crate) fn matched_key(&mut self, own: ExprId, other: ExprId) -> ExprId {
        if !self.options.lineage {
            return own;
        }
        let always = self.is_not_null(other);
        self.keep_if(own, always)
    }
}
