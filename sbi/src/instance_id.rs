//! The identity of a network function instance: a UUID (TS 29.571 §5.3.2).

use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};
use sha2::{Digest, Sha256};

/// An `NfInstanceId`. Letter case does not count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct NfInstanceId([u8; 16]);

impl NfInstanceId {
    /// An identity in the form of a version 4 UUID that stays the same across restarts of the node named `host`.
    pub fn for_host(host: &str) -> Self {
        let digest = Sha256::digest(format!("bsf-node instance {}", host.to_ascii_lowercase()));
        let mut octets: [u8; 16] = std::array::from_fn(|index| digest[index]);
        octets[6] = 0x40 | (octets[6] & 0x0f);
        octets[8] = 0x80 | (octets[8] & 0x3f);
        Self(octets)
    }
}

impl FromStr for NfInstanceId {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut octets = [0; 16];
        if text.split('-').map(str::len).eq([8, 4, 4, 4, 12])
            && hex::decode_to_slice(text.replace('-', ""), &mut octets).is_ok()
        {
            return Ok(Self(octets));
        }
        Err(format!("{text:?} is not a UUID, such as 5f0c3a52-7c1e-4b8a-9d64-2e6f1b7a9c03"))
    }
}

text::deserialize_from_str!(NfInstanceId, "a UUID in quotes");

impl fmt::Display for NfInstanceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hex = hex::encode(self.0);
        write!(f, "{}-{}-{}-{}-{}", &hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..])
    }
}

impl Serialize for NfInstanceId {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.collect_str(self)
    }
}
