//! Behind a pair of agents, before an SLF, and among replicas.

use diameter::{Header, Message, MessageBuilder, ResultCode, Tls};
use dictionaries::{base, gba as avp, zn};

use crate::support::link::{self, Link};
use crate::support::network::{BSF, FQDN, HSS, IMPI, NAF, Network, Plan, gpr, gpr_with, maa, result};
use crate::support::{Authority, eventually, free_port, http_get};

const DRAS: [&str; 2] = ["dra1.home.example", "dra2.home.example"];
const PROBE: &[u8] = b"readiness@probe.invalid";

fn agent(host: &str) -> String {
    format!("[[peer]]\nhost = '{host}'\nrole = 'agent'\nfrom = ['127.0.0.1']")
}

fn through(agent: &str, request: &MessageBuilder) -> MessageBuilder {
    let mut request = request.clone();
    request.put(base::ROUTE_RECORD, format!("before.{agent}").as_str());
    request
}

fn key(answer: &Message) -> Vec<u8> {
    answer.require(avp::ME_KEY_MATERIAL).unwrap().data().to_vec()
}

fn is_ready(network: &Network) -> bool {
    http_get(network.plan.admin, "/readyz").0 == 200
}

#[test]
fn the_second_agent_gets_the_key_that_the_first_died_waiting_for() {
    let mut network = Plan::new().with(&agent(DRAS[0])).with(&agent(DRAS[1])).start();
    let [mut first, mut second] = DRAS.map(|host| Link::dial(network.plan.port, host).open());
    let request = gpr(NAF, FQDN);
    first.send(through(DRAS[0], &request));
    let (mar, quintet) = (network.hss.next().unwrap(), network.quintet());
    drop(first);
    second.send(through(DRAS[1], &request));
    eventually("the retransmission", || network.get("/metrics").contains("in_flight{peer=\"dra2.home.example\"} 1"));
    network.hss.send(maa(&mar, &quintet));
    assert_eq!(key(&second.next().unwrap()), key(&network.naf().ask(request)));
    assert!(network.get("/metrics").contains("requests_sent_total{peer=\"hss.home.example\"} 1\n"));
}

#[test]
fn a_copy_of_a_request_gains_nothing_for_a_peer_that_may_not_speak_for_it() {
    const PROXY: &str = "proxy.visited.example";
    let (mut plan, tls_port) = (Plan::new(), free_port());
    plan.edit("listen = [", &format!("listen = ['tls://127.0.0.1:{tls_port}', "));
    let ca = Authority::new(&plan.folder, "ca");
    ca.issue("bsf", &[BSF]);
    ca.issue("proxy", &[PROXY, FQDN]);
    let mut network = plan
        .with(&format!("{}\nrealms = ['example']", agent("ipx.example")))
        .with(&format!("[[peer]]\nhost = '{PROXY}'\nrole = 'zn-proxy'"))
        .with("[tls]\ncert = 'bsf.pem'\nkey = 'bsf.key'\nca = 'ca.pem'")
        .start();
    let (request, file) = (gpr(NAF, FQDN), |name| network.plan.folder.join(name));
    let tls = Tls::load(file("proxy.pem"), file("proxy.key"), file("ca.pem")).unwrap();
    assert_eq!(result(&network.exchange(&mut network.naf(), request.clone(), maa)), 2001);
    assert_eq!(result(&Link::dial_tls(tls_port, PROXY, &tls, BSF).open().ask(request.clone())), 5402);

    // A domain above them gives neither our NAFs nor a partner's. The third has no policy.
    let mut ipx = Link::dial(network.plan.port, "ipx.example").open();
    let requests = [request, gpr("naf.visited.example", FQDN), gpr("naf.other.example", FQDN)];
    assert_eq!(requests.map(|request| result(&ipx.ask(request))), [5003, 5003, 5402]);
}

