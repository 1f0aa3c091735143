//! A run that writes where it reads.

use super::*;

const REFUSAL: &str = "which this run reads";

fn reading(place: &Place, paths: &[&str], mut options: WriteOptions) -> WriteOptions {
    let folder = place.stores.locate(&place.url).unwrap();
    paths
        .iter()
        .for_each(|path| options.read_files.add(&folder.child(path).unwrap()));
    options
}

#[tokio::test]
async fn a_file_that_is_read_is_not_replaced() {
    let samples = [
        ("R.csv", &[][..]),
        ("R.json", &[]),
        ("R/AREA=DE/part-0.csv", &["AREA"]),
    ];
    for (path, by) in samples {
        for place in Place::both() {
            place.put(path, "TIME,V\n2020,9\n").await;
            place
                .refuses(
                    &trade(&["DE 2020 1"]),
                    &reading(&place, &[path], options(CSV, by)),
                    REFUSAL,
                )
                .await;
        }
    }
}

#[tokio::test]
async fn a_partition_that_is_read_is_not_removed() {
    for place in Place::both() {
        let table = trade(&["DE 2020 1"]);
        let path = "R/AREA=FR/delivery.csv";
        place
            .run(&table, &options(CSV, &["AREA"]), ANY_SIZE)
            .await
            .unwrap();
        place.put(path, "TIME,V\n2020,9\n").await;
        let by = reading(&place, &[path], options(CSV, &["AREA"]));
        place.run(&table, &by, ANY_SIZE).await.unwrap();
        place
            .refuses(
                &table,
                &WriteOptions {
                    replace_all: true,
                    ..by
                },
                REFUSAL,
            )
            .await;
    }
}

#[tokio::test]
async fn an_earlier_result_is_updated_from_itself() {
    for (format, by) in [
        (CSV, &[][..]),
        (PARQUET, &[]),
        (CSV, &["AREA"]),
        (PARQUET, &["AREA"]),
    ] {
        for place in Place::both() {
            place
                .run(&trade(&["DE 2020 1"]), &options(format, by), ANY_SIZE)
                .await
                .unwrap();
            let names = place.names().await;
            let options = reading(
                &place,
                &Vec::from_iter(names.iter().map(String::as_str)),
                options(format, by),
            );
            place
                .run(&trade(&["DE 2020 2"]), &options, ANY_SIZE)
                .await
                .unwrap();
        }
    }
}
