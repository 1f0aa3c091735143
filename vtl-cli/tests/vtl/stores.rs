//! Lakes on a disk and on S3, and a store that fails.

use std::sync::Arc;
use std::time::Duration;

use arrow::array::StringArray;

use crate::machine::{
    ENDLESS, Running, eventually, integers, numbers, sorted_rows, words, write_parquet,
};
use crate::s3_server::{Bucket, Failure};
use crate::support::{Ran, Scratch};

const SOURCE: &str = "--data IN=in.csv --id IN=REF_AREA,TIME_PERIOD";

/// Five areas with eight quarters each. A value's digits are its area, year and quarter.
fn exports() -> Scratch {
    let row = |n: usize| {
        let (area, year, quarter) = (n / 8 + 1, n / 4 % 2, n % 4 + 1);
        format!("R00{area},202{year}Q{quarter},{area}{year}{quarter}.5\n")
    };
    let rows = format!(
        "REF_AREA,TIME_PERIOD,OBS_VALUE\n{}",
        (0..40).map(row).collect::<String>()
    );
    Scratch::with(&[("in.csv", &rows), ("copy.vtl", "EXPORTS <- IN;")])
}

/// Runs commands against the folder `lake`, on a disk or in a bucket.
struct Lake {
    scratch: Scratch,
    bucket: Option<Bucket>,
    url: String,
}

impl Lake {
    fn on_disk_and_on_s3(bucket: &'static str) -> [Self; 2] {
        [
            Self {
                scratch: exports(),
                bucket: None,
                url: "lake".into(),
            },
            Self {
                scratch: exports(),
                bucket: Some(Bucket::new(bucket)),
                url: format!("s3://{bucket}/lake"),
            },
        ]
    }

    fn run(&self, line: &str, script: &str) -> Ran {
        self.scratch.write("script.vtl", script);
        let line = line.replace("LAKE", &self.url);
        let arguments: Vec<&str> = words(&line)
            .iter()
            .map(|word| if *word == "TEXT" { script } else { word })
            .collect();
        self.bucket.as_ref().map_or_else(
            || self.scratch.run(&arguments),
            |bucket| bucket.run(&self.scratch, &arguments),
        )
    }

    fn write(&self, script: &str, flags: &str) {
        self.run(
            &format!("run script.vtl {SOURCE} --out LAKE {flags}"),
            script,
        )
        .succeeds();
    }

    fn query(&self, text: &str) -> Ran {
        self.run("query TEXT --data LAKE --format csv", text)
    }

    fn put(&self, path: &str, content: &str) {
        match &self.bucket {
            Some(bucket) => _ = bucket.request("PUT", &format!("/lake/{path}"), content.as_bytes()),
            None => self.scratch.write(&format!("lake/{path}"), content),
        }
    }
}

#[test]
fn sub_opens_one_partition_and_no_other() {
    for lake in Lake::on_disk_and_on_s3("pruning") {
        lake.write("EXPORTS <- IN;", "--partition-by REF_AREA");
        // Opening any other partition would now fail.
        for area in [1, 2, 4, 5] {
            lake.put(
                &format!("EXPORTS/REF_AREA=R00{area}/part-0.parquet"),
                "PAR1, damaged",
            );
        }
        let script = r#"R <- sum(EXPORTS[sub REF_AREA = "R003"]);"#;
        let report = lake
            .run("explain --analyze script.vtl --data LAKE", script)
            .succeeds();
        assert!(
            report.contains("scan EXPORTS: 1 of 5 files opened") && report.contains("; 8 rows;"),
            "{report}"
        );
        assert_eq!(sorted_rows(&lake.query(script).succeeds()), ["2464"]);
        lake.query("EXPORTS").fails(5, &["part-0.parquet"]);
    }
}

