//! The codes of problems with settings, with analysis, and in the running engine.

codes! {
    USAGE = "E201", Usage, "A setting's value, or a combination of settings, makes no sense.";
    NOTHING_TO_WRITE = "E202", Usage, "The setting `out` is given, but no result is assigned with `<-`.";
    BAD_PROJECT = "E203", Usage, "A `vtl.toml` is malformed, or has an unknown key or a wrong value.";
    SCALAR_UNSET = "E419", Semantic, "A scalar input is declared, but has no value.";
    UNKNOWN_NAME = "E401", Semantic, "No input, result, ruleset, value domain or operator has this name.";
    UNKNOWN_COMPONENT = "E402", Semantic, "The data set has no such component.";
    AMBIGUOUS_NAME = "E403", Semantic, "The name fits several things; qualify it, or spell its case exactly.";
    DUPLICATE_NAME = "E404", Semantic, "A name is assigned, defined or listed twice.";
    CYCLE = "E405", Semantic, "Results, operators or hierarchical rules depend on themselves.";
    TYPE_MISMATCH = "E406", Semantic, "An operand has a type that the operator does not take.";
    WRONG_ARGUMENTS = "E407", Semantic, "An argument is missing, superfluous or of the wrong kind.";
    STRUCTURE_MISMATCH = "E408", Semantic, "Two data sets have identifiers or measures that do not fit.";
    MEASURE_COUNT = "E409", Semantic, "The operator needs another number of measures.";
    WRONG_ROLE = "E410", Semantic, "The component's role does not allow this.";
    JOIN_CONSTRAINT = "E411", Semantic, "The operands, aliases or keys of a join break its constraints.";
    MISPLACED = "E412", Semantic, "The expression cannot stand here, as an aggregate in `calc` cannot.";
    BAD_PROPAGATION = "E413", Semantic, "A viral propagation rule is contradictory, ill-typed or missing.";
    BAD_RULESET = "E414", Semantic, "A ruleset is malformed, or does not fit its operand.";
    BAD_CONSTANT = "E415", Semantic, "A literal, mask or pattern is invalid.";
    TIME_IDENTIFIER = "E416", Semantic, "The operator needs exactly one identifier of a time type.";
    BAD_ROUTINE = "E417", Semantic, "An `eval` routine is unknown, invalid, or not what `returns` declares.";
    PROGRAM_LIMIT = "E418", Semantic, "The script is past a limit, such as 1,000,000 nodes when expanded, or 10,000 components.";
    DIVISION_BY_ZERO = "E601", Runtime, "A division by zero.";
    OVERFLOW = "E602", Runtime, "A result does not fit its type.";
    OUT_OF_DOMAIN = "E603", Runtime, "An operand is outside the operator's domain, as in `sqrt(-1)`.";
    BAD_CAST = "E604", Runtime, "A value cannot be converted.";
    RESULT_KEY = "E605", Runtime, "A result has a null identifier or a repeated key.";
    CONSTRAINT_BROKEN = "E606", Runtime, "A value breaks a constraint of a user-defined operator's signature.";
    BAD_PIVOT = "E607", Runtime, "A pivot makes a name that is taken, or too many components.";
    ROUTINE_FAILED = "E608", Runtime, "An `eval` routine failed.";
    ENGINE_FAULT = "E699", Runtime, "A fault in the engine itself. Please report it.";
    OUT_OF_MEMORY = "E741", Resource, "Memory or temporary disk space ran out.";
    CLUSTER_FAILED = "E742", Resource, "A cluster cannot be reached, has no executor, or could not finish its work.";
    CANCELLED = "E743", Resource, "A program that uses the library has cancelled the work.";
    NO_PROPAGATION_RULE = "W401", Warning, "Values of a viral attribute are combined without a rule, so the smallest wins.";
    WINDOW_DEFAULT = "W402", Warning, "A window relies on a default in which VTL and SQL differ.";
    DOMAIN_DIFFERS = "W403", Warning, "A ruleset's value domain has another name than the component's.";
    CONFIDENTIALITY_DROPPED = "W404", Warning, "An operator drops a confidentiality attribute that is not viral.";
    TEXT_CONDITION = "W405", Warning, "A rule's `when` is an `if` that gives a String, which is cast to Boolean.";
    HIDDEN_NAME = "W406", Warning, "A parameter or a ruleset's variable hides a result or input that differs from it in case.";
}
