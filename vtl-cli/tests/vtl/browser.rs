//! The examples' reports, as a browser shows them.

use serde_json::json;

use crate::chromium::Chromium;
use crate::pages::{shell, with_examples};
use crate::support::{Ran, Scratch, repository, vtl};

/// Uses the page as a reader would, and gives what it saw.
const PROBE: &str = r##"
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
seen"##;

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
    let seen = Chromium::open(&scratch.path("report.html")).evaluate(PROBE);

    // The planted script has not run, and the page has only its own.
    assert_eq!(
        (&seen["title"], &seen["scripts"]),
        (&json!("Failed: 7 failures in 6 of 7 rules"), &json!(1))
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

/// The example round, validated.
fn round() -> Scratch {
    let scratch = with_examples();
    shell(&scratch.path("examples/round"), "vtl validate").fails(5, &[]);
    scratch
}

#[test]
fn the_keyboard_leads_from_the_overview_to_the_values_behind_a_failure() {
    let scratch = round();
    let mut browser = Chromium::open(&scratch.path("examples/round/reports/round.html"));
    assert_eq!(
        browser.texts(".tiles span"),
        ["1 with errors", "2 failed", "3 passed"]
    );
    assert_eq!(
        browser.texts("#reporters tbody a:not([href*='#'])")[..2],
        ["I05 Hazel Insurance", "I02 Birch Assurance"]
    );

    browser.tab_to("Search by INSURER");
    for key in ["b", "i", "r"] {
        browser.press(key);
    }
    assert_eq!(
        browser.texts("#reporters tbody tr"),
        ["I02 Birch Assurance failed 10 0 1 0 sums, rule TOTAL"]
    );
    browser.tab_to("sums, rule TOTAL");
    browser.press("Enter");
    browser.wait_for_page("round-I02.html");

    assert_eq!(
        browser.texts(":target tr"),
        [
            "FREQ INSURER LINE TIME_PERIOD Total TOTAL All business + LIFE Life + NONLIFE Non-life Imbalance Outcome",
            "Q Quarterly I02 Birch Assurance TOTAL All business 2025Q2 623.7 162.8 469.9 -9 failed"
        ]
    );
    // The next press of Tab goes on within that rule, and not from the top of the page.
    browser.press("Tab");
    assert_eq!(
        browser.evaluate("document.activeElement.closest(':target') !== null"),
        true
    );
}

#[test]
fn a_click_leads_to_a_reporters_faults() {
    let scratch = round();
    let mut browser = Chromium::open(&scratch.path("examples/round/reports/round.html"));
    let place = browser.evaluate(
        "const link = document.querySelector('#reporters tbody a');
        link.scrollIntoView({ block: 'center' });
        const { x, y } = link.getBoundingClientRect();
        [x + 4, y + 4]",
    );
    for kind in ["mousePressed", "mouseReleased"] {
        let event =
            json!({"type": kind, "x": place[0], "y": place[1], "button": "left", "clickCount": 1});
        browser.call("Input.dispatchMouseEvent", event);
    }
    browser.wait_for_page("round-I05.html");
    let faults = browser.texts("#faults tbody tr");
    assert!(
        faults.len() == 1 && faults[0].starts_with("I05.csv 10 OBS_VALUE 19A.5 "),
        "{faults:?}"
    );
    let failures = browser.texts("article tbody tr");
    assert!(
        failures[0].ends_with("failed perhaps because a row was set aside"),
        "{failures:?}"
    );
}

#[test]
fn a_printed_page_fits_the_paper_and_keeps_its_tables() {
    /// The width of A4 within margins of 1 cm, in CSS pixels.
    const WIDTH: u32 = 718;
    let scratch = round();
    let items = Vec::from_iter((1..=8).map(|item| format!("ITEM_{item}")));
    let rows = items.iter().map(|item| format!("{item},123456789.25\n"));
    scratch.write("D.csv", format!("ITEM,V\nT,1\n{}", String::from_iter(rows)));
    let ruleset = format!(
        "define hierarchical ruleset h (variable rule ITEM) is T = {} end hierarchical ruleset;",
        items.join(" + ")
    );
    scratch.write(
        "wide.vtl",
        ruleset + "R <- check_hierarchy(D, h rule ITEM);",
    );
    let line = "vtl validate wide.vtl --data D=D.csv --id D=ITEM --report examples/round/reports/wide.html";
    shell(&scratch.path("."), line).fails(1, &[]);

    for page in ["round.html", "round-I05.html", "wide.html"] {
        let mut browser = Chromium::open(&scratch.path("examples/round/reports").join(page));
        let on_screen = browser.texts("td");
        browser.call("Emulation.setEmulatedMedia", json!({"media": "print"}));
        let paper =
            json!({"width": WIDTH, "height": 1047, "deviceScaleFactor": 1, "mobile": false});
        browser.call("Emulation.setDeviceMetricsOverride", paper);
        assert_eq!(browser.texts("td"), on_screen, "{page}");
        assert!(browser.texts("form, nav").is_empty(), "{page}");
        let measures = browser.evaluate(
            "const shown = [...document.body.querySelectorAll('*')].filter((found) => found.checkVisibility());
            [Math.max(...shown.map((found) => found.getBoundingClientRect().right)),
             Math.min(...shown.map((found) => parseFloat(getComputedStyle(found).fontSize)))]",
        );
        let [right, smallest] = [0, 1].map(|at| measures[at].as_f64().unwrap());
        assert!(
            right <= WIDTH.into() && smallest >= 9.0,
            "{page}: {measures}"
        );
        let pdf = browser.call("Page.printToPDF", json!({}));
        assert!(pdf["data"].as_str().unwrap().starts_with("JVBER"), "{page}");
    }
}
