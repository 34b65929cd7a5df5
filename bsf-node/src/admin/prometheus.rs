//! A [`Status`] in Prometheus's text format.

use std::fmt::{Display, Write};

use super::status::{Peer, Status, Store, Traffic};

pub(super) const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// A metric's name after `bsf_`, its help, and how to read it from a `T`.
type Metric<T> = (&'static str, &'static str, fn(&T) -> Option<u64>);

const NODE: &[Metric<Status>] = &[
    ("ready", "1 if /readyz answers 200.", |node| Some(node.ready.into())),
    ("uptime_seconds", "Time since the node started.", |node| Some(node.uptime_seconds)),
    ("nrf_registered", "1 if the NRF holds the node's profile.", |node| node.nrf_registered.map(Into::into)),
    ("reloads_total", "Reloads that took effect.", |node| Some(node.reloads)),
    ("last_reload_failed", "1 if the last reload was refused.", |node| Some(node.last_reload_failed.into())),
    ("audit_failures_total", "Audit records that could not be written.", |node| Some(node.audit_failures)),
    ("certificate_expiry_timestamp_seconds", "When the first own certificate expires.", |node| {
        node.certificate_expires
    }),
    ("revocation_list_expiry_timestamp_seconds", "When the first CA's revocation lists lapse.", |node| {
        node.revocation_list_expires
    }),
];

const PEER: &[Metric<Peer>] = &[
    ("peer_up", "1 if the peer is connected and answering.", |peer| Some(peer.up.into())),
    ("peer_in_flight", "The peer's requests that are being worked on.", |peer| Some(peer.in_flight)),
    ("peer_pending", "Requests that await the peer's answer.", |peer| Some(peer.pending)),
    ("peer_requests_received_total", "Requests from the peer.", |peer| Some(peer.requests_received)),
    ("peer_requests_sent_total", "Requests to the peer.", |peer| Some(peer.requests_sent)),
    ("peer_timeouts_total", "Requests that the peer did not answer in time.", |peer| Some(peer.timeouts)),
    ("peer_failovers_total", "Requests taken back from the peer.", |peer| Some(peer.failovers)),
    ("peer_connections_total", "Connections opened with the peer.", |peer| Some(peer.connections)),
    ("peer_certificate_expiry_timestamp_seconds", "When the peer's certificate expires.", |peer| {
        peer.certificate_expires
    }),
];

const NAF: &[Metric<super::status::Naf>] = &[
    ("naf_admitted_total", "Requests that passed the NAF's policy and rate.", |naf| Some(naf.admitted)),
    ("naf_rate_limited_total", "Requests over the NAF's rate.", |naf| Some(naf.rate_limited)),
];

const UA: &[Metric<naf::Status>] = &[
    ("ua_cached_keys", "Keys in the NAF's memory.", |ua| Some(ua.cached_keys as u64)),
    ("ua_lookups_held_back_total", "Look-ups delayed or refused after unknown B-TIDs.", |ua| {
        Some(ua.lookups_held_back)
    }),
];

const SERVICE: &[Metric<naf::ServiceStatus>] = &[
    ("service_waiting", "Requests that await the application's answer.", |service| Some(service.waiting as u64)),
    ("service_answered_total", "Requests that the application answered.", |service| Some(service.answered)),
    ("service_failed_total", "Requests that the application did not answer.", |service| Some(service.failed)),
];

const STORE: &[Metric<Store>] = &[
    ("store_up", "1 if the store is within reach.", |store| Some(store.reachable.into())),
    ("store_writable", "1 if the store takes new entries.", |store| store.writable.map(Into::into)),
    ("store_failures_total", "Operations that the store failed.", |store| Some(store.failures)),
    ("store_refused_writes_total", "Failures of a store that was within reach.", |store| Some(store.refused_writes)),
    ("store_unreadable_total", "Entries that no store key opened.", |store| Some(store.unreadable)),
    ("store_bootstraps", "Bootstraps in memory.", |store| store.bootstraps.map(|count| count as u64)),
    ("store_open_challenges", "Open challenges in memory.", |store| store.open_challenges.map(|count| count as u64)),
];

