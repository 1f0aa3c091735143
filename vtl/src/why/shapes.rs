//! What is known of each node before any row is read: what tells its rows apart, and what they must bring along.

use std::collections::{HashMap, HashSet};

use vtl_analyzer::Assigned;
use vtl_analyzer::ir::{ExprId, Join, JoinKind, NodeId, Op, TypedProgram};
use vtl_engine::Executable;
use vtl_model::{Role, WindowFunction};
use vtl_planner::Demand;

use super::find::Row;
use super::reads::{Choices, Reads};
use super::region::columns_read;
use super::windows::{self, Places};

/// A use of a node's rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Edge {
    /// As the input at this position of another node.
    Input(NodeId, usize),
    /// As the result, or as a scalar.
    Whole(NodeId),
}

/// What the rows of an edge are read with.
pub(super) struct Probe {
    /// The node whose rows they are.
    pub node: NodeId,
    /// That node, or one that adds columns to it.
    pub source: NodeId,
    pub exprs: Vec<ExprId>,
    choices: Choices,
}

pub(super) struct Shapes {
    pub program: TypedProgram,
    keys: HashMap<NodeId, Vec<ExprId>>,
    /// A column that the result does not need might fail where a run does not.
    demands: HashMap<NodeId, Demand>,
    probes: HashMap<Edge, Probe>,
    /// For a window with frames, its input with the columns of their [`Places`].
    pub stand_ins: HashMap<NodeId, NodeId>,
    /// By a window and the position of a call.
    pub places: HashMap<(NodeId, usize), Places>,
    /// The node of the first statement that assigns each scalar expression.
    scalars: HashMap<ExprId, NodeId>,
}

impl Shapes {
    pub fn new(executable: &Executable, root: NodeId) -> Self {
        let program = executable.program().clone();
        let mut scalars = HashMap::new();
        for result in executable.results() {
            if let Assigned::Scalar(node) = result.value
                && let [value] = program[node].op.expressions()[..]
                && program.as_literal(value).is_none()
            {
                scalars.entry(value).or_insert(node);
            }
        }
        let mut shapes = Self {
            demands: vtl_planner::demands(&program, vec![(root, Demand::all(&program, root))]),
            program,
            keys: HashMap::new(),
            probes: HashMap::new(),
            stand_ins: HashMap::new(),
            places: HashMap::new(),
            scalars,
        };
        for node in shapes.program.upstream(&[root]) {
            let key = shapes.find_key(node);
            shapes.keys.insert(node, key);
            windows::add_places(&mut shapes, node);
        }
        shapes
    }

    /// The node that stands for all scalar results with the expression of this one, or else the node itself.
    pub fn first_alias(&self, node: NodeId) -> NodeId {
        match &self.program[node].op {
            Op::Map { input, columns } if self.program[*input].op == Op::Unit => {
                let first = columns.first().and_then(|value| self.scalars.get(value));
                first.copied().unwrap_or(node)
            }
            _ => node,
        }
    }

    /// The expressions whose values tell a node's rows apart.
    pub fn key(&self, node: NodeId) -> &[ExprId] {
        self.keys.get(&node).map_or(&[], Vec::as_slice)
    }

    pub fn is_traced(&self, node: NodeId) -> bool {
        self.keys.contains_key(&node)
    }

    pub fn width(&self, node: NodeId) -> usize {
        self.program.components(node).len()
    }

    pub fn is_demanded(&self, node: NodeId, column: usize) -> bool {
        let demand = self.demands.get(&node);
        demand.is_none_or(|demand| demand.columns.contains(&column))
    }

    /// Expressions over a join's right side, as expressions over the join.
    pub fn shifted(&mut self, join: &Join, exprs: &[ExprId]) -> Vec<ExprId> {
        let offset = self.width(join.sides[0].input);
        self.program.remap(exprs, |column| column + offset)
    }

    /// Expressions over a node with these columns, as expressions over its input.
    pub fn inlined(&mut self, exprs: &[ExprId], columns: &[ExprId]) -> Vec<ExprId> {
        self.program.substitute(exprs, |program, leaf| {
            program.as_column(leaf).map_or(leaf, |at| columns[at])
        })
    }

