//! The NAF as a running server: starting, reloading and stopping Ua and the push API together.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::Duration;

use arc_swap::ArcSwap;
use bsf::Bsf;
use diameter::Node;
use http::Address;
use serde::{Deserialize, Serialize};
use store::{Ledger, Store};
use text::error::Result;

use crate::gateway::Gateway;
use crate::keys::{Keys, Supplier};
use crate::proxy::Upstream;
use crate::push::{self, PushApi};
use crate::settings::{Service, Settings};
use crate::state::{Rules, State};

const SWEEP: Duration = Duration::from_secs(1);

pub struct Server {
    state: Arc<State>,
    ua: http::Server,
    push: Option<http::Server>,
}

/// What the NAF can tell of itself.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Status {
    pub cached_keys: usize,
    /// Look-ups of keys that had to wait, or were refused, because too many others found none.
    pub lookups_held_back: u64,
    pub services: Vec<ServiceStatus>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ServiceStatus {
    pub fqdn: String,
    pub upstream: String,
    /// Requests that wait for the application, that it has answered, and that it has not.
    pub waiting: usize,
    pub answered: u64,
    pub failed: u64,
}

impl Server {
    /// Zn and Zpn are spoken through `node`; `bsf` is the node's own. Without `push_listen` there is no push API.
    pub async fn start(
        (listen, push_listen): (&[Address], &[Address]),
        settings: Settings,
        node: Node,
        bsf: Option<Arc<Bsf>>,
        store: Arc<Store>,
    ) -> Result<Self> {
        let (options, push_options) = (settings.options(), push::options(&settings));
        let ledger = Arc::new(Ledger::new(store)?);
        let keys = Keys::new(Supplier { node, own: bsf }, ledger.clone());
        let state = Arc::new(State { rules: ArcSwap::from_pointee(Rules::new(settings, None)), keys, ledger });
        let push = match push_listen {
            [] => None,
            _ => Some(
                http::Server::start("ua-push", push_listen, push_options, PushApi::new(state.clone()).into()).await?,
            ),
        };
        let ua = http::Server::start("ua", listen, options, Gateway::new(state.clone()).into()).await?;
        tokio::spawn(keep_sweeping(Arc::downgrade(&state)));
        tokio::spawn(keep_reporting(Arc::downgrade(&state.ledger)));
        Ok(Self { state, ua, push })
    }

    /// Where Ua listens, with port 0 resolved.
    pub fn addresses(&self) -> &[Address] {
        self.ua.addresses()
    }

    /// Nonces and keys stay in force.
    pub fn reconfigure(&self, settings: Settings) {
        self.ua.reconfigure(settings.options());
        self.push.iter().for_each(|api| api.reconfigure(push::options(&settings)));
        self.state.rules.store(Arc::new(Rules::new(settings, Some(&self.state.rules.load()))));
    }

    /// Has each key asked for again, as it must be when the NAF's policy has changed, or a BSF is trusted no more.
    pub fn forget_keys(&self) {
        self.state.keys.forget();
    }

    pub fn status(&self) -> Status {
        let status = |(service, upstream): (&Service, &Upstream)| ServiceStatus {
            fqdn: service.terms.fqdn.clone(),
            upstream: service.upstream.to_string(),
            waiting: upstream.counts.waiting.load(Relaxed),
            answered: upstream.counts.answered.load(Relaxed),
            failed: upstream.counts.failed.load(Relaxed),
        };
        Status {
            cached_keys: self.state.keys.cached(),
            lookups_held_back: self.state.keys.held_back.load(Relaxed),
            services: self.state.rules.load().services().map(status).collect(),
        }
    }

    /// Stops listening, and waits for the requests in flight: `patience` for a BSF, and as long as an application may take.
    pub async fn stop(&self, patience: Duration) {
        let slowest = self.state.rules.load().services().map(|(service, _)| service.timeout).max();
        let push = async {
            if let Some(api) = &self.push {
                api.drain(patience).await;
            }
        };
        tokio::join!(self.ua.drain(patience + slowest.unwrap_or_default()), push);
    }
}

/// Apart from the sweep, which must not wait for a silent store.
async fn keep_reporting(ledger: Weak<Ledger>) {
    loop {
        tokio::time::sleep(SWEEP).await;
        let Some(ledger) = ledger.upgrade() else { return };
        ledger.report_losses().await;
    }
}

async fn keep_sweeping(state: Weak<State>) {
    loop {
        tokio::time::sleep(SWEEP).await;
        let Some(state) = state.upgrade() else { return };
        let rules = state.rules.load();
        state.keys.sweep(&rules.settings, meter::unix_now() as i64);
        state.ledger.sweep();
        rules.services().for_each(|(_, upstream)| upstream.sweep());
    }
}
