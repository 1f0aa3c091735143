//! Adds a run to the records of the results that it publishes.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use chrono::{SecondsFormat, Utc};
use futures::FutureExt;
use futures::future::BoxFuture;
use parking_lot::Mutex;
use vtl_analyzer::Assigned;
use vtl_analyzer::ir::Op;
use vtl_engine::Executable;
use vtl_io::{
    Contents, RecordFile, Recorder, ResultChanges, StructureOrigin, dataset_json, sha256,
};
use vtl_model::{Condition, WindowFunction};

use super::changes::PresentInput;
use super::filter::{Filter, needs, values_of_file};
use super::folder::{FINAL, Folder, FoundFiles, PENDING};
use super::format::{
    Contribution, FileRecord, InputRecord, OutputFile, Recipe, Record, Run, Stranger,
};
use super::{Result, recipe};
use crate::{Output, Program, Session};

/// Past this many partitions times nodes of the program, each partition counts as needing all that its run read.
const MOST_STEPS_TRACED: usize = 1 << 20;

pub(crate) struct RunRecorder {
    pub(super) folder: Folder,
    pub(super) results: BTreeMap<String, RecordedResult>,
    executable: Executable,
    session: Arc<Session>,
    has_gate: bool,
    present: Mutex<BTreeMap<String, Arc<PresentInput>>>,
    /// What each result has read.
    inputs: Mutex<BTreeMap<String, Vec<InputRecord>>>,
    /// The records of the results that are being published, with the paths that those write.
    announced: Mutex<Vec<(Record, BTreeSet<String>)>>,
}

pub(super) struct RecordedResult {
    position: usize,
    pub recipe: Recipe,
    /// Its record before this run. Another run may have changed that since.
    pub earlier: Option<Record>,
    /// The files that this run stands for, and leaves as they are.
    pub kept: Vec<String>,
    /// Whether its components come from the data, so that it depends on all of that.
    has_pivot: bool,
}

impl RunRecorder {
    pub async fn new(
        program: &Program,
        results: &[usize],
        output: &Output,
        out: &str,
    ) -> crate::Result<Self> {
        let folder = Folder::new(&program.stores, out)?;
        let recipes = recipe::recipes(program, results, output, &folder).await?;
        let mut all = BTreeMap::new();
        for (&position, recipe) in results.iter().zip(recipes) {
            let result = &program.executable.results()[position];
            let earlier = folder.record(&result.name).await?;
            let inputs = earlier
                .iter()
                .flat_map(|own| &own.runs)
                .flat_map(|run| &run.inputs);
            folder.hashes.learn(inputs.flat_map(|input| &input.files));
            let recorded = RecordedResult {
                position,
                recipe,
                earlier,
                kept: Vec::new(),
                has_pivot: false,
            };
            all.insert(result.name.clone(), recorded);
        }
        Ok(Self {
            folder,
            results: all,
            executable: program.executable.clone(),
            session: Arc::clone(&program.session),
            has_gate: output.gate,
            present: Mutex::default(),
            inputs: Mutex::default(),
            announced: Mutex::default(),
        })
    }

    /// The recorder for just these results, which are determined in this executable.
    pub fn computing(mut self, executable: &Executable, results: &[usize]) -> Self {
        let due = BTreeSet::from_iter(results);
        self.results.retain(|_, own| due.contains(&own.position));
        let program = executable.program();
        for result in self.results.values_mut() {
            let nodes = program.upstream(executable.results()[result.position].node().as_slice());
            result.has_pivot = nodes.into_iter().any(|node| {
                matches!(
                    program[node].op,
                    Op::Window {
                        function: WindowFunction::Pivot(_),
                        ..
                    }
                )
            });
        }
        self.executable = executable.clone();
        self
    }

