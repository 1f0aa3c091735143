//! Rows in the order of their identifiers.

use arrow::array::{Int64Array, StringViewArray};
use fastrand::Rng;

use super::*;

fn sorting(partition_by: &[&str]) -> WriteOptions {
    WriteOptions {
        sorted: true,
        ..options(CSV, partition_by)
    }
}

#[tokio::test]
async fn each_type_sorts_as_vtl_compares_it() {
    for (data_type, in_order) in [
        (ScalarType::String, "10 9 B a ab é"),
        (ScalarType::Integer, "-10 -9 2 10"),
        (ScalarType::Number, "-1.5 0.25 2 10"),
        (ScalarType::Boolean, "false true"),
        (ScalarType::Date, "1969-12-31 2020-01-02"),
        (ScalarType::Duration, "P2D P10D P3M P1Y"),
        (
            ScalarType::TimePeriod,
            "1969Q4 2020 2020Q1 2020M2 2020M10 2021",
        ),
        (
            ScalarType::Time,
            "2020-01-01/2020-12-31 2020-01-01/2020-01-31 2020-02-01/2020-02-02",
        ),
    ] {
        let reversed = Vec::from_iter(in_order.rsplit(' '));
        let table = Table::new(vec![column("K", Role::Identifier, data_type, &reversed)]);
        let place = Place::in_store();
        place.run(&table, &sorting(&[]), &[1]).await.unwrap();
        let expected = format!("K\n{}\n", in_order.replace(' ', "\n"));
        assert_eq!(place.text("R.csv").await, expected);
    }
}

#[tokio::test]
async fn each_partition_is_sorted() {
    let table = trade(&["FR 2020M10 1", "DE 2020M10 2", "FR 2020M2 3", "DE 2019 4"]);
    let place = Place::in_store();
    place.run(&table, &sorting(&["AREA"]), &[3]).await.unwrap();
    let text = place.text("R/AREA=FR/part-0.csv").await;
    assert_eq!(text, "TIME,V\n2020M2,3\n2020M10,1\n");
}

/// A row for each key, with a text that no compression shrinks much.
fn numbered(keys: &[i64], text_bytes: usize) -> Table {
    let texts = keys.iter().map(|key| {
        let mut rng = Rng::with_seed(*key as u64);
        String::from_iter((0..text_bytes).map(|_| rng.alphanumeric()))
    });
    Table::new(vec![
        (
            Component::new("K", Role::Identifier, ScalarType::Integer),
            Arc::new(Int64Array::from(keys.to_vec())),
        ),
        (
            Component::new("T", Role::Measure, ScalarType::String),
            Arc::new(StringViewArray::from_iter_values(texts)),
        ),
    ])
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn rows_that_spill_come_back_in_order() {
    let mut keys = Vec::from_iter(0..300_000);
    let [expected, found] = [Place::in_store(), Place::in_store()];
    let in_order = numbered(&keys, 14);
    expected
        .run(&in_order, &options(CSV, &[]), ANY_SIZE)
        .await
        .unwrap();
    Rng::with_seed(1).shuffle(&mut keys);
    let shuffled = numbered(&keys, 14);
    for table in [&in_order, &shuffled] {
        found.run(table, &sorting(&[]), ANY_SIZE).await.unwrap();
        assert!(found.files().await == expected.files().await);
    }

    let no_room = WriteOptions {
        temp_dir: Some(found.parent.path().join("missing")),
        ..sorting(&[])
    };
    let error = found.run(&shuffled, &no_room, ANY_SIZE).await.unwrap_err();
    assert_eq!(error.code().stage, Stage::Resource);
    assert!(error.message().contains("missing"), "{error}");
    assert!(found.files().await == expected.files().await);
}
