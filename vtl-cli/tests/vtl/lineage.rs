//! `vtl lineage`. Each expected source is worked out from the script, by the rules of docs/lineage.md.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::machine::words;
use crate::support::{Ran, Scratch, repository, vtl};

/// A data set from words such as `K:id`, `X:Number` and `V:viral`. `T` is a period, and other identifiers are Strings.
fn dataset(name: &str, components: &str) -> (Value, Value) {
    let component = |word: &str| {
        let (name, kind) = word.split_once(':').unwrap();
        let (role, data_type) = match kind {
            "id" => (
                "Identifier",
                if name == "T" { "TimePeriod" } else { "String" },
            ),
            "viral" => ("ViralAttribute", "String"),
            "attribute" => ("Attribute", "String"),
            data_type => ("Measure", data_type),
        };
        json!({"name": name, "role": role, "data_type": data_type})
    };
    let components: Value = components.split(' ').map(component).collect();
    (
        json!({"name": name, "structure": name}),
        json!({"name": name, "components": components}),
    )
}

/// Structures without data, so that no row can be read.
fn structures(routine: &str) -> String {
    let (datasets, structures): (Vec<_>, Vec<_>) = [
        dataset("A", "K:id T:id X:Number Y:Number"),
        dataset("B", "K:id T:id X:Number Y:Number"),
        dataset("L", "K:id NAME:String RATE:Number"),
        dataset("P", "K:id T:id X:Number NOTE:attribute V:viral"),
        dataset("Q", "K:id T:id X:Number V:viral"),
        dataset("ORDERS", "NO:id K:String AMOUNT:Number"),
    ]
    .into_iter()
    .unzip();
    let routines = [json!({"name": "sql", "language": "SQL", "body": routine})];
    json!({"datasets": datasets, "structures": structures, "routines": routines}).to_string()
}

/// The sources of each `RESULT.COMPONENT` and each scalar, as text.
fn parse(json: &str) -> BTreeMap<String, String> {
    let lineage: Value = serde_json::from_str(json).unwrap();
    let name = |entry: &Value| match (entry["dataset"].as_str(), entry["name"].as_str().unwrap()) {
        (Some(dataset), name) => format!("{dataset}.{name}"),
        (None, name) => name.to_owned(),
    };
    let sources = |entry: &Value| {
        Vec::from_iter(entry["sources"].as_array().unwrap().iter().map(name)).join(" ")
    };
    let entries = ["components", "scalars"]
        .into_iter()
        .flat_map(|key| lineage[key].as_array().unwrap());
    entries.map(|entry| (name(entry), sources(entry))).collect()
}

fn lineage(script: &str, routine: &str) -> BTreeMap<String, String> {
    let scratch = Scratch::with(&[("s.vtl", script), ("s.json", &structures(routine))]);
    parse(
        &scratch
            .run(&words(
                "lineage s.vtl --structure s.json --set n=2 --format json",
            ))
            .succeeds(),
    )
}

/// Each expectation is all components of a result, as `K: A.K B.K; X: A.X`.
#[track_caller]
fn assert_results(lineage: &BTreeMap<String, String>, expectations: &[(String, &str, &str)]) {
    for (result, expression, expected) in expectations {
        let own = lineage.iter().filter_map(|(name, sources)| {
            Some((name.strip_prefix(&format!("{result}."))?, sources))
        });
        let found: BTreeMap<&str, &str> = own
            .map(|(name, sources)| (name, sources.as_str()))
            .collect();
        let expected = expected
            .split(';')
            .map(|entry| entry.split_once(':').unwrap());
        assert_eq!(
            found,
            expected
                .map(|(name, sources)| (name.trim(), sources.trim()))
                .collect(),
            "{expression}"
        );
    }
}

#[track_caller]
fn traces(definitions: &str, cases: &[(&str, &str)]) {
    let cases = Vec::from_iter(
        cases
            .iter()
            .zip(1..)
            .map(|(case, number)| (format!("R{number}"), case.0, case.1)),
    );
    let statements: String = cases
        .iter()
        .map(|(result, expression, _)| format!("{result} := {expression};"))
        .collect();
    assert_results(&lineage(&format!("{definitions}{statements}"), ""), &cases);
}

