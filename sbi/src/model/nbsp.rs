//! Nbsp_GBA's requests and responses (TS 29.309 §6.1.6).

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize};

use super::uss::UssListItem;
use crate::json::{DateTime, Hex, HexString, object, one_or_more, word};

/// The service's name: the start of its paths, its name at the NRF and its OAuth2 scope.
pub const SERVICE: &str = "nbsp-gba";
/// The path of the BootstrapInfo operation.
pub const BOOTSTRAPPING_INFO: &str = "/nbsp-gba/v1/bootstrapping-info-retrieval";
/// The path of the PushInfo operation.
pub const PUSH_INFO: &str = "/nbsp-gba/v1/push-info-retrieval";

/// The members of the two requests that may be left out.
pub const OPTIONAL_MEMBERS: [&str; 6] =
    ["privateIdRequest", "gbaUAware", "gsIds", "auts", "rand", "securityFeaturesRequest"];

/// A `BootstrappingInfoRequest`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct BootstrappingInfoRequest {
    pub bt_id: String,
    #[serde(deserialize_with = "object")]
    pub naf_id: NafId,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gba_u_aware: Option<bool>,
    #[serde(default, deserialize_with = "one_or_more", skip_serializing_if = "Vec::is_empty")]
    pub gs_ids: Vec<u32>,
}

/// A `PushInfoRequest`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct PushInfoRequest {
    pub ue_id: String,
    #[serde(deserialize_with = "word")]
    pub ue_id_type: UeIdType,
    pub uicc_app_label: String,
    #[serde(deserialize_with = "object")]
    pub naf_id: NafId,
    pub pt_id: String,
    #[serde(deserialize_with = "word")]
    pub uicc_or_me: UiccOrMe,
    pub requested_life_time: DateTime,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub private_id_request: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gba_u_aware: Option<bool>,
    #[serde(default, deserialize_with = "one_or_more", skip_serializing_if = "Vec::is_empty")]
    pub gs_ids: Vec<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub auts: Option<Hex<14>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rand: Option<Hex<16>>,
    #[serde(default, deserialize_with = "one_or_more", skip_serializing_if = "Vec::is_empty")]
    pub security_features_request: Vec<String>,
}

/// A `PushInfoResponse`, or without the last two members a `BootstrappingInfoResponse`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct InfoResponse {
    pub me_key_material: Hex<32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uicc_key_material: Option<Hex<32>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key_expiry_time: Option<DateTime>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bootstrapping_info_creation_time: Option<DateTime>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub uss_list: Vec<UssListItem>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gba_type: Option<GbaType>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub impi: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gba_push_info: Option<HexString>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub security_features_response: Option<Vec<String>>,
}

/// A `NafId`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct NafId {
    #[serde(deserialize_with = "fqdn")]
    pub naf_fqdn: String,
    pub ua_sec_prot_id: Hex<5>,
}

impl NafId {
    /// The FQDN followed by the five octets, as the KDF takes it.
    pub fn to_vec(&self) -> Vec<u8> {
        [self.naf_fqdn.as_bytes(), &*self.ua_sec_prot_id.0].concat()
    }
}

/// A `UeIdType`.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum UeIdType {
    Public,
    Private,
}

/// A `UiccOrMe`.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum UiccOrMe {
    GbaMe,
    GbaU,
}

/// A `GbaType`.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum GbaType {
    #[serde(rename = "3G_GBA")]
    Aka,
    #[serde(rename = "2G_GBA")]
    Gsm,
    #[serde(rename = "GBA_DIGEST")]
    Digest,
}

impl From<gba::GbaType> for GbaType {
    fn from(gba_type: gba::GbaType) -> Self {
        match gba_type {
            gba::GbaType::Aka => Self::Aka,
            gba::GbaType::Gsm => Self::Gsm,
            gba::GbaType::Digest => Self::Digest,
        }
    }
}

impl From<GbaType> for gba::GbaType {
    fn from(gba_type: GbaType) -> Self {
        match gba_type {
            GbaType::Aka => Self::Aka,
            GbaType::Gsm => Self::Gsm,
            GbaType::Digest => Self::Digest,
        }
    }
}

/// Whether `name` is an `Fqdn` of TS 29.571: two or more labels, the last of letters only, and perhaps a final dot.
pub fn is_fqdn(name: &str) -> bool {
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.bytes().all(|octet| octet.is_ascii_alphanumeric() || octet == b'-')
            && !label.starts_with('-')
            && !label.ends_with('-')
    };
    let Some((labels, top)) = name.strip_suffix('.').unwrap_or(name).rsplit_once('.') else { return false };
    name.len() <= 253
        && labels.split('.').all(is_label)
        && (2..=63).contains(&top.len())
        && top.bytes().all(|octet| octet.is_ascii_alphabetic())
}

fn fqdn<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    let name = String::deserialize(input)?;
    if is_fqdn(&name) { Ok(name) } else { Err(D::Error::custom("must be an FQDN in ASCII, of at most 253 characters")) }
}