#[test]
fn a_condition_on_periods_prunes_partitions() {
    for lake in Lake::on_disk_and_on_s3("periods") {
        lake.write("EXPORTS <- IN;", "--partition-by TIME_PERIOD");
        for (comparison, period) in [(">=", "2021-Q3"), (">", "2021-Q2"), ("<", "2020-Q3")] {
            let script = format!(
                r#"R <- EXPORTS[filter TIME_PERIOD {comparison} cast("{period}", time_period)];"#
            );
            let report = lake
                .run("explain --analyze script.vtl --data LAKE", &script)
                .succeeds();
            assert!(
                report.contains("2 of 8 files opened") && report.contains("  10 rows in"),
                "{report}"
            );
        }
    }
}

#[test]
fn results_read_back_the_same() {
    for mut lake in Lake::on_disk_and_on_s3("round-trip") {
        let layouts = [
            "",
            "--format csv",
            "--partition-by TIME_PERIOD",
            "--format csv --partition-by REF_AREA",
        ];
        for flags in layouts {
            lake.url.push('+');
            lake.write("EXPORTS <- IN; half <- 0.5;", flags);
            let back = lake.query("EXPORTS * half * 2").succeeds();
            assert_eq!(
                sorted_rows(&back),
                sorted_rows(&lake.scratch.read("in.csv")),
                "{flags}"
            );
        }
    }
}

#[test]
fn a_run_replaces_its_own_partitions_whole() {
    for lake in Lake::on_disk_and_on_s3("replacing") {
        let flags = "--partition-by REF_AREA --format csv";
        let counts = || lake.query("count(EXPORTS group by REF_AREA)").succeeds();
        lake.write("EXPORTS <- IN;", flags);
        lake.put(
            "EXPORTS/REF_AREA=R002/more.csv",
            "TIME_PERIOD,OBS_VALUE\n2019Q1,1\n",
        );
        assert!(counts().contains("R002,9"));
        let script = r#"EXPORTS <- IN[filter REF_AREA = "R002" and OBS_VALUE < 203];"#;
        lake.write(script, flags);
        assert_eq!(
            sorted_rows(&counts()),
            ["R001,8", "R002,2", "R003,8", "R004,8", "R005,8"]
        );
        lake.write(script, &format!("{flags} --replace-all"));
        assert_eq!(sorted_rows(&counts()), ["R002,2"]);
    }
}

#[test]
fn a_key_that_two_files_have_is_refused() {
    for lake in Lake::on_disk_and_on_s3("repeats") {
        lake.write("EXPORTS <- IN;", "--partition-by REF_AREA");
        lake.put(
            "EXPORTS/REF_AREA=R002/more.csv",
            "TIME_PERIOD,OBS_VALUE\n2021-Q3,1\n",
        );
        lake.query("sum(EXPORTS)")
            .fails(5, &["repeated key", "2021Q3", "more.csv", "part-0.parquet"]);
    }
}

#[test]
fn row_groups_and_columns_are_pruned() {
    for lake in Lake::on_disk_and_on_s3("row-groups") {
        let periods =
            StringArray::from_iter_values((0..1000).map(|row| format!("{}-Q1", 2000 + row / 100)));
        let text = StringArray::from_iter_values((0..1000).map(|row| format!("{row:x>300}")));
        let columns = [
            ("K", integers(0..1000)),
            ("TIME_PERIOD", Arc::new(periods)),
            ("TEXT", Arc::new(text)),
        ];
        write_parquet(&lake.scratch.path("D.parquet"), &columns, 100);
        let file = std::fs::read(lake.scratch.path("D.parquet")).unwrap();
        match &lake.bucket {
            Some(bucket) => _ = bucket.request("PUT", "/lake/D.parquet", &file),
            None => lake.scratch.write("lake/D.parquet", &file),
        }
        let scan = |clause: &str| {
            let line = "explain --analyze script.vtl --data LAKE --id D=K,TIME_PERIOD";
            let report = lake.run(line, &format!("R <- D[{clause}];")).succeeds();
            report
                .lines()
                .find(|line| line.contains("scan D:"))
                .unwrap()
                .to_owned()
        };
        for clause in [
            "filter K >= 850",
            r#"filter TIME_PERIOD >= cast("2008Q1", time_period)"#,
        ] {
            assert!(scan(clause).contains("; 200 rows;"), "{}", scan(clause));
        }
        let kibibytes = |scan: String| {
            scan.rsplit("; ")
                .next()
                .unwrap()
                .replace(" KiB", "")
                .parse::<f64>()
                .unwrap()
        };
        assert!(kibibytes(scan("calc M := 1][drop TEXT")) * 10.0 < kibibytes(scan("keep TEXT")));
    }
}

