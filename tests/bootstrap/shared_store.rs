//! Nodes that share Redis.

use std::sync::Mutex;

use super::*;
use crate::support::{Redis, Security};

fn store(servers: &[Redis]) -> String {
    let (urls, cluster) = (servers.iter().map(Redis::url).collect::<Vec<_>>(), servers.len() > 1);
    format!("[store]\nurl = {urls:?}\ncluster = {cluster}\nkey_file = 'store.key'\ntimeout = '20s'")
}

fn killing_a_node_under_load_loses_nothing(servers: &[Redis]) {
    const HANDSETS: usize = 8;
    let lab = Lab::new();
    let (doomed, survivor) = (lab.node(&store(servers)), lab.node(&store(servers)));
    let mut challenged = card(0);
    let response = begin(&mut challenged, doomed.http);

    let (confirmed, port) = (Mutex::new(Vec::new()), doomed.http);
    let load = |first: usize| -> io::Result<()> {
        for mut ue in (first..USERS).step_by(HANDSETS).map(card) {
            let challenge = send(port, &request(&ue.hello()))?;
            let reply = send(port, &request(&answer(&mut ue, &challenge)))?;
            confirmed.lock().unwrap().push(confirm(&mut ue, &reply));
        }
        Ok(())
    };
    std::thread::scope(|scope| {
        let handsets: Vec<_> = (1..=HANDSETS).map(|first| scope.spawn(move || load(first))).collect();
        eventually("some bootstraps", || confirmed.lock().unwrap().len() >= 40);
        doomed.process.signal("KILL");
        assert!(handsets.into_iter().all(|handset| handset.join().unwrap().is_err()), "the load ended before the kill");
    });
    confirmed.into_inner().unwrap().iter().for_each(|session| survivor.assert_serves(session));
    survivor.assert_serves(&confirm(&mut challenged, &get(survivor.http, &response)));
}

#[test]
#[ignore = "needs redis-server"]
fn killing_a_node_under_load_loses_nothing_on_one_server() {
    killing_a_node_under_load_loses_nothing(&[Redis::start()]);
}

#[test]
#[ignore = "needs redis-server"]
fn killing_a_node_under_load_loses_nothing_on_a_cluster() {
    killing_a_node_under_load_loses_nothing(&Redis::start_cluster(None));
}

#[test]
#[ignore = "needs redis-server"]
fn without_its_server_a_node_is_busy_pushes_go_on_and_it_recovers() {
    let (lab, mut servers) = (Lab::new(), [Redis::start()]);
    let node = lab.node(&store(&servers));
    let ue = node.bootstrap("uicc", "").json();
    servers[0].kill();
    assert_eq!(result(node.key(&ue, "")), 3004);
    eventually("the loss to show", || http_get(node.admin, "/metrics").1.contains("bsf_store_up{kind=\"redis\"} 0"));
    assert_eq!(get(node.http, &card(0).hello()).status, 503);
    assert_eq!(get(node.http, &format!("Digest username={}", ue["tmpi"])).status, 503);
    assert_eq!((result(node.as_naf("push --ue uicc@home.example --gba-u")), node.vectors()), (3004, 1));
    node.as_naf("push --ue uicc@home.example").succeeds();

    servers[0].restart();
    eventually("the node to recover", || node.status()["store"]["reachable"] == true);
    assert_eq!(node.key(&ue, "").json()["ks_naf"], ue["ks_naf"]);
}