#[test]
fn an_hsss_refusal_is_passed_on_by_its_kind_and_is_not_repeated_to_a_retransmission() {
    let mut network = Plan::new().start();
    let mut naf = network.naf();
    for (theirs, ours) in [(3004, 3004), (3002, 3002), (3003, 3002), (3006, 3002), (5012, 5012), (5401, 5401)] {
        let request = gpr(NAF, FQDN);
        let refusal = network.exchange(&mut naf, request.clone(), |mar, _| {
            let mut maa = link::answer(mar, HSS, ResultCode::new(theirs));
            maa.put(base::ERROR_MESSAGE, format!("no licence\nfor {IMPI} today").as_str());
            maa.group(base::FAILED_AVP, |failed| _ = failed.put(base::USER_NAME, IMPI));
            maa
        });
        assert_eq!((result(&refusal), result(&network.exchange(&mut naf, request, maa))), (ours, 2001));
    }
    network.node.wait_for_log("Failed-AVP User-Name (1)");
    let log = network.node.log();
    assert!(log.contains("no licence") && !log.contains("\nfor") && !log.contains(&IMPI[..15]), "{log}");
}

#[test]
fn an_hss_that_said_it_was_busy_is_called_again_without_traffic() {
    let mut plan = Plan::new();
    plan.edit("[admin]", "reconnect = '2s'\n[admin]");
    let mut network = plan.start();
    let mut dpr = MessageBuilder::new(Header::request(base::APPLICATION, base::DISCONNECT_PEER));
    dpr.put(base::ORIGIN_HOST, HSS).put(base::ORIGIN_REALM, "home.example");
    dpr.put(base::DISCONNECT_CAUSE, base::disconnect_cause::BUSY);
    network.hss.ask(dpr);
    eventually("the node to be unready", || !is_ready(&network));
    network.hss = network.plan.accept_as_hss();
    eventually("the node to be ready", || is_ready(&network));
}

#[test]
fn behind_an_slf_readiness_is_the_hsss() {
    const SLF: &str = "slf.home.example";
    let mut network = Plan::new().with(&format!("[[peer]]\nhost = '{SLF}'\nfrom = ['127.0.0.1']")).start();
    let mut slf = Link::dial(network.plan.port, SLF).open();
    network.plan.edit(&format!("peers = [\"{HSS}\"]"), &format!("peers = ['{SLF}']"));
    network.reload();
    eventually("the node to be ready", || is_ready(&network));
    let Network { plan, node: _node, hss, .. } = network;
    drop(hss);
    let mut redirect = || {
        let mar = slf.next().unwrap();
        let mut redirect = link::answer(&mar, SLF, ResultCode::REDIRECT_INDICATION);
        redirect.put(base::REDIRECT_HOST, format!("aaa://{HSS}").as_str());
        slf.send(redirect);
        mar.require(base::USER_NAME).unwrap().data().to_vec()
    };
    assert_eq!(redirect(), PROBE);
    eventually("the node to be unready", || http_get(plan.admin, "/readyz").0 == 503);

    let mut naf = Link::dial(plan.port, NAF).open();
    naf.send(gpr(NAF, FQDN));
    assert_eq!(redirect(), IMPI.as_bytes());
    assert_eq!(result(&naf.next().unwrap()), 3002);
    let _hss = plan.accept_as_hss();
    eventually("the node to be ready", || http_get(plan.admin, "/readyz").0 == 200);
}

#[test]
fn a_spare_that_is_down_costs_the_hss_one_probe_and_leaves_the_node_ready() {
    let spare = format!("[[peer]]\nhost = 'spare.home.example'\nconnect = 'tcp://127.0.0.1:{}'", free_port());
    let mut network = Plan::new().with(&spare).start();
    let probe = network.hss.next().unwrap();
    assert_eq!((probe.require(base::USER_NAME).unwrap().data(), is_ready(&network)), (PROBE, true));
    network.hss.send(link::answer(&probe, HSS, ResultCode::new(5401)));
    assert!(is_ready(&network));
    assert_eq!(network.push(&mut network.naf()), 2001);
}

