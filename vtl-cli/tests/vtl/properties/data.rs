//! Random inputs, and the ways in which they can lie on disk.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use arrow::datatypes::DataType;
use fastrand::Rng;
use parquet::arrow::ArrowWriter;
use serde_json::json;

use crate::support::Scratch;

pub const IDENTIFIERS: [&str; 3] = ["K", "N", "T"];

pub const INPUTS: [(&str, &[&str]); 4] = [
    ("A", &IDENTIFIERS),
    ("B", &IDENTIFIERS),
    ("C", &["K", "T"]),
    ("D", &["N"]),
];

/// An identifier's values, in ascending order.
pub fn codes(id: &str) -> &'static [&'static str] {
    match id {
        "K" => &[
            "a",
            "a_code_of_many_bytes",
            "a_code_of_many_bytes_too",
            "b",
            "c",
            "total",
            "é",
        ],
        "N" => &["-1", "0", "1", "2"],
        _ => &[
            "2020", "2020Q1", "2020Q2", "2020Q4", "2020M12", "2021", "2021Q1",
        ],
    }
}

type Row = Vec<Option<String>>;

pub struct Input {
    name: &'static str,
    /// The identifiers, `M` and `V`.
    columns: Vec<&'static str>,
    has_fractions: bool,
    /// The type of `N`, so that keys of two types meet.
    number_key: &'static str,
    rows: Vec<Row>,
}

pub fn inputs(rng: &mut Rng) -> Vec<Input> {
    INPUTS
        .iter()
        .map(|(name, ids)| Input::new(rng, name, ids))
        .collect()
}

impl Input {
    fn new(rng: &mut Rng, name: &'static str, ids: &[&'static str]) -> Self {
        let mut rows: Vec<Row> = vec![vec![]];
        for id in ids {
            let longer = |row: Row| {
                codes(id)
                    .iter()
                    .map(move |code| [&row[..], &[Some((*code).to_owned())]].concat())
            };
            rows = rows.into_iter().flat_map(longer).collect();
        }
        let density = if rng.u8(..25) == 0 {
            0.0
        } else {
            [0.15, 0.5, 0.7, 1.0][rng.usize(..4)]
        };
        rows.retain(|_| rng.f64() < density);
        let has_fractions = rng.bool();
        for row in &mut rows {
            let fraction = if has_fractions {
                ["", "", ".5", ".25"][rng.usize(..4)]
            } else {
                ""
            };
            row.push(Some(format!("{}{fraction}", rng.i8(-5..12))).filter(|_| rng.u8(..8) > 0));
            row.push(
                ["F", "F", "C", "not for publication"]
                    .get(rng.usize(..5))
                    .map(|status| (*status).to_owned()),
            );
        }
        let number_key =
            ["Integer", "Integer", "Integer", "Number", "decimal(4,1)"][rng.usize(..5)];
        Self {
            name,
            number_key,
            columns: [ids, &["M", "V"]].concat(),
            has_fractions,
            rows,
        }
    }

    fn structure(&self) -> serde_json::Value {
        let component = |name: &&str| {
            let (role, data_type) = match *name {
                "K" => ("Identifier", "String"),
                "N" => ("Identifier", self.number_key),
                "T" => ("Identifier", "TimePeriod"),
                "M" => (
                    "Measure",
                    if self.has_fractions {
                        "Number"
                    } else {
                        "Integer"
                    },
                ),
                _ => ("ViralAttribute", "String"),
            };
            json!({"name": name, "role": role, "data_type": data_type})
        };
        json!({"name": self.name, "components": self.columns.iter().map(component).collect::<Vec<_>>()})
    }

    /// The rows, shuffled or sorted by one identifier first.
    fn arranged(&self, rng: &mut Rng) -> Vec<Row> {
        let mut rows = self.rows.clone();
        match rng.usize(..4) {
            0 => rng.shuffle(&mut rows),
            1 => {
                let column = rng.usize(..self.columns.len() - 2);
                let codes = codes(self.columns[column]);
                rows.sort_by_key(|row| {
                    codes
                        .iter()
                        .position(|code| row[column].as_deref() == Some(code))
                });
            }
            _ => {}
        }
        rows
    }

    fn csv(&self, rows: &[Row]) -> String {
        let line = |row: &Row| {
            row.iter()
                .map(|cell| cell.as_deref().unwrap_or(""))
                .collect::<Vec<_>>()
                .join(",")
                + "\n"
        };
        self.columns.join(",") + "\n" + &rows.iter().map(line).collect::<String>()
    }

    fn parquet(&self, rows: &[Row], group_rows: usize) -> Vec<u8> {
        let column = |(position, name): (usize, &&'static str)| {
            let texts: ArrayRef = Arc::new(
                rows.iter()
                    .map(|row| row[position].as_deref())
                    .collect::<StringArray>(),
            );
            let data_type = match *name {
                "M" if self.has_fractions => DataType::Decimal128(6, 2),
                "M" | "N" => DataType::Int64,
                _ => DataType::Utf8,
            };
            (*name, arrow::compute::cast(&texts, &data_type).unwrap())
        };
        let batch =
            RecordBatch::try_from_iter(self.columns.iter().enumerate().map(column)).unwrap();
        let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
        for start in (0..rows.len()).step_by(group_rows) {
            writer
                .write(&batch.slice(start, group_rows.min(rows.len() - start)))
                .unwrap();
            writer.flush().unwrap();
        }
        writer.into_inner().unwrap()
    }

    /// Writes it as one sorted CSV file.
    pub fn write_plainly(&self, scratch: &Scratch, folder: &str) {
        scratch.write(&format!("{folder}/{}.csv", self.name), self.csv(&self.rows));
        scratch.write(
            &format!("{folder}/{}.json", self.name),
            self.structure().to_string(),
        );
    }

    /// Writes it in some order, as one file or several, of CSV or Parquet.
    pub fn write_somehow(&self, rng: &mut Rng, scratch: &Scratch, folder: &str) {
        let (rows, path, part_rows) = (
            self.arranged(rng),
            format!("{folder}/{}", self.name),
            rng.usize(3..40),
        );
        scratch.write(&format!("{path}.json"), self.structure().to_string());
        match rng.u8(..5) {
            0 | 1 if !rows.is_empty() => {
                for (part, rows) in rows.chunks(part_rows).enumerate() {
                    scratch.write(&format!("{path}/{part:03}.csv"), self.csv(rows));
                }
            }
            2 => scratch.write(&format!("{path}.csv"), self.csv(&rows)),
            _ => scratch.write(&format!("{path}.parquet"), self.parquet(&rows, part_rows)),
        }
    }
}
