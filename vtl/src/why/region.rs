//! Maps sets of keys backwards through the IR, and rebuilds nodes so that they compute only the points with such keys.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use vtl_analyzer::ir::{ExprId, ExprKind, Join, JoinKind, NodeId, Op, TypedProgram};
use vtl_model::time::{Day, Frequency, Period};
use vtl_model::{Function, ScalarType, Span, Value};

/// A set of coarse periods is not mapped to finer ones if it is larger than this.
const MOST_COARSE_PERIODS: usize = 200;

/// The points of a node at which each of some expressions has one of some values. Without any, it is all points.
#[derive(Clone, Debug, Default)]
pub(super) struct Region(BTreeMap<ExprId, Arc<HashSet<Value>>>);

/// What it takes to compute a node within a region.
pub(super) struct Confinement {
    /// The region that is needed of each input.
    pub inputs: Vec<Region>,
    /// The filter on the node's own points, outside which they may be wrong or unwanted.
    pub filter: Region,
}

/// The operand of an expression, and all values of that for which the expression may have one of these.
pub(super) fn preimage(
    program: &TypedProgram,
    expr: ExprId,
    values: &HashSet<Value>,
) -> Option<(ExprId, HashSet<Value>)> {
    let (function, operands) = match &program[expr].kind {
        ExprKind::Shared(operand) => return Some((*operand, values.clone())),
        ExprKind::Call(function, operands) => (function, operands),
        _ => return None,
    };
    let operand = *operands.first()?;
    let types = (program[operand].data_type, program[expr].data_type);
    let periods = values.iter().filter_map(|value| match value {
        Value::Period(period) => Some(*period),
        _ => None,
    });
    let earlier = match (function, types) {
        (Function::Require(..), _)
        | (Function::Cast(None), (ScalarType::Integer, ScalarType::Number)) => values.clone(),
        (Function::Lookup(entries), _) => {
            let positions = entries.iter().zip(0..);
            let positions = positions.filter(|(entry, _)| values.contains(&entry.canonical()));
            positions.map(|(_, at)| Value::Integer(at)).collect()
        }
        (Function::TimeShift, (ScalarType::TimePeriod, _)) => {
            let back = constant_integer(program, *operands.get(1)?)?.checked_neg()?;
            let shifted = periods.filter_map(|period| period.shift(back));
            shifted.map(Value::Period).collect()
        }
        (Function::TimeAgg { .. }, (ScalarType::TimePeriod, _))
            if values.len() <= MOST_COARSE_PERIODS =>
        {
            let days = periods.flat_map(|period| period.start().0..=period.end().0);
            let around = days.flat_map(|day| Frequency::ALL.map(|own| (own, Day(day))));
            let around = around.filter_map(|(frequency, day)| Period::containing(frequency, day));
            around.map(Value::Period).collect()
        }
        _ => return None,
    };
    Some((operand, earlier))
}

fn constant_integer(program: &TypedProgram, expr: ExprId) -> Option<i64> {
    match &program[expr].kind {
        ExprKind::Literal(Value::Integer(number)) => Some(*number),
        ExprKind::Call(Function::Negate, operands) => {
            constant_integer(program, *operands.first()?)?.checked_neg()
        }
        _ => None,
    }
}

/// The columns that expressions read.
pub(super) fn columns_read(program: &TypedProgram, exprs: &[ExprId]) -> Vec<usize> {
    let parts = program.reachable(exprs).into_iter();
    parts.filter_map(|part| program.as_column(part)).collect()
}

/// Rewrites an expression over a join as expressions over its sides, which have its value wherever they have a point.
pub(super) fn on_sides(
    program: &mut TypedProgram,
    join: &Join,
    expr: ExprId,
) -> Vec<(usize, ExprId)> {
    let [left, right] = &join.sides;
    let offset = program.components(left.input).len();
    if let ExprKind::Call(Function::Coalesce, copies) = program[expr].kind.clone() {
        let right_keys = program.remap(&right.keys, |column| column + offset);
        let mut pairs = left.keys.iter().zip(right_keys);
        if let Some(key) = pairs.position(|(left, right)| copies == [*left, right]) {
            return vec![(0, left.keys[key]), (1, right.keys[key])];
        }
    }
    // Any other calculation may make a value of the nulls that stand for a missing point.
    let is_padded = |side| join.kind == JoinKind::Full || (join.kind, side) == (JoinKind::Left, 1);
    let is_column = program.as_column(expr).is_some();
    let read = columns_read(program, &[expr]);
    if read.iter().all(|column| *column < offset) && (is_column || !is_padded(0)) {
        vec![(0, expr)]
    } else if read.iter().all(|column| *column >= offset) && (is_column || !is_padded(1)) {
        vec![(1, program.remap(&[expr], |column| column - offset)[0])]
    } else {
        vec![]
    }
}

