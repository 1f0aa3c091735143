//! Periods that contradict a `FREQ` identifier, as quarter-end dates that are read as days do.
//!
//! They are worth a warning, and are an error once a time operator is applied to them.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{Int32Type, UInt16Type};
use vtl_arrow::flat;
use vtl_model::time::{Frequency, Period};
use vtl_model::{Code, Component, Diagnostic, Role, ScalarType, Structure, codes, setting_to};

use super::{Result, Source, Table};

/// The two identifiers that should agree.
pub(super) struct FrequencyWatch {
    frequency: usize,
    period: usize,
    must_agree: AtomicBool,
    /// The first stated frequency and period that were found to disagree.
    found: OnceLock<(Frequency, Period)>,
}

impl FrequencyWatch {
    pub fn of(structure: &Structure) -> Option<Self> {
        let only = |test: fn(&Component) -> bool| {
            let mut found = structure.positions(Role::Identifier);
            found.retain(|column| test(&structure.components[*column]));
            found.pop().filter(|_| found.is_empty())
        };
        Some(Self {
            frequency: only(|component| component.name.eq_ignore_ascii_case("FREQ"))?,
            period: only(|component| component.data_type == ScalarType::TimePeriod)?,
            must_agree: false.into(),
            found: OnceLock::new(),
        })
    }

    /// Looks at some rows, if both identifiers were decoded.
    pub fn inspect(&self, table: &Table, decoded: &[usize], arrays: &[ArrayRef]) -> Result<()> {
        if self.found.get().is_none()
            && let Some(found) = self.first_contradiction(decoded, arrays)
            && self.found.set(found).is_ok()
            && !table.must_agree_with_freq()
        {
            table
                .context
                .warn(self.describe(table, codes::FREQUENCY_MISMATCH, found));
        }
        self.verdict(table)
    }

    fn first_contradiction(
        &self,
        decoded: &[usize],
        arrays: &[ArrayRef],
    ) -> Option<(Frequency, Period)> {
        let array = |column| {
            decoded
                .iter()
                .position(|other| *other == column)
                .map(|position| &arrays[position])
        };
        let (letters, periods) = pairs_to_compare(array(self.frequency)?, array(self.period)?)?;
        let letters = letters.as_string_view_opt()?;
        let periods = periods.as_primitive::<Int32Type>().values();
        // The letter is the byte after a view's length, so no row needs parsing.
        let stated: [Option<Frequency>; 256] =
            std::array::from_fn(|byte| Frequency::parse(str::from_utf8(&[byte as u8]).ok()?));
        letters
            .views()
            .iter()
            .zip(periods)
            .find_map(|(&view, &period)| {
                let stated = stated[usize::from((view >> 32) as u8)]?;
                (view as u32 == 1 && stated != Period(period).frequency())
                    .then_some((stated, Period(period)))
            })
    }

    fn verdict(&self, table: &Table) -> Result<()> {
        match self.found.get() {
            Some(found) if table.must_agree_with_freq() => Err(self
                .describe(table, codes::FREQUENCY_CONFLICT, *found)
                .with_note("a time operator is applied to it, and could follow either frequency")),
            _ => Ok(()),
        }
    }

    fn describe(
        &self,
        table: &Table,
        code: Code,
        (stated, period): (Frequency, Period),
    ) -> Diagnostic {
        let input = &table.context.name;
        let [freq, time] =
            [self.frequency, self.period].map(|column| &table.structure.components[column].name);
        let own = period.frequency();
        let message = format!(
            "in {input}, {freq} is {:?} where {time} is {period}, of frequency {}",
            stated.letter(),
            own.letter()
        );
        let help = match own {
            Frequency::Day => {
                format!(
                    "if dates stand for the periods, use {} {}",
                    setting_to("type", format_args!("{input}={time}:Date")),
                    setting_to("type", format_args!("{input}={freq}:Duration"))
                )
            }
            _ => format!("correct {freq} or {time} in the data"),
        };
        Diagnostic::new(code, message).with_help(help)
    }
}

/// The frequencies and periods of some rows as flat arrays, or `None` if their dictionaries show that all agree.
fn pairs_to_compare(letters: &ArrayRef, periods: &ArrayRef) -> Option<(ArrayRef, ArrayRef)> {
    if let Some(letters) = letters.as_dictionary_opt::<UInt16Type>()
        && let Some(periods) = periods.as_dictionary_opt::<UInt16Type>()
        && let Some(letters) = letters.values().as_string_view_opt()
        && let [Some(letter)] = letters.iter().take(2).collect::<Vec<_>>()[..]
    {
        let stated = Frequency::parse(letter);
        let mut periods = periods
            .values()
            .as_primitive::<Int32Type>()
            .iter()
            .flatten();
        if periods.all(|period| stated == Some(Period(period).frequency())) {
            return None;
        }
    }
    flat(letters).ok().zip(flat(periods).ok())
}

impl Source {
    /// The position of the time identifier, if a `FREQ` identifier states its frequency.
    pub fn period_beside_freq(&self) -> Option<usize> {
        FrequencyWatch::of(self.structure()).map(|watched| watched.period)
    }
}

impl Table {
    /// From now on, a period that contradicts `FREQ` is an error. So is one that has been read already.
    pub fn require_agreement_with_freq(&self) -> Result<()> {
        let Some(watched) = &self.frequency else {
            return Ok(());
        };
        watched.must_agree.store(true, Ordering::Relaxed);
        watched.verdict(self)
    }

    pub fn must_agree_with_freq(&self) -> bool {
        self.frequency
            .as_ref()
            .is_some_and(|watched| watched.must_agree.load(Ordering::Relaxed))
    }

    /// The columns that a scan must decode for that check, even if keys are trusted.
    pub(super) fn columns_that_must_agree(&self) -> Vec<usize> {
        match &self.frequency {
            Some(watched) if self.must_agree_with_freq() => vec![watched.frequency, watched.period],
            _ => vec![],
        }
    }
}
