//! Finding HSSs and UDMs (TS 29.510 §5.3.2.2).
//!
//! One query gets every instance of a type, and each subscriber is matched against their ranges here. So no request
//! waits for the NRF, and the NRF learns no identity.

use std::net::IpAddr;
use std::time::Duration;

use hyper::Method;
use regex::bytes::{Regex, RegexBuilder};

use super::{Nrf, NrfError, successful};
use crate::api_root::ApiRoot;
use crate::client::Call;
use crate::json;
use crate::model::nrf::{
    API_VERSION, GBA_BSF, IdentityRange, NfProfile, NfService, REGISTERED, SearchResult, SubscriberRanges,
};
use crate::subscriber::Subscriber;

/// Instances that are taken from one result, in the NRF's order.
const MAX_INSTANCES: usize = 64;
/// We do not subscribe to changes, so a longer validity would keep a new instance unused for too long.
const MAX_VALIDITY: u64 = 300;
const MAX_COMPILED_PATTERN: usize = 64 << 10;

/// One service of an instance.
#[derive(Clone)]
pub struct Location {
    pub root: ApiRoot,
    pub token_required: bool,
}

/// An HSS or a UDM.
pub struct Producer {
    /// Where it gives vectors.
    pub vectors: Location,
    /// Where it gives the GUSS, if it does.
    pub settings: Option<Location>,
    /// Lower is preferred.
    pub(crate) priority: u16,
    pub(crate) coverage: Coverage,
}

/// The producers of `nf_type` that offer `vectors`, and for how long that holds.
pub(crate) async fn discover(
    nrf: &Nrf,
    nf_type: &str,
    vectors: &str,
    settings: Option<&str>,
) -> Result<(Vec<Producer>, Duration), NrfError> {
    let names = settings.map_or_else(|| vectors.into(), |settings| format!("{vectors},{settings}"));
    let path = format!(
        "/nnrf-disc/v1/nf-instances?target-nf-type={nf_type}&requester-nf-type={GBA_BSF}\
         &requester-nf-instance-id={}&service-names={names}",
        nrf.instance_id
    );
    let result: SearchResult = json::decode(&successful(nrf.send(&Call::new(Method::GET, path)).await?)?.body)?;
    let mut producers = Vec::new();
    for (index, profile) in result.nf_instances.into_iter().flatten().enumerate() {
        match serde_json::from_value::<NfProfile>(profile) {
            Ok(profile) if profile.nf_type == nf_type => producers.extend(offered(&profile, nrf, vectors, settings)),
            Ok(_) => {}
            Err(_) => tracing::warn!(nf_type, index, "skipped a profile from the NRF that cannot be read"),
        }
        producers.truncate(MAX_INSTANCES);
    }
    Ok((producers, Duration::from_secs(result.validity_period.unwrap_or(MAX_VALIDITY).clamp(1, MAX_VALIDITY))))
}

fn offered(profile: &NfProfile, nrf: &Nrf, vectors: &str, settings: Option<&str>) -> Vec<Producer> {
    let all: Vec<_> = match profile.nf_service_list.is_empty() {
        true => profile.nf_services.iter().collect(),
        false => profile.nf_service_list.values().collect(),
    };
    let located = |name: &str| -> Vec<(Location, Option<u16>)> {
        let usable = all.iter().filter(|service| {
            service.service_name == name
                && [&profile.nf_status, &service.nf_service_status] == [REGISTERED; 2]
                && service.versions.iter().any(|version| version.api_version_in_uri == API_VERSION)
        });
        let located = usable.filter_map(|service| Some((locate(profile, service)?, service.priority)));
        // Where even the NRF is behind TLS, vectors do not cross the network in cleartext.
        located.filter(|(location, _)| location.root.origin.tls || !nrf.root.origin.tls).take(MAX_INSTANCES).collect()
    };
    let guss = settings.and_then(|name| located(name).into_iter().next()).map(|(location, _)| location);
    if guss.is_none() && all.iter().any(|service| Some(&*service.service_name) == settings) {
        // It holds GUSSs that we cannot get now. Its vectors alone would make GBA_U cards look like plain ones.
        return Vec::new();
    }
    let coverage = Coverage::of(profile);
    let producer = |(vectors, priority): (Location, Option<u16>)| Producer {
        vectors,
        settings: guss.clone(),
        priority: priority.or(profile.priority).unwrap_or(u16::MAX),
        coverage: coverage.clone(),
    };
    located(vectors).into_iter().map(producer).collect()
}

/// TS 29.510 §6.1.6.2.3: a service's own address goes before its instance's. TLS prefers a name, for the certificate.
fn locate(profile: &NfProfile, service: &NfService) -> Option<Location> {
    let end = service.ip_end_points.first().cloned().unwrap_or_default();
    let address = |v4: Option<_>, v6: Option<_>| {
        let address = v4.map(IpAddr::V4).or(v6.map(IpAddr::V6))?;
        Some(if address.is_ipv6() { format!("[{address}]") } else { address.to_string() })
    };
    let own = address(end.ipv4_address, end.ipv6_address);
    let shared = address(profile.ipv4_addresses.first().copied(), profile.ipv6_addresses.first().copied());
    let host = match service.scheme.as_str() {
        "https" => service.fqdn.clone().or(profile.fqdn.clone()).or(own).or(shared),
        _ => own.or(service.fqdn.clone()).or(shared).or(profile.fqdn.clone()),
    }?;
    let port = end.port.map(|port| format!(":{port}")).unwrap_or_default();
    let prefix = service.api_prefix.as_deref().unwrap_or_default();
    // Some functions put their whole API root here.
    let prefix = prefix.split_once("://").map_or(prefix, |(_, rest)| rest.split_once('/').map_or("", |(_, path)| path));
    let root = format!("{}://{host}{port}/{}", service.scheme, prefix.trim_start_matches('/')).parse().ok()?;
    Some(Location { root, token_required: service.oauth2_required == Some(true) })
}

