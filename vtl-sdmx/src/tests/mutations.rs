//! Whatever the bytes, the outcome is a result or a diagnostic.

use vtl_model::codes;

use super::samples::*;
use super::*;
use crate::read_scheme;

fn mutated(random: &mut fastrand::Rng, original: &str) -> Vec<u8> {
    const TELLING: &[u8] = b"<>/\"'&;:,.=()[]{}~#-\n\\ 019\xc3\xff\0";
    let mut bytes = original.as_bytes().to_vec();
    for _ in 0..random.usize(1..4) {
        let start = random.usize(..bytes.len());
        let end = (start + random.usize(..30)).min(bytes.len() - 1);
        match random.u8(..8) {
            0 => bytes.truncate(start + 1),
            1 | 2 => drop(bytes.drain(start..end)),
            3 => {
                let copy = bytes[start..end].to_vec();
                let at = random.usize(..bytes.len());
                bytes.splice(at..at, copy);
            }
            _ => bytes[start] = TELLING[random.usize(..TELLING.len())],
        }
    }
    bytes
}

/// Counts how many were refused and how many read, so that a test that reaches no reader fails.
fn tally<T>(counts: &mut [usize; 2], outcome: Result<T>) {
    assert!(
        outcome
            .as_ref()
            .err()
            .is_none_or(|error| error.code() != codes::ENGINE_FAULT)
    );
    counts[usize::from(outcome.is_ok())] += 1;
}

#[tokio::test]
async fn mutated_data_never_panics() {
    let mut random = fastrand::Rng::with_seed(6);
    let readers = [Reader::with(&[STRUCTURE_2_1]), Reader::with(&[])];
    for original in all_data() {
        let mut counts = [0; 2];
        for turn in 0..300 {
            tally(
                &mut counts,
                readers[usize::from(turn % 4 == 0)]
                    .rows(mutated(&mut random, &original))
                    .await,
            );
        }
        assert!(counts.iter().all(|count| *count > 0), "{counts:?}");
    }
}

#[test]
fn mutated_structures_and_schemes_never_panic() {
    let space = "<ToVtlMapping method=\"Pivot\"><ToVtlSubSpace><Key>AREA</Key></ToVtlSubSpace></ToVtlMapping>";
    let transformations = [(
        "'T:O(1.0)'",
        "check('I/DE' > ‘é’ /* \" */ + T:TRADE(1.0)[calc a := \"x\"])",
    )];
    let scheme = scheme(&mapping("I", "T:TRADE(1.0)", space), &transformations, "");
    let mut random = fastrand::Rng::with_seed(6);
    let known = catalog_of(&[STRUCTURE_2_1, FLOWS_3_0]).unwrap();
    let mut structures = [0; 2];
    let mut schemes = [0; 2];
    for _ in 0..500 {
        for original in [STRUCTURE_2_1, STRUCTURE_JSON] {
            tally(
                &mut structures,
                FORMATS.parse_structure_file("s", &mutated(&mut random, original)),
            );
        }
        tally(
            &mut schemes,
            read_scheme("s", &mutated(&mut random, &scheme), &mut known.clone()),
        );
    }
    assert!(structures.iter().chain(&schemes).all(|count| *count > 0));
}
