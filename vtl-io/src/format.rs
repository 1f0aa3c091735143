//! What a file format implements, and the list of the formats that a program knows.
//!
//! Parquet and the JSON structure files are built in. Every method of [`Format`] has a default, so a simple input
//! format implements only [`Format::endings`] and one of [`Format::open_binary`] and [`Format::open_text`].

use std::fmt::{self, Debug, Display};
use std::sync::Arc;

use async_trait::async_trait;
use vtl_model::{Catalog, Structure, Value};

use crate::text::TextFile;
use crate::{
    Archive, Chunk, FormatWriter, InputFile, LogReader, OpenFile, OutputFormat, PreparedFile,
    ReadContext, Result, SourceFiles, StructureFiles,
};

/// A file format. Formats are asked in the order of their list, and the first to answer wins.
#[async_trait]
pub trait Format: Sync {
    /// The endings by which a data folder is searched for its files, in lower case and without the first dot.
    fn endings(&self) -> &'static [&'static str] {
        &[]
    }

    /// Endings that other files than data have too. Such a file is a data set only beside its `NAME.json`, and if
    /// nothing else has its name.
    fn fallback_endings(&self) -> &'static [&'static str] {
        &[]
    }

    /// The media types to ask a web service for when data is wanted, the best first.
    fn data_media_types(&self) -> &'static [&'static str] {
        &[]
    }

    /// The same, when structures are wanted.
    fn structure_media_types(&self) -> &'static [&'static str] {
        &[]
    }

    /// Opens a file if `head`, its first 256 bytes, shows that it is in this format.
    async fn open_binary(
        &self,
        _file: &InputFile,
        _head: &[u8],
        _context: &Arc<ReadContext>,
    ) -> Result<Option<Arc<dyn OpenFile>>> {
        Ok(None)
    }

    /// Opens a ZIP archive if it is a document in this format. `expected` is as for [`Self::open_text`].
    async fn open_archive(
        &self,
        _archive: &Archive,
        _expected: &[String],
        _context: &Arc<ReadContext>,
    ) -> Result<Option<Arc<dyn OpenFile>>> {
        Ok(None)
    }

    /// Opens a text file if it is in this format. `expected` has the names of the components that were declared.
    async fn open_text(
        &self,
        _file: &TextFile,
        _expected: &[String],
    ) -> Result<Option<Arc<dyn OpenFile>>> {
        Ok(None)
    }

    /// The reader of its logs, if this is a format of tables that have one.
    fn log_reader(&self) -> Option<&dyn LogReader> {
        None
    }

    /// Whether a JSON file is data in this format, and so describes no other file.
    fn is_json_data(&self, _content: &[u8]) -> bool {
        false
    }

    /// The names of the columns of a file that starts with `head`, and that an earlier run may have written.
    fn column_names(&self, _head: &[u8]) -> Option<Vec<String>> {
        None
    }

    /// A reader for the format's own structure files.
    fn structure_reader(&self) -> Option<Box<dyn StructureReader>> {
        None
    }

    /// The structure that the catalog has for a data set, under a name that only this format understands.
    fn named_structure(&self, _context: &ReadContext) -> Option<Structure> {
        None
    }

    /// What the start of a text file in this format tells of its structure. No row is read for it.
    async fn structure_hint(
        &self,
        _file: &InputFile,
        _expected: &[String],
        _context: &ReadContext,
    ) -> Result<Option<StructureHint>> {
        Ok(None)
    }

    /// Settles what one of the format's structure files has left to the data.
    async fn refine_structure(
        &self,
        _structure: &mut Structure,
        _files: &Arc<SourceFiles>,
    ) -> Result<()> {
        Ok(())
    }

    /// Refuses a data set whose files contradict each other. They may be in several formats.
    async fn check_files(&self, _structure: &Structure, _files: &[DatasetFile<'_>]) -> Result<()> {
        Ok(())
    }

    /// What the format's structure files do to the values of these components, in a `file` of any format.
    fn chunk_filter(
        &self,
        _context: &Arc<ReadContext>,
        _structure: &Structure,
        _file: &dyn PreparedFile,
        _components: &[usize],
    ) -> Option<ChunkFilter> {
        None
    }

    /// A writer for each form in which results can be written.
    fn writers(&self) -> &'static [&'static dyn FormatWriter] {
        &[]
    }
}

/// Changes the values of a chunk, and keeps its rows and types.
pub type ChunkFilter = Box<dyn Fn(Chunk) -> Result<Chunk> + Send>;

