//! The JSON summary for pipelines.

use serde_json::json;
use vtl_model::Value;

use crate::{CheckReport, ReportData, RuleReport};

fn scalar(value: &Value) -> serde_json::Value {
    match value {
        Value::Null => serde_json::Value::Null,
        Value::Integer(integer) => json!(integer),
        _ => value
            .as_f64()
            .map_or_else(|| json!(value.to_string()), |number| json!(number)),
    }
}

impl ReportData {
    pub fn json(&self) -> String {
        let entry = |(check, rule): (&CheckReport, &RuleReport)| {
            json!({
                "result": check.text.result,
                "rule": rule.text.id,
                "checked": rule.checked,
                "applicable": rule.applicable,
                "unknown": rule.unknown,
                "failed": rule.failed,
                "forgiven": rule.forgiven,
                "errorcode": scalar(&rule.text.errorcode),
                "errorlevel": scalar(rule.level()),
            })
        };
        let summary = json!({
            "verdict": self.verdict(),
            "inputs": self.inputs.iter().map(|input| json!({"name": input.name, "rows": input.rows})).collect::<Vec<_>>(),
            "errors": self.errors,
            "checks": self.rules().map(entry).collect::<Vec<_>>(),
        });
        format!("{summary:#}\n")
    }
}
