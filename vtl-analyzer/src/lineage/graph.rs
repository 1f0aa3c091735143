//! Sets of sources, held as unions of one another, so that making one costs no more than naming its parts.

use std::collections::HashMap;

use super::Source;

/// A set of sources. Its parts precede it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Set(usize);

pub(super) const EMPTY: Set = Set(0);

enum Definition<'p> {
    Single(Source<'p>),
    Union(Vec<Set>),
}

pub(super) struct Graph<'p>(Vec<Definition<'p>>);

impl<'p> Graph<'p> {
    pub fn new() -> Self {
        Self(vec![Definition::Union(vec![])])
    }

    fn add(&mut self, definition: Definition<'p>) -> Set {
        self.0.push(definition);
        Set(self.0.len() - 1)
    }

    pub fn single(&mut self, source: Source<'p>) -> Set {
        self.add(Definition::Single(source))
    }

    /// An empty set that can be told from every other.
    pub fn distinct_empty(&mut self) -> Set {
        self.add(Definition::Union(vec![]))
    }

    pub fn union(&mut self, parts: impl IntoIterator<Item = Set>) -> Set {
        let mut parts: Vec<Set> = parts.into_iter().filter(|part| *part != EMPTY).collect();
        parts.sort_unstable();
        parts.dedup();
        match parts[..] {
            [] => EMPTY,
            [only] => only,
            _ => self.add(Definition::Union(parts)),
        }
    }

    /// The sorted members of these sets. A set that has been listed is not walked again for those that contain it.
    pub fn members(&self, mut sets: Vec<Set>) -> HashMap<Set, Vec<Source<'p>>> {
        sets.sort_unstable();
        sets.dedup();
        let mut listed: HashMap<Set, Vec<Source>> = HashMap::new();
        let mut last_visitor = vec![None; self.0.len()];
        for set in sets {
            let (mut members, mut pending) = (Vec::new(), vec![set]);
            while let Some(part) = pending.pop() {
                if last_visitor[part.0].replace(set) == Some(set) {
                    continue;
                }
                match (listed.get(&part), &self.0[part.0]) {
                    (Some(known), _) => members.extend(known),
                    (None, Definition::Single(source)) => members.push(*source),
                    (None, Definition::Union(parts)) => pending.extend(parts),
                }
            }
            // A stable sort merges the sorted runs that earlier lists bring.
            members.sort();
            members.dedup();
            listed.insert(set, members);
        }
        listed
    }
}
