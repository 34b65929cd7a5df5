//! The NAF and those it depends on: its BSF, a Zn-Proxy, and the store that it shares with other NAFs.

use std::time::Instant;

use super::*;
use crate::support::Redis;

#[test]
fn without_its_bsf_known_keys_work_and_nobody_is_sent_to_bootstrap() {
    let lab = Lab::new();
    let bsf = lab.both("", "");
    let (naf, alice, bob) = (lab.naf(&bsf, "", ""), lab.bootstrap(&bsf, "alice"), lab.bootstrap(&bsf, "bob"));
    assert_eq!(alice.get(&naf, "/", "").status(), 200);
    drop(bsf);
    eventually("the loss to show", || http_get(naf.admin, "/readyz").0 == 503);
    lab.reload(&naf, "gsid = 1", "gsid = 1\ntimeout = '40s'");
    assert_eq!([&alice, &bob].map(|ue| ue.get(&naf, "/", "").status()), [200, 503]);
}

#[test]
fn a_request_that_met_a_failing_bsf_cannot_be_played_again() {
    let lab = Lab::new();
    let bsf = lab.both("", "");
    let (naf, ue) = (lab.naf(&bsf, "", ""), lab.bootstrap(&bsf, "alice"));
    lab.reload(&bsf, "push = true", "push = true\nrate = '1/h'");
    assert!(ue.made_up(1).get(&naf, "/", "").asks_for_a_bootstrap());
    let recorded = ue.signed(&mut ue.login(&naf), "GET /", None, "");
    assert_eq!(naf.ask(&recorded).status(), 503);
    lab.reload(&bsf, "rate = '1/h'", "");
    assert!(naf.ask(&recorded).is_stale());
    assert_eq!(ue.get(&naf, "/", "").status(), 200);
}

#[test]
fn keys_are_bounded_and_end_with_their_time_or_their_policy() {
    let lab = Lab::new();
    let bsf = lab.both("", "");
    let naf = lab.naf(&bsf, "max_keys = 1", "bsfs = ['*.home.example']");
    let (alice, bob) = (lab.bootstrap(&bsf, "alice"), lab.bootstrap(&bsf, "bob"));
    assert_eq!([&alice, &bob, &alice, &alice].map(|ue| ue.get(&naf, "/", "").status()), [200; 4]);
    let foreign = Ue { username: alice.username.replace("home", "other"), ..alice.clone() };
    assert_eq!(foreign.get(&naf, "/", "").status(), 403);
    assert_eq!((naf.requests("naf-zn"), &naf.status()["ua"]["cached_keys"]), (3, &1.into()));

    assert_eq!(alice.get(&bsf, "/", "").status(), 200);
    lab.reload(&bsf, "push = true", "push = true\nrequire_gsids = [9]");
    assert_eq!(alice.get(&bsf, "/", "").status(), 403);

    lab.reload(&bsf, "require_gsids = [9]", "");
    lab.reload(&bsf, "[ub]", "[ub]\nkey_lifetime = '4s'");
    let mut brief = bob;
    eventually("a login", || {
        brief = lab.bootstrap(&bsf, "bob");
        brief.get(&naf, "/", "").status() == 200
    });
    eventually("the key to be erased", || naf.status()["ua"]["cached_keys"] == 0);
    assert!(brief.get(&naf, "/", "").asks_for_a_bootstrap());
}

#[test]
fn made_up_btids_neither_flood_the_bsf_nor_keep_real_users_out() {
    let lab = Lab::new();
    let bsf = lab.both("", "");
    let naf = lab.naf(&bsf, "address_miss_rate = '10/s'", "");
    let (alice, bob, started) = (lab.bootstrap(&bsf, "alice"), lab.bootstrap(&bsf, "bob"), Instant::now());
    assert_eq!(alice.get(&naf, "/", "").status(), 200);
    std::thread::scope(|scope| {
        for flooder in 0..8_usize {
            let (alice, naf) = (&alice, &naf);
            let refused =
                move |number: usize| alice.made_up(100 * flooder + number).get(naf, "/", "").asks_for_a_bootstrap();
            scope.spawn(move || assert!((0..5).all(refused)));
        }
        eventually("the flood", || naf.requests("naf-zn") > 12);
        assert_eq!([&alice, &bob].map(|ue| ue.get(&naf, "/", "").status()), [200, 200], "from the flood's address");
    });
    assert!(bsf.requests("zn") as f64 <= 2.0 + 10.0 * (1.0 + started.elapsed().as_secs_f64()));
}

