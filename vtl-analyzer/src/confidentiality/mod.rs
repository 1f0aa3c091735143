//! Tracks the confidentiality flags that operators drop, so that no result passes a confidential
//! figure off as free.
//!
//! A loss is noted where it happens, and every result that is made from that expression inherits
//! it. It is forgotten where the script calculates a flag, or joins the same flags back on.

mod restoring;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use indexmap::IndexSet;
use vtl_model::operators::AggregateFunction;
use vtl_model::{
    Analytic, Component, Function, Reduction, Role, ScalarType, Span, Structure, Value, codes,
};

use crate::Assignment;
use crate::analyzer::Analyzer;
use crate::failure::{Outcome, error};
use crate::ir::{ExprId, NodeId, Op, TypedProgram};
use crate::operators::frames::Frame;
use crate::table::{Field, LazyTable};

/// The usual ids of the attribute in SDMX. Their codelists have `CL_` before them.
const FLAG_NAMES: [&str; 2] = ["OBS_CONF", "CONF_STATUS"];
const FREE: &str = "F";

/// Whether a component says which figures are confidential. A suffix is allowed, as a pivoted
/// attribute has one.
pub fn is_flag(component: &Component) -> bool {
    let name = component.name.to_ascii_uppercase();
    let is_named_after = |flag: &str| match name.strip_prefix(flag) {
        Some(rest) => {
            rest.is_empty() || (rest.starts_with('_') && component.data_type == ScalarType::String)
        }
        None => false,
    };
    let has_codelist = |flag: &str| {
        component
            .domain
            .as_ref()
            .is_some_and(|own| own.contains(&format!("CL_{flag}")))
    };
    !component.is_identifier()
        && FLAG_NAMES
            .into_iter()
            .any(|flag| is_named_after(flag) || has_codelist(flag))
}

/// A flag that an operator has dropped while keeping the figures.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct LostFlag {
    pub name: Arc<str>,
    /// Where the operator is written.
    pub span: Span,
    cause: Cause,
    /// The points that the operator was given, and the flag as an expression over them.
    node: NodeId,
    value: ExprId,
}

/// How a flag is lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Cause {
    /// The operator calculates each point from that point alone.
    Pointwise,
    /// The operator may mix the figures of several points.
    Mixing,
    /// A list of components, such as that of `keep`, leaves the flag out. That is plain to see, so
    /// it needs no warning.
    Unlisted,
    /// A window carries figures to other points, which keep their own flags. The loss's value is
    /// then the flag that a free point should have taken, and these fields are the operand's flag.
    Carried { operand: NodeId, flag: ExprId },
}

/// Whether a flag is free. It is null for a null String, which is free too.
fn is_free(program: &mut TypedProgram, flag: ExprId, span: Span) -> ExprId {
    let function = if program[flag].data_type == ScalarType::String {
        let free = [FREE, ""].map(|code| Value::String(code.into()));
        Function::In(free.into_iter().collect())
    } else {
        Function::IsNull
    };
    program.call(function, &[flag], ScalarType::Boolean, span)
}

impl LostFlag {
    /// Whether the flag stayed where it was while a window carried its figure to other points.
    pub fn is_left_behind(&self) -> bool {
        matches!(self.cause, Cause::Carried { .. })
    }

    /// A loss that is cheaper to read than this one. If all its flags are free, so are these.
    pub fn screening(&self) -> Option<Self> {
        let Cause::Carried { operand, flag } = self.cause else {
            return None;
        };
        Some(Self {
            cause: Cause::Mixing,
            node: operand,
            value: flag,
            ..self.clone()
        })
    }

    /// A node with one point for each lost flag other than free. Its only component is that flag.
    pub fn unfree_flags(&self, program: &mut TypedProgram, result: NodeId) -> NodeId {
        let (node, flag) = self
            .at_points_of(program, result)
            .unwrap_or((self.node, self.value));
        let data_type = program[flag].data_type;
        let is_free = is_free(program, flag, self.span);
        let is_unfree = program.call(Function::Not, &[is_free], ScalarType::Boolean, self.span);
        let input = program.filter(node, is_unfree, self.span);
        let structure = Structure::new([Component::new(&*self.name, Role::Measure, data_type)]);
        program.node(
            Op::Map {
                input,
                columns: vec![flag],
            },
            structure,
            self.span,
        )
    }

