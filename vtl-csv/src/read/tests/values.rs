//! Cells, types and doubts.

use vtl_io::OpenFile;

use super::*;

#[test]
fn reads_all_eight_types_and_their_nulls() {
    let structure = "S:String I:Integer N:Number B:Boolean D:Date P:TimePeriod T:Time U:Duration";
    let text = "S,I,N,B,D,P,T,U\n\
        \"a \"\"long\"\" text, quoted\",1.0,-0.50,TRUE,2024-02-29,2024-Q1,2024M1/2024M2, P1Y2D\n\
        a text of over twelve bytes,-9223372036854775808,1E2,0,1969-12-31,2024-03,2024,Q\n\
        \"\",\"\",\"\",\"\",\"\",\"\",\"\",x\n\
        NA,NA,NaN,:,..,n/a, ,\n\
        ,1,,,,,,\n";
    let outcome = read_with(text, structure, |csv| csv.nulls = vec!["x".into()]).unwrap();
    let rows = [
        "a \"long\" text, quoted|1|-0.5|true|2024-02-29|2024Q1|2024-01-01/2024-02-29|P1Y2D",
        "a text of over twelve bytes|-9223372036854775808|100|false|1969-12-31|2024M3|2024-01-01/2024-12-31|Q",
        "|~|~|~|~|~|~|~",
        "NA|~|~|~|~|~|~|~",
        "~|1|~|~|~|~|~|~",
    ];
    assert_eq!(outcome.rows, rows);
    assert_eq!(read(text.replace(",x\n", ",NA\n"), structure).rows, rows);
    assert_eq!(
        (&outcome.types[2], &outcome.types[4]),
        (&DataType::Decimal128(4, 1), &DataType::Date32)
    );
}

#[test]
fn named_nulls_apply_to_strings_and_numbers() {
    let outcome = read_with(
        "S,N\nNULL,-999\nx,1\n-999,NULL\n",
        "S:String N:Number",
        |csv| {
            csv.nulls = vec!["NULL".into(), "-999".into()];
        },
    );
    let outcome = outcome.unwrap();
    assert_eq!(outcome.rows, ["~|~", "x|1", "~|~"]);
    assert_eq!(outcome.types[1], DataType::Decimal128(1, 0));
}

#[test]
fn a_number_has_the_least_type_that_holds_all_its_values() {
    let widest = "9".repeat(38);
    let samples = [
        ("0.05\n0.100", DataType::Decimal128(2, 2), "0.05 0.1"),
        ("0", DataType::Decimal128(1, 0), "0"),
        (
            "0012.50\n-3.125\n7.00",
            DataType::Decimal128(5, 3),
            "12.5 -3.125 7",
        ),
        (
            "1e-30\n5",
            DataType::Decimal128(31, 30),
            "0.000000000000000000000000000001 5",
        ),
        (&widest, DataType::Decimal128(38, 0), &widest),
        (
            "1e37\n0.5\n-0",
            DataType::Float64,
            "10000000000000000000000000000000000000 0.5 0",
        ),
    ];
    for (cells, arrow_type, values) in samples {
        let outcome = read(format!("N\n{cells}\n"), "N:Number");
        assert_eq!(
            outcome.notices.concat().contains("read as doubles"),
            arrow_type == DataType::Float64
        );
        assert_eq!(
            (outcome.types, outcome.rows.join(" ").as_str()),
            (vec![arrow_type], values)
        );
    }
}

#[test]
fn a_declared_storage_is_kept_and_never_rounds() {
    let outcome = read(
        "A,B\n1.500,0.1\n-999,0.30000000000000004\n",
        "A:5,2 B:double",
    );
    assert_eq!(
        outcome.types,
        [DataType::Decimal128(5, 2), DataType::Float64]
    );
    assert_eq!(outcome.rows, ["1.5|0.1", "-999|0.30000000000000004"]);
    assert_refused(
        "A\n1\n1.005\n1000\n",
        "A:5,2",
        &[
            "line 3, column A: \"1.005\" does not fit decimal(5,2)",
            "line 4",
        ],
    );
}

