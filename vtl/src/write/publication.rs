//! The steps of writing: choosing what to compute, staging it, and publishing it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

use futures::TryStreamExt;
use futures::future::try_join;
use futures::stream::FuturesOrdered;
use vtl_analyzer::Assigned;
use vtl_engine::{Destination, PendingResult};
use vtl_io::{Replacements, WriteWarnings};
use vtl_model::{Diagnostic, codes, names, setting};

use super::{Output, Written, options, refuse_unfit_results};
use crate::error::usage;
use crate::record::{Freshness, RunRecorder};
use crate::{Program, Result, Selection};

/// The results of a run on their way into a folder. Nothing in it changes until [`Self::publish`].
pub(crate) struct Publication {
    /// The positions of the results that are to be computed.
    pub due: Vec<usize>,
    /// Each selected result, by its position.
    pub written: BTreeMap<usize, Written>,
    /// The positions of the results that are up to date, and have no points.
    pub still_empty: Vec<usize>,
    /// For each result, the stored partitions whose inputs have changed.
    outdated: BTreeMap<String, BTreeSet<String>>,
    /// `None` if all results are up to date.
    destination: Option<Destination>,
    recorder: Option<Arc<RunRecorder>>,
    warnings: WriteWarnings,
    replacements: Replacements,
    local_days: Arc<OnceLock<Vec<String>>>,
}

impl Publication {
    /// Finds what keeps the results from being written, before any is computed.
    pub async fn open(
        program: &mut Program,
        selection: &Selection,
        output: &Output,
    ) -> Result<Self> {
        let folder = output.out.as_ref();
        let folder = folder
            .ok_or_else(|| usage(format!("{} names no folder to write to", setting("out"))))?;
        let selected = program.select(selection)?;
        if selected.is_empty() {
            return Err(nothing_to_write().into());
        }
        let mut options = options(program, output)?;
        let mut recorder = None;
        if output.record || output.if_changed {
            recorder = Some(RunRecorder::new(program, &selected, output, folder).await?);
        }
        let (mut due, mut still_empty, mut written) = (Vec::new(), Vec::new(), BTreeMap::new());
        let mut outdated = BTreeMap::new();
        for &position in &selected {
            let result = &program.executable.results()[position];
            let (name, structure) = (result.name.clone(), program.executable.structure_of(result));
            // The structure of a pivot is not known yet.
            let replaces_any = options.replace_all || !options.replace.is_empty();
            let stands_for = |folder: &str| {
                structure.map_or(replaces_any, |own| options.stands_for(&name, own, folder))
            };
            let freshness = match &mut recorder {
                Some(recorder) if output.if_changed => {
                    recorder.freshness(&name, stands_for).await?
                }
                _ => Freshness::default(),
            };
            due.extend((!freshness.is_whole).then_some(position));
            still_empty.extend(freshness.is_empty.then_some(position));
            let own = Written {
                name: name.clone(),
                is_up_to_date: freshness.is_whole,
                partitions_up_to_date: freshness.partitions.len() as u64,
                ..Written::default()
            };
            written.insert(position, own);
            outdated.insert(name.clone(), freshness.outdated);
            options.up_to_date.insert(name, freshness.partitions);
        }
        let mut publication = Self {
            due,
            written,
            still_empty,
            outdated,
            destination: None,
            recorder: None,
            warnings: options.warnings.clone(),
            replacements: options.replacements.clone(),
            local_days: options.local_days.clone(),
        };
        let due = &publication.due;
        if due.is_empty() {
            return Ok(publication);
        }

        program.determine(due).await?;
        // A result that is up to date may be the one that the partitions are for.
        refuse_unfit_results(program, due, &options, due.len() == selected.len())?;
        let executable = &program.executable;
        executable
            .check_confidentiality(due, &options.format)
            .await?;
        if let Some(recorder) = recorder {
            let recorder = Arc::new(recorder.computing(executable, due));
            options.recorder = Some(recorder.clone());
            publication.recorder = Some(recorder);
        }
        let destination = Destination::open(executable, &program.stores, folder, options).await?;
        publication.destination = Some(destination);
        Ok(publication)
    }

