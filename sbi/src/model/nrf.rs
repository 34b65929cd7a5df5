//! The NRF's bodies (TS 29.510), as far as we use them.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use serde::{Deserialize, Serialize};

use crate::instance_id::NfInstanceId;

/// Our `NFType`. Plain `BSF` is another function, the Binding Support Function.
pub const GBA_BSF: &str = "GBA_BSF";

/// The `NFStatus` and `NFServiceStatus` of what may be called.
pub(crate) const REGISTERED: &str = "REGISTERED";

/// The `NFStatus` of what is alive and is to get no new traffic.
pub(crate) const UNDISCOVERABLE: &str = "UNDISCOVERABLE";

/// The version in the URI of every service that we offer or call.
pub(crate) const API_VERSION: &str = "v1";

/// An `NFProfile`.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct NfProfile {
    pub(crate) nf_instance_id: NfInstanceId,
    pub nf_type: String,
    pub(crate) nf_status: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) heart_beat_timer: Option<u64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) plmn_list: Vec<PlmnId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fqdn: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) ipv4_addresses: Vec<Ipv4Addr>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) ipv6_addresses: Vec<Ipv6Addr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) priority: Option<u16>,
    /// Deprecated in favour of `nf_service_list`, but all that a Release 15 NRF knows.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) nf_services: Vec<NfService>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) nf_service_list: BTreeMap<String, NfService>,
    #[serde(skip_serializing)]
    pub(crate) udm_info: Option<SubscriberRanges>,
    #[serde(default, skip_serializing)]
    pub(crate) udm_info_list: BTreeMap<String, SubscriberRanges>,
    #[serde(default, skip_serializing)]
    pub(crate) hss_info_list: BTreeMap<String, SubscriberRanges>,
}

/// A `PlmnId`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PlmnId {
    pub mcc: String,
    pub mnc: String,
}

/// An `NFService`.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct NfService {
    pub(crate) service_instance_id: String,
    pub(crate) service_name: String,
    pub(crate) versions: Vec<NfServiceVersion>,
    pub scheme: String,
    pub(crate) nf_service_status: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fqdn: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) ip_end_points: Vec<IpEndPoint>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) api_prefix: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) priority: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) oauth2_required: Option<bool>,
}

/// An `NFServiceVersion`.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct NfServiceVersion {
    pub(crate) api_version_in_uri: String,
    pub(crate) api_full_version: String,
}

/// An `IpEndPoint`.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct IpEndPoint {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) ipv4_address: Option<Ipv4Addr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) ipv6_address: Option<Ipv6Addr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub port: Option<u16>,
}

impl IpEndPoint {
    pub(crate) fn new(address: Option<IpAddr>, port: u16) -> Self {
        let end = Self { port: Some(port), ..Self::default() };
        match address {
            Some(IpAddr::V4(address)) => Self { ipv4_address: Some(address), ..end },
            Some(IpAddr::V6(address)) => Self { ipv6_address: Some(address), ..end },
            None => end,
        }
    }

    pub(crate) fn address(&self) -> Option<IpAddr> {
        self.ipv4_address.map(IpAddr::V4).or(self.ipv6_address.map(IpAddr::V6))
    }
}

/// Whom an instance serves: the group and ranges of a `UdmInfo` or an `HssInfo`.
#[derive(Clone, Default, PartialEq, Hash, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct SubscriberRanges {
    pub(crate) group_id: Option<String>,
    pub(crate) supi_ranges: Vec<IdentityRange>,
    pub(crate) imsi_ranges: Vec<IdentityRange>,
    pub(crate) ims_private_identity_ranges: Vec<IdentityRange>,
    pub(crate) ims_public_identity_ranges: Vec<IdentityRange>,
    pub(crate) msisdn_ranges: Vec<IdentityRange>,
}

/// A `SupiRange`, `ImsiRange` or `IdentityRange`: two numbers, or a regular expression.
#[derive(Clone, PartialEq, Hash, Deserialize)]
pub struct IdentityRange {
    pub start: Option<String>,
    pub end: Option<String>,
    pub(crate) pattern: Option<String>,
}

/// A `SearchResult`. The profiles are read one by one, so that a bad one does not hide the rest.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SearchResult {
    pub(crate) validity_period: Option<u64>,
    pub(crate) nf_instances: Option<Vec<serde_json::Value>>,
}

/// An `AccessTokenRsp`.
#[derive(Deserialize)]
pub struct AccessTokenRsp {
    pub(crate) access_token: String,
    pub(crate) expires_in: Option<u64>,
}
