//! Seeded data for the benchmarks: quarterly cross-border holdings of securities, and a register of securities.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::{
    ArrayRef, Date32Array, Decimal128Array, Int32Array, RecordBatch, StringViewArray,
};
use fastrand::Rng;
use futures::{StreamExt, stream};
use vtl_io::{Formats, OutputFolder, OutputFormat, Stores, WriteOptions};
use vtl_model::time::{Frequency, Period};
use vtl_model::{Component, Diagnostic, Role, ScalarType, Structure};

const QUARTERS: u32 = 64;
const DEBT: [&str; 3] = ["F31", "F32", "F33"];
const EQUITY: [&str; 4] = ["F51", "F52", "F53", "F54"];
const INSTRUMENTS: usize = 3 + DEBT.len() + EQUITY.len();
const SECURITIES_PER_ISSUER: usize = 20;
const BATCH_ROWS: usize = 1 << 16;

/// The size of the large data sets: `VTL_BENCH_ROWS`, or one million.
pub fn rows() -> usize {
    std::env::var("VTL_BENCH_ROWS").map_or(1_000_000, |rows| {
        rows.parse().expect("VTL_BENCH_ROWS is a whole number")
    })
}

/// The folder with data of this size, which is written if it is not there yet.
pub async fn data(rows: usize) -> Result<PathBuf, Diagnostic> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../target/bench-data/{rows}"));
    if folder.join("CLAIMS_CSV.json").exists() {
        return Ok(folder);
    }
    let areas = (rows as f64 / (INSTRUMENTS * QUARTERS as usize) as f64)
        .sqrt()
        .round()
        .max(2.0) as u64;
    let positions = |seed: u64| {
        (0..areas * areas).map(move |pair| {
            holdings(
                pair / areas,
                pair % areas,
                Rng::with_seed(seed << 32 | pair),
            )
        })
    };
    let chunks = |count: usize| {
        (0..count)
            .step_by(BATCH_ROWS)
            .map(move |start| start..count.min(start + BATCH_ROWS))
    };
    let issuers = rows.div_ceil(SECURITIES_PER_ISSUER);

    let parquet = open(&folder, OutputFormat::PARQUET).await?;
    write(&parquet, "CLAIMS", positions(1)).await?;
    write(&parquet, "LIABILITIES", positions(2)).await?;
    write(
        &parquet,
        "SECURITIES",
        chunks(rows).map(move |range| securities(range, issuers)),
    )
    .await?;
    write(&parquet, "ISSUERS", chunks(issuers).map(issuer_register)).await?;
    parquet.publish().await?;
    let csv = open(&folder, vtl_csv::OUTPUT).await?;
    write(&csv, "CLAIMS_CSV", positions(1)).await?;
    csv.publish().await?;
    Ok(folder)
}

pub async fn open(folder: &Path, format: OutputFormat) -> Result<OutputFolder, Diagnostic> {
    let options = WriteOptions {
        formats: Formats::new(&[&vtl_csv::Csv]),
        format,
        ..WriteOptions::default()
    };
    OutputFolder::open(&Stores::default(), &folder.to_string_lossy(), options).await
}

type Columns = Vec<(Component, ArrayRef)>;

async fn write(
    output: &OutputFolder,
    name: &str,
    pieces: impl Iterator<Item = Columns> + Send + 'static,
) -> Result<(), Diagnostic> {
    let batch = |columns: Columns| {
        RecordBatch::try_from_iter_with_nullable(
            columns
                .into_iter()
                .map(|(component, array)| (component.name, array, true)),
        )
        .expect("columns have one length")
    };
    let mut pieces = pieces.peekable();
    let first = pieces.peek().cloned().unwrap_or_default();
    let structure = Structure::new(first.iter().map(|(component, _)| component.clone()));
    output
        .write_dataset(
            name,
            &structure,
            batch(first).schema(),
            stream::iter(pieces.map(batch).map(Ok)).boxed(),
        )
        .await
        .map(drop)
}

fn texts<S: AsRef<str>>(
    name: &str,
    role: Role,
    values: impl Iterator<Item = S>,
) -> (Component, ArrayRef) {
    (
        Component::new(name, role, ScalarType::String),
        Arc::new(StringViewArray::from_iter_values(values)),
    )
}

fn cents(name: &str, values: impl Iterator<Item = Option<i64>>) -> (Component, ArrayRef) {
    let array = values
        .map(|cents| cents.map(i128::from))
        .collect::<Decimal128Array>()
        .with_precision_and_scale(18, 2);
    (
        Component::new(name, Role::Measure, ScalarType::Number),
        Arc::new(array.expect("the type is valid")),
    )
}

