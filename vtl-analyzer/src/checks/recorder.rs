//! Records checks, and what becomes of their results, while statements are analyzed.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use vtl_model::{Role, Span, Value};
use vtl_parser::ast::{Expr, ExprKind};

use super::branches::{Branch, Uses};
use super::forgiveness::Paths;
use super::later_fields::{ERRORCODE, ERRORLEVEL, Recalculations};
use super::nodes::{FailingPoints, Followed};
use super::{CheckedRule, Checks, Counts, HierarchyItems};
use crate::analyzer::Analyzer;
use crate::ir::{ExprId, NodeId};
use crate::scope::Operand;
use crate::table::LazyTable;
use crate::{Assignment, vocabulary};

#[derive(Default)]
pub(crate) struct Recorder<'a> {
    pub(super) checks: Vec<Recorded<'a>>,
    calls: HashMap<&'a str, usize>,
    pub(super) reads: Vec<Read<'a>>,
    /// The checks and reads within each expression, as of its latest analysis. Expressions without
    /// any are absent.
    contents: HashMap<Span, Contents>,
    /// Whether the operator being analyzed does more with its operands than pass their points on.
    consumes: bool,
    consumed: HashSet<NodeId>,
    /// The filters with which `union` drops repeated keys.
    pub merges: HashSet<NodeId>,
}

/// A check in its place in the script.
pub(super) struct Recorded<'a> {
    /// The name of the assignment that contains the check.
    pub result: &'a str,
    pub draft: CheckDraft,
    /// The check's result, which the rest of the script reads. No other check shares this node.
    pub output: NodeId,
    /// The column of `output` that has the outcome.
    pub outcome: Option<usize>,
    pub branches: Vec<Branch>,
}

/// One use of a result by another statement.
#[derive(Clone, Copy)]
pub(super) struct Read<'a> {
    pub reader: &'a str,
    pub result: &'a str,
    /// The scalar condition of the branches that contain the read.
    pub condition: Option<ExprId>,
}

/// The checks and the reads that were recorded within one expression.
#[derive(Clone, Default)]
pub(super) struct Contents {
    pub checks: Range<usize>,
    pub reads: Range<usize>,
}

/// The state of the recorder before an expression.
pub(crate) struct RecorderMark {
    span: Span,
    is_consumed: bool,
    checks: usize,
    reads: usize,
}

/// A check, before it is known which of its failures are forgiven.
pub(crate) struct CheckDraft {
    pub span: Span,
    pub ruleset: Option<String>,
    /// The `reads` of these rules are positions in [`FailingPoints::values`].
    pub rules: Vec<CheckedRule>,
    pub counts: Counts,
    pub failing: FailingPoints,
    pub items: Option<HierarchyItems>,
}

impl<'a> Recorder<'a> {
    /// Call before an expression is analyzed, and give what it returns to [`Self::leave`].
    pub fn enter(&mut self, expr: &Expr) -> RecorderMark {
        let passes_on = match &expr.kind {
            ExprKind::Name(_) | ExprKind::Parenthesized(_) | ExprKind::Postfix { .. } => true,
            ExprKind::Call { name, .. } => {
                name.quoted || name.text == "union" || vocabulary::find(&name.text, 0).is_none()
            }
            _ => false,
        };
        let is_consumed = std::mem::replace(&mut self.consumes, !passes_on);
        RecorderMark {
            span: expr.span,
            is_consumed,
            checks: self.checks.len(),
            reads: self.reads.len(),
        }
    }

    pub fn leave(&mut self, entry: RecorderMark, value: Option<&Operand>) {
        self.consumes = entry.is_consumed;
        if let (true, Some(Operand::Dataset(table))) = (entry.is_consumed, value) {
            self.consumed.insert(table.node);
        }
        let contents = Contents {
            checks: entry.checks..self.checks.len(),
            reads: entry.reads..self.reads.len(),
        };
        if contents.checks.is_empty() && contents.reads.is_empty() {
            self.contents.remove(&entry.span);
        } else {
            self.contents.insert(entry.span, contents);
        }
    }

    pub fn note_read(&mut self, reader: &'a str, result: &'a str) {
        self.reads.push(Read {
            reader,
            result,
            condition: None,
        });
    }

