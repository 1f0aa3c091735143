//! Works out which failures of a check the script keeps. A failure that the script filters out is
//! forgiven.
//!
//! To follow the failures, the nodes after a check are built once more, with each point's original
//! key in front of its components.

use std::collections::{BTreeSet, HashMap, HashSet};

use vtl_model::{Component, Function, Role, ScalarType, Span, Structure, Value};

use crate::ir::{ExprId, NodeId, Op, TypedProgram};

/// The ways that points take through a program.
pub(super) struct Paths {
    /// For each node, the nodes that pass its points on.
    next: HashMap<NodeId, Vec<NodeId>>,
    /// The nodes where paths end. A failure that reaches one of them is not forgiven.
    ends: HashSet<NodeId>,
    merges: HashSet<NodeId>,
}

impl Paths {
    pub fn new(
        program: &TypedProgram,
        nodes: &[NodeId],
        mut ends: HashSet<NodeId>,
        merges: HashSet<NodeId>,
    ) -> Self {
        let mut next: HashMap<NodeId, Vec<NodeId>> = HashMap::new();
        for &node in nodes {
            let op = &program[node].op;
            let passes_on = match op {
                Op::Map { .. } | Op::Filter { .. } | Op::Unpivot { .. } | Op::Concat(_) => true,
                Op::Window { function, .. } => !function.expands(),
                _ => false,
            };
            if passes_on {
                for input in op.inputs() {
                    next.entry(input).or_default().push(node);
                }
            } else {
                ends.extend(op.inputs());
            }
            ends.extend(program.fetches(node));
        }
        Self { next, ends, merges }
    }

    /// The check's node, and the nodes that its points are passed on to. `enters(from, to)` decides
    /// which steps the walk takes.
    pub fn reached(
        &self,
        check: NodeId,
        enters: impl Fn(NodeId, NodeId) -> bool,
    ) -> BTreeSet<NodeId> {
        let mut reached = BTreeSet::from([check]);
        let mut pending = vec![check];
        while let Some(node) = pending.pop() {
            pending.extend(
                self.after(node)
                    .iter()
                    .filter(|next| enters(node, **next) && reached.insert(**next)),
            );
        }
        reached
    }

    fn after(&self, node: NodeId) -> &[NodeId] {
        self.next.get(&node).map_or(&[], Vec::as_slice)
    }

    pub fn is_end(&self, node: NodeId) -> bool {
        self.ends.contains(&node)
    }

    /// Builds a node with the distinct keys of the failures that reach an end, followed by a column
    /// that is true. Returns `None` if all failures do.
    pub fn kept_keys(
        &self,
        program: &mut TypedProgram,
        check: NodeId,
        outcome: Option<usize>,
        span: Span,
    ) -> Option<NodeId> {
        let reached = self.reached(check, |from, _| !self.is_end(from));
        let may_drop = |node: &NodeId| {
            matches!(program[*node].op, Op::Filter { .. } | Op::Unpivot { .. })
                && !self.merges.contains(node)
        };
        let ends: Vec<NodeId> = reached
            .iter()
            .copied()
            .filter(|node| self.is_end(*node))
            .collect();
        if ends.is_empty() || !reached.iter().any(may_drop) {
            return None;
        }
        Some(
            self.trace(program, check, outcome, &reached, span)
                .distinct_tags(&ends),
        )
    }

    /// Builds the reached nodes once more, with each failure's key in front of its components.
    pub fn trace<'p>(
        &self,
        program: &'p mut TypedProgram,
        check: NodeId,
        outcome: Option<usize>,
        reached: &BTreeSet<NodeId>,
        span: Span,
    ) -> FailureTracer<'p> {
        // An analytic function depends on the other points too, also on those that passed.
        let needs_all_points = reached.iter().any(|node| {
            matches!(program[*node].op, Op::Window { .. })
                && !self
                    .after(*node)
                    .iter()
                    .any(|next| self.merges.contains(next))
        });

        let columns = program.columns(check);
        let identifiers = program[check].structure.positions(Role::Identifier);
        let mut key: Vec<ExprId> = identifiers
            .into_iter()
            .map(|position| columns[position])
            .collect();
        key.push(program.literal(Value::Boolean(true)));
        let tags: Vec<Component> = key
            .iter()
            .map(|value| Component::new("", Role::Attribute, program[*value].data_type))
            .collect();
        let mut tracer = FailureTracer {
            program,
            tags,
            traced: HashMap::new(),
            needs_all_points,
            span,
        };

        let mut start = check;
        if let Some(outcome) = outcome.filter(|_| !needs_all_points) {
            let failed = tracer.program.call(
                Function::Not,
                &[columns[outcome]],
                ScalarType::Boolean,
                span,
            );
            start = tracer.program.filter(check, failed, span);
        }
        let start = tracer.tagged(
            Op::Map {
                input: start,
                columns: [key, columns].concat(),
            },
            check,
        );
        tracer.traced.insert(check, start);
        for &node in reached.iter().skip(1) {
            let traced = tracer.trace(node, self.merges.contains(&node));
            tracer.traced.insert(node, traced);
        }
        tracer
    }
}

