//! The identity of a network function instance: a UUID (TS 29.571 §5.3.2).

use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};
use sha2::{Digest, Sha256};
use uuid::Builder;
use uuid::fmt::Hyphenated;

/// An `NfInstanceId`. Letter case does not count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct NfInstanceId(Hyphenated);

impl NfInstanceId {
    /// An identity in the form of a version 4 UUID that stays the same across restarts of the node named `host`.
    pub fn for_host(host: &str) -> Self {
        let digest = Sha256::digest(format!("bsf-node instance {}", host.to_ascii_lowercase()));
        Self(Builder::from_random_bytes(std::array::from_fn(|index| digest[index])).into_uuid().hyphenated())
    }
}

impl FromStr for NfInstanceId {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let refusal = |_| format!("{text:?} is not a UUID, such as 5f0c3a52-7c1e-4b8a-9d64-2e6f1b7a9c03");
        text.parse().map(Self).map_err(refusal)
    }
}

text::deserialize_from_str!(NfInstanceId, "a UUID in quotes");

impl fmt::Display for NfInstanceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Serialize for NfInstanceId {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// NRFs and the audiences of tokens know a node by it.
    #[test]
    fn a_host_keeps_its_identity_in_every_release() {
        assert_eq!(NfInstanceId::for_host("BSF.home.example").to_string(), "ad2b6659-8657-4af6-8a3f-24b18cda9a30");
    }

    #[test]
    fn only_the_form_with_hyphens_is_read() {
        let id = "5f0c3a52-7c1e-4b8a-9d64-2e6f1b7a9c03";
        assert_eq!(id.to_uppercase().parse::<NfInstanceId>().unwrap().to_string(), id);
        for text in [id.replace('-', ""), format!("{{{id}}}"), format!("urn:uuid:{id}"), "é".repeat(18)] {
            assert!(text.parse::<NfInstanceId>().is_err(), "{text}");
        }
    }
}
