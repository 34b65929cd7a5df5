//! TLS on Ub: a certificate of its own, and resumption.

use std::sync::Arc;

use rustls::client::{Resumption, Tls12Resumption};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, ClientConnection, HandshakeKind, RootCertStore, StreamOwned, SupportedProtocolVersion};

use super::*;

const PUBLIC: &str = "bsf.mnc001.mcc001.pub.3gppnetwork.org";

fn handset(lab: &Lab, version: &'static SupportedProtocolVersion, resumption: Resumption) -> Arc<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(lab.folder.join("ca.pem")).unwrap()).unwrap();
    #[allow(deprecated, reason = "ring is what the program uses")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let builder = ClientConfig::builder_with_provider(provider).with_protocol_versions(&[version]).unwrap();
    let mut config = builder.with_root_certificates(roots).with_no_client_auth();
    config.resumption = resumption;
    Arc::new(config)
}

/// One request, so that the tickets of TLS 1.3 are read too.
fn connect(handset: &Arc<ClientConfig>, name: &'static str, port: u16) -> io::Result<HandshakeKind> {
    let tls = ClientConnection::new(handset.clone(), name.try_into().unwrap()).unwrap();
    let socket = TcpStream::connect(("127.0.0.1", port))?;
    socket.set_nodelay(true)?;
    let mut stream = StreamOwned::new(tls, socket);
    stream.write_all(request("").as_bytes())?;
    stream.read_to_end(&mut Vec::new())?;
    Ok(stream.conn.handshake_kind().unwrap())
}

#[test]
fn ub_shows_its_own_certificate() {
    let lab = Lab::new();
    lab.authority.issue_until("ub", &[PUBLIC], 2050);
    let (node, ue) = (lab.node("cert = 'ub.pem'\nkey = 'ub.key'"), handset(&lab, &TLS13, Resumption::disabled()));
    assert_eq!([PUBLIC, "bsf.home.example"].map(|name| connect(&ue, name, node.https).is_ok()), [true, false]);
    assert_eq!(node.status()["certificate_expires"], 2_524_608_000_u64);
}

#[test]
fn check_warns_of_each_name_that_the_certificate_lacks() {
    let folder = Folder::new();
    Authority::new(&folder, "ca").issue("ub", &[PUBLIC]);
    let check = |rest: &str| {
        let start = "node = { host = 'bsf.home.example', realm = 'home.example' }\n[bsf]\n[ub]";
        folder.write("bsf.toml", format!("{start}\nlisten = ['https://127.0.0.1:1']\ncert = 'ub.pem'\n{rest}"));
        folder.run(&["check", "--config", "bsf.toml"]).stderr
    };
    assert!(check("").contains("line 5: ub.cert: `cert` needs `key`"));
    assert!(check("key = 'ub.key'").contains("does not name bsf.home.example, so handsets will refuse it"));
    assert!(!check(&format!("key = 'ub.key'\nname = '{PUBLIC}'")).contains("does not name"));
    let with_another = format!("key = 'ub.key'\nname = '{PUBLIC}'\nother_names = ['bsf.ims.example']");
    assert!(check(&with_another).contains("does not name bsf.ims.example"));
}

#[test]
fn a_session_is_resumed_after_a_reload_and_many_other_handsets() {
    let lab = Lab::new();
    let node = lab.node("tmpi_lifetime = '1d'");
    let by_id = || Resumption::default().tls12_resumption(Tls12Resumption::SessionIdOnly);
    let handsets = [(&TLS13, Resumption::default()), (&TLS12, Resumption::default()), (&TLS12, by_id())]
        .map(|(version, resumption)| handset(&lab, version, resumption));
    let handshakes = || handsets.each_ref().map(|ue| connect(ue, "bsf.home.example", node.https).unwrap());
    assert_eq!(handshakes(), [HandshakeKind::Full; 3]);
    node.reload("'1d'", "'2d'");
    // More than the 256 that rustls keeps by itself.
    for _ in 0..300 {
        connect(&handset(&lab, &TLS12, by_id()), "bsf.home.example", node.https).unwrap();
    }
    assert_eq!(handshakes(), [HandshakeKind::Resumed; 3]);
}
