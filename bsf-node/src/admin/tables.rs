//! A [`Status`] as tables for people: the page and the command show the same ones.

use std::time::{Duration, SystemTime};

use super::status::{Peer, Status, Store, Traffic};

pub(super) struct Table {
    pub(super) title: &'static str,
    pub(super) columns: &'static [&'static str],
    pub(super) rows: Vec<Vec<Cell>>,
}

pub(super) struct Cell {
    pub(super) text: String,
    pub(super) kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Text,
    Number,
    Good,
    Bad,
}

fn text(text: impl Into<String>) -> Cell {
    Cell { text: text.into(), kind: Kind::Text }
}

fn number(number: impl ToString) -> Cell {
    Cell { text: number.to_string(), kind: Kind::Number }
}

fn verdict(text: impl Into<String>, good: bool) -> Cell {
    Cell { text: text.into(), kind: if good { Kind::Good } else { Kind::Bad } }
}

impl Table {
    pub(super) fn is_numeric(&self, column: usize) -> bool {
        self.rows.first().is_some_and(|row| row[column].kind == Kind::Number)
    }
}

impl Status {
    /// Facts about the node as a whole.
    pub(super) fn summary(&self) -> Vec<(&'static str, Cell)> {
        let state = self.not_ready_because.as_ref().map_or("ready".to_owned(), |reason| format!("not ready: {reason}"));
        let mut facts = vec![
            ("State", verdict(state, self.ready)),
            ("Realm", text(&self.realm)),
            ("Version", text(&self.version)),
            ("Up for", text(span(self.uptime_seconds))),
        ];
        if self.last_reload_failed {
            facts.push(("Last reload", verdict("refused; see the log", false)));
        }
        if let Some(expires) = self.certificate_expires {
            facts.push(("Certificate until", expiry(expires)));
        }
        if let Some(registered) = self.nrf_registered {
            facts.push(("NRF", verdict(if registered { "registered" } else { "not registered" }, registered)));
        }
        if let Some(ua) = &self.ua {
            facts.push(("Keys held for Ua", text(ua.cached_keys.to_string())));
        }
        if self.audit_failures > 0 {
            facts.push(("Audit records not written", verdict(self.audit_failures.to_string(), false)));
        }
        facts
    }

    /// Those that have rows.
    pub(super) fn tables(&self) -> Vec<Table> {
        let naf = |naf: &super::status::Naf| vec![text(&naf.host), number(naf.admitted), number(naf.rate_limited)];
        let tables = [
            Table {
                title: "Peers",
                columns: &[
                    "Peer",
                    "State",
                    "For",
                    "Address",
                    "Received",
                    "Sent",
                    "In flight",
                    "Pending",
                    "Time-outs",
                    "Note",
                ],
                rows: self.peers.iter().map(peer).collect(),
            },
            Table {
                title: "Sources",
                columns: &["Interface", "Address", "State"],
                rows: self.sources.iter().map(source).collect(),
            },
            Table {
                title: "Requests",
                columns: &["Interface", "Requests", "Mean", "99% within", "Results"],
                rows: self.interfaces.iter().map(traffic).collect(),
            },
            Table {
                title: "NAFs",
                columns: &["NAF", "Admitted", "Over its rate"],
                rows: self.nafs.iter().map(naf).collect(),
            },
            Table {
                title: "Services",
                columns: &["Service", "Application", "Waiting", "Answered", "Failed"],
                rows: self.ua.iter().flat_map(|ua| &ua.services).map(service).collect(),
            },
            Table {
                title: "Store",
                columns: &["Kind", "State", "Bootstraps", "Open challenges", "Failures", "Unreadable"],
                rows: self.store.iter().map(store).collect(),
            },
        ];
        tables.into_iter().filter(|table| !table.rows.is_empty()).collect()
    }
}

fn source(source: &bsf::sources::SourceStatus) -> Vec<Cell> {
    let state = verdict(if source.connected { "connected" } else { "out of reach" }, source.connected);
    vec![text(&source.interface), text(&source.url), state]
}

fn peer(peer: &Peer) -> Vec<Cell> {
    let tls = if peer.certificate_expires.is_some() { " TLS" } else { "" };
    // A NAF that has not called yet is no fault.
    let state = if peer.up || peer.last_error.is_some() { verdict(&peer.state, peer.up) } else { text(&peer.state) };
    vec![
        text(&peer.host),
        state,
        number(span(peer.state_seconds)),
        text(peer.address.as_ref().map_or("-".to_owned(), |address| format!("{address}{tls}"))),
        number(peer.requests_received),
        number(peer.requests_sent),
        number(peer.in_flight),
        number(peer.pending),
        number(peer.timeouts),
        text(if peer.up { &peer.product } else { &peer.last_error }.as_deref().unwrap_or_default()),
    ]
}

fn traffic(traffic: &Traffic) -> Vec<Cell> {
    let results: Vec<_> = traffic.results.iter().map(|(result, count)| format!("{result}: {count}")).collect();
    vec![
        text(format!("{}{}", traffic.name, if traffic.upstream { " (sent)" } else { "" })),
        number(traffic.requests),
        number(format!("{:.2} ms", traffic.total_seconds * 1e3 / traffic.requests.max(1) as f64)),
        number(traffic.percentile(0.99).map_or("-".to_owned(), |seconds| format!("{} ms", seconds * 1e3))),
        text(results.join(", ")),
    ]
}

fn service(service: &naf::ServiceStatus) -> Vec<Cell> {
    let naf::ServiceStatus { fqdn, upstream, waiting, answered, failed } = service;
    vec![text(fqdn), text(upstream), number(waiting), number(answered), number(failed)]
}

fn store(store: &Store) -> Vec<Cell> {
    let count = |count: Option<usize>| count.map_or(number("-"), number);
    vec![
        text(&store.kind),
        match (store.reachable, store.writable) {
            (false, _) => verdict("out of reach", false),
            (true, Some(false)) => verdict("cannot be written", false),
            (true, _) => verdict("reachable", true),
        },
        count(store.bootstraps),
        count(store.open_challenges),
        number(store.failures),
        number(store.unreadable),
    ]
}

fn expiry(unix: u64) -> Cell {
    let date = i64::try_from(unix).ok().and_then(|unix| jiff::Timestamp::from_second(unix).ok());
    let is_far = SystemTime::UNIX_EPOCH
        .elapsed()
        .is_ok_and(|now| Duration::from_secs(unix) > now + crate::config::EXPIRY_WARNING);
    verdict(date.map_or("-".to_owned(), |date| date.strftime("%Y-%m-%d").to_string()), is_far)
}

fn span(seconds: u64) -> String {
    match seconds {
        0..60 => format!("{seconds}s"),
        60..3600 => format!("{}m {}s", seconds / 60, seconds % 60),
        3600..86_400 => format!("{}h {}m", seconds / 3600, seconds / 60 % 60),
        _ => format!("{}d {}h", seconds / 86_400, seconds / 3600 % 24),
    }
}
