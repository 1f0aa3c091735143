//! Which columns of its inputs a program orders by, or applies time operators to.
//!
//! A column can be harmless to read and still be ambiguous for such a use, so the readers are told
//! of these uses. A value is followed for as long as it is only passed on.

use std::collections::{BTreeSet, HashMap};

use vtl_model::operators::{AggregateFunction, Comparison};
use vtl_model::rules::Propagation;
use vtl_model::{Analytic, Function, Reduction, ScalarType, Span, Value, WindowFunction};

use crate::ir::{ExprId, ExprKind, NodeId, Op, TypedProgram};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct InputColumn<'p> {
    pub input: &'p str,
    pub position: usize,
}

/// The input columns that a value may be a copy of.
type Origins<'p> = BTreeSet<InputColumn<'p>>;

/// One place where the values of some columns are put in order.
#[derive(Clone, Debug)]
pub struct TextOrdering<'p> {
    pub span: Span,
    pub columns: Origins<'p>,
    /// The text that they are compared with, as the comparison's right operand.
    pub limit: Option<(Comparison, &'p str)>,
}

#[derive(Debug, Default)]
pub struct InputUses<'p> {
    pub orderings: Vec<TextOrdering<'p>>,
    /// The columns that go into an operator whose result depends on their frequency.
    pub time_operands: Origins<'p>,
}

/// The uses that the roots make of the columns for which `is_traced` holds.
pub fn input_uses<'p>(
    program: &'p TypedProgram,
    roots: &[NodeId],
    is_traced: impl Fn(InputColumn) -> bool,
) -> InputUses<'p> {
    let mut tracer = UseTracer {
        program,
        nodes: HashMap::new(),
        uses: InputUses::default(),
    };
    for node in program.upstream(roots) {
        let columns = match &program[node].op {
            Op::Scan(input) => (0..program.components(node).len())
                .map(|position| InputColumn { input, position })
                .map(|column| {
                    Some(column)
                        .filter(|column| is_traced(*column))
                        .into_iter()
                        .collect()
                })
                .collect(),
            _ => tracer.columns(node),
        };
        tracer.nodes.insert(node, columns);
    }
    tracer.uses
}

struct UseTracer<'p> {
    program: &'p TypedProgram,
    nodes: HashMap<NodeId, Vec<Origins<'p>>>,
    uses: InputUses<'p>,
}

