//! Follows the `errorcode` and `errorlevel` that a script gives a failure after its check, as in
//! `[calc errorlevel := 5]`.

use std::collections::{BTreeSet, HashMap, HashSet};

use vtl_model::operators::AggregateFunction;
use vtl_model::{Component, Function, Reduction, Role, ScalarType, Span, Structure, Value};

use super::forgiveness::{FailureTracer, Paths};
use super::recorder::Recorded;
use crate::analyzer::Analyzer;
use crate::ir::{ExprId, ExprKind, NodeId, Op, TypedProgram};

pub(super) const ERRORCODE: &str = "errorcode";
pub(super) const ERRORLEVEL: &str = "errorlevel";

/// The nodes at which `errorcode` or `errorlevel` gets a new value.
pub(super) struct Recalculations<'o> {
    name: &'static str,
    nodes: HashSet<NodeId>,
    /// The result nodes of checks. A check sets both components afresh, so no path is followed into
    /// one.
    outputs: &'o HashSet<NodeId>,
    users: HashMap<NodeId, Vec<NodeId>>,
}

impl<'o> Recalculations<'o> {
    pub fn find(
        program: &TypedProgram,
        name: &'static str,
        all: &[NodeId],
        outputs: &'o HashSet<NodeId>,
    ) -> Self {
        let mut found = Self {
            name,
            nodes: HashSet::new(),
            outputs,
            users: HashMap::new(),
        };
        for &node in all.iter().filter(|node| !outputs.contains(node)) {
            for input in program[node].op.inputs() {
                found.users.entry(input).or_default().push(node);
            }
            if let Op::Map { input, columns } = &program[node].op
                && let Some(position) = position(program, node, name)
                && !is_copy(program, *input, columns[position], name)
            {
                found.nodes.insert(node);
            }
        }
        found
    }

    fn reached(&self, paths: &Paths, check: NodeId) -> BTreeSet<NodeId> {
        paths.reached(check, |_, next| !self.outputs.contains(&next))
    }

    /// The place of a recalculation that depends on the check, but to which its failures cannot be
    /// followed.
    pub fn unfollowed(&self, program: &TypedProgram, paths: &Paths, check: NodeId) -> Option<Span> {
        if self.nodes.is_empty() {
            return None;
        }
        let followed = self.reached(paths, check);
        let mut seen = HashSet::new();
        let mut pending = vec![check];
        while let Some(node) = pending.pop() {
            if self.nodes.contains(&node) && !followed.contains(&node) {
                return Some(program.span(node));
            }
            pending.extend(
                self.users
                    .get(&node)
                    .into_iter()
                    .flatten()
                    .filter(|user| seen.insert(**user)),
            );
        }
        None
    }
}

fn position(program: &TypedProgram, node: NodeId, name: &str) -> Option<usize> {
    program
        .components(node)
        .iter()
        .position(|component| component.name.eq_ignore_ascii_case(name))
}

/// Whether a value merely copies the input's component of this name, or chooses among such copies.
fn is_copy(program: &TypedProgram, input: NodeId, value: ExprId, name: &str) -> bool {
    let mut pending = vec![value];
    let mut copies_a_column = false;
    while let Some(value) = pending.pop() {
        match &program[value].kind {
            ExprKind::Column(column) => {
                let source = &program.components(input)[*column].name;
                if !source.is_empty() && !source.eq_ignore_ascii_case(name) {
                    return false;
                }
                copies_a_column = true;
            }
            ExprKind::Call(Function::Cast(None), operands) => pending.extend(operands),
            ExprKind::Shared(operand) => pending.push(*operand),
            ExprKind::Case(parts) => {
                pending.extend(parts.iter().skip(1).step_by(2).chain(parts.last()))
            }
            ExprKind::Literal(Value::Null) => {}
            _ => return false,
        }
    }
    copies_a_column
}

impl Analyzer<'_> {
    /// A node with the key of each failure, a true column, and the value that the failure has at
    /// the ends of its paths. `None` if the script keeps the check's own value.
    pub(super) fn later_field(
        &mut self,
        paths: &Paths,
        found: &Recalculations,
        check: &Recorded,
    ) -> Option<NodeId> {
        if found.nodes.is_empty() {
            return None;
        }
        let reached = found.reached(paths, check.output);
        let ends = reached.iter().filter(|node| paths.is_end(**node));
        let ends: Vec<(NodeId, usize)> = ends
            .filter_map(|end| Some((*end, position(self.program, *end, found.name)?)))
            .collect();
        if ends.is_empty() || !reached.iter().any(|node| found.nodes.contains(node)) {
            return None;
        }
        let span = check.draft.span;
        let FailureTracer { tags, traced, .. } =
            paths.trace(self.program, check.output, check.outcome, &reached, span);

        let values: Vec<ExprId> = ends
            .iter()
            .map(|(end, column)| self.program.columns(traced[end])[tags.len() + column])
            .collect();
        let data_type = if found.name == ERRORLEVEL {
            self.level_type(&values)
        } else {
            ScalarType::String
        };
        let keys: Vec<ExprId> = tags
            .iter()
            .enumerate()
            .map(|(at, tag)| self.program.column(at, tag.data_type))
            .collect();
        let with_values = |count| {
            let value = Component::new("", Role::Measure, data_type);
            Structure::new(
                tags.iter()
                    .cloned()
                    .chain(std::iter::repeat_n(value, count)),
            )
        };
        let mut parts = Vec::new();
        for ((end, _), value) in ends.iter().zip(values) {
            let columns = keys
                .iter()
                .copied()
                .chain([self.convert(value, data_type, span)])
                .collect();
            parts.push(self.program.node(
                Op::Map {
                    input: traced[end],
                    columns,
                },
                with_values(1),
                span,
            ));
        }
        let input = match parts[..] {
            [only] => only,
            _ => self.program.node(Op::Concat(parts), with_values(1), span),
        };

        let value = self.program.column(keys.len(), data_type);
        let listed = if found.name == ERRORLEVEL {
            self.if_listed(value)
        } else {
            value
        };
        let calls = [listed, value]
            .map(|operand| (Reduction::Aggregate(AggregateFunction::Max), vec![operand]))
            .into();
        let input = self.program.node(
            Op::Aggregate {
                input,
                keys: keys.clone(),
                calls,
            },
            with_values(2),
            span,
        );
        let [listed, highest] =
            [0, 1].map(|call| self.program.column(keys.len() + call, data_type));
        let is_listed = self.is_not_null(listed);
        let columns = keys
            .into_iter()
            .chain([self.program.case([(is_listed, listed)], highest)])
            .collect();
        Some(
            self.program
                .node(Op::Map { input, columns }, with_values(1), span),
        )
    }

    /// The level if it is among those that fail the validation, and null if it is not.
    fn if_listed(&mut self, level: ExprId) -> ExprId {
        let data_type = self.type_of(level);
        let listed = self
            .options
            .checks
            .iter()
            .flat_map(|options| &options.listed_levels);
        let listed: Vec<Value> = listed
            .filter_map(|text| Value::parse(&text.to_uppercase(), data_type))
            .collect();
        if listed.is_empty() {
            return level;
        }
        let compared = match data_type {
            ScalarType::String => {
                self.program
                    .call(Function::Upper, &[level], data_type, Span::default())
            }
            _ => level,
        };
        let is_listed = self.test(Function::In(listed.into()), &[compared]);
        self.keep_if(level, is_listed)
    }
}
