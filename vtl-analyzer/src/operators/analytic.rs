//! Analytic calls, on data sets and in `calc` and `filter`.

use vtl_model::operators::AggregateFunction;
use vtl_model::{Analytic, Function, Reduction, Role, ScalarType, Span, codes};
use vtl_parser::ast::{self, AnalyticFunction, Partition};

use super::frames::{Frame, OverClause, name_of};
use super::windows::PendingWindows;
use crate::analyzer::Analyzer;
use crate::failure::{Outcome, all, fail};
use crate::ir::ExprId;
use crate::lifting::about_measure;
use crate::scope::{Operand, RowScope, Scope, ScopeLevel};
use crate::table::{Field, LazyTable};
use crate::typing::Argument;
use crate::vocabulary::Accepts;

impl<'a> Analyzer<'a> {
    pub(crate) fn analytic(
        &mut self,
        call: &'a ast::Analytic,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        let name = name_of(call.function);
        let outer = match scope.level {
            ScopeLevel::Point(row) if row.allows_analytic => Some(row),
            _ => None,
        };
        // The operand sees the same point, but may hold no analytic call of its own.
        let operand = match call.arguments.first() {
            Some(operand) => {
                let calls = || scope.row().map(|row| row.windows.borrow().count);
                let before = calls();
                let value = self.placed(operand, scope)?;
                if before != calls() {
                    return fail(
                        codes::MISPLACED,
                        operand.span,
                        "an analytic call cannot hold another",
                    );
                }
                value
            }
            None => (Operand::Scalar(self.boolean(true)), span),
        };
        match (operand, outer) {
            ((Operand::Dataset(table), operand_span), _) => self
                .analytic_dataset(call, &table, operand_span, span, scope)
                .map(Operand::Dataset),
            ((Operand::Scalar(value), operand_span), Some(row)) => {
                let operand = Argument {
                    value,
                    span: operand_span,
                };
                self.analytic_at_points(call, row, operand, span, scope)
                    .map(Operand::Scalar)
            }
            _ if call.function == AnalyticFunction::Rank => fail(
                codes::MISPLACED,
                span,
                "`rank` stands only in `calc` or `filter`",
            ),
            _ => fail(
                codes::MISPLACED,
                span,
                format!("`{name}` with `over` takes a data set, or stands in `calc` or `filter`"),
            ),
        }
    }

