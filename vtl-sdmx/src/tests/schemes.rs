use vtl_model::codes;

use super::samples::*;
use super::*;
use crate::{Scheme, read_scheme};

fn read(content: &str) -> Result<(Scheme, Catalog)> {
    let mut catalog = catalog_of(&[STRUCTURE_2_1, FLOWS_3_0]).unwrap();
    Ok((
        read_scheme("ts", content.as_bytes(), &mut catalog)?.unwrap(),
        catalog,
    ))
}

fn statements(content: &str) -> Vec<String> {
    let (scheme, _) = read(content).unwrap();
    assert_eq!(scheme.diagnostics, []);
    let bodies = scheme
        .text
        .split("// From ")
        .filter_map(|piece| Some(piece.split_once('\n')?.1));
    bodies
        .map(|body| body.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect()
}

fn keys(direction: &str, space: &str, keys: &[&str]) -> String {
    let keys: String = keys.iter().map(|key| format!("<Key>{key}</Key>")).collect();
    format!(
        "<{direction}Mapping><{direction}{space}>{keys}</{direction}{space}></{direction}Mapping>"
    )
}

#[test]
fn plain_vtl_is_no_scheme() {
    assert!(
        read_scheme("a.vtl", b"/* < */ r <- \xff;", &mut Catalog::default())
            .unwrap()
            .is_none()
    );
}

#[test]
fn names_become_plain_and_each_statement_has_its_origin() {
    let concept = r#"<VtlMapping alias="VALUE"><Concept>urn:x.Concept=T:CS(1.0).OBS_VALUE</Concept></VtlMapping>"#;
    let list = r#"<VtlMapping alias="AREAS"><Codelist>urn:x.Codelist=T:CL_AREA(1.0)</Codelist></VtlMapping>"#;
    let others = r#"<RulesetSchemes><RulesetScheme agencyID="T" id="RS"><Ruleset id="R"><RulesetDefinition>
        define datapoint ruleset r (variable VALUE) is VALUE &gt; 0 errorcode "VALUE" end datapoint ruleset // VALUE
        </RulesetDefinition></Ruleset></RulesetScheme></RulesetSchemes>
        <NamePersonalisationSchemes><NamePersonalisationScheme agencyID="T" id="NS"><NamePersonalisation id="N">
        <VtlDefaultName>ERRORLEVEL</VtlDefaultName><PersonalisedName>LEVEL</PersonalisedName></NamePersonalisation>
        </NamePersonalisationScheme></NamePersonalisationSchemes>"#;
    let transformations = [
        (
            "A",
            "'urn:sdmx:org.sdmx.infomodel.datastructure.Dataflow=T:TRADE(1.0)'[filter AREA in AREAS] + TRADE;",
        ),
        ("'X:FAULTS(2.0)'", "check_datapoint((T:TRADE(1.0)), r)"),
    ];
    let content = scheme(
        &[&mapping("SALES", "T:TRADE(1.0)", ""), concept, list].concat(),
        &transformations,
        others,
    );
    assert_eq!(
        statements(&content),
        [
            "define datapoint ruleset r (variable OBS_VALUE) is OBS_VALUE > 0 errorcode \"VALUE\" end datapoint ruleset;",
            "A <- SALES[filter AREA in CL_AREA] + SALES;",
            "FAULTS <- check_datapoint((SALES), r)[rename 'errorlevel' to LEVEL];",
        ]
    );
    let (scheme, catalog) = read(&content).unwrap();
    assert_eq!(
        scheme.origin(scheme.text.find("A <-").unwrap()),
        Some("the transformation T0 of T:TS(1.0), line 2")
    );
    assert_eq!(
        Vec::from_iter(scheme.inputs),
        [("SALES".into(), "T:TRADE(1.0)".into())]
    );
    assert_eq!(
        Vec::from_iter(scheme.outputs),
        [("FAULTS".into(), "X:FAULTS(2.0)".into())]
    );
    assert_eq!(outline(&catalog.datasets["SALES"]), OUTLINE);
}

#[test]
fn parts_are_taken_out_and_united() {
    let mappings = [
        mapping(
            "IN1",
            "T:TRADE(1.0)",
            &keys("ToVtl", "SubSpace", &["AREA", "TIME_PERIOD"]),
        ),
        mapping(
            "OUT1",
            "T:NET(1.0)",
            &keys("FromVtl", "SuperSpace", &["AREA"]),
        ),
    ];
    let transformations = [
        ("OUT1/EU", "'IN1/DE.' + 'IN1/FR.2020' + 'IN1/DE.'"),
        ("'OUT1/W'", "'OUT1/EU' * 2"),
    ];
    assert_eq!(
        statements(&scheme(&mappings.concat(), &transformations, "")),
        [
            "'IN1.DE.' := IN1[sub AREA = \"DE\"];",
            "'IN1.FR.2020' := IN1[sub AREA = \"FR\", TIME_PERIOD = cast(\"2020\", time_period)];",
            "'OUT1.EU' := 'IN1.DE.' + 'IN1.FR.2020' + 'IN1.DE.';",
            "'OUT1.W' := 'OUT1.EU' * 2;",
            "OUT1 <- union( 'OUT1.EU'[calc identifier AREA := \"EU\"], 'OUT1.W'[calc identifier AREA := \"W\"] );",
        ]
    );
}

#[test]
fn the_scheme_itself_reads_the_parts_that_are_not_published() {
    let mappings = mapping("N", "T:NET(1.0)", &keys("FromVtl", "SuperSpace", &["AREA"]));
    let content = scheme(&mappings, &[("N/DE", "A"), ("N/FR", "B"), ("R", "N")], "");
    assert_eq!(
        statements(&content.replacen("isPersistent=\"true\"", "isPersistent=\"false\"", 1))[2..],
        [
            "R <- N_all_parts;",
            "N_all_parts := union( 'N.DE'[calc identifier AREA := \"DE\"], 'N.FR'[calc identifier AREA := \"FR\"] );",
            "N <- 'N.FR'[calc identifier AREA := \"FR\"];",
        ]
    );
}

#[test]
fn what_would_be_ignored_is_refused() {
    let pivot = mapping("I", "T:TRADE(1.0)", "<ToVtlMapping method=\"Pivot\"/>");
    let literals = r#"<CustomTypeSchemes><CustomTypeScheme agencyID="T" id="CT"><CustomType id="D">
        <VtlLiteralFormat>YYYY-DD-MM</VtlLiteralFormat></CustomType></CustomTypeScheme></CustomTypeSchemes>"#;
    let samples = [
        (
            scheme(&pivot, &[("R", "I")], ""),
            "needs the codelist of FLOW",
        ),
        (
            scheme(
                &(mapping("J", "T:TRADE(1.0)", "") + &pivot),
                &[("R", "I")],
                "",
            ),
            "in another way",
        ),
        (
            scheme("", &[("R", "TRADE")], literals),
            "gives literals a format",
        ),
    ];
    for (content, cause) in samples {
        let scheme = read_scheme(
            "ts",
            content.as_bytes(),
            &mut catalog_of(&[STRUCTURE_2_1]).unwrap(),
        )
        .unwrap()
        .unwrap();
        assert_eq!(scheme.diagnostics[0].code(), codes::BAD_SCHEME);
        assert!(
            scheme.diagnostics[0].message().contains(cause),
            "{:?}",
            scheme.diagnostics
        );
    }
}

#[test]
fn methods_become_clauses() {
    let with = |into: &str, out_of: &str, expression| {
        let into = mapping(
            "I",
            "T:TRADE(1.0)",
            &format!("<ToVtlMapping method=\"{into}\"/>"),
        );
        let out_of = mapping(
            "O",
            "T:DSD(2.0)",
            &format!("<FromVtlMapping method=\"{out_of}\"/>"),
        );
        statements(&scheme(&[into, out_of].concat(), &[("O", expression)], ""))
    };
    let of_code = |code| {
        let only = |name| format!("max(if FLOW = \"{code}\" then {name} else null)");
        format!(
            "measure {code} := {}, attribute STATUS_{code} := {}",
            only("OBS_VALUE"),
            only("STATUS")
        )
    };
    let constants = "attribute TITLE := max(TITLE), attribute MULT := max(MULT)";
    let pivot = format!(
        "I_Pivot := I[aggr {}, {}, {constants} group except FLOW having",
        of_code("IN"),
        of_code("OUT")
    );
    let there_and_back = with("Pivot", "Unpivot", "I");
    assert!(there_and_back[0].starts_with(&pivot), "{there_and_back:?}");
    assert_eq!(
        there_and_back[1..],
        ["O_vtl := I_Pivot;", "O <- O_vtl[unpivot FLOW, OBS_VALUE];"]
    );
    assert_eq!(
        with("Basic_A2M", "Basic", "I")[0],
        "I_Basic_A2M := I[calc measure STATUS := STATUS, measure TITLE := TITLE, measure MULT := MULT];"
    );
    assert_eq!(
        with("Basic", "M2A", "(I * 2)[calc MULT := 3]")[1],
        "O <- O_vtl[calc attribute MULT := MULT];"
    );
}

#[test]
fn json_has_schemes_too() {
    let content = r#"{"data": {"userDefinedOperatorSchemes": [{"agencyID": "T", "id": "OS", "userDefinedOperators":
        [{"id": "f", "operatorDefinition": "define operator f (x dataset) is x end operator;"}]}],
        "transformationSchemes": [{"agencyID": "T", "id": "TS", "userDefinedOperatorSchemes": ["urn:x.Y=T:OS(1.0)"],
        "transformations": [{"id": "A", "result": "R", "expression": "f('T:TRADE')", "isPersistent": false}]}]}}"#;
    assert_eq!(
        statements(content),
        [
            "define operator f (x dataset) is x end operator;",
            "R := f(TRADE);"
        ]
    );
}

