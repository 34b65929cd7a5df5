//! Ua: a header as Authorization and the intended identity at the NAF, and as a challenge at the UE; and a stored key.
#![no_main]

use gba::ua::{Association, KeyKind, Login, Terms};
use gba::ub::DigestHeader;
use gba::{GbaType, Secret, Uss};

const FQDN: &str = "app.example";

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    if let Ok(stored) = Association::from_record(octets) {
        let record = stored.to_record();
        assert_eq!(Association::from_record(&record).unwrap().to_record(), record);
    }
    let Ok(header) = str::from_utf8(octets) else { return };
    let (terms, key) = (Terms::new(FQDN), Secret::new([7; 32]));
    let uss = Uss { uids: vec!["sip:alice@home.example".into(), header.into()], ..Uss::default() };
    let held = Association::new(key.clone(), None, 2, GbaType::Aka, Some(&uss));

    if let Ok(mut ue) = Login::new(header, FQDN, KeyKind::Me, "btid", key.clone()) {
        let answer = ue.authorization("GET", "/", Some(b""), [5; 16]);
        let claim = terms.read(&answer, "GET", "/").expect("the NAF's text stays text in the answer");
        ue.confirm(&claim.verify(&held, b"", 1).unwrap().authentication_info(b"body"), b"body").unwrap();
    }

    let challenge = terms.challenges(KeyKind::Me, "nonce", false).next().unwrap();
    let right =
        Login::new(&challenge, FQDN, KeyKind::Me, "btid", key).unwrap().authorization("GET", "/", None, [5; 16]);
    let claim = terms.read(&right, "GET", "/").unwrap();
    let proof = claim.verify(&held, b"", 1).unwrap();
    for identities in [None, Some(header)].into_iter().flat_map(|intended| proof.authorise(intended).ok()?.identities) {
        assert!(identities.bytes().all(|c| (b' '..=b'~').contains(&c)));
        assert!(matches!(identities.matches('"').count(), 2 | 4), "an identity stays one identity");
    }

    if terms.read(header, "GET", "/").is_ok_and(|claim| claim.verify(&held, b"", 1).is_ok()) {
        let response = |header| DigestHeader::parse(header).unwrap().get("response").unwrap().to_ascii_lowercase();
        assert_eq!(response(header), response(&right), "only the right response is accepted");
    }
});
