//! The IR as text, for snapshots and for debugging.
//!
//! ```text
//! n0 = scan A
//!      -> id K String, me X Integer?
//! n1 = filter n0: (X > 0)
//! n2 = map n1: K, X := add(X, 1)
//!      -> id K String, me X Integer?
//! ```
//!
//! The roles are `id`, `me`, `at` and `viral`, and `?` marks a component that may be null. A column that has no name
//! of its own is shown with its position, as in `#3` or `X#3`.

use std::fmt;

use vtl_model::rules::{Enumeration, Hierarchy, Propagation};
use vtl_model::{Analytic, Component, Function, Reduction, Role, Value, WindowFunction};

use crate::ir::{ExprId, ExprKind, Join, NodeId, Op, TypedProgram};

/// Some nodes and all that they depend on, operands first.
///
/// Expressions are written out as trees, so the text can be far larger than the program.
pub struct Listing<'a> {
    program: &'a TypedProgram,
    nodes: Vec<NodeId>,
}

impl<'a> Listing<'a> {
    pub fn new(program: &'a TypedProgram, roots: &[NodeId]) -> Self {
        Self {
            program,
            nodes: program.upstream(roots),
        }
    }

    /// A node's name in the text. Only listed nodes are counted, so that unused ones do not shift the names.
    pub fn label(&self, node: NodeId) -> String {
        match self.nodes.binary_search(&node) {
            Ok(position) => format!("n{position}"),
            Err(_) => "unlisted".to_owned(),
        }
    }

    /// A column's name in the text.
    pub fn column(&self, node: NodeId, position: usize) -> String {
        let components = self.program.components(node);
        let name = components.get(position).map_or("", |own| &own.name);
        let namesakes = components.iter().filter(|own| own.name == name).count();
        if name.is_empty() || namesakes > 1 {
            format!("{name}#{position}")
        } else {
            name.to_owned()
        }
    }

    fn operation(&self, node: NodeId) -> String {
        match &self.program[node].op {
            Op::Scan(name) => format!("scan {name}"),
            Op::Unit => "unit".to_owned(),
            Op::Map { input, columns } => {
                let assignments = columns.iter().enumerate().map(|(position, value)| {
                    let name = self.column(node, position);
                    let value = self.expr(*input, *value);
                    if name == value {
                        name
                    } else {
                        format!("{name} := {value}")
                    }
                });
                format!("map {}: {}", self.label(*input), list(assignments))
            }
            Op::Filter { input, condition } => {
                let condition = self.expr(*input, *condition);
                format!("filter {}: {condition}", self.label(*input))
            }
            Op::Join(join) => self.join(join),
            Op::Aggregate { input, keys, calls } => {
                let calls = calls.iter().map(|(function, arguments)| {
                    format!("{}({})", reduction(function), self.exprs(*input, arguments))
                });
                let keys = self.exprs(*input, keys);
                format!(
                    "aggregate {} by ({keys}): {}",
                    self.label(*input),
                    list(calls)
                )
            }
            Op::Window {
                input,
                partition,
                function,
                arguments,
            } => {
                let calls = function
                    .calls(arguments)
                    .into_iter()
                    .map(|(function, _, own)| {
                        format!("{}({})", window_function(function), self.exprs(*input, own))
                    });
                format!(
                    "window {} by ({}): {}",
                    self.label(*input),
                    self.exprs(*input, partition),
                    list(calls),
                )
            }
            Op::Unpivot {
                input,
                values,
                selection,
            } => {
                let values = self.exprs(*input, values);
                format!(
                    "unpivot {} where {selection:?}: {values}",
                    self.label(*input)
                )
            }
            Op::Concat(inputs) => {
                format!(
                    "concat {}",
                    list(inputs.iter().map(|input| self.label(*input)))
                )
            }
            Op::Eval {
                routine,
                operands,
                parameters,
            } => {
                let tables = operands.iter().map(|(names, operand)| {
                    format!("{} as {}", self.label(*operand), names.join("|"))
                });
                let parameters = parameters.iter().map(|value| self.expr(node, *value));
                format!("eval {routine:?}: {}", list(tables.chain(parameters)))
            }
        }
    }

