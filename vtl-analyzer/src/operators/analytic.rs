//! Analytic calls, on data sets and in `calc` and `filter`.

use vtl_model::operators::{AggregateFunction, Comparison};
use vtl_model::{Analytic, Extent, Function, Reduction, Role, ScalarType, Span, WindowFunction, codes};
use vtl_parser::ast::{self, AnalyticFunction, Limit, Partition};

use crate::analyzer::Analyzer;
use crate::failure::{Outcome, all, both, error, fail};
use crate::ir::{ExprId, NodeId, Op};
use crate::lifting::about_measure;
use crate::scope::{Level, Operand, Scope};
use crate::table::{Field, Table};
use crate::typing::Argument;
use crate::vocabulary::Accepts;

/// The points that an analytic function sees from each point.
#[derive(Clone)]
pub(crate) struct Frame {
    pub partition: Vec<ExprId>,
    /// Each key, and whether it is descending.
    pub order: Vec<(ExprId, bool)>,
    pub extent: Extent,
    /// Signed; `None` is unbounded.
    pub limits: [Option<ExprId>; 2],
    /// The value for a frame without points.
    pub default: Option<ExprId>,
}

impl Frame {
    pub fn whole(partition: Vec<ExprId>) -> Self {
        Self { partition, order: vec![], extent: Extent::Points, limits: [None, None], default: None }
    }
}

/// A frame that may still have to be ordered by the operand's own value.
struct Window {
    frame: Frame,
    by_operand: bool,
}

pub(crate) fn name_of(function: AnalyticFunction) -> &'static str {
    match function {
        AnalyticFunction::Aggregate(aggregate) => aggregate.name(),
        AnalyticFunction::FirstValue => "first_value",
        AnalyticFunction::LastValue => "last_value",
        AnalyticFunction::Lag => "lag",
        AnalyticFunction::Lead => "lead",
        AnalyticFunction::Rank => "rank",
        AnalyticFunction::RatioToReport => "ratio_to_report",
    }
}