    /// A call in `calc` or `filter`.
    fn analytic_at_points(
        &mut self,
        call: &'a ast::Analytic,
        row: &RowScope,
        operand: Argument,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<ExprId> {
        // Each of thousands of calls would otherwise look at each of thousands of measures. In an
        // operator's body, a name may be a parameter that stands for any field.
        let partition = match &call.partition {
            Partition::By(names) | Partition::Except(names) => &names[..],
            Partition::Omitted | Partition::ExceptAll => &[],
        };
        let named = row
            .identifiers_and(call.order.iter().map(|key| &key.0).chain(partition))
            .filter(|_| scope.frame.is_none());
        let window = self.window(call, named.as_ref().unwrap_or(&row.fields), span, scope)?;
        let (function, value, data_type, frame) =
            self.analytic_parts(call, &window, operand, scope)?;
        let windows = &mut *row.windows.borrow_mut();
        let operands = [operand.value];
        let carrier = carrier_of(call.function)
            .filter(|_| row.has_flags() && self.rests_on_figures(operand.value, &row.fields));
        if carrier.is_some()
            || self.naming_points(windows.node, &row.fields, &operands, span) != windows.node
        {
            let node = self.windowed(windows);
            windows.node = self.naming_points(node, &row.fields, &operands, span);
        }
        let operand_node = windows.node;
        let column = self.add_window(windows, &frame, function, value, data_type, span);
        if let Some(function) = carrier {
            // A window that is made after the loss of a flag would count as a later mixing.
            self.windowed(windows);
            self.note_flags_left_behind(operand_node, &row.fields, &frame, function, span);
        }
        Ok(self.analytic_result(call, value, column, span))
    }

    fn analytic_dataset(
        &mut self,
        call: &'a ast::Analytic,
        table: &LazyTable,
        operand_span: Span,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<LazyTable> {
        let window = self.window(call, &table.fields, span, scope)?;
        let counts = call.function == AnalyticFunction::Aggregate(AggregateFunction::Count);
        let operands: Vec<Field> = if counts && !window.by_operand {
            let every_point = self.boolean(true);
            vec![self.field("int_var", Role::Measure, every_point)]
        } else if counts {
            vec![self.field(
                "int_var",
                Role::Measure,
                table.only_measure("count", operand_span)?.value,
            )]
        } else {
            table.require_measures(name_of(call.function), operand_span)?;
            table.measures().cloned().collect()
        };
        let mut windows = PendingWindows::on(table.node);
        let mut results = all(operands.iter().map(|measure| {
            let operand = Argument {
                value: measure.value,
                span: operand_span,
            };
            let (function, value, data_type, frame) = self
                .analytic_parts(call, &window, operand, scope)
                .map_err(|failure| about_measure(failure, measure))?;
            let column = self.add_window(&mut windows, &frame, function, value, data_type, span);
            let result = self.analytic_result(call, value, column, span);
            Ok((self.recalculated(measure, result), frame))
        }))?;
        let mut node = self.windowed(&mut windows);
        let mut fields: Vec<Field> = table
            .identifiers()
            .cloned()
            .chain(results.iter().map(|(field, _)| field.clone()))
            .collect();
        let frame = match call.function {
            AnalyticFunction::Lag | AnalyticFunction::Lead => Frame::whole(window.frame.partition),
            _ => results.swap_remove(0).1,
        };
        let values: Vec<ExprId> = fields.iter().map(|field| field.value).collect();
        node = self.naming_points(node, &table.fields, &values, span);
        for viral in table.virals() {
            fields.push(self.combine_frame(&mut node, &frame, viral, span)?);
        }
        self.note_dropped_attributes(table, span);
        Ok(LazyTable {
            picked: table.picked,
            ..self.finish(LazyTable::new(node, fields), span)?
        })
    }

    /// What a call comes to for one operand: a function, its operand, its type and its frame.
    fn analytic_parts(
        &mut self,
        call: &'a ast::Analytic,
        window: &OverClause,
        operand: Argument,
        scope: &Scope<'a, '_>,
    ) -> Outcome<(Analytic, ExprId, ScalarType, Frame)> {
        let name = name_of(call.function);
        let mut frame = window.frame.clone();
        if window.by_operand {
            frame.order.insert(0, (self.range_key(operand)?, false));
        }
        let mut value = operand.value;
        let (function, data_type) = match call.function {
            AnalyticFunction::Aggregate(aggregate) => {
                let data_type;
                (value, data_type) = self.aggregate_operand(aggregate, operand)?;
                (Analytic::Reduce(Reduction::Aggregate(aggregate)), data_type)
            }
            AnalyticFunction::RatioToReport => {
                value = self.accept(name, Accepts::Number, operand)?;
                (
                    Analytic::Reduce(Reduction::Aggregate(AggregateFunction::Sum)),
                    self.type_of(value),
                )
            }
            AnalyticFunction::Rank => (Analytic::Rank, ScalarType::Integer),
            AnalyticFunction::LastValue => (Analytic::Last, self.type_of(value)),
            AnalyticFunction::FirstValue | AnalyticFunction::Lag | AnalyticFunction::Lead => {
                if let Some(default) = call
                    .arguments
                    .get(2)
                    .filter(|default| default.kind != ast::ExprKind::Omitted)
                {
                    let default = Argument {
                        value: self.setting(name, Accepts::Alike, default, scope)?,
                        span: default.span,
                    };
                    let values = self.unify(name, &[operand, default], false)?;
                    value = values[0];
                    frame.default = Some(values[1]);
                }
                (Analytic::First, self.type_of(value))
            }
        };
        Ok((function, value, data_type, frame))
    }

    /// The call's value, given its operand and the column that its window adds.
    fn analytic_result(
        &mut self,
        call: &ast::Analytic,
        value: ExprId,
        column: ExprId,
        span: Span,
    ) -> ExprId {
        match call.function {
            AnalyticFunction::RatioToReport => {
                self.program
                    .call(Function::Divide, &[value, column], ScalarType::Number, span)
            }
            _ => column,
        }
    }
}

/// How a function carries the figures of its frame to a point. `None` if it shows none of them.
fn carrier_of(function: AnalyticFunction) -> Option<Analytic> {
    match function {
        AnalyticFunction::Rank | AnalyticFunction::Aggregate(AggregateFunction::Count) => None,
        AnalyticFunction::Aggregate(_) | AnalyticFunction::RatioToReport => Some(Analytic::Reduce(
            Reduction::Aggregate(AggregateFunction::Sum),
        )),
        AnalyticFunction::FirstValue | AnalyticFunction::Lag | AnalyticFunction::Lead => {
            Some(Analytic::First)
        }
        AnalyticFunction::LastValue => Some(Analytic::Last),
    }
}
