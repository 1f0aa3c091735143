//! What `vtl validate` checks without a script, and the rulesets that a structure implies.

use serde_json::{Value, json};

use crate::support::Scratch;
use crate::validation::columns;

const STRUCTURE: &str = r#"<Structure><Structures>
<Dataflows><Dataflow id="D" agencyID="T"><Structure><Ref id="DSD" agencyID="T" version="1.0"/></Structure></Dataflow></Dataflows>
<Codelists><Codelist id="CL_ITEM" agencyID="T">
  <Code id="_T"><Name>The "whole"</Name></Code>
  <Code id="01"><Parent><Ref id="_T"/></Parent></Code><Code id="or"><Parent><Ref id="_T"/></Parent></Code>
  <Code id="A-1"><Parent><Ref id="01"/></Parent></Code><Code id="X"/>
</Codelist></Codelists>
<DataStructures><DataStructure id="DSD" agencyID="T"><DataStructureComponents>
<DimensionList>
  <Dimension id="FREQ"/><Dimension id="BANK"><LocalRepresentation><TextFormat textType="AlphaNumeric"/></LocalRepresentation></Dimension>
  <Dimension id="ITEM"><LocalRepresentation><Enumeration><Ref id="CL_ITEM" agencyID="T" version="1.0"/></Enumeration></LocalRepresentation></Dimension>
  <TimeDimension id="TIME_PERIOD"><LocalRepresentation><TextFormat textType="ObservationalTimePeriod" startTime="2000"/></LocalRepresentation></TimeDimension>
</DimensionList>
<AttributeList>
  <Attribute id="NOTE"><LocalRepresentation><TextFormat minLength="2" maxLength="4" pattern="\p{L}+(-[0-9])?"/></LocalRepresentation></Attribute>
  <Attribute id="UNIT"><AttributeRelationship><Dimension><Ref id="ITEM"/></Dimension></AttributeRelationship></Attribute>
  <Attribute id="SCALE"><LocalRepresentation><TextFormat textType="Integer"/></LocalRepresentation><AttributeRelationship><None/></AttributeRelationship></Attribute>
</AttributeList>
<MeasureList><PrimaryMeasure id="OBS_VALUE"><LocalRepresentation><TextFormat textType="Decimal" decimals="2" minValue="-1" maxValue="99.5"/></LocalRepresentation></PrimaryMeasure></MeasureList>
</DataStructureComponents></DataStructure></DataStructures>
</Structures></Structure>"#;
const HEADER: &str = "FREQ,BANK,ITEM,TIME_PERIOD,OBS_VALUE,NOTE,UNIT,SCALE";

fn message(artefacts: &str) -> String {
    format!("<Structure><Structures><All>{artefacts}</All></Structures></Structure>")
}

/// The rules that fail, each with its number of failures. `more` is a second structure file.
fn failures(rows: &str, more: &str, flags: &[&str]) -> Value {
    let scratch = Scratch::with(&[
        ("s.xml", STRUCTURE),
        ("more", more),
        ("d.csv", &format!("{HEADER}\n{rows}\n")),
    ]);
    let mut line = vec![
        "validate",
        "--structure",
        "s.xml",
        "--data",
        "D=d.csv",
        "--summary",
        "s.json",
    ];
    line.extend(
        ["--structure", "more"]
            .into_iter()
            .filter(|_| !more.is_empty()),
    );
    let ran = scratch.run(&[&line, flags].concat());
    let summary: Value = serde_json::from_str(&scratch.read("s.json")).unwrap();
    let mut failing = columns(&summary, &["rule", "failed"])
        .as_array()
        .unwrap()
        .clone();
    failing.retain(|rule| rule[1] != 0);
    assert_eq!(
        ran.code,
        Some((!failing.is_empty()).into()),
        "{}",
        ran.stderr
    );
    failing.into()
}

