//! Parquet files with the habits of other writers.

use arrow::array::{
    BinaryArray, Date32Array, Time32SecondArray, TimestampMicrosecondArray, TimestampSecondArray,
};
use arrow::datatypes::{DataType, Field, Schema};
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::file::metadata::KeyValue;
use vtl_model::codes;
use vtl_model::time::Date;

use super::*;

fn with_footer(pairs: &[(&str, &str)]) -> Lake {
    let pairs = pairs
        .iter()
        .map(|(key, value)| KeyValue::new(key.to_string(), value.to_string()));
    let mut lake = Lake::new();
    lake.writing = lake.writing.set_key_value_metadata(Some(pairs.collect()));
    lake
}

/// Times in UTC, to be shown in a zone.
fn instants(times: &[&str], zone: &str) -> ArrayRef {
    let micros = times.iter().map(|time| Date::parse(time).unwrap().0);
    Arc::new(TimestampMicrosecondArray::from_iter_values(micros).with_timezone(zone))
}

#[tokio::test]
async fn statistics_of_decimals_count_only_from_writers_that_order_them() {
    let writers = [
        ("parquet-cpp version 1.5.1-SNAPSHOT", 0),
        ("parquet-mr version 1.8.1 (build 1)", 0),
        ("some program", 0),
        ("parquet-cpp-arrow version 14.0.2", 1),
        ("parquet-mr version 1.13.1 (build 1)", 1),
    ];
    for (writer, pruned) in writers {
        let mut lake = Lake::new().with_groups_of(1);
        lake.writing = lake.writing.set_created_by(writer.into());
        lake.parquet("D.parquet", [("K", decimals([5, 500], 20, 0))]);
        let table = lake.table("D.parquet", "K!Number").await.unwrap();
        let scan = table.scan(&[0], &[between(0, ScalarType::Number, "", "10")]);
        assert_eq!(scan.metrics().parts_pruned, pruned, "{writer}");
    }
}

#[tokio::test]
async fn days_before_1582_are_read_in_the_calendar_of_their_writer() {
    // The Julian 1 January 1, 29 February 1000 and 4 October 1582, and the day after that.
    let days: ArrayRef = Arc::new(Date32Array::from(vec![
        -719_164, -354_221, -141_428, -141_427,
    ]));
    let julian = ["0001-01-01", "1000-03-01", "1582-10-04", "1582-10-15"];
    let gregorian = ["0000-12-30", "1000-03-06", "1582-10-14", "1582-10-15"];
    let footers: [(&[(&str, &str)], _); 5] = [
        (
            &[
                ("org.apache.spark.version", "3.5.1"),
                ("org.apache.spark.legacyDateTime", ""),
            ],
            julian,
        ),
        (&[("org.apache.spark.version", "2.4.8")], julian),
        (&[("writer.date.proleptic", "false")], julian),
        (&[("org.apache.spark.version", "3.5.1")], gregorian),
        (&[], gregorian),
    ];
    for (footer, expected) in footers {
        let lake = with_footer(footer);
        lake.parquet("D.parquet", [("K", days.clone())]);
        assert_eq!(
            lake.rows("D.parquet", "K!Date").await.unwrap(),
            expected,
            "{footer:?}"
        );
    }
    let lake = with_footer(&[("org.apache.spark.sql.parquet.row.metadata", "{}")]);
    lake.parquet("D.parquet", [("K", days.clone())]);
    assert!(
        lake.error("D.parquet", "K!Date", codes::BAD_CELL)
            .await
            .contains("Julian calendar")
    );
    lake.parquet("D.parquet", [("K", days.slice(3, 1))]);
    assert_eq!(
        lake.rows("D.parquet", "K!Date").await.unwrap(),
        ["1582-10-15"]
    );
}

#[tokio::test]
async fn a_julian_timestamp_is_read_only_if_its_session_was_in_utc() {
    let written_in = |zone| {
        let lake = with_footer(&[
            ("org.apache.spark.legacyDateTime", ""),
            ("org.apache.spark.timeZone", zone),
        ]);
        lake.parquet("D.parquet", [("K", instants(&["1582-10-14T12:00"], "UTC"))]);
        lake
    };
    assert_eq!(
        written_in("UTC").rows("D.parquet", "K!Date").await.unwrap(),
        ["1582-10-04T12:00:00"]
    );
    assert!(
        written_in("Asia/Tokyo")
            .error("D.parquet", "K!Date", codes::BAD_CELL)
            .await
            .contains("Julian calendar")
    );
}

#[tokio::test]
async fn a_column_of_local_midnights_holds_those_days() {
    let seconds = TimestampSecondArray::from(vec![-3600]).with_timezone("+01:00");
    let cases: Vec<(ArrayRef, &str, &str)> = vec![
        (
            instants(&["2022-12-31T23:00", "2023-05-31T22:00"], "Europe/Rome"),
            "Date",
            "2023-01-01 2023-06-01",
        ),
        (
            instants(&["2023-01-02T05:00"], "-05:00"),
            "TimePeriod",
            "2023D2",
        ),
        // Summer time began at midnight, so this day began at one o'clock.
        (
            instants(&["2018-11-04T03:00"], "America/Sao_Paulo"),
            "Date",
            "2018-11-04",
        ),
        (Arc::new(seconds), "Date", "1970-01-01"),
        (
            strings(["2023-01-01T00:00:00+01:00", "2023-06-01 00:00+02"]),
            "Date",
            "2023-01-01 2023-06-01",
        ),
        (
            instants(&["2022-12-31T23:00", "2023-01-01T00:00"], "+01:00"),
            "Date",
            "2022-12-31T23:00:00 2023-01-01",
        ),
        (
            strings(["2023-01-01T00:00+01:00", "2023-01-01T01:00+01:00"]),
            "Date",
            "2022-12-31T23:00:00 2023-01-01",
        ),
    ];
    for (array, type_name, expected) in cases {
        let lake = Lake::new().with_groups_of(1);
        lake.parquet("D.parquet", [("K", array)]);
        assert_eq!(
            lake.rows("D.parquet", &format!("K!{type_name}"))
                .await
                .unwrap()
                .join(" "),
            expected
        );
    }
}

