//! The operators `hierarchy` and `check_hierarchy`. Each needs one grouping, however many rules and
//! levels there are.

use std::cmp::Ordering;
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use vtl_model::operators::{Comparison, HierarchyInput, HierarchyMode};
use vtl_model::rules::{Hierarchy, HierarchyPurpose, ItemRule, ItemTerm};
use vtl_model::{Function, Role, ScalarType, Span, Value, WindowFunction, codes};
use vtl_parser::ast::{self, Expr, HierarchicalRuleset, Name, Output, StatementKind};

use super::hierarchy_conditions::HierarchyCall;
use crate::analyzer::{Analyzer, Namespace};
use crate::checks::{CheckDraft, Counter, FailingPoints, HierarchyItems};
use crate::failure::{Failure, Outcome, all, both, error, fail};
use crate::ir::{ExprId, NodeId, Op};
use crate::scope::{RowScope, Scope, ScopeLevel};
use crate::table::{Field, LazyTable};
use crate::vocabulary::Accepts;

/// A ruleset's rules with their items and conditions numbered.
struct NumberedRules {
    items: IndexSet<Value>,
    rules: Vec<ItemRule>,
    /// Each condition, and whether it can differ between the points of a group.
    conditions: IndexMap<ExprId, bool>,
}

/// The data set that a ruleset is applied to.
#[derive(Clone, Copy)]
struct HierarchyOperand<'t> {
    table: &'t LazyTable,
    /// The identifier whose values are the items.
    code: &'t Field,
    measure: &'t Field,
}

/// The call's output option, or its default.
fn output_of(call: &ast::Hierarchy) -> Output {
    match call.output {
        Some(output) => output,
        None if call.is_check => Output::Invalid,
        None => Output::Computed,
    }
}

impl<'a> Analyzer<'a> {
    pub(crate) fn hierarchy(
        &mut self,
        call: &'a ast::Hierarchy,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<LazyTable> {
        let name = if call.is_check {
            "check_hierarchy"
        } else {
            "hierarchy"
        };
        let (table, ruleset) = both(
            self.dataset(name, &call.operand, scope),
            self.ruleset(&call.ruleset, Namespace::HierarchicalRuleset, scope),
        )?;
        let StatementKind::HierarchicalRuleset(ruleset) = ruleset else {
            return Err(Failure::default());
        };
        let table = self.evaluated(&table, span);
        let measure = self.numeric_measure(name, &table, call.operand.span)?;
        let positions = self.bind_signature(
            ruleset.on,
            &[&ruleset.rule],
            call.rule.as_slice(),
            &table,
            span,
            scope,
        )?;
        let code = &table.fields[positions[0]];
        if !code.is_identifier() {
            let rule = format!("`{name}` applies its rules to an identifier");
            return Err(crate::scope::no_identifier(&rule, code, span).into());
        }
        let operand = HierarchyOperand {
            table: &table,
            code,
            measure: &measure,
        };
        let (window, viral_types) = self.hierarchy_call(call, ruleset, operand, span, scope)?;
        let window = self.with_calculated_points(window, &table, &viral_types, span)?;
        let mut draft = None;
        if call.is_check && self.recorder.is_some() {
            draft = Some(self.draft_of_hierarchy(ruleset, operand, &window, span)?);
        }
        let result = self.hierarchy_result(call, ruleset, operand, window, &viral_types, span)?;
        self.note_dropped_attributes(&table, span);
        let result = self.finish(result, span)?;
        let output = output_of(call);
        if !call.is_check && output == Output::All {
            return self.union(vec![result, table], span);
        }
        Ok(match draft {
            Some(draft) => self.record(draft, result, output != Output::Invalid),
            None => result,
        })
    }

