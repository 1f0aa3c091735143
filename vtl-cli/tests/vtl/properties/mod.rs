//! A result depends on the script and the data alone: not on files, order, part size, threads, memory or rewrites.
//!
//! `VTL_SEEDS=500` tries more seeds, and `VTL_SEEDS=17..18` just one.

mod data;
mod fast_paths;
mod script;
mod why;

use std::collections::BTreeMap;
use std::ops::Range;

use fastrand::Rng;

use crate::support::{Ran, Scratch};

/// Each written result's sorted lines of CSV, and its components.
type Results = BTreeMap<String, (Vec<String>, serde_json::Value)>;

fn seeds(usual: u64) -> Range<u64> {
    let Ok(text) = std::env::var("VTL_SEEDS") else {
        return 0..usual;
    };
    let (first, end) = text.split_once("..").unwrap_or(("0", &text));
    first.parse().unwrap()..end.parse().unwrap()
}

fn run(scratch: &Scratch, flags: &str, out: &str) -> (Ran, Results) {
    let line = format!("run script.vtl --quiet --format csv --out {out} {flags}");
    let ran = scratch.run(&line.split_whitespace().collect::<Vec<_>>());
    let files = std::fs::read_dir(scratch.path(out)).into_iter().flatten();
    let names = files.filter_map(|file| {
        Some(
            file.unwrap()
                .file_name()
                .to_str()?
                .strip_suffix(".csv")?
                .to_owned(),
        )
    });
    let result = |name: String| {
        let mut lines: Vec<String> = scratch
            .read(&format!("{out}/{name}.csv"))
            .lines()
            .map(shortest)
            .collect();
        lines.sort();
        let structure: serde_json::Value =
            serde_json::from_str(&scratch.read(&format!("{out}/{name}.json"))).unwrap();
        (name, (lines, structure["components"].clone()))
    };
    (ran, names.map(result).collect())
}

/// The scale of a Number follows its file, so numbers are compared by value, with every digit that they have.
fn shortest(line: &str) -> String {
    line.split(',')
        .map(crate::support::shortest_number)
        .collect::<Vec<_>>()
        .join(",")
}

fn difference(expected: &Results, actual: &Results) -> Option<String> {
    let (name, (lines, _)) = expected
        .iter()
        .find(|(name, result)| actual.get(*name) != Some(result))?;
    let other = actual.get(name).map_or(&[][..], |(lines, _)| lines);
    let only = |a: &[String], b: &[String]| {
        a.iter()
            .filter(|line| !b.contains(line))
            .take(5)
            .cloned()
            .collect::<Vec<_>>()
    };
    Some(format!(
        "{name} lacks {:?} and has {:?}",
        only(lines, other),
        only(other, lines)
    ))
}

/// Whether `check` prints each written result's components, in order.
fn predicts(check: &str, results: &Results) -> bool {
    results.iter().all(|(name, (_, components))| {
        let section = check
            .split("\n\n")
            .find(|section| section.starts_with(&format!("{name} <-")))
            .unwrap_or("");
        let predicted = section.lines().skip(3).flat_map(str::split_whitespace);
        let written = components.as_array().unwrap().iter();
        predicted.eq(written
            .flat_map(|one| ["name", "role", "data_type"].map(|key| one[key].as_str().unwrap())))
    })
}

/// With the flags of a cluster, only ways on that are tried.
fn try_seed(seed: u64, cluster: Option<&str>) -> Result<(), String> {
    let rng = &mut Rng::with_seed(seed);
    let (inputs, mut script) = (data::inputs(rng), script::script(rng));
    let may_fail = rng.u8(..10) == 0;
    if may_fail {
        script += "Unguarded <- 1 / S2;\n";
    }
    let copies: String = data::INPUTS
        .iter()
        .map(|(name, _)| format!("{name} <- {name}_;"))
        .collect();
    let scratch = Scratch::with(&[("script.vtl", &script), ("copy.vtl", &copies)]);
    for input in &inputs {
        input.write_plainly(&scratch, "plain");
        ["first", "second"]
            .iter()
            .for_each(|folder| input.write_somehow(rng, &scratch, folder));
    }
    let sources: String = data::INPUTS
        .iter()
        .map(|(name, _)| format!(" --data {name}_=plain/{name}.csv"))
        .collect();
    let by = ["K", "T", "N", "T,K", "K,N"][rng.usize(..5)];
    let copy = format!("run copy.vtl --out partitioned --partition-by {by}{sources}");
    scratch.run(&copy.split(' ').collect::<Vec<_>>()).succeeds();

    let failure = |what: String| Err(format!("seed {seed}: {what}\n{script}"));
    let (reference, expected) = run(
        &scratch,
        "--data plain --x-no-rewrites --threads 1",
        "reference",
    );
    if reference.code
        != Some(if may_fail && expected.is_empty() {
            6
        } else {
            0
        })
    {
        return failure(format!("exit {:?}\n{}", reference.code, reference.stderr));
    }
    let check = scratch
        .run(&["check", "script.vtl", "--data", "plain"])
        .succeeds();
    if !predicts(&check, &expected) {
        return failure(format!("`check` predicts other structures:\n{check}"));
    }
    let mut sizes = || {
        format!(
            "--x-part-rows {} --threads {}",
            rng.usize(1..=50),
            rng.usize(1..5)
        )
    };
    let ways = [
        "--data plain".to_owned(),
        format!("--data first {}", sizes()),
        format!("--data partitioned {}", sizes()),
        format!(
            "--data second {} --memory-limit 1M {}",
            sizes(),
            if seed.is_multiple_of(2) {
                "--x-no-rewrites"
            } else {
                ""
            }
        ),
        "--data first --x-portable --threads 2".to_owned(),
    ];
    let ways = cluster.map_or(ways.to_vec(), |flags| {
        ways[1..4]
            .iter()
            .map(|way| format!("{way} {flags}"))
            .collect()
    });
    for (index, way) in ways.iter().enumerate() {
        let (ran, actual) = run(&scratch, way, &format!("out{index}"));
        if ran.code != reference.code {
            return failure(format!(
                "`{way}` exits with {:?}, not {:?}\n{}",
                ran.code, reference.code, ran.stderr
            ));
        }
        if let Some(difference) = difference(&expected, &actual) {
            return failure(format!("with `{way}`, {difference}"));
        }
    }
    Ok(())
}

pub fn assert_seeds_pass(usual: u64, cluster: Option<&str>) {
    let failures = seeds(usual).filter_map(|seed| try_seed(seed, cluster).err());
    assert_eq!(
        failures.inspect(|failure| report(failure)).count(),
        0,
        "seeds failed"
    );
}

#[test]
fn numbers_that_are_one_double_still_differ() {
    assert_eq!(shortest("a,1.50"), shortest("a,1.5"));
    assert_ne!(shortest("9007199254740993"), shortest("9007199254740992"));
}

#[test]
fn a_result_depends_on_the_script_and_the_data_alone() {
    assert_seeds_pass(20, None);
}

#[expect(
    clippy::print_stderr,
    reason = "a long search shows each failure as it is found"
)]
fn report(failure: &str) {
    eprintln!("{failure}");
}
