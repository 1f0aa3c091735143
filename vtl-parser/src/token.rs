//! Tokens, and ways to look at them.

use vtl_model::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TokenKind {
    /// A plain, SDMX-style or namespaced name. The grammar reads some of these as keywords.
    Word,
    /// A keyword that is never a name.
    Reserved,
    Quoted,
    Integer,
    Number,
    String,
    Open,
    Close,
    Symbol,
    Comment,
    /// A string, quoted name or comment that runs to the end of the text.
    Unclosed,
    /// Text that is no token of VTL.
    Stray,
    End,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Token<'a> {
    pub kind: TokenKind,
    /// The text as written, with any quotes. So a string or a quoted name never equals a keyword.
    pub text: &'a str,
    pub start: u32,
}

impl<'a> Token<'a> {
    pub const END: Self = Self {
        kind: TokenKind::End,
        text: "",
        start: 0,
    };

    pub fn end(self) -> u32 {
        self.start + self.text.len() as u32
    }

    pub fn span(self, script: u32) -> Span {
        Span {
            script,
            start: self.start,
            end: self.end(),
        }
    }

    pub fn is_name(self) -> bool {
        matches!(self.kind, TokenKind::Word | TokenKind::Quoted)
    }

    /// What stands between the quotes of a string or a quoted name.
    pub fn unquoted(self) -> &'a str {
        let mut characters = self.text.chars();
        characters.next();
        characters.next_back();
        characters.as_str()
    }
}

/// A script and its tokens, of which the last is [`TokenKind::End`].
#[derive(Clone, Copy)]
pub(crate) struct TokenizedScript<'a> {
    pub text: &'a str,
    pub script: u32,
    pub tokens: &'a [Token<'a>],
}

impl<'a> TokenizedScript<'a> {
    pub fn at(self, index: usize) -> TokenCursor<'a> {
        TokenCursor {
            tokens: self.tokens,
            index,
        }
    }

    /// The index of the [`TokenKind::End`] token.
    pub fn end(self) -> usize {
        self.tokens.len() - 1
    }

    /// From the token at `start` up to the one at `end`, which is left out.
    pub fn span(self, start: usize, end: usize) -> Span {
        let first = self.at(start).token(0).span(self.script);
        if end > start {
            first.to(self.at(end).token(-1).span(self.script))
        } else {
            first
        }
    }

    /// Whether a line break parts this token from the one before.
    pub fn starts_line(self, index: usize) -> bool {
        let place = self.at(index);
        let gap = place.token(-1).end() as usize..place.token(0).start as usize;
        self.text
            .get(gap)
            .is_some_and(|gap| gap.contains(['\n', '\r']))
    }
}

/// A position among tokens. Offsets count from it, and past either end lies [`Token::END`].
#[derive(Clone, Copy)]
pub(crate) struct TokenCursor<'a> {
    tokens: &'a [Token<'a>],
    index: usize,
}

impl<'a> TokenCursor<'a> {
    pub fn token(self, offset: isize) -> Token<'a> {
        self.tokens
            .get(self.index.wrapping_add_signed(offset))
            .copied()
            .unwrap_or(Token::END)
    }

    pub fn text(self, offset: isize) -> &'a str {
        self.token(offset).text
    }

    pub fn kind(self, offset: isize) -> TokenKind {
        self.token(offset).kind
    }

    pub fn is_name(self, offset: isize) -> bool {
        self.token(offset).is_name()
    }

    /// Whether `<-` starts here. It is two tokens, since `x<-5` is a comparison anywhere but at the
    /// start of a statement.
    pub fn is_arrow(self, offset: isize) -> bool {
        let less = self.token(offset);
        let minus = self.token(offset + 1);
        less.text == "<" && minus.text == "-" && less.end() == minus.start
    }

    pub fn starts_assignment(self) -> bool {
        self.is_name(0) && (self.text(1) == ":=" || self.is_arrow(1))
    }

    pub fn starts_definition(self) -> bool {
        self.text(0) == "define"
            && self.text(-1) != "end"
            && matches!(
                self.text(1),
                "operator" | "datapoint" | "hierarchical" | "viral" | "ruleset"
            )
    }
}
