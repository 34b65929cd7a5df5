use std::time::Duration;

use diameter_stack::*;
use tokio::io::AsyncWriteExt;

use crate::support::*;

const PEER: &str = "peer.home.example";

fn knowing(peer: PeerConfig) -> Config {
    let mut config = config();
    config.peers.push(peer);
    config
}

#[tokio::test]
async fn each_refusal_of_a_cer_has_its_result_and_ends_the_connection() {
    let mut config = knowing(local_peer(PEER));
    config.peers.push(PeerConfig::new("nowhere.home.example"));
    let node = Node::start(config, succeed).await.unwrap();
    let mut foreign = base_request(base::CAPABILITIES_EXCHANGE, PEER);
    capabilities(&mut foreign, 4);
    for (request, result) in [
        (cer("stranger.home.example"), 3010),
        (cer("nowhere.home.example"), 3010),
        (foreign, 5010),
        (with(cer(PEER), base::INBAND_SECURITY_ID, 1_u32), 5017),
        (base_request(base::CAPABILITIES_EXCHANGE, PEER), 5005),
    ] {
        let mut raw = Raw::dial(&node, PEER).await;
        let cea = raw.ask(request).await;
        assert_eq!((code(&cea), Dictionary::base().validate(&cea)), (result, Ok(())));
        assert!(raw.read().await.is_none());
    }
    assert_eq!(code(&Raw::dial(&node, PEER).await.ask(cer(&PEER.to_uppercase())).await), 2001);
}

#[tokio::test]
async fn a_live_connection_is_not_taken_over() {
    let node = Node::start(knowing(local_peer(PEER)), succeed).await.unwrap();
    let (mut first, mut second) = (Raw::open(&node, PEER).await, Raw::dial(&node, PEER).await);
    assert_eq!(code(&second.ask(cer(PEER)).await), 5012);
    assert_eq!(code(&first.ask(record(PEER, REALM)).await), 2001);
}

#[tokio::test]
async fn silent_connections_are_bounded_and_lock_nobody_out() {
    let mut config = knowing(local_peer(PEER));
    config.handshake_timeout = Duration::from_secs(600);
    let node = Node::start(config, succeed).await.unwrap();
    let mut silent = Vec::new();
    for _ in 0..300 {
        silent.push(Raw::dial(&node, PEER).await);
    }
    Raw::open(&node, PEER).await;
    assert!(silent[0].read().await.is_none());
}

#[tokio::test]
async fn a_connection_without_a_cer_times_out() {
    let mut config = knowing(local_peer(PEER));
    config.handshake_timeout = Duration::from_millis(50);
    let node = Node::start(config, succeed).await.unwrap();
    let mut slow = Raw::dial(&node, PEER).await;
    slow.socket.write_all(&cer(PEER).into_bytes()[..30]).await.unwrap();
    assert!(slow.read().await.is_none());
}

#[tokio::test]
async fn a_host_that_answers_under_another_name_is_refused() {
    let mut server = config();
    server.accept_unknown_on_loopback();
    let server = Node::start(server, succeed).await.unwrap();
    let mut client = Config::new(PEER, REALM);
    client.applications.push(Application::accounting(APP));
    let mut peer = PeerConfig::at(server.listening()[0].clone());
    let connected = Node::connect(client.clone(), peer.clone()).await.unwrap();
    assert_eq!(code(&connected.send(record(PEER, REALM)).await.unwrap()), 2001);
    connected.shutdown().await;
    eventually(|| server.status().is_empty()).await;

    peer.host = "other.home.example".to_owned();
    assert!(Node::connect(client, peer).await.unwrap_err().to_string().contains(NODE));
}

#[tokio::test]
async fn a_busy_peer_is_called_again_only_for_a_request() {
    let mut config = config();
    let far = Far::new(PEER, &mut config).await;
    config.routes.push(Route::new(REALM, [PEER]));
    let node = Node::start(config, ()).await.unwrap();
    let mut raw = far.accept().await;
    raw.ask(with(base_request(base::DISCONNECT_PEER, PEER), base::DISCONNECT_CAUSE, base::disconnect_cause::BUSY))
        .await;
    drop(raw);
    eventually(|| node.status()[0].state == PeerState::Dormant).await;
    let (answer, _connection) = tokio::join!(node.send(record(NODE, REALM)), async {
        let mut raw = far.accept().await;
        raw.serve(ResultCode::SUCCESS).await;
        raw
    });
    assert_eq!(code(&answer.unwrap()), 2001);
}

#[tokio::test]
async fn new_settings_keep_a_peer_or_take_its_rights_at_once() {
    let mut agent = local_peer(PEER);
    agent.agent = true;
    let node = Node::start(knowing(agent), succeed).await.unwrap();
    let (mut raw, behalf) = (Raw::open(&node, PEER).await, record("other.home.example", REALM));
    assert_eq!(code(&raw.ask(behalf.clone()).await), 2001);

    node.reconfigure(knowing(local_peer(PEER))).unwrap();
    assert_eq!(code(&raw.ask(behalf).await), 5003);
    assert!(node.reconfigure(knowing(PeerConfig::new("two words"))).is_err());
    assert_eq!(code(&raw.ask(record(PEER, REALM)).await), 2001);

    node.reconfigure(knowing(PeerConfig::new(PEER))).unwrap();
    let goodbye = raw.next().await;
    assert_eq!(goodbye.command(), base::DISCONNECT_PEER);
    raw.send(record(PEER, REALM)).await;
    raw.reply(&goodbye, ResultCode::SUCCESS).await;
    assert!(raw.read().await.is_none());
}

#[tokio::test]
async fn shutdown_finishes_what_is_in_flight_and_refuses_what_is_new() {
    static RELEASE: tokio::sync::Notify = tokio::sync::Notify::const_new();
    let handler = async |request| {
        RELEASE.notified().await;
        succeed(request).await
    };
    let node = Node::start(knowing(local_peer(PEER)), handler).await.unwrap();
    let mut raw = Raw::open(&node, PEER).await;
    raw.send(record(PEER, REALM)).await;
    eventually(|| node.status()[0].in_flight == 1).await;
    tokio::join!(node.shutdown(), async {
        let port = node.listening()[0].port();
        eventually(|| std::net::TcpStream::connect(("127.0.0.1", port)).is_err()).await;
        assert_eq!(code(&raw.ask(record(PEER, REALM)).await), 3004);
        RELEASE.notify_one();
        assert_eq!(code(&raw.next().await), 2001);
        assert_eq!(raw.serve(ResultCode::SUCCESS).await.command(), base::DISCONNECT_PEER);
        assert!(raw.read().await.is_none());
    });
}