/// The subscribers that a producer serves. By default, all.
#[derive(Clone, Default)]
pub struct Coverage(Vec<(Kind, Range)>);

#[derive(Clone, Copy)]
enum Kind {
    Supi,
    Imsi,
    Impi,
    Impu,
    Msisdn,
}

#[derive(Clone)]
enum Range {
    Numbers(u64, u64),
    Pattern(Regex),
    /// One that we cannot evaluate: the producer is asked, and says so if it does not know the subscriber.
    Unknown,
}

impl Coverage {
    fn of(profile: &NfProfile) -> Self {
        let infos = profile.udm_info.iter().chain(profile.udm_info_list.values()).chain(profile.hss_info_list.values());
        let mut ranges = Vec::new();
        for info in infos {
            if *info == SubscriberRanges::default() {
                return Self::default();
            }
            for (kind, listed) in [
                (Kind::Supi, &info.supi_ranges),
                (Kind::Imsi, &info.imsi_ranges),
                (Kind::Impi, &info.ims_private_identity_ranges),
                (Kind::Impu, &info.ims_public_identity_ranges),
                (Kind::Msisdn, &info.msisdn_ranges),
            ] {
                ranges.extend(listed.iter().map(|range| (kind, Range::new(range))));
            }
        }
        Self(ranges)
    }

    /// Whether a range holds the subscriber, or none is of a kind that could tell.
    pub(crate) fn includes(&self, subscriber: &Subscriber<'_>) -> bool {
        let supi = if self.0.is_empty() { None } else { subscriber.supi() };
        let mut verdicts = self.0.iter().filter_map(|(kind, range)| {
            let identity = match kind {
                Kind::Supi => supi.as_deref(),
                Kind::Imsi => subscriber.imsi.as_deref(),
                Kind::Impi => subscriber.impi,
                Kind::Impu => subscriber.impu,
                Kind::Msisdn => subscriber.msisdn,
            };
            identity.map(|identity| range.contains(identity))
        });
        verdicts.next().is_none_or(|first| first || verdicts.any(|verdict| verdict))
    }
}

impl Range {
    fn new(range: &IdentityRange) -> Self {
        let number = |text: &Option<String>| text.as_ref()?.parse().ok();
        let compile = |pattern| {
            RegexBuilder::new(&format!("^(?:{pattern})$")).unicode(false).size_limit(MAX_COMPILED_PATTERN).build().ok()
        };
        match (number(&range.start), number(&range.end)) {
            (Some(start), Some(end)) => Self::Numbers(start, end),
            _ => range.pattern.as_ref().and_then(compile).map_or(Self::Unknown, Self::Pattern),
        }
    }

    fn contains(&self, identity: &str) -> bool {
        match self {
            Self::Numbers(start, end) => {
                let digits = identity.strip_prefix("imsi-").or(identity.strip_prefix("tel:+")).unwrap_or(identity);
                digits.parse().is_ok_and(|number| (*start..=*end).contains(&number))
            }
            Self::Pattern(pattern) => pattern.is_match(identity.as_bytes()),
            Self::Unknown => true,
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn profile(more: Value) -> NfProfile {
        let mut profile = json!({"nfInstanceId": "5f0c3a52-7c1e-4b8a-9d64-2e6f1b7a9c03", "nfType": "UDM",
            "nfStatus": "REGISTERED", "fqdn": "udm.example", "ipv6Addresses": ["2001:db8::1"]});
        profile.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        serde_json::from_value(profile).unwrap()
    }

    #[test]
    fn a_service_is_located_by_its_own_address_then_its_instances() {
        for (mut service, root) in [
            (
                json!({"scheme": "https", "ipEndPoints": [{"ipv4Address": "192.0.2.1", "port": 1}]}),
                "https://udm.example:1",
            ),
            (json!({"scheme": "http", "ipEndPoints": [{"ipv4Address": "192.0.2.1"}]}), "http://192.0.2.1:80"),
            (json!({"scheme": "http", "apiPrefix": "core/a"}), "http://[2001:db8::1]:80/core/a"),
            (json!({"scheme": "https", "fqdn": "a.example", "apiPrefix": "https://b:1"}), "https://a.example:443"),
        ] {
            for required in ["serviceInstanceId", "serviceName", "nfServiceStatus"] {
                service[required] = json!("");
            }
            service["versions"] = json!([]);
            let location = locate(&profile(json!({})), &serde_json::from_value(service).unwrap()).unwrap();
            assert_eq!(location.root.to_string(), root);
        }
    }

    #[test]
    fn coverage_follows_numbers_and_patterns() {
        let ranges = json!([{"start": "001010000000010", "end": "001010000000019"}, {"pattern": r"imsi-00101\d+7"}]);
        let coverage = Coverage::of(&profile(json!({"udmInfo": {"supiRanges": ranges}})));
        let includes = |last: u8| {
            coverage
                .includes(&Subscriber::private(&format!("0010100000000{last:02}@ims.mnc001.mcc001.3gppnetwork.org")))
        };
        assert_eq!([9, 10, 19, 20, 27, 71].map(includes), [false, true, true, false, true, false]);
        assert!(!coverage.includes(&Subscriber::private("alice@home.example")));
        assert!(Coverage::of(&profile(json!({"udmInfo": {}}))).includes(&Subscriber::private("alice@home.example")));
    }
}