/// What the start of a file tells of its structure.
pub enum StructureHint {
    /// The file refers to this structure in the catalog.
    RefersTo(Structure),
    /// [`OpenFile::implied_structure`] may find one, by reading the file.
    MayImply,
}

/// One prepared file of a data set.
pub struct DatasetFile<'a> {
    pub name: &'a str,
    pub prepared: &'a dyn PreparedFile,
    /// The components that its folders' names give, by their position in the structure.
    pub partition: &'a [(usize, Value)],
}

/// Gathers the structure files of one format, which may refer to each other.
pub trait StructureReader: Debug + Send {
    /// Takes in a file if it is in this format, and says whether it was. `source` names it in messages.
    fn add(&mut self, source: &str, content: &[u8]) -> Result<bool>;

    /// Adds what the files define to a catalog.
    fn finish(self: Box<Self>, catalog: &mut Catalog) -> Result<()>;
}

/// The formats that a program knows besides Parquet. The default is none.
#[derive(Clone, Copy, Default)]
pub struct Formats(&'static [&'static dyn Format]);

impl Formats {
    pub const fn new(formats: &'static [&'static dyn Format]) -> Self {
        Self(formats)
    }

    /// The output format of this name, such as `parquet`.
    pub fn output_format(self, name: &str) -> Option<OutputFormat> {
        if name == OutputFormat::PARQUET.name {
            return Some(OutputFormat::PARQUET);
        }
        self.writer(name).map(FormatWriter::format)
    }

    /// Everything that one structure file defines, in any of the formats.
    pub fn parse_structure_file(self, source: impl Display, content: &[u8]) -> Result<Catalog> {
        let mut files = StructureFiles::new(self);
        files.add(source, content)?;
        files.finish()
    }

    pub(crate) fn all(self) -> &'static [&'static dyn Format] {
        self.0
    }

    pub(crate) fn writer(self, name: &str) -> Option<&'static dyn FormatWriter> {
        let mut writers = self.0.iter().flat_map(|format| format.writers());
        writers.find(|writer| writer.format().name == name).copied()
    }

    /// The endings under which a run looks for its inputs.
    pub(crate) fn endings(self) -> impl Iterator<Item = &'static str> {
        let others = self.0.iter().flat_map(|format| format.endings());
        std::iter::once("parquet").chain(others.copied())
    }

    /// An archive's name without its endings, as `A` for `A.zip` and for `A.csv.zip`.
    pub(crate) fn archive_stem(self, name: &str) -> Option<&str> {
        let (stem, ending) = name.rsplit_once('.')?;
        ending
            .eq_ignore_ascii_case("zip")
            .then(|| self.data_stem(stem).unwrap_or(stem))
    }

    pub(crate) fn fallback_endings(self) -> impl Iterator<Item = &'static str> {
        let all = self.0.iter().flat_map(|format| format.fallback_endings());
        all.copied()
    }

    pub(crate) fn data_media_types(self) -> Vec<&'static str> {
        self.0
            .iter()
            .flat_map(|format| format.data_media_types())
            .copied()
            .collect()
    }

    pub(crate) fn structure_media_types(self) -> Vec<&'static str> {
        self.0
            .iter()
            .flat_map(|format| format.structure_media_types())
            .copied()
            .collect()
    }

    /// A file's name without its ending, if that is one of a data file.
    pub(crate) fn data_stem(self, name: &str) -> Option<&str> {
        self.endings().find_map(|known| stem_before(known, name))
    }

    /// Likewise for one of the [`Format::fallback_endings`].
    pub(crate) fn fallback_stem(self, name: &str) -> Option<&str> {
        self.fallback_endings()
            .find_map(|known| stem_before(known, name))
    }

    pub(crate) fn is_json_data(self, content: &[u8]) -> bool {
        self.0.iter().any(|format| format.is_json_data(content))
    }

    pub(crate) fn column_names(self, head: &[u8]) -> Vec<String> {
        self.0
            .iter()
            .find_map(|format| format.column_names(head))
            .unwrap_or_default()
    }
}

fn stem_before<'a>(known: &str, name: &'a str) -> Option<&'a str> {
    let (stem, ending) = name.split_at_checked(name.len().checked_sub(known.len())?)?;
    stem.strip_suffix('.')
        .filter(|_| ending.eq_ignore_ascii_case(known))
}

impl Debug for Formats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.endings()).finish()
    }
}
