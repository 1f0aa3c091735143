//! Codes of the reader of text tables.

codes! {
    BAD_ENCODING = "E520", Input, "A text table is not in the character encoding that it was read in.";
    TOO_MANY_DIGITS = "W520", Warning, "A column's numbers do not fit 38 digits at one scale, and are read as doubles.";
}
