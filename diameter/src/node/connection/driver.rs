//! The task of one peer: it feeds the peer machine with what happens, and does what the machine says.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant, SystemTime};

use dictionaries::base::{self, disconnect_cause};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::task::{JoinSet, coop};
use tokio::time::Sleep;

use super::admission::{Grounds, confirm, confirm_source};
use super::handshake::{Caller, Established, dial};
use super::link::Activity;
use super::open::{Open, Stop};
use super::serving::{Serving, work};
use super::wire::{Wire, describe};
use super::{Command, Inbox, Link};
use crate::node::{Source, Table};
use crate::peer::{Action, Event, Machine, Timers};
use crate::{Answer, Fault, Handler, Node, PeerInfo, PeerState, ResultCode, now};

/// How many of a peer's connections may be sending their last messages.
const MAX_FAREWELLS: usize = 4;
/// How often a connected peer's certificate is checked again: its CA's, or a revocation list, may have expired.
const RECHECK_INTERVAL: Duration = Duration::from_secs(3600);

pub(crate) async fn drive<H: Handler>(node: Node, link: Arc<Link>, inbox: Inbox, handler: Arc<H>) {
    let table = node.shared.table();
    let mut driver = Driver {
        machine: Machine::new(&table.config.host, link.host(), timers(&table, &link), now(), fastrand::u64(..)),
        serving: Serving::new(&*handler, |mut place, handler, request, how| {
            place.set(Some(work(handler, request, how)))
        }),
        node,
        link,
        table,
        inbox,
        setup: None,
        caller: None,
        open: None,
        farewells: JoinSet::new(),
        timer: Box::pin(tokio::time::sleep_until(now().into())),
        last_heard: now(),
        recheck: None,
        connections: 0,
        published: PeerState::Closed,
        stopping: false,
    };
    driver.reconfigure();
    // Tokio's budget would cut a batch of answers short; the driver takes turns by the read instead.
    coop::unconstrained(poll_fn(|context| driver.poll(context))).await;
    while driver.farewells.join_next().await.is_some() {}
}

struct Driver<'h, H, Work> {
    node: Node,
    link: Arc<Link>,
    table: Arc<Table>,
    inbox: Inbox,
    machine: Machine,
    serving: Serving<'h, H, Work>,
    /// The connection that is being set up.
    setup: Option<BoxFuture<'static, Result<Established, String>>>,
    caller: Option<Box<Caller>>,
    open: Option<Open>,
    farewells: JoinSet<()>,
    /// Never later than the earliest deadline, but often earlier: moving it for each message would cost more.
    timer: Pin<Box<Sleep>>,
    last_heard: Instant,
    /// When the certificate is next checked. RFC 6733 §13.1: a peer does not outlive it.
    recheck: Option<Instant>,
    connections: u64,
    published: PeerState,
    stopping: bool,
}

