//! Attachments, deletions and folders.

use vtl_model::codes;

use super::samples::*;
use super::*;

const HEADER: &str = "OBS_VALUE,UNIT,CONF_STATUS,STATUS";

/// UNIT and CONF_STATUS are attached to AREA, and CONTACT is reference metadata.
fn reader() -> Reader {
    let of_area = "<AttributeRelationship><Dimension>AREA</Dimension></AttributeRelationship>";
    let attributes = format!(
        "<Attribute id='UNIT'>{of_area}</Attribute><Attribute id='CONF_STATUS'>{of_area}</Attribute><Attribute id='STATUS'/>\
         <MetadataAttributeUsage><MetadataAttributeReference>CONTACT</MetadataAttributeReference></MetadataAttributeUsage>"
    );
    Reader::with(&[&definition("", &attributes, "")])
}

fn xml(data_sets: &str) -> String {
    specific(data_sets).replace("T:TRADE", "T:DS")
}

#[tokio::test]
async fn an_attribute_has_one_value_for_its_attachment() {
    let both = ["AT|F|2001|1|t||", "AT|M|2002|2|t||"];
    let samples = [
        csv(HEADER, &["I,AT,F,2001,1,,,", "I,AT,M,2002,2,t,,"]),
        csv(HEADER, &["M,AT,F,2001,1,kg,,", "M,AT,M,2002,2,t,,"]),
        csv(
            HEADER,
            &["R,AT,F,2001,0,t,,", "R,AT,F,2001,1,,,", "R,AT,M,2002,2,,,"],
        ),
        csv(
            HEADER,
            &[
                "M,AT,F,2000,0,t,,",
                "D,AT,F,2000,,,,",
                "M,AT,F,2001,1,,,",
                "M,AT,M,2002,2,,,",
            ],
        ),
        csv(
            HEADER,
            &[
                "I,AT,F,2001,1,,,",
                "I,AT,M,2002,2,,,",
                "I,AT,,,,t,,",
                "I,,,,,kg,,",
            ],
        ),
        xml(
            "<DataSet><Series AREA='AT' SEX='F'><Obs TIME_PERIOD='2001' OBS_VALUE='1'/></Series></DataSet>\
             <DataSet><Series AREA='AT' SEX='M' UNIT='t'><Obs TIME_PERIOD='2002' OBS_VALUE='2'/></Series></DataSet>",
        ),
    ];
    for content in samples {
        assert_eq!(reader().rows(&content).await.unwrap(), both, "{content}");
    }
    let torn = csv(HEADER, &["I,AT,F,2001,1,kg,,", "I,AT,M,2002,2,t,,"]);
    assert_eq!(
        reader().rows(&torn).await.unwrap(),
        ["AT|F|2001|1|kg||", "AT|M|2002|2|t||"]
    );
    assert!(reader().warnings(&torn).await[0].contains("several values of UNIT"));
}

#[tokio::test]
async fn without_a_definition_an_attribute_is_attached_to_its_series() {
    let content = xml(
        "<DataSet><Series K='a' UNIT='t'><Obs TIME_PERIOD='2001' OBS_VALUE='1'/></Series></DataSet>\
                       <DataSet><Series K='a'><Obs TIME_PERIOD='2002' OBS_VALUE='2'/></Series>\
                       <Series K='b'><Obs TIME_PERIOD='2002' OBS_VALUE='3'/></Series></DataSet>",
    );
    let rows = Reader::with_identifiers(&["K", "TIME_PERIOD"])
        .rows(content)
        .await
        .unwrap();
    assert_eq!(rows, ["a|t|2001|1", "a|t|2002|2", "b||2002|3"]);
}

#[tokio::test]
async fn a_value_that_reaches_no_observation_is_reported() {
    let warnings = reader()
        .warnings(csv(HEADER, &["I,AT,F,2001,1,,,", "I,at,,,,,C,"]))
        .await;
    let text = "data has values of CONF_STATUS that reach none of its observations: 1; the first, on line 3, is for AREA = \"at\"";
    assert_eq!(warnings, [text]);
}

