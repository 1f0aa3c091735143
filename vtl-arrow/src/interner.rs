//! Numbers for distinct integers.

use std::thread;

use parking_lot::Mutex;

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

    /// Numbers keys on several threads, each of which fills a stretch of the slots. `None` if a key repeats.
    pub(crate) fn of_distinct(keys: Vec<K>, threads: usize) -> Option<Self>
    where
        K: Sync,
    {
        let mut slots = vec![MISSING; (2 * keys.len() + 2).next_power_of_two()];
        let mask = slots.len() - 1;
        let mut homes = vec![0u32; keys.len()];
        let share = keys.len().div_ceil(threads).max(1);
        on_threads(
            homes.chunks_mut(share).zip(keys.chunks(share)),
            |(homes, keys)| {
                for (home, key) in homes.iter_mut().zip(keys) {
                    *home = (hash((*key).into()) & mask) as u32;
                }
            },
        );
        let stretch = slots.len().div_ceil(threads);
        let displaced = on_threads(slots.chunks_mut(stretch).enumerate(), |(place, slots)| {
            fill(slots, place * stretch, &homes, &keys)
        });
        let room = slots.len() / 2;
        let mut all = Self { slots, keys, room };
        for number in displaced.into_iter().collect::<Option<Vec<_>>>()?.concat() {
            let (slot, known) = all.probe(all.keys[number as usize]);
            all.slots[slot] = (known == MISSING).then_some(number)?;
        }
        Some(all)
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
        // The rows whose search goes on, and the slot that each row has reached.
        let (mut open, mut reached) = ([0u8; AT_ONCE], [0usize; AT_ONCE]);
        let mut goes_on = [false; AT_ONCE];
        for items in items.chunks(AT_ONCE) {
            for (row, item) in items.iter().enumerate() {
                (open[row], reached[row]) = (row as u8, hash(key(*item).into()));
            }
            let start = numbers.len();
            numbers.resize(start + items.len(), MISSING);
            let numbers = &mut numbers[start..];
            let mut count = items.len();
            // Each load has a loop of its own, since a store to a place that depends on it would hold up the next.
            while count > 0 {
                let rows = open[..count].iter().map(|row| usize::from(*row));
                for row in rows.clone() {
                    numbers[row] = self.slots[reached[row] & mask];
                    reached[row] = reached[row].wrapping_add(1);
                }
                for (goes_on, row) in goes_on.iter_mut().zip(rows) {
                    let differs = self.keys[last.min(numbers[row] as usize)] != key(items[row]);
                    *goes_on = differs & (numbers[row] != MISSING);
                }
                for place in 0..std::mem::take(&mut count) {
                    open[count % AT_ONCE] = open[place];
                    count += usize::from(goes_on[place]);
                }
            }
        }
        numbers
    }
}

/// Puts the keys whose homes lie in a stretch of slots, from `first` on, into that. Returns the numbers of those that
/// would pass its end, or `None` if a key repeats.
fn fill<K: Eq>(slots: &mut [u32], first: usize, homes: &[u32], keys: &[K]) -> Option<Vec<u32>> {
    const AT_ONCE: usize = 256;
    let mut displaced = Vec::new();
    let mut own = [0u32; AT_ONCE + 1];
    for (chunk, start) in homes.chunks(AT_ONCE).zip((0..).step_by(AT_ONCE)) {
        // Whose a key is cannot be predicted, so they are picked without a branch.
        let mut count = 0;
        for (home, number) in chunk.iter().zip(start..) {
            own[count] = number;
            count += usize::from((*home as usize).wrapping_sub(first) < slots.len());
        }
        'keys: for &number in &own[..count] {
            let home = homes[number as usize];
            for slot in &mut slots[home as usize - first..] {
                if *slot == MISSING {
                    *slot = number;
                    continue 'keys;
                }
                let other = *slot as usize;
                if homes[other] == home && keys[other] == keys[number as usize] {
                    return None;
                }
            }
            displaced.push(number);
        }
    }
    Some(displaced)
}

/// Works on each share on a thread of its own, or on this one if the system has no more.
fn on_threads<S: Send, T: Send>(
    shares: impl Iterator<Item = S> + Send,
    work: impl Fn(S) -> T + Sync,
) -> Vec<T> {
    let helpers = shares.size_hint().0.saturating_sub(1);
    let (shares, results) = (Mutex::new(shares), Mutex::new(Vec::new()));
    let next = || shares.lock().next();
    let run = || {
        while let Some(share) = next() {
            let result = work(share);
            results.lock().push(result);
        }
    };
    thread::scope(|scope| {
        (0..helpers).for_each(|_| _ = thread::Builder::new().spawn_scoped(scope, run));
        run();
    });
    results.into_inner()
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
    fn several_threads_number_distinct_keys_in_order_and_notice_a_repeat() {
        for (count, threads) in [(0, 2), (1, 3), (500, 64), (16_000, 7)] {
            let keys: Vec<u64> = (0..count).map(|key| key * 3).collect();
            let interner = Interner::of_distinct(keys.clone(), threads).unwrap();
            let found = interner.find_all(&Vec::from_iter(0..3 * count), |key| key);
            let expected = (0..count as u32).flat_map(|number| [number, MISSING, MISSING]);
            assert_eq!(found, Vec::from_iter(expected));
            for repeated in keys.iter().take(500) {
                let keys = [&keys[..keys.len().min(500)], &[*repeated]].concat();
                assert!(Interner::of_distinct(keys, threads.min(8)).is_none());
            }
        }
    }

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
