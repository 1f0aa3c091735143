//! The manual's pages: their sessions give the output that they show, and their links lead somewhere.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{Ran, Scratch, repository};

/// A fenced block of a page.
pub struct Block<'p> {
    /// The text since the block before.
    pub prose: &'p str,
    pub language: &'p str,
    pub text: &'p str,
}

pub fn blocks(page: &str) -> Vec<Block<'_>> {
    let pieces: Vec<&str> = page.split("\n```").collect();
    let block = |position: usize| {
        let (language, text) = pieces[position].split_once('\n').unwrap();
        Block {
            prose: pieces[position - 1],
            language,
            text,
        }
    };
    (1..pieces.len()).step_by(2).map(block).collect()
}

/// The text between `start` and the next backtick, at the last place that has one.
pub fn quoted_after<'p>(prose: &'p str, start: &str) -> Option<&'p str> {
    Some(prose.rsplit_once(start)?.1.split_once('`')?.0)
}

/// A scratch folder with a copy of the examples.
pub fn with_examples() -> Scratch {
    let scratch = Scratch::with(&[]);
    assert!(
        Command::new("cp")
            .arg("-R")
            .args([repository().join("examples"), scratch.path(".")])
            .status()
            .unwrap()
            .success()
    );
    scratch
}

/// Runs a line as a user's shell would, with the messages among the output.
pub fn shell(folder: &Path, line: &str) -> Ran {
    let binaries = Path::new(env!("CARGO_BIN_EXE_vtl"))
        .parent()
        .unwrap()
        .to_owned();
    let system = std::env::var_os("PATH").unwrap_or_default();
    let path =
        std::env::join_paths([binaries].into_iter().chain(std::env::split_paths(&system))).unwrap();
    let mut command = Command::new("sh");
    command
        .env_clear()
        .env("PATH", path)
        .current_dir(folder)
        .args(["-c", &format!("exec 2>&1; {line}")]);
    command.output().unwrap().into()
}

/// Saves each block that follows "Save … as `NAME`", and runs each `console` block.
///
/// A command must exit with 0, unless `echo $?` follows it.
fn follow(page: &str) -> Scratch {
    let page = std::fs::read_to_string(repository().join("docs").join(page)).unwrap();
    let scratch = with_examples();
    let mut commands = 0;
    let trimmed =
        |text: &str| Vec::from_iter(text.trim_end().lines().map(str::trim_end)).join("\n");
    for Block {
        prose,
        language,
        text,
    } in blocks(&page)
    {
        if language != "console" {
            let sentence = prose.rsplit_once("Save ").map_or("", |(_, rest)| rest);
            if let Some(name) = quoted_after(sentence, "as `") {
                scratch.write(name, format!("{text}\n"));
            }
            continue;
        }
        let mut steps = text.strip_prefix("$ ").unwrap().split("\n$ ").peekable();
        while let Some(step) = steps.next() {
            let (line, shown) = step.split_once('\n').unwrap_or((step, ""));
            let exit = steps
                .next_if(|next| next.starts_with("echo $?\n"))
                .and_then(|next| next.lines().nth(1));
            let ran = shell(&scratch.path("."), line);
            assert!(
                trimmed(&ran.stdout) == trimmed(shown),
                "$ {line}\n{}",
                ran.stdout
            );
            assert_eq!(ran.code, exit.unwrap_or("0").parse().ok(), "$ {line}");
            commands += 1;
        }
    }
    assert!(commands > 0);
    scratch
}

#[test]
fn the_tutorial_leads_to_a_report() {
    let report = follow("tutorial.md").read("report.html");
    assert!(report.contains("The products must add up to the total") && report.contains("2025Q2"));
}

#[test]
fn the_examples_print_what_their_pages_show() {
    for page in [
        "command-line.md",
        "compatibility.md",
        "csv.md",
        "downloads.md",
        "exploring.md",
        "faults.md",
        "formatting.md",
        "inputs.md",
        "language.md",
        "lineage.md",
        "outputs.md",
        "production.md",
        "project.md",
        "recipes.md",
        "records.md",
        "round.md",
        "sdmx.md",
        "structures.md",
        "testing.md",
        "validation.md",
    ] {
        follow(page);
    }
}

fn anchor(heading: &str) -> String {
    let kept = heading
        .chars()
        .filter(|c| c.is_alphanumeric() || matches!(c, ' ' | '-' | '_'));
    kept.collect::<String>()
        .trim()
        .to_lowercase()
        .replace(' ', "-")
}

#[test]
fn each_link_leads_to_a_file_and_a_heading() {
    let docs = std::fs::read_dir(repository().join("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let pages: Vec<PathBuf> = docs
        .filter(|path| path.extension().is_some_and(|ending| ending == "md"))
        .collect();
    for page in pages.into_iter().chain(
        [
            "README.md",
            "examples/sdmx/README.md",
            "examples/round/README.md",
            "examples/monthly/README.md",
        ]
        .map(|name| repository().join(name)),
    ) {
        let text = std::fs::read_to_string(&page).unwrap();
        // Code has brackets of its own.
        let prose: String = text.split('`').step_by(2).collect();
        let links = prose
            .split("](")
            .skip(1)
            .map(|rest| rest.split_once(')').unwrap().0);
        for link in links.filter(|link| !link.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.clone()
            } else {
                page.with_file_name(file)
            };
            let has_heading = |text: String| {
                text.lines()
                    .any(|line| line.starts_with('#') && anchor(line) == heading)
            };
            let leads = if heading.is_empty() {
                target.exists()
            } else {
                std::fs::read_to_string(target).is_ok_and(has_heading)
            };
            assert!(leads, "{link} in {}", page.display());
        }
    }
}
