//! Getting a request answered: the choice of peer, failover and redirects (RFC 6733 §5.5.4 and §6.1).

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Instant;

use dictionaries::base;
use smallvec::SmallVec;

use super::connection::{Link, Offer, Outcome, Refusal, Share, Ticket};
use super::identity::same_name;
use super::table::{Hops, Table};
use super::{Node, SendError};
use crate::codec::{HEADER_LENGTH, Index, MAX_LENGTH};
use crate::{Avp, AvpKey, Avps, Endpoint, Fault, Flags, Header, Message, ResultCode, now};

/// How many redirects one request follows.
const MAX_REDIRECTS: u8 = 4;

pub(crate) struct Outgoing<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) index: &'a Index,
    /// AVPs to append.
    pub(crate) tail: &'a [u8],
    /// The peer that it must not go back to; empty for a request of our own.
    pub(crate) came_from: &'a str,
    /// Whether Destination-Host and redirects may name a peer that is not on the realm's route.
    pub(crate) any_peer: bool,
    pub(crate) share: Share,
}

impl<'a> Outgoing<'a> {
    #[inline(always)]
    fn find(&self, key: AvpKey) -> Option<Avp<'a>> {
        self.index.find(self.bytes, key)
    }
}

struct Delivery<'a> {
    node: &'a Node,
    table: &'a Table,
    request: Outgoing<'a>,
    header: Header,
    route: Option<&'a Hops>,
    /// The peers that Destination-Host or a redirect names; they come before the route's.
    named: SmallVec<[Arc<Link>; 1]>,
    /// The named peer is the destination, so only an agent can stand in for it.
    agents_only: bool,
    /// The peers that have refused it or still hold it.
    tried: SmallVec<[u64; 2]>,
    redirects: u8,
    deadline: Instant,
}

impl Node {
    pub(crate) async fn deliver(
        &self,
        table: &Table,
        request: Outgoing<'_>,
        started: Instant,
    ) -> Result<Message, SendError> {
        let mut delivery = Delivery::plan(self, table, request, started)?;
        let (link, ticket) = match delivery.send(started) {
            Ok(sent) => sent,
            Err(error) => return Box::pin(delivery.after_refusal(error)).await,
        };
        // The rare paths are boxed, to keep the future of the usual one small.
        match ticket.await {
            Ok(Outcome::Answer(answer)) if !answer.header().flags.contains(Flags::ERROR) => delivery.accept(answer),
            outcome => Box::pin(delivery.recover(link, outcome.unwrap_or(Outcome::Lost))).await,
        }
    }
}

impl<'a> Delivery<'a> {
    fn plan(node: &'a Node, table: &'a Table, request: Outgoing<'a>, now: Instant) -> Result<Self, SendError> {
        if request.bytes.len() > table.config.max_message || request.bytes.len() + request.tail.len() > MAX_LENGTH {
            return Err(SendError::TooLong);
        }
        let header = Header::read(request.bytes);
        let host = request.find(base::DESTINATION_HOST);
        let realm = request.find(base::DESTINATION_REALM).map_or(&[][..], |realm| realm.data());
        let route = table.route(realm, header.application);
        let mut delivery = Self {
            node,
            table,
            request,
            header,
            route,
            named: SmallVec::new(),
            agents_only: false,
            tried: SmallVec::new(),
            redirects: 0,
            deadline: now + table.config.timeout,
        };
        if let Some(host) = host {
            delivery.named.extend(delivery.permitted(host.data()));
            delivery.agents_only = !delivery.named.is_empty();
        } else if let Some(route) = route.filter(|_| !table.redirects.is_unused()) {
            let cached = table.redirects.find(&route.links, header.application, &delivery.avps(), now);
            delivery.named.extend(cached.and_then(|link| delivery.permitted(link.host().as_bytes())));
        }
        if route.is_some() || !delivery.named.is_empty() {
            return Ok(delivery);
        }
        // §2.7: a realm that is served, but not for this application, is 3002 and not 3003.
        Err(if table.has_routes_to(realm) { SendError::Unreachable } else { SendError::NoRoute })
    }

    /// The link of `host`, if this request may go there.
    fn permitted(&self, host: &[u8]) -> Option<Arc<Link>> {
        let Some(peer) = self.table.peer(host) else {
            return self.node.shared.guest(host).filter(|_| self.request.any_peer);
        };
        let on_route = || self.route.is_some_and(|route| route.links.iter().any(|link| link.id() == peer.link.id()));
        (self.request.any_peer || on_route()).then(|| peer.link.clone())
    }

