//! One run's output as the next run's input, now and in every later release.

use ScalarType as T;
use vtl_arrow::value_at;
use vtl_io::{DataFolder, Declarations, Source};
use vtl_model::DeclaredScalar;
use vtl_model::time::PeriodStyle;

use super::*;

/// What the samples in `testdata/formats/v1` hold.
fn all_types() -> Table {
    let mut table = Table::new(vec![
        column("AREA", Role::Identifier, T::String, &["01", "a/b é", "NA"]),
        column(
            "PERIOD",
            Role::Identifier,
            T::TimePeriod,
            &["2020M10", "2020M2", "2021"],
        ),
        column(
            "COUNT",
            Role::Measure,
            T::Integer,
            &["-9223372036854775808", "0", "7"],
        ),
        column("PRICE", Role::Measure, T::Number, &["12.25", "-0.05", "?"]),
        column(
            "TOTAL",
            Role::Measure,
            T::Number,
            &["12345678901234567890.123456789", "?", "-1"],
        ),
        column("RATIO", Role::Measure, T::Number, &["1e300", "0.1", "?"]),
        column("FINAL", Role::Measure, T::Boolean, &["true", "false", "?"]),
        column(
            "DAY",
            Role::Measure,
            T::Date,
            &["1969-12-31", "?", "2020-02-29"],
        ),
        column(
            "MOMENT",
            Role::Attribute,
            T::Date,
            &["2020-01-31T10:00:00.000001", "2020-02-01", "?"],
        ),
        column(
            "SPAN",
            Role::Attribute,
            T::Time,
            &["2020-01-01/2020-03-31", "?", "2021-05-05/2021-05-05"],
        ),
        column("LENGTH", Role::Attribute, T::Duration, &["P1Y2D", "Q", "?"]),
        column(
            "NOTE",
            Role::ViralAttribute,
            T::String,
            &["", " one, \"two\"\nthree ", "?"],
        ),
    ]);
    table.structure.components[0].domain = Some("areas".into());
    table.structure.components[2].nullable = false;
    table
}

const SCALARS: [(&str, ScalarType, &str); 8] = [
    ("string", T::String, "say \"é\""),
    ("integer", T::Integer, "9223372036854775807"),
    ("number", T::Number, "12345678901234567890.123456789"),
    ("boolean", T::Boolean, "true"),
    ("date", T::Date, "2020-01-31T10:00:00"),
    ("period", T::TimePeriod, "2020Q3"),
    ("time", T::Time, "2020-01-01/2020-03-31"),
    ("duration", T::Duration, "P1Y2D"),
];

fn sorted_rows(batches: &[RecordBatch], structure: &Structure) -> Vec<String> {
    let line = |batch: &RecordBatch, row| {
        let cells = batch.columns().iter().zip(&structure.components);
        let text = |value: Value| format!("{:?} {value}", value.data_type());
        cells
            .map(|(array, component)| text(value_at(array, row, component.data_type)))
            .collect::<Vec<_>>()
            .join("|")
    };
    let mut rows = Vec::from_iter(
        batches
            .iter()
            .flat_map(|b| (0..b.num_rows()).map(move |row| line(b, row))),
    );
    rows.sort();
    rows
}

/// Reads a data set as a data folder does, compares its rows and returns its structure.
pub(super) async fn read_back(
    stores: &Stores,
    folder: &str,
    name: &str,
    expected: &Table,
) -> Structure {
    let location = DataFolder::open(stores, crate::FORMATS, folder)
        .await
        .unwrap()
        .find(name)
        .unwrap()
        .unwrap();
    let source = Source::open_at(
        location,
        name,
        None,
        &Declarations::default(),
        &crate::read_options(),
    )
    .await;
    let source = source.unwrap();
    let structure = source.structure().clone();
    let table = source.prepare().await.unwrap();
    let scan = table.scan(&Vec::from_iter(0..expected.structure.components.len()), &[]);
    let mut batches = Vec::new();
    for part in 0..scan.parts().len() {
        batches.extend(scan.read(part).try_collect::<Vec<_>>().await.unwrap());
    }
    let given = std::slice::from_ref(&expected.batch);
    assert_eq!(
        sorted_rows(&batches, &structure),
        sorted_rows(given, &expected.structure),
        "{folder}/{name}"
    );
    structure
}

/// These files are never regenerated: users keep files like them.
#[tokio::test]
async fn files_of_format_version_1_open() {
    let stores = Stores::default();
    let table = all_types();
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../testdata/formats/v1");
    for name in ["PARQUET", "CSV"] {
        assert_eq!(
            read_back(&stores, folder, name, &table).await,
            table.structure
        );
    }
    assert_eq!(
        read_back(&stores, folder, "PARTITIONED", &table)
            .await
            .components[0],
        table.structure.components[0]
    );
    let folder = DataFolder::open(&stores, crate::FORMATS, folder)
        .await
        .unwrap();
    for (name, data_type, text) in SCALARS {
        let expected = DeclaredScalar {
            data_type,
            value: Value::parse(text, data_type),
        };
        assert_eq!(folder.scalar(name).await.unwrap(), Some(expected));
    }
}

#[tokio::test]
async fn every_form_of_output_reads_back() {
    let full = all_types();
    let empty = Table {
        batch: full.batch.slice(0, 0),
        ..full.clone()
    };
    let only_keys = Table::new(vec![column(
        "AREA",
        Role::Identifier,
        T::String,
        &["", "NULL", "__HIVE_DEFAULT_PARTITION__"],
    )]);
    let untyped = Table::new(vec![
        column("AREA", Role::Identifier, T::String, &["DE"]),
        column("NOTHING", Role::Measure, T::Null, &["?"]),
    ]);
    let forms = [
        (PeriodStyle::Vtl, &[][..]),
        (PeriodStyle::Iso, &["AREA"]),
        (PeriodStyle::Sdmx, &["PERIOD", "AREA"]),
    ];
    for table in [&full, &empty, &only_keys, &untyped] {
        for (format, (periods, by)) in [PARQUET, CSV]
            .into_iter()
            .flat_map(|format| forms.map(|form| (format, form)))
        {
            for place in Place::both() {
                place
                    .run(
                        table,
                        &WriteOptions {
                            periods,
                            ..options(format, by)
                        },
                        &[2],
                    )
                    .await
                    .unwrap();
                let found = read_back(&place.stores, &place.url, "R", table).await;
                let outline =
                    |c: &Component| (c.name.clone(), c.role, c.data_type, c.domain.clone());
                assert!(
                    found.components.iter().map(outline).eq(table
                        .structure
                        .components
                        .iter()
                        .map(outline))
                );
            }
        }
    }
}
