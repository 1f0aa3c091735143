//! Runs in which a process of the cluster is killed, silent, missing or interrupted.

use std::collections::BTreeSet;
use std::process::{Child, Stdio};
use std::time::Duration;

use super::services::{Cluster, PATIENCE};
use super::{IDS, lake, scattered, texts, write_in_files};
use crate::machine::{eventually, signal, words};
use crate::support::{Ran, Scratch};

/// Starts `s.vtl` on the cluster, without waiting for it.
fn start(cluster: &Cluster, scratch: &Scratch, flags: &str) -> Child {
    let line = format!("run s.vtl --data . --out out {flags} {}", cluster.flags());
    let mut command = scratch.command(&words(&line));
    command.stderr(Stdio::piped()).spawn().unwrap()
}

#[test]
fn a_run_finishes_on_the_other_executor_when_one_is_killed() {
    let (mut cluster, scratch) = (Cluster::start(2), lake());
    let steps: String = (0..20)
        .map(|step| {
            format!(
                "s{} := s{step} + s{step}[filter X >= 0] - s{step} + B;",
                step + 1
            )
        })
        .collect();
    scratch.write("s.vtl", format!("s0 := A; {steps} R <- s20;"));
    let run = start(&cluster, &scratch, &format!("{IDS} --x-part-rows 64"));
    for _ in 0..3 {
        cluster.executors[0].log.recv_timeout(PATIENCE).unwrap();
    }
    cluster.executors.remove(0);
    Ran::from(run.wait_with_output().unwrap()).fails(0, &["wrote R: 800 points"]);
    // 41 N, in each of eight series.
    assert_eq!(
        scratch.run(&words("query sum(R)#X --data out")).succeeds(),
        "1623600\n"
    );
}

#[test]
fn rows_that_a_killed_executor_has_shuffled_are_computed_again() {
    survives_in_a_shuffle("KILL");
}

/// The other executor is still waiting for rows from it when the scheduler gives it up.
#[test]
fn rows_that_a_silent_executor_has_shuffled_are_computed_again() {
    survives_in_a_shuffle("STOP");
}

fn survives_in_a_shuffle(fate: &str) {
    const ROWS: usize = 6000;
    let (mut cluster, scratch) = (Cluster::start(2), Scratch::with(&[]));
    write_in_files(&scratch, "A", &scattered(ROWS, 7, 1), 100);
    write_in_files(&scratch, "B", &scattered(ROWS, 11, 3), 100);
    scratch.write("s.vtl", "R <- B - A;");
    let mut run = start(
        &cluster,
        &scratch,
        "--id A=K --id B=K --format csv --x-part-rows 8",
    );
    // By now both sides have been sent, and most of the tasks that receive them are still to come.
    cluster.executors[0].wait_for("of stage 2 of");
    let lost = cluster.executors.remove(0);
    signal(&lost.process, fate);
    eventually(|| run.try_wait().unwrap());
    Ran::from(run.wait_with_output().unwrap()).fails(0, &["wrote R: 6,000 points"]);
    let sorted = |text: String| BTreeSet::from_iter(text.lines().map(str::to_owned));
    assert_eq!(
        sorted(scratch.read("out/R.csv")),
        sorted(scattered(ROWS, 1, 2))
    );
    let log = Vec::from_iter(cluster.executors[0].log.try_iter());
    // The sending tasks were shared, and the executor that is left has now run them all.
    for stage in [0, 1] {
        let has_run = |task| {
            let start = format!("ran task {task} of stage {stage} of");
            (log.iter()).any(|line| line.starts_with(&start) && line.ends_with("job-0"))
        };
        assert!((0..ROWS / 8 / 16).all(has_run), "stage {stage}");
    }
}

