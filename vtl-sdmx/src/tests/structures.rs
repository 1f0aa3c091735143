use vtl_model::codes;

use super::samples::*;
use super::*;
use crate::{add_sdmx_names, find_dataflow};

fn codes_of(catalog: &Catalog, domain: &str) -> Vec<String> {
    catalog.domains[domain]
        .values
        .iter()
        .flatten()
        .map(ToString::to_string)
        .collect()
}

#[test]
fn xml_and_json_define_the_same_dataflow() {
    for message in [STRUCTURE_2_1, STRUCTURE_JSON] {
        let catalog = catalog_of(&[message]).unwrap();
        assert_eq!(
            [&catalog.datasets["TRADE"], &catalog.datasets["DSD"]].map(outline),
            [OUTLINE; 2]
        );
        let (key, dataflow) = find_dataflow(&catalog, "TRADE").unwrap();
        assert_eq!(
            (key, dataflow.definition.as_str()),
            ("T:TRADE(1.0)", "T:DSD(2.0)")
        );
        assert_eq!(dataflow.mandatory, ["STATUS"]);
        assert_eq!(
            dataflow.measure_dimension,
            Some(("FLOW".into(), vec!["STATUS".into()]))
        );
        assert_eq!(
            Vec::from_iter(catalog.domains["CL_AREA"].labels.values()),
            ["Germany", "La France"]
        );
        assert!(!catalog.domains.contains_key("CL_FLOW"));
    }
}

#[test]
fn files_refer_to_each_other_and_our_own_override() {
    let own = r#"{"name": "DSD", "components": [{"name": "F", "role": "Identifier", "subset": "CL_FLOW"}]}"#;
    let catalog = catalog_of(&[own, STRUCTURE_2_1, FLOWS_3_0, STRUCTURE_JSON]).unwrap();
    assert_eq!(codes_of(&catalog, "CL_FLOW"), ["IN", "OUT"]);
    assert_eq!(outline(&catalog.datasets["DSD"]), "F!String/CL_FLOW");
    let other = STRUCTURE_JSON.replace("TITLE", "NOTE");
    assert_eq!(
        catalog_of(&[STRUCTURE_2_1, &other]).unwrap_err().code(),
        codes::CONFLICTING_STRUCTURES
    );
}

#[test]
fn another_version_of_a_codelist_is_not_taken_for_it() {
    let catalog = catalog_of(&[STRUCTURE_2_1, &FLOWS_3_0.replace("1.0", "3.0")]).unwrap();
    assert_eq!(
        catalog.datasets["TRADE"].components[1].domain.as_deref(),
        Some("T:CL_FLOW(1.0)")
    );
}

#[test]
fn codelists_extend_others() {
    let lists = r#"<Structure><Structures><Codelists>
        <Codelist agencyID="T" id="BASE"><Code id="A"/><Code id="A1"><Parent>A</Parent></Code><Code id="B"/><Code id="BX"/></Codelist>
        <Codelist agencyID="T" id="MORE"><Code id="Z"/>
          <CodelistExtension prefix="P_"><Codelist>T:BASE(1.0)</Codelist>
            <InclusiveCodeSelection><MemberValue cascadeValues="true">A</MemberValue></InclusiveCodeSelection></CodelistExtension>
          <CodelistExtension><Codelist>T:BASE(1.0)</Codelist>
            <ExclusiveCodeSelection><MemberValue>A%</MemberValue></ExclusiveCodeSelection></CodelistExtension></Codelist>
        <Codelist agencyID="T" id="LOOP"><CodelistExtension><Codelist>T:LOOP(1.0)</Codelist></CodelistExtension></Codelist>
        </Codelists></Structures></Structure>"#;
    let catalog = catalog_of(&[lists]).unwrap();
    assert_eq!(codes_of(&catalog, "MORE"), ["Z", "B", "BX", "P_A", "P_A1"]);
    assert!(
        catalog.codelists["T:LOOP(1.0)"].is_partial && !catalog.codelists["T:MORE(1.0)"].is_partial
    );
}

#[test]
fn scripts_use_any_form_of_a_name() {
    let mut catalog = catalog_of(&[STRUCTURE_2_1]).unwrap();
    let urn = "urn:sdmx:org.sdmx.infomodel.datastructure.Dataflow=T:TRADE(1.0)";
    let names = ["T:TRADE(1.0)", urn, "T:TRADE(2.0)", "T:CL_AREA"];
    let found = names.map(|name| add_sdmx_names(&mut catalog, name));
    let key = Some("T:TRADE(1.0)".to_owned());
    assert_eq!(found, [key.clone(), key, None, None]);
    assert_eq!(outline(&catalog.datasets[urn]), OUTLINE);
    assert_eq!(codes_of(&catalog, "T:CL_AREA"), ["DE", "FR"]);
}

#[test]
fn what_is_no_structure_is_named() {
    let deep = format!("<Structure>{}", "<a>".repeat(128));
    let samples = [
        (GENERIC, "s0 holds SDMX data, not structures"),
        (JSON, "s0 holds SDMX data, not structures"),
        (
            "<html><p/></html>",
            "s0 is XML with the root <html>, not an SDMX structure message",
        ),
        (
            r#"{"errors": [{"code": 404, "title": "None"}]}"#,
            "s0 holds no structures, only the message \"None\" (code 404)",
        ),
        (
            "<Structure>\n<Structures></Structure>",
            "s0, line 2: </Structure> does not close the element that is open",
        ),
        (
            &deep,
            "s0, line 1 at byte 393: the nesting is past the limit of 128 levels",
        ),
        (
            "<!DOCTYPE a [<!ENTITY e SYSTEM \"other.xml\">]>\n<Structure>&e;</Structure>",
            "s0, line 2: `&e;` is an entity, and entities are never followed",
        ),
    ];
    for (content, message) in samples {
        assert_eq!(catalog_of(&[content]).unwrap_err().message(), message);
    }
}
