//! Where a table's text is read from: its file, memory, or a temporary file if it had to be unpacked or recoded.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use vtl_common::SpillFile;
use vtl_model::{Diagnostic, codes, setting};

use super::Places;
use crate::{FileOrigin, InputFile, ReadContext, ReadOptions, Result};

/// The text that one data set keeps in memory, however many files it has.
const MOST_HELD: u64 = 2 << 20;

/// What the text files of one data set share, so that a folder of thousands needs little memory and one open file.
#[derive(Debug)]
pub(crate) struct TextSpool {
    held: AtomicU64,
    file: SpillFile,
}

impl TextSpool {
    pub fn new(options: &ReadOptions) -> Self {
        Self {
            held: AtomicU64::new(0),
            file: SpillFile::new(options.spill_folder()),
        }
    }

    fn may_hold(&self, bytes: u64) -> bool {
        let more = |held: u64| held.checked_add(bytes).filter(|held| *held <= MOST_HELD);
        self.held
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, more)
            .is_ok()
    }
}

fn with_spool<T>(
    context: &ReadContext,
    name: &str,
    work: impl FnOnce(&SpillFile) -> io::Result<T>,
) -> Result<T> {
    let file = &context.spool.file;
    work(file).map_err(|error| {
        Diagnostic::new(
            codes::CANNOT_SPILL,
            format!(
                "cannot unpack {name} in {}: {error}",
                file.folder().display()
            ),
        )
        .with_help(format!(
            "`{}` names another folder for temporary files",
            setting("temp-dir")
        ))
    })
}

/// Bytes that can be read in any order, any number of times.
#[derive(Clone, Debug)]
pub struct TextSource {
    pub context: Arc<ReadContext>,
    /// The file's size is that of the text. Its bytes are read only if there are no `extents`.
    pub file: InputFile,
    extents: Vec<SpooledRange>,
    /// Where the text stops, if that is before the file does.
    end: Option<u64>,
    pub places: Places,
}

/// A stretch of a source in the spool.
#[derive(Clone, Debug)]
struct SpooledRange {
    range: Range<u64>,
    spooled_at: u64,
}

impl TextSource {
    /// A small file is read here, once.
    pub async fn new(mut file: InputFile, context: &Arc<ReadContext>) -> Result<Self> {
        if !matches!(
            file.place,
            FileOrigin::Memory(_) | FileOrigin::Downloaded(_)
        ) && context.spool.may_hold(file.size)
        {
            file.place = FileOrigin::Memory(file.read(0..file.size).await?);
        }
        Ok(Self::of_file(file, context))
    }

    fn of_file(file: InputFile, context: &Arc<ReadContext>) -> Self {
        Self {
            context: context.clone(),
            file,
            extents: Vec::new(),
            end: None,
            places: Places::default(),
        }
    }

    /// The text before this offset.
    pub fn up_to(&self, end: u64) -> Self {
        Self {
            end: Some(end.min(self.size())),
            ..self.clone()
        }
    }

    pub fn name(&self) -> &str {
        &self.file.name
    }

    pub fn size(&self) -> u64 {
        self.end.unwrap_or(self.file.size)
    }

    /// Reads these bytes, or as many of them as there are.
    pub async fn read(&self, range: Range<u64>) -> Result<Bytes> {
        let range = range.start.min(self.size())..range.end.min(self.size());
        if self.extents.is_empty() {
            return self.file.read(range).await;
        }
        let mut bytes = vec![0; (range.end - range.start) as usize];
        let first = self
            .extents
            .partition_point(|extent| extent.range.end <= range.start);
        with_spool(&self.context, self.name(), |file| {
            for extent in self.extents[first..]
                .iter()
                .take_while(|extent| extent.range.start < range.end)
            {
                let start = extent.range.start.max(range.start);
                let end = extent.range.end.min(range.end);
                file.read_into(
                    extent.spooled_at + (start - extent.range.start),
                    &mut bytes[(start - range.start) as usize..(end - range.start) as usize],
                )?;
            }
            Ok(bytes.into())
        })
    }

    /// The whole text from `start`, in ranges that are worth a request to a store.
    pub fn ranges_from(&self, start: u64) -> impl Iterator<Item = Range<u64>> + use<> {
        const STEP: usize = 4 << 20;
        (start..self.size())
            .step_by(STEP)
            .map(|start| start..start + STEP as u64)
    }
}

/// Collects the text that a source is unpacked or recoded to, as a new source.
pub struct TextWriter {
    source: TextSource,
    pending: Vec<u8>,
}

impl TextWriter {
    pub fn new(origin: &TextSource) -> Self {
        Self::for_file(&origin.file, &origin.context)
    }

    /// Starts a text that messages call by the name of this file.
    pub fn for_file(origin: &InputFile, context: &Arc<ReadContext>) -> Self {
        let file = InputFile {
            size: 0,
            ..origin.clone()
        };
        Self {
            source: TextSource::of_file(file, context),
            pending: Vec::new(),
        }
    }

    /// The bytes so far.
    pub fn size(&self) -> u64 {
        self.source.size() + self.pending.len() as u64
    }

    /// Where the writer notes the origin of its lines, if they are not the file's own.
    pub fn places(&mut self) -> &mut Places {
        &mut self.source.places
    }

    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.pending.extend_from_slice(bytes);
        if self.pending.len() as u64 > MOST_HELD {
            self.spill()?;
            // Lets an interrupt through.
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    /// As [`Self::write`], for a caller that lets interrupts through itself.
    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.pending.extend_from_slice(bytes);
        if self.pending.len() as u64 > MOST_HELD {
            self.spill()
        } else {
            Ok(())
        }
    }

    fn spill(&mut self) -> Result<()> {
        let TextSource {
            context,
            file: InputFile { name, size, .. },
            extents,
            ..
        } = &mut self.source;
        let spooled_at = with_spool(context, name, |file| file.append(&self.pending))?.start;
        extents.push(SpooledRange {
            range: *size..*size + self.pending.len() as u64,
            spooled_at,
        });
        *size += self.pending.len() as u64;
        self.pending.clear();
        Ok(())
    }

    pub fn finish(mut self) -> Result<TextSource> {
        if self.source.extents.is_empty()
            && self
                .source
                .context
                .spool
                .may_hold(self.pending.len() as u64)
        {
            self.source.file.size = self.pending.len() as u64;
            self.source.file.place = FileOrigin::Memory(self.pending.into());
        } else {
            self.spill()?;
        }
        Ok(self.source)
    }
}
