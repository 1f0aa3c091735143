//! Codes of the readers.

codes! {
    BAD_DECLARATION = "E211", Usage, "What the setting `id`, `measure`, `viral`, `type` or `row-key` says does not fit the data set.";
    AMBIGUOUS_INPUT = "E212", Usage, "Two files or folders could be the same input.";
    NO_STRUCTURE = "E490", Semantic, "Nothing says which columns of an input are its identifiers.";
    BAD_CELL = "E501", Input, "A cell does not hold a value of its component's type.";
    BAD_KEY = "E502", Input, "An input has a null identifier or a repeated key.";
    BAD_HEADER = "E503", Input, "A file's columns do not match the structure.";
    CORRUPT_FILE = "E504", Input, "A file is damaged or cut short.";
    UNSUPPORTED_FORMAT = "E505", Input, "A file or table is in a format that cannot be read.";
    TYPE_CONFLICT = "E506", Input, "A column's type in a file conflicts with the structure or with another file.";
    BAD_PARTITION = "E507", Input, "A folder's name does not fit the data set's partitions.";
    INPUT_LIMIT = "E508", Input, "An input is past a limit, such as that on components.";
    AMBIGUOUS_TEXT = "E509", Input, "A text table can be read in two ways, and a setting must decide which.";
    BAD_RECORD = "E510", Input, "A line of a text table cannot be split into the header's columns.";
    NULL_REFUSED = "E511", Input, "A component that is declared not nullable has a null.";
    SET_ASIDE = "E529", Input, "In a validation, rows or files cannot be read, and the rules ran without them.";
    FREQUENCY_CONFLICT = "E530", Input, "A time operator is applied to periods that contradict their `FREQ` identifier.";
    INPUT_UNREACHABLE = "E701", Resource, "A file or store cannot be reached or read.";
    CANNOT_SPILL = "E702", Resource, "A reader cannot use its temporary file.";
    INPUT_NOT_FOUND = "E703", Resource, "There is no data at an input's path or URL.";
    DETECTED = "W501", Warning, "How a file was found to be written.";
    IGNORED_COLUMN = "W502", Warning, "A column is not in the structure, and is ignored.";
    ABSENT_COLUMN = "W503", Warning, "A component is not in a file, and is null there.";
    MIXED_NUMBERS = "W504", Warning, "Exact numbers are read as doubles, because of other values in the same component.";
    FREQUENCY_MISMATCH = "W505", Warning, "Time periods contradict a `FREQ` identifier.";
    IGNORED_DECLARATION = "W506", Warning, "The setting `id` or `measure` is ignored, since the input has a structure, or `sheet`, since it is no workbook.";
    UNDECLARED_SET = "W507", Warning, "The setting `set` names no declared scalar, while one that has a value of its own is read.";
    UNUSED_FLAG = "W508", Warning, "A name in the setting `data` or a level in `fail-level` has no effect, and may be misspelt.";
}
