//! Reading and writing from end to end, in Parquet and, as an example of another format, in CSV.

mod read;
mod write;

use vtl_io::{Formats, ReadOptions};

const FORMATS: Formats = Formats::new(&[&vtl_csv::Csv]);

fn read_options() -> ReadOptions {
    ReadOptions {
        formats: FORMATS,
        ..ReadOptions::default()
    }
}
