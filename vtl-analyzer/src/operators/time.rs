//! The time operators that read a data set's time identifier.

use vtl_model::operators::{AggregateFunction, Comparison};
use vtl_model::time::Duration;
use vtl_model::{
    Analytic, Function, Reduction, Role, ScalarType, Span, Value, WindowFunction, codes, names,
};
use vtl_parser::ast::{Expr, TimeAgg};

use super::frames::Frame;
use super::windows::PendingWindows;
use crate::analyzer::Analyzer;
use crate::expression::signature;
use crate::failure::{Outcome, all, both, error, fail};
use crate::ir::{ExprId, ExprKind, NodeId, Op, Summary};
use crate::lifting::{SpannedOperand, about_measure};
use crate::scope::{Operand, Scope};
use crate::table::{Field, LazyTable};
use crate::typing::Argument;
use crate::vocabulary::Accepts;

/// A data set seen as time series.
struct Series {
    /// The position of the time identifier.
    time: usize,
    /// The values that tell one series from another.
    partition: Vec<ExprId>,
    /// For Dates, a component that gives each series' frequency.
    duration: Option<ExprId>,
}

/// The position of the only identifier of a time type.
fn time_identifier(operator: &str, fields: &[Field], span: Span) -> Outcome<usize> {
    let candidates: Vec<usize> = (0..fields.len())
        .filter(|&at| fields[at].is_identifier() && fields[at].data_type().is_time())
        .collect();
    match candidates[..] {
        [only] => Ok(only),
        [] => {
            let message = format!(
                "`{operator}` needs exactly one identifier of a time type, but there are none"
            );
            let identifiers = fields.iter().filter(|field| field.is_identifier());
            let typed =
                identifiers.map(|field| format!("{} ({})", field.name(), field.data_type()));
            Err(error(codes::TIME_IDENTIFIER, span, message)
                .with_note(format!("the identifiers are {}", names::list(typed)))
                .with_help(format!(
                    "give an input's column its type with `{}`, or make one with `calc identifier`",
                    vtl_model::setting_to("type", "NAME=COMP:TimePeriod")
                ))
                .into())
        }
        _ => {
            let found = names::list(candidates.iter().map(|&position| fields[position].name()));
            fail(
                codes::TIME_IDENTIFIER,
                span,
                format!(
                    "`{operator}` needs exactly one identifier of a time type, but there are {found}"
                ),
            )
        }
    }
}

impl<'a> Analyzer<'a> {
    fn series(&mut self, operator: &str, table: &mut LazyTable, span: Span) -> Outcome<Series> {
        let time = time_identifier(operator, &table.fields, span)?;
        let mut partition: Vec<ExprId> = table
            .identifiers()
            .filter(|field| !field.data_type().is_time())
            .map(|field| field.value)
            .collect();
        let durations: Vec<&Field> = table
            .fields
            .iter()
            .filter(|field| field.data_type() == ScalarType::Duration)
            .collect();
        let (step, duration) = match (table.fields[time].data_type(), &durations[..]) {
            (ScalarType::Date, [only]) => {
                let duration = self.stated_frequency(&mut table.node, only, &partition, span);
                (Some((Function::Days, duration)), Some(duration))
            }
            (ScalarType::Date, _) => (None, None),
            _ => (Some((Function::SeriesStep, table.fields[time].value)), None),
        };
        if let Some((function, value)) = step {
            partition.push(
                self.program
                    .call(function, &[value], ScalarType::Integer, span),
            );
        }
        Ok(Series {
            time,
            partition,
            duration,
        })
    }

    /// The greatest or least value in each partition.
    fn extreme(
        &mut self,
        node: &mut NodeId,
        partition: &[ExprId],
        which: AggregateFunction,
        value: ExprId,
        span: Span,
    ) -> ExprId {
        let frame = Frame::whole(partition.to_vec());
        let function = Analytic::Reduce(Reduction::Aggregate(which));
        self.over(
            node,
            &frame,
            function.clone(),
            value,
            self.type_of(value),
            span,
        )
    }

