//! The pages that are generated from the tables of operators and codes. `VTL_WRITE_DOCS=1` rewrites them.

use vtl_analyzer::vocabulary::{self, Measures, Signature};
use vtl_model::{Stage, codes};

use crate::repository;

const OPERATORS: &str = "\
# Operators

Every operator of VTL 2.2. [The language](language.md) has the rules that they share. `x?` may be left out, or written `_`.

An operator with types works on scalars, on components in a clause, and on data sets. On data sets it takes *each*
measure, or needs exactly *one*, which it may rename. `T` is any type and `N` is Integer or Number, the same throughout; a
mix of Integer and Number is Number. `time` is Date, TimePeriod or Time.
";

const ERRORS: &str = "\
# Errors and warnings

Each message has a code. An error's first digit is the exit code of `vtl`, except that E699 exits with 70.
";

fn assert_current(page: &str, text: &str) {
    let path = repository().join("docs").join(page);
    let text = format!(
        "<!-- Generated. To update it: VTL_WRITE_DOCS=1 cargo test -p vtl-analyzer reference -->\n\n{text}"
    );
    if std::env::var_os("VTL_WRITE_DOCS").is_some() {
        std::fs::write(&path, &text).unwrap();
    }
    let written = std::fs::read_to_string(&path).unwrap_or_default();
    assert!(
        written == text,
        "docs/{page} is out of date: run this test with VTL_WRITE_DOCS=1"
    );
}

fn row(cells: &[&str]) -> String {
    format!(
        "| {} |\n",
        cells
            .iter()
            .map(|cell| cell.replace('|', "\\|"))
            .collect::<Vec<_>>()
            .join(" | ")
    )
}

fn heading(title: &str, columns: &[&str]) -> String {
    format!(
        "\n## {title}\n\n{}|{}\n",
        row(columns),
        "---|".repeat(columns.len())
    )
}

fn measures(signature: &Signature) -> &'static str {
    match signature.lifting.measures {
        Measures::Each => "each",
        Measures::One => "one",
        Measures::Renamed => "one, renamed",
    }
}

#[test]
fn the_page_of_operators_is_current() {
    let mut page = OPERATORS.to_owned();
    for chapter in vocabulary::operators().chunk_by(|a, b| a.chapter == b.chapter) {
        let width = if chapter.iter().any(|operator| operator.signature.is_some()) {
            4
        } else {
            2
        };
        page += &heading(
            chapter[0].chapter,
            &["Syntax", "Meaning", "Types", "Measures"][..width],
        );
        for operator in chapter {
            let (syntax, signature) = (
                format!("`{}`", operator.syntax),
                operator.signature.as_ref(),
            );
            let types = signature.map(Signature::types).unwrap_or_default();
            page += &row(&[
                syntax.as_str(),
                operator.summary,
                &types,
                signature.map_or("", measures),
            ][..width]);
        }
    }
    assert_current("operators.md", &page);
}

#[test]
fn the_page_of_errors_is_current() {
    let mut page = ERRORS.to_owned();
    for group in codes::all().chunk_by(|a, b| a.stage == b.stage) {
        let title = match group[0].stage {
            Stage::Usage => "Wrong usage",
            Stage::Syntax => "Syntax",
            Stage::Semantic => "Names, types and structures",
            Stage::Input => "Bad input",
            Stage::Runtime => "At run time",
            Stage::Warning => "Warnings",
            _ => "Files, stores and resources",
        };
        page += &heading(title, &["Code", "Meaning"]);
        page.extend(group.iter().map(|code| row(&[code.id, code.summary])));
    }
    assert_current("errors.md", &page);
}
