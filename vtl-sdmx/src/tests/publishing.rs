use futures::{StreamExt, stream};
use vtl_io::{OutputFolder, WriteOptions};
use vtl_model::codes;

use super::samples::*;
use super::*;

/// Reads a plain table and writes it as the result `R`. Gives the folder, or the error.
async fn publish(
    table: &str,
    dataflow: Option<&str>,
    structures: &[&str],
    by: &[&str],
) -> Result<TempDir> {
    let reader = Reader::with_identifiers(&["AREA", "FLOW", "TIME_PERIOD"]);
    let source = reader.open(table).await.unwrap();
    let scan = source
        .prepare()
        .await
        .unwrap()
        .scan(&Vec::from_iter(0..source.structure().components.len()), &[]);
    let batches = stream::iter(scan.read(0).collect::<Vec<_>>().await).boxed();
    let options = WriteOptions {
        formats: FORMATS,
        format: FORMATS.output_format("sdmx-csv").unwrap(),
        dataflows: dataflow
            .into_iter()
            .map(|dataflow| ("R".into(), dataflow.into()))
            .collect(),
        catalog: Arc::new(catalog_of(structures).unwrap()),
        partition_by: by.iter().map(|name| name.to_string()).collect(),
        ..WriteOptions::default()
    };
    let folder = TempDir::new().unwrap();
    let output =
        OutputFolder::open(&Stores::default(), folder.path().to_str().unwrap(), options).await?;
    output
        .write_dataset("R", source.structure(), scan.schema(), batches)
        .await?;
    output.publish().await.map(|()| folder)
}

const TABLE: &str = "status,OBS_VALUE,TIME_PERIOD,FLOW,AREA,TITLE\nA,1.5,2020M1,IN,DE,\"a, \"\"b\"\": c\"\nM,,2020Q2,OUT,FR,\n";

#[tokio::test]
async fn a_result_follows_its_definition_and_reads_back() {
    let folder = publish(TABLE, Some("TRADE"), &[STRUCTURE_2_1], &[])
        .await
        .unwrap();
    let written = std::fs::read_to_string(folder.path().join("R.csv")).unwrap();
    let expected = "STRUCTURE,STRUCTURE_ID,ACTION,AREA,FLOW,TIME_PERIOD,OBS_VALUE,STATUS,TITLE\n\
                    dataflow,T:TRADE(1.0),I,DE,IN,2020-01,1.5,A,\"a, \"\"b\"\": c\"\n\
                    dataflow,T:TRADE(1.0),I,FR,OUT,2020-Q2,,M,\n";
    assert_eq!(written, expected);

    let rows = ["DE|IN|2020M1|1.5|A|a, \"b\": c", "FR|OUT|2020Q2||M|"];
    let partitioned = publish(TABLE, Some("TRADE"), &[STRUCTURE_2_1], &["AREA"])
        .await
        .unwrap();
    for path in [folder.path().join("R.csv"), partitioned.path().join("R")] {
        let source = Reader::with(&[])
            .open_path(path.to_str().unwrap())
            .await
            .unwrap();
        assert_eq!(
            rows_of(&source.prepare().await.unwrap(), source.structure())
                .await
                .unwrap(),
            rows
        );
    }
}

#[tokio::test]
async fn without_a_definition_dimensions_come_first() {
    let folder = publish(TABLE, Some("X.Y:Z(2.1.0)"), &[], &[])
        .await
        .unwrap();
    let written = std::fs::read_to_string(folder.path().join("R.csv")).unwrap();
    let start = "STRUCTURE,STRUCTURE_ID,ACTION,TIME_PERIOD,FLOW,AREA,OBS_VALUE,status,TITLE\ndataflow,X.Y:Z(2.1.0),I,2020-01,";
    assert!(written.starts_with(start), "{written}");
    for dataflow in [None, Some("TRADE"), Some("A:B,C(1.0)")] {
        assert_eq!(
            publish(TABLE, dataflow, &[], &[]).await.unwrap_err().code(),
            codes::BAD_DATAFLOW
        );
    }
}

#[tokio::test]
async fn what_does_not_fit_is_refused() {
    let samples = [
        ("status", "NOTE", "it lacks the mandatory attribute STATUS"),
        ("TITLE", "NOTE", "the dataflow has no component NOTE"),
        ("TITLE", "MULT", "MULT is of type String, not Integer"),
        ("\nM,", "\n,", "the mandatory attribute STATUS has no value"),
        ("FR", "XX", "AREA is \"XX\", which is not in CL_AREA"),
        ("OUT", "~", "the dimension FLOW has no value"),
    ];
    for (from, to, cause) in samples {
        let error = publish(
            &TABLE.replace(from, to),
            Some("T:TRADE(1.0)"),
            &[STRUCTURE_2_1],
            &[],
        )
        .await
        .unwrap_err();
        assert_eq!(
            error.message(),
            format!("R does not fit the dataflow T:TRADE(1.0): {cause}")
        );
    }
}