    /// The frequency that a Duration component states. Where it is null, as at a filled point, the
    /// other points of the series give it, and they must agree.
    fn stated_frequency(
        &mut self,
        node: &mut NodeId,
        duration: &Field,
        key: &[ExprId],
        span: Span,
    ) -> ExprId {
        if duration.is_identifier() {
            return duration.value;
        }
        let [least, greatest] = [AggregateFunction::Min, AggregateFunction::Max]
            .map(|which| self.extreme(node, key, which, duration.value, span));
        let agree = self.compare(Comparison::Equal, least, greatest);
        let message = format!(
            "`{}` is null at a point whose key has several frequencies",
            duration.name()
        );
        let shared = self.require(least, agree, codes::OUT_OF_DOMAIN, &message, span);
        let is_stated = self.is_not_null(duration.value);
        self.program.case([(is_stated, duration.value)], shared)
    }

    /// The day of the month that a point keeps when it is shifted. A month's last day counts as a
    /// month end, 31, unless the series' latest day of the month is not the last in some month.
    fn kept_day(&mut self, table: &mut LazyTable, series: &Series, span: Span) -> ExprId {
        let date = table.fields[series.time].value;
        let units = [
            self.program.literal(Value::Duration("M".into())),
            self.program.null(ScalarType::Duration),
        ];
        let month_end = self.program.call(
            Function::TimeAgg { first: false },
            &[date, units[0], units[1]],
            ScalarType::Date,
            span,
        );
        let [day, last] = [date, month_end].map(|date| {
            self.program
                .call(Function::DayOfMonth, &[date], ScalarType::Integer, span)
        });
        let is_within = self.compare(Comparison::Less, day, last);
        let inner_day = self.keep_if(day, is_within);
        let [kept, latest] = [inner_day, day].map(|day| {
            self.extreme(
                &mut table.node,
                &series.partition,
                AggregateFunction::Max,
                day,
                span,
            )
        });
        let is_cut_short = self.compare(Comparison::Equal, kept, latest);
        let end = self.integer(31);
        self.program
            .case([(is_within, day), (is_cut_short, kept)], end)
    }

    /// A summary of the distinct values of a node's column.
    fn summary(
        &mut self,
        node: NodeId,
        value: ExprId,
        summary: Summary,
        data_type: ScalarType,
        span: Span,
    ) -> ExprId {
        let values = self
            .distinct(node, vec![self.field("", Role::Measure, value)], span)
            .node;
        self.program
            .expr(ExprKind::Fetch(values, summary), data_type, span)
    }

    /// The one frequency that the gaps of all series of Dates show.
    fn shown_frequency(&mut self, table: &LazyTable, series: &Series, span: Span) -> ExprId {
        let others = table
            .identifiers()
            .filter(|field| !field.data_type().is_time());
        let function = WindowFunction::Gaps(others.map(|field| field.name().to_owned()).collect());
        let arguments = [&[table.fields[series.time].value], &series.partition[..]].concat();
        let op = Op::Window {
            input: table.node,
            partition: series.partition.clone(),
            function,
            arguments,
        };
        let (node, gaps) = self.program.extend(op, &[ScalarType::String], span);
        self.summary(
            node,
            gaps[0],
            Summary::Frequency,
            ScalarType::Duration,
            span,
        )
    }

    /// The frequency and day of the month that Dates follow; nulls for other time types, which tell
    /// their own.
    fn spacing(&mut self, table: &mut LazyTable, series: &Series, span: Span) -> [ExprId; 2] {
        if table.fields[series.time].data_type() != ScalarType::Date {
            return [
                self.program.null(ScalarType::Duration),
                self.program.null(ScalarType::Integer),
            ];
        }
        let frequency = series
            .duration
            .unwrap_or_else(|| self.shown_frequency(table, series, span));
        [frequency, self.kept_day(table, series, span)]
    }

