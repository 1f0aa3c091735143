//! Workbooks as inputs. `testdata/excel/make.py` wrote them with openpyxl, and shows their cells.

use std::io::{Cursor, Read};

use zip::ZipArchive;

use crate::downloads::{archive, assert_read, read};
use crate::machine::words;
use crate::support::{Ran, Scratch, repository};

fn workbook(name: &str) -> Vec<u8> {
    std::fs::read(repository().join(format!("testdata/excel/{name}.xlsx"))).unwrap()
}

fn read_sheet_of(content: &[u8], sheet: &str, flags: &str) -> Ran {
    let scratch = Scratch::with(&[]);
    scratch.write("D.xlsx", content);
    let sheet = format!("--sheet=D={sheet}");
    let start = ["query", "D", "--data=.", "--format=csv", &sheet];
    scratch.run(&[&start[..], &words(flags)].concat())
}

fn read_sheet(sheet: &str, flags: &str) -> Ran {
    read_sheet_of(&workbook("forms"), sheet, flags)
}

/// A workbook with these texts replaced in its parts, for what openpyxl does not write.
fn edited(name: &str, changes: &[(&str, &str)]) -> Vec<u8> {
    let mut zip = ZipArchive::new(Cursor::new(workbook(name))).unwrap();
    let mut parts = Vec::new();
    for index in 0..zip.len() {
        let (mut part, mut text) = (zip.by_index(index).unwrap(), String::new());
        part.read_to_string(&mut text).unwrap();
        for (old, new) in changes {
            text = text.replace(old, new);
        }
        parts.push((part.name().unwrap().into_owned(), text));
    }
    let parts: Vec<_> = parts
        .iter()
        .map(|(path, text)| (&**path, text.as_bytes()))
        .collect();
    archive(&parts)
}

const LOANS: [&str; 4] = [
    "BRANCH,DAY,AMOUNT,SECURED,REMARK",
    "007,2024-03-28,4.35,true,\"two\nlines, \"\"quoted\"\"\"",
    "012,2024-02-01,1.234,false,NA",
    "A1,2024-12-31,,,",
];

#[test]
fn the_table_is_found_among_titles_notes_and_other_sheets() {
    let messages = [
        "\"Loans\" is read",
        "sheet \"Loans\", row 4",
        "Source: the branches",
    ];
    assert_read(read(workbook("loans"), "--id D=BRANCH"), &LOANS, &messages);
    let for_csv = "--id D=BRANCH --decimal , --delimiter ; --date-order mdy --encoding utf-16le --skip-rows 3";
    assert_read(read(workbook("loans"), for_csv), &LOANS, &[]);
    let packed = archive(&[("loans.xlsx", &workbook("loans"))]);
    assert_read(read(packed, "--id D=BRANCH"), &LOANS, &[]);
}

#[test]
fn one_of_several_sheets_must_be_named() {
    read(workbook("forms"), "--id D=K")
        .fails(5, &["\"Bad cell\", \"Error in text\"", "--sheet D=SHEET"]);
    read_sheet("Monts", "--id D=K").fails(5, &["no sheet of", "Months"]);
    assert_read(
        read_sheet_of(&workbook("loans"), "lookup", "--id D=A"),
        &["A,B", "1,2"],
        &[],
    );

    let scratch = Scratch::with(&[(
        "vtl.toml",
        "data = \".\"\nsheet.D = \"Repeat\"\nrow-key.D = \"N\"\n",
    )]);
    scratch.write("D.xlsx", workbook("forms"));
    let ran = scratch.run(&["query", "D[filter N = 3]", "--format=csv"]);
    assert_read(ran, &["N,K,V", "3,c,3"], &[]);
    let described = scratch
        .run(&words("describe D.xlsx --sheet D=Months"))
        .succeeds();
    assert!(
        described.contains("Excel workbook") && described.contains("Months"),
        "{described}"
    );
}

