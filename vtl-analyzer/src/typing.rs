//! Types of scalar expressions: implicit casts, and the check of a call against its signature.

use vtl_model::operators::Comparison;
use vtl_model::{Code, Decimal, Function, ScalarType, Span, Value, codes};

use crate::analyzer::Analyzer;
use crate::failure::{Outcome, all, error, fail};
use crate::ir::ExprId;
use crate::vocabulary::{Accepts, Returns, Signature};

/// A scalar operand and the place where it is written.
#[derive(Clone, Copy)]
pub(crate) struct Argument {
    pub value: ExprId,
    pub span: Span,
}

/// The type that both are implicitly cast to.
pub(crate) fn common_type(a: ScalarType, b: ScalarType) -> Option<ScalarType> {
    use ScalarType::{Boolean, Null, Number, String, Time};
    match (a, b) {
        _ if a == b => Some(a),
        (Null, other) | (other, Null) => Some(other),
        (Boolean, String) | (String, Boolean) => Some(String),
        _ if a.is_numeric() && b.is_numeric() => Some(Number),
        _ => (a.is_time() && b.is_time()).then_some(Time),
    }
}

fn is_temporal(data_type: ScalarType) -> bool {
    data_type.is_time() || data_type == ScalarType::Duration
}

impl Analyzer<'_> {
    pub(crate) fn boolean(&mut self, truth: bool) -> ExprId {
        self.program.literal(Value::Boolean(truth))
    }

    pub(crate) fn integer(&mut self, integer: i64) -> ExprId {
        self.program.literal(Value::Integer(integer))
    }

    /// A call that gives a Boolean and cannot fail.
    pub(crate) fn test(&mut self, function: Function, operands: &[ExprId]) -> ExprId {
        self.program
            .call(function, operands, ScalarType::Boolean, Span::default())
    }

    pub(crate) fn compare(
        &mut self,
        comparison: Comparison,
        left: ExprId,
        right: ExprId,
    ) -> ExprId {
        self.test(Function::Compare(comparison), &[left, right])
    }

    pub(crate) fn is_not_null(&mut self, value: ExprId) -> ExprId {
        let is_null = self.test(Function::IsNull, &[value]);
        self.test(Function::Not, &[is_null])
    }

    /// The value where the condition is true, else null. Both are evaluated everywhere.
    pub(crate) fn keep_if(&mut self, value: ExprId, condition: ExprId) -> ExprId {
        self.program.call(
            Function::KeepIf,
            &[value, condition],
            self.type_of(value),
            Span::default(),
        )
    }

    /// The value where the condition is true, else null. The value is evaluated only there.
    pub(crate) fn only_if(&mut self, value: ExprId, condition: ExprId) -> ExprId {
        let null = self.program.null(self.type_of(value));
        self.program.case([(condition, value)], null)
    }

    /// The value, with a run-time error where the condition is false.
    pub(crate) fn require(
        &mut self,
        value: ExprId,
        condition: ExprId,
        code: Code,
        message: &str,
        span: Span,
    ) -> ExprId {
        self.program.call(
            Function::Require(code, message.into()),
            &[value, condition],
            self.type_of(value),
            span,
        )
    }

    /// The value, with a run-time error where it is null.
    pub(crate) fn require_identifier(&mut self, name: &str, value: ExprId, span: Span) -> ExprId {
        if self
            .program
            .as_literal(value)
            .is_some_and(|literal| !literal.is_null())
        {
            return value;
        }
        let known = self.is_not_null(value);
        self.require(
            value,
            known,
            codes::RESULT_KEY,
            &format!("the identifier `{name}` would be null"),
            span,
        )
    }

    /// Negates a number. A literal stays a literal, since a sign is part of one.
    pub(crate) fn negated(&mut self, value: ExprId, span: Span) -> ExprId {
        match self.program.as_literal(value) {
            Some(&Value::Integer(integer)) if integer != i64::MIN => self.integer(-integer),
            Some(&Value::Decimal(Decimal { units, scale })) => {
                self.program.literal(Value::Decimal(Decimal {
                    units: -units,
                    scale,
                }))
            }
            _ => self
                .program
                .call(Function::Negate, &[value], self.type_of(value), span),
        }
    }

    /// Casts without a mask. A literal is converted at once.
    pub(crate) fn convert(&mut self, value: ExprId, to: ScalarType, span: Span) -> ExprId {
        match (self.type_of(value), self.program.as_literal(value)) {
            (from, _) if from == to => value,
            (ScalarType::Null, _) | (_, Some(Value::Null)) => self.program.null(to),
            (_, literal) => match literal.and_then(|literal| vtl_model::cast(literal, to, None)) {
                Some(converted) => self.program.literal(converted),
                None => self.program.call(Function::Cast(None), &[value], to, span),
            },
        }
    }

    fn text_literal(&self, value: ExprId) -> Option<&str> {
        if let Some(Value::String(text)) = self.program.as_literal(value) {
            Some(text)
        } else {
            None
        }
    }

    /// Reads a string literal as the first of these types that fits it. Any other operand stays as
    /// it is.
    fn read_literal(&mut self, argument: Argument, types: &[ScalarType]) -> Outcome<ExprId> {
        let Some(text) = self.text_literal(argument.value) else {
            return Ok(argument.value);
        };
        match types
            .iter()
            .find_map(|data_type| Value::parse(text, *data_type))
        {
            Some(value) => Ok(self.program.literal(value)),
            None => fail(
                codes::BAD_CONSTANT,
                argument.span,
                format!("{text:?} is not a {}", types[0]),
            ),
        }
    }

    /// Brings operands to their common type. With `mixed_numbers`, an Integer is not cast to
    /// Number.
    pub(crate) fn unify(
        &mut self,
        operator: &str,
        arguments: &[Argument],
        mixed_numbers: bool,
    ) -> Outcome<Vec<ExprId>> {
        let temporal = arguments
            .iter()
            .map(|argument| self.type_of(argument.value))
            .find(|data_type| is_temporal(*data_type));
        let values = all(arguments.iter().map(|&argument| match temporal {
            Some(ScalarType::Duration) => self.read_literal(argument, &[ScalarType::Duration]),
            Some(time) => self.read_literal(argument, &[time, ScalarType::Time]),
            None => Ok(argument.value),
        }))?;
        let mut common = ScalarType::Null;
        let mut decided_at = Span::default();
        for (&value, argument) in values.iter().zip(arguments) {
            let own = self.type_of(value);
            let Some(wider) = common_type(common, own) else {
                let message = format!(
                    "`{operator}` needs operands of one type, but these are {common} and {own}"
                );
                let mismatch = error(codes::TYPE_MISMATCH, argument.span, message)
                    .with_label(decided_at, format!("this is of type {common}"));
                let convertible = vtl_model::can_cast(own, common);
                return Err(if convertible {
                    mismatch.with_help("convert one of them with `cast`")
                } else {
                    mismatch
                }
                .into());
            };
            if wider != common {
                common = wider;
                decided_at = argument.span;
            }
        }
        let converted =
            values
                .into_iter()
                .zip(arguments)
                .map(|(value, argument)| match self.type_of(value) {
                    ScalarType::Integer if mixed_numbers => value,
                    _ => self.convert(value, common, argument.span),
                });
        Ok(converted.collect())
    }

    /// Checks an operand against what a parameter accepts, and applies any implicit cast.
    pub(crate) fn accept(
        &mut self,
        operator: &str,
        accepts: Accepts,
        argument: Argument,
    ) -> Outcome<ExprId> {
        use ScalarType as T;
        let value = match accepts {
            Accepts::Time => self.read_literal(argument, &[T::Date, T::TimePeriod, T::Time])?,
            Accepts::Period => self.read_literal(argument, &[T::TimePeriod])?,
            Accepts::Duration => self.read_literal(argument, &[T::Duration])?,
            _ => argument.value,
        };
        let own = self.type_of(value);
        let (fits, target, wanted) = match accepts {
            Accepts::Number => (
                own.is_numeric(),
                if own == T::Null { T::Integer } else { own },
                "a number",
            ),
            Accepts::Integer => (own.is_numeric(), T::Integer, "an Integer"),
            Accepts::String => (matches!(own, T::String | T::Boolean), T::String, "a String"),
            Accepts::Boolean => (own == T::Boolean, T::Boolean, "a Boolean"),
            Accepts::Time => (
                own.is_time(),
                if own == T::Null { T::Date } else { own },
                "a Date, TimePeriod or Time",
            ),
            Accepts::Period => (own == T::TimePeriod, T::TimePeriod, "a TimePeriod"),
            Accepts::Duration => (
                matches!(own, T::Duration | T::String),
                T::Duration,
                "a Duration",
            ),
            Accepts::Alike => return Ok(value),
        };
        if !fits && own != T::Null {
            return fail(
                codes::TYPE_MISMATCH,
                argument.span,
                format!("`{operator}` takes {wanted} here, not a value of type {own}"),
            );
        }
        Ok(self.convert(value, target, argument.span))
    }

    /// Checks a call against its signature. An argument that is `None` was omitted.
    pub(crate) fn apply(
        &mut self,
        name: &str,
        signature: &Signature,
        arguments: &[Option<Argument>],
        span: Span,
    ) -> Outcome<ExprId> {
        let omitted = Argument {
            value: self.program.null(ScalarType::Null),
            span,
        };
        let given: Vec<Argument> = (0..signature.parameters.len())
            .map(|position| {
                arguments
                    .get(position)
                    .copied()
                    .flatten()
                    .unwrap_or(omitted)
            })
            .collect();
        let values = match signature.parameters.first() {
            Some(Accepts::Alike) => self.unify(
                name,
                &given,
                matches!(signature.function, Function::Compare(_)),
            )?,
            _ => all(given
                .iter()
                .zip(&signature.parameters)
                .map(|(argument, accepts)| self.accept(name, *accepts, *argument)))?,
        };
        let data_type = match signature.returns {
            Returns::Always(data_type) => data_type,
            Returns::Rounded if self.program.as_literal(values[1]) == Some(&Value::Null) => {
                ScalarType::Integer
            }
            Returns::Rounded => ScalarType::Number,
            Returns::Common => values
                .iter()
                .map(|value| self.type_of(*value))
                .reduce(|a, b| common_type(a, b).unwrap_or(a))
                .unwrap_or(ScalarType::Null),
        };
        if signature.function == Function::Negate {
            return Ok(self.negated(values[0], span));
        }
        if signature.function == Function::Matches
            && let Some(Err(cause)) = self.text_literal(values[1]).map(vtl_model::whole_match)
        {
            return fail(codes::BAD_CONSTANT, given[1].span, cause);
        }
        Ok(self
            .program
            .call(signature.function.clone(), &values, data_type, span))
    }
}
