use arrow::array::{
    BinaryArray, Date32Array, Date64Array, DurationSecondArray, Float32Array, Float64Array,
    Int8Array, ListArray, NullArray, TimestampMillisecondArray, TimestampNanosecondArray,
    TimestampSecondArray, UInt32Array, UInt64Array,
};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Int32Type, Schema};
use parquet::basic::Compression;
use parquet::data_type::{FixedLenByteArrayType, Int96, Int96Type};
use parquet::file::properties::WriterVersion;
use parquet::file::writer::SerializedFileWriter;
use vtl_model::codes;

use super::*;

fn floats(values: impl IntoIterator<Item = f64>) -> ArrayRef {
    Arc::new(Float64Array::from_iter_values(values))
}

fn as_type(array: ArrayRef, arrow_type: DataType) -> ArrayRef {
    cast(&array, &arrow_type).unwrap()
}

/// A column read as a measure of a type: its values with commas between them, or the error.
async fn read_as(array: ArrayRef, type_name: &str) -> String {
    let lake = Lake::new();
    lake.parquet(
        "D.parquet",
        [("K", integers(0..array.len() as i64)), ("M", array)],
    );
    match lake
        .rows("D.parquet", &format!("K!Integer M:{type_name}"))
        .await
    {
        Ok(rows) => rows
            .iter()
            .map(|row| row.split_once(' ').unwrap().1)
            .collect::<Vec<_>>()
            .join(", "),
        Err(error) => lake.shorten(&error.message()),
    }
}

#[tokio::test]
async fn each_stored_type_is_read_as_the_types_that_hold_it() {
    let dictionary = DataType::Dictionary(Box::new(DataType::Int8), Box::new(DataType::Utf8));
    let zoned = TimestampMillisecondArray::from(vec![1_577_833_200_500]).with_timezone("+01:00");
    let cases: Vec<(ArrayRef, &str, &str)> = vec![
        (
            as_type(strings(["NA", ""]), DataType::LargeUtf8),
            "String",
            "NA, ",
        ),
        (
            as_type(strings(["b", "a", "b"]), dictionary),
            "String",
            "b, a, b",
        ),
        (as_type(strings(["é"]), DataType::Binary), "String", "é"),
        (
            Arc::new(StringArray::from(vec![
                Some("2020-M02"),
                None,
                Some("2020-Q1"),
            ])),
            "TimePeriod",
            "2020M2, null, 2020Q1",
        ),
        (
            Arc::new(StringArray::from(vec![None::<&str>])),
            "TimePeriod",
            "null",
        ),
        (
            strings(["2020-01-31", "2020-01-31 10:00"]),
            "Date",
            "2020-01-31, 2020-01-31T10:00:00",
        ),
        (strings(["2020M1/2020M2"]), "Time", "2020-01-01/2020-02-29"),
        (strings(["Q", "P1Y2D"]), "Duration", "Q, P1Y2D"),
        (
            Arc::new(Int8Array::from(vec![Some(-128), None])),
            "Integer",
            "-128, null",
        ),
        (
            Arc::new(UInt32Array::from(vec![u32::MAX])),
            "Integer",
            "4294967295",
        ),
        (
            Arc::new(UInt64Array::from(vec![u64::MAX])),
            "Number",
            "18446744073709551615",
        ),
        (
            integers([i64::MIN, i64::MAX]),
            "Number",
            "-9223372036854775808, 9223372036854775807",
        ),
        (integers([2020]), "TimePeriod", "2020"),
        (integers([-12]), "decimal(4,2)", "-12"),
        (decimals([-1250], 9, 2), "Number", "-12.5"),
        (
            decimals([999_999_999_999_999_999], 18, 2),
            "Number",
            "9999999999999999.99",
        ),
        (decimals([-(10i128.pow(30))], 38, 29), "Number", "-10"),
        (decimals([1200], 38, 2), "Integer", "12"),
        (decimals([1250], 18, 3), "decimal(3,2)", "1.25"),
        (decimals([1], 18, 1), "double", "0.1"),
        (floats([f64::NAN, -0.0, 1.5]), "Number", "null, 0, 1.5"),
        (floats([3.0, f64::NAN]), "Integer", "3, null"),
        (
            floats([0.1, 1.005, 1e20]),
            "decimal(30,3)",
            "0.1, 1.005, 100000000000000000000",
        ),
        (
            Arc::new(Float32Array::from(vec![0.5, f32::NAN])),
            "Number",
            "0.5, null",
        ),
        (
            Arc::new(Float32Array::from(vec![0.1, 123_456_792.0])),
            "Number",
            "0.1, 123456792",
        ),
        (
            Arc::new(Float32Array::from(vec![0.1])),
            "decimal(12,2)",
            "0.1",
        ),
        (as_type(floats([0.25]), DataType::Float16), "Number", "0.25"),
        (
            Arc::new(Date32Array::from(vec![18_262])),
            "Date",
            "2020-01-01",
        ),
        (
            Arc::new(Date32Array::from(vec![18_263])),
            "TimePeriod",
            "2020D2",
        ),
        (
            Arc::new(Date32Array::from(vec![-1])),
            "Time",
            "1969-12-31/1969-12-31",
        ),
        (
            Arc::new(Date64Array::from(vec![86_400_000])),
            "Date",
            "1970-01-02",
        ),
        (
            Arc::new(TimestampSecondArray::from(vec![61])),
            "Date",
            "1970-01-01T00:01:01",
        ),
        (
            Arc::new(TimestampNanosecondArray::from(vec![-1])),
            "Date",
            "1969-12-31T23:59:59.999999",
        ),
        (Arc::new(zoned), "Date", "2019-12-31T23:00:00.500000"),
        (Arc::new(NullArray::new(1)), "Date", "null"),
        (Arc::new(Float64Array::from(vec![None])), "String", "null"),
    ];
    for (array, type_name, expected) in cases {
        assert_eq!(read_as(array, type_name).await, expected);
    }
}

