//! The `aggr` clause, and aggregates of data sets.

use std::cell::RefCell;
use std::collections::HashSet;

use vtl_model::operators::AggregateFunction;
use vtl_model::{Component, Reduction, Role, ScalarType, Span, Structure, codes};
use vtl_parser::ast::{Calculation, Expr, ExprKind, GroupKeys, Grouping};

use super::clauses::{each_once, targets};
use super::join::viral_homonyms;
use crate::analyzer::Analyzer;
use crate::failure::{Outcome, all, both, error, fail};
use crate::ir::{ExprId, NodeId, Op};
use crate::lifting::about_measure;
use crate::scope::{GroupScope, Operand, RowScope, Scope, ScopeLevel};
use crate::table::{Field, LazyTable};
use crate::typing::Argument;
use crate::vocabulary::Accepts;

/// A grouping under analysis.
struct PendingAggregate {
    groups: GroupScope,
    /// The keys' values in the input.
    keys: Vec<ExprId>,
}

impl<'a> Analyzer<'a> {
    pub(crate) fn aggregate(
        &mut self,
        function: AggregateFunction,
        operand: Option<&'a Expr>,
        grouping: &'a Grouping,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<Operand> {
        let name = function.name();
        let inner = Scope {
            level: scope.row().map_or(ScopeLevel::Script, ScopeLevel::Point),
            ..scope.clone()
        };
        let value = match operand {
            Some(operand) => (self.expression(operand, &inner)?, operand.span),
            None => (Operand::Scalar(self.boolean(true)), span),
        };
        match (value, scope.level) {
            ((Operand::Dataset(table), operand_span), _) => {
                let alias = operand.and_then(|operand| {
                    if let ExprKind::Name(name) = &operand.kind {
                        Some(name.text.as_str())
                    } else {
                        None
                    }
                });
                self.aggregate_dataset(
                    function,
                    &table.aliased(alias),
                    operand_span,
                    grouping,
                    span,
                    scope,
                )
                .map(Operand::Dataset)
            }
            (_, ScopeLevel::Group(_)) if *grouping != Grouping::default() => fail(
                codes::MISPLACED,
                span,
                "in `aggr`, the grouping follows the last calculation, outside the brackets",
            ),
            ((Operand::Scalar(value), span), ScopeLevel::Group(groups)) => {
                let (value, data_type) =
                    self.aggregate_operand(function, Argument { value, span })?;
                Ok(Operand::Scalar(self.add_call(
                    groups,
                    Reduction::Aggregate(function),
                    vec![value],
                    data_type,
                )))
            }
            (_, ScopeLevel::Point(_)) => {
                let misplaced = error(
                    codes::MISPLACED,
                    span,
                    format!(
                        "`{name}` of a component stands only in `aggr` or `having`, and not in another aggregate"
                    ),
                );
                Err(misplaced
                    .with_help(format!(
                        "for a value at each point, write `{name}(… over (partition by …))`"
                    ))
                    .into())
            }
            _ => fail(
                codes::WRONG_ARGUMENTS,
                span,
                format!("`{name}` takes a data set here"),
            ),
        }
    }

    /// Returns an aggregate's operand after any implicit cast, and the type of its result.
    pub(crate) fn aggregate_operand(
        &mut self,
        function: AggregateFunction,
        operand: Argument,
    ) -> Outcome<(ExprId, ScalarType)> {
        use AggregateFunction::{Count, Max, Min, Sum};
        let accepts = if matches!(function, Count | Min | Max) {
            Accepts::Alike
        } else {
            Accepts::Number
        };
        let value = self.accept(function.name(), accepts, operand)?;
        Ok(match function {
            Count => (value, ScalarType::Integer),
            Min | Max | Sum => (value, self.type_of(value)),
            _ => (value, ScalarType::Number),
        })
    }

    fn add_call(
        &mut self,
        groups: &GroupScope,
        reduction: Reduction,
        operands: Vec<ExprId>,
        data_type: ScalarType,
    ) -> ExprId {
        let (position, _) = groups
            .calls
            .borrow_mut()
            .insert_full((reduction, operands, data_type));
        self.program.column(groups.keys.len() + position, data_type)
    }

