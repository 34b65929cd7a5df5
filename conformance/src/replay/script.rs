//! What a capture's NAFs asked, and what its HSS answered.

use std::path::Path;

use diameter::{Flags, Message, ResultCode};
use dictionaries::{base, zh, zn, zpn};
use foldhash::HashMap;
use gba::Rand;
use text::error::{Result, usage};

use crate::decode::pairing::{Connection, Pairing};
use crate::decode::source::{Captured, Found, Source};
use crate::tester::Identity;
use crate::verify::keys::SeenVector;
use crate::verify::{btid_rand, data, gpi, subscriber, succeeded};

/// A script is held in memory.
const MAX_REQUESTS: usize = 100_000;
const MAX_SIZE: usize = 256 << 20;
/// How many of the MARs after a GPR are searched for its own, when no RAND tells.
const MAX_OVERTAKING: usize = 1000;

pub(super) struct Exchange {
    pub(super) request: Captured,
    pub(super) answer: Option<Captured>,
    /// The peers at the two ends of the connection, if their capabilities exchange was captured.
    pub(super) sender: Option<Identity>,
    pub(super) receiver: Option<Identity>,
}

impl Exchange {
    pub(super) fn answer(&self) -> Option<&Message> {
        self.answer.as_ref().map(|answer| &answer.message)
    }

    pub(super) fn vector(&self) -> Option<SeenVector> {
        SeenVector::read(Some(&self.request.message), self.answer().filter(|answer| succeeded(answer))?).ok()?
    }
}

/// A NAF's request.
pub(super) struct Step {
    pub(super) exchange: Exchange,
    /// The place in [`Script::zh`] of the vector behind it: that of the push, or that of the bootstrap.
    pub(super) zh: Option<usize>,
}

pub(super) struct Script {
    pub(super) steps: Vec<Step>,
    pub(super) zh: Vec<Exchange>,
}

pub(super) fn origin(message: &Message) -> Option<Identity> {
    let name = |key| Some(message.find(key)?.identity().ok()?.to_owned());
    Some(Identity { host: name(base::ORIGIN_HOST)?, realm: name(base::ORIGIN_REALM)? })
}

/// What a request keeps on its way through agents, and when it is sent again.
pub(super) fn end_to_end(request: &Message) -> (u32, Vec<u8>) {
    (
        request.header().end_to_end,
        [base::ORIGIN_HOST, base::SESSION_ID].map(|key| data(request, key).unwrap_or_default()).join(&0),
    )
}

impl Script {
    /// With `from`, the steps are what that peer sent, even if it only passed them on.
    pub(super) fn load(path: &Path, from: Option<&str>) -> Result<Self> {
        let (zh, mut asked): (Vec<_>, Vec<_>) =
            read(path)?.into_iter().partition(|exchange| exchange.request.message.application() == zh::APPLICATION);
        if let Some(from) = from {
            let sender = |exchange: &Exchange| exchange.sender.clone().or_else(|| origin(&exchange.request.message));
            asked.retain(|exchange| sender(exchange).is_some_and(|sender| sender.host.eq_ignore_ascii_case(from)));
        }
        let whose = from.map(|from| format!(" from {from}")).unwrap_or_default();
        anyhow::ensure!(
            !asked.is_empty(),
            "{}: it holds no Zpn or Zn request{whose}, so there is nothing to replay",
            path.display()
        );
        let zh = last_attempts(first_hops(zh));
        let by_rand: HashMap<Rand, usize> =
            zh.iter().enumerate().filter_map(|(index, exchange)| Some((exchange.vector()?.rand, index))).collect();
        let named = |exchange: &Exchange| {
            let rand = btid_rand(&exchange.request.message).or_else(|| Some(*gpi(exchange.answer()?)?.rand()))?;
            by_rand.get(&rand).copied()
        };
        let mut steps: Vec<_> =
            first_hops(asked).into_iter().map(|exchange| Step { zh: named(&exchange), exchange }).collect();
        // A push that was refused after the HSS was asked has no RAND to go by.
        let mut taken = vec![false; zh.len()];
        steps.iter().filter_map(|step| step.zh).for_each(|index| taken[index] = true);
        for step in steps.iter_mut().filter(|step| step.zh.is_none()) {
            let (request, answered) =
                (&step.exchange.request, step.exchange.answer.as_ref().map_or(u64::MAX, |answer| answer.frame));
            let Some(whom) = subscriber(&request.message) else { continue };
            let first = zh.partition_point(|exchange| exchange.request.frame < request.frame);
            let mut meanwhile =
                (first..zh.len()).take(MAX_OVERTAKING).take_while(|index| zh[*index].request.frame <= answered);
            step.zh = meanwhile
                .find(|index| !taken[*index] && subscriber(&zh[*index].request.message).as_ref() == Some(&whom));
            step.zh.into_iter().for_each(|index| taken[index] = true);
        }
        Ok(Self { steps, zh })
    }
}

