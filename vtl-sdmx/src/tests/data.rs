use std::fmt::Write as _;
use std::io::Write;

use vtl_io::StructureOrigin;
use vtl_model::codes;

use super::samples::*;
use super::*;

fn reader() -> Reader {
    Reader::with(&[STRUCTURE_2_1, FLOWS_3_0])
}

/// SDMX-CSV with these rows of an action, an area, a period, a value, a status and a title.
fn actions(rows: &[&str]) -> String {
    let rows: String = rows
        .iter()
        .map(|row| format!("dataflow,T:TRADE(1.0),{row},IN\n"))
        .collect();
    format!("STRUCTURE,STRUCTURE_ID,ACTION,AREA,TIME_PERIOD,OBS_VALUE,STATUS,TITLE,FLOW\n{rows}")
}

#[tokio::test]
async fn every_format_gives_the_same_rows_without_a_warning() {
    for content in all_data() {
        assert_eq!(reader().rows(&content).await.unwrap(), ROWS, "{content}");
        assert_eq!(reader().warnings(&content).await, [""; 0], "{content}");
        let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        packed.write_all(content.as_bytes()).unwrap();
        assert_eq!(
            reader().rows(packed.finish().unwrap()).await.unwrap(),
            ROWS,
            "{content}"
        );
    }
}

