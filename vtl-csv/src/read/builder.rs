//! Turns the text of cells into the Arrow arrays of any VTL type. It detects nothing: it is told the spelling.

use std::mem::take;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, BooleanArray, BooleanBufferBuilder, Date32Array, Decimal128Array, Float64Array,
    Int32Array, Int64Array, TimestampMicrosecondArray, new_null_array,
};
use arrow::buffer::NullBuffer;
use arrow::datatypes::DataType;
use bytes::Bytes;
use vtl_io::text::{DateOrder, DecimalMark, parse_respelt, parse_standard, without_offset};
use vtl_model::time::{Date, MICROS_PER_DAY};
use vtl_model::{MAX_DIGITS, ScalarType, pow10};

use super::cell::{CellCache, CellContent, CsvCell};
use super::numbers::{Numeral, POWERS, Plain};
use super::padding::Padding;
use super::strings::Strings;
use super::tokenizer::RecordWindow;

/// How the values of a column are written.
#[derive(Clone, Debug, Default)]
pub struct Spelling {
    pub decimal: DecimalMark,
    /// Without an order, a date such as `04/03/2024` is refused.
    pub date_order: Option<DateOrder>,
    pub nulls: Arc<[String]>,
    /// The Strings that are null where they have no quotes.
    pub bare_nulls: &'static [&'static str],
    pub padding: Padding,
    /// The user asked for doubles, so a number may become the nearest one.
    pub may_round: bool,
    /// Every date is a midnight in its own time zone, and stands for that day.
    pub has_local_midnights: bool,
}

/// Why a cell is bad.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CellFault {
    NotOfType,
    /// The value is of the VTL type, but the Arrow type cannot hold it.
    DoesNotFit,
    /// Its column is held as doubles, and the nearest double is another number.
    LosesDigits,
}

/// The values of one column, a batch at a time.
pub struct ColumnBuilder {
    data_type: ScalarType,
    arrow_type: DataType,
    spelling: Spelling,
    values: ValueBuffer,
    null_rows: Vec<usize>,
    memo: CellCache<i64>,
}

enum ValueBuffer {
    Strings(Strings),
    Decimals(Vec<i128>, Digits),
    Doubles(Vec<f64>),
    /// Integers, Booleans, microseconds, periods or intervals.
    Integers(Vec<i64>),
}

#[derive(Clone, Copy)]
struct Digits {
    scale: u8,
    /// The units of a value must stay below this.
    limit: u128,
}

impl Digits {
    #[inline]
    fn units(self, plain: Plain) -> Option<i128> {
        let plain = plain.trimmed_to(self.scale);
        let factor = *POWERS.get(usize::from(self.scale.checked_sub(plain.scale)?))?;
        Some(i128::from(plain.signed()) * i128::from(factor as i64))
            .filter(|units| units.unsigned_abs() < self.limit)
    }
}

impl ColumnBuilder {
    /// `arrow_type` is one in which plans hold `data_type`.
    pub fn new(data_type: ScalarType, arrow_type: DataType, spelling: Spelling) -> Self {
        let values = match arrow_type {
            DataType::Utf8View => ValueBuffer::Strings(Strings::default()),
            DataType::Decimal128(precision, scale) => {
                let limit = pow10(precision.min(MAX_DIGITS)) as u128;
                ValueBuffer::Decimals(
                    Vec::new(),
                    Digits {
                        scale: scale as u8,
                        limit,
                    },
                )
            }
            DataType::Float64 => ValueBuffer::Doubles(Vec::new()),
            _ => ValueBuffer::Integers(Vec::new()),
        };
        Self {
            data_type,
            arrow_type,
            spelling,
            values,
            null_rows: Vec::new(),
            memo: CellCache::default(),
        }
    }

    pub fn reserve(&mut self, rows: usize) {
        match &mut self.values {
            ValueBuffer::Strings(values) => values.reserve(rows),
            ValueBuffer::Decimals(values, _) => values.reserve(rows),
            ValueBuffer::Doubles(values) => values.reserve(rows),
            ValueBuffer::Integers(values) => values.reserve(rows),
        }
    }

    fn len(&self) -> usize {
        match &self.values {
            ValueBuffer::Strings(values) => values.len(),
            ValueBuffer::Decimals(values, _) => values.len(),
            ValueBuffer::Doubles(values) => values.len(),
            ValueBuffer::Integers(values) => values.len(),
        }
    }