#[test]
fn the_decimal_mark_is_proven_chosen_or_refused() {
    let numbers = |text: &str| read(text, "A:Number B:Number").rows.join(" ");
    assert_eq!(numbers("A;B\n1,234;1\n0,5;2\n"), "1.234|1 0.5|2");
    assert_eq!(numbers("A;B\n1,234;1\n2,000.5;2\n"), "1234|1 2000.5|2");
    assert_eq!(numbers("A,B\n1.234,1\n2.500,2\n"), "1.234|1 2.5|2");
    assert_eq!(numbers("A;B\n1.234;1\n2.5;2\n"), "1.234|1 2.5|2");
    assert_refused(
        "A;B\n1.234;1\n2.500;2\n",
        "A:Number",
        &["line 2, column A", "`decimal"],
    );
    assert_eq!(numbers("A;B\n1.234;1\n2.500;2,5\n"), "1234|1 2500|2.5");
    assert_eq!(numbers("A;B\n1.5;1,5\n"), "1.5|1.5");
    assert_refused(
        "A;B\n7;1\n1,234;2\n",
        "A:Integer",
        &["line 3, column A: \"1,234\"", "`decimal"],
    );
    assert_refused(
        "A;B\n1.5;1\n2,5;2\n",
        "A:Number",
        &["line 2", "\"2,5\" on line 3", "`decimal"],
    );
    assert_refused(
        "A;B;C\n1.5;1,5;1.234\n",
        "A:Number B:Number C:Number",
        &["column C", "`decimal"],
    );
    let chosen =
        |mark: &str, text| read_with(text, "A:Number", |csv| csv.decimal = mark.parse().ok());
    assert_eq!(
        [".", ","].map(|mark| chosen(mark, "A;B\n1,234;\n").unwrap().rows.concat()),
        ["1234", "1.234"]
    );
    assert!(
        chosen(",", "A;B\n1,5;\n1.5;\n")
            .unwrap_err()
            .message()
            .contains("\"1.5\" is not a Number")
    );
}

#[test]
fn the_date_order_is_proven_chosen_or_refused() {
    assert_eq!(
        read("D\n05/06/2023\n5/31/2023\n", "D:Date").rows,
        ["2023-05-06", "2023-05-31"]
    );
    assert_eq!(
        read("D,P\n31.05.2023,01.02.2023\n", "D:Date P:TimePeriod").rows,
        ["2023-05-31|2023D32"]
    );
    assert_eq!(
        read("D\n05/05/2023 8:00\n", "D:Date").types,
        [vtl_arrow::TIMESTAMP]
    );
    assert_refused(
        "D\n05/05/2023\n05/06/2023\n",
        "D:Date",
        &["line 3", "`date-order"],
    );
    assert_refused(
        "D\n31/05/2023\n05/31/2023\n",
        "D:Date",
        &["has the day first", "on line 3 has the month first"],
    );
    let chosen = read_with("D\n05/06/2023\n", "D:Date", |csv| {
        csv.date_order = "dmy".parse().ok()
    });
    assert_eq!(chosen.unwrap().rows, ["2023-06-05"]);
}

#[test]
fn bad_cells_come_in_order_with_their_own_lines_up_to_twenty() {
    let text = format!(
        "P,S,I\n2021W53,\"a\nb\",1.5\n2021,c,9223372036854775808\n{}",
        "2021,d,x\n".repeat(30)
    );
    let error = read_in_parts(
        text.as_bytes(),
        "P:TimePeriod I:Integer",
        TextOptions::default(),
        40,
    )
    .unwrap_err();
    assert_eq!(
        error.message(),
        "input.csv, line 2, column P: \"2021W53\" is not a TimePeriod"
    );
    assert_eq!(
        error.notes()[0],
        "input.csv, line 3, column I: \"1.5\" is not an Integer"
    );
    assert!(error.notes()[1].ends_with("is outside the range of the type Integer"));
    assert_eq!(
        error.notes()[18..],
        ["input.csv, line 21, column I: \"x\" is not an Integer"]
    );
}

#[test]
fn types_are_inferred_from_all_values() {
    use ScalarType::{Boolean, Date, Integer, Number, String, TimePeriod};
    let samples = [
        ("1\n-20\nNA\n0", Integer),
        ("1\n2.0", Number),
        ("0.5\n1e3", Number),
        ("1\n99999999999999999999", Number),
        ("10\n07", String),
        ("1\nsee above\nnot sent", String),
        ("1\n2\n_T", String),
        ("0\n1-4\n5-9\n85+", String),
        ("-\n-", String),
        ("NA", String),
        ("True\nfalse", Boolean),
        ("true\n1", String),
        ("2024-01-31\n2024-02-01T10:00", Date),
        ("2024\n2024-Q1\n2024-01-31", TimePeriod),
    ];
    for (cells, data_type) in samples {
        assert_eq!(
            read(format!("X\n{cells}\n"), "").components[0].data_type,
            data_type,
            "{cells:?}"
        );
    }
}

