//! Reading and writing from end to end, with the formats that the product has.

mod read;
mod write;

use vtl_io::{Formats, ReadOptions};

const FORMATS: Formats = Formats::new(&[&vtl_sdmx::Sdmx, &vtl_csv::Csv]);

fn read_options() -> ReadOptions {
    ReadOptions {
        formats: FORMATS,
        ..ReadOptions::default()
    }
}
