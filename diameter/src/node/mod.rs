//! A running Diameter node: its settings, its peers and the requests that it sends.

mod config;
pub(crate) mod connection;
mod delivery;
mod error;
mod handler;
mod identity;
mod reach;
mod redirects;
mod request;
mod shared;
mod status;
mod table;
mod upkeep;

use std::sync::Arc;
use std::time::Instant;

pub(crate) use config::ANY_HOST;
pub use config::{Application, Config, PeerConfig, Route, Tap, Traffic};
use delivery::Outgoing;
pub use error::{NodeError, SendError};
pub use handler::{Answer, Handler};
pub(crate) use identity::same_name;
pub use request::Request;
pub(crate) use request::Source;
pub(crate) use shared::Shared;
pub use status::{PeerInfo, PeerStatus};
pub(crate) use table::Table;
#[cfg(test)]
pub(crate) use upkeep::reminders;

use crate::codec::Index;
use crate::transport::Listener;
use crate::{Endpoint, Header, Message, MessageBuilder, now};
pub use connection::Requester;
use connection::{Command, Dialler, Share, listen};

/// A handle on a running node; clones share it. The node runs on tokio until [`shutdown`](Self::shutdown).
#[derive(Clone)]
pub struct Node {
    pub(crate) shared: Arc<Shared>,
    /// On whose behalf this handle sends.
    share: Share,
}

impl Node {
    /// Listens, starts to call its peers, and hands their requests to `handler`.
    pub async fn start(config: Config, handler: impl Handler) -> Result<Self, NodeError> {
        let mut listeners = Vec::new();
        // A listener on `[::]` takes IPv4 too, unless that is taken already.
        let mut endpoints: Vec<(usize, &Endpoint)> = config.listen.iter().enumerate().collect();
        endpoints.sort_by_key(|(_, endpoint)| endpoint.hosts().iter().any(|host| host.contains(':')));
        for (place, endpoint) in endpoints {
            let failed = |source| NodeError::Listen { endpoint: endpoint.clone(), source };
            listeners.push((place, Listener::bind(endpoint).await.map_err(failed)?));
        }
        listeners.sort_by_key(|(place, _)| *place);
        let bound = listeners.iter().map(|(_, listener)| listener.endpoint().clone()).collect();
        let node = Shared::start(config, handler, bound, Dialler::Sockets)?;
        for (_, listener) in listeners {
            node.shared.keep_listening(tokio::spawn(listen(node.clone(), listener)));
        }
        Ok(node)
    }

    /// A client: starts a node that sends everything to `peer`, and waits until that is connected.
    pub async fn connect(mut config: Config, peer: PeerConfig) -> Result<Self, NodeError> {
        let host = peer.host.clone();
        config.routes.push(Route::new(Route::ANY_REALM, [&host]));
        config.peers.push(peer);
        let node = Self::start(config, ()).await?;
        match node.connected(&host).await {
            Ok(_) => Ok(node),
            Err(error) => {
                node.shutdown().await;
                Err(error)
            }
        }
    }

    /// Waits until the configured peer `host` is connected, or its last attempt has failed.
    pub async fn connected(&self, host: &str) -> Result<PeerInfo, NodeError> {
        loop {
            let changed = self.shared.changed.notified();
            let link = self.shared.table().peer(host.as_bytes()).map(|peer| peer.link.clone());
            let status = link.ok_or_else(|| NodeError::Config(format!("{host:?} is not among the peers")))?.status();
            match (status.connection, status.last_error) {
                (Some(peer), _) => return Ok(peer),
                (None, Some(reason)) => return Err(NodeError::Connect(reason)),
                (None, None) => changed.await,
            }
        }
    }

    /// Starts a request in a new session, with Session-Id, the AVP that names the application (if the node offers
    /// it), Origin-Host, Origin-Realm and Destination-Realm.
    pub fn new_request(&self, application: u32, command: u32, realm: &str) -> MessageBuilder {
        let header = Header::request(application, command);
        self.shared.with_table(|table| table.identity.request(header, realm, self.shared.next_serial()))
    }

    /// Sends a request by its Destination-Host or route, and returns the answer, be it a refusal.
    ///
    /// Within [`Config::timeout`], a peer that fails, stays silent, is busy or cannot deliver is passed over for the
    /// next, and redirects to configured peers are followed. An End-to-End Identifier of 0 is replaced.
    pub async fn send(&self, request: MessageBuilder) -> Result<Message, SendError> {
        self.send_within(self.share, request, now()).await
    }

    /// As [`send`](Self::send), for one of the many that this handle serves: a client behind an agent, or one that
    /// came by another protocol. When the requester has had its share, the error is [`SendError::Busy`]. The time-out
    /// counts from `started`, so that a caller who times its requests reads the clock once.
    pub fn send_for(
        &self,
        requester: Requester<'_>,
        request: MessageBuilder,
        started: Instant,
    ) -> impl Future<Output = Result<Message, SendError>> + Send + use<'_> {
        self.send_within(self.share.of(requester), request, started)
    }

    async fn send_within(
        &self,
        share: Share,
        mut request: MessageBuilder,
        started: Instant,
    ) -> Result<Message, SendError> {
        if request.header().end_to_end == 0 {
            request.set_header(Header { end_to_end: self.shared.next_serial() as u32, ..request.header() });
        }
        let (table, bytes) = (self.shared.table(), request.into_bytes());
        let index = &Index::new(&bytes);
        let request = Outgoing { bytes: &bytes, index, tail: &[], came_from: "", any_peer: true, share };
        self.deliver(&table, request, started).await
    }

    /// Where it listens, in the order of [`Config::listen`], with the ports that the system chose for port 0.
    pub fn listening(&self) -> &[Endpoint] {
        &self.shared.listening
    }

    /// Its peers, by host.
    pub fn status(&self) -> Vec<PeerStatus> {
        let mut peers: Vec<PeerStatus> = self.shared.links().iter().map(|link| link.status()).collect();
        peers.sort_by(|a, b| a.host.cmp(&b.host));
        peers
    }

    /// Takes new settings; on an error, none of them. A peer keeps its connection if the new settings would admit it,
    /// and loses it at once otherwise. Answers kept for retransmissions, and redirects, are forgotten.
    ///
    /// The host and realm must stay the same, and `listen` is not read again. Call it within the tokio runtime.
    pub fn reconfigure(&self, config: Config) -> Result<(), NodeError> {
        self.shared.reconfigure(config)
    }

    /// Stops listening, answers new requests with 3004, finishes those in flight, and sends each peer a DPR.
    pub async fn shutdown(&self) {
        self.shared.stop_listening().await;
        let links = self.shared.links();
        links.iter().for_each(|link| link.command(Command::Drain));
        let drained = self.shared.wait_until(|| links.iter().all(|link| link.is_drained()));
        // A handler may wait for one answer upstream, and must not hold the node for ever.
        let patience = self.shared.table().config.timeout + std::time::Duration::from_secs(1);
        tokio::time::timeout(patience, drained).await.ok();
        self.shared.stop(&links).await;
    }
}

impl std::fmt::Debug for Node {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Node").field(&self.shared.table().config.host).finish()
    }
}
