//! The operators `if` and `case`.

use std::collections::HashMap;

use vtl_model::{Function, Role, ScalarType, Span, Structure, codes};
use vtl_parser::ast::Expr;

use crate::analyzer::Analyzer;
use crate::failure::{Outcome, all, both, error, fail};
use crate::ir::{ExprId, JoinKind, NodeId, Op};
use crate::lifting::{SpannedOperand, about_measure, same_names};
use crate::scope::{Operand, Scope};
use crate::table::{Field, LazyTable};
use crate::typing::Argument;
use crate::vocabulary::Accepts;

/// A condition or a result, as it stands at the points of the whole conditional.
struct BranchOperand {
    operand: Operand,
    span: Span,
    /// True at the points that the operand has.
    present: ExprId,
}

impl BranchOperand {
    fn table(&self) -> Option<&LazyTable> {
        if let Operand::Dataset(table) = &self.operand {
            Some(table)
        } else {
            None
        }
    }
}

/// The points that a conditional on data sets may have.
struct CandidatePoints {
    /// The points. Their node gains the columns of each operand that is joined.
    table: LazyTable,
    /// The joins so far, which operands with the same points share. Each has the position of its
    /// first column, and a value that is true where it has the point.
    joined: HashMap<PointsOf, (usize, ExprId)>,
    /// Whether the points are those of the first condition. Otherwise they come from all operands,
    /// which are then calculated in full.
    are_of_condition: bool,
}