#[test]
fn what_a_store_lacks_is_named_without_credentials() {
    let (bucket, scratch) = (Bucket::new("lacking"), exports());
    for url in ["s3://lacking/none.parquet", "s3://absent/none.parquet"] {
        bucket
            .run(
                &scratch,
                &words(&format!("query D --id D=K --data D={url}")),
            )
            .fails(7, &[url]);
    }
    bucket
        .run(
            &scratch,
            &words(&format!("run copy.vtl {SOURCE} --out s3://absent/out")),
        )
        .fails(7, &["s3://absent/out"]);
}

#[test]
fn a_store_that_goes_away_or_falls_silent_ends_the_run_and_keeps_its_files() {
    let (bucket, scratch) = (Bucket::new("failing"), exports());
    let write = format!("run copy.vtl {SOURCE} --out s3://failing/lake");
    bucket.run(&scratch, &words(&write)).succeeds();
    scratch.write("copy.vtl", "EXPORTS <- IN[filter OBS_VALUE < 200];");
    let before = bucket.objects();
    let read = "query EXPORTS --data s3://failing/lake";
    std::thread::scope(|scope| {
        for failure in [Failure::GoesAway, Failure::FallsSilent] {
            for (line, cue) in [(read, "GET"), (read, "EXPORTS.parquet"), (&write, "PUT")] {
                let (link, scratch) = (bucket.failing(failure, cue), &scratch);
                let cause = if failure == Failure::FallsSilent {
                    "silent"
                } else {
                    "cannot"
                };
                scope.spawn(move || {
                    link.run(scratch, &words(&format!("{line} --timeout 3")))
                        .fails(7, &["s3://failing/lake", cause])
                });
            }
        }
    });
    assert_eq!((before.len(), bucket.objects()), (2, before));
}

#[test]
fn an_upload_is_completed_only_by_a_run_that_succeeds() {
    let (bucket, scratch) = (
        Bucket::new("uploads"),
        Scratch::with(&[("N.csv", &numbers(2000))]),
    );
    let large = format!(r#"LARGE <- N[calc T := "{}"];"#, "x".repeat(6000));
    let line = words("run - --data . --id N=K --format csv --out s3://uploads/out");
    let start_upload = |link: &Bucket| {
        let command = link.command(&scratch, &line);
        let running = Running::start(command, &format!("{large} {ENDLESS}"));
        eventually(|| bucket.has_open_uploads().then_some(()));
        running
    };
    start_upload(&bucket).interrupt();
    assert!(!bucket.has_open_uploads() && bucket.objects().is_empty());

    // Here the run is interrupted before it has heard the name of its upload.
    let link = bucket.failing(Failure::AnswersLate, "?uploads");
    start_upload(&link).interrupt_and(|| {
        std::thread::sleep(Duration::from_millis(300));
        link.answer();
    });
    assert!(!bucket.has_open_uploads() && bucket.objects().is_empty());

    let mut running = Running::start(bucket.command(&scratch, &line), &large);
    assert!(running.0.wait().unwrap().success());
    let query = [
        "query",
        "sum(LARGE[calc V := V + length(T)][keep V])",
        "--data=s3://uploads/out",
        "--format=csv",
    ];
    assert_eq!(
        sorted_rows(&bucket.run(&scratch, &query).succeeds()),
        [(3 * 1999 * 1000 + 2000 * 6000).to_string()]
    );
}
