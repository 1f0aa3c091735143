//! A cluster gives the answers and messages of one process.

mod faults;
mod services;

use std::collections::BTreeMap;
use std::path::Path;

use crate::machine::words;
use crate::support::{Ran, Scratch, repository, vtl};
use services::Cluster;

const IDS: &str = "--id A=K,N --id B=K,N";

/// Eight files of 100 rows each for A, where `X` is `N`, and for B, where it is `2 N`. A's files each have one `K`, and
/// B's each have every one.
fn lake() -> Scratch {
    let scratch = Scratch::with(&[]);
    for file in 0..8 {
        let a: String = (0..100).map(|n| format!("k{file},{n:02},{n}\n")).collect();
        let b: String = (0..800)
            .rev()
            .skip(file)
            .step_by(8)
            .map(|at| format!("k{},{:02},{}\n", at / 100, at % 100, at % 100 * 2))
            .collect();
        scratch.write(&format!("A/{file}.csv"), format!("K,N,X\n{a}"));
        scratch.write(&format!("B/{file}.csv"), format!("K,N,X\n{b}"));
    }
    scratch
}

/// Each file's lines in order, by its path.
fn texts(folder: &Path) -> BTreeMap<String, Vec<String>> {
    let mut all = BTreeMap::new();
    for entry in folder.read_dir().unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        if entry.path().is_dir() {
            all.extend(
                texts(&entry.path())
                    .into_iter()
                    .map(|(path, lines)| (format!("{name}/{path}"), lines)),
            );
        } else {
            let mut lines = Vec::from_iter(
                std::fs::read_to_string(entry.path())
                    .unwrap()
                    .lines()
                    .map(str::to_owned),
            );
            lines.sort();
            all.insert(name, lines);
        }
    }
    all
}

/// A table of `K` from 0 and `X`, which is `factor` times that, in an order that `step` scatters.
fn scattered(rows: usize, step: usize, factor: usize) -> String {
    let line = |row: usize| format!("{},{}\n", row * step % rows, row * step % rows * factor);
    "K,X\n".to_owned() + &String::from_iter((0..rows).map(line))
}

/// Splits the rows of a table over the files of a folder.
fn write_in_files(scratch: &Scratch, name: &str, table: &str, rows_per_file: usize) {
    let lines = Vec::from_iter(table.lines());
    for (file, rows) in lines[1..].chunks(rows_per_file).enumerate() {
        let text = format!("{}\n{}\n", lines[0], rows.join("\n"));
        scratch.write(&format!("{name}/{file:03}.csv"), text);
    }
}

#[test]
fn our_cases_pass_in_tiny_parts_and_both_executors_work() {
    let cluster = Cluster::start(2);
    let mut command = vtl();
    command
        .args(["test", "--exact-types", "--x-part-rows", "2"])
        .arg(repository().join("testdata/cases"));
    let ran = Ran::from(command.args(words(&cluster.flags())).output().unwrap());
    assert_eq!(ran.code, Some(0), "{}{}", ran.stdout, ran.stderr);
    assert!(
        cluster
            .executors
            .iter()
            .all(|executor| executor.tasks_run() > 0)
    );
    cluster.assert_tidy();
}

#[test]
fn sorted_results_and_messages_are_whole() {
    let (cluster, scratch) = (Cluster::start(2), lake());
    scratch.write("r.vtl", "R <- A + B;");
    let run = format!("run r.vtl --data . {IDS} --out OUT");
    cluster
        .agrees(&scratch, &format!("{run} --sorted --format csv"))
        .succeeds();
    let rows = (0..800).map(|at| format!("k{},{:02},{}\n", at / 100, at % 100, at % 100 * 3));
    assert_eq!(
        scratch.read("there/R.csv"),
        format!("K,N,X\n{}", String::from_iter(rows))
    );
    cluster
        .agrees(
            &scratch,
            &format!("{run} --format sdmx-ml --dataflow R=T:R(1.0)"),
        )
        .succeeds();
    let message = scratch.read("there/R.xml");
    let count = |tag| message.matches(tag).count();
    assert_eq!(["<Obs ", "</message:DataSet>"].map(count), [800, 1]);
}

#[test]
fn generated_scripts_give_the_results_of_one_process() {
    let cluster = Cluster::start(2);
    crate::properties::assert_seeds_pass(4, Some(&cluster.flags()));
}

