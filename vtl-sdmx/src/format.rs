//! SDMX as a [`Format`]: where the general reader calls on this crate.

use std::sync::Arc;

use async_trait::async_trait;
use vtl_io::text::TextFile;
use vtl_io::{
    ChunkFilter, DatasetFile, Format, FormatWriter, InputFile, OpenFile, PreparedFile, ReadContext,
    SourceFiles, StructureHint, StructureReader,
};
use vtl_model::Structure;

use crate::data::{self, MessageHead, MessageSyntax, PreparedMessage, SentinelFilter};
use crate::publication::SdmxWriter;
use crate::{Result, structure};

/// The format. It reads and writes SDMX-ML, SDMX-JSON and SDMX-CSV.
pub struct Sdmx;

#[async_trait]
impl Format for Sdmx {
    async fn open_text(
        &self,
        file: &TextFile,
        expected: &[String],
    ) -> Result<Option<Arc<dyn OpenFile>>> {
        match MessageSyntax::of(&file.head, expected) {
            Some(syntax) => data::open(syntax, file.clone(), expected).await.map(Some),
            None => Ok(None),
        }
    }

    fn fallback_endings(&self) -> &'static [&'static str] {
        &["xml", "sdmx.json"]
    }

    /// Generic data comes first, since it names its dimensions and so needs no structure file.
    fn data_media_types(&self) -> &'static [&'static str] {
        &[
            "application/vnd.sdmx.genericdata+xml;version=2.1",
            "application/vnd.sdmx.structurespecificdata+xml;version=2.1",
            "application/vnd.sdmx.data+xml;version=3.0.0",
            "application/vnd.sdmx.data+csv;version=2.0.0",
            "application/vnd.sdmx.data+csv;version=1.0.0",
            "application/vnd.sdmx.data+json;version=2.0.0",
            "application/vnd.sdmx.data+json;version=1.0.0",
        ]
    }

    fn structure_media_types(&self) -> &'static [&'static str] {
        &[
            "application/vnd.sdmx.structure+xml;version=2.1",
            "application/vnd.sdmx.structure+xml;version=3.0.0",
            "application/vnd.sdmx.structure+json;version=2.0.0",
        ]
    }

    fn is_json_data(&self, content: &[u8]) -> bool {
        structure::is_json_data(content)
    }

    fn structure_reader(&self) -> Option<Box<dyn StructureReader>> {
        Some(Box::new(structure::Library::default()))
    }

    fn named_structure(&self, context: &ReadContext) -> Option<Structure> {
        data::named_structure(context)
    }

    async fn structure_hint(
        &self,
        file: &InputFile,
        expected: &[String],
        context: &ReadContext,
    ) -> Result<Option<StructureHint>> {
        let Some(head) = MessageHead::of(file, expected).await? else {
            return Ok(None);
        };
        let referred = head.referred_structure(&context.options.catalog);
        Ok(Some(
            referred.map_or(StructureHint::MayImply, StructureHint::RefersTo),
        ))
    }

    async fn refine_structure(
        &self,
        structure: &mut Structure,
        files: &Arc<SourceFiles>,
    ) -> Result<()> {
        let Some(details) = data::details_of(&files.context.options.catalog, structure) else {
            return Ok(());
        };
        data::settle_untyped_measures(structure, &details.untyped_measures, files).await;
        data::settle_loose_dates(structure, &details.loose_dates, files).await
    }

    async fn check_files(&self, structure: &Structure, files: &[DatasetFile<'_>]) -> Result<()> {
        data::review_folder(structure, files).await
    }

    fn chunk_filter(
        &self,
        context: &Arc<ReadContext>,
        structure: &Structure,
        file: &dyn PreparedFile,
        components: &[usize],
    ) -> Option<ChunkFilter> {
        // A message has made its own sentinels null.
        if file.downcast::<PreparedMessage>().is_some() {
            return None;
        }
        let sentinels = SentinelFilter::new(context, structure, components);
        if sentinels.is_empty() {
            return None;
        }
        Some(Box::new(move |chunk| sentinels.apply(chunk)))
    }

    fn writers(&self) -> &'static [&'static dyn FormatWriter] {
        &[&SdmxWriter::Csv, &SdmxWriter::Xml, &SdmxWriter::Json]
    }
}
