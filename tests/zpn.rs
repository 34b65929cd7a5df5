//! Zpn and Zh, message by message.

use diameter::{AvpKey, Message, MessageBuilder, ResultCode};
use dictionaries::{base, gba as avp, zh};
use gba::Quintet;

use crate::support::link::{self, Link};
use crate::support::network::{FQDN, HSS, IMPI, NAF, Plan, gpr, gpr_with, maa, now, result, ue};

const ONE: &[u8] = &[0, 0, 0, 1];
const GUSS: &str = r#"<guss><bsfInfo><uiccType>GBA_U</uiccType></bsfInfo><ussList>
    <uss id="1" type="1"><uids><uid>sip:alice@home.example</uid></uids></uss></ussList></guss>"#;

/// An HSS that adds these AVPs to its vector.
fn adding(extra: &[(AvpKey, &str)]) -> impl FnOnce(&Message, &Quintet) -> MessageBuilder {
    move |mar, quintet| {
        let mut answer = maa(mar, quintet);
        extra.iter().fold(&mut answer, |answer, (key, value)| answer.put(*key, *value));
        answer
    }
}

fn data(message: &Message, key: AvpKey) -> &[u8] {
    message.require(key).unwrap().data()
}

#[test]
fn the_ue_derives_the_keys_that_the_naf_got() {
    let mut network = Plan::new().with("gsids = [1]").start();
    let (mut naf, mut ue) = (network.naf(), ue());

    let answer = network.exchange(&mut naf, gpr(NAF, FQDN), maa);
    let association = ue.receive(data(&answer, avp::GBA_PUSH_INFO), now()).unwrap();
    assert_eq!(association.ks_naf.expose(), data(&answer, avp::ME_KEY_MATERIAL));
    assert!(answer.find(avp::UICC_KEY_MATERIAL).is_none());

    let gba_u = [(avp::UICC_ME, ONE), (avp::GBA_U_AWARENESS_INDICATOR, ONE), (avp::GAA_SERVICE_IDENTIFIER, b"1")];
    let answer = network.exchange(&mut naf, gpr_with(NAF, FQDN, &gba_u), adding(&[(avp::GBA_USER_SEC_SETTINGS, GUSS)]));
    let association = ue.receive(data(&answer, avp::GBA_PUSH_INFO), now()).unwrap();
    assert_eq!(association.ks_int_naf.as_ref().unwrap().expose(), data(&answer, avp::UICC_KEY_MATERIAL));
    assert!(String::from_utf8_lossy(data(&answer, avp::GBA_USER_SEC_SETTINGS)).contains("sip:alice@home.example"));
}

#[test]
fn a_vector_for_another_subscriber_is_not_used() {
    let mut network = Plan::new().start();
    let mut naf = network.naf();
    let other = IMPI.replace("0001@", "0002@");
    for (named, expected) in
        [(IMPI, 2001), (&IMPI.to_uppercase(), 2001), (&IMPI[..15], 2001), (&other, 5012), ("", 5012)]
    {
        let answer = network.exchange(&mut naf, gpr(NAF, FQDN), adding(&[(base::USER_NAME, named)]));
        assert_eq!(result(&answer), expected, "{named}");
    }
    let alias = gpr_with(NAF, FQDN, &[(avp::UE_ID, b"001010000000001@bank.example")]);
    assert_eq!(result(&network.exchange(&mut naf, alias, adding(&[(base::USER_NAME, &IMPI[..15])]))), 5012);
    for (extra, expected) in [
        (&[(base::USER_NAME, IMPI), (avp::PUBLIC_IDENTITY, "tel:+1")][..], 2001),
        (&[(base::USER_NAME, IMPI), (avp::PUBLIC_IDENTITY, "tel:+2")], 5012),
        (&[], 5012),
    ] {
        let public = gpr_with(NAF, FQDN, &[(avp::UE_ID, b"tel:+1"), (avp::UE_ID_TYPE, ONE)]);
        assert_eq!(result(&network.exchange(&mut naf, public, adding(extra))), expected, "{extra:?}");
    }
}

#[test]
fn each_failure_of_the_hss_has_its_result_and_fails_one_request() {
    let mut network = Plan::new().start();
    let mut naf = network.naf();
    let experimental = |code| ResultCode::experimental(avp::VENDOR, code);
    for (answered, expected) in [
        (experimental(5401), 5401),
        (experimental(5001), 5401),
        (ResultCode::AVP_UNSUPPORTED, 5012),
        (experimental(2001), 5012),
        (ResultCode::SUCCESS, 5012),
        (ResultCode::UNABLE_TO_DELIVER, 3002),
    ] {
        let answer = network.exchange(&mut naf, gpr(NAF, FQDN), |mar, _| link::answer(mar, HSS, answered));
        assert_eq!(result(&answer), expected, "{answered:?}");
    }
    for (scheme, expected) in [("Digest-AKAv1-2G-GBA", 5402), ("Digest-AKAv1-MD5", 5012), ("Unheard-Of", 5012)] {
        let answer = network.exchange(&mut naf, gpr(NAF, FQDN), |mar, quintet| {
            let mut triplet = link::answer(mar, HSS, ResultCode::SUCCESS);
            triplet.group(avp::SIP_AUTH_DATA_ITEM, |item| {
                item.put(avp::SIP_AUTHENTICATION_SCHEME, scheme).put(avp::SIP_AUTHENTICATE, quintet.rand);
                item.put(avp::SIP_AUTHORIZATION, [0; 4]).put(avp::CONFIDENTIALITY_KEY, [0; 8]);
            });
            triplet
        });
        assert_eq!(result(&answer), expected, "{scheme}");
    }
    let broken = adding(&[(avp::GBA_USER_SEC_SETTINGS, "<guss>")]);
    assert_eq!(result(&network.exchange(&mut naf, gpr(NAF, FQDN), broken)), 5012);
    assert_eq!(network.push(&mut naf), 2001);
}

