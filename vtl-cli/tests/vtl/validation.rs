//! `vtl validate`: counts, forgiveness, verdicts and files.

use serde_json::{Value, json};

use crate::support::Scratch;

/// The imbalances of `T = A + B` are 0 and 1 for X, and 10 for Y, whose second period has a null.
pub const DATA: &str = "BANK,ITEM,TIME_PERIOD,OBS_VALUE
X,T,2020,3\nX,A,2020,1\nX,B,2020,2\nX,T,2021,8\nX,A,2021,3\nX,B,2021,4
Y,T,2020,7015\nY,A,2020,-5\nY,B,2020,7010\nY,T,2021,9\nY,A,2021,\nY,B,2021,4\n";

const RULESETS: &str = r#"
define hierarchical ruleset h (variable rule ITEM) is T = A + B errorcode "sum" errorlevel 3 end hierarchical ruleset;
define hierarchical ruleset g (variable rule ITEM) is T = B end hierarchical ruleset;
define hierarchical ruleset w (variable condition BANK rule ITEM) is when BANK = "X" then T = A + B end hierarchical ruleset;
define hierarchical ruleset banks (variable rule BANK) is X = Y end hierarchical ruleset;
define datapoint ruleset d (variable ITEM, OBS_VALUE) is
  sign: when ITEM = "A" then OBS_VALUE >= 0 errorlevel 1;
  never: when ITEM = "Z" then OBS_VALUE > 0
end datapoint ruleset;
define operator beyond (points dataset, margin number) returns dataset is points[filter abs(imbalance) > margin] end operator;
"#;

pub fn validate(script: &str, data: &str, flags: &[&str]) -> (Scratch, Option<i32>, Value) {
    let scratch = Scratch::with(&[
        ("rules.vtl", &format!("{RULESETS}{script}")),
        ("D.csv", data),
    ]);
    let command = [
        "validate",
        "rules.vtl",
        "--data",
        ".",
        "--id",
        "D=BANK,ITEM,TIME_PERIOD",
        "--summary",
        "s.json",
    ];
    let ran = scratch.run(&[&command, flags].concat());
    assert!(
        matches!(ran.code, Some(0 | 1 | 2 | 5)),
        "{script}\n{}",
        ran.stderr
    );
    let summary = serde_json::from_str(&scratch.read("s.json")).unwrap();
    (scratch, ran.code, summary)
}

pub fn columns(summary: &Value, names: &[&str]) -> Value {
    let row = |check: &Value| {
        names
            .iter()
            .map(|name| check[name].clone())
            .collect::<Value>()
    };
    summary["checks"]
        .as_array()
        .unwrap()
        .iter()
        .map(row)
        .collect()
}

#[test]
fn each_rule_is_counted_whatever_its_output_option() {
    let names = [
        "result",
        "rule",
        "checked",
        "applicable",
        "unknown",
        "failed",
        "errorcode",
        "errorlevel",
    ];
    for (option, flags) in [
        ("invalid", &[][..]),
        ("all", &["--x-portable"]),
        ("all", &["--x-part-rows", "2"]),
    ] {
        let script = format!(
            "a := check_hierarchy(D, h rule ITEM {option}); b <- check_datapoint(D, d {option});
             c := check(D < 100 errorlevel 2 {option}); e := check_hierarchy(D, w rule ITEM partial_null {option});"
        );
        let (_, exit, summary) = validate(&script, DATA, flags);
        let expected = json!([
            ["a", "1", 3, 3, 0, 2, "sum", 3],
            ["b", "sign", 12, 4, 1, 1, null, 1],
            ["b", "never", 12, 0, 0, 0, null, null],
            ["c", null, 12, 12, 1, 2, null, 2],
            ["e", "1", 4, 2, 0, 1, null, null],
        ]);
        assert_eq!(columns(&summary, &names), expected);
        assert_eq!((exit, &summary["verdict"]), (Some(1), &json!("failed")));
        assert_eq!(summary["inputs"], json!([{"name": "D", "rows": 12}]));
    }
}