#[tokio::test]
async fn other_encodings_are_read() {
    let latin = format!(
        "<?xml version='1.0' encoding='ISO-8859-1'?>{}",
        specific(FLAT)
    );
    let wide: Vec<u8> = format!("\u{feff}{GENERIC}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let narrow = |text| encoding_rs::WINDOWS_1252.encode(text).0.into_owned();
    for content in [narrow(&latin), narrow(CSV_1), wide] {
        assert_eq!(reader().rows(content).await.unwrap(), ROWS);
    }
}

#[tokio::test]
async fn data_finds_the_only_structure_that_fits() {
    let stray = specific(SERIES).replace("T:TRADE", "T:OTHER");
    assert_eq!(reader().rows(&stray).await.unwrap(), ROWS);
    let notice =
        "data refers to T:OTHER(1.0), which was not given; it is read as T:DSD(2.0), which fits";
    assert_eq!(reader().warnings(&stray).await, [notice]);
    let twin = STRUCTURE_JSON
        .replace("DSD", "TWIN")
        .replace("TRADE", "FLOWS")
        .replace("Integer", "String");
    let mut torn = Reader::with(&[STRUCTURE_2_1, &twin]);
    assert_eq!(
        torn.error(&stray, codes::AMBIGUOUS_STRUCTURE).await,
        "data fits several structures: T:DSD(2.0), T:TWIN(2.0)"
    );
    torn.name = "T:TRADE(1.0)";
    assert_eq!(torn.rows(&stray).await.unwrap(), ROWS);
    reader()
        .error(stray.replace("FLOW=", "KIND="), codes::NO_STRUCTURE)
        .await;
}

#[tokio::test]
async fn without_a_structure_the_file_tells_or_the_user_must() {
    let source = Reader::with(&[]).open(GENERIC).await.unwrap();
    let told = "AREA!String FLOW!String TIME_PERIOD!TimePeriod OBS_VALUE:Number MULT@String TITLE@String STATUS@String";
    assert_eq!(
        (outline(source.structure()).as_str(), source.origin()),
        (told, StructureOrigin::Stored)
    );
    let reader = Reader::with(&[]);
    let path = reader.folder.path().join("DS.json");
    std::fs::write(&path, JSON).unwrap();
    let source = reader.open_path(path.to_str().unwrap()).await.unwrap();
    assert!(
        outline(source.structure())
            .starts_with("AREA!String FLOW!String TIME_PERIOD!TimePeriod OBS_VALUE:Number")
    );
    for content in [&specific(SERIES), CSV_1] {
        Reader::with(&[]).error(content, codes::NO_STRUCTURE).await;
    }
    let rows = Reader::with_identifiers(&["AREA", "FLOW", "TIME_PERIOD"])
        .rows(CSV_LABELS)
        .await
        .unwrap();
    assert_eq!(rows, ROWS);
}

#[tokio::test]
async fn a_table_with_a_component_called_dataflow_is_plain() {
    let rows = Reader::with_identifiers(&["DATAFLOW"])
        .rows("DATAFLOW,N\nA,1\nB,2\n")
        .await
        .unwrap();
    assert_eq!(rows, ["A|1", "B|2"]);
    assert_eq!(
        Reader::with_identifiers(&["<K>"])
            .rows("<K>,<N>\nA,1\n")
            .await
            .unwrap(),
        ["A|1"]
    );
}

#[tokio::test]
async fn actions_apply_in_order() {
    let changes = actions(&[
        "M,DE,2020,1,A,t",
        "M,DE,2021,2,A,t",
        "M,DE,2022,3,A,t",
        "M,FR,2020,4,A,u",
        "M,FR,2021,5,A,u",
        "M,DE,2020,10,,",
        "R,DE,2021,20,,",
        "D,,2022,,-,",
        "D,FR,,,,",
        "M,FR,2021,50,,",
    ]);
    let rows = [
        "DE|IN|2020|10|A|t|",
        "DE|IN|2021|20||t|",
        "DE|IN|2022|3||t|",
        "FR|IN|2021|50||u|",
    ];
    assert_eq!(reader().rows(&changes).await.unwrap(), rows);
    assert!(
        reader().warnings(&changes).await[0]
            .ends_with("for a key: 2, rows that delete: 2, observations deleted: 2")
    );
    assert_eq!(
        reader().rows(actions(&["D,DE,,,,"])).await.unwrap(),
        [""; 0]
    );

    let history = specific(
        r#"<DataSet><Series AREA="DE" FLOW="IN" TITLE="t"><Obs TIME_PERIOD="2020" OBS_VALUE="1"/><Obs TIME_PERIOD="2021" OBS_VALUE="2"/></Series>
           <Series AREA="FR" FLOW="IN"><Obs TIME_PERIOD="2020" OBS_VALUE="3"/></Series></DataSet>
           <DataSet action="Delete"><Series AREA="FR" FLOW="IN"/></DataSet>
           <DataSet action="Append"><Obs AREA="DE" FLOW="IN" TIME_PERIOD="2021" OBS_VALUE="7"/><Series AREA="DE" FLOW="IN" TITLE="u"/></DataSet>"#,
    );
    assert_eq!(
        reader().rows(history).await.unwrap(),
        ["DE|IN|2020|1||u|", "DE|IN|2021|7||u|"]
    );
}

#[tokio::test]
async fn keys_and_cells_are_checked_with_their_lines() {
    let repeated = reader()
        .error(
            actions(&["I,DE,2020,1,,", "M,FR,2020,1,,", "I,DE,2020,2,,"]),
            codes::BAD_KEY,
        )
        .await;
    assert!(
        repeated.contains("line 2") && repeated.contains("line 4"),
        "{repeated}"
    );
    let repeated = reader()
        .error(specific(&FLAT.replace("Q2", "Q1")), codes::BAD_KEY)
        .await;
    assert!(
        repeated.contains("line 4") && repeated.contains("line 5"),
        "{repeated}"
    );
    let open = reader()
        .error(actions(&["I,~,2020,1,,"]), codes::BAD_KEY)
        .await;
    assert_eq!(
        open,
        "data, line 2, column AREA: an identifier cannot be null"
    );
    let bad = reader()
        .error(
            specific(&FLAT.replace("1.25", "1,250").replace("-30", "x")),
            codes::BAD_CELL,
        )
        .await;
    let cell =
        |line, text| format!("data, line {line}, column OBS_VALUE: \"{text}\" is not a Number");
    assert_eq!(bad, [cell(4, "1,250"), cell(6, "x")].join("\n"));
}

#[tokio::test]
async fn several_values_stay_one_text() {
    let cells = "STRUCTURE[;],STRUCTURE_ID,K: Key,OBS_VALUE: Value,SOURCE[]: Sources\ndataflow,A:B(1.0),k: K,1,X: Ex;Y: Why\n";
    assert_eq!(
        Reader::with_identifiers(&["K"]).rows(cells).await.unwrap(),
        ["k|1|X;Y"]
    );
    let values = r#"<DataSet><Obs K="k" OBS_VALUE="1"><Comp id="S"><Value>X</Value><Value>Y</Value></Comp></Obs></DataSet>"#;
    assert_eq!(
        Reader::with_identifiers(&["K"])
            .rows(specific(values))
            .await
            .unwrap(),
        ["k|1|X;Y"]
    );
}

#[tokio::test]
async fn one_of_several_structures_is_read_by_its_name() {
    let mixed = format!("{CSV_1}T:OTHER(1.0),DE,IN,2020-Q1,9,,,\r\n");
    let mut reader = reader();
    let error = reader.error(&mixed, codes::AMBIGUOUS_STRUCTURE).await;
    assert_eq!(
        error,
        "data has data of several structures: \"T:TRADE(1.0)\", \"T:OTHER(1.0)\""
    );
    reader.name = "TRADE";
    assert_eq!(reader.rows(&mixed).await.unwrap(), ROWS);
}

#[tokio::test]
async fn a_reply_without_data_is_quoted_but_an_empty_data_set_is_none() {
    let footer = |severity| {
        format!(
            r#"<Footer><Message code="413" severity="{severity}"><Text>Try later</Text></Message></Footer>"#
        )
    };
    let replies = [
        specific(&footer("Information")),
        r#"<m:Error xmlns:m="m"><m:ErrorMessage code="413"><c:Text>Try later</c:Text></m:ErrorMessage></m:Error>"#
            .into(),
        r#"{"errors": [{"code": 413, "title": "Try later"}]}"#.into(),
    ];
    for (reply, reader) in replies
        .iter()
        .flat_map(|reply| [(reply, reader()), (reply, Reader::with(&[]))])
    {
        let error = reader.error(reply, codes::SERVICE_ERROR).await;
        assert_eq!(
            error,
            "data holds no data set, only the message \"Try later\" (code 413)"
        );
    }
    reader()
        .error(
            specific(&format!("{FLAT}{}", footer("Error"))),
            codes::SERVICE_ERROR,
        )
        .await;
    let followed_by = |details| {
        specific(&format!(
            "{FLAT}<Footer><Message {details}><Text>Note</Text></Message></Footer>"
        ))
    };
    for details in [
        "code='510'",
        "code='130' severity='Warning'",
        "code='413' severity='Information'",
        "code='150'",
    ] {
        reader()
            .error(followed_by(details), codes::SERVICE_ERROR)
            .await;
    }
    for details in ["code='1001'", "code='1001' severity='Warning'"] {
        assert_eq!(
            reader().warnings(followed_by(details)).await,
            ["data says \"Note\" (code 1001)"]
        );
    }
    reader()
        .error(
            JSON.replace("\"errors\": []", "\"errors\": [{\"code\": 206}]"),
            codes::SERVICE_ERROR,
        )
        .await;
    for empty in [specific("<DataSet/>"), actions(&[])] {
        assert_eq!(reader().rows(empty).await.unwrap(), [""; 0]);
    }
}

#[tokio::test]
async fn damaged_messages_get_their_place() {
    let whole = specific(FLAT);
    let samples = [
        (
            whole[..whole.find("</m:DataSet>").unwrap()].into(),
            "line 6: the file is cut short: <m:DataSet> is never closed",
        ),
        (
            whole.replace("STATUS=\"M\"", "FLOW=\"M\""),
            "line 5: FLOW is given twice",
        ),
        (
            whole.replace("\"M\"", "\"&m;\""),
            "line 5: `&m;` is an entity, and entities are never followed",
        ),
        (
            whole.replace("<Atts MULT", "<Ob MULT"),
            "line 2: <Ob> has no place here in a data message of SDMX 2.1 or 3",
        ),
        (
            JSON.replace("\"1:1\"", "\"1:2\""),
            "line 2: AREA has 2 values, and none has the index 2",
        ),
        (
            JSON.replace("[1.25]", "1.25"),
            "line 2: invalid type: floating point `1.25`, expected a sequence",
        ),
        (
            actions(&["X,DE,2020,1,,"]),
            "line 2: \"X\" is not an action; the actions are I, A, M, R and D",
        ),
    ];
    for (content, message) in samples {
        assert_eq!(
            reader().error(content, codes::BAD_MESSAGE).await,
            format!("data, {message}")
        );
    }
    assert_eq!(
        reader().error(STRUCTURE_2_1, codes::BAD_MESSAGE).await,
        "data holds SDMX structures, not data"
    );
    reader()
        .error(
            format!("{{\"data\": {}", "[".repeat(128)),
            codes::INPUT_LIMIT,
        )
        .await;
}

/// Several pieces of text and several parts, with a component that comes up only at the end.
#[tokio::test]
async fn a_long_message_is_read_whole() {
    let mut series = String::from("<DataSet>");
    let mut expected = Vec::new();
    for area in 0..70 {
        write!(series, "<Series AREA='A{area}' FLOW='IN'><!-- > -->").unwrap();
        for year in 2000..3000 {
            write!(
                series,
                "<Obs TIME_PERIOD='{year}' OBS_VALUE='{area}.5' TITLE='>é'/>"
            )
            .unwrap();
            expected.push(format!("A{area}|IN|{year}|{area}.5||>é|"));
        }
        series.push_str("</Series>");
    }
    series.push_str("<Obs AREA='DE' FLOW='IN' TIME_PERIOD='2000' STATUS='A'/></DataSet>");
    expected.push("DE|IN|2000||A||".into());
    assert!(reader().rows(specific(&series)).await.unwrap() == expected);
}

#[tokio::test]
async fn unknown_codes_are_counted_once_in_any_format() {
    let mut reader = reader();
    reader.name = "TRADE";
    let plain = "AREA,FLOW,TIME_PERIOD,OBS_VALUE,STATUS\nXX,IN,2020,1,A\nXX,IN,2021,1,\nDE,IN,2020,1,not a status at all\nYY,OUT,2020,1,M\n";
    let source = reader.open(plain).await.unwrap();
    let table = source.prepare().await.unwrap();
    for _ in 0..2 {
        table
            .scan(&[3], &[])
            .read(0)
            .try_collect::<Vec<_>>()
            .await
            .unwrap();
    }
    let found = table.unknown_codes();
    let messages = Vec::from_iter(
        found
            .iter()
            .map(|found| found.warning().message().to_owned()),
    );
    assert_eq!(
        messages,
        [
            "in TRADE, 3 points have a code in AREA that is not in CL_AREA: \"XX\" (2), \"YY\" (1)",
            "in TRADE, 1 point has a code in STATUS that is not in CL_STATUS: \"not a status at all\" (1)",
        ]
    );
    assert_eq!(
        source
            .prepare()
            .await
            .unwrap()
            .all_unknown_codes()
            .await
            .unwrap(),
        found
    );
}

#[tokio::test]
async fn domains_of_numbers_are_checked_by_value() {
    let structure = r#"{"domains": [{"name": "D", "parent": "number", "enumerated": [1, 2.5]}],
        "data": [{"name": "DS", "components": [{"name": "K", "role": "Identifier", "subset": "D"}]}]}"#;
    let reader = Reader::with(&[structure]);
    let path = reader.folder.path().join("data");
    std::fs::write(&path, "K\n1.00\n2.5\n3\n").unwrap();
    let declared = reader.options.catalog.datasets.get("DS").cloned();
    let stores = Stores::default();
    let source = Source::open(
        &stores,
        "DS",
        path.to_str().unwrap(),
        declared,
        &reader.declarations,
        &reader.options,
    );
    let found = source
        .await
        .unwrap()
        .prepare()
        .await
        .unwrap()
        .all_unknown_codes()
        .await
        .unwrap();
    assert_eq!(Vec::from_iter(found[0].codes.clone()), [("3".into(), 1)]);
}
