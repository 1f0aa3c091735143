//! `vtl lsp`, driven over standard input and output.

mod client;
mod completion;
mod features;
mod projects;
mod protocol;

use client::Editor;

const STRUCTURES: &str = r#"{"datasets": [
    {"name": "SALES", "DataStructure": [
        {"name": "SHOP", "role": "Identifier", "type": "String", "nullable": false},
        {"name": "YEAR", "role": "Identifier", "type": "Integer", "nullable": false},
        {"name": "AMOUNT", "role": "Measure", "type": "Number", "nullable": true},
        {"name": "NOTE", "role": "Attribute", "type": "String", "nullable": true}]},
    {"name": "SHOPS", "DataStructure": [
        {"name": "SHOP", "role": "Identifier", "type": "String", "nullable": false},
        {"name": "größe m²", "role": "Measure", "type": "Integer", "nullable": true},
        {"name": "NOTE", "role": "Attribute", "type": "String", "nullable": true}]}]}"#;

const FILES: &[(&str, &str)] = &[
    (
        "vtl.toml",
        "scripts = ['lib [1].vtl', 'main.vtl']\nstructure = 'structures.json'\nset.rate = 0.2",
    ),
    ("structures.json", STRUCTURES),
    ("main.vtl", ""),
    (
        "lib [1].vtl",
        "define operator net (gross dataset, share number default 0.5) returns dataset is\n  gross * share\nend operator;\n\
         define datapoint ruleset signs (variable AMOUNT as a) is\n  positive: a > 0\nend datapoint ruleset;\n\
         /* é😀 */ yearly := sum(SALES group by YEAR);\n",
    ),
];

const MAIN: &str = "main.vtl";
const LIBRARY: &str = "lib [1].vtl";

fn editor() -> Editor {
    Editor::start(FILES)
}