    /// The window that applies a ruleset to the operand, and the types of its viral results.
    fn hierarchy_call(
        &mut self,
        call: &'a ast::Hierarchy,
        ruleset: &'a HierarchicalRuleset,
        operand: HierarchyOperand,
        span: Span,
        scope: &Scope<'a, '_>,
    ) -> Outcome<(HierarchyCall, Vec<ScalarType>)> {
        let HierarchyOperand {
            table,
            code,
            measure,
        } = operand;
        let names: Vec<&Name> = ruleset.conditions.iter().map(|item| &item.name).collect();
        let positions =
            self.bind_signature(ruleset.on, &names, &call.conditions, table, span, scope)?;
        let conditioning = LazyTable::new(
            table.node,
            self.signature_fields(&ruleset.conditions, &positions, table),
        );
        let NumberedRules {
            items,
            rules,
            conditions,
        } = self.resolve_rules(ruleset, code, &conditioning)?;

        let input = call.input.unwrap_or(if call.is_check {
            HierarchyInput::Dataset
        } else {
            HierarchyInput::Rule
        });
        let purpose = match (call.is_check, output_of(call)) {
            (false, _) => HierarchyPurpose::Calculate,
            (true, Output::Invalid) => HierarchyPurpose::CheckFailures,
            (true, _) => HierarchyPurpose::CheckAll,
        };
        let calculated = match (call.is_check, input) {
            (true, HierarchyInput::Dataset) => vec![],
            _ => calculation_order(&rules, items.len(), input != HierarchyInput::Dataset).map_err(
                |rule| {
                    let message = format!(
                        "the item `{}` is calculated from itself",
                        items[rules[rule].left]
                    );
                    error(codes::CYCLE, ruleset.rules[rule].span, message)
                        .with_label(span, "in this call")
                },
            )?,
        };
        if !call.is_check && calculated.is_empty() {
            return fail(
                codes::BAD_RULESET,
                call.ruleset.span,
                "`hierarchy` uses only `=` rules, and this ruleset has none",
            );
        }

        let virals: Vec<&Field> = table.virals().collect();
        let combinations = all(virals.iter().map(|viral| self.combination(&[viral], span)))?;
        let mut arguments = vec![code.value, measure.value];
        let mut viral_types = Vec::new();
        for (viral, combination) in virals.iter().zip(&combinations) {
            arguments.push(self.convert(viral.value, combination.data_type, span));
            viral_types.push(combination.data_type);
        }
        arguments.extend(conditions.keys());
        let hierarchy = Hierarchy {
            items: items.into_iter().collect(),
            rules,
            calculated,
            mode: call.mode.unwrap_or(HierarchyMode::NonNull),
            input,
            purpose,
            virals: combinations
                .into_iter()
                .map(|combination| combination.rule)
                .collect(),
            conditions: conditions.into_values().collect(),
            has_calculated_points: false,
        };
        let partition = table
            .identifiers()
            .filter(|field| field.name() != code.name())
            .map(|field| field.value)
            .collect();
        let window = HierarchyCall {
            input: table.node,
            partition,
            hierarchy,
            arguments,
        };
        Ok((window, viral_types))
    }

    /// Adds the window to the program, and picks the components that the output option asks for.
    fn hierarchy_result(
        &mut self,
        call: &ast::Hierarchy,
        ruleset: &'a HierarchicalRuleset,
        operand: HierarchyOperand,
        window: HierarchyCall,
        viral_types: &[ScalarType],
        span: Span,
    ) -> Outcome<LazyTable> {
        let HierarchyOperand {
            table,
            code,
            measure,
        } = operand;
        let Hierarchy { items, rules, .. } = &window.hierarchy;
        // The window's first column is the position of a rule in a check, and else of an item.
        let shown: Arc<[Value]> = if call.is_check {
            rules.iter().map(|rule| items[rule.left].clone()).collect()
        } else {
            items.iter().cloned().collect()
        };
        let mut added = vec![ScalarType::Integer, measure.data_type()];
        if call.is_check {
            added.extend([ScalarType::Boolean, measure.data_type()]);
        }
        let first_viral = added.len();
        added.extend(viral_types);
        let (node, columns) = self.program.extend(window.into_op(), &added, span);

        let item = self.program.call(
            Function::Lookup(shown),
            &[columns[0]],
            code.data_type(),
            span,
        );
        let mut fields: Vec<Field> = table.identifiers().cloned().collect();
        for field in &mut fields {
            if field.name() == code.name() {
                field.value = item;
            }
        }
        if call.is_check {
            let output = output_of(call);
            fields.push(self.rule_id_field(&ruleset.rules, columns[0]));
            if output != Output::All {
                fields.push(self.recalculated(measure, columns[1]));
            }
            if output != Output::Invalid {
                fields.push(self.field("bool_var", Role::Measure, columns[2]));
            }
            fields.push(self.field("imbalance", Role::Measure, columns[3]));
            fields.extend(self.rule_error_fields(&ruleset.rules, columns[0], columns[2])?);
        } else {
            fields.push(self.recalculated(measure, columns[1]));
        }
        for (viral, value) in table.virals().zip(&columns[first_viral..]) {
            fields.push(self.in_domain_of(viral, *value));
        }
        Ok(LazyTable::new(node, fields))
    }

