use std::sync::Arc;

use rcgen::{CertificateParams, DnType, ExtendedKeyUsagePurpose, GeneralSubtree, NameConstraints, date_time_ymd};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::authority::{Authority, ca_named, named};
use super::{assert_carries, pair};
use crate::{Credentials, Partner, Tls, TlsError, Trust};

const SERVER: &str = "bsf.home.example";
const CLIENT: &str = "proxy.a.example";

fn refusal(error: &std::io::Error) -> TlsError {
    error.get_ref().and_then(|inner| inner.downcast_ref()).cloned().unwrap_or_else(|| panic!("{error}"))
}

/// What a server that `configure` sets up makes of a client that says it is `host`.
async fn verdict(client: &Credentials, host: &str, configure: impl FnOnce(Credentials) -> Tls) -> Result<(), TlsError> {
    let home = Authority::new();
    let (near, far) = (Tls::new(client.clone(), home.trust()), configure(home.issue(&named(&[SERVER]))));
    let (connecting, accepting) = pair("tls://127.0.0.1:0").await;
    let (_client, server) = tokio::join!(connecting.start_tls_client(&near, SERVER), accepting.start_tls_server(&far));
    far.authenticate(server.map_err(|error| refusal(&error))?.certificate().unwrap(), host)
}

async fn held_to(trust: Trust, client: &Credentials) -> Result<(), TlsError> {
    verdict(client, CLIENT, |own| Tls::new(own, trust)).await
}

fn client_with(change: impl FnOnce(&mut CertificateParams)) -> CertificateParams {
    let mut parameters = named(&[CLIENT]);
    change(&mut parameters);
    parameters
}

pub(super) async fn assert_tls_starts_in_band(endpoint: &str) {
    let ca = Authority::new();
    let [near, far] = [CLIENT, SERVER].map(|host| Tls::new(ca.issue(&named(&[host])), ca.trust()));
    let (mut client, mut server) = pair(endpoint).await;
    let message = [&[1, 0, 0, 20][..], &[0; 16]].concat();
    assert_carries(&mut client, &mut server, &message).await;
    assert_carries(&mut server, &mut client, &message).await;
    let (mut client, mut server) =
        tokio::try_join!(client.start_tls_client(&near, SERVER), server.start_tls_server(&far)).unwrap();
    assert_eq!(client.certificate().unwrap().names(), [SERVER]);
    assert_eq!(server.certificate().unwrap().names(), [CLIENT]);
    let octets: Vec<u8> = (0..1_000_000_u32).map(|n| (n % 251) as u8).collect();
    assert_carries(&mut client, &mut server, &octets).await;
    client.shutdown().await.unwrap();
    assert_eq!(server.read(&mut [0]).await.unwrap(), 0);
}

#[tokio::test]
async fn tls_starts_on_an_open_stream() {
    assert_tls_starts_in_band("tcp://127.0.0.1:0").await;
}

#[tokio::test]
async fn what_comes_after_our_close_need_not_be_tls() {
    let ca = Authority::new();
    let [near, far] = [CLIENT, SERVER].map(|host| Tls::new(ca.issue(&named(&[host])), ca.trust()));
    let (client, mut socket) = pair("tcp://127.0.0.1:0").await;
    let (client, _) = tokio::try_join!(client.start_tls_client(&near, SERVER), far.accept(&mut socket)).unwrap();
    socket.write_all(&[1; 64]).await.and(socket.shutdown().await).unwrap();
    client.close(1 << 16).await.unwrap();
    assert!(socket.read_to_end(&mut Vec::new()).await.unwrap() > 0, "a close_notify, and no reset");
}

#[tokio::test]
async fn a_partners_ca_vouches_only_for_that_partner() {
    let (home, a, b) = (Authority::new(), Authority::new(), Authority::new());
    let configure = |own| {
        Tls::new(own, home.trust())
            .with_partner("Proxy.A.example", Partner::default().trust(a.trust()))
            .with_partner("proxy.b.example", Partner::default().trust(b.trust()))
    };
    let hosts = ["naf.home.example", CLIENT, "proxy.b.example"];
    for (issuer, rightful) in [&home, &a, &b].into_iter().zip(hosts) {
        for host in hosts {
            let outcome = verdict(&issuer.issue(&named(&hosts)), host, configure).await;
            assert_eq!(matches!(outcome, Err(TlsError::Untrusted { .. })), host != rightful, "{host}: {outcome:?}");
            assert_eq!(outcome.is_ok(), host == rightful);
        }
    }
}

