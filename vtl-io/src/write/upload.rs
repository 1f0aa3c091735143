//! A multipart upload, which the store shows only once it is completed.

use std::collections::VecDeque;

use bytes::Bytes;
use object_store::{MultipartUpload, ObjectStoreExt, PutPayload};
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::{Leftover, Location};

/// Stores ask for parts of at least 5 MiB, and some for parts of one size.
pub(super) const PART_BYTES: usize = 5 << 20;
/// Stores take at most 10,000 parts, so those of a huge file grow.
const PARTS_PER_DOUBLING: usize = 2000;
const PARTS_IN_FLIGHT: usize = 3;

/// Dropping it before it is completed asks the store to discard its parts.
pub(super) struct Upload {
    /// `None` once it is completed.
    upload: Option<(Box<dyn MultipartUpload>, Unsettled)>,
    waiting: VecDeque<Bytes>,
    waiting_bytes: usize,
    parts: usize,
    in_flight: JoinSet<object_store::Result<()>>,
    runtime: Handle,
}

impl Upload {
    pub async fn start(location: &Location, discards: Discards) -> object_store::Result<Self> {
        let (location, unsettled) = (location.clone(), discards.watch());
        // Only the store's answer names the upload. A task of its own waits for that even if the caller is cancelled,
        // and then drops the upload, which discards it.
        let start = tokio::spawn(async move {
            let upload = location.store().put_multipart(location.path()).await?;
            Ok(Self {
                upload: Some((upload, unsettled)),
                waiting: VecDeque::new(),
                waiting_bytes: 0,
                parts: 0,
                in_flight: JoinSet::new(),
                runtime: Handle::current(),
            })
        });
        start.await?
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
        if let Some((upload, _)) = &mut self.upload {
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
        if let Some((upload, _)) = &mut self.upload {
            upload.complete().await?;
        }
        self.upload = None;
        Ok(())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        if let Some((mut upload, unsettled)) = self.upload.take() {
            let mut in_flight = std::mem::take(&mut self.in_flight);
            self.runtime.spawn(async move {
                // A store may keep a part that arrives after the request to discard.
                in_flight.shutdown().await;
                // If this fails too, the parts stay invisible until the bucket's own rules remove them.
                _ = upload.abort().await;
                drop(unsettled);
            });
        }
    }
}

/// Held from before an upload is asked for until the store has completed or discarded it.
struct Unsettled {
    _in_folder: watch::Receiver<()>,
    _in_process: Leftover,
}

/// Lets an output folder wait until its uploads that were not completed have been discarded.
#[derive(Clone, Default)]
pub(super) struct Discards(watch::Sender<()>);

impl Discards {
    fn watch(&self) -> Unsettled {
        Unsettled {
            _in_folder: self.0.subscribe(),
            _in_process: Leftover::register(),
        }
    }

    /// It also waits for the uploads of cancelled tasks that have not been dropped yet.
    pub async fn finish(&self) {
        _ = tokio::time::timeout(Leftover::TIME_TO_REMOVE, self.0.closed()).await;
    }
}
