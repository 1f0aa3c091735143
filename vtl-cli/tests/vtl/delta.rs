//! Delta tables. `testdata/delta/make.py` wrote them, and says what each version did.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::machine::{snapshot, sorted_rows, words};
use crate::s3_server::Bucket;
use crate::support::{Ran, Scratch, repository};

/// The path and the content of each file of a table.
fn files_of(table: &str) -> Vec<(String, Vec<u8>)> {
    let root = repository().join("testdata/delta").join(table);
    let files = snapshot(&root)
        .into_iter()
        .filter(|(path, _)| path.is_file());
    files
        .map(|(path, content)| {
            (
                path.strip_prefix(&root)
                    .unwrap()
                    .to_str()
                    .unwrap()
                    .to_owned(),
                content,
            )
        })
        .collect()
}

/// A folder whose name would be misread as a URL.
const LAKE: &str = "lake%41#1";

/// A copy of a table, as the data set `D` in [`LAKE`].
struct Table(Scratch);

impl Table {
    fn copy_of(table: &str) -> Self {
        let scratch = Scratch::with(&[]);
        for (path, content) in files_of(table) {
            scratch.write(&format!("{LAKE}/D/{path}"), content);
        }
        Self(scratch)
    }

    fn query(&self, text: &str, flags: &str) -> Ran {
        self.0.run(
            &[
                &["query", text, "--data", LAKE, "--format=csv"],
                &words(flags)[..],
            ]
            .concat(),
        )
    }

    /// The rows, in the order of their text and with blanks between them.
    #[track_caller]
    fn rows(&self, text: &str, flags: &str) -> String {
        let ran = self.query(text, flags);
        assert!(!ran.stderr.contains("null there"), "{}", ran.stderr);
        sorted_rows(&ran.succeeds()).join(" ")
    }

    fn change_log(&self, version: u64, old: &str, new: &str) {
        let path = format!("{LAKE}/D/_delta_log/{version:020}.json");
        let log = self.0.read(&path);
        assert!(log.contains(old), "{log}");
        self.0.write(&path, log.replace(old, new));
    }

    fn remove(&self, path: &str) {
        let path = self.0.path(&format!("{LAKE}/D/{path}"));
        std::fs::remove_file(&path)
            .or_else(|_| std::fs::remove_dir_all(&path))
            .unwrap();
    }
}

const LATEST_SALES: &str = "2023,a,1.5, 2024,a,11, 2024,b,20, 2025,a,100,new 2025,b,200,newer";

#[test]
fn each_version_has_its_own_rows_and_columns() {
    let sales = Table::copy_of("sales");
    let at = |version| format!("--id D=YEAR,SHOP --table-version D={version}");
    assert_eq!(sales.rows("D", "--id D=YEAR,SHOP"), LATEST_SALES);
    assert_eq!(
        sales.rows("D", &at(1)),
        "2023,a,1.5 2023,b,2.5 2024,a,10 2024,b,20"
    );
    assert_eq!(sales.rows("D", &at(2)), "2023,a,1.5 2024,a,10 2024,b,20");
    sales
        .query("D", &at(0))
        .fails(7, &["no version 0 any more"]);
    sales
        .query("D", &at(5))
        .fails(7, &["no version 5", "latest version is 4"]);
    sales
        .query("D", "--id D=YEAR,SHOP --revisions D")
        .fails(2, &["no order"]);
    sales
        .0
        .write("vtl.toml", "id.D = ['YEAR', 'SHOP']\ntable-version.D = 2");
    assert_eq!(sales.rows("sum(D)", ""), "31.5");
    assert_eq!(sales.rows("sum(D)", "--table-version d=1"), "34");

    sales.0.write("plain.csv", "YEAR,SHOP,V\n1,a,1\n");
    sales
        .query("D", "--data D=plain.csv")
        .fails(2, &["--table-version", "no Delta table"]);
}

#[test]
fn a_partition_that_is_filtered_out_is_not_opened() {
    let sales = Table::copy_of("sales");
    sales.remove("YEAR=2023");
    assert_eq!(
        sales.rows(
            "sum(D[filter YEAR >= 2024][keep AMOUNT])",
            "--id D=YEAR,SHOP"
        ),
        "331"
    );
    sales
        .query("D", "--id D=YEAR,SHOP")
        .fails(7, &["YEAR=2023", "vacuum"]);
    let partition = format!("query D --id D=SHOP --data D={LAKE}/D/YEAR=2024");
    sales
        .0
        .run(&words(&partition))
        .fails(5, &["only as a whole"]);
}

#[test]
fn partition_values_have_their_types_and_a_table_may_be_empty() {
    let table = Table::copy_of("partitions");
    let rows = table.rows(
        "D[calc M := getmonth(DAY)][keep TEXT, M]",
        "--id D=K --table-version D=0",
    );
    assert_eq!(rows, "1,a b%41,1 2,é=1,2 3,,");
    assert_eq!(
        table.query("D[keep TEXT]", "--id D=K,DAY").succeeds(),
        "DAY,K,TEXT\n"
    );
}

