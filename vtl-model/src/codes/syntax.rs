//! Codes of the parser.

codes! {
    UNEXPECTED_TOKEN = "E301", Syntax, "The grammar does not allow this here.";
    SCRIPT_LIMIT = "E302", Syntax, "The script is over 16 MiB, or nests more than 500 deep.";
}
