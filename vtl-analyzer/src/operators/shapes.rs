//! The clauses `pivot` and `unpivot`.

use vtl_model::{
    Analytic, Function, MAX_COMPONENTS, Role, ScalarType, Span, UnpivotFilter, Value,
    WindowFunction, codes,
};
use vtl_parser::ast::ComponentName;

use super::frames::Frame;
use crate::analyzer::Analyzer;
use crate::failure::{Failure, Outcome, both, error, fail};
use crate::ir::{ExprId, Op};
use crate::scope::Scope;
use crate::table::{Field, LazyTable};
use crate::typing::Argument;

impl<'a> Analyzer<'a> {
    pub(crate) fn pivot(
        &mut self,
        table: &LazyTable,
        identifier: &ComponentName,
        measure: &ComponentName,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<LazyTable> {
        let positions =
            scope.identifiers(&table.fields, std::slice::from_ref(identifier), "`pivot`");
        let (positions, spread) = both(positions, scope.field(&table.fields, measure))?;
        if table.fields[spread].role() != Role::Measure {
            return fail(
                codes::WRONG_ROLE,
                measure.span(),
                format!(
                    "`pivot` spreads a measure, but {}",
                    table.fields[spread].role_phrase()
                ),
            );
        }
        let heading = &table.fields[positions[0]];
        let spread = &table.fields[spread];
        let headings = self.distinct(table.node, vec![heading.clone()], span).node;
        let Some(mut values) = self.options.pivot_values.get(&headings).cloned() else {
            self.pivots.push(headings);
            return Err(Failure {
                errors: vec![],
                undetermined: true,
            });
        };
        values.sort_by(|a, b| a.compare(b).unwrap_or(std::cmp::Ordering::Equal));
        let names: Vec<String> = values.iter().map(Value::to_string).collect();
        let rest = LazyTable::new(
            table.node,
            table
                .fields
                .iter()
                .filter(|field| field.name() != heading.name())
                .cloned()
                .collect(),
        );
        check_pivoted_names(&rest, heading, &names, span)?;

        let frame = Frame::whole(rest.key());
        let mut node = table.node;
        let mut virals = Vec::new();
        for viral in table.virals() {
            virals.push(self.combine_frame(&mut node, &frame, viral, span)?);
        }
        let function = WindowFunction::Pivot(values.into());
        let arguments = vec![heading.value, spread.value];
        let op = Op::Window {
            input: node,
            partition: frame.partition,
            function,
            arguments,
        };
        // If the identifier has no value, there is no point either, and so nothing to spread.
        let (node, columns) = if names.is_empty() {
            (node, vec![])
        } else {
            self.program
                .extend(op, &vec![spread.data_type(); names.len()], span)
        };
        let measures = names
            .iter()
            .zip(columns)
            .map(|(name, value)| self.field(name, Role::Measure, value));
        let fields = rest
            .identifiers()
            .cloned()
            .chain(measures)
            .chain(virals)
            .collect();
        self.note_dropped_attributes(table, span);
        Ok(LazyTable::new(node, fields))
    }

    /// A viral attribute combined over each point's frame.
    pub(crate) fn combine_frame(
        &mut self,
        node: &mut crate::ir::NodeId,
        frame: &Frame,
        viral: &Field,
        span: Span,
    ) -> Outcome<Field> {
        let combination = self.combination(&[viral], span)?;
        let function = Analytic::Reduce(vtl_model::Reduction::Propagate(combination.rule));
        let value = self.over(
            node,
            frame,
            function,
            viral.value,
            combination.data_type,
            span,
        );
        Ok(self.in_domain_of(viral, value))
    }

    pub(crate) fn unpivot(
        &mut self,
        table: &LazyTable,
        identifier: &ComponentName,
        measure: &ComponentName,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<LazyTable> {
        table.require_measures("unpivot", span)?;
        let measures: Vec<Argument> = table
            .measures()
            .map(|measure| Argument {
                value: measure.value,
                span,
            })
            .collect();
        let values: Vec<ExprId> = self.unify("unpivot", &measures, false).map_err(|_| {
            let types = table
                .measures()
                .map(|measure| format!("{} ({})", measure.name(), measure.data_type()));
            error(
                codes::TYPE_MISMATCH,
                span,
                "`unpivot` needs measures of one type",
            )
            .with_note(format!("they are {}", vtl_model::names::list(types)))
        })?;
        let added = [ScalarType::Integer, self.type_of(values[0])];
        let is_mapping = self
            .current_result()
            .is_some_and(|name| self.catalog.unpivot_mappings.contains(name));
        let selection = if is_mapping {
            UnpivotFilter::All
        } else {
            UnpivotFilter::NotNull
        };
        let (node, columns) = self.program.extend(
            Op::Unpivot {
                input: table.node,
                values,
                selection,
            },
            &added,
            span,
        );
        let names = table
            .measures()
            .map(|measure| Value::String(measure.name().to_owned()))
            .collect();
        let heading = self.program.call(
            Function::Lookup(names),
            &[columns[0]],
            ScalarType::String,
            span,
        );
        let fields = vec![
            self.field(
                &scope.component_name(&table.fields, identifier)?.name.text,
                Role::Identifier,
                heading,
            ),
            self.field(
                &scope.component_name(&table.fields, measure)?.name.text,
                Role::Measure,
                columns[1],
            ),
        ];
        if is_mapping {
            let attributes = table
                .with_role(Role::Attribute)
                .chain(table.virals())
                .cloned();
            let fields = table
                .identifiers()
                .cloned()
                .chain(fields)
                .chain(attributes)
                .collect();
            return self.finish(LazyTable::new(node, fields), span);
        }
        self.replace_measures(table, node, fields, span)
    }
}

/// Refuses new measures whose names are taken by the `rest` of the table, or that are too many.
fn check_pivoted_names(
    rest: &LazyTable,
    heading: &Field,
    names: &[String],
    span: Span,
) -> Outcome<()> {
    if let Some(taken) = rest
        .identifiers()
        .chain(rest.virals())
        .find(|field| names.iter().any(|name| name == field.name()))
    {
        return fail(
            codes::BAD_PIVOT,
            span,
            format!(
                "`{}` has the value `{}`, which is a component's name",
                heading.name(),
                taken.name()
            ),
        );
    }
    if names.len() + rest.identifiers().chain(rest.virals()).count() > MAX_COMPONENTS {
        let message = format!(
            "`{}` has {} values, and a data set may have 10,000 components",
            heading.name(),
            names.len()
        );
        return fail(codes::BAD_PIVOT, span, message);
    }
    Ok(())
}
