//! Numbers for the distinct keys of some rows. Every join, grouping and window rests on this.
//!
//! Identifiers are mostly short codes with few values. So each column is coded by itself, the codes are packed into one
//! integer, and that integer usually indexes a plain table: no row is hashed or compared as a whole. The columns
//! that stay the same for many rows, as those of a series do, count as one, and are coded once for each run.

use arrow::array::ArrayRef;
use arrow::error::ArrowError;

use crate::Interner;
use crate::dictionary::ColumnDictionary;
use crate::runs::{Runs, steady_columns};

/// The number of a key that is not in the index.
pub const MISSING: u32 = u32::MAX;

const ABSENT: u64 = u64::MAX;

/// Fewer rows are not worth a thread.
const ROWS_FOR_A_THREAD: usize = 1 << 16;

/// Each row's group. Groups count from 0 in order of first appearance.
#[derive(Clone, Debug, Default)]
pub struct Groups {
    pub ids: Vec<u32>,
    pub count: usize,
}

#[derive(Debug, Default)]
pub struct KeyIndex {
    /// A step for each key column, or for several that come in runs.
    steps: Vec<KeyStep>,
    /// Turns packed codes into group numbers. It is absent if they are those already, as with one column.
    numbers: Option<Numbering>,
}

#[derive(Debug)]
struct KeyStep {
    /// Renumbers the codes packed so far, if this column's codes might not fit in 64 bits beside them.
    renumbering: Option<Numbering>,
    stride: u64,
    coder: Coder,
}

/// Gives codes to the values of a part of the key.
#[derive(Debug)]
enum Coder {
    Column(usize, Box<ColumnDictionary>),
    /// Several columns, by their positions, and the index of their runs.
    Series(Vec<usize>, KeyIndex),
}

impl Coder {
    /// Codes these columns of the pieces, and hands each row's slot its code. Also returns the number of codes.
    fn build<S>(
        positions: Vec<usize>,
        pieces: &[Vec<ArrayRef>],
        mut slots: &mut [S],
        store: impl Fn(&mut S, u32),
    ) -> Result<(Self, usize), ArrowError> {
        if let [position] = positions[..] {
            let column = pieces.iter().map(|piece| &piece[position]);
            let dictionary = ColumnDictionary::build(column, slots, store)?;
            let count = dictionary.len() as usize;
            return Ok((Self::Column(position, Box::new(dictionary)), count));
        }
        let find_runs = |piece: &Vec<ArrayRef>| Runs::of(piece, &positions, piece[0].len());
        let (runs, firsts): (Vec<Runs>, Vec<_>) =
            pieces.iter().map(find_runs).collect::<Result<_, _>>()?;
        let singly = (0..positions.len()).map(|at| vec![at]).collect();
        let (index, series) =
            KeyIndex::in_steps(singly, &firsts, runs.iter().map(Runs::len).sum(), 1)?;
        let mut ids = &series.ids[..];
        for (piece, runs) in pieces.iter().zip(runs) {
            let own;
            (own, slots) = slots.split_at_mut(piece[0].len());
            runs.spread(ids, own, &store);
            ids = &ids[runs.len()..];
        }
        Ok((Self::Series(positions, index), series.count))
    }

    fn look_up<S>(
        &self,
        columns: &[ArrayRef],
        slots: &mut [S],
        store: impl Fn(&mut S, u32),
    ) -> Result<(), ArrowError> {
        match self {
            Self::Column(position, dictionary) => {
                dictionary.look_up(&columns[*position], slots, store)
            }
            Self::Series(positions, index) => {
                let (runs, firsts) = Runs::of(columns, positions, slots.len())?;
                runs.spread(&index.look_up(&firsts, runs.len())?, slots, store);
                Ok(())
            }
        }
    }
}

/// A map from packed codes to numbers that count from 0.
#[derive(Debug)]
enum Numbering {
    Table(Vec<u32>),
    Hashed(Interner<u64>),
}

impl Numbering {
    /// Gives each distinct code a number. All codes are below `limit`.
    fn build(packed: &[u64], limit: u64, threads: usize) -> (Self, Groups) {
        let mut count = 0;
        let mut number = |slot: &mut u32| {
            *slot = (*slot).min(count);
            count += u32::from(*slot == count);
            *slot
        };
        let (numbering, ids);
        if limit <= 8 * packed.len() as u64 + 64 {
            let mut table = vec![MISSING; limit as usize];
            ids = packed
                .iter()
                .map(|&code| number(&mut table[code as usize]))
                .collect();
            numbering = Self::Table(table);
        } else if threads > 1
            && let Some(table) = Interner::of_distinct(packed.to_vec(), threads)
        {
            return (Self::Hashed(table), Groups::each_own(packed.len()));
        } else {
            let mut table = Interner::with_room(packed.len().min(1 << 18));
            ids = packed.iter().map(|&code| table.number(code)).collect();
            count = table.keys().len() as u32;
            numbering = Self::Hashed(table);
        }
        (
            numbering,
            Groups {
                ids,
                count: count as usize,
            },
        )
    }