#[test]
fn a_stray_cell_among_values_is_a_bad_cell() {
    let late_numbers = format!("{}{}", "withheld|".repeat(50), "7|".repeat(60));
    let samples = [
        (
            "X",
            "1.5|(0.25)|10",
            "line 3, column X: \"(0.25)\" is not a Number",
        ),
        ("X", "-|-|-|9", "line 2, column X: \"-\" is not a Number"),
        (
            "X",
            "9|10 p|11 e|: c",
            "line 3, column X: \"10 p\" is not a Number",
        ),
        ("X", "9|10|1O", "line 4, column X: \"1O\" is not a Number"),
        (
            "X",
            &late_numbers,
            "line 2, column X: \"withheld\" is not a Number",
        ),
        (
            "OBS_VALUE",
            "9|ten|eleven",
            "line 3, column OBS_VALUE: \"ten\" is not a Number",
        ),
        ("2021", "-|-", "line 2, column 2021: \"-\" is not a Number"),
        (
            "X",
            "31/12/2023|01/01/2024|soon",
            "line 4, column X: \"soon\" is not a Date",
        ),
        (
            "X",
            "2024|2024-Q1|?",
            "line 4, column X: \"?\" is not a TimePeriod",
        ),
    ];
    for ((name, cells, fault), part_bytes) in samples
        .into_iter()
        .flat_map(|sample| [(sample, 8), (sample, PART_BYTES)])
    {
        let text = format!(
            "K,{name}\n{}",
            cells
                .split('|')
                .map(|cell| format!("k,{cell}\n"))
                .collect::<String>()
        );
        let error = read_in_parts(text.as_bytes(), "", TextOptions::default(), part_bytes)
            .unwrap_err()
            .to_string();
        assert!(error.contains(fault) && error.contains("`type"), "{error}");
    }
    assert_eq!(
        read_with("X\n9\n-\n10\n", "", |csv| csv.nulls = vec!["-".into()])
            .unwrap()
            .rows,
        ["9", "~", "10"]
    );
    assert_eq!(read("OBS_VALUE\n07\n10\n", "").rows, ["7", "10"]);
}

#[test]
fn a_column_of_missing_values_has_no_type_unless_it_may_be_namibia() {
    let types = |text: &'static str| {
        let file = vtl_io::InputFile {
            name: "input.csv".into(),
            size: text.len() as u64,
            place: vtl_io::FileOrigin::Memory(text.into()),
        };
        block_on(async {
            let unpacked =
                vtl_io::text::TextFile::new(file, &context(TextOptions::default())).await?;
            crate::read::open(unpacked, &[], PART_BYTES)
                .await?
                .infer_types(&[0, 1, 2])
                .await
        })
    };
    use ScalarType::{Null, String};
    assert_eq!(
        types("A,B,2020\n:,NA,NA\n..,NA,NA\n").unwrap(),
        [Null, String, Null]
    );
    assert_eq!(
        types("\"A\",\"B\",\"C\"\n\"x\",NA,\"NA\"\n").unwrap(),
        [String, Null, String]
    );
}

#[test]
fn a_number_becomes_a_double_only_with_all_its_digits_or_on_request() {
    let kept = read(
        "N\n1e-40\n0.30000000000000004\n1234567890.123456\n",
        "N:Number",
    );
    assert_eq!(kept.rows[1..], ["0.30000000000000004", "1234567890.123456"]);
    for number in [
        "9007199254740993",
        "0.10000000000000001",
        "98765432109876543.21",
        "8.000000000000001e-320",
    ] {
        assert_refused(
            format!("N\n1e-40\n{number}\n"),
            "N:Number",
            &["line 3", "would lose digits", "`type"],
        );
    }
    assert_refused(
        format!("N\n0.{}\n", "3".repeat(39)),
        "N:Number",
        &["would lose digits"],
    );
    assert_eq!(
        read("N\n9007199254740993\n", "N:double").rows,
        ["9007199254740992"]
    );
}

#[test]
fn a_column_of_local_midnights_holds_those_days() {
    let days = read(
        "D\n2024-01-01T00:00:00+01:00\n2024-07-01 00:00-04\n2024-08-01\n",
        "D:Date",
    );
    assert_eq!(
        (days.rows.join(" ").as_str(), &days.types[0]),
        ("2024-01-01 2024-07-01 2024-08-01", &DataType::Date32)
    );
    let instants = read(
        "D\n2024-01-01T00:00:00+01:00\n2024-01-01T06:00:00+01:00\n",
        "D:Date",
    );
    assert_eq!(
        instants.rows,
        ["2023-12-31T23:00:00", "2024-01-01T05:00:00"]
    );
}
