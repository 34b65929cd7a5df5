//! The JUnit XML and the page that `replay` and `conform` write.

use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::process::Command;

use dictionaries::{base, gba as avp, zpn};
use quick_xml::events::Event;
use serde_json::{Value, json};

use super::go_between::Fault;
use super::{Capture, Lab, MARKUP, assert_has};
use crate::support::{Folder, Process};

/// [`MARKUP`], as a reader must see it.
pub(super) const SHOWN: &str = "</p><img src=x onerror=alert(1)>]]>&amp;\"'\\u{1b}[2J\\u{202e}";
const REPORTS: &str = "--junit report.xml --html report.html";

/// Of two pushes, the first differs in its key, its AUTN, and a User-Name that is markup.
fn replayed() -> Lab {
    let key = avp::ME_KEY_MATERIAL;
    let spoil = |gpa: super::Draft| gpa.flip(key, 0).flip(avp::GBA_PUSH_INFO, 17).set(base::USER_NAME, MARKUP);
    let lab = Lab::bare();
    lab.replay_all(&Capture::named("public-identity").edit(zpn::GBA_PUSH_INFO, key, spoil), REPORTS).fails_with(1);
    lab
}

/// One case passes, one warns and one fails, the last two on an answer with markup.
fn conformed() -> Lab {
    let lab = Lab::bare().with_hss();
    let fault = Fault::Writes(|gpa| {
        gpa.without(base::EXPERIMENTAL_RESULT)
            .without(base::RESULT_CODE)
            .without(base::ERROR_MESSAGE)
            .with(base::RESULT_CODE, 5012_u32)
            .with(base::ERROR_MESSAGE, MARKUP.replace('\u{1b}', ""))
    });
    lab.conform_fully(fault, &format!("--only zpn.granted,refusal.fqdn,refusal.fqdn-code {REPORTS}")).fails_with(1);
    lab
}

/// Each element's name and attributes.
fn elements(xml: &str) -> Vec<(String, Value)> {
    let (mut reader, mut elements) = (quick_xml::Reader::from_str(xml), Vec::new());
    loop {
        match reader.read_event().unwrap() {
            Event::Start(element) | Event::Empty(element) => {
                let attributes = element.attributes().map(Result::unwrap).map(|attribute| {
                    let value = quick_xml::escape::unescape(&attribute.value).unwrap().into_owned();
                    (attribute.key.as_ref().to_owned(), value)
                });
                elements.push((element.name().as_ref().to_owned(), attributes.collect()));
            }
            Event::Eof => return elements,
            _ => {}
        }
    }
}

#[test]
fn junit_counts_the_cases_keeps_text_as_text_and_holds_no_key() {
    let (replay, conform) = (replayed(), conformed());
    for (lab, tests, inside) in
        [(&replay, "2", "testcase failure testcase"), (&conform, "3", "testcase failure testcase testcase system-err")]
    {
        let xml = lab.folder.read("report.xml");
        let elements = elements(&xml);
        let names: Vec<_> = elements.iter().map(|(name, _)| name.as_str()).collect();
        assert_eq!(names.join(" "), format!("testsuites testsuite {inside}"));
        assert_eq!((&elements[1].1["tests"], &elements[1].1["failures"]), (&json!(tests), &json!("1")));
        assert!(!xml.contains(['\u{1b}', '\u{202e}']) && !xml.contains("]]>"), "{xml}");
        assert!(xml.split(|c: char| !c.is_ascii_hexdigit()).all(|digits| digits.len() < 16), "{xml}");
    }
    assert_has(&quick_xml::escape::unescape(&replay.folder.read("report.xml")).unwrap(), SHOWN);
}

#[test]
fn the_page_is_private_and_needs_nothing_else() {
    let lab = replayed();
    let page = lab.folder.read("report.html");
    assert_eq!(lab.folder.join("report.html").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    for outside in ["<img", "<script", "<link", "href=", "url(", "@import"] {
        assert!(!page.contains(outside), "{outside}");
    }
}

/// What `inspect.html` finds in the folder's report, in a window of this width.
pub(super) fn inspect(folder: &Folder, width: u32) -> Value {
    let harness = folder.write("inspect.html", include_str!("inspect.html").replace("WIDTH", &width.to_string()));
    let mut chromium = Command::new("chromium");
    chromium.args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]);
    chromium.args(["--disable-background-networking", "--disable-component-update", "--allow-file-access-from-files"]);
    // Chromium does not start as root with its sandbox.
    chromium.args((harness.metadata().unwrap().uid() == 0).then_some("--no-sandbox"));
    chromium.arg(format!("--user-data-dir={}", folder.join(&format!("profile-{width}")).display()));
    let dom = Process::start(chromium.arg("--dump-dom").arg(&harness)).wait().succeeds();
    let found = dom.split_once("<output>").and_then(|(_, rest)| rest.split_once("</output>")).unwrap().0;
    serde_json::from_str(&percent_encoding::percent_decode_str(found).decode_utf8().unwrap()).unwrap()
}

#[test]
#[ignore = "needs chromium"]
fn chromium_draws_the_ladder_and_marks_the_differences() {
    let lab = replayed();
    for width in [1200, 380] {
        let page = inspect(&lab.folder, width);
        let pushed = [
            "NAF > Node under test: GBA-Push-Info-Request",
            "Node under test > HSS: Multimedia-Auth-Request",
            "HSS > Node under test: Multimedia-Auth-Answer 2001 SUCCESS",
            "Node under test > NAF: GBA-Push-Info-Answer 2001 SUCCESS",
        ];
        assert_eq!(page["arrows"].as_array().unwrap()[2..], pushed, "{page}");
        assert_eq!(page["marked"], json!(["User-Name", "ME-Key-Material", "GBA-Push-Info", "AUTN"].repeat(2)));
        assert_has(page["text"].as_str().unwrap(), SHOWN);
        assert_eq!((&page["injected"], &page["overflows"]), (&json!(0), &json!(false)), "{width}");
        assert_eq!(page["firstMessageShown"], json!([false, true]));
        assert_eq!(page["casesShown"], json!([2, 1]));
    }
    let page = inspect(&conformed().folder, 1200);
    assert_eq!(page["marked"], json!(["Result-Code"]), "the CEA's is not at fault");
    assert_eq!((&page["injected"], &page["casesShown"]), (&json!(0), &json!([3, 2])));
}
