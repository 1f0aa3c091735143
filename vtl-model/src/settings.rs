//! Naming a setting in a message, so that each front end can spell it in its own way.
//!
//! The command has `--memory-limit` where Python has `memory_limit=`. So a message holds the
//! setting's key in `vtl.toml` between marks, and [`Diagnostic`](crate::Diagnostic) replaces those.
//! The marks are Unicode noncharacters, which are meant for such use within a program.

use std::fmt::Display;

const START: char = '\u{fdd0}';
const VALUE: char = '\u{fdd1}';
const END: char = '\u{fdd2}';

/// A setting, for the text of a diagnostic: `format!("raise `{}`", setting("memory-limit"))`.
pub fn setting(key: &str) -> String {
    format!("{START}{key}{END}")
}

/// A setting with a value, or with a pattern for one such as `NAME=PATH`.
pub fn setting_to(key: &str, value: impl Display) -> String {
    format!("{START}{key}{VALUE}{value}{END}")
}

/// The spelling where no front end gives one.
pub fn plain_setting(key: &str, value: Option<&str>) -> String {
    match value {
        Some(value) => format!("`{key}: {value}`"),
        None => format!("`{key}`"),
    }
}

pub(crate) fn names_a_setting(text: &str) -> bool {
    text.contains(START)
}

/// Replaces each setting in a text with its spelling. If both the text and the spelling put it in
/// backticks, it gets them once.
pub fn spell_settings(text: &str, spell: impl Fn(&str, Option<&str>) -> String) -> String {
    let mut spelt = String::new();
    let mut rest = text;
    while let Some((before, marked)) = rest.split_once(START)
        && let Some((inside, after)) = marked.split_once(END)
    {
        let spelling = match inside.split_once(VALUE) {
            Some((key, value)) => spell(key, Some(value)),
            None => spell(inside, None),
        };
        spelt += before;
        spelt += if before.ends_with('`') {
            spelling.trim_matches('`')
        } else {
            &spelling
        };
        rest = after;
    }
    spelt + rest
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Diagnostic, codes};

    #[test]
    fn each_front_end_spells_a_setting_in_its_own_way() {
        let error = Diagnostic::new(codes::USAGE, format!("{} names --x", setting("only")))
            .with_help(format!("give `{}`", setting_to("decimal", ",")));
        assert_eq!(
            (error.message(), error.help()),
            ("`only` names --x", Some("give `decimal: ,`"))
        );
        let error =
            error.with_settings_spelt(|key, value| format!("{key}={}", value.unwrap_or_default()));
        assert_eq!(
            (error.message(), error.help()),
            ("only= names --x", Some("give `decimal=,`"))
        );
    }
}
