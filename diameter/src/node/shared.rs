//! What all the tasks of a node share, and the starting and ending of those tasks.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::{SystemTime, UNIX_EPOCH};

use arc_swap::ArcSwap;
use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::task::JoinHandle;

use super::connection::{Command, Dialler, Inbox, Link, Share, drive};
use super::table::{Table, lower_case};
use super::upkeep::keep_up;
use super::{Config, Handler, Node, NodeError};
use crate::Endpoint;

/// How many peers may be connected at once under each wildcard, and how many that are unknown.
const MAX_GUESTS: usize = 1024;

type Spawner = Box<dyn Fn(Node, Arc<Link>, Inbox) + Send + Sync>;

pub(crate) struct Shared {
    me: Weak<Self>,
    table: ArcSwap<Table>,
    /// Numbers sessions and End-to-End Identifiers.
    serial: AtomicU64,
    state_id: u32,
    /// The peers that are not configured by their own name. Held while the settings are replaced.
    guests: Mutex<HashMap<Vec<u8>, Arc<Link>>>,
    listeners: Mutex<Vec<JoinHandle<()>>>,
    draining: AtomicBool,
    stopping: AtomicBool,
    spawn_peer: Spawner,
    pub(crate) dialler: Dialler,
    pub(crate) listening: Vec<Endpoint>,
    /// Some peer's state has changed.
    pub(crate) changed: Notify,
}

impl Shared {
    pub(crate) fn start(
        config: Config,
        handler: impl Handler,
        listening: Vec<Endpoint>,
        dialler: Dialler,
    ) -> Result<Node, NodeError> {
        let state_id = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs() as u32;
        let mut new = Vec::new();
        let table = Table::new(config, state_id, |host| new_link(host, &mut new))?;
        let handler = Arc::new(handler);
        let shared = Arc::new_cyclic(|me| Self {
            me: me.clone(),
            table: ArcSwap::from_pointee(table),
            // RFC 6733 §3 and §8.8: the time in the high bits keeps both unique across a restart.
            serial: AtomicU64::new(u64::from(state_id) << 32 | u64::from(state_id << 20 | fastrand::u32(..1 << 20))),
            state_id,
            guests: Mutex::default(),
            listeners: Mutex::default(),
            draining: AtomicBool::new(false),
            stopping: AtomicBool::new(false),
            spawn_peer: Box::new(move |node, link, inbox| {
                drop(tokio::spawn(drive(node, link, inbox, handler.clone())))
            }),
            dialler,
            listening,
            changed: Notify::new(),
        });
        shared.spawn(new);
        tokio::spawn(keep_up(Arc::downgrade(&shared)));
        Ok(Node { shared, share: Share::APPLICATION })
    }

    pub(crate) fn table(&self) -> Arc<Table> {
        self.table.load_full()
    }

    /// Cheaper than [`Self::table`], for a look that does not wait.
    #[inline]
    pub(crate) fn with_table<T>(&self, look: impl FnOnce(&Table) -> T) -> T {
        look(&self.table.load())
    }

    pub(crate) fn next_serial(&self) -> u64 {
        self.serial.fetch_add(1, Ordering::Relaxed)
    }

    pub(crate) fn links(&self) -> Vec<Arc<Link>> {
        let guests = self.guests.lock();
        self.table().peers().map(|peer| &peer.link).chain(guests.values()).cloned().collect()
    }

