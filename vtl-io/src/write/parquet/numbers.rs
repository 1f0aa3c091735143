//! Columns of fixed-width values. None gets a dictionary.

use arrow::array::{Array, AsArray, BooleanBufferBuilder};
use arrow::datatypes::{ArrowPrimitiveType, Decimal128Type, Float64Type};
use parquet::basic::Encoding;
use parquet::data_type::FixedLenByteArray;
use parquet::file::statistics::Statistics;
use vtl_model::pow10;

use super::bits::{deltas, suit_deltas};
use super::pages::{ChunkWriter, PAGE_ROWS, bitmap, valid_ranges};
use super::snappy::{PaddedValues, SIGN_BYTES};

/// Below this, the deltas' header and padding outweigh their gain.
const FEWEST_DELTAS: usize = 64;

/// The values that are not null.
fn dense<T: ArrowPrimitiveType, V>(
    arrays: &[&dyn Array],
    count: usize,
    mut map: impl FnMut(T::Native) -> V,
) -> Vec<V> {
    let mut dense = Vec::with_capacity(count);
    for &array in arrays {
        let values = array.as_primitive::<T>().values();
        for range in valid_ranges(array) {
            dense.extend(values[range].iter().map(|&value| map(value)));
        }
    }
    dense
}

fn bounds<V: Copy + PartialOrd>(values: &[V]) -> Option<(V, V)> {
    let first = *values.first()?;
    Some(values.iter().fold((first, first), |(min, max), &value| {
        (
            if value < min { value } else { min },
            if value > max { value } else { max },
        )
    }))
}

/// Integers, days and timestamps, as `INT32` or `INT64` like their Arrow type.
pub(super) fn integers<T>(
    chunk: &mut ChunkWriter,
    arrays: &[&dyn Array],
) -> Result<Statistics, String>
where
    T: ArrowPrimitiveType<Native: Into<i64>>,
{
    let values = dense::<T, i64>(arrays, chunk.value_count(), Into::into);
    integer_pages(chunk, &values, bounds(&values), size_of::<T::Native>())
}

fn integer_pages(
    chunk: &mut ChunkWriter,
    values: &[i64],
    bounds: Option<(i64, i64)>,
    value_bytes: usize,
) -> Result<Statistics, String> {
    let is_narrow = bounds.is_some_and(|(min, max)| suit_deltas(min, max, value_bytes));
    chunk.compress_only_if_it_pays(None);
    chunk.data_pages(PAGE_ROWS, |range, page| {
        let values = &values[range];
        if is_narrow && values.len() >= FEWEST_DELTAS && deltas(values, page) {
            return Encoding::DELTA_BINARY_PACKED;
        }
        match value_bytes {
            4 => page.extend(
                values
                    .iter()
                    .flat_map(|&value| (value as i32).to_le_bytes()),
            ),
            _ => page.extend(values.iter().flat_map(|value| value.to_le_bytes())),
        }
        Encoding::PLAIN
    })?;
    let (min, max) = bounds.unzip();
    Ok(match value_bytes {
        4 => Statistics::int32(
            min.map(|v| v as i32),
            max.map(|v| v as i32),
            None,
            chunk.null_count(),
            false,
        ),
        _ => Statistics::int64(min, max, None, chunk.null_count(), false),
    })
}

/// The bytes of a decimal: 4 as `INT32`, 8 as `INT64`, or else the fewest that hold it.
pub(super) fn decimal_bytes(precision: u8) -> usize {
    match precision {
        0..=9 => 4,
        10..=18 => 8,
        _ => (i128::BITS - pow10(precision).leading_zeros() + 1).div_ceil(8) as usize,
    }
}

