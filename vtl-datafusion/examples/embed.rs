//! VTL in the middle of SQL: a view goes in, a viral rule and a ruleset run on it, and SQL joins what comes out.

use datafusion::error::Result;
use datafusion::prelude::SessionContext;
use vtl_datafusion::{Dataset, Role, Vtl};

const TABLES: [&str; 4] = [
    "CREATE TABLE flows (area TEXT, product TEXT, flow TEXT, obs_value DECIMAL(9, 1), conf_status TEXT) AS VALUES
        ('NL', 'GOODS',    'X', 700.5, 'F'), ('NL', 'GOODS',    'M', 610.0, 'F'),
        ('NL', 'SERVICES', 'X', 250.0, 'F'), ('NL', 'SERVICES', 'M', 240.5, 'C'),
        ('NL', 'TOTAL',    'X', 950.5, 'F'), ('NL', 'TOTAL',    'M', 850.5, 'F'),
        ('PT', 'GOODS',    'X',  80.0, 'F'), ('PT', 'GOODS',    'M', 105.0, 'F'),
        ('PT', 'SERVICES', 'X',  55.5, 'F'), ('PT', 'SERVICES', 'M',  25.0, 'F'),
        ('PT', 'TOTAL',    'X', 153.5, 'F'), ('PT', 'TOTAL',    'M', 130.0, 'F')",
    "CREATE TABLE areas (area TEXT, name TEXT) AS VALUES ('NL', 'Netherlands'), ('PT', 'Portugal')",
    "CREATE VIEW exports AS SELECT area, product, obs_value, conf_status FROM flows WHERE flow = 'X'",
    "CREATE VIEW imports AS SELECT area, product, obs_value, conf_status FROM flows WHERE flow = 'M'",
];

const SCRIPT: &str = r#"
    define viral propagation confidential (variable conf_status) is
        when "C" then "C"; else "F"
    end viral propagation;

    define hierarchical ruleset products (variable rule product) is
        TOTAL = GOODS + SERVICES errorcode "does not add up"
    end hierarchical ruleset;

    net := EXPORTS - IMPORTS;
    BALANCE <- sum(net[filter product <> "TOTAL"] group by area);
    MISREPORTED <- check_hierarchy(EXPORTS, products);
"#;

#[tokio::main]
async fn main() -> Result<()> {
    let context = SessionContext::new();
    for statement in TABLES {
        context.sql(statement).await?;
    }

    let vtl = Vtl::new(&context);
    for name in ["EXPORTS", "IMPORTS"] {
        let dataset = Dataset::new(context.table(name).await?, ["area", "product"]);
        vtl.add_dataset(name, dataset.with_role("conf_status", Role::ViralAttribute))?;
    }

    let compiled = vtl.compile(SCRIPT)?;
    for name in compiled.persistent_names() {
        context.register_table(name, compiled.dataframe(name).await?.into_view())?;
    }
    let report = "SELECT name, balance.obs_value, balance.conf_status, errorcode, imbalance
        FROM balance JOIN areas USING (area) LEFT JOIN misreported USING (area) ORDER BY name";
    context.sql(report).await?.show().await?;

    vtl.register_table_function();
    context
        .sql("SELECT * FROM vtl('EXPORTS - IMPORTS') WHERE product = 'GOODS' ORDER BY area")
        .await?
        .show()
        .await
}
