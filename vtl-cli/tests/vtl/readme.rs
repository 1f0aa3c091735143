//! The README's first command, and what the README shows of it.

use crate::support::{Ran, repository, vtl};

#[test]
fn the_first_example_gives_what_the_readme_shows() {
    let readme = std::fs::read_to_string(repository().join("README.md")).unwrap();
    let arguments = readme.lines().find_map(|line| line.strip_prefix("cargo run --locked -p vtl-cli -- ")).unwrap();
    let shown = Ran::from(vtl().current_dir(repository()).args(arguments.split(' ')).output().unwrap()).succeeds();
    let table = readme.split("```").find(|block| block.contains("ANNUAL: ")).unwrap();
    assert!(shown.contains(table.trim()), "{shown}");
    // 1088.9 - (325.0 + 98.3 + 655.6)
    let words: Vec<&str> = shown.lines().last().unwrap().split_whitespace().collect();
    assert_eq!(words[..6], ["PT", "TOTAL", "2025Q2", "total", "1088.9", "10"]);
}
