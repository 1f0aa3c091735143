//! A document's text, and the conversion between its byte offsets and the protocol's positions.
//!
//! The `line-index` crate does not fit: it ends lines only at LF, and the protocol also ends them at a lone CR.

use lsp_types::{Position, PositionEncodingKind, Range};
use vtl_model::Span;

/// What the columns of a position count.
#[derive(Clone, Copy, Default)]
pub enum PositionEncoding {
    Utf8,
    #[default]
    Utf16,
    Utf32,
}

impl PositionEncoding {
    pub fn from_name(name: &str) -> Option<Self> {
        [Self::Utf8, Self::Utf16, Self::Utf32]
            .into_iter()
            .find(|encoding| encoding.kind().as_str() == name)
    }

    pub fn kind(self) -> PositionEncodingKind {
        match self {
            Self::Utf8 => PositionEncodingKind::UTF8,
            Self::Utf16 => PositionEncodingKind::UTF16,
            Self::Utf32 => PositionEncodingKind::UTF32,
        }
    }

    fn units(self, character: char) -> usize {
        match self {
            Self::Utf8 => character.len_utf8(),
            Self::Utf16 => character.len_utf16(),
            Self::Utf32 => 1,
        }
    }
}

pub struct DocumentText {
    pub content: String,
    line_starts: Vec<usize>,
    /// The offset after each character outside ASCII, in bytes and in the encoding's units. A search in these
    /// converts a position without walking a long line.
    marks: Vec<(usize, usize)>,
}

impl DocumentText {
    pub fn new(content: String, encoding: PositionEncoding) -> Self {
        let mut line_starts = vec![0];
        let mut marks = vec![(0, 0)];
        let mut units = 0;
        for (start, character) in content.char_indices() {
            units += encoding.units(character);
            match character {
                '\r' if content[start + 1..].starts_with('\n') => {}
                '\n' | '\r' => line_starts.push(start + 1),
                '\u{80}'.. => marks.push((start + character.len_utf8(), units)),
                _ => {}
            }
        }
        Self {
            content,
            line_starts,
            marks,
        }
    }

    fn units_before(&self, offset: usize) -> usize {
        let (bytes, units) = self.marks[self.marks.partition_point(|mark| mark.0 <= offset) - 1];
        units + offset - bytes
    }

    pub fn position(&self, offset: usize) -> Position {
        let offset = self.content.floor_char_boundary(offset);
        let line = self.line_starts.partition_point(|start| *start <= offset) - 1;
        Position::new(
            line as u32,
            (self.units_before(offset) - self.units_before(self.line_starts[line])) as u32,
        )
    }

    pub fn range(&self, span: Span) -> Range {
        Range::new(
            self.position(span.start as usize),
            self.position(span.end as usize),
        )
    }

    /// A position past the end of its line, or of the text, means that end.
    pub fn offset(&self, position: Position) -> usize {
        let Some(&start) = self.line_starts.get(position.line as usize) else {
            return self.content.len();
        };
        let next = self
            .line_starts
            .get(position.line as usize + 1)
            .copied()
            .unwrap_or(self.content.len());
        let end = start
            + self.content[start..next]
                .trim_end_matches(['\n', '\r'])
                .len();
        let wanted = self
            .units_before(start)
            .saturating_add(position.character as usize);
        let (bytes, units) = self.marks[self.marks.partition_point(|mark| mark.1 <= wanted) - 1];
        self.content
            .floor_char_boundary(bytes.saturating_add(wanted - units).min(end))
    }

    /// The text of a span, which is empty if the span is not of this text.
    pub fn slice(&self, span: Span) -> &str {
        self.content.get(span.range()).unwrap_or_default()
    }
}
