//! Traces the sources of each kind of node and expression.

use std::collections::HashMap;
use std::sync::Arc;

use vtl_model::operators::{AggregateFunction, Comparison};
use vtl_model::rules::{Hierarchy, HierarchyPurpose, ItemRule};
use vtl_model::{Analytic, FrameUnit, Function, Reduction, Role, Value, WindowFunction};

use super::graph::{EMPTY, SourceSet, SourceSets};
use super::{RoutineSource, RoutineSources, SourceComponent};
use crate::ir::{ExprId, ExprKind, Join, JoinKind, NodeId, Op, TypedProgram};

#[derive(Clone)]
struct Traced {
    columns: Vec<SourceSet>,
    /// The input identifiers that the node's points stand for. They are the sources of a count.
    points: SourceSet,
}

pub(super) struct LineageTracer<'p, 'r> {
    program: &'p TypedProgram,
    routines: &'r RoutineSources,
    graph: SourceSets<'p>,
    nodes: HashMap<NodeId, Traced>,
    /// The sources of expressions that read no column, and so are the same in every node.
    scalars: HashMap<ExprId, SourceSet>,
    /// Columns that analysis has added for its own use. Each has sources only when the function
    /// stored with it reads it.
    helpers: HashMap<SourceSet, (Function, SourceSet)>,
}

impl<'p, 'r> LineageTracer<'p, 'r> {
    pub fn new(program: &'p TypedProgram, routines: &'r RoutineSources) -> Self {
        let (nodes, scalars, helpers) = Default::default();
        Self {
            program,
            routines,
            graph: SourceSets::new(),
            nodes,
            scalars,
            helpers,
        }
    }

