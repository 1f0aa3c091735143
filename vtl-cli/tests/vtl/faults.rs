//! Kills, Ctrl-C, full disks, damaged files, closed pipes, and text that tries to do more than be text.

use std::io::Read;
use std::process::Stdio;
use std::time::{Duration, Instant};

use crate::machine::*;
use crate::support::{Ran, Scratch};

const RUN: &str = "run s.vtl --data N=N.csv --id N=K --out out";

/// A folder whose `out` has the results `A` and `B` of an earlier run.
fn after_a_run(rows: usize) -> Scratch {
    let scratch = Scratch::with(&[("N.csv", &numbers(rows)), ("s.vtl", "A <- N; B <- N;")]);
    scratch.run(&words(RUN)).succeeds();
    scratch
}

#[test]
fn twenty_kills_leave_only_whole_files_that_agree_with_their_descriptions() {
    // The versions have the same columns, but `V` is a String in one, so that either description would fit either file.
    let script = |value: &str| {
        let plain = (0..30)
            .map(|result| format!("R{result} <- N[calc V := {value}];"))
            .collect::<String>();
        plain
            + &format!(
                "P <- N[calc identifier G := mod(V, 20), V := length(cast({value}, string))];"
            )
    };
    for format in ["csv", "parquet"] {
        let scratch = Scratch::with(&[("N.csv", &numbers(200))]);
        scratch.write("0.vtl", script("V"));
        scratch.write("1.vtl", script(r#""0" || cast(V, string)"#));
        let command = |version: usize| {
            let line = format!(
                "run {version}.vtl --data N=N.csv --id N=K --out out --partition-by G --format {format}"
            );
            scratch.command(&words(&(line + " --quiet")))
        };
        let finish = |version| {
            assert!(command(version).status().unwrap().success());
            snapshot(&scratch.path("out"))
        };
        let first = finish(0);
        let started = Instant::now();
        let versions = [first, finish(1)];
        let whole_run = started.elapsed();
        let is_hidden =
            |path: &std::path::Path| path.to_string_lossy().contains(".vtl-publishing-");
        let first_data = scratch.path(&format!("out/R0.{format}"));
        for kill in 0..20 {
            let old = std::fs::read(&first_data).unwrap();
            let mut running = Running(
                command(usize::from(old == versions[0][&first_data]))
                    .spawn()
                    .unwrap(),
            );
            if kill % 2 == 0 {
                std::thread::sleep(whole_run.mul_f64(fastrand::f64()));
            } else {
                // Files change for only a moment, which a kill at any time would seldom meet.
                while running.0.try_wait().unwrap().is_none()
                    && std::fs::read(&first_data).unwrap() == old
                {}
            }
            drop(running);
            let left = snapshot(&scratch.path("out"));
            assert!(
                left.keys()
                    .all(|path| is_hidden(path) || versions[0].contains_key(path))
            );
            for path in versions[0]
                .keys()
                .filter(|path| path.extension().is_some_and(|ending| ending == format))
            {
                let version = versions
                    .iter()
                    .find(|files| files[path] == left[path])
                    .expect("a whole file");
                let json = path.with_extension("json");
                assert!(
                    left.get(&json).is_none_or(|text| *text == version[&json]),
                    "{}",
                    json.display()
                );
            }
            assert_eq!(
                left[&scratch.path("out/P.json")],
                versions[0][&scratch.path("out/P.json")]
            );
        }
        assert!(
            finish(0) == versions[0],
            "the next run leaves nothing of the killed ones"
        );
    }
}

#[test]
fn ctrl_c_or_a_kill_leaves_nothing_of_a_run_that_computes() {
    let scratch = after_a_run(2000);
    std::fs::create_dir(scratch.path("temp")).unwrap();
    let before = snapshot(&scratch.path("."));
    for end in [Running::interrupt, drop] {
        let line = RUN.replace("s.vtl", "-") + " --temp-dir temp --memory-limit 1M";
        let running = Running::start(
            scratch.command(&words(&line)),
            &format!("A <- N * 2; {ENDLESS}"),
        );
        std::thread::sleep(Duration::from_secs(1));
        end(running);
        assert!(snapshot(&scratch.path(".")) == before);
    }
}

#[test]
fn ctrl_c_ends_a_run_whose_reader_does_not_read() {
    let scratch = Scratch::with(&[("N.csv", &numbers(20_000))]);
    let mut command = scratch.command(&words("query N --data . --id N=K --format json"));
    let mut running = Running(command.stdout(Stdio::piped()).spawn().unwrap());
    running
        .0
        .stdout
        .as_mut()
        .unwrap()
        .read_exact(&mut [0])
        .unwrap();
    running.interrupt();
}

#[test]
fn a_long_run_shows_its_progress_on_a_terminal() {
    let scratch = after_a_run(2000);
    scratch.write("s.vtl", ENDLESS);
    let ran = on_a_terminal(
        &scratch,
        &words("run s.vtl --data N=out/A.parquet"),
        Some("% of its input read"),
    );
    assert_eq!(ran.code, Some(130), "{ran:?}");
    assert!(
        ran.stdout.contains("endless: ") && ran.stdout.contains(" rows, "),
        "{ran:?}"
    );
    assert!(
        ran.stdout.ends_with("\x1b[2K"),
        "the line is taken away: {ran:?}"
    );
}

#[test]
fn a_full_disk_is_named_and_changes_nothing() {
    let scratch = after_a_run(20_000);
    scratch.write(
        "s.vtl",
        "A <- N[filter V < 3]; C <- N[calc identifier G := mod(V, 2), W := sqrt(V)];",
    );
    let before = snapshot(&scratch.path("."));
    for flags in [
        "",
        "--format csv",
        "--partition-by G",
        "--partition-by G --format csv",
    ] {
        on_a_full_disk(&scratch, &words(&format!("{RUN} {flags}")))
            .fails(7, &["out/C", "File too large"]);
        assert!(snapshot(&scratch.path(".")) == before, "{flags}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_standard_output_is_named() {
    let full = std::fs::File::options()
        .write(true)
        .open("/dev/full")
        .unwrap();
    let output = Scratch::with(&[])
        .command(&["query", "1"])
        .stdout(full)
        .output()
        .unwrap();
    Ran::from(output).fails(7, &["standard output", "No space left"]);
}

#[test]
fn a_run_that_fails_late_changes_nothing() {
    let scratch = after_a_run(1000);
    scratch.write("D.csv", numbers(1000) + "5,1\n");
    for (last, code, cause) in [
        ("1 / (N - 2997)", 6, "zero"),
        ("D", 5, "repeated key"),
        ("N#X", 4, "X"),
    ] {
        scratch.write("s.vtl", format!("A <- N * 2; NEW <- N; B <- {last};"));
        let before = snapshot(&scratch.path("."));
        for out in ["out", "new/folder"] {
            let line = format!("run s.vtl --data . --id N=K --id D=K --out {out}");
            scratch.run(&words(&line)).fails(code, &[cause]);
        }
        assert!(snapshot(&scratch.path(".")) == before, "{last}");
    }
}

#[test]
fn a_truncated_file_is_refused() {
    let scratch = after_a_run(1000);
    let query = words("query A --data A=out/A.parquet --format csv");
    let whole = std::fs::read(scratch.path("out/A.parquet")).unwrap();
    for length in [0, 4, whole.len() / 2, whole.len() - 1] {
        scratch.write("out/A.parquet", &whole[..length]);
        scratch.run(&query).fails(5, &["A.parquet"]);
    }
    // "K,V\n1,2\n", in one stored block each.
    let gzip = b"\x1f\x8b\x08\0\0\0\0\0\0\x03\x01\x08\0\xf7\xffK,V\n1,2\n";
    let zstd = b"\x28\xb5\x2f\xfd\x20\x10\x40\0\0K,V\n1,2\n";
    for cut in [&gzip[..], zstd, b"K,V\n1,\"2", b"K,V\n1,2\n3"] {
        scratch.write("cut", cut);
        let ran = scratch.run(&words("query A --data A=cut --id A=K --format csv"));
        ran.fails(5, &["cut"]);
        assert_eq!(ran.stdout, "");
    }
}

#[test]
fn damage_anywhere_in_parquet_is_no_fault_of_the_engine() {
    let scratch = Scratch::with(&[
        ("D.csv", "K,P,V,T\n1,2020Q1,1.5,a\n2,2020Q2,,b\n"),
        ("s.vtl", "A <- D;"),
    ]);
    scratch
        .run(&words(
            "run s.vtl --data . --id D=K,P --type D=P:TimePeriod --out out",
        ))
        .succeeds();
    let whole = std::fs::read(scratch.path("out/A.parquet")).unwrap();
    let mut refused = 0;
    for position in (4..whole.len()).step_by(whole.len() / 50) {
        let mut damaged = whole.clone();
        damaged[position] ^= 0xff;
        scratch.write("out/A.parquet", damaged);
        // The format has no checksum that would show a changed value.
        let ran = scratch.run(&words("query A --data out --format csv"));
        assert!(
            matches!(ran.code, Some(0 | 5)) && !ran.stderr.contains("panicked"),
            "byte {position}: {ran:?}"
        );
        refused += usize::from(ran.code == Some(5));
    }
    assert!(refused > 20, "{refused}");
}

#[test]
fn a_closed_pipe_is_quiet() {
    let scratch = Scratch::with(&[("N.csv", &numbers(30_000))]);
    for format in ["csv", "json", "table"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = scratch.command(&words(&format!(
            "query N --data . --id N=K --format {format}"
        )));
        let ran = Ran::from(command.stdout(writer).output().unwrap());
        assert_eq!((ran.code, &*ran.stderr), (Some(0), ""));
    }
}

#[test]
fn no_name_leads_out_of_the_output_folder() {
    let scratch = Scratch::with(&[("N.csv", &numbers(2))]);
    let absolute = scratch.path("outside").display().to_string();
    for name in ["../outside", "..", "a/b", &absolute, "..\\outside"] {
        for value in ["N", "1"] {
            scratch.write("s.vtl", format!("'{name}' <- {value};"));
            scratch.run(&words(RUN)).fails(2, &["name"]);
            assert_eq!(snapshot(&scratch.path(".")).len(), 2, "{name}");
        }
    }
}

#[test]
fn no_partition_value_leads_out_of_the_output_folder() {
    let rows = "../G,V\n../../../outside,1\n..,2\n/,3\na\\b,4\n%2F,5\n__HIVE_DEFAULT_PARTITION__,6\n\"\",7\nNULL,8\n";
    let scratch = Scratch::with(&[("D.csv", rows), ("s.vtl", "R <- D;")]);
    scratch
        .run(&words(
            "run s.vtl --data . --id D=../G --out a/out --partition-by ../G",
        ))
        .succeeds();
    let files = snapshot(&scratch.path("a/out/R"))
        .into_keys()
        .filter(|path| path.is_file());
    assert_eq!(
        files
            .filter(|file| file.ancestors().nth(2) == Some(&scratch.path("a/out/R")))
            .count(),
        8
    );
    assert_eq!(snapshot(&scratch.path(".")).len(), 2 + 4 + 2 * 8);
    assert_eq!(
        sorted_rows(
            &scratch
                .run(&words("query R --data a/out --format csv"))
                .succeeds()
        ),
        sorted_rows(rows)
    );
}

#[test]
fn control_characters_do_not_reach_a_terminal() {
    const STEERING: &str = "\x1b]0title\x07\u{9b}2J\u{202e}";
    let scratch = Scratch::with(&[
        (
            "D.csv",
            &format!("K,V{STEERING}\nseen{STEERING},seen{STEERING}\n"),
        ),
        ("BAD.csv", &format!("K,V\n1,seen{STEERING}\n")),
        (
            "s.vtl",
            &format!("A <- D[filter K <> \"{STEERING}\"]; b <- \"seen{STEERING}\";"),
        ),
        ("wrong.vtl", &format!("A <- 'seen{STEERING}' + 1;")),
    ]);
    let commands = [
        "query D",
        "query D --format csv",
        "query D --format json",
        "run s.vtl",
        "check wrong.vtl",
    ];
    let more = [
        "query BAD --id BAD=K --type BAD=V:Integer",
        "check wrong.vtl --message-format json",
    ];
    for command in commands.into_iter().chain(more) {
        let shown = on_a_terminal(
            &scratch,
            &words(&format!("{command} --data . --id D=K --color=never -q")),
            None,
        )
        .stdout;
        assert!(
            shown.contains("seen") && !shown.contains(['\x1b', '\x07', '\u{9b}', '\u{202e}']),
            "{command}: {shown:?}"
        );
    }
    assert_eq!(
        scratch
            .run(&words("query D --data . --id D=K --format csv"))
            .succeeds(),
        scratch.read("D.csv")
    );
}

#[test]
fn spreadsheet_disarms_formulas_and_leaves_numbers() {
    let rows = "K,=T,V\n1,=1+1,-1\n2,+2,2\n3,-a,3\n4,@b,4\n5,a=b,5\n";
    let scratch = Scratch::with(&[("D.csv", rows), ("s.vtl", "R <- D;")]);
    let disarmed =
        "\u{feff}K,\"'=T\",V\n1,\"'=1+1\",-1\n2,\"'+2\",2\n3,\"'-a\",3\n4,\"'@b\",4\n5,a=b,5\n";
    for (flag, expected) in [("", rows), ("--spreadsheet", disarmed)] {
        let flags = format!("--data . --id D=K --format csv {flag}");
        assert_eq!(
            scratch.run(&words(&format!("query D {flags}"))).succeeds(),
            expected
        );
        scratch
            .run(&words(&format!("run s.vtl --out out {flags}")))
            .succeeds();
        assert_eq!(scratch.read("out/R.csv"), expected);
    }
}

#[test]
fn blanks_after_delimiters_do_not_enter_codes_in_silence() {
    let ran = Scratch::with(&[("D.csv", "V, K\n1, DE\n")]).run(&words("query D --data . --id D=K"));
    ran.fails(0, &["D.csv has a blank after each delimiter"]);
}

#[test]
fn a_point_is_not_presumed_decimal_beside_a_file_with_decimal_commas() {
    let scratch = Scratch::with(&[
        ("D/a.csv", "K\tV\na\t118,4\n"),
        ("D/b.csv", "K\tV\nb\t1.234\n"),
    ]);
    let query = |flags: &str| {
        scratch.run(&words(&format!(
            "query D --data . --id D=K --format csv {flags}"
        )))
    };
    query("").fails(5, &["b.csv, line 2", "a.csv, line 2", "--decimal"]);
    assert_eq!(
        sorted_rows(&query("--decimal ,").succeeds()),
        ["a,118.4", "b,1234"]
    );
    scratch.write("D/b.csv", "K\tV\nb\t1.234\nc\t1.5\n");
    assert_eq!(
        sorted_rows(&query("").succeeds()),
        ["a,118.4", "b,1.234", "c,1.5"]
    );
}
