//! Scripts that must be refused, and what their messages say.

use crate::support::{Ran, Scratch, repository, vtl};

fn query(text: &str, flags: &[&str]) -> Ran {
    let mut command = vtl();
    command.current_dir(repository().join("testdata/errors"));
    command
        .args([
            "query",
            text,
            "--data",
            ".",
            "--structure",
            "input.json",
            "--quiet",
        ])
        .args(flags);
    command.output().unwrap().into()
}

#[test]
fn each_script_stops_with_its_code_and_its_message() {
    let table = std::fs::read_to_string(repository().join("testdata/errors/scripts.txt")).unwrap();
    let scripts: Vec<_> = table
        .lines()
        .filter(|line| !line.starts_with('#'))
        .filter_map(|line| line.split_once(' '))
        .collect();
    assert!(!scripts.is_empty());
    let mut wrong = String::new();
    let mut messages = String::new();
    for (code, text) in scripts {
        // Where several points fail, only one thread always comes to the same one first.
        let on_one_thread = query(text, &["--threads", "1"]);
        for ran in [&query(text, &[]), &on_one_thread] {
            let is_right = ran.code == code[1..2].parse().ok()
                && ran.stderr.starts_with(&format!("error[{code}]"));
            if !is_right || !ran.stdout.is_empty() {
                wrong += &format!("{text} must give {code}, but:\n{}\n", ran.stderr);
            }
        }
        for line in on_one_thread.stderr.lines() {
            messages += line.trim_end();
            messages.push('\n');
        }
        messages.push('\n');
    }
    assert!(wrong.is_empty(), "{wrong}");
    insta::assert_snapshot!("run_time_messages", messages);
}

#[test]
fn one_run_reports_each_mistake_once_and_with_a_hint() {
    let ran = query(
        "P := A + Z;\nQ := B[keep YY];\nR := P + Q;\nU := lenght(W);",
        &[],
    );
    let headings: Vec<&str> = ran
        .stderr
        .lines()
        .filter(|line| line.starts_with("error"))
        .collect();
    let expected = [
        "error[E401]: there is no input or result called `Z`",
        "error[E402]: there is no component `YY` here",
        "error[E401]: there is no operator `lenght`",
    ];
    assert_eq!(headings, expected);
    ran.fails(
        4,
        &[
            "<query>:2:13",
            "Q := B[keep YY];",
            "the components are K, X, Y, V",
            "did you mean `length`?",
        ],
    );
    assert_eq!(
        ran.stderr.matches("did you mean").count(),
        2,
        "nothing is like `Z`:\n{}",
        ran.stderr
    );
}

#[test]
fn text_in_the_quotes_of_sql_gets_a_hint() {
    query("A[filter K = 'north']", &[]).fails(4, &["text stands in double quotes"]);
}

#[test]
fn structures_that_do_not_fit_are_both_shown() {
    query("A + S", &[]).fails(
        4,
        &[
            "all the identifiers of the other",
            "this has K, N",
            "this has K, T",
        ],
    );
}

#[test]
fn a_run_time_error_names_its_expression_and_its_point() {
    let script = "P := A[calc X := X + 4];\nR := P[calc Y := 8 / X];";
    for flags in [&[][..], &["--x-no-rewrites"], &["--x-portable"]] {
        query(script, flags).fails(
            6,
            &[
                "division by zero",
                "<query>:2:18",
                "at the point K = \"b\", N = 1",
            ],
        );
    }
}

/// Only the first file can hold `K = "a"`, and without the second, `b` would seem to have no value but 0.
#[test]
fn a_group_that_is_read_in_part_causes_no_error() {
    let scratch = Scratch::with(&[
        ("A/1.csv", "K,N,M\na,1,2\nb,1,0\n"),
        ("A/2.csv", "K,N,M\nb,2,5\n"),
        ("B/1.csv", "K,N,M\na,1,2\n"),
        ("B/2.csv", "K,N,M\nb,1,5\nb,2,5\n"),
    ]);
    let operands = [
        "sum(A group by K)",
        "sum(A over (partition by K))[sub N = \"1\"]",
        "left_join(A, B calc M := nvl(B#M, 0))[sub N = \"1\"]",
        "union(B, A)[sub N = \"1\"]",
    ];
    for operand in operands {
        let text = format!("{operand}[filter 10 / M > 1][filter K = \"a\"]");
        let arguments = [
            "query", &text, "--data", ".", "--id", "A=K,N", "--id", "B=K,N", "--format", "csv",
        ];
        assert_eq!(scratch.run(&arguments).succeeds(), "K,M\na,2\n", "{text}");
    }
}
