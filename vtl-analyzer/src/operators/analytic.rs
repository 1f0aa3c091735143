//! Analytic calls, on data sets and in `calc` and `filter`.

use vtl_model::operators::AggregateFunction;
use vtl_model::{
    Analytic, FrameUnit, Function, Reduction, Role, ScalarType, Span, WindowFunction, codes,
};
use vtl_parser::ast::{self, AnalyticFunction};

use super::frames::{Frame, OverClause, name_of};
use crate::analyzer::Analyzer;
use crate::failure::{Outcome, all, fail};
use crate::ir::{ExprId, NodeId, Op};
use crate::lifting::about_measure;
use crate::scope::{Operand, Scope, ScopeLevel};
use crate::table::{Field, LazyTable};
use crate::typing::Argument;
use crate::vocabulary::Accepts;

impl<'a> Analyzer<'a> {
    /// Extends `node` with a column for an analytic function, and returns that column.
    pub(crate) fn over(
        &mut self,
        node: &mut NodeId,
        frame: &Frame,
        function: Analytic,
        operand: ExprId,
        data_type: ScalarType,
        span: Span,
    ) -> ExprId {
        let unordered = frame.limits == [None, None] && matches!(function, Analytic::Reduce(_));
        let order = if unordered { &[][..] } else { &frame.order };
        let [from, to] = frame
            .limits
            .map(|limit| limit.unwrap_or_else(|| self.program.null(ScalarType::Integer)));
        let default = frame
            .default
            .unwrap_or_else(|| self.program.null(data_type));
        let arguments = [operand, default, from, to]
            .into_iter()
            .chain(order.iter().map(|key| key.0))
            .collect();
        let extent = if unordered {
            FrameUnit::Points
        } else {
            frame.extent
        };
        let descending = order.iter().map(|key| key.1).collect();
        let tie_breakers = frame.tie_breakers.min(order.len());
        let function = WindowFunction::Analytic {
            function,
            extent,
            descending,
            tie_breakers,
        };
        let (extended, columns) = self.program.extend(
            Op::Window {
                input: *node,
                partition: frame.partition.clone(),
                function,
                arguments,
            },
            &[data_type],
            span,
        );
        *node = extended;
        columns[0]
    }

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
                let before = scope.row().map(|row| row.node.get());
                let value = self.placed(operand, scope)?;
                if before != scope.row().map(|row| row.node.get()) {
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
                let window = self.window(call, &row.fields, span, scope)?;
                let mut node = self.naming_points(row.node.get(), &row.fields, &[value], span);
                let operand_node = node;
                let (result, frame) = self.analytic_value(
                    call,
                    &window,
                    &mut node,
                    Argument {
                        value,
                        span: operand_span,
                    },
                    span,
                    scope,
                )?;
                if let Some(function) = carrier_of(call.function)
                    && self.rests_on_figures(value, &row.fields)
                {
                    self.note_flags_left_behind(operand_node, &row.fields, &frame, function, span);
                }
                row.node.set(node);
                Ok(Operand::Scalar(result))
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
        let mut node = table.node;
        let mut results = all(operands.iter().map(|measure| {
            let result = self.analytic_value(
                call,
                &window,
                &mut node,
                Argument {
                    value: measure.value,
                    span: operand_span,
                },
                span,
                scope,
            );
            let (value, frame) = result.map_err(|failure| about_measure(failure, measure))?;
            Ok((self.recalculated(measure, value), frame))
        }))?;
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

    /// The call's value for one operand, and the frame that it used.
    fn analytic_value(
        &mut self,
        call: &'a ast::Analytic,
        window: &OverClause,
        node: &mut NodeId,
        operand: Argument,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<(ExprId, Frame)> {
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
        let mut result = self.over(node, &frame, function, value, data_type, span);
        if call.function == AnalyticFunction::RatioToReport {
            result =
                self.program
                    .call(Function::Divide, &[value, result], ScalarType::Number, span);
        }
        Ok((result, frame))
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
