//! The one Arrow type that holds a component's values in all the files of a data set, without the loss of a digit.

use arrow::array::AsArray;
use arrow::datatypes::{DataType, Decimal128Type};
use futures::TryStreamExt;
use vtl_arrow::{TIMESTAMP, type_of};
use vtl_model::{
    Component, Decimal, Diagnostic, MAX_DIGITS, NumberStorage, Value, codes, setting_to,
};

use super::table::TableFile;
use super::{ReadContext, Result};
use crate::text::has_same_digits;

/// A component as one file has it.
struct ColumnInFile<'a> {
    file: &'a TableFile,
    /// Its position among the columns that are wanted of the file.
    position: usize,
    arrow_type: &'a DataType,
}

/// The type that holds a component's values in all the files. `values` are those that folders' names give it.
pub(super) async fn common_type(
    context: &ReadContext,
    component: &Component,
    column: usize,
    values: &[&Value],
    files: &[TableFile],
) -> Result<DataType> {
    match component.storage {
        Some(NumberStorage::Decimal { precision, scale }) => {
            return Ok(DataType::Decimal128(precision, scale as i8));
        }
        Some(_) => return Ok(DataType::Float64),
        None => {}
    }
    let mut columns = Vec::new();
    for file in files {
        if let Some(position) = file.origins[column].in_file() {
            columns.push(ColumnInFile {
                file,
                position,
                arrow_type: &file.prepared.types()[position],
            });
        }
    }
    let of_partitions = type_of(values.iter().copied(), component.data_type);
    let start = if values.is_empty() {
        DataType::Null
    } else {
        of_partitions.clone()
    };
    match columns.iter().fold(start.clone(), |common, column| {
        widen(common, column.arrow_type)
    }) {
        DataType::Null => Ok(of_partitions),
        DataType::Float64 => match widest_decimal(&start, &columns).await? {
            Some(exact) => Ok(exact),
            None => check_doubles(context, component, values, &columns)
                .await
                .map(|()| DataType::Float64),
        },
        common => Ok(common),
    }
}

pub(super) fn widen(common: DataType, own: &DataType) -> DataType {
    match (common, own) {
        (common, DataType::Null) => common,
        (
            DataType::Decimal128(precision, scale),
            &DataType::Decimal128(own_precision, own_scale),
        ) => {
            let whole = (precision - scale as u8).max(own_precision - own_scale as u8);
            let scale = scale.max(own_scale);
            let precision = whole + scale as u8;
            if precision <= MAX_DIGITS {
                DataType::Decimal128(precision, scale)
            } else {
                DataType::Float64
            }
        }
        (common @ (DataType::Float64 | TIMESTAMP), _) => common,
        (_, own) => own.clone(),
    }
}

/// A decimal type for files whose declared widths add up to too many digits, though their values do not.
async fn widest_decimal(
    of_partitions: &DataType,
    columns: &[ColumnInFile<'_>],
) -> Result<Option<DataType>> {
    let mut scale = 0;
    for arrow_type in columns
        .iter()
        .map(|column| column.arrow_type)
        .chain([of_partitions])
    {
        match arrow_type {
            DataType::Decimal128(_, own) => scale = scale.max(*own as u8),
            DataType::Null => {}
            _ => return Ok(None),
        }
    }
    let widest = DataType::Decimal128(MAX_DIGITS, scale as i8);
    if widen(widest.clone(), of_partitions) != widest {
        return Ok(None);
    }
    for column in columns {
        let may_overflow = widen(widest.clone(), column.arrow_type) != widest;
        if may_overflow
            && column
                .find(|number| number.units_at(scale).is_none())
                .await?
                .is_some()
        {
            return Ok(None);
        }
    }
    Ok(Some(widest))
}

/// Refuses to read exact numbers as doubles if one of them would change.
async fn check_doubles(
    context: &ReadContext,
    component: &Component,
    values: &[&Value],
    columns: &[ColumnInFile<'_>],
) -> Result<()> {
    let dataset = &context.name;
    let name = &component.name;
    let cause = match columns
        .iter()
        .find(|column| *column.arrow_type == DataType::Float64)
    {
        Some(inexact) => format!("{} has doubles", inexact.file.name),
        None => format!("its files need more than {MAX_DIGITS} digits between them"),
    };
    let help = format!(
        "choose with {} or {}",
        setting_to("type", format_args!("{dataset}={name}:decimal(p,s)")),
        setting_to("type", format_args!("{dataset}={name}:double"))
    );
    let refuse = |place: &str, number: Decimal| {
        Diagnostic::new(
            codes::BAD_CELL,
            format!("{place}, column {name}: {number} would lose digits as a double"),
        )
        .with_note(format!(
            "{name} of {dataset} cannot be exact, since {cause}"
        ))
        .with_help(help.clone())
    };
    for value in values {
        if let Value::Decimal(number) = value
            && changes_as_double(*number)
        {
            return Err(refuse(&format!("a folder's name in {dataset}"), *number));
        }
    }
    for column in columns {
        let may_change = matches!(column.arrow_type, DataType::Decimal128(digits, _) if u32::from(*digits) > f64::DIGITS);
        if may_change && let Some((place, number)) = column.find(changes_as_double).await? {
            return Err(refuse(&place, number));
        }
    }
    if let Some(exact) = columns
        .iter()
        .find(|column| matches!(column.arrow_type, DataType::Decimal128(..)))
    {
        let exact = &exact.file.name;
        let message = format!(
            "{name} of {dataset} is read as doubles, though it is exact in {exact}, since {cause}"
        );
        context.warn(Diagnostic::new(codes::MIXED_NUMBERS, message).with_help(help));
    }
    Ok(())
}

pub(super) fn changes_as_double(number: Decimal) -> bool {
    number.units.unsigned_abs() >= 10u128.pow(f64::DIGITS)
        && !has_same_digits(itoa::Buffer::new().format(number.units), number.to_f64())
}

impl ColumnInFile<'_> {
    /// The first of its exact numbers that passes a test, and where that is.
    async fn find(&self, test: impl Fn(Decimal) -> bool) -> Result<Option<(String, Decimal)>> {
        let prepared = &self.file.prepared;
        for part in 0..prepared.parts().len() {
            let mut chunks = prepared
                .clone()
                .read_leniently(part, vec![(self.position, self.arrow_type.clone())])
                .map_ok(|read| read.chunk);
            let mut rows_before = 0;
            while let Some(chunk) = chunks.try_next().await? {
                let Some(numbers) = chunk
                    .columns
                    .first()
                    .and_then(|array| array.as_primitive_opt::<Decimal128Type>())
                else {
                    return Err(Diagnostic::new(
                        codes::ENGINE_FAULT,
                        "a reader gave no decimals for a decimal column",
                    ));
                };
                let number = |units| Decimal {
                    units,
                    scale: numbers.scale() as u8,
                };
                if let Some(row) = numbers
                    .iter()
                    .position(|units| units.is_some_and(|units| test(number(units))))
                {
                    let found = number(numbers.value(row));
                    let place = prepared.locate(part, &[rows_before + row]).await?.concat();
                    return Ok(Some((format!("{}, {place}", self.file.name), found)));
                }
                rows_before += chunk.rows;
            }
            tokio::task::yield_now().await;
        }
        Ok(None)
    }
}
