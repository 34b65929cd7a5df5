//! Wildcard peers, our own source address, and what is said of a peer's refusal.

use std::net::IpAddr;
use std::time::Duration;

use diameter_stack::*;

use crate::support::*;

const PODS: &str = "*.home.example";
const POD: &str = "pod-1.home.example";

fn knowing(peers: impl IntoIterator<Item = PeerConfig>) -> Config {
    let mut config = config();
    config.peers.extend(peers);
    config
}

fn hosts(node: &Node) -> Vec<String> {
    node.status().into_iter().map(|peer| peer.host).collect()
}

#[tokio::test]
async fn a_wildcard_stands_for_one_label_and_never_for_a_configured_host() {
    let node = Node::start(knowing([local_peer(PODS), PeerConfig::new("hss.home.example")]), succeed).await.unwrap();
    for host in ["a.b.home.example", "home.example", ".home.example", PODS, "HSS.home.example", NODE] {
        assert_eq!(code(&Raw::dial(&node, host).await.ask(cer(host)).await), 3010, "{host}");
    }
    let mut pod = Raw::open(&node, POD).await;
    assert_eq!(code(&pod.ask(record(POD, REALM)).await), 2001);
    assert_eq!(code(&pod.ask(record("pod-2.home.example", REALM)).await), 5003);
    drop(pod);
    eventually(|| hosts(&node) == ["hss.home.example"]).await;
}

#[tokio::test]
async fn a_wildcard_is_never_called_routed_to_or_an_agent() {
    let changes: [fn(&mut Config); 3] = [
        |config| config.peers[0].agent = true,
        |config| config.peers[0].connect = "tcp://127.0.0.1:1".parse().ok(),
        |config| config.routes.push(Route::new(REALM, [PODS])),
    ];
    for change in changes {
        let mut config = knowing([local_peer(PODS)]);
        change(&mut config);
        assert!(Node::start(config, ()).await.unwrap_err().to_string().contains("wildcard"));
    }
}

#[tokio::test]
async fn a_connection_passes_between_its_own_entry_and_a_wildcard_and_goes_with_the_last() {
    let node = Node::start(knowing([local_peer(POD)]), succeed).await.unwrap();
    let mut pod = Raw::open(&node, POD).await;
    for host in [PODS, POD, PODS] {
        node.reconfigure(knowing([local_peer(host)])).unwrap();
        assert_eq!((code(&pod.ask(record(POD, REALM)).await), hosts(&node)), (2001, vec![POD.to_owned()]));
    }
    node.reconfigure(knowing([])).unwrap();
    assert_eq!(pod.serve(ResultCode::SUCCESS).await.command(), base::DISCONNECT_PEER);
    eventually(|| hosts(&node).is_empty()).await;
}

#[tokio::test]
async fn calls_come_from_the_bound_address_and_follow_a_change_of_it() {
    let mut config = config();
    let far = Far::new(POD, &mut config).await;
    let bound = |addresses: &[&str]| {
        let mut config = config.clone();
        config.peers[0].bind = addresses.iter().map(|address| address.parse().unwrap()).collect();
        config
    };
    let node = Node::start(bound(&["::1", "127.0.0.7"]), ()).await.unwrap();
    let mut first = far.accept().await;
    assert_eq!(first.socket.peer_addr().unwrap().ip(), IpAddr::from([127, 0, 0, 7]));
    node.connected(POD).await.unwrap();
    node.reconfigure(bound(&["127.0.0.8"])).unwrap();
    assert_eq!(first.serve(ResultCode::SUCCESS).await.command(), base::DISCONNECT_PEER);
    assert_eq!(far.accept().await.socket.peer_addr().unwrap().ip(), IpAddr::from([127, 0, 0, 8]));

    for (address, cause) in [("192.0.2.1", "an address of this machine"), ("::1", "IP version")] {
        let error = Node::start(bound(&[address]), ()).await.unwrap().connected(POD).await.unwrap_err().to_string();
        assert!(error.contains(address) && error.contains(cause), "{error}");
    }
}

#[tokio::test]
async fn a_peers_own_words_are_shown_when_it_refuses_or_leaves() {
    let server = Node::start(config(), ()).await.unwrap();
    let refusal = Node::connect(Config::new(POD, REALM), PeerConfig::at(server.listening()[0].clone())).await;
    assert!(refusal.unwrap_err().to_string().ends_with(r#"Error-Message "unknown peer""#));

    let node = Node::start(knowing([local_peer(POD)]), ()).await.unwrap();
    let leaving = with(base_request(base::DISCONNECT_PEER, POD), base::DISCONNECT_CAUSE, base::disconnect_cause::BUSY);
    Raw::open(&node, POD).await.ask(with(leaving, base::ERROR_MESSAGE, "too\nmuch")).await;
    let reason = node.status()[0].last_error.clone().unwrap();
    assert_eq!(reason, r#"it sent a DPR with the cause BUSY: Error-Message "too\nmuch""#);
}

#[tokio::test]
async fn a_peer_that_is_lost_for_good_is_unreachable_and_not_slow() {
    let mut config = config();
    let far = Far::new(POD, &mut config).await;
    config.routes.push(Route::new(REALM, [POD]));
    config.timeout = Duration::from_secs(2);
    let node = Node::start(config, ()).await.unwrap();
    let mut raw = far.accept().await;
    node.connected(POD).await.unwrap();
    let vanish = async move {
        raw.next().await;
        drop(far);
    };
    assert_eq!(tokio::join!(node.send(record(NODE, REALM)), vanish).0, Err(SendError::Unreachable));
}