#[test]
fn operators_on_data_sets_pair_measures_and_match_identifiers() {
    traces(
        "",
        &[
            ("A + B", "K: A.K B.K; T: A.T B.T; X: A.X B.X; Y: A.Y B.Y"),
            ("L#RATE * A#X", "K: A.K L.K; T: A.T; RATE: A.X L.RATE"),
            ("A#X > B#Y", "K: A.K B.K; T: A.T B.T; bool_var: A.X B.Y"),
            ("round(A, n)", "K: A.K; T: A.T; X: A.X; Y: A.Y"),
            (
                "if A#Y > 0 then B#X else A#X",
                "K: A.K; T: A.T; X: A.X A.Y B.X",
            ),
            (
                "if A#Y > 0 then count(B[filter 1 / X > 0] group by K, T) else 0",
                "K: A.K; T: A.T; int_var: A.Y B.K B.T",
            ),
            ("exists_in(A, L)", "K: A.K; T: A.T; bool_var: A.K L.K"),
        ],
    );
}

#[test]
fn a_filter_is_no_source_but_the_condition_of_an_if_is() {
    traces(
        "",
        &[
            ("A[filter Y > 0][keep X]", "K: A.K; T: A.T; X: A.X"),
            (
                "A[calc X := if Y > 0 then X else 0][drop Y]",
                "K: A.K; T: A.T; X: A.X A.Y",
            ),
            (
                r#"A[sub K = "a"][rename X to Y, Y to X]"#,
                "T: A.T; X: A.Y; Y: A.X",
            ),
            (
                "L[calc ONE := 1, identifier N := upper(NAME)][keep ONE]",
                "K: L.K; N: L.NAME; ONE:",
            ),
            (
                "L[calc Z := if true then RATE * n else length(NAME)][keep Z]",
                "K: L.K; Z: L.RATE",
            ),
        ],
    );
}

#[test]
fn a_key_comes_from_each_operand_that_can_give_it() {
    traces(
        "",
        &[
            (
                "inner_join(A, L calc Z := X * RATE keep Z, NAME)",
                "K: A.K L.K; T: A.T; Z: A.X L.RATE; NAME: L.NAME",
            ),
            ("left_join(A, L keep RATE)", "K: A.K; T: A.T; RATE: L.RATE"),
            (
                "full_join(A as a, B as b keep a#X, b#Y)",
                "K: A.K B.K; T: A.T B.T; X: A.X; Y: B.Y",
            ),
            (
                "inner_join(ORDERS, L using K keep K, NAME)",
                "NO: ORDERS.NO; K: L.K ORDERS.K; NAME: L.NAME",
            ),
            (
                "inner_join(A as a, B as b apply a - b)",
                "K: A.K B.K; T: A.T B.T; X: A.X B.X; Y: A.Y B.Y",
            ),
            (
                "cross_join(ORDERS[drop K] as o, L keep RATE)",
                "NO: ORDERS.NO; K: L.K; RATE: L.RATE",
            ),
            // What was made of a key before the join has nothing from the other operand.
            (
                "inner_join(A[calc C := K] as a, L keep C)",
                "K: A.K L.K; T: A.T; C: A.K",
            ),
            (
                "inner_join(timeshift(A, 1) as a, B keep a#X)",
                "K: A.K B.K; T: A.T B.T; X: A.X",
            ),
        ],
    );
}

#[test]
fn a_set_operator_takes_values_from_the_operands_whose_points_it_keeps() {
    let (both, first) = (
        "K: A.K B.K; T: A.T B.T; X: A.X B.X; Y: A.Y B.Y",
        "K: B.K; T: B.T; X: B.X; Y: B.Y",
    );
    traces(
        "",
        &[
            ("union(A, B)", both),
            ("symdiff(A, B)", both),
            ("intersect(B, A, A + B)", first),
            ("setdiff(B, A)", first),
            (
                "union(A[keep X], B[keep Y][rename Y to X])",
                "K: A.K B.K; T: A.T B.T; X: A.X B.Y",
            ),
        ],
    );
}