pub(super) struct FailureTracer<'p> {
    program: &'p mut TypedProgram,
    /// The columns that tag a failure: its key, and then one that is always true.
    pub tags: Vec<Component>,
    /// Each node's counterpart, which has the tags before the node's own components.
    pub traced: HashMap<NodeId, NodeId>,
    needs_all_points: bool,
    span: Span,
}

impl FailureTracer<'_> {
    fn tagged(&mut self, op: Op, like: NodeId) -> NodeId {
        let structure = Structure::new([&self.tags[..], self.program.components(like)].concat());
        self.program.node(op, structure, self.program.span(like))
    }

    fn tag_columns(&mut self) -> Vec<ExprId> {
        self.tags
            .iter()
            .enumerate()
            .map(|(position, tag)| self.program.column(position, tag.data_type))
            .collect()
    }

    fn shifted(&mut self, exprs: &[ExprId]) -> Vec<ExprId> {
        let width = self.tags.len();
        self.program.remap(exprs, |column| column + width)
    }

    /// The tagged counterpart of a node. If the node does not come from the check, its tags are
    /// null.
    fn counterpart(&mut self, node: NodeId) -> NodeId {
        if let Some(traced) = self.traced.get(&node) {
            return *traced;
        }
        let mut columns: Vec<ExprId> = self
            .tags
            .iter()
            .map(|tag| self.program.null(tag.data_type))
            .collect();
        columns.extend(self.program.columns(node));
        self.tagged(
            Op::Map {
                input: node,
                columns,
            },
            node,
        )
    }

    fn trace(&mut self, node: NodeId, is_merge: bool) -> NodeId {
        let op = match self.program[node].op.clone() {
            // Failures of two checks may share a key, and `union` must not drop either.
            Op::Filter { input, .. } if is_merge => return self.counterpart(input),
            Op::Filter { input, condition } => Op::Filter {
                input: self.counterpart(input),
                condition: self.shifted(&[condition])[0],
            },
            Op::Map { input, columns } => Op::Map {
                input: self.counterpart(input),
                columns: [self.tag_columns(), self.shifted(&columns)].concat(),
            },
            Op::Unpivot {
                input,
                values,
                selection,
            } => Op::Unpivot {
                input: self.counterpart(input),
                values: self.shifted(&values),
                selection,
            },
            Op::Window {
                input,
                partition,
                function,
                arguments,
            } => Op::Window {
                input: self.counterpart(input),
                partition: self.shifted(&partition),
                function,
                arguments: self.shifted(&arguments),
            },
            op => {
                let mut inputs = op.inputs();
                inputs.retain(|input| self.needs_all_points || self.traced.contains_key(input));
                match inputs[..] {
                    [only] => return self.counterpart(only),
                    _ => Op::Concat(
                        inputs
                            .into_iter()
                            .map(|input| self.counterpart(input))
                            .collect(),
                    ),
                }
            }
        };
        self.tagged(op, node)
    }

    fn distinct_tags(mut self, ends: &[NodeId]) -> NodeId {
        let keys = self.tag_columns();
        let structure = Structure::new(self.tags.clone());
        let span = self.span;
        let mut tags_of = |end: &NodeId| {
            self.program.node(
                Op::Map {
                    input: self.traced[end],
                    columns: keys.clone(),
                },
                structure.clone(),
                span,
            )
        };
        let input = match ends.iter().map(&mut tags_of).collect::<Vec<_>>() {
            only if only.len() == 1 => only[0],
            all => self.program.node(Op::Concat(all), structure.clone(), span),
        };
        self.program.node(
            Op::Aggregate {
                input,
                keys,
                calls: vec![],
            },
            structure,
            span,
        )
    }
}
