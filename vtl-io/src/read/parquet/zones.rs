//! Columns of local midnights, which hold those days. Any other time in a zone is converted to UTC.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow::array::timezone::Tz;
use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{DataType, TimestampMicrosecondType};
use arrow::temporal_conversions::as_datetime_with_timezone;
use futures::TryStreamExt;
use vtl_arrow::TIMESTAMP;
use vtl_model::time::{Date, Day};
use vtl_model::{Component, ScalarType, codes};

use super::stored::StoredType;
use super::{ParquetColumn, ParquetFile};
use crate::read::{PreparedFile, ReadContext, Result};

#[derive(Clone, Copy)]
pub(super) enum Zone {
    /// The zone that a column of timestamps names.
    Named(Tz),
    /// The offset that each text ends in.
    Written,
}

pub(super) fn is_utc(name: &str) -> bool {
    matches!(
        name.trim_start_matches("Etc/"),
        "UTC" | "utc" | "GMT" | "Z" | "+00:00"
    )
}

/// The day in a zone on which an instant falls.
pub(super) fn local_day(micros: i64, zone: Tz) -> Option<Day> {
    let instant = Date::checked(micros)?;
    Day::from_naive(
        as_datetime_with_timezone::<TimestampMicrosecondType>(instant.0, zone)?.date_naive(),
    )
}

/// The day of a text that is a midnight by its own clock.
pub(super) fn written_day(text: &str) -> Option<Day> {
    let text = text.trim();
    let local = Date::parse(without_offset(text))?;
    (local.time_of_day() == 0 && Date::parse(text).is_some()).then(|| local.day())
}

fn without_offset(text: &str) -> &str {
    let Some(clock) = text.find(['T', ' ']) else {
        return text;
    };
    text[clock..]
        .find(['Z', '+', '-'])
        .map_or(text, |offset| &text[..clock + offset])
}

/// The zone in which each value of a column is a midnight. It reads the column up to the first value that is not.
pub(super) async fn find_midnights(
    file: &Arc<ParquetFile>,
    column: &ParquetColumn,
    named: Option<Tz>,
) -> Result<Option<Zone>> {
    let Some(search) = Search::of(&column.stored, &column.component, named) else {
        return Ok(None);
    };
    let plain = ParquetColumn {
        component: search.component.clone(),
        ..column.clone()
    };
    let prepared = file
        .clone()
        .cut(vec![plain], vec![search.arrow_type.clone()])?;
    search.run(Arc::new(prepared), &file.context).await
}

/// How to read a column to find out whether it has only midnights.
pub(super) struct Search {
    zone: Zone,
    pub component: Component,
    pub arrow_type: DataType,
}

impl Search {
    /// `None` for a column that has no zone.
    pub fn of(stored: &StoredType, component: &Component, named: Option<Tz>) -> Option<Self> {
        let mut component = component.clone();
        let (zone, arrow_type) = match (stored, named) {
            (StoredType::Timestamp(..), Some(zone)) => {
                component.data_type = ScalarType::Date;
                (Zone::Named(zone), TIMESTAMP)
            }
            (StoredType::Text, _) if component.data_type == ScalarType::Date => {
                component.data_type = ScalarType::String;
                (Zone::Written, DataType::Utf8View)
            }
            _ => return None,
        };
        Some(Self {
            zone,
            component,
            arrow_type,
        })
    }

    /// `prepared` has only that column, as this search reads it.
    pub async fn run(
        self,
        prepared: Arc<dyn PreparedFile>,
        context: &ReadContext,
    ) -> Result<Option<Zone>> {
        let zone = self.zone;
        let (mut is_zoned, mut is_shifted) = (false, false);
        for part in 0..prepared.parts().len() {
            let mut chunks = prepared
                .clone()
                .read(part, vec![(0, self.arrow_type.clone())]);
            loop {
                let values = match chunks.try_next().await {
                    Ok(Some(mut chunk)) => chunk.columns.swap_remove(0),
                    Ok(None) => break,
                    // The scan reports it, if the script needs the column.
                    Err(error) if error.code() == codes::BAD_CELL => return Ok(None),
                    Err(error) => return Err(error),
                };
                if values.null_count() == values.len() {
                    continue;
                }
                // Plain dates are the usual case, and are not worth reading twice.
                is_zoned = is_zoned || zone.shows_in(&values);
                if !is_zoned {
                    return Ok(None);
                }
                if !zone.has_only_midnights(&values) {
                    context.instants.lock().insert(self.component.name);
                    return Ok(None);
                }
                is_shifted = is_shifted || zone.shifts(&values);
            }
        }
        if is_shifted {
            context.note_local_midnights(&self.component.name);
            context.awaits_instants.store(true, Relaxed);
        }
        Ok(is_zoned.then_some(zone))
    }
}

impl Zone {
    fn shows_in(self, values: &ArrayRef) -> bool {
        match self {
            Self::Named(_) => true,
            Self::Written => values
                .as_string_view()
                .iter()
                .flatten()
                .any(|text| without_offset(text.trim()) != text.trim()),
        }
    }

    /// Whether some value is no midnight in UTC.
    fn shifts(self, values: &ArrayRef) -> bool {
        let is_timed = |date: Date| date.time_of_day() != 0;
        match self {
            Self::Named(_) => {
                let instants = values.as_primitive::<TimestampMicrosecondType>().iter();
                instants.flatten().map(Date).any(is_timed)
            }
            Self::Written => {
                let texts = values.as_string_view().iter().flatten();
                texts
                    .filter_map(|text| Date::parse(text.trim()))
                    .any(is_timed)
            }
        }
    }

    fn has_only_midnights(self, values: &ArrayRef) -> bool {
        match self {
            Self::Named(zone) => {
                let mut instants = values
                    .as_primitive::<TimestampMicrosecondType>()
                    .iter()
                    .flatten();
                // Where summer time starts at midnight, a day starts at one o'clock.
                instants.all(|micros| local_day(micros - 1, zone) < local_day(micros, zone))
            }
            Self::Written => values
                .as_string_view()
                .iter()
                .flatten()
                .all(|text| written_day(text).is_some()),
        }
    }
}
