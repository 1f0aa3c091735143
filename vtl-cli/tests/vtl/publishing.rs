//! What a run refuses to publish, and how it spells SDMX-CSV.

use crate::support::{Ran, Scratch};

const FLAGGED: &str = "AREA,ITEM,OBS_VALUE,CONF_STATUS\nAT,a,10,C\nAT,b,4,F\nBE,a,3,F\nBE,b,1,\n";
const FREE: &str = "AREA,ITEM,OBS_VALUE,CONF_STATUS\nAT,a,1,F\nBE,a,2,F\n";
const RULE: &str = r#"define viral propagation p (variable CONF_STATUS) is when "C" then "C"; else "F" end viral propagation;"#;

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

/// Runs a script on `D`, which has a confidential figure, and `E`, which has none.
fn run_flagged(script: &str, flags: &str) -> Ran {
    let scratch = Scratch::with(&[("D.csv", FLAGGED), ("E.csv", FREE), ("r.vtl", script)]);
    let ran = scratch.run(&words(&format!(
        "run r.vtl --data . --id D=AREA,ITEM --id E=AREA,ITEM --out out {flags}"
    )));
    assert_eq!(
        scratch.path("out").exists(),
        ran.code == Some(0),
        "{script}: {}",
        ran.stderr
    );
    ran
}

const AS_SDMX: &str = "--format sdmx-csv --dataflow R=X:R(1.0)";

#[test]
fn a_lost_flag_stops_sdmx_output() {
    let scripts = [
        "R <- D * 2;",
        "R <- E + D;",
        "R <- D#OBS_VALUE;",
        "R <- D[keep OBS_VALUE];",
        "R <- sum(D group by AREA);",
        "R <- D[aggr OBS_VALUE := sum(OBS_VALUE) group by AREA];",
        "R <- sum(D over (partition by AREA))[filter ITEM = \"b\"];",
        "R <- D[pivot ITEM, OBS_VALUE];",
        "R <- D[unpivot M, V];",
        "R <- if E > 0 then D else E;",
        "R <- t[filter OBS_VALUE > 0]; t := abs(D);",
        "total := sum(D)#OBS_VALUE; R <- E[calc OBS_VALUE := OBS_VALUE / total];",
        "R <- inner_join(D[rename OBS_VALUE to V] * 2 as x, E);",
        "R <- inner_join(sum(D * 2 group by AREA)[rename OBS_VALUE to V] as total, D);",
        "R <- D[rename CONF_STATUS to obs_conf] * 2;",
        "define operator twice (x dataset) returns dataset is x * 2 end operator; R <- twice(D);",
    ];
    for script in scripts {
        run_flagged(script, AS_SDMX).fails(5, &["E549", "not free at 1 point"]);
    }
}

#[test]
fn a_flag_that_is_free_or_settled_is_no_obstacle() {
    for script in [
        "R <- E * 2;",
        "R <- D[filter AREA = \"BE\"] * 2;",
        "t := D * 2; R <- t[filter ITEM = \"b\"];",
    ] {
        run_flagged(script, AS_SDMX).succeeds();
    }
    let settled = [
        "R <- D[drop CONF_STATUS] * 2;",
        "R <- D[calc OBS_VALUE := OBS_VALUE * 2];",
        "R <- D#CONF_STATUS;",
        "R <- D[filter OBS_VALUE > avg(D)#OBS_VALUE];",
        "t := D * 2; R <- t[calc attribute CONF_STATUS := \"C\"];",
        "R <- D[aggr OBS_VALUE := sum(OBS_VALUE), attribute CONF_STATUS := min(CONF_STATUS) group by AREA];",
        "R <- inner_join(D * 2 as x, D[keep CONF_STATUS] as flags);",
        "define operator hide (x dataset) returns dataset is x[calc attribute CONF_STATUS := \"C\"] end operator;
         R <- hide(D * 2);",
    ];
    for script in settled {
        let ran = run_flagged(script, AS_SDMX);
        assert!(
            ran.code == Some(0) && !ran.stderr.contains("W404"),
            "{script}: {}",
            ran.stderr
        );
    }
}

