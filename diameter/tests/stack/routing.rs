use std::time::Duration;

use diameter_stack::*;
use tokio::task::JoinHandle;

use crate::support::*;

const FAR: &str = "far.example";
const HOSTS: [&str; 3] = ["one.far.example", "two.far.example", "three.far.example"];
const CLIENTS: [&str; 2] = ["a.home.example", "b.home.example"];
const OK: ResultCode = ResultCode::SUCCESS;

/// A relay with three peers upstream, of which the first two are the route to `FAR`.
async fn network(change: impl FnOnce(&mut Config)) -> (Node, [Raw; 3], Vec<Far>) {
    let (mut config, mut ends) = (config(), Vec::new());
    for host in HOSTS {
        ends.push(Far::new(host, &mut config).await);
    }
    config.peers.extend(CLIENTS.map(local_peer));
    config.routes.push(Route::new(FAR, HOSTS[..2].to_vec()));
    config.relay = true;
    change(&mut config);
    let node = Node::start(config, ()).await.unwrap();
    let peers = [ends[0].accept().await, ends[1].accept().await, ends[2].accept().await];
    for host in HOSTS {
        node.connected(host).await.unwrap();
    }
    (node, peers, ends)
}

fn send(node: &Node, request: MessageBuilder) -> JoinHandle<Result<Message, SendError>> {
    let node = node.clone();
    tokio::spawn(async move { node.send(request).await })
}

async fn origin(sent: JoinHandle<Result<Message, SendError>>) -> String {
    sent.await.unwrap().unwrap().require(base::ORIGIN_HOST).unwrap().identity().unwrap().to_owned()
}

fn sent_to(node: &Node) -> [u64; 3] {
    HOSTS.map(|host| node.status().into_iter().find(|peer| peer.host == host).unwrap().requests_sent)
}

#[tokio::test]
async fn the_most_specific_route_wins_and_destination_host_overrides_it() {
    let (node, mut peers, _) = network(|config| {
        let mut special = Route::new("special.example", [HOSTS[1]]);
        special.application = Some(APP);
        config.routes.extend([Route::new("special.example", [HOSTS[0]]), special, Route::new("*", [HOSTS[2]])]);
    })
    .await;
    for (request, at) in [
        (record(NODE, "FAR.example"), 0),
        (record(NODE, "special.example"), 1),
        (record(NODE, "other.example"), 2),
        (with(record(NODE, FAR), base::DESTINATION_HOST, HOSTS[2]), 2),
    ] {
        let sent = send(&node, request);
        peers[at].serve(OK).await;
        assert_eq!(origin(sent).await, HOSTS[at]);
    }
}

#[tokio::test]
async fn what_cannot_be_sent_fails_at_once() {
    let (node, [one, _two, _three], ends) = network(|_| {}).await;
    assert_eq!(node.send(record(NODE, "other.example")).await, Err(SendError::NoRoute));
    assert_eq!(node.send(node.new_request(4, 272, FAR)).await, Err(SendError::Unreachable));
    assert_eq!(node.send(with(record(NODE, FAR), base::CLASS, vec![0; 1 << 20])).await, Err(SendError::TooLong));
    drop((one, ends));
    eventually(|| node.status().iter().any(|peer| peer.host == HOSTS[0] && peer.connection.is_none())).await;
    let for_one = with(record(NODE, FAR), base::DESTINATION_HOST, HOSTS[0]);
    assert_eq!(node.send(for_one).await, Err(SendError::Unreachable));
}

#[tokio::test]
async fn a_balanced_route_shares_evenly_among_those_that_are_up() {
    let (node, [_one, two, _three], ends) = network(|config| {
        config.routes[0].peers.push(HOSTS[2].to_owned());
        config.routes[0].balance = true;
    })
    .await;
    drop((two, ends));
    eventually(|| node.status().iter().any(|peer| peer.host == HOSTS[1] && peer.connection.is_none())).await;
    (0..12).for_each(|_| drop(send(&node, record(NODE, FAR))));
    eventually(|| sent_to(&node) == [6, 0, 6]).await;
}

#[tokio::test]
async fn a_lost_request_is_sent_again_with_the_t_flag_even_to_the_same_peer() {
    let (node, [mut one, ..], ends) = network(|config| config.routes[0].peers.truncate(1)).await;
    let sent = send(&node, record(NODE, FAR));
    let first = one.next().await.header();
    drop(one);
    let mut one = ends[0].accept().await;
    let second = one.serve(OK).await.header();
    assert_eq!((second.flags, second.end_to_end), (first.flags | Flags::RETRANSMITTED, first.end_to_end));
    assert_eq!(origin(sent).await, HOSTS[0]);
}

