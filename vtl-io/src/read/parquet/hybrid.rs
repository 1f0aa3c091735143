//! Parquet's hybrid of runs and bit-packing, in which dictionary indices and definition levels are written.

use std::ops::Range;

use arrow::array::BooleanBufferBuilder;
use bytes::Bytes;
use parquet::errors::Result;

use super::guard::damaged;

/// Values are packed in groups of this many, which start at a whole byte.
const GROUP: usize = 8;

/// Each value is loaded as eight bytes, so the loads of a group may reach this far.
const REACH: usize = 40;

/// Reads the runs of one page.
struct RunReader {
    bytes: Bytes,
    at: usize,
    width: usize,
    run: Run,
    /// How many of the run's values have been taken.
    done: usize,
}

#[derive(Clone, Copy)]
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
    fn new(bytes: Bytes, at: usize, width: usize) -> Self {
        Self {
            bytes,
            at,
            width,
            run: Run::Repeated { value: 0, count: 0 },
            done: 0,
        }
    }

    /// The run that has the next values, and the places in it of up to `most` of them.
    #[inline]
    fn take(&mut self, most: usize) -> Result<(Run, Range<usize>)> {
        loop {
            let (Run::Repeated { count, .. } | Run::Packed { count, .. }) = self.run;
            if self.done < count {
                let first = self.done;
                self.done += most.min(count - first);
                return Ok((self.run, first..self.done));
            }
            (self.run, self.done) = (self.next()?, 0);
        }
    }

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
pub(super) struct Levels(RunReader);

impl Levels {
    pub fn new(bytes: Bytes) -> Self {
        Self(RunReader::new(bytes, 0, 1))
    }

    pub fn read(&mut self, rows: usize) -> Result<BooleanBufferBuilder> {
        let mut valid = BooleanBufferBuilder::new(rows);
        while valid.len() < rows {
            match self.0.take(rows - valid.len())? {
                (Run::Repeated { value, .. }, places) => valid.append_n(places.len(), value != 0),
                (Run::Packed { start, .. }, places) => {
                    valid.append_packed_range(places, &self.0.bytes[start..]);
                }
            }
        }
        Ok(valid)
    }
}

/// The indices into a dictionary that one page holds.
pub(super) struct Indices(RunReader);

impl Indices {
    /// `bytes` start with the width of an index. A page of nothing but nulls may be empty.
    pub fn new(bytes: Bytes) -> Result<Self> {
        let width = usize::from(bytes.first().copied().unwrap_or(0));
        if width > 32 {
            return Err(damaged("a page's indices are too wide"));
        }
        Ok(Self(RunReader::new(bytes, 1, width)))
    }

    /// The entries of `table` that the next indices name.
    pub fn read<T: Copy + Default>(&mut self, wanted: usize, table: &[T]) -> Result<Vec<T>> {
        let mut entries = vec![T::default(); wanted];
        let mut rest = &mut entries[..];
        while !rest.is_empty() {
            let (run, places) = self.0.take(rest.len())?;
            let own;
            (own, rest) = rest.split_at_mut(places.len());
            let found = match run {
                Run::Repeated { value, .. } => table.get(value as usize).map(|one| own.fill(*one)),
                Run::Packed { start, .. } => unpack(
                    &self.0.bytes[start..],
                    self.0.width,
                    places.start,
                    table,
                    own,
                ),
            };
            found.ok_or_else(|| damaged("an index lies outside its dictionary"))?;
        }
        Ok(entries)
    }
}

/// Fills `out` with the entries that packed indices name, from the index at `first` on. `None` if the table lacks one.
fn unpack<T: Copy>(
    bytes: &[u8],
    width: usize,
    first: usize,
    table: &[T],
    out: &mut [T],
) -> Option<()> {
    let singly = |first: usize, out: &mut [T]| {
        for (place, entry) in (first..).zip(out) {
            let bit = place * width;
            let own = bytes[bit / 8..].iter().take(size_of::<u64>());
            let word = own.rfold(0, |word, byte| word << 8 | u64::from(*byte));
            *entry = *table.get((word >> (bit % 8) & ((1 << width) - 1)) as usize)?;
        }
        Some(())
    };
    let (head, out) = out.split_at_mut((first.next_multiple_of(GROUP) - first).min(out.len()));
    singly(first, head)?;
    let first = first + head.len();
    let rest = &bytes[first / GROUP * width..];
    let within_reach = rest.len().saturating_sub(REACH).checked_div(width);
    let whole = within_reach.unwrap_or(0).min(out.len() / GROUP) * GROUP;
    let (groups, tail) = out.split_at_mut(whole);
    macro_rules! by_width {
        ($($width:literal)+) => {
            match width {
                $($width => unpack_groups::<$width, T>(rest, table, groups.as_chunks_mut().0)?,)+
                _ => {}
            }
        };
    }
    by_width!(1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32);
    singly(first + whole, tail)
}

fn unpack_groups<const WIDTH: usize, T: Copy>(
    bytes: &[u8],
    table: &[T],
    groups: &mut [[T; GROUP]],
) -> Option<()> {
    for (number, group) in groups.iter_mut().enumerate() {
        let window: &[u8; REACH] = bytes.get(number * WIDTH..)?.first_chunk()?;
        for (place, entry) in group.iter_mut().enumerate() {
            let bit = place * WIDTH;
            let word = u64::from_le_bytes(std::array::from_fn(|byte| window[bit / 8 + byte]));
            *entry = *table.get((word >> (bit % 8) & ((1 << WIDTH) - 1)) as usize)?;
        }
    }
    Some(())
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
        let letters = [3, 6, 2].map(|wanted| indices.read(wanted, &table).unwrap());
        assert_eq!(String::from_iter(letters.concat()), "abcdefghfff");
        assert!(indices.read(1, &table).is_err());
        assert!(Indices::new(bytes).unwrap().read(8, &table[..7]).is_err());
    }

    #[test]
    fn a_packed_run_of_any_width_is_read_in_any_pieces() {
        let mut random = fastrand::Rng::with_seed(1);
        let table = Vec::from_iter((0..70_000).map(|index| 3 * index + 1));
        for width in 0..=32 {
            let limit = table.len().min(1 << width);
            let indices = Vec::from_iter((0..504).map(|_| random.usize(..limit)));
            let mut bytes = vec![0; 63 * width];
            for bit in 0..504 * width {
                bytes[bit / 8] |= ((indices[bit / width] >> (bit % width) & 1) as u8) << (bit % 8);
            }
            let page = Bytes::from([&[width as u8, 63 << 1 | 1], &bytes[..]].concat());
            for piece in [1, 5, 8, 67, 504] {
                let mut reader = Indices::new(page.clone()).unwrap();
                for own in indices.chunks(piece) {
                    let expected = Vec::from_iter(own.iter().map(|index| table[*index]));
                    assert_eq!(reader.read(own.len(), &table).unwrap(), expected);
                }
            }
            let short = &table[..indices[100]];
            assert!(Indices::new(page).unwrap().read(504, short).is_err());
        }
    }
}
