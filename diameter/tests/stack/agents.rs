//! Agents: for whom they speak, their retransmissions, and their redirects.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use diameter_stack::*;
use tokio::sync::Semaphore;

use crate::support::*;

const AGENTS: [&str; 3] = ["dra1.home.example", "dra2.home.example", "doubtful.home.example"];
const CLIENT: &str = "client.home.example";

/// Numbers its answers, each of which waits for a permit. The result is the request's Result-Code, if it has one.
struct Counting(Arc<Semaphore>, AtomicU32);

impl Handler for Counting {
    async fn handle(&self, request: Request) -> Answer {
        let number = self.1.fetch_add(1, Ordering::Relaxed);
        self.0.acquire().await.unwrap().forget();
        let result = request.message().result().unwrap_or(ResultCode::SUCCESS);
        with(request.answer(result), base::ACCOUNTING_RECORD_NUMBER, number)
    }

    fn shares_answers(&self, request: &Request) -> bool {
        request.peer().host() != AGENTS[2]
    }
}

async fn behind_agents(permits: usize, change: impl FnOnce(&mut Config)) -> (Node, [Raw; 3], Arc<Semaphore>) {
    let (mut config, gate) = (config(), Arc::new(Semaphore::new(permits)));
    config.peers.extend(AGENTS.map(local_peer));
    config.peers.iter_mut().for_each(|peer| peer.agent = true);
    change(&mut config);
    let node = Node::start(config, Counting(gate.clone(), AtomicU32::new(0))).await.unwrap();
    let agents =
        [Raw::open(&node, AGENTS[0]).await, Raw::open(&node, AGENTS[1]).await, Raw::open(&node, AGENTS[2]).await];
    (node, agents, gate)
}

/// Passes the request on as a stateless agent does, and returns the number of its answer.
async fn pass(agent: &mut Raw, request: &MessageBuilder) -> u32 {
    let mut request = with(request.clone(), base::ROUTE_RECORD, format!("before.{}", agent.host));
    request.group(base::PROXY_INFO, |info| _ = info.put(base::PROXY_HOST, &agent.host).put(base::PROXY_STATE, "x"));
    request.set_header(Header { hop_by_hop: fastrand::u32(..), ..request.header() });
    let answer = agent.ask(request).await;
    let echoed = answer.find_all(base::PROXY_INFO).map(|info| info.members().get(base::PROXY_HOST).unwrap().data());
    assert_eq!(echoed.collect::<Vec<_>>(), [agent.host.as_bytes()]);
    answer.require(base::ACCOUNTING_RECORD_NUMBER).unwrap().u32().unwrap()
}

#[tokio::test]
async fn the_same_request_gets_the_same_answer_by_every_way_that_the_handler_trusts() {
    let (node, [mut one, mut two, mut doubtful], _) =
        behind_agents(100, |config| config.peers.push(local_peer(CLIENT))).await;
    let (mut direct, request) = (Raw::open(&node, CLIENT).await, record(CLIENT, REALM));
    for way in [&mut direct, &mut one, &mut two] {
        assert_eq!(pass(way, &request).await, 0);
    }
    assert_eq!([pass(&mut doubtful, &request).await, pass(&mut doubtful, &request).await], [1, 1]);
    assert_eq!(pass(&mut two, &with(request.clone(), base::CLASS, "other")).await, 2);
    assert_eq!(pass(&mut one, &request).await, 0);
}

#[tokio::test]
async fn a_doubtful_agent_gets_no_answer_that_another_fetched_in_its_name() {
    let (_node, [mut one, _, mut doubtful], _) = behind_agents(100, |_| {}).await;
    let request = record(AGENTS[2], REALM);
    assert_eq!([pass(&mut one, &request).await, pass(&mut doubtful, &request).await], [0, 1]);
}

#[tokio::test]
async fn a_retransmission_waits_for_the_original_of_an_agent_that_has_gone() {
    let (node, [mut one, mut two, _], gate) = behind_agents(0, |_| {}).await;
    let (request, in_flight) =
        (record(CLIENT, REALM), || node.status().iter().map(|peer| peer.in_flight).sum::<usize>());
    one.send(request.clone()).await;
    eventually(|| in_flight() == 1).await;
    drop(one);
    let release = async {
        eventually(|| in_flight() == 2 && node.status()[1].connection.is_none()).await;
        gate.add_permits(1);
    };
    assert_eq!(tokio::join!(pass(&mut two, &request), release).0, 0);
}

#[tokio::test]
async fn only_an_answer_that_no_retry_could_improve_is_kept() {
    let (_node, [mut one, ..], _) =
        behind_agents(100, |config| config.transient_results.push(ResultCode::new(5002))).await;
    for (result, kept) in [(2001, true), (5003, true), (3004, false), (4002, false), (5012, false), (5002, false)] {
        let request = with(record(CLIENT, REALM), base::RESULT_CODE, result as u32);
        assert_eq!(pass(&mut one, &request).await == pass(&mut one, &request).await, kept, "{result}");
    }
}

