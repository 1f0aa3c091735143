//! Tells the JSON files that describe a folder's data from those that are data.

use serde_json::{Map, Value};
use vtl_model::Catalog;

use super::listing::ListedEntry;
use super::{InputFile, Result};
use crate::{Formats, Location};

/// A larger JSON file counts as data without being read here.
const LARGEST: u64 = 16 << 20;
/// How the names of the usual descriptions end: those of CSV on the Web, of Frictionless, and of exports.
const DESCRIPTIONS: [&str; 3] = ["metadata.json", "datapackage.json", "manifest.json"];

pub(super) fn may_be_sidecar(entry: &ListedEntry) -> bool {
    entry.size <= LARGEST && entry.path.to_ascii_lowercase().ends_with(".json")
}

/// Whether a JSON file holds no rows. In doubt it counts as data, so that it is read or refused by name.
pub(super) async fn is_sidecar(
    file: InputFile,
    location: Location,
    formats: Formats,
) -> Result<bool> {
    let name = location
        .path()
        .filename()
        .unwrap_or_default()
        .to_ascii_lowercase();
    let content = file.read(0..file.size).await?;
    // A shell leaves a file empty while `vtl describe` drafts it.
    if content.is_empty() {
        return Ok(true);
    }
    if formats.is_json_data(&content) {
        return Ok(false);
    }
    Ok(DESCRIPTIONS.iter().any(|ending| name.ends_with(ending))
        || is_note(&content)
        || formats
            .parse_structure_file(&location, &content)
            .is_ok_and(|catalog| defines_something(&catalog)))
}

fn defines_something(catalog: &Catalog) -> bool {
    let Catalog {
        datasets,
        scalars,
        domains,
        routines,
        dataflows,
        ..
    } = catalog;
    datasets.len() + scalars.len() + domains.len() + routines.len() + dataflows.len() > 0
}

/// Whether it is one object of plain values, such as `{"source": "survey", "rows": 12}`.
fn is_note(content: &[u8]) -> bool {
    let members = serde_json::from_slice::<Map<String, Value>>(content);
    members.is_ok_and(|members| {
        members
            .values()
            .all(|value| !value.is_array() && !value.is_object())
    })
}

/// The structure file at a URL that is only a guess, or nothing. A service may answer a guess with any error, with its
/// home page or with the data again, so only JSON that speaks of components counts.
pub(super) async fn guess_on_web(file: &Location) -> Vec<u8> {
    if file.is_at_service() {
        return Vec::new();
    }
    let content = file.download(&[], LARGEST).await.unwrap_or_default();
    let text = String::from_utf8_lossy(&content).to_lowercase();
    let is_json = text
        .trim_start_matches('\u{feff}')
        .trim_start()
        .starts_with(['{', '[']);
    let has_components = [r#""components""#, r#""datastructure"#]
        .iter()
        .any(|key| text.contains(key));
    if is_json && has_components {
        content.into()
    } else {
        Vec::new()
    }
}
