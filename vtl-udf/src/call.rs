//! A kernel's view of its operands, each of which is an array or one value for all rows.

use std::sync::{Arc, OnceLock};

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, PrimitiveArray, StringViewArray, StringViewBuilder,
    UInt32Array,
};
use arrow::buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use arrow::datatypes::{ArrowNativeType, ArrowPrimitiveType};
use arrow::error::ArrowError;
use datafusion::logical_expr::ColumnarValue;
use vtl_model::{ScalarType, Value};

use crate::Typed;
use crate::fault::{KernelError, ValueError};

pub type KernelResult = Result<ArrayRef, KernelError>;

const LONGEST_TEXT: usize = 64 << 20;

#[derive(Clone, Debug)]
pub struct ArrayOperand {
    /// The values. A constant operand has just one.
    pub array: ArrayRef,
    pub is_constant: bool,
    pub data_type: ScalarType,
}

/// One call of a kernel on a batch of rows.
pub struct KernelCall<'a> {
    pub operands: Vec<ArrayOperand>,
    pub rows: usize,
    pub result: &'a Typed,
}

/// An operand's values by row. The value of a null row means nothing.
#[derive(Clone)]
pub struct NativeValues<T: ArrowNativeType> {
    values: ScalarBuffer<T>,
    /// The mask for a row's index: all ones, or zero for a constant.
    mask: usize,
}

impl<T: ArrowNativeType> NativeValues<T> {
    #[inline(always)]
    pub fn get(&self, row: usize) -> T {
        self.values[row & self.mask]
    }

    pub fn map<U: ArrowNativeType>(&self, convert: impl Fn(T) -> U) -> NativeValues<U> {
        NativeValues {
            values: self.values.iter().map(|value| convert(*value)).collect(),
            mask: self.mask,
        }
    }

    pub fn as_slice(&self) -> &[T] {
        &self.values
    }

    /// Combines the values of each row, in a loop that checks no index.
    #[inline(always)]
    pub fn zip(&self, other: &Self, rows: usize, combine: impl Fn(T, T) -> T) -> Vec<T> {
        let (left, right) = (self.as_slice(), other.as_slice());
        match (self.mask, other.mask) {
            (0, 0) => vec![combine(left[0], right[0]); rows],
            (0, _) => right.iter().map(|own| combine(left[0], *own)).collect(),
            (_, 0) => left.iter().map(|own| combine(*own, right[0])).collect(),
            _ => std::iter::zip(left, right)
                .map(|(a, b)| combine(*a, *b))
                .collect(),
        }
    }
}

pub struct TextValues<'a> {
    pub array: &'a StringViewArray,
    mask: usize,
}

/// Whether a view holds its string itself, and that is ASCII.
#[inline]
pub fn is_short_ascii(view: u128) -> bool {
    const HIGH_BITS: u128 = (u128::MAX / 0xff * 0x80) << 32;
    view as u32 <= vtl_arrow::INLINE_BYTES && view & HIGH_BITS == 0
}

impl<'a> TextValues<'a> {
    #[inline]
    pub fn get(&self, row: usize) -> &'a str {
        self.array.value(row & self.mask)
    }

    /// The string's view, if it is ASCII and lies in the view itself.
    #[inline]
    pub fn short_ascii(&self, row: usize) -> Option<u128> {
        Some(self.array.views()[row & self.mask]).filter(|view| is_short_ascii(*view))
    }
}

impl ArrayOperand {
    pub fn new(value: ColumnarValue, data_type: ScalarType) -> datafusion::error::Result<Self> {
        vtl_arrow::check_type(&value.data_type())?;
        Ok(match value {
            ColumnarValue::Array(array) => Self {
                array,
                is_constant: false,
                data_type,
            },
            ColumnarValue::Scalar(scalar) => Self {
                array: scalar.to_array()?,
                is_constant: true,
                data_type,
            },
        })
    }

    fn mask(&self) -> usize {
        if self.is_constant { 0 } else { usize::MAX }
    }

