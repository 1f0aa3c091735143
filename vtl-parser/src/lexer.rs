//! Cuts a text into tokens. It never fails: what is not VTL becomes a token that the grammar refuses.

use crate::token::{Kind, Token};
use crate::words;

pub(crate) struct Lexed<'a> {
    pub tokens: Vec<Token<'a>>,
    pub comments: Vec<Token<'a>>,
}

pub(crate) fn lex(text: &str) -> Lexed<'_> {
    let (mut tokens, mut comments) = (Vec::<Token>::new(), Vec::new());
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
        if kind == Kind::Comment {
            comments.push(token);
            continue;
        }
        if matches!(previous.text, "define" | "end") && kind == Kind::Word {
            in_rules = previous.text == "define" && token.text != "operator";
        }
        tokens.push(token);
    }
}

/// The kind and length of the token that `text` starts with. At the start of a rule, `a:b` is a label and a name.
pub(crate) fn scan(text: &str, starts_rule: bool) -> Option<(Kind, usize)> {
    let first = text.chars().next()?;
    let closed =
        |kind, end: Option<usize>| end.map_or((Kind::Unclosed, text.len()), |end| (kind, end));
    Some(match first {
        'a'..='z' | 'A'..='Z' | '_' => word(text, !starts_rule),
        '0'..='9' => number(text.as_bytes()).unwrap_or_else(|| word(text, false)),
        '.' => (Kind::Stray, name_end(text.as_bytes(), 0)),
        '"' => closed(Kind::String, quotation_end(text, &['"'], false)),
        '“' | '”' => closed(Kind::String, quotation_end(text, &['“', '”', '"'], false)),
        '\'' => closed(Kind::Quoted, quotation_end(text, &['\''], true)),
        '‘' | '’' => closed(Kind::Quoted, quotation_end(text, &['‘', '’', '\''], true)),
        '(' | '[' | '{' => (Kind::Open, 1),
        ')' | ']' | '}' => (Kind::Close, 1),
        _ => match text.as_bytes() {
            [b'/', b'/', ..] => (Kind::Comment, text.find(['\n', '\r']).unwrap_or(text.len())),
            [b'/', b'*', ..] => {
                closed(Kind::Comment, text[2..].find("*/").map(|inside| inside + 4))
            }
            [b':' | b'<' | b'>', b'=', ..] | [b'<', b'>', ..] | [b'|', b'|', ..] => {
                (Kind::Symbol, 2)
            }
            [
                b'+' | b'-' | b'*' | b'/' | b'=' | b'<' | b'>' | b'#' | b',' | b';' | b':',
                ..,
            ] => (Kind::Symbol, 1),
            _ => (Kind::Stray, first.len_utf8()),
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

/// `None` if the text goes on as a name does: `2022Q1`, `1.2.3`.
fn number(bytes: &[u8]) -> Option<(Kind, usize)> {
    let (mut kind, mut end) = (Kind::Integer, digits_end(bytes, 0));
    if bytes.get(end) == Some(&b'.') {
        (kind, end) = (Kind::Number, digits_end(bytes, end + 1));
    }
    match bytes[end..] {
        [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+', b'0'..=b'9', ..] => {
            end = digits_end(bytes, end + 2)
        }
        [b'e' | b'E', b'-', b'0'..=b'9', ..] => {
            (kind, end) = (Kind::Number, digits_end(bytes, end + 2))
        }
        _ => {}
    }
    (name_end(bytes, end) == end).then_some((kind, end))
}

fn word(text: &str, may_be_agency: bool) -> (Kind, usize) {
    let bytes = text.as_bytes();
    let end = name_end(bytes, 0);
    match bytes[end..] {
        [b':', b'a'..=b'z' | b'A'..=b'Z' | b'_', ..] if may_be_agency => {
            let id_end = name_end(bytes, end + 1);
            (
                Kind::Word,
                key_end(bytes, version_end(bytes, id_end).unwrap_or(id_end)),
            )
        }
        [b'\\', b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'_', ..] => {
            (Kind::Word, name_end(bytes, end + 1))
        }
        _ if &text[..end] == "_" => (Kind::Symbol, end),
        _ if words::is_reserved(&text[..end]) => (Kind::Reserved, end),
        _ => (Kind::Word, end),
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
