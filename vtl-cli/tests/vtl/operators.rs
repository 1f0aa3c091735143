//! Operators that must stop rather than guess, and the points that their errors name.

use crate::support::{Ran, Scratch};

/// The ways of running a plan, which must all give one answer.
const WAYS: [&str; 3] = ["", "--x-no-rewrites", "--x-portable"];

fn query(files: &[(&str, &str)], text: &str, flags: &str) -> Ran {
    let fixed = ["query", text, "--data", ".", "--format", "csv"];
    Scratch::with(files).run(
        &fixed
            .into_iter()
            .chain(flags.split_whitespace())
            .collect::<Vec<_>>(),
    )
}

/// The rows without the header, sorted, with blanks between them.
#[track_caller]
fn rows(ran: Ran) -> String {
    let output = ran.succeeds();
    let mut rows: Vec<&str> = output.lines().skip(1).collect();
    rows.sort_unstable();
    rows.join(" ")
}

const DATES: &str = "--id A=K,T --type A=T:Date";

#[test]
fn each_series_of_dates_keeps_its_own_day() {
    let files = [(
        "A.csv",
        "K,T,X\na,2023-01-10,1\na,2023-02-10,2\na,2023-04-10,3\nb,2023-02-28,4\nb,2023-04-30,5\n",
    )];
    for way in WAYS {
        let flags = format!("{DATES} {way}");
        assert_eq!(
            rows(query(&files, "timeshift(A, 1)", &flags)),
            "a,2023-02-10,1 a,2023-03-10,2 a,2023-05-10,3 b,2023-03-31,4 b,2023-05-31,5"
        );
        let added = query(
            &files,
            "fill_time_series(A, single)[filter isnull(X)]",
            &flags,
        );
        assert_eq!(rows(added), "a,2023-03-10, b,2023-03-31,");
    }
}

#[test]
fn dates_of_two_frequencies_need_a_duration() {
    let data = "K,T,X\nA,2020-12-31,1\nA,2021-12-31,2\nA,2022-12-31,3\nM,2022-01-31,4\nM,2022-02-28,5\nM,2022-03-31,6\n";
    let files = [("A.csv", data)];
    for text in ["timeshift(A, 1)", "fill_time_series(A)"] {
        query(&files, text, DATES).fails(6, &["frequency", "K = \"A\"", "K = \"M\"", "Duration"]);
    }
    let stated = query(
        &files,
        "timeshift(A, 1)[filter X in {3, 6}]",
        &format!("{DATES} --type A=K:Duration"),
    );
    assert_eq!(rows(stated), "A,2023-12-31,3 M,2022-04-30,6");
    assert_eq!(
        rows(query(&files, "flow_to_stock(A)[filter X = 15]", DATES)),
        "M,2022-03-31,15"
    );
}

#[test]
fn the_gaps_of_dates_must_fit_freq() {
    let files = [("A.csv", "FREQ,T,X\nQ,2022-06-30,1\nQ,2022-12-31,2\n")];
    query(&files, "timeshift(A, 1)", "--id A=FREQ,T --type A=T:Date").fails(6, &["has the FREQ Q"]);
}

#[test]
fn a_time_operator_refuses_periods_that_contradict_freq() {
    let files = [(
        "A.csv",
        "FREQ,TIME_PERIOD,X\nM,2023-01-01,1\nM,2023-02-01,3\n",
    )];
    let key = "--id A=FREQ,TIME_PERIOD";
    let texts = [
        "timeshift(A, 1)",
        "fill_time_series(A[sub FREQ = \"M\"])",
        "timeshift(sum(A group by TIME_PERIOD)[rename TIME_PERIOD to T], 1)",
        "A[calc P := period_indicator(TIME_PERIOD)]",
    ];
    for text in texts {
        for flag in ["", "--trust-keys"] {
            query(&files, text, &format!("{key} {flag}"))
                .fails(5, &["FREQ is \"M\"", "--type A=TIME_PERIOD:Date"]);
        }
    }
    query(&files, "A * 2", key).fails(0, &["W505"]);
    let as_dates = format!("{key} --type A=TIME_PERIOD:Date --type A=FREQ:Duration");
    assert_eq!(
        rows(query(&files, "A - timeshift(A, 1)", &as_dates)),
        "M,2023-02-01,2"
    );
}

#[test]
fn periods_that_the_script_has_aggregated_keep_their_own_frequency() {
    let files = [("A.csv", "FREQ,TIME_PERIOD,X\nM,2023-01,1\nM,2023-02,3\n")];
    let shifted = query(
        &files,
        "timeshift(sum(A group all time_agg(\"Q\")), 1)",
        "--id A=FREQ,TIME_PERIOD",
    );
    assert_eq!(rows(shifted), "M,2023Q2,4");
}

