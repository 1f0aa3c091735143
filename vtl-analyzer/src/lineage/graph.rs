//! Sets of source components. A union only refers to its parts, so it takes no time or memory in
//! their size.

use std::collections::HashMap;

use super::SourceComponent;

/// A set of sources. Its parts precede it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct SourceSet(usize);

pub(super) const EMPTY: SourceSet = SourceSet(0);

enum SetDefinition<'p> {
    Single(SourceComponent<'p>),
    Union(Vec<SourceSet>),
}

pub(super) struct SourceSets<'p>(Vec<SetDefinition<'p>>);

impl<'p> SourceSets<'p> {
    pub fn new() -> Self {
        Self(vec![SetDefinition::Union(vec![])])
    }

    fn add(&mut self, definition: SetDefinition<'p>) -> SourceSet {
        self.0.push(definition);
        SourceSet(self.0.len() - 1)
    }

    pub fn single(&mut self, source: SourceComponent<'p>) -> SourceSet {
        self.add(SetDefinition::Single(source))
    }

    /// Makes an empty set whose id differs from that of every other set.
    pub fn distinct_empty(&mut self) -> SourceSet {
        self.add(SetDefinition::Union(vec![]))
    }

    pub fn union(&mut self, parts: impl IntoIterator<Item = SourceSet>) -> SourceSet {
        let mut parts: Vec<SourceSet> = parts.into_iter().filter(|part| *part != EMPTY).collect();
        parts.sort_unstable();
        parts.dedup();
        match parts[..] {
            [] => EMPTY,
            [only] => only,
            _ => self.add(SetDefinition::Union(parts)),
        }
    }

    /// The sorted members of these sets. A set that has been listed is not walked again for those
    /// that contain it.
    pub fn members(
        &self,
        mut sets: Vec<SourceSet>,
    ) -> HashMap<SourceSet, Vec<SourceComponent<'p>>> {
        sets.sort_unstable();
        sets.dedup();
        let mut listed: HashMap<SourceSet, Vec<SourceComponent>> = HashMap::new();
        let mut last_visitor = vec![None; self.0.len()];
        for set in sets {
            let mut members = Vec::new();
            let mut pending = vec![set];
            while let Some(part) = pending.pop() {
                if last_visitor[part.0].replace(set) == Some(set) {
                    continue;
                }
                match (listed.get(&part), &self.0[part.0]) {
                    (Some(known), _) => members.extend(known),
                    (None, SetDefinition::Single(source)) => members.push(*source),
                    (None, SetDefinition::Union(parts)) => pending.extend(parts),
                }
            }
            // A stable sort is quick here, because it merges the sorted runs that earlier lists
            // bring.
            members.sort();
            members.dedup();
            listed.insert(set, members);
        }
        listed
    }
}