#[test]
fn aggregates_and_windows_read_their_operand_and_not_their_grouping() {
    traces(
        "",
        &[
            ("sum(A group by K)", "K: A.K; X: A.X; Y: A.Y"),
            (
                r#"A[aggr M := max(X) - min(Y) group all time_agg("A")]"#,
                "K: A.K; T: A.T; M: A.X A.Y",
            ),
            (
                "A[aggr N := count(X), M := count() group by K having avg(Y) > 0]",
                "K: A.K; N: A.X; M: A.K A.T",
            ),
            ("count(sum(A group by T))", "int_var: A.T"),
            ("count(L#RATE * A#X)", "int_var: A.K A.T"),
            ("count(A + B)", "int_var: A.K A.T B.K B.T"),
            (
                "count(left_join(A, L) group by T)",
                "T: A.T; int_var: A.K A.T",
            ),
            (
                "A[calc Z := lag(X, 1 over (partition by K order by Y))][keep Z]",
                "K: A.K; T: A.T; Z: A.X",
            ),
            (
                "A[calc Z := rank(over (partition by K order by Y))][keep Z]",
                "K: A.K; T: A.T; Z: A.Y",
            ),
            (
                "ratio_to_report(A over (partition by T))",
                "K: A.K; T: A.T; X: A.X; Y: A.Y",
            ),
        ],
    );
}

#[test]
fn time_operators_and_unpivot() {
    let same = "K: A.K; T: A.T; X: A.X; Y: A.Y";
    traces(
        "",
        &[
            ("fill_time_series(A, all)", same),
            ("flow_to_stock(A)", same),
            ("stock_to_flow(A)", same),
            (
                "timeshift(A, count(L)#int_var)",
                "K: A.K; T: A.T L.K; X: A.X; Y: A.Y",
            ),
            ("period_indicator(A)", "K: A.K; T: A.T; duration_var: A.T"),
            ("A[unpivot ITEM, Z]", "K: A.K; T: A.T; ITEM:; Z: A.X A.Y"),
        ],
    );
}

#[test]
fn a_viral_attribute_comes_from_each_copy() {
    traces(
        "define viral propagation p (variable V) is aggregate max end viral propagation;",
        &[
            ("P + Q", "K: P.K Q.K; T: P.T Q.T; X: P.X Q.X; V: P.V Q.V"),
            (
                "left_join(P, Q drop Q#X)",
                "K: P.K; T: P.T; X: P.X; NOTE: P.NOTE; V: P.V Q.V",
            ),
            (
                "left_join(P, Q aggr S := sum(Q#X) group by T)",
                "T: P.T; S: Q.X; V: P.V Q.V",
            ),
            (
                "sum(Q over (partition by K))",
                "K: Q.K; T: Q.T; X: Q.X; V: Q.V",
            ),
        ],
    );
}

#[test]
fn rulesets_read_what_their_rules_name() {
    traces(
        r#"define viral propagation p (variable V) is aggregate max end viral propagation;
           define datapoint ruleset d (variable K, X as Z, Y) is
               when K = "a" then Z > 0 errorcode "e"; Z < 9
           end datapoint ruleset;
           define hierarchical ruleset h (variable rule K) is t = a + b errorcode "e" end hierarchical ruleset;
           define hierarchical ruleset c (variable condition T rule K) is
               t = a + b [T > "2020"]
           end hierarchical ruleset;"#,
        &[
            (
                "check_datapoint(A, d all_measures)",
                "K: A.K; T: A.T; ruleid:; X: A.X; Y: A.Y; bool_var: A.K A.X; errorcode: A.K A.X; errorlevel: A.K A.X",
            ),
            (
                "check(A#X > 0 errorlevel 1 imbalance B#Y)",
                "K: A.K; T: A.T; bool_var: A.X; imbalance: B.Y; errorcode: A.X; errorlevel: A.X",
            ),
            ("hierarchy(Q, h)", "K: Q.K; T: Q.T; X: Q.X; V: Q.V"),
            (
                "hierarchy(A#Y, c condition T rule K all)",
                "K: A.K; T: A.T; Y: A.T A.Y",
            ),
            (
                "check_hierarchy(A#Y, c condition T rule K all_measures)[drop errorlevel]",
                "K: A.K; T: A.T; ruleid:; Y: A.Y; bool_var: A.T A.Y; imbalance: A.T A.Y; errorcode: A.T A.Y",
            ),
        ],
    );
}

