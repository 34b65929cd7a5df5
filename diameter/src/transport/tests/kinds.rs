//! Certificates and files as OpenSSL makes them: each kind is taken, or its refusal names it.

use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use super::pair;
use crate::{Credentials, Tls, Trust};

const HOST: &str = "peer.example";
const P256: &str = "ec -pkeyopt ec_paramgen_curve:P-256";
const P521: &str = "ec -pkeyopt ec_paramgen_curve:P-521";

/// Holds `ca.pem`, `ca.key`, `leaf.pem` and `leaf.key`.
struct Issued(TempDir);

impl Issued {
    fn new(ca_key: &str, signing: &str, leaf_key: &str) -> Self {
        let issued = Self(TempDir::new().unwrap());
        issued.openssl(&format!("req -x509 -newkey {ca_key} -nodes -subj /CN=root -keyout ca.key -out ca.pem"));
        issued.openssl(&format!(
            "req -x509 -CA ca.pem -CAkey ca.key {signing} -newkey {leaf_key} -nodes -subj /CN={HOST} -keyout leaf.key \
             -out leaf.pem -addext subjectAltName=DNS:{HOST} -addext basicConstraints=CA:FALSE"
        ));
        issued
    }

    fn openssl(&self, words: &str) {
        let done = Command::new("openssl").args(words.split_whitespace()).current_dir(&self.0).output().unwrap();
        assert!(done.status.success(), "{words}: {}", String::from_utf8_lossy(&done.stderr));
    }

