//! The nodes that count a check's points and list its failures.

use std::collections::{HashMap, HashSet};

use indexmap::IndexSet;
use vtl_model::names::{self, Lookup};
use vtl_model::operators::AggregateFunction;
use vtl_model::{
    Component, Function, Reduction, Role, ScalarType, Span, Structure, UnpivotFilter, Value,
};

use super::{CheckDraft, CheckPlan, CheckedRule, Counter, Counts, FailureColumns};
use crate::analyzer::Analyzer;
use crate::ir::{ExprId, Join, JoinKind, JoinSide, NodeId, Op};
use crate::table::{Field, LazyTable};

/// A check's failing points, as expressions over a node.
pub(crate) struct FailingPoints {
    pub node: NodeId,
    pub identifiers: Vec<Field>,
    pub reporter: Option<usize>,
    /// The rule's position.
    pub rule: ExprId,
    pub rule_id: Option<Field>,
    /// `errorcode` and `errorlevel`.
    pub error: [Field; 2],
    pub imbalance: Option<ExprId>,
    /// The values that the rules read. A field without a name is left out of the listing.
    pub values: Vec<Field>,
}

/// What the rest of the script does with a check's failures. Each node starts with a failure's key
/// and a true column.
#[derive(Default)]
pub(super) struct Followed {
    /// The failures that are not forgiven. `None` means that no failure is forgiven.
    pub kept: Option<NodeId>,
    /// The `errorcode` and the `errorlevel` that later clauses give, each as the last column of its
    /// node.
    pub error: [Option<NodeId>; 2],
    pub unfollowed_level: Option<Span>,
}

/// A rule on single points.
pub(crate) struct PointRule {
    pub when: Option<ExprId>,
    pub outcome: ExprId,
    /// The values that it reads.
    pub reads: Vec<ExprId>,
}

/// A builder for a node that counts the points at which conditions are true.
pub(crate) struct Counting {
    keys: Vec<ExprId>,
    has_reporter: bool,
    group: Option<usize>,
    operands: IndexSet<ExprId>,
}

