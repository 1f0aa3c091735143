//! Codes of the parser.

codes! {
    UNEXPECTED_TOKEN = "E301", Syntax, "The grammar does not allow this here.";
    SCRIPT_LIMIT = "E302", Syntax, "The script is over 16 MiB, nests more than 500 deep, or has over 1,000 errors.";
    BAD_TOKEN = "E303", Syntax, "A character is not part of VTL, or a string, quoted name or comment is not closed.";
    NUMBER_RANGE = "E304", Syntax, "A number is too large for its type.";
    NOT_FORMATTED = "E305", Syntax, "Formatting would have changed the script's meaning, so it was left alone.";
}
