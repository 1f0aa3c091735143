//! The codes of a codelist, with those that it takes over from others.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::Artefacts;
use crate::reference::Reference;
use crate::tree::Element;

#[derive(Clone, Debug, Default)]
pub(super) struct Codes {
    pub items: Vec<ListedCode>,
    pub is_partial: bool,
    extensions: Vec<Extension>,
}

#[derive(Clone, Debug)]
pub(super) struct ListedCode {
    pub id: String,
    pub label: Option<String>,
    pub parent: Option<String>,
}

#[derive(Clone, Debug)]
struct Extension {
    codelist: Reference,
    prefix: String,
    /// Whether the selected codes are the ones to take, or the ones to leave.
    is_inclusive: bool,
    /// Each pattern, whether it selects the code itself, and whether it selects the code's descendants.
    selection: Vec<(String, bool, bool)>,
}

impl Codes {
    /// Reads a codelist, a value list or a concept scheme.
    pub fn read(node: &Element) -> Self {
        let is_item = |item: &&Element| {
            [
                "Code",
                "ValueItem",
                "Concept",
                "GeoFeatureSetCode",
                "GeoGridCode",
            ]
            .iter()
            .any(|name| item.is(name))
        };
        let code = |item: &Element| {
            let parent = item
                .child("Parent")
                .and_then(Element::reference)
                .map(|parent| parent.item.unwrap_or(parent.id));
            Some(ListedCode {
                id: item.get("id")?.to_owned(),
                label: item.label().map(str::to_owned),
                parent,
            })
        };
        let items: Vec<ListedCode> = node
            .children
            .iter()
            .filter(is_item)
            .filter_map(code)
            .collect();
        let extensions: Vec<_> = node
            .all("CodelistExtension")
            .filter_map(Extension::read)
            .collect();
        let is_stub = items.is_empty() && extensions.is_empty();
        Self {
            items,
            is_partial: node.flag("isPartial") || is_stub,
            extensions,
        }
    }

    /// Takes in another message's copy.
    pub fn merge(&mut self, other: Self) {
        self.is_partial &= other.is_partial;
        self.add(other.items);
        if self.extensions.is_empty() {
            self.extensions = other.extensions;
        }
    }

    fn add(&mut self, codes: impl IntoIterator<Item = ListedCode>) {
        let mut seen: HashSet<String> = self.items.iter().map(|code| code.id.clone()).collect();
        self.items.extend(
            codes
                .into_iter()
                .filter(|code| seen.insert(code.id.clone())),
        );
    }
}

/// Follows the extensions of codelists, each once.
pub(super) struct Extender<'a> {
    codelists: &'a Artefacts<Codes>,
    /// The codes of each list; `None` while they are being worked out.
    done: HashMap<&'a Reference, Option<Rc<Codes>>>,
    /// Prefixes let a few lines double a list again and again.
    codes_left: usize,
}

impl<'a> Extender<'a> {
    pub const MOST_INHERITED: usize = 5_000_000;

    pub fn new(codelists: &'a Artefacts<Codes>) -> Self {
        Self {
            codelists,
            done: HashMap::new(),
            codes_left: Self::MOST_INHERITED,
        }
    }

    /// All the codes of a list, or `None` past a limit. It is partial if one that it extends is not at hand.
    pub fn codes(
        &mut self,
        (identity, own): &'a (Reference, Codes),
        depth: usize,
    ) -> Option<Rc<Codes>> {
        let unknown = || {
            Rc::new(Codes {
                is_partial: true,
                ..Codes::default()
            })
        };
        if let Some(done) = self.done.get(identity) {
            return Some(done.clone().unwrap_or_else(unknown));
        }
        if depth >= vtl_io::limits::MAX_NESTING {
            return None;
        }
        self.done.insert(identity, None);
        let mut inherited = Vec::new();
        let mut all = Codes {
            is_partial: own.is_partial,
            ..Codes::default()
        };
        // Where codes clash, the list's own win, and then those of the later extension.
        for extension in own.extensions.iter().rev() {
            let base = match self.codelists.find(&extension.codelist) {
                Some(base) => self.codes(base, depth + 1)?,
                None => unknown(),
            };
            self.codes_left = self.codes_left.checked_sub(base.items.len())?;
            all.is_partial |= base.is_partial;
            inherited.extend(extension.take_from(&base));
        }
        all.add(own.items.iter().cloned().chain(inherited));
        self.done
            .entry(identity)
            .or_default()
            .insert(Rc::new(all))
            .clone()
            .into()
    }
}

impl Extension {
    fn read(node: &Element) -> Option<Self> {
        let inclusive = node.child("InclusiveCodeSelection");
        let members = inclusive
            .or_else(|| node.child("ExclusiveCodeSelection"))
            .into_iter()
            .flat_map(|all| &all.children);
        let member = |member: &Element| {
            let cascade = member.get("cascadeValues").unwrap_or("false");
            (
                member.get("value").unwrap_or(member.text()).to_owned(),
                cascade != "excluderoot",
                cascade != "false",
            )
        };
        Some(Self {
            codelist: node.child("Codelist")?.reference()?,
            prefix: node.get("prefix").unwrap_or_default().to_owned(),
            is_inclusive: inclusive.is_some(),
            selection: members.map(member).collect(),
        })
    }

    fn take_from(&self, base: &Codes) -> Vec<ListedCode> {
        const DEEPEST_HIERARCHY: usize = 128;
        let parents: HashMap<&str, &str> = base
            .items
            .iter()
            .filter_map(|code| Some((code.id.as_str(), code.parent.as_deref()?)))
            .collect();
        let is_selected = |code: &ListedCode| {
            let ancestors = std::iter::successors(code.parent.as_deref(), |parent| {
                parents.get(parent).copied()
            });
            self.selection.iter().any(|(pattern, itself, descendants)| {
                *itself && matches(pattern, &code.id)
                    || *descendants
                        && ancestors
                            .clone()
                            .take(DEEPEST_HIERARCHY)
                            .any(|id| matches(pattern, id))
            })
        };
        let prefixed = |id: &String| format!("{}{id}", self.prefix);
        let taken = base
            .items
            .iter()
            .filter(|code| is_selected(code) == self.is_inclusive);
        taken
            .map(|code| ListedCode {
                id: prefixed(&code.id),
                label: code.label.clone(),
                parent: code.parent.as_ref().map(prefixed),
            })
            .collect()
    }
}

/// Whether an id matches a pattern, in which `%` stands for any text.
pub(crate) fn matches(pattern: &str, id: &str) -> bool {
    let Some((first, rest)) = pattern.split_once('%') else {
        return pattern == id;
    };
    let (middle, last) = rest.rsplit_once('%').unwrap_or(("", rest));
    let inner = id
        .strip_prefix(first)
        .and_then(|rest| rest.strip_suffix(last));
    inner
        .and_then(|inner| {
            middle
                .split('%')
                .try_fold(inner, |rest, piece| Some(rest.split_once(piece)?.1))
        })
        .is_some()
}
