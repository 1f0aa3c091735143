//! Settles the structure that each side is read with.

use std::sync::Arc;

use vtl_analyzer::ir::{ExprKind, NodeId, Op};
use vtl_engine::{BoundInputs, Executable, ParsedScripts, Purpose, SourceText};
use vtl_io::{Declarations, ReadOptions, Source, Stores, StructureOrigin};
use vtl_model::names::{self, Lookup};
use vtl_model::{
    Catalog, Component, Diagnostic, Role, ScalarType, Span, Structure, Value, codes, setting,
    setting_to,
};

use super::entries::{Entries, Entry, Place};
use super::structure::{StructureChange, changes, counterparts};
use super::{DiffOptions, Presence};
use crate::Session;
use crate::describe::{declared_structure, of_described};
use crate::error::usage;

type Result<T, E = Diagnostic> = std::result::Result<T, E>;

/// What settings call the sides.
const SIDES: [&str; 2] = ["OLD", "NEW"];

pub(super) struct Opener<'a> {
    pub options: &'a DiffOptions,
    declarations: [Declarations; 2],
    catalog: Arc<Catalog>,
    read: ReadOptions,
}

#[derive(Clone)]
pub(super) struct Side {
    /// As the side has it, whatever it is read with.
    structure: Structure,
    /// Whether nothing states that structure, so that its roles and types say nothing.
    is_bare: bool,
    rows: Rows,
}

#[derive(Clone)]
enum Rows {
    Files(Box<Source>, Place),
    Scalar(Value),
}

/// Two sides with the same identifiers, or one alone.
#[derive(Clone)]
pub(super) struct Pair {
    pub name: String,
    pub presence: Presence,
    pub changes: Vec<String>,
    pub sides: [Option<Side>; 2],
}

fn identifiers(structure: &Structure) -> Vec<String> {
    let all = structure
        .components
        .iter()
        .filter(|own| own.is_identifier());
    all.map(|own| own.name.clone()).collect()
}

fn position(structure: &Structure, name: &str) -> Option<usize> {
    let all = structure.components.iter().map(|own| own.name.as_str());
    match names::lookup(name, false, all.zip(0..)) {
        Lookup::Found(position) => Some(position),
        _ => None,
    }
}

impl Side {
    fn read_as(&self) -> &Structure {
        match &self.rows {
            Rows::Files(source, _) => source.structure(),
            Rows::Scalar(_) => &self.structure,
        }
    }
}

fn have_one_key(old: &Side, new: &Side) -> bool {
    let structures = [old.read_as(), new.read_as()];
    let is_key = |side: usize, at: Option<usize>| {
        at.is_some_and(|at| structures[side].components[at].is_identifier())
    };
    let mut pairs = counterparts(structures[0], structures[1]).into_iter();
    pairs.all(|[old, new]| is_key(0, old) == is_key(1, new))
}

impl<'a> Opener<'a> {
    pub async fn new(
        session: &Session,
        stores: &Stores,
        options: &'a DiffOptions,
        mut declarations: [Declarations; 2],
    ) -> Result<Self> {
        let sheets = options.sheet.iter().map(|own| ("sheet", &own.name));
        let versions = options
            .table_version
            .iter()
            .map(|own| ("table-version", &own.name));
        for (key, name) in sheets.chain(versions) {
            if !SIDES.iter().any(|side| side.eq_ignore_ascii_case(name)) {
                return Err(usage(format!(
                    "{} names {name}, but the sides are OLD and NEW",
                    setting(key)
                )));
            }
        }
        for (own, side) in declarations.iter_mut().zip(SIDES) {
            own.sheet = of_described(&options.sheet, side).or(own.sheet.take());
            own.table_version = of_described(&options.table_version, side).or(own.table_version);
        }
        let catalog = Arc::new(session.load_structures(stores).await?);
        let mut read = session
            .config
            .read_options(&session.config.engine_options());
        read.catalog = catalog.clone();
        Ok(Self {
            options,
            declarations,
            catalog,
            read,
        })
    }

    async fn source(
        &self,
        side: usize,
        place: &Place,
        declared: Option<Structure>,
        identifiers: Option<Vec<String>>,
    ) -> Result<Source> {
        let name = place.name().unwrap_or(SIDES[side].to_owned());
        let mut declarations = self.declarations[side].clone();
        declarations.identifiers = identifiers
            .or(declarations.identifiers)
            .filter(|_| declared.is_none());
        let options = declarations.read_options(&self.read);
        let source = place
            .open(&name, declared.clone(), &declarations, &options)
            .await?;
        // Among the data sets of a folder, a type is for those that have the component.
        let types = self.options.types.iter();
        let types = types.filter(|own| position(source.structure(), &own.component).is_some());
        let types: Vec<_> = types
            .map(|own| (own.component.clone(), own.data_type, own.storage))
            .collect();
        if types.is_empty() {
            return Ok(source);
        }
        declarations.types.extend(types);
        place.open(&name, declared, &declarations, &options).await
    }

