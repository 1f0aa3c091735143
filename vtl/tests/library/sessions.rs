//! Inputs, results, messages, and the promises about threads and stacks.

use std::sync::{Arc, Mutex};

use futures::TryStreamExt;
use vtl::arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch, StringArray};
use vtl::arrow::datatypes::Int64Type;
use vtl::{
    CancellationToken, FileFormat, Input, Message, Observer, Output, Scalar, Script, Selection,
    ValidateOptions, Verdict, block_on, codes,
};

use crate::{compile, folder, session, value};

const SALES: &str = "SHOP,AMOUNT\nA,10.25\nB,-20\n";

fn in_memory(shops: &[&str], amounts: &[i64]) -> Input {
    let shops: ArrayRef = Arc::new(StringArray::from(shops.to_vec()));
    let amounts: ArrayRef = Arc::new(Int64Array::from(amounts.to_vec()));
    let batch = RecordBatch::try_from_iter([("SHOP", shops), ("AMOUNT", amounts)]).unwrap();
    Input::arrow(batch.schema(), [batch]).identifiers(["SHOP"])
}

#[test]
fn rows_in_memory_are_recorded_by_their_content() {
    let files = folder(&[]);
    let out = files.path().join("out");
    let is_up_to_date = |amounts: &[i64], format| {
        let mut session = session();
        session.add_input("SALES", in_memory(&["A", "B"], amounts));
        let program = compile(&session, "R <- SALES * 2;").unwrap();
        let output = Output {
            if_changed: true,
            format,
            ..Output::to(&out)
        };
        block_on(program.write(&Selection::default(), &output)).unwrap()[0].is_up_to_date
    };
    assert!(!is_up_to_date(&[1, 2], FileFormat::Csv));
    assert!(is_up_to_date(&[1, 2], FileFormat::Csv));
    assert!(!is_up_to_date(&[1, 3], FileFormat::Csv));
    assert_eq!(
        std::fs::read_to_string(out.join("R.csv")).unwrap(),
        "SHOP,AMOUNT\nA,2\nB,6\n"
    );
    assert!(!is_up_to_date(&[1, 3], FileFormat::Parquet));

    let status = block_on(session().status(out.to_str().unwrap())).unwrap();
    assert_eq!(status.outputs[0].state, vtl::OutputState::Unknown);
}

#[test]
fn one_program_runs_writes_validates_explains_and_traces() {
    let files = folder(&[("sales.csv", SALES)]);
    let mut session = session();
    session.add_input(
        "SALES",
        Input::path(files.path().join("sales.csv")).identifiers(["SHOP"]),
    );
    session.set_scalar("rate", rust_decimal::Decimal::new(2, 1));
    let program = compile(&session, "signs := check(SALES > 0); TAX <- SALES * rate;").unwrap();

    let output = Output {
        format: FileFormat::Csv,
        ..Output::to(files.path().join("out"))
    };
    let written = block_on(program.write(&Selection::default(), &output)).unwrap();
    assert_eq!(
        (written[0].name.as_str(), written[0].points, written.len()),
        ("TAX", Some(2), 1)
    );
    assert_eq!(
        std::fs::read_to_string(files.path().join("out/TAX.csv")).unwrap(),
        "SHOP,AMOUNT\nA,2.05\nB,-4\n"
    );

    let report = block_on(program.validate(&ValidateOptions::default())).unwrap();
    let counts: Vec<_> = report
        .rules()
        .map(|rule| (rule.result, rule.checked, rule.failed))
        .collect();
    assert_eq!(
        (report.verdict(), counts),
        (Verdict::Failed, vec![("signs".to_owned(), 2, 1)])
    );
    assert!(report.html().unwrap().contains("-20"));

    let lineage = block_on(program.lineage(&Selection::only(["TAX"]))).unwrap();
    assert_eq!(
        lineage.results[0].components[1].sources,
        [("SALES".to_owned(), "AMOUNT".to_owned())]
    );
    let explanation =
        block_on(program.explain(&Selection::default(), &Default::default())).unwrap();
    assert_eq!(explanation.lines()[0], "stage 1: TAX");
}

#[test]
fn rows_in_memory_go_in_and_out_as_arrow_and_have_their_keys_checked() {
    let mut session = session();
    session.add_input("SALES", in_memory(&["A", "B"], &[1, 2]));
    let program = compile(&session, "SALES[filter SHOP = \"B\"] * 3").unwrap();
    let batches: Vec<RecordBatch> = block_on(async {
        let result = program
            .run(&Selection::default())
            .await?
            .next()
            .await?
            .unwrap();
        result.into_arrow().await?.1.try_collect().await
    })
    .unwrap();
    let amounts = batches.iter().flat_map(|batch| {
        batch["AMOUNT"]
            .as_primitive::<Int64Type>()
            .values()
            .to_vec()
    });
    assert_eq!(amounts.collect::<Vec<_>>(), [6]);

    session.add_input("SALES", in_memory(&["A", "A"], &[1, 2]));
    assert_eq!(
        value(&compile(&session, "sum(SALES)#AMOUNT").unwrap())
            .unwrap_err()
            .code(),
        codes::BAD_KEY
    );
}

