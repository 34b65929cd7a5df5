//! The connection to Redis or Valkey: commands that end in bounded time, and recovery without help.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Weak};
use std::time::Duration;

use arc_swap::{ArcSwap, ArcSwapOption};
use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::io::tcp::TcpSettings;
use redis::{
    AsyncConnectionConfig, Client, ClientTlsConfig, Cmd, ConnectionAddr, ConnectionInfo, FromRedisValue,
    IntoConnectionInfo, RedisResult, TlsCertificates,
};

use crate::entry::Unavailable;

/// How often the server is probed, and a lost one tried again.
const PROBE: Duration = Duration::from_millis(500);

/// The contents of the PEM files for a `rediss://` server.
#[derive(Default)]
pub struct ServerTls {
    /// Without it, the system's CAs.
    pub ca: Option<Vec<u8>>,
    /// Our certificate and key, for a server that asks for them.
    pub identity: Option<(Vec<u8>, Vec<u8>)>,
}

/// Where the store is, and how to log in.
#[derive(Clone)]
pub struct Server {
    client: Dialler,
    timeout: Duration,
}

#[derive(Clone)]
enum Dialler {
    Single(Box<Client>),
    Cluster(Box<ClusterClient>),
}

impl Server {
    /// Checks the settings without connecting. An error quotes no URL, since that may hold a password.
    pub fn new(
        urls: &[String],
        cluster: bool,
        password: Option<&str>,
        tls: ServerTls,
        timeout: Duration,
    ) -> Result<Self, String> {
        let nodes = urls.iter().map(|url| node(url, password)).collect::<Result<Vec<_>, _>>()?;
        let secure = nodes.iter().filter(|node| matches!(node.addr(), ConnectionAddr::TcpTls { .. })).count();
        if secure < nodes.len() && (secure > 0 || tls.ca.is_some() || tls.identity.is_some()) {
            return Err("with TLS, every URL must begin with rediss://".into());
        }
        let certificates = (secure > 0).then(|| TlsCertificates {
            root_cert: tls.ca,
            client_tls: tls.identity.map(|(client_cert, client_key)| ClientTlsConfig { client_cert, client_key }),
        });
        let client = match (cluster, &nodes[..]) {
            (_, []) => return Err("give a URL, such as redis://127.0.0.1:6379".into()),
            (true, _) => cluster_client(nodes, certificates, timeout).map(|client| Dialler::Cluster(client.into())),
            (false, [node]) => match certificates {
                Some(certificates) => Client::build_with_tls(node.clone(), certificates),
                None => Client::open(node.clone()),
            }
            .map(|client| Dialler::Single(client.into())),
            (false, _) => return Err("several URLs need `cluster = true`".into()),
        };
        Ok(Self { client: client.map_err(|error| error.to_string())?, timeout })
    }

    fn is_cluster(&self) -> bool {
        matches!(self.client, Dialler::Cluster(_))
    }

    async fn connect(&self) -> Result<Link, Unavailable> {
        match &self.client {
            Dialler::Single(client) => {
                let config = AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
                let connecting = client.get_multiplexed_async_connection_with_config(&config);
                within(self.timeout, connecting).await.map(Link::Single)
            }
            // Dead nodes may each use up a time-out before a live one is asked for the slots.
            Dialler::Cluster(client) => {
                within(self.timeout * 4, client.get_async_connection()).await.map(Link::Cluster)
            }
        }
    }
}

impl std::fmt::Debug for Server {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Server").field("cluster", &self.is_cluster()).finish_non_exhaustive()
    }
}

fn node(url: &str, password: Option<&str>) -> Result<ConnectionInfo, String> {
    let node = url.into_connection_info().map_err(|error| {
        format!("{error}; write redis://HOST:PORT, or rediss://HOST:PORT for TLS, with any password percent-encoded")
    })?;
    if matches!(node.addr(), ConnectionAddr::TcpTls { insecure: true, .. }) {
        return Err("the server's certificate is always checked; remove #insecure and give `ca`".into());
    }
    let node = node.set_tcp_settings(tcp_settings());
    let Some(password) = password else { return Ok(node) };
    if node.redis_settings().password().is_some() {
        return Err("the URL has a password and so has `password_file`; keep one".into());
    }
    let settings = node.redis_settings().clone().set_password(password);
    Ok(node.set_redis_settings(settings))
}

/// Many small commands share the connection, and none should wait for another's acknowledgement.
fn tcp_settings() -> TcpSettings {
    TcpSettings::default().set_nodelay(true)
}

fn cluster_client(
    nodes: Vec<ConnectionInfo>,
    certificates: Option<TlsCertificates>,
    timeout: Duration,
) -> RedisResult<ClusterClient> {
    // The crate's own pauses between retries begin at over a second; a UE does not wait that long.
    let builder = ClusterClient::builder(nodes).retries(4).min_retry_wait(10).max_retry_wait(100);
    let builder = builder.connection_timeout(timeout).response_timeout(timeout).tcp_settings(tcp_settings());
    match certificates {
        Some(certificates) => builder.certs(certificates).build(),
        None => builder.build(),
    }
}

