//! Which of a result's files a run need not write again.

use std::collections::{BTreeMap, BTreeSet};

use super::changes::Change;
use super::format::{OutputFile, Record, Run, Stranger, partition_of};
use super::{Result, RunRecorder};

#[derive(Default)]
pub(crate) struct Freshness {
    /// Whether the whole result is up to date.
    pub is_whole: bool,
    /// Whether it is so, and has no points.
    pub is_empty: bool,
    /// If it is not, the folders of its partitions that are.
    pub partitions: BTreeSet<String>,
    /// The partitions that the same job has made from input files that have changed since.
    pub outdated: BTreeSet<String>,
}

impl RunRecorder {
    /// Compares this run with the recorded ones that had the same recipe and inputs for a result.
    /// `stands_for` says whether it removes a stored partition for which it has no point.
    pub async fn freshness(
        &mut self,
        name: &str,
        stands_for: impl Fn(&str) -> bool,
    ) -> Result<Freshness> {
        let Some(record) = self.results.get(name).and_then(|own| own.earlier.as_ref()) else {
            return Ok(Freshness::default());
        };
        let mut alike = BTreeMap::new();
        for run in &record.runs {
            if let Some(changes) = self.changes_since(name, run).await? {
                alike.insert(run.id, changes);
            }
        }
        let Some((latest, changes)) = alike.last_key_value() else {
            return Ok(Freshness::default());
        };
        let Some(latest) = record.run(*latest) else {
            return Ok(Freshness::default());
        };

        let found = self.folder.outputs(record).await?;
        let recorded = BTreeSet::from_iter(record.files.iter().map(|own| &own.file.path));
        let added = found
            .keys()
            .filter(|path| !recorded.contains(path) && !record.unrecorded.contains(*path));
        let crowded = BTreeSet::from_iter(added.map(|path| partition_of(path)));
        let is_of_job = |own: &&OutputFile| {
            own.points.is_none() || own.made_by.iter().any(|part| alike.contains_key(&part.run))
        };
        let of_job = Vec::from_iter(record.files.iter().filter(is_of_job));
        let altered = self.folder.altered(of_job.iter().copied(), &found).await?;
        let is_fresh = |own: &OutputFile| {
            !altered.contains(&own.file.path)
                && !crowded.contains(&partition_of(&own.file.path))
                && (own.made_by.is_empty() || stands(own, record, &alike))
        };
        let fresh = BTreeSet::from_iter(
            of_job
                .iter()
                .filter(|own| is_fresh(own))
                .map(|own| &own.file.path),
        );

        let is_its_own = |own: &OutputFile| {
            own.points.is_none() || own.made_by.iter().any(|part| part.run == latest.id)
        };
        // A load keeps what was merged after it, but not what another load has put in its place.
        let is_of_later_load = |own: &&OutputFile| {
            let first = own.made_by.first().and_then(|part| record.run(part.run));
            first.is_some_and(|run| run.id > latest.id && !run.is_merge())
        };
        let later = record.files.iter().filter(is_of_later_load);
        let later = later.map(|own| partition_of(&own.file.path));
        let would_remove = later
            .chain(crowded.iter().copied())
            .flatten()
            .any(stands_for)
            || (latest.outputs.is_empty() && !crowded.is_empty());
        let is_whole = changes.is_empty()
            && !(latest.superseded || record.is_interrupted)
            && latest.unfinished.is_empty()
            && !would_remove
            && latest.outputs.iter().all(|path| fresh.contains(path))
            && of_job
                .iter()
                .all(|own| !is_its_own(own) || fresh.contains(&own.file.path));
        let has_content = |own: &OutputFile| {
            own.points != Some(0) && latest.outputs.binary_search(&own.file.path).is_ok()
        };
        let is_empty = is_whole && !record.files.iter().any(has_content);
        // The next merge supersedes this one, so it must reach all partitions.
        let kept = fresh
            .into_iter()
            .filter(|path| !is_whole && !latest.is_merge() && partition_of(path).is_some());
        let kept = Vec::from_iter(kept.cloned());
        let partitions = kept
            .iter()
            .filter_map(|path| partition_of(path))
            .map(str::to_owned)
            .collect();
        let is_outdated = |file: &&&OutputFile| {
            !latest.is_merge()
                && file.made_by.iter().any(|part| {
                    let mut changes = alike.get(&part.run).into_iter().flatten();
                    changes.any(|change| change.concerns(part))
                })
        };
        let outdated = of_job.iter().filter(is_outdated);
        let outdated = outdated.filter_map(|own| partition_of(&own.file.path));
        let outdated = outdated.map(str::to_owned).collect();
        self.results
            .entry(name.to_owned())
            .and_modify(|own| own.kept = kept);
        Ok(Freshness {
            is_whole,
            is_empty,
            partitions,
            outdated,
        })
    }

    /// What has changed in the inputs since a run, if that had this run's recipe and the same inputs.
    async fn changes_since(&self, name: &str, run: &Run) -> Result<Option<Vec<Change>>> {
        if self
            .results
            .get(name)
            .is_none_or(|own| own.recipe != run.recipe)
        {
            return Ok(None);
        }
        let mut changes = Vec::new();
        for then in &run.inputs {
            let now = self.heading(&then.name);
            let is_same =
                now.location == then.location && now.structure_sha256 == then.structure_sha256;
            match self.present(&then.name).await? {
                Some(present) if is_same => {
                    changes.extend(present.changes(then, &self.folder).await?)
                }
                _ => return Ok(None),
            }
        }
        Ok(Some(changes))
    }
}

/// Whether a file still has what one of the `alike` runs gave it, and nothing that went into that has changed.
fn stands(file: &OutputFile, record: &Record, alike: &BTreeMap<u64, Vec<Change>>) -> bool {
    let mut later: Vec<&Run> = Vec::new();
    for contribution in file.made_by.iter().rev() {
        let Some(run) = record.run(contribution.run) else {
            return false;
        };
        if let Some(changes) = alike.get(&run.id) {
            // A load is meant to be corrected by merges, unless those have its own sources with other scalars or settings.
            // A merge must win over all that came before it.
            let is_overwritten = later
                .iter()
                .any(|own| run.is_merge() || own.has_sources_of(run));
            return !is_overwritten
                && file.merged_into != Some(Stranger::Changed)
                && !changes.iter().any(|change| change.concerns(contribution));
        }
        later.push(run);
    }
    false
}
