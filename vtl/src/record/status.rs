//! Which outputs of a folder are out of date, and why.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::Serialize;
use vtl_io::DataFolder;
use vtl_model::{counted, names};

use super::changes::{Change, ChangeKind, Inspector};
use super::folder::Folder;
use super::format::{OutputFile, Record, Run, Stranger, partition_of};
use crate::{Result, Session};

/// Further reasons for one output are only counted.
const MOST_REASONS: usize = 10;

/// What the records of an output folder say of it now. It prints as a few lines for people.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// Each result and each partition, in the order of their names.
    pub outputs: Vec<OutputStatus>,
}

/// The state of a result or of one partition.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct OutputStatus {
    /// The result's name.
    pub result: String,
    /// The partition's folder, such as `TIME_PERIOD=2025M1`. `None` for what concerns the result as a whole.
    pub partition: Option<String>,
    /// The gravest state that a reason gives it.
    pub state: OutputState,
    /// Why it is not up to date, in a sentence for each cause.
    pub reasons: Vec<String>,
    /// How many points were written.
    pub points: Option<u64>,
    /// When it was last written, in UTC.
    pub written: Option<String>,
    /// The scalars of the run that wrote it last or, if it is out of date, of the run that is.
    pub scalars: BTreeMap<String, Option<String>>,
}

/// How an output stands, from the best to the worst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum OutputState {
    /// It is as it was written, and so is all that it was made from.
    #[default]
    UpToDate,
    /// It has points from before the records began.
    Unrecorded,
    /// Something that it was made from cannot be read again.
    Unknown,
    /// Something that it was made from has changed.
    OutOfDate,
    /// It was changed, added or removed by other means than a recorded run.
    Changed,
}

impl fmt::Display for OutputState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::UpToDate => "up to date",
            Self::Unrecorded => "not recorded",
            Self::Unknown => "impossible to check",
            Self::OutOfDate => "out of date",
            Self::Changed => "changed since it was written",
        })
    }
}

impl Status {
    /// Whether something is recorded, and all that is recorded is known to be up to date.
    pub fn is_up_to_date(&self) -> bool {
        self.has_records()
            && self
                .outputs
                .iter()
                .all(|own| own.state <= OutputState::Unrecorded)
    }

    fn has_records(&self) -> bool {
        let is_recorded =
            |own: &OutputStatus| own.state != OutputState::Unrecorded || own.written.is_some();
        self.outputs.iter().any(is_recorded)
    }

    /// An object with `up_to_date`, and `outputs` with the fields of each [`OutputStatus`].
    pub fn to_json(&self) -> String {
        let whole =
            serde_json::json!({"up_to_date": self.is_up_to_date(), "outputs": self.outputs});
        format!("{whole:#}\n")
    }

    /// Each output that is amiss, with its reasons, and then how many are in each state.
    pub fn lines(&self) -> Vec<String> {
        if !self.has_records() {
            return vec!["nothing is recorded in this folder".to_owned()];
        }
        let mut lines = Vec::new();
        let mut counts = BTreeMap::new();
        for own in &self.outputs {
            *counts.entry(own.state).or_insert(0) += 1;
            if own.state <= OutputState::Unrecorded {
                continue;
            }
            let partition = own.partition.as_ref().map(|folder| format!("/{folder}"));
            let verb = if own.state == OutputState::Changed {
                "has"
            } else {
                "is"
            };
            lines.push(format!(
                "{}{} {verb} {}",
                own.result,
                partition.unwrap_or_default(),
                own.state
            ));
            lines.extend(own.reasons.iter().map(|reason| format!("  {reason}")));
            if own.state == OutputState::OutOfDate && !own.scalars.is_empty() {
                let scalars = own.scalars.iter();
                let set = scalars
                    .map(|(name, value)| format!("{name}={}", value.as_deref().unwrap_or("null")));
                lines.push(format!("  it was made with {}", names::list(set)));
            }
        }
        let counts = counts.into_iter().rev().map(|(state, count)| match state {
            OutputState::Changed => format!("{count} changed"),
            _ => format!("{count} {state}"),
        });
        lines.push(format!(
            "{}: {}",
            counted(self.outputs.len() as u64, "output"),
            names::list(counts)
        ));
        lines
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.lines().join("\n"))
    }
}

