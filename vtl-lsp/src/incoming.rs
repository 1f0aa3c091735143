//! Reading the editor's messages, which `lsp_server` does but for a limit on their size.

use std::io::{self, BufRead, Read};

use lsp_server::Message;

/// This is enough for the largest script with every character escaped.
const MOST_BYTES: u64 = 8 * vtl_parser::MAX_SCRIPT_BYTES as u64;
const LONGEST_HEADER: u64 = 4096;

/// The next message, or `None` at the end of the stream. A malformed message is an error, which ends the server: to go
/// on after a lost change would leave the two sides with different texts.
pub fn read(input: &mut impl BufRead) -> io::Result<Option<Message>> {
    // `lsp_server` allocates whatever length the header claims, so the header is looked at first.
    let mut header = String::new();
    let mut limited = input.take(LONGEST_HEADER);
    while limited.read_line(&mut header)? > "\r\n".len() {}
    let is_too_large = |word: &str| word.parse().is_ok_and(|bytes: u64| bytes > MOST_BYTES);
    if limited.limit() == 0 || header.split_whitespace().any(is_too_large) {
        let limit = MOST_BYTES >> 20;
        let message =
            format!("a message is over the limit of {limit} MiB, or its header has no end");
        return Err(io::Error::new(io::ErrorKind::InvalidData, message));
    }
    Message::read(&mut header.as_bytes().chain(input))
}
