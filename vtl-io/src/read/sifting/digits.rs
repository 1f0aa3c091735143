//! A type for Numbers that keeps most files exact, where a few would turn the whole input into doubles.

use arrow::array::AsArray;
use arrow::datatypes::{DataType, Float64Type};
use futures::TryStreamExt;
use vtl_model::{Component, Decimal, MAX_DIGITS};

use crate::read::PreparedFile;
use crate::read::table::TableFile;

/// What any figure can be expected to keep within. Together they are the digits of a decimal.
const USUAL: Digits = Digits {
    whole: 20,
    scale: 18,
};

#[derive(Clone, Copy, Default, PartialEq)]
struct Digits {
    whole: u8,
    scale: u8,
}

impl Digits {
    fn of_type(arrow_type: &DataType) -> Option<Self> {
        let &DataType::Decimal128(precision, scale) = arrow_type else {
            return None;
        };
        let scale = scale as u8;
        Some(Self {
            whole: precision - scale,
            scale,
        })
    }

    fn of_double(double: f64) -> Option<Self> {
        let number = Decimal::parse(ryu::Buffer::new().format(double))?;
        Some(Self {
            whole: number.precision() - number.scale,
            scale: number.scale,
        })
    }

    fn with(self, other: Self) -> Self {
        Self {
            whole: self.whole.max(other.whole),
            scale: self.scale.max(other.scale),
        }
    }

    fn are_usual(&self) -> bool {
        self.with(USUAL) == USUAL
    }
}

/// A decimal type for a component that would otherwise be doubles, if at least half of its files have usual decimals.
/// The other files are then read as decimals too, and a number that does not fit is a fault of its own row.
pub(in crate::read) async fn type_for_most(
    component: &Component,
    column: usize,
    files: &[TableFile],
) -> Option<DataType> {
    let mut usual = Vec::new();
    let mut outliers = Vec::new();
    let mut all = Some(Digits::default());
    for file in files.iter().filter(|_| component.storage.is_none()) {
        let Some(position) = file.origins[column].in_file() else {
            continue;
        };
        let own = &file.prepared.types()[position];
        if matches!(own, DataType::Decimal128(..) | DataType::Float64) {
            let digits = Digits::of_type(own);
            all = all.zip(digits).map(|(all, own)| all.with(own));
            match digits.filter(Digits::are_usual) {
                Some(digits) => usual.push(digits),
                None => outliers.push((&file.prepared, position)),
            }
        }
    }
    if all.is_some_and(|all| all.whole + all.scale <= MAX_DIGITS) || usual.len() < outliers.len() {
        return None;
    }
    let mut needed = usual.into_iter().fold(Digits::default(), Digits::with);
    for (file, position) in outliers {
        needed = needed.with(usual_digits_in(file, position).await);
    }
    let precision = (needed.whole + needed.scale).max(1);
    Some(DataType::Decimal128(precision, needed.scale as i8))
}

/// The digits that a column's usual numbers need.
async fn usual_digits_in(file: &std::sync::Arc<dyn PreparedFile>, column: usize) -> Digits {
    // A double would lose some digits of a decimal.
    if let Some(own) = Digits::of_type(&file.types()[column]) {
        let (whole, scale) = (own.whole.min(USUAL.whole), own.scale.min(USUAL.scale));
        return Digits { whole, scale };
    }
    let mut needed = Digits::default();
    for part in 0..file.parts().len() {
        let mut chunks = file
            .clone()
            .read_leniently(part, vec![(column, DataType::Float64)]);
        // A damaged part is reported when the rows are sifted.
        while let Ok(Some(read)) = chunks.try_next().await {
            let arrays = read.chunk.columns.iter();
            let doubles = arrays.filter_map(|own| own.as_primitive_opt::<Float64Type>());
            let digits = doubles.flatten().flatten().filter_map(Digits::of_double);
            needed = digits.filter(Digits::are_usual).fold(needed, Digits::with);
        }
        tokio::task::yield_now().await;
    }
    needed
}