impl Session {
    /// Compares the results in a folder, and all that they were made from, with the records that
    /// [`Output::record`](crate::Output::record) has kept there. It needs neither the scripts nor the session's inputs.
    pub async fn status(&self, path_or_url: &str) -> Result<Status> {
        let out = path_or_url.to_owned();
        self.work(|session, _| async move {
            let stores = session.config.stores();
            let present = DataFolder::open(&stores, crate::FORMATS, &out).await?;
            let folder = Folder::new(&stores, &out)?;
            let mut results = folder.recorded_results().await?;
            results.extend(present.names().map(str::to_owned));
            let mut inspector = Inspector::new(&folder);
            let mut outputs = Vec::new();
            for result in results {
                let mut findings = Findings::default();
                match folder.record(&result).await? {
                    Some(record) => findings.examine(&record, &folder, &mut inspector).await?,
                    None => findings.of(None).state = OutputState::Unrecorded,
                }
                outputs.extend(findings.into_outputs(&result));
            }
            Ok(Status { outputs })
        })
        .await
    }
}

/// The outputs of one result, by their partitions.
#[derive(Default)]
struct Findings(BTreeMap<Option<String>, OutputStatus>);

/// What has changed since each run.
type ChangesByRun = BTreeMap<u64, Vec<Change>>;

impl Findings {
    fn of(&mut self, partition: Option<&str>) -> &mut OutputStatus {
        self.0.entry(partition.map(str::to_owned)).or_default()
    }

    async fn examine(
        &mut self,
        record: &Record,
        folder: &Folder,
        inspector: &mut Inspector<'_>,
    ) -> super::Result<()> {
        let mut changes = ChangesByRun::new();
        for run in &record.runs {
            // The same files have been merged again since, so what they held then is history.
            if !(run.is_merge() && run.superseded) {
                let is_latest = record.runs.last().is_some_and(|last| last.id == run.id);
                changes.insert(run.id, inspector.changes(run, is_latest).await);
            }
        }
        for file in record.files.iter().filter(|own| !own.made_by.is_empty()) {
            self.add_file(file, record, &changes, folder);
        }
        for run in &record.runs {
            self.add_run(run, record, &changes, folder);
        }
        if record.is_interrupted || record.runs.iter().any(|run| !run.unfinished.is_empty()) {
            let reason = "a run is publishing it, or was interrupted while it did".to_owned();
            self.of(None).add(OutputState::OutOfDate, reason);
        }

        let found = folder.outputs(record).await?;
        for path in folder.altered(&record.files, &found).await? {
            let fate = if found.contains_key(&path) {
                "is not as it was written"
            } else {
                "is gone"
            };
            self.of(partition_of(&path)).add(
                OutputState::Changed,
                format!("{} {fate}", folder.shown(&path)),
            );
        }
        let recorded = BTreeSet::from_iter(record.files.iter().map(|own| &own.file.path));
        let is_unfinished = |path| record.runs.iter().any(|run| run.unfinished.contains(path));
        for path in found.keys().filter(|path| !recorded.contains(path)) {
            let output = self.of(partition_of(path));
            match record.unrecorded.contains(path) || is_unfinished(path) {
                true => output.state = output.state.max(OutputState::Unrecorded),
                false => output.add(
                    OutputState::Changed,
                    format!("{} was added", folder.shown(path)),
                ),
            }
        }
        Ok(())
    }

    fn add_file(
        &mut self,
        file: &OutputFile,
        record: &Record,
        changes: &ChangesByRun,
        folder: &Folder,
    ) {
        let output = self.of(partition_of(&file.file.path));
        output.points = file.points;
        for contribution in &file.made_by {
            let Some(run) = record.run(contribution.run) else {
                continue;
            };
            let own = changes.get(&run.id).into_iter().flatten();
            output.add_changes(
                run,
                own.filter(|change| change.concerns(contribution)),
                folder,
            );
        }
        match file.merged_into {
            Some(Stranger::Changed) => {
                output.add(
                    OutputState::Changed,
                    "it had been changed when a run merged into it".to_owned(),
                );
            }
            Some(Stranger::Unrecorded) => output.state = output.state.max(OutputState::Unrecorded),
            None => {}
        }
    }

