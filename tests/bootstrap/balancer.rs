//! Nodes behind a TCP balancer: the PROXY header, `drain`, and restarts in turn behind HAProxy.

use std::panic::AssertUnwindSafe;
use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use serde_json::json;

use super::*;
use crate::support::{Redis, http2, listening};

/// A user's first request, as a balancer passes it on from 192.0.2.`address`.
pub(super) fn from(address: usize, user: usize) -> String {
    format!("PROXY TCP4 192.0.2.{address} 192.0.2.100 40000 80\r\n{}", request(&card(user).hello()))
}

#[test]
fn limits_follow_the_client_that_a_listed_balancer_names() {
    let lab = Lab::new();
    let node = lab.node("read_timeout = '10min'\naddress_rate = '2/h'\nmax_connections_per_address = 3\nproxy_protocol_from = ['127.0.0.1']");
    let status = |address| send(node.http, &from(address, 0)).map(|reply| reply.status).ok();
    assert_eq!([1, 1, 1, 2].map(status), [401, 401, 429, 401].map(Some));
    assert!(send(node.http, &request(&card(0).hello())).is_err());
    node.process.wait_for_log("sent no valid PROXY header");

    let held = [(); 3].map(|()| {
        let mut stream = TcpStream::connect(("127.0.0.1", node.http)).unwrap();
        stream.write_all(b"PROXY TCP4 192.0.2.3 192.0.2.100 40000 80\r\nGET / HTTP/1.1\r\nHost: a\r\n\r\n").unwrap();
        stream.read_exact(&mut [0]).unwrap();
        stream
    });
    assert_eq!([3, 4].map(status), [None, Some(401)]);

    node.reload("proxy_protocol_from = ['127.0.0.1']", "proxy_protocol_from = ['127.0.0.2']");
    assert_eq!(status(5), Some(400));
    for mut stream in held {
        // What is left of the first answer may still be read, but no second one.
        let mut rest = String::new();
        stream.set_read_timeout(Some(crate::support::PATIENCE)).unwrap();
        stream.write_all(b"GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n").ok();
        stream.read_to_string(&mut rest).ok();
        assert!(!rest.contains("HTTP/1.1"), "{rest}");
    }
}

#[test]
fn a_draining_node_is_not_ready_and_still_serves() {
    let lab = Lab::new();
    let (node, mut ue) = (lab.node(""), card(0));
    node.reload("[node]", "[node]\ndrain = '1h'");
    node.process.signal("TERM");
    eventually("/readyz to fail", || http_get(node.admin, "/readyz").0 == 503);
    let response = begin(&mut ue, node.http);
    node.assert_serves(&confirm(&mut ue, &get(node.http, &response)));
    node.process.signal("TERM");
    node.process.wait().fails_with(1);
}

/// A block of the manual's section on balancers.
fn recipe(language: &str) -> &'static str {
    let section = include_str!("../../docs/deployment.md").split_once("### Behind a load balancer").unwrap().1;
    section.split_once(&format!("```{language}\n")).unwrap().1.split_once("```").unwrap().0
}

/// A node of the recipe, with loopback addresses for the manual's.
fn start_behind(lab: &Lab, redis: &Redis, place: usize, ports: &impl Fn(&str) -> String) -> Process {
    let rest = format!(
        "[bsf]\n[[peer]]\nhost = 'hss.home.example'\nconnect = 'tcp://127.0.0.1:{}'\n\
         [[route]]\nrealm = 'home.example'\npeers = ['hss.home.example']\n\
         [[naf]]\nhost = 'naf.home.example'\nfqdns = ['{FQDN}']\nfrom = ['127.0.0.9']\n",
        lab.hss_port
    );
    let text = recipe("toml").replace("bsf1", &format!("bsf{place}")).replace(".11:", &format!(".1{place}:"));
    let text = ports(&text.replace("redis://192.0.2.20:6379", &redis.url()).replace("192.0.2.10", "127.0.0.1"));
    // The handsets here are few, and bootstrap again and again.
    lab.folder.write(&format!("{place}.toml"), text.replace("[ub]", "[ub]\nsubscriber_rate = '1000/s'") + &rest);
    Process::start(&mut lab.folder.command(&["serve", "--config", &format!("{place}.toml")]))
}

