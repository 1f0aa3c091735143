//! A flat array's values as keys: integers, or the bits and bytes of texts.

use arrow::array::{Array, AsArray, StringViewArray};
use arrow::buffer::{NullBuffer, ScalarBuffer};
use arrow::datatypes::{ArrowNativeType, DataType};
use arrow::error::ArrowError;

use crate::INLINE_BYTES;
use crate::values::{check_type, foreign_type};

/// One value. Two values of one column are equal exactly if their cells are.
#[derive(Clone, Copy)]
pub(crate) enum Cell<'a> {
    Null,
    Integer(i64),
    /// A decimal, or the view of a text that lies within it.
    Short(u128),
    Long(&'a [u8]),
}

pub(crate) struct Cells<'a> {
    pub values: Layout<'a>,
    pub nulls: Option<NullBuffer>,
}

pub(crate) enum Layout<'a> {
    Narrow(ScalarBuffer<i32>),
    Wide(ScalarBuffer<i64>),
    Decimal(ScalarBuffer<i128>),
    Text(&'a StringViewArray),
}

/// An array's values, whatever its logical type.
pub(crate) fn natives<T: ArrowNativeType>(array: &dyn Array) -> ScalarBuffer<T> {
    let data = array.to_data();
    ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
}

#[inline(always)]
fn text_cell(texts: &StringViewArray, row: usize, view: u128) -> Cell<'_> {
    if view as u32 <= INLINE_BYTES {
        Cell::Short(view)
    } else {
        Cell::Long(texts.value(row).as_bytes())
    }
}

impl<'a> Cells<'a> {
    pub fn of(array: &'a dyn Array) -> Result<Self, ArrowError> {
        check_type(array.data_type())?;
        let values = match (array.data_type(), array.data_type().primitive_width()) {
            (DataType::Utf8View, _) => Layout::Text(array.as_string_view()),
            (DataType::Boolean, _) => {
                Layout::Narrow(array.as_boolean().values().iter().map(i32::from).collect())
            }
            (DataType::Null, _) => Layout::Narrow(vec![0; array.len()].into()),
            (_, Some(4)) => Layout::Narrow(natives(array)),
            (_, Some(8)) => Layout::Wide(natives(array)),
            (_, Some(16)) => Layout::Decimal(natives(array)),
            (other, _) => return Err(foreign_type(other)),
        };
        let nulls = array.logical_nulls().filter(|nulls| nulls.null_count() > 0);
        Ok(Self { values, nulls })
    }

    pub fn get(&self, row: usize) -> Cell<'a> {
        match &self.values {
            _ if self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) => Cell::Null,
            Layout::Narrow(values) => Cell::Integer(values[row].into()),
            Layout::Wide(values) => Cell::Integer(values[row]),
            Layout::Decimal(values) => Cell::Short(values[row] as u128),
            Layout::Text(texts) => text_cell(texts, row, texts.views()[row]),
        }
    }

    /// Stores what `convert` makes of each row's cell in that row's slot. A run of equal texts is converted once.
    #[inline(always)]
    pub fn map_into<S, T: Copy + Default>(
        &self,
        slots: &mut [S],
        mut convert: impl FnMut(Cell) -> T,
        store: impl Fn(&mut S, T),
    ) {
        macro_rules! each {
            ($values:expr, |$row:pat_param, $value:pat_param| $converted:expr) => {
                match &self.nulls {
                    None => {
                        for ($row, (slot, $value)) in slots.iter_mut().zip($values).enumerate() {
                            store(slot, $converted);
                        }
                    }
                    Some(nulls) => {
                        for (row, (slot, $value)) in slots.iter_mut().zip($values).enumerate() {
                            let $row = row;
                            match nulls.is_null(row) {
                                true => store(slot, convert(Cell::Null)),
                                false => store(slot, $converted),
                            }
                        }
                    }
                }
            };
        }
        match &self.values {
            Layout::Narrow(values) => {
                each!(values.iter(), |_, &own| convert(Cell::Integer(own.into())))
            }
            Layout::Wide(values) => each!(values.iter(), |_, &own| convert(Cell::Integer(own))),
            Layout::Decimal(values) => {
                each!(values.iter(), |_, &own| convert(Cell::Short(own as u128)))
            }
            Layout::Text(texts) => {
                // No text has this view.
                let mut last_view = u128::MAX;
                let mut last = T::default();
                each!(texts.views().iter(), |row, &view| {
                    if view != last_view {
                        last_view = view;
                        last = convert(text_cell(texts, row, view));
                    }
                    last
                });
            }
        }
    }
}
