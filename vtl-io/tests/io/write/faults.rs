//! A store that goes away, at each possible moment.

use std::sync::atomic::{AtomicIsize, AtomicUsize, Ordering};

use async_trait::async_trait;
use futures::stream::BoxStream;
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta,
    PutMultipartOptions, PutOptions, PutPayload, PutResult, Result, UploadPart,
};

use super::*;

#[derive(Debug)]
struct Failing {
    memory: Arc<InMemory>,
    changes_left: AtomicIsize,
    open_uploads: Arc<AtomicUsize>,
    /// While it is locked, an upload is opened but the answer is held back.
    answers: tokio::sync::Mutex<()>,
}

impl Failing {
    fn after(changes: isize, place: &Place) -> Arc<Self> {
        let memory = place.memory.clone().unwrap();
        let store = Arc::new(Self {
            memory,
            changes_left: changes.into(),
            open_uploads: Arc::default(),
            answers: Default::default(),
        });
        place.stores.register("memory://bucket", store.clone());
        store
    }

    fn change(&self) -> Result<()> {
        if self.changes_left.fetch_sub(1, Ordering::SeqCst) > 0 {
            return Ok(());
        }
        Err(object_store::Error::Generic {
            store: "test",
            source: "the store went away".into(),
        })
    }
}

impl std::fmt::Display for Failing {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Failing")
    }
}

#[async_trait]
impl ObjectStore for Failing {
    async fn put_opts(
        &self,
        path: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        self.change()?;
        self.memory.put_opts(path, payload, options).await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.open_uploads.fetch_add(1, Ordering::SeqCst);
        drop(self.answers.lock().await);
        Ok(Box::new(Counted(
            self.memory.put_multipart_opts(path, options).await?,
            self.open_uploads.clone(),
        )))
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        self.memory.get_opts(path, options).await
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        match self.change() {
            Ok(()) => self.memory.delete_stream(paths),
            Err(error) => stream::iter([Err(error)]).boxed(),
        }
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.memory.list(prefix)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.memory.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.memory.copy_opts(from, to, options).await
    }
}

#[derive(Debug)]
struct Counted(Box<dyn MultipartUpload>, Arc<AtomicUsize>);

#[async_trait]
impl MultipartUpload for Counted {
    fn put_part(&mut self, data: PutPayload) -> UploadPart {
        self.0.put_part(data)
    }

    async fn complete(&mut self) -> Result<PutResult> {
        self.1.fetch_sub(1, Ordering::SeqCst);
        self.0.complete().await
    }

    async fn abort(&mut self) -> Result<()> {
        self.1.fetch_sub(1, Ordering::SeqCst);
        self.0.abort().await
    }
}

#[tokio::test]
async fn abandoning_discards_uploads() {
    let place = Place::in_store();
    let store = Failing::after(0, &place);
    let output = place.open(&options(CSV, &[])).await;
    large_trade().write(&output, "R", ANY_SIZE).await.unwrap();
    assert_eq!(store.open_uploads.load(Ordering::SeqCst), 1);
    output.abandon().await;
    assert_eq!(store.open_uploads.load(Ordering::SeqCst), 0);
}

#[tokio::test]
async fn an_upload_whose_start_is_cancelled_is_discarded() {
    let place = Place::in_store();
    let store = Failing::after(0, &place);
    let output = place.open(&options(CSV, &[])).await;
    let (table, held) = (large_trade(), store.answers.lock().await);
    let opened = async {
        while store.open_uploads.load(Ordering::SeqCst) == 0 {
            tokio::time::sleep(std::time::Duration::from_millis(1)).await;
        }
    };
    tokio::select! {
        _ = table.write(&output, "R", ANY_SIZE) => panic!("the store has not answered"),
        () = opened => {}
    }
    futures::join!(output.abandon(), async { drop(held) });
    assert_eq!(store.open_uploads.load(Ordering::SeqCst), 0);
}

#[tokio::test]
async fn no_moment_leaves_a_partition_doubled_or_halved() {
    let by = WriteOptions {
        replace_all: true,
        ..options(CSV, &["AREA"])
    };
    for changes in 0.. {
        let place = Place::in_store();
        place
            .run(
                &trade(&["DE 2020 1", "FR 2020 1", "IT 2020 1"]),
                &by,
                ANY_SIZE,
            )
            .await
            .unwrap();
        place.put("R/AREA=FR/theirs.csv", "TIME,V\n2021,1\n").await;
        Failing::after(changes, &place);
        let outcome = place
            .run(&trade(&["DE 2020 2", "FR 2020 2"]), &by, ANY_SIZE)
            .await;
        let files = place.files().await;
        let rows = |area: &str| {
            let own = files.iter().filter(|(name, _)| name.contains(area));
            own.map(|(_, bytes)| String::from_utf8_lossy(&bytes["TIME,V\n".len()..]))
                .collect::<String>()
        };
        assert!(["2020,1\n", "2020,2\n"].contains(&&*rows("DE")));
        assert!(["2020,1\n2021,1\n", "", "2020,2\n"].contains(&&*rows("FR")));
        match outcome {
            Err(error) => assert!(
                error.code().stage == Stage::Resource && error.message().ends_with("went away")
            ),
            Ok(()) => {
                assert!(changes > 3);
                return assert_eq!(["DE", "FR", "IT"].map(rows), ["2020,2\n", "2020,2\n", ""]);
            }
        }
    }
}
