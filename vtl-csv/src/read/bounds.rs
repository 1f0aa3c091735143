//! The least and the greatest value of a String identifier.

use vtl_model::Value;

use super::padding::Padding;
use super::tokenizer::RecordWindow;

/// Bounds are kept for every part of a file, so long ones are given up.
const LONGEST_KEPT: usize = 256;

#[derive(Debug, Default)]
pub(super) struct StringBounds {
    /// The least and the greatest.
    values: Option<(String, String)>,
    /// Their first bytes and lengths, in a form that compares as they do. Most cells are settled by these alone.
    keys: Option<(u128, u128)>,
}

impl StringBounds {
    pub fn add(&mut self, window: &RecordWindow<'_>, field: usize) {
        for cell in window.column(field) {
            let key = cell
                .verbatim()
                .and_then(|value| value.key())
                .map(u128::swap_bytes);
            let may_be_outside = key
                .zip(self.keys)
                .is_none_or(|(key, (least, greatest))| key < least || key > greatest);
            if may_be_outside || Padding::Dropped.applies_to(cell) {
                self.add_value(Padding::Dropped.value(cell).as_deref());
            }
        }
    }

    #[inline(never)]
    fn add_value(&mut self, value: Option<&str>) {
        let Some(value) = value else { return };
        let (least, greatest) = self
            .values
            .get_or_insert_with(|| (value.into(), value.into()));
        if value < least.as_str() {
            value.clone_into(least);
        } else if value > greatest.as_str() {
            value.clone_into(greatest);
        } else if self.keys.is_some() {
            return;
        }
        self.keys = Some((key_of(least), key_of(greatest)));
    }

    pub fn finish(self) -> Option<(Value, Value)> {
        let (least, greatest) = self
            .values
            .filter(|(least, greatest)| least.len().max(greatest.len()) <= LONGEST_KEPT)?;
        Some((Value::String(least), Value::String(greatest)))
    }
}

/// The first 15 bytes and then the length, of which 16 stands for any more.
fn key_of(value: &str) -> u128 {
    let mut bytes = [0; 16];
    bytes
        .iter_mut()
        .zip(value.bytes())
        .for_each(|(slot, byte)| *slot = byte);
    bytes[15] = value.len().min(16) as u8;
    u128::from_be_bytes(bytes)
}
