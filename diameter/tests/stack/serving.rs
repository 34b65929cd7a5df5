use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use diameter_stack::*;
use tokio::io::AsyncWriteExt;
use tokio::sync::Semaphore;

use crate::support::*;

const A: &str = "a.home.example";
const B: &str = "b.home.example";

/// A node whose answers are numbered, and wait for a permit each.
async fn counting(permits: usize, change: impl FnOnce(&mut Config)) -> (Node, Arc<Semaphore>) {
    let mut config = config();
    config.peers.extend([local_peer(A), local_peer(B)]);
    change(&mut config);
    let (gate, count) = (Arc::new(Semaphore::new(permits)), AtomicU32::new(0));
    let for_handler = gate.clone();
    let handler = move |request: Request| {
        let (gate, number) = (for_handler.clone(), count.fetch_add(1, Ordering::Relaxed));
        async move {
            assert!(request.message().find(base::USER_NAME).is_none(), "a handler's own mistake");
            gate.acquire().await.unwrap().forget();
            with(request.answer(ResultCode::SUCCESS), base::ACCOUNTING_RECORD_NUMBER, number)
        }
    };
    (Node::start(config, handler).await.unwrap(), gate)
}

fn number(answer: &Message) -> u32 {
    answer.require(base::ACCOUNTING_RECORD_NUMBER).unwrap().u32().unwrap()
}

fn again(request: &MessageBuilder) -> MessageBuilder {
    let (mut copy, header) = (request.clone(), request.header());
    copy.set_header(Header { flags: header.flags | Flags::RETRANSMITTED, hop_by_hop: fastrand::u32(..), ..header });
    copy
}

#[tokio::test]
async fn refusals_fit_the_answers_grammar_and_the_connection_lives() {
    let (node, _) = counting(100, |_| {}).await;
    let mut raw = Raw::open(&node, A).await;
    let headed = |change: fn(Header) -> Header| {
        let mut request = record(A, REALM);
        request.set_header(change(request.header()));
        request
    };
    for (request, result) in [
        (headed(|header| Header { command: 999, ..header }), 3001),
        (headed(|header| Header { application: 0, ..header }), 3001),
        (with(record(A, REALM), base::DESTINATION_HOST, B), 3002),
        (record(A, "far.example"), 3003),
        (with(record(A, REALM), base::ROUTE_RECORD, NODE.to_uppercase()), 3005),
        (headed(|header| Header { application: 4, ..header }), 3007),
        (headed(|header| Header { flags: header.flags | Flags::ERROR, ..header }), 3008),
        (with(record(A, REALM), AvpKey::new(7777, 0), "x"), 5001),
        (record(B, REALM), 5003),
        (with(record(A, REALM), base::USER_NAME, "makes the handler panic"), 5012),
        (start(0, base::DEVICE_WATCHDOG), 5005),
    ] {
        let answer = raw.ask(request).await;
        assert_eq!((code(&answer), Dictionary::base().validate(&answer)), (result, Ok(())));
        assert_eq!(answer.header().flags.contains(Flags::ERROR), result < 4000);
    }
    let mut watchdog = base_request(base::DEVICE_WATCHDOG, A);
    watchdog.set_header(Header { application: APP, ..watchdog.header() });
    assert_eq!(code(&raw.ask(watchdog).await), 3001);
    let mut future_version = record(A, REALM).into_bytes();
    future_version[0] = 2;
    raw.socket.write_all(&future_version).await.unwrap();
    assert_eq!(code(&raw.next().await), 5011);
    assert_eq!(code(&raw.ask(with(record(A, "far.example"), base::DESTINATION_HOST, NODE)).await), 2001);
}

#[tokio::test]
async fn a_message_over_the_limit_is_refused_from_its_header() {
    let (node, _) = counting(100, |config| config.max_message = 100_000).await;
    let mut raw = Raw::open(&node, A).await;
    assert_eq!(code(&raw.ask(with(record(A, REALM), base::CLASS, vec![1; 99_000])).await), 2001);
    raw.socket.write_all(&with(record(A, REALM), base::CLASS, vec![1; 100_000]).into_bytes()[..20]).await.unwrap();
    assert_eq!(code(&raw.next().await), 5015);
    assert!(raw.read().await.is_none());
}

#[tokio::test]
async fn only_the_same_request_from_the_same_peer_gets_the_same_answer() {
    let (node, _) = counting(100, |config| config.peers[1].agent = true).await;
    let (mut a, mut b, request) = (Raw::open(&node, A).await, Raw::open(&node, B).await, record(A, REALM));
    assert_eq!(number(&a.ask(request.clone()).await), 0);
    assert_eq!(number(&a.ask(again(&request)).await), 0);
    assert_eq!(number(&a.ask(with(again(&request), base::CLASS, "other")).await), 1);
    assert_eq!(number(&b.ask(again(&request)).await), 2);
}

