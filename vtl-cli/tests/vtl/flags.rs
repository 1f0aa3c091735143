//! What each flag changes. Those of `validate`, of partitions, of SDMX and of memory are tested with their subjects.

use serde_json::{Value, json};

use crate::machine::{sorted_rows, words};
use crate::support::{Ran, Scratch};

/// The query's CSV over `A`, whose identifier is `K`.
fn query(data: impl AsRef<[u8]>, text: &str, flags: &str) -> Ran {
    let scratch = Scratch::with(&[]);
    scratch.write("A.csv", data);
    scratch.run(
        &[
            vec!["query", text],
            words("--data . --id A=K --format csv"),
            words(flags),
        ]
        .concat(),
    )
}

#[track_caller]
fn gives(data: impl AsRef<[u8]>, text: &str, flags: &str, rows: &[&str]) {
    assert_eq!(sorted_rows(&query(data, text, flags).succeeds()), rows);
}

#[test]
fn all_and_only_choose_the_results() {
    let scratch = Scratch::with(&[
        ("s.vtl", "a := 1; b <- a + 1; c <- b + 1;"),
        ("none.vtl", "a := 1;"),
    ]);
    for (flags, out, expected) in [
        ("", "1", "b c"),
        ("--all", "2", "a b c"),
        ("--only a --only C", "3", "a c"),
    ] {
        scratch
            .run(&words(&format!("run s.vtl --out {out} {flags}")))
            .succeeds();
        let written = ["a", "b", "c"]
            .into_iter()
            .filter(|name| scratch.path(&format!("{out}/{name}.json")).exists());
        assert_eq!(Vec::from_iter(written), words(expected));
    }
    let scalar: Value = serde_json::from_str(&scratch.read("1/c.json")).unwrap();
    assert_eq!(
        json!([scalar["name"], scalar["data_type"], scalar["value"]]),
        json!(["c", "Integer", 3])
    );
    scratch
        .run(&words("run s.vtl --only d"))
        .fails(2, &["a, b, c"]);
    scratch
        .run(&words("run none.vtl --out 4"))
        .fails(2, &["--all"]);
}

#[test]
fn a_format_without_a_folder_is_said_to_do_nothing() {
    let scratch = Scratch::with(&[("s.vtl", "a <- 1;")]);
    let ran = scratch.run(&words("run s.vtl --format csv"));
    assert!(
        ran.stderr.contains("--format is for --out"),
        "{}",
        ran.stderr
    );
    assert_eq!(ran.succeeds(), "a = 1\n");
    assert_eq!(scratch.run(&words("run s.vtl")).stderr, "");
}

#[test]
fn a_query_prints_a_table_csv_or_json() {
    let scratch = Scratch::with(&[("A.csv", "K,X,S\n01,1.50,\n")]);
    let print = |format: &str| {
        let flags = format!("--data . --id A=K --type A=S:String --format {format}");
        scratch
            .run(&[vec!["query", "B := A; B[calc X := X * 3]"], words(&flags)].concat())
            .succeeds()
    };
    assert_eq!(print("csv"), "K,X,S\n01,4.5,\n");
    assert_eq!(
        serde_json::from_str::<Value>(&print("json")).unwrap(),
        json!([{"K": "01", "X": 4.5, "S": null}])
    );
    assert_eq!(
        print("table").lines().map(words).next_back().unwrap(),
        ["01", "4.5"]
    );
}

#[test]
fn measure_and_viral_give_roles() {
    let data = "K,X,Y,F\na,1,2,p\n";
    query(data, "A * 2", "").fails(4, &["`F`"]);
    gives(data, "A * 2", "--measure A=X,Y", &["a,2,4"]);
    gives(data, "A * 2", "--measure A=Y --viral A=F", &["a,4,p"]);
    query(data, "A + A", "--measure A=Y --viral A=F").fails(4, &["no rule"]);
    query(data, "A", "--measure B=X").fails(2, &["--measure names B"]);
}

