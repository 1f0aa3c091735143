//! `--record`, `--if-changed` and `vtl status`.

use std::fs::File;
use std::process::Command;

use serde_json::Value;

use crate::machine::{snapshot, words};
use crate::support::{Scratch, repository};
use crate::web_server::{WebServer, file_reply};

const RUN: &str = "run s.vtl --data in --structure defs.json --set rate=2 --out out --if-changed";
const DEFINITIONS: &str = r#"{"routines": [{"name": "same", "file": "sql/same.sql"}]}"#;
const STRUCTURE: &str = r#"{"name": "A", "components": [
    {"name": "K", "role": "Identifier", "data_type": "String"}, {"name": "V", "role": "Measure", "data_type": "Integer"}]}"#;
const SCRIPT: &str = r#"
R <- A * rate * factor;
S <- eval(same(A) language "SQL" returns dataset {identifier<string> K, measure<integer> V});
"#;

fn recorded() -> Scratch {
    let scratch = Scratch::with(&[
        ("s.vtl", SCRIPT),
        ("defs.json", DEFINITIONS),
        ("sql/same.sql", "SELECT K, V FROM _1"),
        ("in/A/1.csv", "K,V\na,1\n"),
        ("in/A.json", STRUCTURE),
        (
            "in/factor.json",
            r#"{"name": "factor", "data_type": "Integer", "value": 10}"#,
        ),
    ]);
    scratch.line(RUN).succeeds();
    scratch
}

/// Each output that is not up to date, as its name and state.
pub fn amiss(scratch: &Scratch, folder: &str) -> Vec<String> {
    let ran = scratch.line(&format!("status {folder} --format json"));
    let status: Value = serde_json::from_str(&ran.stdout).unwrap_or_else(|_| panic!("{ran:?}"));
    assert_eq!(ran.code == Some(0), status["up_to_date"] == true);
    let outputs = status["outputs"].as_array().unwrap().iter();
    let line = |own: &Value| {
        let parts = ["result", "partition", "state"].map(|key| own[key].as_str());
        Vec::from_iter(parts.into_iter().flatten()).join(" ")
    };
    outputs
        .filter(|own| own["state"] != "up-to-date")
        .map(line)
        .collect()
}

#[test]
fn a_record_has_the_hashes_that_an_auditor_finds() {
    let scratch = recorded();
    let record: Value = serde_json::from_str(&scratch.read("out/_vtl/R.json")).unwrap();
    let run = &record["runs"][0];
    let lists = [
        &record["files"],
        &run["scripts"],
        &run["definitions"],
        &run["inputs"][0]["files"],
    ];
    let files = Vec::from_iter(lists.into_iter().flat_map(|list| list.as_array().unwrap()));
    let paths = Vec::from_iter(files.iter().map(|file| file["path"].as_str().unwrap()));
    let expected =
        "R.json R.parquet ../s.vtl ../defs.json ../sql/same.sql ../in/factor.json ../in/A/1.csv";
    assert_eq!(paths, words(expected));
    for (file, path) in files.iter().zip(paths) {
        let program = "import hashlib, sys; print(hashlib.sha256(open(sys.argv[1], 'rb').read()).hexdigest())";
        let mut python = Command::new("python3");
        let hash = python
            .args(["-c", program, path])
            .current_dir(scratch.path("out"))
            .output()
            .unwrap();
        assert_eq!(
            file["sha256"],
            String::from_utf8(hash.stdout).unwrap().trim()
        );
    }
    assert_eq!(run["scalars"]["rate"]["value"], "2");
    assert_eq!(scratch.rows("R", "out"), "a,20");
    scratch.line("validate --data out").succeeds();
}

