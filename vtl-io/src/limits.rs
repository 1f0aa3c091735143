//! The limits that every reader of XML, JSON, structures and packed files keeps to.

use vtl_model::{Diagnostic, codes};

use crate::InputFile;

pub const MAX_NESTING: usize = 128;
pub const MAX_VALUE_BYTES: usize = 64 << 20;
/// Each data set gets its own copy of a shared structure, so a small file could otherwise fill the memory.
pub const MAX_COMPONENTS_IN_ALL: usize = 2_000_000;

/// How much a packed file may unpack to. Tables shrink to a tenth or a fiftieth, and files that are made to fill a
/// disk to a thousandth.
#[derive(Clone, Copy)]
pub struct UnpackingLimit<'a> {
    file: &'a InputFile,
    times: u64,
}

impl<'a> UnpackingLimit<'a> {
    /// Any file may unpack to this much.
    const FREE_BYTES: u64 = 100 << 20;

    /// For ZIP archives, workbooks and gzip.
    pub fn of_deflated(file: &'a InputFile) -> Self {
        Self { file, times: 200 }
    }

    /// Zstandard finds longer repeats than Deflate does.
    pub fn of_zstd(file: &'a InputFile) -> Self {
        Self { file, times: 2000 }
    }

    pub fn check(self, unpacked: u64) -> Result<(), Diagnostic> {
        let Self { file, times } = self;
        if unpacked <= file.size.saturating_mul(times).max(Self::FREE_BYTES) {
            return Ok(());
        }
        let message = format!(
            "{} unpacks past the limit of {} MiB and {times} times its own size",
            file.name,
            Self::FREE_BYTES >> 20
        );
        Err(Diagnostic::new(codes::INPUT_LIMIT, message)
            .with_help("if you trust the file, give its data as a file that is not packed"))
    }
}

/// A limit that a text is past, at this byte.
pub enum Excess {
    Nesting(u64),
    ValueBytes(u64),
}

/// The JSON parser sets no limit on what it skips or keeps as text.
pub fn check_json(json: &[u8]) -> Result<(), Excess> {
    let mut depth = 0usize;
    let mut at = 0;
    let mut value_start = 0;
    while let Some(&byte) = json.get(at) {
        match byte {
            b'"' => {
                at += 1;
                while let Some(next) = json
                    .get(at..)
                    .and_then(|rest| memchr::memchr2(b'"', b'\\', rest))
                {
                    at += next;
                    if json[at] == b'"' {
                        break;
                    }
                    at += 2;
                }
            }
            b'[' | b'{' => (depth, value_start) = (depth + 1, at),
            b']' | b'}' => (depth, value_start) = (depth.saturating_sub(1), at),
            b',' | b':' | b' ' | b'\n' | b'\r' | b'\t' => value_start = at,
            _ => {}
        }
        if depth > MAX_NESTING {
            return Err(Excess::Nesting(at as u64));
        }
        if at - value_start > MAX_VALUE_BYTES {
            return Err(Excess::ValueBytes(value_start as u64 + 1));
        }
        at += 1;
    }
    Ok(())
}