    /// Adds a column of a window that was cut from `block`. Bad cells become null, and `refuse` is told their rows.
    pub fn extend(
        &mut self,
        block: &Bytes,
        window: &RecordWindow<'_>,
        field: usize,
        mut refuse: impl FnMut(usize, CellFault),
    ) {
        let spelling = &self.spelling;
        if let ValueBuffer::Strings(values) = &mut self.values
            && self.data_type == ScalarType::String
            && spelling.nulls.is_empty()
            && spelling.bare_nulls.is_empty()
        {
            return values.extend(block, window, field, spelling.padding, &mut self.null_rows);
        }
        for (row, cell) in window.column(field).enumerate() {
            if let Err(fault) = self.push_cell(cell) {
                refuse(row, fault);
            }
        }
    }

    /// Adds one cell. A bad one becomes null.
    #[inline(always)]
    pub(super) fn push_cell(&mut self, cell: CsvCell<'_>) -> Result<(), CellFault> {
        if self.data_type == ScalarType::String {
            let is_null = self.spelling.bare_nulls.contains(&cell.written());
            let value = self.spelling.padding.value(cell).filter(|_| !is_null);
            return self.push(value.as_deref());
        }
        if is_named_null(cell, &self.spelling.nulls) || self.push_quickly(cell).is_none() {
            return self.push_slowly(cell);
        }
        Ok(())
    }

    /// Adds a plain number, or a text that has been seen before.
    #[inline(always)]
    fn push_quickly(&mut self, cell: CsvCell<'_>) -> Option<()> {
        let cell = cell.unwrapped();
        let mark = self.spelling.decimal;
        match &mut self.values {
            ValueBuffer::Strings(_) => return None,
            ValueBuffer::Decimals(values, digits) => {
                values.push(digits.units(Plain::parse_with(cell, mark)?)?)
            }
            ValueBuffer::Doubles(values) => {
                // One division rounds correctly while both sides are exact doubles.
                let limit = if self.spelling.may_round {
                    1 << 53
                } else {
                    POWERS[f64::DIGITS as usize]
                };
                let plain = Plain::parse_with(cell, mark).filter(|plain| plain.units <= limit)?;
                values.push(plain.signed() as f64 / POWERS[usize::from(plain.scale)] as i64 as f64);
            }
            ValueBuffer::Integers(values) if self.data_type == ScalarType::Integer => {
                let plain = Plain::parse_with(cell, mark)?.trimmed_to(0);
                values.push((plain.scale == 0).then(|| plain.signed())?);
            }
            ValueBuffer::Integers(values) => values.push(self.memo.get(cell)?),
        }
        Some(())
    }

    #[inline(never)]
    fn push_slowly(&mut self, cell: CsvCell<'_>) -> Result<(), CellFault> {
        let nulls_before = self.null_rows.len();
        self.push(cell.value().as_deref())?;
        if let ValueBuffer::Integers(values) = &self.values
            && let Some(value) = values.last()
            && self.data_type != ScalarType::Integer
            && self.null_rows.len() == nulls_before
        {
            self.memo.insert(cell.unwrapped(), *value);
        }
        Ok(())
    }

    /// As [`Self::push`], and as quick as [`Self::extend`] for the usual values.
    #[inline]
    pub fn push_loose(&mut self, value: Option<&str>) -> Result<(), CellFault> {
        let Some(text) = value.filter(|_| self.data_type != ScalarType::String) else {
            return self.push(value);
        };
        self.push_cell(CsvCell::new(text, 0..text.len()))
    }

    /// Adds one value from any text. A bad one becomes null.
    pub fn push(&mut self, value: Option<&str>) -> Result<(), CellFault> {
        let text = if self.data_type == ScalarType::String {
            value.filter(|text| !self.spelling.nulls.iter().any(|null| null == text))
        } else if let CellContent::Text(text) = CellContent::of(value, &self.spelling.nulls) {
            Some(text)
        } else {
            None
        };
        let outcome = text.map(|text| self.push_text(text));
        if outcome != Some(Ok(())) {
            self.null_rows.push(self.len());
            match &mut self.values {
                ValueBuffer::Strings(values) => values.push(""),
                ValueBuffer::Decimals(values, _) => values.push(0),
                ValueBuffer::Doubles(values) => values.push(0.0),
                ValueBuffer::Integers(values) => values.push(0),
            }
        }
        outcome.unwrap_or(Ok(()))
    }

