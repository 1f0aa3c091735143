//! The gaps between the Dates of each series, from which a data set's frequency is found.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow::array::StringViewArray;
use vtl_arrow::{Groups, describe_point};
use vtl_model::Value;
use vtl_model::time::{Frequency, Gaps};

use super::order::PartitionOrder;
use crate::call::{KernelCall, KernelResult};
use crate::scalar::Moments;

pub fn evaluate(call: &KernelCall, groups: &Groups, names: &[String]) -> KernelResult {
    let dates = &call.operands[0];
    let key = &call.operands[1..];
    let order = PartitionOrder::new(groups, [(dates, false)])?;
    let moments = Moments::of(dates);
    let label = names
        .iter()
        .position(|name| name.eq_ignore_ascii_case("FREQ"));

    // One example of each kind of series is enough, which keeps the result small however many
    // series there are.
    let mut seen = HashSet::new();
    let mut examples = HashMap::new();
    let mut days = Vec::new();
    for places in order.partitions() {
        let rows = &order.rows[places.start as usize..places.end as usize];
        let first = rows[0] as usize;
        days.clear();
        days.extend(rows.iter().map(|row| moments.get(*row as usize).start()));
        days.dedup();
        let labelled = match label.map(|position| key[position].value(first)) {
            Some(Value::String(letter)) => Frequency::parse(&letter),
            _ => None,
        };
        let gaps = Gaps::of(&days, labelled);
        if seen.insert(gaps) {
            let series = names
                .iter()
                .zip(key)
                .map(|(name, operand)| (name.as_str(), operand.value(first)));
            examples.insert(first, gaps.encode(&describe_point(series)));
        }
    }
    Ok(Arc::new(
        (0..call.rows)
            .map(|row| examples.get(&row))
            .collect::<StringViewArray>(),
    ))
}
