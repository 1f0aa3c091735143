//! `--merge` and `--replace`, and what a run says it has replaced.

use std::process::Stdio;
use std::sync::Arc;

use arrow::array::StringArray;

use crate::machine::{integers, snapshot, words, write_parquet};
use crate::s3_server::Bucket;
use crate::support::{Ran, Scratch};

const RUN: &str = "run copy.vtl --id IN=K,TIME_PERIOD --type IN=V:Number --out out";
const BY_MONTH: &str = "--partition-by TIME_PERIOD";
const LOADED: &str = "a,2025M1,1.125 a,2025M2,3 b,2025M1,2.5 b,2025M2,4";
const MERGED: &str = "a,2025M1,1.125 a,2025M2,3 b,2025M1,20.5 b,2025M2,4 c,2025M1,";

fn scratch() -> Scratch {
    Scratch::with(&[
        ("copy.vtl", "R <- IN;"),
        (
            "all.csv",
            "K,TIME_PERIOD,V\na,2025-01,1.125\nb,2025-01,2.5\na,2025-02,3\nb,2025-02,4\n",
        ),
        ("fix.csv", "V,TIME_PERIOD,K\n20.5,2025M1,b\n,2025M1,c\n"),
        ("none.csv", "K,TIME_PERIOD,V\n"),
    ])
}

fn write(scratch: &Scratch, file: &str, flags: &str) -> Ran {
    scratch.line(&format!("{RUN} --data IN={file} {flags}"))
}

#[test]
fn a_point_replaces_the_one_with_its_key_in_each_format() {
    for format in ["parquet", "csv", "xlsx"] {
        for layout in ["", BY_MONTH] {
            let (scratch, flags) = (scratch(), format!("--format {format} {layout}"));
            write(&scratch, "all.csv", &flags).succeeds();
            let said = match layout {
                "" => "replaced the stored file: 4 points before, 5 after",
                _ => "replaced TIME_PERIOD=2025M1: 2 points before, 3 after",
            };
            write(&scratch, "fix.csv", &format!("{flags} --merge"))
                .fails(0, &["wrote R: 2 points", said]);
            assert_eq!(scratch.rows("R", "out"), MERGED, "{flags}");
            write(&scratch, "none.csv", &format!("{flags} --merge")).succeeds();
            assert_eq!(scratch.rows("R", "out"), MERGED, "{flags}");
        }
    }
}

#[test]
fn sdmx_messages_are_merged_too() {
    for format in ["sdmx-csv", "sdmx-ml", "sdmx-json"] {
        let scratch = crate::pages::with_examples();
        let common = "--structure examples/sdmx/exr-structure.xml --data EXR=examples/sdmx/exr.xml";
        let flags = format!("{common} --out out --format {format} --dataflow R=EXR");
        let changed =
            r#"EXR[filter REF_AREA = "XA" and CURRENCY = "USD"][calc OBS_VALUE := OBS_VALUE * 2]"#;
        let all = r#"EXR[filter REF_AREA = "XA"]"#;
        scratch.write("all.vtl", format!("R <- {all};"));
        scratch.write("fix.vtl", format!("R <- {changed};"));
        scratch.write("both.vtl", format!("R <- union({changed}, {all});"));
        scratch.line(&format!("run all.vtl {flags}")).succeeds();
        let before = scratch.rows("R", "out");
        scratch
            .line(&format!("run fix.vtl {flags} --merge"))
            .succeeds();
        scratch
            .line(&format!(
                "run both.vtl {}",
                flags.replace("--out out", "--out whole")
            ))
            .succeeds();
        assert_ne!(scratch.rows("R", "out"), before);
        assert_eq!(
            scratch.rows("R", "out"),
            scratch.rows("R", "whole"),
            "{format}"
        );
    }
}

