//! What holds for any table, tried on seeded random ones.

use std::num::NonZeroUsize;

use fastrand::Rng;
use futures::TryStreamExt;

use super::*;
use crate::read::read_csv_bytes;

const STRUCTURE: &str = "*KEY:String NOTE:String AMOUNT:Number PERIOD:TimePeriod";

struct Sample {
    text: String,
    rows: Vec<String>,
    lines: Vec<String>,
}

fn sample(rng: &mut Rng, rows: usize) -> Sample {
    let (delimiter, mark) = [(",", "."), (";", ","), ("\t", ".")][rng.usize(..3)];
    let end = ["\n", "\r\n", "\r"][rng.usize(..3)];
    let mut sample = Sample {
        text: ["KEY", "NOTE", "AMOUNT", "PERIOD"].join(delimiter) + end,
        rows: vec![],
        lines: vec![],
    };
    let mut line = 2;
    for _ in 0..rows {
        if rng.u8(..10) == 0 {
            sample.text += end;
            line += 1;
        }
        sample.lines.push(format!("line {line}"));
        let [key, note] = [(); 2].map(|()| {
            let pieces = ["a", "é", "some words", "\"", "\"\"", delimiter, end];
            (0..rng.usize(..5))
                .map(|_| pieces[rng.usize(..pieces.len())])
                .collect::<String>()
        });
        let [written_key, written_note] = [&key, &note].map(|text| {
            let must_quote = text.is_empty()
                || text.starts_with('"')
                || text.contains(delimiter)
                || text.contains(end);
            if must_quote || rng.bool() {
                format!("\"{}\"", text.replace('"', "\"\""))
            } else {
                text.clone()
            }
        });
        let size = 10i64.pow(rng.u32(..9));
        let amount = format!("{}.{}5", rng.i64(-size..size), rng.u32(..10));
        let year = rng.u32(1990..2030);
        sample.text += &[
            written_key,
            written_note,
            amount.replace('.', mark),
            format!("{year}-Q2{end}"),
        ]
        .join(delimiter);
        sample.rows.push(format!("{key}|{note}|{amount}|{year}Q2"));
        line += 1 + key.matches(end).count() + note.matches(end).count();
    }
    sample
}

fn mutate(rng: &mut Rng, text: String) -> Vec<u8> {
    const BYTES: &[u8] = b"\"\",;\t\r\n .-0e9/:\0\xff\xc3";
    let mut bytes = text.into_bytes();
    for _ in 0..rng.usize(1..4) {
        let at = rng.usize(..bytes.len());
        let byte = if rng.bool() {
            BYTES[rng.usize(..BYTES.len())]
        } else {
            rng.u8(..)
        };
        match rng.u8(..7) {
            0..3 => bytes[at] = byte,
            3..6 => bytes.insert(at, byte),
            _ => bytes.truncate(at + 1),
        }
    }
    bytes
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn rows_lines_and_bounds_are_right_wherever_parts_are_cut() {
    for seed in 0..60 {
        let rng = &mut Rng::with_seed(seed);
        let (rows, part_bytes) = if seed < 2 {
            (2000, 50_000)
        } else {
            (40, rng.usize(1..400))
        };
        let sample = sample(rng, rows);
        let context = context(TextOptions::default());
        let (components, table) = in_memory::prepare(
            sample.text.as_bytes(),
            &components(STRUCTURE),
            &context,
            part_bytes,
        )
        .await
        .unwrap();
        assert!(table.parts().len() > 1);
        assert_eq!(
            show(&in_memory::decode(&table).await.unwrap(), &components),
            sample.rows,
            "seed {seed}"
        );
        let mut lines = Vec::new();
        for (index, part) in table.parts().iter().enumerate() {
            lines.extend(
                table
                    .locate(index, &Vec::from_iter(0..part.rows))
                    .await
                    .unwrap(),
            );
            for column in [0, 3] {
                let chunks: Vec<_> = table
                    .clone()
                    .read(index, vec![(column, table.types()[column].clone())])
                    .try_collect()
                    .await
                    .unwrap();
                let value = |chunk: &vtl_io::Chunk, row| {
                    vtl_arrow::value_at(&chunk.columns[0], row, components[column].data_type)
                };
                let mut values: Vec<_> = chunks
                    .iter()
                    .flat_map(|chunk| (0..chunk.rows).map(move |row| value(chunk, row)))
                    .collect();
                values.sort_by(|a, b| a.compare(b).unwrap());
                assert_eq!(
                    part.bounds[column],
                    values.first().cloned().zip(values.pop()),
                    "seed {seed}"
                );
            }
        }
        assert_eq!(lines, sample.lines, "seed {seed}");
    }
}

#[test]
fn mutated_bytes_give_one_outcome_wherever_parts_are_cut_and_never_panic() {
    let mut refused = 0;
    for seed in 0..1000 {
        let rng = &mut Rng::with_seed(seed);
        let text = sample(rng, 8).text;
        let bytes = mutate(rng, text);
        let structure = if rng.bool() { STRUCTURE } else { "" };
        let whole = read_in_parts(&bytes, structure, TextOptions::default(), PART_BYTES);
        assert_eq!(
            read_in_parts(&bytes, structure, TextOptions::default(), rng.usize(1..100)),
            whole,
            "seed {seed}"
        );
        refused += usize::from(whole.is_err());
    }
    assert!((100..900).contains(&refused), "{refused}");
}

#[test]
fn the_fuzzing_entry_gives_batches() {
    let batches = read_csv_bytes(
        b"A,B\n1,x\n2,y\n",
        &[],
        &ReadOptions::default(),
        NonZeroUsize::MIN,
    )
    .unwrap();
    assert_eq!(
        show(&batches, &components("A:Integer B:String")),
        ["1|x", "2|y"]
    );
}