fn read(path: &Path) -> Result<Vec<Exchange>> {
    let mut source = Source::open(path, false, false)?;
    let (mut exchanges, mut pairing, mut size) = (Vec::<Exchange>::new(), Pairing::<usize>::default(), 0);
    let mut senders = HashMap::<Connection, Identity>::default();
    while let Some(Found::Diameter(captured)) = source.next(&mut std::io::sink())? {
        let (message, connection) = (&captured.message, Connection::of(&captured));
        if message.command() == base::CAPABILITIES_EXCHANGE {
            let connection = if message.is_request() { connection } else { connection.map(Connection::reversed) };
            senders.extend(connection.zip(origin(message)));
        } else if ![zh::APPLICATION, zn::APPLICATION, zpn::APPLICATION].contains(&message.application()) {
            continue;
        } else if message.is_request() {
            let peer = |connection: Option<Connection>| senders.get(&connection?).cloned();
            let (sender, receiver) = (peer(connection), peer(connection.map(Connection::reversed)));
            pairing.request(&captured, 0, exchanges.len());
            exchanges.push(Exchange { request: captured.clone(), answer: None, sender, receiver });
        } else if let Some(index) = pairing.answer(&captured) {
            exchanges[index].answer = Some(captured.clone());
        }
        size += message.as_bytes().len();
        if exchanges.len() > MAX_REQUESTS || size > MAX_SIZE {
            return Err(usage(format!(
                "{} holds more than 100,000 requests or 256 MiB to replay; cut it, as with `editcap -c`",
                path.display()
            )));
        }
    }
    source.finish(false)?;
    Ok(exchanges)
}

/// Leaves out the copies that agents sent on: those on another connection while the first awaited its answer.
fn first_hops(mut exchanges: Vec<Exchange>) -> Vec<Exchange> {
    let mut first = HashMap::default();
    exchanges.retain(|exchange| {
        let request = &exchange.request;
        let hops = request.message.find_all(base::ROUTE_RECORD).count();
        let this = (Connection::of(request), exchange.answer.as_ref().map_or(u64::MAX, |answer| answer.frame), hops);
        let (connection, answered, earlier_hops) = *first.entry(end_to_end(&request.message)).or_insert(this);
        // A failover goes to another connection too, but has the T flag.
        let is_failover = request.message.header().flags.contains(Flags::RETRANSMITTED) && hops == earlier_hops;
        let is_copy = (connection != this.0 || hops > earlier_hops) && request.frame <= answered && !is_failover;
        if !is_copy {
            first.insert(end_to_end(&request.message), this);
        }
        !is_copy
    });
    exchanges
}

/// Leaves out the MARs that were sent again after a redirect, a busy HSS or silence: one HSS stands for them all.
fn last_attempts(mut exchanges: Vec<Exchange>) -> Vec<Exchange> {
    let last: HashMap<_, _> =
        exchanges.iter().map(|exchange| (end_to_end(&exchange.request.message), exchange.request.frame)).collect();
    exchanges.retain(|exchange| {
        let is_final =
            exchange.answer().is_some_and(|answer| !answer.result().is_some_and(ResultCode::is_protocol_error));
        is_final || last[&end_to_end(&exchange.request.message)] == exchange.request.frame
    });
    exchanges
}
