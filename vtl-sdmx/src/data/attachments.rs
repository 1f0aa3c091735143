//! Attributes above the level of observations, which have one value for all observations that share some dimensions.

use foldhash::HashMap;
use vtl_model::ComponentDetails;

use super::MessageOutline;
use super::rows::MessageRows;
use crate::Result;

/// The attributes that vary with the same dimensions.
pub(super) struct AttachedValues {
    /// Positions among the wanted columns, ascending.
    pub dimensions: Vec<usize>,
    pub attributes: Vec<usize>,
}

/// The attachments of the wanted attributes. Without a word from the structure, an attribute that the message gives
/// only for series or data sets is attached to the dimensions of series.
pub(super) fn attachments(
    rows: &MessageRows<'_>,
    details: &ComponentDetails,
    outline: &MessageOutline,
) -> Vec<AttachedValues> {
    let is_of_series = |at: &usize| outline.series_columns.contains(&rows.columns[*at].stored);
    let is_of_observations = |at: &usize| {
        outline
            .observation_columns
            .contains(&rows.columns[*at].stored)
    };
    let of_series: Vec<usize> = rows
        .identifiers
        .iter()
        .copied()
        .filter(is_of_series)
        .collect();
    // Data sets may have different dimensions at the level of observations, and then their series differ in kind.
    let has_series = !of_series.is_empty() && !of_series.iter().any(is_of_observations);
    let mut all: Vec<AttachedValues> = Vec::new();
    for &at in &rows.others {
        let dimensions = match details.attachments.get(rows.name(at)) {
            _ if rows.columns[at].is_measure() => continue,
            Some(names) => positions(rows, names, details, outline),
            None if has_series && is_of_series(&at) && !is_of_observations(&at) => {
                Some(of_series.clone())
            }
            None => None,
        };
        let Some(dimensions) = dimensions.filter(|dimensions| *dimensions != rows.identifiers)
        else {
            continue;
        };
        match all.iter_mut().find(|known| known.dimensions == dimensions) {
            Some(known) => known.attributes.push(at),
            None => all.push(AttachedValues {
                dimensions,
                attributes: vec![at],
            }),
        }
    }
    all
}

/// `None` if the file has one of the dimensions, but it is not read as an identifier. One that the file lacks is the
/// same for all its rows.
fn positions(
    rows: &MessageRows<'_>,
    names: &[String],
    details: &ComponentDetails,
    outline: &MessageOutline,
) -> Option<Vec<usize>> {
    let mut found = Vec::new();
    for name in names
        .iter()
        .filter(|name| !details.unused_dimensions.contains(name))
    {
        match rows
            .identifiers
            .iter()
            .find(|at| rows.name(**at).eq_ignore_ascii_case(name))
        {
            Some(at) => found.push(*at),
            None if outline
                .names
                .iter()
                .any(|own| own.eq_ignore_ascii_case(name)) =>
            {
                return None;
            }
            None => {}
        }
    }
    found.sort_unstable();
    found.dedup();
    Some(found)
}

/// Whether each row already has the same values as all others that it shares an attachment's dimensions with. That is
/// so in most messages, whose rows then need no change.
pub(super) async fn are_repeated_on_every_row(
    rows: &MessageRows<'_>,
    attachments: &[AttachedValues],
) -> Result<bool> {
    for AttachedValues {
        dimensions,
        attributes,
    } in attachments
    {
        let mut values_by_key = HashMap::default();
        for part in &rows.store.parts {
            let keys = rows.hashes(part, dimensions).await?;
            let values = rows.hashes(part, attributes).await?;
            let mut last = None;
            for pair @ (key, values) in keys.into_iter().zip(values) {
                if last.replace(pair) != Some(pair)
                    && *values_by_key.entry(key).or_insert(values) != values
                {
                    return Ok(false);
                }
            }
            tokio::task::yield_now().await;
        }
    }
    Ok(true)
}
