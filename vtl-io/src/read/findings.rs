//! What one process has learnt by reading some parts of a scan, for another that has the same scan.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vtl_model::Diagnostic;

use super::keys::KeyFindings;
use super::{Scan, SortedPart, Table, UnknownCodes};

#[derive(Default, Serialize, Deserialize)]
pub struct ReadFindings {
    rows_read: u64,
    bytes_read: u64,
    keys: KeyFindings,
    orders: Vec<(usize, Option<Arc<SortedPart>>)>,
    codes: Vec<(usize, Vec<UnknownCodes>)>,
    warnings: Vec<Diagnostic>,
}

impl Table {
    /// Tells it that other processes read some of its parts, so that it keeps nothing for a check across all of them.
    pub fn read_by_several(&self) {
        self.keys.keep_no_fingerprints();
    }
}

impl Scan {
    /// What the scan has learnt of the parts that it has read to their end. Each row is counted in only one call.
    pub fn findings(&self) -> ReadFindings {
        self.findings_of(&self.finished_parts())
    }

    /// Reads the order of some of its parts, and gives what it has learnt of them.
    pub async fn survey(self: &Arc<Self>, parts: &[usize]) -> Result<ReadFindings, Diagnostic> {
        let mut orders = Vec::new();
        for &part in parts {
            orders.push((self.positions[part], self.order_of(part).await?));
        }
        let positions = Vec::from_iter(orders.iter().map(|(position, _)| *position));
        Ok(ReadFindings {
            orders,
            ..self.findings_of(&positions)
        })
    }

    /// What is known of the keys of its parts, so that no other process checks them again.
    pub fn known_keys(&self) -> ReadFindings {
        ReadFindings {
            keys: self.table.keys.findings(&self.positions),
            ..ReadFindings::default()
        }
    }

    /// `parts` are positions in the table.
    fn findings_of(&self, parts: &[usize]) -> ReadFindings {
        let (rows_read, bytes_read) = self.take_counts();
        let table = &self.table;
        ReadFindings {
            rows_read,
            bytes_read,
            keys: table.keys.findings(parts),
            orders: vec![],
            codes: parts
                .iter()
                .filter_map(|&part| Some((part, table.codes.of_part(part)?)))
                .collect(),
            warnings: table.context.all_warnings(),
        }
    }

    /// Takes over what another process has found.
    pub fn absorb(&self, findings: ReadFindings) {
        let table = &self.table;
        self.count_as_read(findings.rows_read, findings.bytes_read);
        table.keys.absorb(findings.keys);
        table.orders.0.lock().extend(findings.orders);
        findings
            .codes
            .into_iter()
            .for_each(|(part, counts)| table.codes.finish(part, counts));
        // Each process gives its own example of the same thing.
        let known = table.context.all_warnings();
        let is_new =
            |warning: &Diagnostic| known.iter().all(|known| known.code() != warning.code());
        findings
            .warnings
            .into_iter()
            .filter(is_new)
            .for_each(|warning| table.context.warn(warning));
    }

    /// Whether, for all that is known, a key could repeat in its parts.
    pub fn keys_are_in_doubt(&self) -> bool {
        self.table.keys.are_in_doubt(&self.positions)
    }

    /// Records that no key repeats in its parts.
    pub fn vouch_for_keys(&self) {
        self.table.keys.vouch_for(self.positions.clone());
    }
}
