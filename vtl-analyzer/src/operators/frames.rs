//! The `over` clause: the points that an analytic call sees, and their order.

use vtl_model::operators::Comparison;
use vtl_model::{FrameUnit, Function, ScalarType, Span, codes};
use vtl_parser::ast::AnalyticFunction::{
    Aggregate, FirstValue, Lag, LastValue, Lead, Rank, RatioToReport,
};
use vtl_parser::ast::{self, AnalyticFunction, Limit, Partition};

use crate::analyzer::Analyzer;
use crate::failure::{Outcome, both, error, fail};
use crate::ir::ExprId;
use crate::scope::Scope;
use crate::table::Field;
use crate::typing::Argument;
use crate::vocabulary::Accepts;

/// The points that an analytic function sees from each point.
#[derive(Clone)]
pub(crate) struct Frame {
    pub partition: Vec<ExprId>,
    /// Each order key, and whether it is descending.
    pub order: Vec<(ExprId, bool)>,
    /// How many of the last keys only break the ties of a written `order by`.
    pub tie_breakers: usize,
    pub extent: FrameUnit,
    /// The signed offsets of the first and the last point. `None` is unbounded.
    pub limits: [Option<ExprId>; 2],
    /// The value for a frame without points.
    pub default: Option<ExprId>,
}

impl Frame {
    pub fn whole(partition: Vec<ExprId>) -> Self {
        Self {
            partition,
            order: vec![],
            tie_breakers: 0,
            extent: FrameUnit::Points,
            limits: [None, None],
            default: None,
        }
    }
}

/// An analyzed `over` clause. With `by_operand`, its frame must still be ordered by the operand's
/// own value.
pub(super) struct OverClause {
    pub frame: Frame,
    pub by_operand: bool,
}

