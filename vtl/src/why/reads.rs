//! Which columns and scalars an expression reads at one point. A branch that is not taken there reads nothing.

use std::collections::{HashMap, HashSet};

use vtl_analyzer::ir::{ExprId, ExprKind, NodeId, TypedProgram};
use vtl_model::operators::Comparison;
use vtl_model::{Function, ScalarType, Span, Value};

use super::find::Row;

/// Each choice costs a column. Those past this many count as reading all their branches.
const MOST_CHOICES: usize = 256;

/// An expression that takes the result of its first true condition.
struct Choice {
    conditions: Vec<ExprId>,
    /// One for each condition, and perhaps one for where none is true.
    results: Vec<ExprId>,
    /// The position of the result that is taken. It is null where the choice may not be reached.
    taken: ExprId,
}

/// The choices within the expressions of one node.
#[derive(Default)]
pub(super) struct Choices(HashMap<ExprId, Choice>);

#[derive(Default)]
pub(super) struct Reads {
    pub columns: Vec<usize>,
    /// The nodes that give scalars.
    pub fetched: Vec<NodeId>,
}

/// Gives the node of the statement that assigns an expression, if that is to be explained by itself.
pub(super) type StatementOf<'a> = &'a dyn Fn(ExprId) -> Option<NodeId>;

fn branches(program: &mut TypedProgram, expr: ExprId) -> Option<(Vec<ExprId>, Vec<ExprId>)> {
    let (conditions, results) = match program[expr].kind.clone() {
        ExprKind::Case(parts) => {
            let pairs = || parts.chunks_exact(2);
            let results = pairs().map(|pair| pair[1]).chain(parts.last().copied());
            (pairs().map(|pair| pair[0]).collect(), results.collect())
        }
        ExprKind::Call(Function::KeepIf, operands) => (vec![operands[1]], vec![operands[0]]),
        ExprKind::Call(Function::Coalesce, operands) => {
            let (first, boolean) = (&operands[..1], ScalarType::Boolean);
            let is_null = program.call(Function::IsNull, first, boolean, Span::default());
            (vec![is_null], vec![operands[1]])
        }
        _ => return None,
    };
    let mut optional = results.iter().chain(conditions.iter().skip(1));
    let matters = optional.any(|part| program.as_literal(*part).is_none());
    matters.then_some((conditions, results))
}

impl Choices {
    pub fn within(program: &mut TypedProgram, roots: &[ExprId], statement: StatementOf) -> Self {
        let mut choices = HashMap::new();
        let mut seen = HashSet::new();
        // Each part comes with the condition under which it is evaluated, since it might fail elsewhere.
        let mut pending: Vec<(ExprId, Option<ExprId>)> =
            roots.iter().rev().map(|root| (*root, None)).collect();
        while choices.len() < MOST_CHOICES
            && let Some((expr, guard)) = pending.pop()
        {
            if !seen.insert(expr) || statement(expr).is_some() {
                continue;
            }
            let Some((conditions, results)) = branches(program, expr) else {
                pending.extend(
                    program[expr]
                        .kind
                        .operands()
                        .iter()
                        .map(|own| (*own, guard)),
                );
                continue;
            };
            let numbers: Vec<ExprId> = (0..=conditions.len())
                .map(|position| program.literal(Value::Integer(position as i64)))
                .collect();
            let numbered = conditions.iter().copied().zip(numbers.iter().copied());
            let mut taken = program.case(numbered, numbers[conditions.len()]);
            if let Some(guard) = guard {
                let unknown = program.null(ScalarType::Integer);
                taken = program.case([(guard, taken)], unknown);
            }
            let parts = [
                (Comparison::Equal, &results),
                (Comparison::GreaterOrEqual, &conditions),
            ];
            for (comparison, parts) in parts {
                for (part, number) in parts.iter().zip(&numbers) {
                    let (function, boolean) = (Function::Compare(comparison), ScalarType::Boolean);
                    let reached =
                        program.call(function, &[taken, *number], boolean, Span::default());
                    pending.push((*part, Some(reached)));
                }
            }
            pending.extend(conditions.first().map(|first| (*first, guard)));
            let choice = Choice {
                conditions,
                results,
                taken,
            };
            choices.insert(expr, choice);
        }
        Self(choices)
    }

    /// What a row must bring along for [`Self::reads`].
    pub fn probes(&self) -> Vec<ExprId> {
        let mut probes: Vec<ExprId> = self.0.values().map(|choice| choice.taken).collect();
        probes.sort_unstable();
        probes
    }

    pub fn reads(
        &self,
        program: &TypedProgram,
        roots: &[ExprId],
        row: Option<&Row>,
        statement: StatementOf,
    ) -> Reads {
        let mut reads = Reads::default();
        let mut seen = HashSet::new();
        let mut pending: Vec<ExprId> = roots.iter().rev().copied().collect();
        while let Some(expr) = pending.pop() {
            if !seen.insert(expr) {
                continue;
            }
            if let Some(node) = statement(expr) {
                reads.fetched.push(node);
                continue;
            }
            if let Some((choice, row)) = self.0.get(&expr).zip(row)
                && let Some(taken) = row.position(choice.taken)
            {
                pending.extend(choice.results.get(taken));
                pending.extend(choice.conditions.iter().take(taken + 1).rev());
                continue;
            }
            match &program[expr].kind {
                ExprKind::Column(column) => reads.columns.push(*column),
                ExprKind::Fetch(node, _) => reads.fetched.push(*node),
                kind => pending.extend(kind.operands().iter().rev()),
            }
        }
        reads
    }
}
