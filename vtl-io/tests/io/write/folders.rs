//! What a run does to the output folder, and when.

use vtl_model::codes;

use super::*;

#[tokio::test]
async fn nothing_is_seen_before_publishing() {
    for place in Place::both() {
        let output = place.open(&options(CSV, &[])).await;
        let large = large_trade();
        let small = trade(&["DE 2020Q1 5"]);
        futures::try_join!(
            large.write(&output, "A", ANY_SIZE),
            small.write(&output, "B", ANY_SIZE)
        )
        .unwrap();
        output
            .write_scalar("n", ScalarType::Integer, &Value::Integer(7))
            .await
            .unwrap();
        assert_eq!(place.names().await, [""; 0]);
        output.publish().await.unwrap();
        assert_eq!(
            place.names().await,
            ["A.csv", "A.json", "B.csv", "B.json", "n.json"]
        );
        assert_eq!(place.text("B.csv").await, "AREA,TIME,V\nDE,2020Q1,5\n");
        assert!(place.text("A.csv").await.ends_with("\nA9999,2020Q1,9999\n"));
    }
}

#[tokio::test]
async fn a_failed_run_changes_nothing() {
    for place in Place::both() {
        place
            .run(&trade(&["DE 2020Q1 5"]), &options(CSV, &[]), ANY_SIZE)
            .await
            .unwrap();
        let before = place.files().await;
        let table = large_trade();
        for ending in ["abandon", "drop", "publish"] {
            let output = place.open(&options(CSV, &[])).await;
            table.write(&output, "R", ANY_SIZE).await.unwrap();
            let failure = Diagnostic::new(codes::BAD_CELL, "a bad cell");
            let batches = stream::iter([Ok(table.batch.clone()), Err(failure.clone())]).boxed();
            assert_eq!(
                output
                    .write_dataset("S", &table.structure, table.batch.schema(), batches)
                    .await,
                Err(failure)
            );
            match ending {
                "abandon" => output.abandon().await,
                "drop" => drop(output),
                _ => assert!(
                    output
                        .publish()
                        .await
                        .unwrap_err()
                        .message()
                        .contains("S is not complete")
                ),
            }
            assert_eq!(place.files().await, before);
        }
    }
}

#[tokio::test]
async fn more_large_results_than_open_files() {
    let text = "x".repeat(140_000);
    let place = Place::on_disk();
    let table = Table::new(vec![column(
        "T",
        Role::Measure,
        ScalarType::String,
        &[&text],
    )]);
    let output = place.open(&options(CSV, &[])).await;
    for number in 0..105 {
        table
            .write(&output, &format!("R{number}"), ANY_SIZE)
            .await
            .unwrap();
    }
    output.publish().await.unwrap();
    let expected = format!("T\n{text}\n");
    assert_eq!(
        place
            .files()
            .await
            .values()
            .filter(|bytes| **bytes == expected)
            .count(),
        105
    );
}

#[tokio::test]
async fn our_own_file_in_another_format_goes() {
    for place in Place::both() {
        let table = trade(&["DE 2020Q1 5"]);
        place.put("R.old.csv", "not a candidate").await;
        for (format, names) in [
            (CSV, ["R.csv", "R.json", "R.old.csv"]),
            (PARQUET, ["R.json", "R.old.csv", "R.parquet"]),
        ] {
            place
                .run(&table, &options(format, &[]), ANY_SIZE)
                .await
                .unwrap();
            assert_eq!(place.names().await, names);
        }
        let output = place.open(&options(PARQUET, &[])).await;
        output
            .write_scalar("R", ScalarType::Integer, &Value::Null)
            .await
            .unwrap();
        output.publish().await.unwrap();
        assert_eq!(place.names().await, ["R.json", "R.old.csv"]);
    }
}

