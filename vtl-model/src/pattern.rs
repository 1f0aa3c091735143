//! The regular expressions of `match_characters`: POSIX syntax, run by the `regex` crate.

pub use regex::Regex as Pattern;
use regex::RegexBuilder;

/// The size limit of a compiled pattern. It is high, because a Unicode class is large and a
/// repetition such as `{1,255}` holds a copy of it for each count.
const LARGEST_COMPILED: usize = 256 << 20;

/// Compiles a pattern of `match_characters`, which must match a whole string, or says what is wrong
/// with it.
pub fn whole_match(pattern: &str) -> Result<Pattern, String> {
    let escaped = with_posix_brackets(pattern)
        .map_err(|cause| format!("{pattern:?} is not a valid pattern: {cause}"))?;
    // The pattern is first parsed alone, since `a)|(b` would be valid once wrapped in brackets. The
    // size limit of 0 stops that first pass before it compiles anything.
    let compiled = match RegexBuilder::new(&escaped).size_limit(0).build() {
        Err(error @ regex::Error::Syntax(_)) => Err(error),
        _ => RegexBuilder::new(&anchored(&escaped))
            .dot_matches_new_line(true)
            .size_limit(LARGEST_COMPILED)
            .dfa_size_limit(LARGEST_COMPILED / 4)
            .build(),
    };
    compiled.map_err(|error| {
        let text = error.to_string();
        let cause = text
            .lines()
            .last()
            .unwrap_or_default()
            .trim_start_matches("error: ");
        format!("{pattern:?} is not a valid pattern: {cause}")
    })
}

/// A pattern that matches where this one matches a whole text. Without a leading `.*`, the search can skip to the first
/// literal, which is several times as fast.
fn anchored(pattern: &str) -> String {
    let inner = pattern
        .strip_prefix(".*")
        .and_then(|rest| rest.strip_suffix(".*"));
    let is_sequence = |inner: &&str| {
        !(inner.starts_with(['?', '*', '+', '{'])
            || inner.ends_with('\\')
            || inner.contains('|')
            || inner.contains("(?"))
    };
    match inner.filter(is_sequence) {
        Some(inner) => inner.to_owned(),
        None => format!("^(?:{pattern})$"),
    }
}

/// Escapes what POSIX takes literally in brackets, where `regex` would nest sets or combine them
/// with `&&`, `~~` and `--`. Also replaces the named classes, which `regex` would confine to ASCII.
fn with_posix_brackets(pattern: &str) -> Result<String, String> {
    let mut escaped = String::with_capacity(pattern.len());
    let mut rest = pattern;
    // Inside brackets, this is the previous member, or empty at their start. Outside it is `None`.
    let mut previous: Option<&str> = None;
    while let Some(first) = rest.chars().next() {
        let class = rest
            .strip_prefix("[:")
            .filter(|_| previous.is_some())
            .and_then(|name| {
                let after = name.trim_start_matches(|c: char| c.is_ascii_alphabetic() || c == '^');
                after
                    .strip_prefix(":]")
                    .map(|after| rest.len() - after.len())
            });
        let collates = |mark: char| {
            let inner = rest
                .strip_prefix('[')?
                .strip_prefix(mark)?
                .split_once(']')?
                .0;
            inner.strip_suffix(mark).filter(|symbol| !symbol.is_empty())
        };
        if previous.is_some() && ['=', '.'].into_iter().find_map(collates).is_some() {
            return Err("`[=a=]` and `[.a.]` would need a locale".into());
        }
        let length = match first {
            '\\' => rest.chars().take(2).map(char::len_utf8).sum(),
            '[' if previous.is_none() && rest.starts_with("[^") => 2,
            _ => class.unwrap_or(first.len_utf8()),
        };
        let token;
        (token, rest) = rest.split_at(length);
        if matches!(
            (previous, token),
            (Some(_), "[" | "&" | "~") | (Some(""), "]" | "-") | (Some("-"), "-")
        ) {
            escaped.push('\\');
        }
        match class {
            Some(_) => escaped.push_str(&unicode_class(&token[2..token.len() - 2])?),
            None => escaped.push_str(token),
        }
        previous = match (previous, token) {
            (None, "[" | "[^") => Some(""),
            (Some(""), "-") => Some("\\-"),
            (Some(""), _) => Some(token),
            (None, _) | (_, "]") => None,
            _ => Some(token),
        };
    }
    Ok(escaped)
}

