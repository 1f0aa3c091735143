//! Expressions: operands, and the prefix, infix and postfix operators around them.

use std::iter::Peekable;

use chumsky::prelude::*;

use super::reader::{
    Parse, ParserInput, Syntax, ahead, checked, depth_limited, described, refusal, spanned, token,
    token_if, token_of,
};
use super::terms::{
    between, is_least_integer, list, literal, name, name_if, parenthesized, separated,
};
use super::{call, clause};
use crate::ast::{BinaryOperator, Comparison, Expr, ExprKind, Step, StepKind, UnaryOperator};
use crate::explain::{A_COMPONENT, A_DOMAIN, AN_EXPRESSION, AN_OPERATOR};
use crate::stack;

pub(super) const COMPARISONS: &[(&str, Comparison)] = &[
    ("=", Comparison::Equal),
    ("<>", Comparison::NotEqual),
    ("<", Comparison::Less),
    ("<=", Comparison::LessOrEqual),
    (">", Comparison::Greater),
    (">=", Comparison::GreaterOrEqual),
];

const OTHER_INFIXES: &[(&str, BinaryOperator)] = &[
    ("*", BinaryOperator::Multiply),
    ("/", BinaryOperator::Divide),
    ("+", BinaryOperator::Add),
    ("-", BinaryOperator::Subtract),
    ("||", BinaryOperator::Concat),
    ("and", BinaryOperator::And),
    ("or", BinaryOperator::Or),
    ("xor", BinaryOperator::Xor),
];

const ELEMENT_OF: &[(&str, BinaryOperator)] = &[
    ("in", BinaryOperator::In),
    ("not_in", BinaryOperator::NotIn),
];

pub(crate) fn infix_operator(text: &str) -> Option<BinaryOperator> {
    let comparisons = COMPARISONS
        .iter()
        .map(|&(symbol, comparison)| (symbol, BinaryOperator::Compare(comparison)));
    let mut all = OTHER_INFIXES
        .iter()
        .chain(ELEMENT_OF)
        .copied()
        .chain(comparisons);
    all.find(|(symbol, _)| *symbol == text)
        .map(|(_, operator)| operator)
}

pub(super) fn expression<'a>() -> Syntax<'a, Expr> {
    recursive(|inner| {
        let inner = custom(move |input: &mut ParserInput<'a, '_>| {
            stack::with_stack(|| input.parse(&inner))
        })
        .boxed();
        infix(&inner)
    })
    .boxed()
}

pub(super) fn node<'a>(kind: impl Parse<'a, ExprKind>) -> Syntax<'a, Expr> {
    spanned(kind.boxed())
        .map(|(kind, span)| Expr { kind, span })
        .boxed()
}

pub(super) fn set<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Expr> {
    node(between("{", list(expr.clone()), "}").map(ExprKind::Set))
}

fn infix<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Expr> {
    let operand = prefix(expr);
    let operator = token_of(COMPARISONS)
        .map(BinaryOperator::Compare)
        .or(token_of(OTHER_INFIXES));
    let element_of = token_of(ELEMENT_OF).then(collection(expr));
    let tail = described(
        AN_OPERATOR,
        operator.then(operand.clone()).or(element_of).boxed(),
    );
    operand
        .then(tail.repeated().collect::<Vec<_>>())
        .map(|(first, rest)| by_precedence(0, first, &mut rest.into_iter().peekable()))
        .boxed()
}

fn collection<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Expr> {
    let domain = node(name_if(A_DOMAIN, |place| place.is_name(0)).map(ExprKind::Name));
    checked(set(expr).or(domain), |collection, reader| {
        match reader.place().text(0) {
        operator @ ("*" | "/" | "+" | "-" | "||" | "#" | "[") => Err(refusal(
            collection.span,
            format!("`{operator}` cannot be applied to the right side of `in` or `not_in`"),
        )
        .with_help("that side is a set such as `{1, 2}`, or the name of one; for a data set, use `exists_in`")),
        _ => Ok(collection),
    }
    })
}