pub(super) fn render(status: &Status) -> String {
    let mut out = Exposition(String::new());
    out.family("build_info", "gauge", "The node's version.");
    out.sample("build_info", &[("version", &status.version)], 1);
    out.table(NODE, [status], |_| None);
    for (prefix, upstream, what) in [("", false, "Requests answered"), ("upstream_", true, "Requests sent")] {
        out.traffic(prefix, what, status.interfaces.iter().filter(|traffic| traffic.upstream == upstream));
    }
    out.table(PEER, &status.peers, |peer| Some(("peer", &peer.host)));
    out.table(NAF, &status.nafs, |naf| Some(("naf", &naf.host)));
    if let Some(ua) = &status.ua {
        out.table(UA, [ua], |_| None);
        out.table(SERVICE, &ua.services, |service| Some(("service", &service.fqdn)));
    }
    out.table(STORE, &status.store, |store| Some(("kind", &store.kind)));
    out.family("source_up", "gauge", "1 if the HSS or UDM is connected over HTTP/2, or the gateway reaches the HLR.");
    for source in &status.sources {
        out.sample("source_up", &[("interface", &source.interface), ("url", &source.url)], u8::from(source.connected));
    }
    out.family("http_connections", "gauge", "Open HTTP connections.");
    for (interface, open) in &status.http_connections {
        out.sample("http_connections", &[("interface", interface)], open);
    }
    out.0
}

struct Exposition(String);

impl Exposition {
    fn table<'a, T: 'a>(
        &mut self,
        metrics: &[Metric<T>],
        rows: impl IntoIterator<Item = &'a T> + Copy,
        label: fn(&'a T) -> Option<(&'static str, &'a str)>,
    ) {
        for (name, help, read) in metrics {
            self.family(name, if name.ends_with("_total") { "counter" } else { "gauge" }, help);
            for (row, value) in rows.into_iter().filter_map(|row| Some((row, read(row)?))) {
                self.sample(name, label(row).as_slice(), value);
            }
        }
    }

    fn traffic<'a>(&mut self, prefix: &str, what: &str, interfaces: impl Iterator<Item = &'a Traffic> + Clone) {
        let name = format!("{prefix}requests_total");
        self.family(&name, "counter", &format!("{what}, by Diameter result or HTTP status."));
        for traffic in interfaces.clone() {
            for (result, count) in &traffic.results {
                self.sample(&name, &[("interface", &traffic.name), ("result", &result.to_string())], count);
            }
        }
        let name = format!("{prefix}request_duration_seconds");
        self.family(&name, "histogram", &format!("{what}, by the time to their answer."));
        for traffic in interfaces {
            let interface = ("interface", traffic.name.as_str());
            let buckets = traffic.latency.iter().map(|(bound, count)| (bound.to_string(), *count));
            for (bound, count) in buckets.chain([("+Inf".to_owned(), traffic.requests)]) {
                self.sample(&format!("{name}_bucket"), &[interface, ("le", &bound)], count);
            }
            self.sample(&format!("{name}_sum"), &[interface], traffic.total_seconds);
            self.sample(&format!("{name}_count"), &[interface], traffic.requests);
        }
    }

    fn family(&mut self, name: &str, kind: &str, help: &str) {
        let _ = writeln!(self.0, "# HELP bsf_{name} {help}\n# TYPE bsf_{name} {kind}");
    }

    fn sample(&mut self, name: &str, labels: &[(&str, &str)], value: impl Display) {
        let escape = |value: &str| value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
        let labels: Vec<_> = labels.iter().map(|(label, value)| format!("{label}=\"{}\"", escape(value))).collect();
        let labels = if labels.is_empty() { String::new() } else { format!("{{{}}}", labels.join(",")) };
        let _ = writeln!(self.0, "bsf_{name}{labels} {value}");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_cannot_end_its_line() {
        let peers = vec![Peer { host: "a\"} 1\nb\\".into(), up: true, ..Peer::default() }];
        let text = render(&Status { peers, ..Status::default() });
        assert!(text.contains("\nbsf_peer_up{peer=\"a\\\"} 1\\nb\\\\\"} 1\n"), "{text}");
    }
}
