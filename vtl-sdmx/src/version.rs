//! Versions of artefacts, and the references that stand for the latest of several.

use std::cmp::Reverse;

const WILDCARDS: [char; 3] = ['+', '*', '~'];

/// A version such as `1.0`, `1.2.3` or `1.3.0-draft`.
struct Version<'a> {
    /// Major, minor and patch. One that is left out is 0.
    numbers: [u64; 3],
    /// How many of the numbers are written.
    parts: usize,
    extension: Option<&'a str>,
}

impl<'a> Version<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let (digits, extension) = match text.split_once('-') {
            Some((digits, extension)) => (digits, Some(extension)),
            None => (text, None),
        };
        let mut version = Self {
            numbers: [0; 3],
            parts: 0,
            extension,
        };
        for part in digits.split('.') {
            *version.numbers.get_mut(version.parts)? = part.parse().ok()?;
            version.parts += 1;
        }
        Some(version)
    }

    fn is_stable(&self) -> bool {
        self.extension.is_none()
    }
}

/// Whether the schemas allow an artefact to have this version.
pub(super) fn is_valid(text: &str) -> bool {
    let is_label = |label: &str| {
        let is_number = label.bytes().all(|byte| byte.is_ascii_digit());
        label
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
            && !(is_number && label != "0" && label.get(..1).is_none_or(|first| first == "0"))
    };
    Version::parse(text).is_some_and(|version| version.is_stable() || version.parts == 3)
        && text
            .splitn(2, '-')
            .flat_map(|half| half.split('.'))
            .all(is_label)
}

/// Whether a reference to the version `wanted` could mean `version`.
pub(super) fn admits(wanted: &str, version: &str) -> bool {
    if [version, "latest", "*", "~"].contains(&wanted) {
        return true;
    }
    let Some(version) = Version::parse(version) else {
        return false;
    };
    let Some(position) = wanted.split('.').position(|part| part.contains(WILDCARDS)) else {
        // Messages that were converted between SDMX 2.1 and 3 have both `1.0` and `1.0.0` for one artefact.
        return Version::parse(wanted).is_some_and(|wanted| {
            wanted.numbers == version.numbers && wanted.extension == version.extension
        });
    };
    // In `1.2+.3` the parts before the wildcard are fixed, and 1.2.3 is the least version. `+` alone is `1+.0.0`.
    let mut least = [u64::from(wanted.starts_with('+')), 0, 0];
    for (number, part) in least.iter_mut().zip(wanted.split('.')) {
        match part.trim_end_matches(WILDCARDS) {
            "" => {}
            digits => match digits.parse() {
                Ok(written) => *number = written,
                Err(_) => return false,
            },
        }
    }
    let has_fixed_parts = version
        .numbers
        .iter()
        .zip(least)
        .take(position)
        .all(|(own, fixed)| *own == fixed);
    has_fixed_parts && version.numbers >= least && (version.is_stable() || !wanted.contains('+'))
}

/// Among the versions that a reference admits, it means the one of the highest rank.
pub(super) fn rank(wanted: Option<&str>, version: &str) -> impl Ord + use<> {
    let is_named = wanted.unwrap_or("1.0") == version;
    let order = Version::parse(version).map(|version| {
        let preference = match wanted {
            None if version.is_stable() && version.numbers == [1, 0, 0] => 2,
            None | Some("latest") => u8::from(version.is_stable()),
            // A version of two parts is no semantic one, so it serves only if there is no other.
            Some(wanted) if wanted.contains('+') => u8::from(version.parts == 3),
            Some(wanted) => {
                u8::from(wanted.contains('.') && wanted.split('.').count() == version.parts)
            }
        };
        // Semantic versioning puts numbers before words in an extension, and compares them by value.
        let identifier = |text: &str| {
            (
                Reverse(text.parse::<u64>().is_ok()),
                text.parse::<u64>().ok(),
                text.to_owned(),
            )
        };
        let extension: Vec<_> = version
            .extension
            .iter()
            .flat_map(|text| text.split('.'))
            .map(identifier)
            .collect();
        (preference, version.numbers, version.is_stable(), extension)
    });
    (is_named, order)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reference_means_the_latest_version_that_it_admits() {
        let samples = [
            ("1.0+.0", "1.0.0 1.9.0 1.10.0 1.11.0-draft 2.0.0", "1.10.0"),
            ("1.0+.0", "1.1.0 1.1.0-draft", "1.1.0"),
            ("1.0+.0", "1.0.0-draft", ""),
            ("1.0+.0", "1.0.0 1.1", "1.0.0"),
            ("1.0+.0", "1.0", "1.0"),
            ("1.2+.3", "1.0.0 1.2.2 2.0.0", ""),
            ("1.2+.3", "1.2.3 1.3.0", "1.3.0"),
            ("1.2.3+", "1.2.2 1.2.4 1.3.0", "1.2.4"),
            ("2+.1.0", "1.9.0 2.0.5", ""),
            ("2+.1.0", "2.1.0 3.0.0", "3.0.0"),
            ("1.+.0", "1.4.0 2.0.0", "1.4.0"),
            ("+", "0.9.0 1.0.0-draft", ""),
            ("~", "1.0.0 1.1.0-rc.9 1.1.0-rc.10", "1.1.0-rc.10"),
            ("1.0~.0", "1.1.0 1.1.0-draft 1.2", "1.1.0"),
            ("latest", "1.0.0 2.0.0-draft", "1.0.0"),
            ("1.0", "1.0 1.0.0", "1.0"),
            ("1.0.0", "1.0.0 1.0", "1.0.0"),
            ("1.0.0", "1.0.0-draft", ""),
            ("1.0.0-draft", "1.0.0-draft 1.0.0", "1.0.0-draft"),
        ];
        for (wanted, versions, meant) in samples {
            let admitted = versions
                .split(' ')
                .filter(|version| admits(wanted, version));
            assert_eq!(
                admitted
                    .max_by_key(|version| rank(Some(wanted), version))
                    .unwrap_or(""),
                meant,
                "{wanted}"
            );
        }
    }

    #[test]
    fn no_version_means_the_first_or_else_the_latest_stable_one() {
        for (versions, meant) in [
            ("1.0.0 1.0.0-draft 2.0.0", "1.0.0"),
            ("2.0.0 2.1.0 3.0.0-draft", "2.1.0"),
        ] {
            assert_eq!(
                versions
                    .split(' ')
                    .max_by_key(|version| rank(None, version)),
                Some(meant)
            );
        }
    }
}
