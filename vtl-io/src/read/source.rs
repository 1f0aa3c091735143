//! An input whose structure is settled.

mod structure;

use std::sync::Arc;

use futures::StreamExt;
use tokio::sync::OnceCell;
use vtl_model::{Diagnostic, Structure, names};

use super::folder::definitions_in;
use super::inference::check_width;
use super::listing::{FileListing, Listed, list};
use super::partitions::{self, Segment};
use super::sifting::Sifted;
use super::times_as_text::untyped_strings;
use super::{
    Condition, Declarations, InputFaults, OpenFile, ReadContext, ReadOptions, Result, Table,
    preparing, tasks,
};
use crate::text::TextOptions;
use crate::{Formats, InputFile, Location, Stores};

/// How many files are opened at once. A store's answers take far longer than their decoding.
pub(super) const FILES_AT_ONCE: usize = 32;

/// A file, a folder tree or a glob, and the structure to read it as.
#[derive(Clone)]
pub struct Source {
    pub(super) files: Arc<SourceFiles>,
    structure: Structure,
    origin: StructureOrigin,
    /// The components that are Strings only because nothing gives them a type.
    pub(super) untyped: Vec<usize>,
}

/// Where a source's structure comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StructureOrigin {
    Declared,
    /// The file states it, as the Parquet files that we write do.
    Stored,
    /// A `NAME.json` beside the data.
    Beside,
    /// It follows from the setting `id` and the files' own types.
    Inferred,
    /// As `Inferred`, with identifiers that are only a guess.
    Drafted,
}

type Opened = OnceCell<Arc<dyn OpenFile>>;

/// A data set's files, each opened at most once.
pub struct SourceFiles {
    pub context: Arc<ReadContext>,
    pub(super) location: Location,
    listing: OnceCell<(Arc<FileListing>, Vec<Opened>)>,
    /// What can be read of them, if faults are set aside.
    sifted: OnceCell<Sifted>,
}

impl Source {
    /// Settles the structure: the declared one, else one that the first file states, else that in `NAME.json` beside
    /// the data, else one from `id` and the files' own types. With a declared structure, nothing is read yet.
    ///
    /// A dataflow in [`ReadOptions::catalog`] counts as declared if the name is its name, or if the data refers to it or
    /// fits only it.
    pub async fn open(
        stores: &Stores,
        name: &str,
        path_or_url: &str,
        declared: Option<Structure>,
        declarations: &Declarations,
        options: &ReadOptions,
    ) -> Result<Self> {
        Self::open_at(
            stores.locate(path_or_url)?,
            name,
            declared,
            declarations,
            options,
        )
        .await
    }

    /// As [`Self::open`], for what a [`DataFolder`](super::DataFolder) has found.
    pub async fn open_at(
        location: Location,
        name: &str,
        declared: Option<Structure>,
        declarations: &Declarations,
        options: &ReadOptions,
    ) -> Result<Self> {
        Self::settle(
            SourceFiles::in_their_dialect(location, name, options).await,
            declared,
            declarations,
            false,
        )
        .await
    }

    /// As [`Self::open_at`], but a bare table gets a drafted structure in place of an error.
    pub async fn open_or_draft(
        location: Location,
        name: &str,
        declared: Option<Structure>,
        declarations: &Declarations,
        options: &ReadOptions,
    ) -> Result<Self> {
        Self::settle(
            SourceFiles::in_their_dialect(location, name, options).await,
            declared,
            declarations,
            true,
        )
        .await
    }

    pub(super) async fn settle(
        files: Arc<SourceFiles>,
        declared: Option<Structure>,
        declarations: &Declarations,
        drafts: bool,
    ) -> Result<Self> {
        let name = &files.context.name;
        let (mut structure, origin) = match declared.or_else(|| files.named_structure()) {
            Some(structure) => (structure, StructureOrigin::Declared),
            None => match files.own_structure(declarations).await? {
                Some(found) => found,
                None => files.inferred_structure(declarations, drafts).await?,
            },
        };
        check_width(name, structure.components.len())?;
        for format in files.formats().all() {
            format.refine_structure(&mut structure, &files).await?;
        }
        let (structure, warning) = declarations.apply(name, structure)?;
        if let Some(warning) = warning {
            files.context.warn(warning);
        }
        let untyped = untyped_strings(&structure, origin, declarations);
        Ok(Self {
            files,
            structure,
            origin,
            untyped,
        })
    }

    pub fn structure(&self) -> &Structure {
        &self.structure
    }

    pub fn location(&self) -> &Location {
        &self.files.location
    }

    pub fn origin(&self) -> StructureOrigin {
        self.origin
    }

