//! Sends each command to the primary that has its name.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use redis::aio::MultiplexedConnection;
use redis::{Arg, Cmd, FromRedisValue, RedisResult, Value, cmd};

use super::fault::{Extent, Fault, within};
use super::probe::is_replica;
use super::server::{Address, Layout, Role, Server};
use super::topology::{LEASE, Topology, Verdict};
use super::watch::Watch;
use super::{slots, view};
use crate::entry::{Status, Unavailable, unix_time};

/// A slot that has moved and is moving again takes two.
const REDIRECTS: usize = 4;

pub(crate) struct Connection {
    watch: Arc<Watch>,
    failures: AtomicU64,
    refused_writes: AtomicU64,
}

/// Where a command goes next.
enum Target {
    Slot(u16),
    Moved(Address),
    /// The server that the name's slot is moving to.
    Ask(Address),
}

impl Connection {
    /// Makes the first attempt, and goes on looking after the connection until it is dropped.
    pub async fn start(server: Server) -> Arc<Self> {
        let watch = Watch::start(server).await;
        Arc::new(Self { watch, failures: AtomicU64::new(0), refused_writes: AtomicU64::new(0) })
    }

    pub fn set_server(&self, server: Server) {
        self.watch.server.store(Arc::new(server));
    }

    /// Since when no primary or connection has changed, in milliseconds of Unix time. Earlier writes may have been lost.
    pub fn linked_at(&self) -> u64 {
        let (since, now) = (self.watch.state.borrow().topology.unbroken_since, Instant::now());
        (unix_time() + since.duration_since(now)).saturating_sub(now.duration_since(since)).as_millis() as u64
    }

    /// Fails at once if some primary is known not to take new entries.
    pub fn check_adding(&self) -> Result<(), Unavailable> {
        self.check(Extent::Full)
    }

    /// Fails if an entry could not be deleted now. One primary is tried, and the others are judged by their last probe.
    pub async fn check_deleting(&self) -> Result<(), Unavailable> {
        self.check(Extent::ReadOnly)?;
        self.query(cmd("DEL").arg("bsf:probe")).await
    }

    fn check(&self, from: Extent) -> Result<(), Unavailable> {
        match &self.watch.state.borrow().fault {
            Some(fault) if fault.extent >= from => Err(self.count(fault)),
            _ => Ok(()),
        }
    }

    /// Runs a command on one name. It is sent again only where a server has declined it, so it never runs twice.
    pub async fn query<T: FromRedisValue>(&self, command: &Cmd) -> Result<T, Unavailable> {
        let answer = self.run(command).await.and_then(|answer| Ok(redis::from_redis_value(answer)?));
        answer.map_err(|fault| self.count(&fault))
    }

    /// Sends a command that only tidies up, and does not wait for its answer. Later commands to the same server still
    /// come after it.
    pub async fn send(&self, command: &mut Cmd) {
        let _ = self.query::<()>(command.set_no_response(true)).await;
    }

    async fn run(&self, command: &Cmd) -> Result<Value, Fault> {
        let server = self.watch.server.load_full();
        let (name, writes) = describe(command);
        let in_cluster = server.layout == Layout::Cluster;
        let mut target = Target::Slot(slots::of(name));
        for _ in 0..=REDIRECTS {
            let (address, mut link) = self.link(&target, writes, &server).await?;
            let sending = async {
                match target {
                    Target::Ask(_) => Ok(send_asking(&mut link, command).await),
                    // A cluster's replica redirects by itself.
                    _ if writes || in_cluster => Ok(command.query_async(&mut link).await),
                    _ => read_from_primary(&mut link, command).await,
                }
            };
            let error = match within(server.timeout, sending).await {
                Ok(Ok(answer)) => return Ok(answer),
                Ok(Err(error)) => error,
                Err(fault) => return Err(self.note(&address, fault)),
            };
            let next = error.redirect_node().filter(|_| in_cluster).and_then(|(to, _)| view::redirect(to, &address));
            let Some(next) = next else { return Err(self.note(&address, error.into())) };
            if self.watch.state.borrow().topology.member(&next).is_none() {
                self.watch.change(|topology, now| topology.meet(&next, Role::Data, now));
            }
            target = if error.code() == Some("ASK") { Target::Ask(next) } else { Target::Moved(next) };
        }
        Err(Fault::unreachable("the cluster's members send us to each other"))
    }