#[test]
fn type_and_set_give_types() {
    gives("K,X\n01,2\n", "A", "--type A=K:Integer", &["1,2"]);
    query("K,X\na,1.234\n", "A", "--type A=X:decimal(5,2)").fails(5, &["1.234"]);
    query("K,X\na,1\n", "A", "--type A=X:Float128").fails(2, &["Float128"]);
    gives(
        "K,X\n01,2\n1,3\n",
        "A[filter K = code and on] * n",
        "--set code=01 --set on=true --set n=1.5",
        &["01,3"],
    );
}

#[test]
fn trust_keys_skips_the_check() {
    let data = "K,X\na,1\na,2\n";
    query(data, "sum(A)", "").fails(5, &["repeated key"]);
    gives(data, "sum(A)", "--trust-keys", &["3"]);
}

#[test]
fn doubles_are_not_exact() {
    gives("K,X\na,0.1\n", "A + 0.2", "", &["a,0.3"]);
    gives(
        "K,X\na,0.1\n",
        "A + 0.2",
        "--doubles",
        &[&format!("a,{}", 0.1 + 0.2)],
    );
}

#[test]
fn sql_windows_end_at_the_current_point() {
    let (data, text) = ("K,X\na,1\nb,2\n", "sum(A over (order by K))");
    gives(data, text, "", &["a,3", "b,3"]);
    gives(data, text, "--sql-windows", &["a,1", "b,3"]);
}

#[test]
fn periods_are_spelt_in_three_ways() {
    let data = "K,P\n1,2020\n2,2020S1\n3,2020Q1\n4,2020M1\n5,2020W1\n6,2020D15\n";
    for (flag, expected) in [
        ("", "2020 2020S1 2020Q1 2020M1 2020W1 2020D15"),
        (
            "--periods sdmx",
            "2020-A1 2020-S1 2020-Q1 2020-M01 2020-W01 2020-D015",
        ),
        (
            "--periods iso",
            "2020 2020-S1 2020-Q1 2020-01 2020-W01 2020-01-15",
        ),
    ] {
        let csv = query(data, "A", &format!("--type A=P:TimePeriod {flag}")).succeeds();
        assert_eq!(
            Vec::from_iter(sorted_rows(&csv).iter().map(|row| &row[2..])),
            words(expected)
        );
    }
}

#[test]
fn each_flag_of_csv_settles_what_detection_cannot() {
    let cases: [(&[u8], &str, &str); 7] = [
        (b"K^X\na^1\n", "--delimiter ^", "a,1"),
        (b"K;X\na;1,234\n", "--decimal ,", "a,1.234"),
        (b"K,X\n\xa4,1\n", "--encoding iso-8859-15", "€,1"),
        (
            b"K,X\na,04/03/2024\n",
            "--date-order dmy --type A=X:Date",
            "a,2024-03-04",
        ),
        (
            b"K,X\na,04/03/2024\n",
            "--date-order mdy --type A=X:Date",
            "a,2024-04-03",
        ),
        (b"K,X\na,-\n", "--null - --type A=X:Integer", "a,"),
        (b"K,X\nold,0\nK,X\na,1\n", "--skip-rows 2", "a,1"),
    ];
    for (data, flags, row) in cases {
        gives(data, "A", flags, &[row]);
        let without = query(data, "A", &words(flags)[2..].join(" "));
        assert_ne!(sorted_rows(&without.stdout), [row], "{flags}");
    }
}

#[test]
fn threads_and_memory_must_be_some() {
    gives(
        "K,X\na,1\n",
        "A",
        "--threads 1 --memory-limit 1.5G",
        &["a,1"],
    );
    query("", "1", "--threads 0").fails(2, &["--threads"]);
    query("", "1", "--memory-limit 512").fails(2, &["512M"]);
}

#[test]
fn quiet_keeps_errors_and_color_is_asked_for() {
    let (data, warns) = ("K,X\na,1\n", "sum(A over (order by K))");
    assert!(query(data, warns, "").stderr.starts_with("warning["));
    assert_eq!(query(data, warns, "--quiet").stderr, "");
    query(data, "B", "--quiet").fails(4, &["error[E401]"]);
    assert_eq!(
        Scratch::with(&[]).run(&words("query --color 1")).succeeds(),
        "1\n"
    );
    for (flag, is_coloured) in [
        ("", false),
        ("--color never", false),
        ("--color always", true),
        ("--color", true),
    ] {
        for text in ["B", "A --data A=absent.csv", "A --wrong"] {
            let (text, more) = text.split_at(1);
            assert_eq!(
                query(data, text, &format!("{flag} {more}"))
                    .stderr
                    .contains('\x1b'),
                is_coloured,
                "{flag} {more}"
            );
        }
    }
}