    /// The values of any primitive array of this width.
    pub fn natives<T: ArrowNativeType>(&self) -> NativeValues<T> {
        let data = self.array.to_data();
        NativeValues {
            values: ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len()),
            mask: self.mask(),
        }
    }

    pub fn texts(&self) -> TextValues<'_> {
        TextValues {
            array: self.array.as_string_view(),
            mask: self.mask(),
        }
    }

    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.array
            .nulls()
            .is_some_and(|nulls| nulls.is_null(row & self.mask()))
            || self.data_type == ScalarType::Null
    }

    pub fn value(&self, row: usize) -> Value {
        vtl_arrow::value_at(&self.array, row & self.mask(), self.data_type)
    }

    /// The values of an optional Integer operand. A null counts as omitted, and gives `default`.
    pub fn or_default(&self, default: i64) -> NativeValues<i64> {
        let values = self.natives::<i64>();
        match self.array.nulls() {
            None => values,
            Some(nulls) => {
                let filled = values
                    .values
                    .iter()
                    .zip(nulls)
                    .map(|(value, valid)| if valid { *value } else { default });
                NativeValues {
                    values: filled.collect(),
                    mask: values.mask,
                }
            }
        }
    }

    pub fn nulls(&self, rows: usize) -> Option<NullBuffer> {
        let nulls = self
            .array
            .logical_nulls()
            .filter(|nulls| nulls.null_count() > 0)?;
        Some(if self.is_constant {
            NullBuffer::new_null(rows)
        } else {
            nulls
        })
    }

    /// The rows where a Boolean is true.
    pub fn truths(&self, rows: usize) -> BooleanBuffer {
        let booleans = self.array.as_boolean();
        match (self.is_constant, booleans.nulls()) {
            (true, _) if booleans.true_count() > 0 => BooleanBuffer::new_set(rows),
            (true, _) => BooleanBuffer::new_unset(rows),
            (false, Some(nulls)) => booleans.values() & nulls.inner(),
            (false, None) => booleans.values().clone(),
        }
    }

    /// An array with a value for each row.
    pub fn expand(&self, rows: usize) -> Result<ArrayRef, ArrowError> {
        if self.is_constant {
            arrow::compute::take(&self.array, &UInt32Array::from_value(0, rows), None)
        } else {
            Ok(self.array.clone())
        }
    }
}

impl KernelCall<'_> {
    /// The rows where any of the first `count` operands is null.
    pub fn nulls(&self, count: usize) -> Option<NullBuffer> {
        self.operands[..count].iter().fold(None, |nulls, operand| {
            NullBuffer::union(nulls.as_ref(), operand.nulls(self.rows).as_ref())
        })
    }

    /// Computes a value for each row. The result is null where one of the first `strict` operands
    /// is null.
    ///
    /// The kernel runs on null rows too, which keeps the loop free of branches. Its errors there
    /// are ignored.
    #[inline(always)]
    pub fn map<T: ArrowPrimitiveType>(
        &self,
        strict: usize,
        mut kernel: impl FnMut(usize) -> Result<T::Native, ValueError>,
    ) -> KernelResult {
        let nulls = self.nulls(strict);
        let mut troubled = false;
        let values: Vec<T::Native> = (0..self.rows)
            .map(|row| {
                kernel(row).unwrap_or_else(|_| {
                    troubled |= nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
                    T::Native::default()
                })
            })
            .collect();
        if troubled {
            for row in
                (0..self.rows).filter(|row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(*row)))
            {
                kernel(row).map_err(|problem| problem.at(row))?;
            }
        }
        Ok(Arc::new(
            PrimitiveArray::<T>::new(values.into(), nulls)
                .with_data_type(self.result.arrow.clone()),
        ))
    }

    #[inline(always)]
    pub fn test(&self, strict: usize, kernel: impl FnMut(usize) -> bool) -> KernelResult {
        Ok(Arc::new(BooleanArray::new(
            BooleanBuffer::collect_bool(self.rows, kernel),
            self.nulls(strict),
        )))
    }

    /// A string for each row that is not null. The kernel returns it, or writes it to the buffer
    /// and returns `None`.
    pub fn map_text<'t>(
        &self,
        strict: usize,
        mut kernel: impl FnMut(usize, &mut String) -> Result<Option<&'t str>, ValueError>,
    ) -> KernelResult {
        let nulls = self.nulls(strict);
        let mut builder = StringViewBuilder::with_capacity(self.rows);
        let mut buffer = String::new();
        for row in 0..self.rows {
            if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
                builder.append_null();
                continue;
            }
            buffer.clear();
            let text = kernel(row, &mut buffer)
                .map_err(|problem| problem.at(row))?
                .unwrap_or(&buffer);
            check_length(text.len()).map_err(|problem| problem.at(row))?;
            builder.append_value(text);
        }
        Ok(Arc::new(builder.finish()))
    }
}

/// Returns what a kernel has worked out from its constants, and works it out on first use.
pub fn prepare<T>(
    cell: &OnceLock<T>,
    make: impl FnOnce() -> Result<T, ArrowError>,
) -> Result<&T, ArrowError> {
    match cell.get() {
        Some(prepared) => Ok(prepared),
        None => make().map(|made| cell.get_or_init(|| made)),
    }
}

pub fn check_length(bytes: usize) -> Result<(), ValueError> {
    if bytes > LONGEST_TEXT {
        Err(ValueError::TextTooLong)
    } else {
        Ok(())
    }
}