#[test]
fn a_bad_value_is_named_before_a_vector_is_spent() {
    let network = Plan::new().start();
    let mut naf = network.naf();
    for change in [
        (avp::UE_ID, &b""[..]),
        (avp::UE_ID_TYPE, &[0, 0, 0, 2]),
        (avp::PRIVATE_IDENTITY_REQUEST, &[0, 0, 0, 2]),
        (avp::GBA_U_AWARENESS_INDICATOR, &[0, 0, 0, 2]),
        (avp::UICC_APP_LABEL, &[b'a'; 256]),
        (avp::NAF_ID, b"\xff\xfe\x01\0\0\0\x05"),
        (avp::GAA_SERVICE_IDENTIFIER, b"one"),
        (avp::SIP_AUTH_DATA_ITEM, b""),
    ] {
        let answer = naf.ask(gpr_with(NAF, FQDN, &[change]));
        assert_eq!(result(&answer), 5004, "{change:?}");
        assert!(answer.require(base::FAILED_AVP).unwrap().members().get(change.0).is_some(), "{change:?}");
    }
    assert!(network.get("/metrics").contains(&format!("bsf_peer_requests_sent_total{{peer=\"{HSS}\"}} 0\n")));
}

#[test]
fn a_naf_cannot_ask_for_vectors() {
    let network = Plan::new().start();
    let mut mar = link::request(zh::APPLICATION, zh::MULTIMEDIA_AUTH, NAF, "home.example");
    mar.put(base::AUTH_SESSION_STATE, base::auth_session_state::NO_STATE_MAINTAINED).put(base::USER_NAME, IMPI);
    assert_eq!(result(&network.naf().ask(mar)), 3001);
}

#[test]
fn a_naf_over_its_rate_is_refused_alone_and_spends_no_vector() {
    let other = "other.home.example";
    let tables = format!(
        "[[peer]]\nhost = '{other}'\nfrom = ['127.0.0.1']\n[[naf]]\nhost = '{other}'\nfqdns = ['{FQDN}']\npush = true"
    );
    let mut network = Plan::new().with("rate = '2/d'").with(&tables).start();
    let mut naf = network.naf();
    assert_eq!(result(&naf.ask(gpr(NAF, "foreign.example"))), 5402);
    assert_eq!([network.push(&mut naf), network.push(&mut naf)], [2001; 2]);
    assert_eq!(result(&naf.ask(gpr(NAF, FQDN))), 3004);
    network.reload();
    assert_eq!(result(&naf.ask(gpr(NAF, FQDN))), 3004, "a reload gives no fresh burst");

    let mut link = Link::dial(network.plan.port, other).open();
    assert_eq!(result(&network.exchange(&mut link, gpr(other, FQDN), maa)), 2001);
    let metrics = network.get("/metrics");
    assert!(metrics.contains(&format!("bsf_naf_rate_limited_total{{naf=\"{NAF}\"}} 2\n")), "{metrics}");
    assert!(metrics.contains(&format!("bsf_peer_requests_sent_total{{peer=\"{HSS}\"}} 3\n")), "{metrics}");
}

#[test]
fn the_rate_towards_an_hss_is_kept() {
    let mut plan = Plan::new();
    plan.edit("connect =", "rate = '1/s'\nconnect =");
    let network = plan.start();
    let mut naf = network.naf();
    // The HSS stays silent, so the only answers are refusals.
    (0..100).for_each(|_| naf.send(gpr(NAF, FQDN)));
    assert_eq!(result(&naf.next().unwrap()), 3004);
}

#[test]
fn a_relay_passes_requests_and_answers_on() {
    let mut plan = Plan::new();
    plan.edit("[bsf]\n", "");
    plan.edit("realm = \"home.example\"", "realm = 'transit.example'\nrelay = true");
    let mut network = plan.start();
    let answer = network.exchange(&mut network.naf(), gpr(NAF, FQDN), |passed, _| {
        assert_eq!(data(passed, base::ROUTE_RECORD), NAF.as_bytes());
        link::answer(passed, HSS, ResultCode::SUCCESS)
    });
    assert_eq!(data(&answer, base::ORIGIN_HOST), HSS.as_bytes());
}
