//! A plan as text for people: a line for each node or step, above the lines of its inputs.

use std::fmt::{self, Display, Formatter};

use arrow::datatypes::Schema;
use datafusion::common::ScalarValue;
use vtl_model::counted;
use vtl_udf::ScalarCall;

use super::expression::OPERATORS;
use super::{BUILD, Expression, JoinKind, Op, PROBE, Plan, PlannedStep, Way};
use crate::step::{Action, ProjectedColumn};

impl Display for Plan {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for (depth, node) in self.nodes() {
            for line in node.lines() {
                writeln!(f, "{}{line}", "  ".repeat(depth))?;
            }
        }
        Ok(())
    }
}

impl Plan {
    fn lines(&self) -> Vec<String> {
        let parts = |noun| counted(self.parts as u64, noun);
        let input = |position: usize| &*self.inputs[position].schema;
        let own_names = |columns: &[usize]| names(&self.schema, columns.iter().copied());
        let line = match &self.op {
            Op::Steps(steps) => {
                let inputs = std::iter::once(input(0)).chain(steps.iter().map(|own| &*own.schema));
                let mut lines: Vec<String> = steps.iter().zip(inputs).map(step).collect();
                lines.reverse();
                return lines;
            }
            Op::Scan { name, .. } => format!(
                "read {name} [{}]: {}",
                names(&self.schema, 0..self.schema.fields().len()),
                parts("part")
            ),
            Op::Unit => "one row".into(),
            Op::Concat => "union".into(),
            Op::OnePart => "as one part".into(),
            Op::Hash { columns, .. } if columns.is_empty() => "to one task".into(),
            Op::Ranges { columns, .. } => format!("cut by {}", own_names(columns)),
            Op::Hash { columns, .. } => {
                format!("exchange by {}: {}", own_names(columns), parts("part"))
            }
            Op::Receive { input, .. } => format!("receive input {input}: {}", parts("part")),
            Op::Join(join, way) => {
                let kind = match join.kind {
                    JoinKind::Inner => "inner",
                    JoinKind::Left => "left",
                    JoinKind::Full => "full",
                };
                let [probe, build] =
                    [PROBE, BUILD].map(|side| names(input(side), join.keys[side].iter().copied()));
                format!("join {}: {kind}, [{probe}] = [{build}]", self.way(*way))
            }
            Op::PartialAggregate(_) => "reduce each part".into(),
            Op::FinalAggregate(grouping, way) => {
                let calls = grouping.calls.iter();
                let calls = calls.map(|(own, operands)| (own.label(), &operands[..]));
                format!(
                    "grouping {}: by [{}]{}",
                    self.way(*way),
                    names(&self.schema, 0..grouping.keys),
                    self.calls(grouping.keys, calls)
                )
            }
            Op::Window(window, way) => {
                let calls = window.calls.iter();
                let calls =
                    calls.map(|(own, all)| (own.label(), &all[..own.operand_types().len()]));
                format!(
                    "window {}: by [{}]{}",
                    self.way(*way),
                    own_names(&window.partition),
                    self.calls(input(0).fields().len(), calls)
                )
            }
            Op::Fingerprints => "fingerprints".into(),
            Op::Repeats => "key check".into(),
        };
        vec![line]
    }

    fn way(&self, way: Way) -> String {
        match way {
            Way::OnePart => "in one part".into(),
            Way::Ranges => format!("streamed in {} key ranges", self.parts),
            Way::SharedIndex => "with the smaller side indexed once".into(),
            Way::Hashed => format!("hashed into {} buckets", self.parts),
            Way::HashedAlready => {
                format!("in the {} buckets that the rows are in already", self.parts)
            }
        }
    }

    /// The calls that give the columns from `first` on.
    fn calls<'a>(
        &self,
        first: usize,
        calls: impl Iterator<Item = (&'a str, &'a [Expression])>,
    ) -> String {
        let calls = self.schema.fields()[first..].iter().zip(calls);
        let texts = calls.map(|(field, (name, operands))| {
            let call = call(name, operands, &self.inputs[0].schema);
            format!(", {} := {call}", field.name())
        });
        texts.collect()
    }
}

fn list(items: impl Iterator<Item = String>) -> String {
    Vec::from_iter(items).join(", ")
}

fn names(schema: &Schema, columns: impl Iterator<Item = usize>) -> String {
    list(columns.map(|column| schema.field(column).name().clone()))
}

fn step((step, input): (&PlannedStep, &Schema)) -> String {
    let name = |column: usize| input.field(column).name();
    let own = step.schema.fields();
    match &step.action {
        Action::Filter(condition, _) => format!("filter {}", text(condition, input)),
        Action::Unpivot { lists, .. } => {
            let last = own.last().map_or("", |field| field.name());
            format!("list {last} := {}", text(lists, input))
        }
        Action::Unnest(column) => format!("a row for each entry of {}", name(*column)),
        Action::Project(columns) => {
            let columns = columns.iter().zip(own).map(|(column, field)| {
                let value = match column {
                    ProjectedColumn::Copy(column) => name(*column).clone(),
                    ProjectedColumn::Field(column, field) => format!("{}.{field}", name(*column)),
                    ProjectedColumn::Computed(value) => text(value, input),
                };
                match *field.name() == value {
                    true => value,
                    false => format!("{} := {value}", field.name()),
                }
            });
            format!("project {}", list(columns))
        }
    }
}

fn call(name: &str, operands: &[Expression], input: &Schema) -> String {
    let operands = list(operands.iter().map(|own| text(own, input)));
    format!("{name}({operands})")
}

fn text(expression: &Expression, input: &Schema) -> String {
    let own = |operand: &Expression| text(operand, input);
    match expression {
        Expression::Column(column) => input.field(*column).name().clone(),
        Expression::Literal(ScalarValue::Utf8View(Some(value))) => format!("{value:?}"),
        Expression::Literal(value) => value.to_string(),
        Expression::Binary(left, operator, right) => {
            format!("({} {} {})", own(left), OPERATORS[*operator], own(right))
        }
        Expression::Not(operand) => format!("not({})", own(operand)),
        Expression::IsNull(operand) => format!("isnull({})", own(operand)),
        Expression::Case {
            branches,
            otherwise,
            ..
        } => {
            let branches = branches.iter().flat_map(|(when, then)| [when, then]);
            let parts = branches.chain(otherwise.as_deref()).map(own);
            format!("case({})", list(parts))
        }
        Expression::Cast(operand, data_type) => format!("cast({}, {data_type})", own(operand)),
        // The operands are followed by the identifiers that name the point in a message.
        Expression::Call(function, all) => match function.inner().downcast_ref::<ScalarCall>() {
            Some(own) => call(own.label(), &all[..own.operand_count()], input),
            None => call(function.name(), all, input),
        },
    }
}
