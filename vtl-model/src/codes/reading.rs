//! Codes of the readers.

codes! {
    BAD_CELL = "E501", Input, "A cell does not hold a value of its component's type.";
    BAD_KEY = "E502", Input, "An input has a null identifier or a repeated key.";
    INPUT_UNREACHABLE = "E701", Resource, "A file or store cannot be found or read.";
}