#[tokio::test]
async fn a_silent_peer_is_passed_over_within_the_deadline_until_it_speaks() {
    let (node, [mut one, mut two, _], _) = network(|config| config.timeout = Duration::from_secs(4)).await;
    let sent = send(&node, record(NODE, FAR));
    assert!(two.serve(OK).await.header().flags.contains(Flags::RETRANSMITTED));
    assert_eq!(origin(sent).await, HOSTS[1]);
    let sent = send(&node, record(NODE, FAR));
    two.serve(OK).await;
    assert_eq!((origin(sent).await.as_str(), sent_to(&node)), (HOSTS[1], [1, 2, 0]));

    one.serve(OK).await;
    one.ask(base_request(base::DEVICE_WATCHDOG, HOSTS[0])).await;
    let sent = send(&node, record(NODE, FAR));
    one.serve(OK).await;
    assert_eq!(origin(sent).await, HOSTS[0]);
}

#[tokio::test]
async fn when_all_are_busy_the_last_answer_comes_back() {
    let (node, [mut one, mut two, _], _) = network(|_| {}).await;
    let sent = send(&node, record(NODE, FAR));
    one.serve(ResultCode::UNABLE_TO_DELIVER).await;
    assert!(!two.serve(ResultCode::TOO_BUSY).await.header().flags.contains(Flags::RETRANSMITTED));
    assert_eq!(code(&sent.await.unwrap().unwrap()), 3004);
}

#[tokio::test]
async fn an_answer_to_something_else_is_never_taken() {
    let (node, [mut one, ..], _) = network(|_| {}).await;
    let sent = send(&node, record(NODE, FAR));
    let request = one.next().await;
    let mut stray = one.answer(&request, OK);
    stray.set_header(Header { end_to_end: !request.header().end_to_end, ..stray.header() });
    one.send(stray).await;
    one.send(with(MessageBuilder::new(request.header().answer(OK)), base::SESSION_ID, "another")).await;
    assert!(matches!(sent.await.unwrap(), Err(SendError::BadAnswer(_))));
}

#[tokio::test]
async fn a_redirect_is_remembered_for_its_user_alone() {
    let (node, [mut slf, _, mut three], _) = network(|_| {}).await;
    let for_user = |name| send(&node, with(record(NODE, FAR), base::USER_NAME, name));
    for (user, asks_slf) in [("alice", true), ("alice", false), ("bob", true)] {
        let sent = for_user(user);
        if asks_slf {
            let request = slf.next().await;
            let mut redirect = slf.answer(&request, ResultCode::REDIRECT_INDICATION);
            redirect
                .put(base::REDIRECT_HOST, "aaa://unknown.example")
                .put(base::REDIRECT_HOST, "aaa://THREE.far.example");
            redirect.put(base::REDIRECT_HOST_USAGE, 6_u32).put(base::REDIRECT_MAX_CACHE_TIME, 600_u32);
            slf.send(redirect).await;
        }
        three.serve(OK).await;
        assert_eq!(origin(sent).await, HOSTS[2]);
    }
    assert_eq!(sent_to(&node), [2, 0, 3]);
}

#[tokio::test]
async fn peers_that_redirect_to_each_other_end_the_request() {
    let (node, mut peers, _) = network(|_| {}).await;
    let sent = send(&node, record(NODE, FAR));
    for at in [0, 1] {
        let request = peers[at].next().await;
        let redirect = peers[at].answer(&request, ResultCode::REDIRECT_INDICATION);
        peers[at].send(with(redirect, base::REDIRECT_HOST, format!("aaa://{}", HOSTS[1 - at]))).await;
    }
    assert_eq!(code(&sent.await.unwrap().unwrap()), 3006);
}

#[tokio::test]
async fn a_relay_adds_a_route_record_and_avoids_the_hosts_in_it() {
    let (node, [_one, mut two, _], _) = network(|_| {}).await;
    let mut client = Raw::open(&node, CLIENTS[0]).await;
    let request = with(with(record(CLIENTS[0], FAR), AvpKey::new(7777, 9), "odd"), base::ROUTE_RECORD, HOSTS[0]);
    let (answer, seen) = tokio::join!(client.ask(request.clone()), two.serve(OK));
    assert_eq!(seen.as_bytes()[16..], with(request, base::ROUTE_RECORD, CLIENTS[0]).into_bytes()[16..]);
    assert_eq!(answer.as_bytes()[16..], two.answer(&seen, OK).into_bytes()[16..]);
    assert_eq!(code(&client.ask(record(CLIENTS[0], "other.example")).await), 3003);
}

