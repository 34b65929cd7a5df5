//! Access tokens for our own calls (TS 29.510 §5.4.2.2).

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use hyper::Method;
use hyper::header::HeaderValue;
use parking_lot::RwLock;
use tokio::time::{Instant, timeout_at};

use super::{Nrf, NrfError, successful};
use crate::client::{Call, CallError, Reply};
use crate::json;
use crate::model::nrf::{AccessTokenRsp, GBA_BSF};

/// After a failure, calls that need the token fail at once for this long.
const RETRY_PAUSE: Duration = Duration::from_millis(500);
/// A token that a producer refuses is not replaced while it is younger than this: the next would fare no better.
const MIN_AGE: Duration = Duration::from_secs(1);
/// Assumed where the NRF gives no `expires_in`. A token that expires sooner is replaced when it is refused.
const DEFAULT_LIFETIME: u64 = 300;
const MAX_LIFETIME: u64 = 86_400;
/// The share of its life for which a token is sent, and that after which it is replaced.
const IN_USE: f64 = 0.95;
const FRESH: f64 = 0.5;

struct Held {
    header: HeaderValue,
    fetched: Instant,
    lifetime: Duration,
}

/// The token for one service of one type of producer.
pub(crate) struct TokenCache {
    nf_type: &'static str,
    scope: &'static str,
    held: RwLock<Option<Held>>,
    /// Whether a server has refused a call for want of a token that nothing had told us to send.
    demanded: AtomicBool,
    last_fetch_failed: AtomicBool,
    /// Held by the one caller that is asking the NRF; keeps the last failure.
    fetching: tokio::sync::Mutex<Option<(Instant, NrfError)>>,
}

impl TokenCache {
    pub(crate) fn new(nf_type: &'static str, scope: &'static str) -> Self {
        let (held, demanded, last_fetch_failed, fetching) = Default::default();
        Self { nf_type, scope, held, demanded, last_fetch_failed, fetching }
    }

    /// Lets `send` make a call, with a token if one is `required` or the server turns out to demand one. A token that
    /// is refused is replaced once (TS 29.500 §6.7.3). The outer error is that no call was made, for want of a token.
    pub(crate) async fn authorise<E, F: Future<Output = Result<Reply, E>>>(
        &self,
        nrf: &Nrf,
        required: bool,
        deadline: Instant,
        send: impl Fn(Option<HeaderValue>) -> F,
    ) -> Result<Result<Reply, E>, NrfError> {
        let mut token = None;
        if required || self.demanded.load(Relaxed) {
            token = Some(self.get(nrf, deadline).await?);
        }
        let outcome = send(token.clone()).await;
        if !outcome.as_ref().is_ok_and(Reply::demands_token) {
            return Ok(outcome);
        }
        self.held.write().take_if(|held| Some(&held.header) == token.as_ref() && held.fetched.elapsed() >= MIN_AGE);
        let next = match self.get(nrf, deadline).await {
            Ok(next) => Some(next),
            Err(error) => {
                tracing::warn!(nrf = %nrf.root(), %error, "a call was refused for want of a token");
                return Ok(outcome);
            }
        };
        self.demanded.fetch_or(token.is_none(), Relaxed);
        Ok(if next == token { outcome } else { send(next).await })
    }

    /// Fetches a token that is `needed` or in use before calls ask for it, so that they do not need the NRF to be up.
    pub(crate) async fn renew(&self, nrf: &Nrf, needed: bool) -> Result<(), NrfError> {
        if needed || self.demanded.load(Relaxed) { self.younger_than(FRESH, nrf).await.map(drop) } else { Ok(()) }
    }

    /// Whether we have no token, and the NRF gave none when it was last asked.
    pub(crate) fn is_denied(&self) -> bool {
        self.last_fetch_failed.load(Relaxed) && self.usable(IN_USE).is_none()
    }

    async fn get(&self, nrf: &Nrf, deadline: Instant) -> Result<HeaderValue, NrfError> {
        let token = timeout_at(deadline, self.younger_than(IN_USE, nrf)).await;
        token.unwrap_or_else(|_| Err(CallError::Timeout.into())).map_err(|error| {
            // The next call goes without. An NRF that has forgotten us may give tokens only once we have registered.
            self.demanded.store(false, Relaxed);
            NrfError::NoToken(self.scope, Box::new(error))
        })
    }

    fn usable(&self, share_of_life: f64) -> Option<HeaderValue> {
        let held = self.held.read();
        let held = held.as_ref().filter(|held| held.fetched.elapsed() < held.lifetime.mul_f64(share_of_life));
        held.map(|held| held.header.clone())
    }

    async fn younger_than(&self, share_of_life: f64, nrf: &Nrf) -> Result<HeaderValue, NrfError> {
        if let Some(header) = self.usable(share_of_life) {
            return Ok(header);
        }
        let mut failure = self.fetching.lock().await;
        if let Some(header) = self.usable(share_of_life) {
            return Ok(header);
        }
        if let Some((_, error)) = failure.as_ref().filter(|(failed, _)| failed.elapsed() < RETRY_PAUSE) {
            return Err(error.clone());
        }
        // Boxed, so that each call does not carry a second call's future.
        let outcome = Box::pin(self.fetch(nrf)).await;
        self.last_fetch_failed.store(outcome.is_err(), Relaxed);
        let held = outcome.inspect_err(|error| *failure = Some((Instant::now(), error.clone())))?;
        Ok(self.held.write().insert(held).header.clone())
    }

    async fn fetch(&self, nrf: &Nrf) -> Result<Held, NrfError> {
        let form = form_urlencoded::Serializer::new(String::new())
            .append_pair("grant_type", "client_credentials")
            .append_pair("nfInstanceId", &nrf.instance_id.to_string())
            .append_pair("nfType", GBA_BSF)
            .append_pair("targetNfType", self.nf_type)
            .append_pair("scope", self.scope)
            .finish();
        let call = Call::new(Method::POST, "/oauth2/token".into()).body("application/x-www-form-urlencoded", form);
        let fetched = Instant::now();
        let reply = nrf.exchange(&nrf.issuing, call, nrf.deadline()).await?;
        let granted: AccessTokenRsp = json::decode(&successful(reply)?.body)?;
        let header =
            bearer(&granted.access_token).ok_or(NrfError::Unusable("the token cannot go in a header".into()))?;
        let lifetime = Duration::from_secs(granted.expires_in.unwrap_or(DEFAULT_LIFETIME).clamp(1, MAX_LIFETIME));
        Ok(Held { header, fetched, lifetime })
    }
}

/// The Authorization header that carries `token`.
pub fn bearer(token: &str) -> Option<HeaderValue> {
    let mut header = HeaderValue::try_from(format!("Bearer {token}")).ok()?;
    header.set_sensitive(true);
    Some(header)
}
