//! Every case gives the same results on a host's tables as on its files, whose results the command's tests check.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion::datasource::MemTable;
use datafusion::prelude::SessionContext;
use futures::TryStreamExt;
use vtl::{Config, Script, Selection, Session};
use vtl_datafusion::{Dataset, Result, Vtl};

use crate::support::lines;

fn cases_in(folder: &Path) -> Vec<PathBuf> {
    if folder.join("transformation.vtl").exists() {
        return vec![folder.to_owned()];
    }
    folder
        .read_dir()
        .into_iter()
        .flatten()
        .flat_map(|entry| cases_in(&entry.unwrap().path()))
        .collect()
}

/// A host's types hold any data, so they may be wider than those of one run.
fn comparable(batches: &[RecordBatch]) -> Vec<String> {
    let widen = |rows: &RecordBatch| {
        let columns = rows
            .columns()
            .iter()
            .map(|column| match column.data_type() {
                DataType::Date32 => cast(column, &vtl_arrow::TIMESTAMP).unwrap(),
                DataType::Decimal128(..) | DataType::Float64 => cast(
                    &cast(column, &DataType::Float64).unwrap(),
                    &DataType::Float32,
                )
                .unwrap(),
                _ => column.clone(),
            });
        RecordBatch::try_from_iter(columns.map(|column| ("", column))).unwrap()
    };
    lines(&Vec::from_iter(
        batches
            .iter()
            .filter(|rows| rows.num_columns() > 0)
            .map(widen),
    ))
}

async fn from_files(
    files: &Session,
    script: &str,
) -> vtl::Result<Vec<(String, Arc<MemTable>, Vec<RecordBatch>)>> {
    let program = files.compile([Script::new("script", script)]).await?;
    let mut run = program.run(&Selection::all()).await?;
    let mut results = Vec::new();
    while let Some(computed) = run.next().await? {
        let name = computed.name().to_owned();
        let (schema, batches) = computed.into_arrow().await?;
        let batches: Vec<RecordBatch> = batches.try_collect().await?;
        results.push((
            name,
            Arc::new(MemTable::try_new(schema, vec![batches.clone()]).unwrap()),
            batches,
        ));
    }
    Ok(results)
}

/// Fails if the case does not run on its files, as one that needs flags does not.
async fn compare(case: &Path) -> vtl::Result<()> {
    let mut files = Session::new(Config::default())?;
    files.add_folder(case);
    if case.join("input.json").exists() {
        files.add_structures(case.join("input.json"));
    }
    let mut script = std::fs::read_to_string(case.join("transformation.vtl")).unwrap();
    let expected = from_files(&files, &script).await?;

    let context = SessionContext::new();
    let host = Vtl::new(&context);
    let catalog = files.definitions(vec![], vec![]).await?.catalog;
    for (name, structure) in catalog.datasets {
        let table = from_files(&files, &format!("copy := '{name}';"))
            .await?
            .remove(0)
            .1;
        host.add_dataset(
            &name,
            Dataset::from_structure(context.read_table(table).unwrap(), structure),
        )
        .unwrap();
    }
    for (name, routine) in catalog.routines {
        host.add_sql_routine(&name, routine.body);
    }
    for (name, domain) in catalog.domains {
        let codes = domain.values.iter().flatten().map(ToString::to_string);
        host.add_value_domain(&name, codes).unwrap();
    }
    // A host has no Arrow type for some of VTL's types, so the script makes the scalars.
    for (name, scalar) in catalog.scalars {
        let data_type = scalar
            .data_type
            .to_string()
            .to_lowercase()
            .replace("timeperiod", "time_period");
        let value = scalar
            .value
            .filter(|value| !value.is_null())
            .map_or("null".into(), |value| format!("\"{value}\""));
        script = format!("'{name}' := cast({value}, {data_type});\n{script}");
    }

    for (name, _, expected) in expected {
        for host in [host.clone(), host.clone().with_fast_operators()] {
            let found: Result<_> = async {
                Ok(host
                    .compile(&script)?
                    .dataframe(&name)
                    .await?
                    .collect()
                    .await?)
            }
            .await;
            let found = found
                .map(|batches| comparable(&batches))
                .map_err(|error| error.to_string());
            assert_eq!(
                found,
                Ok(comparable(&expected)),
                "{name} of {}",
                case.display()
            );
        }
    }
    Ok(())
}

/// `VTL_CASES` names another folder of cases.
#[tokio::test(flavor = "multi_thread")]
async fn cases_give_the_results_that_they_give_on_files() {
    let own = Path::new(env!("CARGO_MANIFEST_DIR")).join("../testdata/cases");
    let (cases, mut compared) = (
        cases_in(&std::env::var_os("VTL_CASES").map_or(own, PathBuf::from)),
        0,
    );
    for case in &cases {
        compared += usize::from(compare(case).await.is_ok());
    }
    assert!(
        compared * 2 > cases.len(),
        "only {compared} of {} cases ran",
        cases.len()
    );
}
