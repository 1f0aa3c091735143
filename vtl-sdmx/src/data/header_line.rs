//! Finds the header of SDMX-CSV, and of the tables that portals and scripts make from it. Those may have titles above
//! the header, or their columns in another order or case. Some lack the columns that name a structure, so that only
//! labelled names such as `REF_AREA:Area` give them away.

use vtl_csv::{Cursor, Tokenizer};
use vtl_io::text::{Delimiter, line_starts};

use super::csv::CONTROL_COLUMNS;
use super::labels::split_label;
use crate::reference::is_id;
use crate::{PRIMARY_MEASURE, TIME_DIMENSION};

/// What the portal of the BIS calls the column that names the dataflow.
pub(super) const PORTAL_DATAFLOW: &str = "DATAFLOW_ID";

const LINES_SEARCHED: usize = 20;
const BYTES_SEARCHED: usize = 16 << 10;

#[derive(Clone, Copy, Debug)]
pub(super) struct HeaderLine {
    pub start: Cursor,
    pub delimiter: Delimiter,
    /// `DATAFLOW` or `STRUCTURE`, if the header starts as the standard says.
    pub first: Option<&'static str>,
}

impl HeaderLine {
    /// `expected` has the components that were declared: a table in which `DATAFLOW` is one is plain CSV.
    pub fn find(head: &[u8], expected: &[String]) -> Option<Self> {
        let head = &head[..head.len().min(BYTES_SEARCHED)];
        let at_top = Self::standard(head, Cursor::default());
        if at_top.is_some() {
            return at_top.filter(|line| line.is_control(expected));
        }
        let capitals = head.to_ascii_uppercase();
        let has = |text: &str| memchr::memmem::find(&capitals, text.as_bytes()).is_some();
        if !(has(":") || has("DATAFLOW") || has("STRUCTURE_ID")) {
            return None;
        }
        // The header is the line that has the most known names. Between equals a plain one wins.
        let starts = [0].into_iter().chain(line_starts(head)).zip(0..);
        let mut best = (0, false, None);
        for (offset, line) in starts.take(LINES_SEARCHED) {
            let start = Cursor { offset, line };
            let standard = Self::standard(head, start).filter(|line| line.is_control(expected));
            for delimiter in Delimiter::USUAL {
                let (known, is_sdmx) = judge(&head[offset..], delimiter, expected);
                let loose = is_sdmx.then_some(Self {
                    start,
                    delimiter,
                    first: None,
                });
                let found = standard.or(loose);
                if known > 0 && (known, found.is_none()) > (best.0, best.1) {
                    best = (known, found.is_none(), found);
                }
            }
        }
        best.2
    }

    fn standard(head: &[u8], start: Cursor) -> Option<Self> {
        let line = &head[start.offset..];
        let (first, delimiter) =
            first_header(&String::from_utf8_lossy(&line[..line.len().min(64)]))?;
        Some(Self {
            start,
            delimiter,
            first: Some(first),
        })
    }

    fn is_control(self, expected: &[String]) -> bool {
        !expected
            .iter()
            .any(|name| Some(name.as_str()) == self.first)
    }
}

/// How many known names the first line of a text has, and whether labels or the columns that name a structure show it
/// to be of SDMX.
fn judge(text: &[u8], delimiter: Delimiter, expected: &[String]) -> (usize, bool) {
    let end = line_starts(text).next().unwrap_or(text.len());
    let line = String::from_utf8_lossy(&text[..end]);
    let mut tokenizer = Tokenizer::new(delimiter);
    let Ok(Some(window)) = tokenizer.next(line.as_bytes(), &mut Cursor::default(), 1) else {
        return (0, false);
    };
    let (mut known, mut labelled, mut both, mut controls) = (0, 0, 0, 0);
    for record in window.records.iter() {
        for cell in window.cells(*record, 0..record.width()) {
            let title = cell.value().unwrap_or_default();
            let id = id_in_title(title.trim(), expected);
            let is_labelled = id.len() < title.trim().len() && is_id(id);
            let is_declared = expected.iter().any(|name| name.eq_ignore_ascii_case(id));
            let is_one_of = |names: [&str; 2]| names.iter().any(|own| own.eq_ignore_ascii_case(id));
            let is_known = is_declared || is_one_of([TIME_DIMENSION, PRIMARY_MEASURE]);
            controls += usize::from(!is_declared && is_one_of(["STRUCTURE", "STRUCTURE_ID"]));
            known += usize::from(is_known);
            labelled += usize::from(is_labelled);
            both += usize::from(is_known && is_labelled);
        }
    }
    if controls == 2 {
        return (known + controls, true);
    }
    (known, both > 0 && known.max(labelled) > 1)
}

/// The fields that say what a row is. In a header that `is_standard` they come first, and in any other anywhere.
pub(super) fn control_fields(ids: &[&str], is_standard: bool, expected: &[String]) -> Vec<usize> {
    let fields = 0..ids.len();
    if is_standard {
        let is_control = |field: &usize| *field == 0 || CONTROL_COLUMNS.contains(&ids[*field]);
        return fields.take_while(is_control).collect();
    }
    let is_control = |field: &usize| {
        let is_called = |name: &str| name.eq_ignore_ascii_case(ids[*field]);
        (CONTROL_COLUMNS.into_iter().any(is_called) || is_called(PORTAL_DATAFLOW))
            && !expected.iter().any(|name| is_called(name))
    };
    fields.filter(is_control).collect()
}

/// A header without its label. A declared component may have a colon in its name.
pub(super) fn id_in_title<'a>(title: &'a str, expected: &[String]) -> &'a str {
    match split_label(title, true) {
        Some((id, _)) if !expected.iter().any(|name| name == title) => id,
        _ => title,
    }
}

/// The first header of SDMX-CSV and the delimiter after it, if the text starts so.
fn first_header(text: &str) -> Option<(&'static str, Delimiter)> {
    let start = text.strip_prefix('"').unwrap_or(text);
    let (name, rest) = ["DATAFLOW", "STRUCTURE"]
        .into_iter()
        .find_map(|name| Some((name, start.strip_prefix(name)?)))?;
    let rest = rest
        .strip_prefix('[')
        .and_then(|rest| rest.split_once(']'))
        .map_or(rest, |(_, rest)| rest);
    let rest = rest.strip_prefix('"').unwrap_or(rest);
    let delimiter = Delimiter::new(rest.bytes().next().filter(|byte| !b"_ -.".contains(byte))?)?;
    (name == "DATAFLOW"
        || rest[1..]
            .trim_start_matches('"')
            .starts_with("STRUCTURE_ID"))
    .then_some((name, delimiter))
}