#[tokio::test]
async fn a_time_of_day_in_one_file_makes_instants_of_all() {
    let lake = Lake::new();
    lake.parquet(
        "D/a.parquet",
        [("K", instants(&["2022-12-31T23:00"], "+01:00"))],
    );
    lake.parquet(
        "D/b.parquet",
        [("K", instants(&["2023-01-01T00:00"], "+01:00"))],
    );
    assert_eq!(
        lake.rows("D", "K!Date").await.unwrap(),
        ["2022-12-31T23:00:00", "2023-01-01"]
    );
}

#[tokio::test]
async fn a_filter_does_not_turn_instants_into_days() {
    let lake = Lake::new();
    for (area, instant) in [("DE", "2022-12-31T23:00"), ("FR", "2023-01-01T11:00")] {
        let file = format!("D/A={area}/part.parquet");
        lake.parquet(&file, [("K", instants(&[instant], "+01:00"))]);
    }
    let bare = Declarations::default();
    let source = lake
        .open("D", Some("A!String K!Date"), &bare)
        .await
        .unwrap();
    let wanted = [between(0, ScalarType::String, "DE", "DE")];
    let table = source.prepare_where(&wanted).await.unwrap();
    assert_eq!(all_rows(&table).await.unwrap()[0], "DE 2022-12-31T23:00:00");
}

#[tokio::test]
async fn a_column_that_is_no_component_does_not_make_a_file_damaged() {
    let lake = with_footer(&[("geo", r#"{"columns": {"SHAPE": {"encoding": "WKB"}}}"#)]);
    let bytes: ArrayRef = Arc::new(BinaryArray::from_vec(vec![b"\x01\xFE"]));
    let columns = [
        ("K", integers([1])),
        ("SHAPE", bytes.clone()),
        ("CLOCK", Arc::new(Time32SecondArray::from(vec![60]))),
        ("AT", instants(&["2020-01-01"], "Mars/Olympus")),
    ];
    lake.parquet("D.parquet", columns);
    let source = lake
        .open("D.parquet", None, &with_identifiers(&["K"]))
        .await
        .unwrap();
    assert_eq!(
        all_rows(&source.prepare().await.unwrap()).await.unwrap(),
        ["1"]
    );

    lake.parquet("E.parquet", [("K", integers([1])), ("BLOB", bytes)]);
    for type_name in ["String", "TimePeriod"] {
        let error = lake
            .error(
                "E.parquet",
                &format!("K!Integer BLOB:{type_name}"),
                codes::BAD_CELL,
            )
            .await;
        assert!(
            error.contains("column BLOB: \"01fe\" is not UTF-8"),
            "{error}"
        );
    }
}

#[tokio::test]
async fn an_arrow_type_that_is_unknown_spoils_no_other_column() {
    use base64::prelude::{BASE64_STANDARD, Engine};
    let columns = [
        ("K", instants(&["2022-12-31T23:00"], "+01:00")),
        ("WIDE", integers([7])),
    ];
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let described_as = |wide| {
        let schema = Schema::new(vec![
            batch.schema().field(0).clone(),
            Field::new("WIDE", wide, false),
        ]);
        BASE64_STANDARD
            .decode(parquet::arrow::encode_arrow_schema(&schema))
            .unwrap()
    };
    // The two messages differ only in the integer's width, which becomes 128.
    let mut message = described_as(DataType::Int64);
    let narrow = described_as(DataType::Int32);
    let width = message
        .iter()
        .zip(&narrow)
        .position(|(wide, narrow)| wide != narrow)
        .unwrap();
    message[width] = 128;
    let lake = with_footer(&[("ARROW:schema", &BASE64_STANDARD.encode(message))]);
    let options = ArrowWriterOptions::new()
        .with_properties(lake.writing.clone().build())
        .with_skip_arrow_metadata(true);
    let mut writer =
        ArrowWriter::try_new_with_options(Vec::new(), batch.schema(), options).unwrap();
    writer.write(&batch).unwrap();
    lake.file("D.parquet", writer.into_inner().unwrap());
    assert_eq!(
        lake.rows("D.parquet", "K!Date").await.unwrap(),
        ["2023-01-01"]
    );
}

#[tokio::test]
async fn trusted_keys_do_not_prune_by_a_folder_that_a_column_overrides() {
    let mut lake = Lake::new();
    lake.options.trust_keys = true;
    lake.parquet(
        "D/M=1/a.parquet",
        [("K", integers([1])), ("M", integers([2]))],
    );
    lake.parquet("D/M=3/a.parquet", [("K", integers([2]))]);
    let wanted = [between(1, ScalarType::Integer, "2", "2")];
    let source = lake
        .open("D", Some("K!Integer M:Integer"), &Declarations::default())
        .await
        .unwrap();
    let scan = source
        .prepare_where(&wanted)
        .await
        .unwrap()
        .scan(&[0], &wanted);
    assert_eq!(scan.metrics().parts_pruned, 1);
    assert_eq!(batches(&scan).await.unwrap()[0].column(0), &integers([1]));
}
