//! The reverse proxy: a request that has been admitted goes to its application, and the answer comes back.

mod buffers;
pub(crate) mod headers;
mod pool;

use std::error::Error;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use http::{Activity, BodyError, Stream};
use hyper::body::{Body, Incoming};
use hyper::header::{HeaderValue, TRANSFER_ENCODING};
use hyper::http::request::Parts;
use hyper::{Request, Response, Version};
use meter::metrics::{self, Interface};
use tokio::time::timeout;

pub(crate) use self::buffers::{Buffers, discard};
use self::pool::Pool;
use crate::failure::Failure;
use crate::settings::Service;

const APPLICATION: &str = "the application";

/// An application, as the proxy's client sees it.
pub(crate) struct Upstream {
    pool: Pool,
    timeout: Duration,
    max_requests: usize,
    pub counts: Arc<Counts>,
}

/// What outlives a reload.
#[derive(Default)]
pub(crate) struct Counts {
    pub waiting: AtomicUsize,
    pub answered: AtomicU64,
    pub failed: AtomicU64,
}

struct Waiting<'a>(&'a AtomicUsize);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

impl Upstream {
    pub fn new(service: &Service, counts: Arc<Counts>) -> Self {
        // As many as a burst can need: opening them anew would cost the most when time is shortest.
        let pool = Pool::new(service.upstream.clone(), service.upstream_tls.clone(), service.max_requests);
        Self { pool, timeout: service.timeout, max_requests: service.max_requests, counts }
    }

    pub fn sweep(&self) {
        self.pool.sweep();
    }

    /// Returns when the head of the answer has come. `activity` is that of the UE's connection.
    pub async fn send(&self, head: Parts, body: Stream, activity: &Activity) -> Result<Response<Stream>, Failure> {
        let _waiting = Waiting(&self.counts.waiting);
        if self.counts.waiting.fetch_add(1, Relaxed) >= self.max_requests {
            return Err(Failure::Unavailable("the application is busy"));
        }
        let (started, mut exchange) = (Instant::now(), pin!(self.exchange(head, body)));
        let outcome = loop {
            let before = activity.count();
            match timeout(self.timeout, &mut exchange).await {
                Ok(outcome) => break outcome,
                Err(_) if activity.count() == before => break Err(Failure::Silent(APPLICATION)),
                // It is still taking the request's body.
                Err(_) => {}
            }
        };
        match &outcome {
            Ok(_) => self.counts.answered.fetch_add(1, Relaxed),
            Err(Failure::Request(..)) => 0,
            Err(_) => self.counts.failed.fetch_add(1, Relaxed),
        };
        metrics::record(Interface::Application, outcome.as_ref().map_or(0, |ok| ok.status().as_u16()), started);
        let (mut head, body) = outcome?.into_parts();
        if head.status.is_informational() || headers::has_other_coding(&head.headers) {
            return Err(unusable("it changes the protocol, or has a transfer coding other than chunked"));
        }
        headers::for_ue(&mut head.headers);
        head.version = Version::HTTP_11;
        Ok(Response::from_parts(head, Stream::passing(body, self.timeout, activity.clone())))
    }

    async fn exchange(&self, mut head: Parts, body: Stream) -> Result<Response<Incoming>, Failure> {
        head.version = Version::HTTP_11;
        if body.size_hint().exact().is_none() {
            // Left to itself, hyper sends no body of unknown length with a GET.
            head.headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        let mut request = Request::from_parts(head, body);
        if let Some(mut sender) = self.pool.take() {
            // RFC 9112 §9.3.1: the application may be closing this connection at this very moment.
            let spare = request.method().is_idempotent().then(|| copy(&request)).flatten();
            match sender.try_send_request(request).await {
                Ok(response) => {
                    self.pool.keep(sender);
                    return Ok(response);
                }
                Err(mut error) => request = error.take_message().or(spare).ok_or_else(|| broken(error.error()))?,
            }
        }
        // Boxed, so that a request on an open connection does not carry the large future of a TLS handshake.
        let connected = Box::pin(self.pool.connect()).await;
        let mut sender = connected.map_err(|e| Failure::Upstream("the application is out of reach", e.to_string()))?;
        let response = sender.send_request(request).await.map_err(|error| broken(&error))?;
        self.pool.keep(sender);
        Ok(response)
    }
}

fn copy(request: &Request<Stream>) -> Option<Request<Stream>> {
    let mut copy = Request::new(request.body().try_clone()?);
    (*copy.method_mut(), *copy.uri_mut()) = (request.method().clone(), request.uri().clone());
    *copy.headers_mut() = request.headers().clone();
    *copy.extensions_mut() = request.extensions().clone();
    Some(copy)
}

/// The UE's body may be what broke.
fn broken(error: &hyper::Error) -> Failure {
    match error.source().and_then(|source| source.downcast_ref::<BodyError>()) {
        Some(error) => Failure::request(error.status(), error),
        None => unusable(error),
    }
}

fn unusable(cause: impl ToString) -> Failure {
    Failure::Upstream("the application's answer is unusable", cause.to_string())
}

/// Why the body of the application's answer could not be held.
pub(crate) fn unreadable(error: BodyError) -> Failure {
    match error {
        BodyError::TimedOut => Failure::Silent(APPLICATION),
        BodyError::TooLarge(_) => Failure::Upstream("the answer is too large for auth-int", error.to_string()),
        BodyError::Broken => unusable(error),
    }
}
