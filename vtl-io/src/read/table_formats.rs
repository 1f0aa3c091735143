//! Delta, Iceberg and Hudi tables keep deleted and replaced rows in their folders, so their files are not read
//! as they lie. A Delta table is read through its log, if it is named by its own folder.

use foldhash::HashSet;
use vtl_model::{Diagnostic, codes};

use super::Result;
use super::listing::ListedEntry;
use crate::Location;

const DELTA: &str = "a Delta";
pub(super) const ICEBERG_FOLDER: &str = "metadata";

/// Fails if a chosen file lies in such a table, whose top may be below the root or a little above it.
pub(super) async fn refuse(
    root: &Location,
    entries: &[ListedEntry],
    chosen: &[&ListedEntry],
) -> Result<()> {
    let mut seen = HashSet::default();
    for (top, format) in entries.iter().filter_map(|entry| marker(&entry.path)) {
        if seen.insert(top) && chosen.iter().any(|file| file.path.starts_with(top)) {
            return Err(refusal(&root.child(top)?, format));
        }
    }
    let is_inner = |folder: &Location| {
        folder
            .path()
            .filename()
            .is_some_and(|name| name == "data" || name.contains('='))
    };
    let mut folder = root.clone();
    while let Some(parent) = folder
        .parent()
        .filter(|_| !chosen.is_empty() && is_inner(&folder))
    {
        let mut paths = names_in(&parent).await;
        if paths.iter().any(|name| name == ICEBERG_FOLDER) {
            let inner = names_in(&parent.child(ICEBERG_FOLDER)?).await;
            paths.extend(inner.iter().map(|name| format!("{ICEBERG_FOLDER}/{name}")));
        }
        if let Some((_, format)) = paths.iter().find_map(|path| marker(path)) {
            return Err(refusal(&parent, format));
        }
        folder = parent;
    }
    Ok(())
}

/// If a path belongs to a table's log: the path of the table's top, and its format.
fn marker(path: &str) -> Option<(&str, &'static str)> {
    let mut start = 0;
    for name in path.split('/') {
        let format = match name {
            "_delta_log" => Some(DELTA),
            ".hoodie" => Some("a Hudi"),
            ICEBERG_FOLDER
                if path.ends_with(".metadata.json") || path.ends_with(".metadata.json.gz") =>
            {
                Some("an Iceberg")
            }
            _ => None,
        };
        if let Some(format) = format {
            return Some((&path[..start], format));
        }
        start += name.len() + 1;
    }
    None
}

/// None where the user may not look, as is common above the folder that they were given.
async fn names_in(folder: &Location) -> Vec<String> {
    let items = super::folder::items_in(folder).await.unwrap_or_default();
    items.into_iter().map(|item| item.name).collect()
}

fn refusal(top: &Location, format: &str) -> Diagnostic {
    let (limit, help) = match format {
        DELTA => (
            "can be read only as a whole",
            "name the table's own folder, and filter its rows in the script",
        ),
        _ => (
            "cannot be read",
            "export the table's current rows to plain Parquet",
        ),
    };
    Diagnostic::new(
        codes::UNSUPPORTED_FORMAT,
        format!("{top} is {format} table, which {limit}"),
    )
    .with_note("its files also hold rows that its log has deleted or replaced")
    .with_help(help)
}
