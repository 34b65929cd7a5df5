//! The node's own profile (TS 29.510 §6.1.6.2.2).

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use tokio::net::lookup_host;
use tokio::time::timeout;

use crate::api_root::ApiRoot;
use crate::instance_id::NfInstanceId;
use crate::model::nbsp;
use crate::model::nrf::{API_VERSION, GBA_BSF, IpEndPoint, NfProfile, NfService, NfServiceVersion, PlmnId, REGISTERED};

/// The version of TS 29.309's OpenAPI document that we implement.
const NBSP_VERSION: &str = "1.0.0";
const RESOLVING: Duration = Duration::from_secs(1);

/// What our profile says.
pub struct Offer {
    pub entrances: Vec<Entrance>,
    pub plmns: Vec<PlmnId>,
    pub heartbeat: Duration,
    pub token_required: bool,
}

/// One place where NAFs are to call.
pub struct Entrance {
    pub root: ApiRoot,
    /// The address, perhaps `0.0.0.0` or `::`, on which the node itself listens for those calls, if it is known to.
    pub listener: Option<IpAddr>,
}

impl Offer {
    /// The profile, with one service instance for each entrance. `source` is the address that we call the NRF from.
    pub(super) async fn profile(&self, instance_id: NfInstanceId, status: &str, source: IpAddr) -> NfProfile {
        let mut services = Vec::new();
        for (index, entrance) in self.entrances.iter().enumerate() {
            services.push(self.service(index, &entrance.root, entrance.addresses(source).await));
        }
        let end_points = || services.iter().flat_map(|service| &service.ip_end_points);
        NfProfile {
            nf_instance_id: instance_id,
            nf_type: GBA_BSF.into(),
            nf_status: status.into(),
            heart_beat_timer: Some(self.heartbeat.as_secs().max(1)),
            plmn_list: self.plmns.clone(),
            fqdn: services.iter().find_map(|service| service.fqdn.clone()),
            ipv4_addresses: distinct(end_points().filter_map(|end| end.ipv4_address)),
            ipv6_addresses: distinct(end_points().filter_map(|end| end.ipv6_address)),
            priority: None,
            nf_service_list: services
                .iter()
                .map(|service| (service.service_instance_id.clone(), service.clone()))
                .collect(),
            nf_services: services,
            udm_info: None,
            udm_info_list: Default::default(),
            hss_info_list: Default::default(),
        }
    }

    fn service(&self, index: usize, root: &ApiRoot, addresses: Vec<IpAddr>) -> NfService {
        let end = |address| IpEndPoint::new(address, root.origin.port);
        let mut ip_end_points: Vec<_> = addresses.into_iter().map(Some).map(end).collect();
        if ip_end_points.is_empty() {
            tracing::warn!(%root, "no address is known for this name, and some NRFs drop a port that comes without one");
            ip_end_points.push(end(None));
        }
        NfService {
            service_instance_id: format!("{}-{index}", nbsp::SERVICE),
            service_name: nbsp::SERVICE.into(),
            versions: vec![NfServiceVersion {
                api_version_in_uri: API_VERSION.into(),
                api_full_version: NBSP_VERSION.into(),
            }],
            scheme: root.origin.scheme().into(),
            nf_service_status: REGISTERED.into(),
            fqdn: root.origin.address().is_none().then(|| root.origin.host.clone()),
            ip_end_points,
            api_prefix: Some(root.prefix.clone()).filter(|prefix| !prefix.is_empty()),
            priority: None,
            oauth2_required: Some(self.token_required),
        }
    }
}

impl Entrance {
    /// §6.1.6.2.5 lets a port stand alone, but Open5GS then drops it.
    async fn addresses(&self, source: IpAddr) -> Vec<IpAddr> {
        let origin = &self.root.origin;
        if let Some(address) = origin.address() {
            return vec![address];
        }
        // Many machines know their own name as a loopback address, which is of no use to others.
        let is_of_use =
            |address: &IpAddr| !address.is_unspecified() && (source.is_loopback() || !address.is_loopback());
        // With TLS, NAFs go by the name. Without it they go by the address, so that must be the name's.
        if !origin.tls
            && let Ok(Ok(found)) = timeout(RESOLVING, lookup_host((origin.host.as_str(), 0))).await
        {
            let found = distinct(found.map(|address| address.ip()).filter(is_of_use));
            if !found.is_empty() {
                return found;
            }
        }
        let fits_listener = |listener: &IpAddr| listener.is_ipv6() || source.is_ipv4();
        Vec::from_iter(self.listener.filter(is_of_use).or(self.listener.filter(fits_listener).and(Some(source))))
    }
}

fn distinct<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.collect::<BTreeSet<_>>().into_iter().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_port_gets_an_address_that_others_can_use() {
        for (root, listener, source, expected) in [
            ("https://192.0.2.7", "192.0.2.1", "192.0.2.2", Some("192.0.2.7")),
            ("https://bsf.example", "192.0.2.1", "192.0.2.2", Some("192.0.2.1")),
            ("https://bsf.example", "0.0.0.0", "192.0.2.2", Some("192.0.2.2")),
            ("https://bsf.example", "::", "192.0.2.2", Some("192.0.2.2")),
            ("https://bsf.example", "127.0.0.1", "192.0.2.2", Some("192.0.2.2")),
            ("https://bsf.example", "0.0.0.0", "2001:db8::2", None),
            ("http://localhost", "127.0.0.9", "127.0.0.2", Some("127.0.0.1")),
            ("http://localhost", "0.0.0.0", "192.0.2.2", Some("192.0.2.2")),
            ("http://localhost", "none", "192.0.2.2", None),
        ] {
            let entrance = Entrance { root: root.parse().unwrap(), listener: listener.parse().ok() };
            let found = entrance.addresses(source.parse().unwrap()).await;
            assert_eq!(found.first().map(ToString::to_string).as_deref(), expected, "{root} on {listener}");
        }
    }
}