#[test]
fn a_window_does_not_carry_a_confidential_figure_to_a_free_point() {
    let series = "AREA,T,V,CONF_STATUS\nAT,2020,1,F\nAT,2021,2,C\nAT,2022,3,\nAT,2023,4,F\n\
        BE,2020,5,F\nBE,2021,6,C\n";
    let run = |expression: &str| {
        let script = format!("R <- {expression};");
        let scratch = Scratch::with(&[("D.csv", series), ("r.vtl", &script)]);
        let line = "run r.vtl --data . --id D=AREA,T --measure D=V --type D=T:TimePeriod --out out";
        let ran = scratch.run(&words(line));
        assert_eq!(scratch.path("out").exists(), ran.code == Some(0));
        ran
    };
    let over = "over (partition by AREA order by T)";
    for (expression, points) in [
        (format!("D[calc P := lag(V {over})]"), "at 1 point,"),
        (format!("D[calc V := lead(V * 2 {over})]"), "at 2 points"),
        (
            "D[calc P := sum(V over (partition by AREA))]".into(),
            "at 4 points",
        ),
        (
            format!("D[calc viral attribute CONF_STATUS := CONF_STATUS][calc P := lag(V {over})]"),
            "at 1 point,",
        ),
        ("flow_to_stock(D)".into(), "at 2 points"),
        ("stock_to_flow(D)".into(), "at 1 point,"),
    ] {
        run(&expression).fails(5, &["E549", "carries them", points]);
    }
    for shifted in ["timeshift(D * 2, 1)", "(timeshift(D, 1) * 2)"] {
        run(&format!(
            "inner_join({shifted} as x, D[keep CONF_STATUS] as flags)"
        ))
        .fails(5, &["E549"]);
    }
    for expression in [
        "timeshift(inner_join(D * 2 as x, D[keep CONF_STATUS] as flags), 1)".into(),
        format!("D[calc P := lag(V, 3 {over})]"),
        format!("D[calc P := first_value(V {over})]"),
        format!("D[calc P := lag(T {over}), N := rank({over})]"),
        format!("D[filter V > lag(V {over})]"),
        format!("D[calc V := lag(V {over}), CONF_STATUS := lag(CONF_STATUS {over})]"),
        "flow_to_stock(D[filter AREA = \"BE\"])".into(),
        "flow_to_stock(D[filter CONF_STATUS = \"F\"])".into(),
        "flow_to_stock(D[drop CONF_STATUS])".into(),
    ] {
        let ran = run(&expression);
        assert!(
            ran.code == Some(0) && !ran.stderr.contains("W404"),
            "{expression}: {}",
            ran.stderr
        );
    }
}

#[test]
fn free_never_wins_over_confidential() {
    let viral = "d := D[calc viral attribute CONF_STATUS := CONF_STATUS];";
    run_flagged(&format!("{viral} R <- sum(d group by AREA);"), "")
        .fails(4, &["E413", "has no rule"]);
    let only_e = "--viral E=CONF_STATUS";
    run_flagged(&format!("{RULE} R <- E + D;"), only_e).fails(4, &["E413", "only one operand"]);
    run_flagged(&format!("{RULE} R <- E + D * 2;"), only_e).fails(5, &["E549"]);
    run_flagged(
        &format!("{RULE} R <- E + D * 2;"),
        &format!("{only_e} --viral D=CONF_STATUS {AS_SDMX}"),
    )
    .succeeds();
}

/// The dataflow `X:FLOW(1.0)`, with `FREQ`, a time dimension of this type, `OBS_VALUE`, and these attributes.
fn structure(time_type: &str, attributes: &str) -> String {
    format!(
        r#"<Structure><Structures>
        <Dataflows><Dataflow agencyID="X" id="FLOW" version="1.0">
          <Structure><Ref agencyID="X" id="DSD" version="1.0"/></Structure></Dataflow></Dataflows>
        <DataStructures><DataStructure agencyID="X" id="DSD" version="1.0"><DataStructureComponents>
          <DimensionList><Dimension id="FREQ"/><TimeDimension id="TIME_PERIOD">
            <LocalRepresentation><TextFormat textType="{time_type}"/></LocalRepresentation></TimeDimension></DimensionList>
          <AttributeList>{attributes}</AttributeList>
          <MeasureList><PrimaryMeasure id="OBS_VALUE"/></MeasureList>
        </DataStructureComponents></DataStructure></DataStructures></Structures></Structure>"#
    )
}