    /// Opens a side with the structure that it has, or else with these identifiers. It is `None` if it has neither.
    async fn side(
        &self,
        side: usize,
        (name, entry): (&str, &Entry),
        in_folder: bool,
        key: Option<Vec<String>>,
    ) -> Result<Option<Side>> {
        let place = match entry {
            Entry::Data(place) => place,
            Entry::Scalar(scalar) => {
                return Ok(Some(Side {
                    structure: Structure::new([Component::new(
                        name,
                        Role::Measure,
                        scalar.data_type,
                    )]),
                    is_bare: false,
                    rows: Rows::Scalar(scalar.value.clone().unwrap_or(Value::Null)),
                }));
            }
        };
        let declared = match in_folder {
            true => self.catalog.datasets.get(name).cloned(),
            false => declared_structure(
                &self.catalog,
                place.name().as_deref().unwrap_or(SIDES[side]),
            ),
        };
        let source = match self.source(side, place, declared, key).await {
            Err(error) if error.code() == codes::NO_STRUCTURE => return Ok(None),
            source => source?,
        };
        Ok(Some(Side {
            structure: source.structure().clone(),
            is_bare: source.origin() == StructureOrigin::Inferred,
            rows: Rows::Files(Box::new(source), place.clone()),
        }))
    }

    /// The same side, read with another structure.
    async fn reread(&self, position: usize, side: &mut Side, structure: Structure) -> Result<()> {
        if let Rows::Files(source, place) = &mut side.rows
            && *source.structure() != structure
        {
            **source = self.source(position, place, Some(structure), None).await?;
        }
        Ok(())
    }