#[test]
fn only_the_touched_partitions_are_read_and_written() {
    let scratch = scratch();
    write(&scratch, "all.csv", BY_MONTH).succeeds();
    let february = scratch.path("out/R/TIME_PERIOD=2025M2");
    let before = snapshot(&february);
    // The declared type is wider than the stored one, but the values are not.
    let wide = format!(
        "run copy.vtl --id IN=K,TIME_PERIOD --type IN=V:decimal(20,6) --out out {BY_MONTH}"
    );
    scratch.write("fix.csv", "K,TIME_PERIOD,V\nb,2025M1,9.5\n");
    scratch
        .line(&format!("{wide} --data IN=fix.csv --merge"))
        .succeeds();
    assert_eq!(snapshot(&february), before);

    scratch.write("fix.csv", "K,TIME_PERIOD,V\nb,2025M1,12345.000001\n");
    write(&scratch, "fix.csv", &format!("{BY_MONTH} --merge")).succeeds();
    assert_eq!(
        scratch.rows("R", "out"),
        LOADED.replace("2.5", "12345.000001")
    );
}

#[test]
fn many_new_points_are_merged_by_sorting() {
    let scratch = scratch();
    let rows = |keys: &mut dyn Iterator<Item = u32>, value: u32| {
        let rows = keys.map(|key| format!("k{key:03},2025M{},{value}", key % 3 + 1));
        Vec::from_iter(rows)
    };
    let (old, new) = (
        rows(&mut (0..300).rev(), 1),
        rows(&mut (100..500).step_by(2), 2),
    );
    scratch.write("all.csv", format!("K,TIME_PERIOD,V\n{}\n", old.join("\n")));
    scratch.write("fix.csv", format!("K,TIME_PERIOD,V\n{}\n", new.join("\n")));
    write(&scratch, "all.csv", BY_MONTH).succeeds();
    write(
        &scratch,
        "fix.csv",
        &format!("{BY_MONTH} --merge --x-part-rows 8"),
    )
    .succeeds();
    let mut expected = rows(&mut (0..300).filter(|key| *key < 100 || key % 2 == 1), 1);
    expected.extend(new);
    expected.sort();
    assert_eq!(scratch.rows("R", "out"), expected.join(" "));
}

#[test]
fn doubles_and_exact_numbers_meet_only_without_loss() {
    let scratch = scratch();
    write(&scratch, "all.csv", "--doubles").succeeds();
    write(&scratch, "fix.csv", "--merge").succeeds();
    assert_eq!(scratch.rows("R", "out"), MERGED);
    scratch.write(
        "long.csv",
        "K,TIME_PERIOD,V\na,2025M1,0.12345678901234567890123\n",
    );
    write(&scratch, "long.csv", "--merge").fails(2, &["V has a value", "would change as double"]);
    assert_eq!(scratch.rows("R", "out"), MERGED);

    write(&scratch, "long.csv", "--format csv").succeeds();
    scratch.write("huge.csv", "K,TIME_PERIOD,V\nb,2025M1,1e300\n");
    write(&scratch, "huge.csv", "--format csv --merge --doubles")
        .fails(2, &["would change as double"]);
    assert_eq!(
        scratch.rows("R", "out"),
        "a,2025M1,0.12345678901234567890123"
    );
}

#[test]
fn a_merge_that_would_lose_stored_points_changes_nothing() {
    let cases = [
        ("--format csv", "", "it is stored as R.csv"),
        ("", BY_MONTH, "it is stored as R.parquet"),
        (BY_MONTH, "", "give --partition-by TIME_PERIOD"),
        (BY_MONTH, "--partition-by K", "is not in a partition by K"),
        (
            BY_MONTH,
            "--partition-by TIME_PERIOD --format csv",
            "merge in the format that it has",
        ),
        (
            "",
            "--type IN=K:TimePeriod --data IN=none.csv",
            "K is stored as String",
        ),
        (
            BY_MONTH,
            "--partition-by TIME_PERIOD --replace-all",
            "exclude each other",
        ),
        (
            "--format csv",
            "--format csv --spreadsheet",
            "cannot match the keys",
        ),
    ];
    for (stored, flags, message) in cases {
        let scratch = scratch();
        write(&scratch, "all.csv", stored).succeeds();
        let before = snapshot(&scratch.path("out"));
        let data = if flags.contains("--data") {
            ""
        } else {
            "--data IN=fix.csv"
        };
        scratch
            .line(&format!("{RUN} {data} {flags} --merge"))
            .fails(2, &[message]);
        assert_eq!(snapshot(&scratch.path("out")), before, "{flags}");
    }
}

