//! Reads statements and rules one by one, and finds the place to go on after an error.

use chumsky::prelude::*;
use vtl_model::{Diagnostic, codes};

use super::reader::{ParseState, ParserInput, Syntax, at_body_end, position, token};
use super::terms::to_name;
use crate::ast::{Name, Statement, StatementKind};
use crate::token::{TokenKind, TokenizedScript};

/// Past this many errors the text is hardly a script, and more errors would only fill memory.
const MAX_ERRORS: usize = 1000;

/// Every statement of the script. `statement` yields `None` for one whose error it has reported.
pub(super) fn script<'a>(statement: Syntax<'a, Option<Statement>>) -> Syntax<'a, Vec<Statement>> {
    custom(move |input: &mut ParserInput<'a, '_>| {
        let source = input.state().source;
        let mut statements = Vec::new();
        while position(input) < source.end() {
            let start = position(input);
            let reader = input.state();
            reader.begin();
            reader.body_end = if source.at(start).text(0) == "define" {
                body_end(source, start)
            } else {
                start
            };
            let read = attempt(input, &statement, |reader| {
                statement_end(source, start, reader.body_end, reader.next)
            });
            statements.push(
                read.flatten()
                    .unwrap_or_else(|| invalid(source, start, position(input))),
            );
        }
        input.skip();
        let errors = &mut input.state().errors;
        if let Some(first_left_out) = errors.get(MAX_ERRORS).and_then(Diagnostic::span) {
            errors.truncate(MAX_ERRORS);
            let message = format!(
                "the script has over {MAX_ERRORS} syntax errors; it was not read past this one"
            );
            errors.push(Diagnostic::new(codes::SCRIPT_LIMIT, message).at(first_left_out));
        }
        Ok(statements)
    })
    .boxed()
}

/// The header and the items of a definition, up to its `end`. `None` if an error was reported.
pub(super) fn body<'a, Header: 'a, Item: 'a>(
    header: Syntax<'a, Header>,
    item: Syntax<'a, Item>,
) -> Syntax<'a, Option<(Header, Vec<Item>)>> {
    let item = item.then_ignore(token(";").or(at_body_end())).boxed();
    custom(move |input: &mut ParserInput<'a, '_>| {
        let source = input.state().source;
        let end = input.state().body_end;
        let past = |from: usize, marks: &[&str]| {
            (from..end)
                .find(|&index| marks.contains(&source.at(index).text(0)))
                .map_or(end.max(from), |mark| mark + 1)
        };
        let header = attempt(input, &header, |reader| past(reader.next, &["is", ";"]));
        let mut items = Vec::new();
        // The first item is required.
        while position(input) < end || (items.is_empty() && header.is_some()) {
            input.state().begin();
            items.push(attempt(input, &item, |reader| past(reader.next, &[";"])));
        }
        Ok(header.zip(items.into_iter().collect()))
    })
    .boxed()
}

/// Runs `rule`. If it fails, reports why and moves to the token that `resume` picks.
fn attempt<'a, T>(
    input: &mut ParserInput<'a, '_>,
    rule: &Syntax<'a, T>,
    resume: impl Fn(&ParseState) -> usize,
) -> Option<T> {
    let start = input.save();
    if let Ok(read) = input.parse(rule) {
        return Some(read);
    }
    let reader = input.state();
    let resume = if reader.errors.len() < MAX_ERRORS {
        resume(reader)
    } else {
        reader.source.end()
    };
    reader.report(resume);
    input.rewind(start);
    (position(input)..resume).for_each(|_| input.skip());
    None
}

/// The `end` of the definition at `start`; or, if it has none, the start of the next statement.
fn body_end(source: TokenizedScript, start: usize) -> usize {
    let mut bare_end = None;
    let mut assignment = None;
    let mut index = start + 1;
    while index < source.end() && !source.at(index).starts_definition() {
        let place = source.at(index);
        match (place.text(0), place.text(1)) {
            ("end", "operator" | "datapoint" | "hierarchical" | "viral" | "ruleset" | "define") => {
                return index;
            }
            ("end", _) => bare_end = bare_end.or(Some(index)),
            // A `define` of no known kind. Stopping here keeps the search linear.
            ("define", _) if place.text(-1) == ";" => break,
            _ if place.text(-1) == ";" && place.starts_assignment() => {
                assignment = assignment.or(Some(index))
            }
            _ => {}
        }
        index += 1;
    }
    bare_end.or(assignment).unwrap_or(index)
}

/// Where the statement after a faulty one starts: past a `;`, or where one was plainly left out.
fn statement_end(
    source: TokenizedScript,
    start: usize,
    body_end: usize,
    failed_at: usize,
) -> usize {
    let mut depth = 0usize;
    for index in body_end..source.end() {
        let place = source.at(index);
        // An unfinished statement takes the next one's target for an operand, and fails one token
        // later.
        if index > start && index + 1 >= failed_at {
            let starts_afresh = match place.text(-1) {
                ";" => place.text(0) != "end",
                "," | "calc" | "aggr" => false,
                _ => {
                    depth == 0
                        && place.starts_assignment()
                        && (index == failed_at || source.starts_line(index))
                }
            };
            if starts_afresh || place.starts_definition() {
                return index;
            }
        }
        match place.kind(0) {
            TokenKind::Open => depth += 1,
            TokenKind::Close => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    source.end()
}

fn invalid(source: TokenizedScript, start: usize, end: usize) -> Statement {
    let end = if source.at(end).text(-1) == ";" {
        end - 1
    } else {
        end
    };
    Statement {
        kind: StatementKind::Invalid {
            name: defined_name(source, start),
        },
        span: source.span(start, end),
    }
}

fn defined_name(source: TokenizedScript, start: usize) -> Option<Name> {
    let place = source.at(start);
    let offset = match (place.text(0), place.text(1), place.text(2)) {
        ("define", _, "ruleset" | "propagation") => 3,
        ("define", ..) => 2,
        (_, "=" | ":", _) => 0,
        _ if place.starts_assignment() => 0,
        _ => return None,
    };
    let token = place.token(offset);
    token
        .is_name()
        .then(|| to_name((token, token.span(source.script))))
}
