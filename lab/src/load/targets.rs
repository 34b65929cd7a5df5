//! The interfaces that take load: their options, and the lab clients that make their requests.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use diameter::MessageBuilder;
use dictionaries::{base, gba as avp, zn, zpn};
use gba::ub::Credentials;
use gba::{Impi, Milenage, MncDigits, Usim};
use hyper::StatusCode;
use parking_lot::Mutex;
use sbi::json;
use sbi::model::nbsp::{BOOTSTRAPPING_INFO, InfoResponse, PUSH_INFO, PushInfoRequest};
use serde::Serialize;
use text::error::{Result, usage};
use text::{Interval, error};

use super::link::Link;
use super::numbered::Numbered;
use super::pipeline::{Pipeline, Requests, WriteAvps};
use super::tally::{Tally, Verdict};
use super::{Lane, MAX_IN_FLIGHT, exchanges};
use crate::card::CardArgs;
use crate::client::ClientArgs;
use crate::handset::{Handset, Refused};
use crate::nbsp::{NbspClient, TokenArgs, key_request, push_request};
use crate::zn::KeyOrder;
use crate::zpn::Order;
use crate::{handset, values};

const MAX_BTID_FILE: u64 = 256 << 20;

#[derive(clap::Subcommand)]
pub(super) enum Target {
    /// Pushes, over Diameter
    Zpn(Pushes),
    /// Key requests, over Diameter
    Zn(Keys),
    /// Whole bootstraps, each on a connection of its own
    Ub(Bootstraps),
    /// Pushes, over HTTP/2
    Nbsp {
        #[command(flatten)]
        pushes: Pushes,
        #[command(flatten)]
        token: TokenArgs,
    },
    /// Key requests, over HTTP/2
    NbspKey {
        #[command(flatten)]
        keys: Keys,
        #[command(flatten)]
        token: TokenArgs,
    },
}

#[derive(clap::Args)]
struct Range {
    /// Take turns between this many subscribers, counting up the first number in --ue
    #[arg(long, value_name = "NUMBER", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..))]
    ues: u64,
}

impl Range {
    fn starting_at(&self, first: &str) -> Result<Numbered> {
        Numbered::new(first, self.ues).map_err(|fault| usage(format!("--ues: {fault}")))
    }
}

#[derive(clap::Args)]
pub(super) struct Pushes {
    #[command(flatten)]
    client: ClientArgs,
    #[command(flatten)]
    order: Order,
    #[command(flatten)]
    range: Range,
}

#[derive(clap::Args)]
#[command(mut_arg("btid", |btid| btid.required(false).default_value("").hide_default_value(true)))]
pub(super) struct Keys {
    #[command(flatten)]
    client: ClientArgs,
    #[command(flatten)]
    order: KeyOrder,
    /// Take turns between the B-TIDs in this file, one on each line, as `load ub --btids` writes them
    #[arg(long, value_name = "FILE")]
    btids: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(super) struct Bootstraps {
    /// The BSF's URL: http:// or https://
    #[arg(long, value_name = "URL")]
    to: String,
    /// The first subscriber's IMPI, or IMSI. All have the same keys
    #[arg(long, value_name = "ID", visible_alias = "impi")]
    ue: String,
    #[command(flatten)]
    range: Range,
    /// How many digits of a bare IMSI are its MNC
    #[arg(long, value_name = "2|3", default_value = "2", value_parser = values::mnc_digits)]
    mnc_digits: MncDigits,
    /// How long a bootstrap may take
    #[arg(long, value_name = "TIME", default_value = "10s")]
    timeout: Interval,
    /// Write each B-TID to this file, for `load zn`
    #[arg(long, value_name = "FILE")]
    btids: Option<PathBuf>,
    #[command(flatten)]
    card: CardArgs,
    /// The CAs that we trust, in PEM
    #[arg(long, value_name = "FILE", help_heading = "TLS")]
    ca: Option<PathBuf>,
    /// The name that the BSF's certificate must have [default: the host in --to]
    #[arg(long, value_name = "NAME", help_heading = "TLS")]
    peer: Option<String>,
}

impl Target {
    pub(super) fn name(&self) -> &'static str {
        match self {
            Self::Zpn(_) => "zpn",
            Self::Zn(_) => "zn",
            Self::Ub(_) => "ub",
            Self::Nbsp { .. } => "nbsp",
            Self::NbspKey { .. } => "nbsp-key",
        }
    }