    fn push_text(&mut self, text: &str) -> Result<(), CellFault> {
        let data_type = self.data_type;
        let numeral = || Numeral::parse(text, self.spelling.decimal).ok_or(CellFault::NotOfType);
        match &mut self.values {
            ValueBuffer::Strings(values) if data_type == ScalarType::String => values.push(text),
            ValueBuffer::Strings(values) => values.push(
                parse_standard(text, data_type)
                    .and(Some(text))
                    .ok_or(CellFault::NotOfType)?,
            ),
            ValueBuffer::Decimals(values, digits) => {
                let units = numeral()?
                    .exact()
                    .and_then(|number| number.units_at(digits.scale));
                values.push(
                    units
                        .filter(|units| units.unsigned_abs() < digits.limit)
                        .ok_or(CellFault::DoesNotFit)?,
                );
            }
            ValueBuffer::Doubles(values) => {
                let numeral = numeral()?;
                let double = numeral.double().ok_or(CellFault::DoesNotFit)?;
                if !self.spelling.may_round && !numeral.is_kept_by(double) {
                    return Err(CellFault::LosesDigits);
                }
                values.push(double);
            }
            ValueBuffer::Integers(values) if data_type == ScalarType::Integer => {
                let numeral = numeral()?;
                let is_whole = numeral.exact().is_some_and(|number| number.scale == 0);
                values.push(numeral.integer().ok_or(if is_whole {
                    CellFault::DoesNotFit
                } else {
                    CellFault::NotOfType
                })?);
            }
            ValueBuffer::Integers(values) => {
                let text = if self.spelling.has_local_midnights {
                    without_offset(text)
                } else {
                    text
                };
                let respelt = || parse_respelt(text, data_type, self.spelling.date_order);
                let value = parse_standard(text, data_type)
                    .or_else(respelt)
                    .ok_or(CellFault::NotOfType)?;
                if self.arrow_type == DataType::Date32 && Date(value).time_of_day() != 0 {
                    return Err(CellFault::DoesNotFit);
                }
                values.push(value);
            }
        }
        Ok(())
    }

    /// What completes a sentence about a bad cell, such as `is not a Number`.
    pub fn describe(&self, fault: CellFault) -> String {
        match (fault, &self.arrow_type) {
            (CellFault::NotOfType, _) if self.data_type == ScalarType::Integer => {
                "is not an Integer".into()
            }
            (CellFault::NotOfType, _) => format!("is not a {}", self.data_type),
            (CellFault::LosesDigits, _) => {
                format!(
                    "would lose digits as a double, and its column does not fit {MAX_DIGITS} digits at one scale"
                )
            }
            (_, DataType::Decimal128(precision, scale)) => {
                format!("does not fit decimal({precision},{scale})")
            }
            (_, DataType::Date32) => "has a time of day".into(),
            _ => format!("is outside the range of the type {}", self.data_type),
        }
    }

    /// The values since the last call.
    pub fn finish(&mut self) -> ArrayRef {
        let rows = self.len();
        let nulls = (!self.null_rows.is_empty()).then(|| {
            let mut valid = BooleanBufferBuilder::new(rows);
            valid.append_n(rows, true);
            self.null_rows
                .drain(..)
                .for_each(|row| valid.set_bit(row, false));
            NullBuffer::new(valid.finish())
        });
        let integers = match &mut self.values {
            ValueBuffer::Strings(values) => return Arc::new(values.finish(nulls)),
            ValueBuffer::Decimals(values, _) => {
                return Arc::new(
                    Decimal128Array::new(take(values).into(), nulls)
                        .with_data_type(self.arrow_type.clone()),
                );
            }
            ValueBuffer::Doubles(values) => {
                return Arc::new(Float64Array::new(take(values).into(), nulls));
            }
            ValueBuffer::Integers(values) => take(values),
        };
        match &self.arrow_type {
            DataType::Int64 => Arc::new(Int64Array::new(integers.into(), nulls)),
            DataType::Timestamp(..) => {
                Arc::new(TimestampMicrosecondArray::new(integers.into(), nulls))
            }
            DataType::Int32 => Arc::new(Int32Array::new(
                integers.iter().map(|period| *period as i32).collect(),
                nulls,
            )),
            DataType::Date32 => Arc::new(Date32Array::new(
                integers
                    .iter()
                    .map(|micros| (micros / MICROS_PER_DAY) as i32)
                    .collect(),
                nulls,
            )),
            DataType::Boolean => Arc::new(BooleanArray::new(
                integers.iter().map(|flag| *flag != 0).collect(),
                nulls,
            )),
            other => new_null_array(other, rows),
        }
    }
}

/// Whether a cell that could pass for a plain number, such as `-999`, was named as null.
#[inline]
pub(super) fn is_named_null(cell: CsvCell<'_>, nulls: &[String]) -> bool {
    nulls
        .iter()
        .any(|null| null.as_bytes() == cell.unwrapped().bytes())
}
