//! `if` and `case`.

use std::collections::HashMap;

use vtl_model::{Function, Role, Span, codes};
use vtl_parser::ast::Expr;

use crate::analyzer::Analyzer;
use crate::failure::{Outcome, all, both, error, fail};
use crate::ir::{ExprId, JoinKind, NodeId};
use crate::lifting::{Placed, about_measure, same_names};
use crate::scope::{Operand, Scope};
use crate::table::{Field, Table};
use crate::typing::Argument;
use crate::vocabulary::Accepts;

/// A condition or a result, as it stands at the points of the whole conditional.
struct Part {
    operand: Operand,
    span: Span,
    /// Whether it has the point.
    present: ExprId,
}

impl<'a> Analyzer<'a> {
    pub(crate) fn conditional(
        &mut self,
        name: &str,
        branches: &'a [(Expr, Expr)],
        otherwise: &'a Expr,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        let conditions = self.operands(branches.iter().map(|branch| &branch.0), scope);
        let results = self.operands(branches.iter().map(|branch| &branch.1).chain([otherwise]), scope);
        let (conditions, results) = both(conditions, results)?;
        let scalars = |operands: &[Placed]| -> Option<Vec<Argument>> {
            let scalar = |(operand, span): &Placed| {
                if let Operand::Scalar(value) = operand { Some(Argument { value: *value, span: *span }) } else { None }
            };
            operands.iter().map(scalar).collect()
        };
        if let (Some(conditions), Some(results)) = (scalars(&conditions), scalars(&results)) {
            let conditions =
                all(conditions.into_iter().map(|condition| self.accept(name, Accepts::Boolean, condition)));
            let (conditions, results) = both(conditions, self.unify(name, &results, false))?;
            return Ok(Operand::Scalar(self.choose(&conditions, &results)));
        }
        self.choose_points(name, conditions, results, span).map(Operand::Dataset)
    }

    fn choose(&mut self, conditions: &[ExprId], results: &[ExprId]) -> ExprId {
        self.program.case(conditions.iter().copied().zip(results.iter().copied()), results[conditions.len()])
    }

