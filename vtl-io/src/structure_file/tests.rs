use vtl_model::time::PeriodStyle;
use vtl_model::{
    Catalog, Code, Component, NumberStorage, Role, ScalarType, Structure, Value, codes,
};

use super::*;

fn load(files: &[&str]) -> Result<Catalog, Diagnostic> {
    let mut all = StructureFiles::default();
    for (index, json) in files.iter().enumerate() {
        all.add(format!("f{index}.json"), json.as_bytes())?;
    }
    all.finish()
}

fn refused(files: &[&str], code: Code, words: &str) {
    let error = load(files).unwrap_err();
    assert!(
        error.code() == code && error.to_string().contains(words),
        "{error}"
    );
}

fn one_component(fields: &str) -> String {
    format!(r#"{{"name": "A", "components": [{{"name": "X", {fields}}}]}}"#)
}

#[test]
fn every_shape_gives_the_same_structure() {
    let listed = r#"{"datasets": [{"name": "A", "structure": "S"}], "structures": [{"name": "S", "components": [
        {"name": "T", "role": "Identifier", "data_type": "TimePeriod"},
        {"name": "a b", "role": "ViralAttribute", "data_type": "String", "note": [1]}]}]}"#;
    let standard = r#"{"data": [{"name": "A", "structure": "S", "source": "a.csv"}],
        "structures": [{"name": "S", "components": [
            {"name": "T", "role": "Identifier"}, {"name": "'a b'", "role": "Viral Attribute", "subset": "string"}]}],
        "variables": [{"name": "T", "domain": "time_period"}]}"#;
    let inline = r#"{"datasets": [{"name": "A", "DataStructure": [
        {"name": "T", "role": "IDENTIFIER", "type": "Time_Period", "nullable": true},
        {"name": "a b", "role": "Viral Attribute", "type": "string", "nullable": true}]}]}"#;
    let expected = Structure::new([
        Component::new("T", Role::Identifier, ScalarType::TimePeriod),
        Component::new("a b", Role::ViralAttribute, ScalarType::String),
    ]);
    for json in [
        listed,
        standard,
        inline,
        &format!("\u{feff}{}", dataset_json("A", &expected)),
    ] {
        assert_eq!(
            Vec::from_iter(load(&[json]).unwrap().datasets),
            [("A".into(), expected.clone())]
        );
    }
    let utf16: Vec<u8> = format!("\u{feff}{inline}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    assert_eq!(
        parse_structure_file("f", &utf16).unwrap().datasets["A"],
        expected
    );
}

#[test]
fn files_refer_to_each_other() {
    let catalog = load(&[
        r#"{"data": [{"name": "A", "structure": "S"}, {"name": "limit", "valuedomain": "small"}]}"#,
        r#"{"structures": [{"name": "S", "components": [{"name": "N", "role": "Measure", "subset": "small"}]}]}"#,
        r#"{"domains": [{"name": "small", "parent": "whole", "restriction": [1, 2, null, 2]},
            {"name": "whole", "parent": "integer", "described": "x > 0"}],
            "routines": [{"name": "r", "language": "SQL", "body": "SELECT 1"}]}"#,
    ])
    .unwrap();
    let component = &catalog.datasets["A"].components[0];
    assert_eq!(
        (component.data_type, component.domain.as_deref()),
        (ScalarType::Integer, Some("small"))
    );
    assert_eq!(catalog.datasets.len(), 1);
    assert_eq!(
        catalog.domains["small"].values,
        Some(vec![Value::Integer(1), Value::Integer(2)])
    );
    assert_eq!(catalog.domains["whole"].values, None);
    assert_eq!(
        (
            catalog.scalars["limit"].data_type,
            &catalog.scalars["limit"].value
        ),
        (ScalarType::Integer, &None)
    );
    assert_eq!(catalog.routines["r"].body, "SELECT 1");
}

#[test]
fn two_files_may_each_have_a_structure_of_one_name() {
    let file = |name: &str| {
        format!(
            r#"{{"datasets": [{{"name": "{name}", "structure": "S"}}], "structures": [{{"name": "S",
            "components": [{{"name": "{name}", "role": "Measure", "data_type": "Number"}}]}}]}}"#
        )
    };
    assert_eq!(
        load(&[&file("A"), &file("B")]).unwrap().datasets["B"].components[0].name,
        "B"
    );
    let third = r#"{"datasets": [{"name": "C", "structure": "S"}]}"#;
    refused(
        &[&file("A"), &file("B"), third],
        codes::CONFLICTING_STRUCTURES,
        "structure S",
    );
}

