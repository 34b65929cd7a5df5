//! Finding HSSs and UDMs (TS 29.510 §5.3.2.2): all of a type, or those of one subscriber.

use std::net::IpAddr;
use std::time::Duration;

use hyper::Method;
use meter::metrics::Interface;
use tokio::time::Instant;

use super::coverage::Coverage;
use super::{Nrf, NrfError, successful};
use crate::api_root::{ApiRoot, escape};
use crate::client::{Call, Target};
use crate::json;
use crate::model::nrf::{API_VERSION, GBA_BSF, NfProfile, NfService, REGISTERED, SearchResult};
use crate::subscriber::Subscriber;

/// Services that are taken from one result, in the NRF's order.
pub(crate) const MAX_INSTANCES: usize = 64;
/// End points that are taken for one service.
const MAX_END_POINTS: usize = 8;
/// We do not subscribe to changes, so a longer validity would keep a new instance unused for too long.
const MAX_VALIDITY: u64 = 300;

/// The services of one reference point.
pub struct Api {
    pub interface: Interface,
    pub nf_type: &'static str,
    pub vectors: &'static str,
    pub settings: Option<&'static str>,
}

/// One service of an instance.
#[derive(Clone)]
pub(crate) struct Location {
    /// At least one.
    pub(crate) targets: Vec<Target>,
    pub(crate) token_required: bool,
}

/// An HSS or a UDM.
pub(crate) struct Producer {
    /// Where it gives vectors.
    pub(crate) vectors: Location,
    /// Where it gives the GUSS, if it does.
    pub(crate) settings: Option<Location>,
    /// Lower is preferred.
    pub(crate) priority: u16,
    pub(crate) coverage: Coverage,
}

/// The query parameter that names a subscriber (table 6.2.3.2.3.1-1).
pub(crate) fn selector(api: &Api, subscriber: &Subscriber<'_>) -> Option<String> {
    let supi = subscriber.supi();
    let choices = match api.interface {
        Interface::N68 => &[("supi", supi.as_deref())][..],
        // §6.1.6.2.57, note 2: an identity that is derived from an IMSI is known by that.
        _ => &[
            ("imsi", subscriber.imsi.as_deref()),
            ("ims-private-identity", subscriber.impi),
            ("msisdn", subscriber.msisdn),
            ("ims-public-identity", subscriber.impu),
        ],
    };
    choices.iter().find_map(|(name, identity)| Some(format!("{name}={}", escape((*identity)?))))
}

/// The producers of `api`, or with a [`selector`] only one subscriber's, and for how long that holds.
pub(crate) async fn discover(
    nrf: &Nrf,
    api: &Api,
    selector: Option<&str>,
    deadline: Instant,
) -> Result<(Vec<Producer>, Duration), NrfError> {
    let Api { nf_type, vectors, settings, .. } = *api;
    let names = settings.map_or_else(|| vectors.into(), |settings| format!("{vectors},{settings}"));
    let path = format!(
        "/nnrf-disc/v1/nf-instances?target-nf-type={nf_type}&requester-nf-type={GBA_BSF}\
         &requester-nf-instance-id={}&service-names={names}{}",
        nrf.instance_id,
        selector.map(|selector| format!("&{selector}")).unwrap_or_default()
    );
    let reply = nrf.send(&nrf.discovery, Call::new(Method::GET, path), deadline).await?;
    if selector.is_some() && !reply.status.is_success() {
        // Its own words may repeat the subscriber's identity.
        return Err(NrfError::Refused(reply.summary()));
    }
    let result: SearchResult = json::decode(&successful(reply)?.body)?;
    let mut producers = Vec::new();
    for (index, profile) in result.nf_instances.into_iter().flatten().enumerate() {
        match serde_json::from_value::<NfProfile>(profile) {
            Ok(profile) if profile.nf_type == nf_type => producers.extend(offered(&profile, nrf, api)),
            Ok(_) => {}
            Err(_) => tracing::warn!(nf_type, index, "skipped a profile from the NRF that cannot be read"),
        }
        producers.truncate(MAX_INSTANCES);
    }
    Ok((producers, Duration::from_secs(result.validity_period.unwrap_or(MAX_VALIDITY).clamp(1, MAX_VALIDITY))))
}

