//! A message, or a part of one, in memory. XML and JSON give the same tree, so that one reader serves both.

use std::borrow::Cow;

use serde_json::Value;
use vtl_io::limits::MAX_VALUE_BYTES;
use vtl_model::{Diagnostic, Sentinel, codes};

use super::Result;
use super::fault::{MessageError, Parsing, check_json_limits};
use super::reference::Reference;
use super::xml::{Handler, Parser, Tag, declared_encoding, local_name};

/// The elements that are left out. Nothing needs them, and they make up most of a structure message.
const SKIPPED: [&str; 7] = [
    "Annotations",
    "Description",
    "annotations",
    "description",
    "descriptions",
    "links",
    "urn",
];

/// An element, an attribute or a member. Each item of a JSON array is a member, named in the singular.
#[derive(Debug, Default)]
pub(super) struct Element {
    pub name: String,
    text: String,
    pub children: Vec<Element>,
    /// The offset at which the element starts, if the message is XML.
    pub offset: Option<u64>,
}

impl Element {
    /// Names match in any case: JSON has `localRepresentation` for XML's `LocalRepresentation`.
    pub fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Element> {
        self.children.iter().filter(move |child| child.is(name))
    }

    pub fn child(&self, name: &str) -> Option<&Element> {
        self.children.iter().find(|child| child.is(name))
    }

    pub fn text(&self) -> &str {
        self.text.trim()
    }

    /// A child's text, unless it is empty.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.child(name)
            .map(Self::text)
            .filter(|text| !text.is_empty())
    }

    pub fn flag(&self, name: &str) -> bool {
        matches!(self.get(name), Some("true" | "1"))
    }

    /// The English one of the children that have this name, or else the first.
    pub fn in_english(&self, name: &str) -> Option<&Element> {
        let is_wanted =
            |child: &&Element| child.is(name) && child.get("lang").is_none_or(is_english);
        self.children
            .iter()
            .find(is_wanted)
            .or_else(|| self.child(name))
    }

    /// The name that people know an item by.
    pub fn label(&self) -> Option<&str> {
        let name = self.in_english("Name").or_else(|| self.child("names"))?;
        if !name.text().is_empty() {
            return Some(name.text());
        }
        let mut languages = name.children.iter().filter(|child| !child.is("lang"));
        languages
            .clone()
            .find(|child| is_english(&child.name))
            .or_else(|| languages.next())
            .map(Self::text)
    }

    /// The reserved values that a text format declares.
    pub fn sentinels(&self) -> Vec<Sentinel> {
        let sentinel = |node: &Element| {
            Some(Sentinel {
                value: node.get("value")?.to_owned(),
                meaning: node.label().map(str::to_owned),
            })
        };
        self.all("SentinelValue").filter_map(sentinel).collect()
    }

    /// All the text in it and below it.
    pub fn all_text(&self) -> String {
        let inner = self
            .children
            .iter()
            .filter(|child| child.offset.is_some())
            .map(Self::all_text);
        let pieces = [self.text().to_owned()]
            .into_iter()
            .chain(inner)
            .filter(|text| !text.is_empty());
        pieces.collect::<Vec<_>>().join(" ")
    }

    /// What it refers to: by a URN as its text or in `URN`, or by the attributes of `Ref`.
    pub fn reference(&self) -> Option<Reference> {
        let Some(parts) = self.child("Ref") else {
            return Reference::parse(self.get("URN").unwrap_or(self.text()));
        };
        let part = |name| parts.get(name).map(str::to_owned);
        let (id, version, item) = match part("maintainableParentID") {
            Some(parent) => (parent, part("maintainableParentVersion"), part("id")),
            None => (part("id")?, part("version"), None),
        };
        Some(Reference {
            class: part("class"),
            agency: part("agencyID"),
            id,
            version,
            item,
        })
    }

    /// The reference that names this artefact.
    pub fn identity(&self) -> Option<Reference> {
        let part = |name| self.get(name).map(str::to_owned);
        let version = part("version").or_else(|| Some("1.0".into()));
        Some(Reference {
            class: None,
            agency: part("agencyID"),
            id: part("id")?,
            version,
            item: None,
        })
    }

    /// The artefacts of a class that a structure message defines.
    pub fn artefacts<'a>(&'a self, class: &'a str) -> impl Iterator<Item = &'a Element> {
        let body = self
            .child("Structures")
            .or_else(|| self.child("data"))
            .unwrap_or(self);
        // XML wraps the artefacts of each class in one more element.
        let unwrapped = |node: &'a Element| match node.child("id") {
            Some(_) => std::slice::from_ref(node),
            None => &node.children[..],
        };
        body.children
            .iter()
            .flat_map(unwrapped)
            .filter(move |node| node.is(class) && node.get("id").is_some())
    }

    /// What a service says in the children of an error or a footer, or in the `errors` of JSON.
    pub fn remarks(&self) -> Vec<String> {
        const LONGEST_QUOTED: usize = 1000;
        let remark = |message: &Element| {
            let texts = ["Text", "title", "message", "detail"]
                .into_iter()
                .flat_map(|name| message.all(name));
            let text = texts
                .chain([message])
                .map(Self::text)
                .filter(|text| !text.is_empty());
            let text: String = text
                .collect::<Vec<_>>()
                .join(" ")
                .chars()
                .take(LONGEST_QUOTED)
                .collect();
            message.get("code").map_or_else(
                || format!("{text:?}"),
                |code| format!("{text:?} (code {code:.20})"),
            )
        };
        ["ErrorMessage", "Message", "error"]
            .into_iter()
            .flat_map(|name| self.all(name))
            .map(remark)
            .collect()
    }

    pub fn from_json(name: &str, value: Value) -> Self {
        let mut node = Self {
            name: name.to_owned(),
            ..Self::default()
        };
        match value {
            Value::Object(members) => {
                for (key, member) in members
                    .into_iter()
                    .filter(|(key, _)| !SKIPPED.contains(&key.as_str()))
                {
                    match member {
                        Value::Array(items) => {
                            let name = key.strip_suffix('s').unwrap_or(&key);
                            node.children
                                .extend(items.into_iter().map(|item| Self::from_json(name, item)));
                        }
                        _ => node.children.push(Self::from_json(&key, member)),
                    }
                }
            }
            Value::String(text) => node.text = text,
            Value::Null | Value::Array(_) => {}
            other => node.text = other.to_string(),
        }
        node
    }
}