/// The exit and the messages of a command line, each of which must be one line of JSON.
fn messages(line: &str) -> (Option<i32>, Vec<Value>) {
    let scratch = Scratch::with(&[
        ("A.csv", "K;X\na;1,5\nb;0\n"),
        ("TWICE.csv", "K,X\na,1\na,2\n"),
        ("s.vtl", "R <- sum(A over (order by K)); C := check(A > 1);"),
        ("syntax.vtl", "R <- (;"),
        ("names.vtl", "// é\n'é' := 1; 'é' := 2;"),
        ("zero.vtl", "R <- 1 / A;"),
        ("cases/one/transformation.vtl", ""),
    ]);
    let ran = scratch.run(&words(
        &line
            .replace("INPUTS", "--data . --id A=K")
            .replace("JSON", "--message-format json"),
    ));
    let parse = |message| {
        serde_json::from_str(message).unwrap_or_else(|_| panic!("{line} says: {message}"))
    };
    (ran.code, ran.stderr.lines().map(parse).collect())
}

#[test]
fn every_message_can_be_json() {
    for (line, exit, start_of_code) in [
        ("run s.vtl INPUTS --out out JSON", 0, "W"),
        ("validate s.vtl INPUTS --report r.html JSON", 1, "W"),
        ("explain s.vtl INPUTS JSON", 0, "W"),
        ("lineage s.vtl INPUTS JSON", 0, "W"),
        ("JSON", 2, "E201"),
        ("JSON cluster-of-nothing", 2, "E201"),
        ("run JSON", 2, "E201"),
        ("run s.vtl --outt x JSON", 2, "E201"),
        ("run s.vtl --threads many --message-format=json", 2, "E201"),
        ("run s.vtl INPUTS --only Z JSON", 2, "E201"),
        ("test A.csv JSON", 7, "E7"),
        ("fmt syntax.vtl JSON", 3, "E3"),
        ("check names.vtl JSON", 4, "E4"),
        ("query TWICE --data . --id TWICE=K JSON", 5, "E502"),
        ("run zero.vtl INPUTS JSON", 6, "E601"),
        ("describe absent.csv JSON", 7, "E7"),
    ] {
        let (code, said) = messages(line);
        assert_eq!(code, Some(exit), "{line}: {said:?}");
        let main = said
            .iter()
            .find(|message| message["severity"] == "error")
            .unwrap_or(&said[0]);
        assert!(
            main["code"].as_str().unwrap().starts_with(start_of_code),
            "{line}: {main}"
        );
        assert_eq!(main["severity"], if exit < 2 { "warning" } else { "error" });
    }
    assert_eq!(messages("describe A.csv --format json JSON").0, Some(0));
    assert_eq!(messages("test cases JSON"), (Some(1), vec![]));
}

#[test]
fn a_message_in_json_has_its_places_and_its_help() {
    let place = |column: u32| json!({"file": "names.vtl", "line": 2, "column": column, "end_line": 2, "end_column": column + 3});
    let twice = &messages("check names.vtl JSON").1[0];
    assert_eq!(twice["location"], place(11));
    assert_eq!(
        twice["labels"],
        json!([{"message": "first assigned here", "location": place(1)}])
    );
    let usage = &messages("run s.vtl --outt x JSON").1[0];
    assert_eq!(
        [&usage["message"], &usage["location"]],
        [&json!("unexpected argument '--outt' found"), &Value::Null]
    );
    assert!(
        usage["help"].as_str().unwrap().contains("'--out'"),
        "{usage}"
    );
}

