//! Who is calling Nbsp: by address, certificate and token.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};

use super::*;
use crate::support::Authority;

const NRF: &str = "00000000-0000-4000-8000-00000000000a";
const OURS: &str = "00000000-0000-4000-8000-000000000001";
const THEIRS: &str = "00000000-0000-4000-8000-000000000002";
const STRANGER: &str = "00000000-0000-4000-8000-000000000003";
const TRUST: (&str, &str) = ("[nbsp]", "[nbsp]\ntoken_keys = ['nrf.pem']");

/// Gives the usual NAF an instance, and adds one that may not have the usual FQDN.
fn tables(hss: &Mock) -> String {
    format!(
        "instance_ids = ['{OURS}']\n[[naf]]\nhost = 'other.home.example'\nfqdns = ['other.home.example']\npush = true\n\
         instance_ids = ['{THEIRS}']\nfrom = ['127.0.0.0/30']\n{}",
        source("n68", &[hss])
    )
}

/// The NRF's signing key.
struct Issuer(EcdsaKeyPair);

impl Issuer {
    /// Writes `nrf.pem`.
    fn new(folder: &Folder) -> Self {
        let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
        folder.write("nrf.pem", key.public_key_pem());
        Self(
            EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, key.serialized_der(), &SystemRandom::new())
                .unwrap(),
        )
    }

    fn token(&self, changes: Value) -> String {
        let claims = json!({"iss": NRF, "sub": OURS, "aud": "GBA_BSF", "scope": "nbsp-gba", "exp": now() + 3600});
        let parts = [json!({"alg": "ES256"}), with(claims, changes)];
        let message = parts.map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        format!("{message}.{}", URL_SAFE_NO_PAD.encode(self.0.sign(&SystemRandom::new(), message.as_bytes()).unwrap()))
    }
}

fn push_from(address: &str, bsf: &Bsf, token: Option<&str>) -> Seen {
    let bearer = token.map(|token| format!("Bearer {token}"));
    let headers: Vec<_> = [JSON].into_iter().chain(bearer.as_deref().map(|value| ("authorization", value))).collect();
    Client::connect(address, bsf.port).unwrap().send(PUSH, &headers, push(json!({})).to_string()).wait()
}

#[test]
fn in_cleartext_the_narrowest_range_names_the_caller() {
    let hss = Mock::start(healthy);
    let bsf = Bsf::start(&tables(&hss));
    assert_eq!(push_from("127.0.0.1", &bsf, Some("not checked without keys")).status, 200);
    assert_eq!(refusal(&push_from("127.0.0.2", &bsf, None)), "403 NOT_AUTHORIZED /nafId/nafFqdn");
    assert_eq!(refusal(&push_from("127.0.0.9", &bsf, None)), "403 NOT_AUTHORIZED");

    bsf.grant(json!({}));
    bsf.reload("'127.0.0.1'", "'127.0.0.9'");
    assert_eq!(bsf.push(json!({})).status, 403, "a reload holds for a connection that is open");
    assert_eq!(hss.seen("").len(), 2);
}

