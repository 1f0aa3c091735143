//! The monthly example from load to rerun, with a kill at each step, and how much of a lake a month reads.

use std::collections::BTreeMap;

use crate::pages::with_examples;
use crate::records::amiss;
use crate::support::Scratch;

const MONTHS: [&str; 4] = ["2024M11", "2024M12", "2025M1", "2025M2"];
const HISTORY: &str = "run load/load.vtl --data RETURNS=inbox/history.csv";
const FEBRUARY: &str =
    "run load/load.vtl --data RETURNS=inbox/2025-02.csv --replace TIME_PERIOD=2025M2";
const CORRECTION: &str = "run load/load.vtl --data RETURNS=inbox/correction.csv --merge";

/// Cents by month, region and shop.
type Returns = BTreeMap<(usize, String, String), i64>;

fn example() -> Scratch {
    let scratch = with_examples();
    crate::pages::shell(
        &scratch.path("."),
        "cp -R examples/monthly/. . && rm -r examples",
    )
    .succeeds();
    scratch
}

fn publish(month: &str) -> String {
    format!("run --set month={month} --replace TIME_PERIOD={month}")
}

fn returns_in(rows: &str) -> Returns {
    let point = |row: &str| {
        let cells = Vec::from_iter(row.split(','));
        let is_month = |own: &&str| cells[2].replace("-0", "-").replace('-', "M") == **own;
        let month = MONTHS.iter().position(is_month).unwrap();
        let cents = (cells[3].parse::<f64>().unwrap() * 100.0).round() as i64;
        ((month, cells[0].to_owned(), cells[1].to_owned()), cents)
    };
    rows.split_whitespace()
        .filter(|row| !row.starts_with("REGION"))
        .map(point)
        .collect()
}

/// The rows of the published growth, in the order in which [`Scratch::rows`] gives them.
fn growth(returns: &Returns, months: &[usize]) -> String {
    let mut rows = Vec::new();
    for region in ["NORTH", "SOUTH"] {
        let total = |month: usize| {
            let own = returns
                .iter()
                .filter(|((at, own, _), _)| *at == month && own == region);
            own.map(|(_, cents)| cents).sum::<i64>() as f64
        };
        for &month in months {
            let percent = (1000.0 * (total(month) / total(month - 1) - 1.0)).round() / 10.0;
            rows.push(format!("{region},{},{percent}", MONTHS[month]));
        }
    }
    rows.join(" ")
}

