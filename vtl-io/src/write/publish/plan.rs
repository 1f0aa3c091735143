//! Works out the changes that put one staged result in place of what the folder has.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use futures::{StreamExt, stream};
use vtl_model::Diagnostic;

use super::{FolderChange, FolderChanges, Staged, first_file};
use crate::sha256;
use crate::write::existing::{ExistingOutput, NO_ROWS, OldFolder, ResultForm, is_data};
use crate::write::file::FinishedFile;
use crate::write::peek::OldFile;
use crate::write::scope::PartitionScope;
use crate::write::stage::{Content, StagingArea};
use crate::write::uniform::Harmonizer;
use crate::write::{
    Contents, Replacement, ResultChanges, WriteOptions, WrittenFile, partition_name,
};

const COUNTED_AT_ONCE: usize = 8;

#[derive(Default)]
pub(super) struct Plan {
    pub changes: FolderChanges,
    pub files: ResultChanges,
    pub replaced: Vec<Replacement>,
}

pub(super) struct Planner<'a> {
    name: &'a str,
    stage: &'a Arc<StagingArea>,
    existing: &'a ExistingOutput,
    options: &'a WriteOptions,
    plan: Plan,
    /// The stored files that go, by the position of their entry in `plan.replaced`.
    to_count: Vec<(usize, OldFile)>,
}

impl<'a> Planner<'a> {
    pub fn new(
        name: &'a str,
        stage: &'a Arc<StagingArea>,
        existing: &'a ExistingOutput,
        options: &'a WriteOptions,
    ) -> Self {
        Self {
            name,
            stage,
            existing,
            options,
            plan: Plan::default(),
            to_count: Vec::new(),
        }
    }

    pub async fn plan(mut self, mut staged: Staged) -> Result<Plan, Diagnostic> {
        let (name, existing, options) = (self.name, self.existing, self.options);
        let stale = existing.stale_files(name, &staged.shape, options).await?;
        let description = format!("{name}.json");
        let mut old_files = stale.clone();
        let files = staged.file.iter().chain(staged.partitions.values());
        let points = files.map(|file| file.rows).sum();
        if let ResultForm::Folder {
            structure,
            by,
            files,
            scope,
        } = &staged.shape
        {
            let harmonizer = Harmonizer {
                name,
                structure,
                layout: files,
                stage: self.stage,
                options,
            };
            let mut old = existing.old_folder(name, structure, by, options).await?;
            let kept = self.replace_partitions(&mut old, &staged.partitions, scope);
            let new = staged.partitions.values_mut().collect();
            for (path, file) in harmonizer.harmonize(new, kept).await? {
                self.put(format!("{name}/{path}"), file, Contents::Unchanged);
            }
            self.change_folder(staged.partitions, staged.file, old, scope);
            let changes = self.plan.changes.iter();
            self.plan.files.removed = changes
                .flat_map(FolderChange::old_partition_files)
                .collect();
            for path in &self.plan.files.removed {
                existing
                    .protect_input(name, path, &options.read_files)
                    .await?;
            }
        } else if let Some(file) = staged.file {
            // If the run is killed, new rows must not be left under a description of other components.
            if existing.describes_otherwise(name, &staged.json).await? {
                let path = description.clone();
                self.plan.changes.push(FolderChange::Remove { path });
            }
            let path = format!("{name}.{}", options.format.extension());
            old_files.extend(existing.files.get(&path).cloned());
            let contents = self.contents(&file, !old_files.is_empty());
            self.put(path, file, contents);
        }
        if !old_files.is_empty() {
            let mut files = Vec::new();
            for path in old_files {
                // A link that leads nowhere is replaced, and had no points.
                files.extend(OldFile::at(existing.folder.child(&path)?).await);
            }
            self.note_replacement(None, files, points);
        }
        // The old description is what proves that a stale file is ours, so it goes last.
        for path in stale {
            self.plan.changes.push(FolderChange::Remove { path });
        }
        self.describe(description, staged.json);
        self.finish().await
    }

    /// Notes the stored partitions that go, and returns the files of the others.
    fn replace_partitions(
        &mut self,
        old: &mut OldFolder,
        new: &BTreeMap<String, FinishedFile>,
        scope: &PartitionScope,
    ) -> Vec<(String, OldFile)> {
        let mut kept = Vec::new();
        for (partition, files) in std::mem::take(&mut old.data) {
            let after = new.get(&partition).map(|file| file.rows);
            if after.is_some() || scope.removes(&partition) {
                let files = files.into_iter().map(|(_, file)| file).collect();
                self.note_replacement(Some(partition), files, after.unwrap_or(0));
            } else {
                kept.extend(files);
            }
        }
        kept
    }

