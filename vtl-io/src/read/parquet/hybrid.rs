//! Parquet's hybrid of runs and bit-packing, in which dictionary indices and definition levels are written.

use arrow::array::BooleanBufferBuilder;
use bytes::Bytes;
use parquet::errors::Result;

use super::guard::damaged;

/// Packed values are unpacked in groups of eight, and this many groups at a time.
const GROUPS_AT_ONCE: usize = 64;

/// Reads the runs of one page.
struct RunReader {
    bytes: Bytes,
    at: usize,
    width: usize,
}

enum Run {
    Repeated {
        value: u32,
        count: usize,
    },
    /// Values that are packed from this byte on.
    Packed {
        start: usize,
        count: usize,
    },
}

impl RunReader {
    fn byte(&mut self) -> Result<u8> {
        let byte = self.bytes.get(self.at).copied();
        self.at += 1;
        byte.ok_or_else(|| damaged("a page has too few values"))
    }

    fn next(&mut self) -> Result<Run> {
        let mut header = 0;
        for shift in (0..35).step_by(7) {
            let byte = self.byte()?;
            header |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                break;
            }
        }
        let count = (header >> 1) as usize;
        if header & 1 == 0 {
            let mut value = 0;
            for place in 0..self.width.div_ceil(8) {
                value |= u32::from(self.byte()?) << (8 * place);
            }
            return Ok(Run::Repeated { value, count });
        }
        // Some writers leave out the padding of a page's last group.
        let start = self.at;
        let size = count
            .saturating_mul(self.width)
            .min(self.bytes.len() - start);
        self.at += size;
        let count = (size * 8)
            .checked_div(self.width)
            .unwrap_or(count.saturating_mul(8));
        Ok(Run::Packed { start, count })
    }
}

/// The definition levels of a flat column, which say whether each row has a value.
pub(super) struct Levels {
    runs: RunReader,
    run: Run,
    /// How many of the run's levels have been read.
    done: usize,
}

impl Levels {
    pub fn new(bytes: Bytes) -> Self {
        Self {
            runs: RunReader {
                bytes,
                at: 0,
                width: 1,
            },
            run: Run::Repeated { value: 0, count: 0 },
            done: 0,
        }
    }

    pub fn read(&mut self, rows: usize) -> Result<BooleanBufferBuilder> {
        let mut valid = BooleanBufferBuilder::new(rows);
        while valid.len() < rows {
            let (Run::Repeated { count, .. } | Run::Packed { count, .. }) = self.run;
            let taken = (count - self.done).min(rows - valid.len());
            match self.run {
                _ if taken == 0 => {
                    self.run = self.runs.next()?;
                    self.done = 0;
                }
                Run::Repeated { value, .. } => valid.append_n(taken, value != 0),
                Run::Packed { start, .. } => {
                    let first = start * 8 + self.done;
                    valid.append_packed_range(first..first + taken, &self.runs.bytes);
                }
            }
            self.done += taken;
        }
        Ok(valid)
    }
}

/// The indices into a dictionary that one page holds.
pub(super) struct Indices {
    runs: RunReader,
    /// What is left of the current run, beyond the values in `unpacked`.
    run: Run,
    unpacked: Box<[[u32; 8]; GROUPS_AT_ONCE]>,
    unread: std::ops::Range<usize>,
}

impl Indices {
    /// `bytes` start with the width of an index. A page of nothing but nulls may be empty.
    pub fn new(bytes: Bytes) -> Result<Self> {
        let width = usize::from(bytes.first().copied().unwrap_or(0));
        if width > 32 {
            return Err(damaged("a page's indices are too wide"));
        }
        Ok(Self {
            runs: RunReader {
                bytes,
                at: 1,
                width,
            },
            run: Run::Repeated { value: 0, count: 0 },
            unpacked: Box::new([[0; 8]; GROUPS_AT_ONCE]),
            unread: 0..0,
        })
    }

    /// Appends the entries of `table` that the next indices name.
    #[inline]
    pub fn read<T: Copy + Default>(
        &mut self,
        mut wanted: usize,
        table: &[T],
        out: &mut Vec<T>,
    ) -> Result<()> {
        let outside = || damaged("an index lies outside its dictionary");
        while wanted > 0 {
            if !self.unread.is_empty() {
                let taken = self.unread.len().min(wanted);
                let indices = &self.unpacked.as_flattened()[self.unread.start..][..taken];
                let mut all_inside = true;
                out.extend(indices.iter().map(|index| {
                    table.get(*index as usize).copied().unwrap_or_else(|| {
                        std::hint::cold_path();
                        all_inside = false;
                        T::default()
                    })
                }));
                if !all_inside {
                    return Err(outside());
                }
                self.unread.start += taken;
                wanted -= taken;
                continue;
            }
            match &mut self.run {
                Run::Repeated { count: 0, .. } | Run::Packed { count: 0, .. } => {
                    self.run = self.runs.next()?;
                }
                Run::Repeated { value, count } => {
                    let taken = wanted.min(*count);
                    let entry = *table.get(*value as usize).ok_or_else(outside)?;
                    out.resize(out.len() + taken, entry);
                    *count -= taken;
                    wanted -= taken;
                }
                Run::Packed { start, count } => {
                    let taken = (*count).min(8 * GROUPS_AT_ONCE);
                    let groups = &mut self.unpacked[..taken.div_ceil(8)];
                    unpack(&self.runs.bytes[*start..], self.runs.width, groups);
                    *start += groups.len() * self.runs.width;
                    *count -= taken;
                    self.unread = 0..taken;
                }
            }
        }
        Ok(())
    }
}

fn unpack(bytes: &[u8], width: usize, groups: &mut [[u32; 8]]) {
    macro_rules! by_width {
        ($($width:literal)+) => {
            match width {
                $($width => unpack_groups::<$width>(bytes, groups),)+
                _ => groups.fill([0; 8]),
            }
        };
    }
    by_width!(1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32);
}

fn unpack_groups<const WIDTH: usize>(bytes: &[u8], groups: &mut [[u32; 8]]) {
    // Each value is read as eight bytes, which may reach past its group.
    const REACH: usize = 40;
    let values = |window: &[u8; REACH]| {
        std::array::from_fn(|place| {
            let bit = place * WIDTH;
            let word = u64::from_le_bytes(std::array::from_fn(|byte| window[bit / 8 + byte]));
            (word >> (bit % 8) & ((1 << WIDTH) - 1)) as u32
        })
    };
    for (place, group) in groups.iter_mut().enumerate() {
        let rest = bytes.get(place * WIDTH..).unwrap_or_default();
        *group = match rest.first_chunk() {
            Some(window) => values(window),
            None => {
                let mut padded = [0; REACH];
                padded[..rest.len()].copy_from_slice(rest);
                values(&padded)
            }
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_example_of_the_specification_and_a_run() {
        // Width 3; one packed group of the numbers 0 to 7; then 5, three times.
        let bytes = Bytes::from_static(&[3, 3, 0b1000_1000, 0b1100_0110, 0b1111_1010, 6, 5]);
        let table: Vec<char> = "abcdefgh".chars().collect();
        let mut indices = Indices::new(bytes.clone()).unwrap();
        let mut letters = Vec::new();
        for wanted in [3, 6, 2] {
            indices.read(wanted, &table, &mut letters).unwrap();
        }
        assert_eq!(String::from_iter(&letters), "abcdefghfff");
        assert!(indices.read(1, &table, &mut letters).is_err());
        let mut indices = Indices::new(bytes).unwrap();
        assert!(indices.read(8, &table[..7], &mut letters).is_err());
    }
}
