//! The rewrites that remove joins and merge steps, and where they must hold back.

use vtl_analyzer::listing::Listing;

use crate::describe;

fn rewritten(scripts: &[&str]) -> String {
    describe(scripts, |program, result| {
        let rewritten = vtl_planner::fuse(program, &[result]);
        let mut text = Listing::new(program, &rewritten.roots).to_string();
        for (rewrite, span) in rewritten.applied {
            text += &format!("at {:?}: {}\n", span.range(), rewrite.describe());
        }
        text
    })
}

#[test]
fn applied() {
    let scripts = [
        "P := C * 2; Q := P + 1; abs(Q)",
        "P := C * 2; Q := C + 1; P - Q",
        "P := C[filter X > 0]; P + C",
        "sum(A group by K) / count(A group by K)[rename int_var to X]",
        "P := C[calc Y := 1][keep Y]; left_join(C, P)",
    ];
    insta::assert_snapshot!(rewritten(&scripts));
}

#[test]
fn withheld() {
    let scripts = [
        // The operands have different points.
        "C + B#X",
        "S - timeshift(S, 1)",
        "A / sum(A group by K)",
        // The groups are made of different points.
        "sum(A group by K) + sum(A[filter N > 1] group by K)",
        // The division must not see the points that the filter drops.
        "P := C[filter X <> 0]; 1 / P",
    ];
    insta::assert_snapshot!(rewritten(&scripts));
}