#[test]
fn an_agent_loses_a_realm_at_once_for_its_requests_and_retransmissions_in_flight() {
    let mut network = Plan::new().with(&agent(DRAS[0])).with(&agent(DRAS[1])).start();
    let mut agents = DRAS.map(|host| Link::dial(network.plan.port, host).open());
    let (mut naf, shared) = (network.naf(), gpr(NAF, FQDN));
    agents[0].send(gpr(NAF, FQDN));
    naf.send(shared.clone());
    let mars = [(); 2].map(|()| network.hss.next().unwrap());
    agents[1].send(shared);
    eventually("the retransmission", || network.get("/metrics").contains("in_flight{peer=\"dra2.home.example\"} 1"));
    network.plan.config = network.plan.config.replace("role = 'agent'", "role = 'agent'\nrealms = ['far.example']");
    network.reload();
    for mar in mars {
        let quintet = network.quintet();
        network.hss.send(maa(&mar, &quintet));
    }
    assert_eq!(agents.map(|mut agent| result(&agent.next().unwrap())), [5402, 5003]);
    assert_eq!(result(&naf.next().unwrap()), 2001);
}

#[test]
fn a_proxy_withholds_the_answer_from_an_agent_that_has_lost_the_realm() {
    const HOME: &str = "bsf.far.example";
    let mut network = Plan::new()
        .with(&agent(DRAS[0]))
        .with(&format!("[[peer]]\nhost = '{HOME}'\nfrom = ['127.0.0.1']\n[proxy]\nallow_cleartext = true"))
        .with(&format!("[[route]]\nrealm = 'far.example'\npeers = ['{HOME}']"))
        .start();
    let [mut dra, mut home] = [DRAS[0], HOME].map(|host| Link::dial(network.plan.port, host).open());
    eventually("the home BSF", || network.get("/metrics").contains("peer_up{peer=\"bsf.far.example\"} 1"));
    dra.send(gpr_with(NAF, FQDN, &[(avp::UE_ID, b"alice@far.example")]));
    let forwarded = home.next().unwrap();
    network.plan.edit("role = 'agent'", "role = 'agent'\nrealms = ['other.example']");
    network.reload();
    home.send(link::answer(&forwarded, HOME, ResultCode::SUCCESS));
    assert_eq!(result(&dra.next().unwrap()), 5003);
}

#[test]
fn a_naf_whose_old_connection_is_silent_is_admitted_at_its_first_call() {
    let network = Plan::new().start();
    let _silent = network.naf();
    eventually("the NAF", || network.get("/metrics").contains("peer_up{peer=\"naf.home.example\"} 1"));
    assert!(Link::dial(network.plan.port, NAF).is_admitted());
}

#[test]
fn a_retransmission_is_served_once_the_required_uss_is_provisioned() {
    const GUSS: &str = "<guss><ussList><uss id='4' type='4'><uids><uid>a</uid></uids></uss></ussList></guss>";
    let mut network = Plan::new().with("require_gsids = [4]").start();
    let (mut naf, request) = (network.naf(), gpr(NAF, FQDN));
    assert_eq!(result(&network.exchange(&mut naf, request.clone(), maa)), 5402);
    let answer = network.exchange(&mut naf, request, |mar, quintet| {
        let mut maa = maa(mar, quintet);
        maa.put(avp::GBA_USER_SEC_SETTINGS, GUSS);
        maa
    });
    assert_eq!(result(&answer), 2001);
}