    fn avps(&self) -> Avps<'a> {
        Avps::new(&self.request.bytes[HEADER_LENGTH..])
    }

    /// §6.1.7: no peer that the request has passed through.
    fn is_fresh(&self, link: &Link) -> bool {
        let host = link.host().as_bytes();
        let mut records = self.request.index.find_all(self.request.bytes, base::ROUTE_RECORD);
        !(self.tried.contains(&link.id())
            || same_name(self.request.came_from.as_bytes(), host)
            || records.any(|record| same_name(record.data(), host)))
    }

    fn routed(&self) -> &'a [Arc<Link>] {
        self.route.map_or(&[], |route| &route.links)
    }

    /// Queues the request for the best peer that takes it, and returns that peer's id.
    fn send(&self, now: Instant) -> Result<(u64, Ticket), SendError> {
        let routed = self.routed();
        let start = self.route.and_then(Hops::next_turn).map_or(0, |turn| nth_open(routed, turn));
        let routed = routed[start..].iter().chain(&routed[..start]).map(|link| (link, self.agents_only));
        let candidates = self.named.iter().map(|link| (link, false)).chain(routed);
        let mut error = SendError::Unreachable;
        for last_resort in [false, true] {
            for (link, agents_only) in candidates.clone().filter(|(link, _)| self.is_fresh(link)) {
                let offer = Offer {
                    header: self.header,
                    parts: [self.request.bytes, self.request.tail],
                    share: self.request.share,
                    now,
                    deadline: self.deadline,
                    agents_only,
                    last_resort,
                };
                match link.offer(&offer) {
                    Ok(ticket) => return Ok((link.id(), ticket)),
                    Err(Refusal::Busy) => error = SendError::Busy,
                    Err(Refusal::Unavailable) => {}
                }
            }
        }
        Err(error)
    }

    /// No peer took it. That ends it at once, unless a peer was only waiting to be called.
    async fn after_refusal(mut self, error: SendError) -> Result<Message, SendError> {
        if error != SendError::Unreachable {
            return Err(error);
        }
        let (link, ticket) = self.send_when(|delivery| delivery.wake_dormant_peers()).await?;
        self.recover(link, ticket.await.unwrap_or(Outcome::Lost)).await
    }

    /// Returns whether any is being called.
    fn wake_dormant_peers(&self) -> bool {
        let candidates = self.named.iter().chain(self.routed()).filter(|link| self.is_fresh(link));
        candidates.filter(|link| link.wake()).count() > 0
    }

    /// Sends as soon as a peer takes it, waiting for one while there is `hope`.
    async fn send_when(&self, hope: impl Fn(&Self) -> bool) -> Result<(u64, Ticket), SendError> {
        loop {
            let changed = self.node.shared.changed.notified();
            if now() >= self.deadline {
                return Err(SendError::Timeout);
            }
            match self.send(now()) {
                Err(SendError::Unreachable) if hope(self) => {}
                sent => return sent,
            }
            tokio::time::timeout_at(self.deadline.into(), changed).await.map_err(|_| SendError::Unreachable)?;
        }
    }

    /// Carries on from anything but a plain answer.
    async fn recover(&mut self, mut link: u64, mut outcome: Outcome) -> Result<Message, SendError> {
        // The peers that hold the request. A silent one keeps it while the next is tried: the first answer wins.
        let mut holders: Vec<(u64, Ticket)> = Vec::new();
        loop {
            match outcome {
                Outcome::Timeout => return Err(SendError::Timeout),
                Outcome::Silent(ticket) => {
                    holders.push((link, ticket));
                    self.tried.push(link);
                    self.header.flags = self.header.flags | Flags::RETRANSMITTED;
                    holders.extend(self.send(now()));
                }
                Outcome::Lost => {
                    self.tried.retain(|tried| *tried != link);
                    self.header.flags = self.header.flags | Flags::RETRANSMITTED;
                    if holders.is_empty() {
                        let running = |delivery: &Self| {
                            delivery.wake_dormant_peers();
                            !delivery.node.shared.is_stopping()
                        };
                        holders.push(self.send_when(running).await?);
                    } else {
                        holders.extend(self.send(now()));
                    }
                }
                Outcome::Answer(answer) => {
                    self.tried.push(link);
                    match self.send_elsewhere(link, &answer, holders.is_empty()).await {
                        Detour::Sent(sent) => holders.push(sent),
                        Detour::Closed | Detour::Failed(_) if !holders.is_empty() => {}
                        Detour::Failed(error) => return Err(error),
                        Detour::Closed | Detour::Unneeded => return self.accept(answer),
                    }
                }
            }
            (link, outcome) = first_outcome(&mut holders).await;
        }
    }

    /// §7.1.3: protocol errors are mended hop by hop, where another peer can help.
    async fn send_elsewhere(&mut self, from: u64, answer: &Message, may_wait: bool) -> Detour {
        match answer.result().filter(|_| answer.header().flags.contains(Flags::ERROR)) {
            Some(ResultCode::TOO_BUSY | ResultCode::UNABLE_TO_DELIVER) => {
                self.send_or_call(may_wait).await.map_or(Detour::Closed, Detour::Sent)
            }
            Some(ResultCode::REDIRECT_INDICATION) => self.follow_redirect(from, answer, may_wait).await,
            _ => Detour::Unneeded,
        }
    }

    /// §6.1.8: a peer that is only waiting to be called is called.
    async fn send_or_call(&self, may_wait: bool) -> Result<(u64, Ticket), SendError> {
        self.send_when(|delivery| delivery.wake_dormant_peers() && may_wait).await
    }

    async fn follow_redirect(&mut self, from: u64, redirect: &Message, may_wait: bool) -> Detour {
        self.redirects += 1;
        if self.redirects > MAX_REDIRECTS {
            return Detour::Closed;
        }
        let uris = redirect.find_all(base::REDIRECT_HOST).filter_map(|uri| uri.utf8().ok()?.parse::<Endpoint>().ok());
        self.named = uris.filter_map(|uri| self.permitted(uri.hosts().first()?.as_bytes())).collect();
        if self.named.is_empty() {
            tracing::warn!("a redirect names no peer that this request may go to; configure its hosts as peers");
            return Detour::Closed;
        }
        let agent = self.routed().iter().find(|agent| agent.id() == from);
        agent.iter().for_each(|agent| self.named.iter().for_each(|target| agent.note_redirect(target)));
        self.agents_only = true;
        let (link, ticket) = match self.send_or_call(may_wait).await {
            Ok(sent) => sent,
            Err(error) if self.named.iter().any(|target| self.is_fresh(target)) => return Detour::Failed(error),
            Err(_) => return Detour::Closed,
        };
        if let (Some(agent), Some(target)) = (agent, self.named.iter().find(|target| target.id() == link)) {
            self.table.redirects.learn(redirect, self.avps(), agent, target, now());
        }
        Detour::Sent((link, ticket))
    }

    /// An answer for another session must never reach this one's owner.
    fn accept(&self, answer: Message) -> Result<Message, SendError> {
        answer.check().map_err(SendError::BadAnswer)?;
        match (self.request.find(base::SESSION_ID), answer.find(base::SESSION_ID)) {
            (Some(ours), Some(theirs)) if ours.data() != theirs.data() => {
                Err(SendError::BadAnswer(Fault::invalid_value(theirs)))
            }
            _ => Ok(answer),
        }
    }
}

enum Detour {
    Sent((u64, Ticket)),
    /// Another peer might have helped, but there is none.
    Closed,
    /// The peers that a redirect names cannot take it.
    Failed(SendError),
    Unneeded,
}

/// Where the `turn`-th open link is, so that the turns of one that is down are shared by all the others.
fn nth_open(links: &[Arc<Link>], turn: usize) -> usize {
    let open = || links.iter().enumerate().filter(|(_, link)| link.is_open()).map(|(at, _)| at);
    match open().count() {
        0 => turn.checked_rem(links.len()).unwrap_or(0),
        count => open().nth(turn % count).unwrap_or(0),
    }
}

async fn first_outcome(holders: &mut Vec<(u64, Ticket)>) -> (u64, Outcome) {
    poll_fn(|context| {
        for at in 0..holders.len() {
            if let Poll::Ready(outcome) = Pin::new(&mut holders[at].1).poll(context) {
                return Poll::Ready((holders.swap_remove(at).0, outcome.unwrap_or(Outcome::Lost)));
            }
        }
        Poll::Pending
    })
    .await
}
