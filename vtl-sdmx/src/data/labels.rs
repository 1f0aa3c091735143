//! Telling which columns of SDMX-CSV with `labels=both` have a name after each code.
//!
//! Only coded values have one. The text of any other component is data, even if it has a colon.

use foldhash::HashMap;
use vtl_model::{Diagnostic, codes, setting};

use super::DataMessage;
use super::store::{FIRST_COMPONENT, is_gap};
use crate::Result;
use crate::reference::is_id;

/// Parts of the ids that the cross-domain concepts of SDMX have, for free text and for codes.
const OF_TEXTS: [&str; 6] = ["COMMENT", "TITLE", "NOTE", "DESCR", "REMARK", "TEXT"];
const OF_CODES: [&str; 7] = [
    "STATUS", "FLAG", "CONF", "UNIT", "DECIMALS", "FORMAT", "MULT",
];

/// What a structure says of a column.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Coding {
    Coded,
    Uncoded,
    /// An identifier without a codelist, whose values are mostly codes all the same.
    Identifier,
    Unknown,
}

/// Whether the cells of one of the store's columns have labels.
pub(super) async fn has_labels(
    message: &DataMessage,
    stored: usize,
    name: &str,
    coding: Coding,
) -> Result<bool> {
    let dialect = &message.outline.dialect;
    match coding {
        _ if !dialect.has_labels => return Ok(false),
        Coding::Coded => return Ok(true),
        Coding::Uncoded => return Ok(false),
        Coding::Unknown if is_called_as_text(name) => return Ok(false),
        Coding::Identifier | Coding::Unknown => {}
    }
    // An attribute of unknown coding has labels only if every cell looks so, and each code has one name.
    let is_strict = coding == Coding::Unknown && !is_called(name, &OF_CODES);
    let is_tight = is_tightly_labelled(message, stored);
    let (mut names, mut example) = (HashMap::<String, String>::default(), None);
    for part in &message.store.parts {
        for (_, text) in message.store.runs(part, stored).await?.iter() {
            if is_gap(text.as_bytes()) || matches!(text, "#N/A" | "-") {
                continue;
            }
            let Some((code, label)) = split_label(text, is_tight) else {
                if is_strict {
                    return Ok(false);
                }
                continue;
            };
            if !code.split('.').all(is_id) {
                return Ok(false);
            }
            if is_strict {
                let label = label
                    .split(|c| Some(c) == dialect.separator)
                    .next()
                    .unwrap_or(label);
                if is_word(code) || names.get(code).is_some_and(|known| known != label) {
                    return Ok(false);
                }
                if !names.contains_key(code) {
                    names.insert(code.to_owned(), label.to_owned());
                    example.get_or_insert_with(|| text.to_owned());
                }
            }
        }
    }
    if let Some(text) = example {
        let file = message.source.name();
        let fact = format!(
            "{name} of {file} is read as codes, without the names in cells such as {text:?}"
        );
        let help = format!(
            "to say which components are coded, give the DSD with {}",
            setting("structure")
        );
        message
            .source
            .context
            .warn(Diagnostic::new(codes::VALUE_REDUCED, fact).with_help(help));
    }
    Ok(true)
}

/// Whether the labels in one of the store's columns may follow a bare colon.
pub(super) fn is_tightly_labelled(message: &DataMessage, stored: usize) -> bool {
    let mut columns = message.outline.dialect.tightly_labelled.iter();
    columns.any(|column| FIRST_COMPONENT + column == stored)
}

/// The code and the name in `A: Annual` or, if the file `is_tight`, in `A:Annual`. The colon in a time is no such mark.
pub(super) fn split_label(text: &str, is_tight: bool) -> Option<(&str, &str)> {
    let is_tight_label = |(code, _): &(&str, &str)| {
        let is_dated = code.len() > 10 && code.as_bytes()[4] == b'-' && code.as_bytes()[7] == b'-';
        let is_clock = text
            .bytes()
            .all(|byte| byte.is_ascii_digit() || byte == b':');
        !is_dated && !is_clock && !code.is_empty() && !code.contains(' ')
    };
    let tight = is_tight.then(|| text.split_once(':')).flatten();
    tight
        .filter(is_tight_label)
        .or_else(|| text.split_once(": "))
}

pub(super) fn is_called_as_text(name: &str) -> bool {
    is_called(name, &OF_TEXTS)
}

fn is_called(name: &str, words: &[&str]) -> bool {
    let name = name.to_ascii_uppercase();
    words.iter().any(|word| name.contains(word))
}

/// Codes are capitals and digits, or a few small letters. `Warning` is none.
fn is_word(text: &str) -> bool {
    let is_letters = text.bytes().all(|byte| byte.is_ascii_alphabetic());
    is_letters && text.len() > 3 && text.bytes().any(|byte| byte.is_ascii_lowercase())
}