    pub(crate) fn timeshift(
        &mut self,
        operand: &'a Expr,
        count: &'a Expr,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        let (mut table, count) = both(
            self.dataset("timeshift", operand, scope),
            self.setting("timeshift", Accepts::Integer, count, scope),
        )?;
        let series = self.series("timeshift", &mut table, operand.span)?;
        let [frequency, day_of_month] = self.spacing(&mut table, &series, span);
        let time = &mut table.fields[series.time];
        time.value = self.program.call(
            Function::TimeShift,
            &[time.value, count, frequency, day_of_month],
            time.data_type(),
            span,
        );
        // Only periods and evenly spaced dates are sure to keep distinct keys when shifted.
        if series.duration.is_some() || time.data_type() == ScalarType::Time {
            table = self.require_unique(&table, span);
        }
        self.finish(table, span).map(Operand::Dataset)
    }

    pub(crate) fn fill_time_series(
        &mut self,
        operand: &'a Expr,
        single: bool,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<LazyTable> {
        let table = self.dataset("fill_time_series", operand, scope)?;
        let mut table = self.evaluated(&table, span);
        let series = self.series("fill_time_series", &mut table, operand.span)?;
        let extent = if single {
            self.program.null(ScalarType::Time)
        } else {
            self.summary(
                table.node,
                table.fields[series.time].value,
                Summary::Span,
                ScalarType::Time,
                span,
            )
        };
        let [frequency, day_of_month] = self.spacing(&mut table, &series, span);
        let time = &table.fields[series.time];
        let arguments = vec![time.value, extent, frequency, day_of_month];
        let op = Op::Window {
            input: table.node,
            partition: series.partition,
            function: WindowFunction::Fill,
            arguments,
        };
        let (node, columns) =
            self.program
                .extend(op, &[time.data_type(), ScalarType::Boolean], span);
        table.node = node;
        table.fields[series.time].value = columns[0];
        for field in table
            .fields
            .iter_mut()
            .filter(|field| !field.is_identifier())
        {
            field.value = self.keep_if(field.value, columns[1]);
            field.component.nullable = true;
        }
        let durations_are_keys = table
            .identifiers()
            .any(|field| field.data_type() == ScalarType::Duration);
        // Two frequencies of one series can fill the same date.
        Ok(if series.duration.is_some() && !durations_are_keys {
            self.require_unique(&table, span)
        } else {
            table
        })
    }

    pub(crate) fn flow_or_stock(
        &mut self,
        name: &str,
        operand: &'a Expr,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        let mut table = self.dataset(name, operand, scope)?;
        table.require_measures(name, operand.span)?;
        let Series {
            time, partition, ..
        } = self.series(name, &mut table, operand.span)?;
        let zero = self.integer(0);
        let previous = Some(self.integer(-1));
        let accumulates = name == "flow_to_stock";
        let (function, limits) = if accumulates {
            let sum = Reduction::Aggregate(AggregateFunction::Sum);
            (Analytic::Reduce(sum), [None, Some(zero)])
        } else {
            (Analytic::First, [previous, previous])
        };
        let frame = Frame {
            order: vec![(table.fields[time].value, false)],
            limits,
            ..Frame::whole(partition)
        };
        self.note_flags_left_behind(table.node, &table.fields, &frame, function.clone(), span);
        let windows = &mut PendingWindows::on(table.node);
        all(table
            .fields
            .iter_mut()
            .filter(|field| field.role() == Role::Measure)
            .map(|measure| {
                let value = self.accept(
                    name,
                    Accepts::Number,
                    Argument {
                        value: measure.value,
                        span: operand.span,
                    },
                );
                let value = value.map_err(|failure| about_measure(failure, measure))?;
                let data_type = self.type_of(value);
                let result = if accumulates {
                    let total =
                        self.add_window(windows, &frame, function.clone(), value, data_type, span);
                    let known = self.is_not_null(value);
                    self.keep_if(total, known)
                } else {
                    let frame = Frame {
                        default: Some(self.convert(zero, data_type, span)),
                        ..frame.clone()
                    };
                    let before =
                        self.add_window(windows, &frame, function.clone(), value, data_type, span);
                    self.program
                        .call(Function::Subtract, &[value, before], data_type, span)
                };
                *measure = self.recalculated(measure, result);
                Ok(())
            }))?;
        table.node = self.windowed(windows);
        self.finish(table, span).map(Operand::Dataset)
    }

    /// Analyzes an operand. If it is omitted, the time identifier of the current point stands in.
    fn time_operand(
        &mut self,
        operator: &str,
        operand: Option<&'a Expr>,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<SpannedOperand> {
        match (operand, scope.level) {
            (Some(operand), _) => self.placed(operand, scope),
            (None, crate::scope::ScopeLevel::Point(row)) => Ok((
                Operand::Scalar(row.read(time_identifier(operator, &row.fields, span)?)),
                span,
            )),
            (None, _) => fail(
                codes::WRONG_ARGUMENTS,
                span,
                format!("`{operator}` needs an operand, except in a clause or a grouping"),
            ),
        }
    }

    pub(crate) fn period_indicator(
        &mut self,
        operand: Option<&'a Expr>,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        let name = "period_indicator";
        let mut operand = self.time_operand(name, operand, span, scope)?;
        if let (Operand::Dataset(table), operand_span) = &mut operand {
            let time = &table.fields[time_identifier(name, &table.fields, *operand_span)?];
            *table = self.replace_measures(
                table,
                table.node,
                vec![self.field("duration_var", Role::Measure, time.value)],
                span,
            )?;
        }
        self.built_in(name, vec![operand], span)
    }

    pub(crate) fn time_agg(
        &mut self,
        call: &'a TimeAgg,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        let name = "time_agg";
        let from = match &call.from {
            Some(from) => self.frequency(from, scope),
            None => Ok(self.program.null(ScalarType::Duration)),
        };
        let frequencies = both(self.frequency(&call.to, scope), from);
        let ((to, from), operand) = both(
            frequencies,
            self.time_operand(name, call.operand.as_ref(), span, scope),
        )?;
        let literal = |value| self.program.as_literal(value);
        if literal(to)
            .zip(literal(from))
            .and_then(|(to, from)| to.compare(from))
            .is_some_and(|order| order.is_lt())
        {
            return fail(
                codes::WRONG_ARGUMENTS,
                span,
                "`time_agg` cannot convert to a finer frequency",
            );
        }
        self.convert_times(name, operand, span, |analyzer, operand| {
            let value = analyzer.accept(name, Accepts::Time, operand)?;
            let function = Function::TimeAgg {
                first: call.first == Some(true),
            };
            Ok(analyzer
                .program
                .call(function, &[value, to, from], analyzer.type_of(value), span))
        })
    }

    fn frequency(&mut self, written: &'a Expr, scope: &Scope<'a, '_>) -> Outcome<ExprId> {
        let value = self.setting("time_agg", Accepts::Duration, written, scope)?;
        match self.program.as_literal(value) {
            Some(Value::Duration(text))
                if Duration::parse(text)
                    .and_then(Duration::frequency)
                    .is_none() =>
            {
                Err(error(
                    codes::BAD_CONSTANT,
                    written.span,
                    format!("{text:?} is not a frequency"),
                )
                .with_help("use one of A, S, Q, M, W, D")
                .into())
            }
            _ => Ok(value),
        }
    }

    pub(crate) fn dateadd(
        &mut self,
        arguments: &'a [Expr],
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        let name = "dateadd";
        let settings = all(arguments[1..].iter().map(|argument| {
            Ok(Argument {
                value: self.scalar(argument, scope)?,
                span: argument.span,
            })
        }));
        let (operand, settings) = both(self.placed(&arguments[0], scope), settings)?;
        if matches!(operand.0, Operand::Dataset(_)) {
            all(settings
                .iter()
                .map(|setting| self.constant(setting.value, setting.span)))?;
        }
        let signature = signature(name, 3, span)?;
        self.convert_times(name, operand, span, |analyzer, operand| {
            analyzer.apply(
                name,
                signature,
                &[operand, settings[0], settings[1]].map(Some),
                span,
            )
        })
    }

    /// Converts a scalar or a data set. In a data set it converts the time measures or, if there
    /// are none, the time identifier.
    fn convert_times(
        &mut self,
        name: &str,
        (operand, operand_span): SpannedOperand,
        span: Span,
        convert: impl Fn(&mut Self, Argument) -> Outcome<ExprId>,
    ) -> Outcome<Operand> {
        let mut table = match operand {
            Operand::Scalar(value) => {
                return convert(
                    self,
                    Argument {
                        value,
                        span: operand_span,
                    },
                )
                .map(Operand::Scalar);
            }
            Operand::Dataset(table) => table,
            _ => {
                return fail(
                    codes::WRONG_ARGUMENTS,
                    operand_span,
                    format!("`{name}` takes a time value or a data set here"),
                );
            }
        };
        let is_time_measure = |position: &usize| {
            table.fields[*position].role() == Role::Measure
                && table.fields[*position].data_type().is_time()
        };
        let mut positions: Vec<usize> = (0..table.fields.len()).filter(is_time_measure).collect();
        let on_key = positions.is_empty();
        if on_key {
            positions.push(time_identifier(name, &table.fields, operand_span)?);
        }
        for position in positions {
            let field = &table.fields[position];
            let value = convert(
                self,
                Argument {
                    value: field.value,
                    span: operand_span,
                },
            )?;
            table.node = self.naming_points(table.node, &table.fields, &[value], span);
            let value = if on_key {
                self.require_identifier(field.name(), value, span)
            } else {
                value
            };
            table.fields[position] = self.recalculated(field, value);
        }
        let table = if on_key {
            self.require_unique(&table, span)
        } else {
            table
        };
        self.finish(table, span).map(Operand::Dataset)
    }
}
