//! Any text is parsed and analyzed without a panic, and a valid script has one layout.
#![no_main]

use std::sync::LazyLock;

use vtl_analyzer::{Options, analyze, ir::TypedProgram};
use vtl_model::{Catalog, codes};

static CATALOG: LazyLock<Catalog> = LazyLock::new(|| {
    vtl_io::parse_structure_file(
        "inputs.json",
        include_bytes!("../seeds/structure/inputs.json"),
    )
    .unwrap()
});

libfuzzer_sys::fuzz_target!(|text: &str| {
    let parsed = vtl_parser::parse(text, 0);
    let analysis = analyze(
        &[parsed.script],
        &CATALOG,
        &Options::default(),
        &mut TypedProgram::default(),
    );
    for diagnostic in parsed.errors.iter().chain(&analysis.diagnostics) {
        assert_ne!(diagnostic.code(), codes::ENGINE_FAULT, "{diagnostic}");
        assert!(
            diagnostic
                .span()
                .is_none_or(|span| text.get(span.range()).is_some()),
            "{diagnostic}"
        );
    }
    if parsed.errors.is_empty() {
        let formatted = vtl_parser::format(text).unwrap();
        assert_eq!(vtl_parser::format(&formatted).unwrap(), formatted);
    }
});
