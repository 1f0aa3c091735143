//! Random scripts whose statements reuse each other. Every data set has the measure `M` and the viral attribute `V`.
//!
//! No script can fail, and a double is made whole at once, so that the order of a sum cannot decide a later condition.

use fastrand::Rng;

use super::data::{IDENTIFIERS, INPUTS, codes};

const RULESETS: &str = r#"
define hierarchical ruleset sums (variable rule K) is
  total = a + b - c; c = a + a_code_of_many_bytes; all = total + c; a >= b
end hierarchical ruleset;
define datapoint ruleset signs (variable M) is
  M >= 0 errorcode "negative"; when M <> 0 then 12 / M < 4.01 errorlevel 2
end datapoint ruleset;
define operator share (x dataset, y dataset) returns dataset is
  round((x * 10)[filter true] / y[filter M <> 0] + 0.0137)
end operator;
"#;

const PROPAGATIONS: [&str; 4] = [
    r#"when "C" and "F" then "N"; when "C" then "C"; when null then "U"; else "F""#,
    r#"when "not for publication" then "not for publication"; when "F" then "F""#,
    "aggregate max",
    "aggregate min",
];

type Ids = Vec<&'static str>;

#[derive(Clone)]
struct Dataset {
    text: String,
    ids: Ids,
}

struct Writer<'r> {
    rng: &'r mut Rng,
    known: Vec<Dataset>,
}

pub fn script(rng: &mut Rng) -> String {
    let rule = PROPAGATIONS[rng.usize(..PROPAGATIONS.len())];
    let mut text = format!(
        "define viral propagation status (variable V) is {rule} end viral propagation;{RULESETS}"
    );
    // Few inputs make many operands with the same points.
    let inputs = INPUTS.iter().take(rng.usize(1..=INPUTS.len()));
    let known = inputs
        .map(|(name, ids)| Dataset {
            text: (*name).to_owned(),
            ids: ids.to_vec(),
        })
        .collect();
    let mut writer = Writer { rng, known };
    let count = writer.rng.usize(3..9);
    for index in 0..count {
        let mut result = writer.operation(None);
        if writer.rng.bool() {
            result = writer.operation(Some(result));
        }
        text += &format!("S{index} := {};\n", result.text);
        writer.known.push(Dataset {
            text: format!("S{index}"),
            ..result
        });
    }
    // What is asked for decides which columns and parts are read.
    let prunes = writer.rng.bool();
    for index in (0..count).rev() {
        if index + 1 == count || writer.rng.u8(..3) == 0 {
            let ids = writer.known[writer.known.len() - count + index].ids.clone();
            let filter = if prunes {
                format!("[filter {}]", writer.key_condition(&ids))
            } else {
                String::new()
            };
            let clause = writer.pick(&[
                "",
                "",
                "",
                "",
                "[keep M]",
                "[drop M]",
                "[aggr points := count()]",
            ]);
            text += &format!("R{index} <- S{index}{filter}{clause};\n");
        }
    }
    text
}

