//! Cells, types and doubts.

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
    assert_eq!((&outcome.types[2], &outcome.types[4]), (&DataType::Decimal128(4, 1), &DataType::Date32));
}

#[test]
fn named_nulls_apply_to_strings_and_numbers() {
    let outcome = read_with("S,N\nNULL,-999\nx,1\n-999,NULL\n", "S:String N:Number", |csv| {
        csv.nulls = vec!["NULL".into(), "-999".into()];
    });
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
        ("0012.50\n-3.125\n7.00", DataType::Decimal128(5, 3), "12.5 -3.125 7"),
        ("1e-30\n5", DataType::Decimal128(31, 30), "0.000000000000000000000000000001 5"),
        (&widest, DataType::Decimal128(38, 0), &widest),
        ("1e37\n0.5\n-0", DataType::Float64, "10000000000000000000000000000000000000 0.5 0"),
    ];
    for (cells, arrow_type, values) in samples {
        let outcome = read(format!("N\n{cells}\n"), "N:Number");
        assert_eq!(outcome.notices.concat().contains("read as doubles"), arrow_type == DataType::Float64);
        assert_eq!((outcome.types, outcome.rows.join(" ").as_str()), (vec![arrow_type], values));
    }
}

#[test]
fn a_declared_storage_is_kept_and_never_rounds() {
    let outcome = read("A,B\n1.500,0.1\n-999,0.30000000000000004\n", "A:5,2 B:double");
    assert_eq!(outcome.types, [DataType::Decimal128(5, 2), DataType::Float64]);
    assert_eq!(outcome.rows, ["1.5|0.1", "-999|0.30000000000000004"]);
    assert_refused(
        "A\n1\n1.005\n1000\n",
        "A:5,2",
        &["line 3, column A: \"1.005\" does not fit decimal(5,2)", "line 4"],
    );
}

#[test]
fn the_decimal_mark_is_proven_chosen_or_refused() {
    let numbers = |text: &str| read(text, "A:Number B:Number").rows.join(" ");
    assert_eq!(numbers("A;B\n1,234;1\n0,5;2\n"), "1.234|1 0.5|2");
    assert_eq!(numbers("A;B\n1,234;1\n2,000.5;2\n"), "1234|1 2000.5|2");
    assert_eq!(numbers("A;B\n1.234;1\n2.500;2\n"), "1.234|1 2.5|2");
    assert_eq!(numbers("A;B\n1.234;1\n2.500;2,5\n"), "1234|1 2500|2.5");
    assert_eq!(numbers("A;B\n1.5;1,5\n"), "1.5|1.5");
    assert_refused("A;B\n7;1\n1,234;2\n", "A:Integer", &["line 3, column A: \"1,234\"", "--decimal"]);
    assert_refused("A;B\n1.5;1\n2,5;2\n", "A:Number", &["line 2", "\"2,5\" on line 3", "--decimal"]);
    assert_refused("A;B;C\n1.5;1,5;1.234\n", "A:Number B:Number C:Number", &["column C", "--decimal"]);
    let chosen = |mark: &str, text| read_with(text, "A:Number", |csv| csv.decimal = mark.parse().ok());
    assert_eq!([".", ","].map(|mark| chosen(mark, "A;B\n1,234;\n").unwrap().rows.concat()), ["1234", "1.234"]);
    assert!(chosen(",", "A;B\n1,5;\n1.5;\n").unwrap_err().message().contains("\"1.5\" is not a Number"));
}

#[test]
fn the_date_order_is_proven_chosen_or_refused() {
    assert_eq!(read("D\n05/06/2023\n5/31/2023\n", "D:Date").rows, ["2023-05-06", "2023-05-31"]);
    assert_eq!(read("D,P\n31.05.2023,01.02.2023\n", "D:Date P:TimePeriod").rows, ["2023-05-31|2023D32"]);
    assert_eq!(read("D\n05/05/2023 8:00\n", "D:Date").types, [vtl_arrow::TIMESTAMP]);
    assert_refused("D\n05/05/2023\n05/06/2023\n", "D:Date", &["line 3", "--date-order"]);
    assert_refused("D\n31/05/2023\n05/31/2023\n", "D:Date", &["has the day first", "on line 3 has the month first"]);
    let chosen = read_with("D\n05/06/2023\n", "D:Date", |csv| csv.date_order = "dmy".parse().ok());
    assert_eq!(chosen.unwrap().rows, ["2023-06-05"]);
}

#[test]
fn bad_cells_come_in_order_with_their_own_lines_up_to_twenty() {
    let text = format!("P,S,I\n2021W53,\"a\nb\",1.5\n2021,c,9223372036854775808\n{}", "2021,d,x\n".repeat(30));
    let error = read_in_parts(text.as_bytes(), "P:TimePeriod I:Integer", CsvOptions::default(), 40).unwrap_err();
    assert_eq!(error.message(), "input.csv, line 2, column P: \"2021W53\" is not a TimePeriod");
    assert_eq!(error.notes()[0], "input.csv, line 3, column I: \"1.5\" is not an Integer");
    assert!(error.notes()[1].ends_with("is outside the range of the type Integer"));
    assert_eq!(error.notes()[18..], ["input.csv, line 21, column I: \"x\" is not an Integer"]);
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
        ("1\n2\nx", String),
        ("NA", String),
        ("True\nfalse", Boolean),
        ("true\n1", String),
        ("2024-01-31\n2024-02-01T10:00", Date),
        ("2024\n2024-Q1\n2024-01-31", TimePeriod),
    ];
    for (cells, data_type) in samples {
        assert_eq!(read(format!("X\n{cells}\n"), "").components[0].data_type, data_type, "{cells:?}");
    }
}

#[test]
fn a_stray_cell_that_makes_strings_of_numbers_is_named() {
    let notice = |cells: &str, part_bytes| {
        let text = format!("K,X\n{}", cells.split(' ').map(|cell| format!("k,{cell}\n")).collect::<String>());
        read_in_parts(text.as_bytes(), "", CsvOptions::default(), part_bytes).unwrap().notices.concat()
    };
    for part_bytes in [8, PART_BYTES] {
        for (cells, line, stray) in [("1.5 (0.25) 10", 3, "(0.25)"), ("- 9 10", 2, "-"), ("9 10 0 x 12%", 5, "x")] {
            let expected = format!(
                "input.csv, line {line}, column X: {stray:?} is not a Number, so the column is read as Strings"
            );
            assert_eq!(notice(cells, part_bytes), expected);
        }
        for text_or_typed in ["a b", "10 07 x", "2024 2024-Q1"] {
            assert_eq!(notice(text_or_typed, part_bytes), "");
        }
    }
    assert_refused("X\n(0.25)\n", "X:Number", &["line 2, column X: \"(0.25)\" is not a Number", "no brackets"]);
}