#[test]
fn a_misspelt_set_does_not_leave_a_default_in_silence() {
    let scratch = Scratch::with(&[(
        "limit.json",
        r#"{"name": "limit", "data_type": "Integer", "value": 5}"#,
    )]);
    let query = |set: &str| scratch.run(&["query", "limit + 1", "--data", ".", "--set", set]);
    ["limt=7", "limi=7"]
        .iter()
        .for_each(|set| query(set).fails(2, &["did you mean limit?"]));
    query("other=7").fails(0, &["W507", "limit"]);
    let right = query("LIMIT=7");
    assert_eq!((&*right.stdout, &*right.stderr), ("8\n", ""));
}

#[test]
fn the_flags_for_csv_leave_our_own_results_alone() {
    let scratch = Scratch::with(&[("s.vtl", "R <- A;")]);
    scratch.write("A.csv", b"K;S;X\n\xd6;x;1,234\n");
    let flags = "--decimal , --encoding windows-1252 --delimiter ;";
    for out in ["whole", "split --partition-by K"] {
        scratch
            .run(&words(&format!(
                "run s.vtl --data A=A.csv --id A=K --format csv {flags} --out {out}"
            )))
            .succeeds();
    }
    for out in ["whole", "split"] {
        let read = scratch.run(&words(&format!(
            "query R --data {out} --format csv --null x {flags}"
        )));
        assert_eq!(read.succeeds(), "K,S,X\nÖ,x,1.234\n");
    }
    // A file that was saved again is no longer ours.
    scratch.write("whole/R.csv", "K;S;X\nb;x;1.234\n");
    let read = scratch.run(&words(&format!(
        "query R --data whole --format csv {flags}"
    )));
    assert_eq!(read.succeeds(), "K,S,X\nb,x,1234\n");
}

#[test]
fn a_double_is_one_still_after_csv() {
    let scratch = Scratch::with(&[
        ("s.vtl", "R <- A / 3; third <- 1 / 3;"),
        ("A.csv", "K,X\na,0.1\n"),
    ]);
    scratch
        .run(&words("run s.vtl --data . --id A=K --format csv --out out"))
        .succeeds();
    let query = "R[calc X := X * 3 = 0.1, Y := third * 3 = 1]";
    assert_eq!(
        scratch
            .run(&["query", query, "--data", "out", "--format", "csv"])
            .succeeds(),
        "K,X,Y\na,true,true\n"
    );
}

#[test]
fn between_semicolons_a_mark_before_three_digits_needs_proof() {
    let read = |text: &str, flags: &str| {
        Scratch::with(&[("A.csv", text)]).run(&words(&format!(
            "query A --data . --id A=K --format csv {flags}"
        )))
    };
    read("K;X\na;12.000\nb;980\n", "--type A=X:Integer").fails(5, &["\"12.000\"", "--decimal"]);
    read("K;X;NACE\na;1,234;10.1\n", "").fails(5, &["\"1,234\"", "--decimal"]);
    assert_eq!(
        read("K;X\na;12.000\n", "--decimal ,").succeeds(),
        "K,X\na,12000\n"
    );
    read("K;X\na;1.234\n", "").fails(5, &["\"1.234\"", "--decimal"]);
}

#[test]
fn a_misspelt_replacement_for_an_input_is_refused() {
    let scratch = Scratch::with(&[("data/SALES.csv", "K\nold\n"), ("new.csv", "K\nnew\n")]);
    let query = |name| {
        scratch.run(&words(&format!(
            "query SALES --data data --data {name}=new.csv --id SALES=K"
        )))
    };
    for name in ["sales", "SALSE"] {
        query(name).fails(2, &["does not replace SALES"]);
    }
    assert_eq!(query("SALES").stderr, "");
}

#[test]
fn a_later_scalar_is_not_taken_for_a_component_in_another_case() {
    let scratch = Scratch::with(&[
        ("A.csv", "K\na\nb\n"),
        ("s.vtl", "R <- A[filter K = k]; k := \"a\";"),
    ]);
    scratch
        .run(&words("run s.vtl --data . --id A=K"))
        .fails(4, &["`k` is a scalar that is assigned later"]);
    let set = scratch.run(&[
        "query",
        "A[filter K = k]",
        "--data",
        ".",
        "--id",
        "A=K",
        "--set",
        "k=b",
        "--format",
        "csv",
    ]);
    assert_eq!(set.succeeds(), "K\nb\n");
}
