//! What one process has learnt by reading some parts of a scan, for another that has the same scan.

use serde::{Deserialize, Serialize};
use vtl_model::Diagnostic;

use super::keys::KeyFindings;
use super::{Scan, UnknownCodes};

#[derive(Serialize, Deserialize)]
pub struct ReadFindings {
    rows_read: u64,
    bytes_read: u64,
    keys: KeyFindings,
    codes: Vec<(usize, Vec<UnknownCodes>)>,
    warnings: Vec<Diagnostic>,
}

impl Scan {
    /// What the scan has learnt of the parts that it has read to their end.
    pub fn findings(&self) -> ReadFindings {
        let parts = self.finished_parts();
        let metrics = self.metrics();
        let table = &self.table;
        ReadFindings {
            rows_read: metrics.rows_read,
            bytes_read: metrics.bytes_read,
            keys: table.keys.findings(&parts),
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
