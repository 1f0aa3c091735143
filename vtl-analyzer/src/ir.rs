//! The typed program: a graph of a few kinds of node, with every name, default and implicit cast
//! resolved.
//!
//! Nodes and expressions live in arenas. Equal ones are stored once, and an operand always precedes
//! its users.

use std::collections::HashMap;
use std::ops::Index;
use std::sync::Arc;

use indexmap::IndexSet;
use vtl_model::{
    Component, Function, Reduction, Role, ScalarType, Span, Structure, UnpivotFilter, Value,
    WindowFunction,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ExprId(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(u32);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Expr {
    pub kind: ExprKind,
    pub data_type: ScalarType,
    /// The place to blame if the expression fails. It is empty if it cannot fail, so that equal
    /// expressions are stored once.
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ExprKind {
    /// A component of the node's input, by position.
    Column(usize),
    Literal(Value),
    Call(Function, Vec<ExprId>),
    /// Conditions and their results in turn, then the result where none is true. Only the chosen
    /// result is evaluated.
    Case(Vec<ExprId>),
    /// A scalar that is made from the values of a node with one component. That node must run
    /// before the expression is planned.
    Fetch(NodeId, Summary),
    /// A value that may be evaluated at every point of the input, even where it is used under a
    /// condition.
    Shared(ExprId),
}

impl ExprKind {
    pub fn operands(&self) -> &[ExprId] {
        match self {
            Self::Call(_, operands) | Self::Case(operands) => operands,
            Self::Shared(operand) => std::slice::from_ref(operand),
            Self::Column(_) | Self::Literal(_) | Self::Fetch(..) => &[],
        }
    }
}

/// How [`ExprKind::Fetch`] makes one scalar of a node's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Summary {
    /// The only value, or null.
    Only,
    /// The frequency that series of Dates follow, from the values of [`WindowFunction::Gaps`].
    Frequency,
    /// The interval that covers all time values.
    Span,
}

/// What is known of an expression, including all its operands.
#[derive(Clone, Copy, Debug)]
pub struct Facts {
    pub reads_columns: bool,
    pub may_fail: bool,
    /// The expression's size as a tree. A part that reads no column counts as one.
    pub size: u32,
    pub depth: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Node {
    pub op: Op,
    /// The node's components. Messages name a point by the identifiers. Only a result is sure to
    /// have unique names.
    pub structure: Arc<Structure>,
}

/// What a node does with the points of its inputs.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Scan(String),
    /// One point without components.
    Unit,
    Map {
        input: NodeId,
        columns: Vec<ExprId>,
    },
    Filter {
        input: NodeId,
        condition: ExprId,
    },
    /// Gives the left side's components, then the right side's.
    Join(Join),
    /// Gives the keys, then the value of each call.
    Aggregate {
        input: NodeId,
        keys: Vec<ExprId>,
        calls: Vec<(Reduction, Vec<ExprId>)>,
    },
    /// Gives the input's components, then the function's results.
    Window {
        input: NodeId,
        partition: Vec<ExprId>,
        function: WindowFunction,
        arguments: Vec<ExprId>,
    },
    /// Gives a point for each selected value, with the input's components, the value's position and
    /// the value.
    Unpivot {
        input: NodeId,
        values: Vec<ExprId>,
        selection: UnpivotFilter,
    },
    /// Gives all points of its inputs, which have the same components.
    Concat(Vec<NodeId>),
    /// Runs an SQL routine. Each operand comes with the table names that the SQL may use for it.
    Eval {
        routine: String,
        operands: Vec<(Vec<String>, NodeId)>,
        parameters: Vec<ExprId>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Join {
    pub kind: JoinKind,
    pub sides: [JoinSide; 2],
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct JoinSide {
    pub input: NodeId,
    /// Null keys never match.
    pub keys: Vec<ExprId>,
    /// Whether the keys are never null and tell this side's points apart.
    pub unique: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum JoinKind {
    Inner,
    Left,
    Full,
}

impl Op {
    pub fn inputs(&self) -> Vec<NodeId> {
        match self {
            Self::Scan(_) | Self::Unit => vec![],
            Self::Map { input, .. }
            | Self::Filter { input, .. }
            | Self::Aggregate { input, .. }
            | Self::Window { input, .. }
            | Self::Unpivot { input, .. } => vec![*input],
            Self::Join(join) => join.sides.iter().map(|side| side.input).collect(),
            Self::Concat(inputs) => inputs.clone(),
            Self::Eval { operands, .. } => operands.iter().map(|(_, operand)| *operand).collect(),
        }
    }

    pub fn expressions(&self) -> Vec<ExprId> {
        match self {
            Self::Scan(_) | Self::Unit | Self::Concat(_) => vec![],
            Self::Map { columns: all, .. }
            | Self::Unpivot { values: all, .. }
            | Self::Eval {
                parameters: all, ..
            } => all.clone(),
            Self::Filter { condition, .. } => vec![*condition],
            Self::Join(join) => join
                .sides
                .iter()
                .flat_map(|side| &side.keys)
                .copied()
                .collect(),
            Self::Aggregate { keys, calls, .. } => keys
                .iter()
                .chain(calls.iter().flat_map(|call| &call.1))
                .copied()
                .collect(),
            Self::Window {
                partition,
                arguments,
                ..
            } => [&partition[..], arguments].concat(),
        }
    }

    /// The node's inputs and expressions, for replacing them.
    pub fn parts_mut(&mut self) -> (Vec<&mut NodeId>, Vec<&mut ExprId>) {
        match self {
            Self::Scan(_) | Self::Unit => (vec![], vec![]),
            Self::Map {
                input,
                columns: all,
            }
            | Self::Unpivot {
                input, values: all, ..
            } => (vec![input], all.iter_mut().collect()),
            Self::Filter { input, condition } => (vec![input], vec![condition]),
            Self::Join(Join {
                sides: [left, right],
                ..
            }) => (
                vec![&mut left.input, &mut right.input],
                left.keys.iter_mut().chain(&mut right.keys).collect(),
            ),
            Self::Aggregate { input, keys, calls } => (
                vec![input],
                keys.iter_mut()
                    .chain(calls.iter_mut().flat_map(|call| &mut call.1))
                    .collect(),
            ),
            Self::Window {
                input,
                partition,
                arguments,
                ..
            } => (vec![input], partition.iter_mut().chain(arguments).collect()),
            Self::Concat(inputs) => (inputs.iter_mut().collect(), vec![]),
            Self::Eval {
                operands,
                parameters,
                ..
            } => (
                operands.iter_mut().map(|(_, operand)| operand).collect(),
                parameters.iter_mut().collect(),
            ),
        }
    }
}

/// All nodes and expressions of the analyzed scripts. Index it with a [`NodeId`] or an [`ExprId`].
#[derive(Clone, Debug, Default)]
pub struct TypedProgram {
    exprs: IndexSet<Expr>,
    facts: Vec<Facts>,
    nodes: IndexSet<Node>,
    spans: Vec<Span>,
}

impl Index<ExprId> for TypedProgram {
    type Output = Expr;

    fn index(&self, id: ExprId) -> &Expr {
        &self.exprs[id.0 as usize]
    }
}

impl Index<NodeId> for TypedProgram {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.0 as usize]
    }
}

impl TypedProgram {
    pub fn facts(&self, id: ExprId) -> Facts {
        self.facts[id.0 as usize]
    }

    /// The first place in a script that made this node.
    pub fn span(&self, id: NodeId) -> Span {
        self.spans[id.0 as usize]
    }

    pub fn components(&self, id: NodeId) -> &[Component] {
        &self[id].structure.components
    }

    pub fn as_literal(&self, id: ExprId) -> Option<&Value> {
        if let ExprKind::Literal(value) = &self[id].kind {
            Some(value)
        } else {
            None
        }
    }

    pub fn as_column(&self, id: ExprId) -> Option<usize> {
        if let ExprKind::Column(column) = self[id].kind {
            Some(column)
        } else {
            None
        }
    }

    pub fn expr(&mut self, kind: ExprKind, data_type: ScalarType, span: Span) -> ExprId {
        let fails_itself = matches!(&kind, ExprKind::Call(function, _) if function.may_fail());
        let mut facts = Facts {
            reads_columns: matches!(kind, ExprKind::Column(_)),
            may_fail: fails_itself,
            size: 1,
            depth: 1,
        };
        for operand in kind.operands().iter().map(|operand| self.facts(*operand)) {
            facts.reads_columns |= operand.reads_columns;
            facts.may_fail |= operand.may_fail;
            facts.size = facts.size.saturating_add(operand.size);
            facts.depth = facts.depth.max(operand.depth + 1);
        }
        if !facts.reads_columns {
            facts.size = 1;
            facts.depth = 1;
        }
        let (index, new) = self.exprs.insert_full(Expr {
            kind,
            data_type,
            span: if fails_itself { span } else { Span::default() },
        });
        if new {
            self.facts.push(facts);
        }
        ExprId(index as u32)
    }

    pub fn column(&mut self, position: usize, data_type: ScalarType) -> ExprId {
        self.expr(ExprKind::Column(position), data_type, Span::default())
    }

    /// A column expression for each component of a node.
    pub fn columns(&mut self, node: NodeId) -> Vec<ExprId> {
        let structure = self[node].structure.clone();
        structure
            .components
            .iter()
            .enumerate()
            .map(|(position, component)| self.column(position, component.data_type))
            .collect()
    }

    pub fn literal(&mut self, value: Value) -> ExprId {
        let data_type = value.data_type();
        self.expr(ExprKind::Literal(value), data_type, Span::default())
    }

    pub fn null(&mut self, data_type: ScalarType) -> ExprId {
        self.expr(ExprKind::Literal(Value::Null), data_type, Span::default())
    }

    pub fn call(
        &mut self,
        function: Function,
        operands: &[ExprId],
        data_type: ScalarType,
        span: Span,
    ) -> ExprId {
        self.expr(ExprKind::Call(function, operands.to_vec()), data_type, span)
    }

    /// Builds a choice among results of one type, and drops the branches that literal conditions
    /// rule out.
    pub fn case(
        &mut self,
        branches: impl IntoIterator<Item = (ExprId, ExprId)>,
        mut otherwise: ExprId,
    ) -> ExprId {
        let mut parts = Vec::new();
        for (condition, result) in branches {
            match self.as_literal(condition) {
                Some(Value::Boolean(true)) => {
                    otherwise = result;
                    break;
                }
                Some(_) => {}
                None => parts.extend([condition, result]),
            }
        }
        if parts.chunks(2).all(|branch| branch[1] == otherwise) {
            return otherwise;
        }
        parts.push(otherwise);
        self.expr(
            ExprKind::Case(parts),
            self[otherwise].data_type,
            Span::default(),
        )
    }

    /// Rebuilds expressions, with each column and each fetch replaced by what `leaf` returns.
    pub fn substitute(
        &mut self,
        roots: &[ExprId],
        mut leaf: impl FnMut(&mut Self, ExprId) -> ExprId,
    ) -> Vec<ExprId> {
        let mut replaced: HashMap<ExprId, ExprId> = HashMap::new();
        for id in self.reachable(roots) {
            let Expr {
                kind,
                data_type,
                span,
            } = self[id].clone();
            let operands: Vec<ExprId> = kind
                .operands()
                .iter()
                .map(|operand| replaced[operand])
                .collect();
            let new = match kind {
                ExprKind::Literal(_) => id,
                ExprKind::Column(_) | ExprKind::Fetch(..) => leaf(self, id),
                _ if operands == kind.operands() => id,
                ExprKind::Call(function, _) => self.call(function, &operands, data_type, span),
                ExprKind::Case(_) => self.case(
                    operands.chunks_exact(2).map(|pair| (pair[0], pair[1])),
                    operands[operands.len() - 1],
                ),
                ExprKind::Shared(_) => self.shared(operands[0]),
            };
            replaced.insert(id, new);
        }
        roots.iter().map(|root| replaced[root]).collect()
    }

    /// Rebuilds expressions, with each column moved to another position.
    pub fn remap(&mut self, roots: &[ExprId], position: impl Fn(usize) -> usize) -> Vec<ExprId> {
        self.substitute(roots, |program, leaf| match program.as_column(leaf) {
            Some(column) => program.column(position(column), program[leaf].data_type),
            None => leaf,
        })
    }

    pub fn shared(&mut self, id: ExprId) -> ExprId {
        let facts = self.facts(id);
        if !facts.may_fail || !facts.reads_columns || matches!(self[id].kind, ExprKind::Shared(_)) {
            return id;
        }
        self.expr(ExprKind::Shared(id), self[id].data_type, Span::default())
    }

    /// Lists every part of the expressions once, operands first.
    pub fn reachable(&self, roots: &[ExprId]) -> Vec<ExprId> {
        let mut seen: IndexSet<ExprId> = roots.iter().copied().collect();
        let mut next = 0;
        while let Some(&id) = seen.get_index(next) {
            seen.extend(self[id].kind.operands());
            next += 1;
        }
        let mut ids: Vec<ExprId> = seen.into_iter().collect();
        ids.sort_unstable();
        ids
    }

    /// The nodes that a node's expressions fetch scalars from.
    pub fn fetches(&self, node: NodeId) -> Vec<NodeId> {
        self.fetched_by(&self[node].op.expressions())
    }

    pub(crate) fn fetched_by(&self, roots: &[ExprId]) -> Vec<NodeId> {
        let fetched = |id: ExprId| {
            if let ExprKind::Fetch(node, _) = self[id].kind {
                Some(node)
            } else {
                None
            }
        };
        self.reachable(roots)
            .into_iter()
            .filter_map(fetched)
            .collect()
    }

    /// The roots and every node that they depend on, operands first.
    pub fn upstream(&self, roots: &[NodeId]) -> Vec<NodeId> {
        let mut seen: IndexSet<NodeId> = roots.iter().copied().collect();
        let mut next = 0;
        while let Some(&id) = seen.get_index(next) {
            seen.extend(self[id].op.inputs().into_iter().chain(self.fetches(id)));
            next += 1;
        }
        let mut ids: Vec<NodeId> = seen.into_iter().collect();
        ids.sort_unstable();
        ids
    }

    pub fn node(&mut self, op: Op, structure: impl Into<Arc<Structure>>, span: Span) -> NodeId {
        let (index, new) = self.nodes.insert_full(Node {
            op,
            structure: structure.into(),
        });
        if new {
            self.spans.push(span);
        }
        NodeId(index as u32)
    }

    pub fn filter(&mut self, input: NodeId, condition: ExprId, span: Span) -> NodeId {
        if self.as_literal(condition) == Some(&Value::Boolean(true)) {
            return input;
        }
        self.node(
            Op::Filter { input, condition },
            self[input].structure.clone(),
            span,
        )
    }

    pub fn join(&mut self, join: Join, span: Span) -> NodeId {
        let [left, right] = join
            .sides
            .each_ref()
            .map(|side| self.components(side.input));
        let mut components = [left, right].concat();
        if join.kind != JoinKind::Full {
            // A message already names the point by the left side's identifiers, so the right side's
            // copies become attributes.
            let repeats = |own: &Component| {
                left.iter()
                    .any(|other| other.is_identifier() && other.name == own.name)
            };
            for component in components[left.len()..]
                .iter_mut()
                .filter(|own| own.is_identifier() && repeats(own))
            {
                component.role = Role::Attribute;
            }
        }
        self.node(Op::Join(join), Structure::new(components), span)
    }

    /// Adds a node that has its input's components, followed by nameless ones of these types.
    /// Returns the node and the new columns.
    pub fn extend(&mut self, op: Op, added: &[ScalarType], span: Span) -> (NodeId, Vec<ExprId>) {
        let mut components = op
            .inputs()
            .first()
            .map_or_else(Vec::new, |input| self.components(*input).to_vec());
        let columns = added
            .iter()
            .zip(components.len()..)
            .map(|(data_type, position)| self.column(position, *data_type))
            .collect();
        components.extend(
            added
                .iter()
                .map(|data_type| Component::new("", Role::Measure, *data_type)),
        );
        (self.node(op, Structure::new(components), span), columns)
    }
}