    fn look_up(&self, packed: &[u64]) -> Vec<u32> {
        match self {
            Self::Table(table) => packed
                .iter()
                .map(|&code| table.get(code as usize).copied().unwrap_or(MISSING))
                .collect(),
            Self::Hashed(table) => table.find_all(packed, |code| code),
        }
    }
}

impl KeyIndex {
    /// Indexes fewer than 2³² rows that come in pieces, each with one array for each key column.
    pub fn build(pieces: &[Vec<ArrayRef>], rows: usize) -> Result<(Self, Groups), ArrowError> {
        Self::build_on_threads(pieces, rows, 1)
    }

    /// As [`Self::build`]. Where keys are hashed and none repeats, as in a join with a register, it uses several threads.
    pub fn build_on_threads(
        pieces: &[Vec<ArrayRef>],
        rows: usize,
        threads: usize,
    ) -> Result<(Self, Groups), ArrowError> {
        // A slot's position must fit in 32 bits.
        let threads = if rows < 1 << 30 {
            threads.min(rows / ROWS_FOR_A_THREAD)
        } else {
            1
        };
        let columns = pieces.first().map_or(0, Vec::len);
        if threads > 1
            && columns == 1
            && let arrays = Vec::from_iter(pieces.iter().flatten())
            && let Some(dictionary) = ColumnDictionary::of_distinct(&arrays, rows, threads)
        {
            let step = KeyStep {
                renumbering: None,
                stride: 1,
                coder: Coder::Column(0, Box::new(dictionary)),
            };
            let (steps, numbers) = (vec![step], None);
            return Ok((Self { steps, numbers }, Groups::each_own(rows)));
        }
        let mut steps = Vec::new();
        let mut series = Vec::new();
        if let Some(longest) = pieces
            .iter()
            .filter(|_| columns > 1)
            .max_by_key(|own| own[0].len())
        {
            series = steady_columns(longest)?;
        }
        let others = (0..columns).rev().filter(|at| !series.contains(at));
        steps.extend(others.map(|at| vec![at]));
        if !series.is_empty() {
            steps.push(series);
        }
        Self::in_steps(steps, pieces, rows, threads)
    }

    /// Indexes the rows with a step for each list of columns.
    fn in_steps(
        mut columns: Vec<Vec<usize>>,
        pieces: &[Vec<ArrayRef>],
        rows: usize,
        threads: usize,
    ) -> Result<(Self, Groups), ArrowError> {
        let mut steps = Vec::new();
        if columns.len() <= 1 {
            let mut groups = Groups::single(rows);
            if let Some(positions) = columns.pop() {
                let coder;
                (coder, groups.count) =
                    Coder::build(positions, pieces, &mut groups.ids, |id, code| *id = code)?;
                steps.push(KeyStep {
                    renumbering: None,
                    stride: 1,
                    coder,
                });
            }
            let numbers = (rows == 0).then_some(Numbering::Table(vec![]));
            return Ok((Self { steps, numbers }, groups));
        }
        let mut packed = vec![0u64; rows];
        let mut limit = 1u64;
        for positions in columns {
            let mut renumbering = None;
            if limit.checked_mul(rows as u64 + 1).is_none() {
                let (numbering, groups) = Numbering::build(&packed, limit, 1);
                packed = groups.ids.into_iter().map(u64::from).collect();
                limit = groups.count as u64;
                renumbering = Some(numbering);
            }
            let stride = limit;
            let (coder, count) =
                Coder::build(positions, pieces, &mut packed, move |packed, code| {
                    *packed += u64::from(code) * stride
                })?;
            limit *= count as u64;
            steps.push(KeyStep {
                renumbering,
                stride,
                coder,
            });
        }
        let (numbers, groups) = Numbering::build(&packed, limit, threads);
        Ok((
            Self {
                steps,
                numbers: Some(numbers),
            },
            groups,
        ))
    }

