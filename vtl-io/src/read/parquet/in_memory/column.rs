//! One column of batches, as the arrays of its component.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, ArrowNumericType, AsArray, BooleanArray, PrimitiveArray, new_null_array,
};
use arrow::compute::{max, min, nullif, sort_to_indices, take};
use arrow::datatypes::{DataType, Decimal128Type, Int32Type, Int64Type};
use arrow::error::ArrowError;
use vtl_arrow::{Coded, concat, flat, type_of, value_at};
use vtl_model::{Component, Diagnostic, ScalarType, Value, codes, pow10, setting_to};

use super::super::convert::{Converted, Converter};
use super::super::stored::StoredType;
use super::super::zones::Zone;
use super::super::{catch_panic, import};
use super::{place, texts};
use crate::read::widening::{changes_as_double, widen};
use crate::read::{BadCell, Batches, ReadContext};

type Result<T, E = Diagnostic> = std::result::Result<T, E>;

/// The width of a column of text is judged by this many rows.
const SAMPLED_ROWS: usize = 32;

type Bounds = (Value, Value);

#[derive(Clone)]
pub(super) struct MemoryColumn {
    pub batches: Arc<Batches>,
    pub context: Arc<ReadContext>,
    /// Its position in the batches.
    pub position: usize,
    pub stored: StoredType,
    pub component: Component,
    /// The narrowest type that holds its values.
    pub arrow_type: DataType,
    /// The zone in which each of its values is a midnight, unless that is UTC.
    pub midnights: Option<Zone>,
}

impl MemoryColumn {
    pub fn has_numbers_as_text(&self) -> bool {
        self.stored == StoredType::Text && self.component.data_type == ScalarType::Number
    }

    fn converter(&self, target: &DataType) -> Converter {
        let mut converter = Converter::new(&self.stored, self.component.data_type, target.clone());
        converter.midnights = self.midnights;
        converter
    }

    /// About how many bytes a cell has.
    pub fn width(&self) -> usize {
        let all = self.batches.rows();
        if self.stored != StoredType::Text || all < SAMPLED_ROWS {
            return self.arrow_type.primitive_width().unwrap_or(8);
        }
        let length = |sample: usize| {
            let row = all / SAMPLED_ROWS * sample;
            let cell = self.batches.pieces(self.position, row..row + 1).pop()?;
            texts::as_views(&cell)?.lengths().next()
        };
        let bytes: u64 = (0..SAMPLED_ROWS).filter_map(length).map(u64::from).sum();
        (bytes as usize / SAMPLED_ROWS).max(1)
    }

    /// Some rows as a Parquet reader would give them to the converter.
    fn raw(&self, rows: Range<usize>) -> Result<ArrayRef, ArrowError> {
        let convert = |piece: &ArrayRef| match self.stored {
            StoredType::Text => match texts::as_views(piece) {
                Some(views) => self.without_blanks(Arc::new(views)),
                None => Err(ArrowError::InvalidArgumentError(
                    "its text is not UTF-8, or lies outside its buffers".into(),
                )),
            },
            _ => import::as_in_a_file(piece, &self.stored, false),
        };
        let pieces = self.batches.pieces(self.position, rows);
        let pieces = pieces.iter().map(convert).collect::<Result<Vec<_>, _>>()?;
        concat(&Vec::from_iter(&pieces))
    }

    /// Where text stands for values of another type, a blank, `NaN` and what the setting `null` names are null.
    fn without_blanks(&self, texts: ArrayRef) -> Result<ArrayRef, ArrowError> {
        if self.component.data_type == ScalarType::String {
            return Ok(texts);
        }
        let nulls = &self.context.options.text.nulls;
        let is_null =
            |text: &str| matches!(text, "" | "NaN") || nulls.iter().any(|own| own == text);
        let blanks = BooleanArray::from_unary(texts.as_string_view(), |text| is_null(text.trim()));
        nullif(&texts, &blanks)
    }

