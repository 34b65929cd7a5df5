//! `decode`. The file formats and the reassembly are tested in `capture/`.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use dictionaries::{base, gba as avp, zpn};
use serde_json::{Value, json};

use super::{ALICE, Capture, MARKUP, assert_has, json_lines};
use crate::support::{BINARY, Folder, Process};

const GP: u32 = zpn::GBA_PUSH_INFO;

fn member<'a>(list: &'a Value, name: &str) -> &'a Value {
    list.as_array().unwrap().iter().find(|item| item["name"] == name).unwrap_or_else(|| panic!("{name} in {list}"))
}

#[test]
fn the_summary_has_a_line_for_each_message_and_pairs_the_answers() {
    let capture = Capture::named("roaming");
    let done = capture.decode("");
    assert_has(&done.stderr, "0 malformed; 0 request(s) without an answer");
    let shown = done.succeeds();
    assert_eq!(shown.lines().count(), capture.0.len());
    assert_has(&shown, "GBA-Push-Info-Request  from naf.visited.example  for sip:alice@home.example");
    assert_has(&shown, "Multimedia-Auth-Answer  2001 SUCCESS  from hss.home.example  answers ");

    let pushes = json_lines(&capture.decode("--json --application zpn").succeeds());
    let [first_hop, second_hop, second_answer, first_answer] = &pushes[..] else { panic!("{pushes:?}") };
    for (request, answer) in [(first_hop, first_answer), (second_hop, second_answer)] {
        assert_eq!((&request["frame"], &request["source"]), (&answer["request_frame"], &answer["destination"]));
        assert!(request["request"] == true && answer["result"] == 2001 && answer["latency_us"].is_u64());
    }
}

#[test]
fn gpis_and_gusss_are_taken_apart() {
    let capture = Capture::named("gba-u");
    let (sealed, opened) = (capture.decode("--tree").succeeds(), capture.decode("--tree --verify").succeeds());
    for part in
        ["      Vendor-Id (266 -M-): 10415", "uiccType: GBA_U", "uss 1: type 1, nafGroup visited", "(encrypted)"]
    {
        assert_has(&sealed, part);
    }
    assert_has(&opened, "      NAF_Id: push.home.example, Ua 0100000005");

    let messages = json_lines(&capture.decode("--json --verify --command GPR").succeeds());
    let (asked, gpi) = (&messages[0]["avps"], member(&messages[1]["avps"], "GBA-Push-Info"));
    let expected = json!({"name": "UE-Id", "code": 411, "vendor": 10415, "flags": "VM-", "value": ALICE});
    assert_eq!(member(asked, "UE-Id"), &expected);
    assert_eq!(member(&gpi["parts"], "P-TID")["value"], member(asked, "NAF-SA-Identifier")["value"]);
    assert_eq!(member(&gpi["parts"], "RAND")["value"], gpi["hex"].as_str().unwrap()[2..34]);
}

#[test]
fn filters_select_requests_with_their_answers() {
    let capture = Capture::named("refusals");
    let session = capture.first(GP, avp::UE_ID).find(base::SESSION_ID).unwrap().utf8().unwrap();
    let hss_port = capture.0.iter().find(|(.., message)| message.command() == 303).unwrap().0.source.port();
    for (filter, count) in [
        ("--application zpn", 14),
        ("--application Zh --application 16777268", 22),
        ("--command MAR", 8),
        ("--command gba-push-info --user nobody", 2),
        ("--command 303 --host HSS.home.example", 4),
        (&format!("--port {hss_port} --application zh"), 8),
        (&format!("--port {hss_port} --application zpn"), 0),
        ("--address 192.0.2.1", 0),
        ("--address 127.0.0.1 --command 312", 14),
        (&format!("--session {session}"), 2),
        ("--avp UICC-ME=GBA_U", 2),
        ("--avp Experimental-Result-Code=5401", 4),
        ("--avp Failed-AVP", 1),
        ("--result 5402 --result 5004", 5),
        ("--errors", 9),
    ] {
        assert_eq!(capture.decode(filter).succeeds().lines().count(), count, "{filter}");
    }
    for typo in ["--application zx", "--avp UE-Idd"] {
        assert_has(&capture.decode(typo).fails_with(2), "no dictionary has");
    }
    assert_has(&capture.decode("--command GRP").stderr, "no message passed the filters");
}

#[test]
fn standard_input_is_shown_as_it_comes() {
    let capture = Capture::named("gba-me");
    let hex = format!("12:00:01 sent {}\n", hex::encode(capture.first(GP, avp::UE_ID).as_bytes()));
    for input in [capture.octets(), hex.into_bytes()] {
        let folder = Folder::new();
        let mut command = folder.command(&["decode", "-", "--command", "GPR"]);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let (mut pipe, out) = (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()));
        pipe.write_all(&input).unwrap();
        let (sender, receiver) = std::sync::mpsc::channel();
        std::thread::spawn(move || out.lines().for_each(|line| _ = sender.send(line.unwrap())));
        let first = receiver.recv_timeout(crate::support::PATIENCE);
        drop(pipe);
        assert!(child.wait().unwrap().success());
        assert_has(&first.expect("a line while the pipe is open"), "GBA-Push-Info-Request");
    }
}

