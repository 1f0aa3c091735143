use std::fmt::Write;

use arrow::array::{Int64Array, StringViewArray};
use vtl_model::time::PeriodStyle;

use super::*;

fn replacing_all(options: &WriteOptions) -> WriteOptions {
    WriteOptions {
        replace_all: true,
        ..options.clone()
    }
}

#[tokio::test]
async fn a_run_replaces_only_its_own_partitions() {
    for place in Place::both() {
        let by = options(CSV, &["time", "AREA"]);
        place
            .run(
                &trade(&["DE 2020Q1 1", "FR 2020Q1 2", "DE 2020Q2 3"]),
                &by,
                &[1],
            )
            .await
            .unwrap();
        place.put("R/TIME=2020Q2/AREA=DE/extra.csv", "V\n9\n").await;
        place.put("R/README.md", "theirs").await;
        place
            .run(&trade(&["DE 2020Q2 4", "DE 2020Q3 5"]), &by, ANY_SIZE)
            .await
            .unwrap();
        let files = place.files().await;
        let data = files.iter().filter(|(name, _)| name.ends_with(".csv"));
        let data: Vec<_> = data
            .map(|(name, bytes)| (name.rsplit_once('/').unwrap().0, &**bytes))
            .collect();
        let expected: [(&str, &[u8]); 4] = [
            ("R/TIME=2020Q1/AREA=DE", b"V\n1\n"),
            ("R/TIME=2020Q1/AREA=FR", b"V\n2\n"),
            ("R/TIME=2020Q2/AREA=DE", b"V\n4\n"),
            ("R/TIME=2020Q3/AREA=DE", b"V\n5\n"),
        ];
        assert_eq!(data, expected);
        place
            .run(&trade(&["FR 2020Q1 6"]), &replacing_all(&by), ANY_SIZE)
            .await
            .unwrap();
        assert_eq!(
            place.names().await,
            ["R.json", "R/README.md", "R/TIME=2020Q1/AREA=FR/part-0.csv"]
        );
    }
}

#[tokio::test]
async fn another_spelling_of_a_value_is_the_same_partition() {
    for place in Place::both() {
        let by = options(CSV, &["TIME"]);
        place
            .run(&trade(&["DE 2020M1 1"]), &by, ANY_SIZE)
            .await
            .unwrap();
        place
            .put("R/TIME=2020%4D1/theirs.csv", "AREA,V\nFR,9\n")
            .await;
        place
            .run(
                &trade(&["DE 2020M1 2"]),
                &WriteOptions {
                    periods: PeriodStyle::Iso,
                    ..by
                },
                ANY_SIZE,
            )
            .await
            .unwrap();
        assert_eq!(
            place.names().await,
            ["R.json", "R/TIME=2020%4D1/theirs.csv"]
        );
        assert_eq!(
            place.text("R/TIME=2020%4D1/theirs.csv").await,
            "AREA,V\nDE,2\n"
        );
    }
}

#[tokio::test]
async fn a_value_cannot_leave_its_folder() {
    let areas = ["../../x", "..", "", "a\\b=%é", "NULL", "\n", "null", "1+€’"];
    let expected = [
        "",
        "%0A",
        "%4EULL",
        ".%2E",
        "..%2F..%2Fx",
        "a%5Cb%3D%25é",
        "%6Eull",
        "1%2B€’",
    ];
    for place in Place::both() {
        let by = options(PARQUET, &["AREA"]);
        place
            .run(
                &trade(&areas.map(|area| format!("{area} 2020 1"))),
                &by,
                ANY_SIZE,
            )
            .await
            .unwrap();
        let mut expected = expected.map(|value| format!("R/AREA={value}/part-0.parquet"));
        expected.sort();
        assert_eq!(place.names().await[1..], expected);
        place
            .refuses(
                &trade(&[format!("{} 2020 1", "x".repeat(251))]),
                &by,
                "limit of 255 bytes",
            )
            .await;
    }
}

#[tokio::test]
async fn another_structure_partitioning_or_format_is_refused() {
    let table = trade(&["DE 2020Q1 1"]);
    let mut other = table.clone();
    other.structure.components[2].role = Role::Attribute;
    for (format, other_format) in [(PARQUET, CSV), (CSV, PARQUET)] {
        for place in Place::both() {
            let by = options(format, &["AREA"]);
            place.run(&table, &by, ANY_SIZE).await.unwrap();
            place
                .refuses(
                    &other,
                    &replacing_all(&by),
                    "only in the result: V (Integer Attribute)",
                )
                .await;
            place
                .refuses(
                    &table,
                    &options(format, &["TIME"]),
                    "is not in a partition by TIME",
                )
                .await;
            place
                .refuses(
                    &table,
                    &options(format, &["AREA", "TIME"]),
                    "is not in a partition by AREA, TIME",
                )
                .await;
            place
                .refuses(
                    &table,
                    &options(format, &[]),
                    "this result is not partitioned",
                )
                .await;
            let converted = options(other_format, &["AREA"]);
            place
                .refuses(&table, &converted, "write the same format")
                .await;
            place
                .run(&table, &replacing_all(&converted), ANY_SIZE)
                .await
                .unwrap();
            assert_eq!(
                place.names().await,
                [
                    "R.json",
                    &format!("R/AREA=DE/part-0.{}", other_format.extension())
                ]
            );
            place.put("R/_delta_log/0.json", "{}").await;
            place.refuses(&table, &converted, "Delta or Iceberg").await;
        }
    }
}

