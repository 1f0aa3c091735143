//! The two ways in which a number or a date may be read.

use std::ops::{Index, IndexMut};

use vtl_io::text::{DateOrder, DecimalMark};

/// A way to read a column. A column holds numbers or dates, never both, so one type serves for the two questions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reading {
    /// Numbers have a decimal point. Dates have the day first.
    PointOrDay,
    /// Numbers have a decimal comma. Dates have the month first.
    CommaOrMonth,
}

impl Reading {
    pub const BOTH: [Self; 2] = [Self::PointOrDay, Self::CommaOrMonth];

    #[inline]
    pub fn other(self) -> Self {
        match self {
            Self::PointOrDay => Self::CommaOrMonth,
            Self::CommaOrMonth => Self::PointOrDay,
        }
    }

    pub fn decimal_mark(self) -> DecimalMark {
        match self {
            Self::PointOrDay => DecimalMark::Point,
            Self::CommaOrMonth => DecimalMark::Comma,
        }
    }

    pub fn date_order(self) -> DateOrder {
        match self {
            Self::PointOrDay => DateOrder::DayFirst,
            Self::CommaOrMonth => DateOrder::MonthFirst,
        }
    }
}

impl From<DecimalMark> for Reading {
    #[inline]
    fn from(mark: DecimalMark) -> Self {
        match mark {
            DecimalMark::Point => Self::PointOrDay,
            DecimalMark::Comma => Self::CommaOrMonth,
        }
    }
}

impl From<DateOrder> for Reading {
    fn from(order: DateOrder) -> Self {
        match order {
            DateOrder::DayFirst => Self::PointOrDay,
            DateOrder::MonthFirst => Self::CommaOrMonth,
        }
    }
}

/// One value for each [`Reading`].
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct PerReading<T>([T; 2]);

impl<T> PerReading<T> {
    pub fn from_fn(value: impl FnMut(Reading) -> T) -> Self {
        Self(Reading::BOTH.map(value))
    }
}

impl<T> Index<Reading> for PerReading<T> {
    type Output = T;

    #[inline]
    fn index(&self, reading: Reading) -> &T {
        &self.0[reading as usize]
    }
}

impl<T> IndexMut<Reading> for PerReading<T> {
    #[inline]
    fn index_mut(&mut self, reading: Reading) -> &mut T {
        &mut self.0[reading as usize]
    }
}
