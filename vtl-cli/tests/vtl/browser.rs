//! The example's report, as headless Chromium shows it. Chromium must be on `PATH`.

use std::os::unix::fs::MetadataExt;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Ran, Scratch, repository, vtl};

/// Uses the page as a reader would, and then puts what it saw in the page's place.
const PROBE: &str = r##"<script>
const text = (element) => element.innerText.replace(/\s+/g, " ").trim();
const all = (selector, within = document) => [...within.querySelectorAll(selector)].filter((found) => found.checkVisibility());
const rows = () => all("article tbody tr").map(text);
const filtered = (name, value) => {
  const control = document.forms.filters.elements[name];
  const set = (value) => { control.value = value; control.dispatchEvent(new Event("input", { bubbles: true })); return rows(); };
  return [set(value), set("")][0];
};
const seen = {
  title: document.title,
  scripts: document.scripts.length,
  verdict: text(document.body.firstElementChild),
  charts: all("figure").map(text),
  rules: Object.fromEntries(all("article").map((rule) => [text(rule.querySelector("h3")), all("pre, tr", rule).map(text)])),
  searched: filtered("search", "calmora yen"),
  forgiven: filtered("status", "forgiven"),
  level: filtered("level", "3"),
};
const imbalance = all("article th button").find((button) => text(button) === "Imbalance");
imbalance.click();
seen.sorted = all(".extra", imbalance.closest("table")).map(text);
document.documentElement.textContent = `SEEN:${encodeURIComponent(JSON.stringify(seen))}:SEEN`;
</script>"##;

fn seen_in_chromium(scratch: &Scratch, page: &str) -> Value {
    scratch.write("probed.html", format!("{page}{PROBE}"));
    let mut chromium = Command::new("chromium");
    chromium.args([
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-sync",
        "--dump-dom",
    ]);
    chromium.args([
        "--disable-background-networking",
        "--disable-component-update",
    ]);
    // Chromium does not start as root with its sandbox.
    let is_root = scratch.path("probed.html").metadata().unwrap().uid() == 0;
    chromium.args(is_root.then_some("--no-sandbox"));
    chromium
        .arg(format!(
            "--user-data-dir={}",
            scratch.path("profile").display()
        ))
        .arg(scratch.path("probed.html"));
    let dom = Ran::from(
        chromium
            .output()
            .expect("this test needs `chromium` on PATH"),
    )
    .succeeds();
    let encoded = dom
        .split_once("SEEN:")
        .and_then(|(_, rest)| rest.split_once(":SEEN"))
        .expect("the probe ran")
        .0;
    serde_json::from_slice(&percent_encoding::percent_decode_str(encoded).collect::<Vec<u8>>())
        .expect(&dom)
}

#[test]
fn the_report_shows_each_planted_fault_with_its_reason() {
    let scratch = Scratch::with(&[]);
    let mut command = vtl();
    command.current_dir(repository().join("examples/sdmx"));
    command.args([
        "validate",
        "rules.vtl",
        "--structure",
        "exr-structure.xml",
        "--data",
        "EXR=exr.xml",
        "--report",
    ]);
    Ran::from(command.arg(scratch.path("report.html")).output().unwrap()).fails(1, &[]);
    let seen = seen_in_chromium(&scratch, &scratch.read("report.html"));

    // The planted script has not run, and the page has only its own and the probe.
    assert_eq!(
        (&seen["title"], &seen["scripts"]),
        (&json!("Failed: 7 failures in 6 of 7 rules"), &json!(2))
    );
    for remark in [
        "1 failure is forgiven",
        "1 outcome is unknown",
        "no point: values (rule gold)",
    ] {
        assert!(
            seen["verdict"].as_str().unwrap().contains(remark),
            "{}",
            seen["verdict"]
        );
    }
    let sum = "XB Borduna _T All currencies 2024Q3 3079 2190 371 169 99 250 failed";
    let rounding = "XA Arvenia _T All currencies 2024Q2 6773 5260 815 442 255 1 forgiven";
    let negative = "XC Calmora JPY Japanese yen 2024Q2 -58 failed";
    let missing = "XB Borduna GBP Pound sterling 2024Q3 371 M Missing value failed";
    for (rule, texts) in [
        (
            "sums, rule total",
            &[
                "_T = USD + GBP + JPY + _O",
                "Total _T All currencies + USD US dollar",
                sum,
                rounding,
            ][..],
        ),
        ("values, rule sign", &["OBS_VALUE >= 0", negative]),
        ("values, rule missing", &[missing]),
        (
            "values, rule markup",
            &["2024Q4 <script>document.title='run'</script> failed"],
        ),
        (
            "growth",
            &[
                "current previous * 1.25 previous",
                "XC Calmora 2024Q4 1752 1408.75 1127 failed",
            ],
        ),
        (
            "EXR: CURRENCY in CL_CURRENCY",
            &["XB Borduna UDS (not in the codelist) 2024Q3 failed"],
        ),
    ] {
        let shown = seen["rules"][format!("{rule} failed")].to_string();
        texts.iter().for_each(|text| {
            assert!(
                shown.contains(text),
                "no {text:?} in {rule}: {:#}",
                seen["rules"]
            )
        });
    }
    for chart in [
        "By TIME_PERIOD 1 2024Q2 3 2024Q3 3 2024Q4",
        "By REF_AREA XB Borduna 5 XC Calmora 2",
    ] {
        assert!(
            seen["charts"].as_array().unwrap().contains(&json!(chart)),
            "{}",
            seen["charts"]
        );
    }
    assert_eq!(
        [&seen["searched"], &seen["forgiven"], &seen["level"]],
        [&json!([negative]), &json!([rounding]), &json!([missing])]
    );
    assert_eq!(seen["sorted"], json!(["-90", "1", "250"]));
}
