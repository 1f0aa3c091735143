//! SQL in `eval` loses no digit, and orders time as VTL does.

use crate::machine::words;
use crate::numbers::rows;
use crate::support::{Ran, Scratch};

const NUMBERS: &str = "K,I,X,D\na,9223372036854775807,31415926535897932.38,1e-20\nb,2,0.01,0.5\n";

const TIMES: &str = "K,T,S,L\n\
    a,2019-09,2019-09-01/2019-09-30,P10D\n\
    b,2019-10,2019-10-01/2019-10-05,P2D\n\
    c,2019-Q4,2019-10-01/2019-12-31,Q\n\
    d,2020-02,2020-02-01/2020-02-02,A\n";

/// Runs a routine that gives a text `K` and a value `V` of a type. Its parameters are two months and a number.
fn eval(sql: &str, data_type: &str) -> Ran {
    let routines = serde_json::json!({"routines": [{"name": "r", "language": "SQL", "body": sql}]})
        .to_string();
    let scratch = Scratch::with(&[("N.csv", NUMBERS), ("P.csv", TIMES), ("r.json", &routines)]);
    let text = format!(
        "early := cast(\"2019M9\", time_period); late := cast(\"2019M10\", time_period);
         R <- eval(r(N, P, early, late, 0.5) language \"SQL\"
             returns dataset {{identifier<string> K, measure<{data_type}> V}});"
    );
    let flags = "--data N=N.csv --data P=P.csv --id N=K --id P=K --structure r.json --format csv --type N=I:Integer \
        --type N=D:double --type P=T:TimePeriod --type P=S:Time --type P=L:Duration";
    scratch.run(&[&["query", &text], &words(flags)[..]].concat())
}