#[tokio::test]
async fn a_greedy_peer_leaves_room_upstream_for_the_others() {
    let (node, [mut one, ..], _) = network(|config| {
        config.routes[0].peers.truncate(1);
        config.max_pending = 20;
    })
    .await;
    let (mut greedy, mut modest) = (Raw::open(&node, CLIENTS[0]).await, Raw::open(&node, CLIENTS[1]).await);
    for _ in 0..10 {
        greedy.send(record(CLIENTS[0], FAR)).await;
        one.next().await;
    }
    assert_eq!(code(&greedy.ask(record(CLIENTS[0], FAR)).await), 3004);
    assert_eq!(code(&tokio::join!(modest.ask(record(CLIENTS[1], FAR)), one.serve(OK)).0), 2001);
}

#[tokio::test]
async fn time_outs_narrow_the_window() {
    let (node, _peers, _) = network(|config| {
        config.routes[0].peers.truncate(1);
        (config.max_pending, config.timeout) = (400, Duration::from_millis(300));
    })
    .await;
    for admitted in [200, 64] {
        let outcomes = futures_util::future::join_all((0..300).map(|_| node.send(record(NODE, FAR)))).await;
        let count = |error: SendError| outcomes.iter().filter(|outcome| **outcome == Err(error.clone())).count();
        assert_eq!((count(SendError::Timeout), count(SendError::Busy)), (admitted, 300 - admitted));
    }
}

#[tokio::test]
async fn past_a_peers_rate_requests_go_to_the_next() {
    let (node, _peers, _) = network(|config| config.peers[0].max_rate = 2.try_into().ok()).await;
    (0..10).for_each(|_| drop(send(&node, record(NODE, FAR))));
    eventually(|| sent_to(&node).iter().sum::<u64>() == 10).await;
    assert!((2..=4).contains(&sent_to(&node)[0]), "{:?}", sent_to(&node));
}

#[tokio::test]
async fn a_peer_that_left_for_want_of_traffic_is_called_for_a_redirect_or_as_a_spare() {
    let (node, [mut one, two, three], ends) = network(|_| {}).await;
    for mut idle in [two, three] {
        let leaving = base_request(base::DISCONNECT_PEER, &idle.host);
        idle.ask(with(leaving, base::DISCONNECT_CAUSE, base::disconnect_cause::DO_NOT_WANT_TO_TALK_TO_YOU)).await;
    }
    eventually(|| node.status().iter().filter(|peer| peer.state == PeerState::Dormant).count() == 2).await;
    for (result, at) in [(ResultCode::REDIRECT_INDICATION, 2), (ResultCode::TOO_BUSY, 1)] {
        let sent = send(&node, record(NODE, FAR));
        let request = one.next().await;
        one.send(with(one.answer(&request, result), base::REDIRECT_HOST, "aaa://three.far.example")).await;
        let mut called = ends[at].accept().await;
        called.serve(OK).await;
        assert_eq!(origin(sent).await, HOSTS[at]);
    }
}

#[tokio::test]
async fn a_third_peer_is_tried_when_the_first_is_silent_and_the_second_is_lost() {
    let (node, [_one, mut two, mut three], _) = network(|config| {
        config.routes[0].peers.push(HOSTS[2].to_owned());
        config.timeout = Duration::from_secs(4);
    })
    .await;
    let sent = send(&node, record(NODE, FAR));
    two.next().await;
    drop(two);
    three.serve(OK).await;
    assert_eq!(origin(sent).await, HOSTS[2]);
}

#[tokio::test]
async fn a_relay_tells_an_unserved_application_from_an_unknown_realm_and_passes_on_no_cer() {
    let (node, _peers, _) = network(|config| {
        config.routes.push(Route::new("other.example", [HOSTS[0]]));
        config.routes[1].application = Some(4);
    })
    .await;
    let mut client = Raw::open(&node, CLIENTS[0]).await;
    assert_eq!(code(&client.ask(record(CLIENTS[0], "other.example")).await), 3002);
    let mut disguised = record(CLIENTS[0], FAR);
    disguised.set_header(Header { command: base::CAPABILITIES_EXCHANGE, ..disguised.header() });
    assert_eq!(code(&client.ask(disguised).await), 3003);
    assert_eq!(sent_to(&node), [0; 3]);
}

#[test]
fn an_experimental_result_never_sets_the_e_bit() {
    let flags = |result| Header::request(APP, base::ACCOUNTING).answer(result).flags;
    assert!(flags(ResultCode::new(3004)).contains(Flags::ERROR));
    assert!(!flags(ResultCode::experimental(10415, 3004)).contains(Flags::ERROR));
}
