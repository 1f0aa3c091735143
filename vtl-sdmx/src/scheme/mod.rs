//! A transformation scheme as a plain script, and the reverse.

mod mappings;
mod methods;
mod script;
mod write;

use std::collections::{BTreeMap, HashSet};

use vtl_model::{Catalog, Diagnostic, codes, setting};

use self::mappings::Mappings;
use self::script::ScriptBuilder;
pub use self::write::SchemeWriter;
use super::Result;
use super::reference::Reference;
use super::structure::{Library, may_be_sdmx, refuse_other_kinds};
use super::tree::{Element, MessageTree};

/// The transformation schemes of one message, as VTL.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Scheme {
    /// Each statement follows a comment that says where it comes from.
    pub text: String,
    /// The names that the text reads dataflows by, each with its `AGENCY:ID(VERSION)`.
    pub inputs: BTreeMap<String, String>,
    /// Likewise the results that are dataflows.
    pub outputs: BTreeMap<String, String>,
    /// Warnings, and errors that leave the text fit to be checked but not to be run.
    pub diagnostics: Vec<Diagnostic>,
    /// Where each statement starts in the text, and where it comes from.
    origins: Vec<(usize, String)>,
    /// The results that the mapping method Unpivot makes.
    unpivoted: Vec<String>,
}

impl Scheme {
    /// Where a byte of the text comes from, such as `the transformation STEP_1 of FR1:BPE(1.0), line 80`.
    pub fn origin(&self, offset: usize) -> Option<&str> {
        let before = self.origins.partition_point(|(start, _)| *start <= offset);
        self.origins
            .get(before.checked_sub(1)?)
            .map(|(_, origin)| origin.as_str())
    }
}

/// Turns an SDMX message into a script. `None` if the content is not SDMX, as VTL text never is.
///
/// The catalog has what the structure files define. It gains the message's own structures, and each input under its name.
pub fn read_scheme(source: &str, content: &[u8], catalog: &mut Catalog) -> Result<Option<Scheme>> {
    let Some(document) = MessageTree::parse(source, content)? else {
        return Ok(None);
    };
    if !may_be_sdmx(content) {
        return Err(Diagnostic::new(
            codes::BAD_SCHEME,
            format!("{source} is JSON, but neither VTL nor an SDMX message"),
        ));
    }
    refuse_other_kinds(source, &document.root, "transformation scheme")?;
    let mut library = Library::default();
    library.add_tree(source, &document.root)?;
    library.add_to(catalog)?;

    let mut message = SchemeMessage::new(source, &document);
    let schemes: Vec<&Element> = document.root.artefacts("TransformationScheme").collect();
    if schemes
        .iter()
        .all(|scheme| scheme.child("Transformation").is_none())
    {
        let error = Diagnostic::new(codes::BAD_SCHEME, format!("{source} has no transformation"));
        return Err(error.with_help(format!(
            "give a message that has only structures with {}",
            setting("structure")
        )));
    }
    let operators = message.used("UserDefinedOperatorScheme", &schemes);
    let users = [&schemes[..], &operators].concat();
    let rulesets = message.used("RulesetScheme", &users);
    let mapping_schemes = message.used("VtlMappingScheme", &[&users[..], &rulesets].concat());
    let personalisations = message.used("NamePersonalisationScheme", &schemes);
    for scheme in message.used("CustomTypeScheme", &schemes) {
        for custom in scheme.all("CustomType") {
            let origin = message.origin("custom type", custom, scheme);
            if custom.get("VtlLiteralFormat").is_some() {
                message.refuse(
                    &origin,
                    "it gives literals a format of their own, which is not supported",
                );
            } else {
                message.warn(
                    &origin,
                    "results are written in the standard formats, not in its own",
                );
            }
        }
    }

    let mappings = Mappings::read(&mut message, &mapping_schemes, &personalisations, catalog)?;
    let mut script = ScriptBuilder::new(message, mappings, catalog);
    script.plan(&schemes)?;
    for (class, what, member, all) in [
        ("Ruleset", "ruleset", "RulesetDefinition", &rulesets),
        (
            "UserDefinedOperator",
            "operator",
            "OperatorDefinition",
            &operators,
        ),
    ] {
        for scheme in all {
            scheme
                .all(class)
                .try_for_each(|node| script.define(what, member, node, scheme))?;
        }
    }
    let scheme = script.finish()?;
    catalog
        .unpivot_mappings
        .extend(scheme.unpivoted.iter().cloned());
    for (name, key) in &scheme.inputs {
        if let Some(dataflow) = catalog.dataflows.get(key) {
            // A structure file may have overridden the dataflow, under either name.
            let id = Reference::parse(key).unwrap_or_default().id;
            let owns_id = super::find_dataflow(catalog, &id).is_some_and(|(found, _)| found == key);
            let structure = catalog
                .datasets
                .get(&id)
                .filter(|_| owns_id)
                .unwrap_or(&dataflow.structure)
                .clone();
            catalog.datasets.entry(name.clone()).or_insert(structure);
        }
    }
    Ok(Some(scheme))
}

