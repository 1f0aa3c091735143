//! The marks for a missing value.

/// What statistical programs, spreadsheets and agencies write for a missing value. In a String they are text.
/// A dash is not among them, since tables also use it for zero.
const MISSING_MARKS: [&str; 13] = [
    "NA", "N/A", "N.A.", "#N/A", "<NA>", "NaN", "NaT", ":", ".", "..", "...", "…", "\\N",
];

/// The mark that a text is, in any case.
#[inline]
pub fn missing_mark(text: &str) -> Option<&'static str> {
    let mut marks = MISSING_MARKS.into_iter();
    marks.find(|mark| mark.eq_ignore_ascii_case(text))
}
