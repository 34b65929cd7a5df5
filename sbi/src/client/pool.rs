//! One connection to each origin, opened when it is needed.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use dashmap::DashMap;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::{Request, Response};
use parking_lot::{Mutex, RwLock};
use tokio::time::{Instant, timeout_at};

use super::call::{CallError, Target, chain};
use super::dial::{Dialler, Link};
use crate::api_root::Origin;

/// Origins remembered at once; redirects and the NRF can name any number of them.
const MAX_ORIGINS: usize = 1024;
/// After a failed attempt to connect, calls fail at once for this long.
const RECONNECT_PAUSE: Duration = Duration::from_millis(200);

pub(super) struct Pool {
    pub(super) dialler: Dialler,
    slots: DashMap<Origin, Arc<Slot>>,
}

#[derive(Default)]
struct Slot {
    link: RwLock<Option<Arc<Link>>>,
    /// The address whose connection was last given up.
    doubted: Mutex<Option<SocketAddr>>,
    /// Held by the one caller that is connecting; keeps the last failure.
    attempt: tokio::sync::Mutex<Option<(Instant, CallError)>>,
}

impl Slot {
    fn open(&self) -> Option<Arc<Link>> {
        self.link.read().clone().filter(|link| !link.sender.is_closed())
    }

    /// Gives up a connection that fails, or on which nothing at all arrives in time. Its other calls may still finish.
    async fn send(
        &self,
        link: Arc<Link>,
        request: Request<Full<Bytes>>,
        deadline: Instant,
    ) -> Result<Response<Incoming>, CallError> {
        let heard = link.heard();
        let error = match timeout_at(deadline, link.sender.clone().send_request(request)).await {
            Ok(Ok(response)) => return Ok(response),
            Ok(Err(error)) => CallError::Broken(chain(&error)),
            Err(_) if link.heard() != heard => return Err(CallError::Timeout),
            Err(_) => CallError::Timeout,
        };
        if self.link.write().take_if(|current| Arc::ptr_eq(current, &link)).is_some() {
            *self.doubted.lock() = Some(link.remote);
        }
        Err(error)
    }
}

impl Pool {
    pub(super) fn new(dialler: Dialler) -> Self {
        Self { dialler, slots: DashMap::new() }
    }

    pub(super) fn is_connected(&self, server: &Target) -> bool {
        self.slots.get(&server.root.origin).is_some_and(|slot| slot.open().is_some())
    }

    pub(super) async fn connect(&self, server: &Target, deadline: Instant) -> Result<Arc<Link>, CallError> {
        self.link(&self.slot(server), server, deadline).await
    }

    /// The head of the response. `request` makes the request, perhaps twice.
    pub(super) async fn send(
        &self,
        server: &Target,
        request: impl Fn() -> Request<Full<Bytes>>,
        deadline: Instant,
    ) -> Result<Response<Incoming>, CallError> {
        let slot = self.slot(server);
        if let Some(link) = slot.open() {
            match slot.send(link, request(), deadline).await {
                // The server may have closed the connection, or said GOAWAY, just now. Our requests bear repeating.
                Err(CallError::Broken(_)) => {}
                outcome => return outcome,
            }
        }
        let link = self.link(&slot, server, deadline).await?;
        slot.send(link, request(), deadline).await
    }

    fn slot(&self, server: &Target) -> Arc<Slot> {
        if let Some(slot) = self.slots.get(&server.root.origin) {
            return slot.clone();
        }
        if self.slots.len() >= MAX_ORIGINS {
            self.slots.clear();
        }
        self.slots.entry(server.root.origin.clone()).or_default().clone()
    }

    async fn link(&self, slot: &Slot, server: &Target, deadline: Instant) -> Result<Arc<Link>, CallError> {
        let silence = || CallError::Connect("no answer in time".into());
        let mut attempt = timeout_at(deadline, slot.attempt.lock()).await.map_err(|_| silence())?;
        if let Some(link) = slot.open() {
            return Ok(link);
        }
        if let Some((_, error)) = attempt.as_ref().filter(|(failed, _)| failed.elapsed() < RECONNECT_PAUSE) {
            return Err(error.clone());
        }
        let doubted = *slot.doubted.lock();
        // Boxed, so that each call does not carry a TLS handshake's large future.
        let outcome = match timeout_at(deadline, Box::pin(self.dialler.dial(server, doubted))).await {
            Ok(outcome) => outcome.map(Arc::new).map_err(|error| CallError::Connect(chain(&*error))),
            Err(_) => Err(silence()),
        };
        *attempt = outcome.as_ref().err().map(|error| (Instant::now(), error.clone()));
        *slot.link.write() = outcome.as_ref().ok().cloned();
        outcome
    }
}
