//! `decode --ub`, on a recording with FHoSS and on live bootstraps.

use capture::Recorder;
use serde_json::{Value, json};

use super::go_between::Fault;
use super::ub_faults::{self, Call, Server, accepts_all, spoil, takes_all_for_alice, with_server};
use super::{ALICE, ALICE_CARD, Capture, Lab, MARKUP, assert_has, json_lines, pcaps};
use crate::support::{Finished, Folder};

pub(super) fn fhoss() -> Vec<u8> {
    std::fs::read(pcaps().join("fhoss.pcap")).unwrap()
}

/// The recording, with one octet changed at `distance` behind the first `mark`.
pub(super) fn changed(mark: &[u8], distance: usize) -> Vec<u8> {
    let mut file = fhoss();
    let place = file.windows(mark.len()).position(|found| found == mark).unwrap() + mark.len() + distance;
    file[place] = if file[place] == b'1' { b'2' } else { b'1' };
    file
}

fn decode(file: &[u8], options: &str) -> Finished {
    let folder = Folder::new();
    folder.write("test.pcap", file);
    folder.line(&format!("decode test.pcap {options}"))
}

/// The lines that start with FAULT or WARNING.
fn findings(done: &Finished) -> Vec<&str> {
    done.stdout.lines().map(str::trim_start).filter(|line| line.starts_with(char::is_uppercase)).collect()
}

#[test]
fn the_recording_verifies_with_both_modes_and_two_resynchronisations() {
    let done = decode(&fhoss(), "--ub --verify");
    for part in ["Ub: 20 of the messages", "digests: 8 recomputed, 0 not", "keys: 10 answer(s) recomputed, 0 not"] {
        assert_has(&done.stderr, part);
    }
    assert_has(&done.stderr, "1 challenge(s) got no response");
    let count = |part| done.stdout.matches(part).count();
    assert_eq!(["GBA_U challenge verified", "with auts", "rspauth and B-TID verified"].map(count), [3, 2, 3]);
    assert_eq!((findings(&done), done.status), (vec![], Some(0)));
}

#[test]
fn ub_is_shown_only_on_request_and_obeys_the_filters() {
    let frames = |options: &str| -> Vec<u64> {
        let lines = json_lines(&decode(&fhoss(), &format!("--json {options}")).succeeds());
        lines.iter().filter(|line| line["command"].is_null()).map(|line| line["frame"].as_u64().unwrap()).collect()
    };
    assert_eq!(frames(""), [0; 0]);
    assert_eq!(frames("--ub --application zh"), [0; 0]);
    assert_eq!(frames("--application ub --user 0000009"), [226, 230]);
    assert_eq!(frames("--ub --errors"), [230]);
    assert_eq!(frames("--ub --result 200 --port 19880"), [201, 219, 249]);

    let lines = json_lines(&decode(&fhoss(), "--application ub --verify --json").succeeds());
    let members = |line: &Value, names: &str| names.split(' ').map(|name| line[name].clone()).collect::<Value>();
    assert_eq!(members(&lines[2], "request method username verified"), json!([true, "GET", ALICE, ["digest"]]));
    let btid = "yK12tD4RVUd//4JuwXg4fA==@bsf.open-ims.test";
    assert_eq!(members(&lines[3], "status request_frame btid findings"), json!([200, 200, btid, []]));
    assert_has(&decode(&fhoss(), "--application ub --tree").succeeds(), "RAND: c8ad76b43e1155477fff826ec178387c");
}

#[test]
fn one_changed_octet_is_found_and_laid_at_its_senders_door() {
    const NONCE: &[u8] = b"nonce=\"yK12";
    let cases: [(&[u8], usize, &str); 12] = [
        (b"response=\"79f", 0, "FAULT of the handset: response: it is not the digest that the XRES of frame 197 gives"),
        (b"cnonce=\"bc1", 0, "FAULT of the handset: response:"),
        (
            b"realm=\"bsf.open-ims.test\", nonce=\"yK12tD4RVUd//4JuwXg4fGAuFLGIgoAAZiOIkkJpq7I=\", uri=\"/\", qop=",
            0,
            "handset: qop:",
        ),
        (b"response=\"5f0", 0, "FAULT of the handset: response: with auts,"),
        (NONCE, 0, "FAULT of the BSF: RAND: it is"),
        (NONCE, 30, "FAULT of the BSF: AUTN: it is"),
        (b"rspauth=\"", 0, "FAULT of the BSF: rspauth: it is not the digest"),
        (b"<btid>", 0, "FAULT of the BSF: btid: it holds the RAND"),
        (b"<lifetime>", 1, "FAULT of the BSF: rspauth:"),
        (
            b"auts=\"",
            0,
            "FAULT of the BSF: nonce: the vector of frame 216 was not asked for with the card's RAND and AUTS",
        ),
        (b"HTTP/1.1 200 OK\r\nContent-Type: ", 0, "WARNING of the BSF: Content-Type:"),
        (
            b"Digest username=\"",
            0,
            "FAULT of the BSF: nonce: the vector of frame 197 was fetched for another subscriber",
        ),
    ];
    for (mark, distance, named) in cases {
        let done = decode(&changed(mark, distance), "--ub --verify");
        assert_has(&findings(&done).join("\n"), named);
        assert_eq!(done.status, Some(i32::from(!named.starts_with("WARNING"))), "{named}");
    }
}

