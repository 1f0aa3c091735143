//! Fuses calculations, and removes joins whose two sides have the same points.
//!
//! Each node is seen as a view: expressions over a base node that has the same points. A
//! calculation then only changes the expressions, and a join of two views of one base just has the
//! expressions of both.

use std::collections::HashMap;

use vtl_analyzer::ir::{ExprId, ExprKind, Join, JoinKind, JoinSide, NodeId, Op, TypedProgram};
use vtl_model::{ScalarType, Span, Structure};

use crate::demand::identifiers;

/// A view this deep becomes a base, which bounds the work that its several users may repeat.
const DEEPEST_VIEW: u32 = 48;

/// The most nodes that are searched to find one that another node extends.
const SEARCH_BUDGET: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Rewrite {
    JoinRemoved,
    AggregatesMerged,
    CalculationsFused,
}

impl Rewrite {
    pub fn describe(self) -> &'static str {
        match self {
            Self::JoinRemoved => "join removed, since both sides have the same points",
            Self::AggregatesMerged => "aggregates over the same groups merged",
            Self::CalculationsFused => "calculations fused",
        }
    }
}

#[derive(Debug, Default)]
pub struct Rewritten {
    /// One for each of the roots that were given.
    pub roots: Vec<NodeId>,
    /// Each rewrite and its place, in written order.
    pub applied: Vec<(Rewrite, Span)>,
    /// For each original node, the node that now yields its points.
    pub bases: HashMap<NodeId, NodeId>,
}

#[derive(Clone)]
struct FusedView {
    base: NodeId,
    columns: Vec<ExprId>,
}

struct Fusion<'p> {
    program: &'p mut TypedProgram,
    views: HashMap<NodeId, FusedView>,
    applied: Vec<(Rewrite, Span)>,
}

pub fn fuse(program: &mut TypedProgram, roots: &[NodeId]) -> Rewritten {
    let nodes = program.upstream(roots);
    let mut fusion = Fusion {
        program,
        views: HashMap::new(),
        applied: vec![],
    };
    for node in nodes {
        let view = fusion.view(node);
        let is_deep = view
            .columns
            .iter()
            .any(|column| fusion.program.facts(*column).depth > DEEPEST_VIEW);
        fusion.views.insert(node, view);
        if is_deep {
            let materialized = fusion.materialized(node);
            fusion.views.insert(node, materialized);
        }
    }
    let roots = roots
        .iter()
        .map(|root| fusion.materialized(*root).base)
        .collect();
    fusion.applied.sort_by_key(|(_, span)| *span);
    Rewritten {
        roots,
        applied: fusion.applied,
        bases: fusion
            .views
            .into_iter()
            .map(|(node, view)| (node, view.base))
            .collect(),
    }
}

