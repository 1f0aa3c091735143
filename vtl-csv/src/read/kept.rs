//! The cells of a part as the first pass keeps them, so that the text is read and split only once.
//!
//! Cells are kept as they are written, since only the whole file settles what they mean.

use arrow::array::ArrayRef;
use arrow::compute::{sort_to_indices, take};
use foldhash::HashMap;
use vtl_arrow::{Coded, Interner};

use super::builder::ColumnBuilder;
use super::cell::CsvCell;
use super::tokenizer::RecordWindow;

/// A column with more distinct cells in a part keeps the cell of each row.
const MOST_DISTINCT: usize = 4096;

/// Codes pay if each distinct cell serves this many rows on average.
const ROWS_PER_CELL: usize = 4;

/// Takes in one column of a part.
#[derive(Default)]
pub(super) struct ColumnKeeper {
    /// The distinct cells, or else those of all rows, one after another.
    text: String,
    lengths: Vec<u32>,
    /// `None` once there are too many distinct cells.
    coder: Option<Coder>,
}

#[derive(Default)]
struct Coder {
    codes: Vec<u32>,
    short: Interner<u128>,
    /// The code of each short cell, by its number.
    short_codes: Vec<u32>,
    long: HashMap<Box<str>, u32>,
}

#[derive(Debug)]
pub(super) struct KeptColumn {
    text: Box<str>,
    lengths: Counts,
    /// Each row's cell, unless each row has its own.
    codes: Option<Counts>,
}

/// Numbers that mostly fit a byte.
#[derive(Debug)]
enum Counts {
    Small(Box<[u8]>),
    Large(Box<[u32]>),
}

impl Counts {
    fn of(numbers: Vec<u32>) -> Self {
        match numbers.iter().fold(0, |all, own| all | own) <= u8::MAX.into() {
            true => Self::Small(numbers.iter().map(|own| *own as u8).collect()),
            false => Self::Large(numbers.into()),
        }
    }

    fn map<T>(&self, convert: impl Fn(usize) -> T) -> Vec<T> {
        match self {
            Self::Small(all) => all.iter().map(|own| convert(*own as usize)).collect(),
            Self::Large(all) => all.iter().map(|own| convert(*own as usize)).collect(),
        }
    }

    fn bytes(&self) -> usize {
        match self {
            Self::Small(all) => size_of_val(&**all),
            Self::Large(all) => size_of_val(&**all),
        }
    }
}

impl Coder {
    /// A cell's code, which is `next` if it is new.
    #[inline]
    fn code(&mut self, cell: CsvCell<'_>, next: u32) -> u32 {
        let Some(key) = cell.key() else {
            let known = self.long.get(cell.written()).copied();
            return known
                .unwrap_or_else(|| *self.long.entry(cell.written().into()).or_insert(next));
        };
        let number = self.short.number(key) as usize;
        if number == self.short_codes.len() {
            self.short_codes.push(next);
        }
        self.short_codes[number]
    }
}

/// The cells of these lengths that a text is made of.
fn cells(text: &str, lengths: Vec<u32>) -> impl ExactSizeIterator<Item = CsvCell<'_>> {
    let mut end = 0;
    lengths.into_iter().map(move |length| {
        end += length as usize;
        CsvCell::new(text, end - length as usize..end)
    })
}

impl ColumnKeeper {
    pub fn new() -> Self {
        Self {
            coder: Some(Coder::default()),
            ..Self::default()
        }
    }

    /// Takes in a column of a window, and says whether any of its cells may be new.
    pub fn add(&mut self, window: &RecordWindow<'_>, field: usize) -> bool {
        let Self { text, lengths, .. } = self;
        let before = lengths.len();
        let mut keep = |cell: CsvCell<'_>| {
            text.push_str(cell.written());
            lengths.push(cell.bytes().len() as u32);
        };
        let Some(coder) = &mut self.coder else {
            window.column(field).for_each(keep);
            return true;
        };
        let mut distinct = before as u32;
        let mut last = (None, 0);
        for cell in window.column(field) {
            let key = cell.key();
            if key.is_none() || key != last.0 {
                last = (key, coder.code(cell, distinct));
                if last.1 == distinct {
                    keep(cell);
                    distinct += 1;
                }
            }
            coder.codes.push(last.1);
        }
        if distinct as usize > MOST_DISTINCT {
            self.keep_each_row();
        }
        distinct as usize > before
    }

    fn keep_each_row(&mut self) {
        let Self {
            text,
            lengths,
            coder,
        } = std::mem::take(self);
        let distinct: Vec<_> = cells(&text, lengths).collect();
        for code in coder.into_iter().flat_map(|coder| coder.codes) {
            let cell = distinct[code as usize];
            self.text.push_str(cell.written());
            self.lengths.push(cell.bytes().len() as u32);
        }
    }

    pub fn finish(self) -> KeptColumn {
        KeptColumn {
            text: self.text.into(),
            lengths: Counts::of(self.lengths),
            codes: self.coder.map(|coder| Counts::of(coder.codes)),
        }
    }
}

impl KeptColumn {
    pub fn bytes(&self) -> usize {
        self.text.len() + self.lengths.bytes() + self.codes.as_ref().map_or(0, Counts::bytes)
    }

    /// The values of all rows, which may be coded. `None` if a cell is bad, since only the text tells where that is.
    pub fn decode(&self, mut builder: ColumnBuilder) -> Option<ArrayRef> {
        let mut cells = cells(&self.text, self.lengths.map(|length| length as u32));
        builder.reserve(cells.len());
        cells.try_for_each(|cell| builder.push_cell(cell)).ok()?;
        let values = builder.finish();
        let Some(codes) = &self.codes else {
            return Some(values);
        };
        // The key check compares the codes of an ordered dictionary in place of its values.
        let order = sort_to_indices(&values, None, None).ok();
        let mut ranks: Vec<u16> = (0..values.len()).map(|own| own as u16).collect();
        let mut values = values;
        if let Some(order) = order {
            values = take(&values, &order, None).ok()?;
            for (index, rank) in order.values().iter().zip(0..) {
                ranks[*index as usize] = rank;
            }
        }
        let codes = codes.map(|code| ranks[code]);
        let is_reused = values.len() * ROWS_PER_CELL <= codes.len();
        let codes = codes.into();
        let coded = Coded { codes, values }.into_array().ok()?;
        match is_reused {
            true => Some(coded),
            false => vtl_arrow::flat(&coded).ok(),
        }
    }
}
