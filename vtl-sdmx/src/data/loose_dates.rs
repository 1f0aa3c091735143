//! Components that a DSD declares as a day, a month or a year. Nearly all hold days, and so they are Dates unless their
//! data shows otherwise.

use std::sync::Arc;

use vtl_io::{OpenFile, SourceFiles};
use vtl_model::time::{Frequency, Period};
use vtl_model::{ScalarType, Structure};

use super::csv::without_label;
use super::store::FIRST_COMPONENT;
use super::times::{has_time_of_day, without_zone};
use super::{DataMessage, MessageHead};
use crate::Result;

/// Gives such components the types that their values need, if the data set's files are messages.
pub(crate) async fn settle_loose_dates(
    structure: &mut Structure,
    names: &[String],
    files: &Arc<SourceFiles>,
) -> Result<()> {
    let loose: Vec<usize> = (0..structure.components.len())
        .filter(|at| names.contains(&structure.components[*at].name))
        .collect();
    if loose.is_empty() {
        return Ok(());
    }
    let expected: Arc<[String]> = structure
        .components
        .iter()
        .map(|component| component.name.clone())
        .collect();
    // A file that cannot be read is reported when its rows are needed.
    if let Ok(first) = files.first().await
        && let Ok(Some(_)) = MessageHead::of(first, &expected).await
        && let Ok(opened) = files.open_all(expected).await
    {
        widen_dates(structure, &loose, &opened).await?;
    }
    Ok(())
}

/// Gives each of the `loose` components a type that holds its values in all the messages among these files.
async fn widen_dates(
    structure: &mut Structure,
    loose: &[usize],
    files: &[Arc<dyn OpenFile>],
) -> Result<()> {
    for &at in loose {
        let component = &mut structure.components[at];
        let mut has_periods = false;
        let mut has_instants = false;
        for file in files {
            let Some(message) = file.downcast::<DataMessage>() else {
                continue;
            };
            let Some(column) = message
                .outline
                .names
                .iter()
                .position(|name| *name == component.name)
            else {
                continue;
            };
            for part in &message.store.parts {
                for (_, cell) in message
                    .store
                    .runs(part, FIRST_COMPONENT + column)
                    .await?
                    .iter()
                {
                    let text = without_label(cell).trim();
                    let period = Period::parse(without_zone(text));
                    has_periods |=
                        period.is_some_and(|period| period.frequency() != Frequency::Day);
                    has_instants |= period.is_none() && has_time_of_day(text);
                }
            }
        }
        if has_periods {
            component.data_type = if has_instants {
                ScalarType::String
            } else {
                ScalarType::TimePeriod
            };
        }
    }
    Ok(())
}
