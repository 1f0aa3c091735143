//! Writing SDMX-ML, SDMX-JSON and transformation schemes, and reading them back.

use crate::machine::{snapshot, sorted_rows, words};
use crate::support::{Ran, Scratch, repository};

const FORMATS: [(&str, &str); 2] = [("sdmx-ml", "xml"), ("sdmx-json", "sdmx.json")];
const INPUT: &str = "--data TRADE=TRADE.csv --structure structure.xml";

fn samples() -> Scratch {
    let scratch = Scratch::with(&[]);
    for name in ["structure.xml", "TRADE.csv", "rules.vtl", "steps.vtl"] {
        let path = repository().join("testdata/publishing").join(name);
        scratch.write(name, std::fs::read(path).unwrap());
    }
    scratch
}

/// Writes an expression as the result `R` in `out`.
fn publish(scratch: &Scratch, expression: &str, format: &str, flags: &str) -> Ran {
    scratch.write("r.vtl", format!("R <- {expression};"));
    let line = format!("run r.vtl {INPUT} --out out --format {format} {flags}");
    scratch.run(&words(&line))
}

#[track_caller]
fn assert_reads_back(scratch: &Scratch, expression: &str, flags: &str) {
    let print = |text, flags: &str| {
        let flags = format!("{flags} --format csv");
        let printed = scratch.run(&[vec!["query", text], words(&flags)].concat());
        printed.succeeds()
    };
    let (found, wanted) = (print("R", flags), print(expression, INPUT));
    assert_eq!(found.lines().next(), wanted.lines().next());
    assert_eq!(sorted_rows(&found), sorted_rows(&wanted), "{expression}");
}

#[test]
fn a_message_reads_back_as_the_same_data() {
    let of_every_type = r#"TRADE[keep OBS_VALUE][calc I := 7, B := OBS_VALUE > 0, X := sqrt(1e-300 * 2),
        D := cast("2020-01-31T10:20:30", date), S := " a;b\ ", P := cast("P1Y", duration),
        T := cast("2020-01-05/2020-01-20", time)]"#;
    for (format, _) in FORMATS {
        for (expression, dataflow) in [
            ("TRADE", "TRADE"),
            ("TRADE[filter false]", "TRADE"),
            ("TRADE[filter isnull(OBS_VALUE)]", "TRADE"),
            ("TRADE[filter AREA = \"FR\"]", "TRADE"),
            (of_every_type, "T:OTHER(1.0)"),
            ("sum(TRADE group by AREA, FLOW)", "T:OTHER(1.0)"),
            ("sum(TRADE group by TIME_PERIOD)", "T:OTHER(1.0)"),
        ] {
            let scratch = samples();
            let flags = format!("--dataflow R={dataflow}");
            publish(&scratch, expression, format, &flags).succeeds();
            assert_reads_back(&scratch, expression, "--data out");
        }
    }
}

#[test]
fn a_message_needs_no_more_than_its_definition_to_be_read() {
    for (format, ending) in FORMATS {
        let scratch = samples();
        publish(&scratch, "TRADE", format, "--dataflow R=TRADE").succeeds();
        scratch.write("sent", scratch.read(&format!("out/R.{ending}")));
        assert_reads_back(&scratch, "TRADE", "--data R=sent --structure structure.xml");
    }
}

