//! Conditions on the items that a hierarchy calculates.
//!
//! A condition is evaluated on the points that go into the hierarchy's window. If it must be read
//! from a calculated point, an earlier window calculates that point, which then goes in beside the
//! operand's points.

use std::sync::Arc;

use vtl_model::operators::{Comparison, HierarchyInput};
use vtl_model::rules::{Hierarchy, HierarchyPurpose, ItemRule};
use vtl_model::{Component, Function, Role, ScalarType, Span, Structure, WindowFunction, codes};

use crate::analyzer::Analyzer;
use crate::failure::{Outcome, error};
use crate::ir::{ExprId, NodeId, Op};
use crate::table::LazyTable;

/// The window that applies a ruleset. [`Hierarchy`] gives the order of the arguments.
#[derive(Clone)]
pub(super) struct HierarchyCall {
    pub input: NodeId,
    pub partition: Vec<ExprId>,
    pub hierarchy: Hierarchy,
    pub arguments: Vec<ExprId>,
}

impl HierarchyCall {
    pub fn conditions(&self) -> &[ExprId] {
        &self.arguments[2 + self.hierarchy.virals.len()..][..self.hierarchy.conditions.len()]
    }

    pub fn into_op(self) -> Op {
        let Self {
            input,
            partition,
            hierarchy,
            arguments,
        } = self;
        Op::Window {
            input,
            partition,
            function: WindowFunction::Hierarchy(Arc::new(hierarchy)),
            arguments,
        }
    }
}

impl Analyzer<'_> {
    /// Adds to the call's input the calculated points that its conditions are read from.
    ///
    /// The table's fields must be the columns of its node. `viral_types` are the types that the
    /// rules give its viral attributes.
    pub(super) fn with_calculated_points(
        &mut self,
        mut call: HierarchyCall,
        table: &LazyTable,
        viral_types: &[ScalarType],
        span: Span,
    ) -> Outcome<HierarchyCall> {
        let (item_passes, passes) = earlier_passes(&call.hierarchy);
        if passes == 0 {
            return Ok(call);
        }
        self.refuse_retyped_virals(&call, table, viral_types, span)?;
        let mut structure = Structure::clone(&self.program[table.node].structure);
        structure
            .components
            .push(Component::new("", Role::Measure, ScalarType::Boolean));
        let mut columns = self.program.columns(table.node);
        columns.push(self.boolean(false));
        let operand = self.program.node(
            Op::Map {
                input: table.node,
                columns,
            },
            structure.clone(),
            span,
        );

        call.input = operand;
        call.hierarchy.has_calculated_points = true;
        call.arguments
            .push(self.program.column(table.fields.len(), ScalarType::Boolean));
        for pass in 0..passes {
            let mut earlier = call.clone();
            earlier.hierarchy.purpose = HierarchyPurpose::Calculate;
            earlier
                .hierarchy
                .calculated
                .retain(|(item, _)| item_passes[*item] <= pass);
            let points = self.calculated_points(earlier, table, viral_types, span);
            let points = self.program.node(points, structure.clone(), span);
            call.input =
                self.program
                    .node(Op::Concat(vec![operand, points]), structure.clone(), span);
        }
        Ok(call)
    }

    /// The points that a call gives, in the table's columns and marked as calculated. Their
    /// attributes are null unless they are viral.
    fn calculated_points(
        &mut self,
        call: HierarchyCall,
        table: &LazyTable,
        viral_types: &[ScalarType],
        span: Span,
    ) -> Op {
        let code = call.arguments[0];
        let measure = call.arguments[1];
        let items = Function::Lookup(call.hierarchy.items.as_slice().into());
        let added = [&[ScalarType::Integer, self.type_of(measure)], viral_types].concat();
        let (input, results) = self.program.extend(call.into_op(), &added, span);

        let mut virals = results[2..].iter().copied();
        let mut columns = Vec::new();
        for field in &table.fields {
            let value = match field.role() {
                Role::Identifier if field.value == code => {
                    Some(
                        self.program
                            .call(items.clone(), &[results[0]], field.data_type(), span),
                    )
                }
                Role::Identifier => Some(field.value),
                Role::Measure => Some(results[1]),
                Role::ViralAttribute => virals.next(),
                _ => None,
            };
            let value = value.filter(|value| self.type_of(*value) == field.data_type());
            columns.push(value.unwrap_or_else(|| self.program.null(field.data_type())));
        }
        columns.push(self.boolean(true));
        Op::Map { input, columns }
    }

    /// Refuses a condition on a viral attribute whose rule changes its type, as `aggregate avg`
    /// makes a Number of an Integer.
    fn refuse_retyped_virals(
        &self,
        call: &HierarchyCall,
        table: &LazyTable,
        viral_types: &[ScalarType],
        span: Span,
    ) -> Outcome<()> {
        let read = self.program.reachable(call.conditions());
        for (viral, combined) in table.virals().zip(viral_types) {
            if viral.data_type() != *combined && read.contains(&viral.value) {
                let message = format!(
                    "a condition reads `{}`, which is a {combined} on calculated items",
                    viral.name()
                );
                return Err(error(codes::TYPE_MISMATCH, span, message)
                    .with_help("`cast` it to that type first")
                    .into());
            }
        }
        Ok(())
    }
}

/// How many windows must run before each item can be calculated, and before all rules can be
/// applied.
fn earlier_passes(hierarchy: &Hierarchy) -> (Vec<usize>, usize) {
    let mut item_passes = vec![0; hierarchy.items.len()];
    if hierarchy.input == HierarchyInput::Dataset {
        return (item_passes, 0);
    }
    let mut is_calculated = vec![false; hierarchy.items.len()];
    for (item, _) in &hierarchy.calculated {
        is_calculated[*item] = true;
    }
    let varies = |condition: Option<usize>| {
        condition.is_some_and(|condition| hierarchy.conditions[condition])
    };
    let passes_of = |rule: &ItemRule, item_passes: &[usize]| {
        let terms = rule
            .right
            .iter()
            .filter(|term| is_calculated[term.item] && term.item != rule.left);
        let passes = terms.map(|term| {
            item_passes[term.item] + usize::from(varies(term.condition) || varies(rule.when))
        });
        passes.max().unwrap_or(0)
    };
    for (item, rules) in &hierarchy.calculated {
        let passes = rules
            .iter()
            .map(|rule| passes_of(&hierarchy.rules[*rule], &item_passes))
            .max();
        item_passes[*item] = passes.unwrap_or(0);
    }
    let is_check = hierarchy.purpose != HierarchyPurpose::Calculate;
    let applied = hierarchy
        .rules
        .iter()
        .filter(|rule| is_check || rule.comparison == Comparison::Equal);
    let passes = applied
        .map(|rule| passes_of(rule, &item_passes))
        .max()
        .unwrap_or(0);
    (item_passes, passes)
}