#[test]
fn lineage_passes_through_results_scalars_and_defined_operators() {
    let script = "
        define operator share (d dataset, c component, whole number) returns dataset is
            d[calc S := c / whole][keep S]
        end operator;
        R <- share(net, Y, total);
        net := A - B;
        total := sum(L#RATE)#RATE * n;
        two := n;";
    let found = lineage(script, "");
    assert_results(
        &found,
        &[(
            "R".into(),
            "share",
            "K: A.K B.K; T: A.T B.T; S: A.Y B.Y L.RATE",
        )],
    );
    assert_eq!(
        [&found["net.X"], &found["total"], &found["two"]],
        ["A.X B.X", "L.RATE", ""]
    );
}

#[test]
fn a_routine_is_followed_through_its_sql_or_else_reads_everything() {
    let script = r#"R := eval(sql(A, L, sum(B#Y)#Y) language "SQL"
        returns dataset {identifier<string> K, measure<number> Z});"#;
    let all = "A.K A.T A.X A.Y B.Y L.K L.NAME L.RATE";
    for (routine, key, measure) in [
        ("SELECT X * $1 AS Z, K FROM A WHERE Y > 0", "A.K", "A.X B.Y"),
        (
            "SELECT l.K, sum(a.X * RATE) AS Z FROM _1 a JOIN _2 l ON a.K = l.K GROUP BY l.K",
            "L.K",
            "A.X L.RATE",
        ),
        (
            "WITH c AS (SELECT * FROM A) SELECT K, count(*) AS Z FROM c GROUP BY K",
            "A.K",
            "A.K A.T",
        ),
        (
            "SELECT K, Y AS Z FROM A UNION SELECT NAME, RATE FROM L",
            "A.K L.NAME",
            "A.Y L.RATE",
        ),
        (
            "SELECT K, rank() OVER (ORDER BY Y) + lag(X) OVER (ORDER BY T) AS Z FROM A",
            "A.K",
            "A.X A.Y",
        ),
        ("SELECT K, (SELECT max(RATE) FROM L) AS Z FROM A", all, all),
    ] {
        let found = lineage(script, routine);
        assert_eq!([&found["R.K"], &found["R.Z"]], [key, measure], "{routine}");
    }
}

#[test]
fn only_a_pivot_needs_rows() {
    let script = "R := (A + B)[pivot K, X][calc D := a - b]; S := A#X;";
    let rows = "K,T,X,Y\na,2020,1,2\nb,2020,3,4\n";
    let scratch = Scratch::with(&[
        ("s.vtl", script),
        ("s.json", &structures("")),
        ("A.csv", rows),
        ("B.csv", rows),
    ]);
    let run = |flags: &str| {
        scratch.run(&words(&format!(
            "lineage s.vtl --structure s.json --format json {flags}"
        )))
    };
    let expected = "T: A.T B.T; a: A.X B.X; b: A.X B.X; D: A.X B.X";
    assert_results(
        &parse(&run("--data .").succeeds()),
        &[("R".into(), script, expected)],
    );
    assert_eq!(
        Vec::from_iter(parse(&run("--only s").succeeds()).into_keys()),
        ["S.K", "S.T", "S.X"]
    );
    run("").fails(7, &["A", "pivot"]);
    run("--only Z").fails(2, &["Z", "R, S"]);
}

#[test]
fn a_script_with_an_error_has_no_lineage() {
    let scratch = Scratch::with(&[("s.vtl", "R := A; S := A#Z;"), ("s.json", &structures(""))]);
    let ran = scratch.run(&words("lineage s.vtl --structure s.json"));
    ran.fails(4, &["`Z`"]);
    assert_eq!(ran.stdout, "");
}

#[test]
fn chains_of_10000_statements_or_terms() {
    let datasets: String = (1..10_000)
        .map(|step| format!("D{step} := D{}[calc X := X + 1];", step - 1))
        .collect();
    let scalars: String = (1..10_000)
        .map(|step| format!("s{step} := s{} + 1;", step - 1))
        .collect();
    let terms = vec!["X"; 10_000].join(" + ");
    let script = format!(
        "D0 := A + B; s0 := max(L)#RATE; {datasets} {scalars} R := D9999[calc Y := {terms} + s9999];"
    );
    let found = lineage(&script, "");
    assert_eq!(
        [&found["D9999.Y"], &found["s9999"], &found["R.Y"]],
        ["A.Y B.Y", "L.RATE", "A.X B.X L.RATE"]
    );
}

