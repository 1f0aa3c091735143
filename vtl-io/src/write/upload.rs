//! A multipart upload, which the store shows only once it is completed.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use object_store::{MultipartUpload, ObjectStoreExt, PutPayload};
use parking_lot::Mutex;
use tokio::task::{JoinHandle, JoinSet};

use crate::Location;

/// Stores ask for parts of at least 5 MiB, and some for parts of one size.
pub(super) const PART_BYTES: usize = 5 << 20;
/// Stores take at most 10,000 parts, so those of a huge file grow.
const PARTS_PER_DOUBLING: usize = 2000;
const PARTS_IN_FLIGHT: usize = 3;

/// Dropping it before it is completed asks the store to discard its parts.
pub(super) struct Upload {
    upload: Option<Box<dyn MultipartUpload>>,
    waiting: VecDeque<Bytes>,
    waiting_bytes: usize,
    parts: usize,
    in_flight: JoinSet<object_store::Result<()>>,
    discards: Discards,
}

impl Upload {
    pub async fn start(location: &Location, discards: Discards) -> object_store::Result<Self> {
        let upload = Some(location.store().put_multipart(location.path()).await?);
        Ok(Self {
            upload,
            waiting: VecDeque::new(),
            waiting_bytes: 0,
            parts: 0,
            in_flight: JoinSet::new(),
            discards,
        })
    }

    pub async fn append(&mut self, bytes: Bytes) -> object_store::Result<()> {
        self.waiting_bytes += bytes.len();
        self.waiting.push_back(bytes);
        while self.waiting_bytes >= self.part_bytes() {
            self.send(self.part_bytes()).await?;
        }
        Ok(())
    }

    fn part_bytes(&self) -> usize {
        PART_BYTES << (self.parts / PARTS_PER_DOUBLING).min(8)
    }

    async fn send(&mut self, size: usize) -> object_store::Result<()> {
        self.wait_until(PARTS_IN_FLIGHT - 1).await?;
        let mut part = Vec::new();
        let mut missing = size;
        while missing > 0
            && let Some(mut bytes) = self.waiting.pop_front()
        {
            if bytes.len() > missing {
                self.waiting.push_front(bytes.split_off(missing));
            }
            missing -= bytes.len();
            part.push(bytes);
        }
        self.waiting_bytes -= size;
        self.parts += 1;
        if let Some(upload) = &mut self.upload {
            self.in_flight
                .spawn(upload.put_part(PutPayload::from_iter(part)));
        }
        Ok(())
    }

    async fn wait_until(&mut self, in_flight: usize) -> object_store::Result<()> {
        while self.in_flight.len() > in_flight
            && let Some(sent) = self.in_flight.join_next().await
        {
            sent??;
        }
        Ok(())
    }

    /// Sends the last part, and waits until the store has them all.
    pub async fn flush(&mut self) -> object_store::Result<()> {
        if self.waiting_bytes > 0 {
            self.send(self.waiting_bytes).await?;
        }
        self.wait_until(0).await
    }

    pub async fn complete(mut self) -> object_store::Result<()> {
        if let Some(upload) = &mut self.upload {
            upload.complete().await?;
        }
        self.upload = None;
        Ok(())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        if let (Some(mut upload), Ok(runtime)) =
            (self.upload.take(), tokio::runtime::Handle::try_current())
        {
            // If this fails too, the parts stay invisible until the bucket's own rules remove them.
            self.discards
                .0
                .lock()
                .push(runtime.spawn(async move { _ = upload.abort().await }));
        }
    }
}

/// The requests that discard dropped uploads. A process that ends before they do leaves the parts in the store.
#[derive(Clone, Default)]
pub(super) struct Discards(Arc<Mutex<Vec<JoinHandle<()>>>>);

impl Discards {
    /// Waits only briefly, since the store may be what failed.
    pub async fn finish(&self) {
        let requests = std::mem::take(&mut *self.0.lock());
        if !requests.is_empty() {
            _ = tokio::time::timeout(Duration::from_secs(2), futures::future::join_all(requests))
                .await;
        }
    }
}