#[test]
fn a_failure_is_forgiven_only_if_every_path_drops_it() {
    // `g` has the imbalances 1 and 4 for X, and 5 and 5 for Y, under the same keys and ruleid as `h`.
    for (script, failed_and_forgiven) in [
        ("a := H; b <- a[filter imbalance > 2];", json!([[1, 1]])),
        ("a <- H; b <- a[filter imbalance > 2];", json!([[2, 0]])),
        ("a := H; b := beyond(a, 20);", json!([[0, 2]])),
        (
            "a := H; b := a[filter imbalance > 2]; c := a[filter imbalance < 2];",
            json!([[2, 0]]),
        ),
        (
            "a := H; b := a[filter imbalance > 2]; c := count(a);",
            json!([[2, 0]]),
        ),
        (
            "a := H; b := (a#imbalance * 2)[filter imbalance > 4];",
            json!([[2, 0]]),
        ),
        (
            "a := H[rename imbalance to gap, BANK to B][sub B = \"Y\"][calc x := gap * 2][keep x];",
            json!([[1, 1]]),
        ),
        (
            "a := H; b := H; c := a[filter imbalance > 2];",
            json!([[1, 1], [2, 0]]),
        ),
        (
            "a := union(H, G); b := beyond(a, 4);",
            json!([[1, 1], [2, 2]]),
        ),
        ("a := union(H, G);", json!([[2, 0], [4, 0]])),
        ("a := union(beyond(H, 2), G);", json!([[1, 1], [4, 0]])),
        (
            "a := setdiff(H, G)[filter imbalance > 20];",
            json!([[2, 0], [4, 0]]),
        ),
        (
            "a := union(H, G)[calc top := max(imbalance over (partition by BANK))][filter top > 6];",
            json!([[1, 1], [2, 2]]),
        ),
        (
            "a := check(D < 100 imbalance D - 7000)[filter imbalance > 12];",
            json!([[1, 1]]),
        ),
        (
            "a := check(sum(D) < 0 imbalance sum(D))[filter imbalance < 0];",
            json!([[0, 1]]),
        ),
    ] {
        let script = script
            .replace('H', "check_hierarchy(D, h rule ITEM)")
            .replace('G', "check_hierarchy(D, g rule ITEM)");
        for flags in [&[][..], &["--x-portable", "--x-no-rewrites"]] {
            let (_, _, summary) = validate(&script, DATA, flags);
            assert_eq!(
                columns(&summary, &["failed", "forgiven"]),
                failed_and_forgiven,
                "{script}"
            );
        }
    }
}

#[test]
fn levels_and_only_choose_what_fails() {
    let script = "a := check_hierarchy(D, h rule ITEM); b := check_datapoint(D, d); c := check(D < 100); e := b;";
    let exit = |flags: &[&str]| validate(script, DATA, flags).1.unwrap();
    assert_eq!(exit(&["--only", "a", "--fail-level", "3"]), 1);
    assert_eq!(
        exit(&["--only", "a", "--only", "b", "--fail-level", "4"]),
        0
    );
    assert_eq!(exit(&["--only", "a", "--fail-level", "1,2"]), 0);
    assert_eq!(
        exit(&["--fail-level", "4"]),
        1,
        "a failure without a level counts"
    );
    assert_eq!(
        columns(&validate(script, DATA, &["--only", "e"]).2, &["rule"]),
        json!([["sign"], ["never"]])
    );
}

#[test]
fn checking_nothing_is_not_passing() {
    let (script, header) = ("b := check_datapoint(D, d);", DATA.lines().next().unwrap());
    let (scratch, exit, summary) = validate(script, header, &["--report", "r.html"]);
    assert_eq!((exit, &summary["verdict"]), (Some(5), &json!("error")));
    let page = scratch.read("r.html");
    assert!(
        page.contains("1 input is empty: D.")
            && page.contains("2 rules applied to no point: b (all 2 rules).")
    );
    assert_eq!(validate(script, header, &["--allow-empty"]).1, Some(0));
    assert_eq!(validate("a := D * 2;", DATA, &[]).1, Some(5));
}

#[test]
fn bad_input_is_reported_even_where_the_script_does_not_look() {
    for (row, cause) in [("Y,B,2021,4", "2021"), ("Y,B,20x1,4", "20x1")] {
        let flags = ["--report", "r.html", "--junit", "j.xml", "--out", "out"];
        let (scratch, exit, summary) = validate(
            "a := check(D[sub BANK = \"X\"] > 0);",
            &format!("{DATA}{row}\n"),
            &flags,
        );
        assert_eq!((exit, &summary["verdict"]), (Some(5), &json!("error")));
        assert!(summary["errors"].to_string().contains(cause), "{summary}");
        assert!(
            scratch.read("r.html").contains(cause)
                && scratch.read("j.xml").contains("errors=\"1\"")
        );
        assert!(scratch.path("out/faults.parquet").exists());
    }
}

