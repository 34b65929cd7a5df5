//! One request on Ub: the limits, the store and the HSS, around the decisions of `gba::ub`.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwap;
use gba::ub::{Challenge, Outcome, Rejection, Request, Settings, Username};
use gba::{Impi, Resync, UeId, Vector};
use http::{Connection, Response};
use meter::limiter::Limiter;
use meter::metrics::Interface;
use meter::{Claimant, metrics, unix_now};

use super::message::{self, Failure, Received};
use super::shares::Shares;
use crate::service::Bsf;
use crate::sources::Query;

pub(super) struct Ub {
    settings: ArcSwap<super::Settings>,
    bsf: Arc<Bsf>,
    addresses: Limiter,
    subscribers: Limiter,
    shares: Shares,
}

/// What one request is served under.
struct Context<'a> {
    limits: &'a super::Settings,
    settings: Settings<'a>,
    /// The client's, as limits count it.
    address: IpAddr,
}

impl http::Service for Ub {
    async fn call(&self, request: http::Request, connection: &Connection) -> Response {
        let started = Instant::now();
        let mut response = self.serve(request, connection).await.unwrap_or_else(|failure| {
            let response = message::refusal(&failure);
            let (interface, from) = ("ub", connection.remote.ip());
            if response.status().is_server_error() {
                tracing::warn!(interface, reason = %failure, "could not serve a request");
            } else {
                tracing::debug!(interface, %from, reason = %failure, "refused a request");
            }
            response
        });
        // A UE has nothing more to ask, and would hold its place until it timed out. TLS costs too much to end unasked.
        if response.status().is_success() && !connection.tls {
            connection.close_with(&mut response);
        }
        metrics::record(Interface::Ub, response.status().as_u16(), started);
        response
    }
}

impl Ub {
    pub(super) fn new(bsf: Arc<Bsf>, settings: super::Settings) -> Self {
        let settings = ArcSwap::from_pointee(settings);
        Self {
            settings,
            bsf,
            addresses: Limiter::default(),
            subscribers: Limiter::default(),
            shares: Shares::default(),
        }
    }

    pub(super) fn reconfigure(&self, settings: super::Settings) {
        self.settings.store(Arc::new(settings));
    }

    async fn serve(&self, request: http::Request, connection: &Connection) -> Result<Response, Failure> {
        let limits = &*self.settings.load_full();
        let address = http::network(connection.remote.ip());
        if !self.addresses.admit(address, limits.address_rate) {
            return Err(Failure::Rate("address", limits.address_rate));
        }
        let settings = limits.for_gba();
        let received = Received::read(request).await?;
        self.answer(&Request::new(received.view(connection)?)?, &Context { limits, settings, address }).await
    }

    async fn answer(&self, request: &Request<'_>, context: &Context<'_>) -> Result<Response, Failure> {
        let (bootstraps, digest) = (&self.bsf.bootstraps, request.wants_digest());
        let open = match request.nonce() {
            Some(nonce) => bootstraps.take_challenge(nonce).await?,
            None => None,
        };
        let digest = digest?;
        context.settings.admit(request)?;
        // A nonce that is used up or expired starts a new bootstrap: HTTP clients offer their last one unasked.
        let (impi, resync) = match (open, request.username()) {
            (Some(challenge), _) => match challenge.check(request, &context.settings, unix_now() as i64)? {
                Outcome::Confirmed(mut done) => {
                    let subscriber = done.bootstrap.impi().subscriber();
                    self.shares.release(subscriber.for_limits(), context.address, context.limits.challenge_lifetime);
                    // Made first: once the earlier key is superseded, nothing may fail.
                    let response = message::confirmation(&mut done)?;
                    bootstraps.confirm(&done, context.limits.tmpi_lifetime).await?;
                    return Ok(response);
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
        Context { limits, settings, address }: &Context<'_>,
    ) -> Result<Response, Failure> {
        let subscriber = impi.subscriber();
        if !self.subscribers.admit(subscriber.for_limits(), limits.subscriber_rate) {
            return Err(Failure::Rate("subscriber", limits.subscriber_rate));
        }
        let claim = self.shares.claim(subscriber.for_limits(), *address, limits.challenge_lifetime)?;
        let room = self.bsf.bootstraps.reserve(claim.limit(limits.max_challenges), limits.challenge_lifetime).await?;
        let room = room.ok_or(Failure::TooManyChallenges)?;

        let query = Query {
            ue: &UeId::Private(impi.clone()),
            resync: resync.as_ref(),
            interface: Interface::Ub,
            digest,
            claimant: Claimant::Unproven,
            naf: None,
            through: None,
        };
        let fetched = self.bsf.fetch(&query).await.inspect_err(|refusal| claim.refused(refusal))?;
        let mut random = [0; 16];
        if !matches!(fetched.vector, Vector::Aka(_)) {
            getrandom::fill(&mut random).or(Err(Failure::Internal("the operating system gives no random numbers")))?;
        }
        let challenge = Challenge::new(request, impi, fetched.vector, fetched.guss.as_deref(), settings, random)?;
        room.keep(&challenge).await?;
        claim.keep();
        message::challenge(&challenge)
    }
}