/// The set that a name such as `alpha` or `^alpha` stands for. As in POSIX, the digits are 0 to 9.
fn unicode_class(written: &str) -> Result<String, String> {
    let name = written.strip_prefix('^').unwrap_or(written);
    let members = match name {
        "alpha" => r"\p{Alphabetic}",
        "upper" => r"\p{Uppercase}",
        "lower" => r"\p{Lowercase}",
        "alnum" => r"\p{Alphabetic}0-9",
        "word" => r"\w",
        "digit" => "0-9",
        "xdigit" => "0-9A-Fa-f",
        "punct" => r"[\p{P}\p{S}]--\p{Alphabetic}",
        "space" => r"\s",
        "blank" => r"\p{Zs}\t",
        "cntrl" => r"\p{Cc}",
        "graph" => r"[^\s\p{Cc}\p{Unassigned}]",
        "print" => r"[^\s\p{Cc}\p{Unassigned}]\p{Zs}",
        "ascii" => r"\x00-\x7F",
        _ => return Err(format!("there is no class `[:{name}:]`")),
    };
    Ok(if name == written {
        format!("[{members}]")
    } else {
        format!("[^{members}]")
    })
}

#[cfg(test)]
mod tests {
    use super::whole_match;

    #[test]
    fn matches_whole_strings_and_refuses_back_references() {
        let pattern = whole_match(r"[[:alpha:]]{2}\d|x").unwrap();
        assert_eq!(
            ["ab1", "ab12", "x", "xx"].map(|text| pattern.is_match(text)),
            [true, false, true, false]
        );
        assert!(whole_match(r"(a)\1").is_err() && whole_match("a)|(b").is_err());
        assert!(
            whole_match("[[=a=]]").is_err()
                && whole_match("[x[.a.]]").is_err()
                && whole_match("[.a.][[.]").is_ok()
        );
    }

    #[test]
    fn wildcards_at_both_ends_match_as_they_are_written() {
        let table = [
            (".*ab.*cd.*", "x\nab-cd\n", "cd-ab"),
            (".*a|b.*", "ba", "ax"),
            (r".*a\.*", "xa..", "xa.x"),
            (".*?a.*", "bab", "b"),
            (".*(?-s)a.*", "\nab", "a\n"),
            (".*^a$.*", "a", "ba"),
        ];
        for (pattern, matching, other) in table {
            let compiled = whole_match(pattern).unwrap();
            assert!(
                compiled.is_match(matching) && !compiled.is_match(other),
                "{pattern}"
            );
        }
    }

    #[test]
    fn named_classes_cover_unicode() {
        let table = [
            ("[[:upper:]][[:lower:]]+", "Ångström", "ångström"),
            ("[[:alpha:]]{1,255}", "Ελλάδα中", "a1"),
            ("[[:alnum:]]+", "Łódź90", "a_"),
            ("[^[:alpha:]]+", "1-2", "é"),
            ("[[:^lower:]]+", "É1", "é"),
            ("[[:digit:]]", "3", "٣"),
            ("[[:punct:]]+", "«€+»", "é"),
            ("[[:space:]][[:blank:]]", "\n\u{a0}", " \n"),
            ("[[:graph:]]+", "é€", "é €"),
            ("[[:print:]]+", "é €", "é\t"),
        ];
        for (pattern, matching, other) in table {
            let compiled = whole_match(pattern).unwrap();
            assert!(
                compiled.is_match(matching) && !compiled.is_match(other),
                "{pattern}"
            );
        }
        assert!(
            whole_match("[[:letter:]]")
                .unwrap_err()
                .contains("no class")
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
            assert!(
                compiled.is_match(matching) && !compiled.is_match(other),
                "{pattern}"
            );
        }
    }
}
