//! The Zn-Proxy, and the home BSF's side of an agreement.

use crate::networks::{IMPI, Lab, NAF, PROXY, Server, TV, open_gpi};
use crate::support::Finished;

#[track_caller]
fn refusal(outcome: Finished) -> (u64, String) {
    let refusal: serde_json::Value = serde_json::from_str(&outcome.stdout).expect(&outcome.stderr);
    (refusal["result"].as_u64().expect("a refusal"), refusal["origin_host"].as_str().unwrap().to_owned())
}

fn by(result: u64, host: &str) -> (u64, String) {
    (result, host.to_owned())
}

/// The HSS, the home BSF and the proxy, connected.
fn linked(lab: &Lab) -> [Server; 3] {
    let hss = lab.hss("hss.home.example");
    let bsf = lab.home(hss.port, "");
    let proxy = lab.proxy(bsf.tls_port, "");
    proxy.wait_for("bsf.home.example");
    [hss, bsf, proxy]
}

#[test]
fn each_network_applies_its_own_policy() {
    let lab = Lab::new();
    let [_hss, bsf, proxy] = linked(&lab);
    let push = |fqdn, options: &[&str]| lab.push(proxy.port, NAF, fqdn, options);
    let pushed = push(TV, &["--dest-realm", "home.example", "--gsid", "1"]).json();
    let key = open_gpi(pushed["gpi"].as_str().unwrap());
    assert_eq!(key, pushed["ks_naf"]);

    assert_eq!(refusal(push("radio.visited.example", &[])), by(5402, PROXY));
    assert_eq!(refusal(push(TV, &["--gsid", "4"])), by(5402, PROXY));
    assert_eq!(refusal(push(TV, &["--ue", "bob@third.example"])), by(3003, PROXY));
    assert_eq!(refusal(push(TV, &["--ue", "bob@home.example"])), by(5401, "bsf.home.example"));

    lab.reload(&proxy, &format!("fqdns = ['{TV}']"), "fqdns = ['*.visited.example']");
    assert_eq!(refusal(push("radio.visited.example", &[])), by(5402, "bsf.home.example"));
    bsf.process.wait_for_log("certificate does not cover");
    lab.reload(&proxy, "push = true", "");
    assert_eq!(refusal(push(TV, &[])), by(5402, PROXY));

    proxy.process.wait_for_log(r#"by=bsf.home.example result=5401 said="Error-Message \"the HSS does not know"#);
    let log = proxy.process.log();
    assert!(
        log.contains("no agreement") && !log.contains(&key) && !log.contains("alice") && !log.contains("bob"),
        "{log}"
    );
}

#[test]
fn a_partner_cannot_take_the_name_of_another_networks_naf() {
    let lab = Lab::new();
    let names = [PROXY, "push.home.example", "tv.third.example", "tv.east.visited.example", TV];
    lab.authority("visited").issue("proxy", &names);
    let others = "[[peer]]\nhost = 'proxy.third.example'\nrole = 'zn-proxy'\n\
                  [[peer]]\nhost = 'proxy.east.visited.example'\nrole = 'zn-proxy'\n\
                  [[naf]]\nhost = '*.third.example'\nfqdns = ['*.third.example']\npush = true\n\
                  [[naf]]\nhost = '*.east.visited.example'\nfqdns = ['*.east.visited.example']\npush = true\n";
    let hss = lab.hss("hss.home.example");
    let bsf = lab.home(hss.port, others);
    // The partner's proxy is willing to vouch for all of them.
    let claims = [
        ("naf.home.example", "push.home.example"),
        ("naf.third.example", "tv.third.example"),
        ("naf.east.visited.example", "tv.east.visited.example"),
    ];
    let willing = claims.map(|(naf, fqdn)| {
        format!(
            "[[peer]]\nhost = '{naf}'\nfrom = ['127.0.0.1']\n[[naf]]\nhost = '{naf}'\nfqdns = ['{fqdn}']\npush = true\n"
        )
    });
    let proxy = lab.proxy(bsf.tls_port, &willing.concat());
    proxy.wait_for("bsf.home.example");
    for (naf, fqdn) in claims {
        assert_eq!(
            refusal(lab.push(proxy.port, naf, fqdn, &["--dest-realm", "home.example"])),
            by(5402, "bsf.home.example")
        );
    }
    bsf.process.wait_for_log("`realms`");
    lab.assert_pushes(proxy.port, NAF, TV);

    lab.reload(&bsf, "ca = 'visited-ca.pem'", "ca = 'visited-ca.pem'\nrealms = ['third.example']");
    lab.push(proxy.port, claims[1].0, claims[1].1, &["--dest-realm", "home.example"]).succeeds();
    assert_eq!(refusal(lab.push(proxy.port, NAF, TV, &[])), by(5402, "bsf.home.example"));
}

#[test]
fn each_bad_certificate_has_its_log_line_and_nothing_crosses() {
    let lab = Lab::new();
    let (hss, ca) = (lab.hss("hss.home.example"), lab.authority("visited"));
    let serial = ca.issue("revoked", &[PROXY, TV]);
    ca.revoke("visited", &[serial]);
    ca.issue_until("expired", &[PROXY, TV], 2020);
    ca.issue("misnamed", &[TV]);
    lab.authority("home").issue("foreign", &[PROXY, TV]);
    let bsf = lab.home(hss.port, "crl = 'visited.crl'");
    for (file, line) in [
        ("revoked", "is revoked"),
        ("expired", "expired on"),
        ("misnamed", "does not name"),
        ("foreign", "not a CA trusted"),
    ] {
        let proxy = lab.proxy(bsf.tls_port, &format!("cert = '{file}.pem'\nkey = '{file}.key'"));
        bsf.process.wait_for_log(line);
        assert_eq!(refusal(lab.push(proxy.port, NAF, TV, &[])), by(3002, PROXY));
    }
}

#[test]
fn a_revocation_ends_a_live_link() {
    let lab = Lab::new();
    let serial = lab.authority("home").issue("bsf", &["bsf.home.example"]);
    let [_hss, _bsf, proxy] = linked(&lab);
    lab.assert_pushes(proxy.port, NAF, TV);
    lab.authority("home").revoke("home", &[serial]);
    lab.reload(&proxy, "ca = 'home-ca.pem'", "ca = 'home-ca.pem'\ncrl = 'home.crl'");
    proxy.process.wait_for_log("is revoked");
    assert_eq!(refusal(lab.push(proxy.port, NAF, TV, &[])), by(3002, PROXY));
}

#[test]
fn the_proxy_fails_over_between_the_home_networks_bsfs() {
    let lab = Lab::new();
    lab.authority("home").issue("bsf", &["*.home.example"]);
    let [hss, first, proxy] = linked(&lab);
    let second = lab.home_named("bsf2.home.example", hss.port, "");
    let peer = format!(
        "[[peer]]\nhost = 'bsf2.home.example'\nconnect = 'tls://127.0.0.1:{}'\nca = 'home-ca.pem'",
        second.tls_port
    );
    lab.reload(
        &proxy,
        "peers = ['bsf.home.example']",
        &format!("peers = ['bsf.home.example', 'bsf2.home.example']\n{peer}"),
    );
    proxy.wait_for("bsf2.home.example");
    let unknown = || refusal(lab.push(proxy.port, NAF, TV, &["--ue", "bob@home.example"]));
    assert_eq!(unknown(), by(5401, "bsf.home.example"));
    drop(first);
    assert_eq!(unknown(), by(5401, "bsf2.home.example"));
}

#[test]
fn one_node_is_bsf_and_proxy_but_no_transit() {
    let lab = Lab::new();
    lab.authority("home").issue("bsf", &["bsf.home.example", "push.home.example"]);
    let [_hss, bsf, proxy] = linked(&lab);
    // The home node gains an agreement with a third network, whose "BSF" is a proxy that refuses everything.
    lab.authority("home").issue("third", &["bsf.home.test"]);
    let third =
        lab.serve("bsf.home.test", "third", None, "[proxy]\n[[peer]]\nhost = 'bsf.home.example'\nrole = 'agent'");
    let agreement = format!(
        "[proxy]\n[[route]]\nrealm = 'home.test'\npeers = ['bsf.home.test']\n\
         [[peer]]\nhost = 'bsf.home.test'\nconnect = 'tls://127.0.0.1:{}'\n\
         [[peer]]\nhost = 'naf.home.example'\nfrom = ['127.0.0.1']\n[bsf]",
        third.tls_port
    );
    lab.reload(&bsf, "[bsf]", &agreement);
    bsf.wait_for("bsf.home.test");
    let abroad = ["--ue", "carol@home.test"];
    lab.assert_pushes(bsf.port, "naf.home.example", "push.home.example");
    assert_eq!(
        refusal(lab.push(bsf.port, "naf.home.example", "push.home.example", &abroad)),
        by(5402, "bsf.home.test")
    );

    lab.assert_pushes(proxy.port, NAF, TV);
    let through_home = [&abroad[..], &["--dest-realm", "home.example"]].concat();
    assert_eq!(refusal(lab.push(proxy.port, NAF, TV, &through_home)), by(3003, "bsf.home.example"));
}

#[test]
fn a_silent_home_network_delays_no_other() {
    let lab = Lab::new();
    let [_hss, _bsf, proxy] = linked(&lab);
    lab.authority("visited").issue("slow", &["bsf.visited.test"]);
    let slow =
        lab.serve("bsf.visited.test", "slow", None, &format!("[proxy]\n[[peer]]\nhost = '{PROXY}'\nrole = 'agent'"));
    let agreement = format!(
        "[proxy]\n[[route]]\nrealm = 'visited.test'\npeers = ['bsf.visited.test']\n\
         [[peer]]\nhost = 'bsf.visited.test'\nconnect = 'tls://127.0.0.1:{}'",
        slow.tls_port
    );
    lab.reload(&proxy, "[proxy]", &agreement);
    proxy.wait_for("bsf.visited.test");
    slow.process.signal("STOP");
    crate::failover::with_naf(NAF, proxy.port, async |naf| {
        let stuck = (0..200).map(|_| naf.send(crate::failover::gpr(naf, "carol@visited.test", TV)));
        tokio::select! {
            biased;
            _ = futures_util::future::select_all(stuck.map(Box::pin)) => panic!("the stopped node was answered for"),
            answer = naf.send(crate::failover::gpr(naf, IMPI, TV)) => assert!(answer.unwrap().result().unwrap().is_success()),
        }
    });
}

#[test]
fn cleartext_abroad_must_be_asked_for() {
    let lab = Lab::new();
    let check = |proxy: &str, peer: &str| {
        let text = format!(
            "node = {{ host = '{PROXY}', realm = 'visited.example', listen = ['tcp://127.0.0.1'] }}\n\
             tls = {{ cert = 'proxy.pem', key = 'proxy.key', ca = 'home-ca.pem' }}\nproxy = {{ {proxy} }}\n\
             route = [{{ realm = 'home.example', peers = ['bsf.home.example'] }}]\n\
             [[peer]]\nhost = 'bsf.home.example'\n{peer}"
        );
        lab.folder.write("check.toml", text);
        lab.folder.run(&["check", "--config", "check.toml"])
    };
    for peer in
        ["connect = 'sctp://127.0.0.1'", "connect = 'tls://127.0.0.1'\nfrom = ['127.0.0.1']", "from = ['127.0.0.1']"]
    {
        assert!(check("", peer).fails_with(2).contains("allow_cleartext"), "{peer}");
        check("allow_cleartext = true", peer).succeeds();
    }
    check("", "connect = 'tcp://127.0.0.1'\ninband_tls = true").succeeds();
}