impl Analyzer<'_> {
    /// The position of the reporter among a table's identifiers.
    pub(crate) fn reporter_of(&self, table: &LazyTable) -> Option<usize> {
        let name = self.options.checks.as_ref()?.reporter.as_ref()?;
        match names::lookup(name, false, table.identifiers().map(Field::name).zip(0..)) {
            Lookup::Found(position) => Some(position),
            _ => None,
        }
    }

    pub(crate) fn counting(
        &self,
        table: &LazyTable,
        reporter: Option<usize>,
        group: Option<ExprId>,
    ) -> Counting {
        let mut keys = Vec::new();
        if let Some(position) = reporter {
            keys.push(table.key()[position]);
        }
        keys.extend(group);
        let group = group.map(|_| keys.len() - 1);
        Counting {
            keys,
            has_reporter: reporter.is_some(),
            group,
            operands: IndexSet::new(),
        }
    }

    /// Adds a count of the points where the condition is true, or of all.
    pub(crate) fn counter(
        &mut self,
        counting: &mut Counting,
        condition: Option<ExprId>,
    ) -> Counter {
        // A Boolean takes a bit for each point, which matters with thousands of rules.
        let operand = match condition {
            Some(condition) => self.keep_if(condition, condition),
            None => self.integer(1),
        };
        Counter {
            group: 0,
            column: counting.keys.len() + counting.operands.insert_full(operand).0,
        }
    }

    pub(crate) fn counts(&mut self, counting: Counting, input: NodeId, span: Span) -> Counts {
        let Counting {
            keys,
            has_reporter,
            group,
            operands,
        } = counting;
        let types = keys
            .iter()
            .map(|key| self.type_of(*key))
            .chain(operands.iter().map(|_| ScalarType::Integer));
        let structure =
            Structure::new(types.map(|data_type| Component::new("", Role::Measure, data_type)));
        let count = |operand| {
            (
                Reduction::Aggregate(AggregateFunction::Count),
                vec![operand],
            )
        };
        let op = Op::Aggregate {
            input,
            keys,
            calls: operands.into_iter().map(count).collect(),
        };
        Counts {
            node: self.program.node(op, structure, span),
            has_reporter,
            group,
        }
    }

    /// Counts the points of rules, and fills in where each rule's counts are.
    pub(crate) fn count_points(
        &mut self,
        table: &LazyTable,
        rules: &[PointRule],
        described: &mut [CheckedRule],
        span: Span,
    ) -> Counts {
        let mut counting = self.counting(table, self.reporter_of(table), None);
        for (rule, described) in rules.iter().zip(described) {
            let is_unknown = self.test(Function::IsNull, &[rule.outcome]);
            described.checked = self.counter(&mut counting, None);
            described.applicable = self.counter(&mut counting, rule.when);
            described.unknown = self.counter(&mut counting, Some(is_unknown));
        }
        self.counts(counting, table.node, span)
    }

    /// Drafts a check of rules on the points of an evaluated table. Its failures have no `ruleid`
    /// and no error fields yet.
    pub(crate) fn draft_of_points(
        &mut self,
        table: &LazyTable,
        rules: &[PointRule],
        mut described: Vec<CheckedRule>,
        span: Span,
    ) -> CheckDraft {
        let counts = self.count_points(table, rules, &mut described, span);
        let read: HashSet<ExprId> = rules.iter().flat_map(|rule| &rule.reads).copied().collect();
        let values: Vec<Field> = table
            .fields
            .iter()
            .filter(|field| !field.is_identifier() && read.contains(&field.value))
            .cloned()
            .collect();
        let positions = values.iter().enumerate().rev();
        let positions: HashMap<ExprId, usize> =
            positions.map(|(at, field)| (field.value, at)).collect();
        for (rule, described) in rules.iter().zip(&mut described) {
            let position = |read: &ExprId| positions.get(read).copied();
            described.reads = rule
                .reads
                .iter()
                .filter_map(position)
                .map(|position| (position, None))
                .collect();
        }
        let outcomes = rules.iter().map(|rule| rule.outcome).collect();
        let op = Op::Unpivot {
            input: table.node,
            values: outcomes,
            selection: UnpivotFilter::False,
        };
        let (node, columns) =
            self.program
                .extend(op, &[ScalarType::Integer, ScalarType::Boolean], span);
        let error = [
            ("errorcode", ScalarType::String),
            ("errorlevel", ScalarType::Integer),
        ]
        .map(|(name, data_type)| {
            let null = self.program.null(data_type);
            self.field(name, Role::Measure, null)
        });
        let failing = FailingPoints {
            node,
            identifiers: table.identifiers().cloned().collect(),
            reporter: self.reporter_of(table),
            rule: columns[0],
            rule_id: None,
            error,
            imbalance: None,
            values,
        };
        CheckDraft {
            span,
            ruleset: None,
            rules: described,
            counts,
            failing,
            items: None,
        }
    }

    /// Joins one of the nodes of [`Followed`] to the failing points. Returns the node's last
    /// column, and whether the node lacks the point.
    fn join_followed(
        &mut self,
        failing: &mut FailingPoints,
        followed: NodeId,
        span: Span,
    ) -> (ExprId, ExprId) {
        let key = failing
            .identifiers
            .iter()
            .chain(&failing.rule_id)
            .map(|field| field.value);
        let key: Vec<ExprId> = key.chain([self.boolean(true)]).collect();
        let marker = self.program.components(failing.node).len() + key.len() - 1;
        let mut followed_key = self.program.columns(followed);
        followed_key.truncate(key.len());
        let sides = [
            JoinSide {
                input: failing.node,
                keys: key,
                unique: true,
            },
            JoinSide {
                input: followed,
                keys: followed_key,
                unique: true,
            },
        ];
        failing.node = self.program.join(
            Join {
                kind: JoinKind::Left,
                sides,
            },
            span,
        );
        let columns = self.program.columns(failing.node);
        (
            columns[columns.len() - 1],
            self.test(Function::IsNull, &[columns[marker]]),
        )
    }

    pub(super) fn complete(
        &mut self,
        result: &str,
        draft: CheckDraft,
        followed: Followed,
    ) -> CheckPlan {
        let CheckDraft {
            span,
            ruleset,
            mut rules,
            counts,
            mut failing,
            items,
        } = draft;
        let Followed {
            kept,
            error,
            unfollowed_level,
        } = followed;
        let forgiven = match kept {
            Some(kept) => self.join_followed(&mut failing, kept, span).1,
            None => self.boolean(false),
        };
        self.apply_later_fields(&mut failing, &mut rules, error, span);
        let node = failing.node;
        let identifiers = failing.identifiers.len();
        let imbalance = failing
            .imbalance
            .unwrap_or_else(|| self.program.null(ScalarType::Number));
        let mut fields = failing.identifiers;
        fields.push(self.field("", Role::Measure, failing.rule));
        fields.extend(failing.error);
        fields.extend([
            self.field("imbalance", Role::Measure, imbalance),
            self.field("", Role::Measure, forgiven),
        ]);
        let values = fields.len()..fields.len() + failing.values.len();
        fields.extend(failing.values.into_iter().chain(failing.rule_id));
        rules
            .iter_mut()
            .flat_map(|rule| &mut rule.reads)
            .for_each(|(column, _)| *column += values.start);
        let all = self.evaluated(&LazyTable::new(node, fields), span);
        let [rule, errorcode, errorlevel, imbalance, forgiven] =
            std::array::from_fn(|offset| identifiers + offset);
        let reporter = failing.reporter;
        let failures = FailureColumns {
            node: all.node,
            identifiers,
            reporter,
            rule,
            errorcode,
            errorlevel,
            imbalance,
            forgiven,
        };

        let listed = (0..identifiers)
            .chain(values.end..all.fields.len())
            .chain(values);
        let listed = listed
            .chain(failing.imbalance.map(|_| imbalance))
            .chain([errorcode, errorlevel]);
        let listed = listed
            .map(|column| all.fields[column].clone())
            .filter(|field| !field.name().is_empty())
            .collect();
        let counts_as_failed = self.test(Function::Not, &[all.fields[forgiven].value]);
        let node = if kept.is_some() {
            self.program.filter(all.node, counts_as_failed, span)
        } else {
            all.node
        };
        let listing = self.materialize(&LazyTable::new(node, with_distinct_names(listed)), span);
        CheckPlan {
            result: result.to_owned(),
            span,
            ruleset,
            rules,
            counts,
            failures,
            listing,
            items,
            unfollowed_level,
        }
    }

    /// Gives failures the `errorcode` and `errorlevel` that the script calculates after the check.
    fn apply_later_fields(
        &mut self,
        failing: &mut FailingPoints,
        rules: &mut [CheckedRule],
        error: [Option<NodeId>; 2],
        span: Span,
    ) {
        for (position, later) in error.into_iter().enumerate() {
            let Some(later) = later else { continue };
            let (later, is_absent) = self.join_followed(failing, later, span);
            let own = failing.error[position].clone();
            let data_type = self.level_type(&[own.value, later]);
            let [own_value, later] =
                [own.value, later].map(|value| self.convert(value, data_type, span));
            let value = self.program.case([(is_absent, own_value)], later);
            failing.error[position] = self.field(own.name(), Role::Measure, value);
            // The constant that the rule states no longer holds for its failures.
            for rule in rules.iter_mut() {
                *[&mut rule.errorcode, &mut rule.errorlevel][position] = None;
            }
        }
    }

    pub(crate) fn constant_value(&self, value: ExprId) -> Option<Value> {
        self.program
            .as_literal(value)
            .filter(|value| !value.is_null())
            .cloned()
    }
}

/// Makes the names unique, since a rule may read a component that is named like one of the check's
/// own. The check's component keeps its name.
fn with_distinct_names(mut fields: Vec<Field>) -> Vec<Field> {
    let mut taken = HashSet::new();
    for field in fields.iter_mut().rev() {
        while !taken.insert(field.component.name.clone()) {
            field.component.name.push('_');
        }
    }
    fields
}
