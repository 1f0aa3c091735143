//! Finds what a program-wide name means: a result, an input, a definition or a value domain.

use super::{Analyzer, Namespace, StatementState, choose, definition};
use crate::failure::{Failure, Outcome, error};
use crate::ir::{NodeId, Op};
use crate::scope::{Operand, suggest};
use crate::table::LazyTable;
use vtl_model::names::{self};
use vtl_model::{Catalog, Diagnostic, Span, Structure, ValueDomain, codes};
use vtl_parser::ast::{Expr, Name, StatementKind};

impl<'a> Analyzer<'a> {
    fn definitions(
        &self,
        name: &Name,
        namespace: Namespace,
    ) -> impl Iterator<Item = (&'a str, usize)> {
        let positions = self
            .defined
            .get(&name.text.to_ascii_lowercase())
            .into_iter()
            .flatten();
        positions.filter_map(move |&position| {
            let (name, space) = definition(self.statements[position])?;
            space
                .is_none_or(|space| space == namespace)
                .then_some((name.text.as_str(), position))
        })
    }

    /// The expression that a result is assigned.
    pub(crate) fn assigned_expression(&self, name: &Name) -> Option<&'a Expr> {
        let position = choose(name, self.definitions(name, Namespace::Result)).ok()??;
        if let StatementKind::Assignment { value, .. } = &self.statements[position].kind {
            Some(value)
        } else {
            None
        }
    }

    pub(crate) fn defined_names(&self, namespace: Namespace) -> impl Iterator<Item = &'a str> {
        let definitions = self
            .statements
            .iter()
            .filter_map(|statement| definition(statement));
        definitions
            .filter(move |(_, space)| *space == Some(namespace))
            .map(|(name, _)| name.text.as_str())
    }

    /// Finds the definition of an operator or a ruleset. If that has errors, this fails without a
    /// further message.
    pub(crate) fn find_definition(
        &self,
        name: &Name,
        namespace: Namespace,
    ) -> Outcome<Option<&'a StatementKind>> {
        match choose(name, self.definitions(name, namespace))? {
            Some(position) if matches!(self.states[position], StatementState::Invalid) => {
                Err(Failure::default())
            }
            position => Ok(position.map(|position| &self.statements[position].kind)),
        }
    }

    pub(crate) fn find_domain(&self, name: &Name) -> Outcome<Option<(&'a str, &'a ValueDomain)>> {
        choose(
            name,
            self.catalog
                .domains
                .iter()
                .map(|(name, domain)| (name.as_str(), (name.as_str(), domain))),
        )
    }

    pub(crate) fn domain(&self, name: &Name) -> Outcome<(&'a str, &'a ValueDomain)> {
        self.find_domain(name)?.ok_or_else(|| {
            let unknown = error(
                codes::UNKNOWN_NAME,
                name.span,
                format!("there is no value domain `{}`", name.text),
            );
            suggest(
                unknown,
                &name.text,
                self.catalog.domains.keys().map(String::as_str),
            )
            .into()
        })
    }

    /// Finds a result of the script or, failing that, an input.
    pub(crate) fn find_global(&mut self, name: &Name) -> Outcome<Option<Operand>> {
        let results: Vec<(&str, usize)> = self.definitions(name, Namespace::Result).collect();
        let hidden = |input: &str| results.iter().any(|(result, _)| *result == input);
        let mut inputs: Vec<&str> = self
            .input_names()
            .filter(|input| input.eq_ignore_ascii_case(&name.text) && !hidden(input))
            .collect();
        inputs.sort_unstable();
        inputs.dedup();
        let candidates = results
            .iter()
            .map(|(name, position)| (*name, Ok(*position)))
            .chain(inputs.iter().map(|name| (*name, Err(*name))));
        match choose(name, candidates)? {
            None => Ok(None),
            Some(Ok(position)) => self.result(position, name.span).map(Some),
            Some(Err(input)) => self.input(input, name.span).map(Some),
        }
    }

    fn exact_result(&self, name: &Name) -> Option<usize> {
        self.definitions(name, Namespace::Result)
            .find(|(result, _)| *result == name.text)
            .map(|(_, position)| position)
    }

    /// Whether a scalar input, or a scalar result that has been analyzed, has exactly this name.
    pub(crate) fn is_exact_scalar(&mut self, name: &Name) -> bool {
        let Some(position) = self.exact_result(name) else {
            return self.catalog.scalars.contains_key(&name.text);
        };
        // Analyzing the assignment now could report a false cycle, if it turns out to be a data
        // set. So it is noted, and checked at the end.
        if matches!(self.states[position], StatementState::Waiting) {
            self.overtaken.push((name.clone(), position));
        }
        matches!(self.states[position], StatementState::Scalar(_))
    }

    pub(crate) fn warn_if_hidden(&mut self, name: &Name) {
        let Name { text, span, .. } = name;
        if self.exact_result(name).is_some() || self.input_names().any(|input| input == text) {
            let message = format!(
                "`{text}` is the definition's own name in another case, and not the script's `{text}`"
            );
            let help =
                format!("spell it as the definition does, or write `'{text}'` for the script's");
            self.warn(error(codes::HIDDEN_NAME, *span, message).with_help(help));
        }
    }

    /// Refuses a name that was taken for a component, but is also a scalar that is assigned later.
    /// Otherwise the order of statements would change a result in silence.
    pub(super) fn refuse_overtaken_names(&mut self) {
        for (Name { text, span, .. }, position) in std::mem::take(&mut self.overtaken) {
            if matches!(self.states[position], StatementState::Scalar(_)) {
                let message = format!(
                    "`{text}` is a scalar that is assigned later, and in another case a component"
                );
                let help =
                    format!("write `'{text}'` for the scalar, or spell the component exactly");
                self.diagnostics
                    .push(error(codes::AMBIGUOUS_NAME, span, message).with_help(help));
            }
        }
    }

    fn input_names(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let Catalog {
            datasets, scalars, ..
        } = self.catalog;
        datasets
            .keys()
            .chain(scalars.keys())
            .chain(self.options.unusable.keys())
            .map(String::as_str)
    }

    fn result(&mut self, position: usize, span: Span) -> Outcome<Operand> {
        if let (Some(reader), Some(recorder)) = (self.current_result(), &mut self.recorder)
            && let Some((read, _)) = definition(self.statements[position])
        {
            recorder.note_read(reader, &read.text);
        }
        let state = self.settle(position);
        self.losses
            .inherit(position, self.statements[position].span);
        match state {
            StatementState::Scalar(value) => Ok(Operand::Scalar(value)),
            StatementState::Dataset(node) => Ok(Operand::Dataset(self.table_of(node))),
            StatementState::Undetermined => Err(Failure {
                errors: vec![],
                undetermined: true,
            }),
            StatementState::Waiting | StatementState::Invalid => Err(Failure::default()),
            StatementState::Active => {
                let circle = self.active.iter().skip_while(|active| **active != position);
                let names: Vec<&str> = circle
                    .filter_map(|&step| definition(self.statements[step]))
                    .map(|(name, _)| name.text.as_str())
                    .collect();
                let cycle = error(
                    codes::CYCLE,
                    span,
                    format!("`{}` depends on itself", names[0]),
                );
                Err(match &names[1..] {
                    [] => {
                        cycle.with_help("a result hides an input of its name, so give it another")
                    }
                    through => cycle.with_note(format!("through {}", names::list(through))),
                }
                .into())
            }
        }
    }

    /// The node that reads an input.
    pub(crate) fn scan(&mut self, name: &str, structure: &Structure, span: Span) -> NodeId {
        let mut components = structure.components.clone();
        for component in &mut components {
            // These describe how the input is read and checked, and do not carry over to results.
            component.storage = None;
            component.mandatory = false;
        }
        self.program
            .node(Op::Scan(name.to_owned()), Structure::new(components), span)
    }

    fn input(&mut self, name: &'a str, span: Span) -> Outcome<Operand> {
        if let Some(cause) = self.options.unusable.get(name) {
            return Err(cause.clone().at(span).into());
        }
        if let Some(structure) = self.catalog.datasets.get(name) {
            self.inputs.push(structure);
            let node = self.scan(name, structure, span);
            let table: LazyTable = self.table_of(node);
            return Ok(Operand::Dataset(table));
        }
        let scalar = &self.catalog.scalars[name];
        Ok(Operand::Scalar(match &scalar.value {
            Some(value) if !value.is_null() => {
                let literal = self.program.literal(value.clone());
                self.convert(literal, scalar.data_type, span)
            }
            Some(_) => self.program.null(scalar.data_type),
            None => {
                let message = format!(
                    "the scalar `{name}` has no value; give it one with `{}`",
                    vtl_model::setting_to("set", format!("{name}=VALUE"))
                );
                let nothing = self.program.null(scalar.data_type);
                let never = self.boolean(false);
                self.require(nothing, never, codes::SCALAR_UNSET, &message, span)
            }
        }))
    }

    pub(crate) fn unknown_name(&self, name: &Name) -> Diagnostic {
        let mut unknown = error(
            codes::UNKNOWN_NAME,
            name.span,
            format!("there is no input or result called `{}`", name.text),
        );
        if let Some(hint) = &self.options.inputs_hint {
            let data = vtl_model::setting("data");
            let set = vtl_model::setting_to("set", format_args!("{}=VALUE", name.text));
            let help = format!("give a data set with `{data}`, or a scalar with `{set}`");
            unknown = unknown.with_note(hint).with_help(help);
        }
        suggest(
            unknown,
            &name.text,
            self.defined_names(Namespace::Result)
                .chain(self.input_names()),
        )
    }
}