/// Whether a language tag is `en`, with or without a region.
pub(super) fn is_english(tag: &str) -> bool {
    tag.split('-')
        .next()
        .is_some_and(|language| language.eq_ignore_ascii_case("en"))
}

/// The error for a reply that has remarks in place of `what` was asked for.
pub(super) fn service_error(file: &str, what: &str, remarks: &[String]) -> Diagnostic {
    let said = remarks
        .first()
        .map_or(String::new(), |first| format!(", only the message {first}"));
    let error = Diagnostic::new(
        codes::SERVICE_ERROR,
        format!("{file} holds no {what}{said}"),
    );
    remarks
        .iter()
        .skip(1)
        .take(20)
        .fold(error, Diagnostic::with_note)
}

/// Makes the tree of one element.
#[derive(Default)]
pub(super) struct Builder {
    open: Vec<Element>,
    /// How deep we are in an element that is left out.
    skipping: usize,
    pub finished: Option<Element>,
}

impl Handler for Builder {
    fn start(&mut self, tag: &Tag<'_>) -> Parsing<()> {
        let is_skipped = |name: &[u8]| SKIPPED.iter().any(|skipped| skipped.as_bytes() == name);
        if self.skipping > 0 || is_skipped(tag.name) && !self.open.is_empty() {
            self.skipping += 1;
            return Ok(());
        }
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let mut node = Element {
            name: text(tag.name),
            offset: Some(tag.offset),
            ..Element::default()
        };
        tag.for_each_attribute(|name, value| {
            if !name.starts_with(b"xmlns") && !is_skipped(name) {
                node.children.push(Element {
                    name: text(local_name(name)),
                    text: text(value),
                    ..Element::default()
                });
            }
            Ok(())
        })?;
        self.open.push(node);
        Ok(())
    }

    fn text(&mut self, text: &[u8], offset: u64) -> Parsing<()> {
        if let Some(node) = self.open.last_mut().filter(|_| self.skipping == 0) {
            let text = if node.text.is_empty() {
                text.trim_ascii_start()
            } else {
                text
            };
            node.text
                .push_str(&String::from_utf8_lossy(text).replace("\r\n", "\n"));
            if node.text.len() > MAX_VALUE_BYTES {
                return Err(MessageError::too_long(offset));
            }
        }
        Ok(())
    }

    fn end(&mut self) -> Parsing<()> {
        if self.skipping > 0 {
            self.skipping -= 1;
        } else if let Some(mut node) = self.open.pop() {
            node.children.shrink_to_fit();
            match self.open.last_mut() {
                Some(parent) => parent.children.push(node),
                None => self.finished = Some(node),
            }
        }
        Ok(())
    }
}

/// A whole message.
pub(super) struct MessageTree<'a> {
    pub text: Cow<'a, str>,
    pub root: Element,
}

impl<'a> MessageTree<'a> {
    /// Parses a message, or gives `None` if the content is neither XML nor a JSON object.
    pub fn parse(source: &str, content: &'a [u8]) -> Result<Option<Self>> {
        let (text, encoding, is_garbled) = declared_encoding(content)
            .unwrap_or(encoding_rs::UTF_8)
            .decode(content);
        let root = match text.trim_start().chars().next() {
            Some('<' | '{') if is_garbled => {
                return Err(Diagnostic::new(
                    codes::BAD_ENCODING,
                    format!("{source} is not {} text", encoding.name()),
                ));
            }
            Some('<') => {
                let mut builder = Builder::default();
                Parser::default()
                    .feed(text.as_bytes(), true, &mut builder)
                    .map(|()| builder.finished)
            }
            Some('{') => check_json_limits(text.as_bytes()).and_then(|()| {
                let value = serde_json::from_str(&text)
                    .map_err(|error| MessageError::in_json(0, &text, &error))?;
                Ok(Some(Element::from_json("", value)))
            }),
            _ => Ok(None),
        };
        Ok(root
            .map_err(|fault| fault.within(source, &text))?
            .map(|root| Self { text, root }))
    }
}
