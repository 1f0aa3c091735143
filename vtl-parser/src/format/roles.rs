//! What each token means for the layout.

use std::collections::HashSet;
use std::ops::Range;

use crate::ast::BinaryOperator;
use crate::grammar::{self, ParseOutline};
use crate::token::{TokenKind, TokenizedScript};
use crate::words;

/// An `errorlevel` shares the line of an `errorcode` that is at most this wide.
const SHORT_ERRORCODE: usize = 64;

/// A place to break a line. Those that come first here are used first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Seam {
    /// Before a keyword that starts a clause or an option.
    Section,
    /// After a comma.
    Comma,
    /// After `:=` or `<-`.
    Assignment,
    /// Before an operator of this precedence.
    Infix(u8),
}

impl Seam {
    pub fn comparison() -> Self {
        Self::Infix(BinaryOperator::In.precedence())
    }
}

#[derive(Clone, Copy)]
pub(super) struct TokenRole {
    /// Whether a blank comes before it on its line.
    pub spaced: bool,
    pub seam: Option<Seam>,
    pub is_operand: bool,
    /// The index of the next token, skipping over any brackets, `if` or `case` that this token
    /// opens.
    pub next_sibling: usize,
}

pub(super) fn siblings(roles: &[TokenRole], range: Range<usize>) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(range.start), |&index| {
        roles.get(index).map(|role| role.next_sibling)
    })
    .take_while(move |&index| index < range.end)
}

pub(super) fn roles(
    source: TokenizedScript,
    outline: &ParseOutline,
    statements: &[Range<usize>],
) -> Vec<TokenRole> {
    let mut roles = nest(source, outline);
    let mut type_closers = Vec::new();
    let checks = (1..source.end()).filter(|&index| source.at(index).text(-1) == "check");
    let check_ends: HashSet<usize> = checks.map(|opener| roles[opener].next_sibling).collect();
    for index in 1..source.end() {
        let place = source.at(index);
        let after_operand = roles[index - 1].is_operand || place.kind(-1) == TokenKind::Close;
        let is_nth_of_statement = |nth| {
            statements
                .binary_search_by_key(&index, |range| range.start + nth)
                .is_ok()
        };
        let mut joins_left = false;
        let mut joins_right = false;
        let mut seam = None;
        match place.text(0) {
            _ if roles[index].is_operand => {}
            "," => {
                joins_left = true;
                seam = Some(Seam::Comma);
            }
            ":=" => seam = Some(Seam::Assignment),
            "<" if is_nth_of_statement(1) => joins_right = true,
            "-" if place.text(-1) == "<" && is_nth_of_statement(2) => seam = Some(Seam::Assignment),
            ";" | ":" | ")" | "]" | "}" => joins_left = true,
            "#" => {
                joins_left = true;
                joins_right = true;
            }
            "(" => {
                joins_left = is_callee(source, &roles, index - 1);
                joins_right = true;
            }
            "[" => {
                joins_left = after_operand;
                joins_right = true;
            }
            "{" => joins_right = true,
            "+" | "*" if place.text(-1) == "_" => joins_left = true,
            "+" | "-" if !after_operand => joins_right = true,
            // The angle brackets of `set<integer>`.
            "<" if !after_operand => {
                joins_left = true;
                joins_right = true;
                type_closers.extend(
                    siblings(&roles, index..source.end()).find(|&at| source.at(at).text(0) == ">"),
                );
            }
            ">" if type_closers.pop_if(|closer| *closer == index).is_some() => joins_left = true,
            "errorlevel"
                if place.text(-2) == "errorcode"
                    && place.text(-1).chars().count() <= SHORT_ERRORCODE => {}
            "invalid" | "all" if check_ends.contains(&(index + 2)) => seam = Some(Seam::Section),
            word if starts_section(word) && place.text(1) != "point" => seam = Some(Seam::Section),
            text if after_operand => {
                seam = grammar::infix_operator(text)
                    .map(|operator| Seam::Infix(operator.precedence()));
            }
            _ => {}
        }
        roles[index].seam = seam;
        roles[index].spaced &= !joins_left;
        roles[index + 1].spaced &= !joins_right;
    }
    roles
}

/// Makes the initial roles, in which only the nesting is filled in.
fn nest(source: TokenizedScript, outline: &ParseOutline) -> Vec<TokenRole> {
    let mut roles: Vec<TokenRole> = Vec::with_capacity(source.tokens.len());
    let mut open = Vec::new();
    for (index, (token, &is_operand)) in source.tokens.iter().zip(&outline.is_operand).enumerate() {
        roles.push(TokenRole {
            spaced: true,
            seam: None,
            is_operand,
            next_sibling: index + 1,
        });
        if token.kind == TokenKind::Open {
            open.push(index);
        } else if let Some(opener) = open.pop_if(|_| token.kind == TokenKind::Close) {
            roles[opener].next_sibling = index + 1;
        }
    }
    for conditional in &outline.conditionals {
        roles[conditional.start].next_sibling = conditional.end;
    }
    roles
}

fn is_callee(source: TokenizedScript, roles: &[TokenRole], index: usize) -> bool {
    let place = source.at(index);
    match place.text(0) {
        _ if !place.is_name(0) => false,
        "all" | "between" | "default" | "errorcode" | "errorlevel" | "imbalance" => {
            roles[index].is_operand
        }
        // In `ECB:EXR(1)` the brackets would be a version.
        name => !name.contains(':') && !matches!(place.text(-1), "ruleset" | "propagation"),
    }
}

fn starts_section(keyword: &str) -> bool {
    const OPTIONS: &str = "using group having over partition order data range then errorcode errorlevel imbalance \
        components condition rule language returns variable valuedomain";
    words::starts_join_clause(keyword) || OPTIONS.split(' ').any(|option| option == keyword)
}