fn offered(profile: &NfProfile, nrf: &Nrf, api: &Api) -> Vec<Producer> {
    let all: Vec<_> = match profile.nf_service_list.is_empty() {
        true => profile.nf_services.iter().collect(),
        false => profile.nf_service_list.values().collect(),
    };
    let located = |name: &str| -> Vec<(Location, Option<u16>)> {
        let usable = all.iter().filter(|service| {
            service.service_name == name
                && [&profile.nf_status, &service.nf_service_status] == [REGISTERED; 2]
                && service.versions.iter().any(|version| version.api_version_in_uri == API_VERSION)
                // Where even the NRF is behind TLS, vectors do not cross the network in cleartext.
                && (service.scheme == "https" || !nrf.root().origin.tls)
        });
        usable.filter_map(|service| Some((locate(profile, service)?, service.priority))).take(MAX_INSTANCES).collect()
    };
    let guss = api.settings.into_iter().flat_map(located).map(|(location, _)| location).reduce(|mut all, more| {
        all.targets.extend(more.targets);
        all.targets.truncate(MAX_END_POINTS);
        Location { token_required: all.token_required || more.token_required, ..all }
    });
    if guss.is_none() && all.iter().any(|service| Some(&*service.service_name) == api.settings) {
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
    located(api.vectors).into_iter().map(producer).collect()
}

/// §6.1.6.2.3 and §6.1.6.2.5: a service's own addresses go before its instance's. TLS prefers a name, for the certificate.
fn locate(profile: &NfProfile, service: &NfService) -> Option<Location> {
    let ends = &service.ip_end_points;
    let own: Vec<_> = ends.iter().filter_map(|end| Some((end.address()?, end.port))).collect();
    let shared = profile.ipv4_addresses.iter().copied().map(IpAddr::V4);
    let shared = shared.chain(profile.ipv6_addresses.iter().copied().map(IpAddr::V6));
    let ports = ends.iter().map(|end| end.port).chain(ends.is_empty().then_some(None)).take(MAX_END_POINTS);

    let (own_name, shared_name) = (service.fqdn.as_ref(), profile.fqdn.as_ref());
    let name = own_name.or(shared_name).filter(|_| service.scheme == "https");
    let at = |address: Option<IpAddr>| ports.clone().map(move |port| (address, port));
    let (name, places): (_, Vec<_>) = match own_name {
        _ if !own.is_empty() => (name, own.into_iter().map(|(address, port)| (Some(address), port)).collect()),
        None if shared.clone().next().is_some() => (name, shared.take(MAX_END_POINTS).map(Some).flat_map(at).collect()),
        _ => (own_name.or(shared_name), at(None).collect()),
    };

    let mut targets = Vec::<Target>::new();
    for (address, port) in places.into_iter().take(MAX_END_POINTS) {
        let Some(root) = api_root(service, name, address, port) else { continue };
        let address = address.filter(|_| name.is_some());
        match targets.iter_mut().find(|known| known.root == root) {
            Some(known) => known.addresses.extend(address),
            None => targets.push(Target {
                root,
                addresses: Vec::from_iter(address),
                instance: Some(profile.nf_instance_id),
            }),
        }
    }
    (!targets.is_empty()).then_some(Location { targets, token_required: service.oauth2_required == Some(true) })
}

fn api_root(service: &NfService, name: Option<&String>, address: Option<IpAddr>, port: Option<u16>) -> Option<ApiRoot> {
    let host = match (name, address) {
        (Some(name), _) => name.clone(),
        (None, Some(IpAddr::V6(address))) => format!("[{address}]"),
        (None, address) => address?.to_string(),
    };
    let port = port.map(|port| format!(":{port}")).unwrap_or_default();
    let prefix = service.api_prefix.as_deref().unwrap_or_default();
    // Some functions put their whole API root here.
    let prefix = prefix.split_once("://").map_or(prefix, |(_, rest)| rest.split_once('/').map_or("", |(_, path)| path));
    format!("{}://{host}{port}/{}", service.scheme, prefix.trim_start_matches('/')).parse().ok()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_service_is_located_by_all_its_own_addresses_or_else_its_instances() {
        let profile = json!({"nfInstanceId": "5f0c3a52-7c1e-4b8a-9d64-2e6f1b7a9c03", "nfType": "UDM", "fqdn": "udm.example",
            "nfStatus": "REGISTERED", "ipv4Addresses": ["192.0.2.9"], "ipv6Addresses": ["2001:db8::1"]});
        let profile = serde_json::from_value(profile).unwrap();
        let two =
            json!([{"ipv4Address": "192.0.2.1", "port": 1}, {"port": 2}, {"ipv4Address": "192.0.2.2", "port": 1}]);
        for (mut service, expected) in [
            (json!({"scheme": "https", "ipEndPoints": two}), "https://udm.example:1[192.0.2.1, 192.0.2.2]"),
            (json!({"scheme": "http", "ipEndPoints": two}), "http://192.0.2.1:1[] http://192.0.2.2:1[]"),
            (json!({"scheme": "http", "ipEndPoints": [{"ipv4Address": "192.0.2.1"}]}), "http://192.0.2.1:80[]"),
            (json!({"scheme": "http", "apiPrefix": "a/b"}), "http://192.0.2.9:80/a/b[] http://[2001:db8::1]:80/a/b[]"),
            (json!({"scheme": "https"}), "https://udm.example:443[192.0.2.9, 2001:db8::1]"),
            (json!({"scheme": "https", "fqdn": "a.example", "apiPrefix": "https://b:1"}), "https://a.example:443[]"),
            (
                json!({"scheme": "http", "fqdn": "a.example", "ipEndPoints": [{"port": 1}, {"port": 2}]}),
                "http://a.example:1[] http://a.example:2[]",
            ),
        ] {
            for required in ["serviceInstanceId", "serviceName", "nfServiceStatus"] {
                service[required] = json!("");
            }
            service["versions"] = json!([]);
            let targets = locate(&profile, &serde_json::from_value(service).unwrap()).unwrap().targets;
            let shown: Vec<_> = targets.iter().map(|target| format!("{}{:?}", target.root, target.addresses)).collect();
            assert_eq!(shown.join(" "), expected);
        }
    }
}
