//! A file without some of its rows, and with the values that other files have given it.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{FilterBuilder, cast, interleave};
use arrow::datatypes::DataType;
use arrow::error::{ArrowError, Result as ArrowResult};
use async_trait::async_trait;
use futures::StreamExt;
use futures::stream::BoxStream;
use vtl_arrow::array_of;
use vtl_model::Value;

use super::piles::garbled;
use super::{Patches, SievePart};
use crate::read::matching::ColumnOrigin;
use crate::read::row_key::RowNumbers;
use crate::read::table::TableFile;
use crate::read::{Chunk, FilePart, LenientChunk, PreparedFile, Result};

struct SiftedFile {
    whole: Arc<dyn PreparedFile>,
    /// The types of the whole file's columns, and then of those that it lacks but has been given values for.
    types: Vec<DataType>,
    /// The value of each of those further columns, where it has been given none.
    defaults: Vec<Value>,
    parts: Vec<FilePart>,
    kept: Vec<BooleanBuffer>,
    /// These go by column of the file, and not by component.
    patches: Vec<Patches>,
    patched: BTreeSet<usize>,
    /// The row key of each part, if there is one. It is the first of the further columns.
    numbers: Vec<RowNumbers>,
}

/// The file as scans are to see it. `types` are those of the components, and `numbers` the next of the row key.
pub(super) fn sifted(
    file: &TableFile,
    parts: &[&SievePart],
    types: &[DataType],
    mut numbers: Option<&mut RowNumbers>,
) -> TableFile {
    let mut origins = file.origins.clone();
    let mut own = SiftedFile {
        whole: file.prepared.clone(),
        types: file.prepared.types().to_vec(),
        defaults: Vec::new(),
        parts: file.prepared.parts().to_vec(),
        kept: Vec::new(),
        patches: Vec::new(),
        patched: BTreeSet::new(),
        numbers: Vec::new(),
    };
    if let Some(numbers) = &numbers {
        origins[numbers.column] = ColumnOrigin::Column(own.types.len());
        own.types.push(DataType::Int64);
        own.defaults.push(Value::Null);
    }
    for (part, summary) in parts.iter().zip(&mut own.parts) {
        let mut state = part.state.lock();
        let kept = state.kept.finish();
        summary.rows = kept.count_set_bits();
        if let Some(numbers) = &mut numbers {
            own.numbers.push(**numbers);
            numbers.skip(kept.len());
        }
        let mut patches = Patches::new();
        for ((component, row), value) in std::mem::take(&mut state.patches) {
            let column = origins[component].in_file().unwrap_or_else(|| {
                origins[component] = ColumnOrigin::Column(own.types.len());
                own.types.push(DataType::Null);
                own.defaults.push(
                    file.partition_value(component)
                        .cloned()
                        .unwrap_or(Value::Null),
                );
                own.types.len() - 1
            });
            if own.patched.insert(column) {
                own.types[column] = types[component].clone();
            }
            if let Some(bounds) = summary.bounds.get_mut(column) {
                *bounds = None;
            }
            patches.insert((column, row), value);
        }
        own.kept.push(kept);
        own.patches.push(patches);
    }
    let is_whole = own.patched.is_empty()
        && numbers.is_none()
        && own
            .kept
            .iter()
            .all(|kept| kept.count_set_bits() == kept.len());
    TableFile {
        prepared: if is_whole { own.whole } else { Arc::new(own) },
        origins,
        ..file.clone()
    }
}

/// The type of a dictionary's values, or else the type itself.
fn plain(arrow_type: &DataType) -> &DataType {
    match arrow_type {
        DataType::Dictionary(_, values) => values,
        other => other,
    }
}

impl SiftedFile {
    fn is_stored(&self, column: usize) -> bool {
        column < self.whole.types().len()
    }

    fn stored(&self, columns: &[usize]) -> Vec<usize> {
        let stored = columns.iter().filter(|own| self.is_stored(**own));
        stored.copied().collect()
    }