/// Starts a run with a task of 27 billion rows, and returns once the first executor is at work on it.
#[cfg(target_os = "linux")]
fn start_endless_run(cluster: &Cluster, scratch: &Scratch) -> Child {
    // Only its processor time, in hundredths of a second, tells that. Unlike the clock's, it does not depend on the load.
    let time_worked = || {
        let path = format!("/proc/{}/stat", cluster.executors[0].process.id());
        let stat = std::fs::read_to_string(path).unwrap();
        let user_time = stat.rsplit(')').next().unwrap().split_whitespace().nth(11);
        user_time.unwrap().parse::<u64>().unwrap()
    };
    let keys: String = (0..3000).map(|key| format!("{key}\n")).collect();
    scratch.write("G.csv", format!("K\n{keys}"));
    scratch.write(
        "s.vtl",
        "R <- cross_join(G[rename K to A] as a, G[rename K to B] as b, G as c)[aggr n := count()];",
    );
    let before = time_worked();
    let run = start(cluster, scratch, "--id G=K");
    eventually(|| (time_worked() > before + 150).then_some(()));
    run
}

#[cfg(target_os = "linux")]
#[test]
fn a_run_fails_clearly_when_the_last_executor_or_the_scheduler_is_killed() {
    for cause in ["executor", "cannot reach the scheduler"] {
        let (mut cluster, scratch) = (Cluster::start(1), Scratch::with(&[]));
        scratch.write("old.vtl", "R <- 1;");
        scratch.run(&words("run old.vtl --out out")).succeeds();
        let old = texts(&scratch.path("out"));
        let run = start_endless_run(&cluster, &scratch);
        let victim = if cause == "executor" {
            &mut cluster.executors[0]
        } else {
            &mut cluster.scheduler
        };
        victim.process.kill().unwrap();
        Ran::from(run.wait_with_output().unwrap()).fails(7, &["E742", cause]);
        assert_eq!(texts(&scratch.path("out")), old);
    }
}

#[test]
fn a_cluster_that_cannot_work_says_why() {
    let (cluster, scratch) = (Cluster::start(0), Scratch::with(&[]));
    scratch
        .run(&words(&format!("query 1 {}", cluster.flags())))
        .fails(7, &["has no executor"]);
    let taken = ["cluster", "scheduler", "--bind", &cluster.scheduler.address];
    scratch.run(&taken).fails(7, &["cannot listen on"]);
    scratch
        .run(&words("query 1 --cluster localhost"))
        .fails(2, &["a host and a port"]);
    let mut piped = scratch.command(&words(&format!(
        "query A --data A=/dev/stdin --id A=K {}",
        cluster.flags()
    )));
    scratch.write("A.csv", "K,X\na,1\n");
    let piped = piped
        .stdin(std::fs::File::open(scratch.path("A.csv")).unwrap())
        .output()
        .unwrap();
    Ran::from(piped).fails(2, &["only this process has"]);
    cluster.assert_tidy();
}

#[cfg(target_os = "linux")]
#[test]
fn an_interrupted_run_stops_its_task_and_leaves_nothing() {
    let (cluster, scratch) = (Cluster::start(1), Scratch::with(&[]));
    let mut run = start_endless_run(&cluster, &scratch);
    signal(&run, "INT");
    assert_eq!(run.wait().unwrap().code(), Some(130));
    cluster.executors[0].wait_for("withdrawn");
    cluster.assert_tidy();
}

#[test]
fn an_executor_that_was_given_up_joins_again_and_ends_when_told() {
    let (mut cluster, scratch) = (Cluster::start(1), Scratch::with(&[]));
    signal(&cluster.scheduler.process, "STOP");
    std::thread::sleep(Duration::from_secs(13));
    signal(&cluster.scheduler.process, "CONT");
    // Whether the scheduler first hears a heartbeat or first looks for the silent is a race.
    std::thread::sleep(Duration::from_secs(3));
    // A run that comes while the executor is away may fail.
    let query = format!("query 1+1 {}", cluster.flags());
    let ran = eventually(|| Some(scratch.run(&words(&query))).filter(|ran| ran.code != Some(7)));
    assert_eq!(ran.succeeds(), "2\n");
    signal(&cluster.executors[0].process, "TERM");
    assert_eq!(cluster.executors[0].process.wait().unwrap().code(), Some(0));
}
