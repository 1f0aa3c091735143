//! A host's rows get the checks that a file's do.

use vtl_datafusion::{Component, Dataset, NumberStorage, Role, ScalarType, Structure, Vtl};

use crate::support::{add, assert_fails, both_ways, result, session};

#[tokio::test]
async fn columns_of_any_fitting_type_are_read() {
    let context = session(&[]).await;
    let query = "SELECT arrow_cast('a', 'Dictionary(Int8, LargeUtf8)') AS k, '2020-M01' AS time_period,
        arrow_cast(200, 'UInt8') AS small, arrow_cast(1.25, 'Decimal64(9, 2)') AS exact, 'NaN'::float AS missing,
        DATE '2020-02-29' AS day, TIMESTAMP '2020-02-29 10:30:00' AS moment";
    for vtl in both_ways(&context) {
        add(&vtl, &context, "A", query, &["K", "TIME_PERIOD"]).await;
        let script = "R <- timeshift(A, -1)[calc small := small + 100, exact := exact * exact, day := dateadd(day, 1, \"A\")];";
        assert_eq!(
            result(&vtl, script).await.unwrap(),
            ["a,2019M12,300,1.5625,null,2021-02-28,2020-02-29T10:30:00"]
        );
    }
}

#[tokio::test]
async fn a_bad_value_or_key_stops_the_query() {
    let context = session(&[]).await;
    let far_apart = "SELECT value AS k, 1 AS x FROM range(30000) UNION ALL SELECT 17, 2";
    for vtl in both_ways(&context) {
        let run = async |query: &str, identifiers: &[&str]| {
            add(&vtl, &context, "A", query, identifiers).await;
            result(&vtl, "R <- sum(A[filter x = 1]);").await
        };
        assert_fails(
            run(far_apart, &["k"]).await,
            "E502",
            "A has a repeated key: k = 17",
        );
        assert_fails(
            run("SELECT NULL::text AS k, 1 AS x", &["k"]).await,
            "E502",
            "column k: an identifier cannot be null",
        );
        assert_fails(
            run("SELECT value AS x FROM range(2)", &[]).await,
            "E502",
            "only one row",
        );
        let spelt_twice =
            "SELECT * FROM (VALUES ('2020Q1', 1), ('2020-Q1', 2)) AS t (time_period, x)";
        assert_fails(
            run(spelt_twice, &["time_period"]).await,
            "E502",
            "time_period = 2020Q1",
        );
        let no_period = "SELECT '2020Q5' AS time_period, 1 AS x";
        assert_fails(
            run(no_period, &["time_period"]).await,
            "E501",
            "\"2020Q5\" is not a TimePeriod",
        );

        let trusted =
            Dataset::new(context.sql(far_apart).await.unwrap(), ["k"]).with_trusted_keys();
        vtl.add_dataset("A", trusted).unwrap();
        assert_eq!(result(&vtl, "R <- sum(A);").await.unwrap(), ["30002"]);
    }
}

#[tokio::test]
async fn a_structure_chooses_and_types_the_columns() {
    let context = session(&[]).await;
    let frame = context
        .sql("SELECT 'x' AS ignored, 0.5::double AS v, 2020 AS year")
        .await
        .unwrap();
    let mut value = Component::new("V", Role::Measure, ScalarType::Number);
    value.storage = Some(NumberStorage::Decimal {
        precision: 5,
        scale: 3,
    });
    let structure = Structure::new([
        Component::new("YEAR", Role::Identifier, ScalarType::TimePeriod),
        value,
    ]);
    let vtl = Vtl::new(&context);
    vtl.add_dataset("A", Dataset::from_structure(frame, structure.clone()))
        .unwrap();
    assert_eq!(
        result(&vtl, "R <- timeshift(A, 1) + 0.1;").await.unwrap(),
        ["2021,0.600"]
    );
    assert_eq!(
        vtl.compile("R <- A;")
            .unwrap()
            .structure("r")
            .unwrap()
            .components[0],
        structure.components[0]
    );
}

#[tokio::test]
async fn columns_that_do_not_fit_are_refused_at_once() {
    let context = session(&[]).await;
    let (vtl, frame) = (
        Vtl::new(&context),
        context.sql("SELECT 'a' AS k, 'b' AS x").await.unwrap(),
    );
    assert_fails(
        vtl.add_dataset("A", Dataset::new(frame.clone(), ["key"])),
        "E503",
        "A has no column key",
    );
    let as_number = Dataset::new(frame, ["k"]).with_type("x", ScalarType::Number);
    assert_fails(
        vtl.add_dataset("A", as_number),
        "E506",
        "cannot be read as Number",
    );
    let bytes = Dataset::new(context.sql("SELECT X'00' AS x").await.unwrap(), [""; 0]);
    assert_fails(
        vtl.add_dataset("A", bytes),
        "E506",
        "column x of A is of type Binary",
    );
    assert_fails(vtl.compile("R <- A;"), "E401", "script:1:6");
    assert_fails(
        vtl.add_scalar("x", f64::INFINITY),
        "E211",
        "no value of VTL",
    );
}

#[tokio::test]
async fn an_input_is_read_once_however_often_the_script_names_it() {
    let context = session(&[]).await;
    for vtl in both_ways(&context) {
        add(
            &vtl,
            &context,
            "A",
            "SELECT value AS k, random() AS x FROM range(100)",
            &["k"],
        )
        .await;
        assert_eq!(
            result(&vtl, "R <- max(abs(A - max(A group by k)));")
                .await
                .unwrap(),
            ["0.0"]
        );
    }
}