#[tokio::test]
async fn a_client_checks_the_server_and_shows_the_certificate_meant_for_it() {
    let (own, theirs) = (Authority::new(), Authority::new());
    let partner = Partner::default().trust(theirs.trust()).credentials(theirs.issue(&named(&[CLIENT])));
    let near = Tls::new(own.issue(&named(&[CLIENT])), own.trust()).with_partner(SERVER, partner);
    for (issuer, name, expected) in
        [(&theirs, SERVER, ""), (&theirs, "other.example", "does not name"), (&own, SERVER, "not a CA")]
    {
        let far = Tls::new(issuer.issue(&named(&[name])), theirs.trust());
        let (client, server) = pair("tls://127.0.0.1:0").await;
        match tokio::join!(client.start_tls_client(&near, SERVER), server.start_tls_server(&far)) {
            (Ok(_), server) => assert!(expected.is_empty() && server.is_ok()),
            (Err(error), _) => {
                assert!(!expected.is_empty() && refusal(&error).to_string().contains(expected), "{error}")
            }
        }
    }
}

#[tokio::test]
async fn each_fault_of_a_certificate_has_its_own_error() {
    let ca = Authority::new();
    for (parameters, expected) in [
        (client_with(|p| p.not_after = date_time_ymd(2001, 2, 3)), "expired on Feb  3 00:00:00 2001"),
        (client_with(|p| p.not_before = date_time_ymd(3000, 1, 1)), "not valid before"),
        (client_with(|p| p.serial_number = Some(0x8f.into())), "serial number 8F is revoked"),
        (client_with(|p| p.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth]), "lacks clientAuth"),
        (named(&["other.a.example"]), r#"does not name "proxy.a.example", only ["other.a.example"]"#),
    ] {
        // The list that names it comes second, and the CA is a partner's.
        let trust = [&[1], &[0x8f]]
            .iter()
            .try_fold(ca.trust(), |t, serials| t.with_revocation_lists(ca.revoke(*serials, 3000)));
        let configure = |own| {
            Tls::new(own, Authority::new().trust()).with_partner(CLIENT, Partner::default().trust(trust.unwrap()))
        };
        let error = verdict(&ca.issue(&parameters), CLIENT, configure).await.unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[tokio::test]
async fn revocation_follows_the_chain_and_the_issuers_key() {
    let root = Authority::new();
    let mut parameters = ca_named("Intermediate");
    parameters.serial_number = Some(5.into());
    let intermediate = root.subordinate(parameters);
    let client = intermediate.issue(&client_with(|p| p.serial_number = Some(6.into())));
    let both = Trust::load(root.write(intermediate.pem() + &root.pem())).unwrap();
    let with = |trust: &Trust, list| trust.clone().with_revocation_lists(list).unwrap();

    assert_eq!(held_to(with(&root.trust(), root.revoke(&[6], 3000)), &client).await, Ok(()));
    for trust in [root.trust(), both.clone()] {
        assert_eq!(
            held_to(with(&trust, root.revoke(&[5], 3000)), &client).await,
            Err(TlsError::Revoked { serial: "5".into() })
        );
    }
    assert_eq!(
        held_to(with(&both, intermediate.revoke(&[6], 3000)), &client).await,
        Err(TlsError::Revoked { serial: "6".into() })
    );

    let stale = with(&root.trust(), root.revoke(&[], 2001));
    assert!(matches!(held_to(stale.clone(), &client).await, Err(TlsError::StaleRevocationList(_))));
    assert_eq!(held_to(with(&stale, root.revoke(&[], 3000)), &client).await, Ok(()));

    let namesake = Authority::new();
    let forged = root.trust().with_revocation_lists(namesake.revoke(&[], 3000)).unwrap_err().to_string();
    assert!(forged.contains("none of the CAs signed"), "{forged}");
    let other = Partner::default().trust(with(&namesake.trust(), namesake.revoke(&[5], 3000)));
    assert_eq!(
        verdict(&client, CLIENT, |own| Tls::new(own, root.trust()).with_partner("b.example", other)).await,
        Ok(())
    );
}

#[tokio::test]
async fn a_common_name_counts_only_alone_and_unconstrained() {
    let with_common_name = |names: &[&str]| {
        let mut parameters = named(names);
        parameters.distinguished_name.push(DnType::CommonName, CLIENT);
        parameters
    };
    let ca = Authority::new();
    let old = ca.issue(&with_common_name(&[]));
    assert_eq!(held_to(ca.trust(), &old).await, Ok(()));
    assert!(!old.certificate().covers(CLIENT));
    assert!(matches!(
        held_to(ca.trust(), &ca.issue(&with_common_name(&["x.example"]))).await,
        Err(TlsError::Misnamed { .. })
    ));

    let mut parameters = ca_named("Constrained");
    let permitted_subtrees = vec![GeneralSubtree::DnsName("b.example".into())];
    parameters.name_constraints = Some(NameConstraints { permitted_subtrees, excluded_subtrees: Vec::new() });
    let constrained = ca.subordinate(parameters);
    for trust in [ca.trust(), constrained.trust()] {
        assert!(matches!(
            held_to(trust.clone(), &constrained.issue(&with_common_name(&[]))).await,
            Err(TlsError::Misnamed { .. })
        ));
        assert!(matches!(held_to(trust, &constrained.issue(&named(&[CLIENT]))).await, Err(TlsError::Unusable(_))));
    }
}

#[tokio::test]
async fn a_self_signed_certificate_is_taken_only_if_it_is_the_trusted_one() {
    let (peer, namesake) = (Authority::from(ca_named(CLIENT)), Authority::from(ca_named(CLIENT)));
    assert_eq!(held_to(peer.trust(), &peer.own_credentials()).await, Ok(()));
    assert!(held_to(peer.trust(), &namesake.own_credentials()).await.is_err());
}

#[tokio::test]
async fn a_trusted_certificate_that_is_no_cas_vouches_only_for_itself() {
    let mut parameters = ca_named("naf.a.example");
    parameters.is_ca = rcgen::IsCa::ExplicitNoCa;
    let peer = Authority::from(parameters);
    assert_eq!(verdict(&peer.own_credentials(), "naf.a.example", |own| Tls::new(own, peer.trust())).await, Ok(()));
    let error = held_to(peer.trust(), &peer.issue(&named(&[CLIENT]))).await.unwrap_err().to_string();
    assert!(error.contains("not marked CA:TRUE"), "{error}");

    let root = Authority::new();
    let unmarked = root.subordinate(named(&["naf.a.example"]));
    let whole_chain = Trust::load(root.write(unmarked.pem() + &root.pem())).unwrap();
    assert!(held_to(whole_chain, &unmarked.issue(&named(&[CLIENT]))).await.is_err());
}

#[tokio::test]
async fn an_intermediate_with_policy_constraints_vouches_until_it_is_revoked() {
    let (root, mut parameters) = (Authority::new(), ca_named("Intermediate"));
    let mut constraints = rcgen::CustomExtension::from_oid_content(&[2, 5, 29, 36], vec![0x30, 3, 0x80, 1, 0]);
    constraints.set_criticality(true);
    (parameters.serial_number, parameters.custom_extensions) = (Some(5.into()), vec![constraints]);
    let intermediate = root.subordinate(parameters);
    let trust = Trust::load(root.write(Authority::new().pem() + &root.pem() + &intermediate.pem())).unwrap();
    let client = intermediate.issue(&named(&[CLIENT]));
    assert_eq!(held_to(trust.clone(), &client).await, Ok(()));
    let revoking = trust.with_revocation_lists(root.revoke(&[5], 3000)).unwrap();
    assert_eq!(held_to(revoking, &client).await, Err(TlsError::Revoked { serial: "5".into() }));
}

#[tokio::test]
async fn an_intermediate_in_the_file_stays_under_its_root() {
    let intermediate = |root: &Authority, year| {
        let mut parameters = ca_named("Intermediate");
        (parameters.serial_number, parameters.not_after) = (Some(5.into()), date_time_ymd(year, 1, 1));
        let intermediate = root.subordinate(parameters);
        let file = root.write(Authority::new().pem() + &root.pem() + &intermediate.pem());
        (Trust::load(file).unwrap(), intermediate.issue(&named(&[CLIENT])))
    };
    let root = Authority::new();
    let (trust, client) = intermediate(&root, 3000);
    assert_eq!(held_to(trust.clone(), &client).await, Ok(()));
    let revoking = trust.with_revocation_lists(root.revoke(&[5], 3000)).unwrap();
    assert_eq!(held_to(revoking, &client).await, Err(TlsError::Revoked { serial: "5".into() }));
    let (trust, client) = intermediate(&root, 2001);
    assert!(matches!(held_to(trust, &client).await, Err(TlsError::Expired(_))));

    let mut parameters = ca_named("Constrained");
    let permitted_subtrees = vec![GeneralSubtree::DnsName("b.example".into())];
    parameters.name_constraints = Some(NameConstraints { permitted_subtrees, excluded_subtrees: Vec::new() });
    let (trust, client) = intermediate(&Authority::from(parameters), 3000);
    assert!(matches!(held_to(trust, &client).await, Err(TlsError::Unusable(_))));
}

#[tokio::test]
async fn sessions_are_not_resumed_and_http_servers_admit_no_partner() {
    let (home, a) = (Authority::new(), Authority::new());
    let far = Tls::new(home.issue(&named(&["127.0.0.1"])), home.trust())
        .with_partner(CLIENT, Partner::default().trust(a.trust()));
    let acceptor = TlsAcceptor::from(Arc::new(far.server_config(true)));
    for (issuer, admitted) in [(&home, true), (&a, false)] {
        let mut eager = Tls::new(issuer.issue(&named(&[CLIENT])), home.trust()).client_config();
        eager.resumption = rustls::client::Resumption::default();
        let connector = TlsConnector::from(Arc::new(eager));
        for _ in 0..2 {
            let (client, server) = pair("tcp://127.0.0.1:0").await;
            let (client, server) =
                tokio::join!(connector.connect("127.0.0.1".try_into().unwrap(), client), acceptor.accept(server));
            assert_eq!(server.is_ok(), admitted);
            let Ok(mut server) = server else { continue };
            assert_eq!(server.get_ref().1.handshake_kind(), Some(rustls::HandshakeKind::Full));
            // Reading takes in any ticket.
            server.write_u8(1).await.unwrap();
            client.unwrap().read_u8().await.unwrap();
        }
    }
}

#[tokio::test]
async fn cleartext_on_a_tls_port_is_explained() {
    let ca = Authority::new();
    let (mut client, server) = pair("tls://127.0.0.1:0").await;
    client.write_all(&[1, 0, 0, 20, 0x80, 0, 1, 1]).await.unwrap();
    let error = server.start_tls_server(&Tls::new(ca.issue(&named(&[SERVER])), ca.trust())).await.unwrap_err();
    assert!(error.to_string().contains("cleartext"), "{error}");
}

#[test]
fn files_are_read_as_windows_saves_them_and_faults_say_what_to_do() {
    let ca = Authority::new();
    let ((certificate, key), (_, other_key)) = (ca.issue_pem(&named(&[SERVER])), ca.issue_pem(&named(&[SERVER])));
    let both = format!("\u{feff}{key}{certificate}").replace('\n', "\r\n");
    for content in [both.clone().into_bytes(), both.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        let file = ca.write(content);
        assert_eq!(Credentials::load(&file, &file).unwrap().certificate().names(), [SERVER]);
    }
    for (chain, key, expected) in [
        (&*key, &*key, "holds no certificate"),
        (&certificate, &certificate, "holds no private key"),
        (&certificate, &other_key, "is not the key of"),
        (&certificate[..200], &key, "cut short"),
        (&certificate, &key.replace("PRIVATE", "ENCRYPTED PRIVATE"), "openssl pkey"),
    ] {
        let error = Credentials::load(ca.write(chain), ca.write(key)).unwrap_err().to_string();
        assert!(error.contains(expected) && error.contains(".pem: "), "{error}");
    }
}

#[test]
fn a_list_is_pointed_out_when_the_latest_of_its_ca_is_near_its_end() {
    let (ca, other) = (Authority::new(), Authority::new());
    let stale = ca.trust().with_revocation_lists(ca.revoke(&[], 2001)).unwrap();
    let renewed = stale.clone().with_revocation_lists(ca.revoke(&[], 3000)).unwrap();
    let tls = Tls::new(ca.issue(&named(&[SERVER])), renewed);
    assert_eq!((tls.lapses().len(), crate::node::reminders(&tls)), (1, vec![]));
    let theirs = other.trust().with_revocation_lists(other.revoke(&[], 2002)).unwrap();
    let reminders = crate::node::reminders(&tls.with_partner(CLIENT, Partner::default().trust(theirs)));
    assert!(matches!(&reminders[..], [only] if only.contains("was due") && only.contains("2002")), "{reminders:?}");
}
