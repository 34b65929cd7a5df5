//! The page that `decode --html` writes.

use std::os::unix::fs::PermissionsExt;

use dictionaries::{base, gba as avp, zh, zpn};
use serde_json::json;

use super::report::{SHOWN, inspect};
use super::ub::{changed, fhoss, http, with_markup};
use super::{Capture, Draft, MARKUP, assert_has};
use crate::support::Folder;

/// A folder with the capture's `report.html`.
fn drawn(capture: &[u8], options: &str) -> Folder {
    let folder = Folder::new();
    folder.write("test.pcap", capture);
    folder.line(&format!("decode test.pcap --html report.html {options}"));
    folder
}

/// Each lane's role and name.
fn lanes(capture: &[u8], options: &str) -> Vec<String> {
    let page = drawn(capture, options).read("report.html");
    let lanes = page.lines().filter_map(|line| Some(line.strip_prefix("<div><i>")?.split_once("</b>")?.0));
    lanes.map(|lane| lane.replace("</i><b>", ": ")).collect()
}

#[test]
fn hosts_that_share_an_address_get_a_lane_each() {
    let all = ["Handset: 127.0.0.1", "NAF: naf.open-ims.test", "BSF: bsf.open-ims.test", "HSS: hss.open-ims.test"];
    assert_eq!(lanes(&fhoss(), "--ub"), all);
    assert_eq!(lanes(&fhoss(), "--application zh"), all[2..]);
    let roaming = Capture::named("roaming");
    assert_has(
        &lanes(&roaming.octets(), "").join("\n"),
        "Zn-Proxy or agent: proxy.visited.example\nBSF: bsf.home.example",
    );

    let log: String = Capture::named("gba-me").messages().map(|sent| hex::encode(sent.as_bytes()) + "\n").collect();
    assert_eq!(lanes(log.as_bytes(), ""), ["NAF: naf.home.example", "BSF: bsf.home.example", "HSS: hss.home.example"]);
}

#[test]
fn the_page_is_private_needs_nothing_else_and_never_replaces_the_capture() {
    let folder = drawn(&http(&with_markup()), "--ub --verify");
    assert_eq!(folder.join("report.html").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let page = folder.read("report.html");
    for outside in ["<img", "<script", "<link", "url(", "@import", "\u{1b}", "\u{202e}"] {
        assert!(!page.contains(outside), "{outside}");
    }
    assert_has(&folder.line("decode test.pcap --html ./test.pcap").fails_with(2), "a file of its own");
    assert_has(&folder.line("decode test.pcap --html no/such.html").fails_with(2), "no/such.html");
    assert_eq!(std::fs::read(folder.join("test.pcap")).unwrap(), http(&with_markup()));
}

#[test]
fn a_full_page_says_so_folds_its_hosts_and_still_takes_faults() {
    let mut capture = Capture::named("gba-me").keep(|message| message.command() == zh::MULTIMEDIA_AUTH);
    let (mut hop, time, request) = capture.0[0].clone();
    let bare = Draft::new(request.header());
    capture.0 = (0..10_010_u16)
        .map(|number| {
            hop.source.set_port(1024 + number % 20);
            (hop, time, bare.clone().with(base::ORIGIN_HOST, format!("bsf{}.example", number % 20)).finish())
        })
        .collect();
    capture.0.push((hop, time, bare.raw(b"\0\0\x01\x08\0\0\0\x01").finish()));
    let folder = Folder::new();
    capture.save(&folder);
    assert_has(&folder.line("decode test.pcap --html report.html").stderr, "no room for 10 more message(s)");
    let page = folder.read("report.html");
    assert_eq!(["<details", "<div><i>", "10 other hosts"].map(|part| page.matches(part).count()), [10_001, 12, 1]);
    assert_has(&page, r##"<a class="fault" href="#m10000">"##);
}

#[test]
#[ignore = "needs chromium"]
fn chromium_draws_the_hosts_and_marks_the_fault() {
    let page = inspect(&drawn(&changed(b"rspauth=\"", 0), "--ub --verify --application ub --user 0000001"), 1200);
    let arrows = page["arrows"].as_array().unwrap();
    assert_has(arrows[0].as_str().unwrap(), "127.0.0.1 > bsf.open-ims.test: Ub GET /");
    assert_has(arrows[3].as_str().unwrap(), "bsf.open-ims.test > 127.0.0.1: Ub 200 OK");
    assert_eq!((&page["markedInside"], &page["casesShown"]), (&json!(["rspauth"]), &json!([10, 1])), "{page}");
    assert_eq!((&page["firstMessageShown"], &page["overflows"]), (&json!([false, true]), &json!(false)));

    let texts = |gpr: Draft| {
        [base::ORIGIN_HOST, avp::UE_ID].into_iter().fold(gpr, |gpr, key| gpr.set(key, MARKUP.replace('\u{1b}', "")))
    };
    let page = inspect(
        &drawn(&Capture::named("gba-me").edit(zpn::GBA_PUSH_INFO, avp::UE_ID, texts).octets(), "--verify"),
        1200,
    );
    assert_has(page["text"].as_str().unwrap(), &SHOWN.replace("\\u{1b}", ""));
    assert_eq!(page["injected"], 0);
}