/// Asserts each routine's rows, which blanks separate.
fn assert_results(data_type: &str, table: &[(&str, &str)]) {
    let fault = |(sql, expected): &(&str, &str)| {
        let ran = eval(sql, data_type);
        let actual = rows(&ran.stdout).join(" ");
        (ran.code != Some(0) || actual != *expected)
            .then(|| format!("{sql}\ngives {actual}\n{}", ran.stderr))
    };
    let faults: Vec<String> = table.iter().filter_map(fault).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn no_integer_wraps() {
    for value in [
        "I + 1",
        "-2 - I",
        "I * 2",
        "-(-I - 1)",
        "abs(-I - 1)",
        "(-I - 1) / -1",
        "I << 1",
        "round(I, -1)",
        "CAST(I AS INT)",
        "CAST(2000000000 AS INT) + CAST(2000000000 AS INT)",
        "9223372036854775807 + 1",
        "sum(I) OVER ()",
        "sum(I) OVER (ORDER BY K ROWS 1 PRECEDING)",
        "(SELECT sum(I) FROM N)",
        "(SELECT sum(DISTINCT I) FROM N)",
        "(SELECT count(*) FROM N WHERE I + 1 < 0)",
    ] {
        let ran = eval(&format!("SELECT K, {value} AS V FROM N"), "integer");
        assert_eq!(ran.code, Some(6), "{value}\n{}{}", ran.stdout, ran.stderr);
    }
}

#[test]
fn no_decimal_passes_38_digits() {
    for value in [
        "CAST(X AS DECIMAL(38,21)) * 4",
        "sum(99999999999999999999999999999999999999) OVER ()",
        "X / 0",
    ] {
        let ran = eval(&format!("SELECT K, {value} AS V FROM N"), "number");
        assert_eq!(ran.code, Some(6), "{value}\n{}{}", ran.stdout, ran.stderr);
    }
}

#[test]
fn a_recursive_query_stops_rather_than_round_its_steps() {
    let growth = |start: &str| {
        format!(
            "WITH RECURSIVE t (n, V) AS (SELECT 1, {start} UNION ALL SELECT n + 1, V * 1.05 FROM t WHERE n < 3)
             SELECT 'z' AS K, max(V) AS V FROM t"
        )
    };
    eval(&growth("1.0"), "number").fails(6, &["would lose digits"]);
    assert_results("number", &[(&growth("1.0000"), "z,1.1025")]);
}

#[test]
fn no_digit_is_cut() {
    assert_results(
        "number",
        &[
            (
                "SELECT K, X * 3 + 0.001 AS V FROM N",
                "a,94247779607693797.141 b,0.031",
            ),
            (
                "SELECT K, -X * $3 AS V FROM N",
                "a,-15707963267948966.19 b,-0.005",
            ),
            (
                "SELECT K, X * 1e3 AS V FROM N",
                "a,31415926535897932380 b,10",
            ),
            (
                "SELECT K, CASE WHEN K = 'a' THEN 0 ELSE X END AS V FROM N",
                "a,0 b,0.01",
            ),
            (
                "SELECT K, CASE WHEN K = 'b' THEN I + 1 ELSE I END AS V FROM N",
                "a,9223372036854775807 b,3",
            ),
            (
                "SELECT 'z' AS K, 1 AS V UNION ALL SELECT K, X FROM N",
                "a,31415926535897932.38 b,0.01 z,1",
            ),
            (
                "SELECT 'z' AS K, 1.5 AS V UNION ALL SELECT K, D FROM N",
                "a,0.00000000000000000001 b,0.5 z,1.5",
            ),
            (
                "SELECT K, coalesce(D, 0.0) AS V FROM N WHERE D > 0.0",
                "a,0.00000000000000000001 b,0.5",
            ),
            (
                "SELECT K, X / 3 AS V FROM N WHERE K = 'b'",
                "b,0.0033333333333333335",
            ),
            (
                "SELECT K, floor(I) AS V FROM N",
                "a,9223372036854775807 b,2",
            ),
            (
                "SELECT K, round(X, 1) AS V FROM N",
                "a,31415926535897932.4 b,0",
            ),
            (
                "SELECT K, round(X, 2 - 1) AS V FROM N",
                "a,31415926535897932.4 b,0",
            ),
            (
                "SELECT K, ifnull(X, 0) AS V FROM N",
                "a,31415926535897932.38 b,0.01",
            ),
            (
                "SELECT K, nvl2(K, X, 0) AS V FROM N",
                "a,31415926535897932.38 b,0.01",
            ),
            (
                "SELECT K, nullif(X, 0) AS V FROM N",
                "a,31415926535897932.38 b,0.01",
            ),
            (
                "SELECT K, lag(I, 1, 0.55) OVER (ORDER BY K) AS V FROM N",
                "a,0.55 b,9223372036854775807",
            ),
            (
                "SELECT * FROM (VALUES ('a', 1.0 / 3), ('b', 2.5)) AS t (K, V)",
                "a,0.3333333333333333 b,2.5",
            ),
            (
                "SELECT K, X AS V FROM N WHERE D IN (SELECT 0.0 UNION SELECT 0.5)",
                "b,0.01",
            ),
            (
                "SELECT K, trunc(X, 1) AS V FROM N",
                "a,31415926535897932.3 b,0",
            ),
            (
                "SELECT 'z' AS K, sum(X) AS V FROM N HAVING sum(X) > 1",
                "z,31415926535897932.39",
            ),
            (
                "SELECT 'z' AS K, avg(v) AS V FROM (VALUES (0.0), (0.0), (1.0)) AS t (v)",
                "z,0.3333333333333333",
            ),
            (
                "SELECT 'z' AS K, median(v) AS V FROM (VALUES (0.1), (0.2)) AS t (v)",
                "z,0.15",
            ),
            (
                "SELECT K, avg(X) OVER (PARTITION BY K) AS V FROM N WHERE K = 'b'",
                "b,0.01",
            ),
            (
                "SELECT coalesce(K, 'z') AS K, sum(I - 1) AS V FROM N WHERE I < 5 GROUP BY ROLLUP (K)",
                "b,1 z,1",
            ),
            (
                "SELECT K, (SELECT sum(o.I) FROM N o WHERE o.K = N.K) AS V FROM N",
                "a,9223372036854775807 b,2",
            ),
        ],
    );
}

#[test]
fn time_sorts_by_start_then_the_longer_first() {
    assert_results(
        "integer",
        &[
            (
                "SELECT K, rank() OVER (ORDER BY T) AS V FROM P",
                "a,1 b,3 c,2 d,4",
            ),
            (
                "SELECT K, count(*) OVER (ORDER BY S) AS V FROM P",
                "a,1 b,3 c,2 d,4",
            ),
            (
                "SELECT K, row_number() OVER (ORDER BY L DESC) AS V FROM P",
                "a,3 b,4 c,2 d,1",
            ),
            (
                "WITH c AS (SELECT K, T AS U FROM _2) SELECT K, 1 AS V FROM c ORDER BY U LIMIT 1",
                "a,1",
            ),
            (
                "SELECT string_agg(K, '' ORDER BY T) AS K, 1 AS V FROM P",
                "acbd,1",
            ),
            (
                "SELECT K, 1 AS V FROM (SELECT DISTINCT ON (K > 'z') K FROM P ORDER BY K > 'z', T)",
                "a,1",
            ),
            (
                "SELECT K, 1 AS V FROM (SELECT 'z' AS K, 'ALL' AS T UNION SELECT K, T FROM P) ORDER BY T LIMIT 1",
                "a,1",
            ),
        ],
    );
    assert_results(
        "time_period",
        &[
            ("SELECT 'z' AS K, min(T) AS V FROM P", "z,2019M9"),
            (
                "SELECT K, max(T) OVER (ORDER BY K) AS V FROM P",
                "a,2019M9 b,2019M10 c,2019M10 d,2020M2",
            ),
            (
                "SELECT K, greatest(T, '2019-10') AS V FROM P WHERE K = 'a'",
                "a,2019M10",
            ),
            (
                "SELECT 'z' AS K, min(m) AS V FROM (SELECT max(T) AS m FROM P GROUP BY K)",
                "z,2019M9",
            ),
        ],
    );
    assert_results(
        "duration",
        &[("SELECT 'z' AS K, max(L) AS V FROM P", "z,A")],
    );
}

#[test]
fn time_compares_by_its_days_in_any_spelling() {
    let table = [
        ("T > '2019M9'", "b,1 c,1 d,1"),
        ("T <= '2019-10'", "a,1 b,1"),
        ("T = '2019-09'", "a,1"),
        ("T <> 'TOTAL' AND T LIKE '2020%'", "d,1"),
        ("T IN ('2019-M10', '2020-02')", "b,1 d,1"),
        ("T BETWEEN '2019' AND '2019'", "a,1 b,1 c,1"),
        ("T >= DATE '2019-10-01'", "b,1 c,1 d,1"),
        ("T < $2 AND $1 < $2", "a,1"),
        ("T = S", "a,1 c,1"),
        ("T = (SELECT min(T) FROM P)", "a,1"),
        ("T IN (SELECT '2019-10')", "b,1"),
        ("T < ALL (SELECT T FROM P WHERE K > 'a')", "a,1"),
        ("EXISTS (SELECT 1 FROM P o WHERE o.T < P.T)", "b,1 c,1 d,1"),
        ("nullif(T, '2019-09') IS NULL", "a,1"),
        ("L < 'P1M'", "a,1 b,1"),
        ("L = 'P3M'", "c,1"),
    ];
    for (condition, expected) in table {
        assert_results(
            "integer",
            &[(
                &format!("SELECT K, 1 AS V FROM P WHERE {condition}"),
                expected,
            )],
        );
    }
    eval("SELECT K, 1 AS V FROM P WHERE T > 'soon'", "integer")
        .fails(6, &["\"soon\" is compared with a period"]);
}