    /// Builds the nodes that count the points of a `check_hierarchy` and list its failures.
    fn draft_of_hierarchy(
        &mut self,
        ruleset: &'a HierarchicalRuleset,
        operand: HierarchyOperand,
        window: &HierarchyCall,
        span: Span,
    ) -> Outcome<CheckDraft> {
        let HierarchyOperand {
            table,
            code,
            measure,
        } = operand;
        let hierarchy = &window.hierarchy;
        let code_position = table
            .identifiers()
            .take_while(|field| field.name() != code.name())
            .count();
        // A hierarchy over the reporters reads the figures of them all, so its counts cannot be
        // split by reporter.
        let reporter = self
            .reporter_of(table)
            .filter(|reporter| *reporter != code_position);

        let (with_copies, copies) = with_unconditional_copies(&hierarchy.rules);
        let (outcomes, columns) =
            self.evaluate_check(window, HierarchyPurpose::CheckAll, with_copies, span);
        let (node, _) = self.evaluate_check(
            window,
            HierarchyPurpose::CheckFailures,
            hierarchy.rules.clone(),
            span,
        );

        let mut counting = self.counting(table, reporter, Some(columns[0]));
        let is_unknown = self.test(Function::IsNull, &[columns[2]]);
        let points = self.counter(&mut counting, None);
        let unknown = self.counter(&mut counting, Some(is_unknown));
        let mut rules = self.checked_rules(&ruleset.rules)?;
        for ((rule, copy), group) in rules.iter_mut().zip(copies).zip(0..) {
            rule.checked = Counter {
                group: copy as i64,
                ..points
            };
            rule.applicable = Counter { group, ..points };
            rule.unknown = Counter { group, ..unknown };
            rule.reads = vec![(0, None)];
        }

        let totals = hierarchy
            .rules
            .iter()
            .map(|rule| hierarchy.items[rule.left].clone())
            .collect();
        let mut identifiers: Vec<Field> = table.identifiers().cloned().collect();
        identifiers[code_position].value = self.program.call(
            Function::Lookup(totals),
            &[columns[0]],
            code.data_type(),
            span,
        );
        let never = self.boolean(false);
        let failing = FailingPoints {
            node,
            identifiers,
            reporter,
            rule: columns[0],
            rule_id: Some(self.rule_id_field(&ruleset.rules, columns[0])),
            error: self.rule_error_fields(&ruleset.rules, columns[0], never)?,
            imbalance: Some(columns[3]),
            values: vec![self.recalculated(measure, columns[1])],
        };
        let conditions = window
            .conditions()
            .iter()
            .map(|condition| self.field("", Role::Attribute, *condition));
        let fields = table
            .identifiers()
            .chain([measure])
            .cloned()
            .chain(conditions)
            .collect();
        let items = HierarchyItems {
            node: self.materialize(&LazyTable::new(table.node, fields), span),
            code: code_position,
            codes: hierarchy.items.clone(),
            rules: hierarchy.rules.clone(),
            has_stand_ins: hierarchy.input != HierarchyInput::Dataset,
        };
        let ruleset = Some(ruleset.name.text.clone());
        let counts = self.counts(counting, outcomes, span);
        Ok(CheckDraft {
            span,
            ruleset,
            rules,
            counts,
            failing,
            items: Some(items),
        })
    }

    /// Adds a window that applies these rules for a check, without the viral attributes.
    fn evaluate_check(
        &mut self,
        window: &HierarchyCall,
        purpose: HierarchyPurpose,
        rules: Vec<ItemRule>,
        span: Span,
    ) -> (NodeId, Vec<ExprId>) {
        let HierarchyCall {
            input,
            partition,
            hierarchy,
            arguments,
        } = window;
        let measure_type = self.type_of(arguments[1]);
        let function = WindowFunction::Hierarchy(Arc::new(Hierarchy {
            purpose,
            rules,
            virals: vec![],
            ..hierarchy.clone()
        }));
        let arguments = [&arguments[..2], &arguments[2 + hierarchy.virals.len()..]].concat();
        let op = Op::Window {
            input: *input,
            partition: partition.clone(),
            function,
            arguments,
        };
        let added = [
            ScalarType::Integer,
            measure_type,
            ScalarType::Boolean,
            measure_type,
        ];
        self.program.extend(op, &added, span)
    }

