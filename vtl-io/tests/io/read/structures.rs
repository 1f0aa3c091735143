use arrow::array::Float64Array;
use parquet::file::metadata::KeyValue;
use vtl_io::{DataFolder, StructureOrigin, dataset_json};
use vtl_model::{MAX_COMPONENTS, codes};

use super::*;

#[tokio::test]
async fn a_structure_is_declared_else_stored_else_beside_else_inferred() {
    let mut lake = Lake::new();
    let columns = || ["A", "B", "C", "D"].map(|name| (name, integers([1])));
    let key = async |lake: &Lake, declared| {
        let source = lake
            .open("data.parquet", declared, &with_identifiers(&["D"]))
            .await
            .unwrap();
        let structure = source.structure();
        let warned = source
            .take_warnings()
            .iter()
            .any(|warning| warning.code() == codes::IGNORED_DECLARATION);
        (
            structure.components[structure.positions(Role::Identifier)[0]]
                .name
                .clone(),
            source.origin(),
            warned,
        )
    };
    lake.parquet("data.parquet", columns());
    let error = lake
        .open("data.parquet", None, &Declarations::default())
        .await
        .err()
        .unwrap();
    assert_eq!(
        (error.code(), error.notes()),
        (
            codes::NO_STRUCTURE,
            &["its columns are A, B, C, D".to_owned()][..]
        )
    );
    assert_eq!(
        key(&lake, None).await,
        ("D".into(), StructureOrigin::Inferred, false)
    );
    lake.file(
        "data.json",
        dataset_json("data", &structure("C!Integer D:Integer")),
    );
    assert_eq!(
        key(&lake, None).await,
        ("C".into(), StructureOrigin::Beside, true)
    );
    lake.writing = lake.writing.set_key_value_metadata(Some(vec![KeyValue::new(
        "vtl.structure".into(),
        dataset_json("R", &structure("B!Integer D:Integer")),
    )]));
    lake.parquet("data.parquet", columns());
    assert_eq!(
        key(&lake, None).await,
        ("B".into(), StructureOrigin::Stored, true)
    );
    std::fs::remove_file(lake.path("data.parquet")).unwrap();
    assert_eq!(
        key(&lake, Some("A!Integer D:Integer")).await,
        ("A".into(), StructureOrigin::Declared, true)
    );
}

#[tokio::test]
async fn roles_and_types_follow_from_the_flags_and_the_files() {
    let lake = Lake::new();
    lake.file(
        "D/YEAR=2020/a.csv",
        "CODE,TIME_PERIOD,OBS_VALUE,N,CONF\n01,2020,1,2,F\n",
    );
    lake.file(
        "D/YEAR=2021/a.csv",
        "CODE,TIME_PERIOD,OBS_VALUE,N,CONF,LATE\n02,2021,1.5,,F,x\n",
    );
    let mut flags = with_identifiers(&["year", "CODE", "TIME_PERIOD"]);
    let key = "YEAR!String CODE!String TIME_PERIOD!TimePeriod";
    let source = lake.open("D", None, &flags).await.unwrap();
    assert_eq!(
        source.structure(),
        &structure(&format!(
            "{key} OBS_VALUE:Number N@Integer CONF@String LATE@String"
        ))
    );
    assert_eq!(
        all_rows(&source.prepare().await.unwrap()).await.unwrap(),
        ["2020 01 2020 1 2 F null", "2021 02 2021 1.5 null F x"]
    );

    flags.measures = vec!["N".into()];
    flags.viral = vec!["conf".into()];
    let (data_type, storage) = parse_type("decimal(9,2)").unwrap();
    flags.types = vec![("N".into(), data_type, storage)];
    let mut expected = structure(&format!(
        "{key} OBS_VALUE@Number N:decimal(9,2) CONF@String LATE@String"
    ));
    expected.components[5].role = Role::ViralAttribute;
    assert_eq!(
        lake.open("D", None, &flags).await.unwrap().structure(),
        &expected
    );
}

#[tokio::test]
async fn files_that_disagree_on_a_type_are_both_named() {
    let lake = Lake::new();
    lake.parquet("D/a.parquet", [("K", integers([1])), ("M", integers([1]))]);
    lake.parquet(
        "D/b.parquet",
        [
            ("K", integers([2])),
            ("M", Arc::new(Float64Array::from(vec![0.5])) as _),
        ],
    );
    let flags = with_identifiers(&["K"]);
    assert_eq!(
        lake.open("D", None, &flags).await.unwrap().structure(),
        &structure("K!Integer M:Number")
    );
    lake.parquet("D/c.parquet", [("K", strings(["3"]))]);
    let error = lake.open("D", None, &flags).await.err().unwrap();
    assert_eq!(
        lake.shorten(&error.message()),
        "column K is of type Integer in D/a.parquet, but String in D/c.parquet"
    );
}

