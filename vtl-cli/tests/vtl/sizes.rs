//! Jobs that are large in another way than their rows: thousands of measures or rules, long texts, fills and pivots.

use std::sync::Arc;

use arrow::array::{ArrayRef, StringArray};
use futures::TryStreamExt;
use vtl::{Config, Input, Script, Selection, Session, block_on};

use crate::machine::{integers, sorted_rows, words, write_parquet};
use crate::support::Scratch;

fn list(count: usize, separator: &str, item: impl Fn(usize) -> String) -> String {
    Vec::from_iter((0..count).map(item)).join(separator)
}

/// A CSV file with these identifiers, and measures `M0`, `M1` and so on.
fn table(keys: &str, measures: usize, rows: usize, row: impl Fn(usize) -> String) -> Scratch {
    let header = list(measures, ",", |measure| format!("M{measure}"));
    let rows = list(rows, "\n", row);
    Scratch::with(&[("D.csv", &format!("{keys},{header}\n{rows}\n"))])
}

fn query(scratch: &Scratch, text: &str, flags: &str) -> String {
    let flags = format!("--data . --format csv {flags}");
    scratch
        .run(&[vec!["query", text], words(&flags)].concat())
        .succeeds()
}

fn analysis(scratch: &Scratch, script: &str, flags: &str) -> String {
    scratch.write("s.vtl", script);
    let line = format!("explain s.vtl --analyze --data . {flags}");
    scratch.run(&words(&line)).succeeds()
}

/// The rows of a result over the file as `D`, and those of its largest batch.
fn batch_rows(scratch: &Scratch, file: &str, identifiers: &[&str], text: &str) -> (usize, usize) {
    let mut session = Session::new(Config::default()).unwrap();
    let input = Input::path(scratch.path(file)).identifiers(identifiers.iter().copied());
    session.add_input("D", input);
    block_on(async {
        let program = session.compile([Script::query(text)]).await?;
        let result = program.run(&Selection::default()).await?.next().await?;
        let (_, batches) = result.unwrap().into_arrow().await?;
        let add = |(all, most): (usize, usize), batch: vtl::arrow::array::RecordBatch| async move {
            Ok((all + batch.num_rows(), most.max(batch.num_rows())))
        };
        batches.try_fold((0, 0), add).await
    })
    .unwrap()
}

#[test]
fn a_window_over_many_measures_is_one_pass() {
    const MEASURES: usize = 300;
    let scratch = table("G,TIME_PERIOD", MEASURES, 3, |year| {
        let values = list(MEASURES, ",", |measure| (measure * (year + 1)).to_string());
        format!("a,{},{values}", 2020 + year)
    });
    let over = "over (partition by G order by TIME_PERIOD)";
    let calc = list(MEASURES, ", ", |at| {
        format!("M{at} := {}(M{at}, 1, 0 {over})", ["lag", "lead"][at % 2])
    });
    type Series = fn(usize) -> [usize; 3];
    let cases: [(String, Series); 4] = [
        ("flow_to_stock(D)".into(), |at| [at, 3 * at, 6 * at]),
        ("stock_to_flow(D)".into(), |at| [at; 3]),
        (format!("lag(D, 1, 7 {over})"), |at| [7, at, 2 * at]),
        (format!("D[calc {calc}]"), |at| {
            [[0, at, 2 * at], [2 * at, 3 * at, 0]][at % 2]
        }),
    ];
    for (text, values) in cases {
        let expected = (0..3).map(|year| {
            let values = list(MEASURES, ",", |at| values(at)[year].to_string());
            format!("a,{},{values}", 2020 + year)
        });
        let flags = "--id D=G,TIME_PERIOD";
        let found = query(&scratch, &text, flags);
        assert_eq!(sorted_rows(&found), Vec::from_iter(expected));
        let plan = analysis(&scratch, &format!("R <- {text};"), flags);
        assert_eq!(plan.matches("window ").count(), 1);
    }
}

#[test]
fn each_call_of_a_shared_window_keeps_its_own_errors() {
    let large = i64::MAX;
    let scratch = table("K", 2, 2, |key| format!("{key},1,{large}"));
    let calc = "D[calc X := sum(M0 over (partition except all)),\nY := sum(M1 over (partition except all))]";
    let line = words("--data . --id D=K --type D=M1:Integer");
    scratch
        .run(&[vec!["query", calc], line].concat())
        .fails(6, &[":2:6"]);
    let kept = query(
        &scratch,
        &format!("{calc}[keep X]"),
        "--id D=K --type D=M1:Integer",
    );
    assert_eq!(sorted_rows(&kept), ["0,2", "1,2"]);
}

