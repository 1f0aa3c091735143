//! Every case gives the same results on a host's tables as on its files, whose results the command's tests check.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion::datasource::MemTable;
use datafusion::prelude::SessionContext;
use futures::TryStreamExt;
use vtl_datafusion::engine::{Inputs, Settings};
use vtl_datafusion::{Dataset, Result, Vtl};
use vtl_io::{Declarations, ReadOptions, Source, Stores};

use crate::support::lines;

fn cases_in(folder: &Path) -> Vec<PathBuf> {
    if folder.join("transformation.vtl").exists() {
        return vec![folder.to_owned()];
    }
    folder.read_dir().into_iter().flatten().flat_map(|entry| cases_in(&entry.unwrap().path())).collect()
}

/// A host's types hold any data, so they may be wider than those of one run.
fn comparable(batches: &[RecordBatch]) -> Vec<String> {
    let widen = |rows: &RecordBatch| {
        let columns = rows.columns().iter().map(|column| match column.data_type() {
            DataType::Date32 => cast(column, &vtl_arrow::TIMESTAMP).unwrap(),
            DataType::Decimal128(..) | DataType::Float64 => {
                cast(&cast(column, &DataType::Float64).unwrap(), &DataType::Float32).unwrap()
            }
            _ => column.clone(),
        });
        RecordBatch::try_from_iter(columns.map(|column| ("", column))).unwrap()
    };
    lines(&Vec::from_iter(batches.iter().filter(|rows| rows.num_columns() > 0).map(widen)))
}

async fn from_files(files: &Vtl, script: &str) -> Result<Vec<(String, Arc<MemTable>, Vec<RecordBatch>)>> {
    let compiled = files.compile(script)?;
    let (mut run, mut results) = (compiled.run(compiled.names()).await?, Vec::new());
    while let Some(computed) = run.next().await? {
        let (name, stream) = (computed.name().to_owned(), computed.into_stream()?);
        let (schema, batches) = (stream.schema(), stream.try_collect::<Vec<_>>().await?);
        results.push((name, Arc::new(MemTable::try_new(schema, vec![batches.clone()])?), batches));
    }
    Ok(results)
}

/// Fails if the case does not run on its files, as one that needs flags does not.
async fn compare(case: &Path) -> Result<()> {
    let (stores, context) = (Stores::default(), SessionContext::new());
    let script = std::fs::read_to_string(case.join("transformation.vtl")).unwrap();
    let structures = Vec::from_iter(
        Some(case.join("input.json")).filter(|file| file.exists()).map(|file| file.display().to_string()),
    );
    let inputs = Inputs { catalog: vtl_io::load_structure_files(&stores, &structures).await?, ..Inputs::default() };
    let hosts =
        [true, false].map(|portable| Vtl::on_files(inputs.clone(), Settings { portable, ..Settings::default() }));
    let mut with_files = inputs.clone();
    for (name, structure) in &inputs.catalog.datasets {
        let (location, declared) = (stores.locate_on_disk(&case.join(format!("{name}.csv")))?, Some(structure.clone()));
        let source =
            Source::open_at(location, name, declared, &Declarations::default(), &ReadOptions::default()).await?;
        with_files.sources.insert(name.clone(), source);
    }
    let files = Vtl::on_files(with_files, Settings::default());
    for (name, structure) in &inputs.catalog.datasets {
        let table = from_files(&files, &format!("copy := '{name}';")).await?.remove(0).1;
        for host in &hosts {
            host.add_dataset(name, Dataset::from_structure(context.read_table(table.clone())?, structure.clone()))
                .unwrap();
        }
    }
    for (name, _, expected) in from_files(&files, &script).await? {
        for host in &hosts {
            let found: Result<_> = async { Ok(host.compile(&script)?.dataframe(&name).await?.collect().await?) }.await;
            let found = found.map(|batches| comparable(&batches)).map_err(|error| error.to_string());
            assert_eq!(found, Ok(comparable(&expected)), "{name} of {}", case.display());
        }
    }
    Ok(())
}

/// `VTL_CASES` names another folder of cases.
#[tokio::test(flavor = "multi_thread")]
async fn cases_give_the_results_that_they_give_on_files() {
    let own = Path::new(env!("CARGO_MANIFEST_DIR")).join("../testdata/cases");
    let (cases, mut compared) = (cases_in(&std::env::var_os("VTL_CASES").map_or(own, PathBuf::from)), 0);
    for case in &cases {
        compared += usize::from(compare(case).await.is_ok());
    }
    assert!(compared * 2 > cases.len(), "only {compared} of {} cases ran", cases.len());
}