#[test]
fn each_kind_of_change_shows_and_is_computed_again() {
    let both = ["R out-of-date", "S out-of-date"];
    let retyped = STRUCTURE.replace(r#""Integer""#, r#""Integer", "nullable": false"#);
    let factor = r#"{"name": "factor", "data_type": "Integer", "value": 11}"#;
    for (file, content, reason, stale) in [
        (
            "in/A/1.csv",
            "K,V\na,7\n",
            "in/A/1.csv has changed",
            &both[..],
        ),
        ("in/A/2.csv", "K,V\nb,1\n", "in/A/2.csv is new", &both),
        ("in/A.json", &retyped, "in/A.json has changed", &both),
        (
            "in/factor.json",
            factor,
            "in/factor.json has changed",
            &both[..1],
        ),
        (
            "s.vtl",
            &SCRIPT.replace("A * rate", "A + rate"),
            "s.vtl has changed",
            &both,
        ),
        (
            "sql/same.sql",
            "SELECT K, -V AS V FROM _1",
            "sql/same.sql has changed",
            &both,
        ),
        (
            "out/R.parquet",
            "edited",
            "out/R.parquet is not as it was written",
            &["R changed"],
        ),
        (
            "out/S.json",
            "{}",
            "out/S.json is not as it was written",
            &["S changed"],
        ),
    ] {
        let scratch = recorded();
        scratch.write(file, content);
        assert_eq!(amiss(&scratch, "out"), stale, "{file}");
        assert!(scratch.line("status out").stdout.contains(reason), "{file}");
        let rerun = scratch.line(RUN);
        for result in ["R", "S"] {
            let is_stale = stale.iter().any(|own| own.starts_with(result));
            assert_eq!(
                rerun.stderr.contains(&format!("wrote {result}")),
                is_stale,
                "{file}: {rerun:?}"
            );
        }
        assert_eq!(amiss(&scratch, "out"), [""; 0], "{file}");
    }
}

#[test]
fn scalars_and_settings_count_only_where_they_bear_on_a_result() {
    let scratch = recorded();
    let before = snapshot(&scratch.path("out"));
    scratch
        .line(&format!("{RUN} --threads 1 --set other=1"))
        .fails(0, &["R is up to date", "S is up to date"]);
    assert_eq!(snapshot(&scratch.path("out")), before);
    scratch
        .line(&RUN.replace("rate=2", "rate=3"))
        .fails(0, &["wrote R", "S is up to date"]);
    scratch.line(RUN).fails(0, &["wrote R", "S is up to date"]);
    assert_eq!(scratch.rows("R", "out"), "a,20");
    for flag in ["--doubles", "--format csv", "--null 1", "--type A=V:Number"] {
        scratch
            .line(&format!("{RUN} --only R {flag}"))
            .fails(0, &["wrote R"]);
    }
}

#[test]
fn content_decides_and_not_size_or_time() {
    let scratch = recorded();
    let path = scratch.path("in/A/1.csv");
    let modified = path.metadata().unwrap().modified().unwrap();
    scratch.write("in/A/1.csv", "K,V\na,1\n");
    assert_eq!(amiss(&scratch, "out"), [""; 0]);
    scratch.line(RUN).fails(0, &["R is up to date"]);

    scratch.write("in/A/1.csv", "K,V\na,2\n");
    File::options()
        .write(true)
        .open(&path)
        .unwrap()
        .set_modified(modified)
        .unwrap();
    assert_eq!(amiss(&scratch, "out").len(), 2);
    scratch.line(RUN).succeeds();
    assert_eq!(scratch.rows("R", "out"), "a,40");
}

#[test]
fn a_copy_of_a_project_is_judged_by_its_own_files() {
    let (scratch, copy) = (recorded(), Scratch::with(&[]));
    let copied = Command::new("cp")
        .arg("-R")
        .args([scratch.path("."), copy.path(".")])
        .status();
    assert!(copied.unwrap().success());
    scratch.write("in/A/1.csv", "K,V\na,7\n");
    assert_eq!(amiss(&copy, "out"), [""; 0]);
    std::fs::remove_file(copy.path("s.vtl")).unwrap();
    assert!(copy.line("status out").stdout.contains("s.vtl is gone"));
}

#[test]
fn the_project_file_counts_by_its_values() {
    let scratch = recorded();
    let project = |rate: u32, more: &str| {
        let top = "scripts = [\"*.vtl\"]\ndata = \"in\"\nstructure = \"defs.json\"";
        scratch.write(
            "vtl.toml",
            format!("{top}\nset.rate = {rate}\n{more}\n[run]\nout = \"out\"\nif-changed = true\n"),
        );
        scratch.line("status out").stdout
    };
    project(2, "");
    scratch.line("run").succeeds();
    assert_eq!(
        project(2, "# A remark.\nthreads = 1"),
        "2 outputs: 2 up to date\n"
    );
    assert!(project(2, "doubles = true").contains("`doubles` in vtl.toml has changed"));
    assert!(project(3, "").starts_with("R is out of date\n  `set.rate` in vtl.toml has changed"));
    scratch
        .line("run")
        .fails(0, &["wrote R", "S is up to date"]);
    scratch.write("new.vtl", "");
    assert!(project(3, "").contains("`scripts` in vtl.toml has changed"));
}

/// A lake of four months, and the growth of all of them from one run.
fn growth() -> (Scratch, &'static str) {
    let scratch = Scratch::with(&[("g.vtl", "G <- L / timeshift(L, 1);")]);
    for month in 1..=4 {
        scratch.write(
            &format!("L/TIME_PERIOD=2025-0{month}/a.csv"),
            format!("K,V\na,{}\n", 1 << month),
        );
    }
    let run = "run g.vtl --data L=L --id L=K,TIME_PERIOD --out out --partition-by TIME_PERIOD --if-changed";
    scratch.line(run).succeeds();
    (scratch, run)
}

#[test]
fn a_partition_depends_on_the_months_that_it_is_made_from() {
    let (scratch, run) = growth();
    scratch.write("L/TIME_PERIOD=2025-02/a.csv", "K,V\na,8\n");
    assert_eq!(
        amiss(&scratch, "out"),
        [
            "G TIME_PERIOD=2025M2 out-of-date",
            "G TIME_PERIOD=2025M3 out-of-date"
        ]
    );
    scratch
        .line(run)
        .fails(0, &["wrote G: 2 points", "not written: 1 partition"]);
    scratch.line(run).fails(0, &["G is up to date"]);

    scratch.write("L/TIME_PERIOD=2025-05/a.csv", "K,V\na,4\n");
    assert_eq!(amiss(&scratch, "out"), ["G out-of-date"]);
    scratch.line(run).fails(0, &["wrote G: 1 point"]);
    assert_eq!(amiss(&scratch, "out"), [""; 0]);
    assert_eq!(
        scratch.rows("G", "out"),
        "2025M2,a,4 2025M3,a,1 2025M4,a,2 2025M5,a,0.25"
    );

    let replacing = format!("{run} --replace-all");
    scratch.line(&replacing).succeeds();
    std::fs::remove_dir_all(scratch.path("L/TIME_PERIOD=2025-05")).unwrap();
    scratch.line(&replacing).fails(
        0,
        &["removed TIME_PERIOD=2025M5", "not written: 3 partitions"],
    );
    assert_eq!(scratch.rows("G", "out"), "2025M2,a,4 2025M3,a,1 2025M4,a,2");
}

#[test]
fn a_month_without_points_is_out_of_date_once_it_arrives() {
    let (scratch, run) = growth();
    scratch.write(
        "may.vtl",
        r#"G <- (L / timeshift(L, 1))[filter TIME_PERIOD = "2025M5"];"#,
    );
    let may = format!(
        "{} --replace TIME_PERIOD=2025M5",
        run.replace("g.vtl", "may.vtl")
    );
    scratch.line(&may).fails(0, &["wrote G: 0 points"]);
    scratch.line(&may).fails(0, &["G is up to date"]);
    scratch.write("L/TIME_PERIOD=2025-05/a.csv", "K,V\na,4\n");
    assert_eq!(amiss(&scratch, "out"), ["G out-of-date"]);
    let not_replacing = run.replace("g.vtl", "may.vtl");
    for line in [not_replacing, may] {
        scratch.line(&line).fails(0, &["wrote G: 1 point"]);
        assert_eq!(amiss(&scratch, "out"), [""; 0]);
    }
}

#[test]
fn files_that_no_recorded_run_wrote_are_told_apart() {
    let (scratch, run) = growth();
    let april = std::fs::read(scratch.path("out/G/TIME_PERIOD=2025M4/part-0.parquet")).unwrap();
    scratch.write("out/G/TIME_PERIOD=2025M9/part-0.parquet", &april);
    std::fs::remove_dir_all(scratch.path("out/G/TIME_PERIOD=2025M2")).unwrap();
    assert_eq!(
        amiss(&scratch, "out"),
        [
            "G TIME_PERIOD=2025M2 changed",
            "G TIME_PERIOD=2025M9 changed"
        ]
    );

    std::fs::remove_dir_all(scratch.path("out/_vtl")).unwrap();
    assert_eq!(scratch.line("status out").code, Some(1));
    scratch.line(run).succeeds();
    assert_eq!(amiss(&scratch, "out"), ["G TIME_PERIOD=2025M9 unrecorded"]);
    scratch.line("status out").succeeds();

    // A merge does not make an edited file a recorded one.
    scratch.write("L/TIME_PERIOD=2025-04/a.csv", "K,V\na,9\n");
    scratch.line(&run.replace("--if-changed", "")).succeeds();
    scratch.line(&format!("{run} --merge")).succeeds();
    assert!(amiss(&scratch, "out").contains(&"G TIME_PERIOD=2025M4 changed".to_owned()));

    scratch.write("out/_vtl/G.json", "{");
    scratch
        .line("status out")
        .fails(5, &["the record out/_vtl/G.json is damaged"]);
    scratch.write("out/_vtl/G.json", r#"{"vtl_record": 2}"#);
    scratch.line(run).fails(5, &["format version 2"]);
    scratch.line("status nowhere").fails(7, &[]);
}

#[test]
fn one_path_can_bring_one_correction_after_another() {
    let scratch = Scratch::with(&[("s.vtl", "R <- IN * rate;"), ("all.csv", "K,V\na,1\nb,2\n")]);
    let run = |flags: &str| {
        scratch.line(&format!(
            "run s.vtl --id IN=K --out out --if-changed {flags}"
        ))
    };
    let (load, merge) = (
        "--data IN=all.csv --set rate=1",
        "--data IN=fix.csv --merge --set rate=1",
    );
    run(load).succeeds();
    scratch.write("fix.csv", "K,V\na,5\n");
    run(merge).succeeds();
    scratch.write("fix.csv", "K,V\nb,6\n");
    assert_eq!(amiss(&scratch, "out"), ["R out-of-date"]);
    run(merge).fails(0, &["wrote R"]);
    assert_eq!(amiss(&scratch, "out"), [""; 0]);
    for flags in [load, merge] {
        run(flags).fails(0, &["R is up to date"]);
    }
    run(&merge.replace("rate=1", "rate=2")).succeeds();
    run(merge).fails(0, &["wrote R"]);
    assert_eq!(scratch.rows("R", "out"), "a,5 b,6");
}

#[test]
fn the_last_of_several_corrections_wins_when_they_are_replayed() {
    let scratch = Scratch::with(&[("s.vtl", "R <- IN;"), ("2.csv", "K,V\na,2\n")]);
    for first in ["K,V\na,1\n", "K,V\na,1\nb,5\n"] {
        scratch.write("1.csv", first);
        for file in ["1.csv", "2.csv"] {
            let flags = "--id IN=K --out out --merge --if-changed";
            scratch
                .line(&format!("run s.vtl --data IN={file} {flags}"))
                .succeeds();
        }
    }
    assert_eq!(scratch.rows("R", "out"), "a,2 b,5");
}

#[test]
fn a_run_is_due_if_a_later_one_has_filled_what_it_stands_for() {
    for (replace, is_removed) in [
        ("--replace-all", true),
        ("--replace T=1,2", true),
        ("--replace T=1", false),
    ] {
        let files = [
            ("s.vtl", "R <- IN;"),
            ("1.csv", "T,V\n1,10\n"),
            ("2.csv", "T,V\n2,20\n"),
        ];
        let scratch = Scratch::with(&files);
        let run = "run s.vtl --id IN=T --out out --partition-by T --if-changed --data";
        let first = format!("{run} IN=1.csv {replace}");
        scratch.line(&first).succeeds();
        scratch.line(&format!("{run} IN=2.csv")).succeeds();
        let said = if is_removed {
            "removed T=2"
        } else {
            "R is up to date"
        };
        scratch.line(&first).fails(0, &[said]);
        assert_eq!(scratch.path("out/R/T=2").exists(), !is_removed);
    }
}

#[test]
fn a_record_holds_no_credential() {
    let server = WebServer::start(|request, _| match request.target() {
        target if target.starts_with("/a.csv") => file_reply(request, &[], b"K,V\na,1\n"),
        _ => file_reply(request, &[], STRUCTURE.as_bytes()),
    });
    let url = |path: &str| {
        format!(
            "{}/{path}?token=hush3",
            server.url.replace("//", "//hush1:hush2@")
        )
    };
    let project = format!(
        "scripts = \"s.vtl\"\nstructure = \"{}\"\ndata.A = \"{}\"\nset.link = \"{}\"\nset.unused = \"hush4\"\n",
        url("a.json"),
        url("a.csv"),
        url("page")
    );
    let scratch = Scratch::with(&[
        ("s.vtl", "R <- A[calc N := length(link)];"),
        ("vtl.toml", &project),
    ]);
    scratch.line("run --out out --if-changed").succeeds();
    let record = scratch.read("out/_vtl/R.json");
    assert!(
        record.contains("/a.csv") && !record.contains("hush"),
        "{record}"
    );
    scratch
        .line("run --out out --if-changed")
        .fails(0, &["R is up to date"]);
    // Without its query, the URL is another one, and is not asked for.
    let requests = server.requests().len();
    assert_eq!(amiss(&scratch, "out"), ["R unknown"]);
    assert_eq!(server.requests().len(), requests);
}

#[test]
#[cfg(unix)]
fn an_input_from_a_pipe_is_compared_by_its_content() {
    let scratch = Scratch::with(&[("s.vtl", "R <- A;")]);
    let run = |value: u32| {
        let line = "vtl run s.vtl --data A=/dev/stdin --id A=K --out out --if-changed";
        crate::pages::shell(
            &scratch.path("."),
            &format!("printf 'K,V\\na,{value}\\n' | {line}"),
        )
        .succeeds()
    };
    assert!(
        run(1).starts_with("wrote R")
            && run(1).starts_with("R is up to date")
            && run(2).starts_with("wrote R")
    );
    assert_eq!(amiss(&scratch, "out"), ["R unknown"]);
}

#[test]
fn a_record_of_the_first_format_is_still_read() {
    let sample = repository().join("testdata/formats/v1-records");
    let scratch = Scratch::with(&[]);
    let copied = Command::new("cp")
        .arg("-R")
        .args([sample.join("."), scratch.path(".")])
        .status();
    assert!(copied.unwrap().success());
    assert_eq!(
        scratch.line("status out").succeeds(),
        "2 outputs: 2 up to date\n"
    );
    scratch.write("SALES/TIME_PERIOD=2025M1/part-0.csv", "SHOP,AMOUNT\nA,1\n");
    assert_eq!(
        amiss(&scratch, "out"),
        ["CHANGE TIME_PERIOD=2025M2 out-of-date"]
    );
}

#[test]
fn a_routine_that_reads_the_clock_dates_its_results() {
    let scratch = recorded();
    scratch.write(
        "sql/same.sql",
        "SELECT K, V FROM _1 WHERE now() IS NOT NULL",
    );
    scratch.line(RUN).succeeds();
    let is_dated = |name: &str| {
        scratch
            .read(&format!("out/_vtl/{name}.json"))
            .contains("current-date")
    };
    assert_eq!(["R", "S"].map(is_dated), [false, true]);
}

fn lake(script: &str) -> Scratch {
    let rows = "K,V\na,1\nb,2\n";
    Scratch::with(&[
        ("s.vtl", script),
        ("in/D/T=2024/p.csv", rows),
        ("in/D/T=2025/p.csv", rows),
    ])
}

const ON_LAKE: &str = "run s.vtl --data in --id D=K,T --type D=T:TimePeriod --out out --if-changed";

#[test]
fn a_partition_that_has_lost_its_points_is_named_until_it_is_replaced() {
    let scratch = lake("R <- D[filter V < 100];");
    let run = |flags: &str| scratch.line(&format!("{ON_LAKE} --partition-by T {flags}"));
    run("").succeeds();
    scratch.write("in/D/T=2025/p.csv", "K,V\na,3\n");
    assert!(!run("").stderr.contains("W588"));
    scratch.write("in/D/T=2025/p.csv", "K,V\na,300\n");
    for _ in 0..2 {
        run("").fails(0, &["W588", "R keeps T=2025,"]);
    }
    assert!(!run("--replace-all").stderr.contains("W588"));
    assert_eq!(amiss(&scratch, "out"), [""; 0]);
}

#[test]
fn a_run_for_one_area_does_not_bring_another_up_to_date() {
    let scratch = lake("R <- D[filter K = area];");
    let run = |area: &str| {
        scratch
            .line(&format!("{ON_LAKE} --partition-by K,T --set area={area}"))
            .succeeds()
    };
    run("a");
    run("b");
    scratch.write("in/D/T=2026/p.csv", "K,V\na,1\nb,2\n");
    run("b");
    assert_eq!(amiss(&scratch, "out"), ["R out-of-date"]);
    run("a");
    assert_eq!(amiss(&scratch, "out"), [""; 0]);
}
