//! Seeded random changes to a script that has every construct.

use fastrand::Rng;
use vtl_parser::ast::StatementKind;
use vtl_parser::{parse, parse_query};

use crate::format::formatted;
use crate::{TOUR, script};

const ROUNDS: u64 = 1000;

/// One to three neighbouring statements of the tour.
fn excerpt(rng: &mut Rng, statements: &[std::ops::Range<usize>]) -> String {
    let first = rng.usize(..statements.len());
    let last = (first + rng.usize(..3)).min(statements.len() - 1);
    TOUR[statements[first].start..statements[last].end].to_owned()
}

fn statements() -> Vec<std::ops::Range<usize>> {
    script(TOUR)
        .statements
        .iter()
        .map(|statement| statement.span.range())
        .collect()
}

#[test]
fn any_text_gets_a_tree_and_errors_that_agree() {
    let statements = statements();
    let symbols =
        "( ) [ ] { } ; , : := <- \" ' “ ‘ é \\ /* */ // # _ . - 1E 9 \0 define end is if else";
    let pieces: Vec<&str> = TOUR
        .split_whitespace()
        .chain(symbols.split(' ').cycle().take(600))
        .collect();
    for seed in 0..ROUNDS {
        let mut rng = Rng::with_seed(seed);
        let mut text = excerpt(&mut rng, &statements);
        for _ in 0..rng.usize(1..4) {
            let start = text.floor_char_boundary(rng.usize(..=text.len()));
            let length = *rng.choice(&[0, 0, 1, 3, 10, 1000]).unwrap();
            let piece = if rng.bool() {
                rng.choice(&pieces).unwrap()
            } else {
                ""
            };
            text.replace_range(start..text.floor_char_boundary(start + length), piece);
        }
        for parsed in [parse(&text, 0), parse_query(&text, 0, "r")] {
            let spans: Vec<_> = parsed
                .errors
                .iter()
                .map(|error| error.span().unwrap())
                .collect();
            assert!(
                spans.is_sorted() && spans.iter().all(|span| text.get(span.range()).is_some()),
                "{text}"
            );
            assert!(
                parsed
                    .script
                    .statements
                    .iter()
                    .all(|statement| text.get(statement.span.range()).is_some())
            );
            assert!(
                parsed
                    .errors
                    .iter()
                    .all(|error| !error.message().contains("something else")),
                "{text}"
            );
            let kinds = || {
                parsed
                    .script
                    .statements
                    .iter()
                    .map(|statement| &statement.kind)
            };
            let has_invalid = kinds().any(|kind| matches!(kind, StatementKind::Invalid { .. }));
            assert!(
                has_invalid != spans.is_empty() || kinds().len() == 0,
                "{text}"
            );
        }
        if parse(&text, 0).errors.is_empty() {
            formatted(&text);
        }
    }
}

#[test]
fn comments_survive_formatting_wherever_they_stand() {
    let statements = statements();
    let fillers = [
        " /* a */ ",
        " // b\n",
        "\n// c\n",
        "\n\n/* d */ ",
        " /* e\n f */ ",
        "\n",
        "\r\n\r\n",
    ];
    let mut valid = 0;
    for seed in 0..ROUNDS / 4 {
        let mut rng = Rng::with_seed(seed);
        let mut text = excerpt(&mut rng, &statements);
        for _ in 0..rng.usize(1..12) {
            let marks: Vec<_> = text
                .match_indices([' ', ',', ';', '(', ')', '[', ']', '#'])
                .map(|(at, _)| at)
                .collect();
            let at = rng.choice(marks).unwrap() + rng.usize(..2);
            text.insert_str(at, rng.choice(fillers).unwrap());
        }
        // A filler can land inside a name or a comment.
        if parse(&text, 0).errors.is_empty() {
            formatted(&text);
            valid += 1;
        }
    }
    assert!(valid > ROUNDS / 8, "{valid}");
}
