//! What a validation asks of each input: its size, and whether it meets what its structure demands.

use std::collections::BTreeMap;

use vtl_model::operators::{AggregateFunction, Comparison};
use vtl_model::requirement::{Demand, Requirement};
use vtl_model::{Component, Function, Reduction, Role, ScalarType, Span, Structure};

use super::nodes::{Counting, Followed};
use super::{CheckedInput, CheckedRule, Counts, PointRule, StructureCheck};
use crate::analyzer::Analyzer;
use crate::ir::{ExprId, Join, JoinKind, JoinSide, NodeId, Op};
use crate::table::LazyTable;

/// A requirement whose counts have their places in the input's one node of counts.
struct Counted<'r> {
    requirement: &'r Requirement,
    described: CheckedRule,
    /// The points among which the failures are, and the rule that finds those.
    points: LazyTable,
    rule: PointRule,
    /// The node that tells whether there are failures, if not the input's counts, and the column.
    probe: (Option<NodeId>, usize),
}

/// The attributes that must each have one value where the same identifiers agree.
struct Groups {
    /// A point for each group: its key, and then each attribute's least and greatest value.
    node: NodeId,
    /// One point, which counts for each attribute the groups in which it varies.
    probe: NodeId,
    /// By the attribute's position: whether it varies in a group, and its column in `probe`.
    varies: BTreeMap<usize, (ExprId, usize)>,
}

