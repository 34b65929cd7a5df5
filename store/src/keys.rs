//! The store keys, and how they hide names and seal values.

use aes_gcm::aead::{Aead, Payload};
use aes_gcm::{Aes256Gcm, KeyInit, Nonce};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use hmac::{Hmac, Mac};
use sha2::Sha256;
use zeroize::Zeroizing;

use crate::entry::{Secret, Unavailable};

/// The first octet of each value.
const FORMAT: u8 = 1;
const SALT: usize = 16;
/// Each key costs a read at each look-up, and a change of key needs two.
const MAX_KEYS: usize = 4;

/// What is wrong with a key file. It quotes nothing of the file.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum KeysError {
    #[error("line {0} is not 64 hex digits; make a key with `openssl rand -hex 32`")]
    Malformed(usize),
    #[error("line {0} repeats an earlier key; remove it")]
    Repeated(usize),
    #[error("it holds no key; make one with `openssl rand -hex 32`")]
    Empty,
    #[error("it holds more than {MAX_KEYS} keys; remove those whose entries have expired")]
    TooMany,
}

/// The keys of a key file. The first seals; all open.
#[derive(Clone)]
pub struct Keys(Vec<Key>);

impl Keys {
    /// Reads a key on each line. Blank lines, and what follows a `#`, are passed over.
    pub fn parse(text: &str) -> Result<Self, KeysError> {
        let mut keys = Vec::<Key>::with_capacity(MAX_KEYS);
        for (line, number) in text.lines().zip(1..) {
            let digits = line.split('#').next().unwrap_or_default().trim();
            if digits.is_empty() {
                continue;
            }
            let mut octets = Zeroizing::new([0; 32]);
            hex::decode_to_slice(digits, &mut *octets).map_err(|_| KeysError::Malformed(number))?;
            let key = Key(Hmac::new_from_slice(&*octets).expect("HMAC takes a key of any length"));
            if keys.iter().any(|earlier| earlier.name("", "") == key.name("", "")) {
                return Err(KeysError::Repeated(number));
            }
            if keys.len() == MAX_KEYS {
                return Err(KeysError::TooMany);
            }
            keys.push(key);
        }
        if keys.is_empty() { Err(KeysError::Empty) } else { Ok(Self(keys)) }
    }

    /// One key, which no other node has.
    pub(super) fn random() -> Result<Self, Unavailable> {
        let mut octets = Zeroizing::new([0; 32]);
        getrandom::fill(&mut *octets).map_err(|error| Unavailable(format!("no random numbers for a key: {error}")))?;
        Ok(Self(vec![Key(Hmac::new_from_slice(&*octets).expect("HMAC takes a key of any length"))]))
    }

    pub(super) fn sealing(&self) -> &Key {
        &self.0[0]
    }

    /// The sealing key first.
    pub(super) fn all(&self) -> &[Key] {
        &self.0
    }
}

impl std::fmt::Debug for Keys {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Keys({})", self.0.len())
    }
}

#[derive(Clone)]
pub(super) struct Key(Hmac<Sha256>);

impl Key {
    pub fn derive(&self, purpose: &str, input: &[u8]) -> Zeroizing<[u8; 32]> {
        let mac = self.0.clone().chain_update(purpose).chain_update([0]).chain_update(input);
        Zeroizing::new(mac.finalize().into_bytes().into())
    }

    /// The name of the entry for an identifier. Without the key it cannot be told from any other of its class.
    pub fn name(&self, class: &str, identifier: &str) -> String {
        let name = self.derive(class, identifier.as_bytes());
        format!("bsf:{class}:{}", URL_SAFE_NO_PAD.encode(&name[..18]))
    }

    /// A key for one value: AES-GCM with random nonces would wear the store key out after 2^32 of them.
    fn cipher(&self, salt: &[u8]) -> Aes256Gcm {
        Aes256Gcm::new((&*self.derive("seal", salt)).into())
    }

    /// The value opens under this name only, so one subscriber's entry cannot be passed off as another's.
    pub(crate) fn seal(&self, name: &str, plain: &[u8]) -> Result<Vec<u8>, Unavailable> {
        let mut salt = [0; SALT];
        getrandom::fill(&mut salt).map_err(|error| Unavailable(format!("no random numbers to seal with: {error}")))?;
        let aad = [&[FORMAT], name.as_bytes()].concat();
        let sealed = self.cipher(&salt).encrypt(&Nonce::default(), Payload { msg: plain, aad: &aad });
        let sealed = sealed.map_err(|_| Unavailable("an entry is too long to seal".into()))?;
        Ok([&[FORMAT][..], &salt, &sealed].concat())
    }

    pub fn open(&self, name: &str, stored: &[u8]) -> Option<Secret> {
        let (salt, sealed) = stored.strip_prefix(&[FORMAT])?.split_at_checked(SALT)?;
        let aad = [&[FORMAT], name.as_bytes()].concat();
        self.cipher(salt).decrypt(&Nonce::default(), Payload { msg: sealed, aad: &aad }).ok().map(Secret::new)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(digit: &str) -> String {
        digit.repeat(64) + "\r\n"
    }

    #[test]
    fn a_key_file_is_read_or_its_fault_is_named() {
        let commented = format!("# new\n\n  {} # since May\n{}", "A".repeat(64), line("b"));
        assert_eq!(Keys::parse(&commented).unwrap().all().len(), 2);
        for (text, error) in [
            ("# none\n".to_owned(), KeysError::Empty),
            (line("a") + "abc", KeysError::Malformed(2)),
            (line("g"), KeysError::Malformed(1)),
            (line("a") + &line("A"), KeysError::Repeated(2)),
            (["1", "2", "3", "4", "5"].map(line).concat(), KeysError::TooMany),
        ] {
            assert_eq!(Keys::parse(&text).unwrap_err(), error);
        }
    }

    #[test]
    fn a_value_opens_only_whole_under_its_name_and_key() {
        let keys = Keys::parse(&(line("1") + &line("2"))).unwrap();
        let [key, other] = keys.all() else { panic!("two keys") };
        let sealed = key.seal("name", b"secret").unwrap();
        assert_eq!(**key.open("name", &sealed).unwrap(), *b"secret");
        assert_ne!(sealed, key.seal("name", b"secret").unwrap());
        assert!(key.open("other", &sealed).is_none() && other.open("name", &sealed).is_none());
        for index in 0..sealed.len() {
            let mut changed = sealed.clone();
            changed[index] ^= 1;
            assert!(key.open("name", &changed).is_none() && key.open("name", &sealed[..index]).is_none());
        }
    }
}
