//! Parsing and analysis, each family of operators, reading and writing. `VTL_BENCH_ROWS` sets the size of the data.

use std::path::{Path, PathBuf};

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use datafusion::prelude::{DataFrame, SessionContext};
use futures::TryStreamExt;
use tokio::runtime::Runtime;
use vtl::{Config, FileFormat, Output, Script, Selection, Session};
use vtl_datafusion::{Dataset, Scripts, Vtl};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn session(data: &Path) -> Session {
    let mut session = Session::new(Config::default()).expect("threads start");
    session.add_folder(data);
    session
}

/// Runs a script's result `R`, and writes it if a format is given.
async fn run(session: &Session, text: &str, format: Option<FileFormat>) -> vtl::Result<()> {
    let program = session.compile([Script::new("script", text)]).await?;
    let selection = Selection::only(["R"]);
    if let Some(format) = format {
        let folder = tempfile::tempdir().expect("there is a temporary folder");
        program
            .write(
                &selection,
                &Output {
                    format,
                    ..Output::to(folder.path())
                },
            )
            .await?;
    } else {
        program
            .run(&selection)
            .await?
            .next()
            .await?
            .expect("one result was asked for")
            .preview(0)
            .await?;
    }
    Ok(())
}

fn prepare() -> (Runtime, PathBuf) {
    let runtime = Runtime::new().expect("threads start");
    let data = runtime
        .block_on(vtl_benches::data(vtl_benches::rows()))
        .expect("the data is written");
    (runtime, data)
}

fn measure(criterion: &mut Criterion, name: &str, jobs: Vec<(String, String, Option<FileFormat>)>) {
    let (runtime, data) = prepare();
    let session = session(&data);
    let mut group = criterion.benchmark_group(name);
    group
        .sample_size(10)
        .sampling_mode(SamplingMode::Flat)
        .throughput(Throughput::Elements(vtl_benches::rows() as u64));
    for (name, text, format) in jobs {
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                runtime
                    .block_on(run(&session, &text, format))
                    .expect("the script runs")
            })
        });
    }
}

fn language(criterion: &mut Criterion) {
    let (runtime, data) = prepare();
    let step = |number: usize| {
        format!(
            "s{} := s{number}[calc OBS_VALUE := nvl(OBS_VALUE, 0) + {number}][filter OBS_VALUE > 0];\n",
            number + 1
        )
    };
    let text = format!("s0 := CLAIMS;\n{}", (0..1000).map(step).collect::<String>());
    let session = session(&data);
    let mut group = criterion.benchmark_group("1000 statements");
    group.bench_function("parse", |bencher| bencher.iter(|| Scripts::from(&text)));
    let compile = || {
        runtime
            .block_on(session.compile([Script::new("script", &text)]))
            .expect("it compiles")
    };
    group.bench_function("compile", |bencher| bencher.iter(compile));
}

/// The name and the text of each script in `queries/`.
fn queries() -> Vec<(String, String)> {
    let entries = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("queries")
        .read_dir()
        .expect("the queries are there");
    let mut paths: Vec<PathBuf> = entries
        .flatten()
        .map(|entry| entry.path())
        .filter(|path| path.extension().is_some_and(|extension| extension == "vtl"))
        .collect();
    paths.sort();
    let query = |path: PathBuf| {
        let name = path
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        (
            name,
            std::fs::read_to_string(path).expect("a query is text"),
        )
    };
    paths.into_iter().map(query).collect()
}

/// Without writing the results.
fn operators(criterion: &mut Criterion) {
    measure(
        criterion,
        "operators",
        queries()
            .into_iter()
            .map(|(name, text)| (name, text, None))
            .collect(),
    );
}

/// The same as lazy frames of a host, which reads the Parquet files itself.
fn hosted(criterion: &mut Criterion) {
    let ((runtime, data), context, mut group) = (
        prepare(),
        SessionContext::new(),
        criterion.benchmark_group("hosted"),
    );
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    let frame = async |vtl: &Vtl, text: &str| -> vtl_datafusion::Result<DataFrame> {
        let definitions = session(&data)
            .definitions(vec![Script::new("script", text)], vec![])
            .await;
        for (name, structure) in definitions.expect("the inputs open").catalog.datasets {
            let path = data.join(format!("{name}.parquet"));
            let frame = context
                .read_parquet(&*path.to_string_lossy(), Default::default())
                .await?;
            vtl.add_dataset(&name, Dataset::from_structure(frame, structure))?;
        }
        vtl.compile(text)?.dataframe("R").await
    };
    let drain = async |frame: DataFrame| {
        frame
            .execute_stream()
            .await?
            .try_for_each(async |_| Ok(()))
            .await
    };
    for (name, text) in queries()
        .into_iter()
        .filter(|(_, text)| !text.contains("_CSV"))
    {
        for (way, vtl) in [
            ("plain", Vtl::new(&context)),
            ("fast", Vtl::new(&context).with_fast_operators()),
        ] {
            let frame = runtime
                .block_on(frame(&vtl, &text))
                .expect("the script compiles");
            group.bench_function(format!("{name}/{way}"), |bencher| {
                bencher.iter(|| {
                    runtime
                        .block_on(drain(frame.clone()))
                        .expect("the script runs")
                })
            });
        }
    }
}

fn files(criterion: &mut Criterion) {
    let jobs = [
        ("read Parquet", "CLAIMS", None),
        ("read CSV", "CLAIMS_CSV", None),
        ("copy to Parquet", "CLAIMS", Some(FileFormat::Parquet)),
        ("copy to CSV", "CLAIMS", Some(FileFormat::Csv)),
    ];
    measure(
        criterion,
        "files",
        jobs.map(|(name, input, format)| (name.into(), format!("R <- {input};"), format))
            .into(),
    );
}

criterion_group!(benches, language, operators, hosted, files);
criterion_main!(benches);
