//! The limits that every reader of XML, JSON and structures keeps to.

pub const MAX_NESTING: usize = 128;
pub const MAX_VALUE_BYTES: usize = 64 << 20;
/// Each data set gets its own copy of a shared structure, so a small file could otherwise fill the memory.
pub const MAX_COMPONENTS_IN_ALL: usize = 2_000_000;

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
