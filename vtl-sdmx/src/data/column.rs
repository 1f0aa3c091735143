//! A column of a message, and what turns its cells into the texts of values.

use std::borrow::Cow;

use vtl_model::time::Date;
use vtl_model::{Component, ComponentDetails, Role, ScalarType, Value, codes};

use super::labels::{Coding, has_labels, is_tightly_labelled, split_label};
use super::sentinels::Sentinels;
use super::store::{DELETED_VALUE, Store};
use super::{DataMessage, times};
use crate::Result;

pub(super) struct MessageColumn {
    /// The column's position in the store.
    pub stored: usize,
    pub component: Component,
    has_labels: bool,
    /// A label may follow a bare colon.
    is_tight: bool,
    /// What stands between the labelled codes in one cell.
    separator: Option<char>,
    is_time: bool,
    /// It is a Date whose instants are all at midnight in their own zones, and so stand for those days.
    has_local_midnights: bool,
    sentinels: Sentinels,
    has_decimal_comma: bool,
}

impl MessageColumn {
    pub async fn new(
        message: &DataMessage,
        stored: usize,
        component: Component,
        coding: Coding,
        details: &ComponentDetails,
    ) -> Result<Self> {
        let dialect = &message.outline.dialect;
        let data_type = component.data_type;
        // A name may hold the separator, so a cell that has one code is never split.
        let may_be_list =
            coding == Coding::Unknown || details.multi_coded.contains(&component.name);
        let mut column = Self {
            stored,
            has_labels: has_labels(message, stored, &component.name, coding).await?,
            is_tight: is_tightly_labelled(message, stored),
            separator: dialect.separator.filter(|_| may_be_list),
            is_time: matches!(
                data_type,
                ScalarType::Date | ScalarType::TimePeriod | ScalarType::Time
            ),
            has_local_midnights: false,
            sentinels: Sentinels::of(&component, details),
            has_decimal_comma: dialect.is_localised && data_type.is_numeric(),
            component,
        };
        if data_type == ScalarType::Date {
            column.has_local_midnights = column.has_only_midnights(message).await?;
        }
        Ok(column)
    }

    /// Whether each instant is a midnight by its own clock. If so, the context is told of those that are none in UTC.
    async fn has_only_midnights(&self, message: &DataMessage) -> Result<bool> {
        let mut is_shifted = false;
        for part in &message.store.parts {
            let runs = message.store.runs(part, self.stored).await?;
            for (_, text) in runs.iter().filter(|(_, text)| text.contains(':')) {
                let text = self.without_labels(text);
                if times::has_time_of_day(&text) {
                    return Ok(false);
                }
                is_shifted = is_shifted
                    || Date::parse(text.trim()).is_some_and(|own| own.time_of_day() != 0);
            }
        }
        if is_shifted {
            message
                .source
                .context
                .note_local_midnights(&self.component.name);
        }
        Ok(true)
    }

    pub fn is_measure(&self) -> bool {
        self.component.role == Role::Measure
    }

    /// The text of a cell's value, or `None` for null.
    #[inline]
    pub fn value<'a>(&self, cell: &'a str) -> Option<Cow<'a, str>> {
        if matches!(cell, "" | "#N/A" | DELETED_VALUE) {
            return None;
        }
        let text = self.without_labels(cell);
        if !self.sentinels.all.is_empty() && self.sentinel(&text).is_some() {
            return None;
        }
        Some(match text {
            Cow::Borrowed(text) if self.is_time && times::may_need_respelling(text) => {
                times::respell(text, self.component.data_type, self.has_local_midnights)
            }
            text => text,
        })
    }

    /// One spelling for each value of a dimension, since `2020-01` is `2020-M01`.
    pub fn standard<'a>(&self, cell: &'a str) -> Cow<'a, str> {
        let text = self.value(cell).unwrap_or_default();
        match self.component.data_type {
            ScalarType::String => text,
            data_type => {
                Value::parse(&text, data_type).map_or(text, |value| value.to_string().into())
            }
        }
    }

    #[inline]
    pub fn without_labels<'a>(&self, text: &'a str) -> Cow<'a, str> {
        match self.separator {
            _ if !self.has_labels => text.into(),
            Some(separator) if text.contains(separator) && text.contains(": ") => {
                let codes = text
                    .split(separator)
                    .filter_map(|value| value.split_once(": "))
                    .map(|(code, _)| code);
                codes
                    .collect::<Vec<_>>()
                    .join(separator.encode_utf8(&mut [0; 4]))
                    .into()
            }
            _ => split_label(text, self.is_tight)
                .map_or(text, |(code, _)| code)
                .into(),
        }
    }

    fn sentinel(&self, text: &str) -> Option<usize> {
        if self.has_decimal_comma && text.contains(',') {
            return self.sentinels.spelt_by(&text.replace(',', "."));
        }
        self.sentinels.spelt_by(text)
    }

    /// Says how many values are null for being sentinels, and what those mean.
    pub async fn report_sentinels(&self, message: &DataMessage, store: &Store) -> Result<()> {
        let mut counts = vec![0; self.sentinels.all.len()];
        for part in store
            .parts
            .iter()
            .filter(|_| !self.sentinels.all.is_empty())
        {
            for (rows, text) in store.runs(part, self.stored).await?.iter() {
                if let Some(at) = self.sentinel(&self.without_labels(text)) {
                    counts[at] += rows.len();
                }
            }
        }
        for (at, count) in counts
            .into_iter()
            .enumerate()
            .filter(|(_, count)| *count > 0)
        {
            let notice = self
                .sentinels
                .notice(at, &self.component.name, message.source.name());
            message.warn(codes::VALUE_REDUCED, format!("{notice}; points: {count}"));
        }
        Ok(())
    }
}
