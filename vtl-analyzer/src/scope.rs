//! What the names in an expression can mean.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;

use indexmap::IndexSet;
use vtl_model::names::{self, Lookup};
use vtl_model::{Diagnostic, Reduction, ScalarType, Span, codes};
use vtl_parser::ast::{self, ComponentName, ExprKind, Name, StepKind};

use crate::confidentiality::is_flag;
use crate::failure::{Outcome, error, fail};
use crate::field_index::{FieldIndex, find_field};
use crate::ir::ExprId;
use crate::operators::windows::PendingWindows;
use crate::table::{Field, LazyTable};

/// The value of an expression.
#[derive(Clone, Debug)]
pub(crate) enum Operand {
    /// A scalar, or in a clause a value for each point.
    Scalar(ExprId),
    Dataset(LazyTable),
    Set(Vec<ExprId>),
    Omitted,
}

/// The names that are visible to an expression.
#[derive(Clone)]
pub(crate) struct Scope<'a, 's> {
    pub level: ScopeLevel<'s>,
    /// The call of the user-defined operator whose body is being analyzed.
    pub frame: Option<Rc<CallFrame<'a>>>,
    /// Whether a name may mean a component. It is false in an operator's body, where the caller's
    /// components must not capture names.
    pub sees_components: bool,
}

/// Whether an expression is evaluated once, for each point, or for each group.
#[derive(Clone, Copy)]
pub(crate) enum ScopeLevel<'s> {
    Script,
    Point(&'s RowScope),
    Group(&'s GroupScope),
}

/// The point that a clause or a rule is about.
pub(crate) struct RowScope {
    /// The node of the points, to which each analytic call adds a column.
    pub windows: RefCell<PendingWindows>,
    pub fields: Vec<Field>,
    index: OnceCell<FieldIndex>,
    has_flags: OnceCell<bool>,
    identifiers: OnceCell<Vec<usize>>,
    pub allows_analytic: bool,
    /// Whether the fields are a ruleset's variables.
    pub is_signature: bool,
    /// The fields that have been read.
    pub read: RefCell<BTreeSet<usize>>,
}

/// The group that an `aggr` or `having` is about.
pub(crate) struct GroupScope {
    pub points: RowScope,
    /// The grouping keys. They are the first columns of the aggregated node, and the calls' values
    /// follow.
    pub keys: Vec<Field>,
    pub calls: RefCell<IndexSet<(Reduction, Vec<ExprId>, ScalarType)>>,
}

/// One call of a user-defined operator.
pub(crate) struct CallFrame<'a> {
    pub operator: &'a str,
    pub caller: Option<Rc<CallFrame<'a>>>,
    pub bindings: Vec<(&'a str, Binding<'a>)>,
    /// The current point at the call, if the caller is itself an operator's body and so cannot name
    /// that point's components.
    hidden_row: Option<*const RowScope>,
}

#[derive(Clone)]
pub(crate) enum Binding<'a> {
    /// A value, with the [`ScopeLevel::identity`] of the level at which it was worked out.
    Value(Operand, usize),
    /// An argument that is read anew, in its caller's frame, wherever the parameter stands.
    Component(&'a ast::Expr, &'a ast::ComponentSpec),
    Ruleset(&'a Name),
}

impl ScopeLevel<'_> {
    /// A number that two levels share only if a value at the points of one is also valid in the
    /// other.
    pub fn identity(self) -> usize {
        match self {
            Self::Script => 0,
            Self::Point(row) => std::ptr::from_ref(row).addr(),
            Self::Group(groups) => std::ptr::from_ref(groups).addr() + 1,
        }
    }
}

impl RowScope {
    pub fn new(table: &LazyTable, allows_analytic: bool) -> Self {
        Self {
            windows: RefCell::new(PendingWindows::on(table.node)),
            index: OnceCell::new(),
            has_flags: OnceCell::new(),
            identifiers: OnceCell::new(),
            fields: table.fields.clone(),
            allows_analytic,
            is_signature: false,
            read: RefCell::default(),
        }
    }

    pub fn of_signature(table: &LazyTable) -> Self {
        Self {
            is_signature: true,
            ..Self::new(table, false)
        }
    }

    pub fn index(&self) -> &FieldIndex {
        self.index.get_or_init(|| FieldIndex::of(&self.fields))
    }

