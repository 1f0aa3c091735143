//! What all the messages that we write have in common: their header, and text in XML.

use crate::reference::Reference;

pub(crate) const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";
/// The start of each namespace. The version follows, as in `v2_1`.
pub(crate) const SCHEMAS: &str = "http://www.sdmx.org/resources/sdmxml/schemas";

/// The members that a header must have.
pub(crate) struct Header {
    /// It has only letters, digits and `_`.
    pub id: String,
    pub prepared: String,
    pub sender: String,
}

impl Header {
    /// The header of a message about an artefact, from its agency.
    pub fn about(artefact: &Reference) -> Self {
        let is_plain = |c: char| c.is_ascii_alphanumeric();
        let name = artefact.to_string();
        let words: Vec<&str> = name.trim_end_matches(')').split(|c| !is_plain(c)).collect();
        Self {
            id: words.join("_"),
            prepared: chrono::Utc::now().format("%FT%TZ").to_string(),
            // A sender's id cannot be nested, as an agency's can.
            sender: artefact
                .agency
                .as_deref()
                .unwrap_or_default()
                .replace('.', "_"),
        }
    }

    /// The element with the prefix `message`. It ends with the lines in `rest`.
    pub fn to_xml(&self, rest: &str) -> String {
        let Self {
            id,
            prepared,
            sender,
        } = self;
        format!(
            r#"  <message:Header>
    <message:ID>{id}</message:ID>
    <message:Test>false</message:Test>
    <message:Prepared>{prepared}</message:Prepared>
    <message:Sender id="{sender}"/>
{rest}  </message:Header>
"#
        )
    }
}

/// The first character of some UTF-8 that XML 1.0 cannot hold, not even as a reference.
pub(crate) fn barred_character(text: &[u8]) -> Option<char> {
    // U+FFFE and U+FFFF start with this byte.
    if !text.iter().any(|&byte| byte < b' ' || byte == 0xef) {
        return None;
    }
    String::from_utf8_lossy(text).chars().find(|c| {
        matches!(c, '\0'..'\u{20}' | '\u{fffe}' | '\u{ffff}') && !matches!(c, '\t' | '\n' | '\r')
    })
}

/// Appends text as an attribute's value, in which a parser would turn tabs and line breaks into blanks.
pub(crate) fn escape_attribute(text: &[u8], out: &mut Vec<u8>) {
    for &byte in text {
        match byte {
            b'"' => out.extend_from_slice(b"&quot;"),
            b'\t' => out.extend_from_slice(b"&#9;"),
            b'\n' => out.extend_from_slice(b"&#10;"),
            _ => escape_byte(byte, out),
        }
    }
}

/// Text as an element's content.
pub(crate) fn escaped(text: &str) -> String {
    let mut out = Vec::with_capacity(text.len());
    text.bytes().for_each(|byte| escape_byte(byte, &mut out));
    String::from_utf8_lossy(&out).into_owned()
}

#[inline]
fn escape_byte(byte: u8, out: &mut Vec<u8>) {
    match byte {
        b'&' => out.extend_from_slice(b"&amp;"),
        b'<' => out.extend_from_slice(b"&lt;"),
        b'>' => out.extend_from_slice(b"&gt;"),
        b'\r' => out.extend_from_slice(b"&#13;"),
        _ => out.push(byte),
    }
}