    /// The warnings and notices that have not been taken yet, here or from one of its tables.
    pub fn take_warnings(&self) -> Vec<Diagnostic> {
        self.files.context.take_warnings()
    }

    /// The components whose local midnights have been read as days.
    pub fn local_days(&self) -> Vec<String> {
        self.files.context.local_days()
    }

    /// How it is read, as labels and values. Of several files, the first stands for all.
    pub async fn facts(&self) -> Result<Vec<(&'static str, String)>> {
        let files = &self.files.listing().await?.files;
        let mut facts = Vec::new();
        if files.len() > 1 {
            facts.extend([
                ("files", files.len().to_string()),
                ("first file", files[0].file.name.clone()),
            ]);
        }
        if !files[0].partition.is_empty() {
            facts.push((
                "partitioned by",
                names::list(files[0].partition.iter().map(|segment| &segment.name)),
            ));
        }
        facts.extend(self.first_file().await?.facts());
        Ok(facts)
    }

    /// Opens the first file, which stands for all of them.
    pub async fn first_file(&self) -> Result<Arc<dyn OpenFile>> {
        let names = self
            .structure
            .components
            .iter()
            .map(|component| component.name.clone());
        self.files.clone().open(0, names.collect()).await
    }

    /// Reads every footer and pre-scans every text file, in parallel.
    pub async fn prepare(&self) -> Result<Arc<Table>> {
        self.prepare_where(&[]).await
    }

    /// As [`Self::prepare`], for scans that all have these conditions. The files of a partition that they rule out are
    /// in no scan of the table, and are opened only if they must settle the decimal mark.
    pub async fn prepare_where(&self, conditions: &[Condition]) -> Result<Arc<Table>> {
        if self.files.context.options.sets_aside {
            return Ok(self.sifted().await?.table.clone());
        }
        let table = preparing::prepare(&self.files, &self.structure, conditions).await?;
        // A filter must not turn the `1.234` of a lake with decimal commas into a fraction.
        if table.needs_pruned_files() {
            preparing::prepare(&self.files, &self.structure, &[]).await?;
        }
        Ok(table)
    }

    /// The same data, read so that its faults are set aside. `reporter` names the identifier that says whose they are.
    #[must_use]
    pub fn setting_aside(&self, reporter: Option<&str>) -> Self {
        let context = &self.files.context;
        if context.options.sets_aside && context.options.reporter.as_deref() == reporter {
            return self.clone();
        }
        let options = ReadOptions {
            sets_aside: true,
            reporter: reporter.map(str::to_owned),
            ..context.options.clone()
        };
        let files = SourceFiles::new(self.location().clone(), &context.name, &options);
        // A pipe cannot be read again.
        if let Some((listing, _)) = self.files.listing.get() {
            _ = files.listing.set(unopened(listing.clone()));
        }
        Self {
            files,
            ..self.clone()
        }
    }

    /// What keeps rows and files from being read, if [`ReadOptions::sets_aside`]. Finding them reads all rows.
    pub async fn faults(&self) -> Result<Arc<InputFaults>> {
        match self.files.context.options.sets_aside {
            true => Ok(self.sifted().await?.faults.clone()),
            false => Ok(Arc::default()),
        }
    }

    async fn sifted(&self) -> Result<&Sifted> {
        let sift = || preparing::prepare_past_faults(&self.files, &self.structure);
        self.files.sifted.get_or_try_init(sift).await
    }
}

fn unopened(listing: Arc<FileListing>) -> (Arc<FileListing>, Vec<Opened>) {
    let cells = listing.files.iter().map(|_| OnceCell::new()).collect();
    (listing, cells)
}

/// The name of the data set at a location, for want of another: that of the file, without its endings.
pub fn default_name(location: &Location, formats: Formats) -> String {
    let name = location.path().filename().unwrap_or_default();
    formats
        .data_stem(name)
        .or_else(|| formats.archive_stem(name))
        .or_else(|| formats.fallback_stem(name))
        .or_else(|| name.rsplit_once('.').map(|(stem, _)| stem))
        .unwrap_or(name)
        .to_owned()
}

impl SourceFiles {
    fn new(location: Location, name: &str, options: &ReadOptions) -> Arc<Self> {
        Arc::new(Self {
            context: Arc::new(ReadContext::new(name, options)),
            location,
            listing: OnceCell::new(),
            sifted: OnceCell::new(),
        })
    }

    /// One file that is at hand.
    pub(super) fn of_file(file: InputFile, root: Location, options: &ReadOptions) -> Arc<Self> {
        let files = Self::new(root.clone(), &file.name, options);
        _ = files.listing.set(unopened(Arc::new(FileListing {
            root,
            is_glob: false,
            files: vec![Listed {
                file,
                partition: Vec::new(),
                logged: None,
            }],
        })));
        files
    }

