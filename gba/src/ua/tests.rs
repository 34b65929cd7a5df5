use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::ub::{Algorithm, HeaderError, UnreadableRecord};
use crate::{GbaType, KeyChoice, NafKey, Secret, Uss};

const FQDN: &str = "app.example";
const BTID: &str = "b@bsf.example";
const NOW: i64 = 1_800_000_000;

fn key(kind: KeyKind) -> NafKey {
    Secret::new(if kind == KeyKind::Uicc { [9; 32] } else { std::array::from_fn(|index| index as u8) })
}

fn association(gba_type: GbaType, uss: Option<&Uss>) -> Association {
    Association::new(key(KeyKind::Me), Some(key(KeyKind::Uicc)), NOW + 1, gba_type, uss)
}

fn uss(uids: &[&str], key_choice: Option<KeyChoice>) -> Uss {
    Uss { uids: uids.iter().map(|&uid| uid.to_owned()).collect(), flags: vec![1, 20], key_choice, ..Uss::default() }
}

fn login(terms: &Terms, kind: KeyKind) -> Login {
    Login::new(&terms.challenges(kind, "n", false).next().unwrap(), FQDN, kind, BTID, key(kind)).unwrap()
}

fn enter(terms: &Terms, kind: KeyKind, held: &Association, intended: Option<&str>) -> Result<Assertion, Rejection> {
    let authorization = login(terms, kind).authorization("GET", "/", None, [1; 16]);
    terms.read(&authorization, "GET", "/")?.verify(held, b"", NOW)?.authorise(intended)
}

