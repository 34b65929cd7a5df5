//! Listening, admitting connections, and draining.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use anyhow::ensure;
use arc_swap::ArcSwap;
use parking_lot::Mutex;
use text::error::Result;
use text::{AddressRange, error};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use crate::address::{Address, network};
use crate::boxed::boxed;
use crate::listener::bind;
use crate::resumption::Resumption;
use crate::service::{Options, Payload, Protocols, Service};
use crate::turnstile::{ACCEPTS_PER_TURN, STARTS_PER_TURN, Turnstile};
use crate::{balancer, connection};

static SERVERS: Mutex<Vec<Weak<Shared>>> = Mutex::new(Vec::new());

/// A running HTTP server. Dropping it starts a drain that nobody waits for.
pub struct Server {
    addresses: Vec<Address>,
    shared: Arc<Shared>,
    /// Every task holds a receiver, so the drain is over when the channel closes.
    stop: watch::Sender<bool>,
}

struct Shared {
    name: &'static str,
    options: ArcSwap<Options>,
    /// Those of `options`, for their connections to watch.
    balancers: watch::Sender<Vec<AddressRange>>,
    resumption: OnceLock<Resumption>,
    open: Mutex<Open>,
}

#[derive(Default)]
struct Open {
    total: usize,
    by_address: HashMap<IpAddr, usize>,
}

/// One connection's share of the limits: of the total, and of its client's once that is known.
struct Place(Arc<Shared>, Option<IpAddr>);

impl Server {
    /// Listens on all of `addresses`, or on none. `name` is for logs.
    pub async fn start<S: Service<B>, B: Payload>(
        name: &'static str,
        addresses: &[Address],
        options: Options,
        service: Arc<S>,
    ) -> Result<Self> {
        let mut listeners = Vec::new();
        for address in addresses {
            ensure!(!address.tls || options.tls.is_some(), "{address} needs a certificate; add [tls]");
            let listener = bind(address, addresses, &options)
                .await
                .map_err(|cause| error::listen(format!("{address} ({name})"), &cause))?;
            listeners.push((Address { port: listener.local_addr()?.port(), ..address.clone() }, listener));
        }
        let (resumption, balancers) = (OnceLock::new(), watch::Sender::new(options.balancers.clone()));
        let options = ArcSwap::new(complete_tls(options, &resumption));
        let shared = Arc::new(Shared { name, options, balancers, resumption, open: Mutex::default() });
        SERVERS.lock().push(Arc::downgrade(&shared));
        let mut server = Self { addresses: Vec::new(), shared, stop: watch::Sender::new(false) };
        let service = (service, Turnstile::new(STARTS_PER_TURN));
        for (address, listener) in listeners {
            tracing::info!(interface = name, %address, "listening");
            tokio::spawn(accept(
                listener,
                address.tls,
                server.shared.clone(),
                service.clone(),
                server.stop.subscribe(),
            ));
            server.addresses.push(address);
        }
        Ok(server)
    }

    /// Where it listens, with port 0 resolved.
    pub fn addresses(&self) -> &[Address] {
        &self.addresses
    }

    /// Swaps the certificates and limits. A balancer that is no longer listed loses its connections at once.
    pub fn reconfigure(&self, options: Options) {
        self.shared.balancers.send_replace(options.balancers.clone());
        self.shared.options.store(complete_tls(options, &self.shared.resumption));
    }

    /// Stops listening, and waits at most `patience` for the requests in flight.
    pub async fn drain(&self, patience: Duration) {
        self.stop.send_replace(true);
        let _ = tokio::time::timeout(patience, self.stop.closed()).await;
    }
}

/// The name of each server in the process, and its open connections.
pub fn open_connections() -> Vec<(&'static str, usize)> {
    SERVERS.lock().iter().filter_map(Weak::upgrade).map(|server| (server.name, server.open.lock().total)).collect()
}

/// As many of `connections` as leave descriptors for Diameter and the store. `key` names the setting, for the log.
pub fn within_file_limit(key: &str, connections: usize) -> usize {
    let files = rlimit::Resource::NOFILE.get().ok().and_then(|(soft, _)| usize::try_from(soft).ok());
    let room = files.map_or(usize::MAX, |files| files / 4 * 3);
    if room < connections {
        tracing::warn!("{room} connections are taken, not {key} = {connections}; raise `ulimit -Hn`");
    }
    connections.min(room)
}

fn complete_tls(mut options: Options, resumption: &OnceLock<Resumption>) -> Arc<Options> {
    let offered: &[&str] = match options.protocols {
        Protocols::Http1 => &["http/1.1", "http/1.0"],
        Protocols::Http2 => &["h2"],
        Protocols::Both => &["h2", "http/1.1", "http/1.0"],
    };
    if let Some(tls) = options.tls.as_mut().map(Arc::make_mut) {
        tls.alpn_protocols = offered.iter().map(|name| name.as_bytes().to_vec()).collect();
        if options.resumes {
            resumption.get_or_init(Resumption::new).lend_to(tls);
        }
    }
    Arc::new(options)
}

