//! Times, sentinels, labels, and the cells of SDMX-JSON.

use vtl_model::codes;

use super::samples::*;
use super::*;

fn with_attribute(id: &str, text_type: &str) -> Reader {
    let format =
        format!("<LocalRepresentation><TextFormat textType='{text_type}'/></LocalRepresentation>");
    Reader::with(&[&definition(
        "",
        &format!("<Attribute id='{id}'>{format}</Attribute>"),
        "",
    )])
}

#[tokio::test]
async fn a_zone_moves_no_period() {
    let periods = [
        ("2011Z", "2011"),
        ("2011-05:00", "2011"),
        ("2011-05-05:00", "2011M5"),
        ("2011-W02+14:00", "2011W2"),
        ("2011-02-01T00:00:00+09:00", "2011D32"),
        ("2011-04-01+02:00/P3M", "2011Q2"),
    ];
    for (written, period) in periods {
        let rows = with_attribute("A", "String")
            .rows(csv("OBS_VALUE", &[&format!("I,AT,F,{written},1")]))
            .await;
        assert_eq!(rows.unwrap(), [format!("AT|F|{period}|1|")]);
    }
    let values = [
        (
            "TimeRange",
            "2011-02-01T00:00:00+09:00/P1M",
            "2011-02-01/2011-02-28",
        ),
        ("ReportingTrimester", "2011-T2", "2011-05-01/2011-08-31"),
        ("GregorianTimePeriod", "2011-02", "2011M2"),
        ("GregorianTimePeriod", "2011-02-01Z", "2011-02-01"),
        ("BasicTimePeriod", "2011", "2011"),
        (
            "BasicTimePeriod",
            "2011-02-01T10:00:00",
            "2011-02-01T10:00:00",
        ),
        ("GregorianDay", "2011-02-01-08:00", "2011-02-01"),
        ("DateTime", "2011-02-01T00:00:00+09:00", "2011-02-01"),
        (
            "DateTime",
            "2011-02-01T01:00:00+09:00",
            "2011-01-31T16:00:00",
        ),
    ];
    let content = |written| csv("OBS_VALUE,A", &[&format!("I,AT,F,2011,1,{written}")]);
    for (text_type, written, value) in values {
        let rows = with_attribute("A", text_type)
            .rows(content(written))
            .await
            .unwrap();
        assert_eq!(rows, [format!("AT|F|2011|1|{value}")]);
    }
    with_attribute("A", "TimeRange")
        .error(content("2011-02-01T12:00:00/P1M"), codes::UNFIT_TIME)
        .await;
}

#[tokio::test]
async fn a_shifted_reporting_year_is_not_the_calendars() {
    let header = "OBS_VALUE,REPORTING_YEAR_START_DAY";
    let reader = with_attribute("REPORTING_YEAR_START_DAY", "MonthDay");
    let sound = csv(
        header,
        &["I,AT,F,2011-Q1,1,--01-01", "I,NZ,F,2011-04,2,--04-01"],
    );
    assert_eq!(
        reader.rows(sound).await.unwrap(),
        ["AT|F|2011Q1|1|--01-01", "NZ|F|2011M4|2|--04-01"]
    );
    for reader in [reader, with_attribute("A", "String")] {
        reader
            .error(
                csv(header, &["I,NZ,F,2011-Q1,2,", "I,NZ,,,,--04-01"]),
                codes::UNFIT_TIME,
            )
            .await;
    }
}

#[tokio::test]
async fn a_sentinel_is_no_figure() {
    let format = "<LocalRepresentation><TextFormat><SentinelValue value='-9'><Name>Refused</Name></SentinelValue></TextFormat>\
                  </LocalRepresentation>";
    let reader = Reader::with(&[&definition("", "", format)]);
    let content = csv(
        "OBS_VALUE",
        &["I,AT,F,2001,-9", "I,AT,F,2002,-9.0", "I,AT,F,2003,9"],
    );
    assert_eq!(
        reader.rows(&content).await.unwrap(),
        ["AT|F|2001|", "AT|F|2002|", "AT|F|2003|9"]
    );
    let warning =
        "OBS_VALUE of data has the sentinel -9 for \"Refused\", which is read as null; points: 2";
    assert_eq!(reader.warnings(&content).await, [warning]);
    let plain = "AREA,SEX,TIME_PERIOD,OBS_VALUE\nAT,F,2001,-9\nAT,F,2002,0.5\n";
    assert_eq!(
        reader.rows(plain).await.unwrap(),
        ["AT|F|2001|", "AT|F|2002|0.5"]
    );
}

#[tokio::test]
async fn free_text_keeps_its_colon() {
    let samples = [
        ("COMMENT", "NB: low", "NB: low"),
        ("X", "Beware: low", "Beware: low"),
        ("OBS_FLAG", "p: provisional", "p"),
    ];
    for (name, cell, value) in samples {
        let content = format!("DATAFLOW,K: Key,OBS_VALUE,{name}: Name\nT:X(1.0),k: Kay,1,{cell}\n");
        assert_eq!(
            Reader::with_identifiers(&["K"])
                .rows(content)
                .await
                .unwrap(),
            [format!("k|1|{value}")]
        );
    }
}

/// The series are years, and the observations are areas, against the order of `keyPosition`.
fn json(components: &str, data_set: &str) -> String {
    let dimensions = r#""series": [{"id": "TIME_PERIOD", "keyPosition": 1, "values": [{"id": "2001"}, {"id": "2002"}]}],
        "observation": [{"id": "AREA", "keyPosition": 0, "values": [{"id": "AT"}, {"id": "BE"}]}]"#;
    format!(
        r#"{{"data": {{"structures": [{{"dimensions": {{{dimensions}}}, {components}}}], "dataSets": [{{{data_set}}}]}}}}"#
    )
}

#[tokio::test]
async fn json_cells_are_read_by_the_guide() {
    let one = |cells| format!(r#""series": {{"0": {{"observations": {{"0": {cells}}}}}}}"#);
    let note = r#""attributes": {"observation": [{"id": "NOTE"}]}"#;
    let sentinel = r#""measures": {"observation": [{"id": "OBS_VALUE", "format": {"sentinelValues": [{"value": -9}]}}]}"#;
    let samples = [
        (
            json(&format!(r#""measures": {{}}, {note}"#), &one(r#"["a"]"#)),
            "AT|2001|a",
        ),
        (
            json(note, &one(r#"[1, {"id": "Teh", "EN-us": "Tea"}]"#)),
            "AT|2001|1|Tea",
        ),
        (
            json(note, &one(r#"[1, {"de": "Tee", "id": "Teh"}]"#)),
            "AT|2001|1|Tee",
        ),
        (json(sentinel, &one("[-9]")), "AT|2001|"),
    ];
    for (content, row) in samples {
        assert_eq!(
            Reader::with(&[]).rows(&content).await.unwrap(),
            [row],
            "{content}"
        );
    }
}

#[tokio::test]
async fn a_json_group_follows_its_attributes_relationship() {
    let unit = r#""attributes": {"dimensionGroup": [{"id": "UNIT", "default": "t", "relationship": {"dimensions": ["AREA"]}}]}"#;
    for key in [":1", "1:"] {
        let data_set = format!(
            r#""dimensionGroupAttributes": {{"{key}": ["kg"]}}, "series": {{"0": {{"observations": {{"0": [1], "1": [2]}}}}}}"#
        );
        assert_eq!(
            Reader::with(&[]).rows(json(unit, &data_set)).await.unwrap(),
            ["AT|2001|1|t", "BE|2001|2|kg"]
        );
    }
}