#[test]
fn each_demand_of_a_structure_is_a_rule() {
    let fitting = "M,P,_T,2000-01,99.5,éééé,EUR,3\nM,P,_T,2020-02,-1.000,a-1,,3\nB,P,X,2020-01-02,,#N/A,USD,\nW2,P,X,2020,0.01,,USD,";
    for flags in [&[][..], &["--x-portable"], &["--doubles"]] {
        assert_eq!(failures(fitting, "", flags), json!([]));
        for (row, rule, count) in [
            ("M,P,Z,2021-01,1,,,", "ITEM in CL_ITEM", 1),
            ("M,P,X,2021-Q1,1,,,", "TIME_PERIOD fits FREQ", 1),
            ("M,P,X,1999-12,1,,,", "TIME_PERIOD is in its range", 1),
            ("M,P_,X,2021-01,1,,,", "BANK is AlphaNumeric", 1),
            ("M,P,X,2021-01,99.51,,,", "OBS_VALUE is at most 99.5", 1),
            ("M,P,X,2021-01,-1.01,,,", "OBS_VALUE is at least -1", 1),
            (
                "M,P,X,2021-01,-0.001,,,",
                "OBS_VALUE has at most 2 decimals",
                1,
            ),
            ("M,P,X,2021-01,1,a,,", "NOTE has at least 2 characters", 1),
            (
                "M,P,X,2021-01,1,abcde,,",
                "NOTE has at most 4 characters",
                1,
            ),
            ("M,P,X,2021-01,1,a-b,,", "NOTE matches its pattern", 1),
            ("M,P,_T,2021-01,1,,USD,", "UNIT has one value", 2),
            ("M,P,X,2021-01,1,,,6", "SCALE has one value", 3),
        ] {
            assert_eq!(
                failures(&format!("{fitting}\n{row}"), "", flags),
                json!([[rule, count]]),
                "{row} {flags:?}"
            );
        }
    }
}

#[test]
fn a_reporter_does_not_answer_for_anothers_attribute() {
    let rows = "A,P,X,2020,1,,EUR,\nA,Q,X,2020,1,,USD,";
    assert_eq!(failures(rows, "", &[]), json!([["UNIT has one value", 2]]));
    assert_eq!(failures(rows, "", &["--report-by", "BANK"]), json!([]));
}