/// Central banks' scripts are not ours to ship, so this runs only where they lie beside the repository.
#[test]
fn real_scripts_at_hand() {
    let Ok(projects) = std::fs::read_dir(repository().join("../shared/cases/peer/BigProjects"))
    else {
        return;
    };
    let mut all = BTreeMap::new();
    for project in projects
        .map(|entry| entry.unwrap().path())
        .filter(|project| !project.join("error.txt").exists())
    {
        let arguments = words("lineage transformation.vtl --structure input.json --format json");
        all.extend(parse(
            &Ran::from(vtl().current_dir(project).args(arguments).output().unwrap()).succeeds(),
        ));
    }
    for (component, sources) in [
        // Through a sum, a join and two `calc`s, the last with an `if`.
        (
            "ANAMART_PRTCTN_ALLCTBL.ALLCTBL_PRTCTN_VL_USD",
            "INSTRMNT_PRTCTN_RCVD.THRD_PRTY_PRRTY_CLMS INSTRMNT_PRTCTN_RCVD.PRTCTN_ALLCTD_VL \
             PRTCTN_RCVD.PRTCTN_VL_TTL_PRTCTN",
        ),
        // Through `sub`, `rename` and a join.
        ("agg.DS1_fin.OBS_VALUE_EUR", "DS1.OBS_VALUE DS3.OBS_VALUE"),
        // A count of the groups of a count.
        (
            "aggr.numCouYear.int_var",
            "BIS_LOC_STATS.REF_DATE BIS_LOC_STATS.REP_COUNTRY",
        ),
        // A user-defined operator on a join of three.
        (
            "CNTRPRTS_E.CNTRY_FINREP",
            "CNTRPRTS.CNTRY CNTRPRTS.INTRNTNL_ORGNSTN",
        ),
        ("P_IMPLCT_CRDT_CRD_DBT_1.CRDT_CRD_DBT_E.TYP_INSTRMNT", ""),
        // Nine slices of one measure.
        ("val.FUNC1.bool_var", "BOP.OBS_VALUE"),
    ] {
        assert_eq!(all[component], sources, "{component}");
    }
}

fn printed(script: &str, header: &str, format: &str) -> String {
    let scratch = Scratch::with(&[("s.vtl", script), ("A.csv", &format!("{header}\na,1\n"))]);
    scratch
        .run(&words(&format!(
            "lineage s.vtl --data . --id A=K --format {format}"
        )))
        .succeeds()
}

#[test]
fn each_format_shows_the_same() {
    let print = |format| {
        printed(
            "R := A[calc X := X + length(K), C := 1]; s := sum(A)#X;",
            "K,X",
            format,
        )
    };
    let table = print("table");
    let rows: Vec<String> = table
        .lines()
        .skip(2)
        .map(|line| words(line).join(" "))
        .collect();
    assert_eq!(rows, ["R K A K", "R X A K", "R X A X", "R C", "s A X"]);
    let dot = r#"digraph lineage { rankdir=LR; ranksep=2; node [shape=box];
        subgraph cluster_0 { label="A"; n0 [label="K"]; n1 [label="X"]; }
        subgraph cluster_1 { label="R"; n2 [label="K"]; n3 [label="X"]; n4 [label="C"]; }
        n5 [label="s"];
        n0 -> n2; n0 -> n3; n1 -> n3; n1 -> n5; }"#;
    assert_eq!(words(&print("dot")), words(dot));
    let mermaid = r#"flowchart LR
        subgraph g0 ["A"] n0["K"] n1["X"] end
        subgraph g1 ["R"] n2["K"] n3["X"] n4["C"] end
        n5["s"]
        n0 --> n2 n0 --> n3 n1 --> n3 n1 --> n5"#;
    assert_eq!(words(&print("mermaid")), words(mermaid));
}

#[test]
fn names_stay_text_in_a_graph() {
    let print = |format| printed("'<b>_é_1_' := A;", "K,\"\"\"]\n&lt;\\N`#\"", format);
    let (dot, mermaid) = (print("dot"), print("mermaid"));
    assert!(
        dot.contains(r#"label="<b>_é_1_";"#) && dot.contains(r#"[label="\"]\\n&amp;lt;\\N`#"];"#),
        "{dot}"
    );
    assert!(
        mermaid.contains(r##"["#60;b#62;#95;é_1#95;"]"##),
        "{mermaid}"
    );
    assert!(
        mermaid.contains(r##"["#34;#93;#92;n#38;lt#59;#92;N#96;#35;"]"##),
        "{mermaid}"
    );
    assert_eq!(
        parse(&print("json"))["<b>_é_1_.\"]\n&lt;\\N`#"],
        "A.\"]\n&lt;\\N`#"
    );
}