/// Writes the expression over `FLOW` as SDMX-CSV. Gives the file's text, or the failed run.
fn publish(structure: &str, data: &str, expression: &str, flags: &str) -> Result<String, Ran> {
    let scratch = Scratch::with(&[
        ("s.xml", structure),
        ("d.csv", data),
        ("r.vtl", &format!("R <- {expression};")),
    ]);
    let line = format!(
        "run r.vtl --structure s.xml --data FLOW=d.csv --out out --format sdmx-csv {flags}"
    );
    let ran = scratch.run(&words(&line));
    if ran.code == Some(0) {
        Ok(scratch.read("out/R.csv"))
    } else {
        Err(ran)
    }
}

const AS_FLOW: &str = "--dataflow R=X:FLOW(1.0)";

#[test]
fn periods_are_spelt_as_their_type_asks() {
    let write = |time_type, row: &str, flags: &str| {
        let data = format!("FREQ,TIME_PERIOD,OBS_VALUE\n{row},1\n");
        publish(
            &structure(time_type, ""),
            &data,
            "FLOW",
            &format!("{AS_FLOW} {flags}"),
        )
    };
    let samples = [
        ("ObservationalTimePeriod", "M,2021M3", "", "2021-03"),
        (
            "ObservationalTimePeriod",
            "M,2021M3",
            "--periods sdmx",
            "2021-M03",
        ),
        ("ReportingTimePeriod", "A,2021", "", "2021-A1"),
        ("ReportingDay", "D,2021-02-01", "", "2021-D032"),
        (
            "GregorianTimePeriod",
            "M,2021M3",
            "--periods sdmx",
            "2021-03",
        ),
        ("DateTime", "D,2021-02-01", "", "2021-02-01T00:00:00"),
        ("TimeRange", "Q,2021Q2", "", "2021-04-01/P3M"),
        (
            "ObservationalTimePeriod",
            "Q,2021-06-30",
            "--type FLOW=TIME_PERIOD:Date",
            "2021-Q2",
        ),
    ];
    for (time_type, row, flags, expected) in samples {
        let written = write(time_type, row, flags).unwrap();
        assert!(
            written.ends_with(&format!(",{expected},1\n")),
            "{time_type}: {written}"
        );
    }
    write("GregorianTimePeriod", "Q,2021Q2", "")
        .unwrap_err()
        .fails(5, &["is not of the type GregorianTimePeriod"]);
    write("ReportingMonth", "Q,2021Q2", "")
        .unwrap_err()
        .fails(5, &["is not of the type ReportingMonth"]);
}

#[test]
fn freq_must_agree_with_the_periods() {
    let (structure, data) = (
        structure("ObservationalTimePeriod", ""),
        "FREQ,TIME_PERIOD,OBS_VALUE\nQ,2021Q1,1\n",
    );
    let yearly = "sum(FLOW group all time_agg(\"A\"))";
    publish(&structure, data, yearly, AS_FLOW)
        .unwrap_err()
        .fails(5, &["FREQ contradicts TIME_PERIOD"]);
    let mended = format!("{yearly}[sub FREQ = \"Q\"][calc identifier FREQ := \"A\"]");
    let written = publish(&structure, data, &mended, "--dataflow R=X:DSD(1.0)").unwrap();
    assert!(
        written.ends_with("\ndatastructure,X:DSD(1.0),I,A,2021,1\n"),
        "{written}"
    );
}

