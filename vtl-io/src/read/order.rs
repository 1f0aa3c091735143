//! The order of a table's keys, found by reading them before the other columns.
//!
//! A file's statistics bound each column alone, and only for whole row groups. That cannot tell where a key lies if the
//! leading identifiers hardly vary, or if a row group is large. Coded keys take little time to read, and the reading
//! also serves as their check.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::task::yield_now;
use vtl_arrow::value_at;
use vtl_model::{ScalarType, Value};

use super::keys::PartCheck;
use super::part_reader::PartReader;
use super::{Result, Scan, Table, tasks};

/// A part leaves about this many keys between its first and its last.
const SAMPLES: usize = 4;

/// The keys of a part whose rows ascend.
#[derive(Debug, Serialize, Deserialize)]
pub struct SortedPart {
    /// The first key, some evenly spaced ones, and the last, in the columns of [`Scan::sort_columns`].
    pub keys: Vec<Vec<Value>>,
    /// Whether each of those columns has only one value in the part.
    pub is_constant: Vec<bool>,
}

/// What has been found of each part.
#[derive(Default)]
pub(super) struct PartOrders(pub Mutex<HashMap<usize, Option<Arc<SortedPart>>>>);

impl Table {
    /// The leading identifiers in which plans compare values as the key check does.
    fn sort_columns(&self) -> &[usize] {
        let is_comparable = |column: &&usize| {
            let data_type = self.structure.components[**column].data_type;
            !matches!(data_type, ScalarType::Duration | ScalarType::Number)
        };
        &self.keys.columns[..self.keys.columns.iter().take_while(is_comparable).count()]
    }

    async fn read_order(self: &Arc<Self>, part: usize) -> Result<Option<Arc<SortedPart>>> {
        if let Some(known) = self.orders.0.lock().get(&part) {
            return Ok(known.clone());
        }
        let columns = self.sort_columns();
        let mut reader = PartReader::new(self, part, columns, Some(PartCheck::new(self, part)));
        let step = self.parts[part].rows / SAMPLES + 1;
        // Files of one period each have their keys at the same rows, so each part starts sampling elsewhere.
        let mut next_sample = (step as f64 * (part as f64 * 0.618).fract()) as usize;
        let mut keys = Vec::new();
        let mut last = None;
        while let Some(chunk) = reader.next().await? {
            let key_at = |row: usize| -> Vec<Value> {
                let arrays = columns.iter().zip(&chunk.columns);
                let types = &self.structure.components;
                arrays
                    .map(|(column, own)| value_at(own, row, types[*column].data_type))
                    .collect()
            };
            if keys.is_empty() {
                keys.push(key_at(0));
            }
            while next_sample < chunk.rows {
                keys.push(key_at(next_sample));
                next_sample += step;
            }
            next_sample -= chunk.rows;
            last = Some(key_at(chunk.rows - 1));
            yield_now().await;
        }
        keys.extend(last);
        let sorted = match self.keys.shape(part) {
            Some((true, is_constant)) => Some(Arc::new(SortedPart { keys, is_constant })),
            _ => None,
        };
        self.orders.0.lock().insert(part, sorted.clone());
        Ok(sorted)
    }
}

impl Scan {
    /// The identifiers by which rows are hoped to be sorted, each by its position in the scan if that has it.
    pub fn sort_columns(&self) -> Vec<Option<usize>> {
        let position = |column| self.columns.iter().position(|own| own == column);
        self.table.sort_columns().iter().map(position).collect()
    }

    pub(super) async fn order_of(&self, part: usize) -> Result<Option<Arc<SortedPart>>> {
        match self.table.read_order(self.positions[part]).await {
            Ok(order) => Ok(order),
            // The reading has looked for repeats, which was not asked for. The scan meets any other fault again.
            Err(_) if self.table.keys.are_trusted() => Ok(None),
            Err(error) => Err(self.with_more_bad_cells(error, part).await),
        }
    }

    async fn orders_of(
        self: &Arc<Self>,
        parts: impl Iterator<Item = usize>,
    ) -> Result<Vec<Option<Arc<SortedPart>>>> {
        let read = |scan: Arc<Self>, part| async move { scan.order_of(part).await };
        let jobs = parts.map(|part| read(self.clone(), part)).collect();
        tasks::all(jobs, self.table.context.options.threads).await
    }

    /// The parts whose order is still to be read. `None` if two of them show that reading it would not pay.
    pub async fn parts_to_survey(self: &Arc<Self>) -> Result<Option<Vec<usize>>> {
        let parts = self.positions.len();
        if parts == 0 || !self.table.rescan_is_cheap() || self.table.sort_columns().is_empty() {
            return Ok(None);
        }
        let probed = self.orders_of((0..parts).step_by(parts.div_ceil(2)));
        let is_promising = probed.await?.iter().any(Option::is_some);
        let known = self.table.orders.0.lock();
        let is_unread = |part: &usize| !known.contains_key(&self.positions[*part]);
        Ok(is_promising.then(|| (0..parts).filter(is_unread).collect()))
    }

    /// The order of each part, or `None` for one that is not sorted. It is empty if finding out would not pay.
    pub async fn read_order(self: Arc<Self>) -> Result<Vec<Option<Arc<SortedPart>>>> {
        match self.parts_to_survey().await? {
            Some(_) => self.orders_of(0..self.positions.len()).await,
            None => Ok(vec![]),
        }
    }
}
