//! `decode --verify`.

use diameter::{AvpKey, Flags, Header};
use dictionaries::gba::{self as avp, GBA_PUSH_INFO as GPI, ME_KEY_MATERIAL as KEY, UICC_KEY_MATERIAL as UICC_KEY};
use dictionaries::{base, zh, zn, zpn};

use super::{Capture, Draft, assert_has, json_lines};
use crate::support::Folder;

const GP: u32 = zpn::GBA_PUSH_INFO;
const BI: u32 = zn::BOOTSTRAPPING_INFO;
const MA: u32 = zh::MULTIMEDIA_AUTH;
/// Where NAF_Id starts in a GPI without a label (TS 33.223 §5.3.5), and its length in the captures.
const NAF_ID: (isize, isize) = (35, 22);

/// The findings, which must all be on one message.
#[track_caller]
fn findings(capture: &Capture) -> String {
    let done = capture.decode("--verify --json");
    let mut faulty = json_lines(&done.stdout);
    faulty.retain(|message| message["findings"] != serde_json::json!([]));
    assert_eq!(faulty.len(), 1, "{faulty:?}");
    assert_has(&done.fails_with(1), "1 message(s) failed verification");
    faulty[0]["findings"].as_array().unwrap().iter().map(|text| format!("{}\n", text.as_str().unwrap())).collect()
}

#[test]
fn each_spoilt_field_is_named() {
    type Spoilt = (&'static str, u32, AvpKey, fn(Draft) -> Draft, &'static str);
    #[rustfmt::skip]
    let cases: &[Spoilt] = &[
        ("gba-me", GP, KEY, |gpa| gpa.flip(KEY, 31), "ME-Key-Material: it is"),
        ("gba-me", GP, KEY, |gpa| gpa.flip(KEY, 31), "they differ from octet 32"),
        ("gba-me", GP, KEY, |gpa| gpa.flip(GPI, 0), "U/M says GBA_U"),
        ("gba-me", GP, KEY, |gpa| gpa.flip(GPI, 1), "GBA-Push-Info: RAND is"),
        ("gba-me", GP, KEY, |gpa| gpa.flip(GPI, 17), "GBA-Push-Info: AUTN is"),
        ("gba-me", GP, KEY, |gpa| gpa.flip(GPI, NAF_ID.0), "differs in NAF_Id\n"),
        ("gba-me", GP, KEY, |gpa| gpa.flip(GPI, NAF_ID.0 + NAF_ID.1), "differs in Key_LT\n"),
        ("gba-me", GP, KEY, |gpa| gpa.flip(GPI, -5), "differs in P-TID\n"),
        ("gba-me", GP, KEY, |gpa| gpa.flip(GPI, -1), "MAC"),
        ("gba-me", GP, KEY, |gpa| gpa.without(GPI), "GBA-Push-Info: a successful answer lacks it"),
        ("gba-me", GP, KEY, |gpa| gpa.flip(avp::KEY_EXPIRY_TIME, -1), "Key_LT is"),
        ("gba-me", GP, KEY, |gpa| gpa.flip(base::SESSION_ID, -1), "Session-Id: it is not the request's"),
        ("gba-me", GP, KEY, |gpa| gpa.header(|header| header.flags.0 |= Flags::ERROR.0), "the E bit"),
        ("gba-me", GP, avp::UE_ID, |gpr| gpr.flip(avp::NAF_SA_IDENTIFIER, 0), "GBA-Push-Info: P-TID is"),
        ("gba-me", GP, avp::UE_ID, |gpr| gpr.flip(avp::NAF_ID, 0), "GBA-Push-Info: NAF_Id is push.home.example"),
        ("gba-me", GP, avp::UE_ID, |gpr| gpr.set(avp::UICC_APP_LABEL, "ISIM"), "App_Lbl is (empty), not ISIM"),
        ("gba-me", GP, avp::UE_ID, |gpr| gpr.flip(avp::UE_ID, 3), "fetched for another subscriber"),
        ("gba-me", MA, base::USER_NAME, |mar| mar.without(base::DESTINATION_REALM), "Destination-Realm:"),
        ("gba-me", MA, avp::GBA_USER_SEC_SETTINGS, |maa| maa.set(avp::GBA_USER_SEC_SETTINGS, "<a"), "GBA-UserSecSettings:"),
        ("gba-u", GP, KEY, |gpa| gpa.flip(UICC_KEY, 0), "UICC-Key-Material: it is"),
        ("gba-u", GP, KEY, |gpa| gpa.flip(GPI, 32), "GBA-Push-Info: AUTN is"),
        ("gba-u", GP, avp::UE_ID, |gpr| gpr.without(avp::GBA_U_AWARENESS_INDICATOR), "did not say that it is aware"),
        ("gba-u", GP, avp::UE_ID, |gpr| gpr.without(avp::GAA_SERVICE_IDENTIFIER), "USS 4 was not asked for"),
        ("public-identity", GP, KEY, |gpa| gpa.flip(base::USER_NAME, 3), "User-Name: it is not the subscriber"),
        ("refusals", GP, base::EXPERIMENTAL_RESULT, |gpa| gpa.with(KEY, [7; 32]), "a refusal must not carry it"),
        ("zn", BI, KEY, |bia| bia.flip(KEY, 0), "ME-Key-Material: it is"),
        ("zn", BI, UICC_KEY, |bia| bia.flip(UICC_KEY, 0), "UICC-Key-Material: it is"),
        ("zn", BI, avp::NAF_ID, |bir| bir.flip(avp::NAF_ID, -1), "ME-Key-Material: it is"),
    ];
    for (name, command, key, spoil, named) in cases {
        assert_has(&findings(&Capture::named(name).edit(*command, *key, spoil)), named);
    }
}