#[test]
fn attributes_follow_their_definition() {
    let attribute = |id: &str, occurs: &str, format: &str, relationship: &str| {
        format!(
            r#"<Attribute id="{id}"><LocalRepresentation {occurs}><TextFormat {format}/></LocalRepresentation>
               <AttributeRelationship>{relationship}</AttributeRelationship></Attribute>"#
        )
    };
    let attributes = [
        attribute(
            "TAGS",
            r#"maxOccurs="5""#,
            r#"textType="String" maxLength="3""#,
            "<Observation/>",
        ),
        attribute(
            "BASE",
            "",
            r#"textType="ObservationalTimePeriod""#,
            "<Observation/>",
        ),
        attribute("LAG", "", r#"textType="Duration""#, "<Observation/>"),
        attribute(
            "MULT",
            "",
            r#"textType="Integer" maxValue="9""#,
            "<Dimension>FREQ</Dimension>",
        ),
    ];
    let structure = structure("ObservationalTimePeriod", &attributes.concat());
    let data = "FREQ,TIME_PERIOD,OBS_VALUE,TAGS,BASE,LAG,MULT\n\
                A,2020,1,ab;cde,2015-01-01/2015-12-31,Q,3\nA,2021,2,,2015-01-05/2015-01-14,P2W,3\n";
    let expected = "STRUCTURE[;],STRUCTURE_ID,ACTION,FREQ,TIME_PERIOD,OBS_VALUE,TAGS[],BASE,LAG,MULT\n\
                    dataflow,X:FLOW(1.0),I,A,2020,1,ab;cde,2015,P3M,3\n\
                    dataflow,X:FLOW(1.0),I,A,2021,2,,2015-01-05/P10D,P14D,3\n";
    assert_eq!(
        publish(&structure, data, "FLOW", AS_FLOW).unwrap(),
        expected
    );
    assert_eq!(
        publish(&structure, expected, "FLOW", AS_FLOW).unwrap(),
        expected
    );
    let piped = expected.replace(';', "|");
    assert_eq!(publish(&structure, &piped, "FLOW", AS_FLOW).unwrap(), piped);
    let misfits = [
        ("TAGS := \"ab;cdef\"", "is longer than 3 characters"),
        ("MULT := 10", "is above the maximum of 9"),
        (
            "MULT := ceil(OBS_VALUE)",
            "MULT has two values for the same FREQ",
        ),
    ];
    for (calculation, cause) in misfits {
        publish(
            &structure,
            data,
            &format!("FLOW[calc {calculation}]"),
            AS_FLOW,
        )
        .unwrap_err()
        .fails(5, &[cause]);
    }
}

#[cfg(unix)]
#[test]
fn no_input_is_overwritten() {
    const SIDECAR: &str = r#"{"name": "RAW", "components": [{"name": "K", "role": "Identifier", "data_type": "String"}]}"#;
    let samples = [
        (
            "in/R.csv",
            "K\na\n",
            "r.vtl --data RAW=in/R.csv --id RAW=K --out in",
        ),
        (
            "in/R.csv",
            "K\na\n",
            "r.vtl --data RAW=link/R.csv --id RAW=K --out in",
        ),
        (
            "in/R.csv",
            "K\na\n",
            "r.vtl --data RAW=in/*.csv --id RAW=K --out link",
        ),
        ("in/R.json", SIDECAR, "r.vtl --data RAW=in/R.txt --out in"),
        (
            "in/R.json",
            SIDECAR,
            "r.vtl --data RAW=raw.csv --structure in/R.json --out link",
        ),
        (
            "in/R.csv",
            "R <- RAW;",
            "in/R.csv --data RAW=raw.csv --id RAW=K --out in",
        ),
    ];
    for (path, content, line) in samples {
        let scratch = Scratch::with(&[
            ("r.vtl", "R <- RAW;"),
            ("raw.csv", "K\na\n"),
            ("in/R.txt", "K\na\n"),
            (path, content),
        ]);
        std::os::unix::fs::symlink("in", scratch.path("link")).unwrap();
        scratch
            .run(&words(&format!("run {line} --format csv")))
            .fails(2, &["which this run reads"]);
        assert_eq!(scratch.read(path), content);
    }
}
