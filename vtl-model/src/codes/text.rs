//! Codes of the reader of text tables.

codes! {
    BAD_ENCODING = "E520", Input, "A text table is not in the character encoding that it was read in.";
    SHEET_UNKNOWN = "E521", Input, "A workbook has several sheets that hold data, or lacks the one that `sheet` names.";
    TOO_MANY_DIGITS = "W520", Warning, "A column's numbers do not fit 38 digits at one scale, and are read as doubles.";
    LINES_UNDER_TABLE = "W529", Warning, "Notes under a table are skipped, or a line that may be a note or a total is read as a row.";
}
