//! `vtl why`. The expected sources follow from the definitions of the operators.

use serde_json::{Value, json};

use crate::machine::words;
use crate::pages::shell;
use crate::support::{Ran, Scratch};

const A: &str =
    "K,T,X\na,2020Q1,1\na,2020Q2,2\na,2020Q3,-3\na,2021Q1,4\nb,2020Q1,10\nb,2020Q2,\nt,2020Q1,12\n";
const B: &str = "K,T,X\na,2020Q1,5\na,2020Q3,6\nb,2020Q2,7\nc,2021Q3,8\n";
const INPUTS: &str = "--data . --id A=K,T --id B=K,T --type A=T:TimePeriod --type B=T:TimePeriod";
const DEFINITIONS: &str = "define hierarchical ruleset h (variable rule K) is t = a + b; u = t + a end hierarchical ruleset; \
    define datapoint ruleset signs (variable X) is positive: X > 0; small: X < 5 end datapoint ruleset; \
    define operator kept (x dataset) returns dataset is x[filter X > 1] end operator;";

fn why(statements: &str, flags: &str) -> Ran {
    let script = format!("{DEFINITIONS}\n{statements}");
    let scratch = Scratch::with(&[("A.csv", A), ("B.csv", B), ("s.vtl", &script)]);
    scratch.run(&words(&format!("why R s.vtl {INPUTS} {flags}")))
}

fn parsed(ran: Ran) -> Value {
    serde_json::from_str(&ran.succeeds()).unwrap()
}

/// Such as `A:a:2020Q1 B:a:2020Q3`.
fn sources(why: &Value) -> String {
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let source = |own: &Value| {
        [&own["dataset"], &own["key"]["K"], &own["key"]["T"]]
            .map(text)
            .join(":")
    };
    let mut all = Vec::from_iter(why["sources"].as_array().unwrap().iter().map(source));
    all.sort();
    all.join(" ")
}

#[test]
fn it_names_no_more_than_it_must() {
    const OVER: &str = "partition by K order by T";
    let cases = [
        ("A + B", "K=a,T=2020Q3", "A:a:2020Q3 B:a:2020Q3"),
        (
            "sum(A[filter X > 0] group by K)",
            "K=a",
            "A:a:2020Q1 A:a:2020Q2 A:a:2021Q1",
        ),
        (
            "sum(A group all time_agg(\"A\"))",
            "K=a,T=2021",
            "A:a:2021Q1",
        ),
        (
            "left_join(A, B[rename X to Y] as b keep X)",
            "K=a,T=2020Q1",
            "A:a:2020Q1",
        ),
        (
            "left_join(A, B[rename X to Y][filter Y > 5] as b)",
            "K=a,T=2020Q1",
            "A:a:2020Q1",
        ),
        (
            "full_join(A, B[rename X to Y] as b)",
            "K=c,T=2021Q3",
            "B:c:2021Q3",
        ),
        (
            "hierarchy(A, h rule K)",
            "K=u,T=2020Q1",
            "A:a:2020Q1 A:b:2020Q1",
        ),
        (
            "hierarchy(A, h rule K dataset)",
            "K=u,T=2020Q1",
            "A:a:2020Q1 A:t:2020Q1",
        ),
        (
            "hierarchy(A, h rule K rule_priority)",
            "K=u,T=2020Q1",
            "A:a:2020Q1 A:b:2020Q1",
        ),
        (
            "check_hierarchy(A, h rule K)",
            "K=t,T=2020Q1,ruleid=1",
            "A:a:2020Q1 A:b:2020Q1 A:t:2020Q1",
        ),
        (
            "check_datapoint(A, signs)",
            "K=b,T=2020Q1,ruleid=small",
            "A:b:2020Q1",
        ),
        (
            &format!("lag(A, 1 over ({OVER}))"),
            "K=a,T=2020Q3",
            "A:a:2020Q2 A:a:2020Q3",
        ),
        (
            &format!("first_value(A over ({OVER}))"),
            "K=a,T=2021Q1",
            "A:a:2020Q1 A:a:2021Q1",
        ),
        ("flow_to_stock(A)", "K=a,T=2020Q2", "A:a:2020Q1 A:a:2020Q2"),
        ("timeshift(A, -1)", "K=a,T=2020Q4", "A:a:2021Q1"),
        ("fill_time_series(A, all)", "K=a,T=2020Q2", "A:a:2020Q2"),
        (
            "fill_time_series(A, all)",
            "K=a,T=2020Q4",
            "A:a:2020Q3 A:a:2021Q1",
        ),
        (
            "fill_time_series(A, all)",
            "K=t,T=2020Q4",
            "A:a:2021Q1 A:t:2020Q1",
        ),
        ("union(A, B)", "K=a,T=2020Q1", "A:a:2020Q1"),
        (
            "sum(union(B, A) group by K)",
            "K=b",
            "A:b:2020Q1 B:b:2020Q2",
        ),
        ("setdiff(A, B)", "K=a,T=2020Q2", "A:a:2020Q2"),
        ("intersect(A, B)", "K=a,T=2020Q1", "A:a:2020Q1 B:a:2020Q1"),
        ("if A > 0 then A else B", "K=a,T=2020Q1", "A:a:2020Q1"),
        (
            "if A > 0 then A else B",
            "K=a,T=2020Q3",
            "A:a:2020Q3 B:a:2020Q3",
        ),
        ("if 1 > 2 then A else B", "K=a,T=2020Q1", "B:a:2020Q1"),
        ("A[pivot K, X][keep b]", "T=2020Q1", "A:b:2020Q1"),
        (
            "kept(A) * max(B[sub K = \"c\"])#X",
            "K=a,T=2020Q2",
            "A:a:2020Q2 B:c:2021Q3",
        ),
    ];
    for (expression, key, expected) in cases {
        let why = parsed(why(
            &format!("R := {expression};"),
            &format!("--at {key} --format json"),
        ));
        assert_eq!(sources(&why), expected, "{expression}");
        assert!(why["exists"] == true && why["more"] == 0, "{expression}");
    }
}

