//! Looks up the names that a script writes, and suggests corrections for misspelt ones.

/// The outcome of looking a name up.
#[derive(Debug, PartialEq, Eq)]
pub enum Lookup<T> {
    Found(T),
    Missing,
    Ambiguous(Vec<T>),
}

/// Finds a name among candidates. A quoted name must match exactly. A plain one matches exactly if
/// it can, and otherwise in any case.
pub fn lookup<'a, T>(
    name: &str,
    quoted: bool,
    candidates: impl IntoIterator<Item = (&'a str, T)>,
) -> Lookup<T> {
    let mut exact = Vec::new();
    let mut loose = Vec::new();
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
    // Any single letter is one edit from any other, so a name of one letter is allowed no edit.
    let allowed = if name.len() == 1 {
        0
    } else {
        (name.len() / 3).max(1)
    };
    candidates
        .into_iter()
        .filter(|candidate| {
            candidate.len() <= LONGEST_COMPARED && candidate.len().abs_diff(name.len()) <= allowed
        })
        .map(|candidate| {
            (
                strsim::osa_distance(&name, &candidate.to_lowercase()),
                candidate,
            )
        })
        .filter(|(distance, _)| *distance <= allowed)
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, candidate)| candidate)
}

/// The candidate that `name` must be a typing error for: one edit away, or two in a long name.
///
/// Names that differ only in a number, such as `DS_1` and `DS_2`, are taken to differ on purpose.
pub fn misspelt<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const LONG_NAME: usize = 10;
    let allowed = if name.len() < LONG_NAME { 1 } else { 2 };
    let lower = name.to_lowercase();
    let letters = |name: &str| name.replace(|c: char| c.is_ascii_digit(), "");
    let is_slip = |candidate: &&str| {
        let candidate = candidate.to_lowercase();
        if candidate == lower {
            return true;
        }
        candidate.len().abs_diff(lower.len()) <= allowed
            && letters(&candidate) != letters(&lower)
            && strsim::osa_distance(&lower, &candidate) <= allowed
    };
    nearest(
        name,
        candidates
            .into_iter()
            .filter(|candidate| *candidate != name)
            .filter(is_slip),
    )
}

/// Lists names for a message, and cuts the list short when there are many.
pub fn list<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    const SHOWN: usize = 20;
    let names: Vec<S> = names.into_iter().collect();
    let shown = names
        .iter()
        .take(SHOWN)
        .map(AsRef::as_ref)
        .collect::<Vec<_>>()
        .join(", ");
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
    fn a_slip_is_one_letter_and_never_a_number() {
        let known = ["month", "EXPORTS", "DS_1", "reference_year"];
        let slips = ["mnth", "monht", "Month", "refrence_yaer"].map(|name| misspelt(name, known));
        assert_eq!(
            slips,
            ["month", "month", "month", "reference_year"].map(Some)
        );
        assert_eq!(
            ["month", "IMPORTS", "DS_2", "month2"].map(|name| misspelt(name, known)),
            [None; 4]
        );
    }

    #[test]
    fn nearest_ignores_distant_names() {
        assert_eq!(
            nearest("OBS_VALEU", ["OBS_STATUS", "OBS_VALUE"]),
            Some("OBS_VALUE")
        );
        assert_eq!(nearest("price", ["quantity"]), None);
    }
}
