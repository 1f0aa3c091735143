use std::path::Path;

use vtl_parser::{format, parse};

use crate::{TOUR, script, without_spans};

fn comments(text: &str) -> Vec<&str> {
    script(text)
        .comments
        .iter()
        .map(|span| text[span.range()].trim_end())
        .collect()
}

/// Formats, and checks that the tree and the comments stay and that a second time changes nothing.
#[track_caller]
pub fn formatted(text: &str) -> String {
    let once = format(text).unwrap_or_else(|errors| panic!("{errors:?}\n{text}"));
    assert_eq!(
        without_spans(&script(&once).statements),
        without_spans(&script(text).statements),
        "{text}"
    );
    assert_eq!(comments(&once), comments(text));
    assert_eq!(format(&once).as_ref(), Ok(&once), "{text}");
    once
}

#[test]
fn the_layout_does_not_depend_on_the_blanks() {
    assert_eq!(formatted(TOUR), TOUR);
    let code = |line: &&str| !line.is_empty() && !line.contains("//");
    let (_, assignments) = TOUR.split_once("end viral propagation;").unwrap();
    let lines: Vec<_> = assignments.lines().filter(code).collect();
    assert_eq!(formatted(&lines.join(" ")), lines.join("\n") + "\n");
}

#[test]
fn blanks() {
    for (text, expected) in [
        ("", ""),
        ("a<-b<-1", "a <- b < -1;\n"),
        (
            "a:=f ( - 1 , not(b) ) [ keep c # d ]- - 2;\n\n\n\nb:=1;",
            "a := f(-1, not (b))[keep c#d] - -2;\n\nb := 1;\n",
        ),
        ("a := ECB:EXR (1)", "a := ECB:EXR (1);\n"),
        (
            "\u{feff}a := 1;\r\nb := \"x\ny\";",
            "\u{feff}a := 1;\r\nb := \"x\ny\";\r\n",
        ),
        (
            "a:=1;define datapoint ruleset d(variable x)is r:x<-1;x end datapoint ruleset;b:=1;",
            "a := 1;\n\ndefine datapoint ruleset d (variable x) is\n    r: x < -1;\n    x\nend datapoint ruleset;\n\nb := 1;\n",
        ),
    ] {
        assert_eq!(formatted(text), expected);
    }
}

/// `NAME` and `TEXT` stand for long ones.
#[test]
fn long_statements() {
    let long = |text: &str| {
        text.replace("NAME", &"n".repeat(40))
            .replace("TEXT", &"t".repeat(80))
    };
    for expected in [
        "NAME := inner_join(\n    NAME,\n    b as c\n    using k, l\n    keep x, y\n);\n",
        "r := check(\n    NAME > NAME + 1000000\n    invalid\n);\n",
        "r := check(\n    a > 0\n    errorcode \"TEXT\"\n    errorlevel 1\n);\n",
        "r := check(\n    NAME > 0\n    errorcode \"NAME\" errorlevel 1\n);\n",
    ] {
        assert_eq!(
            formatted(&long(expected).replace('\n', " ")),
            long(expected)
        );
    }
    let operator = "define operator f(x number) is\n    // why\n    x\nend operator;\n";
    assert_eq!(formatted(&operator.replace("is\n", "is\n\n")), operator);
}

#[test]
fn comments_stay_beside_what_they_describe() {
    for (text, expected) in [
        ("// only  \n", "// only\n"),
        ("a := 1 // no semicolon", "a := 1; // no semicolon\n"),
        (
            "a := f(/* x */ 1/* y */,2);",
            "a := f(/* x */ 1 /* y */, 2);\n",
        ),
        (
            "a := b[calc x := 1 // first\n, y := 2 // second\n];",
            "a := b[calc\n    x := 1, // first\n    y := 2 // second\n];\n",
        ),
        (
            "a := b\n// why\n+ c;",
            "a :=\n    b\n    // why\n    + c;\n",
        ),
        ("a := f(\n// nothing\n);", "a := f(\n    // nothing\n);\n"),
    ] {
        assert_eq!(formatted(text), expected);
    }
}

#[test]
fn a_script_with_an_error_is_refused() {
    let text = "a := 1 +; b := (2";
    assert_eq!(format(text).unwrap_err().len(), 2);
    assert_eq!(format(text), Err(parse(text, 0).errors));
}

/// Formats every script in and below a folder that parses, and each of its paragraphs that does. Counts the scripts.
fn format_all(folder: &Path) -> usize {
    let count = |path: &Path| {
        if path.is_dir() {
            return format_all(path);
        }
        let is_script = path.extension().is_some_and(|extension| extension == "vtl");
        let Some(text) = is_script
            .then(|| std::fs::read_to_string(path).ok())
            .flatten()
        else {
            return 0;
        };
        let parses = |text: &&str| parse(text, 0).errors.is_empty();
        text.split("\n\n")
            .filter(parses)
            .for_each(|paragraph| drop(formatted(paragraph)));
        Some(text.as_str())
            .filter(parses)
            .map(formatted)
            .into_iter()
            .count()
    };
    std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| count(&entry.unwrap().path()))
        .sum()
}

#[test]
fn every_script_at_hand_keeps_its_tree_and_its_comments() {
    let repository = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    // Cases of the standard and of other engines, which are not ours to ship.
    let outside = Some(repository.join("../shared/cases")).filter(|folder| folder.is_dir());
    for folder in [repository.join("testdata"), repository.join("examples")]
        .into_iter()
        .chain(outside)
    {
        let scripts = format_all(&folder);
        assert!(scripts > 0, "no script in {}", folder.display());
    }
}