fn without(ids: &[&'static str], removed: &[&str]) -> Ids {
    ids.iter()
        .copied()
        .filter(|id| !removed.contains(id))
        .collect()
}

impl Writer<'_> {
    fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.rng.usize(..options.len())].clone()
    }

    fn subset(&mut self, ids: &[&'static str]) -> Ids {
        let certain = self.pick(ids);
        ids.iter()
            .copied()
            .filter(|id| *id == certain || self.rng.bool())
            .collect()
    }

    fn code(&mut self, id: &str) -> String {
        let code = self.pick(codes(id));
        if id == "N" {
            code.to_owned()
        } else {
            format!("\"{code}\"")
        }
    }

    fn key_condition(&mut self, ids: &[&'static str]) -> String {
        let id = self.pick(ids);
        let (a, b) = (self.code(id), self.code(id));
        match self.rng.u8(..7) {
            0 => format!("{id} in {{{a}, {b}}}"),
            1 => format!("between({id}, {a}, {b}) or {id} = {b}"),
            2 => format!(
                "({}) {} {id} >= {a}",
                self.key_condition(ids),
                self.pick(&["and", "or"])
            ),
            3 => format!("{a} {} {id}", self.pick(&["<", ">="])),
            _ => format!("{id} {} {a}", self.pick(&["=", "<>", "<", "<=", ">", ">="])),
        }
    }

    fn condition(&mut self, ids: &[&'static str]) -> String {
        if self.rng.bool() {
            return self.key_condition(ids);
        }
        self.pick(&[
            "M > 0",
            "M <> 0",
            "M < 7",
            "isnull(M) or M >= 2",
            "not isnull(M)",
            "V <> \"C\"",
        ])
        .to_owned()
    }

    /// A data set with exactly these identifiers.
    fn operand(&mut self, ids: &[&'static str]) -> String {
        let wider = self
            .known
            .iter()
            .filter(|known| without(ids, &known.ids).is_empty());
        let wider: Vec<Dataset> = wider.cloned().collect();
        let Dataset { mut text, ids: own } = self.pick(&wider);
        if self.rng.u8(..4) == 0 {
            text += &format!("[filter {}]", self.condition(&own));
        }
        let surplus = without(&own, ids);
        if surplus.is_empty() {
            text
        } else if self.rng.bool() {
            let fixed: Vec<String> = surplus
                .iter()
                .map(|id| format!("{id} = {}", self.code(id)))
                .collect();
            format!("{text}[sub {}]", fixed.join(", "))
        } else {
            format!(
                "{}({text} group except {})",
                self.pick(&["sum", "sum", "min", "max"]),
                surplus.join(", ")
            )
        }
    }

    fn operation(&mut self, first: Option<Dataset>) -> Dataset {
        let Dataset { text: x, ids } = first.unwrap_or_else(|| {
            let recent = self.known[self.known.len().saturating_sub(3)..].to_vec();
            if self.rng.u8(..4) == 0 {
                self.known[0].clone()
            } else {
                self.pick(&recent)
            }
        });
        let text = match self.rng.u8(..12) {
            0 | 1 => self.pointwise(&x, &ids),
            2..=4 => self.pair(&x, &ids),
            5 | 6 => self.same_identifiers(&x, &ids),
            7 => return self.join(&x, ids),
            8 => return self.aggregate(&x, &ids),
            9 => self.analytic(&x, &ids),
            10 if ids.contains(&"T") => self.series(&x),
            11 if ids.contains(&"K") => self.hierarchy(&x),
            _ => self.pair(&x, &ids),
        };
        Dataset {
            text: format!("({text})"),
            ids,
        }
    }

    fn pointwise(&mut self, x: &str, ids: &[&'static str]) -> String {
        let condition = self.condition(ids);
        match self.rng.u8(..11) {
            0 => format!("{x}[filter {condition}]"),
            1 => format!("{x}[calc M := if {condition} then M + 1 else -M]"),
            2 => format!(
                "{x}[calc M := case when M = 0 then 1 when {condition} then round(9.01 / M) else null]"
            ),
            3 => format!("round(30.07 / {x}[filter M <> 0])"),
            4 => format!("nvl({x}#M, 0)"),
            5 => format!("{x} - nvl(max({})#M, 1)", self.operand(ids)),
            6 => format!(
                "{x}[calc P := M * 2, Q := 1][drop M][unpivot J, M][aggr M := sum(M) group except J]"
            ),
            7 => format!(
                "check_datapoint({x}, signs all_measures)[filter bool_var][aggr M := sum(M) group except ruleid]"
            ),
            8 => format!("{x}[filter M <> 0][filter 6.01 / M > 1]"),
            9 => format!("setdiff({x}, {x}[filter M = 0])[filter 6.01 / M > 1]"),
            _ => format!("{x}[calc viral attribute V := if {condition} then \"C\" else V]"),
        }
    }

    /// With a second operand that may have fewer identifiers.
    fn pair(&mut self, x: &str, ids: &[&'static str]) -> String {
        let fewer = if self.rng.bool() {
            ids.to_vec()
        } else {
            self.subset(ids)
        };
        let y = self.operand(&fewer);
        let as_measure = "[calc M := if bool_var then 1 else 0][keep M, V]";
        match self.rng.u8(..10) {
            0 => format!("{x} + {y}"),
            1 => format!("{y} - {x}"),
            2 => format!("mod(round({x} * {y}, 1), 97)"),
            3 => format!("nvl({x}, {y})"),
            4 => format!("share({x}, {y})"),
            5 => format!("({x}#M + {y}#M) - ({y} - {x})"),
            6 => format!(
                "exists_in({x}, {y}, {}){as_measure}",
                self.pick(&["all", "true", "false"])
            ),
            7 => format!(
                "check({x} >= {y} imbalance {x} - {y} {})[rename imbalance to M][keep M, V]",
                self.pick(&["all", "invalid"])
            ),
            8 => format!("({x} > {y}){as_measure}"),
            _ => format!("{x} - {y} + {}", self.operand(&fewer)),
        }
    }

    fn same_identifiers(&mut self, x: &str, ids: &[&'static str]) -> String {
        let (y, z) = (self.operand(ids), self.operand(ids));
        match self.rng.u8(..9) {
            0 => format!("{}({x}, {y}, {z})", self.pick(&["union", "intersect"])),
            1 => format!("{}({x}, {y})", self.pick(&["setdiff", "symdiff", "union"])),
            2 => format!("if {y} > 2 then {x} else {z}"),
            3 => format!("if {y} <> 0 then round({x} / {y} + 0.0137) else 0"),
            4 => format!("case when {y} > 5 then {x} when {z} < 0 then {y} else nvl({z}, 3)"),
            5 => format!("if nvl(min({y})#M, 0) < -4 then {x} else {z}"),
            6 => format!("full_join({x} as l, {y} as r calc M := nvl(l#M, 1) - nvl(r#M, 2))"),
            7 => format!(
                "full_join({x} as l, {y} as r, {z} as s calc M := nvl(l#M, nvl(r#M, 7)) + nvl(s#M, 1))"
            ),
            _ => format!("if exists_in({x}, {y}) then {y} else {x}"),
        }
    }

    fn join(&mut self, x: &str, ids: Ids) -> Dataset {
        let fewer = self.subset(&ids);
        let (kind, y, z) = (
            self.pick(&["inner_join", "left_join"]),
            self.operand(&fewer),
            self.operand(&fewer),
        );
        let (combine, absent) = ("calc M := l#M + nvl(r#M, 100)", without(&IDENTIFIERS, &ids));
        let text = match self.rng.u8(..6) {
            0 => format!(
                "{kind}({x} as l, {y} as r filter {} {combine})",
                self.key_condition(&ids)
            ),
            1 => format!("{kind}({x} as l, {y} as r, {z} as s {combine} - nvl(s#M, 3))"),
            2 => format!("{kind}({x} as l, nvl({y}, 5) as r apply l - r)"),
            3 => {
                let lookup = self.operand(&["N"]);
                format!(
                    "{kind}({x}[calc J := mod(floor(M), 5)] as l, {lookup}[rename N to J] as r using J {combine} drop J)"
                )
            }
            4 if !absent.is_empty() => {
                let text = format!(
                    "cross_join({x} as l, {} as r {combine})",
                    self.operand(&absent)
                );
                return Dataset {
                    text,
                    ids: IDENTIFIERS.to_vec(),
                };
            }
            // Keys repeat on both sides.
            _ if fewer.len() > 1 => {
                let renamed = format!("{y}[rename {} to J]", fewer[0]);
                format!(
                    "inner_join({x} as l, {renamed} as r aggr M := max(l#M - r#M) group except J)"
                )
            }
            _ => format!("{kind}({x} as l, {y} as r {combine})"),
        };
        Dataset { text, ids }
    }

    fn aggregate(&mut self, x: &str, all: &[&'static str]) -> Dataset {
        let ids = self.subset(all);
        let group = format!("group by {}", ids.join(", "));
        let text = match self.rng.u8(..6) {
            0 => format!(
                "{}({x} {group} having count() > 1)",
                self.pick(&["sum", "min", "max"])
            ),
            1 => format!(
                "round({}({x} {group}) + 0.0137)",
                self.pick(&["avg", "median", "stddev_samp", "var_pop"])
            ),
            2 => format!("count({x} {group})[rename int_var to M]"),
            3 => format!("(max({x} {group}) - min({x} {group} having sum(M) > 0))"),
            4 if ids.contains(&"N") => {
                let text = format!(
                    "sum({x}[calc identifier J := mod(N, 2)] group except N)[rename J to N]"
                );
                return Dataset {
                    text,
                    ids: all.to_vec(),
                };
            }
            _ => format!("{x}[aggr M := sum(M) + count(M) {group}]"),
        };
        Dataset { text, ids }
    }

    fn analytic(&mut self, x: &str, ids: &[&'static str]) -> String {
        let order = self.pick(ids);
        let mut partition = without(ids, &[order]);
        partition.retain(|_| self.rng.u8(..4) > 0);
        let partition = if partition.is_empty() {
            String::new()
        } else {
            format!("partition by {}", partition.join(", "))
        };
        let over = format!(
            "{partition} order by {order} {}",
            self.pick(&["asc", "desc"])
        );
        let frame = self.pick(&[
            "",
            "data points between 1 preceding and 1 following",
            "data points between unbounded preceding and current data point",
            "data points between 2 preceding and 1 preceding",
        ]);
        let function = self.pick(&["sum", "min", "max", "first_value", "last_value"]);
        match self.rng.u8(..6) {
            0 => format!("{}({x}, 1 over ({over}))", self.pick(&["lag", "lead"])),
            1 => format!("{x}[calc M := rank(over ({partition} order by M desc))]"),
            2 => format!("{x}[filter M >= {function}(M over ({over} {frame}))]"),
            3 => format!("{x} - {function}({x} over ({over} {frame}))"),
            4 => format!(
                "round(ratio_to_report({x}[filter M > 0] over (partition by {order})) * 100 + 0.0137)"
            ),
            _ => format!("{function}({x} over ({over} {frame}))"),
        }
    }

    fn series(&mut self, x: &str) -> String {
        match self.rng.u8(..5) {
            0 => format!("timeshift({x}, {})", self.rng.i8(-2..3)),
            1 => format!("{x} - timeshift({x}, 1)"),
            2 => format!("fill_time_series({x}, {})", self.pick(&["all", "single"])),
            3 => format!("{}({x})", self.pick(&["flow_to_stock", "stock_to_flow"])),
            _ => format!("sum({x} group all time_agg(\"A\"))"),
        }
    }

    fn hierarchy(&mut self, x: &str) -> String {
        let mode = self.pick(&[
            "non_null",
            "non_zero",
            "partial_null",
            "partial_zero",
            "always_null",
            "always_zero",
        ]);
        if self.rng.bool() {
            let (input, output) = (
                self.pick(&["rule", "rule_priority", "dataset"]),
                self.pick(&["computed", "all"]),
            );
            return format!("hierarchy({x}, sums rule K {mode} {input} {output})");
        }
        let (input, output) = (
            self.pick(&["dataset", "dataset_priority"]),
            self.pick(&["invalid", "all"]),
        );
        format!(
            "check_hierarchy({x}, sums rule K {mode} {input} {output})[aggr M := sum(imbalance) group except ruleid]"
        )
    }
}
