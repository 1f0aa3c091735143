//! The faults of one input, which are kept on piles and put into words only when they are listed.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vtl_arrow::describe_point;
use vtl_model::{Code, Diagnostic, Value, codes};

use super::{Sieve, UnusableFile};
use crate::read::bad_cells::quoted;
use crate::read::lenient::line_in;
use crate::read::listing::counting_order;
use crate::read::{MOST_BAD_CELLS, Result};

/// A fault of one row, as a pile has it.
#[derive(Serialize, Deserialize)]
pub(super) struct RowFault {
    /// Its row in the part. A misfit has none.
    pub row: Option<usize>,
    pub line: u64,
    pub column: Option<usize>,
    /// The row's identifiers, with null for those that cannot be read.
    pub key: Vec<Value>,
    pub kind: FaultKind,
}

#[derive(Serialize, Deserialize)]
pub(super) enum FaultKind {
    BadCell {
        value: String,
        fault: String,
    },
    Null,
    Misfit(String),
    /// An identifier is not what the name of its folder says.
    Stray {
        value: Value,
        folder: Value,
    },
    /// The key is that of an earlier row, in the file of this position.
    Repeat {
        file: usize,
        line: u64,
    },
}

/// What kept a row or a file from being read.
#[derive(Clone, Debug)]
pub struct InputFault {
    pub code: Code,
    pub file: Arc<str>,
    pub line: Option<u64>,
    /// Whether `line` counts rows, as in a sheet or a Parquet file.
    pub line_is_row: bool,
    pub component: Option<String>,
    pub value: Option<String>,
    /// The cause, without the place.
    pub message: String,
    /// What a reporter is told in place of the message and the value, if those may have another reporter's data.
    pub discreet_message: Option<String>,
    /// The reporter that the row names or, if that cannot be read, those of the file.
    pub reporters: Arc<[Value]>,
    /// The identifiers of what is set aside, with null for those that are unknown or differ from row to row.
    pub key: Vec<Value>,
}

impl InputFault {
    /// The place and the cause, as in `a.csv, line 3, column OBS_VALUE: "x" is not a Number`.
    pub fn text(&self) -> String {
        let mut place = self.file.to_string();
        if let Some(line) = self.line {
            place += &format!(", {} {line}", unit(self.line_is_row));
            if let Some(component) = &self.component {
                place += &format!(", column {component}");
            }
        }
        format!("{place}: {}", self.message)
    }
}

fn unit(is_row: bool) -> &'static str {
    if is_row { "row" } else { "line" }
}

/// The faults of one input. They take little memory, however many there are.
#[derive(Default)]
pub struct InputFaults(Option<Found>);

struct Found {
    sieve: Arc<Sieve>,
    /// The files that were sifted, and then the unusable ones.
    files: Vec<FileFaults>,
}

struct FileFaults {
    name: Arc<str>,
    reporters: Arc<[Value]>,
    lines_are_rows: bool,
    /// Its parts, if its rows were sifted.
    parts: Range<usize>,
    unusable: Option<UnusableFile>,
}

impl InputFaults {
    pub(super) fn of(sieve: &Arc<Sieve>) -> Self {
        let input = &sieve.input;
        let mut files = Vec::new();
        let mut start = 0;
        for (position, file) in input.files.iter().enumerate() {
            let parts = start..start + file.prepared.parts().len();
            start = parts.end;
            let mut reporters = HashSet::new();
            let mut lines_are_rows = false;
            for part in &sieve.parts[parts.clone()] {
                let mut state = part.state.lock();
                reporters.extend(state.reporters.drain());
                lines_are_rows |= state.lines_are_rows;
            }
            reporters.retain(|own| !sieve.is_heading(own));
            let damaged = sieve.damage.lock().get(&position).cloned().map(|error| {
                let errors = vec![(None, error)];
                UnusableFile::unread(
                    &input.context,
                    &input.structure,
                    &file.name,
                    &file.partition,
                    errors,
                )
            });
            reporters.extend(damaged.iter().flat_map(|own| own.reporters.clone()));
            files.push(FileFaults {
                lines_are_rows,
                parts: if damaged.is_some() { 0..0 } else { parts },
                ..FileFaults::new(&file.name, &reporters, damaged)
            });
        }
        let unusable =
            |file: &UnusableFile| FileFaults::new(&file.name, &file.reporters, Some(file.clone()));
        files.extend(input.unusable.iter().map(unusable));
        find_senders(sieve, &mut files);
        let sieve = sieve.clone();
        Self(Some(Found { sieve, files }))
    }

    /// All faults by file and line, a part's worth at a time.
    pub fn batches(
        self: &Arc<Self>,
    ) -> impl Iterator<Item = Result<Vec<InputFault>>> + Send + use<> {
        let mut files: Vec<_> = self
            .0
            .iter()
            .flat_map(|found| found.files.iter().enumerate())
            .collect();
        files.sort_by_cached_key(|&(_, file)| counting_order(&file.name));
        let mut batches = Vec::new();
        for (position, file) in files {
            batches.extend(file.unusable.is_some().then_some((position, None)));
            batches.extend(file.parts.clone().map(|part| (position, Some(part))));
        }
        let all = self.clone();
        batches.into_iter().filter_map(move |(file, part)| {
            let found = all.0.as_ref()?;
            let file = &found.files[file];
            Some(part.map_or_else(|| Ok(found.of_file(file)), |part| found.of_part(file, part)))
        })
    }