#[test]
fn the_example_has_the_right_figures_at_each_step() {
    let scratch = example();
    let mut returns = Returns::new();
    let mut published = Vec::new();
    for (load, file, stale, months) in [
        (HISTORY, "history", &[][..], &[1, 2][..]),
        (FEBRUARY, "2025-02", &[], &[1, 2, 3]),
        (CORRECTION, "correction", &[2, 3], &[1, 2, 3]),
        (HISTORY, "correction", &[], &[1, 2, 3]),
    ] {
        scratch.line(load).succeeds();
        returns.extend(returns_in(&scratch.read(&format!("inbox/{file}.csv"))));
        assert_eq!(
            returns_in(&scratch.rows("SALES", "lake")),
            returns,
            "{load}"
        );
        assert_eq!(amiss(&scratch, "lake"), [""; 0]);
        if !published.is_empty() {
            let named = stale
                .iter()
                .map(|month| format!("GROWTH TIME_PERIOD={} out-of-date", MONTHS[*month]));
            assert_eq!(amiss(&scratch, "published"), Vec::from_iter(named));
        }
        for month in months {
            let is_due = stale.contains(month) || !published.contains(month);
            let said = if is_due {
                "wrote GROWTH"
            } else {
                "GROWTH is up to date"
            };
            scratch.line(&publish(MONTHS[*month])).fails(0, &[said]);
        }
        published = months.to_vec();
        assert_eq!(
            scratch.rows("GROWTH", "published"),
            growth(&returns, months),
            "{load}"
        );
        assert_eq!(amiss(&scratch, "published"), [""; 0]);
    }
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod killed {
    use std::path::{Path, PathBuf};
    use std::process::Command;

    use super::*;
    use crate::machine::{snapshot, words};

    /// Kills the process in place of its `KILL_AT`th renaming or removal of a file.
    const KILLER: &str = r#"
#define _GNU_SOURCE
#include <dlfcn.h>
#include <signal.h>
#include <stdlib.h>
static void step(void) {
    static int steps;
    if (__sync_add_and_fetch(&steps, 1) == atoi(getenv("KILL_AT"))) raise(SIGKILL);
}
int rename(const char *from, const char *to) {
    step();
    return ((int (*)(const char *, const char *))dlsym(RTLD_NEXT, "rename"))(from, to);
}
int unlink(const char *path) {
    step();
    return ((int (*)(const char *))dlsym(RTLD_NEXT, "unlink"))(path);
}
"#;

    /// The content of each data file in a folder.
    fn data(scratch: &Scratch, folder: &str) -> BTreeMap<PathBuf, Vec<u8>> {
        let root = scratch.path(folder);
        let files = snapshot(&root).into_iter();
        let mut files = BTreeMap::from_iter(
            files.map(|(path, bytes)| (path.strip_prefix(&root).unwrap().to_owned(), bytes)),
        );
        let is_shown = |path: &Path| !path.to_string_lossy().starts_with(['.', '_']);
        files.retain(|path, _| is_shown(path) && path.to_string_lossy().contains("part-"));
        files
    }

    fn copy_of(scratch: &Scratch) -> Scratch {
        let copy = Scratch::with(&[]);
        let copied = Command::new("cp")
            .arg("-R")
            .args([scratch.path("."), copy.path(".")])
            .status();
        assert!(copied.unwrap().success());
        copy
    }

    #[test]
    fn a_kill_at_any_step_leaves_partitions_whole_and_the_status_true() {
        let tools = Scratch::with(&[("kill.c", KILLER)]);
        let mut compiler = Command::new("cc");
        compiler
            .args(words("-shared -fPIC kill.c -o kill.so -ldl"))
            .current_dir(tools.path("."));
        assert!(compiler.status().unwrap().success());

        let scratch = example();
        // Its wider amount makes a merge rewrite the other partitions too.
        scratch.write(
            "inbox/wide.csv",
            "REGION,SHOP,TIME_PERIOD,AMOUNT\nNORTH,N1,2024-12,1.125\nNORTH,N1,2025-01,2\n",
        );
        let wide =
            "run load/load.vtl --data RETURNS=inbox/wide.csv --type RETURNS=AMOUNT:Number --merge";
        scratch.write("inbox/none.csv", "REGION,SHOP,TIME_PERIOD,AMOUNT\n");
        let withdrawal = FEBRUARY.replace("2025-02.csv", "none.csv");
        let february = publish("2025M2");
        for line in [
            HISTORY,
            FEBRUARY,
            &february,
            CORRECTION,
            &february,
            wide,
            &withdrawal,
        ] {
            let folder = if line == february {
                "published"
            } else {
                "lake"
            };
            let (start, before) = (copy_of(&scratch), data(&scratch, folder));
            let was_up_to_date = scratch.line(&format!("status {folder}")).code == Some(0);
            scratch.line(line).succeeds();
            let after = data(&scratch, folder);
            assert_ne!(before, after, "{line}");
            for step in 1.. {
                let trial = copy_of(&start);
                let mut run = trial.command(&words(line));
                run.env("LD_PRELOAD", tools.path("kill.so"))
                    .env("KILL_AT", step.to_string());
                if run.output().unwrap().status.code().is_some() {
                    assert!(step > 5, "{line} has only {step} steps");
                    break;
                }
                let left = data(&trial, folder);
                for path in before.keys().chain(after.keys()).chain(left.keys()) {
                    assert!(
                        [before.get(path), after.get(path)].contains(&left.get(path)),
                        "{line}, step {step}"
                    );
                }
                let status = trial.line(&format!("status {folder}"));
                let is_settled = left == after || (left == before && was_up_to_date);
                assert!(
                    status.code == Some(1) || (status.code == Some(0) && is_settled),
                    "{line}, step {step}: {status:?}"
                );
                assert!(
                    !status.stdout.contains("changed since"),
                    "{line}, step {step}: {status:?}"
                );

                trial.line(line).succeeds();
                assert_eq!(data(&trial, folder), after, "{line}, step {step}");
                assert_eq!(amiss(&trial, folder), [""; 0], "{line}, step {step}");
            }
        }
    }
}

#[test]
fn a_filter_on_the_period_opens_only_the_months_that_it_needs() {
    let structure = r#"{"name": "L", "components": [{"name": "K", "role": "Identifier", "data_type": "String"},
        {"name": "TIME_PERIOD", "role": "Identifier", "data_type": "TimePeriod"},
        {"name": "V", "role": "Measure", "data_type": "Integer"}]}"#;
    let scratch = Scratch::with(&[("L.json", structure)]);
    for month in 0..24 {
        let path = format!(
            "L/TIME_PERIOD={}M{}/a.csv",
            2024 + month / 12,
            month % 12 + 1
        );
        scratch.write(&path, format!("K,V\na,{}\nb,{}\n", month + 1, 100 + month));
    }
    let quarters = r#"sum(L group all time_agg("Q"))"#;
    for (expression, period, opened) in [
        ("L / timeshift(L, 1)", r#"TIME_PERIOD = "2025M1""#, 2),
        ("timeshift(L, 12) - L", r#"TIME_PERIOD = "2025M3""#, 2),
        (
            "timeshift(timeshift(L, -2), 1)",
            r#"TIME_PERIOD in {"2024M3", "2024M7"}"#,
            2,
        ),
        (
            "sum(L group by TIME_PERIOD) / timeshift(sum(L group by TIME_PERIOD), 1)",
            r#"TIME_PERIOD = "2024M6""#,
            2,
        ),
        (quarters, r#"TIME_PERIOD = "2024Q2""#, 3),
        (
            &format!("{quarters} / timeshift({quarters}, 4)"),
            r#"TIME_PERIOD = "2025Q1""#,
            6,
        ),
        ("L - timeshift(L, 1)", "getyear(TIME_PERIOD) = 2024", 12),
        ("flow_to_stock(L)", r#"TIME_PERIOD = "2024M3""#, 24),
    ] {
        let run = |command: &str, script: String| {
            scratch.write("s.vtl", script);
            scratch
                .line(&format!("{command} s.vtl --data L=L --structure L.json"))
                .succeeds()
        };
        let filtered = format!("R <- ({expression})[filter {period}];");
        let plan = run("explain --analyze", filtered.clone());
        assert!(
            plan.contains(&format!("scan L: {opened} of 24 files opened")),
            "{expression}\n{plan}"
        );
        run("run --out pruned", filtered);
        run("run --out whole", format!("R <- {expression};"));
        let expected = scratch.rows(&format!("R[filter {period}]"), "whole");
        assert!(
            !expected.is_empty() && scratch.rows("R", "pruned") == expected,
            "{expression}"
        );
    }
}

#[test]
fn a_group_that_pruning_has_cut_short_reaches_no_division() {
    // The second file is read for its April, and has a March whose total would be 0 without the first.
    let scratch = Scratch::with(&[
        ("L/TIME_PERIOD=2024M3/a.csv", "K,V\na,5\n"),
        ("L/rest.csv", "K,TIME_PERIOD,V\nb,2024M3,0\na,2024M4,4\n"),
        (
            "s.vtl",
            r#"R <- (100 / sum(L group by TIME_PERIOD))[filter TIME_PERIOD = "2024M4"];"#,
        ),
    ]);
    for flags in ["", "--x-no-rewrites", "--x-portable"] {
        scratch
            .line(&format!(
                "run s.vtl --data L=L --id L=K,TIME_PERIOD --out out {flags}"
            ))
            .succeeds();
        assert_eq!(scratch.rows("R", "out"), "2024M4,25");
    }
}
