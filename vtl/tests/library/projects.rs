//! `vtl.toml`, and settings as plain data.

use vtl::{ByteSize, Config, FileFormat, Project, Scalar, Script, block_on};

use crate::{folder, value};

const PROJECT: &str = r#"
scripts = ["total.vtl"]
data.SALES = "sales.csv"
id.SALES = ["SHOP"]
set = { factor = 2, bonus = 0.5 }
memory-limit = "64M"

[run]
set.factor = 3
format = "csv"
out = "results"
"#;

#[test]
fn a_project_gives_a_session_and_each_commands_settings() {
    let script = "TOTAL <- sum(SALES)#AMOUNT * factor + bonus;";
    let files = folder(&[
        ("vtl.toml", PROJECT),
        ("sales.csv", "SHOP,AMOUNT\nA,10\nB,20\n"),
        ("total.vtl", script),
    ]);
    let project = Project::load(files.path().join("vtl.toml")).unwrap();
    let total = |settings: vtl::Settings| {
        let scripts = settings.scripts.iter().map(Script::file);
        value(&block_on(settings.session().unwrap().compile(scripts)).unwrap()).unwrap()
    };
    assert_eq!(
        total(project.common_settings().unwrap()),
        Scalar::try_from(60.5).unwrap()
    );

    let run = project.settings("run", &[]).unwrap();
    assert_eq!(
        (run.config.memory_limit, run.output.format),
        (Some(ByteSize(64 << 20)), FileFormat::Csv)
    );
    assert_eq!(
        run.output.out.as_deref(),
        files.path().join("results").to_str()
    );
    assert_eq!(total(run), Scalar::try_from(90.5).unwrap());
}

#[test]
fn a_configuration_deserializes_from_any_format() {
    let config: Config =
        serde_json::from_str(r#"{"threads": 3, "null": "NA", "sql-windows": true}"#).unwrap();
    assert_eq!(
        (
            config.threads.map(usize::from),
            config.null,
            config.sql_windows
        ),
        (Some(3), vec!["NA".into()], true)
    );
    assert!(serde_json::from_str::<Config>(r#"{"thread": 3}"#).is_err());
}