/// All that passes on Ub, Zh and Zn while `conform` runs these cases against a BSF with this Ub.
fn recorded(server: Server, cases: &str) -> Vec<u8> {
    let lab = Lab::without_hss(Folder::new(), &[], "--pcap live.pcap").with_hss();
    let options = |port| format!("{ALICE_CARD} --gba-u --only {cases} --ub http://127.0.0.1:{port}");
    let (_, mut traffic) = with_server(lab.ub_port, server, |port| lab.conform(lab.port, &options(port)));
    let diameter = Capture::read(&lab.folder.join("live.pcap")).0.into_iter();
    traffic.extend(diameter.map(|(hop, time, message)| (time, hop.source, hop.destination, message.as_bytes().into())));
    traffic.sort_by_key(|(time, ..)| *time);
    let mut file = Vec::new();
    let mut recorder = Recorder::new(&mut file).unwrap();
    traffic.iter().for_each(|(time, from, to, octets)| recorder.record(*time, *from, *to, octets).unwrap());
    file
}

#[test]
fn a_sound_bsf_is_never_blamed() {
    let sound =
        recorded(Call::pass, "ub.tmpi,ub.resync,ub.absolute-uri,ub.replay,ub.unknown-tmpi,zn.gba-u,zn.invalidated");
    let done = decode(&sound, &format!("--ub --verify {ALICE_CARD}"));
    for part in ["TMPI and digest verified", "digest and AUTS verified", "vector verified", "keys verified"] {
        assert_has(&done.stdout, part);
    }
    assert_eq!((findings(&done), done.status), (vec![], Some(0)));

    let done = decode(&recorded(Call::pass, "ub"), "--ub --verify");
    assert!(findings(&done).iter().all(|line| line.starts_with("FAULT of the handset")), "{done:?}");
    for part in ["GBA_U flips the last bit", "qop: it is auth,", "username: it is not that", "realm: it is not that"] {
        assert_has(&done.stdout, part);
    }
    assert_has(&done.fails_with(1), "at fault: the handset in ");
}

#[test]
fn a_faulty_bsf_is_blamed() {
    let cases: [(Server, &str, &str); 8] = [
        (accepts_all, "ub.wrong-response", "FAULT of the BSF: Status: it accepts a response that does not fit"),
        (
            |call| call.refuse_if(call.has("cnonce")),
            "ub.granted",
            "FAULT of the BSF: Status: it refuses a response that",
        ),
        (|call| call.refuse_if(call.has("auts=")), "ub.resync", "FAULT of the BSF: Status: it refuses AUTS"),
        (
            |call| if call.has("auts=") { call.as_first() } else { call.pass() },
            "ub.resync",
            "not asked for with the card's",
        ),
        (|call| call.refuse_if(call.has("@tmpi.")), "ub.tmpi", "WARNING of the BSF: Status: it refuses the TMPI of"),
        (takes_all_for_alice, "ub.unknown-impi", "was fetched for another subscriber"),
        (|call| call.pass().replace("rspauth", "rsp"), "ub.granted", "WARNING of the BSF: rspauth: it is missing"),
        (|call| spoil(&call.pass(), "cnonce=\"", 0), "ub.granted", "WARNING of the BSF: cnonce:"),
    ];
    for (server, case, named) in cases {
        assert_has(&findings(&decode(&recorded(server, case), "--ub --verify")).join("\n"), named);
    }
}

#[test]
fn a_key_on_zn_is_held_against_its_bootstrap_whatever_the_btid() {
    let key =
        Capture::named("fhoss").first(dictionaries::zn::BOOTSTRAPPING_INFO, dictionaries::gba::ME_KEY_MATERIAL).clone();
    let key = key.find(dictionaries::gba::ME_KEY_MATERIAL).unwrap().data().to_vec();
    let mut file = changed(&key[..8], 0);
    while let Some(place) = file.windows(5).position(|found| found == b"jQ==@") {
        file[place..][..4].copy_from_slice(b"-own");
    }
    assert_has(&decode(&file, "--verify").stderr, "keys: 9 answer(s) recomputed, 1 not");
    let done = decode(&file, "--ub --verify");
    assert_has(&done.stdout, "WARNING of the BSF: btid: it is not of the form");
    assert_has(&done.stdout, "FAULT of the BSF: ME-Key-Material: it is not the key that recomputing gives");

    let late = decode(&changed(b"djYZvLKRIzFayoZ0Cp89jQ==@bsf.open-ims.test</btid><lifetime>20", 0), "--ub --verify");
    assert_has(&late.stdout, "FAULT of the BSF: Key-ExpiryTime: it is 2026");
}

