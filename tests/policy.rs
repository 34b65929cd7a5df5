//! What a policy allows on Diameter, and what `check` says of it.

use diameter::{AvpKey, MessageBuilder};
use dictionaries::{base, gba as avp, zn};

use crate::support::link::{self, Link};
use crate::support::network::{FQDN, IMPI, NAF, Plan, gpr, gpr_with, maa, result};

const FOR_TMPIS: [u8; 5] = [1, 0, 0, 1, 0];

/// For a B-TID that nobody has.
fn bir(realm: &str, ua: [u8; 5]) -> MessageBuilder {
    let mut bir = link::request(zn::APPLICATION, zn::BOOTSTRAPPING_INFO, NAF, realm);
    bir.put(avp::TRANSACTION_IDENTIFIER, format!("unknown@bsf.{realm}").as_str()).put(avp::NAF_ID, (FQDN, ua));
    bir
}

#[test]
fn a_policy_holds_only_on_its_interfaces_and_no_wildcard_steps_in() {
    let wildcard = format!("[[naf]]\nhost = '*.home.example'\nfqdns = ['{FQDN}']\npush = true");
    let mut network = Plan::new().with("interfaces = ['zn', 'nbsp']").with(&wildcard).start();
    let mut naf = network.naf();
    let ask_key = |naf: &mut Link| result(&naf.ask(bir("home.example", [1, 0, 0, 0, 2])));
    assert_eq!([ask_key(&mut naf), result(&naf.ask(gpr(NAF, FQDN)))], [5403, 5402]);
    network.plan.edit("'zn'", "'zpn'");
    network.reload();
    assert_eq!([ask_key(&mut naf), network.push(&mut naf)], [5402, 2001]);
}

#[test]
fn the_proxy_keeps_to_the_interfaces_and_nobody_gets_the_key_of_a_tmpi() {
    let abroad = "[proxy]\nallow_cleartext = true\n[[peer]]\nhost = 'bsf.far.example'\nfrom = ['127.0.0.1']\n\
                  [[route]]\nrealm = 'far.example'\npeers = ['bsf.far.example']";
    let mut network = Plan::new().with("interfaces = ['zn', 'zpn']").with(abroad).start();
    let mut naf = network.naf();
    let mut results = |ua: [u8; 5]| {
        let naf_id = [FQDN.as_bytes(), &ua].concat();
        let push = gpr_with(NAF, FQDN, &[(avp::NAF_ID, &naf_id), (avp::UE_ID, b"alice@far.example")]);
        [bir("home.example", ua), bir("far.example", ua), push].map(|request| result(&naf.ask(request)))
    };
    // The far BSF is not connected, so what the proxy lets through gets 3002.
    assert_eq!(results([1, 0, 0, 0, 2]), [5403, 3002, 3002]);
    assert_eq!(results(FOR_TMPIS), [5402; 3]);
    network.plan.edit("'zn', 'zpn'", "'zpn'");
    network.reload();
    assert_eq!(results([1, 0, 0, 0, 2]), [5402, 5402, 3002]);
    let naf_id = [FQDN.as_bytes(), &FOR_TMPIS].concat();
    assert_eq!(result(&naf.ask(gpr_with(NAF, FQDN, &[(avp::NAF_ID, &naf_id)]))), 5402);
}

#[test]
fn an_answer_that_no_message_can_hold_is_not_recorded() {
    let mut plan = Plan::new().with("gsids = [1]\n[audit]\nfile = 'audit.log'");
    plan.edit("[admin]", "max_message = '16MiB'\n[admin]");
    let mut network = plan.start();
    let mut gpr = gpr_with(NAF, FQDN, &[(avp::GAA_SERVICE_IDENTIFIER, b"1")]);
    gpr.group(base::PROXY_INFO, |info| {
        info.put(base::PROXY_HOST, NAF).put(base::PROXY_STATE, &vec![0; (16 << 20) - 100_000][..]);
    });
    let guss = format!("<guss><ussList><uss id='1'>{}</uss></ussList></guss>", " ".repeat(200_000));
    let answer = network
        .exchange(&mut network.naf(), gpr, |mar, quintet| with(maa(mar, quintet), avp::GBA_USER_SEC_SETTINGS, &guss));
    assert_eq!((result(&answer), &*network.plan.folder.read("audit.log")), (5012, ""));
}

fn with(mut message: MessageBuilder, key: AvpKey, text: &str) -> MessageBuilder {
    message.put(key, text);
    message
}

#[test]
fn the_hss_may_name_the_subscriber_in_any_spelling() {
    let mut network = Plan::new().start();
    let mut naf = network.naf();
    for (named, expected) in [(IMPI.replace("mnc001", "mnc010"), 2001), (IMPI.replace("mnc001", "mnc002"), 5012)] {
        let answer = network.exchange(&mut naf, gpr(NAF, FQDN), |mar, av| with(maa(mar, av), base::USER_NAME, &named));
        assert_eq!(result(&answer), expected, "{named}");
    }
}

#[test]
fn check_warns_of_a_naf_on_nbsp_whose_name_a_replica_could_take() {
    const REPLICAS: &str = "[[peer]]\nhost = '*.home.example'\nfrom = ['10.0.0.0/24']";
    for (rest, warns) in [
        (REPLICAS.to_owned(), true),
        (format!("interfaces = ['nbsp']\n{REPLICAS}"), false),
        (format!("{REPLICAS}\n[[peer]]\nhost = 'bank.home.example'\nfrom = ['192.0.2.1']"), false),
        (REPLICAS.replace('*', "*.pods"), false),
    ] {
        let bank = "[[naf]]\nhost = 'bank.home.example'\nfqdns = ['bank.home.example']\nfrom = ['192.0.2.1']";
        let plan = Plan::new().with(&format!("{bank}\n{rest}"));
        let checked = plan.folder.run(&plan.save("check"));
        assert_eq!((checked.status, checked.stderr.contains("any replica of")), (Some(0), warns), "{rest}");
    }
}

#[test]
fn check_warns_of_a_partners_policy_that_holds_on_nbsp() {
    const NBSP: &str = "[nbsp]\nlisten = ['http://127.0.0.1:7777']";
    const PEER: &str = "[[peer]]\nhost = 'naf.visited.example'\nfrom = ['127.0.0.1']";
    for (host, rest, warns) in [
        ("*.visited.example", NBSP.to_owned(), true),
        ("naf.visited.example", NBSP.to_owned(), true),
        ("*.visited.example", String::new(), false),
        ("*.visited.example", format!("interfaces = ['zn', 'zpn']\n{NBSP}"), false),
        ("*.visited.example", format!("interfaces = ['nbsp']\n{NBSP}"), false),
        ("naf.visited.example", format!("{PEER}\n{NBSP}"), false),
        ("*.pods.home.example", NBSP.to_owned(), false),
    ] {
        let plan = Plan::new().with(&format!("[[naf]]\nhost = '{host}'\nfqdns = ['tv.visited.example']\n{rest}"));
        let checked = plan.folder.run(&plan.save("check"));
        assert_eq!((checked.status, checked.stderr.contains("holds on Nbsp too")), (Some(0), warns), "{host} {rest}");
    }
    let plan = Plan::new().with("interfaces = ['zh']");
    assert!(plan.folder.run(&plan.save("check")).fails_with(2).contains("`zpn`"));
}