#[test]
fn points_that_keep_others_out_of_a_sum_are_named_if_it_needs_them() {
    // Without B, `setdiff` would also keep the points of A that the second sum needs.
    let statement = "R := sum(setdiff(A, B) group by K) + sum(A group by K);";
    let why = parsed(why(statement, "--at K=a --format json"));
    assert_eq!(
        sources(&why),
        "A:a:2020Q1 A:a:2020Q2 A:a:2020Q3 A:a:2021Q1 B:a:2020Q1 B:a:2020Q3"
    );
}

#[test]
fn the_tree_has_each_statement_with_its_line_and_its_values() {
    let statements = "rate := 2;\ntotal := sum(B[sub K = \"a\"])#X;\nsame := A;\nscaled := same * rate;\nR <- scaled\n  + scaled * total;";
    let expected = "\
R [K = \"b\", T = 2020Q1] X = 240
│ s.vtl, line 6: R <- scaled + scaled * total
├─ scaled [K = \"b\", T = 2020Q1] X = 20
│  │ s.vtl, line 5: scaled := same * rate
│  ├─ same [K = \"b\", T = 2020Q1] X = 10
│  │  │ s.vtl, line 4: same := A
│  │  └─ A [K = \"b\", T = 2020Q1] X = 10
│  └─ rate = 2
└─ total = 11
   │ s.vtl, line 3: total := sum(B[sub K = \"a\"])#X
   ├─ B [K = \"a\", T = 2020Q1] X = 5
   └─ B [K = \"a\", T = 2020Q3] X = 6

Computed from 2 points of B, 1 point of A.
";
    assert_eq!(why(statements, "--at T=2020-Q1,k=b").succeeds(), expected);
}

#[test]
fn a_missing_point_has_the_step_that_dropped_it() {
    let cases = [
        (
            "p := A[filter X > 0];\nR := p + B;",
            "K=a,T=2020Q3",
            "X > 0]` on line 2 drops it, since the condition is false",
        ),
        (
            "R := A[filter X > 0];",
            "K=b,T=2020Q2",
            "the condition is null",
        ),
        (
            "R := A + B;",
            "K=a,T=2020Q2",
            "`A + B` on line 2 drops it, since one operand has no point",
        ),
        (
            "R := timeshift(A, 1);",
            "K=a,T=2021Q1",
            "A [K = \"a\", T = 2020Q4] is missing from the input",
        ),
        (
            "R := kept(A);",
            "K=a,T=2020Q1",
            "X > 1]` on line 1 drops it",
        ),
        (
            "R := sum(A group by K having count() > 2);",
            "K=b",
            "its `having` is false",
        ),
        ("R := setdiff(A, B);", "K=a,T=2020Q1", "its second lacks"),
        (
            "R := intersect(A, B);",
            "K=a,T=2020Q2",
            "not every operand has the key",
        ),
        (
            "R := hierarchy(A, h rule K);",
            "K=t,T=2020Q2",
            "the mode `non_null` does not allow",
        ),
        (
            "R := hierarchy(A, h rule K);",
            "K=a,T=2020Q1",
            "has no rule that gives such a point",
        ),
        (
            "R := check_datapoint(A, signs);",
            "K=a,T=2020Q1,ruleid=small",
            "the rule does not fail here",
        ),
        (
            "R := check(A > 0 invalid);",
            "K=a,T=2020Q1",
            "gives only failures, and the condition is true",
        ),
        (
            "R := check(A > 0)[filter K = \"b\"];",
            "K=a,T=2020Q1",
            "drops it, since the condition is false",
        ),
        (
            "R := if A > 1 then B else A;",
            "K=a,T=2020Q2",
            "the chosen branch has no such point",
        ),
        (
            "R := fill_time_series(A, single);",
            "K=b,T=2020Q3",
            "does not fill the series at this time",
        ),
        (
            "R := A[unpivot J, Y];",
            "K=b,T=2020Q2,J=X",
            "the value is null",
        ),
        (
            "R := A[calc identifier J := \"x\"];",
            "K=a,T=2020Q1,J=y",
            "gives only points with J = \"x\"",
        ),
        (
            "R := sum(A group all time_agg(\"A\"));",
            "K=a,T=2022",
            "A [K = \"a\"] has no point that gives the key above",
        ),
        (
            "R := sum(A[filter X > 10] group by K);",
            "K=b",
            "the condition is null",
        ),
    ];
    for (statements, key, reason) in cases {
        let text = why(statements, &format!("--at {key}")).succeeds();
        assert!(
            text.lines().next().unwrap().ends_with("is missing") && text.contains(reason),
            "{text}"
        );
    }
}

#[test]
fn a_total_of_nothing_has_the_step_that_dropped_its_points() {
    let text = why("R := sum(A[filter X > 20]);", "").succeeds();
    assert!(text.contains("the condition is false"), "{text}");
}

#[test]
fn a_cap_hides_the_rest_of_a_group_and_not_the_operand() {
    let share = "X := 5; R := (A / sum(A group by T))[calc X := X * 23];";
    let text = why(share, "--at K=t,T=2020Q1 --limit 1").succeeds();
    let operands = Vec::from_iter(text.lines().filter(|line| line.contains("─ ")));
    let expected = [
        "├─ A [K = \"t\", T = 2020Q1] X = 12",
        "└─ … 2 more points of A",
    ];
    assert_eq!(operands, expected);
}

#[test]
fn a_key_can_be_pasted_from_the_tree() {
    let scratch = Scratch::with(&[("A.csv", A), ("s.vtl", "R := A;")]);
    for key in ["K = \"b\", T = 2020Q1", "K = b , T=2020Q1"] {
        let flags = [words("why R s.vtl --data . --id A=K,T --at"), vec![key]];
        assert!(scratch.run(&flags.concat()).succeeds().contains("X = 10"));
    }
}

#[test]
fn a_key_must_name_one_point() {
    for (flags, message) in [
        ("", "--at K=VALUE,T=VALUE"),
        ("--at K=a", "R has 4 points with these identifiers"),
        ("--at K=a,TT=2020", "TT, which is no identifier of R"),
        ("--at K=a,T=soon", "is not of its type TimePeriod"),
        ("--at K=a --at K=b", "K twice"),
        ("--at a", "COMP=VALUE"),
    ] {
        why("R := A;", flags).fails(2, &[message]);
    }
    let dated = r#"R := A[calc identifier D := cast("2020-03-31", date)];"#;
    why(dated, "--at D=2020-03-31T00:00+02:00")
        .fails(2, &["2020-03-31 for the day, or 2020-03-30T22:00:00"]);
    why("Q := A;", "--at K=a").fails(2, &["no result called R", "Q"]);
    assert!(why("R := A;", "--at K=t").succeeds().contains("X = 12"));
    assert!(
        why("R := count(B)#int_var;", "")
            .succeeds()
            .starts_with("R = 4\n")
    );
}

#[test]
fn a_routine_is_opaque() {
    let routine = json!({"routines": [{"name": "top", "language": "SQL", "body": "select K, max(X) as X from B group by K"}]});
    let script = "R := eval(top(B) language \"SQL\" returns dataset {identifier<string> K, measure<integer> X});";
    let scratch = Scratch::with(&[
        ("B.csv", B),
        ("s.vtl", script),
        ("r.json", &routine.to_string()),
    ]);
    let line = "why R s.vtl --at K=c --data . --id B=K,T --structure r.json";
    let text = scratch.run(&words(line)).succeeds();
    assert!(
        text.contains("which is opaque") && text.contains("4 points of B"),
        "{text}"
    );
}

#[test]
fn a_failure_at_another_point_is_no_hindrance() {
    let statements =
        "q := 1 / (A - 2);\nR := sum(q[filter T <> \"2020Q2\"] group by K) + sum(A group by K);";
    assert_eq!(
        parsed(why(statements, "--at K=t --format json"))["values"]["X"],
        12.1
    );
}

/// Two inputs in sorted Parquet files, with 60 points for each of so many values of `K`.
fn sorted_inputs(keys: usize) -> Scratch {
    let rows = (0..keys * 60).map(|row| format!("{},{},{}\n", row / 60, row % 60, row % 7));
    let text = format!("K,N,X\n{}", rows.collect::<String>());
    let scratch = Scratch::with(&[("IN.csv", &text), ("copy.vtl", "A <- IN; B <- IN + 1;")]);
    let line =
        "run copy.vtl --data . --id IN=K,N --type IN=K:Integer --type IN=N:Integer --out data";
    scratch.run(&words(line)).succeeds();
    scratch
}

#[test]
fn a_large_group_is_capped_and_counted() {
    let scratch = sorted_inputs(400);
    scratch.write(
        "s.vtl",
        "both := A + B; R := sum(both); few := sum(both[filter K < 2]); \
         stacked := sum(union(A[filter K < 10], B[filter K >= 10]));",
    );
    let why = |flags: &str| scratch.run(&words(&format!("why {flags} s.vtl --data data")));
    let all = parsed(why("R --format json"));
    assert_eq!(
        json!([all["sources"].as_array().unwrap().len(), all["more"]]),
        json!([2000, 46_000])
    );
    let few = parsed(why("few --format json --limit 7"));
    assert_eq!(
        json!([few["more"], few["more_is_lower_bound"]]),
        json!([2 * (120 - 7), false])
    );
    let stacked = parsed(why("stacked --format json"));
    let listed = stacked["sources"].as_array().unwrap().len();
    assert_eq!(stacked["more"], 24_000 - listed);
    assert!(
        why("R --limit 3")
            .succeeds()
            .contains("└─ … 23,997 more points of both\n")
    );
}

#[test]
fn the_plans_do_not_grow_with_the_points() {
    let scratch = sorted_inputs(20);
    let plans = |keys: usize| {
        let sum = format!("sum(flow[filter K < {keys}] group by N)");
        let script =
            format!("d := A - B; flow := lag(d, 1 over (partition by K order by N)); R := {sum};");
        scratch.write("s.vtl", script);
        let ran = scratch.run(&words("why R --at N=5 s.vtl --data data --verbose"));
        assert!(
            ran.stdout.contains(&format!("{} points of A", 2 * keys)),
            "{}",
            ran.stdout
        );
        ran.stderr.matches("stage ended").count()
    };
    assert!(plans(2) > 0);
    assert_eq!(plans(2), plans(20));
}

#[test]
fn the_filters_reach_the_scans() {
    let scratch = Scratch::with(&[("A.csv", A), ("B.csv", B), ("copy.vtl", "P <- A; Q <- B;")]);
    scratch
        .run(&words(&format!(
            "run copy.vtl {INPUTS} --out lake --partition-by T"
        )))
        .succeeds();
    // Any plan that read this partition would fail.
    for file in std::fs::read_dir(scratch.path("lake/P/T=2021Q1")).unwrap() {
        std::fs::write(file.unwrap().path(), "not Parquet").unwrap();
    }
    scratch.write("s.vtl", "d := timeshift(P, 1) - Q; R := sum(union(d, Q) group by T) / count(P group by T)#int_var[rename int_var to X];");
    scratch
        .run(&words("run s.vtl --data lake --all"))
        .fails(5, &["T=2021Q1"]);
    let why = parsed(scratch.run(&words(
        "why R --at T=2020Q3 s.vtl --data lake --format json",
    )));
    assert_eq!(sources(&why), "P:a:2020Q2 P:a:2020Q3 Q:a:2020Q3");
}

/// The commands in a report's page.
fn commands(page: &str) -> Vec<String> {
    let lines = page
        .lines()
        .filter_map(|line| line.strip_prefix("<code>vtl why"));
    let entities = [
        ("</code>", ""),
        ("&#x27;", "'"),
        ("&quot;", "\""),
        ("&#x2f;", "/"),
        ("&lt;", "<"),
        ("&gt;", ">"),
        ("&amp;", "&"),
    ];
    let plain = |line: &str| {
        entities
            .iter()
            .fold(format!("vtl why{line}"), |text, (from, to)| {
                text.replace(from, to)
            })
    };
    lines.map(plain).collect()
}

#[test]
fn the_command_in_a_report_explains_its_failure_in_a_shell() {
    let scratch = Scratch::with(&[
        (
            "my data/A.csv",
            "K;X\n\"it's $(touch made) `touch made` <b>\\,Z=\"\"1\"\"\";-1,5\nfine;1\n",
        ),
        (
            "rules.vtl",
            &format!("{DEFINITIONS} 'the failures' <- check_datapoint(A * factor, signs);"),
        ),
    ]);
    let line = "vtl validate rules.vtl --data 'my data' --id A=K --set factor=2 --decimal , --report r.html";
    assert_eq!(shell(&scratch.path("."), line).code, Some(1));
    let [command] = &commands(&scratch.read("r.html"))[..] else {
        panic!("the report has not one command");
    };
    let text = shell(&scratch.path("."), command).succeeds();
    assert!(
        text.contains("ruleid = \"positive\"] X = -3") && text.contains("X = -1.5"),
        "{text}"
    );
    assert!(!scratch.path("made").exists());
}

#[test]
fn the_command_follows_a_key_that_the_statement_changes() {
    let script = "renamed <- check(A > 0)[rename K to AREA];
        swapped <- check(A > 0)[sub T = \"2020Q3\"][rename K to T];
        moved <- timeshift(check(A > 0), 1);
        later <- check(timeshift(A, 1) > 0);";
    let scratch = Scratch::with(&[("A.csv", A), ("s.vtl", script)]);
    let line = "validate s.vtl --data . --id A=K,T --type A=T:TimePeriod --report r.html";
    assert_eq!(scratch.line(line).code, Some(1));
    let commands = commands(&scratch.read("r.html"));
    let mut keys = Vec::from_iter(commands.iter().map(|own| words(own)[2..5].join(" ")));
    keys.sort();
    let expected = [
        "later --at K=a,T=2020Q4",
        "renamed --at AREA=a,T=2020Q3",
        "swapped --at T=a",
    ];
    assert_eq!(keys, expected);
}

#[test]
fn a_command_has_no_credential_and_is_not_for_reporters() {
    let scratch = Scratch::with(&[
        ("A.csv", "K,X\na,-1\n"),
        ("rules.vtl", "R <- check(A > 0);"),
    ]);
    // The script does not read this input, so nothing is asked of its server.
    let line = "validate rules.vtl --data . --id A=K --report r.html --report-by K --data";
    let unread = "UNREAD=http://me:hush@127.0.0.1:9/b.csv?key=hush";
    let ran = scratch.run(&[words(line), vec![unread]].concat());
    assert_eq!(ran.code, Some(1), "{}", ran.stderr);
    let page = scratch.read("r.html");
    assert!(commands(&page)[0].contains("'UNREAD=…/b.csv'") && !page.contains("hush"));
    assert!(!scratch.read("r-a.html").contains("vtl why"));
}
