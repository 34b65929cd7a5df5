//! `[ss7]`, `[[ss7.gateway]]`, and the keys of a `[[source]]` that address an HLR.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::num::NonZeroU8;
use std::time::Duration;

use bsf::sources::hlr::Settings;
use hlr::{Address, Digits, GatewaySettings, Origin, Route, Timers, Title};
use serde::Deserialize;

use super::peers::{addresses, fault_of_bind};
use super::sources::SourceInterface;
use super::values::{parse, parse_some};
use super::{Config, Findings, Interval, VectorSource};

/// TS 23.003 §8 gives a BSF none. A VLR may begin both of our dialogues (TS 29.002 §17.3.2).
const VLR_SUBSYSTEM: u8 = 7;
const MIN_TIMER: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Ss7 {
    point_code: PointCode,
    #[serde(default)]
    network: Network,
    subsystem: Option<NonZeroU8>,
    #[serde(default, deserialize_with = "parse_some")]
    global_title: Option<Digits>,
    heartbeat: Option<Interval>,
    ack_timeout: Option<Interval>,
    #[serde(default, rename = "gateway")]
    gateways: Vec<Gateway>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Gateway {
    #[serde(deserialize_with = "parse")]
    connect: Address,
    #[serde(default, deserialize_with = "addresses")]
    bind: Vec<IpAddr>,
    #[serde(default)]
    bind_port: u16,
    point_code: Option<PointCode>,
    routing_context: Option<u32>,
    network_appearance: Option<u32>,
    asp_id: Option<u32>,
    traffic_mode: Option<TrafficMode>,
}

/// The network indicator.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Network {
    International = 0,
    InternationalSpare = 1,
    #[default]
    National = 2,
    NationalSpare = 3,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
enum TrafficMode {
    Override,
    Loadshare,
}

/// A number, or text.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "toml::Value")]
pub(super) struct PointCode(hlr::PointCode);

impl TryFrom<toml::Value> for PointCode {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        value.as_str().map_or_else(|| value.to_string().parse(), str::parse).map(Self)
    }
}

/// The starts of IMSIs, each with the start of its mobile global titles.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "BTreeMap<String, String>")]
pub(super) struct E214(BTreeMap<Digits, Digits>);

impl TryFrom<BTreeMap<String, String>> for E214 {
    type Error = String;

    fn try_from(prefixes: BTreeMap<String, String>) -> Result<Self, String> {
        if prefixes.is_empty() {
            return Err("give an MCC and MNC with its country and network code, like { 00101 = \"1555\" }".into());
        }
        prefixes.iter().map(|(from, to)| Ok((from.parse()?, to.parse()?))).collect::<Result<_, _>>().map(Self)
    }
}

impl Ss7 {
    pub(super) fn source_settings(&self, source: &VectorSource, config: &Config, tap: Option<&hlr::Tap>) -> Settings {
        let origin = Origin {
            point_code: self.point_code.0,
            network_indicator: self.network as u8,
            subsystem: self.subsystem.map_or(VLR_SUBSYSTEM, NonZeroU8::get),
            global_title: self.global_title.clone(),
        };
        let usual = Timers::default();
        let timers = Timers {
            heartbeat: self.heartbeat.map_or(usual.heartbeat, |interval| interval.0),
            acknowledgement: self.ack_timeout.map_or(usual.acknowledgement, |interval| interval.0),
            reconnect: config.node.reconnect.0,
        };
        let by_subscriber = source.e214.clone().map(|prefixes| Title::Subscriber(prefixes.0));
        let title = source.global_title.clone().map(Title::Fixed).or(by_subscriber);
        Settings {
            origin,
            gateways: self.gateways.iter().map(|gateway| gateway.settings(timers)).collect(),
            tap: tap.cloned(),
            route: Route { point_code: source.point_code.map(|code| code.0), title },
            rate: source.rate,
            timeout: config.node.timeout.0,
        }
    }
}

impl Gateway {
    fn settings(&self, timers: Timers) -> GatewaySettings {
        GatewaySettings {
            connect: self.connect.clone(),
            bind: self.bind.clone(),
            bind_port: self.bind_port,
            point_code: self.point_code.map(|code| code.0),
            routing_context: self.routing_context,
            network_appearance: self.network_appearance,
            asp_id: self.asp_id,
            traffic_mode: self.traffic_mode.map(|mode| match mode {
                TrafficMode::Override => hlr::TrafficMode::Override,
                TrafficMode::Loadshare => hlr::TrafficMode::Loadshare,
            }),
            timers,
        }
    }
}

pub(super) fn check(config: &Config, findings: &mut Findings) {
    for (index, source) in config.sources.iter().enumerate() {
        check_source(source, &format!("source[{index}]"), config.ss7.as_ref(), findings);
    }
    let Some(ss7) = &config.ss7 else { return };
    if !config.sources.iter().any(|source| source.interface == SourceInterface::Hlr) {
        findings.warn("ss7", "no [[source]] has interface = \"hlr\", so no gateway is called");
    }
    if ss7.gateways.is_empty() {
        findings.error("ss7", "add an [[ss7.gateway]] with `connect`");
    }
    for (key, timer) in [("ss7.heartbeat", ss7.heartbeat), ("ss7.ack_timeout", ss7.ack_timeout)] {
        if timer.is_some_and(|timer| timer.0 < MIN_TIMER) {
            findings.error(key, "it must be at least 100ms");
        }
    }
    for (index, gateway) in ss7.gateways.iter().enumerate() {
        let key = |name| format!("ss7.gateway[{index}].{name}");
        if let Some(fault) = fault_of_bind(&gateway.bind, Some(gateway.connect.endpoint())) {
            findings.error(key("bind"), fault);
        }
        if gateway.bind_port != 0 && gateway.bind.is_empty() {
            findings.error(key("bind_port"), "`bind_port` needs `bind` beside it");
        }
        if ss7.gateways[..index].iter().any(|earlier| earlier.connect == gateway.connect) {
            findings.error(key("connect"), "this gateway is listed already; remove one");
        }
    }
}

fn check_source(source: &VectorSource, table: &str, ss7: Option<&Ss7>, findings: &mut Findings) {
    let [has_point_code, has_title, has_e214] =
        [source.point_code.is_some(), source.global_title.is_some(), source.e214.is_some()];
    if source.interface != SourceInterface::Hlr {
        if has_point_code || has_title || has_e214 {
            findings.error(table, "`point_code`, `global_title` and `e214` are for interface = \"hlr\"");
        }
        return;
    }
    let Some(ss7) = ss7 else { return findings.error(table, "an HLR needs [ss7], with an [[ss7.gateway]]") };
    if !source.urls.is_empty() {
        findings.error(format!("{table}.urls"), "an HLR is reached through each [[ss7.gateway]]; remove `urls`");
    }
    if has_title && has_e214 {
        findings.error(format!("{table}.e214"), "give `global_title` or `e214`, not both");
    } else if !(has_point_code || has_title || has_e214) {
        findings.error(table, "address the HLR by `point_code`, `global_title` or `e214`");
    } else if !has_point_code && ss7.gateways.iter().any(|gateway| gateway.point_code.is_none()) {
        findings.error(table, "say where the title is translated: give `point_code` here, or in each [[ss7.gateway]]");
    }
}
