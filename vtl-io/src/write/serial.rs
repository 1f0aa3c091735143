//! Runs a [`FileEncoder`] apart from the task that fetches the rows and stores the bytes.

use std::io::Read;

use bytes::Bytes;
use futures::TryStreamExt;

use super::gather::RowColumns;
use super::pipeline::RowStream;
use super::{FileEncoder, unwritable};
use crate::{Location, Result};

/// Bounds the bytes that one step gives, and the time until an interrupt is heard.
const CELLS_AT_ONCE: usize = 128 << 10;
const BYTES_AT_ONCE: u64 = 1 << 20;

pub(super) struct SerialEncoder {
    /// `None` while it works, and once it has failed or finished.
    encoder: Option<Box<dyn FileEncoder>>,
    /// The rest of the batch that is being encoded.
    waiting: Option<RowColumns>,
    end: Option<Box<dyn Read + Send>>,
    location: Location,
}

impl SerialEncoder {
    pub fn new(encoder: Box<dyn FileEncoder>, location: Location) -> Self {
        Self {
            encoder: Some(encoder),
            waiting: None,
            end: None,
            location,
        }
    }

    /// Encodes some more of the rows, and gives their count too. `None` once the stream has ended.
    pub async fn next_bytes(&mut self, rows: &mut RowStream) -> Result<Option<(Bytes, usize)>> {
        if self.waiting.is_none() {
            self.waiting = rows.try_next().await?;
        }
        let Some(batch) = self.waiting.take() else {
            return Ok(None);
        };
        let taken = batch
            .len
            .min(CELLS_AT_ONCE.div_ceil(batch.columns.len().max(1)));
        let slice = batch.slice(0, taken);
        let mut encoder = self.take_encoder()?;
        let job = tokio::task::spawn_blocking(move || (encoder.encode(&slice), encoder));
        self.waiting = match batch.len - taken {
            0 => rows.try_next().await?,
            rest => Some(batch.slice(taken, rest)),
        };
        let (bytes, encoder) = job.await.map_err(|why| unwritable(&self.location, why))?;
        self.encoder = Some(encoder);
        Ok(Some((bytes?.into(), taken)))
    }

    /// The next of the bytes that end the file. `None` once all have been given.
    pub async fn next_closing_bytes(&mut self) -> Result<Option<Bytes>> {
        let mut end = match self.end.take() {
            Some(end) => end,
            None => {
                let encoder = self.take_encoder()?;
                let job = tokio::task::spawn_blocking(move || encoder.finish());
                job.await.map_err(|why| unwritable(&self.location, why))??
            }
        };
        let mut bytes = Vec::new();
        let read = end.by_ref().take(BYTES_AT_ONCE).read_to_end(&mut bytes);
        read.map_err(|why| unwritable(&self.location, why))?;
        self.end = Some(end);
        tokio::task::yield_now().await;
        Ok((!bytes.is_empty()).then(|| bytes.into()))
    }

    fn take_encoder(&mut self) -> Result<Box<dyn FileEncoder>> {
        let encoder = self.encoder.take();
        encoder.ok_or_else(|| unwritable(&self.location, "its encoder has ended"))
    }
}