#[test]
fn faults_have_a_cause_and_a_place() {
    let place = "ts, the transformation T0 of T:TS(1.0), line 2";
    let samples = [
        (
            "R",
            "'TRADE/DE'",
            "the part \"DE\" has 1 positions, but the mapping lists 0 dimensions",
        ),
        (
            "R",
            "TRADE || \"a",
            "a string, a quoted name or a comment is never closed",
        ),
        ("", "TRADE", "it has no Result"),
    ];
    for (result, expression, cause) in samples {
        assert_eq!(
            read(&scheme("", &[(result, expression)], ""))
                .unwrap_err()
                .message(),
            format!("{place}: {cause}")
        );
    }
    let mistaken = mapping("TRADE", "T:TRAD(1.0)", "<ToVtlMapping method=\"Melt\"/>");
    let (scheme, _) = read(&scheme(&mistaken, &[("R", "TRADE")], "")).unwrap();
    assert_eq!(
        Vec::from_iter(scheme.diagnostics.iter().map(Diagnostic::code)),
        [codes::SCHEME_DOUBT, codes::BAD_SCHEME]
    );
    assert_eq!(scheme.inputs["TRADE"], "T:TRADE(1.0)");
    assert_eq!(
        read(STRUCTURE_2_1).unwrap_err().message(),
        "ts has no transformation"
    );
}
