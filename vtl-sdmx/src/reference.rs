//! How one artefact names another: a URN, or any shorter form down to the id.

use std::collections::BTreeMap;
use std::fmt;

use super::version;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Reference {
    /// The artefact's class, such as `Dataflow`.
    pub class: Option<String>,
    pub agency: Option<String>,
    pub id: String,
    pub version: Option<String>,
    /// A concept or a code within the artefact.
    pub item: Option<String>,
}

/// Whether a text can be the id of an artefact, a component or a code.
pub(super) fn is_id(text: &str) -> bool {
    !text.is_empty()
        && text
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"_@$-".contains(&byte))
}

/// Whether a text can be the id of a component or an agency in XML and JSON, whose schemas ask for more.
pub(super) fn is_xml_id(text: &str) -> bool {
    is_id(text) && text.starts_with(|c: char| c.is_ascii_alphabetic()) && !text.contains(['@', '$'])
}

/// What a data set is reported against. Each has the name of its class.
#[derive(Clone, Copy, Debug)]
pub(super) enum DataClass {
    Dataflow,
    ProvisionAgreement,
    DataStructure,
}

impl Reference {
    pub fn parse(text: &str) -> Option<Self> {
        let (class, rest) = match text.trim().split_once('=') {
            Some((prefix, rest)) => (prefix.rsplit(['.', ':']).next(), rest.trim()),
            None => (None, text.trim()),
        };
        let (head, version, tail) = match rest.split_once('(') {
            Some((head, rest)) => rest
                .split_once(')')
                .map(|(version, tail)| (head, Some(version), tail))?,
            None => (rest, None, ""),
        };
        let (agency, id) = head
            .split_once(':')
            .map_or((None, head), |(agency, id)| (Some(agency), id));
        let (id, item) = match id.split_once('.') {
            Some((id, item)) if version.is_none() && (class.is_some() || agency.is_some()) => {
                (id, Some(item))
            }
            // The namespace of structure-specific data goes on after a colon.
            _ if tail.is_empty() || tail.starts_with(':') => (id, None),
            _ => (id, Some(tail.strip_prefix('.')?)),
        };
        let is_version = |text: &str| {
            text.split(['.', '+', '*', '~'])
                .all(|part| part.is_empty() || is_id(part))
        };
        let is_sound = is_id(id) && agency.is_none_or(|agency| agency.split('.').all(is_id));
        let [class, agency, version, item] =
            [class, agency, version, item].map(|part| part.map(str::to_owned));
        (is_sound && version.as_deref().is_none_or(is_version)).then(|| Self {
            class,
            agency,
            id: id.to_owned(),
            version: version.filter(|version| !version.is_empty()),
            item,
        })
    }

    /// Whether it is of this class, as far as it says.
    pub fn may_be(&self, class: &str) -> bool {
        self.class
            .as_deref()
            .is_none_or(|own| own.eq_ignore_ascii_case(class))
    }

    pub fn has_valid_agency(&self) -> bool {
        let agency = self.agency.as_deref();
        agency.is_some_and(|agency| agency.split('.').all(is_xml_id))
    }

    /// `class` comes with its package, as in `codelist.Codelist`.
    pub fn urn(&self, class: &str) -> String {
        format!("urn:sdmx:org.sdmx.infomodel.{class}={self}")
    }

    pub fn data_class(&self) -> DataClass {
        match self {
            own if own.may_be("Dataflow") => DataClass::Dataflow,
            own if own.may_be("ProvisionAgreement") => DataClass::ProvisionAgreement,
            _ => DataClass::DataStructure,
        }
    }

    pub fn data_urn(&self) -> String {
        self.urn(match self.data_class() {
            DataClass::Dataflow => "datastructure.Dataflow",
            DataClass::ProvisionAgreement => "registry.ProvisionAgreement",
            DataClass::DataStructure => "datastructure.DataStructure",
        })
    }

    /// Whether the other is among those that this could mean.
    pub fn covers(&self, other: &Self) -> bool {
        self.id == other.id
            && (self.agency.is_none() || self.agency == other.agency)
            && self
                .version
                .as_deref()
                .is_none_or(|wanted| version::admits(wanted, other.version_or_first()))
    }

    /// The candidate that it means. Without a version that is 1.0, or else the latest stable one; without an agency, there must be
    /// only one.
    pub fn choose<T>(&self, candidates: impl IntoIterator<Item = (Self, T)>) -> Option<T> {
        let found: Vec<_> = candidates
            .into_iter()
            .filter(|(other, _)| self.covers(other))
            .collect();
        if found
            .iter()
            .any(|(other, _)| other.agency != found[0].0.agency)
        {
            return None;
        }
        let rank = |(other, _): &(Self, T)| {
            version::rank(self.version.as_deref(), other.version_or_first())
        };
        found.into_iter().max_by_key(rank).map(|(_, chosen)| chosen)
    }

    /// As [`Self::choose`], among entries by `AGENCY:ID(VERSION)`.
    pub fn find_in<'a, T>(&self, entries: &'a BTreeMap<String, T>) -> Option<(&'a str, &'a T)> {
        let likely = entries.iter().filter(|(key, _)| key.contains(&self.id));
        self.choose(
            likely.filter_map(|(key, entry)| Some((Self::parse(key)?, (key.as_str(), entry)))),
        )
    }

    fn version_or_first(&self) -> &str {
        self.version.as_deref().unwrap_or("1.0")
    }
}

/// `AGENCY:ID(VERSION)`, as far as it is known.
impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.agency
            .iter()
            .try_for_each(|agency| write!(f, "{agency}:"))?;
        f.write_str(&self.id)?;
        self.version
            .iter()
            .try_for_each(|version| write!(f, "({version})"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_finds_its_artefact() {
        let keys = [
            "A:X(1.0)",
            "A:X(1.10)",
            "A:X(1.9)",
            "A:X(2.0.0)",
            "A.B:Y@Z(3.1)",
            "A:W(1.0)",
            "B:W(1.0)",
        ];
        let entries = BTreeMap::from(keys.map(|key| (key.to_owned(), ())));
        let samples = [
            (
                " urn:sdmx:org.sdmx.infomodel.datastructure.Dataflow=A:X(1.9)\n",
                "A:X(1.9)",
            ),
            ("Dataflow=A:X(2.0)", "A:X(2.0.0)"),
            ("A:X(1.0):ObsLevelDim:TIME_PERIOD", "A:X(1.0)"),
            ("X", "A:X(1.0)"),
            ("X(1.2+.0)", "A:X(1.10)"),
            ("A:X(latest)", "A:X(2.0.0)"),
            ("Y@Z", "A.B:Y@Z(3.1)"),
            ("B:W", "B:W(1.0)"),
            ("W", ""),
            ("A:X(1.1)", ""),
        ];
        for (text, key) in samples {
            assert_eq!(
                Reference::parse(text)
                    .unwrap()
                    .find_in(&entries)
                    .map_or("", |found| found.0),
                key,
                "{text}"
            );
        }
        assert_eq!(
            ["", "a b", "A:X(1", "A.B", "X(1,2)"].map(Reference::parse),
            [None, None, None, None, None]
        );
    }
}
