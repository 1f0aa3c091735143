//! Scripts as a structure message of SDMX-ML 3.0: a transformation scheme, and the schemes of its definitions.

use vtl_model::{Diagnostic, Span, codes, setting};
use vtl_parser::MAX_SCRIPT_BYTES;
use vtl_parser::ast::{self, SignatureKind, StatementKind};

use crate::markup::{DECLARATION, Header, SCHEMAS, barred_character, escaped};
use crate::reference::Reference;
use crate::{Result, version};

/// One of the three kinds of scheme.
struct SchemeKind {
    /// The element of an item. That of the scheme has `Scheme` after it.
    item: &'static str,
    /// What an item's id has before its number.
    prefix: &'static str,
    /// What the scheme's id has after that of the transformation scheme.
    suffix: &'static str,
}

const RULESETS: SchemeKind = SchemeKind {
    item: "Ruleset",
    prefix: "R",
    suffix: "_RULESETS",
};
const OPERATORS: SchemeKind = SchemeKind {
    item: "UserDefinedOperator",
    prefix: "UDO",
    suffix: "_OPERATORS",
};
const TRANSFORMATIONS: SchemeKind = SchemeKind {
    item: "Transformation",
    prefix: "T",
    suffix: "",
};

/// One statement, as an item of a scheme.
struct Item<'a> {
    name: &'a str,
    description: String,
    /// The XML attributes besides the id, each after a blank.
    attributes: String,
    /// The elements that hold VTL, by name.
    members: Vec<(&'static str, String)>,
}

/// Gathers the statements of some scripts, and writes them as one message.
pub struct SchemeWriter<'a> {
    identity: Reference,
    rulesets: Vec<Item<'a>>,
    operators: Vec<Item<'a>>,
    transformations: Vec<Item<'a>>,
    has_viral_rules: bool,
}

impl<'a> SchemeWriter<'a> {
    /// `identity` is the scheme's `AGENCY:ID(VERSION)`.
    pub fn new(identity: &str) -> Result<Self> {
        let is_whole = |reference: &Reference| {
            reference.may_be("TransformationScheme")
                && reference.item.is_none()
                && reference.has_valid_agency()
                && reference.version.as_deref().is_some_and(version::is_valid)
        };
        let identity = Reference::parse(identity).filter(is_whole).ok_or_else(|| {
            let message = format!("{identity:?} cannot be the {} of a scheme", setting("id"));
            Diagnostic::new(codes::BAD_SCHEME_ID, message)
                .with_help("give it as AGENCY:ID(VERSION), such as ECB:BALANCE(1.0)")
        })?;
        Ok(Self {
            identity,
            rulesets: Vec::new(),
            operators: Vec::new(),
            transformations: Vec::new(),
            has_viral_rules: false,
        })
    }

    /// Adds a script that has no syntax error, with its text. The comments above a statement describe its item.
    pub fn add(&mut self, script: &'a ast::Script, text: &str) -> Result<()> {
        let mut comments = script.comments.iter().peekable();
        let mut end_of_last = 0;
        for statement in &script.statements {
            let span = statement.span;
            let mut description = Vec::new();
            while let Some(comment) = comments.next_if(|comment| comment.start < span.end) {
                if (end_of_last..span.start).contains(&comment.start)
                    && (end_of_last == 0 || starts_its_line(text, *comment))
                {
                    description.push(comment_text(source(text, *comment)));
                }
            }
            end_of_last = span.end;
            if let Some(barred) = barred_character(source(text, span).as_bytes()) {
                let message = format!("this statement has {barred:?}, which XML cannot hold");
                return Err(Diagnostic::new(codes::UNFIT_FOR_FORMAT, message).at(span));
            }
            description.retain(|line| barred_character(line.as_bytes()).is_none());
            self.add_statement(statement, text, description.join("\n"));
        }
        Ok(())
    }

