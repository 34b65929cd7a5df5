//! Access tokens for our own calls (TS 29.510 §5.4.2.2).

use std::time::Duration;

use hyper::Method;
use hyper::header::HeaderValue;
use parking_lot::RwLock;
use tokio::time::Instant;

use super::{Nrf, NrfError, successful};
use crate::client::Call;
use crate::json;
use crate::model::nrf::{AccessTokenRsp, GBA_BSF};

/// After a failure, calls that need the token fail at once for this long.
const RETRY_PAUSE: Duration = Duration::from_millis(500);
/// A token that a producer refuses is not replaced while it is younger than this: the next would fare no better.
const MIN_AGE: Duration = Duration::from_secs(1);
/// Assumed where the NRF gives no `expires_in`. A token that expires sooner is replaced when it is refused.
const DEFAULT_LIFETIME: u64 = 300;
const MAX_LIFETIME: u64 = 86_400;

struct Held {
    header: HeaderValue,
    fetched: Instant,
    lifetime: Duration,
}

/// The token for one service of one type of producer.
pub struct TokenCache {
    nf_type: &'static str,
    scope: &'static str,
    held: RwLock<Option<Held>>,
    /// Held by the one caller that is asking the NRF; keeps the last failure.
    fetching: tokio::sync::Mutex<Option<(Instant, NrfError)>>,
}

impl TokenCache {
    pub fn new(nf_type: &'static str, scope: &'static str) -> Self {
        Self { nf_type, scope, held: RwLock::default(), fetching: tokio::sync::Mutex::default() }
    }

    /// The Authorization header for a call.
    pub async fn get(&self, nrf: &Nrf) -> Result<HeaderValue, NrfError> {
        self.younger_than(0.95, nrf).await
    }

    /// Replaces a token that is in use and past half its life, so that calls neither wait for the NRF nor need it up.
    pub async fn renew(&self, nrf: &Nrf) -> Result<(), NrfError> {
        if self.held.read().is_none() { Ok(()) } else { self.younger_than(0.5, nrf).await.map(drop) }
    }

    /// Forgets `header`, which a producer has refused.
    pub fn discard(&self, header: &HeaderValue) {
        self.held.write().take_if(|held| held.header == header && held.fetched.elapsed() >= MIN_AGE);
    }

    async fn younger_than(&self, share_of_life: f64, nrf: &Nrf) -> Result<HeaderValue, NrfError> {
        let usable = || {
            let held = self.held.read();
            let held = held.as_ref().filter(|held| held.fetched.elapsed() < held.lifetime.mul_f64(share_of_life));
            held.map(|held| held.header.clone())
        };
        if let Some(header) = usable() {
            return Ok(header);
        }
        let mut failure = self.fetching.lock().await;
        if let Some(header) = usable() {
            return Ok(header);
        }
        if let Some((_, error)) = failure.as_ref().filter(|(failed, _)| failed.elapsed() < RETRY_PAUSE) {
            return Err(error.clone());
        }
        let held = self.fetch(nrf).await.inspect_err(|error| *failure = Some((Instant::now(), error.clone())))?;
        Ok(self.held.write().insert(held).header.clone())
    }

    async fn fetch(&self, nrf: &Nrf) -> Result<Held, NrfError> {
        let form = format!(
            "grant_type=client_credentials&nfInstanceId={}&nfType={GBA_BSF}&targetNfType={}&scope={}",
            nrf.instance_id, self.nf_type, self.scope
        );
        let call = Call::new(Method::POST, "/oauth2/token".into()).body("application/x-www-form-urlencoded", form);
        let fetched = Instant::now();
        let granted: AccessTokenRsp = json::decode(&successful(nrf.send(&call).await?)?.body)?;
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