    fn resolve_rules(
        &mut self,
        ruleset: &'a HierarchicalRuleset,
        code: &Field,
        conditioning: &LazyTable,
    ) -> Outcome<NumberedRules> {
        let mut items = IndexSet::new();
        let mut conditions = IndexMap::<ExprId, bool>::new();
        let row = RowScope::of_signature(conditioning);
        let mut item = |name: &Name| match Value::parse(&name.text, code.data_type()) {
            Some(ref value @ Value::Duration(_))
                if let Some(same) = items
                    .iter()
                    .position(|item: &Value| item.compare(value).is_some_and(Ordering::is_eq)) =>
            {
                Ok(same)
            }
            Some(value) => Ok(items.insert_full(value).0),
            None => fail(
                codes::BAD_RULESET,
                name.span,
                format!(
                    "`{}` is of type {}, and the item `{}` is not",
                    code.name(),
                    code.data_type(),
                    name.text
                ),
            ),
        };
        let mut condition =
            |written: &'a Option<Expr>, when: Option<usize>| -> Outcome<Option<usize>> {
                let Some(written) = written else {
                    return Ok(None);
                };
                let mut value = self.typed(
                    "condition",
                    Accepts::Boolean,
                    written,
                    &Scope::script().at(ScopeLevel::Point(&row)),
                )?;
                let varies = row
                    .read
                    .take()
                    .into_iter()
                    .map(|position| &row.fields[position])
                    .any(|field| !field.is_identifier() || field.value == code.value);
                // A `when` that varies within a group is read from another point, so it cannot
                // guard this condition.
                if let Some((&when, false)) = when.and_then(|when| conditions.get_index(when))
                    && self.program.facts(value).may_fail
                {
                    let never = self.boolean(false);
                    value = self.program.case([(when, value)], never);
                }
                Ok(Some(conditions.insert_full(value, varies).0))
            };
        let rules = all(ruleset.rules.iter().map(|rule| {
            let when = condition(&rule.when, None);
            let guard = when.as_ref().ok().copied().flatten();
            let right = all(rule.body.right.iter().map(|term| {
                let (item, condition) = both(item(&term.item), condition(&term.condition, guard))?;
                Ok(ItemTerm {
                    item,
                    negative: term.negative,
                    condition,
                })
            }));
            let ((when, left), right) = both(both(when, item(&rule.body.left)), right)?;
            Ok(ItemRule {
                when,
                left,
                comparison: rule.body.comparison,
                right,
            })
        }))?;
        Ok(NumberedRules {
            items,
            rules,
            conditions,
        })
    }
}

/// Lists the items that `=` rules define, each with its rules. If `chained`, an item comes after
/// the items that it reads.
///
/// The error is the position of a rule that is part of a cycle.
fn calculation_order(
    rules: &[ItemRule],
    items: usize,
    chained: bool,
) -> Result<Vec<(usize, Vec<usize>)>, usize> {
    let mut defining: IndexMap<usize, Vec<usize>> = IndexMap::new();
    for (position, rule) in rules
        .iter()
        .enumerate()
        .filter(|(_, rule)| rule.comparison == Comparison::Equal)
    {
        defining.entry(rule.left).or_default().push(position);
    }
    let reads = |item: usize| {
        let terms = defining[&item]
            .iter()
            .flat_map(|&rule| rules[rule].right.iter().map(move |term| (rule, term.item)));
        terms
            .filter(|(_, read)| chained && *read != item && defining.contains_key(read))
            .collect::<Vec<_>>()
    };
    let mut entered = vec![false; items];
    let mut done = vec![false; items];
    let mut order = Vec::new();
    for &root in defining.keys() {
        let mut path = if std::mem::replace(&mut entered[root], true) {
            vec![]
        } else {
            vec![(root, reads(root))]
        };
        while let Some((item, pending)) = path.last_mut() {
            match pending.pop() {
                Some((rule, read)) if entered[read] && !done[read] => return Err(rule),
                Some((_, read)) if !std::mem::replace(&mut entered[read], true) => {
                    path.push((read, reads(read)))
                }
                Some(_) => {}
                None => {
                    done[*item] = true;
                    order.push((*item, defining[&*item].clone()));
                    path.pop();
                }
            }
        }
    }
    Ok(order)
}

/// The rules, followed by a copy without the `when` of each that has one; and for each rule, the
/// position of its unconditional form.
///
/// A rule yields no point where its `when` is not true, so the copy counts the points checked.
fn with_unconditional_copies(rules: &[ItemRule]) -> (Vec<ItemRule>, Vec<usize>) {
    let mut with_copies = rules.to_vec();
    let mut copies = Vec::new();
    for (position, rule) in rules.iter().enumerate() {
        if rule.when.is_some() {
            copies.push(with_copies.len());
            with_copies.push(ItemRule {
                when: None,
                ..rule.clone()
            });
        } else {
            copies.push(position);
        }
    }
    (with_copies, copies)
}