async fn within<T>(timeout: Duration, job: impl Future<Output = RedisResult<T>>) -> Result<T, Unavailable> {
    match tokio::time::timeout(timeout, job).await {
        Ok(result) => result.map_err(|error| Unavailable(error.to_string())),
        Err(_) => Err(Unavailable(format!("no answer within {}", humantime::format_duration(timeout)))),
    }
}

enum Link {
    Single(MultiplexedConnection),
    Cluster(ClusterConnection),
}

impl Link {
    async fn query<T: FromRedisValue>(&self, command: &Cmd, timeout: Duration) -> Result<T, Unavailable> {
        match self {
            Self::Single(link) => within(timeout, command.query_async(&mut link.clone())).await,
            Self::Cluster(link) => within(timeout, command.query_async(&mut link.clone())).await,
        }
    }

    /// PING reaches every primary of a cluster. The write, which changes nothing, fails on a server that has
    /// become a replica, on one too old for GETDEL, and on a cluster that is down.
    async fn probe(&self, timeout: Duration) -> Result<(), Unavailable> {
        self.query::<()>(&redis::cmd("PING"), timeout).await?;
        self.query(redis::cmd("GETDEL").arg("bsf:probe"), timeout).await
    }
}

pub(super) struct Connection {
    server: ArcSwap<Server>,
    link: ArcSwapOption<Link>,
    /// The outcome of the last probe.
    reachable: AtomicBool,
    failures: AtomicU64,
    linked_at: AtomicU64,
}

impl Connection {
    /// Makes the first attempt, and goes on looking after the connection until it is dropped.
    pub async fn start(server: Server) -> Arc<Self> {
        let connection = Arc::new(Self {
            server: ArcSwap::from_pointee(server),
            link: ArcSwapOption::empty(),
            reachable: AtomicBool::new(true),
            failures: AtomicU64::new(0),
            linked_at: AtomicU64::new(0),
        });
        connection.mend().await;
        tokio::spawn(Self::keep_mending(Arc::downgrade(&connection)));
        connection
    }

    async fn keep_mending(connection: Weak<Self>) {
        loop {
            tokio::time::sleep(PROBE).await;
            let Some(connection) = connection.upgrade() else { return };
            connection.mend().await;
        }
    }

    async fn mend(&self) {
        let outcome = self.probe_or_reconnect().await;
        match (self.reachable.swap(outcome.is_ok(), Relaxed), outcome) {
            (false, Ok(())) => tracing::info!("the store is within reach again"),
            (true, Err(error)) => {
                tracing::error!("{error}; check [store] and the server, which is tried until it answers")
            }
            _ => {}
        }
    }

    async fn probe_or_reconnect(&self) -> Result<(), Unavailable> {
        let server = self.server.load_full();
        if let Some(link) = self.link.load_full() {
            if link.probe(server.timeout).await.is_ok() {
                return Ok(());
            }
            // With no link, requests are refused at once. A cluster's is kept: its other nodes may be well.
            if !server.is_cluster() {
                self.link.store(None);
            }
        }
        let link = server.connect().await?;
        let outcome = link.probe(server.timeout).await;
        if outcome.is_ok() || server.is_cluster() {
            self.linked_at.store(crate::entry::unix_time().as_millis() as u64, Relaxed);
            self.link.store(Some(Arc::new(link)));
        }
        outcome
    }

    /// When the present connection was made, in milliseconds of Unix time. Earlier writes may have been lost.
    pub(crate) fn linked_at(&self) -> u64 {
        self.linked_at.load(Relaxed)
    }

    pub(crate) fn set_server(&self, server: Server) {
        self.server.store(Arc::new(server));
    }

    fn link(&self) -> Result<Arc<Link>, Unavailable> {
        self.link.load_full().ok_or_else(|| self.count(Unavailable("there is no connection".into())))
    }

    fn count(&self, failure: Unavailable) -> Unavailable {
        self.failures.fetch_add(1, Relaxed);
        failure
    }

    pub fn check(&self) -> Result<(), Unavailable> {
        self.link().map(drop)
    }

    pub async fn query<T: FromRedisValue>(&self, command: &Cmd) -> Result<T, Unavailable> {
        let timeout = self.server.load().timeout;
        self.link()?.query(command, timeout).await.map_err(|failure| self.count(failure))
    }

    pub fn status(&self) -> super::Status {
        super::Status {
            kind: if self.server.load().is_cluster() { "redis-cluster" } else { "redis" },
            reachable: self.reachable.load(Relaxed),
            failures: self.failures.load(Relaxed),
            unreadable: 0,
            bootstraps: None,
            open_challenges: None,
        }
    }
}