    fn change_folder(
        &mut self,
        partitions: BTreeMap<String, FinishedFile>,
        no_rows: Option<FinishedFile>,
        mut old: OldFolder,
        scope: &PartitionScope,
    ) {
        let (name, options) = (self.name, self.options);
        let extension = options.format.extension();
        let remove = |(folder, old)| FolderChange::RemovePartition {
            folder: format!("{name}/{folder}"),
            old,
        };
        let ends_empty =
            partitions.is_empty() && old.partitions.keys().all(|own| scope.removes(own));
        let placeholder = format!("{NO_ROWS}.{extension}");
        for file in &old.placeholders {
            if !(ends_empty && *file == placeholder) {
                let path = format!("{name}/{file}");
                self.plan.changes.push(FolderChange::Remove { path });
            }
        }
        let mut puts = Vec::new();
        let mut misspelt = Vec::new();
        for (folder, new) in partitions {
            // Keeping the old spelling and the old file's name makes the replacement a single step.
            let spellings = old.partitions.remove(&folder).unwrap_or_default();
            let contents = self.contents(&new, !spellings.is_empty());
            let mut spellings = spellings.into_iter().peekable();
            let (folder, old) = spellings
                .next_if(|(old, _)| options.merge || !partition_name::is_misread(old))
                .unwrap_or((folder, vec![]));
            misspelt.extend(spellings.map(remove));
            let file = old
                .iter()
                .find(|file| is_data(file) && !file.contains('/') && file.ends_with(extension));
            let file = file.cloned().unwrap_or_else(|| first_file(extension));
            let folder = format!("{name}/{folder}");
            puts.push(FolderChange::PutPartition {
                content: self.note_written(format!("{folder}/{file}"), new, contents),
                folder,
                file,
                old,
                is_merged: options.merge,
            });
        }
        // If the run is killed, rows are missing rather than doubled, unless they could not be computed again.
        let (first, second) = match options.merge {
            true => (puts, misspelt),
            false => (misspelt, puts),
        };
        self.plan.changes.extend(first.into_iter().chain(second));
        let gone = old
            .partitions
            .into_iter()
            .filter(|(own, _)| scope.removes(own));
        let gone = gone.flat_map(|(_, spellings)| spellings).map(remove);
        self.plan.changes.extend(gone);
        if let Some(file) = no_rows.filter(|_| ends_empty) {
            self.put(format!("{name}/{placeholder}"), file, Contents::Points(0));
        }
    }

    fn contents(&self, file: &FinishedFile, replaces_any: bool) -> Contents {
        match self.options.merge && replaces_any {
            true => Contents::Merged(file.rows),
            false => Contents::Points(file.rows),
        }
    }

    fn put(&mut self, path: String, file: FinishedFile, contents: Contents) {
        let content = self.note_written(path.clone(), file, contents);
        self.plan.changes.push(FolderChange::Put { path, content });
    }

    fn describe(&mut self, path: String, json: String) {
        let file = FinishedFile {
            size: json.len() as u64,
            sha256: self.stage.hashes.then(|| sha256(json.as_bytes())),
            content: Content::text(json),
            rows: 0,
            crc32: None,
        };
        self.put(path, file, Contents::Description);
    }

    fn note_written(&mut self, path: String, file: FinishedFile, contents: Contents) -> Content {
        self.plan.files.written.push(WrittenFile {
            path,
            size: file.size,
            sha256: file.sha256,
            contents,
        });
        file.content
    }

    fn note_replacement(&mut self, partition: Option<String>, files: Vec<OldFile>, after: u64) {
        let position = self.plan.replaced.len();
        self.to_count
            .extend(files.into_iter().map(|file| (position, file)));
        self.plan.replaced.push(Replacement {
            partition,
            before: Some(0),
            after,
        });
    }

    /// Counts the points that go, and lists the files that do.
    async fn finish(self) -> Result<Plan, Diagnostic> {
        let mut plan = self.plan;
        let structure = match self.to_count.iter().all(|(_, file)| file.is_parquet()) {
            true => None,
            false => self.existing.recorded_structure(self.name).await?,
        };
        let (structure, options) = (structure.as_ref(), self.options);
        let mut counts = Vec::new();
        for (position, file) in self.to_count {
            counts.push(async move { (position, file.rows(structure, options).await) });
        }
        let mut counts = stream::iter(counts).buffer_unordered(COUNTED_AT_ONCE);
        while let Some((position, rows)) = counts.next().await {
            let before = &mut plan.replaced[position].before;
            *before = before.zip(rows).map(|(sum, rows)| sum + rows);
        }
        for change in &plan.changes {
            if let FolderChange::Remove { path } = change {
                plan.files.removed.push(path.clone());
            }
        }
        let written = BTreeSet::from_iter(plan.files.written.iter().map(|file| &file.path));
        plan.files.removed.retain(|path| !written.contains(path));
        plan.files.name = self.name.to_owned();
        Ok(plan)
    }
}
