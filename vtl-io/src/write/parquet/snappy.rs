//! Snappy streams that take no search for repeats.
//!
//! The compressor is at its slowest on wide numbers, where it finds a short repeat in each value and saves little.
//! That was a tenth of the time of subtracting two data sets.

use super::bits::varint;

/// The compressor takes this many bytes at a time, and finds no repeat that is further apart.
pub(super) const BLOCK: usize = 64 << 10;

/// How many leading bytes of a value one short copy can repeat.
pub(super) const SIGN_BYTES: std::ops::RangeInclusive<usize> = 4..=11;

/// Makes `out` a stream that holds the page as it is.
pub(super) fn copy(page: &[u8], out: &mut Vec<u8>) {
    out.clear();
    varint(page.len() as u64, out);
    literals(page, out);
}

fn literals(bytes: &[u8], out: &mut Vec<u8>) {
    const LITERAL_WITH_TWO_BYTES_OF_LENGTH: u8 = 61 << 2;
    for literal in bytes.chunks(BLOCK) {
        out.push(LITERAL_WITH_TWO_BYTES_OF_LENGTH);
        out.extend_from_slice(&((literal.len() - 1) as u16).to_le_bytes());
        out.extend_from_slice(literal);
    }
}

/// Big-endian values of up to 16 bytes, whose first `signs` bytes only repeat their sign.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct PaddedValues {
    pub width: usize,
    pub signs: usize,
}

impl PaddedValues {
    /// The bytes that a value takes in the stream.
    pub fn size(self) -> usize {
        3 + self.width - self.signs
    }

    /// Makes `out` a stream of a page that ends with `count` values. Each repeats an earlier one's sign bytes.
    pub fn compress(self, page: &[u8], count: usize, out: &mut Vec<u8>) {
        const FARTHEST: usize = 2047;
        let Self { width, signs } = self;
        let start = page.len() - count * width;
        out.clear();
        varint(page.len() as u64, out);
        literals(&page[..start], out);
        let copy_tag = 1 | (signs - SIGN_BYTES.start()) << 2;
        let literal_tag = (width - signs - 1) << 2;
        let mut latest = [None; 2];
        for at in (start..page.len()).step_by(width) {
            let earlier = latest[usize::from(page[at] != 0)].replace(at);
            match (
                earlier.map(|own| at - own),
                page[at + signs..].first_chunk(),
            ) {
                (Some(distance @ ..=FARTHEST), Some(rest)) => {
                    let tags =
                        copy_tag | distance >> 8 << 5 | (distance & 0xff) << 8 | literal_tag << 16;
                    let end = out.len() + self.size();
                    let bytes = u128::from_le_bytes(*rest) << 24 | tags as u128;
                    out.extend_from_slice(&bytes.to_le_bytes());
                    out.truncate(end);
                }
                _ => literals(&page[at..at + width], out),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn padded_values_come_back_from_a_stock_decoder() {
        let mut random = fastrand::Rng::with_seed(1);
        for (width, signs, negative_one_in) in [(9, 4, 2), (9, 8, 300), (16, 11, 2), (16, 4, 9)] {
            let mut page = b"levels".to_vec();
            for _ in 0..2000 {
                let sign = if random.u32(..negative_one_in) == 0 {
                    0xff
                } else {
                    0
                };
                page.extend((0..width).map(|at| if at < signs { sign } else { random.u8(..) }));
            }
            let mut stream = Vec::new();
            PaddedValues { width, signs }.compress(&page, 2000, &mut stream);
            assert_eq!(
                snap::raw::Decoder::new().decompress_vec(&stream).unwrap(),
                page
            );
        }
    }
}
