//! The operators `union`, `intersect`, `setdiff` and `symdiff`. Each stacks the points of all
//! operands, and groups them once by their key.

use vtl_model::operators::{AggregateFunction, Comparison};
use vtl_model::{Analytic, Function, Reduction, Role, ScalarType, Span, codes, names};
use vtl_parser::ast::Expr;

use super::frames::Frame;
use crate::analyzer::Analyzer;
use crate::failure::{Outcome, all, error};
use crate::ir::{ExprId, NodeId, Op};
use crate::scope::{Operand, Scope};
use crate::table::{Field, LazyTable};
use crate::typing::common_type;

impl<'a> Analyzer<'a> {
    pub(crate) fn set_operation(
        &mut self,
        name: &str,
        arguments: &'a [Expr],
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        let tables = all(arguments
            .iter()
            .map(|argument| self.dataset(name, argument, scope)))?;
        let only_in = |own: &LazyTable, other: &LazyTable| {
            let counterpart = other.counterparts();
            let unmatched = own
                .fields
                .iter()
                .filter(|field| counterpart(field).is_none());
            unmatched
                .map(|field| format!("{} ({})", field.name(), field.role()))
                .collect::<Vec<_>>()
        };
        for (table, argument) in tables.iter().zip(arguments).skip(1) {
            let sides = [
                (only_in(&tables[0], table), arguments[0].span),
                (only_in(table, &tables[0]), argument.span),
            ];
            if sides.iter().any(|(unmatched, _)| !unmatched.is_empty()) {
                let differ = error(
                    codes::STRUCTURE_MISMATCH,
                    span,
                    format!("`{name}` needs data sets with the same components in the same roles"),
                );
                let sides = sides
                    .into_iter()
                    .filter(|(unmatched, _)| !unmatched.is_empty());
                return Err(sides
                    .fold(differ, |differ, (unmatched, span)| {
                        differ.with_label(span, format!("only this has {}", names::list(unmatched)))
                    })
                    .into());
            }
        }
        if name == "union" {
            return self.union(tables, span).map(Operand::Dataset);
        }
        let count = tables.len() as i64;
        let givers = if name == "symdiff" { tables.len() } else { 1 };
        let (mut table, operand) = self.stack(&tables, givers, span)?;
        let holders = self.per_key(&mut table, AggregateFunction::Count, operand, span);
        let first = self.integer(0);
        let wanted = self.integer(if name == "intersect" { count } else { 1 });
        let mut kept = self.compare(Comparison::Equal, holders, wanted);
        if name != "symdiff" {
            let from_first = self.compare(Comparison::Equal, operand, first);
            kept = self.test(Function::And, &[from_first, kept]);
        }
        table.node = self.program.filter(table.node, kept, span);
        Ok(Operand::Dataset(table))
    }

    /// The union of tables that have the same components. For a repeated key, the leftmost table
    /// wins.
    pub(crate) fn union(&mut self, mut tables: Vec<LazyTable>, span: Span) -> Outcome<LazyTable> {
        if tables.len() == 1 {
            return Ok(tables.swap_remove(0));
        }
        let (mut table, operand) = self.stack(&tables, tables.len(), span)?;
        let leftmost = self.per_key(&mut table, AggregateFunction::Min, operand, span);
        let kept = self.compare(Comparison::Equal, operand, leftmost);
        table.node = self.program.filter(table.node, kept, span);
        if let Some(recorder) = &mut self.recorder {
            recorder.merges.insert(table.node);
        }
        Ok(table)
    }

    /// An aggregate of an Integer over the points that share a key.
    fn per_key(
        &mut self,
        table: &mut LazyTable,
        function: AggregateFunction,
        operand: ExprId,
        span: Span,
    ) -> ExprId {
        let frame = Frame::whole(table.key());
        self.over(
            &mut table.node,
            &frame,
            Analytic::Reduce(Reduction::Aggregate(function)),
            operand,
            ScalarType::Integer,
            span,
        )
    }

    /// The table, with a run-time error where a key is repeated.
    pub(crate) fn require_unique(&mut self, table: &LazyTable, span: Span) -> LazyTable {
        let table = self.evaluated(table, span);
        let mut node = table.node;
        let key = table.key();
        let one = self.integer(1);
        let always = self.boolean(true);
        let count = Analytic::Reduce(Reduction::Aggregate(AggregateFunction::Count));
        let holders = self.over(
            &mut node,
            &Frame::whole(key),
            count,
            one,
            ScalarType::Integer,
            span,
        );
        let unique = self.compare(Comparison::Equal, holders, one);
        let checked = self.require(
            always,
            unique,
            codes::RESULT_KEY,
            "the result would have this key more than once",
            span,
        );
        LazyTable {
            node: self.program.filter(node, checked, span),
            ..table
        }
    }

    /// Stacks the points of all tables. Also returns a column with the position of the table that
    /// each point comes from. Only the first `givers` tables can give the result a point, so the
    /// others bring nothing but their keys.
    fn stack(
        &mut self,
        tables: &[LazyTable],
        givers: usize,
        span: Span,
    ) -> Outcome<(LazyTable, ExprId)> {
        let mut model: Vec<Field> = tables[0].fields.clone();
        let counterparts: Vec<_> = tables.iter().map(LazyTable::counterparts).collect();
        for field in &mut model {
            for other in counterparts[1..]
                .iter()
                .filter_map(|counterpart| counterpart(field))
                .collect::<Vec<_>>()
            {
                let types = [field.data_type(), other.data_type()];
                let message = || {
                    format!(
                        "`{}` is of type {} in one operand and {} in another",
                        other.name(),
                        types[0],
                        types[1]
                    )
                };
                field.component.data_type = common_type(types[0], types[1])
                    .ok_or_else(|| error(codes::STRUCTURE_MISMATCH, span, message()))?;
                field.component.nullable |= other.component.nullable;
                field.component.domain.take_if(|domain| {
                    other
                        .component
                        .domain
                        .as_ref()
                        .is_some_and(|theirs| theirs != domain)
                });
            }
        }
        let mut inputs: Vec<NodeId> = Vec::new();
        for (position, table) in tables.iter().enumerate() {
            let mut fields = model.clone();
            for field in &mut fields {
                if position >= givers && !field.is_identifier() {
                    field.value = self.program.null(field.data_type());
                    continue;
                }
                field.value = self.widened(
                    counterparts[position](field).unwrap_or(field),
                    field.data_type(),
                    span,
                );
            }
            let position = self.integer(position as i64);
            fields.push(self.field("", Role::Measure, position));
            inputs.push(self.materialize(&LazyTable::new(table.node, fields), span));
        }
        let structure = self.program[inputs[0]].structure.clone();
        let node = self.program.node(Op::Concat(inputs), structure, span);
        let mut table = self.table_of(node);
        let operand = table.fields.swap_remove(model.len()).value;
        Ok((table, operand))
    }
}
