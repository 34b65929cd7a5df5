//! `replay`, and the captures in `pcaps/`.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use diameter::{AvpKey, Flags, Time};
use dictionaries::gba::{self as avp, GBA_PUSH_INFO as GPI, ME_KEY_MATERIAL as KEY, UICC_KEY_MATERIAL as UICC_KEY};
use dictionaries::{base, zh, zn, zpn};

use super::{Capture, Draft, Lab, assert_has, json_lines, pcaps};
use crate::support::network::now;
use crate::support::{BINARY, Finished, Folder, Process, free_port, listener};

const GP: u32 = zpn::GBA_PUSH_INFO;
const BI: u32 = zn::BOOTSTRAPPING_INFO;
const MA: u32 = zh::MULTIMEDIA_AUTH;

/// Each capture that `remake` records, with the number of its NAFs' requests, and of the answers in it that hold keys.
const CAPTURES: [(&str, usize, usize); 7] = [
    ("gba-me", 2, 2),
    ("gba-u", 2, 2),
    ("public-identity", 2, 2),
    ("refusals", 7, 0),
    ("resynchronisation", 2, 2),
    ("roaming", 1, 2),
    ("zn", 5, 3),
];

/// Every case passed with nothing left unchecked.
#[track_caller]
fn assert_same(done: Finished, requests: usize) {
    let cases = json_lines(&done.succeeds());
    let is_clean = |case: &serde_json::Value| case["status"] == "passed" && case["notes"] == serde_json::json!([]);
    assert!(cases.len() == requests && cases.iter().all(is_clean), "{cases:#?}");
}

/// The home BSF of `init --roaming`, and its Zn-Proxy if `through_proxy`; else `replay` plays that too.
fn replay_roaming(capture: &Capture, through_proxy: bool) -> Finished {
    let (folder, [proxy, hss, bsf]) = (Folder::new(), [(); 3].map(|()| free_port()));
    folder.line("init --roaming").succeeds();
    for file in ["home.toml", "visited.toml"] {
        let moves = [(":3868", proxy), (":3869", hss), (":5868", bsf)];
        let moved = moves.iter().fold(folder.read(file), |text, (old, new)| text.replace(old, &format!(":{new}")));
        folder.write(file, moved.replace("\"2s\"", "\"100ms\""));
    }
    capture.save(&folder);
    let _bsf = folder.daemon("serve --config home.toml", bsf);
    let _proxy = through_proxy.then(|| folder.daemon("serve --config visited.toml", proxy));
    let to = if through_proxy {
        format!("tcp://127.0.0.1:{proxy}")
    } else {
        let tls = "--cert proxy.pem --key proxy.key --ca home-ca.pem --peer bsf.home.example";
        format!("tls://127.0.0.1:{bsf} --from proxy.visited.example {tls}")
    };
    folder.line(&format!("replay test.pcap --hss tcp://127.0.0.1:{hss} --timeout 50s --json --to {to}"))
}

fn assert_all_verify_and_replay(folder: &Path) {
    let files = folder.read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut names: Vec<_> = files.filter_map(|file| Some(file.strip_suffix(".pcap")?.to_owned())).collect();
    names.retain(|name| name != "fhoss");
    names.sort();
    assert_eq!(names, CAPTURES.map(|(name, ..)| name));
    for (name, requests, keys) in CAPTURES {
        let capture = Capture::read(&folder.join(format!("{name}.pcap")));
        let verified = capture.decode("--verify");
        assert_has(&verified.stderr, &format!("keys: {keys} answer(s) recomputed, 0 not"));
        verified.succeeds();
        let done =
            if name == "roaming" { replay_roaming(&capture, true) } else { Lab::bare().replay_all(&capture, "--json") };
        assert_same(done, requests);
    }
}

#[test]
fn every_capture_verifies_and_replays() {
    assert_all_verify_and_replay(&pcaps());
}

#[test]
fn the_recording_with_fhoss_verifies_and_replays() {
    let (folder, capture) = (Folder::new(), Capture::named("fhoss"));
    let verified = capture.decode("--verify");
    assert_has(&verified.stderr, "keys: 10 answer(s) recomputed, 0 not");
    verified.succeeds();
    let lab = Lab::without_hss(folder, &[("home.example", "open-ims.test"), ("gsids = [1", "gsids = [0, 1")], "");
    assert_same(lab.replay_all(&capture, "--json"), 15);
}

#[test]
fn so_do_the_captures_that_remake_records() {
    let (folder, mut remake) = (Folder::new(), Command::new(pcaps().join("remake")));
    remake.arg(folder.path()).env("BSF_NODE", BINARY);
    remake.envs(["BSF_PORT", "HSS_PORT", "UB_PORT"].map(|name| (name, free_port().to_string())));
    Process::start(&mut remake).wait().succeeds();
    assert_all_verify_and_replay(folder.path());
}