/// Identifies a table's points: its node, and the name and value of each identifier.
type PointsOf = (NodeId, Vec<(String, ExprId)>);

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
        let results = self.operands(
            branches.iter().map(|branch| &branch.1).chain([otherwise]),
            scope,
        );
        let (mut conditions, mut results) = both(conditions, results)?;
        self.guard_by_scalars(name, &mut conditions, &mut results, span);
        let scalars = |operands: &[SpannedOperand]| -> Option<Vec<Argument>> {
            let scalar = |(operand, span): &SpannedOperand| {
                if let Operand::Scalar(value) = operand {
                    Some(Argument {
                        value: *value,
                        span: *span,
                    })
                } else {
                    None
                }
            };
            operands.iter().map(scalar).collect()
        };
        if let (Some(conditions), Some(results)) = (scalars(&conditions), scalars(&results)) {
            let conditions = all(conditions
                .into_iter()
                .map(|condition| self.accept(name, Accepts::Boolean, condition)));
            let (conditions, results) = both(conditions, self.unify(name, &results, false))?;
            return Ok(Operand::Scalar(self.choose(&conditions, &results)));
        }
        let mut operands = conditions.iter().chain(&results);
        if let Some((_, set)) = operands.find(|(operand, _)| matches!(operand, Operand::Set(_))) {
            let message = format!("`{name}` takes a value or a data set here");
            return fail(codes::WRONG_ARGUMENTS, *set, message);
        }
        self.choose_points(name, conditions, results, span)
            .map(Operand::Dataset)
    }

    fn choose(&mut self, conditions: &[ExprId], results: &[ExprId]) -> ExprId {
        self.program.case(
            conditions.iter().copied().zip(results.iter().copied()),
            results[conditions.len()],
        )
    }

    /// Guards each operand by the conditions that are the same at every point.
    fn guard_by_scalars(
        &mut self,
        name: &str,
        conditions: &mut [SpannedOperand],
        results: &mut [SpannedOperand],
        span: Span,
    ) {
        let mut earlier: Vec<ExprId> = Vec::new();
        for (position, result) in results.iter_mut().enumerate() {
            let guard = |analyzer: &mut Self, operand: &mut SpannedOperand, own: Option<ExprId>| {
                if own.is_some() || !earlier.is_empty() {
                    analyzer.guard_branch(operand, span, |analyzer| {
                        let unit = LazyTable::new(
                            analyzer.program.node(Op::Unit, Structure::default(), span),
                            vec![],
                        );
                        analyzer.reached(&unit, &earlier, own, span)
                    });
                }
            };
            let own = conditions.get_mut(position).and_then(|condition| {
                guard(self, condition, None);
                let (Operand::Scalar(value), own_span) = *condition else {
                    return None;
                };
                // A condition of another type is reported later.
                let test = self
                    .accept(
                        name,
                        Accepts::Boolean,
                        Argument {
                            value,
                            span: own_span,
                        },
                    )
                    .ok()?;
                (!self.program.facts(test).reads_columns).then_some(test)
            });
            guard(self, result, own);
            earlier.extend(own);
        }
    }

    /// Keeps an operand from failing, and its checks from counting, at points that do not reach it.
    fn guard_branch(
        &mut self,
        (operand, own_span): &mut SpannedOperand,
        span: Span,
        reached: impl Fn(&mut Self) -> LazyTable,
    ) {
        self.record_branch(operand, *own_span, &reached);
        self.guard(operand, span, reached);
    }

    /// The points at which none of the `earlier` tests is true, and `own` is.
    fn reached(
        &mut self,
        points: &LazyTable,
        earlier: &[ExprId],
        own: Option<ExprId>,
        span: Span,
    ) -> LazyTable {
        let never = self.boolean(false);
        let always = self.boolean(true);
        let condition = self.program.case(
            earlier.iter().map(|test| (*test, never)),
            own.unwrap_or(always),
        );
        LazyTable::new(
            self.program.filter(points.node, condition, span),
            points.identifiers().cloned().collect(),
        )
    }

    /// A point appears if it is in each condition that is reached, and in the chosen result.
    fn choose_points(
        &mut self,
        name: &str,
        conditions: Vec<SpannedOperand>,
        results: Vec<SpannedOperand>,
        span: Span,
    ) -> Outcome<LazyTable> {
        let model = model_of(name, &conditions, &results, span)?;
        let mut points = self.candidate_points(&conditions, &results, span)?;
        // `stops` lists, in order, what ends the search for a branch at a point: a condition that
        // lacks the point, or one that is true.
        let mut stops = Vec::new();
        let mut own_stops = Vec::new();
        let always = self.boolean(true);
        let tests = all(conditions.into_iter().map(|mut condition| {
            self.guard_by_points(&mut condition, &points, &stops, None, span);
            let BranchOperand {
                operand,
                span,
                present,
            } = self.place(&mut points, condition, name, span)?;
            let value = match &operand {
                Operand::Dataset(table) => table.only_measure(name, span)?.value,
                other => self.part_value(other, |_| None),
            };
            let test = self.accept(name, Accepts::Boolean, Argument { value, span })?;
            if present != always {
                stops.push(self.test(Function::IsNull, &[present]));
            }
            own_stops.push(stops.len());
            stops.push(test);
            Ok(test)
        }))?;
        let results = all(results
            .into_iter()
            .enumerate()
            .map(|(position, mut result)| {
                let earlier = &stops[..own_stops.get(position).copied().unwrap_or(stops.len())];
                self.guard_by_points(
                    &mut result,
                    &points,
                    earlier,
                    tests.get(position).copied(),
                    span,
                );
                self.place(&mut points, result, name, span)
            }))?;

        let mut outcomes = vec![self.boolean(false); stops.len()];
        own_stops
            .iter()
            .zip(&results)
            .for_each(|(stop, result)| outcomes[*stop] = result.present);
        let appears = self.program.case(
            stops.into_iter().zip(outcomes),
            results[tests.len()].present,
        );
        let node = self.program.filter(points.table.node, appears, span);
        let mut fields: Vec<Field> = points.table.identifiers().cloned().collect();
        fields.extend(self.chosen_measures(name, &model, &tests, &results)?);
        fields.extend(self.chosen_virals(&tests, &results, span)?);
        let values: Vec<ExprId> = fields.iter().map(|field| field.value).collect();
        let node = self.naming_points(node, &fields, &values, span);
        let picked = results
            .iter()
            .filter_map(BranchOperand::table)
            .all(|table| table.picked);
        Ok(LazyTable {
            picked,
            ..self.finish(LazyTable::new(node, fields), span)?
        })
    }

    /// The points of the first condition or, if that is a scalar, the points of all operands.
    fn candidate_points(
        &mut self,
        conditions: &[SpannedOperand],
        results: &[SpannedOperand],
        span: Span,
    ) -> Outcome<CandidatePoints> {
        if let Operand::Dataset(first) = &conditions[0].0 {
            let joined = HashMap::from([(points_of(first), (0, self.boolean(true)))]);
            return Ok(CandidatePoints {
                table: first.clone(),
                joined,
                are_of_condition: true,
            });
        }
        let keys = datasets(conditions)
            .chain(datasets(results))
            .map(|(table, _)| LazyTable::new(table.node, table.identifiers().cloned().collect()));
        Ok(CandidatePoints {
            table: self.union(keys.collect(), span)?,
            joined: HashMap::new(),
            are_of_condition: false,
        })
    }

    fn guard_by_points(
        &mut self,
        operand: &mut SpannedOperand,
        points: &CandidatePoints,
        earlier: &[ExprId],
        own: Option<ExprId>,
        span: Span,
    ) {
        if points.are_of_condition && (own.is_some() || !earlier.is_empty()) {
            self.guard_branch(operand, span, |analyzer| {
                analyzer.reached(&points.table, earlier, own, span)
            });
        }
    }

    /// Joins an operand to the points.
    fn place(
        &mut self,
        points: &mut CandidatePoints,
        (operand, own_span): SpannedOperand,
        name: &str,
        span: Span,
    ) -> Outcome<BranchOperand> {
        let (operand, present) = match operand {
            Operand::Dataset(mut table)
                if let Some(&(offset, present)) = points.joined.get(&points_of(&table)) =>
            {
                let values: Vec<ExprId> = table.fields.iter().map(|field| field.value).collect();
                let values = self.program.remap(&values, |column| column + offset);
                table
                    .fields
                    .iter_mut()
                    .zip(values)
                    .for_each(|(field, value)| field.value = value);
                (
                    Operand::Dataset(LazyTable {
                        node: points.table.node,
                        ..table
                    }),
                    present,
                )
            }
            Operand::Dataset(table) => {
                let offset = self.program.components(points.table.node).len();
                let (matched, present) =
                    self.match_points(JoinKind::Left, &points.table, &table, span)?;
                points.joined.insert(points_of(&table), (offset, present));
                points.table.node = matched.node;
                (Operand::Dataset(matched), present)
            }
            Operand::Scalar(value) => (
                Operand::Scalar(self.constant(value, own_span)?),
                self.boolean(true),
            ),
            _ => {
                return fail(
                    codes::WRONG_ARGUMENTS,
                    own_span,
                    format!("`{name}` takes a value or a data set here"),
                );
            }
        };
        Ok(BranchOperand {
            operand,
            span: own_span,
            present,
        })
    }

    fn chosen_measures(
        &mut self,
        name: &str,
        model: &LazyTable,
        tests: &[ExprId],
        results: &[BranchOperand],
    ) -> Outcome<Vec<Field>> {
        let counterparts: Vec<_> = results
            .iter()
            .map(|part| part.table().map(LazyTable::counterparts))
            .collect();
        let mut fields = Vec::new();
        for measure in model.measures() {
            let mut values = Vec::new();
            for (part, counterpart) in results.iter().zip(&counterparts) {
                let own = |table: &LazyTable| {
                    Some(
                        counterpart.as_ref()?(measure)
                            .or(table.measures().next())?
                            .value,
                    )
                };
                values.push(Argument {
                    value: self.part_value(&part.operand, own),
                    span: part.span,
                });
            }
            let values = self
                .unify(name, &values, false)
                .map_err(|failure| about_measure(failure, measure))?;
            let value = self.choose(tests, &values);
            fields.push(self.recalculated(measure, value));
        }
        Ok(fields)
    }

    /// The viral attributes of the result. Each is null where the chosen branch lacks it.
    fn chosen_virals(
        &mut self,
        tests: &[ExprId],
        results: &[BranchOperand],
        span: Span,
    ) -> Outcome<Vec<Field>> {
        let mut fields = Vec::<Field>::new();
        let null = self.program.null(ScalarType::Null);
        for table in results.iter().filter_map(BranchOperand::table) {
            self.note_dropped_attributes(table, span);
            for viral in table.virals() {
                if fields.iter().any(|field| field.name() == viral.name()) {
                    continue;
                }
                let argument = |part: &BranchOperand| {
                    let own = part
                        .table()
                        .and_then(|table| table.named(Role::ViralAttribute, viral.name()));
                    Argument {
                        value: own.map_or(null, |field| field.value),
                        span: part.span,
                    }
                };
                let values = self.unify(
                    viral.name(),
                    &results.iter().map(argument).collect::<Vec<_>>(),
                    false,
                )?;
                let value = self.choose(tests, &values);
                fields.push(self.in_domain_of(viral, value));
            }
        }
        Ok(fields)
    }

    /// A scalar's value, or the value that `of` finds in a data set, or else null.
    fn part_value(
        &mut self,
        operand: &Operand,
        of: impl Fn(&LazyTable) -> Option<ExprId>,
    ) -> ExprId {
        let value = match operand {
            Operand::Scalar(value) => Some(*value),
            Operand::Dataset(table) => of(table),
            _ => None,
        };
        value.unwrap_or_else(|| self.program.null(ScalarType::Null))
    }
}