impl Region {
    /// The least region that has each of the rows, which give a value for each key.
    pub fn around(program: &TypedProgram, keys: &[ExprId], rows: &[Vec<Value>]) -> Self {
        let mut region = Self::default();
        for (position, key) in keys.iter().enumerate() {
            let values = rows.iter().map(|row| row[position].canonical()).collect();
            region.narrow(program, *key, Arc::new(values));
        }
        region
    }

    pub fn is_everything(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds that an expression has one of these values, and what follows from that for its operands.
    fn narrow(
        &mut self,
        program: &TypedProgram,
        mut expr: ExprId,
        mut values: Arc<HashSet<Value>>,
    ) {
        // A Duration has many spellings, which no set lists.
        while !values.is_empty()
            && !values.contains(&Value::Null)
            && program.facts(expr).reads_columns
            && program[expr].data_type != ScalarType::Duration
        {
            if self
                .0
                .get(&expr)
                .is_none_or(|known| values.len() < known.len())
            {
                self.0.insert(expr, values.clone());
            }
            let Some((operand, earlier)) = preimage(program, expr, &values) else {
                return;
            };
            (expr, values) = (operand, Arc::new(earlier));
        }
    }

    /// Widens it so that it has the other too.
    fn include(&mut self, other: &Self) {
        self.0.retain(|expr, values| {
            let Some(more) = other.0.get(expr) else {
                return false;
            };
            if !more.is_subset(values) {
                Arc::make_mut(values).extend(more.iter().cloned());
            }
            true
        });
    }

    pub fn covers(&self, other: &Self) -> bool {
        let mut own = self.0.iter();
        own.all(|(expr, values)| other.0.get(expr).is_some_and(|its| its.is_subset(values)))
    }

    /// Leaves out what might fail at a point that the script never evaluates it at.
    pub fn harmless(&self, program: &TypedProgram) -> Self {
        let mut region = self.clone();
        region.0.retain(|expr, _| !program.facts(*expr).may_fail);
        region
    }

    /// The node's points in this region. Each condition is a filter of its own, since a scan ignores a very large one.
    pub fn filter(&self, program: &mut TypedProgram, mut node: NodeId) -> NodeId {
        for (expr, values) in &self.0 {
            let is_among = Function::In(values.iter().cloned().collect());
            let condition = test(program, is_among, &[*expr]);
            node = program.filter(node, condition, program.span(node));
        }
        node
    }

    fn confinement(&self, program: &mut TypedProgram, node: NodeId) -> Confinement {
        let op = program[node].op.clone();
        let mut inputs = vec![Self::default(); op.inputs().len()];
        let mut filter = Self::default();
        for (&expr, values) in &self.0 {
            let column = program.as_column(expr);
            let made_of = |exprs: &[ExprId]| column.and_then(|at| Some((0, *exprs.get(at)?)));
            let moved: Vec<(usize, ExprId)> = match &op {
                Op::Scan(_) | Op::Unit | Op::Eval { .. } => vec![],
                Op::Filter { .. } => vec![(0, expr)],
                Op::Map { columns: made, .. } | Op::Aggregate { keys: made, .. } => {
                    Vec::from_iter(made_of(made))
                }
                Op::Window { partition, .. } => {
                    Vec::from_iter(partition.contains(&expr).then_some((0, expr)))
                }
                Op::Unpivot { input, .. } => {
                    let width = program.components(*input).len();
                    let is_passed = columns_read(program, &[expr]).iter().all(|at| *at < width);
                    Vec::from_iter(is_passed.then_some((0, expr)))
                }
                Op::Concat(all) => Vec::from_iter((0..all.len()).map(|input| (input, expr))),
                Op::Join(join) => on_sides(program, join, expr),
            };
            let is_filtered = match &op {
                Op::Scan(_) | Op::Eval { .. } => !program.facts(expr).may_fail,
                // Other users may need more of an input, and so leave parts of other groups in it.
                Op::Aggregate { .. } | Op::Window { .. } => !moved.is_empty(),
                Op::Join(join) => join.kind != JoinKind::Inner && !moved.is_empty(),
                _ => false,
            };
            if is_filtered {
                filter.0.insert(expr, values.clone());
            }
            for (input, expr) in moved {
                inputs[input].narrow(program, expr, values.clone());
            }
        }
        if let Op::Join(Join { sides, .. }) = &op {
            for (from, to) in [(0, 1), (1, 0)] {
                for (own, other) in sides[from].keys.iter().zip(&sides[to].keys) {
                    if let Some(values) = inputs[from].0.get(own).cloned() {
                        inputs[to].narrow(program, *other, values);
                    }
                }
            }
        }
        Confinement { inputs, filter }
    }

    /// Maps this region of a node to all nodes that it confines. `stand_ins` has, for some nodes, one that extends their
    /// input and is to be confined as that is.
    pub fn spread(
        &self,
        program: &mut TypedProgram,
        root: NodeId,
        stand_ins: &HashMap<NodeId, NodeId>,
    ) -> BTreeMap<NodeId, Confinement> {
        let mut pending = BTreeMap::from([(root, self.clone())]);
        let mut confined = BTreeMap::new();
        // Users come after their inputs, so each node is taken when all its users have been.
        while let Some((node, region)) = pending.pop_last() {
            if region.is_everything() {
                continue;
            }
            let confinement = region.confinement(program, node);
            let inputs = program[node].op.inputs().into_iter();
            let stand_in = stand_ins
                .get(&node)
                .copied()
                .zip(confinement.inputs.first());
            for (input, needed) in inputs.zip(&confinement.inputs).chain(stand_in) {
                if !needed.is_everything() {
                    let known = pending.entry(input).or_insert_with(|| needed.clone());
                    known.include(needed);
                }
            }
            confined.insert(node, confinement);
        }
        confined
    }
}

/// For each confined node, one that has all its points within its region, and no point that it lacks.
pub(super) fn rebuild(
    program: &mut TypedProgram,
    confined: &BTreeMap<NodeId, Confinement>,
) -> HashMap<NodeId, NodeId> {
    let mut rebuilt = HashMap::new();
    for (&node, confinement) in confined {
        let mut own = program[node].clone();
        for (input, region) in own.op.parts_mut().0.into_iter().zip(&confinement.inputs) {
            if !region.is_everything() {
                *input = rebuilt.get(input).copied().unwrap_or(*input);
            }
        }
        let copy = program.node(own.op, own.structure, program.span(node));
        rebuilt.insert(node, confinement.filter.filter(program, copy));
    }
    rebuilt
}

fn test(program: &mut TypedProgram, function: Function, operands: &[ExprId]) -> ExprId {
    program.call(function, operands, ScalarType::Boolean, Span::default())
}

/// A condition that is true exactly where the keys have the values of one of the rows.
pub(super) fn is_one_of(program: &mut TypedProgram, keys: &[ExprId], rows: &[&[Value]]) -> ExprId {
    let Some((key, later)) = keys.split_first() else {
        return program.literal(Value::Boolean(!rows.is_empty()));
    };
    let mut by_first: HashMap<&Value, Vec<&[Value]>> = HashMap::new();
    for (first, rest) in rows.iter().filter_map(|row| row.split_first()) {
        by_first.entry(first).or_default().push(rest);
    }
    if later.is_empty() && !by_first.is_empty() && !by_first.contains_key(&Value::Null) {
        let is_among = Function::In(by_first.into_keys().map(Value::canonical).collect());
        return test(program, is_among, &[*key]);
    }
    let mut terms = Vec::new();
    for (first, rest) in by_first {
        let is_first = match first {
            Value::Null => Function::IsNull,
            value => Function::In([value.canonical()].into()),
        };
        let both = [
            test(program, is_first, &[*key]),
            is_one_of(program, later, &rest),
        ];
        terms.push(test(program, Function::And, &both));
    }
    // Joining them in pairs keeps the condition shallow.
    while terms.len() > 1 {
        let either = |pair: &[ExprId]| match pair {
            [only] => *only,
            _ => test(program, Function::Or, pair),
        };
        terms = terms.chunks(2).map(either).collect();
    }
    terms
        .pop()
        .unwrap_or_else(|| program.literal(Value::Boolean(false)))
}