#[tokio::test]
async fn anyone_elses_file_stays_and_stops_the_run() {
    let table = trade(&["DE 2020Q1 5"]);
    for other in [
        "R.csv",
        "R.TSV.gz",
        "R/notes.txt",
        "R.parquet/part-0.parquet",
    ] {
        for place in Place::both() {
            place.put(other, "theirs").await;
            place
                .refuses(&table, &options(PARQUET, &[]), "move or remove it")
                .await;
        }
    }
    for place in Place::both() {
        place
            .run(&table, &options(CSV, &[]), ANY_SIZE)
            .await
            .unwrap();
        place.put("R.csv", "AREA,TIME,V\nDE,2020Q1,55\n").await;
        place
            .refuses(
                &table,
                &options(PARQUET, &[]),
                "R.csv is there, and is not a result as vtl left it",
            )
            .await;
        place.put("R.csv", "AREA,TIME,V\nDE,2020Q1,6\n").await;
        place
            .refuses(
                &table,
                &options(PARQUET, &[]),
                "R.csv is there, and is not a result as vtl left it",
            )
            .await;
    }
}

#[tokio::test]
async fn a_file_that_appears_during_the_run_is_noticed() {
    let place = Place::on_disk();
    let output = place.open(&options(PARQUET, &[])).await;
    trade(&["DE 2020Q1 5"])
        .write(&output, "R", ANY_SIZE)
        .await
        .unwrap();
    place.put("R.csv", "theirs").await;
    assert_eq!(
        output.publish().await.unwrap_err().code(),
        codes::OUTPUT_CONFLICT
    );
    assert_eq!(place.names().await, ["R.csv"]);
}

#[tokio::test]
async fn a_name_cannot_leave_the_folder() {
    for place in Place::both() {
        let output = place.open(&options(PARQUET, &[])).await;
        for name in ["../x", "..", "a/b", "a\\b", "", "a\nb", &"n".repeat(247)] {
            let error = output
                .write_scalar(name, ScalarType::Integer, &Value::Null)
                .await
                .unwrap_err();
            assert_eq!(error.code(), codes::BAD_RESULT_NAME);
        }
        let output = place.open(&options(PARQUET, &[])).await;
        let longest = "n".repeat(246);
        for name in ["a %41 #1 é", &longest] {
            trade(&["DE 2020Q1 5"])
                .write(&output, name, ANY_SIZE)
                .await
                .unwrap();
        }
        output.publish().await.unwrap();
        assert_eq!(
            place.names().await[..3],
            [
                "a %41 #1 é.json",
                "a %41 #1 é.parquet",
                &format!("{longest}.json")
            ]
        );
    }
}

#[tokio::test]
async fn a_folder_that_cannot_be_made_is_found_at_once() {
    let place = Place::on_disk();
    place.put("file", "").await;
    let open = async |url: &str| {
        OutputFolder::open(&place.stores, url, options(PARQUET, &[]))
            .await
            .unwrap_err()
    };
    let error = open(&format!("{}/file/below", place.url)).await;
    assert!(
        error.code() == codes::OUTPUT_UNWRITABLE
            && error.message().ends_with("file is not a folder"),
        "{error}"
    );
    assert!(
        open("http://127.0.0.1:1/out")
            .await
            .message()
            .contains("read-only")
    );
}

#[cfg(unix)]
#[tokio::test]
async fn permissions_stay_and_a_killed_runs_leftovers_go() {
    use std::os::unix::fs::PermissionsExt;
    let place = Place::on_disk();
    let file = format!("{}/R.csv", place.url);
    let leftover = ".vtl-publishing-abc/R.csv~";
    place.put("R.csv", "old").await;
    place.put(leftover, "half").await;
    std::fs::set_permissions(&file, PermissionsExt::from_mode(0o640)).unwrap();

    place.put(".vtl-publishing-lock", "").await;
    place
        .run(&large_trade(), &options(CSV, &[]), ANY_SIZE)
        .await
        .unwrap();
    assert_eq!(place.names().await, ["R.csv", "R.json"]);
    assert_eq!(
        std::fs::metadata(file).unwrap().permissions().mode() & 0o777,
        0o640
    );
}
