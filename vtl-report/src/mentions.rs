//! Finds the reporters that a text names, by their codes or by their names.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use vtl_model::{Pattern, Value};

use crate::{ReportColumn, ReportData, Style};

/// A number of fewer digits is more likely a level or a limit than a reporter.
const SHORTEST_NUMBER: usize = 4;

/// Which reporters a text names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Named {
    Nobody,
    One(String),
    Several,
}

impl Named {
    pub fn has_other_than(&self, own: &str) -> bool {
        match self {
            Self::Nobody => false,
            Self::One(code) => code != own,
            Self::Several => true,
        }
    }
}

/// One way to name a reporter.
struct Name {
    code: String,
    /// Codes such as `AT` and `IN` would otherwise be found in any sentence.
    exact_spelling: Option<String>,
}

pub(crate) struct ReporterNames {
    /// By their words in lower case, with a blank between those.
    names: HashMap<String, Vec<Name>>,
    /// The beginnings of those, in whole words.
    beginnings: HashSet<String>,
    /// The codes that are no codes of another identifier.
    codes: HashSet<String>,
    /// The identifier compared with constants, as in `BANK = 7`, which may be of reporters that are not known.
    comparison: Option<Pattern>,
    /// A string, a quoted name, a comment or a number.
    token: Option<Pattern>,
}

