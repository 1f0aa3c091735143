//! A data set under analysis: a node, and components that are still expressions over it.
//!
//! Expressions stay unevaluated for as long as possible, so that a later `if` can put them under
//! its condition.

use std::collections::{HashMap, HashSet};

use vtl_model::operators::Comparison;
use vtl_model::{
    Component, MAX_COMPONENTS, Role, ScalarType, Span, Structure, Value, codes, names,
};
use vtl_parser::ast::Name;

use crate::analyzer::Analyzer;
use crate::confidentiality::Cause;
use crate::failure::{Outcome, error, fail};
use crate::ir::{ExprId, Join, JoinKind, JoinSide, NodeId, Op};

/// Past this size an expression is evaluated before it is used again, since every use copies it.
const LARGEST_INLINED: u32 = 200;

/// A data set whose components are expressions over the columns of a node.
#[derive(Clone, Debug)]
pub(crate) struct LazyTable {
    pub node: NodeId,
    pub fields: Vec<Field>,
    /// Whether its one measure was picked with `#`.
    pub picked: bool,
}

/// A component of a [`LazyTable`], and the expression for its value.
#[derive(Clone, Debug)]
pub(crate) struct Field {
    pub component: Component,
    pub value: ExprId,
    /// The operands that it comes from, by which it can be qualified.
    pub aliases: Vec<String>,
    /// In an outer join, true where its operand has a point.
    pub present: Option<ExprId>,
}

impl Field {
    pub fn of(component: Component, value: ExprId) -> Self {
        Self {
            component,
            value,
            aliases: vec![],
            present: None,
        }
    }

    pub fn name(&self) -> &str {
        &self.component.name
    }

    pub fn role(&self) -> Role {
        self.component.role
    }

    pub fn data_type(&self) -> ScalarType {
        self.component.data_type
    }

    pub fn is_identifier(&self) -> bool {
        self.component.is_identifier()
    }

    pub fn goes_by(&self, alias: &Name) -> bool {
        self.aliases.iter().any(|own| {
            *own == alias.text || (!alias.quoted && own.eq_ignore_ascii_case(&alias.text))
        })
    }

    pub fn qualified_name(&self) -> String {
        self.aliases.first().map_or_else(
            || self.name().to_owned(),
            |alias| format!("{alias}#{}", self.name()),
        )
    }

    /// Such as "`Me_1` is a measure".
    pub fn role_phrase(&self) -> String {
        format!("`{}` is {}", self.name(), role_phrase(self.role()))
    }
}

pub(crate) fn role_phrase(role: Role) -> &'static str {
    match role {
        Role::Identifier => "an identifier",
        Role::Measure => "a measure",
        Role::ViralAttribute => "a viral attribute",
        _ => "an attribute",
    }
}

impl LazyTable {
    pub fn new(node: NodeId, fields: Vec<Field>) -> Self {
        Self {
            node,
            fields,
            picked: false,
        }
    }

    pub fn with_role(&self, role: Role) -> impl Iterator<Item = &Field> {
        self.fields.iter().filter(move |field| field.role() == role)
    }

    pub fn identifiers(&self) -> impl Iterator<Item = &Field> {
        self.with_role(Role::Identifier)
    }

    pub fn measures(&self) -> impl Iterator<Item = &Field> {
        self.with_role(Role::Measure)
    }

    pub fn virals(&self) -> impl Iterator<Item = &Field> {
        self.with_role(Role::ViralAttribute)
    }

    pub fn named(&self, role: Role, name: &str) -> Option<&Field> {
        self.with_role(role).find(|field| field.name() == name)
    }

    /// Returns a function that finds the field with the name and role of another. Unlike
    /// [`Self::named`], it stays quick with thousands of fields.
    pub fn counterparts<'t>(&'t self) -> impl Fn(&Field) -> Option<&'t Field> {
        let by_name: HashMap<&str, &Field> = self
            .fields
            .iter()
            .map(|field| (field.name(), field))
            .collect();
        move |other| {
            by_name
                .get(other.name())
                .copied()
                .filter(|field| field.role() == other.role())
        }
    }

    pub fn key(&self) -> Vec<ExprId> {
        self.identifiers().map(|field| field.value).collect()
    }

    /// Whether it has every identifier of the other.
    pub fn has_identifiers_of(&self, other: &LazyTable) -> bool {
        other
            .identifiers()
            .all(|field| self.named(Role::Identifier, field.name()).is_some())
    }

    pub fn names(&self, role: Role) -> String {
        names::list(self.with_role(role).map(Field::name))
    }

    pub fn only_measure(&self, operator: &str, span: Span) -> Outcome<&Field> {
        match self.measures().collect::<Vec<_>>()[..] {
            [measure] => Ok(measure),
            [] => fail(
                codes::MEASURE_COUNT,
                span,
                format!("`{operator}` needs one measure, but this data set has none"),
            ),
            _ => {
                let message = format!(
                    "`{operator}` needs one measure, but this data set has {}",
                    self.names(Role::Measure)
                );
                Err(error(codes::MEASURE_COUNT, span, message)
                    .with_help("pick one with `#` or `keep`")
                    .into())
            }
        }
    }

    pub fn require_measures(&self, operator: &str, span: Span) -> Outcome<()> {
        match self.measures().next() {
            Some(_) => Ok(()),
            None => fail(
                codes::MEASURE_COUNT,
                span,
                format!("`{operator}` needs a measure, but this data set has none"),
            ),
        }
    }

    #[must_use]
    pub fn aliased(mut self, alias: Option<&str>) -> Self {
        for field in &mut self.fields {
            field.aliases = alias.map(str::to_owned).into_iter().collect();
            field.present = None;
        }
        self
    }
}

