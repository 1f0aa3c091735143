//! Numbered piles of records, which go to a temporary file as they grow.

use std::io;
use std::path::PathBuf;

use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use vtl_common::{SpillFile, SpillRange};
use vtl_model::{Diagnostic, codes, setting};

use crate::Result;

/// Less than this is not worth a write.
const SMALLEST_BLOCK: usize = 4 << 10;

/// Any number of threads add to the piles at once, so a pile's records are in no order.
pub(super) struct Piles {
    piles: Vec<Mutex<Pile>>,
    block_bytes: usize,
    file: SpillFile,
}

#[derive(Default)]
struct Pile {
    held: Vec<u8>,
    spilled: Vec<SpillRange>,
}

impl Piles {
    /// They keep about `memory` bytes between them.
    pub fn new(count: usize, memory: usize, folder: PathBuf) -> Self {
        Self {
            piles: (0..count).map(|_| Mutex::default()).collect(),
            block_bytes: (memory / count.max(1)).max(SMALLEST_BLOCK),
            file: SpillFile::new(folder),
        }
    }

    pub fn count(&self) -> usize {
        self.piles.len()
    }

    /// Adds the bytes of whole records.
    pub fn add(&self, pile: usize, records: &[u8]) -> Result<()> {
        let pile = &mut *self.piles[pile].lock();
        pile.held.extend_from_slice(records);
        if pile.held.len() >= self.block_bytes {
            let written = self.file.append(&std::mem::take(&mut pile.held));
            pile.spilled
                .push(written.map_err(|error| self.error(&error))?);
        }
        Ok(())
    }

    pub fn add_item(&self, pile: usize, item: &impl Serialize) -> Result<()> {
        self.add(pile, &postcard::to_allocvec(item).map_err(garbled)?)
    }

    /// A pile's bytes, in blocks of whole records.
    pub fn blocks(&self, pile: usize) -> impl Iterator<Item = Result<Vec<u8>>> {
        let pile = self.piles[pile].lock();
        let read = |range| self.file.read(range).map_err(|error| self.error(&error));
        let spilled = pile.spilled.clone().into_iter().map(read);
        spilled.chain([Ok(pile.held.clone())])
    }

    /// All that [`Self::add_item`] has put on a pile.
    pub fn items<T: DeserializeOwned>(&self, pile: usize) -> Result<Vec<T>> {
        let mut items = Vec::new();
        for block in self.blocks(pile) {
            let block = block?;
            let mut rest = &block[..];
            while !rest.is_empty() {
                let item;
                (item, rest) = postcard::take_from_bytes(rest).map_err(garbled)?;
                items.push(item);
            }
        }
        Ok(items)
    }

    pub fn clear(&self, pile: usize) {
        *self.piles[pile].lock() = Pile::default();
    }

    fn error(&self, error: &io::Error) -> Diagnostic {
        let folder = self.file.folder().display();
        let message = format!("the check of rows cannot use a temporary file in {folder}: {error}");
        Diagnostic::new(codes::CANNOT_SPILL, message)
            .with_help(format!("give another {}", setting("temp-dir")))
    }
}

/// The error for what cannot happen while rows are encoded and decoded.
pub(super) fn garbled(cause: impl std::fmt::Display) -> Diagnostic {
    let message = format!("the check of rows has garbled its own notes: {cause}");
    Diagnostic::new(codes::ENGINE_FAULT, message)
}