#[tokio::test]
async fn a_deletion_that_names_a_value_removes_only_that() {
    let rows = |first: &str, second: &str| {
        [
            format!("AT|F|2001|1|{first}"),
            format!("AT|F|2002|2|{second}"),
        ]
    };
    let after = |column: &str, deletion: &str| {
        csv(
            &format!("{HEADER},{column}"),
            &["M,AT,F,2001,1,t,,P,", "M,AT,F,2002,2,t,,P,", deletion],
        )
    };
    let in_xml = |deletion: &str| {
        xml(&format!(
            "<DataSet><Series AREA='AT' SEX='F' UNIT='t'><Obs TIME_PERIOD='2001' OBS_VALUE='1' STATUS='P'/>\
             <Obs TIME_PERIOD='2002' OBS_VALUE='2' STATUS='P'/></Series></DataSet><DataSet action='Delete'>{deletion}</DataSet>"
        ))
    };
    let samples = [
        (
            after("CONTACT[].NAME[]", "D,AT,,,,,,,Ann"),
            rows("t||P", "t||P"),
        ),
        (after("OTHER", "D,AT,F,2001,,,,,-"), rows("t||P", "t||P")),
        (after("CONTACT", "D,AT,~,~,,,,,"), rows("||P", "||P")),
        (after("CONTACT", "D,AT,F,~,,,,,"), rows("t||P", "t||P")),
        (after("CONTACT", "D,AT,F,2001,,-,,,"), rows("||P", "||P")),
        (
            in_xml("<Metadata><Attribute id='CONTACT'/></Metadata>"),
            rows("t||P", "t||P"),
        ),
        (
            in_xml("<Series AREA='AT' SEX='F'><Obs TIME_PERIOD='2001'><Metadata/></Obs></Series>"),
            rows("t||P", "t||P"),
        ),
        (
            in_xml("<Series AREA='AT' SEX='F'><Obs TIME_PERIOD='2001' STATUS=''/></Series>"),
            rows("t||", "t||P"),
        ),
        (
            in_xml("<Series AREA='AT' SEX='F' UNIT=''/>"),
            rows("||P", "||P"),
        ),
    ];
    for (content, expected) in samples {
        assert_eq!(
            reader().rows(&content).await.unwrap(),
            expected,
            "{content}"
        );
    }
    let bare = in_xml("<Series AREA='AT' SEX='F' UNIT='t'><Obs TIME_PERIOD='2001'/></Series>");
    assert_eq!(reader().rows(bare).await.unwrap(), ["AT|F|2002|2|||P"]);
    let stamped = csv(
        "OBS_VALUE,UPDATED",
        &["M,AT,F,2001,1,Monday", "D,AT,F,2001-A1,,Friday"],
    );
    assert_eq!(reader().rows(stamped).await.unwrap(), [""; 0]);
    reader()
        .error(after("GENDER", "D,AT,,,,,,,F"), codes::BAD_MESSAGE)
        .await;
    reader()
        .error(in_xml("<Series AREA='AT' GENDER='F'/>"), codes::BAD_MESSAGE)
        .await;
}

#[tokio::test]
async fn a_folder_is_refused_only_if_one_file_changes_another() {
    async fn read(second: &[&str]) -> Result<usize> {
        let reader = reader();
        let folder = reader.folder.path();
        std::fs::write(folder.join("a.csv"), csv(HEADER, &["M,AT,F,2001,1,t,F,P"])).unwrap();
        std::fs::write(folder.join("b.csv"), csv(HEADER, second)).unwrap();
        let source = reader.open_path(folder.to_str().unwrap()).await?;
        Ok(rows_of(&source.prepare().await?, source.structure())
            .await?
            .len())
    }
    for row in [
        "D,AT,F,2001-A1,,,,",
        "D,,,,,,,",
        "D,AT,,,,,,-",
        "M,AT,,,,kg,,",
        "M,AT,F,2002,2,t,C,",
        "M,AT,F,2002,2,t,,",
    ] {
        assert_eq!(
            read(&[row]).await.unwrap_err().code(),
            codes::CHANGE_ACROSS_FILES,
            "{row}"
        );
    }
    assert_eq!(read(&["M,AT,F,2002,2,t,F,"]).await.unwrap(), 2);
    assert_eq!(
        read(&["D,BE,,,,,,", "M,BE,F,2001,2,,,", "M,BE,,,,kg,C,"])
            .await
            .unwrap(),
        2
    );
}

#[tokio::test]
async fn a_dataflow_has_only_the_dimensions_of_its_constraint() {
    let constraint = "<DimensionConstraint><Dimension>AREA</Dimension></DimensionConstraint>";
    let reader = Reader::with(&[&definition(constraint, "", "")]);
    let rows = reader
        .rows(csv(
            "OBS_VALUE",
            &["R,AT,~,2001,1", "R,AT,~,2002,2", "D,AT,~,2002,"],
        ))
        .await
        .unwrap();
    assert_eq!(rows, ["AT|2001|1"]);
    reader
        .error(csv("OBS_VALUE", &["R,AT,F,2001,1"]), codes::BAD_MESSAGE)
        .await;
}
