//! A library names a setting by its key, and only a front end spells it as a flag.

use std::path::{Path, PathBuf};
use std::process::Command;

/// Each line of the libraries' code with its place, without comments and tests.
fn library_lines() -> Vec<(String, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let mut files = Vec::new();
    for entry in std::fs::read_dir(root).unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        if name.starts_with("vtl") && name != "vtl-cli" {
            add_sources(&entry.path().join("src"), &mut files);
        }
    }
    assert!(files.len() > 100);
    let mut lines = Vec::new();
    for file in files {
        let text = std::fs::read_to_string(&file).unwrap();
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        for (number, line) in (1..).zip(code.lines()) {
            if !line.trim_start().starts_with("//") {
                lines.push((format!("{}:{number}", file.display()), line.to_owned()));
            }
        }
    }
    lines
}

fn add_sources(folder: &Path, files: &mut Vec<PathBuf>) {
    for entry in std::fs::read_dir(folder).into_iter().flatten() {
        let path = entry.unwrap().path();
        if path.file_stem().is_some_and(|stem| stem == "tests") {
            continue;
        }
        if path.is_dir() {
            add_sources(&path, files);
        } else if path.extension().is_some_and(|ending| ending == "rs") {
            files.push(path);
        }
    }
}

/// The names of the flags that a text spells.
fn flags(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '-')
        .filter_map(|word| word.strip_prefix("--"))
        .filter(|name| name.starts_with(|c: char| c.is_ascii_lowercase()))
}

/// The help of a command, and of all those under it.
fn help(command: &[&str]) -> String {
    let mut vtl = Command::new(env!("CARGO_BIN_EXE_vtl"));
    let output = vtl.args(command).arg("--help").output().unwrap();
    let own = String::from_utf8(output.stdout).unwrap();
    let listed = own.split_once("Commands:\n").map_or("", |(_, rest)| rest);
    let mut all = own.clone();
    for line in listed.lines().take_while(|line| !line.is_empty()) {
        let name = line
            .strip_prefix("  ")
            .and_then(|rest| rest.split(' ').next());
        if let Some(name) = name.filter(|name| !matches!(*name, "" | "help")) {
            all += &help(&[command, &[name]].concat());
        }
    }
    all
}

#[test]
fn no_library_spells_a_flag() {
    let mut lines = library_lines();
    lines.retain(|(_, line)| flags(line).next().is_some());
    // Only the command starts the language server and a cluster's services, so these may quote how to run it.
    lines.retain(|(_, line)| !line.contains("`vtl lsp ") && !line.contains("`vtl cluster "));
    assert!(lines.is_empty(), "use `vtl_model::setting`: {lines:#?}");
}

#[test]
fn each_setting_that_a_library_names_is_a_flag() {
    let help = help(&[]);
    let code: String = library_lines()
        .iter()
        .map(|(_, line)| line.trim())
        .collect();
    // The analyzer has methods of such a name, which are about an operator's arguments.
    let code = code.replace(".setting(", "").replace("_setting(", "");
    let mut named = Vec::new();
    for call in ["setting(\"", "setting_to(\""] {
        named.extend(
            code.split(call)
                .skip(1)
                .filter_map(|rest| rest.split('"').next()),
        );
    }
    assert!(named.len() > 20);
    // A build without the cluster lacks its flags.
    named.retain(|key| cfg!(feature = "cluster") || !key.starts_with("cluster"));
    named.retain(|key| !flags(&help).any(|flag| flag == *key));
    assert!(named.is_empty(), "these are no flags: {named:?}");
}
