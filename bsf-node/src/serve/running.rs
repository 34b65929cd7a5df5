//! A node with all its interfaces: starting, reloading and stopping them together.

use std::sync::Arc;
use std::time::Duration;

use diameter::{Node, Tap};
use futures_util::future::OptionFuture;

use super::dispatch::Dispatch;
use super::{State, stack};
use crate::bsf::{Bootstraps, Bsf, Rules};
use crate::config::Config;
use crate::error::{self, Result};
use crate::nafs::Nafs;
use crate::proxy::Proxy;
use crate::{admin, http, sbi, ub};

/// What `serve` runs, and `demo` too.
pub(crate) struct Running {
    state: Arc<State>,
    tap: Option<Tap>,
    proxy: Arc<Proxy>,
    // Ub.
    ub: Option<http::Server>,

    // 5G.
    nbsp: Option<sbi::Server>,

    // Operations.
    admin: Option<http::Server>,
}

impl Running {
    /// Returns once everything listens. `tap` sees each Diameter message.
    pub(crate) async fn start(config: Config, tap: Option<Tap>) -> Result<Self> {
        let nafs = Arc::new(Nafs::new(&config.nafs, &Nafs::default()));
        let rules = config.bsf.is_some().then(|| Rules::new(&config, nafs.clone(), None)).transpose()?;
        let bsf = match rules {
            Some(rules) => Some(Arc::new(Bsf::new(rules, Bootstraps::open(&config).await))),
            None => None,
        };
        let proxy = Arc::new(Proxy::default());
        proxy.configure(&config, nafs.clone());
        let dispatch = Dispatch { bsf: bsf.clone(), proxy: proxy.clone() };
        let node = Node::start(stack::config(&config, tap.clone()), dispatch).await.map_err(error::node)?;
        node.listening().iter().for_each(|address| tracing::info!(interface = "diameter", %address, "listening"));
        let state = Arc::new(State::new(config, node, bsf, nafs));
        let config = state.config();

        // Ub.
        let ub = ub::start(&state).await?;

        // 5G.
        let nbsp = sbi::Server::start(&state).await?;

        // Operations.
        let admin = admin::start(&config, state.clone()).await?;
        tracing::info!(host = &*config.node.host, version = env!("CARGO_PKG_VERSION"), "started");
        Ok(Self { state, tap, proxy, ub, nbsp, admin })
    }

    pub(crate) fn node(&self) -> &Node {
        &self.state.node
    }

    /// Where Ub listens, with port 0 resolved.
    pub(crate) fn ub_addresses(&self) -> &[http::Address] {
        self.ub.as_ref().map_or(&[], http::Server::addresses)
    }

    /// Where Nbsp listens, with port 0 resolved.
    pub(crate) fn nbsp_addresses(&self) -> &[http::Address] {
        self.nbsp.as_ref().map_or(&[], sbi::Server::addresses)
    }

    pub(crate) fn state(&self) -> &State {
        &self.state
    }

    /// Takes a new configuration; on an error, none of it. Returns the keys whose change needs a restart.
    pub(crate) async fn reload(&self, mut config: Config) -> Result<Vec<&'static str>> {
        let fixed = config.keep_fixed(&self.state.config())?;

        // First all that can fail,
        let nafs = Arc::new(Nafs::new(&config.nafs, &self.state.nafs()));
        let rules =
            config.bsf.is_some().then(|| Rules::new(&config, nafs.clone(), self.state.bsf.as_deref())).transpose()?;
        self.node().reconfigure(stack::config(&config, self.tap.clone())).map_err(error::node)?;

        // then all that cannot.
        self.proxy.configure(&config, nafs.clone());
        if let Some((bsf, rules)) = self.state.bsf.as_ref().zip(rules) {
            bsf.reconfigure(rules);
            bsf.bootstraps.reconfigure(&config);
        }
        if let Some((server, section)) = self.ub.as_ref().zip(config.ub.as_ref()) {
            server.reconfigure(ub::options(&config, section));
        }
        if let Some(admin) = &self.admin {
            admin.reconfigure(admin::options(&config));
        }
        self.state.replace(config, nafs);
        self.nbsp.iter().for_each(|nbsp| nbsp.reconfigure(&self.state));
        Ok(fixed)
    }

    /// Answers what is in flight, and takes leave of the peers.
    pub(crate) async fn stop(&self) {
        self.state.begin_to_stop();
        // HTTP interfaces drain here, while Zh still serves them.
        let patience = self.state.config().node.timeout.0 + Duration::from_secs(1);
        let ub = OptionFuture::from(self.ub.as_ref().map(|ub| ub.drain(patience)));
        tokio::join!(ub, OptionFuture::from(self.nbsp.as_ref().map(|nbsp| nbsp.stop(patience))));

        self.node().shutdown().await;
        if let Some(admin) = &self.admin {
            admin.drain(Duration::from_secs(1)).await;
        }
    }
}
