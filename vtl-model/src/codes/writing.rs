//! Codes of the writers.

codes! {
    OUTPUT_UNWRITABLE = "E721", Resource, "A result cannot be written.";
}
