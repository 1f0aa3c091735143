//! Helpers for the text of messages: counts, plurals and control characters.

use std::borrow::Cow;

/// A count with its thousands apart, such as `1,234`.
pub fn grouped(count: u64) -> String {
    if count < 1000 {
        count.to_string()
    } else {
        format!("{},{:03}", grouped(count / 1000), count % 1000)
    }
}

/// A count with its noun, such as `1 point` or `1,234 points`.
pub fn counted(count: u64, noun: &str) -> String {
    format!(
        "{} {noun}{}",
        grouped(count),
        if count == 1 { "" } else { "s" }
    )
}

/// Whether it is a control character, or one that changes the direction of text.
pub fn steers_a_terminal(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Escapes the characters that could control a terminal, as in `\u{1b}`. Use it on text from a file
/// or a script.
pub fn escape_controls(text: &str) -> Cow<'_, str> {
    if !text.contains(steers_a_terminal) {
        return text.into();
    }
    text.chars()
        .map(|c| {
            if steers_a_terminal(c) {
                c.escape_default().to_string()
            } else {
                c.to_string()
            }
        })
        .collect()
}