    fn file(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn trust(&self) -> Trust {
        Trust::load(self.file("ca.pem")).unwrap()
    }

    fn credentials(&self) -> Credentials {
        Credentials::load(self.file("leaf.pem"), self.file("leaf.key")).unwrap()
    }

    fn list(&self, digest: &str) -> Result<Trust, String> {
        std::fs::write(self.file("index"), "").unwrap();
        std::fs::write(self.file("conf"), "[ca]\ndefault_ca = it\n[it]\ndatabase = index").unwrap();
        self.openssl(&format!("ca -config conf -gencrl -cert ca.pem -keyfile ca.key -md {digest} -crldays 7 -out crl"));
        self.trust().with_revocation_lists(self.file("crl")).map_err(|error| error.to_string())
    }

    /// What a client that trusts `trust` makes of a server with the leaf.
    async fn verdict(&self, trust: Trust) -> Result<(), String> {
        let (tls, (client, server)) = (Tls::new(self.credentials(), trust), pair("tls://127.0.0.1:0").await);
        let (client, _) = tokio::join!(client.start_tls_client(&tls, HOST), server.start_tls_server(&tls));
        client.map(drop).map_err(|error| error.to_string())
    }
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn ordinary_cas_are_taken_and_their_namesakes_are_not() {
    for (key, digest) in [
        (P521, "sha256"),
        (P521, "sha384"),
        (P521, "sha512"),
        ("ec -pkeyopt ec_paramgen_curve:P-384", "sha512"),
        (P256, "sha512"),
        ("rsa:2048", "sha512"),
    ] {
        let [issued, namesake] = [(); 2].map(|()| Issued::new(key, &format!("-{digest}"), P256));
        assert_eq!(issued.verdict(issued.list(digest).unwrap()).await, Ok(()), "{key} {digest}");
        assert!(issued.trust().unusable().is_empty());
        assert!(issued.verdict(namesake.trust()).await.unwrap_err().contains("is not a CA trusted"), "{key} {digest}");
    }
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn a_ca_or_signature_that_cannot_be_checked_is_named() {
    for (key, signing, cause, is_the_cas) in [
        ("rsa:1024", "", "RSA of 1024 bits", true),
        ("rsa-pss", "", "rsassaPss", true),
        ("ed448", "", "Ed448", true),
        ("ec -pkeyopt ec_paramgen_curve:brainpoolP256r1", "", "Brainpool", true),
        ("ec -pkeyopt ec_paramgen_curve:P-256 -pkeyopt ec_param_enc:explicit", "", "by its parameters", true),
        (P256, "-sha1", "signed with SHA-1", false),
        ("rsa:2048", "-sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:max", "salt", false),
    ] {
        let issued = Issued::new(key, signing, P256);
        let refusal = issued.verdict(issued.trust()).await.unwrap_err();
        assert!(refusal.contains(cause) && !refusal.contains("add that CA"), "{refusal}");
        assert_eq!(issued.trust().unusable().concat().contains(cause), is_the_cas, "{cause}");
    }
    for (key, digest, cause) in [("rsa:1024", "sha256", "RSA of 1024 bits"), (P256, "sha1", "signed with SHA-1")] {
        let refusal = Issued::new(key, "", P256).list(digest).unwrap_err();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
#[ignore = "needs openssl"]
fn each_file_is_read_or_named_for_what_it_is() {
    let issued = Issued::new(P256, "", P256);
    for (making, as_key, outcome) in [
        ("pkey -in leaf.key -outform DER", true, Ok(())),
        ("pkcs8 -topk8 -nocrypt -in leaf.key -outform DER", true, Ok(())),
        ("x509 -in leaf.pem -outform DER", false, Ok(())),
        ("x509 -in leaf.pem -outform DER", true, Err("holds no private key")),
        ("pkcs8 -topk8 -in leaf.key -passout pass:x -outform DER", true, Err("passphrase")),
        ("pkcs12 -export -in leaf.pem -inkey leaf.key -passout pass:", true, Err("PKCS#12")),
        ("pkcs12 -export -in leaf.pem -inkey leaf.key -passout pass:x", false, Err("PKCS#12")),
        ("crl2pkcs7 -nocrl -certfile leaf.pem", false, Err("PKCS#7")),
        ("crl2pkcs7 -nocrl -certfile leaf.pem -outform DER", false, Err("PKCS#7")),
        ("req -new -key leaf.key -subj /CN=a", false, Err("a request for a certificate")),
        ("x509 -in leaf.pem -trustout", false, Err("TRUSTED CERTIFICATE")),
    ] {
        issued.openssl(&format!("{making} -out made"));
        let [cert, key] = if as_key { ["leaf.pem", "made"] } else { ["made", "leaf.key"] };
        match (Credentials::load(issued.file(cert), issued.file(key)), outcome) {
            (Ok(_), Ok(())) => {}
            (Err(error), Err(cause)) => assert!(error.to_string().contains(cause), "{making}: {error}"),
            (loaded, _) => panic!("{making}: {loaded:?}"),
        }
    }
    for (key, cause) in [(P521, "the key is P-521"), ("rsa:1024", "the key is RSA of 1024 bits")] {
        let issued = Issued::new(P256, "", key);
        let error = Credentials::load(issued.file("leaf.pem"), issued.file("leaf.key")).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn a_peer_may_have_a_p521_key_of_its_own() {
    let (ours, theirs) = (Issued::new(P256, "", P256), Issued::new(P521, "-sha512", P521));
    let listener = super::listen("tls://127.0.0.1:0").await;
    let words = format!("s_client -connect 127.0.0.1:{} -cert leaf.pem -key leaf.key", listener.endpoint().port());
    let mut client = Command::new("openssl");
    let silent = std::process::Stdio::null;
    client.args(words.split(' ')).current_dir(&theirs.0).stdin(std::process::Stdio::piped()).stdout(silent());
    let mut client = client.stderr(silent()).spawn().unwrap();
    let tls = Tls::new(ours.credentials(), theirs.trust());
    let accepted = listener.accept().await.unwrap().start_tls_server(&tls).await;
    client.kill().and(client.wait()).unwrap();
    assert_eq!(tls.authenticate(accepted.unwrap().certificate().unwrap(), HOST), Ok(()));
}
