//! Lifts a scalar operator to data sets. The rules for matching identifiers, naming measures and
//! propagating viral attributes are all here.

use vtl_model::{Role, Span, codes};

use crate::analyzer::Analyzer;
use crate::confidentiality::Cause;
use crate::failure::{Failure, Outcome, all, error, fail};
use crate::ir::{ExprId, JoinKind};
use crate::scope::Operand;
use crate::table::{Field, LazyTable, default_name};
use crate::typing::Argument;
use crate::vocabulary::{Lifting, Measures};

/// An operand and the place where it is written.
pub(crate) type SpannedOperand = (Operand, Span);

impl Analyzer<'_> {
    /// Applies `scalar` to the operands or, if some are data sets, to their measures.
    pub(crate) fn lift(
        &mut self,
        name: &str,
        lifting: Lifting,
        mut operands: Vec<SpannedOperand>,
        span: Span,
        mut scalar: impl FnMut(&mut Self, &[Option<Argument>]) -> Outcome<ExprId>,
    ) -> Outcome<Operand> {
        let datasets: Vec<usize> = (0..operands.len())
            .filter(|&position| matches!(operands[position].0, Operand::Dataset(_)))
            .collect();
        let mut arguments = all(operands
            .iter()
            .enumerate()
            .map(|(position, (operand, span))| match operand {
                Operand::Scalar(value) if !datasets.is_empty() => self
                    .constant(*value, *span)
                    .map(|value| Some(Argument { value, span: *span })),
                Operand::Scalar(value) => Ok(Some(Argument {
                    value: *value,
                    span: *span,
                })),
                Operand::Dataset(_) if position >= lifting.datasets => fail(
                    codes::WRONG_ARGUMENTS,
                    *span,
                    format!("`{name}` does not take a data set here"),
                ),
                Operand::Set(_) => fail(
                    codes::WRONG_ARGUMENTS,
                    *span,
                    format!("`{name}` does not take a set here"),
                ),
                Operand::Dataset(_) | Operand::Omitted => Ok(None),
            }))?;
        let mut tables = Vec::new();
        for &position in &datasets {
            if let (Operand::Dataset(table), span) =
                std::mem::replace(&mut operands[position], (Operand::Omitted, span))
            {
                match lifting.measures {
                    Measures::Each => table.require_measures(name, span)?,
                    Measures::One | Measures::Renamed => drop(table.only_measure(name, span)?),
                }
                tables.push((table, span));
            }
        }
        let mut result = match &mut tables[..] {
            [] => return scalar(self, &arguments).map(Operand::Scalar),
            [left, right] => self.pair_up(name, left, right, span)?,
            [(only, _), ..] => only.clone(),
        };

        let mut measures = Vec::new();
        let counterparts: Vec<_> = tables
            .iter()
            .map(|(table, _)| table.counterparts())
            .collect();
        for measure in tables[0].0.measures() {
            for ((&position, (table, span)), counterpart) in
                datasets.iter().zip(&tables).zip(&counterparts)
            {
                let own = counterpart(measure).or(table.measures().next());
                arguments[position] = own.map(|own| Argument {
                    value: own.value,
                    span: *span,
                });
            }
            let value =
                scalar(self, &arguments).map_err(|failure| about_measure(failure, measure))?;
            let name = if lifting.measures == Measures::Renamed {
                default_name(self.type_of(value))
            } else {
                measure.name()
            };
            measures.push(self.field(name, Role::Measure, value));
        }
        let picked = tables.iter().all(|(table, _)| table.picked);
        let values: Vec<ExprId> = measures.iter().map(|measure| measure.value).collect();
        let node = self.naming_points(result.node, &result.fields, &values, span);
        result = self.replace_measures(&result, node, measures, span)?;
        Ok(Operand::Dataset(LazyTable { picked, ..result }))
    }

    /// Refuses a value that reads a component, since only a true scalar may stand beside a data
    /// set.
    pub(crate) fn constant(&self, value: ExprId, span: Span) -> Outcome<ExprId> {
        if self.program.facts(value).reads_columns {
            let mixed = error(
                codes::MISPLACED,
                span,
                "a scalar is needed here, not a component",
            );
            return Err(mixed
                .with_help("a component and a data set meet only in a join")
                .into());
        }
        Ok(value)
    }

    /// Joins two data sets, and rewrites `right` in terms of the join. Returns a table of their
    /// identifiers and viral attributes.
    fn pair_up(
        &mut self,
        name: &str,
        left: &mut (LazyTable, Span),
        right: &mut (LazyTable, Span),
        span: Span,
    ) -> Outcome<LazyTable> {
        let differ = |what: &str, role| {
            error(
                codes::STRUCTURE_MISMATCH,
                span,
                format!("`{name}` needs {what}"),
            )
            .with_label(left.1, format!("this has {}", left.0.names(role)))
            .with_label(right.1, format!("this has {}", right.0.names(role)))
        };
        if !left.0.has_identifiers_of(&right.0) && !right.0.has_identifiers_of(&left.0) {
            return Err(differ(
                "one data set to have all the identifiers of the other",
                Role::Identifier,
            )
            .into());
        }
        if !(same_names(&left.0, &right.0, Role::Measure) || (left.0.picked && right.0.picked)) {
            let help = "pick a measure on each side with `#`, or use `keep` or `rename`";
            return Err(differ("data sets with the same measures", Role::Measure)
                .with_help(help)
                .into());
        }
        right.0 = self
            .match_points(JoinKind::Inner, &left.0, &right.0, span)?
            .0;
        let left = &left.0;
        let right = &right.0;
        self.require_flags_alike(left, right, span)?;
        let attributes = left
            .with_role(Role::Attribute)
            .chain(right.with_role(Role::Attribute));
        self.note_lost_flags(right.node, attributes, Cause::Pointwise, span);

        let (finer, coarser) = if left.has_identifiers_of(right) {
            (left, right)
        } else {
            (right, left)
        };
        let mut fields: Vec<Field> = finer.identifiers().cloned().collect();
        for field in &mut fields {
            if let Some(other) = coarser.named(Role::Identifier, field.name()) {
                field.value = self.matched_key(field.value, other.value);
            }
        }
        for own in left.virals() {
            fields.push(match right.named(Role::ViralAttribute, own.name()) {
                Some(other) => self.combine_values(&[own, other], span)?,
                None => own.clone(),
            });
        }
        fields.extend(
            right
                .virals()
                .filter(|own| left.named(Role::ViralAttribute, own.name()).is_none())
                .cloned(),
        );
        Ok(LazyTable::new(right.node, fields))
    }
}

pub(crate) fn same_names(a: &LazyTable, b: &LazyTable, role: Role) -> bool {
    let counterpart = b.counterparts();
    a.with_role(role).count() == b.with_role(role).count()
        && a.with_role(role).all(|field| counterpart(field).is_some())
}

/// Says which measure an error is about, since its span covers the whole data set.
pub(crate) fn about_measure(mut failure: Failure, measure: &Field) -> Failure {
    let note = format!(
        "on a data set it applies to each measure; this is about `{}`",
        measure.name()
    );
    failure.errors = failure
        .errors
        .into_iter()
        .map(|error| error.with_note(&note))
        .collect();
    failure
}