    /// The identifiers and the fields of these names, in their order. `None` unless each name is
    /// without an alias, and is a field's.
    pub fn identifiers_and<'n>(
        &self,
        names: impl Iterator<Item = &'n ComponentName>,
    ) -> Option<Vec<Field>> {
        let is_identifier = |position: &usize| self.fields[*position].is_identifier();
        let identifiers = self
            .identifiers
            .get_or_init(|| (0..self.fields.len()).filter(is_identifier).collect());
        let mut positions: BTreeSet<usize> = identifiers.iter().copied().collect();
        for name in names {
            let found = self.index().find(&self.fields, name).ok().flatten();
            positions.insert(found.filter(|_| name.alias.is_none())?);
        }
        Some(
            positions
                .iter()
                .map(|at| self.fields[*at].clone())
                .collect(),
        )
    }

    /// Whether a field says which figures are confidential.
    pub fn has_flags(&self) -> bool {
        let is_any = || self.fields.iter().any(|field| is_flag(&field.component));
        *self.has_flags.get_or_init(is_any)
    }

    pub fn read(&self, position: usize) -> ExprId {
        self.read.borrow_mut().insert(position);
        self.fields[position].value
    }
}

impl<'a, 's> Scope<'a, 's> {
    pub fn script() -> Self {
        Self {
            level: ScopeLevel::Script,
            frame: None,
            sees_components: true,
        }
    }

    /// The same frame at another level.
    pub fn at<'t>(&self, level: ScopeLevel<'t>) -> Scope<'a, 't> {
        Scope {
            level,
            frame: self.frame.clone(),
            sees_components: true,
        }
    }

    /// The same level, in the body of an operator that is called here.
    pub fn enter(&self, operator: &'a str, bindings: Vec<(&'a str, Binding<'a>)>) -> Self {
        let hidden_row = self
            .row()
            .filter(|_| !self.sees_components)
            .map(std::ptr::from_ref);
        let frame = CallFrame {
            operator,
            caller: self.frame.clone(),
            bindings,
            hidden_row,
        };
        Self {
            level: self.level,
            frame: Some(Rc::new(frame)),
            sees_components: false,
        }
    }

    /// The same level, in the frame that called this one.
    pub fn caller(&self) -> Self {
        let hidden_row = self.frame.as_ref().and_then(|frame| frame.hidden_row);
        Self {
            level: self.level,
            frame: self.frame.as_ref().and_then(|frame| frame.caller.clone()),
            sees_components: self
                .row()
                .is_none_or(|row| hidden_row != Some(std::ptr::from_ref(row))),
        }
    }

    /// The point whose components can be named here.
    pub fn row(&self) -> Option<&'s RowScope> {
        match self.level {
            ScopeLevel::Script => None,
            ScopeLevel::Point(row) => Some(row),
            ScopeLevel::Group(groups) => Some(&groups.points),
        }
    }

    pub fn binding(&self, name: &Name) -> Option<&Binding<'a>> {
        let bindings = self
            .frame
            .as_ref()?
            .bindings
            .iter()
            .map(|(name, binding)| (*name, binding));
        match names::lookup(&name.text, name.quoted, bindings) {
            Lookup::Found(binding) => Some(binding),
            _ => None,
        }
    }

    /// Replaces a component parameter with the name that was passed for it. Any other name stays. A
    /// parameter that differs in case does not hide one of the `fields`.
    pub fn component_name(&self, fields: &[Field], name: &ComponentName) -> Outcome<ComponentName> {
        let is_field = || fields.iter().any(|field| field.name() == name.name.text);
        match self
            .binding(&exactly(&name.name))
            .or_else(|| self.binding(&name.name).filter(|_| !is_field()))
        {
            Some(Binding::Component(argument, _)) => match as_component_name(argument) {
                Some(passed) => {
                    let passed = self.caller().component_name(fields, &passed)?;
                    Ok(ComponentName {
                        alias: name.alias.clone().or(passed.alias),
                        name: passed.name,
                    })
                }
                None => fail(
                    codes::WRONG_ARGUMENTS,
                    argument.span,
                    format!("`{}` must be a component's name", name.name.text),
                ),
            },
            _ => Ok(name.clone()),
        }
    }

    /// The position of the one field that a name means.
    pub fn field(&self, fields: &[Field], name: &ComponentName) -> Outcome<usize> {
        self.finder(fields, 1)(name)
    }

    /// A function that does as [`Self::field`], and is quick for this many names.
    pub fn finder(
        &self,
        fields: &[Field],
        names: usize,
    ) -> impl Fn(&ComponentName) -> Outcome<usize> {
        const FEW_NAMES: usize = 16;
        let index = (names > FEW_NAMES).then(|| FieldIndex::of(fields));
        move |name| {
            let name = self.component_name(fields, name)?;
            let found = match &index {
                Some(index) => index.find(fields, &name),
                None => find_field(fields, &name),
            };
            found?.ok_or_else(|| unknown_component(fields, &name).into())
        }
    }

    /// The positions of fields, none of which may be listed twice.
    pub fn fields<'n>(
        &self,
        fields: &[Field],
        names: impl IntoIterator<Item = &'n ComponentName>,
    ) -> Outcome<Vec<usize>> {
        let mut seen = BTreeSet::new();
        let names = names.into_iter();
        let find = self.finder(fields, names.size_hint().0);
        crate::failure::all(names.map(|name| {
            let position = find(name)?;
            if !seen.insert(position) {
                return fail(
                    codes::DUPLICATE_NAME,
                    name.span(),
                    format!("`{}` is listed twice", name.name.text),
                );
            }
            Ok(position)
        }))
    }

    /// As [`Self::fields`], where only identifiers may stand.
    pub fn identifiers(
        &self,
        fields: &[Field],
        names: &[ComponentName],
        place: &str,
    ) -> Outcome<Vec<usize>> {
        let positions = self.fields(fields, names)?;
        crate::failure::all(positions.iter().zip(names).map(|(&position, name)| {
            match &fields[position] {
                field if field.is_identifier() => Ok(position),
                field => {
                    Err(
                        no_identifier(&format!("{place} takes identifiers"), field, name.span())
                            .into(),
                    )
                }
            }
        }))
    }
}

