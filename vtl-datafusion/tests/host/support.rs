use arrow::array::RecordBatch;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::prelude::{SessionConfig, SessionContext};
use vtl_datafusion::{Dataset, Result, Vtl};

/// A session on which these statements have run.
pub async fn session(statements: &[&str]) -> SessionContext {
    let context = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(3));
    for statement in statements {
        context.sql(statement).await.unwrap();
    }
    context
}

/// On the session's own operators, and on ours.
pub fn both_ways(context: &SessionContext) -> [Vtl; 2] {
    [Vtl::new(context), Vtl::new(context).with_fast_operators()]
}

/// Adds a query's rows as a data set.
pub async fn add(
    vtl: &Vtl,
    context: &SessionContext,
    name: &str,
    query: &str,
    identifiers: &[&str],
) {
    vtl.add_dataset(
        name,
        Dataset::new(
            context.sql(query).await.unwrap(),
            identifiers.iter().copied(),
        ),
    )
    .unwrap();
}

/// Each row's cells with commas between them, sorted.
pub fn lines(batches: &[RecordBatch]) -> Vec<String> {
    let (options, mut lines) = (FormatOptions::new().with_null("null"), Vec::new());
    for batch in batches {
        let columns: Vec<_> = batch
            .columns()
            .iter()
            .map(|column| ArrayFormatter::try_new(column, &options).unwrap())
            .collect();
        let line = |row| {
            Vec::from_iter(columns.iter().map(|column| column.value(row).to_string())).join(",")
        };
        lines.extend((0..batch.num_rows()).map(line));
    }
    lines.sort();
    lines
}

/// The rows of a script's result `R`.
pub async fn result(vtl: &Vtl, script: &str) -> Result<Vec<String>> {
    Ok(lines(
        &vtl.compile(script)?.dataframe("R").await?.collect().await?,
    ))
}

pub async fn select(context: &SessionContext, query: &str) -> Result<Vec<String>> {
    Ok(lines(&context.sql(query).await?.collect().await?))
}

/// Registers a script's result `R` as the table `r`.
pub async fn register(vtl: &Vtl, context: &SessionContext, script: &str) {
    context.deregister_table("r").unwrap();
    context
        .register_table(
            "r",
            vtl.compile(script)
                .unwrap()
                .dataframe("R")
                .await
                .unwrap()
                .into_view(),
        )
        .unwrap();
}

/// Asserts the code of the first diagnostic, and that the error's text has this part.
#[track_caller]
pub fn assert_fails<T: std::fmt::Debug>(outcome: Result<T>, code: &str, part: &str) {
    let error = outcome.unwrap_err();
    assert_eq!(
        error.diagnostics().first().map(|first| first.code().id),
        Some(code),
        "{error}"
    );
    assert!(error.to_string().contains(part), "no {part:?} in: {error}");
}
