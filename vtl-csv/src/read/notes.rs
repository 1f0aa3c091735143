//! Finds the notes under a table, such as its source or a legend of its flags.
//!
//! A row whose values are all missing also has text in its first field only. So a line counts as a note only if its
//! words show that too. Any other line stays a row, and is named in a warning if it might be a note.

use std::sync::Arc;

use vtl_io::text::{Delimiter, TextSource, line_starts};
use vtl_model::{Diagnostic, codes};

use super::header::is_number;
use super::tokenizer::{Cursor, Record, RecordWindow, Tokenizer};
use crate::Result;

/// The lengths of the tail that is searched. A longer one is read only if the shorter one has no row.
const TAIL_BYTES: [u64; 3] = [8 << 10, 128 << 10, 2 << 20];

/// The words with which notes start, in lower case.
const HEADINGS: [&str; 20] = [
    "source",
    "sources",
    "data source",
    "note",
    "notes",
    "footnote",
    "footnotes",
    "legend",
    "symbol legend",
    "special value",
    "last updated",
    "last update",
    "copyright",
    "quelle",
    "hinweis",
    "stand",
    "fuente",
    "fonte",
    "nota",
    "bron",
];

/// What a spreadsheet's user calls a row of sums. `TOTAL` is not among them, since it is a usual code.
const TOTALS: [&str; 5] = ["Total", "Totals", "Grand total", "Grand Total", "Sum"];

/// The rows of a table, which may have notes under them.
#[derive(Clone, Copy, Debug)]
pub struct TableBody {
    /// Where the first row starts.
    pub start: u64,
    pub delimiter: Delimiter,
    /// The number of fields up to the header's last name.
    pub fields: usize,
    /// The first field that has a name.
    pub first_field: usize,
    /// Whether a later field is an identifier, so that no row has only its first. `None` while that is unknown,
    /// when it is too early to warn of a doubt.
    pub has_later_identifier: Option<bool>,
}

impl TableBody {
    /// The text without the notes at its end. The user is told of them.
    pub async fn without_notes(self, source: &Arc<TextSource>) -> Result<Arc<TextSource>> {
        let Some((start, tail)) = self.find_tail(source).await? else {
            return Ok(source.clone());
        };
        let warn = |what: String| {
            let message = format!("{} {what}", source.name());
            source
                .context
                .warn(Diagnostic::new(codes::LINES_UNDER_TABLE, message));
        };
        if let Some(text) = tail
            .doubt
            .as_ref()
            .filter(|_| self.has_later_identifier.is_some())
        {
            warn(format!(
                "has a line that may be a note, but is read as a row: {:?}",
                shortened(text)
            ));
        }
        if let (Some(name), 1) = (tail.last_total, tail.totals) {
            warn(format!(
                "ends with a row called {name:?}, which is read as a point like the others"
            ));
        }
        let Some(notes) = tail.notes else {
            return Ok(source.clone());
        };
        let others = match notes.lines {
            1 => String::new(),
            2 => " and the line after it".into(),
            all => format!(" and the {} lines after it", all - 1),
        };
        warn(format!(
            "has notes under its table, which are skipped: {:?}{others}",
            shortened(&notes.first)
        ));
        Ok(Arc::new(source.up_to(start + notes.offset as u64)))
    }

    /// The last lines, and where they start.
    async fn find_tail(self, source: &TextSource) -> Result<Option<(u64, Tail)>> {
        // In a table of one column, nothing tells a note from a row.
        for length in TAIL_BYTES.into_iter().filter(|_| self.fields > 1) {
            let start = source.size().saturating_sub(length).max(self.start);
            let text = source.read(start..source.size()).await?;
            let tail = if start == self.start {
                self.read_tail(&text, 0)
            } else {
                // A start inside quotes shows as a flaw, or mends itself at the closing quote.
                let mut starts = line_starts(&text).take(8);
                let tail = starts.find_map(|offset| self.read_tail(&text, offset));
                tail.filter(|tail| tail.rows > 1)
            };
            if tail.is_some() || start == self.start {
                return Ok(tail.map(|tail| (start, tail)));
            }
        }
        Ok(None)
    }