#[test]
fn a_finding_gives_no_key_away_and_errors_shows_it_alone() {
    let right = Capture::named("gba-me");
    let key = hex::encode(right.first(GP, KEY).find(KEY).unwrap().data());
    let done = right.edit(GP, KEY, |gpa| gpa.flip(KEY, 31)).decode("--verify --errors");
    let [summary, fault] = done.stdout.lines().collect::<Vec<_>>()[..] else { panic!("{done:?}") };
    assert!(summary.contains("GBA-Push-Info-Answer") && !summary.contains("keys verified"), "{summary}");
    assert!(fault.contains("FAULT ME-Key-Material") && !fault.contains(&key[..8]));
}

#[test]
fn a_vector_that_serves_two_pushes_is_found() {
    let mut capture = Capture::named("gba-me").keep(|message| message.command() == GP || message.command() == MA);
    capture.0.truncate(4);
    for place in [0, 3] {
        let (hop, time, message) = capture.0[place].clone();
        capture.0.push((hop, time, Draft::of(&message).header(|header| header.end_to_end ^= 1).finish()));
    }
    assert_has(&findings(&capture), "has served another push");
}

#[test]
fn without_the_zh_side_no_key_is_called_verified() {
    for (name, count) in [("gba-me", 2), ("zn", 3)] {
        let done = Capture::named(name).keep(|message| message.command() != MA).decode("--verify");
        assert_has(&done.stderr, &format!("keys: 0 answer(s) recomputed, {count} not"));
        assert!(!done.succeeds().contains("keys verified"));
    }
}

#[test]
fn a_btid_of_another_form_is_matched_by_its_key() {
    let key = avp::TRANSACTION_IDENTIFIER;
    let done = Capture::named("zn").edit(BI, key, |bir| bir.set(key, "17@bsf.home.example")).decode("--verify");
    assert_has(&done.stderr, "keys: 3 answer(s) recomputed, 0 not");
    done.succeeds();
}

#[test]
fn a_grammar_is_held_only_against_its_own_application() {
    const RX: u32 = 16_777_236;
    let folder = Folder::new();
    folder.write(
        "rx.xml",
        format!(
            "<dictionary><application id='{RX}' name='Rx'><command name='AA' code='265'/></application></dictionary>"
        ),
    );
    let verdict = |request: Draft| {
        folder.write("hex", hex::encode(request.finish().as_bytes()));
        let line = json_lines(&folder.line("decode hex --verify --json --dictionary rx.xml").stdout).remove(0);
        (line["grammar_checked"] == true, line["findings"][0].as_str().map(str::to_owned))
    };
    let bare = |application, command| {
        Draft::new(Header { flags: Flags::REQUEST | Flags::PROXIABLE, ..Header::request(application, command) })
            .with(base::SESSION_ID, "a;1")
    };
    for (application, command) in [(RX, base::RE_AUTH), (RX, 265), (zh::APPLICATION, base::RE_AUTH), (0, 265)] {
        // RFC 7155 has more causes than RFC 6733.
        assert_eq!(verdict(bare(application, command).with(base::TERMINATION_CAUSE, 11_u32)), (false, None));
    }
    for (application, command) in [(0, base::RE_AUTH), (3, base::ACCOUNTING)] {
        let (checked, finding) = verdict(bare(application, command));
        assert!(checked && finding.unwrap().starts_with("Origin-Host:"));
    }
    let short = verdict(bare(RX, 265).with(base::AUTH_APPLICATION_ID, "x"));
    assert_eq!(short, (false, Some("Auth-Application-Id: its value does not fit its type".into())));
}