/// The name that a measure gets where an operator changes its type.
pub(crate) fn default_name(data_type: ScalarType) -> &'static str {
    match data_type {
        ScalarType::Integer => "int_var",
        ScalarType::Number => "num_var",
        ScalarType::Boolean => "bool_var",
        ScalarType::Date => "date_var",
        ScalarType::TimePeriod => "time_period_var",
        ScalarType::Time => "time_var",
        ScalarType::Duration => "duration_var",
        _ => "string_var",
    }
}

impl Analyzer<'_> {
    pub(crate) fn field(&self, name: &str, role: Role, value: ExprId) -> Field {
        Field::of(Component::new(name, role, self.type_of(value)), value)
    }

    /// A field with the name and role of another, and a new value.
    pub(crate) fn recalculated(&self, field: &Field, value: ExprId) -> Field {
        self.field(field.name(), field.role(), value)
    }

    /// A field with the name, role and value domain of another, and a new value.
    pub(crate) fn in_domain_of(&self, field: &Field, value: ExprId) -> Field {
        let mut carried = self.recalculated(field, value);
        carried.component.domain = field
            .component
            .domain
            .clone()
            .filter(|_| carried.data_type() == field.data_type());
        carried
    }

    /// A table whose fields are the plain columns of a node.
    pub(crate) fn table_of(&mut self, node: NodeId) -> LazyTable {
        let columns = self.program.columns(node);
        let components = self.program.components(node).iter().cloned();
        LazyTable::new(
            node,
            components
                .zip(columns)
                .map(|(component, value)| Field::of(component, value))
                .collect(),
        )
    }

    /// Evaluates a table's fields, in a node that has exactly those components.
    pub(crate) fn materialize(&mut self, table: &LazyTable, span: Span) -> NodeId {
        let structure = Structure::new(table.fields.iter().map(|field| field.component.clone()));
        let columns: Vec<ExprId> = table.fields.iter().map(|field| field.value).collect();
        if *self.program[table.node].structure == structure
            && columns == self.program.columns(table.node)
        {
            return table.node;
        }
        self.program.node(
            Op::Map {
                input: table.node,
                columns,
            },
            structure,
            span,
        )
    }

    /// The same data set, with every component a plain column.
    pub(crate) fn evaluated(&mut self, table: &LazyTable, span: Span) -> LazyTable {
        let node = self.materialize(table, span);
        LazyTable {
            picked: table.picked,
            ..self.table_of(node)
        }
    }

    /// Finishes an operator's result. It checks the number and the names of the components, and
    /// evaluates expressions that have grown too large.
    pub(crate) fn finish(&mut self, table: LazyTable, span: Span) -> Outcome<LazyTable> {
        if table.fields.len() > MAX_COMPONENTS {
            return fail(
                codes::PROGRAM_LIMIT,
                span,
                "this data set has over 10,000 components, which is the limit",
            );
        }
        let mut seen = HashSet::new();
        if let Some(twice) = table.fields.iter().find(|field| !seen.insert(field.name())) {
            let copies = table
                .fields
                .iter()
                .filter(|field| field.name() == twice.name());
            let message = format!(
                "the result would have two components called `{}`",
                twice.name()
            );
            let help = match copies.map(Field::qualified_name).collect::<Vec<_>>() {
                copies if copies[0] != copies[1] => {
                    format!("rename or drop all but one of {}", names::list(copies))
                }
                _ => "rename one of them first".to_owned(),
            };
            return Err(error(codes::DUPLICATE_NAME, span, message)
                .with_help(help)
                .into());
        }
        let too_large = table
            .fields
            .iter()
            .any(|field| self.program.facts(field.value).size > LARGEST_INLINED);
        let too_wide = self.program.components(table.node).len()
            > 4 * table.fields.len() + LARGEST_INLINED as usize;
        Ok(if too_large || too_wide {
            self.evaluated(&table, span)
        } else {
            table.aliased(None)
        })
    }

    /// An operator's result: the operand's identifiers, these components, and the operand's viral
    /// attributes.
    pub(crate) fn replace_measures(
        &mut self,
        operand: &LazyTable,
        node: NodeId,
        fields: Vec<Field>,
        span: Span,
    ) -> Outcome<LazyTable> {
        let fields: Vec<Field> = operand
            .identifiers()
            .cloned()
            .chain(fields)
            .chain(operand.virals().cloned())
            .collect();
        self.note_flags_missing_from(operand, &fields, Cause::Pointwise, span);
        self.finish(LazyTable::new(node, fields), span)
    }

    /// Joins a table to a node. Returns the table as it stands in the join, and a value that is
    /// true where it has a point.
    ///
    /// In an outer join, a field's value means nothing where the table has no point.
    pub(crate) fn join_table(
        &mut self,
        kind: JoinKind,
        left: JoinSide,
        right: &LazyTable,
        mut side: JoinSide,
        span: Span,
    ) -> (LazyTable, ExprId) {
        let offset = self.program.components(left.input).len();
        let mut present = self.program.literal(Value::Boolean(true));
        if kind != JoinKind::Inner {
            (side.input, present) = self.marked(side.input, span);
        }
        let node = self.program.join(
            Join {
                kind,
                sides: [left, side],
            },
            span,
        );
        let values: Vec<ExprId> = right
            .fields
            .iter()
            .map(|field| field.value)
            .chain([present])
            .collect();
        let values = self.program.remap(&values, |column| column + offset);
        let present = values[right.fields.len()];
        let fields = right.fields.iter().zip(values).map(|(field, value)| Field {
            value,
            present: Some(present),
            ..field.clone()
        });
        (
            LazyTable {
                node,
                fields: fields.collect(),
                picked: right.picked,
            },
            present,
        )
    }

    /// Adds a column that is always true, so that the nulls of an outer join can be told from the
    /// node's own.
    pub(crate) fn marked(&mut self, input: NodeId, span: Span) -> (NodeId, ExprId) {
        let mut columns = self.program.columns(input);
        columns.push(self.program.literal(Value::Boolean(true)));
        let (node, marker) =
            self.program
                .extend(Op::Map { input, columns }, &[ScalarType::Boolean], span);
        (node, marker[0])
    }

    /// Joins `right` to `left` on the identifiers that both have. Returns what [`Self::join_table`]
    /// does.
    pub(crate) fn match_points(
        &mut self,
        kind: JoinKind,
        left: &LazyTable,
        right: &LazyTable,
        span: Span,
    ) -> Outcome<(LazyTable, ExprId)> {
        let mut keys = [Vec::new(), Vec::new()];
        for own in left.identifiers() {
            if let Some(other) = right.named(Role::Identifier, own.name()) {
                let [own, other] = self.key_pair(own, other, span)?;
                keys[0].push(own);
                keys[1].push(other);
            }
        }
        let [left_keys, right_keys] = keys;
        let left_side = JoinSide {
            input: left.node,
            keys: left_keys,
            unique: right.has_identifiers_of(left),
        };
        let right_side = JoinSide {
            input: right.node,
            keys: right_keys,
            unique: left.has_identifiers_of(right),
        };
        Ok(self.join_table(kind, left_side, right, right_side, span))
    }

    /// Converts a component to a wider type. A Date as a Time is only its day, so an identifier
    /// with a time of day is an error: its keys could collide.
    pub(crate) fn widened(&mut self, field: &Field, to: ScalarType, span: Span) -> ExprId {
        let key = self.convert(field.value, to, span);
        if (field.data_type(), to) != (ScalarType::Date, ScalarType::Time) || !field.is_identifier()
        {
            return key;
        }
        let day = self.convert(key, ScalarType::Date, span);
        let is_whole_day = self.compare(Comparison::Equal, day, field.value);
        let message = format!(
            "the identifier `{}` has a time of day, so it cannot be matched with periods",
            field.name()
        );
        self.require(key, is_whole_day, codes::RESULT_KEY, &message, span)
    }

    /// Converts two components to one type, so that a join can match them.
    pub(crate) fn key_pair(
        &mut self,
        left: &Field,
        right: &Field,
        span: Span,
    ) -> Outcome<[ExprId; 2]> {
        let types = [left.data_type(), right.data_type()];
        let spelt_alike =
            types.contains(&ScalarType::String) && types.contains(&ScalarType::Boolean);
        match crate::typing::common_type(types[0], types[1]).filter(|_| !spelt_alike) {
            Some(common) => Ok([left, right].map(|field| self.widened(field, common, span))),
            None => {
                let message = format!(
                    "`{}` is of type {} in one operand and {} in another",
                    left.name(),
                    types[0],
                    types[1]
                );
                fail(codes::STRUCTURE_MISMATCH, span, message)
            }
        }
    }
}