pub(super) fn name_of(function: AnalyticFunction) -> &'static str {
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
    pub(super) fn window(
        &mut self,
        call: &'a ast::Analytic,
        fields: &[Field],
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<OverClause> {
        check_form(call, span)?;
        let name = name_of(call.function);
        let mut frame = self.ordered_frame(call, fields, span, scope)?;
        let ties = FrameUnit::Ties(call.order.len());
        let here = Some(self.integer(0));
        let mut by_operand = false;
        match (call.function, &call.window) {
            (Rank, _) => {
                frame.extent = ties;
                frame.limits = [here, here];
            }
            (Lag | Lead, _) => {
                let offset = match call
                    .arguments
                    .get(1)
                    .filter(|offset| offset.kind != ast::ExprKind::Omitted)
                {
                    Some(offset) => self.distance(name, offset, Accepts::Integer, 1, scope)?,
                    None => self.integer(1),
                };
                frame.limits = [Some(if call.function == Lag {
                    self.negated(offset, span)
                } else {
                    offset
                }); 2];
            }
            (_, Some(window)) => by_operand = self.apply_window(&mut frame, call, window, scope)?,
            (Aggregate(_) | FirstValue | LastValue, None)
                if !call.order.is_empty() && self.options.sql_windows =>
            {
                frame.extent = ties;
                frame.limits = [None, here];
            }
            (Aggregate(_) | LastValue, None) if !call.order.is_empty() => {
                self.warn_of_default(
                    span,
                    "without a window, each point sees its whole partition, not just the points up to it",
                );
            }
            _ => {}
        }
        Ok(OverClause { frame, by_operand })
    }

    /// An unbounded frame with the call's partition and order. The remaining identifiers break
    /// ties.
    fn ordered_frame(
        &mut self,
        call: &ast::Analytic,
        fields: &[Field],
        span: Span,
        scope: &Scope,
    ) -> Outcome<Frame> {
        let (partition, ordered) = self.partition(call, fields, span, scope)?;
        let mut order: Vec<(ExprId, bool)> = ordered
            .iter()
            .zip(&call.order)
            .map(|(&position, key)| (self.sort_key(fields[position].value), key.1))
            .collect();
        let undecided = (0..fields.len()).filter(|position| {
            fields[*position].is_identifier()
                && !partition.contains(position)
                && !ordered.contains(position)
        });
        order.extend(undecided.map(|position| (self.sort_key(fields[position].value), false)));
        let tie_breakers = if ordered.is_empty() {
            0
        } else {
            order.len() - ordered.len()
        };
        Ok(Frame {
            order,
            tie_breakers,
            ..Frame::whole(
                partition
                    .iter()
                    .map(|&position| fields[position].value)
                    .collect(),
            )
        })
    }

    /// Gives a frame the limits of a written window. Returns whether the frame must be ordered by
    /// the operand's own value.
    fn apply_window(
        &mut self,
        frame: &mut Frame,
        call: &ast::Analytic,
        window: &'a ast::Window,
        scope: &Scope<'a, '_>,
    ) -> Outcome<bool> {
        let (from, to) = both(
            self.limit(&window.from, window, scope),
            self.limit(&window.to, window, scope),
        )?;
        frame.limits = self.in_order(window, from, to)?;
        let has_offset = [&window.from, &window.to]
            .iter()
            .any(|limit| matches!(limit, Limit::Preceding(_) | Limit::Following(_)));

        if !window.range {
            return Ok(false);
        }
        if !has_offset {
            frame.extent = FrameUnit::Ties(call.order.len());
            return Ok(false);
        }
        frame.extent = FrameUnit::Values;
        if !self.options.sql_windows {
            self.warn_of_default(
                window.span,
                "this `range` applies to the operand's own value, not to the order key",
            );
            return Ok(true);
        }
        if call.order.len() != 1 {
            let message = format!(
                "with `{}`, a `range` with an offset needs exactly one order key",
                vtl_model::setting("sql-windows")
            );
            return fail(codes::WRONG_ARGUMENTS, window.span, message);
        }
        frame.order[0].0 = self.range_key(Argument {
            value: frame.order[0].0,
            span: call.order[0].0.span(),
        })?;
        Ok(false)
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
            Partition::By(names) | Partition::Except(names) => {
                scope.identifiers(fields, names, "`partition`")
            }
            Partition::Omitted | Partition::ExceptAll => Ok(vec![]),
        };
        let (listed, ordered) = both(listed, ordered)?;
        let all_but = |left_out: &[usize]| {
            (0..fields.len())
                .filter(|position| {
                    fields[*position].is_identifier() && !left_out.contains(position)
                })
                .collect()
        };
        let partition: Vec<usize> = match call.partition {
            Partition::Except(_) => all_but(&listed),
            Partition::Omitted if !self.options.sql_windows => all_but(&ordered),
            _ => listed,
        };
        if call.partition == Partition::Omitted && !partition.is_empty() {
            let names =
                vtl_model::names::list(partition.iter().map(|&position| fields[position].name()));
            self.warn_of_default(
                span,
                &format!("without a partition clause, the points are partitioned by {names}"),
            );
        }
        Ok((partition, ordered))
    }

    fn warn_of_default(&mut self, span: Span, message: &str) {
        self.warn(
            error(codes::WINDOW_DEFAULT, span, message).with_help(format!(
                "write the clause out, or use `{}` for SQL's defaults",
                vtl_model::setting("sql-windows")
            )),
        );
    }

    /// The value to sort by. Durations sort by their length, not by their text.
    fn sort_key(&mut self, value: ExprId) -> ExprId {
        match self.type_of(value) {
            ScalarType::Duration => self.program.call(
                Function::Days,
                &[value],
                ScalarType::Integer,
                Span::default(),
            ),
            _ => value,
        }
    }

    pub(super) fn range_key(&mut self, key: Argument) -> Outcome<ExprId> {
        if self.type_of(key.value).is_time() {
            return Ok(self.program.call(
                Function::Ordinal,
                &[key.value],
                ScalarType::Integer,
                key.span,
            ));
        }
        self.accept("range", Accepts::Number, key)
    }

    fn limit(
        &mut self,
        limit: &'a Limit,
        window: &ast::Window,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Option<ExprId>> {
        let (name, accepts) = if window.range {
            ("range", Accepts::Number)
        } else {
            ("data points", Accepts::Integer)
        };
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

    /// Puts the limits in order, since two literal limits may be written either way round.
    fn in_order(
        &self,
        window: &ast::Window,
        from: Option<ExprId>,
        to: Option<ExprId>,
    ) -> Outcome<[Option<ExprId>; 2]> {
        let literal = |limit: Option<ExprId>| self.program.as_literal(limit?);
        let reversed = literal(from)
            .zip(literal(to))
            .and_then(|(from, to)| from.compare(to))
            .is_some_and(|order| order.is_gt());
        if window.from == Limit::UnboundedFollowing || window.to == Limit::UnboundedPreceding {
            return fail(
                codes::WRONG_ARGUMENTS,
                window.span,
                "this window ends before it starts",
            );
        }
        Ok(if reversed { [to, from] } else { [from, to] })
    }

    /// Analyzes an offset, which must be a scalar that is not null and is at least `least`.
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
        match self.program.as_literal(value).map(|literal| {
            literal
                .as_f64()
                .is_some_and(|number| number >= least as f64)
        }) {
            Some(true) => Ok(value),
            Some(false) => fail(codes::BAD_CONSTANT, written.span, message),
            None => {
                let least = self.integer(least);
                let never = self.boolean(false);
                let enough = self.compare(Comparison::GreaterOrEqual, value, least);
                let enough = self.test(Function::Coalesce, &[enough, never]);
                Ok(self.require(value, enough, codes::OUT_OF_DOMAIN, &message, written.span))
            }
        }
    }
}

/// Refuses arguments and clauses that the function does not take, and a `rank` without an order.
fn check_form(call: &ast::Analytic, span: Span) -> Outcome<()> {
    let name = name_of(call.function);
    let most = match call.function {
        Lag | Lead => 3,
        Rank => 0,
        _ => 1,
    };
    crate::expression::check_arity(name, call.arguments.len(), 0, most, span)?;
    if let (Some(window), Lag | Lead | Rank | RatioToReport) = (&call.window, call.function) {
        return fail(
            codes::WRONG_ARGUMENTS,
            window.span,
            format!("`{name}` takes no window"),
        );
    }
    if (call.function == RatioToReport && !call.order.is_empty())
        || (call.function == Rank && call.order.is_empty())
    {
        return fail(
            codes::WRONG_ARGUMENTS,
            span,
            format!(
                "`{name}` {} `order by`",
                if call.order.is_empty() {
                    "needs"
                } else {
                    "takes no"
                }
            ),
        );
    }
    Ok(())
}
