//! Checking an OAuth2 access token from the NRF (TS 33.501 §13.4.1, TS 29.510 §6.3.5.2.4): a JWS in compact form.

mod provider;

use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey, TokenData, Validation};
use serde::Deserialize;
use x509_parser::pem::Pem;
use x509_parser::prelude::{FromDer, SubjectPublicKeyInfo};
use x509_parser::public_key::PublicKey;

use super::instance_id::NfInstanceId;
use super::model::nrf::GBA_BSF;

/// Seconds by which the NRF's clock may be ahead of ours, for `nbf`. An expired token gets no grace.
const CLOCK_SKEW: f64 = 30.0;

/// Why a token is refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TokenError {
    #[error("the token is not a signed JWT with the claims iss, sub, aud, scope and exp")]
    Malformed,
    #[error("the token is not signed by a key of the NRF")]
    Signature,
    #[error("the token has expired or is not valid yet")]
    Expired,
    #[error("the token is from another issuer")]
    Issuer,
    #[error("the token's audience is neither GBA_BSF nor this instance")]
    Audience,
    #[error("the token's scope does not include this service")]
    Scope,
}

/// One of the NRF's public keys.
#[derive(Clone, Debug)]
pub struct TokenKey {
    key: DecodingKey,
    /// The key's own kind decides which algorithms exist, so a token cannot choose `none`, or HMAC over a public key.
    validation: Validation,
}

impl TokenKey {
    /// The keys of the PEM blocks in `pem`, each a public key or a certificate.
    pub fn from_pem(pem: &str) -> Result<Vec<Self>, String> {
        let keys = Pem::iter_from_buffer(pem.as_bytes()).map(|block| {
            let block = block.map_err(|_| "a PEM block is damaged")?;
            match block.label.as_str() {
                "CERTIFICATE" => Self::new(block.parse_x509().map_err(|_| "the certificate is damaged")?.public_key()),
                "PUBLIC KEY" => {
                    Self::new(&SubjectPublicKeyInfo::from_der(&block.contents).map_err(|_| "the key is damaged")?.1)
                }
                label => Err(format!("it holds a {label:?} block; give the NRF's CERTIFICATE or PUBLIC KEY")),
            }
        });
        let keys = keys.collect::<Result<Vec<_>, _>>()?;
        if keys.is_empty() {
            Err("it holds no PEM block; give the NRF's CERTIFICATE or PUBLIC KEY".into())
        } else {
            Ok(keys)
        }
    }

    fn new(info: &SubjectPublicKeyInfo<'_>) -> Result<Self, String> {
        let curve = info.algorithm.parameters.as_ref().and_then(|curve| curve.as_oid().ok());
        let octets = &info.subject_public_key.data;
        let (key, mut validation) = match (info.parsed(), curve) {
            (Ok(PublicKey::EC(_)), Some(curve)) if curve == x509_parser::oid_registry::OID_EC_P256 => {
                (DecodingKey::from_ec_der(octets), Validation::new(Algorithm::ES256))
            }
            (Ok(PublicKey::EC(_)), Some(curve)) if curve == x509_parser::oid_registry::OID_NIST_EC_P384 => {
                (DecodingKey::from_ec_der(octets), Validation::new(Algorithm::ES384))
            }
            (Ok(PublicKey::RSA(key)), _) if (2048..=8192).contains(&key.key_size()) => {
                (DecodingKey::from_rsa_der(octets), Validation::new_for_family(AlgorithmFamily::Rsa))
            }
            _ => return Err("the key must be P-256, P-384, or RSA of 2048 to 8192 bits".into()),
        };
        // The crate would look at the time only once for a token that is remembered, and compare UUIDs by spelling.
        (validation.validate_exp, validation.validate_aud) = (false, false);
        // This fails only when it has been done.
        let _ = provider::RING.install_default();
        Ok(Self { key, validation })
    }

    /// The claims of a token that this key has signed.
    fn open(&self, token: &str) -> Result<Claims, TokenError> {
        match jsonwebtoken::decode(token, &self.key, &self.validation).map_err(|error| error.into_kind()) {
            // RFC 7515 §4.1.11: extensions that must be understood. We know none.
            Ok(TokenData { header, claims }) if header.crit.is_none() => Ok(claims),
            Err(ErrorKind::InvalidSignature | ErrorKind::InvalidAlgorithm) => Err(TokenError::Signature),
            _ => Err(TokenError::Malformed),
        }
    }
}

/// What a token must satisfy.
#[derive(Clone, Debug)]
pub struct TokenRules {
    pub keys: Vec<TokenKey>,
    pub issuer: Option<NfInstanceId>,
    /// Our own identity, which an audience may list in place of our NF type.
    pub audience: NfInstanceId,
    pub scope: &'static str,
}

/// A token that has passed every check but those of time, which are made for each request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Token {
    subject: NfInstanceId,
    not_before: f64,
    expiry: f64,
}

impl Token {
    /// The consumer that it was issued to, if it is valid at `now`.
    pub fn subject(&self, now: i64) -> Result<NfInstanceId, TokenError> {
        let valid = (self.not_before - CLOCK_SKEW..self.expiry).contains(&(now as f64));
        if valid { Ok(self.subject) } else { Err(TokenError::Expired) }
    }
}

