//! Where the servers are, and how to log in to one.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::io::AsyncDNSResolver;
use redis::io::tcp::TcpSettings;
use redis::{
    AsyncConnectionConfig, Client, ClientTlsConfig, ConnectionAddr, ConnectionInfo, IntoConnectionInfo,
    RedisConnectionInfo, RedisFuture, RedisResult, TlsCertificates,
};

use super::fault::is_wrong_name;

/// What the URLs stand for.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Layout {
    /// One server.
    #[default]
    Alone,
    /// Some members of a cluster.
    Cluster,
    /// Some of the Sentinels that know the primary by this name.
    Sentinel(String),
}

/// The contents of the PEM files for a `rediss://` server.
#[derive(Default)]
pub struct ServerTls {
    /// Without it, the system's CAs.
    pub ca: Option<Vec<u8>>,
    /// Our certificate and key, for a server that asks for them.
    pub identity: Option<(Vec<u8>, Vec<u8>)>,
}

/// What a [`Server`] is made from.
#[derive(Default)]
pub struct ServerSettings<'a> {
    /// A user and password in them are for the servers that they name, be those Sentinels.
    pub urls: &'a [String],
    pub layout: Layout,
    /// For the servers that hold the entries.
    pub user: Option<&'a str>,
    /// For the servers that hold the entries.
    pub password: Option<&'a str>,
    pub sentinel_password: Option<&'a str>,
    pub tls: ServerTls,
    /// For each command, and for connecting.
    pub timeout: Duration,
}

/// A server's name or IP address, as configured or announced, and its port. A Unix socket has its path, and port 0.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Address {
    pub host: String,
    pub port: u16,
}

impl Address {
    fn of(url: &ConnectionInfo) -> Self {
        match url.addr() {
            ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } => {
                Self { host: host.clone(), port: *port }
            }
            socket => Self { host: socket.to_string(), port: 0 },
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self { host, port: 0 } => f.write_str(host),
            Self { host, port } if host.contains(':') => write!(f, "[{host}]:{port}"),
            Self { host, port } => write!(f, "{host}:{port}"),
        }
    }
}

/// What a server is to us.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// It holds entries, or may come to.
    Data,
    Sentinel,
}

/// Where the store is, and how to log in.
#[derive(Clone)]
pub struct Server {
    pub(super) layout: Layout,
    pub(super) timeout: Duration,
    /// The servers that the URLs name.
    pub(super) listed: Vec<Address>,
    /// The first URL with the TLS settings. Other servers are reached like it.
    first: Box<ConnectionInfo>,
    data_login: Box<RedisConnectionInfo>,
    sentinel_login: Box<RedisConnectionInfo>,
}

impl Server {
    /// Checks the settings without connecting. An error quotes no URL, since that may hold a password.
    pub fn new(settings: ServerSettings<'_>) -> Result<Self, String> {
        let ServerSettings { urls, layout, user, password, sentinel_password, tls, timeout } = settings;
        let urls = urls.iter().map(|url| parse(url)).collect::<Result<Vec<_>, _>>()?;
        let first = urls.first().ok_or("give a URL, such as redis://127.0.0.1:6379")?;
        check_together(&urls, &layout)?;

        // The library's name is of no use to the server, and an ACL would log each attempt to give it.
        let in_url = first.redis_settings().clone().set_skip_set_lib_name();
        let (data_login, sentinel_login) = match layout {
            Layout::Sentinel(_) => {
                let bare = RedisConnectionInfo::default().set_skip_set_lib_name().set_db(in_url.db());
                (bare, with_password(in_url.set_db(0), sentinel_password, "sentinel_password_file")?)
            }
            _ => (in_url, RedisConnectionInfo::default()),
        };
        let data_login = with_user(with_password(data_login, password, "password_file")?, user)?;
        Ok(Self {
            listed: urls.iter().map(Address::of).collect(),
            first: with_tls(first.clone(), &urls, tls)?.into(),
            data_login: data_login.into(),
            sentinel_login: sentinel_login.into(),
            layout,
            timeout,
        })
    }

    /// Clusters and Sentinels announce IP addresses unless told otherwise, and certificates hold names. So a server may
    /// also prove a name from the URLs, if that name leads to its address.
    pub(super) async fn connect(&self, address: &Address, role: Role) -> RedisResult<MultiplexedConnection> {
        let config = || AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        let mut outcome = self.dial(&address.host, address.port, role, config()).await;
        let Ok(ip) = address.host.parse::<IpAddr>() else { return outcome };
        for Address { host, .. } in &self.listed {
            if outcome.as_ref().is_err_and(is_wrong_name)
                && tokio::net::lookup_host((&**host, 0)).await.is_ok_and(|mut all| all.any(|one| one.ip() == ip))
            {
                outcome = self.dial(host, address.port, role, config().set_dns_resolver(Resolved(ip))).await;
            }
        }
        outcome
    }

