//! Tells a missing String from the text `NA` by its quotes, as R and databases write them.

use super::tokenizer::RecordWindow;

/// What stands for a missing text, without quotes, in a file that quotes every text.
const BARE_NULLS: [&str; 3] = ["NA", "NULL", "\\N"];
/// Values that such a file leaves unquoted, besides numbers and dates.
const BARE_VALUES: [&str; 6] = ["TRUE", "FALSE", "True", "False", "NaN", "Inf"];
const QUOTED_NA: &str = "\"NA\"";

/// How the cells of one String column are quoted.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct QuotingSeen {
    has_quoted_text: bool,
    has_bare_word: bool,
    pub has_quoted_na: bool,
    pub has_bare_null: bool,
}

impl QuotingSeen {
    /// Whether a window's quotes can tell anything. In most files they cannot, and the cells need not be looked at.
    pub fn is_telling(window: &RecordWindow<'_>, header_is_quoted: bool) -> bool {
        header_is_quoted
            || memchr::memmem::find(window.text.as_bytes(), QUOTED_NA.as_bytes()).is_some()
    }

    pub fn add(&mut self, window: &RecordWindow<'_>, field: usize) {
        for cell in window.column(field) {
            let written = cell.written();
            if written.starts_with('"') {
                self.has_quoted_text = true;
                self.has_quoted_na |= written == QUOTED_NA;
            } else if BARE_NULLS.contains(&written) {
                self.has_bare_null = true;
            } else if !self.has_bare_word {
                self.has_bare_word =
                    written.starts_with(char::is_alphabetic) && !BARE_VALUES.contains(&written);
            }
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.has_quoted_text |= other.has_quoted_text;
        self.has_bare_word |= other.has_bare_word;
        self.has_quoted_na |= other.has_quoted_na;
        self.has_bare_null |= other.has_bare_null;
    }

    /// For each of a file's String columns, the texts that are null in it where they have no quotes.
    pub fn bare_nulls(columns: &[Self], header_is_quoted: bool) -> Vec<&'static [&'static str]> {
        let file_has_bare_words = columns.iter().any(|column| column.has_bare_word);
        let of_column = |column: &Self| -> &'static [&'static str] {
            let has_bare_words = if column.has_quoted_text {
                column.has_bare_word
            } else {
                file_has_bare_words
            };
            if header_is_quoted && column.has_bare_null && !has_bare_words {
                &BARE_NULLS
            } else if column.has_quoted_na {
                // A writer that quotes only where it must, as readr does, quotes `NA` to tell it from a missing value.
                &["NA"]
            } else {
                &[]
            }
        };
        columns.iter().map(of_column).collect()
    }
}
