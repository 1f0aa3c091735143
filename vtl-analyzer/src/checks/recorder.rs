//! Notes on checks and on what becomes of their results, taken while statements are analyzed.

use std::collections::{HashMap, HashSet};

use vtl_model::{Role, Span, Value};
use vtl_parser::ast::{Expr, ExprKind};

use super::forgiveness::Paths;
use super::nodes::Failing;
use super::{Check, CheckedInput, CheckedRule, Counts, Items};
use crate::analyzer::Analyzer;
use crate::ir::NodeId;
use crate::scope::Operand;
use crate::table::Table;
use crate::{Assigned, Assignment, vocabulary};

#[derive(Default)]
pub(crate) struct Recorder<'a> {
    /// Each check with its assignment, its output, and the column there that has the outcome.
    drafts: Vec<(&'a str, Draft, NodeId, Option<usize>)>,
    calls: HashMap<&'a str, usize>,
    /// Pairs of an assignment and a result that it reads.
    pub reads: Vec<(&'a str, &'a str)>,
    /// Whether the operator being analyzed does more with its operands than pass their points on.
    consumes: bool,
    consumed: HashSet<NodeId>,
    /// The filters with which `union` drops repeated keys.
    pub merges: HashSet<NodeId>,
}

/// A check, before it is known which of its failures are forgiven.
pub(crate) struct Draft {
    pub span: Span,
    pub ruleset: Option<String>,
    /// Their `reads` count from the first of [`Failing::values`].
    pub rules: Vec<CheckedRule>,
    pub counts: Counts,
    pub failing: Failing,
    pub items: Option<Items>,
}

impl Recorder<'_> {
    /// Call before an expression is analyzed, and give what it returns to [`Self::leave`].
    pub fn enter(&mut self, expr: &Expr) -> bool {
        let passes_on = match &expr.kind {
            ExprKind::Name(_) | ExprKind::Parenthesized(_) | ExprKind::Postfix { .. } => true,
            ExprKind::Call { name, .. } => {
                name.quoted || name.text == "union" || vocabulary::find(&name.text, 0).is_none()
            }
            _ => false,
        };
        std::mem::replace(&mut self.consumes, !passes_on)
    }

    pub fn leave(&mut self, is_consumed: bool, value: Option<&Operand>) {
        self.consumes = is_consumed;
        if let (true, Some(Operand::Dataset(table))) = (is_consumed, value) {
            self.consumed.insert(table.node);
        }
    }
}

impl Analyzer<'_> {
    /// Records a check, and gives its result a node of its own, so that it is told from an equal check's.
    pub(crate) fn record(&mut self, draft: Draft, result: Table, has_outcome: bool) -> Table {
        let (Some(name), Some(recorder)) = (self.current_result(), &mut self.recorder) else { return result };
        let calls = recorder.calls.entry(name).or_default();
        *calls += 1;
        let mark = self.program.literal(Value::String(format!("{name} {calls}")));
        let mut fields = result.fields;
        let outcome = fields.iter().position(|field| has_outcome && field.name() == "bool_var");
        fields.push(self.field("", Role::Attribute, mark));
        let mut result = self.evaluated(&Table::new(result.node, fields), draft.span);
        result.fields.pop();
        if let Some(recorder) = &mut self.recorder {
            recorder.drafts.push((name, draft, result.node, outcome));
        }
        result
    }

    /// The checks in written order, and the inputs.
    pub(crate) fn finish_checks(&mut self, results: &[Assignment]) -> (Vec<Check>, Vec<CheckedInput>) {
        let Some(Recorder { mut drafts, reads, mut consumed, merges, .. }) = self.recorder.take() else {
            return Default::default();
        };
        let node_of = |result: &Assignment| match result.value {
            Assigned::Dataset(node) | Assigned::Scalar(node) => Some(node),
            Assigned::Undetermined | Assigned::Invalid => None,
        };
        let by_name: HashMap<&str, &Assignment> = results.iter().map(|result| (&*result.name, result)).collect();
        // What a statement that is not known does with a result cannot be followed.
        let mut is_followed: HashMap<&str, bool> = HashMap::new();
        for (reader, read) in reads {
            *is_followed.entry(read).or_insert(true) &= by_name.get(reader).copied().and_then(node_of).is_some();
        }
        let ends = results.iter().filter(|result| result.persistent || is_followed.get(&*result.name) != Some(&true));
        consumed.extend(ends.filter_map(node_of));

        let roots: Vec<NodeId> = results.iter().filter_map(node_of).chain(self.pivots.iter().copied()).collect();
        let nodes = self.program.upstream(&roots);
        let paths = Paths::new(self.program, &nodes, consumed, merges);
        drafts.sort_by_key(|(name, ..)| by_name.get(name).map(|result| result.span));
        let checks = drafts.into_iter().map(|(name, draft, output, outcome)| {
            let kept = paths.kept_keys(self.program, output, outcome, draft.span);
            self.complete(name, draft, output, kept)
        });
        (checks.collect(), self.checked_inputs(&nodes))
    }
}