    pub(super) fn contents(&self, expression: Span) -> Contents {
        self.contents.get(&expression).cloned().unwrap_or_default()
    }
}

impl Analyzer<'_> {
    /// Records a check. Its result gets a node of its own, so that two equal checks can be told
    /// apart.
    pub(crate) fn record(
        &mut self,
        draft: CheckDraft,
        result: LazyTable,
        has_outcome: bool,
    ) -> LazyTable {
        let (Some(name), Some(recorder)) = (self.current_result(), &mut self.recorder) else {
            return result;
        };
        let calls = recorder.calls.entry(name).or_default();
        *calls += 1;
        let mark = self
            .program
            .literal(Value::String(format!("{name} {calls}")));
        let mut fields = result.fields;
        let outcome = fields
            .iter()
            .position(|field| has_outcome && field.name() == "bool_var");
        fields.push(self.field("", Role::Attribute, mark));
        let mut result = self.evaluated(&LazyTable::new(result.node, fields), draft.span);
        result.fields.pop();
        if let Some(recorder) = &mut self.recorder {
            recorder.checks.push(Recorded {
                result: name,
                draft,
                output: result.node,
                outcome,
                branches: vec![],
            });
        }
        result
    }

    pub(crate) fn finish_checks(&mut self, results: &[Assignment]) -> Checks {
        let Some(Recorder {
            checks: mut recorded,
            reads,
            mut consumed,
            merges,
            ..
        }) = self.recorder.take()
        else {
            return Checks::default();
        };
        let by_name: HashMap<&str, &Assignment> = results
            .iter()
            .map(|result| (&*result.name, result))
            .collect();
        // A result cannot be followed into a statement that is invalid or undetermined.
        let mut is_followed: HashMap<&str, bool> = HashMap::new();
        let mut read_by: HashMap<String, Vec<String>> = HashMap::new();
        for Read { reader, result, .. } in &reads {
            *is_followed.entry(result).or_insert(true) &= by_name
                .get(reader)
                .copied()
                .and_then(Assignment::node)
                .is_some();
            read_by
                .entry((*reader).to_owned())
                .or_default()
                .push((*result).to_owned());
        }
        let ends = results
            .iter()
            .filter(|result| result.persistent || is_followed.get(&*result.name) != Some(&true));
        consumed.extend(ends.filter_map(Assignment::node));

        let roots: Vec<NodeId> = results
            .iter()
            .filter_map(Assignment::node)
            .chain(self.pivots.iter().copied())
            .collect();
        // A conditional may have replaced the nodes of its operands. Checks within them still lead
        // to the old nodes, so those are included.
        let nodes = self
            .program
            .upstream(&roots.iter().chain(&consumed).copied().collect::<Vec<_>>());
        let paths = Paths::new(self.program, &nodes, consumed, merges);
        let outputs: HashSet<NodeId> = recorded.iter().map(|check| check.output).collect();
        let [codes, levels] = [ERRORCODE, ERRORLEVEL]
            .map(|name| Recalculations::find(self.program, name, &nodes, &outputs));
        let is_persistent = |name: &str| by_name.get(name).is_some_and(|result| result.persistent);
        let mut uses = Uses::new(reads.into_iter().filter(|read| !is_persistent(read.result)));

        recorded.sort_by_key(|check| by_name.get(check.result).map(|result| result.span));
        let mut checks = Vec::new();
        for own in recorded {
            let followed = Followed {
                kept: paths.kept_keys(self.program, own.output, own.outcome, own.draft.span),
                error: [&codes, &levels].map(|found| self.later_field(&paths, found, &own)),
                unfollowed_level: levels.unfollowed(self.program, &paths, own.output),
            };
            let identifiers = own.draft.failing.identifiers.clone();
            let mut check = self.complete(own.result, own.draft, followed);
            let of_result = self.branch_of_result(own.result, &mut uses, check.span);
            for branch in own.branches.iter().chain(&of_result) {
                self.confine_to_branch(&mut check, &identifiers, branch);
            }
            checks.push(check);
        }
        let inputs = self.checked_inputs(&self.program.upstream(&roots));
        Checks {
            checks,
            inputs,
            reads: read_by,
        }
    }
}
