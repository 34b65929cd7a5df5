//! Peers that come back with no request to prompt it.

use std::time::Duration;

use tokio::time::sleep;

use super::network::{endpoint, for_seeds};
use crate::{Application, Config, Node, PeerConfig, PeerState};

const SERVER: u16 = 1;
const CLIENT: &str = "client.pods.example";
const TC: Duration = Duration::from_secs(30);

fn config(host: &str, peers: impl IntoIterator<Item = PeerConfig>) -> Config {
    let mut config = Config::new(host, "example");
    config.applications.push(Application::accounting(3));
    config.peers.extend(peers);
    config
}

/// It knows the client by name, or by a wildcard.
fn server() -> Config {
    let peer = PeerConfig::new(if fastrand::bool() { CLIENT } else { "*.pods.example" });
    config("server.example", [PeerConfig { from: vec!["127.0.0.1/32".parse().unwrap()], ..peer }])
}

fn client() -> Config {
    config(CLIENT, [PeerConfig { connect: Some(endpoint(SERVER)), ..PeerConfig::new("server.example") }])
}

/// The simulated hosts that are connected to it.
fn callers(server: &Node) -> Vec<u16> {
    server.status().iter().filter_map(|peer| Some(peer.connection.as_ref()?.remote().port())).collect()
}

#[test]
fn a_client_that_moved_replaces_its_silent_connection_in_seconds_but_never_a_live_one() {
    for_seeds(300, async |network| {
        let server = network.boot(SERVER, server(), ());
        network.boot(2, client(), ());
        sleep(Duration::from_millis(fastrand::u64(1000..100_000))).await;
        let vanishes = fastrand::bool();
        if vanishes {
            network.freeze(SERVER, 2, Duration::from_secs(3600));
        }
        network.boot(3, client(), ());
        for pause in [6, 200] {
            sleep(Duration::from_secs(pause)).await;
            assert_eq!(callers(&server), [if vanishes { 3 } else { 2 }]);
        }
    });
}

#[test]
fn a_held_client_gets_in_at_its_first_call_unless_the_old_connection_lives() {
    for_seeds(100, async |network| {
        let server = network.boot(SERVER, Config { hold_second_connection: true, ..server() }, ());
        network.boot(2, client(), ());
        sleep(Duration::from_millis(fastrand::u64(1000..100_000))).await;
        let vanishes = fastrand::bool();
        if vanishes {
            network.freeze(SERVER, 2, Duration::from_secs(3600));
        }
        let moved = network.boot(3, client(), ());
        assert_eq!(moved.connected("server.example").await.is_ok(), vanishes);
        sleep(Duration::from_secs(1)).await;
        assert_eq!(callers(&server), [if vanishes { 3 } else { 2 }]);
    });
}

#[test]
fn a_client_that_was_sent_away_calls_again_after_tc_only_if_so_set() {
    for_seeds(100, async |network| {
        let recall_dormant = fastrand::bool();
        let node = network.boot(SERVER, server(), ());
        let client = network.boot(2, Config { recall_dormant, ..client() }, ());
        sleep(Duration::from_millis(fastrand::u64(1000..100_000))).await;
        node.reconfigure(config("server.example", [])).unwrap();
        sleep(Duration::from_secs(1)).await;
        node.reconfigure(server()).unwrap();
        sleep(TC - Duration::from_secs(2)).await;
        assert_eq!((client.status()[0].state, callers(&node)), (PeerState::Dormant, vec![]));
        sleep(Duration::from_secs(3)).await;
        assert_eq!(callers(&node), Vec::from_iter(recall_dormant.then_some(2)));
    });
}

#[test]
fn a_wildcard_admits_a_bounded_number_and_forgets_those_that_vanish() {
    for_seeds(1, async |network| {
        let wildcard = |host| PeerConfig { from: vec!["127.0.0.1/32".parse().unwrap()], ..PeerConfig::new(host) };
        let node =
            network.boot(SERVER, config("server.example", ["*.pods.example", "*.few.example"].map(wildcard)), ());
        for host in 10..1110 {
            network.boot(host, Config { host: format!("pod{host}.pods.example"), ..client() }, ());
        }
        sleep(Duration::from_secs(1)).await;
        network.boot(2, Config { host: "one.few.example".to_owned(), ..client() }, ());
        sleep(Duration::from_secs(1)).await;
        assert_eq!(node.status().len(), 1024 + 1);
        (10..1110).for_each(|host| network.power_off(host));
        sleep(Duration::from_secs(100)).await;
        assert_eq!((node.status().len(), callers(&node)), (1, vec![2]));
    });
}
