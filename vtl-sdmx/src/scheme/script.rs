//! Writes the script: the scheme's own statements with their names rewritten, and those that mappings stand for.

use std::collections::{BTreeMap, HashMap, HashSet};

use vtl_model::{Catalog, Role};
use vtl_parser::{Lexeme, LexemeKind, lexemes};

use super::mappings::{AliasTarget, Mapping, Mappings};
use super::{Scheme, SchemeMessage, methods};
use crate::Result;
use crate::names::written;
use crate::tree::Element;

struct Transformation<'a> {
    origin: String,
    agency: Option<&'a str>,
    expression: &'a str,
    result: Target,
    is_persistent: bool,
}

enum Target {
    Plain(String),
    /// A dataflow, or a part of one.
    Dataflow(String, Option<String>),
}

/// What the transformations make of one dataflow.
#[derive(Default)]
struct Product {
    is_whole: bool,
    parts: Vec<ProductPart>,
    /// Whether the whole is, or any part.
    is_persistent: bool,
    /// Whether a transformation reads all the parts together.
    is_read_whole: bool,
}

struct ProductPart {
    /// The values of its dimensions, such as `GDP.US`.
    name: String,
    /// The transformation that makes it.
    origin: String,
    is_persistent: bool,
}

impl Product {
    /// Whether some parts are working figures, which the published dataflow must not have.
    fn withholds_parts(&self) -> bool {
        self.is_persistent && self.parts.iter().any(|part| !part.is_persistent)
    }
}

pub(super) struct ScriptBuilder<'a> {
    message: SchemeMessage<'a>,
    mappings: Mappings,
    catalog: &'a Catalog,
    transformations: Vec<Transformation<'a>>,
    products: BTreeMap<String, Product>,
    /// The names of results that are no dataflows.
    plain: HashSet<String>,
    meanings: HashMap<(Option<&'a str>, String), Option<AliasTarget>>,
    /// The names of the statements that mappings stand for.
    helpers: HashSet<String>,
    /// The components that the script calculates, renames to or gets from checks, in lower case.
    made: HashSet<String>,
    scheme: Scheme,
}

impl<'a> ScriptBuilder<'a> {
    pub fn new(message: SchemeMessage<'a>, mappings: Mappings, catalog: &'a Catalog) -> Self {
        let (transformations, products, plain, meanings, helpers, made, scheme) =
            Default::default();
        Self {
            message,
            mappings,
            catalog,
            transformations,
            products,
            plain,
            meanings,
            helpers,
            made,
            scheme,
        }
    }

