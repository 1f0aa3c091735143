//! What the host keeps: its memory pool, its other sessions, and the end of the work that it drops.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use arrow::datatypes::DataType;
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use datafusion::prelude::{SessionConfig, SessionContext};
use tokio::runtime::Handle;
use vtl_datafusion::{Dataset, Vtl};

use crate::support::{add, assert_fails, both_ways, register, result, session};

#[tokio::test(flavor = "multi_thread")]
async fn sessions_run_side_by_side() {
    let run = |number: i64| async move {
        let context = session(&[]).await;
        let vtl = Vtl::new(&context);
        vtl.add_scalar("factor", number).unwrap();
        add(
            &vtl,
            &context,
            "A",
            &format!("SELECT value AS k, {number} AS x FROM range(1000)"),
            &["k"],
        )
        .await;
        result(&vtl, "R <- sum(A * factor);").await.unwrap()
    };
    let results = futures::future::try_join_all([1, 2, 3].map(|number| tokio::spawn(run(number))))
        .await
        .unwrap();
    assert_eq!(results, [["1000"], ["4000"], ["9000"]]);
}

#[tokio::test]
async fn the_check_of_keys_spills_if_the_host_allows_temporary_files() {
    let run = async |disk: DiskManagerMode, last_key: i64| {
        let environment = RuntimeEnvBuilder::new()
            .with_memory_limit(1 << 20, 1.0)
            .with_disk_manager_builder(DiskManagerBuilder::default().with_mode(disk))
            .build_arc()
            .unwrap();
        let config = SessionConfig::new().with_target_partitions(1);
        let context = SessionContext::new_with_config_rt(config, environment);
        let vtl = Vtl::new(&context).with_fast_operators();
        let key = format!("CASE value WHEN 99999 THEN {last_key} ELSE value END");
        let query = format!("SELECT {key} AS k, 1 AS x FROM range(100000)");
        add(&vtl, &context, "A", &query, &["k"]).await;
        result(&vtl, "R <- sum(A);").await
    };
    // The first key was seen while the pool had room, and the second after that.
    for key in [17, 90_000] {
        let outcome = run(DiskManagerMode::OsTmpDirectory, key).await;
        assert_fails(outcome, "E502", &format!("A has a repeated key: k = {key}"));
    }
    let outcome = run(DiskManagerMode::Disabled, -1).await;
    assert_fails(outcome, "E741", "no room to check the keys of A");
}

#[tokio::test]
async fn our_operators_spill_under_the_memory_pool_of_the_host() {
    let environment = RuntimeEnvBuilder::new()
        .with_memory_limit(1 << 20, 1.0)
        .build_arc()
        .unwrap();
    let context = SessionContext::new_with_config_rt(
        SessionConfig::new().with_target_partitions(1),
        environment,
    );
    let (vtl, query) = (
        Vtl::new(&context).with_fast_operators(),
        "SELECT value AS k, 1 AS x FROM range(150000)",
    );
    add(&vtl, &context, "A", query, &["k"]).await;
    assert_eq!(result(&vtl, "R <- sum(A);").await.unwrap(), ["150000"]);
    for name in ["A", "B"] {
        vtl.add_dataset(
            name,
            Dataset::new(context.sql(query).await.unwrap(), ["k"]).with_trusted_keys(),
        )
        .unwrap();
    }
    assert_eq!(result(&vtl, "R <- sum(A + B);").await.unwrap(), ["300000"]);
    assert_eq!(context.runtime_env().memory_pool.reserved(), 0);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn dropping_a_query_ends_its_tasks() {
    let (context, batches) = (session(&[]).await, Arc::new(AtomicUsize::new(0)));
    let counter = batches.clone();
    let counted = move |operands: &[ColumnarValue]| {
        counter.fetch_add(1, SeqCst);
        Ok(operands[0].clone())
    };
    context.register_udf(create_udf(
        "counted",
        vec![DataType::Int64],
        DataType::Int64,
        Volatility::Volatile,
        Arc::new(counted),
    ));
    for vtl in both_ways(&context) {
        add(
            &vtl,
            &context,
            "A",
            "SELECT counted(value) AS k, 1 AS x FROM range(1000000000000)",
            &["k"],
        )
        .await;
        batches.store(0, SeqCst);
        let frame = vtl
            .compile("R <- A / sum(A)#x;")
            .unwrap()
            .dataframe("R")
            .await
            .unwrap();
        assert_eq!(batches.load(SeqCst), 0);
        let pause = || tokio::time::sleep(std::time::Duration::from_millis(5));
        tokio::select! {
            outcome = frame.collect() => panic!("an endless query has ended: {outcome:?}"),
            () = async { while batches.load(SeqCst) < 10 { pause().await } } => {}
        }
        for _ in 0..10_000 {
            if Handle::current().metrics().num_alive_tasks() > 0 {
                pause().await;
            }
        }
        assert_eq!(Handle::current().metrics().num_alive_tasks(), 0);
        assert_eq!(context.runtime_env().memory_pool.reserved(), 0);
    }
}

#[tokio::test]
async fn a_registered_result_does_not_keep_its_session_alive() {
    let context = session(&[]).await;
    let vtl = Vtl::new(&context);
    vtl.register_table_function();
    add(&vtl, &context, "A", "SELECT 1 AS k, 2 AS x", &["k"]).await;
    register(&vtl, &context, "R <- A;").await;
    let environment = Arc::downgrade(&context.runtime_env());
    drop((vtl, context));
    assert!(environment.upgrade().is_none());
}
