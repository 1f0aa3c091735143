//! Messages on a stream. `lsp_server` reads them too, but gives up at the first that is malformed.

use std::io::{self, BufRead, Read, Write};

use lsp_server::{ErrorCode, Message};
use serde_json::{Value, json};

/// Room for the largest script with every character escaped.
const MOST_BYTES: u64 = 8 * vtl_parser::MAX_SCRIPT_BYTES as u64;
const LONGEST_HEADER: u64 = 4096;
const LENGTH_HEADER: &str = "content-length:";

pub enum Incoming {
    Message(Message),
    /// With the id that it seems to have, or null.
    Malformed(Value, ErrorCode, String),
}

/// `None` at the end of the stream.
pub fn read(input: &mut impl BufRead) -> io::Result<Option<Incoming>> {
    let Some(length) = read_headers(input)? else {
        return Ok(None);
    };
    if length > MOST_BYTES {
        io::copy(&mut input.take(length), &mut io::sink())?;
        let refusal = format!(
            "the message has {length} bytes, and the limit is {} MiB",
            MOST_BYTES >> 20
        );
        return Ok(Some(Incoming::Malformed(
            Value::Null,
            ErrorCode::InvalidRequest,
            refusal,
        )));
    }
    let mut body = Vec::new();
    input.take(length).read_to_end(&mut body)?;
    // Editors pass on whatever a buffer holds, and a lost change would leave the two sides with different texts.
    let body = String::from_utf8_lossy(&body);
    Ok(Some(
        match serde_json::from_str(&body)
            .or_else(|_| serde_json::from_str(&without_lone_surrogates(&body)))
        {
            Ok(value) => classify(value),
            Err(cause) => Incoming::Malformed(
                Value::Null,
                ErrorCode::ParseError,
                format!("this is not JSON: {cause}"),
            ),
        },
    ))
}

/// The length of the next body. What comes before that header is passed over, which is the way back after a bad frame.
fn read_headers(input: &mut impl BufRead) -> io::Result<Option<u64>> {
    let mut length = None;
    loop {
        let mut line = Vec::new();
        if input.take(LONGEST_HEADER).read_until(b'\n', &mut line)? == 0 {
            return Ok(None);
        }
        let line = String::from_utf8_lossy(&line).to_ascii_lowercase();
        match line.rsplit_once(LENGTH_HEADER) {
            Some((_, number)) => length = number.trim().parse().ok(),
            None if line.trim().is_empty() && length.is_some() => return Ok(length),
            None => {}
        }
    }
}

fn classify(value: Value) -> Incoming {
    let (id, has_method) = (value.get("id").cloned(), value.get("method").is_some());
    let is_answer = !has_method && (value.get("result").is_some() || value.get("error").is_some());
    match serde_json::from_value(value) {
        Ok(message @ Message::Request(_)) => Incoming::Message(message),
        Ok(message @ Message::Notification(_)) if id.is_none() => Incoming::Message(message),
        Ok(message @ Message::Response(_)) if is_answer => Incoming::Message(message),
        _ => {
            let id = id
                .filter(|id| id.is_number() || id.is_string())
                .unwrap_or_default();
            Incoming::Malformed(
                id,
                ErrorCode::InvalidRequest,
                "this is no request or notification".to_owned(),
            )
        }
    }
}

/// JSON in which each escape of half a character has become one of U+FFFD, which is as wide in UTF-16.
fn without_lone_surrogates(json: &str) -> String {
    let unit = |text: &str| u16::from_str_radix(text.strip_prefix("\\u")?.get(..4)?, 16).ok();
    let (mut mended, mut rest) = (String::new(), json);
    while let Some(start) = rest.find('\\') {
        mended.push_str(&rest[..start]);
        rest = &rest[start..];
        let (length, is_lone) = match (unit(rest), rest.get(6..).and_then(unit)) {
            (Some(0xd800..0xdc00), Some(0xdc00..0xe000)) => (12, false),
            (Some(0xd800..0xe000), _) => (6, true),
            _ => (rest.ceil_char_boundary(2), false),
        };
        mended.push_str(if is_lone { "\\ufffd" } else { &rest[..length] });
        rest = &rest[length..];
    }
    mended + rest
}

/// An error response, which unlike those of `lsp_server` may have a null id.
pub fn refuse(
    output: &mut impl Write,
    id: Value,
    code: ErrorCode,
    message: &str,
) -> io::Result<()> {
    let body =
        json!({"jsonrpc": "2.0", "id": id, "error": {"code": code as i32, "message": message}})
            .to_string();
    write!(output, "Content-Length: {}\r\n\r\n{body}", body.len())?;
    output.flush()
}
