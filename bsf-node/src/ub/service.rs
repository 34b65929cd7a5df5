//! One request on Ub: the limits, the store and the HSS, around the decisions of `gba::ub`.

use std::sync::Arc;
use std::time::Instant;

use gba::ub::{Challenge, Outcome, Rejection, Request, Settings, Username};
use gba::{Impi, Refusal, Resync, UeId};

use super::limiter::Limiter;
use super::message::{self, Failure, Received};
use crate::bsf::{Bsf, Query};
use crate::config;
use crate::http::{self, Connection, Response};
use crate::metrics::{self, Interface};
use crate::runtime::unix_now;
use crate::serve::State;

pub(super) struct Ub {
    state: Arc<State>,
    bsf: Arc<Bsf>,
    addresses: Limiter,
    subscribers: Limiter,
}

/// The configuration that one request is served under.
struct Context<'a> {
    limits: &'a config::Ub,
    settings: Settings<'a>,
}

impl http::Service for Ub {
    async fn call(&self, request: http::Request, connection: &Connection) -> Response {
        let started = Instant::now();
        let response = self.serve(request, connection).await.unwrap_or_else(|failure| {
            let response = message::refusal(&failure);
            let (interface, from) = ("ub", connection.remote.ip());
            if response.status().is_server_error() {
                tracing::warn!(interface, reason = %failure, "could not serve a request");
            } else {
                tracing::debug!(interface, %from, reason = %failure, "refused a request");
            }
            response
        });
        metrics::record(Interface::Ub, response.status().as_u16(), started);
        response
    }
}

impl Ub {
    pub(super) fn new(state: Arc<State>, bsf: Arc<Bsf>) -> Self {
        Self { state, bsf, addresses: Limiter::default(), subscribers: Limiter::default() }
    }

    async fn serve(&self, request: http::Request, connection: &Connection) -> Result<Response, Failure> {
        let config = self.state.config();
        let limits = config.ub.as_ref().ok_or(Refusal::Overloaded)?;
        if !self.addresses.admit(http::network(connection.remote.ip()), limits.address_rate) {
            return Err(Failure::Rate("address", limits.address_rate));
        }
        let key_lifetime = limits.key_lifetime.0.as_secs().try_into().unwrap_or(u32::MAX);
        let settings = Settings::new(limits.name.as_ref().unwrap_or(&config.node.host), key_lifetime);
        let received = Received::read(request).await?;
        self.answer(&Request::new(received.view(connection)?)?, &Context { limits, settings }).await
    }

    async fn answer(&self, request: &Request<'_>, context: &Context<'_>) -> Result<Response, Failure> {
        let (bootstraps, digest) = (&self.bsf.bootstraps, request.wants_digest());
        let open = match request.nonce() {
            Some(nonce) => bootstraps.take_challenge(nonce).await?,
            None => None,
        };
        let digest = digest?;
        // A nonce that is used up or expired starts a new bootstrap: HTTP clients offer their last one unasked.
        let (impi, resync) = match (open, request.username()) {
            (Some(challenge), _) => match challenge.check(request, &context.settings, unix_now() as i64)? {
                Outcome::Confirmed(done) => {
                    bootstraps.confirm(&done, context.limits.tmpi_lifetime.0).await?;
                    return message::confirmation(*done);
                }
                Outcome::Resynchronise(impi, resync) => (impi, Some(resync)),
            },
            (None, Username::Impi(impi)) => (impi.clone(), None),
            (None, Username::Tmpi(tmpi)) => (bootstraps.resolve(tmpi).await?.ok_or(Rejection::UnknownTmpi)?, None),
        };
        self.challenge(request, impi, resync, digest, context).await
    }

    async fn challenge(
        &self,
        request: &Request<'_>,
        impi: Impi,
        resync: Option<Resync>,
        digest: bool,
        Context { limits, settings }: &Context<'_>,
    ) -> Result<Response, Failure> {
        // An HSS may ignore the letter case, and the realm of an IMSI. Neither may buy more vectors.
        let subscriber = impi.imsi().map_or_else(|| impi.normalised().to_ascii_lowercase(), Vec::from);
        if !self.subscribers.admit(subscriber, limits.subscriber_rate) {
            return Err(Failure::Rate("subscriber", limits.subscriber_rate));
        }
        let mut random = [0; 16];
        getrandom::fill(&mut random).map_err(|_| Failure::Internal("the operating system gives no random numbers"))?;
        let room = self.bsf.bootstraps.reserve(limits.max_challenges, limits.challenge_lifetime.0).await?;
        let room = room.ok_or(Failure::TooManyChallenges)?;

        let query = Query { ue: &UeId::Private(impi.clone()), resync: resync.as_ref(), digest };
        let fetched = self.bsf.fetch(&self.state.node, query).await?;
        let challenge = Challenge::new(request, impi, fetched.vector, fetched.guss.as_deref(), settings, random)?;
        room.keep(&challenge).await?;
        message::challenge(&challenge)
    }
}
