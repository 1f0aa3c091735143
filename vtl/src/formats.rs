//! The file formats that the product knows. A new format is a crate that implements `vtl_io::Format`, and a line here.

use vtl_io::Formats;

/// The formats besides Parquet, in the order in which they are offered a file. Readers, structure files, data folders,
/// writers and a cluster's executors all use this list.
pub const FORMATS: Formats = Formats::new(&[
    &vtl_excel::Excel,
    &vtl_delta::Delta,
    &vtl_sdmx::Sdmx,
    // CSV takes any text, so it comes last.
    &vtl_csv::Csv,
]);