#[test]
fn no_way_of_ordering_takes_untyped_periods_for_text() {
    let file = [("A.csv", "T,X\n2023M9,1\n2023M10,2\n")];
    let folders = [
        ("A/T=2023M9/a.csv", "X\n1\n"),
        ("A/T=2023M10/a.csv", "X\n2\n"),
    ];
    let texts = [
        "A[filter T > \"2023M8\"]",
        "A[filter between(T, \"2023M1\", \"2023M9\")]",
        "A[aggr L := max(T)]",
        "A[calc L := min(T over (partition except T))]",
        "A[rename T to U][calc R := rank(over (order by U))]",
        "first_value(A over (partition except T))",
        "union(A, A)[calc U := nvl(T, \"\")][filter U < T]",
    ];
    for files in [&file[..], &folders] {
        for text in texts {
            query(files, text, "--id A=T")
                .fails(5, &["--type A=T:TimePeriod", "--type A=T:String"]);
        }
        let latest = |flags| rows(query(files, "A[aggr L := max(T)]", flags));
        assert_eq!(latest("--id A=T --type A=T:TimePeriod"), "2023M10");
        assert_eq!(latest("--id A=T --type A=T:String"), "2023M9");
        assert_eq!(
            rows(query(files, "A[filter T = \"2023M9\"]", "--id A=T")),
            "2023M9,1"
        );
        let after_cast = "A[calc P := cast(T, time_period)][calc X := lag(X over (partition except T order by P))][keep X]";
        assert_eq!(
            rows(query(files, after_cast, "--id A=T")),
            "2023M10,1 2023M9,"
        );
    }
}

#[test]
fn untyped_iso_dates_are_ordered_without_a_flag() {
    let files = [("A.csv", "T,X\n2023-09-30,1\n2023-10-01,2\n")];
    assert_eq!(
        rows(query(&files, "A[filter T >= \"2023-10-01\"]", "--id A=T")),
        "2023-10-01,2"
    );
    query(&files, "A[filter T >= \"01/10/2023\"]", "--id A=T").fails(5, &["--type A=T:Date"]);
}

#[test]
fn a_condition_on_a_calculated_item_is_read_from_its_calculated_point() {
    // The operand's own `ab` has the other sign than a + b, in both groups.
    let files = [(
        "A.csv",
        "G,K,X\ng,a,2\ng,b,3\ng,ab,-1\ng,c,20\nh,a,2\nh,b,-6\nh,ab,1\nh,c,8\n",
    )];
    let rules = "define hierarchical ruleset r (variable condition X rule K) is
        ab = a + b; abc = ab [X > 0] + c; top = abc [X > 10] + a end hierarchical ruleset;";
    for way in WAYS {
        let calculated = |input: &str| {
            rows(query(
                &files,
                &format!("{rules} hierarchy(A, r {input})"),
                &format!("--id A=G,K {way}"),
            ))
        };
        let chained = "g,ab,5 g,abc,25 g,top,27 h,ab,-4 h,abc,8 h,top,2";
        assert_eq!(
            [calculated(""), calculated("non_null rule_priority")],
            [chained; 2]
        );
        assert_eq!(
            calculated("non_null dataset"),
            "g,ab,5 g,abc,20 g,top,2 h,ab,-4 h,abc,9 h,top,2"
        );
    }
}

#[test]
fn a_condition_on_a_stand_in_is_read_from_it() {
    let files = [("A.csv", "K,X\na,2\nb,3\nc,20\nabc,25\n")];
    let rules = "define hierarchical ruleset r (variable condition X rule K) is
        ab = a + b; abc = ab [X > 0] + c end hierarchical ruleset;";
    let check = "check_hierarchy(A, r non_null dataset_priority all)";
    assert_eq!(
        rows(query(
            &files,
            &format!("{rules} {check}[keep bool_var]"),
            "--id A=K"
        )),
        "abc,2,true"
    );
    let scratch = Scratch::with(&files);
    scratch.write("r.vtl", format!("{rules} R <- {check};"));
    scratch
        .run(&["validate", "r.vtl", "--data", ".", "--id", "A=K"])
        .succeeds();
}

#[test]
fn an_error_names_the_identifiers_that_its_point_has() {
    let files = [
        ("A.csv", "K,T,X\na,2020,0\n"),
        ("B.csv", "L,T,Y\na,2020,0\n"),
    ];
    let rule = "define datapoint ruleset r (variable X) is 1 / X > 0 end datapoint ruleset;";
    let table = [
        ("A[rename K to N][calc X := 1 / X]", "N = \"a\", T = 2020"),
        ("A[calc X := 1 / X][rename K to N]", "K = \"a\", T = 2020"),
        (
            "R := A[rename K to N]; R[filter 1 / X > 0]",
            "N = \"a\", T = 2020",
        ),
        (
            "(A[rename K to N] + 2) * 9223372036854775807",
            "N = \"a\", T = 2020",
        ),
        (
            "A[rename K to N][aggr X := sum(1 / X)]",
            "N = \"a\", T = 2020",
        ),
        (
            "A[rename K to N][calc X := sum(1 / X over (partition by N))]",
            "N = \"a\", T = 2020",
        ),
        (
            "check_datapoint(A[rename K to N], r)",
            "N = \"a\", T = 2020",
        ),
        (
            "inner_join(A[calc X := 1 / X] as a, B[rename L to K] as b)",
            "K = \"a\", T = 2020",
        ),
        ("1 / A[sub K = \"a\"]", "T = 2020"),
        ("1 / timeshift(A, 1)", "K = \"a\", T = 2021"),
        ("1 / A[unpivot M, V]", "K = \"a\", T = 2020, M = \"X\""),
    ];
    for (text, point) in table {
        for way in WAYS {
            let flags =
                format!("--id A=K,T --id B=L,T --type A=T:TimePeriod --type B=T:TimePeriod {way}");
            query(&files, &format!("{rule} {text}"), &flags)
                .fails(6, &[&format!("at the point {point}\n")]);
        }
    }
}
