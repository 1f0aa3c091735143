//! What we write, read back by the stock readers.

use arrow::array::{
    Array, AsArray, BooleanArray, Date32Array, Decimal128Array, Float64Array, Int32Array,
    Int64Array, NullArray, StringViewArray, TimestampMicrosecondArray, make_array,
};
use arrow::buffer::NullBuffer;
use arrow::compute::{SortOptions, cast, concat_batches, sort};
use arrow::datatypes::DataType;
use fastrand::Rng;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use parquet::basic::{Encoding, Type as Physical};
use vtl_arrow::value_at;
use vtl_csv::{CsvWriter, cell_texts};
use vtl_io::structure_from_parquet;
use vtl_model::time::{Day, Frequency, Interval, Period, PeriodStyle};

use super::*;

/// A column of each type, and of each way in which a type can be encoded.
fn random_table(rng: &mut Rng, rows: usize, null_share: f64) -> Table {
    macro_rules! array {
        ($type:ty, |$row:pat_param| $value:expr) => {
            <$type>::from_iter_values((0..rows).map(|$row| $value))
        };
    }
    let words = [
        "",
        "a",
        "é€",
        "a,b",
        "say \"hi\"",
        "two\nlines",
        " x",
        "twelve bytes",
        "thirteen byte",
        "a\0",
    ];
    let day = |rng: &mut Rng| Day(rng.i32(-20_000..20_000));
    let mut columns: Vec<(ScalarType, ArrayRef)> = Vec::new();
    let mut add =
        |data_type, array: &dyn Array| columns.push((data_type, make_array(array.to_data())));
    add(
        ScalarType::String,
        &array!(StringViewArray, |row| format!("R{:03}", row / 37 % 300)),
    );
    add(
        ScalarType::String,
        &array!(StringViewArray, |_| words[rng.usize(..words.len())]),
    );
    add(
        ScalarType::String,
        &array!(StringViewArray, |_| format!(
            "{:x}",
            rng.u64(..1 << 48) >> rng.u32(..16)
        )),
    );
    add(
        ScalarType::String,
        &array!(StringViewArray, |row| format!(
            "{}{row}",
            "é".repeat(rng.usize(..50))
        )),
    );
    add(
        ScalarType::String,
        &array!(StringViewArray, |row| format!(
            "a long name, number {}",
            row / 100 % 7
        )),
    );
    add(ScalarType::Duration, &array!(StringViewArray, |_| "P1Y"));
    add(ScalarType::Integer, &array!(Int64Array, |row| row as i64));
    add(
        ScalarType::Integer,
        &array!(Int64Array, |_| [i64::MIN, i64::MAX, rng.i64(..)]
            [rng.usize(..3)]),
    );
    add(
        ScalarType::Integer,
        &array!(Int64Array, |row| rng.i64(..) >> (10 + row / 64 % 54)),
    );
    for (precision, scale) in [(1, 0), (8, 8), (9, 2), (18, 2), (19, 4), (26, 0), (38, 10)] {
        let most = vtl_model::pow10(precision) - 1;
        let units = array!(Decimal128Array, |_| [
            most,
            -most,
            0,
            rng.i128(-most..most),
            rng.i128(-9..9)
        ][rng.usize(..5)]);
        add(
            ScalarType::Number,
            &units.with_precision_and_scale(precision, scale).unwrap(),
        );
    }
    add(
        ScalarType::Number,
        &array!(Float64Array, |_| (rng.f64() - 0.5)
            * 10f64.powi(rng.i32(-30..30))),
    );
    add(
        ScalarType::Boolean,
        &BooleanArray::from_iter((0..rows).map(|_| rng.bool())),
    );
    add(ScalarType::Date, &array!(Date32Array, |_| day(rng).0));
    let micros = |rng: &mut Rng| {
        rng.i64(-20_000..20_000) * [86_400_000_000, 1_000_000, 7_777_777_777][rng.usize(..3)]
    };
    add(
        ScalarType::Date,
        &array!(TimestampMicrosecondArray, |_| micros(rng)),
    );
    let period =
        |rng: &mut Rng| Period::containing(Frequency::ALL[rng.usize(..6)], day(rng)).unwrap();
    add(
        ScalarType::TimePeriod,
        &array!(Int32Array, |_| period(rng).0),
    );
    add(
        ScalarType::Time,
        &array!(Int64Array, |_| Interval::from(period(rng)).0),
    );
    add(ScalarType::Null, &NullArray::new(rows));
    let columns = columns
        .into_iter()
        .enumerate()
        .map(|(index, (data_type, array))| {
            let role = if index == 0 {
                Role::Identifier
            } else {
                Role::Measure
            };
            let component = Component::new(format!("C{index}"), role, data_type);
            if index == 0 || data_type == ScalarType::Null {
                return (component, array);
            }
            let nulls = NullBuffer::from_iter((0..rows).map(|_| rng.f64() >= null_share));
            (
                component,
                make_array(
                    array
                        .to_data()
                        .into_builder()
                        .nulls(Some(nulls))
                        .build()
                        .unwrap(),
                ),
            )
        });
    Table::new(columns.collect())
}