fn days(name: &str, values: impl Iterator<Item = i32>) -> (Component, ArrayRef) {
    (
        Component::new(name, Role::Measure, ScalarType::Date),
        Arc::new(Date32Array::from_iter_values(values)),
    )
}

/// One holder's positions in one issuing area. Totals add up, except where a value is missing, null or misreported.
fn holdings(holder: u64, issuer: u64, mut random: Rng) -> Columns {
    let mut points = Vec::new();
    for quarter in 0..QUARTERS {
        let period = Period::new(
            Frequency::Quarter,
            2010 + quarter as i32 / 4,
            quarter % 4 + 1,
        )
        .unwrap_or_default();
        let (debt, equity) = (
            DEBT.map(|code| (code, random.i64(0..5_000_000))),
            EQUITY.map(|code| (code, random.i64(0..5_000_000))),
        );
        let [all_debt, all_equity] =
            [&debt[..], &equity].map(|parts| parts.iter().map(|part| part.1).sum::<i64>());
        for (code, value) in [
            ("F", all_debt + all_equity),
            ("F3", all_debt),
            ("F5", all_equity),
        ]
        .into_iter()
        .chain(debt)
        .chain(equity)
        {
            let value = match random.u32(..1000) {
                0..15 => continue,
                15..20 => None,
                20..22 => Some(value + 777),
                _ => Some(value),
            };
            points.push((
                code,
                period,
                value,
                ["C", "N", "N", "F"][random.usize(..80).min(3)],
            ));
        }
    }
    points.sort_unstable();
    let area = |number: u64| std::iter::repeat_n(format!("A{number:03}"), points.len());
    let periods = Int32Array::from_iter_values(points.iter().map(|point| point.1.0));
    vec![
        texts("HOLDER", Role::Identifier, area(holder)),
        texts("ISSUER_AREA", Role::Identifier, area(issuer)),
        texts(
            "INSTRUMENT",
            Role::Identifier,
            points.iter().map(|point| point.0),
        ),
        (
            Component::new("TIME_PERIOD", Role::Identifier, ScalarType::TimePeriod),
            Arc::new(periods),
        ),
        cents("OBS_VALUE", points.iter().map(|point| point.2)),
        texts(
            "CONF_STATUS",
            Role::ViralAttribute,
            points.iter().map(|point| point.3),
        ),
    ]
}

fn securities(numbers: std::ops::Range<usize>, issuers: usize) -> Columns {
    let mut random = Rng::with_seed(numbers.start as u64);
    let issued: Vec<i32> = numbers
        .clone()
        .map(|_| random.i32(12_000..20_000))
        .collect();
    vec![
        texts(
            "ISIN",
            Role::Identifier,
            numbers.clone().map(|number| format!("XS{number:010}")),
        ),
        texts(
            "ISSUER",
            Role::Measure,
            numbers
                .clone()
                .map(|_| format!("I{:07}", random.usize(..issuers + issuers / 100))),
        ),
        texts(
            "CURRENCY",
            Role::Measure,
            numbers.clone().map(|_| {
                if random.u32(..1000) == 0 {
                    "XXX"
                } else {
                    ["EUR", "USD", "JPY", "CHF"][random.usize(..4)]
                }
            }),
        ),
        cents(
            "NOMINAL",
            numbers
                .clone()
                .map(|_| Some(random.i64(-100_000..500_000_000))),
        ),
        cents(
            "PRICE",
            numbers
                .clone()
                .map(|_| (random.u32(..400) > 0).then(|| random.i64(2_000..15_010))),
        ),
        days("ISSUED", issued.iter().copied()),
        days(
            "MATURES",
            issued.iter().map(|issued| issued + random.i32(-10..10_000)),
        ),
    ]
}

fn issuer_register(numbers: std::ops::Range<usize>) -> Columns {
    let mut random = Rng::with_seed(!(numbers.start as u64));
    vec![
        texts(
            "ISSUER",
            Role::Identifier,
            numbers.clone().map(|number| format!("I{number:07}")),
        ),
        texts(
            "SECTOR",
            Role::Measure,
            numbers
                .clone()
                .map(|_| ["S11", "S121", "S122", "S128", "S13"][random.usize(..5)]),
        ),
        texts(
            "COUNTRY",
            Role::Measure,
            numbers.map(|_| format!("A{:03}", random.u32(..40))),
        ),
    ]
}
