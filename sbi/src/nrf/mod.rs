//! The NRF as we use it (TS 29.510): registration, discovery and tokens.

pub(crate) mod coverage;
pub(crate) mod discovery;
pub mod offer;
pub mod registration;
pub(crate) mod tokens;

use std::net::IpAddr;
use std::time::Duration;

use hyper::StatusCode;
use meter::metrics;
use meter::metrics::Interface;
use parking_lot::Mutex;
use tokio::time::Instant;

use self::tokens::TokenCache;
use crate::api_root::ApiRoot;
use crate::client::{Call, CallError, Client, Reply, Target, status_of};
use crate::instance_id::NfInstanceId;
use crate::json::JsonError;

/// Why the NRF did not do what we asked. Fit for a log.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum NrfError {
    #[error(transparent)]
    Call(#[from] CallError),
    #[error("it answered with {0}")]
    Refused(String),
    #[error("it is overloaded, and is spared for the time that it asked: {0}")]
    Overloaded(String),
    #[error("its answer cannot be used: {0}")]
    Unusable(String),
    #[error("no token for {0}: {1}")]
    NoToken(&'static str, Box<Self>),
}

impl From<JsonError> for NrfError {
    fn from(error: JsonError) -> Self {
        Self::Unusable(error.to_string())
    }
}

/// Where the NRF is, and who we are to it.
pub struct Nrf {
    client: Client,
    target: Target,
    instance_id: NfInstanceId,
    timeout: Duration,
    management: (Pause, TokenCache),
    discovery: (Pause, TokenCache),
    issuing: Pause,
}

/// Until when one of the NRF's services has asked to be spared, and with which words.
type Pause = Mutex<Option<(Instant, NrfError)>>;

impl Nrf {
    pub fn new(client: Client, root: ApiRoot, instance_id: NfInstanceId, timeout: Duration) -> Self {
        let [management, discovery] =
            ["nnrf-nfm", "nnrf-disc"].map(|scope| (Pause::default(), TokenCache::new("NRF", scope)));
        Self { client, target: root.into(), instance_id, timeout, management, discovery, issuing: Pause::default() }
    }

    pub(crate) fn root(&self) -> &ApiRoot {
        &self.target.root
    }

    /// Whether `other` is the same NRF under the same name of ours, so that what it told us still holds.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        (&self.target, self.instance_id) == (&other.target, other.instance_id)
    }

    /// For a call that begins now.
    pub(crate) fn deadline(&self) -> Instant {
        Instant::now() + self.timeout
    }

    /// The address that we call it from. A failure counts as the call that would have followed.
    async fn source(&self) -> Result<IpAddr, CallError> {
        let started = std::time::Instant::now();
        let outcome = self.client.connect(&self.target, self.deadline()).await;
        outcome.inspect_err(|_| metrics::record(Interface::Nrf, StatusCode::GATEWAY_TIMEOUT.as_u16(), started))
    }

    /// The response to `call`, whatever its status. A token goes with it if the service demands one (§6.1.8, §6.2.8).
    async fn send(&self, service: &(Pause, TokenCache), call: Call, deadline: Instant) -> Result<Reply, NrfError> {
        let (pause, tokens) = service;
        let send = |token| self.exchange(pause, call.clone().authorised(token), deadline);
        tokens.authorise(self, false, deadline, send).await?
    }

    async fn exchange(&self, pause: &Pause, call: Call, deadline: Instant) -> Result<Reply, NrfError> {
        let started = Instant::now();
        if let Some((_, error)) = pause.lock().as_ref().filter(|(until, _)| started < *until) {
            return Err(error.clone());
        }
        let outcome = self.client.call(&self.target, &call, deadline).await;
        metrics::record(Interface::Nrf, status_of(&outcome).as_u16(), started.into_std());
        let reply = outcome?;
        match reply.retry_after() {
            Some(time) => {
                Err(pause.lock().insert((Instant::now() + time, NrfError::Overloaded(reply.summary()))).1.clone())
            }
            None => Ok(reply),
        }
    }
}

/// For a call that named no subscriber, so that the NRF's own reason may be logged.
fn successful(reply: Reply) -> Result<Reply, NrfError> {
    if reply.status.is_success() { Ok(reply) } else { Err(NrfError::Refused(reply.explanation())) }
}

/// The last failure of a call that is made again and again.
#[derive(Default)]
pub(crate) struct LastFailure(Option<NrfError>);

impl LastFailure {
    /// The error of `outcome`, unless the log has it already.
    pub(crate) fn news<'a, T>(&mut self, outcome: &'a Result<T, NrfError>) -> Option<&'a NrfError> {
        let error = outcome.as_ref().err();
        let before = std::mem::replace(&mut self.0, error.cloned());
        error.filter(|error| before.as_ref() != Some(error))
    }
}