#[test]
#[ignore = "needs redis-server"]
fn the_store_key_changes_node_by_node() {
    let (lab, servers) = (Lab::new(), [Redis::start()]);
    let [old, new] = ["a", "b"].map(|digit| digit.repeat(64) + "\n");
    for (name, keys) in [("added.key", old.clone() + &new), ("first.key", new.clone() + &old), ("only.key", new)] {
        lab.folder.write(name, keys);
    }
    let nodes = [(); 2].map(|()| lab.node(&store(&servers)));
    let untouched = nodes[0].bootstrap("user0", "").json();
    let mut latest = nodes[0].bootstrap("user1", "").json();
    for (from, to) in [("store.key", "added.key"), ("added.key", "first.key"), ("first.key", "only.key")] {
        for reloaded in &nodes {
            reloaded.reload(from, to);
            for writer in &nodes {
                let superseded = std::mem::replace(&mut latest, writer.bootstrap("user1", "").json());
                for reader in &nodes {
                    assert_eq!(reader.key(&latest, "").json()["ks_naf"], latest["ks_naf"]);
                    assert_eq!(result(reader.key(&superseded, "")), 5403);
                }
            }
            assert_eq!(reloaded.key(&untouched, "").status == Some(0), to != "only.key");
        }
    }
}

#[test]
#[ignore = "needs redis-server"]
fn the_server_may_ask_for_tls_and_a_password() {
    let (lab, security) = (Lab::new(), Security::new());
    let servers = [Redis::start_secured(&security)];
    lab.folder.write("password", format!("{}\r\n", security.password));
    let [ca, cert, key] = ["ca.pem", "cert.pem", "key.pem"].map(|name| security.file(name));
    let node = lab
        .node(&format!("{}\npassword_file = 'password'\nca = {ca:?}\ncert = {cert:?}\nkey = {key:?}", store(&servers)));
    let ue = node.bootstrap("user0", "").json();
    assert_eq!(node.key(&ue, "").json()["ks_naf"], ue["ks_naf"]);
    assert!(!node.process.log().contains(security.password));
}

#[test]
#[ignore = "needs redis-server"]
fn a_server_that_cannot_be_written_costs_no_vector_and_zn_goes_on() {
    let (lab, servers) = (Lab::new(), [Redis::start()]);
    let node = lab.node(&store(&servers));
    let ue = node.bootstrap("user0", "").json();
    let push = || node.as_naf("push --ue uicc@home.example --gba-u");
    let shows = |metric: &str, value: u8| {
        http_get(node.admin, "/metrics").1.contains(&format!("bsf_store_{metric}{{kind=\"redis\"}} {value}\n"))
    };

    servers[0].query::<()>("CONFIG SET min-replicas-to-write 1");
    assert_eq!((result(push()), get(node.http, &card(1).hello()).status, node.vectors()), (3004, 503, 1));
    assert_eq!(node.key(&ue, "").json()["ks_naf"], ue["ks_naf"]);
    eventually("the metrics", || shows("up", 1) && shows("writable", 0) && shows("refused_writes_total", 2));
    servers[0].query::<()>("CONFIG SET min-replicas-to-write 0");
    eventually("the node to recover", || node.process.log().contains("the store can be written again"));

    servers[0].query::<()>("CONFIG SET maxmemory 1");
    assert_eq!((get(node.http, &card(2).hello()).status, node.vectors()), (503, 1));
    assert_eq!(node.key(&ue, "").json()["ks_naf"], ue["ks_naf"]);
    push().succeeds();
    let status = node.folder.run(&["status", "--config", &format!("{}.toml", node.zn)]);
    assert!(status.stdout.contains("cannot be written"), "{status:?}");
    let log = node.process.log();
    assert!(log.contains("min-replicas-to-write") && log.contains("raise its `maxmemory`"), "{log}");
    assert!(!log.contains("cannot be reached") && !log.contains("out of reach"), "{log}");
}

#[test]
#[ignore = "needs redis-server"]
fn a_node_of_another_name_takes_a_bir_for_the_btids_domain() {
    let (lab, servers) = (Lab::new(), [Redis::start()]);
    let (front, back) = (lab.node(&store(&servers)), lab.node(&store(&servers)));
    back.reload("name = 'bsf.home.example'", "name = 'back.home.example'");
    let ue = front.bootstrap("user0", "").json();
    assert_eq!(back.key(&ue, "--dest-host BSF.home.example").json()["ks_naf"], ue["ks_naf"]);
    assert_eq!(result(back.key(&ue, "--dest-host other.home.example")), 3002);
}
