pub use regex::Regex as Pattern;
use regex::RegexBuilder;

/// Compiles a pattern of `match_characters`, which must match a whole string, or says what is wrong with it.
pub fn whole_match(pattern: &str) -> Result<Pattern, String> {
    let compile = |pattern: &str| RegexBuilder::new(pattern).dot_matches_new_line(true).build();
    let escaped = with_posix_brackets(pattern)
        .ok_or_else(|| format!("{pattern:?} is not a valid pattern: `[=a=]` and `[.a.]` would need a locale"))?;
    // Alone first, since `a)|(b` would compile inside the brackets.
    compile(&escaped).and_then(|_| compile(&format!("^(?:{escaped})$"))).map_err(|error| {
        let text = error.to_string();
        let cause = text.lines().last().unwrap_or_default().trim_start_matches("error: ");
        format!("{pattern:?} is not a valid pattern: {cause}")
    })
}

/// Escapes what POSIX takes literally in brackets, where `regex` would nest sets or combine them with `&&`, `~~` and `--`.
/// `None` if it has an equivalence class or a collating symbol.
fn with_posix_brackets(pattern: &str) -> Option<String> {
    let (mut escaped, mut rest) = (String::with_capacity(pattern.len()), pattern);
    // Within brackets, the member before this one; empty at their start.
    let mut previous: Option<&str> = None;
    while let Some(first) = rest.chars().next() {
        let class = rest.strip_prefix("[:").filter(|_| previous.is_some()).and_then(|name| {
            let after = name.trim_start_matches(|c: char| c.is_ascii_alphabetic() || c == '^');
            after.strip_prefix(":]").map(|after| rest.len() - after.len())
        });
        let collates = |mark: char| {
            let inner = rest.strip_prefix('[')?.strip_prefix(mark)?.split_once(']')?.0;
            inner.strip_suffix(mark).filter(|symbol| !symbol.is_empty())
        };
        if previous.is_some() && ['=', '.'].into_iter().find_map(collates).is_some() {
            return None;
        }
        let length = match first {
            '\\' => rest.chars().take(2).map(char::len_utf8).sum(),
            '[' if previous.is_none() && rest.starts_with("[^") => 2,
            _ => class.unwrap_or(first.len_utf8()),
        };
        let token;
        (token, rest) = rest.split_at(length);
        if matches!((previous, token), (Some(_), "[" | "&" | "~") | (Some(""), "]" | "-") | (Some("-"), "-")) {
            escaped.push('\\');
        }
        escaped.push_str(token);
        previous = match (previous, token) {
            (None, "[" | "[^") => Some(""),
            (Some(""), "-") => Some("\\-"),
            (Some(""), _) => Some(token),
            (None, _) | (_, "]") => None,
            _ => Some(token),
        };
    }
    Some(escaped)
}

#[cfg(test)]
mod tests {
    use super::whole_match;

    #[test]
    fn matches_whole_strings_and_refuses_back_references() {
        let pattern = whole_match(r"[[:alpha:]]{2}\d|x").unwrap();
        assert_eq!(["ab1", "ab12", "x", "xx"].map(|text| pattern.is_match(text)), [true, false, true, false]);
        assert!(whole_match(r"(a)\1").is_err() && whole_match("a)|(b").is_err());
        assert!(
            whole_match("[[=a=]]").is_err() && whole_match("[x[.a.]]").is_err() && whole_match("[.a.][[.]").is_ok()
        );
    }

    #[test]
    fn brackets_hold_characters_and_no_set_operations() {
        let table = [
            ("[a&&b]+", "a&b", "c"),
            ("[a~~a]+", "a~", "b"),
            ("[^[]", "]", "["),
            ("[]a[]+", "[a]", "b"),
            ("[+--]+", "+,-", "."),
            ("[--/]+", "-./", ","),
            (r"[\d\][:upper:]é-]+&", "1]Aé-&", "a&"),
        ];
        for (pattern, matching, other) in table {
            let compiled = whole_match(pattern).unwrap();
            assert!(compiled.is_match(matching) && !compiled.is_match(other), "{pattern}");
        }
    }
}