#[test]
fn made_up_btids_take_none_of_the_rate_at_the_nodes_own_bsf() {
    let lab = Lab::new();
    let naf = lab.both("address_miss_rate = '1/h'", "");
    lab.reload(&naf, "push = true", "push = true\nrate = '1/h'");
    let (alice, bob) = (lab.bootstrap(&naf, "alice"), lab.bootstrap(&naf, "bob"));
    assert!((0..20).all(|number| alice.made_up(number).get(&naf, "/", "").asks_for_a_bootstrap()));
    assert_eq!([&alice, &bob].map(|ue| ue.get(&naf, "/", "").status()), [200, 503], "real keys still count");
}

#[test]
fn nor_does_the_btid_of_a_subscriber_whom_the_policy_refuses() {
    let lab = Lab::new();
    let naf = lab.both("", "");
    lab.reload(&naf, "push = true", "push = true\nrate = '1/h'\nrequire_gsids = [1]");
    let (alice, bob) = (lab.bootstrap(&naf, "alice"), lab.bootstrap(&naf, "bob"));
    assert_eq!([&bob, &bob, &alice].map(|ue| ue.get(&naf, "/", "").status()), [403, 403, 200]);
}

#[test]
fn a_visited_naf_gets_its_keys_through_the_zn_proxy() {
    let lab = Lab::new();
    let (bsf, tls, inner, admin) = (lab.both("", ""), free_port(), free_port(), free_port());
    const VISITED: &str = "xcap.visited.example";
    lab.authority.issue("proxy", &["proxy.visited.example", VISITED]);
    let policy = format!("[[naf]]\nhost = '*.visited.example'\nfqdns = ['{VISITED}']\ngsids = [1]\n");
    let text = lab.folder.read(&bsf.file).replace("['tcp://", &format!("['tls://127.0.0.1:{tls}', 'tcp://"));
    lab.folder.write("home.toml", format!("{text}{policy}[[peer]]\nhost = 'proxy.visited.example'\nrole = 'zn-proxy'"));
    drop(bsf.process);
    let bsf = Node { process: lab.serve("home.toml", bsf.admin), ..bsf };
    lab.folder.write(
        "proxy.toml",
        format!(
            "node = {{ host = 'proxy.visited.example', realm = 'visited.example', listen = ['tcp://127.0.0.1:{inner}'] }}\n\
             tls = {{ cert = 'proxy.pem', key = 'proxy.key', ca = 'ca.pem' }}\nadmin.listen = '127.0.0.1:{admin}'\n\
             peer = [{{ host = 'bsf.home.example', connect = 'tls://127.0.0.1:{tls}' }},\n\
                     {{ host = 'naf.visited.example', from = ['127.0.0.1'] }}]\n\
             route = [{{ realm = 'home.example', peers = ['bsf.home.example'] }}]\n[proxy]\n{policy}"
        ),
    );
    let (_proxy, ua, admin) = (lab.serve("proxy.toml", admin), free_port(), free_port());
    lab.folder.write(
        "visited.toml",
        format!(
            "node = {{ host = 'naf.visited.example', realm = 'visited.example' }}\nadmin.listen = '127.0.0.1:{admin}'\n\
             peer = [{{ host = 'proxy.visited.example', connect = 'tcp://127.0.0.1:{inner}' }}]\n\
             route = [{{ realm = 'visited.example', peers = ['proxy.visited.example'] }}]\n\
             ua.listen = ['http://127.0.0.1:{ua}']\n\
             service = [{{ fqdn = '{VISITED}', upstream = 'http://127.0.0.1:{}', gsid = 1 }}]",
            lab.application.port
        ),
    );
    let ue = lab.bootstrap_for(&bsf, "alice", VISITED, HTTP_DIGEST);
    let naf = Node { process: lab.serve("visited.toml", admin), file: String::new(), ua, admin, ..bsf };
    assert_eq!(ue.get(&naf, "/", "").status(), 200);
    assert_eq!(lab.application.last().header("x-3gpp-asserted-identity"), ALICE);
    assert!(ue.made_up(1).get(&naf, "/", "").asks_for_a_bootstrap());
    let stranger = Ue { username: ue.username.replace("home", "other"), ..ue };
    assert!(stranger.get(&naf, "/", "").asks_for_a_bootstrap(), "there is no agreement with that network");
}

pub(super) fn two_nafs(lab: &Lab, bsf: &Node, servers: &[Redis], ua: &str) -> [Node; 2] {
    let (urls, cluster) = (servers.iter().map(Redis::url).collect::<Vec<_>>(), servers.len() > 1);
    let store = format!("[store]\nurl = {urls:?}\ncluster = {cluster}\nkey_file = 'store.key'\ntimeout = '20s'");
    [(); 2].map(|()| lab.naf(bsf, ua, &store))
}

