//! Cuts a text into tokens. It never fails: what is not VTL becomes a token that the grammar
//! refuses.

use crate::token::{Token, TokenKind};
use crate::words;

pub(crate) struct Lexed<'a> {
    pub tokens: Vec<Token<'a>>,
    pub comments: Vec<Token<'a>>,
}

pub(crate) fn lex(text: &str) -> Lexed<'_> {
    let mut tokens = Vec::<Token>::new();
    let mut comments = Vec::new();
    let mut rest = text.strip_prefix('\u{feff}').unwrap_or(text);
    let mut in_rules = false;
    loop {
        rest = rest.trim_start_matches([' ', '\t', '\r', '\n', '\x0c', '\u{a0}']);
        let previous = tokens.last().copied().unwrap_or(Token::END);
        let Some((kind, length)) = scan(rest, in_rules && matches!(previous.text, "is" | ";"))
        else {
            tokens.push(Token {
                start: previous.end(),
                ..Token::END
            });
            return Lexed { tokens, comments };
        };
        let token = Token {
            kind,
            text: &rest[..length],
            start: (text.len() - rest.len()) as u32,
        };
        rest = &rest[length..];
        if kind == TokenKind::Comment {
            comments.push(token);
            continue;
        }
        if matches!(previous.text, "define" | "end") && kind == TokenKind::Word {
            in_rules = previous.text == "define" && token.text != "operator";
        }
        tokens.push(token);
    }
}

/// The kind and length of the token that `text` starts with. At the start of a rule, `a:b` is a
/// label and a name.
pub(crate) fn scan(text: &str, starts_rule: bool) -> Option<(TokenKind, usize)> {
    let first = text.chars().next()?;
    let closed =
        |kind, end: Option<usize>| end.map_or((TokenKind::Unclosed, text.len()), |end| (kind, end));
    Some(match first {
        'a'..='z' | 'A'..='Z' | '_' => word(text, !starts_rule),
        '0'..='9' => number(text.as_bytes()).unwrap_or_else(|| word(text, false)),
        '.' => (TokenKind::Stray, name_end(text.as_bytes(), 0)),
        '"' => closed(TokenKind::String, quotation_end(text, &['"'], false)),
        '“' | '”' => closed(
            TokenKind::String,
            quotation_end(text, &['“', '”', '"'], false),
        ),
        '\'' => closed(TokenKind::Quoted, quotation_end(text, &['\''], true)),
        '‘' | '’' => closed(
            TokenKind::Quoted,
            quotation_end(text, &['‘', '’', '\''], true),
        ),
        '(' | '[' | '{' => (TokenKind::Open, 1),
        ')' | ']' | '}' => (TokenKind::Close, 1),
        _ => match text.as_bytes() {
            [b'/', b'/', ..] => (
                TokenKind::Comment,
                text.find(['\n', '\r']).unwrap_or(text.len()),
            ),
            [b'/', b'*', ..] => closed(
                TokenKind::Comment,
                text[2..].find("*/").map(|inside| inside + 4),
            ),
            [b':' | b'<' | b'>', b'=', ..] | [b'<', b'>', ..] | [b'|', b'|', ..] => {
                (TokenKind::Symbol, 2)
            }
            [
                b'+' | b'-' | b'*' | b'/' | b'=' | b'<' | b'>' | b'#' | b',' | b';' | b':',
                ..,
            ] => (TokenKind::Symbol, 1),
            _ => (TokenKind::Stray, first.len_utf8()),
        },
    })
}

fn quotation_end(text: &str, closers: &[char], has_escapes: bool) -> Option<usize> {
    let is_escaped =
        |at: usize, character| has_escapes && character == '\'' && text[..at].ends_with('\\');
    text.char_indices()
        .skip(1)
        .find(|&(at, character)| closers.contains(&character) && !is_escaped(at, character))
        .map(|(at, closer)| at + closer.len_utf8())
}

fn run_end(bytes: &[u8], start: usize, belongs: impl Fn(u8) -> bool) -> usize {
    start
        + bytes
            .iter()
            .skip(start)
            .take_while(|&&byte| belongs(byte))
            .count()
}

fn name_end(bytes: &[u8], start: usize) -> usize {
    run_end(bytes, start, |byte| {
        byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'.'
    })
}

fn digits_end(bytes: &[u8], start: usize) -> usize {
    run_end(bytes, start, |byte| byte.is_ascii_digit())
}

/// The kind and end of a number. Returns `None` if the text goes on as a name does: `2022Q1`,
/// `1.2.3`.
fn number(bytes: &[u8]) -> Option<(TokenKind, usize)> {
    let mut kind = TokenKind::Integer;
    let mut end = digits_end(bytes, 0);
    if bytes.get(end) == Some(&b'.') {
        kind = TokenKind::Number;
        end = digits_end(bytes, end + 1);
    }
    match bytes[end..] {
        [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+', b'0'..=b'9', ..] => {
            end = digits_end(bytes, end + 2)
        }
        [b'e' | b'E', b'-', b'0'..=b'9', ..] => {
            kind = TokenKind::Number;
            end = digits_end(bytes, end + 2);
        }
        _ => {}
    }
    (name_end(bytes, end) == end).then_some((kind, end))
}

fn word(text: &str, may_be_agency: bool) -> (TokenKind, usize) {
    let bytes = text.as_bytes();
    let end = name_end(bytes, 0);
    match bytes[end..] {
        [b':', b'a'..=b'z' | b'A'..=b'Z' | b'_', ..] if may_be_agency => {
            let id_end = name_end(bytes, end + 1);
            (
                TokenKind::Word,
                key_end(bytes, version_end(bytes, id_end).unwrap_or(id_end)),
            )
        }
        [b'\\', b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'_', ..] => {
            (TokenKind::Word, name_end(bytes, end + 1))
        }
        _ if &text[..end] == "_" => (TokenKind::Symbol, end),
        _ if words::is_reserved(&text[..end]) => (TokenKind::Reserved, end),
        _ => (TokenKind::Word, end),
    }
}

/// The end of `(1.0)`, `(1.+)` or `(*)`.
fn version_end(bytes: &[u8], start: usize) -> Option<usize> {
    let mut part = (bytes.get(start) == Some(&b'(')).then_some(start + 1)?;
    loop {
        let end = digits_end(bytes, part);
        match (end > part, &bytes[end..]) {
            (true, [b'.', ..]) => part = end + 1,
            (true, [b')', ..]) => return Some(end + 1),
            (false, [b'_' | b'+' | b'*' | b'~', b')', ..]) => return Some(end + 2),
            _ => return None,
        }
    }
}

/// The end of `:A.USD...`, or `start` if there is no key.
fn key_end(bytes: &[u8], start: usize) -> usize {
    match bytes.get(start) {
        Some(b':') => Some(name_end(bytes, start + 1))
            .filter(|&end| end > start + 1)
            .unwrap_or(start),
        _ => start,
    }
}