#[tokio::test]
async fn realms_confine_an_agent_before_the_cache_and_before_relaying() {
    let (_node, [mut free, mut confined, _], _) = behind_agents(100, |config| {
        config.relay = true;
        config.peers[1].realms = vec!["Visited.example".to_owned(), "lent.inner.visited.example".to_owned()];
        config.peers[1].excluded_realms = vec!["inner.visited.example".to_owned()];
    })
    .await;
    for (origin, allowed) in [
        ("a.b.VISITED.example", true),
        ("a.lent.inner.visited.example", true),
        (AGENTS[1], true),
        ("a.inner.visited.example", false),
        ("a.unvisited.example", false),
        ("visited.example.home.example", false),
        (CLIENT, false),
    ] {
        let request = record(origin, REALM);
        assert_eq!(code(&free.ask(request.clone()).await), 2001);
        assert_eq!(code(&confined.ask(request).await), if allowed { 2001 } else { 5003 }, "{origin}");
        assert_eq!(code(&confined.ask(record(origin, "far.example")).await), if allowed { 3003 } else { 5003 });
    }
    let twice = with(record("a.visited.example", "far.example"), base::ORIGIN_HOST, CLIENT);
    assert_eq!(code(&confined.ask(twice).await), 5003);
}

#[tokio::test]
async fn other_hosts_and_realms_are_ours() {
    let (_node, [mut one, ..], _) = behind_agents(100, |config| {
        config.other_hosts.push("cluster.home.example".to_owned());
        config.other_realms.push("pub.example".to_owned());
    })
    .await;
    for (realm, host, result) in [
        ("PUB.example", None, 2001),
        ("far.example", Some("Cluster.home.example"), 2001),
        ("pub.example", Some("other.home.example"), 3002),
        ("sub.pub.example", None, 3003),
    ] {
        let mut request = record(CLIENT, realm);
        request.put_some(base::DESTINATION_HOST, host);
        assert_eq!(code(&one.ask(request).await), result, "{realm} {host:?}");
    }
}

const FAR: &str = "far.example";
const SERVER: &str = "server.far.example";

/// A node whose route leads to the first peer. The second is on no route.
async fn before_a_redirect_agent(change: impl FnOnce(&mut Config)) -> (Node, Raw, Far) {
    let mut config = config();
    let (agent, server) = (Far::new(AGENTS[0], &mut config).await, Far::new(SERVER, &mut config).await);
    config.routes.push(Route::new(FAR, [AGENTS[0]]));
    change(&mut config);
    let node = Node::start(config, ()).await.unwrap();
    let agent = agent.accept().await;
    node.connected(AGENTS[0]).await.unwrap();
    (node, agent, server)
}

async fn redirected(node: &Node, agent: &mut Raw) -> Result<Message, SendError> {
    let redirect = async {
        let request = agent.next().await;
        let answer = agent.answer(&request, ResultCode::REDIRECT_INDICATION);
        agent.send(with(answer, base::REDIRECT_HOST, format!("aaa://{SERVER}"))).await;
    };
    tokio::join!(node.send(record(NODE, FAR)), redirect).0
}

#[tokio::test]
async fn behind_a_redirect_agent_it_is_the_servers_that_count() {
    let (node, mut agent, far) = before_a_redirect_agent(|_| {}).await;
    assert!(node.can_be_served(FAR, APP), "nothing is known yet of the peer that is down");
    assert_eq!(redirected(&node, &mut agent).await, Err(SendError::Unreachable));
    assert!(node.can_reach(FAR, APP) && !node.can_be_served(FAR, APP));
    let _server = far.accept().await;
    eventually(|| node.can_be_served(FAR, APP)).await;
}

#[tokio::test]
async fn a_lost_server_that_is_on_no_route_counts_only_while_the_route_redirects() {
    let (node, mut first, far) = before_a_redirect_agent(|_| {}).await;
    let server = far.accept().await;
    node.connected(SERVER).await.unwrap();
    assert!(!node.claim_probe(FAR, APP), "either way there is a server");
    drop((server, far));
    eventually(|| node.claim_probe(FAR, APP)).await;
    assert!(node.can_be_served(FAR, APP) && !node.claim_probe(FAR, APP));
    for _ in 0..2 {
        tokio::join!(node.send(record(NODE, FAR)), first.serve(ResultCode::SUCCESS)).0.unwrap();
        assert!(node.can_be_served(FAR, APP));
        redirected(&node, &mut first).await.unwrap_err();
        assert!(!node.can_be_served(FAR, APP));
    }
}

#[tokio::test]
async fn the_untried_twin_of_a_redirect_agent_is_no_server() {
    let (node, mut agent, _far) = before_a_redirect_agent(|config| {
        config.peers.push(local_peer(AGENTS[1]));
        config.routes[0].peers.push(AGENTS[1].to_owned());
    })
    .await;
    let _twin = Raw::open(&node, AGENTS[1]).await;
    redirected(&node, &mut agent).await.unwrap_err();
    assert!(!node.can_be_served(FAR, APP));
}

#[tokio::test]
async fn a_redirect_to_a_server_without_room_is_busy() {
    let (node, mut agent, far) = before_a_redirect_agent(|config| config.max_pending = 1).await;
    let mut server = far.accept().await;
    node.connected(SERVER).await.unwrap();
    let holder = node.clone();
    tokio::spawn(async move { holder.send(with(record(NODE, FAR), base::DESTINATION_HOST, SERVER)).await });
    server.next().await;
    assert_eq!(redirected(&node, &mut agent).await, Err(SendError::Busy));
}