    pub fn sources(&self, results: &[NodeId]) -> Vec<Vec<Vec<SourceComponent<'p>>>> {
        let columns = |result: &NodeId| &self.nodes[result].columns;
        let members = self
            .graph
            .members(results.iter().flat_map(columns).copied().collect());
        results
            .iter()
            .map(|result| {
                columns(result)
                    .iter()
                    .map(|set| members[set].clone())
                    .collect()
            })
            .collect()
    }

    /// Traces a node. The nodes that it depends on must have been added.
    pub fn add(&mut self, node: NodeId) {
        let program = self.program;
        let traced = match &program[node].op {
            Op::Scan(dataset) => {
                let components = program.components(node).iter().enumerate();
                let sources = components.map(|(position, own)| SourceComponent {
                    dataset,
                    position,
                    name: &own.name,
                });
                let columns = sources.map(|source| self.graph.single(source)).collect();
                self.keyed(node, columns)
            }
            Op::Unit => Traced {
                columns: vec![],
                points: EMPTY,
            },
            Op::Map { input, columns } => Traced {
                columns: self.values(Some(*input), columns),
                points: self.nodes[input].points,
            },
            Op::Filter { input, condition } => {
                match first_operand_only(program, *input, *condition) {
                    Some(first) => self.extended(first, [EMPTY]),
                    None => self.nodes[input].clone(),
                }
            }
            Op::Join(join) => self.join(join),
            Op::Aggregate { input, keys, calls } => {
                let mut columns = self.values(Some(*input), keys);
                let points = self.graph.union(columns.clone());
                for (reduction, operands) in calls {
                    let operands = self.values(Some(*input), operands);
                    columns.push(self.reduced(*input, reduction, &operands));
                }
                Traced { columns, points }
            }
            Op::Window {
                input,
                function,
                arguments,
                ..
            } => {
                let arguments = self.values(Some(*input), arguments);
                let added = self.window(*input, function, &arguments);
                self.extended(*input, added)
            }
            Op::Unpivot { input, values, .. } => {
                let values = self.values(Some(*input), values);
                let value = self.graph.union(values);
                self.extended(*input, [EMPTY, value])
            }
            Op::Concat(inputs) => {
                let inputs: Vec<&Traced> = inputs.iter().map(|input| &self.nodes[input]).collect();
                let column = |position: usize| {
                    self.graph
                        .union(inputs.iter().map(|input| input.columns[position]))
                };
                let columns = (0..program.components(node).len()).map(column).collect();
                Traced {
                    columns,
                    points: self.graph.union(inputs.iter().map(|input| input.points)),
                }
            }
            Op::Eval {
                operands,
                parameters,
                ..
            } => {
                let operands: Vec<NodeId> = operands.iter().map(|(_, operand)| *operand).collect();
                let columns = self.routine(node, &operands, parameters);
                self.keyed(node, columns)
            }
        };
        self.nodes.insert(node, traced);
    }

    /// Traces a node whose own identifiers stand for its points.
    fn keyed(&mut self, node: NodeId, columns: Vec<SourceSet>) -> Traced {
        let identifiers = self.program[node].structure.positions(Role::Identifier);
        Traced {
            points: self
                .graph
                .union(identifiers.into_iter().map(|position| columns[position])),
            columns,
        }
    }

    fn extended(&self, input: NodeId, added: impl IntoIterator<Item = SourceSet>) -> Traced {
        let mut traced = self.nodes[&input].clone();
        traced.columns.extend(added);
        traced
    }

    fn helper(&mut self, function: Function, sources: SourceSet) -> SourceSet {
        let column = self.graph.distinct_empty();
        self.helpers.insert(column, (function, sources));
        column
    }

    fn join(
        &mut self,
        Join {
            kind,
            sides: [left, right],
        }: &Join,
    ) -> Traced {
        let other = self.nodes[&right.input].clone();
        let mut traced = self.extended(left.input, other.columns);
        // A side that only serves as a lookup table adds no points.
        traced.points = match (kind, left.unique, right.unique) {
            (JoinKind::Left, _, true) | (JoinKind::Inner, false, true) => traced.points,
            (JoinKind::Inner, true, false) => other.points,
            _ => self.graph.union([traced.points, other.points]),
        };
        // The last column marks the points that have a match. `exists_in` makes a value of that.
        if *kind == JoinKind::Left
            && let Some(marker) = traced.columns.last_mut().filter(|marker| **marker == EMPTY)
        {
            let keys = [left, right]
                .map(|side| self.values(Some(side.input), &side.keys))
                .concat();
            let keys = self.graph.union(keys);
            *marker = self.helper(Function::IsNull, keys);
        }
        traced
    }

    fn reduced(
        &mut self,
        input: NodeId,
        reduction: &Reduction,
        operands: &[SourceSet],
    ) -> SourceSet {
        // The operands of a viral rule alternate with whether they are present.
        match (
            reduction,
            self.graph.union(operands.iter().step_by(2).copied()),
        ) {
            (Reduction::Aggregate(AggregateFunction::Count | AggregateFunction::Sum), EMPTY) => {
                self.nodes[&input].points
            }
            (_, sources) => sources,
        }
    }

    /// The columns that a window adds. [`WindowFunction`] gives the order of the arguments.
    fn window(
        &mut self,
        input: NodeId,
        function: &WindowFunction,
        arguments: &[SourceSet],
    ) -> Vec<SourceSet> {
        match function {
            WindowFunction::Analytic {
                function, extent, ..
            } => {
                let operand = arguments[0];
                let default = arguments[1];
                let order = &arguments[4..];
                vec![match (function, extent) {
                    (Analytic::Rank, FrameUnit::Ties(written)) => {
                        self.graph.union(order[..*written].iter().copied())
                    }
                    (Analytic::Reduce(reduction), _) => self.reduced(input, reduction, &[operand]),
                    _ => self.graph.union([operand, default]),
                }]
            }
            WindowFunction::Several(_) => function
                .calls(arguments)
                .into_iter()
                .flat_map(|(function, _, arguments)| self.window(input, function, arguments))
                .collect(),
            WindowFunction::Fill => vec![self.graph.union(arguments.iter().copied()), EMPTY],
            WindowFunction::Gaps(_) => vec![arguments[0]],
            WindowFunction::Hierarchy(hierarchy) => self.hierarchy(hierarchy, arguments),
            WindowFunction::Pivot(headings) => vec![arguments[1]; headings.len()],
        }
    }

    fn hierarchy(&mut self, hierarchy: &Hierarchy, arguments: &[SourceSet]) -> Vec<SourceSet> {
        let code = arguments[0];
        let measure = arguments[1];
        let (virals, conditions) = arguments[2..].split_at(hierarchy.virals.len());
        let is_check = hierarchy.purpose != HierarchyPurpose::Calculate;
        let rules = hierarchy
            .rules
            .iter()
            .filter(|rule| is_check || rule.comparison == Comparison::Equal);
        let applied = rules.flat_map(|rule| {
            rule.right
                .iter()
                .filter_map(|term| term.condition)
                .chain(rule.when)
        });
        let calculated = self.graph.union(
            applied
                .map(|condition| conditions[condition])
                .chain([measure]),
        );
        // The position is looked up to give the point's code, and in a check also its `ruleid`,
        // which is a constant.
        let left = |rule: &ItemRule| hierarchy.items[rule.left].clone();
        let codes: Arc<[Value]> = if is_check {
            hierarchy.rules.iter().map(left).collect()
        } else {
            hierarchy.items.as_slice().into()
        };
        let position = self.helper(Function::Lookup(codes), code);
        let values = if is_check {
            vec![measure, calculated, calculated]
        } else {
            vec![calculated]
        };
        [&[position], &values[..], virals].concat()
    }

    fn routine(
        &mut self,
        node: NodeId,
        operands: &[NodeId],
        parameters: &[ExprId],
    ) -> Vec<SourceSet> {
        let parameters = self.values(None, parameters);
        let operands: Vec<&Traced> = operands
            .iter()
            .map(|operand| &self.nodes[operand])
            .collect();
        let Some(columns) = self.routines.get(&node) else {
            let all = operands
                .iter()
                .flat_map(|operand| &operand.columns)
                .chain(&parameters);
            return vec![self.graph.union(all.copied()); self.program.components(node).len()];
        };
        let set = |source: &RoutineSource| match *source {
            RoutineSource::Component { operand, position } => operands[operand].columns[position],
            RoutineSource::Points { operand } => operands[operand].points,
            RoutineSource::Parameter(position) => parameters[position],
        };
        columns
            .iter()
            .map(|sources| self.graph.union(sources.iter().map(set)))
            .collect()
    }

    /// The sources of expressions over a node's columns. A chain of operators may be long, so this
    /// does not recurse.
    fn values(&mut self, input: Option<NodeId>, roots: &[ExprId]) -> Vec<SourceSet> {
        let program = self.program;
        let mut own: HashMap<ExprId, SourceSet> = HashMap::new();
        let mut pending: Vec<(ExprId, bool)> = roots.iter().map(|root| (*root, false)).collect();
        while let Some((expr, has_operands)) = pending.pop() {
            let kind = &program[expr].kind;
            if let Some(known) = own.get(&expr).or_else(|| self.scalars.get(&expr)).copied() {
                own.insert(expr, known);
            } else if has_operands {
                let operands: Vec<SourceSet> =
                    kind.operands().iter().map(|operand| own[operand]).collect();
                let sources = self.value(input, kind, &operands);
                own.insert(expr, sources);
                if !program.facts(expr).reads_columns {
                    self.scalars.insert(expr, sources);
                }
            } else {
                pending.push((expr, true));
                pending.extend(kind.operands().iter().map(|operand| (*operand, false)));
            }
        }
        roots.iter().map(|root| own[root]).collect()
    }

    fn value(
        &mut self,
        input: Option<NodeId>,
        kind: &ExprKind,
        operands: &[SourceSet],
    ) -> SourceSet {
        let (read, function) = match kind {
            ExprKind::Column(position) => {
                return input.map_or(EMPTY, |input| self.nodes[&input].columns[*position]);
            }
            ExprKind::Fetch(node, _) => return self.nodes[node].columns[0],
            // The condition of a `Require` can only stop the run, so it is not a source.
            ExprKind::Call(Function::Require(..), _) => (&operands[..1], None),
            ExprKind::Call(function, _) => (operands, Some(function)),
            ExprKind::Literal(_) | ExprKind::Case(_) | ExprKind::Shared(_) => (operands, None),
        };
        self.graph
            .union(read.iter().map(|operand| match self.helpers.get(operand) {
                Some((reader, sources)) if Some(reader) == function => *sources,
                Some(_) => EMPTY,
                None => *operand,
            }))
    }
}

/// Finds the first operand of an `intersect` or a `setdiff`. These stack all their operands, and
/// then keep only points of the first.
fn first_operand_only(program: &TypedProgram, input: NodeId, condition: ExprId) -> Option<NodeId> {
    let Op::Window { input: stacked, .. } = program[input].op else {
        return None;
    };
    let Op::Concat(operands) = &program[stacked].op else {
        return None;
    };
    let ExprKind::Call(Function::And, tests) = &program[condition].kind else {
        return None;
    };
    let ExprKind::Call(Function::Compare(Comparison::Equal), sides) = &program[tests[0]].kind
    else {
        return None;
    };
    let tests_operand = program.as_column(sides[0]) == Some(program.components(stacked).len() - 1);
    (tests_operand && program.as_literal(sides[1]) == Some(&Value::Integer(0))).then(|| operands[0])
}