#[test]
fn the_codes_of_rows_in_memory_are_validated() {
    let structure = r#"{"datasets": [{"name": "SALES", "components": [
        {"name": "SHOP", "role": "Identifier", "subset": "shops"}, {"name": "AMOUNT", "role": "Measure", "type": "Integer"}]}],
        "domains": [{"name": "shops", "enumerated": ["A"]}]}"#;
    let files = folder(&[("s.json", structure)]);
    let mut session = session();
    session.add_structures(files.path().join("s.json"));
    session.add_input("SALES", in_memory(&["A", "B"], &[1, 2]));
    let report = block_on(session.validate(
        [Script::query("check(SALES > 0)")],
        &ValidateOptions::default(),
    ))
    .unwrap();
    let failed: Vec<_> = report
        .rules()
        .map(|rule| (rule.rule, rule.failed))
        .collect();
    assert_eq!(failed, [(Some("SHOP in shops".to_owned()), 1), (None, 0)]);
}

#[derive(Default)]
struct Keywords(Mutex<Vec<String>>);

impl Observer for Keywords {
    fn warn(&self, warnings: &[Message]) {
        self.0.lock().unwrap().extend(
            warnings
                .iter()
                .map(|warning| warning.diagnostic().code().id.to_owned()),
        );
    }

    fn spell(&self, name: &str, _: Option<&str>) -> String {
        format!("{}=", name.replace('-', "_"))
    }
}

#[test]
fn messages_name_settings_as_the_caller_spells_them() {
    let files = folder(&[("SALES.csv", SALES)]);
    let mut session = session();
    session.add_folder(files.path());
    let help = |session: &vtl::Session| {
        compile(session, "SALES")
            .unwrap_err()
            .diagnostic()
            .help()
            .unwrap()
            .to_owned()
    };
    assert!(
        help(&session).contains("`structure`") && !help(&session).contains("--"),
        "{}",
        help(&session)
    );

    let observer = Arc::new(Keywords::default());
    session.set_observer(observer.clone());
    assert!(help(&session).contains("structure="), "{}", help(&session));

    session.add_input(
        "SALES",
        Input::path(files.path().join("SALES.csv")).identifiers(["SHOP"]),
    );
    let program = compile(&session, "count(sum(SALES over (order by SHOP)))#int_var").unwrap();
    assert_eq!(
        [value(&program).unwrap(), value(&program).unwrap()],
        [Scalar::from(2), Scalar::from(2)]
    );
    assert_eq!(*observer.0.lock().unwrap(), [codes::WINDOW_DEFAULT.id]);
}

#[test]
fn an_error_has_every_message_with_its_place() {
    let error = compile(&session(), "A := 1;\nB := A || true + 1;\nC := D;").unwrap_err();
    let ids: Vec<&str> = error
        .messages()
        .iter()
        .map(|message| message.diagnostic().code().id)
        .collect();
    assert_eq!(ids, ["E406", "E401"]);
    assert!(error.to_string().contains("at <query>:3:6"), "{error}");
}

#[test]
fn a_deep_script_needs_no_large_stack_of_the_caller() {
    let work = || {
        let mut session = session();
        session.add_input("SALES", in_memory(&["A"], &[1]));
        let nested = format!("{}AMOUNT{}", "abs(".repeat(480), ")".repeat(480));
        let chain = " + 1 / AMOUNT".repeat(2000);
        let text =
            format!("sum(SALES[calc AMOUNT := if AMOUNT > 0 then {nested}{chain} else 0])#AMOUNT");
        assert!(
            vtl::format(&Script::new("deep", format!("R := {text};")))
                .unwrap()
                .is_changed
        );
        value(&compile(&session, &text).unwrap()).unwrap()
    };
    let thread = std::thread::Builder::new()
        .stack_size(512 << 10)
        .spawn(work)
        .unwrap();
    assert_eq!(thread.join().unwrap(), Scalar::from(2001));
}

#[test]
fn a_session_can_be_used_and_dropped_in_another_runtime() {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    let answer = runtime.block_on(async {
        let program = session().compile([Script::query("6 * 7")]).await?;
        program
            .run(&Selection::default())
            .await?
            .next()
            .await?
            .unwrap()
            .into_scalar()
            .await
    });
    assert_eq!(answer.unwrap(), Scalar::from(42));
}

#[test]
fn cancelled_work_ends_and_writes_nothing() {
    let files = folder(&[("SALES.csv", SALES)]);
    let mut session = session();
    session.add_input(
        "SALES",
        Input::path(files.path().join("SALES.csv")).identifiers(["SHOP"]),
    );
    let program = compile(&session, "R <- SALES;").unwrap();
    let token = CancellationToken::new();
    token.cancel();
    let output = Output::to(files.path().join("out"));
    let error = block_on(
        program
            .clone()
            .with_cancellation(token)
            .write(&Selection::default(), &output),
    )
    .unwrap_err();
    assert_eq!(
        (error.code(), files.path().join("out").exists()),
        (codes::CANCELLED, false)
    );
    block_on(program.write(&Selection::default(), &output)).unwrap();

    // Work that has begun, and would never end, is stopped too.
    let token = CancellationToken::new();
    session.set_cancellation(token.clone());
    let endless = async move {
        token.cancel();
        std::future::pending::<vtl::Result<()>>().await
    };
    assert_eq!(
        block_on(session.spawn(endless)).unwrap_err().code(),
        codes::CANCELLED
    );
}
