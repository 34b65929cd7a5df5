//! Nobody takes all of a peer from the others.

use diameter_stack::*;

use crate::support::*;

const FAR: &str = "far.example";
const SERVER: &str = "server.far.example";
const AGENT: &str = "agent.home.example";

async fn before_a_server(change: impl FnOnce(&mut Config)) -> (Node, Raw) {
    let mut config = config();
    let far = Far::new(SERVER, &mut config).await;
    config.routes.push(Route::new(FAR, [SERVER]));
    change(&mut config);
    let node = Node::start(config, ()).await.unwrap();
    let server = far.accept().await;
    node.connected(SERVER).await.unwrap();
    (node, server)
}

/// How many of a hundred requests go out. None is answered.
fn flood(node: &Node, requester: Requester<'_>) -> usize {
    let send = || node.send_for(requester, record(NODE, FAR), tokio::time::Instant::now().into_std());
    let waits = |_: &_| futures_util::FutureExt::now_or_never(send()).is_none();
    (0..100).filter(waits).count()
}

#[tokio::test]
async fn the_unproven_and_each_named_client_leave_pending_places_to_the_rest() {
    let (node, _server) = before_a_server(|config| config.max_pending = 40).await;
    let requesters = [Requester::Unproven, Requester::Named("a"), Requester::Named("b"), Requester::Named("A")];
    assert_eq!(requesters.map(|requester| flood(&node, requester)), [20, 6, 2, 0]);
}

#[tokio::test]
async fn the_unproven_leave_some_of_the_rate() {
    let (node, _server) = before_a_server(|config| config.peers[0].max_rate = 10.try_into().ok()).await;
    tokio::time::pause();
    assert_eq!([Requester::Unproven, Requester::Named("a")].map(|requester| flood(&node, requester)), [5, 5]);
}

#[tokio::test]
async fn a_greedy_client_of_an_agent_leaves_room_for_the_agents_other_clients() {
    let (node, mut server) = before_a_server(|config| {
        (config.relay, config.max_pending) = (true, 20);
        config.peers.push(local_peer(AGENT));
        config.peers[1].agent = true;
    })
    .await;
    let mut agent = Raw::open(&node, AGENT).await;
    for _ in 0..6 {
        agent.send(record("greedy.home.example", FAR)).await;
        server.next().await;
    }
    assert_eq!(code(&agent.ask(record("greedy.home.example", FAR)).await), 3004);
    let modest = agent.ask(record("modest.home.example", FAR));
    assert_eq!(code(&tokio::join!(modest, server.serve(ResultCode::SUCCESS)).0), 2001);
}
