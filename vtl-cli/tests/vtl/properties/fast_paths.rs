//! Dictionaries, runs and key ranges give exactly what DataFusion's own operators give on the same rows as text.
//!
//! The data has thousands of rows, since those paths start only where a batch has many rows for each code.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use arrow::datatypes::DataType;
use arrow::util::display::array_value_to_string;
use fastrand::Rng;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::basic::Compression;
use parquet::file::properties::{WriterProperties, WriterVersion};
use serde_json::json;

use super::{seeds, shortest};
use crate::support::Scratch;

const COLUMNS: [(&str, &str, &str); 9] = [
    ("FREQ", "Identifier", "String"),
    ("SIDE", "Identifier", "String"),
    ("AREA", "Identifier", "String"),
    ("ITEM", "Identifier", "Integer"),
    ("T", "Identifier", "TimePeriod"),
    ("M", "Measure", "Number"),
    ("CONF", "ViralAttribute", "String"),
    ("NOTE", "Attribute", "String"),
    ("STEP", "Attribute", "Integer"),
];
const PERIOD: usize = 4;

/// In `Guarded`, the entry 0 of `STEP` would fail, though no row that is left has it.
const SCRIPT: &str = r#"
define viral propagation strictest (variable CONF) is
    when "C" then "C"; when "N" then "N"; else "F"
end viral propagation;
Difference <- A - B;
Growth <- A - timeshift(A, 2);
Outer <- full_join(A[keep M, NOTE] as a, B[keep M][rename M to N] as b calc Z := nvl(NOTE, "none"));
Named <- left_join(A as a, B[aggr LAST := max(NOTE) group by AREA, ITEM][drop CONF] as b
    calc Z := nvl(LAST, "-") || SIDE);
Annual <- sum(A group all time_agg("A"));
Areas <- sum(A group except AREA);
Chained <- sum((A + B) * A group by SIDE, AREA);
Moving <- sum(A over (partition by FREQ, SIDE, AREA, ITEM order by T
    data points between 2 preceding and current data point));
Filled <- fill_time_series(A, single);
Either <- union(A, B);
Fresh <- setdiff(A, B);
Both <- intersect(A, B);
Chosen <- A[filter CONF <> "C" and (length(AREA) > 3 or isnull(NOTE)) and ITEM in {1, 3}]
    [calc Z := if SIDE = "in" then upper(NOTE) else AREA];
Guarded <- A[filter STEP <> 0][calc Z := mod(12, STEP) + 12 / STEP];
"#;

type Row = Vec<Option<String>>;

