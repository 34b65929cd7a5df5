//! HSSs and UDMs that each serve a part of the subscribers, where their profiles do not say which.

use std::io::{Read, Write};

use super::nrf::{profile, tables};
use super::*;

const STRANGER: &str = "001010000000009";

fn unknown(_: &Seen) -> Act {
    problem(404, "USER_NOT_FOUND")
}

fn found(profiles: &[Value]) -> Act {
    Act::Answer(200, json!({"validityPeriod": 300, "nfInstances": profiles}))
}

fn in_group(nf_type: &str, mock: &Mock, group: &str) -> Value {
    let info = json!({"groupId": group});
    let member = if nf_type == "UDM" { json!({"udmInfo": info}) } else { json!({"hssInfoList": {"1": info}}) };
    with(profile(nf_type, mock, json!({})), member)
}

/// The part of a query that names a subscriber.
fn selector(request: &Seen) -> Option<&str> {
    request.line.split_once("service-names=")?.1.split_once('&').map(|(_, selector)| selector)
}

fn selectors(nrf: &Mock) -> Vec<String> {
    nrf.seen("GET").iter().filter_map(selector).map(Into::into).collect()
}

/// Two groups, of which the second has the subscriber. `script` answers for one subscriber, given their profiles.
fn core(nf_type: &str, script: fn(&Seen, &[Value]) -> Act) -> (Mock, [Mock; 2]) {
    let producers = [Mock::start(unknown), Mock::start(healthy)];
    let profiles = [in_group(nf_type, &producers[0], "a"), in_group(nf_type, &producers[1], "b")];
    let nrf =
        Mock::start(move |call| if selector(call).is_some() { script(call, &profiles) } else { found(&profiles) });
    (nrf, producers)
}

fn start(nrf: &Mock, interface: &str, more: &str) -> Bsf {
    let bsf = Bsf::start(&(tables(nrf, "register = false", interface) + more));
    bsf.connected_to(2);
    bsf
}

#[test]
fn the_nrf_names_a_subscribers_group_once_and_no_other_is_asked() {
    let (nrf, [other, mut own]) =
        core("UDM", |call, both| found(if call.line.contains(STRANGER) { &[] } else { &both[1..] }));
    let bsf = start(&nrf, "n68", "");
    (0..4).for_each(|_| _ = bsf.grant(json!({})));
    assert_eq!(selectors(&nrf), ["supi=imsi-001010000000001"]);

    let nobodys = bsf.push(json!({"ueId": STRANGER}));
    assert_eq!(refusal(&nobodys), "504 TARGET_NF_NOT_REACHABLE", "its group may have deregistered");
    own.rescript(unknown);
    assert_eq!(refusal(&bsf.push(json!({}))), "404 USER_NOT_FOUND /ueId");
    own.go_down();
    assert_eq!(refusal(&bsf.push(json!({}))), "504 TARGET_NF_NOT_REACHABLE");
    assert!(other.seen("").is_empty());
}

#[test]
fn an_hss_is_found_by_each_kind_of_identity() {
    let (nrf, [other, _own]) = core("HSS", |_, both| found(&both[1..]));
    let bsf = start(&nrf, "n65", "");
    for (ue_id, kind) in
        [(IMPI, "PRIVATE"), ("a&b@x.example", "PRIVATE"), ("sip:a@x.example", "PUBLIC"), ("tel:+15550100", "PUBLIC")]
    {
        bsf.grant(json!({"ueId": ue_id, "ueIdType": kind}));
    }
    let expected = [
        "imsi=001010000000001",
        "ims-private-identity=a%26b%40x.example",
        "ims-public-identity=sip%3Aa%40x.example",
        "msisdn=15550100",
    ];
    assert_eq!(selectors(&nrf), expected);
    assert!(other.seen("").is_empty());
}

#[test]
fn where_the_nrf_does_not_tell_each_group_is_asked_and_the_log_names_no_subscriber() {
    let ignores = |_: &Seen, both: &[Value]| found(both);
    let refuses = |call: &Seen, _: &[Value]| Act::Answer(400, json!({"status": 400, "detail": call.line}));
    for script in [ignores, refuses] {
        let (nrf, [_other, mut own]) = core("UDM", script);
        let bsf = start(&nrf, "n68", "");
        (0..2).for_each(|_| _ = bsf.grant(json!({})));
        own.rescript(unknown);
        assert_eq!(refusal(&bsf.push(json!({}))), "404 USER_NOT_FOUND /ueId");
        own.go_down();
        assert_eq!(refusal(&bsf.push(json!({}))), "504 TARGET_NF_NOT_REACHABLE");
        assert!(!bsf.process.log().contains(&IMPI[..15]));
    }
}

#[test]
fn a_subscriber_who_has_moved_is_followed_even_to_a_group_that_is_new() {
    let (nrf, [_other, own]) = core("UDM", |_, both| found(&both[1..]));
    let bsf = start(&nrf, "n68", "");
    bsf.grant(json!({}));
    let new = Mock::start(healthy);
    let profiles = [in_group("UDM", &new, "c")];
    nrf.rescript(move |_| found(&profiles));
    own.rescript(unknown);
    bsf.recovers();
    assert_eq!((selectors(&nrf).len(), new.seen("").len()), (2, 1));
}

#[test]
fn a_public_identity_is_sought_at_each_hss_that_has_only_ranges_of_imsis() {
    let hsss = [Mock::start(unknown), Mock::start(healthy)];
    let ranged = |index: usize| {
        let range = json!({"start": format!("0010{index}0000000000"), "end": format!("0010{index}9999999999")});
        with(profile("HSS", &hsss[index], json!({})), json!({"hssInfoList": {"1": {"imsiRanges": [range]}}}))
    };
    let profiles = [0, 1].map(ranged);
    let nrf = Mock::start(move |_| found(&profiles));
    let bsf = start(&nrf, "n65", "");
    bsf.grant(json!({}));
    assert!(hsss[0].seen("").is_empty());
    (0..2).for_each(|_| _ = bsf.grant(json!({"ueId": "sip:alice@home.example", "ueIdType": "PUBLIC"})));
    assert!(selectors(&nrf).is_empty());
}

#[test]
fn handsets_that_have_proved_nothing_get_a_bounded_share_of_the_nrf_and_are_still_served() {
    let ((nrf, _producers), ub) = (core("UDM", |_, both| found(&both[1..])), free_port());
    let bsf = start(&nrf, "n68", &format!("[ub]\nlisten = ['http://127.0.0.1:{ub}']\naddress_rate = '9999/s'\n"));
    let began = std::time::Instant::now();
    for number in 0..200 {
        let digest =
            format!(r#"Digest username="{number}@home.example", realm="{BSF}", nonce="", uri="/", response="""#);
        let (mut handset, mut start) = (std::net::TcpStream::connect(("127.0.0.1", ub)).unwrap(), [0; 12]);
        handset
            .write_all(format!("GET / HTTP/1.1\r\nHost: {BSF}\r\nAuthorization: {digest}\r\n\r\n").as_bytes())
            .unwrap();
        handset.read_exact(&mut start).unwrap();
        assert_eq!(&start, b"HTTP/1.1 401");
    }
    let (asked, allowed) = (selectors(&nrf).len(), 20.0 * (1.0 + began.elapsed().as_secs_f64()));
    assert!(asked > 0 && asked as f64 <= allowed, "{asked}");
    bsf.grant(json!({}));
    assert_eq!(selectors(&nrf).len(), asked + 1, "a NAF's request does not depend on that share");
}