#[test]
fn results_are_written_as_one_process_writes_them() {
    let (cluster, scratch) = (Cluster::start(2), lake());
    let script = "net := B - A; R <- net / 2; T <- sum(net group by K); none <- net[filter X < 0]; n <- count(net)#int_var;";
    scratch.write("s.vtl", script);
    for (folder, flags) in [
        ("csv", "--format csv --spreadsheet"),
        ("parts", "--format csv --partition-by K"),
    ] {
        cluster
            .agrees(
                &scratch,
                &format!("run s.vtl --data . {IDS} --out OUT/{folder} {flags}"),
            )
            .succeeds();
    }
    assert_eq!(texts(&scratch.path("there")), texts(&scratch.path("here")));

    for (folder, flags) in [("parquet", ""), ("parquet-parts", "--partition-by K")] {
        cluster
            .agrees(
                &scratch,
                &format!("run s.vtl --data . {IDS} --out OUT/{folder} {flags}"),
            )
            .succeeds();
        // The filter prunes by the statistics of the spliced row groups.
        let query = |text: &str| {
            scratch
                .run(&["query", text, "--data", &format!("there/{folder}")])
                .succeeds()
        };
        assert_eq!(
            [query("sum(R)#X"), query("sum(R[sub K = \"k5\"])#X")],
            ["19800\n", "2475\n"]
        );
        assert_eq!(
            [query("min(T)#X + n"), query("count(none)#int_var")],
            ["5750\n", "0\n"]
        );
    }
    let analyzed = scratch.run(&words(&format!(
        "explain s.vtl --data . {IDS} --analyze --x-part-rows 64 {}",
        cluster.flags()
    )));
    assert!(analyzed.succeeds().contains("shuffled between executors"));
}

#[test]
fn faults_get_the_same_messages_and_exit_codes() {
    let (cluster, scratch) = (Cluster::start(2), lake());
    let run = |script: &str| {
        scratch.write("s.vtl", script);
        cluster.agrees(&scratch, &format!("run s.vtl --data . {IDS} --out OUT"))
    };
    run("R <- A[calc X := 1 / (if K = \"k6\" then X - 42 else 1)];")
        .fails(6, &["K = \"k6\", N = \"42\""]);
    run("R <- sum(A[calc X := 9223372036854775807][filter K = \"k3\"] group by K);")
        .fails(6, &["K = \"k3\""]);
    // The two rows are in the parts of different tasks.
    scratch.write("A/8.csv", "K,N,X\nk0,07,1\n");
    scratch.write("B/8.csv", "K,N,X\nk9,00,1\nk7,99,1\n");
    run("R <- A * 2;").fails(5, &["repeated key", "A/0.csv, line 9", "A/8.csv, line 2"]);
    run("R <- sum(B);").fails(5, &["repeated key", "B/8.csv, line 3"]);
    assert!(!scratch.path("there").exists());
    cluster
        .agrees(
            &scratch,
            &format!("query sum(B)#X --data . {IDS} --trust-keys"),
        )
        .succeeds();
}

#[test]
fn a_validation_of_sdmx_gives_the_same_report() {
    let (cluster, scratch, example) = (
        Cluster::start(2),
        Scratch::with(&[]),
        repository().join("examples/sdmx"),
    );
    ["rules.vtl", "exr-structure.xml", "exr.xml"]
        .iter()
        .for_each(|name| scratch.write(name, std::fs::read(example.join(name)).unwrap()));
    let inputs = "rules.vtl --structure exr-structure.xml --data EXR=exr.xml";
    let validate =
        format!("validate {inputs} --summary OUT.json --report OUT.html --out OUT --format csv");
    assert_eq!(cluster.agrees(&scratch, &validate).code, Some(1));
    assert_eq!(scratch.read("there.json"), scratch.read("here.json"));
    assert_eq!(scratch.read("there.html"), scratch.read("here.html"));
    assert_eq!(texts(&scratch.path("there")), texts(&scratch.path("here")));
    cluster
        .agrees(&scratch, &format!("run {inputs}"))
        .fails(0, &["a code in"]);
}

#[test]
fn executors_read_the_same_version_of_a_delta_table() {
    let (cluster, scratch) = (Cluster::start(1), Scratch::with(&[]));
    let table = repository().join("testdata/delta/deletions");
    scratch.write(
        "vtl.toml",
        format!(
            "data.D = '{}'\nid.D = ['K']\nmeasure.D = ['V']",
            table.display()
        ),
    );
    for (flags, sum) in [("", "331"), ("--table-version D=1", "550")] {
        let ran = cluster.agrees(&scratch, &format!("query sum(D)#V {flags}"));
        assert_eq!(ran.succeeds(), sum);
    }
}

