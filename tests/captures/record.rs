//! `--pcap`.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use dictionaries::{gba as avp, zpn};

use super::{ALICE, Capture, Lab, assert_has, pcaps};
use crate::support::{Authority, Folder, Process};

const SUBJECT: &str = "--host naf.home.example --naf push.home.example --timeout 50s --ue";

/// Reads a recording, which must be private and verify, and gives its keys in hex.
#[track_caller]
fn keys_in(folder: &Folder, file: &str) -> Vec<String> {
    assert_eq!(folder.join(file).metadata().unwrap().permissions().mode() & 0o777, 0o600, "{file}");
    folder.line(&format!("decode {file} --verify")).succeeds();
    let capture = Capture::read(&folder.join(file));
    capture.messages().filter_map(|message| Some(hex::encode(message.find(avp::ME_KEY_MATERIAL)?.data()))).collect()
}

#[test]
fn serve_push_and_conform_record_in_clear_and_privately_with_tls_or_without() {
    let tls = "--cert naf.pem --key naf.key --ca ca.pem --peer bsf.home.example";
    for (scheme, options) in [("tcp", ""), ("tls", tls)] {
        let folder = Folder::new();
        let authority = Authority::new(&folder, "ca");
        authority.issue("bsf", &["bsf.home.example"]);
        authority.issue("naf", &["naf.home.example"]);
        for file in ["serve.pcap", "push.pcap", "conform.pcap"].into_iter().filter(|_| scheme == "tcp") {
            fs::set_permissions(folder.write(file, "readable by all"), Permissions::from_mode(0o644)).unwrap();
        }
        let listen = format!("[\"{scheme}://");
        let table = "[tls]\ncert = 'bsf.pem'\nkey = 'bsf.key'\nca = 'ca.pem'";
        let lab =
            Lab::without_hss(folder, &[("[\"tcp://", &listen), ("#[tls]", table)], "--pcap serve.pcap").with_hss();
        let client = format!("--to {scheme}://127.0.0.1:{} {options} {SUBJECT} {ALICE} --json", lab.port);
        let pushed = lab.folder.line(&format!("push {client} --pcap push.pcap")).json();
        lab.folder.line(&format!("conform {client} --only zpn.granted --pcap conform.pcap")).succeeds();
        // Nothing waits in a buffer, so even this loses no message.
        drop(lab.node);

        let (pushed_keys, tested_keys) = (keys_in(&lab.folder, "push.pcap"), keys_in(&lab.folder, "conform.pcap"));
        assert_eq!(pushed_keys, [pushed["ks_naf"].as_str().unwrap()]);
        assert_eq!(keys_in(&lab.folder, "serve.pcap"), [&*pushed_keys[0], &*tested_keys[0]]);
        assert_has(&lab.folder.line("decode serve.pcap --verify").stderr, "keys: 2 answer(s) recomputed");
    }
}

#[test]
fn demo_records_each_message_once_on_every_hop() {
    for (scenario, hops) in [("", 1), ("--bootstrap --gba-u", 1), ("--roaming", 2)] {
        let folder = Folder::new();
        let shown = folder.line(&format!("demo {scenario} --pcap demo.pcap")).succeeds();
        let keys = keys_in(&folder, "demo.pcap");
        assert!(keys.len() == hops && keys.iter().all(|key| shown.contains(key)), "{scenario}: {keys:?}");
        let decoded = folder.line("decode demo.pcap --verify").stderr;
        assert_has(&decoded, &format!("keys: {hops} answer(s) recomputed"));
    }
}

#[test]
fn a_recording_that_cannot_be_made_is_refused_at_once() {
    let folder = Folder::new();
    assert_has(&folder.line("demo --pcap no/such.pcap").fails_with(2), "no/such.pcap");
    let over_http =
        format!("push --to http://127.0.0.1:{} {SUBJECT} {ALICE} --pcap a.pcap", crate::support::free_port());
    assert_has(&folder.line(&over_http).fails_with(2), "--pcap records only Diameter");
    assert_has(&folder.line("demo --5g --pcap a.pcap").fails_with(2), "--pcap");
}

#[test]
fn a_recording_that_can_no_longer_be_written_ends_and_the_node_goes_on() {
    let folder = Folder::new();
    assert!(Command::new("mkfifo").arg(folder.join("pipe")).status().unwrap().success());
    let reader = Process::start(Command::new("head").args(["-c", "24"]).arg(folder.join("pipe")));
    let lab = Lab::without_hss(folder, &[], "--pcap pipe");
    reader.wait().succeeds();
    let lab = lab.with_hss();
    lab.folder.line(&format!("push --to tcp://127.0.0.1:{} {SUBJECT} {ALICE}", lab.port)).succeeds();
    assert_eq!(lab.node.log().matches("the recording has stopped").count(), 1);
}

#[test]
#[ignore = "needs tshark"]
fn wireshark_reads_a_recorded_push_and_every_capture_and_marks_nothing() {
    let folder = Folder::new();
    folder.line("demo --gba-u --resync --pcap demo.pcap").succeeds();
    let files = pcaps().read_dir().unwrap().map(|entry| entry.unwrap().path());
    for file in files.filter(|file| file.extension().is_some_and(|end| end == "pcap")).chain([folder.join("demo.pcap")])
    {
        // It was taken on loopback, where checksums are left unfinished, and not by our recorder.
        if file.ends_with("fhoss.pcap") {
            continue;
        }
        let mut tshark = Command::new("tshark");
        tshark.arg("-r").arg(&file).args(["-o", "tcp.check_checksum:TRUE", "-o", "ip.check_checksum:TRUE", "-Tfields"]);
        tshark.args(["-ediameter.cmd.code", "-ediameter.ME-Key-Material", "-e_ws.malformed", "-e_ws.expert.message"]);
        let shown = Process::start(tshark.args(["-Y", "diameter || _ws.expert.severity >= warning"])).wait().succeeds();
        // Wireshark remarks on any AVP without data, and UICC-App-Label may rightly have none.
        let (shown, capture) = (shown.replace("\tData is empty\n", "\t\n"), Capture::read(&file));
        let expected = capture.messages().map(|message| {
            let key = message.find(avp::ME_KEY_MATERIAL).map(|key| hex::encode(key.data()));
            format!("{}\t{}\t\t\n", message.command(), key.unwrap_or_default())
        });
        assert_eq!(shown, expected.collect::<String>(), "{}", file.display());
        assert_has(&shown, &zpn::GBA_PUSH_INFO.to_string());
    }
}
