//! The formatter's layout, as an edit.

use lsp_types::{Range, TextEdit};
use vtl_model::codes;

use crate::text::DocumentText;

/// One edit, from the first line that changes to the last. A script with a syntax error, which shows already, has none.
pub fn edits(text: &DocumentText) -> Result<Vec<TextEdit>, String> {
    let old = text.content.as_str();
    let new = match vtl_parser::format(old) {
        Ok(new) if new != old => new,
        Err(errors)
            if errors
                .iter()
                .any(|error| error.code() == codes::NOT_FORMATTED) =>
        {
            return Err(errors[0].message().to_owned());
        }
        _ => return Ok(vec![]),
    };
    let same = |(old, new): (&str, &str)| (old == new).then_some(old.len());
    let start: usize = old
        .split_inclusive('\n')
        .zip(new.split_inclusive('\n'))
        .map_while(same)
        .sum();
    let old_lines = old[start..].split_inclusive('\n');
    let new_lines = new[start..].split_inclusive('\n');
    let tail: usize = old_lines.rev().zip(new_lines.rev()).map_while(same).sum();
    let replacement = &new[start..new.len() - tail];
    // A replacement character may stand for bytes that were not Unicode, which the edit would overwrite.
    if replacement.contains(char::REPLACEMENT_CHARACTER) {
        return Err(
            "the script is left alone, since it has text that is not Unicode; save it as UTF-8"
                .to_owned(),
        );
    }
    let range = Range::new(text.position(start), text.position(old.len() - tail));
    Ok(vec![TextEdit::new(range, replacement.to_owned())])
}
