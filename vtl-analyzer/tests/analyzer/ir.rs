//! The IR that each family of operators becomes. The scripts are in `cases/ir/`.

use std::fmt::Write;

use vtl_analyzer::listing::Listing;

use crate::support::{cases, compile};

fn listings(family: &str) -> String {
    let mut text = String::new();
    for script in cases(&format!("ir/{family}.txt")) {
        let (program, analysis) = compile(&script);
        assert!(
            !analysis.has_errors(),
            "{script}\n{:#?}",
            analysis.diagnostics
        );
        let result = analysis
            .results
            .last()
            .and_then(|last| last.node())
            .expect(&script);
        for line in script.lines() {
            writeln!(text, "> {line}").unwrap();
        }
        writeln!(text, "{}", Listing::new(&program, &[result])).unwrap();
    }
    text
}

macro_rules! families {
    ($($family:ident),*) => {$(
        #[test]
        fn $family() {
            insta::assert_snapshot!(listings(stringify!($family)));
        }
    )*};
}

families!(
    scalars,
    datasets,
    clauses,
    joins_and_sets,
    aggregates,
    time,
    validation,
    definitions
);
