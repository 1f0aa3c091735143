//! Chooses the line breaks. What fits stays on one line. Anything else is cut at its loosest seam
//! (see `roles`), and each part is treated the same way.

use std::ops::Range;

use super::comments;
use super::roles::{self, Seam, TokenRole};
use super::writer::TokenWriter;
use crate::grammar::ParseOutline;
use crate::token::{Token, TokenKind, TokenizedScript};
use crate::{stack, words};

/// A comparison is not cut if one of its sides is at most this wide.
const SHORT_SIDE: usize = 30;

/// Lays out a script. `source` must have no syntax error, and must end in `;` unless it is empty.
pub(super) fn script(
    source: TokenizedScript,
    outline: &ParseOutline,
    comments: &[Token],
) -> String {
    let statements = statements(source);
    let roles = roles::roles(source, outline, &statements);
    let (gaps, line_ending) = comments::gaps(source, comments);
    let mut layout = LineBreaker {
        source,
        roles: &roles,
        out: TokenWriter::new(source.tokens, &roles, gaps, line_ending),
    };
    let mut after_definition = false;
    for statement in statements {
        let is_definition = layout.text(statement.start) == "define";
        if is_definition || after_definition {
            layout.out.set_apart(statement.start);
        }
        layout.out.new_paragraph(statement.start, 0);
        if is_definition {
            layout.definition(statement)
        } else {
            layout.part(statement, 0, Lines::Hanging)
        }
        after_definition = is_definition;
    }
    layout.out.new_paragraph(source.end(), 0);
    let text = layout.out.finish();
    if source.text.starts_with('\u{feff}') {
        format!("\u{feff}{text}")
    } else {
        text
    }
}

fn statements(source: TokenizedScript) -> Vec<Range<usize>> {
    let mut statements = Vec::new();
    let mut start = 0;
    let mut in_definition = false;
    for (index, token) in source.tokens.iter().enumerate() {
        match token.text {
            "define" if index == start => in_definition = true,
            "end" => in_definition = false,
            ";" if !in_definition => {
                statements.push(std::mem::replace(&mut start, index + 1)..index + 1)
            }
            _ => {}
        }
    }
    statements
}

/// Where a part's later lines start.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Lines {
    /// They start under its first line. This suits a part that stands alone in its brackets or
    /// after its `:=`.
    Flush,
    /// They are indented one level, to tell them from the part's neighbours.
    Hanging,
}

impl Lines {
    fn indent(self, first_line: usize) -> usize {
        first_line + usize::from(self == Self::Hanging)
    }
}

struct LineBreaker<'a> {
    source: TokenizedScript<'a>,
    roles: &'a [TokenRole],
    out: TokenWriter<'a>,
}

/// Cuts a range before each of `starts` that lies inside it.
fn cut(range: Range<usize>, starts: impl IntoIterator<Item = usize>) -> Vec<Range<usize>> {
    let mut start = range.start;
    let inside = starts
        .into_iter()
        .filter(|&index| range.start < index && index < range.end);
    inside
        .chain([range.end])
        .map(|end| std::mem::replace(&mut start, end)..end)
        .collect()
}

