//! Makes a run-time error name its point by the identifiers that the script has at that place.
//!
//! An error names the identifiers of the node that its expression reads. But `rename`, `sub`,
//! `timeshift` and the like change a data set's identifiers without making a node. So where it
//! matters, a node with the new identifiers is inserted.

use vtl_model::{Component, Role, Span, Structure};

use crate::analyzer::Analyzer;
use crate::ir::{ExprId, NodeId, Op, TypedProgram};
use crate::operators::guards::can_refuse;
use crate::table::Field;

impl TypedProgram {
    /// Returns the node on which to evaluate `exprs` in place of `input`. It has the same columns
    /// in the same places, but its identifiers are those among `components`. Each component comes
    /// with its value over `input`.
    pub fn naming_points<'c>(
        &mut self,
        input: NodeId,
        components: impl IntoIterator<Item = (&'c Component, ExprId)>,
        exprs: &[ExprId],
        span: Span,
    ) -> NodeId {
        if !exprs.iter().any(|expr| self.facts(*expr).may_fail) {
            return input;
        }
        let key: Vec<_> = components
            .into_iter()
            .filter(|(component, _)| component.is_identifier())
            .collect();
        let own = self.components(input);
        let source = |value: ExprId| self.as_column(value).map(|column| &own[column]);
        let is_renamed = key
            .iter()
            .any(|(named, value)| source(*value).is_some_and(|own| own.name != named.name));
        let has_same_columns = key
            .iter()
            .all(|(_, value)| source(*value).is_some_and(Component::is_identifier))
            && key.len() == own.iter().filter(|own| own.is_identifier()).count();
        // Nearly all arithmetic can overflow. That is too rare to be worth calculating or carrying
        // more columns, so it does not count.
        if !is_renamed && (has_same_columns || !can_refuse(self, exprs)) {
            return input;
        }

        let mut structure = Structure::clone(&self[input].structure);
        for component in structure
            .components
            .iter_mut()
            .filter(|own| own.is_identifier())
        {
            component.role = Role::Attribute;
        }
        let mut columns = self.columns(input);
        for (identifier, value) in key {
            match self.as_column(value) {
                Some(column) if !structure.components[column].is_identifier() => {
                    structure.components[column] = identifier.clone();
                }
                _ => {
                    structure.components.push(identifier.clone());
                    columns.push(value);
                }
            }
        }
        self.node(Op::Map { input, columns }, structure, span)
    }
}

impl Analyzer<'_> {
    /// As [`TypedProgram::naming_points`], for the fields of a table.
    pub(crate) fn naming_points(
        &mut self,
        input: NodeId,
        fields: &[Field],
        exprs: &[ExprId],
        span: Span,
    ) -> NodeId {
        self.program.naming_points(
            input,
            fields.iter().map(|field| (&field.component, field.value)),
            exprs,
            span,
        )
    }
}