/// Returns the first result that is a data set, after checking that all other data sets fit it.
fn model_of(
    name: &str,
    conditions: &[SpannedOperand],
    results: &[SpannedOperand],
    span: Span,
) -> Outcome<LazyTable> {
    let Some((model, model_span)) = datasets(results).next() else {
        let message = format!(
            "with a data set as its condition, `{name}` needs a data set as one of its results"
        );
        return Err(error(codes::WRONG_ARGUMENTS, span, message)
            .with_help("to choose between scalars, use it in `calc`")
            .into());
    };
    let dataset_results = datasets(results).count();
    for (index, (table, own_span)) in datasets(results).chain(datasets(conditions)).enumerate() {
        let is_result = index < dataset_results;
        let (role, what) = if !same_names(model, table, Role::Identifier) {
            (Role::Identifier, "identifiers")
        } else if is_result
            && !same_names(model, table, Role::Measure)
            && !(model.picked && table.picked)
        {
            (Role::Measure, "measures")
        } else {
            continue;
        };
        return Err(error(
            codes::STRUCTURE_MISMATCH,
            span,
            format!("`{name}` needs data sets with the same {what}"),
        )
        .with_label(model_span, format!("this has {}", model.names(role)))
        .with_label(own_span, format!("this has {}", table.names(role)))
        .into());
    }
    Ok(model.clone())
}

fn points_of(table: &LazyTable) -> PointsOf {
    (
        table.node,
        table
            .identifiers()
            .map(|field| (field.name().to_owned(), field.value))
            .collect(),
    )
}

fn datasets(operands: &[SpannedOperand]) -> impl Iterator<Item = (&LazyTable, Span)> {
    operands.iter().filter_map(|(operand, span)| {
        if let Operand::Dataset(table) = operand {
            Some((table, *span))
        } else {
            None
        }
    })
}
