//! Runs that publish in one folder at the same time.

use super::*;

#[tokio::test(flavor = "multi_thread")]
async fn runs_at_once_leave_the_partitions_of_one() {
    for place in Place::both() {
        let by = options(CSV, &["AREA"]);
        let mut outputs = Vec::new();
        for run in 0..4 {
            let table = trade(&Vec::from_iter(
                (0..60).map(|area| format!("A{area} 2020 {run}")),
            ));
            let output = place.open(&by).await;
            table.write(&output, "R", ANY_SIZE).await.unwrap();
            outputs.push(output);
        }
        futures::future::try_join_all(outputs.into_iter().map(OutputFolder::publish))
            .await
            .unwrap();
        let mut files = place.files().await;
        files.remove("R.json").unwrap();
        assert_eq!(files.len(), 60);
        assert!(
            files
                .values()
                .all(|bytes| Some(bytes) == files.values().next())
        );
    }
}

#[tokio::test]
async fn a_run_waits_for_the_lock() {
    for place in Place::both() {
        place.put(".vtl-publishing-lock", "another run").await;
        let held = std::fs::File::open(format!("{}/.vtl-publishing-lock", place.url)).ok();
        held.iter().for_each(|file| file.lock().unwrap());
        let release = async {
            tokio::time::sleep(std::time::Duration::from_millis(300)).await;
            assert_eq!(place.names().await, [".vtl-publishing-lock"]);
            let lock = place
                .stores
                .locate(&place.url)
                .unwrap()
                .child(".vtl-publishing-lock")
                .unwrap();
            lock.store().delete(lock.path()).await.unwrap();
            drop(held);
        };
        let table = trade(&["DE 2020 1"]);
        let options = options(CSV, &[]);
        futures::join!(place.run(&table, &options, ANY_SIZE), release)
            .0
            .unwrap();
        assert_eq!(place.names().await, ["R.csv", "R.json"]);
    }
}