    /// Restricts the flag to the points that reach the result. Returns `None` unless only
    /// calculations and filters lie in between.
    fn at_points_of(&self, program: &mut TypedProgram, result: NodeId) -> Option<(NodeId, ExprId)> {
        if self.cause == Cause::Mixing {
            return None;
        }
        let mut steps = Vec::new();
        let mut node = result;
        while node != self.node {
            let (Op::Map { input, .. } | Op::Filter { input, .. }) = program[node].op else {
                return None;
            };
            // A scalar may bring in the figures of other points.
            if !program.fetches(node).is_empty() {
                return None;
            }
            steps.push(std::mem::replace(&mut node, input));
        }
        let mut flag = self.value;
        for step in steps.into_iter().rev() {
            match program[step].op.clone() {
                Op::Filter { condition, .. } => node = program.filter(node, condition, self.span),
                Op::Map { mut columns, .. } => {
                    let mut components = program.components(step).to_vec();
                    let position = columns.len();
                    let data_type = program[flag].data_type;
                    components.push(Component::new("", Role::Attribute, data_type));
                    columns.push(flag);
                    node = program.node(
                        Op::Map {
                            input: node,
                            columns,
                        },
                        Structure::new(components),
                        self.span,
                    );
                    flag = program.column(position, data_type);
                }
                _ => return None,
            }
        }
        Some((node, flag))
    }
}

/// The flags that have been lost so far.
#[derive(Default)]
pub(crate) struct Losses {
    /// The losses of the statement being analyzed, in order.
    pub pending: Vec<LostFlag>,
    /// The losses of each finished statement that has any, by the statement's position.
    settled: HashMap<usize, Vec<LostFlag>>,
    /// The spans of the statements that others read.
    read: HashSet<Span>,
}

impl Losses {
    /// Ends a statement, and goes back to the pending losses of the one that was waiting for it.
    pub fn settle(&mut self, statement: usize, outer: Vec<LostFlag>) {
        let own = IndexSet::<LostFlag>::from_iter(std::mem::replace(&mut self.pending, outer));
        if !own.is_empty() {
            self.settled.insert(statement, own.into_iter().collect());
        }
    }

    /// Passes the losses of a statement on to the current one, which reads its result.
    pub fn inherit(&mut self, statement: usize, span: Span) {
        self.read.insert(span);
        self.pending
            .extend(self.settled.get(&statement).into_iter().flatten().cloned());
    }

    pub fn of(&self, statement: usize) -> Vec<LostFlag> {
        self.settled.get(&statement).cloned().unwrap_or_default()
    }
}