#[test]
fn a_window_may_read_another_through_a_parameter() {
    let scratch = table("K", 1, 3, |key| format!("{key},{}", key + 1));
    let text =
        "define operator total (x integer) is sum(x over (partition except all)) end operator;
        D[calc X := total(max(M0 over (partition except all)))][keep X]";
    let found = query(&scratch, text, "--id D=K --type D=M0:Integer");
    assert_eq!(sorted_rows(&found), ["0,9", "1,9", "2,9"]);
}

#[test]
fn wide_rows_and_long_texts_come_in_short_batches() {
    let scratch = Scratch::with(&[]);
    let names: Vec<String> = (0..500).map(|measure| format!("M{measure}")).collect();
    let values = integers(0..4000);
    let columns: Vec<_> = names.iter().map(|name| (&**name, values.clone())).collect();
    write_parquet(&scratch.path("wide.parquet"), &columns, 4000);
    let (all, most) = batch_rows(&scratch, "wide.parquet", &["M0"], "D");
    assert!(all == 4000 && most * 500 * 8 <= 8 << 20, "{all} {most}");

    let texts = (0..200).map(|row| format!("{row}{}", "x".repeat(100_000)));
    let texts: ArrayRef = Arc::new(StringArray::from_iter_values(texts));
    let columns = [("K", integers(0..200)), ("TEXT", texts)];
    write_parquet(&scratch.path("long.parquet"), &columns, 200);
    let (all, most) = batch_rows(&scratch, "long.parquet", &["K"], "D");
    assert!(all == 200 && most * 100_000 <= 8 << 20, "{all} {most}");

    let joined = "R <- count(D[calc L := lag(TEXT, 1 over (partition by K order by TEXT))][filter isnull(L)]);";
    let texts = (0..1100).map(|row| format!("{row}{}", "x".repeat(100_000)));
    let texts: ArrayRef = Arc::new(StringArray::from_iter_values(texts));
    let keys = integers((0..1100).map(|row| row * 7 % 1100));
    let scratch = Scratch::with(&[]);
    write_parquet(
        &scratch.path("D.parquet"),
        &[("K", keys), ("TEXT", texts)],
        1100,
    );
    let plan = analysis(&scratch, joined, "--id D=K");
    assert!(plan.contains("window hashed into"), "{plan}");
}

#[test]
fn a_sparse_pivot_comes_in_short_batches() {
    let scratch = table("K,C", 1, 5000, |key| format!("{key},c{},{key}", key % 1000));
    let (all, most) = batch_rows(&scratch, "D.csv", &["K", "C"], "D[pivot C, M0]");
    assert!(all == 5000 && most * 1000 * 8 <= 8 << 20, "{all} {most}");
}

#[test]
fn a_pivot_of_an_unpivot_fits_a_small_limit() {
    let scratch = table("K", 100, 500, |key| {
        format!("{key},{}", list(100, ",", |at| (key * at).to_string()))
    });
    let text = "D[unpivot C, V][pivot C, V][aggr N := count(), A := sum(M1), B := sum(M99)]";
    let found = query(
        &scratch,
        text,
        "--id D=K --memory-limit 1M --x-part-rows 1000",
    );
    let total = 499 * 500 / 2;
    assert_eq!(sorted_rows(&found), [format!("500,{total},{}", 99 * total)]);
}

#[test]
fn only_the_strings_of_a_csv_file_count_as_its_texts() {
    let plans = |key: &str| {
        let values = list(300, ",", |_| "1234567.125".into());
        let scratch = table("K", 300, 100, |row| format!("{key}{row},{values}"));
        analysis(&scratch, "R <- D[unpivot C, V][pivot C, V];", "--id D=K")
    };
    // The 30,000 points fit one part, unless each has a long key.
    let (short, long) = (plans("k"), plans(&"k".repeat(4000)));
    assert!(short.contains("window in one part"), "{short}");
    assert!(long.contains("window hashed"), "{long}");
}

/// Series of one point in 1900 and one in 1999, whose rows are not next to each other.
fn sparse_series(count: usize) -> Scratch {
    table("K,TIME_PERIOD", 1, 2 * count, |row| {
        let period = ["1999M12", "1900M1"][row / count];
        format!("{},{period},{}", row % count, row % count)
    })
}

#[test]
fn a_fill_gives_a_few_series_at_a_time() {
    let scratch = sparse_series(100);
    let keys = ["K", "TIME_PERIOD"];
    let (all, most) = batch_rows(&scratch, "D.csv", &keys, "fill_time_series(D, all)");
    assert!(all == 120_000 && most <= 1 << 15, "{all} {most}");
    for extent in ["all", "single"] {
        let text =
            format!("fill_time_series(D, {extent})[aggr N := count(), S := sum(M0) group by K]");
        let flags = "--id D=K,TIME_PERIOD --memory-limit 1M --x-part-rows 1000";
        let found = query(&scratch, &text, flags);
        let mut expected = Vec::from_iter((0..100).map(|key| format!("{key},1200,{}", 2 * key)));
        expected.sort_unstable();
        assert_eq!(sorted_rows(&found), expected);
    }
}