#[test]
fn a_series_gets_an_attribute_that_only_a_later_point_has() {
    let scratch = samples();
    let late = r#"TRADE[calc attribute TITLE := if isnull(OBS_VALUE) then null else FLOW]"#;
    publish(&scratch, late, "sdmx-ml", "--dataflow R=TRADE").succeeds();
    let written = scratch.read("out/R.xml");
    assert!(written.contains(r#"<Series AREA="DE" FLOW="IN" TITLE="IN">"#));
    assert_eq!(written.matches("<Series").count(), 3);
}

#[test]
fn several_values_are_written_one_by_one() {
    let expression = r#"TRADE[calc attribute TITLE := "a&b;c", attribute UNIT := "d;e", attribute OBS_STATUS := "A;B"]"#;
    for ((format, ending), list) in FORMATS
        .into_iter()
        .zip(["<Value>a&amp;b</Value><Value>c</Value>", r#"["a&b","c"]"#])
    {
        let scratch = samples();
        let several = r#"<LocalRepresentation maxOccurs="2"/><AttributeRelationship>"#;
        let structure = scratch.read("structure.xml");
        let (before, after) = structure.split_once(r#"id="UNIT""#).unwrap();
        let after = after.replace("<AttributeRelationship>", several);
        scratch.write("structure.xml", format!(r#"{before}id="UNIT"{after}"#));
        publish(&scratch, expression, format, "--dataflow R=TRADE").succeeds();
        assert!(scratch.read(&format!("out/R.{ending}")).contains(list));
        assert_reads_back(&scratch, expression, "--data out");
    }
}

#[test]
fn a_message_has_the_checks_of_sdmx_csv() {
    let confidential = r#"TRADE[keep OBS_VALUE][calc attribute CONF_STATUS := "C"] * 2"#;
    for (format, _) in FORMATS {
        let scratch = samples();
        for (expression, dataflow, code, cause) in [
            (confidential, "T:OTHER(1.0)", 5, "E549"),
            ("TRADE[drop OBS_STATUS]", "TRADE", 5, "mandatory attribute"),
            (
                "TRADE[calc attribute TITLE := OBS_STATUS]",
                "TRADE",
                5,
                "TITLE has two values",
            ),
            (
                "TRADE[calc attribute UNIT := FLOW]",
                "TRADE",
                5,
                "UNIT has two values",
            ),
            (
                "TRADE[sub AREA = \"DE\"][calc identifier AREA := \"XX\"]",
                "TRADE",
                5,
                "not in CL_AREA",
            ),
            (
                "TRADE[rename TITLE to '1st']",
                "T:OTHER(1.0)",
                5,
                "cannot be the id",
            ),
            ("TRADE", "T:OTHER(x)", 2, "version"),
        ] {
            let flags = format!("--dataflow R={dataflow}");
            publish(&scratch, expression, format, &flags).fails(code, &[cause]);
            assert!(!scratch.path("out").exists());
        }
        publish(&scratch, "TRADE", format, "").fails(2, &["no dataflow"]);
    }
}

#[test]
fn only_json_holds_a_control_character() {
    let scratch = samples();
    let text = scratch.read("TRADE.csv").replace("Exports", "a\u{1}b");
    scratch.write("TRADE.csv", text);
    publish(&scratch, "TRADE", "sdmx-ml", "--dataflow R=TRADE")
        .fails(5, &["TITLE has '\\u{1}'", "FLOW = \"OUT\""]);
    assert!(!scratch.path("out").exists());
    publish(&scratch, "TRADE", "sdmx-json", "--dataflow R=TRADE").succeeds();
    assert_reads_back(&scratch, "TRADE", "--data out");
}

#[test]
fn partitions_are_whole_messages_and_can_be_added_later() {
    for (format, ending) in FORMATS {
        let scratch = samples();
        let flags = "--dataflow R=TRADE --partition-by AREA";
        for condition in ["false", "AREA = \"DE\"", "true", "AREA = \"FR\""] {
            let expression = format!("TRADE[filter {condition}]");
            publish(&scratch, &expression, format, flags).succeeds();
        }
        // Two folders, each with one file.
        assert_eq!(snapshot(&scratch.path("out/R")).len(), 4);
        assert!(
            scratch
                .path(&format!("out/R/AREA=DE/part-0.{ending}"))
                .exists()
        );
        assert_reads_back(&scratch, "TRADE", "--data out");
        publish(&scratch, "TRADE", "parquet", "--partition-by AREA").fails(2, &["same format"]);
    }
}

#[test]
fn another_format_replaces_our_message_but_nobody_elses_xml() {
    let scratch = samples();
    publish(&scratch, "TRADE", "sdmx-ml", "--dataflow R=TRADE").succeeds();
    publish(&scratch, "TRADE", "csv", "").succeeds();
    assert!(!scratch.path("out/R.xml").exists());
    scratch.write("out/R.xml", scratch.read("structure.xml"));
    publish(&scratch, "TRADE", "parquet", "").succeeds();
    assert!(scratch.path("out/R.xml").exists());
    assert_reads_back(&scratch, "TRADE", "--data out");
}

#[test]
fn a_structure_file_cannot_take_the_place_of_a_message() {
    let scratch = samples();
    let flags = "--dataflow R=TRADE --dataflow R.sdmx=TRADE";
    publish(&scratch, "TRADE; 'R.sdmx' <- TRADE", "sdmx-json", flags).fails(2, &["E222"]);
    assert!(!scratch.path("out").exists());
}

#[test]
fn a_scheme_gives_the_results_of_its_scripts() {
    let scratch = samples();
    scratch.write(
        "viral.vtl",
        "define viral propagation worst (variable OBS_STATUS) is when \"M\" then \"M\"; else \"A\"
         end viral propagation;\r\nVIRAL <- sum(TRADE group by AREA)[calc TEXT := \"a\r\nb\"];",
    );
    let scripts = "rules.vtl steps.vtl viral.vtl";
    let scheme = scratch.run(&words(&format!("scheme {scripts} --id T:STEPS(1.0)")));
    scratch.write("scheme.xml", scheme.succeeds());
    assert!(scratch.read("scheme.xml").contains(r#"vtlVersion="2.2""#));
    let [direct, through_scheme] = [(scripts, "a"), ("scheme.xml", "b")].map(|(scripts, out)| {
        let flags = "--viral TRADE=OBS_STATUS --all --sorted --format csv";
        let line = format!("run {scripts} {INPUT} {flags} --out {out}");
        scratch.run(&words(&line)).succeeds();
        let files = snapshot(&scratch.path(out)).into_iter();
        Vec::from_iter(files.map(|(path, bytes)| (path.file_name().unwrap().to_owned(), bytes)))
    });
    assert_eq!(direct.len(), 11);
    assert_eq!(direct, through_scheme);
}

#[test]
fn a_scheme_takes_its_id_from_the_project() {
    let project =
        "scripts = ['a.vtl']\nid = ['A=K']\n[scheme]\nid = 'T:OWN(1.0)'\nvtl-version = '2.2'";
    let scratch = Scratch::with(&[("vtl.toml", project), ("a.vtl", "R <- A;")]);
    let scheme = scratch.run(&["scheme"]).succeeds();
    assert!(scheme.contains(r#"agencyID="T" id="OWN" version="1.0" vtlVersion="2.2""#));
}

#[test]
fn no_scheme_comes_of_a_bad_script_or_id() {
    let scratch = samples();
    scratch.write("broken.vtl", "R <- (1;");
    scratch.write("control.vtl", "R <- \"\u{1}\";");
    for (line, code, cause) in [
        ("steps.vtl", 2, "needs an id"),
        ("steps.vtl --id STEPS", 2, "AGENCY:ID(VERSION)"),
        ("steps.vtl --id 1T:STEPS(1.0)", 2, "AGENCY:ID(VERSION)"),
        ("steps.vtl --id T:STEPS(1.0+.0)", 2, "AGENCY:ID(VERSION)"),
        ("steps.vtl --id T:STEPS(01.0)", 2, "AGENCY:ID(VERSION)"),
        (
            "steps.vtl --id T:S(1.0) --vtl-version new",
            2,
            "such as 2.2",
        ),
        ("rules.vtl --id T:STEPS(1.0)", 2, "no assignment"),
        ("steps.vtl broken.vtl --id T:S(1.0)", 3, "broken.vtl:1"),
        ("structure.xml --id T:STEPS(1.0)", 3, "not VTL text"),
        ("control.vtl --id T:STEPS(1.0)", 5, "XML cannot hold"),
    ] {
        let ran = scratch.run(&words(&format!("scheme {line}")));
        ran.fails(code, &[cause]);
        assert_eq!(ran.stdout, "");
    }
}