    /// Finds out what the results are, which decides what the names in expressions mean.
    pub fn plan(&mut self, schemes: &[&'a Element]) -> Result<()> {
        for (scheme, node) in schemes
            .iter()
            .flat_map(|scheme| scheme.all("Transformation").map(move |node| (scheme, node)))
        {
            let origin = self.message.origin("transformation", node, scheme);
            let agency = scheme.get("agencyID");
            let member = |name| {
                node.get(name)
                    .ok_or_else(|| self.message.fault(&origin, &format!("it has no {name}")))
            };
            let expression = member("Expression")?;
            let result = member("Result")?;
            let unquoted = result
                .strip_prefix('\'')
                .and_then(|rest| rest.strip_suffix('\''));
            let result = unquoted.unwrap_or(result);
            let is_persistent = node.flag("isPersistent");
            let result = match self.dataflow_named(result, agency) {
                Some((key, part)) => {
                    let product = self.products.entry(key.clone()).or_default();
                    product.is_whole |= part.is_none();
                    product.is_persistent |= is_persistent;
                    if let Some(part) = part {
                        product.parts.push(ProductPart {
                            name: part.to_owned(),
                            origin: origin.clone(),
                            is_persistent,
                        });
                    }
                    Target::Dataflow(key, part.map(str::to_owned))
                }
                None => Target::Plain(result.to_owned()),
            };
            if let Target::Plain(name) = &result {
                self.plain.insert(name.clone());
            }
            self.transformations.push(Transformation {
                origin,
                agency,
                expression,
                result,
                is_persistent,
            });
        }
        Ok(())
    }

    /// Adds a ruleset or an operator.
    pub fn define(
        &mut self,
        what: &str,
        member: &str,
        node: &'a Element,
        scheme: &'a Element,
    ) -> Result<()> {
        let origin = self.message.origin(what, node, scheme);
        let text = node
            .get(member)
            .ok_or_else(|| self.message.fault(&origin, &format!("it has no {member}")))?;
        let text = self.rewrite(text, scheme.get("agencyID"), &origin)?;
        self.emit(&origin, &text);
        Ok(())
    }

    pub fn finish(mut self) -> Result<Scheme> {
        for Transformation {
            origin,
            agency,
            expression,
            result,
            is_persistent,
        } in std::mem::take(&mut self.transformations)
        {
            let expression = self.rewrite(expression, agency, &origin)?;
            let (name, is_final) = match result {
                Target::Plain(name) => (name, true),
                Target::Dataflow(key, part) => {
                    let name = self.result_name(&key, part.as_deref());
                    let is_final = name == self.mappings.of(&key, self.catalog).name;
                    (name, is_final)
                }
            };
            self.assign(&origin, &name, is_persistent && is_final, &expression);
        }
        for (key, product) in std::mem::take(&mut self.products) {
            self.complete(&key, &product)?;
        }
        Ok(Scheme {
            diagnostics: self.message.diagnostics,
            ..self.scheme
        })
    }

    fn meaning(&mut self, name: &str, agency: Option<&'a str>) -> Option<AliasTarget> {
        let known = self.meanings.entry((agency, name.to_owned()));
        known
            .or_insert_with(|| self.mappings.meaning(name, agency, self.catalog))
            .clone()
    }

    /// The dataflow that a name means, and the part after its `/`.
    fn dataflow_named<'n>(
        &mut self,
        name: &'n str,
        agency: Option<&'a str>,
    ) -> Option<(String, Option<&'n str>)> {
        let split = name.split_once('/').map(|(base, part)| (base, Some(part)));
        [Some((name, None)), split]
            .into_iter()
            .flatten()
            .find_map(|(base, part)| match self.meaning(base, agency)? {
                AliasTarget::Dataflow(key) => Some((key, part)),
                AliasTarget::Other(_) => None,
            })
    }

    /// What a transformation assigns to. That is the dataflow's own name only if nothing remains to be done to it.
    fn result_name(&mut self, key: &str, part: Option<&str>) -> String {
        let mapping = self.mappings.of(key, self.catalog);
        let is_basic = mapping.from_vtl.method().eq_ignore_ascii_case("basic");
        match part {
            // A name with `/` could not be a file's.
            Some(part) => format!("{}.{part}", mapping.name),
            None if is_basic => mapping.name,
            None => format!("{}_vtl", mapping.name),
        }
    }

    /// The name of a dataflow or part that is read, after adding the statements that make it.
    fn operand_name(&mut self, key: &str, part: Option<&str>, origin: &str) -> Result<String> {
        let mapping = self.mappings.of(key, self.catalog);
        let dataflow = self.catalog.dataflows.get(key);
        let (input, method) = match self.products.get_mut(key) {
            Some(product)
                if product
                    .parts
                    .iter()
                    .any(|made| Some(made.name.as_str()) == part) =>
            {
                return Ok(self.result_name(key, part));
            }
            Some(product) if product.is_whole => (self.result_name(key, None), "Basic"),
            Some(product) if part.is_none() => {
                product.is_read_whole = true;
                return Ok(if product.withholds_parts() {
                    all_parts_name(&mapping)
                } else {
                    mapping.name
                });
            }
            // Other parts than those that the scheme makes come from the data.
            Some(_) => (
                self.input(format!("{}_input", mapping.name), key, &mapping),
                mapping.to_vtl.method(),
            ),
            None => (
                self.input(mapping.name.clone(), key, &mapping),
                mapping.to_vtl.method(),
            ),
        };
        let dropped = part.map_or(Vec::new(), |part| {
            methods::dropped(&mapping.to_vtl.keys, part)
        });
        let clauses =
            methods::into_vtl(method, dataflow, &dropped, self.catalog).unwrap_or_else(|cause| {
                self.message.refuse(&mapping.origin, &cause);
                String::new()
            });
        let Some(part) = part else {
            if clauses.is_empty() {
                return Ok(input);
            }
            return Ok(self.helper(
                &mapping.origin,
                format!("{}_{method}", mapping.name),
                &input,
                &clauses,
            ));
        };
        // The standard takes the part first, and applies the method to that.
        let subspace = methods::subspace(&mapping.to_vtl.keys, part, dataflow);
        let clauses = subspace.map_err(|cause| self.message.fault(origin, &cause))? + &clauses;
        let name = format!("{}.{part}", mapping.name);
        Ok(self.helper(
            &format!("a part that is read by {origin}"),
            name,
            &input,
            &clauses,
        ))
    }

