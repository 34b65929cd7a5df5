//! A network of byte streams that can be slow, frozen or cut.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream, duplex, split};
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep, sleep_until};

use crate::connection::{Dialler, greet};
use crate::node::Shared;
use crate::{Config, Endpoint, Handler, Node, Stream};

const BUFFER: usize = 64 << 10;

/// Hosts are told apart by their port.
#[derive(Clone, Default)]
pub(super) struct Network(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    hosts: HashMap<u16, (Node, u32)>,
    boots: u32,
    cables: Vec<Cable>,
    longest_delay: u64,
    /// Until when nothing passes between two hosts, the lower first.
    frozen: HashMap<[u16; 2], Instant>,
}

struct Cable {
    ends: [u16; 2],
    boots: [u32; 2],
    task: AbortHandle,
}

/// One run of one host.
#[derive(Clone)]
pub(crate) struct Port {
    network: Network,
    host: u16,
    boot: u32,
}

pub(super) fn endpoint(host: u16) -> Endpoint {
    format!("tcp://127.0.0.1:{host}").parse().unwrap()
}

fn pair(a: u16, b: u16) -> [u16; 2] {
    [a.min(b), a.max(b)]
}

impl Network {
    pub(super) fn set_longest_delay(&self, milliseconds: u64) {
        self.0.lock().longest_delay = milliseconds;
    }

    /// Starts a host. An earlier run of it vanishes without a word, as in a power cut.
    pub(super) fn boot(&self, host: u16, config: Config, handler: impl Handler) -> Node {
        let mut state = self.0.lock();
        state.boots += 1;
        let port = Port { network: self.clone(), host, boot: state.boots };
        let node = Shared::start(config, handler, Vec::new(), Dialler::Simulated(port.clone())).unwrap();
        state.hosts.insert(host, (node.clone(), port.boot));
        node
    }

    pub(super) fn power_off(&self, host: u16) {
        self.0.lock().hosts.remove(&host);
    }

    pub(super) fn node(&self, host: u16) -> Option<Node> {
        self.0.lock().hosts.get(&host).map(|(node, _)| node.clone())
    }

    /// Resets the connections between two hosts; what is under way is lost.
    pub(super) fn cut(&self, a: u16, b: u16) {
        self.0.lock().cables.iter().filter(|cable| cable.ends == pair(a, b)).for_each(|cable| cable.task.abort());
    }

    pub(super) fn freeze(&self, a: u16, b: u16, time: Duration) {
        self.0.lock().frozen.insert(pair(a, b), Instant::now() + time);
    }

    /// How many connections between two hosts either of them still holds.
    pub(super) fn connections(&self, a: u16, b: u16) -> usize {
        let state = self.0.lock();
        let held = |cable: &&Cable| state.hosts.values().any(|(_, boot)| cable.boots.contains(boot));
        state.cables.iter().filter(|cable| cable.ends == pair(a, b) && !cable.task.is_finished()).filter(held).count()
    }

    /// Breaks the cycle between the network and its nodes.
    pub(super) fn dismantle(&self) {
        let hosts = std::mem::take(&mut self.0.lock().hosts);
        drop(hosts);
    }

    async fn travel(&self, ends: [u16; 2]) {
        let longest = self.0.lock().longest_delay;
        sleep(Duration::from_millis(fastrand::u64(0..=longest))).await;
        let frozen = self.0.lock().frozen.get(&ends).copied();
        if let Some(until) = frozen {
            sleep_until(until).await;
        }
    }
}

impl Port {
    fn is_alive(&self) -> bool {
        self.network.0.lock().hosts.get(&self.host).is_some_and(|(_, boot)| *boot == self.boot)
    }

    pub(crate) async fn connect(&self, endpoint: &Endpoint) -> io::Result<Stream> {
        let (network, host) = (self.network.clone(), endpoint.port());
        let ends = pair(self.host, host);
        network.travel(ends).await;
        let target = network.0.lock().hosts.get(&host).cloned();
        let (node, boot) = target.filter(|_| self.is_alive()).ok_or(io::ErrorKind::ConnectionRefused)?;
        let ((ours, near), (far, theirs)) = (duplex(BUFFER), duplex(BUFFER));
        let cable = carry([self.clone(), Port { network: network.clone(), host, boot }], near, far);
        network.0.lock().cables.push(Cable {
            ends,
            boots: [self.boot, boot],
            task: tokio::spawn(cable).abort_handle(),
        });
        let address = |port| SocketAddr::from(([127, 0, 0, 1], port));
        tokio::spawn(greet(node, Stream::simulated(theirs, address(host), address(self.host)), false));
        network.travel(ends).await;
        Ok(Stream::simulated(ours, address(self.host), address(host)))
    }
}

async fn carry([a, b]: [Port; 2], near: DuplexStream, far: DuplexStream) {
    let ((near_in, near_out), (far_in, far_out)) = (split(near), split(far));
    tokio::try_join!(biased; one_way(&a, &b, near_in, far_out), one_way(&b, &a, far_in, near_out)).ok();
}

async fn one_way(
    from: &Port,
    to: &Port,
    mut input: impl AsyncRead + Unpin,
    mut output: impl AsyncWrite + Unpin,
) -> io::Result<()> {
    let mut buffer = [0; 2048];
    loop {
        // Reads of any size split messages anywhere.
        let count = input.read(&mut buffer[..fastrand::usize(100..=2048)]).await?;
        if !from.is_alive() {
            return std::future::pending().await;
        }
        from.network.travel(pair(from.host, to.host)).await;
        if !to.is_alive() {
            return Err(io::ErrorKind::ConnectionReset.into());
        }
        if count == 0 {
            return output.shutdown().await;
        }
        output.write_all(&buffer[..count]).await?;
    }
}

/// Runs a schedule in virtual time, once for each seed.
pub(super) fn for_seeds(count: u64, schedule: impl AsyncFn(&Network)) {
    for seed in 0..count {
        fastrand::seed(seed);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
        let network = Network::default();
        network.set_longest_delay([0, 5, 40][fastrand::usize(..3)]);
        let run = std::panic::AssertUnwindSafe(|| runtime.block_on(schedule(&network)));
        assert!(std::panic::catch_unwind(run).is_ok(), "schedule {seed} failed");
        network.dismantle();
    }
}