    /// Each row's group, or [`MISSING`]. A key that holds a null is missing.
    pub fn look_up(&self, columns: &[ArrayRef], rows: usize) -> Result<Vec<u32>, ArrowError> {
        let Some(numbers) = &self.numbers else {
            let mut ids = vec![0; rows];
            for step in &self.steps {
                step.coder
                    .look_up(columns, &mut ids, |id, code| *id = code)?;
            }
            return Ok(ids);
        };
        let mut packed = vec![0u64; rows];
        for step in &self.steps {
            if let Some(numbering) = &step.renumbering {
                packed = numbering
                    .look_up(&packed)
                    .into_iter()
                    .map(|id| if id == MISSING { ABSENT } else { id.into() })
                    .collect();
            }
            let stride = step.stride;
            step.coder
                .look_up(columns, &mut packed, move |packed, code| {
                    *packed = if code == MISSING {
                        ABSENT
                    } else {
                        packed.saturating_add(u64::from(code) * stride)
                    };
                })?;
        }
        Ok(numbers.look_up(&packed))
    }
}

impl Groups {
    /// All rows in one group.
    pub fn single(rows: usize) -> Self {
        Self {
            ids: vec![0; rows],
            count: rows.min(1),
        }
    }

    fn each_own(rows: usize) -> Self {
        Self {
            ids: (0..rows as u32).collect(),
            count: rows,
        }
    }

    /// The first row of each group.
    pub fn first_rows(&self) -> Vec<u32> {
        // Going backwards, a group's first row is stored last, and no branch is needed.
        let mut rows = vec![0; self.count];
        let last = self
            .ids
            .iter()
            .position(|id| *id as usize + 1 == self.count);
        for (row, &id) in self.ids[..last.map_or(0, |row| row + 1)]
            .iter()
            .enumerate()
            .rev()
        {
            rows[id as usize] = row as u32;
        }
        rows
    }