    /// Records that a dataflow is read from the data under this name, and gives the name back.
    fn input(&mut self, name: String, key: &str, mapping: &Mapping) -> String {
        self.scheme.inputs.insert(name.clone(), key.to_owned());
        let has_only_measures = mapping
            .to_vtl
            .method()
            .to_ascii_lowercase()
            .ends_with("a2m");
        for component in self
            .catalog
            .dataflows
            .get(key)
            .into_iter()
            .flat_map(|found| &found.structure.components)
        {
            if component.role == Role::Measure
                || (has_only_measures && component.role == Role::Attribute)
            {
                self.made.insert(component.name.to_lowercase());
            }
        }
        name
    }

    fn helper(&mut self, origin: &str, name: String, operand: &str, clauses: &str) -> String {
        if self.helpers.insert(name.clone()) {
            self.assign(
                origin,
                &name,
                false,
                &format!("{}{clauses}", written(operand)),
            );
        }
        name
    }

    /// Unites the parts of a dataflow that the scheme makes, and applies its method.
    fn complete(&mut self, key: &str, product: &Product) -> Result<()> {
        let mapping = self.mappings.of(key, self.catalog);
        let dataflow = self.catalog.dataflows.get(key);
        self.scheme
            .outputs
            .insert(mapping.name.clone(), key.to_owned());
        let method = methods::out_of_vtl(mapping.from_vtl.method(), dataflow, &self.made);
        let method = method.unwrap_or_else(|cause| {
            self.message.refuse(&mapping.origin, &cause);
            String::new()
        });
        if mapping.from_vtl.method().eq_ignore_ascii_case("unpivot") {
            self.scheme.unpivoted.push(mapping.name.clone());
        }
        let mut all = Vec::new();
        let mut published = Vec::new();
        for part in &product.parts {
            let clauses = match product.is_whole {
                true => Err(format!(
                    "it makes a part of {key}, which another transformation makes whole"
                )),
                false => methods::superspace(&mapping.from_vtl.keys, &part.name, dataflow),
            };
            let clauses = clauses.map_err(|cause| self.message.fault(&part.origin, &cause))?;
            let operand = format!(
                "{}{clauses}",
                written(&self.result_name(key, Some(&part.name)))
            );
            if part.is_persistent || !product.is_persistent {
                published.push(operand.clone());
            }
            all.push(operand);
        }
        if product.is_read_whole && product.withholds_parts() {
            let name = all_parts_name(&mapping);
            self.assign(
                &mapping.origin,
                &name,
                false,
                &format!("{}{method}", union(&all)),
            );
            if self.scheme.unpivoted.contains(&mapping.name) {
                self.scheme.unpivoted.push(name);
            }
        }
        if product.is_whole {
            let whole = self.result_name(key, None);
            if whole == mapping.name {
                return Ok(());
            }
            published.push(written(&whole));
        }
        self.assign(
            &mapping.origin,
            &mapping.name,
            product.is_persistent,
            &format!("{}{method}", union(&published)),
        );
        Ok(())
    }