    /// A point appears if it is in each condition that is reached, and in the chosen result.
    fn choose_points(
        &mut self,
        name: &str,
        conditions: Vec<Placed>,
        results: Vec<Placed>,
        span: Span,
    ) -> Outcome<Table> {
        let Some((model, model_span)) = datasets(&results).next().map(|(table, span)| (table.clone(), span)) else {
            let message = format!("with a data set as its condition, `{name}` needs a data set as one of its results");
            return Err(error(codes::WRONG_ARGUMENTS, span, message)
                .with_help("to choose between scalars, use it in `calc`")
                .into());
        };
        let dataset_results = datasets(&results).count();
        for (index, (table, own_span)) in datasets(&results).chain(datasets(&conditions)).enumerate() {
            let is_result = index < dataset_results;
            let measures_fit = !is_result || same_names(&model, table, Role::Measure) || (model.picked && table.picked);
            for (role, fits) in
                [(Role::Identifier, same_names(&model, table, Role::Identifier)), (Role::Measure, measures_fit)]
            {
                if !fits {
                    let what = if role == Role::Identifier { "identifiers" } else { "measures" };
                    return Err(error(
                        codes::STRUCTURE_MISMATCH,
                        span,
                        format!("`{name}` needs data sets with the same {what}"),
                    )
                    .with_label(model_span, format!("this has {}", model.names(role)))
                    .with_label(own_span, format!("this has {}", table.names(role)))
                    .into());
                }
            }
        }

        let mut points = match &conditions[0].0 {
            Operand::Dataset(first) => first.clone(),
            _ => {
                let keys = datasets(&conditions)
                    .chain(datasets(&results))
                    .map(|(table, _)| Table::new(table.node, table.identifiers().cloned().collect()));
                self.union(keys.collect(), span)?
            }
        };
        let always = self.boolean(true);
        // Operands with the same points share a join: where its columns start, and whether it has the point.
        let mut joined: HashMap<_, (usize, ExprId)> = HashMap::new();
        if let Operand::Dataset(first) = &conditions[0].0 {
            joined.insert(points_of(first), (0, always));
        }
        let mut place = |analyzer: &mut Self, (operand, own_span): Placed| -> Outcome<Part> {
            let (operand, present) = match operand {
                Operand::Dataset(mut table) if let Some(&(offset, present)) = joined.get(&points_of(&table)) => {
                    let values: Vec<ExprId> = table.fields.iter().map(|field| field.value).collect();
                    let values = analyzer.program.remap(&values, |column| column + offset);
                    table.fields.iter_mut().zip(values).for_each(|(field, value)| field.value = value);
                    (Operand::Dataset(Table { node: points.node, ..table }), present)
                }
                Operand::Dataset(table) => {
                    let offset = analyzer.program.components(points.node).len();
                    let (matched, present) = analyzer.match_points(JoinKind::Left, &points, &table, span)?;
                    joined.insert(points_of(&table), (offset, present));
                    points.node = matched.node;
                    (Operand::Dataset(matched), present)
                }
                Operand::Scalar(value) => (Operand::Scalar(analyzer.constant(value, own_span)?), always),
                _ => {
                    return fail(
                        codes::WRONG_ARGUMENTS,
                        own_span,
                        format!("`{name}` takes a value or a data set here"),
                    );
                }
            };
            Ok(Part { operand, span: own_span, present })
        };
        let conditions = all(conditions.into_iter().map(|condition| place(self, condition)))?;
        let results = all(results.into_iter().map(|result| place(self, result)))?;

        let tests = all(conditions.iter().map(|condition| {
            let value = match &condition.operand {
                Operand::Dataset(table) => table.only_measure(name, condition.span)?.value,
                other => self.part_value(other, |_| None),
            };
            self.accept(name, Accepts::Boolean, Argument { value, span: condition.span })
        }))?;
        let never = self.boolean(false);
        let mut reached = Vec::new();
        for ((condition, test), result) in conditions.iter().zip(&tests).zip(&results) {
            if condition.present != always {
                reached.push((self.test(Function::IsNull, &[condition.present]), never));
            }
            reached.push((*test, result.present));
        }
        let appears = self.program.case(reached, results[tests.len()].present);
        let node = self.program.filter(points.node, appears, span);

        let mut fields: Vec<Field> = points.identifiers().cloned().collect();
        let counterparts: Vec<_> = results
            .iter()
            .map(|part| if let Operand::Dataset(table) = &part.operand { Some(table.counterparts()) } else { None })
            .collect();
        for measure in model.measures() {
            let mut values = Vec::new();
            for (part, counterpart) in results.iter().zip(&counterparts) {
                let own = |table: &Table| Some(counterpart.as_ref()?(measure).or(table.measures().next())?.value);
                values.push(Argument { value: self.part_value(&part.operand, own), span: part.span });
            }
            let values = self.unify(name, &values, false).map_err(|failure| about_measure(failure, measure))?;
            let value = self.choose(&tests, &values);
            fields.push(self.recalculated(measure, value));
        }
        let tables: Vec<&Table> = results
            .iter()
            .filter_map(|part| if let Operand::Dataset(table) = &part.operand { Some(table) } else { None })
            .collect();
        for table in &tables {
            self.note_dropped_attributes(table, span);
            for viral in table.virals() {
                if fields.iter().any(|field| field.role() == Role::ViralAttribute && field.name() == viral.name()) {
                    continue;
                }
                let own = |table: &Table| table.named(Role::ViralAttribute, viral.name()).map(|field| field.value);
                let values: Vec<Argument> = results
                    .iter()
                    .map(|part| {
                        let operand =
                            if matches!(part.operand, Operand::Dataset(_)) { &part.operand } else { &Operand::Omitted };
                        Argument { value: self.part_value(operand, own), span: part.span }
                    })
                    .collect();
                let values = self.unify(viral.name(), &values, false)?;
                let value = self.choose(&tests, &values);
                fields.push(self.carried(viral, value));
            }
        }
        let picked = tables.iter().all(|table| table.picked);
        Ok(Table { picked, ..self.finish(Table::new(node, fields), span)? })
    }

    /// A scalar's value, or the one that `of` finds in a data set; else null.
    fn part_value(&mut self, operand: &Operand, of: impl Fn(&Table) -> Option<ExprId>) -> ExprId {
        let value = match operand {
            Operand::Scalar(value) => Some(*value),
            Operand::Dataset(table) => of(table),
            _ => None,
        };
        value.unwrap_or_else(|| self.program.null(vtl_model::ScalarType::Null))
    }
}

/// Equal for tables that have the same key at each row of one node.
fn points_of(table: &Table) -> (NodeId, Vec<(String, ExprId)>) {
    (table.node, table.identifiers().map(|field| (field.name().to_owned(), field.value)).collect())
}

fn datasets(operands: &[Placed]) -> impl Iterator<Item = (&Table, Span)> {
    operands
        .iter()
        .filter_map(|(operand, span)| if let Operand::Dataset(table) = operand { Some((table, *span)) } else { None })
}