#[test]
fn a_zn_proxys_side_is_played_over_tls() {
    assert_same(replay_roaming(&Capture::named("roaming"), false), 1);
}

#[test]
fn each_difference_is_named() {
    const USS: AvpKey = avp::GBA_USER_SEC_SETTINGS;
    type Spoilt = (&'static str, u32, AvpKey, fn(Draft) -> Draft, &'static str);
    #[rustfmt::skip]
    let cases: &[Spoilt] = &[
        ("gba-me", GP, KEY, |gpa| gpa.flip(KEY, 31), "ME-Key-Material: it is"),
        ("gba-me", GP, KEY, |gpa| gpa.flip(GPI, 17), "GBA-Push-Info: AUTN is not as in the recording"),
        ("gba-me", GP, KEY, |gpa| gpa.flip(GPI, -1), "the encrypted part of the recorded one is wrong"),
        ("gba-me", GP, KEY, |gpa| gpa.flip(avp::KEY_EXPIRY_TIME, -1), "Key-ExpiryTime: the key lives 1 s "),
        ("gba-me", GP, KEY, |gpa| gpa.with(UICC_KEY, [7; 32]), "UICC-Key-Material: it is missing"),
        ("gba-me", GP, KEY, |gpa| gpa.set(base::RESULT_CODE, 5012_u32), "but the recording has 5012"),
        ("gba-me", GP, USS, |gpa| gpa.replace(USS, "alice", "carol"), "the USSs are not those of the recording"),
        ("gba-u", GP, KEY, |gpa| gpa.flip(UICC_KEY, 0), "UICC-Key-Material: it is"),
        ("public-identity", GP, KEY, |gpa| gpa.flip(base::USER_NAME, 0), "User-Name: it is 001"),
        ("refusals", GP, base::FAILED_AVP, |gpa| gpa.flip(base::FAILED_AVP, 3), "Failed-AVP: it names NAF-SA-Identifier"),
        ("resynchronisation", GP, avp::SIP_AUTH_DATA_ITEM, |gpr| gpr.without(avp::SIP_AUTH_DATA_ITEM), "RAND and AUTS"),
        ("zn", BI, KEY, |bia| bia.flip(KEY, 0), "ME-Key-Material: it is"),
        ("zn", BI, KEY, |bia| bia.flip(avp::KEY_EXPIRY_TIME, -2), "Key-ExpiryTime: the key lives 256 s "),
    ];
    for (name, command, key, spoil, named) in cases {
        let done = Lab::bare().replay_all(&Capture::named(name).edit(*command, *key, spoil), "");
        assert_has(&done.stdout, named);
        assert_has(&done.fails_with(1), "1 of ");
    }
}

#[test]
fn another_reading_of_the_gpi_is_a_difference() {
    let lab = Lab::without_hss(Folder::new(), &[("#encrypt_gpi_lengths = true", "encrypt_gpi_lengths = false")], "");
    assert_has(&lab.replay_all(&Capture::named("gba-me"), "").stdout, "see encrypt_gpi_lengths");
}

#[test]
fn what_may_differ_is_no_failure() {
    let capture = Capture::named("gba-me").edit(GP, avp::GBA_USER_SEC_SETTINGS, |gpa| {
        let mut gpa = gpa.set(base::ORIGIN_HOST, "other.example").with(base::ORIGIN_STATE_ID, 7_u32);
        gpa.avps[1..].reverse();
        gpa.with(AvpKey { code: 1, vendor: 32_473, mandatory: false }, "a vendor's remark")
            .with(avp::GBA_TYPE, avp::gba_type::GBA_3G)
            .without(avp::KEY_EXPIRY_TIME)
            .replace(avp::GBA_USER_SEC_SETTINGS, "<uss id=\"1\"", "<!-- a --><uss  id='1'")
    });
    assert_same(Lab::bare().replay_all(&capture, "--json"), 2);
}

#[test]
fn an_old_capture_gets_new_times_and_identifiers_and_may_use_the_nodes_own_hss() {
    const AGE: u32 = 3 * 365 * 86_400;
    let mut old = Capture::named("gba-me");
    for (_, time, message) in &mut old.0 {
        *time -= Duration::from_secs(AGE.into());
        for key in [avp::REQUESTED_KEY_LIFETIME, avp::KEY_EXPIRY_TIME] {
            if let Some(then) = message.find(key).map(|avp| avp.time().unwrap().unix()) {
                *message = Draft::of(message).set(key, Time::from_unix(then - i64::from(AGE))).finish();
            }
        }
    }
    let (lab, started) = (Lab::without_hss(Folder::new(), &[], "--pcap live.pcap").with_hss(), now());
    assert_has(&lab.replay(&old, "").succeeds(), "keys are compared by length alone");

    let live = Capture::read(&lab.folder.join("live.pcap"));
    let [recorded, live] = [&old, &live].map(|capture| capture.first(GP, avp::UE_ID));
    let expiry = live.find(avp::REQUESTED_KEY_LIFETIME).unwrap().time().unwrap().unix();
    assert!((started + 3598..=now() + 3600).contains(&expiry), "{}", expiry - started);
    assert_ne!(recorded.header().end_to_end, live.header().end_to_end);
    assert_ne!(recorded.find(base::SESSION_ID), live.find(base::SESSION_ID));
}