    /// What is left of a chunk that has the stored ones of `columns`, and `start` rows of its part before it.
    fn sift(
        &self,
        part: usize,
        start: usize,
        columns: &[(usize, DataType)],
        chunk: Chunk,
    ) -> ArrowResult<Chunk> {
        let all = &self.kept[part];
        if start + chunk.rows > all.len() {
            return Err(ArrowError::ComputeError("a part has grown".into()));
        }
        let kept = BooleanArray::new(all.slice(start, chunk.rows), None);
        let filter = FilterBuilder::new(&kept).optimize().build();
        let mut stored = chunk.columns.into_iter();
        let column = |(column, arrow_type): &(usize, DataType)| {
            let mut array = match self.is_stored(*column).then(|| stored.next()).flatten() {
                Some(array) => array,
                None => self.supplied(part, start..start + chunk.rows, *column, plain(arrow_type)),
            };
            if self.patched.contains(column) {
                array = cast(&self.patch(part, start, *column, array)?, arrow_type)?;
            }
            filter.filter(&array)
        };
        Ok(Chunk {
            columns: columns.iter().map(column).collect::<ArrowResult<_>>()?,
            rows: filter.count(),
        })
    }

    /// Some rows of a column that the file lacks.
    fn supplied(
        &self,
        part: usize,
        rows: Range<usize>,
        column: usize,
        arrow_type: &DataType,
    ) -> ArrayRef {
        let further = column - self.whole.types().len();
        match self.numbers.get(part).copied().filter(|_| further == 0) {
            Some(mut numbers) => {
                numbers.skip(rows.start);
                numbers.take(rows.len())
            }
            None => array_of(
                std::iter::repeat_n(&self.defaults[further], rows.len()),
                arrow_type,
            ),
        }
    }

    fn patch(
        &self,
        part: usize,
        start: usize,
        column: usize,
        array: ArrayRef,
    ) -> ArrowResult<ArrayRef> {
        let patches = self.patches[part].range((column, start)..(column, start + array.len()));
        let values = array_of(patches.clone().map(|(_, value)| value), array.data_type());
        let mut picks: Vec<_> = (0..array.len()).map(|row| (0, row)).collect();
        for (position, ((_, row), _)) in patches.enumerate() {
            picks[row - start] = (1, position);
        }
        interleave(&[&*array, &*values], &picks)
    }
}

#[async_trait]
impl PreparedFile for SiftedFile {
    fn types(&self) -> &[DataType] {
        &self.types
    }

    fn parts(&self) -> &[FilePart] {
        &self.parts
    }

    fn bytes(&self, part: usize, columns: &[usize]) -> u64 {
        self.whole.bytes(part, &self.stored(columns))
    }

    fn text_bytes(&self, part: usize, columns: &[usize]) -> u64 {
        self.whole.text_bytes(part, &self.stored(columns))
    }

    fn needs_other_files(&self) -> bool {
        self.whole.needs_other_files()
    }

    fn rescan_is_cheap(&self) -> bool {
        self.whole.rescan_is_cheap()
    }

    fn unfiltered(&self) -> Option<&dyn PreparedFile> {
        Some(&*self.whole)
    }

    fn read(
        self: Arc<Self>,
        part: usize,
        columns: Vec<(usize, DataType)>,
    ) -> BoxStream<'static, Result<Chunk>> {
        let as_read = |(column, arrow_type): &(usize, DataType)| match self.patched.contains(column)
        {
            true => (*column, plain(arrow_type).clone()),
            false => (*column, arrow_type.clone()),
        };
        let stored = columns.iter().filter(|own| self.is_stored(own.0));
        let chunks = self
            .whole
            .clone()
            .read_leniently(part, stored.map(as_read).collect());
        let mut rows_before = 0;
        let sift = move |read: Result<LenientChunk>| {
            let chunk = read?.chunk;
            let start = rows_before;
            rows_before += chunk.rows;
            self.sift(part, start, &columns, chunk).map_err(garbled)
        };
        chunks.map(sift).boxed()
    }

    async fn locate(&self, part: usize, rows: &[usize]) -> Result<Vec<String>> {
        let kept: Vec<usize> = self.kept[part].set_indices().collect();
        let rows: Vec<usize> = rows
            .iter()
            .filter_map(|row| kept.get(*row).copied())
            .collect();
        self.whole.locate(part, &rows).await
    }
}
