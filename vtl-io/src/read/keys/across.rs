//! The search for a key that repeats anywhere in some parts.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::ArrayRef;
use foldhash::{HashMap, HashSet};
use futures::TryStreamExt;
use tokio::task::yield_now;
use vtl_arrow::value_at;
use vtl_common::fingerprints::{BUCKETS, FingerprintRun, FingerprintWriter, find_repeats};
use vtl_model::Diagnostic;

use super::column::{hash_keys, key_fingerprints};
use super::overlap::doubtful_groups;
use super::{KeyValues, PartCheck, PartStatus, key_at};
use crate::read::part_reader::PartReader;
use crate::read::{Chunk, Result, Table, tasks};

/// A large group's buckets are searched in this many jobs.
const JOBS: usize = 8;
const LARGE_GROUP_ROWS: usize = 200_000;

pub(super) async fn check(table: &Arc<Table>, parts: &[usize]) -> Result<()> {
    // A reader that has claimed a part may never finish, so it is not waited for.
    let unchecked = parts.iter().filter(|part| !table.keys.is_checked(**part));
    tasks::all(
        unchecked
            .map(|&part| check_part(table.clone(), part))
            .collect(),
        table.context.options.threads,
    )
    .await?;

    let with_rows = table
        .keys
        .checked(parts)
        .into_iter()
        .filter_map(|(part, keys)| Some((part, keys?)));
    let groups = doubtful_groups(with_rows.collect());
    let jobs = groups.into_iter().map(|group| {
        check_group(
            table.clone(),
            group.into_iter().map(|(part, _)| part).collect(),
        )
    });
    tasks::all(jobs.collect(), table.context.options.threads)
        .await
        .map(drop)
}

async fn check_part(table: Arc<Table>, part: usize) -> Result<()> {
    let mut reader = PartReader::new(&table, part, &[], Some(PartCheck::new(&table, part)));
    while reader.next().await?.is_some() {
        yield_now().await;
    }
    Ok(())
}

async fn check_group(table: Arc<Table>, parts: Vec<usize>) -> Result<()> {
    let jobs = parts
        .iter()
        .map(|&part| fingerprints(table.clone(), part))
        .collect();
    let runs: Arc<[Arc<FingerprintRun>]> = tasks::all(jobs, table.context.options.threads)
        .await?
        .into_iter()
        .flatten()
        .collect();
    let rows: usize = runs.iter().map(|run| run.rows()).sum();
    let step = if rows < LARGE_GROUP_ROWS {
        BUCKETS
    } else {
        BUCKETS / JOBS
    };
    let mut unsearched: Vec<_> = (0..BUCKETS)
        .step_by(step)
        .map(|start| start..start + step)
        .collect();
    while !unsearched.is_empty() {
        let jobs = unsearched
            .drain(..)
            .map(|buckets| search(runs.clone(), buckets))
            .collect();
        let mut suspects = HashSet::default();
        for (repeats, rest) in tasks::all(jobs, JOBS).await? {
            suspects.extend(repeats);
            if !rest.is_empty() {
                unsearched.push(rest);
            }
        }
        if !suspects.is_empty() {
            confirm(&table, &parts, &suspects).await?;
        }
    }
    Ok(())
}

/// The fingerprints that a part left, or else those of its keys read again.
async fn fingerprints(table: Arc<Table>, part: usize) -> Result<Vec<Arc<FingerprintRun>>> {
    if let PartStatus::Checked {
        runs: Some(runs), ..
    } = &table.keys.progress.lock()[part]
    {
        return Ok(runs.clone());
    }
    let mut writer = FingerprintWriter::new(&table.keys.store, table.parts[part].rows);
    let mut chunks = table.coded_chunks(part, &table.keys.columns);
    while let Some(Chunk { rows, columns }) = chunks.try_next().await? {
        let columns = table.key_columns(&columns)?;
        writer.push(&hash_keys(&columns, rows)?)?;
        yield_now().await;
    }
    writer.flush()
}

/// The repeated fingerprints in some buckets, and those of the buckets that are still to be searched.
async fn search(
    runs: Arc<[Arc<FingerprintRun>]>,
    mut buckets: Range<usize>,
) -> Result<(HashSet<u64>, Range<usize>)> {
    let repeats = find_repeats(&runs, &mut buckets).await?;
    Ok((repeats, buckets))
}

/// Fails at the first key that has a suspect's fingerprint and does repeat. Two keys may merely share a fingerprint.
async fn confirm(table: &Arc<Table>, parts: &[usize], suspects: &HashSet<u64>) -> Result<()> {
    let mut seen: HashMap<KeyValues, (usize, usize)> = HashMap::default();
    for &part in parts {
        let mut chunks = table.coded_chunks(part, &table.keys.columns);
        let mut start = 0;
        while let Some(Chunk {
            rows,
            columns: arrays,
        }) = chunks.try_next().await?
        {
            let columns = table.key_columns(&arrays)?;
            let fingerprints = key_fingerprints(&columns, rows)?;
            for row in (0..rows).filter(|row| suspects.contains(&fingerprints[*row])) {
                if let Some(first) = seen.insert(key_at(&columns, row), (part, start + row)) {
                    return Err(
                        repeated_key(table, &arrays, row, [first, (part, start + row)]).await,
                    );
                }
            }
            start += rows;
            yield_now().await;
        }
    }
    Ok(())
}

/// The error for the key in this row of the identifiers' arrays, which is at two places, each a part and a row.
pub(crate) async fn repeated_key(
    table: &Table,
    arrays: &[ArrayRef],
    row: usize,
    places: [(usize, usize); 2],
) -> Diagnostic {
    let mut found = Vec::new();
    for (part, row) in places {
        match table.locate(part, &[row]).await {
            Ok(place) => found.extend(place),
            Err(error) => return error,
        }
    }

    let mut identifiers: Vec<_> = table.keys.columns.iter().zip(arrays).collect();
    identifiers.sort_by_key(|(column, _)| **column);
    let key = identifiers.into_iter().map(|(&column, array)| {
        let component = &table.structure.components[column];
        (
            component.name.as_str(),
            value_at(array, row, component.data_type),
        )
    });
    let error = vtl_common::repeated_key(&table.context.name, key.collect(), &found);
    crate::read::differences::with_differences(error, table, places).await
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::read::tests::{strings, table_of_keys};

    #[tokio::test]
    async fn a_suspect_that_does_not_repeat_is_cleared() {
        let (table, _folder) = table_of_keys(strings(["b", "a", "c"])).await;
        let keys = table.key_columns(&[view(strings(["a", "b"].map(String::from)))]);
        let suspects = key_fingerprints(&keys.unwrap(), 2).unwrap();
        assert_eq!(
            confirm(&table, &[0], &suspects.iter().copied().collect()).await,
            Ok(())
        );
        assert!(
            confirm(&table, &[0, 0], &suspects.into_iter().collect())
                .await
                .is_err()
        );
    }

    fn view(array: ArrayRef) -> ArrayRef {
        arrow::compute::cast(&array, &arrow::datatypes::DataType::Utf8View).unwrap()
    }
}