#[test]
fn the_cards_keys_tell_the_hss_from_the_handset() {
    use dictionaries::gba::{SIP_AUTH_DATA_ITEM, SIP_AUTHORIZATION};
    let file = recorded(Call::pass, "ub.granted");
    let folder = Folder::new();
    let capture = Capture::read(&folder.write("test.pcap", &file));
    let item = capture.first(dictionaries::zh::MULTIMEDIA_AUTH, SIP_AUTH_DATA_ITEM).find(SIP_AUTH_DATA_ITEM).unwrap();
    let xres = item.members().get(SIP_AUTHORIZATION).unwrap().data();
    let mut wrong = file.clone();
    wrong[file.windows(xres.len()).position(|found| found == xres).unwrap()] ^= 1;
    assert_has(&decode(&wrong, "--ub --verify").stdout, "to rule out that the HSS's XRES is wrong, give --k and --opc");
    let done = decode(&wrong, &format!("--ub --verify {ALICE_CARD}"));
    assert_has(&done.stdout, "FAULT of the HSS: SIP-Auth-Data-Item: --k and --opc give another XRES");
    assert_has(&done.stdout, "FAULT of the HSS: response:");
    assert!(!done.stderr.contains("handset"), "{done:?}");

    let other = format!("--ub --verify {}", ALICE_CARD.replace("465b", "0000"));
    assert_has(&decode(&file, &other).stdout, "it was made with other keys");
    assert_has(&decode(&file, ALICE_CARD).fails_with(2), "--verify");
}

/// A capture of these requests and responses alone, in turn on one connection.
pub(super) fn http(messages: &[String]) -> Vec<u8> {
    let (mut file, mut ends) = (Vec::new(), ["192.0.2.1:40000", "192.0.2.2:80"].map(|end| end.parse().unwrap()));
    let mut recorder = Recorder::new(&mut file).unwrap();
    for message in messages {
        recorder.record(Default::default(), ends[0], ends[1], message.as_bytes()).unwrap();
        ends.reverse();
    }
    file
}

/// A first request and a refusal, both with markup.
pub(super) fn with_markup() -> [String; 2] {
    let name = MARKUP.replace('"', "\\\"").replace('\u{1b}', "");
    [
        format!("GET /<b> HTTP/1.1\r\nAuthorization: Digest username=\"{name}\", nonce=\"\"\r\n\r\n"),
        format!("HTTP/1.1 403 <img src=x>\r\nContent-Length: {}\r\n\r\n{MARKUP}", MARKUP.len()),
    ]
}

#[test]
fn ub_alone_is_read_other_http_is_counted_and_text_stays_text() {
    let ua =
        "GET / HTTP/1.1\r\nAuthorization: Digest username=\"a\", realm=\"3GPP-bootstrapping@naf\", nonce=\"b\"\r\n\r\n";
    let other = [ua.to_owned(), "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n".into()];
    for options in ["--tree", "--json"] {
        let done = decode(&http(&[with_markup(), other.clone()].concat()), &format!("--ub --verify {options}"));
        assert_has(&done.stderr, "Ub: 2 of the messages; 2 other HTTP message(s) left out");
        assert!(!done.succeeds().contains(['\u{1b}', '\r', '\u{202e}']));
    }
    assert_has(&decode(&http(&other), "--ub").fails_with(1), "no Diameter");
}

#[test]
fn conform_tests_a_bsf_that_has_only_ub() {
    let lab = Lab::bare().with_hss();
    let line = |port, more: &str| lab.folder.line(&format!("conform --ub http://127.0.0.1:{port} --ue {ALICE} {more}"));
    let cases = json_lines(&line(lab.ub_port, &format!("{ALICE_CARD} --gba-u --json")).succeeds());
    let names: std::collections::BTreeSet<_> = ub_faults::FAULTS.iter().map(|(name, ..)| *name).collect();
    assert!(cases.len() == names.len() && cases.iter().all(|case| case["status"] == "passed"), "{cases:?}");
    assert_has(&line(lab.ub_port, "--only zn").fails_with(2), "need Diameter");
    assert_has(&line(lab.ub_port, "--to tcp://127.0.0.1:1").fails_with(2), "--host");
    assert_has(&line(crate::support::free_port(), "").fails_with(1), "1 case(s) failed, and ");

    let fault = Fault::Ub(|call| spoil(&call.pass(), "rspauth=\"", 0));
    lab.conform_fully(fault, "--only ub.rspauth --html report.html").fails_with(1);
    let page = lab.folder.read("report.html");
    assert!(page.contains("<b>UE</b>") && page.contains("<mark><b>rspauth</b>"), "{page}");
}
