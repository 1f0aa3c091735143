//! The columns and the ranges of rows that each scan is asked for.
//!
//! Bounds on numbers are a little wide, since a column may hold doubles, which compare with a tolerance.

use vtl_analyzer::ir::Op;
use vtl_model::{Component, Condition, Value};
use vtl_planner::{Demand, demands};

use crate::{describe, fused};

/// A bound on periods need not be a period of the calendar, so it is shown as the two things that it sorts by.
fn bound_text(bound: &Value) -> String {
    match bound {
        Value::Period(period) => format!("{:?} from {}", period.frequency(), period.start()),
        other => other.to_string(),
    }
}

fn condition_text(condition: &Condition, components: &[Component]) -> String {
    let joined = |parts: &[Condition], word: &str| {
        let parts: Vec<String> = parts
            .iter()
            .map(|part| condition_text(part, components))
            .collect();
        format!("({})", parts.join(word))
    };
    match condition {
        Condition::Range { column, min, max } => {
            let [min, max] =
                [min, max].map(|bound| bound.as_ref().map(bound_text).unwrap_or_default());
            format!("{} in [{min}..{max}]", components[*column].name)
        }
        Condition::AnyOf(parts) => joined(parts, " or "),
        Condition::AllOf(parts) => joined(parts, " and "),
    }
}

fn scans(scripts: &[&str]) -> String {
    describe(scripts, |program, result| {
        let root = fused(program, result);
        let demands = demands(program, vec![(root, Demand::all(program, root))]);
        let mut text = String::new();
        for node in program.upstream(&[root]) {
            let Op::Scan(input) = &program[node].op else {
                continue;
            };
            let components = program.components(node);
            let demand = &demands[&node];
            let columns: Vec<&str> = demand
                .columns
                .iter()
                .map(|column| &*components[*column].name)
                .collect();
            text += &format!("{input}: {}\n", columns.join(", "));
            for condition in &demand.conditions {
                text += &format!("  where {}\n", condition_text(condition, components));
            }
        }
        text
    })
}

#[test]
fn columns() {
    let scripts = [
        "B[keep Y]",
        "sum(A group by N)",
        "count(A)",
        "B[filter X > Y][keep Y]",
        "exists_in(A, B)",
    ];
    insta::assert_snapshot!(scans(&scripts));
}

#[test]
fn rows() {
    let scripts = [
        r#"A[filter K = "a" and N >= 2]"#,
        r#"A[filter K in {"a", "c"} or N < 0]"#,
        "A[sub N = 1]",
        "C[filter X > 1.5]",
        r#"S[filter T >= "2020Q2"]"#,
        r#"S[filter T < "2020Q2"]"#,
        r#"S[filter T > "2020Q2"]"#,
        r#"sum(A group by K)[filter K = "a"]"#,
        r#"(A + C)[filter K = "a"]"#,
        r#"union(A[filter N = 1], A[filter N = 5])"#,
        r#"sum(A over (partition by K))[filter K = "a"]"#,
        // Each of these needs rows that its filter drops.
        "sum(A group by K)[filter X > 0]",
        "sum(A over (partition by K))[filter N = 1]",
        "A[filter not (N = 1)]",
        "left_join(A, B[keep Y] as b)[filter isnull(Y)]",
    ];
    insta::assert_snapshot!(scans(&scripts));
}

#[test]
fn periods() {
    let scripts = [
        r#"timeshift(S, 1)[filter T = "2020Q2"]"#,
        r#"(S / timeshift(S, 1))[filter T = "2020M1"]"#,
        r#"(timeshift(S, 12) - S)[filter T = "2020M1"]"#,
        r#"timeshift(S, -1)[filter T >= "2020M5"]"#,
        r#"sum(S group all time_agg("Q"))[filter T = "2020Q2"]"#,
        r#"(sum(S group by T) / timeshift(sum(S group by T), 1))[filter T = "2020M5"]"#,
        "S[filter getyear(T) = 2020]",
        // Each of these needs rows that its filter drops.
        r#"flow_to_stock(S)[filter T = "2020Q2"]"#,
        r#"fill_time_series(S, all)[filter T = "2020Q2"]"#,
    ];
    insta::assert_snapshot!(scans(&scripts));
}
