use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;
use vtl_model::{Code, Diagnostic, Structure};

use super::ReadOptions;
use crate::text::TextSpool;

/// What all files of one data set share while they are read.
#[derive(Debug)]
pub struct ReadContext {
    /// The data set's name.
    pub name: String,
    pub options: ReadOptions,
    pub(crate) spool: TextSpool,
    /// The components for which a prepared file has zoned times other than local midnights. All files read them in UTC.
    pub instants: Mutex<HashSet<String>>,
    /// Some prepared file has local midnights, whose reading therefore depends on all other files.
    pub(super) awaits_instants: AtomicBool,
    /// The components for which a file has local midnights that are no midnights in UTC.
    local_midnights: Mutex<HashSet<String>>,
    warnings: Mutex<ReadWarnings>,
    kept_bytes: AtomicUsize,
}

#[derive(Debug, Default)]
struct ReadWarnings {
    all: Vec<Diagnostic>,
    taken: usize,
}

impl ReadContext {
    pub fn new(name: &str, options: &ReadOptions) -> Self {
        let options = ReadOptions {
            batch_rows: options.batch_rows.max(1),
            ..options.clone()
        };
        Self {
            name: name.to_owned(),
            spool: TextSpool::new(&options),
            options,
            instants: Mutex::default(),
            awaits_instants: false.into(),
            local_midnights: Mutex::default(),
            warnings: Mutex::default(),
            kept_bytes: 0.into(),
        }
    }

    /// Whether a first pass over a text may keep more cells, to spare a second one.
    pub fn has_room_for_cells(&self) -> bool {
        /// With more, a job's memory would grow with its input.
        const MOST_BYTES: usize = 96 << 20;
        self.kept_bytes.load(Relaxed) < MOST_BYTES.min(self.options.key_check_memory / 2)
    }

    pub fn note_kept_cells(&self, bytes: usize) {
        self.kept_bytes.fetch_add(bytes, Relaxed);
    }

    pub fn note_local_midnights(&self, component: &str) {
        self.local_midnights.lock().insert(component.to_owned());
    }

    /// The components whose local midnights are read as days. Beside other times, they would be other values.
    pub(super) fn local_days(&self) -> Vec<String> {
        let instants = self.instants.lock();
        let midnights = self.local_midnights.lock();
        midnights.difference(&instants).cloned().collect()
    }

    /// Records a warning or a notice, once. A lake of many files gets only the first few of each kind.
    pub fn warn(&self, warning: Diagnostic) {
        const MOST_OF_A_KIND: usize = 20;
        let all = &mut self.warnings.lock().all;
        if all
            .iter()
            .filter(|other| other.code() == warning.code())
            .count()
            < MOST_OF_A_KIND
            && !all.contains(&warning)
        {
            all.push(warning);
        }
    }

    /// Forgets the warnings of a kind that have these words and have not been taken, since they no longer hold.
    pub(super) fn retract(&self, code: Code, words: &str) {
        let ReadWarnings { all, taken } = &mut *self.warnings.lock();
        let is_meant = |own: &mut Diagnostic| own.code() == code && own.message().contains(words);
        all.extract_if(*taken.., is_meant).for_each(drop);
    }

    /// Whether rows may be left unread for their value in this column, without a repeated key going unseen.
    pub fn may_prune_by(&self, structure: &Structure, column: usize) -> bool {
        structure
            .components
            .get(column)
            .is_some_and(|component| component.is_identifier() || self.options.trust_keys)
    }

    /// Every warning so far, also those that have been taken.
    pub fn all_warnings(&self) -> Vec<Diagnostic> {
        self.warnings.lock().all.clone()
    }

    pub fn take_warnings(&self) -> Vec<Diagnostic> {
        let ReadWarnings { all, taken } = &mut *self.warnings.lock();
        all[std::mem::replace(taken, all.len())..].to_vec()
    }
}