#[tokio::test]
async fn another_programs_folder_must_have_the_same_columns() {
    let table = trade(&["DE 2020Q1 1"]);
    let by = options(CSV, &["AREA"]);
    for place in Place::both() {
        place
            .put("R/AREA=DE/data_0.csv", "TIME,W\n2020Q1,9\n")
            .await;
        place.refuses(&table, &by, "only in the folder: W").await;
        place
            .put("R/AREA=DE/data_0.csv", "V,TIME\n9,2020Q1\n")
            .await;
        place.put("R/AREA=DE/.data_0.csv.crc", "0").await;
        place.run(&table, &by, ANY_SIZE).await.unwrap();
        assert_eq!(place.names().await, ["R.json", "R/AREA=DE/data_0.csv"]);
        assert_eq!(
            place.text("R/AREA=DE/data_0.csv").await,
            "TIME,V\n2020Q1,1\n"
        );
    }
}

#[tokio::test]
async fn one_file_becomes_partitions_only_when_asked() {
    let place = Place::on_disk();
    let table = trade(&["DE 2020Q1 1"]);
    place
        .run(&table, &options(CSV, &["AREA", "V"]), ANY_SIZE)
        .await
        .unwrap();
    assert_eq!(place.names().await, ["R.csv", "R.json"]);
    let by = options(CSV, &["AREA"]);
    place.refuses(&table, &by, "`replace-all`").await;
    place
        .run(&table, &replacing_all(&by), ANY_SIZE)
        .await
        .unwrap();
    assert_eq!(place.names().await, ["R.json", "R/AREA=DE/part-0.csv"]);
}

#[tokio::test]
async fn a_folder_without_partitions_holds_a_file_without_rows() {
    let empty = trade::<&str>(&[]);
    let by = options(CSV, &["AREA"]);
    for place in Place::both() {
        place.run(&empty, &by, ANY_SIZE).await.unwrap();
        assert_eq!(place.text("R/vtl-no-rows.csv").await, "AREA,TIME,V\n");
        for table in [&trade(&["DE 2020Q1 1"]), &empty] {
            place.run(table, &by, ANY_SIZE).await.unwrap();
            assert_eq!(place.names().await, ["R.json", "R/AREA=DE/part-0.csv"]);
        }
        place
            .run(&empty, &replacing_all(&by), ANY_SIZE)
            .await
            .unwrap();
        assert_eq!(place.names().await, ["R.json", "R/vtl-no-rows.csv"]);
    }
}

/// Partition 0 has a small share of the first window and a large one of the second, and partition 1 the reverse.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn thousands_of_partitions_keep_their_rows_in_order() {
    let mut rng = fastrand::Rng::with_seed(5);
    let key = |row: i64| match row {
        _ if row % 40 == 0 => rng.i64(..).rem_euclid(2000),
        ..524_288 => 1,
        _ => 0,
    };
    let keys: Vec<i64> = (0..560_000).map(key).collect();
    let text = |row: usize| {
        if row.is_multiple_of(7) {
            "text that is longer than a view"
        } else {
            "t"
        }
    };
    let table = Table::new(vec![
        (
            Component::new("K", Role::Identifier, ScalarType::Integer),
            Arc::new(Int64Array::from(keys.clone())),
        ),
        (
            Component::new("N", Role::Identifier, ScalarType::Integer),
            Arc::new(Int64Array::from_iter_values(0..560_000)),
        ),
        (
            Component::new("T", Role::Measure, ScalarType::String),
            Arc::new(StringViewArray::from_iter_values((0..keys.len()).map(text))),
        ),
    ]);
    let mut expected = BTreeMap::new();
    for (row, key) in keys.iter().enumerate() {
        let file = expected.entry(key).or_insert_with(|| "N,T\n".to_owned());
        writeln!(file, "{row},{}", text(row)).unwrap();
    }
    for place in Place::both() {
        place
            .run(&table, &options(CSV, &["K"]), ANY_SIZE)
            .await
            .unwrap();
        let files = place.files().await;
        assert_eq!(files.len(), expected.len() + 1);
        assert!(
            expected
                .iter()
                .all(|(key, text)| files[&format!("R/K={key}/part-0.csv")] == text)
        );
    }
}