async fn accept<S: Service<B>, B: Payload>(
    listener: TcpListener,
    tls: bool,
    shared: Arc<Shared>,
    service: connection::Gated<S>,
    stop: watch::Receiver<bool>,
) {
    let mut stopping = pin!(async { drop(stop.clone().wait_for(|&stop| stop).await) });
    let turnstile = Turnstile::new(ACCEPTS_PER_TURN);
    loop {
        turnstile.pass().await;
        let accepted = tokio::select! {
            biased;
            _ = &mut stopping => return,
            accepted = listener.accept() => accepted,
        };
        let (mut stream, remote) = match accepted {
            Ok((stream, remote)) => (stream, canonical(remote)),
            Err(error) => {
                tracing::warn!(interface = shared.name, %error, "cannot accept a connection; check `ulimit -n`");
                tokio::time::sleep(Duration::from_millis(50)).await;
                continue;
            }
        };
        let options = shared.options.load_full();
        let Some(mut place) = Place::take(&shared, &options) else {
            too_many(shared.name, remote);
            continue;
        };
        // Here and not in the task, so that one address cannot hold more than its share even for a moment.
        let is_balancer = is_listed(&options.balancers, remote);
        if !is_balancer && !place.assign(remote, &options) {
            continue;
        }
        let (name, service, stop) = (shared.name, service.clone(), stop.clone());
        let listing = is_balancer.then(|| shared.balancers.subscribe());
        // Boxed, because tokio copies a future several times as it starts and ends.
        tokio::spawn(boxed(|| async move {
            let serving = pin!(async {
                let client = if is_balancer { behind(remote, &mut stream, &options).await? } else { Some(remote) };
                match client.filter(|client| !is_balancer || place.assign(*client, &options)) {
                    Some(client) => connection::serve(stream, client, tls, &options, service, stop).await,
                    None => Ok(()),
                }
            });
            // The list comes first, so that nothing more is read or written in the name of a client.
            let outcome = tokio::select! {
                biased;
                () = struck_off(listing, remote) => Ok(()),
                outcome = serving => outcome,
            };
            if let Err(error) = outcome {
                tracing::info!(interface = name, from = %remote.ip(), %error, "a connection failed to start");
            }
        }));
    }
}

fn is_listed(balancers: &[AddressRange], remote: SocketAddr) -> bool {
    balancers.iter().any(|range| range.contains(remote.ip()))
}

/// Ends when `remote` is a balancer no more. Without a `listing` it never was one, and this never ends.
async fn struck_off(listing: Option<watch::Receiver<Vec<AddressRange>>>, remote: SocketAddr) {
    let Some(mut listing) = listing else { return std::future::pending().await };
    let _ = listing.wait_for(|balancers| !is_listed(balancers, remote)).await;
}

/// The client of a balancer, or none if the balancer only looked whether the port is open.
async fn behind(balancer: SocketAddr, stream: &mut TcpStream, options: &Options) -> io::Result<Option<SocketAddr>> {
    use io::ErrorKind::{ConnectionReset, UnexpectedEof};
    match tokio::time::timeout(options.read_timeout, balancer::client(stream)).await? {
        Ok(named) => Ok(Some(named.map_or(balancer, canonical))),
        Err(error) if matches!(error.kind(), UnexpectedEof | ConnectionReset) => Ok(None),
        Err(error) => Err(error),
    }
}

fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

fn too_many(interface: &str, remote: SocketAddr) {
    tracing::warn!(interface, from = %remote.ip(), "refused a connection: too many are open");
}

impl Place {
    fn take(shared: &Arc<Shared>, options: &Options) -> Option<Self> {
        let mut open = shared.open.lock();
        (open.total < options.max_connections).then(|| {
            open.total += 1;
            Self(shared.clone(), None)
        })
    }

    /// Charges the place to `client`, unless that has its share already.
    fn assign(&mut self, client: SocketAddr, options: &Options) -> bool {
        let (address, mut open) = (network(client.ip()), self.0.open.lock());
        let from_there = open.by_address.get(&address).copied().unwrap_or(0);
        if from_there >= options.max_connections_per_address {
            drop(open);
            too_many(self.0.name, client);
            return false;
        }
        open.by_address.insert(address, from_there + 1);
        self.1 = Some(address);
        true
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut open = self.0.open.lock();
        open.total -= 1;
        let Some(address) = self.1 else { return };
        match open.by_address.get_mut(&address) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(open.by_address.remove(&address)),
        }
    }
}
