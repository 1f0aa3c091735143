use arrow::array::{Date32Array, Float64Array, TimestampSecondArray};
use arrow::datatypes::DataType;
use vtl_model::codes;

use super::*;

fn keyed(lake: &Lake, file: &str, key: i64) {
    lake.parquet(file, [("K", integers([key]))]);
}

#[tokio::test]
async fn folder_names_are_components_of_their_declared_types() {
    let lake = Lake::new();
    keyed(
        &lake,
        "D/area=a%2Fb%20%C3%A9/P=2020M10/N=1.5/part-0.parquet",
        1,
    );
    keyed(
        &lake,
        "D/area=a%2Fb%20%C3%A9/P=2020M2/N=__HIVE_DEFAULT_PARTITION__/part-0.parquet",
        1,
    );
    lake.file("D/area=01/P=2020/N=10/part-0.csv", "K\n1\n");
    let rows = lake
        .rows("D", "AREA!String P!TimePeriod K!Integer N:Number")
        .await
        .unwrap();
    assert_eq!(
        rows,
        ["01 2020 1 10", "a/b é 2020M2 1 null", "a/b é 2020M10 1 1.5"]
    );
    let error = lake
        .error("D", "AREA!Integer K!Integer", codes::BAD_PARTITION)
        .await;
    assert!(
        error.contains("area=a%2Fb%20%C3%A9 is not of type Integer"),
        "{error}"
    );
    assert!(
        lake.error("D", "AREA!String N!Number K!Integer", codes::BAD_KEY)
            .await
            .contains("cannot be null")
    );
}

#[tokio::test]
async fn one_key_under_two_spellings_of_a_partition_is_a_repeat() {
    let lake = Lake::new();
    keyed(&lake, "D/P=2020Q1/a.parquet", 1);
    keyed(&lake, "D/P=2020-Q1/a.parquet", 1);
    lake.error("D", "P!TimePeriod K!Integer", codes::BAD_KEY)
        .await;
}

#[tokio::test]
async fn a_file_that_has_its_partition_column_must_agree_with_its_folder() {
    let lake = Lake::new();
    lake.parquet("D/A=DE/a.parquet", [("A", strings(["DE"]))]);
    assert_eq!(lake.rows("D", "A!String").await.unwrap(), ["DE"]);
    lake.parquet("D/A=FR/a.parquet", [("A", strings(["IT"]))]);
    assert!(
        lake.error("D", "A!String", codes::BAD_PARTITION)
            .await
            .contains("D/A=FR/a.parquet has rows whose A is not FR")
    );
}

#[tokio::test]
async fn a_pruned_partition_is_not_opened() {
    let lake = Lake::new();
    lake.file("D/A=AT/a.parquet", "damaged");
    lake.parquet(
        "D/A=DE/a.parquet",
        [("K", integers([1])), ("M", integers([5]))],
    );
    let components = "A!String K!Integer M:Number";
    let layout = r#"{"layout": {"format": "parquet", "partition_by": ["A"]},"#;
    lake.file(
        "D.json",
        vtl_io::dataset_json("D", &structure(components)).replacen('{', layout, 1),
    );
    for declared in [Some(components), None] {
        let source = lake
            .open("D", declared, &Declarations::default())
            .await
            .unwrap();
        let only = |area| [between(0, ScalarType::String, area, area)];
        let table = source.prepare_where(&only("DE")).await.unwrap();
        assert_eq!(all_rows(&table).await.unwrap(), ["DE 1 5"]);
        let metrics = table.scan(&[], &[]).metrics();
        assert_eq!((metrics.files, metrics.files_opened), (2, 1));
        assert!(
            source
                .prepare_where(&only("FR"))
                .await
                .unwrap()
                .scan(&[2], &[])
                .parts()
                .is_empty()
        );
        assert_eq!(
            source.prepare().await.err().unwrap().code(),
            codes::CORRUPT_FILE
        );
    }
}