    /// Runs Arrow's kernels, which may panic on an array that breaks Arrow's rules.
    fn guarded<T>(&self, work: impl FnOnce() -> Result<T, ArrowError>) -> Result<T> {
        let cause = match catch_panic(work) {
            Some(Ok(done)) => return Ok(done),
            Some(Err(ArrowError::InvalidArgumentError(cause))) => cause,
            Some(Err(error)) => error.to_string(),
            None => "its buffers contradict each other".to_owned(),
        };
        let (dataset, name) = (&self.context.name, &self.component.name);
        let message = format!("column {name} of {dataset} is damaged: {cause}");
        Err(Diagnostic::new(codes::CORRUPT_FILE, message))
    }

    /// The type that holds the numbers which its texts spell. Those that spell none are reported when they are read.
    pub async fn type_of_numbers(&self) -> Result<DataType> {
        let (all, step) = (self.batches.rows(), self.context.options.batch_rows);
        let mut common = DataType::Null;
        let mut too_long = None;
        for start in (0..all).step_by(step) {
            let raw = self.guarded(|| self.raw(start..all.min(start + step)))?;
            let parse = |text: Option<&str>| Value::parse(text?, ScalarType::Number);
            let texts = raw.as_string_view().iter();
            let numbers = Vec::from_iter(texts.map(|text| parse(text).unwrap_or(Value::Null)));
            common = widen(common, &type_of(&numbers, ScalarType::Number));
            too_long = too_long.or_else(|| {
                let mut exact = numbers.iter().map(Value::as_decimal).zip(start..);
                exact.find_map(|(own, row)| Some((own.filter(|own| changes_as_double(*own))?, row)))
            });
            tokio::task::yield_now().await;
        }
        let Some((number, row)) = too_long.filter(|_| common == DataType::Float64) else {
            return Ok(common);
        };
        let (dataset, name, place) = (&self.context.name, &self.component.name, place(row));
        let message =
            format!("{dataset}, {place}, column {name}: {number} would lose digits as a double");
        Err(Diagnostic::new(codes::BAD_CELL, message)
            .with_note("no decimal type holds all the numbers of the column")
            .with_help(format!(
                "accept the loss with {}",
                setting_to("type", format_args!("{dataset}={name}:double"))
            )))
    }

    /// Some rows as codes of their texts, if it has texts and they repeat.
    pub fn coded(&self, rows: Range<usize>) -> Option<Coded> {
        if self.stored != StoredType::Text || self.has_numbers_as_text() {
            return None;
        }
        let Coded { codes, values } = texts::coded(&self.batches.pieces(self.position, rows))?;
        let values = self.without_blanks(values).ok()?;
        Some(Coded { codes, values })
    }

    /// The codes and the bounds of an identifier in some rows, as far as it has them.
    pub fn survey(&self, rows: Range<usize>) -> (Option<Coded>, Option<Bounds>) {
        let is_plain = self.midnights.is_none() && self.component.data_type != ScalarType::Number;
        let surveyed = catch_panic(|| match self.stored {
            StoredType::Text => {
                let coded = self.in_order(self.coded(rows)?)?;
                let bounds = self.bounds(&coded.values).filter(|_| is_plain);
                Some((Some(coded), bounds))
            }
            StoredType::Integer { signed: true, .. }
            | StoredType::Date(_)
            | StoredType::Timestamp(..)
            | StoredType::Periods(_)
                if is_plain =>
            {
                let raw = self.raw(rows).ok()?;
                let ends = extremes::<Int64Type>(&raw).or_else(|| extremes::<Int32Type>(&raw))?;
                Some((None, self.bounds(&ends)))
            }
            _ => None,
        });
        surveyed.flatten().unwrap_or_default()
    }

    /// The key check compares the codes of an ordered dictionary in place of its values.
    fn in_order(&self, Coded { codes, values }: Coded) -> Option<Coded> {
        let converted = self.converter(&self.arrow_type).convert(&values).ok()?;
        let order = sort_to_indices(&converted.array, None, None).ok()?;
        if order.values().is_sorted() {
            return Some(Coded { codes, values });
        }
        let mut table = vec![0; order.len()];
        for (old, new) in order.values().iter().zip(0u16..) {
            table[*old as usize] = new;
        }
        Some(Coded {
            codes: codes.iter().map(|old| table[usize::from(*old)]).collect(),
            values: take(&values, &order, None).ok()?,
        })
    }