/// The text of each cell by the model's own printing, which shares no code with the writers.
fn printed(array: &dyn Array, data_type: ScalarType) -> Vec<Option<String>> {
    let values = (0..array.len()).map(|row| value_at(array, row, data_type));
    values
        .map(|value| (!value.is_null()).then(|| value.to_string()))
        .collect()
}

/// Compares the values, and each row group's statistics with the values in it.
fn check_parquet(table: &Table, file: Bytes) {
    let reader = ParquetRecordBatchReaderBuilder::try_new(file).unwrap();
    let metadata = reader.metadata().clone();
    let schema = reader.schema().clone();
    let stored =
        structure_from_parquet("R", metadata.file_metadata().key_value_metadata()).unwrap();
    assert_eq!(stored.as_ref(), Some(&table.structure));
    let read = concat_batches(
        &schema,
        &reader
            .build()
            .unwrap()
            .map(Result::unwrap)
            .collect::<Vec<_>>(),
    )
    .unwrap();
    for (index, component) in table.structure.components.iter().enumerate() {
        let name = &component.name;
        let given = table.batch.column(index);
        let found = read.column(index);
        assert_eq!(
            (
                schema.field(index).name(),
                schema.field(index).is_nullable()
            ),
            (name, !component.is_identifier())
        );
        let expected: ArrayRef = match (component.data_type, given.data_type()) {
            (ScalarType::TimePeriod | ScalarType::Time, _) => Arc::new(
                arrow::array::StringArray::from(printed(given, component.data_type)),
            ),
            (_, DataType::Utf8View) => cast(given, &DataType::Utf8).unwrap(),
            _ => given.clone(),
        };
        assert!(found == &expected, "{name} differs");
        if component.data_type == ScalarType::Null {
            continue;
        }
        let groups = metadata.row_groups();
        let statistics =
            StatisticsConverter::try_new(name, &schema, metadata.file_metadata().schema_descr())
                .unwrap();
        let mins = statistics.row_group_mins(groups).unwrap();
        let maxes = statistics.row_group_maxes(groups).unwrap();
        let mut start = 0;
        for (number, group) in groups.iter().enumerate() {
            let values = expected.slice(start, group.num_rows() as usize);
            start += values.len();
            let own = group.column(index).statistics().unwrap();
            assert_eq!(own.null_count_opt(), Some(values.null_count() as u64));
            for (bounds, descending, is_exact) in [
                (&mins, false, own.min_is_exact()),
                (&maxes, true, own.max_is_exact()),
            ] {
                let first = sort(
                    &values,
                    Some(SortOptions {
                        descending,
                        nulls_first: false,
                    }),
                )
                .unwrap()
                .slice(0, 1);
                let bound = bounds.slice(number, 1);
                if is_exact || first.is_null(0) {
                    assert_eq!(&bound, &first, "{name}");
                } else {
                    let bound = bound.as_string::<i32>().value(0);
                    let first = first.as_string::<i32>().value(0);
                    assert!(
                        bound.len() < first.len() && (bound > first) == descending,
                        "{name}"
                    );
                }
            }
        }
    }
}

