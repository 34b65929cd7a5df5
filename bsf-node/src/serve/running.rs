//! A node with all its interfaces: starting, reloading and stopping them together.

use std::sync::Arc;
use std::time::Duration;

use bsf::nafs::Nafs;
use bsf::proxy::Proxy;
use bsf::{Bootstraps, Bsf, Dispatch, Rules, Stack, nbsp, ub};
use diameter::{Node, Tap};
use futures_util::future::OptionFuture;
use store::Store;
use text::error::Result;

use super::stack;
use crate::admin;
use crate::config::Config;
use crate::state::State;

/// What `serve` runs, and `demo` too.
pub(crate) struct Running {
    state: Arc<State>,
    stack: Stack,
    tap: Option<Tap>,
    ss7_tap: Option<hlr::Tap>,
    proxy: Arc<Proxy>,
    ub: Option<ub::Server>,
    nbsp: Option<nbsp::Server>,
    admin: Option<http::Server>,
}

impl Running {
    /// Returns once everything listens. `tap` sees each Diameter message, and `ss7_tap` each of M3UA.
    pub(crate) async fn start(config: Config, tap: Option<Tap>, ss7_tap: Option<hlr::Tap>) -> Result<Self> {
        let (nafs, stack) = (config.nafs(&Nafs::default()), Stack::default());
        let rules = config
            .bsf_settings(&nafs, &stack, ss7_tap.as_ref())
            .map(|settings| Rules::new(settings, None))
            .transpose()?;
        let store = Arc::new(match config.shared_store() {
            Some((server, keys)) => Store::shared(server, keys).await,
            None => Store::in_memory(),
        });
        let bsf = rules.map(|rules| Arc::new(Bsf::new(rules, Bootstraps::new(store.clone()))));
        let proxy = Arc::new(Proxy::default());
        proxy.configure(config.proxy_settings(&nafs));
        let dispatch = Dispatch { bsf: bsf.clone(), proxy: proxy.clone() };
        let node = Node::start(stack::config(&config, tap.clone()), dispatch).await.map_err(messages::start_error)?;
        stack.attach(&node);
        node.listening().iter().for_each(|address| tracing::info!(interface = "diameter", %address, "listening"));
        let state = Arc::new(State::new(config, node, bsf.clone(), store, nafs.clone()));
        let config = state.config();

        let mut running = Self { state: state.clone(), stack, tap, ss7_tap, proxy, ub: None, nbsp: None, admin: None };
        if let Some((table, bsf)) = config.ub.as_ref().zip(bsf.clone()) {
            running.ub = Some(ub::Server::start(&table.listen, table.settings(&config), bsf).await?);
        }
        if let Some(table) = &config.ua {
            let (listen, node, store) =
                ((&*table.listen, &*table.push_listen), state.node.clone(), state.store.clone());
            let server = naf::Server::start(listen, table.settings(&config), node, bsf.clone(), store).await?;
            state.naf.get_or_init(|| server);
        }
        if let Some((table, bsf)) = config.nbsp.as_ref().zip(bsf) {
            let (settings, registered) = (table.settings(&config, nafs), state.registered.clone());
            running.nbsp = Some(nbsp::Server::start(&table.listen, settings, bsf, registered).await?);
        }
        running.admin = admin::start(&config, state).await?;
        tracing::info!(host = &*config.node.host, version = env!("CARGO_PKG_VERSION"), "started");
        Ok(running)
    }

    pub(crate) fn node(&self) -> &Node {
        &self.state.node
    }

    /// Where Ub listens, with port 0 resolved.
    pub(crate) fn ub_addresses(&self) -> &[http::Address] {
        self.ub.as_ref().map_or(&[], ub::Server::addresses)
    }

    /// Where Ua listens, with port 0 resolved.
    pub(crate) fn ua_addresses(&self) -> &[http::Address] {
        self.state.naf.get().map_or(&[], naf::Server::addresses)
    }

    /// Where Nbsp listens, with port 0 resolved.
    pub(crate) fn nbsp_addresses(&self) -> &[http::Address] {
        self.nbsp.as_ref().map_or(&[], nbsp::Server::addresses)
    }

    pub(crate) fn state(&self) -> &State {
        &self.state
    }

    /// Takes a new configuration; on an error, none of it. Returns the keys whose change needs a restart.
    pub(crate) async fn reload(&self, mut config: Config) -> Result<Vec<&'static str>> {
        let fixed = config.keep_fixed(&self.state.config())?;

        // First all that can fail,
        let nafs = config.nafs(&self.state.nafs());
        let settings = config.bsf_settings(&nafs, &self.stack, self.ss7_tap.as_ref());
        let rules = settings.map(|settings| Rules::new(settings, self.state.bsf.as_deref())).transpose()?;
        self.node().reconfigure(stack::config(&config, self.tap.clone())).map_err(messages::start_error)?;

        // then all that cannot.
        self.proxy.configure(config.proxy_settings(&nafs));
        if let Some((bsf, rules)) = self.state.bsf.as_ref().zip(rules) {
            bsf.reconfigure(rules);
        }
        if let Some((server, keys)) = config.shared_store() {
            self.state.store.reconfigure(server, keys);
        }
        if let Some((server, table)) = self.ub.as_ref().zip(config.ub.as_ref()) {
            server.reconfigure(table.settings(&config));
        }
        if let Some((server, table)) = self.nbsp.as_ref().zip(config.nbsp.as_ref()) {
            server.reconfigure(table.settings(&config, nafs.clone()));
        }
        if let Some((server, table)) = self.state.naf.get().zip(config.ua.as_ref()) {
            server.reconfigure(table.settings(&config));
            if config.withdraws_keys_of(&self.state.config()) {
                server.forget_keys();
            }
        }
        if let Some(admin) = &self.admin {
            admin.reconfigure(admin::options(&config));
        }
        self.state.replace(config, nafs);
        Ok(fixed)
    }

    /// Answers what is in flight, and takes leave of the peers.
    pub(crate) async fn stop(&self) {
        self.state.begin_to_stop();
        OptionFuture::from(self.nbsp.as_ref().map(nbsp::Server::withdraw)).await;
        // A balancer must see that, and send its clients elsewhere, before a listener closes.
        tokio::time::sleep(self.state.config().node.drain.0).await;
        // HTTP interfaces drain here, while Zh still serves them.
        let patience = self.state.config().node.timeout.0 + Duration::from_secs(1);
        let ub = OptionFuture::from(self.ub.as_ref().map(|ub| ub.stop(patience)));
        let naf = OptionFuture::from(self.state.naf.get().map(|naf| naf.stop(patience)));
        tokio::join!(ub, naf, OptionFuture::from(self.nbsp.as_ref().map(|nbsp| nbsp.stop(patience))));

        self.node().shutdown().await;
        if let Some(admin) = &self.admin {
            admin.drain(Duration::from_secs(1)).await;
        }
    }
}
