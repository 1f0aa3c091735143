//! Finds the components that a join matches on, and checks that its operands allow that.

use std::collections::BTreeSet;

use vtl_model::{Diagnostic, Role, Span, codes};
use vtl_parser::ast::{self, JoinKind};

use crate::failure::{Outcome, all, error};
use crate::field_index::find_field;
use crate::scope::{Scope, unknown_component};
use crate::table::{Field, LazyTable};

/// An operand with its fields aliased, and the place where it is written.
pub(super) type JoinOperand = (LazyTable, Span);

type NameSet = BTreeSet<String>;

pub(super) struct JoinKeys {
    pub names: NameSet,
    /// The operands in an order in which each shares a key with an earlier one.
    pub order: Vec<usize>,
    /// The operand whose keys may have any role.
    pub reference: Option<usize>,
}

impl JoinKeys {
    pub fn includes(&self, operand: usize, field: &Field) -> bool {
        self.names.contains(field.name())
            && (field.is_identifier() || self.reference == Some(operand))
    }
}

pub(super) fn keys(
    join: &ast::Join,
    operands: &[JoinOperand],
    span: Span,
    scope: &Scope,
) -> Outcome<JoinKeys> {
    let identifiers: Vec<NameSet> = operands
        .iter()
        .map(|(table, _)| {
            table
                .identifiers()
                .map(|field| field.name().to_owned())
                .collect()
        })
        .collect();
    if join.kind == JoinKind::Cross {
        return Ok(JoinKeys {
            names: NameSet::new(),
            order: (0..operands.len()).collect(),
            reference: None,
        });
    }
    if join.using.is_empty() {
        return shared_keys(join, operands, &identifiers, span);
    }
    listed_keys(join, operands, &identifiers, span, scope)
}

/// The error for a broken constraint, with each operand's identifiers.
fn broken(operands: &[JoinOperand], span: Span, message: &str) -> Diagnostic {
    let describe = |diagnostic: Diagnostic, (table, span): &JoinOperand| {
        diagnostic.with_label(
            *span,
            format!("its identifiers are {}", table.names(Role::Identifier)),
        )
    };
    operands
        .iter()
        .fold(error(codes::JOIN_CONSTRAINT, span, message), describe)
}

/// The number of operands that have this identifier.
fn holders(identifiers: &[NameSet], name: &str) -> usize {
    identifiers.iter().filter(|own| own.contains(name)).count()
}

/// The keys of a join without `using`: the identifiers that several operands share.
fn shared_keys(
    join: &ast::Join,
    operands: &[JoinOperand],
    identifiers: &[NameSet],
    span: Span,
) -> Outcome<JoinKeys> {
    let written: Vec<usize> = (0..operands.len()).collect();
    let names: NameSet = identifiers
        .iter()
        .flatten()
        .filter(|name| holders(identifiers, name) > 1)
        .cloned()
        .collect();
    let later = &identifiers[1..];
    let order = match join.kind {
        JoinKind::Left
            if later
                .iter()
                .all(|own| *own == later[0] && own.is_subset(&identifiers[0])) =>
        {
            Ok(written)
        }
        JoinKind::Left => Err(
            "`left_join` needs its later operands to have the same identifiers, all of them in the first",
        ),
        JoinKind::Full if later.iter().all(|own| *own == identifiers[0]) => Ok(written),
        JoinKind::Full => Err("`full_join` needs operands with the same identifiers"),
        _ => match identifiers
            .iter()
            .position(|widest| identifiers.iter().all(|own| own.is_subset(widest)))
        {
            Some(widest) => Ok(starting_with(widest, operands.len())),
            None => connected(identifiers, &names)
                .ok_or("`inner_join` needs its operands to be connected by shared identifiers"),
        },
    };
    Ok(JoinKeys {
        order: order.map_err(|message| {
            broken(operands, span, message).with_help("`using` can name the keys")
        })?,
        names,
        reference: None,
    })
}

/// The keys that `using` lists.
fn listed_keys(
    join: &ast::Join,
    operands: &[JoinOperand],
    identifiers: &[NameSet],
    span: Span,
    scope: &Scope,
) -> Outcome<JoinKeys> {
    let written: Vec<usize> = (0..operands.len()).collect();
    let names = using(join, operands, scope)?;
    let references = if join.kind == JoinKind::Inner {
        operands.len()
    } else {
        usize::from(join.kind == JoinKind::Left)
    };
    let is_reference = |&candidate: &usize| {
        let has_keys = names.iter().all(|name| {
            operands[candidate]
                .0
                .fields
                .iter()
                .any(|field| field.name() == name)
        });
        has_keys
            && identifiers
                .iter()
                .enumerate()
                .all(|(other, own)| other == candidate || *own == names)
    };
    if let Some(reference) = (0..references).find(is_reference) {
        return Ok(JoinKeys {
            names,
            order: starting_with(reference, operands.len()),
            reference: Some(reference),
        });
    }
    let needed = if join.kind == JoinKind::Full {
        operands.len()
    } else {
        2
    };
    if let Some(name) = names
        .iter()
        .find(|name| holders(identifiers, name) < needed)
    {
        let which = if join.kind == JoinKind::Full {
            "every operand"
        } else {
            "two operands"
        };
        let help = "a key may have another role only in the reference operand, if the keys are exactly the identifiers of all others";
        return Err(broken(
            operands,
            span,
            &format!("the key `{name}` must be an identifier of {which}"),
        )
        .with_help(help)
        .into());
    }
    let shares_with_first = |own: &NameSet| {
        own.intersection(&identifiers[0])
            .any(|name| names.contains(name))
    };
    let order = match join.kind {
        JoinKind::Inner => connected(identifiers, &names),
        _ => identifiers.iter().all(shares_with_first).then_some(written),
    };
    Ok(JoinKeys {
        order: order
            .ok_or_else(|| broken(operands, span, "these keys leave an operand unconnected"))?,
        names,
        reference: None,
    })
}

/// The keys of `using`, as the operands spell them.
fn using(join: &ast::Join, operands: &[JoinOperand], scope: &Scope) -> Outcome<NameSet> {
    let fields: Vec<_> = operands
        .iter()
        .flat_map(|(table, _)| table.fields.clone())
        .collect();
    let names = all(join.using.iter().map(|name| {
        let name = scope.component_name(&fields, name)?;
        for (table, _) in operands {
            if let Some(position) = find_field(&table.fields, &name)? {
                return Ok(table.fields[position].name().to_owned());
            }
        }
        Err(unknown_component(&operands[0].0.fields, &name).into())
    }))?;
    Ok(names.into_iter().collect())
}

fn starting_with(first: usize, count: usize) -> Vec<usize> {
    std::iter::once(first)
        .chain((0..count).filter(|other| *other != first))
        .collect()
}

fn connected(identifiers: &[NameSet], keys: &NameSet) -> Option<Vec<usize>> {
    let mut order = vec![0];
    let mut reached = identifiers[0].clone();
    while order.len() < identifiers.len() {
        let joins = |next: &usize| {
            !order.contains(next)
                && identifiers[*next]
                    .intersection(&reached)
                    .any(|name| keys.contains(name))
        };
        let next = (0..identifiers.len()).find(joins)?;
        reached.extend(identifiers[next].iter().cloned());
        order.push(next);
    }
    Some(order)
}
