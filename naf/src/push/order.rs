//! What a caller of the push API asks for.

use std::time::Duration;

use gba::ua::protocol_id;
use gba::{Resync, UeIdType};
use serde::de::Error;
use serde::{Deserialize, Deserializer};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Order {
    /// An IMPI, an IMSI, or a public identity.
    pub ue: String,
    /// Its FQDN.
    pub service: String,
    public: Option<bool>,
    #[serde(default = "an_hour", deserialize_with = "lifetime")]
    pub lifetime: Duration,
    #[serde(default, deserialize_with = "protocol")]
    pub ua: Option<[u8; 5]>,
    #[serde(default)]
    pub gba_u: bool,
    #[serde(default)]
    pub label: String,
    #[serde(default)]
    pub application_id: u32,
    #[serde(default, deserialize_with = "resync")]
    pub resync: Option<Resync>,
}

impl Order {
    pub fn ue_id_type(&self) -> UeIdType {
        match self.public.unwrap_or_else(|| messages::naf::looks_public(&self.ue)) {
            true => UeIdType::Public,
            false => UeIdType::Private,
        }
    }
}

fn an_hour() -> Duration {
    Duration::from_secs(3600)
}

fn lifetime<'de, D: Deserializer<'de>>(from: D) -> Result<Duration, D::Error> {
    let given = match serde_json::Value::deserialize(from)? {
        serde_json::Value::String(text) => humantime::parse_duration(&text).ok(),
        other => other.as_u64().map(Duration::from_secs),
    };
    let sane = given.filter(|lifetime| (1..=366 * 86_400).contains(&lifetime.as_secs()));
    sane.ok_or_else(|| Error::custom("`lifetime` must be seconds, or a time like \"12h\", from a second to a year"))
}

/// With any other, the key could never be used on Ua.
fn protocol<'de, D: Deserializer<'de>>(from: D) -> Result<Option<[u8; 5]>, D::Error> {
    let given = <[u8; 5] as hex::FromHex>::from_hex(String::deserialize(from)?).ok();
    let of_digest = |id: &[u8; 5]| [None, Some(u16::from_be_bytes([id[3], id[4]]))].map(protocol_id).contains(id);
    let advice = "`ua` must be \"0100000002\" for cleartext, or \"010001\" and the four hex digits of a cipher suite";
    given.filter(of_digest).map(Some).ok_or_else(|| Error::custom(advice))
}

fn resync<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Resync>, D::Error> {
    let given = hex::decode(String::deserialize(from)?).ok().and_then(|octets| Resync::parse(&octets).ok());
    given.map(Some).ok_or_else(|| Error::custom("`resync` must be RAND and AUTS, in 60 hex digits"))
}