#[tokio::test]
async fn parquet_survives_any_size_slicing_and_share_of_nulls() {
    let mut rng = Rng::with_seed(1);
    let samples = [
        (0, 0.0),
        (1, 0.0),
        (7, 0.5),
        (64, 0.0),
        (65, 0.0),
        (257, 0.0),
        (258, 0.0),
        (900, 1.0),
        (9000, 0.3),
    ];
    for (rows, null_share) in samples.into_iter().chain([(33_000, 0.999), (33_100, 0.0)]) {
        let table = random_table(&mut rng, rows, null_share);
        let place = Place::in_store();
        let sizes = if rows == 900 {
            vec![1]
        } else {
            vec![3, 1, 1500, 0, 13, 9001]
        };
        place
            .run(&table, &options(PARQUET, &[]), &sizes)
            .await
            .unwrap();
        check_parquet(&table, place.files().await["R.parquet"].clone());
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn row_groups_keep_their_order_on_disk_and_in_parts() {
    let rows = 700_000;
    let mut rng = Rng::with_seed(2);
    let numbers = Arc::new(Int64Array::from_iter_values(0..rows));
    let noise = Arc::new(Int64Array::from_iter_values((0..rows).map(|_| rng.i64(..))));
    let table = Table::new(vec![
        (
            Component::new("N", Role::Identifier, ScalarType::Integer),
            numbers,
        ),
        (
            Component::new("X", Role::Measure, ScalarType::Integer),
            noise,
        ),
    ]);
    let mut files = Vec::new();
    for (place, sizes) in [
        (Place::on_disk(), [300_000, 5]),
        (Place::in_store(), [8192, 100]),
    ] {
        place
            .run(&table, &options(PARQUET, &[]), &sizes)
            .await
            .unwrap();
        files.push(place.files().await["R.parquet"].clone());
    }
    const UPLOAD_PART_BYTES: usize = 5 << 20;
    assert!(files[0] == files[1] && files[0].len() > UPLOAD_PART_BYTES);
    assert_eq!(
        ParquetRecordBatchReaderBuilder::try_new(files[0].clone())
            .unwrap()
            .metadata()
            .num_row_groups(),
        6
    );
    check_parquet(&table, files[0].clone());
}

#[tokio::test]
async fn each_column_gets_the_cheapest_encoding() {
    let table = random_table(&mut Rng::with_seed(3), 6000, 0.01);
    let place = Place::in_store();
    place
        .run(&table, &options(PARQUET, &[]), &[4096])
        .await
        .unwrap();
    let reader =
        ParquetRecordBatchReaderBuilder::try_new(place.files().await["R.parquet"].clone()).unwrap();
    let columns = reader.metadata().row_group(0).columns();
    let using = |encoding| {
        Vec::from_iter(
            (0..columns.len()).filter(|&at| columns[at].encodings().any(|e| e == encoding)),
        )
    };
    assert_eq!(using(Encoding::RLE_DICTIONARY), [0, 1, 4, 5, 20, 21]);
    assert_eq!(using(Encoding::DELTA_BINARY_PACKED), [6, 9, 18]);
    let decimals: Vec<_> = columns[11..16]
        .iter()
        .map(|c| (c.column_type(), c.column_descr().type_length()))
        .collect();
    let fixed = Physical::FIXED_LEN_BYTE_ARRAY;
    assert_eq!(
        decimals,
        [
            (Physical::INT32, -1),
            (Physical::INT64, -1),
            (fixed, 9),
            (fixed, 11),
            (fixed, 16)
        ]
    );
}

#[tokio::test]
async fn huge_strings_make_smaller_pages_and_row_groups() {
    let texts: Vec<String> = (0..70)
        .map(|row| format!("{}{row}", "\u{10ffff}".repeat(1 << 18)))
        .collect();
    let table = Table::new(vec![column("T", Role::Measure, ScalarType::String, &texts)]);
    let place = Place::on_disk();
    place
        .run(&table, &options(PARQUET, &[]), &[70])
        .await
        .unwrap();
    let file = place.files().await["R.parquet"].clone();
    assert_eq!(
        ParquetRecordBatchReaderBuilder::try_new(file.clone())
            .unwrap()
            .metadata()
            .num_row_groups(),
        2
    );
    check_parquet(&table, file);
}

#[tokio::test]
async fn values_that_the_file_cannot_hold_are_refused() {
    let decimal = |units: i128, precision| {
        let array = Decimal128Array::from(vec![units])
            .with_precision_and_scale(precision, 0)
            .unwrap();
        (
            Component::new("X", Role::Measure, ScalarType::Number),
            Arc::new(array) as ArrayRef,
        )
    };
    let samples = [
        (decimal(1000, 3), "more than 3 digits"),
        (decimal(1 << 64, 18), "more than 18 digits"),
        (decimal(-(1 << 72), 19), "more than 19 digits"),
        (
            column("K", Role::Identifier, ScalarType::String, &["?"]),
            "identifier K is null",
        ),
        (
            (
                Component::new("X", Role::Measure, ScalarType::Date),
                decimal(1, 1).1,
            ),
            "Date cannot be held as",
        ),
    ];
    for (column, words) in samples {
        let error = Place::in_store()
            .run(&Table::new(vec![column]), &options(PARQUET, &[]), &[1])
            .await
            .unwrap_err();
        assert!(error.message().contains(words), "{error}");
    }
}

#[tokio::test]
async fn csv_cells_read_back_as_the_same_values() {
    let table = random_table(&mut Rng::with_seed(4), 3000, 0.1);
    let place = Place::on_disk();
    place
        .run(&table, &options(CSV, &[]), &[5, 700])
        .await
        .unwrap();
    let fields = table
        .structure
        .components
        .iter()
        .map(|c| Field::new(&c.name, DataType::Utf8, true));
    let reader = arrow::csv::ReaderBuilder::new(Arc::new(Schema::new(fields.collect::<Vec<_>>())));
    let file = place.files().await["R.csv"].clone();
    let read = reader
        .with_header(true)
        .with_batch_size(4000)
        .build(&*file)
        .unwrap()
        .next()
        .unwrap()
        .unwrap();
    for (index, component) in table.structure.components.iter().enumerate() {
        let given = table.batch.column(index);
        let texts = cell_texts(given, component.data_type, PeriodStyle::Vtl).unwrap();
        // The stock reader takes the empty string for a null.
        let found = read.column(index).as_string::<i32>().iter();
        assert!(
            found.eq(texts
                .iter()
                .map(|text| text.as_deref().filter(|text| !text.is_empty()))),
            "{index}"
        );
        match given.as_any().downcast_ref::<Float64Array>() {
            Some(doubles) => assert!(
                doubles
                    .iter()
                    .eq(texts.iter().map(|t| t.as_ref().map(|t| t.parse().unwrap())))
            ),
            None => assert_eq!(texts, printed(given, component.data_type)),
        }
    }
}

fn csv_of(table: &Table, periods: PeriodStyle, spreadsheet: bool) -> String {
    let mut writer = CsvWriter::new(Vec::new(), &table.structure, periods, spreadsheet).unwrap();
    writer.write(&table.batch).unwrap();
    String::from_utf8(writer.finish().unwrap()).unwrap()
}

#[test]
fn csv_tells_null_from_empty_and_prints_the_shortest_numbers() {
    let table = Table::new(vec![
        column(
            "T",
            Role::Identifier,
            ScalarType::TimePeriod,
            &["2020", "2020M2", "2020D15", "2020Q1"],
        ),
        column(
            "a;b",
            Role::Measure,
            ScalarType::String,
            &["", "?", "\"q\"", "=1 "],
        ),
        column(
            "N",
            Role::Measure,
            ScalarType::Number,
            &["100", "-0.050", "0", "?"],
        ),
        column(
            "D",
            Role::Measure,
            ScalarType::Number,
            &["1e300", "2", "0.1", "-1e-7"],
        ),
    ]);
    let expected = "T,\"a;b\",N,D\n2020,\"\",100,1e300\n2020-02,,-0.05,2\n2020-01-15,\"\"\"q\"\"\",0,0.1\n2020-Q1,\"=1 \",,-1e-7\n";
    assert_eq!(csv_of(&table, PeriodStyle::Iso, false), expected);
}

#[test]
fn spreadsheets_get_no_formulas() {
    let table = Table::new(vec![
        column(
            "=a;b",
            Role::Measure,
            ScalarType::String,
            &["=1+1", "@x", " +\"", "\tx", "a;b", "a-b"],
        ),
        column("N", Role::Measure, ScalarType::Integer, &["-1"; 6]),
    ]);
    let expected = "\u{feff}\"'=a;b\",N\n\"'=1+1\",-1\n\"'@x\",-1\n\"' +\"\"\",-1\n\"'\tx\",-1\n\"a;b\",-1\na-b,-1\n";
    assert_eq!(csv_of(&table, PeriodStyle::Vtl, true), expected);
}

#[tokio::test]
async fn a_result_without_components_is_a_valid_file() {
    let one_row = arrow::array::RecordBatchOptions::new().with_row_count(Some(1));
    let batch =
        RecordBatch::try_new_with_options(Arc::new(Schema::empty()), vec![], &one_row).unwrap();
    let table = Table {
        structure: Structure::default(),
        batch,
    };
    let place = Place::in_store();
    place
        .run(&table, &options(PARQUET, &[]), ANY_SIZE)
        .await
        .unwrap();
    let reader =
        ParquetRecordBatchReaderBuilder::try_new(place.files().await["R.parquet"].clone()).unwrap();
    assert_eq!(
        (
            reader.metadata().file_metadata().num_rows(),
            reader.schema().fields().len()
        ),
        (1, 0)
    );
}