    /// Gives a side the identifiers that the options name. Returns the first that it lacks.
    async fn rekey(&self, side_position: usize, side: &mut Side) -> Result<Option<&'a String>> {
        let mut structure = side.read_as().clone();
        for component in structure
            .components
            .iter_mut()
            .filter(|own| own.is_identifier())
        {
            *component = Component::new(&component.name, Role::Attribute, component.data_type);
        }
        for name in &self.options.id {
            let Some(at) = position(&structure, name.trim()) else {
                return Ok(Some(name));
            };
            let own = &structure.components[at];
            structure.components[at] = Component::new(&own.name, Role::Identifier, own.data_type);
        }
        if identifiers(&structure) != identifiers(side.read_as()) {
            self.reread(side_position, side, structure).await?;
        }
        Ok(None)
    }

    /// Opens both sides. If their identifiers differ, no point can be matched, and each side is a pair of its own.
    pub async fn open(&self, (name, entries): Entries, in_folder: bool) -> Result<Vec<Pair>> {
        let mut sides = [None, None];
        for (position, entry) in entries.iter().enumerate() {
            if let Some(entry) = entry {
                sides[position] = self.side(position, (&name, entry), in_folder, None).await?;
            }
        }
        let given = Vec::from_iter(self.options.id.iter().map(|own| own.trim().to_owned()));
        let stated = sides
            .iter()
            .flatten()
            .next()
            .map(|side| identifiers(&side.structure));
        let key = match (in_folder, (!given.is_empty()).then_some(given)) {
            (true, given) => stated.or(given),
            (false, given) => given.or(stated),
        };
        for (position, entry) in entries.iter().enumerate() {
            if let (Some(entry), None, Some(key)) = (entry, &sides[position], &key) {
                sides[position] = self
                    .side(position, (&name, entry), in_folder, Some(key.clone()))
                    .await?;
            }
        }
        let pair = |presence, changes, sides| Pair {
            name: name.clone(),
            presence,
            changes,
            sides,
        };
        let mut both = match (entries, sides) {
            (_, [Some(old), Some(new)]) => [old, new],
            ([None, _], sides) => return Ok(vec![pair(Presence::OnlyNew, vec![], sides)]),
            ([_, None], sides) => return Ok(vec![pair(Presence::OnlyOld, vec![], sides)]),
            _ => {
                let message = format!(
                    "{name} has no structure: nothing says which of its columns are identifiers"
                );
                let help = format!(
                    "name them with {}, or give {}",
                    setting_to("id", "COMP,COMP"),
                    setting("structure")
                );
                return Err(Diagnostic::new(codes::NO_STRUCTURE, message).with_help(help));
            }
        };
        let keeps_its_key = in_folder && have_one_key(&both[0], &both[1]);
        if !self.options.id.is_empty() && !keeps_its_key {
            for (position, side) in both.iter_mut().enumerate() {
                if let Some(lacking) = self.rekey(position, side).await?.filter(|_| !in_folder) {
                    let all = side.structure.components.iter().map(|own| &own.name);
                    let error = usage(format!(
                        "{} names {lacking}, which {} lacks",
                        setting("id"),
                        SIDES[position]
                    ));
                    return Err(error.with_note(format!("it has {}", names::list(all))));
                }
            }
        }
        let is_of = |side: &Side, own: &String| position(&side.structure, own).is_some();
        let mut typed = self
            .options
            .types
            .iter()
            .map(|own| &own.component)
            .filter(|_| !in_folder);
        if let Some(unknown) = typed.find(|own| !both.iter().any(|side| is_of(side, own))) {
            return Err(usage(format!(
                "{} names {unknown}, which neither side has",
                setting("type")
            )));
        }
        let [old, new] = both;
        let is_stated = !old.is_bare && !new.is_bare;
        let mut found = changes(&old.structure, &new.structure);
        found.retain(|change| is_stated || !matches!(change, StructureChange::Changed(..)));
        let found = found.iter().map(ToString::to_string).collect();
        Ok(match have_one_key(&old, &new) {
            true => vec![pair(Presence::Both, found, [Some(old), Some(new)])],
            false => vec![
                pair(Presence::OnlyOld, found, [Some(old), None]),
                pair(Presence::OnlyNew, vec![], [None, Some(new)]),
            ],
        })
    }

    /// Among the data sets of two folders, a component that the options name must be in at least one.
    pub fn check_names(&self, structures: &[Structure]) -> Result<()> {
        let identifiers = self.options.id.iter().map(|own| ("id", own.trim()));
        let typed = (self.options.types.iter()).map(|own| ("type", own.component.as_str()));
        let is_known = |name| structures.iter().any(|own| position(own, name).is_some());
        match identifiers.chain(typed).find(|(_, name)| !is_known(name)) {
            Some((key, name)) => Err(usage(format!(
                "{} names {name}, which no data set of either folder has",
                setting(key)
            ))),
            None => Ok(()),
        }
    }

    /// The pair with components of two types read as one where that is sure to be right, so that `2020-Q1` is 2020Q1.
    /// With `may_guess`, a bare side also takes types that its values may not fit. Also returns whether it has done so.
    pub async fn with_types_alike(&self, pair: &Pair, may_guess: bool) -> (Result<Pair>, bool) {
        let mut pair = pair.clone();
        let [Some(old), Some(new)] = &mut pair.sides else {
            return (Ok(pair), false);
        };
        let mut structures = [old.read_as().clone(), new.read_as().clone()];
        let is_bare = [old.is_bare, new.is_bare];
        let mut has_guessed = false;
        for positions in counterparts(&structures[0], &structures[1]) {
            let [Some(before), Some(after)] = positions else {
                continue;
            };
            for (side, at, other) in [(0, before, after), (1, after, before)] {
                let other = structures[1 - side].components[other].data_type;
                let own = &mut structures[side].components[at];
                let is_text_key = own.is_identifier() && own.data_type == ScalarType::String;
                let is_sure = is_text_key && (other.is_time() || other == ScalarType::Duration);
                // Numbers are compared as they are, and a stated String keeps its spelling, so that `01` is not 1.
                let is_stated = !is_bare[1 - side] && !other.is_numeric();
                let is_guess = may_guess && is_bare[side] && (is_text_key || is_stated);
                if (is_sure || is_guess) && ![own.data_type, ScalarType::Null].contains(&other) {
                    own.data_type = other;
                    has_guessed |= !is_sure;
                }
            }
        }
        let [before, after] = structures;
        let reread = async {
            self.reread(0, old, before).await?;
            self.reread(1, new, after).await
        };
        (reread.await.map(|()| pair), has_guessed)
    }
}

impl Pair {
    pub fn structures(&self) -> impl Iterator<Item = Structure> {
        let sides = self.sides.iter().flatten();
        sides.map(|side| side.structure.clone())
    }

    /// A program with a node for each side.
    pub fn nodes(&self, session: &Session) -> crate::Result<(Executable, [Option<NodeId>; 2])> {
        let mut inputs = BoundInputs::default();
        for (name, side) in SIDES.iter().zip(&self.sides) {
            if let Some(Rows::Files(source, _)) = side.as_ref().map(|side| &side.rows) {
                inputs.add_files((*name).to_owned(), Source::clone(source));
            }
        }
        let scripts = ParsedScripts::new(Vec::<SourceText>::new());
        let executable = Executable::new(
            scripts,
            inputs,
            session.engine_options()?,
            Purpose::Run,
            None,
        )?;
        let (mut program, span) = (executable.program().clone(), Span::default());
        let nodes = [0, 1].map(|position| {
            let side = self.sides[position].as_ref()?;
            let op = match &side.rows {
                Rows::Files(..) => Op::Scan(SIDES[position].to_owned()),
                Rows::Scalar(value) => Op::Map {
                    input: program.node(Op::Unit, Structure::default(), span),
                    columns: vec![program.expr(
                        ExprKind::Literal(value.clone()),
                        side.structure.components[0].data_type,
                        span,
                    )],
                },
            };
            Some(program.node(op, side.read_as().clone(), span))
        });
        Ok((executable.with_program(program), nodes))
    }
}