impl Analyzer<'_> {
    /// Notes the flags among the attributes of an operand whose points an operator mixes.
    pub(crate) fn note_dropped_attributes(&mut self, operand: &LazyTable, span: Span) {
        self.note_lost_flags(
            operand.node,
            operand.with_role(Role::Attribute),
            Cause::Mixing,
            span,
        );
    }

    /// Notes the operand's flags that are not among the fields of an operator's result, by name or
    /// by value.
    pub(crate) fn note_flags_missing_from(
        &mut self,
        operand: &LazyTable,
        result: &[Field],
        cause: Cause,
        span: Span,
    ) {
        let has_figures = result
            .iter()
            .any(|field| field.role() == Role::Measure && !is_flag(&field.component));
        let is_missing = |flag: &&Field| {
            let is_copy = |field: &Field| cause == Cause::Pointwise && field.value == flag.value;
            is_flag(&flag.component)
                && !result
                    .iter()
                    .any(|field| field.name() == flag.name() || is_copy(field))
        };
        if has_figures {
            self.note_lost_flags(
                operand.node,
                operand.fields.iter().filter(is_missing),
                cause,
                span,
            );
        }
    }

    /// Notes the flags that stay behind when a window function carries the figures of its frame to
    /// a point. The fields are those of the operand, as expressions over the node.
    pub(crate) fn note_flags_left_behind(
        &mut self,
        operand: NodeId,
        fields: &[Field],
        frame: &Frame,
        function: Analytic,
        span: Span,
    ) {
        let function = match function {
            Analytic::Reduce(_) => Analytic::Reduce(Reduction::Aggregate(AggregateFunction::Max)),
            one_point => one_point,
        };
        let frame = Frame {
            default: None,
            ..frame.clone()
        };
        for field in fields.iter().filter(|field| is_flag(&field.component)) {
            let flag = field.value;
            let free = is_free(self.program, flag, span);
            let otherwise = self.boolean(true);
            let free = self.test(Function::Coalesce, &[free, otherwise]);
            let unfree = self.test(Function::Not, &[free]);
            let unfree_flag = self.keep_if(flag, unfree);
            let mut node = operand;
            let data_type = field.data_type();
            let seen = self.over(
                &mut node,
                &frame,
                function.clone(),
                unfree_flag,
                data_type,
                span,
            );
            let value = self.keep_if(seen, free);
            self.losses.pending.push(LostFlag {
                name: field.name().into(),
                span,
                cause: Cause::Carried { operand, flag },
                node,
                value,
            });
        }
    }

    /// Whether a value is calculated from a measure among these fields.
    pub(crate) fn rests_on_figures(&self, value: ExprId, fields: &[Field]) -> bool {
        let parts = self.program.reachable(&[value]);
        fields.iter().any(|field| {
            field.role() == Role::Measure
                && !is_flag(&field.component)
                && parts.contains(&field.value)
        })
    }

    /// Notes the flags of a routine's operand, unless the routine returns a flag.
    pub(crate) fn note_flags_lost_in_routine(
        &mut self,
        operand: NodeId,
        returned: &[Component],
        span: Span,
    ) {
        if !returned.iter().any(is_flag) {
            let table = self.table_of(operand);
            self.note_lost_flags(operand, &table.fields, Cause::Mixing, span);
        }
    }

    /// Notes the flags among these fields, which are expressions over the node.
    pub(crate) fn note_lost_flags<'f>(
        &mut self,
        node: NodeId,
        fields: impl IntoIterator<Item = &'f Field>,
        cause: Cause,
        span: Span,
    ) {
        for flag in fields.into_iter().filter(|field| is_flag(&field.component)) {
            self.losses.pending.push(LostFlag {
                name: flag.name().into(),
                span,
                cause,
                node,
                value: flag.value,
            });
        }
    }

    /// Refuses two operands if only one passes its flag on, since that flag would then stand for
    /// the figures of both.
    pub(crate) fn require_flags_alike(
        &self,
        left: &LazyTable,
        right: &LazyTable,
        span: Span,
    ) -> Outcome<()> {
        for (viral, other) in [(left, right), (right, left)] {
            let passed = viral.virals().find(|field| is_flag(&field.component));
            let dropped = other
                .with_role(Role::Attribute)
                .find(|field| is_flag(&field.component));
            if let (Some(passed), Some(dropped)) = (passed, dropped)
                && passed.name() == dropped.name()
            {
                let message = format!(
                    "the confidentiality attribute `{}` is viral in only one operand, so the other's would be ignored",
                    passed.name()
                );
                let help =
                    "make it viral in both, with a `define viral propagation`, or drop it from one";
                return Err(error(codes::BAD_PROPAGATION, span, message)
                    .with_help(help)
                    .into());
            }
        }
        Ok(())
    }

    /// Warns of the losses that reach a persistent result, or a result that nothing reads.
    pub(crate) fn warn_of_losses(&mut self, results: &[Assignment]) {
        let ends = results
            .iter()
            .filter(|result| result.persistent || !self.losses.read.contains(&result.span));
        let mut losses: Vec<&LostFlag> = ends.flat_map(|result| &result.lost_flags).collect();
        losses.retain(|loss| matches!(loss.cause, Cause::Pointwise | Cause::Mixing));
        losses.sort_by_key(|loss| loss.span);
        for loss in losses {
            let message = format!("this drops the confidentiality attribute `{}`", loss.name);
            let help = format!(
                "make it viral with `{}` and give it a `define viral propagation`, or drop it first",
                vtl_model::setting("viral")
            );
            self.warn_once(
                &loss.name,
                error(codes::CONFIDENTIALITY_DROPPED, loss.span, message).with_help(help),
            );
        }
    }
}