#[tokio::test]
async fn a_retransmission_on_a_new_connection_waits_for_the_first_answer() {
    let (node, gate) = counting(0, |_| {}).await;
    let (mut raw, request) = (Raw::open(&node, A).await, record(A, REALM));
    raw.send(request.clone()).await;
    drop(raw);
    eventually(|| node.status()[0].connection.is_none()).await;
    let mut raw = Raw::open(&node, A).await;
    let (answer, ()) = tokio::join!(raw.ask(again(&request)), async {
        eventually(|| node.status()[0].in_flight == 2).await;
        gate.add_permits(1);
    });
    assert_eq!(number(&answer), 0);
}

#[tokio::test]
async fn old_answers_make_way_for_new_ones() {
    let (node, _) = counting(1000, |config| config.duplicate_cache = 4096).await;
    let (mut raw, first) = (Raw::open(&node, A).await, record(A, REALM));
    raw.ask(first.clone()).await;
    for _ in 0..30 {
        raw.ask(record(A, REALM)).await;
    }
    assert_eq!(number(&raw.ask(again(&first)).await), 31);
}

#[tokio::test]
async fn a_flood_gets_3004_while_watchdogs_and_other_peers_are_served() {
    let (node, gate) = counting(0, |config| config.max_in_flight = 10).await;
    let (mut a, mut b) = (Raw::open(&node, A).await, Raw::open(&node, B).await);
    for _ in 0..10 {
        a.send(record(A, REALM)).await;
    }
    assert_eq!(code(&a.ask(record(A, REALM)).await), 3004);
    assert_eq!(code(&a.ask(base_request(base::DEVICE_WATCHDOG, A)).await), 2001);
    b.send(record(B, REALM)).await;
    eventually(|| node.status()[1].in_flight == 1).await;
    gate.add_permits(11);
    assert_eq!(code(&b.next().await), 2001);
}

#[tokio::test]
async fn a_peer_that_never_reads_is_no_longer_read_until_it_does() {
    let (node, _) = counting(1 << 20, |_| {}).await;
    let mut deaf = Raw::open(&node, A).await;
    let mut request = record(A, REALM);
    request.group(base::PROXY_INFO, |info| _ = info.put(base::PROXY_HOST, B).put(base::PROXY_STATE, vec![0; 100_000]));
    let (request, mut sent) = (request.into_bytes(), 0);
    while tokio::time::timeout(Duration::from_millis(500), deaf.socket.write_all(&request)).await.is_ok() {
        sent += 1;
        assert!(sent < 2000, "the node buffered 200 MB");
    }
    assert_eq!(code(&Raw::open(&node, B).await.ask(record(B, REALM)).await), 2001);
    for _ in 0..sent {
        assert_eq!(code(&deaf.next().await), 2001);
    }
}

#[tokio::test]
async fn a_burst_is_started_in_order_and_what_is_over_the_limit_is_refused() {
    let (node, gate) = counting(0, |config| config.max_in_flight = 1500).await;
    let mut raw = Raw::open(&node, A).await;
    let requests: Vec<_> = (0..2000).map(|_| record(A, REALM)).collect();
    let ids: Vec<_> = requests.iter().map(|request| request.header().end_to_end).collect();
    raw.socket.write_all(&requests.into_iter().flat_map(MessageBuilder::into_bytes).collect::<Vec<_>>()).await.unwrap();
    for id in &ids[1500..] {
        let answer = raw.next().await;
        assert_eq!((code(&answer), answer.header().end_to_end), (3004, *id));
    }
    gate.add_permits(1500);
    for _ in 0..1500 {
        let answer = raw.next().await;
        assert_eq!(ids[number(&answer) as usize], answer.header().end_to_end);
    }
    eventually(|| node.status()[0].in_flight == 0).await;
}

#[tokio::test]
async fn small_requests_count_for_the_buffers_that_they_keep_alive() {
    let (node, gate) = counting(0, |_| {}).await;
    let mut raw = Raw::open(&node, A).await;
    let mut stray = MessageBuilder::new(Header::request(APP, base::ACCOUNTING).answer(ResultCode::SUCCESS));
    stray.put(base::CLASS, vec![0; 32 << 10]);
    for _ in 0..600 {
        raw.send(record(A, REALM)).await;
        raw.send(stray.clone()).await;
    }
    assert_eq!(code(&raw.next().await), 3004);
    gate.add_permits(601);
    for _ in 1..600 {
        raw.next().await;
    }
    assert_eq!(code(&raw.ask(record(A, REALM)).await), 2001);
}