    /// An error with the first faults, for a run that does not set rows aside.
    pub(in crate::read) fn refuse_any(self: &Arc<Self>) -> Result<()> {
        let mut first = Vec::new();
        for batch in self.batches() {
            first.extend(batch?);
            if first.len() >= MOST_BAD_CELLS {
                break;
            }
        }
        let Some(fault) = first.first() else {
            return Ok(());
        };
        let others = first
            .iter()
            .take(MOST_BAD_CELLS)
            .skip(1)
            .map(InputFault::text);
        Err(others.fold(
            Diagnostic::new(fault.code, fault.text()),
            Diagnostic::with_note,
        ))
    }
}

impl Sieve {
    /// Whether a value of the reporter is only the name of its column, as in a header that is repeated among the rows.
    fn is_heading(&self, value: &Value) -> bool {
        let name = self
            .reporter
            .map(|own| &self.input.structure.components[own].name);
        matches!((value, name), (Value::String(text), Some(name)) if text.eq_ignore_ascii_case(name))
    }
}

impl FileFaults {
    fn new(name: &str, reporters: &HashSet<Value>, unusable: Option<UnusableFile>) -> Self {
        Self {
            name: name.into(),
            reporters: reporters.iter().cloned().collect(),
            lines_are_rows: false,
            parts: 0..0,
            unusable,
        }
    }
}

/// Where no row of a file names a reporter, its name may.
fn find_senders(sieve: &Sieve, files: &mut [FileFaults]) {
    let Some(reporter) = sieve.reporter else {
        return;
    };
    let domain = sieve.input.structure.components[reporter].domain.as_ref();
    let domain = domain.and_then(|name| sieve.input.context.options.catalog.domains.get(name));
    let listed = domain
        .into_iter()
        .flat_map(|own| own.values.iter().flatten());
    let all = listed.chain(files.iter().flat_map(|file| file.reporters.iter()));
    let known: BTreeMap<String, Value> = all
        .map(|own| (own.to_string().to_lowercase(), own.clone()))
        .collect();
    for file in files.iter_mut().filter(|own| own.reporters.is_empty()) {
        file.reporters = named_in(&file.name.to_lowercase(), &known)
            .into_iter()
            .collect();
    }
}

/// The one known name that stands as whole words in a file's name or, if none does, in its folder's.
fn named_in(path: &str, known: &BTreeMap<String, Value>) -> Option<Value> {
    let mut names = path.rsplit(['/', '\\']);
    let file = names.next()?;
    let stem = file.rsplit_once('.').map_or(file, |(stem, _)| stem);
    let within = |name: &str| {
        let gaps = name.match_indices(|c: char| !c.is_alphanumeric());
        let starts = [0]
            .into_iter()
            .chain(gaps.clone().map(|(at, gap)| at + gap.len()));
        let ends: Vec<usize> = gaps.map(|(at, _)| at).chain([name.len()]).collect();
        let words =
            starts.flat_map(|start| ends.iter().filter_map(move |end| name.get(start..*end)));
        words
            .filter_map(|word| known.get(word))
            .collect::<HashSet<_>>()
    };
    let found = [stem]
        .into_iter()
        .chain(names.next())
        .map(within)
        .find(|own| !own.is_empty())?;
    found
        .iter()
        .next()
        .filter(|_| found.len() == 1)
        .map(|own| (*own).clone())
}

impl Found {
    fn component(&self, column: Option<usize>) -> Option<String> {
        Some(self.sieve.input.structure.components[column?].name.clone())
    }

    /// The place of the reporter in a key.
    fn reporter_in_key(&self) -> Option<usize> {
        let mut identifiers = self.sieve.identifiers.iter();
        identifiers.position(|own| Some(*own) == self.sieve.reporter)
    }

    /// Fills in the reporter of a key that lacks it, if its file has only one.
    fn completed(&self, mut key: Vec<Value>, file: &FileFaults) -> Vec<Value> {
        if let (Some(at), [only]) = (self.reporter_in_key(), &*file.reporters)
            && key[at].is_null()
        {
            key[at] = only.clone();
        }
        key
    }

    fn of_file(&self, file: &FileFaults) -> Vec<InputFault> {
        let Some(UnusableFile { errors, key, .. }) = &file.unusable else {
            return Vec::new();
        };
        let fault = |(column, error): &(Option<usize>, Diagnostic)| {
            let (place, named, message) = without_place(error, &file.name);
            let code = error.code();
            let may_quote_rows = code != codes::BAD_HEADER && file.reporters.len() > 1;
            let is_private = may_quote_rows || code == codes::CHANGE_ACROSS_FILES;
            InputFault {
                code,
                file: file.name.clone(),
                line: line_in(place),
                line_is_row: !place.contains("line"),
                component: self.component(*column).or(named),
                value: None,
                message,
                discreet_message: is_private.then(|| code.summary.to_owned()),
                reporters: file.reporters.clone(),
                key: self.completed(key.clone(), file),
            }
        };
        errors.iter().map(fault).collect()
    }