    fn find_key(&mut self, node: NodeId) -> Vec<ExprId> {
        let all = self.program.columns(node);
        let identifiers = self.program[node].structure.positions(Role::Identifier);
        let identifiers: Vec<ExprId> = identifiers.into_iter().map(|at| all[at]).collect();
        let and_added = |key: &[ExprId], width: usize| [key, &all[width..=width]].concat();
        match self.program[node].op.clone() {
            Op::Scan(_) | Op::Unit | Op::Eval { .. } => identifiers,
            Op::Map { input, columns } => {
                let stays = |at: &usize| {
                    columns
                        .get(*at)
                        .and_then(|own| self.program.as_column(*own))
                        == Some(*at)
                };
                let key = self.key(input);
                let keeps_key = columns_read(&self.program, key).iter().all(stays);
                if keeps_key { key.to_vec() } else { identifiers }
            }
            Op::Filter { input, .. } => self.key(input).to_vec(),
            Op::Join(join) => {
                let [left, right] = join
                    .sides
                    .each_ref()
                    .map(|own| self.key(own.input).to_vec());
                match join.sides[1].unique && join.kind != JoinKind::Full {
                    true => left,
                    false => [left, self.shifted(&join, &right)].concat(),
                }
            }
            Op::Aggregate { keys, .. } => all[..keys.len()].to_vec(),
            Op::Window {
                input,
                partition,
                function,
                ..
            } => match function {
                WindowFunction::Pivot(_) => partition,
                _ if function.expands() => and_added(&partition, self.width(input)),
                _ => self.key(input).to_vec(),
            },
            Op::Unpivot { input, .. } => and_added(self.key(input), self.width(input)),
            // The last column tells which input a row is from.
            Op::Concat(_) => identifiers.into_iter().chain(all.last().copied()).collect(),
        }
    }

    /// What every row of a node needs, so that it can be shown and followed.
    fn carried(&mut self, node: NodeId) -> Vec<ExprId> {
        let op = self.program[node].op.clone();
        let all = self.program.columns(node);
        let is_shown = |at: usize| {
            matches!(op, Op::Scan(_))
                || self.is_demanded(node, at)
                || self.program.components(node)[at].is_identifier()
        };
        let mut exprs: Vec<ExprId> = (0..all.len())
            .filter(|at| is_shown(*at))
            .map(|at| all[at])
            .collect();
        exprs.extend(self.key(node));
        match &op {
            Op::Join(join) => {
                let [left, right] = join.sides.each_ref().map(|side| {
                    let keys = &side.keys[..];
                    let keys = if join.kind == JoinKind::Inner {
                        &[]
                    } else {
                        keys
                    };
                    [self.key(side.input), keys].concat()
                });
                exprs.extend(left);
                exprs.extend(self.shifted(join, &right));
            }
            Op::Window {
                input,
                partition,
                function,
                ..
            } => {
                exprs.extend(partition.iter().chain(self.key(*input)));
                if *function == WindowFunction::Fill {
                    exprs.extend(all.last());
                }
            }
            _ => {}
        }
        exprs
    }