    pub(super) fn timeout(&self) -> Duration {
        match self {
            Self::Zpn(pushes) | Self::Nbsp { pushes, .. } => pushes.client.timeout,
            Self::Zn(keys) | Self::NbspKey { keys, .. } => keys.client.timeout,
            Self::Ub(bootstraps) => bootstraps.timeout.0,
        }
    }

    /// The most requests in flight at a fixed rate: each holds 32 octets, a stream, or a socket.
    pub(super) fn default_limit(&self, connections: u64) -> u64 {
        match self {
            Self::Zpn(_) | Self::Zn(_) => MAX_IN_FLIGHT,
            // More than the server has streams for would time out in our own queue, and pass for its losses.
            Self::Nbsp { .. } | Self::NbspKey { .. } => connections * u64::from(http::Options::default().max_streams),
            Self::Ub(_) => 500,
        }
    }

    /// Opens `count` lanes. No request is sent unless all of them open.
    pub(super) async fn connect(&self, count: u64) -> Result<Vec<Lane>> {
        match self {
            Self::Zpn(Pushes { client, order, range }) => {
                let (ues, order) = (range.starting_at(&order.ue)?, order.clone());
                let common = with_destination(client, move |request| order.write(request))?;
                let value = Box::new(move |index, value: &mut _| ues.write(index, value));
                let requests = Requests { command: zpn::GBA_PUSH_INFO, common, key: avp::UE_ID, value };
                diameter_lanes(client, zpn::APPLICATION, requests, count).await
            }
            Self::Zn(keys) => {
                let (btid, order) = (keys.btids()?, keys.order.clone());
                let common = with_destination(&keys.client, move |request| order.write(request))?;
                let value = Box::new(move |index, value: &mut Vec<u8>| value.extend(in_turn(&btid, index).as_bytes()));
                let requests =
                    Requests { command: zn::BOOTSTRAPPING_INFO, common, key: avp::TRANSACTION_IDENTIFIER, value };
                diameter_lanes(&keys.client, zn::APPLICATION, requests, count).await
            }
            Self::Nbsp { pushes: Pushes { client, order, range }, token } => {
                let (ues, order) = (range.starting_at(&order.ue)?, order.clone());
                let body = move |index| PushInfoRequest { ue_id: ues.get(index), ..push_request(&order) };
                nbsp_lanes(client, token, PUSH_INFO, body, count).await
            }
            Self::NbspKey { keys, token } => {
                let (btids, order) = (keys.btids()?, keys.order.clone());
                let body = move |index| key_request(&KeyOrder { btid: in_turn(&btids, index).into(), ..order.clone() });
                nbsp_lanes(&keys.client, token, BOOTSTRAPPING_INFO, body, count).await
            }
            Self::Ub(bootstraps) => bootstraps.lanes(count),
        }
    }
}

impl Keys {
    fn btids(&self) -> Result<Vec<String>> {
        let listed = self.btids.as_ref().map(|path| text::read(path, MAX_BTID_FILE)).transpose()?.unwrap_or_default();
        let btids: Vec<_> =
            listed.split_whitespace().chain(self.order.btid.split_whitespace()).map(Into::into).collect();
        if btids.is_empty() { Err(usage("give a --btid, or --btids with a file that holds some")) } else { Ok(btids) }
    }
}

fn in_turn(btids: &[String], index: u64) -> &str {
    &btids[(index % btids.len() as u64) as usize]
}

fn with_destination(
    client: &ClientArgs,
    rest: impl Fn(&mut MessageBuilder) + Send + Sync + 'static,
) -> Result<WriteAvps> {
    let (realm, host) = (client.dest_realm()?.to_owned(), client.dest_host.clone());
    Ok(Box::new(move |request| {
        rest(request.put(base::DESTINATION_REALM, realm.as_str()).put_some(base::DESTINATION_HOST, host.as_deref()));
    }))
}

async fn diameter_lanes(client: &ClientArgs, application: u32, requests: Requests, count: u64) -> Result<Vec<Lane>> {
    if client.is_http() || client.inband_tls {
        return Err(usage(
            "this load needs tcp://, tls://, sctp:// or tls+sctp://; for HTTP use `load nbsp` or `load nbsp-key`",
        ));
    }
    let hosts = Numbered::new(&client.origin.host, count).map_err(|fault| {
        usage(format!("--connections: each needs an Origin-Host of its own, and {fault}; try naf1.…"))
    })?;
    let (endpoint, config, requests) = (client.endpoint()?, client.config(&[])?, Arc::new(requests));
    let peer = client.peer.as_deref().or(endpoint.hosts().first().map(|host| &**host)).unwrap_or_default();
    let mut lanes = Vec::<Lane>::new();
    for index in 0..count {
        let (endpoint, tls) = (endpoint.clone(), config.tls.clone().map(|tls| (tls, peer.to_owned())));
        let (host, realm, requests) = (hosts.get(index), config.realm.clone(), requests.clone());
        let link = Link { endpoint, tls, host, realm, application, timeout: client.timeout };
        let opened = link.open().await?;
        lanes.push(Box::new(move |schedule, tally| {
            Box::pin(async move { Pipeline::new(link, requests, schedule, &tally).run(opened).await })
        }));
    }
    Ok(lanes)
}

