//! Which parts could share a key.

use std::sync::Arc;

use super::part::PartKeys;

pub(super) type PartGroup = Vec<(usize, Arc<PartKeys>)>;

/// The groups of parts in which a key could repeat. No key is in two groups, and none repeats in a part that is left
/// out.
pub(super) fn doubtful_groups(parts: PartGroup) -> Vec<PartGroup> {
    let mut open = vec![parts];
    let mut doubtful = Vec::new();
    while let Some(mut group) = open.pop() {
        let identifiers = group.first().map_or(0, |(_, keys)| keys.extents.len());
        // Files of one period each are apart in that identifier, though their ranges of keys overlap.
        let pieces = split(&mut group, |keys| &keys.range).or_else(|| {
            (0..identifiers).find_map(|column| split(&mut group, |keys| &keys.extents[column]))
        });
        match pieces {
            Some(pieces) => open.extend(pieces),
            None if group.len() > 1 || group.iter().any(|(_, keys)| !keys.ascending) => {
                group.sort_by_key(|(part, _)| *part);
                doubtful.push(group);
            }
            None => {}
        }
    }
    doubtful.sort_by_key(|group| group.first().map(|(part, _)| *part));
    doubtful
}

/// Cuts a group at each gap between its parts' spans, if there is one.
fn split<T: Ord>(
    group: &mut PartGroup,
    span: impl Fn(&PartKeys) -> &(T, T),
) -> Option<Vec<PartGroup>> {
    group.sort_by(|(_, a), (_, b)| span(a).0.cmp(&span(b).0));
    let mut reach = &span(&group.first()?.1).1;
    let mut cuts = Vec::new();
    for (index, (_, keys)) in group.iter().enumerate() {
        let (low, high) = span(keys);
        if low > reach {
            cuts.push(index);
        }
        reach = reach.max(high);
    }
    (!cuts.is_empty()).then(|| {
        cuts.into_iter()
            .rev()
            .chain([0])
            .map(|cut| group.split_off(cut))
            .collect()
    })
}
