//! Follows a point that a node lacks, down to the node that dropped it or to the inputs that never had it.

use std::collections::HashSet;

use vtl_analyzer::ir::{ExprId, ExprKind, Join, JoinKind, NodeId, Op, TypedProgram};
use vtl_model::operators::HierarchyMode;
use vtl_model::rules::{Hierarchy, HierarchyPurpose};
use vtl_model::{Function, UnpivotFilter, Value, WindowFunction};

use super::find::{Found, Pattern, Row, comparable};
use super::hierarchy::Rules;
use super::region::{columns_read, on_sides, preimage};
use super::shapes::Edge;
use super::trace::{Ask, ItemId, Trace};
use super::windows::Window;
use crate::Result;

/// The most points that are shown as having been dropped in the place of one.
const MOST_DROPPED: usize = 20;
/// A key that many statements have calculated on is given up past this size.
const LARGEST_KEY: u32 = 1000;

/// The same pattern on the operands of its expressions, as far as those have only one possible value.
pub(super) fn simplified(program: &TypedProgram, pattern: &Pattern) -> Pattern {
    let simplest = |(mut expr, mut value): (ExprId, Value)| {
        while let Some((operand, values)) =
            preimage(program, expr, &HashSet::from([value.canonical()]))
            && let Ok([only]) = <[Value; 1]>::try_from(Vec::from_iter(values))
        {
            (expr, value) = (operand, only);
        }
        (expr, value)
    };
    let parts = pattern.iter().cloned().map(simplest);
    parts
        .filter(|(expr, _)| program.facts(*expr).size <= LARGEST_KEY)
        .collect()
}

/// The part of a pattern that reads only the first columns.
fn within(program: &TypedProgram, pattern: &Pattern, width: usize) -> Pattern {
    let is_passed = |expr| columns_read(program, &[expr]).iter().all(|at| *at < width);
    pattern
        .iter()
        .filter(|own| is_passed(own.0))
        .cloned()
        .collect()
}

/// The positions that a pattern allows in a column that numbers rules, items or measures.
fn positions(program: &TypedProgram, pattern: &Pattern, column: usize, count: usize) -> Vec<usize> {
    let allows = |position: usize, (expr, value): &(ExprId, Value)| match &program[*expr].kind {
        ExprKind::Column(own) if *own == column => *value == Value::Integer(position as i64),
        ExprKind::Call(Function::Lookup(entries), operands)
            if program.as_column(operands[0]) == Some(column) =>
        {
            entries.get(position).map(comparable) == Some(comparable(value))
        }
        _ => true,
    };
    let allowed = (0..count).filter(|position| pattern.iter().all(|own| allows(*position, own)));
    allowed.collect()
}

impl Trace {
    pub(super) async fn follow_missing(
        &mut self,
        node: NodeId,
        missing: &[(ItemId, Pattern)],
    ) -> Result<()> {
        if let Some(stack) = self.stack_under(node) {
            return self.missing_in_stack(node, stack, missing).await;
        }
        let op = self.shapes.program[node].op.clone();
        match &op {
            Op::Scan(_) | Op::Unit => Ok(()),
            Op::Eval { .. } => {
                let items = missing.iter().map(|(item, _)| *item).collect();
                self.follow_routine(node, items).await
            }
            Op::Join(join) => self.missing_in_join(node, join, missing).await,
            Op::Concat(_) => self.missing_in_stack(node, node, missing).await,
            _ => self.missing_in_step(node, &op, missing).await,
        }
    }

    /// The rows of an input that match each pattern. Where there is none, the item is linked to that absence.
    async fn look(
        &mut self,
        (user, input): (NodeId, usize),
        asked: Vec<(ItemId, Pattern)>,
    ) -> Result<Vec<Found>> {
        let program = &self.shapes.program;
        let patterns: Vec<Pattern> = asked
            .iter()
            .map(|own| simplified(program, &own.1))
            .collect();
        let edge = Edge::Input(user, input);
        let (groups, positions) = self.find_groups(edge, &patterns).await?;
        let mut all = Vec::new();
        for ((item, pattern), position) in asked.into_iter().zip(positions) {
            if groups[position].count == 0 {
                let node = self.shapes.probe(edge).node;
                self.link_missing(item, node, pattern);
            }
            all.push(groups[position].clone());
        }
        Ok(all)
    }

