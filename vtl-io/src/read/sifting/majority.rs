//! Where no structure is declared, most files decide what it is, so that one odd file is at fault and not all others.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use vtl_model::ScalarType;

use crate::read::OpenFile;
use crate::read::listing::Listed;
use crate::read::matching::folded;

type Opened<'a> = (&'a Listed, Arc<dyn OpenFile>);

/// The files without odd columns. A column is odd if at most half the files have it, and the commonest header does not.
pub(in crate::read) fn typical_files<'a>(files: &[Opened<'a>]) -> Vec<Opened<'a>> {
    let header =
        |(_, open): &Opened<'_>| open.columns().iter().map(|own| folded(&own.name)).collect();
    let headers: Vec<BTreeSet<String>> = files.iter().map(header).collect();
    let mut of_header: BTreeMap<&BTreeSet<String>, usize> = BTreeMap::new();
    let mut of_column: BTreeMap<&String, usize> = BTreeMap::new();
    for header in &headers {
        *of_header.entry(header).or_default() += 1;
        header
            .iter()
            .for_each(|name| *of_column.entry(name).or_default() += 1);
    }
    // The first of equals wins.
    let commonest = headers.iter().rev().max_by_key(|header| of_header[header]);
    let is_usual = |name: &String| {
        2 * of_column[name] > files.len() || commonest.is_some_and(|own| own.contains(name))
    };
    let typical = files
        .iter()
        .zip(&headers)
        .filter(|(_, header)| header.iter().all(is_usual));
    typical.map(|(file, _)| file.clone()).collect()
}

/// The type that most files give a column. A String loses a tie, since bad cells make any column one.
pub(in crate::read) fn most_common_type(types: &[ScalarType]) -> ScalarType {
    let has_fractions = types.contains(&ScalarType::Number);
    let mut votes: Vec<(ScalarType, usize)> = Vec::new();
    for &own in types.iter().filter(|own| **own != ScalarType::Null) {
        let own = if own.is_numeric() && has_fractions {
            ScalarType::Number
        } else {
            own
        };
        match votes.iter_mut().find(|(other, _)| *other == own) {
            Some((_, count)) => *count += 1,
            None => votes.push((own, 1)),
        }
    }
    let winner = votes
        .into_iter()
        .rev()
        .max_by_key(|(own, count)| (*count, *own != ScalarType::String));
    winner.map_or(ScalarType::Null, |(own, _)| own)
}
