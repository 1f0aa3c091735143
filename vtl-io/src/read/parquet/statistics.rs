//! Bounds from a footer's statistics, where those can be believed.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, BooleanArray, Decimal128Array, Float32Array, Float64Array, Int32Array, Int64Array,
};
use arrow::datatypes::DataType;
use parquet::file::metadata::ParquetMetaData;
use parquet::file::statistics::Statistics;
use vtl_arrow::value_at;
use vtl_model::time::{Day, Frequency, Period};
use vtl_model::{ScalarType, Value};

use super::ParquetColumn;
use super::convert::Converter;
use super::stored::StoredType;

type ColumnBounds = Option<(Value, Value)>;

/// Whether the statistics show that a column has no value at all.
pub(super) fn is_all_null(metadata: &ParquetMetaData, leaf: usize) -> bool {
    metadata.row_groups().iter().all(|group| {
        let nulls = group
            .column(leaf)
            .statistics()
            .and_then(Statistics::null_count_opt);
        group.num_rows() == 0 || nulls == Some(group.num_rows() as u64)
    })
}

/// A column's bounds in each row group.
pub(super) fn bounds(
    metadata: &ParquetMetaData,
    column: &ParquetColumn,
    arrow_type: &DataType,
) -> Vec<ColumnBounds> {
    // Whether local midnights are read as days or as instants is not settled until every file is prepared.
    let leaf = column
        .leaf
        .filter(|_| column.has_sound_statistics && column.midnights.is_none());
    let data_type = column.component.data_type;
    let mut converter = Converter::new(&column.stored, data_type, arrow_type.clone());
    let mut bounds_of = |statistics: &Statistics| {
        // The first writers compared bytes and unsigned integers as if they had signs, and let a NaN hide other floats.
        let was_misordered = matches!(
            column.stored,
            StoredType::Integer { signed: false, .. } | StoredType::Float
        ) || matches!(
            statistics,
            Statistics::ByteArray(_) | Statistics::FixedLenByteArray(_)
        );
        if was_misordered && statistics.is_min_max_deprecated() {
            return None;
        }
        if column.stored == StoredType::Text {
            return text_bounds(statistics, data_type);
        }
        let converted = converter
            .convert(&physical_bounds(statistics, &column.stored)?)
            .ok()?;
        let value = |row| value_at(&converted.array, row, data_type);
        converted.bad_rows.is_empty().then(|| (value(0), value(1)))
    };
    let is_ordered =
        |(min, max): &(Value, Value)| min.compare(max).is_some_and(|order| order.is_le());
    let groups = metadata.row_groups().iter();
    groups
        .map(|group| bounds_of(group.column(leaf?).statistics()?).filter(is_ordered))
        .collect()
}

/// The least and the greatest value, as the decoder would give them.
fn physical_bounds(statistics: &Statistics, stored: &StoredType) -> Option<ArrayRef> {
    Some(match statistics {
        Statistics::Boolean(of) => {
            Arc::new(BooleanArray::from(vec![*of.min_opt()?, *of.max_opt()?]))
        }
        Statistics::Int32(of) => Arc::new(Int32Array::from(vec![*of.min_opt()?, *of.max_opt()?])),
        Statistics::Int64(of) => Arc::new(Int64Array::from(vec![*of.min_opt()?, *of.max_opt()?])),
        Statistics::Float(of) => Arc::new(Float32Array::from(vec![*of.min_opt()?, *of.max_opt()?])),
        Statistics::Double(of) => {
            Arc::new(Float64Array::from(vec![*of.min_opt()?, *of.max_opt()?]))
        }
        Statistics::FixedLenByteArray(of) if matches!(stored, StoredType::Decimal { .. }) => {
            Arc::new(Decimal128Array::from(vec![
                big_endian(of.min_bytes_opt()?)?,
                big_endian(of.max_bytes_opt()?)?,
            ]))
        }
        // Writers disagree on the order of INT96 timestamps, and of decimals of varying length.
        _ => return None,
    })
}

fn big_endian(bytes: &[u8]) -> Option<i128> {
    let mut extended = [if *bytes.first()? < 0x80 { 0 } else { 0xFF }; 16];
    extended[16usize.checked_sub(bytes.len())?..].copy_from_slice(bytes);
    Some(i128::from_be_bytes(extended))
}

/// A text that was cut short is still a bound, since writers round the greatest up; but it may end within a character.
fn text_bounds(statistics: &Statistics, data_type: ScalarType) -> ColumnBounds {
    let min = str::from_utf8(statistics.min_bytes_opt()?).ok()?;
    let max = str::from_utf8(statistics.max_bytes_opt()?).ok()?;
    match data_type {
        ScalarType::TimePeriod if min != max => whole_years(min, max),
        _ if data_type == ScalarType::String || min == max => {
            Value::parse(min, data_type).zip(Value::parse(max, data_type))
        }
        _ => None,
    }
}

/// Periods as text are in order of time only in their first four characters.
fn whole_years(min: &str, max: &str) -> ColumnBounds {
    let year = |text: &str| Period::parse(text.get(..4)?).map(|period| period.year_and_number().0);
    let first = year(min)?;
    let last = year(max)?;
    let mut least = Period::new(Frequency::Year, first, 1)?;
    // A year's first week may start in December.
    if max >= format!("{first:04}-W").as_str() {
        least = least.min(Period::new(Frequency::Week, first, 1)?);
    }
    let greatest = Period::containing(Frequency::Day, Day::from_ymd(last, 12, 31)?)?;
    Some((Value::Period(least), Value::Period(greatest)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text(min: &[u8], max: &[u8]) -> Statistics {
        Statistics::byte_array(
            Some(min.to_vec().into()),
            Some(max.to_vec().into()),
            None,
            None,
            false,
        )
    }

    fn periods(min: &str, max: &str) -> Option<(String, String)> {
        let bounds = text_bounds(
            &text(min.as_bytes(), max.as_bytes()),
            ScalarType::TimePeriod,
        );
        bounds.map(|(min, max)| (min.to_string(), max.to_string()))
    }

    #[test]
    fn periods_as_text_bound_whole_years() {
        assert_eq!(
            periods("2020-M10", "2020-M2"),
            Some(("2020".into(), "2020D366".into()))
        );
        assert_eq!(
            periods("2020M10", "2021M2"),
            Some(("2020W1".into(), "2021D365".into()))
        );
        assert_eq!(
            periods("2020M10", "2020M10"),
            Some(("2020M10".into(), "2020M10".into()))
        );
        assert_eq!(periods(" 2019", "2020"), None);
    }

    #[test]
    fn text_cut_within_a_character_bounds_nothing() {
        assert_eq!(
            text_bounds(&text(b"A", &"é".as_bytes()[..1]), ScalarType::String),
            None
        );
    }

    #[test]
    fn decimal_bytes_keep_their_sign() {
        assert_eq!(
            [&[0xFF, 0x38][..], &[0x00, 0xC8], &[]].map(big_endian),
            [Some(-200), Some(200), None]
        );
    }
}
