//! Reading one part with every check that its rows can fail.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use futures::TryStreamExt;
use futures::stream::BoxStream;
use vtl_arrow::array_of;
use vtl_model::{Diagnostic, codes};

use super::keys::{Finding, KeyColumn, PartCheck, repeated_key};
use super::{Chunk, MOST_BAD_CELLS, Result, Table, UnknownCodes};

pub(super) struct PartReader {
    table: Arc<Table>,
    part: usize,
    /// The components that are decoded: with a check, first the key's.
    decoded: Vec<usize>,
    /// The positions in `decoded` of the components that were asked for.
    asked: Vec<usize>,
    /// The bounds that are still to be verified, by position in `decoded`: the least value, then the greatest.
    promises: Vec<(usize, Result<KeyColumn>)>,
    chunks: BoxStream<'static, Result<Chunk>>,
    check: Option<PartCheck>,
    /// Where the components with an enumerated domain are in `decoded`, and their counts, if those are still needed.
    coded: Vec<usize>,
    unknown_codes: Option<Vec<UnknownCodes>>,
    rows_done: usize,
}

impl PartReader {
    pub fn new(
        table: &Arc<Table>,
        part: usize,
        columns: &[usize],
        check: Option<PartCheck>,
    ) -> Self {
        let unknown_codes = table.codes.start(part);
        let coded = if unknown_codes.is_some() {
            &table.codes.columns[..]
        } else {
            &[]
        };
        let wanted = [columns, coded, &table.columns_that_must_agree()].concat();
        let (decoded, mut asked) = table.columns_to_decode(&wanted, check.is_some());
        asked.truncate(columns.len() + coded.len());
        let coded = asked.split_off(columns.len());
        let promise = |(position, &column): (usize, &usize)| {
            let (min, max) = table
                .bounds(part, column)
                .filter(|_| table.structure.components[column].is_identifier())?;
            let ends = table.key_column(
                column,
                &array_of([min, max], table.schema.field(column).data_type()),
            );
            Some((position, ends))
        };
        let is_checked = table.keys.is_checked(part);
        let promises = decoded
            .iter()
            .enumerate()
            .filter(|_| !is_checked)
            .filter_map(promise)
            .collect();
        let chunks = table.coded_chunks(part, &decoded);
        Self {
            table: table.clone(),
            part,
            decoded,
            asked,
            promises,
            chunks,
            check,
            coded,
            unknown_codes,
            rows_done: 0,
        }
    }

    /// How many of its file's bytes it reads.
    pub fn bytes(&self) -> u64 {
        self.table.bytes(self.part, &self.decoded)
    }

    pub async fn next(&mut self) -> Result<Option<Chunk>> {
        let Some(Chunk { rows, columns }) = self.chunks.try_next().await? else {
            if let Some(counts) = self.unknown_codes.take() {
                self.table.codes.finish(self.part, counts);
            }
            if let Some(check) = self.check.take() {
                check.finish()?;
            }
            return Ok(None);
        };
        let table = &*self.table;
        let part = self.part;
        let start = self.rows_done;
        refuse_nulls(table, part, start, &self.decoded, &columns).await?;
        let mut extents = Vec::new();
        if let Some(check) = &mut self.check {
            let key = &columns[..table.keys.columns.len()];
            match check.push(&table.key_columns(key)?, rows)? {
                Finding::Extents(found) => extents = found,
                Finding::RepeatAt(row) => {
                    return Err(repeated_key(
                        table,
                        key,
                        row - start,
                        [(part, row - 1), (part, row)],
                    )
                    .await);
                }
            }
        }
        for (position, ends) in &self.promises {
            let ends = ends.as_ref().map_err(Diagnostic::clone)?;
            let (least, greatest) = match extents.get(*position) {
                Some(known) => known.clone(),
                None => table
                    .key_column(self.decoded[*position], &columns[*position])?
                    .extent(),
            };
            if least < ends.cell(0) || greatest > ends.cell(1) {
                return Err(table.out_of_bounds(part, self.decoded[*position]));
            }
        }
        if let Some(watched) = &table.frequency
            && (self.check.is_some() || table.keys.are_trusted())
        {
            watched.inspect(table, &self.decoded, &columns)?;
        }
        if let Some(counts) = &mut self.unknown_codes {
            table.codes.count(
                self.coded.iter().map(|position| &columns[*position]),
                counts,
            );
        }
        self.rows_done += rows;
        Ok(Some(Chunk {
            rows,
            columns: self
                .asked
                .iter()
                .map(|position| columns[*position].clone())
                .collect(),
        }))
    }
}

async fn refuse_nulls(
    table: &Table,
    part: usize,
    start: usize,
    decoded: &[usize],
    arrays: &[ArrayRef],
) -> Result<()> {
    let is_broken = |(column, array): &(&usize, &ArrayRef)| {
        !table.schema.field(**column).is_nullable() && array.logical_null_count() > 0
    };
    let Some((&column, array)) = decoded.iter().zip(arrays).find(is_broken) else {
        return Ok(());
    };
    let nulls = array
        .logical_nulls()
        .into_iter()
        .flat_map(|nulls| (!nulls.inner()).set_indices().collect::<Vec<_>>());
    let rows: Vec<usize> = nulls.take(MOST_BAD_CELLS).map(|row| start + row).collect();
    let component = &table.structure.components[column];
    let (code, fault) = match component.is_identifier() {
        true => (codes::BAD_KEY, "an identifier cannot be null"),
        false => (codes::NULL_REFUSED, "the structure allows no null here"),
    };
    let places = table.locate(part, &rows).await?;
    let mut cells = places
        .into_iter()
        .map(|place| format!("{place}, column {}: {fault}", component.name));
    let first = Diagnostic::new(code, cells.next().unwrap_or_default());
    Err(cells.fold(first, Diagnostic::with_note))
}
