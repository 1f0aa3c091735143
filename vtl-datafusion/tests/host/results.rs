//! Results as lazy frames and as streams.

use futures::TryStreamExt;
use vtl_datafusion::{PeriodStyle, Scripts, Vtl};

use crate::support::{add, assert_fails, both_ways, lines, register, result, select, session};

const TABLE: &str = "CREATE TABLE t (k TEXT, x DECIMAL(6, 2)) AS VALUES ('a', 1.5), ('b', 4)";

#[tokio::test]
async fn a_frame_reads_the_rows_that_are_there_when_it_runs() {
    for way in 0..2 {
        let context = session(&[TABLE]).await;
        let vtl = &both_ways(&context)[way];
        add(vtl, &context, "A", "SELECT * FROM t", &["k"]).await;
        register(vtl, &context, "top := max(A)#x; R <- top * 2 - A;").await;
        assert_eq!(
            select(&context, "SELECT * FROM r").await.unwrap(),
            ["a,6.50", "b,4.00"]
        );
        select(&context, "INSERT INTO t VALUES ('c', 9999.99)")
            .await
            .unwrap();
        assert_eq!(
            select(&context, "SELECT * FROM r").await.unwrap(),
            ["a,19998.48", "b,19995.98", "c,9999.99"]
        );
    }
}

#[tokio::test]
async fn sql_and_vtl_read_each_other() {
    let context = session(&[TABLE]).await;
    for vtl in both_ways(&context) {
        add(&vtl, &context, "A", "SELECT * FROM t", &["k"]).await;
        register(&vtl, &context, "R <- A * 10;").await;
        add(
            &vtl,
            &context,
            "B",
            "SELECT r.k, r.x + other.x AS x FROM r JOIN r AS other ON r.k <> other.k",
            &["k"],
        )
        .await;
        assert_eq!(
            result(&vtl, "R <- B - A;").await.unwrap(),
            ["a,53.50", "b,51.00"]
        );
    }
}

#[tokio::test]
async fn a_pivot_gets_its_columns_when_its_frame_is_asked_for() {
    let context = session(&[TABLE]).await;
    let vtl = Vtl::new(&context);
    add(&vtl, &context, "A", "SELECT 1 AS n, * FROM t", &["n", "k"]).await;
    let compiled = vtl.compile("R <- A[pivot k, x][calc c := a + b];").unwrap();
    assert_eq!(compiled.structure("R"), None);
    assert_eq!(
        lines(
            &compiled
                .dataframe("R")
                .await
                .unwrap()
                .collect()
                .await
                .unwrap()
        ),
        ["1,1.50,4.00,5.50"]
    );
    assert_fails(
        result(&vtl, "R <- A[pivot k, x][calc c := z];").await,
        "E402",
        "`z`",
    );
    assert_fails(compiled.dataframe("Q").await, "E401", "the results are R");
}

#[tokio::test]
async fn a_guard_holds_under_the_optimizer_of_the_host() {
    let context = session(&[]).await;
    for vtl in both_ways(&context) {
        add(
            &vtl,
            &context,
            "A",
            "SELECT value AS k, value AS x FROM range(3)",
            &["k"],
        )
        .await;
        register(
            &vtl,
            &context,
            "R <- A[filter x <> 0][calc y := 4 / x][filter y > 1];",
        )
        .await;
        assert_eq!(
            select(&context, "SELECT k FROM r WHERE y < 3")
                .await
                .unwrap(),
            ["2"]
        );
        assert_fails(
            result(&vtl, "R <- 4 / A;").await,
            "E601",
            "at the point k = 0",
        );
    }
}

#[tokio::test]
async fn a_run_gives_several_results_of_several_scripts() {
    let context = session(&[]).await;
    let vtl = Vtl::new(&context)
        .with_period_style(PeriodStyle::Sdmx)
        .with_doubles();
    add(
        &vtl,
        &context,
        "A",
        "SELECT '2020Q4' AS time_period, 0.5::decimal(2, 1) AS x",
        &["time_period"],
    )
    .await;
    let compiled = vtl.compile(Scripts::new([
        ("a.vtl", "R <- timeshift(n, 1); s <- max(n)#x;"),
        ("b.vtl", "n := A * 4;"),
    ]));
    let compiled = compiled.unwrap();
    let (mut run, mut found) = (
        compiled.run(compiled.persistent_names()).await.unwrap(),
        Vec::new(),
    );
    while let Some(computed) = run.next().await.unwrap() {
        let about = format!("{} {}", computed.name(), computed.is_scalar());
        found.push((
            about,
            lines(
                &computed
                    .into_stream()
                    .unwrap()
                    .try_collect::<Vec<_>>()
                    .await
                    .unwrap(),
            ),
        ));
    }
    found.sort();
    assert_eq!(
        found,
        [
            ("R false".into(), vec!["2021-Q1,2.0".to_owned()]),
            ("s true".into(), vec!["2.0".into()])
        ]
    );
    assert_fails(
        vtl.compile(Scripts::new([("a.vtl", "R <- 1;"), ("b.vtl", "\nQ <- ;")])),
        "E301",
        "b.vtl:2:6",
    );
}

/// Test threads have the usual small stack.
#[tokio::test(flavor = "multi_thread")]
async fn long_and_deep_scripts_run_or_are_refused() {
    let context = session(&[]).await;
    let steps: String = (0..300)
        .map(|step| format!("s{} := s{step}[filter x > 0][calc x := x + 1];", step + 1))
        .collect();
    let guarded = |terms: usize| {
        format!(
            "R <- A[calc x := if x > 0 then x{} else 0];",
            " + x".repeat(terms - 1)
        )
    };
    for vtl in both_ways(&context) {
        add(&vtl, &context, "s0", "SELECT 1 AS k, 1 AS x", &["k"]).await;
        add(
            &vtl,
            &context,
            "A",
            "SELECT value AS k, 1 AS x FROM range(1)",
            &["k"],
        )
        .await;
        assert_eq!(
            result(&vtl, &format!("{steps} R <- s300;")).await.unwrap(),
            ["1,301"]
        );
        let nested = format!("R <- {}A{};", "abs(".repeat(450), ")".repeat(450));
        assert_eq!(result(&vtl, &nested).await.unwrap(), ["0,1"]);
        assert_eq!(
            result(
                &vtl,
                &format!("R <- A[calc x := x{}];", " + x".repeat(1999))
            )
            .await
            .unwrap(),
            ["0,2000"]
        );
        assert_eq!(result(&vtl, &guarded(190)).await.unwrap(), ["0,190"]);
        assert_fails(
            result(&vtl, &guarded(5000)).await,
            "E418",
            "over 200 operations",
        );
    }
}
