//! XML as events, from a text that arrives piece by piece. No entity is expanded but the five that XML itself has.

use std::borrow::Cow;

use encoding_rs::Encoding;
use quick_xml::Reader;
use quick_xml::errors::{Error, SyntaxError};
use quick_xml::escape::{EscapeError, resolve_xml_entity, unescape_with};
use quick_xml::events::{BytesStart, Event};
use vtl_io::limits::{MAX_NESTING, MAX_VALUE_BYTES};

use super::fault::{MessageError, Parsing};

pub(super) trait Handler {
    fn start(&mut self, tag: &Tag<'_>) -> Parsing<()>;
    fn text(&mut self, text: &[u8], offset: u64) -> Parsing<()>;
    fn end(&mut self) -> Parsing<()>;
}

/// The start of an element. Its bytes are UTF-8.
pub(super) struct Tag<'a> {
    inner: &'a BytesStart<'a>,
    /// The element's name, without its prefix.
    pub name: &'a [u8],
    pub offset: u64,
}

impl Tag<'_> {
    /// Hands on each attribute's name, with its prefix, and its value.
    #[inline]
    pub fn for_each_attribute(
        &self,
        mut take: impl FnMut(&[u8], &[u8]) -> Parsing<()>,
    ) -> Parsing<()> {
        let is_escaped = |text: &[u8]| {
            text.iter()
                .fold(false, |any, byte| any | (*byte == b'&') | (*byte < b' '))
        };
        let may_be_escaped = is_escaped(self.inner);
        for attribute in self.inner.attributes().with_checks(false) {
            let attribute = attribute.map_err(|_| self.fault("has a malformed attribute"))?;
            if may_be_escaped && is_escaped(&attribute.value) {
                take(
                    attribute.key.0,
                    self.unescaped(&attribute.value)?.as_bytes(),
                )?;
            } else {
                take(attribute.key.0, &attribute.value)?;
            }
        }
        Ok(())
    }

    fn unescaped(&self, value: &[u8]) -> Parsing<String> {
        let blanked = String::from_utf8_lossy(value)
            .replace("\r\n", " ")
            .replace(['\t', '\r', '\n'], " ");
        unescape_with(&blanked, resolve_xml_entity)
            .map(Cow::into_owned)
            .map_err(|error| match error {
                EscapeError::UnrecognizedEntity(_, name) => unknown_entity(self.offset, &name),
                _ => self.fault("has a stray `&` in an attribute"),
            })
    }

    /// An error at this element. `cause` completes a sentence about it.
    pub fn fault(&self, cause: &str) -> MessageError {
        MessageError::new(
            self.offset,
            format!("<{:.80}> {cause}", String::from_utf8_lossy(self.name)),
        )
    }
}

fn unknown_entity(offset: u64, name: &str) -> MessageError {
    MessageError::new(
        offset,
        format!("`&{name:.80};` is an entity, and entities are never followed"),
    )
}

/// A name without its prefix.
pub(super) fn local_name(name: &[u8]) -> &[u8] {
    name.rsplit(|byte| *byte == b':').next().unwrap_or(name)
}

/// The encoding that the declaration names, unless it is UTF-8 or one that only a byte-order mark can tell.
pub(super) fn declared_encoding(head: &[u8]) -> Option<&'static Encoding> {
    let Ok(Event::Decl(declaration)) =
        Reader::from_reader(head.starts_with(b"<?xml").then_some(head)?).read_event()
    else {
        return None;
    };
    let encoding = Encoding::for_label_no_replacement(&declaration.encoding()?.ok()?)?;
    (encoding != encoding_rs::UTF_8 && encoding.is_ascii_compatible()).then_some(encoding)
}

#[derive(Default)]
pub(super) struct Parser {
    /// The names of the open elements, one after the other, and where each starts.
    names: Vec<u8>,
    starts: Vec<usize>,
    has_root: bool,
    /// Where the stretch of text that is being read began.
    text_start: u64,
    /// How many bytes have been used. The next piece starts there.
    pub offset: u64,
}