    fn aggregate_dataset(
        &mut self,
        function: AggregateFunction,
        table: &LazyTable,
        operand_span: Span,
        grouping: &'a Grouping,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<LazyTable> {
        use AggregateFunction::{Count, Max, Min};
        if !matches!(function, Count | Min | Max) {
            table.require_measures(function.name(), operand_span)?;
        }
        let aggregation = self.group(table, grouping, scope)?;
        let every_point = self.boolean(true);
        let operands = if function == Count {
            vec![self.field("int_var", Role::Measure, every_point)]
        } else {
            table.measures().cloned().collect()
        };
        let measures = all(operands.iter().map(|measure| {
            let operand = self.aggregate_operand(
                function,
                Argument {
                    value: measure.value,
                    span: operand_span,
                },
            );
            let (value, data_type) = operand.map_err(|failure| about_measure(failure, measure))?;
            let value = self.add_call(
                &aggregation.groups,
                Reduction::Aggregate(function),
                vec![value],
                data_type,
            );
            Ok(self.recalculated(measure, value))
        }));
        let result = self.finish_aggregation(
            table,
            &aggregation,
            measures,
            grouping,
            &HashSet::new(),
            span,
            scope,
        )?;
        Ok(LazyTable {
            picked: table.picked,
            ..self.finish(result, span)?
        })
    }