    /// A statement or an expression with plain names, and without the `;` at its end.
    fn rewrite(&mut self, text: &str, agency: Option<&'a str>, origin: &str) -> Result<String> {
        let mut all = lexemes(text);
        while all
            .pop_if(|last| last.kind == LexemeKind::Blank || last.text == ";")
            .is_some()
        {}
        let mut out = String::new();
        let mut previous = Lexeme {
            kind: LexemeKind::Other,
            text: "",
        };
        // For each open bracket, what it is the call of, and whether it asks for all points.
        let mut calls: Vec<(&str, bool)> = Vec::new();
        for token in all {
            match token.name().filter(|name| !self.plain.contains(*name)) {
                _ if token.kind == LexemeKind::Unclosed => {
                    return Err(self.message.fault(
                        origin,
                        "a string, a quoted name or a comment is never closed",
                    ));
                }
                Some(name) => match (
                    self.dataflow_named(name, agency),
                    self.meaning(name, agency),
                ) {
                    (Some((key, part)), _) => {
                        let own = self.operand_name(&key, part, origin)?;
                        out.push_str(&if own == name {
                            token.text.to_owned()
                        } else {
                            written(&own)
                        });
                    }
                    (None, Some(AliasTarget::Other(own))) => out.push_str(&written(&own)),
                    _ => out.push_str(token.text),
                },
                None => out.push_str(token.text),
            }
            match token.text {
                _ if token.kind == LexemeKind::Blank => continue,
                "(" => calls.push((previous.text, false)),
                ")" => out.push_str(
                    &calls
                        .pop()
                        .map_or(String::new(), |call| self.after_call(call)),
                ),
                "all" | "all_measures" => {
                    if let Some((_, asks_for_all)) = calls.last_mut() {
                        *asks_for_all = true;
                    }
                }
                ":=" => self.note_made(previous, agency),
                _ if previous.text == "to" => self.note_made(token, agency),
                _ => {}
            }
            previous = token;
        }
        Ok(out)
    }

    fn note_made(&mut self, token: Lexeme<'_>, agency: Option<&'a str>) {
        let Some(name) = token.name() else { return };
        match self.meaning(name, agency) {
            Some(AliasTarget::Other(own)) => self.made.insert(own.to_lowercase()),
            _ => self.made.insert(name.to_lowercase()),
        };
    }

    /// What gives the components that a check adds the scheme's names for them.
    fn after_call(&mut self, (operator, has_all): (&str, bool)) -> String {
        let added: &[&str] = match operator {
            "check" => &["imbalance", "errorcode", "errorlevel"],
            "check_datapoint" => &["ruleid", "errorcode", "errorlevel"],
            "check_hierarchy" => &["ruleid", "imbalance", "errorcode", "errorlevel"],
            _ => return String::new(),
        };
        let mut renamed = Vec::new();
        for &name in added
            .iter()
            .chain((has_all || operator == "check").then_some(&"bool_var"))
        {
            let own = self.mappings.personalised.get(name);
            self.made
                .insert(own.map_or(name, String::as_str).to_lowercase());
            renamed.extend(own.map(|own| format!("'{name}' to {}", written(own))));
        }
        if renamed.is_empty() {
            String::new()
        } else {
            format!("[rename {}]", renamed.join(", "))
        }
    }

    fn assign(&mut self, origin: &str, name: &str, is_persistent: bool, expression: &str) {
        self.emit(
            origin,
            &format!(
                "{} {} {expression}",
                written(name),
                if is_persistent { "<-" } else { ":=" }
            ),
        );
    }

    fn emit(&mut self, origin: &str, statement: &str) {
        let Scheme { text, origins, .. } = &mut self.scheme;
        text.push_str(if text.is_empty() { "" } else { "\n" });
        origins.push((text.len(), origin.to_owned()));
        text.push_str(&format!("// From {origin}\n{statement};\n"));
    }
}

/// What the scheme reads a dataflow by if only some of its parts are published.
fn all_parts_name(mapping: &Mapping) -> String {
    format!("{}_all_parts", mapping.name)
}

fn union(operands: &[String]) -> String {
    match operands {
        [only] => only.clone(),
        several => format!("union(\n    {}\n)", several.join(",\n    ")),
    }
}