impl Parser {
    /// Uses as much of a piece as is whole.
    pub fn feed(&mut self, piece: &[u8], is_last: bool, handler: &mut impl Handler) -> Parsing<()> {
        let start = self.offset;
        let whole = if is_last {
            piece
        } else {
            &piece[..memchr::memrchr(b'>', piece).map_or(0, |at| at + 1)]
        };
        if let Err(error) = simdutf8::compat::from_utf8(whole) {
            let fault =
                MessageError::new(start + error.valid_up_to() as u64, "the text is not UTF-8");
            return Err(MessageError {
                code: vtl_model::codes::BAD_ENCODING,
                ..fault
            });
        }
        // The reader would skip a byte-order mark without counting it.
        let skipped = if whole.starts_with("\u{feff}".as_bytes()) {
            3
        } else {
            0
        };
        let mut reader = Reader::from_reader(&whole[skipped..]);
        (
            reader.config_mut().check_end_names,
            reader.config_mut().allow_unmatched_ends,
        ) = (false, true);
        loop {
            self.offset = start + skipped as u64 + reader.buffer_position();
            match reader.read_event() {
                Ok(Event::Eof) => break,
                Ok(event) => self.handle(
                    &event,
                    start + skipped as u64 + reader.buffer_position(),
                    handler,
                )?,
                Err(Error::Syntax(cause))
                    if !is_last && cause != SyntaxError::InvalidBangMarkup =>
                {
                    break;
                }
                Err(Error::Syntax(cause)) => return Err(MessageError::new(self.offset, cause)),
                Err(error) => return Err(MessageError::new(self.offset, error)),
            }
        }
        match self.starts.last() {
            _ if start + piece.len() as u64 - self.offset > MAX_VALUE_BYTES as u64 => {
                Err(MessageError::too_long(self.offset))
            }
            Some(open) if is_last => {
                let name = String::from_utf8_lossy(&self.names[*open..]);
                Err(MessageError::new(
                    self.offset,
                    format!("the file is cut short: <{name:.80}> is never closed"),
                ))
            }
            None if is_last && !self.has_root => {
                Err(MessageError::new(self.offset, "there is no XML element"))
            }
            _ => Ok(()),
        }
    }

    #[inline]
    fn handle(&mut self, event: &Event<'_>, end: u64, handler: &mut impl Handler) -> Parsing<()> {
        if !matches!(
            event,
            Event::Text(_) | Event::CData(_) | Event::GeneralRef(_)
        ) {
            self.text_start = end;
        }
        if end - self.offset.min(self.text_start) > MAX_VALUE_BYTES as u64 {
            return Err(MessageError::too_long(self.offset));
        }
        match event {
            Event::Start(inner) => {
                self.start(inner, handler)?;
                self.starts.push(self.names.len());
                self.names.extend_from_slice(inner.name().0);
                Ok(())
            }
            Event::Empty(inner) => self.start(inner, handler).and_then(|()| handler.end()),
            Event::End(end) => match self.starts.pop() {
                Some(start) if self.names[start..] == *end.name().0 => {
                    self.names.truncate(start);
                    handler.end()
                }
                _ => {
                    let name = String::from_utf8_lossy(end.name().0);
                    Err(MessageError::new(
                        self.offset,
                        format!("</{name:.80}> does not close the element that is open"),
                    ))
                }
            },
            Event::Text(text) => handler.text(text, self.offset),
            Event::CData(text) => handler.text(text, self.offset),
            Event::GeneralRef(reference) => {
                let name = String::from_utf8_lossy(reference);
                let mut buffer = [0; 4];
                let text = match reference.resolve_char_ref() {
                    Ok(Some(character)) => Some(&*character.encode_utf8(&mut buffer)),
                    _ => resolve_xml_entity(&name),
                };
                handler.text(
                    text.ok_or_else(|| unknown_entity(self.offset, &name))?
                        .as_bytes(),
                    self.offset,
                )
            }
            _ => Ok(()),
        }
    }

    #[inline]
    fn start(&mut self, inner: &BytesStart<'_>, handler: &mut impl Handler) -> Parsing<()> {
        let tag = Tag {
            inner,
            name: local_name(inner.name().0),
            offset: self.offset,
        };
        match self.starts.len() {
            0 if self.has_root => return Err(tag.fault("follows the end of the message")),
            MAX_NESTING.. => return Err(MessageError::too_deep(self.offset)),
            _ => self.has_root = true,
        }
        handler.start(&tag)
    }
}
