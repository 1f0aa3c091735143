//! Just enough of VTL's tokens to find the names in a script, and to leave its strings and comments alone.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// A keyword, a plain name, or `AGENCY:ID(VERSION)`.
    Word,
    Quoted,
    /// White space or a comment.
    Blank,
    /// A string, a quoted name or a comment that runs to the end.
    Unclosed,
    Other,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
}

impl<'a> Token<'a> {
    /// The name that it may be, without quotes.
    pub fn name(self) -> Option<&'a str> {
        let mut inner = self.text.chars();
        match self.kind {
            Kind::Word => Some(self.text),
            Kind::Quoted => inner.next().and(inner.next_back()).map(|_| inner.as_str()),
            _ => None,
        }
    }
}

pub(super) fn tokens(mut rest: &str) -> impl Iterator<Item = Token<'_>> {
    std::iter::from_fn(move || {
        let (kind, length) = scan(rest)?;
        let (text, after) = rest.split_at(length);
        rest = after;
        Some(Token { kind, text })
    })
}

fn scan(text: &str) -> Option<(Kind, usize)> {
    let first = text.chars().next()?;
    let closed =
        |kind, end: Option<usize>| end.map_or((Kind::Unclosed, text.len()), |end| (kind, end));
    let quotation = |closers: &[char]| {
        let closes = |&(at, next): &(usize, char)| {
            closers.contains(&next) && !(next == '\'' && text[..at].ends_with('\\'))
        };
        text.char_indices()
            .skip(1)
            .find(closes)
            .map(|(at, closer)| at + closer.len_utf8())
    };
    Some(match first {
        '"' => closed(Kind::Other, quotation(&['"'])),
        '“' | '”' => closed(Kind::Other, quotation(&['“', '”', '"'])),
        '\'' => closed(Kind::Quoted, quotation(&['\''])),
        '‘' | '’' => closed(Kind::Quoted, quotation(&['‘', '’', '\''])),
        _ if text.starts_with("//") => (Kind::Blank, text.find(['\n', '\r']).unwrap_or(text.len())),
        _ if text.starts_with("/*") => {
            closed(Kind::Blank, text[2..].find("*/").map(|inside| inside + 4))
        }
        _ if text.starts_with(":=") => (Kind::Other, 2),
        _ if first.is_whitespace() => (Kind::Blank, text.len() - text.trim_start().len()),
        _ if first.is_ascii_alphanumeric() || first == '_' => (Kind::Word, word_length(text)),
        _ => (Kind::Other, first.len_utf8()),
    })
}

fn word_length(text: &str) -> usize {
    let after_name = |text| {
        str::trim_start_matches(text, |c: char| {
            c.is_ascii_alphanumeric() || c == '_' || c == '.'
        })
    };
    let mut rest = after_name(text);
    if let Some(id) = rest
        .strip_prefix(':')
        .filter(|id| id.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_'))
    {
        rest = after_name(id);
        let version = rest
            .strip_prefix('(')
            .map(|rest| rest.trim_start_matches(|c| "0123456789.+*~".contains(c)));
        rest = version
            .and_then(|rest| rest.strip_prefix(')'))
            .unwrap_or(rest);
    }
    text.len() - rest.len()
}

/// A name as a script has it, in quotes unless it is plainly no keyword.
pub(super) fn written(name: &str) -> String {
    let is_plain = name.starts_with(|c: char| c.is_ascii_uppercase())
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    if is_plain {
        name.to_owned()
    } else {
        format!("'{}'", name.replace('\\', "").replace('\'', "\\'"))
    }
}