#[tokio::test]
async fn markers_and_hidden_files_are_skipped_but_nothing_else() {
    let lake = Lake::new();
    keyed(&lake, "D/part-10.parquet", 10);
    keyed(&lake, "D/part-2.parquet", 2);
    keyed(&lake, "D/plain/000000_0", 11);
    for other in [
        "_SUCCESS",
        "_metadata",
        ".part-2.parquet.crc",
        "_temporary/0/a.parquet",
        ".old/a.parquet",
        "README.md",
    ] {
        lake.file(&format!("D/{other}"), "no data");
    }
    assert_eq!(
        lake.rows("D", "K!Integer").await.unwrap(),
        ["2", "10", "11"]
    );
    lake.file("D/part-3.parquet", "");
    assert!(
        lake.error("D", "K!Integer", codes::CORRUPT_FILE)
            .await
            .contains("D/part-3.parquet")
    );
}

#[tokio::test]
async fn globs_choose_files_and_folders() {
    let lake = Lake::new();
    keyed(&lake, "D [old]/A=x/a1.parquet", 1);
    keyed(&lake, "D [old]/A=x/b.parquet", 2);
    keyed(&lake, "D [old]/A=y/a2.parquet", 3);
    let patterns = [
        ("*/a?.parquet", &["x 1", "y 3"][..]),
        ("**/b.*", &["x 2"]),
        ("A={y,z}", &["y 3"]),
        ("A=x/*.parquet", &["x 1", "x 2"]),
        ("A=y/a2.parquet", &["y 3"]),
    ];
    for (pattern, rows) in patterns {
        assert_eq!(
            lake.rows(&format!("D [old]/{pattern}"), "A!String K!Integer")
                .await
                .unwrap(),
            rows,
            "{pattern}"
        );
    }
}

#[tokio::test]
async fn nothing_is_never_an_empty_data_set() {
    let lake = Lake::new();
    lake.file("D/_SUCCESS", "");
    for (path, cause) in [
        ("D", "has no data files"),
        ("E", "no such file"),
        ("D/*.csv", "no file matches"),
    ] {
        assert!(
            lake.error(path, "K!Integer", codes::INPUT_NOT_FOUND)
                .await
                .contains(cause)
        );
    }
}

#[tokio::test]
async fn tables_with_a_log_are_refused_however_they_are_named() {
    let lake = Lake::new();
    keyed(&lake, "delta/A=x/a.parquet", 1);
    lake.file("delta/_delta_log/0.json", "{}");
    keyed(&lake, "iceberg/data/a.parquet", 1);
    lake.file("iceberg/metadata/v1.metadata.json", "{}");
    for path in ["delta", "delta/A=x", "delta/*/*.parquet", "d*", ""] {
        let error = lake
            .error(path, "K!Integer", codes::UNSUPPORTED_FORMAT)
            .await;
        assert!(
            error.contains("delta is a Delta table") || path.is_empty(),
            "{error}"
        );
    }
    for path in ["iceberg", "iceberg/data", "iceberg/d*/*.parquet"] {
        assert!(
            lake.error(path, "K!Integer", codes::UNSUPPORTED_FORMAT)
                .await
                .contains("iceberg is an Iceberg table")
        );
    }
    keyed(&lake, "plain/a.parquet", 1);
    assert_eq!(lake.rows("**/plain/*", "K!Integer").await.unwrap(), ["1"]);
}