impl<'a> Analyzer<'a> {
    /// Adds the function's value to a node, and returns it.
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
        let [from, to] = frame.limits.map(|limit| limit.unwrap_or_else(|| self.program.null(ScalarType::Integer)));
        let default = frame.default.unwrap_or_else(|| self.program.null(data_type));
        let arguments = [operand, default, from, to].into_iter().chain(order.iter().map(|key| key.0)).collect();
        let extent = if unordered { Extent::Points } else { frame.extent };
        let function =
            WindowFunction::Analytic { function, extent, descending: order.iter().map(|key| key.1).collect() };
        let (extended, columns) = self.program.extend(
            Op::Window { input: *node, partition: frame.partition.clone(), function, arguments },
            &[data_type],
            span,
        );
        *node = extended;
        columns[0]
    }

    pub(crate) fn analytic(&mut self, call: &'a ast::Analytic, span: Span, scope: &Scope<'a, '_>) -> Outcome<Operand> {
        let name = name_of(call.function);
        let outer = match scope.level {
            Level::Point(row) if row.allows_analytic => Some(row),
            _ => None,
        };
        // The operand sees the same point, but may hold no analytic call of its own.
        let operand = match call.arguments.first() {
            Some(operand) => {
                let before = scope.row().map(|row| row.node.get());
                let value = self.placed(operand, scope)?;
                if before != scope.row().map(|row| row.node.get()) {
                    return fail(codes::MISPLACED, operand.span, "an analytic call cannot hold another");
                }
                value
            }
            None => (Operand::Scalar(self.boolean(true)), span),
        };
        match (operand, outer) {
            ((Operand::Dataset(table), operand_span), _) => {
                self.analytic_dataset(call, &table, operand_span, span, scope).map(Operand::Dataset)
            }
            ((Operand::Scalar(value), operand_span), Some(row)) => {
                let (window, mut node) = (self.window(call, &row.fields, span, scope)?, row.node.get());
                let (value, _) =
                    self.analytic_value(call, &window, &mut node, Argument { value, span: operand_span }, span, scope)?;
                row.node.set(node);
                Ok(Operand::Scalar(value))
            }
            _ if call.function == AnalyticFunction::Rank => {
                fail(codes::MISPLACED, span, "`rank` stands only in `calc` or `filter`")
            }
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
        table: &Table,
        operand_span: Span,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Table> {
        let window = self.window(call, &table.fields, span, scope)?;
        let counts = call.function == AnalyticFunction::Aggregate(AggregateFunction::Count);
        let operands: Vec<Field> = if counts && !window.by_operand {
            let every_point = self.boolean(true);
            vec![self.field("int_var", Role::Measure, every_point)]
        } else if counts {
            vec![self.field("int_var", Role::Measure, table.only_measure("count", operand_span)?.value)]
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
                Argument { value: measure.value, span: operand_span },
                span,
                scope,
            );
            let (value, frame) = result.map_err(|failure| about_measure(failure, measure))?;
            Ok((self.recalculated(measure, value), frame))
        }))?;
        let mut fields: Vec<Field> =
            table.identifiers().cloned().chain(results.iter().map(|(field, _)| field.clone())).collect();
        let frame = match call.function {
            AnalyticFunction::Lag | AnalyticFunction::Lead => Frame::whole(window.frame.partition),
            _ => results.swap_remove(0).1,
        };
        for viral in table.virals() {
            fields.push(self.combine_frame(&mut node, &frame, viral, span)?);
        }
        self.note_dropped_attributes(table, span);
        Ok(Table { picked: table.picked, ..self.finish(Table::new(node, fields), span)? })
    }

    /// The call's value for one operand, and the frame that it used.
    fn analytic_value(
        &mut self,
        call: &'a ast::Analytic,
        window: &Window,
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
                (Analytic::Reduce(Reduction::Aggregate(AggregateFunction::Sum)), self.type_of(value))
            }
            AnalyticFunction::Rank => (Analytic::Rank, ScalarType::Integer),
            AnalyticFunction::LastValue => (Analytic::Last, self.type_of(value)),
            AnalyticFunction::FirstValue | AnalyticFunction::Lag | AnalyticFunction::Lead => {
                if let Some(default) = call.arguments.get(2).filter(|default| default.kind != ast::ExprKind::Omitted) {
                    let default =
                        Argument { value: self.setting(name, Accepts::Alike, default, scope)?, span: default.span };
                    let values = self.unify(name, &[operand, default], false)?;
                    (value, frame.default) = (values[0], Some(values[1]));
                }
                (Analytic::First, self.type_of(value))
            }
        };
        let mut result = self.over(node, &frame, function, value, data_type, span);
        if call.function == AnalyticFunction::RatioToReport {
            result = self.program.call(Function::Divide, &[value, result], ScalarType::Number, span);
        }
        Ok((result, frame))
    }

    fn window(
        &mut self,
        call: &'a ast::Analytic,
        fields: &[Field],
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Window> {
        use AnalyticFunction::{Aggregate, FirstValue, Lag, LastValue, Lead, Rank, RatioToReport};
        let name = name_of(call.function);
        let most = match call.function {
            Lag | Lead => 3,
            Rank => 0,
            _ => 1,
        };
        crate::expression::check_arity(name, call.arguments.len(), 0, most, span)?;
        if let (Some(window), Lag | Lead | Rank | RatioToReport) = (&call.window, call.function) {
            return fail(codes::WRONG_ARGUMENTS, window.span, format!("`{name}` takes no window"));
        }
        if (call.function == RatioToReport && !call.order.is_empty())
            || (call.function == Rank && call.order.is_empty())
        {
            return fail(
                codes::WRONG_ARGUMENTS,
                span,
                format!("`{name}` {} `order by`", if call.order.is_empty() { "needs" } else { "takes no" }),
            );
        }
        let (partition, ordered) = self.partition(call, fields, span, scope)?;
        let mut order: Vec<(ExprId, bool)> = ordered
            .iter()
            .zip(&call.order)
            .map(|(&position, key)| (self.sort_key(fields[position].value), key.1))
            .collect();
        let undecided = (0..fields.len()).filter(|position| {
            fields[*position].is_identifier() && !partition.contains(position) && !ordered.contains(position)
        });
        order.extend(undecided.map(|position| (self.sort_key(fields[position].value), false)));
        let mut frame =
            Frame { order, ..Frame::whole(partition.iter().map(|&position| fields[position].value).collect()) };

        let (ties, here) = (Extent::Ties(ordered.len()), Some(self.integer(0)));
        let mut by_operand = false;
        match (call.function, &call.window) {
            (Rank, _) => (frame.extent, frame.limits) = (ties, [here, here]),
            (Lag | Lead, _) => {
                let offset = match call.arguments.get(1).filter(|offset| offset.kind != ast::ExprKind::Omitted) {
                    Some(offset) => self.distance(name, offset, Accepts::Integer, 1, scope)?,
                    None => self.integer(1),
                };
                frame.limits = [Some(if call.function == Lag { self.negated(offset, span) } else { offset }); 2];
            }
            (_, Some(window)) => {
                let (from, to) = both(self.limit(&window.from, window, scope), self.limit(&window.to, window, scope))?;
                frame.limits = self.in_order(window, from, to)?;
                let has_offset = [&window.from, &window.to]
                    .iter()
                    .any(|limit| matches!(limit, Limit::Preceding(_) | Limit::Following(_)));
                match (window.range, has_offset, self.options.sql_windows) {
                    (false, ..) => {}
                    (true, false, _) => frame.extent = ties,
                    (true, true, true) if ordered.len() != 1 => {
                        return fail(
                            codes::WRONG_ARGUMENTS,
                            window.span,
                            "with `--sql-windows`, a `range` with an offset needs exactly one order key",
                        );
                    }
                    (true, true, true) => {
                        frame.extent = Extent::Values;
                        frame.order[0].0 =
                            self.range_key(Argument { value: frame.order[0].0, span: call.order[0].0.span() })?;
                    }
                    (true, true, false) => {
                        (frame.extent, by_operand) = (Extent::Values, true);
                        self.warn_of_default(
                            window.span,
                            "this `range` applies to the operand's own value, not to the order key",
                        );
                    }
                }
            }
            (Aggregate(_) | FirstValue | LastValue, None) if !ordered.is_empty() && self.options.sql_windows => {
                (frame.extent, frame.limits) = (ties, [None, here]);
            }
            (Aggregate(_) | LastValue, None) if !ordered.is_empty() => {
                self.warn_of_default(
                    span,
                    "without a window, each point sees its whole partition, not just the points up to it",
                );
            }
            _ => {}
        }
        Ok(Window { frame, by_operand })
    }

    /// The positions of the partition's identifiers, and of the order keys.
    fn partition(
        &mut self,
        call: &ast::Analytic,
        fields: &[Field],
        span: Span,
        scope: &Scope,
    ) -> Outcome<(Vec<usize>, Vec<usize>)> {
        let ordered = scope.fields(fields, call.order.iter().map(|key| &key.0));
        let listed = match &call.partition {
            Partition::By(names) | Partition::Except(names) => scope.identifiers(fields, names, "`partition`"),
            Partition::Omitted | Partition::ExceptAll => Ok(vec![]),
        };
        let (listed, ordered) = both(listed, ordered)?;
        let all_but = |left_out: &[usize]| {
            (0..fields.len())
                .filter(|position| fields[*position].is_identifier() && !left_out.contains(position))
                .collect()
        };
        let partition: Vec<usize> = match call.partition {
            Partition::Except(_) => all_but(&listed),
            Partition::Omitted if !self.options.sql_windows => all_but(&ordered),
            _ => listed,
        };
        if call.partition == Partition::Omitted && !partition.is_empty() {
            let names = vtl_model::names::list(partition.iter().map(|&position| fields[position].name()));
            self.warn_of_default(span, &format!("without a partition clause, the points are partitioned by {names}"));
        }
        Ok((partition, ordered))
    }

    fn warn_of_default(&mut self, span: Span, message: &str) {
        self.warn(
            error(codes::WINDOW_DEFAULT, span, message)
                .with_help("write the clause out, or use `--sql-windows` for SQL's defaults"),
        );
    }

    /// Durations sort by their length, not by their text.
    fn sort_key(&mut self, value: ExprId) -> ExprId {
        match self.type_of(value) {
            ScalarType::Duration => self.program.call(Function::Days, &[value], ScalarType::Integer, Span::default()),
            _ => value,
        }
    }

    fn range_key(&mut self, key: Argument) -> Outcome<ExprId> {
        if self.type_of(key.value).is_time() {
            return Ok(self.program.call(Function::Ordinal, &[key.value], ScalarType::Integer, key.span));
        }
        self.accept("range", Accepts::Number, key)
    }

    fn limit(&mut self, limit: &'a Limit, window: &ast::Window, scope: &Scope<'a, '_>) -> Outcome<Option<ExprId>> {
        let (name, accepts) = if window.range { ("range", Accepts::Number) } else { ("data points", Accepts::Integer) };
        Ok(match limit {
            Limit::UnboundedPreceding | Limit::UnboundedFollowing => None,
            Limit::Current => Some(self.integer(0)),
            Limit::Following(distance) => Some(self.distance(name, distance, accepts, 0, scope)?),
            Limit::Preceding(written) => {
                let distance = self.distance(name, written, accepts, 0, scope)?;
                Some(self.negated(distance, written.span))
            }
        })
    }

    /// Two literal limits may be written in either order.
    fn in_order(&self, window: &ast::Window, from: Option<ExprId>, to: Option<ExprId>) -> Outcome<[Option<ExprId>; 2]> {
        let literal = |limit: Option<ExprId>| self.program.as_literal(limit?);
        let reversed =
            literal(from).zip(literal(to)).and_then(|(from, to)| from.compare(to)).is_some_and(|order| order.is_gt());
        if window.from == Limit::UnboundedFollowing || window.to == Limit::UnboundedPreceding {
            return fail(codes::WRONG_ARGUMENTS, window.span, "this window ends before it starts");
        }
        Ok(if reversed { [to, from] } else { [from, to] })
    }

    /// A scalar that is not null and no smaller than `least`.
    fn distance(
        &mut self,
        name: &str,
        written: &'a ast::Expr,
        accepts: Accepts,
        least: i64,
        scope: &Scope<'a, '_>,
    ) -> Outcome<ExprId> {
        let value = self.setting(name, accepts, written, scope)?;
        let message = format!("`{name}` takes a distance of at least {least}");
        match self
            .program
            .as_literal(value)
            .map(|literal| literal.as_f64().is_some_and(|number| number >= least as f64))
        {
            Some(true) => Ok(value),
            Some(false) => fail(codes::BAD_CONSTANT, written.span, message),
            None => {
                let (least, never) = (self.integer(least), self.boolean(false));
                let enough = self.compare(Comparison::GreaterOrEqual, value, least);
                let enough = self.test(Function::Coalesce, &[enough, never]);
                Ok(self.require(value, enough, codes::OUT_OF_DOMAIN, &message, written.span))
            }
        }
    }
}