#[test]
fn a_retransmission_stays_one() {
    let mut capture = Capture::named("gba-me").keep(|message| [GP, MA].contains(&message.command()));
    capture.0.truncate(4);
    let [mut request, answer] = [0, 3].map(|place| capture.0[place].clone());
    request.2 = Draft::of(&request.2).header(|header| header.flags.0 |= Flags::RETRANSMITTED.0).finish();
    capture.0.extend([request, answer]);
    let lab = Lab::without_hss(Folder::new(), &[], "--pcap live.pcap");
    assert_same(lab.replay_all(&capture, "--json"), 2);
    assert_eq!(Capture::read(&lab.folder.join("live.pcap")).keep(|message| message.command() == MA).0.len(), 2);
}

#[test]
fn hex_text_is_replayed_too() {
    let (lab, capture) = (Lab::bare(), Capture::named("gba-u"));
    lab.folder.write("log.txt", capture.messages().map(|sent| hex::encode(sent.as_bytes()) + "\n").collect::<String>());
    let (to, hss) = (lab.port, lab.hss_port);
    let line = format!("replay log.txt --to tcp://127.0.0.1:{to} --hss tcp://127.0.0.1:{hss} --timeout 50s --json");
    assert_same(lab.folder.line(&line), 2);
}

#[test]
fn zn_without_its_bootstraps_is_skipped() {
    let shown = Lab::bare().with_hss().replay(&Capture::named("zn"), "").succeeds();
    assert_has(&shown, "the node does not hold this bootstrap");
    assert_has(&shown, "3 passed, 0 failed, 0 warned, 2 skipped");
}

#[test]
fn no_address_in_the_capture_is_called() {
    const PORTS: usize = 16 + 20;
    let (lab, (recorded_server, port)) = (Lab::bare(), listener());
    let (mut file, mut frame) = (Capture::named("gba-me").octets(), 24);
    while frame < file.len() {
        for end in file[frame + PORTS..][..4].chunks_mut(2).filter(|end| **end == 3868_u16.to_be_bytes()) {
            end.copy_from_slice(&port.to_be_bytes());
        }
        frame += 16 + u32::from_le_bytes(file[frame + 8..][..4].try_into().unwrap()) as usize;
    }
    lab.folder.write("moved.pcap", file);
    assert_has(&lab.folder.line("decode moved.pcap").succeeds(), &format!("-> 127.0.0.1:{port} "));

    let replay = |to: u16, more: &str| lab.folder.line(&format!("replay moved.pcap --to tcp://127.0.0.1:{to} {more}"));
    assert_has(&replay(free_port(), "").stdout, "cannot connect to");
    assert_same(replay(lab.port, &format!("--hss tcp://127.0.0.1:{} --timeout 50s --json", lab.hss_port)), 2);
    recorded_server.set_nonblocking(true).unwrap();
    assert_eq!(recorded_server.accept().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
}

#[test]
fn what_cannot_be_replayed_is_explained() {
    let (lab, capture) = (Lab::bare(), Capture::named("gba-me"));
    let only_zh = capture.clone().keep(|message| message.command() == MA);
    assert_has(&lab.replay(&only_zh, "").fails_with(1), "no Zpn or Zn request");
    assert_has(&lab.replay(&capture, "--from other.example").fails_with(1), "request from other.example");
    assert_has(&lab.replay(&capture, "--host other.example").stdout, "make other.example a peer");
    let unanswered = capture.clone().keep(|message| message.is_request());
    assert_has(&lab.replay(&unanswered, "").fails_with(1), "nothing was checked");

    let mut many = capture.keep(|message| message.command() == GP);
    many.0[0].2 = Draft::new(many.0[0].2.header()).with(base::SESSION_ID, "a").finish();
    many.0 = vec![many.0[0].clone(); 100_001];
    assert_has(&lab.replay(&many, "").fails_with(2), "more than 100,000 requests");
}

#[test]
fn a_report_never_replaces_the_capture_or_the_other_report() {
    let (lab, capture) = (Lab::bare(), Capture::named("gba-me"));
    for options in ["--html test.pcap", "--junit ./test.pcap", "--junit a --html ./a"] {
        assert_has(&lab.replay(&capture, options).fails_with(2), "a file of its own");
        assert_eq!(std::fs::read(lab.folder.join("test.pcap")).unwrap(), capture.octets());
    }
}
