//! A received request, and the ways to answer it.

use std::sync::Arc;
use std::time::Instant;

use dictionaries::base;

use super::connection::{Memory, Share};
use super::delivery::Outgoing;
use super::table::{Table, is_within};
use super::{Answer, Handler, Node, PeerConfig, PeerInfo, SendError, same_name};
use crate::codec::{is_identity, put};
use crate::{Fault, Flags, Message, MessageBuilder, Requester, ResultCode};

/// A request from a peer.
#[derive(Clone, Debug)]
pub struct Request {
    message: Message,
    source: Arc<Source>,
    received: Instant,
}

/// What the requests of one connection share, so that each costs one reference count that no other task touches.
#[derive(Debug)]
pub(crate) struct Source {
    pub(crate) node: Node,
    pub(crate) table: Arc<Table>,
    pub(crate) peer: PeerInfo,
    /// What the settings say of it, unless it is unknown to them.
    terms: Option<PeerConfig>,
    memory: Arc<Memory>,
    route_record: Vec<u8>,
}

impl Source {
    /// `host` is the name of the peer's link.
    pub(crate) fn new(mut node: Node, table: Arc<Table>, host: &str, peer: PeerInfo) -> Arc<Self> {
        let terms = table.terms(host).cloned();
        let memory = if peer.agent { table.unshared_memory_of(host) } else { table.memory_of(host) }.clone();
        node.share = match &terms {
            Some(terms) if terms.is_wildcard() => Share::of_peer(&terms.host, true).of(Requester::Named(host)),
            _ => Share::of_peer(host, peer.agent),
        };
        let mut route_record = Vec::new();
        put(&mut route_record, base::ROUTE_RECORD, peer.host());
        Arc::new(Self { node, table, peer, terms, memory, route_record })
    }

    /// Whether the peer may send a request with this Origin-Host.
    #[inline]
    pub(crate) fn speaks_for(&self, origin: &[u8]) -> bool {
        speaks_for(&self.peer, self.terms.as_ref(), origin)
    }
}

#[inline]
fn speaks_for(peer: &PeerInfo, terms: Option<&PeerConfig>, origin: &[u8]) -> bool {
    let is_in_its_realms = |terms: &PeerConfig| {
        let nearest = |realms: &[String]| realms.iter().filter(|one| is_within(origin, one)).map(String::len).max();
        let is_its = |own| is_identity(origin) && Some(own) >= nearest(&terms.excluded_realms);
        terms.agent && (terms.realms.is_empty() || nearest(&terms.realms).is_some_and(is_its))
    };
    same_name(origin, peer.host().as_bytes()) || (peer.agent && terms.is_some_and(is_in_its_realms))
}

impl Request {
    pub(crate) fn new(message: Message, source: Arc<Source>, received: Instant) -> Self {
        Self { message, source, received }
    }

    /// Where its original would be remembered.
    #[inline]
    pub(crate) fn memory(&self, handler: &impl Handler) -> &Arc<Memory> {
        let Source { table, peer, memory, .. } = &*self.source;
        if peer.agent && handler.shares_answers(self) { table.memory_of(self.origin_host()) } else { memory }
    }

    /// The request itself.
    #[inline]
    pub fn message(&self) -> &Message {
        &self.message
    }

    /// The peer that delivered it. If that is an agent, the Origin-Host may be another's.
    #[inline]
    pub fn peer(&self) -> &PeerInfo {
        &self.source.peer
    }

    /// Its Origin-Host, which the peer may speak for.
    #[inline]
    pub fn origin_host(&self) -> &str {
        match self.message.find(base::ORIGIN_HOST) {
            Some(origin) if origin.data() == self.peer().host().as_bytes() => self.peer().host(),
            origin => origin.and_then(|origin| origin.identity().ok()).unwrap_or_default(),
        }
    }

    /// Refuses with 5003 if new settings have taken away the peer's right to speak for the Origin-Host. A handler that
    /// has waited can ask this before it gives anything away.
    pub fn check_origin(&self) -> Result<(), Fault> {
        let Source { node, table, peer, .. } = &*self.source;
        let allows = |now: &Table| {
            std::ptr::eq(now, &**table) || speaks_for(peer, now.terms(peer.host()), self.origin_host().as_bytes())
        };
        if !peer.agent || node.shared.with_table(allows) {
            return Ok(());
        }
        Err(Fault::new(ResultCode::AUTHORIZATION_REJECTED, "this agent may no longer speak for the Origin-Host"))
    }

    /// When it was read.
    #[inline]
    pub fn received(&self) -> Instant {
        self.received
    }

    /// The node. What is sent through this handle counts towards this peer's share of the peers upstream.
    #[inline]
    pub fn node(&self) -> &Node {
        &self.source.node
    }

    /// Starts the answer, with all that RFC 6733 §6.2 asks: the header, Session-Id, `result`, Origin-Host,
    /// Origin-Realm and Proxy-Info; and a vendor's application's Vendor-Specific-Application-Id.
    pub fn answer(&self, result: ResultCode) -> Answer {
        self.source.table.identity.answer(&self.message, result)
    }

    /// The whole answer for a fault, with Error-Message, Failed-AVP, and what else the answer's grammar requires and
    /// the request holds.
    pub fn refuse(&self, fault: &Fault) -> Answer {
        self.source.table.refuse(&self.message, fault)
    }

    /// Forwards the request unchanged but for a Route-Record (RFC 6733 §6.1.9), and returns the answer as it came.
    ///
    /// It goes only to the peers of the route for its realm, whatever a Destination-Host or a redirect says.
    pub async fn forward(&self) -> Result<Answer, SendError> {
        self.pass_on(&self.message, false).await
    }

    /// As [`forward`](Self::forward), with another Destination-Realm. A Destination-Host that names this node is
    /// left out.
    pub async fn forward_to(&self, realm: &str) -> Result<Answer, SendError> {
        let mut readdressed = MessageBuilder::new(self.message.header());
        for avp in self.message.avps() {
            if avp.is(base::DESTINATION_REALM) {
                readdressed.put(avp.key(), realm);
            } else if !(avp.is(base::DESTINATION_HOST) && self.source.table.identity.is_host(avp.data())) {
                readdressed.put_avp(avp);
            }
        }
        self.pass_on(&readdressed.finish(), false).await
    }

    pub(crate) async fn relay(&self) -> Answer {
        let answer = self.pass_on(&self.message, true).await.map_err(Fault::from);
        self.check_origin().and(answer).unwrap_or_else(|fault| self.refuse(&fault))
    }

    async fn pass_on(&self, message: &Message, any_peer: bool) -> Result<Answer, SendError> {
        if !message.header().flags.contains(Flags::PROXIABLE) {
            return Err(SendError::Unreachable);
        }
        let Source { node, table, peer, route_record, .. } = &*self.source;
        let request = Outgoing {
            bytes: message.as_bytes(),
            index: &message.index,
            tail: route_record,
            came_from: peer.host(),
            any_peer,
            share: if peer.agent { node.share.of(Requester::Named(self.origin_host())) } else { node.share },
        };
        let mut answer = MessageBuilder::from(&node.deliver(table, request, crate::now()).await?);
        answer.set_header(crate::Header { hop_by_hop: message.header().hop_by_hop, ..answer.header() });
        Ok(answer)
    }
}