    fn add_statement(&mut self, statement: &'a ast::Statement, text: &str, description: String) {
        let whole = |member| vec![(member, format!("{};", source(text, statement.span)))];
        let ruleset = |kind: &str, on: &SignatureKind| {
            let scope = match on {
                SignatureKind::ValueDomain => "valuedomain",
                SignatureKind::Variable => "variable",
            };
            let attributes = format!(r#" rulesetType="{kind}" rulesetScope="{scope}""#);
            (attributes, whole("RulesetDefinition"))
        };
        let (list, name, (attributes, members)) = match &statement.kind {
            StatementKind::Assignment {
                target,
                persistent,
                value,
            } => {
                let members = [("Expression", value.span), ("Result", target.span)];
                let members = members.map(|(member, span)| (member, source(text, span).to_owned()));
                let attributes = format!(r#" isPersistent="{persistent}""#);
                let content = (attributes, members.into());
                (&mut self.transformations, target, content)
            }
            StatementKind::Operator(own) => {
                let content = (String::new(), whole("OperatorDefinition"));
                (&mut self.operators, &own.name, content)
            }
            StatementKind::DatapointRuleset(own) => {
                (&mut self.rulesets, &own.name, ruleset("datapoint", &own.on))
            }
            StatementKind::HierarchicalRuleset(own) => {
                let content = ruleset("hierarchical", &own.on);
                (&mut self.rulesets, &own.name, content)
            }
            // SDMX has no class for such a rule, but leaves the type of a ruleset open.
            StatementKind::ViralPropagation(own) => {
                self.has_viral_rules = true;
                let content = ruleset("viralpropagation", &own.on);
                (&mut self.rulesets, &own.name, content)
            }
            StatementKind::Invalid { .. } => return,
        };
        list.push(Item {
            name: &name.text,
            description,
            attributes,
            members,
        });
    }

    /// The message. `vtl_version` has only digits and dots.
    pub fn finish(self, vtl_version: Option<&str>) -> Result<String> {
        if self.transformations.is_empty() {
            let message = "the scripts have no assignment, and a transformation scheme needs one";
            return Err(Diagnostic::new(codes::NOTHING_TO_WRITE, message));
        }
        // pysdmx refuses any version after 2.1, so a scheme names 2.2 only if it plainly needs that.
        let vtl_version = vtl_version.unwrap_or(if self.has_viral_rules { "2.2" } else { "2.1" });
        let rulesets = self.reference(&RULESETS, &self.rulesets);
        let both = rulesets.clone() + &self.reference(&OPERATORS, &self.operators);
        let schemes = [
            self.scheme(&RULESETS, &self.rulesets, "", vtl_version),
            self.scheme(&TRANSFORMATIONS, &self.transformations, &both, vtl_version),
            self.scheme(&OPERATORS, &self.operators, &rulesets, vtl_version),
        ]
        .concat();
        let header = Header::about(&self.identity).to_xml("");
        let message = format!(
            r#"{DECLARATION}<message:Structure
    xmlns:message="{SCHEMAS}/v3_0/message"
    xmlns:structure="{SCHEMAS}/v3_0/structure"
    xmlns:common="{SCHEMAS}/v3_0/common">
{header}  <message:Structures>
{schemes}  </message:Structures>
</message:Structure>
"#
        );
        if message.len() > MAX_SCRIPT_BYTES {
            let limit = MAX_SCRIPT_BYTES >> 20;
            let message =
                format!("the scheme would be over {limit} MiB, which is the limit for a script");
            return Err(Diagnostic::new(codes::SCRIPT_LIMIT, message));
        }
        Ok(message)
    }

    fn identity_of(&self, kind: &SchemeKind) -> Reference {
        Reference {
            id: format!("{}{}", self.identity.id, kind.suffix),
            ..self.identity.clone()
        }
    }

    fn urn(&self, kind: &SchemeKind) -> String {
        let class = format!("transformation.{}Scheme", kind.item);
        self.identity_of(kind).urn(&class)
    }

    /// The line by which another scheme uses this one, if it has items.
    fn reference(&self, kind: &SchemeKind, items: &[Item]) -> String {
        if items.is_empty() {
            return String::new();
        }
        let (item, urn) = (kind.item, self.urn(kind));
        format!("        <structure:{item}Scheme>{urn}</structure:{item}Scheme>\n")
    }

    /// A scheme in its list, if it has items. `uses` has its references to the others.
    fn scheme(&self, kind: &SchemeKind, items: &[Item], uses: &str, vtl_version: &str) -> String {
        if items.is_empty() {
            return String::new();
        }
        let Reference {
            agency,
            id,
            version,
            ..
        } = self.identity_of(kind);
        let [agency, version] = [agency, version].map(Option::unwrap_or_default);
        let (item, urn) = (kind.item, self.urn(kind));
        let items: String = (1..)
            .zip(items)
            .map(|(number, own)| own.to_xml(kind, number))
            .collect();
        format!(
            r#"    <structure:{item}Schemes>
      <structure:{item}Scheme agencyID="{agency}" id="{id}" version="{version}" vtlVersion="{vtl_version}"
          urn="{urn}">
        <common:Name xml:lang="en">{id}</common:Name>
{items}{uses}      </structure:{item}Scheme>
    </structure:{item}Schemes>
"#
        )
    }
}

impl Item<'_> {
    fn to_xml(&self, kind: &SchemeKind, number: usize) -> String {
        let SchemeKind { item, prefix, .. } = kind;
        let attributes = &self.attributes;
        let mut xml = format!("        <structure:{item} id=\"{prefix}{number}\"{attributes}>\n");
        let mut add = |element: &str, attributes: &str, text: &str| {
            xml += &format!(
                "          <{element}{attributes}>{}</{element}>\n",
                escaped(text)
            );
        };
        add("common:Name", r#" xml:lang="en""#, self.name);
        if !self.description.trim().is_empty() {
            add("common:Description", r#" xml:lang="en""#, &self.description);
        }
        for (member, text) in &self.members {
            add(&format!("structure:{member}"), "", text);
        }
        xml + &format!("        </structure:{item}>\n")
    }
}

fn source(text: &str, span: Span) -> &str {
    text.get(span.start as usize..span.end as usize)
        .unwrap_or_default()
}

/// A comment after a statement on the same line is about that statement, and not about the next.
fn starts_its_line(text: &str, comment: Span) -> bool {
    let before = text.get(..comment.start as usize).unwrap_or_default();
    before.trim_end_matches([' ', '\t']).ends_with(['\n', '\r'])
}

fn comment_text(comment: &str) -> &str {
    let block = comment
        .strip_prefix("/*")
        .and_then(|rest| rest.strip_suffix("*/"));
    block.unwrap_or(comment.trim_start_matches('/')).trim()
}
