//! Partitions that separate runs add to one folder.

use arrow::datatypes::DataType;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use vtl_arrow::TIMESTAMP;

use super::reading_back::read_back;
use super::*;

/// Rows such as `DE 1.5 2020-01-31`: an area, a price and the date of the price.
fn prices(rows: &[&str]) -> Table {
    let cells = |at: usize| Vec::from_iter(rows.iter().map(|row| row.split(' ').nth(at).unwrap()));
    Table::new(vec![
        column("AREA", Role::Identifier, ScalarType::String, &cells(0)),
        column(
            "TIME",
            Role::Identifier,
            ScalarType::TimePeriod,
            &vec!["2020Q1"; rows.len()],
        ),
        column("PRICE", Role::Measure, ScalarType::Number, &cells(1)),
        column("SEEN", Role::Measure, ScalarType::Date, &cells(2)),
    ])
}

/// The types of the price and its date, which all files must share.
async fn types(place: &Place) -> [DataType; 2] {
    let files = place
        .files()
        .await
        .into_iter()
        .filter(|(name, _)| name.ends_with(".parquet"));
    let mut all = Vec::from_iter(files.map(|(_, bytes)| {
        let schema = ParquetRecordBatchReaderBuilder::try_new(bytes)
            .unwrap()
            .schema()
            .clone();
        ["PRICE", "SEEN"].map(|name| schema.field_with_name(name).unwrap().data_type().clone())
    }));
    all.dedup();
    assert_eq!(all.len(), 1, "{all:?}");
    all.remove(0)
}

#[tokio::test]
async fn every_partition_gets_the_widest_type() {
    let rows = [
        "DE 120.5 2020-01-31",
        "FR 1.25 2020-02-01T10:00:00",
        "IT 7 ?",
    ];
    for place in Place::both() {
        let by = options(PARQUET, &["AREA"]);
        for row in rows {
            place.run(&prices(&[row]), &by, ANY_SIZE).await.unwrap();
        }
        assert_eq!(types(&place).await, [DataType::Decimal128(5, 2), TIMESTAMP]);
        read_back(&place.stores, &place.url, "R", &prices(&rows)).await;
        place
            .refuses(
                &prices(&["ES 1e300 ?"]),
                &by,
                "PRICE is double in the result, but decimal(5,2)",
            )
            .await;
        place
            .run(
                &prices(&["ES 1e300 ?"]),
                &WriteOptions {
                    replace_all: true,
                    ..by
                },
                ANY_SIZE,
            )
            .await
            .unwrap();
    }
}

#[tokio::test]
async fn another_programs_type_stands() {
    let theirs = prices(&["DE 10.25 2020-01-31"]);
    let columns = ["TIME", "PRICE", "SEEN"].into_iter().zip([
        Arc::new(arrow::array::StringArray::from(vec!["2020Q1"])) as ArrayRef,
        theirs.batch.column(2).clone(),
        theirs.batch.column(3).clone(),
    ]);
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    let place = Place::on_disk();
    let by = options(PARQUET, &["AREA"]);
    let file = writer.into_inner().unwrap();
    place.put("R/AREA=DE/data.parquet", file.clone()).await;
    place
        .run(&prices(&["FR 1.5 ?"]), &by, ANY_SIZE)
        .await
        .unwrap();
    assert_eq!(
        types(&place).await,
        [DataType::Decimal128(4, 2), DataType::Date32]
    );
    place
        .refuses(&prices(&["IT 1.125 ?"]), &by, "decimal(4,2)")
        .await;
    place
        .refuses(&prices(&["IT 100 ?"]), &by, "decimal(4,2)")
        .await;
    assert_eq!(place.files().await["R/AREA=DE/data.parquet"], file);
}

#[tokio::test]
async fn csv_partitions_have_one_header() {
    let place = Place::on_disk();
    let by = options(CSV, &["AREA"]);
    let table = trade(&["DE 2020 1"]);
    place.put("R/AREA=FR/data.csv", "V,TIME\n9,2020\n").await;
    place.refuses(&table, &by, "in another order").await;
}

/// The sample has a decimal type for each partition, and folders whose names Spark or DuckDB misread.
#[tokio::test]
async fn a_history_of_format_version_1_is_read_and_updated() {
    let place = Place::on_disk();
    let mut sample = BTreeMap::new();
    walk(
        concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/../testdata/formats/v1-history"
        )
        .as_ref(),
        "",
        &mut sample,
    );
    for (path, bytes) in sample {
        place.put(&path, bytes).await;
    }
    let old = [
        "€ 12.5 2020-01-31",
        "null 3.25 2020-01-31",
        "DE 100 2020-01-31T10:00:00",
    ];
    read_back(&place.stores, &place.url, "R", &prices(&old)).await;

    let new = ["€ 1 2020-02-29", "null 2 2020-02-29"];
    for row in new {
        place
            .run(&prices(&[row]), &options(PARQUET, &["AREA"]), ANY_SIZE)
            .await
            .unwrap();
        assert_eq!(types(&place).await, [DataType::Decimal128(5, 2), TIMESTAMP]);
    }
    let files = ["%6Eull", "DE", "€"].map(|area| format!("R/AREA={area}/part-0.parquet"));
    assert_eq!(place.names().await[1..], files);
    read_back(
        &place.stores,
        &place.url,
        "R",
        &prices(&[new[0], new[1], old[2]]),
    )
    .await;
}