impl ReporterNames {
    /// The reporters are those that have data, and all others in the identifier's codelist.
    pub fn new(
        report: &ReportData,
        column: &ReportColumn,
        present: impl Iterator<Item = Value>,
        style: Style,
    ) -> Self {
        let codes_of = |domain: &Option<String>| {
            let listed = domain
                .as_ref()
                .and_then(|name| style.domains.get(name)?.values.as_ref());
            listed.into_iter().flatten()
        };
        let identifiers = report
            .checks
            .iter()
            .flat_map(|check| &check.text.identifiers);
        let mut other_domains: HashSet<_> = identifiers.map(|own| &own.domain).collect();
        other_domains.remove(&column.domain);
        let of_others: HashSet<&Value> = other_domains.into_iter().flat_map(codes_of).collect();

        let name: String = column
            .name
            .chars()
            .map(|c| format!(r"\x{{{:x}}}", u32::from(c)))
            .collect();
        let constant = r#"(?:"[^"]*"|\d+)"#;
        let comparison = format!(
            r"(?i)\b{name}'?\s*(?:(?:=|<>)\s*{constant}|(?:not_in|in)\s*\{{[^}}]*)|{constant}\s*(?:=|<>)\s*'?{name}\b"
        );
        let mut names = Self {
            names: HashMap::new(),
            beginnings: HashSet::new(),
            codes: HashSet::new(),
            comparison: Pattern::new(&comparison).ok(),
            token: Pattern::new(r#"(?s)"[^"]*"|'(?:\\'|[^'])*'|/\*.*?\*/|//[^\n]*|\b\d+\b"#).ok(),
        };
        let all: HashSet<Value> = present.chain(codes_of(&column.domain).cloned()).collect();
        for value in &all {
            let code = value.to_string();
            if let Some(label) = style.label(column.domain.as_deref(), value) {
                names.add(label, &code, false);
            }
            if !of_others.contains(value) {
                names.add(&code, &code, code.chars().all(char::is_alphabetic));
                names.codes.insert(code);
            }
        }
        names
    }

    fn add(&mut self, name: &str, code: &str, is_exact: bool) {
        let words: Vec<String> = words(name).map(|word| name[word].to_lowercase()).collect();
        let key = words.join(" ");
        let is_number = key.chars().all(|c| c.is_ascii_digit());
        if key.chars().count() < if is_number { SHORTEST_NUMBER } else { 2 } {
            return;
        }
        self.beginnings
            .extend((1..=words.len()).map(|count| words[..count].join(" ")));
        self.names.entry(key).or_default().push(Name {
            code: code.to_owned(),
            exact_spelling: is_exact.then(|| name.to_owned()),
        });
    }

    pub fn named_in(&self, text: &str) -> Named {
        let mut codes: HashSet<&str> = self
            .mentions(text)
            .into_iter()
            .map(|(_, code)| code)
            .collect();
        let tokens = |text| {
            self.token
                .iter()
                .flat_map(move |token| token.find_iter(text))
                .map(|token| token.as_str())
        };
        let strings = tokens(text).filter_map(|token| token.strip_prefix('"')?.strip_suffix('"'));
        codes.extend(strings.filter(|string| self.codes.contains(*string)));
        for comparison in self
            .comparison
            .iter()
            .flat_map(|pattern| pattern.find_iter(text))
        {
            codes.extend(tokens(comparison.as_str()).map(|constant| constant.trim_matches('"')));
        }
        match Vec::from_iter(codes)[..] {
            [] => Named::Nobody,
            [only] => Named::One(only.to_owned()),
            _ => Named::Several,
        }
    }

    /// The text with `…` in place of each reporter but one.
    pub fn masked(&self, text: &str, own: &str) -> String {
        let mut masked = text.to_owned();
        let mut mentions = self.mentions(text);
        mentions.retain(|(_, code)| *code != own);
        mentions.dedup_by_key(|(place, _)| place.start);
        for (place, _) in mentions.into_iter().rev() {
            masked.replace_range(place, "…");
        }
        masked
    }

    pub fn without_comments(&self, script: &str) -> String {
        let tokens = self.token.iter().flat_map(|token| token.find_iter(script));
        let comments: Vec<_> = tokens
            .filter(|token| token.as_str().starts_with('/'))
            .collect();
        let mut text = script.to_owned();
        for comment in comments.into_iter().rev() {
            text.replace_range(comment.range(), " ");
        }
        let lines = text
            .lines()
            .map(str::trim_end)
            .filter(|line| !line.is_empty());
        lines.collect::<Vec<_>>().join("\n")
    }

    /// The places that name a reporter, with its code. The longest name wins, so that `Bank 1` is not in `Bank 1 North`.
    fn mentions(&self, text: &str) -> Vec<(Range<usize>, &str)> {
        let words: Vec<Range<usize>> = words(text).collect();
        let mut mentions = Vec::new();
        let mut first = 0;
        while first < words.len() {
            let mut key = String::new();
            let mut longest = (first, Vec::new());
            for (last, word) in words.iter().enumerate().skip(first) {
                key += &text[word.clone()].to_lowercase();
                if !self.beginnings.contains(&key) {
                    break;
                }
                let place = words[first].start..word.end;
                let fits = |name: &&Name| {
                    name.exact_spelling
                        .as_ref()
                        .is_none_or(|exact| *exact == text[place.clone()])
                };
                let fitting = self.names.get(&key).into_iter().flatten().filter(fits);
                let found: Vec<_> = fitting
                    .map(|name| (place.clone(), name.code.as_str()))
                    .collect();
                if !found.is_empty() {
                    longest = (last, found);
                }
                key.push(' ');
            }
            mentions.extend(longest.1);
            first = longest.0 + 1;
        }
        mentions
    }
}

/// The runs of letters and digits, so that `B07` is a word of `limit_B07`.
fn words(text: &str) -> impl Iterator<Item = Range<usize>> {
    let mut start = 0;
    text.split_inclusive(|c: char| !c.is_alphanumeric())
        .filter_map(move |piece| {
            let word = start..start + piece.trim_end_matches(|c: char| !c.is_alphanumeric()).len();
            start += piece.len();
            (!word.is_empty()).then_some(word)
        })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use vtl_model::{ScalarType, ValueDomain};

    use super::*;

    fn names() -> ReporterNames {
        let labels = [
            ("B1", "Bank 1"),
            ("B10", "Bank 10"),
            ("B2", "Bank 1 North"),
            ("IN", "Ärzte-Bank"),
        ];
        let domain = ValueDomain {
            data_type: ScalarType::String,
            values: Some(labels.map(|(code, _)| Value::String(code.into())).into()),
            labels: labels
                .map(|(code, label)| (code.into(), label.into()))
                .into(),
        };
        let domains = BTreeMap::from([("CL".to_owned(), domain)]);
        let column = ReportColumn {
            name: "BANK".into(),
            label: None,
            domain: Some("CL".into()),
        };
        let style = Style {
            periods: Default::default(),
            domains: &domains,
        };
        let present = [Value::String("Y".into()), Value::Integer(7)];
        ReporterNames::new(&ReportData::default(), &column, present.into_iter(), style)
    }

    #[test]
    fn a_reporter_is_found_by_code_name_or_comparison() {
        let names = names();
        for (text, code) in [
            ("limit_b10", "B10"),
            ("Agreed with Bank 10.", "B10"),
            ("for bank 1 north", "B2"),
            ("ärzte bank", "IN"),
            ("for IN only", "IN"),
            (r#"alias = "Y""#, "Y"),
            ("when bank <> 7 then X > 2", "7"),
            (r#""B99" = BANK"#, "B99"),
        ] {
            assert_eq!(names.named_in(text), Named::One(code.into()), "{text}");
        }
        for text in [
            "X in CL errorlevel 7",
            "B100 = Y + Z",
            "sum(D group by BANK) > 7",
        ] {
            assert_eq!(names.named_in(text), Named::Nobody, "{text}");
        }
        assert_eq!(names.named_in(r#"BANK not_in {"P", "Q"}"#), Named::Several);
    }

    #[test]
    fn other_reporters_and_comments_are_taken_out() {
        let names = names();
        assert_eq!(
            names.masked("B1.csv repeats B10.csv of Bank 10", "B1"),
            "B1.csv repeats ….csv of …"
        );
        assert_eq!(
            names.without_comments("X > 0 // lax\n/* a\nb */\n  and Y = \"//\""),
            "X > 0\n  and Y = \"//\""
        );
    }
}
