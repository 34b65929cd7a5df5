//! A peer as other tasks see it: a queue for requests, and its status.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::task::Waker;
use std::time::Instant;

use parking_lot::Mutex;
use tokio::sync::mpsc;

use super::handshake::Caller;
use super::pace::Pace;
use super::pending::{Outcome, Pending, Ticket};
use super::share::Share;
use super::wire::Wire;
use crate::{Header, Message, PeerInfo, PeerState, PeerStatus, ResultCode, now};

/// With this much queued for a peer that does not read, it is busy.
const MAX_QUEUE: usize = 4 << 20;
/// Requests wait here, where they count towards `MAX_QUEUE`, while the wire has more than this to write.
const WIRE_BACKLOG: usize = 256 << 10;
const MAX_REDIRECT_TARGETS: usize = 1024;

pub(crate) enum Command {
    Called(Box<Caller>),
    Wanted,
    Reconfigure,
    /// Refuse new requests, and report when those in flight are answered.
    Drain,
    Stop,
}

pub(crate) type Inbox = mpsc::UnboundedReceiver<Command>;

/// A request in search of a peer.
pub(crate) struct Offer<'a> {
    pub(crate) header: Header,
    /// The message, and AVPs to append.
    pub(crate) parts: [&'a [u8]; 2],
    /// On whose behalf it is sent.
    pub(crate) share: Share,
    pub(crate) now: Instant,
    pub(crate) deadline: Instant,
    /// It is for another host, so this peer must be able to pass it on.
    pub(crate) agents_only: bool,
    /// No peer in good standing took it.
    pub(crate) last_resort: bool,
}

pub(crate) enum Refusal {
    Unavailable,
    Busy,
}

/// What a peer does with requests, as far as its present connection has shown.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Conduct {
    Unknown,
    /// Still unknown, though a request was sent to find out.
    Probed,
    /// Of its successes and redirects, the last was a success.
    Serves,
    Redirects,
}

pub(crate) struct Link {
    id: u64,
    host: String,
    commands: mpsc::UnboundedSender<Command>,
    open: AtomicBool,
    drained: AtomicBool,
    state: Mutex<State>,
}

struct State {
    status: PeerStatus,
    changed_at: Instant,
    /// It has let a request wait in silence, and has not been heard since.
    stalled: bool,
    /// It was dormant, and is being called for a request.
    waking: bool,
    queue: Vec<u8>,
    driver: Option<Waker>,
    pending: Pending,
    next_hop_by_hop: u32,
    pace: Pace,
    /// The applications of its last connection.
    offered: Vec<u32>,
    conduct: Conduct,
    /// The links that its redirects have named.
    redirected_to: Vec<u64>,
}

/// What the peer's task has seen since it last looked in.
pub(super) struct Activity {
    pub(super) heard: bool,
    pub(super) in_flight: usize,
    pub(super) requests_received: u64,
}