    fn of_part(&self, file: &FileFaults, part: usize) -> Result<Vec<InputFault>> {
        let mut faults: Vec<RowFault> = self.sieve.faults.items(part)?;
        let state = self.sieve.parts[part].state.lock();
        faults.retain(|fault| fault.row.is_none_or(|row| !state.replaced.get_bit(row)));
        faults.sort_by_key(|fault| (fault.line, fault.row, fault.column));
        Ok(faults
            .into_iter()
            .map(|own| self.of_row(file, own))
            .collect())
    }

    fn of_row(&self, file: &FileFaults, mut fault: RowFault) -> InputFault {
        if let Some(at) = self.reporter_in_key()
            && self.sieve.is_heading(&fault.key[at])
        {
            fault.key[at] = Value::Null;
        }
        let named = self
            .reporter_in_key()
            .map(|at| &fault.key[at])
            .filter(|own| !own.is_null());
        let reporters = named.map_or_else(|| file.reporters.clone(), |own| [own.clone()].into());
        let is_shared = reporters.len() > 1;
        let mut value = None;
        let mut discreet_message = None;
        let is_identifier = fault
            .column
            .is_some_and(|own| self.sieve.identifiers.contains(&own));
        let (code, message) = match fault.kind {
            FaultKind::BadCell { value: text, fault } => {
                discreet_message = is_shared.then(|| format!("the cell {fault}"));
                (
                    codes::BAD_CELL,
                    format!("{} {fault}", quoted(value.insert(text))),
                )
            }
            FaultKind::Null if is_identifier => {
                (codes::BAD_KEY, "an identifier cannot be null".into())
            }
            FaultKind::Null => (
                codes::NULL_REFUSED,
                "the structure allows no null here".into(),
            ),
            FaultKind::Misfit(cause) => (codes::BAD_RECORD, cause),
            FaultKind::Stray { value: own, folder } => {
                let is_private = is_shared || fault.column == self.sieve.reporter;
                discreet_message =
                    is_private.then(|| "the cell is not what its folder's name says".to_owned());
                let own = value.insert(own.to_string());
                (
                    codes::BAD_PARTITION,
                    format!("{} is not {folder}, as its folder's name says", quoted(own)),
                )
            }
            FaultKind::Repeat { file: first, line } => {
                let first = &self.files[first];
                let repeat = self.repeat(&fault.key, &mut value);
                let place = format!("{} {line}", unit(first.lines_are_rows));
                let is_elsewhere = first.name != file.name;
                let is_private = is_elsewhere && first.reporters != reporters;
                discreet_message = is_private.then(|| format!("{repeat} in another file"));
                match is_elsewhere {
                    true => (
                        codes::BAD_KEY,
                        format!("{repeat} in {}, {place}", first.name),
                    ),
                    false => (codes::BAD_KEY, format!("{repeat} on {place}")),
                }
            }
        };
        InputFault {
            code,
            file: file.name.clone(),
            line: Some(fault.line),
            line_is_row: file.lines_are_rows,
            component: self.component(fault.column),
            value,
            message,
            discreet_message,
            reporters,
            key: self.completed(fault.key, file),
        }
    }

    /// The start of the message for a repeated key, which it also puts in `value`.
    fn repeat(&self, key: &[Value], value: &mut Option<String>) -> String {
        if key.is_empty() {
            return "without identifiers there may be only one row, and there is one".into();
        }
        let components = &self.sieve.input.structure.components;
        let names = self
            .sieve
            .identifiers
            .iter()
            .map(|own| components[*own].name.as_str());
        let key = value.insert(describe_point(names.zip(key.iter().cloned())));
        format!("a repeated key: {key} is also")
    }
}

/// Splits a reader's error into its place in the file, the column that it names, and its cause.
fn without_place<'a>(error: &'a Diagnostic, file: &str) -> (&'a str, Option<String>, String) {
    let message = error.message();
    let placed = message
        .strip_prefix(file)
        .and_then(|rest| rest.strip_prefix(", ")?.split_once(": "));
    let (place, cause) = placed.unwrap_or(("", message));
    let (place, column) = match place.split_once(", column ") {
        Some((place, column)) => (place, Some(column.to_owned())),
        None => (place, None),
    };
    // A sender cannot follow advice on the settings of the run.
    let names_settings = error
        .clone()
        .with_settings_spelt(|_, _| String::new())
        .help()
        != error.help();
    let notes = error.notes().iter().map(String::as_str);
    let all: Vec<&str> = [cause]
        .into_iter()
        .chain(notes)
        .chain(error.help().filter(|_| !names_settings))
        .collect();
    (place, column, all.join("; ").replace(file, "the file"))
}
