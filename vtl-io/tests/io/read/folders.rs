//! Folders whose files differ: no file, column or digit goes missing.

use arrow::array::Float64Array;
use arrow::datatypes::DataType;
use vtl_model::codes;

use super::*;

#[tokio::test]
async fn a_column_under_another_name_is_refused() {
    let samples = [
        ("K,LOANS\na,1\n", "K\nb\n", "K!String LOANS:Number", "LOANS"),
        (
            "K,LOANS\na,1\n",
            "K,LAONS\nb,2\n",
            "K!String LOANS:Number",
            "LAONS",
        ),
        (
            "K,N,LOANS\na,1,1\n",
            "K,N,CREDIT\nb,2,2\n",
            "K!String N:Number LOANS:Number",
            "CREDIT",
        ),
        (
            "K,OBS_VALUE,STATUS\na,1,C\n",
            "K,OBS_VALUE,STATSU\nb,2,C\n",
            "K!String OBS_VALUE:Number STATUS@String",
            "STATSU",
        ),
    ];
    for (first, second, components, column) in samples {
        let lake = Lake::new();
        lake.file("D/a.csv", first);
        lake.file("D/b.csv", second);
        for declared in [Some(components), None] {
            let read = async {
                lake.open("D", declared, &with_identifiers(&["K"]))
                    .await?
                    .prepare()
                    .await
            };
            let error = lake.shorten(&read.await.err().unwrap());
            assert!(
                error.contains("D/b.csv has no column") && error.contains(column),
                "{error}"
            );
        }
    }
}

#[tokio::test]
async fn later_files_may_add_a_measure_and_have_other_attributes() {
    let lake = Lake::new();
    lake.file("D/a.csv", "K,M,NOTE1\na,1,x\n");
    lake.file("D/b.csv", "K,M,N,NOTE1\nb,2,3,y\n");
    let source = lake
        .open("D", None, &with_identifiers(&["K"]))
        .await
        .unwrap();
    assert_eq!(
        all_rows(&source.prepare().await.unwrap()).await.unwrap(),
        ["a 1 x null", "b 2 y 3"]
    );
    assert_eq!(
        lake.rows("D", "K!String M:Number NOTE2@String")
            .await
            .unwrap(),
        ["a 1 null", "b 2 null"]
    );
}

#[tokio::test]
async fn json_is_skipped_only_where_it_describes_the_data() {
    let lake = Lake::new();
    lake.file("D/a.csv", "K\na\n");
    lake.file("D/_T.csv", "K\n_T\n");
    lake.file(
        "D/D.json",
        vtl_io::dataset_json("D", &structure("K!String")),
    );
    lake.file("D/export.json", r#"{"source": "survey", "rows": 2}"#);
    lake.file(
        "D/a.csv-metadata.json",
        r#"{"tableSchema": {"columns": []}}"#,
    );
    assert_eq!(lake.rows("D", "K!String").await.unwrap(), ["_T", "a"]);
    for rows in [
        r#"[{"K": "b"}]"#,
        r#"{"K": {"0": "b"}}"#,
        r#"{"dataSets": 1}"#,
    ] {
        lake.file("D/b.json", rows);
        let error = lake.rows("D", "K!String").await.unwrap_err().to_string();
        assert!(error.contains("b.json"), "{error}");
    }
}

#[tokio::test]
async fn wide_declared_decimals_stay_exact() {
    let lake = Lake::new();
    lake.parquet(
        "D/a.parquet",
        [("N", decimals([1_234_567_890_123_456_789], 38, 2))],
    );
    lake.parquet("D/b.parquet", [("N", decimals([1], 38, 4))]);
    let table = lake.table("D", "N!Number").await.unwrap();
    assert_eq!(
        table.schema().field(0).data_type(),
        &DataType::Decimal128(38, 4)
    );
    assert_eq!(
        all_rows(&table).await.unwrap(),
        ["12345678901234567.89", "0.0001"]
    );
}

#[tokio::test]
async fn one_file_does_not_cost_another_its_digits() {
    let lake = Lake::new();
    lake.file("text/a.csv", "N\n1\n98765432109876543.21\n");
    lake.file("text/b.csv", "N\n1e-30\n");
    let error = lake.error("text", "N!Number", codes::BAD_CELL).await;
    assert!(
        error.contains("text/a.csv, line 3, column N: 98765432109876543.21 would lose digits"),
        "{error}"
    );

    lake.parquet("typed/a.parquet", [("N", integers([1, (1 << 53) + 1]))]);
    lake.parquet(
        "typed/b.parquet",
        [("N", Arc::new(Float64Array::from(vec![0.5])) as _)],
    );
    let error = lake.error("typed", "N!Number", codes::BAD_CELL).await;
    assert!(
        error.contains("typed/a.parquet, row 2") && error.contains("typed/b.parquet has doubles"),
        "{error}"
    );
    assert_eq!(
        lake.rows("typed", "N!decimal(20,1)").await.unwrap(),
        ["1", "9007199254740993", "0.5"]
    );
}

#[tokio::test]
async fn a_pruned_file_still_casts_doubt_on_a_point() {
    let lake = Lake::new();
    lake.file("D/A=AT/a.tsv", "K\tN\na\t0,5\n");
    lake.file("D/A=DE/a.tsv", "K\tN\na\t1.234\n");
    let source = lake
        .open(
            "D",
            Some("A!String K!String N:Number"),
            &Declarations::default(),
        )
        .await
        .unwrap();
    let error = source
        .prepare_where(&[between(0, ScalarType::String, "DE", "DE")])
        .await
        .err()
        .unwrap();
    assert_eq!(error.code(), codes::AMBIGUOUS_TEXT);
}

#[tokio::test]
async fn a_padded_code_repeats_the_clean_one_in_any_text_format() {
    for padded in ["K,N\nNL ,2\n", "DATAFLOW,K,N\nT:D(1.0),NL ,2\n"] {
        let lake = Lake::new();
        lake.file("D/a.csv", "K,N\nNL,1\n");
        lake.file("D/b.csv", padded);
        lake.error("D", "K!String N:Number", codes::BAD_KEY).await;
    }
}
