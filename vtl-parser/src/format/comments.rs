//! What stands between two tokens: comments and blank lines.

use std::mem;

use crate::token::{Token, TokenizedScript};

pub(super) struct Comment<'a> {
    pub text: &'a str,
    pub starts_line: bool,
    pub after_blank_line: bool,
}

impl Comment<'_> {
    fn ends_line(&self) -> bool {
        self.text.starts_with("//")
    }
}

/// The gap before a token.
#[derive(Default)]
pub(super) struct Gap<'a> {
    pub comments: Vec<Comment<'a>>,
    /// Whether a blank line stands right before the token.
    pub ends_in_blank_line: bool,
}

impl Gap<'_> {
    /// Whether its comments put the token on a new line.
    pub fn breaks_line(&self) -> bool {
        self.comments.iter().any(|comment| {
            comment.starts_line || comment.ends_line() || comment.text.contains('\n')
        })
    }

    /// Makes sure of a blank line before the first thing that starts a line.
    pub fn set_apart(&mut self) {
        *self.blank_line() = true;
    }

    /// Removes the blank line before the first thing that starts a line.
    pub fn close_up(&mut self) {
        *self.blank_line() = false;
    }

    fn blank_line(&mut self) -> &mut bool {
        match self.comments.iter_mut().find(|comment| comment.starts_line) {
            Some(comment) => &mut comment.after_blank_line,
            None => &mut self.ends_in_blank_line,
        }
    }
}

/// The gap before each token, and the line ending that the script uses.
pub(super) fn gaps<'a>(
    source: TokenizedScript<'a>,
    comments: &[Token<'a>],
) -> (Vec<Gap<'a>>, &'static str) {
    let mut line_ending = None;
    let mut end = 0;
    let mut line_breaks_before = |token: Token| {
        let blanks = source.text.get(end..token.start as usize).unwrap_or("");
        // A last `;` that was added takes no room in the text.
        end = token.end() as usize
            - usize::from(token.start == source.tokens[source.end()].start && token.text == ";");
        line_ending =
            line_ending.or_else(|| blanks.contains('\n').then(|| blanks.contains("\r\n")));
        blanks
            .matches('\n')
            .count()
            .max(blanks.matches('\r').count())
    };
    let text_end = Token {
        start: source.text.len() as u32,
        ..Token::END
    };
    let mut comments = comments.iter().peekable();
    let mut gaps = Vec::with_capacity(source.tokens.len());
    let mut gap = Gap::default();
    for (index, &token) in source.tokens.iter().enumerate() {
        let is_end = index == source.end();
        while let Some(&comment) = comments.next_if(|comment| is_end || comment.start < token.start)
        {
            let line_breaks = line_breaks_before(comment);
            let starts_line =
                line_breaks > 0 || gap.comments.last().map_or(index == 0, Comment::ends_line);
            gap.comments.push(Comment {
                text: comment.text.trim_end(),
                starts_line,
                after_blank_line: line_breaks > 1,
            });
        }
        gap.ends_in_blank_line = line_breaks_before(if is_end { text_end } else { token }) > 1;
        // A separator moves ahead of the comments before it, which would otherwise put it on a line
        // of its own.
        let moves_up = matches!(token.text, "," | ";") && gap.breaks_line();
        gaps.push(if moves_up {
            Gap::default()
        } else {
            mem::take(&mut gap)
        });
    }
    (
        gaps,
        if line_ending == Some(true) {
            "\r\n"
        } else {
            "\n"
        },
    )
}