#[tokio::test]
async fn flags_that_do_not_fit_are_refused() {
    let lake = Lake::new();
    lake.file("D.csv", "AREA,M\nDE,1\n");
    let mut wrong = [
        with_identifiers(&["AERA"]),
        with_identifiers(&["AREA"]),
        with_identifiers(&["AREA"]),
    ];
    wrong[1].viral = vec!["AREA".into()];
    wrong[2].measures = vec!["AREA".into()];
    for (flags, cause) in wrong.iter().zip([
        "did you mean AREA?",
        "is an identifier",
        "both `id` and `measure`",
    ]) {
        let error = lake.open("D.csv", None, flags).await.err().unwrap();
        assert!(
            error.code() == codes::BAD_DECLARATION && error.to_string().contains(cause),
            "{error}"
        );
    }
}

#[tokio::test]
async fn a_bare_table_gets_a_draft() {
    let lake = Lake::new();
    lake.file("D.csv", "CODE;YEAR;PRICE;COUNT\n01;2020;1,5;3\n");
    let location = Stores::default().locate(&lake.path("D.csv")).unwrap();
    let source =
        Source::open_or_draft(location, "D", None, &Declarations::default(), &lake.options)
            .await
            .unwrap();
    assert_eq!(
        source.structure(),
        &structure("CODE!String YEAR!String PRICE:Number COUNT:Integer")
    );
    assert_eq!(source.origin(), StructureOrigin::Drafted);
    assert!(
        source
            .facts()
            .await
            .unwrap()
            .iter()
            .any(|(label, value)| *label == "delimiter" && value.contains(';'))
    );
}

#[tokio::test]
async fn components_are_limited() {
    let lake = Lake::new();
    for count in [MAX_COMPONENTS, MAX_COMPONENTS + 1] {
        let names: Vec<String> = (0..count).map(|column| format!("C{column}")).collect();
        lake.file(
            "D.csv",
            format!("{}\n{}\n", names.join(","), vec!["1"; count].join(",")),
        );
        let components = names
            .iter()
            .map(|name| format!("{name}:Integer "))
            .collect::<String>();
        for declared in [None, Some(components.as_str())] {
            let read = async {
                all_rows(
                    &lake
                        .open("D.csv", declared, &with_identifiers(&[]))
                        .await?
                        .prepare()
                        .await?,
                )
                .await
            };
            let expected = if count == MAX_COMPONENTS {
                Ok(count * 2 - 1)
            } else {
                Err(codes::INPUT_LIMIT)
            };
            assert_eq!(
                read.await
                    .map(|rows| rows[0].len())
                    .map_err(|error| error.code()),
                expected
            );
        }
    }
}

#[tokio::test]
async fn a_data_folder_finds_inputs_by_name() {
    let lake = Lake::new();
    for file in [
        "A.parquet",
        "B.csv.gz",
        "C/x.csv",
        "S.parquet/part-0.parquet",
        "T.tsv",
        "T.CSV",
        "notes.txt",
        ".H.csv",
        "A.json",
    ] {
        lake.file(file, "");
    }
    lake.file(
        "rate.json",
        r#"{"name": "rate", "data_type": "Integer", "value": 3}"#,
    );
    let folder = DataFolder::open(&Stores::default(), crate::FORMATS, &lake.path(""))
        .await
        .unwrap();
    assert_eq!(
        folder.names().collect::<Vec<_>>(),
        ["A", "B", "C", "S", "T"]
    );
    assert_eq!(folder.names_without_data().collect::<Vec<_>>(), ["rate"]);
    assert_eq!(
        lake.shorten(&folder.find("B").unwrap().unwrap()),
        "B.csv.gz"
    );
    assert!(folder.find("notes").unwrap().is_none());
    assert!(
        folder
            .find("T")
            .unwrap_err()
            .message()
            .ends_with("T.CSV, T.tsv")
    );
    assert_eq!(
        folder.scalar("rate").await.unwrap().unwrap().value,
        Some(Value::Integer(3))
    );
    assert_eq!(folder.scalar("B").await, Ok(None));
    let missing = DataFolder::open(&Stores::default(), crate::FORMATS, &lake.path("nowhere")).await;
    assert_eq!(missing.unwrap_err().code(), codes::INPUT_UNREACHABLE);
}

#[tokio::test]
async fn periods_in_a_text_column_of_parquet_cannot_be_ordered_without_a_type() {
    let lake = Lake::new().with_groups_of(1);
    lake.parquet(
        "D.parquet",
        [
            ("T", strings(["2023M9", "2023M10"])),
            ("K", strings(["2023", "north"])),
        ],
    );
    let source = lake
        .open("D.parquet", None, &with_identifiers(&["T"]))
        .await
        .unwrap();
    assert_eq!(source.untyped_strings(), [0, 1]);
    let table = source.prepare().await.unwrap();
    let periods = source.times_as_text(&table, 0).await.unwrap().unwrap();
    let refusal = vtl_io::TimesAsText::check_order(&[&periods], None).unwrap_err();
    assert_eq!(refusal.code(), vtl_model::codes::AMBIGUOUS_TEXT);
    assert!(source.times_as_text(&table, 1).await.unwrap().is_none());

    let declared = lake
        .open(
            "D.parquet",
            Some("T!String K:String"),
            &Declarations::default(),
        )
        .await
        .unwrap();
    assert!(declared.untyped_strings().is_empty());
}
