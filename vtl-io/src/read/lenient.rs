//! What a format tells of a file's bad rows and of its actions, so that reading can go on past them.

use vtl_model::Value;

use super::Chunk;

/// Some rows, with a null in place of each bad cell.
#[derive(Clone, Debug)]
pub struct LenientChunk {
    pub chunk: Chunk,
    pub bad_cells: Vec<BadCell>,
}

impl From<Chunk> for LenientChunk {
    fn from(chunk: Chunk) -> Self {
        let bad_cells = Vec::new();
        Self { chunk, bad_cells }
    }
}

/// A cell that holds no value of its component's type.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BadCell {
    /// Its row in the chunk.
    pub row: usize,
    /// Its position among the columns that are wanted of the file.
    pub column: usize,
    pub value: String,
    /// What completes a sentence about the value, such as `is not a Number`.
    pub fault: String,
}

/// Where the rows of a part are in their file.
#[derive(Clone, Debug, Default)]
pub struct PartLines {
    /// For each row, its line or its row in the file, from 1.
    pub numbers: Vec<u64>,
    /// Whether the numbers count rows, as in a sheet or a Parquet file.
    pub are_rows: bool,
    pub misfits: Vec<Misfit>,
}

/// A record that is no row, since it does not fit the header or cannot be split.
#[derive(Clone, Debug)]
pub struct Misfit {
    pub line: u64,
    /// The cause, which quotes nothing of the record.
    pub cause: String,
    /// The text in the place of each wanted column. Some may have slipped there from another.
    pub cells: Vec<Option<String>>,
}

impl PartLines {
    /// From places such as `row 12`.
    pub(super) fn of_places(places: &[String]) -> Self {
        let number = |place: &String| line_in(place).unwrap_or_default();
        Self {
            numbers: places.iter().map(number).collect(),
            are_rows: places.first().is_some_and(|own| !own.starts_with("line")),
            misfits: Vec::new(),
        }
    }
}

/// The number in a place such as `line 12 at byte 300`, `row 12` or `sheet "S", cell C12`.
pub(super) fn line_in(place: &str) -> Option<u64> {
    let last = place.rsplit(", ").next()?;
    let (_, rest) = last
        .split_once(' ')
        .filter(|(word, _)| matches!(*word, "line" | "row" | "cell"))?;
    let mut numbers = rest.split(|c: char| !c.is_ascii_digit());
    numbers.find(|digits| !digits.is_empty())?.parse().ok()
}

/// What a file does to the points of the files before it. Components are given by their names.
#[derive(Clone, Debug)]
pub struct Change {
    /// The values of some identifiers. The change is to all points that have them.
    pub key: Vec<(String, Value)>,
    pub effect: ChangeEffect,
}

#[derive(Clone, Debug)]
pub enum ChangeEffect {
    DeletePoints,
    /// A null deletes a value.
    SetValues(Vec<(String, Value)>),
}
