//! A text table is refused as bad input, or has the same rows and types however it is cut into parts.
#![no_main]

use std::num::NonZeroUsize;

use vtl_csv::read_csv_bytes;
use vtl_io::ReadOptions;
use vtl_model::{Component, Role, ScalarType, Stage};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // The first byte chooses the size of a part, and whether types are declared.
    let Some((choice, bytes)) = input.split_first() else {
        return;
    };
    let declared = [
        Component::new("K", Role::Identifier, ScalarType::String),
        Component::new("P", Role::Identifier, ScalarType::TimePeriod),
        Component::new("N", Role::Measure, ScalarType::Number),
        Component::new("I", Role::Measure, ScalarType::Integer),
        Component::new("D", Role::Measure, ScalarType::Date),
    ];
    let components = if choice % 2 == 0 { &declared[..] } else { &[] };
    let read = |part_bytes: usize| {
        let batches = read_csv_bytes(
            bytes,
            components,
            &ReadOptions::default(),
            NonZeroUsize::new(part_bytes).unwrap(),
        );
        let batches = batches
            .inspect_err(|error| assert_eq!(error.code().stage, Stage::Input, "{error}"))
            .ok()?;
        let mut cells = Vec::new();
        for columns in batches {
            for row in 0..columns.first().map_or(0, |column| column.len()) {
                cells.extend(columns.iter().map(|column| column.slice(row, 1)));
            }
        }
        Some(cells)
    };
    assert_eq!(read(usize::from(*choice) + 1), read(1 << 20));
});
