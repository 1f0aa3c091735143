//! The error for a key that occurs twice in an input.

use vtl_arrow::describe_point;
use vtl_model::{Diagnostic, Value, codes, names};

/// `key` has each identifier's name and value. `places` says where the two rows are, if the input can tell.
pub fn repeated_key(dataset: &str, key: Vec<(&str, Value)>, places: &[String]) -> Diagnostic {
    let places = places.join(" and in ");
    if key.is_empty() {
        let mut message = format!("{dataset} has no identifiers, so it may have only one row");
        if !places.is_empty() {
            message += &format!(", but it has one in {places}");
        }
        return Diagnostic::new(codes::BAD_KEY, message);
    }
    let identifiers = names::list(key.iter().map(|(name, _)| name));
    let mut message = format!("{dataset} has a repeated key: {}", describe_point(key));
    if !places.is_empty() {
        message += &format!(" is in {places}");
    }
    Diagnostic::new(codes::BAD_KEY, message).with_help(format!(
        "remove one of the rows, or add the identifier that tells them apart to {identifiers}"
    ))
}