    /// What a node evaluates on the rows of an input, and which of its values the trace needs to see.
    fn evaluated(&mut self, user: NodeId, input: usize) -> (Vec<ExprId>, Vec<ExprId>) {
        match self.program[user].op.clone() {
            Op::Map { columns, .. } => {
                let key = self.key(user).to_vec();
                let key = self.inlined(&key, &columns);
                let demanded = (0..columns.len()).filter(|at| self.is_demanded(user, *at));
                (demanded.map(|at| columns[at]).collect(), key)
            }
            Op::Filter { condition, .. } => (vec![condition], vec![condition]),
            Op::Join(join) => {
                let keys = &join.sides[input].keys;
                (keys.clone(), keys.clone())
            }
            Op::Aggregate { keys, calls, .. } => {
                let calls = calls.iter().zip(keys.len()..);
                let calls = calls.filter(|(_, at)| self.is_demanded(user, *at));
                let operands = calls.flat_map(|(call, _)| &call.1);
                (keys.iter().chain(operands).copied().collect(), keys.clone())
            }
            Op::Window {
                input,
                partition,
                function,
                arguments,
            } => {
                let (mut evaluated, mut seen) = (partition.clone(), partition);
                for (call, (_, _, own)) in function.calls(&arguments).into_iter().enumerate() {
                    if function.expands() || self.is_demanded(user, self.width(input) + call) {
                        evaluated.extend(own);
                    }
                    let places = self.places.get(&(user, call));
                    seen.extend(
                        places
                            .iter()
                            .flat_map(|own| [own.place, own.first, own.last]),
                    );
                }
                if function.expands() {
                    seen.extend(&arguments);
                }
                (evaluated, seen)
            }
            Op::Unpivot { values, .. } => (values, vec![]),
            Op::Concat(_) => (vec![], self.key(user).to_vec()),
            Op::Scan(_) | Op::Unit | Op::Eval { .. } => (vec![], vec![]),
        }
    }

    pub fn probe(&mut self, edge: Edge) -> &mut Probe {
        let probe = self.probes.remove(&edge);
        let probe = probe.unwrap_or_else(|| self.new_probe(edge));
        self.probes.entry(edge).or_insert(probe)
    }

    fn new_probe(&mut self, edge: Edge) -> Probe {
        let (user, node, (evaluated, seen)) = match edge {
            Edge::Whole(node) => (None, node, Default::default()),
            Edge::Input(user, input) => {
                let node = self.program[user].op.inputs()[input];
                (Some(user), node, self.evaluated(user, input))
            }
        };
        let scalars = &self.scalars;
        let statement = |expr| scalars.get(&expr).copied().filter(|own| Some(*own) != user);
        let choices = Choices::within(&mut self.program, &evaluated, &statement);
        let mut exprs = [self.carried(node), seen, choices.probes()].concat();
        let mut known = HashSet::new();
        exprs.retain(|expr| known.insert(*expr));
        let stand_in = user.and_then(|user| self.stand_ins.get(&user));
        Probe {
            node,
            source: stand_in.copied().unwrap_or(node),
            exprs,
            choices,
        }
    }

    /// What some expressions of a node read at a row of one of its inputs.
    pub fn reads(&self, user: NodeId, input: usize, exprs: &[ExprId], row: Option<&Row>) -> Reads {
        let none = Choices::default();
        let probe = self.probes.get(&Edge::Input(user, input));
        let statement = |expr| self.scalars.get(&expr).copied().filter(|own| *own != user);
        let choices = probe.map_or(&none, |probe| &probe.choices);
        choices.reads(&self.program, exprs, row, &statement)
    }

    /// The inputs that give each row of a node a row of their own, so that they have at least as many.
    pub fn carriers(&self, node: NodeId) -> Vec<NodeId> {
        match &self.program[node].op {
            Op::Map { input, .. } | Op::Filter { input, .. } => vec![*input],
            Op::Window {
                input, function, ..
            } if !function.expands() => vec![*input],
            Op::Join(Join { kind, sides }) => {
                let is_kept = [*kind != JoinKind::Full, *kind == JoinKind::Inner];
                let sure = (0..2).filter(|side| is_kept[*side] && sides[1 - side].unique);
                sure.map(|side| sides[side].input).collect()
            }
            _ => vec![],
        }
    }

    /// Whether each row of a node rests on a point of some input that no other row rests on.
    pub fn has_a_source_for_each_row(&self, node: NodeId) -> bool {
        let (mut seen, mut pending) = (HashSet::new(), vec![node]);
        while let Some(node) = pending.pop() {
            match &self.program[node].op {
                _ if !seen.insert(node) => return false,
                Op::Scan(_) => {}
                Op::Concat(inputs) => pending.extend(inputs),
                Op::Aggregate { input, keys, .. } if !keys.is_empty() => pending.push(*input),
                _ => match self.carriers(node).first() {
                    Some(carrier) => pending.push(*carrier),
                    None => return false,
                },
            }
        }
        true
    }
}