#[test]
fn a_bir_for_the_btids_domain_or_for_another_of_our_realms_is_ours() {
    let ub = format!(
        "[ub]\nlisten = ['http://127.0.0.1:{}']\nname = 'gba.pub.example'\nother_names = ['gba.ims.example']",
        free_port()
    );
    let mut plan = Plan::new().with(&ub);
    plan.edit("[admin]", "other_realms = ['pub.example']\n[admin]");
    let network = plan.start();
    let mut naf = network.naf();
    for (realm, host, expected) in [
        ("home.example", Some("GBA.pub.example"), 5403),
        ("ims.example", Some("gba.ims.example"), 5403),
        ("pub.example", None, 5403),
        ("pub.example", Some("other.pub.example"), 3002),
        ("far.example", None, 3003),
    ] {
        let mut bir = link::request(zn::APPLICATION, zn::BOOTSTRAPPING_INFO, NAF, realm);
        bir.put_some(base::DESTINATION_HOST, host).put(avp::NAF_ID, (FQDN, [1, 0, 0, 0, 2]));
        bir.put(avp::TRANSACTION_IDENTIFIER, "AAAAAAAAAAAAAAAAAAAAAA==@gba.pub.example");
        assert_eq!(result(&naf.ask(bir)), expected, "{realm} {host:?}");
    }
}

#[test]
fn replicas_are_held_to_their_wildcards_ca_and_leave_no_metrics_behind() {
    let (mut plan, tls_port) = (Plan::new(), free_port());
    plan.edit("listen = [", &format!("listen = ['tls://127.0.0.1:{tls_port}', "));
    let [ours, pods] = ["ca", "pods-ca"].map(|name| Authority::new(&plan.folder, name));
    ours.issue("bsf", &[BSF]);
    ours.issue("ours", &["*.pods.example"]);
    pods.issue("pod", &["*.pods.example"]);
    let network = plan
        .with("[[peer]]\nhost = '*.pods.example'\nca = 'pods-ca.pem'\n[[peer]]\nhost = 'named.pods.example'")
        .with("[tls]\ncert = 'bsf.pem'\nkey = 'bsf.key'\nca = 'ca.pem'")
        .start();
    let dial = |host: &str, files: &str| {
        let [cert, key, ca] =
            [&format!("{files}.pem"), &format!("{files}.key"), "ca.pem"].map(|name| network.plan.folder.join(name));
        Link::dial_tls(tls_port, host, &Tls::load(cert, key, ca).unwrap(), BSF)
    };
    assert!(!dial("a.pods.example", "ours").is_admitted() && !dial("named.pods.example", "pod").is_admitted());
    assert!(!Link::dial(network.plan.port, "a.pods.example").is_admitted());
    let replica = dial("a.pods.example", "pod").open();
    eventually("its metrics", || network.get("/metrics").contains("peer_up{peer=\"a.pods.example\"} 1"));
    drop(replica);
    eventually("them to go", || !network.get("/metrics").contains("a.pods.example"));
}

#[test]
fn check_says_what_a_wildcard_or_bind_cannot_do() {
    for (peer, message) in [
        ("host = '*.a.example'\nfrom = ['127.0.0.1']\nrole = 'agent'", "`role` needs a [[peer]] with the host's own"),
        ("host = '*.a.example'\nconnect = 'tcp://127.0.0.1'", "`connect` needs a [[peer]] with the host's own"),
        ("host = 'a.*.example'", "is not a wildcard"),
        ("host = '*.a.example'\nfrom = ['::1']\n[[route]]\nrealm = 'a'\npeers = ['*.a.example']", "not a DNS name"),
        ("host = 'a.example'\nfrom = ['::1']\nbind = '::1'", "needs `connect`"),
        ("host = 'a.example'\nconnect = 'tcp://127.0.0.1'\nbind = '::1'", "same IP version"),
        ("host = 'a.example'\nconnect = 'tcp://127.0.0.1'\nbind = ['127.0.0.1', '127.0.0.2']", "only SCTP"),
        ("host = 'a.example'\nconnect = 'tcp://127.0.0.1'\nbind = '127.0.0.1:3868'", "without a port"),
    ] {
        let plan = Plan::new().with(&format!("[[peer]]\n{peer}"));
        let error = plan.folder.run(&plan.save("check")).fails_with(2);
        assert!(error.contains(message), "{peer}: {error}");
    }
}