    /// Shows rows that were dropped, with the values that decided that.
    fn link_dropped(
        &mut self,
        edge: (NodeId, usize),
        item: ItemId,
        rows: &[Row],
        exprs: &[ExprId],
    ) {
        let ask = Ask {
            item,
            pattern: vec![],
            columns: vec![],
            exprs: exprs.to_vec(),
        };
        let shown = rows.iter().take(MOST_DROPPED);
        shown.for_each(|row| self.link(edge, &ask, row));
    }

    /// The first word of the operator that made a node.
    fn keyword(&self, node: NodeId) -> String {
        let text = self.text(self.shapes.program.span(node));
        let mut words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
        let word = words.find(|word| !word.is_empty());
        word.unwrap_or_default().to_lowercase()
    }

    /// What a pattern says of the only input of a node. `None` if the node can have no such point.
    fn on_input(
        &mut self,
        (item, node): (ItemId, NodeId),
        op: &Op,
        pattern: &Pattern,
    ) -> Option<Pattern> {
        let program = &self.shapes.program;
        let (Op::Map { columns: made, .. } | Op::Aggregate { keys: made, .. }) = op else {
            let passed = within(program, pattern, self.shapes.width(*op.inputs().first()?));
            return Some(match op {
                // The other columns of such a point are those of some point of its partition.
                Op::Window {
                    partition,
                    function,
                    ..
                } if function.expands() => {
                    let of_partition = columns_read(program, partition);
                    let is_shared = |expr| {
                        let read = columns_read(program, &[expr]);
                        read.iter().all(|column| of_partition.contains(column))
                    };
                    passed.into_iter().filter(|own| is_shared(own.0)).collect()
                }
                _ => passed,
            });
        };
        let mut on_input = Pattern::new();
        for (expr, value) in within(program, &simplified(program, pattern), made.len()) {
            let inlined = self.shapes.inlined(&[expr], made)[0];
            let program = &self.shapes.program;
            match (program.as_literal(inlined), program.as_column(expr)) {
                (Some(always), _) if comparable(always) == comparable(&value) => {}
                (Some(always), Some(column)) => {
                    let name = program.components(node)[column].name.as_str();
                    let always = vtl_arrow::describe_point([(name, always.clone())]);
                    self.note(item, node, &format!("gives only points with {always}"));
                    return None;
                }
                _ => on_input.push((inlined, value)),
            }
        }
        Some(on_input)
    }

    async fn missing_in_step(
        &mut self,
        node: NodeId,
        op: &Op,
        missing: &[(ItemId, Pattern)],
    ) -> Result<()> {
        let (mut asked, mut followed) = (Vec::new(), Vec::new());
        for (item, pattern) in missing {
            if let Some(on_input) = self.on_input((*item, node), op, pattern) {
                asked.push((*item, on_input));
                followed.push((*item, pattern));
            }
        }
        let found = self.look((node, 0), asked).await?;
        for ((item, pattern), found) in followed.into_iter().zip(found) {
            if found.rows.is_empty() {
                continue;
            }
            let (reason, exprs) = match op {
                Op::Filter { condition, .. } => {
                    for row in found.rows.iter().take(MOST_DROPPED) {
                        let reason = self.reason_of_filter(node, &row.value(*condition));
                        self.note(item, node, reason);
                    }
                    self.link_dropped((node, 0), item, &found.rows, &[*condition]);
                    continue;
                }
                Op::Unpivot {
                    input,
                    values,
                    selection,
                } => {
                    let width = self.shapes.width(*input);
                    let allowed = positions(&self.shapes.program, pattern, width, values.len());
                    let reason = match selection {
                        _ if allowed.is_empty() => "has no rule or measure of this name",
                        UnpivotFilter::False => {
                            "gives only failures, and the rule does not fail here"
                        }
                        _ => "drops it, since the value is null",
                    };
                    (reason, allowed.into_iter().map(|at| values[at]).collect())
                }
                Op::Window {
                    function: WindowFunction::Hierarchy(hierarchy),
                    ..
                } => {
                    self.missing_in_hierarchy((item, node), hierarchy, pattern, &found);
                    continue;
                }
                Op::Window {
                    function: WindowFunction::Fill,
                    ..
                } => ("does not fill the series at this time", vec![]),
                _ => ("makes another key of these points", op.expressions()),
            };
            self.note(item, node, reason);
            self.link_dropped((node, 0), item, &found.rows, &exprs);
        }
        Ok(())
    }