impl BinaryOperator {
    /// The operator's precedence. A higher one binds tighter.
    pub(crate) fn precedence(self) -> u8 {
        match self {
            Self::Or | Self::Xor => 0,
            Self::And => 1,
            Self::Compare(_) | Self::In | Self::NotIn => 2,
            Self::Add | Self::Subtract | Self::Concat => 3,
            Self::Multiply | Self::Divide => 4,
        }
    }
}

/// Takes the operators of this level and tighter ones from a flat run.
fn by_precedence(
    level: u8,
    first: Expr,
    run: &mut Peekable<std::vec::IntoIter<(BinaryOperator, Expr)>>,
) -> Expr {
    if run
        .peek()
        .is_none_or(|(operator, _)| operator.precedence() < level)
    {
        return first;
    }
    let first = by_precedence(level + 1, first, run);
    let mut rest = Vec::new();
    while let Some((operator, operand)) =
        run.next_if(|(operator, _)| operator.precedence() == level)
    {
        rest.push((operator, by_precedence(level + 1, operand, run)));
    }
    match rest.last() {
        Some((_, last)) => Expr {
            span: first.span.to(last.span),
            kind: ExprKind::Binary {
                first: first.into(),
                rest,
            },
        },
        None => first,
    }
}

fn prefix<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Expr> {
    let operator = token_of(&[
        ("+", UnaryOperator::Plus),
        ("-", UnaryOperator::Minus),
        ("not", UnaryOperator::Not),
    ]);
    let operator = spanned(ahead(|place| !is_least_integer(place)).ignore_then(operator)).boxed();
    described(AN_EXPRESSION, operator)
        .repeated()
        .collect::<Vec<_>>()
        .then(described(
            AN_EXPRESSION,
            postfix(expr).or(conditional(expr)).boxed(),
        ))
        .map(|(operators, operand)| match operators.first() {
            Some(&(_, start)) => Expr {
                span: start.to(operand.span),
                kind: ExprKind::Unary {
                    operators,
                    operand: operand.into(),
                },
            },
            None => operand,
        })
        .boxed()
}

fn conditional<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Expr> {
    let branch = expr
        .clone()
        .then_ignore(token("then"))
        .then(expr.clone())
        .boxed();
    let else_if = token_if("else", |place| place.text(1) == "if").then_ignore(token("if"));
    let ifs = token("if")
        .ignore_then(separated(branch.clone(), else_if))
        .map(|branches| (false, branches));
    let whens = token("case")
        .then(token("when"))
        .ignore_then(separated(branch, token("when")));
    let whole = ifs
        .or(whens.map(|branches| (true, branches)))
        .then_ignore(token("else"))
        .then(expr.clone());
    let whole = node(
        whole.map(|((is_case, branches), otherwise)| ExprKind::Conditional {
            is_case,
            branches,
            otherwise: otherwise.into(),
        }),
    );
    ahead(|place| matches!(place.text(0), "if" | "case"))
        .ignore_then(depth_limited(whole))
        .boxed()
}

fn postfix<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Expr> {
    let atom = node(choice((
        ahead(|place| place.is_name(0) && place.text(1) == "(").ignore_then(call::call(expr)),
        name().map(ExprKind::Name),
        literal().map(ExprKind::Literal),
        parenthesized(expr.clone()).map(|inner| ExprKind::Parenthesized(inner.into())),
    )));
    let member = token("#").ignore_then(name_if(A_COMPONENT, |place| place.is_name(0)));
    let step = member
        .map(StepKind::Member)
        .or(between("[", clause::bracketed(expr), "]").map(StepKind::Clause));
    let step = described(
        AN_OPERATOR,
        spanned(step)
            .map(|(kind, span)| Step { kind, span })
            .boxed(),
    );
    atom.then(step.repeated().collect::<Vec<_>>())
        .map(|(operand, steps)| match steps.last() {
            Some(last) => Expr {
                span: operand.span.to(last.span),
                kind: ExprKind::Postfix {
                    operand: operand.into(),
                    steps,
                },
            },
            None => operand,
        })
        .boxed()
}
