//! The keys and signatures that can be checked, and names for those that cannot.

use std::sync::{Arc, LazyLock};

use p521::ecdsa::signature::hazmat::PrehashVerifier;
use rustls::SignatureScheme;
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::{AlgorithmIdentifier, InvalidSignature, SignatureVerificationAlgorithm, alg_id};
use sha2::{Digest, Sha256, Sha384, Sha512};
use x509_parser::asn1_rs::Tag;
use x509_parser::prelude::X509Certificate;
use x509_parser::public_key::PublicKey;

use super::certificate::shortened;

pub(super) const USABLE_KEYS: &str = "P-256, P-384, P-521, Ed25519, or RSA of 2048 to 8192 bits";

/// ring's, with the ECDSA that CAs use and ring lacks.
pub(super) static PROVIDER: LazyLock<Arc<CryptoProvider>> = LazyLock::new(|| {
    static P521_SHA512: &[&dyn SignatureVerificationAlgorithm] = &[&Ecdsa(Curve::P521, Hash::Sha512)];
    static MORE: &[&dyn SignatureVerificationAlgorithm] = &[
        &Ecdsa(Curve::P521, Hash::Sha256),
        &Ecdsa(Curve::P521, Hash::Sha384),
        &Ecdsa(Curve::P384, Hash::Sha512),
        &Ecdsa(Curve::P256, Hash::Sha512),
    ];
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, which no Diameter profile asks for")]
    let mut provider = rustls::crypto::ring::default_provider();
    let WebPkiSupportedAlgorithms { all, mapping } = provider.signature_verification_algorithms;
    provider.signature_verification_algorithms = WebPkiSupportedAlgorithms {
        all: [all, P521_SHA512, MORE].concat().leak(),
        mapping: [mapping, &[(SignatureScheme::ECDSA_NISTP521_SHA512, P521_SHA512)]].concat().leak(),
    };
    Arc::new(provider)
});

#[derive(Debug)]
struct Ecdsa(Curve, Hash);

#[derive(Debug)]
enum Curve {
    P256,
    P384,
    P521,
}

#[derive(Debug)]
enum Hash {
    Sha256,
    Sha384,
    Sha512,
}

impl SignatureVerificationAlgorithm for Ecdsa {
    fn verify_signature(&self, key: &[u8], message: &[u8], signature: &[u8]) -> Result<(), InvalidSignature> {
        // Only P-521 meets the shorter hashes. It takes all 512 bits as one number, which leading zeros do not change.
        let mut hash = [0; 64];
        match self.1 {
            Hash::Sha256 => hash[32..].copy_from_slice(&Sha256::digest(message)),
            Hash::Sha384 => hash[16..].copy_from_slice(&Sha384::digest(message)),
            Hash::Sha512 => hash.copy_from_slice(&Sha512::digest(message)),
        }
        macro_rules! verify_on {
            ($curve:ident) => {
                $curve::ecdsa::VerifyingKey::from_sec1_bytes(key)
                    .and_then(|key| key.verify_prehash(&hash, &$curve::ecdsa::Signature::from_der(signature)?))
            };
        }
        let verified = match self.0 {
            Curve::P256 => verify_on!(p256),
            Curve::P384 => verify_on!(p384),
            Curve::P521 => verify_on!(p521),
        };
        verified.map_err(|_| InvalidSignature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        match self.0 {
            Curve::P256 => alg_id::ECDSA_P256,
            Curve::P384 => alg_id::ECDSA_P384,
            Curve::P521 => alg_id::ECDSA_P521,
        }
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        match self.1 {
            Hash::Sha256 => alg_id::ECDSA_SHA256,
            Hash::Sha384 => alg_id::ECDSA_SHA384,
            Hash::Sha512 => alg_id::ECDSA_SHA512,
        }
    }
}

/// The kind of a certificate's key.
pub(super) struct KeyKind {
    /// As in "its key is …".
    pub(super) name: String,
    /// Its signatures can be checked.
    pub(super) is_usable: bool,
}

impl KeyKind {
    pub(super) fn of(certificate: &X509Certificate<'_>) -> Self {
        let key = certificate.public_key();
        let curve = key.algorithm.parameters.as_ref().filter(|curve| curve.tag() == Tag::Oid);
        let curve = curve.and_then(|curve| curve.as_oid().ok());
        let (algorithm, curve) = (key.algorithm.algorithm.to_id_string(), curve.map(|curve| curve.to_id_string()));
        let (name, is_usable) = match (algorithm.as_str(), curve.as_deref(), key.parsed()) {
            (_, _, Ok(PublicKey::RSA(rsa))) => {
                let octets = rsa.modulus.iter().skip_while(|octet| **octet == 0).count();
                return Self { name: format!("RSA of {} bits", 8 * octets), is_usable: (256..=1024).contains(&octets) };
            }
            (_, Some("1.2.840.10045.3.1.7"), _) => ("P-256", true),
            (_, Some("1.3.132.0.34"), _) => ("P-384", true),
            (_, Some("1.3.132.0.35"), _) => ("P-521", true),
            ("1.3.101.112", ..) => ("Ed25519", true),
            (_, Some("1.3.132.0.10"), _) => ("secp256k1", false),
            (_, Some(curve), _) if curve.starts_with("1.3.36.3.3.2.8.") => ("on a Brainpool curve", false),
            ("1.2.840.10045.2.1", None, _) => ("on a curve that is given by its parameters, not by name", false),
            ("1.2.840.113549.1.1.10", ..) => ("RSA restricted to PSS (rsassaPss)", false),
            ("1.2.840.10040.4.1", ..) => ("DSA", false),
            ("1.3.101.113", ..) => ("Ed448", false),
            (algorithm, curve, _) => {
                return Self { name: format!("of the kind {:.40}", curve.unwrap_or(algorithm)), is_usable: false };
            }
        };
        Self { name: name.to_owned(), is_usable }
    }
}

/// Why this CA's signatures cannot be checked, if they cannot.
pub(super) fn unusable_key(authority: &X509Certificate<'_>) -> Option<String> {
    let KeyKind { name, is_usable: false } = KeyKind::of(authority) else { return None };
    let subject = shortened(&authority.subject().to_string());
    Some(format!("the key of the CA {subject:?} is {name}, and only {USABLE_KEYS} can be checked"))
}

/// The name of a signature algorithm that cannot be checked with any key.
pub(super) fn unusable_signature(algorithm: &x509_parser::x509::AlgorithmIdentifier<'_>) -> Option<&'static str> {
    match algorithm.algorithm.to_id_string().as_str() {
        "1.2.840.113549.1.1.5" | "1.2.840.10045.4.1" | "1.3.14.3.2.29" => Some("SHA-1"),
        "1.2.840.113549.1.1.4" => Some("MD5"),
        "1.2.840.113549.1.1.14" | "1.2.840.10045.4.3.1" => Some("SHA-224"),
        _ => None,
    }
}

pub(super) fn is_pss(algorithm: &x509_parser::x509::AlgorithmIdentifier<'_>) -> bool {
    algorithm.algorithm.to_id_string() == "1.2.840.113549.1.1.10"
}
