//! The mappings of transformation schemes, from data to published dataflow.

use serde_json::{Value, json};

use crate::support::{Ran, Scratch};

/// Runs a scheme of expressions and their results, in which `:=` marks one that is not persistent.
///
/// The dataflows `STOCK` and `NET` have the dimensions `BANK` and `MEASURE`. `CONF_STATUS` belongs to the bank.
fn run(mappings: Value, transformations: &[(&str, &str, &str)], rows: &str) -> (Ran, Scratch) {
    let dataflow =
        |id| json!({"agencyID": "T", "id": id, "structure": "urn:x.DataStructure=T:DSD(1.0)"});
    let transformation = |(result, arrow, expression): &(&str, &str, &str)| json!({"id": "T", "result": result, "expression": expression, "isPersistent": *arrow == "<-"});
    let message = json!({"data": {
        "dataflows": [dataflow("STOCK"), dataflow("NET")],
        "codelists": [{"agencyID": "T", "id": "CL", "codes": [{"id": "LOANS"}, {"id": "BONDS"}]}],
        "dataStructures": [{"agencyID": "T", "id": "DSD", "dataStructureComponents": {
            "dimensionList": {"dimensions": [
                {"id": "BANK"},
                {"id": "MEASURE", "localRepresentation": {"enumeration": "urn:x.Codelist=T:CL(1.0)"}},
            ]},
            "measureList": {"measures": [{"id": "OBS_VALUE"}]},
            "attributeList": {"attributes": [{"id": "CONF_STATUS", "attributeRelationship": {"dimensions": ["BANK"]}}]},
        }}],
        "vtlMappingSchemes": [{"agencyID": "T", "id": "MS", "vtlMappings": mappings}],
        "transformationSchemes": [
            {"agencyID": "T", "id": "TS", "transformations": Vec::from_iter(transformations.iter().map(transformation))},
        ],
    }});
    let data = format!("BANK,MEASURE,OBS_VALUE,CONF_STATUS\n{rows}");
    let scratch = Scratch::with(&[("scheme.json", &message.to_string()), ("stock.csv", &data)]);
    let ran = scratch.run(&[
        "run",
        "scheme.json",
        "--data",
        "STOCK=stock.csv",
        "--out",
        "out",
        "--format",
        "sdmx-csv",
    ]);
    (ran, scratch)
}

/// The sorted rows of `NET`, without the columns that SDMX-CSV puts first.
fn published((ran, scratch): (Ran, Scratch)) -> Vec<String> {
    ran.succeeds();
    let text = scratch.read("out/NET.csv");
    let mut rows: Vec<_> = text
        .lines()
        .skip(1)
        .map(|line| line.splitn(4, ',').last().unwrap().to_owned())
        .collect();
    rows.sort();
    rows
}

fn mapping(id: &str, direction: &str, how: Value) -> Value {
    json!({"id": id, "alias": id, "dataflow": format!("urn:x.Dataflow=T:{id}(1.0)"), direction: how})
}

fn pivot_and_back() -> Value {
    json!([
        mapping("STOCK", "toVtlMapping", json!({"method": "Pivot"})),
        mapping("NET", "fromVtlMapping", json!({"method": "Unpivot"})),
    ])
}

#[test]
fn unpivot_gives_each_measure_an_observation_with_the_attributes() {
    let outcome = run(
        pivot_and_back(),
        &[("NET", "<-", "STOCK")],
        "A,LOANS,1,C\nA,BONDS,2,C\nB,LOANS,3,F\n",
    );
    assert_eq!(
        published(outcome),
        ["A,BONDS,2,C", "A,LOANS,1,C", "B,BONDS,,F", "B,LOANS,3,F"]
    );
}

#[test]
fn pivot_stops_at_data_that_it_would_lose() {
    let samples = [
        (
            "A,LOANS,1,C\nA,BONDS,2,F\n",
            "CONF_STATUS must not vary with MEASURE",
        ),
        (
            "A,LOANS,1,F\nA,SHARES,2,F\n",
            "a code of MEASURE is not in its codelist",
        ),
    ];
    for (rows, cause) in samples {
        let (ran, _) = run(pivot_and_back(), &[("NET", "<-", "STOCK")], rows);
        ran.fails(6, &[&format!("the operand is \"Pivot: {cause}")]);
    }
}

#[test]
fn only_persistent_parts_are_published() {
    let mappings = json!([
        mapping(
            "STOCK",
            "toVtlMapping",
            json!({"method": "Pivot", "toVtlSubSpace": {"keys": ["MEASURE"]}})
        ),
        mapping(
            "NET",
            "fromVtlMapping",
            json!({"fromVtlSuperSpace": {"keys": ["MEASURE"]}})
        ),
    ]);
    // A part is taken before the method is applied, so it has no measure dimension left to pivot.
    let transformations = [
        ("NET/BONDS", ":=", "'STOCK/BONDS'"),
        (
            "NET/LOANS",
            "<-",
            "'NET/BONDS'[calc OBS_VALUE := OBS_VALUE + 5]",
        ),
    ];
    assert_eq!(
        published(run(mappings, &transformations, "A,BONDS,2,F\n")),
        ["A,LOANS,7,F"]
    );
}