    /// Waits for a primary that is in doubt for a moment, or new.
    async fn link(
        &self,
        target: &Target,
        writes: bool,
        server: &Server,
    ) -> Result<(Address, MultiplexedConnection), Fault> {
        let (mut states, mut now) = (self.watch.state.subscribe(), Instant::now());
        let deadline = now + server.timeout + LEASE;
        while now < deadline {
            let until = match route(&states.borrow_and_update().topology, target, writes, now) {
                Verdict::Go(route) => return Ok(route),
                Verdict::Fail(fault) => return Err(fault),
                Verdict::Wait(until) => until.map_or(deadline, |until| until.min(deadline)),
            };
            let _ = tokio::time::timeout_at(until.into(), states.changed()).await;
            now = Instant::now();
        }
        Err(Fault::unreachable("no primary was confirmed in time"))
    }

    /// What a server says of itself holds for other requests too, without waiting for its next probe.
    fn note(&self, address: &Address, fault: Fault) -> Fault {
        let known = self.watch.state.borrow().fault.as_ref().is_some_and(|known| known.extent >= fault.extent);
        if !known && (fault.extent < Extent::Unreachable || fault.is_replica()) {
            self.watch.change(|topology, _| topology.note(address, fault.clone()));
        }
        fault.at(address)
    }

    fn count(&self, fault: &Fault) -> Unavailable {
        self.failures.fetch_add(1, Relaxed);
        self.refused_writes.fetch_add(u64::from(fault.extent < Extent::Unreachable), Relaxed);
        Unavailable(fault.to_string())
    }

    pub fn status(&self) -> Status {
        let extent = self.watch.state.borrow().fault.as_ref().map(|fault| fault.extent);
        Status {
            kind: match self.watch.server.load().layout {
                Layout::Alone => "redis",
                Layout::Cluster => "redis-cluster",
                Layout::Sentinel(_) => "redis-sentinel",
            },
            reachable: extent != Some(Extent::Unreachable),
            writable: extent.is_none(),
            failures: self.failures.load(Relaxed),
            refused_writes: self.refused_writes.load(Relaxed),
            unreadable: 0,
            bootstraps: None,
            open_challenges: None,
        }
    }
}

/// The name that a command concerns, and whether it may write.
fn describe(command: &Cmd) -> (&[u8], bool) {
    let word = |index| match command.args_iter().nth(index) {
        Some(Arg::Simple(word)) => word,
        _ => &[],
    };
    (word(if word(0) == b"EVAL" { 3 } else { 1 }), word(0) != b"GET")
}

fn route(
    topology: &Topology,
    target: &Target,
    writes: bool,
    now: Instant,
) -> Verdict<(Address, MultiplexedConnection)> {
    let (address, writes) = match target {
        Target::Slot(slot) => (topology.owner(*slot), writes),
        // The server that sent us on has given the name up, so a write need not wait for others to leave it.
        Target::Moved(address) | Target::Ask(address) => (Verdict::Go(address), false),
    };
    address
        .and_then(|address| topology.link(address, writes, now).and_then(|link| Verdict::Go((address.clone(), link))))
}

/// Sends both commands as one, so that no other on the connection comes between them.
async fn send_asking(link: &mut MultiplexedConnection, command: &Cmd) -> RedisResult<Value> {
    let (asking, answer): (Value, Value) =
        redis::pipe().ignore_errors().cmd("ASKING").add_command(command.clone()).query_async(link).await?;
    asking.extract_error().and(answer.extract_error())
}

/// A server that is made a replica keeps its connections and answers reads, so each read asks for its role too.
async fn read_from_primary(link: &mut MultiplexedConnection, command: &Cmd) -> Result<RedisResult<Value>, Fault> {
    let (answer, hello): (Value, Value) =
        redis::pipe().ignore_errors().add_command(command.clone()).cmd("HELLO").query_async(link).await?;
    if is_replica(&hello) { Err(Fault::replica()) } else { Ok(answer.extract_error()) }
}
