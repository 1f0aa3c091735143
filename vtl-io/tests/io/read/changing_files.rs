//! SourceFiles that change between their listing and their last read.

use std::time::SystemTime;

use object_store::ObjectStoreExt;
use object_store::memory::InMemory;

use super::*;

const CHANGED: &str = "it changed while it was read";

/// Files of one size and layout, so that nothing but the stamp tells them apart.
fn version(rows: i64, value: i64) -> Vec<u8> {
    Lake::new().encode([
        ("K", integers(0..rows)),
        ("M", integers((0..rows).map(|_| value))),
    ])
}

#[tokio::test]
async fn a_file_that_changes_on_disk_is_refused() {
    // The larger row group is cut into parts, which read their pages one by one.
    for (rows, path) in [(2, "D/a.parquet"), (2, "D"), (300_000, "D")] {
        let lake = Lake::new();
        lake.file("D/a.parquet", version(rows, 1));
        let file = std::fs::File::options()
            .write(true)
            .open(lake.path("D/a.parquet"))
            .unwrap();
        file.set_modified(SystemTime::UNIX_EPOCH).unwrap();
        let table = lake.table(path, "K!Integer M:Integer").await.unwrap();
        lake.file("D/a.parquet", version(rows, 2));
        assert!(
            all_rows(&table)
                .await
                .unwrap_err()
                .message()
                .ends_with(CHANGED)
        );
    }
}

#[tokio::test]
async fn a_file_that_changes_in_a_store_is_refused() {
    for url in ["memory://bucket/D/a.parquet", "memory://bucket/D"] {
        let stores = Stores::default();
        let store = Arc::new(InMemory::new());
        stores.register("memory://bucket", store.clone());
        let put = async |value| {
            store
                .put(&"D/a.parquet".into(), version(2, value).into())
                .await
                .unwrap()
        };
        put(1).await;
        let flags = with_identifiers(&["K"]);
        let source = Source::open(&stores, "D", url, None, &flags, &crate::read_options())
            .await
            .unwrap();
        let table = source.prepare().await.unwrap();
        put(2).await;
        assert!(
            all_rows(&table)
                .await
                .unwrap_err()
                .message()
                .ends_with(CHANGED)
        );
    }
}
