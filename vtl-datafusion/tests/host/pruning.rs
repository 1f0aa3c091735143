//! A host's filter or projection on a result reaches the scan below it.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::file::properties::WriterProperties;
use datafusion::physical_plan::collect;
use datafusion::prelude::{ParquetReadOptions, SessionContext};
use vtl_datafusion::{Dataset, Vtl};

use crate::support::{add, both_ways, lines, register, select, session};

/// A row group for each area, in which `x` is `n` times the factor.
fn write(path: &Path, areas: &[&str], factor: i64) {
    let numbers = || areas.iter().flat_map(|_| 0..100);
    let columns: [(&str, ArrayRef); 3] = [
        (
            "area",
            Arc::new(StringArray::from_iter_values(
                areas.iter().flat_map(|area| [area; 100]),
            )),
        ),
        ("n", Arc::new(Int64Array::from_iter_values(numbers()))),
        (
            "x",
            Arc::new(Int64Array::from_iter_values(numbers().map(|n| n * factor))),
        ),
    ];
    let rows = RecordBatch::try_from_iter(columns).unwrap();
    let properties = WriterProperties::builder()
        .set_max_row_group_row_count(Some(100))
        .build();
    let mut writer =
        ArrowWriter::try_new(File::create(path).unwrap(), rows.schema(), Some(properties)).unwrap();
    writer.write(&rows).unwrap();
    writer.close().unwrap();
}

async fn add_parquet(vtl: &Vtl, context: &SessionContext, name: &str, path: &Path) {
    let frame = context
        .read_parquet(path.to_str().unwrap(), ParquetReadOptions::default())
        .await
        .unwrap();
    vtl.add_dataset(name, Dataset::new(frame, ["area", "n"]))
        .unwrap();
}

/// A query's rows, and how many each of its Parquet scans gave.
async fn with_rows_scanned(context: &SessionContext, query: &str) -> (Vec<String>, Vec<usize>) {
    let plan = context
        .sql(query)
        .await
        .unwrap()
        .create_physical_plan()
        .await
        .unwrap();
    let (rows, mut scanned) = (
        lines(&collect(plan.clone(), context.task_ctx()).await.unwrap()),
        Vec::new(),
    );
    plan.apply(|node| {
        scanned.extend(
            node.metrics()
                .filter(|_| node.name() == "DataSourceExec")
                .and_then(|all| all.output_rows()),
        );
        Ok(TreeNodeRecursion::Continue)
    })
    .unwrap();
    (rows, scanned)
}

#[tokio::test]
async fn a_filter_prunes_the_row_groups_of_both_sides_of_a_join() {
    let (folder, context) = (tempfile::tempdir().unwrap(), session(&[]).await);
    let vtl = Vtl::new(&context);
    for (name, factor) in [("A", 5), ("B", 2)] {
        let path = folder.path().join(format!("{name}.parquet"));
        write(&path, &["BE", "DE", "NL", "PT"], factor);
        add_parquet(&vtl, &context, name, &path).await;
    }
    register(&vtl, &context, "R <- A - B;").await;
    let sum = async |filter: &str| {
        with_rows_scanned(&context, &format!("SELECT sum(x) FROM r {filter}")).await
    };
    // 3 * (0 + 1 + … + 99) for each area.
    assert_eq!(sum("").await, (vec!["59400".into()], vec![400, 400]));
    assert_eq!(
        sum("WHERE area = 'NL'").await,
        (vec!["14850".into()], vec![100, 100])
    );
    assert_eq!(
        sum("WHERE area IN ('BE', 'PT', 'XX', 'YY') AND n < 2").await,
        (vec!["6".into()], vec![200, 200])
    );
    assert_eq!(
        sum("WHERE area > 'DE' OR n = 1").await,
        (vec!["29706".into()], vec![400, 400])
    );
}

#[tokio::test]
async fn a_pruned_file_is_not_read_whatever_the_script_and_the_operators() {
    let (folder, context) = (tempfile::tempdir().unwrap(), session(&[]).await);
    ["NL", "PT"]
        .iter()
        .for_each(|area| write(&folder.path().join(format!("{area}.parquet")), &[area], 1));
    let ways = both_ways(&context);
    for vtl in &ways {
        add_parquet(vtl, &context, "A", folder.path()).await;
    }
    // Its footer stays sound.
    let mut damaged = std::fs::read(folder.path().join("PT.parquet")).unwrap();
    damaged[4..400].fill(0xff);
    std::fs::write(folder.path().join("PT.parquet"), damaged).unwrap();

    let shared = "totals := sum(A group by area); R <- totals + totals[filter x > 0];";
    for vtl in &ways {
        for (script, sum) in [
            ("R <- A * 2;", "9900"),
            (shared, "9900"),
            ("R <- max(A over (partition by area));", "9900"),
        ] {
            register(vtl, &context, script).await;
            assert_eq!(
                select(&context, "SELECT sum(x) FROM r WHERE area = 'NL'")
                    .await
                    .unwrap(),
                [sum],
                "{script}"
            );
            let error = select(&context, "SELECT sum(x) FROM r").await.unwrap_err();
            assert!(
                error.diagnostics().is_empty() && error.to_string().contains("Parquet"),
                "{error}"
            );
        }
    }
}

#[tokio::test]
async fn a_column_that_the_query_does_not_need_is_not_computed() {
    let context = session(&[]).await;
    for vtl in both_ways(&context) {
        add(
            &vtl,
            &context,
            "A",
            "SELECT value AS k, value AS x, 1 / (value - value) AS y FROM range(3)",
            &["k"],
        )
        .await;
        register(&vtl, &context, "R <- A + 1;").await;
        assert_eq!(
            select(&context, "SELECT x, k FROM r").await.unwrap(),
            ["1,0", "2,1", "3,2"]
        );
        assert_eq!(
            select(&context, "SELECT count(*) FROM r").await.unwrap(),
            ["3"]
        );
        assert!(
            select(&context, "SELECT y FROM r")
                .await
                .unwrap_err()
                .to_string()
                .contains("Divide by zero")
        );
    }
}

#[tokio::test]
async fn a_filter_does_not_thin_the_groups_or_series_below_it() {
    let context = session(&[]).await;
    let months = "SELECT '2020M' || value AS time_period, 1 AS x FROM range(1, 13)";
    for vtl in both_ways(&context) {
        add(&vtl, &context, "A", months, &["time_period"]).await;
        register(&vtl, &context, "R <- flow_to_stock(A);").await;
        assert_eq!(
            select(&context, "SELECT x FROM r WHERE time_period = '2020M3'")
                .await
                .unwrap(),
            ["3"]
        );
        register(&vtl, &context, "R <- A;").await;
        // As text, October to December come before February.
        assert_eq!(
            select(
                &context,
                "SELECT count(*) FROM r WHERE time_period < '2020M2'"
            )
            .await
            .unwrap(),
            ["4"]
        );
    }
}