/// The error for a measure or an attribute that stands where only an identifier may. `rule` says so.
pub(crate) fn no_identifier(rule: &str, field: &Field, span: Span) -> Diagnostic {
    let name = field.name();
    let message = format!("{rule}, but {}", field.role_phrase());
    error(codes::WRONG_ROLE, span, message).with_help(format!(
        "make it an identifier first, with `[calc identifier {name} := {name}]`"
    ))
}

/// The name as if it were quoted.
pub(crate) fn exactly(name: &Name) -> Name {
    Name {
        quoted: true,
        ..name.clone()
    }
}

/// Reads an expression of the form `name` or `alias#name` as a component's name.
pub(crate) fn as_component_name(expr: &ast::Expr) -> Option<ComponentName> {
    match &expr.kind {
        ExprKind::Name(name) => Some(ComponentName {
            alias: None,
            name: name.clone(),
        }),
        ExprKind::Postfix { operand, steps } => match (&operand.kind, &steps[..]) {
            (
                ExprKind::Name(alias),
                [
                    ast::Step {
                        kind: StepKind::Member(name),
                        ..
                    },
                ],
            ) => Some(ComponentName {
                alias: Some(alias.clone()),
                name: name.clone(),
            }),
            _ => None,
        },
        _ => None,
    }
}

pub(crate) fn ambiguous(
    name: &str,
    span: Span,
    choices: impl IntoIterator<Item = String>,
) -> Diagnostic {
    error(
        codes::AMBIGUOUS_NAME,
        span,
        format!("`{name}` is ambiguous"),
    )
    .with_help(format!("write one of {}", names::list(choices)))
}

pub(crate) fn unknown_component(fields: &[Field], wanted: &ComponentName) -> Diagnostic {
    let name = &wanted.name.text;
    let mut candidates: Vec<&Field> = fields.iter().collect();
    let message = match &wanted.alias {
        Some(alias) if fields.iter().any(|field| field.goes_by(alias)) => {
            // Another operand may have the name, and to list it would contradict the message.
            candidates.retain(|field| field.goes_by(alias));
            format!("`{}` has no component `{name}`", alias.text)
        }
        Some(alias) => format!("no operand goes by `{}`", alias.text),
        None => format!("there is no component `{name}` here"),
    };
    let mut diagnostic =
        error(codes::UNKNOWN_COMPONENT, wanted.span(), message).with_note(format!(
            "the components are {}",
            names::list(candidates.iter().copied().map(Field::name))
        ));
    if wanted.name.quoted {
        diagnostic =
            diagnostic.with_help("single quotes make a name; text stands in double quotes");
    }
    suggest(diagnostic, name, candidates.into_iter().map(Field::name))
}

pub(crate) fn suggest<'n>(
    diagnostic: Diagnostic,
    name: &str,
    candidates: impl IntoIterator<Item = &'n str>,
) -> Diagnostic {
    match names::nearest(name, candidates).filter(|nearest| *nearest != name) {
        Some(nearest) => diagnostic.with_help(format!("did you mean `{nearest}`?")),
        None => diagnostic,
    }
}