    /// A change that bears on none of a run's files may still give it more, as a new month does.
    fn add_run(&mut self, run: &Run, record: &Record, changes: &ChangesByRun, folder: &Folder) {
        let contributions = record.files.iter().flat_map(|own| &own.made_by);
        let contributions = Vec::from_iter(contributions.filter(|own| own.run == run.id));
        let is_dealt_with = |change: &Change| {
            let mut later = record.runs.iter().filter(|own| own.id > run.id);
            contributions.iter().any(|own| change.concerns(own))
                || later.any(|own| {
                    // That a run found nothing is put right only by the same job.
                    let is_same_job =
                        own.has_sources_of(run) && own.recipe.scalars == run.recipe.scalars;
                    (is_same_job || takes_over(own, run, change)) && has_seen(own, change, changes)
                })
        };
        let own = changes
            .get(&run.id)
            .filter(|_| !run.superseded)
            .into_iter()
            .flatten();
        let open = Vec::from_iter(own.filter(|change| !is_dealt_with(change)));
        if !open.is_empty() || (self.0.is_empty() && run.outputs.is_empty()) {
            self.of(None).add_changes(run, open.into_iter(), folder);
        }
    }

    fn into_outputs(self, result: &str) -> impl Iterator<Item = OutputStatus> {
        self.0.into_iter().map(move |(partition, mut output)| {
            if let Some(more @ 2..) = output.reasons.len().checked_sub(MOST_REASONS) {
                output.reasons.truncate(MOST_REASONS);
                output.reasons.push(format!("and {more} more reasons"));
            }
            OutputStatus {
                result: result.to_owned(),
                partition,
                ..output
            }
        })
    }
}

/// Whether a later run may have written what a change would add to an earlier one. It has not if that run wrote for one
/// country, say, and this one for another.
fn takes_over(later: &Run, earlier: &Run, change: &Change) -> bool {
    let has = |path: &str, level: &str| path.split('/').any(|own| own == level);
    let Some(first) = earlier.outputs.first() else {
        return false;
    };
    let levels = partition_of(first)
        .into_iter()
        .flat_map(|own| own.split('/'));
    let mut fixed = levels.filter(|level| {
        // The input's own partitions differ from one month to the next.
        let name = level.split_inclusive('=').next().unwrap_or(level);
        !change.path.split('/').any(|own| own.starts_with(name))
            && earlier.outputs.iter().all(|path| has(path, level))
    });
    later.recipe.scalars == earlier.recipe.scalars
        || fixed.all(|level| later.outputs.iter().any(|path| has(path, level)))
}

/// Whether a run has read a changed data file as it is now, or has found it gone.
fn has_seen(run: &Run, change: &Change, changes: &ChangesByRun) -> bool {
    let mut inputs = run
        .inputs
        .iter()
        .filter(|own| Some(&own.name) == change.input.as_ref());
    let has_looked = inputs.any(|input| match change.kind {
        ChangeKind::Gone => input
            .filter
            .as_ref()
            .is_none_or(|own| own.admits(&change.path)),
        _ => input.files.iter().any(|own| own.path == change.path),
    });
    has_looked
        && changes
            .get(&run.id)
            .is_some_and(|own| own.iter().all(|other| other.path != change.path))
}

impl OutputStatus {
    fn add(&mut self, state: OutputState, reason: String) {
        self.state = self.state.max(state);
        // Only the first reasons are shown.
        if !self
            .reasons
            .iter()
            .take(MOST_REASONS)
            .any(|known| *known == reason)
        {
            self.reasons.push(reason);
        }
    }

    /// Notes that a run has a part in it, and what has changed since.
    fn add_changes<'c>(
        &mut self,
        run: &Run,
        changes: impl Iterator<Item = &'c Change>,
        folder: &Folder,
    ) {
        self.written = Some(run.time.clone());
        if self.state != OutputState::OutOfDate {
            let scalars = run.recipe.scalars.iter();
            self.scalars = scalars
                .map(|(name, own)| (name.clone(), own.value.clone()))
                .collect();
        }
        for change in changes {
            let state = match change.kind {
                ChangeKind::Unknown(_) => OutputState::Unknown,
                _ => OutputState::OutOfDate,
            };
            let is_shown = self.reasons.len() <= MOST_REASONS;
            self.add(
                state,
                if is_shown {
                    change.in_words(folder)
                } else {
                    String::new()
                },
            );
        }
    }
}
