//! The README's commands, and what the README shows of them.

use crate::pages::{Block, blocks, quoted_after, shell, with_examples};
use crate::support::{Ran, repository, vtl};

#[test]
fn the_first_example_gives_what_the_readme_shows() {
    let readme = std::fs::read_to_string(repository().join("README.md")).unwrap();
    let arguments = readme
        .lines()
        .find_map(|line| line.strip_prefix("cargo run --locked -p vtl-cli -- "))
        .unwrap();
    let shown = Ran::from(
        vtl()
            .current_dir(repository())
            .args(arguments.split(' '))
            .output()
            .unwrap(),
    )
    .succeeds();
    let table = readme
        .split("```")
        .find(|block| block.contains("ANNUAL: "))
        .unwrap();
    assert!(shown.contains(table.trim()), "{shown}");
    // 1088.9 - (325.0 + 98.3 + 655.6)
    let words: Vec<&str> = shown.lines().last().unwrap().split_whitespace().collect();
    assert_eq!(
        words[..6],
        ["PT", "TOTAL", "2025Q2", "total", "1088.9", "10"]
    );
}

#[test]
fn the_script_shown_is_the_examples() {
    let [readme, script] = ["README.md", "examples/trade/balance.vtl"]
        .map(|name| std::fs::read_to_string(repository().join(name)).unwrap());
    let shown = blocks(&readme)
        .into_iter()
        .find(|block| block.text.contains("BALANCE <-"))
        .unwrap()
        .text;
    assert!(shown.lines().all(|line| script.contains(line)), "{shown}");
}

/// The text above a command may give its folder, as "In `examples/sdmx`", and its exit, as "exits with 1".
#[test]
fn each_vtl_command_ends_as_the_readme_says() {
    let (readme, scratch) = (
        std::fs::read_to_string(repository().join("README.md")).unwrap(),
        with_examples(),
    );
    let mut commands = 0;
    for Block { prose, text, .. } in blocks(&readme) {
        let folder = scratch.path(quoted_after(prose, "In `").unwrap_or("."));
        let exit = prose
            .rsplit_once("exits with ")
            .map_or("0", |(_, rest)| &rest[..1]);
        // Servers have tests of their own.
        for line in text
            .lines()
            .filter(|line| line.starts_with("vtl ") && !line.contains("cluster"))
        {
            let ran = shell(&folder, line);
            assert_eq!(ran.code, exit.parse().ok(), "{line}\n{}", ran.stdout);
            commands += 1;
        }
    }
    assert!(commands > 0);
    assert!(
        scratch
            .read("examples/sdmx/report.html")
            .contains("The currencies must add up to the total")
    );
}