#[derive(Deserialize)]
struct Claims {
    iss: NfInstanceId,
    sub: NfInstanceId,
    aud: Audience,
    scope: String,
    exp: f64,
    nbf: Option<f64>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Audience {
    One(String),
    Many(Vec<String>),
}

impl TokenRules {
    /// Checks the signature, then the claims.
    pub fn verify(&self, token: &str) -> Result<Token, TokenError> {
        let mut opened = self.keys.iter().map(|key| key.open(token));
        let claims =
            opened.find(|claims| !matches!(claims, Err(TokenError::Signature))).ok_or(TokenError::Signature)??;
        if self.issuer.is_some_and(|issuer| issuer != claims.iss) {
            return Err(TokenError::Issuer);
        }
        // RFC 7519 §4.1.3 makes a lone string and a list of one the same thing, and JWT libraries write either.
        let is_us = |name: &String| name == GBA_BSF || name.parse() == Ok(self.audience);
        if !match &claims.aud {
            Audience::One(name) => is_us(name),
            Audience::Many(names) => names.iter().any(is_us),
        } {
            return Err(TokenError::Audience);
        }
        if !claims.scope.split(' ').any(|scope| scope == self.scope) {
            return Err(TokenError::Scope);
        }
        Ok(Token { subject: claims.sub, not_before: claims.nbf.unwrap_or(0.0), expiry: claims.exp })
    }
}

#[cfg(test)]
mod tests {
    use base64::Engine;
    use base64::engine::general_purpose::URL_SAFE_NO_PAD;
    use ring::rand::SystemRandom;
    use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
    use serde_json::{Value, json};

    use super::*;

    const NOW: i64 = 1_800_000_000;

    fn id(host: &str) -> NfInstanceId {
        NfInstanceId::for_host(host)
    }

    fn new_key() -> rcgen::KeyPair {
        rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap()
    }

    fn message(header: &Value, changes: &Value) -> String {
        let mut claims =
            json!({"iss": id("nrf"), "sub": id("naf"), "aud": "GBA_BSF", "scope": "nbsp-gba", "exp": NOW + 1});
        claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        [header, &claims].map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".")
    }

    fn sign(key: &rcgen::KeyPair, message: &str) -> String {
        let random = SystemRandom::new();
        let key = EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, key.serialized_der(), &random).unwrap();
        format!("{message}.{}", URL_SAFE_NO_PAD.encode(key.sign(&random, message.as_bytes()).unwrap()))
    }

    fn check(key: &rcgen::KeyPair, token: &str) -> Result<NfInstanceId, TokenError> {
        let keys = TokenKey::from_pem(&key.public_key_pem()).unwrap();
        TokenRules { keys, issuer: Some(id("nrf")), audience: id("bsf"), scope: "nbsp-gba" }.verify(token)?.subject(NOW)
    }

    #[test]
    fn every_claim_is_checked() {
        let key = new_key();
        for (changes, error) in [
            (json!({}), None),
            (json!({"aud": [id("other"), id("bsf").to_string().to_uppercase()], "scope": "a nbsp-gba"}), None),
            (json!({"exp": NOW}), Some(TokenError::Expired)),
            (json!({"nbf": NOW + 60, "exp": NOW + 99}), Some(TokenError::Expired)),
            (json!({"exp": NOW as f64 + 0.5, "nbf": NOW + 30}), None),
            (json!({"nbf": "later"}), Some(TokenError::Malformed)),
            (json!({"exp": null}), Some(TokenError::Malformed)),
            (json!({"aud": "BSF"}), Some(TokenError::Audience)),
            (json!({"aud": [id("other")]}), Some(TokenError::Audience)),
            (json!({"scope": "nbsp-gba2 nbsp"}), Some(TokenError::Scope)),
            (json!({"iss": id("other")}), Some(TokenError::Issuer)),
        ] {
            let token = sign(&key, &message(&json!({"alg": "ES256"}), &changes));
            assert_eq!(check(&key, &token), error.map_or(Ok(id("naf")), Err), "{changes}");
        }
    }

    #[test]
    fn only_the_keys_own_algorithm_counts() {
        let key = new_key();
        let with = |header: Value| message(&header, &json!({}));
        let hmac = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, key.public_key_pem().as_bytes());
        let symmetric = with(json!({"alg": "HS256"}));
        for token in [
            format!("{symmetric}.{}", URL_SAFE_NO_PAD.encode(ring::hmac::sign(&hmac, symmetric.as_bytes()))),
            sign(&key, &with(json!({"alg": "RS256"}))),
            sign(&key, &with(json!({"alg": "ES384"}))),
            sign(&new_key(), &with(json!({"alg": "ES256"}))),
        ] {
            assert_eq!(check(&key, &token), Err(TokenError::Signature), "{token}");
        }
        for token in [
            format!("{}.", with(json!({"alg": "none"}))),
            sign(&key, &with(json!({"alg": "ES256", "crit": ["b64"]}))),
            sign(&key, &with(json!({"alg": "ES256", "crit": ["b64"], "b64": true}))),
        ] {
            assert_eq!(check(&key, &token), Err(TokenError::Malformed), "{token}");
        }
    }

    #[test]
    fn a_private_key_is_not_taken_for_a_public_one() {
        let error = TokenKey::from_pem(&new_key().serialize_pem()).unwrap_err();
        assert!(error.contains("PRIVATE KEY"), "{error}");
    }
}