#[tokio::test]
async fn columns_are_matched_by_name_and_may_come_in_later_files() {
    let lake = Lake::new();
    lake.parquet(
        "D/a.parquet",
        [
            ("K", integers([1])),
            ("M", integers([10])),
            ("NOTE", strings(["x"])),
        ],
    );
    lake.parquet(
        "D/b.parquet",
        [
            ("N", integers([7])),
            (" m", integers([20])),
            ("k", integers([2])),
            ("note", strings(["y"])),
        ],
    );
    let table = lake
        .table("D", "K!Integer M:Integer N:Integer A@String")
        .await
        .unwrap();
    assert_eq!(
        all_rows(&table).await.unwrap(),
        ["1 10 null null", "2 20 7 null"]
    );
    assert_eq!(
        warnings(&table),
        [
            codes::ABSENT_COLUMN,
            codes::ABSENT_COLUMN,
            codes::IGNORED_COLUMN,
            codes::IGNORED_COLUMN
        ]
    );
    assert_eq!(warnings(&table), []);
    assert!(
        lake.error("D", "K!Integer N!Integer", codes::BAD_HEADER)
            .await
            .contains("D/a.parquet has no column N")
    );
    assert!(
        lake.error("D", "K!Integer NOTES:String", codes::BAD_HEADER)
            .await
            .contains("it has a column \"NOTE\"")
    );
}

#[tokio::test]
async fn an_exact_name_wins_and_two_loose_ones_are_refused() {
    let lake = Lake::new();
    lake.parquet("D.parquet", [("me", integers([1])), ("ME", integers([2]))]);
    assert_eq!(lake.rows("D.parquet", "ME:Integer").await.unwrap(), ["2"]);
    assert_eq!(
        lake.rows("D.parquet", "ME:Integer me:Integer")
            .await
            .unwrap(),
        ["2 1"]
    );
    lake.error("D.parquet", "Me:Integer", codes::BAD_HEADER)
        .await;
}

#[tokio::test]
async fn types_widen_to_hold_every_file() {
    let mut lake = Lake::new();
    let day = Arc::new(Date32Array::from(vec![1]));
    let instant = Arc::new(TimestampSecondArray::from(vec![1]));
    lake.parquet(
        "D/a.parquet",
        [("K", decimals([15], 10, 1)), ("T", day as _)],
    );
    lake.parquet(
        "D/b.parquet",
        [("K", decimals([1_125], 5, 3)), ("T", instant as _)],
    );
    let read = async |lake: &Lake, components| {
        let table = lake.table("D", components).await.unwrap();
        let rows = all_rows(&table).await.unwrap();
        assert_eq!(rows[..2], ["1.5 1970-01-02", "1.125 1970-01-01T00:00:01"]);
        (
            table.schema().field(0).data_type().clone(),
            warnings(&table),
        )
    };
    assert_eq!(
        read(&lake, "K!Number T:Date").await,
        (DataType::Decimal128(12, 3), vec![])
    );
    lake.parquet(
        "D/c.parquet",
        [
            ("K", Arc::new(Float64Array::from(vec![0.1])) as _),
            ("T", strings(["2020-01-01"])),
        ],
    );
    assert_eq!(
        read(&lake, "K!Number T:Date").await,
        (DataType::Float64, vec![codes::MIXED_NUMBERS])
    );
    assert_eq!(
        read(&lake, "K!decimal(6,4) T:Date").await,
        (DataType::Decimal128(6, 4), vec![])
    );
    lake.options.doubles = true;
    assert_eq!(
        read(&lake, "K!decimal(6,4) T:Date").await,
        (DataType::Float64, vec![])
    );
}

#[tokio::test]
async fn faults_in_text_files_name_their_lines() {
    let lake = Lake::new();
    lake.file("D/a.csv", "K,M\nx,1\ny,one\n");
    lake.file("D/b.csv", "K,M\nz,two\n\nx,3\n");
    let error = lake.error("D", "K!String M:Number", codes::BAD_CELL).await;
    assert!(
        error.contains("D/a.csv, line 3") && error.contains("D/b.csv, line 2"),
        "{error}"
    );
    let error = lake.error("D", "K!String M:String", codes::BAD_KEY).await;
    assert!(
        error.contains("K = \"x\" is in D/a.csv, line 2 and in D/b.csv, line 4"),
        "{error}"
    );
    assert!(!lake.table("D", "K!String").await.unwrap().rescan_is_cheap());
}