    /// The record of an input, without its files.
    pub(super) fn heading(&self, name: &str) -> InputRecord {
        let structure = self.executable.catalog().datasets.get(name);
        let source = self.executable.inputs().sources.get(name);
        let location = source
            .map(|own| own.location())
            .filter(|own| own.is_found_by_name());
        let unfound = || source.map_or_else(|| name.to_owned(), |own| own.location().to_string());
        let mut data = self.session.inputs.data.iter();
        let is_named = data.any(|own| {
            own.name
                .as_ref()
                .is_some_and(|own| own.eq_ignore_ascii_case(name))
        });
        InputRecord {
            name: name.to_owned(),
            location: location.map_or_else(unfound, |own| self.folder.name_of(own)),
            transient: location.is_none(),
            found_by_name: location.is_some() && !is_named,
            structure_sha256: structure
                .map(|own| sha256(dataset_json(name, own).as_bytes()))
                .unwrap_or_default(),
            ..InputRecord::default()
        }
    }

    /// The files of an input as this run reads them. `None` if it has no files.
    pub(super) async fn present(&self, name: &str) -> Result<Option<Arc<PresentInput>>> {
        let known = self.present.lock().get(name).cloned();
        let (None, Some(source)) = (&known, self.executable.inputs().sources.get(name)) else {
            return Ok(known);
        };
        let inventory = source.inventory().await?;
        let present =
            Arc::new(PresentInput::of(inventory, self.looks_beside(name), &self.folder).await);
        self.present
            .lock()
            .insert(name.to_owned(), Arc::clone(&present));
        Ok(Some(present))
    }

    /// Whether a structure file beside an input gives it its structure, or would.
    fn looks_beside(&self, name: &str) -> bool {
        self.executable
            .inputs()
            .sources
            .get(name)
            .is_some_and(|source| {
                matches!(
                    source.origin(),
                    StructureOrigin::Beside | StructureOrigin::Inferred
                ) && source.location().is_found_by_name()
            })
    }

    /// Hashes what the results read, unless it has already. It fails if a file has changed since the run listed it.
    pub async fn note_inputs(&self) -> Result<()> {
        for (name, result) in &self.results {
            if let Some(inputs) = self.inputs.lock().get(name) {
                inputs
                    .iter()
                    .try_for_each(|own| self.check_unchanged(own))?;
                continue;
            }
            let mut inputs = Vec::new();
            for (input, condition) in self.needs(result, &[]) {
                inputs.push(self.input_record(input, &condition).await?);
            }
            self.inputs.lock().insert(name.clone(), inputs);
        }
        Ok(())
    }

    fn check_unchanged(&self, input: &InputRecord) -> Result<()> {
        let present = self.present.lock().get(&input.name).cloned();
        let found = |own: &FileRecord| present.as_ref()?.files.get(&own.path);
        let mut files = input.files.iter().filter_map(found);
        files.try_for_each(|own| own.file.check_version())
    }

    /// For each input of a result, a condition for the points that it needs. With `partition`, that is for one of those.
    fn needs(
        &self,
        result: &RecordedResult,
        partition: &[(String, String)],
    ) -> BTreeMap<&str, Condition> {
        let node = self.executable.results()[result.position].node();
        let mut all = node
            .map(|node| needs(self.executable.program(), node, partition))
            .unwrap_or_default();
        for (input, condition) in &mut all {
            // Rows are numbered through all the files.
            let is_numbered = self
                .session
                .inputs
                .row_key
                .iter()
                .any(|own| own.name.eq_ignore_ascii_case(input));
            if result.has_pivot || is_numbered {
                *condition = Condition::AllOf(Vec::new());
            }
        }
        all
    }