pub(super) fn decimals(
    chunk: &mut ChunkWriter,
    arrays: &[&dyn Array],
    precision: u8,
) -> Result<Statistics, String> {
    let width = decimal_bytes(precision);
    let overflows = |(min, max): (i128, i128)| min <= -pow10(precision) || max >= pow10(precision);
    let too_long = || Err(format!("a number has more than {precision} digits"));
    if width <= 8 {
        let mut lost_bits = 0;
        let values = dense::<Decimal128Type, i64>(arrays, chunk.value_count(), |units| {
            lost_bits |= (units >> 64) as i64 ^ (units as i64 >> 63);
            units as i64
        });
        let bounds = bounds(&values);
        if lost_bits != 0 || bounds.is_some_and(|(min, max)| overflows((min.into(), max.into()))) {
            return too_long();
        }
        return integer_pages(chunk, &values, bounds, width);
    }
    let values = dense::<Decimal128Type, i128>(arrays, chunk.value_count(), |units| units);
    let bounds = bounds(&values);
    if bounds.is_some_and(overflows) {
        return too_long();
    }
    let widest = |units: i128| (units ^ units >> 127).leading_zeros();
    let spare_bits = bounds.map_or(0, |(min, max)| widest(min).min(widest(max)));
    let signs = (spare_bits as usize / 8).saturating_sub(16 - width);
    let signs = signs.min(width - 1).min(*SIGN_BYTES.end());
    chunk.compress_only_if_it_pays(
        SIGN_BYTES
            .contains(&signs)
            .then_some(PaddedValues { width, signs }),
    );
    let leading_bytes = |units: i128| (units << (8 * (16 - width))).to_be_bytes();
    chunk.data_pages(PAGE_ROWS, |range, page| {
        // Copies of one fixed size, each partly covered by the next, beat copies of a variable size.
        let start = page.len();
        let size = range.len() * width;
        page.resize(start + size + 16, 0);
        for (at, &units) in (start..).step_by(width).zip(&values[range]) {
            page[at..at + 16].copy_from_slice(&leading_bytes(units));
        }
        page.truncate(start + size);
        Encoding::PLAIN
    })?;
    let (min, max) = bounds.unzip();
    let bound = |units| FixedLenByteArray::from(leading_bytes(units)[..width].to_vec());
    Ok(Statistics::fixed_len_byte_array(
        min.map(bound),
        max.map(bound),
        None,
        chunk.null_count(),
        false,
    ))
}

pub(super) fn doubles(
    chunk: &mut ChunkWriter,
    arrays: &[&dyn Array],
) -> Result<Statistics, String> {
    let values = dense::<Float64Type, f64>(arrays, chunk.value_count(), |value| value);
    chunk.compress_only_if_it_pays(None);
    chunk.data_pages(PAGE_ROWS, |range, page| {
        page.extend(values[range].iter().flat_map(|value| value.to_le_bytes()));
        Encoding::PLAIN
    })?;
    // The format asks that a bound of zero cover both zeros.
    let (min, max) = bounds(&values)
        .map(|(min, max)| (if min == 0.0 { -0.0 } else { min }, max + 0.0))
        .unzip();
    Ok(Statistics::double(
        min,
        max,
        None,
        chunk.null_count(),
        false,
    ))
}

pub(super) fn booleans(
    chunk: &mut ChunkWriter,
    arrays: &[&dyn Array],
) -> Result<Statistics, String> {
    let mut values = BooleanBufferBuilder::new(chunk.value_count());
    for &array in arrays {
        let bits = array.as_boolean().values();
        for range in valid_ranges(array) {
            values.append_packed_range(
                bits.offset() + range.start..bits.offset() + range.end,
                bits.values(),
            );
        }
    }
    let values = values.finish();
    chunk.data_pages(PAGE_ROWS, |range, page| {
        bitmap(&values.slice(range.start, range.len()), page);
        Encoding::PLAIN
    })?;
    let trues = values.count_set_bits();
    let (min, max) = (!values.is_empty())
        .then_some((trues == values.len(), trues > 0))
        .unzip();
    Ok(Statistics::boolean(
        min,
        max,
        None,
        chunk.null_count(),
        false,
    ))
}

pub(super) fn nulls(chunk: &mut ChunkWriter) -> Result<Statistics, String> {
    integer_pages(chunk, &[], None, 4)
}
