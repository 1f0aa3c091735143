//! Blanks around unquoted Strings. Nobody sees them in a spreadsheet, but they keep a code from matching.

use std::borrow::Cow;

use vtl_model::{Component, Role};

use super::cell::CsvCell;
use super::tokenizer::RecordWindow;

/// Whether a character is white space, or has no width.
pub fn is_blank(character: char) -> bool {
    character.is_whitespace() || matches!(character, '\u{200b}' | '\u{feff}')
}

/// What becomes of the blanks around an unquoted String. Blanks inside quotes are always kept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Padding {
    #[default]
    Kept,
    /// Dropped around a single word, which is taken for a code.
    DroppedAroundCodes,
    Dropped,
}

impl Padding {
    /// `is_spaced` says that the file puts a blank after each delimiter.
    pub(super) fn of(component: &Component, is_spaced: bool) -> Self {
        match component.role {
            _ if is_spaced => Self::Dropped,
            Role::Identifier => Self::Dropped,
            Role::Measure => Self::Kept,
            _ => Self::DroppedAroundCodes,
        }
    }

    /// Whether [`Self::value`] may differ from the cell's own value.
    #[inline(always)]
    pub fn applies_to(self, cell: CsvCell<'_>) -> bool {
        let is_visible = |end: Option<&u8>| end.is_none_or(u8::is_ascii_graphic);
        self != Self::Kept
            && !(is_visible(cell.bytes().first()) && is_visible(cell.bytes().last()))
            && (cell.written().starts_with(is_blank) || cell.written().ends_with(is_blank))
    }

    /// Whether some cell of a column has spaces around it, outside quotes, that become part of its value.
    pub(super) fn keeps_blanks_in(self, window: &RecordWindow<'_>, field: usize) -> bool {
        /// Its last byte in UTF-8. Tables of codes have neither kind of space, and are passed over quickly.
        const NO_BREAK_SPACE: u8 = 0xa0;
        const SPACES: [char; 2] = [' ', '\u{a0}'];
        let is_padded = |text: &str| text.starts_with(SPACES) || text.ends_with(SPACES);
        let keeps = |cell| {
            Self::Dropped.applies_to(cell) && self.value(cell).is_some_and(|text| is_padded(&text))
        };
        self != Self::Dropped
            && memchr::memchr2(b' ', NO_BREAK_SPACE, window.text.as_bytes()).is_some()
            && window.column(field).any(keeps)
    }

    /// The cell's text; `None` if it is null.
    pub fn value(self, cell: CsvCell<'_>) -> Option<Cow<'_, str>> {
        if !self.applies_to(cell) {
            return cell.value();
        }
        let trimmed = cell.written().trim_matches(is_blank);
        if self == Self::DroppedAroundCodes && (trimmed.is_empty() || trimmed.contains(is_blank)) {
            return cell.value();
        }
        // The blanks may have stood around quotes, as in `a, "b"`.
        CsvCell::new(trimmed, 0..trimmed.len()).value()
    }
}