    pub(crate) fn reconfigure(&self, config: Config) -> Result<(), NodeError> {
        let mut guests = self.guests.lock();
        let old = self.table();
        if (&config.host, &config.realm) != (&old.config.host, &old.config.realm) {
            return Err(NodeError::Config("the node's host and realm cannot change while it runs".to_owned()));
        }
        if self.is_draining() {
            return Err(NodeError::Config("the node is shutting down".to_owned()));
        }
        let mut new = Vec::new();
        let table = Table::new(config, self.state_id, |host| {
            let known = old.peer(host.as_bytes()).map(|peer| peer.link.clone());
            known.or_else(|| guests.remove(&*lower_case(host.as_bytes()))).unwrap_or_else(|| new_link(host, &mut new))
        })?;
        let table = Arc::new(table);
        self.table.store(table.clone());
        // A peer that has lost its own entry may stay as a guest.
        let may_stay = |host| table.wildcard_of(host).is_some() || !table.config.accept_unknown_from.is_empty();
        for link in old.peers().map(|peer| &peer.link) {
            if table.peer(link.host().as_bytes()).is_none() && may_stay(link.host()) {
                guests.insert(link.host().as_bytes().to_ascii_lowercase(), link.clone());
            }
        }
        let links = old.peers().chain(table.peers()).map(|peer| &peer.link).chain(guests.values());
        let links: HashMap<u64, &Arc<Link>> = links.map(|link| (link.id(), link)).collect();
        links.values().for_each(|link| link.command(Command::Reconfigure));
        self.spawn(new);
        Ok(())
    }

    pub(crate) fn guest(&self, host: &[u8]) -> Option<Arc<Link>> {
        if self.table.load().config.accept_unknown_from.is_empty() {
            return None;
        }
        self.guests.lock().get(&*lower_case(host)).cloned()
    }

    /// Hands a command to the task of `host`, which is started if the host is not configured. Without room for
    /// that, the command is dropped.
    pub(crate) fn command_peer(&self, host: &str, command: Command) {
        let mut guests = self.guests.lock();
        let table = self.table.load();
        if let Some(peer) = table.peer(host.as_bytes()) {
            return peer.link.command(command);
        }
        let key = host.as_bytes().to_ascii_lowercase();
        let kind = |host| table.wildcard_of(host).map_or("unconfigured", |wildcard| &wildcard.host);
        let of_its_kind = || guests.values().filter(|guest| kind(guest.host()) == kind(host)).count();
        if guests.len() >= MAX_GUESTS && !guests.contains_key(&key) && of_its_kind() >= MAX_GUESTS {
            return tracing::warn!(
                peer = host,
                "refused a peer: {MAX_GUESTS} {} peers are connected already",
                kind(host)
            );
        }
        let mut new = Vec::new();
        guests.entry(key).or_insert_with(|| new_link(host, &mut new)).command(command);
        self.spawn(new);
    }

    /// Forgets a peer that is not configured, unless a command has just come for it. Returns whether it is gone.
    pub(crate) fn retire(&self, link: &Link, inbox: &Inbox) -> bool {
        let mut guests = self.guests.lock();
        if inbox.is_empty() {
            guests.retain(|_, guest| guest.id() != link.id());
        }
        inbox.is_empty()
    }

    pub(crate) fn keep_listening(&self, task: JoinHandle<()>) {
        self.listeners.lock().push(task);
    }

    pub(crate) async fn stop_listening(&self) {
        self.draining.store(true, Ordering::Relaxed);
        let listeners = std::mem::take(&mut *self.listeners.lock());
        for task in listeners {
            task.abort();
            task.await.ok();
        }
    }

    pub(crate) async fn stop(&self, links: &[Arc<Link>]) {
        self.stopping.store(true, Ordering::Relaxed);
        self.changed.notify_waiters();
        links.iter().for_each(|link| link.command(Command::Stop));
        for link in links {
            link.ended().await;
        }
    }

    pub(crate) fn is_draining(&self) -> bool {
        self.draining.load(Ordering::Relaxed)
    }

    pub(crate) fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    pub(crate) async fn wait_until(&self, condition: impl Fn() -> bool) {
        loop {
            let changed = self.changed.notified();
            if condition() {
                return;
            }
            changed.await;
        }
    }

    fn spawn(&self, new: Vec<(Arc<Link>, Inbox)>) {
        for ((link, inbox), shared) in new.into_iter().zip(std::iter::from_fn(|| self.me.upgrade())) {
            (self.spawn_peer)(Node { shared, share: Share::APPLICATION }, link, inbox);
        }
    }
}

fn new_link(host: &str, new: &mut Vec<(Arc<Link>, Inbox)>) -> Arc<Link> {
    let (link, inbox) = Link::new(host);
    new.push((link.clone(), inbox));
    link
}