fn nafs_on_one_store_act_as_one(servers: &[Redis]) {
    let lab = Lab::new();
    let bsf = lab.both("", "");
    let ([one, other], ue) = (two_nafs(&lab, &bsf, servers, "max_pushes = 1"), lab.bootstrap(&bsf, "alice"));
    let mut login = ue.login(&one);
    for _ in 0..20 {
        let request = ue.signed(&mut login, "GET /", None, "");
        let mut links = [one.ua, other.ua].map(dial);
        links.iter_mut().for_each(|link| link.write(&request));
        let mut statuses = links.map(|mut link| link.read().unwrap().status());
        statuses.sort_unstable();
        assert_eq!(statuses, [200, 401], "each takes the other's nonce, and only one serves a request");
    }
    let pushed = lab.open(&push::order(&one, "").1, "");
    assert_eq!(push::order(&other, "").0, 503);

    // A change of the store key, with the old one kept.
    let used = ue.signed(&mut login, "GET /", None, "");
    assert_eq!(one.ask(&used).status(), 200);
    lab.folder.write("store.key", format!("{}\n{}", "b".repeat(64), "a".repeat(64)));
    lab.reload(&other, "max_pushes = 1", "max_nonces = 16");
    assert!(other.ask(&used).is_stale());
    assert_eq!(pushed.get(&other, "/", "").status(), 200);
    assert_eq!(lab.application.last().header("x-3gpp-asserted-identity"), ALICE);

    // What the store has had to forget stays refused.
    (0..200).for_each(|_| drop(ue.get(&other, "/", "")));
    assert!(one.ask(&used).is_stale());
    eventually("a new nonce to be taken", || ue.get(&other, "/", "").status() == 200);
}

#[test]
#[ignore = "needs redis-server"]
fn nafs_on_one_server_act_as_one() {
    nafs_on_one_store_act_as_one(&[Redis::start()]);
}

#[test]
#[ignore = "needs redis-server"]
fn nafs_on_one_cluster_act_as_one() {
    nafs_on_one_store_act_as_one(&Redis::start_cluster(None));
}

#[test]
#[ignore = "needs redis-server"]
fn a_store_that_comes_back_empty_lets_no_request_in_twice() {
    let (lab, mut servers) = (Lab::new(), [Redis::start()]);
    let bsf = lab.both("", "");
    let ([naf, _], ue) = (two_nafs(&lab, &bsf, &servers, ""), lab.bootstrap(&bsf, "alice"));
    let recorded = ue.signed(&mut ue.login(&naf), "GET /", None, "");
    assert_eq!(naf.ask(&recorded).status(), 200);
    servers[0].kill();
    assert_eq!([naf.ask(&recorded).status(), ue.get(&naf, "/", "").status()], [503, 503]);
    servers[0].restart();
    eventually("the store to be back", || ue.get(&naf, "/", "").status() == 200);
    assert!(naf.ask(&recorded).is_stale());
}

#[test]
fn check_names_each_mistake() {
    let folder = Folder::new();
    let (ua, service) = ("[ua]\nlisten = ['http://127.0.0.1:1']\n", "[[service]]\nfqdn = 'a.example'\n");
    let whole = format!("{ua}{service}upstream = 'http://127.0.0.1:2'\n");
    for (tables, status, message) in [
        ("[ua]".to_owned(), 2, "ua.listen: give an address"),
        (whole.replace(ua, ""), 2, "add [ua]"),
        (format!("{ua}push_listen = ['http://0.0.0.0:3']"), 2, "for loopback"),
        (format!("{ua}push_listen = ['https://0.0.0.0:3']"), 2, "needs a [tls]"),
        (format!("{ua}nonce_lifetime = '2h'"), 2, "ua.nonce_lifetime"),
        (format!("{ua}max_keys = 0"), 2, "ua.max_keys"),
        (whole.replace("'http://127.0.0.1:2", "'https://127.0.0.1:2"), 2, "service.upstream: TLS needs"),
        (whole.replace(":2", ":2/path"), 2, "service.upstream"),
        (whole.clone() + &whole.replace(ua, "").replace("a.ex", "A.ex"), 2, "has a [[service]] already"),
        (whole.replace("a.ex", "*.ex"), 2, "service.fqdn"),
        (format!("{whole}algorithms = ['AKAv1-MD5']"), 2, "service.algorithms"),
        (format!("{whole}require_uss = true"), 2, "need the `gsid`"),
        (whole.clone(), 0, "no key can be fetched"),
        (format!("{whole}[bsf]"), 0, "needs a [[naf]] for n.example"),
    ] {
        folder.write("naf.toml", format!("node = {{ host = 'n.example', realm = 'example' }}\n{tables}"));
        let said = folder.run(&["check", "--config", "naf.toml"]).fails_with(status);
        assert!(said.contains(message), "{tables}\n{said}");
    }
}
