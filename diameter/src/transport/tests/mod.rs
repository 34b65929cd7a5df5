//! The transports, over real sockets on loopback.

mod authority;
mod kinds;
mod peers;
mod sctp;
mod tls;

use std::io;
use std::net::IpAddr;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::{Endpoint, Listener, Stream, tcp};

async fn listen(endpoint: &str) -> Listener {
    Listener::bind(&endpoint.parse().unwrap()).await.unwrap()
}

/// The connecting end, then the accepting one.
async fn pair(endpoint: &str) -> (Stream, Stream) {
    let listener = listen(endpoint).await;
    let (client, server) = tokio::join!(Stream::connect(listener.endpoint()), listener.accept());
    (client.unwrap(), server.unwrap())
}

async fn assert_carries(from: &mut Stream, to: &mut Stream, octets: &[u8]) {
    let mut received = vec![0; octets.len()];
    let sending = async { from.write_all(octets).await.and(from.flush().await) };
    tokio::try_join!(sending, to.read_exact(&mut received)).unwrap();
    assert!(received == octets);
}

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

#[tokio::test]
async fn tcp_runs_by_address_and_by_name() {
    for endpoint in ["tcp://127.0.0.1:0", "aaa://localhost:0"] {
        let (mut client, mut server) = pair(endpoint).await;
        assert_eq!((client.local(), client.remote()), (server.remote(), server.local()));
        assert_carries(&mut client, &mut server, &[7; 100_000]).await;
    }
}

#[tokio::test]
#[ignore = "needs IPv6 on loopback"]
async fn an_ipv6_listener_takes_both_families_and_shows_ipv4_plainly() {
    let listener = listen("tcp://[::]:0").await;
    for (host, seen) in [("127.0.0.1", "127.0.0.1"), ("[::1]", "::1")] {
        let endpoint: Endpoint = format!("tcp://{host}:{}", listener.endpoint().port()).parse().unwrap();
        let _client = Stream::connect(&endpoint).await.unwrap();
        assert_eq!(listener.accept().await.unwrap().remote().ip(), ip(seen));
    }
    let ipv4 = listen("tcp://127.0.0.1:0").await;
    listen(&format!("tcp://[::]:{}", ipv4.endpoint().port())).await;
}

#[tokio::test]
async fn every_address_is_tried() {
    let listener = listen("tcp://127.0.0.1:0").await;
    let port = listener.endpoint().port();
    let stream = tcp::connect(&[ip("127.0.0.2"), ip("127.0.0.3"), ip("127.0.0.1")], port).await.unwrap();
    assert_eq!(stream.peer_addr().unwrap().ip(), ip("127.0.0.1"));
    assert!(tcp::connect(&[ip("127.0.0.2"), ip("127.0.0.3")], port).await.is_err());
}

#[tokio::test]
async fn a_port_in_use_is_explained() {
    let first = listen("tcp://127.0.0.1:0").await;
    let error = Listener::bind(first.endpoint()).await.err().unwrap().to_string();
    assert!(error.contains(&first.endpoint().to_string()) && error.contains("another port"), "{error}");
}

#[tokio::test]
async fn abort_resets_the_connection() {
    let (mut client, server) = pair("tcp://127.0.0.1:0").await;
    server.abort();
    assert_eq!(client.read_u8().await.unwrap_err().kind(), io::ErrorKind::ConnectionReset);
}
