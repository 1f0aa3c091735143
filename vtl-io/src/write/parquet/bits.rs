//! Parquet's packed encodings of integers.

/// The widest value that `pack` takes: with seven bits pending it must fit 64.
const MOST_BITS: u32 = 56;

/// The format allows wider deltas, but fastparquet reads them as other numbers, without an error.
const WIDEST_DELTA: u32 = 28;

pub(super) fn varint(mut value: u64, out: &mut Vec<u8>) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

pub(super) fn zigzag(value: i64, out: &mut Vec<u8>) {
    varint(((value << 1) ^ (value >> 63)) as u64, out);
}

/// Packs values of `width` bits, the lowest bit first, and pads them to a multiple of eight.
fn pack<T: Copy + Into<u64>>(values: &[T], width: u32, out: &mut Vec<u8>) {
    let start = out.len();
    let size = values.len().div_ceil(8) * width as usize;
    out.resize(start + size + 8, 0);
    // Joining neighbours first shortens the chain of dependent shifts.
    match MOST_BITS / width.max(1) {
        8.. => pack_joined::<T, 8>(values, width, &mut out[start..]),
        4.. => pack_joined::<T, 4>(values, width, &mut out[start..]),
        2.. => pack_joined::<T, 2>(values, width, &mut out[start..]),
        _ => pack_joined::<T, 1>(values, width, &mut out[start..]),
    }
    out.truncate(start + size);
}

#[inline]
fn pack_joined<T: Copy + Into<u64>, const N: usize>(values: &[T], width: u32, out: &mut [u8]) {
    let join = |group: &[T]| {
        group
            .iter()
            .rev()
            .fold(0, |word, &value| word << width | value.into())
    };
    let mut pending = 0u64;
    let mut bits = 0;
    let mut at = 0;
    let mut put = |word: u64| {
        pending |= word << bits;
        out[at..at + 8].copy_from_slice(&pending.to_le_bytes());
        bits += width * N as u32;
        at += bits as usize / 8;
        pending >>= bits & !7;
        bits &= 7;
    };
    let (groups, rest) = values.as_chunks::<N>();
    groups.iter().for_each(|group| put(join(group)));
    if !rest.is_empty() {
        put(join(rest));
    }
}

/// Whether all are `value`, without a branch for each.
#[inline(always)]
fn all_are(values: &[u32], value: u32) -> bool {
    values
        .iter()
        .fold(0, |differences, other| differences | (other ^ value))
        == 0
}

/// The hybrid of runs and bit-packing, in which dictionary indices are written.
pub(super) fn runs_and_bits(values: &[u32], width: u32, out: &mut Vec<u8>) {
    // A multiple of eight, since only the last packed stretch may be padded.
    const SHORTEST_RUN: usize = 16;
    let packed = |stretch: &[u32], out: &mut Vec<u8>| {
        if !stretch.is_empty() {
            varint((stretch.len().div_ceil(8) as u64) << 1 | 1, out);
            pack(stretch, width, out);
        }
    };
    let next_group = |at: usize| values[at..].first_chunk::<SHORTEST_RUN>();
    let mut unwritten = 0;
    let mut at = 0;
    while let Some(group) = next_group(at) {
        let value = group[0];
        let run_start = at;
        at += SHORTEST_RUN;
        if !all_are(group, value) {
            continue;
        }
        while next_group(at).is_some_and(|group| all_are(group, value)) {
            at += SHORTEST_RUN;
        }
        at += values[at..]
            .iter()
            .take_while(|other| **other == value)
            .count();
        packed(&values[unwritten..run_start], out);
        varint(((at - run_start) as u64) << 1, out);
        out.extend_from_slice(&value.to_le_bytes()[..width.div_ceil(8) as usize]);
        unwritten = at;
    }
    packed(&values[unwritten..], out);
}

/// Whether [`deltas`] can take values from `min` to `max` in a column of this many bytes. Wider differences would
/// gain little, and would rely on each reader wrapping around in the same way.
pub(super) fn suit_deltas(min: i64, max: i64, value_bytes: usize) -> bool {
    max.abs_diff(min) < 1 << ((value_bytes as u32 * 8).min(MOST_BITS) - 2)
}

/// `DELTA_BINARY_PACKED`. It is several times as fast as compressing the plain values, and smaller.
/// If the differences are too wide, it writes nothing and returns `false`.
pub(super) fn deltas(values: &[i64], out: &mut Vec<u8>) -> bool {
    const BLOCK: usize = 256;
    const MINIBLOCKS: usize = 4;
    const MINIBLOCK: usize = BLOCK / MINIBLOCKS;
    let start = out.len();
    for number in [BLOCK, MINIBLOCKS, values.len()] {
        varint(number as u64, out);
    }
    zigzag(values.first().copied().unwrap_or(0), out);
    let mut offsets = [0u64; BLOCK];
    for (earlier, later) in values
        .chunks(BLOCK)
        .zip(values.get(1..).unwrap_or_default().chunks(BLOCK))
    {
        let mut least = i64::MAX;
        for ((offset, earlier), later) in offsets.iter_mut().zip(earlier).zip(later) {
            least = least.min(later - earlier);
            *offset = (later - earlier) as u64;
        }
        let (used, padding) = offsets.split_at_mut(later.len());
        used.iter_mut()
            .for_each(|offset| *offset = offset.wrapping_sub(least as u64));
        padding.fill(0);
        zigzag(least, out);
        let widths_at = out.len();
        out.extend_from_slice(&[0; MINIBLOCKS]);
        for (index, miniblock) in offsets.as_chunks::<MINIBLOCK>().0.iter().enumerate() {
            let width = u64::BITS
                - miniblock
                    .iter()
                    .fold(0, |all, offset| all | offset)
                    .leading_zeros();
            if width > WIDEST_DELTA {
                out.truncate(start);
                return false;
            }
            out[widths_at + index] = width as u8;
            if width > 0 {
                pack(miniblock, width, out);
            }
        }
    }
    true
}
