//! The rows of the inputs that can change a check's point by their absence.
//!
//! It follows a point's identifiers down to the scans. A row that only ever becomes a point of its own takes that point
//! with it when it goes, and so has no influence.

use std::collections::HashSet;

use vtl_model::operators::Comparison;
use vtl_model::{Function, Value};

use super::CheckPlan;
use crate::ir::{ExprId, ExprKind, Join, JoinKind, NodeId, Op, TypedProgram};

/// After this many steps, all remaining rows are taken to matter, which ends the search soon.
const MOST_STEPS: usize = 100_000;

/// The rows of one input that matter to a point.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Influence {
    pub input: String,
    pub scan: NodeId,
    /// What some of the input's identifiers are in those rows, by their position among its identifiers.
    pub pins: Vec<(usize, Pin)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Pin {
    /// The value of the point's identifier at this position.
    Identifier(usize),
    /// An item that the point's hierarchical rule names.
    Item,
    Constant(Value),
}

/// The points of a node that have these values in these columns.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Step {
    node: NodeId,
    pins: Vec<(usize, Pin)>,
    /// Whether the check's point would outlive one of them.
    is_combined: bool,
}

pub fn influences(program: &TypedProgram, check: &CheckPlan) -> Vec<Influence> {
    let identifiers = 0..check.failures.identifiers;
    let mut start = Step {
        node: check.failures.node,
        pins: identifiers.map(|at| (at, Pin::Identifier(at))).collect(),
        is_combined: false,
    };
    if let Some(items) = &check.items {
        (start.node, start.is_combined) = (items.node, true);
        start.pins.retain(|(column, _)| *column != items.code);
        start
            .pins
            .extend((!items.has_stand_ins).then_some((items.code, Pin::Item)));
    }
    let mut found = Vec::new();
    let mut seen = HashSet::new();
    let mut pending = vec![start];
    while let Some(mut step) = pending.pop() {
        if seen.len() > MOST_STEPS {
            step.pins.clear();
        }
        step.pins.sort_by_key(|(column, _)| *column);
        step.pins.dedup_by_key(|(column, _)| *column);
        if !seen.insert(step.clone()) {
            continue;
        }
        if let (Op::Scan(input), true) = (&program[step.node].op, step.is_combined) {
            let components = program.components(step.node).iter().enumerate();
            let identifiers: Vec<usize> = components
                .filter(|own| own.1.is_identifier())
                .map(|own| own.0)
                .collect();
            let in_key = |(column, pin): &(usize, Pin)| {
                Some((identifiers.binary_search(column).ok()?, pin.clone()))
            };
            found.push(Influence {
                input: input.clone(),
                scan: step.node,
                pins: step.pins.iter().filter_map(in_key).collect(),
            });
        }
        pending.extend(steps_below(program, &step));
    }
    found
}

fn steps_below(program: &TypedProgram, step: &Step) -> Vec<Step> {
    let op = &program[step.node].op;
    let below = |node: &NodeId, pins, combines: bool| Step {
        node: *node,
        pins,
        is_combined: step.is_combined || combines,
    };
    let through = |values: &[ExprId]| {
        let pins = step
            .pins
            .iter()
            .filter_map(|(column, pin)| Some((*values.get(*column)?, pin)));
        let pins = pins.flat_map(|(value, pin)| {
            copied_columns(program, value)
                .into_iter()
                .map(|own| (own, pin.clone()))
        });
        pins.collect::<Vec<_>>()
    };
    let kept = |is_kept: &dyn Fn(usize) -> bool| {
        step.pins
            .iter()
            .filter(|(column, _)| is_kept(*column))
            .cloned()
            .collect::<Vec<_>>()
    };
    let mut steps = match op {
        Op::Scan(_) | Op::Unit => vec![],
        Op::Map { input, columns } => vec![below(input, through(columns), false)],
        Op::Filter { input, condition } => {
            let pins = [step.pins.clone(), constants(program, *condition)].concat();
            vec![below(input, pins, false)]
        }
        Op::Join(join) => sides(program, join, step),
        Op::Aggregate { input, keys, .. } => vec![below(input, through(keys), true)],
        Op::Window {
            input, partition, ..
        } => {
            let is_partition = |column| {
                partition
                    .iter()
                    .any(|own| program.as_column(*own) == Some(column))
            };
            vec![below(input, kept(&is_partition), true)]
        }
        Op::Unpivot { input, .. } => {
            let width = program.components(*input).len();
            vec![below(input, kept(&|column| column < width), false)]
        }
        Op::Concat(inputs) => inputs
            .iter()
            .map(|own| below(own, step.pins.clone(), false))
            .collect(),
        Op::Eval { .. } => op
            .inputs()
            .iter()
            .map(|own| below(own, vec![], true))
            .collect(),
    };
    for part in program.reachable(&op.expressions()) {
        if let ExprKind::Fetch(node, _) = &program[part].kind {
            steps.push(below(node, vec![], true));
        }
    }
    steps
}

fn sides(program: &TypedProgram, Join { kind, sides }: &Join, step: &Step) -> Vec<Step> {
    let width = program.components(sides[0].input).len();
    let own_pins = |side: usize| {
        let pins = step
            .pins
            .iter()
            .filter(move |(column, _)| usize::from(*column >= width) == side);
        pins.map(move |(column, pin)| (column - side * width, pin.clone()))
    };
    let of_side = |side: usize| {
        let mut pins: Vec<_> = own_pins(side).collect();
        for (own, other) in sides[side].keys.iter().zip(&sides[1 - side].keys) {
            let pin =
                own_pins(1 - side).find(|(column, _)| program.as_column(*other) == Some(*column));
            pins.extend(program.as_column(*own).zip(pin.map(|(_, pin)| pin)));
        }
        let is_optional = *kind == JoinKind::Full || (*kind == JoinKind::Left && side == 1);
        Step {
            node: sides[side].input,
            pins,
            is_combined: step.is_combined || is_optional,
        }
    };
    vec![of_side(0), of_side(1)]
}

/// The column that a value is a copy of or, as after a full join, the columns.
fn copied_columns(program: &TypedProgram, value: ExprId) -> Vec<usize> {
    let copies = match &program[value].kind {
        ExprKind::Call(Function::Coalesce, operands) => operands,
        _ => std::slice::from_ref(&value),
    };
    let columns: Option<_> = copies.iter().map(|own| program.as_column(*own)).collect();
    columns.unwrap_or_default()
}

/// The columns that a condition holds to one value.
fn constants(program: &TypedProgram, condition: ExprId) -> Vec<(usize, Pin)> {
    let mut pins = Vec::new();
    let mut seen = HashSet::new();
    let mut pending = vec![condition];
    while let Some(part) = pending.pop() {
        match &program[part].kind {
            ExprKind::Call(Function::And, operands) if seen.insert(part) => {
                pending.extend(operands)
            }
            ExprKind::Call(Function::Compare(Comparison::Equal), operands) => {
                let column = operands.iter().find_map(|own| program.as_column(*own));
                let value = operands.iter().find_map(|own| program.as_literal(*own));
                pins.extend(column.zip(value.cloned().map(Pin::Constant)));
            }
            _ => {}
        }
    }
    pins
}