#[test]
fn a_truncated_capture_gives_what_it_holds_and_a_warning() {
    let (capture, folder) = (Capture::named("gba-me"), Folder::new());
    let octets = capture.octets();
    folder.write("cut.pcap", &octets[..octets.len() - 10]);
    let done = folder.line("decode cut.pcap");
    assert_has(&done.stderr, "warning: the capture is truncated after frame");
    assert_eq!(done.succeeds().lines().count(), capture.0.len() - 1);
}

#[test]
fn files_that_were_joined_read_as_one() {
    let (folder, captures) = (Folder::new(), ["gba-me", "zn"].map(Capture::named));
    folder.write("both.pcap", captures.each_ref().map(Capture::octets).concat());
    let done = folder.line("decode both.pcap --verify");
    assert!(done.stderr.contains("keys: 5 answer(s) recomputed") && !done.stderr.contains("warning"), "{done:?}");
}

#[test]
fn input_without_diameter_says_why() {
    let folder = Folder::new();
    let with_payload = |payload: &[u8]| {
        let mut file = Vec::new();
        let [from, to] = ["192.0.2.1:1", "192.0.2.2:2"].map(|end| end.parse().unwrap());
        capture::Recorder::new(&mut file).unwrap().record(Default::default(), from, to, payload).unwrap();
        file
    };
    for (content, reason) in [
        (with_payload(b"GET / HTTP/1.1\r\n\r\n"), "no Diameter in the capture's 4 frame(s)"),
        (with_payload(b"\x17\x03\x03\x00\x05hello"), "encrypted"),
        (b"Dear all,\nplease find attached\n".to_vec(), "neither a pcap or pcapng file, nor the hex"),
        (with_payload(&Capture::named("zn").0[0].2.as_bytes()[..100]), "no Diameter message in it is whole"),
        (Vec::new(), "neither a pcap"),
        (b"\x28\xb5\x2f\xfd....".to_vec(), "packed with zstd"),
        ([&[b'a'; 257][..], b"ustar"].concat(), "packed with tar"),
        (vec![b'0'; 9 << 20], "line 1 is longer than 8 MiB"),
    ] {
        folder.write("input", content);
        assert_has(&folder.line("decode input").fails_with(1), reason);
    }
    assert_has(&folder.line("decode absent.pcap").fails_with(2), "absent.pcap");
    assert_has(&folder.line("decode .").fails_with(2), "cannot read");
}

#[test]
fn a_malformed_message_is_reported_and_decoding_goes_on() {
    let capture = Capture::named("gba-me").edit(GP, avp::UE_ID, |mut gpr| {
        // The middle octet of the length of Origin-Host.
        gpr.avps[2][6] = 9;
        gpr
    });
    let done = capture.decode("--tree");
    assert_has(&done.stderr, &format!("{0} message(s), {0} shown, 1 malformed", capture.0.len()));
    assert_has(&done.succeeds(), "MALFORMED Origin-Host");
    assert_has(&capture.decode("--verify").fails_with(1), "failed verification");
}

#[test]
fn groups_nested_past_the_limit_are_shown_as_octets() {
    let depth = 100_000_u32;
    let header = |level: u32| [base::PROXY_INFO.code, 0x4000_0000 | (8 * (depth - level))].map(u32::to_be_bytes);
    let nested: Vec<u8> = (0..depth).flat_map(header).flatten().collect();
    let capture = Capture::named("gba-me").edit(GP, avp::UE_ID, |gpr| gpr.raw(&nested));
    for options in ["--tree", "--json --avp Proxy-Host", "--json"] {
        assert_has(&capture.decode(options).stderr, &format!("{} message(s)", capture.0.len()));
    }
    assert_has(&capture.decode("--verify").stdout, "FAULT Proxy-Info");
}

#[test]
fn text_from_a_capture_stays_text() {
    let texts = [base::ORIGIN_HOST, base::SESSION_ID, avp::UE_ID, avp::NAF_ID, avp::NAF_SA_IDENTIFIER];
    let capture = Capture::named("gba-me")
        .edit(GP, avp::UE_ID, |gpr| texts.into_iter().fold(gpr, |gpr, key| gpr.set(key, format!("{MARKUP}\r\n....."))));
    for options in ["", "--tree --verify", "--json --verify"] {
        let done = capture.decode(options);
        let shown = done.stdout + &done.stderr;
        assert!(!shown.contains(['\u{1b}', '\r', '\u{202e}']), "{options}: {shown:?}");
    }
    let messages = json_lines(&capture.decode("--json --command GPR").succeeds());
    assert_eq!(member(&messages[0]["avps"], "Session-Id")["value"], format!("{MARKUP}\r\n....."));
}

#[test]
#[ignore = "needs script, of util-linux"]
fn a_terminal_gets_a_progress_bar_and_a_file_does_not() {
    let (folder, mut capture) = (Folder::new(), Capture::named("gba-me"));
    capture.0 = capture.0.iter().cycle().take(10_000).cloned().collect();
    capture.save(&folder);
    let line = format!("stty cols 80 rows 24; '{BINARY}' decode test.pcap >shown");
    let mut script = Command::new("script");
    script.args(["-qec", &line, "/dev/null"]).current_dir(folder.path()).env("TERM", "xterm").stdin(Stdio::null());
    assert_has(&Process::start(&mut script).wait().succeeds(), " left");
    assert_eq!(folder.read("shown").lines().count(), 10_000);
    assert_eq!(folder.line("decode test.pcap").stderr.lines().count(), 1);
}
