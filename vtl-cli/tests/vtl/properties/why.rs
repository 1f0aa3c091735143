//! `vtl why` is complete: the script, run on only the sources that it names, gives the same point.

use fastrand::Rng;
use serde_json::{Map, Value};

use super::{data, script, seeds};
use crate::support::Scratch;

const DEFINITIONS: &str = r#"
define viral propagation status (variable V) is when "C" then "C"; when null then "U"; else "F" end viral propagation;
define hierarchical ruleset sums (variable rule K) is
  total = a + b - c; c = a + a_code_of_many_bytes; all = total + c; a >= b
end hierarchical ruleset;
define hierarchical ruleset varying (variable condition N, V rule K) is
  when N > 0 then total = a + b [V = "F"]; when N <= 0 then total = c; all = total [V <> "C"] + a
end hierarchical ruleset;
define datapoint ruleset signs (variable M) is M >= 0; when M <> 0 then 12 / M < 4.01 end datapoint ruleset;
define operator growth (x dataset) returns dataset is x - timeshift(x, 1) end operator;
define operator share (x dataset, y dataset) returns dataset is round(x / y[filter M <> 0], 3) end operator;
"#;

/// The points of a result, without their nulls: a pivot of fewer points has fewer measures.
fn points(scratch: &Scratch, result: &str, data: &str) -> Vec<Map<String, Value>> {
    let line = format!("query {result} --script script.vtl --data {data} --format json");
    let ran = scratch.run(&Vec::from_iter(line.split(' ')));
    // Random data may have too few dates to show a frequency.
    if ran.stderr.contains("the frequency is unknown") {
        return Vec::new();
    }
    let mut points: Vec<Map<String, Value>> = serde_json::from_str(&ran.succeeds()).unwrap();
    points
        .iter_mut()
        .for_each(|point| point.retain(|_, value| !value.is_null()));
    points
}

fn cell(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Null => String::new(),
        other => other.to_string(),
    }
}

/// Explains a random point of a result, and checks that its sources give it. Returns the explanation.
fn check(rng: &mut Rng, scratch: &Scratch, result: &str, about: &str) -> Option<Value> {
    let all = points(scratch, result, "all");
    let point = rng.choice(&all)?;
    let identifiers = ["K", "N", "T", "J", "DAY", "ruleid"].into_iter();
    let key = identifiers.filter_map(|id| Some(format!("{id}={}", cell(point.get(id)?))));
    let key = Vec::from_iter(key).join(",");
    let line = format!("why {result} script.vtl --data all --format json --at={key}");
    let why = scratch.run(&Vec::from_iter(line.split(' '))).succeeds();
    let why: Value = serde_json::from_str(&why).unwrap();
    assert!(why["exists"] == true && why["more"] == 0, "{about}: {why}");

    for (name, _) in data::INPUTS {
        let whole = scratch.read(&format!("all/{name}.csv"));
        let header = whole.lines().next().unwrap();
        let mut text = format!("{header}\n");
        for source in why["sources"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|own| own["dataset"] == name)
        {
            let value = |column| {
                source["key"]
                    .get(column)
                    .unwrap_or(&source["values"][column])
            };
            text += &Vec::from_iter(header.split(',').map(value).map(cell)).join(",");
            text.push('\n');
        }
        scratch.write(&format!("named/{name}.csv"), text);
        scratch.write(
            &format!("named/{name}.json"),
            scratch.read(&format!("all/{name}.json")),
        );
    }
    let again = points(scratch, result, "named");
    assert!(
        again.contains(point),
        "{about}: {point:?} is not among {again:?}\n{why}"
    );
    Some(why)
}

fn with_inputs(rng: &mut Rng) -> Scratch {
    let scratch = Scratch::with(&[]);
    data::inputs(rng)
        .iter()
        .for_each(|input| input.write_plainly(&scratch, "all"));
    scratch
}

/// Each expression is tried on random data, until it has had a point to explain for each of the seeds.
fn is_complete_for(expressions: &[&str]) {
    for (expression, salt) in expressions.iter().zip(0..) {
        for seed in seeds(2) {
            let rng = &mut Rng::with_seed(seed * 1000 + salt);
            let about = format!("seed {seed}: {expression}");
            let why = (0..30).find_map(|_| {
                let scratch = with_inputs(rng);
                scratch.write("script.vtl", format!("{DEFINITIONS} R := {expression};"));
                check(rng, &scratch, "R", &about)
            });
            // The last resort, which names all that might count, must not cover up for the trace of one operator.
            let why = why
                .unwrap_or_else(|| panic!("{about} has no point"))
                .to_string();
            assert!(
                !why.contains("all input points that may decide"),
                "{about}: {why}"
            );
        }
    }
}

