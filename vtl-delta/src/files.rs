//! The files of one version of a table.

use std::collections::HashMap;

use arrow::json::ArrayWriter;
use delta_kernel::actions::deletion_vector::{DeletionVectorDescriptor, DeletionVectorStorageType};
use delta_kernel::engine::arrow_data::EngineDataArrowExt;
use delta_kernel::scan::{ScanMetadata, StatsOptions};
use delta_kernel::{KernelError, KernelResult, SnapshotRef};
use object_store::path::Path;
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use url::Url;
use vtl_io::{Location, LoggedFile};

use crate::deletions::DeletionVector;
use crate::kernel::Kernel;
use crate::{Result, schema};

/// A row of `delta_kernel::scan::scan_row_schema`.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ScanRow {
    path: String,
    size: u64,
    deletion_vector: Option<DeletionVectorDescriptor>,
    #[serde(default)]
    file_constant_values: Constants,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Constants {
    partition_values: HashMap<String, Option<String>>,
}

pub(crate) fn of(kernel: &Kernel, snapshot: SnapshotRef) -> Result<Vec<LoggedFile>> {
    let mapping = snapshot.table_configuration().column_mapping_mode();
    let partition_by = schema::partition_fields(kernel, &snapshot)?;
    let file = |mut row: ScanRow| {
        let location = locate(kernel, &row.path)?;
        let values = &mut row.file_constant_values.partition_values;
        let values = partition_by
            .iter()
            .map(|field| values.remove(field.physical_name(mapping)).flatten());
        let is_absolute = |vector: &DeletionVectorDescriptor| {
            vector.storage_type == DeletionVectorStorageType::PersistedAbsolute
        };
        if row.deletion_vector.as_ref().is_some_and(is_absolute) {
            return Err(kernel
                .unsupported("a deletion vector with an absolute path, as a shallow clone may"));
        }
        let deletions = row.deletion_vector.map(|descriptor| DeletionVector {
            root: kernel.root.clone(),
            file: location.to_string(),
            descriptor,
        });
        Ok(LoggedFile {
            location,
            size: row.size,
            // The protocol takes an empty text for null, in a column of any type.
            partition: values
                .map(|value| value.filter(|text| !text.is_empty()))
                .collect(),
            deletions: deletions.map(|vector| Box::new(vector) as _),
        })
    };
    let rows = scan(kernel, snapshot).map_err(|error| kernel.error(error))?;
    rows.into_iter().map(file).collect()
}

fn scan(kernel: &Kernel, snapshot: SnapshotRef) -> KernelResult<Vec<ScanRow>> {
    // The scan takes its statistics from the files' own footers, and applies partitions and names itself.
    let scan = snapshot
        .scan_builder()
        .with_stats(StatsOptions::none())
        .without_row_transforms()
        .with_cancellation_token(kernel.cancellation())
        .build()?;
    let mut all = Vec::new();
    for batch in scan.scan_metadata(&kernel.engine)? {
        all.extend(rows(batch?)?);
    }
    Ok(all)
}

/// The kernel's own visitor hides what a deletion vector's descriptor says, so the rows are decoded here.
fn rows(metadata: ScanMetadata) -> KernelResult<Vec<ScanRow>> {
    let batch = metadata
        .scan_files
        .apply_selection_vector()?
        .try_into_record_batch()?;
    let mut json = ArrayWriter::new(Vec::new());
    json.write(&batch)?;
    json.finish()?;
    serde_json::from_slice(&json.into_inner()).map_err(KernelError::MalformedJson)
}

/// A file's path is a URI: mostly relative to the table, but absolute in a shallow clone.
fn locate(kernel: &Kernel, uri: &str) -> Result<Location> {
    let root = &kernel.root;
    let unusable = || kernel.damaged(format!("it names a file {uri:?}, which is no usable path"));
    let decoded = |text| {
        percent_decode_str(text)
            .decode_utf8()
            .map_err(|_| unusable())
    };
    let url = match Url::parse(uri) {
        Ok(url) if url.has_host() || url.scheme() == "file" => url,
        _ if uri.starts_with('/') => {
            return Ok(root.with_path(Path::from_url_path(uri).map_err(|_| unusable())?));
        }
        _ => return root.child(&decoded(uri)?).map_err(|_| unusable()),
    };
    // A log must not lead the reader, and its credentials, to another store.
    let is_same_store = match Url::parse(&root.to_string()) {
        _ if root.local_path().is_some() => url.scheme() == "file" && !url.has_host(),
        Ok(own) => {
            (own.username(), own.host()) == (url.username(), url.host()) && is_same_kind(&own, &url)
        }
        Err(_) => false,
    };
    if !is_same_store {
        let store = format!("{}://{}", url.scheme(), url.host_str().unwrap_or_default());
        return Err(kernel.unsupported(format!("files in another store, {store}")));
    }
    Ok(root.with_path(Path::from_url_path(url.path()).map_err(|_| unusable())?))
}

/// One store has several schemes, such as `s3` and `s3a`.
fn is_same_kind(one: &Url, other: &Url) -> bool {
    one.scheme().starts_with(other.scheme()) || other.scheme().starts_with(one.scheme())
}