impl Link {
    pub(crate) fn new(host: &str) -> (Arc<Self>, Inbox) {
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);
        let (commands, inbox) = mpsc::unbounded_channel();
        let state = State {
            status: PeerStatus { host: host.to_owned(), ..PeerStatus::default() },
            changed_at: now(),
            stalled: false,
            waking: false,
            queue: Vec::new(),
            driver: None,
            pending: Pending::default(),
            next_hop_by_hop: fastrand::u32(..),
            pace: Pace::new(now()),
            offered: Vec::new(),
            conduct: Conduct::Unknown,
            redirected_to: Vec::new(),
        };
        let (id, host) = (NEXT_ID.fetch_add(1, Ordering::Relaxed), host.to_owned());
        let link = Self { id, host, commands, open: false.into(), drained: false.into(), state: Mutex::new(state) };
        (Arc::new(link), inbox)
    }

    pub(crate) fn id(&self) -> u64 {
        self.id
    }

    pub(crate) fn host(&self) -> &str {
        &self.host
    }

    pub(crate) fn command(&self, command: Command) {
        self.commands.send(command).ok();
    }

    /// Waits until the peer's task has ended.
    pub(crate) async fn ended(&self) {
        self.commands.closed().await;
    }

    pub(crate) fn is_open(&self) -> bool {
        self.open.load(Ordering::Relaxed)
    }

    pub(crate) fn is_drained(&self) -> bool {
        self.drained.load(Ordering::Relaxed) || self.commands.is_closed()
    }

    pub(crate) fn can_take(&self, application: u32) -> bool {
        self.state.lock().taker(application, true).is_some()
    }

    pub(crate) fn has_offered(&self, application: u32) -> bool {
        self.state.lock().offered.contains(&application)
    }

    pub(crate) fn conduct(&self) -> Conduct {
        self.state.lock().conduct
    }

    /// Returns whether nothing was known of it, and nobody had set out to learn more.
    pub(crate) fn note_probe(&self) -> bool {
        let mut state = self.state.lock();
        let is_first = state.conduct == Conduct::Unknown;
        if is_first {
            state.conduct = Conduct::Probed;
        }
        is_first
    }

    pub(crate) fn has_redirected_to(&self, target: &Self) -> bool {
        self.state.lock().redirected_to.contains(&target.id)
    }

    pub(crate) fn note_redirect(&self, target: &Self) {
        let mut state = self.state.lock();
        state.conduct = Conduct::Redirects;
        let known = &mut state.redirected_to;
        if !known.contains(&target.id) && known.len() < MAX_REDIRECT_TARGETS {
            known.push(target.id);
        }
    }

    pub(crate) fn status(&self) -> PeerStatus {
        let state = self.state.lock();
        PeerStatus { since: now() - state.changed_at, pending: state.pending.len(), ..state.status.clone() }
    }

    /// Has a dormant peer called. Returns whether that call is under way.
    pub(crate) fn wake(&self) -> bool {
        let mut state = self.state.lock();
        if state.status.state == PeerState::Dormant && !std::mem::replace(&mut state.waking, true) {
            self.command(Command::Wanted);
        }
        state.waking
    }

    /// Writes a request into the peer's queue, under a Hop-by-Hop Identifier of this connection.
    pub(crate) fn offer(&self, offer: &Offer<'_>) -> Result<Ticket, Refusal> {
        let mut state = self.state.lock();
        let peer = state.taker(offer.header.application, offer.last_resort).ok_or(Refusal::Unavailable)?;
        if offer.agents_only && !(peer.agent || peer.capabilities.is_relay()) {
            return Err(Refusal::Unavailable);
        }
        let has_room = state.queue.len() <= MAX_QUEUE && state.pending.has_room_for(offer.share);
        if !has_room || !state.pace.pay(offer.share.is_unproven(), offer.now) {
            return Err(Refusal::Busy);
        }
        let (start, hop_by_hop) = (state.queue.len(), state.hop_by_hop());
        offer.parts.iter().for_each(|part| state.queue.extend_from_slice(part));
        Header { hop_by_hop, ..offer.header }.write(&mut state.queue[start..]);
        state.status.requests_sent += 1;
        let (ticket, driver) = (state.pending.insert(hop_by_hop, offer), state.driver.take());
        drop(state);
        driver.into_iter().for_each(Waker::wake);
        Ok(ticket)
    }

    pub(super) fn hop_by_hop(&self) -> u32 {
        self.state.lock().hop_by_hop()
    }

    /// Returns whether a request awaited the answer.
    #[inline]
    pub(super) fn answered(&self, answer: Message, now: Instant) -> bool {
        let mut state = self.state.lock();
        let reply = state.pending.take(answer.header(), now);
        if state.conduct != Conduct::Serves && reply.is_some() && answer.result().is_some_and(ResultCode::is_success) {
            state.conduct = Conduct::Serves;
        }
        drop(state);
        reply.map(|reply| reply.send(Outcome::Answer(answer))).is_some()
    }

    /// The peer's task looks in: it takes the queue, and is woken for the next request. Returns when to
    /// [`sweep`](Self::sweep), and whether requests were left behind.
    pub(super) fn visit(&self, wire: Option<&mut Wire>, activity: &Activity, waker: &Waker) -> (Option<Instant>, bool) {
        let mut state = self.state.lock();
        if let Some(wire) = wire.filter(|wire| !state.queue.is_empty() && wire.unsent() <= WIRE_BACKLOG) {
            wire.take_from(&mut state.queue);
        }
        state.stalled &= !activity.heard;
        state.status.in_flight = activity.in_flight;
        state.status.requests_received = activity.requests_received;
        state.driver.get_or_insert_with(|| waker.clone());
        (state.pending.next_sweep(), !state.queue.is_empty())
    }

    pub(super) fn sweep(&self, now: Instant, last_heard: Instant) {
        let mut state = self.state.lock();
        if state.pending.next_sweep().is_some_and(|due| due <= now) {
            let swept = state.pending.sweep(now, last_heard);
            state.stalled |= swept.silent > 0;
            state.status.timeouts += swept.timeouts;
            state.status.failovers += swept.silent;
        }
    }

    pub(super) fn set_limits(&self, max_pending: usize, max_rate: Option<NonZeroU32>) {
        let mut state = self.state.lock();
        state.pending.set_limit(max_pending);
        state.pace.set_rate(max_rate);
    }

    /// Publishes the peer's state. When it can answer no more, its pending requests fail over.
    pub(super) fn publish(&self, new: PeerState, connection: Option<&PeerInfo>) {
        let mut state = self.state.lock();
        if state.status.state != new {
            (state.status.state, state.changed_at) = (new, now());
        }
        state.status.connections += u64::from(state.status.connection.is_none() && connection.is_some());
        state.status.connection = connection.cloned();
        match connection {
            Some(peer) => peer.applications().clone_into(&mut state.offered),
            None => state.conduct = Conduct::Unknown,
        }
        state.waking &= matches!(new, PeerState::Dormant | PeerState::Connecting);
        if connection.is_none() || new == PeerState::Suspect {
            (state.queue, state.stalled) = (Vec::new(), false);
            state.status.failovers += state.pending.fail_over();
        }
        self.open.store(new == PeerState::Open, Ordering::Relaxed);
    }

    /// Returns whether the reason is a new one.
    pub(super) fn set_last_error(&self, reason: &str) -> bool {
        self.state.lock().status.last_error.replace(reason.to_owned()).as_deref() != Some(reason)
    }

    pub(super) fn has_pending(&self) -> bool {
        self.state.lock().pending.len() > 0
    }

    /// Returns whether that is news.
    pub(super) fn set_drained(&self) -> bool {
        !self.drained.swap(true, Ordering::Relaxed)
    }
}

impl State {
    fn taker(&self, application: u32, last_resort: bool) -> Option<&PeerInfo> {
        let willing = match self.status.state {
            PeerState::Open => last_resort || !self.stalled,
            PeerState::Reopening => last_resort,
            _ => false,
        };
        self.status.connection.as_ref().filter(|peer| willing && peer.capabilities.supports(application))
    }

    fn hop_by_hop(&mut self) -> u32 {
        loop {
            self.next_hop_by_hop = self.next_hop_by_hop.wrapping_add(1);
            if !self.pending.holds(self.next_hop_by_hop) {
                return self.next_hop_by_hop;
            }
        }
    }
}

impl std::fmt::Debug for Link {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Link").field(&self.host).finish()
    }
}
