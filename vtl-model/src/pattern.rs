pub use regex::Regex as Pattern;
use regex::RegexBuilder;

/// Compiles a pattern of `match_characters`, which must match a whole string, or says what is wrong with it.
pub fn whole_match(pattern: &str) -> Result<Pattern, String> {
    let compile = |pattern: &str| RegexBuilder::new(pattern).dot_matches_new_line(true).build();
    // Alone first, since `a)|(b` would compile inside the brackets.
    compile(pattern).and_then(|_| compile(&format!("^(?:{pattern})$"))).map_err(|error| {
        let text = error.to_string();
        let cause = text.lines().last().unwrap_or_default().trim_start_matches("error: ");
        format!("{pattern:?} is not a valid pattern: {cause}")
    })
}

#[cfg(test)]
mod tests {
    use super::whole_match;

    #[test]
    fn matches_whole_strings_and_refuses_back_references() {
        let pattern = whole_match(r"[[:alpha:]]{2}\d|x").unwrap();
        assert_eq!(["ab1", "ab12", "x", "xx"].map(|text| pattern.is_match(text)), [true, false, true, false]);
        assert!(whole_match(r"(a)\1").is_err() && whole_match("a)|(b").is_err());
    }
}