#[tokio::test]
async fn a_value_that_its_type_cannot_hold_is_a_bad_cell() {
    let cases: Vec<(ArrayRef, &str, &str)> = vec![
        (
            strings(["2020Q5"]),
            "TimePeriod",
            "\"2020Q5\" is not a TimePeriod",
        ),
        (
            integers([202_001]),
            "TimePeriod",
            "\"202001\" is not a TimePeriod",
        ),
        (
            Arc::new(UInt64Array::from(vec![u64::MAX])),
            "Integer",
            "\"18446744073709551615\" is not an Integer",
        ),
        (floats([2.7]), "Integer", "\"2.7\" is not an Integer"),
        (floats([1e19]), "Integer", "\"1e19\" is not an Integer"),
        (
            floats([f64::NEG_INFINITY]),
            "Number",
            "\"-inf\" is not a finite Number",
        ),
        (
            floats([0.125]),
            "decimal(9,2)",
            "\"0.125\" does not fit decimal(9,2)",
        ),
        (
            decimals([12_345], 4, 2),
            "Number",
            "\"123.45\" does not fit decimal(4,2)",
        ),
        (
            decimals([1_255], 9, 3),
            "decimal(9,2)",
            "\"1.255\" does not fit decimal(9,2)",
        ),
        (
            integers([100]),
            "decimal(4,2)",
            "\"100\" does not fit decimal(4,2)",
        ),
        (
            Arc::new(Date32Array::from(vec![i32::MAX])),
            "Date",
            "\"2147483647 days from 1970\" is not a Date",
        ),
        (
            Arc::new(TimestampSecondArray::from(vec![1])),
            "TimePeriod",
            "\"1970-01-01T00:00:01\" is not a TimePeriod",
        ),
    ];
    for (array, type_name, fault) in cases {
        assert_eq!(
            read_as(array, type_name).await,
            format!("D.parquet, row 1, column M: {fault}")
        );
    }
}