impl<'a> LineBreaker<'a> {
    fn text(&self, index: usize) -> &'a str {
        self.source.at(index).text(0)
    }

    /// The tokens of a range that lie in no brackets, `if` or `case`.
    fn outermost(&self, range: Range<usize>) -> impl Iterator<Item = usize> + use<'a> {
        roles::siblings(self.roles, range)
    }

    fn find(&self, range: Range<usize>, keywords: &[&str]) -> Vec<usize> {
        self.outermost(range)
            .filter(|&index| keywords.contains(&self.text(index)))
            .collect()
    }

    fn definition(&mut self, range: Range<usize>) {
        let [is, end] = self.find(range.clone(), &["is", "end"])[..] else {
            return self.out.write(range, 0);
        };
        self.sequence(range.start..is + 1, 0);
        let is_operator = self.text(range.start + 1) == "operator";
        self.out.close_up(is + 1);
        for rule in cut(
            is + 1..end,
            self.find(is + 1..end, &[";"])
                .into_iter()
                .map(|separator| separator + 1),
        ) {
            self.out.new_paragraph(rule.start, 1);
            if is_operator {
                self.part(rule, 1, Lines::Flush)
            } else {
                self.rule(rule)
            }
        }
        self.out.new_line(end, 0);
        self.out.write(end..range.end, 0);
    }

    /// Writes a rule. The label of a long rule gets a line of its own.
    fn rule(&mut self, range: Range<usize>) {
        if self.text(range.start + 1) != ":" || self.out.fits(range.clone()) {
            return self.part(range, 1, Lines::Hanging);
        }
        let body = range.start + 2..range.end;
        self.out.write(range.start..body.start, 1);
        let has_sections = matches!(self.loosest_seam(body.clone()), Some((Seam::Section, _)));
        self.on_new_line(
            body,
            2,
            if has_sections {
                Lines::Flush
            } else {
                Lines::Hanging
            },
        );
    }

    /// Writes one or more tokens, starting on the current line, whose level is `indent`.
    fn part(&mut self, range: Range<usize>, indent: usize, lines: Lines) {
        if self.out.must_break(range.start) {
            self.on_new_line(range, indent + 1, lines);
        } else if self.out.fits(range.clone()) {
            self.out.write(range, indent);
        } else {
            self.broken(range, indent, lines);
        }
    }

    fn on_new_line(&mut self, range: Range<usize>, indent: usize, lines: Lines) {
        self.out.new_line(range.start, indent);
        self.part(range, indent, lines);
    }

    /// Writes the first part on the current line, and each other part on a line of its own at the
    /// level `later`.
    fn stack(&mut self, parts: Vec<Range<usize>>, indent: usize, later: usize) {
        let mut parts = parts.into_iter();
        if let Some(first) = parts.next() {
            self.part(first, indent, Lines::Hanging);
        }
        for part in parts {
            self.on_new_line(part, later, Lines::Hanging);
        }
    }

    /// As [`Self::stack`], but with as many parts on a line as fit.
    fn fill(&mut self, parts: Vec<Range<usize>>, indent: usize, later: usize) {
        for (position, part) in parts.into_iter().enumerate() {
            if position == 0 || self.out.fits(part.clone()) {
                self.part(part, indent, Lines::Hanging);
            } else {
                self.on_new_line(part, later, Lines::Hanging);
            }
        }
    }

    fn broken(&mut self, range: Range<usize>, indent: usize, lines: Lines) {
        stack::with_stack(|| {
            let Some((seam, parts)) = self.loosest_seam(range.clone()) else {
                return self.sequence(range, indent);
            };
            match seam {
                Seam::Comma => self.list(parts, indent),
                Seam::Assignment => self.assignment(parts, indent),
                Seam::Infix(_)
                    if parts
                        .iter()
                        .skip(1)
                        .all(|part| self.is_plain(part.start + 1..part.end)) =>
                {
                    self.fill(parts, indent, lines.indent(indent));
                }
                Seam::Infix(_) | Seam::Section => self.stack(parts, indent, lines.indent(indent)),
            }
        });
    }

    /// The seam to cut at, and the two or more parts that it gives.
    fn loosest_seam(&self, range: Range<usize>) -> Option<(Seam, Vec<Range<usize>>)> {
        let cut_at = |index: usize| {
            let seam = self.roles[index].seam?;
            let start = index + usize::from(matches!(seam, Seam::Comma | Seam::Assignment));
            let is_inside = range.start < start && start < range.end;
            let stays_whole = || {
                let narrower = self
                    .out
                    .width(range.start..start)
                    .min(self.out.width(start..range.end));
                seam == Seam::comparison()
                    && (narrower <= SHORT_SIDE || self.text(index + 1) == "{")
            };
            (is_inside && !stays_whole()).then_some((seam, start))
        };
        let seams: Vec<_> = self.outermost(range.clone()).filter_map(cut_at).collect();
        let loosest = seams.iter().map(|&(seam, _)| seam).min()?;
        let starts = seams
            .into_iter()
            .filter(|&(seam, _)| seam == loosest)
            .map(|(_, start)| start);
        Some((loosest, cut(range, starts)))
    }

    /// Whether it is one name or literal, with any sign, qualifier or separator.
    fn is_plain(&self, range: Range<usize>) -> bool {
        range.skip(1).all(|index| {
            !self.roles[index].spaced && self.source.at(index).kind(0) != TokenKind::Open
        })
    }

    /// Writes items with commas. Keywords before them, such as `calc` or `group by`, get a line of
    /// their own.
    fn list(&mut self, mut items: Vec<Range<usize>>, mut indent: usize) {
        if let Some(first) = items
            .first_mut()
            .filter(|first| self.roles[first.start].seam == Some(Seam::Section))
        {
            let keywords = 1 + usize::from(matches!(self.text(first.start + 1), "by" | "except"));
            if keywords < first.len() {
                self.out.write(first.start..first.start + keywords, indent);
                first.start += keywords;
                indent += 1;
                self.out.new_line(first.start, indent);
            }
        }
        if items.iter().all(|item| self.is_plain(item.clone())) {
            self.fill(items, indent, indent);
        } else {
            self.stack(items, indent, indent);
        }
    }

    fn assignment(&mut self, parts: Vec<Range<usize>>, indent: usize) {
        let [target, value] = &parts[..] else {
            return self.stack(parts, indent, indent + 1);
        };
        self.out.write(target.clone(), indent);
        if self.loosest_seam(value.clone()).is_some() {
            self.on_new_line(value.clone(), indent + 1, Lines::Flush);
        } else {
            self.part(value.clone(), indent, Lines::Hanging);
        }
    }

    /// Writes tokens that have no seam. Only their brackets, `if` and `case` can be broken.
    fn sequence(&mut self, range: Range<usize>, indent: usize) {
        let steps: Vec<_> = self
            .outermost(range.clone())
            .filter(|&index| self.is_clause(index))
            .collect();
        if steps.len() > 1 && !self.out.fits(range.clone()) {
            let parts = cut(range.clone(), steps);
            // After a call that was broken, the clauses line up with its closing bracket.
            let head_is_broken = parts
                .first()
                .is_some_and(|head| !self.out.fits(head.clone()) && self.text(head.end - 1) == ")");
            return self.stack(parts, indent, indent + usize::from(!head_is_broken));
        }
        let openers: Vec<_> = self
            .outermost(range.clone())
            .filter(|&index| self.roles[index].next_sibling > index + 1)
            .collect();
        let mut written = range.start;
        for (position, &opener) in openers.iter().enumerate() {
            self.out.write(written..opener, indent);
            written = self.roles[opener].next_sibling;
            // What follows, up to the next chance to break, must fit too.
            let line_end = openers.get(position + 1).map_or(range.end, |next| next + 1);
            if self.out.fits(opener..line_end) {
                self.out.write(opener..written, indent);
            } else if self.source.at(opener).kind(0) == TokenKind::Open {
                self.brackets(opener..written, indent);
            } else {
                return self.conditional(opener..range.end, indent);
            }
        }
        self.out.write(written..range.end, indent);
    }

    fn is_clause(&self, opener: usize) -> bool {
        self.text(opener) == "["
            && !self.roles[opener + 1].is_operand
            && words::starts_clause(self.text(opener + 1))
    }

    fn brackets(&mut self, range: Range<usize>, indent: usize) {
        let body = range.start + 1 + usize::from(self.is_clause(range.start))..range.end - 1;
        let has_comments = (range.start + 1..range.end)
            .take(3)
            .any(|index| self.out.must_break(index));
        if body.len() <= 1 && !has_comments && self.out.width(range.clone()) <= SHORT_SIDE {
            return self.out.write(range, indent);
        }
        self.out.write(range.start..body.start, indent);
        if !body.is_empty() {
            self.out.new_line(body.start, indent + 1);
            let before = self.source.at(body.start);
            let is_join = before.text(-1) == "(" && before.text(-2).ends_with("_join");
            // Each calculation, and each operand and clause of a join, gets a line even if they
            // would all fit on one.
            match self.loosest_seam(body.clone()) {
                Some((Seam::Section | Seam::Comma, _)) if is_join => {
                    stack::with_stack(|| {
                        self.stack(self.join_parts(body.clone()), indent + 1, indent + 1)
                    });
                }
                Some((Seam::Section, _)) => self.broken(body.clone(), indent + 1, Lines::Flush),
                Some((Seam::Comma, _)) if matches!(before.text(-1), "calc" | "aggr") => {
                    self.broken(body.clone(), indent + 1, Lines::Flush);
                }
                _ => self.part(body.clone(), indent + 1, Lines::Flush),
            }
        }
        self.out.new_line(body.end, indent);
        self.out.write(body.end..range.end, indent);
    }

    /// The operands of a join, and then its clauses.
    fn join_parts(&self, body: Range<usize>) -> Vec<Range<usize>> {
        let sections = self
            .outermost(body.clone())
            .filter(|&index| self.roles[index].seam == Some(Seam::Section));
        let mut clauses = cut(body, sections);
        let operands = clauses.remove(0);
        [
            cut(
                operands.clone(),
                self.find(operands, &[","])
                    .into_iter()
                    .map(|comma| comma + 1),
            ),
            clauses,
        ]
        .concat()
    }

    /// Writes an `if` or a `case`, and the rest of its part.
    fn conditional(&mut self, range: Range<usize>, indent: usize) {
        if !self.out.starts_line(range.start) {
            return self.on_new_line(range, indent + 1, Lines::Flush);
        }
        let inside = range.start + 1..self.roles[range.start].next_sibling;
        let branch_indent = indent + usize::from(self.text(range.start) == "case");
        let mut branches = cut(range.clone(), self.find(inside, &["when", "else"])).into_iter();
        if let Some(first) = branches.next() {
            self.branch(first, indent);
        }
        for branch in branches {
            self.out.new_line(branch.start, branch_indent);
            self.branch(branch, branch_indent);
        }
    }

    fn branch(&mut self, range: Range<usize>, indent: usize) {
        if self.out.fits(range.clone()) {
            return self.out.write(range, indent);
        }
        // The keyword is written apart, since the search for `then` would skip from an `if` over
        // all its branches.
        let keyword_end = range.start + 1;
        self.out.write(range.start..keyword_end, indent);
        if keyword_end < range.end {
            let parts = cut(
                keyword_end..range.end,
                self.find(keyword_end..range.end, &["then"]),
            );
            self.stack(parts, indent, indent + 1);
        }
    }
}