#[test]
fn a_column_that_was_added_by_hand_is_not_dropped() {
    let scratch = scratch();
    let flags = format!("{BY_MONTH} --format csv");
    write(&scratch, "all.csv", &flags).succeeds();
    let edited = "K,V,NOTE\na,1.125,checked\nb,2.5,\n";
    scratch.write("out/R/TIME_PERIOD=2025M1/part-0.csv", edited);
    write(&scratch, "fix.csv", &format!("{flags} --merge")).fails(2, &["would drop", "NOTE"]);
    assert_eq!(scratch.read("out/R/TIME_PERIOD=2025M1/part-0.csv"), edited);
}

#[test]
fn a_partition_of_another_program_keeps_the_points_of_all_its_files() {
    let scratch = scratch();
    scratch.write("out/R/TIME_PERIOD=2025-01/_SUCCESS", "");
    for (file, key, value) in [("x", "a", 1), ("y", "b", 2)] {
        let path = scratch.path(&format!("out/R/TIME_PERIOD=2025-01/{file}.parquet"));
        let keys = Arc::new(StringArray::from(vec![key]));
        write_parquet(&path, &[("K", keys), ("V", integers([value]))], 10);
    }
    write(&scratch, "fix.csv", &format!("{BY_MONTH} --merge"))
        .fails(0, &["2 points before, 3 after"]);
    assert_eq!(
        scratch.rows("R", "out"),
        ",2025M1,c 1,2025M1,a 20.5,2025M1,b"
    );
}

#[test]
fn runs_that_merge_at_once_lose_nothing() {
    const RUNS: usize = 8;
    let scratch = scratch();
    let start = |run: usize| {
        scratch.write(
            &format!("{run}.csv"),
            format!("K,TIME_PERIOD,V\nk{run},2025M1,{run}\n"),
        );
        let line = format!("{RUN} --data IN={run}.csv {BY_MONTH} --merge --record");
        scratch
            .command(&words(&line))
            .stderr(Stdio::piped())
            .spawn()
            .unwrap()
    };
    for run in Vec::from_iter((0..RUNS).map(start)) {
        Ran::from(run.wait_with_output().unwrap()).succeeds();
    }
    let expected = Vec::from_iter((0..RUNS).map(|run| format!("k{run},2025M1,{run}")));
    assert_eq!(scratch.rows("R", "out"), expected.join(" "));
    let record: serde_json::Value = serde_json::from_str(&scratch.read("out/_vtl/R.json")).unwrap();
    assert_eq!(record["runs"].as_array().unwrap().len(), RUNS);
    scratch.line("status out").succeeds();
}

#[test]
fn a_lake_in_a_store_is_merged_and_recorded() {
    let (scratch, bucket) = (scratch(), Bucket::new("merged"));
    let run = |line: &str| bucket.run(&scratch, &words(line));
    let into_lake = format!(
        "{} {BY_MONTH} --if-changed",
        RUN.replace("--out out", "--out s3://merged/lake")
    );
    let onward = "run onward.vtl --data s3://merged/lake --out onward --if-changed";
    scratch.write("onward.vtl", "S <- R;");
    run(&format!("{into_lake} --data IN=all.csv")).succeeds();
    run(onward).succeeds();
    run(onward).fails(0, &["S is up to date"]);
    run(&format!("{into_lake} --data IN=fix.csv --merge")).fails(0, &["2 points before, 3 after"]);
    assert_eq!(
        run("status s3://merged/lake").succeeds(),
        "2 outputs: 2 up to date\n"
    );
    assert!(
        run("status onward")
            .stdout
            .contains("s3://merged/lake/R/TIME_PERIOD=2025M1/part-0.parquet has changed")
    );
    run(onward).succeeds();
    assert_eq!(scratch.rows("S", "onward"), MERGED);
}

