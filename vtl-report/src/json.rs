//! The JSON summary for pipelines.

use serde_json::json;
use vtl_model::Value;

use crate::{CheckReport, ReportData, RuleReport, Style};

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
    pub fn json(&self, style: Style) -> String {
        let entry = |(check, rule): (&CheckReport, &RuleReport)| {
            let mut entry = json!({
                "result": check.text.result,
                "rule": rule.text.id,
                "checked": rule.checked,
                "applicable": rule.applicable,
                "unknown": rule.unknown,
                "failed": rule.failed,
                "forgiven": rule.forgiven,
                "accepted": rule.accepted,
                "after_fault": rule.after_fault,
                "errorcode": scalar(&rule.text.errorcode),
                "errorlevel": scalar(rule.level()),
            });
            if self.has_baseline {
                entry["new"] = rule.new.into();
                entry["fixed"] = rule.fixed.into();
            }
            entry
        };
        let mut summary = json!({
            "verdict": self.verdict(),
            "inputs": self.inputs.iter().map(|input| json!({"name": input.name, "rows": input.rows})).collect::<Vec<_>>(),
            "errors": Vec::from_iter(self.errors.iter().cloned().chain(self.faults_as_error())),
            "checks": self.rules().map(entry).collect::<Vec<_>>(),
            "idle_acceptances": self.idle_acceptances,
        });
        if self.split_by.is_some() {
            let reporter = |report: &Self| {
                let value = match &report.reporter.as_ref()?.1 {
                    period @ Value::Period(_) => json!(style.text(period)),
                    other => scalar(other),
                };
                Some(json!({"value": value, "verdict": report.verdict()}))
            };
            summary["reporters"] = self.reporters.iter().filter_map(reporter).collect();
        }
        summary["fault_count"] = self.faults.count.into();
        summary["faults"] = json!(self.faults.listed);
        format!("{summary:#}\n")
    }
}