impl Analyzer<'_> {
    /// The inputs that are among the nodes or, without a script, all that have requirements.
    pub(super) fn checked_inputs(&mut self, nodes: &[NodeId]) -> Vec<CheckedInput> {
        let Some(options) = &self.options.checks else {
            return Vec::new();
        };
        let mut scans = BTreeMap::new();
        for &node in nodes {
            if let Op::Scan(name) = &self.program[node].op {
                scans.insert(name.clone(), node);
            }
        }
        for name in options
            .requirements
            .keys()
            .filter(|_| options.takes_unread_inputs)
        {
            if let Some(structure) = self.catalog.datasets.get(name) {
                scans.insert(name.clone(), self.scan(name, structure, Span::default()));
            }
        }
        let check = |(name, scan): (String, NodeId)| {
            let requirements = options
                .requirements
                .get(&name)
                .map_or(&[][..], Vec::as_slice);
            self.checked_input(name, scan, requirements)
        };
        scans.into_iter().map(check).collect()
    }

    /// One pass counts for all requirements, so that only those that fail need a pass of their own.
    fn checked_input(
        &mut self,
        name: String,
        scan: NodeId,
        requirements: &[Requirement],
    ) -> CheckedInput {
        let table = self.table_of(scan);
        let span = self.program.span(scan);
        let groups = self.attribute_groups(&table, requirements);
        let mut counting = self.counting(&table, self.reporter_of(&table), None);
        self.counter(&mut counting, None);
        let counted: Vec<Counted> = requirements
            .iter()
            .map(|requirement| self.count_requirement(&table, requirement, &groups, &mut counting))
            .collect();
        let counts = self.counts(counting, scan, span);
        let structure = counted
            .into_iter()
            .map(|counted| self.structure_check(&name, counted, counts, span))
            .collect();
        CheckedInput {
            name,
            scan,
            counts,
            structure,
        }
    }

    fn count_requirement<'r>(
        &mut self,
        table: &LazyTable,
        requirement: &'r Requirement,
        groups: &BTreeMap<&[usize], Groups>,
        counting: &mut Counting,
    ) -> Counted<'r> {
        let when = requirement
            .applies_with
            .map(|column| self.is_not_null(table.fields[column].value));
        let never = self.boolean(false);
        let described = CheckedRule {
            id: Some(requirement.rule.clone()),
            checked: self.counter(counting, None),
            applicable: self.counter(counting, when),
            unknown: self.counter(counting, Some(never)),
            ..CheckedRule::default()
        };
        let (points, outcome, probe) = match &requirement.demand {
            Demand::Each(test) => {
                let outcome = self.point_test(table, test);
                let fails = self.test(Function::Not, &[outcome]);
                (
                    table.clone(),
                    outcome,
                    (None, self.counter(counting, Some(fails)).column),
                )
            }
            Demand::OneValue { of, within } => {
                let groups = &groups[within.as_slice()];
                let (varies, column) = groups.varies[of];
                let points = self.points_of_groups(table, within, groups.node, varies);
                let outcome = self.test(Function::IsNull, &[table.fields[*of].value]);
                (points, outcome, (Some(groups.probe), column))
            }
        };
        let rule = PointRule {
            when,
            outcome,
            reads: self.columns_read(outcome),
        };
        Counted {
            requirement,
            described,
            points,
            rule,
            probe,
        }
    }

    fn columns_read(&self, value: ExprId) -> Vec<ExprId> {
        let mut parts = self.program.reachable(&[value]);
        parts.retain(|part| self.program.as_column(*part).is_some());
        parts
    }

    fn structure_check(
        &mut self,
        input: &str,
        counted: Counted,
        counts: Counts,
        span: Span,
    ) -> StructureCheck {
        let Counted {
            requirement,
            described,
            points,
            rule,
            probe,
        } = counted;
        let mut draft = self.draft_of_points(&points, &[rule], vec![described.clone()], span);
        draft.counts = counts;
        for rule in &mut draft.rules {
            *rule = CheckedRule {
                reads: std::mem::take(&mut rule.reads),
                ..described.clone()
            };
        }
        StructureCheck {
            plan: self.complete(input, draft, Followed::default()),
            listing: requirement.listing.clone(),
            explanation: requirement.explanation.clone(),
            probe: (probe.0.unwrap_or(counts.node), probe.1),
        }
    }

    /// One grouping for all the attributes that are attached to the same identifiers.
    fn attribute_groups<'r>(
        &mut self,
        table: &LazyTable,
        requirements: &'r [Requirement],
    ) -> BTreeMap<&'r [usize], Groups> {
        let mut attributes: BTreeMap<&[usize], Vec<usize>> = BTreeMap::new();
        for requirement in requirements {
            if let Demand::OneValue { of, within } = &requirement.demand {
                attributes.entry(within).or_default().push(*of);
            }
        }
        let group = |(within, attributes): (&'r [usize], Vec<usize>)| {
            (within, self.attribute_group(table, within, &attributes))
        };
        attributes.into_iter().map(group).collect()
    }

    fn attribute_group(
        &mut self,
        table: &LazyTable,
        within: &[usize],
        attributes: &[usize],
    ) -> Groups {
        let span = self.program.span(table.node);
        let keys = within.iter().map(|column| &table.fields[*column]);
        let mut components: Vec<Component> =
            keys.clone().map(|field| field.component.clone()).collect();
        let mut calls = Vec::new();
        for &attribute in attributes {
            let value = table.fields[attribute].value;
            // Not every type has a total order, but its text has.
            let value = match self.type_of(value).is_numeric() {
                true => value,
                false => self.convert(value, ScalarType::String, span),
            };
            for function in [AggregateFunction::Min, AggregateFunction::Max] {
                calls.push((Reduction::Aggregate(function), vec![value]));
                components.push(Component::new("", Role::Measure, self.type_of(value)));
            }
        }
        let op = Op::Aggregate {
            input: table.node,
            keys: keys.map(|field| field.value).collect(),
            calls,
        };
        let node = self.program.node(op, Structure::new(components), span);

        let extremes = self.program.columns(node).split_off(within.len());
        let mut counting = self.counting(table, None, None);
        let mut varies = BTreeMap::new();
        for (attribute, pair) in attributes.iter().zip(extremes.chunks(2)) {
            let differs = self.compare(Comparison::NotEqual, pair[0], pair[1]);
            varies.insert(
                *attribute,
                (differs, self.counter(&mut counting, Some(differs)).column),
            );
        }
        Groups {
            node,
            probe: self.counts(counting, node, span).node,
            varies,
        }
    }

    /// The points of the groups that meet a condition.
    fn points_of_groups(
        &mut self,
        table: &LazyTable,
        within: &[usize],
        groups: NodeId,
        condition: ExprId,
    ) -> LazyTable {
        let span = self.program.span(table.node);
        let chosen = self.program.filter(groups, condition, span);
        let mut group_key = self.program.columns(chosen);
        group_key.truncate(within.len());
        let own_key = within.iter().map(|column| table.fields[*column].value);
        let sides = [
            JoinSide {
                input: table.node,
                keys: own_key.collect(),
                unique: false,
            },
            JoinSide {
                input: chosen,
                keys: group_key,
                unique: true,
            },
        ];
        let node = self.program.join(
            Join {
                kind: JoinKind::Inner,
                sides,
            },
            span,
        );
        LazyTable::new(node, table.fields.clone())
    }
}