#[test]
fn an_error_names_the_sheet_and_the_cell() {
    let faults = [
        (
            "Bad cell",
            "sheet \"Bad cell\", cell B5, column V: \"#DIV/0!\" is not a Number",
        ),
        ("Error in text", "cell A3, column K: \"#REF!\" is an error"),
        (
            "Formula",
            "cell C2, column TWICE: \"=…\" is a formula that has no saved value",
        ),
        ("Repeat", "sheet \"Repeat\", row 3 and in"),
        ("Merged values", "cell B2, column V: \"5\" is merged"),
        (
            "Two header rows",
            "cell A1: the header takes more than one row",
        ),
        ("Beside", "row 3: there is a value after column 2"),
    ];
    for (sheet, message) in faults {
        read_sheet(sheet, "--id D=K").fails(5, &[message]);
    }
    assert_read(
        read_sheet("Bad cell", "--id D=K --null #DIV/0!"),
        &["K,V", "a,1", "b,", "c,3"],
        &[],
    );
    assert_read(
        read_sheet("Two header rows", "--id D=K --skip-rows 1"),
        &["K,V,W", "a,1,2"],
        &[],
    );
}

#[test]
fn a_formula_gives_the_value_that_a_spreadsheet_has_saved() {
    let with_values = |first: &str, second: &str, calculation: &str| {
        let cells = [("B2*2", first), ("B3*2", second)].map(|(formula, value)| {
            (
                format!("{formula}</f><v />"),
                format!("{formula}</f><v>{value}</v>"),
            )
        });
        let mut changes: Vec<_> = cells.iter().map(|(old, new)| (&**old, &**new)).collect();
        changes.push(("fullCalcOnLoad=\"1\"", calculation));
        read_sheet_of(&edited("forms", &changes), "Formula", "--id D=K")
    };
    assert_read(
        with_values("0.30000000000000004", "0", ""),
        &["K,V,TWICE", "a,1,0.3", "b,2,0"],
        &[],
    );
    assert_read(
        with_values("0", "0", ""),
        &["K,V,TWICE", "a,1,0", "b,2,0"],
        &[],
    );
    with_values("0", "0", "fullCalcOnLoad=\"1\"").fails(5, &["cell C2", "no saved value"]);
}

#[test]
fn cells_are_read_as_they_are_shown() {
    let samples: [(&str, &str, &[&str]); 5] = [
        (
            "Merged keys",
            "--id D=K,YEAR",
            &["K,YEAR,V", "a,2023,1", "a,2024,2", "b,2024,3"],
        ),
        (
            "Months",
            "--id D=K --type D=K:TimePeriod",
            &["K,V", "2024M1,1", "2024M2,2"],
        ),
        (
            "Months",
            "--id D=K --type D=K:Date",
            &["K,V", "2024-01-01,1", "2024-02-01,2"],
        ),
        (
            "Typed commas",
            "--id D=K",
            &["K,V", "10.1,1.234", "10.2,2.5"],
        ),
        (
            "Years across",
            "--id D=K,TIME_PERIOD",
            &[
                "K,TIME_PERIOD,OBS_VALUE",
                "a,2023,1.5",
                "b,2023,3",
                "b,2024,4",
            ],
        ),
    ];
    for (sheet, flags, lines) in samples {
        assert_read(read_sheet(sheet, flags), lines, &[]);
    }
    assert_read(
        read(workbook("mac"), "--id D=K"),
        &["K,V", "a,2024-03-28T14:05:59"],
        &[],
    );
}

#[test]
fn a_damaged_or_swelling_workbook_is_refused() {
    let whole = workbook("mac");
    read(&whole[..whole.len() / 2], "--id D=K").fails(5, &["is damaged"]);
    read(edited("mac", &[("</sheetData>", "<")]), "--id D=K").fails(5, &["is damaged"]);
    read(edited("mac", &[("r=\"A2\"", "r=\"A1\"")]), "--id D=K").fails(5, &["out of order"]);
    read(workbook("far"), "--id D=K").fails(5, &["E508", "past the limit"]);
}