#[test]
fn a_token_names_the_caller_once_every_check_has_passed() {
    let (hss, folder) = (Mock::start(healthy), Folder::new());
    let issuer = Issuer::new(&folder);
    let identity = format!("[node]\ninstance_id = '{STRANGER}'");
    let edits = [TRUST, ("[nbsp]", &format!("[nbsp]\ntoken_issuer = '{NRF}'")), ("[node]", &identity)];
    let bsf = Bsf::start_with(folder, &tables(&hss), &edits);
    let with_token = |token: &str| push_from("127.0.0.1", &bsf, Some(token));

    for changes in [json!({"exp": now() - 1}), json!({"aud": "UDM"}), json!({"aud": [OURS]}), json!({"iss": OURS})] {
        let response = with_token(&issuer.token(changes));
        assert_eq!(refusal(&response), "401 UNAUTHENTICATED header Authorization");
        assert!(response.header("www-authenticate").contains("invalid_token"));
    }
    for token in ["", "a.b.c", &Issuer::new(&Folder::new()).token(json!({}))] {
        assert_eq!(with_token(token).status, 401, "{token}");
    }
    for (changes, expected) in [
        (json!({"scope": "nudm-ueau"}), "403 NOT_AUTHORIZED header Authorization"),
        (json!({"sub": THEIRS}), "403 NOT_AUTHORIZED /nafId/nafFqdn"),
        (json!({"sub": STRANGER}), "403 NOT_AUTHORIZED"),
    ] {
        assert_eq!(refusal(&with_token(&issuer.token(changes))), expected);
    }
    assert!(hss.seen("").is_empty());

    let good = issuer.token(json!({"aud": [STRANGER]}));
    assert_eq!([Some(&*good), None].map(|token| push_from("127.0.0.9", &bsf, token).status), [200, 403]);
    bsf.grant(json!({}));
    bsf.reload("[nbsp]", "[nbsp]\nrequire_token = true");
    let without = bsf.push(json!({}));
    let challenge = format!("Bearer realm=\"http://127.0.0.1:{}/nbsp-gba/v1\"", bsf.port);
    assert_eq!((without.status, without.header("www-authenticate")), (401, &*challenge));
    let basic = bsf.naf.send(PUSH, &[JSON, ("authorization", "Basic YTpi")], "{}").wait();
    assert_eq!(basic.header("www-authenticate"), challenge);
    assert_eq!(
        with_token(&issuer.token(json!({"scope": "other"}))).header("www-authenticate"),
        format!("{challenge}, error=\"insufficient_scope\", scope=\"nbsp-gba\"")
    );

    let brief = issuer.token(json!({"exp": now() + 2}));
    eventually("a token that has been seen to expire", || with_token(&brief).status == 401);
    assert_eq!(with_token(&good).status, 200);
    Issuer::new(&bsf.folder);
    bsf.reload("[nbsp]", "[nbsp]");
    assert_eq!(with_token(&good).status, 401, "the key that signed it has been replaced");
    assert!(!bsf.process.log().contains(&good));
}

#[test]
fn over_tls_the_certificate_names_the_caller_and_must_agree_with_a_token() {
    let (hss, folder, port) = (Mock::start(healthy), Folder::new(), free_port());
    let (authority, issuer) = (Authority::new(&folder, "ca"), Issuer::new(&folder));
    authority.issue("bsf", &[BSF]);
    let serial = authority.issue("naf", &[NAF]);
    authority.issue("other", &["other.home.example"]);
    authority.issue("both", &[NAF, "other.home.example"]);
    authority.issue("wild", &["*.home.example"]);
    authority.issue("scp", &["scp.home.example"]);
    authority.issue("proxy", &["proxy.visited.example", NAF]);
    authority.issue_until("expired", &[NAF], 2001);
    Authority::new(&folder, "foreign-ca").issue("foreign", &[NAF]);
    folder.write("token", issuer.token(json!({})) + "\n");
    let tables = tables(&hss)
        + "[[peer]]\nhost = 'proxy.visited.example'\nrole = 'zn-proxy'\n[tls]\ncert = 'bsf.pem'\nkey = 'bsf.key'\nca = 'ca.pem'\n";
    let bsf = Bsf::start_with(
        folder,
        &tables,
        &[("listen = ['http", &format!("listen = ['https://127.0.0.1:{port}', 'http"))],
    );

    // The status, or 0 where TLS itself refuses.
    let push = |file: &str, options: &str| {
        let files = if file.is_empty() { String::new() } else { format!("--cert {file}.pem --key {file}.key") };
        let pushed = bsf.folder.run(&words(&format!(
            "push --to https://127.0.0.1:{port} --peer {BSF} --host {NAF} --ca ca.pem --ue {IMPI} --naf {FQDN} \
             --timeout 1m --json {files} {options}"
        )));
        assert_ne!(pushed.status, Some(2), "{pushed:?}");
        let refused =
            serde_json::from_str::<Value>(&pushed.stdout).map_or(0, |body| body["result"].as_u64().unwrap_or(0));
        if pushed.status == Some(0) { 200 } else { refused }
    };
    let files = ["naf", "other", "both", "wild", "scp", "proxy", "expired", "foreign", ""];
    assert_eq!(files.map(|file| push(file, "")), [200, 403, 403, 403, 403, 403, 0, 0, 0]);
    bsf.reload(TRUST.0, TRUST.1);
    assert_eq!(files.map(|file| push(file, "--token-file token")), [200, 403, 200, 200, 200, 403, 0, 0, 200]);
    assert_eq!(push("", ""), 401, "over TLS an address names nobody");

    authority.revoke("ca", &[serial]);
    bsf.reload("ca = 'ca.pem'", "ca = 'ca.pem'\ncrl = 'ca.crl'");
    assert_eq!([push("naf", ""), push("both", "--token-file token")], [0, 200]);
}
