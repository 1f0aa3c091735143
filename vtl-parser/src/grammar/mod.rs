//! The grammar, over tokens. This file has the statements.

mod aggregate;
mod call;
mod clause;
mod definition;
mod expression;
mod reader;
mod recovery;
mod terms;
mod types;
mod validation;

use chumsky::extra::SimpleState;
use chumsky::prelude::*;
use vtl_model::Diagnostic;

use crate::ast::{Expr, Name, Statement, StatementKind};
use crate::explain::A_STATEMENT;
use crate::stack;
use crate::token::{TokenKind, TokenizedScript};
pub(crate) use expression::infix_operator;
pub(crate) use reader::ParseOutline;
use reader::{ParseState, Syntax, ahead, checked, described, refusal, spanned, token};
pub(crate) use terms::to_name;

pub(crate) struct ParseOutput {
    pub statements: Vec<Statement>,
    pub errors: Vec<Diagnostic>,
    pub outline: ParseOutline,
}

/// Parses all statements. With a `result_name`, the last may be a bare expression, which is
/// assigned to that name.
pub(crate) fn read<'a>(source: TokenizedScript<'a>, result_name: Option<&'a str>) -> ParseOutput {
    let mut reader = SimpleState(ParseState::new(source));
    let statements = stack::with_stack(|| {
        recovery::script(statement(result_name))
            .parse_with_state(source.tokens, &mut reader)
            .into_output()
    });
    ParseOutput {
        statements: statements.unwrap_or_default(),
        errors: reader.0.errors,
        outline: reader.0.outline,
    }
}

fn statement(result_name: Option<&str>) -> Syntax<'_, Option<Statement>> {
    let expr = expression::expression();
    let mut kinds = vec![definition::definition(&expr)];
    if let Some(name) = result_name {
        kinds.push(bare_expression(&expr, name).map(Some).boxed());
    }
    kinds.push(assignment(&expr).map(Some).boxed());
    spanned(described(A_STATEMENT, choice(kinds).boxed()))
        .then_ignore(token(";").or(ahead(|place| place.kind(0) == TokenKind::End)))
        .map(|(kind, span)| kind.map(|kind| Statement { kind, span }))
        .boxed()
}

fn assignment<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, StatementKind> {
    let target = checked(terms::name(), |name, reader| {
        if !name.quoted
            && name.text.contains('\\')
            && reader.source.at(reader.next - 1).starts_assignment()
        {
            return Err(refusal(
                name.span,
                "a name with a namespace can be read, but not assigned to",
            ));
        }
        Ok(name)
    });
    let arrow = ahead(|place| place.is_arrow(0))
        .then(token("<"))
        .then(token("-"))
        .to(true);
    // The lexer makes no `<-` token; the last alternative only names it as expected.
    let persistent = choice((token(":=").to(false), arrow, token("<-").to(true)));
    group((target, persistent, expr.clone()))
        .map(|(target, persistent, value)| StatementKind::Assignment {
            target,
            persistent,
            value,
        })
        .boxed()
}

fn bare_expression<'a>(expr: &Syntax<'a, Expr>, result_name: &'a str) -> Syntax<'a, StatementKind> {
    let last = checked(expr.clone(), |value: Expr, reader| {
        if reader.place().text(0) == ";" && reader.place().kind(1) != TokenKind::End {
            return Err(refusal(
                value.span,
                "only the last statement may be a bare expression",
            )
            .with_help("give it a name: `name := ...`"));
        }
        Ok(value)
    });
    ahead(|place| !place.starts_assignment())
        .ignore_then(last)
        .map(move |value| {
            let target = Name {
                text: result_name.to_owned(),
                quoted: false,
                span: value.span,
            };
            StatementKind::Assignment {
                target,
                persistent: false,
                value,
            }
        })
        .boxed()
}