#[test]
fn a_constraint_allows_and_excludes() {
    let rows = "A,P,_T,2020,1,,,\nA,P,01,2021,1,,,\nA,Q,A-1,2022,1,ab,,\nA,Q,X,2023,1,cd,,";
    let constraint = |attributes: &str, target: &str, content: &str| {
        let attachment = format!("<ConstraintAttachment>{target}</ConstraintAttachment>");
        message(&format!(
            r#"<ContentConstraint id="C" agencyID="T" {attributes}>{attachment}{content}</ContentConstraint>"#
        ))
    };
    let dataflow = r#"<Dataflow><Ref id="D" agencyID="T" version="1.0"/></Dataflow>"#;
    let of = |id: &str, values: &str| format!(r#"<KeyValue id="{id}">{values}</KeyValue>"#);
    let is = |id: &str, value: &str| of(id, &format!("<Value>{value}</Value>"));
    let cube = |content: String| format!("<CubeRegion>{content}</CubeRegion>");
    let key = |bank, item| format!("<Key>{}{}</Key>", is("BANK", bank), is("ITEM", item));
    let range = r#"<TimeRange><StartPeriod isInclusive="false">2020</StartPeriod><EndPeriod>2022-01-01T00:00:00</EndPeriod></TimeRange>"#;
    for (content, rule, count) in [
        (cube(is("ITEM", "01")), "ITEM allowed by C", 3),
        (cube(is("ITEM", "%1")), "ITEM allowed by C", 2),
        (
            cube(of("ITEM", r#"<Value cascadeValues="true">_T</Value>"#)),
            "ITEM allowed by C",
            1,
        ),
        (
            cube(of(
                "ITEM",
                r#"<Value cascadeValues="excluderoot">_T</Value>"#,
            )),
            "ITEM allowed by C",
            2,
        ),
        (
            cube(is("ITEM", "X").replace("id=", r#"include="false" id="#)),
            "ITEM allowed by C",
            1,
        ),
        (
            cube(of(
                "BANK",
                r#"<Value>P</Value><Value validTo="2022">Q</Value>"#,
            )),
            "BANK allowed by C",
            1,
        ),
        (
            cube(of("TIME_PERIOD", range)),
            "TIME_PERIOD allowed by C",
            2,
        ),
        (
            cube(is("NOTE", "ab").replace("KeyValue", "Attribute")),
            "NOTE allowed by C",
            1,
        ),
        (
            cube(is("BANK", "P")) + &cube(is("ITEM", "X")),
            "allowed by C",
            1,
        ),
        (
            format!(
                r#"<CubeRegion include="false">{}{}</CubeRegion>"#,
                is("BANK", "Q"),
                is("ITEM", "X")
            ),
            "not excluded by C",
            1,
        ),
        (
            format!(
                r#"<DataKeySet isIncluded="true">{}{}</DataKeySet>"#,
                key("P", "01"),
                key("Q", "_T")
            ),
            "allowed by C",
            3,
        ),
        (
            format!(
                r#"<DataKeySet isIncluded="false">{}{}</DataKeySet>"#,
                key("P", "01"),
                key("Q", "_T")
            ),
            "not excluded by C",
            1,
        ),
    ] {
        let more = constraint(r#"type="Allowed""#, dataflow, &content);
        assert_eq!(
            failures(rows, &more, &[]),
            json!([[rule, count]]),
            "{content}"
        );
    }

    let only_p = cube(is("BANK", "P"));
    let definition = dataflow
        .replace("Dataflow", "DataStructure")
        .replace(r#""D""#, r#""DSD""#);
    let json = r#"{"data": {"dataConstraints": [{"id": "C", "agencyID": "T",
        "constraintAttachment": {"dataflows": ["urn:sdmx:org.sdmx.infomodel.datastructure.Dataflow=T:D(1.0)"]},
        "cubeRegions": [{"include": true, "keyValues": [{"id": "BANK", "values": [{"value": "P"}]}]}]}]}}"#;
    for binding in [&constraint(r#"type="Allowed""#, &definition, &only_p), json] {
        assert_eq!(
            failures(rows, binding, &[]),
            json!([["BANK allowed by C", 2]])
        );
    }
    for (attributes, target) in [
        (r#"type="Actual""#, dataflow),
        ("", dataflow),
        (r#"type="Allowed" validTo="2001-01-01T00:00:00""#, dataflow),
        (
            r#"type="Allowed""#,
            &dataflow.replace(r#""D""#, r#""OTHER""#),
        ),
    ] {
        assert_eq!(
            failures(rows, &constraint(attributes, target, &only_p), &[]),
            json!([]),
            "{attributes}"
        );
    }
}

#[test]
fn a_period_of_another_frequency_fails_and_does_not_stop_a_time_operator() {
    let scratch = Scratch::with(&[
        ("r.vtl", "R <- check(D > timeshift(D, 1));"),
        (
            "D.csv",
            "FREQ,TIME_PERIOD,V\nM,2020-01,1\nM,2020-02,2\nM,2020-Q1,3\n",
        ),
    ]);
    let ran = scratch.run(&[
        "validate",
        "r.vtl",
        "--data",
        ".",
        "--id",
        "D=FREQ,TIME_PERIOD",
    ]);
    assert!(
        ran.code == Some(1) && ran.stdout.contains("TIME_PERIOD fits FREQ"),
        "{ran:?}"
    );
}

#[test]
fn without_a_script_every_input_is_taken_and_there_must_be_one() {
    let scratch = Scratch::with(&[
        ("s.xml", STRUCTURE),
        ("in/notes.csv", "A,B\n1,2\n"),
        ("in/D.csv", HEADER),
    ]);
    let run = |flags: &str| {
        scratch.run(&Vec::from_iter(
            format!("validate {flags}").split_whitespace(),
        ))
    };
    run("--structure s.xml").fails(2, &["neither a script nor data"]);
    run("--structure s.xml --data in").fails(5, &["the data has no points"]);
    run("--data N=in/notes.csv").fails(4, &["N has no structure"]);
    scratch.write("in/D.csv", format!("{HEADER}\nA,P,X,2020,1,,,\n"));
    assert!(
        run("--structure s.xml --data in")
            .succeeds()
            .contains("the data fits its structure")
    );
    scratch.write("s.xml", STRUCTURE.replace(r"\p{L}", "[a-z-[aeiou]]"));
    run("--structure s.xml --data in").fails(0, &["NOTE is not checked against the pattern"]);

    scratch.write(
        "other.csv",
        format!("DATAFLOW,{HEADER}\nT:D(1.0),A,P,X,2020,100,,,\n"),
    );
    let ran = run("--structure s.xml --data OTHER=other.csv --out last");
    assert!(
        ran.code == Some(1) && scratch.path("last/OTHER_OBS_VALUE_high.parquet").exists(),
        "{ran:?}"
    );
}

#[test]
fn a_tree_of_codes_gives_a_ruleset_that_runs() {
    let code = |id: &str, below: &str| {
        let urn = format!("urn:sdmx:org.sdmx.infomodel.codelist.Code=T:CL_ITEM(1.0).{id}");
        format!(r#"<HierarchicalCode id="place"><Code>{urn}</Code>{below}</HierarchicalCode>"#)
    };
    let tree = code("_T", &(code("01", &code("A-1", "")) + &code("or", "")));
    let json = r#"{"data": {"hierarchies": [{"id": "J", "agencyID": "T", "hierarchicalCodes": [
        {"id": "a", "code": "Code=T:CL_ITEM(1.0)._T", "hierarchicalCodes": [
            {"id": "b", "code": "Code=T:CL_ITEM(1.0).01", "hierarchicalCodes": [{"id": "c", "code": "Code=T:CL_ITEM(1.0).A-1"}]},
            {"id": "d", "code": "Code=T:CL_ITEM(1.0).or"}]}]}]}}"#;
    let hierarchies = format!(
        r#"<Hierarchy id="H" agencyID="T">{tree}</Hierarchy>
        <HierarchicalCodelist id="OLD" agencyID="T"><Hierarchy id="INNER">{tree}</Hierarchy></HierarchicalCodelist>"#
    );
    let rows = "A,P,_T,2020,9,,,\nA,P,01,2020,4,,,\nA,P,or,2020,3,,,\nA,P,A-1,2020,4,,,";
    let scratch = Scratch::with(&[
        ("vtl.toml", r#"structure = ["s.xml", "h.xml", "h.json"]"#),
        ("s.xml", STRUCTURE),
        ("h.xml", &message(&hierarchies)),
        ("h.json", json),
        ("D.csv", &format!("{HEADER}\n{rows}\n")),
    ]);
    let expected = r#"define hierarchical ruleset items (valuedomain rule CL_ITEM) is
    '_T': '_T' = '01' + 'or' errorcode "The 'whole': its parts must add up";
    '01': '01' = 'A-1' errorcode "01: its parts must add up"
end hierarchical ruleset;
"#;
    for id in [
        "CL_ITEM",
        "T:CL_ITEM(1.0)",
        "H",
        "J",
        "OLD",
        "OLD.INNER",
        "INNER",
    ] {
        assert_eq!(
            scratch.run(&["ruleset", id, "--name", "items"]).succeeds(),
            expected,
            "{id}"
        );
    }
    let script = scratch.run(&["ruleset", "H"]).succeeds()
        + "R <- check_hierarchy(D, H rule ITEM)[keep imbalance];";
    let failing = scratch
        .run(&["query", &script, "--data", "D=D.csv", "--format", "csv"])
        .succeeds();
    assert_eq!(
        Vec::from_iter(failing.lines().skip(1)),
        ["A,P,_T,2020,_T,2"]
    );

    scratch
        .run(&["ruleset", "CL_ITEMS"])
        .fails(2, &["did you mean CL_ITEM?"]);
    scratch.write("s.xml", STRUCTURE.replace("Parent>", "Other>"));
    scratch
        .run(&["ruleset", "CL_ITEM"])
        .fails(5, &["implies no rule"]);
    scratch.write(
        "s.xml",
        STRUCTURE.replace("</Name>", r#"</Name><Parent><Ref id="A-1"/></Parent>"#),
    );
    scratch
        .run(&["ruleset", "CL_ITEM"])
        .fails(5, &["run in a circle"]);
}

#[test]
fn a_dataflow_keeps_its_constraint_beside_a_definition_of_the_same_id() {
    let constraint = message(
        r#"<DataConstraint id="C" agencyID="T" role="Allowed"><ConstraintAttachment><Dataflow>T:D(2.0)</Dataflow></ConstraintAttachment>
        <CubeRegion><KeyValue id="BANK"><Value>P</Value></KeyValue></CubeRegion></DataConstraint>"#,
    );
    let structure = STRUCTURE
        .replace(r#"id="D""#, r#"version="2.0" id="D""#)
        .replace("DSD", "D");
    let data = format!("{HEADER}\nA,Q,X,2020,1,,,\n");
    let scratch = Scratch::with(&[
        ("s.xml", &structure),
        ("c.xml", &constraint),
        ("D.csv", &data),
    ]);
    let ran = scratch.run(&[
        "validate",
        "--structure",
        "s.xml",
        "--structure",
        "c.xml",
        "--data",
        ".",
    ]);
    assert!(
        ran.code == Some(1) && ran.stdout.contains("BANK allowed by C"),
        "{ran:?}"
    );
}
