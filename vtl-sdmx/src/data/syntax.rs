//! Telling a data message by its first bytes.

use super::header_line::HeaderLine;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MessageSyntax {
    Xml,
    Json,
    Csv,
}

impl MessageSyntax {
    /// `expected` has the components that were declared: a table in which `DATAFLOW` is one is plain CSV.
    pub fn of(head: &[u8], expected: &[String]) -> Option<Self> {
        const ENOUGH: usize = 1024;
        let (text, ..) = encoding_rs::UTF_8.decode(&head[..head.len().min(ENOUGH)]);
        let start = text.trim_start();
        if let Some(rest) = start.strip_prefix('<') {
            // A plain table may have a header like `<DATE>,<CLOSE>`.
            let after_tag = rest
                .split_once('>')
                .map_or("", |(_, after)| after.trim_start_matches([' ', '\r', '\n']));
            return (!after_tag.starts_with([',', ';', '|']) && !after_tag.starts_with("\t<")
                || rest.contains(['?', '=']))
            .then_some(Self::Xml);
        }
        if start
            .strip_prefix('{')
            .is_some_and(|rest| rest.trim_start().starts_with(['"', '}']))
        {
            return Some(Self::Json);
        }
        let head = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(head);
        HeaderLine::find(head, expected).map(|_| Self::Csv)
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Xml => "SDMX-ML",
            Self::Json => "SDMX-JSON",
            Self::Csv => "SDMX-CSV",
        }
    }
}