impl<H: Handler, Work: Future<Output = Answer>> Driver<'_, H, Work> {
    fn poll(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let (sweep, busy) = self.poll_traffic(context);
        let progressed = self.poll_control(context) | self.poll_timer(context, sweep);
        if self.serving.draining && self.serving.in_flight() == 0 && !self.link.has_pending() && self.link.set_drained()
        {
            self.node.shared.changed.notify_waiters();
        }
        if self.is_finished() {
            return Poll::Ready(());
        }
        if busy {
            // Unlike a plain wake-up, this lets the runtime look at the other sockets first.
            let _ = pin!(tokio::task::yield_now()).poll(context);
        } else if progressed {
            context.waker().wake_by_ref();
        }
        Poll::Pending
    }

    /// One batch: read, work, write. Returns when the pending requests need a look, and whether there is more to do.
    fn poll_traffic(&mut self, context: &mut Context<'_>) -> (Option<Instant>, bool) {
        let mut heard = None;
        self.serving.begin_turn(self.open.as_mut().filter(|open| !open.revoked).map(Open::outlet));
        let stop = match &mut self.open {
            Some(open) => open.read(context, &self.link, &mut self.serving, &mut heard),
            None => Stop::Idle,
        };
        if let Some(at) = heard {
            self.last_heard = at;
            self.feed_at(Event::Message, at);
        }
        let outlet = self.open.as_mut().filter(|open| !open.revoked).map(Open::outlet);
        self.serving.poll(context, outlet, self.last_heard);
        let mut busy = !matches!(stop, Stop::Idle | Stop::Blocked) || self.serving.has_backlog();
        let was_blocked = matches!(stop, Stop::Blocked);
        match stop {
            Stop::Event(event) => self.feed(event),
            Stop::Lost(reason) => self.lose(&reason),
            Stop::Idle | Stop::TurnOver | Stop::Blocked => {}
        }
        let (in_flight, requests_received) = (self.serving.in_flight(), self.serving.received);
        let activity = Activity { heard: heard.is_some(), in_flight, requests_received };
        let wire = self.open.as_mut().map(|open| &mut open.wire);
        let (sweep, left_behind) = self.link.visit(wire, &activity, context.waker());
        if let Some(open) = &mut self.open {
            let flushed = open.wire.poll_flush(context);
            busy |= (was_blocked && !open.is_blocked()) || (left_behind && flushed.is_ready());
            if let Poll::Ready(Err(error)) = flushed {
                self.lose(&describe(&error));
                busy = true;
            }
        }
        self.serving.settle(self.last_heard);
        (sweep, busy)
    }

    /// Returns whether anything happened.
    fn poll_control(&mut self, context: &mut Context<'_>) -> bool {
        if let Some(Poll::Ready(outcome)) = self.setup.as_mut().map(|setup| setup.poll_unpin(context)) {
            self.setup = None;
            match outcome.and_then(|established| self.start_using(established)) {
                Ok(()) => self.feed(Event::Established),
                Err(reason) => self.lose(&reason),
            }
            return true;
        }
        if let Some(caller) = self.caller.as_mut().filter(|caller| !caller.wire.has_unread())
            && let Poll::Ready(Err(_)) = caller.wire.poll_read(context)
        {
            self.caller = None;
            self.feed(Event::CallerLeft);
            return true;
        }
        let Poll::Ready(Some(command)) = self.inbox.poll_recv(context) else { return false };
        match command {
            Command::Called(_) if self.node.shared.is_draining() => {}
            Command::Called(caller) => {
                self.caller = Some(caller);
                self.feed(Event::Called);
            }
            Command::Wanted => self.feed(Event::Wanted),
            Command::Reconfigure => self.reconfigure(),
            Command::Drain => self.serving.draining = true,
            Command::Stop => {
                self.stopping = true;
                self.feed(Event::Disconnect(disconnect_cause::REBOOTING));
            }
        }
        true
    }

    /// Returns whether it fired.
    fn poll_timer(&mut self, context: &mut Context<'_>, sweep: Option<Instant>) -> bool {
        let deadlines = [self.machine.deadline(), self.recheck, sweep];
        let Some(due) = deadlines.into_iter().flatten().min() else { return false };
        if self.timer.is_elapsed() || due < self.timer.deadline().into_std() {
            self.timer.as_mut().reset(due.into());
        }
        if self.timer.as_mut().poll(context).is_pending() {
            return false;
        }
        let now = now();
        self.link.sweep(now, self.last_heard);
        self.feed_at(Event::Timer, now);
        if self.recheck.take_if(|due| *due <= now).is_some() {
            self.reconsider();
        }
        true
    }

    fn is_finished(&self) -> bool {
        let unconfigured = || self.table.peer(self.link.host().as_bytes()).is_none();
        // A replica that calls again, or its agent, may still want the answers.
        let owes_answers = || self.serving.in_flight() > 0 && self.table.wildcard_of(self.link.host()).is_some();
        matches!(self.published, PeerState::Closed | PeerState::Dormant)
            && (self.stopping
                || (unconfigured() && !owes_answers() && self.node.shared.retire(&self.link, &self.inbox)))
    }

    fn reconfigure(&mut self) {
        self.table = self.node.shared.table();
        let max_rate = self.table.peer(self.link.host().as_bytes()).and_then(|peer| peer.config.max_rate);
        self.link.set_limits(self.table.config.max_pending, max_rate);
        self.serving.configure(&self.table.config);
        self.machine.recall_dormant = self.table.config.recall_dormant;
        self.machine.hold_second_connection = self.table.config.hold_second_connection;
        self.machine.set_timers(timers(&self.table, &self.link), now());
        self.reconsider();
    }

    /// Disconnects a peer that would no longer be let in.
    fn reconsider(&mut self) {
        if let Some(mut open) = self.open.take() {
            let verdict = self.adopt(&mut open.wire, PeerInfo::clone(&open.source.peer), &open.grounds);
            open.revoked |= verdict.is_err();
            open.source = verdict.clone().unwrap_or(open.source);
            self.open = Some(open);
            if let Err(reason) = verdict {
                tracing::warn!(peer = self.link.host(), "disconnecting a peer: {reason}");
                self.link.set_last_error(&reason);
                // A peer that is still configured is welcome to call again, on the new terms.
                let known = self.table.terms(self.link.host()).is_some();
                let cause =
                    if known { disconnect_cause::REBOOTING } else { disconnect_cause::DO_NOT_WANT_TO_TALK_TO_YOU };
                self.feed(Event::Disconnect(cause));
            }
        }
        self.publish();
    }

    /// Puts a connection under the settings in force, if they admit it.
    fn adopt(&mut self, wire: &mut Wire, mut peer: PeerInfo, grounds: &Grounds) -> Result<Arc<Source>, String> {
        peer.agent = confirm(&self.table, self.link.host(), &peer, grounds)?;
        confirm_source(&self.table, self.link.host(), wire.stream.local().ip(), grounds)?;
        self.recheck = peer.certificate().map(|certificate| {
            let left = certificate.expires().duration_since(SystemTime::now()).unwrap_or_default();
            now() + RECHECK_INTERVAL.min(left + Duration::from_secs(1))
        });
        (wire.max_message, wire.tap) = (self.table.config.max_message, self.table.config.tap.clone());
        Ok(Source::new(self.node.clone(), self.table.clone(), self.link.host(), peer))
    }

    fn start_using(&mut self, Established { mut wire, peer, grounds }: Established) -> Result<(), String> {
        let source = self.adopt(&mut wire, peer, &grounds)?;
        let PeerInfo { remote, certificate, .. } = &source.peer;
        tracing::info!(peer = source.peer.host(), address = %remote, tls = certificate.is_some(), "peer connected");
        self.connections += 1;
        self.last_heard = now();
        self.open = Some(Open { number: self.connections, wire, source, grounds, queued_answers: 0, revoked: false });
        Ok(())
    }

    fn lose(&mut self, reason: &str) {
        self.close(reason);
        self.feed(Event::Lost);
    }

    fn close(&mut self, reason: &str) {
        let (peer, orderly) = (self.link.host(), self.published == PeerState::Closing);
        let news = !orderly && self.link.set_last_error(reason);
        self.setup = None;
        self.serving.forget_backlog();
        match self.open.take() {
            Some(open) => {
                if orderly {
                    tracing::info!(peer, "peer disconnected");
                } else {
                    tracing::warn!(peer, "lost a peer: {reason}");
                }
                self.say_farewell(open.wire);
            }
            None if news => tracing::warn!(peer, "no connection with a peer: {reason}"),
            None => tracing::debug!(peer, "no connection with a peer: {reason}"),
        }
    }

    fn say_farewell(&mut self, wire: Wire) {
        while self.farewells.try_join_next().is_some() {}
        if self.farewells.len() < MAX_FAREWELLS {
            self.farewells.spawn(wire.close());
        }
    }

    fn feed(&mut self, event: Event) {
        self.feed_at(event, now());
    }

    fn feed_at(&mut self, event: Event, now: Instant) {
        for action in self.machine.handle(event, now) {
            self.act(action);
        }
        if self.machine.state() != self.published {
            self.publish();
        }
    }

    fn act(&mut self, action: Action) {
        match action {
            Action::Dial => {
                let peer = self.table.peer(self.link.host().as_bytes()).map(|peer| peer.config.clone());
                self.setup = peer.map(|peer| dial(self.node.clone(), peer, self.link.hop_by_hop()).boxed());
            }
            Action::Accept => self.setup = self.caller.take().map(|caller| caller.accept(self.table.clone()).boxed()),
            Action::RejectElectionLoser => self.reject(ResultCode::ELECTION_LOST, "our own connection was chosen"),
            Action::RejectDuplicate => self.reject(ResultCode::UNABLE_TO_COMPLY, "this host is connected already"),
            Action::SendDwr => self.send_base(base::DEVICE_WATCHDOG, None),
            Action::SendDpr(cause) => self.send_base(base::DISCONNECT_PEER, Some(cause)),
            Action::Close(reason) => self.close(reason),
        }
    }

    fn reject(&mut self, result: ResultCode, reason: &'static str) {
        let Some(caller) = self.caller.take() else { return };
        if result != ResultCode::ELECTION_LOST {
            tracing::warn!(peer = self.link.host(), address = %caller.wire.stream.remote(), "refused a peer: {reason}");
        }
        self.say_farewell(caller.reject(&self.table, &Fault::new(result, reason)));
    }

    fn send_base(&mut self, command: u32, cause: Option<u32>) {
        let Some(open) = &mut self.open else { return };
        let (hop_by_hop, end_to_end) = (self.link.hop_by_hop(), self.node.shared.next_serial() as u32);
        let mut request = self.table.identity.base_request(command, hop_by_hop, end_to_end);
        match cause {
            Some(cause) => drop(request.put(base::DISCONNECT_CAUSE, cause)),
            None => self.table.identity.put_state_id(&mut request),
        }
        open.wire.push(&request.into_bytes());
    }

    fn publish(&mut self) {
        let was = std::mem::replace(&mut self.published, self.machine.state());
        match (was, self.published) {
            (PeerState::Open, PeerState::Suspect) => {
                tracing::warn!(peer = self.link.host(), "a peer missed a watchdog")
            }
            (PeerState::Suspect, PeerState::Open) => tracing::info!(peer = self.link.host(), "a peer answers again"),
            _ => {}
        }
        let connection = self.open.as_ref().filter(|open| !open.revoked);
        self.link.publish(self.published, connection.map(|open| &open.source.peer));
        self.node.shared.changed.notify_waiters();
    }
}

fn timers(table: &Table, link: &Link) -> Timers {
    let dialled = table.peer(link.host().as_bytes()).is_some_and(|peer| peer.config.connect.is_some());
    let config = &table.config;
    Timers {
        watchdog: config.watchdog,
        reconnect: dialled.then_some(config.reconnect),
        handshake: config.handshake_timeout,
    }
}