    /// What a condition says of the components that name the folders of these files.
    fn filter<'p>(
        &self,
        input: &str,
        condition: &Condition,
        paths: impl Iterator<Item = &'p String>,
    ) -> Option<Filter> {
        let names = paths.take(1).flat_map(|path| values_of_file(path));
        let in_paths = names.map(|(name, _)| name.to_ascii_lowercase()).collect();
        let structure = self.executable.catalog().datasets.get(input)?;
        Filter::of(condition, &structure.components, &in_paths)
    }

    async fn input_record(&self, name: &str, condition: &Condition) -> Result<InputRecord> {
        let heading = self.heading(name);
        let Some(present) = self.present(name).await? else {
            return Ok(heading);
        };
        let filter = self.filter(name, condition, present.files.keys());
        let is_needed = |path: &str| filter.as_ref().is_none_or(|own| own.admits(path));
        let needed = Vec::from_iter(present.files.values().filter(|own| is_needed(&own.path)));
        Ok(InputRecord {
            files: self.folder.hashes.records(&needed).await?,
            structure_files: self
                .looks_beside(name)
                .then(|| present.structure_files.clone()),
            table_version: present.inventory.table_version,
            filter,
            ..heading
        })
    }

    /// The record that a result will have once these changes are made.
    async fn record_after(
        &self,
        changes: &ResultChanges,
        result: &RecordedResult,
    ) -> Result<Record> {
        let stored = self.folder.record(&changes.name).await?;
        let is_first = stored.is_none();
        let mut record = stored.unwrap_or_else(|| Record::new(&changes.name));
        let keeps_points = |contents| matches!(contents, Contents::Merged(_) | Contents::Unchanged);
        let reused = changes
            .written
            .iter()
            .filter(|own| keeps_points(own.contents));
        let reused = BTreeSet::from_iter(reused.map(|own| &own.path));
        let mut found = FoundFiles::new();
        if is_first || !reused.is_empty() {
            found = self.folder.outputs(&record).await?;
        }
        if is_first {
            record.unrecorded = found.keys().cloned().collect();
        }
        let reused = Vec::from_iter(
            record
                .files
                .iter()
                .filter(|own| reused.contains(&own.file.path)),
        );
        let altered = self.folder.altered(reused, &found).await?;

        let mut run = Run {
            id: record
                .runs
                .last()
                .map_or(1, |last| last.id.saturating_add(1)),
            time: Utc::now().to_rfc3339_opts(SecondsFormat::Secs, true),
            engine: format!("vtl {}", env!("CARGO_PKG_VERSION")),
            gate: self.has_gate,
            recipe: result.recipe.clone(),
            inputs: self.inputs.lock().remove(&changes.name).unwrap_or_default(),
            outputs: result.kept.clone(),
            superseded: false,
            unfinished: BTreeSet::new(),
        };
        self.change_files(&mut record, &mut run, (changes, result), &altered);
        add_run(&mut record, run, changes);
        Ok(record)
    }

    /// `altered` has the recorded files whose points are kept, although they are not as they were written.
    fn change_files(
        &self,
        record: &mut Record,
        run: &mut Run,
        (changes, result): (&ResultChanges, &RecordedResult),
        altered: &BTreeSet<String>,
    ) {
        let assigned = &self.executable.results()[result.position];
        let nodes = self
            .executable
            .program()
            .upstream(assigned.node().as_slice())
            .len();
        let is_traced = nodes.saturating_mul(changes.written.len()) <= MOST_STEPS_TRACED;
        let is_first = record.runs.is_empty();
        let mut files = BTreeMap::from_iter(
            record
                .files
                .drain(..)
                .map(|own| (own.file.path.clone(), own)),
        );
        for written in &changes.written {
            let path = &written.path;
            let mut new = OutputFile {
                file: FileRecord {
                    path: path.clone(),
                    bytes: written.size,
                    sha256: written.sha256.clone(),
                    ..FileRecord::default()
                },
                points: None,
                made_by: Vec::new(),
                merged_into: None,
            };
            let old = files.get(path);
            match written.contents {
                Contents::Unchanged => {
                    if let Some(old) = files.get_mut(path).filter(|_| !altered.contains(path)) {
                        old.file = new.file;
                    }
                    continue;
                }
                Contents::Description if !matches!(assigned.value, Assigned::Scalar(_)) => {
                    files.insert(path.clone(), new);
                    continue;
                }
                Contents::Description => {}
                Contents::Points(points) => new.points = Some(points),
                Contents::Merged(points) => {
                    new.points = Some(points);
                    new.made_by = old.map(|old| old.made_by.clone()).unwrap_or_default();
                    new.merged_into = match old {
                        Some(old) if !altered.contains(path) => old.merged_into,
                        None if is_first || record.unrecorded.contains(path) => {
                            Some(Stranger::Unrecorded)
                        }
                        _ => Some(Stranger::Changed),
                    };
                }
            }
            let partition = if is_traced {
                values_of_file(path)
            } else {
                Vec::new()
            };
            new.made_by.push(Contribution {
                run: run.id,
                reads: self.reads(result, run, &partition),
            });
            let is_placeholder = new.points == Some(0) && path.contains('/');
            run.outputs.extend((!is_placeholder).then(|| path.clone()));
            record.unrecorded.remove(path);
            files.insert(path.clone(), new);
        }
        for path in &changes.removed {
            files.remove(path);
            record.unrecorded.remove(path);
        }
        run.outputs.sort();
        record.files = files.into_values().collect();
    }

    /// The inputs of which a partition needs fewer files than its run, each with the filter for those.
    fn reads(
        &self,
        result: &RecordedResult,
        run: &Run,
        partition: &[(String, String)],
    ) -> BTreeMap<String, Filter> {
        if partition.is_empty() {
            return BTreeMap::new();
        }
        let needs = self.needs(result, partition);
        let narrower = |input: &InputRecord| {
            let paths = input.files.iter().map(|own| &own.path);
            let filter = self.filter(&input.name, needs.get(input.name.as_str())?, paths)?;
            (Some(&filter) != input.filter.as_ref()).then(|| (input.name.clone(), filter))
        };
        run.inputs.iter().filter_map(narrower).collect()
    }
}

