/// Numbers distinct keys in order of appearance. The table is kept sparse, so that a lookup rarely probes twice and
/// its branches are predictable.
pub struct Interner<K> {
    /// A key's number, or `EMPTY`. The length is a power of two.
    slots: Vec<u32>,
    keys: Vec<K>,
}

const EMPTY: u32 = u32::MAX;
const SLOTS_PER_KEY: usize = 8;

impl<K: Copy + Eq + Into<u128>> Interner<K> {
    /// An empty interner. The expected number of `lookups` only keeps the table of a tiny result tiny.
    pub fn new(lookups: usize) -> Self {
        Self {
            slots: vec![EMPTY; (lookups.clamp(1, 512) * SLOTS_PER_KEY).next_power_of_two()],
            keys: Vec::new(),
        }
    }

    pub fn keys(&self) -> &[K] {
        &self.keys
    }

    #[inline(always)]
    pub fn number(&mut self, key: K) -> u32 {
        let mask = self.slots.len() - 1;
        let mut slot = hash(key.into()) & mask;
        loop {
            let number = self.slots[slot];
            match self.keys.get(number as usize) {
                Some(known) if *known == key => return number,
                Some(_) => slot = (slot + 1) & mask,
                None => return self.insert(slot, key),
            }
        }
    }

    #[cold]
    fn insert(&mut self, slot: usize, key: K) -> u32 {
        let number = self.keys.len() as u32;
        self.slots[slot] = number;
        self.keys.push(key);
        if self.keys.len() * SLOTS_PER_KEY > self.slots.len() {
            self.slots = vec![EMPTY; self.slots.len() * 4];
            let mask = self.slots.len() - 1;
            for (number, &key) in self.keys.iter().enumerate() {
                let mut slot = hash(key.into()) & mask;
                while self.slots[slot] != EMPTY {
                    slot = (slot + 1) & mask;
                }
                self.slots[slot] = number as u32;
            }
        }
        number
    }
}

#[inline(always)]
fn hash(key: u128) -> usize {
    let product = u128::from(key as u64 ^ 0x243f_6a88_85a3_08d3)
        * u128::from((key >> 64) as u64 ^ 0x9e37_79b9_7f4a_7c15);
    (product as u64 ^ (product >> 64) as u64) as usize
}
