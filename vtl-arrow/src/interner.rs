//! Numbers for distinct integers.

use crate::MISSING;

/// Numbers distinct keys in order of appearance.
///
/// A slot holds only a number, so the table takes a sixth of the room of a general hash map's. Look-ups in a table of
/// half a million keys are several times as fast for it.
#[derive(Debug)]
pub struct Interner<K> {
    /// A key's number, or `MISSING`. The length is a power of two.
    slots: Vec<u32>,
    keys: Vec<K>,
    /// How many keys the slots may take.
    room: usize,
}

/// A table with up to this many keys stays in a core's cache however sparse it is, and then rarely probes twice.
const FEW_KEYS: usize = 1 << 12;

impl<K: Copy + Eq + Into<u128>> Default for Interner<K> {
    fn default() -> Self {
        Self::with_room(4)
    }
}

impl<K: Copy + Eq + Into<u128>> Interner<K> {
    /// An empty interner that takes this many keys before it must grow.
    pub fn with_room(keys: usize) -> Self {
        let room = keys.max(1);
        let slots_per_key = if room <= FEW_KEYS { 8 } else { 3 };
        let slots = (room * slots_per_key).next_power_of_two();
        Self {
            slots: vec![MISSING; slots],
            keys: Vec::with_capacity(room),
            room: if room <= FEW_KEYS { room } else { slots / 2 },
        }
    }

    pub fn keys(&self) -> &[K] {
        &self.keys
    }

    /// The slot that has the key or would take it, and what that holds.
    #[inline(always)]
    fn probe(&self, key: K) -> (usize, u32) {
        let mask = self.slots.len() - 1;
        let mut slot = hash(key.into()) & mask;
        loop {
            let number = self.slots[slot];
            match self.keys.get(number as usize) {
                Some(known) if *known != key => slot = (slot + 1) & mask,
                _ => return (slot, number),
            }
        }
    }

    #[inline(always)]
    pub fn number(&mut self, key: K) -> u32 {
        let (slot, known) = self.probe(key);
        if known != MISSING {
            return known;
        }
        let number = self.keys.len() as u32;
        self.slots[slot] = number;
        self.keys.push(key);
        if self.keys.len() > self.room {
            self.grow();
        }
        number
    }

    #[cold]
    fn grow(&mut self) {
        let mut larger = Self::with_room(self.room * if self.room < FEW_KEYS { 4 } else { 2 });
        for key in &self.keys {
            larger.number(*key);
        }
        *self = larger;
    }

    /// The key's number, or [`MISSING`].
    #[inline(always)]
    pub fn find(&self, key: K) -> u32 {
        self.probe(key).1
    }

    /// As [`Self::find`] for many keys. No branch depends on what is loaded, so their cache misses overlap.
    pub fn find_all<T: Copy>(&self, items: &[T], key: impl Fn(T) -> K) -> Vec<u32> {
        const AT_ONCE: usize = 256;
        let Some(last) = self.keys.len().checked_sub(1) else {
            return vec![MISSING; items.len()];
        };
        let mask = self.slots.len() - 1;
        let mut numbers = Vec::with_capacity(items.len());
        let mut displaced = [0u8; AT_ONCE];
        for items in items.chunks(AT_ONCE) {
            let start = numbers.len();
            let first_slots = items.iter().map(|item| hash(key(*item).into()) & mask);
            numbers.extend(first_slots.map(|slot| self.slots[slot]));
            let numbers = &mut numbers[start..];
            let mut count = 0;
            for (row, (number, item)) in numbers.iter().zip(items).enumerate() {
                let differs = self.keys[last.min(*number as usize)] != key(*item);
                displaced[count % AT_ONCE] = row as u8;
                count += usize::from(differs & (*number != MISSING));
            }
            for row in displaced[..count].iter().map(|row| usize::from(*row)) {
                numbers[row] = self.find(key(items[row]));
            }
        }
        numbers
    }
}

#[inline(always)]
fn hash(key: u128) -> usize {
    let fold = |a: u64, b: u64| {
        let product = u128::from(a) * u128::from(b);
        product as u64 ^ (product >> 64) as u64
    };
    // The constants are digits of pi and of the golden ratio. One product alone leaves runs in texts that count up.
    let first = fold(
        key as u64 ^ 0x243f_6a88_85a3_08d3,
        (key >> 64) as u64 ^ 0x9e37_79b9_7f4a_7c15,
    );
    fold(first, 0x1319_8a2e_0370_7345) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_what_it_has_numbered_and_nothing_else() {
        let mut interner = Interner::default();
        assert_eq!(interner.find_all(&[7u64], |key| key), [MISSING]);
        for key in 0..20_000u64 {
            assert_eq!(interner.number(key * 3), key as u32);
        }
        let keys: Vec<u64> = (0..60_000).collect();
        let expected = |key: &u64| match key % 3 {
            0 => *key as u32 / 3,
            _ => MISSING,
        };
        let expected: Vec<u32> = keys.iter().map(expected).collect();
        assert_eq!(interner.find_all(&keys, |key| key), expected);
    }
}