impl Fusion<'_> {
    fn whole(&mut self, base: NodeId) -> FusedView {
        FusedView {
            base,
            columns: self.program.columns(base),
        }
    }

    /// Evaluates a node's view, and returns a view whose base has exactly the node's components.
    fn materialized(&mut self, node: NodeId) -> FusedView {
        let FusedView { base, columns } = self.views[&node].clone();
        if columns == self.program.columns(base) {
            return FusedView { base, columns };
        }
        let map = self.program.node(
            Op::Map {
                input: base,
                columns,
            },
            self.program[node].structure.clone(),
            self.program.span(node),
        );
        self.whole(map)
    }

    /// Rewrites expressions over a node as expressions over its view's base.
    fn over(&mut self, view: &FusedView, exprs: &[ExprId]) -> Vec<ExprId> {
        let mut fetched = HashMap::new();
        for id in self.program.reachable(exprs) {
            if let ExprKind::Fetch(node, summary) = self.program[id].kind {
                let kind = ExprKind::Fetch(self.materialized(node).base, summary);
                fetched.insert(
                    id,
                    self.program
                        .expr(kind, self.program[id].data_type, Span::default()),
                );
            }
        }
        self.program.substitute(exprs, |program, leaf| {
            program.as_column(leaf).map_or_else(
                || fetched[&leaf],
                |column| program.shared(view.columns[column]),
            )
        })
    }

    /// Gives a view a base with the node's identifiers, so that an error in one of the expressions
    /// names the right point.
    fn naming_points(&mut self, node: NodeId, view: FusedView, exprs: &[ExprId]) -> FusedView {
        let structure = self.program[node].structure.clone();
        let columns = structure
            .components
            .iter()
            .zip(view.columns.iter().copied());
        let base = self
            .program
            .naming_points(view.base, columns, exprs, self.program.span(node));
        FusedView { base, ..view }
    }

    fn view(&mut self, node: NodeId) -> FusedView {
        let structure = self.program[node].structure.clone();
        let span = self.program.span(node);
        let base = match self.program[node].op.clone() {
            Op::Scan(_) | Op::Unit => node,
            Op::Map { input, columns } => {
                let view = self.naming_points(input, self.views[&input].clone(), &columns);
                if view
                    .columns
                    .iter()
                    .any(|column| self.program.facts(*column).depth > 1)
                {
                    self.applied.push((Rewrite::CalculationsFused, span));
                }
                return FusedView {
                    columns: self.over(&view, &columns),
                    ..view
                };
            }
            Op::Filter { input, condition } => {
                let view = self.naming_points(input, self.views[&input].clone(), &[condition]);
                let condition = self.over(&view, &[condition])[0];
                return FusedView {
                    base: self.program.filter(view.base, condition, span),
                    ..view
                };
            }
            Op::Join(join) => return self.join(&join, span),
            Op::Aggregate { input, keys, calls } => {
                let view = self.naming_points(
                    input,
                    self.views[&input].clone(),
                    &self.program[node].op.expressions(),
                );
                let calls = calls
                    .into_iter()
                    .map(|(reduction, operands)| (reduction, self.over(&view, &operands)))
                    .collect();
                let keys = self.over(&view, &keys);
                self.program.node(
                    Op::Aggregate {
                        input: view.base,
                        keys,
                        calls,
                    },
                    structure,
                    span,
                )
            }
            Op::Window {
                input,
                partition,
                function,
                arguments,
            } => {
                let view = self.window_input(input, &function);
                let view = self.naming_points(input, view, &self.program[node].op.expressions());
                let partition = self.over(&view, &partition);
                let arguments = self.over(&view, &arguments);
                return self.extended(
                    view.clone(),
                    Op::Window {
                        input: view.base,
                        partition,
                        function,
                        arguments,
                    },
                    &structure,
                    span,
                );
            }
            Op::Unpivot {
                input,
                values,
                selection,
            } => {
                let view = self.materialized(input);
                let view = self.naming_points(input, view, &values);
                let values = self.over(&view, &values);
                return self.extended(
                    view.clone(),
                    Op::Unpivot {
                        input: view.base,
                        values,
                        selection,
                    },
                    &structure,
                    span,
                );
            }
            Op::Concat(inputs) => {
                let inputs = inputs
                    .into_iter()
                    .map(|input| self.materialized(input).base)
                    .collect();
                self.program.node(Op::Concat(inputs), structure, span)
            }
            Op::Eval {
                routine,
                operands,
                parameters,
            } => {
                let operands = operands
                    .into_iter()
                    .map(|(names, operand)| (names, self.materialized(operand).base))
                    .collect();
                let parameters = self.over(
                    &FusedView {
                        base: node,
                        columns: vec![],
                    },
                    &parameters,
                );
                self.program.node(
                    Op::Eval {
                        routine,
                        operands,
                        parameters,
                    },
                    structure,
                    span,
                )
            }
        };
        self.whole(base)
    }

    /// The view that a window reads. It is evaluated first if the window makes new points, or if an
    /// identifier is calculated.
    fn window_input(&mut self, input: NodeId, function: &vtl_model::WindowFunction) -> FusedView {
        // A message must name a point by the identifiers that the script has there.
        let mut identifiers = self.program[input]
            .structure
            .components
            .iter()
            .zip(&self.views[&input].columns)
            .filter(|pair| pair.0.is_identifier());
        let keeps_key = identifiers.all(|(_, column)| self.program.as_column(*column).is_some());
        if function.expands() || !keeps_key {
            self.materialized(input)
        } else {
            self.views[&input].clone()
        }
    }

    /// Extends a view with the components that `op` adds to its base. They are the last ones of
    /// `structure`.
    fn extended(
        &mut self,
        mut view: FusedView,
        op: Op,
        structure: &Structure,
        span: Span,
    ) -> FusedView {
        let added: Vec<ScalarType> = structure.components[view.columns.len()..]
            .iter()
            .map(|component| component.data_type)
            .collect();
        let (base, columns) = self.program.extend(op, &added, span);
        view.columns.extend(columns);
        FusedView { base, ..view }
    }

    fn join(&mut self, join: &Join, span: Span) -> FusedView {
        let mut views = join
            .sides
            .each_ref()
            .map(|side| self.views[&side.input].clone());
        let keys = [0, 1].map(|side| self.over(&views[side], &join.sides[side].keys));
        for (kept, absorbed) in [(0, 1), (1, 0)] {
            let allowed = match join.kind {
                JoinKind::Inner => true,
                JoinKind::Left => kept == 0,
                JoinKind::Full => views[0].base == views[1].base,
            };
            if allowed
                && join.sides[absorbed].unique
                && let Some((base, position, rewrite)) = self.absorb(
                    views[kept].base,
                    views[absorbed].base,
                    &keys[absorbed],
                    join.kind,
                    span,
                )
                && self
                    .program
                    .remap(&keys[absorbed], |column| position[column])
                    == keys[kept]
            {
                views[absorbed].columns = self
                    .program
                    .remap(&views[absorbed].columns, |column| position[column]);
                self.applied.push((rewrite, span));
                return FusedView {
                    base,
                    columns: [&views[0].columns[..], &views[1].columns].concat(),
                };
            }
        }

        // A side's expressions are evaluated after the join, unless the join may repeat its points
        // or pad them with nulls.
        let mut sides = join.sides.clone();
        for side in 0..2 {
            let is_padded =
                join.kind == JoinKind::Full || (join.kind == JoinKind::Left && side == 1);
            if is_padded || !join.sides[1 - side].unique {
                views[side] = self.materialized(join.sides[side].input);
            }
            sides[side] = JoinSide {
                input: views[side].base,
                keys: self.over(&views[side], &sides[side].keys),
                ..sides[side]
            };
        }
        // A fixed order of the operands lets `A + B` and `B - A` share a join.
        let swapped = join.kind == JoinKind::Inner
            && sides.iter().all(|side| side.unique)
            && sides[1].input < sides[0].input;
        if swapped {
            sides.reverse();
        }
        let base = self.program.join(
            Join {
                kind: join.kind,
                sides,
            },
            span,
        );
        let second = usize::from(!swapped);
        let position = self.second_side(base);
        views[second].columns = self
            .program
            .remap(&views[second].columns, |column| position[column]);
        FusedView {
            base,
            columns: [&views[0].columns[..], &views[1].columns].concat(),
        }
    }

    /// Tries to do without a join. Returns a node with the points of `kept` that have a counterpart
    /// in `absorbed`, and the position there of each of `absorbed`'s columns. The columns of `kept`
    /// stay where they are.
    fn absorb(
        &mut self,
        kept: NodeId,
        absorbed: NodeId,
        keys: &[ExprId],
        kind: JoinKind,
        span: Span,
    ) -> Option<(NodeId, Vec<usize>, Rewrite)> {
        let mut conditions = Vec::new();
        let mut source = absorbed;
        let (mut base, position, rewrite) = loop {
            if let Some(position) = self.extension(kept, source, &mut SEARCH_BUDGET.clone()) {
                break (kept, position, Rewrite::JoinRemoved);
            }
            match self.program[source].op {
                // After `sub`, the keys are unique only among the filtered points, so they are
                // checked on the filter's input.
                Op::Filter { input, condition }
                    if kind == JoinKind::Inner
                        && conditions.len() < SEARCH_BUDGET
                        && self.is_key(input, keys) =>
                {
                    conditions.push(condition);
                    source = input;
                }
                _ => break self.merge_aggregates(kept, source)?,
            }
        };
        for condition in conditions.into_iter().rev() {
            let condition = self.program.remap(&[condition], |column| position[column])[0];
            base = self.program.filter(base, condition, span);
        }
        Some((base, position, rewrite))
    }

    /// Whether these expressions are known to tell a node's points apart.
    fn is_key(&self, mut node: NodeId, keys: &[ExprId]) -> bool {
        let has = |column: usize| {
            keys.iter()
                .any(|key| self.program.as_column(*key) == Some(column))
        };
        loop {
            node = match &self.program[node].op {
                Op::Scan(_) => return identifiers(self.program, node).all(has),
                Op::Aggregate { keys, .. } => return (0..keys.len()).all(has),
                Op::Filter { input, .. } => *input,
                Op::Map { input, columns } if self.only_appends(*input, columns) => *input,
                Op::Window {
                    input, function, ..
                } if !function.expands() => *input,
                Op::Join(Join {
                    kind: JoinKind::Inner | JoinKind::Left,
                    sides,
                }) if sides[1].unique => sides[0].input,
                _ => return false,
            };
        }
    }

    /// Whether a map leaves each column of its input in its place.
    fn only_appends(&self, input: NodeId, columns: &[ExprId]) -> bool {
        let stays = |position: usize| {
            columns
                .get(position)
                .and_then(|own| self.program.as_column(*own))
                == Some(position)
        };
        (0..self.program.components(input).len()).all(stays)
    }

    /// If each point of `node` contains a point of `source`, returns the position in `node` of each
    /// of `source`'s columns.
    fn extension(&self, node: NodeId, source: NodeId, budget: &mut usize) -> Option<Vec<usize>> {
        if node == source {
            return Some((0..self.program.components(node).len()).collect());
        }
        *budget = budget.checked_sub(1).filter(|_| source < node)?;
        match &self.program[node].op {
            Op::Filter { input, .. } => self.extension(*input, source, budget),
            Op::Map { input, columns } if self.only_appends(*input, columns) => {
                self.extension(*input, source, budget)
            }
            Op::Window {
                input, function, ..
            } if !function.expands() => self.extension(*input, source, budget),
            Op::Join(Join {
                kind: kind @ (JoinKind::Inner | JoinKind::Left),
                sides,
            }) => self.extension(sides[0].input, source, budget).or_else(|| {
                let within = self
                    .extension(sides[1].input, source, budget)
                    .filter(|_| *kind == JoinKind::Inner)?;
                let position = self.second_side(node);
                Some(within.into_iter().map(|column| position[column]).collect())
            }),
            _ => None,
        }
    }

    /// The place in a join of each column of its second side. An inner join's key is taken from the
    /// first side.
    fn second_side(&self, node: NodeId) -> Vec<usize> {
        let Op::Join(Join {
            kind,
            sides: [first, second],
        }) = &self.program[node].op
        else {
            return vec![];
        };
        let mut position: Vec<usize> = (self.program.components(first.input).len()
            ..self.program.components(node).len())
            .collect();
        for (&left, &right) in first
            .keys
            .iter()
            .zip(&second.keys)
            .filter(|_| *kind == JoinKind::Inner)
        {
            // Equal Numbers, Dates or Durations may be held in different ways.
            let is_same = !matches!(
                self.program[left].data_type,
                ScalarType::Number | ScalarType::Date | ScalarType::Duration
            );
            if let (Some(left), Some(right), true) = (
                self.program.as_column(left),
                self.program.as_column(right),
                is_same,
            ) {
                position[right] = left;
            }
        }
        position
    }

    /// Merges two aggregates that have the same groups into one with the calls of both.
    fn merge_aggregates(
        &mut self,
        kept: NodeId,
        absorbed: NodeId,
    ) -> Option<(NodeId, Vec<usize>, Rewrite)> {
        let (
            Op::Aggregate { input, keys, calls },
            Op::Aggregate {
                input: other_input,
                keys: other_keys,
                calls: other_calls,
            },
        ) = (&self.program[kept].op, &self.program[absorbed].op)
        else {
            return None;
        };
        if (input, keys) != (other_input, other_keys) {
            return None;
        }
        let mut calls = calls.clone();
        let mut components = self.program.components(kept).to_vec();
        let mut position: Vec<usize> = (0..keys.len()).collect();
        let mut known: HashMap<_, usize> = calls.iter().cloned().zip(0..).collect();
        for (call, component) in other_calls
            .iter()
            .zip(&self.program.components(absorbed)[keys.len()..])
        {
            let index = *known.entry(call.clone()).or_insert_with(|| {
                calls.push(call.clone());
                components.push(component.clone());
                calls.len() - 1
            });
            position.push(keys.len() + index);
        }
        let op = Op::Aggregate {
            input: *input,
            keys: keys.clone(),
            calls,
        };
        Some((
            self.program
                .node(op, Structure::new(components), self.program.span(kept)),
            position,
            Rewrite::AggregatesMerged,
        ))
    }
}