    /// Analyzes an `aggr` clause. In a join, `unmerged` names the viral attributes whose copies
    /// stay apart.
    pub(crate) fn aggr(
        &mut self,
        table: &LazyTable,
        calculations: &'a [Calculation],
        grouping: &'a Grouping,
        unmerged: Option<&HashSet<String>>,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<LazyTable> {
        let aggregation = self.group(table, grouping, scope)?;
        let inner = scope.at(ScopeLevel::Group(&aggregation.groups));
        let values = all(calculations
            .iter()
            .map(|calculation| match calculation.role {
                Some(Role::Identifier) => Err(crate::failure::error(
                    codes::WRONG_ROLE,
                    calculation.target.span(),
                    "`aggr` cannot make an identifier",
                )
                .with_help("make it with `calc identifier`, before or after `aggr`")
                .into()),
                _ => self.scalar(&calculation.value, &inner),
            }));
        let fields = both(
            targets(table, calculations, unmerged.is_none(), scope),
            values,
        )
        .and_then(|(targets, values)| {
            each_once(
                targets
                    .iter()
                    .zip(values)
                    .map(|((name, role), value)| self.field(name, *role, value))
                    .collect(),
                calculations,
            )
        });
        self.finish_aggregation(
            table,
            &aggregation,
            fields,
            grouping,
            unmerged.unwrap_or(&HashSet::new()),
            span,
            scope,
        )
    }

    fn group(
        &mut self,
        table: &LazyTable,
        grouping: &'a Grouping,
        scope: &Scope<'a, '_>,
    ) -> Outcome<PendingAggregate> {
        let identifiers =
            (0..table.fields.len()).filter(|&position| table.fields[position].is_identifier());
        let mut positions: Vec<usize> = match &grouping.keys {
            GroupKeys::None => vec![],
            GroupKeys::All => identifiers.collect(),
            GroupKeys::By(names) => scope.identifiers(&table.fields, names, "`group by`")?,
            GroupKeys::Except(names) => {
                let excepted = scope.identifiers(&table.fields, names, "`group except`")?;
                identifiers
                    .filter(|position| !excepted.contains(position))
                    .collect()
            }
        };
        let mut fields = table.fields.clone();
        if let Some(conversion) = &grouping.conversion {
            let row = RowScope::new(table, false);
            let value = self.scalar(conversion, &scope.at(ScopeLevel::Point(&row)))?;
            let read: Vec<usize> = row.read.take().into_iter().collect();
            let (&[converted], true) = (
                &read[..],
                read.iter()
                    .all(|&position| fields[position].is_identifier()),
            ) else {
                return fail(
                    codes::WRONG_ROLE,
                    conversion.span,
                    "a grouping's conversion must read exactly one identifier",
                );
            };
            let value = self.require_identifier(fields[converted].name(), value, conversion.span);
            fields[converted] = Field {
                aliases: fields[converted].aliases.clone(),
                ..self.recalculated(&fields[converted], value)
            };
            if !positions.contains(&converted) {
                positions.push(converted);
            }
        }
        positions.sort_unstable();
        let keys = positions
            .iter()
            .map(|&position| fields[position].value)
            .collect();
        let grouped = positions
            .iter()
            .enumerate()
            .map(|(column, &position)| Field {
                value: self.program.column(column, fields[position].data_type()),
                present: None,
                ..fields[position].clone()
            });
        let groups = GroupScope {
            keys: grouped.collect(),
            points: RowScope::new(table, false),
            calls: RefCell::default(),
        };
        Ok(PendingAggregate { groups, keys })
    }

    /// Adds `having` and the viral attributes to the calculated components.
    #[expect(clippy::too_many_arguments)]
    fn finish_aggregation(
        &mut self,
        table: &LazyTable,
        aggregation: &PendingAggregate,
        calculated: Outcome<Vec<Field>>,
        grouping: &'a Grouping,
        unmerged: &HashSet<String>,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<LazyTable> {
        let groups = &aggregation.groups;
        let having = grouping.having.as_ref().map(|having| {
            self.typed(
                "having",
                Accepts::Boolean,
                having,
                &scope.at(ScopeLevel::Group(groups)),
            )
        });
        let (calculated, having) = both(calculated, having.transpose())?;
        let mut fields = [&groups.keys[..], &calculated].concat();
        for copies in viral_homonyms(table, unmerged) {
            if !calculated
                .iter()
                .any(|field| field.name() == copies[0].name())
            {
                let combination = self.combination(&copies, span)?;
                let value = self.add_call(
                    groups,
                    Reduction::Propagate(combination.rule),
                    combination.operands,
                    combination.data_type,
                );
                fields.push(self.combined(&copies, value));
            }
        }
        self.note_dropped_attributes(table, span);

        let (calls, types): (Vec<(Reduction, Vec<ExprId>)>, Vec<_>) = groups
            .calls
            .take()
            .into_iter()
            .map(|(call, operands, data_type)| ((call, operands), data_type))
            .unzip();
        let results = types
            .into_iter()
            .map(|data_type| Component::new("", Role::Measure, data_type));
        let structure = Structure::new(
            groups
                .keys
                .iter()
                .map(|key| key.component.clone())
                .chain(results),
        );
        let operands = calls.iter().flat_map(|(_, operands)| operands);
        let evaluated: Vec<ExprId> = aggregation.keys.iter().chain(operands).copied().collect();
        let input = self.naming_points(table.node, &table.fields, &evaluated, span);
        let node = self.program.node(
            Op::Aggregate {
                input,
                keys: aggregation.keys.clone(),
                calls,
            },
            structure,
            span,
        );
        Ok(LazyTable::new(
            having.map_or(node, |having| self.program.filter(node, having, span)),
            fields,
        ))
    }

    /// The distinct combinations of some fields of a node.
    pub(crate) fn distinct(&mut self, input: NodeId, fields: Vec<Field>, span: Span) -> LazyTable {
        if fields.is_empty() {
            // Without keys an aggregate always has a point, so group by a constant.
            let always = self.boolean(true);
            let constant = self.distinct(input, vec![self.field("", Role::Measure, always)], span);
            return LazyTable::new(constant.node, vec![]);
        }
        let keys = fields.iter().map(|field| field.value).collect();
        let structure = Structure::new(fields.into_iter().map(|field| field.component));
        let node = self.program.node(
            Op::Aggregate {
                input,
                keys,
                calls: vec![],
            },
            structure,
            span,
        );
        self.table_of(node)
    }
}
