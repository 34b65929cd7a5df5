//! Seeded schedules of loss, delay, restart and simultaneous connection.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::network::{Network, endpoint};
use crate::{Application, Config, Flags, Node, PeerConfig, PeerState, Request, ResultCode, Route, base};

const SCHEDULES: u64 = 2000;
const ACCOUNTING: u32 = 3;
const TIMEOUT: Duration = Duration::from_secs(5);
/// The client's name lies between the servers', so it wins one election and loses the other.
const CLIENT: u16 = 2;
const SERVERS: [u16; 2] = [1, 3];

#[derive(Default, Debug)]
struct Tally {
    answered: usize,
    failed: usize,
    retransmitted: usize,
    /// Requests that one run of a server worked on twice.
    repeated: usize,
}

fn name(host: u16) -> String {
    format!("host{host}.example")
}

fn boot(network: &Network, host: u16, tally: &Arc<Mutex<Tally>>) -> Node {
    let mut config = Config::new(name(host), "example");
    (config.watchdog, config.reconnect, config.timeout) = (Duration::from_secs(6), Duration::from_secs(2), TIMEOUT);
    config.duplicate_cache = 64 << 10;
    config.applications.push(Application::accounting(ACCOUNTING));
    for &other in if host == CLIENT { &SERVERS[..] } else { &[CLIENT] } {
        let mut peer = PeerConfig::new(name(other));
        peer.connect = Some(endpoint(other));
        config.peers.push(peer);
    }
    let mut route = Route::new("example", config.peers.iter().map(|peer| &peer.host));
    route.balance = fastrand::bool();
    config.routes.push(route);
    let (tally, seen) = (tally.clone(), Mutex::new(HashSet::new()));
    network.boot(host, config, move |request: Request| {
        let number = request.message().require(base::ACCOUNTING_RECORD_NUMBER).unwrap().u32().unwrap();
        let mut tally = tally.lock();
        tally.repeated += usize::from(!seen.lock().insert(number));
        tally.retransmitted += usize::from(request.message().header().flags.contains(Flags::RETRANSMITTED));
        async move {
            sleep(Duration::from_millis(fastrand::u64(0..100))).await;
            let mut answer = request.answer(ResultCode::SUCCESS);
            answer.put(base::ACCOUNTING_RECORD_NUMBER, number);
            answer
        }
    })
}

/// Whether it was answered. Either way it must end in time, and with no other request's answer.
async fn ask(node: Node, number: u32) -> bool {
    let mut request = node.new_request(ACCOUNTING, base::ACCOUNTING, "example");
    request.put(base::ACCOUNTING_RECORD_TYPE, 1_u32).put(base::ACCOUNTING_RECORD_NUMBER, number);
    let started = Instant::now();
    let outcome = tokio::time::timeout(2 * TIMEOUT, node.send(request)).await.expect("a request never ended");
    assert!(started.elapsed() <= TIMEOUT + Duration::from_millis(20), "a request outlived its deadline");
    let Some(answer) = outcome.ok().filter(|answer| answer.result() == Some(ResultCode::SUCCESS)) else { return false };
    assert_eq!(answer.require(base::ACCOUNTING_RECORD_NUMBER).unwrap().u32(), Ok(number));
    true
}

async fn disturb(network: &Network, victim: u16, tally: &Arc<Mutex<Tally>>) {
    let server = if victim == CLIENT { SERVERS[fastrand::usize(..2)] } else { victim };
    match fastrand::u8(..5) {
        0 => network.cut(CLIENT, server),
        1 => network.freeze(CLIENT, server, Duration::from_millis(fastrand::u64(..30_000))),
        2 => drop(boot(network, victim, tally)),
        3 => network.power_off(victim),
        _ => {
            if let Some(node) = network.node(victim) {
                node.shutdown().await;
            }
            boot(network, victim, tally);
        }
    }
}

/// With `spare`, the last server and the client are left in peace, so no request may fail.
async fn run(spare: bool, tally: &Arc<Mutex<Tally>>) {
    let network = Network::default();
    let hosts = [SERVERS[0], CLIENT, SERVERS[1]];
    network.set_longest_delay([0, 5, 40][fastrand::usize(..3)]);
    hosts.iter().for_each(|host| drop(boot(&network, *host, tally)));
    if spare {
        sleep(Duration::from_secs(20)).await;
    }
    let mut requests = Vec::new();
    for number in 0..12 {
        requests.extend(network.node(CLIENT).map(|client| tokio::spawn(ask(client, number))));
        sleep(Duration::from_millis(fastrand::u64(0..60))).await;
        if fastrand::u8(..3) == 0 {
            disturb(&network, hosts[if spare { 0 } else { fastrand::usize(..3) }], tally).await;
            sleep(Duration::from_millis([0, 0, 150, 3000][fastrand::usize(..4)])).await;
        }
    }
    for request in requests {
        let answered = request.await.unwrap();
        assert!(answered || !spare, "a request failed though a server was well");
        let mut tally = tally.lock();
        *(if answered { &mut tally.answered } else { &mut tally.failed }) += 1;
    }

    hosts.iter().filter(|host| network.node(**host).is_none()).for_each(|host| drop(boot(&network, *host, tally)));
    sleep(Duration::from_secs(75)).await;
    for server in SERVERS {
        assert_eq!(network.connections(CLIENT, server), 1, "connections with host {server}");
    }
    for peer in hosts.iter().flat_map(|host| network.node(*host).unwrap().status()) {
        assert_eq!((peer.state, peer.pending, peer.in_flight), (PeerState::Open, 0, 0), "{peer:?}");
    }
    assert!(ask(network.node(CLIENT).unwrap(), 100).await);
    assert_eq!(tally.lock().repeated, 0, "a server worked on one request twice");
    network.dismantle();
}

#[test]
fn every_request_ends_once_and_peers_end_with_one_connection() {
    let tally = Arc::default();
    for seed in 0..SCHEDULES {
        fastrand::seed(seed);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
        let schedule = std::panic::AssertUnwindSafe(|| runtime.block_on(run(seed % 3 == 0, &tally)));
        assert!(std::panic::catch_unwind(schedule).is_ok(), "schedule {seed} failed");
    }
    let tally = tally.lock();
    println!("{tally:?}");
    assert!(tally.failed > 100 && tally.retransmitted > 100, "the schedules are too gentle: {tally:?}");
}
