//! Writes tokens and comments, and measures them.

use std::ops::Range;

use super::comments::Gap;
use super::roles::TokenRole;
use crate::token::{Token, TokenKind};

const LINE_WIDTH: usize = 100;
const INDENT: &str = "    ";
/// Deeper levels are not indented further, or the blanks would fill the line.
const MAX_INDENT: usize = 15;

pub(super) struct TokenWriter<'a> {
    tokens: &'a [Token<'a>],
    roles: &'a [TokenRole],
    gaps: Vec<Gap<'a>>,
    line_ending: &'static str,
    /// Where each token would end if the whole script were one line.
    ends: Vec<usize>,
    /// The token whose gap is already written.
    at_line_start: Option<usize>,
    column: usize,
    text: String,
}

/// The width of a text. It is exact only if the text could fit on a line.
fn width(text: &str) -> usize {
    if text.len() > LINE_WIDTH * char::MAX.len_utf8() || text.contains('\n') {
        LINE_WIDTH + 1
    } else {
        text.chars().count()
    }
}

impl<'a> TokenWriter<'a> {
    pub fn new(
        tokens: &'a [Token<'a>],
        roles: &'a [TokenRole],
        gaps: Vec<Gap<'a>>,
        line_ending: &'static str,
    ) -> Self {
        let mut end = 0;
        let ends = tokens
            .iter()
            .zip(roles)
            .zip(&gaps)
            .map(|((token, role), gap)| {
                end += gap
                    .comments
                    .iter()
                    .map(|comment| width(comment.text) + 1)
                    .sum::<usize>();
                end += if gap.breaks_line() {
                    LINE_WIDTH + 1
                } else {
                    usize::from(role.spaced)
                } + width(token.text);
                end
            });
        let ends = ends.collect();
        Self {
            tokens,
            roles,
            gaps,
            line_ending,
            ends,
            at_line_start: None,
            column: 0,
            text: String::new(),
        }
    }

    pub fn finish(self) -> String {
        self.text
    }

    /// The width of one or more tokens on one line.
    pub fn width(&self, range: Range<usize>) -> usize {
        width(self.tokens[range.start].text) + self.ends[range.end - 1] - self.ends[range.start]
    }

    /// Whether the next tokens fit on the current line.
    pub fn fits(&self, range: Range<usize>) -> bool {
        let width = match range.start.checked_sub(1) {
            Some(previous) if !self.starts_line(range.start) => {
                self.ends[range.end - 1] - self.ends[previous]
            }
            _ => self.width(range),
        };
        self.column + width <= LINE_WIDTH
    }

    pub fn starts_line(&self, index: usize) -> bool {
        self.at_line_start == Some(index)
    }

    /// Whether comments leave no choice but a new line for this token.
    pub fn must_break(&self, index: usize) -> bool {
        !self.starts_line(index) && self.gaps[index].breaks_line()
    }

    pub fn set_apart(&mut self, index: usize) {
        self.gaps[index].set_apart();
    }

    pub fn close_up(&mut self, index: usize) {
        self.gaps[index].close_up();
    }

    /// Writes tokens on the current line. Where a comment ends it, they go on one level below
    /// `indent`.
    pub fn write(&mut self, range: Range<usize>, indent: usize) {
        for index in range {
            if self.must_break(index) {
                self.new_line(index, indent + 1);
            }
            let token = self.tokens[index];
            if !self.starts_line(index) {
                let has_comments = !self.gaps[index].comments.is_empty();
                self.comments(index, indent, false);
                let is_punctuation =
                    token.kind == TokenKind::Close || matches!(token.text, "," | ";");
                if self.roles[index].spaced || (has_comments && !is_punctuation) {
                    self.push(" ");
                }
            }
            self.push(token.text);
        }
    }

    /// Puts the token at `index` at the start of a line. Comments before a closer stay with what it
    /// closes.
    pub fn new_line(&mut self, index: usize, indent: usize) {
        let closes =
            self.tokens[index].kind == TokenKind::Close || self.tokens[index].text == "end";
        self.comments(index, indent + usize::from(closes), false);
        self.break_line(indent, false);
        self.at_line_start = Some(index);
    }

    /// As [`Self::new_line`], for a statement or a rule: one blank line is kept wherever there were
    /// any.
    pub fn new_paragraph(&mut self, index: usize, indent: usize) {
        self.comments(index, indent, true);
        let is_blank =
            self.gaps[index].ends_in_blank_line && self.tokens[index].kind != TokenKind::End;
        self.break_line(indent, is_blank);
        self.at_line_start = Some(index);
    }

    fn comments(&mut self, index: usize, indent: usize, keep_blank_lines: bool) {
        for comment in std::mem::take(&mut self.gaps[index].comments) {
            if comment.starts_line {
                self.break_line(indent, keep_blank_lines && comment.after_blank_line);
            } else if comment.text.starts_with("//") || !self.text.ends_with(['(', '[', '{']) {
                self.push(" ");
            }
            self.push(comment.text);
        }
    }

    fn break_line(&mut self, indent: usize, leave_blank_line: bool) {
        if self.text.is_empty() {
            return;
        }
        for _ in 0..=usize::from(leave_blank_line) {
            self.push(self.line_ending);
        }
        for _ in 0..indent.min(MAX_INDENT) {
            self.push(INDENT);
        }
    }

    fn push(&mut self, text: &str) {
        self.text.push_str(text);
        self.column = match text.rsplit_once('\n') {
            Some((_, last_line)) => width(last_line),
            None => self.column + width(text),
        };
    }
}
