//! A structure file is refused as bad input, or each of its structures can be written and read back.
#![no_main]

use vtl_io::{Formats, dataset_json, parse_structure_file};
use vtl_model::Stage;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    match Formats::new(&[&vtl_sdmx::Sdmx]).parse_structure_file("input", bytes) {
        Err(error) => assert_eq!(error.code().stage, Stage::Input, "{error}"),
        Ok(catalog) => {
            for structure in catalog.datasets.values() {
                let back = parse_structure_file("written", dataset_json("D", structure).as_bytes())
                    .unwrap();
                let kinds = |component: &vtl_model::Component| {
                    (component.name.clone(), component.role, component.data_type)
                };
                assert!(
                    back.datasets["D"]
                        .components
                        .iter()
                        .map(kinds)
                        .eq(structure.components.iter().map(kinds))
                );
            }
        }
    }
});