    fn join(&self, join: &Join) -> String {
        let [left, right] = join.sides.each_ref().map(|side| {
            let unique = if side.unique { "unique " } else { "" };
            let keys = self.exprs(side.input, &side.keys);
            format!("{} on {unique}({keys})", self.label(side.input))
        });
        format!("{} join {left}, {right}", lower_case(join.kind))
    }

    /// The first column to list. The columns before it come from the inputs, and are listed there.
    fn first_new_column(&self, node: NodeId) -> usize {
        match &self.program[node].op {
            Op::Filter { .. } | Op::Join(_) | Op::Concat(_) => self.program.components(node).len(),
            Op::Window { input, .. } | Op::Unpivot { input, .. } => {
                self.program.components(*input).len()
            }
            _ => 0,
        }
    }

    fn exprs(&self, input: NodeId, exprs: &[ExprId]) -> String {
        list(exprs.iter().map(|expr| self.expr(input, *expr)))
    }

    fn expr(&self, input: NodeId, id: ExprId) -> String {
        let expr = &self.program[id];
        match &expr.kind {
            ExprKind::Column(position) => self.column(input, *position),
            ExprKind::Literal(value) => literal(value),
            ExprKind::Call(function, operands) => match (function, &operands[..]) {
                (Function::Compare(comparison), &[left, right]) => {
                    let left = self.expr(input, left);
                    let right = self.expr(input, right);
                    format!("({left} {} {right})", comparison.symbol())
                }
                (Function::Cast(mask), _) => {
                    let masked = if mask.is_some() { ", masked" } else { "" };
                    format!(
                        "cast[{}{masked}]({})",
                        expr.data_type,
                        self.exprs(input, operands)
                    )
                }
                _ => format!(
                    "{}({})",
                    scalar_function(function),
                    self.exprs(input, operands)
                ),
            },
            ExprKind::Case(parts) => {
                let branches = parts.chunks(2).map(|branch| match *branch {
                    [condition, result] => {
                        format!(
                            "{} => {}",
                            self.expr(input, condition),
                            self.expr(input, result)
                        )
                    }
                    _ => format!("else {}", self.exprs(input, branch)),
                });
                format!("case({})", list(branches))
            }
            ExprKind::Fetch(node, summary) => {
                format!("fetch[{}]({})", lower_case(summary), self.label(*node))
            }
            ExprKind::Shared(operand) => format!("shared({})", self.expr(input, *operand)),
        }
    }
}

impl fmt::Display for Listing<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for &node in &self.nodes {
            let operation = self.operation(node);
            writeln!(
                f,
                "{} = {}",
                self.label(node),
                operation.trim_end_matches([':', ' '])
            )?;
            let components = self.program.components(node).iter().enumerate();
            let new = components.skip(self.first_new_column(node));
            let new =
                list(new.map(|(position, own)| declaration(&self.column(node, position), own)));
            if !new.is_empty() {
                writeln!(f, "     -> {new}")?;
            }
        }
        Ok(())
    }
}

fn list(items: impl IntoIterator<Item = String>) -> String {
    items.into_iter().collect::<Vec<_>>().join(", ")
}

fn lower_case(variant: impl fmt::Debug) -> String {
    format!("{variant:?}").to_lowercase()
}

fn declaration(name: &str, component: &Component) -> String {
    let role = match component.role {
        Role::Identifier => "id",
        Role::Measure => "me",
        Role::ViralAttribute => "viral",
        _ => "at",
    };
    let nullable = if component.nullable { "?" } else { "" };
    format!("{role} {name} {}{nullable}", component.data_type)
}

/// Spells a value so that its type shows: `1`, `1.0`, `1e0` and `"1"` are four things.
fn literal(value: &Value) -> String {
    match value {
        Value::Null | Value::Boolean(_) | Value::Integer(_) => value.to_string(),
        Value::Decimal(decimal) if decimal.scale == 0 => format!("{decimal}.0"),
        Value::Decimal(decimal) => decimal.to_string(),
        Value::Double(double) => format!("{double:e}"),
        Value::String(text) => format!("{text:?}"),
        _ => format!("{}'{value}'", value.data_type()),
    }
}

