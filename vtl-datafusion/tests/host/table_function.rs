//! VTL from SQL alone.

use crate::support::{add, assert_fails, both_ways, select, session};

const TABLES: [&str; 2] = [
    "CREATE TABLE exports (area TEXT, year INT, x INT, PRIMARY KEY (area, year)) AS VALUES ('NL', 1, 7), ('PT', 1, 2)",
    "CREATE VIEW imports AS SELECT area, year, x * x AS x FROM exports",
];

#[tokio::test]
async fn it_reads_inputs_primary_keys_and_declarations() {
    let context = session(&TABLES).await;
    for vtl in both_ways(&context) {
        vtl.register_table_function();
        let declared =
            "SELECT area, x FROM vtl('EXPORTS - IMPORTS', 'imports=area, year') WHERE x < -2";
        assert_eq!(select(&context, declared).await.unwrap(), ["NL,-42"]);
        assert_fails(
            select(&context, "SELECT * FROM vtl('EXPORTS - IMPORTS')").await,
            "E490",
            "primary key",
        );
        add(
            &vtl,
            &context,
            "IMPORTS",
            "SELECT * FROM imports",
            &["area", "year"],
        )
        .await;
        let statements = "SELECT result * 2 FROM vtl('net := EXPORTS - IMPORTS; sum(net)#x')";
        assert_eq!(select(&context, statements).await.unwrap(), ["-88"]);
    }
}

#[tokio::test]
async fn it_names_the_cause_of_a_refusal() {
    let context = session(&TABLES).await;
    both_ways(&context)[0].register_table_function();
    let call =
        async |arguments: &str| select(&context, &format!("SELECT * FROM vtl({arguments})")).await;
    assert_fails(call("'EXPORTS +'").await, "E301", "vtl:1:");
    assert_fails(call("'EXPORTS[pivot area, x]'").await, "E607", "pivot");
    for (arguments, part) in [
        ("", "takes a text"),
        ("1", "takes a text"),
        ("'1', 'other=k'", "none of the tables"),
    ] {
        assert!(
            call(arguments)
                .await
                .unwrap_err()
                .to_string()
                .contains(part),
            "{arguments}"
        );
    }
}

#[tokio::test]
async fn a_flag_takes_the_viral_rule_of_the_compiled_scripts() {
    let context = datafusion::prelude::SessionContext::new();
    let vtl = vtl_datafusion::Vtl::new(&context);
    for (name, flag) in [("A", "F"), ("B", "N")] {
        let row = format!("SELECT 1 AS k, 2 AS v, '{flag}' AS conf_status");
        let dataset = vtl_datafusion::Dataset::new(context.sql(&row).await.unwrap(), ["k"]);
        let viral = vtl_datafusion::Role::ViralAttribute;
        vtl.add_dataset(name, dataset.with_role("conf_status", viral))
            .unwrap();
    }
    vtl.register_table_function();
    let query = "SELECT * FROM vtl('A + B') WHERE v = 4 AND conf_status = 'N'";
    let refusal = async || context.sql(query).await.unwrap_err().to_string();
    let script = |name: &str, result: &str| {
        format!(
            r#"define viral propagation {name} (variable conf_status) is
                when "N" then "{result}"; else "F" end viral propagation; R <- A - B;"#
        )
    };
    assert!(refusal().await.contains("has no rule"));

    for _ in 0..2 {
        vtl.compile(script("strict", "N").as_str()).unwrap();
        assert_eq!(context.sql(query).await.unwrap().count().await.unwrap(), 1);
    }

    vtl.compile(script("lax", "F").as_str()).unwrap();
    assert!(refusal().await.contains("has no rule"));
}