    /// The first and the last of some raw values that are in order, unless one is bad or null.
    fn bounds(&self, raw: &ArrayRef) -> Option<Bounds> {
        let Converted { array, bad_rows } = self.converter(&self.arrow_type).convert(raw).ok()?;
        let last = array.len().checked_sub(1)?;
        let value = |row| value_at(&array, row, self.component.data_type);
        (bad_rows.is_empty() && array.null_count() == 0).then(|| (value(0), value(last)))
    }
}

/// The least and the greatest value, if the array is of this type and has any.
fn extremes<T: ArrowNumericType>(array: &ArrayRef) -> Option<ArrayRef> {
    let numbers = array.as_primitive_opt::<T>()?;
    let ends = [min(numbers)?, max(numbers)?];
    Some(Arc::new(PrimitiveArray::<T>::from_iter_values(ends)))
}

/// Reads one column of one part.
pub(super) struct ColumnReader {
    column: MemoryColumn,
    /// Its position among the wanted columns.
    wanted: usize,
    converter: Converter,
    /// The codes of the part, which starts at `first_row`.
    coded: Option<Coded>,
    first_row: usize,
}

impl ColumnReader {
    pub fn new(
        column: &MemoryColumn,
        wanted: usize,
        target: &DataType,
        coded: Option<Coded>,
        first_row: usize,
    ) -> Self {
        Self {
            column: column.clone(),
            wanted,
            converter: column.converter(target),
            coded,
            first_row,
        }
    }

    /// Some rows, which may be coded. The first `most` of their bad cells are added to `bad_cells`.
    pub fn read(
        &mut self,
        rows: Range<usize>,
        most: usize,
        bad_cells: &mut Vec<BadCell>,
    ) -> Result<ArrayRef> {
        let (column, converter) = (&self.column, &mut self.converter);
        if column.stored == StoredType::Null {
            return Ok(new_null_array(&converter.target, rows.len()));
        }
        column.guarded(|| {
            let raw = match &self.coded {
                Some(Coded { codes, values }) => Coded {
                    codes: codes.slice(rows.start - self.first_row, rows.len()),
                    values: values.clone(),
                }
                .into_array()?,
                None => column.raw(rows)?,
            };
            if let Some(coded) = converter.convert_entries(&raw)? {
                return Ok(coded);
            }
            if *raw.data_type() == converter.target && has_only_fitting_decimals(&raw) {
                return Ok(raw);
            }
            let raw = flat(&raw)?;
            let Converted {
                mut array,
                mut bad_rows,
            } = converter.convert(&raw)?;
            // Parsing heeds the scale of a decimal type, but not its precision.
            if let (true, &DataType::Decimal128(precision, _)) =
                (column.has_numbers_as_text(), &converter.target)
            {
                let decimals = array.as_primitive::<Decimal128Type>();
                let fitting = decimals.null_if_overflow_precision(precision);
                bad_rows = Vec::from_iter(
                    (0..raw.len()).filter(|row| raw.is_valid(*row) && fitting.is_null(*row)),
                );
                array = Arc::new(fitting.with_data_type(converter.target.clone()));
            }
            for row in bad_rows.into_iter().take(most) {
                let (value, fault) = converter.describe(&raw, row);
                bad_cells.push(BadCell {
                    row,
                    column: self.wanted,
                    value,
                    fault,
                });
            }
            Ok(array)
        })
    }
}

/// Whether it is an array of decimals that all have no more digits than its type allows.
fn has_only_fitting_decimals(array: &ArrayRef) -> bool {
    array
        .as_primitive_opt::<Decimal128Type>()
        .is_some_and(|decimals| {
            let limit = pow10(decimals.precision()) as u128;
            let units = decimals.values().iter();
            units.fold(true, |all, own| all & (own.unsigned_abs() < limit))
        })
}