    /// `None` if the text has a flaw, which the pass over all rows reports.
    fn read_tail(self, text: &[u8], offset: usize) -> Option<Tail> {
        let mut tokenizer = Tokenizer::new(self.delimiter);
        let mut cursor = Cursor { offset, line: 0 };
        let mut tail = Tail::default();
        loop {
            let base = cursor.offset;
            let Some(window) = tokenizer.next(text, &mut cursor, usize::MAX).ok()? else {
                return Some(tail);
            };
            for &record in window.records.iter() {
                let offset = base + window.cell(record, 0).start();
                match self.line(&window, record, &tail) {
                    None => _ = tail.gap.get_or_insert(offset),
                    Some(line) => tail.add(line, offset),
                }
            }
        }
    }

    /// What a record is like; `None` if it is empty, or only a rule such as `______`.
    fn line(self, window: &RecordWindow<'_>, record: Record, above: &Tail) -> Option<Line> {
        let cells = window.cells(record, 0..record.width()).enumerate();
        let mut filled = cells
            .filter_map(|(field, cell)| Some((field, cell.value()?)))
            .filter(|(_, value)| !value.trim().is_empty());
        let (field, first) = filled.next()?;
        let rest: Vec<_> = filled.map(|(_, value)| value).collect();
        let mut text = first.trim().to_owned();
        if rest.is_empty() && text.len() > 3 && text.chars().all(|c| "_-=*".contains(c)) {
            return None;
        }
        let has_number = rest.iter().any(|value| is_number(value));
        let is_short = record.width() < self.fields;
        // Without quotes, a sentence is cut at its commas.
        let is_prose = |value: &str| !is_number(value) || is_short && is_year(value.trim());
        let is_spaced = !rest.is_empty() && rest.iter().all(|value| value.starts_with(' '));
        let is_cut_sentence = is_spaced
            && (is_short || !above.is_spaced)
            && (rest.iter().all(|value| is_prose(value)) || has_heading(&text));
        let is_entry = matches!(&rest[..], [value] if !has_number
            && (self.fields > 2 || above.has_numbers && value.len() > 4));
        let shape = if field > self.first_field {
            if rest.is_empty() && !is_number(&text) {
                Shape::Entry
            } else {
                Shape::Row
            }
        } else if rest.is_empty() || is_cut_sentence {
            rest.iter().for_each(|value| text += &format!(",{value}"));
            Shape::Text
        } else if rest.len() == 1 && text.ends_with(':') && has_heading(&text) {
            Shape::Text
        } else if is_entry || rest.len() == 1 && text.len() > 1 && text.ends_with(':') {
            Shape::Entry
        } else {
            Shape::Row
        };
        Some(Line {
            text,
            shape,
            has_number,
            is_spaced,
            is_short,
            lacks_key: rest.is_empty() && self.has_later_identifier == Some(true),
        })
    }
}

/// A record that is not empty.
struct Line {
    /// Its first value.
    text: String,
    shape: Shape,
    has_number: bool,
    /// A blank follows each of its delimiters.
    is_spaced: bool,
    /// It has too few fields to be a row.
    is_short: bool,
    /// It has no value for an identifier.
    lacks_key: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Shape {
    Row,
    /// One text at the start of the line.
    Text,
    /// Such as `p,provisional`, which is a note only among other notes.
    Entry,
}

struct Notes {
    offset: usize,
    first: String,
    lines: usize,
}

/// What the last lines of a table have shown so far.
#[derive(Default)]
struct Tail {
    rows: usize,
    /// Some row has a number after its first value.
    has_numbers: bool,
    /// Some row has a blank after each delimiter, as a sentence that is cut at its commas does.
    is_spaced: bool,
    /// What the first values of the rows have in them.
    has_small_letters: bool,
    has_blanks: bool,
    has_colons: bool,
    has_digits: bool,
    /// Where the first empty line or rule since the last row starts.
    gap: Option<usize>,
    notes: Option<Notes>,
    /// A line that is read as a row, though it may be a note.
    doubt: Option<String>,
    totals: usize,
    /// The name of the last row, if it is one of [`TOTALS`].
    last_total: Option<&'static str>,
}

impl Tail {
    fn add(&mut self, line: Line, offset: usize) {
        let is_code = !line.is_short
            && line.shape == Shape::Text
            && !has_heading(&line.text)
            && !self.are_codes_unlike(&line.text)
            && line.text.chars().all(|c| c.is_alphanumeric() || c == '_');
        match &mut self.notes {
            Some(notes) if line.shape != Shape::Row && !is_code => notes.lines += 1,
            Some(notes) => {
                self.doubt = Some(std::mem::take(&mut notes.first));
                self.notes = None;
                self.add_row(&line);
            }
            None => self.add_before_notes(line, offset),
        }
    }

