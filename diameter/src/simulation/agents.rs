//! A client and a server with a pair of relays between them, one of which fails.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::sleep;

use super::network::{Network, endpoint, for_seeds};
use crate::{Answer, Application, Config, Handler, Node, PeerConfig, Request, ResultCode, Route, base};

const ACCOUNTING: u32 = 3;
const CLIENT: u16 = 1;
const RELAYS: [u16; 2] = [2, 3];
const SERVER: u16 = 4;

/// Fails the first attempt at each odd request, and numbers its successes.
#[derive(Clone, Default)]
struct Server {
    attempts: Arc<Mutex<HashMap<u32, u32>>>,
}

impl Handler for Server {
    async fn handle(&self, request: Request) -> Answer {
        let number = request.message().require(base::ACCOUNTING_RECORD_NUMBER).unwrap().u32().unwrap();
        let attempt = *self.attempts.lock().entry(number).and_modify(|attempts| *attempts += 1).or_insert(1);
        // Some outlast the half of the time-out after which a silent relay is passed over.
        sleep(Duration::from_millis([0, 100, 3000][fastrand::usize(..3)])).await;
        let fails = number % 2 == 1 && attempt == 1;
        let mut answer = request.answer(if fails { ResultCode::UNABLE_TO_COMPLY } else { ResultCode::SUCCESS });
        answer.put(base::ACCOUNTING_RECORD_NUMBER, number * 100 + attempt);
        answer
    }

    fn shares_answers(&self, _: &Request) -> bool {
        true
    }
}

fn config(host: u16, neighbours: &[u16], next: &[u16]) -> Config {
    let name = |host: &u16| format!("host{host}.example");
    let mut config = Config::new(name(&host), if host == SERVER { "far.example" } else { "example" });
    config.relay = RELAYS.contains(&host);
    config.applications.extend((!config.relay).then_some(Application::accounting(ACCOUNTING)));
    (config.duplicate_cache, config.reconnect) = (64 << 10, Duration::from_secs(1));
    for other in neighbours {
        let peer = PeerConfig::new(name(other));
        config.peers.push(PeerConfig { connect: Some(endpoint(*other)), agent: RELAYS.contains(other), ..peer });
    }
    config.routes.push(Route::new("far.example", next.iter().map(name)));
    config
}

/// Sends one request again and again, and returns the serial numbers of its first two successes.
async fn insist(client: Node, number: u32) -> Vec<u32> {
    let mut request = client.new_request(ACCOUNTING, base::ACCOUNTING, "far.example");
    request.put(base::ACCOUNTING_RECORD_TYPE, 1_u32).put(base::ACCOUNTING_RECORD_NUMBER, number);
    let mut serials = Vec::new();
    for _ in 0..10 {
        let answer = client.send(request.clone()).await.ok();
        let success = answer.filter(|answer| answer.result() == Some(ResultCode::SUCCESS));
        serials.extend(success.map(|answer| answer.require(base::ACCOUNTING_RECORD_NUMBER).unwrap().u32().unwrap()));
        if serials.len() == 2 {
            break;
        }
    }
    serials
}

fn disturb(network: &Network) {
    let end = [CLIENT, SERVER][fastrand::usize(..2)];
    match fastrand::u8(..3) {
        0 => network.cut(end, RELAYS[0]),
        1 => network.freeze(end, RELAYS[0], Duration::from_millis(fastrand::u64(..20_000))),
        _ => network.power_off(RELAYS[0]),
    }
}

#[test]
fn a_request_succeeds_once_whichever_relay_brings_it_and_a_failure_is_not_repeated() {
    let through_both = AtomicUsize::new(0);
    for_seeds(300, async |network| {
        let handler = Server::default();
        let server = network.boot(SERVER, config(SERVER, &RELAYS, &[]), handler.clone());
        RELAYS.iter().for_each(|relay| drop(network.boot(*relay, config(*relay, &[CLIENT, SERVER], &[SERVER]), ())));
        let client = network.boot(CLIENT, config(CLIENT, &RELAYS, &RELAYS), ());
        sleep(Duration::from_secs(5)).await;
        let mut requests = Vec::new();
        for number in 0..8 {
            requests.push(tokio::spawn(insist(client.clone(), number)));
            sleep(Duration::from_millis(fastrand::u64(0..60))).await;
            if fastrand::u8(..4) == 0 {
                disturb(network);
            }
        }
        for (request, number) in requests.into_iter().zip(0..) {
            assert_eq!(request.await.unwrap(), [number * 100 + 1 + number % 2; 2]);
        }
        // What a frozen cable held back arrives late, and must start nothing either.
        sleep(Duration::from_secs(30)).await;
        assert!(handler.attempts.lock().iter().all(|(number, attempts)| *attempts == 1 + number % 2));
        assert!(server.status().iter().all(|peer| peer.in_flight == 0));
        through_both.fetch_add(server.status().iter().all(|peer| peer.requests_received > 0).into(), Relaxed);
    });
    assert!(through_both.into_inner() > 150, "the schedules are too gentle");
}

#[test]
fn an_answer_is_kept_for_two_minutes_and_not_for_five() {
    for_seeds(10, async |network| {
        network.boot(SERVER, config(SERVER, &[CLIENT], &[]), Server::default());
        let client = network.boot(CLIENT, config(CLIENT, &[SERVER], &[SERVER]), ());
        sleep(Duration::from_secs(fastrand::u64(5..200))).await;
        let mut request = client.new_request(ACCOUNTING, base::ACCOUNTING, "far.example");
        request.put(base::ACCOUNTING_RECORD_TYPE, 1_u32).put(base::ACCOUNTING_RECORD_NUMBER, 0_u32);
        for (pause, attempt) in [(0, 1), (120, 1), (180, 2)] {
            sleep(Duration::from_secs(pause)).await;
            let answer = client.send(request.clone()).await.unwrap();
            assert_eq!(answer.require(base::ACCOUNTING_RECORD_NUMBER).unwrap().u32(), Ok(attempt));
        }
    });
}
