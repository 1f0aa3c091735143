//! Tells the files that vtl left in the output folder from anyone else's.

use vtl_model::Diagnostic;

use super::existing::{ExistingOutput, NO_ROWS};
use super::peek::{OldFile, is_our_parquet};
use super::publish::first_file;
use crate::structure_file::stored::StoredLayout;

impl ExistingOutput {
    /// Whether a file of the result `name` is as vtl wrote it. `path` starts at the output folder.
    pub async fn is_ours(&self, name: &str, path: &str) -> Result<bool, Diagnostic> {
        let json = self.read_json(name).await?.unwrap_or_default();
        if path == format!("{name}.json") {
            return Ok(StoredLayout::recorded_in(&json).is_some() || is_our_scalar(&json));
        }
        let file = OldFile::at(self.folder.child(path)?).await?;
        let partition_file = path.rsplit_once('/').map(|(_, file)| file);
        if partition_file.is_some() && file.is_parquet() {
            return Ok(is_our_parquet(&file.footer().await?));
        }
        let Some(layout) = StoredLayout::recorded_in(&json) else {
            return Ok(false);
        };
        if let Some(own) = partition_file {
            return Ok(
                own == first_file(&layout.format) || own == format!("{NO_ROWS}.{}", layout.format)
            );
        }
        if path != format!("{name}.{}", layout.format) || layout.bytes != Some(file.size) {
            return Ok(false);
        }
        let Some(recorded) = layout.crc32 else {
            return Ok(true);
        };
        let mut checksum = flate2::Crc::new();
        let add = |bytes: &[u8]| {
            checksum.update(bytes);
            Ok(())
        };
        file.read_all(add).await?;
        Ok(checksum.sum() == recorded)
    }

    /// Refuses to replace or remove a file that the run reads, unless that is an earlier result.
    pub async fn protect_input(
        &self,
        name: &str,
        path: &str,
        read: &super::ReadFiles,
    ) -> Result<(), Diagnostic> {
        let file = self.folder.child(path)?;
        let exists = path.contains('/') || self.files.contains(path) || file.local_path().is_some();
        if exists && read.contains(&file) && !self.is_ours(name, path).await? {
            let why = format!(
                "it would replace {file}, which this run reads and which is not a result as vtl left it"
            );
            return Err(self
                .conflict(name, why)
                .with_help("write to another folder, or give the result another name"));
        }
        Ok(())
    }
}

fn is_our_scalar(json: &[u8]) -> bool {
    let json: serde_json::Result<serde_json::Value> = serde_json::from_slice(json);
    json.is_ok_and(|json| json.get("vtl_format").is_some() && json.get("value").is_some())
}