impl<'p> UseTracer<'p> {
    fn columns(&mut self, node: NodeId) -> Vec<Origins<'p>> {
        let program = self.program;
        let span = program.span(node);
        let mut columns = match &program[node].op {
            Op::Scan(_) | Op::Unit | Op::Eval { .. } => vec![],
            Op::Map { input, columns } => self.values(*input, columns, span),
            Op::Filter { input, condition } => {
                self.values(*input, &[*condition], span);
                self.nodes[input].clone()
            }
            Op::Join(join) => {
                for side in &join.sides {
                    self.values(side.input, &side.keys, span);
                }
                join.sides
                    .iter()
                    .flat_map(|side| self.nodes[&side.input].clone())
                    .collect()
            }
            Op::Aggregate { input, keys, calls } => {
                let mut columns = self.values(*input, keys, span);
                for (reduction, operands) in calls {
                    let operands = self.values(*input, operands, span);
                    columns.push(self.reduced(reduction, &operands, span));
                }
                columns
            }
            Op::Window {
                input,
                partition,
                function,
                arguments,
            } => {
                self.values(*input, partition, span);
                let arguments = self.values(*input, arguments, span);
                let added = self.window(function, &arguments, span);
                [self.nodes[input].clone(), added].concat()
            }
            Op::Unpivot { input, values, .. } => {
                let value = union(&self.values(*input, values, span));
                [self.nodes[input].clone(), vec![Origins::new(), value]].concat()
            }
            Op::Concat(inputs) => (0..program.components(node).len())
                .map(|position| union(inputs.iter().map(|input| &self.nodes[input][position])))
                .collect(),
        };
        // The remaining columns are calculated, so they have no origin in an input.
        columns.resize(program.components(node).len(), Origins::new());
        columns
    }

    /// The origins of the first columns that a window adds. [`WindowFunction`] gives the order of
    /// the arguments.
    fn window(
        &mut self,
        function: &WindowFunction,
        arguments: &[Origins<'p>],
        span: Span,
    ) -> Vec<Origins<'p>> {
        match function {
            WindowFunction::Analytic {
                function,
                tie_breakers,
                ..
            } => {
                for key in &arguments[4..arguments.len() - tie_breakers] {
                    self.note_ordering(key.clone(), None, span);
                }
                match function {
                    Analytic::Reduce(reduction) => {
                        vec![self.reduced(reduction, &arguments[..1], span)]
                    }
                    Analytic::First | Analytic::Last => vec![union(&arguments[..2])],
                    Analytic::Rank => vec![],
                }
            }
            WindowFunction::Several(_) => {
                let value = |(function, own, arguments): (_, Option<Span>, _)| {
                    let mut values = self.window(function, arguments, own.unwrap_or(span));
                    values.pop().unwrap_or_default()
                };
                function.calls(arguments).into_iter().map(value).collect()
            }
            WindowFunction::Pivot(headings) => vec![arguments[1].clone(); headings.len()],
            WindowFunction::Fill | WindowFunction::Gaps(_) | WindowFunction::Hierarchy(_) => vec![],
        }
    }

    fn reduced(
        &mut self,
        reduction: &Reduction,
        operands: &[Origins<'p>],
        span: Span,
    ) -> Origins<'p> {
        let aggregate = match reduction {
            Reduction::Aggregate(aggregate) => *aggregate,
            Reduction::Propagate(rule) => match **rule {
                Propagation::Aggregate(aggregate) => aggregate,
                Propagation::Smallest => return union(operands),
                Propagation::Enumerated(_) => return Origins::new(),
            },
        };
        if !matches!(aggregate, AggregateFunction::Min | AggregateFunction::Max) {
            return Origins::new();
        }
        self.note_ordering(union(operands), None, span);
        union(operands)
    }

    fn values(&mut self, input: NodeId, roots: &[ExprId], span: Span) -> Vec<Origins<'p>> {
        let program = self.program;
        let mut known: HashMap<ExprId, Origins<'p>> = HashMap::new();
        for id in program.reachable(roots) {
            let kind = &program[id].kind;
            let operands: Vec<Origins<'p>> = kind
                .operands()
                .iter()
                .map(|operand| known[operand].clone())
                .collect();
            let origins = match kind {
                ExprKind::Column(position) => self.nodes[&input][*position].clone(),
                ExprKind::Fetch(node, _) => self.nodes[node][0].clone(),
                ExprKind::Call(function, written) => self.call(function, written, &operands, span),
                // The conditions of a case are Booleans, which are never traced, so they add
                // nothing here.
                ExprKind::Literal(_) | ExprKind::Case(_) | ExprKind::Shared(_) => union(&operands),
            };
            known.insert(id, origins);
        }
        roots.iter().map(|root| known[root].clone()).collect()
    }

    fn call(
        &mut self,
        function: &Function,
        written: &[ExprId],
        operands: &[Origins<'p>],
        span: Span,
    ) -> Origins<'p> {
        use Function as F;
        let program = self.program;
        match function {
            F::Coalesce
            | F::KeepIf
            | F::Require(..)
            | F::Trim
            | F::Ltrim
            | F::Rtrim
            | F::Upper
            | F::Lower => {
                return union(operands);
            }
            F::Propagate(rule) => {
                return self.reduced(&Reduction::Propagate(rule.clone()), operands, span);
            }
            F::Compare(Comparison::Equal | Comparison::NotEqual) => {}
            F::Compare(comparison) if program[written[0]].data_type == ScalarType::String => {
                let limit = match (
                    program.as_literal(written[0]),
                    program.as_literal(written[1]),
                ) {
                    (_, Some(Value::String(text))) => Some((*comparison, text.as_str())),
                    (Some(Value::String(text)), _) => Some((comparison.flipped(), text.as_str())),
                    _ => None,
                };
                self.note_ordering(union(operands), limit, span);
            }
            F::TimeShift | F::SeriesStep | F::Ordinal | F::PeriodIndicator | F::TimeAgg { .. } => {
                self.uses.time_operands.extend(&operands[0]);
            }
            F::DateAdd | F::DateDiff | F::GetMonth | F::DayOfMonth | F::DayOfYear => {
                self.uses.time_operands.extend(union(operands));
            }
            _ => {}
        }
        Origins::new()
    }

    fn note_ordering(
        &mut self,
        columns: Origins<'p>,
        limit: Option<(Comparison, &'p str)>,
        span: Span,
    ) {
        if !columns.is_empty() {
            self.uses.orderings.push(TextOrdering {
                span,
                columns,
                limit,
            });
        }
    }
}

fn union<'a, 'p: 'a>(all: impl IntoIterator<Item = &'a Origins<'p>>) -> Origins<'p> {
    all.into_iter().flatten().copied().collect()
}