    /// Opens the files with the options that suit them. The options for text hold for all inputs of a run, and would
    /// misread a result that we wrote.
    async fn in_their_dialect(location: Location, name: &str, options: &ReadOptions) -> Arc<Self> {
        let files = Self::new(location, name, options);
        if options.text == TextOptions::default()
            || files.is_our_text().await.is_none_or(|is_ours| !is_ours)
        {
            return files;
        }
        Self::new(
            files.location.clone(),
            name,
            &ReadOptions {
                text: TextOptions::default(),
                ..options.clone()
            },
        )
    }

    /// Whether the data is a result that vtl wrote as text; `None` if nothing tells.
    /// What cannot be read is reported when it is needed.
    async fn is_our_text(&self) -> Option<bool> {
        let beside = definitions_in(
            &self.location.parent()?,
            &default_name(&self.location, self.formats()),
            self.formats(),
        )
        .await
        .ok()??;
        let layout = beside.layout.filter(|layout| layout.format != "parquet")?;
        let files = &self.listing().await.ok()?.files;
        Some(match layout.bytes {
            Some(bytes) => matches!(&files[..], [only] if only.file.size == bytes),
            None => files.iter().all(|file| !file.partition.is_empty()),
        })
    }

    async fn listed(&self) -> Result<&(Arc<FileListing>, Vec<Opened>)> {
        let with_cells = |listing| unopened(Arc::new(listing));
        self.listing
            .get_or_try_init(|| async { list(&self.location, &self.context).await.map(with_cells) })
            .await
    }

    pub(super) async fn listing(&self) -> Result<&FileListing> {
        Ok(&self.listed().await?.0)
    }

    pub(super) async fn open(
        self: Arc<Self>,
        index: usize,
        expected: Arc<[String]>,
    ) -> Result<Arc<dyn OpenFile>> {
        let (listing, cells) = self.listed().await?;
        cells[index]
            .get_or_try_init(|| listing.files[index].open(&expected, &self.context))
            .await
            .cloned()
    }

    /// The version of the table, if its log has been read.
    pub(super) fn table_version(&self) -> Option<u64> {
        Some(self.listing.get()?.0.logged()?.schema.version)
    }

    pub(super) fn opened(&self) -> usize {
        self.listing.get().map_or(0, |(_, cells)| {
            cells.iter().filter(|cell| cell.initialized()).count()
        })
    }

    /// What the folders above the files' root say, as in `lake/REF_AREA=DE/*.parquet`.
    pub(super) fn outer_partition(listing: &FileListing) -> Vec<Segment> {
        let names: Vec<_> = listing.root.path().parts().collect();
        let is_file = listing.files[0].file.name == listing.root.to_string();
        partitions::segments(
            names[..names.len().saturating_sub(is_file.into())]
                .iter()
                .map(AsRef::as_ref),
        )
    }

    pub(super) fn formats(&self) -> Formats {
        self.context.options.formats
    }

    /// The first of the files, unopened.
    pub async fn first(&self) -> Result<&InputFile> {
        Ok(&self.listing().await?.files[0].file)
    }

    /// Opens all the files, or those that can be if faults are set aside. `expected` has the names of the components
    /// that were declared.
    pub async fn open_all(
        self: &Arc<Self>,
        expected: Arc<[String]>,
    ) -> Result<Vec<Arc<dyn OpenFile>>> {
        let opened = self.open_listed(expected).await?;
        Ok(opened.into_iter().map(|(_, open)| open).collect())
    }

    async fn open_listed(
        self: &Arc<Self>,
        expected: Arc<[String]>,
    ) -> Result<Vec<(&Listed, Arc<dyn OpenFile>)>> {
        let files = &self.listing().await?.files;
        // A log states the columns of all its files, so none is opened before it is known to be needed.
        if let Some(entry) = &files[0].logged {
            return Ok(vec![(&files[0], entry.columns_only())]);
        }
        let jobs = (0..files.len()).map(|index| self.clone().open(index, expected.clone()));
        let mut outcomes = tasks::outcomes(jobs.collect(), FILES_AT_ONCE);
        let (mut opened, mut first_error) = (Vec::new(), None);
        for listed in files {
            match outcomes.next().await {
                Some(Ok(open)) => opened.push((listed, open)),
                Some(Err(error)) if self.context.options.sets_aside => {
                    _ = first_error.get_or_insert(error)
                }
                Some(Err(error)) => return Err(error),
                None => break,
            }
        }
        first_error
            .filter(|_| opened.is_empty())
            .map_or(Ok(opened), Err)
    }
}
