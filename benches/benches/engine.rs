//! Parsing and analysis, each family of operators, reading and writing. `VTL_BENCH_ROWS` sets the size of the data.

use std::path::{Path, PathBuf};

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use datafusion::prelude::{DataFrame, SessionContext};
use futures::TryStreamExt;
use tokio::runtime::Runtime;
use vtl_datafusion::engine::{Inputs, Settings};
use vtl_datafusion::{Dataset, Scripts, Vtl};
use vtl_io::{DataFolder, Declarations, OutputFormat, ReadOptions, Source, Stores};
use vtl_model::Diagnostic;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

async fn inputs(data: &Path, text: &str) -> Result<Inputs, Diagnostic> {
    let (folder, mut inputs) =
        (DataFolder::open(&Stores::default(), &data.to_string_lossy()).await?, Inputs::default());
    for name in folder.names().filter(|name| text.contains(name)) {
        let location = folder.find(name)?.expect("the folder lists it");
        let source = Source::open_at(location, name, None, &Declarations::default(), &ReadOptions::default()).await?;
        inputs.catalog.datasets.insert(name.into(), source.structure().clone());
        inputs.sources.insert(name.into(), source);
    }
    Ok(inputs)
}

/// Runs a script's last statement, and writes its result if a format is given.
async fn run(data: &Path, text: &str, format: Option<OutputFormat>) -> Result<(), Diagnostic> {
    let compiled = Vtl::on_files(inputs(data, text).await?, Settings::default()).compile(text)?;
    let mut run = compiled.run(compiled.names().last()).await?;
    let (structure, mut rows) = run.next().await?.expect("one result was asked for").into_rows();
    let Some(format) = format else {
        while rows.batches.try_next().await?.is_some() {}
        return Ok(());
    };
    let folder = tempfile::tempdir().expect("there is a temporary folder");
    let output = vtl_benches::open(folder.path(), format).await?;
    output.write_dataset("R", &structure, rows.schema, rows.batches).await?;
    output.publish().await
}

fn prepare() -> (Runtime, PathBuf) {
    let runtime = Runtime::new().expect("threads start");
    let data = runtime.block_on(vtl_benches::data(vtl_benches::rows())).expect("the data is written");
    (runtime, data)
}

fn measure(criterion: &mut Criterion, name: &str, jobs: Vec<(String, String, Option<OutputFormat>)>) {
    let ((runtime, data), mut group) = (prepare(), criterion.benchmark_group(name));
    group
        .sample_size(10)
        .sampling_mode(SamplingMode::Flat)
        .throughput(Throughput::Elements(vtl_benches::rows() as u64));
    for (name, text, format) in jobs {
        group.bench_function(name, |bencher| {
            bencher.iter(|| runtime.block_on(run(&data, &text, format)).expect("the script runs"))
        });
    }
}

fn language(criterion: &mut Criterion) {
    let (runtime, data) = prepare();
    let step = |number: usize| {
        format!("s{} := s{number}[calc OBS_VALUE := nvl(OBS_VALUE, 0) + {number}][filter OBS_VALUE > 0];\n", number + 1)
    };
    let text = format!("s0 := CLAIMS;\n{}", (0..1000).map(step).collect::<String>());
    let vtl = Vtl::on_files(runtime.block_on(inputs(&data, &text)).expect("the inputs open"), Settings::default());
    let (scripts, mut group) = (Scripts::from(&text), criterion.benchmark_group("1000 statements"));
    group.bench_function("parse", |bencher| bencher.iter(|| Scripts::from(&text)));
    group.bench_function("analyze", |bencher| bencher.iter(|| vtl.compile(scripts.clone()).expect("it compiles")));
}

/// The name and the text of each script in `queries/`.
fn queries() -> Vec<(String, String)> {
    let entries = Path::new(env!("CARGO_MANIFEST_DIR")).join("queries").read_dir().expect("the queries are there");
    let mut paths: Vec<PathBuf> = entries
        .flatten()
        .map(|entry| entry.path())
        .filter(|path| path.extension().is_some_and(|extension| extension == "vtl"))
        .collect();
    paths.sort();
    let query = |path: PathBuf| {
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        (name, std::fs::read_to_string(path).expect("a query is text"))
    };
    paths.into_iter().map(query).collect()
}

/// Without writing the results.
fn operators(criterion: &mut Criterion) {
    measure(criterion, "operators", queries().into_iter().map(|(name, text)| (name, text, None)).collect());
}

/// The same as lazy frames of a host, which reads the Parquet files itself.
fn hosted(criterion: &mut Criterion) {
    let ((runtime, data), context, mut group) = (prepare(), SessionContext::new(), criterion.benchmark_group("hosted"));
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    let frame = async |vtl: &Vtl, text: &str| -> vtl_datafusion::Result<DataFrame> {
        for (name, structure) in inputs(&data, text).await?.catalog.datasets {
            let path = data.join(format!("{name}.parquet"));
            let frame = context.read_parquet(&*path.to_string_lossy(), Default::default()).await?;
            vtl.add_dataset(&name, Dataset::from_structure(frame, structure))?;
        }
        vtl.compile(text)?.dataframe("R").await
    };
    let drain = async |frame: DataFrame| frame.execute_stream().await?.try_for_each(async |_| Ok(())).await;
    for (name, text) in queries().into_iter().filter(|(_, text)| !text.contains("_CSV")) {
        for (way, vtl) in [("plain", Vtl::new(&context)), ("fast", Vtl::new(&context).with_fast_operators())] {
            let frame = runtime.block_on(frame(&vtl, &text)).expect("the script compiles");
            group.bench_function(format!("{name}/{way}"), |bencher| {
                bencher.iter(|| runtime.block_on(drain(frame.clone())).expect("the script runs"))
            });
        }
    }
}

fn files(criterion: &mut Criterion) {
    let jobs = [
        ("read Parquet", "CLAIMS", None),
        ("read CSV", "CLAIMS_CSV", None),
        ("copy to Parquet", "CLAIMS", Some(OutputFormat::Parquet)),
        ("copy to CSV", "CLAIMS", Some(OutputFormat::Csv)),
    ];
    measure(
        criterion,
        "files",
        jobs.map(|(name, input, format)| (name.into(), format!("R <- {input};"), format)).into(),
    );
}

criterion_group!(benches, language, operators, hosted, files);
criterion_main!(benches);