#[test]
fn a_named_partition_without_points_becomes_empty() {
    let scratch = scratch();
    write(&scratch, "all.csv", BY_MONTH).succeeds();
    let replace = |file, values| write(&scratch, file, &format!("{BY_MONTH} --replace {values}"));
    replace("all.csv", "TIME_PERIOD=2025M1").fails(2, &["has a point in TIME_PERIOD=2025M2"]);
    replace("none.csv", "K=a").fails(2, &["R is not partitioned by"]);
    replace("none.csv", "TIME_PERIOD=January").fails(2, &["is of type TimePeriod"]);
    write(&scratch, "none.csv", "--replace TIME_PERIOD=2025M1")
        .fails(2, &["--replace needs --partition-by"]);
    assert_eq!(scratch.rows("R", "out"), LOADED);

    replace("none.csv", "time_period=2025-02")
        .fails(0, &["removed TIME_PERIOD=2025M2: 2 points before, 0 after"]);
    assert_eq!(scratch.rows("R", "out"), "a,2025M1,1.125 b,2025M1,2.5");
    replace("none.csv", "TIME_PERIOD=2024M12,2025M1").succeeds();
    assert_eq!(scratch.rows("R", "out"), "");
}

#[test]
fn local_midnights_are_merged_into_days_but_not_into_times() {
    let scratch = scratch();
    let flags = "--type IN=TIME_PERIOD:Date --merge";
    let merge = |rows: &str| {
        scratch.write("t.csv", format!("K,TIME_PERIOD,V\n{rows}"));
        write(&scratch, "t.csv", flags)
    };
    merge("a,2020-03-31T00:00+02:00,1\n").succeeds();
    merge("a,2020-03-31T00:00+02:00,2\n").succeeds();
    merge("b,2020-03-31T00:00+02:00,3\nb,2020-03-31T02:00+02:00,4\n").succeeds();
    merge("b,2020-03-31T00:00+02:00,30\n").fails(2, &["TIME_PERIOD has times of day", "in UTC"]);
    merge("b,2020-03-30T22:00Z,30\n").succeeds();
    let rows = "a,2020-03-31,2 b,2020-03-30T22:00:00,30 b,2020-03-31,4";
    assert_eq!(scratch.rows("R", "out"), rows);
}

#[test]
fn each_flag_names_its_own_partitions() {
    let scratch = scratch();
    let by = "--partition-by K,TIME_PERIOD";
    write(&scratch, "all.csv", by).succeeds();
    let named = "--replace K=a,TIME_PERIOD=2025M1 --replace K=b,TIME_PERIOD=2025M2";
    write(&scratch, "none.csv", &format!("{by} {named}")).succeeds();
    assert_eq!(scratch.rows("R", "out"), "a,2025M2,3 b,2025M1,2.5");
    scratch.write("vtl.toml", "[run]\nreplace.K = [\"a\", \"c\"]\n");
    write(&scratch, "none.csv", by).succeeds();
    assert_eq!(scratch.rows("R", "out"), "b,2025M1,2.5");
}

#[test]
fn line_breaks_in_a_replaced_file_are_not_counted_as_points() {
    let scratch = scratch();
    scratch.write(
        "all.csv",
        "K,TIME_PERIOD,V\n\"two\nlines, \"\"quoted\"\"\",2025M1,1\n",
    );
    write(&scratch, "all.csv", "--format csv").succeeds();
    write(&scratch, "fix.csv", "--format csv").fails(0, &["1 point before, 2 after"]);
}