#[test]
fn deleted_rows_are_left_out() {
    let table = Table::copy_of("deletions");
    let at = |version| format!("--id D=K --table-version D={version}");
    assert_eq!(table.rows("sum(D[keep V])", &at(0)), "660");
    assert_eq!(table.rows("sum(D[keep V])", &at(1)), "550");
    for flags in ["", "--x-part-rows 16", "--x-portable"] {
        let rows = table.rows("D[keep V]", &format!("--id D=K {flags}"));
        assert_eq!(rows, "0,0 11,110 2,20 3,30 8,81 9,90");
    }
    assert_eq!(table.rows("count(D[keep V])", "--id D=K --trust-keys"), "6");
    // Rows keep the numbers that they have in their file.
    table
        .query("D", "--id D=P --table-version D=2")
        .fails(5, &["repeated key", "row 1", "row 3"]);
}

#[test]
fn a_bad_cell_in_a_deleted_row_is_no_fault() {
    let table = Table::copy_of("deletions");
    let flags = "--id D=K --type D=P:TimePeriod";
    table
        .query("D", &format!("{flags} --table-version D=0"))
        .fails(5, &["no period"]);
    assert_eq!(table.rows("D[sub K = 0]", flags), "0,2024Q1");
    // Years before 1000 are no periods, so now every row has a bad cell. The second is deleted.
    let ran = table.query("D", "--id D=K --type D=V:TimePeriod --table-version D=1");
    ran.fails(5, &["row 1, column V", "row 3, column V"]);
    assert!(!ran.stderr.contains("row 2,"), "{}", ran.stderr);
}

#[test]
fn columns_are_found_under_the_names_that_they_had() {
    for name in ["mapped-by-name", "mapped-by-id"] {
        let table = Table::copy_of(name);
        assert_eq!(
            table.rows("D", "--id D=G,K --table-version D=0"),
            "x,1,20,30,40"
        );
        assert_eq!(table.rows("D", "--id D=G,K"), "x,1,30,20, y,2,31,21,51");
    }
}

#[test]
fn what_cannot_be_applied_is_refused_by_name() {
    let changes = [
        (
            0,
            r#""deletionVectors""#,
            r#""laterFeature""#,
            "the feature laterFeature",
        ),
        (
            0,
            r#"3, "minWriterVersion": 7, "readerFeatures": ["deletionVectors"], "writerFeatures": ["deletionVectors"]"#,
            r#"4, "minWriterVersion": 6"#,
            "version 4",
        ),
        (
            3,
            "b.parquet",
            "s3://other/b.parquet",
            "another store, s3://other",
        ),
        (3, "b.parquet", "../b.parquet", "no usable path"),
        (3, "}}", "", "is damaged"),
        (
            2,
            r#""cardinality": 7"#,
            r#""cardinality": 6"#,
            "deletion vector of",
        ),
    ];
    for (version, old, new, cause) in changes {
        let table = Table::copy_of("deletions");
        table.change_log(version, old, new);
        table.query("D", "--id D=K").fails(5, &[cause]);
    }
    let table = Table::copy_of("deletions");
    table.remove("deletion_vector_00000000-0000-0000-0000-000000000002.bin");
    table
        .query("D", "--id D=K")
        .fails(7, &["lacks deletion_vector_"]);
    table.remove("_delta_log/00000000000000000001.json");
    table.query("D", "--id D=K").fails(5, &["lacks version 1"]);
}

#[test]
fn a_file_may_be_named_by_its_absolute_path() {
    let table = Table::copy_of("deletions");
    std::fs::rename(
        table.0.path(&format!("{LAKE}/D/b.parquet")),
        table.0.path("b.parquet"),
    )
    .unwrap();
    table.change_log(
        3,
        "b.parquet",
        &format!("file:{}", table.0.path("b.parquet").display()),
    );
    assert_eq!(table.rows("D[sub K = 8][keep V]", "--id D=K"), "81");
}

#[test]
fn tables_are_read_from_s3() {
    let (bucket, scratch) = (Bucket::new("delta"), Scratch::with(&[]));
    for table in ["sales", "deletions", "partitions"] {
        for (path, content) in files_of(table) {
            let names = path
                .split('/')
                .map(|name| utf8_percent_encode(name, NON_ALPHANUMERIC).to_string());
            bucket.request(
                "PUT",
                &format!("/lake/{table}/{}", Vec::from_iter(names).join("/")),
                &content,
            );
        }
    }
    let rows = |text: &str, flags: &str| {
        let line = [
            &["query", text, "--data=s3://delta/lake", "--format=csv"],
            &words(flags)[..],
        ]
        .concat();
        sorted_rows(&bucket.run(&scratch, &line).succeeds()).join(" ")
    };
    assert_eq!(rows("sales", "--id sales=YEAR,SHOP"), LATEST_SALES);
    assert_eq!(rows("sum(deletions[keep V])", "--id deletions=K"), "331");
    assert_eq!(
        rows(
            "partitions[keep TEXT]",
            "--id partitions=K --table-version partitions=0"
        ),
        "1,a b%41 2,é=1 3,"
    );
}

#[test]
fn an_empty_commit_is_not_read_as_the_version_before() {
    let table = Table::copy_of("deletions");
    let path = format!("{LAKE}/D/_delta_log/{:020}.json", 3);
    table.0.write(&path, "");
    let ran = table.query("D", "--id D=K");
    ran.fails(5, &["version 3 is empty"]);
}