#[test]
fn scalars_keep_every_digit_and_survive_storing() {
    let samples = [
        (
            ScalarType::Number,
            "12345678901234567890.123456789012345678",
        ),
        (ScalarType::Number, "1e300"),
        (ScalarType::Integer, "-9223372036854775808"),
        (ScalarType::String, "a \"b\"\n"),
        (ScalarType::Boolean, "false"),
        (ScalarType::Date, "2020-01-31T10:00:00.000001"),
        (ScalarType::TimePeriod, "2020M2"),
        (ScalarType::Time, "2020-01-01/2020-03-31"),
        (ScalarType::Duration, "P1Y2D"),
    ];
    for (data_type, text) in samples {
        for value in [Value::parse(text, data_type).unwrap(), Value::Null] {
            let catalog = load(&[&stored::describe_scalar(
                "x",
                data_type,
                &value,
                PeriodStyle::Sdmx,
            )])
            .unwrap();
            assert_eq!(
                catalog.scalars["x"],
                vtl_model::DeclaredScalar {
                    data_type,
                    value: Some(value)
                }
            );
        }
    }
    let untyped =
        load(&[r#"{"scalars": [{"name": "x", "value": 0.10000000000000000001}]}"#]).unwrap();
    assert_eq!(
        untyped.scalars["x"].value.as_ref().unwrap().to_string(),
        "0.10000000000000000001"
    );
}

#[test]
fn parquet_metadata_keeps_domains_nullability_and_odd_names() {
    let mut component = Component::new("'x'", Role::Measure, ScalarType::Number);
    component.nullable = false;
    component.domain = Some("prices".into());
    component.storage = Some(NumberStorage::Decimal {
        precision: 9,
        scale: 2,
    });
    let structure = Structure::new([component]);
    let metadata = vec![stored::parquet_metadata("A", &structure)];
    assert_eq!(
        structure_from_parquet("f", Some(&metadata)).unwrap(),
        Some(structure)
    );
    assert_eq!(structure_from_parquet("f", None).unwrap(), None);
}

#[test]
fn reads_type_names() {
    let decimal = |precision, scale| {
        Ok((
            ScalarType::Number,
            Some(NumberStorage::Decimal { precision, scale }),
        ))
    };
    assert_eq!(parse_type("DECIMAL (18, 2)"), decimal(18, 2));
    assert_eq!(parse_type("decimal(38)"), decimal(38, 0));
    assert_eq!(
        parse_type("Double"),
        Ok((ScalarType::Number, Some(NumberStorage::Double)))
    );
    for name in [
        "decimal",
        "decimal(0,0)",
        "decimal(39,2)",
        "decimal(2,3)",
        "decimal(5,-1)",
        "float",
        "",
    ] {
        assert!(parse_type(name).is_err(), "{name}");
    }
}

#[test]
fn names_what_is_malformed() {
    let samples = [
        ("[]".into(), "not a JSON object"),
        (r#"{"other": 1}"#.into(), "defines no data set"),
        ("{\n\"datasets\": [,]}".into(), "line 2"),
        (
            r#"{"datasets": [{"name": "A", "structure": "S"}]}"#.into(),
            "structure S, which is not defined",
        ),
        (
            one_component(r#""data_type": "String""#),
            "missing field `role`",
        ),
        (
            one_component(r#""role": "Key", "data_type": "String""#),
            "\"Key\" is not a role",
        ),
        (
            one_component(r#""role": "Measure", "data_type": "Strng""#),
            "did you mean String",
        ),
        (
            one_component(r#""role": "Measure", "role": "Attribute""#),
            "duplicate field `role`",
        ),
        (one_component(r#""role": "Measure""#), "no `data_type`"),
        (
            one_component(r#""role": "Measure", "subset": "d""#),
            "domain d is not defined",
        ),
        (
            one_component(r#""role": "Measure", "type": "Date", "subset": "number""#),
            "its type is Date",
        ),
        (
            one_component(r#""role": "Measure", "type": "Date"}, {"name": "X", "role": "Measure""#),
            "two components",
        ),
        (
            r#"{"name": "x", "data_type": "Integer", "value": 1.5}"#.into(),
            "1.5 is not a value of type Integer",
        ),
        (
            r#"{"domains": [{"name": "a", "parent": "b"}, {"name": "b", "parent": "a"}]}"#.into(),
            "from itself",
        ),
        (
            r#"{"domains": [{"name": "a", "parent": "b"}]}"#.into(),
            "b, which is not defined",
        ),
    ];
    for (json, words) in samples {
        let json: String = json;
        refused(&[&json], codes::BAD_STRUCTURE_FILE, words);
    }
}

#[test]
fn a_name_has_one_meaning() {
    let number = one_component(r#""role": "Measure", "data_type": "Number""#);
    let text = one_component(r#""role": "Measure", "data_type": "String""#);
    assert_eq!(load(&[&number, &number]).unwrap().datasets.len(), 1);
    refused(
        &[&number, &text],
        codes::CONFLICTING_STRUCTURES,
        "in f0.json and f1.json",
    );
    refused(
        &[&number, r#"{"name": "A", "value": 1}"#],
        codes::CONFLICTING_STRUCTURES,
        "a scalar in f1.json",
    );
}

#[test]
fn refuses_a_later_format_whatever_its_shape() {
    refused(
        &[r#"{"datasets": 7, "vtl_format": 2}"#],
        codes::LATER_FORMAT,
        "format version 2",
    );
}

#[test]
fn limits_hold_to_the_unit() {
    let nested = |depth: usize| {
        format!(
            r#"{{"data": [], "x": {}"[\"["{}}}"#,
            "[".repeat(depth),
            "]".repeat(depth)
        )
    };
    assert!(load(&[&nested(127)]).is_ok());
    refused(&[&nested(128)], codes::STRUCTURE_LIMIT, "128");
    let wide = |count| {
        let components =
            (0..count).map(|n| Component::new(format!("M{n}"), Role::Measure, ScalarType::Number));
        dataset_json("A", &Structure::new(components))
    };
    assert_eq!(
        load(&[&wide(10_000)]).unwrap().datasets["A"]
            .components
            .len(),
        10_000
    );
    refused(
        &[&wide(10_001)],
        codes::STRUCTURE_LIMIT,
        "the limit is 10000",
    );
    refused(
        &[&format!(r#"{{"x": "{}"}}"#, "a".repeat((64 << 20) + 1))],
        codes::STRUCTURE_LIMIT,
        "64 MiB",
    );
}