#[test]
fn a_window_splits_a_part_that_a_fill_has_made_large() {
    let scratch = sparse_series(50);
    let text = r#"flow_to_stock(nvl(fill_time_series(D, all), 1))[filter TIME_PERIOD = "1999M12"]"#;
    let flags = "--id D=K,TIME_PERIOD --memory-limit 1M --x-part-rows 2000";
    let mut expected =
        Vec::from_iter((0..50).map(|key| format!("{key},1999M12,{}", 2 * key + 1198)));
    expected.sort_unstable();
    assert_eq!(sorted_rows(&query(&scratch, text, flags)), expected);
    let plan = analysis(&scratch, &format!("R <- {text};"), flags);
    assert!(plan.contains("a large part of a window"), "{plan}");
}

#[test]
fn many_rules_that_all_fail_come_in_short_batches() {
    // Only the last tenth of the points fail, so the first pieces tell nothing of the later ones.
    let scratch = table("K", 1, 10_000, |key| {
        format!("{key},{}", 1000 * usize::from(key < 9000))
    });
    let rules = list(400, ";", |rule| format!("M0 > {rule}"));
    let text = format!(
        "define datapoint ruleset rules (variable M0) is {rules} end datapoint ruleset; check_datapoint(D, rules)"
    );
    let (all, most) = batch_rows(&scratch, "D.csv", &["K"], &text);
    assert!(all == 400_000 && most <= 1 << 15, "{all} {most}");
}

#[test]
fn a_hierarchy_over_many_sparse_groups_loses_no_point() {
    let scratch = table("K,C", 1, 600, |key| format!("{key},L{},{key}", key % 50));
    let rules = list(50, ";", |rule| {
        format!("T{rule} = L{rule} + L{}", (rule + 1) % 50)
    });
    let text = format!(
        "define hierarchical ruleset h (variable rule C) is {rules} end hierarchical ruleset;
        hierarchy(D, h rule C always_zero)[aggr N := count(), S := sum(M0)]"
    );
    let found = query(&scratch, &text, "--id D=K,C --x-part-rows 1000");
    assert_eq!(sorted_rows(&found), [format!("30000,{}", 599 * 600)]);
}

#[test]
fn stages_side_by_side_give_the_error_of_the_first() {
    // The first statement fails only at its last point, and the others at once.
    let scratch = table("K", 1, 20_000, |key| format!("{key},{}", 19_999 - key));
    scratch.write("E.csv", "K,M0\n1,-1\n");
    scratch.write("s.vtl", "A <- 1 / D; B <- sqrt(E); C <- ln(E);");
    for threads in [1, 2, 8] {
        let line = format!("run s.vtl --data . --id D=K --id E=K --out out --threads {threads}");
        let ran = scratch.run(&words(&line));
        ran.fails(6, &["19999"]);
        assert_eq!(ran.stderr.matches("error[").count(), 1);
        assert!(!scratch.path("out/B.parquet").exists());
    }
}

#[test]
fn stages_side_by_side_give_each_result_its_own_rows() {
    let scratch = table("K", 1, 3, |key| format!("{key},{key}"));
    let script = list(20, "\n", |at| {
        format!(
            "s{at} := sum(D * {at} group by K); top{at} := max(s{at}#M0); R{at} <- s{at} + top{at};"
        )
    });
    scratch.write("s.vtl", script);
    let line = "run s.vtl --data D=D.csv --id D=K --out out --format csv --threads 4";
    scratch.run(&words(line)).succeeds();
    for at in 0..20 {
        let expected = [0, 1, 2].map(|key| format!("{key},{}", (key + 2) * at));
        assert_eq!(
            sorted_rows(&scratch.read(&format!("out/R{at}.csv"))),
            expected
        );
    }
}

#[cfg(target_os = "linux")]
#[test]
fn many_threads_run_in_a_limited_address_space() {
    let scratch = table("K", 1, 1, |_| "a,1".into());
    let line = "query D*2 --data . --id D=K --format csv --threads 64 --memory-limit 64G";
    let script = r#"ulimit -v 8388608 && exec "$0" "$@""#;
    let found = crate::machine::through(&scratch, "sh", script, &words(line)).succeeds();
    assert_eq!(sorted_rows(&found), ["a,2"]);
}