/// The key of a bootstrap, asked for on a connection that the NAF keeps. After a GOAWAY it opens another.
fn key_on_nbsp(naf: &mut http2::Client, port: u16, session: &Session) -> Value {
    let body = json!({"btId": session.btid.as_str(), "nafId": {"nafFqdn": FQDN, "uaSecProtId": "0100000005"}});
    let ask = |naf: &http2::Client| {
        let headers = [("content-type", "application/json")];
        naf.send("POST /nbsp-gba/v1/bootstrapping-info-retrieval", &headers, body.to_string()).wait()
    };
    let mut seen = ask(naf);
    if seen.unprocessed {
        *naf = http2::Client::connect("127.0.0.9", port).unwrap();
        seen = ask(naf);
    }
    assert_eq!(seen.status, 200, "{seen:?}");
    seen.json()["meKeyMaterial"].clone()
}

#[test]
#[ignore = "needs haproxy and redis-server"]
fn nodes_behind_haproxy_are_restarted_in_turn_and_nothing_is_lost() {
    const HANDSETS: usize = 4;
    let (lab, redis) = (Lab::new(), Redis::start());
    let ends = ["10:80", "10:7777", "11:8080", "11:7777", "11:9868", "12:8080", "12:7777", "12:9868"];
    let ends = ends.map(|end| (format!("192.0.2.{end}"), free_port()));
    let ports = |text: &str| {
        let text =
            ends.iter().fold(text.to_owned(), |text, (end, port)| text.replace(end, &format!("127.0.0.1:{port}")));
        let checked = |line: &str| line.replace("9868", &ends[if line.contains("bsf1") { 4 } else { 7 }].1.to_string());
        text.lines().map(|line| if line.contains("check port") { checked(line) } else { line.into() } + "\n").collect()
    };
    let (ub, nbsp) = (ends[0].1, ends[1].1);
    let mut nodes = Vec::from([1, 2].map(|place| start_behind(&lab, &redis, place, &ports)));
    let counted = |admin: u16| {
        let metrics = if listening(admin) { http_get(admin, "/metrics").1 } else { String::new() };
        ["ub", "nbsp"].map(|interface| metrics.contains(&format!("interface=\"{interface}\",result=\"200\"")))
    };
    let admins = [ends[4].1, ends[7].1];
    eventually("both nodes", || admins.iter().all(|&admin| listening(admin) && http_get(admin, "/readyz").0 == 200));
    let file = lab.folder.write("haproxy.cfg", ports(recipe("haproxy")));
    let balancer = Process::start(Command::new("haproxy").arg("-f").arg(file)).listening_on(nbsp);

    let (done, served) = (AtomicBool::new(false), AtomicUsize::new(0));
    let load = |user: usize| {
        let (mut naf, mut earlier) = (http2::Client::connect("127.0.0.9", nbsp).unwrap(), None);
        for user in [user, user + HANDSETS].into_iter().cycle().take_while(|_| !done.load(Relaxed)) {
            let mut ue = card(user);
            let response = begin(&mut ue, ub);
            let session = confirm(&mut ue, &get(ub, &response));
            // The bootstrap before this one, which a restart may lie between.
            if let Some(session) = earlier.replace(session) {
                let key = session.me_key(&NafId::new(FQDN, [1, 0, 0, 0, 5]).unwrap());
                assert_eq!(key_on_nbsp(&mut naf, nbsp, &session), hex::encode(key.expose()));
                served.fetch_add(1, Relaxed);
            }
        }
    };
    std::thread::scope(|scope| {
        let handsets: Vec<_> = (0..HANDSETS).map(|user| scope.spawn(move || load(user))).collect();
        let restarts = std::panic::catch_unwind(AssertUnwindSafe(|| {
            let until = |what, holds: &dyn Fn() -> bool| {
                eventually(what, || holds() || handsets.iter().any(|handset| handset.is_finished()));
            };
            for place in [1, 2] {
                until("the node to carry both", &|| counted(admins[place - 1]) == [true; 2]);
                nodes[0].signal("TERM");
                nodes.remove(0).wait().succeeds();
                nodes.push(start_behind(&lab, &redis, place, &ports));
                let is_up = |backend| balancer.log().contains(&format!("{backend}/bsf{place} is UP"));
                until("the balancer to use it again", &|| {
                    is_up("ub") && is_up("nbsp") && counted(admins[place - 1])[0]
                });
            }
        }));
        done.store(true, Relaxed);
        restarts.unwrap();
    });
    println!("{} bootstraps were made, and the key of each was fetched", served.into_inner());
}
