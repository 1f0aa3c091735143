//! A check in a branch of `if` or `case` counts only at the points for which that branch is taken.

use std::collections::{BTreeMap, HashMap};

use vtl_model::{Role, Span, Structure};

use super::CheckPlan;
use super::recorder::Read;
use crate::analyzer::Analyzer;
use crate::expression::with_stack;
use crate::ir::{ExprId, NodeId, Op, TypedProgram};
use crate::operators::guards::{Trace, source_of};
use crate::scope::Operand;
use crate::table::{Field, LazyTable};

/// A branch that a check stands in.
pub(super) struct Branch {
    /// The points for which the branch is taken. Under a scalar condition, that is either one point
    /// without identifiers or no point.
    reached: LazyTable,
    /// For each identifier of `reached`, the identifier of the check that it comes from, if any
    /// does.
    sources: Vec<Option<String>>,
}

impl Branch {
    /// Finds the column of each identifier of `reached`. `column_of` gives the column that holds an
    /// identifier of the check.
    fn trace(&self, column_of: impl Fn(&str) -> Option<usize>) -> Trace {
        self.sources
            .iter()
            .map(|name| column_of(name.as_ref()?))
            .collect()
    }
}

impl<'a> Analyzer<'a> {
    /// Notes that the checks in an operand of a conditional, and its uses of other results, are in
    /// a branch.
    pub(crate) fn record_branch(
        &mut self,
        operand: &Operand,
        span: Span,
        reached: impl FnOnce(&mut Self) -> LazyTable,
    ) {
        let Some(mut recorder) = self.recorder.take() else {
            return;
        };
        let contents = recorder.contents(span);
        if !contents.checks.is_empty() || !contents.reads.is_empty() {
            let reached = reached(self);
            // Statements that the operand names are analyzed during it, but their checks are not in
            // this branch.
            let statement = self.current_result();
            for check in recorder.checks[contents.checks]
                .iter_mut()
                .filter(|check| Some(check.result) == statement)
            {
                let sources = sources(self.program, operand, &reached, check.output);
                check.branches.push(Branch {
                    reached: reached.clone(),
                    sources,
                });
            }
            if let Op::Filter { input, condition } = self.program[reached.node].op
                && self.program[input].op == Op::Unit
            {
                for read in recorder.reads[contents.reads]
                    .iter_mut()
                    .filter(|read| Some(read.reader) == statement)
                {
                    read.condition = self.both_hold(Some(condition), read.condition);
                }
            }
        }
        self.recorder = Some(recorder);
    }

    /// The conjunction of two conditions, in which `inner` is evaluated only where `outer` is true.
    /// `None` stands for true.
    fn both_hold(&mut self, outer: Option<ExprId>, inner: Option<ExprId>) -> Option<ExprId> {
        let (Some(outer), Some(inner)) = (outer, inner) else {
            return outer.or(inner);
        };
        let never = self.boolean(false);
        Some(self.program.case([(outer, inner)], never))
    }

    /// A result that is named only in branches is itself in a branch, which is taken if any of
    /// those is.
    pub(super) fn branch_of_result(
        &mut self,
        name: &'a str,
        uses: &mut Uses<'a>,
        span: Span,
    ) -> Option<Branch> {
        let condition = self.is_used(name, uses)?;
        let unit = self.program.node(Op::Unit, Structure::default(), span);
        Some(Branch {
            reached: LazyTable::new(self.program.filter(unit, condition, span), vec![]),
            sources: vec![],
        })
    }

    /// The scalar condition under which a result is used, or `None` if it always is.
    fn is_used(&mut self, name: &'a str, uses: &mut Uses<'a>) -> Option<ExprId> {
        // Removing the reads also ends the search in a script that has a cycle.
        let Some(reads) = uses.reads.remove(name) else {
            return uses.conditions.get(name).copied();
        };
        let always = self.boolean(true);
        let mut ways = Vec::new();
        for read in reads {
            let reader_is_used = with_stack(|| self.is_used(read.reader, uses));
            ways.push((self.both_hold(reader_is_used, read.condition)?, always));
        }
        ways.dedup();
        let never = self.boolean(false);
        let condition = match ways[..] {
            [(only, _)] => only,
            _ => self.program.case(ways, never),
        };
        uses.conditions.insert(name, condition);
        Some(condition)
    }

    /// Leaves out of a check's counts and failures the points for which the branch is not taken.
    /// `identifiers` are the check's, over the node that is counted.
    pub(super) fn confine_to_branch(
        &mut self,
        check: &mut CheckPlan,
        identifiers: &[Field],
        branch: &Branch,
    ) {
        let position = |name: &str| identifiers.iter().position(|field| field.name() == name);
        let mut counts = self.program[check.counts.node].clone();
        if let Op::Aggregate { input, .. } = &mut counts.op {
            let trace =
                branch.trace(|name| self.program.as_column(identifiers[position(name)?].value));
            *input = self.only_reached(*input, &branch.reached, &trace, check.span);
        }
        check.counts.node = self.program.node(counts.op, counts.structure, check.span);
        for node in [&mut check.failures.node, &mut check.listing] {
            *node = self.only_reached(*node, &branch.reached, &branch.trace(position), check.span);
        }
        if let Some(items) = &mut check.items {
            let trace =
                branch.trace(|name| position(name).filter(|position| *position != items.code));
            items.node = self.only_reached(items.node, &branch.reached, &trace, check.span);
        }
    }
}

/// Where the results that are not persistent are used.
pub(super) struct Uses<'a> {
    /// The reads of each result, until its condition has been worked out.
    reads: HashMap<&'a str, Vec<Read<'a>>>,
    conditions: HashMap<&'a str, ExprId>,
}

impl<'a> Uses<'a> {
    pub fn new(reads: impl Iterator<Item = Read<'a>>) -> Self {
        let mut uses = Self {
            reads: HashMap::new(),
            conditions: HashMap::new(),
        };
        for read in reads {
            uses.reads.entry(read.result).or_default().push(read);
        }
        uses
    }
}

/// For each identifier of the reached points, the identifier of a check's result that the operand
/// takes it from.
fn sources(
    program: &TypedProgram,
    operand: &Operand,
    reached: &LazyTable,
    check: NodeId,
) -> Vec<Option<String>> {
    let Operand::Dataset(table) = operand else {
        return vec![None; reached.key().len()];
    };
    let column = |wanted: &Field| {
        let own = table
            .named(Role::Identifier, wanted.name())
            .filter(|own| own.data_type() == wanted.data_type());
        program.as_column(own?.value)
    };
    // A node's id is above those of its inputs, so descending order visits all users of a node
    // before the node.
    let mut traces: BTreeMap<NodeId, Trace> =
        BTreeMap::from([(table.node, reached.identifiers().map(column).collect())]);
    while let Some((node, trace)) = traces.pop_last().filter(|(node, _)| *node >= check) {
        if node == check {
            return trace
                .iter()
                .map(|column| Some(program.components(check)[(*column)?].name.clone()))
                .collect();
        }
        for (position, input) in program[node].op.inputs().into_iter().enumerate() {
            let own: Trace = trace
                .iter()
                .map(|column| source_of(program, node, position, (*column)?))
                .collect();
            let agreed = traces.entry(input).or_insert_with(|| own.clone());
            for (agreed, own) in agreed.iter_mut().zip(own) {
                agreed.take_if(|agreed| Some(*agreed) != own);
            }
        }
    }
    vec![None; reached.key().len()]
}
