//! How a written name finds what it names.

/// The outcome of looking a name up.
#[derive(Debug, PartialEq, Eq)]
pub enum Lookup<T> {
    Found(T),
    Missing,
    Ambiguous(Vec<T>),
}

/// A quoted name matches exactly. A plain one matches exactly or else in any case.
pub fn lookup<'a, T>(name: &str, quoted: bool, candidates: impl IntoIterator<Item = (&'a str, T)>) -> Lookup<T> {
    let (mut exact, mut loose) = (Vec::new(), Vec::new());
    for (candidate, item) in candidates {
        if candidate == name {
            exact.push(item);
        } else if !quoted && candidate.eq_ignore_ascii_case(name) {
            loose.push(item);
        }
    }
    let mut matches = if exact.is_empty() { loose } else { exact };
    match matches.len() {
        0 | 1 => matches.pop().map_or(Lookup::Missing, Lookup::Found),
        _ => Lookup::Ambiguous(matches),
    }
}

/// The candidate that `name` is most likely a misspelling of.
pub fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const LONGEST_COMPARED: usize = 200;
    let name = name.to_lowercase();
    // Every single letter is one edit from every other.
    let allowed = if name.len() == 1 { 0 } else { (name.len() / 3).max(1) };
    candidates
        .into_iter()
        .filter(|candidate| candidate.len() <= LONGEST_COMPARED && candidate.len().abs_diff(name.len()) <= allowed)
        .map(|candidate| (strsim::osa_distance(&name, &candidate.to_lowercase()), candidate))
        .filter(|(distance, _)| *distance <= allowed)
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, candidate)| candidate)
}

/// Names for a message, cut short when there are many.
pub fn list<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    const SHOWN: usize = 20;
    let names: Vec<S> = names.into_iter().collect();
    let shown = names.iter().take(SHOWN).map(AsRef::as_ref).collect::<Vec<_>>().join(", ");
    match names.len() {
        0 => "none".into(),
        1..=SHOWN => shown,
        all => format!("{shown} and {} more", all - SHOWN),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exact_match_beats_case_and_quotes_demand_it() {
        let names = [("Me", 1), ("ME", 2), ("id", 3)];
        assert_eq!(lookup("Me", false, names), Lookup::Found(1));
        assert_eq!(lookup("me", false, names), Lookup::Ambiguous(vec![1, 2]));
        assert_eq!(lookup("ID", false, names), Lookup::Found(3));
        assert_eq!(lookup("ID", true, names), Lookup::Missing);
    }

    #[test]
    fn nearest_ignores_distant_names() {
        assert_eq!(nearest("OBS_VALEU", ["OBS_STATUS", "OBS_VALUE"]), Some("OBS_VALUE"));
        assert_eq!(nearest("price", ["quantity"]), None);
    }
}