#[test]
fn inputs_results_and_the_shared_folder_may_be_in_a_store() {
    let (scratch, bucket) = (lake(), crate::s3_server::Bucket::new("cluster"));
    let cluster = Cluster::start_with(2, |room, arguments| bucket.command(room, arguments));
    let run = |command: &str| bucket.run(&scratch, &words(command));
    scratch.write("copy.vtl", "P <- A; Q <- B;");
    scratch.write("s.vtl", "R <- Q - P;");
    run(&format!(
        "run copy.vtl --data . {IDS} --out s3://cluster/in --partition-by K"
    ))
    .succeeds();
    let on_cluster = format!(
        "--cluster {} --cluster-dir s3://cluster/work --x-part-rows 64",
        cluster.scheduler.address
    );
    run(&format!(
        "run s.vtl --data s3://cluster/in --out s3://cluster/out {on_cluster}"
    ))
    .succeeds();
    assert_eq!(
        run("query sum(R)#X --data s3://cluster/out").succeeds(),
        "39600\n"
    );
    assert!(
        bucket
            .objects()
            .iter()
            .all(|(key, _)| !key.starts_with("work/"))
    );
}

#[test]
fn sorted_inputs_shuffle_nothing_even_if_their_files_overlap() {
    let (cluster, scratch) = (Cluster::start(2), lake());
    scratch.write("copy.vtl", "P <- A; Q <- B;");
    let copy = format!("run copy.vtl --data . {IDS} --sorted");
    for out in ["--only P --out in", "--only Q --out in --partition-by K"] {
        scratch.run(&words(&format!("{copy} {out}"))).succeeds();
    }
    scratch.write("s.vtl", "R <- sum(Q - P group by K);");
    let flags = format!("--data in --x-part-rows 64 {}", cluster.flags());
    let plans = scratch.run(&words(&format!("explain s.vtl --analyze {flags}")));
    let plans = plans.succeeds();
    assert!(
        plans.contains("join streamed in") && !plans.contains("shuffled"),
        "{plans}"
    );
    let total = scratch.run(&words(&format!("query sum(Q-P)#X {flags}")));
    assert_eq!(total.succeeds(), "39600\n");
}

#[test]
fn an_executor_indexes_a_shared_side_once_for_all_its_tasks() {
    let (cluster, scratch) = (Cluster::start(1), Scratch::with(&[]));
    write_in_files(&scratch, "F", &scattered(4000, 1, 1), 100);
    write_in_files(&scratch, "D", &scattered(500, 7, 3), 100);
    write_in_files(&scratch, "E", &scattered(400, 7, 5), 100);
    let script = "facts := F[calc J := mod(X, 500), L := mod(X, 400)];
        first := inner_join(facts, D[rename K to J, X to Y] as d using J);
        R <- sum(inner_join(first, E[rename K to L, X to Z] as e using L calc W := Y - Z keep W));";
    scratch.write("s.vtl", script);
    let ids = "--id F=K --id D=K --id E=K --type D=K:Integer --type E=K:Integer";
    let flags = format!("--data . {ids} --x-part-rows 64 {}", cluster.flags());
    let run = |command: &str| scratch.run(&words(&format!("{command} {flags}")));
    let plans = run("explain s.vtl --analyze");
    let plans = plans.succeeds();
    assert_eq!(plans.matches("side indexed once").count(), 2, "{plans}");
    for (scan, rows) in [("scan D", "; 500 rows"), ("scan E", "; 400 rows")] {
        let line = plans.lines().find(|line| line.contains(scan));
        assert!(line.unwrap().contains(rows), "{plans}");
    }
    let expected: i64 = (0..4000).map(|x| x % 500 * 3 - x % 400 * 5).sum();
    let total = "query R#W --script s.vtl";
    assert_eq!(run(total).succeeds(), format!("{expected}\n"));
    // The next run has its own indexes, and its keys are checked.
    scratch.write("D/999.csv", "K,X\n7,0\n");
    run(total).fails(5, &["repeated key"]);
}

#[test]
fn unions_shared_sides_and_long_chains_of_exchanges_give_the_same_rows() {
    let (cluster, scratch) = (Cluster::start(2), lake());
    // Each step changes the key, so each needs an exchange of its own: more than protobuf could nest.
    let step = "[calc identifier J := mod(I * 7, 800)][aggr X := sum(X) group by J][rename J to I]";
    let numbered = "B[calc identifier I := cast(substr(K, 2), integer) * 100 + cast(N, integer)]\
        [aggr X := sum(X) group by I]";
    let scripts = [
        format!("R <- {numbered}{};", step.repeat(30)),
        "R <- union(A[filter X < 50], B - A);".to_owned(),
        "R <- symdiff((A + B)[filter X > 30], A[filter X < 90]);".to_owned(),
        "R <- cross_join(A as a, sum(B)[rename X to T] as t);".to_owned(),
        "R <- B[calc P := rank(over(order by N, K))];".to_owned(),
    ];
    for script in scripts {
        scratch.write("s.vtl", script);
        let run = format!("run s.vtl --data . {IDS} --out OUT --format csv");
        cluster.agrees(&scratch, &run).succeeds();
        let rows = |out: &str| texts(&scratch.path(out)).remove("R.csv").unwrap();
        assert_eq!(rows("there"), rows("here"));
    }
}