#[test]
fn a_reporter_sees_nothing_of_the_others() {
    let script = "a := check_hierarchy(D, h rule ITEM); b := check_hierarchy(D, banks rule BANK); c := check(sum(D) < 0);";
    let (scratch, exit, _) = validate(
        script,
        &DATA.replace("Y,", "../Y,"),
        &["--report", "r.html", "--report-by", "BANK"],
    );
    let (own, other) = (scratch.read("r-X.html"), scratch.read("r-..%2FY.html"));
    assert!(
        own.contains("Failed: 1 failure in 1 of 1 rule")
            && own.contains("keep each BANK apart: b, c.")
    );
    assert!(other.contains("7010") && !own.contains("7010") && !own.contains("7015"));
    assert!(exit == Some(1) && scratch.read("r.html").contains(r#"href="r-..%252FY.html""#));
    assert_eq!(
        validate(script, DATA, &["--report", "r.html", "--report-by", "NONE"]).1,
        Some(2)
    );
}

#[test]
fn out_has_every_failure_while_the_page_has_a_cap() {
    let rows: String = (1..=500)
        .map(|bank| format!("B{bank},A,2020,{bank}\n"))
        .collect();
    let data = format!("{}\n{rows}", DATA.lines().next().unwrap());
    let flags = [
        "--out", "out", "--format", "csv", "--report", "r.html", "--junit", "j.xml",
    ];
    let (scratch, ..) = validate(
        "a := check(D < 0 imbalance D)[filter imbalance > 50];",
        &data,
        &flags,
    );
    let (listing, page) = (scratch.read("out/a.csv"), scratch.read("r.html"));
    assert_eq!(
        listing.lines().next(),
        Some("BANK,ITEM,TIME_PERIOD,imbalance,errorcode,errorlevel")
    );
    assert_eq!(listing.lines().count(), 451);
    assert!(page.contains("Listed: 200 of 450 failed and 10 of 50 forgiven points"));
    assert!(page.contains(">B301</td>") && !page.contains(">B300</td>"));
    let junit = scratch.read("j.xml");
    assert!(
        junit.contains("450 of 500 points failed, 50 forgiven")
            && junit.contains("D = 500, imbalance = 500")
    );
}

#[test]
fn a_condition_is_explained_by_its_terms_also_where_it_has_a_name() {
    let items = r#"t := D[sub ITEM = "T"]; a := D[sub ITEM = "A"]; b := D[sub ITEM = "B"];"#;
    for check in [
        "c := check(t = a + b imbalance t - a - b);",
        "holds := t = a + b; c := check(holds imbalance t - a - b);",
    ] {
        let junit = validate(&format!("{items}{check}"), DATA, &["--junit", "j.xml"])
            .0
            .read("j.xml");
        assert!(
            junit.contains("t = 7015, a + b = 7005, a = -5, b = 7010, imbalance = 10"),
            "{junit}"
        );
    }
}

#[test]
fn items_that_are_missing_or_left_out_are_told_apart() {
    let script = "define hierarchical ruleset c (variable condition BANK rule ITEM) is T = A [BANK = \"Y\"] + B - C end hierarchical ruleset;
        a := check_hierarchy(D, c rule ITEM non_zero);";
    let junit = validate(script, DATA, &["--junit", "j.xml"])
        .0
        .read("j.xml");
    assert!(
        junit.contains("Total T = 8, + A = left out, + B = 4, − C = missing, imbalance = 4"),
        "{junit}"
    );
    assert!(
        junit.contains("Total T = 7015, + A = -5, + B = 7010, − C = missing, imbalance = 10"),
        "{junit}"
    );
}

#[test]
fn a_level_that_no_rule_has_does_not_pass_in_silence() {
    let rules =
        "define datapoint ruleset r (variable X) is X > 0 errorlevel LEVEL end datapoint ruleset;
        R <- check_datapoint(D, r);";
    let validate = |level, wanted| {
        let scratch = Scratch::with(&[
            ("D.csv", "K,X\na,-1\n"),
            ("r.vtl", &rules.replace("LEVEL", level)),
        ]);
        scratch.run(&[
            "validate",
            "r.vtl",
            "--data",
            ".",
            "--id",
            "D=K",
            "--fail-level",
            wanted,
        ])
    };
    validate("2", ">=2").fails(
        2,
        &["no rule has such a level", "the levels of the rules are 2"],
    );
    for wanted in ["Eror", "Errors", "err", "Fatal,Eror"] {
        validate("\"Error\"", wanted).fails(2, &["did you mean Error?"]);
    }
    validate("\"Error\"", "Fatal").fails(0, &["W508", "the levels of the rules are Error"]);
    validate("\"L1\"", "L2").fails(0, &["W508"]);
    assert!(!validate("\"Error\"", "Error,Fatal").stderr.contains("W508"));
}

#[test]
fn a_list_of_unknown_codes_is_emptied_once_they_are_mended() {
    let scratch = Scratch::with(&[]);
    for entry in std::fs::read_dir(crate::support::repository().join("examples/sdmx"))
        .unwrap()
        .flatten()
    {
        scratch.write(
            &entry.file_name().to_string_lossy(),
            std::fs::read(entry.path()).unwrap(),
        );
    }
    let listed = || {
        scratch
            .run(&["validate", "--out", "out", "--format", "csv"])
            .fails(1, &[]);
        scratch.read("out/EXR_CURRENCY.csv").lines().skip(1).count()
    };
    assert_eq!(listed(), 1);
    scratch.write(
        "exr.xml",
        scratch.read("exr.xml").replace("\"UDS\"", "\"XAU\""),
    );
    assert_eq!(listed(), 0);
}

#[test]
fn a_report_replaces_no_other_and_no_input() {
    let scratch = Scratch::with(&[("r.vtl", "a := 1;"), ("D.csv", "K\n")]);
    let validate = |summary| {
        scratch.run(&[
            "validate",
            "r.vtl",
            "--data",
            "D=D.csv",
            "--report",
            "x",
            "--summary",
            summary,
        ])
    };
    validate("x").fails(2, &["two reports would be written to x"]);
    validate("./D.csv").fails(2, &["would replace the input"]);
    validate("r.vtl").fails(2, &["would replace the input"]);
    let structure =
        r#"{"name": "D", "components": [{"name": "K", "role": "Identifier", "type": "String"}]}"#;
    scratch.write("D.json", structure);
    for script in ["a := D;", "a := D + ;"] {
        scratch.write("s.vtl", script);
        for data in [".", "D=D.csv"] {
            scratch
                .run(&["validate", "s.vtl", "--data", data, "--summary", "D.json"])
                .fails(2, &["would replace"]);
        }
    }
    assert_eq!(scratch.read("D.json"), structure);
    validate("-").fails(2, &["needs a file's name"]);
    assert_eq!(
        [scratch.read("r.vtl"), scratch.read("D.csv")],
        ["a := 1;", "K\n"]
    );
}

/// Of the 12 values, X has a 1, and Y has a -5 and a null. All others are at least 2.
#[test]
fn a_check_counts_only_where_its_branch_is_taken() {
    let names = ["checked", "failed"];
    let cases = [
        (
            "R <- if false then check(D >= 2) else check(D > -9);",
            json!([[0, 0], [12, 0]]),
        ),
        (
            "R <- if true then check(D >= 2) else check(D > -9);",
            json!([[12, 2], [0, 0]]),
        ),
        (
            "R <- if count(D)#int_var > 12 then check(D >= 2) else check(D > -9);",
            json!([[0, 0], [12, 0]]),
        ),
        (
            "a := check(D >= 2); b := a; R <- case when false then b else check(D > -9);",
            json!([[0, 0], [12, 0]]),
        ),
        (
            "a <- check(D >= 2); R <- if false then a else check(D > -9);",
            json!([[12, 2], [12, 0]]),
        ),
        (
            "of_x := D[calc OBS_VALUE := BANK = \"X\"]; R <- if of_x then check(D >= 2) else check(D > -9);",
            json!([[6, 1], [6, 0]]),
        ),
        (
            "R <- if D <> 1 then check(1 / (D - 1) > 0) else check(D < 0);",
            json!([[10, 1], [2, 1]]),
        ),
    ];
    for (script, expected) in cases {
        for flags in [&[][..], &["--only", "R", "--x-portable"]] {
            assert_eq!(
                columns(&validate(script, DATA, flags).2, &names),
                expected,
                "{script} {flags:?}"
            );
        }
    }
}

#[test]
fn a_failure_has_the_level_that_the_script_gives_it_last() {
    let exit = |script: &str, level| validate(script, DATA, &["--fail-level", level]).1;
    let signs = "signs := check(D >= 0 errorlevel 1 imbalance D invalid);";
    let raised = |least| {
        format!("{signs} R <- signs[calc errorlevel := if abs(imbalance) > {least} then 5 else 1];")
    };
    assert_eq!(
        [exit(&raised(4), "3"), exit(&raised(5), "3")],
        [Some(1), Some(0)]
    );
    assert_eq!(
        exit(
            "R <- check(D >= 0 errorlevel 5)[calc errorlevel := 1];",
            "3"
        ),
        Some(0)
    );
    assert_eq!(
        exit(
            "R <- check_hierarchy(D, h rule ITEM)[filter imbalance > 2][calc errorlevel := 9];",
            "9"
        ),
        Some(1)
    );

    let both =
        r#"signs <- check(D >= 0 errorlevel "Warning"); R <- signs[calc errorlevel := "Error"];"#;
    assert_eq!(
        ["error", "Warning", "Fatal"].map(|level| exit(both, level)),
        [Some(1), Some(1), Some(0)]
    );

    let joined = format!("{signs} R <- inner_join(signs, D calc errorlevel := 5);");
    let (_, refused, summary) = validate(&joined, DATA, &["--fail-level", "3"]);
    assert_eq!(refused, Some(2));
    assert!(
        summary["errors"][0]["message"]
            .as_str()
            .unwrap()
            .contains("errorlevel"),
        "{summary}"
    );
    assert_eq!(
        exit(&format!("{signs} R <- inner_join(signs, D);"), "3"),
        Some(0)
    );
}

#[test]
fn each_test_case_of_junit_has_a_name_of_its_own() {
    let junit = validate(
        "R <- union(check(D > -9), check(D > 5));",
        DATA,
        &["--junit", "j.xml"],
    )
    .0
    .read("j.xml");
    assert!(
        junit.contains(r#"classname="R" name="R""#)
            && junit.contains(r#"classname="R_2" name="R""#),
        "{junit}"
    );
}

#[test]
fn no_page_of_an_earlier_run_passes_for_this_runs() {
    let scratch = Scratch::with(&[("r.vtl", "R <- check(D > 0);")]);
    let pages = |data: &str| {
        scratch.write("D.csv", data);
        let flags = [
            "--id",
            "D=K",
            "--type",
            "D=X:Number",
            "--report",
            "out/r.html",
            "--report-by",
            "K",
        ];
        scratch.run(&[&["validate", "r.vtl", "--data", "."], &flags[..]].concat());
        let names = std::fs::read_dir(scratch.path("out"))
            .unwrap()
            .map(|entry| entry.unwrap().file_name());
        let mut names: Vec<String> = names.map(|name| name.into_string().unwrap()).collect();
        names.sort();
        names
    };
    assert_eq!(
        pages("K,X\nDE,1\nFR,2\n"),
        ["r-DE.html", "r-FR.html", "r.html"]
    );
    scratch.write("out/r-FR-kept.html", scratch.read("out/r-FR.html"));
    assert_eq!(pages("J,X\nDE,1\nFR,2\n"), ["r-FR-kept.html", "r.html"]);
    assert_eq!(
        pages("K,X\nDE,1\n"),
        ["r-DE.html", "r-FR-kept.html", "r.html"]
    );
}

#[test]
fn a_mandatory_attribute_without_a_value_fails() {
    let examples = crate::support::repository().join("examples/sdmx");
    let example = |name| std::fs::read_to_string(examples.join(name)).unwrap();
    let scratch = Scratch::with(&[("r.vtl", "R <- check(EXR[keep OBS_VALUE] > -1000000);")]);
    scratch.write("s.xml", example("exr-structure.xml"));
    let failed = |data: String| {
        scratch.write("d.xml", data.replace("\"UDS\"", "\"XAU\""));
        let ran = scratch.run(&[
            "validate",
            "r.vtl",
            "--structure",
            "s.xml",
            "--data",
            "EXR=d.xml",
            "--summary",
            "s.json",
        ]);
        let summary: Value = serde_json::from_str(&scratch.read("s.json")).unwrap();
        (ran.code, columns(&summary, &["rule", "failed"]))
    };
    assert_eq!(failed(example("exr.xml")), (Some(0), json!([[null, 0]])));
    let two_lack_it = example("exr.xml").replacen(" OBS_STATUS=\"A\"", "", 2);
    assert_eq!(
        failed(two_lack_it),
        (Some(1), json!([["OBS_STATUS has a value", 2], [null, 0]]))
    );
}
