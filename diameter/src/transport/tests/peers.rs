//! What a node makes of TLS.

use std::time::{Duration, SystemTime};

use dictionaries::base;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::authority::{Authority, named};
use super::ip;
use crate::{Application, Config, Credentials, Header, MessageBuilder, Node, PeerConfig, Stream, Tls};

const SERVER: &str = "server.example";
const CLIENT: &str = "client.example";
const APPLICATION: u32 = 4;

fn config(host: &str, credentials: Credentials, ca: &Authority) -> Config {
    let mut config = Config::new(host, "example");
    config.applications = vec![Application::auth(APPLICATION)];
    config.tls = Some(Tls::new(credentials, ca.trust()));
    config.handshake_timeout = Duration::from_secs(600);
    config
}

async fn server(ca: &Authority) -> Node {
    let mut config = config(SERVER, ca.issue(&named(&[SERVER])), ca);
    config.listen = vec!["tcp://127.0.0.1:0".parse().unwrap()];
    config.peers = vec![PeerConfig::new(CLIENT)];
    Node::start(config, ()).await.unwrap()
}

async fn call_in_band(server: &Node, credentials: Credentials, ca: &Authority) -> Node {
    let peer = PeerConfig { host: SERVER.into(), tls_only: true, ..PeerConfig::at(server.listening()[0].clone()) };
    let client = Node::connect(config(CLIENT, credentials, ca), peer).await.unwrap();
    server.connected(CLIENT).await.unwrap();
    client
}

#[tokio::test]
async fn a_stranger_who_stalls_in_band_does_not_keep_the_peer_out() {
    let ca = Authority::new();
    let server = server(&ca).await;
    let mut cer = MessageBuilder::new(Header {
        flags: crate::Flags::REQUEST,
        ..Header::request(base::APPLICATION, base::CAPABILITIES_EXCHANGE)
    });
    cer.put(base::ORIGIN_HOST, CLIENT).put(base::ORIGIN_REALM, "example").put(base::HOST_IP_ADDRESS, ip("127.0.0.1"));
    cer.put(base::VENDOR_ID, 0_u32).put(base::PRODUCT_NAME, "stranger").put(base::AUTH_APPLICATION_ID, APPLICATION);
    cer.put(base::INBAND_SECURITY_ID, base::inband_security_id::TLS);
    let mut stranger = Stream::connect(&server.listening()[0]).await.unwrap();
    stranger.write_all(&cer.into_bytes()).await.unwrap();
    let mut cea = vec![0; 4096];
    let length = stranger.read(&mut cea).await.unwrap();
    assert!(crate::Message::parse(cea[..length].to_vec()).unwrap().result().unwrap().is_success());

    let _client = call_in_band(&server, ca.issue(&named(&[CLIENT])), &ca).await;
    assert!(server.connected(CLIENT).await.unwrap().certificate().is_some());
}

#[tokio::test]
async fn a_connection_does_not_outlive_its_certificate() {
    let ca = Authority::new();
    let server = server(&ca).await;
    let mut short_lived = named(&[CLIENT]);
    short_lived.not_after = (SystemTime::now() + Duration::from_secs(4)).into();
    let _client = call_in_band(&server, ca.issue(&short_lived), &ca).await;
    let disconnected = async {
        while server.status()[0].connection.is_some() {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), disconnected).await.unwrap();
    assert!(server.status()[0].last_error.as_ref().unwrap().contains("expired"));
}
