//! Codes of the stores, structure files and writers.

codes! {
    BAD_LOCATION = "E220", Usage, "A path or URL cannot be used.";
    BAD_STORE_SETTINGS = "E221", Usage, "The environment variables for a store are incomplete or malformed.";
    BAD_RESULT_NAME = "E222", Usage, "A result's name cannot be a file's name.";
    BAD_PARTITIONING = "E223", Usage, "A result cannot be partitioned as asked.";
    OUTPUT_CONFLICT = "E224", Usage, "The output folder holds something else under a result's name, such as an input.";
    BAD_SCHEME_ID = "E229", Usage, "The `id` of a transformation scheme is not a valid `AGENCY:ID(VERSION)`.";
    BAD_STRUCTURE_FILE = "E540", Input, "A structure file is malformed.";
    CONFLICTING_STRUCTURES = "E541", Input, "One name has two different definitions.";
    LATER_FORMAT = "E542", Input, "A file was written in the format of a later release.";
    STRUCTURE_LIMIT = "E543", Input, "A structure file is past a limit.";
    UNFIT_FOR_FORMAT = "E548", Input, "A result or a script has more rows, a longer text or other characters than its format can hold.";
    CONFIDENTIALITY_LOST = "E549", Input, "A result to be written has lost a confidentiality flag other than free.";
    GATE_CLOSED = "E588", Input, "Checks have failed, so the setting `gate` lets nothing be published.";
    NO_POINTS = "E589", Input, "With the setting `gate`, an input or a result has no points.";
    OUTPUT_UNWRITABLE = "E721", Resource, "A result cannot be written.";
    CELL_CHANGED = "W548", Warning, "A workbook gets a long number as text, or an empty String as an empty cell.";
    OUTDATED_PARTITIONS = "W588", Warning, "With the setting `if-changed`, a partition stays although its inputs no longer give its points.";
    MERGED_WITHOUT_LOCK = "W589", Warning, "A merge has had no lock, so one at the same time could undo it.";
}
