//! The NRF as we use it (TS 29.510): registration, discovery and tokens.

pub(crate) mod discovery;
pub mod registration;
pub(crate) mod tokens;

use std::sync::Arc;
use std::time::Duration;

use meter::metrics;
use meter::metrics::Interface;
use tokio::time::Instant;

use super::api_root::ApiRoot;
use super::client::{Call, CallError, Client, Reply, status_of};
use super::instance_id::NfInstanceId;
use super::json::JsonError;

/// Why the NRF did not do what we asked. Fit for a log.
#[derive(Clone, Debug, thiserror::Error)]
pub enum NrfError {
    #[error(transparent)]
    Call(#[from] CallError),
    #[error("it answered with {0}")]
    Refused(String),
    #[error("its answer cannot be used: {0}")]
    Unusable(String),
}

impl From<JsonError> for NrfError {
    fn from(error: JsonError) -> Self {
        Self::Unusable(error.to_string())
    }
}

/// Where the NRF is, and who we are to it.
pub struct Nrf {
    pub client: Arc<Client>,
    pub root: ApiRoot,
    pub instance_id: NfInstanceId,
    pub timeout: Duration,
}

impl Nrf {
    /// Whether `other` is the same NRF under the same name of ours, so that what it told us still holds.
    pub fn is_same(&self, other: &Self) -> bool {
        (&self.root, self.instance_id) == (&other.root, other.instance_id)
    }

    /// The response to `call`, whatever its status.
    async fn send(&self, call: &Call) -> Result<Reply, NrfError> {
        let started = Instant::now();
        let outcome = self.client.call(&self.root, call, started + self.timeout).await;
        metrics::record(Interface::Nrf, status_of(&outcome).as_u16(), started.into_std());
        Ok(outcome?)
    }
}

fn successful(reply: Reply) -> Result<Reply, NrfError> {
    if reply.status.is_success() { Ok(reply) } else { Err(NrfError::Refused(reply.summary())) }
}
