//! Where a program is cut into plans, and what each plan computes and reads.

use std::collections::BTreeSet;

use vtl_analyzer::ir::NodeId;
use vtl_analyzer::listing::Listing;
use vtl_planner::{stage_members, stored_nodes};

use crate::{describe, fused};

fn stages(scripts: &[&str], scans_can_repeat: bool) -> String {
    describe(scripts, |program, result| {
        let root = fused(program, result);
        let listing = Listing::new(program, &[root]);
        let labels = |nodes: BTreeSet<NodeId>| {
            let labels: Vec<String> = nodes.into_iter().map(|node| listing.label(node)).collect();
            labels.join(", ")
        };
        let stored = stored_nodes(program, &[root], |_| scans_can_repeat);
        let mut text = listing.to_string();
        for &last in stored.union(&[root].into()) {
            let (computed, read) =
                stage_members(program, last, |node| node != last && stored.contains(&node));
            text += &format!(
                "a stage computes [{}] from [{}]\n",
                labels(computed),
                labels(read)
            );
        }
        text
    })
}

#[test]
fn cuts() {
    let scripts = [
        "sum(A[filter X > 0] group by K)",
        "P := A + C; P - sum(P group by N)",
        "C / sum(A)#X",
        "S - timeshift(S, 1)",
    ];
    insta::assert_snapshot!(stages(&scripts, true));
}

#[test]
fn a_scan_that_cannot_repeat_is_stored() {
    insta::assert_snapshot!(stages(&["S - timeshift(S, 1)"], false));
}
