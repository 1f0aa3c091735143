//! The inputs that all scripts share, and the files that list the scripts.

use std::path::Path;

use vtl_analyzer::ir::TypedProgram;
use vtl_analyzer::{Analysis, Options, analyze};
use vtl_model::{Catalog, Component, Role, Routine, ScalarType, Structure, Value, ValueDomain};

/// Each component is a role, a name, a type, and perhaps a value domain.
const DATASETS: [(&str, &str); 9] = [
    ("A", "id K String, id N Integer, me X Integer"),
    (
        "B",
        "id K String, me X Integer, me Y Number, viral V String",
    ),
    ("BIG", "id N Integer, me X Integer"),
    ("C", "id K String, me X Number"),
    ("GEO", "id AREA String areas, me X Integer"),
    ("ONE_DAY", "id T Date, me X Integer"),
    ("S", "id K String, id T TimePeriod, me X Integer"),
    ("SECRET", "id K String, me X Integer, at OBS_CONF String"),
    ("W", "id J String, me W String"),
];

fn component(declaration: &str) -> Component {
    let words: Vec<&str> = declaration.split(' ').collect();
    let role = match words[0] {
        "id" => Role::Identifier,
        "me" => Role::Measure,
        "at" => Role::Attribute,
        _ => Role::ViralAttribute,
    };
    let mut component = Component::new(words[1], role, ScalarType::from_name(words[2]).unwrap());
    component.domain = words.get(3).map(|domain| domain.to_string());
    component
}

fn catalog() -> Catalog {
    let mut catalog = Catalog::default();
    for (name, components) in DATASETS {
        let structure = Structure::new(components.split(", ").map(component));
        catalog.datasets.insert(name.into(), structure);
    }
    let areas = ["DE", "FR"].map(|code| Value::String(code.into()));
    for (name, values) in [("areas", Some(areas.to_vec())), ("words", None)] {
        let domain = ValueDomain {
            data_type: ScalarType::String,
            values,
            labels: Default::default(),
        };
        catalog.domains.insert(name.into(), domain);
    }
    for (name, language, body) in [("all_of", "SQL", "SELECT K, X FROM _1"), ("in_r", "R", "1")] {
        let routine = Routine {
            language: language.into(),
            body: body.into(),
        };
        catalog.routines.insert(name.into(), routine);
    }
    catalog.needs_propagation_rule.insert("STRICT".into());
    catalog
}

/// Parses and analyzes a script, or a query if the text does not end in `;`. Syntax errors come first among the diagnostics.
///
/// Comments in the text stand in for what a run would supply: `/* sql-windows */` turns that setting on, and
/// `/* pivot: a b */` gives the values that each `pivot` finds in the data.
pub fn compile(text: &str) -> (TypedProgram, Analysis) {
    let parsed = if text.ends_with(';') {
        vtl_parser::parse(text, 0)
    } else {
        vtl_parser::parse_query(text, 0, "result")
    };
    let scripts = [parsed.script];
    let mut options = Options {
        sql_windows: text.contains("/* sql-windows */"),
        host_functions: ["of_host".to_owned()].into(),
        ..Options::default()
    };
    let mut program = TypedProgram::default();
    let mut analysis = analyze(&scripts, &catalog(), &options, &mut program);
    if let Some((_, rest)) = text.split_once("/* pivot: ") {
        let words = rest.split(' ').take_while(|word| *word != "*/");
        let values: Vec<Value> = words.map(|word| Value::String(word.into())).collect();
        for node in analysis.pivots {
            options.pivot_values.insert(node, values.clone());
        }
        analysis = analyze(&scripts, &catalog(), &options, &mut program);
    }
    analysis.diagnostics.splice(0..0, parsed.errors);
    (program, analysis)
}

/// The cases of a file in `cases/`. Each has a line, and goes on in the indented lines below it. `#` starts a comment.
pub fn cases(file: &str) -> Vec<String> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/analyzer/cases");
    let mut cases: Vec<String> = vec![];
    for line in std::fs::read_to_string(folder.join(file)).unwrap().lines() {
        if let Some(rest) = line.strip_prefix("  ") {
            *cases.last_mut().unwrap() += &format!("\n{}", rest.trim_start());
        } else if !line.is_empty() && !line.starts_with('#') {
            cases.push(line.to_owned());
        }
    }
    assert!(!cases.is_empty(), "{file} has no case");
    cases
}