/// Rows in the order of their keys.
fn rows(rng: &mut Rng) -> Vec<Row> {
    let mut rows = Vec::new();
    for series in 0..2 * 14 * 4 {
        let (side, area, item) = (series / 56, series / 4 % 14, series % 4);
        for month in 0..if rng.u8(..6) == 0 { 0 } else { 26 } {
            let note = format!("a note of some length, {}", series / 3);
            let row = [
                Some("M".to_owned()),
                Some(["in", "out"][side].to_owned()),
                Some(format!(
                    "A{area:02}{}",
                    "_with_a_long_name".repeat(area % 2)
                )),
                Some(item.to_string()),
                Some(format!("{}M{}", 2020 + month / 12, month % 12 + 1)),
                (rng.u8(..20) > 0).then(|| format!("{}.25", rng.i32(-400..400))),
                ["F", "F", "F", "C", "N"]
                    .get(rng.usize(..6))
                    .map(|flag| (*flag).to_owned()),
                (series % 5 > 0 || rng.bool()).then_some(note),
                Some(rng.u8(..4).to_string()),
            ];
            if rng.u8(..15) > 0 {
                rows.push(row.to_vec());
            }
        }
    }
    rows
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Layout {
    Sorted,
    /// A folder for each period.
    Lake,
    /// Sorted but for a few rows in the middle.
    Broken,
    Shuffled,
}

/// The rows with pages, dictionaries and row groups of any size. A small dictionary gives way to plain pages.
fn parquet(rng: &mut Rng, rows: &[Row], without: Option<usize>, precision: u8) -> Vec<u8> {
    let column = |position: usize| {
        let texts: StringArray = rows.iter().map(|row| row[position].as_deref()).collect();
        let (name, _, data_type) = COLUMNS[position];
        let arrow_type = match data_type {
            "Number" => DataType::Decimal128(precision, 2),
            "Integer" => DataType::Int32,
            _ => DataType::Utf8,
        };
        let texts: ArrayRef = Arc::new(texts);
        (name, arrow::compute::cast(&texts, &arrow_type).unwrap())
    };
    let kept = (0..COLUMNS.len()).filter(|position| Some(*position) != without);
    let batch = RecordBatch::try_from_iter(kept.map(column)).unwrap();
    let properties = WriterProperties::builder()
        .set_writer_version(
            [WriterVersion::PARQUET_1_0, WriterVersion::PARQUET_2_0][rng.usize(..2)],
        )
        .set_compression([Compression::UNCOMPRESSED, Compression::SNAPPY][rng.usize(..2)])
        .set_max_row_group_row_count(Some([230, 700, 5000][rng.usize(..3)]))
        .set_write_batch_size(rng.usize(20..100))
        .set_data_page_row_count_limit(rng.usize(30..900))
        .set_dictionary_page_size_limit([60, 400, 1 << 20, 1 << 20][rng.usize(..4)]);
    let mut writer =
        ArrowWriter::try_new(vec![], batch.schema(), Some(properties.build())).unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}

fn write(rng: &mut Rng, scratch: &Scratch, path: &str, mut rows: Vec<Row>, layout: Layout) {
    let precision = [8, 12, 19][rng.usize(..3)];
    let middle = rows.len() / 2;
    match layout {
        Layout::Sorted => {}
        Layout::Broken => rows.swap(middle, middle + rng.usize(1..200)),
        Layout::Shuffled => rng.shuffle(&mut rows),
        Layout::Lake => {
            rows.sort_by_key(|row| row[PERIOD].clone());
            for rows in rows.chunk_by(|a, b| a[PERIOD] == b[PERIOD]) {
                let file = format!(
                    "{path}/T={}/part.parquet",
                    rows[0][PERIOD].as_ref().unwrap()
                );
                scratch.write(&file, parquet(rng, rows, Some(PERIOD), precision));
            }
            return;
        }
    }
    scratch.write(
        &format!("{path}.parquet"),
        parquet(rng, &rows, None, precision),
    );
}

fn inputs(rng: &mut Rng, layouts: [Layout; 2]) -> Scratch {
    let components =
        COLUMNS.map(|(name, role, own)| json!({"name": name, "role": role, "data_type": own}));
    let structures = json!({
        "datasets": [{"name": "A", "structure": "S"}, {"name": "B", "structure": "S"}],
        "structures": [{"name": "S", "components": components}],
    });
    let scratch = Scratch::with(&[("script.vtl", SCRIPT), ("s.json", &structures.to_string())]);
    for (name, layout) in ["A", "B"].into_iter().zip(layouts) {
        let rows = rows(rng);
        let line = |row: &Row| {
            Vec::from_iter(row.iter().map(|cell| match cell {
                Some(text) => format!("\"{text}\""),
                None => String::new(),
            }))
            .join(",")
                + "\n"
        };
        let header = COLUMNS.map(|column| column.0).join(",") + "\n";
        scratch.write(
            &format!("text/{name}.csv"),
            header + &String::from_iter(rows.iter().map(line)),
        );
        write(rng, &scratch, &format!("coded/{name}"), rows, layout);
    }
    scratch
}

/// Each result's sorted rows, as Arrow's reader finds them in our Parquet.
fn results(scratch: &Scratch, flags: &str, out: &str) -> Vec<(String, Vec<String>)> {
    let line = format!("run script.vtl --quiet --structure s.json --out {out} {flags}");
    scratch.run(&Vec::from_iter(line.split(' '))).succeeds();
    let names = SCRIPT
        .lines()
        .filter_map(|line| Some(line.split_once(" <- ")?.0));
    let read = |name: &str| {
        let file = std::fs::File::open(scratch.path(&format!("{out}/{name}.parquet"))).unwrap();
        let mut lines = Vec::new();
        for batch in ParquetRecordBatchReaderBuilder::try_new(file)
            .unwrap()
            .build()
            .unwrap()
        {
            let batch = batch.unwrap();
            for row in 0..batch.num_rows() {
                let cells = batch
                    .columns()
                    .iter()
                    .map(|own| array_value_to_string(own, row).unwrap());
                lines.push(shortest(&Vec::from_iter(cells).join(",")));
            }
        }
        lines.sort();
        (name.to_owned(), lines)
    };
    names.map(read).collect()
}

#[test]
fn every_layout_gives_what_datafusion_gives() {
    const LAYOUTS: [Layout; 4] = [
        Layout::Sorted,
        Layout::Lake,
        Layout::Broken,
        Layout::Shuffled,
    ];
    for seed in seeds(8) {
        let rng = &mut Rng::with_seed(seed);
        let first = LAYOUTS[seed as usize % 4];
        let second = if seed % 8 < 4 {
            first
        } else {
            LAYOUTS[rng.usize(..4)]
        };
        let scratch = inputs(rng, [first, second]);
        let expected = results(&scratch, "--data text --x-portable", "expected");
        assert!(expected.iter().all(|(_, lines)| !lines.is_empty()));
        // Small parts give many ranges; large ones have batches long enough to evaluate entries.
        for (way, part_rows) in [rng.usize(200..700), 2000].into_iter().enumerate() {
            let threads = [1, 2, 7][rng.usize(..3)];
            let memory = ["1M", "4G"][rng.usize(..2)];
            let flags = format!(
                "--data coded --x-part-rows {part_rows} --threads {threads} --memory-limit {memory}"
            );
            let actual = results(&scratch, &flags, &format!("out{way}"));
            for ((name, expected), (_, actual)) in expected.iter().zip(&actual) {
                let differing = expected.iter().zip(actual).find(|(a, b)| a != b);
                assert_eq!(
                    (expected.len(), None),
                    (actual.len(), differing),
                    "{name}, seed {seed}, {first:?} and {second:?}, {flags}"
                );
            }
        }
    }
}

#[test]
fn sorted_data_streams_in_the_same_ways_on_any_number_of_threads() {
    for layout in [Layout::Sorted, Layout::Lake] {
        let scratch = inputs(&mut Rng::with_seed(1), [layout; 2]);
        let series = "X <- A[keep M] - timeshift(B[keep M], 2); Y <- sum(A[keep M] group all time_agg(\"A\"));
            Z <- setdiff(A, B);";
        scratch.write(
            "series.vtl",
            "define viral propagation v (variable CONF) is else \"F\" end viral propagation;"
                .to_owned()
                + series,
        );
        let [few, many] = [2, 64].map(|threads| {
            let line = format!(
                "explain series.vtl --analyze --structure s.json --data coded --x-part-rows 200 --threads {threads}"
            );
            let report = scratch.run(&Vec::from_iter(line.split(' '))).succeeds();
            assert!(!report.contains("hashed"), "{layout:?}: {report}");
            let mut ways = Vec::from_iter(report.split(" streamed in ").skip(1).map(|rest| {
                rest.split(' ').next().unwrap().to_owned()
            }));
            ways.sort();
            ways
        });
        assert_eq!((few.len(), &few), (3, &many), "{layout:?}");
    }
}

#[test]
fn a_value_that_was_filtered_out_is_not_in_the_files_dictionary() {
    let scratch = inputs(&mut Rng::with_seed(2), [Layout::Sorted; 2]);
    scratch.write(
        "one.vtl",
        r#"R <- A[filter SIDE = "out" and AREA = "A00"][keep M];"#,
    );
    let line = "run one.vtl --structure s.json --data coded --out out";
    scratch.run(&Vec::from_iter(line.split(' '))).succeeds();
    let bytes = std::fs::read(scratch.path("out/R.parquet")).unwrap();
    let has = |text: &[u8]| bytes.windows(text.len()).any(|window| window == text);
    assert!(has(b"A00") && !has(b"long_name"));
}

#[test]
fn many_buckets_are_filled_in_two_steps() {
    const ROWS: usize = 600;
    let table = |step: usize| {
        let line = |row: usize| format!("{0},{0}\n", row * step % ROWS);
        "K,V\n".to_owned() + &String::from_iter((0..ROWS).map(line))
    };
    let scratch = Scratch::with(&[("A.csv", &table(7)), ("B.csv", &table(11))]);
    scratch.write("s.vtl", "R <- sum(A * B);");
    let flags = "s.vtl --data . --id A=K --id B=K --x-part-rows 1 --threads 3";
    let run =
        |command: &str| scratch.run(&Vec::from_iter(command.split(' ').chain(flags.split(' '))));
    assert!(
        run("explain --analyze")
            .succeeds()
            .contains("hashed into 640 buckets")
    );
    run("run --out out --format csv").succeeds();
    let squares: usize = (0..ROWS).map(|key| key * key).sum();
    assert_eq!(scratch.read("out/R.csv"), format!("V\n{squares}\n"));
}
