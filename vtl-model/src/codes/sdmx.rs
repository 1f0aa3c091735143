//! Codes of SDMX input and output, and of validations.

codes! {
    BAD_DATAFLOW = "E260", Usage, "A result in SDMX has no `dataflow` setting, or one that is not `AGENCY:ID(VERSION)`.";
    BAD_MESSAGE = "E560", Input, "An SDMX message is malformed, or is of another kind than is needed.";
    CHANGE_ACROSS_FILES = "E558", Input, "An SDMX message deletes or changes the observations of another file in its folder.";
    UNFIT_TIME = "E559", Input, "SDMX data has a reporting year or a time range that VTL's types cannot hold.";
    SERVICE_ERROR = "E561", Input, "An SDMX message holds a service's error or footer in place of data.";
    AMBIGUOUS_STRUCTURE = "E562", Input, "SDMX data is of several structures, or fits several.";
    BAD_SCHEME = "E563", Input, "A transformation scheme cannot be turned into a script.";
    UNFIT_RESULT = "E564", Input, "A result does not fit the dataflow that it is written as.";
    NOTHING_CHECKED = "E566", Input, "In a validation, no rule applied to any point.";
    BAD_ACCEPTANCE = "E567", Input, "The table of accepted failures lacks a column or a reason, or has a column that is no identifier.";
    NO_TREE = "E568", Input, "A codelist or a hierarchy has no code below another, or its codes run in a circle.";
    UNKNOWN_CODE = "W560", Warning, "An input has codes that are not in their codelist.";
    STRAY_ATTRIBUTE = "W558", Warning, "An SDMX attribute reaches no observation, or does not follow its attachment.";
    VALUE_REDUCED = "W559", Warning, "An SDMX value is read without its label or its time of day, or a sentinel as null.";
    FOOTER = "W561", Warning, "An SDMX message has a footer.";
    CHANGES_APPLIED = "W562", Warning, "An SDMX message deletes or changes observations.";
    STRUCTURE_FITTED = "W563", Warning, "SDMX data is read with the only structure that fits it.";
    SCHEME_DOUBT = "W564", Warning, "A part of a transformation scheme is missing, mended or ignored.";
    OTHER_STRUCTURE = "W565", Warning, "SDMX data, or some of it, is of another structure than the one that is read.";
    NOT_CHECKED = "W566", Warning, "A pattern or a constraint of a structure cannot be checked.";
    IDLE_ACCEPTANCE = "W567", Warning, "An entry among the accepted failures has expired, or matches nothing.";
    UNFIT_BASELINE = "W568", Warning, "A baseline has no failures of a check to compare with, so all of them count as new.";
}
