//! The words that VTL reserves.

use std::borrow::Cow;

use crate::ast::AggregateFunction;
use crate::lexer;
use crate::token::TokenKind;

/// Words that are never a plain name.
pub(crate) fn is_reserved(word: &str) -> bool {
    #[rustfmt::skip]
    let reserved = matches!(
        word,
        "and" | "or" | "xor" | "not" | "in" | "not_in" | "if" | "then" | "else" | "case" | "when" | "true" | "false"
            | "null" | "define" | "end" | "is" | "as" | "to" | "by" | "using" | "group" | "having" | "over"
    );
    reserved || starts_join_clause(word)
}

pub(crate) fn starts_join_clause(word: &str) -> bool {
    matches!(
        word,
        "filter" | "apply" | "calc" | "aggr" | "keep" | "drop" | "rename"
    )
}

/// Whether the word starts a clause in brackets.
pub(crate) fn starts_clause(word: &str) -> bool {
    starts_join_clause(word) || matches!(word, "sub" | "pivot" | "unpivot")
}

/// Words that are keywords only where that keyword can stand. Other engines reserve them
/// everywhere.
const CONTEXTUAL: &str = "\
    abs aggregate all all_measures always_null always_zero any asc attribute avg between boolean cast ceil check \
    check_datapoint check_hierarchy component components computed condition count cross_join current current_date \
    customPivot damerau_levenshtein data datapoint datapoint_on_valuedomains datapoint_on_variables dataset \
    dataset_priority date dateadd datediff dayofmonth dayofyear daytomonth daytoyear default desc diff duration \
    errorcode errorlevel eval except exists_in exp fill_time_series first first_value float floor flow_to_stock \
    following from full_join getmonth getyear hamming hierarchical hierarchical_on_valuedomains \
    hierarchical_on_variables hierarchy identifier imbalance indexof inner_join input instr integer intersect invalid \
    isnull jaro_winkler key lag language last last_value lead left_join length levenshtein list ln log lower ltrim \
    match_characters max measure median merge min mod monthtoday non_null non_zero number nvl on operator order \
    output partial_null partial_zero partition period_indicator pivot point points power preceding propagation random \
    range rank ratio_to_report replace returns round rows rtrim rule rule_priority ruleset scalar set setdiff single \
    sqrt stddev_pop stddev_samp stock_to_flow string string_distance structure sub substr sum symdiff time time_agg \
    time_period timeshift trim trunc type unbounded union unpivot upper Value valuedomain var_pop var_samp variable \
    viral with yeartoday";

pub(crate) fn is_contextual(word: &str) -> bool {
    CONTEXTUAL.split(' ').any(|keyword| keyword == word)
}

/// The operators that take keywords among their arguments.
pub(crate) fn with_own_syntax<'a>() -> impl Iterator<Item = &'a str> {
    let others = "inner_join left_join full_join cross_join check check_datapoint check_hierarchy hierarchy eval \
        first_value last_value lag lead rank ratio_to_report";
    others.split(' ').chain(
        AggregateFunction::ALL
            .into_iter()
            .map(|function| -> &str { function.name() }),
    )
}

/// The name as it must be written in a script: quoted if need be.
///
/// No script can spell a name that needs quotes and ends in a backslash.
pub fn quote_name(name: &str) -> Cow<'_, str> {
    // `a:b` would be a label and a name at the start of a rule.
    let is_word =
        !name.contains(':') && lexer::scan(name, false) == Some((TokenKind::Word, name.len()));
    if is_word && !is_contextual(name) {
        Cow::Borrowed(name)
    } else {
        Cow::Owned(format!("'{}'", name.replace('\'', "\\'")))
    }
}
