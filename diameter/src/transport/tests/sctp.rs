use std::collections::HashSet;
use std::io::ErrorKind;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::tls::assert_tls_starts_in_band;
use super::{Listener, Stream, assert_carries, ip, listen, pair};

/// A message of an application, whose Session-Id and filling are `session`.
fn message(session: u8, length: usize) -> Vec<u8> {
    let mut message = vec![session; length];
    message[..4].copy_from_slice(&(0x0100_0000 | length as u32).to_be_bytes());
    message[8..12].copy_from_slice(&[0, 0, 0, 4]);
    message[20..28].copy_from_slice(&[0, 0, 1, 7, 0x40, 0, 0, 12]);
    message
}

#[tokio::test]
async fn a_kernel_has_the_protocol_or_the_error_says_what_to_do() {
    match Listener::bind(&"sctp://127.0.0.1:0".parse().unwrap()).await {
        Ok(listener) => assert_ne!(listener.endpoint().port(), 0),
        Err(error) => {
            assert!(error.kind() == ErrorKind::Unsupported && error.to_string().contains("tcp://"), "{error}")
        }
    }
}

#[tokio::test]
#[ignore = "needs SCTP in the kernel"]
async fn multihomed_ends_know_all_addresses() {
    for (hosts, expected) in
        [("127.0.0.1,127.0.0.3", ["127.0.0.1", "127.0.0.3"]), ("[::1],127.0.0.1", ["::1", "127.0.0.1"])]
    {
        let (client, server) = pair(&format!("sctp://{hosts}:0")).await;
        let expected = HashSet::from(expected.map(ip));
        assert_eq!(server.local_addresses().iter().copied().collect::<HashSet<_>>(), expected);
        assert_eq!(client.remote_addresses().iter().copied().collect::<HashSet<_>>(), expected);
        assert!(client.local_addresses().contains(&server.remote().ip()));
    }
}

#[tokio::test]
#[ignore = "needs SCTP in the kernel"]
async fn a_closed_port_refuses_and_an_abort_resets() {
    let endpoint = listen("sctp://127.0.0.1:0").await.endpoint().clone();
    assert_eq!(Stream::connect(&endpoint).await.unwrap_err().kind(), ErrorKind::ConnectionRefused);
    let (mut client, server) = pair("sctp://127.0.0.1:0").await;
    let (waiting_read, ()) = tokio::join!(biased; client.read_u8(), async { server.abort() });
    assert_eq!(waiting_read.unwrap_err().kind(), ErrorKind::ConnectionReset);
    let (mut client, server) = pair("sctp://127.0.0.1:0").await;
    drop(server);
    assert_eq!(client.read(&mut [0]).await.unwrap(), 0);
}

/// Over the default send buffer, and within what any user may raise it to.
#[tokio::test]
#[ignore = "needs SCTP in the kernel"]
async fn long_messages_arrive_whole() {
    let (mut client, mut server) = pair("sctp://127.0.0.1:0").await;
    assert_carries(&mut client, &mut server, &[message(1, 400_000), message(2, 32), message(3, 70_000)].concat()).await;
}

#[tokio::test]
#[ignore = "needs SCTP in the kernel, and CAP_NET_ADMIN or a net.core.wmem_max of 8 MiB"]
async fn the_longest_message_arrives_whole() {
    let (mut client, mut server) = pair("sctp://127.0.0.1:0").await;
    let longest = message(1, 0xff_fffc);
    tokio::time::timeout(Duration::from_secs(120), assert_carries(&mut client, &mut server, &longest)).await.unwrap();
}

#[tokio::test]
#[ignore = "needs SCTP in the kernel"]
async fn a_full_buffer_makes_the_writer_wait_and_loses_nothing() {
    let (mut client, mut server) = pair("sctp://127.0.0.1:0").await;
    for _ in 0..2 {
        assert_carries(&mut server, &mut client, &message(0, 32)).await;
    }
    let sent: Vec<Vec<u8>> = (0..=255).map(|session| message(session, 16_000)).collect();
    let octets = sent.concat();
    let mut writer = tokio::spawn(async move { client.write_all(&octets).await.and(client.shutdown().await) });
    assert!(tokio::time::timeout(Duration::from_millis(300), &mut writer).await.is_err());
    let mut received = Vec::new();
    server.read_to_end(&mut received).await.unwrap();
    writer.await.unwrap().unwrap();
    let mut received: Vec<_> = received.chunks(16_000).collect();
    received.sort_unstable();
    assert!(received == sent);
}

#[tokio::test]
#[ignore = "needs SCTP in the kernel"]
async fn tls_runs_on_top() {
    for endpoint in ["sctp://127.0.0.1:0", "tls+sctp://127.0.0.1:0"] {
        assert_tls_starts_in_band(endpoint).await;
    }
}

#[tokio::test]
#[ignore = "needs SCTP in the kernel"]
async fn another_protocol_keeps_the_bounds_of_its_records() {
    let (mut client, mut server) = pair("sctp://127.0.0.1:0").await;
    for end in [&mut client, &mut server] {
        end.carry_records(3, |_, streams| streams - 1);
    }
    let records = [&b"one"[..], b"and another"];
    for record in records {
        client.write_all(record).await.unwrap();
    }
    for record in records {
        let mut buffer = [0; 100];
        let length = server.read(&mut buffer).await.unwrap();
        assert_eq!(&buffer[..length], record);
    }
}