fn literals(values: &[Value]) -> String {
    list(values.iter().map(literal))
}

/// A function's name, with its fixed parameters in square brackets.
fn scalar_function(function: &Function) -> String {
    let name = function.name().to_lowercase();
    let parameters = match function {
        Function::Distance(method) => lower_case(method),
        Function::In(values) | Function::Lookup(values) => literals(values),
        Function::Require(code, _) => code.id.to_owned(),
        Function::Propagate(rule) => propagation(rule),
        Function::External(routine) => routine.to_string(),
        Function::TimeAgg { first: true } => "first".to_owned(),
        _ => return name,
    };
    format!("{name}[{parameters}]")
}

fn reduction(reduction: &Reduction) -> String {
    match reduction {
        Reduction::Aggregate(function) => function.name().to_owned(),
        Reduction::Propagate(rule) => format!("propagate[{}]", propagation(rule)),
    }
}

fn propagation(rule: &Propagation) -> String {
    match rule {
        Propagation::Enumerated(rule) => enumeration(rule),
        Propagation::Aggregate(function) => function.name().to_owned(),
        Propagation::Smallest => "smallest".to_owned(),
    }
}

fn enumeration(rule: &Enumeration) -> String {
    let all_of = |positions: &Vec<usize>| {
        let values = positions
            .iter()
            .map(|position| literal(&rule.literals[*position]));
        values.collect::<Vec<_>>().join(" and ")
    };
    list(rule.results.iter().enumerate().map(
        |(clause, result)| match rule.conditions.get(clause) {
            Some(any_of) => {
                let condition = any_of.iter().map(all_of).collect::<Vec<_>>().join(" or ");
                format!("{condition} => {}", literal(result))
            }
            None => format!("else {}", literal(result)),
        },
    ))
}

fn window_function(function: &WindowFunction) -> String {
    match function {
        WindowFunction::Analytic {
            function,
            extent,
            descending,
            tie_breakers,
        } => {
            let name = match function {
                Analytic::Reduce(function) => reduction(function),
                other => lower_case(other),
            };
            let mut parameters = vec![lower_case(extent)];
            for (key, is_descending) in descending.iter().enumerate() {
                let direction = if *is_descending { "desc" } else { "asc" };
                let breaks_ties = key + tie_breakers >= descending.len();
                let purpose = if breaks_ties { " for ties" } else { "" };
                parameters.push(format!("{direction}{purpose}"));
            }
            format!("{name}[{}]", list(parameters))
        }
        WindowFunction::Several(calls) => list(calls.iter().map(|call| window_function(&call.0))),
        WindowFunction::Gaps(_) => "gaps".to_owned(),
        WindowFunction::Fill => "fill".to_owned(),
        WindowFunction::Hierarchy(call) => hierarchy(call),
        WindowFunction::Pivot(values) => format!("pivot[{}]", literals(values)),
    }
}

/// The rules name their conditions `c0`, `c1` and so on, in the order of the call's arguments.
fn hierarchy(call: &Hierarchy) -> String {
    let mut parts = vec![format!(
        "{:?}, {:?}, {:?}",
        call.purpose, call.mode, call.input
    )];
    for rule in &call.rules {
        let mut text = String::new();
        if let Some(condition) = rule.when {
            text += &format!("when c{condition} then ");
        }
        text += &format!("{} {}", call.items[rule.left], rule.comparison.symbol());
        for term in &rule.right {
            let sign = if term.negative { '-' } else { '+' };
            text += &format!(" {sign}{}", call.items[term.item]);
            if let Some(condition) = term.condition {
                text += &format!("[c{condition}]");
            }
        }
        parts.push(text);
    }
    if !call.calculated.is_empty() {
        let items = call
            .calculated
            .iter()
            .map(|(item, _)| call.items[*item].to_string());
        parts.push(format!("calculates {}", list(items)));
    }
    for rule in &call.virals {
        parts.push(format!("propagates {}", propagation(rule)));
    }
    format!("hierarchy[{}]", parts.join("; "))
}