/// The message that is being read, and what has been found wrong with it.
struct SchemeMessage<'a> {
    source: &'a str,
    root: &'a Element,
    line_ends: Vec<usize>,
    diagnostics: Vec<Diagnostic>,
}

impl<'a> SchemeMessage<'a> {
    fn new(source: &'a str, document: &'a MessageTree<'_>) -> Self {
        let line_ends = memchr::memchr_iter(b'\n', document.text.as_bytes()).collect();
        Self {
            source,
            root: &document.root,
            line_ends,
            diagnostics: Vec::new(),
        }
    }

    /// The schemes of a class that others refer to; or all in the message, if none is referred to.
    fn used(&mut self, class: &'a str, users: &[&'a Element]) -> Vec<&'a Element> {
        let all: Vec<&Element> = self.root.artefacts(class).collect();
        let mut used = Vec::new();
        let mut seen = HashSet::new();
        let mut is_referred_to = false;
        for (user, reference) in users.iter().flat_map(|user| {
            user.all(class)
                .filter_map(move |node| Some((user, node.reference()?)))
        }) {
            is_referred_to = true;
            match reference.choose(
                all.iter()
                    .filter_map(|scheme| Some((scheme.identity()?, *scheme))),
            ) {
                Some(scheme) => {
                    if seen.insert(scheme.identity()) {
                        used.push(scheme);
                    }
                }
                None => {
                    let origin = user
                        .identity()
                        .map_or(String::new(), |identity| format!("the scheme {identity}"));
                    let cause =
                        format!("it uses the {class} {reference}, which is not in the message");
                    // Names would mean something else without a mapping. A missing definition is found where it is used.
                    if class == "VtlMappingScheme" {
                        self.refuse(&origin, &cause)
                    } else {
                        self.warn(&origin, &cause)
                    }
                }
            }
        }
        if is_referred_to { used } else { all }
    }

    /// Where an item is, for messages, such as `the ruleset HR1 of SDMX:RS1(1.0), line 240`.
    fn origin(&self, what: &str, item: &Element, scheme: &Element) -> String {
        let line = |offset: u64| self.line_ends.partition_point(|end| (*end as u64) < offset) + 1;
        let line = item
            .offset
            .map_or(String::new(), |offset| format!(", line {}", line(offset)));
        let scheme = scheme.identity().unwrap_or_default();
        let origin = format!(
            "the {what} {} of {scheme}{line}",
            item.get("id").unwrap_or("without an id")
        );
        origin.replace(char::is_control, " ")
    }

    fn fault(&self, origin: &str, cause: &str) -> Diagnostic {
        Diagnostic::new(
            codes::BAD_SCHEME,
            format!("{}, {origin}: {cause}", self.source),
        )
    }

    /// Notes an error, and goes on.
    fn refuse(&mut self, origin: &str, cause: &str) {
        let error = self.fault(origin, cause);
        if !self.diagnostics.contains(&error) {
            self.diagnostics.push(error);
        }
    }

    fn warn(&mut self, origin: &str, cause: &str) {
        self.diagnostics.push(Diagnostic::new(
            codes::SCHEME_DOUBT,
            format!("{}, {origin}: {cause}", self.source),
        ));
    }
}