/// The values were worked out from RFC 7616 §3.4 with Python's hashlib.
#[test]
fn digests_are_those_of_the_rfc_with_the_key_in_base64() {
    let (terms, held) = (Terms::new(FQDN), association(GbaType::Aka, None));
    for (algorithm, qop, response, rspauth) in [
        ("MD5", "auth", "5afec9c6c6b2694c6ea21556c9081a40", "3abb81c4389947a558770d40a78488ba"),
        ("MD5", "auth-int", "bc3be16a67a0b3b0171e1c8a7fed2cc8", "3e3b0c4a6a6f55e10a0fad1620a4cfc4"),
        (
            "SHA-256",
            "auth",
            "5ab778cbf89774d8afcf9b09bfacc2d5e7b1e29e24bbd93b0fca3689a77d0c1f",
            "207097119d36a5d117ee99669331134bffa059c452c51c5df1db8be78d89a162",
        ),
        (
            "SHA-256",
            "auth-int",
            "b1f33532781a204da631841ca73984f5cf55be24b819161262843b94acd4c576",
            "2958b555363d2b6a0ae0ad24a236670802a712566c29f821015c542f10882a89",
        ),
    ] {
        let header = format!(
            "Digest username=\"{BTID}\", realm=\"3GPP-bootstrapping@{FQDN}\", nonce=n, uri=\"/d?a=1\", qop={qop}, \
             nc=00000002, cnonce=c, response={response}, algorithm={algorithm}"
        );
        // The name in TS 24.109's examples, and RFC 7616's default.
        for header in [header.clone(), header.replace("SHA-", "SHA2-").replace(", algorithm=MD5", "")] {
            let claim = terms.read(&header, "PUT", "/d?a=1").unwrap();
            assert_eq!((claim.username(), claim.nonce(), claim.count()), (BTID, "n", 2));
            let info = claim.verify(&held, b"in", NOW).unwrap().authentication_info(b"out");
            assert_eq!(info, format!(r#"qop={qop}, rspauth="{rspauth}", cnonce="c", nc=00000002"#));
            assert_eq!(claim.verify(&held, b"other", NOW).is_err(), claim.covers_body());
            assert!(claim.verify(&held, b"in", NOW + 1).is_err(), "the key has expired");
        }
        assert!(terms.read(&header, "DELETE", "/d?a=1").unwrap().verify(&held, b"in", NOW).is_err());
    }
}

#[test]
fn the_protocol_identifier_holds_the_cipher_suite() {
    assert_eq!([None, Some(0xc02b)].map(protocol_id), [[1, 0, 0, 0, 2], [1, 0, 1, 0xc0, 0x2b]]);
}

#[test]
fn product_tokens_choose_the_realm_and_a_card_comes_before_a_password() {
    use KeyKind::{Digest, Me, Uicc};
    for (keys, user_agent, chosen) in [
        (&[Me, Uicc, Digest][..], "curl/8", Some(Me)),
        (&[Me, Uicc, Digest], "XCAP; Release-6 3GPP-GBA-UICC/1", Some(Uicc)),
        (&[Me, Uicc, Digest], "3gpp-gba-digest 3gpp-gba-tmpi", Some(Digest)),
        (&[Digest, Uicc, Me], "3gpp-gba-digest 3gpp-gba", Some(Me)),
        (&[Uicc, Me], "3gpp-gba 3gpp-gba-uicc", Some(Uicc)),
        (&[Uicc], "3gpp-gba", None),
    ] {
        assert_eq!(Terms { keys: keys.to_vec(), ..Terms::new(FQDN) }.choose(user_agent).ok(), chosen, "{user_agent}");
    }
    let challenge = |algorithm| {
        format!(
            "Digest realm=\"3GPP-bootstrapping-uicc@app.example\", nonce=\"n\", algorithm={algorithm}, stale=true, \
             qop=\"auth,auth-int\""
        )
    };
    assert_eq!(Terms::new(FQDN).challenges(Uicc, "n", true).collect::<Vec<_>>(), ["SHA-256", "MD5"].map(challenge));
}

#[test]
fn only_what_was_offered_is_taken() {
    let terms = Terms {
        keys: vec![KeyKind::Me],
        algorithms: vec![Algorithm::Sha256],
        require_integrity: true,
        ..Terms::new(FQDN)
    };
    let right = login(&terms, KeyKind::Me).authorization("GET", "/a", None, [1; 16]);
    let read = |from, to| terms.read(&right.replace(from, to), "GET", "/a").map(drop);
    assert_eq!(read("\"/a\"", "\"http://app.example/a\""), Ok(()));
    for (from, to) in [
        ("Digest", "Basic"),
        ("@app.example", "@other.example"),
        ("bootstrapping@", "bootstrapping-uicc@"),
        ("SHA-256", "MD5"),
        ("SHA-256", "SHA-256-sess"),
        ("auth-int", "auth"),
        ("qop=auth-int,", ""),
        ("nonce=\"n\"", "nonce=\"\""),
    ] {
        assert!(matches!(read(from, to), Err(Rejection::Unproven(_))), "{to}");
    }
    for (from, to) in [("\"/a\"", "\"/b\""), ("\"/a\"", "\"/a?b\""), ("nc=0", "nc=+"), ("nc=", "nc=1"), ("cnonce", "x")]
    {
        assert!(matches!(read(from, to), Err(Rejection::Malformed(_))), "{to}");
    }
}

#[test]
fn the_key_must_be_of_the_realms_kind_and_of_the_uss_choice() {
    use KeyKind::{Digest, Me, Uicc};
    let terms = Terms::new(FQDN);
    for (gba_type, choice, admitted) in [
        (GbaType::Aka, None, &[Me, Uicc][..]),
        (GbaType::Aka, Some(KeyChoice::MeOrUicc), &[Me, Uicc]),
        (GbaType::Aka, Some(KeyChoice::Me), &[Me]),
        (GbaType::Aka, Some(KeyChoice::Uicc), &[Uicc]),
        (GbaType::Digest, None, &[Digest]),
        (GbaType::Digest, Some(KeyChoice::Uicc), &[Uicc][..0]),
    ] {
        let mut held = association(gba_type, Some(&uss(&[], choice)));
        held.uicc_key.take_if(|_| gba_type != GbaType::Aka);
        let entered: Vec<_> =
            KeyKind::ALL.into_iter().filter(|kind| enter(&terms, *kind, &held, None).is_ok()).collect();
        assert_eq!(entered, admitted, "{gba_type:?} {choice:?}");
    }
    // The ME's key does not pass for the UICC's.
    let challenge = terms.challenges(Uicc, "n", false).next().unwrap();
    let header = Login::new(&challenge, FQDN, Uicc, BTID, key(Me)).unwrap().authorization("GET", "/", None, [1; 16]);
    assert!(terms.read(&header, "GET", "/").unwrap().verify(&association(GbaType::Aka, None), b"", NOW).is_err());
}

#[test]
fn only_the_subscribers_own_identities_are_asserted() {
    let uids = ["sip:alice@home.example", "a\",\"boss", "b\\", "c\r\nX: y", "é", "", "tel:+15550100"];
    let (terms, held) = (Terms::new(FQDN), association(GbaType::Aka, Some(&uss(&uids, None))));
    let all = enter(&terms, KeyKind::Me, &held, None).unwrap();
    assert_eq!(all.identities.unwrap(), r#""sip:alice@home.example","tel:+15550100""#);
    assert_eq!(all.flags.unwrap(), r#""1","20""#);
    let asserted = |intended| enter(&terms, KeyKind::Me, &held, Some(intended)).map(|told| told.identities.unwrap());
    for intended in [r#""sip:alice@home.example""#, " SIP:alice@Home.Example "] {
        assert_eq!(asserted(intended).unwrap(), r#""sip:alice@home.example""#);
    }
    for intended in
        ["sip:Alice@home.example", "sip:alice@home", "", "\"\"", r#""tel:+15550100","sip:boss@home.example""#]
    {
        assert!(matches!(asserted(intended), Err(Rejection::Forbidden(_))), "{intended}");
    }

    let without = association(GbaType::Aka, None);
    assert_eq!(enter(&terms, KeyKind::Me, &without, None), Ok(Assertion::default()));
    assert!(enter(&terms, KeyKind::Me, &without, Some("sip:alice@home.example")).is_err());
    assert!(enter(&Terms { require_uss: true, ..terms.clone() }, KeyKind::Me, &without, None).is_err());

    let many = association(GbaType::Aka, Some(&uss(&["sip:alice@home.example"; 1000], None)));
    assert!((4000..=4096).contains(&enter(&terms, KeyKind::Me, &many, None).unwrap().identities.unwrap().len()));
}

#[test]
fn the_ue_checks_the_realm_and_the_nafs_proof() {
    let (terms, held) = (Terms::new(FQDN), association(GbaType::Aka, None));
    let challenge = terms.challenges(KeyKind::Me, "n", false).next().unwrap();
    let start = |challenge: &str, fqdn, kind| Login::new(challenge, fqdn, kind, BTID, key(kind)).map(drop);
    assert_eq!(start(&challenge, "other.example", KeyKind::Me), Err(LoginError::Realm));
    assert_eq!(start(&challenge, FQDN, KeyKind::Uicc), Err(LoginError::Realm));
    assert_eq!(start("Basic realm=x", FQDN, KeyKind::Me), Err(HeaderError::Scheme.into()));

    let mut ue = login(&terms, KeyKind::Me);
    let header = ue.authorization("PUT", "/", Some(b"in"), [1; 16]);
    let claim = terms.read(&header, "PUT", "/").unwrap();
    let info = claim.verify(&held, b"in", NOW).unwrap().authentication_info(b"out");
    assert_eq!((ue.confirm(&info, b"out"), ue.confirm(&info, b"changed")), (Ok(()), Err(LoginError::WrongProof)));
    assert!(ue.authorization("PUT", "/", Some(b"in"), [1; 16]).contains("nc=00000002"));
    assert_eq!(ue.confirm(&info, b"out"), Err(LoginError::WrongProof));
}

#[test]
fn a_record_of_version_1_stays_readable() {
    let keys = [hex::encode(key(KeyKind::Me).expose()), hex::encode(key(KeyKind::Uicc).expose())].join("01");
    let record = hex::decode(format!("0100000000006b49d201{keys}0102020000000100000014610a620a")).unwrap();
    assert_eq!(*association(GbaType::Aka, Some(&uss(&["a", "b"], Some(KeyChoice::Uicc)))).to_record(), record);
    let read = Association::from_record(&record).unwrap();
    assert_eq!(enter(&Terms::new(FQDN), KeyKind::Uicc, &read, None).unwrap().identities.unwrap(), r#""a","b""#);
    assert_eq!(*read.to_record(), record);
    for damaged in [&[&[2], &record[1..]].concat(), &record[..80], &record[..record.len() - 1]] {
        assert_eq!(Association::from_record(damaged).unwrap_err(), UnreadableRecord);
    }
}

#[test]
fn a_push_is_laid_out_as_in_table_j_2_1() {
    let media_type = hex::encode("application/vnd.3gpp.gba.gpi");
    let one = WapPush::new(vec![0x10; 96], 0x1234).to_short_messages().unwrap();
    assert_eq!(one.len(), 1);
    assert_eq!(hex::encode(&one[0]), format!("0605040b8423f034061f{media_type}00af80011234{}", "10".repeat(96)));
    let two = WapPush { application: 0x9001, ..WapPush::new(vec![0x10; 95], 0x1234) }.to_short_messages().unwrap();
    assert!(hex::encode(&two[0]).starts_with(&format!("0b05040b8423f00003340201340621{media_type}00af029001011234")));
    assert_eq!((two[0].len(), hex::encode(&two[1])), (140, format!("0b05040b8423f00003340202{}", "10".repeat(6))));
    assert_eq!(WapPush::new(vec![0; 255 * 128], 0).to_short_messages(), Err(SmsError::TooLong));
}

#[test]
fn other_senders_spellings_are_read_and_faults_are_named() {
    let read = |messages: &[&str]| {
        WapPush::from_short_messages(&messages.iter().map(|one| hex::decode(one).unwrap()).collect::<Vec<_>>())
    };
    // The general form of Content-Type with a charset, a header in text, and the application last.
    let headers = format!("1f1f{}0081ea{}af87", hex::encode("Application/vnd.3gpp.gba.gpi"), hex::encode("X\0y\0"));
    let (first, ports) = (format!("0006{:02x}{headers}", headers.len() / 2), "05040b840000");
    let expected = Ok(WapPush { application: 7, ..WapPush::new(vec![0x10], 2) });
    assert_eq!(read(&[&format!("0c0804abcd0202{ports}01000210"), &format!("0c0804abcd0201{ports}{first}")]), expected);
    let part = |numbers: &str, data: &str| format!("0b{ports}0003{numbers}{data}");
    assert_eq!(read(&[&part("070102", &first), &part("070202", "01000210")]), expected, "as in note 2 of §J.2.2");

    assert_eq!(read(&[&part("070301", &first), &part("070303", "10")]), Err(SmsError::Missing(2, 3)));
    assert_eq!(read(&[&part("070201", &first), &part("080202", "10")]), Err(SmsError::Mixed));
    assert_eq!(read(&[&part("070101", &first), &part("070101", "10")]), Err(SmsError::Mixed));
    assert_eq!(read(&[&part("070201", &first), "0605040b850000"]), Err(SmsError::Header(2)));
    for pdu in [format!("{first}02000210"), "000601ae01000210".into(), "0007".into(), "000605".into()] {
        assert!(matches!(read(&[&format!("06{ports}{pdu}")]), Err(SmsError::Content(_))), "{pdu}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(24109), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_push_comes_back_whole_in_any_order(
        gpi in prop::collection::vec(any::<u8>(), 0..900), session: u16, application: u32, shift in 0..32_u32, turn: usize,
    ) {
        let push = WapPush { application: application >> shift, ..WapPush::new(gpi, session) };
        let mut messages = push.to_short_messages().unwrap();
        prop_assert!(messages.iter().all(|message| message.len() <= 140));
        messages.push(messages[0].clone());
        let turn = turn % messages.len();
        messages.rotate_left(turn);
        prop_assert_eq!(WapPush::from_short_messages(&messages), Ok(push));
    }
}