    fn add_before_notes(&mut self, line: Line, offset: usize) {
        if line.shape == Shape::Text && self.starts_notes(&line) {
            self.notes = Some(Notes {
                offset: self.gap.unwrap_or(offset),
                first: line.text,
                lines: 1,
            });
            return;
        }
        let is_doubtful = self.gap.is_some() && line.text.contains(' ') || has_heading(&line.text);
        if line.shape == Shape::Text && is_doubtful && !line.is_short {
            self.doubt = Some(line.text.clone());
        }
        self.add_row(&line);
    }

    fn add_row(&mut self, line: &Line) {
        let text = &line.text;
        self.rows += 1;
        self.has_numbers |= line.has_number;
        self.is_spaced |= line.is_spaced;
        self.has_blanks |= text.contains(' ');
        self.has_colons |= text.contains(':');
        self.has_digits |= text.contains(|c: char| c.is_ascii_digit());
        self.gap = None;
        self.last_total = TOTALS.into_iter().find(|name| name == text);
        self.totals += usize::from(self.last_total.is_some());
        self.has_small_letters |= self.last_total.is_none() && text.contains(char::is_lowercase);
    }

    /// Whether the rows start with codes, which have no small letters, while this text has some.
    fn are_codes_unlike(&self, text: &str) -> bool {
        !self.has_small_letters && text.contains(char::is_lowercase)
    }

    /// Whether a lone text is unlike the first values of the rows above it, in the ways that notes are.
    fn starts_notes(&self, line: &Line) -> bool {
        let (text, is_no_row) = (&line.text, line.is_short || line.lacks_key);
        let is_among_codes = self.are_codes_unlike(text);
        if self.gap.is_none() {
            return has_heading(text) && text.contains(':') && (is_no_row || is_among_codes);
        }
        let words = || text.split_whitespace();
        let count = words().count();
        let small_words = words().filter(|word| word.starts_with(char::is_lowercase));
        let is_sentence = small_words.count() >= 3 && (text.ends_with('.') || !self.has_blanks);
        let is_dated = count >= 5 && !self.has_digits && words().any(is_year);
        has_heading(text)
            || (text.contains(": ") || text.len() > 1 && text.ends_with(':')) && !self.has_colons
            || count >= 2 && words().next().is_some_and(is_footnote_mark)
            || is_among_codes && (count >= 2 || is_no_row)
            || is_no_row && count >= 2
            || is_sentence
            || is_dated
    }
}

fn is_year(word: &str) -> bool {
    word.len() == 4 && word.parse::<u16>().is_ok()
}

/// Such as `Notes` or `Source: a survey`.
fn has_heading(text: &str) -> bool {
    let start = text.split(':').next().unwrap_or_default().trim();
    HEADINGS.iter().any(|own| own.eq_ignore_ascii_case(start))
}

/// Such as `*`, `©`, `1)`, `(a)`, `[2]` or `1/`.
fn is_footnote_mark(word: &str) -> bool {
    word.starts_with(['*', '†', '©', '¹', '²', '³', '#'])
        || word.len() <= 4 && word.ends_with([')', ']', '/'])
}

fn shortened(text: &str) -> String {
    const LONGEST_SHOWN: usize = 80;
    match text.char_indices().nth(LONGEST_SHOWN) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
