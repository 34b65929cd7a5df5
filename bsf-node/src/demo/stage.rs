//! What every scenario needs: the sample lab's nodes on ports of the system's choice, all tapped for the ladder.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use diameter::{Application, Endpoint, Node};
use lab::client::{Client, ClientArgs};
use lab::hss::Zh;
use lab::ladder::Ladder;
use lab::options::Origin;
use lab::{hss, sample};
use text::error::{Result, usage};

use crate::config::Config;
use crate::serve::Running;

const ANY_PORT: &str = "tcp://127.0.0.1:0";

pub(crate) struct Stage {
    pub(crate) ladder: Ladder,
    /// Whether the scenario is to print JSON instead of its story.
    pub(crate) json: bool,
    parts: Vec<Part>,
}

enum Part {
    Lab(Node),
    Served(Arc<Running>),
    Hlr(hlr::Server),
}

impl Stage {
    pub(super) fn new(json: bool) -> Self {
        Self { ladder: Ladder::default(), json, parts: Vec::new() }
    }

    /// Starts the lab HSS with the sample subscribers, as the ladder's column `HSS`.
    pub(crate) async fn hss(&mut self) -> Result<Endpoint> {
        let origin = Origin { host: sample::HSS.parse().map_err(usage)?, realm: None };
        let mut config = hss::config(&origin, vec![ANY_PORT.parse()?])?;
        config.tap = Some(self.ladder.tap("HSS"));
        let zh = Zh {
            subscribers: Arc::new(sample::subscribers()?),
            realm: config.realm.clone(),
            sha256: false,
            delay: Duration::ZERO,
        };
        let node = Node::start(config, zh).await.map_err(messages::start_error)?;
        let endpoint = node.listening()[0].clone();
        self.parts.push(Part::Lab(node));
        Ok(endpoint)
    }

    /// The configuration that `init` writes, for the HSS at `hss`, with no fixed port.
    pub(crate) fn sample_config(hss: &Endpoint) -> Result<Config> {
        let text = sample::CONFIG.replace(sample::BSF_ADDRESS, ANY_PORT).replace(sample::HSS_ADDRESS, &hss.to_string());
        let mut config = Config::parse(&text, Path::new("bsf.toml"))?;
        config.nbsp = None;
        config.admin = None;
        config.ub = None;
        Ok(config)
    }

    /// Starts a node as `serve` does, and waits until the peers that it calls are connected.
    pub(crate) async fn serve(&mut self, column: &'static str, config: Config) -> Result<Arc<Running>> {
        let called: Vec<_> =
            config.peers.iter().filter(|peer| peer.connect.is_some()).map(|peer| peer.host.clone()).collect();
        let running = Arc::new(Running::start(config, Some(self.ladder.tap(column)), None).await?);
        self.parts.push(Part::Served(running.clone()));
        for host in called {
            running.node().connected(&host).await.with_context(|| format!("the {column} cannot reach {host}"))?;
        }
        Ok(running)
    }

    /// Lets a lab HLR run until the nodes that call it have stopped.
    pub(super) fn keep(&mut self, hlr: hlr::Server) {
        self.parts.push(Part::Hlr(hlr));
    }

    /// Connects a NAF.
    pub(crate) async fn naf(
        &mut self,
        column: &'static str,
        args: &ClientArgs,
        offered: Application,
    ) -> Result<Client> {
        let mut config = args.config(&[offered])?;
        config.tap = Some(self.ladder.tap(column));
        let client = args.connect(config).await?;
        self.parts.push(Part::Lab(client.node.clone()));
        Ok(client)
    }

    /// Stops each part before those that it depends on.
    pub(super) async fn stop(self) {
        for part in self.parts.into_iter().rev() {
            match part {
                Part::Lab(node) => node.shutdown().await,
                Part::Served(running) => running.stop().await,
                Part::Hlr(server) => drop(server),
            }
        }
    }
}