    async fn dial(
        &self,
        to_host: &str,
        to_port: u16,
        role: Role,
        config: AsyncConnectionConfig,
    ) -> RedisResult<MultiplexedConnection> {
        let mut address = self.first.addr().clone();
        if let ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } = &mut address {
            (*host, *port) = (to_host.to_owned(), to_port);
        }
        let login = if role == Role::Sentinel { &self.sentinel_login } else { &self.data_login };
        let target = (*self.first).clone().set_addr(address).set_redis_settings((**login).clone());
        Client::open(target)?.get_multiplexed_async_connection_with_config(&config).await
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("layout", &self.layout).finish_non_exhaustive()
    }
}

/// Gives one address for any name.
struct Resolved(IpAddr);

impl AsyncDNSResolver for Resolved {
    fn resolve<'a, 'b: 'a>(
        &'a self,
        _host: &'b str,
        port: u16,
    ) -> RedisFuture<'a, Box<dyn Iterator<Item = SocketAddr> + Send + 'a>> {
        Box::pin(async move { Ok(Box::new(std::iter::once(SocketAddr::new(self.0, port))) as _) })
    }
}

fn parse(url: &str) -> Result<ConnectionInfo, String> {
    let url = url.into_connection_info().map_err(|error| {
        format!("{error}; write redis://HOST:PORT, or rediss://HOST:PORT for TLS, with any password percent-encoded")
    })?;
    if matches!(url.addr(), ConnectionAddr::TcpTls { insecure: true, .. }) {
        return Err("the server's certificate is always checked; remove #insecure and give `ca`".into());
    }
    // Many small commands share the connection, and none should wait for another's acknowledgement.
    Ok(url.set_tcp_settings(TcpSettings::default().set_nodelay(true)))
}

fn check_together(urls: &[ConnectionInfo], layout: &Layout) -> Result<(), &'static str> {
    if *layout == Layout::Alone {
        return if urls.len() > 1 { Err("several URLs need `cluster = true`, or `sentinel`") } else { Ok(()) };
    }
    if urls.iter().any(|url| matches!(url.addr(), ConnectionAddr::Unix(_))) {
        return Err("a cluster and Sentinels announce TCP ports; write redis://HOST:PORT");
    }
    let first = urls[0].redis_settings();
    let differs = |other: &RedisConnectionInfo| {
        first.username().is_some_and(|user| other.username() != Some(user))
            || first.password().is_some_and(|password| other.password() != Some(password))
            || ![0, first.db()].contains(&other.db())
    };
    if urls.iter().map(ConnectionInfo::redis_settings).any(differs) {
        return Err("every URL must have the same user, password and database");
    }
    Ok(())
}

fn with_password(login: RedisConnectionInfo, password: Option<&str>, key: &str) -> Result<RedisConnectionInfo, String> {
    match (login.password(), password) {
        (Some(_), Some(_)) => Err(format!("the URL has a password and so has `{key}`; keep one")),
        (None, Some(password)) => Ok(login.set_password(password)),
        (_, None) => Ok(login),
    }
}

fn with_user(login: RedisConnectionInfo, user: Option<&str>) -> Result<RedisConnectionInfo, &'static str> {
    match (login.username(), user) {
        (Some(_), Some(_)) => Err("the URL has a user and so has `user`; keep one"),
        (None, Some(_)) if login.password().is_none() => Err("`user` needs a password; give `password_file`"),
        (None, Some(user)) => Ok(login.set_username(user)),
        (_, None) => Ok(login),
    }
}

fn with_tls(first: ConnectionInfo, urls: &[ConnectionInfo], tls: ServerTls) -> Result<ConnectionInfo, String> {
    let secure = urls.iter().filter(|url| matches!(url.addr(), ConnectionAddr::TcpTls { .. })).count();
    if secure == 0 && tls.ca.is_none() && tls.identity.is_none() {
        return Ok(first);
    }
    if secure < urls.len() {
        return Err("with TLS, every URL must begin with rediss://".into());
    }
    let client_tls = tls.identity.map(|(client_cert, client_key)| ClientTlsConfig { client_cert, client_key });
    let client = Client::build_with_tls(first, TlsCertificates { root_cert: tls.ca, client_tls });
    Ok(client.map_err(|error| error.to_string())?.get_connection_info().clone())
}