async fn nbsp_lanes<B: Serialize + Send + Sync>(
    client: &ClientArgs,
    token: &TokenArgs,
    path: &'static str,
    body: impl Fn(u64) -> B + Send + Sync + 'static,
    count: u64,
) -> Result<Vec<Lane>> {
    let (body, mut lanes) = (Arc::new(body), Vec::<Lane>::new());
    for _ in 0..count {
        let (client, body) = (NbspClient::new(client, token)?, body.clone());
        client.connect().await?;
        lanes.push(Box::new(move |schedule, tally| {
            Box::pin(async move {
                let (client, body, tally) = (&client, &body, &*tally);
                let exchange = |index| async move {
                    let reply = client.post(path, &body(index)).await.map_err(|error| error.to_string())?;
                    if reply.status != StatusCode::OK {
                        tally.lock().refused(|| crate::nbsp::refused(&reply).to_string());
                    }
                    Ok(match reply.status {
                        StatusCode::OK if json::decode::<InfoResponse>(&reply.body).is_err() => Verdict::UNUSABLE,
                        status => Verdict { result: status.as_u16().into(), success: status == StatusCode::OK },
                    })
                };
                exchanges::run(schedule, tally, exchange).await;
            })
        }));
    }
    Ok(lanes)
}

/// Cards with the same keys, each new for its bootstrap, so that none is ever out of step.
struct Handsets {
    target: handset::Target,
    ues: Numbered,
    mnc_digits: MncDigits,
    milenage: Milenage,
    btids: Option<File>,
}

impl Bootstraps {
    fn lanes(&self, count: u64) -> Result<Vec<Lane>> {
        Impi::new(&self.ue).map_err(|invalid| usage(format!("--ue {}", invalid.problem)))?;
        let create = |path: &PathBuf| File::create(path).map_err(|cause| error::file("write", path, &cause));
        let handsets = Arc::new(Handsets {
            target: handset::Target::new(&self.to, self.ca.as_deref(), self.peer.as_deref(), self.timeout.0)?,
            ues: self.range.starting_at(&self.ue)?,
            mnc_digits: self.mnc_digits,
            milenage: self.card.milenage()?.ok_or_else(|| usage("give the cards' --k and --opc"))?,
            btids: self.btids.as_ref().map(create).transpose()?,
        });
        let lane = |handsets: Arc<Handsets>| -> Lane {
            Box::new(move |schedule, tally| {
                Box::pin(async move {
                    let (handsets, tally) = (&handsets, &*tally);
                    let exchange = |index| async move {
                        handsets.bootstrap(index, tally).await.map_err(|error| format!("{error:#}"))
                    };
                    exchanges::run(schedule, tally, exchange).await;
                })
            })
        };
        Ok((0..count).map(|_| lane(handsets.clone())).collect())
    }
}

impl Handsets {
    async fn bootstrap(&self, index: u64, tally: &Mutex<Tally>) -> Result<Verdict> {
        let impi = Impi::from_private_id(self.ues.get(index), self.mnc_digits)?;
        let card = Credentials::Card(Usim::new(self.milenage.clone()).into());
        let session = match Handset::new(self.target.clone(), impi, card).bootstrap().await {
            Ok(bootstrapped) => bootstrapped.session,
            Err(error) => {
                let refused: Refused = error.downcast()?;
                tally.lock().refused(|| refused.to_string());
                return Ok(Verdict { result: refused.status.into(), success: false });
            }
        };
        if let Some(mut file) = self.btids.as_ref() {
            let line = format!("{}\n", text::safe(session.btid.as_str()));
            file.write_all(line.as_bytes())
                .map_err(|cause| anyhow!("cannot write --btids: {}", error::explain_file(&cause)))?;
        }
        Ok(Verdict { result: StatusCode::OK.as_u16().into(), success: true })
    }
}