    fn reason_of_filter(&self, node: NodeId, outcome: &Value) -> &'static str {
        let program = &self.shapes.program;
        let is_having = program[node].op.inputs().iter().any(|input| {
            matches!(program[*input].op, Op::Aggregate { .. })
                && program.span(*input) == program.span(node)
        });
        match (self.keyword(node).as_str(), outcome.is_null()) {
            (_, false) if is_having => "drops the group, since its `having` is false",
            (_, true) if is_having => "drops the group, since its `having` is null",
            ("if" | "case", _) => {
                "drops it, since a condition or the chosen branch has no such point"
            }
            ("check", false) => "gives only failures, and the condition is true",
            ("check", true) => "gives only failures, and the condition is null",
            ("exists_in", _) => "keeps only the points with the other outcome",
            (_, false) => "drops it, since the condition is false",
            (_, true) => "drops it, since the condition is null",
        }
    }

    fn missing_in_hierarchy(
        &mut self,
        (item, node): (ItemId, NodeId),
        hierarchy: &Hierarchy,
        pattern: &Pattern,
        group: &Found,
    ) {
        let Some(window) = Window::at(&self.shapes, node) else {
            return;
        };
        let rules = Rules::new(&window, hierarchy);
        let count = hierarchy.items.len().max(hierarchy.rules.len());
        let width = self.shapes.width(window.input);
        let mut allowed = positions(&self.shapes.program, pattern, width, count);
        allowed.retain(|position| rules.gives(*position));
        let mut applies = false;
        for position in allowed.iter().take(MOST_DROPPED) {
            applies |= self.link_items(item, &rules, *position, group);
        }
        let mode = match hierarchy.mode {
            HierarchyMode::NonNull => {
                "an item is missing or null, which the mode `non_null` does not allow"
            }
            HierarchyMode::NonZero => {
                "the figures come to zero, which the mode `non_zero` leaves out"
            }
            HierarchyMode::PartialNull | HierarchyMode::PartialZero => "all its items are missing",
            HierarchyMode::AlwaysNull | HierarchyMode::AlwaysZero => "its `when` is not true",
        };
        let reason = match hierarchy.purpose {
            _ if allowed.is_empty() => "has no rule that gives such a point".to_owned(),
            _ if !applies => "gives no point, since the rule's `when` is not true".to_owned(),
            HierarchyPurpose::CheckFailures => {
                format!("gives only failures, and either the rule does not fail here or {mode}")
            }
            _ if hierarchy.conditions.contains(&true) => {
                format!("gives no point, since a condition is not true or {mode}")
            }
            _ => format!("gives no point, since {mode}"),
        };
        self.note(item, node, &reason);
    }

    /// Shows which operands of a set operator have the key.
    async fn missing_in_stack(
        &mut self,
        node: NodeId,
        stack: NodeId,
        missing: &[(ItemId, Pattern)],
    ) -> Result<()> {
        let reason = match self.keyword(node).as_str() {
            "intersect" => "drops it, since not every operand has the key",
            "setdiff" => "keeps only the keys that its first operand has and its second lacks",
            "symdiff" => "drops it, since both operands have the key",
            _ => "takes the point of this key from another operand",
        };
        let (program, width) = (&self.shapes.program, self.shapes.width(stack));
        let asked = missing
            .iter()
            .map(|(item, own)| (*item, within(program, own, width)));
        let asked: Vec<(ItemId, Pattern)> = asked.collect();
        for input in 0..program[stack].op.inputs().len() {
            let found = self.look((stack, input), asked.clone()).await?;
            for ((item, _), found) in asked.iter().zip(found).filter(|own| own.1.count > 0) {
                self.note(*item, node, reason);
                self.link_dropped((stack, input), *item, &found.rows, &[]);
            }
        }
        Ok(())
    }

    /// What a pattern over a join says of each side.
    fn on_both_sides(&mut self, join: &Join, pattern: &Pattern) -> [Pattern; 2] {
        let mut sides = [Pattern::new(), Pattern::new()];
        for (expr, value) in pattern {
            for (side, expr) in on_sides(&mut self.shapes.program, join, *expr) {
                sides[side].push((expr, value.clone()));
            }
        }
        for (from, to) in [(0, 1), (1, 0)] {
            for (own, other) in join.sides[from].keys.iter().zip(&join.sides[to].keys) {
                if let Some((_, value)) = sides[from].iter().find(|part| part.0 == *own).cloned()
                    && sides[to].iter().all(|part| part.0 != *other)
                {
                    sides[to].push((*other, value));
                }
            }
        }
        sides
    }

    async fn missing_in_join(
        &mut self,
        node: NodeId,
        join: &Join,
        missing: &[(ItemId, Pattern)],
    ) -> Result<()> {
        let [left, right] = &join.sides;
        let (mut of_left, mut of_right) = (Vec::new(), Vec::new());
        for (item, pattern) in missing {
            let [on_left, on_right] = self.on_both_sides(join, pattern);
            of_left.push((*item, on_left));
            of_right.push((*item, on_right));
        }
        let found = self.look((node, 0), of_left).await?;
        let is_inner = join.kind == JoinKind::Inner && !self.is_scaffolding(node, join, 1);
        let mut partners = Vec::new();
        for ((item, pattern), found) in of_right.into_iter().zip(found) {
            self.link_dropped((node, 0), item, &found.rows, &left.keys);
            // The keys may be measures, which only the left points tell.
            for row in found.rows.iter().take(MOST_DROPPED) {
                let mut wanted = row.pattern(&right.keys, &left.keys);
                if wanted.iter().any(|(_, value)| value.is_null()) {
                    self.note(item, node, "drops it, since its key for the join is null");
                    continue;
                }
                wanted.extend(
                    pattern
                        .iter()
                        .filter(|own| !right.keys.contains(&own.0))
                        .cloned(),
                );
                partners.push(((item, wanted), true));
            }
            let is_worth_showing = (is_inner && !pattern.is_empty()) || join.kind == JoinKind::Full;
            if found.count == 0 && is_worth_showing {
                partners.push(((item, pattern), false));
            }
        }
        let (asked, has_left): (Vec<_>, Vec<bool>) = partners.into_iter().unzip();
        let items: Vec<ItemId> = asked.iter().map(|(item, _)| *item).collect();
        let found = self.look((node, 1), asked).await?;
        for ((item, has_left), found) in items.into_iter().zip(has_left).zip(found) {
            self.link_dropped((node, 1), item, &found.rows, &right.keys);
            match (has_left, found.count > 0) {
                (false, false) => {}
                (true, false) | (false, true) if is_inner => {
                    self.note(
                        item,
                        node,
                        "drops it, since one operand has no point to match the other's",
                    );
                }
                _ => self.note(item, node, "makes another key of these points"),
            }
        }
        Ok(())
    }
}