    /// Computes every result that is due.
    pub async fn compute(&mut self, program: &Program) -> Result<()> {
        if self.due.is_empty() {
            return Ok(());
        }
        // The inputs are hashed meanwhile, on idle cores. If that fails, publishing tries again and gives the error.
        let recorder = self.recorder.clone();
        let hashing = async {
            if let Some(recorder) = recorder {
                _ = recorder.note_inputs().await;
            }
            Ok(())
        };
        try_join(self.stage_all(program), hashing).await.map(drop)
    }

    /// Small results are written side by side.
    async fn stage_all(&mut self, program: &Program) -> Result<()> {
        let mut staged = Vec::new();
        let mut writing = FuturesOrdered::new();
        let mut execution = program.executable.execute(&self.due).await?;
        loop {
            let next = execution.next().await;
            let others = match next {
                Ok(Some(_)) => execution.room_for_others(),
                _ => 0,
            };
            // The earlier results go first, so that an error of theirs is the one that is reported.
            while writing.len() > others {
                staged.extend(writing.try_next().await?);
            }
            let Some(result) = next? else { break };
            let position = self.due[result.position()];
            writing.push_back(self.stage(&program.executable, position, result));
            if writing.len() > others {
                staged.extend(writing.try_next().await?);
            }
        }
        drop(writing);
        staged.into_iter().for_each(|own| self.count(own));
        Ok(())
    }

    /// Computes the result at this position into the staging area. What it returns is for [`Self::count`].
    pub async fn stage(
        &self,
        executable: &vtl_engine::Executable,
        position: usize,
        rows: PendingResult,
    ) -> Result<(usize, Option<u64>), Diagnostic> {
        let result = &executable.results()[position];
        let Some(destination) = &self.destination else {
            return Err(Diagnostic::new(codes::ENGINE_FAULT, "no result is due"));
        };
        let points = match result.value {
            Assigned::Scalar(_) => destination
                .write_scalar(&result.name, rows)
                .await
                .map(|()| None),
            _ => destination
                .write_dataset(&result.name, rows)
                .await
                .map(Some),
        };
        Ok((position, points?))
    }

    pub fn count(&mut self, (position, points): (usize, Option<u64>)) {
        self.written.entry(position).or_default().points = points;
    }

    /// Puts the staged results in place. Returns all selected results, in written order.
    pub async fn publish(mut self, program: &Program) -> Result<Vec<Written>> {
        if let Some(recorder) = &self.recorder
            && let Err(error) = recorder.note_inputs().await
        {
            self.abandon().await;
            return Err(error.into());
        }
        self.local_days
            .get_or_init(|| program.executable.local_days());
        if let Some(destination) = self.destination {
            destination.publish().await?;
        }
        program.messenger.warn(self.warnings.take());
        let mut replaced: BTreeMap<String, Vec<_>> = BTreeMap::new();
        for (name, replacement) in self.replacements.take() {
            replaced.entry(name).or_default().push(replacement);
        }
        let mut written = Vec::from_iter(self.written.into_values());
        for own in &mut written {
            own.replaced = replaced.remove(&own.name).unwrap_or_default();
            let mut left = self.outdated.remove(&own.name).unwrap_or_default();
            for partition in own.replaced.iter().flat_map(|own| &own.partition) {
                left.remove(partition);
            }
            program
                .messenger
                .warn(outdated_partitions(&own.name, &left));
        }
        tracing::info!(results = self.due.len(), "published");
        Ok(written)
    }

    pub async fn abandon(self) {
        if let Some(destination) = self.destination {
            destination.abandon().await;
        }
    }
}

fn nothing_to_write() -> Diagnostic {
    let message = "there is nothing to write, since no result is assigned with `<-`";
    Diagnostic::new(codes::NOTHING_TO_WRITE, message)
        .with_help(format!("`{}` writes the `:=` results too", setting("all")))
}

/// A run keeps the partitions for which it has no point, also where it once had some.
fn outdated_partitions(result: &str, partitions: &BTreeSet<String>) -> Option<Diagnostic> {
    let message = format!(
        "{result} keeps {}, although the inputs have changed and no longer give such points",
        names::list(partitions)
    );
    let help = format!(
        "to remove them, name them with `{}`, or give `{}`",
        setting("replace"),
        setting("replace-all")
    );
    (!partitions.is_empty())
        .then(|| Diagnostic::new(codes::OUTDATED_PARTITIONS, message).with_help(help))
}