#[test]
fn why_is_complete_for_calculations_and_clauses() {
    is_complete_for(&[
        "A * 2 - C",
        "A[filter M > 0][calc M := M * M][sub N = 1]",
        "A[calc identifier J := mod(N, 2)] - max(B)#M",
    ]);
}

#[test]
fn why_is_complete_for_joins() {
    is_complete_for(&[
        "inner_join(A as l, C as r, D as s calc M := l#M + r#M * s#M)",
        "left_join(A as l, C[filter M > 2] as r calc M := nvl(r#M, l#M))",
        "full_join(A as l, B as r calc M := nvl(l#M, 1) - nvl(r#M, 2))",
        "cross_join(C as l, D as r calc M := l#M + r#M)",
        "inner_join(C[calc Q := mod(floor(M), 3)] as l, D[rename N to Q] as r using Q calc M := l#M + r#M)",
        "exists_in(C, A)",
    ]);
}

#[test]
fn why_is_complete_for_groupings() {
    is_complete_for(&[
        "sum(A + B group by K)",
        "A[aggr M := median(M), Q := count() group except N having max(M) > 3]",
        "max(sum(A group by K, T) group by T)",
        "count(A[filter M > 3])",
    ]);
}

#[test]
fn why_is_complete_for_hierarchies() {
    is_complete_for(&[
        "hierarchy(A, sums rule K)",
        "hierarchy(A, sums rule K partial_zero rule_priority all)",
        "hierarchy(A, sums rule K always_zero dataset)",
        "hierarchy(A, varying condition N, V rule K non_zero)",
    ]);
}

#[test]
fn why_is_complete_for_windows() {
    is_complete_for(&[
        "lag(A, 2 over (partition by K, N order by T))",
        "sum(A over (partition by N, T order by K data points between 2 preceding and 1 preceding))",
        "A[calc M := rank(over (partition by K order by M desc))]",
        "A[calc M := first_value(M over (partition by K, T order by N desc))]",
        "A[calc M := last_value(M over (partition by K, T order by N data points between 1 preceding and 1 following))]",
        "A[calc M := count(M over (partition by K, T order by N range between 1 preceding and 1 following))]",
        "round(ratio_to_report(A[filter M > 0] over (partition by K)), 4)",
    ]);
}

#[test]
fn why_is_complete_for_time_operators() {
    is_complete_for(&[
        "A - timeshift(A, -1)",
        "fill_time_series(C, all)",
        "fill_time_series(C, single)",
        "flow_to_stock(A)",
        "stock_to_flow(A)",
        "sum(A group all time_agg(\"A\"))",
        "timeshift(A[sub T = \"2020\"][calc identifier DAY := dateadd(cast(\"2020-03-31\", date), N, \"M\")][aggr M := sum(M) group except N], 1)",
    ]);
}

#[test]
fn why_is_complete_for_set_operators() {
    is_complete_for(&[
        "union(A[filter M > 3], B)",
        "intersect(A, B)",
        "setdiff(A, B[filter M > 3])",
        "sum(symdiff(A[filter M < 5], B[filter M > 3]) group by K)",
    ]);
}

#[test]
fn why_is_complete_for_conditionals() {
    is_complete_for(&[
        "if A > 4 then B else A * 2",
        "case when A > 8 then 0 when B <> 0 then round(A / B, 2) else nvl(B, A)",
        "if max(D)#M > 7 then A else B",
        "if C <> 0 then sum(round(12 / A[filter M <> 0], 2) group except N) else C",
    ]);
}

#[test]
fn why_is_complete_for_pivots() {
    is_complete_for(&["C[pivot K, M]", "A[calc Q := M + 1][unpivot J, X]"]);
}

#[test]
fn why_is_complete_for_checks() {
    is_complete_for(&[
        "check(A > B imbalance A - C invalid)",
        "check_datapoint(A, signs)",
        "check_hierarchy(A, sums rule K)",
        "check_hierarchy(A, sums rule K partial_zero dataset_priority all)",
    ]);
}

#[test]
fn why_is_complete_for_user_defined_operators() {
    is_complete_for(&["growth(A)", "share(growth(A), C)"]);
}

#[test]
fn why_is_complete_for_scripts_that_mix_all_operators() {
    for seed in seeds(12) {
        let rng = &mut Rng::with_seed(seed);
        let (scratch, script) = (with_inputs(rng), script::script(rng));
        scratch.write("script.vtl", &script);
        let mut statements = script.lines().filter_map(|line| line.split_once(" := "));
        let (last, _) = statements.rfind(|(name, _)| name.starts_with('S')).unwrap();
        check(rng, &scratch, last, &format!("seed {seed}:\n{script}"));
    }
}