#[tokio::test]
async fn a_type_that_conflicts_is_named() {
    let lists = ListArray::from_iter_primitive::<Int32Type, _, _>([Some([Some(1)])]);
    let cases: Vec<(ArrayRef, &str, &str)> = vec![
        (integers([1]), "String", "integers"),
        (strings(["1"]), "Number", "text"),
        (Arc::new(lists), "Integer", "lists or records"),
        (
            Arc::new(DurationSecondArray::from(vec![1])),
            "Integer",
            "durations",
        ),
    ];
    for (array, type_name, held) in cases {
        assert_eq!(
            read_as(array, type_name).await,
            format!("column M of D.parquet holds {held}, but its type is {type_name}")
        );
    }
    let not_text = Arc::new(BinaryArray::from_vec(vec![b"\xFF"]));
    assert!(read_as(not_text, "String").await.contains("UTF-8"));
}

#[tokio::test]
async fn periods_of_pandas_count_from_1970() {
    let lake = Lake::new();
    for (frequency, count, expected) in [
        ("Y-DEC", 50, "2020"),
        ("Q-DEC", 201, "2020Q2"),
        ("M", -1, "1969M12"),
        ("W-SUN", 2610, "2020W1"),
    ] {
        let about = [
            ("name", "pandas.period".to_owned()),
            ("metadata", format!(r#"{{"freq": "{frequency}"}}"#)),
        ];
        let about = about.map(|(key, value)| (format!("ARROW:extension:{key}"), value));
        let schema = Schema::new(vec![
            Field::new("P", DataType::Int64, true).with_metadata(about.into()),
        ]);
        lake.file(
            "D.parquet",
            lake.encode_batch(
                &RecordBatch::try_new(schema.into(), vec![integers([count])]).unwrap(),
            ),
        );
        assert_eq!(
            lake.rows("D.parquet", "P!TimePeriod").await.unwrap(),
            [expected]
        );
    }
}

/// A file of one column `K`, in a form that Arrow's writer does not make.
fn lake_of<T: parquet::data_type::DataType>(column: &str, values: &[T::T]) -> Lake {
    let schema =
        parquet::schema::parser::parse_message_type(&format!("message m {{ required {column}; }}"))
            .unwrap();
    let mut writer = SerializedFileWriter::new(Vec::new(), schema.into(), Arc::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<T>().write_batch(values, None, None).unwrap();
    column.close().unwrap();
    group.close().unwrap();
    let lake = Lake::new();
    lake.file("D.parquet", writer.into_inner().unwrap());
    lake
}

#[tokio::test]
async fn int96_timestamps_reach_the_year_9999() {
    // Nanoseconds in two words, and the Julian day.
    let instants = [vec![1_000_000_000, 0, 2_440_588], vec![0, 0, 5_373_484]].map(Int96::from);
    let lake = lake_of::<Int96Type>("int96 K", &instants);
    assert_eq!(
        lake.rows("D.parquet", "K!Date").await.unwrap(),
        ["1970-01-01T00:00:01", "9999-12-31"]
    );
}

#[tokio::test]
async fn a_uuid_is_its_usual_text() {
    let bytes: Vec<u8> = (0..16).map(|byte| byte * 0x11).collect();
    let lake =
        lake_of::<FixedLenByteArrayType>("fixed_len_byte_array(16) K (UUID)", &[bytes.into()]);
    assert_eq!(
        lake.rows("D.parquet", "K!String").await.unwrap(),
        ["00112233-4455-6677-8899-aabbccddeeff"]
    );
}

#[tokio::test]
async fn every_codec_and_encoding_gives_the_same_rows() {
    let periods: Vec<String> = (0..240)
        .map(|month| format!("{}M{}", 2000 + month / 12, month % 12 + 1))
        .collect();
    let expected: Vec<String> = periods
        .iter()
        .zip(0..)
        .map(|(period, count)| format!("{period} {count}"))
        .collect();
    let codecs = [
        Compression::SNAPPY,
        Compression::GZIP(Default::default()),
        Compression::BROTLI(Default::default()),
        Compression::LZ4,
        Compression::LZ4_RAW,
        Compression::ZSTD(Default::default()),
    ];
    for (index, codec) in codecs.into_iter().enumerate() {
        let mut lake = Lake::new();
        lake.options.batch_rows = 50;
        // A dictionary that overflows is given up in the middle of a column.
        lake.writing = (lake
            .writing
            .set_compression(codec)
            .set_write_batch_size(16)
            .set_data_page_row_count_limit(16))
        .set_writer_version([WriterVersion::PARQUET_1_0, WriterVersion::PARQUET_2_0][index % 2])
        .set_dictionary_enabled(index % 3 > 0)
        .set_dictionary_page_size_limit([1, 700, 1 << 20][index % 3]);
        lake.parquet(
            "D.parquet",
            [("P", strings(&periods)), ("M", integers(0..240))],
        );
        assert_eq!(
            lake.rows("D.parquet", "P!TimePeriod M:Integer")
                .await
                .unwrap(),
            expected,
            "{codec}"
        );
    }
}

#[tokio::test]
async fn twenty_bad_cells_of_several_parts_make_one_error() {
    let mut lake = Lake::new().with_groups_of(8);
    lake.options.batch_rows = 3;
    let periods = (1..=90).map(|row| if row % 3 == 0 { "soon" } else { "2020" });
    lake.parquet(
        "D.parquet",
        [("K", integers(0..90)), ("P", strings(periods))],
    );
    let error = lake
        .error("D.parquet", "K!Integer P:TimePeriod", codes::BAD_CELL)
        .await;
    assert_eq!(error.lines().count(), 20);
    assert!(
        error.ends_with("D.parquet, row 60, column P: \"soon\" is not a TimePeriod"),
        "{error}"
    );
}

#[tokio::test]
async fn a_large_row_group_is_cut_into_parts() {
    const ROWS: i64 = 300_001;
    let lake = Lake::new();
    let periods = (0..ROWS).map(|row| if row < ROWS - 1 { "2020" } else { "never" });
    lake.parquet(
        "D.parquet",
        [("K", integers(0..ROWS)), ("P", strings(periods))],
    );
    let table = lake
        .table("D.parquet", "K!Integer P:TimePeriod")
        .await
        .unwrap();
    let scan = table.scan(&[0], &[]);
    assert_eq!(
        scan.parts()
            .iter()
            .map(|part| part.rows)
            .collect::<Vec<_>>(),
        [100_001, 100_001, 99_999]
    );
    let whole =
        arrow::compute::concat_batches(&scan.schema(), &batches(&scan).await.unwrap()).unwrap();
    assert_eq!(whole.column(0), &integers(0..ROWS));
    assert!(
        batches(&table.scan(&[1], &[]))
            .await
            .unwrap_err()
            .message()
            .contains("row 300001, column P")
    );
}

#[tokio::test]
async fn conditions_on_identifiers_prune_row_groups() {
    let mut lake = Lake::new().with_groups_of(2);
    lake.writing = lake.writing.set_statistics_truncate_length(Some(8));
    let areas = ["A", "A", "B", "Bosnia and Herzegovina", "C", "C"];
    lake.parquet(
        "D.parquet",
        [
            ("A", strings(areas)),
            (
                "P",
                strings(["2019M2", "2019M10", "2020M2", "2020M10", "2021", "2021"]),
            ),
        ],
    );
    let table = lake
        .table("D.parquet", "A!String P!TimePeriod")
        .await
        .unwrap();
    let kept = |conditions: &[Condition]| {
        let scan = table.scan(&[0], conditions);
        assert_eq!(scan.metrics().parts_pruned + scan.parts().len(), 3);
        scan.parts()
            .iter()
            .map(|part| part.bounds[0].as_ref().unwrap().0.to_string())
            .collect::<String>()
    };
    let area = |name| between(0, ScalarType::String, name, name);
    assert_eq!(kept(&[area(areas[3])]), "B");
    assert_eq!(kept(&[Condition::AnyOf(vec![area("A"), area("C")])]), "AC");
    assert_eq!(
        kept(&[between(1, ScalarType::TimePeriod, "2020M5", "2020M5")]),
        "B"
    );
    assert_eq!(
        kept(&[
            between(1, ScalarType::TimePeriod, "2019M11", ""),
            between(0, ScalarType::String, "", "B")
        ]),
        "AB"
    );
    assert_eq!(kept(&[Condition::AllOf(vec![area("A"), area("C")])]), "");
}

#[tokio::test]
async fn values_outside_the_statistics_are_damage() {
    let mut lake = Lake::new();
    lake.writing = lake.writing.set_dictionary_enabled(false);
    for keys in [["AAAA", "MMMM", "QQQQ"], ["QQQQ", "MMMM", "AAAA"]] {
        let mut bytes = lake.encode([("K", strings(keys))]);
        let at = memchr::memmem::find(&bytes, b"MMMM").unwrap();
        bytes[at] = b'Z';
        lake.file("D.parquet", bytes);
        for trust_keys in [false, true] {
            lake.options.trust_keys = trust_keys;
            assert!(
                lake.error("D.parquet", "K!String", codes::CORRUPT_FILE)
                    .await
                    .contains("outside its own statistics")
            );
        }
    }
}

#[tokio::test]
async fn a_damaged_file_never_panics() {
    let lake = Lake::new();
    let periods = strings(["2020Q1", "2020Q2", "2020Q1"]);
    let sound = lake.encode([
        ("K", strings(["a", "a", "a rather long code"])),
        ("P", periods),
        ("M", decimals([1, 2, 3], 20, 1)),
    ]);
    let components = "K!String P!TimePeriod M:Number";
    for length in [0, 3, 4, 11, sound.len() / 2, sound.len() - 1] {
        lake.file("D.parquet", &sound[..length]);
        lake.error("D.parquet", components, codes::CORRUPT_FILE)
            .await;
    }
    let mut refused = 0;
    for (at, mask) in (0..sound.len()).flat_map(|at| [(at, 0x01), (at, 0xFF)]) {
        let mut damaged = sound.clone();
        damaged[at] ^= mask;
        lake.file("D.parquet", damaged);
        if let Err(error) = lake.rows("D.parquet", components).await {
            assert_eq!(error.code().stage, vtl_model::Stage::Input, "{error}");
            refused += 1;
        }
    }
    assert!(refused > sound.len() / 4);
}

#[tokio::test]
async fn the_format_is_told_by_content() {
    let lake = Lake::new();
    lake.parquet("parquet.csv", [("PARENT", strings(["a"]))]);
    lake.file("text.parquet", "PARENT\na\n");
    lake.file("text", "PARENT\na\n");
    for file in ["parquet.csv", "text"] {
        assert_eq!(lake.rows(file, "PARENT!String").await.unwrap(), ["a"]);
    }
    lake.error("text.parquet", "PARENT!String", codes::CORRUPT_FILE)
        .await;
    lake.file("D.feather", "ARROW1\0\0");
    assert!(
        lake.error("D.feather", "K!String", codes::UNSUPPORTED_FORMAT)
            .await
            .contains("Feather")
    );
}

/// pyarrow wrote the sample, with `write_page_checksum`.
#[tokio::test]
async fn a_page_that_does_not_match_its_checksum_is_refused() {
    let sample = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../testdata/parquet/checksums.parquet"
    );
    let lake = Lake::new();
    let mut bytes = std::fs::read(sample).unwrap();
    lake.file("D.parquet", &bytes);
    assert_eq!(
        lake.rows("D.parquet", "K!Integer M:Number").await.unwrap(),
        ["1 1234.5"]
    );
    let value = memchr::memmem::find(&bytes, &1234.5f64.to_le_bytes()).unwrap();
    bytes[value + 5] ^= 8;
    lake.file("E.parquet", &bytes);
    assert!(
        lake.error("E.parquet", "K!Integer M:Number", codes::CORRUPT_FILE)
            .await
            .contains("checksum")
    );
}