/// Adds a run, and drops the earlier ones that no longer account for anything.
fn add_run(record: &mut Record, run: Run, changes: &ResultChanges) {
    let written = changes.written.iter().map(|own| &own.path);
    let done = BTreeSet::from_iter(written.chain(&changes.removed));
    let made_by = record.files.iter().flat_map(|own| &own.made_by);
    let in_use = BTreeSet::from_iter(made_by.map(|own| own.run));
    record.runs.retain_mut(|earlier| {
        earlier.superseded |= run.supersedes(earlier);
        earlier
            .unfinished
            .retain(|path| !earlier.superseded && !done.contains(path));
        // That a month has no points is a result too, and can be out of date.
        let found_nothing = earlier.outputs.is_empty() && !earlier.superseded;
        in_use.contains(&earlier.id) || found_nothing || !earlier.unfinished.is_empty()
    });
    record.runs.push(run);
}

impl Recorder for RunRecorder {
    fn announce<'a>(&'a self, changes: &'a ResultChanges) -> BoxFuture<'a, Result<RecordFile>> {
        let announce = async move {
            let name = &changes.name;
            let unknown = || {
                crate::Diagnostic::new(
                    crate::codes::ENGINE_FAULT,
                    format!("{name} was not to be written"),
                )
            };
            let record = self
                .record_after(changes, self.results.get(name).ok_or_else(unknown)?)
                .await?;
            let text = Some(record.to_json());
            let written = changes.written.iter().map(|own| own.path.clone());
            self.announced.lock().push((record, written.collect()));
            Ok(RecordFile {
                name: format!("{name}{PENDING}"),
                text,
            })
        };
        announce.boxed()
    }

    fn conclude(&self) -> BoxFuture<'_, Result<Vec<RecordFile>>> {
        let conclude = async move {
            let announced = std::mem::take(&mut *self.announced.lock());
            let (mut records, mut pending) = (Vec::new(), Vec::new());
            for (mut record, written) in announced {
                // A file gets its version only when it is in place.
                let found = self.folder.outputs(&record).await?;
                for OutputFile { file, .. } in &mut record.files {
                    if written.contains(&file.path) && file.version.is_none() {
                        file.version = found.get(&file.path).and_then(|own| own.version.clone());
                    }
                }
                let file = |ending, text| RecordFile {
                    name: format!("{}{ending}", record.result),
                    text,
                };
                records.push(file(FINAL, Some(record.to_json())));
                pending.push(file(PENDING, None));
            }
            records.extend(pending);
            Ok(records)
        };
        conclude.boxed()
    }
}

impl fmt::Debug for RunRecorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RunRecorder").finish_non_exhaustive()
    }
}