    /// The row numbers in the order of their groups, and the offset of each group among them, followed by their count.
    pub fn members(&self) -> (Vec<u32>, Vec<u32>) {
        let mut starts = vec![0u32; self.count + 1];
        if self.ids.is_sorted() {
            self.ids
                .iter()
                .enumerate()
                .for_each(|(row, &id)| starts[id as usize + 1] = row as u32 + 1);
            (1..starts.len())
                .for_each(|group| starts[group] = starts[group].max(starts[group - 1]));
            return ((0..self.ids.len() as u32).collect(), starts);
        }
        self.ids.iter().for_each(|&id| starts[id as usize + 1] += 1);
        (1..starts.len()).for_each(|group| starts[group] += starts[group - 1]);
        let mut rows = vec![0; self.ids.len()];
        let mut next = starts.clone();
        for (row, &id) in self.ids.iter().enumerate() {
            rows[next[id as usize] as usize] = row as u32;
            next[id as usize] += 1;
        }
        (rows, starts)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::{BooleanArray, DictionaryArray, Int32Array, Int64Array, StringViewArray};

    use super::*;
    use crate::Coded;

    /// Columns of several types, whose keys are equal exactly where their seeds are.
    fn columns(seeds: &[Vec<Option<u32>>]) -> Vec<ArrayRef> {
        let column = |position: usize| -> ArrayRef {
            let values = seeds.iter().map(|row| row[position]);
            match position % 4 {
                0 => Arc::new(
                    values
                        .map(|seed| {
                            seed.map(|seed| "x".repeat(seed as usize % 20) + &seed.to_string())
                        })
                        .collect::<StringViewArray>(),
                ),
                1 => Arc::new(
                    values
                        .map(|seed| seed.map(|seed| seed as i32 - 5))
                        .collect::<Int32Array>(),
                ),
                2 => Arc::new(
                    values
                        .map(|seed| seed.map(|seed| i64::from(seed) << 40))
                        .collect::<Int64Array>(),
                ),
                _ => Arc::new(
                    values
                        .map(|seed| seed.map(|seed| format!("a long common prefix {seed}")))
                        .collect::<StringViewArray>(),
                ),
            }
        };
        (0..seeds[0].len()).map(column).collect()
    }

    #[test]
    fn agrees_with_a_plain_map_for_any_width_and_spread() {
        let mut random = fastrand::Rng::with_seed(1);
        let shapes = [(1, 50), (1, 9000), (2, 5), (3, 400), (12, 2), (12, 900)];
        for (case, (width, spread)) in shapes.repeat(4).into_iter().enumerate() {
            // Each shape comes flat and coded, and with and without series.
            let (is_coded, run) = [(false, 1), (true, 1), (false, 20), (true, 20)][case / 6];
            let columns = |seeds: &[Vec<Option<u32>>]| -> Vec<ArrayRef> {
                let held = |flat: ArrayRef| match Coded::encode(&flat, 1000).unwrap() {
                    Some(coded) if is_coded => coded.into_array().unwrap(),
                    _ => flat,
                };
                columns(seeds).into_iter().map(held).collect()
            };
            let mut made = 0;
            let mut latest = vec![None; width];
            let mut row = || {
                let first_changed = if made % run == 0 { 0 } else { width - 1 };
                made += 1;
                for cell in &mut latest[first_changed..] {
                    *cell = (random.u8(..) > 2).then(|| random.u32(..spread));
                }
                latest.clone()
            };
            let mut seeds: Vec<_> = (0..4000).map(|_| row()).collect();
            seeds.extend_from_within(100..300);
            let mut expected = indexmap::IndexSet::new();
            let ids: Vec<u32> = seeds
                .iter()
                .map(|row| expected.insert_full(row.clone()).0 as u32)
                .collect();
            let (index, groups) = KeyIndex::build(
                &[columns(&seeds[..700]), columns(&seeds[700..])],
                seeds.len(),
            )
            .unwrap();
            assert_eq!((groups.ids, groups.count), (ids, expected.len()));

            let probes: Vec<_> = (0..300).map(|_| row()).chain(seeds).collect();
            let found = |row: &Vec<Option<u32>>| {
                expected
                    .get_index_of(row)
                    .filter(|_| !row.contains(&None))
                    .map_or(MISSING, |id| id as u32)
            };
            assert_eq!(
                index.look_up(&columns(&probes), probes.len()).unwrap(),
                probes.iter().map(found).collect::<Vec<_>>()
            );
        }
    }

    #[test]
    fn an_index_that_threads_build_finds_each_row() {
        const ROWS: u32 = 2 * ROWS_FOR_A_THREAD as u32;
        let texts = |keys: &[u32]| -> ArrayRef {
            let texts = keys.iter().map(|key| format!("D{key}"));
            Arc::new(StringViewArray::from_iter_values(texts))
        };
        let integers = |keys: &[u32]| -> ArrayRef {
            let sparse = keys.iter().map(|key| i64::from(*key) * -1000);
            Arc::new(Int64Array::from_iter_values(sparse))
        };
        type Columns<'a> = &'a dyn Fn(&[u32]) -> Vec<ArrayRef>;
        let kinds: [Columns; 3] = [
            &|keys| vec![texts(keys)],
            &|keys| vec![integers(keys)],
            &|keys| vec![texts(keys), integers(keys)],
        ];
        let distinct = Vec::from_iter(0..ROWS);
        for (columns, last) in kinds.into_iter().flat_map(|own| [(own, ROWS), (own, 7)]) {
            let pieces = [columns(&distinct), columns(&[last])];
            let (index, groups) =
                KeyIndex::build_on_threads(&pieces, ROWS as usize + 1, 2).unwrap();
            assert_eq!(groups.ids, [&distinct[..], &[last]].concat());
            let found = index.look_up(&columns(&[ROWS + 1, last, 0, ROWS - 1]), 4);
            assert_eq!(found.unwrap(), [MISSING, last, 0, ROWS - 1]);
        }
    }

    #[test]
    fn an_empty_index_finds_nothing() {
        let probe: ArrayRef = Arc::new(BooleanArray::from(vec![true]));
        assert_eq!(
            KeyIndex::build(&[], 0)
                .unwrap()
                .0
                .look_up(&[probe], 1)
                .unwrap(),
            [MISSING]
        );
    }

    #[test]
    fn a_foreign_dictionary_is_an_error_and_not_a_column_of_nulls() {
        let plain: ArrayRef = Arc::new(StringViewArray::from(vec!["a", "b"]));
        let coded: ArrayRef = Arc::new(DictionaryArray::new(
            Int32Array::from(vec![0, 1]),
            plain.clone(),
        ));
        assert!(KeyIndex::build(&[vec![coded.clone()]], 2).is_err());
        assert!(
            KeyIndex::build(&[vec![plain]], 2)
                .unwrap()
                .0
                .look_up(&[coded], 2)
                .is_err()
        );
    }

    #[test]
    fn lists_the_members_of_each_group() {
        let groups = Groups {
            ids: vec![0, 1, 0, 2, 1],
            count: 3,
        };
        assert_eq!(groups.first_rows(), [0, 1, 3]);
        assert_eq!(groups.members(), (vec![0, 2, 1, 4, 3], vec![0, 2, 4, 5]));
    }
}
